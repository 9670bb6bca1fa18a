"""One date of a back-test: the data as they then stood, a fit of each place, and its forecast."""

import dataclasses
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
from pdedsa.forecasting.learning import History
from pdedsa.forecasting.panels.forecaster import forecast_each, learn, planned
from pdedsa.forecasting.request import Request
from pdedsa.forecasting.result import Forecast, daily_paths
from pdedsa.forecasting.sources import shown_shares
from pdedsa.forecasting.weeks import (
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
    history: History | None
    truth: Mapping[str, Floats]  # each place's final count by day, NaN where it can't be scored
    whole_weeks: bool  # whether days that are unknown there are forecast all the same
    streams: Streams | None  # all the signals, where there are several
    signal: str | None
    kind: str  # of that signal


class Refit(NamedTuple):
    """One place on one date: the quantiles of each week after the date `end`, or why it has none.

    `nowcast` holds scores as JSON, unless another model's scores say what is scored.
    """

    failure: str = ""
    end: str = ""
    model: Floats = np.zeros(0)
    baseline: Floats = np.zeros(0)
    nowcast: str = "[]"


def as_panel(series: Cases | Panel, name: str) -> Panel:
    return series if isinstance(series, Panel) else Panel({name: series})


def refit(job: Refits, task: tuple[str, tuple[str, ...]]) -> dict[str, np.ndarray]:
    """A `Refit` of each of the task's places, as the arrays that a checkpoint holds."""
    date, names = np.datetime64(task[0], "D"), list(task[1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return {
            f"{field} {names.index(name)}": np.array(x)
            for name, made in _refits(job, date, names)
            for field, x in made._asdict().items()
        }


def unpacked(block: Mapping[str, np.ndarray], names: Sequence[str]) -> Iterator[tuple[str, Refit]]:
    """From what `refit` gave for these places."""
    for k, name in enumerate(names):
        if f"end {k}" in block:
            fields: Any = (block[f"{field} {k}"] for field in Refit._fields)
            yield name, Refit(*(x if x.ndim else str(x) for x in fields))  # type: ignore[arg-type]


def _refits(job: Refits, date: np.datetime64, names: list[str]) -> Iterator[tuple[str, Refit]]:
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
            made = _quantiles(job, name, date, known.get(name), forecast, seed)
            if name in known and not job.whole_weeks:
                made = made._replace(nowcast=_nowcast(known[name], job.series[name], seed))
            yield name, made


def _forecasts(
    job: Refits, known: Panel, names: list[str], date: np.datetime64, seed: int
) -> Iterator[tuple[str, Forecast | str]]:
    streams = None if job.streams is None else job.streams.known_on(date)
    first = known if streams is None else as_panel(streams.series(), next(iter(known)))
    end = max(map(last_day, first.values()))
    last = max(_end_of_the_past(known[name], date) for name in names or known)
    days = max(int((last - np.datetime64(end)).astype(int)) + job.weeks * WEEK, 1)
    shared = next(iter(job.problems.values()))
    # A place that is fitted for its reporting's sake is not fitted again, if they are few.
    fit = functools.lru_cache(KEPT_FITS)(
        functools.partial(_fit, first, streams, job.problems, date, seed)
    )
    reporting = functools.partial(planned, first, shared, fit)
    places = learn(first, days, reporting, history=job.history, workers=1)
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


def _fit(
    known: Panel,
    streams: Streams | None,
    problems: Mapping[str, Problem],
    date: np.datetime64,
    seed: int,
    name: str,
) -> Fit:
    if name not in problems:
        raise InputError("It can't be fitted.")
    cases = known[name]
    problem = problems[name].known_on(date, cases if streams is None else streams.at(name))
    if not problem.needs_all_days:
        recent = cases.between(after(cases.dates[-1], 1 - WINDOW))
        cases = recent if recent.total > 0 else cases
    if not cases.total > 0:
        raise InputError("All the counts so far are zero.")
    data = cases if streams is None else streams.at(name).between(cases.dates[0])
    method = problem.method
    if method.name == "mcmc":
        method = dataclasses.replace(method, settings={**method.settings, "draws": DRAWS})
    problem = dataclasses.replace(problem, data=data, method=method)
    problem = with_delay_prior(problem.with_dates_in(cases.origin, last_day(cases)))
    return sampled(problem, int(place_generator(seed, name).integers(2**63)), quick=True, workers=1)


def _quantiles(
    job: Refits,
    name: str,
    date: np.datetime64,
    past: Cases | None,
    forecast: Forecast | str,
    seed: int,
) -> Refit:
    """Those of the model and of the baseline, for the days that can be scored."""
    if isinstance(forecast, str) or past is None:
        return Refit(str(forecast))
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
    return Refit(end=str(end), model=scores.hub_quantiles(weekly), baseline=baseline)


def _nowcast(past: Cases, later: Cases, seed: int) -> str:
    """Its scores as JSON, for the rows that are final in the `later` version."""
    if past.reports is None:
        return "[]"
    try:
        rows = score_nowcast(nowcast(past, paths=NOWCAST_PATHS, seed=seed), later)
    except InputError:  # too few versions so far
        return "[]"
    return json.dumps(rows, default=str)


def final_counts(cases: Cases, kind: str) -> Floats:
    """By day, with NaN on the last days if their report dates show them to be incomplete."""
    daily = by_day(cases, kind)
    if cases.reports is not None:
        shares = shown_shares(cases)[-len(daily) :]
        daily[len(daily) - len(shares) :][shares < 0.95] = np.nan
    return daily


def padded(daily: Floats, days: int) -> Floats:
    return np.append(daily, np.full(days, np.nan))[:days]


def ahead(daily: Floats, day: int, weeks: int) -> Floats:
    """The counts of the weeks after a day, shape (weeks, 7). A week past the data is unknown."""
    daily = daily[day + 1 :]
    return padded(daily[: len(daily) // WEEK * WEEK], weeks * WEEK).reshape(weeks, WEEK)
