"""The likelihood of records whose people infected one another."""

import copy
import math
from functools import cached_property

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.individuals.likelihood import UsedRecords
from pdedsa.individuals.moment_filter import Counting, Filtered, whole_people
from pdedsa.individuals.offspring import STRAY, Ages, Offspring, is_closed
from pdedsa.individuals.probabilities import INFECTED, LOWER, RECOVERED, UPPER
from pdedsa.individuals.quadrature import totals

MOST_PEOPLE = 1_000_000
MOST_PAIRS = 2_000_000  # of a time and an age, in the exact likelihood


def can_be_followed(used: UsedRecords) -> bool:
    """Whether they date an event that anyone infected from day 0 on would be listed by."""
    records, (event, chosen) = used.records, used.dated()
    listed = used.listed[used.infected]
    opens, closes = listed[..., LOWER] <= 0, listed[..., UPPER] >= records.days
    closes[:, RECOVERED] |= np.isinf(listed[:, RECOVERED, UPPER])
    return bool(
        is_closed(used.model)
        and event in ((RECOVERED,) if records.sample == "recovered" else (INFECTED, RECOVERED))
        and np.all(opens & closes)
        and np.all(used.observed[~used.infected, INFECTED, LOWER] >= records.days)
        and (chosen.any() or listed.size > 0)
        and used.counts[used.infected].sum() <= MOST_PEOPLE
    )


class LineList:
    """The infected of some records that `can_be_followed`, one by one.

    Attributes:
        event, counts: the event that is dated, and how many people had it on each day.
        seeds: the ages of those who were infected by day 0, if any are listed.
        cases: how many others there are.
        is_exact: whether it is known when each of them was infected, and for how long infectious.
    """

    def __init__(self, used: UsedRecords) -> None:
        records, model = used.records, used.model
        self.days, self._end = math.ceil(records.days), records.days
        rows = np.flatnonzero(used.infected)
        rows = np.repeat(rows, whole_people(used.counts[rows]))
        self.event = used.dated()[0]
        infection, recovery, _ = used.observed[rows].transpose(1, 0, 2)
        is_dated, is_seed = np.isfinite(used.stated[rows]).all(axis=2), infection[:, UPPER] <= 0
        if self.event == INFECTED:
            chosen, (low, high), had = is_dated[:, INFECTED] & ~is_seed, infection.T, ~is_seed
        else:  # the initial infected are among the recovered, whether or not they are marked
            is_seed[:] = False
            chosen, (low, high) = is_dated[:, RECOVERED], recovery.T
            had = np.isfinite(high) | np.isinf(low)
        self.cases = float(np.sum(~is_seed))
        self.counts = by_day(low[chosen], high[chosen], np.ones(chosen.sum()), self.days)
        self._dated = max(chosen.sum(), 1) / max(had.sum(), 1)

        known = is_dated[:, INFECTED]
        times = np.zeros(len(rows))
        times[known] = _spread(infection[known])
        self.seeds = -times[is_seed] if is_seed.any() else None
        has_period = known & np.isfinite(recovery[:, LOWER]) & (model.recovery is not None)
        periods = np.maximum(recovery[has_period] - times[has_period, None], 0)
        longest = max(periods[np.isfinite(periods)].max(initial=0), -times.min(initial=0))
        self.ages = Ages.of(model, longest + 1)
        self._periods = self._cells(periods, np.maximum(-times[has_period], 0))

        self._times, self._is_seed = times, is_seed
        self._ends = np.where(np.isfinite(recovery).all(axis=1), 0.0, np.inf)
        self._ends[self._ends == 0] = recovery[self._ends == 0].mean(axis=1)
        to_the_end = np.isfinite(recovery[:, UPPER]) | (recovery[:, LOWER] >= records.days)
        self._has_periods = bool(np.all(has_period & to_the_end)) and model.latent is None
        self.is_exact = bool(
            self.event == INFECTED
            and known.all()
            and (model.recovery is None or self._has_periods)
            and model.vaccination is None
            and model.immunity is None
            and self.days * self.ages.days * self.ages.per_day**2 <= MOST_PAIRS
        )

    def finished(self) -> "LineList":
        """The same people, if no other had been infected for long after."""
        later = copy.copy(self)
        later.days = later._end = self.days + self.ages.days
        later.counts = np.pad(self.counts, (0, self.ages.days))
        vars(later).pop("_contacts", None)
        return later

    def filtered(self, offspring: Offspring, share: Floats, marks: bool = True) -> Filtered:
        """By the daily counts, if each draw's `share` of the infected is listed."""
        shares = np.tile(self._dated * share[:, None], self.days)
        shares[:, -1] *= self._end + 1 - self.days
        delay, of_seeds = np.ones((1, 1)), None
        if self.event == RECOVERED:
            delay = self.ages.by_lag(offspring.period)
            of_seeds = offspring.by_day(offspring.seed_period)
        rows, noise = np.arange(self.days), np.zeros(1)
        counting = Counting(rows, self.counts, delay, shares, noise, of_seeds=of_seeds)
        return Filtered(offspring, counting, marks)

    def log_periods(self, offspring: Offspring) -> Floats | float:
        """The log chance of the times from infection to recovery, each to a cell of the ages."""
        (shortest, longest, lasted), counts = self._periods
        if not len(counts):
            return 0.0
        lasting = np.pad(offspring.lasting, ((0, 0), (0, 1)))
        within = lasting[:, shortest] - lasting[:, longest]
        # A difference would lose a small mass beside a survival near 1.
        within = np.maximum(within, offspring.period[:, shortest])
        return np.log(within / lasting[:, lasted] + 1e-300) @ counts

    def log_infections(self, offspring: Offspring) -> Floats:
        """Σ log S(t) λ(t) at the infections, less ∫ S λ dt, where the records are `is_exact`."""
        infectious, infected, own = self._contacts
        per_day, population = self.ages.per_day, offspring.population
        table = offspring.contacts if self._has_periods else offspring.kernel
        force = table @ infectious.T
        if self.seeds is None:
            force = force + offspring.first_force(per_day)
        cells, some = np.arange(len(infected)), infected > 0
        exposed = np.maximum(population + offspring.joining - infected.cumsum() + infected / 2, 0.5)
        exposed = exposed / population * offspring.transmission[:, cells // per_day]
        others = np.maximum(force[:, some] - table[:, :1] * own[some], 0) * per_day
        rates = exposed[:, some] * (others + STRAY * offspring.kernel.sum(axis=1, keepdims=True))
        seen = np.clip(self._end * per_day - cells, 0, 1)
        return np.log(rates + 1e-300) @ infected[some] - (exposed * force) @ seen

    @cached_property
    def _contacts(self) -> tuple[Floats, Floats, Floats]:
        """The infectious by time and age; by time, the infections, and one's own part at age 0."""
        per_day, ages = self.ages.per_day, len(self.ages.middles)
        times = self.days * per_day
        cells = np.minimum(np.floor(self._times * per_day).astype(np.int64), times - 1)
        infected = np.bincount(cells[~self._is_seed], minlength=times).astype(float)
        # By the cell of infection, which is `ages` later in this array, and then by age.
        lasts = np.full(len(cells), float(ages))
        if self._has_periods:
            lasts = np.clip((self._ends - self._times) * per_day, 0.5, ages)
        stops, whole = np.zeros((ages + times, ages + 2)), lasts.astype(np.int64)
        np.add.at(stops, (cells + ages, whole), 1 - (lasts - whole))
        np.add.at(stops, (cells + ages, whole + 1), lasts - whole)
        people = stops[:, ::-1].cumsum(axis=1)[:, ::-1][:, 1:-1]
        # A cell of age lies half in each of two cells of time.
        source, age = ages + np.arange(times)[:, None] - np.arange(ages), np.arange(ages)
        infectious = (people[source, age] + people[source - 1, age]) / 2
        return infectious, infected, people[ages:, 0] / np.maximum(infected, 1) / 2

    def _cells(self, periods: Floats, lasted: Floats) -> tuple[Ints, Floats]:
        """Distinct rows of edges: a period's shortest, its longest, and what was known to pass."""
        last = len(self.ages.middles)
        shortest, longest = periods.T * self.ages.per_day
        low = np.minimum(np.floor(shortest + 0.5 * (shortest < longest)), last - 1)
        high = np.clip(np.round(longest), low + 1, last + 1)
        edges = np.column_stack([low, high, np.minimum(lasted * self.ages.per_day, low)])
        distinct, counts = np.unique(edges.astype(np.int64), axis=0, return_counts=True)
        return distinct.T, counts.astype(float)


def _spread(ranges: Floats) -> Floats:
    """A time in each range. People who share a range are spread evenly over it."""
    _, which, counts = np.unique(ranges, axis=0, return_inverse=True, return_counts=True)
    order, places = np.argsort(which, kind="stable"), np.empty(len(ranges))
    places[order] = np.arange(len(ranges)) - (counts.cumsum() - counts)[which[order]]
    return ranges[:, LOWER] + np.ptp(ranges, axis=1) * (places + 0.5) / counts[which]


def by_day(low: Floats, high: Floats, counts: Floats, days: int) -> Floats:
    """People a day, each spread evenly over their range."""
    low, high = np.clip(low, 0, days - 1e-9), np.clip(high, 0, days)
    within_a_day = high <= np.floor(low) + 1
    daily = totals(low[within_a_day].astype(np.int64), counts[within_a_day], days)
    low, high, rate = low[~within_a_day], high[~within_a_day], counts[~within_a_day]
    rate = rate / (high - low)
    for edge, sign in ((low, 1), (high, -1)):  # the rate starts at one edge and stops at the other
        day = edge.astype(np.int64)
        steps = np.cumsum(np.bincount(day, rate, days + 1))
        daily += sign * (steps - np.bincount(day, rate * (edge - day), days + 1))[:days]
    return np.maximum(np.round(daily, 9), 0)
