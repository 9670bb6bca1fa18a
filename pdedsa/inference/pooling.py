"""Samples each reading of the data apart, and pools their draws in proportion to their chances.

No chain would pass from one reading to another, so the chances are those found before the fit.
"""

import itertools
import math
from dataclasses import fields, replace
from typing import Any

import numpy as np

from pdedsa.inference.assembly import Assembly
from pdedsa.inference.posterior import Posterior
from pdedsa.model.parameters import Values
from pdedsa.observation.readings.settling import LEAST_CHANCE, MOST_READINGS
from pdedsa.observation.signal import READING, SignalReading
from pdedsa.parallel import generator
from pdedsa.process.events import ABSENT, Event
from pdedsa.process.parts import Part
from pdedsa.samplers import Sample

MINOR = 0.2  # a reading with a smaller chance gets one short run, where the sampler has such
SHORT_RUN: dict[str, Any] = {"quick": True, "warm_up": (10,)}
READINGS_STREAM = 17  # of the seed


def with_all_events(assembly: Assembly, likeliest: Posterior) -> Posterior:
    """It can run the draws of any reading. Its prior is that of the `likeliest`."""
    if all(
        len(x.signal.readings) == 1 and not x.signal.readings[0].aside for x in assembly.screened
    ):
        return likeliest

    def scaled(parts: tuple[Part, ...], reading: SignalReading) -> Any:
        return tuple(
            replace(x, scale=ABSENT) if isinstance(x, Event) and x.name not in reading.events else x
            for x in parts
        )

    signals = [
        replace(x, **{k: scaled(getattr(x, k), x.readings[0]) for k in ("reporting", "truncation")})
        for x in (each.signal for each in assembly.screened)
    ]
    events = scaled(assembly.screened[0].events, signals[0].readings[0])
    return type(likeliest)(likeliest.process.with_events(events), signals)


def over_readings(
    assembly: Assembly, likeliest: Posterior, sampler: Any, seed: int
) -> tuple[Posterior, Sample]:
    """The draws, and a posterior with every reading's events, which serves to run them.

    What was found under the `likeliest` reading, such as jumps or the mode of a wide delay, is
    kept under the others.
    """
    sample, signals = likeliest.sampled(sampler, seed), [x.signal for x in assembly.screened]
    chances = {
        own: math.prod(x.readings[k].chance for x, k in zip(signals, own, strict=True))
        for own in itertools.product(*(range(len(x.readings)) for x in signals))
    }
    first, *others = sorted(chances, key=lambda own: -chances[own])[:MOST_READINGS]
    others = [own for own in others if chances[own] >= LEAST_CHANCE]
    whole = with_all_events(assembly, likeliest)
    if len(chances) == 1:
        return whole, sample

    def completed(values: Values, own: tuple[int, ...]) -> Values:
        n = len(next(iter(values.values())))
        numbers = {x.prefix + READING: np.full(n, k) for x, k in zip(signals, own, strict=True)}
        return whole.parameters.unpack(np.zeros((n, whole.parameters.size))) | numbers | values

    values = {name: x.copy() for name, x in completed(sample.values, first).items()}
    rng, total = generator(seed, READINGS_STREAM), sum(chances[x] for x in (first, *others))
    places = rng.permutation(len(next(iter(values.values()))))
    stops = np.rint(np.cumsum([chances[x] for x in others]) / total * len(places)).astype(int)
    near = {k: x.mean(axis=0, keepdims=True) for k, x in sample.values.items()}
    for own, rows in zip(others, np.split(places, stops), strict=False):
        if not len(rows):
            continue
        readings = [x.readings[k] for x, k in zip(signals, own, strict=True)]
        is_minor = chances[own] < MINOR * total
        posterior = type(likeliest)(*assembly.under(readings, likeliest.process), near)
        asked = {"draws": len(rows)} | (SHORT_RUN if is_minor else {})
        its = replace(
            sampler, **{x.name: asked[x.name] for x in fields(sampler) if x.name in asked}
        )
        drawn = posterior.sampled(its, int(rng.integers(2**63)))
        for name, x in completed(drawn.values, own).items():
            values[name] = values[name].astype(np.result_type(values[name], x), copy=False)
            values[name][rows] = x[np.arange(len(rows)) * len(x) // len(rows)]
        sample = replace(sample, solves=sample.solves + drawn.solves)
        if not (is_minor or drawn.diagnostics.get("converged", True)):
            sample = replace(sample, diagnostics=drawn.diagnostics, warnings=drawn.warnings)
    return whole, replace(sample, values=values)
