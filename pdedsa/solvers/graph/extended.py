"""The curves of a `Model` with extensions, from the solution of its graph."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.limits import require_memory
from pdedsa.model import Batch, Model
from pdedsa.solvers.graph.cells import Cells
from pdedsa.solvers.graph.layout import Layout, Wanted
from pdedsa.solvers.graph.refining import FEW, GraphEquations, refine
from pdedsa.solvers.graph.translation import Translation
from pdedsa.solvers.graph.vaccinated import IMMUNE
from pdedsa.solvers.solution import SolvedCurves, solved_columns

# A curve that should be 0 is rounding, so it counts as this share of the infectiousness at its peak
# at least; and the susceptibility as this share of the people.
ROUNDING = 1e-6
STATES = 8  # about how many a model has


def extended_curves(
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
    numbers = len(columns) * count * (1 + kept) + 6 * STATES * len(sizes) * min(count, FEW)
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

    def equations_of(rows: slice | Ints) -> GraphEquations:
        some = source[rows] if isinstance(source, Batch) else source
        return _ModelEquations(some, days, rtol, per_day, names)

    with np.errstate(all="ignore"):
        for rows, own, curves, error, steps in refine(
            equations_of, count, STATES * len(sizes) * times, rtol
        ):
            assert isinstance(own, _ModelEquations)
            uptake, each = own.stated.vaccine.uptake, curves.transpose(2, 1, 0, 3)
            found.error[rows], found.steps[rows] = error + (uptake.error if uptake else 0.0), steps
            whole[:, rows] = np.einsum("g,ngdt->ndt", sizes / sizes.sum(), each)
            groups[:, :, rows] = each[:, :kept]
            if "reproduction" in columns:
                at_risk = each[names.index("susceptibility")]
                found.columns["reproduction"][rows] = _reproduction(own.stated, at_risk, own.times)
    return found


def extended_reproduction(source: Model | Batch, susceptibility: Floats) -> Floats:
    """R(t) on each day, from each group's susceptibility: (groups, draws, days + 1)."""
    times = np.arange(float(susceptibility.shape[2]))[None]
    with np.errstate(all="ignore"):
        found = _reproduction(Translation(source, times.size - 1, 1e-3), susceptibility, times)
    return found if isinstance(source, Batch) else found[0]


def _reproduction(stated: Translation, susceptibility: Floats, times: Floats) -> Floats:
    return np.reshape(stated.equations.R0, (-1, 1)) * stated.radius(susceptibility, times)


class _ModelEquations(GraphEquations):
    def __init__(
        self, source: Model | Batch, days: int, rtol: float, per_day: int, names: Sequence[str]
    ) -> None:
        self.stated = stated = Translation(source, days, rtol, "I" in names or "R" in names)
        self._names, at = names, stated.states
        self.times = np.arange(days * per_day + 1)[None] / per_day
        aged = [(at[name], x.age) for name, x in stated.susceptibility.items() if x.age]
        layout = Layout(stated.graph, ((at["I"], stated.spreading.age), *aged))
        super().__init__(stated.graph, layout, days, rtol, per_day)

    def curves(self, cells: Cells) -> Floats:
        stated, names = self.stated, self._names
        raw, size = self.march(cells), len(stated.states)
        people = {name: raw[:, :, k] for name, k in stated.states.items()}
        sums = raw[:, :, 2 * size :]
        sums[..., 0] += self._openings
        self._peak = (sums[:, :, 0].max(axis=(1, 2)) * stated.spreading.scale[0, :, 0])[
            :, None, None
        ]
        found: dict[str, Any] = {name: people.get(name) for name in "SEI"}
        found["infections"] = raw[:, :, size + stated.first]
        if "V" in names:
            found["V"] = sum(people[name] for name in stated.vaccine.start if name != IMMUNE)
        if "R" in names:
            found["R"] = people["R"] + people.get(IMMUNE, 0.0)
        if "vaccinations" in names:
            found["vaccinations"] = self._uptake * people["S"]
        if "growth" in names:
            found["growth"] = stated.growth[..., None]
        if "susceptibility" in names or "incidence" in names:
            found["susceptibility"] = self._at_risk(people, sums)
        if "force" in names or "incidence" in names:
            found["force"] = np.maximum(stated.force(sums[:, :, 0], self.times), 0)
        if "incidence" in names:
            found["incidence"] = found["force"] * found["susceptibility"]
        curves = np.empty((*raw.shape[:2], len(names), raw.shape[3]))
        for k, name in enumerate(names):
            curves[:, :, k] = found[name]
        curves[np.isnan(raw[:, 0, 0, 0])] = np.nan
        return curves

    def _at_risk(self, people: dict[str, Floats], sums: Floats) -> Floats:
        total, k = people["S"], 0
        for name, rate in self.stated.vaccine.susceptibility.items():
            if rate.age is None:
                total = total + rate.scale.swapaxes(0, 1) * people[name]
                continue
            settled, k = self.tables.settled(self.stated.states[name], rate.age), k + 1
            total = np.maximum(total + settled.swapaxes(0, 1) * people[name] + sums[:, :, k], 0)
        return total

    @cached_property
    def _openings(self) -> Floats:
        """The sums that are shown, at day 0."""
        found = np.empty((self.graph.draws, self.graph.groups, len(self.layout.shown)))
        for k, (state, age) in enumerate(self.layout.shown):
            wanted = Wanted("excess_surviving" if k else "spreading", state, age)
            opening = self.tables.opening(wanted) if age else self.graph.people(state)
            found[:, :, k] = opening[..., 0].T
        return found

    @cached_property
    def _uptake(self) -> Any:
        uptake = self.stated.vaccine.uptake
        return uptake.first_doses(self.times).swapaxes(0, 1) if uptake else 0.0

    def floors(self, curves: Floats) -> Floats:
        is_share = np.array([name == "susceptibility" for name in self._names])
        return ROUNDING * np.where(is_share, 1, self._peak) + 1e-300
