"""Exact simulation of a finite population."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from pdedsa._typing import Ints
from pdedsa.errors import InputError, option
from pdedsa.individuals._outbreak import spread
from pdedsa.individuals.compartments import CompartmentRuns, CompartmentSimulator, people_at_start
from pdedsa.individuals.natural_history import Contacts, NaturalHistory
from pdedsa.individuals.outbreak import COUNTS, Ensemble, Outbreak, daily_counts
from pdedsa.individuals.rules import Ran
from pdedsa.individuals.spells import SpellSimulator
from pdedsa.limits import require_memory, whole_number
from pdedsa.model import Batch, Equations, Model
from pdedsa.model.batch import bound, model_of
from pdedsa.model.compartments import CompartmentBatch, Compartments
from pdedsa.parallel import count_workers, generator, resolve_seed, run_blocks
from pdedsa.tables.days import MOST_DAYS

if TYPE_CHECKING:
    from concurrent.futures import Executor
    from multiprocessing.pool import Pool

MOST_PEOPLE = 2**31 - 1
BYTES_A_PERSON = 130
BYTES_A_SPELL = 260  # in a graph of states
PEOPLE_A_BLOCK = 300_000  # runs go to the workers in blocks of about this many people in all
PEOPLE_OF_OVERHEAD = 1000  # what starting a run costs
SECONDS_A_PERSON = 2e-7


@overload
def simulate(  # type: ignore[overload-overlap]
    model: Compartments | CompartmentBatch,
    days: int,
    population: int | None = None,
    *,
    runs: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: "Executor | Pool | None" = None,
) -> CompartmentRuns: ...
@overload
def simulate(  # type: ignore[overload-overlap]
    model: Model, days: int, population: int, *, seed: int | None = None
) -> Outbreak: ...
@overload
def simulate(
    model: Model | Batch,
    days: int,
    population: int,
    *,
    runs: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: "Executor | Pool | None" = None,
) -> Ensemble: ...
def simulate(
    model: Model | Compartments | Batch,
    days: int,
    population: int | None = None,
    *,
    runs: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: "Executor | Pool | None" = None,
) -> Outbreak | Ensemble | CompartmentRuns:
    """Simulate an outbreak person by person and event by event, with no time step.

    Args:
        model: a Model or a Compartments without priors, or a Batch for one run of each draw.
        days: the end of the simulation.
        population: n, the people susceptible at day 0. ρ·n infected people are added to them,
            rounded, and at least one. With groups, both are shared out by the groups' sizes.
            A Compartments has its own people, and is resized to any that are given.
        runs: if given, so many independent outbreaks, of which only daily counts are kept.
        seed: makes the result repeatable.
        workers, executor: where the runs are done. They do not change the result.

    Returns:
        An `Outbreak`; or with `runs` or a Batch, an `Ensemble`. For a Compartments, its runs.

    >>> sir = pdedsa.Model(contact=pdedsa.Exponential(2), recovery=pdedsa.Exponential(4), rho=0.01)
    >>> outbreak = simulate(sir, days=100, population=10_000, seed=1)
    >>> round(outbreak.infections[-1] / 1000)
    8
    """
    if not isinstance(model, Model | Compartments | Batch):
        kind = type(model).__name__
        raise InputError(f"simulate needs a Model, a Compartments or a Batch, not this {kind}.")
    days = whole_number("days", days, 1, MOST_DAYS)
    if population is not None:
        population = whole_number("population", population, 1, MOST_PEOPLE)
    if isinstance(model, Batch):
        if runs not in (None, len(model)):
            raise InputError(f"A batch gives one run for each of its {len(model):,} draws.")
        runs = len(model)
    runs = None if runs is None else whole_number("runs", runs, 1)
    at_once = min(count_workers(workers), runs or 1) if executor is None else 1
    if isinstance(model, Compartments | CompartmentBatch):
        return _compartments(model, days, population, runs, seed, at_once, workers, executor)
    if population is None:
        raise InputError(f"A model without [states] needs {option('population')}.")
    rho = model.quantity("rho") if isinstance(model, Batch) else bound(model).rho
    people = population * (1 + float(np.max(rho)))
    if people >= MOST_PEOPLE:
        raise InputError(f"With the initial infected there can be at most {MOST_PEOPLE:,} people.")
    stated = model_of(model)
    groups = stated.groups.names if stated.groups else ()
    shape = (runs or 0, len(groups) or 1, len(COUNTS), days + 1)
    require_memory(
        _bytes_a_person(model, days) * people * at_once + 16 * math.prod(shape),
        f"{runs:,} runs of {people:,.0f} people" if runs else f"{people:,.0f} people",
    )
    if np.min(rho) * population < 0.5:
        warnings.warn(
            f"rho is {np.min(rho):.3g}, which is less than one person in {population:,}: "
            "one is infected at day 0.",
            stacklevel=2,
        )
    seed = resolve_seed(seed)  # run k depends on it and on k alone
    if isinstance(model, Batch):
        job = partial(_run_of_draw, model, days, population, seed)
    else:
        job = partial(_simulator(model, days, population).run, seed)
    if runs is None:
        return job(0)

    counts = np.empty(shape, np.int64)
    _fill(
        counts, partial(_daily_counts, job), population, isinstance(model, Batch), workers, executor
    )
    return Ensemble(
        days=days,
        seed=seed,
        groups=groups,
        _group_counts=counts,
        _recovers=stated.recovery is not None,
        _latent=stated.latent is not None,
        _run=job,
    )


def _compartments(
    source: Any,
    days: int,
    population: int | None,
    runs: int | None,
    seed: int | None,
    at_once: int,
    *running: Any,
) -> CompartmentRuns:
    is_batch = isinstance(source, Batch)
    model, start = source.model if is_batch else source, people_at_start(source._graph)
    people = population or float(start.sum(axis=(0, 2)).max())
    if people >= MOST_PEOPLE:
        raise InputError(f"There can be at most {MOST_PEOPLE:,} people in a simulation.")
    shape = (runs or 1, len(start), 2 * len(model.states), days + 1)
    require_memory(
        BYTES_A_SPELL * people * at_once + 16 * math.prod(shape),
        f"{runs:,} runs of {people:,.0f} people" if runs else f"{people:,.0f} people",
    )
    seed = resolve_seed(seed)
    job: Callable[..., Ran] = partial(_moves_of_draw, source, days, population, seed)
    if not is_batch:
        job = partial(CompartmentSimulator(model, days, population).run, seed)
    counts, moves = np.empty(shape, np.int64), None
    if runs is None:
        _, moves, counts[0] = job(0)
    else:
        _fill(counts, partial(_state_counts, job), people, is_batch, *running)
    return CompartmentRuns(
        states=model.states,
        groups=model.groups,
        start_date=model.start_date,
        seed=seed,
        _counts=counts,
        _has_runs=runs is not None,
        _run=job,
        _moves=moves,
    )


def _fill(
    counts: Ints,
    job: Callable[[int], Ints],
    people: float,
    is_batch: bool,
    workers: int | None,
    executor: "Executor | Pool | None",
) -> None:
    """Each run's daily counts, from blocks of runs."""
    each = PEOPLE_A_BLOCK // 3 if is_batch else people + PEOPLE_OF_OVERHEAD
    size, runs = math.ceil(PEOPLE_A_BLOCK / each), len(counts)
    blocks = [range(start, min(start + size, runs)) for start in range(0, runs, size)]
    seconds = SECONDS_A_PERSON * size * max(each, people)
    results = run_blocks(
        _count, job, blocks, workers=workers, executor=executor, label="Simulating", seconds=seconds
    )
    for block, result in zip(blocks, results, strict=True):
        counts[block.start : block.stop] = result


def _bytes_a_person(source: Model | Batch, days: int) -> float:
    if not model_of(source).extensions:
        return BYTES_A_PERSON
    immunity = bound(source).immunity
    cycles = days / np.min(immunity.waning.mean) if immunity and immunity.waning else 0
    return BYTES_A_SPELL * (1 + float(np.fmin(cycles, days / 5)))


def _simulator(model: Model, days: int, population: int) -> "Simulator | SpellSimulator":
    return (SpellSimulator if model.extensions else Simulator)(model, days, population)


def _run_of_draw(batch: Batch, days: int, population: int, seed: int, run: int) -> Outbreak:
    return _simulator(batch[run], days, population).run(seed, run)


def _moves_of_draw(
    batch: Any, days: int, population: int | None, seed: int, run: int, lists: bool = True
) -> Ran:
    return CompartmentSimulator(batch[run], days, population).run(seed, run, lists)


def _daily_counts(job: Callable[[int], Outbreak], run: int) -> Ints:
    return daily_counts(job(run))


def _state_counts(job: Callable[..., Ran], run: int) -> Ints:
    return job(run, lists=False).counts


def _count(job: Callable[[int], Ints], block: range) -> Ints:
    return np.stack([job(run) for run in block])


class Simulator:
    """One model's tables, made once for any number of runs."""

    def __init__(self, model: Model, days: int, population: int) -> None:
        equations = Equations(model)
        model = equations.model
        self._population = population
        self._seeds = max(1, math.floor(model.rho * population + 0.5))
        self._history = NaturalHistory(equations, days)
        self._contacts = Contacts.of(equations, self._history, population)
        change = model.transmission
        self._knots = np.array(change.days if change else [], dtype=float)
        self._log_c = np.log(np.array(change.values if change else [], dtype=float))

    def run(self, seed: int, run: int) -> Outbreak:
        n, history, rng = self._population, self._history, generator(seed, run)
        infected, recovered = np.full((2, n + self._seeds), np.nan)
        infected[n:], recovered[n:] = history.seeds(self._seeds, rng)
        doses = history.vaccinations(n, rng)
        spread(
            rng,
            history.days,
            *self._contacts,
            history.efficacy,
            self._knots,
            self._log_c,
            *doses,
            infected,
            recovered,
            n,
        )
        return history.observed(seed, infected, recovered, *doses)
