"""Runs the compiled time loop for one model."""

from typing import Any

import numpy as np

from pdedsa import lanes
from pdedsa._typing import Floats
from pdedsa.model import Equations
from pdedsa.solvers.flow.problem import FlowTables, Unsolvable, discretise
from pdedsa.solvers.flow.settings import FIRST_STEP, MOST_FORCED_STEPS, SMALLEST_STEP, FlowSettings

NODE_STEPS_AT_ONCE = 2_500_000  # a fraction of a second, so that Ctrl-C is heard
_BUILDS = {"avx512": "avx2", "avx2": "avx2", "portable": "portable", "scalar": "portable"}


def run(equations: Equations, days: int, settings: FlowSettings) -> dict[str, Floats]:
    """The columns that `flow_curves` offers, at days 0 to `days`. May raise Unsolvable."""
    problem = discretise(equations, days, settings)
    times = stops(problem, days)
    recorded = march(problem, times, settings).columns()
    columns = {name: values[times == np.floor(times)] for name, values in recorded.items()}
    # Known exactly, where a trapezoid sum would smear a jump at age 0 over half a cell.
    columns["V"][0], columns["I"][0] = 0.0, equations.rho
    columns["residuals.mass"] = sum((columns[x] for x in "SVI"), columns["R"]) - (1 + equations.rho)
    for name, integral, length in (
        ("vaccinations", columns["uptake"], problem.lengths[1]),
        ("incidence", columns["force"] * columns["susceptibility"], problem.lengths[2]),
    ):
        miss = columns[name] - integral
        size = np.maximum(np.abs(columns[name]), np.abs(integral))
        columns[f"residuals.{name}"] = miss * length
        columns[f"residuals.relative_{name}"] = miss / np.where(size > 0, size, 1)
    return columns


def density(
    equations: Equations, days: int, settings: FlowSettings, compartment: str, t: float
) -> tuple[Floats, Floats]:
    """The nodes and values of y_S, y_V or y_I at time t of the same solve."""
    problem, mesh = discretise(equations, days, settings), "SVI".index(compartment)
    values = march(problem, stops(problem, t), settings).densities()[mesh]
    return problem.spacings[mesh] * np.arange(settings.nodes, dtype=float), values


def stops(problem: FlowTables, end: float) -> Floats:
    """The times that no step may cross: whole days, the kinks of c(t), and the end."""
    kinks = problem.knots[(problem.knots > 0) & (problem.knots < end)]
    return np.unique(np.concatenate([np.arange(end), kinks, [end]]))


def march(problem: FlowTables, times: Floats, settings: FlowSettings) -> Any:
    """The kernel's March, once it has passed all the times."""
    kernel = lanes.load("pdedsa.solvers.flow._march", _BUILDS[lanes.chosen()])
    state = kernel.March(
        problem,
        times,
        atol=settings.step_atol,
        rtol=settings.step_rtol,
        first_step=FIRST_STEP,
        smallest_step=SMALLEST_STEP,
    )
    finished = False
    while not finished:
        finished = state.run(NODE_STEPS_AT_ONCE // settings.nodes + 1)
        if state.forced > MOST_FORCED_STEPS or not np.isfinite(state.densities()).all():
            cure = "looser step tolerances" if settings.corrected else "the corrected scheme"
            raise Unsolvable(
                f"On day {state.t:.3g} the flow solver can't meet its step tolerances even with "
                f"its smallest step, {SMALLEST_STEP:g} days. Try {cure}, or the renewal solver."
            )
    return state
