"""The tables that the lane kernel can't make for itself, at one step size.

A table has one row, or a row for each draw where it depends on a prior.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.model import Batch, Model
from pdedsa.model.batch import bind, bound
from pdedsa.model.durations import Tabulated
from pdedsa.model.parts import (
    Transmission,
    Vaccination,
    infected_density,
    onset,
    transmission_factor,
)
from pdedsa.model.quadrature import AgeDensity, gauss, panel_edges, unit_gauss
from pdedsa.model.unvaccinated import Unvaccinated

LOG_ZERO = -1e300
MOST_KEPT_STEPS = 20_000  # a longer grid does not outlive its solve
_STENCIL = np.arange(-2, 4)  # the nodes, about a cell, of the polynomial that stands for β G / G(a)
# Row i: the coefficients, over the cell [0, 1], of the polynomial that is 1 at node i alone.
_LAGRANGE = np.linalg.inv(np.vander(_STENCIL, increasing=True)).T
_LAGRANGE_AREA = polynomial.polyint(_LAGRANGE.T)


class Grid(NamedTuple):
    change: Floats | None = None  # c at each step
    change_out: Floats | None = None  # c at each time of output
    dosed: Floats | None = None  # 1 - U at each step
    dose_rate: Floats | None = None  # -U′ at each time of output
    onset: Floats | None = None  # α / efficacy at each age; constant from the last on
    onset_mean: Floats | None = None  # its mean over the step that follows
    start: Floats | None = None  # the weight of each age in ∫ f_I ... da
    spread: Floats | None = None  # log β (or log w) of a tabulated duration
    period: Floats | None = None  # its log G


class Grids:
    """Makes the Grid for (steps a day, rows of the batch), as the kernel asks for it."""

    def __init__(
        self, source: Model | Batch, days: int, per_day: int, rtol: float, oldest: Any, seeded: bool
    ) -> None:
        self.source, self.days, self.per_day, self.rtol = source, days, per_day, rtol
        self.oldest, self.seeded = oldest, seeded
        self.model = model = bound(source)
        self._drawn = [*filter(_shapes_a_table, source.values)] if isinstance(source, Batch) else []
        self.by_draw = bool(self._drawn)
        self._only_change = all(name.startswith("transmission") for name in self._drawn)
        self._shared: dict[int, dict[str, Floats]] = {}
        self._kept = self._shared
        durations = (model.contact, model.generation, model.recovery)
        self._tabulates = any(isinstance(each, Tabulated) for each in durations)
        self._is_empty = not (seeded or self._tabulates or model.transmission or model.vaccination)
        if isinstance(source, Batch) and self._only_change and not self._tabulates:
            self._kept = _kept_grids(source.model, days, per_day, rtol, seeded)

    def __call__(self, m: int, rows: np.ndarray | None) -> tuple[Any, ...]:
        if self._is_empty:
            return _EMPTY
        model = self.model
        if rows is not None and isinstance(self.source, Batch):
            drawn = self.source.values
            model = bind(model, {name: drawn[name][rows, None] for name in self._drawn})
        if not self._only_change:
            return tuple(Grid(**self._change(model, m), **self._others(model, m)))
        store = self._kept if m * self.days <= MOST_KEPT_STEPS else self._shared
        if m not in store:
            store[m] = self._others(model, m) | ({} if self.by_draw else self._change(model, m))
        return tuple(Grid(**store[m], **(self._change(model, m) if self.by_draw else {})))

    def _change(self, model: Model, m: int) -> dict[str, Floats]:
        if model.transmission is None:
            return {}
        exact = transmission_factor(model.transmission, np.arange(self.days * m + 1) / m)
        extra = _between_nodes(model.transmission, exact, m)
        change = exact if extra is None else exact + extra
        return _in_rows({"change": change, "change_out": exact[..., :: m // self.per_day]})

    def _others(self, model: Model, m: int) -> dict[str, Floats]:
        tables: dict[str, Floats] = {}
        if model.vaccination is not None:
            t, every = np.arange(self.days * m + 1) / m, m // self.per_day
            share = Unvaccinated(model, self.days, self.rtol)
            tables["dosed"], tables["dose_rate"] = share.vaccinated(t), share.rate(t[::every])
            tables["onset"], tables["onset_mean"] = _onset(model.vaccination, m, self.days)
        initial = model.initial_infected
        if self.seeded and initial.profile == "uniform":
            tables["start"] = _flat(initial.length, m)
        elif self.seeded:
            tables["start"] = _start(infected_density(initial), m)
        spread, period = model.contact or model.generation, model.recovery or model.generation
        if self._tabulates:
            ages = np.arange(math.ceil((np.max(self.oldest) + self.days) * m) + 9) / m
            if isinstance(spread, Tabulated):
                tables["spread"] = _log_rate(spread, ages, model.contact is not None)
            if isinstance(period, Tabulated):
                tables["period"] = np.maximum(period.log_survival(ages), LOG_ZERO)
        return _in_rows(tables)


_EMPTY = tuple(Grid())


def _in_rows(tables: dict[str, Floats]) -> dict[str, Floats]:
    return {name: np.ascontiguousarray(np.atleast_2d(x)) for name, x in tables.items()}


@functools.lru_cache(maxsize=4)
def _kept_grids(*problem: Any) -> dict[int, dict[str, Floats]]:
    """A store for the grids of one problem, which an inference solves batch after batch."""
    return {}


def _shapes_a_table(name: str) -> bool:
    parts = ("transmission", "initial_infected", "vaccination.uptake", "vaccination.ramp_days")
    return name.startswith(parts)


def _between_nodes(change: Transmission, at_nodes: Floats, m: int) -> Floats | None:
    """What to add to c at the nodes, if anything, so that a kink between two counts in full.

    It is the part of c that a straight line across that cell misses, shared between its ends.
    """
    if all(isinstance(day, float) and (day * m).is_integer() for day in change.days):
        return None
    days = np.hstack(np.broadcast_arrays(*(np.atleast_2d(day) for day in change.days))) * m
    cells = np.floor(days)
    between = (np.abs(days - np.round(days)) > 1e-9) & (cells >= 0)
    between &= cells < at_nodes.shape[-1] - 1
    if not between.any():
        return None
    c = np.atleast_2d(at_nodes)
    extra, rows = np.zeros_like(c), np.arange(len(c))[:, None]
    days, cells, between = (
        np.broadcast_to(x, (len(c), x.shape[1])) for x in (days, cells, between)
    )
    nodes, weights = unit_gauss(4)
    for k in np.flatnonzero(between.any(axis=0)):
        cell, kink = cells[:, k, None], days[:, k, None]
        left = np.clip(cell, 0, c.shape[1] - 2).astype(int)
        # Each kink takes the piece of its cell before it. The last in a cell takes the rest too.
        previous = np.maximum(days[:, k - 1, None], cell) if k else cell
        is_last = cells[:, k + 1, None] > cell if k + 1 < days.shape[1] else True
        for low, high in ((previous, kink), (kink, np.where(is_last, cell + 1, kink))):
            x = low - cell + (high - low) * nodes
            exact = transmission_factor(change, (cell + x) / m)
            missed = exact - (1 - x) * c[rows, left] - x * c[rows, left + 1]
            missed *= weights * (high - low) * between[:, k, None]
            for end, share in ((left, 1 - x), (left + 1, x)):
                halved = np.where((end == 0) | (end == c.shape[1] - 1), 2, 1)
                extra[rows, end] += halved * (missed * share).sum(axis=1, keepdims=True)
    return np.maximum(extra, -0.9 * c)


def _onset(vaccination: Vaccination, m: int, days: int) -> tuple[Floats, Floats]:
    last = days if callable(vaccination.efficacy) else np.max(vaccination.ramp_days) + 1
    ages = np.arange(max(math.ceil(min(last, days) * m), 1) + 2) / m
    nodes, weights = gauss(ages, 3)
    inside = onset(vaccination, nodes.ravel())
    mean = inside.reshape(*inside.shape[:-1], -1, 3) @ (weights[0] * m)
    if not callable(vaccination.efficacy):
        return onset(vaccination, ages[:-1]), mean
    at = _across_jumps(vaccination.efficacy, ages[:-1])
    changing = np.flatnonzero(np.maximum(abs(at - at[-1]), abs(mean - at[-1])) > 1e-14)
    end = changing.max(initial=0) + 2
    return at[:end], mean[:end]


def _across_jumps(function: Any, ages: Floats) -> Floats:
    """At a jump, the trapezoid rule wants the mean of the two sides."""
    return (function(np.maximum(ages - 1e-10, 0)) + function(ages + 1e-10)) / 2


def _flat(length: Any, m: int) -> Floats:
    """`_start` in closed form, for a uniform profile."""
    if np.ndim(length) == 0:
        return _one_flat(float(length), m)
    end = length * m
    cells = np.arange(-3, math.ceil(np.max(end)) + 5)
    # The area of each stencil node's polynomial over the covered part of each cell.
    areas = polynomial.polyval(np.clip(end - cells, 0, 1), _LAGRANGE_AREA)
    count = len(cells) - 5
    weights = sum(areas[i, :, 5 - i : 5 - i + count] for i in range(6)) / end
    weights[:, 0] /= 2
    return weights


@functools.lru_cache(maxsize=128)
def _one_flat(length: float, m: int) -> Floats:
    return _flat(np.array([[length]]), m)


@functools.lru_cache(maxsize=128)
def _start(density: AgeDensity, m: int) -> Floats:
    """Weights for ∫ f_I φ from φ at the nodes, which need no node at a jump or a bend of f_I.

    They integrate f_I against local quintics through φ. Near age 0 they become the trapezoid
    rule, as the sum over later infections is, by continuing f_I as 2 f_I(0) - f_I(-a).
    """
    ages, masses = density.masses(panel_edges(density.joints, 1 / m))
    cell, x = np.divmod(ages * m, 1)
    shares = polynomial.polyval(x, _LAGRANGE.T) * masses
    sums = np.bincount((cell.astype(int) + _STENCIL[:, None] + 2).ravel(), shares.ravel())
    weights, flat = sums[2:].astype(float), density.at_zero / m
    beyond = np.cumsum(_LAGRANGE_AREA.sum(axis=0))  # ∫ over a > 0 for nodes -2, -1, 0, ...
    weights[0] = flat / 2
    weights[1:3] += 2 * flat * beyond[[1, 0]] - sums[[1, 0]]
    return weights


def _log_rate(duration: Tabulated, ages: Floats, as_hazard: bool) -> Floats:
    """The log of its hazard or density."""

    def rate(s: Floats) -> Floats:
        return duration.hazard(s) if as_hazard else np.exp(duration.logpdf(s))

    if as_hazard and duration.support[1] < math.inf:
        raise InputError(
            f"contact can't be {duration}: its hazard is infinite at {duration.support[1]:g} days."
        )
    values = _across_jumps(rate, ages)
    values[0] = rate(ages[:1])[0]
    with np.errstate(divide="ignore"):
        return np.maximum(np.log(np.where(np.isfinite(values), values, 0)), LOG_ZERO)
