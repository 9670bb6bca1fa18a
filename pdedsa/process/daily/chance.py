"""Chance in who infects whom: each week's infections depart at random from their expectation.

If each person infects a negative-binomial number of others, of size k, then μ expected infections
have a variance of about μ (1 + R / k). That is put in as a log-normal factor of mean 1 on each
week's infections. Its size takes R as 1 and μ from the counts, so it is no unknown of the fit.

Events and the weather also move everyone's transmission from day to day, however many are infected.
The same weekly factors carry that noise, as its projection on their spline. What is quicker than
that hardly outlasts a generation, and is left to the counts' own noise.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.errors import option
from pdedsa.lanes.graph import Buffer, Sparse
from pdedsa.model.parameters import Block
from pdedsa.model.priors import Normal
from pdedsa.process.base import Anchor, Calendar
from pdedsa.process.daily import knots
from pdedsa.process.parts import Part
from pdedsa.tables.days import WEEK

OFFSPRING = 0.5  # k, unless it is given
LARGEST_SD = 0.6  # of a week's log factor; the counts' own noise covers the rest, and more biases R
SMALLEST_SD = 0.01  # below which a week has no factor
NOISE_PRIOR = Normal(math.log(0.5), 0.37)  # of the log of the noise's size, if there is any
NEGLIGIBLE = 0.01  # of a week's own sd, in what it shares with another


@dataclass(frozen=True, eq=False)
class Chance(Part):
    """`sds` has one entry for each knot of the `fitted` days. Later days have no factor.

    `noise` is the coefficient of variation of a day's transmission. Its mean is 1, so the typical
    path grows more slowly, the more so the shorter the generation `interval` that averages it.
    """

    sds: Floats
    fitted: int
    offspring: float
    noise: float = 0.0
    interval: float = WEEK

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

    def _loadings(self) -> tuple[Sparse, Floats]:
        """From standard normal scores to each day's log factor, and that log's mean."""
        _, days, which, shares = knots.basis(self.fitted).matrix
        spline = np.zeros((self.fitted, len(self.sds)))
        spline[days, which] = shares
        variances = spline**2 @ self.sds**2
        if self.noise:
            spline, own = spline[:, 1:], np.diag(self.sds[1:] ** 2)
            shared = self.noise**2 * np.linalg.inv(spline.T @ spline)
            root = np.linalg.cholesky(own + shared)
            loadings = spline @ np.where(np.abs(root) < NEGLIGIBLE * root.diagonal(), 0, root)
        else:
            loadings = (spline * self.sds)[:, self.sds > 0]
        return Sparse.of(loadings), self._mean_log - 0.5 * variances

    @property
    def _mean_log(self) -> float:
        return -0.5 * math.log1p(self.noise**2 / self.interval)

    def blocks(self) -> list[Block]:
        size = len(self.sds) - 1 if self.noise else int(np.count_nonzero(self.sds))
        return [Block("chance", size=size)]

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        if not (self.noise or self.sds.any()):
            return daily
        matrix, means = self._loadings()
        matrix = matrix._replace(shape=(len(daily), matrix.shape[1]))
        offset = np.pad(means, (0, len(daily) - self.fitted))
        return daily + values["chance"].linear(matrix, offset)

    def ahead(self, paths: int, days: int, rng: np.random.Generator) -> Floats:
        """The log of the noise's factor on the days after the data, shape (paths, days)."""
        sd = self.noise / math.sqrt(WEEK)
        weeks = rng.normal(self._mean_log, sd, (-(-days // WEEK), paths))
        return np.repeat(weeks, WEEK, axis=0)[:days].T

    def assumptions(self) -> list[str]:
        said = [
            "Each person infects a negative-binomial number of others, with a dispersion of "
            f"k = {self.offspring:g} ({option('offspring')}). R is the mean of that number, so "
            "few cases leave it uncertain."
        ]
        if self.noise:
            said.append(
                f"The counts suggest that transmission also varies by about {self.noise:.0%} from "
                "day to day, however many are infected. R leaves that noise out, and so is less "
                "certain. A forecast carries it on."
            )
        return said
