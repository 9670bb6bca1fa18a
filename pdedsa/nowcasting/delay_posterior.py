"""The posterior of a delay whose ends lie in windows, and which is seen only once it is over.

With the first event at p, weighted by exp(growth × p) within its window, a pair's chance is

    E[F(second's end − p) − F(second's start − p)] / E[F(end − p) − F(beginning − p)],

where second events were seen only from the beginning to the end. Both parts are linear in F, so
they are a sparse matrix times F on a grid of delays.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import option
from pdedsa.model import Duration
from pdedsa.model.durations import FAMILIES, with_parameters
from pdedsa.nowcasting.delay_pairs import FEWEST_PAIRS, Pairs
from pdedsa.nowcasting.gaussian_effects import hats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

GRID = 400  # delays, closest near 0
NODES = 24  # within the first event's window
STEPS = 48  # a day. Times are rounded to these, so that most pairs are alike
LEAST_CHANCE = 1e-14
# The priors' sds, of the log of the mean about the mean seen, and of the log of sd / mean.
PRIOR_SDS = np.array([1.0, 0.8])
USUAL_VARIATION = 0.55
POINTS = 31  # along each side of a grid
REACH = 4.5  # of a grid, in sds
SHORTFALL = 3.0  # in sds: with so few second events within windows, people left while well
NEGLIGIBLE = 0.01  # the chance of a reading of the windows


class DelayLikelihood:
    """The log likelihood of `pairs`, for many durations at once."""

    def __init__(self, pairs: Pairs, growth: float) -> None:
        start = pairs.first[:, :1]
        width, low, high = np.round(np.hstack([pairs.first[:, 1:], pairs.second]) * STEPS).T
        width, low, high = (x - np.round(start[:, 0] * STEPS) for x in (width, low, high))
        high = np.maximum(high, np.maximum(low, 0) + 1)  # an exact time gets the narrowest window
        # Beyond a few times the longest delay, it makes no odds when the data end.
        far = 4 * high.max()
        room = np.clip(np.round((pairs.end - start[:, 0]) * STEPS), high, np.inf)
        self.growth, self.grid = growth, np.linspace(0, np.sqrt(far / STEPS), GRID) ** 2
        cells, self.counts = _tallied(np.c_[width, low, high], pairs.counts)
        self.chances = self._mean_of(*cells.T[[0, 2]]) - self._mean_of(*cells.T[[0, 1]])
        wait = np.clip(np.round((pairs.beginning - start[:, 0]) * STEPS), 0, np.maximum(low, 0))
        limits, cut = np.c_[width, wait, np.minimum(room, far)], (room < far) | (wait > 0)
        cells, self.cut_counts = _tallied(limits[cut], pairs.counts[cut])
        self.rooms = self._mean_of(*cells.T[[0, 2]]) - self._mean_of(*cells.T[[0, 1]])

    def _mean_of(self, widths: Floats, lags: Floats) -> "csr_array":
        """The matrix that gives E[F(lag − p)] for p from 0 to the width."""
        from scipy.sparse import csr_array

        times = widths[:, None] * (np.arange(NODES) + 0.5) / NODES
        logs = self.growth * times
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        knots, shares = hats(lags[:, None] - times, self.grid)
        places = np.repeat(np.arange(len(lags)), 2 * NODES), np.hstack([*knots]).ravel()
        return csr_array((np.hstack([*weights * shares]).ravel(), places), shape=(len(lags), GRID))

    def log_likelihood(self, durations: Duration) -> Floats:
        """Shape (n,) for a duration whose parameters have shape (n,)."""
        cdf = durations.cdf(self.grid[:, None])
        rooms = np.maximum(self.rooms @ cdf, LEAST_CHANCE)
        # Where nothing could have been seen at all, the floors must not cancel.
        possible = np.all(rooms > LEAST_CHANCE, axis=0)
        value = self.counts @ np.log(np.maximum(self.chances @ cdf, LEAST_CHANCE**2))
        return np.where(possible, value - self.cut_counts @ np.log(rooms), -np.inf)


def _tallied(steps: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The distinct rows, in days, and the counts of each."""
    cells, cell = np.unique(steps, axis=0, return_inverse=True)
    return cells / STEPS, np.bincount(cell.ravel(), counts).astype(float)


class _DelayGrid(NamedTuple):
    """A grid over the logs of the mean and of sd / mean. Its cells are spanned by `steps`."""

    family: str
    points: Floats
    weights: Floats
    steps: Floats
    evidence: float

    def durations(self, draws: int) -> Duration:
        rng = np.random.default_rng(0)
        cells = np.searchsorted(np.cumsum(self.weights), (np.arange(draws) + 0.5) / max(draws, 1))
        points = self.points[cells] + rng.uniform(-0.5, 0.5, (draws, 2)) @ self.steps.T
        return _durations(self.family, rng.permutation(points))


def _durations(family: str, points: Floats) -> Duration:
    mean, sd = np.exp(points[:, 0]), np.exp(points[:, 0] + np.clip(points[:, 1], -5, 2.5))
    return with_parameters(FAMILIES[family](mean=1, sd=1), {"mean": mean, "sd": sd})


def _posterior(likelihood: DelayLikelihood, family: str, prior_centre: Floats) -> _DelayGrid:
    """Each grid is laid over the posterior that the one before it found, until it fits."""
    line = np.linspace(-REACH, REACH, POINTS)
    unit = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    centre, root = prior_centre, np.diag(PRIOR_SDS) * 0.75
    for _ in range(12):
        points, steps = centre + unit @ root.T, root * (line[1] - line[0])
        logs = likelihood.log_likelihood(_durations(family, points))
        logs = np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)
        logs -= np.sum(((points - prior_centre) / PRIOR_SDS) ** 2, axis=1) / 2
        total = np.logaddexp.reduce(logs)
        weights = np.exp(logs - total)
        mean = weights @ points
        covariance = (points - mean).T @ (weights[:, None] * (points - mean)) + steps @ steps.T
        new = 1.2 * np.linalg.cholesky(covariance)
        moved = np.abs(np.linalg.solve(root, np.c_[mean - centre, new - root]))
        if moved[:, 0].max() < 0.5 and moved[:, 1:].max() < 0.3:
            break
        centre, root = mean, new
    return _DelayGrid(family, points, weights, steps, total + np.log(np.linalg.det(steps)))


def posteriors(
    pairs: Pairs, growth: float, families: Sequence[str], typical: float
) -> tuple[list[_DelayGrid], float]:
    """Each family's posterior, from a prior about a `typical` mean; and their log evidence."""
    likelihood, centre = DelayLikelihood(pairs, growth), np.log([typical, USUAL_VARIATION])
    grids = [_posterior(likelihood, family, centre) for family in families]
    return grids, float(np.logaddexp.reduce([grid.evidence for grid in grids]))


def growth_in_windows(
    pairs: Pairs, stated: float | None, families: Sequence[str]
) -> tuple[dict[float, float], list[str]]:
    """The chance of each daily growth rate of the first events, and a note on it.

    An epidemic's growth puts its own cases late in their windows. The number of travellers says
    nothing of when in a stay they were infected. Where the rows can't tell, both readings count.
    """
    rate = _growth_of(pairs) if stated is None else stated
    if not pairs.wide.any():
        return {rate: 1}, []
    is_open = stated is None and not _are_periods(pairs)
    own = _chance_of_own(pairs, rate, families) if is_open else 1
    flag = option("growth")
    if own > 1 - NEGLIGIBLE:
        return {rate: 1}, [f"Within their windows, first events grow by {rate:.2g} a day ({flag})."]
    if own < NEGLIGIBLE:
        return {0: 1}, [f"The windows are taken for stays, with all times as likely ({flag})."]
    return {0: 1 - own, rate: own}, [
        "The rows may be stays, such as travellers', or an epidemic's own cases, and the result "
        f"allows for both. To narrow it, give {option('growth', 0)} for stays, or else "
        f"{option('growth', float(f'{rate:.2g}'))}."
    ]


def _growth_of(pairs: Pairs) -> float:
    """The daily growth rate of the second events, which no cut at the end distorts."""
    times = pairs.second.mean(axis=1)
    span = np.ptp(times)
    if span <= 0 or not pairs.are_spread:
        return 0.0
    rates = np.linspace(-0.5, 0.5, 200)
    logs = rates * span
    normalisers = np.maximum(logs, 0) + np.log(-np.expm1(-np.abs(logs)) / np.abs(rates))
    posterior = (
        pairs.counts.sum() * (rates * pairs.mean(times - times.min()) - normalisers) - 50 * rates**2
    )
    return float(rates[posterior.argmax()])


def _chance_of_own(pairs: Pairs, rate: float, families: Sequence[str]) -> float:
    """That the rows are an epidemic's own cases, which grow at `rate`."""
    if not rate:
        return 0
    best = max(posteriors(pairs, rate, families, pairs.typical)[0], key=lambda grid: grid.evidence)
    if _left_while_well(pairs, rate, _durations(best.family, (best.weights @ best.points)[None])):
        return 0
    # Users cut a window short at the second event, which would pass for evidence of decline.
    kept = ~pairs.wide | (pairs.second[:, 0] >= pairs.first[:, 1])
    if pairs.counts[kept].sum() < FEWEST_PAIRS:
        return 0.5
    later = Pairs(
        pairs.first[kept], pairs.second[kept], pairs.counts[kept], pairs.end, (), only_after=True
    )
    own, stays = (posteriors(later, x, families, pairs.typical)[1] for x in (rate, 0))
    return float(np.exp(own - np.logaddexp(own, stays)))


def _are_periods(pairs: Pairs) -> bool:
    """Whether the wide windows are of the calendar: several, shared, and without overlap."""
    windows = np.unique(pairs.first[pairs.wide], axis=0)
    shared = 1 < len(windows) <= pairs.counts[pairs.wide].sum() / 2
    return bool(shared and np.all(windows[1:, 0] >= windows[:-1, 1]))


def _left_while_well(pairs: Pairs, rate: float, delay: Duration) -> bool:
    """Whether far fewer second events lie within their first windows than the delay implies."""
    start, end = pairs.first[pairs.wide].T
    times = np.linspace(start, end, 2 * NODES + 1)[1::2]
    weights = np.exp(rate * (times - (end if rate > 0 else start)))
    begun, within, seen = (
        np.sum(weights * delay.cdf(np.maximum(time - times, 0)), axis=0)
        for time in (pairs.beginning[pairs.wide], end, min(pairs.end, 1e9))
    )
    chances = np.clip((within - begun) / np.maximum(seen - begun, 1e-12), 0, 1)
    counts = pairs.counts[pairs.wide]
    shortfall = counts @ (chances - (pairs.second[pairs.wide, 0] < end))
    return bool(shortfall > SHORTFALL * np.sqrt(1 + counts @ (chances * (1 - chances))))
