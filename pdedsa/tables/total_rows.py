"""Among rows that share their dates, those that hold the sum of others."""

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.errors import option
from pdedsa.tables.columns import Column
from pdedsa.tables.people import is_sex
from pdedsa.tables.sums import find_sums, same_cases
from pdedsa.tables.text import is_everything, quoted

MOST_CELLS = 50_000_000  # of the series that are searched for sums
MOST_LEVELS = 8  # that one column may name, like nation, region and district


def without_sums(
    rows: Ints, slots: Ints, values: Floats, series: Ints, labels: list[Column]
) -> tuple[Bools, list[str]]:
    """Which rows to add so that each case counts once, and notes on the others.

    Each of the `rows` has its period in `slots`, its count in `values`, and its `series`.
    """
    kept, notes = np.ones(len(series), bool), list[str]()
    if not labels:
        return kept, notes
    # A total of all; then levels that one column tells apart; then any sums among what is left.
    by_column = [(column.codes[rows], [column], True) for column in labels]
    for groups, columns, subsets in [(series, labels, False), *by_column, (series, labels, True)]:
        present, table = _table(slots, values, groups, kept)
        if len(table) < 2:
            continue
        named = _likely_total(columns, rows[kept], groups[kept], table)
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
            notes.append(f"The rows of {_name(rows[kept][0], columns)} {said}.")
        elif len(sums.parts):
            dropped = kept & ~np.isin(groups, present[sums.parts])
            kept, more = kept & ~dropped, len(present) - len(sums.parts) - 1
            name = _name(rows[dropped][0], columns) + f" and {more:,} more" * bool(more)
            notes.append(f"Left out the rows of {name}, which are sums of others.")
    for column in labels:
        says = column.test(is_everything)[rows]
        if 0 < (says & kept).sum() < kept.sum():
            row = rows[says & kept][0]
            where = {column.name: column.cell(row)}
            choose = f"choose with {option('where')}, as in {option('where', where)}"
            raise column.refusal(row, f"would count the others twice: {choose}", where=where)
    return kept, notes


def total_of(column: Column, rows: Ints, slots: Ints, values: Floats) -> str | None:
    """The value of a label whose rows are the total of the others, if there is one."""
    codes = column.codes[rows]
    present, table = _table(slots, values, codes, np.ones(len(codes), bool))
    named = _likely_total([column], rows, codes, table)
    total = find_sums(table, subsets=False, named=named).total
    said = (x for x in column.present(rows) if is_everything(x))
    return next(said, None) if total is None else column.values[present[total]]


def _table(slots: Ints, values: Floats, series: Ints, kept: Bools) -> tuple[Ints, Floats]:
    """The series among the kept rows, and their counts by period."""
    present, index = np.unique(series[kept], return_inverse=True)
    length = int(slots.max()) + 1
    if len(present) * length > MOST_CELLS:
        return present, np.zeros((0, length))
    known = ~np.isnan(values[kept])
    cells, size = (index * length + slots[kept])[known], len(present) * length
    sums = np.bincount(cells, values[kept][known], size)
    table = np.where(np.bincount(cells, minlength=size) > 0, sums, np.nan)
    return present, table.reshape(len(present), length)


def _likely_total(labels: list[Column], rows: Ints, groups: Ints, table: Floats) -> int | None:
    """The largest of the groups, if it says that it is a total, or is a sex far above the rest."""
    sizes = np.nansum(table, axis=1)
    if len(sizes) < 2:
        return None
    top = int(sizes.argmax())
    row = rows[np.argmax(groups == np.unique(groups)[top])]
    is_both = len(labels) == 1 and is_sex(labels[0]) and np.sort(sizes)[-2] < 0.75 * sizes[top]
    return top if is_both or any(is_everything(label.cell(row)) for label in labels) else None


def _name(row: int, labels: list[Column]) -> str:
    cells = "/".join(quoted(column.cell(row)) for column in labels[:3])
    return f"{cells} (line {labels[0].lines[row]})"
