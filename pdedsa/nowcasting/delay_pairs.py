"""Reads pairs of events, each known to lie in a window of time."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.data.record_files import EventTimes
from pdedsa.errors import InputError, option
from pdedsa.tables.columns import Column
from pdedsa.tables.days import DateLike, as_day
from pdedsa.tables.people import without_copies
from pdedsa.tables.table import Table
from pdedsa.tables.text import counted
from pdedsa.tables.wanted import WantedRows

FEWEST_PAIRS = 3
ColumnNames = str | Sequence[str]


@dataclass(frozen=True)
class Pairs:
    """Windows in days, each of shape (pairs, 2). Only pairs that were over by `end` are seen.

    With `only_after`, a second event within a wide first window would not have been seen.
    """

    first: Floats
    second: Floats
    end: float
    notes: tuple[str, ...]
    only_after: bool = False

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
        return bool(np.ptp(self.first.mean(axis=1)) > np.median(self.seen))

    @property
    def beginning(self) -> Floats:
        """When each pair's records began: had it been over before then, it would be missing."""
        records = self.second[:, 0].min() if self.are_spread else -np.inf
        return np.maximum(records, np.where(self.only_after & self.wide, self.first[:, 1], -np.inf))

    @property
    def typical(self) -> float:
        """A rough mean delay. However wide a window, the event is seldom long before its end."""
        since = np.maximum(self.second.mean(axis=1) - self.first[:, 1], 0).mean()
        return max(float(min(self.seen.mean(), 2 * since + 1)), 0.3)


def read_pairs(
    source: WantedRows,
    names: tuple[ColumnNames, ColumnNames],
    start: DateLike | float | None,
    as_of: DateLike | float | None,
    drop_negative: bool,
) -> Pairs:
    """The pairs that began from `start` on, and were over by `as_of`."""
    source, flags = without_copies(source), (option("from_column"), option("to_column"))
    columns = [x for k in (0, 1) for x in _columns(source.table, names[k], flags[k])]
    if columns[0].name == columns[2].name:
        raise InputError(f"{flags[0]} and {flags[1]} must name different columns")
    found = EventTimes(source, columns, are_dates=bool(source.keys.date_format))
    times, dated, width = found.days[..., 0].T, found.are_dates, found.width
    rows, notes = source.rows, [*source.notes, *found.notes]
    end = np.inf if as_of is None else _day(as_of, dated, option("as_of")) + (1 if dated else width)
    begin = -np.inf if start is None else _day(start, dated, option("start"))
    # A date is its whole day. So is a lone whole number, but numbers that bound a window are times.
    windows = times.reshape(-1, 2, 2).copy()
    windows[..., 1] += width * (dated | (windows[..., 0] == windows[..., 1]))
    first, second = windows[:, 0], windows[:, 1]
    known = ~(second[:, 1] > end) & ~(first[:, 0] >= end) & ~(first[:, 0] < begin)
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
    if kept.sum() < FEWEST_PAIRS:
        when = "" if as_of is None else f" by {as_of}"
        raise InputError(
            f"only {counted(kept.sum(), 'row')} had both events{when}: {FEWEST_PAIRS} are needed"
        )
    first, second = first[kept], second[kept]
    if as_of is None:
        end = _end_shown(first, second, dated, notes)
    return Pairs(first, second, end, tuple(notes))


def _columns(table: Table, names: ColumnNames, flag: str) -> tuple[Column, Column]:
    """Those of a window's two ends, which may be the same."""
    if isinstance(names, str):
        names = [names] if table.find(names) is not None else names.split(",")
    if not isinstance(names, Sequence) or len(names) not in (1, 2):
        raise InputError(f"{flag} takes one column, or the two that bound a window, not {names!r}")
    return table.column(names[0]), table.column(names[-1])


def _day(value: DateLike | float, dated: bool, flag: str) -> float:
    if dated:
        return float(as_day(str(value), flag).astype(np.int64))
    with contextlib.suppress(ValueError):
        if np.isfinite(number := float(str(value))):
            return number
    raise InputError(f"the file counts in days, so {flag} takes a number, not {value!r}")


def _end_shown(first: Floats, second: Floats, dated: bool, notes: list[str]) -> float:
    """The last event, if first events run on so late that the file must have been cut there."""
    last, flag = float(second[:, 1].max()), option("as_of")
    if last - first[:, 1].max() >= np.quantile(second[:, 1] - first[:, 1], 0.9, method="lower"):
        notes.append(f"Every delay is taken to have had time to end. If not, give {flag}.")
        return np.inf
    day = np.datetime64(int(last) - 1, "D") if dated else f"day {last:g}"
    notes.append(f"The data are taken to end with their last event, on {day} ({flag}).")
    return last
