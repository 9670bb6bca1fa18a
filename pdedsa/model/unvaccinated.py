"""U(t): the share that vaccination alone would leave unvaccinated. No epidemic enters it."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from pdedsa._typing import Floats
from pdedsa.model.paper import YEAR
from pdedsa.model.quadrature import AgeDensity, panel_edges, unit_gauss

if TYPE_CHECKING:
    from pdedsa.model.model import Model

Uptake = Callable[[Any, Any], Floats]
ORDER = 6  # Gauss nodes in each panel of time
FEWEST_LEFT = 1e-9  # of the unvaccinated, below which their mean hazard is rounding
MOST_POINTS = 4e7  # of time and age, beyond which a table is not refined further


@functools.lru_cache(maxsize=32)
def depends_on_age(uptake: Uptake, days: int = 1000) -> bool:
    values = uptake(np.linspace(0, days, 251)[:, None], np.linspace(0, 100, 41) * YEAR)
    return bool((values != values[:, :1]).any())


class Unvaccinated:
    """U(t) = ∫ f_S(a) exp(-∫₀ᵗ λ(x, a + x) dx) da of a model without groups, up to `days`."""

    def __init__(self, model: "Model", days: int, rtol: float) -> None:
        self._uptake, self._table, self.error = model._uptake, None, 0.0
        if callable(self._uptake):
            by_age = model.initial_susceptible or isinstance(model.vaccination.uptake, str)
            self._table = coverage(self._uptake, model._susceptible if by_age else None, days, rtol)
            self.error = self._table.error

    def vaccinated(self, t: Any) -> Floats:
        return self._table.vaccinated(t) if self._table else -np.expm1(-self._uptake * t)

    def rate(self, t: Any) -> Floats:
        return self._table.rate(t) if self._table else self._uptake * np.exp(-self._uptake * t)


class Coverage(NamedTuple):
    """1 - U and -U′ as a Legendre series on each of `per_day` panels a day."""

    per_day: int
    rates: Floats
    totals: Floats
    error: float = 0.0  # of both, relative to their peaks

    def vaccinated(self, t: Any) -> Floats:
        """1 - U(t), accurate however small it is."""
        return np.where(np.greater(t, 0), self._evaluate(self.totals, t), 0)

    def rate(self, t: Any) -> Floats:
        """-U′(t). Where uptake jumps, the value after the jump."""
        return self._evaluate(self.rates, t)

    def __call__(self, t: Any) -> Floats:
        """The mean hazard among those who are not yet vaccinated."""
        return self.rate(t) / np.maximum(1 - self.vaccinated(t), FEWEST_LEFT)

    def _evaluate(self, series: Floats, t: Any) -> Floats:
        position = np.asarray(t, dtype=float) * self.per_day
        panel = np.clip(position.astype(int), 0, series.shape[1] - 1)
        values = legendre.legval(2 * (position - panel) - 1, series[:, panel], tensor=False)
        return np.maximum(values, 0)


@functools.lru_cache(maxsize=16)
def coverage(uptake: Uptake, density: AgeDensity | None, days: int, rtol: float) -> Coverage:
    """Among people who grow older. The error is under rtol / 4, unless the uptake is too rough.

    It halves the panels of time, and then those of age, until that changes little.
    """
    times = np.arange(0, days + 0.1, 0.25)

    def distance(a: Coverage, b: Coverage) -> float:
        pairs = (a.rate(times), b.rate(times)), (a.vaccinated(times), b.vaccinated(times))
        return max(float(np.abs(x - y).max() / (y.max() or 1)) for x, y in pairs)

    def cohorts(width: float) -> tuple[Floats, Floats]:
        if density is None:
            return np.array([40 * YEAR]), np.ones(1)
        ages, masses = density.masses(panel_edges(density.joints, width), order=3)
        return ages, masses / masses.sum()

    def affordable(per_day: int, width: float) -> bool:
        return per_day <= 64 and days * per_day * ORDER * len(cohorts(width)[0]) <= MOST_POINTS

    per_day, width = 1, 2 * YEAR
    table = _tabulate(uptake, *cohorts(width), days, per_day)
    while True:
        finer = _tabulate(uptake, *cohorts(width), days, 2 * per_day)
        time_error = 2 * distance(table, finer)
        if time_error <= rtol / 8 or not affordable(4 * per_day, width / 2):
            break
        table, per_day = finer, 2 * per_day
    age_error = 0.0
    while density is not None:
        width /= 2
        coarser, table = table, _tabulate(uptake, *cohorts(width), days, per_day)
        age_error = distance(coarser, table)
        if age_error <= rtol / 8 or not affordable(per_day, width / 2):
            break
    return table._replace(error=time_error + age_error)


def _tabulate(uptake: Uptake, ages: Floats, masses: Floats, days: int, per_day: int) -> Coverage:
    """Follows each cohort along its characteristic."""
    nodes, weights = unit_gauss(ORDER)
    h = 1 / per_day
    to_series = np.linalg.inv(legendre.legvander(2 * nodes - 1, ORDER - 1))
    to_integral = legendre.legint(to_series, lbnd=-1) * h / 2
    so_far = legendre.legvander(2 * nodes - 1, ORDER) @ to_integral
    panels = (days + 1) * per_day  # a day more, for the value after a jump on the last day
    rates, before = np.empty((panels, ORDER)), np.zeros(len(ages))
    stride = max(20_000 // (ORDER * len(ages)), 1)
    for start in range(0, panels, stride):
        t = (np.arange(start, min(start + stride, panels))[:, None, None] + nodes[:, None]) * h
        hazard = uptake(t, ages + t)
        whole = h * weights @ hazard
        ends = before + whole.cumsum(axis=0)
        cumulative = (ends - whole)[:, None] + so_far @ hazard
        rates[start : start + stride] = (hazard * np.exp(-np.maximum(cumulative, 0))) @ masses
        before = ends[-1]
    totals = to_integral @ rates.T
    totals[0, 1:] += (h * rates @ weights).cumsum()[:-1]
    return Coverage(per_day, to_series @ rates.T, totals)
