"""Gauss rules for many intervals at once, and the reading of curves between their grid points."""

import functools
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.limits import require_memory
from pdedsa.model.quadrature import unit_gauss

ORDER = 4
GRADED_ORDER = 12
DEGREE = 4  # of the interpolation, whose pieces never cross a whole day, where c may have a kink
_BYTES_A_NODE = 200


class Nodes(NamedTuple):
    """∫f over interval k is the sum of `weight · f(at)` over the nodes whose `row` is k."""

    row: Ints
    at: Floats
    weight: Floats


@functools.cache
def gauss(order: int, panels: int = 1) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1]."""
    x, w = unit_gauss(order)
    return ((np.arange(panels)[:, None] + x) / panels).ravel(), np.tile(w / panels, panels)


def ragged(counts: Ints) -> tuple[Ints, Ints]:
    """Row k repeated counts[k] times, and the position of each repeat."""
    require_memory(int(counts.sum()) * ORDER * _BYTES_A_NODE, "integrating over unknown times")
    row = np.repeat(np.arange(len(counts)), counts)
    return row, np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)


def cover(low: Floats, high: Floats, per_day: int, singular: Floats | None = None) -> Nodes:
    """Nodes over each interval, in pieces on a common grid, so that most nodes are shared.

    The integrand of row k may be singular at `singular[k]`, which is at or above its interval.
    Nodes crowd toward the upper end of the pieces near it.
    """
    real = high > low
    low, high = np.where(real, low, 0), np.where(real, high, 0)
    first = np.floor(low * per_day)
    row, k = ragged((np.ceil(high * per_day) - first).astype(np.int64))
    start = np.maximum((first[row] + k) / per_day, low[row])
    end = np.minimum((first[row] + k + 1) / per_day, high[row])
    near = np.zeros(len(row), bool) if singular is None else singular[row] - end < 0.5 / per_day
    u, w = gauss(GRADED_ORDER)
    parts = []
    for chosen, (back, weight) in ((~near, gauss(ORDER)), (near, (u**4, 4 * u**3 * w))):
        width = (end - start)[chosen, None]
        at = end[chosen, None] - width * back
        parts.append(Nodes(np.repeat(row[chosen], len(back)), at.ravel(), (width * weight).ravel()))
    return join(*parts)


def points(rows: Ints, at: Floats) -> Nodes:
    """For exact times: one node of weight 1 each, which gives a density."""
    return Nodes(rows, at, np.ones(len(rows)))


def join(*parts: Nodes) -> Nodes:
    """All the nodes of several rules."""
    row, at, weight = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Nodes(row, at, weight)


def distinct(*columns: np.ndarray) -> tuple[Ints, Ints]:
    """The first of each set of equal rows, and for every row the number of its set."""
    order = np.lexsort(columns)
    new = np.zeros(len(order), bool)
    new[:1] = True
    for column in columns:
        ordered = column[order]
        new[1:] |= ordered[1:] != ordered[:-1]
    which = np.empty(len(order), np.int64)
    which[order] = np.cumsum(new) - 1
    return order[new], which


def totals(which: Ints, weights: Floats, size: int = 0) -> Floats:
    """The sum of the weights of each set."""
    return np.bincount(which, weights, size).astype(float, copy=False)


def condense(values: Floats, weights: Floats, group: Ints, fineness: int) -> Nodes:
    """Fewer points that give nearly the same weighted sum of any smooth function of the values.

    The values of one group that share a narrow bin become the two points with the same first three
    moments (their own Gauss rule). So a sum over a million exact times costs no more than one over
    a thousand. `row` is one of the values that each point stands for.
    """
    narrow = np.floor(16 * fineness * np.log(np.maximum(values, 1e-300)))
    cell = np.floor(2 * fineness * values)
    first, which = distinct(group, cell, np.where(values < 8, narrow, 0))
    total = totals(which, weights)
    offset = values - values[first][which]
    mean = np.bincount(which, weights * offset) / total
    second, third = (np.bincount(which, weights * (offset - mean[which]) ** k) for k in (2, 3))
    spread = second > 0
    shift = third[spread] / (2 * second[spread])
    radius = np.sqrt(shift**2 + second[spread] / total[spread])
    centre = values[first] + mean
    lower = total[spread] * (radius + shift) / (2 * radius)
    return join(
        Nodes(first[~spread], centre[~spread], total[~spread]),
        Nodes(first[spread], centre[spread] + shift - radius, lower),
        Nodes(first[spread], centre[spread] + shift + radius, total[spread] - lower),
    )


class Reader:
    """Reads curves that are never negative, shape (grid, draws), at fixed times."""

    def __init__(self, times: Floats, days: int, per_day: int) -> None:
        first, self._which = distinct(times)
        position = np.clip(times[first], 0, days) * per_day
        size = days * per_day + 1
        start = np.minimum(position // DEGREE * DEGREE, size - 1 - DEGREE).astype(np.int64)
        stencil = np.arange(DEGREE + 1)
        weights = np.ones((len(first), DEGREE + 1))
        for j in stencil:
            for other in np.delete(stencil, j):
                weights[:, j] *= (position - start - other) / (j - other)
        self._smooth = _banded(weights, start, size)
        left = np.minimum(position.astype(np.int64), size - 2)
        share = position - left
        self._floor = _banded(0.01 * np.column_stack([1 - share, share]), left, size)

    def __call__(self, curves: Floats) -> Floats:
        # Beside a jump the polynomial can dip below 0, where the straight line never does.
        return np.maximum(self._smooth @ curves, self._floor @ curves)[self._which]


def _banded(weights: Floats, starts: Ints, columns: int) -> Any:
    """A sparse matrix with each row of `weights` from its own start on."""
    from scipy.sparse import csr_array

    rows, width = weights.shape
    places = (starts[:, None] + np.arange(width)).ravel()
    return csr_array((weights.ravel(), places, width * np.arange(rows + 1)), shape=(rows, columns))
