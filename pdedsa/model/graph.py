"""A graph of states with every number known: what the solver and the simulator take.

`Compartments` states one, and a `Model` with extensions is translated into one. States are known by
their indices. An array has the axes (1 or groups, 1 or draws, 1), and the last broadcasts against
times. A function takes times of shape (1 or draws, times), and gives those three axes.
"""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.model.durations import Duration, Gamma, Weibull

Function = Callable[[Floats], Floats]
SEARCH = 4999  # times at which a rate that is wrong is tried again
ONE, NONE = np.ones((1, 1, 1)), np.zeros((1, 1, 1))


def no_joints(_days: int) -> Sequence[Any]:
    return ()


@dataclass(frozen=True, eq=False)
class TimeCourse:
    """A factor that depends on the time, or on the time in a state.

    Attributes:
        place: how a message names it.
        joints: the times up to a last day at which it may jump or bend, but for whole days.
        spacing: the whole days on which it may do so are multiples of this. 0 is for none.
        durations: those whose densities it is as rough as.
        surviving: of an age, its product with the state's survival, where that is better known.
            That product then fades as the first of the `durations` does.
        covers: refuses a last day beyond its table.
    """

    function: Function
    place: str
    joints: Callable[[int], Sequence[Any]] = no_joints
    spacing: int = 0
    durations: tuple[Duration, ...] = ()
    surviving: Function | None = None
    covers: Callable[[int], object] = no_joints

    def __call__(self, t: Floats, days: float = np.inf) -> Floats:
        """Its values, which up to `days` must be finite and not negative."""
        values = self.function(t)
        if values.min() >= 0 and values.max() < np.inf:
            return values
        wrong = ~((values >= 0) & (values < np.inf)) & (t <= days)
        if wrong.any():
            at = np.unravel_index(wrong.argmax(), wrong.shape)
            if t.size != SEARCH:  # find where it begins
                self(np.linspace(0, np.broadcast_to(t, wrong.shape)[at], SEARCH + 1)[None, 1:])
            fault = "negative" if values[at] < 0 else "not a finite number"
            when = np.broadcast_to(t, wrong.shape)[at]
            raise InputError(f"{self.place} is {fault} after {when:.3g} days, and a rate can't be.")
        return values


class FlowRate(NamedTuple):
    """A number, times any course in time, times any in the time spent in the state."""

    scale: Floats
    time: TimeCourse | None = None
    age: TimeCourse | None = None


@dataclass(frozen=True, eq=False)
class Pressure:
    """A force of infection: Σ_h contacts[g, h] Σ_sources ∫ rate · y_h ds / N_h.

    Attributes:
        contacts: of shape (1 or draws, groups, groups).
        per: N, or the states whose people it is.
    """

    sources: tuple[tuple[int, FlowRate], ...]
    contacts: Floats
    per: Floats | tuple[int, ...]


class Branch(NamedTuple):
    """A move by the clock, which this share of those who enter would take.

    Attributes:
        after: a duration, or one for each group, whose numbers are columns of draws; none for 0.
        keeps_age: whether the target's clock runs from the entry into the source. Whoever would
            have left the target already stays.
    """

    source: int
    target: int
    share: Floats
    after: tuple[Duration, ...]
    keeps_age: bool = False


class Hazard(NamedTuple):
    """A move at a rate, times any force.

    Attributes:
        targets: the states that it leads to, with their shares.
        copy: a state that a copy of each person enters, to spread infection whatever they do.
        ages: whether it leads to the same state of the next group, and keeps the time in it.
        is_from_outside: whether it is an infection, though it has no force.
    """

    source: int
    targets: tuple[tuple[int, Floats], ...]
    rate: FlowRate
    force: Pressure | None = None
    copy: int | None = None
    ages: bool = False
    is_from_outside: bool = False

    @property
    def infects(self) -> bool:
        return self.force is not None or self.is_from_outside


class Quota(NamedTuple):
    """So many people a day, from some states in proportion to their people; or from none, born."""

    sources: tuple[int, ...]
    target: int
    rate: FlowRate


class Earlier(NamedTuple):
    """People who entered a state before day 0.

    Attributes:
        entries: a day, by the time until day 0. Only the state's clocks have thinned them since.
        oldest: the greatest such time.
        people: those of them who are still there.
        depth: the log of the survival beside which the tails of the state's kernels must be small.
    """

    entries: TimeCourse
    oldest: float
    people: Floats
    depth: float = 0.0


@dataclass(frozen=True, eq=False)
class Graph:
    """`start` has the people who enter each state at day 0."""

    states: tuple[str, ...]
    groups: int
    draws: int
    start: tuple[Floats, ...]
    branches: tuple[Branch, ...] = ()
    hazards: tuple[Hazard, ...] = ()
    quotas: tuple[Quota, ...] = ()
    earlier: dict[int, Earlier] = field(default_factory=dict)

    def people(self, state: int) -> Floats:
        """All who are in a state at day 0."""
        fresh = self.start[state]
        return fresh + self.earlier[state].people if state in self.earlier else fresh

    @property
    def forces(self) -> list[Pressure]:
        return list(dict.fromkeys(x.force for x in self.hazards if x.force))

    def clocks(self, state: int) -> list[Branch]:
        """A state's branches that take time. Their shares are of those who don't leave at once."""
        own = [x for x in self.branches if x.source == state]
        timed = [x for x in own if x.after]
        if len(timed) == len(own):
            return timed
        staying = np.maximum(1 - sum(x.share for x in own if not x.after), 1e-300)
        return [x._replace(share=np.minimum(x.share / staying, 1)) for x in timed]

    def staying(self, state: int) -> Floats:
        """The share of those who stop in a state whom no clock would ever move."""
        clocks = self.clocks(state)
        if not clocks or clocks[0].share is ONE:
            return NONE if clocks else ONE
        left = ONE - sum(x.share for x in clocks)
        return np.where(left > 1e-12, left, 0.0)

    def is_memoryless(self, state: int) -> bool:
        """Whether its clocks are the same whatever time has been spent in it."""
        clocks = self.clocks(state)
        if len(clocks) != 1:
            return not clocks
        shapes = [x.shape if isinstance(x, Gamma | Weibull) else 0 for x in clocks[0].after]
        return not self.staying(state).any() and all(np.all(x == 1) for x in shapes)

    def survival(self, state: int, s: Floats) -> Floats:
        """G(s): the chance that the clocks have not yet moved a person."""
        total = self.staying(state) + 0 * s
        for branch in self.clocks(state):
            total = total + branch.share * by_group(
                [np.exp(x.log_survival(s)) for x in branch.after]
            )
        return total

    def edges(self, infections: bool = True) -> list[tuple[int, int]]:
        """The pairs of states between which people move, within a group."""
        pairs = [(x.source, x.target) for x in self.branches]
        pairs += [(source, x.target) for x in self.quotas for source in x.sources]
        for x in self.hazards:
            if not x.ages and (infections or not x.infects):
                pairs += [(x.source, target) for target, _ in x.targets]
                pairs += [] if x.copy is None else [(x.source, x.copy)]
        return pairs

    def leading_to(self, states: set[int], infections: bool = True) -> set[int]:
        """These states, and those from which people may reach them."""
        edges, found = self.edges(infections), set(states)
        while more := {source for source, target in edges if target in found} - found:
            found |= more
        return found

    @property
    def infected(self) -> set[int]:
        """The states from which people may become infectious without being infected again."""
        sources = {state for force in self.forces for state, _ in force.sources}
        return self.leading_to(sources, infections=False)

    def resized(self, factor: float) -> "Graph":
        """The same epidemic among so many times as many people."""
        forces = {
            x: x if isinstance(x.per, tuple) else dataclasses.replace(x, per=x.per * factor)
            for x in self.forces
        }
        return dataclasses.replace(
            self,
            start=tuple(x * factor for x in self.start),
            hazards=tuple(x._replace(force=x.force and forces[x.force]) for x in self.hazards),
            quotas=tuple(
                x._replace(rate=x.rate._replace(scale=x.rate.scale * factor)) for x in self.quotas
            ),
        )


def by_group(each: Sequence[Any]) -> Floats:
    """With the three axes, from a number or an array of (1 or draws, times) for each group."""
    if len(each) == 1:
        return np.array(each[0], dtype=float, ndmin=3, copy=None)
    return np.stack(np.broadcast_arrays(*(np.array(x, dtype=float, ndmin=2) for x in each)))
