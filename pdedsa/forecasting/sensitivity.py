"""Refuses an answer that depends on a population or a reported share that was not stated.

It finds what the futures would be among fewer people, without another fit.

Counts can't tell fewer people at risk from lower transmission, so the fit holds for either. The
future does not. From the latest day that the counts show, each path becomes

    I′(t) = I(t) · Λ′(t) / Λ(t) · q(t) / q₀(t)        q = (1 − D′ / n′) / (1 − D / n)

I is infections and Λ their sum over the generation interval. D is those whom infection has made
immune, of n people. A prime marks the smaller population. q₀ is q along the fitted past, which the
fitted transmission has taken up already. People are counted in the fit's own infections, so a fifth
reported of a million is 200,000.
"""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError, option
from pdedsa.forecasting.noise import linked, unlinked
from pdedsa.forecasting.request import EXPLOSIVE, TESTED_DAYS
from pdedsa.forecasting.sources import mean_delay
from pdedsa.inference.replay import Replay
from pdedsa.inference.result import Fit
from pdedsa.observation import levels
from pdedsa.process import Change, Trajectory
from pdedsa.tables.names import unit_of

if TYPE_CHECKING:
    from pdedsa.forecasting.paths import PathSampler

PATHS = 200  # that are run again
MATERIAL = 1.5  # the ratio of two medians that are different answers,
NEGLIGIBLE = 0.02  # unless they differ by less than this share of the baseline's total
SMALL_TOWN = 50_000  # people
LOW_SHARE, LEAST_SHARE = 0.2, 0.02  # that is reported: of cases, and of such as admissions
USUAL_INFECTED = 0.1  # of a population that was not stated, by the end of the tested weeks
MOST_INFECTIONS = 1e30  # a day
_TINY = 1e-9


def differ(one: Floats, other: Floats, whole: float = 0.0) -> bool:
    """Whether the medians of two sets of totals are different answers, beside a `whole`."""
    a, b = float(np.median(one)), float(np.median(other))
    return abs(a - b) > max((MATERIAL - 1) * min(abs(a), abs(b)), NEGLIGIBLE * whole)


class PopulationCheck:
    """Sets a sampler's answers beside those among the fewest people that are plausible.

    `factors` are those of its blend, on the last days of a run.
    """

    def __init__(self, sampler: PathSampler, factors: Floats) -> None:
        self.sampler, self.fit, self.factors = sampler, sampler.fit, factors[:PATHS]
        is_stated = self.fit.population is not None
        self.lacks_population = not (is_stated or sampler.continuation.finds_population)
        self.lacks_share = self.fit.infection_scale != levels.ALL
        is_open = self.lacks_share if is_stated else self.lacks_population
        self.is_open = is_open and not sampler.request.scored

    def refuse_what_is_open(self) -> None:
        """Ask for what was not stated, if a scenario or the forecast itself depends on it."""
        if not self.is_open:
            return
        sampler, request = self.sampler, self.sampler.request
        shift, learns = sampler.continuation.shift, sampler.continuation.learns
        when = f"to {request.last}" + " with R held" * request.hold
        if request.scenarios and self._fewest < self._depletion.people:
            baseline = self._totals(self._baseline, sampler.since, self._fewest)
            whole = float(np.median(baseline[0]))
            for scenario in request.scenarios:
                run = self._run(scenario.change(shift, sampler.calendar.origin))
                own = self._totals(run, sampler.since, self._fewest)
                if any(differ(x[0], x[1], whole) for x in (own, baseline - own)):
                    is_past = scenario.start < sampler.date(sampler.first)
                    raise InputError(self.asking(f"The scenario {scenario.name!r} {when}", is_past))
        # What was learned from real waves allows for their running short of people, so then only a
        # stated population can cast doubt on the forecast.
        if learns and self.fit.population is None:
            return
        if self._differs_among(self._few_reported if learns else self._fewest, self._baseline):
            raise InputError(self.asking(f"The forecast {when}"))

    def decides_held(self, shift: Floats) -> bool:
        """Whether what was not stated decides the forecast with R held, which has this shift."""
        if not self.is_open:
            return False
        return self._differs_among(self._fewest, self._run(Change(shift), blended=False))

    def asking(self, what: str, is_past: bool = False) -> str:
        """Asks for what the fit lacks. `what` depends on it, and may be of the past."""
        name, first = next(iter(self.fit.signals.items()))
        asked, hint = [], ""
        if self.lacks_population:
            asked.append(option("population" if self.sampler.place is None else "populations"))
        if self.lacks_share and (first.kind != "counts" or first.signal.source):
            asked.append(f"the share of the signal {name!r}")
        elif self.lacks_share:
            asked.append(option("reported_share"))
            hint = f" If every infection is reported, give {option('reported_share', 1)}."
            if (unit := unit_of(name, self.fit.cases.label)) != "cases":
                hint = f" That share is the number of {unit} for each infection."
        return (
            f"{what} depends on how many people are left to infect, which the counts can't tell. "
            f"Fit again with {' and '.join(asked)}{'' if is_past else ', or ask for fewer days'}."
            + hint
        )

    def _differs_among(self, people: float, run: Trajectory) -> bool:
        """Whether the total of the forecast's own days does."""
        is_fewer = people < self._depletion.people
        return is_fewer and differ(*self._totals(run, self.sampler.first, people))

    @cached_property
    def _few_reported(self) -> float:
        """Those of a stated population whose infection would be seen, if few are."""
        so_far = self._depletion.immune(0) / self.sampler.continuation.most_infected
        return max(LOW_SHARE * self._depletion.people, so_far)

    @cached_property
    def _fewest(self) -> float:
        """The same; or where the cases are few, as few as they suggest."""
        town = SMALL_TOWN * (LOW_SHARE if self.lacks_share else 1)
        least = max(town, LEAST_SHARE * (self.fit.population or 0))
        by_cases = self._depletion.immune(TESTED_DAYS) / USUAL_INFECTED
        return min(self._few_reported, max(least, by_cases))

    @cached_property
    def _replay(self) -> Replay:
        """Of a vaccine that may have any efficacy, the best has the most at stake."""
        return unlinked(Replay(self.fit, self.sampler.rows[:PATHS])).with_best_efficacy()

    @cached_property
    def _baseline(self) -> Trajectory:
        return self._run(Change(self.sampler.continuation.shift))

    @cached_property
    def _depletion(self) -> Depletion:
        shift = self.sampler.continuation.usual()
        is_baseline = shift is self.sampler.continuation.shift
        usual = self._baseline if is_baseline else self._run(Change(shift))
        return Depletion(self.fit, self._replay, usual)

    def _run(self, change: Change, blended: bool = True) -> Trajectory:
        shift = None if change.shift is None else change.shift[:PATHS]
        change = dataclasses.replace(change, shift=shift)
        run = self._replay.run(self.sampler.ahead, change, self._replay.calendar.first)
        if np.isnan(run.infections).any():
            raise InputError(EXPLOSIVE)
        infections, width = np.minimum(run.infections, MOST_INFECTIONS), self.factors.shape[1]
        if blended:
            delay = round(mean_delay(self.fit, self.sampler.name))
            days = np.arange(-infections.shape[2], 0) + delay
            factors = np.where(days < -width, 1, self.factors[:, days.clip(-width, -1)])
            infections *= factors[:, None]
        return dataclasses.replace(run, infections=infections)

    def _totals(self, run: Trajectory, since: int, people: float) -> Floats:
        """Of each path from the day `since`, as it is and among so few people: (2, paths)."""
        name, days = self.sampler.name, slice(self.sampler.stop - since)
        runs = run, self._depletion.among(people, run, since)
        daily = (self._replay.daily(each, since, name)[:, days] for each in runs)
        return np.array([linked(self.fit.signals[name].signal, x).sum(axis=1) for x in daily])


class Depletion:
    """Runs the trajectories of a `replay` again, among fewer people.

    `usual` is its forecast with nothing held or changed. All are from the process's first day.
    """

    def __init__(self, fit: Fit, replay: Replay, usual: Trajectory) -> None:
        calendar, process = replay.calendar, replay.process
        self.people = fit.population or math.inf
        self.begins = process.first_open_day - calendar.first  # the day on which depletion does
        self.end = calendar.days - calendar.first
        self.now = max(self.end - round(mean_delay(fit, next(iter(fit.signals)))), 1)
        immunity = process.typical_model(replay.state).immunity
        waning = immunity and immunity.waning
        self.kept = math.exp(-1 / waning.mean) if waning else 1.0  # of the immune, after a day
        weights = process.generation_weights(replay.state)
        self.backwards = np.append(weights[:1:-1], weights[:2].sum())
        self.fitted = self._immune(usual)

    def immune(self, days: int) -> float:
        """The most that D has been by so many days past the data, in the median usual path."""
        return float(np.median(self.fitted[:, : self.end + days].max(axis=1)))

    def among(self, people: float, run: Trajectory, since: int) -> Trajectory:
        """The `run`, which is the usual one until the day `since`, if there were so few people."""
        start = max(min(self.now, since - run.first), self.begins, 1)
        taken_up = _left(self.fitted, people) / _left(self.fitted, self.people)
        taken_up[:, self.now :] = taken_up[:, self.now - 1, None]
        infections, immune = run.infections.sum(axis=1), self._immune(run)
        divisors, adding = _left(immune, self.people) * taken_up, self._adding(run)
        lags, found, so_far = len(self.backwards), infections.copy(), immune[:, start].copy()
        for day in range(start, found.shape[1]):
            past, weights = np.s_[:, max(day - lags, 0) : day], self.backwards[-day:]
            force = (found[past] @ weights + _TINY) / (infections[past] @ weights + _TINY)
            force *= infections[:, day] * adding[:, day] / (divisors[:, day] * people)
            newly = people * _left(so_far, people) * -np.expm1(-force)
            found[:, day], so_far = newly / adding[:, day], self.kept * so_far + newly
        factors = found / np.maximum(infections, 1e-300)
        return dataclasses.replace(run, infections=run.infections * factors[:, None])

    def _adding(self, run: Trajectory) -> Floats:
        """What an infection adds to D: more than 1, if some are out of reach for other reasons."""
        infected = run.infections.sum(axis=1)
        infected = infected[:, self.begins :].cumsum(axis=1) / self.people
        infected = np.pad(infected, ((0, 0), (self.begins, 0)))
        return 1 / np.clip(run.susceptible[:, 0] + infected, 0.01, 1)

    def _immune(self, run: Trajectory) -> Floats:
        """D at the start of each day."""
        added = run.infections.sum(axis=1) * self._adding(run)
        immune = np.pad(added[:, self.begins : -1], ((0, 0), (self.begins + 1, 0)))
        if self.kept == 1:
            return immune.cumsum(axis=1)
        for day in range(1, immune.shape[1]):
            immune[:, day] += self.kept * immune[:, day - 1]
        return immune


def _left(immune: Floats, people: float) -> Floats:
    return np.maximum(1 - immune / people, _TINY)
