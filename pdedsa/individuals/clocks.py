"""Tables of cumulative hazards, from which the kernel draws any distribution by inversion."""

from collections.abc import Callable, Iterable

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.individuals._outbreak import Clock
from pdedsa.individuals.quadrature import ragged
from pdedsa.model import Duration
from pdedsa.model.quadrature import AgeDensity

TOLERANCE = 1e-7  # of a cumulative hazard; relative where that is above 1
CERTAIN = 1e4  # beyond this total the event is long past, and the tolerance widens
LARGEST_TOTAL = 1e100
UNREACHED = 40.0  # no exponential variate from 53 random bits is this large
MOST_CELLS = 2_000_000
_SIMPSON = np.array([1e-9, 0.25, 0.5, 0.75, 1 - 1e-9])  # just inside a cell, past a jump at its end

Function = Callable[[Floats], Floats]
Halves = Callable[[Floats, Floats], tuple[Floats, Floats]]


def from_survival(
    log_survival: Function, reach: float, joints: Iterable[float] = (), oldest: float = 0.0
) -> Clock:
    """The clock of a duration up to the age `reach`, whose last hazard holds on to the `oldest`."""

    def halves(low: Floats, high: Floats) -> tuple[Floats, Floats]:
        ages = np.stack([low, (low + high) / 2, high])
        first, second = np.diff(np.minimum(-log_survival(ages), LARGEST_TOTAL), axis=0)
        return first, second

    return _tabulate(halves, reach, joints, oldest)


def of_duration(duration: Duration, days: float) -> Clock:
    """Its clock, for as long as anyone lasts within `days`."""
    longest = float(np.fmin(duration.inverse_log_survival(-UNREACHED), days))
    return from_survival(duration.log_survival, 1.001 * longest, duration.support)


def from_rate(rate: Function, reach: float, joints: Iterable[float] = ()) -> Clock:
    """The clock of a hazard that has no integral in closed form."""

    def halves(low: Floats, high: Floats) -> tuple[Floats, Floats]:
        width = high - low
        values = np.nan_to_num(rate(low + width * _SIMPSON[:, None]), nan=0)
        a, b, c, d, e = np.minimum(values, LARGEST_TOTAL) * (width / 12)
        return a + 4 * b + c, c + 4 * d + e

    return _tabulate(halves, reach, joints)


class AgeSampler:
    """Draws ages from a density."""

    def __init__(self, density: AgeDensity) -> None:
        self._clock = from_rate(density, density.oldest, density.joints)
        self._mass = float(self._clock.total_at(np.array([density.oldest]))[0])

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        return self._clock.age_at(rng.random(n) * self._mass * (1 - 1e-15))


def _tabulate(halves: Halves, reach: float, joints: Iterable[float], oldest: float = 0.0) -> Clock:
    """Splits cells until a straight line across each is within the tolerance at its middle."""
    near_zero = reach / 1024 * 0.5 ** np.arange(1, 200)
    inside = [joint for joint in joints if 0 < joint < reach]
    edges = np.unique(np.concatenate([np.linspace(0, reach, 1025), near_zero, inside]))
    low, high = edges[:-1], edges[1:]
    first, second = halves(low, high)
    before = np.append(0, np.cumsum(first + second)[:-1])
    starts, rises = [], []
    while len(low):
        allowed = TOLERANCE * np.maximum(before, 1) * np.clip(before / CERTAIN, 1, 1e4)
        excess = np.abs(first - second) / (2 * allowed)
        rough = (excess > 1) & (high - low > 1e-12 * high) & (low > 0)
        starts.append(low[~rough])
        rises.append((first + second)[~rough])
        pieces = np.minimum(np.ceil(1.1 * np.sqrt(excess[rough])), 16).astype(np.int64)
        if pieces.sum() + sum(map(len, starts)) > MOST_CELLS:
            raise InputError("A hazard or a density of the model is too rough to simulate.")
        cell, k = ragged(pieces)
        start, width = low[rough][cell], ((high - low)[rough] / pieces)[cell]
        low, high, before = start + k * width, start + (k + 1) * width, before[rough][cell]
        if len(low):
            first, second = halves(low, high)
    ages = np.concatenate(starts)
    order = np.argsort(ages)
    totals = np.cumsum(np.maximum(np.concatenate(rises)[order], 0))
    if not np.isfinite(totals[-1]):
        raise InputError("A duration of the model has no survival function at some ages.")
    ages, totals = np.append(ages[order], reach), np.append(0, totals)
    if oldest > reach:
        hazard = (totals[-1] - totals[-2]) / (reach - ages[-2])
        ages, totals = (
            np.append(ages, oldest),
            np.append(totals, totals[-1] + hazard * (oldest - reach)),
        )
    return Clock(ages, totals)
