"""Several rows for one date: refusing them with the keys that settle it, or adding them up."""

from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.errors import InputError, option
from pdedsa.notes import Note
from pdedsa.tables import names
from pdedsa.tables.columns import Column
from pdedsa.tables.count_columns import are_named
from pdedsa.tables.date_columns import is_delay, later_dates
from pdedsa.tables.keys import Choice, ReadingKeys
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.people import FEW_CODES, is_sex
from pdedsa.tables.roles import which_value
from pdedsa.tables.text import fold, listed, quoted
from pdedsa.tables.timeline import Timeline
from pdedsa.tables.total_rows import total_of, without_sums
from pdedsa.tables.wanted import DatedRows, WantedRows

MOST_MEASURES = 40  # a column with more values lists places, and not what was measured
FEWEST_REPORTS = 6  # that follow others, to tell whether they are whole counts


class RowsToAdd(NamedTuple):
    """The rows to add up. Among vintages, each is a version of the count `of`, on its `days`.

    `telling` are the columns that tell apart the rows of one date.
    """

    line: Timeline
    of: Ints | None = None
    days: Ints | None = None
    telling: tuple[Column, ...] = ()

    def new(self, values: Floats) -> Floats:
        """What each of the rows adds, from a value for every row of the table."""
        own = values[self.line.rows]
        return own if self.of is None or self.days is None else increments(self.of, self.days, own)

    def blanked(self, counts: NumberColumn) -> list[str]:
        """A note on the rows without a count that leave a sum of others unknown."""
        line, unknown = self.line, np.isnan(counts.values[self.line.rows])
        found = np.flatnonzero(unknown & np.isin(line.slots, line.slots[~unknown]))

        def named(k: int) -> str:
            row, date = line.rows[k], line.dates[line.slots[k]]
            labels = "".join(f"{quoted(column.cell(row))} " for column in self.telling)
            return f"{labels}on {date} (line {counts.column.lines[row]})"

        if not len(found):
            return []
        said = f"A sum is unknown where a row has no count: {listed(found, 3, word=named)}."
        return [Note(said, until=line.dates[line.slots[found].max()])]


class RowLabels(NamedTuple):
    """The `labels` that differ within a cell, each row's `series`, and the labels `telling` it."""

    labels: list[Column]
    series: Ints
    telling: list[Column]


def rows_to_add(
    source: DatedRows, line: Timeline, counts: NumberColumn, kinds: Ints | None = None
) -> RowsToAdd:
    """The rows of the timeline, but for sums of others. Repeats are refused unless asked for.

    Rows repeat each other if they share their period, their day of report and their kind. `kinds`
    has one for every row of the table, such as its variant.
    """
    rows, vintages = line.rows, source.are_vintages
    cell = period = line.slots if kinds is None else paired(line.slots, kinds[rows])
    if source.reported is not None:
        days = source.reported.days[rows].view(np.int64)
        cell = np.unique(paired(period, days - days.min()), return_inverse=True)[1]
    series, kept = np.zeros(len(rows), np.int64), np.ones(len(rows), bool)
    telling = list[Column]()
    if np.bincount(cell, minlength=1).max() > 1:
        labels, series, telling = told_apart(
            source, rows, cell, source.dates.column, counts.column, *counts.columns
        )
        values, notes = counts.values[rows], list[str]()
        if vintages:  # rows that repeat each other say no more than one does
            _refuse_two_counts(source, line, counts, paired(series, cell))
            values = increments(paired(series, period), cell, values)
            kept &= np.isin(
                np.arange(len(rows)), np.unique(paired(series, cell), return_index=True)[1]
            )
        if labels or not vintages:
            _ask(source, line, counts, values, cell, RowLabels(labels, series, telling))
            if not labels:
                labels, series = _by_order(source, rows, cell)
            is_part, notes = without_sums(rows, line.slots, values, series, labels)
            kept &= is_part
            notes += _note_on_adding(rows[is_part], cell[is_part], telling)
        line = line.only(kept, *notes)
    if vintages:
        return RowsToAdd(line, paired(series, period)[kept], days[kept])
    return RowsToAdd(line, telling=tuple(telling))


def _ask(
    source: DatedRows,
    line: Timeline,
    counts: NumberColumn,
    values: Floats,
    cell: Ints,
    apart: RowLabels,
) -> None:
    """Refuse rows that share a `cell`, unless they are to be added up, and can be."""
    rows, rows_a_cell, (labels, series, telling) = line.rows, np.bincount(cell), apart
    shared = np.flatnonzero(cell == rows_a_cell.argmax())
    when = str(line.dates[line.slots[shared[0]]])
    if source.reported is not None:
        when += f" reported on {source.reported.days[rows[shared[0]]]}"
    lines = listed(source.table.lines[rows[shared]], 4)
    found = f"there are {len(shared):,} rows for {when} (lines {lines})"
    for column in sorted(labels, key=lambda column: not column.says(names.MEASURE)):
        if likely := _measures(column, rows, source.keys):
            found += f", and {column} holds different measures, which can't be added up"
            raise which_value(found, column, column.present(rows), likely[0], "", len(likely) == 1)
    is_asked = source.keys.rows == "sum"
    if source.reported is None and (is_asked or not telling):
        _refuse_reports(source, line, paired(series, line.slots), values, found)
    if is_asked:
        return
    other_ways = (
        f"; or add them up with {option('rows', 'sum')}; or, if each row is one case, give "
        f"{option('rows', 'count')}"
    )
    # The numbers are counts if they say so, or if the labels make a table of the rows.
    is_table = (
        len(np.unique(paired(series, cell)))
        == len(rows)
        > series.max() * (np.count_nonzero(rows_a_cell) - 1) / 2
    )
    is_named = are_named(counts.column) and len(counts.column.values) > FEW_CODES
    are_counts = is_table or is_named or source.cells is not None
    for column in telling[:1]:
        total = total_of(column, rows, line.slots, values)
        wanted = column.values[np.bincount(column.codes[rows]).argmax()] if total is None else total
        is_own = source.table.stated is None or source.table.stated.name is None
        if source.TAKES_TRIANGLES and not source.keys.by_columns and is_own:
            by = option("by", column.name) + " as well" * bool(source.keys.by)
            other_ways = f"; or take each as a series with {by}{other_ways}"
        found, is_supported = f"{found}, by {column}", are_counts and total is not None
        choice = which_value(found, column, column.present(rows), wanted, other_ways, is_supported)
        if total is None and (column.says(names.SITE | names.AGE) or is_sex(column)):
            choice.example, choice.is_supported = {"rows": "sum"}, are_counts
        raise choice
    message = f"{found}: remove or correct the wrong one{other_ways}"
    if np.mean(rows_a_cell[rows_a_cell > 0] > 1) > 0.5:
        raise Choice(message, {"rows": "sum"}, is_supported=are_counts)
    slot = line.slots[rows_a_cell[cell] > 1].max()
    if 2 * slot >= line.length:
        raise InputError(message)
    start = str(line.dates[min(slot + 1, line.length - 1)])
    raise Choice(
        f"{message}; or keep to later dates with {option('start', start)}", {"start": start}
    )


def _by_order(source: DatedRows, rows: Ints, cell: Ints) -> tuple[list[Column], Ints]:
    """Their order on each date may still tell rows apart: as a label, and as their series."""
    order, codes = np.argsort(cell, kind="stable"), np.zeros(len(source.table), np.int64)
    codes[rows[order]] = np.arange(len(rows)) - np.searchsorted(cell[order], cell[order])
    if codes.max() >= MOST_MEASURES:
        return [], codes[rows]
    titles = [f"row {k + 1} of each date" for k in range(codes.max() + 1)]
    return [Column("order", titles, codes, source.table.lines)], codes[rows]


def _note_on_adding(rows: Ints, cell: Ints, telling: list[Column]) -> list[str]:
    rows_a_cell = np.unique(cell, return_counts=True)[1]
    fewest, most = rows_a_cell.min(), rows_a_cell.max()
    telling = [column for column in telling if len(column.present(rows)) > 1]
    over = f", over {listed(telling)}" if telling else ""
    number = f"{fewest:,} to {most:,}" if fewest < most else f"{most:,}"
    return [f"Added up {number} rows a date{over}."] * bool(most > 1)


def increments(keys: Ints, published: Ints, totals: Floats) -> Floats:
    """What each version of a count adds to the one before it with the same key."""
    order = np.lexsort((published, keys))
    order = order[~np.isnan(totals[order])]
    follows = np.diff(keys[order], prepend=-1) == 0
    new = np.full(len(totals), np.nan)
    new[order] = np.where(follows, np.diff(totals[order], prepend=0), totals[order])
    return new


def courses(keys: Ints, published: Ints, values: Floats) -> tuple[Floats, Floats, float]:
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


def hardly_fall(ratios: Floats, least: float = 0.9) -> bool:
    """Whether nearly all reports are at `least` this share of the one before."""
    return bool(len(ratios) >= FEWEST_REPORTS and np.mean(ratios >= least) >= 0.9)


def look_like_vintages(keys: Ints, published: Ints, values: Floats) -> bool:
    """Whether each report repeats the count so far, and so hardly ever falls much."""
    return hardly_fall(courses(keys, published, values)[0])


def paired(first: Ints, second: Ints) -> Ints:
    """A number for each pair of two codes, in order of the first."""
    return first * (int(second.max()) + 1) + second


def _labels(source: WantedRows, rows: Ints, cell: Ints, used: tuple[Column, ...]) -> list[Column]:
    """The columns of labels that differ within the fullest `cell`, the likeliest first."""
    ranks, shared = {}, rows[cell == np.bincount(cell).argmax()]
    dates = [column for column in source.table.columns if column.kind == "date"]
    for column in source.table.columns:
        kinds = len(times := np.unique(column.codes[shared], return_counts=True)[1])
        if kinds == 1 or column in used or (column.kind == "date" and not column.says(names.AGE)):
            continue
        in_all = np.count_nonzero(np.bincount(column.codes[rows]))
        is_code = column.says(names.LABEL) and not (names.is_rate(column.name) or are_named(column))
        is_steady = (
            in_all == kinds and len(rows) >= 4 * len(shared) and times.max() < 2 * times.min()
        )
        is_amount = column.says(names.CASES | names.OTHER_EVENTS | names.AMOUNT)
        is_label = column.kind != "number" or is_code or (is_steady and not is_amount)
        # A number or a name for each date of report is no series.
        is_open = column.says(names.REPORT) or (column.kind == "number" and not is_code)
        if is_label and is_open and any(column.follows(x) and x.follows(column) for x in dates):
            continue
        if is_label and in_all < len(rows) and not is_delay(column):
            ranks[column] = in_all > 3 * len(shared), column.kind == "number", -kinds, in_all
    return sorted(ranks, key=ranks.__getitem__)


def told_apart(source: WantedRows, rows: Ints, cell: Ints, *used: Column) -> RowLabels:
    """How the other columns tell apart rows of one `cell`. Series are numbered as they appear."""
    labels = _labels(source, rows, cell, used)
    series, telling = np.zeros(len(rows), np.int64), []
    apart = len(np.unique(cell))
    for column in labels:
        if apart == len(rows):
            break
        pairs = paired(series, column.codes[rows])
        _, firsts, finer = np.unique(pairs, return_index=True, return_inverse=True)
        if (now := len(np.unique(paired(finer, cell)))) > apart:
            series, apart = np.argsort(np.argsort(firsts))[finer], now
            telling.append(column)
    return RowLabels(labels, series, telling)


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
