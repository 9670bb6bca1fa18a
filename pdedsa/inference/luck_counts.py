"""The luck of one outbreak, for a Model that is fitted to counts. See `luck`."""

import numpy as np

from pdedsa._typing import Floats
from pdedsa.inference import luck
from pdedsa.inference.posterior import Posterior
from pdedsa.inference.summarise import Findings
from pdedsa.model.parameters import Values
from pdedsa.observation import Signal
from pdedsa.parallel import generator
from pdedsa.process import Trajectory
from pdedsa.process.transport import SIZE, Transport
from pdedsa.samplers import Sample
from pdedsa.samplers.maximum import Space
from pdedsa.samplers.newton import STEP, climb, expected, scores_of

RUNS, STEPS = 120, 12


def allow_for_luck(found: Findings, posterior: Posterior, sample: Sample, seed: int) -> None:
    """Spreads the parameters that are shown. The state keeps those that the curves come from."""
    process, signal = posterior.process, posterior.signals[0]
    if not isinstance(process, Transport):
        return
    if len(posterior.signals) > 1 or signal.kind != "counts" or signal.source:
        found.assumptions.append(luck.IGNORED.format("the data are not one series of cases"))
        return
    if len(found.draws[SIZE]) < luck.FEWEST_DRAWS:
        found.assumptions.append(luck.FEW_DRAWS)
        return
    rng, space = generator(seed, luck.STREAM), Space(process.model)
    scores = scores_of(posterior.parameters, sample.values)
    mode = climb(posterior, luck.most_central(scores)[None], STEPS)
    state = posterior.state(posterior.parameters.from_scores(mode.scores))
    model = process.model.at({name: float(state[name][0]) for name in process.model.priors})
    population, means = float(state[SIZE][0]) / process.share, expected(posterior, mode.scores)[0]
    twins = luck.Twins.of(model, population, RUNS) if np.isfinite(population) else None
    of_variance = process.share / (1 + np.quantile(means, 0.1) / state["dispersion"][0])
    if twins and twins.is_slight(of_variance, population):
        found.assumptions.append("Chance in who infected whom is slight beside the counts' noise.")
        return
    if twins is None or ("rho" not in process.model.priors and twins.rho > 2 * model.rho):
        found.assumptions.append(luck.NO_SEED if twins else luck.UNSIMULATED)
        return
    replicas = _replicas(process, signal, state, twins, rng)
    if len(replicas) < luck.FEWEST_RUNS:
        found.assumptions.append(luck.IGNORED.format("few simulated outbreaks took off"))
        return

    def coordinates(state: Values) -> Floats:
        sizes = [] if process.size else [np.log(state[SIZE])]
        return np.column_stack([space.coordinates(state), *sizes])

    def at(scores: Floats) -> Floats:
        return coordinates(process.state(posterior.parameters.from_scores(scores)))

    starts = np.repeat(mode.scores, len(replicas), axis=0)
    truth = state | ({"rho": np.array([twins.rho])} if "rho" in state else {})
    errors = at(climb(posterior, starts, STEPS, [replicas]).scores) - coordinates(truth)
    errors = errors[np.isfinite(errors).all(axis=1)]
    size, covariance = scores.shape[1], np.linalg.inv(mode.curvatures[0])
    slopes = np.nan_to_num(at(mode.scores + STEP * np.eye(size)) - coordinates(state)) / STEP
    assumed = slopes.T @ (covariance - covariance @ covariance) @ slopes

    own = {name: found.draws[name] for name in (*process.model.priors, SIZE)}
    before, k = coordinates(own), len(process.model.priors)
    after = luck.spread(
        before, errors, assumed, lambda x: space.allows(x[:, :k]), rng, process.size is not None
    )
    sizes = own[SIZE] if process.size else np.exp(after[:, k])
    found.state |= own
    found.draws |= process.named(space.values(after[:, :k]) | {SIZE: sizes})
    found.assumptions.append(luck.sentence(len(errors), before, after))
    if process.size is None:
        found.assumptions.append(
            "For that, every infection was taken to be reported. If few are, state the population "
            "and the reported share, and the intervals will be narrower."
        )


def _replicas(
    process: Transport, signal: Signal, state: Values, twins: luck.Twins, rng: np.random.Generator
) -> Floats:
    """The used rows of each simulated outbreak: people are reported, and delayed, one by one."""
    calendar, course = process.calendar, process.run(state)
    days, usual = calendar.days - calendar.first, course.infections[0, 0]
    population, shift = twins.people / twins.scale, 0.5 * process.instant
    runs = [
        np.bincount((x.infected[x.infected >= 0] + shift).astype(int), minlength=days + 1)[:days]
        for x in twins.outbreaks(days, usual.sum() / population, rng)
    ]
    if len(runs) < luck.FEWEST_RUNS:
        return np.empty((0, 0))
    infections = np.array(runs, dtype=float)
    infections[:, 0] *= 1 + process.instant  # it has half a day
    # Scaled up, departures from the mean grow as the root of the population.
    mean = infections.mean(axis=0)
    centre = mean if twins.scale > 0.99 else usual * twins.scale
    infections = np.maximum(centre / twins.scale + (infections - mean) / twins.scale**0.5, 0)
    whole = np.floor(infections + rng.random(infections.shape)).astype(np.int64)
    delay = signal.delay / signal.delay.sum()
    delayed = rng.multinomial(rng.binomial(whole, process.share), delay)
    daily = np.zeros((len(runs), days + len(delay)))
    for lag in range(len(delay)):
        daily[:, lag : lag + days] += delayed[:, :, lag]

    def rows(daily: Floats) -> Floats:
        total = np.pad(daily.cumsum(axis=-1), ((0, 0), (1, 0)))[:, -calendar.first :]
        return (total[:, signal.data.ends] - total[:, signal.data.starts])[:, signal.used]

    # Weekdays and the like: what the signal expects, over what the delay alone would give.
    level = np.ones((1, 1, days))
    pattern = signal.expected(state, Trajectory(calendar.first, level, level, level), calendar)
    plain = rows(process.share * np.convolve(level[0, 0], delay)[None])
    counts = rows(daily) * pattern[:, signal.used] / np.maximum(plain, 1e-12)
    k = state["dispersion"][0]
    return np.floor(counts * rng.gamma(k, 1 / k, counts.shape) + rng.random(counts.shape))
