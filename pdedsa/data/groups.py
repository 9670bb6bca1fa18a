"""Tables of groups: the people in each, and the contacts between them."""

import itertools
import re
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.errors import InputError, option
from pdedsa.tables import names, reader, roles
from pdedsa.tables.columns import Column
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.reader import UNDATED_KEYS, TableKind
from pdedsa.tables.text import fold, is_everything, is_total, words
from pdedsa.tables.wanted import WantedRows

MOST_CELLS = 2_000_000
FIVE_YEARS = range(15, 22)  # so many groups with no names are bands of five years
_PLACEHOLDER = re.compile(r"(x|v|col(umn)? ?)?\d*", re.IGNORECASE)
_MAKERS = frozenset({"from", "participant", "part", "respondent", "contactor", "ego", "source"})
_MET = frozenset({"to", "contact", "contacts", "contactee", "cotactee", "cnt", "alter", "target"})
_SEXES = ({"m", "f"}, {"male", "female"}, {"males", "females"}, {"men", "women"})
_PEOPLE = (
    "pop",
    "poblac",
    "einwohner",
    "inhabitants",
    "residents",
    "people",
    "persons",
    "abitanti",
)


class Matrix(NamedTuple):
    """Contacts as a table has them. Its `columns` have names only if they may be in another order.

    `form` is what its numbers are, if that was stated: see `model.contacts`.
    """

    values: Floats
    names: list[str] | None
    columns: list[str] | None = None
    form: str | None = None
    notes: tuple[str, ...] = ()
    source: str = "groups.contacts"


def read_people(path: Any) -> tuple[dict[str, float], list[str]]:
    """The people in each group, and notes: from columns of names and people, or two rows."""
    return reader.read(TableKind(None, UNDATED_KEYS, rows=WantedRows), path, _people, {})


def read_contacts(path: Any) -> Matrix:
    """From a square table with or without names, or a long one with a row for each pair."""
    return reader.read(TableKind(None, UNDATED_KEYS, ("form",), WantedRows), path, _matrix, {})


def numbers_in(source: WantedRows, column: Column, whole: bool = False) -> Floats:
    """Those of the wanted rows, each of which must have one of 0 or more."""
    return _all_known(source, source.amounts(column, whole))


def _all_known(source: WantedRows, numbers: NumberColumn) -> Floats:
    values = numbers.checked(source.rows)
    numbers.column.refuse(source.rows, ~(values >= 0), "is not a number of 0 or more")
    return values


def people_in(source: WantedRows, *labels: Column) -> NumberColumn:
    """The populations, from columns that are none of the `labels`. Those of the sexes add up."""
    named = [column for column in roles.free(source, *labels) if _is_of_people(column)]
    plain = [column for column in named if column.says_only({"population"})]
    columns = roles.numeric(source, *labels)
    if source.keys.count_columns or {fold(column.name) for column in columns} not in _SEXES:
        columns = roles.the_columns(source, "populations", plain, named, columns)
    return NumberColumn.added([source.amounts(column, whole=True) for column in columns])


def _is_of_people(column: Column) -> bool:
    return any(word.startswith(_PEOPLE) for word in words(column.name))


def _filled(source: WantedRows) -> list[Column]:
    if len(source.rows) * len(source.table.header) > MOST_CELLS:
        key = option("where")
        raise InputError(f"the table has more than {MOST_CELLS:,} cells: choose rows with {key}")
    return [column for column in roles.free(source) if any(column.present(source.rows))]


def _without_total(source: WantedRows) -> WantedRows:
    rows = source.rows[~source.table[0].test(is_total)[source.rows]]
    return source.only(rows) if len(rows) else source


def _labels(source: WantedRows, column: Column) -> list[str]:
    """Each row's group. An age that was saved as 5.0e+00 is 5."""
    cells = [column.cell(row) for row in source.rows]
    column.refuse(source.rows, np.equal(cells, ""), "is no name of a group")
    if all(re.fullmatch(r"\d+(\.\d+(e\+?\d+)?)?", cell, re.I) for cell in cells):
        return [x if x.isdigit() else f"{float(x):g}" for x in cells]
    return cells


def _added(source: WantedRows, cells: Ints, values: Floats, what: str, *used: Column) -> Floats:
    """The value of each cell. Rows that share one are added up if that is asked for."""
    if source.keys.rows != "sum":
        roles.refuse_repeats(source, cells, what, *used, may_add=True)
    for column in roles.free(source, *used):
        if 0 < sum(map(is_everything, held := roles.distinct(source, column))) < len(held):
            raise roles.which_rows(source, column, "holds a total beside its parts")
    return np.bincount(cells, values).astype(float)


def _people(source: WantedRows) -> tuple[dict[str, float], list[str]]:
    columns = _filled(source := _without_total(source))
    if len(source.rows) == 1 and all(column.kind == "number" for column in columns):
        return {c.name: float(numbers_in(source, c, True)[0]) for c in columns}, [*source.notes]
    size = people_in(source, *columns[:1] * (not _is_of_people(columns[0])))
    if not (others := [column for column in columns if column not in size.columns]):
        raise InputError("the people need a column that names their groups")
    group = max(others, key=lambda c: (c.says(names.AGE | {"band"}), c.kind == "text"))
    *parts, last = size.values[source.rows]
    if not group.cell(source.rows[-1]) and np.isclose(last, sum(parts)):
        note = f"Left out the total on line {group.lines[source.rows[-1]]}."
        source = source.only(source.rows[:-1], note)
    labels = Column.of(group.name, _labels(source, group), source.table.lines[source.rows])
    people = _added(source, labels.codes, _all_known(source, size), "group", group, *size.columns)
    titles, used = labels.values, {"the groups": [group], "their people": size.columns}
    notes = [*source.notes, *roles.account(source, used, ())]
    # Eighteen ages of children are about as many each, and bands of all ages thin out.
    are_bands = names.is_nameless(group.name) or people[-3:].sum() < 0.7 * people[:3].sum()
    if len(titles) in FIVE_YEARS and are_bands and titles[0] in "01" and _unnamed(titles):
        titles = [
            *(f"{5 * k}-{5 * k + 4}" for k in range(len(titles) - 1)),
            f"{5 * len(titles) - 5}+",
        ]
        notes.append(f"The {len(titles)} numbered groups are read as bands of five years of age.")
    return dict(zip(titles, people.tolist(), strict=True)), notes


def _matrix(source: WantedRows, form: str | None = None) -> Matrix:
    is_full = np.count_nonzero(source.table.codes[source.rows], axis=1) > 1  # and no remark
    source = source.only(source.rows[: len(is_full) - is_full[::-1].argmax()])
    columns, rows = _filled(source := _without_total(source)), source.rows
    groups = {c: {*map(fold, c.present(rows))} for c in columns[:20]}
    for pair in itertools.combinations(groups, 2):
        own, other = map(groups.__getitem__, pair)
        is_long = pair[0].kind == "text" or len(rows) > len(columns) + 1
        if is_long and 1 < len(own & other) >= 0.7 * len(own | other) and len(own) <= len(rows) / 2:
            return _of_pairs(source, *pair)._replace(form=form)
    # The groups' names are the first column of text, and any other is of remarks.
    texts = [c for c in columns if c.kind == "text" and len(columns) > len(rows)]
    columns = texts[:1] + [column for column in columns if column not in texts]
    across, first = [c.name for c in columns], [c.cell(rows[0]) for c in columns]
    is_headed = not all(map(names.is_nameless, across))
    counts_up = all(map(str.isdigit, first)) and sorted({*first}, key=int) == first
    if not is_headed and (not first[0] or (len(rows) == len(columns) + 1 and counts_up)):
        across, is_headed, source = first, True, source.only(rows[1:])
    size = len(source.rows)
    is_named = columns[0].kind != "number" or (is_headed and len(columns) == size + 1)
    body = columns[is_named:]
    if len(body) != size or not size:
        if is_named:
            roles.refuse_repeats(source, columns[0].codes[rows], "group", columns[0], *body)
        raise InputError(
            f"a contact matrix must be square, but this has {size} rows of {len(body)} values"
        )
    values = np.column_stack([numbers_in(source, column) for column in body])
    down = _labels(source, columns[0]) if is_named else []
    titles = [x for x in (down, across[-size:] * is_headed) if x and not _unnamed(x)]
    notes = (*source.notes, f"The contacts are a matrix, with a row for each of {size} groups.")
    of_rows, of_columns, *_ = *titles, None, None
    return Matrix(values, of_rows, of_columns, form, notes)


def _of_pairs(source: WantedRows, maker: Column, met: Column) -> Matrix:
    def makes(column: Column) -> int:
        return 2 * column.says(_MAKERS) - column.says(_MET)

    maker, met = (met, maker) if makes(met) > makes(maker) else (maker, met)
    numeric = [c for c in roles.numeric(source, maker, met) if not c.says(names.SPREAD)]
    numeric = [c for c in numeric if not c.numbers_rows] or numeric
    named = [column for column in numeric if column.says(_MET | {"mean", "value", "rate"})]
    column = roles.the_column(source, "contacts", named, numeric)
    labels = Column.of("", [*_labels(source, maker), *_labels(source, met)], source.table.lines)
    groups, (row, other) = labels.values, labels.codes.reshape(2, -1)
    size, cells = len(groups), row * len(groups) + other
    values = _added(source, cells, numbers_in(source, column), "pair", maker, met, column)
    for lacking in np.setdiff1d(np.arange(size**2), cells)[:1]:
        pair = (groups[k] for k in divmod(lacking, size))
        raise InputError("no line has the contacts of {} with {}".format(*pair))
    used = {"the contacts": column, "who makes them": maker, "whom they meet": met}
    notes = (*source.notes, *roles.account(source, used, ()))
    return Matrix(values.reshape(size, size), None if _unnamed(groups) else groups, notes=notes)


def _unnamed(labels: list[str]) -> bool:
    """Whether they only number the rows or columns, as 1, 2, 3 or V1, V2, V3 do."""
    if not all(_PLACEHOLDER.fullmatch(label) for label in labels):
        return False
    numbers = [int(re.sub(r"\D", "", label) or 0) for label in labels]
    return bool((np.diff(numbers) == 1).all())
