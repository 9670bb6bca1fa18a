"""Tunes and runs the chains of Hamiltonian Monte Carlo until their diagnostics are good."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.limits import require_memory, whole_number
from pdedsa.parallel import generator
from pdedsa.samplers.base import Sample, Smooth
from pdedsa.samplers.diagnostics import assess
from pdedsa.samplers.hmc.laplace import Laplace
from pdedsa.samplers.hmc.ridges import RidgeShift

DRAWS = 2000  # also the fewest that convergence is judged on
MOST_DIVERGENT = 0.01
CHAINS = 8
TARGET_ACCEPTANCE = 0.85
TUNING_BLOCK = 5  # transitions between changes of the step's length
WARM_UP = (20, 30, 40)  # transitions between changes of the scales
FIRST_THINNING = 3  # leaves the draws nearly independent, at less than summarising them costs
LONGEST = 0.9  # radians that one step may turn
EAGER = 1.15  # how much faster the scales move: their tails are the longest
MOST_LEAPS = 200  # in one transition
LOST = 20.0  # a chain's log density is so far below the others', and one more for each coordinate
DIVERGENCE = 1000.0  # an error in the energy beyond this
BUDGET = 2_000_000  # gradients, for every 2,000 draws
BLOCK_WORK = 2e7  # gradients times days; Python regains control after so much


@dataclass(frozen=True)
class Hamiltonian:
    """`draws` is rounded up to fill the chains. `quick` makes one short run, however it goes."""

    draws: int = DRAWS
    quick: bool = False
    warm_up: tuple[int, ...] = WARM_UP

    method: ClassVar[str] = "mcmc"
    needs: ClassVar[str] = "gradient"

    def sample(self, target: Smooth, seed: int) -> Sample:
        kept = max(math.ceil(whole_number("draws", self.draws, 1, 10**8) / CHAINS), 2)
        length, size = max(kept, 20 if self.quick else DRAWS // CHAINS), target.parameters.size
        what = f"{CHAINS * length:,} draws of {target.work:,} days"
        require_memory(120 * CHAINS * length * (target.work + size), what)
        chains = _Chains(target, generator(seed, 0))
        for transitions in self.warm_up:
            chains.rescale(chains.tune(transitions))
        budget, thinning = BUDGET * max(CHAINS * length / 2000, 1), FIRST_THINNING
        while True:  # each round that falls short tunes the next, which is twice as long
            chains.tune(5 * thinning)
            before = chains.gradients
            record = chains.advance(length, thinning)
            points = np.ascontiguousarray(np.split(record.states, 3, axis=2)[2].transpose(1, 0, 2))
            if chains.ridges:
                points += chains.ridges.shift(points)
            convergence = assess(target.monitored(points.reshape(-1, size)), CHAINS)
            next_cost = 2 * (chains.gradients - before)
            if convergence.good or self.quick or chains.gradients + next_cost > budget:
                break
            chains.rescale(record)
            thinning *= 2

        transitions = CHAINS * length * thinning
        warnings = convergence.warnings("Fit a shorter period, without long runs of zeros.")
        if record.divergences > MOST_DIVERGENT * transitions:
            warnings += (
                f"{record.divergences / transitions:.0%} of the sampler's moves diverged, so it "
                "may have missed part of the posterior's tails.",
            )
        found = convergence.summary()
        found |= {"transitions": transitions, "divergences": record.divergences}
        chosen = points[:, np.arange(kept) * length // kept].reshape(-1, size)
        values = target.parameters.unpack(chosen)
        return Sample(values, CHAINS, chains.gradients, diagnostics=found, warnings=warnings)


class _Record(NamedTuple):
    states: Floats  # (transitions, chains, 3 · coordinates): z, its gradient, its point
    acceptance: Floats  # (chains,)
    divergences: int


class _Chains:
    def __init__(self, target: Smooth, rng: np.random.Generator) -> None:
        laplace, variables = target.mode or (search := Laplace(target), search.find_mode())
        self.ridges = RidgeShift(laplace, variables) if len(target.curved) else None
        self.kernel = target.chains(variables, self.ridges and self.ridges.shifted)
        self.rng, self.days, self.gradients = rng, target.work, 0
        self.scale, self.modes = variables.scale, len(variables.offset)
        self.length = min(2 * len(self.scale) ** -0.25, LONGEST)  # of a leapfrog step, in radians
        self.duration = math.pi / 2  # of a transition: a quarter turn in the widest direction
        spread = self.scale * rng.standard_normal((CHAINS, len(self.scale)))
        peak = self.kernel.values(variables.centre[None])[0]
        for _ in range(30):  # draws from the Gaussian picture, pulled in where it is far off
            values = self.kernel.values(variables.centre + spread)[0]
            if not (far := ~(values > peak - 3 * len(self.scale))).any():
                break
            spread[far] *= 0.7
        self.z = variables.centre + spread

    def advance(self, draws: int, thinning: int = 1) -> _Record:
        """Keeps one of every `thinning` transitions."""
        size, leaps = len(self.scale), min(self.duration / self.length, MOST_LEAPS)
        block = max(int(BLOCK_WORK / (CHAINS * (leaps + 1) * self.days * thinning)), 1)
        kept, ratios = [], []
        for first in range(0, draws, block):
            n = min(block, draws - first) * thinning
            # Random durations avoid resonance. Now and then a short step gets out of a tight spot.
            lengths = self.length * np.where(self.rng.random(n) < 0.1, 0.35, 1.0)
            steps = np.maximum(np.rint(leaps * self.rng.uniform(0.65, 1.25, n)), 1).astype(int)
            noise = self.rng.standard_normal((n, CHAINS, size + 2))
            angles = lengths[:, None] * self.rng.uniform(0.8, 1.2, (n, CHAINS))
            noise[:, :, -2] = 2 * np.tan(angles / 2)
            noise[:, :, -1] = -self.rng.standard_exponential((n, CHAINS))
            states, ratio = self.kernel.run(self.z, self.scale, noise, steps, thinning)
            self.z = states[-1, :, :size].copy()
            self.gradients += CHAINS * (int(steps.sum()) + 1)
            kept.append(states)
            ratios.append(np.where(np.isnan(ratio), -np.inf, ratio))
        ratio = np.concatenate(ratios)
        acceptance = np.exp(np.minimum(ratio, 0)).mean(axis=0)
        return _Record(np.concatenate(kept), acceptance, int((ratio < -DIVERGENCE).sum()))

    def tune(self, transitions: int) -> _Record:
        """Moves the step's length toward the target acceptance, by ever smaller changes."""
        records = []
        for block in range(transitions // TUNING_BLOCK):
            records.append(record := self.advance(TUNING_BLOCK))
            miss = record.acceptance.mean() - TARGET_ACCEPTANCE
            self.length = min(self.length * math.exp(1.5 * miss / math.sqrt(1 + block)), LONGEST)
        states = np.concatenate([record.states for record in records])
        return _Record(states, np.mean([record.acceptance for record in records], axis=0), 0)

    def rescale(self, record: _Record) -> None:
        """Each scale becomes √(sd of z / sd of its gradient), which is the sd of a Gaussian."""
        logs = self.kernel.values(self.z)[0]
        lost = logs < np.median(logs) - len(self.scale) - LOST  # as where every row is an outlier
        moving = (record.acceptance > 0.25 * record.acceptance.max()) & ~lost
        if not moving.any():
            return
        self.z[~moving] = self.z[self.rng.choice(np.flatnonzero(moving), int((~moving).sum()))]
        states = record.states[len(record.states) // 4 :, moving]
        spread, slope, _ = np.split(states.std(axis=(0, 1)) + 1e-12, 3)
        self.scale = np.sqrt(spread / slope)
        self.scale[self.modes :] *= EAGER
        self.duration = math.pi / 2 * float(np.clip(np.max(spread / self.scale), 1, 10))
