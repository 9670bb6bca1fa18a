"""Finds two signals that tell different stories of the infections.

Each signal's data are divided by what the fitted infections would give at one constant share. Two
signals agree while those ratios move together, whether the fit absorbs their parting in a drifting
share or not.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data.signal_kinds import IN_PEOPLE
from pdedsa.inference.result import FittedSignal
from pdedsa.notes import Note
from pdedsa.observation.levels import ALL, Level
from pdedsa.process import Calendar

WINDOW = 14  # days that are pooled
APART = (14, 28)  # days between two windows that are compared
FIXED_FACTOR, DRIFTING_FACTOR = 1.4, 2.0  # by which two signals may part in that time
LEVEL_FACTOR = 1.3  # by which two stated shares may be at odds
DEVIATES = 4.5
RECENT_DAYS = 28  # a parting that ends in them bears on the forecast, and is named first
WIDTH = 3.92  # of a 95% band, in sds


class _Ratios(NamedTuple):
    """Of the window that ends on each day: the log ratio, and its variance. NaN without data."""

    logs: Floats
    variances: Floats


def disagreements(signals: dict[str, FittedSignal], level: Level, calendar: Calendar) -> list[Note]:
    """A sentence for each signal that parts from an earlier one."""
    fitted = {k: x for k, x in signals.items() if k in level.streams and x.signal.used.any()}
    ratios = {name: _ratios(x, calendar, WINDOW) for name, x in fitted.items()}
    found: dict[str, str] = {}
    for one, other in itertools.combinations(fitted, 2):
        streams = level.streams[one], level.streams[other]
        if other in found or streams[1].of not in (None, one):
            continue
        drifts = any(x.drifting for x in streams)
        said = _parting(one, other, ratios[one], ratios[other], drifts, calendar)
        if not (said or drifts):
            whole = (_ratios(fitted[x], calendar, calendar.days) for x in (one, other))
            said = _at_odds(one, other, *whole)
        if said:
            found[other] = said
    return [Note(said, "recent") for said in found.values()]


def impossible_shares(signals: dict[str, FittedSignal], level: Level) -> list[Note]:
    """A sentence for each fitted share of people that is surely above all of them."""
    found = []
    for name, stream in level.streams.items():
        if name == level.reference:
            continue
        share, is_whole = signals[name].share, level.infections == ALL and stream.of is None
        if is_whole and stream.kind in IN_PEOPLE and share is not None and share.lower.max() > 1:
            day = int(share.lower.argmax())
            found.append(
                f"The signals {level.reference} and {name} disagree on the level of infections: on "
                f"{share.dates[day]}, {name} would count {share.median[day]:.2g} people for each "
                f"one infected. The share of {level.reference} is probably stated too high."
            )
    return [Note(said, "recent") for said in found]


def _ratios(fitted: FittedSignal, calendar: Calendar, window: int) -> _Ratios:
    signal, band, aside = fitted.signal, fitted.fitted, fitted.set_aside
    used, expected = signal.used & (band.mean > 0), band.mean
    used = used & ~aside if aside[used].mean() < 0.1 else used  # many outliers are a story too
    days = calendar.day_of(signal.data.origin) + signal.data.ends[used] - 1
    sizes = getattr(signal.noise, "tested", np.ones(len(used)))[used]
    variances = ((band.upper - band.lower)[used] / WIDTH) ** 2
    if signal.sums:
        variances = np.maximum(variances, expected[used])
    if carry := getattr(signal.noise, "carry", 0):
        variances = variances * min((1 + carry) / (1 - carry), window)
    steady = expected[used]
    if fitted.share is not None:
        shares, first = fitted.share.median, calendar.day_of(fitted.share.dates[0].item())
        steady = steady / (shares / shares.mean())[days - first]

    def pooled(values: Floats) -> Floats:
        sums = np.convolve(np.bincount(days, values, calendar.days), np.ones(window))
        return np.where(sums > 0, sums, np.nan)[: calendar.days]

    seen, usual, constant = (
        pooled(sizes * x) for x in (signal.observed[used], expected[used], steady)
    )
    with np.errstate(all="ignore"):
        return _Ratios(np.log(seen / constant), pooled(sizes**2 * variances) / usual**2)


def _parting(
    one: str, other: str, first: _Ratios, second: _Ratios, drifts: bool, calendar: Calendar
) -> str | None:
    gap, variances = second.logs - first.logs, first.variances + second.variances
    gap[: calendar.skipped + WINDOW // 2 - 1] = np.nan
    least, found = math.log(DRIFTING_FACTOR if drifts else FIXED_FACTOR), []
    for apart in APART:
        moved, sds = gap[apart:] - gap[:-apart], np.sqrt(variances[apart:] + variances[:-apart])
        for k in np.flatnonzero(np.abs(moved) > np.maximum(least, DEVIATES * sds)):
            is_recent = k + apart >= calendar.days - RECENT_DAYS
            found.append((is_recent, abs(moved[k]), moved[k], int(k), int(k + apart)))
    if not found:
        return None
    *_, moved, before, after = max(found)
    start, end = calendar.dates(0, calendar.days)[[before, after]]
    advice = (
        "The fit puts that down to a changing share. Check whether reporting or severity changed"
        if drifts
        else 'R(t) is a compromise between them. Let one\'s share be "drifting", or fit them apart'
    )
    return (
        f"The signals {one} and {other} disagree: from the fortnight to {start} to that ending on "
        f"{end}, {other} {'rose' if moved > 0 else 'fell'} {math.exp(abs(moved)):.1f}-fold against "
        f"{one}, allowing for their delays. {advice}, and check the delays."
    )


def _at_odds(one: str, other: str, first: _Ratios, second: _Ratios) -> str | None:
    gap = second.logs[-1] - first.logs[-1]
    sd = math.sqrt(first.variances[-1] + second.variances[-1])
    if not abs(gap) > max(math.log(LEVEL_FACTOR), DEVIATES * sd):
        return None
    return (
        f"The signals {one} and {other} disagree on the level of infections: with the shares "
        f"stated, {other} gives {math.exp(gap):.2g} times as many as {one}. State only one share."
    )
