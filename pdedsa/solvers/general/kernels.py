"""The durations of a model on the cells, and the people infected before day 0."""

import math
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model import Duration, Empirical, Equations, LogNormal
from pdedsa.model.durations import Tabulated
from pdedsa.model.equations import oldest_age
from pdedsa.model.parts import infected_density
from pdedsa.model.quadrature import joints_of
from pdedsa.solvers.general.cells import GRADING, Cells

LEFT_NEAR_ZERO = 1e-12  # of a density that is a power of age: what the graded panels leave
DEEPEST = 100
_QUANTILES = np.array([1e-9, 1e-6, 1e-3, 0.02, 0.15, 0.5, 0.85, 0.98, 1 - 1e-3, 1 - 1e-6, 1 - 1e-9])


def duration_moments(
    cells: Cells, function: Any, days: float, *durations: Duration, joints: Any = ()
) -> Floats:
    """The moments, up to an age of `days`, of a function that is as rough as these durations."""
    count = cells.count(days)
    cuts = [*joints, *(x for each in durations for x in _joints(each, cells, math.ceil(days)))]
    return cells.moments(function, count, cuts, max(map(_depth, durations), default=0))


def density_moments(cells: Cells, duration: Duration, days: float) -> Floats:
    return duration_moments(cells, lambda s: np.exp(duration.logpdf(s)), days, duration)


def reach(duration: Duration, log_tail: Any, most: float) -> float:
    """The age by which every draw's survival has fallen so far, or `most`."""
    if isinstance(duration, Tabulated):  # SciPy's inverses fail so far out
        ages = np.geomspace(0.5, most, 200)
        return float(ages[duration.log_survival(ages) <= np.min(log_tail)].min(initial=most))
    return float(np.fmin(np.max(duration.inverse_log_survival(log_tail)), most))


def _depth(duration: Duration) -> int:
    if isinstance(duration, Tabulated):
        return 0 if isinstance(duration, Empirical) else 40
    if isinstance(duration, LogNormal):
        return 12
    shape: Any = duration.shape
    if np.ndim(shape) == 0 and shape == round(shape):
        return 0
    return min(math.ceil(-math.log(LEFT_NEAR_ZERO, GRADING) / np.min(shape)), DEEPEST)


def _joints(duration: Duration, cells: Cells, days: int) -> list[Any]:
    """Where its density bends, or is too narrow for one sum over a cell."""
    if isinstance(duration, Empirical):
        return []
    if isinstance(duration, Tabulated):
        return [*duration.support, *duration.ppf(_QUANTILES), *joints_of(duration.cdf, days)]
    if np.all(np.asarray(duration.sd) * cells.per_day >= 0.5):
        return []
    return [duration.ppf(q) for q in _QUANTILES]


class Infectiousness:
    """The kernel and the infectious period, from the onset of infectiousness.

    Attributes:
        kernel: the moments of β G; of the generation interval's density, if that is stated.
        period: those of the infectious period's density.
    """

    def __init__(self, equations: Equations, cells: Cells, days: int, log_tail: float) -> None:
        self._equations, self._cells = equations, cells
        model, period = equations.model, equations.infectious_period
        self._oldest = oldest_age(model)
        if model.initial_infected.profile == "growth":
            level: Any = log_tail + math.log(1e-12)
        else:
            level = log_tail + np.maximum(period.log_survival(self._oldest), -650)
        oldest = float(np.max(self._oldest))
        self._count, most = cells.count(oldest), oldest + days + 1
        longest = reach(model.generation or period, level, most)
        if model.contact is None:
            self.kernel = density_moments(cells, model.generation, max(longest, oldest) + 1)
        else:
            while longest < most and np.any(equations.log_kernel(longest) > level):
                longest *= 1.2  # a steep β can outweigh the fall of G for a while
            ages = max(min(longest, most), oldest) + 1
            self.kernel = duration_moments(cells, equations.kernel, ages, model.contact, period)
        self.period = self.kernel
        if model.recovery is not None:
            ages = max(reach(period, level, most), oldest) + 1
            self.period = density_moments(cells, period, ages)

    def seeds(self, scale: Floats) -> tuple[Floats, Floats]:
        """The onsets at each node before day 0 that leave f_I at day 0; and the rate of growth.

        `scale` is the factor on the kernel at day 0, as a column of draws.
        """
        cells, initial = self._cells, self._equations.model.initial_infected
        if initial.profile == "growth":
            onsets, growth = self._steady(scale)
        else:
            growth, joints = np.zeros((1, 1)), [self._oldest]
            if initial.profile != "uniform":
                joints = list(infected_density(initial).joints)
            period = self._equations.infectious_period
            ages = float(np.max(self._oldest))
            moments = duration_moments(cells, self._onsets, ages, period, joints=joints)
            onsets = cells.values(moments)
        return (onsets * cells.spans)[:, ::-1, ::-1], growth

    def _onsets(self, ages: Floats) -> Floats:
        initial = self._equations.model.initial_infected
        if initial.profile == "uniform":
            density = (ages <= self._oldest) / self._oldest
        else:
            density = infected_density(initial)(ages)
        return np.where(density > 0, density * np.exp(-self._equations.log_survival(ages)), 0)

    def _steady(self, scale: Floats) -> tuple[Floats, Floats]:
        cells, count, horizon = self._cells, self._count, self._oldest
        ages = cells.times(count).reshape(1, -1)
        within = ages < horizon

        def masses(moments: Floats) -> Floats:
            at_nodes = cells.values(moments[:, :count]) * cells.spans
            return at_nodes.reshape(len(moments), -1) * within

        terms = masses(self.kernel) * np.where(scale > 0, scale, 1)
        r = np.zeros((len(terms), 1))
        for _ in range(100):  # Newton's method on log ∫ A e^(-r s) ds, which is convex
            top = np.maximum(-r * horizon, 0)
            tilted = terms * np.exp(np.minimum(-r * ages - top, 0))
            total = tilted.sum(axis=1, keepdims=True)
            step = np.where(scale > 0, (top + np.log(total)) * total / (tilted @ ages.T), 0)
            r = r + step
            if not (np.abs(step) > 1e-8 * (0.01 + np.abs(r))).any():
                break
        # ∫ G e^(-r a) da up to the horizon, by parts.
        r = np.where(r == 0, 1e-100, r)
        exponents = -r * np.minimum(ages, horizon)
        beyond = np.exp(self._equations.log_survival(horizon)) * np.expm1(-r * horizon)
        ended = (masses(self.period) * np.expm1(exponents)).sum(axis=1, keepdims=True)
        mass = (ended + beyond) / -r
        return (np.exp(exponents) * within / mass).reshape(len(mass), count, -1), r
