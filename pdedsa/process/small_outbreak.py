"""A Model among few people, as a process: each draw holds the infections that there were."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.individuals.first_cases import allows_several, listing_said
from pdedsa.individuals.offspring import Ages, Offspring
from pdedsa.model import LogUniform
from pdedsa.model.parameters import Block, Values
from pdedsa.parallel import generator
from pdedsa.process.base import FEW_A_DAY, UNCHANGED, Change, Trajectory
from pdedsa.process.transport import SIZE, SIZE_PRIOR, Transport

COURSE = "course"  # in the state: each day's infections, from the model's day 0
WINDOW = "first_window"  # in the state: see `Offspring.begun_within`
SAME_DAY = 0.6  # the most offspring on a person's own day, as in the filter
ONE_OUTBREAK = (
    "This is one outbreak in a closed population. Each day's force of infection comes from its own "
    "cases, and those who escaped are evidence too."
)


@dataclass(frozen=True, eq=False)
class OwnCourse(Transport):
    """A trajectory has each day's expected infections, given the draw's own earlier ones.

    After the data, whole people are infected by chance. A change in the past thins the infections
    that there were, or adds to them.
    """

    is_one_outbreak = True

    @cached_property
    def ages(self) -> Ages:
        return Ages.of(self.model)

    @cached_property
    def has_several_seeds(self) -> bool:
        return allows_several(self.model, self.population)

    @property
    def has_first_cases(self) -> bool:
        """Whether the whole first week has few, which asks more than `Anchor.starts_from_few`."""
        return self.anchor is not None and self.anchor.first_rate <= FEW_A_DAY

    def offspring(self, values: Values, ahead: int = 0, change: Change = UNCHANGED) -> Offspring:
        batch = self._changed(self._of_model(values), change)
        days = self.calendar.days + ahead - self.calendar.first
        offspring = Offspring(batch, self.population or values[SIZE], self.ages, days)
        return offspring.begun_within(values[WINDOW]) if WINDOW in values else offspring

    def blocks(self) -> list[Block]:
        """Where no population is stated, it is at least about as large as the outbreak."""
        assert self.anchor is not None
        sizes = LogUniform(max(self.anchor.total / 2, 1), SIZE_PRIOR.support[1])
        return [Block(SIZE, sizes) if x.name == SIZE else x for x in super().blocks()]

    def run(
        self, state: Values, ahead: int = 0, change: Change = UNCHANGED, since: int | None = None
    ) -> Trajectory:
        course, first = state[COURSE], self.calendar.first
        usual = None
        if change.start < self.calendar.days and change.is_scenario:
            usual = along(self.offspring(state), course)[0]
        found = along(self.offspring(state, ahead, change), course, usual, change.shift)
        return Trajectory(first, *(x[:, None] for x in found)).since(since)

    def curves(self, state: Values, trajectory: Trajectory) -> Values:
        infections = state[COURSE][:, -self.calendar.first :].astype(float)
        return super().curves(state, trajectory) | {"infections": infections}

    def chance_over(self, state: Values) -> float:
        assert self.anchor is not None
        course, ahead = state[COURSE], self.ages.days
        rates = along(self.offspring(state, ahead), np.pad(course, ((0, 0), (0, ahead))))[0]
        waiting = np.maximum(1 - self.anchor.delay.cumsum(), 0)[: course.shape[1]]
        to_come = rates[:, -ahead:].sum(axis=1) + course[:, ::-1][:, : len(waiting)] @ waiting
        return float(np.exp(-to_come).mean())

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"whole_outbreak": True}

    def assumptions(self, state: Values) -> list[str]:
        return [*super().assumptions(state), ONE_OUTBREAK, listing_said(state[WINDOW])]

    def warnings(self, state: Values, curves: Values) -> list[str]:
        is_listed = np.mean(np.diff(state[WINDOW]) > 0) > 0.5
        return [] if self.has_first_cases or is_listed else super().warnings(state, curves)


def along(
    offspring: Offspring, course: Any, usual: Floats | None = None, shift: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """Each day's expected infections, R(t), and the share at risk, each (draws, days).

    `course` has the infections of the first days, and `usual` the expected ones that they came
    from, if the `offspring` were then different. Later days' are drawn, with the same luck in
    every call. `shift` is added to log transmission on the last of them.
    """
    draws, days, population = len(offspring.batch), offspring.days, offspring.population[:, 0]
    kernel, unprotected = offspring.ages.by_lag(offspring.kernel), offspring.unprotected
    transmission = offspring.transmission
    if shift is not None:
        transmission = transmission * np.exp(np.pad(shift, ((0, 0), (days - shift.shape[1], 0))))
    contact, total = transmission / offspring.population, kernel.sum(axis=1)
    force = np.zeros((days + kernel.shape[1], draws))
    force[:days] = offspring.first_force().T
    rates, at_risk = np.empty((2, days, draws))
    people = np.ones(draws) * population * unprotected[:, 0] + offspring.joining[:, 0]
    lags = kernel.T.copy()
    spread = offspring.spread + 1e-12
    for t in range(days):
        own = np.minimum(lags[0], SAME_DAY / (people * contact[:, t] + 1e-200))
        gain = 1 / (1 - people * contact[:, t] * own)
        chance = -np.expm1(-contact[:, t] * force[t] * gain)
        rates[t], at_risk[t] = people * chance, np.minimum(people / population, unprotected[:, t])
        if t >= course.shape[1]:
            infected, infectious = _by_chance(np.round(people), chance, spread, generator(0, t))
            # Counts drawn from this must share the luck that later days inherit. A rare case would
            # be taken for a runaway path, so small rates stay nearly as they are.
            rates[t] += (infected - rates[t]) * rates[t] / (1 + rates[t])
        elif usual is None:
            infected = infectious = course[:, t]
        else:
            gained = rates[t] - usual[:, t]
            kept = np.where(gained < 0, rates[t] / (usual[:, t] + 1e-200), 1)
            infected = course[:, t] * kept + np.maximum(gained, 0)
            infected = infectious = np.minimum(infected, np.maximum(people, course[:, t]))
        force[t + 1] += infectious * (lags[0] - own)
        force[t + 1 : t + len(lags)] += infectious * lags[1:]
        people = np.maximum(people - infected, 0) * unprotected[:, t + 1] / unprotected[:, t]
    return rates.T, at_risk.T * transmission * total[:, None], at_risk.T


def _by_chance(
    people: Floats, chance: Floats, spread: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The infected, and their summed infectiousness. By inversion, so that scenarios share luck."""
    from scipy.special import betainc, gammaincinv

    luck, (infected, infectious) = rng.random((2, len(people))), np.zeros((2, len(people)))
    some = np.flatnonzero(luck[0] > (1 - chance) ** people)
    spread = np.broadcast_to(spread, len(people))[some]
    people, chance, luck = people[some], chance[some], luck[:, some]
    mean = people * chance
    low = np.maximum(np.floor(mean - 9 * np.sqrt(mean)), 0)
    high = np.minimum(np.ceil(mean + 9 * np.sqrt(mean) + 9), people)
    while (high - low > 1).any():
        middle = (low + high) // 2
        reached = betainc(middle + 1, people - middle, chance) <= 1 - luck[0]
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    infected[some] = infectious[some] = high
    if (spread > 1e-6).any():
        infectious[some] = spread * gammaincinv(high / spread, luck[1])
    return infected, infectious
