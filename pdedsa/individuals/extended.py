"""Exact simulation of a model with extensions."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.errors import InputError
from pdedsa.individuals import clocks
from pdedsa.individuals._outbreak import Clock, Population, Rules
from pdedsa.individuals.natural_history import Contacts, NaturalHistory
from pdedsa.individuals.outbreak import Outbreak
from pdedsa.model import Duration, Equations, Model
from pdedsa.model.parts import MODES, each_group, full_efficacy, onset
from pdedsa.model.parts.immunity import onset_joints
from pdedsa.model.parts.transmission import contact_kinds, product, transmission_joints
from pdedsa.model.uptake import Uptake
from pdedsa.parallel import generator
from pdedsa.solvers import curves


class ExtendedSimulator:
    """One model's tables, made once for any number of runs."""

    def __init__(self, model: Model, days: int, population: int) -> None:
        self._model, self._days = model, days
        self._names = model.groups.names if model.groups else ()
        sizes = model.groups.sizes if model.groups else np.ones(1)
        self._people = _shared_out(population, sizes)
        if not self._people.all():
            raise InputError(
                f"A population of {population:,} leaves nobody in the group "
                f"{self._names[int(self._people.argmin())]!r}."
            )
        self._seeds = _shared_out(max(1, math.floor(model.rho * population + 0.5)), sizes)
        self._starts = np.append(0, np.cumsum(self._people + self._seeds)).astype(np.intp)
        equations = Equations(dataclasses.replace(model, vaccination=None, constraints=()))
        if model.initial_infected.profile == "growth":
            equations.growth_rate = curves(model, 1, 1e-6, ["growth"]).columns["growth"][0, 0]
        self._history = NaturalHistory(equations, days)
        mixing = model.groups.mixing if model.groups else np.ones((1, 1))
        meetings = mixing.T * np.diff(self._starts) / self._people[:, None]
        self._rules: dict[str, Any] = {
            "days": days,
            "starts": self._starts,
            "meetings": np.ascontiguousarray(meetings.cumsum(axis=1)),
            **Contacts.of(equations, self._history, population)._asdict(),
            "latent": _clock(model.latent, days),
            "waning": _clock(model.immunity.waning if model.immunity else None, days),
            "wanes_from_infection": model.recovery is None,
            **self._transmission(),
        }
        self._earlier: list[Clock] = []
        if model.vaccination is not None:
            self._rules |= self._vaccination()

    def _transmission(self) -> dict[str, Any]:
        stated, days = self._model.transmission, self._days
        factors, kinds = contact_kinds(stated, self._names)
        rules = {"kinds": kinds.astype(np.intp), "ceiling": 1.0}
        if stated is None:
            return rules
        joints = [*range(days), *transmission_joints(stated, days)]
        changes = [clocks.from_rate(lambda t, x=x: product(x, t), days, joints) for x in factors]  # type: ignore[misc]
        return rules | {"changes": changes, "ceiling": max(x.highest_rate() for x in changes)}

    def _vaccination(self) -> dict[str, Any]:
        model, campaign, days = self._model, self._model.vaccination, self._days
        uptake = Uptake(campaign, model.groups, model.initial_susceptible, model.start_date, days)
        oldest, booster = days - uptake.first_day, campaign.booster

        def each(hazards: Callable[[Floats], Floats], reach: int) -> list[Clock]:
            joints, groups = [*range(reach), *uptake.joints], range(len(self._people))
            return [clocks.from_rate(lambda t, g=g: hazards(t)[g], reach, joints) for g in groups]  # type: ignore[misc]

        if uptake.first_day < 0:
            self._earlier = each(lambda s: uptake.earlier_doses(-s), -uptake.first_day)
        joints, efficacy = onset_joints(campaign, oldest), full_efficacy(campaign)
        boosted = booster.efficacy if booster else None
        return {
            "mode": MODES.index(campaign.mode),
            "efficacy": efficacy,
            "onset": clocks.from_rate(lambda s: onset(campaign, s), oldest, joints),
            "protection": _clock(campaign.waning, oldest),
            "uptakes": each(uptake.first_doses, days),
            "boosters": each(uptake.further_doses, days) if booster else None,
            "booster_efficacy": efficacy if boosted is None else boosted,
        }

    def run(self, seed: int, run: int) -> Outbreak:
        model, rng, rules = self._model, generator(seed, run), Rules()
        for name, value in self._rules.items():
            setattr(rules, name, value)
        population = Population(rules, rng)
        immune, vaccinated = (
            each_group("", part.initial if part else 0.0, self._names)
            for part in (model.immunity, model.vaccination)
        )
        for group, size in enumerate(self._people):
            everyone = np.arange(*self._starts[group : group + 2], dtype=np.intp)
            ends = np.round(size * np.cumsum([immune[group], vaccinated[group]])).astype(int)
            recovered, dosed, rest, seeds = np.split(everyone, [*np.minimum(ends, size), size])
            doses = np.full(len(rest), np.nan)
            if self._earlier:
                ages = self._earlier[group].age_at(rng.random(len(rest)))
                doses = np.where(ages < np.inf, -ages, np.nan)
            population.immunise(recovered)
            population.release(dosed, np.full(len(dosed), -np.inf))
            population.release(rest, doses)
            population.infect(seeds, *self._history.seeds(len(seeds), rng))
        return self._observed(population.run(), seed)

    def _observed(self, spells: Floats, seed: int) -> Outbreak:
        model, days = self._model, self._days
        wanes = model.immunity is not None and model.immunity.waning is not None
        if wanes:
            spells = spells[np.argsort(spells[:, -1], kind="stable")]
        infected, infectious, recovered, vaccinated, immune, waned, person = spells.T.copy()
        for times, end in (
            (infectious, days),
            (recovered, days if model.recovery else -np.inf),
            (vaccinated, np.fmin(infected, days)),
            (immune, np.fmin(infected, days)),
        ):
            times[~(times < end)] = np.nan
        group = np.searchsorted(self._starts, person, side="right") - 1
        return Outbreak(
            infected,
            recovered,
            vaccinated,
            immune,
            days,
            seed,
            infectious=infectious if model.latent else None,
            waned=waned if wanes else None,
            person=person.astype(np.int64) if wanes else None,
            group=group if self._names else None,
            groups=self._names,
            _recovers=model.recovery is not None,
        )


def _shared_out(total: int, sizes: Floats) -> Ints:
    """Whole numbers in proportion to the sizes, by the largest remainders."""
    exact = total * sizes / sizes.sum()
    whole = np.floor(exact).astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: total - whole.sum()]] += 1
    return whole


def _clock(duration: Duration | None, days: float) -> Clock | None:
    return None if duration is None else clocks.of_duration(duration, days)
