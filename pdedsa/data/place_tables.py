"""Each place's own rows of the tables that go with its cases, and its population."""

import collections
import math
import numbers
import os
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pdedsa.data.covariates import read_covariates
from pdedsa.data.dose_files import read_doses
from pdedsa.data.groups import people_in
from pdedsa.data.panel import Panel
from pdedsa.data.series import Series
from pdedsa.errors import InputError, option
from pdedsa.tables import names, reader, roles
from pdedsa.tables.columns import Column
from pdedsa.tables.keys import ReadingKeys
from pdedsa.tables.table import Path, Table, naming, read_table
from pdedsa.tables.text import fold, listed, quoted
from pdedsa.tables.wanted import WantedRows

_POPULATIONS = reader.TableKind(None, reader.UNDATED_KEYS, rows=WantedRows)


def for_places(read: Any, given: Any, panel: Panel) -> Any:
    """What `read` makes of a table: one series for all the places, or a dict of those it names.

    A total without rows of its own gets the sum of the doses or typed cases of all its parts.
    Doses may also have a column for each place.
    """
    if isinstance(given, Series):
        return given
    table = read_table(given)
    of_doses, is_additive = read is read_doses, read is not read_covariates
    with naming(table):
        column = _places(table, panel, of_doses)
    if column is None and not of_doses:
        return read(table)
    present = set(map(fold, table.header if column is None else column.values))
    if column is not None and table.stated:  # a place without the rows that it asks for has none
        wanted = WantedRows.of(table, ReadingKeys(where=table.stated.keys.get("where")))
        present = set(map(fold, column.present(wanted.rows)))
    named = [name for name in panel if fold(name) in present]

    def own(places: Any, **more: str) -> Any:
        if column is None:
            return read(table, count_column=places)
        return read(table, where={column.name: places}, **more)

    if named in ([], [panel.total]):
        return own(panel.total) if named else read(table)
    found = {name: own(name) for name in named}
    if panel.total not in (None, *named) and is_additive and {*panel.parts} <= {*named}:
        parts = [*panel.parts, *(name for name in panel.failures if fold(name) in present)]
        found[str(panel.total)] = own(parts, rows="sum")
    return found


def _places(table: Table, panel: Panel, of_doses: bool) -> Column | None:
    """The column that names the places. Doses are not to be taken from any that are not ours."""
    ours = set(map(fold, panel))

    def matches(column: Column) -> int:
        return len(ours.intersection(map(fold, column.values)))

    by = table.find(panel.by)
    titled = [by] if by else [x for x in table.columns if x.says(names.SITE)]
    enough = 1 if of_doses else len(ours) // 2 + 1
    texts = [x for x in table.columns if x.kind == "text" and matches(x) >= enough]
    if found := [*filter(matches, titled), *texts]:
        return max(found, key=matches)
    for column in titled:
        if by or (of_doses and not column.says(names.DOSES)):
            raise InputError(
                f"the column {column} names none of the places, which are "
                f"{listed(panel)}. If its rows are of all of them together, remove that column"
            )
    return None


def populations_of(
    places: Collection[str], given: Path | Mapping[str, float], notes: list[str] | None = None
) -> dict[str, float]:
    """The populations of those of `places` that are `given`, in a file or a mapping.

    Names match whatever their letter case, and codes whatever their leading zeros. `notes` gets
    sentences on how a file was read.
    """
    if isinstance(given, str | os.PathLike):
        read, said = reader.read(_POPULATIONS, given, lambda rows: _from_table(places, rows), {})
        if notes is not None:
            notes += [f"Populations: {note}" for note in said]
        return read
    if not hasattr(given, "items"):
        raise InputError(f"{option('populations')} takes a file, or a mapping of places to numbers")
    sizes = {str(name): size for name, size in given.items()}
    for name, size in sizes.items():
        if not isinstance(size, numbers.Real) or not 0 < float(size) < math.inf:
            raise InputError(f"the population of {quoted(name)} must be above 0, not {size!r}")
    rows, values = _rows(places, list(sizes)), list(sizes.values())
    if not rows:
        raise InputError(
            f"{option('populations')} names none of the places, which are {listed(places)}"
        )
    return {place: float(values[found[0]]) for place, found in rows.items()}


def titles_of(places: Collection[str], given: Path | Mapping[str, float] | None) -> dict[str, str]:
    """The names that a file of populations has for places that are known by a code."""
    if not isinstance(given, str | os.PathLike):
        return {}
    table = read_table(given)
    found = max((_rows(places, column.cells) for column in table.columns), key=len)
    return titles_in(table, {place: rows[0] for place, rows in found.items()})


def titles_in(table: Table, rows: Mapping[str, int]) -> dict[str, str]:
    """The names in these rows of places. One that several share is followed by its code."""
    named = [x for x in table.columns if x.kind == "text" and x.says({"name"})]
    found = {code: named[0].cell(row) for code, row in rows.items()} if len(named) == 1 else {}
    times = collections.Counter(found.values())
    return {k: x if times[x] == 1 else f"{x} ({k})" for k, x in found.items() if x and x != k}


def other_populations(
    places: Collection[str], given: Path | Mapping[str, float]
) -> dict[str, float]:
    """Those that are `given` for any further places."""
    if isinstance(given, str | os.PathLike):
        columns = (column.cells for column in read_table(given).columns)
        titles = max(columns, key=lambda cells: len(_rows(places, cells)))
    else:
        titles = [str(name) for name in given]
    ours = {row for rows in _rows(places, titles).values() for row in rows}
    others = [name for row, name in enumerate(titles) if row not in ours]
    return populations_of(others, given) if others else {}


def _from_table(places: Collection[str], source: WantedRows) -> tuple[dict[str, float], list[str]]:
    table, sizes = source.table, {}
    matches = {x: _rows(places, [x.cell(row) for row in source.rows]) for x in table.columns}
    codes = max(matches, key=lambda column: len(matches[column]))
    if not matches[codes]:
        raise InputError(f"no column names any of the places, which are {listed(places)}")
    parsed = people_in(source, codes)
    for place, own in matches[codes].items():
        values = parsed.checked(rows := source.rows[own])
        parsed.column.refuse(rows, values <= 0, "is no population")
        if len(known := np.unique(values[~np.isnan(values)])) > 1:
            lines = listed(table.lines[rows])
            raise InputError(f"{quoted(place)} has different populations on lines {lines}")
        if len(known):
            sizes[place] = float(known[0])
    return sizes, [
        *source.notes,
        *roles.account(source, {"places": codes, "people": parsed.columns}, ()),
    ]


def _rows(places: Collection[str], titles: list[str]) -> dict[str, list[int]]:
    exact, loose = collections.defaultdict(list), collections.defaultdict(list)
    for row, title in enumerate(map(fold, titles)):
        exact[title].append(row)
        loose[title.lstrip("0")].append(row)
    found = {x: exact[fold(x)] or loose[fold(x).lstrip("0") or "0"] for x in places}
    return {place: rows for place, rows in found.items() if rows}
