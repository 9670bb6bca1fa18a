"""The "paper" presets: the published Ohio study's priors, and its smoothed ramps and profiles.

Klaus, Wascher, KhudaBukhsh and Rempała, "Likelihood-Free Dynamical Survival Analysis Applied to
the COVID-19 Epidemic in Ohio".
"""

import functools
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model.quadrature import AgeDensity

YEAR = 365.0

# The study's model, as a model file would state it.
STUDY: dict[str, Any] = {
    "rho": {"uniform": [0.001, 0.05]},
    "constraints": ["recovery.q0.999 <= 21", "contact.mean < recovery.mean"],
    "contact": {"family": "weibull", "shape": {"uniform": [5, 20]}, "scale": "compatible"},
    "recovery": {"family": "weibull", "shape": {"uniform": [2, 8]}, "scale": {"uniform": [1, 18]}},
    "initial_infected": {"profile": "paper"},
    "vaccination": {
        "mode": "paper",
        "uptake": "paper",
        "efficacy": {"uniform": [0.7, 1]},
        "ramp_days": 14,
    },
}


def ramp(x: Any, half_rise: Any, half_window: Any) -> Floats:
    """A straight rise from 0 at -half_rise to 1 at +half_rise, averaged over ±half_window."""
    # The two widths play the same part, and dividing by the wider one lets the other be 0.
    wide, narrow = np.maximum(half_rise, half_window), np.minimum(half_rise, half_window)
    distance = np.minimum(np.abs(x), wide + narrow)
    bend = np.maximum(distance - (wide - narrow), 0.0)
    rise = (distance - bend * bend / np.maximum(4 * narrow, 1e-300)) / (2 * wide)
    rise = np.where(distance < wide + narrow, rise, 0.5)  # exactly flat outside
    return 0.5 + np.copysign(rise, x)


def bump(x: Any, start: float, end: float, half_rise: float, half_window: float) -> Floats:
    """1 between start and end and 0 outside, with a ramp at each."""
    return ramp(x - start, half_rise, half_window) - ramp(x - end, half_rise, half_window)


def ramp_joints(centre: float, half_rise: float, half_window: float) -> list[float]:
    """Where the polynomial pieces of a ramp about `centre` meet."""
    return [centre + a * half_rise + b * half_window for a in (-1, 1) for b in (-1, 1)]


def _infected_shape(s: Floats) -> Floats:
    return ramp(13.5 - s, 0.25, 0.1)


def _susceptible_shape(s: Floats) -> Floats:
    return bump(s / YEAR, 2, 99, 0.05, 0.05) * ramp(85 - s / YEAR, 15, 0.1)


@functools.cache
def infected() -> AgeDensity:
    """f_I: flat for about two weeks."""
    return AgeDensity(_infected_shape, ramp_joints(13.5, 0.25, 0.1))


@functools.cache
def susceptible() -> AgeDensity:
    """f_S: a piecewise-linear reading of Ohio's census."""
    years = [*ramp_joints(2, 0.05, 0.05), 69.9, 70.1, *ramp_joints(99, 0.05, 0.05)]
    return AgeDensity(_susceptible_shape, np.array(years) * YEAR)


def uptake(t: Any, s: Any) -> Floats:
    """λ(t, s) of the published run: a smooth stand-in for splines through Ohio's doses."""

    def bell(mean: float, sd: float) -> Floats:
        return np.exp(-0.5 * ((np.asarray(t) - mean) / sd) ** 2)

    years = np.asarray(s) / YEAR
    older = 0.006 * bump(years, 60, 69, 1, 1) + 0.013 * bump(years, 70, 95, 1, 1)
    younger = 0.002 * bump(years, 20, 59, 1, 1)
    return younger * (bell(60, 10) + bell(95, 7.5)) + older * bell(85, 12.5)
