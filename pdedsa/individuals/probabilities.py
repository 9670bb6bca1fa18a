"""The chance, under the DSA law, that a person's three times fall in given ranges.

Every DSA probability is one of these. A range with equal ends is an exact time, and makes the
chance a density in that time. A range that ends at infinity includes "never". The ranges are
fixed when the quadrature is laid out, and it is then evaluated for many draws at once.
"""

import functools
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from pdedsa._typing import Floats, Ints
from pdedsa.individuals.background import Background, DayGrid
from pdedsa.individuals.quadrature import ORDER, Nodes, cover, distinct, gauss, join, points, ragged

# Ranges have shape (rows, 3, 2): the earliest and the latest time of each event.
INFECTED, RECOVERED, VACCINATED = range(3)
LOWER, UPPER = 0, 1
COHORT_ORDER, COHORT_PANELS = 8, 3
MOST_AGE_PANELS = 16
_DIGITS = 12  # durations that agree to this many decimals are evaluated once


class Probabilities:
    """Called with a `Background`, gives shape (rows, draws). Multiplied by 1 + ρ throughout.

    A row whose infection may be never must say nothing of recovery.
    """

    def __init__(self, ranges: Floats, grid: DayGrid) -> None:
        (low, high), _, (first_dose, last_dose) = ranges.transpose(1, 2, 0)
        self.rows, self._grid = len(low), grid
        maybe_never = np.isinf(last_dose)
        unknown = maybe_never & (first_dose <= 0)
        self._terms: list[_Product | _Seeds | _Spared] = []

        row, t, weight = _infection_nodes(ranges, grid)
        for name, chosen in (("incidence", unknown), ("unvaccinated", maybe_never & ~unknown)):
            k = chosen[row]
            self._add(row[k], weight[k], _Curve(name, t[k], grid), _Recovery(ranges, row[k], t[k]))
        k = np.flatnonzero(~unknown[row] & (first_dose[row] < t))
        doses = self._dose_nodes(ranges, row[k], t[k])
        k = k[doses.row]
        breakthrough = _Breakthrough(doses.at, t[k], grid)
        self._add(row[k], weight[k] * doses.weight, breakthrough, _Recovery(ranges, row[k], t[k]))

        if len(early := np.flatnonzero((low < 0) & maybe_never)):
            self._terms.append(_Seeds(ranges, early, grid.fineness))

        row = np.flatnonzero(np.isinf(high))
        t = np.maximum(low[row], 0)
        k = maybe_never[row] & ~unknown[row]
        self._add(row[k], np.ones(k.sum()), _Curve("S", t[k], grid))
        if (k := unknown[row]).any():
            self._terms.append(_Spared(row[k], t[k], self.rows, grid))
        row, t = row[~k], t[~k]
        doses = self._dose_nodes(ranges, row, np.where(maybe_never[row], t, grid.days))
        until = np.maximum(t[doses.row], doses.at)
        self._add(row[doses.row], doses.weight, _Escape(doses.at, until, grid))
        self.size = self.rows + sum(term.size for term in self._terms)  # numbers a draw, roughly

    def __call__(self, background: Background) -> Floats:
        total = np.zeros((self.rows, len(background)))
        for term in self._terms:
            total += term(background)
        return total

    def _add(self, row: Ints, weight: Floats, *factors: "_ByDistinctRow") -> None:
        if len(row):
            self._terms.append(_Product(row, weight, factors, self.rows))

    def _dose_nodes(self, ranges: Floats, row: Ints, before: Floats) -> Nodes:
        first, last = ranges[row, VACCINATED].T
        low, high = np.maximum(first, 0), np.minimum(last, before)
        exact = np.flatnonzero((first == last) & (low <= high))
        return join(cover(low, high, self._grid.fineness), points(exact, low[exact]))


def _infection_nodes(ranges: Floats, grid: DayGrid) -> Nodes:
    """Nodes over the infection times from day 0 on, split where the integrand has a kink."""
    (low, high), (soonest, latest), (first_dose, last_dose) = ranges.transpose(1, 2, 0)
    exact = np.flatnonzero((low == high) & (low >= 0))
    end = np.where(np.isinf(high), 0, np.minimum(high, latest))
    start = np.maximum(low, np.where(np.isinf(last_dose), 0, np.maximum(first_dose, 0)))
    start = np.maximum(start, 0)
    return join(
        points(exact, low[exact]),
        cover(start, np.minimum(end, soonest), grid.fineness, soonest),
        cover(np.maximum(start, soonest), end, grid.fineness, latest),
    )


class _ByDistinctRow:
    """A function of some columns, evaluated once for each distinct row of them."""

    which: Ints  # for each node, its row among the distinct ones
    size: int

    def _distinct(self, *columns: Floats) -> list[Floats]:
        first, self.which = distinct(*columns)
        self.size = len(first)
        return [column[first] for column in columns]

    def __call__(self, background: Background) -> Floats:
        raise NotImplementedError


class _Curve(_ByDistinctRow):
    def __init__(self, name: str, t: Floats, grid: DayGrid) -> None:
        self._name, self._read = name, grid.reader(*self._distinct(t))

    def __call__(self, background: Background) -> Floats:
        return self._read(background.curves[self._name])


class _Recovery(_ByDistinctRow):
    """The chance (or density) of the recovery, given infection at t."""

    def __init__(self, ranges: Floats, row: Ints, t: Floats) -> None:
        durations = np.maximum(ranges[row, RECOVERED] - t[:, None], 0)
        rounded = np.where(durations > 1e-4, np.round(durations, _DIGITS), durations)
        self._shortest, self._longest = self._distinct(*rounded.T)

    def __call__(self, background: Background) -> Floats:
        return np.exp(background.log_recovery(self._shortest[:, None], self._longest[:, None]))


class Cohort:
    """People vaccinated at x, followed to t. They leave V at the rate α + (1 − α) Υ.

    Nodes crowd toward x, since efficacy builds up over days and few then stay in V for long.
    Arrays have shape (cohorts, nodes) or (cohorts, nodes, draws).
    """

    def __init__(self, x: Floats, t: Floats, grid: DayGrid, since: Floats | None = None) -> None:
        panels = COHORT_PANELS * grid.fineness
        u, self._weights = gauss(COHORT_ORDER, panels)
        self._running = _running_integral(COHORT_ORDER, panels)
        since = x if since is None else since
        length = (t - since)[:, None]
        self.times = since[:, None] + length * u**2
        self._stretch = (2 * length * u)[..., None]
        ages = np.round(self.times - x[:, None], _DIGITS).ravel()
        self._ages, self._which = np.unique(ages, return_inverse=True)
        self._read = grid.reader(self.times.ravel())

    def staying(self, background: Background) -> Floats:
        """The chance of being in V at t, shape (cohorts, draws)."""
        return np.exp(-self._weights @ self._rates(background)[0])

    def infections(self, background: Background) -> Floats:
        """The chance of infection that each node stands for."""
        leaving, infection = self._rates(background)
        left = np.maximum(self._running @ leaving, 0)
        return self._weights[:, None] * infection * np.exp(-left)

    def _rates(self, background: Background) -> tuple[Floats, Floats]:
        shape = (*self.times.shape, len(background))
        efficacy = background.efficacy(self._ages[:, None])[self._which].reshape(shape)
        infection = (1 - efficacy) * self._read(background.curves["force"]).reshape(shape)
        return (efficacy + infection) * self._stretch, infection * self._stretch


@functools.cache
def _running_integral(order: int, panels: int) -> Floats:
    """The matrix that takes f at the nodes of `gauss` to its integral from 0 to each node."""
    x, w = legendre.leggauss(order)
    basis = np.linalg.inv(legendre.legvander(x, order - 1))
    inside = legendre.legval(x, legendre.legint(basis, lbnd=-1)).T
    whole = np.kron(np.tri(panels, k=-1), np.tile(w, (order, 1)))
    return (np.kron(np.eye(panels), inside) + whole) / (2 * panels)


class _Vaccinated(_ByDistinctRow):
    def __init__(self, x: Floats, t: Floats, grid: DayGrid) -> None:
        x, t = self._distinct(x, t)
        self._cohort = Cohort(x, t, grid)
        self._ages, self._at_dose, self._at_end = t - x, grid.reader(x), grid.reader(t)
        self.size = self._cohort.times.size


class _Breakthrough(_Vaccinated):
    """y_V(t, t − x) (1 − α(t − x)) Υ(t): the density of vaccination at x and infection at t."""

    def __call__(self, background: Background) -> Floats:
        return (
            self._at_dose(background.curves["vaccinations"])
            * self._cohort.staying(background)
            * (1 - background.efficacy(self._ages[:, None]))
            * self._at_end(background.curves["force"])
        )


class _Escape(_Vaccinated):
    """The density of vaccination at x with no infection by t."""

    def __call__(self, background: Background) -> Floats:
        spared = 1 - self._cohort.infections(background).sum(axis=1)
        spared = np.maximum(spared, self._cohort.staying(background))
        return self._at_dose(background.curves["vaccinations"]) * spared


class _Product:
    """For each row, the sum over its nodes of a weight times some factors."""

    def __init__(
        self, row: Ints, weight: Floats, factors: tuple[_ByDistinctRow, ...], rows: int
    ) -> None:
        from scipy.sparse import csr_array

        first, which = distinct(*(factor.which for factor in factors))
        self._factors = [(factor, factor.which[first]) for factor in factors]
        self._sum: Any = csr_array((weight, (row, which)), shape=(rows, len(first)))
        self.size = len(first) + sum(factor.size for factor in factors)

    def __call__(self, background: Background) -> Floats:
        (factor, which), *others = self._factors
        product = factor(background)[which]
        for factor, which in others:
            product *= factor(background)[which]
        return self._sum @ product


class _Spared:
    """No infection by t, vaccinated or not."""

    def __init__(self, row: Ints, t: Floats, rows: int, grid: DayGrid) -> None:
        self._row, self._rows, self._read, self.size = row, rows, grid.reader(t), len(row)

    def __call__(self, background: Background) -> Floats:
        chances = np.zeros((self._rows, len(background)))
        susceptible = self._read(background.curves["S"])
        spared = 1 - self._read(background.curves["infections"]) if background.vaccinates else 0
        chances[self._row] = np.maximum(spared, susceptible)
        return chances


class _Seeds:
    """Infection before day 0: ρ ∫ f_I(a) / G(a) · (the chance of the recovery) da.

    The oldest age differs from draw to draw, so nodes are kept as shares of each row's range.
    """

    def __init__(self, ranges: Floats, row: Ints, fineness: int) -> None:
        from scipy.sparse import csr_array

        (low, high), (soonest, latest), _ = ranges[row].transpose(1, 2, 0)
        whole = np.isinf(low) & (high >= 0) & (soonest <= 0) & np.isinf(latest)
        self._whole = np.isin(np.arange(len(ranges)), row[whole])[:, None]
        row, low, high = row[~whole], low[~whole], np.minimum(high[~whole], 0)

        exact = np.flatnonzero(low == high)
        panels = fineness * np.ceil(np.minimum(high - low, MOST_AGE_PANELS)).astype(np.int64)
        k, panel = ragged(panels)
        u, w = gauss(ORDER)
        share = ((panel[:, None] + u) / panels[k, None]).ravel()
        spread = Nodes(np.repeat(k, ORDER), share, (w / panels[k, None]).ravel())
        k, share, weight = join(spread, points(exact, np.zeros(len(exact))))

        first, self._which = distinct(low[k], high[k], share)
        self._share = share[first, None]
        self._youngest, self._oldest = -high[k][first, None], -low[k][first, None]
        self._soonest, self._latest = np.maximum(ranges[row[k], RECOVERED], 0).T[..., None]
        self._sum = csr_array((weight, (row[k], np.arange(len(k)))), shape=(len(ranges), len(k)))
        self.size = 4 * len(k)

    def __call__(self, background: Background) -> Floats:
        if not self.size:
            return background.rho * self._whole
        width = np.maximum(np.minimum(self._oldest, background.oldest_infected) - self._youngest, 0)
        age = self._youngest + width * self._share
        mass = np.where(self._youngest == self._oldest, 1, width) * background.initial_infected(age)
        survived = np.where(mass > 0, background.log_survival(age), 0)[self._which]
        age = age[self._which]
        recovery = background.log_recovery(age + self._soonest, age + self._latest)
        chances = mass[self._which] * np.exp(recovery - survived)
        return background.rho * (self._whole + self._sum @ chances)
