"""Exact simulation of a `Compartments`, and what it gives."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pdedsa.individuals.rules import NOBODY, Arrival, Ran, Rules, whole_numbers
from pdedsa.limits import whole_number
from pdedsa.model.compartments import Compartments
from pdedsa.model.graph import Graph
from pdedsa.parallel import generator
from pdedsa.solvers.counts import StateCounts

if TYPE_CHECKING:
    import pandas as pd


def people_at_start(graph: Graph) -> np.ndarray:
    """Of shape (groups, draws, states)."""
    shape = (graph.groups, graph.draws, 1)
    return np.concatenate([np.broadcast_to(x, shape) for x in graph.start], axis=2)


class CompartmentSimulator:
    """One model's tables, made once for any number of runs. A `population` resizes the model."""

    def __init__(self, model: Compartments, days: int, population: int | None) -> None:
        graph = model._graph
        if population is not None:
            graph = graph.resized(population / people_at_start(graph).sum())
        self._rules, self._start = Rules(graph, days), people_at_start(graph)[:, 0]

    def run(self, seed: int, run: int, lists: bool = True) -> Ran:
        rng = generator(seed, run)
        people = whole_numbers(self._start.flat, rng).reshape(self._start.shape)
        arrivals = [Arrival(k, g, int(n)) for (g, k), n in np.ndenumerate(people)]
        return self._rules.run(arrivals, rng, lists)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CompartmentRuns(StateCounts):
    """The people in each state at days 0 to N, and the entries into it since day 0.

    `runs["I"]` and `runs["into.I"]` are the whole population's. Each has the shape (N + 1,) for one
    run, and (runs, N + 1) for several.

    Attributes:
        seed: repeats it exactly.

    >>> sir = pdedsa.Compartments({"S": 990, "I": 10, "R": 0}).infect("S", "I", {"I": 0.5})
    >>> outbreak = pdedsa.simulate(sir.move("I", "R", rate=0.25), 60, seed=1)
    >>> bool(len(outbreak.line_list()) == outbreak["into.I"][-1] + outbreak["into.R"][-1])
    True
    """

    seed: int
    _run: Callable[[int], Ran]
    _moves: np.ndarray | None = None  # of the only run
    _group: int | None = None  # of which this is the part

    def line_list(self, run: int = 0) -> "pd.DataFrame":
        """A row for each move, in the order of time: `person`, `day`, `from`, `to` and any `group`.

        People are numbered from 1, by group and state at day 0, and then as they are born. A birth
        has no `from`, and whoever ages into a group is listed under it, with `to` equal to `from`.
        Of several runs, the one asked for is simulated again.
        """
        import pandas as pd

        return pd.DataFrame(self._listed(run))

    def _listed(self, run: int) -> dict[str, Any]:
        run = whole_number("run", run, 0, len(self._counts) - 1)
        moves = self._run(run).moves if self._moves is None else self._moves
        if self._group is not None:
            moves = moves[moves["group"] == self._group]
        names = np.empty(len(self.states) + 1, dtype=object)
        names[:NOBODY] = self.states
        found = {"person": moves["person"].astype(np.int64) + 1, "day": moves["time"].copy()}
        found |= {"from": names[moves["source"]], "to": names[moves["target"]]}
        if self.groups:
            found["group"] = np.array(self.groups, dtype=object)[moves["group"]]
        return found

    def _of_group(self, g: int) -> Any:
        return dataclasses.replace(super()._of_group(g), _group=g)

    def __len__(self) -> int:
        return len(self._counts)

    def __repr__(self) -> str:
        runs, moves = len(self._counts), self._counts[:, :, len(self.states) :, -1].sum(axis=(1, 2))
        what = f"{runs:,} runs" if self._has_runs else "Run"
        each = " on average" * self._has_runs
        return (
            f"<{what} of {', '.join(self.states)} to day {self.day[-1]}: "
            f"{moves.mean():,.0f} moves{each}; seed {self.seed}>"
        )
