"""Refuses an answer that turns on a population or a reported share that was not stated."""

import dataclasses
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.errors import InputError
from pdedsa.forecasting.any_efficacy import LEVELS, AnyEfficacy, has_any_efficacy
from pdedsa.forecasting.counts import linked, unlinked
from pdedsa.forecasting.depletion import Depletion
from pdedsa.forecasting.request import EXPLOSIVE, TESTED_DAYS, Request
from pdedsa.forecasting.sources import mean_delay
from pdedsa.inference.replay import Replay
from pdedsa.inference.result import Fit
from pdedsa.observation import levels
from pdedsa.process import Change, Trajectory
from pdedsa.tables.names import unit_of

PATHS = 200  # that are run again
MATERIAL = 1.5  # the ratio of two medians that are different answers,
NEGLIGIBLE = 0.02  # unless they differ by less than this share of the baseline's total
SMALL_TOWN = 50_000  # people
LOW_SHARE, LEAST_SHARE = 0.2, 0.02  # that is reported: of cases, and of such as admissions
MOST_INFECTED = 0.5  # so far, of a population that was stated
USUAL_INFECTED = 0.1  # of any other, by the end of the tested weeks
MOST_INFECTIONS = 1e30  # a day


def lacks_population(fit: Fit) -> bool:
    """A stated model finds its effective population from the counts."""
    return fit.population is None and not fit.stated


def lacks_share(fit: Fit) -> bool:
    """Whether the fit's infections are only those that were reported, or on any scale."""
    if "infections" in fit.settings:
        return bool(fit.settings["infections"] != levels.ALL)
    if fit.stated:
        first = next(iter(fit.signals.values())).signal
        return not first.has_share
    return fit.reported_share is None


def asking(fit: Fit, what: str, of_a_place: bool, is_past: bool = False) -> str:
    """Asks for what the fit lacks. `what` is the answer that turns on it, perhaps of the past."""
    name, first = next(iter(fit.signals.items()))
    asked = []
    if lacks_population(fit):
        asked.append("--populations" if of_a_place else "--population")
    if lacks_share(fit):
        is_cases = first.kind == "counts" and not first.signal.source
        asked.append("--reported-share" if is_cases else f"the share of the signal {name!r}")
    said = (
        f"{what} depends on how many people are left to infect, which the counts can't tell. Fit "
        f"again with {' and '.join(asked)}{'' if is_past else ', or ask for fewer days'}."
    )
    if "--reported-share" not in asked:
        return said
    if (unit := unit_of(name, fit.cases.label)) != "cases":
        return f"{said} That share is the number of {unit} for each infection."
    return f"{said} If every infection is reported, give --reported-share 1."


def differ(one: Floats, other: Floats, whole: float = 0.0) -> bool:
    """Whether the medians of two sets of totals are different answers, beside a `whole`."""
    a, b = float(np.median(one)), float(np.median(other))
    return abs(a - b) > max((MATERIAL - 1) * min(abs(a), abs(b)), NEGLIGIBLE * whole)


@dataclasses.dataclass(frozen=True)
class Unstated:
    """Sets a signal's answers beside those among the fewest people that are plausible.

    Attributes:
        rows: the fit's draw for each path.
        ahead, stop: the days past the data that are run, and the day after the forecast's last.
        usual: makes the change of the forecast that holds nothing.
        factors: its steering of the signal, on the last days of a run.
    """

    fit: Fit
    request: Request
    name: str
    rows: Ints
    ahead: int
    stop: int
    usual: Callable[[], Change]
    factors: Floats

    def decides_baseline(self, change: Change, since: int) -> bool:
        """Whether what was not stated decides the total from the day `since` on.

        What was learned from real waves allows for their running short of people, so only a
        stated population can cast doubt on the usual forecast.
        """
        if self.request.hold or self.fit.stated:
            return self.decides(change, since)
        if self.fit.population is None or not self._is_open:
            return False
        return self._has_fewer(self._few_reported) and differ(
            *self._totals(self._usual, since, self._few_reported)
        )

    def decides(
        self, change: Change, since: int, baseline: Change | None = None, steered: bool = True
    ) -> bool:
        """Whether it decides the total under a `change`, or what that averts of a `baseline`."""
        if not (self._is_open and self._has_fewer(self._fewest)):
            return False
        own = self._totals(self._run(change, steered), since, self._fewest)
        if baseline is None:
            return differ(*own)
        other = self._totals(self._run(baseline, steered), since, self._fewest)
        return any(differ(x[0], x[1], float(np.median(other[0]))) for x in (own, other - own))

    @property
    def _is_open(self) -> bool:
        fit = self.fit
        is_open = lacks_population(fit) if fit.population is None else lacks_share(fit)
        return is_open and not self.request.scored

    def _has_fewer(self, people: float) -> bool:
        return people < self._depletion.people

    @cached_property
    def _few_reported(self) -> float:
        """Those of a stated population whose infection would be seen, if few are.

        A stated model would not have fitted counts that ran far into them.
        """
        most = USUAL_INFECTED if self.fit.stated else MOST_INFECTED
        return max(LOW_SHARE * self._depletion.people, self._depletion.immune(0) / most)

    @cached_property
    def _fewest(self) -> float:
        """The same; or where the cases are few, as few as they suggest."""
        town = SMALL_TOWN * (LOW_SHARE if lacks_share(self.fit) else 1)
        least = max(town, LEAST_SHARE * (self.fit.population or 0))
        by_cases = self._depletion.immune(TESTED_DAYS) / USUAL_INFECTED
        return min(self._few_reported, max(least, by_cases))

    @cached_property
    def _replay(self) -> Replay:
        return unlinked(Replay(self.fit, self.rows[:PATHS]))

    @cached_property
    def _epidemics(self) -> Replay | AnyEfficacy:
        """Of a vaccine that may have any efficacy, the best has the most at stake."""
        is_open = has_any_efficacy(self.fit)
        return AnyEfficacy(self._replay, slice(None), LEVELS[-1:]) if is_open else self._replay

    @cached_property
    def _usual(self) -> Trajectory:
        return self._run(self.usual(), True)

    @cached_property
    def _depletion(self) -> Depletion:
        return Depletion(self.fit, self._replay, self._usual)

    def _run(self, change: Change, steered: bool) -> Trajectory:
        shift = None if change.shift is None else change.shift[:PATHS]
        change = dataclasses.replace(change, shift=shift)
        run = self._epidemics.run(self.ahead, change, self._replay.calendar.first)
        if np.isnan(run.infections).any():
            raise InputError(EXPLOSIVE)
        infections, width = np.minimum(run.infections, MOST_INFECTIONS), self.factors.shape[1]
        if steered:
            days = np.arange(-infections.shape[2], 0) + round(mean_delay(self.fit, self.name))
            factors = self.factors[:PATHS, days.clip(-width, -1)]
            infections *= np.where(days < -width, 1, factors)[:, None]
        return dataclasses.replace(run, infections=infections)

    def _totals(self, run: Trajectory, since: int, people: float) -> Floats:
        """Of each path as it is, and among so few people: shape (2, paths)."""
        signal, days = self.fit.signals[self.name].signal, slice(self.stop - since)
        runs = run, self._depletion.among(people, run, since)
        daily = (self._replay.daily(each, since, self.name)[:, days] for each in runs)
        return np.array([linked(signal, values).sum(axis=1) for values in daily])
