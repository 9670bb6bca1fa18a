"""Dynamical survival analysis: a solution, read as the law of one person."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Floats
from pdedsa.data.records import UNKNOWN, Records
from pdedsa.errors import InputError
from pdedsa.individuals import clocks
from pdedsa.individuals.background import Background, DayGrid
from pdedsa.individuals.likelihood import LogProbability, UsedRecords, settled
from pdedsa.individuals.natural_history import NaturalHistory
from pdedsa.individuals.outbreak import Outbreak
from pdedsa.individuals.probabilities import Cohort, Probabilities
from pdedsa.individuals.quadrature import cover
from pdedsa.individuals.simulation import BYTES_A_PERSON
from pdedsa.limits import require_memory, whole_number
from pdedsa.model import Equations, Model
from pdedsa.model.batch import require_plain
from pdedsa.model.priors import Domain, number
from pdedsa.model.quadrature import gauss, panel_edges
from pdedsa.parallel import generator, resolve_seed
from pdedsa.solvers import Solution

STATES = ("S", "V", "I", "R")
FINENESS, RTOL = 4, 1e-7
LIFE_PANEL = 60.0  # days


class Law:
    """The law of one person chosen at random, in a population so large that people are independent.

    `Law(solution)` takes the solution of one model, and covers the same days. Between whole days it
    uses the renewal solver. A person is one of the initial infected with chance ρ / (1 + ρ).

    >>> sir = pdedsa.Model(contact=pdedsa.Exponential(2), recovery=pdedsa.Exponential(4), rho=0.01)
    >>> law = Law(pdedsa.solve(sir, 60))
    >>> round(law.probability("I", 20), 2), law.infection_survival([10, 60]).round(2)
    (0.15, array([0.82, 0.2 ]))
    """

    def __init__(self, solution: Solution) -> None:
        if not isinstance(solution, Solution) or not isinstance(solution.model, Model):
            raise InputError("A Law takes the Solution of one model: Law(solve(model, days)).")
        require_plain(solution.model, "A Law")
        self._solution, self._model = solution, solution.model
        self._days, self._everyone = int(solution.day[-1]), 1 + Equations(solution.model).rho
        self._grid = DayGrid(self._days, FINENESS)
        more = ("force", "infections")
        self._background = Background(self._model.batch({}), self._grid, RTOL, more)

    def __repr__(self) -> str:
        risk = 1 - self.infection_survival(self._days)
        return f"<Law of one person to day {self._days}: the risk of infection is {risk:.1%}>"

    def probability(
        self, state: str, t: float, *, ages: tuple[float, float] = (0, np.inf)
    ) -> float:
        """μ(t, A): the chance of being in "S", "V", "I" or "R" at time t.

        `ages` is the range A, as (youngest, oldest) in days: the age of life in S, the time since
        vaccination in V, and since infection in I.
        """
        if state not in STATES:
            raise InputError(f'The states are "S", "V", "I" and "R", not {state!r}.')
        t, (young, old) = self._time("t", t), _age_range(ages)
        if state == "R":
            if young > 0 or old < np.inf:
                raise InputError("The recovered have no age.")
            return max(1 - sum(self.probability(other, t) for other in "SVI"), 0.0)
        if state == "S":
            mass = self._susceptible(t, young, old)
        elif state == "V":
            mass = self._vaccinated(t - old, t - young, t)
        else:
            mass = self._infectious(t - old, t - young, t)
        return mass / self._everyone

    def transitions(self, start: float, end: float) -> Floats:
        """The chance of each state at `end` (columns), for someone in each state at `start` (rows).

        Both run S, V, I, R. The process is not Markov, so these matrices do not multiply. A state
        that is empty at `start` has the row of someone who stays in it.
        """
        start, end = self._time("start", start), self._time("end", end)
        if end < start:
            raise InputError(f"end ({end:g}) is before start ({start:g}).")
        held = [self._curve("S", start), self._vaccinated(0, start, start)]
        held += [self._infectious(-np.inf, start, start), 0]
        from_v = self._breakthrough(start, end)
        joint = np.zeros((4, 4))
        joint[0, :2] = self._curve("S", end), self._vaccinated(start, end, end)
        joint[1, 1] = self._vaccinated(0, start, end)
        from_s = self._infectious(start, end, end) - from_v
        joint[:3, 2] = from_s, from_v, self._infectious(-np.inf, start, end)
        matrix = np.eye(4)
        for row, mass in enumerate(held):
            if mass > 0:
                matrix[row] = np.maximum(joint[row], 0) / mass
                matrix[row, 3] = max(1 - matrix[row, :3].sum(), 0)
        return matrix / matrix.sum(axis=1, keepdims=True)

    def infection_density(self, t: ArrayLike, *, given_infected: bool = False) -> Floats:
        """The density of the infection time of someone susceptible at day 0, which is i(t).

        With `given_infected`, of someone known to be infected by the last day: i(t) / τ.
        """
        return self._curve("incidence", t) / (self._risk if given_infected else 1)

    def infection_survival(self, t: ArrayLike, *, given_infected: bool = False) -> Floats:
        """The chance that someone susceptible at day 0 is not yet infected at t.

        With `given_infected`, among those infected by the last day.
        """
        share = self._curve("infections", t) / (self._risk if given_infected else 1)
        return np.clip(1 - share, 0, 1)[()]

    def log_likelihood(self, records: Records) -> float:
        """The log of the chance of the records: -inf if the model rules one out."""
        if not isinstance(records, Records) or records.days > self._days:
            raise InputError(f"This law takes Records of at most {self._days} days.")
        used = UsedRecords(records, settled(self._model, records))
        return float(LogProbability(used, self._grid)(self._background)[0])

    def sample(self, people: int, *, seed: int | None = None) -> Outbreak:
        """Independent histories of so many people."""
        people, seed = whole_number("people", people, 1), resolve_seed(seed)
        require_memory(BYTES_A_PERSON * people, f"{people:,} people")
        rng, (history, exposure) = generator(seed), self._tables
        n = int(rng.binomial(people, 1 / self._everyone))
        infected, recovered = np.full((2, people), np.nan)
        infected[n:], recovered[n:] = history.seeds(people - n, rng)
        vaccinated, immune = history.vaccinations(n, rng)
        who, spent = np.arange(n), np.zeros(n)
        while len(who):  # infectious contacts come at the rate Υ, until one takes hold
            spent += rng.standard_exponential(len(who))
            t = exposure.age_at(spent)
            open_to_it, blocked = t < self._days, np.zeros(len(who), bool)
            if history.efficacy is not None:
                open_to_it &= t < immune[who]
                k = np.flatnonzero(open_to_it & (vaccinated[who] < t))
                efficacy = history.efficacy.rate_at(t[k] - vaccinated[who[k]])
                blocked[k] = rng.random(len(k)) < efficacy
            infected[who[open_to_it & ~blocked]] = t[open_to_it & ~blocked]
            who, spent = who[blocked], spent[blocked]
        recovered[:n] = infected[:n] + history.recovery.age_at(rng.standard_exponential(n))
        return history.observed(seed, infected, recovered, vaccinated, immune)

    @cached_property
    def _tables(self) -> tuple[NaturalHistory, clocks.Clock]:
        exposure = clocks.from_rate(lambda t: self._curve("force", t), self._days)
        return NaturalHistory(Equations(self._model), self._days), exposure

    @property
    def _risk(self) -> float:
        return float(self._background.curves["infections"][-1, 0])

    def _time(self, name: str, t: Any) -> float:
        return number(name, t, Domain(f"a time from 0 to {self._days}", 0, self._days))

    def _curve(self, name: str, t: Any) -> Any:
        try:
            times = np.asarray(t, dtype=float)
        except (TypeError, ValueError):
            times = np.array(np.nan)
        if not np.all((times >= 0) & (times <= self._days)):
            raise InputError(f"t must be times from 0 to {self._days}.")
        values = self._grid.reader(times.ravel())(self._background.curves[name])
        return values.reshape(times.shape)[()]

    def _susceptible(self, t: float, young: float, old: float) -> float:
        if young == 0 and old == np.inf:
            return float(self._curve("S", t))
        model = self._model
        is_preset = model.vaccination and isinstance(model.vaccination.uptake, str)
        if model.initial_susceptible is None and not is_preset:
            raise InputError("Ages in S need a model with initial_susceptible.")
        joints = np.unique(np.clip(Equations(model).initial_susceptible.joints + t, young, old))
        if len(joints) < 2:
            return 0.0
        ages, weights = (x.ravel() for x in gauss(panel_edges(joints, LIFE_PANEL), 4))
        return float(self._solution.density("S", t, ages=ages).values @ weights)

    def _doses(self, first: float, last: float) -> tuple[Floats, Floats]:
        """Times of vaccination, and the mass that each stands for."""
        _, x, weights = cover(np.array([max(first, 0.0)]), np.array([last]), FINENESS)
        return x, weights * self._curve("vaccinations", x)

    def _vaccinated(self, first: float, last: float, t: float) -> float:
        """The mass vaccinated from `first` to `last`, and in V at t."""
        if not self._background.vaccinates or last <= max(first, 0):
            return 0.0
        x, mass = self._doses(first, last)
        return float(mass @ self._staying(x, t))

    def _staying(self, x: Floats, t: float) -> Floats:
        return Cohort(x, np.full(len(x), t), self._grid).staying(self._background)[:, 0]

    def _breakthrough(self, start: float, end: float) -> float:
        """The mass in V at `start` and in I at `end`."""
        if not self._background.vaccinates or start == 0:
            return 0.0
        x, mass = self._doses(0, start)
        mass = mass * self._staying(x, start)
        cohort = Cohort(x, np.full(len(x), end), self._grid, np.full(len(x), start))
        lasting = np.exp(self._model.recovery.log_survival(end - cohort.times))
        return float(mass @ (cohort.infections(self._background)[..., 0] * lasting).sum(axis=1))

    def _infectious(self, first: float, last: float, t: float) -> float:
        """The mass infected from `first` to `last`, and in I at t."""
        if self._model.recovery is None:
            raise InputError("The states I and R need a model with recovery.")
        if last <= first:
            return 0.0
        ranges = np.array([[(first, last), (t, np.inf), UNKNOWN]], dtype=float)
        return float(Probabilities(ranges, self._grid)(self._background)[0, 0])


def _age_range(ages: Any) -> tuple[float, float]:
    try:
        young, old = map(float, ages)
    except (TypeError, ValueError):
        young = old = np.nan
    if not 0 <= young <= old or young == np.inf:
        raise InputError(f"ages must be (youngest, oldest), in days from 0 up, not {ages!r}.")
    return young, old
