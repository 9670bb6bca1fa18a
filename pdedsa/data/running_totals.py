"""Telling a running total from new counts, and turning it into them."""

from collections.abc import Iterable

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.data import gaps
from pdedsa.errors import InputError, option
from pdedsa.notes import Note
from pdedsa.tables import names
from pdedsa.tables.keys import Choice, ReadingKeys
from pdedsa.tables.text import if_so, quoted

NOTE = Note(
    "The counts are a running total, and were turned into new counts.", code="running total"
)
SMALL_FALL = 0.05  # of the total so far: a correction, and not a lower count
FEWEST_STEPS = 14  # are needed to overrule the reading as new counts
JUDGED = 70  # of the last steps tell a total from a moving sum,
DECISIVE = 4.0  # if the log odds are beyond this
TOO_STEADY = 6.0  # log odds for a total over new counts that a rising epidemic seldom reaches
CORRECTION = 3.0  # the log odds against a fall in a total
LONG_RISE = 90  # new counts that are noisy never rise for so many steps
_NO_TOTAL = names.NEW | names.AVERAGE


def looks_cumulative(values: Floats) -> bool:
    """Whether counts rise, and fall too seldom or too little to be new counts."""
    known = values[~np.isnan(values)]
    steps = np.diff(known)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if rises < 6 or falls > rises / 3:
        return False
    # A slight fall between two far larger rises is a correction.
    slight = (steps[1:-1] < 0) & (-5 * steps[1:-1] < np.minimum(steps[:-2], steps[2:]))
    if falls - np.count_nonzero(slight) * (rises >= 10) <= rises / 20:
        return True
    large = np.count_nonzero(steps < -SMALL_FALL * known[:-1] - 1)
    are_few = rises >= FEWEST_STEPS and falls <= rises / 6
    return bool(large <= 1 + rises / 20 and (are_few or _dispersion(known) < 0.4))


def is_evidently_cumulative(values: Floats) -> bool:
    """Whether the steps are as noisy as counts, and the values far too steady to be counts."""
    if not looks_cumulative(values):
        return False
    known = values[~np.isnan(values)]
    steps = np.diff(known)
    rises = np.count_nonzero(steps > 0)
    if rises < FEWEST_STEPS or np.any(known % 1) or _dispersion(steps) < 0.3:
        return False
    if np.any((steps[1:] < 0) & (steps[:-1] < 0) & (steps[1:] + steps[:-1] < -4)):
        return False
    # A moving mean of growing counts is steady too. But it gives back each jump a week later,
    # and its growth need not slow down, as that of a total must.
    if _gives_back(known):
        return False
    early, late = np.diff(np.log1p(np.maximum(known[[0, len(known) // 2, -1]], 0)))
    has_slowed = late < early / 2 and known[-1] - known[-8] < known[-1] / 4
    return bool((has_slowed and _dispersion(known) < 0.3) or rises >= LONG_RISE)


def _gives_back(known: Floats, share: float = 0.2) -> bool:
    """Whether this `share` of a jump in the steps tends to be undone seven steps later."""
    jumps = np.diff(known, 2) / np.sqrt(np.abs(known[2:]) + 1)
    return bool(np.nansum(jumps[7:] * jumps[:-7]) < -share * np.nansum(jumps**2))


def are_rolling(counts: Floats) -> bool:
    """Whether daily values are sums or means over 7 days, whose steps give back half of a jump.

    Those of counts give back none, but for chance, and each is mostly undone the next day.
    """
    steps = np.diff(counts) / np.sqrt(np.abs(counts[1:]) + 1)
    moves = np.count_nonzero(np.abs(steps) > 0)
    is_smooth = np.nansum(steps[1:] * steps[:-1]) > -0.15 * np.nansum(steps**2)
    return bool(moves >= 28 and is_smooth and _gives_back(counts, max(0.25, 3 / np.sqrt(moves))))


def _against_a_moving_sum(values: Floats) -> float:
    """The log odds that the steps are counts, and not a day's count less an earlier day's.

    That is the day before if the values are new counts, and a week before if they are 7-day sums or
    means. Each gives the steps' bends a normal law: that of a trend with weekdays, and of noise.
    """
    known = np.abs(values[~np.isnan(values)][-JUDGED - 1 :])
    days = len(steps := np.diff(known))
    bending, bends = np.diff(np.eye(days), 2, axis=0), np.diff(steps, 2)
    usual = np.convolve(np.pad(np.abs(steps), 3, "reflect"), np.ones(7) / 7, "valid") + 1
    size = usual / np.sqrt(np.mean(usual**2))
    weekdays = bending * size @ np.eye(7)[np.arange(days) % 7]
    trend = np.diag(size[1:-1] ** 2) + 1e3 * weekdays @ weekdays.T

    def likelihood(mixing: Floats, sizes: Floats) -> float:
        noises = [mixing * (sizes**power / np.mean(sizes**power)) @ mixing.T for power in (1, 2)]
        laws = np.array([x + share * trend for x in noises for share in (1e-4, 3e-3, 0.1)])
        scales = np.linalg.solve(laws, bends[None, :, None])[..., 0] @ bends + 1e-300
        return float(np.max(-len(bends) * np.log(scales) - np.linalg.slogdet(laws)[1]) / 2)

    return likelihood(bending, usual) - max(
        likelihood(
            bending @ (np.eye(days, days + lag, lag) - np.eye(days, days + lag)),
            np.pad(known, lag // 2, "edge") + 1,
        )
        for lag in (1, 7)
    )


def _against_new_counts(values: Floats) -> float:
    """The log odds that the steps are counts, and not the values themselves."""
    known = values[~np.isnan(values)][-JUDGED - 1 :]
    steps = np.diff(known)
    mended = np.where(steps < 0, np.roll(steps, 1).clip(0), steps)
    return _as_counts(mended) - CORRECTION * np.sum(steps < 0) - _as_counts(known[1:].clip(0))


def _as_counts(counts: Floats) -> float:
    """The log likelihood of counts, at least as noisy as Poisson's, whose growth changes slowly."""
    days, logs = len(counts), np.log1p(counts)
    bending, bends = np.diff(np.eye(days), 2, axis=0), np.diff(logs, 2)
    level = np.convolve(np.pad(counts, 1, "edge"), np.ones(3) / 3, "valid") + 1
    weekdays = bending @ np.eye(7)[np.arange(days) % 7]
    laws = np.array(
        [
            bending * (1 / level + noise) @ bending.T
            + drift * (np.eye(days - 2) + 1)
            + rhythm * weekdays @ weekdays.T
            for noise in (0, 1e-3, 4e-3, 0.015, 0.06, 0.25, 1)
            for drift in (1e-6, 3e-5, 1e-3, 0.02)
            for rhythm in (0, 0.1)
        ]
    )
    squares = np.linalg.solve(laws, bends[None, :, None])[..., 0] @ bends
    return float(np.logaddexp.reduce(-(squares + np.linalg.slogdet(laws)[1]) / 2) - logs.sum())


def _dispersion(counts: Floats) -> float:
    """The variance about a local line over that of Poisson counts, robust to a few jumps."""
    level = counts[:-2] + 4 * counts[1:-1] + counts[2:]
    telling = level > 0
    ratios = np.diff(counts, 2)[telling] ** 2 / level[telling]
    return float(np.quantile(ratios, 0.75) / 1.32) if len(ratios) else 0.0  # of χ² with 1 d.f.


def is_cumulative(values: Floats, name: str, known: bool, keys: ReadingKeys) -> bool:
    """Whether counts are a running total: as the user says, or as another column or a name does."""
    if not (keys.cumulative or known or names.says(name, names.CUMULATIVE)):
        return False
    steps = np.diff(values[~np.isnan(values)])
    falls, moves = int(np.sum(steps < 0)), int(np.sum(steps != 0))
    could_be = falls <= max(2, moves / 4)
    if keys.cumulative and not could_be:
        raise InputError(
            f"the counts in {quoted(name)} fall {falls:,} times in {len(steps):,} steps, so they "
            f"are not a running total: leave out {option('cumulative', True)}"
        )
    return could_be if keys.cumulative is None else bool(keys.cumulative)


def judge(values: Floats, name: str, known: bool, keys: ReadingKeys, notes: list[str]) -> bool:
    """As `is_cumulative`, also by the numbers themselves, with a warning where they alone tell.

    Numbers that speak for a total, but not beyond doubt, are asked about.
    """
    if is_cumulative(values, name, known, keys):
        return True
    if keys.cumulative is not None or not looks_cumulative(values):
        return False
    is_evident, is_named = is_evidently_cumulative(values), names.says(name, _NO_TOTAL)
    odds = _against_a_moving_sum(values)
    is_decisive = is_evident and odds >= DECISIVE
    yes, no = option("cumulative", True), option("cumulative", False)
    if is_decisive and not is_named:
        said = (
            "The counts hardly ever fall and are too steady for new cases, so they were read as "
            f"a running total. {if_so('cumulative', True, False)}"
        )
        notes.append(Note(said, "grave", warns=True))
        return True
    best, is_likely = _best_odds(values, odds)
    if is_decisive or (not is_named and (is_evident or is_likely)):
        raise Choice(
            f"the counts in {quoted(name)} hardly ever fall, and are too steady for new cases. "
            f"If they are a running total, give {yes}; if they are new cases, or their 7-day sums "
            f"or means, give {no}",
            {"cumulative": is_likely or odds > 0},
        )
    if is_named or best < 0:
        return False
    said = (
        "The counts hardly ever fall, as new cases may while they grow, and were read as such. "
        f"If they are a running total, give {yes}; if not, {no}."
    )
    notes.append(Note(said, "grave", warns=True))
    return False


def _best_odds(values: Floats, against_moving: float) -> tuple[float, bool]:
    """The better of the two log odds for a total, and whether they are worth a question."""
    best = max(against_moving, _against_new_counts(values))
    return best, best > TOO_STEADY and against_moving > _enough(values[~np.isnan(values)])


def _enough(known: Floats) -> float:
    """The odds against a moving sum that are worth a question: less if the trend turns on it."""
    steps, bends, third = np.diff(known), np.diff(known, 3), (len(known) - 1) // 3
    of_values, of_steps = (
        np.diff(np.log1p(x[-2 * third :].reshape(2, -1).sum(axis=1).clip(0)))[0]
        for x in (known, steps)
    )
    if np.any(known % 1):  # means
        return np.inf
    if _dispersion(steps) < 0.1 or np.mean(bends[1:] * bends[:-1] < 0) < 0.3:  # a smooth curve
        return -np.inf if of_steps < -0.5 else np.inf
    if of_steps < of_values / 2:
        return -DECISIVE
    # Among steps of 0 and 1, the rounding of a mean looks like the noise of counts.
    are_counts = _dispersion(steps) > 0.6 and steps.mean() > 2 and not _gives_back(known)
    return 0.0 if are_counts else DECISIVE


def were_totals(notes: Iterable[str]) -> bool:
    """Whether a series with these notes was read as a running total."""
    return any(Note.of(note).code == NOTE.code for note in notes)


def differences(totals: Floats) -> tuple[Floats, Ints, list[str]]:
    """New counts from a running total, each row's mark (see gaps.py), and notes."""
    known = np.flatnonzero(~np.isnan(totals))
    new = np.full(len(totals), np.nan)
    new[known] = np.diff(totals[known], prepend=0)
    marks = np.where(np.isnan(totals), gaps.DEFERRED, gaps.PLAIN)
    notes: list[str] = [NOTE]
    if len(known):
        marks[: known[0]] = gaps.PLAIN
    if len(known) > 1 and new[known[0]] > 10 + 3 * new[known[1:8]].max():
        notes.append(
            f"The first total, {new[known[0]]:,.0f}, holds earlier counts too, so the first new "
            "count is unknown."
        )
        new[known[0]] = np.nan
    return new, marks, notes
