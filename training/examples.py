"""Rows to learn from: each source is seen many times, as different users might have had it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pdedsa.forecasting.learning.features import LAST_DAYS, LEADS, PastWeeks, describe, windows
from pdedsa.forecasting.learning.network import HORIZONS
from pdedsa.forecasting.learning.related import index_of, logs_of

ROWS_A_VIEW = 700
FULL_WEEKS = 208  # a shorter source has a smaller share


class Examples(NamedTuple):
    course: np.ndarray
    setting: np.ndarray
    noise: np.ndarray
    changes: np.ndarray  # in each week to the last of the HORIZONS, NaN where unknown
    weights: np.ndarray


def examples(sources, rows, rng):
    """About so many rows."""
    years = [np.ptp(x.table.index).days / 7 / FULL_WEEKS for x in sources]
    shares = np.array([x.share for x in sources]) * np.minimum(years, 1)
    made = []
    for source, wanted in zip(sources, rows * shares / shares.sum(), strict=True):
        while wanted > 0:
            made.append(_view(source, min(ROWS_A_VIEW, max(wanted, 50)), rng))
            wanted -= max(len(made[-1].weights), 10)
    return Examples(*map(np.concatenate, zip(*made, strict=True)))


def _view(source, rows, rng):
    past, pooled = _past(source, rng)
    values, places = past.values, len(past.values)
    known = ~np.isnan(values[:, :-1])
    # A pandemic's first weeks, and those after the end, are mostly zeros.
    chances = (known * np.where(values[:, :-1] > 0, 1, 0.3)).sum(axis=0) + 1e-9
    count = min(int(rows / places) + 1, len(chances))
    origins = rng.choice(len(chances), count, replace=False, p=chances / chances.sum())
    stood, sd = _before_revisions(windows(values, origins), past.is_counts, rng)
    past = past._replace(revision_sd=np.broadcast_to(sd[:, None], values.shape))
    seen = describe(past, origins, stood, pooled)
    later = np.pad(values, ((0, 0), (0, HORIZONS[-1])), constant_values=np.nan)
    later = windows(later, origins + HORIZONS[-1], HORIZONS[-1])[..., ::-1]
    changes = np.log(later + seen.offset[..., None]) - seen.level[..., None]
    # Scores on counts are decided near peaks, and the roughest series must not decide the rest.
    rough = np.abs(np.diff(np.log(stood[..., :12] + seen.offset[..., None]), 2))
    rough = (np.nansum(rough, axis=-1) + 0.3) / (np.sum(~np.isnan(rough), axis=-1) + 1)
    weights = (0.5 + np.exp((seen.level - seen.highest) / 2)) / (0.2 + rough)
    kept = ~np.isnan(changes[..., :4]).all(axis=-1) & (np.nansum(stood, axis=-1) > 0)
    return Examples(*(x[kept] for x in (seen.course, seen.setting, seen.noise, changes, weights)))


def _past(source, rng):
    """Some of the places, from some date on, at another size, and perhaps with related series."""
    table, pooled = source.table, rng.random() < 0.72
    is_daily = (table.index[1] - table.index[0]).days == 1
    if rng.random() < 0.45:
        table = table.iloc[rng.integers(len(table) - 15 * 7**is_daily) :]
        table = table.iloc[: rng.choice([30, 60, 120]) * 7**is_daily]
    elif len(table) > 2000:
        table = table.iloc[rng.integers(len(table) - 700) :][:700]
    count = table.shape[1] if rng.random() < 0.65 else rng.integers(2, 12)
    table = table.iloc[rng.integers(7) * is_daily :, rng.permutation(table.shape[1])[:count]]
    ends = table.index[6::7] if is_daily else table.index
    values, is_counts = _resized(table.to_numpy().T, source.is_counts, pooled, rng)
    last_days = np.full((len(values), len(ends)), np.nan)
    if is_daily:
        days = values[:, : 7 * len(ends)].reshape(len(values), -1, 7)
        values = days.sum(axis=2)
        if rng.random() < 0.7:
            last_days = days[..., -LAST_DAYS:].sum(axis=2).clip(0)
    values = np.where((values < 0) | (rng.random(values.shape) < 0.003), np.nan, values)
    if pooled and rng.random() < 0.12:  # places that have nothing to do with the others
        for row in np.flatnonzero(rng.random(len(values)) < rng.choice([0.2, 1])):
            shift = rng.integers(len(ends))
            for each in (values, last_days):
                each[row] = np.append(each[row, shift:], np.full(shift, np.nan))
        source = source._replace(indicators=(), histories=())

    def aligned(other, weeks=0):
        if not len(other):
            return np.full(values.shape, np.nan)
        if (other.index[1] - other.index[0]).days == 1:
            other = other.rolling(7).sum()
        other = other.reindex(ends + pd.Timedelta(weeks=weeks))
        logs = logs_of(other.to_numpy().T)
        own = other.columns.get_indexer(table.columns)
        return np.where(own[:, None] >= 0, logs[own], index_of(logs))

    indicators = [aligned(x) for x in source.indicators if rng.random() < 0.55]
    histories = [aligned(x) for x in source.histories if rng.random() < 0.6] + indicators
    indicators = [_shifted(x, rng.choice([0, 0, 0, 0, 0, 1, 2])) for x in indicators]
    if not indicators and rng.random() < 0.12 and len(values) > 3:
        # Other places, which may be ahead of these, or be of no use.
        half = len(values) // 2
        theirs, values, last_days = (
            index_of(logs_of(values[half:])),
            values[:half],
            last_days[:half],
        )
        theirs = _shifted(np.tile(theirs, (half, 1)), rng.choice([0, 1, 2, 3, 17, 30]))
        indicators, histories = [theirs], [x[:half] for x in histories]
    elif not histories and rng.random() < 0.3 and len(ends) > 200:
        # Its own earlier years, as the history of a series that began later.
        histories, values = [logs_of(values)], values.copy()
        values[:, : len(ends) - rng.integers(30, 130)] = np.nan
    unknown = ((0, 0), (0, 0), (0, LEADS - 1))
    indicators = np.reshape(indicators, (-1, *values.shape))
    past = PastWeeks(
        values,
        ends.to_numpy().astype("datetime64[D]"),
        is_counts,
        last_days,
        last_days,
        np.pad(indicators, unknown, constant_values=np.nan),
        np.reshape(histories, (-1, *values.shape)),
        int(rng.choice([-1, 0, 0, 0, 0, 0, 0, 0, 1, 1, 2, 3])),
    )
    return past, pooled


def _resized(values, is_counts, pooled, rng):
    """As a disease with steeper or flatter waves, with fewer cases, or as a rate."""
    draw, positive = rng.random(), np.nan_to_num(values).clip(0)
    mean = positive.mean(axis=1, keepdims=True) + 1e-12
    if not pooled and rng.random() < 0.2:  # larger places are smoother
        shares = np.where(values < 0, np.nan, values) / mean
        values = mean * np.mean([shares[rng.permutation(len(values))] for _ in range(5)], axis=0)
        positive, values = np.nan_to_num(values), np.rint(values) if is_counts else values
    if is_counts:
        if draw < 0.2:
            thinned = rng.binomial(positive.astype(int), 10 ** rng.uniform(-2.5, 0))
            return np.where(values >= 0, thinned, np.nan), True
        return values, draw < 0.85
    if draw < 0.5:
        return values + (draw < 0.08) * mean * rng.uniform(0, 2), False
    shape = (positive / mean) ** np.exp(rng.uniform(-0.3, 0.5))
    if draw < 0.65:
        return np.where(np.isnan(values), np.nan, shape), False
    sizes = 10 ** rng.uniform(1, 3.5) * rng.lognormal(0, 1, mean.shape)
    return np.where(np.isnan(values), np.nan, rng.poisson(shape * sizes)), True


def _shifted(logs, weeks):
    """As if it came so many weeks sooner."""
    return np.pad(logs, ((0, 0), (0, weeks)), constant_values=np.nan)[:, weeks:]


def _before_revisions(values, is_counts, rng):
    """The windows with errors in their newest weeks, and the sd that vintages would have shown."""
    origins, places, _ = values.shape
    has_vintages = rng.random() < 0.5
    sd = rng.choice([0.01, 0.03, 0.06, 0.1]) * rng.lognormal(0, 0.6, places)
    sd *= 1 if has_vintages else rng.random() < 0.4
    # Most weeks are revised a little, and a few were far too low.
    errors = 0.6 * rng.standard_normal((origins, places)) + 0.3 * rng.standard_normal((origins, 1))
    errors -= (rng.random(errors.shape) < 0.1) * rng.exponential(1.7, errors.shape) - 0.17
    values[..., :3] *= np.exp((sd * errors)[..., None] * [1, 0.35, 0.15])
    # A chain ladder falls short by about so much, since some revisions come months later.
    values *= np.exp(-sd * rng.exponential(0.3, errors.shape))[..., None]
    shown = sd * rng.lognormal(0, 0.4, places) if has_vintages else np.full(places, np.nan)
    return np.rint(values) if is_counts else values, shown
