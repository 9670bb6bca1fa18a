"""Wide priors for a delay that was not stated, by what is counted."""

import math
from typing import NamedTuple

from pdedsa.data.signal_kinds import KINDS
from pdedsa.model import Duration, Gamma, LogNormal
from pdedsa.observation.streams import Stream
from pdedsa.tables.names import unit_of

# These ranges are of a mean in days. They are meant to be generous, and come from no one study.
ANY_INCUBATION = (2.0, 14.0)
INCUBATION_FACTORS = (0.8, 1.2)  # about a preset's mean
AFTER_ONSET = {"cases": (0.0, 8.0), "admissions": (1.0, 10.0), "deaths": (5.0, 25.0)}
AFTER_EVENTS = (0.7, 23.0)  # from those of another signal
SHAPE = 4.0  # of a gamma distribution
LOG_SD = LogNormal(0.2, 0.37)  # the prior of the sd of a log-normal delay's logarithm


def unit_of_signal(name: str, stream: Stream) -> str:
    """The events that its delay leads to."""
    if stream.kind == "counts":
        return unit_of(name, getattr(stream.data, "label", ""))
    return KINDS[stream.kind].events if stream.kind else "cases"


class WideDelay(NamedTuple):
    """Its mean lies from `shortest` to `longest` days, with a chance of 95%."""

    shortest: float
    longest: float

    @classmethod
    def to(cls, unit: str, incubation: float | None = None) -> "WideDelay":
        """From infection, given the mean incubation period if the disease is known."""
        onset = [x * incubation for x in INCUBATION_FACTORS] if incubation else ANY_INCUBATION
        later = AFTER_ONSET.get(unit, AFTER_ONSET["cases"])
        return cls(onset[0] + later[0], onset[1] + later[1])

    def duration(self) -> Duration:
        """With an sd of half its mean."""
        return Gamma(SHAPE, self._scale(SHAPE))

    def usual(self) -> Duration:
        """The middle of the range, where the delay only dates infections."""
        mean = round(math.sqrt(self.shortest * self.longest), 1)
        return Gamma(mean=mean, sd=mean / math.sqrt(SHAPE))

    def of_any_spread(self) -> Duration:
        """For the first signal. The size of an effect depends on how much the delay blurs it."""
        return LogNormal(LOG_SD, self._scale(math.exp(LOG_SD.scale**2 / 2)))

    def sentence(self, span: str) -> str:
        return (
            f"The delay {span} was not stated, so it is fitted. Its prior allows a mean of about "
            f"{self.shortest:.2g} to {self.longest:.2g} days. Stating it makes the fit quicker and "
            "its intervals narrower."
        )

    def _scale(self, mean_over_scale: float) -> LogNormal:
        spread = math.log(self.longest / self.shortest) / 3.92
        median = math.sqrt(self.shortest * self.longest) / mean_over_scale
        return LogNormal(round(spread, 3), round(median, 3))
