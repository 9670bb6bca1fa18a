"""Chance in who infects whom: each week's infections depart at random from their expectation.

If each person infects a negative-binomial number of others, of size k, then μ expected infections
have a variance of about μ (1 + R / k). That is put in as a log-normal factor of mean 1 on each
week's infections. Its size takes R as 1 and μ from the counts, so it is no unknown of the fit.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.errors import option
from pdedsa.lanes.graph import Buffer, Sparse
from pdedsa.model.parameters import Block
from pdedsa.process.base import Anchor, Calendar
from pdedsa.process.daily import knots
from pdedsa.process.parts import Part
from pdedsa.tables.days import WEEK

OFFSPRING = 0.5  # k, unless it is given
LARGEST_SD = 0.6  # of a week's log factor; the counts' own noise covers the rest, and more biases R
SMALLEST_SD = 0.01  # below which a week has no factor


@dataclass(frozen=True, eq=False)
class Chance(Part):
    """`sds` has one entry for each knot of the `fitted` days. Later days have no factor."""

    sds: Floats
    fitted: int
    offspring: float

    @classmethod
    def of(cls, anchor: Anchor, calendar: Calendar, share: float, offspring: float) -> "Chance":
        assert anchor.rates is not None
        fitted = calendar.days - calendar.first
        weeks = calendar.first + WEEK * np.arange(fitted // WEEK + 1)
        reported = weeks + anchor.delay @ np.arange(len(anchor.delay))
        known = np.flatnonzero(np.isfinite(anchor.rates))
        totals = np.append(
            0, np.interp(np.arange(known[-1] + 1), known, anchor.rates[known]).cumsum()
        )
        span = min(WEEK, known[-1] + 1 - known[0])
        ends = np.clip(np.rint(reported + WEEK / 2).astype(int), known[0] + span, known[-1] + 1)
        infections = (totals[ends] - totals[ends - span] + 0.5) * WEEK / span / share
        sds = np.minimum(np.sqrt(np.log1p((1 + 1 / offspring) / infections)), LARGEST_SD)
        sds[0] = 0  # the first knot also sets the steady growth before it
        return cls(np.where(sds < SMALLEST_SD, 0, sds), fitted, offspring)

    def blocks(self) -> list[Block]:
        return [Block("chance", size=int(np.count_nonzero(self.sds)))]

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        if not self.sds.any():
            return daily
        _, days, which, shares = knots.basis(self.fitted).matrix
        shares, columns = shares * self.sds[which], np.cumsum(self.sds > 0) - 1
        kept, shape = shares != 0, (len(daily), len(values["chance"]))
        matrix = Sparse(shape, days[kept], columns[which[kept]], shares[kept])
        return daily + values["chance"].linear(
            matrix, -0.5 * np.bincount(days, shares**2, len(daily))
        )

    def assumptions(self) -> list[str]:
        return [
            "Each person infects a negative-binomial number of others, with a dispersion of "
            f"k = {self.offspring:g} ({option('offspring')}). R is the mean of that number, so "
            "few cases leave it uncertain."
        ]
