"""The ages of the people at day 0."""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdedsa.data import parse_age_group
from pdedsa.errors import InputError
from pdedsa.model import paper
from pdedsa.model.parts import takes
from pdedsa.model.parts.base import Function, OfDays, Statement, as_function, check_choice
from pdedsa.model.priors import NOT_NEGATIVE, Domain, Omitted, Parameter, number
from pdedsa.model.quadrature import AgeDensity

OLDEST_INFECTION = 1000.0  # days
OLDEST_LIFE = 130 * paper.YEAR
INFECTION_AGE = Domain(
    f"a positive number of days, up to {OLDEST_INFECTION:g}", 0.0, OLDEST_INFECTION, False
)

Census = tuple[tuple[str, float], ...]  # (age group, people), youngest first


@dataclass(frozen=True, init=False)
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

    profile: str | Function
    length: float | Omitted = takes.parameter(INFECTION_AGE, None)
    _PREFIX = "initial_infected."

    def __init__(self, profile: str | OfDays = "growth", length: Parameter | None = None) -> None:
        self._store(profile=profile, length=length)
        name = "initial_infected.length"
        if callable(self.profile):
            self._store(profile=as_function(self.profile, "initial_infected", NOT_NEGATIVE))
            if self.length is not None:
                self._store(length=number(name, self.length, INFECTION_AGE))
            return
        check_choice("initial_infected.profile", self.profile, ("growth", "uniform", "paper"))
        if (self.profile == "uniform") != (self.length is not None):
            raise InputError(f'{name} is needed with the profile "uniform", and with no other.')
        self.__post_init__()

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


@dataclass(frozen=True, init=False)
class InitialSusceptible(Statement):
    """The ages of the people susceptible at day 0. It matters only when uptake depends on age.

    Args:
        counts: people by age group in years. They are also the denominators of a file of doses.
        profile: in place of counts, "paper" or a function of age in days, scaled to mass 1.

    >>> InitialSusceptible(counts={"60+": 2.7e6, "0-59": 9e6}).counts
    (('0-59', 9000000.0), ('60+', 2700000.0))
    """

    counts: Census | None
    profile: str | Function | None
    _PREFIX = "initial_susceptible."

    def __init__(
        self,
        counts: Mapping[str, float] | Census | None = None,
        profile: str | OfDays | None = None,
    ) -> None:
        if (counts is None) == (profile is None):
            raise InputError("initial_susceptible takes either counts or a profile.")
        if callable(profile):
            profile = as_function(profile, "initial_susceptible", NOT_NEGATIVE)
        elif profile is not None:
            check_choice("initial_susceptible.profile", profile, ("paper",))
        self._store(counts=None if counts is None else _census(counts), profile=profile)

    @staticmethod
    def _stands_for(value: Any) -> str:
        return "counts" if isinstance(value, Mapping) else "profile"

    @property
    def _density(self) -> AgeDensity:
        return _susceptible_density(self)


def _census(counts: Any) -> Census:
    pairs = tuple(counts.items()) if hasattr(counts, "items") else counts
    if not (isinstance(pairs, tuple) and all(isinstance(x, tuple) and len(x) == 2 for x in pairs)):
        raise InputError('initial_susceptible.counts must be like {"0-59": 9e6, "60+": 3e6}.')
    census = sorted(
        (
            (str(group), number(f"The count of ages {group}", people, NOT_NEGATIVE))
            for group, people in pairs
        ),
        key=lambda pair: parse_age_group(pair[0]),
    )
    for (younger, _), (older, _) in itertools.pairwise(census):
        if parse_age_group(younger)[1] > parse_age_group(older)[0]:
            raise InputError(f"The age groups {younger!r} and {older!r} overlap.")
    if not 0 < sum(people for _, people in census) < math.inf:
        raise InputError("initial_susceptible.counts must add up to a positive, finite number.")
    return tuple(census)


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
