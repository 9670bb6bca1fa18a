"""Solves on finer and finer cells, until two solutions agree."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.limits import require_memory
from pdedsa.model import Batch, Model
from pdedsa.model.batch import bound
from pdedsa.solvers.general.cells import Cells
from pdedsa.solvers.general.problem import STATES, GeneralEquations
from pdedsa.solvers.solution import SolvedCurves, solved_columns

SAFETY = 2.0  # the error of the finer of two solutions is under this times their difference
# A curve that should be 0 is rounding, so it counts as this share of the infectiousness at its peak
# at least; and the susceptibility as this share of the people.
ROUNDING = 1e-6
FEW = 16  # draws, for which it is worth going on to far shorter cells
MOST_PAIRS = 1e8  # of cells that a kernel joins, for FEW draws; for more, a sixteenth of it
MOST_PER_DAY = 1024
NUMBERS_AT_ONCE = 20_000  # draws times cells, so that the tables stay small


def general_curves(
    source: Model | Batch,
    days: int,
    rtol: float,
    columns: Sequence[str],
    per_day: int = 1,
    *,
    by_group: bool = False,
) -> SolvedCurves:
    """Solve to `rtol` in the given columns of every group. Nothing is warned of."""
    model, count = (source.model, len(source)) if isinstance(source, Batch) else (source, 1)
    sizes = model.groups.sizes if model.groups else np.ones(1)
    names = solved_columns(columns)
    times, kept = days * per_day + 1, len(sizes) * by_group
    numbers = len(columns) * count * (1 + kept) + 20 * len(STATES) * len(sizes)
    require_memory(8.0 * times * numbers, f"{count:,} draws of {days:,} days")
    whole, groups = np.empty((len(names), count, times)), np.empty((len(names), kept, count, times))
    found = SolvedCurves(
        dict(zip(names, whole, strict=True)),
        error=np.empty(count),
        steps=np.empty(count, dtype=np.intp),
        hopeless=np.zeros(count, dtype=bool),
        by_group=dict(zip(names, groups, strict=True)),
    )
    if "reproduction" in columns:
        found.columns["reproduction"] = np.empty((count, times))
    most = MOST_PAIRS / (1 if count <= FEW else 16) / (days * _memory(source, days))
    ladder = list(_ladder(per_day, rtol, min(math.sqrt(most), MOST_PER_DAY)))
    for rows in _chunks(np.arange(count), ladder[0].count(days)):
        some = source[rows] if isinstance(source, Batch) else source
        with np.errstate(all="ignore"):
            problem = GeneralEquations(some, days, rtol, per_day)
            each, error, found.steps[rows] = _refined(some, problem, ladder, names, days, rtol)
            found.error[rows] = error + problem.error
            mean = sizes / sizes.sum() @ each.reshape(len(names), len(sizes), -1)
            whole[:, rows] = mean.reshape(len(names), -1, times)
            groups[:, :, rows] = each[:, :kept]
            if "reproduction" in columns:
                at_risk = each[names.index("susceptibility")]
                found.columns["reproduction"][rows] = problem.reproduction(at_risk)
    return found


def general_reproduction(source: Model | Batch, susceptibility: Floats) -> Floats:
    """R(t) on each day, from each group's susceptibility: (groups, draws, days + 1)."""
    days = susceptibility.shape[2] - 1
    found = GeneralEquations(source, days, 1e-3, 1).reproduction(susceptibility)
    return found if isinstance(source, Batch) else found[0]


def _chunks(rows: Ints, cells: int) -> list[Ints]:
    size = max(NUMBERS_AT_ONCE // cells // 8, 1) * 8
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def _memory(source: Model | Batch, days: int) -> float:
    """About how many days back the longest kernel reaches."""
    model = bound(source)
    wanings = [part.waning for part in (model.immunity, model.vaccination) if part]
    durations = [model.generation, model.latent, model.recovery, *wanings]
    means = [np.mean(duration.mean) for duration in durations if duration]
    return float(np.fmin(20 * np.max(means), days + 100))


def _ladder(per_day: int, rtol: float, finest: float) -> Iterator[Cells]:
    """More nodes first, and then shorter cells."""
    for p in range(2 if rtol >= 1e-3 else 3 if rtol >= 1e-8 else 4, 5):
        yield Cells(p, per_day)
    finer = 2 * per_day
    while finer <= max(finest, 4 * per_day):
        yield Cells(4, finer)
        finer *= 2


def _refined(
    source: Model | Batch,
    problem: GeneralEquations,
    ladder: list[Cells],
    names: tuple[str, ...],
    days: int,
    rtol: float,
) -> tuple[Floats, Floats, Ints]:
    """The curves, of shape (names, groups, draws, times), and each draw's error and steps."""
    best, _ = problem.solve(ladder[0], names)
    count = best.shape[2]
    error, steps = np.full(count, np.inf), np.full(count, ladder[0].count(days))
    is_share = np.array([name == "susceptibility" for name in names])[:, None, None]
    for cells in ladder[1:]:
        if not len(missed := np.flatnonzero(error > rtol)):
            break
        for rows in _chunks(missed, cells.count(days)):
            if len(rows) == count:
                (finer, peak), change = problem.solve(cells, names), best
                best = finer
            else:
                assert isinstance(source, Batch)
                some = GeneralEquations(source[rows], days, rtol, ladder[0].per_day)
                (finer, peak), change = some.solve(cells, names), best[:, :, rows]
                best[:, :, rows] = finer
            change -= finer
            scale = np.maximum(finer.max(axis=3), ROUNDING * np.where(is_share, 1, peak) + 1e-300)
            worst = (np.abs(change, out=change).max(axis=3) / scale).max(axis=(0, 1))
            error[rows] = np.where(np.isnan(worst), np.inf, SAFETY * worst)
            steps[rows] += cells.count(days)
    for row in np.flatnonzero(error == np.inf):
        if not np.isfinite(best[:, :, row]).all():
            best[:, :, row] = np.nan
    return best, error, steps
