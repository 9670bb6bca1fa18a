"""Whether a table lists people, and which of its rows that share an id are cases."""

import contextlib

import numpy as np

from pdedsa._typing import Dates, Ints
from pdedsa.errors import InputError, option
from pdedsa.notes import Note
from pdedsa.tables import names
from pdedsa.tables.columns import Column
from pdedsa.tables.dates import EVEN_SHARE, evenness, parse_dates
from pdedsa.tables.keys import Choice
from pdedsa.tables.roles import free
from pdedsa.tables.table import Table
from pdedsa.tables.text import counted, fold, is_missing, listed
from pdedsa.tables.units import unit_named
from pdedsa.tables.wanted import DatedRows, WantedRows

EPISODE_DAYS = 90  # a longer time since a person's last row starts a new case
MOST_ROWS = 12  # of one person. An id with more is a code or a placeholder, such as 999
FEW_CODES = 4  # a column of numbers with no more values may hold answers, like 1, 2 and 9
MANY, FEWEST = 0.05, 3  # a share of the rows, and a number of them, that is too much to guess at
_OF_IDS = names.IDENTIFIER | {"case", "number", "unique"}
_OF_COUNTS = names.CASES | names.AMOUNT | {"num", "no", "of", "nb"}
_SEXES = ({"m", "f"}, {"male", "female"})


def lists_people(table: Table, days: Dates, numbers: list[Column]) -> bool:
    """Whether each row is one person. `numbers` are the columns that could be counts instead."""
    if table.is_simulated:
        return True
    rows_a_date = np.unique(days[~np.isnat(days)], return_counts=True)[1]
    columns, uneven = table.columns, len(set(rows_a_date.tolist())) > 1
    identified = any(c.says(names.PERSON) and len(c.values) > 0.9 * len(table) for c in columns)
    personal = any(c.kind == "text" and is_sex(c) for c in columns) or any(
        c.says(names.PERSONAL) and (c.kind != "number" or c.says(names.SEX) or _is_age(c))
        for c in columns
    )
    amounts = [c for c in columns if c.kind == "number" and not set(c.values) <= {"0", "1", ""}]
    has_rates = any(unit_named(c.name) for c in amounts)  # which may be measured on each person
    if has_rates and (not personal or _is_keyed([c for c in columns if c.kind == "text"], days)):
        return False
    if not numbers:  # evenly spaced dates with equal numbers of rows have lost their counts
        is_bare = personal or not amounts
        return identified or uneven or (is_bare and evenness(days) < EVEN_SHARE)
    counts = [c for c in numbers if c in amounts and c.says(_OF_COUNTS - {"no", "of"})]
    has_ones = any("1" in c.values for c in numbers if c in amounts)  # as a fine table has
    labels = [c for c in columns if has_ones or c.kind != "number" or c.says(names.SITE)]
    if not uneven or any(c.says_only(_OF_COUNTS) for c in counts) or _is_keyed(labels, days):
        return False
    if any(c.says(names.CASES) and len(c.values) > FEW_CODES for c in counts):  # as infected_by
        return identified and personal
    # Dates differ in their number of rows more than those of a long table do.
    is_ragged = bool(np.bincount(rows_a_date).max() < len(rows_a_date) / 2)
    has_events = sum(c.kind == "date" and len(c.values) > 3 for c in columns) > 1
    are_flags = not set(numbers) & set(amounts)
    return identified or (is_ragged and (personal or are_flags or has_events))


def count_on_each_row(
    source: WantedRows, used: list[Column], days: Dates | None = None
) -> Column | None:
    """The column that says how many people a row of events stands for, if there is one.

    One of any name is asked about where no two rows of the same `days` are alike.
    """
    table, keys = source.table, source.keys
    numbers = [c for c in free(source, *used) if c.kind == "number" and not c.numbers_rows]
    found = [c for c in numbers if c.says_only(_OF_COUNTS) and c.says(names.COUNT | {"value"})]
    found = (
        [*map(table.column, keys.count_columns)] or [*filter(None, [table.find("count")])] or found
    )
    is_table = found or (numbers and days is not None and _is_keyed(table.columns, days))
    if keys.rows == "count" or not is_table:
        return None
    if len(found) != 1:
        raise InputError(
            f"the rows look like a table, with counts in {listed(found or numbers)}: name one with "
            f"{option('count_column')}, or give {option('rows', 'count')} if each row is one"
        )
    return found[0]


def is_sex(column: Column) -> bool:
    """Whether its name or its cells show that it holds sexes."""
    cells = set(map(fold, column.values[:6]))
    return column.says(names.SEX) or (len(column.values) < 6 and any(x <= cells for x in _SEXES))


def _is_age(column: Column) -> bool:
    """And not the cases of some ages, as in deaths_age_80."""
    return not any(map(str.isdigit, column.name))


def _is_keyed(columns: list[Column], days: Dates) -> bool:
    """Whether some labels tell the rows of each date apart, as those of people seldom would."""
    rows = np.argsort(days, kind="stable")[: np.count_nonzero(~np.isnat(days))][-20_000:]
    date, key = np.unique(days[rows], return_inverse=True)[1], np.zeros(len(rows), np.int64)

    def pairs(codes: Ints) -> float:
        alike = np.unique(codes, return_counts=True)[1]
        return float(alike @ (alike - 1) / 2)

    labels = [c for c in columns if not c.says(names.PERSON) or c.says(names.SITE)]
    for column in sorted(labels, key=lambda c: (c.kind == "number", len(c.values))):
        if pairs(column.codes[rows] * len(rows) + date) == pairs(date):
            continue  # it tells no rows of a date apart
        codes = _days_after(column, days) if column.kind == "date" else column.codes
        key = key * len(rows) + np.unique(codes[rows], return_inverse=True)[1]
        key = np.unique(key, return_inverse=True)[1]
        by_chance = pairs(date) * pairs(key) / pairs(0 * key)
        if by_chance < 5 or pairs(key * len(rows) + date) <= by_chance / 10:
            return by_chance >= 5
    return False


def _days_after(column: Column, days: Dates) -> Ints:
    with contextlib.suppress(InputError):
        return (parse_dates(column).days - days).view(np.int64)
    return column.codes


def one_row_a_case(source: DatedRows, notes: list[str]) -> DatedRows:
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
    keys += [table.column(name).map(fold).codes for name in source.keys.by_names]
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
        notes.append(Note(said, "recent", warns=stated is None and doubtful.any()))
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
