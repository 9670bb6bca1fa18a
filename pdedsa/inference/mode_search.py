"""Searches about the mode, before the sampler runs: for a wide delay, daily noise and jumps."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.inference.posterior import Posterior
from pdedsa.model.parameters import Values
from pdedsa.model.priors import Normal
from pdedsa.observation import Signal
from pdedsa.observation.delay import Delay, UncertainDelay
from pdedsa.process import Calendar, Change, Process
from pdedsa.process.daily import Daily
from pdedsa.process.daily.chance import NOISE_PRIOR
from pdedsa.process.daily.jumps import PLACES, SDS, SIZE_SD, Jumps, last_seen_day
from pdedsa.process.effects import Effects, Steps
from pdedsa.samplers.hmc.laplace import Laplace
from pdedsa.samplers.hmc.variances import GaussianRows
from pdedsa.tables.days import WEEK

WIDE = 10.0  # days between a prior's shortest and longest likely means, from which it is searched
STARTS = (-1.5, -0.3, 0.6, 1.3, 1.9)  # scores of its prior
RATE = 1 / 365  # jumps a day, under the prior
ODDS = 0.15  # that admit a jump within NEAR days of a date
NEAR = 5
NARROWEST = 1.2  # days between a jump's steps
APART = 2 * WEEK  # the fewest days between two jumps
TOGETHER = 6 * WEEK  # jumps so far apart are admitted in one round
ROUNDS = 3
RIPPLE_DAYS = 8  # in which the correlation of a ripple in log R falls to 0.6
RIPPLE_PRIOR = Normal(np.log(0.12), 0.8)  # of the log of its sd
NUDGE = 1e-6
STEP = "log_step_size"  # the scale of the smooth walk


def searched(process: Process, signals: Sequence[Signal]) -> Posterior:
    """At the best of a wide delay's modes, with any noise and jumps that the data call for."""
    posterior = Posterior(process, signals, _near_the_best_delay(process, signals))
    if not len(days := _open_days(posterior)):
        return posterior
    return _with_jumps(*_with_noise(_Mode(posterior), days))


def search_from(process: Process, signals: Sequence[Signal], near: Values | None = None) -> Laplace:
    """Once it has found a mode."""
    search = Laplace(Posterior(process, signals, near))
    search.find_mode()
    return search


def mode_of(search: Laplace) -> Values:
    return search.target.parameters.unpack(search.point[None])


def _near_the_best_delay(process: Process, signals: Sequence[Signal]) -> Values | None:
    """A first delay that lines counts up with a covariate or a stated change may do so in more
    than one way, as where school terms recur. The chains stay at the mode where they start.
    """
    delay, terms = signals[0].trend[0], process.terms
    if type(delay) is not UncertainDelay or not any(isinstance(x, Steps | Effects) for x in terms):
        return None
    if np.ptp(delay.extremes @ np.arange(delay.lookback + 1)) < WIDE:
        return None
    name = delay.blocks()[0].name

    def search(scores: Floats) -> Laplace:
        """The delay is held there until all else fits it. A free one would be the first to move."""

        def fixed(prefix: str, part: Delay) -> Delay:
            if not isinstance(part, UncertainDelay):
                return part
            reads = getattr(part, "source", f"{prefix}{part.label}_score")
            return Delay(part.table.weights(scores)[0]) if reads == name else part

        held = search_from(process, [signal.with_delays(fixed) for signal in signals])
        return search_from(process, signals, mode_of(held) | {name: scores})

    is_length = np.array([[key in ("mean", "scale") for key in delay.table.priors]])
    return mode_of(max((search(score * is_length) for score in STARTS), key=Laplace.log_mass))


class _Mode:
    """A posterior, once its mode is found. It keeps that search for its sampler."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.laplace = posterior, Laplace(posterior)
        posterior.mode = self.laplace, self.laplace.find_mode()

    @cached_property
    def moves(self) -> Floats:
        """Each row's slope in the log transmission of each fitted day, shape (rows, days)."""
        posterior, calendar = self.posterior, self.posterior.calendar
        state, nudges = posterior.state(mode_of(self.laplace)), NUDGE * np.eye(posterior.work)
        nudges[0] = 0  # the first day also sets the steady growth before it
        run = posterior.process.run(state, change=Change(nudges))
        means = np.hstack([x.scored(state, run, calendar)[:, x.used] for x in _scored(posterior)])
        with np.errstate(all="ignore"):
            moves = np.log((means + 1e-290) / (means[0] + 1e-290)).T / NUDGE
        return np.nan_to_num(moves, posinf=0, neginf=0)

    def of_jumps(self, days: Ints) -> Floats:
        """The slopes in a change that lasts from each of the `days` on."""
        lasting = self.moves[:, ::-1].cumsum(axis=1)[:, ::-1]
        return lasting.take(days - self.posterior.calendar.first, axis=1, mode="clip")

    @cached_property
    def log_odds(self) -> Floats:
        """Of one more jump, on each day from 0."""
        moves = self.of_jumps(np.arange(self.posterior.calendar.days))
        with np.errstate(all="ignore"):
            return self.laplace.log_bayes_factors(moves, SIZE_SD, STEP) + np.log(RATE)


def _scored(posterior: Posterior) -> list[Signal]:
    return [signal for signal in posterior.signals if signal.noise and signal.used.any()]


def _last_days(signal: Signal, calendar: Calendar) -> Ints:
    """Of each used row, that on which its last people were most likely infected."""
    return (
        calendar.day_of(signal.data.origin) + signal.data.ends[signal.used] - signal.delay.argmax()
    )


def _open_days(posterior: Posterior) -> Ints:
    """Those on which the counts could show a jump."""
    calendar, used = posterior.calendar, [x for x in posterior.signals if x.used.any()]
    last = max(_last_days(x, calendar).max() for x in used)
    spacing = int(min(x.data.days / x.used.sum() for x in used))  # of the most frequent signal
    return np.arange(calendar.skipped, last_seen_day(last, spacing))


def _apart(days: Ints, taken: Any, least: int = APART) -> Ints:
    return days[np.abs(days[:, None] - np.array(taken)).min(axis=1, initial=least) >= least]


def _with_noise(found: _Mode, days: Ints) -> tuple[_Mode, Ints]:
    """With any noise in transmission from day to day, and the `days` left open to jumps.

    Noise, jumps and quick ripples in R can each pass for another. So the counts are read with noise
    and with ripples, each with and without jumps, and noise is admitted where it is the likelier.
    """
    posterior, process = found.posterior, cast(Daily, found.posterior.process)
    if process.chance is None:
        return found, days
    signals, daily = _scored(posterior), found.moves
    dated = np.concatenate([_last_days(x, posterior.calendar) for x in signals])
    is_share = np.concatenate([np.full(x.used.sum(), x.is_share) for x in signals])
    order = np.argsort(dated, kind="stable")
    rows = GaussianRows(found.laplace, order[~is_share[order]], STEP)
    readings, days = [(daily[:, :0], 0.0)], _apart(days, process.stated_days)
    if likely := _admitted(days, found.log_odds[days], APART):
        steps = np.rint([time + width * PLACES for time, width in likely]).astype(int).ravel()
        jumps = found.of_jumps(steps) * np.tile(SDS, len(likely))
        readings.append((jumps, len(likely) * np.log(ODDS)))
    ripples, logs, scales = daily @ _ripples(posterior.work), [], []
    for jumps, log_prior in readings:
        calm = rows.evidence(jumps, ripples, RIPPLE_PRIOR)
        noisy = rows.evidence(jumps, daily, NOISE_PRIOR)
        logs.append([log_prior + calm.log_mass, log_prior + noisy.log_mass])
        scales.append(noisy.scales)
    of_calm, of_noise = np.logaddexp.reduce(logs)
    best = scales[np.argmax(logs, axis=0)[1]]
    if not of_noise > of_calm:
        return found, days
    # A jump would also be called for by what the weekly factors leave of the noise.
    gains = rows.log_bayes_factors(found.of_jumps(days) * SIZE_SD, daily, best)
    called = [time for time, _ in _admitted(days, gains + np.log(RATE), NEAR)]
    part = dataclasses.replace(
        process.chance, noise=float(np.exp(best[0])), interval=process.mean_interval
    )
    near = mode_of(found.laplace) | {"chance": np.zeros((1, part.blocks()[0].width))}
    noisier = Posterior(dataclasses.replace(process, chance=part), posterior.signals, near)
    return _Mode(noisier), np.setdiff1d(days, _apart(days, called, WEEK))


def _ripples(days: int) -> Floats:
    """Bumps, shape (days, bumps), whose sum with standard normal heights has an sd of 1."""
    centres = np.arange(-RIPPLE_DAYS, days + RIPPLE_DAYS, RIPPLE_DAYS * 0.7)
    bumps = np.exp(-np.minimum(((np.arange(days)[:, None] - centres) / RIPPLE_DAYS) ** 2, 50))
    return bumps / np.linalg.norm(bumps, axis=1, keepdims=True)


def _with_jumps(found: _Mode, days: Ints) -> Posterior:
    """The posterior with the jumps that its data call for.

    In the Gaussian picture about the mode, the evidence for one more jump has a closed form for
    each day and each size of the smooth walk's steps. A jump is admitted where its odds are not
    small. The sampler then fits its size, which may be 0, so a doubtful one only widens the band.
    """
    posterior, smooth = found.posterior, cast(Daily, found.posterior.process)
    jumps = Jumps(posterior.calendar.dates(0, 1), np.zeros(0), np.zeros(0))
    for turn in range(ROUNDS + 1):
        found = _Mode(posterior) if turn else found
        mode = mode_of(found.laplace)
        if turn:
            jumps = dataclasses.replace(jumps, times=jumps.sizes_and_times(mode["jump"])[1][0])
        days = _apart(days, [*jumps.times, *smooth.stated_days])
        new = _admitted(days, found.log_odds[days], TOGETHER) if turn < ROUNDS else []
        if not (new or turn):
            break
        times, widths = np.reshape(new, (-1, 2)).T
        jumps = Jumps(jumps.origin, np.append(jumps.times, times), np.append(jumps.widths, widths))
        mode["jump"] = np.append(mode.get("jump", []), np.zeros(len(new) * len(SDS)))[None]
        process = dataclasses.replace(smooth, terms=(*smooth.terms, jumps))
        posterior = Posterior(process, posterior.signals, mode)
        if not new:
            break
    return posterior


def _admitted(days: Ints, log_odds: Floats, apart: int) -> list[tuple[float, float]]:
    """The time and the width of each. They are so many days `apart`."""
    chosen, left = [], np.where(np.isfinite(log_odds), log_odds, -np.inf)
    while np.isfinite(left).any():
        distance = np.abs(days - days[np.argmax(left)])
        near, odds = days[distance <= NEAR], left[distance <= NEAR]
        if (total := np.logaddexp.reduce(odds)) < np.log(ODDS):
            break
        chances = np.exp(odds - total)
        time = float(chances @ near)
        chosen.append((time, max(float(np.sqrt(chances @ (near - time) ** 2)), NARROWEST)))
        left = np.where(distance < apart, -np.inf, left)
    return chosen
