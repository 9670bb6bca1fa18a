"""The rows of a table that are wanted, and their dates."""

import dataclasses
import difflib
import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from pdedsa._typing import Bools, Ints
from pdedsa.errors import InputError, option
from pdedsa.tables import date_columns, timeline, weeks, wide
from pdedsa.tables.columns import Column
from pdedsa.tables.dates import DateColumn
from pdedsa.tables.keys import ReadingKeys
from pdedsa.tables.numbers import NumberColumn, parse_numbers
from pdedsa.tables.privacy import Screen
from pdedsa.tables.table import Table
from pdedsa.tables.text import fold, is_everything, listed, quoted, quoted_list, tidy, words
from pdedsa.tables.timeline import Timeline

LARGEST_AMOUNT = 1e30


class NoSuchRows(InputError):
    """No row has the values that were asked for."""


@dataclass(frozen=True, eq=False)
class WantedRows:
    """The `rows` of a table that the reading `keys` ask for, and `notes` on how it was read."""

    table: Table
    keys: ReadingKeys
    rows: Ints
    notes: tuple[str, ...]

    @classmethod
    def of(cls, table: Table, keys: ReadingKeys) -> "WantedRows":
        """The rows that have every wanted value. A list of values means any of them."""
        chosen, conditions = np.ones(len(table), bool), []
        for name, values in _conditions(keys):
            column = table.column(name)
            if [column] == [*map(table.find, keys.by_names)]:  # a place may fail alone
                held = set(map(fold, column.values))
                values = [value for value in values if fold(value) in held] or values
            chosen &= np.any([_rows_with(column, tidy(value)) for value in values], axis=0)
            conditions.append(f"{column} is {' or '.join(map(quoted, values))}")
        if not chosen.any():
            raise NoSuchRows(f"there is no row in which {listed(conditions)}")
        notes = [f"Kept the rows in which {listed(conditions)}."] if conditions else []
        return WantedRows(table, keys, np.flatnonzero(chosen), (*table.notes, *notes))

    def only(self, rows: Ints, *notes: str) -> Self:
        """The same table with these rows alone, and perhaps further notes."""
        return dataclasses.replace(self, rows=rows, notes=(*self.notes, *notes))

    def numbers(self, column: Column) -> NumberColumn:
        """A column of this table as counts."""
        return parse_numbers(column, separator=self.table.separator, decimal=self.keys.decimal)

    def amounts(self, column: Column, whole: bool = False) -> NumberColumn:
        """A column of numbers that are not counts. A percent sign is passed over.

        Among numbers that are usually `whole`, 1,234 may be thousands.
        """
        bare = dataclasses.replace(column, values=[cell.rstrip("% ") for cell in column.values])
        separator, decimal = self.table.separator, self.keys.decimal
        numbers = parse_numbers(
            bare, separator=separator, decimal=decimal, counts=whole, largest=LARGEST_AMOUNT
        )
        return dataclasses.replace(numbers, column=column)

    def with_keys(self, **keys: Any) -> Self:
        """The same rows, as if these keys had been given too."""
        return dataclasses.replace(self, keys=dataclasses.replace(self.keys, **keys))

    def screen(self, counts: NumberColumn | None, *columns: str | None) -> Screen:
        """For the sentences that a result keeps, if `counts` is what each row stands for.

        What the user named or splits the rows by may stay: in the keys, or as further `columns`.
        """
        keys = self.keys
        chosen = [keys.imported_column, keys.date_column, keys.report_column, *columns]
        chosen += [*keys.count_columns, *keys.by_names]
        chosen += [text for name, values in _conditions(keys) for text in (name, *values)]
        chosen += [text for name in keys.by_names for text in self.table.column(name).values]
        return Screen(self.table, [text for text in chosen if text is not None], counts)


def _conditions(keys: ReadingKeys) -> list[tuple[str, list[str]]]:
    return [
        (name, list(map(str, wanted if isinstance(wanted, list | tuple | set) else [wanted])))
        for name, wanted in (keys.where or {}).items()
    ]


def _rows_with(column: Column, value: str) -> Bools:
    def key(text: str) -> str:
        return fold(text).removesuffix(".0" if column.kind == "number" else ".")

    wanted = key(value)
    found = column.test(lambda cell: key(cell) == wanted)
    if not found.any():
        known = {cell.casefold(): cell for cell in column.values[:5000]}
        hint = f"It holds {quoted_list(column.values)}."
        if close := difflib.get_close_matches(value.casefold(), known, n=1):
            hint = f"Did you mean {quoted(known[close[0]])}?"
        raise NoSuchRows(f"no row has {quoted(value)} in the column {column}. {hint}")
    return found


@dataclass(frozen=True, eq=False)
class DatedRows(WantedRows):
    """The wanted rows of a long table, and the dates of all its rows.

    Attributes:
        file: the table as it was read, of either shape, to be read again with other keys.
        cells: the counts, if the file had its dates, or those of its reports, across the top.
        reported: when each row became known, if a column was named for that.
        taken: the columns that choose rows or have another stated job.
        is_version: whether the table is one snapshot among others, which date its reports.
    """

    TAKES_TRIANGLES: ClassVar[bool] = False
    TAKES_MONTHS: ClassVar[bool] = False

    file: Table
    dates: DateColumn
    cells: NumberColumn | None
    reported: DateColumn | None
    taken: tuple[Column, ...]
    is_version: bool = False

    @classmethod
    def of(cls, table: Table, keys: ReadingKeys) -> "DatedRows":
        """Find the dates of a table of either shape, and the rows that are wanted."""
        file, cells = table, None
        if long := wide.lengthened(table, keys, cls.TAKES_TRIANGLES):
            table, dates, cells, reported = long
            column = reported.column if reported else None
        else:
            column = date_columns.stated_reports(table, keys)
            found = date_columns.months_or_years(table, keys) if cls.TAKES_MONTHS else None
            found = found or date_columns.find_dates(table, keys, column)
            dates = weeks.with_week_dates(table, found, keys)
            if column is dates.column:
                raise InputError(f"the column {column} can't date both events and reports")
            reported = date_columns.report_dates(table, column, dates, keys) if column else None
        wanted = WantedRows.of(table, keys)
        if np.isnat(dates.days[wanted.rows]).all():
            dates.checked(wanted.rows)
            raise InputError(f"the column {dates.column} has no date in any row")
        if cells is not None:
            wanted = _without_totals(wanted, cells)
        jobs = [*(keys.where or ()), *keys.by_names, keys.imported_column]
        taken = (*(table.column(x) for x in jobs if x is not None), *filter(None, [column]))
        notes = (*wanted.notes, *dates.notes)
        return cls(table, keys, wanted.rows, notes, file, dates, cells, reported, taken)

    @property
    def are_vintages(self) -> bool:
        """Whether each row is a whole count as then known: as stated, or as `as_of` implies."""
        if self.keys.vintages is None and self.reported is not None:
            return words(self.reported.column.name) == ["as", "of"]
        if self.keys.vintages and self.reported is None:
            raise InputError(
                f"{option('vintages', True)} needs the date of each version: give "
                f"{option('report_column')}"
            )
        return bool(self.keys.vintages)

    @property
    def is_triangle(self) -> bool:
        """Whether the file had a column for each delay, or for each date of report."""
        labels = () if self.cells is None else (*self.table.columns, None)
        return bool(labels) and (self.reported and self.reported.column) not in labels

    def screen(self, counts: NumberColumn | None, *columns: str | None) -> Screen:
        """A line that has dates across it is surely a header, so its other names may stay too."""
        return super().screen(counts, *columns, *self.table.header * (self.cells is not None))

    def describe(self, counts: str) -> str:
        """A sentence on the columns that were used."""
        if self.cells is not None:
            if not self.is_triangle:
                return f"The dates run across line {self.table.header_line}."
            counts = f"their reports run across line {self.table.header_line}"
        return f"Dates are from {self.dates.column}, and {counts}."

    def known(self) -> Self:
        """Without the rows that were reported, or else dated, after `as_of`."""
        if (drawn := self.keys.drawn) is None:
            return self
        days = self.dates.days[self.rows]
        later = days > drawn
        if self.reported is not None:
            reported = self.reported.days[self.rows]
            # Nothing says that a row with neither date was known.
            later = np.where(np.isnat(reported), ~(days <= drawn), reported > drawn)
            later &= ~(self.reported.bad[self.rows] & np.isnat(days))
            days = reported
        if later.all():
            raise InputError(
                f"nothing was known on {option('as_of', drawn)}: the file begins on "
                f"{np.nanmin(days)}"
            )
        return self.only(self.rows[~later])

    def lay_out(self, rows: Ints, columns: list[NumberColumn]) -> Timeline:
        """Those rows that have a date, on a grid. Without `columns` of counts, each is an event."""
        rows, said = _with_dates(self.dates, rows, columns)
        line = timeline.lay_out(self.dates, rows, self.keys, line_list=not columns)
        return dataclasses.replace(line, notes=(*said, *line.notes))


def _without_totals(wanted: WantedRows, cells: NumberColumn) -> WantedRows:
    """Without the lines of a wide table that are named as totals, and are the others' sum."""
    rows, totals = wanted.rows, np.zeros(len(wanted.rows), bool)
    for label in wanted.table.columns:
        totals |= label.test(is_everything)[rows]
    sums = (np.nansum(cells.values[rows[own]]) for own in (totals, ~totals))
    if not (0 < totals.mean() < 1 and math.isclose(*sums, rel_tol=1e-5)):
        return wanted
    note = f"Left out the totals on line {wanted.table.lines[rows[totals][0]]}."
    return wanted.only(rows[~totals], note)


def _with_dates(
    dates: DateColumn, rows: Ints, columns: list[NumberColumn]
) -> tuple[Ints, list[str]]:
    """The rows that have a date. A count without one is refused, unless it is the others' sum."""
    undated, last = np.isnat(dates.days[rows]), rows[-1]
    is_total = (  # under a label in any language
        dates.bad[last]
        and not any(map(str.isdigit, dates.column.cell(last)))
        and all(np.isclose(c.values[last], np.nansum(c.values[rows[:-1]])) for c in columns)
    )
    dates.checked(rows[:-1] if is_total and columns else rows)
    if undated.all():
        raise dates.column.refusal(rows[0], "is not a date")
    notes = set()
    for counts in columns:
        values = counts.checked(rows)
        for k in np.flatnonzero(undated & (np.abs(values) > 0)):
            if not np.isclose(values[k], np.nansum(values[~undated])):
                raise dates.lacking(rows[k])
            notes.add(f"Left out the total on line {dates.column.lines[rows[k]]}.")
    return rows[~undated], sorted(notes)
