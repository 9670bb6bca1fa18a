"""What a fit's futures would be among fewer people, without another fit.

Counts can't tell fewer people at risk from lower transmission, so the fit holds for either. The
future does not. From the latest day that the counts show, each path becomes

    I′(t) = I(t) · Λ′(t) / Λ(t) · q(t) / q₀(t)        q = (1 − D′ / n′) / (1 − D / n)

I is infections and Λ their sum over the generation interval. D is those whom infection has made
immune, of n people. A prime marks the smaller population. q₀ is q along the fitted past, which the
fitted transmission has taken up already. People are counted in the fit's own infections, so a fifth
reported of a million is 200,000.
"""

import dataclasses
import math

import numpy as np

from pdedsa._typing import Floats
from pdedsa.forecasting.sources import mean_delay
from pdedsa.inference.replay import Replay
from pdedsa.inference.result import Fit
from pdedsa.process import Trajectory

_TINY = 1e-9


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
