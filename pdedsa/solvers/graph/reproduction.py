"""R0 and R(t) of a graph: the spectral radius of the next-generation matrix.

A kind of new infection is a state that infections lead to, in a group. Every rate is held at its
value at the time, and the infected are followed through their states until they can infect no more.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.limits import require_memory
from pdedsa.model import Duration, Empirical
from pdedsa.model.durations import with_parameters
from pdedsa.model.graph import FlowRate, Graph, Hazard, TimeCourse, by_group
from pdedsa.model.quadrature import gauss
from pdedsa.solvers.graph.cells import NODES, Cells
from pdedsa.solvers.graph.roughness import QUANTILES

OLDEST = 2.0**22  # days: whoever can infect for so long can do so for ever
NEGLIGIBLE = 1e-12  # a chance of ageing through so many groups within one stay
NUMBERS_AT_ONCE = 2_000_000

Exposed = Mapping[tuple[int, TimeCourse], Floats]  # ∫ σ y ds, by the state and its course in age


def basic_number(graph: Graph) -> Floats:
    """R0 of each draw."""
    people = np.empty((graph.draws, graph.groups, len(graph.states), 1))
    for k, start in enumerate(graph.start):
        people[:, :, k] = start.swapaxes(0, 1)
    exposed = {
        (x.source, x.rate.age): (graph.start[x.source] * x.rate.age(np.zeros((1, 1)))).swapaxes(
            0, 1
        )
        for x in graph.hazards
        if x.force and x.rate.age
    }
    return reproduction_numbers(graph, people, exposed)[:, 0]


def reproduction_numbers(graph: Graph, people: Floats, exposed: Exposed) -> Floats:
    """R on each day, from the people (draws, groups, states, days), and `exposed` likewise."""
    found, days = np.zeros((graph.draws, people.shape[3])), np.arange(float(people.shape[3]))
    states, kinds = len(graph.infected), len({x.targets[0][0] for x in graph.hazards if x.force})
    ages = 1500 * (graph.groups if any(x.ages for x in graph.hazards) else 1)
    each = graph.groups * (ages + 3 * states**2 + graph.groups * kinds * (states + 3 * kinds))
    require_memory(8.0 * each, "The next-generation matrix")
    size = max(NUMBERS_AT_ONCE // each, 1)
    for draw in range(graph.draws if graph.forces else 0):
        for first in range(0, len(days), size):
            some = slice(first, first + size)
            own = {key: x[draw % len(x), :, some] for key, x in exposed.items()}
            with np.errstate(all="ignore"):
                moment = _NextGeneration(graph, draw, days[some], people[draw, :, :, some], own)
                found[draw, some] = moment.radius()
    return found


def alternates(graph: Graph) -> bool:
    """Whether no infection leads to one of its own side, of two: as with people and mosquitoes."""
    infections = [(x.targets[0][0], x.force) for x in graph.hazards if x.force]
    kinds = list(dict.fromkeys(target for target, _ in infections))
    causes = np.zeros((len(kinds), len(kinds)))
    for target, force in infections:
        spreading = graph.leading_to({state for state, _ in force.sources}, infections=False)
        causes[kinds.index(target)] += [kind in spreading for kind in kinds]
    powers = [np.linalg.matrix_power(causes, n).trace() for n in range(1, len(kinds) + 1)]
    return any(powers[1:2]) and not any(powers[::2])


class _NextGeneration:
    """One draw at some times. Arrays are (groups, times), where either may be 1."""

    def __init__(
        self, graph: Graph, draw: int, t: Floats, people: Floats, exposed: Exposed
    ) -> None:
        self._graph, self._draw, self._t = graph, draw, t[None]
        self._people, self._exposed = people, exposed
        self._states = sorted(graph.infected)

    def _own(self, values: Floats) -> Floats:
        return values[:, self._draw % values.shape[1]]

    def _now(self, rate: FlowRate) -> Floats:
        return self._own(rate.scale) * (self._own(rate.time(self._t)) if rate.time else 1.0)

    def _duration(self, duration: Duration) -> Duration:
        drawn = {key: x for key, (x, _) in duration._numbers.items() if np.ndim(x)}
        return with_parameters(duration, {key: float(x[self._draw, 0]) for key, x in drawn.items()})

    def _at_risk(self, infection: Hazard) -> Floats:
        state, age = infection.source, infection.rate.age
        people = self._people[:, state] if age is None else self._exposed[state, age]
        return people * self._now(infection.rate)

    def radius(self) -> Floats:
        graph, n = self._graph, self._graph.groups
        infections = [x for x in graph.hazards if x.force and x.targets[0][0] in self._states]
        kinds = list(dict.fromkeys(x.targets[0][0] for x in infections))
        if not kinds:
            return np.zeros(self._t.size)
        stays = {state: _Sojourn(self, state) for state in self._states}
        visits = self._visits(stays, kinds)
        matrix: Floats = np.zeros((self._t.size, len(kinds), n, len(kinds), n))
        for infection in infections:
            assert infection.force
            per, contacts = infection.force.per, infection.force.contacts
            among = self._people[:, per].sum(axis=1) if isinstance(per, tuple) else self._own(per)
            pressure = np.zeros((self._t.size, n, len(kinds), n))
            for state, rate in infection.force.sources:
                each = _times(np.where(among > 0, 1 / among, 0), self._now(rate))
                entries = visits[:, self._states.index(state)]
                for shift, total in enumerate(stays[state].totals(rate.age)):
                    made = np.broadcast_to(_times(each, total), (n, self._t.size)).T
                    pressure[:, shift:] += _times(
                        made[:, shift:, None, None], entries[:, : n - shift]
                    )
            felt = contacts[self._draw % len(contacts)] @ pressure.reshape(len(pressure), n, -1)
            caused = _times(self._at_risk(infection).T[:, :, None], felt)
            matrix[:, kinds.index(infection.targets[0][0])] += caused.reshape(pressure.shape)
        matrix = matrix.reshape(len(matrix), len(kinds) * n, -1)
        is_known: Any = np.isfinite(matrix).all(axis=(1, 2))
        radius = np.abs(np.linalg.eigvals(np.where(is_known[:, None, None], matrix, 0))).max(axis=1)
        is_solved = np.isfinite(self._people).all(axis=(0, 1))
        return np.where(is_known, radius, np.where(is_solved, np.inf, np.nan))

    def _visits(self, stays: "dict[int, _Sojourn]", kinds: list[int]) -> Floats:
        """The entries that follow from one infection: (times, state, group, kind, its group)."""
        n, size = self._graph.groups, len(self._states)
        ways = [(k, *way) for k, stay in enumerate(stays.values()) for way in stay.ways()]
        times = max((chance.shape[1] for *_, chance in ways), default=1)
        onward = np.zeros((1 + max((x[2] for x in ways), default=0), n, times, size, size))
        for source, target, shift, chance in ways:
            if target in self._states:
                onward[shift, ..., self._states.index(target), source] += np.nan_to_num(chance)
        passes = np.linalg.inv((1 + 1e-15) * np.eye(size) - onward[0])
        visits = np.zeros((n, times, size, len(kinds), n))
        for g in range(n):
            for shift in range(1, min(len(onward), g + 1)):
                passing = passes[g] @ onward[shift, g]
                visits[g] += np.einsum("tab,tbkh->takh", passing, visits[g - shift])
            visits[g, ..., g] = passes[g][..., [self._states.index(k) for k in kinds]]
        return visits.transpose(1, 2, 0, 3, 4)


def _times(a: Floats, b: Floats) -> Floats:
    """With 0 where one is infinite and the other 0."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)


class _Sojourn:
    """Sums over the time in a state, for one who enters it and is not infected there.

    Each is a list, by the number of groups that the person has aged through, for each group then.
    """

    def __init__(self, moment: _NextGeneration, state: int) -> None:
        self._moment, self._state, graph = moment, state, moment._graph
        self._clocks = [
            (x.target, moment._own(x.share), [moment._duration(each) for each in x.after])
            for x in graph.clocks(state)
        ]
        hazards = [x for x in graph.hazards if x.source == state and not x.infects]
        courses = [x.age for force in graph.forces for k, x in force.sources if k == state]
        courses += [x.rate.age for x in hazards]
        self._hazards = [
            (x.targets[0][0], moment._now(x.rate), x.rate.age) for x in hazards if not x.ages
        ]
        ageing = [moment._now(x.rate)[..., None] for x in hazards if x.ages]
        for quota in (x for x in graph.quotas if state in x.sources):
            pool = np.maximum(moment._people[:, quota.sources].sum(axis=1), 1e-100)
            self._hazards.append((quota.target, moment._now(quota.rate) / pool, None))
        durations = [x for *_, each in self._clocks for x in each]
        durations += [moment._duration(x) for age in courses if age for x in age.durations]
        edges = [0, *2.0 ** np.arange(-100, -8, 2), *2.0 ** np.arange(-8, 22.1, 0.5)]
        edges += [*np.arange(200 * any(x and x.spacing for x in courses))]
        edges += [x for age in courses if age for x in age.joints(200)]
        for x in dict.fromkeys(durations):
            edges += [
                *(range(len(x.probabilities) + 1) if isinstance(x, Empirical) else x.ppf(QUANTILES))
            ]
        self._edges = np.unique(np.clip(edges, 0, OLDEST))
        self._ages, self._weights = (x.reshape(1, -1) for x in gauss(self._edges))
        self._survival = moment._own(graph.staying(state)) + sum(
            share * by_group([np.exp(x.log_survival(self._ages)) for x in each])[:, 0]
            for _, share, each in self._clocks
        )
        lost = sum(
            (
                _times(rate[..., None], self._so_far(age)[:, None])
                for *_, rate, age in self._hazards
            ),
            start=np.zeros((1, 1, self._ages.size)),
        )
        lost = lost + sum(ageing) * self._ages
        instant = [x for x in graph.branches if x.source == state and not x.after]
        self._instant = [(x.target, 0, moment._own(x.share)) for x in instant]
        stopping = np.maximum(np.ones((1, 1)) - sum(x[2] for x in self._instant), 0)
        self._left = [stopping[..., None] * np.exp(-lost)]  # the chance of being there, over G
        for _ in range(graph.groups - 1 if ageing else 0):
            self._left.append(self._aged(ageing[0], lost))
            if not (self._left[-1] * self._survival[:, None]).max() > NEGLIGIBLE:
                break

    def _aged(self, rate: Floats, lost: Floats) -> Floats:
        """Those who have aged once more: L(s) ∫ gain / L, by panels, for the new survival L."""
        survival = np.maximum(self._survival[:, None], 1e-300)
        gain = np.roll(rate * self._left[-1] * self._survival[:, None], 1, axis=0)
        logs = np.log(gain * self._weights / survival) + lost
        logs = logs.reshape(*logs.shape[:2], -1, NODES)
        tops = np.maximum(logs.max(axis=3, keepdims=True), -1e30)
        terms = np.exp(logs - tops)
        within = np.log(np.maximum(terms @ _shares_before(), 0)) + tops
        wholes = np.logaddexp.accumulate(np.log(terms.sum(axis=3, keepdims=True)) + tops, axis=2)
        within[:, :, 1:] = np.logaddexp(within[:, :, 1:], wholes[:, :, :-1])
        return np.minimum(np.exp(within.reshape(gain.shape) - lost), 1 / survival)

    def _factor(self, age: TimeCourse | None, ages: Floats) -> Floats:
        return np.ones_like(ages) if age is None else self._moment._own(age.function(ages))

    def _so_far(self, age: TimeCourse | None) -> Floats:
        """The integral of a course up to each age."""
        if age is None:
            return self._ages
        points, weights = gauss(np.append(0, self._ages))
        values = self._factor(age, points.reshape(1, -1)).reshape(-1, *points.shape)
        return (np.nan_to_num(values, posinf=1e100) * weights).sum(axis=2).cumsum(axis=1)

    def _sums(self, values: Floats) -> list[Floats]:
        each = [_times(left, (values * self._weights)[:, None]) for left in self._left]
        return [np.where(x[..., -1] > 1e-4 * x.sum(axis=2), np.inf, x.sum(axis=2)) for x in each]

    def totals(self, age: TimeCourse | None) -> list[Floats]:
        """The expected integral of a course over the stay."""
        return self._sums(_times(self._factor(age, self._ages), self._survival))

    def ways(self) -> list[tuple[int, int, Floats]]:
        """Each target, the groups aged through, and the chance of leaving for it then."""
        found = list(self._instant)
        for target, share, each in self._clocks:
            density = by_group([np.exp(x.logpdf(self._ages)) for x in each])[:, 0]
            density /= np.maximum(density @ self._weights.T, 1e-300)
            found += [(target, k, share * x) for k, x in enumerate(self._sums(density))]
        for target, rate, age in self._hazards:
            found += [(target, k, _times(rate, x)) for k, x in enumerate(self.totals(age))]
        return found


@functools.cache
def _shares_before() -> Floats:
    """Of each node's weight in a panel, the share that lies before each node."""
    cells = Cells(NODES, 1, 1)
    nodes, weights = cells.gauss()
    return (nodes[:, None] * (weights @ cells.lagrange(nodes[:, None] * nodes)) / weights).T
