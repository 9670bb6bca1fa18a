"""The functions in a graph, on cells: what a `Layout` wants, for a run of so many days."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model import Duration
from pdedsa.model.graph import Branch, Graph, Pressure, TimeCourse, by_group
from pdedsa.solvers.graph.cells import NODES, Cells, Function, Panels, node_times
from pdedsa.solvers.graph.layout import Wanted
from pdedsa.solvers.graph.roughness import density_moments, reach, rough_moments

LULL_TAIL = -100.0  # the log of what may be cut off a kernel whose tail may carry the next wave
FUNCTION_DEPTH = 12  # of the graded panels, for a user's function that may be a power of age
MANY_JOINTS = 16
SPARE_DAYS = NODES + 1  # the last cell may end after the last day

Kernel = tuple[Floats, Any]  # its moments on panels, and its mass beyond them


class Tables:
    """Each has the axes (1 or groups, 1 or draws, length). `tail` of a kernel may be cut off."""

    def __init__(self, graph: Graph, days: int, tail: float) -> None:
        self._graph, self._days, self._tail = graph, days, tail
        self._made: dict[Any, Any] = {}

    def of(self, wanted: Wanted, cells: Cells) -> Floats:
        kind, state, of = wanted
        if kind == "time":
            return self._time(of, cells)
        if kind == "contacts":
            return self._contacts(of)
        if kind == "settled":
            return np.ascontiguousarray(self._settling(state, of)[0])
        if kind == "earlier":
            return self._earlier(state, cells)
        moments, beyond = self._on_panels(wanted, cells.panels)
        own = cells.gathered(moments, 2 * cells.p)
        # The entries of a cell are spread over it, so the last ages reach one lag further.
        table = np.zeros((*own.shape[:2], own.shape[2] + 2, own.shape[3]))
        table[:, :, :-2], table[:, :, -1, :1] = own, beyond
        return table.reshape(*own.shape[:2], -1)

    def settled(self, state: int, age: TimeCourse) -> Floats:
        """The part of a factor on a hazard that is taken as the same at every age."""
        return self._settling(state, age)[0]

    def opening(self, wanted: Wanted) -> Floats:
        """The sum under a kernel at day 0."""
        kind, state, age = wanted
        fresh, total = self._graph.start[state], 0.0
        if fresh.any():
            at_entry = age.function(np.zeros((1, 1)))
            total = fresh * (
                at_entry if kind == "spreading" else at_entry - self.settled(state, age)
            )
        if state not in self._graph.earlier:
            return total + 0 * fresh
        panels = next(key[-1] for key in reversed(self._made) if key[0] == kind)
        kernel, entries = self._on_panels(wanted, panels)[0], self._entries(state, panels)
        count = min(kernel.shape[2], entries.shape[2])
        each = (kernel[:, :, :count] * entries[:, :, :count]) @ (2.0 * np.arange(panels.size) + 1)
        return total + each.sum(axis=2, keepdims=True) / panels.per_day

    @property
    def has_pulses(self) -> bool:
        """Whether a rate so far has had many joints, some of them close together."""
        each = (x for key, x in self._made.items() if key[0] == "joints" and len(x) > MANY_JOINTS)
        return any(np.diff(np.sort(x)).min() < 0.01 for x in each if not any(map(np.ndim, x)))

    @property
    def longest(self) -> float:
        """The days that the longest kernel so far reaches, times how many there are."""
        made = [(key[-1], x) for key, x in self._made.items() if isinstance(x, tuple)]
        days = [x[0].shape[2] / panels.per_day for panels, x in made if isinstance(panels, Panels)]
        return max(days, default=0.0)

    def _once(self, key: tuple[Any, ...], make: Callable[[], Any]) -> Any:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def _on_panels(self, wanted: Wanted, panels: Panels) -> Kernel:
        kind, state, of = wanted
        if kind == "excess_surviving" and not self._graph.clocks(state):
            self._made[kind, panels] = None
            kind = "excess"
        make = getattr(self, f"_{kind}")
        return self._once((kind, state, id(of), panels), lambda: make(state, of, panels))

    def _contacts(self, force: Pressure) -> Floats:
        return np.ascontiguousarray(force.contacts).reshape(1, len(force.contacts), -1)

    def _time(self, course: TimeCourse, cells: Cells) -> Floats:
        count, days = cells.count(self._days), self._days
        joints = self._once(
            ("joints", id(course)), lambda: course.covers(days) or course.joints(days)
        )
        length = cells.days // cells.pieces
        is_whole = not course.spacing or length == 1
        if is_whole and all(np.all(x * cells.parts % length == 0) for x in joints):
            times = node_times(cells, count)
            times = np.minimum(times, days - 1e-9) if cells.is_daily else times
            return np.ascontiguousarray(course(times, days))
        moments = self._once(
            ("time", id(course), cells.panels),
            lambda: cells.panels.moments(
                lambda t: course(np.minimum(t, days - 1e-9)), days + NODES, joints
            ),
        )
        values = cells.values(moments)[..., :count, np.minimum(np.arange(NODES), cells.p - 1)]
        return np.ascontiguousarray(values).reshape(*values.shape[:2], -1)

    def _entries(self, state: int, panels: Panels) -> Floats:
        entries, oldest, *_ = self._graph.earlier[state]
        joints = entries.joints(math.ceil(oldest))
        return self._once(
            ("entries", state, panels),
            lambda: rough_moments(panels, entries.function, oldest, entries.durations, joints),
        )

    def _earlier(self, state: int, cells: Cells) -> Floats:
        values = cells.values(self._entries(state, cells.panels))
        masses = values[..., ::-1] * (cells.gauss()[1] * cells.width)
        return masses.reshape(*masses.shape[:2], -1)

    @cached_property
    def _may_lull(self) -> set[int]:
        """The infected states, unless the epidemic can only fade once it has begun to."""
        graph = self._graph
        infections = [x for x in graph.hazards if x.force]
        exposed = {x.source for x in infections}
        is_steady = not (
            any(x.rate.time or x.rate.age or isinstance(x.force.per, tuple) for x in infections)  # type: ignore[union-attr]
            or any(rate.time for force in graph.forces for _, rate in force.sources)
            or any(b in exposed and a not in exposed for a, b in graph.edges())
            or any(x.target in exposed for x in graph.quotas)
        )
        return set() if is_steady else graph.infected

    def _limits(self, state: int) -> tuple[float, float]:
        """The log of the tail that may be cut off its kernels, and the greatest age in it."""
        log_tail = LULL_TAIL if state in self._may_lull else math.log(self._tail)
        if earlier := self._graph.earlier.get(state):
            return log_tail + earlier.depth, self._days + SPARE_DAYS + math.ceil(earlier.oldest)
        return log_tail, self._days + SPARE_DAYS

    def _clocks(self, state: int) -> list[Duration]:
        return [x for branch in self._graph.clocks(state) for x in branch.after]

    def _span(self, state: int) -> float:
        """The age beyond which hardly anyone is in the state."""
        log_tail, most = self._limits(state)
        for source, _, rate, force, *_ in self._graph.hazards:
            if source == state and rate.age and not (force or rate.time):
                daily = rate.scale * rate.age.function(np.arange(0.5, most)[None])
                lost = daily.cumsum(axis=2).min(axis=(0, 1))
                most = min(most, int(np.sum(lost < -1.2 * log_tail)) + 2)
        if self._graph.staying(state).any():
            return most
        return max(reach(x, log_tail, most) for x in self._clocks(state))

    def _density(self, state: int, branch: Branch, panels: Panels) -> Kernel:
        days = math.ceil(max(reach(x, *self._limits(state)) for x in branch.after))
        log_beyond: Any = -np.inf
        if days >= self._limits(state)[1]:
            days += -days % NODES  # so that no cell is cut short
            log_beyond = by_group([x.log_survival([[days]]) for x in branch.after])
        each = [density_moments(panels, x, days) for x in branch.after]
        moments = np.stack(np.broadcast_arrays(*each)) if len(each) > 1 else each[0][None]
        # The density of an almost fixed duration loses digits, and nobody may be left behind.
        mass = moments[..., 0].sum(axis=2, keepdims=True) / panels.per_day
        scale = np.where(mass > 1e-200, -np.expm1(log_beyond) / mass, 1)
        return moments * scale[..., None], np.exp(log_beyond)

    def _kept_density(self, state: int, branch: Branch, panels: Panels) -> Kernel:
        """G dF = d(G F) + F g ds, where G and g are the survival and density of the target."""
        [own], [[other]] = branch.after, (x.after for x in self._graph.clocks(branch.target))
        days, both = reach(own, *self._limits(state)), (own, other)
        moments = rough_moments(
            panels, lambda s: own.cdf(s) * np.exp(other.log_survival(s)), days, both, of_slope=True
        ) + rough_moments(panels, lambda s: own.cdf(s) * np.exp(other.logpdf(s)), days, both)
        return moments[None], 0.0

    def _of_course(
        self, state: int, age: TimeCourse, function: Function, days: float, panels: Panels
    ) -> Floats:
        durations: Sequence[Duration] = [*age.durations, *self._clocks(state)]
        joints = age.joints(math.ceil(days))
        if not durations and not joints:
            return panels.moments(function, days, (), FUNCTION_DEPTH)
        return rough_moments(panels, function, days, durations, joints)

    def _spreading(self, state: int, age: TimeCourse, panels: Panels) -> Kernel:
        """β G."""

        def product(s: Floats) -> Floats:
            survival = self._graph.survival(state, s)
            return np.where(
                survival > 0, age(np.where(survival.any(axis=(0, 1)), s, 0.5)) * survival, 0
            )

        function, (log_tail, most) = age.surviving or product, self._limits(state)
        days = reach(age.durations[0], log_tail, most) if age.surviving else self._span(state)
        while days < most and (function(np.array([[days]])) > math.exp(max(log_tail, -700))).any():
            days *= 1.2  # a steep β can outweigh the fall of G for a while
        moments = self._of_course(state, age, function, min(days, most) + 1, panels)
        sizes = moments[..., 0].max(axis=(0, 1))
        matters = np.flatnonzero(~(sizes <= math.exp(max(log_tail, -700)) * sizes.max()))
        return moments[:, :, : matters.max(initial=0) + 2], 0.0

    def _settling(self, state: int, age: TimeCourse) -> tuple[Floats, float]:
        """A factor's value at great ages, and the age by which it has that. It may never."""

        def find() -> tuple[Floats, float]:
            span = math.ceil(self._span(state))
            ages = np.arange(0.5, span + 1)[None]
            values = age(ages)
            moving = abs(values - values[..., -1:]) > self._tail * values.max(axis=2, keepdims=True)
            days = np.flatnonzero(moving.any(axis=(0, 1))).max(initial=0) + 2
            return (values[..., -1:], days) if days < 0.9 * span else (values[..., :1], span + 1)

        return self._once(("settling", state, id(age)), find)

    def _excess(self, state: int, age: TimeCourse, panels: Panels) -> Kernel:
        settled, days = self._settling(state, age)
        return self._of_course(state, age, lambda s: age(s) - settled, days, panels), 0.0

    def _excess_surviving(self, state: int, age: TimeCourse, panels: Panels) -> Kernel:
        settled, days = self._settling(state, age)

        def product(s: Floats) -> Floats:
            return (age(s) - settled) * self._graph.survival(state, s)

        return self._of_course(state, age, product, days, panels), 0.0

    def _to_next_group(self, state: int, _nothing: None, panels: Panels) -> Kernel:
        """A cohort is kept as if no clock had run, so it is weighed anew by the next group's."""

        def ratio(s: Floats) -> Floats:
            survival = self._graph.survival(state, s)
            return np.minimum(survival / np.maximum(np.roll(survival, -1, axis=0), 1e-290), 1e100)

        days = math.ceil(self._span(state)) + SPARE_DAYS
        return rough_moments(panels, ratio, days - days % NODES, self._clocks(state)), 0.0
