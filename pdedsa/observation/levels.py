"""Settles each signal's share, and with that the level of infections.

Data fix only the product of a share and the infections. So one signal at least must have a stated
share, or be a survey of a known population. Every share that is not stated is then fitted.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data.signal_kinds import IN_PEOPLE
from pdedsa.model import Distribution, LogNormal, Normal
from pdedsa.model.descriptions import likely_range
from pdedsa.model.durations import is_fixed
from pdedsa.observation.delay import Scaling, Share, Stay
from pdedsa.observation.measured_signals import Unit
from pdedsa.observation.shares import Drift, UncertainShare
from pdedsa.observation.signal import Signal
from pdedsa.observation.streams import Stream, Streams
from pdedsa.process import Calendar
from pdedsa.process.parts import Part
from pdedsa.tables.days import after

ALL, REPORTED, RELATIVE = "all", "reported", "relative"  # what a fit's infections are
FREE_SD = 2.0  # of the log of a share that is not stated, about the data's own rough ratio
STATED_SD = 0.005  # of the log of a stated share, from which it drifts
STAY_SDS = {True: 0.3, False: 0.05}  # of the log of the share who stay, by whether stays are fixed
ARBITRARY_INFECTIONS = 1000.0  # a day on average, where nothing fixes their level


class Level(NamedTuple):
    """`streams` have their defaults filled in, and a share of None is to be fitted."""

    streams: dict[str, Stream]
    infections: str  # ALL, REPORTED or RELATIVE
    reference: str  # the signal whose share gives the rough level


def is_survey(stream: Stream) -> bool:
    return stream.kind not in IN_PEOPLE and stream.stay is not None


def takes_delay(first: Stream) -> bool:
    """Whether a first signal has the delay of the fit, or of its disease."""
    return first.delay is None and first.of is None and not is_survey(first)


def settled(streams: Streams, fixed_by_model: bool) -> Level:
    """A model with a stated form and population fixes the level by itself."""
    own, first = dict(streams), streams.lineage(next(iter(streams)))[-1]
    roots = [name for name, x in own.items() if x.data is not None and x.of is None]
    for name, x in own.items():
        if is_survey(x) and x.population and x.share is None and not x.drifting:
            own[name] = dataclasses.replace(x, share=1.0)
    stated = [name for name in roots if own[name].share is not None]
    has_survey = any(is_survey(own[name]) for name in stated)
    for name, x in own.items():
        if x.drifting is None:
            drifts = x.share is None and x.data is not None and (name != first or has_survey)
            own[name] = dataclasses.replace(x, drifting=drifts)
    if stated:
        return Level(own, ALL, stated[0])
    people = [name for kind in IN_PEOPLE for name in roots if own[name].kind == kind]
    if people and (not fixed_by_model or own[people[0]].kind == "counts"):
        own[people[0]] = dataclasses.replace(own[people[0]], share=1.0)
        return Level(own, REPORTED, people[0])
    return Level(own, ALL if fixed_by_model else RELATIVE, first)


def gain(signal: Signal) -> float:
    """What it shows on a day, roughly, for each of the daily infections."""
    total = 1.0
    for _, part in signal.steps:
        if isinstance(part, Scaling):
            total *= part.central
        elif isinstance(part, Unit):
            total *= part.factor
        elif isinstance(part, Stay):
            total *= float(part.remaining.sum())
    return total


def daily_values(signal: Signal, calendar: Calendar) -> Floats:
    """What its used rows show on each day of the calendar, and NaN on the others."""
    _, rows, days, _ = signal.summing(0, signal.data.days, signal.used)
    values = signal.observed[signal.used] / (np.bincount(rows) if signal.sums else 1)
    daily = np.full(calendar.days, np.nan)
    daily[days + calendar.day_of(signal.data.origin)] = values[rows]
    return daily


def with_shares(
    level: Level, signals: Mapping[str, Signal], calendar: Calendar
) -> dict[str, Signal]:
    """`signals` lack their shares and their sources. They come back in the same order."""
    done: dict[str, Signal] = {}

    def finish(name: str) -> Signal:
        if name in done:
            return done[name]
        stream, signal = level.streams[name], signals[name]
        if stream.of is not None:
            before = finish(stream.of)
            signal = dataclasses.replace(signal, source=before.steps, groups=before.groups)
        parts: tuple[Part, ...] = ()  # where infections are those that it counts
        if name != level.reference or level.infections != REPORTED or stream.drifting:
            parts = _share_parts(signal, stream.share or unstated_share(signal), stream.drifting)
        delay, *later = signal.trend  # a share is dated as the events are
        done[name] = dataclasses.replace(signal, trend=(delay, *parts, *later))
        return done[name]

    def unstated_share(signal: Signal) -> float | LogNormal:
        stream: Any = level.streams[signal.name]
        if stream.kind == "occupancy" and stream.of is not None:
            return LogNormal(STAY_SDS[is_fixed(stream.stay)], 1.0) if stream.drifting else 1.0
        own = daily_values(signal, calendar) / gain(signal)
        if signal.name == level.reference:
            rough = float(np.nanmean(own)) / ARBITRARY_INFECTIONS
            return rough if level.infections == RELATIVE else LogNormal(FREE_SD, rough)
        reference = finish(level.reference)
        infections = daily_values(reference, calendar) / gain(reference)
        both = ~np.isnan(own + infections)
        if own[both].sum() > 0 and infections[both].sum() > 0:
            return LogNormal(FREE_SD, float(own[both].sum() / infections[both].sum()))
        return LogNormal(FREE_SD, float(np.nanmean(own) / np.nanmean(infections)))

    return {name: finish(name) for name in signals}


def _share_parts(signal: Signal, share: Any, drifting: bool | None) -> tuple[Part, ...]:
    label = "reported_share" if not signal.prefix and signal.kind == "counts" else "share"
    part = UncertainShare.of(share, label) if isinstance(share, Distribution) else Share(share)
    if not drifting:
        return (part,)
    data, used = signal.data, signal.used
    ends = [data.starts[used][0], data.ends[used][-1] - 1] if used.any() else [data.days - 1] * 2
    first, last = after(np.datetime64(data.origin, "D"), np.array(ends))
    if isinstance(part, Share):
        return (Drift.over(first, last, Normal(math.log(part.share), STATED_SD)),)
    if isinstance(part.law, LogNormal):
        return (Drift.over(first, last, Normal(math.log(part.law.scale), part.law.shape)),)
    return part, Drift.over(first, last, Normal(0, STATED_SD))


def share_sentence(name: str, level: Level) -> str:
    """What was assumed of a signal's share."""
    stream = level.streams[name]
    whole = f"the {stream.of}" if stream.of else "infections"
    what = {
        "concentration": "The load that one infection sheds",
        "positives": "The test's sensitivity" if is_survey(stream) else "Its odds for an infection",
    }.get(stream.kind or "", f"Its share of {whole}")
    when = " at the start" if stream.drifting else ", and does not drift"
    if name == level.reference and level.infections == RELATIVE:
        return "Nothing fixes the level of infections, so they are on an arbitrary scale."
    if name == level.reference and level.infections == REPORTED:
        said = f"No share was stated, so infections are only those that show in the {name}"
        return f"{said}{when}." if stream.drifting else f"{said}. That share does not drift."
    if isinstance(stream.share, Distribution):
        return f"{what} has a prior with 95% from {likely_range(stream.share)}{when}."
    if stream.share is not None:
        return f"{what} is {stream.share:.3g}{when}."
    if stream.kind == "occupancy" and stream.of:
        return (
            f"It counts about all {whole}{when}." if stream.drifting else f"It counts all {whole}."
        )
    return f"{what} is fitted{'' if stream.drifting else when}."
