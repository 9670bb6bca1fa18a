"""Several rows for one date: refusing them with the keys that settle it, or adding them up."""

from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.errors import InputError, option
from pdedsa.tables import names
from pdedsa.tables.columns import Column
from pdedsa.tables.count_columns import are_named
from pdedsa.tables.date_columns import is_delay, later_dates
from pdedsa.tables.keys import Choice, ReadingKeys
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.people import FEW_CODES, is_sex
from pdedsa.tables.sums import find_sums, same_cases
from pdedsa.tables.text import fold, is_everything, listed, quoted, quoted_list
from pdedsa.tables.timeline import Timeline
from pdedsa.tables.wanted import DatedRows

MOST_CELLS = 50_000_000  # of the series that are searched for sums
MOST_MEASURES = 40  # a column with more values lists places, and not what was measured
MOST_LEVELS = 8  # that one column may name, like nation, region and district
FEWEST_REPORTS = 6  # that follow others, to tell whether they are whole counts
LABELS = names.SITE | names.PLACE | names.PERSON | names.AGE | names.SEX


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
    labels = _labels(source, counts, rows, cell)
    series, telling = _series(labels, rows, cell)
    values = counts.values[rows]
    if vintages:
        _refuse_two_counts(source, line, counts, _keys(series, cell))
        if not labels:  # rows that repeat each other say no more than one does
            first = np.sort(np.unique(cell, return_index=True)[1])
            return RowsToAdd(rows[first], series[first])
        values = increments(_keys(series, line.slots), cell, values)
    when = str(line.dates[line.slots[shared[0]]])
    if source.reported is not None:
        when += f" reported on {source.reported.days[rows[shared[0]]]}"
    lines = listed(source.table.lines[rows[shared]], 4)
    found = f"there are {len(shared):,} rows for {when} (lines {lines})"
    for column in sorted(labels, key=lambda column: not column.says(names.MEASURE)):
        if likely := _measures(column, rows, source.keys):
            found += f", and {column} holds different measures, which can't be added up"
            raise _which_series(found, column, rows, likely[0], is_supported=len(likely) == 1)
    is_asked = source.keys.rows == "sum"
    other_ways = (
        f"; or add them up with {option('rows', 'sum')}; or, if each row is one case, give "
        f"{option('rows', 'count')}"
    )
    # The numbers are counts if they say so, or if the labels make a table of the rows.
    is_table = len(np.unique(_keys(series, cell))) == len(rows) > series.max() * cell.max() / 2
    is_named = are_named(counts.column) and len(counts.column.values) > FEW_CODES
    are_counts = is_table or is_named or source.cells is not None
    if telling and not is_asked:
        column, total = telling[0], _total_of(telling[0], line, values)
        usual = column.values[np.bincount(column.codes[rows]).argmax()]
        is_own = source.table.stated is None or source.table.stated.name is None
        if source.TAKES_TRIANGLES and not source.keys.by_columns and is_own:
            by = option("by", column.name) + " as well" * bool(source.keys.by)
            other_ways = f"; or take each as a series with {by}{other_ways}"
        choice = _which_series(
            f"{found}, by {column}", column, rows, usual if total is None else total, other_ways
        )
        if total is None and (column.says(names.SITE | names.AGE) or is_sex(column)):
            choice.example = {"rows": "sum"}
        choice.is_supported = are_counts and (total is not None or "rows" in choice.example)
        raise choice
    if source.reported is None:
        _refuse_reports(source, line, _keys(series, line.slots), values, found)
    if not is_asked:
        message = f"{found}: remove or correct the wrong one{other_ways}"
        is_usual = np.mean(rows_a_cell[rows_a_cell > 0] > 1) > 0.5
        if is_usual:
            raise Choice(message, {"rows": "sum"}, is_supported=are_counts)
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
        telling = [column for column in telling if len(column.present(rows[kept])) > 1]
        over = f", over {listed(telling)}" if telling else ""
        number = f"{fewest:,} to {most:,}" if fewest < most else f"{most:,}"
        notes.append(f"Added up {number} rows a date{over}.")
    if vintages:
        once = np.zeros(len(rows), bool)
        once[np.unique(_keys(series, cell), return_index=True)[1]] = True
        kept &= once
    return RowsToAdd(rows[kept], series[kept], tuple(notes))


def increments(keys: Ints, published: Ints, totals: Floats) -> Floats:
    """What each version of a count adds to the one before it with the same key."""
    order = np.lexsort((published, keys))
    order = order[~np.isnan(totals[order])]
    follows = np.diff(keys[order], prepend=-1) == 0
    new = np.full(len(totals), np.nan)
    new[order] = np.where(follows, np.diff(totals[order], prepend=0), totals[order])
    return new


def _courses(keys: Ints, published: Ints, values: Floats) -> tuple[Floats, Floats, float]:
    """Each report over the one before it; the last such ratios; the share that end fallen."""
    order = np.lexsort((published, keys))
    order = order[~np.isnan(values[order])]
    values, follows = values[order], np.diff(keys[order], prepend=-1) == 0
    if not follows.any():
        return values[:0], values[:0], 0
    firsts, before = np.flatnonzero(~follows), np.roll(values, 1)
    ratios = values / np.where(follows & (before > 1), before, np.nan)
    lasts, peaks = np.append(firsts[1:], len(order)) - 1, np.maximum.reduceat(values, firsts)
    ends = ((values[lasts] <= peaks / 2)[follows[lasts] & (peaks > least)] for least in (0, 1))
    fallen = max((x.mean() for x in ends if len(x) >= FEWEST_REPORTS), default=0)
    return ratios[~np.isnan(ratios)], ratios[lasts][~np.isnan(ratios[lasts])], fallen


def _hardly_fall(ratios: Floats, least: float = 0.9) -> bool:
    return bool(len(ratios) >= FEWEST_REPORTS and np.mean(ratios >= least) >= 0.9)


def look_like_vintages(keys: Ints, published: Ints, values: Floats) -> bool:
    """Whether each report repeats the count so far, and so hardly ever falls much."""
    return _hardly_fall(_courses(keys, published, values)[0])


def are_vintages(source: DatedRows, counts: NumberColumn) -> bool:
    """Whether a date's reports are whole counts: as their name implies, unless they belie it.

    Whole counts rise and level off, and new reports fall away. Between the two, the user is asked.
    """
    assert source.reported is not None
    days, published = source.dates.days, source.reported.days
    rows = source.rows[~np.isnat(days[source.rows]) & ~np.isnat(published[source.rows])]
    rows = rows[~np.isnan(counts.values[rows])]
    dates = np.unique(days[rows])
    rows = rows[np.isin(days[rows], dates[:: len(dates) * len(rows) // 10_000_000 + 1])]
    if not len(rows):
        return source.are_vintages
    date, report = (np.unique(x[rows], return_inverse=True)[1] for x in (days, published))
    cell = np.unique(_keys(date, report), return_inverse=True)[1]
    series, _ = _series(_labels(source, counts, rows, cell), rows, cell)
    keys = _keys(series, date)
    if len(np.unique(_keys(series, cell))) < 0.9 * len(rows):  # nothing tells the series apart
        return source.are_vintages
    each, last, fallen = _courses(keys, report, counts.values[rows])
    often_fall = fallen > 0.25 or (len(each) >= 30 and np.mean(each < 0.9) > 1 / 3)
    often_fall &= np.mean(np.unique(keys, return_counts=True)[1] > 1) > 0.6  # of all the dates
    if source.are_vintages and (fallen >= 0.7 or not often_fall):
        return not often_fall
    if source.is_triangle and _hardly_fall(each, 1) and len(last) and np.median(last) <= 1.1:
        return True
    if not source.are_vintages and not _hardly_fall(each):
        return False
    does = "often fall" if source.are_vintages else "hardly ever fall"
    raise Choice(
        f"the reports of a date {does}. If each is the whole count as then known, give "
        f"{option('vintages', True)}; if they are to be added up, {option('vintages', False)}",
        {"vintages": True},
        is_supported=not source.are_vintages,
    )


def _keys(first: Ints, second: Ints) -> Ints:
    return first * (int(second.max()) + 1) + second


def _labels(source: DatedRows, counts: NumberColumn, rows: Ints, cell: Ints) -> list[Column]:
    """The columns of labels that differ within the fullest `cell`, the likeliest first."""
    ranks, shared = {}, rows[cell == np.bincount(cell).argmax()]
    used = [source.dates.column, counts.column, *counts.columns]
    for column in source.table.columns:
        kinds = len(times := np.unique(column.codes[shared], return_counts=True)[1])
        if kinds == 1 or column in used or (column.kind == "date" and not column.says(names.AGE)):
            continue
        in_all = np.count_nonzero(np.bincount(column.codes[rows]))
        is_code = column.says(LABELS) and not (names.is_rate(column.name) or are_named(column))
        is_steady = (
            in_all == kinds and len(rows) >= 4 * len(shared) and times.max() < 2 * times.min()
        )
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


def _which_series(
    found: str, column: Column, rows: Ints, wanted: str, more: str = "", is_supported: bool = False
) -> Choice:
    """The refusal of rows that a `column` tells apart."""
    values = quoted_list(column.present(rows))
    message = f"{found} ({values}): {_choose(column, wanted)}{more}"
    return Choice(message, {"where": {column.name: wanted}}, is_supported=is_supported)


def _measures(column: Column, rows: Ints, keys: ReadingKeys) -> list[str]:
    """The values likeliest to mean cases, if the column says what each row measures."""
    values = column.present(rows)
    if len(values) > MOST_MEASURES or column.kind != "text":
        return []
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
        plain = [v for v in values if v not in never + totals]
        return [v for v in plain if v in cases] or plain or values
    return []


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


def _total_of(column: Column, line: Timeline, values: Floats) -> str | None:
    """The value of a label whose rows are the total of the others, if there is one."""
    codes = column.codes[line.rows]
    present, table = _table(line, values, codes, np.ones(len(codes), bool))
    total = find_sums(
        table, subsets=False, named=_likely_total([column], line.rows, codes, table)
    ).total
    said = (x for x in column.present(line.rows) if is_everything(x))
    return next(said, None) if total is None else column.values[present[total]]


def _likely_total(labels: list[Column], rows: Ints, groups: Ints, table: Floats) -> int | None:
    """The largest of the groups, if it says that it is a total, or is a sex far above the rest."""
    sizes = np.nansum(table, axis=1)
    if len(sizes) < 2:
        return None
    top = int(sizes.argmax())
    row = rows[np.argmax(groups == np.unique(groups)[top])]
    is_both = len(labels) == 1 and is_sex(labels[0]) and np.sort(sizes)[-2] < 0.75 * sizes[top]
    return top if is_both or any(is_everything(label.cell(row)) for label in labels) else None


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
    # A total of all; then levels that one column tells apart; then any sums among what is left.
    by_column = [(column.codes[line.rows], [column], True) for column in labels]
    for groups, columns, subsets in [(series, labels, False), *by_column, (series, labels, True)]:
        present, table = _table(line, values, groups, kept)
        if len(table) < 2:
            continue
        named = _likely_total(columns, line.rows[kept], groups[kept], table)
        sums = find_sums(table, thorough=True, subsets=subsets, named=named)
        if len(table) <= MOST_LEVELS and len(sums.parts) == len(table):
            sizes = np.array([len(np.unique(series[kept & (groups == g)])) for g in present])
            sums = same_cases(table, sizes, named)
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
    for column in labels:
        says = column.test(is_everything)[line.rows]
        if 0 < (says & kept).sum() < kept.sum():
            row = line.rows[says & kept][0]
            fault = f"would count the others twice: {_choose(column, column.cell(row))}"
            raise column.refusal(row, fault, where={column.name: column.cell(row)})
    return kept, notes


def _name(row: int, labels: list[Column]) -> str:
    cells = "/".join(quoted(column.cell(row)) for column in labels[:3])
    return f"{cells} (line {labels[0].lines[row]})"
