"""How unusual a count is, and how the evidence of several weeks adds up.

A week's score is the standard normal value with the same chance of being passed as its count. Its
evidence is that score, and what the weeks before carry over. The carry is capped, so a week needs
a high count of its own to raise an alert, and an alert ends with its outbreak.
"""

import functools

import numpy as np

from pdedsa._typing import Floats
from pdedsa.alerting.baseline import MOST_MEMORY

RUN = 6  # weeks, whose evidence reaches the last of them
KEPT, MOST_CARRIED = 0.5, 1.25  # a share of the evidence, and standard deviations
_MEMORIES = np.linspace(0, MOST_MEMORY, 7)
_SMALLEST = 1e-300  # chance


def carry(evidence: Floats) -> Floats:
    """What a week's evidence adds to the next week's."""
    return np.clip(KEPT * evidence, 0, MOST_CARRIED)


def carried(scores: Floats) -> Floats:
    """What the weeks in the last axis carry into the one after them. NaN is an average week."""
    total = np.zeros(scores.shape[:-1])
    for score in np.moveaxis(np.nan_to_num(scores), -1, 0):
        total = carry(total + score)
    return total


def critical(false_alarms: float, memory: Floats) -> Floats:
    """The evidence that this share of ordinary weeks pass, if their scores are an AR(1) series."""
    return np.interp(memory, _MEMORIES, _critical_values(false_alarms))


@functools.lru_cache(16)
def _critical_values(false_alarms: float) -> list[float]:
    """From the joint law of a week's score and its carry, as a Markov chain on a grid."""
    from scipy.special import ndtr

    scores, carries = np.linspace(-5, 8, 131), np.linspace(0, MOST_CARRIED, 15)
    onward = carry(scores[:, None] + carries)[:, :, None]
    moves = np.maximum(1 - np.abs(onward - carries) / carries[1], 0)
    levels, found = np.linspace(-1, 8, 61), []
    for memory in _MEMORIES:
        sd = np.sqrt(1 - memory**2)
        steps = np.exp(-0.5 * ((scores[:, None] - memory * scores) / sd) ** 2)
        steps /= steps.sum(axis=0)
        law = np.outer(np.exp(-0.5 * scores**2), carries == 0)
        law /= law.sum()
        for _ in range(RUN - 1):
            before = np.einsum("zc,zcd->zd", law, moves)  # last week's score, this week's carry
            law = steps @ before
        passing = ndtr((memory * scores[:, None] + carries - levels[:, None, None]) / sd)
        chances = (passing * before).sum(axis=(1, 2))
        found.append(float(np.interp(-np.log(false_alarms), -np.log(chances), levels)))
    return found


def at_least(counts: Floats, mean: Floats, spread: Floats) -> Floats:
    """The negative binomial's chance of so many or more. Its variance is m + `spread` m²."""
    from scipy.special import betainc

    odds = mean * spread
    chance = betainc(np.maximum(counts, 1e-9), 1 / spread, odds / (1 + odds))
    return np.where((counts <= 0) & (mean > 0), 1.0, chance)


def score(counts: Floats, mean: Floats, spread: Floats, freedom: Floats) -> Floats:
    """That of the mid-p value, with Student's tails for the doubt about the noise."""
    chance = (at_least(counts, mean, spread) + at_least(counts + 1, mean, spread)) / 2
    return _widened(chance, freedom)


def chance_of(counts: Floats, mean: Floats, spread: Floats, freedom: Floats) -> Floats:
    """The chance of so many or more, with the same tails."""
    from scipy.special import ndtr

    chance = ndtr(-_widened(at_least(counts, mean, spread), freedom))
    return np.where((counts <= 0) & (mean > 0), 1.0, chance)


def _widened(chance: Floats, freedom: Floats) -> Floats:
    """Wallace's (1959) normal value for Student's t."""
    from scipy.special import ndtri

    t = -ndtri(np.clip(chance, _SMALLEST, 1 - 1e-15))
    scale = (8 * freedom + 1) / (8 * freedom + 3)
    return np.sign(t) * scale * np.sqrt(freedom * np.log1p(t**2 / freedom))


def highest_count(most: Floats, mean: Floats, spread: Floats, freedom: Floats) -> Floats:
    """The highest whole count whose score is `most` or less, and 0 if there is none."""
    most, mean, spread, freedom = np.broadcast_arrays(most, mean, spread, freedom)

    def passes(counts: Floats, at: np.ndarray) -> np.ndarray:
        return score(counts, mean[at], spread[at], freedom[at]) > most[at]

    low, high = np.zeros(mean.shape), np.ceil(mean + 3 * np.sqrt(mean + spread * mean**2))
    at = ~np.isnan(high)
    while at.any():
        at[at] = ~passes(high[at], at) & (high[at] < 1e15)
        low[at], high[at] = high[at], 2 * high[at]
    while (at := high - low > np.maximum(1, 1e-12 * high)).any():
        middle = (low[at] + high[at]) // 2
        above = passes(middle, at)
        low[at], high[at] = np.where(above, low[at], middle), np.where(above, middle, high[at])
    return np.where(np.isnan(high), np.nan, low)
