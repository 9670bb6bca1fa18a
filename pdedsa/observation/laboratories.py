"""A level of its own for each laboratory or method that measured a concentration."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.data import Cases, Measurements
from pdedsa.lanes.graph import Buffer, Sparse
from pdedsa.model.parameters import Block, Values
from pdedsa.process.parts import Part

LEVEL_SD = 1.5  # of the log of one laboratory's level over another's


@dataclass(frozen=True, eq=False)
class Laboratories(Part):
    """From each of the `dates` on, the method in that row of `methods` measures.

    Its columns are the earlier methods. The last one has the factor 1, and goes on in a forecast.
    """

    dates: Dates
    methods: Floats

    @classmethod
    def of(cls, data: Measurements | Cases) -> "tuple[Laboratories, ...]":
        if isinstance(data, Cases) or data.method is None:
            return ()
        if not len(others := np.setdiff1d(data.method, data.method[-1])):
            return ()
        return (cls(data.dates, 1.0 * (data.method[:, None] == others)),)

    def blocks(self) -> list[Block]:
        return [Block("laboratory_score", size=self.methods.shape[1])]

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        rows = np.maximum(np.searchsorted(self.dates, dates, side="right") - 1, 0)
        matrix = Sparse.of(LEVEL_SD * self.methods[rows])
        return daily * values["laboratory_score"].linear(matrix).exp()

    def named(self, state: Mapping[str, Floats]) -> Values:
        scores = state["laboratory_score"].reshape(-1, self.methods.shape[1]).T
        return {name: np.exp(LEVEL_SD * x) for name, x in zip(self.meanings(), scores, strict=True)}

    def meanings(self) -> Mapping[str, str]:
        firsts = self.dates[self.methods.argmax(axis=0)]
        return {f"laboratory.{day}": f"The laboratory or method of {day}" for day in firsts}

    def assumptions(self) -> list[str]:
        return [
            "Each laboratory or method has a fitted level of its own, against the latest one's. So "
            "a jump where it changes is not taken for one in infections."
        ]
