"""`pdedsa demo`: analyse a built-in synthetic outbreak, beside its truth."""

import argparse
import itertools
import os

from pdedsa.cli import _results, _running, _synthetic
from pdedsa.cli._flags import add_flags, given
from pdedsa.files import check_output, csv_columns
from pdedsa.inference import fit
from pdedsa.report import truth
from pdedsa.report.folder import save_fit
from pdedsa.report.labels import Labels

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


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _running.add_output(parser, _FOLDER)
    add_flags(parser, _FLAGS)
    _running.add_arguments(parser)
    parser.set_defaults(out=None, method="mcmc")


def run(args: argparse.Namespace) -> None:
    out = args.out
    if out is None:
        out = _FOLDER if args.overwrite else _unused_folder()
    check_output(out, args.overwrite)
    outbreak = _synthetic.changing() if args.method == "mcmc" else _synthetic.constant()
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


def _files(outbreak: _synthetic.Example) -> dict[str, str]:
    """The data and their truth, so that the demo's folder is an example to start from."""
    cases = outbreak.cases
    tables = {
        "cases.csv": {"date": cases.dates, "cases": cases.counts},
        "truth.csv": {"date": cases.dates, "rt": outbreak.truth.rt, **outbreak.truth.curves},
    }
    if (reports := cases.reports) is None:
        return {name: csv_columns(columns) for name, columns in tables.items()}
    admitted = outbreak.options["signals"]["admissions"].data.counts
    tables["admissions.csv"] = {"date": cases.dates, "admissions": admitted}
    tables["reports.csv"] = {"date": reports.dates, "reported": reports.reported}
    tables["reports.csv"]["cases"] = reports.counts
    return {name: csv_columns(columns) for name, columns in tables.items()} | {"demo.toml": _CONFIG}


def _unused_folder() -> str:
    """The demo may be run again and again, and never touches what an earlier run left."""
    names = itertools.chain([_FOLDER], (f"{_FOLDER}-{n}" for n in itertools.count(2)))
    return next(name for name in names if not os.path.lexists(name))
