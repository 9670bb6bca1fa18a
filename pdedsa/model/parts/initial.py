"""The ages of the people at day 0."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdedsa.errors import InputError
from pdedsa.model import paper
from pdedsa.model.parts import takes
from pdedsa.model.parts.base import (
    Check,
    OfDays,
    Statement,
    as_function,
    check_choice,
    people_by_group,
)
from pdedsa.model.priors import NOT_NEGATIVE, Domain, NumberOrPrior, Omitted, number
from pdedsa.model.quadrature import AgeDensity
from pdedsa.tables.ages import check_disjoint, parse_age_group

OLDEST_INFECTION = 1000.0  # days
OLDEST_LIFE = 130 * paper.YEAR
INFECTION_AGE = Domain(
    f"a positive number of days, up to {OLDEST_INFECTION:g}", 0.0, OLDEST_INFECTION, False
)

Census = tuple[tuple[str, float], ...]  # (age group, people), youngest first


def _profile(*known: str) -> Check:
    """The check of a profile: one of these names, or a function of age."""

    def check(name: str, value: Any) -> Any:
        if callable(value):
            return as_function(value, name.removesuffix(".profile"), NOT_NEGATIVE)
        return check_choice(name, value, known)

    return check


@dataclass(frozen=True)
class InitialInfected(Statement):
    """How long the people infected at day 0 have been infected.

    Args:
        profile: "growth" (as if the epidemic had been growing steadily), "uniform" (flat up to
            `length` days), "paper", or a function of age in days, which is scaled to mass 1.
        length: the oldest age, in days. Optional for a function that falls to 0.

    >>> ages = InitialInfected("uniform", length=4)
    >>> model = pdedsa.Model(
    ...     contact=pdedsa.Gamma(4, 1), recovery=pdedsa.Gamma(6, 1), rho=0.01, initial_infected=ages
    ... )
    >>> pdedsa.solve(model, 10).density("I", 0, ages=[1, 3, 5]).values
    array([0.0025, 0.0025, 0.    ])
    """

    profile: str | OfDays = takes.value(_profile("growth", "uniform", "paper"), "growth")
    length: NumberOrPrior = takes.parameter(INFECTION_AGE, None)
    _PREFIX = "initial_infected."

    def __post_init__(self) -> None:
        super().__post_init__()
        name = "initial_infected.length"
        if callable(self.profile):
            if self.length is not None:
                number(name, self.length, INFECTION_AGE)  # and not a prior
        elif (self.profile == "uniform") != (self.length is not None):
            raise InputError(f'{name} is needed with the profile "uniform", and with no other.')

    @staticmethod
    def _stands_for(value: Any) -> str:
        return "profile"


def infected_density(initial: InitialInfected) -> AgeDensity:
    """f_I, for every profile but "growth", which depends on the rest of the model."""
    return _infected_density(initial.profile, float(initial.length or 0))


@functools.lru_cache(maxsize=32)
def _infected_density(profile: Any, length: float) -> AgeDensity:
    if profile == "paper":
        return paper.infected()
    if profile == "uniform":
        return AgeDensity(np.ones_like, [length])
    limit = length or OLDEST_INFECTION
    return AgeDensity.of_function(profile, limit, "initial_infected", ends=bool(length))


def _census(name: str, counts: Any) -> Census:
    people = people_by_group(name, counts, '{"0-59": 9e6, "60+": 3e6}')
    check_disjoint([parse_age_group(group) for group, _ in people], name)
    if not any(count for _, count in people):
        raise InputError(f"{name} must add up to a positive, finite number.")
    return tuple(sorted(people, key=lambda pair: parse_age_group(pair[0])))


@dataclass(frozen=True)
class InitialSusceptible(Statement):
    """The ages of the people susceptible at day 0. It matters only when uptake depends on age.

    Args:
        counts: people by age group in years. They are also the denominators of a file of doses.
        profile: in place of counts, "paper" or a function of age in days, scaled to mass 1.

    >>> InitialSusceptible(counts={"60+": 2.7e6, "0-59": 9e6}).counts
    (('0-59', 9000000.0), ('60+', 2700000.0))
    """

    counts: Census | Omitted = takes.value(_census)
    profile: str | OfDays | None = takes.value(_profile("paper"))
    _PREFIX = "initial_susceptible."

    def __post_init__(self) -> None:
        if (self.counts is None) == (self.profile is None):
            raise InputError("initial_susceptible takes either counts or a profile.")
        super().__post_init__()

    @staticmethod
    def _stands_for(value: Any) -> str:
        return "counts" if isinstance(value, Mapping) else "profile"

    @property
    def _density(self) -> AgeDensity:
        return _susceptible_density(self)


@functools.lru_cache(maxsize=32)
def _susceptible_density(part: InitialSusceptible) -> AgeDensity:
    if part.profile == "paper":
        return paper.susceptible()
    if callable(part.profile):
        return AgeDensity.of_function(part.profile, OLDEST_LIFE, "initial_susceptible", ends=False)
    # Each group is flat, with edges that slope over ±0.1 years so that f_S is continuous and
    # starts from 0. An open last group thins out evenly, to the age of 100 or over ten years.
    groups = []
    for group, people in part.counts or ():
        low, high = parse_age_group(group)
        low = max(low, 0.1)
        end = [high - 0.1, high + 0.1] if high < math.inf else [low + 0.1, max(100, low + 10)]
        corners = np.array([low - 0.1, low + 0.1, *end]) * paper.YEAR
        area = (corners[2:].sum() - corners[:2].sum()) / 2
        groups.append((corners, np.array([0, 1, 1, 0]) * people / area))
    joints = np.unique(np.concatenate([corners for corners, _ in groups]))
    heights = np.sum([np.interp(joints, *group) for group in groups], axis=0)
    shape: Any = functools.partial(np.interp, xp=joints, fp=heights)
    return AgeDensity(shape, joints)
