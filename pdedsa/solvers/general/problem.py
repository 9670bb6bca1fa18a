"""Some draws of a model, stated in the kernel's terms and solved on one set of cells."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pdedsa import lanes
from pdedsa._typing import Floats
from pdedsa.model import Batch, Equations, Model
from pdedsa.model.parts import MODES, each_group
from pdedsa.model.parts.transmission import contact_kinds, product, transmission_joints
from pdedsa.model.uptake import Uptake
from pdedsa.solvers.general.cells import MOST_NODES, Cells, restrictions, rule
from pdedsa.solvers.general.kernels import Infectiousness, density_moments, reach
from pdedsa.solvers.general.vaccines import Vaccine

KERNEL = "pdedsa.solvers.general._solve"
STATES = ("infectiousness", "S", "V", "susceptibility", "infections", "E", "I", "R")
TAIL_SHARE = 1e-3  # of rtol: how much of a kernel may be cut off, in a run of 100 days
LULL_TAIL = -100.0  # the log of that share, where a kernel's tail may carry the next wave
_KINDS = {
    **dict.fromkeys(("change", "uptake", "booster_uptake", "first_waning"), "values"),
    **dict.fromkeys(("seeds", "earlier"), "masses"),
    **dict.fromkeys(("kernel", "latent", "recovery", "waning"), "between"),
    **dict.fromkeys(("effect", "booster_effect", "lasting"), "between"),
    "initial_effect": "with_end",
}


def _restricted(name: str, table: Floats, p: int) -> Floats:
    """A table for p nodes, with one axis after those of the groups and the draws."""
    leading = table.shape[:2]
    if p < MOST_NODES and name in _KINDS:
        matrix = restrictions(p)[_KINDS[name]]
        table = table.reshape(-1, len(matrix)) @ matrix
    return np.ascontiguousarray(table.reshape(*leading, -1))


class GeneralEquations:
    """Every array of a group's quantity starts with the axes (1 or groups, 1 or draws)."""

    def __init__(self, source: Model | Batch, days: int, rtol: float, per_day: int) -> None:
        self._equations = equations = Equations(source, columns=True)
        self._model = model = equations.model
        self._days, self._rtol = days, rtol
        self._count = len(source) if isinstance(source, Batch) else 1
        self._names = model.groups.names if model.groups else ()
        self._kinds, self._kind_of = contact_kinds(model.transmission, self._names)
        self._mixing = np.ones((1, 1, 1))
        if model.groups is not None:
            self._mixing = model.groups.mixing.reshape(-1, *self._kind_of.shape)
        self._strength = np.reshape(1.0 if model.contact else model.R0, (-1, 1))
        self._tail = TAIL_SHARE * rtol / max(days / 100, 1)
        self._uptake = None
        if campaign := model.vaccination:
            people = model.initial_susceptible
            self._uptake = Uptake(campaign, model.groups, people, model.start_date, days, rtol)
        self.error = self._uptake.error if self._uptake else 0.0
        self._made: tuple[int, bool] | None = None
        self._times = np.arange(days * per_day + 1)[None] / per_day

    def solve(self, cells: Cells, names: Sequence[str]) -> tuple[Floats, Floats]:
        """The curves, of shape (names, groups, draws, times), and each draw's peak of ∫β y_I."""
        model, days = self._model, self._days
        if self._made != (key := (cells.per_day, "I" in names or "R" in names)):
            self._made, self._full = key, self._tables(Cells(MOST_NODES, key[0]), key[1])
        tables = {name: _restricted(name, x, cells.p) for name, x in self._full.items()}
        states = np.empty((len(STATES), len(self._kind_of), self._count, self._times.size))
        lanes.load(KERNEL).solve(
            tables,
            rule(cells.p).integrals / cells.per_day,
            rule(cells.p).onward,
            cells.count(days),
            MODES.index(model.vaccination.mode if model.vaccination else "paper"),
            self._rtol / max(days / 100, 1),
            self._tail,
            states,
        )
        found = dict(zip(STATES, states, strict=True))
        if "force" in names or "incidence" in names:
            found["force"] = self._force(found["infectiousness"])
            found["incidence"] = found["force"] * found["susceptibility"]
        if "vaccinations" in names:
            found["vaccinations"] = self._hazard * found["S"]
        if "growth" in names:
            found["growth"] = self._growth + np.zeros_like(found["S"])
        return np.array([found[name] for name in names]), states[0].max(axis=(0, 2))

    @cached_property
    def _hazard(self) -> Any:
        return self._uptake.first_doses(self._times) if self._uptake else 0.0

    def reproduction(self, susceptibility: Floats) -> Floats:
        """R(t), of shape (draws, times)."""
        R0 = np.reshape(self._equations.R0, (-1, 1))
        return R0 * self._radius(susceptibility, self._times)

    def _radius(self, susceptibility: Floats, t: Floats) -> Floats:
        factors, groups = self._factors(t), self._model.groups
        if groups is None:
            return factors[0] * susceptibility[0]
        at_risk = np.moveaxis(susceptibility, 0, -1)
        if len(factors) == 1:
            return factors[0] * groups.radius(at_risk)
        return groups.radius(at_risk, np.moveaxis(factors, 0, -1)[..., self._kind_of])

    def _factors(self, t: Floats) -> Floats:
        """c(t) for each kind of contact."""
        return np.stack(np.broadcast_arrays(*(product(each, t) for each in self._kinds)))

    @cached_property
    def _by_kind(self) -> Floats:
        """K for each kind of contact, with R0 where the kernel lacks it: (draws, kinds, g, g)."""
        masks = self._kind_of == np.arange(len(self._kinds))[:, None, None]
        return self._strength[..., None, None] * self._mixing[:, None] * masks

    def _force(self, infectiousness: Floats) -> Floats:
        mixed = self._by_kind @ infectiousness.swapaxes(0, 1)[:, None]
        if self._model.transmission is None:
            return mixed[:, 0].swapaxes(0, 1)
        return (mixed.transpose(1, 2, 0, 3) * self._factors(self._times)[:, None]).sum(axis=0)

    def _shares(self, value: Any) -> Floats:
        each = np.broadcast_arrays(*each_group("", value, self._names))
        return np.reshape(each, (len(each), -1))

    def _tables(self, cells: Cells, counts_recoveries: bool) -> dict[str, Floats]:
        model, days, count = self._model, self._days, cells.count(self._days)
        waning = model.immunity.waning if model.immunity else None
        fades = model.vaccination and model.vaccination.waning
        log_tail = LULL_TAIL if waning or fades or model.transmission else math.log(self._tail)
        tables = self._people(cells)
        infectious = Infectiousness(self._equations, cells, days, log_tail)
        at_risk = tables["S"] + tables["exposed"]
        start = self._radius(at_risk[..., None], np.zeros((1, 1)))
        seeds, self._growth = infectious.seeds(self._strength * start)
        rho = np.reshape(model.rho, (1, -1))
        tables |= {
            "I": rho,
            "seeds": rho[..., None, None] * seeds,
            "kernel": cells.between(infectious.kernel)[None],
            "mixing": self._by_kind[None],
        }
        if model.transmission is not None:
            joints = transmission_joints(model.transmission, days)
            change = cells.values(cells.moments(self._factors, count, joints))
            tables["change"] = np.moveaxis(change, 0, 2)[None]
        if model.recovery is not None and (counts_recoveries or waning):
            tables["recovery"] = cells.between(infectious.period)[None]
        if model.latent is not None:
            ages = reach(model.latent, log_tail, days) + 1
            tables["latent"] = cells.between(density_moments(cells, model.latent, ages))[None]
        if waning is not None:
            ages = reach(waning, math.log(self._tail), days) + 1
            moments = density_moments(cells, waning, ages)
            tables["waning"] = cells.between(moments)[None]
            tables["first_waning"] = cells.values(moments)[None]
        return tables

    def _people(self, cells: Cells) -> dict[str, Floats]:
        """Who is where at day 0, and the vaccine's tables. "exposed" is ∫(1 - α) y_V."""
        model = self._model
        immune = self._shares(model.immunity.initial if model.immunity else 0.0)
        if self._uptake is None:
            return {"S": 1 - immune, "exposed": 0 * immune, "R": immune, "recovered": immune}
        initial, log_tail = self._shares(model.vaccination.initial), math.log(self._tail)
        vaccine = Vaccine(
            model.vaccination, self._uptake, cells, self._days, log_tail, initial, immune
        )
        return vaccine.tables | {
            "S": np.maximum(1 - immune - vaccine.immune - vaccine.vaccinated, 0),
            "V": vaccine.vaccinated,
            "exposed": vaccine.vaccinated - vaccine.protected,
            "R": immune + vaccine.immune,
            "recovered": immune,
        }
