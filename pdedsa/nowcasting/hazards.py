"""The cells' means, and their slopes, when the log odds of being reported are linear.

A row has exp(level) cases. At each delay a share h of those left is reported, and logit h is the
cell's row x of a sparse design times the coefficients. Vectors hold the levels, then those.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from pdedsa._typing import Floats
from pdedsa.nowcasting.gaussian_effects import GaussianEffect, design
from pdedsa.nowcasting.triangle import Triangle

LARGEST_LOG = 30.0


class Hazards:
    """The model of a triangle's cells. `centre` is added to every cell's log odds."""

    def __init__(
        self, triangle: Triangle, effects: Sequence[GaussianEffect], centre: float
    ) -> None:
        self.possible, self.centre = triangle.possible, centre
        self.shape = triangle.counts.shape
        self.rows = self.shape[1]
        self.whole = design(effects)
        fitted = np.concatenate([np.arange(len(effect)) < effect.size for effect in effects])
        # The design of the past cells alone, on the coefficients that are fitted.
        self.past = self.whole[:, np.flatnonzero(fitted)]
        self.past.data *= np.repeat(~triangle.future.ravel(), np.diff(self.past.indptr))
        self.past.eliminate_zeros()
        self._transposed = self.past.T
        self._heights = np.sum(~triangle.future, axis=1)
        self._cells = np.repeat(np.arange(triangle.counts.size), np.diff(self.past.indptr))
        self._places = self._cells % self.rows * self.past.shape[1] + self.past.indices
        self._work = np.zeros((*self.shape, self.past.shape[1]))

    def expected(self, values: Floats) -> tuple[Floats, Floats]:
        """The hazard and the mean of each cell that is past."""
        logs = (self.past @ values[self.rows :]).reshape(self.shape) + self.centre
        odds = np.exp(np.clip(logs, -LARGEST_LOG, LARGEST_LOG)) * self.possible
        left = np.exp(values[: self.rows]) * np.cumprod(1 / (1 + odds), axis=0)
        return odds / (1 + odds), np.maximum(left * odds, 1e-12)

    def changes(self, hazards: Floats, steps: Floats) -> Floats:
        """J @ steps, shape (delays, rows, steps). J holds the slopes of the cells' log means.

        A cell's row of J is 1 for its level, and x(d) − Σ h(j) x(j) over the delays j ≤ d.
        """
        odds = (self.past @ steps[self.rows :]).reshape(*self.shape, -1)
        return steps[: self.rows] + odds - np.cumsum(hazards[..., None] * odds, axis=0)

    def gradient(self, hazards: Floats, slopes: Floats) -> Floats:
        """Jᵀ @ slopes."""
        later = np.cumsum(slopes[::-1], axis=0)[::-1]
        return np.append(later[0], self._transposed @ (slopes - hazards * later).ravel())

    def information(self, hazards: Floats, curvatures: Floats) -> Floats:
        """Jᵀ diag(curvatures) J.

        Two delays j < d of one row add h(j) u(d) x(d) x(j)ᵀ and its transpose, so a running sum
        of h x over the delays gives all pairs at once.
        """
        rows, past, size = self.rows, self.past, self.past.shape[1]
        later = np.cumsum(curvatures[::-1], axis=0)[::-1]
        u = hazards * later - curvatures
        own = (curvatures * (1 - hazards) + hazards * u) / 2
        steps, halves, across = (past.data * x.ravel()[self._cells] for x in (hazards, own, -u))
        running = np.zeros((rows, size))
        for d, height in enumerate(self._heights):
            entries = slice(past.indptr[d * rows], past.indptr[(d + 1) * rows])
            np.multiply(running[:height], u[d, :height, None], out=self._work[d, :height])
            self._work[d].ravel()[self._places[entries]] += halves[entries]
            running.ravel()[self._places[entries]] += steps[entries]
        half = np.zeros((rows + size, rows + size))
        half[rows:, rows:] = self._transposed @ self._work.reshape(-1, size)
        half[:rows, rows:] = np.bincount(self._places, across, rows * size).reshape(rows, size)
        half[np.arange(rows), np.arange(rows)] = later[0] / 2
        return half + half.T

    def shares(self, coefficients: Floats, first: int) -> Iterator[NDArray[np.float32]]:
        """Delay by delay, the share of each row from `first` on that is then reported.

        `coefficients` has a column for each draw, and holds those of the future too.
        """
        width, rows = self.shape
        cells = np.arange(width * rows).reshape(self.shape)[:, first:]
        whole = self.whole[cells.ravel()].astype(np.float32)
        logs = (whole @ coefficients.astype(np.float32)).reshape(*cells.shape, -1)
        left = np.ones(logs.shape[1:], np.float32)
        for odds, possible in zip(logs, self.possible[:, first:, None], strict=True):
            odds += self.centre
            np.exp(np.clip(odds, -LARGEST_LOG, LARGEST_LOG, out=odds), out=odds)
            odds *= possible
            left /= 1 + odds
            yield left * odds
