"""A graph in the kernel's terms: the structs of _layout.pxi as rows of indices, and its numbers."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model.graph import ONE, Branch, FlowRate, Graph, Hazard, Pressure, TimeCourse, by_group
from pdedsa.solvers.graph.roughness import stages_of

NONE = -1
FASTEST_STAGE = 4  # a day, for the points of a rule to tabulate it over four days
AT_ONCE, CLOCK, HAZARD, QUOTA, BIRTH = range(5)
NEVER, CONSTANT, STEADY, WITH_THE_CELL = range(4)
UNSUMMED, AS_A_CLOCK, BESIDE_THE_CLOCKS = range(3)


class Wanted(NamedTuple):
    """A table that depends on the cells. `kind` is the method of `Tables` that makes it."""

    kind: str
    state: int
    of: Any


class Exit(NamedTuple):
    kind: int
    state: int
    number: int
    time: int = NONE
    force: int = NONE
    quota: int = NONE
    kernel: int = NONE
    excess: int = NONE
    settled: int = NONE
    carry: int = NONE
    is_watched: bool = False
    back_to: int = NONE


class Layout:
    """It does not depend on the days or the cells, so one serves every solve of a graph.

    Attributes:
        shown: the states, each with a course in age or None, whose sums are recorded.
        takes_daily_cells: whether nothing in the kernel needs one polynomial for a whole cell.
        wanted: the tables, in the order of their indices.
    """

    def __init__(self, graph: Graph, shown: tuple[tuple[int, TimeCourse | None], ...] = ()) -> None:
        self._graph, self.shown = graph, shown
        order, looped = _order(graph)
        self._place = {state: k for k, state in enumerate(order)}
        self.wanted: list[Wanted] = []
        self._numbers: dict[int, tuple[int, Floats]] = {}
        self._forces = graph.forces
        self.forces = len(self._forces)
        self._read_states = {k for k, age in shown if age is None}
        for force in self._forces:
            self._read_states |= {k for k, rate in force.sources if rate.age is None}
            self._read_states |= set(force.per) if isinstance(force.per, tuple) else set()
        self._exits: list[Exit] = []
        self._kernels: list[tuple[int, int, int, int]] = []
        self._sums: dict[tuple[str, int, TimeCourse], int] = {}
        self._links: dict[int, list[tuple[int, int, int]]] = {k: [] for k in order}
        self._first_exits: dict[int, int] = {}
        own = [self._state(k) for k in order]
        for quota in (x for x in graph.quotas if not x.sources):
            self._add(Exit(BIRTH, NONE, *self._rate(quota.rate)), [(quota.target, ONE)])
        ends = [0, *itertools.accumulate(map(len, self._links.values()))]
        states = [(*ends[k : k + 2], *rest) for k, rest in enumerate(own)]
        links = [link for each in self._links.values() for link in each]
        terms: list[tuple[int, ...]] = []
        forces = [self._force(force, terms) for force in self._forces]
        read = [(self._place[k], self._read(k, age), NONE, NONE) for k, age in shown]
        structs: tuple[list[Any], ...] = (
            states,
            links,
            self._exits,
            self._kernels,
            forces,
            terms,
            read,
        )
        flat = [looped, *map(len, structs), *(x for rows in structs for row in rows for x in row)]
        self.indices = np.array(flat, dtype=np.intp)
        given = [x for _, x in self._numbers.values()]
        self.numbers = np.empty((max(x.shape[1] for x in given), len(given), graph.groups))
        for k, x in enumerate(given):
            self.numbers[:, k] = x[..., 0].T
        rates = [self.numbers[:, rate].max() for _, rate, *_ in self._kernels if rate != NONE]
        has_quotas = any(x.kind == QUOTA for x in self._exits)
        self.takes_daily_cells = max(rates, default=0) <= FASTEST_STAGE and not has_quotas
        del self._graph  # so that it can be kept for as long as the graph is, and no longer

    def _number(self, value: Floats) -> int:
        return self._numbers.setdefault(id(value), (len(self._numbers), value))[0]

    def _table(self, kind: str, state: int, of: Any) -> int:
        self.wanted.append(Wanted(kind, state, of))
        return len(self.wanted) - 1

    def _rate(self, rate: FlowRate) -> tuple[int, int]:
        times = (k for k, x in enumerate(self.wanted) if x.kind == "time" and x.of is rate.time)
        time = NONE if rate.time is None else next(times, None)
        return self._number(rate.scale), self._table(
            "time", NONE, rate.time
        ) if time is None else time

    def _kernel(self, kind: str, state: int, of: Any, summed: int) -> int:
        self._kernels.append((NONE, NONE, self._table(kind, state, of), summed))
        return len(self._kernels) - 1

    def _sum(self, kind: str, state: int, age: TimeCourse, summed: int = BESIDE_THE_CLOCKS) -> int:
        if (kind, state, age) not in self._sums:
            self._sums[kind, state, age] = self._kernel(kind, state, age, summed)
        return self._sums[kind, state, age]

    def _read(self, state: int, age: TimeCourse | None) -> int:
        if age is None:
            return NONE
        is_spreading = ("spreading", state, age) in self._sums
        return self._sums["spreading" if is_spreading else "excess_surviving", state, age]

    def _add(self, exit: Exit, targets: Any, shift: int = 0) -> None:
        for target, share in targets:
            self._links[target].append((len(self._exits), self._number(share), shift))
        back = [self._place[k] for k, _ in targets if self._place[k] <= exit.state and not shift]
        back_to = back[0] if len(back) == 1 and exit.kind != QUOTA else NONE
        is_watched = bool(back) or exit.kind == QUOTA
        self._exits.append(exit._replace(is_watched=is_watched, back_to=back_to))

    def _state(self, state: int) -> tuple[int, ...]:
        """Adds its exits and kernels, and gives the rest of its struct."""
        graph, place = self._graph, self._place[state]
        first_exit, first_kernel = len(self._exits), len(self._kernels)
        clocks, hazards = graph.clocks(state), [x for x in graph.hazards if x.source == state]
        spreading = [x.age for f in self._forces for k, x in f.sources if k == state and x.age]
        is_aged = spreading or any(x.rate.age for x in hazards)
        forgets = any(x.ages for x in hazards) and not is_aged and graph.is_memoryless(state)
        keeps_age = any(x.keeps_age and state in (x.source, x.target) for x in graph.branches)
        has_cohorts = keeps_age or any(x.rate.age or (x.ages and not forgets) for x in hazards)
        for branch in (x for x in graph.branches if x.source == state and not x.after):
            self._add(Exit(AT_ONCE, place, self._number(branch.share)), [(branch.target, ONE)])
        for branch in clocks:
            self._add(self._clock(branch, has_cohorts), [(branch.target, ONE)])
        for hazard in hazards:
            copied = () if hazard.copy is None else ((hazard.copy, ONE),)
            self._add(self._hazard(hazard, forgets), hazard.targets + copied, hazard.ages)
        for k, quota in enumerate(graph.quotas):
            if state in quota.sources:
                name = self._first_exits.setdefault(k, len(self._exits))
                exit = Exit(QUOTA, place, *self._rate(quota.rate), quota=name)
                self._add(exit, [(quota.target, ONE)])
        for age in spreading:
            self._sum("spreading", state, age)
        remembers = state in graph.earlier and len(self._kernels) > first_kernel
        kinds = {x.kind for x in self._exits[first_exit:]}
        thinning = [x for x in self._exits[first_exit:] if x.kind >= HAZARD]
        is_read = bool(thinning) or state in self._read_states
        lingers = not clocks or graph.staying(state).any() or any(x.keeps_age for x in clocks)
        return (
            *(first_exit, len(self._exits), first_kernel, len(self._kernels)),
            *(self._number(graph.start[state]), self._number(graph.people(state))),
            self._table("earlier", state, None) if remembers else NONE,
            max(map(_change_of, thinning), default=NEVER),
            *(is_read and not lingers, is_read),
            AT_ONCE in kinds or keeps_age or any(x.ages for x in hazards),
            *(QUOTA in kinds, state),
        )

    def _clock(self, branch: Branch, has_cohorts: bool) -> Exit:
        state, stages = branch.source, [stages_of(x) for x in branch.after]
        exit = Exit(CLOCK, self._place[state], self._number(branch.share))
        if branch.keeps_age:
            kernel = self._kernel("kept_density", state, branch, AS_A_CLOCK)
            return exit._replace(
                kernel=kernel, carry=self._kernel("density", state, branch, UNSUMMED)
            )
        if has_cohorts or any(x is None for x in stages):
            return exit._replace(kernel=self._kernel("density", state, branch, AS_A_CLOCK))
        numbers = by_group(stages), by_group([1 / x.scale for x in branch.after])
        self._kernels.append((*map(self._number, numbers), NONE, AS_A_CLOCK))  # type: ignore[arg-type]
        return exit._replace(kernel=len(self._kernels) - 1)

    def _hazard(self, hazard: Hazard, forgets: bool) -> Exit:
        state, age = hazard.source, hazard.rate.age
        force = self._forces.index(hazard.force) if hazard.force else NONE
        exit = Exit(HAZARD, self._place[state], *self._rate(hazard.rate), force)
        if hazard.ages and not forgets:
            return exit._replace(carry=self._kernel("to_next_group", state, None, UNSUMMED))
        if age is None:
            return exit
        excess = self._sum("excess", state, age, UNSUMMED)
        kernel = self._sum("excess_surviving", state, age)
        return exit._replace(
            kernel=kernel, excess=excess, settled=self._table("settled", state, age)
        )

    def _force(self, force: Pressure, terms: list[tuple[int, ...]]) -> tuple[int, ...]:
        first = len(terms)
        for state, rate in force.sources:
            kernel = self._sums["spreading", state, rate.age] if rate.age else NONE
            terms.append((self._place[state], kernel, *self._rate(rate)))
        divisors, people = len(terms), NONE
        if isinstance(force.per, tuple):
            terms += [(self._place[state], NONE, NONE, NONE) for state in force.per]
        else:
            people = self._number(1 / force.per)
        return first, divisors, len(terms), self._table("contacts", NONE, force), people


def _change_of(exit: Exit) -> int:
    if exit.force != NONE or exit.kind == QUOTA:
        return WITH_THE_CELL
    return CONSTANT if exit.time == NONE else STEADY


def _order(graph: Graph) -> tuple[list[int], int]:
    """The states, with few flows going back; and how many of the first must be found in rounds."""
    left, edges, order = list(range(len(graph.states))), graph.edges(), list[int]()
    exposed = {x.source for x in graph.hazards if x.force}
    while left:
        edges = [(a, b) for a, b in edges if a != b and a not in order[-1:]]
        fed = {b for _, b in edges}
        order.append(min(left, key=lambda k: (k in fed, k not in exposed)))
        left.remove(order[-1])
    read = {a for a, b in graph.edges() if order.index(b) <= order.index(a)}
    read |= {state for quota in graph.quotas for state in quota.sources}
    for force in graph.forces:
        read |= {state for state, _ in force.sources}
        read |= set(force.per) if isinstance(force.per, tuple) else set()
    looped = graph.leading_to(read)
    return sorted(order, key=lambda k: k not in looped), len(looped)
