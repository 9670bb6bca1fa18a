"""The population of each place, from a table with a row a place."""

import math
import numbers
import os
from collections.abc import Collection, Mapping

import numpy as np

from pdedsa.errors import InputError, option
from pdedsa.tables.columns import Column
from pdedsa.tables.numbers import parse_numbers
from pdedsa.tables.table import Path, Table, naming, read_table
from pdedsa.tables.text import fold, listed, quoted, words

_NAMES = ("pop", "poblac", "einwohner", "inhabitants", "residents", "people", "abitanti")


def populations_of(places: Collection[str], given: Path | Mapping[str, float]) -> dict[str, float]:
    """The populations of those of `places` that are `given`, in a file or a mapping.

    Names match whatever their letter case, and codes whatever their leading zeros.
    """
    if isinstance(given, str | os.PathLike):
        with naming(given):
            return _from_table(places, read_table(given))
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


def other_populations(
    places: Collection[str], given: Path | Mapping[str, float]
) -> dict[str, float]:
    """Those that are `given` for any further places."""
    if isinstance(given, str | os.PathLike):
        columns = (column.cells for column in read_table(given).columns)
        names = max(columns, key=lambda cells: len(_rows(places, cells)))
    else:
        names = [str(name) for name in given]
    ours = {row for rows in _rows(places, names).values() for row in rows}
    others = [name for row, name in enumerate(names) if row not in ours]
    return populations_of(others, given) if others else {}


def _from_table(places: Collection[str], table: Table) -> dict[str, float]:
    matches = [_rows(places, column.cells) for column in table.columns]
    best = max(range(len(matches)), key=lambda k: len(matches[k]))
    if not matches[best]:
        raise InputError(f"no column names any of the places, which are {listed(places)}")
    column = _size_column([x for k, x in enumerate(table.columns) if k != best])
    parsed, sizes = parse_numbers(column, separator=table.separator), {}
    for place, rows in matches[best].items():
        values = parsed.checked(np.array(rows))
        if np.any(values <= 0):
            raise column.refusal(rows[int(np.argmax(values <= 0))], "is no population")
        if len(set(values[~np.isnan(values)].tolist())) > 1:
            lines = listed(table.lines[rows])
            raise InputError(f"{quoted(place)} has different populations on lines {lines}")
        if not np.isnan(values).all():
            sizes[place] = float(np.nanmax(values))
    return sizes


def _size_column(columns: list[Column]) -> Column:
    exact = [x for x in columns if fold(x.name) == "population"]
    named = [x for x in columns if any(word.startswith(_NAMES) for word in words(x.name))]
    found = exact or named or columns
    if len(found) != 1:
        raise InputError("which column holds the populations? Name it 'population'")
    return found[0]


def _rows(places: Collection[str], names: list[str]) -> dict[str, list[int]]:
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        exact.setdefault(fold(name), []).append(row)
        loose.setdefault(fold(name).lstrip("0"), []).append(row)
    found = {x: exact.get(fold(x)) or loose.get(fold(x).lstrip("0") or "0") for x in places}
    return {place: rows for place, rows in found.items() if rows}
