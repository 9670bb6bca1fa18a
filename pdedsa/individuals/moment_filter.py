"""The likelihood of one outbreak's counts: each row, given those before it. See `_filter.pyx`."""

from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.individuals import _filter
from pdedsa.individuals.offspring import STRAY, Offspring

LEAST_MEAN = 1e-12
MARKED = 1.0  # about so many events would be marked, of those in the last `reach` days
LARGEST_SIZE = 1e6  # beyond it a binomial or negative binomial count is Poisson


class Counting(NamedTuple):
    """How an outbreak was counted. Arrays of draws may have one row for all.

    Attributes:
        row_of: the row that each day from the model's day 0 belongs to, or -1.
        counts: of each row.
        delay: the weights of the days from infection to the event that is counted, (draws, lags).
        shares: of each row's events, those that it counts, (draws, rows).
        noise: the overdispersion φ, (draws,).
        wait: the days within which most people are in a row, whatever the draw.
        of_seeds: the chance that one of the initial infected has the event on each day.
    """

    row_of: Ints
    counts: Floats
    delay: Floats
    shares: Floats
    noise: Floats
    wait: int = 0
    of_seeds: Floats | None = None


class Filtered:
    """An outbreak as its counts show it.

    Attributes:
        means: of each row, (draws, rows). Without `marks`, they are what the rows before foretell.
    """

    def __init__(self, offspring: Offspring, counting: Counting, marks: bool = True) -> None:
        self._counting, self._draws = counting, len(offspring.batch)
        seeds, joining, unprotected = offspring.seeds, offspring.joining, offspring.unprotected
        self._population = (offspring.population + joining)[:, 0]
        kernel = offspring.ages.by_lag(offspring.kernel)
        stray = STRAY * kernel.sum(axis=1, keepdims=True)
        of_seeds = np.zeros((1, offspring.days)) if counting.of_seeds is None else counting.of_seeds
        reach = max(offspring.ages.usual, counting.wait)
        self._open = max(counting.row_of[:-reach].max(initial=-1) + 1, 0)  # the first recent row
        self._unmarked = _unmarked(counting, reach) if marks else np.ones(len(counting.counts))
        self.means, self._variances, self._marks, self._rates, self._uncounted = _filter.follow(
            self._each(kernel),
            self._each(offspring.spread),
            self._each(np.where(joining > 0, np.inf, seeds)[:, 0]),
            self._each(offspring.first_force() + stray),
            self._each(seeds * of_seeds),
            self._each(offspring.transmission / offspring.population),
            self._each(unprotected * (offspring.population + joining / unprotected[:, :1])),
            self._each(counting.delay),
            self._each(counting.shares),
            self._each(counting.noise),
            counting.row_of.astype(np.intp),
            counting.counts.astype(float),
            self._unmarked,
            reach,
        )

    def log_likelihood(self) -> Floats:
        """Of each row, (draws, rows): binomial or negative binomial, by its mean and variance."""
        counts, means = self._counting.counts, np.maximum(self.means, LEAST_MEAN)
        noise = (self._counting.noise[:, None] * means) ** 2
        logs = self._marks + _log_count(counts, means, self._variances - self.means + noise)
        logs -= counts * np.log(np.where(counts > 0, self._unmarked, 1))
        if noise.any():
            logs += self._log_total(means, noise) / len(counts)
        return np.where(np.isfinite(logs), logs, -np.inf)

    def _log_total(self, means: Floats, noise: Floats) -> Floats:
        """Noise moves cases between rows, and changes their total only at the end of the data.

        So the total's chance with noise is exchanged for that without it.
        """
        total = self._counting.counts.sum(keepdims=True)
        mean = (means - self._marks).sum(axis=1, keepdims=True)
        excess = np.maximum(self._variances - self.means, 0).sum(axis=1, keepdims=True)
        recent, whole = (x.sum(axis=1, keepdims=True) for x in (noise[:, self._open :], noise))
        return _log_count(total, mean, excess + recent) - _log_count(total, mean, excess + whole)

    def courses(self, rng: np.random.Generator) -> Ints:
        """Each day's infections, (draws, days), in whole people.

        Those who were counted are traced back to a day. The number of the rest is drawn from its
        mean and variance, and they are spread as the rates of infection have it.
        """
        row_of, counts, delay, shares, *_ = self._counting
        rates, lags = self._rates + LEAST_MEAN, delay.shape[1]
        courses, unseen = np.zeros(rates.shape, np.int64), np.ones(rates.shape)
        for row, count in enumerate(whole_people(counts)):
            own = np.flatnonzero(row_of == row)
            days = slice(max(own[0] - lags + 1, 0), own[-1] + 1)
            waits = own[:, None] - np.arange(days.start, days.stop)
            chances = (delay[:, waits.clip(0, lags - 1)] * ((waits >= 0) & (waits < lags))).sum(1)
            unseen[:, days] -= chances * np.minimum(shares[:, row : row + 1], 1)
            if count:
                courses[:, days] += _spread(count, rates[:, days] * chances, rng)
        missed, known = rates * np.maximum(unseen, 0), courses.sum(axis=1)
        mean = self._uncounted[:, 0] * (missed.sum(axis=1) > 1e-6) + LEAST_MEAN
        variance = np.maximum(self._uncounted[:, 1], LEAST_MEAN)
        room = np.maximum(np.floor(self._population) - known, 0).astype(np.int64)
        scale = np.maximum(variance / mean - 1, 1 / LARGEST_SIZE)
        wide = rng.poisson(np.minimum(rng.gamma(mean / scale, scale), self._population))
        narrow = np.floor(rng.normal(mean, np.sqrt(variance)) + rng.random(self._draws))
        rest = np.clip(np.where(variance > mean, wide, narrow), 0, room).astype(np.int64)
        return courses + _spread(rest, missed, rng)

    def _each(self, values: Floats) -> Floats:
        return np.ascontiguousarray(np.broadcast_to(values, (self._draws, *values.shape[1:])))


def whole_people(counts: Floats) -> Ints:
    """Counts rounded so that their running total stays nearest."""
    return np.diff(np.round(np.cumsum(counts)), prepend=0).astype(np.int64)


def _log_count(counts: Floats, means: Floats, excess: Floats) -> Floats:
    """The log chance of each column's count, whose variance is its mean plus `excess`."""
    from scipy.special import gammaln

    size = 1 / np.maximum(np.abs(excess) / means**2, 1 / LARGEST_SIZE)
    is_bounded = (excess < 0) & (size < LARGEST_SIZE)
    size = np.where(is_bounded, -np.maximum(size, np.maximum(counts, means) + 1e-9), size)
    # With a negative size, the negative binomial's formula is the binomial's.
    logs: Floats = -(size + counts) * np.log1p(means / size)
    some = counts > 0
    counts, size, means = counts[some], size[:, some], means[:, some]
    first = np.where(size > 0, size, 1 - size - counts)
    ways = gammaln(first + counts) - gammaln(first) - gammaln(counts + 1)
    logs[:, some] += ways + counts * np.log(means / np.abs(size))
    return logs


def _unmarked(counting: Counting, reach: int) -> Floats:
    """The z of each row. Nobody is marked where all are counted on the day of their infection."""
    row_of, counts = counting.row_of, counting.counts
    ends = np.flatnonzero((row_of >= 0) & (row_of != np.append(row_of[1:], -1)))
    if counting.delay.shape[1] == 1 and np.sum(row_of >= 0) == len(counts):
        return np.ones(len(counts))
    totals = np.append(0, counts.cumsum())
    recent: Floats = totals[1:] - totals[np.searchsorted(ends, ends - reach, "right")]
    return recent / (recent + MARKED)


def _spread(people: Any, weights: Floats, rng: np.random.Generator) -> Ints:
    weights = weights + 1e-200
    return rng.multinomial(people, weights / weights.sum(axis=1, keepdims=True))
