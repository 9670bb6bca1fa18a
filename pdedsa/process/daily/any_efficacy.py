"""Futures in which each path has its own efficacy, where the varying model has a prior on it.

Counts can't tell a better vaccine from lower transmission. So the fit is made with the prior's
median, and a path with another efficacy gets the transmission that gives the same infections. With
x the share at risk if there were no epidemic, and u the part of it that infection has left,

    c′(t) = c(t) · x(t) u(t) / (x′(t) u′(t))        du′ = du · x / x′

where a prime marks the other efficacy. Past the data, c′ / c stays as it last was.
"""

import dataclasses
from typing import Any

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.model.parameters import Values
from pdedsa.process.base import Change, Trajectory, some_rows
from pdedsa.process.daily.any_interval import NOBODY
from pdedsa.process.daily.immunity import with_efficacy

LEVELS = (np.arange(10) + 0.5) / 10  # of the prior, which the paths take in turn
NO_EPIDEMIC = -200.0  # the log of its cases at the start
LEAST_LEFT = 0.02  # of u′, where the infections so far would leave no room for such an efficacy


class AnyEfficacy:
    """Runs the `draws` of a daily process, which take the `levels` in turn, in this `order`."""

    def __init__(self, process: Any, draws: Values, order: Ints | slice, levels: Floats) -> None:
        usual, listed = process.run(draws), np.arange(len(draws["knots"]))[order]
        empty = some_rows(draws, [0]) | {"level": np.full((1, 1), NO_EPIDEMIC)}
        plain = process.run(empty)
        self.first, self.parts = usual.first, []
        for k, level in enumerate(levels[: len(listed)]):
            rows = listed[k :: len(levels)]
            own = dataclasses.replace(process, model=with_efficacy(process.model, level))
            shift = _same_infections(usual.susceptible[rows], plain, own.run(empty))
            state = some_rows(draws, rows)
            found = own.run(state, change=Change(shift)).infections
            # Days and groups leave a small gap, which is closed by a factor.
            gap = (usual.infections[rows] + NOBODY) / (found + NOBODY)
            self.parts.append((rows, own, state, shift, gap))

    def run(self, ahead: int, change: Change, since: int | None) -> Trajectory:
        """See `Process.run`."""
        runs = []
        for rows, process, state, shift, gap in self.parts:
            whole = _held(shift, ahead)
            if change.shift is not None:
                whole[:, -change.shift.shape[1] :] += change.shift[rows]
            run = process.run(state, ahead, dataclasses.replace(change, shift=whole), since)
            infections = run.infections * _held(gap, ahead)[:, :, run.first - self.first :]
            runs.append((infections, run.reproduction, run.susceptible))
        back = np.argsort(np.concatenate([part[0] for part in self.parts]))
        return Trajectory(run.first, *(np.vstack(x)[back] for x in zip(*runs, strict=True)))


def _same_infections(susceptible: Floats, plain: Trajectory, own: Trajectory) -> Floats:
    """log c′ / c, from the fitted share at risk, and a run of each efficacy with no epidemic."""
    left, ratio = susceptible / plain.susceptible, plain.susceptible / own.susceptible
    own_left = 1 + np.cumsum(np.diff(left, prepend=1) * ratio, axis=2)
    factors = plain.reproduction / own.reproduction
    factors = factors * np.maximum(left, LEAST_LEFT) / np.maximum(own_left, LEAST_LEFT)
    return np.log(factors[:, 0])


def _held(daily: Floats, days: int) -> Floats:
    return np.concatenate([daily, np.repeat(daily[..., -1:], days, axis=-1)], axis=-1)
