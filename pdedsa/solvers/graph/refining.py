"""Solves on finer and finer cells, until two solutions agree."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pdedsa import lanes
from pdedsa._typing import Floats, Ints
from pdedsa.model.graph import Graph
from pdedsa.solvers.graph.cells import NODES, Cells, refinement, rule
from pdedsa.solvers.graph.layout import Layout
from pdedsa.solvers.graph.tables import Tables

KERNEL = "pdedsa.solvers.graph._march"
# The error of the finer of two solutions is under this times their difference. Where its cells are
# halves of the other's, and nothing jumps within them, the difference itself is enough.
SAFETY = 2.0
LOOSE = 1e-3  # a tolerance that long cells may meet even if there are jumps within them
FINE = 1e-5  # one below which they seldom do, even between the jumps
TAIL_SHARE = 1e-3  # of rtol: how much of a kernel may be cut off, in a run of 100 days
ROUND_SHARE = 1e-2  # and how much a cell's last round may change
FEW = 16  # draws, for which it is worth going on to far shorter cells
MOST_WORK = 3e8  # for FEW draws, in pairs of cells that kernels join; for more, a sixteenth of it
PAIRS_A_CELL = 40  # what a state's cell costs, in those
MOST_PER_DAY = 1024
NUMBERS_AT_ONCE = 1_000_000  # in the curves of the draws that are solved together


class GraphEquations:
    """Some draws of a graph, for a run to `days` with `per_day` records a day.

    A subclass makes the `curves` whose error is controlled: (draws, groups, curves, times).
    """

    def __init__(self, graph: Graph, layout: Layout, days: int, rtol: float, per_day: int) -> None:
        self.graph, self.layout, self.days, self.per_day = graph, layout, days, per_day
        self._share = rtol / max(days / 100, 1)
        self.tables = Tables(graph, days, TAIL_SHARE * self._share)
        self._last: tuple[Cells, Floats] | None = None  # the forces of the last solution

    def curves(self, cells: Cells) -> Floats:
        raise NotImplementedError

    def floors(self, curves: Floats) -> Floats:
        """A curve that should be 0 is rounding, so its peak counts as this at least."""
        raise NotImplementedError

    def march(self, cells: Cells) -> Floats:
        """The people in each state, their entries and the sums that are shown, as the kernel's."""
        graph, layout, ticks = self.graph, self.layout, cells.days * self.per_day
        each, every = max(ticks // cells.parts, 1), max(cells.parts // ticks, 1)
        count = cells.count(self.days)
        curves = 2 * len(graph.states) + len(layout.shown)
        out = np.empty((graph.draws, graph.groups, curves, count // every * each + NODES + 1))
        shape = (*out.shape[:2], layout.forces)
        with np.errstate(all="ignore"):
            if self._last is None or not layout.forces:
                trails = np.full((*shape, count * NODES), np.nan)
            else:
                rows = self._last[1].reshape(-1, NODES)
                trails = (rows @ refinement(self._last[0], cells)).reshape(*shape, -1)
            self._last = cells, trails
            tables = [self.tables.of(wanted, cells) for wanted in layout.wanted]
        lanes.load(KERNEL).solve(
            *(layout.indices, layout.numbers, tables, rule(cells, each), cells.p, cells.width),
            *(count, each, every, max(ROUND_SHARE * self._share, 1e-15), TAIL_SHARE * self._share),
            *(trails, out),
        )
        return out[..., : self.days * self.per_day + 1]

    def differences(self, coarse: Floats, fine: Floats) -> Floats:
        """Each draw's largest in any curve, over that curve's peak."""
        found = np.empty(len(fine))
        lanes.load(KERNEL).differences(coarse, fine, self.floors(fine), found)
        return found

    def work(self, cells: Cells) -> float:
        count, graph = cells.count(self.days), self.graph
        pairs = min(self.tables.longest, 150 + self.days / 20) / cells.width
        cohorts = 30 * any(x.kind in ("excess", "to_next_group") for x in self.layout.wanted)
        return count * graph.groups * (PAIRS_A_CELL * len(graph.states) + pairs * (1 + cohorts))

    @functools.cached_property
    def spacing(self) -> int:
        """The whole days on which anything may jump are multiples of this."""
        return math.gcd(*(x.of.spacing for x in self.layout.wanted if x.kind == "time"))


class Refined(NamedTuple):
    """Some draws' curves, with each one's error and steps. One that no cells solve is NaN."""

    rows: slice
    equations: GraphEquations
    curves: Floats
    error: Floats
    steps: Ints


def refine(
    equations_of: Callable[[slice | Ints], GraphEquations], count: int, size: int, rtol: float
) -> Iterator[Refined]:
    """`count` draws, whose curves hold `size` numbers each, a few at a time."""
    most = MOST_WORK / (1 if count <= FEW else 16)
    at_once = max(NUMBERS_AT_ONCE // size, FEW)
    for first in range(0, count, at_once):
        rows = slice(first, min(first + at_once, count))
        equations = equations_of(rows)
        ladder = _ladder(equations, rtol, most)
        best = equations.curves(before := next(ladder))
        error, steps = np.full(len(best), np.inf), np.full(len(best), before.count(equations.days))
        missed, is_whole = np.arange(len(best)), True
        last = error.copy()
        for cells in ladder:
            earlier = last.copy()
            is_halved = before.p == cells.p and not (
                equations.spacing % before.days or before.is_daily
            )
            # While most draws go on and cells are long, it is quicker to keep their tables.
            is_long = cells.parts == equations.per_day or len(best) == 1
            is_whole = is_whole and is_long and 2 * len(missed) > len(best)
            if is_whole:
                best, coarse, missed = equations.curves(cells), best, np.arange(len(best))
                error = equations.differences(coarse, best)
            else:
                for some in np.array_split(missed, math.ceil(len(missed) * cells.parts / at_once)):
                    if len(some):
                        own = equations_of(first + some)
                        finer = own.curves(cells)
                        error[some], best[some] = own.differences(best[some], finer), finer
            if not is_halved:
                error[missed] *= SAFETY
            last[missed] = error[missed]
            if equations.tables.has_pulses:  # two solutions that both blur one may agree by chance
                error[missed] = np.maximum(last, earlier / 4)[missed]
            steps[missed] += cells.count(equations.days)
            if not len(missed := np.flatnonzero(error > rtol)):
                break
            before = cells
        yield Refined(rows, equations, best, error, steps)


def _ladder(equations: GraphEquations, rtol: float, most: float) -> Iterator[Cells]:
    """Long cells between the jumps, or else few nodes; and then shorter and shorter cells."""
    per_day, spacing = equations.per_day, equations.spacing
    days = max(x for x in range(1, NODES + 1) if spacing % x == 0)
    if per_day > 1 or (spacing and rtol < FINE):
        days = 1
    elif days == 1 and rtol >= LOOSE:
        yield from (Cells(NODES, x, 1) for x in (8, 4))
    lengths = [days // x for x in (1, 2, 4) if days % x == 0 and days > x]
    yield from [Cells(6, days, 1)] * (len(lengths) == 1)
    yield from (Cells(NODES, x, 1) for x in lengths if x < NODES or rtol >= 1e-7)
    if spacing or per_day > 1:
        few = [Cells(3, 1, per_day)] * (rtol >= LOOSE) + [Cells(4, 1, per_day)]
        if per_day == days == 1 and equations.layout.takes_daily_cells:
            few = [Cells(NODES, x, 1, is_daily=True) for x in (4, 2)]
            few = few if 10 * FINE <= rtol < LOOSE else few[1:]
        # A sum that is shown is read off its polynomial, which takes more nodes than people do.
        yield from few * (rtol >= (FINE if equations.layout.shown else FINE / 100))
        yield Cells(6, 1, per_day)
    cells = Cells(NODES, 1, per_day)
    while cells.parts <= 2 * per_day or (
        cells.parts <= MOST_PER_DAY and equations.work(cells) < most
    ):
        yield cells
        cells = Cells(NODES, 1, 2 * cells.parts)
