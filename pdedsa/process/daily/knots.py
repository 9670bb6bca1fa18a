"""A curve through weekly knots, the last of which lies on the data's last day."""

from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.lanes.graph import Sparse
from pdedsa.tables.days import WEEK

SUPPORT = 3  # knots that bear on one day, at most


class KnotBasis(NamedTuple):
    """Day t is `shares[t]` of the knots from `first[t]` on. Knot j acts from day `starts[j]`."""

    first: Ints
    shares: Floats
    starts: Ints

    @property
    def matrix(self) -> Sparse:
        days, which = np.nonzero(self.shares)
        shape = len(self.first), len(self.starts)
        return Sparse(shape, days, self.first[days] + which, self.shares[days, which])


def lead_days(fitted: int, lookback: int) -> int:
    """More than the longest lookback, and so many that the first day has a knot too."""
    return lookback + 1 + (-fitted - lookback) % WEEK


def basis(fitted: int, ahead: int = 0, degree: int = 2) -> KnotBasis:
    """A B-spline of degree 1 or 2. After the `fitted` days it stays where it is.

    The spline's knots go on straight beyond each end, so it passes through the first and the last.
    """
    count = fitted // WEEK + 1
    position = np.minimum(np.arange(fitted + ahead), fitted - 1) / WEEK
    if degree == 1 or count < SUPPORT:
        before = np.minimum(position.astype(int), count - 2)
        along = position - before
        shares = np.column_stack([1 - along, along, np.zeros_like(along)])
        return KnotBasis(before, shares, (np.arange(count) - 1) * WEEK + 1)
    nearest = np.rint(position).astype(int)
    u, middle = position - nearest, np.clip(nearest, 1, count - 2)
    shares = np.column_stack([(0.5 - u) ** 2 / 2, 0.75 - u * u, (0.5 + u) ** 2 / 2])
    shares[nearest < middle] = np.column_stack([1 - u, u, 0 * u])[nearest < middle]
    shares[nearest > middle] = np.column_stack([0 * u, -u, 1 + u])[nearest > middle]
    return KnotBasis(middle - 1, shares, np.arange(count) * WEEK - 3 * WEEK // 2)
