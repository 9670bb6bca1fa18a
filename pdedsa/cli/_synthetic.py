"""The demo's synthetic outbreaks, each with the truth that made it."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from pdedsa.data import Cases
from pdedsa.data.cases import regular_cases, reported_cases
from pdedsa.data.reports import Reports
from pdedsa.model import Gamma, LogUniform, Model, Transmission, Uniform, Weibull
from pdedsa.model.delays import delay_weights
from pdedsa.observation.streams import Stream
from pdedsa.parallel import generator
from pdedsa.report.truth import Truth
from pdedsa.solvers import solve
from pdedsa.tables.days import after

_FIRST_DATE = np.datetime64("2024-01-01")  # a Monday
_SEED = 2  # the outbreaks are the same in every run
_NOTES = ("The counts are synthetic: pdedsa made them up, and no real outbreak is behind them.",)


class Example(NamedTuple):
    """Cases, the keywords with which `fit` should take them, and the truth."""

    cases: Cases
    options: dict[str, Any]
    truth: Truth


def changing() -> Example:
    """A wave that measures turn back, and a second as they are eased, seen in two signals."""
    days, lead, population, share, noise, admitted = 98, 35, 2_000_000, 0.4, 0.12, 0.03
    weekday = np.array([1.15, 1.1, 1.05, 1.05, 1.05, 0.85, 0.75])
    generation, delay = Gamma(mean=5, sd=2), Gamma(mean=7, sd=3)
    to_hospital, to_report = Gamma(mean=11, sd=4), Gamma(mean=3, sd=2)
    changes = Transmission(lead + np.array([22, 38, 58, 76]), [1, 0.5, 0.5, 0.88])
    model = Model(generation=generation, R0=1.5, rho=1e-5, transmission=changes)
    solution = solve(model, lead + days, rtol=1e-4)
    infections = population * np.diff(solution.infections)
    expected, admissions = (
        x * np.convolve(infections, delay_weights(after))[lead : lead + days]
        for x, after in ((share, delay), (admitted, to_hospital))
    )
    rng, size = generator(_SEED), noise**-2
    final = rng.negative_binomial(size, size / (size + expected * np.resize(weekday, days)))
    dates = _FIRST_DATE + np.arange(days).astype("timedelta64[D]")
    cells = rng.multinomial(final, delay_weights(to_report))
    row, late = np.nonzero(cells)
    reports = Reports(
        dates[row], after(dates[row], late), cells[row, late].astype(float), as_of=dates[-1]
    )
    cases = reported_cases(reports, None, dated_by_end=False, label="synthetic")
    rt = (solution.reproduction[lead:-1] + solution.reproduction[lead + 1 :]) / 2
    hospital = Stream(
        _cases(rng.poisson(admissions), "admissions"),
        delay=to_hospital,
        drifting=False,
        weekdays=False,
    )
    truth = Truth(
        rt,
        {"R0": model.R0, "R_last": rt[-1], "overdispersion": noise, "admissions.share": admitted},
        "Measures halve transmission from late January, and are eased in March. Two infections "
        "in five become cases, a week later on average and fewer at weekends, and their reports "
        "take three days more. Three in a hundred are admitted to hospital.",
        {"cases": final.astype(float), "admissions": admissions},
    )
    options = {"generation": generation, "delay": delay, "population": population}
    options |= {"reported_share": share, "signals": {"admissions": hospital}}
    return Example(dataclasses.replace(cases, notes=_NOTES), options, truth)


def constant() -> Example:
    """One wave that burns out, for a model with two unknown numbers."""
    days, population = 90, 50_000
    family = Model(
        contact=Weibull(shape=3, scale=Uniform(4, 9)),
        recovery=Weibull(shape=4, scale=8),
        rho=LogUniform(1e-4, 1e-1),
    )
    values = {"contact.scale": 6.5, "rho": 0.004}
    solution = solve(family.at(values), days - 1)
    counts = generator(_SEED).poisson(population * solution.incidence)
    parameters = {name: float(x[0]) for name, x in family.batch(values).table().items()}
    parameters["effective_population"] = population
    story = "Behaviour never changes, so the wave ends only as it runs out of people to infect."
    truth = Truth(solution.reproduction, parameters, story, curves={})
    return Example(_cases(counts), {"model": family}, truth)


def _cases(counts: np.ndarray, label: str = "synthetic") -> Cases:
    return regular_cases(_FIRST_DATE, counts.astype(float), label=label, notes=_NOTES)
