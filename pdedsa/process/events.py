"""An event is something that may have happened to transmission or to reporting."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.lanes.graph import Buffer, Sparse
from pdedsa.model import Normal
from pdedsa.model.parameters import Block
from pdedsa.process.parts import Part

Target = Literal["transmission", "infections", "reporting", "truncation"]
SIZE_SD = 0.35  # of an event's size, since a fit may know other causes of what it explains
ABSENT = 0.01  # the `scale` of one that is as good as absent


@dataclass(frozen=True, eq=False)
class Event(Part):
    """On its `dates` the log of a factor is `logs` × its size + `loadings` @ z.

    Its size is about 1, and z is standard normal, both times its `scale`. In a draw in which it did
    not happen, both are 0.

    A factor on "transmission" stays at its last value. One on "infections" enters the renewal
    equation too, but is no part of R. The others multiply a signal's expected counts.
    """

    name: str
    acts_on: Target
    dates: Dates
    logs: Floats
    loadings: Floats
    scale: float = 1.0

    @property
    def size(self) -> str:
        """The name of that unknown."""
        return f"{self.name}_size"

    def blocks(self) -> list[Block]:
        return [
            Block(self.size, Normal(self.scale, SIZE_SD * self.scale)),
            Block(self.name, Normal(0, self.scale), self.loadings.shape[1]),
        ]

    def places(self, dates: Dates) -> Sparse:
        """From its own dates to these."""
        own = (dates - self.dates[0]).astype(np.int64)
        if self.acts_on == "transmission":
            own = np.minimum(own, len(self.dates) - 1)
        days = np.flatnonzero((own >= 0) & (own < len(self.dates)))
        return Sparse((len(dates), len(self.dates)), days, own[days], np.ones(len(days)))

    def usual(self, dates: Dates) -> Floats:
        """Its factor on each date, before any fit."""
        _, days, own, _ = self.places(dates)
        return np.exp(np.bincount(days, self.logs[own], len(dates)))

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        logs = values[self.size].linear(Sparse.of(self.logs[:, None]))
        logs = logs + values[self.name].linear(Sparse.of(self.loadings))
        if self.is_real:
            return daily + logs.linear(self.places(dates))
        return daily * logs.linear(self.places(dates)).exp()

    @property
    def is_real(self) -> bool:
        """Whether it is part of the epidemic, and so adds to a series of logs."""
        return self.acts_on in ("transmission", "infections")
