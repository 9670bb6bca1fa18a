"""The law of a place's coming weeks, as the network gives it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.forecasting.learning.features import Description
from pdedsa.forecasting.learning.network import SCORES, by_week

GRID = np.linspace(-3, 3, 61)  # the normal scores at which a law is held
LEVELS = np.array([(1 + math.erf(x / math.sqrt(2))) / 2 for x in GRID])
TAIL = 1.25  # past the network's outer quantiles, their spacing grows by this factor
# No quantile is further above the highest remembered week than this, in logs: at once, for each
# week ahead beyond the first week's median growth, and at any time.
CEILING = 1.0, 0.35, 6.0


class Revision(NamedTuple):
    """The `factor` by which the newest week is expected to grow, and the sd of its log."""

    factor: float = 1.0
    sd: float = 0.0

    def of(self, weeks: int, ranks: Floats) -> Floats:
        """The factors on so many past weeks, (weeks, paths), for paths of ranks from 0 to 1.

        Older weeks mostly stay as they are, and a few gain much: in the US hubs' data, by a third
        of the newest week's sd on average.
        """
        scores = np.interp(ranks, LEVELS, GRID).clip(-2.3, 2.3)
        factors = np.tile(np.exp(self.sd * (np.exp(1.4 * scores - 1.9) - 0.1)), (weeks, 1))
        factors[-1:] = self.factor * np.exp(self.sd * scores)
        return factors


UNREVISED = Revision()


class WeeklyOutlook(NamedTuple):
    """Of a week's total, or of its mean where the series is a level."""

    ends: Dates  # the weeks' last days
    logs: Floats  # quantiles of log(value + offset), shape (weeks, GRID)
    offset: float
    last: float = math.nan  # the value of the last known week
    noise: float = 0.0  # the sd of a week's log about the trend
    shared: float = 0.0  # the part of its trend's error variance that the other places have too
    revision: Revision = UNREVISED
    explained: Floats = np.zeros((0, 0))  # see `Description`

    @property
    def median(self) -> Floats:
        return np.exp(self.logs[:, len(GRID) // 2]) - self.offset

    def at(self, scores: Floats) -> Floats:
        """The values at these normal scores, shape (weeks, scores)."""
        logs = np.array([np.interp(scores, GRID, week) for week in self.logs])
        return np.maximum(np.exp(logs) - self.offset, 0)


def laws(changes: Floats, seen: Description, weeks: int) -> Floats:
    """`WeeklyOutlook.logs` of each place, from the network's answer to one origin's description."""
    scores = np.array([GRID[0], *SCORES, GRID[-1]])
    beyond = TAIL * (GRID[-1] - SCORES[-1]) / (SCORES[-1] - SCORES[-2])
    outer = changes[..., [0, -1]] + beyond * (changes[..., [0, -1]] - changes[..., [1, -2]])
    changes = np.concatenate([outer[..., :1], changes, outer[..., 1:]], axis=-1)
    onto = np.array([np.interp(GRID, scores, x) for x in np.eye(len(scores))])
    level, offset, highest = (x[0, :, None, None] for x in (seen.level, seen.offset, seen.highest))
    growth = CEILING[1] + np.maximum(changes[:, :1, len(scores) // 2, None], 0)
    rise = np.minimum(CEILING[0] + growth * np.arange(1, weeks + 1)[:, None], CEILING[2])
    return np.clip(level + by_week(changes, weeks) @ onto, np.log(offset), highest + rise)


def mixture(outlooks: Sequence[WeeklyOutlook], chances: Sequence[float]) -> WeeklyOutlook:
    """For the weeks of the first, which may end on other days than the others'."""
    first = outlooks[0]
    if len(outlooks) == 1:
        return first
    laws = []
    for each in outlooks:
        days = (each.ends - first.ends[0]).astype(int), (first.ends - first.ends[0]).astype(int)
        onto = np.array([np.interp(days[1], days[0], x) for x in np.eye(len(each.ends))])
        laws.append(onto.T @ np.log(each.at(GRID) + first.offset) + 1e-9 * GRID)
    logs = []
    for week in np.swapaxes(laws, 0, 1):
        points = np.sort(week.ravel())
        below = np.average([np.interp(points, x, LEVELS) for x in week], 0, chances)
        logs.append(np.interp(LEVELS, below, points))
    return first._replace(logs=np.array(logs))
