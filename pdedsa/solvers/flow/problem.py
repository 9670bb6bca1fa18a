"""A model sampled on three meshes that are long enough to hold it: all that the time loop reads."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdedsa._kernels import trapezoid
from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.limits import require_memory
from pdedsa.model import Equations
from pdedsa.model.paper import YEAR
from pdedsa.model.quadrature import gauss, graded
from pdedsa.solvers.flow.settings import FlowSettings

HAZARD_CAP = 150.0  # a day, as in the published run
MESH_TOLERANCE = 0.05  # a mesh that gets an initial mass or R0 more wrong than this is refused
ARRAYS_PER_MESH = 60  # the time levels, the tables, and the temporaries that make them
PUBLISHED_LENGTH = 22.0  # of the meshes for y_V and y_I in the published run
_PROBE = np.geomspace(1e-5, 1, 512)  # the ages looked at, as shares of the oldest possible
_PROBE_WIDTHS = np.gradient(_PROBE)
_CELLS_AT_ONCE = 2**17  # of the table of uptake


class Unsolvable(InputError):
    """A model that the scheme can't take at these settings, though other draws may do."""


@dataclass(frozen=True, kw_only=True, eq=False)
class FlowTables:
    """Tables over the nodes. A `slope` is the derivative D along characteristics."""

    corrected: bool
    spacings: tuple[float, float, float]  # of the meshes for y_S, y_V and y_I
    initial: Floats  # (3, nodes)
    uptake: Floats  # (times, nodes), at the times 0, uptake_spacing, 2 uptake_spacing, ...
    uptake_slope: Floats
    uptake_spacing: float
    efficacy: Floats
    efficacy_slope: Floats
    contact: Floats
    contact_slope: Floats
    recovery: Floats
    knots: Floats  # of c(t)
    log_c: Floats

    @property
    def lengths(self) -> Floats:
        """Of the three domains."""
        return np.array(self.spacings) * (self.initial.shape[1] - 1)


def discretise(equations: Equations, days: int, settings: FlowSettings) -> FlowTables:
    """The tables for a solve to `days`. Raises Unsolvable if the scheme can't take the model."""
    nodes, days = settings.nodes, max(days, 1)
    require_memory(8 * ARRAYS_PER_MESH * nodes, f"Meshes of {nodes:,} nodes")
    lengths = (_susceptible_length, _vaccinated_length, _infected_length)
    s_S, s_V, s_I = (np.linspace(0, of(equations, days, settings), nodes) for of in lengths)

    y_S = _sampled(equations.initial_susceptible, s_S, "initial_susceptible")
    y_I = equations.rho * _sampled(equations.initial_infected, s_I, "initial_infected")
    if settings.corrected and y_S[0]:  # nobody is born, and so the first node must be 0
        y_S[0] = 0.0
        y_S /= trapezoid(y_S, s_S[1])

    if callable(hazard := equations.stated_uptake):
        uptake, uptake_slope = _uptake_tables(hazard, s_S[-1], nodes, days)
    else:
        uptake, uptake_slope = np.full((2, nodes), hazard), np.zeros((2, nodes))
    efficacy = np.ascontiguousarray(equations.efficacy(s_V))
    contact, recovery = _hazards(equations, s_I, settings)
    change = equations.model.transmission
    problem = FlowTables(
        corrected=settings.corrected,
        spacings=(s_S[1], s_V[1], s_I[1]),
        initial=np.array([y_S, np.zeros(nodes), y_I]),
        uptake=uptake,
        uptake_slope=uptake_slope,
        uptake_spacing=days / (len(uptake) - 1),
        efficacy=efficacy,
        efficacy_slope=np.gradient(efficacy, s_V[1]),
        contact=contact,
        contact_slope=np.gradient(contact, s_I[1]),
        recovery=recovery,
        knots=np.array([0] if change is None else change.days, dtype=float),
        log_c=np.log([1.0] if change is None else change.values),
    )
    if not np.exp(problem.log_c.max()) * contact[0] * s_I[1] < 0.5:
        raise _too_coarse(s_I, "the contacts just after infection")
    if not settings.corrected:
        _check_continuous(problem, equations, settings)
    return problem


def _susceptible_length(equations: Equations, days: int, settings: FlowSettings) -> float:
    """Nobody outgrows it. A human lifetime is rounded up to whole years."""
    oldest = equations.oldest_susceptible
    rounded = YEAR * math.ceil(oldest / YEAR) if oldest > 10 * YEAR else oldest
    return max(rounded + days, _horizon(oldest, days, settings))


def _vaccinated_length(equations: Equations, days: int, settings: FlowSettings) -> float:
    """Under `step_atol` of the time that people spend in V lies beyond it."""
    if not equations.vaccinates:
        return PUBLISHED_LENGTH
    horizon = _horizon(0.0, days, settings)
    ages = horizon * _PROBE
    log_survival = -np.cumsum(equations.efficacy(ages) * horizon * _PROBE_WIDTHS)
    return _rounded(_reach(ages, log_survival, settings.step_atol))


def _infected_length(equations: Equations, days: int, settings: FlowSettings) -> float:
    """Under `step_atol` of the time spent in I lies beyond it, and under `step_rtol` of the force.

    That holds for new infections, and for the people infected at day 0.
    """
    horizon = _horizon(equations.oldest_infected, days, settings)
    ages = horizon * _PROBE
    log_survival, log_kernel = equations.log_survival(ages), equations.log_kernel(ages)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_initial = np.log(equations.initial_infected(ages))
        # Of those infected at day 0, the share G(s) ∫₀ˢ f_I / G passes through the age s.
        terms = np.where(log_survival > -np.inf, log_initial - log_survival, -np.inf)
        passing = np.logaddexp.accumulate(terms + np.log(_PROBE_WIDTHS))
    masses = (log_initial, log_survival, log_survival + passing)
    with np.errstate(invalid="ignore"):
        forces = (log_kernel, log_kernel + passing)
    return _rounded(
        max(
            *(_reach(ages, curve, settings.step_atol) for curve in masses),
            *(_reach(ages, curve, settings.step_rtol) for curve in forces),
        )
    )


def _horizon(oldest: float, days: int, settings: FlowSettings) -> float:
    """The oldest age reached. Interpolation spreads a cohort by about √(spacing × days)."""
    spacing = (oldest + days) / settings.nodes
    return oldest + days + 4 * math.sqrt(spacing * days) + 2 * spacing


def _reach(ages: Floats, log_curve: Floats, share: float) -> float:
    """The first probed age beyond which lies at most `share` of the area under a curve."""
    known = np.isfinite(log_curve)
    if not known.any():
        return float(ages[0])
    areas = np.exp(np.where(known, log_curve - log_curve[known].max(), -np.inf)) * _PROBE_WIDTHS
    tails = np.cumsum(areas[::-1])[::-1]
    return float(ages[min(int(np.sum(tails > share * tails[0])), len(ages) - 1)])


def _rounded(length: float) -> float:
    """The published length if it is at most twice what is needed, or else the next of a ladder."""
    doublings = math.log2(length / PUBLISHED_LENGTH)
    if -1 < doublings <= 0:
        return PUBLISHED_LENGTH
    return PUBLISHED_LENGTH * 2 ** (math.ceil(4 * doublings) / 4)


def _sampled(density: Callable[[Floats], Floats], ages: Floats, name: str) -> Floats:
    """A density at the nodes, scaled so that its trapezoid sum is 1."""
    values = np.ascontiguousarray(density(ages))
    mass = trapezoid(values, ages[1])
    if not abs(mass - 1) <= MESH_TOLERANCE or np.count_nonzero(values) < 4:
        raise _too_coarse(ages, name)
    return values / mass


@functools.lru_cache(maxsize=2)
def _uptake_tables(
    uptake: Callable[[Floats, Floats], Floats], length: float, nodes: int, days: int
) -> tuple[Floats, Floats]:
    """λ and Dλ. No fitted parameter changes them, so every draw of a fit shares them."""
    rows = days * (8 if days <= 128 else 4 if days <= 512 else 2) + 1
    require_memory(24 * rows * nodes, f"Uptake at {nodes:,} nodes for {days:,} days")
    times, ages = np.linspace(0, days, rows), np.linspace(0, length, nodes)
    table = np.empty((rows, nodes))
    chunk = max(_CELLS_AT_ONCE // nodes, 1)
    parts = [slice(start, start + chunk) for start in range(0, rows, chunk)]
    for part in parts:
        table[part] = uptake(times[part, None], ages)
    slope = np.asarray(np.gradient(table, times[1], axis=0))
    for part in parts:
        slope[part] += np.gradient(table[part], ages[1], axis=1)
    table.flags.writeable = slope.flags.writeable = False
    return table, slope


def _hazards(equations: Equations, ages: Floats, settings: FlowSettings) -> tuple[Floats, Floats]:
    """β and γ at the nodes."""
    h = ages[1]
    contact, recovery = np.array(equations.contact(ages)), np.array(equations.recovery(ages))
    for values, hazard in ((contact, equations.contact), (recovery, equations.recovery)):
        if not np.isfinite(values[0]):  # a shape below 1: make the first trapezoid's area right
            values[0] = 2 * _integral(hazard, h, 1) / h - values[1]
    gone = ~(recovery <= HAZARD_CAP)
    recovery[gone], contact[gone] = HAZARD_CAP, np.fmin(contact[gone], HAZARD_CAP)
    if not np.isfinite(contact).all():
        raise Unsolvable(
            "The flow solver needs a finite contact hazard, but this one is infinite "
            f"{ages[np.argmin(np.isfinite(contact))]:.3g} days after infection."
        )

    survival = np.exp(-h * (np.cumsum(recovery) - (recovery + recovery[0]) / 2))
    meshed, exact = trapezoid(contact * survival, h), _integral(equations.kernel, ages[-1], 64)
    if not abs(meshed - exact) <= MESH_TOLERANCE * exact + 1e-9:
        if np.sum(equations.kernel(ages[1:][gone[1:]])) * h > MESH_TOLERANCE / 2 * exact:
            raise Unsolvable(
                f"The flow solver caps the hazard of recovery at {HAZARD_CAP:g} a day, but this "
                "model transmits at ages where it is higher. Use the renewal solver."
            )
        raise _too_coarse(ages, f"the hazards (R0 would be {meshed:.3g}, not {exact:.3g})")
    return (contact if settings.corrected else np.minimum(contact, HAZARD_CAP)), recovery


def _integral(function: Callable[[Floats], Floats], end: float, panels: int) -> float:
    ages, weights = gauss(graded(np.linspace(0, end, panels + 1)), 4)
    return float(np.sum(function(ages) * weights))


def _too_coarse(ages: Floats, what: str) -> Unsolvable:
    return Unsolvable(
        f"The flow solver needs a domain of {ages[-1]:,.4g} days to hold this solution, and "
        f"{len(ages):,} nodes, {ages[1]:.2g} days apart, are too few there for {what}. "
        "Give it more nodes, or use the renewal solver."
    )


def _check_continuous(problem: FlowTables, equations: Equations, settings: FlowSettings) -> None:
    """The published scheme starts from boundary values that must already equal their integrals."""
    (y_S, _, y_I), (h_S, _, h_I), rho = problem.initial, problem.spacings, equations.rho
    vaccinations = trapezoid(problem.uptake[0] * y_S, h_S)
    force = float(equations.transmission(0.0)) * trapezoid(problem.contact * y_I, h_I)
    conditions = (
        (y_S[0], 0.0, f"initial_susceptible must be 0 at age 0, but is {y_S[0]:.3g}"),
        (0.0, vaccinations, f"vaccination.uptake must be 0 on day 0, but is {vaccinations:.3g}"),
        (
            y_I[0],
            force,
            f"initial_infected at age 0 ({y_I[0] / rho:.4g}) must equal the rate of infection "
            f'that it causes ({force / rho:.4g}), as with contact.scale = "compatible" and a '
            'transmission factor of 1 on day 0, or with the profile "growth"',
        ),
    )
    broken = [
        sentence
        for (value, wanted, sentence), length in zip(conditions, problem.lengths, strict=True)
        if abs(value - wanted) > max(settings.step_rtol * wanted, settings.step_atol / length)
    ]
    if broken:
        raise Unsolvable(
            f"The published scheme needs a continuous solution: {'; and '.join(broken)}. "
            "The corrected scheme and the renewal solver have no such conditions."
        )
