"""What the forecaster of weekly counts is given, and what it answers."""

from typing import NamedTuple

import numpy as np

from pdedsa._typing import Dates, Floats

OFFSET = 2.0  # logs are of a count plus this


class PastWeeks(NamedTuple):
    """The counts of places that are forecast together, with reporting and revisions undone."""

    counts: Floats  # (places, weeks), NaN where unknown
    ends: Dates  # the last days of those weeks, and then of the weeks to be forecast
    revision_variance: Floats  # of the log of each place's newest count
    seasons: Floats  # a history's usual growth at `ends`: the pool's, then each place's beyond it
    leader: Floats | None = None  # the growth of a signal that comes sooner, (1, weeks)


class WeeklyOutlook(NamedTuple):
    """The law of log(count + OFFSET) in each of a place's coming weeks."""

    ends: Dates  # the weeks' last days
    centre: Floats
    shared_variance: Floats  # with all other places. It is 0 in a place's missing weeks
    own_variance: Floats
    weight: float  # beside a fit's forecast: from 0 to 1, by how much there was to learn from
    revision: float = 1.0  # the factor by which that week is expected to grow

    @property
    def variance(self) -> Floats:
        return self.shared_variance + self.own_variance


def counts_of(logs: Floats) -> Floats:
    return np.maximum(np.exp(logs) - OFFSET, 0)
