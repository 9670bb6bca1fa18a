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
from pdedsa.data import Panel
from pdedsa.data.many import attempt, map_places
from pdedsa.data.signal_kinds import IN_PEOPLE
from pdedsa.data.splits import Split
from pdedsa.errors import InputError, option
from pdedsa.forecasting import learning, predict
from pdedsa.forecasting.learning import Learned, Related
from pdedsa.forecasting.learning.outlook import UNREVISED
from pdedsa.forecasting.learning.related import NOTHING
from pdedsa.forecasting.noise import RECENT
from pdedsa.forecasting.panels.sums import ADDITIVE, DiseaseSums, recent_total
from pdedsa.forecasting.paths import Paths
from pdedsa.forecasting.predict import Drawn
from pdedsa.forecasting.request import MOST_DAYS, MOST_STALE, Request
from pdedsa.forecasting.result import Forecast
from pdedsa.forecasting.sources import adjusted_whole, series_of, unfitted
from pdedsa.forecasting.weeks import Adjusted, as_given, last_day
from pdedsa.inference.panels.fits import Fits
from pdedsa.inference.result import Fit
from pdedsa.notes import Note
from pdedsa.parallel import one_thread, run_blocks
from pdedsa.tables.text import listed

SECONDS = 0.03  # one place's forecast, roughly
EXACT, LEAST_COVERED = 0.02, 0.8  # shares of a total's recent counts: see `_as_total`
# The correlation of forecasts' errors between diseases that have no places to learn it from. It was
# 0.3 to 0.5 for COVID-19, influenza and RSV in winter, and about the same between the US states.
TOGETHER = 0.4

FitOf = Callable[[str], Fit]  # by place
Adjust = Callable[[str], list[Adjusted]]  # a place's readings, which are learned from


@dataclass(frozen=True)
class PanelForecaster:
    """What the places' forecasts share. It is small."""

    learned: Mapping[str, Learned]  # by disease
    split: Split
    end: datetime.date  # of the newest data
    populations: Mapping[str, float]

    def draw(self, name: str, fit: Fit, request: Request) -> Drawn:
        """One place's runs. One that ended long ago is forecast from then."""
        if (self.end - (own := last_day(fit.cases))).days > MOST_STALE:
            last = own + datetime.timedelta(request.days)
            if any(each.start > last for each in request.scenarios):
                raise InputError(f"Its data end on {own}, too long before the scenarios start.")
            request = dataclasses.replace(request, last=last)
        return predict.draw(fit, request, self.learned_for(name), name, self.populations.get(name))

    def learned_for(self, name: str) -> Learned:
        """What the places of its disease have taught."""
        return self.learned[self.split.disease_of(name)]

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
    refuse_related(series, related)
    blocks = run_blocks(
        operator.call, adjust, list(series), label="Last days", seconds=SECONDS, **running
    )
    readings, end = dict(zip(series, blocks, strict=True)), max(map(last_day, series.values()))
    split, parts, learned = series.split, frozenset(series.parts), {}
    for disease, names in (diseases := split.by_disease(series)).items():
        own = {name: series[name] for name in names.values()}
        behind = min((end - max(map(last_day, own.values()))).days, MOST_STALE)
        total = series.total or split.total_of(disease)
        found = learning.learn(
            own,
            min(days + behind, MOST_DAYS),
            parts=parts - {total},
            total=total,
            related=related,
            readings=readings,
        )
        if len(own) == 1 < len(diseases):
            outlooks = {k: x._replace(shared=TOGETHER) for k, x in found.outlooks.items()}
            found = found._replace(outlooks=outlooks)
        learned[disease] = found
    return PanelForecaster(learned, split, end, populations or {})


def refuse_related(series: Panel, related: Related) -> None:
    """A history or an indicator has one series for each place, and so is of one disease."""
    if related.every and series.split.disease is not None and series.split.has_places:
        raise InputError(
            f"{option('history' if related.history else 'indicator')} is of one disease. Fit that "
            f"one alone, with {option('where')}, and give {option('by')} only its places."
        )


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
    sums: bool = False,
    capacities: Mapping[str, float] | None = None,
    **running: Any,
) -> Iterator[tuple[str, Forecast | str]]:
    """Each place's forecast, or why it has none, and last the totals'. Only sums are kept.

    With `sums`, that of each place's diseases follows the last of them. `capacities` are by place.
    """
    adding = DiseaseSums(series, {*names}, _with_another_disease)

    def summarised(name: str, made: Drawn | str) -> Forecast | str:
        if isinstance(made, str):
            return made
        level = (capacities or {}).get(adding.split.place_of(name), request.capacity)
        asked = dataclasses.replace(made.request, capacity=level)
        return predict.summarise(dataclasses.replace(made, request=asked))

    for name, made in _draw_each(fit_of, names, series, forecaster, request, **running):
        yield name, summarised(name, made)
        if not sums or (isinstance(made, Drawn) and made.kind not in ADDITIVE):
            continue
        own = made if isinstance(made, Drawn) and made.request.last == request.last else None
        for whole, added in adding.take(name, own):
            yield whole, summarised(whole, added)


def _draw_each(
    fit_of: FitOf,
    names: list[str],
    series: Panel,
    forecaster: PanelForecaster,
    request: Request,
    **running: Any,
) -> Iterator[tuple[str, Drawn | str]]:
    draw, split = functools.partial(_draw, forecaster, fit_of, request), series.split
    totals = {split.disease_of(x): x for x in names if x == series.total or x in split.totals}
    others, parts = [x for x in names if x not in totals.values()], {*series.parts}
    if split.disease is not None:  # so that a place's diseases are soon added up, and let go
        others.sort(key=split.place_of)
    summed: dict[str, Drawn] = {}
    added: dict[str, list[str]] = {}
    for name, made in map_places(draw, others, seconds=SECONDS, **running):
        yield name, made
        if isinstance(made, str) or (disease := split.disease_of(name)) not in totals:
            continue
        if name in parts and made.kind in IN_PEOPLE and made.request.last == request.last:
            summed[disease] = _sum(summed[disease], made) if disease in summed else made
            added.setdefault(disease, []).append(name)
    for disease, total in totals.items():
        some = summed.pop(disease, None)
        whole = some and _as_total(some, added[disease], total, fit_of, series, forecaster)
        yield total, whole or attempt(draw, total)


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


def _with_another_disease(one: Drawn, other: Drawn) -> Drawn:
    return dataclasses.replace(
        _sum(one, other),
        cases=Panel({"One disease": one.cases, "Another": other.cases}).summed(),
        incomplete=max(one.incomplete, other.incomplete),
        revision=UNREVISED,
        notes=[Note("This is the sum of the diseases' paths.", code="sum")],
        warnings=(),
    )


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
    others, disease = sorted({*series.parts} - {total, *names}), series.split.disease_of
    if lacking := [x for x in (*others, *series.failures) if disease(x) == disease(total)]:
        covered = sum(recent_total(series[x]) for x in names) / max(recent_total(cases), 1e-9)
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
    outlook = forecaster.learned_for(total).outlooks.get(total)
    revision = outlook.revision if outlook and summed.leads else UNREVISED
    return dataclasses.replace(
        summed, runs=runs, cases=cases, revision=revision, notes=notes, warnings=()
    )
