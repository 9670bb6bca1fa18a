"""Bends a fit's sample paths, so that their weekly totals follow what was learned.

In each week the quantiles of the paths' totals are averaged, on the scale of logs, with those of
the outlook. Each path is then multiplied by a smooth factor that takes it to its own quantile.
A factor on a renewal process is a change in transmission, so the paths stay epidemics, and a
scenario has the same factors as its baseline.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.forecasting.learning.network import trained
from pdedsa.forecasting.learning.outlook import GRID, LEVELS, WeeklyOutlook
from pdedsa.tables.days import WEEK

WIDENING = 0.05  # a week, in an even blend: two forecasts fail together more often further ahead
MOST_WIDENED = 0.5  # the furthest that widening moves a log
# A new variant or measure is rare, and its effect grows with time. So each week adds this much to
# the log of an even blend of daily data, for each sd by which it lies beyond the QUARTILES.
SURPRISE, QUARTILES = 0.05, 0.67
LIKELY_TURN = 0.15  # the chance from which a sharp turn has its whole effect on the tails,
FAR_APART = 0.5  # as has this gap between the logs of the two medians
LEAST_SPREAD = 0.3  # of the learned spread is left, however much of it is Poisson noise
FEWEST = 1e-9  # of the outlook's offset, in a path's week
COMPARED_WEEKS = 4  # by which paths are paired with those of other places
LASTING = 0.95  # of an error is left a week later, past the weeks that were learned
MOST_NOISE = 0.8  # of an error's variance is the week's own, and no part of the trend


class Blend(NamedTuple):
    """`logs` of the factors on each path's days, and the `order` in which to list the paths."""

    logs: Floats
    order: Ints | slice = slice(None)


def blend(
    rates: Floats,
    first: np.datetime64,
    outlook: WeeklyOutlook,
    weight: float,
    *,
    spacing: int,
    until: int,
    as_rates: Callable[[Floats], Floats],
    scores: Floats | None = None,
    turned: float = 0.0,
    pace: float = 0.0,
) -> Blend:
    """How to bend the expected values `rates` (paths, days), whose first day is `first`.

    `weight` is the outlook's in the tested weeks, past which it grows. `spacing` is the data's. The
    factors stay as they are from the day `until` on. `as_rates` turns each week's quantiles into
    those of the sum of its rates. `scores` (paths, the outlook's weeks) say how high each path is
    to lie, in place of its own rank. `turned` is the chance that transmission has just changed
    sharply. `pace` is the share of SURPRISE that the disease is quick enough to show.
    """
    paths, days = rates.shape
    stops = (outlook.ends - first).astype(int) + 1
    weeks = np.flatnonzero((stops >= WEEK) & (stops <= days))
    weeks = weeks[: max(np.sum(stops[weeks] <= until), 1)]
    if not len(weeks) or weight <= 0:
        return Blend(np.zeros((1, days)))
    start, stop = stops[weeks[0]] - WEEK, stops[weeks[-1]]
    offset, fewest = outlook.offset, FEWEST * outlook.offset

    def totals(daily: Floats) -> Floats:
        sums = daily.reshape(paths, -1, WEEK) @ np.ones(WEEK)
        return np.maximum(sums.T, fewest, order="C")

    base, order = totals(rates[:, start:stop]), np.arange(paths)
    if scores is not None:
        level = np.log(base[:COMPARED_WEEKS] + offset).sum(axis=0)
        scores = scores.T[weeks]
        order[np.argsort(scores[:COMPARED_WEEKS].sum(axis=0))] = np.argsort(level)
        scores = scores[:, np.argsort(order)]
    normal = np.interp((np.arange(paths) + 0.5) / paths, LEVELS, GRID)
    learned = np.log(as_rates(outlook.at(normal)[weeks]) + offset)
    fitted = (1 - weight) * np.minimum(COMPARED_WEEKS / (1 + weeks[:, None]), 1) ** 2
    gaps = np.log(np.sort(base) + offset) - learned
    mixed = _widened(learned + fitted * gaps, gaps[:, paths // 2, None], fitted)
    tails = (normal - normal.clip(-QUARTILES, QUARTILES)) * SURPRISE * pace * (spacing == 1)
    later = np.minimum(weeks - weeks[0], COMPARED_WEEKS)[:, None]
    mixed += 4 * fitted * (1 - fitted) * later * tails
    # The network has seen few turns so sharp, and little growth so fast. So after a likely turn, or
    # where the fit expects far more or less, the first week's tails reach to the fit's.
    first_week = np.argmax(stops[weeks] > WEEK)
    to_fit = (learned + gaps - mixed)[first_week]
    reach = min(max(turned / LIKELY_TURN, (gaps[first_week, paths // 2] / FAR_APART) ** 4), 1)
    beyond = np.maximum(to_fit * np.sign(normal), 0) * np.sign(normal)
    mixed = np.sort(mixed + reach * (np.abs(normal) - 0.9).clip(0, 1) ** 2 * beyond)
    target = np.empty_like(base)
    ranked = np.argsort(base if scores is None else scores)
    np.put_along_axis(target, ranked, np.maximum(np.exp(mixed) - offset, fewest), 1)
    spread = _spreading(int(start), len(weeks), days, spacing)
    wanted = np.log(target / base).T
    bent = totals(rates[:, start:stop] * np.exp(wanted @ spread[:, start:stop]))
    logs = (wanted + np.log(target / bent).T.clip(-1, 1)) @ spread
    # A smooth factor can't climb from next to no cases within a week, and overshoots.
    excess = np.log(totals(rates[:, start:stop] * np.exp(logs[:, start:stop])) / target).T - 1
    logs[:, start:stop] -= np.repeat(excess.clip(0), WEEK, axis=1)
    return Blend(logs, slice(None) if scores is None else order)


def poisson_means(counts: Floats) -> Floats:
    """From each week's quantiles of counts. Poisson noise adds 1/4 to their roots' variance."""
    roots = np.sqrt(counts + 3 / 8)
    middle = roots[:, counts.shape[1] // 2, None]
    left = np.maximum(1 - 0.25 / (roots.var(axis=1, keepdims=True) + 1e-9), LEAST_SPREAD**2)
    means = np.maximum((middle + np.sqrt(left) * (roots - middle)) ** 2 - 3 / 8, 0)
    return means * (counts.mean(axis=1) / (means.mean(axis=1) + 1e-300))[:, None]


def joint_scores(
    outlook: WeeklyOutlook, paths: int, common: np.random.Generator, own: np.random.Generator
) -> Floats:
    """Errors (paths, weeks) that go together as the network's did in training.

    The part from `common` is the same for every place. So that it is for the same dates, the
    weeks are drawn from the last one back.
    """
    learned, weeks = trained().correlation, len(outlook.ends)
    ahead = np.minimum(np.arange(weeks), len(learned) - 1)[::-1]
    beyond = np.arange(weeks)[::-1] - ahead
    correlation = learned[np.ix_(ahead, ahead)] * LASTING ** np.abs(beyond - beyond[:, None])
    root = np.linalg.cholesky(correlation + 1e-4 * np.eye(weeks))
    trend = np.sqrt(outlook.shared) * (root @ common.standard_normal((weeks, paths)))
    trend += np.sqrt(1 - outlook.shared) * (root @ own.standard_normal((weeks, paths)))
    sd = np.log(outlook.at(np.array([-1, 1])) + outlook.offset) @ [-0.5, 0.5]
    noise = np.minimum((outlook.noise / (sd + 1e-9)) ** 2, MOST_NOISE)
    return np.sqrt(1 - noise) * trend[::-1].T + np.sqrt(noise) * own.standard_normal((paths, weeks))


def _widened(mixed: Floats, gap: Floats, weight: Floats) -> Floats:
    """The weighted mean of two sets of quantiles, widened as a mixture is by their medians' gap."""
    paths, evenness = mixed.shape[1], weight * (1 - weight)
    low, middle, high = mixed.T[[paths // 6, paths // 2, paths * 5 // 6], :, None]
    widening = np.sqrt(1 + np.minimum(evenness * gap**2 / ((high - low) ** 2 / 4 + 1e-9), 3))
    weeks = np.minimum(np.arange(len(mixed)), COMPARED_WEEKS)[:, None]
    widening *= 1 + WIDENING * 4 * evenness * weeks
    return mixed + np.clip((widening - 1) * (mixed - middle), -MOST_WIDENED, MOST_WIDENED)


@functools.lru_cache(16)
def _spreading(start: int, weeks: int, days: int, spacing: int) -> Floats:
    """From weekly means to a broken line over the days, which is 0 on the row before them."""
    centres = start + WEEK * np.arange(-1, weeks) + (WEEK - 1) / 2
    centres[0] = start - (spacing + 1) / 2
    lines = np.array([np.interp(np.arange(days), centres, x) for x in np.eye(weeks + 1)[1:]])
    means = lines[:, start : start + WEEK * weeks].reshape(weeks, weeks, WEEK).mean(axis=2)
    return np.linalg.solve(means, lines)
