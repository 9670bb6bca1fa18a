"""The usual growth at each time of the year, from earlier years of any related series."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.errors import InputError, option
from pdedsa.forecasting.learning.arithmetic import known
from pdedsa.tables.columns import Column
from pdedsa.tables.dates import parse_dates
from pdedsa.tables.days import WEEK, after
from pdedsa.tables.frames import is_frame
from pdedsa.tables.numbers import parse_numbers
from pdedsa.tables.table import Table, naming, read_table
from pdedsa.tables.text import fold, listed

if TYPE_CHECKING:
    import pandas as pd

YEAR = 365.2425
SMOOTHING = 5.0  # days: the sd of the weights on other years' weeks, by their time of the year
UNSEEN_YEARS = 1.5  # of no growth join the mean, so that one year is not yet a season
FASTEST = 0.7  # a week's log growth counts as no more than this
FEWEST_WEEKS = 26
MOST_YEARS = 40

HistoryLike: TypeAlias = Union[str, os.PathLike[str], "pd.DataFrame", "History"]


@dataclass(frozen=True, eq=False)
class History:
    """Earlier seasons: the mean value in each week that ends on `ends`, a row a location."""

    names: tuple[str, ...]
    ends: Dates
    values: Floats

    def usual_growth(self, places: Sequence[str], last: np.datetime64, at: Dates) -> Floats:
        """Row 0 is the mean over the locations; then each place's excess over it, or zeros.

        Where some locations are among the `places`, the others are left out, as is every week
        that ends after `last`.
        """
        seen = self.ends <= last
        begun = np.sum(~np.isnan(self.values[:, seen]), axis=1)
        rows = {_key(name): k for k, name in enumerate(self.names) if begun[k]}
        own = {k: rows[_key(x)] for k, x in enumerate(places) if _key(x) in rows}
        values = self.values[list(own.values()) if own else slice(None)][:, seen]
        growth = np.diff(np.log(np.where(values > 0, values, np.nan)), prepend=np.nan)
        growth = np.clip(growth, -FASTEST, FASTEST)
        count = np.sum(~np.isnan(growth), axis=0)
        mean = known(growth).sum(axis=0) / np.where(count, count, np.nan)
        table = np.full((1 + len(places), len(mean)), np.nan)
        table[0] = mean
        if own:
            table[[1 + k for k in own]] = growth - mean
        return usual_growth(table, self.ends[seen], at)


def usual_growth(growth: Floats, ends: Dates, at: Dates) -> Floats:
    """Each row's mean growth, in earlier years, at the time of year of the weeks that end `at`."""
    days = (at - ends[:, None]).astype(float)
    apart = (days + YEAR / 2) % YEAR - YEAR / 2
    near = (days > YEAR / 2) & (np.abs(apart) < 4 * SMOOTHING)
    weights = np.zeros(days.shape)
    weights[near] = np.exp(-0.5 * (apart[near] / SMOOTHING) ** 2)
    weights *= WEEK / (SMOOTHING * np.sqrt(2 * np.pi))
    total = known(np.clip(growth, -FASTEST, FASTEST)) @ weights
    return total / (~np.isnan(growth) @ weights + UNSEEN_YEARS)


def read_history(given: HistoryLike) -> History:
    """From a file or a frame of `date,value`, daily or weekly, with an optional `location`."""
    if isinstance(given, History):
        return given
    if not (isinstance(given, str | os.PathLike) or is_frame(given)):
        raise InputError(
            f"{option('history')} takes a file or a data frame with the columns date and value, "
            f"not this {type(given).__name__}."
        )
    with naming(given):
        return _from_table(read_table(given))


def _from_table(table: Table) -> History:
    dated, values, places = _choose(table.columns)
    dates = parse_dates(dated)
    days = after(dates.checked(), WEEK - 1 if dates.weeks else 0)
    numbers = parse_numbers(values, separator=table.separator, counts=False).checked()
    kept = ~np.isnat(days) & ~np.isnan(numbers)
    names = tuple(places.values) if places else ("",)
    codes = places.codes[kept] if places else 0
    first, last = np.sort(days[kept])[[0, -1]] if kept.any() else np.zeros(2, days.dtype)
    last = after(last, (first - last).astype(int) % WEEK)  # so later dates move no week
    back = np.minimum((last - days[kept]).astype(np.int64) // WEEK, MOST_YEARS * 52)
    weeks = int(back.max(initial=0)) + 1
    cells, size = codes * weeks + weeks - 1 - back, len(names) * weeks
    counts = np.bincount(cells, minlength=size)
    means = np.bincount(cells, numbers[kept], size) / np.where(counts, counts, np.nan)
    means = means.reshape(-1, weeks)
    pairs = int(np.sum(np.any((means[:, 1:] > 0) & (means[:, :-1] > 0), axis=0)))
    if pairs < FEWEST_WEEKS:
        raise InputError(
            f"a history needs daily or weekly values above 0 for {FEWEST_WEEKS} weeks or more, to "
            f"show a season. It has {pairs} weeks that follow on another."
        )
    return History(names, after(last, WEEK * np.arange(1 - weeks, 1)), means)


def _choose(columns: list[Column]) -> tuple[Column, Column, Column | None]:
    """The columns of dates, values and locations."""
    named = {fold(column.name): column for column in columns}
    places = named.get("location")
    dated = named.get("date") or next((x for x in columns if x.kind == "date"), None)
    rest = [x for x in columns if x is not places and x is not dated]
    numeric = [x for x in rest if x.kind == "number"]
    values = named.get("value") or (numeric[0] if len(numeric) == 1 else None)
    if dated is None or values is None:
        raise InputError(
            "a history needs the columns date and value, and may have location. It has "
            f"{listed([column.name for column in columns])}."
        )
    labels = [x for x in rest if x.kind == "text" and len(x.values) > 1]
    return dated, values, places or (labels[0] if len(labels) == 1 else None)


def _key(name: str) -> str:
    return fold(name).lstrip("0")
