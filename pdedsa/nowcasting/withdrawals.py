"""Reports that will be taken back."""

import numpy as np

from pdedsa._typing import Floats
from pdedsa.nowcasting.triangle import Triangle

SHAPE = 4.0  # of the gamma factor by which the coming corrections differ from the past ones
MEMORY = {1: 42.0, 7: 13.0}  # rows over which a past correction loses its weight, by spacing


def withdrawn(triangle: Triangle, finals: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """Draws of the cases that each row is expected to lose, shape (rows, draws).

    `finals` are the rows' sizes. At each delay that is still to come, a row loses the share that a
    past row, chosen at random, lost at that delay. The usual share holds for a row of any size.
    What lies beyond it was a one-off, and grows only as the root of the size.
    """
    taken, pending = np.maximum(-triangle.counts, 0) * triangle.seen, triangle.pending
    # A count that was published and then taken back whole still had that size for a while.
    sizes = np.maximum(np.maximum(finals, triangle.counts.cumsum(axis=0).max(axis=0)), 1)
    losses = np.zeros((len(finals), draws))
    for delay in np.flatnonzero(taken.any(axis=1) & pending.any(axis=1)):
        past, future = np.flatnonzero(triangle.seen[delay]), pending[delay]
        shares = taken[delay, past] / sizes[past]
        # 1 case lost of 2 says little of 1,000, and last year little of next week.
        chances = np.sqrt(sizes[past]) * np.exp((past - past[-1]) / MEMORY[triangle.spacing])
        usual = np.quantile(shares, 0.75, weights=sizes[past], method="inverted_cdf")
        chosen = rng.choice(len(past), (future.sum(), draws), p=chances / chances.sum())
        smaller = np.sqrt(np.minimum(sizes[past[chosen]] / sizes[future, None], 1))
        excess = np.maximum(shares[chosen] - usual, 0)
        losses[future] += finals[future, None] * (shares[chosen] - excess * (1 - smaller))
    return losses * rng.gamma(SHAPE, 1 / SHAPE, draws)
