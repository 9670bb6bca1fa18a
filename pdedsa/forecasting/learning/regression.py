"""Learns the change in log counts over the next weeks from the changes that came before.

The same regression serves twice: for the pool of places, and for each place's departure from it.
A single series is its own pool. For each horizon the change is linear in

- the last three weeks' growth, in two parts: the share that stands out from the noise, which
  tends to go on, and the rest, which tends to be undone;
- the level against the long-run mean, since a high wave runs short of people;
- the usual growth at this time of the year, over the weeks ahead and in those just past;
- where another signal sees the same epidemic sooner, its last two weeks' growth beyond our own.

The coefficients start from a `SlopePrior`, and the weeks so far move them. The errors are sized by
the regression's own recent misses. docs/forecasting.md gives the evidence.
"""

from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.forecasting.learning.arithmetic import known, lagged, running_mean

LAGS = 3
USUAL_GROWTH = 0.25  # a week's; noise is judged against it
FAST_GROWTH = 0.8  # and growth goes on as if it were no faster than this
MEMORY = 104  # weeks: the half-life of a week's weight in the coefficients,
ERROR_MEMORY = 8  # and in the size of the errors
HUBER = 1.5  # usual misses; a larger one counts in proportion to its size, not its square
LARGEST_MISS = 9.0  # variances
NEAR = 5  # weeks; further ahead, fast growth makes the errors no larger than they have mostly been,
FAR_VARIANCE = 1.0  # which is taken to be this until the past shows it
LONGEST_DRIFT = 26  # weeks; the errors level off over about so long


class SlopePrior(NamedTuple):
    """What is expected before any week has been seen."""

    growth: tuple[float, float, float]  # next week's, for a unit in each of the last three
    fading: float  # the share of that which is left a week later
    noise: tuple[float, float, float]  # the same of growth that is only noise, at any horizon
    depletion: float  # a week's decline for a unit of log level
    seasons: tuple[float, float]  # the shares taken of a history's usual growth, and of one's own
    error: float  # the sd of the first week's change in a quiet time,
    widening: float  # and the power of the horizon by which its variance grows
    weight: float  # how many weeks all this counts for


POOL = SlopePrior((0.8, 0.05, 0), 0.7, (-0.3, -0.1, 0), 0.04, (1.2, 0.5), 0.05, 1.8, 60)
PLACE = SlopePrior((0.55, 0.2, 0), 0.65, (-0.6, -0.35, -0.15), 0.07, (0.3, 0.15), 0.05, 1.5, 30)
LEADING = (0.4, 0.2)  # next week's growth, for a unit of a leading signal's in each of the last two
# Of each coefficient's prior: growth, noise, the level, a leading signal, a history, own seasons.
STIFFNESS = np.array([1] * 2 * LAGS + [20] + [0.25] * 4 + [1, 1])
ERROR_IN_GROWTH = 0.3  # the sd of the first week's change, for a unit of the pool's recent growth


class Predictors(NamedTuple):
    """Tables with a row a series and a column a week."""

    logs: Floats  # what is to be forecast, from any origin
    observed: Floats  # the same with its odd weeks left in
    noise: Floats  # the variance of `logs` about their trend
    level: Floats
    seasons: Floats  # usual growth by a history and by the series itself, into the future too
    lead: Floats | None = None  # a leading signal's growth less our own


def predict(
    past: Predictors, volatility: Floats, prior: SlopePrior, weeks: int
) -> tuple[Floats, Floats]:
    """The mean and variance of the change from the last week, each of shape (series, weeks).

    `volatility` is the size of the pool's recent growth in each week.
    """
    growth = np.diff(past.logs, prepend=np.nan)
    rows, seen = growth.shape
    real = USUAL_GROWTH**2 / (USUAL_GROWTH**2 + 2 * past.noise)
    recent = [known(lagged(growth, k)) for k in range(LAGS)]
    features = np.zeros((len(STIFFNESS), rows, seen))
    features[:LAGS] = real * FAST_GROWTH * np.tanh(np.divide(recent, FAST_GROWTH))
    features[LAGS : 2 * LAGS] = (1 - real) * recent
    features[2 * LAGS] = past.level
    if past.lead is not None:
        features[-6:-4] = known(past.lead), known(lagged(past.lead, 1))
    usual = past.seasons[..., :seen]
    features[-3::2] = (2 * usual + known(lagged(usual, 1))) / 3
    climb = past.seasons.cumsum(axis=-1)
    start = np.where(np.isnan(growth) | (np.arange(seen) < 2), np.nan, past.logs)
    weights = np.tile(0.5 ** (np.arange(seen)[::-1] / MEMORY), rows)
    drift = prior.error**2 + (ERROR_IN_GROWTH * volatility) ** 2
    means, variances = np.empty((2, rows, weeks))
    for h in range(1, weeks + 1):
        features[-4::2] = climb[..., h : h + seen] - climb[..., :seen]
        change = lagged(past.observed, -h) - start
        variance = drift * (h / (1 + h / LONGEST_DRIFT)) ** prior.widening + 1.5 * past.noise
        scaled = (features / np.sqrt(variance)).reshape(len(features), -1)
        slopes = _robust_ridge(
            scaled.T,
            (change / np.sqrt(variance)).ravel(),
            weights,
            _expected_slopes(prior, h),
            prior.weight * STIFFNESS,
        )
        mean = np.tensordot(slopes, features, 1)
        means[:, h - 1] = mean[:, -1]
        variances[:, h - 1] = variance[:, -1] * _inflation((change - mean) ** 2 / variance, h)
        if h > NEAR:
            misses = (change - mean) ** 2
            count = np.sum(~np.isnan(misses), axis=1) + LONGEST_DRIFT
            long_run = (known(misses).sum(axis=1) + LONGEST_DRIFT * FAR_VARIANCE) / count
            most = np.maximum(long_run, variances[:, NEAR - 1])
            variances[:, h - 1] = np.minimum(variances[:, h - 1], most)
    return means, variances


def _expected_slopes(prior: SlopePrior, h: int) -> Floats:
    carried = (1 - prior.fading**h) / (1 - prior.fading)
    # The part of recent growth that was the season's must not be carried on a second time.
    seasons = [x for share in prior.seasons for x in (share, -share * carried / 2)]
    level = -np.tanh(prior.depletion * h)
    growth, leading = (np.multiply(x, carried) for x in (prior.growth, LEADING))
    return np.array([*growth, *prior.noise, level, *leading, *seasons])


def _robust_ridge(
    x: Floats, y: Floats, weights: Floats, guess: Floats, stiffness: Floats
) -> Floats:
    rows = ~np.isnan(y)
    x, y, weights, slopes = x[rows], y[rows], weights[rows], guess
    for _ in range(3 if len(y) else 0):
        misses = np.abs(y - x @ slopes)
        usual = max(1.48 * float(np.median(misses)), 0.3)
        weighted = x.T * (weights / np.maximum(misses / (HUBER * usual), 1) / usual**2)
        slopes = np.linalg.solve(
            weighted @ x + np.diag(stiffness), weighted @ y + stiffness * guess
        ).astype(float)
    return slopes


def _inflation(misses: Floats, h: int) -> Floats:
    """Each series' recent squared misses over their stated variance, drawn toward the others'."""
    misses = lagged(np.minimum(misses, LARGEST_MISS), h)
    count = np.sum(~np.isnan(misses), axis=0)
    mean = known(misses).sum(axis=0) / np.where(count, count, np.nan)
    shared = running_mean(mean, ERROR_MEMORY, 1, 1 + 2 / len(misses))
    own = running_mean(misses / shared, ERROR_MEMORY, 1, 6)[:, -1] if len(misses) > 1 else 1
    return np.asarray(shared[-1] * own)
