"""A series of case counts, and the rule for negative ones."""

import dataclasses
import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from pdedsa._typing import Bools, Dates, Floats, Ints
from pdedsa.data import gaps
from pdedsa.data.case_notes import with_notes
from pdedsa.data.reports import Reports
from pdedsa.data.series import Series, amended
from pdedsa.errors import InputError
from pdedsa.notes import Note
from pdedsa.tables.days import MOST_DAYS, after, as_date
from pdedsa.tables.units import PEOPLE, ValueUnit

LARGEST_COUNT = 1e12
LAST_ZEROS = 28
FEWEST_ROWS = 28  # a correction is spread over at least this many rows,
LARGEST_SHARE = 0.1  # and over more until it takes no more than this share of their cases


@dataclass(frozen=True, eq=False, repr=False)
class Cases(Series):
    """New cases, one row a reporting period. `read_cases` makes one from a file.

    Attributes:
        dates: each row's date as the file has it, `datetime64[D]`.
        counts: each row's new cases, NaN where unknown. Imported ones are not among them.
        starts, ends: row k covers the days `starts[k] <= d < ends[k]`, counted from `origin`.
        origin: the date of day 0, the first day covered.
        spacing: 1 for daily counts and 7 for weekly ones.
        label: what was counted, in the file's own words.
        notes: sentences on what was understood and repaired.
        warnings: sentences on what may be wrong with the data.
        unit: what the file's numbers were: people, a rate, a percentage and so on.
        imported: each row's cases that were infected elsewhere, or None if the file doesn't say.
        reports: when each of the `counts` became known, or None. It may hold further rows.
        as_of: the day on which the data were drawn, or None if it is not known.
        cut_off: that day if it was stated, by `as_of` or `known_on`. A fit then sees nothing later
            in any of its other tables.
        zero_since: where dates without a row had no cases, the first date of the whole table.
        dated_by: "event" for dates of onset, sample, admission or death, whose last counts are
            seldom complete; "report" for dates of report; None if the file doesn't say.

    >>> dates = ["2021-03-06", "2021-03-13"]  # the Saturdays that end two weeks
    >>> Cases(dates, [40, 55], [0, 7], [7, 14], dt.date(2021, 2, 28), spacing=7)
    <Cases 'cases': 95 in 2 weekly rows, 2021-03-06 to 2021-03-13>
    """

    _COLUMNS: ClassVar[dict[str, str]] = Series._COLUMNS | {
        **dict.fromkeys(("counts", "imported"), "f8"),
        **dict.fromkeys(("starts", "ends"), "i8"),
    }
    _MAY_BE_UNKNOWN = "counts"

    dates: Dates
    counts: Floats
    starts: Ints
    ends: Ints
    origin: dt.date
    spacing: int = 1
    label: str = "cases"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    _: dataclasses.KW_ONLY
    unit: ValueUnit = PEOPLE
    imported: Floats | None = None
    reports: Reports | None = None
    as_of: dt.date | None = None
    cut_off: dt.date | None = None
    zero_since: dt.date | None = None
    dated_by: str | None = None
    _imported_reports: Reports | None = None
    # What the file says of each row (see gaps.py). None once the rows are pooled or smoothed.
    _marks: Ints | None = None
    # If there were corrections: the counts as reported, from the file's first row to our last.
    _reported: Floats | None = None

    def __post_init__(self) -> None:
        fields = vars(self)
        if self.as_of is None and self.reports is not None:
            fields["as_of"] = self.reports.as_of
        super().__post_init__()
        fields.update(origin=as_date(self.origin, "origin"), label=str(self.label))
        fields["zero_since"] = self.zero_since and as_date(self.zero_since, "zero_since")
        for name, kind in (("_marks", "i8"), ("_reported", "f8")):
            if fields[name] is not None:
                fields[name] = np.asarray(fields[name], kind).ravel()
        largest = largest_value(self)
        for counts in (self.counts, self.imported):
            if counts is not None and np.any((counts < 0) | (counts > largest)):
                raise InputError(f"counts of cases must lie between 0 and {largest:g}")
        in_order = np.all(self.starts < self.ends) and np.all(self.ends[:-1] <= self.starts[1:])
        if not in_order or self.starts[0] < 0:
            raise InputError("the rows of cases must be in order, and must not overlap")
        if self.days > MOST_DAYS + 7:
            raise InputError(f"cases must span at most {MOST_DAYS:,} days")

    @property
    def days(self) -> int:
        """The number of days from `origin` to the end of the last row."""
        return int(self.ends[-1])

    @property
    def total(self) -> float:
        """The sum of the known counts."""
        return float(np.nansum(self.counts))

    def __repr__(self) -> str:
        said = [f"{len(self):,} {'daily' if self.spacing == 1 else 'weekly'} rows", self._span]
        if unknown := int(np.isnan(self.counts).sum()):
            said.append(f"{unknown:,} unknown")
        if self.imported is not None:
            said.append(f"{self.imported.sum():,.0f} more imported")
        if self.as_of is not None:
            said.append(f"as of {self.as_of}")
        return f"<Cases {self.label!r}: {self.total:,.0f} in {', '.join(said)}>"

    def _cut(self, first: int, stop: int) -> Self:
        if stop - first == len(self) and not self.starts[0]:
            return self
        rows, reported = slice(first, stop), self._reported
        counts = self.counts[rows]
        if reported is not None and np.array_equal(
            spread_corrections(reported)[-len(self) :], self.counts, equal_nan=True
        ):
            reported = reported[: len(reported) - len(self) + stop]
            counts = spread_corrections(reported)[first - stop :]
        if self._marks is not None and first and self._marks[first - 1] == gaps.DEFERRED:
            counts = counts.copy()
            counts[np.flatnonzero(~np.isnan(counts))[:1]] = np.nan  # it holds earlier cases too
        shift = int(self.starts[first])
        return self._only(
            rows,
            counts=counts,
            starts=self.starts[rows] - shift,
            ends=self.ends[rows] - shift,
            origin=self.origin + dt.timedelta(shift),
            _marks=None if self._marks is None else self._marks[rows],
            _reported=reported,
        )

    def _as_it_stood(self, day: dt.date) -> "Cases":
        if self.reports is None:
            cases = rows_over_by(self, day)
        else:
            imported = self._imported_reports
            cases = reported_cases(
                self.reports.known_on(day),
                None if imported is None else imported.known_on(day),
                dated_by_end=is_dated_by_end(self),
                label=self.label,
            ).between(self.origin, self.dates[-1])
        return with_notes(
            amended(
                cases,
                notes=(),
                warnings=(),
                cut_off=day,
                zero_since=self.zero_since,
                dated_by=self.dated_by,
                unit=self.unit,
            )
        )

    def pooled(self) -> "Cases":
        """The same cases, with days without reporting merged into the row that caught up on them.

        Zeros that can't be true but have no catch-up, such as the last days of a file, become
        unknown. So does a first report that covers days before the series. Zeros among small
        counts stay zeros.

        >>> from pdedsa.data import as_cases
        >>> pooled = as_cases([200, 210, 190, 0, 0, 590, 205, 220]).pooled()
        >>> pooled.ends - pooled.starts
        array([1, 1, 1, 3, 1, 1])
        """
        found = self._gaps()
        if not (found.joins_next.any() or np.any(found.unknown & ~np.isnan(self.counts))):
            return self
        kept = np.flatnonzero(~found.joins_next)
        firsts = np.append(0, kept[:-1] + 1)
        return dataclasses.replace(
            self,
            dates=self.dates[kept],
            counts=np.where(found.unknown, np.nan, self.counts)[kept],
            starts=self.starts[firsts],
            ends=self.ends[kept],
            imported=None if self.imported is None else np.add.reduceat(self.imported, firsts),
            _marks=None,
            _reported=None,
        )

    def smoothed(self, days: int = 7) -> "Cases":
        """The centred mean over an odd number of days, of the known counts that exist.

        The window shrinks at both ends. Unknown days stay unknown, and weekly counts as they are.

        >>> from pdedsa.data import as_cases
        >>> as_cases([3, 9, 6, 12]).smoothed(3).counts
        array([6., 6., 9., 9.])
        """
        if not isinstance(days, int | np.integer) or days < 1 or days % 2 == 0:
            raise InputError(f"a centred mean needs an odd number of days, not {days!r}")
        if self.spacing != 1:
            return self
        lengths = self.ends - self.starts
        row_of_day = np.repeat(np.arange(len(self)), lengths)
        rates = (self.counts / lengths)[row_of_day]
        half = min(days // 2, len(rates))
        window, inside = np.ones(2 * half + 1), slice(half, half + len(rates))
        sums = np.convolve(np.nan_to_num(rates), window)[inside]
        means = sums / np.maximum(np.convolve(~np.isnan(rates), window)[inside], 1)
        counts = np.bincount(row_of_day, np.where(np.isnan(rates), np.nan, means)).astype(float)
        notes = (*self.notes, Note(f"The counts are centred {days}-day means.", code="smoothed"))
        return dataclasses.replace(
            self,
            counts=counts,
            notes=notes,
            reports=None,
            _imported_reports=None,
            _marks=None,
            _reported=None,
        )

    def _gaps(self) -> gaps.Gaps:
        if np.any(self.ends != self.spacing * np.arange(1, len(self) + 1)):  # pooled already
            return gaps.Gaps(np.zeros(len(self), bool), np.isnan(self.counts))
        return gaps.find_gaps(self.counts, self._row_marks(), self.spacing)

    def _row_marks(self) -> Ints:
        if self._marks is None or len(self._marks) != len(self):
            return np.full(len(self), gaps.PLAIN)
        return np.where(self.counts > 0, gaps.PLAIN, self._marks)

    @classmethod
    def _arguments(cls, saved: Mapping[str, Any]) -> dict[str, Any]:
        found = super()._arguments(saved)
        return {k: Reports.from_dict(x) if isinstance(x, dict) else x for k, x in found.items()}


def largest_value(cases: Cases) -> float:
    """That the series or its forecast may have. A load of virus can be of any size."""
    return LARGEST_COUNT**3 if "concentration" in cases.unit.kind else LARGEST_COUNT


def regular_cases(
    first_date: np.datetime64,
    reported: Floats,
    *,
    spacing: int = 1,
    dated_by_end: bool = False,
    marks: Ints | None = None,
    imported: Floats | None = None,
    **said: Any,
) -> Cases:
    """Cases from evenly spaced counts as they were reported, corrections included.

    `said` are their `label`, `notes` and `warnings`.
    """
    starts = spacing * np.arange(len(reported))
    corrected = reported < 0
    return Cases(
        after(first_date, starts),
        spread_corrections(reported),
        starts,
        starts + spacing,
        as_date(after(first_date, 1 - spacing if dated_by_end else 0), "the first day"),
        spacing,
        imported=None if imported is None else spread_corrections(np.nan_to_num(imported)),
        _marks=np.where(corrected, gaps.UNREPORTED, gaps.PLAIN if marks is None else marks),
        _reported=reported.copy() if corrected.any() else None,
        **said,
    )


def reported_cases(
    reports: Reports, imported: Reports | None, *, dated_by_end: bool, label: str
) -> Cases:
    """The cases that these reports add up to.

    A list of reports says that a date without one has no case yet, up to `as_of`. A table that
    lists its zeros says nothing of the dates that it leaves out.
    """
    both = [reports] if imported is None else [reports, imported]
    dated = np.concatenate([each.dates[~np.isnat(each.dates)] for each in both])
    if not len(dated):
        raise InputError(f"no case with a date had been reported by {reports.as_of}")
    zeros = np.count_nonzero(reports.counts == 0)
    is_table = reports.snapshots or reports.longest is not None or zeros > 1 + len(reports) / 100
    first, last = dated.min(), dated.max() if is_table else max(dated.max(), reports.as_of)
    span = int((last - first).astype(int))
    if span >= MOST_DAYS:
        raise InputError(f"{first} to {last} is past the limit of {MOST_DAYS:,} days")
    dates = after(first, np.arange(0, span + 1, reports.spacing))
    counts = reports.totals(dates)
    if is_table:
        counts[np.bincount(np.searchsorted(dates, dated), minlength=len(dates)) == 0] = np.nan
    marks = np.full(len(dates), gaps.PLAIN)
    if not reports.snapshots:  # the last zeros await their reports, and are no lapse
        marks[np.flatnonzero(counts > 0).max(initial=-1) + 1 :] = gaps.REAL
    cases = regular_cases(
        first,
        counts,
        spacing=reports.spacing,
        dated_by_end=dated_by_end,
        marks=marks,
        label=label,
        imported=None if imported is None else imported.totals(dates),
    )
    return dataclasses.replace(cases, reports=reports, _imported_reports=imported)


def with_last_zeros(cases: Cases) -> tuple[Cases, int]:
    """With the last zeros that look like no report taken as counts; and how many rows those are.

    They stay unknown if the series has lately had as long a lapse, as at every weekend. So do
    any after the first LAST_ZEROS days, which tell no more.
    """
    found, marks = cases._gaps(), cases._row_marks()
    doubted = found.unknown & (cases.counts == 0) & (marks == gaps.PLAIN)
    start = int(np.flatnonzero(~doubted).max(initial=-1)) + 1
    lapses = gaps.runs((found.unknown | found.joins_next)[:start][-8 * 7 // cases.spacing :])
    if len(cases) - start <= max((stop - first for first, stop in lapses), default=0):
        return cases, 0
    kept = slice(start, start + LAST_ZEROS // cases.spacing)
    marks[kept], marks[kept.stop :] = gaps.REAL, gaps.UNREPORTED
    return dataclasses.replace(cases, _marks=marks), len(cases) - start


def over_days(cases: Cases, values: Floats | Bools, *, sums: bool = True) -> Floats:
    """A value for each day from one for each row, and NaN on the days that no row covers.

    With `sums` a row's value is shared evenly among its days. Otherwise it holds on each.
    """
    lengths, daily = cases.ends - cases.starts, np.full(cases.days, np.nan)
    days = np.arange(lengths.sum()) + np.repeat(cases.ends - lengths.cumsum(), lengths)
    daily[days] = np.repeat(values / lengths if sums else values, lengths)
    return daily


def rows_over_by(cases: Cases, day: dt.date) -> Cases:
    """The rows whose last day is not after `day`."""
    over = int(np.searchsorted(cases.ends, (day - cases.origin).days + 1, side="right"))
    if not over:
        raise cases._not_begun(day)
    return dataclasses.replace(cases.between(None, cases.dates[over - 1]), as_of=day)


def last_day(cases: Cases) -> np.datetime64:
    """The last day that the counts cover."""
    return np.datetime64(cases.origin, "D") + np.timedelta64(cases.days - 1, "D")


def is_dated_by_end(cases: Cases) -> bool:
    """Whether the rows are weeks that are dated by their last days."""
    end = after(np.datetime64(cases.origin), int(cases.ends[0]) - 1)
    return cases.spacing == 7 and bool(cases.dates[0] == end)


def as_reported(cases: Cases) -> Floats:
    """The counts with their negative corrections, where the file had those."""
    return cases.counts if cases._reported is None else cases._reported[-len(cases) :]


def spread_corrections(reported: Floats) -> Floats:
    """Counts with each negative one set to 0 and taken from the counts before it, in proportion.

    The total is kept, and whole numbers stay whole. What the earlier counts can't cover is taken
    from the next ones. A correction that only undoes a spike beside it is taken from that spike.
    """
    if not np.any(reported < 0):
        return reported.copy()
    counts = np.nan_to_num(reported)
    whole = bool(np.all(counts == np.round(counts)))
    for row in np.flatnonzero(counts < 0).tolist():
        owed = -counts[row]
        counts[row] = 0
        if (spike := _cancelled_spike(counts, row, owed)) is not None:
            counts[spike] -= owed
            continue
        backwards = counts[: row + 1][::-1]
        reach = int(np.searchsorted(np.cumsum(backwards), owed / LARGEST_SHARE)) + 1
        payers = backwards[: max(reach, FEWEST_ROWS + 1)]
        held = payers.sum()
        if held > owed:
            shares = np.cumsum(payers) * (owed / held)
            payers -= np.diff(np.round(shares) if whole else shares, prepend=0)
            np.maximum(payers, 0, out=payers)
        else:
            payers[:] = 0
            later = counts[row + 1 :]
            paid = np.minimum(np.cumsum(np.maximum(later, 0)), owed - held)
            later -= np.diff(paid, prepend=0)
    return np.where(np.isnan(reported), np.nan, counts)


def _cancelled_spike(counts: Floats, row: int, owed: float) -> int | None:
    """The neighbour that a correction undoes, as after one wrong value in a running total."""
    usual = counts[max(row - 8, 0) : max(row - 1, 0)].max(initial=0)
    if 0 < 2 * usual < owed:
        for neighbour in (row - 1, row + 1):
            if neighbour < len(counts) and counts[neighbour] >= owed:
                return neighbour
    return None
