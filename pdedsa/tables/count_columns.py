"""Which columns hold the counts, or whether each row is one case."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.data.notes import NOT_COUNTS
from pdedsa.errors import InputError
from pdedsa.tables import names
from pdedsa.tables.choices import Choice
from pdedsa.tables.columns import Column
from pdedsa.tables.dates import EVEN_SHARE, DateColumn, evenness, holds_dates
from pdedsa.tables.layout import read_numbers
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.options import Options
from pdedsa.tables.sums import find_sums
from pdedsa.tables.table import Table
from pdedsa.tables.text import listed, quoted, words

_NAMELESS = re.compile(r"column \d+")
_JUST_CASES = frozenset({"cases", "casos", "casi", "cas", "falle", "faelle"})
_CODE = re.compile(r"0\d+")


def count_candidates(table: Table, dates: DateColumn, taken: Sequence[Column] = ()) -> list[Column]:
    """The columns that could hold counts. Those `taken` have another job, as choosing rows."""

    def could_count(column: Column) -> bool:
        name = column.name
        if column is dates.column or column in taken:
            return False
        if column.kind != "number":  # counts in trouble deserve a refusal with their line
            plain = names.says_only(name, names.AMOUNT | {"cases", "doses"})
            return plain or (column.kind == "date" and _is_compact(column))
        if {"cases", "doses"} & set(words(name)):  # as in cases_by_week, but not cases_per_1000
            return not names.is_rate(name)
        if names.says(name, names.NOT_A_COUNT) or names.says_only(name, names.IDENTIFIER):
            return False
        if (
            "%" in name
            or holds_dates(column)
            or (
                any(map(_CODE.fullmatch, column.values[:50]))
                and not names.says(name, names.CASES | names.AMOUNT)
            )
        ):
            return False
        is_label = _NAMELESS.fullmatch(name) or names.says(name, frozenset({"case"}))
        return not (is_label and column.numbers_rows)

    return [column for column in table.columns if could_count(column)]


def _is_compact(column: Column) -> bool:
    """Whether a column's "dates" are large counts, like 20201115."""
    return column.values[-1].isdigit() and names.says(column.name, names.CASES | names.DOSES)


def is_line_list(table: Table, dates: DateColumn, candidates: list[Column]) -> bool:
    """Whether each row is one case."""
    days, rows_a_date = np.unique(dates.days[~np.isnat(dates.days)], return_counts=True)
    uneven = len(set(rows_a_date.tolist())) > 1
    identified = any(
        len(column.values) > 0.9 * len(table) and names.says(column.name, names.PERSON)
        for column in table.columns
    )
    if not candidates:
        # Evenly spaced dates with equal numbers of rows are a table that has lost its counts.
        rates = any(c.kind == "number" and names.says(c.name, names.RATE) for c in table.columns)
        return identified or (not rates and (uneven or evenness(days) < EVEN_SHARE))
    counts = [
        column
        for column in candidates
        if names.says(column.name, names.CASES) or names.says_only(column.name, names.AMOUNT)
    ]
    if not uneven or any(set(column.values) - {"0", "1", ""} for column in counts):
        return False
    are_flags = all(set(column.values) <= {"0", "1", ""} for column in candidates)
    personal = are_flags or any(names.says(name, names.PERSONAL) for name in table.header)
    return identified or (personal and not counts and _is_ragged(rows_a_date))


def _is_ragged(rows_a_date: Ints) -> bool:
    """Whether dates differ in their number of rows more than those of a long table do."""
    return bool(np.bincount(rows_a_date).max() < len(rows_a_date) / 2)


def choose_counts(
    table: Table,
    dates: DateColumn,
    rows: Ints,
    candidates: list[Column],
    options: Options,
    subject: frozenset[str],
) -> tuple[NumberColumn, bool, list[str]]:
    """The column of counts, whether it is a running total of another, and notes on the choice.

    `subject` holds the words for what is counted.
    """
    if options.count_columns:
        parts = named_counts(table, dates, options)
        if len(parts) > 1:
            return _added(parts, dates, rows), False, []
        counts, chosen = parts[0], parts[0].column
        is_total = _never_falls(counts, dates, rows) and any(
            accumulates(counts, read_numbers(table, other, options), dates, rows)
            for other in candidates[:30]
            if other is not chosen
        )
        return counts, is_total, []
    if not candidates:
        rates = [c for c in table.columns if c.kind == "number" and names.is_rate(c.name)]
        if rates:
            raise InputError(
                f"no column holds counts: {listed(quoted(c.name) for c in rates)} looks like a "
                f"rate, and such numbers are not counts. {NOT_COUNTS} If they are counts after "
                "all, name the column with --count-column"
            )
        raise InputError(
            f"no column holds counts (there are {listed(map(quoted, table.header))}): name it "
            "with --count-column, or give --rows count if each row is one case"
        )
    likely = _likely(candidates, subject)
    read = [read_numbers(table, column, options) for column in likely[:30]]
    notes = []
    for total, new in itertools.permutations(read, 2):
        if total.column in likely and accumulates(total, new, dates, rows):
            notes.append(
                f"{quoted(total.column.name)} is the running total of {quoted(new.column.name)}."
            )
            likely = [c for c in likely if c is not (new if options.cumulative else total).column]
    if subject is names.CASES and not options.cumulative:
        likely = _plainest(likely)
    if len(likely) != 1:
        named = [c for c in candidates if c in likely or _is_kind_of_case(c.name)]
        likely = named if all(_is_kind_of_case(c.name) for c in likely) else likely
        read = [read_numbers(table, column, options) for column in likely[:30]]
        raise _which_counts(read, likely, dates, rows, subject)
    if others := [quoted(column.name) for column in candidates if column is not likely[0]]:
        notes.append(f"Not used: {listed(others)} (--count-column chooses another).")
    return next(counts for counts in read if counts.column is likely[0]), False, notes


def named_counts(table: Table, dates: DateColumn, options: Options) -> list[NumberColumn]:
    """The columns that the user named."""
    columns = [table.column(name) for name in options.count_columns]
    for k, column in enumerate(columns):
        if column is dates.column:
            raise InputError(f"the column {quoted(column.name)} can't be both dates and counts")
        if column in columns[:k]:
            raise InputError(f"the column {quoted(column.name)} is named twice as a count column")
    return [read_numbers(table, column, options) for column in columns]


def _added(parts: list[NumberColumn], dates: DateColumn, rows: Ints) -> NumberColumn:
    """Several columns as one, unless some hold other things or the sum of the rest."""
    titles = [part.column.name for part in parts]
    for is_kind, kind in (
        (lambda name: names.is_rate(name) or names.says(name, names.TESTS), "tests or a rate"),
        (lambda name: names.says(name, names.CUMULATIVE), "a running total"),
    ):
        if 0 < len(odd := list(filter(is_kind, titles))) < len(titles):
            raise InputError(
                f"the column {quoted(odd[0])} holds {kind}, which can't be added to the other "
                "counts: leave it out"
            )
    series = np.array([_by_date(part, dates, rows) for part in parts])
    twice = np.setdiff1d(np.arange(len(parts)), find_sums(series, thorough=True).parts)
    if len(twice):
        whole = titles[twice[np.nansum(series[twice], axis=1).argmax()]]
        raise InputError(
            f"the column {quoted(whole)} is the sum of others that are named, so their cases "
            "would count twice: name it alone, or leave it out"
        )
    return NumberColumn.added(parts)


def _plainest(likely: list[Column]) -> list[Column]:
    """The one column that is named just "new cases" or "cases", if there is one."""
    plain = [c for c in likely if names.says_only(c.name, names.NEW | names.CASES)]
    new = [c for c in plain if names.says(c.name, names.NEW) and names.says(c.name, names.CASES)]
    found = new or [c for c in plain if names.says_only(c.name, _JUST_CASES)]
    is_part = len(found) == 1 and names.says(
        found[0].name, frozenset({"confirmed", "probable", "suspected"})
    )
    return found if len(found) == 1 and not is_part else likely


def _is_kind_of_case(name: str) -> bool:
    """Whether the name is like cases_household or probable_cases: some of the cases."""
    other = names.CUMULATIVE | names.AVERAGE | names.DATE | names.AMOUNT | {"by", "active"}
    return "cases" in words(name) and len(words(name)) > 1 and not names.says(name, other)


def _which_counts(
    read: list[NumberColumn],
    likely: list[Column],
    dates: DateColumn,
    rows: Ints,
    subject: frozenset[str],
) -> InputError:
    question = (
        f"the columns {listed((quoted(c.name) for c in likely), 12)} could each hold the counts: "
        "choose one with --count-column, or repeat that to add several up"
    )
    imported = [c for c in likely if names.says(c.name, names.IMPORTED)]
    if subject is names.CASES and len(imported) == 1 and len(likely) == 2:
        (local,) = (c for c in likely if c is not imported[0])
        return Choice(
            f"{question}; cases that were infected elsewhere go in --imported-column",
            {"count_column": local.name, "imported_column": imported[0].name},
        )
    if not read:
        return InputError(question)
    series = np.array([_by_date(counts, dates, rows) for counts in read])
    parts = find_sums(series).parts

    is_new = [not _never_falls(counts, dates, rows) for counts in read]
    if (
        len(parts) == len(read)
        and all(is_new)
        and all(_is_kind_of_case(column.name) for column in likely)
    ):
        return Choice(question, {"count_column": [column.name for column in likely]})

    def merit(k: int) -> tuple[bool, ...]:
        name = read[k].column.name
        is_other = names.says(name, names.OTHER_EVENTS | names.TESTS | names.CUMULATIVE)
        return is_new[k], not is_other, k not in parts, names.says(name, names.NEW)

    return Choice(question, {"count_column": read[max(range(len(read)), key=merit)].column.name})


def has_running_total(
    table: Table, counts: NumberColumn, dates: DateColumn, rows: Ints, options: Options
) -> bool:
    """Whether another column is the running total of these counts."""
    return any(
        accumulates(read_numbers(table, other, options), counts, dates, rows)
        for other in count_candidates(table, dates)[:30]
        if other is not counts.column
    )


def _likely(candidates: list[Column], subject: frozenset[str]) -> list[Column]:
    """The candidates that their names leave in the running."""
    others = names.OTHER_EVENTS | (names.DOSES if subject is names.CASES else names.LATER_DOSES)
    left = [c for c in candidates if c.kind != "missing"] or candidates
    left = [c for c in left if not names.says(c.name, names.AVERAGE)] or left
    if any(names.says(c.name, subject) and not names.says(c.name, others) for c in left):
        amount = names.AMOUNT | names.CUMULATIVE
        return [
            c
            for c in left
            if (names.says(c.name, subject) or names.says_only(c.name, amount))
            and not names.says(c.name, others)
        ]
    events = [c for c in left if not names.says(c.name, others)]
    return events if [words(c.name) for c in events] == [["onset"]] else left


def _by_date(counts: NumberColumn, dates: DateColumn, rows: Ints) -> Floats:
    rows = rows[~np.isnat(dates.days[rows])]
    _, date_of_row = np.unique(dates.days[rows], return_inverse=True)
    return np.bincount(date_of_row, counts.values[rows]).astype(float)


def _never_falls(counts: NumberColumn, dates: DateColumn, rows: Ints) -> bool:
    steps = np.diff(_by_date(counts, dates, rows))
    return bool(np.sum(steps < 0) <= len(steps) / 10)


def accumulates(total: NumberColumn, new: NumberColumn, dates: DateColumn, rows: Ints) -> bool:
    """Whether one column is the running total of another, but for a few corrections."""
    steps, added = np.diff(_by_date(total, dates, rows)), _by_date(new, dates, rows)[1:]
    telling = ~np.isnan(steps + added) & ((steps != 0) | (added != 0))
    return bool(telling.sum() >= 3 and np.isclose(steps, added)[telling].mean() >= 0.8)
