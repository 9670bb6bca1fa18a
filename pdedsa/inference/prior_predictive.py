"""Synthetic epidemics from the priors of a Varying."""

import dataclasses

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import as_cases
from pdedsa.inference.building import assemble
from pdedsa.inference.posterior import Posterior
from pdedsa.inference.problem import Problem
from pdedsa.limits import require_memory, whole_number
from pdedsa.model.varying import Varying
from pdedsa.parallel import generator, resolve_seed
from pdedsa.process.daily.growth import with_growth
from pdedsa.tables.days import DateLike

INITIAL_CASES = 100.0  # a day: the centre of its prior, where the model states none


def prior_predictive(
    model: Varying, days: int, draws: int, seed: int | None, start_date: DateLike | None
) -> dict[str, Floats]:
    days, draws = whole_number("days", days, 3, 4000), whole_number("draws", draws, 1, 10**8)
    require_memory(100 * draws * (days + 100), f"{draws:,} draws of {days:,} days")
    model = dataclasses.replace(model, generation=model.assumed_generation)  # the priors' own terms
    level = INITIAL_CASES if model.initial_cases is None else model.initial_cases.scale
    level = min(level, (model.population or np.inf) * model.assumed_share / days / 2)
    cases = as_cases(np.full(days, level), start_date)
    assembly = assemble(Problem.of(cases, model, {"drop_last": 0}))
    posterior, seed = Posterior(assembly.process, [assembly.screened[0].signal]), resolve_seed(seed)
    [signal], state = posterior.signals, posterior.prior_draws(draws, seed)
    assert signal.noise is not None
    trajectory = assembly.process.run(state)
    means = signal.expected(state, trajectory, posterior.calendar)
    counts = signal.noise.draw(means, signal.noise.log_scale(state)[:, None], generator(seed, 1))
    curves = with_growth(assembly.process.curves(state, trajectory))
    return {"cases": counts} | curves | posterior.named(state)
