"""What measurements and variants share, and the steps of reading them and covariates."""

import dataclasses
import datetime as dt
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, cast

import numpy as np

from pdedsa._typing import Dates, Floats, Ints
from pdedsa.data.series import Series, amended
from pdedsa.errors import InputError, option
from pdedsa.notes import parted
from pdedsa.tables import names, reader, timeline, weeks
from pdedsa.tables.days import after, as_date, steps_between
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.reader import TableKind
from pdedsa.tables.repeats import RowsToAdd, paired, rows_to_add
from pdedsa.tables.timeline import Timeline
from pdedsa.tables.wanted import DatedRows

T = TypeVar("T")
AnySamples = TypeVar("AnySamples", bound="Samples")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Samples(Series):
    """A row for each known value. Dates may be missing, and may repeat."""

    _COLUMNS: ClassVar[dict[str, str]] = Series._COLUMNS | {"reported": "M8[D]"}

    dates: Dates
    spacing: int = 1
    dated_by_end: bool = False
    reported: Dates | None = None
    as_of: dt.date | None = None
    cut_off: dt.date | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    _wait: int = 0  # days from a row's end to that of the week which it stands for
    _versions: Self | None = None  # every version of every row, where later ones replace earlier

    @property
    def origin(self) -> dt.date:
        """The date of day 0, the first day covered."""
        return as_date(after(self.dates[0], 1 - self.spacing if self.dated_by_end else 0), "origin")

    @property
    def starts(self) -> Ints:
        """Each row's first day, counted from `origin`."""
        return (self.dates - self.dates[0]).astype(np.int64)

    @property
    def ends(self) -> Ints:
        """The day after each row's last."""
        return self.starts + self.spacing

    @property
    def days(self) -> int:
        """The number of days from `origin` to the end of the last row."""
        return int(self.ends[-1])

    def _cut(self, first: int, stop: int) -> Self:
        span = self.dates[first], self.dates[stop - 1]
        versions = self._versions and self._versions.between(*span)
        return self._only(slice(first, stop), _versions=versions)

    def _as_it_stood(self, day: dt.date) -> Self:
        every = self._versions or self
        over = after(np.datetime64(every.origin), every.ends - 1 + self._wait)
        kept = (over if every.reported is None else every.reported) <= np.datetime64(day)
        if not kept.any():
            raise self._not_begun(day)
        known = every._only(kept, as_of=day, cut_off=day, notes=(), warnings=())
        return known if self._versions is None else known._latest_versions()

    def _latest_versions(self) -> Self:
        """Of each date's rows, which are in order of report, those of the last report."""
        assert self.reported is not None
        last = np.searchsorted(self.dates, self.dates, side="right") - 1
        return self._only(self.reported == self.reported[last], _versions=self)

    def _tally(self) -> str:
        """How much the rows hold, for the last of the notes."""
        raise NotImplementedError

    @classmethod
    def _arguments(cls, saved: Mapping[str, Any]) -> dict[str, Any]:
        found = super()._arguments(saved)
        return {k: cls.from_dict(x) if isinstance(x, dict) else x for k, x in found.items()}


class Values(NamedTuple):
    """The fields of a series for every row of a table, the further columns used, and notes."""

    fields: dict[str, Any]
    used: dict[str, Any]
    notes: list[str]


def read(kind: TableKind, path: Any, build: Callable[..., T], keywords: Mapping[str, Any]) -> T:
    """As `reader.read`, of the rows that lie between the dates wanted and were known on `as_of`."""

    def of_table(source: DatedRows, **own: Any) -> Any:
        _ = source.are_vintages  # which refuses them without report dates
        keys, known = source.keys, source.known()
        days = source.dates.checked(known.rows)
        if not (wanted := keys.in_window(days)).any():
            raise InputError(
                f"no rows lie between {keys.start or 'the start'} and {keys.end or 'the end'}: "
                f"the dates run from {np.nanmin(days)} to {np.nanmax(days)}"
            )
        series = build(known.only(known.rows[wanted]), **own)
        # Which columns there are can depend on the day, so such a series keeps its table.
        again = functools.partial(_read_as_of, kind, source.file, build, own | keys.given())
        is_table = isinstance(series, Series) and series._HEADINGS
        return amended(cast(Series, series), _read_again=again) if is_table else series

    return reader.read(kind, path, of_table, keywords)


def _read_as_of(kind: TableKind, table: Any, build: Any, keywords: Any, as_of: dt.date) -> Any:
    return read(kind, table, build, keywords | {"as_of": as_of})


def is_sparse(source: DatedRows) -> bool:
    """Whether the rows are usually two weeks apart, or more."""
    steps = steps_between(source.dates.days[source.rows])
    return bool(len(steps) and np.median(steps) > 13)


def lay_out(source: DatedRows, *, of_periods: bool, line_list: bool = False) -> Timeline:
    """The rows on a grid. Unless they are `of_periods`, each is of one day, however far apart."""
    loose = line_list or is_sparse(source) or not of_periods
    line = timeline.lay_out(source.dates, source.rows, source.keys, line_list=loose, in_order=False)
    if of_periods or line.spacing == 1:
        return weeks.dated(line, source.dates, source.keys)
    first = after(line.first, 3 * source.dates.weeks)  # a named week is measured in its middle
    return dataclasses.replace(
        line, first=first, spacing=1, length=7 * line.length - 6, slots=7 * line.slots
    )


def over(source: DatedRows, line: Timeline) -> Timeline:
    """Without a week that had begun on `as_of`, but was neither over nor reported."""
    if source.keys.drawn is None or source.reported is not None:
        return line
    done = after(line.dates, 0 if line.by_end else line.spacing - 1) <= source.keys.drawn
    if not done.any():
        raise InputError(f"no week was over on {option('as_of', source.keys.drawn)}")
    return dataclasses.replace(line.only(done[line.slots]), length=int(done.sum()))


def reported_days(source: DatedRows, line: Timeline) -> Ints:
    """Each row's day of report as a number, or 0 without a column for that."""
    if source.reported is None:
        return np.zeros(len(line.rows), np.int64)
    days = source.reported.checked(line.rows)
    if np.any(wrong := np.isnat(days) | line.are_early(source.reported)):
        row = line.rows[wrong.argmax()]
        fault = f"must be a date, and not one before the row's own, {source.dates.days[row]}"
        raise source.reported.column.refusal(row, fault)
    return days.view(np.int64)


def added_up(
    source: DatedRows,
    line: Timeline,
    counts: NumberColumn | None,
    values: Floats,
    kinds: Ints | None = None,
) -> tuple[Timeline, Ints, Ints, Floats]:
    """The rows that count, and the period, day of report and whole counts of each version.

    `values` and `kinds` have a row for each of the table's: see `rows_to_add`. The rows of a line
    list, which has no `counts`, never repeat each other.
    """
    days, vintages = reported_days(source, line), source.are_vintages
    added = RowsToAdd(line) if counts is None else rows_to_add(source, line, counts, kinds)
    days, line = days[np.isin(line.rows, added.line.rows)], added.line
    slots, cells = line.slots, paired(line.slots, days - days.min())
    _, first, version = np.unique(cells, return_index=True, return_inverse=True)
    sums = np.column_stack([np.bincount(version, np.nan_to_num(added.new(x))) for x in values.T])
    slots, days = slots[first], days[first]
    if source.reported is not None and not (vintages and counts is None):
        running = np.cumsum(sums, axis=0)
        opening = np.searchsorted(slots, slots)
        sums = running - running[opening] + sums[opening]
    return line, slots, days, sums.astype(float)


def dated(
    cls: type[AnySamples],
    source: DatedRows,
    line: Timeline,
    slots: Ints,
    days: Ints,
    fields: dict[str, Any],
    are_versions: bool,
    numbers: NumberColumn | None,
) -> AnySamples:
    """Rows of these periods and days of report, as known on `as_of` or on the last such day.

    If they `are_versions`, a period's later rows replace its earlier ones. A list of people has no
    column of `numbers`.
    """
    keys, reported = source.keys, None if source.reported is None else days.astype("datetime64[D]")
    found = cls(
        dates=line.dates[slots],
        spacing=line.spacing,
        dated_by_end=line.by_end,
        reported=reported,
        _wait=_wait(source, line),
        **fields,
    )
    if reported is not None:
        found = found._latest_versions() if are_versions else found
        found = found.known_on(reported.max() if keys.drawn is None else keys.drawn)
    elif keys.drawn is not None:
        found = found.known_on(keys.drawn)
    screen = source.screen(numbers, *(source.table.header if numbers else ()))
    notes = screen([*source.notes, *fields["notes"], *line.notes])
    said = parted([*notes, f"{found._tally()}, from {found._span}."])
    return amended(found, cut_off=None if keys.drawn is None else found.as_of, **said)


def _wait(source: DatedRows, line: Timeline) -> int:
    """A week's value that is put on one day is known only once the week is over."""
    if line.spacing == 7 or source.dates.weeks:
        return 3 * (line.spacing == 1)
    is_named = source.dates.column.says(names.WEEK) or source.keys.week_dates
    if not is_named or np.any(line.slots % 7):
        return 0
    weekly = dataclasses.replace(line, spacing=7)
    return 0 if weeks.dated(weekly, source.dates, source.keys).by_end else 6
