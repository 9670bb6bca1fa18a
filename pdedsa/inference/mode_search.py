"""Two searches about the mode, before the sampler runs: for a wide delay, and for jumps."""

import dataclasses
from collections.abc import Sequence
from typing import cast

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.inference.posterior import Posterior
from pdedsa.model.parameters import Values
from pdedsa.observation import Signal
from pdedsa.observation.delay import Delay, UncertainDelay
from pdedsa.process import Change, Process
from pdedsa.process.daily import Daily
from pdedsa.process.daily.jumps import SDS, SIZE_SD, Jumps
from pdedsa.process.effects import Effects, Steps
from pdedsa.samplers.hmc.laplace import Laplace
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
SEEN = 10  # days of counts that must follow a jump, after the usual delay
NUDGE = 1e-6


def searched(process: Process, signals: Sequence[Signal]) -> Posterior:
    """At the best of a wide delay's modes, and with any jumps that the data call for."""
    return _with_jumps(Posterior(process, signals, _near_the_best_delay(process, signals)))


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


def _with_jumps(posterior: Posterior) -> Posterior:
    """The posterior with the jumps that its data call for, and a start near its mode.

    In the Gaussian picture about the mode, the evidence for one more jump has a closed form for
    each day and each size of the smooth walk's steps. A jump is admitted where its odds are not
    small. The sampler then fits its size, which may be 0, so a doubtful one only widens the band.
    """
    smooth, calendar = cast(Daily, posterior.process), posterior.calendar
    used = [x for x in posterior.signals if x.used.any()]
    last = max(
        calendar.day_of(x.data.origin) + x.data.ends[x.used].max() - x.delay.argmax() for x in used
    )
    spacing = int(min(x.data.days / x.used.sum() for x in used))  # of the most frequent signal
    days = np.arange(calendar.skipped, last - max(SEEN, 2 * spacing))
    jumps = Jumps(calendar.dates(0, 1), np.zeros(0), np.zeros(0))
    for turn in range(ROUNDS + 1 if len(days) else 0):
        laplace = Laplace(posterior)
        variables, mode = laplace.find_mode(), mode_of(laplace)
        if len(jumps.times):
            jumps = dataclasses.replace(jumps, times=jumps.sizes_and_times(mode["jump"])[1][0])
        taken = np.append(jumps.times, smooth.stated_days)
        days = days[np.abs(days[:, None] - taken).min(axis=1, initial=APART) >= APART]
        new = _admitted(days, _log_odds(posterior, laplace, days)) if turn < ROUNDS else []
        if not (new or turn):
            posterior.mode = laplace, variables
            break
        times, widths = np.reshape(new, (-1, 2)).T
        jumps = Jumps(jumps.origin, np.append(jumps.times, times), np.append(jumps.widths, widths))
        mode["jump"] = np.append(mode.get("jump", []), np.zeros(len(new) * len(SDS)))[None]
        terms = (*smooth.terms, jumps) if len(jumps.times) else smooth.terms
        posterior = Posterior(dataclasses.replace(smooth, terms=terms), posterior.signals, mode)
        if not new:
            break
    return posterior


def _log_odds(posterior: Posterior, laplace: Laplace, days: Ints) -> Floats:
    """Of one more jump on each of the `days`."""
    if not len(days):
        return np.zeros(0)
    calendar, state = posterior.calendar, posterior.state(mode_of(laplace))
    steps = np.arange(calendar.skipped, calendar.days) >= np.append(calendar.days, days)[:, None]
    trajectory = posterior.process.run(state, change=Change(np.where(steps, NUDGE, 0.0)))
    signals = [signal for signal in posterior.signals if signal.noise and signal.used.any()]
    means = np.hstack([x.scored(state, trajectory, calendar)[:, x.used] for x in signals]) + 1e-290
    with np.errstate(all="ignore"):
        moves = np.nan_to_num(np.log(means[1:] / means[0]).T / NUDGE, posinf=0, neginf=0)
        return laplace.log_bayes_factors(moves, SIZE_SD, "log_step_size") + np.log(RATE)


def _admitted(days: Ints, log_odds: Floats) -> list[tuple[float, float]]:
    """The time and the width of each."""
    chosen, left = [], np.where(np.isfinite(log_odds), log_odds, -np.inf)
    while np.isfinite(left).any():
        distance = np.abs(days - days[np.argmax(left)])
        near, odds = days[distance <= NEAR], left[distance <= NEAR]
        if (total := np.logaddexp.reduce(odds)) < np.log(ODDS):
            break
        chances = np.exp(odds - total)
        time = float(chances @ near)
        chosen.append((time, max(float(np.sqrt(chances @ (near - time) ** 2)), NARROWEST)))
        left = np.where(distance < TOGETHER, -np.inf, left)
    return chosen
