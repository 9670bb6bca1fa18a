"""How a Model's transmission departs from what it states, in the last weeks and in those to come.

The log of that departure is a Gaussian process, partly rough and partly a passing trend, which in
the long run returns to 0. A model that was fitted without it misses the last rows by what it has
lately been. So each path is drawn given its own draw's misses, about a course that Gauss-Newton
steps find. The size of the drift and the rows' own noise are weighed on a grid.
"""

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.inference.replay import Replay
from pdedsa.process import Change
from pdedsa.process.base import some_rows
from pdedsa.tables.days import WEEK

STEP, STEP_SPREAD = 0.05, 0.6  # the log-normal prior of the sd of a week's change
ROUGH_WEEKS, TREND_WEEKS = 26, 5  # for which each part remembers itself
LEVEL_SD = 0.1  # of one more departure before the last rows, so that their level is free
ROW_DAYS, EARLIER_DAYS = 6 * WEEK, 2 * WEEK  # the most that are read, and the fewest before those
SCORES = np.linspace(-2.5, 2.5, 11)  # of the step's prior
NOISES = np.geomspace(0.01, 1.5, 20)  # the sd of a row's log, beyond a Poisson count's
ROUNDS, NUDGE = 5, 1e-4
LARGEST_MISS = 1.5  # of a row's log, in one round
LARGEST_GAP = 3.0  # between the logs of two draws' means, that drift makes up for


def drifts(replay: Replay, paths: int, ahead: int, rng: np.random.Generator) -> Floats:
    """Shifts, shape (paths, days), on the last days of a run of so many days `ahead`."""
    calendar, process, rows = replay.calendar, replay.process, _LastRows(replay)
    start = max(rows.begin - len(rows.signal.delay) - EARLIER_DAYS, calendar.first)
    days = np.arange(start, calendar.days + ahead)
    weeks = np.arange(-(-len(days) // WEEK) + 1)
    hats = np.maximum(1 - np.abs((days[:, None] - start) / WEEK - weeks), 0)
    basis, past = hats @ np.linalg.cholesky(_covariance(weeks)), days < calendar.days
    steps = STEP * np.exp(STEP_SPREAD * SCORES)
    scores = rng.standard_normal((basis.shape[1] + 1, paths)).T
    if process.is_one_outbreak:  # its past is known, and its parameters hold that past's mean
        mean = basis[past].mean(axis=0)
        basis = basis[~past] @ (np.eye(len(mean)) - np.outer(mean, mean) / (mean @ mean))
        chosen = rng.choice(steps, paths, p=_chances(-0.5 * SCORES**2))
        return chosen[:, None] * scores[:, 1:] @ basis.T
    before = days < rows.begin - rows.signal.delay.argmax()
    basis = np.column_stack([before * LEVEL_SD / STEP, basis])
    seen = basis[past].any(axis=0)
    scores[:, seen], chosen = rows.given(basis[np.ix_(past, seen)], steps, scores[:, seen], rng)
    scores[:, ~seen] *= chosen[:, None]
    return scores @ basis.T


class _LastRows:
    """The first signal's used rows from the day `begin`, and what each draw expects of them."""

    def __init__(self, replay: Replay) -> None:
        self.replay, self.signal = replay, next(iter(replay.signals.values()))
        data, used, calendar = self.signal.data, self.signal.used, replay.calendar
        offset, end = calendar.day_of(data.origin), int(data.ends[used].max())
        first = min(
            max(end - ROW_DAYS, calendar.first - offset + EARLIER_DAYS), data.starts[used][-1]
        )
        self.begin, self.rows = offset + int(first), used & (data.starts >= first)
        self.is_counts = self.signal.kind == "counts"
        if not self.is_counts:
            self.rows &= self.signal.observed > 0

    def logs(self, rows: Ints | slice, shift: Floats | None = None) -> Floats:
        """Of the means, for some draws."""
        state, process = some_rows(self.replay.state, rows), self.replay.process
        run = process.run(state, change=Change(shift))
        means = self.signal.expected(state, run, process.calendar)[:, self.rows]
        return np.log(np.clip(np.nan_to_num(means), 1e-30, 1e30))

    def given(
        self, basis: Floats, steps: Floats, scores: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Each path's coefficients of the `basis`, from standard normal `scores`, and its step."""
        logs, observed = self.logs(slice(None)), self.signal.observed[self.rows]
        usual = np.abs(logs - np.median(logs, axis=0)).sum(axis=1).argmin()
        centre, nudges = np.zeros(basis.shape[1]), NUDGE * np.eye(basis.shape[1] + 1)[:, 1:]
        for _ in range(ROUNDS):
            found = self.logs(np.full(len(nudges), usual), (centre + nudges) @ basis.T)
            slopes, means = (found[1:] - found[0]).T / NUDGE, np.exp(found[0])
            sampling = self.is_counts / means
            misses = observed / means - 1 if self.is_counts else np.log(observed / means)
            misses = np.minimum(misses, LARGEST_MISS + 3 * np.sqrt(sampling)) + slopes @ centre
            variances = sampling + NOISES[:, None] ** 2
            # For each noise, directions in which the coefficients' posterior is independent.
            values, axes = np.linalg.eigh(slopes.T / variances[:, None] @ slopes)
            pulls = np.einsum("nk,nkj->nj", misses / variances @ slopes, axes)
            precisions = np.maximum(values, 0) + steps[:, None, None] ** -2
            evidence = (pulls**2 / precisions - np.log(precisions * steps[:, None, None] ** 2)).sum(
                2
            )
            evidence -= (misses**2 / variances + np.log(variances)).sum(axis=1) + SCORES[
                :, None
            ] ** 2
            chances = _chances(evidence / 2)
            centre = np.einsum("sn,snj,nkj->k", chances, pulls / precisions, axes)
        step, noise = np.unravel_index(
            rng.choice(chances.size, len(logs), p=chances.ravel()), chances.shape
        )
        gaps = np.clip(logs[usual] - logs, -LARGEST_GAP, LARGEST_GAP)
        own = (misses + gaps) / variances[noise] @ slopes
        precision, turn = precisions[step, noise], axes[noise]
        along = np.einsum("pk,pkj->pj", own, turn) / precision + scores / np.sqrt(precision)
        return np.einsum("pj,pkj->pk", along, turn), steps[step]


def _covariance(weeks: Ints) -> Floats:
    """Each part gives half the variance of a week's change, which is about 1."""
    apart = np.abs(weeks[:, None] - weeks)
    trend = (1 + apart / TREND_WEEKS) * np.exp(-apart / TREND_WEEKS) * TREND_WEEKS**2 / 2
    return np.exp(-apart / ROUGH_WEEKS) * ROUGH_WEEKS / 4 + trend


def _chances(logs: Floats) -> Floats:
    chances = np.exp(logs - logs.max())
    return chances / chances.sum()
