"""The doors to the solvers: `solve` for users, and `curves` for fits."""

import functools
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.errors import AccuracyWarning, InputError, option, suggestion
from pdedsa.limits import whole_number
from pdedsa.model import Batch, Model
from pdedsa.model.batch import model_of
from pdedsa.model.compartments import CompartmentBatch, Compartments
from pdedsa.model.priors import Domain, number
from pdedsa.solvers import renewal
from pdedsa.solvers.graph.compartments import CompartmentSolution, fastest, solve_compartments
from pdedsa.solvers.renewal.densities import density
from pdedsa.solvers.solution import CURVES, Solution, SolvedCurves, solution_of

if TYPE_CHECKING:
    from pdedsa.solvers.flow import FlowSettings

SOLVERS = ("renewal", "flow")
DEFAULT_RTOL = 1e-6
RTOL = Domain("a number from 1e-12 to 0.1", 1e-12, 0.1)
MOST_DAYS = 100_000
_CAUSES = (
    "The usual causes are a huge R0, a duration that is very short or has a shape below 1, "
    "initial ages far beyond the infectious period, and a function that jumps between whole days."
)
_GRAPH_CAUSES = (
    "The usual causes are a rate of hundreds a day, a duration that is almost fixed or has a shape "
    "below 1, and states in `per` that hold nobody."
)


@overload
def solve(  # type: ignore[overload-overlap]
    model: Compartments | CompartmentBatch, days: int, *, rtol: float | None = None
) -> CompartmentSolution: ...
@overload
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
) -> Solution: ...
def solve(
    model: Model | Compartments | Batch,
    days: int,
    *,
    solver: str = "renewal",
    rtol: float | None = None,
    scheme: str | None = None,
    nodes: int | None = None,
    step_atol: float | None = None,
    step_rtol: float | None = None,
) -> Solution | CompartmentSolution:
    """Solve the equations from day 0 to `days`, for one model or for each draw of a batch.

    Args:
        model: a Model or a Compartments without priors, or a Batch.
        days: the last day.
        solver: "renewal", or "flow" for the paper's boundary-flow method.
        rtol: renewal only. The largest error allowed in any curve, over that curve's peak
            (default 1e-6). A draw that can't meet it raises an AccuracyWarning, and is marked in
            `Solution.converged`.
        scheme: flow only. "corrected" (the default) or "published".
        nodes: flow only. The nodes of each mesh (2500).
        step_atol, step_rtol: flow only. The tolerances of one step (1e-5 and 1e-3).

    Returns:
        The curves on each day, as shares of the population; or for a Compartments, in people.

    >>> model = pdedsa.Model(generation=pdedsa.Gamma(mean=5, sd=2), R0=2, rho=1e-4)
    >>> solution = solve(model, 150)
    >>> int(solution.incidence.argmax()), round(float(solution.infections[-1]), 3)
    (56, 0.797)
    """
    if not isinstance(model, Model | Compartments | Batch):
        raise InputError(
            f"solve takes a Model, a Compartments or a Batch, not {model!r}. See their from_toml."
        )
    days = whole_number("days", days, 1, MOST_DAYS)
    flow = flow_settings(solver, scheme, nodes, step_atol, step_rtol)
    if flow is None:
        rtol = DEFAULT_RTOL if rtol is None else number("rtol", rtol, RTOL)
        if isinstance(model, Compartments | CompartmentBatch):
            return _compartments(model, days, rtol)
        return _renewal(model, days, rtol)
    if isinstance(model, Compartments | CompartmentBatch):
        raise InputError("The flow solver is for the paper's equations, and can't take [states].")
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


def curves(
    source: Model | Batch,
    days: int,
    rtol: float,
    columns: Sequence[str] = ("incidence",),
    per_day: int = 1,
    *,
    totals: bool = False,
    **shortcuts: Any,
) -> SolvedCurves:
    """As `renewal.curves`, for any model. With groups, the curves are the whole population's.

    A model with extensions takes none of the `shortcuts` that `target` and `single` allow.
    """
    if not model_of(source).extensions:
        return renewal.curves(source, days, rtol, columns, per_day, totals=totals, **shortcuts)
    from pdedsa.solvers.graph.extended import extended_curves

    wanted = ["infections" if totals and name == "incidence" else name for name in columns]
    found = extended_curves(source, days, rtol, wanted, per_day)
    if totals:
        found.columns["incidence"] = np.maximum(np.diff(found.columns["infections"], prepend=0), 0)
    return found


def _renewal(source: Model | Batch, days: int, rtol: float) -> Solution:
    model = model_of(source)
    fields: dict[str, Any] = {"_density": functools.partial(density, source, rtol)}
    if model.extensions:
        from pdedsa.solvers.graph.extended import extended_curves, extended_reproduction

        names = [name for name in CURVES if model.recovery or name not in ("I", "R")]
        names += ["E"] if model.latent else []
        found = extended_curves(source, days, rtol, names, by_group=True)
        at_risk = found.by_group["susceptibility"]
        fields["_reproduction"] = functools.partial(extended_reproduction, source, at_risk)
    else:
        found = renewal.curves(source, days, rtol, CURVES)
    solution = solution_of(source, found, rtol, solver="renewal", **fields)
    if not (solution.converged is True or np.all(solution.converged)):
        lost = np.isnan(found.columns["S"][:, 0])
        warnings.warn(_shortfall(source, found.error, lost, rtol), AccuracyWarning, stacklevel=3)
    return solution


def _compartments(
    source: Compartments | CompartmentBatch, days: int, rtol: float
) -> CompartmentSolution:
    solution = solve_compartments(source, days, rtol)
    if not (solution.converged is True or np.all(solution.converged)):
        error, lost = np.atleast_1d(solution.error), np.isnan(solution._counts[:, 0, 0, 0])
        causes = fastest(source._graph, days) if isinstance(source, Compartments) else None
        said = _shortfall(source, error, lost, rtol, causes or _GRAPH_CAUSES)
        warnings.warn(said, AccuracyWarning, stacklevel=3)
    return solution


def _shortfall(
    source: object, error: Floats, lost: Bools, rtol: float, causes: str = _CAUSES
) -> str:
    """The warning for draws that miss the tolerance. A model that has no solution is refused."""
    size = f"about {error.max():.0e}" if error.max() < 1 else "unknown, and may be large"
    if isinstance(source, Batch):
        unsolved = f" {lost.sum():,} could not be solved at all, and are NaN." if lost.any() else ""
        return (
            f"{np.sum(~(error <= rtol)):,} of {len(source):,} draws did not meet rtol = "
            f"{rtol:g} (see Solution.converged); at worst the error is {size}.{unsolved} {causes}"
        )
    if lost.any():
        raise InputError(f"No time step is short enough to solve this model. {causes}")
    return f"The solution did not meet rtol = {rtol:g}: the error is {size}. {causes}"
