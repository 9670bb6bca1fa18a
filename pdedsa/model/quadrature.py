"""Gauss-Legendre sums over panels, and densities over age that know where their panels lie."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError


@functools.cache
def unit_gauss(order: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def gauss(edges: Any, order: int = 8) -> tuple[Floats, Floats]:
    """Nodes and weights, each (panels, order), for the panels between neighbouring edges."""
    nodes, weights = unit_gauss(order)
    edges = np.asarray(edges, dtype=float)
    widths = np.diff(edges)[:, None]
    return edges[:-1, None] + widths * nodes, widths * weights


def panel_edges(joints: Any, width: float) -> Floats:
    """Edges at every joint and at every multiple of `width` between the first and the last."""
    joints = np.asarray(joints, dtype=float)
    multiples = np.arange(np.ceil(joints[0] / width), np.ceil(joints[-1] / width)) * width
    return np.unique(np.concatenate([joints, multiples]))


def graded(edges: Floats) -> Floats:
    """The same panels, with the first halved again and again: for a power of age near age 0."""
    return np.concatenate([[0.0], edges[1] * 0.5 ** np.arange(80, 0, -1), edges[1:]])


class AgeDensity:
    """A density of mass 1 over ages in days, which is smooth between its `joints`."""

    def __init__(self, shape: Callable[[Floats], Floats], joints: Any) -> None:
        self._shape = shape
        self.joints = np.unique(np.maximum(np.asarray([0.0, *joints]), 0.0))
        self.oldest = float(self.joints[-1])
        ages, weights = gauss(panel_edges(self.joints, self.oldest / 64))
        self._mass = float((shape(ages) * weights).sum())
        self.at_zero = float(self(0.0))

    def __call__(self, s: Any) -> Floats:
        s = np.asarray(s, dtype=float)
        inside = np.clip(s, 0, self.oldest)
        return np.where(inside == s, self._shape(inside) / self._mass, 0.0)

    def masses(self, edges: Floats, order: int = 8) -> tuple[Floats, Floats]:
        """Ages, and the mass that each stands for, on panels that include the joints."""
        ages, weights = gauss(edges, order)
        masses = self(ages) * weights
        return ages[masses > 0], masses[masses > 0]

    @classmethod
    def of_function(cls, shape: Any, limit: float, name: str, *, ends: bool) -> "AgeDensity":
        """Finds where a user's function jumps or bends, and where it ends if `ends` is false."""
        probe = np.linspace(0, limit, 16385)
        values = shape(probe)
        if not values.max() > 0:
            raise InputError(f"{name} is 0 at every age from 0 to {limit:g} days.")
        last = int(np.flatnonzero(values > 1e-14 * values.max())[-1])
        if last == len(probe) - 1 and not ends:
            raise InputError(f"{name} has not fallen to 0 by the age of {limit:g} days.")
        end = probe[min(last + 1, len(probe) - 1)]
        edges = np.linspace(0, end, 17)
        return cls(shape, [*edges, *_halvings(shape, edges, 1e-13 * values.mean() * limit, name)])


@functools.lru_cache(maxsize=32)
def joints_of(function: Callable[[Any], Floats], days: int) -> tuple[float, ...]:
    """Times between whole days that cut a function into pieces on which it is smooth."""
    size = float(np.abs(function((np.arange(8 * days) + 0.5) / 8)).mean())
    name = getattr(function, "name", "A function of the model")
    return tuple(_halvings(function, np.arange(days + 1.0), 1e-14 * size or 1e-20, name))


def _halvings(
    shape: Callable[[Floats], Floats], edges: Floats, tolerance: float, name: str
) -> list[float]:
    """The points at which panels are halved, until the function is smooth on each."""
    joints, low, high = [], edges[:-1], edges[1:]
    for _ in range(45):
        rough = _is_rough(shape, low, high, tolerance)
        if not rough.any():
            break
        if rough.sum() > max(2000, 16 * len(edges)):
            raise InputError(f"{name} is too rough to integrate.")
        middle = (low[rough] + high[rough]) / 2
        joints += middle.tolist()
        low, high = np.append(low[rough], middle), np.append(middle, high[rough])
    return joints


def _is_rough(shape: Callable[[Floats], Floats], low: Floats, high: Floats, tol: float) -> Any:
    """Whether a polynomial through each panel's Gauss nodes misses the function near its ends."""
    nodes, _ = unit_gauss(8)
    checks = np.array([1e-9, 0.5, 1 - 1e-9])
    vander = np.polynomial.legendre.legvander
    predict = np.linalg.solve(vander(2 * nodes - 1, 7).T, vander(2 * checks - 1, 7).T)
    low, width = low[:, None], (high - low)[:, None]
    miss = shape(low + width * nodes) @ predict - shape(low + width * checks)
    return np.abs(miss * width).max(axis=1) > 1e3 * tol
