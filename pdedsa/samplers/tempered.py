"""Markov chain Monte Carlo for any likelihood that takes a batch and has no gradient.

It works on normal scores, in which every prior is a standard normal. A population is tempered from
the prior to the posterior. Chains then start from it, and mix random-walk steps with independent
proposals from a mixture fitted to it. Those need no state, so many are evaluated at once.

With many parameters it first tries chains on an emulator of the likelihood, which cost far less,
and tempers only if those do not cover the posterior.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.limits import require_memory, whole_number
from pdedsa.notes import Note
from pdedsa.parallel import generator
from pdedsa.parallel.progress import Progress
from pdedsa.samplers import emulated
from pdedsa.samplers.base import Regression, Sample, Target, systematic
from pdedsa.samplers.diagnostics import Convergence, assess
from pdedsa.samplers.mixture import Mixture

CHAINS = 16
DRAWS = 2000  # also the fewest that convergence is judged on
PROPOSALS = 7  # independent ones for each chain, after each step of its walk
FRUGAL_THINNINGS = (1, 2, 4)  # independent proposals for each draw, in turn
FEWEST_PARTICLES, PARTICLES_A_DIMENSION = 256, 64
KEPT_SHARE = 0.5  # of the population's effective size, at each fall in temperature
MOVES, MOST_SWEEPS = 1.5, 12  # a particle's moves at each temperature, and the tries for them
FRUGAL_MOVES = 0.6
MOST_PRIOR_DRAWS = 300_000
FARTHEST_SCORE = 8.0  # a prior's quantile function means nothing beyond
MOST_AT_ONCE = 500  # proposals that are evaluated together
MOST_FITTED = 4000  # points that a mixture is fitted to
FEWEST_EMULATED = 7  # parameters. With fewer, tempering is quick, and surer to find every mode.
# An R-hat that tempering is unlikely to better, where an emulator has not reached 1.01.
NEARLY = 1.1

Chains = tuple[Floats, Convergence, bool]  # and whether they found the bulk of the posterior


@dataclass(frozen=True)
class Tempered:
    """Runs until the diagnostics are good or the budget ends. `draws` rounds up to whole chains.

    A `frugal` one first tries chains of independent proposals alone, all evaluated in one batch.
    """

    draws: int = DRAWS
    max_evaluations: int = 1_000_000
    frugal: bool = False

    method: ClassVar[str] = "mcmc"
    needs: ClassVar[str] = "likelihood"

    def sample(self, target: Target, seed: int) -> Sample:
        names, budget = target.parameters.names, self.max_evaluations
        kept = max(math.ceil(whole_number("draws", self.draws, 1, 10**8) / CHAINS), 2)
        length = max(kept, DRAWS // CHAINS)
        require_memory(100 * CHAINS * length * len(names), f"{CHAINS * length:,} draws")
        progress = Progress("Sampling, of its budget", budget)
        walkers = _Walkers(target, generator(seed, 0), progress, self.frugal)
        if self.frugal or (chains := _emulated(walkers, length, budget // 4)) is None:
            with progress:
                chains = _tempered(walkers, length, budget)
        scores, convergence, tempered = chains
        advice = "Fix a parameter that the data can't determine, or narrow it."
        warnings = convergence.warnings(advice)
        if not tempered:
            lost = (
                "The sampler had not found the bulk of the posterior when half its budget was "
                "spent. The priors may be far wider than the data allow."
            )
            warnings += (Note(lost, "grave"),)
        kept *= CHAINS // len(scores)
        chosen = scores[:, np.arange(kept) * scores.shape[1] // kept].reshape(-1, len(names))
        summary = convergence.summary() | {"converged": convergence.good and tempered}
        values, solves = target.parameters.from_scores(chosen), walkers.evaluations
        return Sample(values, len(scores), solves, diagnostics=summary, warnings=warnings)


def log_evidence(target: Target) -> float:
    """Roughly, the log of the likelihood's mean over the priors and their constraints.

    Its stream is fixed, so that a choice made by it does not depend on the seed.
    """
    walkers = _Walkers(target, generator(0, 0), Progress(None, MOST_PRIOR_DRAWS), frugal=True)
    walkers.temper(MOST_PRIOR_DRAWS)
    return walkers.log_evidence


def _emulated(walkers: "_Walkers", length: int, budget: int) -> Chains | None:
    """Chains on an emulator, if they converge within the budget, or nearly."""
    target, found = walkers.target, None
    if target.parameters.size < FEWEST_EMULATED or not isinstance(target, Regression):
        return None
    if budget < CHAINS * length * PROPOSALS:
        return None
    length *= CHAINS // emulated.CHAINS
    for scores in emulated.emulated_chains(target, length, walkers.rng, walkers.count):
        found = scores, walkers.assess(scores), True
        if found[1].good or walkers.evaluations > budget:
            break
    return found if found and found[1].r_hat < NEARLY else None


def _tempered(walkers: "_Walkers", length: int, max_evaluations: int) -> Chains:
    rng, tempered = walkers.rng, walkers.temper(max_evaluations // 2)
    mixture = Mixture.fit(walkers.scores, rng)
    walkers.choose(rng.choice(len(walkers.scores), CHAINS, replace=False))
    if walkers.frugal:
        for thinning in FRUGAL_THINNINGS:
            scores = walkers.leap(mixture, length, thinning)
            if (convergence := walkers.assess(scores)).good:
                return scores, convergence, tempered
            mixture = walkers.refit(scores)
    mixture = walkers.refit(walkers.run(mixture, DRAWS // CHAINS // 2, 1))
    thinning = 1
    while True:
        before = walkers.evaluations
        scores = walkers.run(mixture, length, thinning)
        convergence = walkers.assess(scores)
        if convergence.good or 3 * walkers.evaluations - 2 * before > max_evaluations:
            return scores, convergence, tempered
        mixture, thinning = walkers.refit(scores), 2 * thinning


class _Walkers:
    """Points in normal scores, with their log likelihoods."""

    def __init__(
        self, target: Target, rng: np.random.Generator, progress: Progress, frugal: bool
    ) -> None:
        self.target, self.rng, self.progress, self.frugal = target, rng, progress, frugal
        self.evaluations, self.power, self.log_evidence = 0, 0.0, 0.0

    def _draw_from_prior(self) -> None:
        rng, names, spent = self.rng, self.target.parameters.names, self.evaluations
        count = max(FEWEST_PARTICLES, PARTICLES_A_DIMENSION * len(names))
        self.scores, self.logs = np.empty((0, len(names))), np.empty(0)
        while len(self.logs) < count:
            if (tried := self.evaluations - spent) > MOST_PRIOR_DRAWS:
                raise InputError(
                    f"Only {len(self.logs)} of {tried:,} draws from the priors meet the "
                    "constraints and could give the data. Check the model and its priors."
                )
            scores = rng.standard_normal((max(count, tried // 4), len(names)))
            logs = self.evaluate(scores)
            self.scores = np.concatenate([self.scores, scores[logs > -np.inf]])[:count]
            self.logs = np.concatenate([self.logs, logs[logs > -np.inf]])[:count]

    def count(self, evaluations: int) -> None:
        self.evaluations += evaluations
        self.progress.advance(evaluations)

    def evaluate(self, scores: Floats) -> Floats:
        self.count(len(scores))
        logs, inside = np.full(len(scores), -np.inf), np.abs(scores).max(axis=1) < FARTHEST_SCORE
        if inside.any():
            values = self.target.parameters.from_scores(scores[inside])
            logs[inside] = self.target.log_weight(values)
        return np.where(np.isfinite(logs), logs, -np.inf)

    def choose(self, rows: np.ndarray) -> None:
        self.scores, self.logs = self.scores[rows], self.logs[rows]

    def assess(self, chains: Floats) -> Convergence:
        names = self.target.parameters.names
        return assess(dict(zip(names, chains.reshape(-1, len(names)).T, strict=True)), len(chains))

    def refit(self, chains: Floats) -> Mixture:
        """The population stays in, so that a mode which the chains have left is still proposed."""
        points = self.rng.permutation(chains.reshape(-1, chains.shape[2]))[:MOST_FITTED]
        return Mixture.fit(np.concatenate([points, self.population]), self.rng)

    def temper(self, budget: int) -> bool:
        """Raises the likelihood's power from 0 to 1. Returns whether that fitted in the budget."""
        self._draw_from_prior()
        n, in_time = len(self.logs), True
        while self.power < 1:
            in_time = self.evaluations < budget
            power = self._next_power() if in_time else 1.0
            weights = np.exp((power - self.power) * (self.logs - self.logs.max()))
            self.log_evidence += (power - self.power) * self.logs.max() + math.log(weights.mean())
            self.choose(systematic(weights, n, self.rng))
            self.power, moves = power, 0.0
            mixture = Mixture.fit(self.scores, self.rng)
            for _ in range(MOST_SWEEPS):
                moves += self.sweep(mixture, 1)
                if moves > (FRUGAL_MOVES if self.frugal else MOVES):
                    break
        self.population = self.scores.copy()
        return in_time

    def _next_power(self) -> float:
        rises = (1 - self.power) * np.logspace(0, -16, 161)
        weights = np.exp(rises[:, None] * (self.logs - self.logs.max()))
        gentle = weights.mean(axis=1) ** 2 >= KEPT_SHARE * (weights**2).mean(axis=1)
        return 1.0 if gentle[0] else self.power + rises[np.argmax(gentle) or -1]

    def sweep(self, mixture: Mixture, proposals: int) -> float:
        """A random-walk step, then independent proposals. Returns the mean distance gained.

        An accepted proposal counts 1, and an accepted step a quarter.
        """
        n = len(self.scores)
        steps = self.scores + mixture.steps(n, self.rng)
        offers = np.concatenate([steps, mixture.draw(n * proposals, self.rng)])
        scores = np.concatenate([self.scores, offers])
        logs = np.concatenate([self.logs, self.evaluate(offers)])
        targets = self.power * logs - 0.5 * (scores**2).sum(axis=1)
        weights = targets - mixture.log_density(scores)
        chances = -self.rng.standard_exponential((proposals + 1, n))
        at, moves = np.arange(n), 0.0
        for k, chance in enumerate(chances):
            offered, measure = np.arange(n) + (k + 1) * n, weights if k else targets
            accepted = chance < measure[offered] - measure[at]
            at = np.where(accepted, offered, at)
            moves += accepted.mean() * (1 if k else 0.25)
        self.scores, self.logs = scores[at], logs[at]
        return moves

    def leap(self, mixture: Mixture, draws: int, thinning: int) -> Floats:
        """As `run`, by independent proposals alone."""
        n, steps = len(self.scores), draws * thinning
        offers = mixture.draw(n * steps, self.rng)
        batches = np.array_split(offers, math.ceil(len(offers) / MOST_AT_ONCE))
        scores = np.concatenate([self.scores, offers])
        logs = np.concatenate([self.logs, *map(self.evaluate, batches)])
        weights = logs - 0.5 * (scores**2).sum(axis=1) - mixture.log_density(scores)
        at, visited = np.arange(n), np.empty((steps, n), np.int64)
        for k, chance in enumerate(-self.rng.standard_exponential((steps, n))):
            offered = np.arange(n) + (k + 1) * n
            at = visited[k] = np.where(chance < weights[offered] - weights[at], offered, at)
        self.scores, self.logs = scores[at], logs[at]
        return scores[visited[thinning - 1 :: thinning].T]

    def run(self, mixture: Mixture, draws: int, thinning: int) -> Floats:
        """Shape (chains, draws, parameters)."""
        kept = np.empty((len(self.scores), draws, self.scores.shape[1]))
        for draw in range(draws):
            for _ in range(thinning):
                self.sweep(mixture, PROPOSALS)
            kept[:, draw] = self.scores
        return kept
