"""Small places borrow strength for R(t) from the pool: the fit of all places' counts added up.

On weekly knots up to the latest day for which R can be estimated, the pool's log R is one more
view of a place's own: pool = place + deviation. The deviation is a Gaussian process of one of a
few kinds, from "follows the pool closely" to "unrelated", each with or without a recent break.
How common each kind is is learned from the places (empirical Bayes, by EM), and each place's own
draws decide which kinds suit it. Only a share of the draws borrow: as many as the place's own
counts have followed the others', by following.py.
"""

import collections
import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.data import Cases, Panel
from pdedsa.data.cases import is_dated_by_end, regular_cases
from pdedsa.data.panel import aligned, spanned
from pdedsa.data.series import amended
from pdedsa.inference.panels.following import followed
from pdedsa.tables.days import WEEK

LEAST_KNOWN = 0.7  # of the usual sum: a date on which less is known is unknown
WEEKS = 26  # the most knots
FEWEST_WEEKS = 3
SPREADS = (0.025, 0.05, 0.1, 0.2, 0.4, 1.0)  # the sd of a place's log R about the pool's
MEMORY_WEEKS = 4  # in which a deviation's correlation falls to 1/e
BREAK_WEEKS, BREAK_STEP = 4, 0.15  # a break is a walk over the last weeks, with this weekly sd
BREAK_CHANCE = 0.2  # not learned: small places can't show how common breaks are
WORTHWHILE = 1.15  # a place that is not this much less certain than the pool is left as it is
# Every kind has this sd from week to week. Smooth fits always agree in such detail, which would
# otherwise count as evidence that the place follows the pool.
ROUGHNESS = 0.06
# A small place's counts can't show that it is unlike all the others, so some draws stay its own.
KEPT_SHARE = 0.25
LEAST_FOLLOWED = 0.1  # a place that has followed the others less is left as it is
_EM_STEPS = 100
_JITTER = 1e-6
_LEAST_R = 1e-3


def alike(parts: dict[str, Cases]) -> list[str]:
    """The most places whose rows can be added: those with the same days in each row."""
    kinds = {name: _kind(cases) for name, cases in parts.items()}
    commonest = collections.Counter(filter(None, kinds.values())).most_common(1)
    return [name for name, kind in kinds.items() if commonest and kind == commonest[0][0]]


def pooled(panel: Panel, names: Sequence[str]) -> Cases:
    """The sum of series that are `alike`. A place's unknown count is filled by its usual share."""
    parts = [panel[name] for name in names]
    if all(cases.reports is not None for cases in parts):
        return Panel(dict(zip(names, parts, strict=True))).summed()
    dates = spanned(parts)
    counts = aligned([(cases.dates, cases.counts) for cases in parts], dates)
    imports = [(cases.dates, cases.imported) for cases in parts if cases.imported is not None]
    imported = np.nansum(aligned(imports, dates), axis=0)
    known, counts = ~np.isnan(counts), np.nan_to_num(counts)
    # A place's share is of the sum on the dates when it is known, so a late start is no jump.
    shares, sums = np.full(len(parts), 1 / len(parts)), counts.sum(axis=0)
    for _ in range(1 if known.all() else 20):
        whole = sums / np.maximum(shares @ known, 1e-12)
        shares = counts.sum(axis=1) / np.maximum(known @ whole, 1e-12)
        shares /= max(shares.sum(), 1e-12)
    covered, first = shares @ known, min(parts, key=lambda cases: cases.origin)
    total = regular_cases(
        dates[0],
        np.where(covered >= LEAST_KNOWN, np.round(sums / np.maximum(covered, 1e-12)), np.nan),
        spacing=first.spacing,
        dated_by_end=is_dated_by_end(first),
        label=first.label,
        imported=imported if imported.any() else None,
    )
    as_of = max(filter(None, (cases.as_of for cases in parts)), default=None)
    return amended(total, as_of=as_of, cut_off=panel.cut_off, dated_by=first.dated_by)


def followers(panel: Panel, names: Sequence[str]) -> dict[str, float]:
    """How far each of some series that are `alike` has followed the rest of them."""
    parts = [panel[name] for name in names]
    rows = max(WEEK // parts[0].spacing, 1)  # in a week
    counts = aligned([(cases.dates, cases.counts) for cases in parts], spanned(parts))
    weeks = counts[:, counts.shape[1] % rows :].reshape(len(parts), counts.shape[1] // rows, rows)
    known = np.mean(~np.isnan(weeks), axis=2)
    weekly = np.nansum(weeks, axis=2) / np.where(known >= LEAST_KNOWN, known, np.nan)
    return dict(zip(names, followed(weekly).tolist(), strict=True))


def _kind(cases: Cases) -> tuple[int, int, datetime.timedelta] | None:
    if not np.array_equal(cases.ends, cases.spacing * np.arange(1, len(cases) + 1)):
        return None
    return (
        cases.spacing,
        cases.origin.toordinal() % cases.spacing,
        cases.dates[0].item() - cases.origin,
    )


@dataclass(frozen=True)
class RecentR:
    """Draws of R, shape (draws, days), with the latest date for which it can be estimated.

    `followed` is how far the place's counts have followed the others', from 0 to 1.
    """

    dates: Dates
    rt: Floats
    until: np.datetime64
    followed: float = 1.0

    def knots(self, pool: "RecentR") -> Dates:
        """Dates a week apart on which R can be estimated for both."""
        last = min(self.until, pool.until)
        knots = last - np.arange(WEEKS)[::-1].astype("timedelta64[W]")
        return knots[knots >= max(self.dates[0], pool.dates[0])]

    def at(self, knots: Dates) -> Floats:
        """Draws of log R."""
        return _log(self.rt[:, np.searchsorted(self.dates, knots)])


@dataclass(frozen=True)
class Pool:
    """The pool's R, and the share of places that have each of `SPREADS`."""

    recent: RecentR
    shares: Floats

    @classmethod
    def learn(cls, recent: RecentR, places: Sequence[RecentR]) -> "Pool":
        """By EM, from the places that follow it and an imagined one of each kind."""
        evidence = np.ones((len(places), len(SPREADS)))
        for row, place in enumerate(places):
            if len(knots := place.knots(recent)) >= FEWEST_WEEKS:
                evidence[row] = _evidence(place.at(knots), recent.at(knots)).sum(axis=1)
        shares = np.full(len(SPREADS), 1 / len(SPREADS))
        weights = np.array([place.followed for place in places])
        for _ in range(_EM_STEPS):
            chances = evidence * shares
            counts = weights @ (chances / chances.sum(axis=1, keepdims=True)) + 0.5
            shares = counts / counts.sum()
        return cls(recent, shares)

    @property
    def spread(self) -> float:
        """The typical place's sd of log R about the pool's."""
        return float(np.exp(self.shares @ np.log(SPREADS)))

    def shift(self, place: RecentR, rng: np.random.Generator) -> tuple[Floats, Floats] | None:
        """Scores (draws, knots) and loadings (knots, days), whose product moves the place's log R.

        Each draw picks a kind, and is conditioned on a draw of the pool by Matheron's rule.
        """
        knots = place.knots(self.recent)
        if len(knots) < FEWEST_WEEKS or place.followed < LEAST_FOLLOWED:
            return None
        own, pool = place.at(knots), self.recent.at(knots)
        if np.median(own.std(axis=0) / (pool.std(axis=0) + _JITTER)) < WORTHWHILE:
            return None
        chances = (_evidence(own, pool) * self.shares[:, None]).ravel()
        kinds = rng.choice(chances.size, len(own), p=chances / chances.sum())
        views = pool[rng.permutation(max(len(own), len(pool)))[: len(own)] % len(pool)]
        own_covariance, pool_covariance = _covariance(own), _covariance(pool)
        deviations = _deviations(len(knots)).reshape(-1, len(knots), len(knots))
        moved = own.copy()
        for kind in np.unique(kinds):
            rows = kinds == kind
            noise = rng.standard_normal(own[rows].shape) @ np.linalg.cholesky(deviations[kind]).T
            total = own_covariance + pool_covariance + deviations[kind]
            moved[rows] += (views[rows] + noise - own[rows]) @ np.linalg.solve(
                total, own_covariance
            )
        # Both fits hold the same prior, and the pool holds this place's counts. So that neither
        # counts twice, a place is never left more certain than the pool.
        floor = np.minimum(own.std(axis=0), pool.std(axis=0))
        centre = moved.mean(axis=0)
        moved = centre + (moved - centre) * np.maximum(1, floor / (moved.std(axis=0) + _JITTER))
        alone = rng.random(len(own)) < max(KEPT_SHARE, 1 - place.followed)
        moved[alone] = own[alone]
        across = (own - own.mean(axis=0)).T @ _log(place.rt) / (len(own) - 1)
        return moved - own, np.linalg.solve(own_covariance, across)


def _log(rt: Floats) -> Floats:
    return np.log(np.maximum(rt, _LEAST_R))


def _covariance(draws: Floats) -> Floats:
    return np.cov(draws, rowvar=False) + _JITTER * np.eye(draws.shape[1])


def _deviations(knots: int) -> Floats:
    """Each kind's covariance, shape (spreads, without and with a break, knots, knots)."""
    week = np.arange(knots)
    correlation = np.exp(-np.square((week[:, None] - week) / MEMORY_WEEKS))
    since_break = np.maximum(week - (knots - 1 - BREAK_WEEKS), 0)
    walk = BREAK_STEP**2 * np.minimum.outer(since_break, since_break)
    steady = np.square(SPREADS)[:, None, None] * correlation + ROUGHNESS**2 * np.eye(knots)
    return np.stack([steady, steady + walk], axis=1)


def _evidence(own: Floats, pool: Floats) -> Floats:
    """In proportion to each kind's marginal likelihood, times the chance of its break or none."""
    gap = pool.mean(axis=0) - own.mean(axis=0)
    total = _covariance(own) + _covariance(pool) + _deviations(len(gap))
    distance = np.linalg.solve(total, gap[:, None])[..., 0] @ gap
    log_density = -0.5 * (distance + np.linalg.slogdet(total)[1])
    return np.exp(log_density - log_density.max()) * [1 - BREAK_CHANCE, BREAK_CHANCE]
