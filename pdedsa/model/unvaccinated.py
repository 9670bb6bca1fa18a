"""U(t): the share that vaccination alone would leave unvaccinated. No epidemic enters it."""

import datetime
import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from pdedsa._typing import Floats
from pdedsa.data import Doses
from pdedsa.errors import InputError
from pdedsa.model.paper import YEAR
from pdedsa.model.parts import InitialSusceptible
from pdedsa.model.quadrature import AgeDensity, panel_edges, unit_gauss

if TYPE_CHECKING:
    from pdedsa.model.doses import DoseUptake
    from pdedsa.model.model import Model

Uptake = Callable[[Any, Any], Floats]
ORDER = 6  # Gauss nodes in each panel of time
MOST_POINTS = 4e7  # of time and age, beyond which a table is not refined further


@functools.lru_cache(maxsize=8)
def dose_uptake(
    doses: Doses,
    people: InitialSusceptible | None,
    start_date: datetime.date | None,
    days_after_file: int | None,
) -> "DoseUptake":
    from pdedsa.model.doses import DoseUptake

    if people is None or people.counts is None:
        raise InputError("A file of doses needs initial_susceptible.counts as its denominators.")
    if start_date is None:
        raise InputError("A file of doses needs the model's start_date, to place its dates.")
    return DoseUptake(doses, dict(people.counts), start_date, days_after_file or 0)


@functools.lru_cache(maxsize=32)
def depends_on_age(uptake: Uptake, days: int = 1000) -> bool:
    values = uptake(np.linspace(0, days, 251)[:, None], np.linspace(0, 100, 41) * YEAR)
    return bool((values != values[:, :1]).any())


class Unvaccinated:
    """U(t) = ∫ f_S(a) exp(-∫₀ᵗ λ(x, a + x) dx) da, for 0 <= t <= days.

    `error` estimates its error, and that of -U′ relative to its peak. It is under rtol / 4 unless
    the uptake is too rough.
    """

    def __init__(self, model: "Model", days: float, rtol: float) -> None:
        self._uptake, self._table, self.error = model._uptake, None, 0.0
        if callable(self._uptake):
            by_age = model.initial_susceptible or isinstance(model.vaccination.uptake, str)
            density = model._susceptible if by_age else None
            self._table, self.error = refined(self._uptake, density, math.ceil(days), rtol / 4)

    def vaccinated(self, t: Any) -> Floats:
        """1 - U(t), accurate however small it is."""
        if self._table is None:
            return -np.expm1(-self._uptake * np.asarray(t))
        return self._table.evaluate(self._table.totals, t)

    def rate(self, t: Any) -> Floats:
        """-U′(t). Where uptake jumps, the value after the jump."""
        if self._table is None:
            return self._uptake * np.exp(-self._uptake * np.asarray(t))
        return self._table.evaluate(self._table.rates, t)


class _LegendreTable(NamedTuple):
    """-U′ and 1 - U as a Legendre series on each of `per_day` panels a day."""

    per_day: int
    rates: Floats
    totals: Floats

    def evaluate(self, series: Floats, t: Any) -> Floats:
        position = np.asarray(t, dtype=float) * self.per_day
        panel = np.clip(position.astype(int), 0, series.shape[1] - 1)
        values = legendre.legval(2 * (position - panel) - 1, series[:, panel], tensor=False)
        return np.where(position > 0 if series is self.totals else True, np.maximum(values, 0), 0)


@functools.lru_cache(maxsize=16)
def refined(
    uptake: Uptake, density: AgeDensity | None, days: int, tolerance: float
) -> tuple[_LegendreTable, float]:
    """Halves the panels of time, and then those of age, until that changes little."""
    times = np.arange(0, days + 0.1, 0.25)

    def distance(a: _LegendreTable, b: _LegendreTable) -> float:
        pairs = [
            (a.evaluate(x, times), b.evaluate(y, times)) for x, y in zip(a[1:], b[1:], strict=True)
        ]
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
        if time_error <= tolerance / 2 or not affordable(4 * per_day, width / 2):
            break
        table, per_day = finer, 2 * per_day
    age_error = 0.0
    while density is not None:
        width /= 2
        coarser, table = table, _tabulate(uptake, *cohorts(width), days, per_day)
        age_error = distance(coarser, table)
        if age_error <= tolerance / 2 or not affordable(per_day, width / 2):
            break
    return table, time_error + age_error


def _tabulate(
    uptake: Uptake, ages: Floats, masses: Floats, days: int, per_day: int
) -> _LegendreTable:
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
    return _LegendreTable(per_day, to_series @ rates.T, totals)
