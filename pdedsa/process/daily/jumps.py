"""Abrupt changes in transmission whose dates the fit finds by itself.

A step at an uncertain time has the covariance of a random walk that moves only about that time. So
a jump is five normal steps in quick succession. That keeps it linear, which suits the sampler, and
also allows for a change that takes a few days.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.lanes.graph import Buffer, Sparse
from pdedsa.model.parameters import Block
from pdedsa.process.base import Jump
from pdedsa.process.parts import Part
from pdedsa.tables.days import after

SIZE_SD = 0.5  # of a jump in log transmission
SEEN = 10  # days of counts that must follow a jump, after the usual delay
PLACES = np.arange(-2, 3)  # of its steps, in units of its width
SDS = SIZE_SD * np.sqrt([0.04, 0.24, 0.44, 0.24, 0.04])


def last_seen_day(last: int, spacing: int) -> int:
    """Jumps are sought before this day, in counts of infections up to the `last`."""
    return last - max(SEEN, 2 * spacing)


@dataclass(frozen=True, eq=False)
class Jumps(Part):
    """Each is about one of the `times`, which like the `widths` are in days from `origin`."""

    origin: Dates
    times: Floats
    widths: Floats

    def blocks(self) -> list[Block]:
        return [Block("jump", size=len(self.times) * len(SDS))]

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        noons = (dates - self.origin).astype(float)[:, None, None] + 0.5
        places = (noons - self.times[:, None]) / self.widths[:, None]
        ramps = np.clip(places - PLACES + 0.5, 0, 1) * SDS
        # What lasts is one number for each jump, so that the matrices stay sparse.
        done = places > PLACES[-1] + 0.5
        lasting = values["jump"].linear(Sparse.of(np.kron(np.eye(len(self.times)), SDS)))
        passing = values["jump"].linear(Sparse.of((ramps * ~done).reshape(len(dates), -1)))
        return daily + passing + lasting.linear(Sparse.of(done[:, :, 0]))

    def sizes_and_times(self, scores: Floats) -> tuple[Floats, Floats]:
        """Each (draws, jumps). A time is that of one step with the same lasting effect."""
        steps = scores.reshape(len(scores), len(self.times), -1) * SDS
        sizes = steps.sum(axis=2)
        places = np.clip(steps @ PLACES * sizes / (sizes**2 + 0.05**2), PLACES[0], PLACES[-1])
        return sizes, self.times + self.widths * places

    def found(self, state: Mapping[str, Floats]) -> list[Jump]:
        """Those whose direction is all but certain."""
        sizes, times = self.sizes_and_times(state["jump"])
        lower, median, upper = np.exp(np.quantile(sizes, [0.025, 0.5, 0.975], axis=0))
        dates = after(self.origin, np.rint(np.median(times, axis=0)).astype(int))
        return [
            Jump(dates[k].item(), float(median[k]), float(lower[k]), float(upper[k]))
            for k in np.argsort(dates)
            if not lower[k] <= 1 <= upper[k]
        ]
