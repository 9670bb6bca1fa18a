"""The ways of carrying a fit's transmission forward. `continuation_of` alone chooses among them.

A daily R drifts on as follows; docs/forecasting.md gives the evidence. With y = log R, and time in
weeks:

    y′ = step − pull · (rate · y + DEPLETION · log((1 + level) / 2))
    rate = CURVE · |y| / (1 + |y|), plus RECOVERY where y < 0

Fast growth and fast decline fade soon, while slow growth may last. `level` is infections over their
recent mean, so a wave that stands high is pushed down, as if it ran short of people to infect. Each
path has its own pull and its own size of steps, and some first go on as they are for a while.

A variant that takes over raises R for a reason that lasts. So y is then log R less what variants
have lately added to it, up to a limit: a larger gain makes a wave, which fades like any other.
"""

from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.data import Cases
from pdedsa.forecasting.model_drift import drifts
from pdedsa.forecasting.sources import usual_replay
from pdedsa.inference.replay import Replay
from pdedsa.inference.result import Fit
from pdedsa.process import Trajectory
from pdedsa.process.daily import Daily
from pdedsa.process.daily.imports import RECENT_DAYS
from pdedsa.tables.days import WEEK

CURVE, RECOVERY, DEPLETION = 3.5, 0.3, 0.15
GENERATION = 5.2  # days; a longer mean interval has a weaker pull, and larger steps in log R
STEP, FITTED_STEP_SHARE = 0.22, 0.2  # a weekly step's usual sd combines these two
PULL_SPREAD, STEP_SPREAD = 0.7, 0.45  # between paths, as the sd of a logarithm
WAITING_SHARE, LONGEST_WAIT = 0.12, 35  # of the paths keep their R for up to so many days,
MOST_UNCHECKED = 2.0  # or until the log of their infections has moved so far
AFTER_TURN = 0.75  # the share that do so after a sharp change, whose cause tends to last
BARELY_SEEN = 0.135  # a share of a day's infections
FEW_INFECTIONS = 10.0  # a day; a past mean below this says nothing of what is high
MEMORY = 26 * WEEK  # days of the past that set what is high
LASTING, LASTING_DAYS = 0.4, 6 * WEEK  # the limit of that gain in log R, and what is lately


def path_factors(spread: float, paths: int, rng: np.random.Generator) -> Floats:
    """Log-normal, with a median of 1. It is cut at two sds, or a few paths would rule the mean."""
    return np.exp(spread * np.clip(rng.standard_normal(paths), -2, 2))


@dataclass(eq=False)
class Continuation:
    """Transmission goes on as the model states it. Subclasses say how they differ.

    It is for the `replay` of a fit's draws `rows`, run for so many days `ahead` of the data. A
    shift is added to log transmission on the last days of such a run: see `Change`.

    Attributes:
        shift: that of the forecast.
        unforeseen: the same without what covariates and variants predict, if there are any.
    """

    fit: Fit
    replay: Replay
    rows: Ints
    ahead: int
    rng: np.random.Generator

    note = (
        "Transmission goes on as the model states it. The intervals do not allow for any change "
        "that it leaves out, so they are likely to be too narrow."
    )
    learns = False  # whether waves turn as real ones have, and paths are blended with an outlook
    errors_are_noise = False  # whether the fit's recent errors show the noise of reporting
    may_overflow = False  # whether infinite infections are only very many, and no failed solve
    finds_population = True  # whether the counts give it an effective one
    turned = 0.0  # the chance that transmission has just changed sharply
    pace = 1.0  # how fast a change in transmission shows in the counts: 1 at most
    most_infected = 0.1  # of the people, in any past that it could have fitted

    def __post_init__(self) -> None:
        self.shift: Floats | None = None
        self.unforeseen: Floats | None = None

    def usual(self) -> Floats | None:
        """The shift of the forecast that holds nothing."""
        return self.shift

    def held(self) -> Floats | None:
        """That of a forecast with R held, if there is one to set beside this."""
        return None


class Departing(Continuation):
    """Transmission drifts about what the model states, as model_drift.py describes."""

    note = (
        "Transmission drifts at random about what the model states, from where the last weeks' "
        "counts show it to be. The forecast knows of no coming change that the model leaves out."
    )

    def __post_init__(self) -> None:
        linked = Replay(self.fit, self.rows)  # its signals are in their data's own units
        self.shift, self.unforeseen = drifts(linked, len(self.rows), self.ahead, self.rng), None


class Drifting(Continuation):
    """Transmission that was fitted day by day drifts on, by the equation above.

    Its shifts start on the days of which the counts hold almost nothing, so every path still fits.
    `foreseen` is what covariates and variants add to log transmission on those days, or None.
    """

    note = (
        "Transmission keeps changing at random, but fast growth or decline tends to fade, and a "
        "large wave tends to peak. The forecast knows of no coming variant or measure that the fit "
        "was not given."
    )
    learns = errors_are_noise = may_overflow = True
    finds_population = False
    most_infected = 0.5

    def __post_init__(self) -> None:
        fit, replay, days = self.fit, self.replay, self.ahead
        calendar, process = replay.calendar, replay.process
        assert isinstance(process, Daily)
        self.intervals = process.mean_intervals(replay.state)
        self.pace = min(GENERATION / float(self.intervals.mean()), 1)
        has_turned = process.has_turned(replay.state)
        self.turned = float(has_turned.mean())
        self.waiting_share = np.where(has_turned, AFTER_TURN, WAITING_SHARE)
        self.step_sizes = process.step_sizes(replay.state)
        seen = _seen_share(replay)
        last = max(int(np.flatnonzero(seen >= BARELY_SEEN).max(initial=0)), calendar.skipped)
        now = int(np.clip(calendar.day_of(fit.now.date), calendar.skipped, last))
        foresees = process.foresees
        infections, reproduction, susceptible = _whole(replay.run(days * foresees, since=now))
        self.unseen = 1 - seen[last + 1 :] / BARELY_SEEN
        self.infections = infections[:, last - now]
        self.log_r = np.log(np.maximum(reproduction[:, last - now :], 1e-300))
        log_c = np.log(np.maximum(reproduction, 1e-300) / np.maximum(susceptible, 1e-300))
        self.foreseen = None
        if foresees:
            moves = np.median(log_c[:, last - now :] - log_c[:, last - now, None], axis=0)
            self.foreseen, self.log_r = moves[None, 1:], self.log_r - moves
        self.takeover = None  # what variants have added, from the last day seen on
        if (takeover := process.takeover) is not None:
            ahead = np.arange(last, calendar.days + days, 1.0)
            self.takeover = takeover.usual(ahead) - takeover.usual(ahead[:1] - LASTING_DAYS)
        self.back_to_now = log_c[:, :1] - log_c[:, last - now :]
        if fit.rt_shift is not None:
            is_now = fit.rt.dates == np.datetime64(fit.now.date)
            self.back_to_now += fit.rt_shift.logs[self.rows][:, is_now]
        self.noise: Floats | float = 0.0  # from day to day, on the days of a shift
        if process.chance is not None and process.chance.noise:
            coming = process.chance.ahead(len(self.rows), days, self.rng.spawn(1)[0])
            self.noise = np.pad(coming, ((0, 0), (len(self.unseen), 0)))
        self.shift, self.unforeseen = self._shifts()

    def held(self) -> Floats | None:
        """Transmission stays as it was on the latest day for which R can be estimated."""
        more = 1 + len(self.unseen) + self.ahead - self.back_to_now.shape[1]
        return np.pad(self.back_to_now, ((0, 0), (0, more)), "edge")[:, 1:] + self.noise

    def _shifts(self) -> tuple[Floats | None, Floats | None]:
        """The forecast's; and the same less what is `foreseen`, if anything is."""
        rng = self.rng
        paths, unseen, interval = len(self.log_r), len(self.unseen), self.intervals
        pull = path_factors(PULL_SPREAD, paths, rng) * np.sqrt(GENERATION / interval) / WEEK
        sd = np.hypot(STEP * interval / GENERATION, FITTED_STEP_SHARE * self.step_sizes)
        sd = sd * path_factors(STEP_SPREAD, paths, rng)
        wait = LONGEST_WAIT * (1 - rng.random(paths) / self.waiting_share)
        steps = sd / WEEK * rng.standard_normal((-(-self.ahead // WEEK), paths))

        usual, resting_point = _usual(self.fit, unseen)
        start, log_r = np.log((self.infections + 1) / usual), self.log_r.T - resting_point

        def shifts(added: Floats, lasting: Floats) -> Floats:
            shift, moved = np.zeros((unseen + self.ahead, paths)), np.zeros(paths)
            log_level, waiting = start.copy(), np.ones(paths, bool)
            for day in range(len(shift)):
                y = log_r[min(day + 1, unseen)] + moved + added[day]
                log_growth, y = y / interval, y - lasting[day]
                rate = CURVE * np.abs(y) / (1 + np.abs(y)) + RECOVERY * (y < 0)
                drift = np.expm1(-pull * rate) * y
                drift -= pull * DEPLETION * (np.logaddexp(0, log_level) - np.log(2))
                if day < unseen:
                    change = self.unseen[day] * drift
                else:
                    change = drift + steps[(day - unseen) // WEEK]
                waiting &= (day < wait) & (np.abs(log_level - start) < MOST_UNCHECKED)
                moved = shift[day] = moved + change * ~waiting
                log_level += log_growth
            return shift.T + self.noise

        plain = shifts(*np.zeros((2, unseen + self.ahead)))
        if self.foreseen is None:
            return plain, None
        if self.takeover is None:
            return plain, plain - self.foreseen
        limits = LASTING * path_factors(STEP_SPREAD, paths, rng)
        gains = self.takeover[1:]
        shift = shifts(gains - self.takeover[0], limits * np.tanh(gains[:, None] / limits))
        return shift, plain - self.foreseen


class Held(Drifting):
    """The same transmission stays as it was when R could last be estimated."""

    note = (
        "Transmission stays at its latest estimate. This is no prediction: growth and decline "
        "usually slow, and the intervals do not allow for that."
    )
    learns = False

    def _shifts(self) -> tuple[Floats | None, None]:
        return super().held(), None

    def usual(self) -> Floats | None:
        return super()._shifts()[0]

    def held(self) -> None:
        return None


def continuation_of(fit: Fit, hold: bool) -> type[Continuation]:
    if fit.model.transmission_varies:
        return Held if hold else Drifting
    return Continuation if hold else Departing


def _seen_share(replay: Replay) -> Floats:
    """Of each day's infections, the most that any signal has seen."""
    seen = np.zeros(replay.calendar.days)
    for signal in replay.signals.values():
        if signal.used.any():
            start, days = replay.calendar.day_of(signal.data.origin), signal.data.days
            seen[:start] = 1
            own = seen[start : start + days]
            np.maximum(own, signal.seen_share(np.ones(days)), out=own)
    return seen


def _whole(run: Trajectory) -> tuple[Floats, Floats, Floats]:
    """Infections, R and the share at risk of all groups together, each (draws, days)."""
    if run.infections.shape[1] == 1:
        return run.infections[:, 0], run.reproduction[:, 0], run.susceptible[:, 0]
    weights = run.infections + 1e-300
    r, at_risk, _ = np.broadcast_arrays(run.reproduction, run.susceptible, weights)
    return run.infections.sum(axis=1), np.average(r, 1, weights), np.average(at_risk, 1, weights)


def _usual(fit: Fit, unseen: int) -> tuple[float, float]:
    """The recent mean of infections, and the log R that paths are pulled toward.

    That is the one at which cases hold steady: 0, or less where imported cases keep them up. It is
    lower still if immunity has put it out of reach: if it would take more transmission than the
    fit has lately seen.
    """
    replay = usual_replay(fit)
    since = max(replay.calendar.skipped, replay.calendar.days - unseen - MEMORY)
    infections, reproduction, susceptible = np.median(_whole(replay.run(since=since)), axis=1)
    susceptible, seen = np.maximum(susceptible, 1e-300), len(infections) - unseen
    highest = np.max((reproduction / susceptible)[:seen], initial=1)
    resting_point = min(np.log(highest * susceptible[-1]), np.log(_local_share(fit.cases)))
    return float(infections[:seen].mean() + FEW_INFECTIONS), float(resting_point)


def _local_share(cases: Cases) -> float:
    """Of the recent cases, those that were not imported."""
    if cases.imported is None:
        return 1.0
    recent = cases.ends > cases.days - RECENT_DAYS
    local, imported = np.nansum(cases.counts[recent]) + 1, np.nansum(cases.imported[recent])
    return float(local / (local + imported))
