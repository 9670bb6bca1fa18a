"""The steps that all dated files share, from a table to the wanted rows and their dates."""

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from pdedsa._typing import Ints
from pdedsa.errors import InputError
from pdedsa.tables import date_columns, layout
from pdedsa.tables.choices import Choice, with_all_choices
from pdedsa.tables.columns import Column
from pdedsa.tables.dates import DateColumn
from pdedsa.tables.days import DateLike, as_day
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.options import Options
from pdedsa.tables.privacy import Screen, chosen_values
from pdedsa.tables.sources import GUESSED_ENCODING
from pdedsa.tables.table import Opened, Table, TableLike, name_of, naming, path_of, read_table
from pdedsa.tables.text import quoted

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class DatedTable:
    """A long table, its dates, and the rows that were asked for.

    Attributes:
        cells: the counts, if the file had its dates across the top.
        reported: when each row became known, if a column was named for that.
        taken: the columns that choose rows or have another stated job.
        is_version: whether the table is one snapshot among others, which date its reports.
        chosen: the names and values that the user gave, or splits the rows by.
    """

    table: Table
    dates: DateColumn
    rows: Ints
    cells: NumberColumn | None
    notes: tuple[str, ...]
    reported: DateColumn | None = None
    taken: tuple[Column, ...] = ()
    is_version: bool = False
    chosen: tuple[object, ...] = ()

    def screen(self, counts: NumberColumn | None) -> Screen:
        """For the sentences that a result keeps, if `counts` is what each row stands for."""
        return Screen(self.table, self.chosen, None if counts is None else counts.values)

    def describe(self, counts: str) -> str:
        """A sentence on the columns that were used."""
        if self.cells is not None:
            return f"The dates run across line {self.table.header_line}."
        return f"Dates are from {quoted(self.dates.column.name)}, and {counts}."


class Rereadable:
    """What was read from a table that it keeps, to be read again as it stood on an earlier day.

    So nothing later has a say in it: no revision, and no choice or repair that the reader made.
    """

    _again: Callable[..., Any] | None = None
    _drawn: np.datetime64 | None = None

    def keep(self, reader: Callable[..., Any], path: Opened, **keywords: Any) -> None:
        """Remember that `reader(path, **keywords)` made this."""
        drawn = None if (day := keywords.get("as_of")) is None else as_day(day, "as_of")
        vars(self).update(_again=functools.partial(reader, path, **keywords), _drawn=drawn)

    def _reread(self, date: DateLike) -> Any:
        """None if there is no table."""
        day = as_day(date, "as_of")
        if self._drawn is not None and day >= self._drawn:
            return self
        return self._again and self._again(as_of=day)


def read_with(
    reader: str,
    path: TableLike,
    options: Options,
    build: Callable[[DatedTable, Options], T],
    place: Mapping[str, object] | None = None,
    arguments: str = "",
    again: Callable[..., T] | None = None,
) -> T:
    """What `build` makes of a file, or one refusal with all the choices that the file needs.

    `reader` and its further `arguments` are for the example in that refusal. The conditions in
    `place` choose rows where the table has their columns. `again` is the reader with those
    arguments, for a result that is `Rereadable`.
    """
    tables: dict[str | None, Table] = {}

    def read(options: Options) -> T:
        if options.sheet not in tables:
            tables[options.sheet] = read_table(path, sheet=options.sheet, encoding=options.encoding)
        table = tables[options.sheet]
        if own := {name: value for name, value in (place or {}).items() if table.find(name)}:
            options = dataclasses.replace(options, where={**own, **(options.where or {})})
        try:
            result = build(dated_table(table, options), options)
        except InputError as error:
            if isinstance(error, Choice) or GUESSED_ENCODING not in table.notes:
                raise
            raise InputError(f"{error.args[0].rstrip('.')}. {GUESSED_ENCODING}") from None
        if again is not None and isinstance(result, Rereadable):
            result.keep(again, Opened(path_of(path), table), **options.given())
        return result

    def unnamed(options: Options) -> T:
        try:
            return read(options)
        except InputError as error:
            error.args = (error.args[0].removeprefix(f"{name}: "),)
            raise

    name = name_of(path)
    shown = repr(path_of(path)) if isinstance(path, str | os.PathLike) else "frame"
    with naming(path):
        return with_all_choices(unnamed, options, f"pdedsa.{reader}({shown}{arguments}")


def dated_table(table: Table, options: Options) -> DatedTable:
    """Find the dates of a table of either shape, and the rows that are wanted."""
    cells = None
    if table.across:
        table, dates, cells = layout.lengthen(table, options)
        named = options.report_column
        column = table.find("as_of") if named is None else table.column(named)
    else:
        column = date_columns.stated_reports(table, options)
        dates = date_columns.find_dates(table, options, column)
    if column is dates.column:
        raise InputError(f"the column {quoted(column.name)} can't date both events and reports")
    reported = None if column is None else date_columns.report_dates(table, column, dates, options)
    rows, notes = layout.select_rows(table, options.where)
    if np.isnat(dates.days[rows]).all():
        dates.checked(rows)
        raise InputError(f"the column {quoted(dates.column.name)} has no date in any row")
    if cells is not None:
        totals = np.zeros(len(rows), bool)
        for label in table.columns:
            totals |= label.test(layout.is_everything)[rows]
        values = np.nan_to_num(cells.values[rows])
        is_sum = np.isclose(values[totals].sum(), values[~totals].sum())
        if 0 < totals.mean() < 1 and is_sum:
            notes.append(f"Left out the totals on line {table.lines[rows[totals][0]]}.")
            rows = rows[~totals]
    jobs = [*(options.where or ()), options.by, options.imported_column]
    taken = [table.column(name) for name in jobs if name is not None]
    notes = [*table.notes, *notes, *dates.notes]
    stated = [*jobs, options.date_column, options.report_column, *options.count_columns]
    chosen = [*chosen_values(options.where), *filter(None, stated)]
    chosen += [] if options.by is None else table.column(options.by).values
    taken += filter(None, [column])
    return DatedTable(table, dates, rows, cells, (*notes,), reported, (*taken,), chosen=(*chosen,))


def rows_with_dates(
    dates: DateColumn, rows: Ints, columns: list[NumberColumn]
) -> tuple[Ints, list[str]]:
    """The rows that have a date. A count without one is refused, unless it is the others' sum."""
    undated = np.isnat(dates.days[rows])
    if not undated.any():
        for counts in columns:
            counts.checked(rows)
        return rows, []
    last = rows[-1]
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
        values = np.nan_to_num(counts.checked(rows))
        for row, value in zip(rows[undated], values[undated], strict=True):
            if value and not np.isclose(value, values[~undated].sum()):
                raise InputError(
                    f"line {dates.column.lines[row]} has a count but no date in "
                    f"{quoted(dates.column.name)}: give it one, or remove the line"
                )
            if value:
                notes.add(f"Left out the total on line {dates.column.lines[row]}.")
    return rows[~undated], sorted(notes)
