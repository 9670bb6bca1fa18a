"""Some draws of a fit, carried forward as they are, with R held, and under each scenario."""

import datetime
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data.cases import largest_value
from pdedsa.data.many import place_generator
from pdedsa.errors import InputError
from pdedsa.forecasting.blending import Blend, blend, joint_scores, poisson_means
from pdedsa.forecasting.dynamics import Drifting, continuation_of
from pdedsa.forecasting.learning import Learned, WeeklyOutlook, learn
from pdedsa.forecasting.learning.related import RelatedSeries
from pdedsa.forecasting.noise import (
    RECENT,
    ReportingNoise,
    linked,
    short_of_runaway,
    split,
    through_link,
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
from pdedsa.observation.signal import REPORTED, TREND
from pdedsa.parallel import generator
from pdedsa.process import Change, Trajectory
from pdedsa.samplers.base import systematic
from pdedsa.tables.days import WEEK

HELD = ""  # the name of the run with R held, which no scenario can have
DAILY_WEIGHT = 0.65  # of what was learned from weeks, beside a fit that has seen each day
FEW_CASES = (
    3.0  # a week: with so many it has half of its weight, since the fit knows how chains end
)
RUNS = 500  # epidemics of a daily R at most. Paths that share one differ in their blend and noise
LONG = 8 * WEEK  # days; past so many, a path's weeks go together as was learned, not as it drifts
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
        continuation = continuation_of(fit, request.hold)
        runs = min(request.paths, RUNS) if issubclass(continuation, Drifting) else request.paths
        cells = (16 + 3 * len(request.scenarios)) * days * request.paths
        cells += 16 * 60 * (request.paths if request.scenarios else runs)  # of the runs' past
        require_memory(8 * cells * (1 + len(groups)), f"{request.paths:,} paths of {days:,} days")
        rng = self._rng(ROWS)
        self.rows = rng.permutation(systematic(fit.weights, runs, rng))
        self.replay = unlinked(Replay(fit, self.rows))
        self.continuation = continuation(
            fit, self.replay, self.rows, self.ahead, self._rng(DYNAMICS)
        )
        self.outlooks: dict[str, WeeklyOutlook] = {}  # with which `sample` blended each signal
        self.noises: dict[str, ReportingNoise] = {}
        self._last: tuple[Trajectory | None, dict[tuple[str, int], Floats]] = None, {}
        self.notes: list[str] = []  # on what `sample` left out

    def date(self, day: int) -> datetime.date:
        return self.calendar.origin + datetime.timedelta(day)

    def sample(self, learned: Learned | None) -> dict[str, dict[str, Paths]]:
        """For the signal, and each group if it is their total: the baseline, each scenario, HELD.

        Path k of each is the same future.
        """
        shift, unforeseen = self.continuation.shift, self.continuation.unforeseen
        run = self._run(Change(shift))
        noise, *of_groups = (self._noise(run, name) for name in (self.name, *self.groups))
        logs, order = Blend(np.zeros((1, 1)))
        if learned is not None:
            # The counts know nothing of what is foreseen, so it comes on top of what they teach.
            compared = run if unforeseen is None else self._run(Change(unforeseen))
            logs, order = self._blend_signals(compared, learned)
        if self.request.scenarios or self.replay.process.has_any_efficacy:
            # So that in a sum of places each path has one disease and one vaccine.
            self.replay = unlinked(Replay(self.fit, self._for_each(self.rows))).dealt(order)
            shift = None if shift is None else self._for_each(shift)
            run = self._run(Change(shift))  # after the blend, which would hide what a vaccine adds
        else:
            self.replay = self.replay.dealt(slice(None))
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
        curbed.is_learned = self.name in self.outlooks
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
            run = self._run(Change(self._for_each(holding, len(run.infections))))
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

    def _for_each(self, values: np.ndarray, paths: int | None = None) -> np.ndarray:
        """From a row for each run to one for each path."""
        paths = paths or self.request.paths
        return values if len(values) == paths else values[np.arange(paths) % len(values)]

    def _end(self, name: str) -> int:
        """The day after a signal's data."""
        return self.calendar.day_of(last_day(series_of(self.fit, name))) + 1

    def _largest(self, name: str) -> float:
        return largest_value(series_of(self.fit, name))

    def _run(self, change: Change) -> Trajectory:
        lookback = max(signal.lookback for signal in self.replay.signals.values())
        return self.replay.run(self.ahead, change, self.start - lookback)

    def _daily(self, run: Trajectory, name: str) -> Floats:
        """A row for each path."""
        daily = self._by_run(run, name, TREND)
        return daily[np.arange(self.request.paths) % len(daily)]

    def _by_run(self, run: Trajectory, name: str, through: int) -> Floats:
        """A row for each epidemic. Those of the last run are remembered."""
        if self._last[0] is not run:
            self._last = run, {}
        if (name, through) not in (found := self._last[1]):
            daily = self.replay.daily(run, self.start, name, through)
            if (np.isnan(daily) if self.continuation.may_overflow else ~np.isfinite(daily)).any():
                raise InputError(EXPLOSIVE)
            found[name, through] = np.clip(daily, 0, self._largest(name))
        return found[name, through]

    def _noise(self, run: Trajectory, name: str) -> ReportingNoise:
        """A signal has the same in every run."""
        if name in self.noises:
            return self.noises[name]
        skipped = self._end(name) - RECENT - self.start
        trend, reported = (self._by_run(run, name, x)[:, skipped:] for x in (TREND, REPORTED))
        usable = (trend > 0) & (np.maximum(trend, reported) < self._largest(name))
        pattern = np.divide(reported, trend, out=np.ones_like(trend), where=usable)
        rng = self._rng(NOISE + [*self.fit.signals].index(name))
        recent = self.continuation.errors_are_noise
        state, pattern = self.replay.state, self._for_each(pattern)
        kept = RECENT + self.stop - self._end(name)
        self.noises[name] = ReportingNoise(self.fit, name, state, pattern, rng, recent, kept)
        return self.noises[name]

    def _blend_signals(self, run: Trajectory, learned: Learned) -> Blend:
        """The first signal is blended, then the one that this signal follows most closely.

        The signals that come before that one are its indicators. A signal follows another's
        factors by the gap between their delays.
        """
        fit, place, scores = self.fit, self.place or "", None
        logs, order = Blend(np.zeros((1, 1)))
        if (outlook := learned.outlooks.get(place)) is not None:
            if self.place is not None or self.request.days > LONG:
                scores = joint_scores(
                    outlook, self.request.paths, self._rng(COMMON), self._rng(OWN)
                )
            weight = self._weight(self.leading, learned)
            logs, order = self._blend(run, self.leading, outlook, logs, weight, scores)
        guide, leaders = guide_of(fit, self.name)
        logs = self._later(logs, self.leading, guide)
        if guide != self.leading or leaders:
            more = (
                RelatedSeries.of(series_of(fit, x), adjusted(fit, x)[0].counts) for x in leaders
            )
            own = learn(
                {place: series_of(fit, guide)},
                self.stop - self._end(guide),
                related=learned.related._replace(indicators=(*learned.related.indicators, *more)),
                readings={place: adjusted(fit, guide)},
            )
            weight = self._weight(guide, own)
            if guide == self.leading and self.place is not None:
                weight /= 2  # its first blend knew the other places
            for outlook in own.outlooks.values():
                logs = logs + self._blend(run, guide, outlook, logs, weight).logs
        return Blend(self._later(logs, guide, self.name), order)

    def _weight(self, name: str, learned: Learned) -> float:
        """A fit knows nothing of an indicator, and ties a signal too tightly to one that leads.

        Weekly totals hide a sharp turn in the last days, which only the fit has seen.
        """
        if series_of(self.fit, name).spacing > 1 or learned.related.indicators:
            return 1.0
        return DAILY_WEIGHT * (1 - self.continuation.turned)

    def _blend(
        self,
        run: Trajectory,
        name: str,
        outlook: WeeklyOutlook,
        logs: Floats,
        weight: float,
        scores: Floats | None = None,
    ) -> Blend:
        """The factors, from `start` on, that a signal needs beyond those of `logs`."""
        noise, self.outlooks[name] = self._noise(run, name), outlook
        rates = noise.usual_rates(self._daily(run, name) * np.exp(logs))
        first, spacing = self._end(name) - RECENT, noise.cases.spacing
        at_risk = np.median(run.susceptible[:50, 0, -rates.shape[1] :], axis=0)
        if is_counts := noise.signal.kind == "counts":
            size = max(outlook.last, float(outlook.median[0])) + FEW_CASES / 3
            weight *= size / (size + FEW_CASES)
        found = blend(
            rates,
            np.datetime64(self.date(first)),
            outlook,
            weight,
            spacing=spacing,
            until=int(np.sum(at_risk >= IMMUNE * at_risk[0])),
            as_rates=poisson_means if is_counts else lambda x: WEEK * through_link(noise.signal, x),
            scores=scores,
            turned=self.continuation.turned,
            pace=self.continuation.pace,
        )
        return found._replace(logs=np.pad(found.logs, ((0, 0), (first - self.start, 0))))

    def _later(self, logs: Floats, earlier: str, later: str) -> Floats:
        days = round(mean_delay(self.fit, later) - mean_delay(self.fit, earlier))
        return np.pad(logs, ((0, 0), (days, 0)))[:, :-days] if days > 0 else logs
