"""The flow solver's doors: a whole Solution, or bare curves for inference."""

import dataclasses
import functools
import warnings
from collections.abc import Sequence

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import AccuracyWarning, InputError
from pdedsa.limits import require_memory
from pdedsa.model import Batch, Equations, Model
from pdedsa.model.batch import bound, model_of, require_plain
from pdedsa.solvers import renewal
from pdedsa.solvers.flow import marching
from pdedsa.solvers.flow.settings import FlowSettings
from pdedsa.solvers.solution import (
    CURVES,
    Residuals,
    Solution,
    SolvedCurves,
    reproduction,
    solution_of,
    solved_columns,
)

DRIFT = (
    "The published scheme drifts: it holds the boundary conditions only through their derivatives, "
    "so each step's error stays and grows with the epidemic. Use it to reproduce the paper, and "
    "the corrected scheme or the renewal solver for results."
)
TOLERATED_ERROR = 0.01  # of a curve's peak; a solution further off is warned of
_YARDSTICK_RTOL = 1e-6
_COMPARED = ("incidence", "vaccinations", "S", "V", "I", "R")
_RESIDUALS = tuple(field.name for field in dataclasses.fields(Residuals))


def flow_curves(
    source: Model | Batch,
    days: int,
    settings: FlowSettings,
    columns: Sequence[str] = ("incidence",),
) -> tuple[dict[str, Floats], list[str | None]]:
    """Curves by name, each (draws, days + 1), and why each draw failed. Nothing is warned of.

    A draw that failed is NaN, and the others' reasons are None. The columns are a Solution's
    curves, "reproduction", "steps" (so far), and "residuals.mass" and the like.
    """
    require_plain(source, "The flow solver")
    models = source if isinstance(source, Batch) else [bound(source)]
    require_memory(
        8.0 * (days + 1) * (len(models) * len(columns) + 40),
        f"{len(models):,} draws of {days:,} days",
    )
    names = solved_columns(columns)
    found = {name: np.full((len(models), days + 1), np.nan) for name in names}
    reasons: list[str | None] = [None] * len(models)
    for row, model in enumerate(models):
        try:
            solved = marching.run(Equations(model), days, settings)
        except marching.Unsolvable as error:
            reasons[row] = str(error)
            continue
        for name in names:
            found[name][row] = np.maximum(solved[name], 0) if name in CURVES else solved[name]
    if "reproduction" in columns:
        found["reproduction"] = reproduction(source, np.arange(days + 1), found["susceptibility"])
    return found, reasons


def solve_flow(source: Model | Batch, days: int, settings: FlowSettings) -> Solution:
    """Solve a model or a batch, and warn where the result is not to be trusted.

    Step tolerances say little of a whole solution's error, so that is measured against the
    renewal solver, which costs next to nothing. If no draw can be solved, InputError says why.
    """
    wanted = (*CURVES, "steps", *(f"residuals.{name}" for name in _RESIDUALS))
    found, reasons = flow_curves(source, days, settings, wanted)
    failures = [reason for reason in reasons if reason]
    if failures and len(failures) == len(reasons):
        raise InputError(failures[0])
    error = _error(source, days, found)
    subject = "The worst draw" if len(error) > 1 else "This solution"
    for sentence in _warnings(error, failures, settings, subject):
        warnings.warn(sentence, AccuracyWarning, stacklevel=3)

    steps = np.nan_to_num(found["steps"][:, -1]).astype(np.int64)
    solved = SolvedCurves({x: found[x] for x in CURVES}, error, steps, np.zeros(len(error), bool))
    rows = slice(None) if isinstance(source, Batch) else 0
    residuals = Residuals(*(found[f"residuals.{name}"][rows] for name in _RESIDUALS))
    density = functools.partial(_density, source, days, settings)
    return solution_of(
        source, solved, TOLERATED_ERROR, solver="flow", residuals=residuals, _density=density
    )


def accuracy_warnings(best: Model, days: int, settings: FlowSettings) -> list[str]:
    """What a fit made with `flow_curves` should warn of, judged by its best draw."""
    error = _error(best, days, flow_curves(best, days, settings, _COMPARED)[0])
    return _warnings(error, [], settings, "The best draw's solution")


def _error(source: Model | Batch, days: int, found: dict[str, Floats]) -> Floats:
    """Each draw's largest difference from the renewal solver, over that curve's peak."""
    model = model_of(source)
    names = _COMPARED if model.recovery is not None else _COMPARED[:-2]
    exact = renewal.curves(source, days, _YARDSTICK_RTOL, names)
    errors = [exact.error]
    for name in names:
        peak = np.abs(exact.columns[name]).max(axis=1)
        miss = np.abs(found[name] - exact.columns[name]).max(axis=1)
        errors.append(miss / np.where(peak > 0, peak, 1))
    return np.nan_to_num(np.max(errors, axis=0), nan=np.inf, posinf=np.inf)


def _warnings(
    error: Floats, failures: list[str], settings: FlowSettings, subject: str
) -> list[str]:
    sentences = []
    if failures:
        sentences.append(
            f"{len(failures):,} of {len(error):,} draws could not be solved, and their curves are "
            f"NaN. The first: {failures[0]}"
        )
    measured = np.isfinite(error)
    if unmeasured := np.count_nonzero(~measured) - len(failures):
        sentences.append(
            f"The error of {unmeasured:,} of {len(error):,} flow solutions is unknown, because the "
            "renewal solver can't solve the same model."
        )
    worst = error[measured].max(initial=0)
    off = f"{subject} is off by {100 * worst:,.1f}% of a curve's peak."
    if not settings.corrected:
        sentences.append(f"{DRIFT} {off}" if measured.any() else DRIFT)
    elif worst > TOLERATED_ERROR:
        sentences.append(
            f"{off} The flow solver is first order: give it smaller step tolerances and more "
            "nodes, or use the renewal solver."
        )
    return sentences


def _density(
    source: Model | Batch,
    days: int,
    settings: FlowSettings,
    compartment: str,
    t: float,
    ages: Floats | None,
) -> tuple[Floats, Floats]:
    """Marches again as far as t, which costs less than keeping every day's meshes would."""
    models = source if isinstance(source, Batch) else [source]
    size = settings.nodes + (0 if ages is None else len(ages))
    require_memory(24.0 * len(models) * size, f"The densities of {len(models):,} draws")
    meshes = {}
    for row, model in enumerate(models):
        try:
            meshes[row] = marching.density(Equations(model), days, settings, compartment, t)
        except marching.Unsolvable:
            continue  # NaN, like its curves
    if ages is None:
        ages = max((nodes for nodes, _ in meshes.values()), key=np.max, default=np.zeros(1))
    values = np.full((len(models), len(ages)), np.nan)
    for row, mesh in meshes.items():
        values[row] = np.interp(ages, *mesh, right=0.0)
    return ages, values if isinstance(source, Batch) else values[0]
