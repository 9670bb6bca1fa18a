"""Arithmetic on tables with a row a place and a column a week, where NaN is unknown."""

import numpy as np

from pdedsa._typing import Floats


def lagged(values: Floats, weeks: int) -> Floats:
    """The values of so many weeks before, or after if that is negative."""
    moved, kept = np.full_like(values, np.nan), max(values.shape[-1] - abs(weeks), 0)
    if kept and weeks >= 0:
        moved[..., -kept:] = values[..., :kept]
    elif kept:
        moved[..., :kept] = values[..., -kept:]
    return moved


def known(values: Floats) -> Floats:
    """The values, with 0 where they are unknown."""
    return np.where(np.isnan(values), 0, values)


def middle(values: Floats) -> Floats:
    """The median over the first axis of the known values, or 0."""
    ordered, count = np.sort(values, axis=0), np.sum(~np.isnan(values), axis=0)[None]
    low, high = (np.take_along_axis(ordered, k // 2, 0)[0] for k in (abs(count - 1), count))
    return known((low + high) / 2)
