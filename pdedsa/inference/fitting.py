"""`fit`: a problem in, a `Fit` out, by any method."""

from __future__ import annotations

import os
import time
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, overload

import numpy as np

from pdedsa.data import Cases, CasesLike, Measurements, Panel, Records
from pdedsa.errors import InputError
from pdedsa.files import PathLike
from pdedsa.inference import findings, refusals
from pdedsa.inference.building import assemble
from pdedsa.inference.centring import centred
from pdedsa.inference.checks import general_warnings
from pdedsa.inference.delay_prior import with_delay_prior
from pdedsa.inference.distances import Scorer
from pdedsa.inference.dsa import fit_individuals
from pdedsa.inference.fitted import Sampling
from pdedsa.inference.options import taking_options
from pdedsa.inference.panels.presets import Settings
from pdedsa.inference.pooling import over_readings
from pdedsa.inference.problem import Problem
from pdedsa.inference.result import Fit
from pdedsa.inference.stating import problem_of
from pdedsa.inference.window import within_limit
from pdedsa.model import Model
from pdedsa.model.varying import Varying
from pdedsa.observation.stream_files import Stated
from pdedsa.observation.streams import Streams
from pdedsa.parallel import count_workers, one_thread, resolve_seed
from pdedsa.tables.days import DateLike

if TYPE_CHECKING:
    from pdedsa.inference.panels.fits import Fits

_FEWEST_COUNTS = 3
_PAPER_SMOOTHING = 7  # days

ModelLike = str | os.PathLike[str] | Model | Varying
Data: TypeAlias = "CasesLike | Records | Measurements | Streams"


@overload
def fit(cases: Panel, model: ModelLike = ..., **options: Any) -> Fits: ...
@overload
def fit(cases: Data, model: ModelLike = ..., **options: Any) -> Fit: ...
@taking_options
def fit(
    cases: Data | Panel,
    model: ModelLike = "varying",
    *,
    signals: Stated | None = None,
    diseases: Settings = None,
    seed: int | None = None,
    start_date: DateLike | None = None,
    week_dates: str | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    **options: Any,
) -> Fit | Fits:
    """Fit a model to cases. An option that the model or the method has no use for is refused.

    The options are worded for the command too. Here, names are text, and numbers with commas are a
    tuple: `generation=(5.2, 1.7)`. An interval may also be any duration, whose numbers may be
    priors. A file may also be a data frame, or what its reader returns, and a date may be several.

    Args:
        cases: what `read_cases` or `read_records` returns, daily counts in an array, or a pandas
            Series or frame. NaN is an unknown count. Of a `Panel`, each place is fitted. It may
            also be what `read_measurements` or `read_signals` returns.
        model: "varying", whose transmission changes over time, or a `Varying` of your own;
            "paper", the published study's; or a `Model` with priors, or the path of its file.
            With "abc" and "smc", "paper" is fitted to the centred 7-day mean, as in the study.
        signals: further series of the same epidemic: a `Stream` for each name, or the tables of
            a config file, or its path. `cases` may then be the file or frame with their columns.
        diseases: for a panel of several, the options of any by its name in the file, such as
            `{{"COVID-19": {{"disease": "covid-omicron"}}}}`. A preset's name implies it.
        seed: repeats a fit exactly, with any number of workers. `Fit.seed` records a fresh one.
        start_date: the date of the first count, where they have no dates.
        week_dates: whether the dates of a weekly Series are the "start" or the "end" of its weeks.
        workers: the most processes to use (default: the cores that this process may use).
        executor: for panels, "abc" and "smc", a `concurrent.futures.Executor` or your own pool.
        checkpoint, resume: for those, where to keep finished work, and whether to go on
            from it. It is removed when the fit is done.
        {options}

    Returns:
        A `Fit`, with the posterior's draws, R(t), and what was assumed. For a panel, `Fits`: a
        mapping from names to fits.

    >>> counts = [round(50 * 1.05**day) for day in range(42)]
    >>> round(fit(counts, generation=(5, 2), delay=(4, 2), seed=1).now.R.median, 1)
    1.3
    """
    count_workers(workers)
    problem = problem_of(cases, model, signals, start_date, week_dates, diseases, **options)
    where: Any = {"workers": workers, "executor": executor}
    if isinstance(problem, Problem):
        problem = within_limit(problem) if options.get("window") is None else problem
        return fit_problem(problem, seed, checkpoint=checkpoint, resume=resume, **where)
    from pdedsa.inference.panels.fitting import fit_places

    return fit_places(problem, seed, checkpoint, resume, **where)


def fit_problem(problem: Problem, seed: int | None, **running: Any) -> Fit:
    """With every check of the data and of the result. `running` are the run's keywords of `fit`."""
    refusals.refuse_checkpoint(problem, running.get("checkpoint"), running.get("resume", False))
    if isinstance(problem.data, Cases):
        _refuse_too_few(problem.data)
    problem, notes = with_delay_prior(problem).as_it_stood(), problem.table_notes
    result = sampled(problem, seed, **running)
    found = (*general_warnings(result), *result.warnings, *result.cases.warnings)
    return replace(
        result,
        warnings=tuple(dict.fromkeys(found)),
        assumptions=tuple(dict.fromkeys((*result.assumptions, *problem.assumptions))),
        whole=problem.whole,
        table_notes=notes,
        call=problem.call(result.seed),
    )


def _refuse_too_few(series: Cases) -> None:
    known = int(np.sum(~np.isnan(series.counts)))
    if known < _FEWEST_COUNTS:
        raise InputError(f"too few days: a fit needs {_FEWEST_COUNTS} known counts, not {known}")
    if not (series.total > 0 or np.any(series.imported)):
        raise InputError(
            "all the counts are zero, so there is no epidemic to fit. If a first case infected "
            "nobody, count that case"
        )


@one_thread()
def sampled(problem: Problem, seed: int | None, **running: Any) -> Fit:
    """The fit alone. Its sampler takes what it knows of `running`."""
    started, data, method = time.perf_counter(), problem.data, problem.method
    seed = resolve_seed(seed, running.get("checkpoint"), running.get("resume", False))
    if isinstance(data, Records):
        people, share = problem.surveillance.population, problem.surveillance.reported_share
        sampler = method.sampler(**running)
        found, sample = fit_individuals(data, problem.model, sampler, seed, people, share)
    elif method.by_distance:
        if method.smooths and isinstance(data, Cases):
            problem = replace(problem, data=data.smoothed(_PAPER_SMOOTHING))
        scorer = Scorer(assemble(problem), method.distance, method.flow)
        sample = method.sampler(**running).sample(scorer, seed)
        found = scorer.findings(sample, seed)
    else:
        posterior = (assembly := assemble(problem)).posterior()
        has_gradient, frugal = posterior.process.has_gradient, posterior.is_costly
        sampler = method.sampler(has_gradient, frugal=frugal, **running)
        posterior, sample = over_readings(assembly, posterior, sampler, seed)
        found = findings.of_signals(*centred(assembly, posterior, sample), sample, seed)
    return replace(
        found,
        method=method.name,
        weights=np.empty(0) if sample.weights is None else sample.weights,
        distances=sample.distances,
        chains=sample.chains,
        sampling=Sampling.of(sample.settings, sample.diagnostics),
        solves=sample.solves,
        seed=seed,
        seconds=time.perf_counter() - started,
        warnings=tuple(dict.fromkeys((*sample.warnings, *found.warnings))),
        assumptions=(*sample.assumptions, *found.assumptions),
    )
