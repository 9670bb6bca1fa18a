"""A table with dates, weeks or delays across its top, as a long one with a row for each cell."""

import dataclasses
import re
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Bools
from pdedsa.errors import InputError, Placeholder, option
from pdedsa.notes import Note
from pdedsa.tables import names
from pdedsa.tables.columns import Column, kind_of
from pdedsa.tables.date_columns import find_dates, read_dates, report_dates
from pdedsa.tables.dates import DateColumn
from pdedsa.tables.days import after, steps_between
from pdedsa.tables.keys import Choice, ReadingKeys
from pdedsa.tables.numbers import NumberColumn, parse_numbers, plain_whole
from pdedsa.tables.table import Table
from pdedsa.tables.text import counted, words

_DAYS, _WEEKS = names.DAY | {"d", "days"}, names.WEEK | {"w", "se", "sem"}
_BESIDE_NUMBER = _DAYS | _WEEKS | names.DELAY | names.EPI_WEEK | {"value", "x"}
_ISSUED = names.REPORT | {"of", "updated", "update"}
_BARE_D = re.compile(r"^d(?=\W?_?\d)", re.I)  # in d3 it is "delay" as often as "day"
_BEYOND = re.compile(r">(?!=)")  # the last column, as in value_>80d
UNLIKELY = -7.0  # the log of a chance


class Lengthened(NamedTuple):
    """The labels of each cell, its date, its number, and when it became known."""

    table: Table
    dates: DateColumn
    cells: NumberColumn
    reported: DateColumn | None


def lengthened(table: Table, keys: ReadingKeys, triangles: bool) -> Lengthened | None:
    """None unless the headings are dates, or weeks like "Week 01".

    Where dates run down the table, those of `triangles` are delays, or the dates of reports.
    """
    headings, said = {k: table.header[k] for k in table.across}, None
    if not headings and not (keys.count_columns or keys.by_columns or keys.rows == "count"):
        headings, said = _headings(table)
    if not headings:
        return None
    long, titles, cells = _melted(table, headings, keys)
    stated = long.find(keys.report_column or "as_of")
    others = [c for c in long.columns if len(c.values) > 1 and c is not stated]
    down = [c for c in others if c.kind == "date" and (said is not None or not c.says(_ISSUED))]
    if said is not None and (down or not said & _WEEKS or "0" in titles.values):
        beyond = [table[k] for k in headings if _BEYOND.search(table.header[k])]
        is_wanted = triangles and not stated
        return _triangle(long, titles, cells, said, beyond, keys) if is_wanted else None
    if down and triangles and not stated:
        dates, titles = find_dates(long, keys, None), dataclasses.replace(titles, name="as_of")
        return Lengthened(long, dates, cells, report_dates(long, titles, dates, keys))
    if keys.date_column is not None or keys.count_columns or keys.by_columns:
        column, value = Placeholder("COLUMN"), Placeholder("VALUE")
        raise InputError(
            f"the dates run across line {table.header_line}, so there is no date or count column "
            f"to name: choose a row with {option('where', {column: value})}, or take each with "
            f"{option('by', column)}"
        )
    for k in range(min(headings), max(headings)):
        if k not in headings and re.fullmatch(r"[-/.\d]{6,}", table.header[k]):
            raise InputError(f"line {table.header_line}: {table[k]} is not a date")
    dashes = cells.column.test(lambda cell: cell == "-")
    if dashes.any() and np.any(cells.values < 5) and not np.any(cells.values == 0):
        notes = (*cells.notes, "Among small counts that are never 0, a dash is read as 0.")
        cells = dataclasses.replace(cells, values=np.where(dashes, 0, cells.values), notes=notes)
    name = "dates" if said is None else " ".join(sorted({*said, "week"}))
    dates = read_dates(long, dataclasses.replace(titles, name=name), keys)
    stated = stated if keys.report_column is None else long.column(keys.report_column)
    return Lengthened(
        long, dates, cells, report_dates(long, stated, dates, keys) if stated else None
    )


def _headings(table: Table) -> tuple[dict[int, str], set[str] | None]:
    """Those that are dates; or the numbers of those that differ in no more, and their words."""
    dated = {k: name for k, name in enumerate(table.header) if kind_of(name) == "date"}
    if len(dated) > 3 and table[min(dated)].kind == "number":
        return dated, None
    found: dict[tuple[str, ...], dict[int, str]] = {(): {}}
    for k, name in enumerate(map(plain_whole, table.header)):
        rest = tuple(word for word in words(_BARE_D.sub("x", name)) if not word.isdecimal())
        match = re.fullmatch(r"[^\d<]*([0-9]{1,4})\D*", name)
        if match and set(rest) <= _BESIDE_NUMBER and table[k].kind in ("number", "missing"):
            found.setdefault(rest, {})[k] = str(int(match[1]) + bool(_BEYOND.search(name)))
    said = max(found, key=lambda rest: len(found[rest]))
    return found[said] if len(found[said]) > 1 else {}, set(said)


def _melted(
    table: Table, headings: dict[int, str], keys: ReadingKeys
) -> tuple[Table, Column, NumberColumn]:
    """For each cell under these headings: the rest of its row, its heading and its number."""
    labels, width = [k for k in range(len(table.header)) if k not in headings], len(headings)
    lines, codes = np.repeat(table.lines, width), np.repeat(table.codes[:, labels], width, axis=0)
    header = tuple(table.header[k] for k in labels)
    long = dataclasses.replace(table, header=header, codes=codes, lines=lines, across=())
    counts = table.codes[:, list(headings)].reshape(-1, 1)
    cells = dataclasses.replace(long, header=("counts",), codes=counts)[0]
    places, top = np.tile(np.arange(width), len(table)), np.full(len(lines), table.header_line)
    titles = Column("", list(headings.values()), places, top)
    return long, titles, parse_numbers(cells, separator=table.separator, decimal=keys.decimal)


def _triangle(
    long: Table,
    titles: Column,
    cells: NumberColumn,
    said: set[str],
    beyond: list[Column],
    keys: ReadingKeys,
) -> Lengthened | None:
    """The headings are delays if they say so, or if the cells of the future hold nothing."""
    dates, delays = find_dates(long, keys, None), np.array(titles.values, int)
    days, values = dates.days[:: len(delays)], cells.values.reshape(-1, len(delays))
    # In rows that only rise, the future may repeat the last total.
    steps = np.diff(values, prepend=0)
    new = steps if np.sum(steps < 0) <= np.sum(steps > 0) / 20 else values
    filled = (np.nan_to_num(new) != 0) | cells.bad.reshape(new.shape)
    filled &= ~np.isnat(days)[:, None]
    if not filled.any():
        return None

    def future(unit: int) -> tuple[float, Bools]:
        """The log of the chance that the cells after the last report hold nothing, and those."""
        reported = after(days[:, None], unit * delays)
        later = reported > (last := reported[filled].max())
        empty = np.isnan(values) if np.isnan(values[later]).all() else ~filled
        chances = (np.sum(empty & ~later, axis=0) + 1) / (np.sum(~later, axis=0) + 1)
        is_sharp = after(last, unit) >= np.nanmax(days)
        return float(np.log(chances) @ later.sum(axis=0)) * is_sharp, later

    usual = [1, 7] if np.any(steps_between(days) % 7) else [7, 1]
    units = [7] if said & _WEEKS else [1] if said & _DAYS else usual
    unit = min(units, key=lambda unit: min(future(unit)[0] - UNLIKELY, 0))
    chance, later = future(unit)
    is_named = said & names.DELAY or ("value" in said and said & {"d", "w"})
    if not (is_named or chance < UNLIKELY or keys.report_column == "delay"):
        if "value" in said or delays.min():
            return None
        raise Choice(
            f"the columns are numbered from 0 to {delays.max()}. If those are delays of reports, "
            f"give {option('report_column', 'delay')}; if not, name the counts with "
            f"{option('count_column')}",
            {"report_column": "delay"},
            is_supported=False,
        )
    reported = np.where(later, np.datetime64("NaT", "D"), after(days[:, None], unit * delays))
    column = dataclasses.replace(titles, name="delay", lines=long.lines)
    longest = counted(delays.max(), "day" if unit == 1 else "week")
    notes = [f"They are delays of up to {longest}."]
    for last in beyond:
        note = f"The cases in {last} are taken as reported after {longest}, though some came later."
        notes.append(Note(note, warns=keys.drawn is not None))
    cells = dataclasses.replace(cells, values=np.where(later, np.nan, values).ravel())
    bad = np.zeros(len(long), bool)
    return Lengthened(long, dates, cells, DateColumn(column, reported.ravel(), bad, "", (*notes,)))
