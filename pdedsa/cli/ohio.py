"""`pdedsa ohio`: repeat the paper's study, from its data to its table and figures."""

import argparse
import sys
from typing import Any

from pdedsa.cli import _results, _running, _solver, _terminal
from pdedsa.errors import InputError
from pdedsa.files import check_output
from pdedsa.ohio import UPTAKES, comparison, download, load_study, published
from pdedsa.ohio.comparison import save_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--data",
        metavar="DIR",
        help=f"folder with {' and '.join(download.SHA256)} (default: download them once, and keep "
        "them in your cache)",
    )
    add(
        "--draws",
        type=int,
        default=published.DRAWS,
        metavar="N",
        help="draws from the prior to try (default: %(default)s)",
    )
    add(
        "--keep",
        type=float,
        default=published.KEEP,
        metavar="X",
        help="share of the draws that is kept (default: %(default)s)",
    )
    add(
        "--uptake",
        choices=UPTAKES,
        default="paper",
        help="vaccination and ages as the published run had them (paper, the default), or from "
        "the doses and the census (splines)",
    )
    add(
        "--contacts",
        metavar="FILE",
        help="a contact matrix by age: run the extension, which fits nine age groups together and "
        "compares vaccinating the old first with the young first",
    )
    _running.add_output(parser, "pdedsa-ohio")
    _running.add_seed(parser)
    _running.add_parallel(parser)
    _running.add_resume(parser)
    _solver.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    options = {"draws": args.draws, "keep": args.keep, "seed": args.seed, **_solver.options(args)}
    check_output(args.out, args.overwrite)
    if args.contacts is not None:
        return _run_by_age(args, options)
    study = load_study(args.data, args.uptake)
    if args.data is None:
        print(f"note: The study's data are kept in {download.cache_folder()}.", file=sys.stderr)
    checkpoint = _running.checkpoint_path(args)
    with _running.running(args) as where:
        result = study.fit(checkpoint=checkpoint, resume=args.resume, **options, **where)
        print(f"{args.draws:,} draws took {result.seconds:,.2f} s.", file=sys.stderr)
        folder = save_study(
            study, result, args.out, overwrite=args.overwrite, command=args.command_line
        )
    print(comparison.as_csv(result), end="", flush=True)
    table = _terminal.aligned([comparison.HEADER, *comparison.as_cells(result)])
    print(f"\n{table}\n", file=sys.stderr)
    _results.print_outcome(result, folder)


def _run_by_age(args: argparse.Namespace, options: dict[str, Any]) -> None:
    from pdedsa.ohio import ages

    usual = {"draws": published.DRAWS, "keep": published.KEEP, "seed": args.seed, "uptake": "paper"}
    for name, value in (options | {"uptake": args.uptake, "resume": args.resume or None}).items():
        if value != usual.get(name):
            raise InputError(
                f"--{name.replace('_', '-')} is for the paper's study, not --contacts."
            )
    study = ages.load_age_study(args.contacts, args.data)
    result = study.fit(args.seed)
    runs = study.infections(result)
    folder = ages.save_age_study(
        result, runs, args.out, overwrite=args.overwrite, command=args.command_line
    )
    _terminal.print_table(ages.as_csv(runs))
    _results.print_outcome(result, folder)
