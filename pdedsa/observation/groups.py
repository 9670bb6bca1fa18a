"""Cases by group, as shares of their total.

The groups' counts have most of their noise in common: weekdays, holidays, backlogs. So the total is
fitted as any series is, and each group's count is fitted given that total.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Cases
from pdedsa.lanes.graph import Buffer
from pdedsa.model import LogNormal
from pdedsa.model.parameters import Values
from pdedsa.observation.noise import NegativeBinomial
from pdedsa.observation.signal import TREND, Chain, Signal
from pdedsa.process import Calendar, Trajectory
from pdedsa.process.parts import Part

SHARE_NOISE = LogNormal(1.0, 0.05)  # the prior of a group's overdispersion, given the total


@dataclass(frozen=True, eq=False)
class GroupSignal(Signal):
    """It has the first signal's parts and parameters, `later` being those after the trend.

    Its "dispersion" is that of its counts, and so includes the total's.
    """

    totals: Floats = field(default_factory=lambda: np.zeros(0))
    later: tuple[tuple[Part, ...], ...] = ()

    is_share = True

    @classmethod
    def of(cls, total: Signal, group: int, name: str, cases: Cases) -> "GroupSignal":
        """On the rows of the total, which may have pooled some of the group's."""
        assert isinstance(total.noise, NegativeBinomial)
        rows, offset = total.data, (cases.origin - total.data.origin).days
        row = np.searchsorted(rows.ends, cases.ends + offset)
        inside = row < len(rows)
        counts = np.bincount(row[inside], cases.counts[inside], len(rows)).astype(float)
        counts[np.isnan(rows.counts)] = np.nan
        data = Cases(rows.dates, counts, rows.starts, rows.ends, rows.origin, rows.spacing, name)
        return cls(
            name,
            data,
            counts,
            total.used & (total.observed > 0) & ~np.isnan(counts),
            (),
            noise=NegativeBinomial(SHARE_NOISE, total.noise.outlying),
            prefix=f"{name}.",
            groups=(group,),
            source=total.steps,
            totals=total.observed,
            later=(total.reporting, total.truncation),
        )

    def values(self, latent: Mapping[str, Buffer]) -> dict[str, Buffer]:
        scale = NegativeBinomial.scale
        own = (self.own(latent)[scale] * 2.0).exp()
        both = own + (latent[scale] * 2.0).exp() if scale in latent else own
        sizes = {"dispersion": both, "share_dispersion": own}
        return {self.prefix + name: (x.log() * -1.0).exp() for name, x in sizes.items()}

    def means(
        self, values: Mapping[str, Buffer], infections: list[Buffer], calendar: Calendar
    ) -> Buffer:
        own, whole = (Signal.means(x, values, infections, calendar) for x in self._trends())
        return own * (whole.log() * -1.0).exp() * self.totals[self.used]

    def scored(self, state: Values, trajectory: Trajectory, calendar: Calendar) -> Floats:
        own, whole = (x.expected(state, trajectory, calendar) for x in self._trends())
        return own / (whole + 1e-290) * self.totals

    def log_likelihood(self, state: Values, expected: Floats) -> Floats:
        own = {f"{self.prefix}dispersion": state[f"{self.prefix}share_dispersion"]}
        return super().log_likelihood(own, expected)

    def assumptions(self) -> list[str]:
        return []

    def _trends(self) -> tuple[Signal, Signal]:
        """Of the group and of all. What comes later is the same for both."""
        own = dataclasses.replace(self, later=())
        return own, dataclasses.replace(own, groups=None)

    def _through(self, through: int) -> Chain:
        return (*self.source, *(("", part) for part in sum(self.later[: through - TREND], ())))
