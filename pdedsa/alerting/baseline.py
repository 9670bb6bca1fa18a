"""What a series' earlier weeks lead one to expect. docs/alerts.md describes the model.

Arrays have a row for each series, and a column for each week. No row affects another, and each
loop runs a fixed number of times, so a series' result does not depend on which others are there.
"""

from typing import NamedTuple

import numpy as np

from pdedsa._typing import Bools, Floats, Ints

YEAR = 365.2425 / 7  # weeks
# The prior sds of a log count's terms. Each series narrows its own, where its weeks allow.
TREND_SD = 0.1  # a year
HARMONIC_SDS = (0.7, 0.3, 0.15, 0.1)
STRETCH = 9  # weeks, whose mean residual shows a long outbreak or a lapse,
UNUSUAL_STRETCH = 3.5  # when it is so many robust sds from the others
UNUSUAL_WEEK = 2.9  # the deviance residual above which one week is taken for an outbreak
TRIMMED = (
    0.06  # of an ordinary series' variance goes with those, and more if its noise has a memory
)
UNSEEN_CASES = 0.5  # are added to the history, so that zeros do not rule a case out
PRIOR_WEEKS = 6.0  # that the history's noise is taken to be known from, beside its own
LAGS, MOST_MEMORY = 4, 0.9
ROUNDS = 5

_SDS = np.array([30.0, TREND_SD, *np.repeat(HARMONIC_SDS, 2)])
_GROUP = np.array([0, 1, *np.repeat(2 + np.arange(len(HARMONIC_SDS)), 2)])
_COSINES = np.cos(2 * np.pi / YEAR * np.maximum(_GROUP - 1, 0))
_MEAN_OF_GROUP = (_GROUP[:, None] == _GROUP) / np.bincount(_GROUP)[_GROUP]


class Baseline(NamedTuple):
    """A log-linear trend and season, and the noise about them.

    A count with mean m has the variance m (1 + `extra` (m / `typical`) ^ `power`).

    Attributes:
        coefficients, covariance: of the terms of `design`, whose week 0 follows the history.
        memory: the correlation of one week's residual with the next.
        freedom: the degrees of freedom from which the noise is known.
    """

    coefficients: Floats
    covariance: Floats
    typical: Floats
    extra: Floats
    power: Floats
    memory: Floats
    freedom: Floats

    @classmethod
    def unknown(cls, series: int) -> "Baseline":
        shapes = [(len(_SDS),), (len(_SDS), len(_SDS)), *[(1,)] * 5]
        return cls(*(np.full((series, *shape), np.nan) for shape in shapes))

    def predict(self, weeks: Ints) -> tuple[Floats, Floats]:
        """Each week's mean, and its variance beyond Poisson's as a share of its square."""
        terms = design(weeks)
        mean = _exp(self.coefficients @ terms.T)
        doubt = self.covariance.reshape(len(mean), -1) @ _products(terms).T
        noise = self.extra * (mean / self.typical) ** self.power / mean
        return mean, noise + doubt


def design(weeks: Ints) -> Floats:
    """The terms at these weeks, shape (weeks, terms): 1, the year, and the harmonics."""
    angles = np.outer(weeks, np.arange(1, len(HARMONIC_SDS) + 1)) * (2 * np.pi / YEAR)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(weeks), -1)
    return np.column_stack([np.ones(len(weeks)), weeks / YEAR, waves])


def fit_baseline(counts: Floats, pandemic: Bools) -> Baseline:
    """Quasi-likelihood on the ordinary weeks of `counts`, which are NaN where unknown.

    Each row needs a known count. `pandemic` marks the weeks that must prove themselves ordinary.
    """
    terms, known = design(np.arange(-counts.shape[1], 0)), ~np.isnan(counts)
    products, counts = _products(terms), np.where(known, counts, 0)
    prior = np.tile(_SDS**2, (len(counts), 1))
    # Only several years can show that a series has little season.
    held = np.clip(np.exp(1 - _sum(known) / YEAR), 0.02, 0.5)
    usual, start = _usual_stretches(counts, known, pandemic, terms, 1 / prior)
    kept, variances, weeks = usual, prior, _sum(usual)
    counts = counts + UNSEEN_CASES / weeks
    mean = np.maximum(start, 0.2 * _sum(usual * np.minimum(counts, 5 * start + 5)) / weeks)
    mean *= _sum(usual * counts) / _sum(usual * mean)
    logs, errors = np.log(mean), counts - mean
    power = memory = np.zeros_like(weeks)
    typical = _sum(usual * mean) / weeks
    extra = np.maximum(_sum(usual * errors**2 / mean) / weeks - 1, 0.01)
    excess = extra
    for turn in range(ROUNDS):
        weights = kept / (1 + excess)
        # Noise with a memory is stronger at the slower terms' frequencies, by its spectrum.
        inflation = (1 - memory**2) / (1 - 2 * memory * _COSINES + memory**2)
        covariance, coefficients = _regression(
            (weights * mean) @ products,
            (weights * (mean * logs + np.minimum(errors, 5 * mean + 2))) @ terms,
            inflation / variances,
        )
        covariance *= np.sqrt(inflation[:, :, None] * inflation[:, None, :])
        doubts = covariance.diagonal(axis1=1, axis2=2)
        fitted = _sum((1 - doubts / variances) * inflation)
        if turn:
            variances = ((1 - held) * (coefficients**2 + doubts) + held * prior) @ _MEAN_OF_GROUP
            variances[:, 0] = prior[:, 0]
        logs = np.clip(coefficients @ terms.T, -20, 40)
        mean = np.exp(logs)
        errors = counts - mean
        if turn:
            kept = usual & ~_outbreak_weeks(counts, mean, excess * (1 + memory))
        weeks = np.maximum(_sum(kept), 1)
        level = _sum(kept * logs) / weeks
        typical, centred = np.exp(level), logs - level
        squares = kept * errors**2 / mean
        squares *= weeks / np.maximum(weeks - fitted, weeks / 2) / (1 - TRIMMED * (1 + 3 * memory))
        extra, power = _noise(squares, kept, centred, extra, power)
        excess = extra * np.exp(power * centred)
        memory = _memory(kept * errors / np.sqrt(mean * (1 + excess)), weeks)
    freedom = np.maximum(weeks - fitted, 0) * (1 - memory**2) / (1 + memory**2) + PRIOR_WEEKS
    return Baseline(coefficients, covariance, typical, extra, power, memory, freedom)


def _usual_stretches(
    counts: Floats, known: Bools, pandemic: Bools, terms: Floats, precision: Floats
) -> tuple[Bools, Floats]:
    """The weeks outside long outbreaks and lapses, and a first guess at each week's mean.

    This is least squares on logarithms, reweighted so that an outbreak moves it but little.
    """
    shift = 1 + 0.1 * _median(counts, known)
    logs, products = np.log(counts + shift), _products(terms)
    suspect = known & pandemic & (_sum(known & ~pandemic) >= YEAR)
    trusted = known & ~suspect
    weights = trusted.astype(float)
    near = np.maximum(_moving_sum(known), 1)
    for _ in range(4):
        _, coefficients = _regression(weights @ products, (weights * logs) @ terms, 0.1 * precision)
        line = coefficients @ terms.T
        drift = _moving_sum(known * (logs - line)) / near
        centre = _median(drift, trusted)
        drift = np.abs(drift - centre)
        poisson = 1 / np.sqrt(STRETCH * _exp(_sum(weights * logs) / _sum(weights)))
        sd = np.maximum(1.4826 * _median(drift, trusted), poisson)
        # A year or two can hardly tell an outbreak from the season.
        apart = drift / (UNUSUAL_STRETCH * sd * (1 + (YEAR / _sum(trusted)) ** 2))
        weights = trusted / (1 + 2 * apart**2) ** 2
    were_ordinary = _sum(suspect * drift**2) <= 2.5 * sd**2 * _sum(suspect)
    usual = (trusted | (suspect & were_ordinary)) & (apart <= 1)
    return usual, np.maximum(_exp(line) - shift, 0)


def _outbreak_weeks(counts: Floats, mean: Floats, excess: Floats) -> Bools:
    """Weeks that are far too high, with their neighbours, which an outbreak seldom spares."""
    size, high = mean / excess, np.maximum(counts - 0.5, mean)
    deviance = high * np.log(high / mean) - (high + size) * np.log((high + size) / (mean + size))
    found = deviance > UNUSUAL_WEEK**2 / 2
    around = found.copy()
    around[:, 1:] |= found[:, :-1]
    around[:, :-1] |= found[:, 1:]
    return around


def _noise(
    squares: Floats, kept: Bools, centred: Floats, extra: Floats, power: Floats
) -> tuple[Floats, Floats]:
    """A step of Fisher scoring for the `power`, and the `extra` that then fits the squares."""
    excess = extra * np.exp(power * centred)
    share = kept * excess / (1 + excess)
    weights, misfit = share**2, share * (squares / (1 + excess) - 1)
    slope = centred - _sum(weights * centred) / (_sum(weights) + 1e-12)
    # The prior is 0.5 ± 0.5, and a squared residual has a variance of about 3.
    score = _sum(misfit * slope) / 3 - 4 * (power - 0.5)
    power = np.clip(power + score / (_sum(weights * slope**2) / 3 + 4), 0, 1.5)
    shape = np.exp(power * centred)
    weights = kept * shape / (1 + extra * shape) ** 2
    extra = _sum(weights * (squares - 1)) / (_sum(weights * shape) + 1e-300)
    return np.maximum(extra, 0.01), power


def _memory(residuals: Floats, weeks: Floats) -> Floats:
    """That of the AR(1) series with the same sum of correlations over the first `LAGS` weeks.

    The sum is lessened by part of its standard error, since many series have no memory at all.
    """
    lagged = sum(_sum(residuals[:, k:] * residuals[:, :-k]) for k in range(1, LAGS + 1))
    total = 1.15 * lagged / (_sum(residuals**2) + 0.1 * weeks) - 0.5 * np.sqrt(LAGS / (weeks + 20))
    memories = np.linspace(0, MOST_MEMORY, 19)
    return np.interp(total, sum(memories**k for k in range(1, LAGS + 1)), memories)


def _regression(information: Floats, score: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """The covariance and the mean of the coefficients, under independent normal priors."""
    terms = score.shape[1]
    information[:, :: terms + 1] += precision + 1e-12 * information[:, :1]
    covariance = np.asarray(np.linalg.inv(information.reshape(-1, terms, terms)), float)
    return covariance, (covariance @ score[:, :, None])[:, :, 0]


def _products(terms: Floats) -> Floats:
    return (terms[:, :, None] * terms[:, None, :]).reshape(len(terms), -1)


def _sum(values: Floats | Bools) -> Floats:
    return values.sum(axis=1, keepdims=True, dtype=float)


def _exp(logs: Floats) -> Floats:
    return np.exp(np.clip(logs, -20, 40))


def _moving_sum(values: Floats | Bools) -> Floats:
    padded = np.pad(values, ((0, 0), (STRETCH // 2 + 1, STRETCH // 2)))
    sums: Floats = padded.cumsum(axis=1, dtype=float)
    return sums[:, STRETCH:] - sums[:, :-STRETCH]


def _median(values: Floats, wanted: Bools) -> Floats:
    ordered = np.sort(np.where(wanted, values, np.inf), axis=1)
    return np.take_along_axis(ordered, wanted.sum(axis=1, keepdims=True) // 2, axis=1)
