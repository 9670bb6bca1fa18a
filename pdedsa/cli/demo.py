"""`pdedsa demo`: analyse a built-in synthetic outbreak, beside its truth."""

import argparse
import dataclasses
import itertools
import os
from typing import Any, NamedTuple

import numpy as np

from pdedsa.cli import _results, _running
from pdedsa.cli._flags import add_flags, given
from pdedsa.data import Cases
from pdedsa.data.cases import regular_cases, reported_cases
from pdedsa.data.reports import Reports
from pdedsa.files import check_output, csv_columns
from pdedsa.inference import fit
from pdedsa.model import Gamma, LogUniform, Model, Transmission, Uniform, Weibull
from pdedsa.model.delays import delay_weights
from pdedsa.observation.streams import Stream
from pdedsa.parallel import generator
from pdedsa.report import truth
from pdedsa.report.folder import save_fit
from pdedsa.report.labels import Labels
from pdedsa.report.truth import Truth
from pdedsa.solvers import solve
from pdedsa.tables.days import after

_FOLDER, _TITLE = "pdedsa-demo", "Demo: a synthetic outbreak"
_ABC = {"draws": 50_000, "keep": 0.01}
_CONFIG = """\
# To fit these synthetic data again: pdedsa fit --config demo.toml
cases = "reports.csv"
generation = [5, 2]
population = 2000000

[signals.cases]
column = "cases"
report_column = "reported"
delay = { family = "gamma", mean = 7, sd = 3 }
share = 0.4

[signals.admissions]
file = "admissions.csv"
delay = { family = "gamma", mean = 11, sd = 4 }
drifting = false
weekdays = false
"""
_FLAGS = {
    "--method {mcmc,abc,smc}": "mcmc (the default) follows a changing transmission in cases and "
    "admissions; abc and smc fit a constant one",
    "--draws N": "posterior draws; for abc, the draws to try",
    "--keep X": "abc: the share of draws kept",
}
_FIRST_DATE = np.datetime64("2024-01-01")  # a Monday
_SEED = 2  # the outbreaks are the same in every run
_NOTES = ("The counts are synthetic: pdedsa made them up, and no real outbreak is behind them.",)


class Example(NamedTuple):
    """Cases, the keywords with which `fit` should take them, and the truth."""

    cases: Cases
    options: dict[str, Any]
    truth: Truth


def _changing() -> Example:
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
        x * np.convolve(infections, delay_weights(lag))[lead : lead + days]
        for x, lag in ((share, delay), (admitted, to_hospital))
    )
    rng, size = generator(_SEED), noise**-2
    final = rng.negative_binomial(size, size / (size + expected * np.resize(weekday, days)))
    dates = after(_FIRST_DATE, np.arange(days))
    cells = rng.multinomial(final, delay_weights(to_report))
    row, late = np.nonzero(cells)
    reports = Reports(
        dates[row], after(dates[row], late), cells[row, late].astype(float), as_of=dates[-1]
    )
    cases = reported_cases(reports, None, dated_by_end=False, label="synthetic")
    rt = (solution.reproduction[lead:-1] + solution.reproduction[lead + 1 :]) / 2
    counted = _cases(rng.poisson(admissions), "admissions")
    hospital = Stream(counted, delay=to_hospital, drifting=False, weekdays=False)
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


def _constant() -> Example:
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


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _running.add_output(parser, _FOLDER)
    add_flags(parser, _FLAGS)
    _running.add_arguments(parser)
    parser.set_defaults(out=None, method="mcmc")


def run(args: argparse.Namespace) -> None:
    out = args.out
    if out is None:  # the demo may be run again and again, and never touches an earlier run's files
        names = itertools.chain([_FOLDER], (f"{_FOLDER}-{n}" for n in itertools.count(2)))
        out = next(name for name in names if args.overwrite or not os.path.lexists(name))
    check_output(out, args.overwrite)
    outbreak = _changing() if args.method == "mcmc" else _constant()
    cases, options = outbreak.cases, dict(outbreak.options)
    if args.method == "abc" and args.draws is None:
        options |= _ABC
    options |= given(args, "method", "seed", "draws", "keep")
    with _running.running(args) as where:
        result = fit(cases, **options, **where)
    forecast = result.forecast(seed=result.seed)
    folder = save_fit(
        result,
        out,
        overwrite=args.overwrite,
        command=args.command_line,
        title=_TITLE,
        forecast=forecast,
        sections=[truth.section(result, outbreak.truth)],
        files=_files(outbreak),
        summary={"truth": outbreak.truth.parameters},
    )
    took = f"Fitted a synthetic outbreak of {cases.total:,.0f} cases in {result.seconds:.1f} s."
    remarks = [f"{took} {truth.verdict(result, outbreak.truth)}"]
    true = outbreak.truth.parameters
    _results.print_fit(result, folder, Labels("Synthetic"), forecast, truth=true, remarks=remarks)


def _files(outbreak: Example) -> dict[str, str]:
    """The data and their truth, so that the demo's folder is an example to start from."""
    cases = outbreak.cases
    tables = {
        "cases.csv": {"date": cases.dates, "cases": cases.counts},
        "truth.csv": {"date": cases.dates, "rt": outbreak.truth.rt, **outbreak.truth.curves},
    }
    files = {}
    if (x := cases.reports) is not None:
        admitted = outbreak.options["signals"]["admissions"].data.counts
        tables["admissions.csv"] = {"date": cases.dates, "admissions": admitted}
        tables["reports.csv"] = {"date": x.dates, "reported": x.reported, "cases": x.counts}
        files["demo.toml"] = _CONFIG
    return files | {name: csv_columns(columns) for name, columns in tables.items()}
