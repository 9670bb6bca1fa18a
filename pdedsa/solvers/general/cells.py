"""Cells of time, and the projection of functions on the polynomials of each.

A function takes times of shape (1 or draws, times). Results keep its leading axes.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from pdedsa._typing import Floats
from pdedsa.model.quadrature import gauss, unit_gauss

Function = Callable[[Floats], Floats]
MOST_NODES = 4
GRADING = 4.0  # toward a power of age at 0, each panel is this much shorter than the next


class CellRule(NamedTuple):
    """What depends on the number of nodes alone, on a cell from 0 to 1."""

    nodes: Floats
    weights: Floats
    integrals: Floats  # (nodes + 1, nodes): of each node's polynomial, up to each node and the end
    onward: Floats  # (nodes, nodes): each node's polynomial, at the nodes of the next cell
    to_values: Floats  # from a cell's moments to the projection at its nodes
    same_lag: Floats  # from the moments of the ages after a lag to the kernel between two cells
    last_lag: Floats  # and from those of the ages before it


@functools.cache
def rule(p: int) -> CellRule:
    nodes, weights = unit_gauss(p)
    to_series = np.linalg.inv(_legendre(nodes, p))

    def lagrange(x: Floats) -> Floats:
        return _legendre(x, p) @ to_series

    ends = np.append(nodes, 1.0)
    integrals = ends[:, None] * (weights @ lagrange(ends[:, None] * nodes))
    # The kernel between node a of one cell and node b of another is the mean of A(lag + t - x)
    # under their two polynomials. As a function of u = t - x that weight is a polynomial of degree
    # 2p - 1 on each side of 0, so it takes 2p moments of A over each cell of age.
    u, shares = unit_gauss(2 * p)
    to_moments = _legendre(u, 2 * p).T * shares * (2 * np.arange(2 * p)[:, None] + 1)
    scaled = weights / weights[:, None] / weights[:, None, None]

    def overlap(t: Floats, x: Floats, length: Floats) -> Floats:
        pairs = np.einsum("una,unb,abn->uab", lagrange(t), lagrange(x), scaled)
        return pairs * length[:, None, None]

    left = (1 - u)[:, None] * nodes
    after = overlap(left + u[:, None], left, 1 - u)
    before = overlap(u[:, None] * nodes, u[:, None] * nodes + (1 - u)[:, None], u)
    at_end = (lagrange(1 - u) / weights)[:, None]
    same, last = (np.hstack(x).reshape(2 * p, -1) for x in ((after, at_end), (before, 0 * at_end)))
    to_values = (_legendre(nodes, p) * (2 * np.arange(p) + 1)).T
    onward = lagrange(1 + nodes)
    return CellRule(
        nodes, weights, integrals, onward, to_values, to_moments @ same, to_moments @ last
    )


@functools.cache
def restrictions(p: int) -> dict[str, Floats]:
    """What projects each kind of table from MOST_NODES nodes on to p, by the kind."""
    full, own = rule(MOST_NODES), rule(p)
    values = (_legendre(full.nodes, p) * full.weights[:, None]) @ own.to_values
    with_end = np.zeros((MOST_NODES + 1, p + 1))
    with_end[:-1, :-1], with_end[-1, -1] = values, 1
    return {
        "values": values,
        "masses": values * own.weights / full.weights[:, None],
        "with_end": with_end,
        "between": np.kron(with_end, values).astype(float),
    }


def _legendre(x: Floats, count: int) -> Floats:
    return np.asarray(legendre.legvander(2 * x - 1, count - 1), dtype=float)


@functools.lru_cache(maxsize=256)
def _sum_over_cell(p: int, depth: int) -> tuple[Floats, Floats]:
    """Points in a cell, and their weights in its 2p moments. `depth` grades them toward 0."""
    edges = np.append(0, GRADING ** np.arange(-depth, 1.0))
    points, weights = (x.ravel() for x in gauss(edges, 2 * p + 1))
    return points, _legendre(points, 2 * p) * weights[:, None]


class Cells(NamedTuple):
    """So many cells a day, each with p nodes."""

    p: int
    per_day: int

    def count(self, days: float) -> int:
        return max(math.ceil(days * self.per_day), 1)

    def times(self, count: int) -> Floats:
        """Shape (count, p)."""
        return (np.arange(count)[:, None] + rule(self.p).nodes) / self.per_day

    @property
    def spans(self) -> Floats:
        """The days that each node stands for."""
        return rule(self.p).weights / self.per_day

    def moments(
        self, function: Function, count: int, joints: Sequence[Any] = (), depth: int = 0
    ) -> Floats:
        """The means of the function times each Legendre polynomial: shape (..., count, 2p).

        It is smooth between the `joints`, which are numbers or columns of draws, but for a power
        of time at 0 that takes `depth` graded panels.
        """
        points, weights = _sum_over_cell(self.p, 0)
        times = (np.arange(count)[:, None] + points).ravel()
        if depth:
            first, first_weights = _sum_over_cell(self.p, depth)
            times = np.concatenate([times, first])
        values = function(times[None] / self.per_day)
        whole = values[..., : count * len(points)].reshape(-1, len(points))
        moments = (whole @ weights).reshape(*values.shape[:-1], count, -1)
        if depth:
            moments[..., 0, :] = values[..., -len(first) :] @ first_weights
        if len(joints):
            return self._cut(function, moments, joints, depth)
        return moments

    def _cut(
        self, function: Function, moments: Floats, joints: Sequence[Any], depth: int
    ) -> Floats:
        """Sums the cells that hold joints again, over panels that end at them."""
        if any(isinstance(joint, np.ndarray) and joint.ndim for joint in joints):
            cuts = np.hstack(np.broadcast_arrays(*map(np.atleast_2d, joints))) * self.per_day
        else:
            cuts = np.array([joints]) * self.per_day
        inside = (cuts > 0) & (cuts < moments.shape[-2]) & (cuts != np.round(cuts))
        if not inside.any():
            return moments
        first, stop = int(cuts[inside].min()), int(cuts[inside].max()) + 1
        shared = np.append(np.arange(first, stop + 1), GRADING ** np.arange(-depth, 0.0))
        edges = np.hstack([np.tile(shared, (len(cuts), 1)), cuts[:, inside.any(axis=0)]])
        edges = np.sort(edges.clip(first, stop), axis=1)
        nodes, weights = unit_gauss(2 * self.p + 1)
        widths, cell = np.diff(edges)[..., None], np.minimum(edges[:, :-1], stop - 1).astype(int)
        points = np.where(widths > 0, edges[:, :-1, None] + widths * nodes, cell[..., None] + 0.5)
        values = function(points.reshape(len(edges), -1) / self.per_day)
        basis = _legendre(points - cell[..., None], 2 * self.p) * (widths * weights)[..., None]
        panels = (values.reshape(*values.shape[:-1], -1, 1, len(nodes)) @ basis)[..., 0, :]
        *leading, rows, each, size = panels.shape
        order = (cell + (stop - first) * np.arange(rows)[:, None]).ravel()
        starts = np.searchsorted(order, np.arange(first, first + rows * (stop - first)))
        sums = np.add.reduceat(panels.reshape(*leading, rows * each, size), starts, axis=-2)
        moments = np.array(np.broadcast_to(moments, (*leading, rows, *moments.shape[-2:])))
        moments[..., first:stop, :] = sums.reshape(*leading, rows, stop - first, size)
        return moments

    def values(self, moments: Floats) -> Floats:
        """The projection at the nodes: shape (..., cells, p)."""
        return _product(moments[..., : self.p], rule(self.p).to_values)

    def between(self, moments: Floats) -> Floats:
        """A function of age, from each node of a cell to each node, and the end, of a later one.

        The shape is (..., lags, p + 1, p), with as many lags as the moments have cells.
        """
        weights = _product(moments, rule(self.p).same_lag)
        weights[..., 1:, :] += _product(moments, rule(self.p).last_lag)[..., :-1, :]
        return weights.reshape(*moments.shape[:-1], self.p + 1, self.p)


def _product(rows: Floats, matrix: Floats) -> Floats:
    """rows @ matrix, as one product however many axes there are."""
    return (rows.reshape(-1, rows.shape[-1]) @ matrix).reshape(*rows.shape[:-1], -1)
