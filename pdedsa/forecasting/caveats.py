"""The warnings that a forecast adds to those of its fit."""

from collections.abc import Iterator

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import option
from pdedsa.forecasting.paths import PathSampler
from pdedsa.forecasting.result import about
from pdedsa.forecasting.sources import series_of
from pdedsa.forecasting.weeks import date_of
from pdedsa.inference.problem import ANY_EFFICACY
from pdedsa.notes import Note
from pdedsa.tables.days import WEEK

ABSURD = 10  # times the highest count so far
IMPLAUSIBLE = "implausible forecast"  # the code of that warning


def warnings_of(sampler: PathSampler, paths: Floats) -> Iterator[str]:
    """After it has sampled these `paths` of the baseline."""
    yield from _outlying_weeks(sampler)
    yield from _absurdity(sampler, float(np.median(paths, axis=0).max()))
    yield from _of_scenarios(sampler)


def _outlying_weeks(sampler: PathSampler) -> Iterator[Note]:
    """Names a last week that the outlook has mostly set aside."""
    for name, outlook in sampler.outlooks.items():
        cases = series_of(sampler.fit, name)
        over = date_of(cases, cases.ends + WEEK - 1) <= outlook.ends[0]
        if outlook.outlier_chance > 0.5 and over.any():
            row, whose = np.flatnonzero(over)[-1], f" of {name}" * (name != sampler.leading)
            yield Note(
                f"The count{whose} of {cases.counts[row]:,.0f} on {cases.dates[row]} is far out of "
                "line with the weeks before it. The forecast mostly sets it aside, and is wider "
                "for it. If it is real, the next count will show that.",
                "recent",
            )


def _absurdity(sampler: PathSampler, top: float) -> Iterator[Note]:
    """A forecast whose median reaches a `top` far above its data comes with the likeliest cause."""
    cases, fit = sampler.cases, sampler.fit
    days = cases.ends - cases.starts if fit.signals[sampler.name].kind == "counts" else 1
    rates = (cases.counts / days)[~np.isnan(cases.counts)]
    if not len(rates) or top <= ABSURD * rates.max():
        return
    before = rates[-8:-1]
    if not sampler.continuation.learns:
        cause = "Nothing checks the growth in this forecast"
    elif len(before) and rates[-1] > 3 * before.max():
        cause = (
            f"It rests on the last count, of {cases.dates[-1]}: if that is a backlog or an error, "
            f"use {option('drop_last', cases.spacing)}"
        )
    else:
        cause = (
            "It carries on the fast growth of the last weeks: if more testing or a new definition "
            f"caused that, start the fit later ({option('start')})"
        )
    limit = f" With {option('population')}, the susceptible would limit it." * (not fit.population)
    yield Note(
        f"The forecast may be implausible: its median reaches {about(top, top > 1)} a day, over "
        f"{ABSURD} times the highest so far. {cause}.{limit}",
        "grave",
        code=IMPLAUSIBLE,
    )


def _of_scenarios(sampler: PathSampler) -> Iterator[str]:
    scenarios = sampler.request.scenarios
    earliest = sampler.date(sampler.replay.process.first_open_day)
    for scenario in scenarios:
        if scenario.transmission != 1 and scenario.start < earliest:
            yield Note(
                f"The scenario {scenario.name!r} starts on {scenario.start}, but the fit can't "
                f"reach back before {earliest}, so transmission is changed only from then on.",
                until=earliest,
            )
    is_open = getattr(sampler.fit.model.vaccination, "efficacy", None) == ANY_EFFICACY
    if is_open and any(x.changes_vaccination for x in scenarios):
        yield (
            "The vaccine's efficacy was not stated, so what it averts is known only within a wide "
            f"range. To narrow that, fit again with {option('efficacy')}."
        )
