"""The chance that an outbreak is over, and its final size, by a branching process.

Each case had a gamma-distributed infectiousness of mean R and shape k. The offspring already seen
inform it, and the outbreak is over if no case has any further offspring that will be reported.
People who are never reported carry chains on unseen, which the generating function allows for.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Cases
from pdedsa.data.cases import over_days
from pdedsa.inference.centring import last_shares
from pdedsa.inference.fitted import FinalSize, OutbreakEnd
from pdedsa.model.parameters import Values
from pdedsa.observation.cases import Screened
from pdedsa.observation.delay import UncertainDelay
from pdedsa.process import Process
from pdedsa.tables.days import after

# A series is an outbreak if it has few cases in its last days, or in all.
RECENT_DAYS, FEW_RECENT, FEW_IN_ALL = 14, 100, 1000
DRAWS, SIZE_DRAWS = 32, 1000  # quantiles of R for the chances, and draws of it for the size
# An outbreak has taken off once it gains so many times its cases so far, and at least so many.
LARGEST, SMALLEST_LARGE = 10, 1000
LIKELY_OVER = 0.995  # the chances by date end there
MOST_DAYS = 365
STRATA = 8  # of the draws, where the share, the generation interval or the delay is fitted


class SeenCases(NamedTuple):
    """Daily `local` and `imported` cases, and their laws. Weights start at 0 days."""

    local: Floats
    imported: Floats
    generation: Floats
    delay: Floats
    offspring: float
    reported_share: float


def outbreak_end(
    process: Process, screened: Screened, state: Values, r: Floats, rng: np.random.Generator
) -> OutbreakEnd | None:
    """Given draws of R now. There is none unless the series is one of few cases.

    Where the generation interval is not known, the chance is the least that the shortest and the
    longest give, and the sizes are those of both.
    """
    if (law := process.branching(state)) is None:
        return None
    cases = screened.signal.data
    assert isinstance(cases, Cases)
    local = np.nan_to_num(over_days(cases, cases.counts))
    imported = np.zeros(len(local)) if law.imported is None else law.imported[-len(local) :]
    seen = np.nan_to_num(over_days(cases, screened.signal.used, sums=False)) * screened.complete
    # A day after the last case is quiet only as far as its reports are in.
    quiet_from = np.flatnonzero(local + imported)[-1] + 1
    stop = quiet_from + round(seen[quiet_from:].sum())
    local, imported = local[:stop], imported[:stop]
    if local[-RECENT_DAYS:].sum() > FEW_RECENT and local.sum() > FEW_IN_ALL:
        return None
    signal, step = screened.signal, max(len(r) // SIZE_DRAWS, 1)
    shares, part = last_shares(signal, state), signal.trend[0]
    shares = np.minimum([law.reported_share] if shares is None else shares, 1)
    delays = part.draws(signal.own(state)) if isinstance(part, UncertainDelay) else law.delay[None]
    strata = [
        (SeenCases(local, imported, generation, delay, law.offspring, share), np.maximum(own, 1e-6))
        for generations in law.generations
        for own, generation, delay, share in _strata(r, generations, delays, shares)
    ]
    later = max(int((len(x.generation) + len(x.delay)) / x.reported_share) for x, _ in strata)
    levels = (np.arange(DRAWS) + 0.5) / DRAWS
    each = [chances_over(x, np.quantile(own, levels), min(later, MOST_DAYS)) for x, own in strata]
    readings = np.split(np.array(each), len(law.generations))
    chances = np.min([x.mean(axis=0) for x in readings], axis=0)
    chances = chances[: np.sum(chances < LIKELY_OVER) + 1]
    sizes = np.concatenate([final_sizes(x, own[::step], rng) for x, own in strata])
    ends = np.quantile(sizes, [0.5, 0.025, 0.975], method="inverted_cdf")
    median, lower, upper = (float(x) if x < np.inf else None for x in ends)
    size = FinalSize(median, lower, upper, float(np.isinf(sizes).mean()))
    dates = after(np.datetime64(cases.origin), cases.days - 1 + np.arange(len(chances)))
    return OutbreakEnd(float(chances[0]), dates, chances, size)


def _strata(
    r: Floats, generations: Floats, delays: Floats, shares: Floats
) -> Iterator[tuple[Floats, Floats, Floats, float]]:
    """Sets of draws of R that are alike, each with its mean interval, delay and share."""
    laws, draws = (generations, delays, shares), len(r)
    keys = [shares, *(x @ np.arange(x.shape[1]) for x in laws[:2])]
    key = next((x for x in keys if len(x) > 1), None)
    order = np.arange(draws) if key is None else np.argsort(key)
    for rows in np.array_split(order, 1 if key is None else min(STRATA, draws)):
        generation, delay, share = (x[0] if len(x) == 1 else x[rows].mean(axis=0) for x in laws)
        yield r[rows], generation, delay, float(share)


def chances_over(outbreak: SeenCases, r: Floats, later: int) -> Floats:
    """On the last day and on each of `later` more, if no case comes. `r` are draws of R."""
    exposure, limit = _exposure(outbreak, r, len(outbreak.local) + later + len(outbreak.delay))
    ages, counts, shapes = _cases(outbreak)
    rate = outbreak.offspring / r[:, None]
    # Of each age of infection: how much likelier its seen offspring are if more are to come.
    gains = np.log((rate + limit[:, None]) / (rate + exposure))
    logs = np.zeros((len(r), later + 1))
    for age, count, shape in zip(ages, counts, shapes, strict=True):
        terms = np.exp(np.minimum(shape * gains[:, age : age + later + len(outbreak.delay)], 500))
        windows = np.lib.stride_tricks.sliding_window_view(terms, len(outbreak.delay), axis=1)
        logs -= count * np.log(windows @ outbreak.delay)
    return np.exp(np.minimum(logs, 0)).mean(axis=0)


def final_sizes(outbreak: SeenCases, r: Floats, rng: np.random.Generator) -> Floats:
    """Local cases in all, one for each draw of R. Infinite where the outbreak takes off."""
    k, share, total = outbreak.offspring, outbreak.reported_share, outbreak.local.sum()
    exposure, limit = _exposure(outbreak, r, len(outbreak.local) + len(outbreak.delay))
    # The chains that are yet to show themselves, each of which begins with a reported case.
    pending = np.zeros(len(r))
    for age, count, shape in zip(*_cases(outbreak), strict=True):
        seen = exposure[:, age : age + len(outbreak.delay)] @ outbreak.delay
        pending += rng.gamma(count * shape, 1 / (k / r + seen)) * np.maximum(limit - seen, 0)
    infected = rng.poisson(pending)
    cases, most = total + infected, total + max(LARGEST * total, SMALLEST_LARGE)
    going = np.arange(len(r))
    while len(going := going[(infected[going] > 0) & (cases[going] < most)]):
        infected[going] = rng.negative_binomial(k * infected[going], k / (k + r[going]))
        cases[going] += infected[going] if share == 1 else rng.binomial(infected[going], share)
    return np.where(cases < most, cases, np.inf)


def _exposure(outbreak: SeenCases, r: Floats, ages: int) -> tuple[Floats, Floats]:
    """The chance that an offspring has led to a report, by its parent's age; and ever."""
    k, share, weights = outbreak.offspring, outbreak.reported_share, outbreak.generation
    reported = share * np.append(outbreak.delay.cumsum(), np.ones(ages))
    if share == 1:  # a child's own report stands for its lineage's
        seen = np.convolve(reported[:ages], weights)[:ages]
        return np.broadcast_to(seen, (len(r), ages)), np.ones(len(r))
    shown, exposure = np.zeros((2, len(r), ages + MOST_DAYS))
    for age in range(shown.shape[1]):
        back = weights[1 : age + 1][::-1]
        exposure[:, age] = shown[:, age - len(back) : age] @ back / (1 - weights[0])
        silent = (1 - reported[min(age, ages)]) * (1 + r / k * exposure[:, age]) ** -k
        shown[:, age] = 1 - silent
    return exposure[:, :ages], exposure[:, -1]


def _cases(outbreak: SeenCases) -> tuple[np.ndarray, Floats, Floats]:
    """For each day whose cases still matter: its age, its cases, and k plus their offspring.

    Each local case is shared among its possible infectors by the time between their reports.
    """
    cases, lag = outbreak.local + outbreak.imported, len(outbreak.delay) - 1
    serial = np.convolve(np.convolve(outbreak.generation, outbreak.delay), outbreak.delay[::-1])
    # A case is not its own infector.
    force = np.convolve(cases, serial)[lag : lag + len(cases)] - serial[lag] * np.minimum(cases, 1)
    due = np.divide(outbreak.local, force, out=np.zeros(len(cases)), where=force > 1e-9)
    offspring = np.correlate(np.pad(due, (lag, len(serial) - 1 - lag)), serial)
    offspring -= serial[lag] * due / np.maximum(cases, 1)
    days = np.flatnonzero(cases > 0)
    days = days[days >= days[-1] - len(serial) / outbreak.reported_share]
    return len(cases) - 1 - days, cases[days], outbreak.offspring + np.maximum(offspring[days], 0)
