"""Bends a fit's sample paths, so that their weekly totals follow what was learned.

In each week the quantiles of the paths' totals are averaged, on the scale of logs, with those of
the outlook. Each path is then multiplied by a smooth factor that takes it to its own quantile.
A factor on a renewal process is a change in transmission, so the paths stay epidemics, and a
scenario has the same factors as its baseline.
"""

import functools
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.forecasting.learning.outlook import OFFSET, WeeklyOutlook, counts_of
from pdedsa.tables.days import WEEK

DEGREES_OF_FREEDOM = 6  # of the learned errors, which are Student's t
T_SCALE = 0.93  # gives them a normal's 80% quantile
UPWARD_DAMPING = 0.15  # of errors, since a wave far above its forecast runs short of people
WIDENING = 0.04  # a week, is an even blend: two forecasts fail together more often further ahead
LEAST_SPREAD = 0.3  # of the learned spread is left, however much of it is Poisson noise
FEWEST_CASES = 1e-9  # in a path's week
PERSISTENCE = 0.7  # of an error in one week's growth, into the next
COMPARED_WEEKS = 4  # by which paths are paired with those of other places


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
    scores: Floats | None = None,
    widen: bool = True,
) -> Blend:
    """How to bend the Poisson means `rates` (paths, days), whose first day is `first`.

    `weight` is the outlook's, and `spacing` the data's. The factors stay as they are from the
    day `until` on. `scores` (paths, the outlook's weeks) say how high each path is to lie, in place
    of its own rank. `widen` allows for the two forecasts' disagreeing.
    """
    paths, days = rates.shape
    stops = (outlook.ends - first).astype(int) + 1
    weeks = np.flatnonzero((stops >= WEEK) & (stops <= days))
    weeks = weeks[: max(np.sum(stops[weeks] <= until), 1)]
    if not len(weeks) or weight <= 0:
        return Blend(np.zeros((1, days)))
    start, stop = stops[weeks[0]] - WEEK, stops[weeks[-1]]

    def totals(daily: Floats) -> Floats:
        sums = daily.reshape(paths, -1, WEEK) @ np.ones(WEEK)
        return np.maximum(sums.T, FEWEST_CASES, order="C")

    base, order = totals(rates[:, start:stop]), np.arange(paths)
    if scores is not None:
        level = np.log(base[:COMPARED_WEEKS] + OFFSET).sum(axis=0)
        scores = scores.T[weeks]
        order[np.argsort(scores[:COMPARED_WEEKS].sum(axis=0))] = np.argsort(level)
        scores = scores[:, np.argsort(order)]
    learned, fitted = _quantiles(outlook, weeks, paths), np.log(np.sort(base) + OFFSET)
    mixed = weight * learned + (1 - weight) * fitted
    if widen:
        mixed = _widened(mixed, (learned - fitted)[:, paths // 2], weight)
    target = np.empty_like(base)
    ranked = np.argsort(base if scores is None else scores)
    np.put_along_axis(target, ranked, np.maximum(np.exp(mixed) - OFFSET, FEWEST_CASES), 1)
    spread = _spreading(int(start), len(weeks), days, spacing)
    wanted = np.log(target / base).T
    bent = totals(rates[:, start:stop] * np.exp(wanted @ spread[:, start:stop]))
    logs = (wanted + np.log(target / bent).T.clip(-1, 1)) @ spread
    # A smooth factor can't climb from next to no cases within a week, and overshoots.
    excess = np.log(totals(rates[:, start:stop] * np.exp(logs[:, start:stop])) / target).T - 1
    logs[:, start:stop] -= np.repeat(excess.clip(0), WEEK, axis=1)
    return Blend(logs, slice(None) if scores is None else order)


def joint_scores(
    outlook: WeeklyOutlook, paths: int, common: np.random.Generator, own: np.random.Generator
) -> Floats:
    """Errors (paths, weeks), of which the part from `common` is the same for every place."""
    missing = int(np.sum(outlook.shared_variance == 0))
    noise = outlook.own_variance[0] / 2
    errors = np.sqrt((outlook.own_variance - noise).clip(0)) * _drift(len(outlook.ends), paths, own)
    errors += np.sqrt(noise) * own.standard_normal(errors.shape)
    shared = _drift(len(outlook.ends) - missing, paths, common)
    errors[:, missing:] += np.sqrt(outlook.shared_variance[missing:]) * shared
    return errors


def _widened(mixed: Floats, gap: Floats, weight: float) -> Floats:
    """The weighted mean of two sets of quantiles, widened as a mixture is by their medians' gap."""
    paths = mixed.shape[1]
    low, middle, high = mixed.T[[paths // 6, paths // 2, paths * 5 // 6], :, None]
    apart = weight * (1 - weight) * gap[:, None] ** 2
    widening = np.sqrt(1 + np.minimum(apart / ((high - low) ** 2 / 4 + 1e-9), 3))
    weeks = np.minimum(np.arange(len(mixed)), COMPARED_WEEKS)[:, None]
    widening *= 1 + WIDENING * 4 * weight * (1 - weight) * weeks
    return middle + widening * (mixed - middle)


def _drift(weeks: int, paths: int, rng: np.random.Generator) -> Floats:
    """Sums of errors in growth that persist, each scaled to a variance of 1."""
    since = np.arange(1, weeks + 1) - np.arange(weeks)[:, None]
    effect = 1 - PERSISTENCE ** np.maximum(since, 0)
    effect /= np.linalg.norm(effect, axis=0)
    return rng.standard_normal((weeks, paths)).T @ effect


def _quantiles(outlook: WeeklyOutlook, weeks: Ints, paths: int) -> Floats:
    """Of log(Poisson mean + OFFSET), one for each path in rising order, shape (weeks, paths)."""
    centre, variance = outlook.centre[weeks], outlook.variance[weeks]
    poisson = counts_of(centre) / np.exp(2 * centre)
    spread = np.sqrt(np.maximum(variance - poisson, LEAST_SPREAD**2 * variance))
    errors = spread[:, None] * _errors(paths)
    errors = np.minimum(errors, np.log1p(UPWARD_DAMPING * np.abs(errors)) / UPWARD_DAMPING)
    return np.maximum(centre[:, None] + errors, np.log(OFFSET))


@functools.lru_cache(4)
def _errors(paths: int) -> Floats:
    """Evenly spread quantiles of the t law, whose distribution function has a closed form."""
    x = np.linspace(-1, 1, 4001)[1:-1]  # t / sqrt(DEGREES_OF_FREEDOM + t²)
    below = 0.5 + x * (15 - 10 * x**2 + 3 * x**4) / 16
    chances = np.clip((np.arange(paths) + 0.5) / paths, 0.002, 0.998)
    return T_SCALE * np.interp(chances, below, x * np.sqrt(DEGREES_OF_FREEDOM / (1 - x**2)))


@functools.lru_cache(16)
def _spreading(start: int, weeks: int, days: int, spacing: int) -> Floats:
    """From weekly means to a broken line over the days, which is 0 on the row before them."""
    centres = start + WEEK * np.arange(-1, weeks) + (WEEK - 1) / 2
    centres[0] = start - (spacing + 1) / 2
    lines = np.array([np.interp(np.arange(days), centres, x) for x in np.eye(weeks + 1)[1:]])
    means = lines[:, start : start + WEEK * weeks].reshape(weeks, weeks, WEEK).mean(axis=2)
    return np.linalg.solve(means, lines)
