"""How far each series' past has followed that of the others.

The log of a series' weekly count is b times that of the other series' sum, plus a course of its
own. b is 1 if it follows them, and 0 if it is unrelated. Both have the same kinds of own course, so
while the others stand still the counts favour neither. How common each kind is is learned from all
the series (empirical Bayes, by EM). The measure is the expected correlation of the series' growth
with theirs: 0 if b is 0, and small if its own course moves far more than they do.
"""

import numpy as np

from pdedsa._typing import Floats, Ints

WEEKS, FEWEST_WEEKS = 26, 3
SPREADS = np.array([0.02, 0.06, 0.15, 0.3, 0.6])  # the sd of the own course's growth, a week
MEMORY_WEEKS = 6  # in which the correlation of that growth falls to 1/e
# Chance in who infects whom adds a walk whose variance is the first of these over a week's count,
# and reporting adds noise of the second sd. Each series may have any of the pairs.
NOISES = ((0.2, 0.05), (5.0, 0.05), (2.0, 0.2))
LEVEL_SD = 10.0
FEW = 10.0  # a week; such counts are smoothed before their precision is taken from them
IMAGINED = 0.2  # series of each kind
_EM_STEPS = 100


def followed(weekly: Floats) -> Floats:
    """From 0 to 1 for each row of counts, whose shape is (series, weeks). NaN is unknown.

    Only the last `WEEKS` count. No row may be the total of others.
    """
    weekly = np.maximum(weekly[:, -WEEKS:], 0)
    known, counts = ~np.isnan(weekly), np.nan_to_num(weekly)
    sizes = (counts.sum(axis=1) / np.maximum(known.sum(axis=1), 1))[:, None] + 1e-9
    others = counts.sum(axis=0) - counts
    present = ((sizes * known).sum(axis=0) - sizes * known) / (sizes.sum() - sizes + 1e-9)
    evidence, correlations = np.ones((2, len(counts), 2, len(SPREADS)))
    correlations[:] = 0
    for k, weeks in enumerate(known & (present > 0.5)):
        if weeks.sum() >= FEWEST_WEEKS and counts[k, weeks].any():
            times, pool = np.flatnonzero(weeks), others[k, weeks] + 0.5
            logs = np.log(pool / present[k, weeks])
            evidence[k] = _evidence(counts[k, weeks], logs, 1 / pool, times)
            moves = (np.diff(logs) ** 2 - 1 / pool[1:] - 1 / pool[:-1]) / np.diff(times) ** 2
            variance = max(moves.mean(), 0)
            correlations[k, 1] = np.sqrt(variance / (variance + SPREADS**2))
    shares = np.ones(evidence.shape[1:])
    for _ in range(_EM_STEPS):
        chances = evidence * shares
        chances /= chances.sum(axis=(1, 2), keepdims=True)
        shares = chances.sum(axis=0) + IMAGINED
    return (chances * correlations).sum(axis=(1, 2))


def _evidence(counts: Floats, pool: Floats, pool_variance: Floats, times: Ints) -> Floats:
    """In proportion to the likelihood of each b and each spread. `pool` is the others' log."""
    beside = np.convolve(np.pad(counts, 1, "edge"), [0.5, 0, 0.5], "valid")
    means = counts + 0.5 * np.clip(beside - counts, -FEW, FEW) * (counts < FEW) + 0.2
    logs, weeks = np.log(means) + counts / means - 1, np.arange(times[-1] + 1)
    persistence = np.exp(-np.abs(weeks[:, None] - weeks) / MEMORY_WEEKS)
    course = persistence.cumsum(axis=0).cumsum(axis=1)[np.ix_(times, times)]
    clock = np.cumsum(np.diff(times, prepend=times[0]) / (means + FEW))
    noises = [
        chance * np.minimum.outer(clock, clock) + np.diag(sd**2 + 1 / means)
        for chance, sd in NOISES
    ]
    own = SPREADS[:, None, None, None] ** 2 * course + noises + LEVEL_SD**2
    found = []
    for b in (0, 1):
        gap, total = logs - b * pool, own + np.diag(b * pool_variance)
        gap -= gap.mean()
        distance = np.linalg.solve(total, gap[:, None])[..., 0] @ gap
        found.append(-0.5 * (distance + np.linalg.slogdet(total)[1]))
    return np.exp(found - np.max(found)).sum(axis=2)
