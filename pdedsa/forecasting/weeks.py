"""Reported counts by day and by week, on the days on which the file shows them."""

import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Bools, Dates, Floats
from pdedsa.data import Cases
from pdedsa.data.cases import over_days
from pdedsa.tables.days import WEEK, after

SATURDAY = 5  # Monday is 0
FEWEST_KNOWN_DAYS = 4  # of a week whose total is used
HABIT_WEEKS = 3  # a weekday without a report in so many weeks running will have none next week


class Adjusted(NamedTuple):
    """One reading of a series: by day, its final `counts` as they would be reported today.

    They are NaN where unknown. With `is_revised` the last still await their usual revision.
    `draws` are those of a fit that have this reading.
    """

    chance: float
    counts: Floats
    is_revised: bool = False
    draws: Bools | None = None
    kind: str = "counts"  # of the signal. The values of any other are levels


def day_of(cases: Cases, date: object) -> int:
    """The number of a date, counted from the cases' day 0."""
    return int((np.datetime64(str(date), "D") - np.datetime64(cases.origin)).astype(int))


def date_of(cases: Cases, days: ArrayLike) -> Dates:
    """The dates of days that are counted from the cases' day 0."""
    return after(np.datetime64(cases.origin), np.asarray(days))


def last_day(cases: Cases) -> datetime.date:
    """The last day that the cases cover."""
    return cases.origin + datetime.timedelta(cases.days - 1)


def last_on(cases: Cases, weekday: int) -> int:
    """The number of the last such weekday that they cover."""
    return cases.days - 1 - (last_day(cases).weekday() - weekday) % WEEK


def last_saturday(cases: Cases) -> int:
    return last_on(cases, SATURDAY)


def by_day(cases: Cases, kind: str = "counts") -> Floats:
    """The count of each day, NaN where unknown.

    A weekly count is spread evenly. A count that catches up on earlier days stays on its own day,
    and those days are 0. A signal of any other `kind` is a level, which holds on each of its days.
    """
    if cases.spacing == WEEK or kind != "counts":
        return over_days(cases, cases.counts, sums=kind == "counts")
    daily = np.full(cases.days, np.nan)
    daily[cases.ends - 1] = cases.counts
    daily[_held_back(cases)] = 0
    return daily


def as_given(cases: Cases, kind: str = "counts", drop_last: int = 0) -> Adjusted:
    """With nothing undone."""
    rows = cases.pooled() if kind == "counts" else cases
    values = np.where(rows.ends > rows.days - drop_last, np.nan, rows.counts)
    return Adjusted(1.0, over_days(rows, values, sums=kind == "counts"), not drop_last, kind=kind)


def silent_weekdays(cases: Cases) -> Bools:
    """For Monday to Sunday: whether the day's cases are, by habit, reported on a later day."""
    silent = np.zeros(WEEK, bool)
    reports = np.flatnonzero(by_day(cases) > 0)
    if cases.spacing == WEEK or not len(reports) or reports[-1] < HABIT_WEEKS * WEEK:
        return silent
    days = reports[-1] - np.arange(HABIT_WEEKS * WEEK).reshape(HABIT_WEEKS, WEEK)
    silent[(cases.origin.weekday() + days[0]) % WEEK] = _held_back(cases)[days].all(axis=0)
    return silent


def in_weeks(daily: Floats, last_day: int) -> Floats:
    """The whole weeks that end on `last_day` and before it, shape (weeks, 7)."""
    return daily[(last_day + 1) % WEEK : last_day + 1].reshape(-1, WEEK)


def weekly_totals(weeks: Floats, kind: str = "counts") -> Floats:
    """Each week's total, scaled up for a few unknown days, and NaN if most are unknown.

    Of any other `kind` of signal it is the mean of the known days.
    """
    known = np.sum(~np.isnan(weeks), axis=1)
    if kind != "counts":
        return np.nansum(weeks, axis=1) / np.where(known, known, np.nan)
    totals = np.nansum(weeks, axis=1) * (WEEK / np.maximum(known, 1))
    return np.where(known >= FEWEST_KNOWN_DAYS, totals, np.nan)


def _held_back(cases: Cases) -> Bools:
    """The days whose cases are in a later day's count."""
    pooled = cases.pooled()
    held = np.zeros(cases.days, bool)
    for row in np.flatnonzero((pooled.ends - pooled.starts > 1) & ~np.isnan(pooled.counts)):
        held[pooled.starts[row] : pooled.ends[row] - 1] = True
    return held
