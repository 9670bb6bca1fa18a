"""What one infection goes on to cause in a closed population, for many draws of a model at once."""

import copy
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model import Batch, Duration, Equations, Gamma, Model
from pdedsa.model.parts import OLDEST_INFECTION, infected_density
from pdedsa.solvers import curves

LEFT_OUT = 1e-5  # of a duration, beyond the oldest age of a table
PRIOR_DRAWS = 200
CELLS_A_MEAN, MOST_PER_DAY, MOST_CELLS = 20, 16, 600
MOST_SPREAD = 4.0
MOST = 0.9  # of a duration
LARGEST_LOG = 300.0
TINY = 1e-200
STRAY = 1e-7  # of one person's offspring, a day: a force that leaves no case impossible


def is_closed(model: Any) -> bool:
    """Whether it is a Model in which all who are at risk are alike, and none is infected twice."""
    if not isinstance(model, Model):
        return False
    wanes = model.immunity is not None and model.immunity.waning is not None
    leaks = model.vaccination is not None and model.vaccination.mode == "leaky"
    return not (model.groups or wanes or leaks)


class Ages(NamedTuple):
    """Cells of equal width, over so many `days` since infection.

    By the priors' middle, most people have infected whom they will within `usual` days.
    """

    days: int
    per_day: int
    usual: int

    @classmethod
    def of(cls, model: Model, least: float = 0) -> "Ages":
        """Those that suit the priors, and reach the age `least`."""
        drawn = Equations(model.sample(PRIOR_DRAWS, 0)).model
        own = drawn.generation or drawn.recovery
        periods = [own, *filter(None, [drawn.latent])]
        reach = sum(np.quantile(x.ppf(1 - LEFT_OUT), 0.95) for x in periods)
        if drawn.contact is not None:  # a rising hazard outweighs the fall of G for a while
            reach *= 1.25
        if (initial := drawn.initial_infected).profile == "uniform":
            reach += np.max(initial.length)
        elif initial.profile != "growth":
            reach += infected_density(initial).oldest
        days = math.ceil(np.clip(max(reach, least), 2, max(OLDEST_INFECTION, least)))
        wanted = math.ceil(CELLS_A_MEAN / np.quantile(own.mean, 0.1))
        usual = math.ceil(sum(np.median(x.ppf(MOST)) for x in periods))
        return cls(days, max(min(wanted, MOST_PER_DAY, MOST_CELLS // days), 2), usual)

    @property
    def edges(self) -> Floats:
        return np.arange(self.days * self.per_day + 1) / self.per_day

    @property
    def middles(self) -> Floats:
        return self.edges[1:] - 0.5 / self.per_day

    def by_lag(self, masses: Floats) -> Floats:
        """By calendar days from 0 to `days`, after an event at any time of its day."""
        within = masses.reshape(len(masses), self.days, self.per_day)
        later = within @ self.middles[: self.per_day]
        lags = np.zeros((len(masses), self.days + 1))
        lags[:, :-1] = within.sum(axis=2) - later
        lags[:, 1:] += later
        return lags

    def masses(self, duration: Duration) -> Floats:
        """Of each cell, shape (draws or 1, cells). A density costs far less than a survival."""
        logs = np.atleast_2d(duration.logpdf(self.middles))
        heights = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -LARGEST_LOG))
        return heights * (duration.cdf(self.days) / heights.sum(axis=1, keepdims=True))


class Offspring:
    """Arrays have a row for each draw, or one for all, and the `ages` or the days as columns.

    The infectious period makes people differ in how many they infect. Where none is stated, all
    are equally infectious. `listed` are the ages of the initial infected, if those are known.
    """

    def __init__(
        self, batch: Batch, population: Any, ages: Ages, days: int, listed: Floats | None = None
    ) -> None:
        self.batch, self.ages, self.days, self._listed = batch, ages, days, listed
        self.population: Floats = np.reshape(population, (-1, 1)).astype(float)
        self._equations = Equations(batch, columns=True)
        self.model = self._equations.model
        self.window: Floats = np.zeros((1, 2))

    def begun_within(self, window: Floats) -> "Offspring":
        """With the initial cases infected between two times, (draws, 2), unless those are equal.

        They then join those at risk, and a force from outside infects as many on average.
        """
        other = copy.copy(self)
        other.window = window
        return other

    @property
    def joining(self) -> Floats:
        """The initial cases that are yet to be infected at day 0."""
        return self.seeds * (np.diff(self.window) > 0)

    def first_force(self, per_day: int = 1) -> Floats:
        """The force that begins the outbreak, in each day or in each cell of time."""
        cells, (start, stop) = self.days * per_day, self.window.T[..., None]
        force = np.zeros((1, cells))
        if (is_earlier := start == stop).any():
            seed = self.by_day(self.seed) if per_day == 1 else self.seed[:, :cells]
            force = is_earlier * self.seeds * np.pad(seed, ((0, 0), (0, cells - seed.shape[1])))
        if is_earlier.all():
            return force
        shares = np.diff(np.clip(np.arange(cells + 1) / per_day, start, stop))
        total = self.population * np.log1p(self.seeds / self.population) / (stop - start + TINY)
        return force + shares * total / np.maximum(self.transmission, 1e-9).repeat(per_day, axis=1)

    @cached_property
    def survival(self) -> Floats:
        """G."""
        if self.model.recovery is None:
            return (_beyond(self._infectious) - self._infectious / 2) / self.model.R0
        logs = self.model.recovery.log_survival(self.ages.middles)
        return np.exp(np.maximum(np.atleast_2d(logs), -LARGEST_LOG))

    @cached_property
    def contacts(self) -> Floats:
        """∫β over each cell."""
        if self.model.contact is None:
            return self._infectious / self.survival
        logs = np.atleast_2d(self.model.contact.log_survival(self.ages.edges))
        return -np.diff(np.maximum(logs, -1e100))

    @cached_property
    def _infectious(self) -> Floats:
        """∫β G over each cell of the time since infectiousness began."""
        if self.model.contact is None:
            return self.model.R0 * self.ages.masses(self.model.generation)
        return self.contacts * self.survival + TINY

    @cached_property
    def kernel(self) -> Floats:
        """The mean offspring in each cell, were everyone at risk."""
        return self._after_latency(self._infectious)

    @cached_property
    def period(self) -> Floats:
        """The chance of recovering in each cell."""
        return self._after_latency(self.ages.masses(self.model.recovery))

    @cached_property
    def spread(self) -> Floats:
        """The variance of a person's whole infectiousness, over its squared mean."""
        if self.model.recovery is None:
            return np.zeros(1)
        kernel, so_far = self._infectious, np.cumsum(self.contacts, axis=1) - self.contacts / 2
        square = 2 * (kernel * so_far).sum(axis=1)  # the mean square of ∫β up to the recovery
        return np.clip(square / kernel.sum(axis=1) ** 2 - 1, 0, MOST_SPREAD)

    @cached_property
    def seeds(self) -> Floats:
        """How many are infected at day 0. An outbreak begins with at least one."""
        if self._listed is not None:
            return np.full((1, 1), float(len(self._listed)))
        return np.maximum(np.reshape(self.model.rho, (-1, 1)) * self.population, 1)

    @cached_property
    def seed(self) -> Floats:
        """The mean offspring of one of the initial infected, in each cell of time from day 0."""
        return self._from_day_0(self._infectious if self._listed is None else self.kernel)

    @property
    def seed_period(self) -> Floats:
        """The chance that one of the initial infected recovers in each cell of time from day 0."""
        return self._from_day_0(self.ages.masses(self.model.recovery))

    @cached_property
    def lasting(self) -> Floats:
        """The chance of not having recovered, at each edge."""
        later = np.maximum(1 - self.period.sum(axis=1, keepdims=True), TINY)
        return np.pad(_beyond(self.period), ((0, 0), (0, 1))) + later

    def by_day(self, masses: Floats) -> Floats:
        """From cells of time to each of the days."""
        daily = masses.reshape(len(masses), self.ages.days, -1).sum(axis=2)[:, : self.days]
        return np.pad(daily, ((0, 0), (0, self.days - daily.shape[1])))

    def _from_day_0(self, masses: Floats) -> Floats:
        """From masses by age, for somebody who has not recovered by day 0, to masses by time."""
        masses = (masses + np.pad(masses[:, 1:], ((0, 0), (0, 1)))) / 2
        initial, middles, lasted = self.model.initial_infected, self.ages.middles, self.survival
        if self._listed is not None:
            density = np.histogram(self._listed, self.ages.edges)[0]
            lasted = self.lasting[:, 1:] if self.model.recovery else np.ones((1, len(middles)))
        elif initial.profile == "growth":
            onsets = np.exp(np.clip(-self._growth * middles, -LARGEST_LOG, LARGEST_LOG))
            mass = (onsets * lasted).sum(axis=1, keepdims=True)
            return _beyond(onsets * masses) / onsets * (onsets[:, :1] / mass)
        elif initial.profile == "uniform":
            density = np.clip((initial.length - self.ages.edges[:-1]) * self.ages.per_day, 0, 1)
        else:
            density = infected_density(initial)(middles)
        shares = np.atleast_2d(density) / np.sum(density, axis=-1, keepdims=True) / lasted
        ages, found = np.flatnonzero(shares.any(axis=0)), np.zeros_like(shares * masses)
        for age in ages:
            found[:, : len(middles) - age] += shares[:, age, None] * masses[:, age:]
        return found

    @cached_property
    def transmission(self) -> Floats:
        """The mean of c over each day."""
        if self.model.transmission is None:
            return np.ones((1, self.days))
        quarters = self._equations.transmission((np.arange(4 * self.days) + 0.5) / 4)
        return quarters.reshape(-1, self.days, 4).mean(axis=2)

    @cached_property
    def unprotected(self) -> Floats:
        """The share that would be at risk without an epidemic, on each day and one more."""
        model = self.batch.model
        if model.vaccination is None and model.immunity is None:
            return np.ones((1, self.days + 1))
        calm = Model(
            generation=Gamma(mean=5, sd=2),
            R0=1e-3,
            rho=1e-9,
            **{name: getattr(model, name) for name in _PROTECTION},
        )
        values = {name: self.batch.values[name] for name in calm.priors}
        source = Batch(calm, values, len(self.batch)) if values else calm
        shares = curves(source, self.days + 1, 1e-4, ("susceptibility",)).columns["susceptibility"]
        return np.maximum((shares[:, 1:] + shares[:, :-1]) / 2, 1e-9)

    @property
    def _growth(self) -> Floats:
        """The r at which c(0) ∫ kernel e^(-r s) ds = 1, by Newton's method on its convex log."""
        ages, first = np.arange(self.ages.days + 1.0), self.transmission[:, :1]
        terms = np.where(first > 0, first, 1) * self.ages.by_lag(self.kernel)
        limit, r = LARGEST_LOG / self.ages.days, np.zeros((len(terms), 1))
        for _ in range(30):
            tilted = terms * np.exp(-r * ages)
            total = tilted.sum(axis=1, keepdims=True)
            step = np.log(total) * total / (tilted @ ages[:, None])
            before, r = r, np.clip(r + step, -limit, limit)
            if not (np.abs(r - before) > 1e-5).any():
                break
        return r

    def _after_latency(self, masses: Floats) -> Floats:
        if self.model.latent is None:
            return masses
        cells = masses.shape[1]
        both = np.fft.rfft(masses, 2 * cells) * np.fft.rfft(self._latency, 2 * cells)
        sums = np.maximum(np.fft.irfft(both)[:, :cells], TINY)  # two middles add up to an edge
        return (sums + np.pad(sums[:, :-1], ((0, 0), (1, 0)))) / 2

    @cached_property
    def _latency(self) -> Floats:
        return self.ages.masses(self.model.latent)


_PROTECTION = ("vaccination", "immunity", "initial_susceptible", "start_date")


def _beyond(masses: Floats) -> Floats:
    """The sum of each cell and all later ones."""
    return np.cumsum(masses[:, ::-1], axis=1)[:, ::-1]
