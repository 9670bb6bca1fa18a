"""Each place's own rows of the tables that go with its cases."""

from collections.abc import Mapping
from typing import Any

from pdedsa.data.covariates import read_covariates
from pdedsa.data.doses import read_doses
from pdedsa.data.panel import Panel
from pdedsa.data.series import Series
from pdedsa.errors import InputError
from pdedsa.tables import names
from pdedsa.tables.columns import Column
from pdedsa.tables.table import Table, naming, read_table
from pdedsa.tables.text import fold, listed, quoted

_PLACES = frozenset(
    {"place", "location", "area", "region", "state", "province", "county", "district", "fips"}
    | {"city", "town", "municipality", "jurisdiction"}
)


def rows_of(read: Any, given: Any, where: Mapping[str, object]) -> Any:
    """What `read` makes of a table, by those of the conditions whose columns it has."""
    if isinstance(given, Series):
        return given
    table = read_table(given)
    return read(table, where={k: x for k, x in where.items() if table.find(k)})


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
    titled = [by] if by else [x for x in table.columns if names.says(x.name, _PLACES)]
    enough = 1 if of_doses else len(ours) // 2 + 1
    texts = [x for x in table.columns if x.kind == "text" and matches(x) >= enough]
    if found := [*filter(matches, titled), *texts]:
        return max(found, key=matches)
    for column in titled:
        if by or (of_doses and not names.says(column.name, names.DOSES)):
            raise InputError(
                f"the column {quoted(column.name)} names none of the places, which are "
                f"{listed(panel)}. If its rows are of all of them together, remove that column"
            )
    return None
