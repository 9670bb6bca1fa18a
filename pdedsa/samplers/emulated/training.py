"""The solves that an emulator is fitted to."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.samplers.base import Regression
from pdedsa.samplers.emulated.axes import Axes

KEPT_A_DIMENSION, FEWEST_KEPT = 130, 2000
AGEING = 0.25  # how much the log of a solve's chance to be kept falls with each later batch
SLIGHT, GROSS = 0.3, 5.0  # errors in log density


class Solved(NamedTuple):
    points: Floats  # on the `Axes`
    logs: Floats  # the target's log weights
    means: list[Floats]  # of each term's rows


class TrainingSet:
    """Keeps recent solves, and above all those that an emulator got wrong, as in the tails."""

    def __init__(
        self, target: Regression, axes: Axes, rng: np.random.Generator, count: Callable[[int], None]
    ) -> None:
        self._target, self._axes, self._rng, self._count = target, axes, rng, count
        size, means = target.parameters.size, [np.empty((0, len(x.observed))) for x in target.terms]
        self.solved, self._keys = Solved(np.empty((0, size)), np.empty(0), means), np.empty(0)
        self._room = max(KEPT_A_DIMENSION * size, FEWEST_KEPT)

    def solve(self, points: Floats, emulated: Floats | None = None) -> Floats:
        """The true log density of each point, less a constant, and less the `emulated` one."""
        scores, priors = self._axes.scores_at(points)
        found = priors.sum(axis=1) - (0 if emulated is None else emulated)
        found[~np.isfinite(found)] = -np.inf
        if not len(inside := np.flatnonzero(found > -np.inf)):
            return found
        self._count(len(inside))
        values = self._target.parameters.from_scores(scores[inside])
        logs, means = self._target.log_weight_and_means(values)
        found[inside] += logs
        if (good := logs > -np.inf).any():
            rows = inside[good]
            errors = 1 if emulated is None else np.abs(found[rows] - np.median(found[rows]))
            self._keep(Solved(points[rows], logs[good], [x[good] for x in means]), errors)
        return found

    def _keep(self, new: Solved, errors: Floats | float) -> None:
        """Gumbel noise makes the largest keys a weighted sample without replacement."""
        keys = 2 * np.log(SLIGHT + np.minimum(errors, GROSS)) + self._rng.gumbel(size=len(new.logs))
        keys, old = np.append(self._keys - AGEING, keys), self.solved
        rows = np.argsort(-keys)[: self._room]
        self._keys = keys[rows]
        self.solved = Solved(
            np.vstack([old.points, new.points])[rows],
            np.append(old.logs, new.logs)[rows],
            [np.vstack(pair)[rows] for pair in zip(old.means, new.means, strict=True)],
        )
