"""The weekly totals to learn from, with odd days and odd weeks taken out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.data import Cases
from pdedsa.data.cases import over_days
from pdedsa.forecasting.learning.series import known, lagged, middle, running_mean
from pdedsa.forecasting.weeks import weekly_totals
from pdedsa.tables.days import WEEK, after

MOST_WEEKS = 6 * 52  # of the past are learned from
OFFSET = 2.0  # logs are of a count plus this
LEAST_COMPLETE = 0.5  # a row with a smaller share reported is left out
ODD_DAY = 2.0  # times what the week before suggests
ODD_WEEK = 3.0  # usual surprises; a week so far from its neighbours is as likely odd as not
# The same for the last week, alone and in a pool, whose regression undoes such weeks by itself.
ODD_LAST = (2.25, 3.5)
TAKEN, DOUBT = 0.85, 0.4  # of an odd last week's excess is taken out, and of that added as noise
FEWEST_IN_A_POOL = 5  # places, for their median growth to show which of them is odd


class Reporting(NamedTuple):
    """What must be undone in a series' last days, before anything is learned from it."""

    shares: Floats = np.ones(0)  # of each day's count that is in, or 0 to leave it out
    holidays: Floats = np.ones(0)  # the factors that they put on it, or 0 likewise
    changes: tuple[tuple[np.datetime64, float], ...] = ()  # from each date on, so many times more


def daily_counts(cases: Cases, reporting: Reporting) -> Floats:
    """Final counts by day, as they would now be reported, to the last that is known."""
    pooled, dates = cases.pooled(), after(np.datetime64(cases.origin), np.arange(cases.days))

    def by_row(values: Floats) -> Floats:
        """A row has the mean of its days, and nothing if one of them is left out."""
        sums = np.add.reduceat(np.where(values > 0, values, np.nan), pooled.starts)
        return sums / np.diff(pooled.starts, append=cases.days)

    ones = np.ones(cases.days)
    last = [np.append(ones, x)[-cases.days :] for x in (reporting.shares, reporting.holidays)]
    share = by_row(np.prod(last, axis=0))
    share[share < LEAST_COMPLETE] = np.nan
    steps = [np.where(dates < date, 1 / factor, 1) for date, factor in reporting.changes]
    daily = over_days(pooled, pooled.counts / share / by_row(np.prod([ones, *steps], axis=0)))
    daily = daily[: np.flatnonzero(~np.isnan(daily)).max(initial=-1) + 1]
    return _without_odd_days(daily) if cases.spacing == 1 else daily


def weekly_table(series: Sequence[Cases], daily: Sequence[Floats]) -> tuple[np.datetime64, Floats]:
    """The last day that any place has a count for, and the weeks that end then and before."""
    firsts = np.array([cases.origin for cases in series], "datetime64[D]")
    stops = after(firsts, np.array([len(days) for days in daily]))
    stop = stops.max()
    weeks = int(np.clip((stop - firsts.min()).astype(int) // WEEK, 1, MOST_WEEKS))
    table = np.full((len(series), weeks * WEEK), np.nan)
    for row, days, short in zip(table, daily, (stop - stops).astype(int), strict=True):
        if kept := min(len(days), max(len(row) - short, 0)):
            row[len(row) - short - kept : len(row) - short] = days[-kept:]
    return after(stop, -1), weekly_totals(table.reshape(-1, WEEK)).reshape(-1, weeks)


def odd_parts(counts: Floats, weekly: Bools) -> tuple[Floats, Floats]:
    """How much of each week's log count is a lone spike or dip, and no change in the epidemic.

    The last week has no later one to show which it is. Where the counts are `weekly`, it is judged
    against the trend of the others, and the chance that it is odd is returned too. Daily counts
    show it by themselves.
    """
    growth = np.diff(np.log(counts + OFFSET), prepend=np.nan)
    if pooled := len(counts) >= FEWEST_IN_A_POOL:
        growth -= middle(growth)
    surprise = np.abs(growth - known(lagged(growth, 1)) / 2)
    size = running_mean(surprise, 13, 0.15, 1)
    surprise = np.minimum(surprise, 2 * lagged(size, 1))  # one odd week must not hide the next
    size = running_mean(surprise, 13, 0.15, 1)
    usual = lagged(np.pi / 2 * size**2 + 1 / (counts + OFFSET), 1)

    def chance(excess: Floats, variance: Floats, limit: float) -> Floats:
        odds = known(excess**2 / (limit**2 * variance)) ** 2
        return odds / (1 + odds)

    odd = _lesser(growth, -lagged(growth, -1))
    odd *= chance(odd, usual, ODD_WEEK)
    before, last = (lagged(growth - np.diff(odd, prepend=0), k)[:, -1] for k in (1, 0))
    excess = _lesser(last - known(before) / 2, np.where(last > 0, 2 * last, last))
    doubted = chance(excess, usual[:, -1], ODD_LAST[pooled]) * weekly
    most = np.sqrt(known(usual[:, -1])) / 2
    odd[:, -1] = excess * doubted - np.clip((1 - TAKEN) * excess * doubted, -most, most)
    return odd, doubted


def _lesser(one: Floats, other: Floats) -> Floats:
    """The nearer to 0 of two changes, if they agree in sign, and otherwise 0."""
    return np.where(one * other > 0, np.sign(one) * np.minimum(abs(one), abs(other)), 0)


def _without_odd_days(daily: Floats) -> Floats:
    """A day of the last three weeks far above its weekday's level is put back at that level."""
    if len(daily) < 2 * WEEK:
        return daily
    daily = daily.copy()
    for stop in range(len(daily), max(len(daily) - 3 * WEEK, 2 * WEEK - 1), -WEEK)[::-1]:
        week, before = daily[stop - WEEK : stop], daily[stop - 2 * WEEK : stop - WEEK]
        level = (before + 1) * middle((week + 1) / (before + 1))
        highest = np.maximum(level, middle(week))
        odd = week > ODD_DAY * highest + 5 * np.sqrt(highest)
        if odd.sum() == 1:
            week[odd] = highest[odd]
    return daily
