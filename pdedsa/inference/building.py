"""Puts one process behind a problem's signals. Plain cases are one signal like any other."""

import contextlib
import datetime
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pdedsa.data import Cases, Measurements, Panel, Records
from pdedsa.data.cases import regular_cases
from pdedsa.data.signal_kinds import KINDS, SHARES
from pdedsa.errors import InputError, option, suggestion
from pdedsa.inference.assembly import Assembly, RoughLevel
from pdedsa.inference.centring import at_the_mode
from pdedsa.inference.model_kinds import own_priors
from pdedsa.inference.options import Needs
from pdedsa.inference.problem import Problem
from pdedsa.limits import MOST_GROUPS, MOST_GROUPS_WITH_CASES, require_few
from pdedsa.model import Distribution, LogNormal
from pdedsa.observation import levels
from pdedsa.observation.cases import Screened, cases_signal
from pdedsa.observation.delay import Delay, Stay
from pdedsa.observation.delay_priors import AFTER_EVENTS, WideDelay, unit_of_signal
from pdedsa.observation.groups import GroupSignal
from pdedsa.observation.levels import RELATIVE, Level, is_survey
from pdedsa.observation.measured_signals import Unit, census_noise, link_of, measured_signal
from pdedsa.observation.noise import NegativeBinomial
from pdedsa.observation.shared_priors import is_tied, tied
from pdedsa.observation.signal import Signal
from pdedsa.observation.streams import Stream, Streams, about, require_few_signals
from pdedsa.process import Calendar
from pdedsa.process.parts import Part
from pdedsa.tables.text import quoted

LONGEST_GAP = 14  # days between two signals, beyond the later one's delay
PROJECTED_NOISE = LogNormal(0.3, 0.02)  # of people present, beyond a Poisson count's


def assemble(problem: Problem) -> Assembly:
    """What is stated of one series, such as the delay, goes to the first signal."""
    data, model, stated = problem.data, problem.model, problem.surveillance
    assert not isinstance(data, Records)
    streams = data if isinstance(data, Streams) else Streams({"cases": Stream(data)})
    has_prior = isinstance(stated.reported_share, Distribution) or is_tied(model, stated.delay)
    is_plain = streams is not data and not has_prior
    require_few_signals(sum(x.data is not None for x in streams.values()))
    groups = _groups_seen(streams, problem)
    level = _level(_with_defaults(streams, problem, groups), problem)
    screened: dict[str, Screened] = {}
    for name, stream in level.streams.items():
        if stream.data is not None:
            with about(name) if streams is data else contextlib.nullcontext():
                screened[name] = _screened(name, stream, not screened, problem)
    calendar = _span([each.signal for each in screened.values()])
    bare = {
        name: screened[name].signal if name in screened else _projected(name, x, calendar)
        for name, x in level.streams.items()
    }
    bare = {name: replace(x, groups=groups.get(name)) for name, x in bare.items()}
    signals = levels.with_shares(level, tied(bare, model, own_priors(model)), calendar)
    fitted = []
    for name, each in screened.items():
        said = _plain_share(problem) if is_plain else (levels.share_sentence(name, level),)
        fitted.append(replace(each, signal=signals[name], assumptions=said + each.assumptions))
    process = problem.kind.process(problem, RoughLevel(fitted, level, calendar, is_plain))
    if nearer := at_the_mode(process, fitted):
        fitted = nearer
        process = problem.kind.process(problem, RoughLevel(fitted, level, calendar, is_plain))
    assembly = Assembly(process, fitted, signals, level, is_plain)
    return problem.kind.finished(_with_groups(assembly, problem.by_group))


def _groups_seen(streams: Streams, problem: Problem) -> dict[str, tuple[int, ...]]:
    """The places in the model's order of the groups that each signal sees, where it names some."""
    found, known = {}, problem.model.groups.names if problem.model.groups else ()
    for name, stream in streams.items():
        if stream.groups is not None:
            with about(name):
                for group in set(stream.groups) - set(known):
                    raise InputError(f"there is no group {group!r}. {suggestion(group, known)}")
            found[name] = tuple(sorted({known.index(group) for group in stream.groups}))
    return found


def _with_defaults(
    streams: Streams, problem: Problem, groups: Mapping[str, tuple[int, ...]]
) -> Streams:
    """Each with the share, the delay and the population that it takes from the fit."""
    (first, own), changed = next(iter(streams.items())), dict(streams)
    stated, model, flag = problem.surveillance, problem.model, option("reported_share")
    if stated.reported_share is not None:
        if own.share not in (None, stated.reported_share):
            raise InputError(f"{flag} and the share of {first!r} differ: give one.")
        if own.kind != "counts" or own.of is not None:
            raise InputError(f"{flag} is of cases. State the share of {first!r} itself.")
        changed[first] = replace(own, share=stated.reported_share)
    for name, stream in changed.items():
        stream = changed[name] = replace(stream, delay=_delay(stream, name == first, problem))
        if stream.kind not in SHARES:
            continue
        if is_survey(stream) or stream.share is not None:
            population = stream.population or stated.population
            if stream.population is None and (seen := groups.get(streams.lineage(name)[-1])):
                assert model.groups is not None
                population = float(model.groups.sizes[list(seen)].sum())
            if population is None and stream.share is not None:
                raise InputError(f"The signal {name!r}: its share needs the population.")
            changed[name] = replace(stream, population=population)
    return Streams(changed)


def _delay(stream: Stream, is_first: bool, problem: Problem) -> Any:
    """What is stated or implied, with 0 for none. None where it must be fitted."""
    if stream.delay is not None:
        return stream.delay
    if stream.of is not None:
        return None if stream.kind == "counts" and stream.data is not None else 0
    if is_first and not is_survey(stream) and problem.surveillance.delay is not None:
        return problem.surveillance.delay
    if stream.stay is not None and stream.stay == problem.kind.infectious_period:
        return problem.model.latent or 0  # it counts the model's infectious people
    return 0 if is_first or is_survey(stream) else None


def _level(streams: Streams, problem: Problem) -> Level:
    model, has_people = problem.model, problem.surveillance.population is not None
    level = levels.settled(streams, has_people and Needs.DAILY_R not in problem.has)
    if level.infections == RELATIVE and has_people:
        needing = "the population"
        if model.groups:
            needing = f"the groups ({option('contacts')} and {option('populations')})"
        elif model.vaccination or model.immunity:
            needing += ", and any doses or waning immunity that need it"
        raise InputError(
            "A population needs the level of infections, and no signal fixes that. State one "
            f"signal's share, or give a survey its stay; or else leave out {needing}."
        )
    return level


def _plain_share(problem: Problem) -> tuple[str, ...]:
    """What R(t) assumes of the share of cases."""
    if Needs.DAILY_R not in problem.has or problem.terms_on("share"):
        return ()
    share = problem.surveillance.reported_share
    said = f"it is {share:.3g}" if share else "infections are those that become cases"
    return (f"The share of infections that is reported never changed: {said}.",)


def _trend(name: str, stream: Stream) -> tuple[Part, ...]:
    """Its delay, and what follows its share."""
    start = "infection" if stream.of is None else f"the {stream.of}"
    span = f"from {start} to {KINDS[stream.kind or 'counts'].delay_to}"
    trend: list[Part] = [Delay(np.ones(1), "" if stream.of else f"There is no delay {span}.")]
    if stream.delay is None:
        wide = WideDelay(*AFTER_EVENTS) if stream.of else WideDelay.to(unit_of_signal(name, stream))
        trend = [replace(Delay.of(wide.duration(), span), sentence=wide.sentence(span))]
    elif stream.delay:
        trend = [Delay.of(stream.delay, span)]  # type: ignore[arg-type]
    if stream.stay is not None:
        what = "The time for which a person tests positive" if is_survey(stream) else "A stay"
        trend.append(Stay.of(stream.stay, what))  # type: ignore[arg-type]
    if stream.population is not None:
        trend.append(Unit(1 / stream.population))
    return tuple(trend)


def _screened(name: str, stream: Stream, is_first: bool, problem: Problem) -> Screened:
    trend, data, stated = _trend(name, stream), stream.data, problem.surveillance_of(name)
    if stream.kind != "counts":
        assert isinstance(data, Measurements | Cases)
        screened = measured_signal(data, trend, stated, stream.weekdays, stream.noise)
    else:
        assert isinstance(data, Cases)
        if not is_first and data.imported is not None:
            raise InputError("only the first signal may have imported cases.")
        generation = problem.kind.interval if is_first else None
        screened = cases_signal(data, trend, stated, stream.weekdays, generation)
    warnings = (*screened.warnings, *(() if is_first else data.warnings))
    signal = replace(screened.signal, name=name, prefix="" if is_first else f"{name}.")
    return replace(screened, signal=signal, warnings=warnings)


def _projected(name: str, stream: Stream, calendar: Calendar) -> Signal:
    with about(name):
        trend, kind = _trend(name, stream), stream.kind or "counts"
    days = regular_cases(np.datetime64(calendar.origin), np.full(calendar.days, np.nan), label=name)
    used, stay = np.zeros(len(days), bool), next((x for x in trend if isinstance(x, Stay)), None)
    noise: Any = NegativeBinomial(stream.noise) if stream.noise and kind == "counts" else None
    if kind == "occupancy" and stay is not None:
        noise = census_noise(days, stay, prior=stream.noise or PROJECTED_NOISE, used=used)
    signal = Signal(name, days, days.counts, used, trend, noise=noise, prefix=f"{name}.")
    return replace(signal, kind=kind, sums=kind == "counts", link=link_of(kind, stay))


def _span(signals: list[Signal]) -> Calendar:
    """The days of all the data. The process will choose its own first day."""
    origin = min(x.data.origin for x in signals)
    offsets = [(x.data.origin - origin).days for x in signals]
    days = max(offset + x.data.days for offset, x in zip(offsets, signals, strict=True))
    starts = [k + int(x.data.starts[x.used][0]) for k, x in zip(offsets, signals, strict=True)]
    ends = [k + int(x.data.ends[x.used][-1]) for k, x in zip(offsets, signals, strict=True)]
    order = np.argsort(starts)
    for k, later in enumerate(order[1:], 1):
        end = max(ends[x] for x in order[:k])
        if starts[later] > end + len(signals[later].delay) + LONGEST_GAP:
            raise InputError(
                f"The signal {signals[later].name!r} begins on {signals[later].data.dates[0]}, and "
                f"those before it end on {origin + datetime.timedelta(end - 1)}. Nothing joins "
                "them: check their dates."
            )
    return Calendar(origin, days, min(starts), min(starts))


def _with_groups(assembly: Assembly, panel: Panel | None) -> Assembly:
    """With each group's share of the first signal, which is their total."""
    process: Any = assembly.process
    if groups := process.model.groups:
        require_few(len(groups.names), MOST_GROUPS, "groups", "Pool some of them.")
    if panel is None:
        return assembly
    advice = f"Pool some of them, or leave out {option('contacts')} to fit each apart."
    require_few(len(panel), MOST_GROUPS_WITH_CASES, "groups with cases of their own", advice)
    total, screened = assembly.screened[0], list(assembly.screened)
    for k, (name, cases) in enumerate(panel.items()):
        if any(name == each.signal.name for each in assembly.screened):
            raise InputError(f"{quoted(name)} names both a group and a signal. Rename one of them.")
        own = GroupSignal.of(total.signal, k, name, cases)
        screened.append(Screened(own, total.set_aside, total.complete))
    return replace(assembly, process=replace(process, by_group=True), screened=screened)
