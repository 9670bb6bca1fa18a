"""What either solver returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.errors import InputError
from pdedsa.model import Batch, Equations, Model
from pdedsa.model.batch import model_of, require_plain
from pdedsa.model.priors import Domain, number
from pdedsa.solvers.counts import DailyCurves

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

CURVES = ("incidence", "vaccinations", "S", "V", "I", "R", "force", "infections", "susceptibility")
TABLE = ("incidence", "vaccinations", "S", "V", "E", "I", "R")


class SolvedCurves(NamedTuple):
    """Curves by name, each (draws, times). A draw that no step could solve is NaN."""

    columns: dict[str, Floats]
    error: Floats  # each draw's estimate, relative to the curves' peaks; may be infinite
    steps: Ints
    hopeless: Bools  # given up, because it can't fit the target: its curves mean nothing
    flops: float = 0.0
    by_group: Mapping[str, Floats] = {}  # per head of each group: (groups, draws, times)


def solved_columns(wanted: Sequence[str]) -> tuple[str, ...]:
    """The curves to solve for. "reproduction" follows from the susceptibility."""
    return tuple(dict.fromkeys("susceptibility" if x == "reproduction" else x for x in wanted))


def reproduction(model: Model | Batch, t: Any, susceptibility: Floats) -> Floats:
    """R(t) at the times t, from the susceptibility then. With groups, t must be whole days."""
    equations = Equations(model)
    if equations.model.groups is not None:  # it takes each group's susceptibility
        from pdedsa.solvers.graph.extended import extended_curves

        solved = extended_curves(model, max(int(t[-1]), 1), 1e-4, ["reproduction"])
        return solved.columns["reproduction"][:, t].reshape(susceptibility.shape)
    t = np.asarray(t)[:, None] if susceptibility.ndim == 2 else t
    return (susceptibility.T * equations.transmission(t) * equations.R0).T


class Density(NamedTuple):
    """A density over age in days. For a batch, `values` has a row for each draw."""

    ages: Floats
    values: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Residuals:
    """What would be 0 in an exact solution, at each day and in the shape of the solution's curves.

    The corrected scheme enforces both boundary conditions, so only its `mass` says anything.

    Attributes:
        incidence: y_I(t, 0) − Υ (∫y_S + ∫(1 − α) y_V), times the length of y_I's domain.
        vaccinations: y_V(t, 0) − ∫λ y_S, times the length of y_V's domain.
        relative_incidence, relative_vaccinations: the same differences, over the larger of their
            two terms.
        mass: S + V + I + R − (1 + ρ).
    """

    incidence: Floats
    vaccinations: Floats
    relative_incidence: Floats
    relative_vaccinations: Floats
    mass: Floats

    def __repr__(self) -> str:
        largest = (
            f"{name} {np.fmax.reduce(np.abs(getattr(self, name)), axis=None, initial=0):.1e}"
            for name in ("incidence", "vaccinations", "mass")
        )
        return f"<Residuals, at their largest: {', '.join(largest)}>"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution:
    """The epidemic at days 0 to N, as shares of the people susceptible at day 0.

    Each curve has shape (N + 1,) for a model, and (draws, N + 1) for a batch.

    Attributes:
        model: the Model or Batch that was solved.
        solver: "renewal" or "flow".
        incidence, vaccinations: daily rates at that instant.
        S, V, I, R: the compartments. I and R are None if the model has no infectious period.
        E: those in their latent period, or None if the model has none.
        by_group: with groups, a Solution for each, whose curves are per head of that group.
        force: the force of infection.
        infections: the integral of incidence since day 0.
        susceptibility: S + ∫(1 - α) y_V, the share that an infectious contact would infect.
        error: each draw's estimated error: the largest in any curve, over that curve's peak.
        converged: whether each draw met its tolerance.
        steps: the time steps taken for each draw.
        residuals: the flow solver's errors in the boundary conditions and the mass, or None.

    >>> sir = pdedsa.Model(contact=pdedsa.Exponential(2), recovery=pdedsa.Exponential(4), rho=0.01)
    >>> solution = pdedsa.solve(sir, 60)
    >>> solution.I[[0, 20, 60]].round(3), solution.reproduction[[0, 20, 60]].round(2)
    (array([0.01 , 0.153, 0.001]), array([2.  , 0.81, 0.39]))
    """

    model: Model | Batch
    solver: str
    incidence: Floats
    vaccinations: Floats
    S: Floats
    V: Floats
    I: Floats | None = None
    R: Floats | None = None
    force: Floats
    infections: Floats
    susceptibility: Floats
    error: float | Floats
    converged: bool | Bools
    steps: int | Ints
    residuals: Residuals | None = None
    E: Floats | None = None
    by_group: "dict[str, Solution]" = field(default_factory=dict)
    _reproduction: Callable[[], Floats] | None = None
    # (compartment, t, ages or None) -> (ages, values)
    _density: Callable[[str, float, Floats | None], tuple[Floats, Floats]]

    @property
    def day(self) -> Ints:
        """The days 0 to N."""
        return np.arange(self.incidence.shape[-1])

    @cached_property
    def reproduction(self) -> Floats:
        """R(t) = c(t) R0 (S + ∫(1 - α) y_V). With groups it is the whole epidemic's, in each."""
        if self._reproduction is not None:
            return self._reproduction()
        return reproduction(self.model, self.day, self.susceptibility)

    def density(self, compartment: str, t: float, *, ages: ArrayLike | None = None) -> Density:
        """y_S, y_V or y_I (compartment "S", "V" or "I") at time t.

        Age is that of life, of the vaccination or of the infection, in days. By default the ages
        cover the whole density, closely enough to plot or integrate it.
        """
        require_plain(self.model, "Solution.density")
        if compartment not in ("S", "V", "I"):
            raise InputError(f'The densities are "S", "V" and "I", not {compartment!r}.')
        if compartment == "I" and self.I is None:
            raise InputError("The density of the infected needs a model with recovery.")
        last = int(self.day[-1])
        t = number("t", t, Domain(f"a time from 0 to {last}", 0, last))
        at = None if ages is None else np.atleast_1d(np.asarray(ages, dtype=float))
        if at is not None and (at.ndim != 1 or not np.all(np.isfinite(at) & (at >= 0))):
            raise InputError("ages must be a flat array of finite ages of 0 or more, in days.")
        return Density(*self._density(compartment, t, at))

    @property
    def _remarks(self) -> list[str]:
        return ["I and R are left empty, because the model has no [recovery]."] * (self.I is None)

    def _daily(self, by_group: bool) -> DailyCurves:
        names = [name for name in TABLE if name != "E" or self.E is not None]
        groups, curves = self.by_group if by_group else {}, {}
        for name in names:
            each = [getattr(x, name) for x in groups.values() or [self]]
            each = [np.full_like(self.S, np.nan) if x is None else x for x in each]
            curves[name] = np.stack(each, axis=-2) if groups else each[0]
        return DailyCurves(curves, tuple(groups), model_of(self.model).start_date)

    def table(self, by_group: bool = True) -> "pd.DataFrame":
        """A row for each `run` of a batch, `group` and `day`, as `pdedsa solve` prints them."""
        return self._daily(by_group).table()

    def to_xarray(self) -> Any:
        """The same as an `xarray.Dataset`, with the dimensions `run`, `group` and `day`."""
        return self._daily(True).dataset()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the compartments over time. For a batch: their medians and 95% bands."""
        from pdedsa.report.solutions import plot_compartments

        return plot_compartments(self, ax, "Share of the susceptible at day 0")

    def __repr__(self) -> str:
        start = f"<Solution to day {self.day[-1]} by the {self.solver} solver: "
        if self.incidence.ndim == 2:
            return f"{start}{len(self.incidence)} draws, {np.sum(self.converged)} converged>"
        total = self.infections[-1]
        size = f"{total:.3g} infections a head" if total > 1 else f"{total:.1%} infected"
        return (
            f"{start}incidence peaks at {self.incidence.max():.4g} on day "
            f"{self.incidence.argmax()}, {size}, error {self.error:.0e}>"
        )


def solution_of(source: Model | Batch, found: SolvedCurves, rtol: float, **more: Any) -> Solution:
    """With the fields that the curves give, and `more`. A model's has no axis of draws."""
    model, is_batch = model_of(source), isinstance(source, Batch)
    rows = slice(None) if is_batch else 0
    error, steps = (x if is_batch else x.item() for x in (found.error, found.steps))
    more.update(model=source, error=error, steps=steps, converged=error <= rtol)
    names = found.columns.keys() - (() if model.recovery else ("I", "R"))
    by_group = {}
    for k, group in enumerate(model.groups.names if model.groups else ()):
        more.update({name: found.by_group[name][k, rows] for name in names})
        by_group[group] = Solution(**more)
    more.update({name: found.columns[name][rows] for name in names})
    return Solution(**more, by_group=by_group)
