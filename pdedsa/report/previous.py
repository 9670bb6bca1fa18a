"""Compares places with an earlier run's folder: what changed, and how its forecast fared."""

import json
import os
import statistics
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pdedsa.errors import InputError, verbatim
from pdedsa.report import headline, wording
from pdedsa.report.labels import Labels
from pdedsa.report.place_records import ENDS, Record
from pdedsa.tables.days import WEEK
from pdedsa.tables.text import counted

BRIEFING = "briefing.json"  # the records in full, and what else the page is made from
_REVISED = 0.02  # a smaller revision of the counts is not worth a sentence

Previous = Mapping[str, Record]


def read_briefing(folder: str | os.PathLike[str]) -> dict[str, Any] | None:
    try:
        briefing = json.loads(Path(folder, BRIEFING).read_bytes())
    except FileNotFoundError:
        return None
    if not isinstance(briefing, dict) or not isinstance(briefing.get("records"), dict):
        raise ValueError(f"{BRIEFING} holds no records")
    return briefing


def read_previous(folder: str | os.PathLike[str]) -> Previous:
    """The places of an earlier run with `--by`. One without a briefing.json has only their R."""
    try:
        if briefing := read_briefing(folder):
            records = briefing["records"]
        else:
            records = json.loads(Path(folder, "summary.json").read_bytes())["regions"]
        return {name: _checked(x) for name, x in records.items() if not isinstance(x, str)}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        raise InputError(
            f"{verbatim(folder)} can't be compared with: it is not the folder of an earlier fit "
            "with --by, "
            "or it is damaged. Give --previous the folder that holds that run's regions.csv."
        ) from None


def _checked(record: Record) -> Record:
    np.datetime64(record.get("data_to", record["date"]), "D")
    lower, upper, chance = record["rt_lower"], record["rt_upper"], record["chance_r_above_1"]
    trend = headline.trend(0.5 if chance is None else chance, lower, upper)
    return {"trend": trend, **record, "rt": float(record["rt"])}


def compared(now: Record, before: Record | None) -> Record:
    """The columns that set a place beside its earlier self."""
    found: Record = dict.fromkeys(
        (
            *("previous_date", "previous_rt", "previous_trend", "previous_days"),
            *(f"previous_forecast{end}" for end in ENDS),
            *("observed_since", "previous_forecast_was"),
        )
    )
    if before is None:
        return found
    found |= {f"previous_{key}": before[key] for key in ("date", "rt", "trend")}
    passed, sums = _days_between(before, now), before.get("ahead", {}).get("sums", [[]])
    days = min(passed, len(sums[0]))
    if (observed := _total(now, passed, days)) is None:
        return found
    median, lower, upper = (level[days - 1] for level in sums)
    slack = 0.5  # a total with an estimated day in it is no whole number
    if now["recent"].get("kind", "counts") != "counts":  # levels, whose mean is judged
        median, lower, upper, observed = (x / days for x in (median, lower, upper, observed))
        slack = 0
    verdict = (
        "too low"
        if observed > upper + slack
        else "too high"
        if observed < lower - slack
        else "held"
    )
    if verdict == "too high" and days > passed - WEEK and now["last_week_is"] == "so far":
        verdict = "too early to tell"
    found |= zip((f"previous_forecast{end}" for end in ENDS), (median, lower, upper), strict=True)
    return found | {
        "previous_days": days,
        "observed_since": observed,
        "previous_forecast_was": verdict,
    }


def _days_between(before: Record, now: Record) -> int:
    first, last = (np.datetime64(x.get("data_to", now["data_to"])) for x in (before, now))
    return int((last - first).astype(int))


def _total(record: Record, back: int, days: int) -> float | None:
    """Of so many `days`, from `back` days before the end of its data. None if any is unknown."""
    recent = record.get("recent", {}).get("days", [])
    if not 0 < days <= back <= len(recent):
        return None
    counts = recent[len(recent) - back :][:days]
    return None if None in counts else sum(counts)


def changes(
    now: Mapping[str, Record], before: Previous, total: str | None, labels: Labels
) -> list[str]:
    """Sentences on what changed. `now` is in rank order, and has the columns of `compared`."""
    both = {name: x for name, x in now.items() if name in before and name != total}
    if not both:
        return ["None of these places is in the earlier folder, so nothing can be compared."]
    rising = [name for name, x in both.items() if "rising" in x["trend"]]
    were = [name for name in both if "rising" in before[name]["trend"]]
    date = wording.day(statistics.mode(before[name]["date"] for name in both))
    sentences = [
        f"Infections are rising, or probably so, in {len(rising) or 'none'} of the "
        f"{counted(len(both), 'place')} in both runs. On {date} they were in {len(were) or 'none'}."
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


def _revision(now: Mapping[str, Record], before: Previous, labels: Labels) -> Sequence[str]:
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


def _verdict(now: Mapping[str, Record], before: Previous, labels: Labels) -> Sequence[str]:
    if not any("ahead" in before[name] for name in now):
        return ["The earlier folder holds no forecast to judge."]
    if all(_days_between(before[name], x) <= 0 for name, x in now.items()):
        return ["These data end no later than the earlier run's, so its forecast can't be judged."]
    verdicts = {name: x["previous_forecast_was"] for name, x in now.items()}
    judged = [now[name] for name, was in verdicts.items() if was not in (None, "too early to tell")]
    if not judged:
        return ["The counts for the days of the earlier forecast are missing or incomplete."]
    days = counted(statistics.mode(x["previous_days"] for x in judged), "day")
    expected, came = (
        sum(x[key] for x in judged) for key in ("previous_forecast", "observed_since")
    )
    held = sum(was == "held" for was in verdicts.values())
    estimated = " (in part estimated)" * any(x["last_week_is"] == "estimated" for x in judged)
    sentences = [
        f"The earlier forecast's 95% interval for the next {days} held in {held or 'none'} of "
        f"{counted(len(judged), 'place')}."
    ]
    if labels.sums:
        sentences[0] += (
            f" Its medians add up to {wording.about(expected)} {labels.unit}, and {came:,.0f} "
            f"came{estimated}."
        )
    for verdict in ("too low", "too high", "too early to tell"):
        if names := [name for name, was in verdicts.items() if was == verdict]:
            sentences.append(f"It was {verdict} in {wording.listed(names)}.")
    return sentences
