"""Adds up the diseases of each place, path by path, as their forecasts come."""

import functools
from collections.abc import Callable, Collection, Iterator
from typing import Generic, TypeVar

import numpy as np

from pdedsa.data import Cases, Panel
from pdedsa.data.many import attempt
from pdedsa.data.signal_kinds import IN_PEOPLE
from pdedsa.forecasting.request import MOST_STALE
from pdedsa.forecasting.weeks import by_day
from pdedsa.tables.text import listed

T = TypeVar("T")

# Within one place, rates and proportions are of the same people or visits. Tests are not.
ADDITIVE = (*IN_PEOPLE, "rate", "proportion")
NEGLIGIBLE = 0.02  # of the recent counts, which a sum may lack


class DiseaseSums(Generic[T]):
    """`members` are the series of each sum by its name, and `split` knows those names too."""

    def __init__(self, series: Panel, expected: Collection[str], add: Callable[[T, T], T]) -> None:
        self._series, self._add = series, add
        self.split, self.members = series.split.with_sums(series.names)
        self._sum_of = {name: whole for whole, names in self.members.items() for name in names}
        self._awaited = {k: {*filter(expected.__contains__, x)} for k, x in self.members.items()}
        self._given: dict[str, dict[str, T]] = {}

    def take(self, name: str, paths: T | None) -> Iterator[tuple[str, T | str]]:
        """One of the `expected` series' paths, if it has any that can be added.

        Yields its sum, or why there is none, if this was the last that the sum awaited.
        """
        if (whole := self._sum_of.get(name)) is None:
            return
        if paths is not None:
            self._given.setdefault(whole, {})[name] = paths
        self._awaited[whole].discard(name)
        if self._awaited[whole]:
            return
        given, series = self._given.pop(whole, {}), self._series
        lacking = [x for x in self.members[whole] if x not in given]
        sizes = {x: recent_total(series[x]) if x in series else np.inf for x in self.members[whole]}
        if given and sum(sizes[x] for x in lacking) <= NEGLIGIBLE * sum(sizes[x] for x in given):
            each = [given[x] for x in sorted(given)]
            yield whole, attempt(lambda _: functools.reduce(self._add, each), whole)
        else:
            diseases = listed(map(self.split.disease_of, lacking))
            yield whole, f"There is no forecast of {diseases} for these days that can be added."


def recent_total(cases: Cases) -> float:
    """That of its last weeks."""
    return float(np.nansum(by_day(cases)[-MOST_STALE:]))
