"""Finds the dates at which transmission may have jumped, before the sampler runs.

In the Gaussian picture about the mode, the evidence for one more jump has a closed form for each
day and each size of the smooth walk's steps. A jump is admitted where its odds are not small. The
sampler then fits its size, which may be 0, so a doubtful one only widens the band.
"""

import dataclasses
from typing import cast

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.inference.posterior import Posterior
from pdedsa.process import Change
from pdedsa.process.daily import Daily
from pdedsa.process.daily.jumps import SDS, SIZE_SD, Jumps
from pdedsa.samplers.hmc.laplace import Laplace
from pdedsa.tables.days import WEEK

RATE = 1 / 365  # jumps a day, under the prior
ODDS = 0.15  # that admit a jump within NEAR days of a date
NEAR = 5
NARROWEST = 1.2  # days between a jump's steps
APART = 2 * WEEK  # the fewest days between two jumps
TOGETHER = 6 * WEEK  # jumps so far apart are admitted in one round
ROUNDS = 3
SEEN = 10  # days of counts that must follow a jump, after the usual delay
NUDGE = 1e-6


def with_jumps(posterior: Posterior) -> Posterior:
    """The posterior with the jumps that its data call for, and a start near its mode."""
    smooth, calendar = cast(Daily, posterior.process), posterior.calendar
    last = max(
        calendar.day_of(x.data.origin) + x.data.ends[x.used].max() - x.delay.argmax()
        for x in posterior.signals
        if x.used.any()
    )
    days = np.arange(calendar.skipped, last - max(SEEN, 2 * _spacing(posterior)))
    jumps = Jumps(calendar.dates(0, 1), np.zeros(0), np.zeros(0))
    for turn in range(ROUNDS + 1 if len(days) else 0):
        laplace = Laplace(posterior)
        transport = laplace.find_mode()
        mode = posterior.parameters.unpack(laplace.point[None])
        if len(jumps.times):
            jumps = dataclasses.replace(jumps, times=jumps.sizes_and_times(mode["jump"])[1][0])
        taken = np.append(jumps.times, smooth.stated_days)
        days = days[np.abs(days[:, None] - taken).min(axis=1, initial=APART) >= APART]
        new = _admitted(days, _log_odds(posterior, laplace, days)) if turn < ROUNDS else []
        if not (new or turn):
            posterior.mode = laplace, transport
            break
        times, widths = np.reshape(new, (-1, 2)).T
        jumps = Jumps(jumps.origin, np.append(jumps.times, times), np.append(jumps.widths, widths))
        mode["jump"] = np.append(mode.get("jump", []), np.zeros(len(new) * len(SDS)))[None]
        terms = (*smooth.terms, jumps) if len(jumps.times) else smooth.terms
        posterior = Posterior(dataclasses.replace(smooth, terms=terms), posterior.signals, mode)
        if not new:
            break
    return posterior


def _spacing(posterior: Posterior) -> int:
    """The days between the rows of the most frequent signal."""
    return int(min(x.data.days / x.used.sum() for x in posterior.signals if x.used.any()))


def _log_odds(posterior: Posterior, laplace: Laplace, days: Ints) -> Floats:
    """Of one more jump on each of the `days`."""
    if not len(days):
        return np.zeros(0)
    calendar = posterior.calendar
    state = posterior.state(posterior.parameters.unpack(laplace.point[None]))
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
