"""The epidemic that one person lives through, for many draws at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.individuals.quadrature import DEGREE, Reader, gauss
from pdedsa.model import Batch
from pdedsa.model.batch import bound
from pdedsa.model.equations import growth_horizon
from pdedsa.model.parts import full_efficacy, infected_density, onset
from pdedsa.solvers.renewal import curves

NUMBERS_AT_ONCE = 1_000_000
NEGLIGIBLE_LOG = -23.0  # of the density of the initial infected, beside its peak


@dataclass(frozen=True)
class DayGrid:
    """The whole days that curves cover. `fineness` multiplies the nodes of every quadrature."""

    days: int
    fineness: int = 1

    @property
    def per_day(self) -> int:
        return DEGREE * self.fineness

    def reader(self, times: Floats) -> Reader:
        return Reader(times, self.days, self.per_day)


class Background:
    """A batch's solutions and age functions. The last axis of every array is the draws."""

    def __init__(
        self, batch: Batch, grid: DayGrid, rtol: float, more: tuple[str, ...] = ()
    ) -> None:
        self._model, self._size = bound(batch), len(batch)
        self.rho: Any = self._model.rho
        self._period = self._model.recovery or self._model.generation
        self._profile = self._model.initial_infected.profile
        self.vaccinates = vaccinates(batch.model)
        names = ["incidence", "S", *more]
        names += ["force", "vaccinations", "infections"] * self.vaccinates
        names += ["growth"] * (self._profile == "growth")
        solved = curves(batch, grid.days, rtol, tuple(dict.fromkeys(names)), per_day=grid.per_day)
        self._growth: Any = solved.columns["growth"][:, 0] if self._profile == "growth" else None
        self.curves = {name: np.maximum(x.T, 0, order="C") for name, x in solved.columns.items()}
        self.curves["unvaccinated"] = self.curves["incidence"]
        if self.vaccinates:
            self.curves["unvaccinated"] = self.curves["S"] * self.curves["force"]

    def __len__(self) -> int:
        return self._size

    def efficacy(self, ages: Floats) -> Floats:
        vaccination = self._model.vaccination
        return self._each(full_efficacy(vaccination) * onset(vaccination, ages))

    def log_survival(self, ages: Floats) -> Floats:
        return self._each(self._period.log_survival(ages))

    def log_recovery(self, shortest: Floats, longest: Floats) -> Floats:
        """The log chance of an infectious period in each range: a density where its ends meet."""
        exact = (shortest == longest).all(axis=1)
        bounded = ~exact & np.isfinite(longest).all(axis=1)
        result = np.empty((len(shortest), self._size))
        result[exact] = self._period.logpdf(shortest[exact])
        result[~exact] = self._period.log_survival(shortest[~exact])
        start = result[bounded]
        with np.errstate(divide="ignore", invalid="ignore"):
            ending = -np.expm1(self._period.log_survival(longest[bounded]) - start)
            result[bounded] = start + np.log(np.fmax(ending, 0))
        return result

    def initial_infected(self, ages: Floats) -> Floats:
        """f_I."""
        if self._profile == "uniform":
            length = self._model.initial_infected.length
            return self._each((ages <= length) / length)
        if self._profile != "growth":
            return self._each(infected_density(self._model.initial_infected)(ages))
        steady = np.exp(np.minimum(self._log_steady(ages) - self._log_steady_mass, 700))
        return np.where(ages <= growth_horizon(self._model), steady, 0)

    @cached_property
    def oldest_infected(self) -> Any:
        """The age at which f_I ends, or becomes negligible."""
        if self._profile == "uniform":
            return self._model.initial_infected.length
        if self._profile != "growth":
            return infected_density(self._model.initial_infected).oldest
        ages = growth_horizon(self._model) * np.geomspace(1e-4, 1, 48)[:, None]
        logs = self._log_steady(ages)
        matters = logs >= logs.max(axis=0) + NEGLIGIBLE_LOG
        last = np.minimum(len(ages) - matters[::-1].argmax(axis=0), len(ages) - 1)
        return np.take_along_axis(self._each(ages), last[None], axis=0)[0]

    def _log_steady(self, ages: Floats) -> Floats:
        return self.log_survival(ages) - self._growth * ages

    @cached_property
    def _log_steady_mass(self) -> Floats:
        u, weights = gauss(8, 8)
        logs = self._log_steady(self.oldest_infected * u[:, None] ** 2)
        top = logs.max(axis=0)
        return top + np.log(self.oldest_infected * ((2 * u * weights) @ np.exp(logs - top)))

    def _each(self, values: Floats) -> Floats:
        return np.broadcast_to(values, (len(values), self._size))


def in_chunks(
    function: Callable[[Background], Floats],
    batch: Batch,
    grid: DayGrid,
    rtol: float,
    size: int,
    more: tuple[str, ...] = (),
) -> Floats:
    """`function` of a batch, whose draws each take about `size` numbers, in bounded memory."""
    step = max(NUMBERS_AT_ONCE // (size + 4 * grid.days * grid.per_day), 4)
    chunks = (batch[start : start + step] for start in range(0, len(batch), step))
    return np.concatenate([function(Background(x, grid, rtol, more)) for x in chunks], axis=-1)


def vaccinates(model: Any) -> bool:
    """Whether anyone can be vaccinated in a model, which may have priors."""
    return model.vaccination is not None and model.vaccination.uptake != 0
