"""Reads from the rows whether they are an epidemic's own cases, or stays such as travellers'.

An epidemic's growth puts its own cases late in their windows. The number of travellers says nothing
of when in a stay they were infected. Where the rows can't tell, both readings count.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from pdedsa.errors import option
from pdedsa.model import Duration
from pdedsa.nowcasting.delay_likelihood import NODES, DelayLikelihood
from pdedsa.nowcasting.delay_pairs import FEWEST_PAIRS, Pairs

SHORTFALL = 3.0  # in sds: with so few second events within windows, people left while well
NEGLIGIBLE = 0.01  # the chance of a reading

Fitter = Callable[[DelayLikelihood], tuple[float, Duration]]  # the log evidence, and the best delay


def growth_in_windows(
    pairs: Pairs, stated: float | None, fit: Fitter
) -> tuple[dict[float, float], list[str]]:
    """The chance of each daily growth rate of the first events, and a note on it."""
    rate = _growth_of(pairs) if stated is None else stated
    if not pairs.wide.any():
        return {rate: 1}, []
    own = 1 if stated is not None or _are_periods(pairs) else _chance_of_own(pairs, rate, fit)
    flag = option("growth")
    if own > 1 - NEGLIGIBLE:
        return {rate: 1}, [f"Within their windows, first events grow by {rate:.2g} a day ({flag})."]
    if own < NEGLIGIBLE:
        return {0: 1}, [f"The windows are taken for stays, with all times as likely ({flag})."]
    return {0: 1 - own, rate: own}, [
        "The rows may be stays, such as travellers', or an epidemic's own cases, and the result "
        f"allows for both. To narrow it, give {option('growth', 0)} for stays, or else "
        f"{option('growth', float(f'{rate:.2g}'))}."
    ]


def _growth_of(pairs: Pairs) -> float:
    """The daily growth rate of the second events, which no cut at the end distorts."""
    times = pairs.second.mean(axis=1)
    span = np.ptp(times)
    if span <= 0 or not pairs.are_spread:
        return 0.0
    rates = np.linspace(-0.5, 0.5, 200)
    logs = rates * span
    normalisers = np.maximum(logs, 0) + np.log(-np.expm1(-np.abs(logs)) / np.abs(rates))
    posterior = rates * np.sum(times - times.min()) - len(times) * normalisers - 50 * rates**2
    return float(rates[posterior.argmax()])


def _chance_of_own(pairs: Pairs, rate: float, fit: Fitter) -> float:
    """That the rows are an epidemic's own cases, which grow at `rate`."""
    if not rate or _left_while_well(pairs, rate, fit(DelayLikelihood(pairs, rate))[1]):
        return 0
    later = _after_their_windows(pairs)
    if len(later.first) < FEWEST_PAIRS:
        return 0.5
    own, stays = (fit(DelayLikelihood(later, x))[0] for x in (rate, 0))
    return float(np.exp(own - np.logaddexp(own, stays)))


def _are_periods(pairs: Pairs) -> bool:
    """Whether the wide windows are of the calendar: several, shared, and without overlap."""
    windows = np.unique(pairs.first[pairs.wide], axis=0)
    shared = 1 < len(windows) <= pairs.wide.sum() / 2
    return bool(shared and np.all(windows[1:, 0] >= windows[:-1, 1]))


def _after_their_windows(pairs: Pairs) -> Pairs:
    """Users cut a window short at the second event, which would pass for evidence of decline."""
    kept = ~pairs.wide | (pairs.second[:, 0] >= pairs.first[:, 1])
    first, second = pairs.first[kept], pairs.second[kept]
    return dataclasses.replace(pairs, first=first, second=second, only_after=True)


def _left_while_well(pairs: Pairs, rate: float, delay: Duration) -> bool:
    """Whether far fewer second events lie within their first windows than the delay implies."""
    start, end = pairs.first[pairs.wide].T
    times = np.linspace(start, end, 2 * NODES + 1)[1::2]
    weights = np.exp(rate * (times - (end if rate > 0 else start)))
    begun, within, seen = (
        np.sum(weights * delay.cdf(np.maximum(time - times, 0)), axis=0)
        for time in (pairs.beginning[pairs.wide], end, min(pairs.end, 1e9))
    )
    chances = np.clip((within - begun) / np.maximum(seen - begun, 1e-12), 0, 1)
    shortfall = chances.sum() - np.sum(pairs.second[pairs.wide, 0] < end)
    return bool(shortfall > SHORTFALL * np.sqrt(1 + chances @ (1 - chances)))
