"""The parts of people's histories that do not depend on anyone else."""

import math
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.individuals import clocks
from pdedsa.individuals._outbreak import Clock
from pdedsa.individuals.outbreak import Outbreak
from pdedsa.model import Equations

COHORTS = 100  # by age, each with its own daily bound on the uptake
PROBES = 3  # of the uptake, a day and a cohort
MARGIN, FLOOR = 1.2, 0.02


class NaturalHistory:
    """Draws infectious periods, vaccination times and the initial infected, for `days` days."""

    def __init__(self, equations: Equations, days: int) -> None:
        self.days, self._period = days, equations.infectious_period
        self._recovers = equations.model.recovery is not None
        self._infection_ages = clocks.AgeSampler(equations.initial_infected)
        oldest = equations.oldest_infected
        level = float(equations.log_survival(oldest)) - clocks.UNREACHED
        longest = self._period.inverse_log_survival(level)
        self.oldest_infectious = float(np.fmin(longest, oldest + days))
        self.recovery = clocks.of_duration(self._period, days)
        self.efficacy: Clock | None = None
        if equations.vaccinates:
            self.efficacy = clocks.from_rate(equations.efficacy, days)
            uptake = equations.stated_uptake
            self._campaign = _Campaign(equations, days) if callable(uptake) else uptake

    def seeds(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The times of infection (before day 0) and of recovery of n initial infected."""
        ages = self._infection_ages.draw(n, rng)
        level = self._period.log_survival(ages) - rng.standard_exponential(n)
        return -ages, np.fmax(self._period.inverse_log_survival(level) - ages, 1e-12)

    def vaccinations(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """When n people would be vaccinated and become immune, if never infected; or infinity."""
        if self.efficacy is None:
            return np.empty(0), np.empty(0)
        if isinstance(self._campaign, _Campaign):
            vaccinated = self._campaign.draw(n, rng)
        else:
            vaccinated = rng.standard_exponential(n) / self._campaign
        immune = np.full(n, np.inf)
        rows = np.flatnonzero(vaccinated < self.days)
        immune[rows] = vaccinated[rows] + self.efficacy.age_at(rng.standard_exponential(len(rows)))
        return vaccinated, immune

    def observed(self, seed: int, infected: Floats, recovered: Floats, *doses: Floats) -> Outbreak:
        """The outbreak as it is seen by the last day, from arrays that it takes over.

        `doses` are the `vaccinations` of the first people.
        """
        recovered[(recovered >= self.days) | (not self._recovers)] = np.nan
        vaccinated, immune = np.full((2, len(infected)), np.nan)
        end = np.fmin(infected[: len(doses[0])], self.days)
        for seen, planned in zip((vaccinated, immune), doses, strict=True):
            seen[: len(end)] = np.where(planned < end, planned, np.nan)
        return Outbreak(infected, recovered, vaccinated, immune, self.days, seed, self._recovers)


class Contacts(NamedTuple):
    """The clocks by which a simulated person makes contacts, and stops."""

    contact: Clock
    seed_contact: Clock
    recovery: Clock

    @classmethod
    def of(cls, equations: Equations, history: NaturalHistory, population: int) -> "Contacts":
        """Where no infectious period is stated, all who are infected are equally infectious.

        The initial infected keep the equations' β and G, on which their force depends.
        """
        model, days, reach = equations.model, history.days, 1.001 * history.oldest_infectious
        if model.contact is not None:
            own = clocks.from_survival(model.contact.log_survival, reach, model.contact.support)
        else:
            check_outlasts(equations, population)
            ends = (*model.generation.support, *equations.infectious_period.support)
            own = clocks.from_rate(equations.contact, reach, ends)
        if model.recovery is not None:
            return cls(own, own, history.recovery)
        reach = min(history.oldest_infectious, days)
        kernel = clocks.from_rate(equations.kernel, reach, model.generation.support)
        return cls(kernel, own, Clock(np.array([0.0, days]), np.zeros(2)))


def check_outlasts(equations: Equations, population: int) -> None:
    """β = R0 w / G leaves transmission to a few people where G is small and w is not."""
    age = equations.infectious_period.inverse_log_survival(-math.log(max(population, 1000)))
    share = float(np.exp(equations.model.generation.log_survival(age)))
    if share > 0.01:
        raise InputError(
            f"generation and recovery contradict each other: {share:.0%} of generation intervals "
            f"are longer than {float(age):.3g} days, when hardly anyone is still infectious. So "
            "no simulated outbreak would have the stated R0. Give a recovery that outlasts the "
            "generation interval, or leave it out."
        )


class _Campaign:
    """Vaccination at a hazard λ(t, s), by thinning: λ itself is called at every candidate time.

    Candidates come from a bound for each day and cohort. If λ is ever found above its bound, the
    bound is raised and everyone is drawn again.
    """

    def __init__(self, equations: Equations, days: int) -> None:
        self._uptake, self._days = equations.stated_uptake, days
        self._ages = clocks.AgeSampler(equations.initial_susceptible)
        self._width = equations.oldest_susceptible / COHORTS
        t = np.arange(PROBES * days + 1)[:, None] / PROBES
        self._bounds = np.empty((COHORTS, days))
        for cohort in range(COHORTS):
            ages = (cohort + np.linspace(0, 1, PROBES + 1)) * self._width
            most = equations.uptake(t, ages + t).max(axis=1)
            daily = most[:-1].reshape(days, PROBES).max(axis=1)
            self._bounds[cohort] = np.maximum(daily, most[PROBES::PROBES])
        self._bounds = MARGIN * self._bounds + FLOOR * min(self._bounds.mean(), 10 / days)

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        uptake, bounds, days = self._uptake, self._bounds.copy(), self._days
        ages = self._ages.draw(n, rng)
        # The cohorts' days stand end to end on one clock.
        starts = days * np.minimum(ages // self._width, COHORTS - 1)
        while True:
            totals = np.append(0, np.cumsum(bounds))
            clock = Clock(np.arange(len(totals), dtype=float), totals)
            vaccinated = np.full(n, np.inf)
            who, spent = np.arange(n), totals[starts.astype(np.int64)]
            while True:
                spent += rng.standard_exponential(len(who))
                place = clock.age_at(spent)
                going = place < starts[who] + days
                who, spent, place = who[going], spent[going], place[going]
                if not len(who):
                    return vaccinated
                t, cell = np.maximum(place - starts[who], 0), place.astype(np.int64)
                hazard, bound = uptake(t, ages[who] + t), bounds.ravel()[cell]
                if (over := hazard > bound).any():
                    np.maximum.at(bounds.ravel(), cell[over], 2 * hazard[over])
                    break
                taken = rng.random(len(who)) * bound < hazard
                vaccinated[who[taken]] = t[taken]
                who, spent = who[~taken], spent[~taken]
