"""Forecasts from each past week with what was then known, and sets them beside what came."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any, overload

import numpy as np

from pdedsa._typing import Dates
from pdedsa.data import Cases, CasesLike, Panel, Records
from pdedsa.data.many import AllFailed
from pdedsa.errors import InputError, option
from pdedsa.files import PathLike
from pdedsa.forecasting import refits
from pdedsa.forecasting.learning import IndicatorsLike, Related, RelatedLike
from pdedsa.forecasting.learning.network import trained
from pdedsa.forecasting.panels.forecaster import refuse_related
from pdedsa.forecasting.refits import Refit, Refits
from pdedsa.forecasting.rivals import Rival, read_rival
from pdedsa.forecasting.skill import Backtest, PanelBacktest
from pdedsa.forecasting.weeks import FEWEST_KNOWN_DAYS, by_day, date_of, day_of, last_saturday
from pdedsa.inference.delay_prior import with_delay_prior
from pdedsa.inference.fitting import ModelLike
from pdedsa.inference.identity import identity
from pdedsa.inference.panels.problems import PlaceProblems
from pdedsa.inference.problem import Problem
from pdedsa.inference.stating import problem_of
from pdedsa.limits import whole_number
from pdedsa.observation.streams import Streams
from pdedsa.parallel import Checkpoint, fingerprint, resolve_seed, run_blocks
from pdedsa.tables.days import WEEK, DateLike, after, as_day

WEEKS, MOST_WEEKS = 4, 26
HISTORY_WEEKS = 13  # of data before the first forecast,
SHORTEST_HISTORY_WEEKS = 3  # or else, where the series is too short or the user asks
SECONDS = 0.2  # a refit, roughly


@overload
def backtest(cases: Panel, model: ModelLike = ..., **options: Any) -> PanelBacktest: ...
@overload
def backtest(cases: CasesLike | Streams, model: ModelLike = ..., **options: Any) -> Backtest: ...
def backtest(
    cases: CasesLike | Panel | Streams,
    model: ModelLike = "varying",
    *,
    weeks: int = WEEKS,
    first_forecast: DateLike | None = None,
    last_forecast: DateLike | None = None,
    every: int = 1,
    history: RelatedLike | None = None,
    indicator: IndicatorsLike | None = None,
    against: PathLike | None = None,
    against_model: str | None = None,
    location: str | None = None,
    signal: str | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    **options: Any,
) -> Backtest | PanelBacktest:
    """Forecast from each past week with only what was then known, and score the forecasts.

    Daily counts are forecast from Saturdays, weekly ones from the end of each week, and vintages
    from the days on which they were published. With report dates, each date has its own version.

    Args:
        cases: what `read_cases` returns, daily counts in an array, or a pandas Series. The places
            of a `Panel` learn from each other on each date.
        model: as for `fit`.
        weeks: how many weeks ahead each forecast reaches.
        first_forecast, last_forecast: no forecast is made outside these dates. By default the
            first has 13 weeks of data before it, or 3 if the series is too short for that.
        every: forecast only from every so many weeks.
        history: earlier seasons, as for `Fit.forecast`. Each date sees only what came before it.
        indicator: one or a list, as for `Fit.forecast`. Each date sees what was published by then,
            or without `as_of` the rows up to the last of its own data.
        against: a file of another model's scores: `location`, `target_end_date`, `step`, and
            NAME`_wis`; or a back-test's scores.csv. Only the forecasts in it are made and scored,
            against its `truth` if it has one.
        against_model: that NAME, by default "ensemble" or the file's first.
        location: the name of a single series in that file, and in the indicators.
        signal: the one whose forecasts are scored, by default the first. Of a signal that counts no
            new events, such as beds, each week's mean is scored.
        seed: repeats a back-test exactly, with any number of workers.
        workers: the most processes to use (default: the cores that this process may use).
        executor: a `concurrent.futures.Executor` or a pool of your own.
        checkpoint, resume: where to keep finished dates, and whether to go on from them. It is
            removed when the back-test is done.
        options: the other keywords of `fit`, such as `disease` or `signals`, for every refit.

    Returns:
        A `Backtest`, or for a panel a mapping from names to them, with one `summary()` for all.

    >>> counts = [100 + 3 * day + 9 * (day % 3) for day in range(28)]
    >>> backtest(counts, start_date="2024-01-07", seed=1).observed
    array([1258.])
    """
    weeks, every = whole_number("weeks", weeks, 1, MOST_WEEKS), whole_number("every", every, 1)
    first = None if first_forecast is None else as_day(first_forecast, "first_forecast")
    last = None if last_forecast is None else as_day(last_forecast, "last_forecast")
    if resume and checkpoint is None:
        raise InputError("resume needs the path of a checkpoint.")
    if against is None and against_model is not None:
        raise InputError(
            f"{option('against_model')} names a model in the file of {option('against')}."
        )
    for key in options.keys() & {"borrow", "window"}:
        raise InputError(f"backtest has no keyword {key!r}: each place is fitted alone.")
    rival, name = None if against is None else read_rival(against, against_model), location or ""
    stated = problem_of(cases, model, **options)
    series, streams, problems = _scored(stated, name, signal)
    kind = "counts" if streams is None else str(streams[signal or next(iter(streams))].kind)
    problems = {k: _as_final(x, series[k]) for k, x in problems.items()}
    related = Related.read(history, indicator)
    related = related if isinstance(stated, PlaceProblems) else related.at(name)
    refuse_related(series, related)
    unmatched = related.beside(series)[1]
    job = Refits(
        series=series,
        problems=problems,
        weeks=weeks,
        seed=resolve_seed(seed, checkpoint, resume),
        related=related,
        truth={place: refits.final_counts(x, kind) for place, x in series.items()},
        whole_weeks=rival is not None,
        streams=streams,
        signal=signal,
        kind=kind,
    )
    on: dict[str, list[str]] = {}
    for place in (place for place in series if place in problems):
        dates = _forecast_dates(series[place], first, None if rival is None else rival.of(place))
        for date in dates[dates <= last] if last is not None else dates:
            on.setdefault(str(date), []).append(place)
    tasks, kept = [(date, tuple(on[date])) for date in sorted(on)[::every]], None
    if checkpoint is not None:
        asked = weeks, tasks, signal, job.whole_weeks
        run = fingerprint(identity(problems), [x.rows for x in related.every], asked)
        kept = Checkpoint(checkpoint, run, resume, seed=job.seed)
    running: Any = {"workers": workers, "executor": executor, "checkpoint": kept, "label": "Refits"}
    blocks = run_blocks(refits.refit, job, tasks, seconds=SECONDS * len(series), **running)
    done: dict[str, dict[str, Refit]] = {place: {} for place in series}
    for (date, _), block in zip(tasks, blocks, strict=True):
        for place, made in refits.unpacked(block).items():
            done[place][date] = made
    refused = getattr(stated, "refused", {})
    results = {x: refused.get(x) or _gather(job, x, done[x], rival, unmatched) for x in series}
    if kept:
        kept.clear()
    if isinstance(stated, PlaceProblems):
        return PanelBacktest.of(series, results, notes=tuple(stated.notes))
    if isinstance(result := results[name], str):
        raise AllFailed(result)
    return result


def _scored(
    stated: Problem | PlaceProblems, name: str, signal: str | None
) -> tuple[Panel, Streams | None, Mapping[str, Problem]]:
    """The series that are scored, any signals, and the problems. A single series is `name`."""
    if isinstance(stated, PlaceProblems):
        data, problems = stated.streams or stated.series, stated.problems
    elif isinstance(stated.data, Records):
        raise InputError("A back-test needs counts of cases, and not records of individuals.")
    else:
        data, problems = stated.data, {name: stated}  # type: ignore[assignment]
    for problem in problems.values():  # a delay is asked for once, and not on each date
        with_delay_prior(problem)
    if isinstance(data, Streams):
        return refits.as_panel(data.series(signal), name), data, problems
    if signal not in (None, "cases"):
        raise InputError(f"There is no signal {signal!r}: state it among the signals.")
    return refits.as_panel(data, name), None, problems


def _as_final(problem: Problem, cases: Cases) -> Problem:
    """Without report dates a past date has today's counts, so none of them is still to come in."""
    stated = problem.surveillance
    if cases.reports is not None or stated.completeness or stated.drop_last is not None:
        return problem
    return dataclasses.replace(problem, surveillance=dataclasses.replace(stated, drop_last=0))


def _forecast_dates(cases: Cases, first: np.datetime64 | None, scored: Any) -> Dates:
    """One date a week that has enough weeks before it; of those, the ones that were `scored`."""
    origin, reports = np.datetime64(cases.origin), cases.reports
    last = cases.days - 1 if cases.spacing == WEEK else last_saturday(cases)
    ends = dates = after(origin, np.arange(last % WEEK, last + 1, WEEK))
    if reports is not None and reports.snapshots:
        # Of the versions that have the same last whole week, the first.
        published = np.unique(reports.reported)
        newest = np.full(len(published), cases.dates[0])
        dated = ~np.isnat(reports.dates)
        version = np.searchsorted(published, reports.reported[dated])
        np.maximum.at(newest, version, reports.dates[dated])
        days = (np.maximum.accumulate(newest) - cases.dates[-1]).astype(int) + cases.days - 1
        weeks, versions = np.unique(days - (days - last) % WEEK, return_index=True)
        ends, dates = after(origin, weeks), published[versions]
    elif reports is not None and cases.spacing == WEEK:
        dates = after(ends, int((reports.as_of - ends[-1]).astype(int)) % WEEK)
    seen = (ends - origin).astype(int) + 1
    usable = seen >= SHORTEST_HISTORY_WEEKS * WEEK
    if scored is None:
        usable &= seen <= last
    else:
        usable &= np.isin(ends, np.array([after(end, -WEEK * h) for end, h in scored], ends.dtype))
    if first is not None:
        return dates[usable & (dates >= first)]
    ample = usable & (seen >= HISTORY_WEEKS * WEEK)
    return dates[ample if ample.any() else usable]


def _why_no_date(cases: Cases) -> str:
    """Why no forecast was made."""
    origin = np.datetime64(cases.origin)
    dates = _forecast_dates(cases, origin, None)
    if len(dates):
        return (
            f"A forecast with a week after it can be made from {dates[0]} to {dates[-1]}, and none "
            f"of those dates was chosen. Check {option('first_forecast')}, "
            f"{option('last_forecast')} and {option('every')}."
        )
    if len(_forecast_dates(dataclasses.replace(cases, reports=None), origin, None)):
        return (
            "A back-test needs an earlier version of the counts, with "
            f"{SHORTEST_HISTORY_WEEKS} weeks in it and a whole week still to come. Every version "
            "here is too short, or has the last week already."
        )
    return (
        f"A back-test needs {SHORTEST_HISTORY_WEEKS} weeks of counts before a forecast and a "
        f"whole week after it. The counts from {cases.dates[0]} to {cases.dates[-1]} leave no "
        "such forecast date."
    )


def _why_unscored(job: Refits, name: str, done: Mapping[str, Refit]) -> str:
    """Why none of the forecasts that were made has a week to be scored on."""
    cases, end = job.series[name], min(made.end for made in done.values())
    truth, reported = job.truth[name], by_day(cases, job.kind)
    growing = np.flatnonzero(np.isnan(truth) & ~np.isnan(reported))
    if len(growing) and growing[0] <= day_of(cases, end) + WEEK * job.weeks:
        return (
            f"The counts from {date_of(cases, growing[0])} on are still incomplete, by their "
            f"report dates, so the weeks after {end} can't be scored yet. Start earlier, with "
            f"{option('first_forecast')}."
        )
    return (
        f"The weeks after {end} have too few known counts to score a forecast on. Choose other "
        f"dates, with {option('first_forecast')}."
    )


def _in_training(ends: Dates) -> tuple[str, ...]:
    """Says so if forecasts were made from dates that the network has learned from."""
    until = trained().until
    if ends.min() >= until:
        return ()
    return (
        f"The forecaster was trained on epidemics up to {until}, so it may have seen what followed "
        "the forecasts before then, here or in a related series. Expect less skill in real time.",
    )


def _gather(
    job: Refits,
    name: str,
    done: Mapping[str, Refit],
    rival: Rival | None,
    unmatched: tuple[str, ...],
) -> Backtest | str:
    cases, rows, failures = job.series[name], [], {}
    theirs = None if rival is None else rival.of(name)
    for date, made in done.items():
        if made.failure:
            failures[date] = made.failure
            continue
        end = np.datetime64(made.end, "D")
        for k, week in enumerate(refits.ahead(job.truth[name], day_of(cases, end), job.weeks)):
            known = np.sum(~np.isnan(week))
            observed = np.round(np.nansum(week), 9)  # sevenths add up to whole numbers
            if job.kind != "counts" and known:
                observed, known = np.nanmean(week), WEEK
            score = None if theirs is None else theirs.get((after(end, WEEK * (k + 1)), k + 1))
            if score is not None and not np.isnan(score.truth):
                observed, known = score.truth, WEEK
            if known >= FEWEST_KNOWN_DAYS and (theirs is None or (score and known == WEEK)):
                quantiles = made.model[k], made.baseline[k]
                rows.append((end, date, k + 1, observed, *quantiles, score[1:] if score else ()))
    if failures and not rows:
        date, reason = failures.popitem()
        return f"No forecast could be made. On {date}: {reason}"
    if not rows and rival is not None:
        return f"The file of scores has no forecast of {name or 'this series'} for these weeks."
    if not rows:
        return _why_unscored(job, name, done) if done else _why_no_date(cases)
    columns = map(np.array, zip(*rows, strict=True))
    ends, dates, horizons, observed, model, baseline, others = columns
    return Backtest(
        cases=cases,
        model=job.problems[name].model,
        dates=ends,
        horizons=horizons,
        observed=observed,
        quantiles=model,
        baseline=baseline,
        failures=failures,
        seed=job.seed,
        as_of=None if cases.reports is None else dates.astype("datetime64[D]"),
        nowcasts=tuple({"as_of": date, **row} for date, x in done.items() for row in x.nowcast),
        warnings=(*unmatched, *_in_training(ends)),
        against=None if rival is None else rival.name,
        against_wis=None if rival is None else others,
    )
