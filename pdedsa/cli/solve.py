"""`pdedsa solve`: solve a model file, and print its daily curves."""

import argparse
import dataclasses
import sys

from pdedsa.cli import _solver, _terminal
from pdedsa.errors import InputError
from pdedsa.files import csv_text
from pdedsa.model import Model
from pdedsa.solvers import Solution, solve

COLUMNS = ("day", "incidence", "vaccinations", "S", "V", "E", "I", "R")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL.toml", help="a model file without priors")
    parser.add_argument("--days", type=int, required=True, metavar="N", help="the last day")
    parser.add_argument(
        "--rtol",
        type=float,
        metavar="X",
        help="the largest error in a column, relative to its peak (default: 1e-6; renewal solver)",
    )
    parser.add_argument(
        "--start-date", metavar="DATE", help="the date of day 0, which places a file of doses"
    )
    parser.add_argument(
        "--by-group",
        action="store_true",
        help="a row for each group and day, per head of the group",
    )
    _solver.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    options = _solver.options(args)
    model = Model.from_toml(args.model)
    if args.start_date is not None:
        model = dataclasses.replace(model, start_date=args.start_date)
    if args.by_group and model.groups is None:
        raise InputError(f"--by-group needs a model with [groups], and {args.model} has none.")
    for note in model.notes:
        print(f"note: {note}", file=sys.stderr)
    solution = solve(model, args.days, rtol=args.rtol, **options)
    if solution.I is None:
        print("I and R are left empty, because the model has no [recovery].", file=sys.stderr)
    names = [name for name in COLUMNS if name != "E" or solution.E is not None]
    if args.by_group:
        each = solution.by_group.items()
        rows = [(group, *row) for group, curves in each for row in _rows(curves, names)]
        _terminal.print_table(csv_text(["group", *names], rows))
    else:
        _terminal.print_table(csv_text(names, _rows(solution, names)))


def _rows(solution: Solution, names: list[str]) -> list[tuple[float | None, ...]]:
    curves = (getattr(solution, name) for name in names)
    columns = [[None] * len(solution.day) if x is None else x.tolist() for x in curves]
    return list(zip(*columns, strict=True))
