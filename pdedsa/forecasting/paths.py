"""Some draws of a fit, carried forward as they are, with R held, and under each scenario."""

import datetime
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.data.cases import largest_value
from pdedsa.data.many import place_generator
from pdedsa.errors import InputError
from pdedsa.forecasting.blending import Blend, blend, joint_scores
from pdedsa.forecasting.dynamics import continuation_of
from pdedsa.forecasting.learning import WeeklyOutlook, learn_from_leader
from pdedsa.forecasting.noise import (
    RECENT,
    ReportingNoise,
    linked,
    short_of_runaway,
    split,
    unlinked,
)
from pdedsa.forecasting.request import EXPLOSIVE, Request
from pdedsa.forecasting.scenarios import BASELINE
from pdedsa.forecasting.sensitivity import PopulationCheck, differ
from pdedsa.forecasting.sources import adjusted, guide_of, mean_delay, series_of, signal_name
from pdedsa.forecasting.weeks import last_day
from pdedsa.inference.replay import Replay
from pdedsa.inference.result import Fit
from pdedsa.limits import require_memory
from pdedsa.observation.signal import READING, REPORTED, TREND
from pdedsa.parallel import generator
from pdedsa.process import Change, Trajectory
from pdedsa.samplers.base import systematic
from pdedsa.tables.days import WEEK

HELD = ""  # the name of the run with R held, which no scenario can have
DAILY_WEIGHT = 0.55  # of what was learned from weeks, beside a fit that has seen each day
IMMUNE = 0.9  # once the share at risk has fallen by this factor, the fit alone says what follows
# The random streams. COMMON is the same in every place, and each signal has its own NOISE.
ROWS, DYNAMICS, COUNTS, PAIRED, SPLIT, OWN, COMMON, NOISE = range(8)


class Paths(NamedTuple):
    """Paths by days, to the forecast's last day."""

    trend: Floats  # expected values without the pattern and noise of reporting
    values: Floats  # what is observed, from RECENT days before the forecast
    rewrites_the_past: bool = False


class PathSampler:
    """Samples the futures of one of a fit's signals.

    Days are those of the fit's calendar. The forecast has those from `first` to before `stop`, and
    its scenarios those from `since`. Arrays run from `start` to some days past `stop`, so that the
    last week that was learned is whole. Until they are kept, a signal's values are in proportion
    to infections, so that any factor on them leaves a share below 1.
    """

    def __init__(self, fit: Fit, request: Request, place: str | None = None) -> None:
        self.fit, self.request, self.place = fit, request, place
        self.name, self.leading = signal_name(fit, request.signal), next(iter(fit.signals))
        groups = tuple(name for name, x in fit.signals.items() if x.signal.is_share)
        self.name = self.leading if self.name in groups else self.name
        self.groups = groups if self.name == self.leading else ()
        self.cases = series_of(fit, self.name)
        for scenario in request.scenarios:
            scenario.check(fit.model)
        calendar = self.calendar = Replay(fit, slice(1)).calendar
        self.first, self.stop = self._end(self.name), calendar.day_of(request.last) + 1
        changes = [x.first_change(calendar.origin) for x in request.scenarios]
        self.since = min([self.first, *changes])
        names = (self.name, self.leading, guide_of(fit, self.name)[0], *self.groups)
        self.start = min(self.since, min(map(self._end, names)) - RECENT)
        self.ahead = max(self.stop + WEEK - 1 - calendar.days, 1)
        days = calendar.days + self.ahead - self.start
        cells = (16 * (days + 60) + 3 * len(request.scenarios) * days) * (1 + len(groups))
        require_memory(8 * request.paths * cells, f"{request.paths:,} paths of {days:,} days")
        rng = self._rng(ROWS)
        self.rows = rng.permutation(systematic(fit.weights, request.paths, rng))
        self.replay = unlinked(Replay(fit, self.rows))
        self.continuation = continuation_of(fit, request.hold)(
            fit, self.replay, self.rows, self.ahead, self._rng(DYNAMICS)
        )
        self.notes: list[str] = []  # on what `sample` left out

    def date(self, day: int) -> datetime.date:
        return self.calendar.origin + datetime.timedelta(day)

    def sample(self, outlook: WeeklyOutlook | None) -> dict[str, dict[str, Paths]]:
        """For the signal, and each group if it is their total: the baseline, each scenario, HELD.

        Path k of each is the same future.
        """
        shift, unforeseen = self.continuation.shift, self.continuation.unforeseen
        run = self._run(Change(shift))
        noise, *of_groups = (self._noise(run, name) for name in (self.name, *self.groups))
        logs, order = Blend(np.zeros((1, 1)))
        if outlook is not None:
            # The counts know nothing of what is foreseen, so it comes on top of what they teach.
            compared = run if unforeseen is None else self._run(Change(unforeseen))
            logs, order = self._blend_signals(compared, outlook)
        # So that in a sum of places each path has one disease and one vaccine.
        self.replay = self.replay.dealt(order)
        if self.replay.process.has_any_efficacy:  # after the blend, which would hide what it adds
            run = self._run(Change(shift))
        plain, factors = self._daily(run, self.name), np.exp(logs)
        factors = factors * short_of_runaway(plain * factors, self._largest(self.name))
        check = PopulationCheck(self, factors)
        check.refuse_what_is_open()
        sampled: dict[str, dict[str, Paths]] = {name: {} for name in (self.name, *self.groups)}

        def keep(label: str, run: Trajectory, trend: Floats, values: Floats, past: bool) -> None:
            found = {self.name: (linked(noise.signal, trend), values)}
            if self.groups:
                trends = [self._daily(run, group) for group in self.groups]
                rates = [x.rates(own) for x, own in zip(of_groups, trends, strict=True)]
                counts = split(values, rates, self._rng(SPLIT))
                shares = np.divide(trends, np.maximum(sum(trends), 1e-300))
                found |= zip(self.groups, zip(shares * trend, counts, strict=True), strict=True)
            window = slice(self.since - self.start, self.stop - self.start)
            days = RECENT + self.stop - self.first
            for name, (trend, values) in found.items():
                sampled[name][label] = Paths(trend[order, window], values[order, :days], past)

        trend = plain * factors
        curbed = noise.curb(trend)
        values = curbed.draw(trend, self._rng(COUNTS))
        keep(BASELINE, run, trend, values, False)
        for scenario in self.request.scenarios:
            run = self._run(scenario.change(shift, self.calendar.origin))
            changed = self._daily(run, self.name)
            before = scenario.first_change(self.calendar.origin) - self.start
            changed[:, :before] = plain[:, :before]  # a solver's step may differ by a rounding
            past = slice(self.first - self.start)
            rewrites = bool(np.any(changed[:, past] != plain[:, past]))
            changed = np.minimum(changed * factors, self._largest(self.name))
            paired = curbed.paired(values, trend, changed, self._rng(PAIRED), self._rng(COUNTS))
            keep(scenario.name, run, changed, paired, rewrites)
        if self.request.beside and (holding := self.continuation.held()) is not None:
            run = self._run(Change(holding))
            held = self._daily(run, self.name)
            held *= short_of_runaway(held, self._largest(self.name))
            days = np.s_[:, self.first - self.start : self.stop - self.start]
            is_apart = differ(held[days].sum(axis=1), trend[days].sum(axis=1))
            if is_apart and check.decides_held(holding):
                self.notes.append(check.asking("The forecast with R held is left out, since it"))
            else:
                keep(HELD, run, held, noise.curb(held).draw(held, self._rng(COUNTS)), False)
        return sampled

    def _rng(self, stream: int) -> np.random.Generator:
        if self.place is None or stream == COMMON:
            return generator(self.request.seed, stream)
        return place_generator(self.request.seed, self.place, stream)

    def _end(self, name: str) -> int:
        """The day after a signal's data."""
        return self.calendar.day_of(last_day(series_of(self.fit, name))) + 1

    def _largest(self, name: str) -> float:
        return largest_value(series_of(self.fit, name))

    def _run(self, change: Change) -> Trajectory:
        lookback = max(signal.lookback for signal in self.replay.signals.values())
        return self.replay.run(self.ahead, change, self.start - lookback)

    def _daily(self, run: Trajectory, name: str, through: int = TREND) -> Floats:
        daily = self.replay.daily(run, self.start, name, through)
        if (np.isnan(daily) if self.continuation.may_overflow else ~np.isfinite(daily)).any():
            raise InputError(EXPLOSIVE)
        return np.clip(daily, 0, self._largest(name))

    def _noise(self, run: Trajectory, name: str) -> ReportingNoise:
        skipped = self._end(name) - RECENT - self.start
        trend, reported = (self._daily(run, name, x)[:, skipped:] for x in (TREND, REPORTED))
        usable = (trend > 0) & (np.maximum(trend, reported) < self._largest(name))
        pattern = np.divide(reported, trend, out=np.ones_like(trend), where=usable)
        rng = self._rng(NOISE + [*self.fit.signals].index(name))
        recent = self.continuation.errors_are_noise
        return ReportingNoise(self.fit, name, self.replay.state, pattern, rng, recent)

    def _blend_signals(self, run: Trajectory, outlook: WeeklyOutlook) -> Blend:
        """The first signal is blended, then the counts nearest before this signal, if those differ.

        A signal follows another's factors by the gap between their delays.
        """
        fit, scores = self.fit, None
        if self.place is not None:
            scores = joint_scores(outlook, len(self.rows), self._rng(COMMON), self._rng(OWN))
        logs, order = self._blend(run, self.leading, outlook, np.zeros((1, 1)), scores=scores)
        guide, leader = guide_of(fit, self.name)
        logs = self._later(logs, self.leading, guide)
        if guide != self.leading or leader is not None:
            own = learn_from_leader(
                (series_of(fit, guide), adjusted(fit, guide)),
                (series_of(fit, leader), adjusted(fit, leader)) if leader else None,
                self.stop - self._end(guide),
            )
            logs = logs + self._blend(run, guide, own, logs, led=leader is not None).logs
        return Blend(self._later(logs, guide, self.name), order)

    def _blend(
        self,
        run: Trajectory,
        name: str,
        outlook: WeeklyOutlook,
        logs: Floats,
        *,
        scores: Floats | None = None,
        led: bool = False,
    ) -> Blend:
        """The factors, from `start` on, that a signal needs beyond those of `logs`."""
        noise = self._noise(run, name)
        rates = noise.usual_rates(self._daily(run, name) * np.exp(logs))
        first, spacing = self._end(name) - RECENT, noise.cases.spacing
        at_risk = np.median(run.susceptible[:50, 0, -rates.shape[1] :], axis=0)
        own = self._likeliest(name)  # the outlook is of that reading. Others get its usual factor
        # A fit ties a signal too tightly to one that leads it, whose blend was widened already.
        found = blend(
            rates[own],
            np.datetime64(self.date(first)),
            outlook,
            outlook.weight * (DAILY_WEIGHT if spacing == 1 and not led else 1),
            spacing=spacing,
            until=int(np.sum(at_risk >= IMMUNE * at_risk[0])),
            scores=None if scores is None else scores[own],
            widen=not led,
        )
        logs = np.tile(np.median(found.logs, axis=0), (len(rates), 1))
        order = np.arange(len(rates))
        logs[own], order[own] = found.logs, own[found.order]
        return Blend(np.pad(logs, ((0, 0), (first - self.start, 0))), order)

    def _likeliest(self, name: str) -> Ints:
        """The paths that have a signal's likeliest reading."""
        numbers = self.replay.state.get(self.fit.signals[name].signal.prefix + READING)
        return (
            np.arange(len(self.rows))
            if numbers is None
            else np.flatnonzero(numbers == numbers.min())
        )

    def _later(self, logs: Floats, earlier: str, later: str) -> Floats:
        days = round(mean_delay(self.fit, later) - mean_delay(self.fit, earlier))
        return np.pad(logs, ((0, 0), (days, 0)))[:, :-days] if days > 0 else logs
