"""The one door to every method of inference."""

from __future__ import annotations

import dataclasses
import os
import time
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, TypeAlias, overload

import numpy as np

from pdedsa.data import Cases, CasesLike, Doses, Measurements, Panel, Records, as_cases
from pdedsa.errors import InputError, worded
from pdedsa.files import PathLike
from pdedsa.inference import findings, projection, several
from pdedsa.inference.assembly import assemble
from pdedsa.inference.centring import centred
from pdedsa.inference.checks import general_warnings
from pdedsa.inference.delay_prior import with_delay_prior
from pdedsa.inference.distances import Distance, Scorer
from pdedsa.inference.dsa import fit_individuals
from pdedsa.inference.grouped import joined, with_groups
from pdedsa.inference.outbreak_counts import sample_outbreak
from pdedsa.inference.plan import OBSERVATION, Interval, Plan, make_plan
from pdedsa.inference.result import Fit
from pdedsa.inference.summarise import summarise
from pdedsa.model import Distribution, Model
from pdedsa.model.varying import Varying
from pdedsa.observation.stream_files import Stated, streams_of
from pdedsa.observation.streams import Streams
from pdedsa.parallel import count_workers, one_thread, resolve_seed
from pdedsa.process.own_course import OwnCourse
from pdedsa.samplers import Sample
from pdedsa.samplers.abc import SMC, Rejection
from pdedsa.samplers.hmc import Hamiltonian
from pdedsa.samplers.maximum import Maximum
from pdedsa.samplers.tempered import Tempered
from pdedsa.tables.days import DateLike

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from pdedsa.data import Covariates, Variants
    from pdedsa.data.holiday_dates import HolidaysLike
    from pdedsa.inference.many import Fits
    from pdedsa.tables.table import TableLike

# A method is the first of its samplers whose needs the problem meets.
SAMPLERS: tuple[Any, ...] = (Hamiltonian, Tempered, Rejection, SMC, Maximum)
_FEWEST_COUNTS = 3
_PAPER_SMOOTHING = 7  # days
_FOR_PANELS = ("borrow", "window", "populations")

ModelLike = str | os.PathLike[str] | Model | Varying
Data: TypeAlias = "CasesLike | Records | Measurements | Streams"


@overload
def fit(cases: Panel, model: ModelLike = ..., **options: Any) -> Fits: ...
@overload
def fit(cases: Data, model: ModelLike = ..., **options: Any) -> Fit: ...
def fit(  # type: ignore[misc]
    cases: Data | Panel,
    model: ModelLike = "varying",
    *,
    signals: Stated | None = None,
    method: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    disease: str | None = None,
    generation: Interval | PathLike | None = None,
    delay: Interval | PathLike | None = None,
    population: float | None = None,
    reported_share: float | Distribution | None = None,
    vaccinations: TableLike | Doses | None = None,
    efficacy: float | Distribution | None = None,
    completeness: Sequence[float] | None = None,
    drop_last: int | None = None,
    keep_outliers: bool | None = None,
    holidays: HolidaysLike | None = None,
    reporting_change: DateLike | Sequence[DateLike] | None = None,
    change: DateLike | Sequence[DateLike] | None = None,
    covariates: TableLike | Covariates | None = None,
    offspring: float | None = None,
    variants: TableLike | Variants | None = None,
    contacts: str | os.PathLike[str] | ArrayLike | None = None,
    keep: float | None = None,
    distance: str | Distance | None = None,
    threshold: float | None = None,
    max_solves: int | None = None,
    solver: str | None = None,
    scheme: str | None = None,
    nodes: int | None = None,
    step_atol: float | None = None,
    step_rtol: float | None = None,
    start_date: DateLike | None = None,
    week_dates: str | None = None,
    borrow: bool | None = None,
    window: int | str | None = None,
    populations: str | os.PathLike[str] | Mapping[str, float] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Fit | Fits:
    """Fit a model to cases. An option that the model or the method has no use for is refused.

    Args:
        cases: what `read_cases` or `read_records` returns, daily counts in an array, or a pandas
            Series or frame. NaN is an unknown count. Of a `Panel`, each place is fitted. It may
            also be what `read_measurements` or `read_signals` returns.
        model: "varying", whose transmission changes over time, or a `Varying` of your own;
            "paper", the published study's; or a `Model` with priors, or the path of its file.
        signals: further series of the same epidemic: a `Stream` for each name, or the tables of
            a config file, or its path. `cases` may then be the file or frame with their columns.
        method: "mcmc", "abc" (rejection), "smc", or for individuals "mle". The default is "mcmc",
            or "abc" for "paper", or else the method whose options are given. With "abc" and "smc",
            "paper" is fitted to the centred 7-day mean, as in the study.
        draws: for "abc" how many to try, and otherwise how many the posterior has.
        seed: repeats a fit exactly, with any number of workers. `Fit.seed` records a fresh one.
        disease: a cited preset for `generation` and `delay`, such as "influenza".
        generation: for "varying", the generation interval in days: (mean, sd) of a gamma
            distribution, with a third number for the standard error of an uncertain mean; or any
            duration, whose numbers may be priors; or a file, of `day,probability` or from
            `pdedsa delay`. Without it, R allows for any of the presets'.
        delay: from infection to report, likewise, or 0 for none. Without it, "varying" dates
            infections by a usual delay, or fits it beside `change` or `covariates`. Other models
            have none.
        population: the people susceptible at day 0. Those who escaped are then evidence.
        reported_share: the share of infections that are reported as cases, or its prior. For
            records, the share that is listed: by default all, unless they show otherwise.
        vaccinations: a table of first doses, or what `read_doses` returns.
        efficacy: of those doses, or its prior. By default the model's, or else any from 0 to 1.
        completeness, drop_last: for last days whose reports are still coming in; see `Varying`.
        keep_outliers: for "varying"; see `Varying`.
        holidays: a code such as "US-OH", a file of dates, or dates. Their effect on reporting is
            fitted and forecast.
        reporting_change: dates on which the share of infections that is counted changed.
        change: for "varying", dates on which transmission may have jumped, by date of infection.
        covariates: for "varying", a table of dated columns that act on log transmission.
        offspring: for "varying", the dispersion k of the number whom one person infects (0.5).
            Less means more superspreading.
        variants: for "varying", a table of typed cases by date and variant.
        contacts: a contact matrix, or its file. With `populations`, the series of a panel are then
            the groups of one epidemic, and give one `Fit`.
        keep: for "abc", the share of the draws that is kept (0.1).
        distance: for "abc" and "smc", how a curve is compared with the cases ("rmse").
        threshold, max_solves: for "smc", the distance at which it stops, and its budget.
        solver, scheme, nodes, step_atol, step_rtol: for "abc" and "smc"; see `solve`.
        start_date: the date of the first count, where they have no dates.
        week_dates: whether the dates of a weekly Series are the "start" or the "end" of its weeks.
        borrow: for a panel, whether small places' R(t) borrows strength from the others'. By
            default it does where there are four places or more.
        window: for a panel, how many of the last weeks to fit, or "all". The default is all, but
            26 where there is over a year of weekly counts or of counts with report dates.
        populations: for a panel, each place's `population`, from a file or a mapping.
        workers: the most processes to use (default: the cores that this process may use).
        executor: for panels, "abc" and "smc", a `concurrent.futures.Executor` or your own pool.
        checkpoint, resume: for those, where to keep finished work, and whether to go on
            from it. It is removed when the fit is done.

    Returns:
        A `Fit`, with the posterior's draws, R(t), and what was assumed. For a panel, `Fits`: a
        mapping from names to fits.

    >>> counts = [round(50 * 1.05**day) for day in range(42)]
    >>> round(fit(counts, generation=(5, 2), delay=(4, 2), seed=1).now.R.median, 1)
    1.3
    """
    given = {name: value for name, value in locals().items() if value is not None}
    for name in ("cases", "model", "seed", "start_date", "week_dates", "workers", "executor"):
        given.pop(name, None)
    if signals is not None and isinstance(cases, Panel):  # groups become their total first
        cases, model, given = joined(cases, model, given)
    if given.pop("signals", None) is not None or isinstance(cases, Streams | Measurements):
        cases = streams_for(cases, signals, start_date, week_dates)
        given = (several.own_delay(cases) if disease else {}) | given
        if cases.places:
            given["streams"], cases = cases, cases.series()
        start_date = week_dates = None
    if not resume:
        given.pop("resume", None)
    count_workers(workers)
    if isinstance(cases, Cases | Records | Panel) and (start_date or week_dates):
        name = "start_date" if start_date else "week_dates"
        raise InputError(f"these cases have their dates already: give {name} to their reader")
    cases, model, given = joined(cases, model, given)
    if isinstance(cases, Panel):
        from pdedsa.inference.many import fit_many

        return fit_many(cases, model, seed=seed, workers=workers, executor=executor, **given)
    for name in given.keys() & _FOR_PANELS:
        raise InputError(f"--{name} is for many places, and needs cases that are read with --by")
    plan = make_plan(model, individuals=isinstance(cases, Records), **given)
    data = cases if isinstance(cases, Streams) else _checked(cases, start_date, week_dates)
    plan, data = several.as_they_stood(with_delay_prior(plan, data), data)
    result = run_plan(plan, data, seed, workers=workers, executor=executor)
    found = (*general_warnings(result), *result.warnings, *result.cases.warnings)
    return dataclasses.replace(
        result,
        warnings=tuple(dict.fromkeys(map(worded, found))),
        assumptions=tuple(map(worded, (*result.assumptions, *plan.assumptions))),
        call=plan.call(result.seed),
    )


def streams_for(cases: Any, signals: Any, start_date: DateLike | None, week_dates: Any) -> Streams:
    if isinstance(cases, Records):
        raise InputError("signals go with series by date, and not with records of individuals")
    dating = {k: x for k, x in (("start_date", start_date), ("week_dates", week_dates)) if x}
    if isinstance(cases, str | os.PathLike) or hasattr(cases, "columns"):
        return streams_of(cases, signals, **dating)
    if not (cases is None or isinstance(cases, Cases | Panel | Measurements | Streams)):
        cases = as_cases(cases, start_date, week_dates)
    elif dating:
        raise InputError(f"these data have their dates already: give {min(dating)} to their reader")
    return streams_of(cases, signals)


def _checked(cases: Any, start_date: DateLike | None, week_dates: str | None) -> Cases | Records:
    if isinstance(cases, str | os.PathLike):
        raise InputError(f"fit takes counts, not a path: pass pdedsa.read_cases({str(cases)!r})")
    if isinstance(cases, Records):
        return cases
    series = as_cases(cases, start_date, week_dates)
    known = int(np.sum(~np.isnan(series.counts)))
    if known < _FEWEST_COUNTS:
        raise InputError(f"too few days: a fit needs {_FEWEST_COUNTS} known counts, not {known}")
    if not (series.total > 0 or np.any(series.imported)):
        raise InputError(
            "all the counts are zero, so there is no epidemic to fit. If a first case infected "
            "nobody, count that case"
        )
    return series


@one_thread()
def run_plan(plan: Plan, data: Cases | Records | Streams, seed: int | None, **running: Any) -> Fit:
    """The fit, before the checks that `fit` adds. A sampler takes what it knows of `running`."""
    started, options = time.perf_counter(), dict(plan.options)
    observed = {name: options.pop(name) for name in OBSERVATION if name in options}
    by_group = observed.pop("by_group", None)
    scoring = {name: options.pop(name) for name in ("distance", "flow") if name in options}
    seed = resolve_seed(seed, options.get("checkpoint"), options.get("resume", False))
    kinds = [kind for kind in SAMPLERS if kind.method == plan.method]

    def sampler(has_gradient: bool) -> Any:
        kind = next(x for x in kinds if has_gradient or x.needs != "gradient")
        known = running.keys() & {field.name for field in dataclasses.fields(kind)}
        if running.get("executor") is not None and "executor" not in known:
            warnings.warn(f"{plan.method} runs in this process, not on the executor", stacklevel=5)
        return kind(**options, **{name: running[name] for name in known})

    found: Fit
    sample: Sample
    stated = None
    if isinstance(data, Records):
        found, sample = fit_individuals(data, plan.model, sampler(False), seed, **observed)
    elif kinds[0].needs == "distance":
        if isinstance(data, Streams):
            raise InputError(f"{plan.method} fits one series of cases. Signals need --method mcmc.")
        data = data.smoothed(_PAPER_SMOOTHING) if plan.smooths else data
        problem = with_groups(assemble(data, plan.model, noisy=False, **observed), by_group)
        scorer = Scorer(problem, **scoring)
        sample = sampler(False).sample(scorer, seed)
        found = scorer.findings(sample, seed)
    else:
        if streams := several.as_streams(data, plan.model, observed):
            stated = several.assemble(streams, plan.model, **observed)
        problem = stated.problem if stated else assemble(data, plan.model, **observed)  # type: ignore[arg-type]
        problem = with_groups(problem, by_group).with_chance(plan.model)
        posterior = problem.posterior()
        if isinstance(problem.process, OwnCourse):
            sample = sample_outbreak(posterior, sampler(False), seed)
        else:
            sample = sampler(problem.process.has_gradient).sample(posterior, seed)
        problem, posterior = centred(problem, posterior, sample)
        found = findings.of_signals(problem, posterior, sample, seed)
    result = summarise(found, sample, plan.method, seed, time.perf_counter() - started)
    return projection.completed(result, stated) if stated else result
