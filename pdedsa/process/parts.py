"""A part is one step from a daily series to another, such as a delay or a covariate's effect."""

from collections.abc import Mapping

from pdedsa._typing import Dates, Floats
from pdedsa.lanes.graph import Buffer
from pdedsa.model.parameters import Block, Values
from pdedsa.process.codec import Saved


class Part(Saved):
    """Its unknowns are `blocks`. `values` turns those into the state, which `apply` reads."""

    @property
    def lookback(self) -> int:
        """The days by which `apply` shortens a series."""
        return 0

    def blocks(self) -> list[Block]:
        return []

    def values(self, latent: Mapping[str, Buffer]) -> dict[str, Buffer]:
        """By default, the state is the coordinates."""
        return {block.name: latent[block.name] for block in self.blocks() if block.width}

    def inputs(self, state: Mapping[str, Floats]) -> Values:
        """What `apply` reads that no stage can give, by its whole name, from a Model's draws."""
        return {}

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        """`dates` are those of `daily`. In a forecast they run past the data."""
        raise NotImplementedError

    def named(self, state: Mapping[str, Floats]) -> Values:
        """The parameters that a reader is shown."""
        return {}

    def meanings(self) -> Mapping[str, str]:
        """In plain words, the parameters of `named` that are factors on its series."""
        return {}

    def marks(self, dates: Dates) -> Mapping[str, Dates]:
        """Those of the `dates` that a chart should mark, by kind: "holiday" or "change"."""
        return {}

    def assumptions(self) -> list[str]:
        return []

    def warnings(self, state: Mapping[str, Floats]) -> list[str]:
        return []
