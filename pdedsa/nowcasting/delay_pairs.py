"""Reads pairs of events, each known to lie in a window of time."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.data.record_files import EventTimes
from pdedsa.errors import InputError, option
from pdedsa.tables import names, people, roles
from pdedsa.tables.columns import Column
from pdedsa.tables.dates import year_and_number
from pdedsa.tables.days import DateLike, as_day
from pdedsa.tables.repeats import look_like_vintages, told_apart
from pdedsa.tables.table import Table
from pdedsa.tables.text import counted, fold
from pdedsa.tables.total_rows import without_sums
from pdedsa.tables.wanted import WantedRows
from pdedsa.tables.weeks import WEEKDAYS, names_weeks

FEWEST_PAIRS = 3
ColumnNames = str | Sequence[str]


@dataclass(frozen=True)
class Pairs:
    """Windows in days, each of shape (pairs, 2). Only pairs that were over by `end` are seen.

    Each stands for so many `counts`. With `only_after`, a second event within a wide first window
    would not have been seen.
    """

    first: Floats
    second: Floats
    counts: Floats
    end: float
    notes: tuple[str, ...]
    only_after: bool = False

    def mean(self, values: Floats) -> float:
        """Of a value for each row."""
        return float(np.average(values, weights=self.counts))

    def quantile(self, values: Floats, share: float) -> float:
        """Of a value for each row."""
        return float(np.quantile(values, share, weights=self.counts, method="inverted_cdf"))

    @property
    def wide(self) -> Bools:
        """Which first events have a window of more than a day."""
        return self.first[:, 1] - self.first[:, 0] > 1

    @property
    def seen(self) -> Floats:
        """The delays between the windows' middles."""
        return self.second.mean(axis=1) - self.first.mean(axis=1)

    @property
    def are_spread(self) -> bool:
        """Whether they lie along one calendar, and not each on its own clock or at one moment."""
        return bool(np.ptp(self.first.mean(axis=1)) > self.quantile(self.seen, 0.5))

    @property
    def beginning(self) -> Floats:
        """When each pair's records began: had it been over before then, it would be missing."""
        records = self.second[:, 0].min() if self.are_spread else -np.inf
        return np.maximum(records, np.where(self.only_after & self.wide, self.first[:, 1], -np.inf))

    @property
    def typical(self) -> float:
        """A rough mean delay. However wide a window, the event is seldom long before its end."""
        since = self.mean(np.maximum(self.second.mean(axis=1) - self.first[:, 1], 0))
        return max(min(self.mean(self.seen), 2 * since + 1), 0.3)


def read_pairs(
    source: WantedRows,
    from_column: ColumnNames,
    to_column: ColumnNames,
    start: DateLike | float | None,
    as_of: DateLike | float | None,
    drop_negative: bool,
) -> Pairs:
    """The pairs that began from `start` on, and were over by `as_of`."""
    source, flags = people.without_copies(source), (option("from_column"), option("to_column"))
    columns = [
        *_columns(source.table, from_column, flags[0]),
        *_columns(source.table, to_column, flags[1]),
    ]
    if columns[0].name == columns[2].name:
        raise InputError(f"{flags[0]} and {flags[1]} must name different columns")
    in_weeks = all(column.says(names.WEEK) for column in columns)
    are_dates = bool(source.keys.date_format or (in_weeks and year_and_number(columns[0])))
    found = EventTimes(source, columns, are_dates=are_dates)
    times, dated, width = found.days[..., 0].T, found.are_dates, found.width
    rows, notes = source.rows, [*source.notes, *found.notes]
    counts = _counts(source, columns, times, notes)
    end = np.inf if as_of is None else _day(as_of, dated, option("as_of")) + (1 if dated else width)
    begin = -np.inf if start is None else _day(start, dated, option("start"))
    # A date is its whole day. So is a lone whole number, but numbers that bound a window are times.
    windows = times.reshape(-1, 2, 2).copy()
    windows[..., 1] += width * (dated | (windows[..., 0] == windows[..., 1]))
    if in_weeks and not dated:
        windows, end, begin = 7 * windows, 7 * end, 7 * begin
        notes.append("The file counts in weeks.")
    first, second = windows[:, 0], windows[:, 1]
    if dated and _widen_to_weeks(windows, columns, notes) and as_of is not None:
        end -= (end - np.nanmin(second[:, 1])) % 7  # only whole weeks are seen
    known = ~(second[:, 1] > end) & ~(first[:, 0] >= end) & ~(first[:, 0] < begin) & (counts != 0)
    whole = known & ~np.isnan(times).any(axis=1)
    for k, column in ((0, columns[1]), (2, columns[3])):
        column.refuse(rows, whole & (times[:, k + 1] < times[:, k]), "lies before its window")
    negative = whole & (second[:, 1] <= first[:, 0])
    if not drop_negative:
        fault = (
            f"lies before {columns[0]}, as in {counted(negative.sum(), 'row')} in "
            "all. A delay can't be negative: mend them, or leave them out with "
            + option("drop_negative", True)
        )
        columns[3].refuse(rows, negative, fault)
    elif negative.any():
        notes.append(f"Left out {counted(negative.sum(), 'negative delay')}.")
    # With a date to stop at, a row with no second event may be one of the future.
    lacking = known & ~whole & (np.isinf(end) | ~np.isnan(second[:, 1]))
    if lacking.any():
        notes.append(f"Left out {counted(lacking.sum(), 'row')} without both events.")
    kept = whole & ~negative
    if counts[kept].sum() < FEWEST_PAIRS:
        when = "" if as_of is None else f" by {as_of}"
        raise InputError(
            f"only {counted(kept.sum(), 'row')} had both events{when}: {FEWEST_PAIRS} are needed"
        )
    pairs = Pairs(
        first[kept],
        second[kept],
        counts[kept],
        end,
        source.screen(None, *(x.name for x in columns))(notes),
    )
    return _with_end_shown(pairs, dated) if as_of is None else pairs


def _counts(source: WantedRows, events: list[Column], times: Floats, notes: list[str]) -> Floats:
    """How many pairs each row stands for: none, if it is the sum of other rows."""
    days, rows = np.full(len(source.table), np.datetime64("NaT", "D")), source.rows
    days[rows] = times[:, 0].astype("datetime64[D]")
    column = people.count_on_each_row(source, events, days)
    used = {"the events": [*dict.fromkeys(events)], "each row's number of pairs": column}
    notes += roles.account(source, used, [roles.DISEASE])
    if column is None:
        return np.ones(len(rows))
    if (unknown := np.isnan(counts := source.numbers(column).checked(rows))).any():
        notes.append(f"Left out {counted(unknown.sum(), 'row')} without a number in {column}.")
    counts = np.nan_to_num(counts)
    column.refuse(rows, counts < 0, "is negative, and a delay takes no corrections")
    cells, cell = np.unique(np.nan_to_num(times[:, ::2]).astype(int), axis=0, return_inverse=True)
    labels, series, _ = told_apart(source, rows, cell := cell.ravel(), column, *events)
    is_part, said = without_sums(rows, cell, counts, series, labels)
    counts *= is_part
    notes += said
    sums = np.bincount(cell, counts).astype(float)
    if fold(events[2].name) == "as_of" or look_like_vintages(cells[:, 0], cells[:, 1], sums):
        raise InputError(
            f"{column} seems to be the whole count as known on each date of {events[2]}. A delay "
            "needs the new reports: give their differences, or use `pdedsa nowcast`"
        )
    return counts


def _widen_to_weeks(windows: Floats, columns: list[Column], notes: list[str]) -> bool:
    """Dates on one weekday stand for their weeks. Returns whether the second events' do.

    Without a name that says so, theirs must be on the first events' weekday: reports may be weekly.
    """
    weekdays: list[float] = []
    for k, column in enumerate(columns[::2]):
        days = np.unique(windows[:, k, 0][~np.isnan(windows[:, k, 0])])
        is_named = column.says(names.WEEK) or names_weeks(column)
        is_weekly = column is columns[2 * k + 1] and len(days) and not np.ptp(days % 7)
        if is_weekly and (is_named or (len(days) > 3 and (not k or days[0] % 7 in weekdays))):
            by_end = column.says(names.ENDS) or WEEKDAYS[int(days[0] % 7)] == "Saturday"
            windows[:, k] = windows[:, k, :1] + np.array([0, 7]) - 6 * by_end
            day = "last" if by_end else "first"
            notes.append(f"Each date in {column} stands for the week whose {day} day it is.")
            weekdays.append(days[0] % 7)
        elif k:
            return False
    return True


def _columns(table: Table, given: ColumnNames, flag: str) -> tuple[Column, Column]:
    """Those of a window's two ends, which may be the same."""
    if isinstance(given, str):
        given = [given] if table.find(given) is not None else given.split(",")
    if not isinstance(given, Sequence) or len(given) not in (1, 2):
        raise InputError(f"{flag} takes one column, or the two that bound a window, not {given!r}")
    return table.column(given[0]), table.column(given[-1])


def _day(value: DateLike | float, dated: bool, flag: str) -> float:
    if dated:
        return float(as_day(str(value), flag).astype(np.int64))
    with contextlib.suppress(ValueError):
        if np.isfinite(number := float(str(value))):
            return number
    raise InputError(f"the file counts in days, so {flag} takes a number, not {value!r}")


def _with_end_shown(pairs: Pairs, dated: bool) -> Pairs:
    """They end with the last event, if first events run on so late that the file was cut there."""
    first, second, flag = pairs.first[:, 1], pairs.second[:, 1], option("as_of")
    end, note = np.inf, f"Every delay is taken to have had time to end. If not, give {flag}."
    if second.max() - first.max() < pairs.quantile(second - first, 0.9):
        end = float(second.max())
        day = np.datetime64(int(end) - 1, "D") if dated else f"day {end:g}"
        note = f"The data are taken to end with their last event, on {day} ({flag})."
    return replace(pairs, end=end, notes=(*pairs.notes, note))
