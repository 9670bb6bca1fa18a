"""The solution of a `Compartments`, or of a batch of its draws."""

import math
import weakref
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.limits import require_memory
from pdedsa.model import Batch
from pdedsa.model.compartments import CompartmentBatch, Compartments
from pdedsa.model.graph import Graph
from pdedsa.solvers.counts import StateCounts
from pdedsa.solvers.graph.cells import Cells
from pdedsa.solvers.graph.layout import Layout, Wanted
from pdedsa.solvers.graph.refining import FEW, GraphEquations, refine
from pdedsa.solvers.graph.reproduction import alternates, basic_number, reproduction_numbers

ROUNDING = 1e-9  # of a group's largest state: a curve that stays below it is held to that size only
_LAYOUTS: "weakref.WeakKeyDictionary[Graph, Layout]" = weakref.WeakKeyDictionary()

TOO_FAST = 100.0  # a day: a slower rate is not why a solution fails


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CompartmentSolution(StateCounts):
    """The people in each state at days 0 to N, and the entries into it since day 0.

    `solution["I"]` and `solution["into.I"]` are the whole population's. Each has the shape (N + 1,)
    for a model, and (draws, N + 1) for a batch.

    Attributes:
        model: the Compartments or the batch that was solved.
        error: each draw's estimated error: the largest in any curve, over that curve's peak.
        converged: whether each draw met its tolerance.
        steps: the time steps taken for each draw.

    >>> sir = pdedsa.Compartments({"S": 990, "I": 10, "R": 0}).infect("S", "I", {"I": 0.5})
    >>> solution = pdedsa.solve(sir.move("I", "R", rate=0.25), 60)
    >>> solution["I"][[0, 20, 60]].round(), solution.reproduction[[0, 20, 60]].round(2)
    (array([ 10., 150.,   1.]), array([1.98, 0.82, 0.4 ]))
    """

    model: Compartments | CompartmentBatch
    error: float | Floats
    converged: bool | Bools
    steps: int | Ints
    _whole: Floats  # of every group, with the people at risk where that depends on their age

    @cached_property
    def reproduction(self) -> Floats:
        """R(t): R0 with the people and the rates of each day. It is the whole epidemic's."""
        graph, size = self.model._graph, len(self.states)
        exposed = {key: self._whole[:, :, 2 * size + k] for k, key in enumerate(_exposed(graph))}
        found = reproduction_numbers(graph, self._whole[:, :, :size], exposed)
        return found if self._has_runs else found[0]

    @property
    def R0(self) -> float | Floats:
        """The spectral radius of the next-generation matrix at day 0, for each draw."""
        found = basic_number(self.model._graph)
        return found if self._has_runs else found.item()

    @property
    def _remarks(self) -> list[str]:
        graph, R0 = self.model._graph, self.R0
        squared = f", and {R0**2:.4g} from person to person by way of the other host"
        return [f"R0 is {R0:.4g}{squared * alternates(graph)}."] * bool(graph.forces)

    def __repr__(self) -> str:
        start = f"<Solution of {', '.join(self.states)} to day {self.day[-1]}: "
        if self._has_runs:
            return f"{start}{len(self._counts)} draws, {np.sum(self.converged)} converged>"
        return f"{start}error {self.error:.0e}>"


def _exposed(graph: Graph) -> tuple[Any, ...]:
    pairs = ((x.source, x.rate.age) for x in graph.hazards if x.force and x.rate.age)
    return tuple(dict.fromkeys(pairs))


class _CompartmentEquations(GraphEquations):
    def __init__(self, graph: Graph, days: int, rtol: float) -> None:
        if (layout := _LAYOUTS.get(graph)) is None:
            layout = _LAYOUTS[graph] = Layout(graph, _exposed(graph))
        super().__init__(graph, layout, days, rtol, 1)

    def curves(self, cells: Cells) -> Floats:
        found, size = self.march(cells), 2 * len(self.graph.states)
        for k, (state, age) in enumerate(self.layout.shown, size):
            assert age is not None
            opening = self.tables.opening(Wanted("excess_surviving", state, age))
            found[:, :, k, 0] = opening[..., 0].T
            people = found[:, :, state]
            found[:, :, k] += self.tables.settled(state, age).swapaxes(0, 1) * people
        return found

    def floors(self, curves: Floats) -> Floats:
        largest = curves[:, :, : len(self.graph.states), :: self.days].max(axis=(2, 3))
        return ROUNDING * largest[..., None] + 1e-300


def solve_compartments(source: Any, days: int, rtol: float) -> CompartmentSolution:
    """Nothing is warned of."""
    is_batch = isinstance(source, Batch)
    model, count = (source.model, len(source)) if is_batch else (source, 1)
    size = (len(model.groups) or 1) * 2 * len(model.states) * (days + 1)
    require_memory(8.0 * size * (count + 4 * min(count, FEW)), f"{count:,} draws of {days:,} days")

    def equations_of(rows: slice | Ints) -> GraphEquations:
        is_whole = count == 1 or (isinstance(rows, slice) and rows == slice(0, count))
        return _CompartmentEquations((source if is_whole else source[rows])._graph, days, rtol)

    error, steps, whole = np.empty(count), np.empty(count, dtype=np.intp), np.empty((0, 0, 0, 0))
    for rows, _, curves, error[rows], steps[rows] in refine(equations_of, count, size, rtol):
        if not rows.start:
            whole = curves if len(curves) == count else np.empty((count, *curves.shape[1:]))
        if whole is not curves:
            whole[rows] = curves
    return CompartmentSolution(
        states=model.states,
        groups=model.groups,
        start_date=model.start_date,
        _counts=whole[:, :, : 2 * len(model.states)],
        _has_runs=is_batch,
        model=source if is_batch else model._copy(),
        error=error if is_batch else error.item(),
        converged=error <= rtol if is_batch else error.item() <= rtol,
        steps=steps if is_batch else steps.item(),
        _whole=whole,
    )


def fastest(graph: Graph, days: int) -> str | None:
    """A sentence on the fastest of the rates that change, if it is enough to defeat the solver."""
    rates = [x.rate for x in graph.hazards]
    rates += [rate for x in graph.hazards if x.force for _, rate in x.force.sources]
    times, most, said = (np.arange(8 * days)[None] + 0.5) / 8, TOO_FAST, None
    for scale, *courses in rates:
        if changing := [x for x in courses if x is not None]:
            size = np.max(scale * math.prod(x(times).max(-1, keepdims=True) for x in changing))
            if size > most:
                most, said = size, f"{changing[0].place} reaches about {size:.2g} a day."
    return said and f"{said} Make it slower, or give a move at once after = 0."
