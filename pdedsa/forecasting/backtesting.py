"""Forecasts from each past week with what was then known, and sets them beside what came."""

from __future__ import annotations

import dataclasses
import inspect
import json
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, overload

import numpy as np

from pdedsa._typing import Dates
from pdedsa.data import Cases, CasesLike, Doses, Measurements, Panel, as_cases
from pdedsa.errors import InputError, suggestion
from pdedsa.files import PathLike
from pdedsa.forecasting import refits
from pdedsa.forecasting.learning import HistoryLike, read_history
from pdedsa.forecasting.refits import Job
from pdedsa.forecasting.rivals import Rival, read_rival
from pdedsa.forecasting.skill import Backtest, PanelBacktest
from pdedsa.forecasting.weeks import FEWEST_KNOWN_DAYS, by_day, date_of, day_of, last_saturday
from pdedsa.inference.delay_prior import with_delay_prior
from pdedsa.inference.fitting import fit, streams_for
from pdedsa.inference.grouped import joined
from pdedsa.inference.many_places import in_full
from pdedsa.inference.place_options import place_options
from pdedsa.inference.plan import Interval, Plan, make_plan
from pdedsa.inference.several import own_delay
from pdedsa.limits import whole_number
from pdedsa.model import Model
from pdedsa.model.varying import Varying, model_to_dict
from pdedsa.observation.stream_files import Stated as Signals
from pdedsa.observation.streams import Streams
from pdedsa.parallel import Checkpoint, fingerprint, resolve_seed, run_blocks
from pdedsa.tables.days import WEEK, DateLike, after, as_day

WEEKS, MOST_WEEKS = 4, 26
HISTORY_WEEKS = 13  # of data before the first forecast,
SHORTEST_HISTORY_WEEKS = 3  # or else, where the series is too short or the user asks
SECONDS = 0.2  # a refit, roughly

Stated = PathLike | Model | Varying


@overload
def backtest(cases: Panel, model: Stated = ..., **options: Any) -> PanelBacktest: ...
@overload
def backtest(cases: CasesLike | Streams, model: Stated = ..., **options: Any) -> Backtest: ...
def backtest(
    cases: CasesLike | Panel | Streams,
    model: Stated = "varying",
    *,
    weeks: int = WEEKS,
    first_forecast: DateLike | None = None,
    last_forecast: DateLike | None = None,
    every: int = 1,
    history: HistoryLike | None = None,
    against: PathLike | None = None,
    against_model: str | None = None,
    location: str | None = None,
    signals: Signals | None = None,
    signal: str | None = None,
    seed: int | None = None,
    generation: Interval | None = None,
    delay: Interval | None = None,
    population: float | None = None,
    reported_share: float | None = None,
    vaccinations: PathLike | Doses | None = None,
    efficacy: float | None = None,
    completeness: Sequence[float] | None = None,
    drop_last: int | None = None,
    keep_outliers: bool | None = None,
    start_date: DateLike | None = None,
    week_dates: str | None = None,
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
        against: a file of another model's scores: `location`, `target_end_date`, `step`, and
            NAME`_wis`; or a back-test's scores.csv. Only the forecasts in it are made and scored,
            against its `truth` if it has one.
        against_model: that NAME, by default "ensemble" or the file's first.
        location: the name in that file of a single series.
        signals: further series of the same epidemic, as for `fit`.
        signal: the one whose forecasts are scored, by default the first. Of a signal that counts no
            new events, such as beds, each week's mean is scored.
        seed: repeats a back-test exactly, with any number of workers.
        generation, delay, population, reported_share, vaccinations, efficacy, completeness,
            drop_last, keep_outliers, start_date, week_dates, options: as for `fit`, at every refit.
        workers: the most processes to use (default: the cores that this process may use).
        executor: a `concurrent.futures.Executor` or a pool of your own.
        checkpoint, resume: where to keep finished dates, and whether to go on from them. It is
            removed when the back-test is done.

    Returns:
        A `Backtest`, or for a panel a mapping from names to them, with one `summary()` for all.

    >>> counts = [100 + 3 * day + 9 * (day % 3) for day in range(28)]
    >>> backtest(counts, start_date="2024-01-07", seed=1).observed
    array([1258.])
    """
    known = inspect.signature(fit).parameters.keys() - {"borrow", "window"}
    for key in options.keys() - known:
        raise InputError(f"backtest has no keyword {key!r}. {suggestion(key, known)}")
    options |= {
        "generation": generation,
        "delay": delay,
        "population": population,
        "reported_share": reported_share,
        "vaccinations": vaccinations,
        "efficacy": efficacy,
        "completeness": completeness,
        "drop_last": drop_last,
        "keep_outliers": keep_outliers,
    }
    cases, model, options = joined(
        cases, model, {k: x for k, x in options.items() if x is not None}
    )
    name = location or ""
    data: Any = cases
    if signals is not None or isinstance(cases, Streams | Measurements):
        data = streams_for(cases, signals, start_date, week_dates)
        cases = data.series(signal)
    elif not isinstance(cases, Panel):
        data = {name: as_cases(cases, start_date, week_dates)}
    results, saved = backtest_each(
        data,
        plans_of(data, name, model, options)[0],
        weeks=weeks,
        first_forecast=first_forecast,
        last_forecast=last_forecast,
        every=every,
        history=history,
        against=against,
        against_model=against_model,
        signal=signal,
        location=name,
        seed=seed,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
        resume=resume,
    )
    if saved:
        saved.clear()
    if isinstance(cases, Panel):
        return PanelBacktest.of(cases, results)
    if isinstance(result := results[name], str):
        raise InputError(result)
    return result


def plans_of(
    data: Mapping[str, Cases] | Streams, location: str, model: Stated, options: Mapping[str, Any]
) -> tuple[Mapping[str, Plan | str], list[str]]:
    """From the keywords of `fit`: each place's plan or why it has none, and notes.

    A single series is `location`.
    """
    options, series = dict(options), data.series() if isinstance(data, Streams) else data
    if isinstance(data, Streams) and "disease" in options:
        options = own_delay(data) | options
    if not isinstance(series, Panel):
        if "populations" in options:
            raise InputError("--populations is for many places, and goes with --by or --by-columns")
        names = series if isinstance(series, Mapping) else [location]
        return dict.fromkeys(names, make_plan(model, **options)), []
    each = place_options(series, options.pop("populations", None), options | {"model": model})
    if not any(each.own.values()):
        return dict.fromkeys(series, make_plan(**each.shared)), each.notes
    return {x: each.refused.get(x) or make_plan(**each.of(x)) for x in series}, each.notes


def backtest_each(
    series: Mapping[str, Cases] | Streams,
    planned: Mapping[str, Plan | str],
    *,
    weeks: int = WEEKS,
    first_forecast: DateLike | None = None,
    last_forecast: DateLike | None = None,
    every: int = 1,
    history: HistoryLike | None = None,
    against: PathLike | None = None,
    against_model: str | None = None,
    signal: str | None = None,
    location: str = "",
    seed: int | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    **running: Any,
) -> tuple[dict[str, Backtest | str], Checkpoint | None]:
    """Each series' back-test, or why it has none; and the checkpoint, for the caller to clear."""
    weeks, every = whole_number("weeks", weeks, 1, MOST_WEEKS), whole_number("every", every, 1)
    first = None if first_forecast is None else as_day(first_forecast, "first_forecast")
    last = None if last_forecast is None else as_day(last_forecast, "last_forecast")
    if resume and checkpoint is None:
        raise InputError("resume needs the path of a checkpoint.")
    if against is None and against_model is not None:
        raise InputError("--against-model names a model in the file of --against.")
    rival = None if against is None else read_rival(against, against_model)
    if isinstance(series, Streams):
        streams, panel = series, refits.as_panel(series.series(signal), location)
    elif signal not in (None, "cases"):
        raise InputError(f"There is no signal {signal!r}: state it in the file of --config.")
    else:
        streams, panel = None, series if isinstance(series, Panel) else Panel(series)
    kind = refits.kind_of(streams, signal)
    seed, seasons = (
        resolve_seed(seed, checkpoint, resume),
        None if history is None else read_history(history),
    )
    truth = {name: refits.final_counts(cases, kind) for name, cases in panel.items()}
    refused = {name: x for name, x in planned.items() if isinstance(x, str)}
    plans = {name: x for name, x in planned.items() if not isinstance(x, str)}
    for name, plan in plans.items():  # a delay is asked for once, and not on each date
        with_delay_prior(plan, panel[name] if streams is None else streams)
    job = Job(panel, plans, weeks, seed, seasons, truth, rival is not None, streams, signal)
    on: dict[str, list[str]] = {}
    for name in (name for name in panel if name not in refused):
        dates = _forecast_dates(panel[name], first, None if rival is None else rival.of(name))
        for date in dates[dates <= last] if last is not None else dates:
            on.setdefault(str(date), []).append(name)
    tasks = [(date, tuple(on[date])) for date in sorted(on)[::every]]
    saved = None
    if checkpoint is not None:
        distinct = {id(plan): plan for plan in plans.values()}.values()
        stated = [(model_to_dict(x.model), x.method, in_full(x.options)) for x in distinct]
        asked = stated, weeks, tasks, signal
        run = fingerprint(
            [x.to_dict() for x in panel.values()],
            asked,
            repr(streams and [*streams.values()]),
            seasons and seasons.values,
        )
        saved = Checkpoint(checkpoint, run, resume, seed=seed)
    seconds = SECONDS * len(panel)
    blocks = run_blocks(
        refits.refit, job, tasks, checkpoint=saved, label="Refits", seconds=seconds, **running
    )
    done: dict[str, dict[str, dict[str, np.ndarray]]] = {name: {} for name in panel}
    for (date, names), block in zip(tasks, blocks, strict=True):
        for key, values in block.items():
            what, k = key.split()
            done[names[int(k)]].setdefault(date, {})[what] = values
    return {x: refused.get(x) or _gather(job, x, done[x], rival) for x in panel}, saved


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
        np.maximum.at(
            newest, np.searchsorted(published, reports.reported[dated]), reports.dates[dated]
        )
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
    dates = _forecast_dates(cases, np.datetime64(cases.origin), None)
    if len(dates):
        return (
            f"A forecast with a week after it can be made from {dates[0]} to {dates[-1]}, and none "
            "of those dates was chosen. Check --first-forecast, --last-forecast and --every."
        )
    if len(
        _forecast_dates(dataclasses.replace(cases, reports=None), np.datetime64(cases.origin), None)
    ):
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


def _why_unscored(job: Job, name: str, done: Mapping[str, Mapping[str, np.ndarray]]) -> str:
    """Why none of the forecasts that were made has a week to be scored on."""
    cases, end = job.series[name], min(str(made["end"]) for made in done.values())
    truth, reported = job.truth[name], by_day(cases, job.kind)
    growing = np.flatnonzero(np.isnan(truth) & ~np.isnan(reported))
    if len(growing) and growing[0] <= day_of(cases, end) + WEEK * job.weeks:
        return (
            f"The counts from {date_of(cases, growing[0])} on are still incomplete, by their "
            f"report dates, so the weeks after {end} can't be scored yet. Start earlier, with "
            "--first-forecast."
        )
    return (
        f"The weeks after {end} have too few known counts to score a forecast on. Choose other "
        "dates, with --first-forecast."
    )


def _gather(
    job: Job, name: str, done: dict[str, dict[str, np.ndarray]], rival: Rival | None
) -> Backtest | str:
    cases, rows, failures = job.series[name], [], {}
    theirs = None if rival is None else rival.of(name)
    for date, made in done.items():
        if "failure" in made:
            failures[date] = str(made["failure"])
            continue
        end = np.datetime64(str(made["end"]), "D")
        for k, week in enumerate(refits.ahead(job.truth[name], day_of(cases, end), job.weeks)):
            known = np.sum(~np.isnan(week))
            observed = np.round(np.nansum(week), 9)  # sevenths add up to whole numbers
            if job.kind != "counts" and known:
                observed, known = np.nanmean(week), WEEK
            score = None if theirs is None else theirs.get((after(end, WEEK * (k + 1)), k + 1))
            if score is not None and not np.isnan(score.truth):
                observed, known = score.truth, WEEK
            if known >= FEWEST_KNOWN_DAYS and (theirs is None or (score and known == WEEK)):
                quantiles = made["model"][k], made["baseline"][k]
                rows.append((end, date, k + 1, observed, *quantiles, score[1:] if score else ()))
    if failures and not rows:
        date, reason = failures.popitem()
        return f"No forecast could be made. On {date}: {reason}"
    if not rows and rival is not None:
        return f"The file of scores has no forecast of {name or 'this series'} for these weeks."
    if not rows:
        return _why_unscored(job, name, done) if done else _why_no_date(cases)
    ends, dates, horizons, observed, model, baseline, others = map(
        np.array, zip(*rows, strict=True)
    )
    return Backtest(
        cases=cases,
        model=(job.plans.get(name) or next(iter(job.plans.values()))).model,
        dates=ends,
        horizons=horizons,
        observed=observed,
        quantiles=model,
        baseline=baseline,
        failures=failures,
        seed=job.seed,
        as_of=None if cases.reports is None else dates.astype("datetime64[D]"),
        nowcasts=tuple(
            {"as_of": date, **row}
            for date, made in done.items()
            for row in json.loads(str(made.get("nowcast", "[]")))
        ),
        against=None if rival is None else rival.name,
        against_wis=None if rival is None else others,
    )
