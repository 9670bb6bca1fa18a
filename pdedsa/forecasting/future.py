"""Some draws of a fit, carried forward as they are, with R held, and under each scenario."""

import datetime
import zlib
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data.cases import LARGEST_COUNT
from pdedsa.errors import InputError
from pdedsa.forecasting import dynamics, steering
from pdedsa.forecasting.any_efficacy import AnyEfficacy, has_any_efficacy
from pdedsa.forecasting.counts import RECENT, Scatter, linked, short_of_runaway, split, unlinked
from pdedsa.forecasting.learning import Outlook, learn_from_leader
from pdedsa.forecasting.request import EXPLOSIVE, Request
from pdedsa.forecasting.scenarios import BASELINE
from pdedsa.forecasting.sources import (
    as_fitted,
    guide_of,
    last_day,
    mean_delay,
    series_of,
    signal_name,
)
from pdedsa.forecasting.unstated import Unstated, asking, differ
from pdedsa.inference.replay import Replay
from pdedsa.inference.result import Fit
from pdedsa.limits import require_memory
from pdedsa.observation.signal import REPORTED, TREND
from pdedsa.parallel import generator
from pdedsa.process import Change, Trajectory
from pdedsa.process.daily.any_interval import CHOICE, AnyInterval
from pdedsa.samplers.resampling import systematic
from pdedsa.tables.days import WEEK

HELD = ""  # the name of the run with R held, which no scenario can have
DAILY_WEIGHT = 0.55  # of what was learned from weeks, beside a fit that has seen each day
IMMUNE = 0.9  # once the share at risk has fallen by this factor, the fit alone says what follows
# The random streams. COMMON is the same in every place, and each signal has its own NOISE.
ROWS, DYNAMICS, COUNTS, PAIRED, SPLIT, OWN, COMMON, NOISE = range(8)


class Run(NamedTuple):
    """Paths by days, to the forecast's last day."""

    trend: Floats  # expected values without the pattern and noise of reporting
    values: Floats  # what is observed, from RECENT days before the forecast
    rewrites_the_past: bool = False


class Future:
    """A fit's futures, for one of its signals.

    Days are those of the fit's calendar. Arrays run from `start` to some days past `stop`, so
    that the last week that was learned is whole. Until they are kept, a signal's values are in
    proportion to infections, so that any factor on them leaves a share below 1.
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
        if request.hold and fit.stated:
            raise InputError("--hold is for the varying model. This one states how R goes on.")
        calendar = self.calendar = Replay(fit, slice(1)).calendar
        self.first, self.stop = (
            calendar.day_of(x) + 1 for x in (last_day(self.cases), request.last)
        )
        changes = (each.first_change(calendar.origin) for each in request.scenarios)
        self.since = min([self.first, *changes])
        names = (self.name, self.leading, guide_of(fit, self.name)[0], *self.groups)
        earliest = min(calendar.day_of(last_day(series_of(fit, x))) + 1 for x in names)
        self.start = min(self.since, earliest - RECENT)
        self.ahead = max(self.stop + WEEK - 1 - calendar.days, 1)
        days = calendar.days + self.ahead - self.start
        require_memory(
            8
            * request.paths
            * (16 * (days + 60) + 3 * len(request.scenarios) * days)
            * (1 + len(groups)),
            f"{request.paths:,} paths of {days:,} days",
        )
        rng = self.rng(ROWS)
        rows = rng.permutation(systematic(fit.weights, request.paths, rng))
        self.rows, self.replay = rows, unlinked(Replay(fit, rows))
        self.epidemics: Replay | AnyEfficacy = self.replay
        self.outlooks: dict[str, Outlook] = {}  # by which `runs` steered each signal
        self.notes: list[str] = []  # on what it left out

    def rng(self, stream: int) -> np.random.Generator:
        own = self.place is not None and stream != COMMON
        return generator(self.request.seed, stream, *[zlib.crc32(str(self.place).encode())] * own)

    def date(self, day: int) -> datetime.date:
        return self.calendar.origin + datetime.timedelta(day)

    def runs(self, outlook: Outlook | None) -> dict[str, dict[str, Run]]:
        """For the signal, and each group if it is their total: the baseline, each scenario, HELD.

        Path k of each is the same future.
        """
        request, shift, moves = self.request, None, None
        if not self.fit.stated:
            moves = dynamics.Dynamics(self.fit, self.replay, self.rows, self.ahead)
            shift = moves.held() if request.hold else moves.fading(self.rng(DYNAMICS))
        run = self._run(Change(shift))
        plain, scatter = self._daily(run, self.name, TREND), self._scatter(run, self.name)
        scatters = {group: self._scatter(run, group) for group in self.groups}
        bend = steering.Steering(np.zeros((1, 1)))
        if outlook is not None and moves is not None and shift is not None:
            # The counts know nothing of what is foreseen, so it comes on top of what they teach.
            blind = run if moves.foreseen is None else self._run(Change(shift - moves.foreseen))
            bend = self._steering(blind, outlook)
        if (choices := self.replay.state.get(CHOICE)) is not None:
            # So that in a sum of places each path has one disease.
            choices[bend.order] = AnyInterval.choices(len(choices))
        if has_any_efficacy(self.fit):  # after the steering, which would hide what that adds
            self.epidemics = AnyEfficacy(self.replay, bend.order)
            run = self._run(Change(shift))
            plain = self._daily(run, self.name, TREND)
        factors = np.exp(bend.logs)
        factors = factors * short_of_runaway(plain * factors)

        def usual() -> Change:
            return Change(moves.fading(self.rng(DYNAMICS)) if moves and request.hold else shift)

        unstated = Unstated(
            self.fit, request, self.name, self.rows, self.ahead, self.stop, usual, factors
        )
        self._ask_for(unstated, shift)
        runs: dict[str, dict[str, Run]] = {name: {} for name in (self.name, *self.groups)}

        def keep(label: str, run: Trajectory, trend: Floats, values: Floats, past: bool) -> None:
            found = {self.name: (linked(scatter.signal, trend), values)}
            if self.groups:
                trends = [self._daily(run, group, TREND) for group in self.groups]
                rates = [x.rates(own) for x, own in zip(scatters.values(), trends, strict=True)]
                counts = split(values, rates, self.rng(SPLIT))
                shares = np.divide(trends, np.maximum(sum(trends), 1e-300))
                found |= zip(self.groups, zip(shares * trend, counts, strict=True), strict=True)
            window = slice(self.since - self.start, self.stop - self.start)
            days = RECENT + self.stop - self.first
            for name, (trend, values) in found.items():
                runs[name][label] = Run(trend[bend.order, window], values[bend.order, :days], past)

        trend = plain * factors
        curbed = scatter.curb(trend)
        values = curbed.draw(trend, self.rng(COUNTS))
        keep(BASELINE, run, trend, values, False)
        for scenario in request.scenarios:
            run = self._run(scenario.change(shift, self.calendar.origin))
            changed = self._daily(run, self.name, TREND)
            before = scenario.first_change(self.calendar.origin) - self.start
            changed[:, :before] = plain[:, :before]  # a solver's step may differ by a rounding
            past = slice(self.first - self.start)
            rewrites = bool(np.any(changed[:, past] != plain[:, past]))
            changed = np.minimum(changed * factors, LARGEST_COUNT)
            paired = curbed.paired(values, trend, changed, self.rng(PAIRED), self.rng(COUNTS))
            keep(scenario.name, run, changed, paired, rewrites)
        if moves is not None and request.beside and not request.hold:
            run = self._run(change := Change(moves.held()))
            held = self._daily(run, self.name, TREND)
            held *= short_of_runaway(held)
            days = np.s_[:, self.first - self.start : self.stop - self.start]
            is_apart = differ(held[days].sum(axis=1), trend[days].sum(axis=1))
            if is_apart and unstated.decides(change, self.first, steered=False):
                self.notes.append(self._asking("The forecast with R held is left out, since it"))
            else:
                keep(HELD, run, held, scatter.curb(held).draw(held, self.rng(COUNTS)), False)
        return runs

    def _ask_for(self, unstated: Unstated, shift: Floats | None) -> None:
        """Refuse a forecast or a scenario that turns on what the fit was not given."""
        request, baseline = self.request, Change(shift)
        when = f"to {request.last}" + " with R held" * request.hold
        for scenario in request.scenarios:
            if unstated.decides(scenario.change(shift, self.calendar.origin), self.since, baseline):
                is_past = scenario.start < self.date(self.first)
                raise InputError(self._asking(f"The scenario {scenario.name!r} {when}", is_past))
        if unstated.decides_baseline(baseline, self.first):
            raise InputError(self._asking(f"The forecast {when}"))

    def _asking(self, what: str, is_past: bool = False) -> str:
        return asking(self.fit, what, self.place is not None, is_past)

    def _run(self, change: Change) -> Trajectory:
        lookback = max(signal.lookback for signal in self.replay.signals.values())
        return self.epidemics.run(self.ahead, change, self.start - lookback)

    def _daily(self, run: Trajectory, name: str, through: int) -> Floats:
        daily = self.replay.daily(run, self.start, name, through)
        if np.isnan(daily).any() or (self.fit.stated and np.isinf(daily).any()):
            raise InputError(EXPLOSIVE)
        return np.clip(daily, 0, LARGEST_COUNT)

    def _scatter(self, run: Trajectory, name: str) -> Scatter:
        cases = series_of(self.fit, name)
        skipped = self.calendar.day_of(last_day(cases)) + 1 - RECENT - self.start
        trend, reported = (self._daily(run, name, x)[:, skipped:] for x in (TREND, REPORTED))
        usable = (trend > 0) & (np.maximum(trend, reported) < LARGEST_COUNT)
        pattern = np.divide(reported, trend, out=np.ones_like(trend), where=usable)
        rng = self.rng(NOISE + [*self.fit.signals].index(name))
        return Scatter(self.fit, name, cases, self.replay.state, pattern, rng)

    def _steering(self, run: Trajectory, outlook: Outlook) -> steering.Steering:
        """The first signal is steered, then the counts nearest before this signal, if those differ.

        A signal follows another's factors by the gap between their delays.
        """
        scores = None
        if self.place is not None:
            scores = steering.joint_scores(outlook, len(self.rows), self.rng(COMMON), self.rng(OWN))
        logs, order = self._steer(run, self.leading, outlook, np.zeros((1, 1)), scores=scores)
        guide, leader = guide_of(self.fit, self.name)
        logs = self._later(logs, self.leading, guide)
        if guide != self.leading or leader is not None:
            cases = series_of(self.fit, guide)
            own = learn_from_leader(
                cases,
                as_fitted(self.fit, guide),
                (series_of(self.fit, leader), as_fitted(self.fit, leader)) if leader else None,
                (self.request.last - last_day(cases)).days,
            )
            logs = logs + self._steer(run, guide, own, logs, led=leader is not None).logs
        return steering.Steering(self._later(logs, guide, self.name), order)

    def _steer(
        self,
        run: Trajectory,
        name: str,
        outlook: Outlook,
        logs: Floats,
        *,
        scores: Floats | None = None,
        led: bool = False,
    ) -> steering.Steering:
        """The factors, from `start` on, that a signal needs beyond those of `logs`."""
        scatter, self.outlooks[name] = self._scatter(run, name), outlook
        rates = scatter.usual_rates(self._daily(run, name, TREND) * np.exp(logs))
        skipped = self.calendar.days + self.ahead - rates.shape[1] - self.start
        at_risk = np.median(run.susceptible[:50, :, -rates.shape[1] :].mean(axis=1), axis=0)
        # A fit ties a signal too tightly to one that leads it, whose blend was widened already.
        weight = outlook.trust * (DAILY_WEIGHT if scatter.cases.spacing == 1 and not led else 1)
        found = steering.steer(
            rates,
            np.datetime64(self.date(self.start + skipped)),
            outlook,
            weight,
            spacing=scatter.cases.spacing,
            until=int(np.sum(at_risk >= IMMUNE * at_risk[0])),
            scores=scores,
            widen=not led,
        )
        return found._replace(logs=np.pad(found.logs, ((0, 0), (skipped, 0))))

    def _later(self, logs: Floats, earlier: str, later: str) -> Floats:
        days = round(mean_delay(self.fit, later) - mean_delay(self.fit, earlier))
        return np.pad(logs, ((0, 0), (days, 0)))[:, :-days] if days > 0 else logs
