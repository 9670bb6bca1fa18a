"""From infections to the events that are counted: when, and how many."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.errors import InputError
from pdedsa.lanes.graph import Buffer, Sparse, stages
from pdedsa.model import Duration
from pdedsa.model.delays import delay_weights
from pdedsa.model.descriptions import describe
from pdedsa.model.durations import is_fixed
from pdedsa.model.parameters import Block, Values
from pdedsa.model.weight_table import REACH, WeightTable, delay_table
from pdedsa.process.parts import Part

UNSAVED = "_weights"  # ends the name of a value that a run makes again, so that no state holds it
STAYS_KEPT = 0.995  # of the days that people stay
SHORTEST_STAY = 0.1  # days
LONG_STAYS = 2.0  # the score of a prior at which that is judged


@dataclass(frozen=True, eq=False)
class Delay(Part):
    """`usual` is the share of a day's infections that is counted 0, 1, 2... days later."""

    usual: Floats
    sentence: str = ""

    @staticmethod
    def of(duration: Duration, span: str) -> "Delay":
        """The duration's numbers may be priors. `span` says from what to what."""
        return _weighted(duration, f"The delay {span} is {describe(duration)}.", "delay")

    @property
    def lookback(self) -> int:
        return len(self.usual) - 1

    @property
    def extremes(self) -> Floats:
        """Weights that span what its priors allow, shape (some, lags)."""
        return self.usual[None]

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        return daily.convolve(self.usual) if self.lookback else daily

    def assumptions(self) -> list[str]:
        return [self.sentence] if self.sentence else []


@dataclass(frozen=True, eq=False, kw_only=True)
class UncertainDelay(Delay):
    """Its parameters are fitted, and shown as `label`.mean and the like."""

    duration: Duration
    label: str

    @property
    def table(self) -> WeightTable:
        return delay_table(self.duration)

    @property
    def extremes(self) -> Floats:
        corners = LONG_STAYS * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        return self.table.weights(corners[:, : len(self.table.priors)])

    def blocks(self) -> list[Block]:
        return [self.table.block(f"{self.label}_score", self.label)]

    def values(self, latent: Mapping[str, Buffer]) -> dict[str, Buffer]:
        return super().values(latent) | {self.label + UNSAVED: self.weights(latent)}

    def scores(self, values: Mapping[str, Any]) -> Any:
        return values[f"{self.label}_score"]

    def draws(self, state: Mapping[str, Floats]) -> Floats:
        """Each draw's weights, shape (draws, lags)."""
        scores = self.scores(state)
        return self.table.weights(scores.reshape(len(scores), -1))

    def weights(self, values: Mapping[str, Buffer]) -> Buffer:
        if self.label + UNSAVED in values:
            return values[self.label + UNSAVED]
        return self.table.stage(self.scores(values))

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        return daily.convolve(self.weights(values))

    def named(self, state: Mapping[str, Floats]) -> Values:
        scores = self.scores(state)
        named = self.table.named(scores.reshape(len(scores), -1), self.label)
        if "scale" in self.table.priors:  # which says little to a reader
            named[f"{self.label}.mean"] = self.draws(state) @ np.arange(self.table.longest + 1)
        return named

    def warnings(self, state: Mapping[str, Floats]) -> list[str]:
        return self.table.warnings(f"The {self.label}")


@dataclass(frozen=True, eq=False)
class Stay(Part):
    """From arrivals to those who are still there: in a bed, or testing positive.

    Somebody who leaves after k days is counted on k days. Stays are followed for `days`, and the
    factor `whole` makes up for the few that last longer.
    """

    leaving: Delay
    days: int
    whole: float = 1.0

    @classmethod
    def of(cls, duration: Duration, what: str) -> "Stay":
        leaving = _weighted(duration, f"{what} is {describe(duration)}.", "stay")
        stayed = (1 - leaving.extremes.cumsum(axis=1)).cumsum(axis=1)
        days = int((stayed < STAYS_KEPT * stayed[:, -1:]).sum(axis=1).max()) + 1
        lags = np.arange(len(leaving.usual))
        mean = duration.mean if is_fixed(duration) else leaving.usual @ lags
        if not (kept := cls(leaving, days).remaining.sum()) > SHORTEST_STAY:
            raise InputError(f"stay is too short to be seen, as its unit is days: {duration}.")
        return cls(leaving, days, float(mean / kept))

    @property
    def remaining(self) -> Floats:
        """The usual share that is still there after 0, 1, 2... days."""
        return self.whole * np.maximum(1 - self.leaving.usual.cumsum()[: self.days], 0)

    @property
    def usual(self) -> Floats:
        return self.remaining / self.remaining.sum()

    @property
    def carry(self) -> float:
        """The share of those present who were there the day before, in a steady state."""
        return 1 - float(self.usual[0])

    @property
    def lookback(self) -> int:
        return self.days - 1

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        if not isinstance(self.leaving, UncertainDelay):
            return daily.convolve(self.remaining)
        leaving = self.leaving.weights(values)[: self.days]
        remaining = leaving.linear(Sparse.of(-self.whole * np.tri(self.days)), self.whole)
        return daily.convolve(remaining)


def without_stay(part: Part) -> Part:
    """For a stay, the delay until leaving, which has its unknowns. Any other part as it is."""
    return part.leaving if isinstance(part, Stay) else part


class Scaling(Part):
    """A part that multiplies each day by a share."""

    is_known: ClassVar[bool] = False

    @property
    def central(self) -> float:
        """The share that its prior is centred on."""
        raise NotImplementedError


@dataclass(frozen=True)
class Share(Scaling):
    """A known share of the infections is counted."""

    share: float

    is_known = True

    @property
    def central(self) -> float:
        return self.share

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        return daily * self.share


def weights_alone(scores: Buffer, coefficients: Floats) -> Buffer:
    """A table's weights, for a second reader of the scores: it adds nothing to the density."""
    stage = stages().DelayWeights(scores, coefficients, REACH)
    slopes = stage.deviates * stage.deviates * -(REACH**-2) + 1.0
    stages().Total(slopes.log() * -1.0)  # takes back the stage's own Jacobian
    return stage.out


def _weighted(duration: Duration, sentence: str, label: str) -> Delay:
    if is_fixed(duration):
        return Delay(delay_weights(duration), sentence)
    return UncertainDelay(delay_table(duration).central, sentence, duration=duration, label=label)
