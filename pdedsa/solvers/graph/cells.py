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
NODES = 8  # the most that a cell has, and the length of a row in the kernel
GRADING = 4.0  # toward a power of age at 0, each panel is this much shorter than the next


def legendre_at(x: Floats, count: int) -> Floats:
    """The first polynomials on [0, 1], along a new last axis."""
    return np.asarray(legendre.legvander(2 * x - 1, count - 1), dtype=float)


class Cells(NamedTuple):
    """Cells of p nodes. One is `days` / `parts` long, and one of those two is 1.

    In a cell that `is_daily`, each day has a polynomial and nodes of its own. It then solves as
    those days would apart, but together they fill a row.
    """

    p: int
    days: int
    parts: int
    is_daily: bool = False

    @property
    def width(self) -> float:
        return self.days / self.parts

    @property
    def pieces(self) -> int:
        return self.days if self.is_daily else 1

    def count(self, days: float) -> int:
        return max(math.ceil(days * self.parts / self.days), 1)

    @property
    def panels(self) -> "Panels":
        """Where functions are summed. Cells of a day or more share the days."""
        return Panels(16 if self.p > 4 and self.days == 1 else 8, self.parts)

    def gauss(self, count: int | None = None) -> tuple[Floats, Floats]:
        """Its nodes and their weights, or so many points, in a cell from 0 to 1."""
        n = self.pieces
        nodes, weights = unit_gauss((count or self.p) // n)
        return (np.arange(n)[:, None] + nodes).ravel() / n, np.tile(weights, n) / n

    def basis(self, x: Floats) -> Floats:
        """The 2p functions whose means are its moments. The first is 1, and p span its flows."""
        n = self.pieces
        piece = np.minimum((x * n).astype(int), n - 1)
        own = legendre_at(x * n - piece, 2 * self.p // n)
        found = (own[..., None] * np.eye(n)[piece][..., None, :]).reshape(*x.shape, -1)
        found[..., 0] = 1
        return found

    def lagrange(self, x: Floats) -> Floats:
        """The function that is 1 at each node, and 0 at the others."""
        return self.basis(x)[..., : self.p] @ _from_nodes(self)

    def gathered(self, moments: Floats, count: int) -> Floats:
        """So many moments of each cell, from those of its `panels`."""
        *leading, panels, size = moments.shape
        if spare := -panels % self.days:
            moments = np.concatenate([moments, np.zeros((*leading, spare, size))], axis=-2)
        found = moments.reshape(-1, self.days * size) @ _gathering(self, count)
        return found.reshape(*leading, -1, count)

    def values(self, moments: Floats) -> Floats:
        """The projection at the nodes, from the moments of its `panels`: (..., cells, p)."""
        own = self.gathered(moments, self.p)
        return (own.reshape(-1, self.p) @ to_values(self)).reshape(own.shape)


@functools.cache
def _from_nodes(cells: Cells) -> Floats:
    return np.linalg.inv(cells.basis(cells.gauss()[0])[:, : cells.p]).astype(float)


@functools.cache
def to_values(cells: Cells) -> Floats:
    """From a cell's first p moments to the projection at its nodes."""
    return _from_nodes(cells) / cells.gauss()[1]


@functools.cache
def _gathering(cells: Cells, count: int) -> Floats:
    (x, shares), size = unit_gauss(16), cells.panels.size
    own = legendre_at(x, size).T * shares * (2 * np.arange(size)[:, None] + 1)
    whole = cells.basis((np.arange(cells.days)[:, None] + x) / cells.days)[..., :count]
    return (own @ whole).reshape(-1, count) / cells.days


@functools.cache
def refinement(coarse: Cells, fine: Cells) -> Floats:
    """From a row of one cell to the rows of the finer ones within it."""
    times = node_times(fine, round(coarse.width / fine.width))[0] / coarse.width
    return _padded(coarse.lagrange(times).T, NODES, len(times))


@functools.lru_cache(maxsize=16)
def node_times(cells: Cells, count: int) -> Floats:
    """Shape (1, count · NODES). An idle node repeats the last."""
    nodes = cells.gauss()[0][np.minimum(np.arange(NODES), cells.p - 1)]
    times = ((np.arange(count)[:, None] + nodes) * cells.width).reshape(1, -1)
    times.flags.writeable = False
    return times


@functools.cache
def rule(cells: Cells, records: int) -> Floats:
    """The kernel's struct Rule, for cells in which so many evenly spaced times are recorded."""
    p, n, width, (nodes, weights) = cells.p, cells.pieces, cells.width, cells.gauss()
    edges, (inner, inner_weights) = np.arange(n + 1) / n, unit_gauss(p // n)

    def between(*cuts: np.ndarray) -> tuple[Floats, Floats]:
        """Points and weights for the pieces between the cuts, which are along the last axis."""
        ends = np.sort(np.hstack(cuts))[..., None]
        lengths = np.diff(ends, axis=1)
        points, shares = ends[:, :-1] + lengths * inner, lengths * inner_weights
        return points.reshape(len(ends), -1), shares.reshape(len(ends), -1)

    def integrals(ends: Floats) -> Floats:
        points, shares = between(np.minimum(edges, ends[:, None]))
        return np.einsum("un,una->ua", shares, cells.lagrange(points))

    # The kernel between node a of one cell and node b of another is the mean of A(lag + t - x)
    # under their two polynomials. As a function of u = t - x that weight is a polynomial of degree
    # 2p - 1 on each side of 0, so it takes 2p moments of A over each cell of age.
    u = cells.gauss(2 * p)[0]

    def overlap(shift: Floats) -> Floats:
        low, high = np.maximum(-shift, 0), np.minimum(1 - shift, 1)
        x, shares = between(edges.clip(low, high), (edges - shift).clip(low, high))
        pairs = np.einsum("una,unb,un->uba", cells.lagrange(x + shift), cells.lagrange(x), shares)
        return np.tensordot(np.linalg.inv(cells.basis(u)), pairs / weights / weights[:, None], 1)

    recorded = np.minimum(np.arange(1, NODES + 1) / records, 1)
    points, point_weights = cells.gauss(3 * NODES)
    partly = np.polynomial.polynomial.polyfit(u, integrals(u) / weights, p)
    parts = [
        _padded(weights * width, NODES),
        _padded(integrals(nodes).T * width, NODES, NODES),
        _padded(integrals(recorded).T * width, NODES, NODES),
        _padded(cells.lagrange(np.nextafter(recorded, 0)).T, NODES, NODES),
        _padded(to_values(cells), NODES, NODES),
        _padded(partly, NODES + 1, NODES),
        _padded(overlap(u[:, None]), 2 * NODES, NODES, NODES),
        _padded(overlap(u[:, None] - 1), 2 * NODES, NODES, NODES),
        points,
        point_weights,
        *np.hsplit(_padded(cells.basis(points), len(points), 2 * NODES), 2),
    ]
    flat = np.concatenate([x.ravel() for x in parts])
    room = np.empty(len(flat) + NODES)
    aligned = room[-room.ctypes.data % 64 // 8 :][: len(flat)]
    aligned[:] = flat
    return aligned


def _padded(values: np.ndarray, *shape: int) -> Floats:
    padded = np.zeros(shape)
    padded[tuple(map(slice, values.shape))] = values
    return padded


@functools.lru_cache(maxsize=256)
def _sum_over_panel(size: int, depth: int) -> tuple[Floats, Floats]:
    """Points in a panel, and their weights in its moments. `depth` grades them toward 0."""
    edges = np.append(0, GRADING ** np.arange(-depth, 1.0))
    points, weights = (x.ravel() for x in gauss(edges, size + 1))
    return points, legendre_at(points, size) * weights[:, None]


class Panels(NamedTuple):
    """So many a day, on each of which a function is known by `size` moments."""

    size: int
    per_day: int

    def count(self, days: float) -> int:
        return max(math.ceil(days * self.per_day), 1)

    def moments(
        self, function: Function, days: float, joints: Sequence[Any] = (), depth: int = 0
    ) -> Floats:
        """The means of the function times each Legendre polynomial: shape (..., panels, size).

        It is smooth between the `joints`, which are numbers or columns of draws, but for a power
        of time at 0 that takes `depth` graded panels.
        """
        count, (points, weights) = self.count(days), _sum_over_panel(self.size, 0)
        times = (np.arange(count)[:, None] + points).ravel()
        if depth:
            first, first_weights = _sum_over_panel(self.size, depth)
            times = np.concatenate([times, first])
        values = function(times[None] / self.per_day)
        whole = values[..., : count * len(points)].reshape(-1, len(points))
        moments = (whole @ weights).reshape(*values.shape[:-1], count, -1)
        if depth:
            moments[..., 0, :] = values[..., -len(first) :] @ first_weights
        if len(joints):
            return self._cut(function, moments, joints, depth)
        return moments

    def rises(self, function: Function, days: float, joints: Sequence[Any], depth: int) -> Floats:
        """The moments of the function's slope, with its jumps: by parts."""
        moments, degrees = self.moments(function, days, joints, depth), np.arange(self.size)
        edges = function(np.arange(self.count(days) + 1.0)[None] / self.per_day)[..., None]
        odd = (degrees > degrees[:, None]) & ((degrees + degrees[:, None]) % 2 == 1)
        ends = edges[..., 1:, :] - edges[..., :-1, :] * (-1.0) ** degrees
        return (ends - moments @ (odd * (4.0 * degrees[:, None] + 2))) * self.per_day

    def _cut(
        self, function: Function, moments: Floats, joints: Sequence[Any], depth: int
    ) -> Floats:
        """Sums the panels that hold joints again, in pieces that end at them."""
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
        nodes, weights = unit_gauss(self.size + 1)
        widths, cell = np.diff(edges)[..., None], np.minimum(edges[:, :-1], stop - 1).astype(int)
        points = np.where(widths > 0, edges[:, :-1, None] + widths * nodes, cell[..., None] + 0.5)
        values = function(points.reshape(len(edges), -1) / self.per_day)
        basis = legendre_at(points - cell[..., None], self.size) * (widths * weights)[..., None]
        panels = (values.reshape(*values.shape[:-1], -1, 1, len(nodes)) @ basis)[..., 0, :]
        *leading, rows, each, size = panels.shape
        order = (cell + (stop - first) * np.arange(rows)[:, None]).ravel()
        starts = np.searchsorted(order, np.arange(first, first + rows * (stop - first)))
        sums = np.add.reduceat(panels.reshape(*leading, rows * each, size), starts, axis=-2)
        moments = np.array(np.broadcast_to(moments, (*leading, rows, *moments.shape[-2:])))
        moments[..., first:stop, :] = sums.reshape(*leading, rows, stop - first, size)
        return moments
