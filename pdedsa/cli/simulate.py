"""`pdedsa simulate`: simulate one outbreak, and print it as a line list."""

import argparse
import dataclasses
import sys

import numpy as np

from pdedsa._typing import Floats
from pdedsa.cli import _running
from pdedsa.cli._terminal import say
from pdedsa.files import csv_text
from pdedsa.tables.days import after, as_date

ROWS_A_WRITE = 50_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL.toml", help="a model file without priors")
    add("--days", type=float, required=True, metavar="N", help="how long to simulate")
    people = "the people susceptible at day 0; rho times as many infected are added"
    add("--population", type=float, required=True, metavar="N", help=people)
    add("--start-date", metavar="DATE", help="the date of day 0: write dates in place of days")
    _running.add_seed(parser)


def run(args: argparse.Namespace) -> None:
    from pdedsa.individuals import simulate
    from pdedsa.model import Model

    model, first_day = Model.from_toml(args.model), None
    if args.start_date is not None:
        model = dataclasses.replace(model, start_date=as_date(args.start_date, "--start-date"))
        first_day = np.datetime64(model.start_date)
    outbreak = simulate(model, args.days, args.population, seed=args.seed)
    say(repr(outbreak).strip("<>"))
    if model.recovery is None:
        say("note: The model has no infectious period, so no one recovers.")
    say(*(f"note: {note}" for note in model.notes))
    names = ["infected", "recovered", "vaccinated"]
    names += [name for name in ("infectious", "waned") if getattr(outbreak, name) is not None]
    names += ["immune"] * bool(model.immunity and model.immunity.initial != 0)
    people = np.arange(len(outbreak)) if outbreak.person is None else outbreak.person
    groups = np.array([csv_text([name], ())[:-1] for name in outbreak.groups])
    sys.stdout.write(",".join(["person", *names, *["group"] * bool(outbreak.groups)]) + "\n")
    for start in range(0, len(outbreak), ROWS_A_WRITE):
        rows = slice(start, start + ROWS_A_WRITE)
        cells = [list(map(str, (people[rows] + 1).tolist()))]
        cells += [_cells(getattr(outbreak, name)[rows], first_day) for name in names]
        if outbreak.group is not None:
            cells.append(groups[outbreak.group[rows]].tolist())
        sys.stdout.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")


def _cells(times: Floats, first_day: np.datetime64 | None) -> list[str]:
    cells, known = np.full(len(times), "", dtype=object), np.isfinite(times)
    cells[times == -np.inf] = f"<{0 if first_day is None else first_day}"
    if first_day is None:
        cells[known] = list(map(repr, times[known].tolist()))
    else:
        days, which = np.unique(np.floor(times[known]).astype(np.int64), return_inverse=True)
        cells[known] = after(first_day, days).astype(str).astype(object)[which]
    return cells.tolist()
