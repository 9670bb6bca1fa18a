"""Fitting a model to records of individuals: by the DSA likelihood, or as one outbreak."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data.records import Records, has_stated_end
from pdedsa.errors import InputError, option
from pdedsa.individuals.background import Background, DayGrid, in_chunks, vaccinates
from pdedsa.individuals.likelihood import LogProbability, UsedRecords, settled
from pdedsa.individuals.probabilities import Probabilities
from pdedsa.inference.dsa_curves import of_records
from pdedsa.inference.outbreak_records import SHARE, as_one_outbreak
from pdedsa.inference.result import Fit
from pdedsa.limits import require_memory, whole_number
from pdedsa.model import Batch, Model
from pdedsa.model.descriptions import durations_and_vaccine
from pdedsa.model.parameters import Values
from pdedsa.parallel import generator
from pdedsa.process.base import some_rows
from pdedsa.process.transport import SIZE
from pdedsa.samplers.base import ModelLikelihood, Sample
from pdedsa.tables.text import counted

FEWEST_PEOPLE = 3
PRIOR_DRAWS, SCREENED_DRAWS, CHECKED_DRAWS, SHOWN_DRAWS = 2000, 64, 32, 400
# The sd over the posterior of the change in log-likelihood on a grid twice as fine.
NUMERICAL_ERROR = 0.05
FINENESSES = (1, 2, 4)


class RecordsLikelihood(ModelLikelihood):
    """The log-likelihood of the records for a batch of a model's draws."""

    def __init__(self, used: UsedRecords, fineness: int) -> None:
        super().__init__(used.model)
        self.grid = DayGrid(math.ceil(used.records.days), fineness)
        self.rtol = float(np.clip(0.05 / used.counts.sum(), 1e-5, 1e-4)) / fineness**4
        self._likelihood = LogProbability(used, self.grid)

    def __call__(self, batch: Batch) -> Floats:
        self.solves += len(batch)
        return in_chunks(self._likelihood, batch, self.grid, self.rtol, self._likelihood.size)

    def log_likelihood(self, values: Mapping[str, Floats]) -> Floats:
        return self(self.model.batch(values))

    def refuse_impossible(self, draws: Batch) -> None:
        """If no draw allows the records, name a record that none of them allows."""
        if not any(np.isfinite(self(some)).any() for some in (draws[:SCREENED_DRAWS], draws)):
            self._likelihood.refuse_impossible(draws, self.rtol)


def fit_individuals(
    records: Records,
    model: Any,
    sampler: Any,
    seed: int,
    population: float | None = None,
    reported_share: Any = None,
) -> tuple[Fit, Sample]:
    """As one outbreak, or else as independent people."""
    draws = whole_number("draws", sampler.draws, 1, 10**8)
    require_memory(400 * draws, f"{draws:,} draws")
    model = settled(model, records)
    used, prior = UsedRecords(records, model), model.sample(PRIOR_DRAWS, seed)
    outbreak = as_one_outbreak(used, population, reported_share)
    people, is_known = used.counts.sum(), outbreak and SIZE not in outbreak.parameters.blocks
    if people < FEWEST_PEOPLE and not is_known:  # where those who escaped count too
        raise InputError(f"too few records: a fit needs {FEWEST_PEOPLE} people, not {people:g}")
    if outbreak is None:
        sample, sizes, error = _sample_independent(used, prior, sampler, seed)
        said = _assumptions(used, population)
    else:
        sampler = dataclasses.replace(sampler, frugal=True) if sampler.method == "mcmc" else sampler
        sample, error = sampler.sample(outbreak, seed), 0.0
        sample = dataclasses.replace(sample, solves=outbreak.solves)
        sizes = {SIZE: outbreak.sizes(sample.values)}
        sizes |= {name: x for name, x in sample.values.items() if name == SHARE}
    posterior, rng = model.batch({k: sample.values[k] for k in model.priors}), generator(seed, 1)
    rows = rng.permutation(len(posterior))[:SHOWN_DRAWS]
    own, doubts = None, list[str]()
    if outbreak:
        some = some_rows(sample.values, rows)
        windows = outbreak.windows(some, rng)
        own, said = outbreak.curves(some, windows, rng), outbreak.assumptions(windows)
        if not has_stated_end(records):
            sentence, matters = outbreak.if_finished(sample.values, posterior.table()["R0"])
            (doubts if matters else said).append(sentence)
    found = of_records(used, posterior.table() | sizes, posterior[rows], rng, own)
    warnings = [*doubts, *found.warnings, *records.warnings * (model.recovery is not None)]
    if error > NUMERICAL_ERROR:
        warnings.append(
            f"The likelihood has a numerical error of about {error:.2g}, which may shift the "
            "estimates by as many standard errors. Very short periods can cause this."
        )
    found = dataclasses.replace(
        found,
        prior_draws=prior.table(),
        warnings=(*warnings, *_unused(records, model, outbreak is not None)),
        assumptions=(*said, *durations_and_vaccine(model)),
    )
    diagnostics = sample.diagnostics | {"numerical_error": error}
    return found, dataclasses.replace(sample, diagnostics=diagnostics)


def _sample_independent(
    used: UsedRecords, prior: Batch, sampler: Any, seed: int
) -> tuple[Sample, Values, float]:
    """With the effective population. The grid is refined until the numerical error is small."""
    solves = 0
    for fineness in FINENESSES:
        likelihood = RecordsLikelihood(used, fineness)
        likelihood.refuse_impossible(prior)
        sample = sampler.sample(likelihood, seed)
        posterior = used.model.batch(sample.values)
        some = posterior[:: max(len(posterior) // CHECKED_DRAWS, 1)]
        finer = RecordsLikelihood(used, 2 * fineness)
        coarse, fine = likelihood(some), finer(some)
        both = np.isfinite(coarse) & np.isfinite(fine)
        error = float(np.std(fine[both] - coarse[both])) if both.any() else 0.0
        solves += likelihood.solves + finer.solves
        if error <= NUMERICAL_ERROR:
            break
    sample = dataclasses.replace(sample, solves=solves)
    if not used.infected.any():
        return sample, {}, error
    windows, counts = used.windows(used.infected)
    chances = Probabilities(windows, likelihood.grid)

    def population(background: Background) -> Floats:
        """K / τ. With truncation, each case counts as one over the chance of being seen."""
        return counts @ (1 / np.maximum(chances(background), 1e-100))

    sizes = in_chunks(population, posterior, likelihood.grid, likelihood.rtol, chances.size)
    return sample, {SIZE: sizes}, error


def _unused(records: Records, model: Model, is_outbreak: bool) -> list[str]:
    causes = {}
    if model.recovery is None and np.isfinite(records.recovered[:, 1]).any():
        causes["recovery"] = "the model has no recovery"
    if np.isfinite(records.vaccinated[:, 1]).any():
        if not vaccinates(model):
            causes["vaccination"] = "the model has no vaccination"
        elif is_outbreak:
            causes["vaccination"] = "one outbreak is followed with the model's own uptake"
    return [f"The times of {name} were not used, as {cause}." for name, cause in causes.items()]


def _assumptions(used: UsedRecords, population: float | None) -> list[str]:
    records = used.records
    among = {
        "infected": "the people infected",
        "recovered": "the people who had recovered",
        "everyone": "everyone, infected or not,",
    }[records.sample]
    early = np.any(records.infected_within[used.rows, 0] < 0)
    said = [
        f"The {used.counts.sum():,.0f} people are a random sample of {among} within "
        f"{records.days:g} days. People infected before day 0 could{'' if early else ' not'} be "
        "among them.",
        "They are independent of each other, as a few people in a large epidemic are.",
        *([f"{population:,.0f} people are susceptible at day 0."] if population else []),
        "The effective population is the number susceptible at day 0 if the records hold every "
        "infection. If they hold one in ten, it is a tenth of that number.",
    ]
    if left_out := records.counts.sum() - used.counts.sum():
        said.append(
            f"Left out {counted(left_out, 'record')} without an infection in those days. If the "
            f"uninfected were sampled like the others, {option('sample', 'everyone')} uses them."
        )
    return said
