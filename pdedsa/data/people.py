"""Rows of a line list that share an id: copies, further tests of one illness, or further cases."""

from typing import NamedTuple

import numpy as np

from pdedsa._typing import Ints
from pdedsa.data.dated import DatedTable
from pdedsa.tables import layout, names
from pdedsa.tables.choices import Choice
from pdedsa.tables.columns import Column
from pdedsa.tables.options import Options
from pdedsa.tables.table import Table
from pdedsa.tables.text import counted, fold, is_missing, listed, quoted

EPISODE_DAYS = 90  # a longer time since a person's last row starts a new case
MOST_ROWS = 12  # of one person. An id with more is a code or a placeholder, such as 999
MANY, FEWEST = 0.05, 3  # a share of the rows, and a number of them, that is too much to guess at


class Counted(NamedTuple):
    """The rows that are cases, and what is to be said of the others."""

    rows: Ints
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def one_row_a_case(source: DatedTable, options: Options, vintages: bool) -> Counted:
    """Of a person's rows for one illness, only the first that was reported, or else dated.

    Places that `by` splits may each number their own people, and `vintages` list them again.
    """
    table, stated, days = source.table, options.repeated_ids, source.dates.days
    ids = None if stated == "all" else _identifier(table)
    if ids is None:
        return Counted(source.rows)
    known = days if source.reported is None else source.reported.days
    rows = source.rows[~np.isnat(days[source.rows]) & ~np.isnat(known[source.rows])]
    keys = [ids.codes, *([known.view(np.int64)] if vintages else [])]
    if options.by is not None:
        places = table.column(options.by)
        keys.append(np.unique(list(map(fold, places.values)), return_inverse=True)[1][places.codes])
    rows, person = _repeats(ids, rows, keys, np.inf if stated else MOST_ROWS)
    order = np.lexsort((days[rows], person))
    rows, person = rows[order], person[order]
    is_same = np.diff(person, prepend=-1) == 0
    wait = np.diff(days[rows].view(np.int64), prepend=0)
    follows = is_same if stated == "first" else is_same & (wait <= EPISODE_DAYS)
    doubtful = follows & (wait > 0)

    def such_as(which: np.ndarray) -> str:
        k = int(which.argmax())
        return f"as on lines {listed(np.sort(table.lines[rows[k - 1 : k + 1]]))}"

    if stated is None and doubtful.sum() >= max(FEWEST, MANY * len(source.rows)):
        raise Choice(
            f"{counted(doubtful.sum(), 'row')} of {len(source.rows):,} repeat an id in "
            f"{quoted(ids.name)} with another date, {such_as(doubtful)}. If they are further "
            f"tests of one illness, --repeated-ids episodes counts a person again only after "
            f"{EPISODE_DAYS} days, and --repeated-ids first never does. If each row is a case, as "
            "where places number their own, give --repeated-ids all",
            {"repeated_ids": "episodes"},
        )
    # Within each case, the row that was known first takes the first place.
    extra = rows[np.lexsort((known[rows], np.cumsum(~follows)))][follows]
    notes, warnings = list[str](), list[str]()
    if len(extra):
        (warnings if stated is None and doubtful.any() else notes).append(
            f"Left out {counted(len(extra), 'row')} with an id in {quoted(ids.name)} that is "
            f"counted already, {such_as(doubtful if doubtful.any() else follows)}. To count every "
            "row, give --repeated-ids all."
        )
    if np.any(again := is_same & ~follows):
        notes.append(
            f"An id that returns after more than {EPISODE_DAYS} days is a new case: "
            f"{counted(again.sum(), 'row')}, {such_as(again)}."
        )
    return Counted(source.rows[~np.isin(source.rows, extra)], tuple(notes), tuple(warnings))


def without_copies(table: Table, rows: Ints) -> Counted:
    """The rows, but for those that repeat another's id and every other cell."""
    if (ids := _identifier(table)) is None:
        return Counted(rows)
    shared, _ = _repeats(ids, rows, [ids.codes], MOST_ROWS)
    copies = np.delete(shared, np.unique(table.codes[shared], axis=0, return_index=True)[1])
    if not len(copies):
        return Counted(rows)
    note = (
        f"Left out {counted(len(copies), 'row')} that an earlier one equals, with its id in "
        f"{quoted(ids.name)} (at line {listed(table.lines[copies], 4)})."
    )
    return Counted(rows[~np.isin(rows, copies)], (note,))


def _identifier(table: Table) -> Column | None:
    """The column that tells people apart, if some of its values repeat."""
    if layout.is_simulated(table):
        return None
    for k, name in enumerate(table.header):
        is_named = names.says(name, names.PERSON) and names.says_only(
            name, names.IDENTIFIER | {"case", "number", "unique"}
        )
        if is_named and len(table) / MOST_ROWS < len(table[k].values) < len(table):
            return table[k]
    return None


def _repeats(ids: Column, rows: Ints, keys: list[Ints], most: float) -> tuple[Ints, Ints]:
    """The rows of people who have 2 to `most`, and for each a number that is the person's."""
    shared = np.bincount(ids.codes[rows], minlength=len(ids.values)) > 1
    shared[shared] = [not is_missing(ids.values[code]) for code in np.flatnonzero(shared)]
    rows = rows[shared[ids.codes[rows]]]
    person = np.zeros(len(rows), np.int64)
    for key in keys:
        own = np.unique(key[rows], return_inverse=True)[1]
        person = np.unique(person * len(rows) + own, return_inverse=True)[1]
    sizes = np.bincount(person)[person]
    kept = (sizes > 1) & (sizes <= most)
    return rows[kept], person[kept]
