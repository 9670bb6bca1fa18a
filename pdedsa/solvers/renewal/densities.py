"""The three densities at any time and age, from the curves i, v and H along characteristics."""

import math
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model import Batch, Equations, Model
from pdedsa.model.paper import ramp_joints
from pdedsa.model.quadrature import gauss, panel_edges, unit_gauss
from pdedsa.model.unvaccinated import Unvaccinated
from pdedsa.solvers.renewal.curves import curves

PER_DAY = 16  # curves are interpolated between this many times a day
STENCIL = 6


def density(
    source: Model | Batch, rtol: float, compartment: str, t: float, ages: Floats | None
) -> tuple[Floats, Floats]:
    """(ages, values) of y_S, y_V or y_I at time t."""
    if isinstance(source, Batch):
        if ages is None:
            each = (_default_ages(Equations(draw), compartment, t) for draw in source)
            ages = max(each, key=lambda candidate: candidate[-1])
        return ages, np.array([density(x, rtol, compartment, t, ages)[1] for x in source])
    equations = Equations(source)
    ages = _default_ages(equations, compartment, t) if ages is None else ages
    history = _Interpolant(source, max(math.ceil(t), 1), rtol)
    formula = {"S": _susceptible, "V": _vaccinated, "I": _infected}[compartment]
    return ages, formula(equations, history, t, ages)


def _default_ages(equations: Equations, compartment: str, t: float) -> Floats:
    """An even mesh, with a pair of ages about each place where the density may jump."""
    if compartment == "V":
        return np.linspace(0, t or 1, 2001)
    start = equations.initial_susceptible if compartment == "S" else equations.initial_infected
    end = start.oldest + t
    if compartment == "I":
        end = min(end, equations.age_reach(1e-9))
    jumps = np.add.outer(start.joints + t, [-1e-9, 1e-9]).ravel()
    return np.union1d(np.linspace(0, end, 2001), jumps[(jumps > 0) & (jumps < end)])


class _Interpolant:
    """Curves at any time, by polynomials that stay within one day, since c may bend between two."""

    def __init__(self, model: Model, days: int, rtol: float) -> None:
        self.days, self.rtol = days, rtol
        self._solved = curves(model, days, rtol, ("incidence", "force", "exposure"), PER_DAY)
        self._change = Equations(model).transmission

    def __call__(self, name: str, t: Any) -> Floats:
        values = self._solved.columns[name][0]
        smoother = self._change if name != "exposure" else np.ones_like
        values = values / smoother(np.arange(len(values)) / PER_DAY)
        x = np.asarray(t) * PER_DAY
        day = np.minimum(x // PER_DAY, self.days - 1) * PER_DAY
        first = np.clip(np.floor(x) - 2, day, day + PER_DAY + 1 - STENCIL).astype(int)
        total = np.zeros(x.shape)
        for i in range(STENCIL):
            others = [(x - first - j) / (i - j) for j in range(STENCIL) if j != i]
            total += values[first + i] * np.prod(others, axis=0)
        return np.maximum(total, 0) * smoother(t)


def _susceptible(equations: Equations, history: _Interpolant, t: float, ages: Floats) -> Floats:
    times, weights = gauss(panel_edges([0, t], 1), 6)
    hazard = np.zeros(len(ages))
    for x, w in zip(times, weights, strict=True) if equations.vaccinates else ():
        hazard += equations.uptake(x, np.maximum(ages - t, 0)[:, None] + x) @ w
    return equations.initial_susceptible(ages - t) * np.exp(-hazard - history("exposure", t))


def _vaccinated(equations: Equations, history: _Interpolant, t: float, ages: Floats) -> Floats:
    model, born = equations.model, np.maximum(t - ages, 0)
    if not equations.vaccinates:
        return np.zeros(len(ages))
    # ∫α over age, on panels that end where the ramp bends.
    half, lived = model.vaccination.ramp_days / 2, t - born
    edges = _edges([*ramp_joints(half, half, 1), *lived], t)
    s, weights = gauss(edges, 5)
    immune = np.append(0, (equations.efficacy(s) * weights).sum(axis=1).cumsum())
    lost = immune[np.searchsorted(edges, lived)]
    # ∫(1 - α) Υ over time, on panels that end where c bends, after each cohort's first part panel.
    edges = _edges(model.transmission.days if model.transmission else (), t)
    times, weights = (x.ravel() for x in gauss(edges, 5))
    exposure = history("force", times) * weights
    first_edge = edges[np.searchsorted(edges, born)]
    nodes, shares = unit_gauss(5)
    s = (first_edge - born)[:, None] * nodes
    first = (1 - equations.efficacy(s)) * history("force", born[:, None] + s)
    lost += (first_edge - born) * (first @ shares)
    for k, edge in enumerate(first_edge):
        later = slice(np.searchsorted(times, edge), None)
        lost[k] += (1 - equations.efficacy(times[later] - born[k])) @ exposure[later]
    doses = Unvaccinated(model, history.days, history.rtol).rate(born)
    return np.where(ages <= t, doses * np.exp(-history("exposure", born) - lost), 0.0)


def _edges(joints: Any, t: float) -> Floats:
    return panel_edges(np.unique(np.clip([0, t, *joints], 0, t)), 0.25)


def _infected(equations: Equations, history: _Interpolant, t: float, ages: Floats) -> Floats:
    log_alive, at_start = equations.log_survival(ages), np.maximum(ages - t, 0)
    with np.errstate(invalid="ignore"):
        lasted = np.where(
            log_alive > -np.inf, log_alive - equations.log_survival(at_start), -np.inf
        )
    entered = np.where(
        ages < t,
        history("incidence", np.maximum(t - ages, 0)),
        equations.rho * equations.initial_infected(at_start),
    )
    return entered * np.exp(lasted)
