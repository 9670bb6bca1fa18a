"""Estimates, from one version of a series, whether its last counts are still incomplete.

Counts are Poisson, and their log means a smooth trend with weekdays and noise. An incomplete tail
adds the log of a delay's distribution function, which bends down ever more steeply, where an
epidemic's own turn settles into a new slope. The two are weighed by their marginal likelihoods,
over grids of curves and of trends.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Bools, Dates, Floats, Ints
from pdedsa.data import Cases
from pdedsa.nowcasting.gaussian_effects import decay, same, summed
from pdedsa.tables.days import WEEK

DAYS = {1: 63, 7: 140}  # that are looked at, by the rows' spacing
FEWEST_ROWS = 10
PRIOR_CHANCE = 0.15  # that a series is incomplete
# The curves: a gamma delay's mean and shape, the days from the last row to the day the data were
# drawn, and the share of cases that have the delay.
MEANS = (0.3, 0.7, 1.2, 2.0, 3.0, 4.5, 6.5, 9.5, 14.0, 20.0)
SHAPES = (0.6, 1.5, 4.0, 10.0)
WAITS = (-2.0, -1.0, 0.0, 1.0, 3.0)
DELAYED = (0.5, 0.8, 1.0)
USUAL_ROWS = 6.0  # a curve's prior chance falls by 1/e with each so many rows of mean delay
LARGEST_LAST_SHARE = 0.7  # a smaller shortfall on the last row can't be told from chance
# The trends: the sd of the daily growth rate, that of a recent turn in it, and that of the noise,
# each with its prior chance.
GROWTHS = {0.02: 0.4, 0.05: 0.4, 0.12: 0.2}
TURNS = {0.0: 0.5, 0.06: 0.3, 0.18: 0.2}
NOISES = dict.fromkeys((0.02, 0.06, 0.14, 0.3, 0.6), 0.2)
GROWTH_MEMORY = 28.0  # days
TURN_DAYS = 3.0  # the least time that a turn takes: the spread of the delay from infection
OUTLIER_DEVIATES = 3.0
SURGE_SD = 0.2  # of a week's hidden growth in log counts, beyond the fastest of the last four
NEGLIGIBLE = 1e-11  # of the curves' variance along their main axis
TEMPERING = 0.5  # of the curves' likelihoods, as none is the true one


class Tail(NamedTuple):
    """The `chance` that the tail is incomplete, and if so the curves' weights and log shares.

    `logs` has shape (curves, rows), for the last rows of the cases.
    """

    chance: float
    weights: Floats
    logs: Floats


class _Covariances(NamedTuple):
    """Covariances of the log rates: what is always there, and what the trends scale."""

    fixed: Floats
    growth: Floats
    turn: Floats
    noise: Floats

    def covariance(self, growth: float, turn: float, noise: float) -> Floats:
        return self.fixed + growth**2 * self.growth + turn**2 * self.turn + noise**2 * self.noise


def weigh_tail(cases: Cases, holidays: Dates) -> Tail | None:
    """None where there are too few counts to say, or no sign at all of an incomplete tail."""
    spacing = cases.spacing
    dates, counts, ages, lengths = _last_rows(cases)
    if len(counts) < FEWEST_ROWS:
        return None
    curves, chances = _curves(spacing)
    offsets = np.log(_mean_shares(curves, ages, lengths) * lengths)
    chances = chances + _log_plausibility(counts, offsets, ages, lengths)
    complete = np.log(lengths)[None]
    parts = _parts(ages + (lengths - 1) // 2, dates, spacing)
    # A holiday has its own reason to be low, and the day after it to be high.
    apart = (dates[:, None] - holidays).astype(np.int64)
    extra = np.any((apart > -spacing) & (apart <= max(spacing - 1, 1)), axis=1).astype(float)
    extra += _outliers(counts, lengths, parts, ages < max(WEEK, 3 * spacing))
    parts = parts._replace(fixed=parts.fixed + np.diag(extra))

    # Most series end here: the curves don't help, even against a trend that can't turn.
    rigid = [parts.covariance(0.03, 0, sd) for sd in NOISES]
    rough = _log_densities(counts, np.log(counts + 0.5), np.vstack([complete, offsets]), rigid)
    rough = np.logaddexp.reduce(rough)
    if np.logaddexp.reduce(rough[1:] + chances) < rough[0] - 0.5:
        return None

    trends = list(itertools.product(GROWTHS, TURNS, NOISES))
    priors = np.log([GROWTHS[growth] * TURNS[turn] * NOISES[sd] for growth, turn, sd in trends])
    covariances = [parts.covariance(*trend) for trend in trends]
    (null,), found = (_evidence(counts, x, covariances, priors) for x in (complete, offsets))
    evidence = np.logaddexp.reduce(found + chances)
    odds = evidence + np.log(PRIOR_CHANCE / (1 - PRIOR_CHANCE))
    last = slice(-(DAYS[spacing] // spacing), None)
    shares = _mean_shares(curves, cases.days - cases.ends[last], (cases.ends - cases.starts)[last])
    chance = float(np.exp(odds - np.logaddexp(odds, null)))
    weights = TEMPERING * found + chances
    return Tail(chance, np.exp(weights - np.logaddexp.reduce(weights)), np.log(shares))


def _last_rows(cases: Cases) -> tuple[Dates, Floats, Ints, Ints]:
    """The known rows' dates, counts, days since their last day, and lengths in days."""
    rows = cases.pooled()
    counts, recent = rows.counts.copy(), rows.starts >= cases.days - DAYS[cases.spacing]
    last = int(np.flatnonzero(np.append(1, counts) > 0)[-1])
    lengths = rows.ends - rows.starts
    regular = (lengths == cases.spacing) & ~np.isnan(counts)
    if regular[:last][recent[:last]].all():  # with no day off before, last zeros are evidence
        counts[last:] = cases.counts[np.searchsorted(cases.dates, rows.dates[last:])]
    kept = recent & ~np.isnan(counts) & (np.cumsum(np.nan_to_num(counts)) > 0)
    return rows.dates[kept], counts[kept], cases.days - rows.ends[kept], lengths[kept]


@functools.cache
def _curves(spacing: int) -> tuple[Floats, Floats]:
    """Each curve's running sum, over age in days, of the share reported; and its log prior."""
    grid = np.array(list(itertools.product(MEANS, SHAPES, WAITS, DELAYED)))
    grid = grid[(grid[:, 2] >= 0) | (grid[:, 3] == 1)]
    mean, shape, wait, delayed = grid.T[..., None]
    ages = np.maximum(np.arange(DAYS[spacing] + WEEK) + 0.5 + wait, 0)
    shares = 1 - delayed * (1 - gamma_cdf(shape, ages * shape / mean))
    kept = shares[:, :spacing].mean(axis=1) < LARGEST_LAST_SHARE
    sums = np.pad(np.cumsum(np.maximum(shares[kept], 1e-3), axis=1), ((0, 0), (1, 0)))
    chances = -mean[kept, 0] / (USUAL_ROWS * spacing)
    return sums, chances - np.logaddexp.reduce(chances)


def gamma_cdf(shapes: Floats, x: Floats) -> Floats:
    """By its series, for shapes up to 10: every fit comes here, and SciPy is slow to import."""
    x = np.minimum(x, 40)
    series = np.ones_like(x)
    for n in range(90, 0, -1):
        series = 1 + series * x / (shapes + n)
    return series * x**shapes * np.exp(-x) / np.vectorize(math.gamma)(shapes + 1)


def _mean_shares(curves: Floats, ages: Ints, lengths: Ints) -> Floats:
    ages = np.minimum(ages, curves.shape[1] - 2)
    ends = np.minimum(ages + lengths, curves.shape[1] - 1)
    return (curves[:, ends] - curves[:, ages]) / (ends - ages)


def _log_plausibility(counts: Floats, offsets: Floats, ages: Ints, lengths: Ints) -> Floats:
    """Against curves that would hide faster growth than the series has shown.

    An incomplete tail is there to explain a shortfall, and not to make room for a surge.
    """
    weeks = (ages - ages[-1]) // WEEK == np.arange(ages[0] // WEEK + 1)[:, None]
    weeks = weeks[weeks.any(axis=1)]
    sums = weeks @ counts + 1
    seen = np.log(sums / (weeks @ lengths))
    fastest = np.max(-np.diff(seen)[:4], initial=0)
    completed = np.log(sums[:2] / (np.exp(offsets) @ weeks[:2].T))
    excess = np.maximum(completed[:, 0] - completed[:, -1] - fastest, 0)
    # Nor may any of the last rows, once completed, tower over all that have been seen.
    least = np.log(np.maximum(counts[-3:] - 2 * np.sqrt(counts[-3:]), 1e-9))
    highest = np.log(np.max((counts + 1) / lengths))
    tower = np.maximum(np.max(least - offsets[:, -3:], axis=1) - highest - fastest, 0)
    return -(excess**2 / (SURGE_SD**2 + np.sum(1 / sums[:2])) + (tower / SURGE_SD) ** 2) / 2


def _parts(ages: Ints, dates: Dates, spacing: int) -> _Covariances:
    growth = summed(decay(np.arange(ages.max() + 1), GROWTH_MEMORY))[::-1, ::-1]
    fixed = 100 + 0.1**2 * np.outer(ages, ages)
    noise = np.eye(len(ages)) + decay(ages, 3.0) / 4
    if spacing == 1:
        weekdays = same(dates.astype(np.int64) % WEEK)
        fixed = fixed + 0.3**2 * weekdays
        noise += weekdays * decay(ages, 21.0) / 4
    since = np.arange(2.0, 24.0, 3.0)[:, None] - ages
    bends = TURN_DAYS / 2 * np.logaddexp(0, 2 * since / TURN_DAYS)
    return _Covariances(fixed, growth[np.ix_(ages, ages)], bends.T @ bends / len(bends), noise)


def _outliers(counts: Floats, lengths: Ints, parts: _Covariances, last: Bools) -> Floats:
    """More variance for rows that lie far from the others, but for low ones among the `last`."""
    logs = np.log((counts + 0.5) / lengths)
    covariance = parts.covariance(0.05, 0.06, 0.14) + np.diag(1 / (counts + 0.5))
    # The rows before a sudden fall look high only because of it.
    may_be_high = ~last | (logs > np.median(logs[-3 * max(last.sum(), 1) :]))
    may_be_high[-1] = False  # a full last count is the best sign of a complete series
    extra = np.zeros(len(logs))
    for _ in range(2):
        precision = np.linalg.inv(covariance + np.diag(extra))
        misses = precision @ logs / precision.diagonal()  # from what the others predict
        scores = misses / np.sqrt(1 / precision.diagonal() - extra)
        scores /= max(1.48 * np.median(np.abs(scores)), 0.5)
        odd = (np.abs(scores) > OUTLIER_DEVIATES) & np.where(scores > 0, may_be_high, ~last)
        extra = np.where(odd, misses**2, 0)
    return extra


def _evidence(counts: Floats, offsets: Floats, covariances: list[Floats], priors: Floats) -> Floats:
    """The log marginal likelihood of each row of `offsets`, over the trends.

    It is Laplace's approximation, with the Poisson likelihood expanded at the best pair's mode.
    """
    logs = np.log(counts + 0.5)
    for _ in range(2):
        densities = _log_densities(counts, logs, offsets, covariances) + priors[:, None]
        trend, curve = np.unravel_index(densities.argmax(), densities.shape)
        for _ in range(5):
            variances = np.exp(-logs)
            targets = logs + counts * variances - 1
            pulls = np.linalg.solve(
                covariances[trend] + np.diag(variances), targets - offsets[curve]
            )
            logs = np.clip(targets - variances * pulls, np.maximum(logs - 3, -12), logs + 2)
    densities = _log_densities(counts, logs, offsets, covariances) + priors[:, None]
    return np.logaddexp.reduce(densities)


def _log_densities(
    counts: Floats, logs: Floats, offsets: Floats, covariances: list[Floats]
) -> Floats:
    """Shape (covariances, offsets), with the Poisson likelihood as a parabola about `logs`."""
    means = np.exp(logs)
    residuals = logs + counts / means - 1 - offsets
    # From the Gaussian density of those working values to the Poisson one, up to a constant.
    poisson = counts * (logs - np.log(counts + 0.5)) + counts - means
    constant = np.sum(poisson + (counts - means) ** 2 / means / 2 - logs / 2)
    # The curves span few dimensions, so only those are whitened: as further rows of each factor.
    centre = residuals.mean(axis=0)
    spread, axes = np.linalg.eigh((residuals - centre).T @ (residuals - centre))
    axes = axes[:, spread > max(NEGLIGIBLE * spread[-1], 1e-20)].T
    basis, n = np.vstack([centre, axes]), len(counts)
    mix = np.column_stack([np.ones(len(offsets)), (residuals - centre) @ axes.T])
    joint = np.zeros((len(covariances), n + len(basis), n + len(basis)))
    joint[:, :n, :n], joint[:, n:, :n] = np.add(covariances, np.diag(1 / means)), basis
    joint[:, n:, n:] = 1e100 * np.eye(len(basis))
    factors = np.linalg.cholesky(joint)
    scores, roots = factors[:, n:, :n], factors.diagonal(axis1=1, axis2=2)[:, :n]
    squares = np.einsum("kcb,cb->kc", mix @ (scores @ scores.transpose(0, 2, 1)), mix)
    return constant - squares / 2 - np.log(roots).sum(axis=1, keepdims=True)
