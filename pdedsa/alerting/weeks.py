"""Any series as weeks on one calendar, and a week as it stood before its late reports."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pdedsa._typing import Bools, Dates, Floats
from pdedsa.data import gaps
from pdedsa.data.cases import Cases, as_reported, last_day, over_days
from pdedsa.data.reports import Reports, joined
from pdedsa.tables.days import WEEK, after

# While COVID-19 and the measures against it upset most other diseases, and their reporting.
PANDEMIC = (np.datetime64("2020-03-08"), np.datetime64("2022-06-30"))
USUAL_DAYS = 8  # weeks, the fullest of which shows on how many days a daily series reports
LONGEST_DELAY = 26  # weeks, after which a count is taken as final
DELAY_WEEKS = 26  # the last ones to pass a delay, from which it is learned
LEAST_SHARE, MOST_SHARE = 1e-3, 1.25  # so that one large correction hides no later outbreak


@dataclass(frozen=True)
class WeekGrid:
    """So many weeks, of which the last ends on `last`."""

    last: np.datetime64
    weeks: int

    @classmethod
    def of(cls, series: Sequence[Cases], most: int) -> "WeekGrid":
        """The last weeks that any of the series has a day in."""
        first = min(cases.origin.toordinal() - _zeros_before(cases) for cases in series)
        stop, latest = max((x.origin.toordinal() + x.days, k) for k, x in enumerate(series))
        return cls(last_day(series[latest]), min(-((first - stop) // WEEK), most))

    @property
    def ends(self) -> Dates:
        return after(self.last, WEEK * np.arange(1 - self.weeks, 1))

    @property
    def pandemic(self) -> Bools:
        return (self.ends >= PANDEMIC[0]) & (self.ends <= PANDEMIC[1])

    def block_start(self, week: int, length: int) -> int:
        """The first of the `length` weeks that `week` is in. Blocks are fixed to the calendar."""
        number = int(self.last.astype(np.int64)) // WEEK - (self.weeks - 1 - week)
        return week - number % length

    def days_after(self, cases: Cases) -> int:
        """From a series' last day to the calendar's."""
        return int(self.last.astype(np.int64)) + _EPOCH - cases.origin.toordinal() - cases.days + 1

    def last_date(self, cases: Cases) -> np.datetime64:
        """The last week's date: as the series would have it, or for daily rows its last day."""
        if cases.spacing == 1:
            return self.last
        return after(cases.dates[-1], self.days_after(cases) // WEEK * WEEK)[()]


_EPOCH = 719_163  # the ordinal of 1 January 1970


class AsKnown(NamedTuple):
    """Weeks' `values` so far, their `shares` of the final ones, and those shares' CV²."""

    values: Floats
    shares: Floats
    doubts: Floats


def adds_up(cases: Cases) -> bool:
    """Whether a week is the sum of its days, and not their mean."""
    return cases.unit.kind in ("people", "rate", "daily mean")


def weekly(cases: Cases, calendar: WeekGrid, sums: bool | None = None) -> tuple[Floats, Bools]:
    """Each week's value, NaN if unknown, and whether it lacks days that the series usually has.

    A negative correction is left out, as taking it from earlier weeks would change their past.
    """
    rows, gap = as_reported(cases), calendar.days_after(cases)
    if cases._marks is not None:
        rows = np.where((cases._marks == gaps.UNREPORTED) & (rows == 0), np.nan, rows)
    rows = rows if cases.imported is None else rows + cases.imported
    rows, short = np.where(rows >= 0, rows, np.nan), np.zeros(calendar.weeks, bool)
    zeros = np.zeros(_zeros_before(cases))
    if cases.spacing == WEEK and cases.days == WEEK * len(cases):
        return _ending(np.append(zeros[::WEEK], rows), gap // WEEK, calendar.weeks), short
    sums = adds_up(cases) if sums is None else sums
    daily = np.append(zeros, over_days(cases, rows, sums=sums))
    days = _ending(daily, gap, WEEK * calendar.weeks).reshape(-1, WEEK)
    known = np.count_nonzero(~np.isnan(days), axis=1)
    values = np.nansum(days, axis=1) / np.where(known, 1 if sums else known, np.nan)
    if (gap + len(daily)) % WEEK and (begun := (gap + len(daily)) // WEEK) < calendar.weeks:
        values[-1 - begun], known[-1 - begun] = np.nan, 0  # the series begins within this week
    usual = sliding_window_view(np.pad(known, (USUAL_DAYS - 1, 0)), USUAL_DAYS).max(axis=1)
    return values, (known < usual) & (known > 0) & sums


def _zeros_before(cases: Cases) -> int:
    """The days before its first row on which a list of cases had none of this series."""
    days = (cases.origin - (cases.zero_since or cases.origin)).days
    return max(days, 0)


def _ending(values: Floats, gap: int, length: int) -> Floats:
    """So many values, of which these end `gap` before the last."""
    padded, stop = np.full(length, np.nan), max(length - gap, 0)
    if kept := min(stop, len(values)):
        padded[stop - kept : stop] = values[-kept:]
    return padded


class LateCounts:
    """The weeks of a series with report dates, as they stood when each was the last."""

    def __init__(self, cases: Cases, reports: Reports, calendar: WeekGrid, final: Floats) -> None:
        imported = cases._imported_reports
        reports = reports if imported is None else joined([reports, imported])
        last = calendar.last_date(cases)
        dated = (reports.dates >= cases.dates[0]) & (reports.dates <= cases.dates[-1])
        self.final, self.snapshots = final, reports.snapshots
        weeks = len(final) - 1 - (last - reports.dates[dated]).astype(np.int64) // WEEK
        seen = len(final) - 1 - (reports.as_of - reports.reported).astype(np.int64) // WEEK
        inside = weeks >= 0
        self.weeks, self.seen = weeks[inside], seen[dated][inside]
        self.counts = reports.counts[dated][inside]
        # The first snapshot stands in for earlier ones.
        self.first = int(seen.min()) if reports.snapshots else 0

    def at(self, week: int) -> AsKnown:
        """The weeks up to this one, by what was known as long after it as the data are now."""
        now, length = max(week, self.first), len(self.final)
        known = self.seen <= now
        weeks, counts = self.weeks[known], self.counts[known]
        values = np.bincount(weeks, counts, length).astype(float)
        values[np.isnan(self.final) | (values < 0)] = np.nan
        if self.snapshots:
            values[np.bincount(weeks, minlength=length) == 0] = np.nan
        shares, doubts = self._by_delay(now, weeks, self.seen[known] - weeks, counts)
        delays = np.minimum(now - np.arange(week + 1), LONGEST_DELAY)
        return AsKnown(values[: week + 1], shares[delays], doubts[delays])

    def _by_delay(
        self, now: int, weeks: np.ndarray, delays: np.ndarray, counts: Floats
    ) -> tuple[Floats, Floats]:
        """The chain ladder's share after each delay, and the CV² of one week's own share."""
        height, width = DELAY_WEEKS + LONGEST_DELAY + 1, LONGEST_DELAY + 1
        ages = now - weeks
        near = (ages >= 0) & (ages < height) & (delays < width)
        cells = ages[near] * width + np.maximum(delays[near], 0)
        so_far = np.bincount(cells, counts[near], height * width).reshape(height, width).cumsum(1)
        so_far = np.maximum(so_far, 0)
        if np.any(counts % 1):  # rates, which are taken as large counts in any unit
            so_far *= 1000 / (so_far[:, -1].mean() or 1)
        age, delay = np.arange(height)[:, None], np.arange(width)
        passed = (delay < age) & (age <= delay + DELAY_WEEKS)
        if self.snapshots:  # only one that was taken then, and had the week, shows what was known
            listed = np.bincount(cells, minlength=height * width).reshape(height, width).cumsum(1)
            passed &= (listed > 0) & np.isin(now - age + delay, weeks + delays)
        before = (passed * so_far).sum(axis=0) + 1
        grown = (passed[:, :-1] * so_far[:, 1:]).sum(axis=0) + 1
        shares = np.append(np.cumprod((before[:-1] / grown)[::-1])[::-1], 1)
        shares = np.clip(shares, LEAST_SHARE, MOST_SHARE)
        expected = shares * so_far[:, -1:] / shares[np.minimum(age, LONGEST_DELAY)]
        excess = passed * ((so_far - expected) ** 2 - expected * np.abs(1 - shares))
        scatter = np.maximum(excess.sum(axis=0), 0) / ((passed * expected**2).sum(axis=0) + 1)
        return shares, scatter + np.maximum(1 - shares, 0) / before
