"""What a column may be for, and the account of every column that each reader gives."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.errors import InputError, option
from pdedsa.tables import names
from pdedsa.tables.columns import Column
from pdedsa.tables.keys import Choice
from pdedsa.tables.text import fold, is_everything, is_missing, listed, quoted_list
from pdedsa.tables.wanted import DatedRows, WantedRows

SHIFT = 4.0  # a label sets rows apart if its change moves them by so many usual steps,
OFTEN = 2.0  # or by so many, where it changes four times or more
_CODES = names.IDENTIFIER | {"number", "num", "code", "name", "type", "key", "major", "pcr", "agg"}
_WITH_LEVEL = names.CALENDAR | {"quantification", "detection", "loq", "lod"}  # by their nature
_NO_VALUES = (
    names.CALENDAR | names.IDENTIFIER | names.PLACE | names.SITE | _CODES | {"age", "version"}
)


class Role(NamedTuple):
    """Something that a column may say of each row, and that changes what the row means.

    Attributes:
        what: in words, to follow "holds".
        words: any of them in a column's name shows it.
        key: the reading key that takes such a column of numbers. Without one it is a label, by
            which rows are chosen.
        adds_up: whether rows that differ in this label may be added up.
        is_whole_name: whether a name must say no more, as pcr_target_below_lod only mentions one.
    """

    what: str
    words: frozenset[str]
    key: str | None = None
    adds_up: bool = False
    is_whole_name: bool = False

    def fits(self, column: Column) -> bool:
        if not column.says(self.words) or column.kind in ("date", "missing"):
            return False
        if self.key is not None:
            return column.kind == "number" and not names.is_rate(column.name)
        is_label = column.says_only(self.words | _CODES)
        is_label |= column.kind == "text" and not self.is_whole_name
        return is_label and len(column.values) <= max(len(column.codes) / 2, 2)

    def columns(self, source: WantedRows, *but: Column) -> list[Column]:
        """Those of the table that have this role, and no other job."""
        return [column for column in free(source, *but) if self.fits(column)]


SITE = Role("places", names.SITE, adds_up=True)
LABORATORY = Role("laboratories or methods", names.LABORATORY, adds_up=True)
UNIT = Role("units", names.UNIT)
MEASURE = Role("measures", (names.MEASURE - names.UNIT) | names.PATHOGEN, is_whole_name=True)
DISEASE = Role("diseases", frozenset({"disease", "pathogen"}), is_whole_name=True)
DOSE = Role("doses' numbers", names.DOSE_NUMBER)
COUNT = Role("a count on each row", names.COUNT, "count_column")
SIZE = Role("the size of each sample", names.SAMPLE_SIZE, "tested")
LABELS = (SITE, UNIT, MEASURE)  # these set apart the rows of any table of numbers


def free(source: WantedRows, *but: Column) -> list[Column]:
    """The columns that neither date nor choose rows."""
    jobs = [*but, *map(source.table.column, source.keys.where or ())]
    if isinstance(source, DatedRows):
        dated = [x.column for x in (source.dates, source.reported) if x is not None]
        jobs += [*source.taken, *dated]
        jobs += [c for c in source.table.columns if c.name in dated[0].name.split(" + ")]
    return [column for column in source.table.columns if column not in jobs]


def numeric(source: WantedRows, *but: Column) -> list[Column]:
    """The free columns of numbers, but for codes, parts of a date and the rows' own numbers."""
    return [
        column
        for column in free(source, *but)
        if column.holds_amounts
        and (column.says_only({"number"}) or not column.says_only(_NO_VALUES))
        and not (names.is_nameless(column.name) and column.numbers_rows)
    ]


def the_columns(source: WantedRows, what: str, *choices: Sequence[Column]) -> list[Column]:
    """Those that `count_column` names, or the only one of the first `choices` that have any."""
    stated = [*dict.fromkeys(map(source.table.column, source.keys.count_columns))]
    if stated or len(found := next((list(x) for x in choices if x), [])) == 1:
        return stated or found
    raise Choice(
        f"name the column of the {what} with {option('count_column')}: there are "
        f"{listed(found or source.table.columns, 12)}",
        {"count_column": found[0].name} if found else {},
        is_supported=False,
    )


def the_column(source: WantedRows, what: str, *choices: Sequence[Column]) -> Column:
    """As `the_columns`, of numbers that can't be added up."""
    if len(found := the_columns(source, what, *choices)) > 1:
        raise InputError(f"the {what} must be in one column, and {len(found)} are named")
    return found[0]


def refuse_repeats(
    source: WantedRows,
    cells: Ints,
    what: str,
    *used: Column,
    replicates: bool = False,
    may_add: bool = False,
) -> None:
    """Ask about rows that share one of the `cells`, by the label that tells most of them apart.

    `replicates` may share one, unless a label with few values sets them apart. With `may_add`, the
    question offers their sum too.
    """
    rows, cell = source.rows, np.unique(cells, return_inverse=True)[1]
    if not (extra := len(rows) - int(cell.max()) - 1):
        return
    apart = {
        column: len(np.unique(cell * len(column.values) + column.codes[rows])) - cell.max() - 1
        for column in free(source, *used)
        if len(distinct(source, column)) <= max(len(rows) / 2, 2)
        and (column.kind == "text" or column.says(_CODES | names.SITE | names.YEAR | names.AGE))
        and not (replicates and _numbers_replicates(column))
    }
    lines = listed(source.table.lines[rows[cell == np.bincount(cell).argmax()]], 4)
    best = max(apart, key=apart.__getitem__, default=None)
    if best is not None and apart[best] > replicates * max(extra / 2, 1):
        more = f"; or add them up with {option('rows', 'sum')}" if may_add else ""
        raise which_rows(
            source, best, f"tells apart rows for one {what}, as on lines {lines}", more
        )
    if not replicates:
        raise InputError(f"lines {lines} are for one {what}: remove or correct the wrong one")


def _numbers_replicates(column: Column) -> bool:
    """Text under a name like sample_origin may be of places."""
    return column.says(names.REPLICATE - {"sample"} if column.kind == "text" else names.REPLICATE)


def distinct(source: WantedRows, column: Column) -> list[str]:
    """What the wanted rows hold, but for empty cells and other spellings."""
    return [
        *{fold(x).rstrip("."): x for x in column.present(source.rows) if not is_missing(x)}.values()
    ]


def account(
    source: WantedRows,
    used: Mapping[str, Column | Sequence[Column] | None],
    matters: Iterable[Role] = LABELS,
    levels: Floats | None = None,
) -> list[str]:
    """Notes on every column: those `used`, by what they give, and the others that vary.

    One of those others is asked about if it has a role that `matters`. So is a label of any name
    with which the `levels` of a series jump; those are logarithms, one for each row of the table.
    """
    parts = {k: [x] if isinstance(x, Column) else list(x) for k, x in used.items() if x}
    others = ask(source, matters, *(column for own in parts.values() for column in own))
    for column in others:
        if levels is not None and isinstance(source, DatedRows) and _shifts(source, column, levels):
            raise which_rows(source, column, "sets apart values of different levels")
    said = [f"{what} from {listed(columns, 13)}" for what, columns in parts.items()]
    if isinstance(source, DatedRows):
        notes = [source.describe("; ".join(said) or "each row is one")]
    else:
        notes = [f"Took {'; '.join(said)}."] * bool(said)
    return notes + not_used(others)


def not_used(columns: list[Column]) -> list[str]:
    """A note on these, but for one that only numbers the rows."""
    unused = [c for c in columns if not names.is_nameless(c.name) or not c.numbers_rows]
    return [f"Not used: {listed(unused, 12)}."] * bool(unused)


def ask(source: WantedRows, matters: Iterable[Role], *used: Column) -> list[Column]:
    """The unused columns that vary, unless one has a role that matters."""
    some = source.only(source.rows[:100])  # spares reading a million ids
    others = [
        c
        for c in free(source, *used)
        if len(c.values) > 1 and any(len(distinct(rows, c)) > 1 for rows in (some, source))
    ]
    for role in matters:
        for column in filter(role.fits, others):
            if role.key is not None:
                raise Choice(
                    f"the column {column} seems to hold {role.what}: take it with "
                    f"{option(role.key, column.name)}, or else remove it"
                )
            is_added = role.adds_up and source.keys.rows == "sum"
            if not is_added and not (role is DISEASE and _lists_one(source, column)):
                raise which_rows(source, column, f"holds different {role.what}")
    return others


def _lists_one(source: WantedRows, diseases: Column) -> bool:
    """Whether each row is said to be a case, or the column only says who has one disease."""
    return source.keys.rows is not None or diseases.answers is not None


def which_rows(source: WantedRows, column: Column, fault: str, more: str = "") -> Choice:
    """The question about a label. The file prefers one of its values only if that is a total."""
    values = distinct(source, column)
    totals, found = [*filter(is_everything, values)], f"the column {column} {fault}"
    more += ". Several may be named" * isinstance(source, DatedRows)
    return which_value(found, column, values, (totals or values)[0], more, len(totals) == 1)


def which_value(
    found: str, column: Column, values: list[str], wanted: str, more: str, is_supported: bool
) -> Choice:
    """The question that follows what was `found`, with the `wanted` value as its example."""
    example = {column.name: wanted}
    choose = f"choose with {option('where')}, as in {option('where', example)}"
    message = f"{found} ({quoted_list(values)}): {choose}{more}"
    return Choice(message, {"where": example}, is_supported=is_supported)


def _shifts(source: DatedRows, column: Column, levels: Floats) -> bool:
    """Whether the series steps much further where the label changes than it does elsewhere."""
    rows = source.rows[np.isfinite(levels[source.rows]) & column.test(bool)[source.rows]]
    rows = rows[np.argsort(source.dates.days[rows], kind="stable")]
    kinds, label = np.unique(column.codes[rows], return_inverse=True)
    if column.kind == "date" or not 1 < len(kinds) <= len(rows) / 4 or column.says(_WITH_LEVEL):
        return False
    if len(kinds) > 50 or (column.kind == "number" and not column.says(_CODES)):
        return False
    steps, changes = np.diff(levels[rows]), np.diff(np.eye(len(kinds))[label], axis=0)
    if len(kinds) > max(3, np.count_nonzero(np.diff(label)) / 2):  # stages of one series
        return False
    design = np.column_stack([changes, np.ones(len(steps))])
    fitted = np.linalg.lstsq(design, steps)[0]
    usual = max(1.5 * float(np.median(np.abs(steps - design @ fitted))), 0.05)
    jumps = np.abs(changes @ fitted[:-1])[changes.any(axis=1)]
    return bool(jumps.mean() > usual * max(SHIFT / len(jumps) ** 0.5, OFTEN))
