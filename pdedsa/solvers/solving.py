"""The one door to both solvers."""

import functools
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from pdedsa.errors import AccuracyWarning, InputError, option, suggestion
from pdedsa.limits import whole_number
from pdedsa.model import Batch, Model
from pdedsa.model.batch import model_of
from pdedsa.model.priors import Domain, number
from pdedsa.solvers.renewal import curves
from pdedsa.solvers.renewal.densities import density
from pdedsa.solvers.solution import CURVES, Solution

if TYPE_CHECKING:
    from pdedsa.solvers.flow import FlowSettings

SOLVERS = ("renewal", "flow")
DEFAULT_RTOL = 1e-6
RTOL = Domain("a number from 1e-12 to 0.1", 1e-12, 0.1)
MOST_DAYS = 100_000


def solve(
    model: Model | Batch,
    days: int,
    *,
    solver: str = "renewal",
    rtol: float | None = None,
    scheme: str | None = None,
    nodes: int | None = None,
    step_atol: float | None = None,
    step_rtol: float | None = None,
) -> Solution:
    """Solve the equations from day 0 to `days`, for one model or for each draw of a batch.

    Args:
        model: a Model without priors, or a Batch.
        days: the last day.
        solver: "renewal", or "flow" for the paper's boundary-flow method.
        rtol: renewal only. The largest error allowed in any curve, over that curve's peak
            (default 1e-6). A draw that can't meet it raises an AccuracyWarning, and is marked in
            `Solution.converged`.
        scheme: flow only. "corrected" (the default) or "published".
        nodes: flow only. The nodes of each mesh (2500).
        step_atol, step_rtol: flow only. The tolerances of one step (1e-5 and 1e-3).

    Returns:
        The curves on each day, as shares of the population.

    >>> model = pdedsa.Model(generation=pdedsa.Gamma(mean=5, sd=2), R0=2, rho=1e-4)
    >>> solution = solve(model, 150)
    >>> int(solution.incidence.argmax()), round(float(solution.infections[-1]), 3)
    (56, 0.797)
    """
    if not isinstance(model, Model | Batch):
        raise InputError(f"solve takes a Model or a Batch, not {model!r}. See Model.from_toml.")
    days = whole_number("days", days, 1, MOST_DAYS)
    flow = flow_settings(solver, scheme, nodes, step_atol, step_rtol)
    if flow is None:
        rtol = DEFAULT_RTOL if rtol is None else number("rtol", rtol, RTOL)
        return _renewal(model, days, rtol)
    if rtol is not None:
        raise InputError(
            f"{option('rtol')} belongs to the renewal solver. The flow solver takes "
            f"{option('step_rtol')}."
        )
    from pdedsa.solvers.flow import solve_flow

    return solve_flow(model, days, flow)


def flow_settings(
    solver: str,
    scheme: str | None,
    nodes: int | None,
    step_atol: float | None,
    step_rtol: float | None,
) -> "FlowSettings | None":
    """The flow solver's settings, or None for the renewal solver."""
    if solver not in SOLVERS:
        raise InputError(f"Unknown solver {solver!r}. {suggestion(solver, SOLVERS)}")
    options = {"scheme": scheme, "nodes": nodes, "step_atol": step_atol, "step_rtol": step_rtol}
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    if solver == "flow":
        from pdedsa.solvers.flow import FlowSettings

        return FlowSettings(**given)
    if given:
        misplaced, cure = option(next(iter(given))), option("solver", "flow")
        raise InputError(f"{misplaced} belongs to the flow solver: add {cure}.")
    return None


def _renewal(source: Model | Batch, days: int, rtol: float) -> Solution:
    model = model_of(source)
    rows: Any = slice(None) if isinstance(source, Batch) else 0
    fields: dict[str, Any] = {"_density": functools.partial(density, source, rtol)}
    found: Any
    if model.extensions:
        from pdedsa.solvers.general import general_curves, general_reproduction

        names = [name for name in CURVES if model.recovery or name not in ("I", "R")]
        found = general_curves(
            source, days, rtol, names + ["E"] * bool(model.latent), by_group=True
        )
        at_risk = found.by_group["susceptibility"]
        reproduction = functools.partial(general_reproduction, source, at_risk)
        fields |= {"I": None, "R": None, "_reproduction": reproduction}
    else:
        found = curves(source, days, rtol, CURVES)
    if isinstance(source, Batch):
        fields |= {"error": found.error, "steps": found.steps}
        if not (found.error <= rtol).all():
            _warn_of_batch(found.error, np.isnan(found.columns["S"][:, 0]), rtol)
    else:
        fields |= {"error": found.error.item(), "steps": found.steps.item()}
        if not fields["error"] <= rtol:
            if np.isnan(found.columns["S"][0, 0]):
                raise InputError(f"No time step is short enough to solve this model. {_CAUSES}")
            _warn(f"The solution did not meet rtol = {rtol:g}: {_size(fields['error'])}.")
    fields |= {"model": source, "solver": "renewal", "converged": fields["error"] <= rtol}
    by_group = {
        group: Solution(**fields | {name: x[k, rows] for name, x in found.by_group.items()})
        for k, group in enumerate(model.groups.names if model.groups else ())
    }
    whole = {name: x[rows] for name, x in found.columns.items()}
    return Solution(**fields | whole, by_group=by_group)


_CAUSES = (
    "The usual causes are a huge R0, a duration that is very short or has a shape below 1, "
    "initial ages far beyond the infectious period, and a function that jumps between whole days."
)


def _warn_of_batch(error: np.ndarray, lost: np.ndarray, rtol: float) -> None:
    missed = ~(error <= rtol)
    unsolved = f" {lost.sum():,} could not be solved at all, and are NaN." if lost.any() else ""
    _warn(
        f"{missed.sum():,} of {len(error):,} draws did not meet rtol = {rtol:g} (see "
        f"Solution.converged); at worst {_size(error.max())}.{unsolved}",
        depth=5,
    )


def _size(error: float) -> str:
    return (
        f"the error is about {error:.0e}" if error < 1 else "the error is unknown, and may be large"
    )


def _warn(message: str, depth: int = 4) -> None:
    warnings.warn(f"{message} {_CAUSES}", AccuracyWarning, stacklevel=depth)
