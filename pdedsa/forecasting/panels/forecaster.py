"""Forecasts of many places, made one at a time from what all of them have taught."""

from __future__ import annotations

import dataclasses
import datetime
import functools
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Cases, Panel
from pdedsa.data.many import attempt, map_places
from pdedsa.errors import InputError
from pdedsa.forecasting import learning, predict
from pdedsa.forecasting.learning import Adjustment, HistoryLike, Learned, read_history
from pdedsa.forecasting.noise import RECENT
from pdedsa.forecasting.paths import Paths
from pdedsa.forecasting.predict import Drawn
from pdedsa.forecasting.request import MOST_DAYS, MOST_STALE, Request
from pdedsa.forecasting.result import Forecast
from pdedsa.forecasting.sources import as_fitted, as_planned, series_of, shown_shares
from pdedsa.forecasting.weeks import by_day, last_day
from pdedsa.inference.panels.fits import Fits
from pdedsa.inference.problem import Problem
from pdedsa.inference.result import Fit
from pdedsa.notes import Note
from pdedsa.observation.signal import IN_PEOPLE
from pdedsa.parallel import one_thread, run_blocks
from pdedsa.tables.text import listed

SECONDS = 0.03  # one place's forecast, roughly
EXACT, LEAST_COVERED = 0.02, 0.8  # shares of a total's recent counts: see `_Sum.as_total`

Adjust = Callable[[str], Adjustment]  # what to undo in a place's counts before learning from them


@dataclass(frozen=True)
class PanelForecaster:
    """What the places' forecasts share. It is small."""

    learned: Learned | None
    end: datetime.date  # of the newest data
    populations: Mapping[str, float]

    def draw(self, name: str, fit: Fit, request: Request) -> tuple[Drawn, Request]:
        """One place's runs, and its request: one that ended long ago is forecast from then."""
        if (self.end - (own := last_day(fit.cases))).days > MOST_STALE:
            last = own + datetime.timedelta(request.days)
            if any(each.start > last for each in request.scenarios):
                raise InputError(f"Its data end on {own}, too long before the scenarios start.")
            request = dataclasses.replace(request, last=last)
        with one_thread():
            population = self.populations.get(name)
            return predict.draw(fit, request, self.learned, name, population), request

    def forecast(self, name: str, fit: Fit, request: Request) -> Forecast:
        """A total's has its parts' sum as its median. Only `forecast_each` sums path by path."""
        return predict.summarise(*self.draw(name, fit, request))


@one_thread()
def learn(
    series: Panel,
    days: int,
    adjust: Adjust,
    *,
    populations: Mapping[str, float] | None = None,
    history: HistoryLike | None = None,
    **running: Any,
) -> PanelForecaster:
    """From each place's whole series, for forecasts of up to so many days.

    `running` is the `workers` and `executor` of `run_blocks`.
    """
    blocks = run_blocks(
        operator.call, adjust, list(series), label="Last days", seconds=SECONDS, **running
    )
    learned = learning.learn(
        series,
        min(days, MOST_DAYS),
        parts=frozenset(series.parts) - {series.total},
        total=series.total,
        history=None if history is None else read_history(history),
        adjustments=dict(zip(series, blocks, strict=True)),
    )
    end = max(map(last_day, series.values()))
    return PanelForecaster(learned, end, populations or {})


def learn_from(fits: Fits, days: int, adjust: Adjust | None, **options: Any) -> PanelForecaster:
    """As `learn`. Without `adjust`, each place's fit says what to undo."""
    adjust = adjust or functools.partial(_fitted, fits)
    return learn(fits.series, days, adjust, populations=fits.populations, **options)


def _fitted(fits: Fits, name: str) -> Adjustment:
    if name in fits:
        return as_fitted(fits[name])
    return Adjustment(shown_shares(fits.series[name]))


def planned(series: Panel, problem: Problem, fit_of: Callable[[str], Fit], name: str) -> Adjustment:
    """What to undo in a place that is not fitted yet. All places' problems state the same."""
    return as_planned(series[name], problem, functools.partial(fit_of, name))


def forecast_each(
    fit_of: Callable[[str], Fit],
    names: list[str],
    series: Panel,
    forecaster: PanelForecaster,
    request: Request,
    **running: Any,
) -> Iterator[tuple[str, Forecast | str]]:
    """Each place's forecast, or why it has none, and last the total's. Only their sum is kept."""
    draw, total = functools.partial(_draw, forecaster, fit_of, request), series.total
    others, parts, summed = (name for name in names if name != total), {*series.parts}, _Sum()
    for name, made in map_places(draw, others, seconds=SECONDS, **running):
        if not isinstance(made, str) and name in parts and made[1].last == request.last:
            summed.add(name, made[0])
        yield name, made if isinstance(made, str) else predict.summarise(*made)
    if total is not None and total in names:
        made = summed.as_total(total, fit_of, series, forecaster, request) or attempt(draw, total)
        yield total, made if isinstance(made, str) else predict.summarise(*made)


def _draw(
    forecaster: PanelForecaster, fit_of: Callable[[str], Fit], request: Request, name: str
) -> tuple[Drawn, Request]:
    return forecaster.draw(name, fit_of(name), request)


class _Sum:
    """The parts' paths, added up path by path."""

    def __init__(self) -> None:
        self.drawn: Drawn | None = None
        self.names: list[str] = []

    def add(self, name: str, drawn: Drawn) -> None:
        if drawn.kind not in IN_PEOPLE:
            return
        self.names.append(name)
        if self.drawn is None:
            self.drawn = drawn
            return
        runs = {k: _added(x, drawn.runs[k]) for k, x in self.drawn.runs.items() if k in drawn.runs}
        self.drawn = dataclasses.replace(self.drawn, runs=runs)

    def as_total(
        self,
        total: str,
        fit_of: Callable[[str], Fit],
        series: Panel,
        forecaster: PanelForecaster,
        request: Request,
    ) -> tuple[Drawn, Request] | None:
        """The total's runs. Where parts are missing the others are scaled up, within reason."""
        cases, drawn = series[total], self.drawn
        if drawn is None or last_day(cases) != forecaster.end:
            return None
        lacking = [*sorted({*series.parts} - {total, *self.names}), *series.failures]
        said = f"This is the sum of the paths of {len(self.names):,} places."
        notes: list[str] = [Note(said, code="sum")]
        factor = 1.0
        if lacking:
            covered = sum(_recent(series[name]) for name in self.names) / max(_recent(cases), 1e-9)
            if covered < LEAST_COVERED:
                return None
            if covered < 1 - EXACT:
                factor = 1 / covered
                notes.append(f"It is raised by {factor - 1:.0%} for {listed(lacking)}.")
        if not drawn.leads:
            try:
                cases = series_of(fit_of(total), drawn.signal)
            except (InputError, KeyError):
                return None
        days = RECENT + (request.last - last_day(cases)).days
        if any(run.values.shape[1] < days for run in drawn.runs.values()):
            return None
        runs = {
            key: run._replace(
                trend=run.trend * factor, values=np.round(run.values[:, -days:] * factor)
            )
            for key, run in drawn.runs.items()
        }
        learned = forecaster.learned if drawn.leads else None
        revision = learned.outlooks[total].revision if learned else 1.0
        changes: Any = {"runs": runs, "cases": cases, "revision": revision, "warnings": ()}
        return dataclasses.replace(drawn, notes=(*drawn.notes, *notes), **changes), request


def _added(one: Paths, other: Paths) -> Paths:
    """Over the days that both have."""

    def both(a: Floats, b: Floats) -> Floats:
        days = min(a.shape[1], b.shape[1])
        return a[:, -days:] + b[:, -days:]

    rewrites = one.rewrites_the_past or other.rewrites_the_past
    return Paths(both(one.trend, other.trend), both(one.values, other.values), rewrites)


def _recent(cases: Cases) -> float:
    return float(np.nansum(by_day(cases)[-MOST_STALE:]))
