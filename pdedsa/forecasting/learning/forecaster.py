"""Each place's coming weeks, as the pool's change and its own departure from that."""

import numpy as np

from pdedsa._typing import Floats
from pdedsa.forecasting.learning import regression
from pdedsa.forecasting.learning.arithmetic import known, lagged, middle, running_mean
from pdedsa.forecasting.learning.outlook import OFFSET, PastWeeks, WeeklyOutlook, counts_of
from pdedsa.forecasting.learning.regression import Predictors
from pdedsa.forecasting.learning.seasons import usual_growth

BETWEEN_PLACES = 0.03  # the variance of a large place's growth about the pool's: it caps weights
LARGEST_DEPARTURE = 0.5  # from the pool's growth, at which a place's is cut off
WAVE, LONG_RUN = 2, 52  # weeks: the half-lives of the two means whose ratio is the level
NOISE_MEMORY = 13
ENOUGH_WEEKS = 13  # of all places together, for the outlook to have half of its weight,
ENOUGH_CASES = 3.0  # and so many cases a week of late
OUTLYING_WEEK = 3.0  # usual surprises; a week so far from its neighbours is as likely odd as not
FEWEST_IN_A_POOL = 5  # places, for their median growth to show which of them is odd


def outlooks(past: PastWeeks) -> list[WeeklyOutlook]:
    """One for each place."""
    (places, seen), ends = past.counts.shape, past.ends
    outliers = _outliers(past.counts)
    observed = np.log(past.counts + OFFSET)
    logs = observed - outliers
    counts, growth = counts_of(logs), np.diff(logs, prepend=np.nan)
    poisson = 1 / (running_mean(counts, 1) + OFFSET)  # the variance of a Poisson count's log
    weights = ~np.isnan(growth) / (BETWEEN_PLACES + 2 * poisson)
    weights /= np.maximum(weights.sum(axis=0), 1e-300)
    pool = np.sum(weights * known(growth), axis=0)
    pool += np.sum(weights * known(_limited(growth - pool)), axis=0)
    index = np.where(weights.any(axis=0) | (np.arange(seen) == 0), pool.cumsum(), np.nan)
    noise = _noise(growth - pool if places > 1 else growth, poisson)
    ratio = (running_mean(counts, WAVE) + OFFSET) / (running_mean(counts, LONG_RUN) + OFFSET)
    level = 2 * np.log((1 + ratio) / 2)  # a low level says less than a high one
    pool_level = np.sum(weights * level, axis=0)
    rates = np.vstack([np.where(weights.any(axis=0), pool, np.nan), growth - pool])
    usual = np.stack([past.seasons, usual_growth(rates, ends[:seen], ends)])
    volatility, weeks = np.sqrt(running_mean(rates[0] ** 2, 2, 0.04, 0.1)), len(ends) - seen

    pool_noise = np.sum(weights**2 * noise, axis=0)[None] if places > 1 else noise
    actual = index if places > 1 else index + outliers[0]
    lead = None if past.leader is None else _limited(past.leader - growth)
    given = Predictors(index[None], actual[None], pool_noise, pool_level[None], usual[:, :1], lead)
    change, (shared,) = regression.predict(given, volatility, regression.POOL, weeks)
    own = np.zeros((places, weeks))
    if places > 1:
        given = Predictors(logs - index, observed - index, noise, level - pool_level, usual[:, 1:])
        departure, own = regression.predict(given, volatility, regression.PLACE, weeks)
        change = change + departure
    # The noise of past weeks already holds about half of the error in the newest.
    own += past.revision_variance[:, None] / 2

    evidence = np.sum(~np.isnan(growth))
    size = float(np.sum(known(counts[:, -3:]).mean(axis=1)))
    weight = float(evidence / (evidence + ENOUGH_WEEKS) * size / (size + ENOUGH_CASES))
    found, climb = [], pool.cumsum()
    for k, row in enumerate(logs):
        if np.isnan(row).all():
            found.append(WeeklyOutlook(ends[seen:], np.zeros(weeks), shared, own[k], 0))
            continue
        # A place whose last weeks are unknown is taken to have moved with the pool.
        last = int(np.flatnonzero(~np.isnan(row))[-1])
        since = row[last] + climb[last:] - climb[last]
        gap_variance = (own[k, 0] if places > 1 else shared[0]) * np.arange(len(since))
        outlook = WeeklyOutlook(
            ends[last + 1 :],
            np.append(since[1:], since[-1] + change[k]),
            np.append(np.zeros(len(since) - 1), shared),
            np.append(gap_variance[1:], gap_variance[-1] + own[k]),
            weight,
        )
        found.append(outlook)
    return found


def _limited(departure: Floats) -> Floats:
    return np.clip(departure, -LARGEST_DEPARTURE, LARGEST_DEPARTURE)


def _noise(growth: Floats, poisson: Floats) -> Floats:
    """The variance of log counts about their trend: Poisson's, and what recent weeks add to it."""
    roughness = np.minimum((growth - lagged(growth, 1)) ** 2 / 6, 1)
    excess = running_mean(roughness, NOISE_MEMORY, 0.003, 1) - running_mean(poisson, NOISE_MEMORY)
    return np.maximum(poisson + excess, 0.7 * poisson)


def _outliers(counts: Floats) -> Floats:
    """How much of each earlier week's log count is a lone spike or dip."""
    growth = np.diff(np.log(counts + OFFSET), prepend=np.nan)
    if len(counts) >= FEWEST_IN_A_POOL:
        growth -= middle(growth)
    surprise = np.abs(growth - known(lagged(growth, 1)) / 2)
    size = running_mean(surprise, 13, 0.15, 1)
    surprise = np.minimum(surprise, 2 * lagged(size, 1))  # one odd week must not hide the next
    size = running_mean(surprise, 13, 0.15, 1)
    usual = lagged(np.pi / 2 * size**2 + 1 / (counts + OFFSET), 1)

    def chance(excess: Floats, variance: Floats, limit: float) -> Floats:
        odds = known(excess**2 / (limit**2 * variance)) ** 2
        return odds / (1 + odds)

    odd = _lesser(growth, -lagged(growth, -1))
    odd *= chance(odd, usual, OUTLYING_WEEK)
    return odd


def _lesser(one: Floats, other: Floats) -> Floats:
    """The nearer to 0 of two changes, if they agree in sign, and otherwise 0."""
    return np.where(one * other > 0, np.sign(one) * np.minimum(abs(one), abs(other)), 0)
