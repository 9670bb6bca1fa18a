"""The last days of a series, whose reports are still coming in."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.lanes.graph import Buffer, Sparse
from pdedsa.model.parameters import Block
from pdedsa.nowcasting.completeness import Completeness
from pdedsa.process.parts import Part
from pdedsa.tables.days import after


@dataclass(frozen=True, eq=False)
class Truncation(Part):
    """On each of these `dates`, so great a share of the final count is known.

    The logs of the shares have the error `loadings` @ z, for some standard normals z.
    """

    dates: Dates
    shares: Floats
    loadings: Floats | None = None

    @classmethod
    def of(cls, completeness: Completeness, origin: dt.date) -> tuple["Truncation", ...]:
        """One for a series that begins on `origin`, or none if it is complete."""
        if not len(days := np.flatnonzero(completeness.shares != 1)):
            return ()
        loadings = None if completeness.loadings is None else completeness.loadings[days]
        return (cls(after(np.datetime64(origin), days), completeness.shares[days], loadings),)

    def blocks(self) -> list[Block]:
        size = 0 if self.loadings is None else self.loadings.shape[1]
        return [Block("completeness_score", size=size)]

    def on(self, dates: Dates) -> Floats:
        return np.exp((dates[:, None] == self.dates) @ np.log(self.shares))

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        whole = int(np.searchsorted(dates, self.dates[0]))
        last, shares = daily[whole:], self.on(dates[whole:])
        if not len(last):
            return daily
        if self.loadings is None or not self.loadings.size:
            return daily[:whole].join(last * shares)
        matrix = Sparse.of((dates[whole:, None] == self.dates) @ self.loadings)
        errors = values["completeness_score"].linear(matrix, np.log(shares))
        return daily[:whole].join(last * errors.exp())
