"""Straightens the ridges that a bounded parameter makes.

The data are nearly linear in a delay's mean or in the log of a share, but a sampler moves its
score, which reaches a bound only slowly. The coordinates that make up for the parameter then lie
along a curve, which no linear change of variables follows. So they are shifted by that curve's
departure from its tangent. The shift depends on the scores alone, so it keeps volumes.
"""

import numpy as np

from pdedsa._typing import Floats
from pdedsa.lanes.graph import Buffer, Sparse
from pdedsa.samplers.hmc.laplace import ChangeOfVariables, Laplace

STEPS, TRIED = 10, 41  # smooth steps that make up a curve, and the points that it is fitted to
SPAN, FARTHEST = 6.0, 4.5  # of those points: sds from the mode, and the largest score
NEGLIGIBLE = 1e-5  # a shift that is left out


class RidgeShift:
    """A point is shifted by `heights` @ features of its `scores`, less the shift at the mode.

    Each score z has the features z, and 1 / (1 + exp(slopes · z + offsets)) for each step.
    """

    def __init__(self, laplace: Laplace, variables: ChangeOfVariables) -> None:
        """For a search that has found the mode of a target with curved coordinates."""
        self.scores = scores = laplace.target.curved
        mode, n = laplace.point[scores], len(scores)
        sds = np.linalg.norm(variables.basis[np.searchsorted(laplace.free, scores)], axis=1)
        lows = np.maximum(mode - SPAN * sds, np.minimum(-FARTHEST, mode - sds))
        highs = np.minimum(mode + SPAN * sds, np.maximum(FARTHEST, mode + sds))
        steepness = np.repeat(1.5 * (STEPS - 1) / (highs - lows), STEPS)
        self.slopes = np.repeat(np.eye(n), STEPS, axis=0) * steepness[:, None]
        self.offsets = -steepness * np.linspace(lows, highs, STEPS, axis=1).ravel()
        tried = np.linspace(lows, highs, TRIED, axis=1)
        self.heights = np.zeros((len(laplace.point), n * (1 + STEPS)))  # coordinates by features
        for k, curve in enumerate(laplace.departures(scores, tried)):
            z = np.tile(mode, (TRIED, 1))
            z[:, k], own = tried[k], np.append(k, n + k * STEPS + np.arange(STEPS))
            features = (self._features(z) - self._features(mode))[:, own]
            self.heights[:, own] = np.linalg.lstsq(features, curve)[0].T
        self.heights[np.abs(self.heights) < NEGLIGIBLE] = 0
        self.at_mode = self.heights @ self._features(mode)

    def shift(self, points: Floats) -> Floats:
        return self._features(points[..., self.scores]) @ self.heights.T - self.at_mode

    def shifted(self, point: Buffer) -> Buffer:
        """The same as stages."""
        z = point.linear(Sparse.picking(self.scores, len(point)))
        steps = ((z.linear(Sparse.of(self.slopes), self.offsets).exp() + 1.0).log() * -1.0).exp()
        return point + z.join(steps).linear(Sparse.of(self.heights), -self.at_mode)

    def _features(self, z: Floats) -> Floats:
        steps = 1 / (1 + np.exp(np.minimum(z @ self.slopes.T + self.offsets, 700)))
        return np.concatenate([z, steps], axis=-1)
