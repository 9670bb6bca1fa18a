"""From a signal's expected values to those that will be reported."""

import copy
import dataclasses
import datetime

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Cases
from pdedsa.data.cases import LARGEST_COUNT, largest_value
from pdedsa.data.signal_kinds import IN_PEOPLE
from pdedsa.forecasting.dynamics import path_factors
from pdedsa.forecasting.sources import series_of
from pdedsa.forecasting.weeks import silent_weekdays
from pdedsa.inference.replay import Replay
from pdedsa.inference.result import Fit
from pdedsa.lanes.graph import Inputs
from pdedsa.model.parameters import Values
from pdedsa.model.quantiles import in_order
from pdedsa.observation.signal import Signal
from pdedsa.tables.days import WEEK

RECENT = WEEK  # the data's last days are simulated too, to stand in for unknown counts
POISSON = 1e6  # a dispersion that adds nothing
RECENT_DAYS = 42  # whose scatter the forecast's counts have
FITTED_WEIGHT = 3.0  # the fit's own overdispersion counts as much as so many of those days
# The sd of the log of a week's disturbance in reporting: over that of a day's noise, its spread
# between paths, and its limit.
DISTURBANCE, DISTURBANCE_SPREAD, LARGEST_DISTURBANCE = 0.3, 1.1, 0.7
RUNAWAY, RUNAWAY_FLOOR = 10.0, 0.01  # no path is over so many times the 97.5% quantile, plus this


class ReportingNoise:
    """The noise of each path, from RECENT days before the forecast. Every scenario has the same.

    `pattern` (paths, days) has the factors of weekdays and holidays. Methods take expected values
    that may begin earlier, and that are not yet `linked`. With `recent`, daily counts scatter as
    the latest have about the fit. Counts are drawn only for the first `kept` days. The paths
    take the rows of `state` in turn.
    """

    def __init__(
        self,
        fit: Fit,
        name: str,
        state: Values,
        pattern: Floats,
        rng: np.random.Generator,
        recent: bool,
        kept: int,
    ) -> None:
        cases = series_of(fit, name)
        self.signal, self.cases, self.pattern = fit.signals[name].signal, cases, pattern
        self.state, self.kept, (paths, days) = state, kept, pattern.shape
        self.noise = np.ones((1, days))
        self.is_learned = False  # whether the trend was bent to the law of what is observed
        if self.signal.kind != "counts":
            return
        if not fit.has_noise:
            dispersion = np.full(paths, _residual_dispersion(fit))
        else:
            dispersion = np.resize(self.signal.own(state).get("dispersion", POISSON), paths)
        daily = recent and cases.spacing == 1 and self.signal.used.any()
        if daily:
            dispersion = _recent_dispersion(fit, name, dispersion)
        # The dispersion is that of one row of the cases, so the days of a week share a factor.
        rows = rng.standard_gamma(dispersion, (-(-days // cases.spacing), paths)) / dispersion
        noise = np.repeat(rows, cases.spacing, axis=0)[:days]
        if daily:
            sd = DISTURBANCE * path_factors(DISTURBANCE_SPREAD, paths, rng) / np.sqrt(dispersion)
            noise *= _disturbances(np.minimum(sd, LARGEST_DISTURBANCE), days, rng)
        self.noise = np.ascontiguousarray(noise.T)

    def rates(self, trend: Floats) -> Floats:
        """The means of Poisson counts."""
        rates = trend[:, -self.pattern.shape[1] :] * self.pattern
        rates *= self.noise
        return np.minimum(rates, largest_value(self.cases), out=rates)

    def curb(self, trend: Floats) -> "ReportingNoise":
        """The same, less the noise that would let a few paths of this trend decide the mean."""
        curbed = copy.copy(self)
        curbed.noise = self.noise * short_of_runaway(self.rates(trend), largest_value(self.cases))
        return curbed

    def usual_rates(self, trend: Floats) -> Floats:
        """The same, as they would be without weekdays and holidays."""
        days = self.pattern.shape[1]
        weeks = self.pattern[:, days % WEEK :].mean(axis=0).reshape(-1, WEEK).mean(axis=1)
        return trend[:, -days:] * self.noise * np.median(weeks)

    def draw(self, trend: Floats, rng: np.random.Generator) -> Floats:
        """What is observed."""
        rates = self.rates(trend)
        if self.signal.kind == "counts":
            return rng.poisson(rates.T[: self.kept]).T.astype(float)
        if self.is_learned and self.cases.spacing == WEEK:  # that law holds a level's noise
            values = linked(self.signal, rates)
            return np.rint(values) if self.signal.kind in IN_PEOPLE else values
        first = self.cases.origin + datetime.timedelta(self.cases.days - RECENT)
        state = {key: x[np.arange(len(rates)) % len(x)] for key, x in self.state.items()}
        return self.signal.draw(state, linked(self.signal, rates), first, rng)

    def paired(
        self,
        values: Floats,
        trend: Floats,
        changed: Floats,
        rng: np.random.Generator,
        again: np.random.Generator,
    ) -> Floats:
        """Values for the `changed` trend that share all the cases they can with `values`.

        `again` repeats the random numbers that those were drawn with.
        """
        if self.signal.kind != "counts":
            return self.draw(changed, again)
        rates, changed = (self.rates(x)[:, : self.kept] for x in (trend, changed))
        stays = np.divide(changed, rates, out=np.ones_like(rates), where=changed < rates)
        added = rng.poisson((changed - rates).clip(0))
        return (rng.binomial(values.astype(np.int64), stays) + added).astype(float)


def unlinked(replay: Replay) -> Replay:
    """The same, with every signal's values in proportion to infections."""
    for name, signal in replay.signals.items():
        if signal.link is not None:
            replay.signals[name] = dataclasses.replace(signal, link=None)
    return replay


def linked(signal: Signal, values: Floats) -> Floats:
    """From what is in proportion to infections, such as odds, to the signal's own values."""
    if signal.link is None:
        return values
    inputs = Inputs({"values": values})
    return inputs.run(signal.link.apply(inputs["values"], {}, np.zeros(0, "datetime64[D]")))[0]


def through_link(signal: Signal, values: Floats) -> Floats:
    """The inverse of `linked`. A value that it can't reach gets a high one that it can."""
    if signal.link is None:
        return values
    grid = np.append(0, np.geomspace(1e-4, 10, 400) * (values.max() + 1e-30))
    return np.interp(values, linked(signal, grid[None])[0], grid)


def short_of_runaway(values: Floats, largest: float = LARGEST_COUNT) -> Floats:
    """Factors of 1, but on the few paths so high that they would decide the mean."""
    rank, top = int(0.975 * len(values)), values.max(axis=0)
    near = np.count_nonzero(values >= (top - RUNAWAY_FLOOR) / RUNAWAY, axis=0)
    days = np.flatnonzero((near < len(values) - rank) | (top > largest))  # the rest have none
    factors, values = np.ones_like(values), values[:, days]
    highest = np.minimum(RUNAWAY * in_order(values)[rank] + RUNAWAY_FLOOR, largest)
    factors[:, days] = highest / np.maximum(values, highest)
    return factors


def split(counts: Floats, rates: list[Floats], rng: np.random.Generator) -> Floats:
    """The counts, shared out at random in proportion to each of the `rates`."""
    weights = np.stack(rates, axis=-1)[:, : counts.shape[1]] + 1e-300
    shared = rng.multinomial(counts.astype(np.int64), weights / weights.sum(axis=-1, keepdims=True))
    return np.moveaxis(shared, -1, 0).astype(float)


def as_reported(cases: Cases, counts: Floats) -> Floats:
    """The counts with those of weekdays that have no report moved to the next report."""
    weekdays = (cases.origin.weekday() + cases.days - RECENT + np.arange(counts.shape[1])) % WEEK
    held = np.flatnonzero(silent_weekdays(cases)[weekdays])
    reported = counts.copy() if len(held) else counts
    for day in held:
        reported[:, day + 1 : day + 2] += reported[:, day : day + 1]
        reported[:, day] = 0
    return reported


def _disturbances(sd: Floats, days: int, rng: np.random.Generator) -> Floats:
    """Factors of median 1 that neighbouring days share, as at a holiday, shape (days, paths)."""
    week = np.tri(days, days + WEEK, WEEK) - np.tri(days, days + WEEK)
    sums = week @ rng.standard_normal((days + WEEK, len(sd)))
    return np.exp(sd / np.sqrt(WEEK) * sums)


def _recent_dispersion(fit: Fit, name: str, fitted: Floats) -> Floats:
    """Reporting changes over a long series, so k is matched to the latest errors of the fit."""
    signal, expected = fit.signals[name].signal, fit.signals[name].fitted.mean
    rows = (signal.data.ends > signal.data.days - RECENT_DAYS) & signal.used & (expected > 0.1)
    rows &= ~fit.signals[name].set_aside  # a backlog is no part of the usual scatter
    rows[[row for reading in signal.readings for row in reading.aside]] = False
    counts, means = signal.observed[rows], expected[rows]
    weights = (means / (means + np.median(fitted))) ** 2  # small counts say little of k
    excess = max(float(weights @ (((counts - means) ** 2 - means) / means**2)), 0)
    return (weights.sum() + FITTED_WEIGHT) / (excess + FITTED_WEIGHT / fitted)


def _residual_dispersion(fit: Fit) -> float:
    """The k at which the counts' squared residuals add up to Σ μ + μ²/k."""
    known = ~np.isnan(fit.cases.counts)
    observed, means = fit.cases.counts[known], fit.fitted.median[known]
    excess = np.sum((observed - means) ** 2 - means)
    return float(np.clip(np.sum(means**2) / excess, 0.1, POISSON)) if excess > 0 else POISSON
