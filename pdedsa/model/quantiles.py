"""Quantiles of draws."""

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Bools, Floats

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)


def quantiles(samples: ArrayLike, levels: ArrayLike, weights: Floats | None = None) -> Floats:
    """Quantiles over the first axis of `samples`, whose rows may have unequal weights."""
    values, at = np.asarray(samples, dtype=float), np.asarray(levels, dtype=float)
    if weights is None or (weights == weights[0]).all():
        return of_sorted(in_order(values), at)
    return np.quantile(values, at, axis=0, weights=weights, method="inverted_cdf")


def means(samples: Floats | Bools, weights: Floats | None = None) -> Floats:
    """Means over the first axis, likewise."""
    equal = weights is None or (weights == weights[0]).all()
    found: Floats = samples.mean(axis=0) if equal else np.average(samples, 0, weights)
    return found


def in_order(values: Floats) -> Floats:
    """Sorted over the first axis. np.quantile's partitions take several times as long."""
    ordered = values.T.copy()
    ordered.sort()
    return ordered.T


def of_sorted(ordered: Floats, levels: ArrayLike) -> Floats:
    """As np.quantile."""
    place = np.asarray(levels) * (len(ordered) - 1)
    below = place.astype(np.intp)
    low, high = ordered[below], ordered[below + (place > below)]
    share = (place - below).reshape(place.shape + (1,) * (ordered.ndim - 1))
    return np.where(np.isnan(ordered[-1]), np.nan, low + share * (high - low))
