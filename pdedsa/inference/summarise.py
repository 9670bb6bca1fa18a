"""What every kind of fit says of its sampler, its signals and R(t)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.inference.bands import Band
from pdedsa.inference.fitted import Sampling
from pdedsa.inference.result import Fit
from pdedsa.model.parameters import Values
from pdedsa.model.quantiles import LEVELS, in_order, means, of_sorted
from pdedsa.notes import Note
from pdedsa.process.daily.growth import WORKING_RT, growth_rates
from pdedsa.samplers import Sample


def summarise(found: Fit, sample: Sample, method: str, seed: int, seconds: float) -> Fit:
    """What was `found` from the draws, with all that their sampler tells."""
    return replace(
        found,
        method=method,
        weights=np.empty(0) if sample.weights is None else sample.weights,
        distances=sample.distances,
        chains=sample.chains,
        sampling=Sampling.of(sample.settings, sample.diagnostics),
        solves=sample.solves,
        seed=seed,
        seconds=seconds,
        warnings=tuple(dict.fromkeys((*sample.warnings, *found.warnings))),
        assumptions=(*sample.assumptions, *found.assumptions),
    )


def about(signal: str | None, sentence: str) -> str:
    """A sentence about a further signal begins with its name."""
    return sentence if signal is None else Note.of(sentence).reworded(f"For {signal}: {sentence}")


class RtSummary(NamedTuple):
    """All that a Fit says of R(t). `last` has draws of R and of growth on the very last day."""

    band: Band
    above_one: Floats
    growth: Band | None
    last: Values

    @classmethod
    def of(cls, dates: Dates, curves: Values, weights: Floats | None = None) -> "RtSummary":
        """From draws of "rt" and, for growth, of the "generation".

        Where that interval is only a working one, growth and the chance of rising come from its R.
        """
        rt, generation = curves["rt"], curves.get("generation")
        working = curves.get(WORKING_RT, rt)
        above_one = means(working > 1, weights)
        if generation is None:
            return cls(Band.from_samples(dates, rt, weights), above_one, None, {})
        if len(generation) == 1 and weights is None:  # growth rises with R: one sort serves both
            ordered = in_order(working)
            both = ordered if working is rt else in_order(rt), growth_rates(ordered.T, generation).T
            band, growth = (Band(dates, x.mean(axis=0), of_sorted(x, LEVELS)) for x in both)
        else:
            both = rt, growth_rates(working, generation)
            band, growth = (Band.from_samples(dates, x, weights) for x in both)
        last = {"R_last": rt[:, -1].copy()}
        last["growth_last"] = growth_rates(working[:, -1:], generation)[:, 0]
        return cls(band, above_one, growth, last)


def bands_of(curves: Values, dates: Dates, weights: Floats | None = None) -> dict[str, Band]:
    return {name: Band.from_samples(dates, x, weights) for name, x in curves.items()}
