"""A `Model` with extensions, simulated as its graph, with each person's moves read as spells."""

import dataclasses
import math

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.errors import InputError
from pdedsa.individuals import clocks
from pdedsa.individuals.natural_history import check_outlasts
from pdedsa.individuals.outbreak import Outbreak
from pdedsa.individuals.rules import NOBODY, Arrival, Ran, Rules, whole_numbers
from pdedsa.model import Model
from pdedsa.model.graph import ONE, Branch, FlowRate, Graph, TimeCourse
from pdedsa.parallel import generator
from pdedsa.solvers.graph.translation import Translation
from pdedsa.solvers.graph.vaccinated import IMMUNE

_TIMES = ("infected", "infectious", "recovered", "vaccinated", "immune", "waned")


class SpellSimulator:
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
        with np.errstate(all="ignore"):
            stated = Translation(model, days)
        if model.contact is None:
            check_outlasts(stated.equations, population)
        graph, self._at, self._copies = stated.graph, stated.states, stated.copies
        self._exposed = [self._at[name] for name in stated.susceptibility]
        self._dosed = [self._at[name] for name in stated.vaccine.start]
        self._infected = self._at["R"] if stated.copies else stated.first
        self._first = len(graph.states) if model.recovery is None else self._at["I"]
        shares = {(k, False): x for k, x in enumerate(graph.start)}
        shares |= {(k, True): x.people for k, x in graph.earlier.items() if k != self._at["I"]}
        shares[self._at["R"], False] = stated.shares(
            model.immunity.initial if model.immunity else 0.0
        )
        self._shares = {key: np.broadcast_to(x[:, 0, 0], len(sizes)) for key, x in shares.items()}
        self._immunising = None
        if self._at.get(IMMUNE) in graph.earlier:
            oldest = graph.earlier[self._at[IMMUNE]].oldest
            self._immunising = clocks.from_rate(stated.equations.efficacy, oldest)
        self._rules = Rules(_among(stated, self._people[:, None, None].astype(float)), days)

    def run(self, seed: int, run: int) -> Outbreak:
        rng, arrivals = generator(seed, run), list[Arrival]()
        seeds = [Arrival(self._first, g, n, True) for g, n in enumerate(self._seeds.tolist())]
        for g, size in enumerate(self._people):
            shares = np.array([x[g] for x in self._shares.values()])
            counts = whole_numbers(size * shares / shares.sum(), rng).tolist()
            each = zip(self._shares, counts, strict=True)
            arrivals += [Arrival(state, g, n, earlier) for (state, earlier), n in each if n]
            arrivals.append(
                Arrival(self._at["R"], g, seeds[g].people) if self._copies else seeds[g]
            )
        ran = self._rules.run(arrivals + seeds * self._copies, rng, True)
        return self._observed(arrivals, ran, rng, seed)

    def _observed(
        self, arrivals: list[Arrival], ran: Ran, rng: np.random.Generator, seed: int
    ) -> Outbreak:
        model, at, moves = self._model, self._at, ran.moves
        group = np.repeat([x.group for x in arrivals], [x.people for x in arrivals])
        source, target, returns = moves["source"], moves["target"], moves["target"] == at["S"]
        person = np.repeat(
            np.arange(len(group)), 1 + np.bincount(moves["person"][returns], minlength=len(group))
        )
        spells = _spells(moves, returns, len(group))
        times = dict(zip(_TIMES, np.full((len(_TIMES), len(person)), np.nan), strict=True))
        first = np.flatnonzero(np.diff(person, prepend=-1))
        for name, values in self._at_start(arrivals, ran.entered, rng).items():
            times[name][first] = values
        for name, rows in {
            "infected": np.isin(source, self._exposed) & (target == self._infected),
            "infectious": (source == at["E"]) if model.latent else None,
            "recovered": source == at["I"],
            "vaccinated": (source == at["S"]) & np.isin(target, self._dosed),
            "immune": (target == at[IMMUNE]) if IMMUNE in at else None,
            "waned": returns,
        }.items():
            if rows is not None:
                times[name][spells[rows] - (name == "waned")] = moves["time"][rows]
        wanes = model.immunity is not None and model.immunity.waning is not None
        return Outbreak(
            infected=times["infected"],
            recovered=times["recovered"],
            vaccinated=times["vaccinated"],
            immune=times["immune"],
            days=self._days,
            seed=seed,
            infectious=times["infectious"] if model.latent else None,
            waned=times["waned"] if wanes else None,
            person=person if wanes else None,
            group=group[person] if self._names else None,
            groups=self._names,
            _recovers=model.recovery is not None,
        )

    def _at_start(
        self, arrivals: list[Arrival], entered: list[Floats], rng: np.random.Generator
    ) -> dict[str, Floats]:
        """What had happened to each person by day 0. A group's last arrival is its infected."""
        ends = np.cumsum([0, *(x.people for x in arrivals)])
        infected, vaccinated, immune = np.full((3, ends[-1]), np.nan)
        for k, (state, g, people, earlier) in enumerate(arrivals):
            own = slice(*ends[k : k + 2])
            if k + 1 == len(arrivals) or arrivals[k + 1].group != g:
                infected[own] = entered[len(arrivals) + g if self._copies else k]
            elif state == self._at["R"]:
                immune[own] = -np.inf
            elif state in self._dosed:
                vaccinated[own] = entered[k] if earlier else -np.inf
            if self._immunising and state == self._at[IMMUNE]:
                chance = -np.expm1(-self._immunising.total_at(-entered[k]))
                immune[own] = entered[k] + self._immunising.age_at(
                    -np.log1p(-chance * rng.random(people))
                )
        return {
            "infected": infected,
            "infectious": infected,
            "vaccinated": vaccinated,
            "immune": immune,
        }


def _among(stated: Translation, people: Floats) -> Graph:
    """The graph for so many in each group.

    Where no infectious period is stated, all who are infected are equally infectious. The first
    infected keep the equations' β and G, on which their force depends, in a state of their own.
    """
    graph, model, first = stated.graph, stated.model, len(stated.graph.states)
    forces = {x: dataclasses.replace(x, per=people) for x in graph.forces}
    if model.recovery is None:
        interval = model.generation
        hazard = TimeCourse(lambda s: interval.hazard(s)[None], "generation", durations=(interval,))
        for old, force in forces.items():
            own = first, FlowRate(stated.spreading.scale, force.sources[0][1].time, hazard)
            forces[old] = dataclasses.replace(force, sources=(*force.sources, own))
        graph = dataclasses.replace(
            graph,
            states=(*graph.states, "first infected", "spent"),
            branches=(*graph.branches, Branch(first, first + 1, ONE, (interval,))),
            earlier={first if x is stated.seeds else k: x for k, x in graph.earlier.items()},
        )
    hazards = tuple(x._replace(force=x.force and forces[x.force]) for x in graph.hazards)
    return dataclasses.replace(graph, hazards=hazards)


def _spells(moves: np.ndarray, returns: np.ndarray, people: int) -> Ints:
    """The row of each move, where a person has a further one for each return to S.

    A copy's moves belong to the infection that made it, which is listed just before its birth.
    """
    spells = moves["person"].astype(np.int64)
    if not returns.any() and spells.max(initial=0) < people:
        return spells
    order = np.argsort(spells, kind="stable")
    spells[order] += returns[order].cumsum()
    made = np.flatnonzero(moves["source"] == NOBODY)
    if len(made):
        copy = moves["person"] - moves["person"][made[0]]
        spells[copy >= 0] = spells[made - 1][copy[copy >= 0]]
    return spells


def _shared_out(total: int, sizes: Floats) -> Ints:
    """Whole numbers in proportion to the sizes, by the largest remainders."""
    exact = total * sizes / sizes.sum()
    whole = np.floor(exact).astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: total - whole.sum()]] += 1
    return whole
