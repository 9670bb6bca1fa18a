"""Compares places with an earlier run's: what changed, and how its forecast fared."""

import statistics
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from pdedsa.report import wording
from pdedsa.report.labels import Labels
from pdedsa.report.panels.rows import Comparison, PlaceRow
from pdedsa.tables.days import WEEK
from pdedsa.tables.text import counted

HELD, TOO_LOW, TOO_HIGH, TOO_EARLY = "held", "too low", "too high", "too early to tell"
_REVISED = 0.02  # a smaller revision of the counts is not worth a sentence

ByPlace = Mapping[str, PlaceRow]


def compared(now: PlaceRow, before: PlaceRow | None) -> Comparison:
    """A place beside its earlier self. The forecast is judged on its total over the days since."""
    if before is None:
        return Comparison()
    earlier = before.date, before.rt.median, before.trend
    passed, sums = _days_between(before, now), before.ahead.sums if before.ahead else [[]]
    days = min(passed, len(sums[0]))
    if (observed := _total(now, passed, days)) is None:
        return Comparison(*earlier)
    median, lower, upper = (level[days - 1] for level in sums)
    slack = 0.5  # a total with an estimated day in it is no whole number
    if now.past.kind != "counts":  # levels, whose mean is judged
        median, lower, upper, observed = (x / days for x in (median, lower, upper, observed))
        slack = 0
    verdict = TOO_LOW if observed > upper + slack else HELD
    if observed < lower - slack:
        verdict = TOO_EARLY if days > passed - WEEK and now.last_week_is == "so far" else TOO_HIGH
    return Comparison(*earlier, days, median, lower, upper, observed, verdict)


def _days_between(before: PlaceRow, now: PlaceRow) -> int:
    return int((np.datetime64(now.data_to) - np.datetime64(before.data_to)).astype(int))


def _total(row: PlaceRow, back: int, days: int) -> float | None:
    """Of so many `days`, from `back` days before the end of its data. None if any is unknown."""
    if not 0 < days <= back <= len(row.past.days):
        return None
    counts = row.past.days[-back:][:days]
    return None if None in counts else sum(counts)


def changes(now: ByPlace, before: ByPlace, labels: Labels) -> list[str]:
    """Sentences on what changed. `now` is ranked, and each of its rows is `compared`."""
    both = {name: x for name, x in now.items() if name in before and x.rank}
    if not both:
        return ["None of these places is in the earlier folder, so nothing can be compared."]
    rising = [name for name in both if now[name].is_rising]
    were = [name for name in both if before[name].is_rising]
    date = wording.day(statistics.mode(before[name].date for name in both))
    sentences = [
        f"Infections are rising, or probably so, in {len(rising) or 'none'} of the "
        f"{counted(len(both), 'place')} that both runs have. On {date} they were in "
        f"{len(were) or 'none'}."
    ]
    for words, names in (
        ("Newly rising", _without(rising, were)),
        ("No longer rising", _without(were, rising)),
        ("New on this page", _without(now, before)),
        ("Without a result this time", _without(before, now)),
    ):
        if names:
            sentences.append(f"{words}: {wording.listed(names)}.")
    return [*sentences, *_revision(both, before, labels), *_verdict(both, before, labels)]


def _without(names: Iterable[str], others: Iterable[str]) -> list[str]:
    left_out = set(others)
    return [name for name in names if name not in left_out]


def _revision(now: ByPlace, before: ByPlace, labels: Labels) -> Sequence[str]:
    pairs = [
        (_total(before[name], WEEK, WEEK), _total(x, _days_between(before[name], x) + WEEK, WEEK))
        for name, x in now.items()
    ]
    known = [(old, new) for old, new in pairs if old is not None and new is not None]
    old, new = np.sum(known, axis=0) if known else (0, 0)
    if not labels.sums or not old or abs(new / old - 1) < _REVISED:
        return ()
    return [
        f"The earlier run's last week now stands at {new:,.0f} {labels.unit} in all, where it had "
        f"{old:,.0f} ({wording.change(new / old - 1)})."
    ]


def _verdict(now: ByPlace, before: ByPlace, labels: Labels) -> Sequence[str]:
    if not any(before[name].ahead for name in now):
        return ["The earlier folder holds no forecast to judge."]
    if all(_days_between(before[name], x) <= 0 for name, x in now.items()):
        return ["These data end no later than the earlier run's, so its forecast can't be judged."]
    found = {name: x.previous for name, x in now.items() if x.previous}
    verdicts = {name: x.previous_forecast_was for name, x in found.items()}
    judged = {name: x for name, x in found.items() if verdicts[name] in (HELD, TOO_LOW, TOO_HIGH)}
    if not judged:
        return ["The counts for the days of the earlier forecast are missing or incomplete."]
    days = counted(statistics.mode(x.previous_days or 0 for x in judged.values()), "day")
    held = sum(was == HELD for was in verdicts.values())
    sentences = [
        f"The earlier forecast's 95% interval for the next {days} held in {held or 'none'} of "
        f"{counted(len(judged), 'place')}."
    ]
    if labels.sums:
        expected = sum(x.previous_forecast or 0 for x in judged.values())
        came = sum(x.observed_since or 0 for x in judged.values())
        estimated = any(now[name].last_week_is == "estimated" for name in judged)
        sentences[0] += (
            f" Its medians add up to {wording.about(expected)} {labels.unit}, and {came:,.0f} "
            f"came{' (in part estimated)' if estimated else ''}."
        )
    for verdict in (TOO_LOW, TOO_HIGH, TOO_EARLY):
        if names := [name for name, was in verdicts.items() if was == verdict]:
            sentences.append(f"It was {verdict} in {wording.listed(names)}.")
    return sentences
