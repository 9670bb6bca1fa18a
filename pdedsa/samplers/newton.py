"""Gauss-Newton searches for modes, side by side, with Jacobians by differences in one batch.

Points are normal scores, in which every prior is a standard normal.
"""

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.samplers.base import Regression

STEP = 2e-3  # of the differences
FARTHEST = 6.0
SETTLED = 0.02  # a gain in log density that ends a search
LENGTHS = np.array([1.0, 0.5, 0.15])  # of a step, that are tried together
SCALES = np.linspace(-FARTHEST, FARTHEST, 49)
TINY = 1e-12


def climb(target: Regression, starts: Floats, steps: int) -> "Modes":
    """From each start, by at most so many steps."""
    modes, rows, damping = Modes(target, starts), np.arange(len(starts)), np.zeros(len(starts))
    with np.errstate(all="ignore"):
        for _ in range(steps):
            best, promised = modes.step(rows, damping[rows])
            damping[rows] = (damping[rows] + (best != 1)) * np.array([10, 0.2, 1, 3])[best]
            if not len(rows := rows[promised > SETTLED]):
                break
    return modes


class Modes:
    """Each search's point in `scores`, with its log density in `logs`, and its `curvatures`."""

    def __init__(self, target: Regression, starts: Floats) -> None:
        self.target, self.scores = target, starts.copy()
        self.scales = [target.parameters.places[x.scale].start for x in target.terms]
        self.free = np.setdiff1d(np.arange(starts.shape[1]), self.scales)
        self.curvatures = np.tile(np.eye(starts.shape[1]), (len(starts), 1, 1))
        self.logs, self.evaluations = np.full(len(starts), -np.inf), 0

    def step(self, rows: Ints, damping: Floats) -> tuple[Ints, Floats]:
        """Which of the LENGTHS each took, counting from 1, and the gain that it hoped for."""
        slope, curvature = self.linearise(rows)
        damped = curvature + damping[:, None, None] * np.eye(len(self.free))
        move = np.linalg.solve(damped, slope[..., None])[..., 0]
        promised = 0.5 * (move * slope).sum(axis=1)
        move /= np.maximum(np.abs(move).max(axis=1, keepdims=True), 1)
        tries = np.repeat(self.scores[rows, None], 1 + len(LENGTHS), axis=1)
        tries[:, 1:, self.free] += LENGTHS[:, None] * move[:, None]
        tries = tries.clip(-FARTHEST, FARTHEST)
        found = self.log_density(tries)
        best = found.argmax(axis=1)
        self.scores[rows], self.logs[rows] = tries[np.arange(len(rows)), best], found.max(axis=1)
        return best, promised

    def means(self, points: Floats) -> list[Floats]:
        """From (searches, points, parameters) to (searches, points, rows) for each term."""
        flat, parameters = points.reshape(-1, points.shape[2]), self.target.parameters
        self.evaluations += len(flat)
        means, _ = self.target.expect(parameters.pack(parameters.from_scores(flat)), False)
        return [x.reshape(*points.shape[:2], -1) + TINY for x in means]

    def log_scale(self, term: int, scores: Floats) -> Floats:
        mean, sd = self.target.parameters.blocks[self.target.terms[term].scale].moments
        return mean + sd * scores

    def log_density(self, points: Floats) -> Floats:
        values = self.target.parameters.from_scores(points.reshape(-1, points.shape[2]))
        logs = -0.5 * (points**2).sum(axis=2)
        logs = (logs.ravel() + self.target.log_factor(values)).reshape(logs.shape)
        for k, means in enumerate(self.means(points)):
            s = self.log_scale(k, points[:, :1, self.scales[k], None])
            logs += self.target.terms[k].log_probability(means, s).sum(axis=2)
        return np.where(np.isfinite(logs), logs, -np.inf)

    def linearise(self, rows: Ints) -> tuple[Floats, Floats]:
        """The slope and the curvature in the free coordinates."""
        size = self.scores.shape[1]
        points = self.scores[rows, None] + STEP * np.eye(size + 1, size, -1)[[0, *self.free + 1]]
        slope = -self.scores[rows][:, self.free]
        curvature = np.tile(np.eye(len(self.free)), (len(rows), 1, 1))
        for k, means in enumerate(self.means(points)):
            jacobian = np.nan_to_num(np.log(means[:, 1:] / means[:, :1]) / STEP, posinf=0, neginf=0)
            for j, row in enumerate(rows):
                self.fit_scale(k, row, means[j, 0])
                s = float(self.log_scale(k, self.scores[row, self.scales[k]]))
                found = self.target.terms[k].slopes(means[j, 0], s)
                bend, pull = np.nan_to_num(found, posinf=0, neginf=0)
                slope[j] += jacobian[j] @ pull
                curvature[j] += (jacobian[j] * bend) @ jacobian[j].T
        curvature *= 1 + 1e-10 * np.eye(len(self.free))  # against rounding, where it is vast
        self.curvatures[np.ix_(rows, self.free, self.free)] = curvature
        return slope, curvature

    def fit_scale(self, term: int, row: int, means: Floats) -> None:
        """By a parabola through the best of a grid."""
        s, place = self.log_scale(term, SCALES)[:, None], self.scales[term]
        logs = self.target.terms[term].log_probability(means, s).sum(axis=1) - SCALES**2 / 2
        k, width = int(np.clip(np.argmax(logs), 1, len(logs) - 2)), SCALES[1] - SCALES[0]
        bend = 2 * logs[k] - logs[k - 1] - logs[k + 1]
        if bend > 0:
            shift = np.clip((logs[k + 1] - logs[k - 1]) / (2 * bend), -1, 1)
            self.scores[row, place] = SCALES[k] + width * shift
            self.curvatures[row, place, place] = max(bend / width**2, 1)
