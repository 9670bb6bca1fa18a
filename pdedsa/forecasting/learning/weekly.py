"""Series in, outlooks out: undoes reporting, sums the weeks, and chooses the places to pool."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Cases
from pdedsa.data.cases import over_days
from pdedsa.forecasting.learning import forecaster
from pdedsa.forecasting.learning.outlook import OFFSET, PastWeeks, WeeklyOutlook, counts_of
from pdedsa.forecasting.learning.revisions import has_vintages, revisions
from pdedsa.forecasting.learning.seasons import History
from pdedsa.forecasting.request import MOST_STALE
from pdedsa.forecasting.weeks import Adjusted, date_of, weekly_totals
from pdedsa.tables.days import WEEK, after

MOST_WEEKS = 6 * 52  # of the past are learned from


class Learned(NamedTuple):
    """The outlook of each place by name, and a sentence on what it rests on."""

    outlooks: dict[str, WeeklyOutlook]
    note: str


def learn(
    series: Mapping[str, Cases],
    days: int,
    *,
    parts: Collection[str] | None = None,
    total: str | None = None,
    history: History | None = None,
    adjustments: Mapping[str, Sequence[Adjusted]] | None = None,
) -> Learned:
    """What the counts so far say of the `days` after the last of them.

    Args:
        series: each place's counts.
        days: how far to look.
        parts: the places that are no sums of others, by default all. Only they are pooled.
        total: the place that is their sum.
        history: earlier seasons.
        adjustments: for any place, the readings of its counts. The likeliest is learned from.
    """
    given = dict(adjustments or {})
    for name in series.keys() - given.keys():
        rows = series[name].pooled()
        given[name] = [Adjusted(1.0, over_days(rows, rows.counts), True)]
    daily = {name: _to_the_last(given[name]) for name in series}
    stops = {name: date_of(cases, len(daily[name])) for name, cases in series.items()}
    end = max(after(np.datetime64(x.origin), x.days + days) for x in series.values())
    wanted = set(series if parts is None else parts)
    parts = [name for name in series if name in wanted]
    ordered = np.sort([stops[name] for name in parts or series])
    usual = ordered[len(ordered) // 2]
    pooled = [x for x in parts if abs((stops[x] - usual).astype(int)) <= MOST_STALE]
    outlooks: dict[str, WeeklyOutlook] = {}
    for names in filter(None, (pooled, *([x] for x in series.keys() - pooled))):
        cases = [series[name] for name in names]
        last, counts = _weekly_table(cases, [daily[name] for name in names])
        past = _past_weeks(cases, counts, last, min(end, after(last, days + 2 * MOST_STALE)))
        change, variance = revisions(cases, last, counts.shape[1])
        change[[not given[name][0].is_revised for name in names]] = 0
        counts = np.maximum((counts + OFFSET) * np.exp(change) - OFFSET, 0)
        past = past._replace(counts=counts, revision_variance=variance)
        if history is not None:
            past = past._replace(seasons=history.usual_growth(names, last, past.ends))
        for k, outlook in enumerate(forecaster.outlooks(past)):
            outlooks[names[k]] = outlook._replace(revision=float(np.exp(change[k, -1])))
    if total in series and total is not None and parts:
        outlooks[total] = _summed([outlooks[name] for name in parts], outlooks[total])
    return Learned(outlooks, _note(series, len(pooled), history))


def learn_from_leader(
    own: tuple[Cases, list[Adjusted]], leader: tuple[Cases, list[Adjusted]] | None, days: int
) -> WeeklyOutlook:
    """The outlook of one signal, of which the `leader`, if any, sees the epidemic sooner."""
    cases, adjustment = own
    last, counts = _weekly_table([cases], [_to_the_last(adjustment)])
    past = _past_weeks([cases], counts, last, after(np.datetime64(cases.origin), cases.days + days))
    if leader is not None:
        theirs, table = _weekly_table([leader[0]], [_to_the_last(leader[1])])
        if abs((theirs - last).astype(int)) < WEEK:
            growth = np.append(np.full(counts.size, np.nan), np.diff(np.log(table + OFFSET)))
            past = past._replace(leader=growth[None, -counts.size :])
    return forecaster.outlooks(past)[0]


def _past_weeks(
    series: Sequence[Cases], counts: Floats, last: np.datetime64, stop: np.datetime64
) -> PastWeeks:
    """The weeks that end on `last`, for a forecast of the days before `stop`."""
    ahead = max(-(-int((stop - last).astype(int) - 1) // WEEK), 1)
    ends = after(last, WEEK * np.arange(1 - counts.shape[1], ahead + 1))
    no_seasons = np.zeros((1 + len(series), len(ends)))
    return PastWeeks(counts, ends, np.zeros(len(series)), no_seasons)


def _weekly_table(series: Sequence[Cases], daily: Sequence[Floats]) -> tuple[np.datetime64, Floats]:
    """The last day that any place has a count for, and the weeks that end then and before."""
    firsts = np.array([cases.origin for cases in series], "datetime64[D]")
    stops = after(firsts, np.array([len(days) for days in daily]))
    stop = stops.max()
    weeks = int(np.clip((stop - firsts.min()).astype(int) // WEEK, 1, MOST_WEEKS))
    table = np.full((len(series), weeks * WEEK), np.nan)
    for row, days, short in zip(table, daily, (stop - stops).astype(int), strict=True):
        if kept := min(len(days), max(len(row) - short, 0)):
            row[len(row) - short - kept : len(row) - short] = days[-kept:]
    return after(stop, -1), weekly_totals(table.reshape(-1, WEEK)).reshape(-1, weeks)


def _to_the_last(readings: Sequence[Adjusted]) -> Floats:
    """The likeliest counts, to the last that is known."""
    counts = readings[0].counts
    return counts[: np.flatnonzero(~np.isnan(counts)).max(initial=-1) + 1]


def _summed(parts: list[WeeklyOutlook], alone: WeeklyOutlook) -> WeeklyOutlook:
    """The outlook of a total from those of its parts, unless their weeks differ."""
    if not all(np.array_equal(part.ends, alone.ends) for part in parts):
        return alone
    counts = counts_of(np.array([part.centre for part in parts]))
    total = counts.sum(axis=0) + OFFSET
    own = np.sum(((counts + OFFSET) / total) ** 2 * [x.own_variance for x in parts], axis=0)
    return parts[0]._replace(centre=np.log(total), own_variance=own, revision=alone.revision)


def _note(series: Mapping[str, Cases], pooled: int, history: History | None) -> str:
    sources = [f"the past weeks of {pooled:,} places" if pooled > 1 else "the series' past weeks"]
    if history is not None:
        sources.append("the seasons of the history")
    elif max(cases.days for cases in series.values()) > 365:
        sources.append("the same season of earlier years")
    if any(map(has_vintages, series.values())):
        sources.append("how earlier counts were revised")
    return f"How growth tends to change was learned from {', and '.join(sources)}."
