"""The shape of a table, and which of its rows are wanted."""

import dataclasses
import re
from collections.abc import Mapping

import numpy as np

from pdedsa._typing import Bools, Ints
from pdedsa.errors import InputError, suggestion
from pdedsa.tables.columns import Column
from pdedsa.tables.dates import DateColumn, parse_dates
from pdedsa.tables.numbers import NumberColumn, parse_numbers
from pdedsa.tables.options import Options
from pdedsa.tables.table import Table
from pdedsa.tables.text import fold, is_missing, is_total, listed, quoted, tidy, words


class NoSuchRows(InputError):
    """No row has the values that were asked for."""


def select_rows(table: Table, where: Mapping[str, object] | None) -> tuple[Ints, list[str]]:
    """The rows that have every wanted value, and a note. A list of values means any of them."""
    chosen = np.ones(len(table), bool)
    conditions = []
    for name, wanted in (where or {}).items():
        column = table.column(name)
        values = list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]
        matches = np.zeros(len(table), bool)
        for value in values:
            matches |= _rows_with(column, tidy(str(value)))
        chosen &= matches
        conditions.append(f"{quoted(column.name)} is {' or '.join(quoted(str(v)) for v in values)}")
    if not chosen.any():
        raise NoSuchRows(f"there is no row in which {listed(conditions)}")
    note = f"Kept the rows in which {listed(conditions)}."
    return np.flatnonzero(chosen), [note] if conditions else []


def _rows_with(column: Column, value: str) -> Bools:
    def key(text: str) -> str:
        return fold(text).removesuffix(".0" if column.kind == "number" else ".")

    wanted = key(value)
    found = column.test(lambda cell: key(cell) == wanted)
    if not found.any():
        hint = suggestion(value, column.values[:5000])
        if hint.startswith("Choose"):
            hint = f"It holds {listed(map(quoted, column.values))}."
        raise NoSuchRows(f"no row has {quoted(value)} in the column {quoted(column.name)}. {hint}")
    return found


def lengthen(table: Table, options: Options) -> tuple[Table, DateColumn, NumberColumn]:
    """A table with dates across the top as a long one: its labels, its dates and its counts."""
    if options.date_column is not None or options.count_columns or options.by_columns:
        raise InputError(
            f"the dates run across line {table.header_line}, so there is no date or count column "
            "to name: choose a row with --where COLUMN=VALUE, or take each with --by COLUMN"
        )
    across = list(table.across)
    for index in range(across[0], across[-1]):
        if index not in table.across and re.fullmatch(r"[-/.\d]{6,}", table.header[index]):
            raise InputError(
                f"line {table.header_line}: {quoted(table.header[index])} is not a date"
            )
    labels = sorted(set(range(len(table.header))) - set(across))
    lines = np.repeat(table.lines, len(across))
    codes = np.repeat(table.codes[:, labels], len(across), axis=0)
    header = tuple(table.header[k] for k in labels)
    long = dataclasses.replace(table, header=header, codes=codes, lines=lines, across=())
    cells = dataclasses.replace(
        long, header=("counts",), codes=table.codes[:, across].reshape(-1, 1)
    )
    titles = Column(
        "dates",
        [table.header[k] for k in across],
        np.tile(np.arange(len(across)), len(table)),
        np.full(len(lines), table.header_line),
    )
    dates = parse_dates(titles, date_format=options.date_format)
    return long, dates, read_numbers(table, cells[0], options)


def read_numbers(table: Table, column: Column, options: Options) -> NumberColumn:
    """A column of this table as counts."""
    return parse_numbers(column, separator=table.separator, decimal=options.decimal)


def is_simulated(table: Table) -> bool:
    """Whether the table has the columns that `pdedsa simulate` writes."""
    return {"person", "infected", "recovered"} <= set(map(fold, table.header))


def is_everything(label: str) -> bool:
    """Whether a row's label says that it sums the others."""
    return not is_missing(label) and (
        is_total(label) or words(label)[:1] in (["all"], ["national"])
    )
