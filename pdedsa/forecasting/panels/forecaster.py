"""Forecasts of many places, made one at a time from what all of them have taught."""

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
from pdedsa.data.signal_kinds import IN_PEOPLE
from pdedsa.errors import InputError
from pdedsa.forecasting import learning, predict
from pdedsa.forecasting.learning import Learned, Related
from pdedsa.forecasting.learning.outlook import UNREVISED
from pdedsa.forecasting.learning.related import NOTHING
from pdedsa.forecasting.noise import RECENT
from pdedsa.forecasting.paths import Paths
from pdedsa.forecasting.predict import Drawn
from pdedsa.forecasting.request import MOST_DAYS, MOST_STALE, Request
from pdedsa.forecasting.result import Forecast
from pdedsa.forecasting.sources import adjusted_whole, series_of, unfitted
from pdedsa.forecasting.weeks import Adjusted, as_given, by_day, last_day
from pdedsa.inference.panels.fits import Fits
from pdedsa.inference.result import Fit
from pdedsa.notes import Note
from pdedsa.parallel import one_thread, run_blocks
from pdedsa.tables.text import listed

SECONDS = 0.03  # one place's forecast, roughly
EXACT, LEAST_COVERED = 0.02, 0.8  # shares of a total's recent counts: see `_as_total`

FitOf = Callable[[str], Fit]  # by place
Adjust = Callable[[str], list[Adjusted]]  # a place's readings, which are learned from


@dataclass(frozen=True)
class PanelForecaster:
    """What the places' forecasts share. It is small."""

    learned: Learned
    end: datetime.date  # of the newest data
    populations: Mapping[str, float]

    def draw(self, name: str, fit: Fit, request: Request) -> Drawn:
        """One place's runs. One that ended long ago is forecast from then."""
        if (self.end - (own := last_day(fit.cases))).days > MOST_STALE:
            last = own + datetime.timedelta(request.days)
            if any(each.start > last for each in request.scenarios):
                raise InputError(f"Its data end on {own}, too long before the scenarios start.")
            request = dataclasses.replace(request, last=last)
        return predict.draw(fit, request, self.learned, name, self.populations.get(name))

    def forecast(self, name: str, fit: Fit, request: Request) -> Forecast:
        """A total's has its parts' sum as its median. Only `forecast_each` sums path by path."""
        return predict.summarise(self.draw(name, fit, request))


@one_thread()
def learn(
    series: Panel,
    days: int,
    adjust: Adjust,
    *,
    populations: Mapping[str, float] | None = None,
    related: Related = NOTHING,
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
        related=related,
        readings=dict(zip(series, blocks, strict=True)),
    )
    end = max(map(last_day, series.values()))
    return PanelForecaster(learned, end, populations or {})


def learn_from(fits: Fits, days: int, adjust: Adjust | None, **options: Any) -> PanelForecaster:
    """As `learn`. Without `adjust`, each place's fit says what to undo."""
    adjust = adjust or functools.partial(_fitted, fits)
    return learn(fits.series, days, adjust, populations=fits.populations, **options)


def _fitted(fits: Fits, name: str) -> list[Adjusted]:
    if name in fits:
        return adjusted_whole(fits[name], fits.series[name])
    kind = next(iter(fits[next(iter(fits))].signals.values())).kind
    return unfitted(fits.series[name]) if kind == "counts" else [as_given(fits.series[name], kind)]


def forecast_each(
    fit_of: FitOf,
    names: list[str],
    series: Panel,
    forecaster: PanelForecaster,
    request: Request,
    **running: Any,
) -> Iterator[tuple[str, Forecast | str]]:
    """Each place's forecast, or why it has none, and last the total's. Only their sum is kept."""
    draw, total = functools.partial(_draw, forecaster, fit_of, request), series.total
    others, parts = [name for name in names if name != total], {*series.parts}
    summed, added = None, []
    for name, made in map_places(draw, others, seconds=SECONDS, **running):
        if isinstance(made, str):
            yield name, made
            continue
        if name in parts and made.kind in IN_PEOPLE and made.request.last == request.last:
            summed = made if summed is None else _sum(summed, made)
            added.append(name)
        yield name, predict.summarise(made)
    if total is not None and total in names:
        whole = summed and _as_total(summed, added, total, fit_of, series, forecaster)
        made = whole or attempt(draw, total)
        yield total, made if isinstance(made, str) else predict.summarise(made)


def _draw(forecaster: PanelForecaster, fit_of: FitOf, request: Request, name: str) -> Drawn:
    return forecaster.draw(name, fit_of(name), request)


def _sum(one: Drawn, other: Drawn) -> Drawn:
    """Path by path, over the runs and the days that both have."""

    def both(a: Floats, b: Floats) -> Floats:
        days = min(a.shape[1], b.shape[1])
        return a[:, -days:] + b[:, -days:]

    runs = {}
    for key, a in one.runs.items():
        if b := other.runs.get(key):
            rewrites = a.rewrites_the_past or b.rewrites_the_past
            runs[key] = Paths(both(a.trend, b.trend), both(a.values, b.values), rewrites)
    return dataclasses.replace(one, runs=runs)


def _as_total(
    summed: Drawn,
    names: list[str],
    total: str,
    fit_of: FitOf,
    series: Panel,
    forecaster: PanelForecaster,
) -> Drawn | None:
    """The total's runs, from the sum of those places'. It is scaled up for a few that it lacks."""
    cases, factor = series[total], 1.0
    if last_day(cases) != forecaster.end:
        return None
    said = f"This is the sum of the paths of {len(names):,} places."
    notes = [*summed.notes, Note(said, code="sum")]
    if lacking := [*sorted({*series.parts} - {total, *names}), *series.failures]:
        covered = sum(_recent(series[name]) for name in names) / max(_recent(cases), 1e-9)
        if covered < LEAST_COVERED:
            return None
        if covered < 1 - EXACT:
            factor = 1 / covered
            notes.append(f"It is raised by {factor - 1:.0%} for {listed(lacking)}.")
    if not summed.leads:
        try:
            cases = series_of(fit_of(total), summed.signal)
        except (InputError, KeyError):
            return None
    days = RECENT + (summed.request.last - last_day(cases)).days
    if any(run.values.shape[1] < days for run in summed.runs.values()):
        return None
    runs = {
        key: run._replace(trend=run.trend * factor, values=np.round(run.values[:, -days:] * factor))
        for key, run in summed.runs.items()
    }
    outlook = forecaster.learned.outlooks.get(total)
    revision = outlook.revision if outlook and summed.leads else UNREVISED
    return dataclasses.replace(
        summed, runs=runs, cases=cases, revision=revision, notes=notes, warnings=()
    )


def _recent(cases: Cases) -> float:
    return float(np.nansum(by_day(cases)[-MOST_STALE:]))
