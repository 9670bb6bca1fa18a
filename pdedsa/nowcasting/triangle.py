"""The last rows of a reporting triangle, with the cells to learn from and those still to come."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Bools, Dates, Floats, Ints
from pdedsa.data import Cases
from pdedsa.data.reports import Reports
from pdedsa.errors import InputError, option
from pdedsa.limits import whole_number
from pdedsa.tables.days import WEEK

HISTORY = {1: 42, 7: 26}  # complete rows to learn from, by the rows' spacing
FEWEST_DELAYS = {1: 7, 7: 4}  # that are allowed for by default,
MOST_DELAYS = {1: 63, 7: 12}  # and the most
LONGEST_DELAY = 180  # that may be asked for
KEPT_SHARE = 0.99  # of the reports, which the default longest delay takes in


@dataclass(frozen=True)
class Triangle:
    """Tables of shape (delays, rows), both in days or both in weeks.

    Attributes:
        dates: of the rows, evenly spaced.
        counts: the new reports in each cell, 0 where there are none yet.
        future: the cells that lie after the last day of reports.
        possible: the cells in which anything can be reported.
        seen: the cells that show how reports arrive.
        first: the cells in which a published version of the series first has the row.
        spacing: the days in a row.
        earlier: the cases of the rows before these.
    """

    dates: Dates
    counts: Floats
    future: Bools
    possible: Bools
    seen: Bools
    first: Bools
    spacing: int
    earlier: float

    @classmethod
    def of(cls, cases: Cases, reports: Reports, max_delay: int) -> "Triangle":
        """The rows up to the end of `cases` that are incomplete, and enough to learn from."""
        both = np.concatenate([cases.dates, reports.dates[~np.isnat(reports.dates)]])
        step = np.timedelta64(cases.spacing, "D")
        dates = np.arange(both.min(), both.max() + step, step)
        end = np.searchsorted(dates, cases.dates[-1]) + max_delay + 1
        dates = dates[:end][-(max_delay + HISTORY[cases.spacing]) :]
        unknown = np.isin(dates, cases.dates[np.isnan(cases.counts)])
        earlier = max(float(reports.counts[reports.dates < dates[0]].sum()), 0)
        reports, shift = dated_in_the_past(reports, dates[-1])
        counts = np.ascontiguousarray(reports.triangle(dates - shift, max_delay).T)
        delays = np.arange(max_delay + 1)[:, None]
        # How many days or weeks ago each cell was reported; negative if it is still to come.
        ago = reports.ages(dates - shift) - delays
        issued = np.unique(reports.ages(reports.reported))
        possible, first = np.ones(ago.shape, bool), np.zeros(ago.shape, bool)
        if reports.snapshots:
            unknown |= np.isnan(reports.totals(dates - shift))
            cells = np.minimum(np.searchsorted(reports.dates, dates - shift), len(reports) - 1)
            appeared = np.where(unknown, max_delay + 1, reports.delays()[cells])
            due = np.where(ago < 0, _usual_days(issued, ago, cases.spacing), np.isin(ago, issued))
            possible, first = due & (delays >= appeared), delays == appeared
        seen = possible & (ago >= 0) & (ago <= issued.max(initial=-1)) & ~unknown
        counts = np.nan_to_num(counts)
        return cls(dates, counts, ago < 0, possible, seen, first, cases.spacing, earlier)

    @property
    def pending(self) -> Bools:
        """The cells whose reports are still to come."""
        return self.future & self.possible

    @property
    def lag(self) -> int:
        """The shortest delay at which anything can be reported."""
        return int(self.possible.any(axis=1).argmax())

    @property
    def days(self) -> Ints:
        """Each cell's day or week of report, counted from the first row."""
        return np.indices(self.counts.shape).sum(axis=0)

    @property
    def shows_delays(self) -> bool:
        """Whether any row was seen to change, or not to, after its first count."""
        later = self.seen & ~self.first
        return bool(later[1:].any() and np.any(self.counts[self.seen] > 0))


def dated_in_the_past(reports: Reports, last: np.datetime64) -> tuple[Reports, np.timedelta64]:
    """The reports with their rows dated earlier by the shift that puts `last` on or before `as_of`.

    A week that is dated by its end has reports before that date.
    """
    if last <= reports.as_of:
        return reports, np.timedelta64(0, "D")
    shift = np.timedelta64(reports.spacing - 1, "D")
    return dataclasses.replace(reports, dates=reports.dates - shift), shift


def _usual_days(issued: Ints, ago: Ints, spacing: int) -> Bools:
    """The cells on weekdays when a version has usually come out."""
    period = WEEK if spacing == 1 else 1
    recent = issued[issued < issued[0] + 6 * period]
    times = np.bincount(recent % period, minlength=period)
    habit = times >= times.max() / 2
    if recent[-1] - recent[0] < period:  # too few to show on which days there is none
        habit[:] = True
    return habit[ago % period]


def resolve_max_delay(reports: Reports, max_delay: int | None) -> int:
    """`max_delay` once checked; for None, a triangle's width or what takes in nearly all."""
    if max_delay is not None:
        max_delay = whole_number(option("max_delay"), max_delay, 1, LONGEST_DELAY)
        if reports.longest is not None and max_delay > reports.longest:
            raise InputError(
                f"The triangle's delays end at {reports.longest}, so nothing is known of longer "
                f"ones. Use {option('max_delay', reports.longest)} or less."
            )
        return max_delay
    if reports.longest is not None:
        return min(max(reports.longest, 1), LONGEST_DELAY)
    most, fewest = MOST_DELAYS[reports.spacing], FEWEST_DELAYS[reports.spacing]
    dated, delays = ~np.isnat(reports.dates), reports.delays()
    counted = dated & ~first_cells(reports) & (delays <= most)
    counted &= reports.ages(reports.reported) <= 2 * most
    sizes = np.cumsum(np.bincount(delays[counted], np.abs(reports.counts[counted]), most + 1))
    needed = int(np.searchsorted(sizes, KEPT_SHARE * sizes[-1]))
    # While a series is young, its longest delays have had no time to show.
    young = reports.ages(reports.dates[dated]).max(initial=0) < 2 * needed
    return min(max(needed + (needed // 2 if young else needed // 4) + 1, fewest), most)


def first_cells(reports: Reports) -> Bools:
    """Among published versions, the cells that hold a row's first count."""
    first = np.append(True, reports.dates[1:] != reports.dates[:-1])[: len(reports)]
    return first & reports.snapshots


def reported_late(reports: Reports, dates: Dates, max_delay: int) -> Floats:
    """What each row gained after `max_delay`."""
    reports, shift = dated_in_the_past(reports, dates[-1])
    late = (reports.delays() > max_delay) & ~first_cells(reports)
    kept = dataclasses.replace(reports, counts=reports.counts * late, snapshots=False)
    return kept.totals(dates - shift)
