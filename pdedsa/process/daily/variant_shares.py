"""Each variant's log odds over time, from counts of typed cases.

The log odds against a reference are the integral of an advantage, which moves by a random walk
while the variant is seen. Counts are Dirichlet-multinomial. The walk's step and the overdispersion
are those of greatest evidence, and the coefficients' posterior is the normal one at its mode.
"""

import itertools
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats

KNOT_DAYS, MOST_KNOTS = 7, 12
ADVANTAGE_SD, LEVEL_SD = 0.2, 10.0  # of the priors: a day, and of the log odds when first seen
STEPS = (0.003, 0.01, 0.03, 0.08)  # sds of a week's change in an advantage, that are tried
CORRELATIONS = (1e-5, 1e-4, 5e-4, 2e-3, 1e-2, 4e-2, 0.15)  # between two cases of one row, likewise
NEWTON_STEPS = 60


class LogOdds(NamedTuple):
    """Variant v has the log odds `designs(...)[v]` @ (`mean` + `root` @ z), for normal z."""

    knots: tuple[Floats, ...]  # of each variant but the reference, in days
    mean: Floats
    root: Floats
    weights: Floats  # (rows, variants): how much each row says of each advantage


def designs(knots: tuple[Floats, ...], times: Floats) -> Floats:
    """(variants, times, coefficients), the reference first. Each other has a level, and advantages
    at its knots, between which they are linear and beyond which they stay as they are.
    """
    ends = np.cumsum([0, *(1 + len(own) for own in knots)])
    found = np.zeros((1 + len(knots), len(times), ends[-1]))
    for v, own in enumerate(knots):
        days = np.arange(np.floor(min(times.min(), own[0])), max(times.max(), own[0]) + 2)
        hats = np.array([np.interp(days[:-1] + 0.5, own, unit) for unit in np.eye(len(own))])
        areas = np.pad(hats.cumsum(axis=1), ((0, 0), (1, 0)))
        columns = [np.interp(times, days, x) - np.interp(own[0], days, x) for x in areas]
        found[v + 1, :, ends[v] : ends[v + 1]] = np.column_stack([np.ones(len(times)), *columns])
    return found


def log_shares(odds: Floats, axis: int) -> Floats:
    return odds - np.logaddexp.reduce(odds, axis=axis, keepdims=True)


def fit_shares(times: Floats, counts: Floats) -> LogOdds:
    """`counts` is (rows, variants), the reference first."""
    knots = tuple(_knots(times[column > 0]) for column in counts.T[1:])
    design, typed = designs(knots, times).transpose(1, 0, 2), counts.sum(axis=1)
    best, start = None, np.zeros(design.shape[2])
    for step, correlation in itertools.product(STEPS, CORRELATIONS):
        prior, sizes = _precision(knots, step), typed / (1 + (typed - 1) * correlation)
        start, curvature = _mode(design, counts / typed[:, None], sizes, prior, start)
        shares = np.exp(log_shares(design @ start, 1))
        evidence = (
            _log_likelihood(counts, shares * (1 / correlation - 1)) - start @ prior @ start / 2
        )
        evidence += (np.linalg.slogdet(prior)[1] - np.linalg.slogdet(curvature)[1]) / 2
        if best is None or evidence > best[0]:
            root = np.linalg.inv(np.linalg.cholesky(curvature)).T
            best = evidence, LogOdds(knots, start, root, sizes[:, None] * shares * (1 - shares))
    assert best is not None
    return best[1]


def _knots(seen: Floats) -> Floats:
    count = int(np.clip(np.ptp(seen) // KNOT_DAYS + 1, 1, MOST_KNOTS))
    return np.linspace(seen.min(), seen.max(), count)


def _precision(knots: tuple[Floats, ...], step: float) -> Floats:
    from scipy.linalg import block_diag

    blocks = []
    for own in knots:
        sds = step * np.sqrt(np.diff(own) / KNOT_DAYS)
        changes = np.diff(np.eye(len(own)), axis=0) / sds[:, None]
        mean = np.full((1, len(own)), 1 / len(own) / ADVANTAGE_SD)
        blocks += [np.array([[LEVEL_SD**-2]]), changes.T @ changes + mean.T @ mean]
    return block_diag(*blocks)


def _mode(
    design: Floats, observed: Floats, sizes: Floats, prior: Floats, start: Floats
) -> tuple[Floats, Floats]:
    """Newton's method on multinomial rows of these effective sizes. Also gives the curvature."""

    def density(x: Floats) -> float:
        return float(sizes @ (observed * log_shares(design @ x, 1)).sum(axis=1) - x @ prior @ x / 2)

    x = start
    for _ in range(NEWTON_STEPS):
        shares = np.exp(log_shares(design @ x, 1))
        centred = (design - shares[:, None] @ design).reshape(-1, len(x))
        slope = (sizes[:, None] * observed).ravel() @ centred - prior @ x
        curvature = centred.T @ ((sizes[:, None] * shares).reshape(-1, 1) * centred) + prior
        move = np.linalg.solve(curvature, slope)
        if move @ slope < 1e-6:
            break
        here = density(x)
        x = next((x + move / 2**k for k in range(40) if density(x + move / 2**k) > here), x)
    return x, curvature


def _log_likelihood(counts: Floats, concentrations: Floats) -> float:
    from scipy.special import gammaln

    each, total = np.maximum(concentrations, 1e-200), concentrations.sum(axis=1)
    ways = (gammaln(counts + each) - gammaln(each)).sum()
    return float(ways + (gammaln(total) - gammaln(total + counts.sum(axis=1))).sum())
