"""Each place's coming weeks, as the pool's change and its own departure from that."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Bools, Dates, Floats
from pdedsa.data import Cases
from pdedsa.forecasting.learning import regression
from pdedsa.forecasting.learning.regression import Past
from pdedsa.forecasting.learning.revisions import revisions
from pdedsa.forecasting.learning.seasons import History, usual_growth
from pdedsa.forecasting.learning.series import known, lagged, running_mean
from pdedsa.forecasting.learning.weekly import (
    DOUBT,
    OFFSET,
    Reporting,
    daily_counts,
    odd_parts,
    weekly_table,
)
from pdedsa.tables.days import WEEK, after

MOST_DOUBTED = 1.5  # of an odd last week's log excess widens the forecast, however odd it is
APART = 0.03  # the variance of a large place's growth about the pool's, which caps its say
FURTHEST = 0.5  # from the pool's growth that a place's counts
WAVE, LONG_RUN = 2, 52  # weeks: the half-lives of the two means whose ratio is the level
NOISE_MEMORY = 13
ENOUGH_WEEKS = 13  # of all places together, for the outlook to be half trusted,
ENOUGH_CASES = 3.0  # and so many cases a week of late
MOST_STALE = 4  # weeks that a place may lag behind the others and still be forecast with them


class Outlook(NamedTuple):
    """The law of log(count + OFFSET) in each of a place's coming weeks."""

    ends: Dates  # the weeks' last days
    centre: Floats
    common: Floats  # the variance that all places share, which is 0 in a place's missing weeks
    own: Floats  # the rest of the variance
    trust: float  # from 0 to 1, by how much there was to learn from
    revision: float = 1.0  # the factor by which the last known week is expected to grow
    odd: float = 0.0  # the chance that that week is a lone spike or dip


@dataclasses.dataclass(frozen=True)
class Learned:
    """The `Outlook` of each place by name, and the sentences that say what it rests on."""

    outlooks: dict[str, Outlook]
    notes: tuple[str, ...]


def learn(
    series: Mapping[str, Cases],
    days: int,
    *,
    parts: Collection[str] | None = None,
    total: str | None = None,
    history: History | None = None,
    reporting: Mapping[str, Reporting] | None = None,
) -> Learned:
    """What the counts so far say of the `days` after the last of them.

    Args:
        series: each place's counts.
        days: how far to look.
        parts: the places that are no sums of others, by default all. Only they are pooled.
        total: the place that is their sum.
        history: earlier seasons.
        reporting: for any place, what its counts are first corrected by. A place with shares is
            not corrected by its past revisions as well.
    """
    reporting = dict.fromkeys(series, Reporting()) | dict(reporting or {})
    daily = {name: daily_counts(cases, reporting[name]) for name, cases in series.items()}
    stops = {k: after(np.datetime64(x.origin), len(daily[k])) for k, x in series.items()}
    end = max(after(np.datetime64(x.origin), x.days + days) for x in series.values())
    wanted = set(series if parts is None else parts)
    parts = [name for name in series if name in wanted]
    ordered = np.sort([stops[name] for name in parts or series])
    usual = ordered[len(ordered) // 2]
    pooled = [x for x in parts if abs((stops[x] - usual).astype(int)) <= MOST_STALE * WEEK]
    outlooks: dict[str, Outlook] = {}
    for names in filter(None, (pooled, *([x] for x in series.keys() - pooled))):
        cases = [series[name] for name in names]
        last, counts = weekly_table(cases, [daily[name] for name in names])
        stop = min(end, after(last, days + 2 * MOST_STALE * WEEK))
        weeks = max(-(-int((stop - last).astype(int) - 1) // WEEK), 1)
        change, doubt = revisions(cases, last, counts.shape[1])
        change[[len(reporting[name].shares) > 0 for name in names]] = 0
        ends = after(last, WEEK * np.arange(1 - counts.shape[1], weeks + 1))
        seasons = np.zeros((1 + len(names), len(ends)))
        if history is not None:
            seasons = history.usual_growth(names, last, ends)
        counts = np.maximum((counts + OFFSET) * np.exp(change) - OFFSET, 0)
        weekly = np.array([each.spacing == WEEK for each in cases])
        for k, outlook in enumerate(_outlooks(counts, weekly, doubt, ends, seasons)):
            outlooks[names[k]] = outlook._replace(revision=float(np.exp(change[k, -1])))
    if total in series and total is not None and parts:
        outlooks[total] = _summed([outlooks[name] for name in parts], outlooks[total])
    return Learned(outlooks, _notes(series, len(pooled), history))


def learn_from_leader(
    cases: Cases, reporting: Reporting, leader: tuple[Cases, Reporting] | None, days: int
) -> Outlook:
    """The outlook of one signal, of which the `leader`, if any, sees the epidemic sooner."""
    last, counts = weekly_table([cases], [daily_counts(cases, reporting)])
    seen, lead = counts.shape[1], None
    weeks = -(
        -(int((np.datetime64(cases.origin) - last).astype(int)) + cases.days + days - 1) // WEEK
    )
    ends = after(last, WEEK * np.arange(1 - seen, max(weeks, 1) + 1))
    if leader is not None:
        theirs, table = weekly_table([leader[0]], [daily_counts(*leader)])
        if abs((theirs - last).astype(int)) < WEEK:
            lead = np.append(np.full(seen, np.nan), np.diff(np.log(table + OFFSET)))[None, -seen:]
    weekly, nothing = np.array([cases.spacing == WEEK]), np.zeros((2, len(ends)))
    return _outlooks(counts, weekly, np.zeros(1), ends, nothing, lead)[0]


def _outlooks(
    counts: Floats,
    weekly: Bools,
    doubt: Floats,
    ends: Dates,
    seasons: Floats,
    leader: Floats | None = None,
) -> list[Outlook]:
    places, seen = counts.shape
    observed, (odd, odd_last) = np.log(counts + OFFSET), odd_parts(counts, weekly)
    logs = observed - odd
    counts = np.maximum(np.exp(logs) - OFFSET, 0)
    growth = np.diff(logs, prepend=np.nan)
    chance = 1 / (running_mean(counts, 1) + OFFSET)  # the variance of a Poisson count's log
    say = ~np.isnan(growth) / (APART + 2 * chance)
    say /= np.maximum(say.sum(axis=0), 1e-300)
    pool = np.sum(say * known(growth), axis=0)
    pool += np.sum(say * known(np.clip(growth - pool, -FURTHEST, FURTHEST)), axis=0)
    index = np.where(say.any(axis=0) | (np.arange(seen) == 0), pool.cumsum(), np.nan)
    noise = _noise(growth - pool if places > 1 else growth, chance)
    noise[:, -1] += (DOUBT * np.minimum(abs(odd[:, -1]), MOST_DOUBTED)) ** 2
    ratio = (running_mean(counts, WAVE) + OFFSET) / (running_mean(counts, LONG_RUN) + OFFSET)
    level = 2 * np.log((1 + ratio) / 2)  # a low level says less than a high one
    pool_level = np.sum(say * level, axis=0)
    rates = np.vstack([np.where(say.any(axis=0), pool, np.nan), growth - pool])
    usual = np.stack([seasons, usual_growth(rates, ends[:seen], ends)])
    pace, weeks = np.sqrt(running_mean(rates[0] ** 2, 2, 0.04, 0.1)), len(ends) - seen

    pool_noise = np.sum(say**2 * noise, axis=0)[None] if places > 1 else noise
    actual = index if places > 1 else index + odd[0]
    past = Past(index[None], actual[None], pool_noise, pool_level[None], usual[:, :1])
    if leader is not None:
        past = past._replace(lead=np.clip(leader - growth, -FURTHEST, FURTHEST))
    mean, common = regression.predict(past, pace, regression.POOL, weeks)
    own = np.zeros((places, weeks))
    if places > 1:
        past = Past(logs - index, observed - index, noise, level - pool_level, usual[:, 1:])
        departure, own = regression.predict(past, pace, regression.PLACE, weeks)
        mean = mean + departure
    # The noise of past weeks already holds about half of the error in the newest.
    own += doubt[:, None] / 2

    evidence = np.sum(~np.isnan(growth))
    size = float(np.sum(known(counts[:, -3:]).mean(axis=1)))
    trust = float(evidence / (evidence + ENOUGH_WEEKS) * size / (size + ENOUGH_CASES))
    outlooks, climb = [], pool.cumsum()
    for k, row in enumerate(logs):
        if np.isnan(row).all():
            outlooks.append(Outlook(ends[seen:], np.zeros(weeks), common[0], own[k], 0))
            continue
        # A place whose last weeks are unknown is taken to have moved with the pool.
        last = int(np.flatnonzero(~np.isnan(row))[-1])
        since = row[last] + climb[last:] - climb[last]
        blind = (own[k, 0] if places > 1 else common[0, 0]) * np.arange(len(since))
        centre = np.append(since[1:], since[-1] + mean[k])
        shared = np.append(np.zeros(len(since) - 1), common[0])
        apart = np.append(blind[1:], blind[-1] + own[k])
        # A fit would take an odd last week for a wave.
        trusted = trust + (1 - trust) * min(2 * float(odd_last[k]), 1)
        outlooks.append(Outlook(ends[last + 1 :], centre, shared, apart, trusted, 1, odd_last[k]))
    return outlooks


def _summed(parts: list[Outlook], alone: Outlook) -> Outlook:
    """The outlook of a total from those of its parts, unless their weeks differ."""
    if not all(np.array_equal(part.ends, alone.ends) for part in parts):
        return alone
    counts = np.maximum(np.exp([part.centre for part in parts]) - OFFSET, 0)
    total = counts.sum(axis=0) + OFFSET
    own = np.sum(((counts + OFFSET) / total) ** 2 * [part.own for part in parts], axis=0)
    return parts[0]._replace(centre=np.log(total), own=own, revision=alone.revision, odd=0)


def _noise(growth: Floats, chance: Floats) -> Floats:
    """The variance of log counts about their trend: Poisson's, and what recent weeks add to it."""
    roughness = np.minimum((growth - lagged(growth, 1)) ** 2 / 6, 1)
    excess = running_mean(roughness, NOISE_MEMORY, 0.003, 1) - running_mean(chance, NOISE_MEMORY)
    return np.maximum(chance + excess, 0.7 * chance)


def _notes(series: Mapping[str, Cases], pooled: int, history: History | None) -> tuple[str, ...]:
    sources = [f"the past weeks of {pooled:,} places" if pooled > 1 else "the series' past weeks"]
    if history is not None:
        sources.append("the seasons of the history")
    elif max(cases.days for cases in series.values()) > 365:
        sources.append("the same season of earlier years")
    if any(cases.reports and cases.reports.snapshots for cases in series.values()):
        sources.append("how earlier counts were revised")
    return (f"How growth goes on was learned from {', and '.join(sources)}.",)
