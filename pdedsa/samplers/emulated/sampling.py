"""Chains that run on an emulator, and are corrected by the true likelihood.

In each round the chains explore the emulator, their points are solved side by side, and it is
fitted again. Each point is weighted by the true density over the emulator's, and is repeated or
dropped as its weight asks (an importance Markov chain: Andral and others, 2024). So the chains have
the true posterior, and a poor emulator shows in their diagnostics as repeats.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.parallel.progress import Progress
from pdedsa.samplers.base import Regression, systematic
from pdedsa.samplers.emulated.emulator import Emulator
from pdedsa.samplers.emulated.training import Axes, CountSolves, TrainingSet
from pdedsa.samplers.newton import Modes, climb

CHAINS = 8
STARTS, SEARCHES, STEPS = 256, 6, 30  # of the search for modes
RIVAL = 6.0  # a peak whose log density is within so much of the best must be covered too
SHORT_A_DIMENSION, SHORTEST = 4, 64  # a chain's trajectories in a round of learning
MOST_LEARNING, MOST_ROUNDS, MOST_DISCARDED = 12, 50, 5
# The effective share of a round's points that ends the learning, and that below which the rounds so
# far are discarded as learning too. So they are if the third share is beyond the last's range.
GOOD_SHARE, LEAST_SHARE, NEW_SHARE = 0.6, 0.2, 0.012
ACCEPTED, DURATION, MOST_STEPS = 0.92, 7.0, 400  # of trajectories
TRIALS, MOST_TRIALS = 3, 12  # trajectories in each try of a step, and tries
SCOUTS_A_DIMENSION, STRETCH = 6, 2.0  # the most that a scout adds, in differences of two points
LOOSE = 0.08  # a coordinate whose scores have more than this sd gets scouts of its own
PUSHED, PUSH = 10, 4.0  # so many at each end, which go up to so many sd further
ABSURD, STRANDED = 20.0, 3.0  # log weights so far below the usual one


class _ChainRound(NamedTuple):
    points: Floats  # (chains, trajectories, parameters)
    weights: Floats  # whose mean is 1
    effective: float  # their effective share, of those that the priors allow
    new: float  # the largest share of the weight that is beyond an end of the last round's range


def emulated_chains(
    target: Regression, length: int, rng: np.random.Generator, count: CountSolves
) -> Iterator[Floats]:
    """Ever better chains of normal scores, each (CHAINS, length, parameters).

    They end if the emulator can't follow the posterior or cover its peaks. Solves are `count`ed.
    """
    starts = rng.standard_normal((STARTS, target.parameters.size))
    logs = target.log_weight(target.parameters.from_scores(starts))
    count(STARTS)
    best = np.argsort(-logs)[:SEARCHES]
    if not np.isfinite(logs[best]).all():
        return
    modes = climb(target, starts[best], STEPS)
    count(modes.evaluations)
    if not np.isfinite(modes.logs.max()):
        return
    explorer = Explorer(target, modes, rng, count)
    rivals = explorer.axes.points(modes.scores[modes.logs > modes.logs.max() - RIVAL])
    if not explorer.learn():
        return
    rounds: list[_ChainRound] = []
    settled = 1  # the first round that counts
    with Progress("Sampling, of its budget", MOST_ROUNDS) as progress:
        for turn in range(MOST_ROUNDS):
            if (found := explorer.round(length)) is None:
                return
            progress.advance(1)
            rounds.append(found)
            if found.effective < LEAST_SHARE:
                settled = turn + 1
            elif found.new > NEW_SHARE:
                settled = max(settled, turn)
            # In many dimensions some round always surprises, and only length helps.
            first = min(max(settled, turn // 5), max(MOST_DISCARDED, turn // 3))
            if (drawn := _resampled(rounds[first:], length, rng)) is None:
                continue
            if not _covers(drawn, rivals):
                return
            yield explorer.axes.scores_at(drawn)[0].reshape(CHAINS, length, -1)


def _resampled(rounds: list[_ChainRound], length: int, rng: np.random.Generator) -> Floats | None:
    """So many points of each chain, in their order, one chain after another."""
    if len(rounds) < 2:
        return None
    points, weights = np.hstack([x.points for x in rounds]), np.hstack([x.weights for x in rounds])
    if not weights.any(axis=1).all():
        return None
    return np.vstack([x[systematic(w, length, rng)] for x, w in zip(points, weights, strict=True)])


class Explorer:
    """Chains, and what their solves have taught. Points are on the `axes`."""

    def __init__(
        self, target: Regression, modes: Modes, rng: np.random.Generator, count: CountSolves
    ) -> None:
        best = int(np.argmax(modes.logs))
        self.target, self.rng, self.step = target, rng, 0.1
        self.axes = Axes(target.parameters, modes.scores[best])
        self.training = TrainingSet(target, self.axes, rng, count)
        self.short = max(SHORT_A_DIMENSION * target.parameters.size, SHORTEST)
        self.typical = self._around(modes.scores[best], modes.curvatures[best])
        self.starts = self.typical[np.argsort(-self.training.solve(self.typical))[:CHAINS]]

    def _around(self, mode: Floats, curvature: Floats) -> Floats:
        """The normal approximation at half its width, pulled within the priors' bounds."""
        centre, beside = self.axes.points(mode + np.array([[0], [1e-3]]))
        precisions, directions = np.linalg.eigh(curvature)
        normal = self.rng.standard_normal((CHAINS * self.short, len(mode)))
        offsets = normal / np.sqrt(precisions.clip(min=1)) @ directions.T * (beside - centre) / 2e-3
        low, high = self.axes.bounds - centre
        over = np.maximum(offsets / low, offsets / high).max(axis=1, keepdims=True)
        return centre + offsets * np.where(over < 1, 1, self.rng.uniform(0.5, 1, over.shape) / over)

    def emulator(self, rough: bool = False) -> Emulator:
        return Emulator.fit(self.target, self.axes, self.training.solved, self.typical, rough)

    def learn(self) -> bool:
        """By short rounds, until the chains find nothing new. False if they are lost."""
        with Progress("Learning the posterior's shape", MOST_LEARNING) as progress:
            for turn in range(MOST_LEARNING):
                if (found := self.round(self.short, rough=not turn)) is None:
                    return False
                progress.advance(1)
                if found.effective > GOOD_SHARE and found.new < 2 * NEW_SHARE:
                    break
        return True

    def round(self, n: int, rough: bool = False) -> _ChainRound | None:
        """Each chain's next n points, on an emulator that is fitted anew. None if they are lost."""
        size = self.target.parameters.size
        if min(len(self.training.solved.logs), len(np.unique(self.typical[:, 0]))) < 4 * size:
            return None
        emulator = self.emulator(rough)
        for _ in range(MOST_TRIALS):
            if self._walk(emulator, TRIALS)[2] > 0.7:
                break
            self.step *= 0.7
        points, emulated, accepted = self._walk(emulator, n)
        self.step *= np.clip(((1 - ACCEPTED) / (1.01 - accepted)) ** 0.4, 0.6, 1.4)
        logs = self.training.solve(points.reshape(-1, size), emulated.ravel()).reshape(CHAINS, n)
        if not (possible := logs > -np.inf).any():
            return None
        weights = np.exp(logs - logs.max())
        weights /= weights.mean()
        beyond = points < self.typical.min(axis=0), points > self.typical.max(axis=0)
        new = max(np.tensordot(weights, x).max() for x in beyond) / weights.size
        effective = weights.size**2 / (weights**2).sum() / possible.sum()
        usual = np.median(logs[possible])
        self.typical = points[logs > usual - ABSURD]
        # A chain that has ended where the emulator is wrong would be stranded by the next one.
        sound = logs > usual - STRANDED
        pairs = zip(points, sound, strict=True)
        self.starts = np.array([x[ok][-1] if ok.any() else points[sound][-1] for x, ok in pairs])
        self._scout()
        return _ChainRound(points, weights, float(effective), float(new))

    def _walk(self, emulator: Emulator, n: int) -> tuple[Floats, Floats, float]:
        steps = self.step * np.exp(self.rng.uniform(-0.7, 0.3, n))
        counts = np.ceil(DURATION * self.rng.uniform(0.5, 1.5, n) / steps).clip(1, MOST_STEPS)
        found = emulator.walk(self.starts, steps, counts.astype(np.intp), self.rng)
        self.starts = found[0][:, -1]
        return found

    def _scout(self) -> None:
        """Solves beyond the chains, as no weight can show a tail that they are shut out of."""
        n, (low, high) = SCOUTS_A_DIMENSION * self.target.parameters.size, self.axes.bounds
        start, head, tail = self.rng.choice(self.typical, (3, 10 * n))
        tries = start + self.rng.uniform(0, STRETCH, (10 * n, 1)) * (head - tail)
        tries = tries[((tries > low) & (tries < high)).all(axis=1)]
        self.training.solve(np.vstack([tries[:n], self._pushed()]))

    def _pushed(self) -> Floats:
        """The outermost points, with one coordinate moved further out: it may cease to matter."""
        points, bounds, pushed = self.typical, self.axes.bounds, []
        order, sd = np.argsort(points, axis=0), points.std(axis=0)
        for j in np.flatnonzero(self.axes.scores_at(points)[0].std(axis=0) > LOOSE):
            ends = order[:PUSHED, j], order[-PUSHED:, j]
            for rows, bound in zip(ends, bounds[:, j], strict=True):
                moved = points[rows]
                room = (bound - moved[:, j]).clip(-PUSH * sd[j], PUSH * sd[j])
                moved[:, j] += room * self.rng.random(len(rows))
                pushed.append(moved)
        return np.vstack([points[:0], *pushed])


def _covers(points: Floats, peaks: Floats) -> bool:
    """Whether each peak lies among the points, in each coordinate and in all together."""
    centre, sd = points.mean(axis=0), points.std(axis=0) + 1e-300
    usual, rivals = (points - centre) / sd, (peaks - centre) / sd
    precision = np.linalg.pinv(usual.T @ usual / len(usual), hermitian=True)
    own, far = ((z @ precision * z).sum(axis=1) for z in (usual, rivals))
    within = (peaks >= points.min(axis=0)) & (peaks <= points.max(axis=0))
    return bool(within.all() and far.max() < np.quantile(own, 0.99))
