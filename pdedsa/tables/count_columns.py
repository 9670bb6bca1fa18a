"""Which columns hold the counts."""

import functools
import itertools
import re
from collections.abc import Iterator

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError, option
from pdedsa.tables import names
from pdedsa.tables.columns import Column
from pdedsa.tables.date_columns import are_large_counts, is_delay
from pdedsa.tables.dates import holds_dates
from pdedsa.tables.keys import Choice
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.roles import free
from pdedsa.tables.sums import find_sums
from pdedsa.tables.text import quoted, quoted_list, words
from pdedsa.tables.units import unit_named
from pdedsa.tables.wanted import DatedRows

MOST_COMPARED = 30  # columns, among which running totals and sums are looked for
_JUST_CASES = frozenset({"cases", "casos", "casi", "cas", "falle", "faelle"})
_NO_SERIES = names.NOT_A_COUNT | names.IDENTIFIER | names.DATE | names.EPI_WEEK | names.ISO_WEEK
_NO_COUNTS = names.IDENTIFIER | names.SEX | {"lower", "median", "upper", "ci"}
_WINDOW = re.compile(r"\b(7|14) (d|days?|tagen?|dias|giorni|j|jours|dagen)\b")
_CODE = re.compile(r"0\d+")


def count_candidates(source: DatedRows, most: int | None = None) -> list[Column]:
    """The columns that could hold counts, of those that have no other job; or the first `most`."""

    def could_count(column: Column) -> bool:
        name = column.name
        if column is source.dates.column or column in source.taken:
            return False
        if column.kind != "number":  # counts in trouble deserve a refusal with their line
            plain = names.says_only(name, names.AMOUNT | {"cases", "doses"})
            return plain or (column.kind == "date" and are_large_counts(column))
        if {"cases", "doses"} & set(words(name)):  # as in cases_by_week, but not cases_per_1000
            return not names.is_rate(name)
        is_count = names.units_of(name) or column.says(names.CASES - {"incidence"})
        others = names.NOT_A_COUNT - ({"age", "day"} | names.WEEK if is_count else set())
        if column.says(others) or column.says_only(_NO_COUNTS) or is_delay(column):
            return False
        is_amount = names.says(name, names.CASES | names.AMOUNT)
        is_code = not is_amount and any(map(_CODE.fullmatch, column.values[:50]))
        if "%" in name or holds_dates(column) or is_code:
            return False
        is_label = names.is_nameless(name) or names.says(name, {"case"})
        return not (is_label and column.numbers_rows)

    found = (x for x in source.table.columns if could_count(x) and not _is_measured(x))
    return list(itertools.islice(found, most))


def _is_measured(column: Column) -> bool:
    unit = unit_named(column.name)
    return unit is not None and unit.kind != "daily mean"


def measured_columns(source: DatedRows) -> list[Column]:
    """Those that are named for a rate, a share or a concentration."""
    return [column for column in free(source) if column.holds_amounts and _is_measured(column)]


def choose_counts(
    source: DatedRows, candidates: list[Column], subject: frozenset[str]
) -> tuple[NumberColumn, bool, list[str]]:
    """The column of counts, whether it is a running total of another, and notes on the choice.

    `subject` holds the words for what is counted.
    """
    keys, key = source.keys, option("count_column")
    if keys.count_columns:
        counts, *more = named_counts(source)
        if more:
            return _added(source, [counts, *more]), False, []
        own, others = _by_date(source, counts), _others(source, counts)
        return counts, _never_falls(own) and any(_accumulates(own, new) for new in others), []
    if not candidates:
        raise InputError(
            f"no column holds counts (there are {quoted_list(source.table.header)}): name it with "
            f"{key}, or give {option('rows', 'count')} if each row is one case"
        )
    likely = _likely(candidates, subject)
    read = {column: source.numbers(column) for column in likely[:MOST_COMPARED]}
    by_date, notes = functools.cache(lambda column: _by_date(source, read[column])), []
    for total, new in itertools.permutations(read, 2):
        if total in likely and _accumulates(by_date(total), by_date(new)):
            notes.append(f"{total} is the running total of {new}.")
            likely = [c for c in likely if c is not (new if keys.cumulative else total)]
    if subject is names.CASES and not keys.cumulative:
        likely = _plainest(likely)
    if len(likely) != 1:
        named = [c for c in candidates if c in likely or _is_kind_of_case(c.name)]
        are_kinds = all(_is_kind_of_case(c.name) for c in likely)
        raise _which_counts(source, named if are_kinds else likely, subject)
    return read.get(likely[0]) or source.numbers(likely[0]), False, notes


def named_counts(source: DatedRows) -> list[NumberColumn]:
    """The columns that the user named."""
    columns = list(map(source.table.column, source.keys.count_columns))
    for k, column in enumerate(columns):
        if column is source.dates.column:
            raise InputError(f"the column {column} can't be both dates and counts")
        if column in columns[:k]:
            raise InputError(f"the column {column} is named twice as a count column")
    return list(map(source.numbers, columns))


def each_series(source: DatedRows) -> list[Column]:
    """In a table with a column a series, those that were named, or else all of new counts."""
    if source.keys.count_columns:
        return [counts.column for counts in named_counts(source)]
    columns = [
        column
        for column in source.table.columns
        if column.kind == "number"
        and column not in (source.dates.column, *source.taken)
        and not column.says_only(_NO_SERIES)
        and not (names.is_rate(column.name) or column.says(names.AVERAGE))
        and not (names.is_nameless(column.name) and column.numbers_rows)
    ]
    if not (columns := columns or measured_columns(source)):
        raise InputError(f"no column holds counts (there are {quoted_list(source.table.header)})")
    new = [column for column in columns if not column.says(names.CUMULATIVE)]
    return columns if source.keys.cumulative else new or columns


def _added(source: DatedRows, parts: list[NumberColumn]) -> NumberColumn:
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
    series = np.array([_by_date(source, part) for part in parts])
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
    plain = [c for c in likely if c.says_only(names.NEW | names.CASES)]
    new = [c for c in plain if c.says(names.NEW) and c.says(names.CASES)]
    found = new or [c for c in plain if c.says_only(_JUST_CASES)]
    is_whole = len(found) == 1 and not found[0].says({"confirmed", "probable", "suspected"})
    return found if is_whole else likely


def _is_kind_of_case(name: str) -> bool:
    """Whether the name is like cases_household or probable_cases: some of the cases."""
    other = names.CUMULATIVE | names.AVERAGE | names.DATE | names.AMOUNT | {"by", "active"}
    return "cases" in words(name) and len(words(name)) > 1 and not names.says(name, other)


def _which_counts(source: DatedRows, likely: list[Column], subject: frozenset[str]) -> InputError:
    titles = [column.name for column in likely]
    question = (
        f"the columns {quoted_list(titles, 12)} could each hold the counts: choose one with "
        f"{option('count_column')}, or repeat that to add several up"
    )
    if subject is names.CASES and not any(c.says(names.CASES) for c in likely):
        question += f", or take each as a series with {option('by_columns', True)}"
    imported = [c for c in likely if c.says(names.IMPORTED)]
    if subject is names.CASES and len(imported) == 1 and len(likely) == 2:
        (local,) = (c for c in likely if c is not imported[0])
        return Choice(
            f"{question}; cases that were infected elsewhere go in {option('imported_column')}",
            {"count_column": local.name, "imported_column": imported[0].name},
        )
    if not likely:
        return InputError(question)
    read = np.array([_by_date(source, source.numbers(c)) for c in likely[:MOST_COMPARED]])
    sums, is_new = find_sums(read), [not _never_falls(counts) for counts in read]
    if len(sums.parts) == len(read) and all(is_new) and all(map(_is_kind_of_case, titles)):
        return Choice(question, {"count_column": titles})

    def merit(k: int) -> tuple[bool, ...]:
        is_other = names.says(titles[k], names.OTHER_EVENTS | names.TESTS | names.CUMULATIVE)
        is_meant = k == sums.total or likely[k].says(subject) or likely[k].says_only(names.AMOUNT)
        return is_meant, is_new[k], not is_other, k not in sums.parts, likely[k].says(names.NEW)

    best, *others = sorted(range(len(read)), key=merit, reverse=True)
    stands_out = merit(best)[0] and all(merit(k) < merit(best) for k in others)
    return Choice(question, {"count_column": titles[best]}, is_supported=stands_out)


def are_named(counts: Column) -> bool:
    """Whether a column's name says that it holds counts."""
    is_counted = counts.says(names.CASES | names.DOSES) or counts.says_only(names.AMOUNT)
    return is_counted or bool(names.units_of(counts.name))


def has_running_total(source: DatedRows, counts: NumberColumn) -> bool:
    """Whether another column is the running total of these counts."""
    new = _by_date(source, counts)
    return any(_accumulates(total, new) for total in _others(source, counts))


def _others(source: DatedRows, counts: NumberColumn) -> Iterator[Floats]:
    """The sums by date of the other columns that could hold counts."""
    others = (c for c in count_candidates(source, MOST_COMPARED) if c is not counts.column)
    return (_by_date(source, source.numbers(column)) for column in others)


def _likely(candidates: list[Column], subject: frozenset[str]) -> list[Column]:
    """The candidates that their names leave in the running."""
    others = names.OTHER_EVENTS | (names.DOSES if subject is names.CASES else names.LATER_DOSES)
    left = [c for c in candidates if c.kind != "missing"] or candidates
    left = [c for c in left if not (c.says(names.AVERAGE) or days_summed(c.name) > 1)] or left
    events = [c for c in left if not c.says(others)]
    if any(c.says(subject) for c in events):
        amount = names.AMOUNT | names.CUMULATIVE
        return [c for c in events if c.says(subject) or c.says_only(amount)]
    return events if [words(c.name) for c in events] == [["onset"]] else left


def days_summed(name: str) -> int:
    """The days that a name like cases_7d or 14-day total says each number covers, or else 1."""
    found = _WINDOW.search(" ".join(words(name)).replace("seven", "7"))
    return int(found[1]) if found and not names.says(name, {"within", "after"}) else 1


def _by_date(source: DatedRows, counts: NumberColumn) -> Floats:
    rows = source.rows[~np.isnat(source.dates.days[source.rows])]
    _, date_of_row = np.unique(source.dates.days[rows], return_inverse=True)
    return np.bincount(date_of_row, counts.values[rows]).astype(float)


def _never_falls(counts: Floats) -> bool:
    steps = np.diff(counts)
    return bool(np.sum(steps < 0) <= len(steps) / 10)


def _accumulates(total: Floats, new: Floats) -> bool:
    """Whether one column is the running total of another, but for a few corrections."""
    steps, added = np.diff(total), new[1:]
    telling = ~np.isnan(steps + added) & ((steps != 0) | (added != 0))
    return bool(telling.sum() >= 3 and np.isclose(steps, added)[telling].mean() >= 0.8)
