"""What a fit to individuals shows: the records' own curves beside the model's."""

import dataclasses
import math

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data.cases import regular_cases
from pdedsa.data.records import EVENTS
from pdedsa.individuals.background import Background, DayGrid, in_chunks
from pdedsa.individuals.likelihood import UsedRecords
from pdedsa.individuals.line_list import by_day
from pdedsa.individuals.probabilities import (
    INFECTED,
    LOWER,
    RECOVERED,
    UPPER,
    VACCINATED,
    Probabilities,
)
from pdedsa.inference.bands import Band
from pdedsa.inference.fitted import FittedRecords, SurvivalCurve
from pdedsa.inference.result import Fit
from pdedsa.model import Batch
from pdedsa.model.batch import bound
from pdedsa.model.parameters import Values
from pdedsa.notes import Note
from pdedsa.tables.days import UNDATED

RTOL = 1e-5
MOST_WINDOWS = {INFECTED: 32, RECOVERED: 2}  # of truncation, that the fitted curve averages over
PERIOD_POINTS = 200
# Kolmogorov's 0.1% point, and the gap below which a misfit is not worth a warning.
KOLMOGOROV, SMALL_GAP = 1.95, 0.03


def of_records(
    used: UsedRecords,
    named: Values,
    draws: Batch,
    rng: np.random.Generator,
    expected: tuple[Floats, Floats] | None = None,
) -> Fit:
    """The fit of the `named` draws, with the curves of some `draws`.

    Those are of the infections from day 0 on, or of another event if that is better known.
    `expected` are each day's share of those events, and R(t), where they are not the equations'.
    """
    model, days = draws.model, math.ceil(used.records.days)
    event, chosen = used.dated()
    low, high = np.maximum(used.observed[chosen, event].T, 0)
    counts = by_day(low, high, used.counts[chosen], days)
    shares, reproduction = expected or _expected(used, event, chosen, draws, DayGrid(days))

    name = list(EVENTS.values())[event]
    first = np.datetime64(model.start_date or UNDATED)
    cases = regular_cases(first, counts, label=f"{name}s".replace("ys", "ies"))
    total = round(counts.sum())
    fitted = Band.from_samples(cases.dates, rng.binomial(total, shares))
    fitted = Band(cases.dates, counts.sum() * shares.mean(axis=0), fitted.quantiles)
    survival = _survival(np.arange(days + 1.0), _still_to_come(counts), _still_to_come(shares))
    period = None if model.recovery is None else _periods(used, draws)

    # Within a range of several days, the records don't say where the curve runs.
    certain = by_day(high - 1e-9, high - 1e-9, used.counts[chosen], days)
    possible = by_day(low, low, used.counts[chosen], days)
    middle = survival.median
    gap = np.maximum(middle - _still_to_come(certain), _still_to_come(possible) - middle).max()
    misfit = Note(
        f"The model misses the records' curve of {name} times by up to {gap:.0%} of the people, "
        "which is more than chance explains. Its estimates may mislead.",
        "recent",
    )
    people, is_dated = float(used.counts.sum()), model.start_date is not None
    return Fit(
        model=model,
        cases=dataclasses.replace(cases, notes=used.records.notes),
        draws=named,
        fitted=fitted,
        rmse=float(np.sqrt(np.mean((fitted.mean - counts) ** 2))),
        rt=Band.from_samples(cases.dates, reproduction),
        rt_above_one=np.mean(reproduction > 1, axis=0),
        rt_from_prior=np.zeros(days, bool),
        records=FittedRecords(name, is_dated, people, survival, period),
        warnings=(misfit,) if gap > max(KOLMOGOROV / math.sqrt(max(total, 1)), SMALL_GAP) else (),
    )


def _expected(
    used: UsedRecords, event: int, chosen: np.ndarray, draws: Batch, grid: DayGrid
) -> tuple[Floats, Floats]:
    """Each day's share of the events, and R(t), both of shape (draws, days)."""
    if event == VACCINATED or not chosen.any():
        windows, weights = used.listed[np.argmax(chosen)][None], np.ones(1)
    else:
        windows, weights = used.windows(chosen)
        if len(windows) > (most := MOST_WINDOWS[event]):
            shares = (np.arange(most) + 0.5) / most
            windows = windows[np.searchsorted(np.cumsum(weights), shares * weights.sum())]
            weights = np.ones(most)
    day = np.arange(grid.days)
    ranges = np.repeat(windows[:, None], grid.days, axis=1)
    ranges[..., event, LOWER] = np.maximum(ranges[..., event, LOWER], day)
    ends = np.minimum(day + 1, used.records.days)
    ranges[..., event, UPPER] = np.minimum(ranges[..., event, UPPER], ends)
    inside = ranges[..., event, LOWER] < ranges[..., event, UPPER]
    chances = Probabilities(ranges[inside], grid)

    def both(background: Background) -> Floats:
        daily = np.zeros((*inside.shape, len(background)))
        daily[inside] = chances(background)
        daily /= np.maximum(daily.sum(axis=1, keepdims=True), 1e-300)
        shares = np.clip(np.average(daily, axis=0, weights=weights), 0, 1)
        return np.stack([shares, background.curves["reproduction"][: -1 : grid.per_day]])

    shares, reproduction = in_chunks(both, draws, grid, RTOL, chances.size, ("reproduction",))
    return shares.T, reproduction.T


def _still_to_come(daily: Floats) -> Floats:
    left = np.cumsum(daily[..., ::-1], axis=-1)[..., ::-1]
    left = np.concatenate([left, np.zeros((*daily.shape[:-1], 1))], axis=-1)
    return left / np.maximum(left[..., :1], 1e-300)


def _survival(days: Floats, empirical: Floats, fitted: Floats) -> SurvivalCurve:
    return SurvivalCurve(days, empirical, *np.quantile(fitted, [0.025, 0.5, 0.975], axis=0))


def _periods(used: UsedRecords, draws: Batch) -> SurvivalCurve | None:
    """Kaplan and Meier's curve of the infectious period, from the middles of the ranges."""
    infected, recovered = used.stated[:, INFECTED], used.stated[:, RECOVERED]
    usable = np.isfinite(infected).all(axis=1) & (infected[:, LOWER] >= 0)
    usable &= np.isfinite(recovered[:, LOWER]) & np.isinf(used.listed[:, RECOVERED]).all(axis=1)
    infected, recovered, counts = infected[usable], recovered[usable], used.counts[usable]
    ended = np.isfinite(recovered[:, UPPER])
    if not ended.any():
        return None
    end = np.where(ended, recovered.mean(axis=1), recovered[:, LOWER])
    periods, which = np.unique(np.maximum(end - infected.mean(axis=1), 0), return_inverse=True)
    at_risk = np.cumsum(np.bincount(which, counts)[::-1])[::-1]
    lasting = np.append(1, np.cumprod(1 - np.bincount(which, counts * ended) / at_risk))
    ages = np.linspace(0, 1.05 * periods[which[ended].max()] + 0.5, PERIOD_POINTS)
    fitted = np.exp(bound(draws).recovery.log_survival(ages[:, None])).T
    return _survival(ages, lasting[np.searchsorted(periods, ages)], fitted)
