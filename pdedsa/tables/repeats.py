"""Several rows for one date: refusing them with the keys that settle it, or adding them up."""

from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.errors import InputError, option
from pdedsa.tables import names
from pdedsa.tables.columns import Column
from pdedsa.tables.date_columns import is_delay, later_dates
from pdedsa.tables.keys import Choice, ReadingKeys
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.sums import find_sums, same_cases
from pdedsa.tables.text import fold, is_everything, listed, quoted, quoted_list
from pdedsa.tables.timeline import Timeline
from pdedsa.tables.wanted import DatedRows

MOST_CELLS = 50_000_000  # of the series that are searched for sums
MOST_MEASURES = 40  # a column with more values lists places, and not what was measured
MOST_LEVELS = 8  # that one column may name, like nation, region and district
_LABELS = names.PLACE | names.PERSON | names.AGE


@dataclass(frozen=True)
class RowsToAdd:
    """The rows to add up, which series of the table each belongs to, and notes."""

    rows: Ints
    series: Ints
    notes: tuple[str, ...] = ()


def rows_to_add(
    source: DatedRows,
    line: Timeline,
    counts: NumberColumn,
    cells: Ints | None = None,
    vintages: bool = False,
) -> RowsToAdd:
    """The rows of the timeline, but for sums of others. Repeats are refused unless asked for.

    Rows repeat each other if they share their period, or else their key in `cells`. Among
    `vintages` these keys are in order of report.
    """
    rows = line.rows
    cell = line.slots if cells is None else np.unique(cells, return_inverse=True)[1]
    rows_a_cell = np.bincount(cell, minlength=1)
    if rows_a_cell.max() <= 1:
        return RowsToAdd(rows, np.zeros(len(rows), np.int64))
    shared = np.flatnonzero(cell == rows_a_cell.argmax())
    labels = _labels(source, counts, rows, rows[shared])
    series, telling = _series(labels, rows, cell)
    values = counts.values[rows]
    if vintages:
        _refuse_two_counts(source, line, counts, _keys(series, cell))
        if not labels:  # rows that repeat each other say no more than one does
            first = np.sort(np.unique(cell, return_index=True)[1])
            return RowsToAdd(rows[first], series[first])
        values = increments(_keys(series, line.slots), cell, values)
    found = _described(source, line, shared)
    for column in labels:
        if (wanted := _measure(column, rows, source.keys)) is not None:
            found += f", and {column} holds different measures, which can't be added up"
            raise _which_series(found, column, rows, wanted)
    is_asked = source.keys.rows == "sum"
    other_ways = (
        f"; or add them up with {option('rows', 'sum')}; or, if each row is one case, give "
        f"{option('rows', 'count')}"
    )
    if telling and not is_asked:
        column, wanted = telling[0], _likeliest(telling[0], line, values)
        raise _which_series(f"{found}, by {column}", column, rows, wanted, other_ways)
    if source.reported is None:
        _refuse_reports(source, line, _keys(series, line.slots), values, found)
    if not is_asked:
        message = f"{found}: remove or correct the wrong one{other_ways}"
        is_usual = np.mean(rows_a_cell[rows_a_cell > 0] > 1) > 0.5
        if is_usual:
            raise Choice(message, {"rows": "sum"})
        slot = line.slots[rows_a_cell[cell] > 1].max()
        if 2 * slot >= line.length:
            raise InputError(message)
        start = str(line.dates[min(slot + 1, line.length - 1)])
        message += f"; or keep to later dates with {option('start', start)}"
        raise Choice(message, {"start": start})
    if not labels:  # their order on each date may still tell the rows apart
        order = np.argsort(cell, kind="stable")
        series[order] = np.arange(len(rows)) - np.searchsorted(cell[order], cell[order])
        codes = np.zeros(len(source.table), np.int64)
        codes[rows] = series
        titles = [f"row {k + 1} of each date" for k in range(min(len(shared), MOST_MEASURES))]
        if len(titles) == len(shared):
            labels = [Column("order", titles, codes, source.table.lines)]
    kept, notes = _without_sums(line, values, series, labels)
    rows_a_cell = np.bincount(cell[kept])
    fewest, most = rows_a_cell[rows_a_cell > 0].min(), rows_a_cell.max()
    if most > 1:
        over = f", over {listed(telling)}" if telling else ""
        number = f"{fewest:,} to {most:,}" if fewest < most else f"{most:,}"
        notes.append(f"Added up {number} rows a date{over}.")
    if vintages:
        once = np.zeros(len(rows), bool)
        once[np.unique(_keys(series, cell), return_index=True)[1]] = True
        kept &= once
    return RowsToAdd(rows[kept], series[kept], tuple(notes))


def refuse_several_series(
    source: DatedRows, line: Timeline, values: NumberColumn, cells: Ints, replicates: bool = False
) -> None:
    """Refuse rows that share a cell, of values that can't be added up, unless as `replicates`."""
    _, cell, rows_a_cell = np.unique(cells, return_inverse=True, return_counts=True)
    shared = np.flatnonzero(cell == rows_a_cell.argmax())
    if len(shared) < 2:
        return
    found = _described(source, line, shared)
    for column in _labels(source, values, line.rows, line.rows[shared]):
        is_label = column.kind == "text" or column.says(_LABELS)
        if not replicates or (is_label and not column.says(names.REPLICATE)):
            wanted = column.cell(line.rows[shared[0]])
            raise _which_series(f"{found}, by {column}", column, line.rows, wanted)
    if not replicates:
        raise InputError(f"{found}: remove or correct the wrong one")


def _described(source: DatedRows, line: Timeline, shared: Ints) -> str:
    """The rows at these places of the timeline, which repeat each other, for a message."""
    rows, when = line.rows[shared], str(line.dates[line.slots[shared[0]]])
    if source.reported is not None:
        when += f" reported on {source.reported.days[rows[0]]}"
    return f"there are {len(rows):,} rows for {when} (lines {listed(source.table.lines[rows], 4)})"


def increments(keys: Ints, published: Ints, totals: Floats) -> Floats:
    """What each version of a count adds to the one before it with the same key."""
    order = np.lexsort((published, keys))
    order = order[~np.isnan(totals[order])]
    follows = np.diff(keys[order], prepend=-1) == 0
    new = np.full(len(totals), np.nan)
    new[order] = np.where(follows, np.diff(totals[order], prepend=0), totals[order])
    return new


def look_like_vintages(keys: Ints, published: Ints, values: Floats) -> bool:
    """Whether each report repeats the count so far, and so hardly ever falls much."""
    order = np.lexsort((published, keys))
    earlier, later = values[order[:-1]], values[order[1:]]
    pairs = (np.diff(keys[order]) == 0) & (earlier > 1) & ~np.isnan(later)
    return bool(pairs.sum() >= 6 and np.mean(later[pairs] >= 0.9 * earlier[pairs]) >= 0.9)


def _keys(first: Ints, second: Ints) -> Ints:
    return first * (int(second.max()) + 1) + second


def _labels(source: DatedRows, counts: NumberColumn, rows: Ints, shared: Ints) -> list[Column]:
    """The columns of labels that differ among the `shared` rows, the likeliest first."""
    ranks = {}
    used = [source.dates.column, counts.column, *counts.columns]
    for column in source.table.columns:
        kinds = len(np.unique(column.codes[shared]))
        if kinds == 1 or column in used or (column.kind == "date" and not column.says(names.AGE)):
            continue
        in_all = np.count_nonzero(np.bincount(column.codes[rows]))
        is_code = column.says(_LABELS) and not names.is_rate(column.name)
        is_steady = in_all == kinds and len(rows) >= 4 * len(shared) and kinds == len(shared)
        is_amount = column.says(names.CASES | names.OTHER_EVENTS | names.AMOUNT)
        is_label = column.kind != "number" or is_code or (is_steady and not is_amount)
        if is_label and in_all < len(rows) and not is_delay(column):
            ranks[column] = in_all > 3 * len(shared), column.kind == "number", -kinds, in_all
    return sorted(ranks, key=ranks.__getitem__)


def _series(labels: list[Column], rows: Ints, cell: Ints) -> tuple[Ints, list[Column]]:
    """Each row's series, numbered as they first appear, and the labels that tell them apart."""
    series, telling = np.zeros(len(rows), np.int64), []
    apart = len(np.unique(cell))
    for column in labels:
        if apart == len(rows):
            break
        pairs = _keys(series, column.codes[rows])
        _, firsts, finer = np.unique(pairs, return_index=True, return_inverse=True)
        if (now := len(np.unique(_keys(finer, cell)))) > apart:
            series, apart = np.argsort(np.argsort(firsts))[finer], now
            telling.append(column)
    return series, telling


def _choose(column: Column, value: str) -> str:
    return f"choose with {option('where')}, as in {option('where', {column.name: value})}"


def _which_series(found: str, column: Column, rows: Ints, wanted: str, more: str = "") -> Choice:
    """The refusal of rows that a `column` tells apart."""
    values = quoted_list(column.present(rows))
    message = f"{found} ({values}): {_choose(column, wanted)}{more}"
    return Choice(message, {"where": {column.name: wanted}})


def _measure(column: Column, rows: Ints, keys: ReadingKeys) -> str | None:
    """The value likeliest to mean cases, if the column says what each row measures."""
    values = column.present(rows)
    if len(values) > MOST_MEASURES or column.kind != "text":
        return None
    never = [
        v for v in values if names.is_rate(v) or names.says(v, names.TESTS) or fold(v) == "test"
    ]
    totals = [v for v in values if names.says(v, names.CUMULATIVE)]
    cases = [v for v in values if names.says(v, names.CASES) and v not in never]
    other = [v for v in values if names.says(v, names.OTHER_EVENTS) and v not in cases]
    # Those who died and those who recovered are cases too, under a name like outcome.
    are_events = other == values and not column.says(names.OUTCOME)
    is_named = column.says(names.MEASURE) and column.says_only(names.MEASURE | {"name", "type"})
    is_mixed = (cases and other) or are_events or is_named
    is_chosen = any(fold(column.name) == fold(name) for name in keys.where or ())
    if any(0 < len(odd) < len(values) for odd in (never, totals)) or (is_mixed and not is_chosen):
        return next((v for v in cases + values if v not in never + totals), values[0])
    return None


def _table(line: Timeline, values: Floats, series: Ints, kept: Bools) -> tuple[Ints, Floats]:
    """The series among the kept rows, and their counts by period."""
    present, index = np.unique(series[kept], return_inverse=True)
    if len(present) * line.length > MOST_CELLS:
        return present, np.zeros((0, line.length))
    known = ~np.isnan(values[kept])
    cells, size = (index * line.length + line.slots[kept])[known], len(present) * line.length
    sums = np.bincount(cells, values[kept][known], size)
    table = np.where(np.bincount(cells, minlength=size) > 0, sums, np.nan)
    return present, table.reshape(len(present), line.length)


def _likeliest(column: Column, line: Timeline, values: Floats) -> str:
    """The value of a label with which to try: the total if there is one, and else the first."""
    codes = column.codes[line.rows]
    present, table = _table(line, values, codes, np.ones(len(codes), bool))
    named = [code for code in present if is_everything(column.values[code])]
    total = find_sums(table, subsets=False).total
    if total is not None or named:
        return column.values[named[0] if total is None else present[total]]
    usable = present[np.count_nonzero(table > 0, axis=1) >= 4] if len(table) else present
    return column.values[codes[np.isin(codes, usable).argmax()]]


def _refuse_two_counts(source: DatedRows, line: Timeline, counts: NumberColumn, keys: Ints) -> None:
    order = np.argsort(keys, kind="stable")
    rows, same = line.rows[order], np.diff(keys[order]) == 0
    clash = np.flatnonzero(same & (np.diff(counts.values[rows]) != 0))
    if len(clash) and source.reported is not None:
        one, other = rows[clash[0] : clash[0] + 2]
        raise InputError(
            f"lines {source.table.lines[one]} and {source.table.lines[other]} give two different "
            f"counts for {source.dates.days[one]} as of {source.reported.days[one]} "
            f"({counts.values[one]:.10g} and {counts.values[other]:.10g}): remove the wrong one"
        )


def _refuse_reports(
    source: DatedRows, line: Timeline, keys: Ints, values: Floats, found: str
) -> None:
    """Rows that differ in a second date are reports, and versions of a count can't be added up."""
    for other in later_dates(source.table, source.dates, source.keys)[:1]:
        published = other.days[line.rows].view(np.int64)
        vintages = look_like_vintages(keys, published, values)
        if vintages or source.keys.rows != "sum":
            name = other.column.name
            raise Choice(
                f"{found}, by {quoted(name)}: if that is when they were reported, give "
                f"{option('report_column', name)}, with {option('vintages', True)} if each "
                f"row is the whole count as then known, as it {'seems' if vintages else 'may be'}",
                {"report_column": name, **({"vintages": True} if vintages else {})},
            )


def _without_sums(
    line: Timeline, values: Floats, series: Ints, labels: list[Column]
) -> tuple[Bools, list[str]]:
    """Which rows to add so that each case counts once, and notes on the others."""
    kept, notes = np.ones(len(series), bool), list[str]()
    if not labels:
        return kept, notes
    says_total = [column.test(is_everything)[line.rows] for column in labels]
    # A total of all; then levels that one column tells apart; then any sums among what is left.
    by_column = [(column.codes[line.rows], [column], True) for column in labels]
    for groups, columns, subsets in [(series, labels, False), *by_column, (series, labels, True)]:
        present, table = _table(line, values, groups, kept)
        if len(table) < 2:
            continue
        top = int(np.nansum(table, axis=1).argmax())
        is_named = np.any([says[kept & (groups == present[top])].all() for says in says_total])
        sums = find_sums(table, thorough=True, subsets=subsets, named=top if is_named else None)
        if len(table) <= MOST_LEVELS and len(sums.parts) == len(table):
            sizes = np.array([len(np.unique(series[kept & (groups == g)])) for g in present])
            sums = same_cases(table, sizes, top if is_named else None)
        if len(sums.parts) == len(table):
            continue
        known = ~np.isnan(table)
        if sums.total is not None and known[sums.total].sum() >= known[sums.parts].any(0).sum():
            kept = kept & (groups == present[sums.total])
            said = "hold the sum of the others, so they alone are used"
            notes.append(f"The rows of {_name(line.rows[kept][0], columns)} {said}.")
        elif len(sums.parts):
            dropped = kept & ~np.isin(groups, present[sums.parts])
            kept, more = kept & ~dropped, len(present) - len(sums.parts) - 1
            name = _name(line.rows[dropped][0], columns) + f" and {more:,} more" * bool(more)
            notes.append(f"Left out the rows of {name}, which are sums of others.")
    for column, says in zip(labels, says_total, strict=True):
        if 0 < (says & kept).sum() < kept.sum():
            row = line.rows[says & kept][0]
            fault = f"would count the others twice: {_choose(column, column.cell(row))}"
            raise column.refusal(row, fault, where={column.name: column.cell(row)})
    return kept, notes


def _name(row: int, labels: list[Column]) -> str:
    cells = "/".join(quoted(column.cell(row)) for column in labels[:3])
    return f"{cells} (line {labels[0].lines[row]})"
