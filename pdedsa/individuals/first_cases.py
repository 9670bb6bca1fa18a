"""The data may or may not list the cases that an outbreak began with. A fit allows for either.

Each way of beginning is a window of days in which the initial cases were infected, to be counted
like any other. Without one they were infected before day 0, and only their offspring are counted.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.individuals.offspring import PRIOR_DRAWS, Offspring
from pdedsa.model import Model

SEVERAL = 3  # initial cases, whose dates may straggle
# The prior odds of their being listed, where the data begin long before the first case. Only
# several cases at once can overcome them.
LEAST_ODDS = 1e-3

Way = tuple[Offspring, Floats]  # with the log of each draw's prior weight


def most_at_first(model: Model, population: float) -> int:
    """The most initial cases that the priors allow for."""
    return max(round(np.max(model.sample(PRIOR_DRAWS, 0).quantity("rho")) * population), 1)


def allows_several(model: Model, population: float | None) -> bool:
    """Whether the priors allow for several initial cases."""
    return population is None or most_at_first(model, population) >= SEVERAL


def ways_to_begin(
    offspring: Offspring, several: bool, start: Any, width: float = 1, odds: float = 1
) -> list[Way]:
    """Unlisted, and then listed: infected over `width` days from `start`, or half a generation.

    `odds` are those of their being listed, and `several` is as `allows_several` has it.
    """
    widths = [width] if several or odds > LEAST_ODDS else []
    if several and offspring.ages.usual / 2 > width:
        widths.append(offspring.ages.usual / 2)
    odds = max(odds, LEAST_ODDS) * bool(widths)
    if widths:
        offspring.kernel, offspring.spread, offspring.unprotected  # noqa: B018 (for the copies too)
    ways, starts = [(offspring, -np.log1p([odds]))], np.maximum(np.ravel(start), 0)[:, None]
    for days in widths:
        weight = odds / (1 + odds) / len(widths) / -np.expm1(-offspring.seeds[:, 0])  # one or more
        ways.append((offspring.begun_within(starts + np.array([0, days])), np.log(weight)))
    return ways


class Beginnings:
    """The evidence for each of the `ways`, from a function that gives that of (draws, rows)."""

    def __init__(self, ways: Sequence[Way], log_likelihood: Callable[[Offspring], Floats]) -> None:
        self._windows = [offspring.window for offspring, _ in ways]
        so_far = [log_likelihood(x).cumsum(axis=1) + prior[:, None] for x, prior in ways]
        self._logs = np.nan_to_num(so_far, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    def log_likelihood(self) -> Floats:
        """Of each row given those before it, however the outbreak began."""
        with np.errstate(invalid="ignore"):
            rows = np.diff(np.logaddexp.reduce(self._logs), prepend=0)
        return np.where(np.isfinite(rows), rows, -np.inf)

    def windows(self, rng: np.random.Generator) -> Floats:
        """One for each draw, by the evidence. It is empty where the cases are not listed."""
        chosen = np.argmax(self._logs[..., -1] + rng.gumbel(size=self._logs.shape[:2]), axis=0)
        return np.choose(chosen[:, None], self._windows)


def listing_said(windows: Floats) -> str:
    """What the draws' windows say, for the assumptions."""
    chance = np.mean(windows[:, 1] > windows[:, 0])
    if chance > 0.95:
        return "The first cases in the data are taken as those that the outbreak began with."
    if chance < 0.05:
        return "The cases that the outbreak began with are taken not to be in the data."
    return (
        "The first cases in the data may be those that the outbreak began with (a chance of "
        f"{chance:.0%}), or their offspring. The intervals allow for both."
    )
