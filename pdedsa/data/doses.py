"""First vaccine doses by age group, and reading them from a file."""

import dataclasses
import datetime as dt
import re
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from pdedsa._typing import Dates, Floats, Ints
from pdedsa.data import gaps, running_totals
from pdedsa.data.cases import spread_corrections
from pdedsa.data.series import Series, amended
from pdedsa.errors import InputError, as_command, option
from pdedsa.tables import ages, count_columns, names, timeline, weeks
from pdedsa.tables.ages import EVERYONE, AgeGroup, age_label, check_disjoint
from pdedsa.tables.columns import Column
from pdedsa.tables.days import MOST_DAYS, after
from pdedsa.tables.keys import Choice, ReadingKeys, show_keys
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.repeats import rows_to_add
from pdedsa.tables.table import TableLike
from pdedsa.tables.text import counted, is_missing, listed, quoted, quoted_list
from pdedsa.tables.wanted import DatedRows, read_dated, rows_with_dates

_KEYS = (
    *("date_column", "count_column", "where", "cumulative", "rows"),
    *("date_format", "start_date", "week_dates", "decimal", "sheet", "encoding"),
)
_NOT_AGES = "is not an age group like 20-29, 80+ or <5"
# Each group's counts and rows. The counts are None if each row is one dose.
_Parts = dict[AgeGroup, tuple[NumberColumn | None, Ints]]


class ReportedDoses(NamedTuple):
    """Doses as a file gives them, a row a period: with gaps and corrections."""

    table: Floats
    spacing: int = 1
    cumulative: bool = False

    def new(self) -> Floats:
        """The new doses of each period, with none unknown."""
        return np.column_stack([_new_doses(x, self.spacing, self.cumulative) for x in self.table.T])

    def daily(self) -> Floats:
        """Those of each day, with none negative."""
        if np.any((new := self.new()) < 0):
            new = np.column_stack([spread_corrections(values) for values in new.T])
        return np.repeat(new / self.spacing, self.spacing, axis=0)


@dataclass(frozen=True, eq=False, repr=False)
class Doses(Series):
    """First doses, one row a day and one column an age group. `read_doses` makes one from a file.

    Attributes:
        dates: consecutive days, `datetime64[D]`.
        groups: (low, high) in years, `high` left out and infinite if open. A total is (0, inf).
        counts: doses given, shape (days, groups).
        notes: sentences on what was understood and repaired.

    >>> Doses(["2021-03-01", "2021-03-02"], [(0, 65), (65, np.inf)], [[10, 40], [20, 30]])
    <Doses: 100 from 2021-03-01 to 2021-03-02, for 0-64, 65+>
    """

    _COLUMNS: ClassVar[dict[str, str]] = Series._COLUMNS | {"counts": "f8"}
    _HEADINGS = "groups"
    _HAS_EVERY_DAY = True

    dates: Dates
    groups: tuple[AgeGroup, ...]
    counts: Floats
    notes: tuple[str, ...] = ()
    _reported: ReportedDoses | None = dataclasses.field(default=None, init=False)

    def __post_init__(self) -> None:
        groups = [(float(a), np.inf if b is None else float(b)) for a, b in self.groups]
        vars(self)["groups"] = groups
        super().__post_init__()
        if np.any(self.counts < 0):
            raise InputError("the counts of doses must not be negative")
        if not all(0 <= low < high for low, high in groups):
            raise InputError("an age group of doses must be (low, high), with 0 <= low < high")
        check_disjoint(groups, "doses")

    def __repr__(self) -> str:
        groups = ", ".join(map(age_label, self.groups))
        return f"<Doses: {self.counts.sum():,.0f} from {self._span}, for {groups}>"

    def shifted(self, days: int) -> "Doses":
        """The same doses, given `days` later (earlier if negative).

        >>> Doses(["2021-03-15"], [(0, np.inf)], [[50]]).shifted(-14)
        <Doses: 50 from 2021-03-01 to 2021-03-01, for all ages>
        """
        if not isinstance(days, int | np.integer) or abs(days) > MOST_DAYS:
            raise InputError(f"doses can be shifted by a whole number of days, not by {days!r}")
        note = f"The dates were moved {abs(days)} days {'later' if days > 0 else 'earlier'}."
        moved = dataclasses.replace(self, dates=after(self.dates, days), notes=(*self.notes, note))
        return amended(moved, _reported=self._reported)

    def _as_it_stood(self, day: dt.date) -> Self:
        if (days := int(np.sum(self.dates <= np.datetime64(day)))) == len(self):
            return self
        reported = self._reported or ReportedDoses(self.counts)
        table = reported.table[: days // reported.spacing]
        if not len(known := np.flatnonzero(~np.isnan(table).all(axis=1))):
            raise self._not_begun(day)
        reported = reported._replace(table=table[: known[-1] + 1])
        daily = reported.daily()
        daily = daily.sum(axis=1, keepdims=True) if len(self.groups) == 1 else daily
        return amended(self._only(slice(len(daily)), counts=daily, notes=()), _reported=reported)

    def _key(self) -> tuple[str, tuple[AgeGroup, ...], bytes]:
        return str(self.dates[0]), self.groups, self.counts.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Doses) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


def of_all_ages(doses: Doses) -> Doses:
    """The age groups added up."""
    total = Doses(doses.dates, (EVERYONE,), doses.counts.sum(axis=1, keepdims=True))
    return amended(total, _reported=doses._reported)


def part_of(doses: Doses, shares: Floats | float, note: str) -> Doses:
    """That share of the doses, or of each age group's."""
    part = Doses(doses.dates, doses.groups, doses.counts * shares, (*doses.notes, note))
    reported = doses._reported
    return amended(part, _reported=reported and reported._replace(table=reported.table * shares))


def _new_doses(values: Floats, spacing: int, cumulative: bool) -> Floats:
    """New doses in each period, with none unknown."""
    periods, known = np.arange(len(values)), ~np.isnan(values)
    if not known.any():
        return np.zeros(len(values))
    if cumulative:
        new = np.diff(np.interp(periods, periods[known], values[known], left=0), prepend=0)
        return np.where(periods > periods[known][-1], new[known][-1], new)
    found = gaps.find_gaps(np.maximum(values, 0), np.full(len(values), gaps.PLAIN), spacing)
    joins = found.joins_next & ~known
    report: Ints = np.cumsum(~joins) - ~joins  # shared by a catch-up and the periods it covers
    values = (np.bincount(report, np.where(joins, 0, values)) / np.bincount(report))[report]
    known = ~np.isnan(values)
    return np.where(
        known, values, np.interp(periods, periods[known], np.maximum(values[known], 0), left=0)
    )


def read_doses(path: TableLike, **keywords: Any) -> Doses:
    """Read daily or weekly first doses: a column for each age group, a column of ages, or a total.

    The formats and the keywords are those of `read_cases`. Weekly doses are spread over their
    days and unknown days are filled in, as the result's `notes` say.

    Returns:
        The doses given on each day, by age group.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "doses.csv")
    ...     _ = path.write_text("date,<65,65+\\n2021-03-01,10,40\\n2021-03-02,20,30")
    ...     read_doses(path)
    <Doses: 100 from 2021-03-01 to 2021-03-02, for 0-64, 65+>
    """
    with as_command(False):  # the command's flags are for the cases, so advice names keywords
        return read_dated(path, ReadingKeys.of(keywords, _KEYS), _doses, "read_doses")


show_keys(read_doses, _KEYS)


def _by_columns(source: DatedRows, notes: list[str]) -> _Parts:
    """The parts of a table that has a column for each age group."""
    if source.cells is not None or source.keys.count_column is not None:
        return {}
    columns = [column for column in source.table.columns if column is not source.dates.column]
    groups = _groups([column.name for column in columns], notes)
    if not any(groups):
        return {}
    place, titled = f"line {source.table.header_line}", dict(zip(columns, groups, strict=True))
    check_disjoint([group for group in groups if group], place)
    unused = [x.name for x, group in titled.items() if not group and x.kind == "number"]
    for name in unused:
        if len(name) < 10 and re.search(r"\d", name) and re.search("[-+–<>]", name):
            raise InputError(f"{place}: {quoted(name)} {_NOT_AGES}")
    notes.append(source.describe("doses from a column for each age group"))
    if unused:
        notes.append(f"Not used: {quoted_list(unused)}.")
    return {group: (source.numbers(x), source.rows) for x, group in titled.items() if group}


def _by_rows(source: DatedRows, notes: list[str]) -> _Parts:
    """The parts of a table that has one column of doses, and perhaps one of age groups."""
    table, counts = source.table, source.cells
    column = next(filter(_holds_ages, table.columns), None)
    if counts is None and source.keys.rows != "count":
        candidates = [x for x in count_columns.count_candidates(source) if x is not column]
        counts, _, said = count_columns.choose_counts(source, candidates, names.DOSES)
        notes += said
    used = f"doses from {counts.column}" if counts else "each row is one dose"
    notes.append(source.describe(used))
    labels = [] if column is None else column.present(source.rows)
    if not any(groups := _groups(labels, notes)) or column is None:
        return {EVERYONE: (counts, source.rows)}
    parts: _Parts = {}
    for label, group in zip(labels, groups, strict=True):
        alike = {x for x, other in zip(labels, groups, strict=True) if other == group}
        if group is not None:
            parts[group] = counts, source.rows[column.test(alike.__contains__)[source.rows]]
        elif is_missing(label) or not re.search(r"\d", label):
            notes.append(f"Left out the rows in which {column} is {quoted(label)}.")
        else:
            column.refuse(source.rows, column.test(label.__eq__)[source.rows], _NOT_AGES)
    check_disjoint(list(parts), f"the column {column}")
    return parts


def _holds_ages(column: Column) -> bool:
    if len(column.values) > 130 or column.says(names.DOSES | names.DATE):
        return False
    if column.kind != "text" and not column.says(names.AGE - {"group"}):
        return False
    return 2 * sum(map(bool, ages.recover_age_groups(column.values))) >= len(column.values)


def _groups(labels: list[str], notes: list[str]) -> list[AgeGroup | None]:
    groups = ages.recover_age_groups(labels)
    notes += [
        f"A spreadsheet turned the age group {age_label(group)} into the date {quoted(label)}."
        for label, group in zip(labels, groups, strict=True)
        if group and ages.find_age_group(label) is None
    ]
    return groups


def _doses(source: DatedRows) -> Doses:
    notes = [*source.notes, *source.dates.warnings]
    parts = dict(sorted((_by_columns(source, notes) or _by_rows(source, notes)).items()))
    dates, tallied = source.dates, source.keys.rows == "count"
    columns = list(dict.fromkeys(counts for counts, _ in parts.values() if counts))
    rows = np.unique(np.concatenate([own for _, own in parts.values()]))
    rows, said = rows_with_dates(dates, rows, columns)
    line = timeline.lay_out(dates, rows, source.keys, line_list=tallied)
    notes += [*(note for counts in columns for note in counts.notes), *said, *line.notes]
    notes += line.warnings
    table = np.zeros((line.length, len(parts)))
    for k, (counts, own) in enumerate(parts.values()):
        part = line.only(own)
        if counts is None:
            table[:, k] = np.bincount(part.slots, minlength=line.length)
        else:
            added = rows_to_add(source, part, counts)
            part = part.only(added.rows)
            notes += added.notes
            table[:, k] = part.sums(counts.values[part.rows])
    cumulative = not tallied and _is_cumulative(source.keys, table, columns[0].column.name, notes)
    by_end, said = weeks.dated_by_end(line, dates, cumulative, source.keys)
    notes += said
    if unknown := int(np.isnan(table).any(axis=1).sum()):
        notes.append(
            f"{counted(unknown, 'date')} without a count: filled from the catch-up, or else from "
            "the dates on both sides. Before a group's first count there are no doses."
        )
    reported = ReportedDoses(table, line.spacing, cumulative)
    if np.any(reported.new() < 0):
        notes.append("Negative corrections were taken from the doses around them.")
    if not (daily := reported.daily()).any():
        raise InputError("all counts are zero: there are no doses to read")
    days = after(line.first, np.arange(len(daily)) - (6 if by_end else 0))
    if line.spacing == 7:
        notes.append("Each week's doses are spread evenly over its days.")
    notes.append(
        f"{counted(daily.sum(), 'dose')} from {days[0]} to {days[-1]}, for "
        f"{listed(map(age_label, parts), 20)}."
    )
    kept = source.screen(columns[0] if columns else None)(dict.fromkeys(notes))
    return amended(Doses(days, tuple(parts), daily, kept), _reported=reported)


def _is_cumulative(keys: ReadingKeys, table: Floats, name: str, notes: list[str]) -> bool:
    total = np.nansum(table[~np.isnan(table).all(axis=1)], axis=1)
    steps = np.diff(total)
    rising = running_totals.looks_cumulative(total)
    # New doses may rise steadily for a while, but not by steps that themselves go up and down.
    evident = rising and len(steps) >= 14 and np.mean(steps[1:] < 0.9 * steps[:-1]) > 0.1
    is_open = keys.cumulative is None and not names.says(name, names.NEW)
    cumulative = running_totals.is_cumulative(total, name, bool(evident and is_open), keys)
    if cumulative:
        notes.append("The doses are a running total, and were turned into new doses.")
    elif rising and is_open and running_totals.is_likely_cumulative(total):
        raise Choice(
            "the doses hardly ever fall. If they are a running total, put 'cumulative' in the "
            f"names of their columns or give {option('cumulative', True)}; if not, 'new' or "
            + option("cumulative", False),
            {"cumulative": True},
        )
    elif rising and is_open:
        notes.append(
            "The doses hardly ever fall, as in a campaign that grows, and were read as new doses. "
            "If they are a running total, put 'cumulative' in the names of their columns."
        )
    return cumulative
