"""Finding, by their numbers alone, the series that are sums of others."""

import math
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Floats, Ints

EXACT_SHARE = 0.8  # of the dates must add up exactly,
EVIDENCE = 7.0  # and chance must give that less often than exp(-EVIDENCE)
UNASSIGNED = 0.1  # a total may exceed all its parts by this share, for cases without a place
MOST_SEARCHED = 150  # series, among which any subset is looked for,
MOST_SEARCHED_THOROUGHLY = 600  # or where a miss would count cases twice


@dataclass(frozen=True)
class Subtotals:
    """Which of some series are sums.

    Attributes:
        total: the series that holds all cases, or None.
        parts: the series that are no sum of others. With a total, they add up to it, or are
            none if the levels below it could not be told apart.
    """

    total: int | None
    parts: Ints


def find_sums(
    series: Floats, *, thorough: bool = False, subsets: bool = True, named: int | None = None
) -> Subtotals:
    """The sums among `series`, of shape (series, dates) with NaN where unknown.

    A `thorough` search also covers more series than there are dates, and without `subsets` only
    a total of all is looked for. The series `named` a total needs less evidence.
    """
    no_sums = Subtotals(None, np.arange(len(series)))
    if len(series) < 3:
        return no_sums
    top = int(np.nansum(series, axis=1).argmax())
    steps = np.diff(series[top])
    if np.count_nonzero(steps > 0) >= 6 + 10 * np.count_nonzero(steps < 0):
        series = np.diff(series, prepend=0)  # running totals are too smooth to tell anything
    filled = np.nan_to_num(series)
    sizes = filled.sum(axis=1)
    rest = np.delete(no_sums.parts, top)
    smaller = int(np.sum((sizes > 0) & (sizes < sizes[top])))
    if smaller < 2:
        return no_sums
    whole, added = series[top], filled[rest].sum(axis=0)
    if _is_total(whole, added, nearly=smaller >= 4 or named == top) or _holds_more(whole, added):
        return Subtotals(top, rest)
    if np.abs(filled - np.outer(sizes / sizes[top], filled[top])).max() <= 1:
        return no_sums  # multiples of one curve add up in many ways
    levels = round(added[~np.isnan(whole)].sum() / sizes[top])
    is_total = levels > 1 and _is_total(whole, added / levels, nearly=named == top)
    if not subsets:
        return Subtotals(top, rest[:0]) if is_total else no_sums
    parts = _without_subtotals(series, filled, rest, thorough or is_total)
    if _is_total(whole, filled[parts].sum(axis=0), nearly=len(parts) >= 4):
        return Subtotals(top, parts)
    if is_total:
        return Subtotals(top, rest[:0])
    among = np.union1d(parts, [top])
    return Subtotals(None, _without_subtotals(series, filled, among, thorough, top))


def same_cases(levels: Floats, sizes: Ints, named: int | None = None) -> Subtotals:
    """Of `levels`, each the sum of `sizes` series, those left when none repeats another's cases.

    A country's regions and its districts are such levels, as are its age groups and its sexes.
    """
    filled, kept = np.nan_to_num(levels), list[int]()

    def repeats(k: int, other: int) -> bool:
        if sizes[k] == sizes[other] == 1 and other != named:
            return False  # two small places may well agree
        is_split = other == named or sizes[k] >= 2 * sizes[other]
        return _is_total(levels[other], filled[k], nearly=is_split)

    for k in np.argsort(-filled.sum(axis=1), kind="stable").tolist():
        if not any(repeats(k, other) for other in kept):
            kept.append(k)
    return Subtotals(None, np.sort(kept))


def adds_up(whole: Floats, added: Floats, searched: float = 0.0) -> bool:
    """Whether two series agree far better than independent counts can.

    `searched` is the log of the number of sums among which this one was chosen.
    """
    telling = ~np.isnan(whole) & ((whole != 0) | (added != 0))
    whole, added = whole[telling], added[telling]
    if len(whole) < 3:
        return False
    variance = np.maximum(np.abs(whole) + np.abs(added), 1)
    exact = np.abs(whole - added) < 0.01
    if exact.mean() >= EXACT_SHARE:
        return bool(np.log(2 * np.pi * variance[exact]).sum() / 2 >= EVIDENCE + searched)
    # A fifth of a standard deviation, which chance gives on one date in six.
    close = (whole - added) ** 2 < variance / 25
    is_even = abs(whole.sum() - added.sum()) <= 0.03 * whole.sum()
    return bool(close.mean() >= EXACT_SHARE and close.sum() >= EVIDENCE + searched and is_even)


def _holds_more(whole: Floats, added: Floats) -> bool:
    """Whether the excess is a few further cases: far less noisy than independent counts differ."""
    whole, excess = whole[whole > 0], (whole - added)[whole > 0]
    share = excess.sum() / whole.sum()
    noise = np.mean((excess - share * whole) ** 2 / (2 * whole))
    if np.any(whole % 1) or np.mean(excess >= 0) < 0.95 or not 0 < share / 8 < noise < 0.25:
        return False
    return bool(share < 0.3 and len(whole) * (noise - 1 - np.log(noise)) / 2 >= EVIDENCE)


def _is_total(whole: Floats, added: Floats, nearly: bool) -> bool:
    """Whether they add up, or `nearly`: but for a few more cases, or for a few in a hundred."""
    if adds_up(whole, added):
        return True
    telling = ~np.isnan(whole) & (whole > 0)
    whole, excess = whole[telling], (whole - added)[telling]
    if not nearly or len(whole) < 6 or abs(excess.sum()) > UNASSIGNED * whole.sum():
        return False
    return bool(np.mean(excess >= 0) >= 0.95 or np.mean(np.abs(excess) <= 0.02 * whole) >= 0.9)


def _without_subtotals(
    series: Floats, filled: Floats, among: Ints, thorough: bool, only: int | None = None
) -> Ints:
    """Those of the series that are no sum of the others. `only` that one may be, if given."""
    while len(found := _sums_of_neighbours(series, filled, among)):
        among = np.setdiff1d(among, found)
    if len(among) > (MOST_SEARCHED_THOROUGHLY if thorough else MOST_SEARCHED):
        return among
    parts: list[int] = []
    for k in among[np.argsort(filled[among].sum(axis=1), kind="stable")].tolist():
        if only not in (None, k) or not _is_sum_of_some(series[k], filled[parts], thorough):
            parts.append(k)
            if thorough and only in (None, k):
                twice = _second_split(series[k], filled[parts[:-1]])
                parts = [part for at, part in enumerate(parts) if at not in twice]
    return np.sort(parts)


def _sums_of_neighbours(series: Floats, filled: Floats, among: Ints) -> list[int]:
    """The series that are the sum of a run of those just after them, or just before them."""
    found = []
    for order in (among, among[::-1]):
        sizes = np.maximum(filled[order].sum(axis=1), 0)
        running = np.cumsum(sizes)
        last = np.minimum(np.searchsorted(running, running + sizes - 0.01), len(order) - 1)
        matches = np.abs(running[last] - running - sizes) < 0.01
        for k in np.flatnonzero(matches & (last > np.arange(len(order)) + 1)).tolist():
            run = order[k + 1 : last[k] + 1]
            is_several = np.count_nonzero(sizes[k + 1 : last[k] + 1]) > 1
            searched = 2 * math.log(len(order))
            if is_several and adds_up(series[order[k]], filled[run].sum(axis=0), searched):
                found.append(int(order[k]))
    return found


def _second_split(last: Floats, others: Floats) -> list[int]:
    """The series that with the `last` add up to some of the rest, as the sexes do to the ages."""
    if not 3 <= len(others) <= min(MOST_SEARCHED, len(last) - 6) or np.isnan(last).any():
        return []
    weights = np.round(np.linalg.lstsq(others.T, last)[0])
    beside, against = np.flatnonzero(weights == -1), np.flatnonzero(weights == 1)
    if not len(beside) or len(against) < 2:
        return []
    whole, searched = last + others[beside].sum(axis=0), len(others) * math.log(3)
    is_split = adds_up(whole, others[against].sum(axis=0), searched)
    return [*beside.tolist(), len(others)] if is_split else []


def _is_sum_of_some(whole: Floats, others: Floats, thorough: bool) -> bool:
    """Whether a regression on the other series, with weights rounded to 0 or 1, gives it."""
    known = ~np.isnan(whole)
    whole, others = whole[known], others[:, known]
    if len(others) < 2 or not whole.any():
        return False
    fits_inside = np.mean(others <= whole * 1.02, axis=1) >= 0.9
    others = others[fits_inside & others.any(axis=1)]
    if len(others) < 2 or others.sum() < 0.97 * whole.sum():
        return False
    scale = 1 / np.sqrt(np.abs(whole) + 1)
    design, target = (others * scale).T, whole * scale
    if len(others) < len(whole):
        weights = np.linalg.lstsq(design, target)[0]
    elif thorough:
        from scipy.optimize import lsq_linear

        weights = lsq_linear(design, target, (0, 1), "bvls").x
    else:
        return False
    chosen = weights > 0.5
    count = int(chosen.sum())
    searched = math.log(math.comb(len(others), count))
    return count > 1 and adds_up(whole, others[chosen].sum(axis=0), searched)
