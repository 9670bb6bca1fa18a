"""A graph of states in the simulator's terms: the structs of _moves.pxi, and tables of clocks."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.individuals import clocks
from pdedsa.individuals._outbreak import Clock, Population
from pdedsa.limits import require_memory
from pdedsa.model import Duration
from pdedsa.model.graph import ONE, Branch, FlowRate, Graph, Hazard, Quota, TimeCourse
from pdedsa.model.quadrature import AgeDensity
from pdedsa.solvers.graph.roughness import reach

NOBODY, BYTES_A_BIRTH = -1, 100
BRANCH, HAZARD, SOURCE, EXPOSURE, QUOTA = range(5)
UNLISTED, DRAWN_AGAIN, PICKED = range(3)
_INDICES = "kind state time age force copy keeps_age first_target first_source last_source"
_WAY = np.dtype(
    [(x, "f8") for x in ("rate", "top_time", "top_age")] + [(x, "i4") for x in _INDICES.split()]
)
_TARGET = np.dtype([("share", "f8"), ("state", "i4")])


class Arrival(NamedTuple):
    """So many people of day 0, who have just entered a state or else did so `earlier`."""

    state: int
    group: int
    people: int
    earlier: bool = False


class Ran(NamedTuple):
    """One run. People are numbered in the order of their arrivals, and then of their births."""

    entered: list[Floats]  # by each arrival's people
    moves: np.ndarray
    counts: Ints  # (groups, the states and then their entries, days + 1)


class Rules:
    """One draw's tables, made once for any number of runs."""

    MOVE = np.dtype(
        [("time", "f8"), ("person", "i4")]
        + [(x, "i2") for x in ("source", "target", "group", "has_aged")]
    )

    def __init__(self, graph: Graph, days: int) -> None:
        self.days, self.clocks = days, list[Clock]()
        maker, forces, states = _WayMaker(graph, days, self.clocks), graph.forces, len(graph.states)
        own = [maker.of_state(k) for k in range(states)]
        rows = [row for each in own for row in each] + [maker.quota(x) for x in graph.quotas]
        self.ways = np.array(rows, dtype=_WAY).reshape(len(rows), graph.groups)
        self.targets = np.array(maker.targets, dtype=_TARGET)
        self.firsts = np.cumsum([0, *map(len, own)], dtype=np.int32)
        kinds = self.ways[:, 0]
        exposures = np.flatnonzero(kinds["kind"] == EXPOSURE)
        self.exposures = exposures[kinds["force"][exposures].argsort(kind="stable")].astype("i4")
        each = np.searchsorted(kinds["force"][self.exposures], np.arange(len(forces) + 1))
        self.first_exposures = each.astype(np.int32)
        self.contacts = np.array([x.contacts[0] for x in forces]).reshape(-1, *[graph.groups] * 2)
        self.divides = np.zeros((len(forces), states), dtype=np.uint8)
        self.people = np.zeros((len(forces), graph.groups))
        for f, force in enumerate(forces):
            if isinstance(force.per, tuple):
                self.divides[f, force.per] = 1
            else:
                self.people[f] = force.per[:, 0, 0]
        exposed = set(kinds["state"][exposures].tolist())
        entered = {b for _, b in graph.edges()} | {x.target for x in graph.quotas}
        may_rise = exposed & entered or self.divides.any() or any(x.ages for x in graph.hazards)
        self.is_pooled = np.full(states, UNLISTED, dtype=np.uint8)
        self.is_pooled[kinds["state"][kinds["kind"] == SOURCE]] = (
            DRAWN_AGAIN if may_rise else UNLISTED
        )
        self.is_pooled[[*exposed, *(state for x in graph.quotas for state in x.sources)]] = PICKED
        births = self.ways[self.firsts[-1] :].ravel()
        born = sum(
            x["rate"]
            * (days if x["time"] == NOBODY else self.clocks[x["time"]].total_at(np.array(days)))
            for x in births[births["first_source"] == births["last_source"]]
        )
        require_memory(BYTES_A_BIRTH * float(born), f"{born:,.0f} births")
        self._ages = {(k, g): maker.ages(k, g) for k in graph.earlier for g in range(graph.groups)}

    def run(self, arrivals: Sequence[Arrival], rng: np.random.Generator, lists: bool) -> Ran:
        """Unless it `lists` them, there are no moves."""
        population = Population(self, rng, sum(x.people for x in arrivals), lists)
        entered = []
        for state, group, people, earlier in arrivals:
            sampler = self._ages[state, group] if earlier else None
            entered.append(-sampler.draw(people, rng) if sampler else np.broadcast_to(0.0, people))
            population.admit(state, group, entered[-1])
        moves, changes = population.run()
        return Ran(entered, moves, changes.cumsum(axis=2))


def whole_numbers(expected: Iterable[float], rng: np.random.Generator) -> Ints:
    """Each is rounded up or down at random, so as to keep its mean, and a total that is whole."""
    ends = np.floor(np.round(np.cumsum(list(expected)), 6) + rng.random())
    return np.diff(ends, prepend=0).astype(np.int64)


def _own(values: Floats, g: int) -> Any:
    return values[g % len(values), 0]


class _WayMaker:
    def __init__(self, graph: Graph, days: int, made: list[Clock]) -> None:
        self._graph, self._days, self._clocks = graph, days, made
        self._forces = graph.forces
        self._known: dict[Any, tuple[int, float]] = {}
        self.targets: list[tuple[float, int]] = []

    def of_state(self, state: int) -> list[list[tuple[Any, ...]]]:
        graph, groups = self._graph, range(self._graph.groups)
        instant = [x for x in graph.branches if x.source == state and not x.after]
        hazards = [x for x in graph.hazards if x.source == state]
        rows = [[self._branch(x, g) for g in groups] for x in instant + graph.clocks(state)]
        rows += [[self._hazard(x, g) for g in groups] for x in hazards if not x.force]
        for f, force in enumerate(self._forces):
            rates = (rate for k, rate in force.sources if k == state)
            rows += [[self._way(SOURCE, state, x, g, force=f) for g in groups] for x in rates]
        return rows + [[self._hazard(x, g) for g in groups] for x in hazards if x.force]

    def quota(self, quota: Quota) -> list[tuple[Any, ...]]:
        targets, groups = ((quota.target, ONE),), range(self._graph.groups)
        return [self._way(QUOTA, NOBODY, quota.rate, g, targets, quota.sources) for g in groups]

    def ages(self, state: int, g: int) -> clocks.AgeSampler | None:
        """Of those who entered before day 0."""
        entries, oldest, people, _ = self._graph.earlier[state]
        if not _own(people, g) > 1e-300:
            return None

        def density(ages: Floats) -> Floats:
            flat = ages.reshape(1, -1)
            left = entries.function(flat) * self._graph.survival(state, flat)
            return _own(left, g).reshape(ages.shape)

        joints = [x for x in map(float, np.ravel(entries.joints(math.ceil(oldest)))) if x < oldest]
        return clocks.AgeSampler(AgeDensity(density, [*range(math.ceil(oldest)), *joints, oldest]))

    def _branch(self, branch: Branch, g: int) -> tuple[Any, ...]:
        age = self._duration(branch.source, branch.after, g) if branch.after else NOBODY
        time = NOBODY
        if branch.keeps_age:
            time = self._duration(branch.target, self._graph.clocks(branch.target)[0].after, g)
        targets = self._add_targets(((branch.target, ONE),), (), g)
        share = _own(branch.share, g)[0]
        return (
            share,
            1,
            1,
            BRANCH,
            branch.source,
            time,
            age,
            NOBODY,
            NOBODY,
            branch.keeps_age,
            *targets,
        )

    def _hazard(self, hazard: Hazard, g: int) -> tuple[Any, ...]:
        kind, force = (
            (EXPOSURE, self._forces.index(hazard.force)) if hazard.force else (HAZARD, NOBODY)
        )
        copy = NOBODY if hazard.copy is None else hazard.copy
        return self._way(
            kind, hazard.source, hazard.rate, g, hazard.targets, (), force, copy, hazard.ages
        )

    def _way(
        self,
        kind: int,
        state: int,
        rate: FlowRate,
        g: int,
        targets: Sequence[tuple[int, Floats]] = (),
        sources: Sequence[int] = (),
        force: int = NOBODY,
        copy: int = NOBODY,
        ages: bool = False,
    ) -> tuple[Any, ...]:
        """A course is followed by inversion where it can be, and otherwise by thinning."""
        scale, tops, indices = _own(rate.scale, g)[0], [1.0, 1.0], [NOBODY, NOBODY]
        is_thinned = kind in (SOURCE, EXPOSURE) or rate.age is not None, kind == EXPOSURE
        for k, course in enumerate((rate.time, rate.age)):
            if course is not None:
                indices[k], unit = self._course(course, g, state if k else None)
                tops[k] = self._clocks[indices[k]].highest_rate() if is_thinned[k] else 1.0
                scale *= unit * tops[k]
        rest = force, copy, ages, *self._add_targets(targets, sources, g)
        return scale, *tops, kind, state, *indices, *rest

    def _add_targets(self, targets: Any, sources: Sequence[int], g: int) -> tuple[int, int, int]:
        first = len(self.targets)
        self.targets += [(_own(share, g)[0], state) for state, share in targets]
        self.targets += [(0.0, state) for state in sources]
        return first, first + len(targets), len(self.targets)

    def _limits(self, state: int) -> tuple[float, float]:
        """The log of a survival that nobody reaches, and the greatest age."""
        earlier = self._graph.earlier.get(state)
        return (earlier.depth if earlier else 0) - clocks.UNREACHED, self._days + (
            earlier.oldest if earlier else 0
        )

    def _duration(self, state: int, each: tuple[Duration, ...], g: int) -> int:
        duration = each[g % len(each)]
        key = id(duration), self._limits(state)
        if key not in self._known:
            log_tail, oldest = self._limits(state)
            longest = reach(duration, log_tail, oldest)
            longest *= 1.001 if longest >= min(duration.support[1], oldest) else 1
            # Whoever ages into a group may be older than anyone whom its own clock leaves.
            made = clocks.from_survival(duration.log_survival, longest, duration.support, oldest)
            self._clocks.append(made)
            self._known[key] = len(self._clocks) - 1, 1.0
        return self._known[key][0]

    def _course(self, course: TimeCourse, g: int, state: int | None) -> tuple[int, float]:
        """Its clock, in time or in the age in a state; and the unit of that clock's rate."""
        span: float = self._days
        if state is None:
            course.covers(self._days)
        else:
            log_tail, span = self._limits(state)
            own = [x for branch in self._graph.clocks(state) for x in branch.after]
            if own and not self._graph.staying(state).any():
                span = 1.001 * max(reach(x, log_tail, span) for x in own)
        own_joints = [*map(float, course.joints(math.ceil(span)))]
        tried = np.append(np.linspace(0, span, 1000)[1:-2], [x for x in own_joints if 0 < x < span])
        probes = course(tried[None])
        key = course, g % len(probes), span
        if key not in self._known:
            unit = float(_own(probes, g).max()) or 1.0
            if state is not None:  # it may be huge at ages that hardly anyone reaches
                unit = min(max(float(np.median(_own(probes, g)[:50])), 1e-3 * min(unit, 1.0)), 1.0)

            def rate(t: Floats) -> Floats:
                # A hazard is infinite where its duration must have ended.
                function = course.function if course.durations else course
                return _own(function(t.reshape(1, -1)), g).reshape(t.shape) / unit

            joints = [*range(math.ceil(span)), *own_joints]
            joints += [end for each in course.durations for end in each.support]
            self._clocks.append(clocks.from_rate(rate, span, joints))
            self._known[key] = len(self._clocks) - 1, unit
        return self._known[key]
