"""The solves that an emulator is fitted to, and the coordinates that they are kept in."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model.parameters import Parameters
from pdedsa.samplers.base import Regression

KEPT_A_DIMENSION, FEWEST_KEPT = 130, 2000
AGEING = 0.25  # how much the log of a solve's chance to be kept falls with each later batch
SLIGHT, GROSS = 0.3, 5.0  # errors in log density
SCORES = np.linspace(-7.5, 7.5, 3001)
RESOLVED = 1e-12  # a smaller relative rise between two scores is lost in rounding
# Where a prior reaches 0, the log gives way to a straight line below this score and this share of
# the mode. Otherwise it would have an endless tail in which nothing happens.
LOW_SCORE, LOW_SHARE = -1.6, 0.15

CountSolves = Callable[[int], None]


class Axes:
    """Coordinates in which a posterior is nearly straight: the log of each positive parameter.

    In logs, a product such as R0 times a factor on it is constant along a straight line. Each axis
    is a broken line through its parameter's normal scores, so its Jacobian is exact.
    """

    def __init__(self, parameters: Parameters, mode: Floats) -> None:
        values = parameters.pack(parameters.from_scores(np.tile(SCORES[:, None], parameters.size)))
        walks = parameters.indices(*(k for k, x in parameters.blocks.items() if x.step))
        values[:, walks] = SCORES[:, None]
        scores, tables = [], []
        for x, best in zip(values.T, mode, strict=True):
            with np.errstate(invalid="ignore"):
                kept = np.append(np.diff(x) > RESOLVED * np.abs(x[1:]), False) & np.isfinite(x)
            low = min(np.interp(LOW_SCORE, SCORES, x), LOW_SHARE * np.interp(best, SCORES, x))
            x = x[kept]
            scores.append(SCORES[kept])
            tables.append(x if x[0] < 0 else np.log(x) if x[0] > low / 10 else np.arcsinh(x / low))
        self.scores, self.tables = scores, tables  # a table has the coordinate at each score
        self.bounds = np.transpose([table[[0, -1]] for table in tables])  # the lower, and the upper

    def points(self, scores: Floats) -> Floats:
        lines = zip(scores.T, self.scores, self.tables, strict=True)
        return np.column_stack([np.interp(*line) for line in lines])

    def scores_at(self, points: Floats) -> tuple[Floats, Floats]:
        """And the log density of each coordinate's prior, less a constant: -inf beyond bounds."""
        scores, slopes = np.empty((2, *points.shape))
        for j, (x, table, own) in enumerate(zip(points.T, self.tables, self.scores, strict=True)):
            k = np.searchsorted(table[1:-1], x)
            scores[:, j] = np.interp(x, table, own)
            slopes[:, j] = (own[k + 1] - own[k]) / (table[k + 1] - table[k])
        low, high = self.bounds
        inside = (points >= low) & (points <= high)
        return scores, np.where(inside, np.log(slopes) - 0.5 * scores**2, -np.inf)


class Solved(NamedTuple):
    points: Floats  # on the `Axes`
    logs: Floats  # the target's log weights
    means: list[Floats]  # of each term's rows


class TrainingSet:
    """Keeps recent solves, and above all those that an emulator got wrong, as in the tails."""

    def __init__(
        self, target: Regression, axes: Axes, rng: np.random.Generator, count: CountSolves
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
