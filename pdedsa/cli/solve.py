"""`pdedsa solve`: solve a model file, and print its daily curves."""

import argparse
import dataclasses

from pdedsa.cli import _solver
from pdedsa.cli._flags import add_flags
from pdedsa.cli._terminal import print_table, say
from pdedsa.errors import InputError
from pdedsa.files import csv_text
from pdedsa.model import Model
from pdedsa.solvers import Solution, solve

COLUMNS = ("day", "incidence", "vaccinations", "S", "V", "E", "I", "R")
_FLAGS = {
    "--rtol X": "the largest error in a column, relative to its peak (default: 1e-6; renewal "
    "solver)",
    "--start-date DATE": "the date of day 0, which places a file of doses",
    "--by-group": "a row for each group and day, per head of the group",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL.toml", help="a model file without priors")
    parser.add_argument("--days", type=int, required=True, metavar="N", help="the last day")
    add_flags(parser, _FLAGS)
    _solver.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    options = _solver.options(args)
    model = Model.from_toml(args.model)
    if args.start_date is not None:
        model = dataclasses.replace(model, start_date=args.start_date)
    if args.by_group and model.groups is None:
        raise InputError(f"--by-group needs a model with [groups], and {args.model} has none.")
    say(*(f"note: {note}" for note in model.notes))
    solution = solve(model, args.days, rtol=args.rtol, **options)
    if solution.I is None:
        say("I and R are left empty, because the model has no [recovery].")
    names = [name for name in COLUMNS if name != "E" or solution.E is not None]
    if args.by_group:
        each = solution.by_group.items()
        rows = [(group, *row) for group, curves in each for row in _rows(curves, names)]
        print_table(csv_text(["group", *names], rows))
    else:
        print_table(csv_text(names, _rows(solution, names)))


def _rows(solution: Solution, names: list[str]) -> list[tuple[float | None, ...]]:
    curves = (getattr(solution, name) for name in names)
    columns = [[None] * len(solution.day) if x is None else x.tolist() for x in curves]
    return list(zip(*columns, strict=True))
