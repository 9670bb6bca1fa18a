"""`pdedsa solve`: solve a model file, and print its daily curves."""

import argparse

from pdedsa.cli import _solver
from pdedsa.cli._flags import add_flags
from pdedsa.cli._terminal import print_table, say
from pdedsa.errors import InputError
from pdedsa.files import csv_columns
from pdedsa.model import Compartments, Model
from pdedsa.model.compartments import read_model
from pdedsa.solvers import solve

_FLAGS = {
    "--rtol X": "the largest error in a column, relative to its peak (default: 1e-6; renewal "
    "solver)",
    "--start-date DATE": "the date of day 0, which places dated tables, such as one of doses",
    "--by-group": "a row for each group and day",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL.toml", help="a model file without priors")
    parser.add_argument("--days", type=int, required=True, metavar="N", help="the last day")
    add_flags(parser, _FLAGS)
    _solver.add_arguments(parser)


def model_in(args: argparse.Namespace) -> Model | Compartments:
    """The model that a command names. Its notes are said."""
    model = read_model(args.model, args.start_date)
    if args.by_group and not model.groups:
        raise InputError(f"--by-group needs a model with [groups], and {args.model} has none.")
    say(*(f"note: {note}" for note in model.notes))
    return model


def run(args: argparse.Namespace) -> None:
    options, model = _solver.options(args), model_in(args)
    solution = solve(model, args.days, rtol=args.rtol, **options)
    say(*solution._remarks)
    print_table(csv_columns(solution._daily(args.by_group).columns()))
