"""The likelihood of a delay whose ends lie in windows, and which is seen only once it is over.

With the first event at p, weighted by exp(growth × p) within its window, a pair's chance is

    E[F(second's end − p) − F(second's start − p)] / E[F(end − p) − F(beginning − p)],

where second events were seen only from the beginning to the end. Both parts are linear in F, so
they are a sparse matrix times F on a grid of delays.
"""

from typing import TYPE_CHECKING

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model import Duration
from pdedsa.nowcasting.delay_pairs import Pairs
from pdedsa.nowcasting.gaussian_effects import hats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

GRID = 400  # delays, closest near 0
NODES = 24  # within the first event's window
STEPS = 48  # a day. Times are rounded to these, so that most pairs are alike
LEAST_CHANCE = 1e-14


class DelayLikelihood:
    """The log likelihood of `pairs`, for many durations at once."""

    def __init__(self, pairs: Pairs, growth: float) -> None:
        start = pairs.first[:, :1]
        width, low, high = np.round(np.hstack([pairs.first[:, 1:], pairs.second]) * STEPS).T
        width, low, high = (x - np.round(start[:, 0] * STEPS) for x in (width, low, high))
        high = np.maximum(high, np.maximum(low, 0) + 1)  # an exact time gets the narrowest window
        # Beyond a few times the longest delay, it makes no odds when the data end.
        far = 4 * high.max()
        room = np.clip(np.round((pairs.end - start[:, 0]) * STEPS), high, np.inf)
        self.growth, self.grid = growth, np.linspace(0, np.sqrt(far / STEPS), GRID) ** 2
        cells, self.counts = np.unique(np.c_[width, low, high] / STEPS, axis=0, return_counts=True)
        self.chances = self._mean_of(*cells.T[[0, 2]]) - self._mean_of(*cells.T[[0, 1]])
        wait = np.clip(np.round((pairs.beginning - start[:, 0]) * STEPS), 0, np.maximum(low, 0))
        cut = np.c_[width, wait, np.minimum(room, far)][(room < far) | (wait > 0)] / STEPS
        cells, self.cut_counts = np.unique(cut, axis=0, return_counts=True)
        self.rooms = self._mean_of(*cells.T[[0, 2]]) - self._mean_of(*cells.T[[0, 1]])

    def _mean_of(self, widths: Floats, lags: Floats) -> "csr_array":
        """The matrix that gives E[F(lag − p)] for p from 0 to the width."""
        from scipy.sparse import csr_array

        times = widths[:, None] * (np.arange(NODES) + 0.5) / NODES
        logs = self.growth * times
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        knots, shares = hats(lags[:, None] - times, self.grid)
        places = np.repeat(np.arange(len(lags)), 2 * NODES), np.hstack([*knots]).ravel()
        return csr_array((np.hstack([*weights * shares]).ravel(), places), shape=(len(lags), GRID))

    def log_likelihood(self, durations: Duration) -> Floats:
        """Shape (n,) for a duration whose parameters have shape (n,)."""
        cdf = durations.cdf(self.grid[:, None])
        rooms = np.maximum(self.rooms @ cdf, LEAST_CHANCE)
        # Where nothing could have been seen at all, the floors must not cancel.
        possible = np.all(rooms > LEAST_CHANCE, axis=0)
        value = self.counts @ np.log(np.maximum(self.chances @ cdf, LEAST_CHANCE**2))
        return np.where(possible, value - self.cut_counts @ np.log(rooms), -np.inf)
