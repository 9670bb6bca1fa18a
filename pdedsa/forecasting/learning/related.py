"""Other series that inform a forecast: a history of earlier seasons, and indicators."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, Union

import numpy as np

from pdedsa._typing import Bools, Dates, Floats, Ints
from pdedsa.data import Cases
from pdedsa.errors import InputError, option
from pdedsa.forecasting.learning.arithmetic import known
from pdedsa.forecasting.request import MOST_STALE
from pdedsa.forecasting.weeks import last_day
from pdedsa.tables import roles
from pdedsa.tables.columns import Column
from pdedsa.tables.dates import DateColumn, parse_dates
from pdedsa.tables.days import WEEK, after
from pdedsa.tables.frames import is_frame
from pdedsa.tables.numbers import parse_numbers
from pdedsa.tables.reader import TableKind, read
from pdedsa.tables.text import fold, listed
from pdedsa.tables.wanted import DatedRows

if TYPE_CHECKING:
    import pandas as pd

FEWEST_WEEKS = {"history": 26, "indicator": 4}
FLOOR = 0.02  # of a series' mean so far, which is added before logs are taken
STALE = 2 * WEEK  # days by which an indicator may end before the data, and still say something

RelatedLike: TypeAlias = Union[str, os.PathLike[str], Mapping[str, Any], "pd.DataFrame"]
IndicatorsLike: TypeAlias = Union[RelatedLike, Sequence[RelatedLike]]  # noqa: UP007


@dataclass(frozen=True, eq=False)
class RelatedSeries:
    """Rows of a place's number among the `names`, a date and a value, in order of publication."""

    label: str  # for messages
    names: tuple[str, ...]
    places: Ints
    dates: Dates
    values: Floats
    as_of: Dates | None
    is_weekly: bool

    @classmethod
    def of(cls, cases: Cases, daily: Floats) -> RelatedSeries:
        """From another signal of a fit, and its values by day."""
        dates = after(np.datetime64(cases.origin), np.arange(len(daily)))
        return cls(cases.label, ("",), np.zeros(len(daily), int), dates, daily, None, False)

    @property
    def rows(self) -> tuple[object, ...]:
        """All that a forecast depends on."""
        return self.names, self.places, self.dates, self.values, self.as_of

    def known_on(self, date: np.datetime64, end: np.datetime64) -> RelatedSeries:
        """What was published by the `date`. Where that isn't stated, the rows up to `end`."""
        return self._only(self.dates <= end if self.as_of is None else self.as_of <= date)

    def at(self, place: str) -> RelatedSeries:
        """Only the rows of that place, if it has several and this is one of them."""
        if not place or len(self.names) == 1:
            return self
        if (row := self.rows_of([place])[0]) < 0:
            raise InputError(f"{self.label} has no place {place!r}. It has {listed(self.names)}.")
        kept = self._only(self.places == row)
        return dataclasses.replace(kept, names=("",), places=kept.places * 0)

    def _only(self, kept: Bools) -> RelatedSeries:
        as_of = None if self.as_of is None else self.as_of[kept]
        rows = {x: getattr(self, x)[kept] for x in ("places", "dates", "values")}
        return dataclasses.replace(self, as_of=as_of, **rows)

    def rows_of(self, places: Sequence[str]) -> Ints:
        """Each place's number among the `names`, or -1. A lone series is that of every place."""
        if len(self.names) == 1 and (len(places) == 1 or not self.names[0]):
            return np.zeros(len(places), int)
        numbers = {_key(self.names[k]): k for k in np.unique(self.places)}
        return np.array([numbers.get(_key(place), -1) for place in places])

    def logs(self, places: Sequence[str], ends: Dates) -> Floats:
        """For the weeks with those ends. A place that it lacks has the mean course of the rest."""
        cells = self.places * 10**7 + self.dates.astype(np.int64) + 10**6
        rows = len(cells) - 1 - np.unique(cells[::-1], return_index=True)[1]  # the newest versions
        days, weeks = (self.dates[rows] - ends[0]).astype(np.int64), len(ends)
        # A week goes to the nearest of ours. Days count once their week is over.
        week = (days + (WEEK // 2 if self.is_weekly else WEEK - 1)) // WEEK
        kept = (week >= 0) & (week < weeks) & ~np.isnan(self.values[rows])
        kept &= self.is_weekly | (WEEK * week <= days.max(initial=0) + 1)
        cells, size = (self.places[rows] * weeks + week)[kept], len(self.names) * weeks
        counts = np.bincount(cells, minlength=size)
        means = np.bincount(cells, self.values[rows][kept], size) / np.where(counts, counts, np.nan)
        logs, own = logs_of(means.reshape(-1, weeks)), self.rows_of(places)
        return np.where(own[:, None] >= 0, logs[own], index_of(logs))


class Related(NamedTuple):
    """All that a forecast is given beside its own data."""

    history: RelatedSeries | None = None
    indicators: tuple[RelatedSeries, ...] = ()

    @classmethod
    def read(cls, history: RelatedLike | None, indicator: IndicatorsLike | None) -> Related:
        """From files or frames of `date,value`, perhaps with `location` and `as_of`."""
        several = indicator if isinstance(indicator, list | tuple) else [indicator]
        return cls(
            None if history is None else _read(history, "history"),
            tuple(_read(x, "indicator") for x in several if x is not None),
        )

    @property
    def every(self) -> tuple[RelatedSeries, ...]:
        return (self.history, *self.indicators) if self.history else self.indicators

    def known_on(self, date: np.datetime64, end: np.datetime64) -> Related:
        """See `RelatedSeries.known_on`."""
        history = self.history and self.history.known_on(date, end)
        return Related(history, tuple(x.known_on(date, end) for x in self.indicators))

    def at(self, place: str) -> Related:
        """For a single series, which is that of this place. A history need not have it."""
        history = self.history
        if history is not None and history.rows_of([place])[0] >= 0:
            history = history.at(place)
        return Related(history, tuple(x.at(place) for x in self.indicators))

    def unmatched(
        self, places: Sequence[str], first: np.datetime64, last: np.datetime64
    ) -> Iterator[str]:
        """What indicators lack of data from `first` to `last`. One of no use at all is refused."""
        for each in self.indicators:
            dates = each.dates[~np.isnan(each.values)]
            span = f"runs from {dates.min()} to {dates.max()}" if len(dates) else "is empty"
            if not np.any((dates >= first) & (dates <= last)):
                raise InputError(
                    f"{each.label} {span}, and the data from {first} to {last}. They have no date "
                    f"in common. Earlier seasons go in {option('history')}."
                )
            lacking = [x for x, row in zip(places, each.rows_of(places), strict=True) if row < 0]
            theirs = f"Its places are {listed(each.names)}."
            if len(lacking) == len(places) > 1 and len(each.names) > 1:
                raise InputError(f"{each.label} has none of the places {listed(lacking)}. {theirs}")
            if lacking:
                fault = f"has no rows for {listed(lacking)}"
                if not any(lacking):
                    fault = f"has several places, and no {option('location')} chooses one"
                yield f"{each.label} {fault}, so the mean of all stands in. {theirs}"
            rows, ends = each.rows_of(places), np.full(len(each.names), dates.min())
            np.maximum.at(ends, each.places[~np.isnan(each.values)], dates)
            is_stale = (rows >= 0) & (ends[rows] <= after(last, -STALE))
            if dates.max() <= after(last, -STALE):
                yield f"{each.label} {span}, and the data to {last}. It only shows the seasons."
            elif is_stale.any():
                stale = [f"{places[k]} ({ends[rows[k]]})" for k, x in enumerate(is_stale) if x]
                yield f"{each.label} ends before {last} for {listed(stale)}, and is no help there."

    def beside(self, series: Mapping[str, Cases]) -> tuple[Related, tuple[str, ...]]:
        """What a forecast from the end of these series may know of them, and what is `unmatched`.

        Data that were cut off at a date, or that the indicators outlast by weeks, are of the past.
        """
        newest = max(series.values(), key=last_day)
        first, last = min(x.origin for x in series.values()), np.datetime64(last_day(newest))
        said = tuple(self.unmatched(list(series), np.datetime64(first), last))
        outlast = any(np.any(x.dates > after(last, MOST_STALE)) for x in self.indicators)
        if newest.cut_off is None and not outlast:
            return self, said
        return self.known_on(np.datetime64(newest.as_of or last_day(newest)), last), said


NOTHING = Related()


def logs_of(values: Floats) -> Floats:
    """Of a table (places, weeks) in any units. No week has a say in those before it."""
    values = np.maximum(values, 0)
    mean = known(values).cumsum(axis=1) / np.maximum((~np.isnan(values)).cumsum(axis=1), 1)
    return np.log(np.where(mean > 0, values + FLOOR * mean, np.nan))


def index_of(logs: Floats) -> Floats:
    """The course of all places together, from their mean growth in each week."""
    growth = np.diff(logs, prepend=np.nan).clip(-1, 1)
    mean = known(growth).sum(axis=0) / np.maximum(np.sum(~np.isnan(growth), axis=0), 1)
    return np.where(np.isnan(logs).all(axis=0), np.nan, mean.cumsum())


def _read(given: object, role: str) -> RelatedSeries:
    if not (isinstance(given, str | os.PathLike | Mapping) or is_frame(given)):
        raise InputError(
            f"{option(role)} takes a file or a data frame with the columns date and value, "
            f"not this {type(given).__name__}."
        )
    file = given.get("file") if isinstance(given, Mapping) else given
    name = os.path.basename(file) if isinstance(file, str | os.PathLike) else ""
    label = f"The {role} {name}".strip()
    return read(TableKind(None), given, lambda source: _from_rows(source, role, label), {})


def _from_rows(source: DatedRows, role: str, label: str) -> RelatedSeries:
    located, valued, published = _choose(source, role)
    days = after(source.dates.checked(source.rows), WEEK - 1 if source.dates.weeks else 0)
    separator, decimal = source.table.separator, source.keys.decimal
    numbers = parse_numbers(valued, separator=separator, decimal=decimal, counts=False)
    values = numbers.checked(source.rows)
    as_of = published.checked(source.rows) if published else days
    places = np.asarray(located.codes[source.rows] if located else np.zeros(len(days)), np.int64)
    rows = np.flatnonzero(~np.isnat(days) & ~np.isnat(as_of))
    rows = rows[np.lexsort((days[rows], places[rows], as_of[rows]))]
    keys = np.array([places, days.astype(np.int64), as_of.astype(np.int64)])[:, rows]
    clash = ~np.diff(keys).any(axis=0) & (np.abs(np.diff(values[rows])) > 0)
    if clash.any():
        row = rows[clash.argmax()]
        others = [x.name for x in roles.free(source, valued) if x is not located]
        raise InputError(
            f"there are several values for {days[row]}"
            + (f" in {located.values[places[row]]}" if located else "")
            + f". Give one series as the {role}"
            + (f": do the rows differ in {listed(others)}?" if others else ".")
        )
    weeks = np.unique(days[rows][values[rows] > 0].astype(np.int64) // WEEK)
    if (pairs := int(np.sum(np.diff(weeks) == 1))) < FEWEST_WEEKS[role]:
        raise InputError(
            f"the {role} needs daily or weekly values above 0 for {FEWEST_WEEKS[role]} weeks or "
            f"more. It has {pairs} weeks that follow on another."
        )
    is_weekly = np.median(np.diff(np.unique(days[rows])).astype(int)) >= WEEK
    return RelatedSeries(
        label,
        tuple(located.values) if located else ("",),
        places[rows],
        days[rows],
        values[rows],
        as_of[rows] if published else None,
        bool(is_weekly),
    )


def _choose(source: DatedRows, role: str) -> tuple[Column | None, Column, DateColumn | None]:
    """The columns of locations, values and dates of publication."""
    places, version = source.table.find("location"), source.table.find("as_of")
    free = [x for x in roles.free(source) if x is not places and x is not version]
    named = [x for x in free if fold(x.name) == "value"]
    numeric = [x for x in roles.numeric(source) if x in free]
    values = roles.the_column(source, f"values of the {role}", named, numeric)
    labels = [x for x in free if x is not values and x.kind == "text" and len(x.values) > 1]
    published = source.reported or (parse_dates(version) if version else None)
    return places or (labels[0] if len(labels) == 1 else None), values, published


def _key(name: str) -> str:
    return fold(name).lstrip("0")
