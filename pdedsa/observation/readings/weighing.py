"""The chance of each set of events in a window of counts, before any fit.

The log counts are taken as normal about a smooth epidemic, with the fit's own priors: R that
drifts, chance in who infects whom, weekdays and noise. An event adds a known curve times a normal
amplitude, so its Bayes factor has a closed form for every form of it and every scale of the rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.nowcasting.gaussian_effects import decay, same
from pdedsa.observation.readings.candidates import (
    NUDGE,
    Candidates,
    Window,
    candidates,
    spikes,
    year_end,
)
from pdedsa.process.effects import STEP_SD
from pdedsa.process.events import SIZE_SD
from pdedsa.tables.days import WEEK, after

# Kinds of trend, with their prior chance: the sd of a week's step in log R, that of each day's own
# departure, and the share of infections that are counted, which sets the part that chance plays.
TRENDS = {(0.03, 0, 0.03): 0.27, (0.09, 0, 0.3): 0.43, (0.27, 0, 1): 0.2, (0.09, 0.4, 1): 0.1}
NOISES = {0.025: 0.1, 0.07: 0.2, 0.12: 0.2, 0.2: 0.2, 0.33: 0.17, 0.6: 0.13}
MEMORY = 14.0  # days that a drift of R lasts
OFFSPRING_VARIANCE = 3.0
MOST_EVENTS = 6  # of a window
REPEATED = ("spike", "hold_up")  # the kinds of recent event of which there may be several
LIKELY = 5.0  # scales are within so many nats of the best
QUIET = -1.0  # log odds


@dataclass(frozen=True, eq=False)
class Finding:
    """That an event of one kind happened: its log `odds`, and the posterior of its forms.

    `amplitudes` has the mean and the variance of each form's.
    """

    forms: Candidates
    odds: float
    weights: Floats
    amplitudes: tuple[Floats, Floats]

    @property
    def start(self) -> int:
        return int(self.forms.starts[self.weights.argmax()])

    def moments(self) -> tuple[Floats, Floats]:
        """Of its log factors by day: the mean, and a root of the covariance, (days, many)."""
        logs, (means, variances) = self.forms.logs.T, self.amplitudes
        mean = logs @ (self.weights * means)
        spread = np.hstack([logs * means - mean[:, None], logs * np.sqrt(variances)])
        return mean, spread * np.sqrt(np.tile(self.weights, 2))


class Account(NamedTuple):
    """Some events, with the log of their prior odds times the chance of the counts."""

    findings: tuple[Finding, ...]
    dips: bool  # at the year's end
    evidence: float


@dataclass(frozen=True, eq=False)
class _Picture:
    """The log counts less what is explained, and their covariance at each set of scales."""

    logs: Floats
    covariances: Floats
    priors: Floats

    def given(self, mean: Floats, loadings: Floats) -> "_Picture":
        return _Picture(self.logs - mean, self.covariances + loadings @ loadings.T, self.priors)

    def after(self, found: Finding) -> "_Picture":
        """With the event in its likeliest form."""
        effect, (mean, sd) = found.forms.effects[found.weights.argmax()], found.forms.amplitude
        return self.given(mean * effect, sd * effect[:, None])

    @cached_property
    def _evidences(self) -> Floats:
        """Of each set of scales. The logs are whitened as one more row of each factor."""
        n = len(self.logs)
        bordered = np.full((len(self.priors), n + 1, n + 1), 1e100)
        bordered[:, :n, :n], bordered[:, n, :n] = self.covariances, self.logs
        roots = np.linalg.cholesky(bordered)
        volumes = np.log(roots.diagonal(axis1=1, axis2=2)[:, :n]).sum(axis=1)
        return self.priors - np.sum(roots[:, n, :n] ** 2, axis=1) / 2 - volumes

    @property
    def evidence(self) -> float:
        return float(np.logaddexp.reduce(self._evidences))

    def rivals(self, kinds: list[Candidates]) -> list[Finding]:
        """The likely scales are enough, unless an event may explain what made them large."""
        found = self._weighed(kinds, self._evidences > self._evidences.max() - LIKELY)
        is_quiet = all(x.odds < QUIET for x in found)
        return found if is_quiet else self._weighed(kinds, np.isfinite(self._evidences))

    def _weighed(self, kinds: list[Candidates], scales: Bools) -> list[Finding]:
        precisions = np.linalg.inv(self.covariances[scales]).astype(float, copy=False)
        return [self._weigh(x, self._evidences[scales], precisions) for x in kinds]

    def _weigh(self, forms: Candidates, evidence: Floats, precisions: Floats) -> Finding:
        pulls, (mean, sd) = precisions @ self.logs, forms.amplitude
        first = int(np.argmax(np.any(np.abs(forms.effects) > 1e-3, axis=0)))
        effects = forms.effects[:, first:].T
        curvature = np.einsum("srf,rf->sf", precisions[:, first:, first:] @ effects, effects)
        slope = pulls[:, first:] @ effects - mean * curvature
        variances = sd**2 / (1 + sd**2 * curvature)
        logs = mean * slope + mean**2 * curvature / 2 + variances * slope**2 / 2
        logs += np.log(variances / sd**2) / 2 + forms.odds + evidence[:, None]
        joint = np.exp(np.maximum(logs - logs.max(), -200))
        weights, total = joint.sum(axis=0), joint.sum()
        shift, variance = (
            (joint * x).sum(axis=0) / weights for x in (variances * slope, variances)
        )
        odds = logs.max() + np.log(total) - self.evidence
        return Finding(forms, float(odds), weights / total, (mean + shift, variance))


def accounts(window: Window, dip: float) -> list[Account]:
    """The sets of events that are worth comparing. `dip` is the prior chance of the year's end."""
    plain, logs = _plain(window), year_end(window) if dip else None
    if not (window.is_last or logs) and plain.rivals([spikes(window)])[0].odds < QUIET:
        return [Account((), False, plain.evidence)]  # an earlier source would look like a spike
    kinds = candidates(window)
    if logs is None:
        return list(_searched(plain, kinds, False, 0.0))
    loadings = window.means.T @ np.column_stack([SIZE_SD * logs[0], logs[1]])
    dipped = plain.given(np.log(np.exp(logs[0]) @ window.means), loadings)
    return [
        *_searched(plain, kinds, False, np.log(1 - dip)),
        *_searched(dipped, kinds, True, np.log(dip)),
    ]


def _searched(
    plain: _Picture, kinds: list[Candidates], dips: bool, prior: float
) -> Iterator[Account]:
    """Adds the likeliest event while it is more likely than not, and keeps each rival on the way.

    Earlier events are then taken as settled, so that all the recent rivals have them too.
    """
    steps = list(_steps(plain, kinds))
    past = tuple(x for x in steps[-1][0] if not x.forms.is_recent)
    evidence = prior + plain.evidence + sum(x.odds for x in past)
    if past:
        for found in past:
            plain = plain.after(found)
        whole = evidence + sum(x.odds for x in steps[-1][0] if x.forms.is_recent)
        steps = list(_steps(plain, [x for x in kinds if x.is_recent]))
        evidence = whole - sum(x.odds for x in steps[-1][0])
    yield Account(past, dips, evidence)
    for taken, rivals in steps:
        for rival in rivals:
            if rival.forms.is_recent:
                own = (*taken, rival)
                yield Account(past + own, dips, evidence + sum(x.odds for x in own))


def _steps(
    picture: _Picture, kinds: list[Candidates]
) -> Iterator[tuple[tuple[Finding, ...], list[Finding]]]:
    """The events taken so far, with each that might be the next."""
    taken: tuple[Finding, ...] = ()
    while True:
        rivals = picture.rivals(kinds) if len(taken) < MOST_EVENTS else []
        yield taken, rivals
        best = max(rivals, key=lambda x: x.odds, default=None)
        if best is None or best.odds < 0:
            return
        taken, picture = (*taken, best), picture.after(best)
        if best.forms.is_recent and best.forms.kind not in REPEATED:
            kinds = [x for x in kinds if x is not best.forms]


def _plain(window: Window) -> _Picture:
    """With no event. A count is Poisson, which is taken as a parabola about its own log."""
    known, days, means = window.known, window.days, window.means
    added = 0.5 * window.exposure / (window.ends - window.starts)  # so an unreported 0 says little
    about = window.counts + added
    logs = np.log(about / window.exposure) - added / about
    # How each row's log answers a lasting step in log R on each day, and a passing one.
    lasting = window.from_days(known.after_turns[:1] / NUDGE, days) @ means
    passing = lasting[:-1] - lasting[1:]
    chance = np.minimum(OFFSPRING_VARIANCE / window.level[1:, None], 1)
    middles = days @ means
    days_off = np.union1d(known.holidays, after(known.holidays, 1))[:, None]
    stated = [
        STEP_SD * lasting[np.isin(window.dates, known.changes)],
        STEP_SD * (window.dates >= known.steps[:, None]) @ means,
        0.6 * (window.dates == days_off) @ means,
    ]
    if known.completeness.loadings is not None:
        stated.append(window.by_day(known.completeness.loadings, 0.0).T @ means)
    fixed = 100 + 0.1**2 * np.outer(middles, middles) + np.diag(1 / about)
    fixed += sum(x.T @ x for x in stated)
    noise = np.eye(len(logs)) + decay(middles, 3.0) / 4
    if known.cases.spacing == 1:
        weekdays = same(window.ends % WEEK)
        fixed += 0.3**2 * weekdays
        noise += weekdays * decay(middles, 21.0) / 4
    drift, jitter = lasting.T @ decay(days, MEMORY) @ lasting / WEEK**2, passing.T @ passing
    branching = passing.T @ (chance * passing)
    trends = np.array([fixed + a**2 * drift + b**2 * jitter + c * branching for a, b, c in TRENDS])
    noises = np.square(list(NOISES))[:, None, None] * noise / noise[0, 0]
    covariances = (trends[:, None] + noises).reshape(-1, *noise.shape)
    priors = np.log(np.outer(list(TRENDS.values()), list(NOISES.values()))).ravel()
    return _Picture(logs - logs.mean(), covariances, priors)
