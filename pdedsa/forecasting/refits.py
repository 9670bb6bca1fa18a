"""One date of a back-test: the data as they then stood, a fit of each place, and its forecast."""

import contextlib
import dataclasses
import datetime
import functools
import itertools
import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Cases, Panel
from pdedsa.data.many import place_generator
from pdedsa.errors import InputError
from pdedsa.forecasting import scores
from pdedsa.forecasting.learning import Related
from pdedsa.forecasting.panels.forecaster import forecast_each, learn
from pdedsa.forecasting.request import Request
from pdedsa.forecasting.result import Forecast, daily_paths
from pdedsa.forecasting.sources import planned
from pdedsa.forecasting.weeks import (
    Adjusted,
    by_day,
    day_of,
    in_weeks,
    last_day,
    last_saturday,
    weekly_totals,
)
from pdedsa.inference.delay_prior import with_delay_prior
from pdedsa.inference.fitting import sampled
from pdedsa.inference.problem import Problem
from pdedsa.inference.result import Fit
from pdedsa.nowcasting import nowcast, score_nowcast
from pdedsa.nowcasting.completeness import as_shown
from pdedsa.observation.streams import Streams
from pdedsa.parallel import generator
from pdedsa.tables.days import WEEK, after
from pdedsa.tables.privacy import reason

WINDOW = 26 * WEEK  # days that a refit takes; what is learned comes from all of them
DRAWS = 400  # a refit is one short run: the forecast's own spread dwarfs what a longer one gains
PATHS, NOWCAST_PATHS = 2000, 500
KEPT_FITS = 64


class Refits(NamedTuple):
    """What every date shares."""

    series: Panel  # of the signal that is scored
    problems: Mapping[str, Problem]  # by place. They differ only in the population and in tables
    weeks: int
    seed: int
    related: Related
    truth: Mapping[str, Floats]  # each place's final count by day, NaN where it can't be scored
    whole_weeks: bool  # whether days that are unknown there are forecast all the same
    streams: Streams | None  # all the signals, where there are several
    signal: str | None
    kind: str  # of that signal


class Refit(NamedTuple):
    """One place on one date: the quantiles of each week after the date `end`, or why it has none.

    `nowcast` holds the scores of its nowcast, unless another model's scores say what is scored.
    """

    failure: str = ""
    end: str = ""
    model: Sequence[list[float]] = ()
    baseline: Sequence[list[float]] = ()
    nowcast: Sequence[dict[str, Any]] = ()


def as_panel(series: Cases | Panel, name: str) -> Panel:
    return series if isinstance(series, Panel) else Panel({name: series})


def refit(job: Refits, task: tuple[str, tuple[str, ...]]) -> dict[str, np.ndarray]:
    """A `Refit` of each of the task's places, as JSON in the array that a checkpoint holds."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        made = dict(_refits(job, np.datetime64(task[0], "D"), task[1]))
    return {"json": np.frombuffer(json.dumps(made, default=str).encode(), np.uint8)}


def unpacked(block: Mapping[str, np.ndarray]) -> dict[str, Refit]:
    """By place, from what `refit` gave."""
    return {name: Refit(*x) for name, x in json.loads(block["json"].tobytes()).items()}


def _refits(job: Refits, date: np.datetime64, names: Sequence[str]) -> Iterator[tuple[str, Refit]]:
    # The seeds depend on the date and the place alone, and not on which other dates there are.
    seed = int(generator(job.seed, date.astype(object).toordinal()).integers(2**63))
    try:
        known = job.series.known_on(date)
        forecasts = _forecasts(job, known, [x for x in names if x in known], date, seed)
    except InputError as error:
        yield from dict.fromkeys(names, Refit(reason(error))).items()
        return
    for name, forecast in itertools.chain(known.failures.items(), forecasts):
        if name in names:
            if isinstance(forecast, str):
                made = Refit(forecast)
            else:
                made = _quantiles(job, name, date, known[name], forecast, seed)
            if name in known and known[name].reports is not None and not job.whole_weeks:
                with contextlib.suppress(InputError):  # too few versions so far
                    then = nowcast(known[name], paths=NOWCAST_PATHS, seed=seed)
                    made = made._replace(nowcast=score_nowcast(then, job.series[name]))
            yield name, made


def _forecasts(
    job: Refits, known: Panel, names: list[str], date: np.datetime64, seed: int
) -> Iterator[tuple[str, Forecast | str]]:
    streams = None if job.streams is None else job.streams.known_on(date)
    first = known if streams is None else as_panel(streams.series(), next(iter(known)))
    end = max(map(last_day, first.values()))
    last = max(_end_of_the_past(known[name], date) for name in names or known)
    days = max(int((last - np.datetime64(end)).astype(int)) + job.weeks * WEEK, 1)
    disease = job.series.split.disease_of
    shared = {disease(name): x for name, x in reversed([*job.problems.items()])}
    shared = {name: x.with_dates_in(datetime.date.min, end) for name, x in shared.items()}

    # A place that is fitted for its reporting's sake is not fitted again, if they are few.
    @functools.lru_cache(KEPT_FITS)
    def fit(name: str) -> Fit:
        if name not in job.problems:
            raise InputError("It can't be fitted.")
        data = first[name] if streams is None else streams.at(name)
        own_seed = int(place_generator(seed, name).integers(2**63))
        return _fit(job.problems[name].known_on(date, data), first[name], own_seed)

    def reporting(name: str) -> list[Adjusted]:
        return planned(first, shared.get(disease(name)) or next(iter(shared.values())), fit, name)

    related = job.related.known_on(date, np.datetime64(end))
    places = learn(first, days, reporting, related=related, workers=1)
    request = Request.of(
        end, days, paths=PATHS, seed=seed, signal=job.signal, beside=False, scored=True
    )
    return forecast_each(fit, [x for x in names if x in first], first, places, request, workers=1)


def _end_of_the_past(past: Cases, date: np.datetime64) -> np.datetime64:
    """The last day of the last whole week. With report dates, that may be well before `date`."""
    if past.reports is None:
        return date
    day = past.days - 1 if past.spacing == WEEK else last_saturday(past)
    return after(np.datetime64(past.origin), day)


def _fit(problem: Problem, cases: Cases, seed: int) -> Fit:
    """A short run, on the last weeks if those will do. `cases` are the first signal's."""
    if not problem.needs_all_days:
        recent = cases.between(after(cases.dates[-1], 1 - WINDOW))
        cases = recent if recent.total > 0 else cases
    if not cases.total > 0:
        raise InputError("All the counts so far are zero.")
    data = problem.data.between(cases.dates[0]) if isinstance(problem.data, Streams) else cases
    method = problem.method
    if method.name == "mcmc":
        method = dataclasses.replace(method, settings={**method.settings, "draws": DRAWS})
    problem = dataclasses.replace(problem, data=data, method=method)
    problem = with_delay_prior(problem.with_dates_in(cases.origin, last_day(cases)))
    return sampled(problem, seed, quick=True, workers=1)


def _quantiles(
    job: Refits, name: str, date: np.datetime64, past: Cases, forecast: Forecast, seed: int
) -> Refit:
    """Those of the model and of the baseline, for the days that can be scored."""
    end, kind = _end_of_the_past(past, date), job.kind
    day = day_of(past, end)
    totals = weekly_totals(in_weeks(padded(by_day(past, kind), day + 1), day), kind)
    paths = daily_paths(forecast, end)[:, : job.weeks * WEEK]
    if np.isnan(totals).all() or paths.shape[1] < job.weeks * WEEK:
        return Refit("Too few of the last days are known.")
    known = ~np.isnan(ahead(job.truth[name], day_of(job.series[name], end), job.weeks))
    known |= job.whole_weeks
    weekly = (paths.reshape(PATHS, job.weeks, WEEK) * known).sum(axis=2)
    baseline = scores.baseline(totals, job.weeks, generator(seed), american=past.spacing == WEEK)
    if kind == "counts":
        baseline *= known.mean(axis=1)[:, None]
    else:
        weekly /= np.maximum(known.sum(axis=1), 1)
    return Refit("", str(end), scores.hub_quantiles(weekly).tolist(), baseline.tolist())


def final_counts(cases: Cases, kind: str) -> Floats:
    """By day, with NaN on the last days if their report dates show them to be incomplete."""
    daily = by_day(cases, kind)
    if cases.reports is not None and not cases.reports.snapshots and (last := as_shown(cases)):
        daily[last.unknown | (last.shares < 0.95)] = np.nan
    return daily


def padded(daily: Floats, days: int) -> Floats:
    return np.append(daily, np.full(days, np.nan))[:days]


def ahead(daily: Floats, day: int, weeks: int) -> Floats:
    """The counts of the weeks after a day, shape (weeks, 7). A week past the data is unknown."""
    daily = daily[day + 1 :]
    return padded(daily[: len(daily) // WEEK * WEEK], weeks * WEEK).reshape(weeks, WEEK)
