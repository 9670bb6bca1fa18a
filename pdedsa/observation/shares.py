"""Shares of the infections that are not known: one with a prior, and one that drifts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from pdedsa._typing import Dates, Floats
from pdedsa.lanes.graph import Buffer, Sparse, stages
from pdedsa.model import Distribution, LogNormal, Normal
from pdedsa.model.descriptions import likely_range
from pdedsa.model.parameters import STANDARD, Block, LogLink, Values, log_of
from pdedsa.model.priors import Truncated
from pdedsa.model.weight_table import REACH, ScoreLink, ScorePrior
from pdedsa.observation.delay import Scaling, weights_alone
from pdedsa.process.parts import Part
from pdedsa.tables.days import after

TERMS = 40  # of the series for a prior's quantiles
BARELY_CUT = 0.9999  # the mass at which a bound on a log-normal prior no longer matters
KNOT_DAYS = 14
STEP_PRIOR = LogNormal(0.7, 0.1)  # of the sd of a step in the log share, from knot to knot
PERSISTENCE = 0.5  # the correlation of each step with the last
AHEAD = np.array([14, 28, 56, 112, 364])  # days past the data, of the knots that a forecast meets


@dataclass(frozen=True, eq=False)
class UncertainShare(Scaling):
    """One share with any prior, shown as `label`.

    With a log-normal prior the coordinate is the share's logarithm. With another it is a score, as
    for a duration's parameter, and the share is the ratio of the two weights of a small table.
    """

    prior: Distribution
    low: float = 0.0  # the ends that the prior is cut to
    high: float = 0.0
    label: str = "share"

    @classmethod
    def of(cls, prior: Distribution, label: str = "share") -> "UncertainShare":
        if not isinstance(prior, Truncated):
            return cls(prior, label=label)
        if isinstance(prior.whole, LogNormal) and prior.mass > BARELY_CUT:
            return cls(prior.whole, label=label)
        return cls(prior.whole, prior.low, min(prior.high, 1e300), label)

    @cached_property
    def law(self) -> Distribution:
        return Truncated(self.prior, self.low, self.high) if self.high else self.prior

    @property
    def central(self) -> float:
        return float(self.law.ppf(0.5))

    def blocks(self) -> list[Block]:
        labels = (self.label,)
        if isinstance(self.law, LogNormal):
            return [Block("share_score", log_of(self.law), labels=labels, link=LogLink())]
        link = ScoreLink({self.label: self.law})
        return [Block("share_score", ScorePrior(), labels=labels, link=link)]

    def values(self, latent: Mapping[str, Buffer]) -> dict[str, Buffer]:
        if isinstance(self.law, LogNormal):
            return {"log_share": latent["share_score"]}
        stage = stages().DelayWeights(latent["share_score"], self._table(), REACH)
        stages().NormalPrior(stage.deviates, 0.0, 1.0)
        return {"log_share": self._log_ratio(stage.out)}

    def log_share(self, score: Buffer) -> Buffer:
        """For a second reader of its coordinate: it adds nothing to the density."""
        is_log = isinstance(self.law, LogNormal)
        return score if is_log else self._log_ratio(weights_alone(score, self._table()))

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        return daily * values["log_share"].exp()

    def named(self, state: Mapping[str, Floats]) -> Values:
        return {self.label: np.exp(state["log_share"])}

    def _log_ratio(self, weights: Buffer) -> Buffer:
        return weights.log().linear(Sparse.of([1, -1]), math.log(self.central))

    def _table(self) -> Floats:
        nodes = chebyshev.chebpts1(TERMS)
        ratios = self.law.ppf(STANDARD.cdf(REACH * nodes)) / self.central
        roots = ratios[:, None] ** np.array([0.25, -0.25])
        return np.asarray(chebyshev.chebfit(nodes, roots, TERMS - 1), float)[:, None]


@dataclass(frozen=True, eq=False)
class Drift(Scaling):
    """The log share is a random walk, with straight lines between its `knots`.

    The first `fitted` knots span the data, and the first of all has the prior `start`. The others
    lie ever further ahead, so that a forecast's share goes on drifting.
    """

    knots: Dates
    fitted: int
    start: Normal
    step: LogNormal = STEP_PRIOR
    persistence: float = PERSISTENCE

    @classmethod
    def over(cls, first: np.datetime64, last: np.datetime64, start: Normal) -> "Drift":
        steps = math.ceil(int((last - first).astype(int)) / KNOT_DAYS)
        days = np.append(KNOT_DAYS * np.arange(-steps, 1), AHEAD)
        return cls(after(last, days), steps + 1, start)

    @property
    def central(self) -> float:
        return math.exp(self.start.mean)

    def blocks(self) -> list[Block]:
        size = len(self.knots)
        return [
            Block("share_knots", self.start, size, "walk", "log_share_step", self.persistence),
            Block("log_share_step", log_of(self.step), role="scale"),
        ]

    def matrix(self, dates: Dates) -> Floats:
        """From the coordinates to the log share on each date. A longer gap has a larger step."""
        knots, days = self.knots.astype(np.int64), dates.astype(np.int64)
        gaps = np.diff(knots)
        taken = np.clip((days[:, None] - knots[:-1]) / gaps, 0, 1) * np.sqrt(gaps / KNOT_DAYS)
        return -np.diff(taken, axis=1, prepend=1.0, append=0.0)

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        return daily * values["share_knots"].linear(Sparse.of(self.matrix(dates))).exp()

    def named(self, state: Mapping[str, Floats]) -> Values:
        return {"share_step": np.exp(state["log_share_step"])}

    def assumptions(self) -> list[str]:
        return [
            f"The share drifts, by a random step every {KNOT_DAYS} days. The prior of a step's sd "
            f"in its logarithm has 95% from {likely_range(self.step)}."
        ]


@dataclass(frozen=True, eq=False)
class CaseShare(Part):
    """Tells a daily process the first signal's share at the start, where that has a prior.

    The process turns its first cases and any imported ones into infections by the `usual` share.
    "log_share_ratio" is the log of that over each draw's own.
    """

    scaling: UncertainShare | Drift
    usual: float

    def values(self, latent: Mapping[str, Buffer]) -> dict[str, Buffer]:
        name = self.scaling.blocks()[0].name
        if name not in latent:  # the process is drawn from its prior, without its signals
            return {}
        first = latent[name][:1]
        logs = first if isinstance(self.scaling, Drift) else self.scaling.log_share(first)
        return {"log_share_ratio": logs * -1.0 + math.log(self.usual)}
