"""Series in, outlooks out: chooses the places to pool, and sums and revises their weeks."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Cases
from pdedsa.forecasting.learning import forecaster
from pdedsa.forecasting.learning.features import LAST_DAYS, LEADS, YEARS, PastWeeks
from pdedsa.forecasting.learning.network import trained
from pdedsa.forecasting.learning.outlook import Revision, WeeklyOutlook, mixture
from pdedsa.forecasting.learning.related import NOTHING, Related
from pdedsa.forecasting.learning.revisions import has_vintages, revised
from pdedsa.forecasting.request import MOST_STALE
from pdedsa.forecasting.weeks import Adjusted, as_given, weekly_totals
from pdedsa.tables.days import WEEK, after
from pdedsa.tables.text import counted

MOST_WEEKS = 53 * YEARS
CLEAR = 0.2  # of weekly growth: an indicator that explains less has no lead worth naming


class Learned(NamedTuple):
    """The outlook of each place that has one, and what they rest on."""

    outlooks: dict[str, WeeklyOutlook]
    note: str
    related: Related = NOTHING


def learn(
    series: Mapping[str, Cases],
    days: int,
    *,
    parts: Collection[str] | None = None,
    total: str | None = None,
    related: Related = NOTHING,
    readings: Mapping[str, Sequence[Adjusted]] | None = None,
) -> Learned:
    """What the data so far say of the `days` after the last of them.

    Args:
        series: each place's data.
        days: how far to look.
        parts: the places that are no sums of others, by default all. Only they are pooled.
        total: the place that is their sum.
        related: a history and indicators.
        readings: for any place, its data with reporting undone. Its outlook is their mixture.
    """
    given = {name: (readings or {}).get(name) or [as_given(x)] for name, x in series.items()}
    kind = next(iter(given.values()))[0].kind
    known = {name: len(_to_the_last(x[0])) for name, x in given.items()}
    stops = {name: after(np.datetime64(x.origin), known[name]) for name, x in series.items()}
    end = max(after(np.datetime64(x.origin), x.days + days) for x in series.values())
    wanted = set(series if parts is None else parts)
    parts = [name for name in series if name in wanted]
    ordered = np.sort([stops[name] for name in parts or series])
    usual = ordered[len(ordered) // 2]
    pooled = [x for x in parts if abs((stops[x] - usual).astype(int)) <= MOST_STALE]
    outlooks: dict[str, WeeklyOutlook] = {}
    for names in filter(None, (pooled, *([x] for x in series.keys() - pooled))):
        stop = min(end, after(max(stops[x] for x in names), days + 2 * MOST_STALE))
        each = [
            _outlooks(
                {x: (series[x], given[x][k % len(given[x])]) for x in names}, kind, related, stop
            )
            for k in range(max(len(given[x]) for x in names))
        ]
        for name in names:
            found = [
                (x[name], y.chance) for x, y in zip(each, given[name], strict=False) if name in x
            ]
            outlooks |= {name: mixture(*zip(*found, strict=True))} if found else {}
    if total in outlooks and total is not None and parts and kind == "counts":
        outlooks[total] = _centred(outlooks[total], [outlooks[x] for x in parts if x in outlooks])
    told = [outlooks[x] for x in pooled if x in outlooks] or [*outlooks.values()]
    note = " ".join([_note(series, len(pooled), related), *_leads(related, told)])
    return Learned(outlooks, note, related)


def _outlooks(
    places: Mapping[str, tuple[Cases, Adjusted]], kind: str, related: Related, stop: np.datetime64
) -> dict[str, WeeklyOutlook]:
    """Of one pool, by one reading of each place, for the days before `stop`."""
    names, (series, readings) = list(places), zip(*places.values(), strict=True)
    last, days = _by_week(series, [*map(_to_the_last, readings)], bool(related.every))
    values = weekly_totals(days.reshape(-1, WEEK), kind).reshape(days.shape[:2])
    is_counts = kind == "counts" and all(np.nansum(x.counts % 1) < 0.02 * len(x) for x in series)
    as_published = [
        x.reports if y.is_revised and has_vintages(x) else None for x, y in places.values()
    ]
    final, sd = revised(values, series, as_published, last, is_counts)
    factors = np.divide(final, values, out=np.ones_like(final), where=values > 0)
    is_daily = np.array([kind == "counts" and x.spacing == 1 for x in series])[:, None]
    ends = after(last, WEEK * np.arange(1 - days.shape[1], LEADS))
    logs = np.reshape([x.logs(names, ends) for x in related.every], (-1, len(names), len(ends)))
    past = PastWeeks(
        final,
        ends[: 1 - LEADS],
        is_counts,
        np.where(is_daily, factors * days[..., -LAST_DAYS:].sum(axis=2), np.nan),
        np.broadcast_to(sd[:, None], values.shape),
        indicators=logs[len(logs) - len(related.indicators) :],
        histories=logs[..., : 1 - LEADS],
    )
    found = forecaster.outlooks(past, max(-(-int((stop - last).astype(int) - 1) // WEEK), 1))
    revisions = [*map(Revision, factors[:, -1].tolist(), np.nan_to_num(sd).tolist())]
    return {names[k]: x._replace(revision=revisions[k]) for k, x in found.items()}


def _by_week(
    series: Sequence[Cases], daily: Sequence[Floats], all_years: bool
) -> tuple[np.datetime64, Floats]:
    """The last day that any place has a value for, and the days (places, weeks, 7) up to then."""
    firsts = np.array([cases.origin for cases in series], "datetime64[D]")
    stops = after(firsts, np.array([len(days) for days in daily]))
    stop = stops.max()
    weeks = int(np.clip(((stop - firsts.min()).astype(int) + 3) // WEEK, 1, MOST_WEEKS))
    table = np.full((len(series), WEEK * (MOST_WEEKS if all_years else weeks)), np.nan)
    for row, days, short in zip(table, daily, (stop - stops).astype(int), strict=True):
        if kept := min(len(days), max(len(row) - short, 0)):
            row[len(row) - short - kept : len(row) - short] = days[-kept:]
    return after(stop, -1), np.maximum(table, 0).reshape(len(series), -1, WEEK)


def _to_the_last(reading: Adjusted) -> Floats:
    """Its values, to the last that is known."""
    return reading.counts[: np.flatnonzero(~np.isnan(reading.counts)).max(initial=-1) + 1]


def _centred(total: WeeklyOutlook, parts: list[WeeklyOutlook]) -> WeeklyOutlook:
    """The outlook of a total, with the sum of its parts' medians as its own where weeks agree."""
    if not parts or not all(np.array_equal(part.ends, total.ends) for part in parts):
        return total
    ratios = (sum(part.median for part in parts) + total.offset) / (total.median + total.offset)
    return total._replace(logs=total.logs + np.log(ratios)[:, None])


def _leads(related: Related, outlooks: list[WeeklyOutlook]) -> Iterator[str]:
    """For each indicator, the lead at which it fits best, over the places that it helps."""
    for k, each in enumerate(related.indicators):
        fits = [x.explained[k] for x in outlooks if x.explained[k].any()]
        explained = np.mean(fits or [np.zeros(LEADS)], axis=0)
        if explained[lead := int(explained.argmax())] < CLEAR:
            yield f"{each.label} shows no clear lead, and says little of the growth to come."
            continue
        when = f"about {counted(lead, 'week')} ahead" if lead else "with no lead"
        when += " (the most that is tried)" * (lead == LEADS - 1)
        where = f", on average over {len(fits):,} places" * (len(outlooks) > 1)
        yield (
            f"{each.label} fits best {when}, and then explains {explained[lead]:.0%} of the "
            f"weekly growth of the last year{where}."
        )


def _note(series: Mapping[str, Cases], pooled: int, related: Related) -> str:
    sources = [f"the past weeks of {pooled:,} places" if pooled > 1 else "the series' past weeks"]
    if related.history is not None:
        sources.append("the seasons of the history")
    if related.indicators:
        sources.append(counted(len(related.indicators), "indicator"))
    if any(map(has_vintages, series.values())):
        sources.append("how earlier values were revised")
    return (
        f"How growth tends to change was learned from epidemics up to {trained().until}, and "
        f"applied to {', and '.join(sources)}."
    )
