"""A part is one step from a daily series to another, such as a delay or a covariate's effect."""

import datetime
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.lanes.graph import Buffer
from pdedsa.model.parameters import Block, Values
from pdedsa.process.saveable import Saved

Stage = Literal["transmission", "share", "reporting"]


class Part(Saved):
    """Its unknowns are `blocks`. `values` turns those into the state, which `apply` reads."""

    evens_out: ClassVar[bool] = False  # whether it only moves counts within a week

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

    def relative_share(self, state: Mapping[str, Floats], dates: Dates) -> Floats:
        """The share of infections that it counts on each date, over that after its last change."""
        return np.ones(len(dates))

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


class Term(NamedTuple):
    """Dates or a table that were stated beside the model, and what makes a `Part` of them.

    On "transmission", `part(stated, process)` adds to the log transmission of a daily process.
    Otherwise `part(stated, days, spacing)` is given the fitted days, and multiplies counts. On the
    "share" it is in the first signal's trend, and on "reporting" it follows each signal's weekdays.
    """

    name: str
    stated: Any
    acts_on: Stage
    part: Callable[..., Part]

    @property
    def is_dates(self) -> bool:
        return isinstance(self.stated, tuple)

    def known_on(self, date: Any) -> "Term":
        return self if self.is_dates else self._replace(stated=self.stated.known_on(date))

    def with_dates_in(self, after: datetime.date, last: datetime.date) -> "Term":
        if not self.is_dates:
            return self
        return self._replace(stated=tuple(day for day in self.stated if after < day <= last))
