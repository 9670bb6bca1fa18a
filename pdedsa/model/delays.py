"""Delays between two events, counted in calendar days."""

import math
import numbers
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.model.durations import (
    Duration,
    Gamma,
    LogNormal,
    as_duration,
    checked_parameters,
    is_compatible,
    is_fixed,
)
from pdedsa.model.empirical import Empirical
from pdedsa.model.priors import refused_as
from pdedsa.model.quadrature import unit_gauss

KEPT_MASS = 0.999
LONGEST_DAYS = 365


def as_delay(delay: Any) -> Duration | None:
    """A reporting delay, whose parameters may be priors, or None for 0 and None."""
    if delay is None or (isinstance(delay, numbers.Real) and delay == 0):
        return None
    duration = as_duration(delay, "The delay, unless it is 0,")
    if is_compatible(duration):
        raise InputError("The delay's scale can't be \"compatible\".")
    if is_fixed(duration):
        longest_lag(duration, KEPT_MASS, "The delay")
    return duration


def gamma_of(name: str, mean: Any, sd: Any, error: Any = None) -> Gamma:
    """From what a user gave for `name`. With an `error`, the mean is uncertain by that sd."""
    with refused_as(name):
        given = {"mean": mean if error is None else LogNormal(mean=mean, sd=error), "sd": sd}
        return Gamma(**checked_parameters("its ", given))


def longest_lag(duration: Duration, mass: float, name: str) -> int:
    """The whole days that hold `mass` of a duration, or of the longest in a batch of them."""
    if not np.all(duration.cdf(LONGEST_DAYS) > 0.99):
        raise InputError(
            f"{name} is too long: over 1% of it lies beyond {LONGEST_DAYS} days. Its unit is days."
        )
    return max(math.ceil(min(np.max(duration.ppf(mass)), LONGEST_DAYS)), 1)


def censored_weights(cdf: Any, longest: int) -> Floats:
    """The chance that two events fall 0, 1, ..., `longest` calendar days apart.

    The first event's time of day is uniform, so at most k days pass with chance ∫ F over
    [k, k + 1]. `cdf` maps ages (m,) to (..., m), and the result is (..., longest + 1).
    """
    nodes, shares = unit_gauss(8)
    ages = np.arange(longest + 1)[:, None] + nodes
    values = cdf(ages.ravel())
    within = values.reshape(*values.shape[:-1], *ages.shape) @ shares
    weights = np.maximum(np.diff(within, prepend=0.0), 0)
    return weights / weights.sum(axis=-1, keepdims=True)


def delay_weights(delay: Any) -> Floats:
    """The share of a day's infections reported 0, 1, 2... days later. It sums to 1."""
    duration = as_delay(delay)
    if duration is None:
        return np.ones(1)
    if isinstance(duration, Empirical):  # a table is in calendar days already
        return np.array(duration.probabilities)
    if not is_fixed(duration):
        raise InputError(f"The delay's parameters must be numbers here, not priors: {duration}.")
    return censored_weights(duration.cdf, longest_lag(duration, KEPT_MASS, "The delay"))
