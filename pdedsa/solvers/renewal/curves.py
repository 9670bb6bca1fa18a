"""States a model, or a batch, in the lane kernel's terms and runs it."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pdedsa import lanes
from pdedsa._typing import Floats, Ints
from pdedsa.limits import require_memory
from pdedsa.model import Batch, Duration, Model
from pdedsa.model.batch import bound
from pdedsa.model.durations import Tabulated, family_of
from pdedsa.model.equations import oldest_age
from pdedsa.model.parts import full_efficacy
from pdedsa.model.unvaccinated import Unvaccinated
from pdedsa.solvers.renewal.grid import Grids
from pdedsa.solvers.solution import CURVES, SolvedCurves, reproduction, solved_columns

# "exposure" is H = ∫Υ. "growth" is the rate r of the growth profile, the same at every time.
COLUMNS = (*CURVES, "exposure", "growth")
_KINDS = {"exponential": 0, "weibull": 1, "gamma": 2, "lognormal": 3, "scipy": 4, "empirical": 4}
TAIL_SHARE = 1e-3  # of rtol: how much of the kernel may be cut off, in a run of 100 days
MOST_STEPS = 4_000_000  # at one step size, which bounds the kernel's memory
FEW = 16  # draws, for which it is worth going on to far shorter steps
DOUBLE, SINGLE = "pdedsa.solvers.renewal._lanes", "pdedsa.solvers.renewal._single"
# Rounding builds up with the generations and the steps. Within these it stays under rtol / 5.
SINGLE_RTOL, SINGLE_DAYS, SINGLE_STEPS = 1e-3, 400, 6  # the last counts step sizes


class RenewalSettings(NamedTuple):
    spread: int
    period: int
    by_generation: bool
    growing: bool
    memoryless: bool
    days: int
    per_day: int
    rtol: float
    tail: float
    least_reach: float
    totals: bool


def curves(
    source: Model | Batch,
    days: int,
    rtol: float,
    columns: Sequence[str] = ("incidence",),
    per_day: int = 1,
    *,
    target: Floats | None = None,
    limit: float = math.inf,
    single: bool = False,
    totals: bool = False,
) -> SolvedCurves:
    """Solve to `rtol` in the given columns, at `per_day` times a day. Nothing is warned of.

    With a `target` (NaN where unknown), a draw is given up as soon as it is clear that no
    multiple of its incidence comes within `limit` of it, as a sum of squares.

    With `totals`, "incidence" is the number infected since the time before, and 0 at day 0.

    `single` allows single precision, which has twice the lanes, where its rounding is far below
    `rtol`. The curves are then not smooth in the parameters, so don't take differences of them.
    """
    model, count = bound(source), len(source) if isinstance(source, Batch) else 1
    names, indices = _columns(tuple(columns))
    times = days * per_day + 1
    require_memory(8.0 * len(names) * times * (count + 400), f"{count:,} draws of {days:,} days")
    problem = _problem(model, days, per_day, rtol, totals, needs_growth="growth" in names)
    parameters = _parameters(model, problem, count)
    ladder = _ladder(days, per_day, rtol, count <= FEW)

    def run(kernel: str, source: Model | Batch, parameters: Floats, ladder: Ints) -> Any:
        seeded = not (problem.growing or problem.memoryless)
        grids = Grids(source, days, per_day, rtol, parameters[:, -1], seeded)
        values = np.empty((len(names), len(parameters), times))
        error, steps = np.empty(len(parameters)), np.empty(len(parameters), dtype=np.intp)
        flops = lanes.load(kernel).solve(
            tuple(problem), parameters, grids, grids.by_draw, ladder, indices, values, error,
            steps, target, limit,
        )  # fmt: skip
        return values, error, steps, flops

    if single and isinstance(source, Batch) and count > FEW and _suits_single(problem, names):
        values, error, steps, flops = run(SINGLE, source, parameters, ladder[:SINGLE_STEPS])
        if len(again := np.flatnonzero(error > rtol)):
            redone = run(DOUBLE, source[again], parameters[again], ladder)
            values[:, again], error[again], more_steps, more_flops = redone
            steps[again] += more_steps
            flops += more_flops
    else:
        values, error, steps, flops = run(DOUBLE, source, parameters, ladder)
    hopeless = error < 0
    if model.vaccination is not None:
        error += Unvaccinated(model, days, rtol).error
    found = dict(zip(names, values, strict=True))
    if "reproduction" in columns:
        t = np.arange(times) / per_day
        found["reproduction"] = reproduction(source, t, found["susceptibility"])
    return SolvedCurves(found, error, steps, hopeless, flops)


def _suits_single(problem: RenewalSettings, names: tuple[str, ...]) -> bool:
    return (
        problem.rtol >= SINGLE_RTOL
        and problem.days * problem.per_day <= SINGLE_DAYS
        and _KINDS["scipy"] not in (problem.spread, problem.period)
        and "R" not in names  # a small difference of large sums, at first
        and "growth" not in names
    )


@functools.lru_cache(maxsize=32)
def _columns(wanted: tuple[str, ...]) -> tuple[tuple[str, ...], np.ndarray]:
    names = solved_columns(wanted)
    return names, np.array([COLUMNS.index(name) for name in names], dtype=np.intp)


@functools.lru_cache(maxsize=32)
def _ladder(days: int, per_day: int, rtol: float, few: bool) -> np.ndarray:
    """Steps a day: 1, 2, 3, 4, 6, 8, 12, ... (Bulirsch's sequence), in units of `per_day`."""
    finest = (96 if rtol >= 1e-4 else 256 if rtol >= 1e-7 else 512) * (8 if few else 1)
    finest = max(min(finest, MOST_STEPS // max(days, 1000)) // per_day, 6)
    units = sorted(base << power for base in (1, 3) for power in range(13))
    return np.array([unit * per_day for unit in units if unit <= finest], dtype=np.intp)


def _problem(
    model: Model, days: int, per_day: int, rtol: float, totals: bool, needs_growth: bool
) -> RenewalSettings:
    spread, period = model.contact or model.generation, model.recovery or model.generation
    kinds = _KINDS[family_of(spread)], _KINDS[family_of(period)]
    growing = model.initial_infected.profile == "growth"
    memoryless = model.contact is not None and kinds == (0, 0) and not (growing and needs_growth)
    tail = TAIL_SHARE * rtol / max(days / 100, 1)
    if model.transmission is not None:
        # In a lull, the kernel's tail may be all that carries the epidemic to its next wave.
        factors = model.transmission.values
        low, high = min(map(np.min, factors)), max(map(np.max, factors))
        tail = max(tail * (low / high) ** 4 / max(high, 1), 1e-40)
    least_reach = 0.0
    if _KINDS["scipy"] in kinds:  # its kernel may have several modes
        longest = (model.generation or model.recovery).inverse_log_survival(math.log(tail))
        least_reach = min(float(np.max(longest)), 1e9)
    by_generation = model.contact is None
    return RenewalSettings(
        *kinds, by_generation, growing, memoryless, days, per_day, rtol, tail, least_reach, totals
    )


def _shape_and_scale(duration: Duration) -> tuple[Any, Any]:
    if isinstance(duration, Tabulated):  # the kernel needs only its width
        return 1.0, float(np.ptp(duration.ppf([0.25, 0.75])))
    return duration.shape, duration.scale


def _parameters(model: Model, problem: RenewalSettings, count: int) -> Floats:
    columns = (
        *_shape_and_scale(model.contact or model.generation),
        *_shape_and_scale(model.recovery or model.generation),
        model.R0 if problem.by_generation else 1.0,
        model.rho,
        full_efficacy(model.vaccination),
        0.0 if problem.memoryless else oldest_age(model),
    )
    if count == 1 and all(isinstance(x, float) for x in columns):
        return np.array([columns])
    parameters = np.empty((count, len(columns)))
    for k, column in enumerate(columns):
        parameters[:, k] = column
    return parameters
