"""The ρ people of a `Model` who became infectious before day 0."""

import math
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model import Equations
from pdedsa.model.equations import oldest_age
from pdedsa.model.graph import Earlier, TimeCourse, by_group
from pdedsa.model.parts import infected_density
from pdedsa.model.quadrature import unit_gauss
from pdedsa.solvers.graph.cells import NODES, Cells, Panels, to_values
from pdedsa.solvers.graph.roughness import density_moments, rough_moments

FASTEST = 3.0  # the growth in one panel that its polynomials still follow
MOST_PER_DAY = 256
FORGOTTEN = 120  # panels


def first_infected(equations: Equations, radius: Floats) -> tuple[Earlier, Floats]:
    """The onsets that leave f_I at day 0, and the rate of growth. `radius` is R(0) over R0."""
    model, period = equations.model, equations.infectious_period
    initial, oldest, rho = model.initial_infected, oldest_age(model), by_group([model.rho])
    if initial.profile == "growth":
        growth, mass = _steady(equations, radius, oldest)

        def steady(ages: Floats) -> Floats:
            return rho / mass * (np.exp(-growth * np.minimum(ages, oldest)) * (ages < oldest))

        course = TimeCourse(steady, "initial_infected")
        return Earlier(course, float(np.max(oldest)), rho, math.log(1e-12)), growth
    joints: list[Any] = [oldest]
    if initial.profile != "uniform":
        joints = list(infected_density(initial).joints)

    def onsets(ages: Floats) -> Floats:
        is_flat = initial.profile == "uniform"
        density = (ages <= oldest) / oldest if is_flat else infected_density(initial)(ages)
        return rho * np.where(density > 0, density * np.exp(-period.log_survival(ages)), 0)

    course = TimeCourse(onsets, "initial_infected", lambda _days: joints, durations=(period,))
    depth = max(float(np.min(period.log_survival(oldest))), -650)
    return Earlier(course, float(np.max(oldest)), rho, depth), np.zeros((1, 1))


def _steady(
    equations: Equations, radius: Floats, horizon: Any, per_day: int = 1
) -> tuple[Floats, Floats]:
    """The r at which radius · ∫ β G e^(-r s) ds = 1, and ∫ G e^(-r s) ds: up to the horizon.

    Growth that is too quick to follow is NaN.
    """
    model, period = equations.model, equations.infectious_period
    panels, days = Panels(NODES, per_day), float(np.max(horizon))
    if per_day > 1:  # such growth leaves nothing of greater ages
        days = min(days, math.ceil(FORGOTTEN / per_day))
    nodes, weights = unit_gauss(NODES)
    ages = ((np.arange(panels.count(days))[:, None] + nodes) / per_day).reshape(1, -1)
    within = ages < horizon

    def masses(moments: Floats) -> Floats:
        at_nodes = moments.reshape(-1, NODES) @ (to_values(Cells(NODES, 1, 1)) * weights / per_day)
        return at_nodes.reshape(len(moments), -1) * within

    ending = masses(density_moments(panels, period, days))
    if model.contact is not None:
        terms = masses(rough_moments(panels, equations.kernel, days, (model.contact, period)))
    elif model.recovery is not None:
        terms = model.R0 * masses(density_moments(panels, model.generation, days))
    else:
        terms = model.R0 * ending
    terms = terms * np.where(radius > 0, radius, 1)
    # Start from the rate of the gamma density with the same mass, mean and variance.
    total, first, second = np.hsplit(terms @ np.vander(ages[0], 3, increasing=True), 3)
    scale = second / first - first / total
    r = np.nan_to_num(np.expm1(np.log(total) * scale * total / first) / scale)
    r = np.where(radius > 0, r.clip(-1 / first * total, FASTEST * per_day), 0)
    for _ in range(100):  # Newton's method on the log of the integral, which is convex
        top = np.maximum(-r * horizon, 0)
        tilted = terms * np.exp(np.minimum(-r * ages - top, 0))
        total = tilted.sum(axis=1, keepdims=True)
        step = np.where(radius > 0, (top + np.log(total)) * total / (tilted @ ages.T), 0)
        r = r + step
        if not (np.abs(step) > 1e-8 * (0.01 + np.abs(r))).any():
            break
    is_quick = ~(r < FASTEST * per_day)
    # ∫ G e^(-r a) da, by parts.
    r = np.where(r == 0, 1e-100, r)
    end = np.minimum(horizon, days)
    beyond = np.exp(equations.log_survival(end)) * np.expm1(-r * end)
    ended = (ending * np.expm1(-r * np.minimum(ages, horizon))).sum(axis=1, keepdims=True)
    mass = (ended + beyond) / -r
    if is_quick.any() and per_day < MOST_PER_DAY:
        finer = _steady(equations, radius, horizon, 4 * per_day)
        return np.where(is_quick, finer[0], r), np.where(is_quick, finer[1], mass)
    return np.where(is_quick, np.nan, r), mass
