"""Rows of a line list that share an id: copies, further tests of one illness, or further cases."""

import numpy as np

from pdedsa._typing import Ints
from pdedsa.errors import option
from pdedsa.notes import Note
from pdedsa.tables import names
from pdedsa.tables.columns import Column
from pdedsa.tables.keys import Choice
from pdedsa.tables.table import Table
from pdedsa.tables.text import counted, fold, is_missing, listed
from pdedsa.tables.wanted import DatedRows, WantedRows

EPISODE_DAYS = 90  # a longer time since a person's last row starts a new case
MOST_ROWS = 12  # of one person. An id with more is a code or a placeholder, such as 999
MANY, FEWEST = 0.05, 3  # a share of the rows, and a number of them, that is too much to guess at
_OF_IDS = names.IDENTIFIER | {"case", "number", "unique"}


def one_row_a_case(source: DatedRows, notes: list[str], warnings: list[str]) -> DatedRows:
    """Of a person's rows for one illness, only the first that was reported, or else dated.

    Places that `by` splits may each number their own people, and vintages list them again.
    """
    table, stated, days = source.table, source.keys.repeated_ids, source.dates.days
    ids = None if stated == "all" else _identifier(table)
    if ids is None:
        return source
    known = days if source.reported is None else source.reported.days
    rows = source.rows[~np.isnat(days[source.rows]) & ~np.isnat(known[source.rows])]
    keys = [ids.codes, *([known.view(np.int64)] if source.are_vintages else [])]
    if source.keys.by is not None:
        keys.append(table.column(source.keys.by).map(fold).codes)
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
            f"{ids} with another date, {such_as(doubtful)}. If they are further "
            f"tests of one illness, {option('repeated_ids', 'episodes')} counts a person again "
            f"only after {EPISODE_DAYS} days, and {option('repeated_ids', 'first')} never does. "
            "If each row is a case, as where places number their own, give "
            f"{option('repeated_ids', 'all')}",
            {"repeated_ids": "episodes"},
        )
    # Within each case, the row that was known first takes the first place.
    extra = rows[np.lexsort((known[rows], np.cumsum(~follows)))][follows]
    if len(extra):
        said = (
            f"Left out {counted(len(extra), 'row')} with an id in {ids} that is "
            f"counted already, {such_as(doubtful if doubtful.any() else follows)}. To count every "
            f"row, give {option('repeated_ids', 'all')}."
        )
        (warnings if stated is None and doubtful.any() else notes).append(Note(said, "recent"))
    if np.any(again := is_same & ~follows):
        notes.append(
            f"An id that returns after more than {EPISODE_DAYS} days is a new case: "
            f"{counted(again.sum(), 'row')}, {such_as(again)}."
        )
    return source.only(source.rows[~np.isin(source.rows, extra)])


def without_copies(source: WantedRows) -> WantedRows:
    """Without the rows that repeat another's id and every other cell."""
    table, rows = source.table, source.rows
    if (ids := _identifier(table)) is None:
        return source
    shared, _ = _repeats(ids, rows, [ids.codes], MOST_ROWS)
    copies = np.delete(shared, np.unique(table.codes[shared], axis=0, return_index=True)[1])
    if not len(copies):
        return source
    note = (
        f"Left out {counted(len(copies), 'row')} that an earlier one equals, with its id in "
        f"{ids} (at line {listed(table.lines[copies], 4)})."
    )
    return source.only(rows[~np.isin(rows, copies)], note)


def _identifier(table: Table) -> Column | None:
    """The column that tells people apart, if some of its values repeat."""
    if table.is_simulated:
        return None
    for k, name in enumerate(table.header):
        is_named = names.says(name, names.PERSON) and names.says_only(name, _OF_IDS)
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
