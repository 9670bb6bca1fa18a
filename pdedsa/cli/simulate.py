"""`pdedsa simulate`: simulate one outbreak, and print it as a line list."""

import argparse
import sys
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.cli import _running
from pdedsa.cli._terminal import print_table, say
from pdedsa.errors import InputError
from pdedsa.files import csv_columns, csv_text
from pdedsa.tables.days import after, as_date

ROWS_A_WRITE = 50_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL.toml", help="a model file without priors")
    add("--days", type=float, required=True, metavar="N", help="how long to simulate")
    people = "the people susceptible at day 0; rho times as many infected are added. A model with "
    add("--population", type=float, metavar="N", help=f"{people}[states] has its own")
    add("--start-date", metavar="DATE", help="the date of day 0: write dates in place of days")
    add("--counts", action="store_true", help="with [states]: daily counts, as solve prints them")
    add("--by-group", action="store_true", help="the same counts, for each group")
    _running.add_seed(parser)


def run(args: argparse.Namespace) -> None:
    from pdedsa.cli.solve import model_in
    from pdedsa.individuals import CompartmentRuns, simulate

    date = None if args.start_date is None else as_date(args.start_date, "--start-date")
    model: Any = model_in(args)
    first_day = None if date is None else np.datetime64(date)
    found = simulate(model, args.days, args.population, seed=args.seed)
    wants_counts = args.counts or args.by_group
    if wants_counts and not isinstance(found, CompartmentRuns):
        raise InputError("--counts and --by-group are for a model with [states].")
    say(repr(found).strip("<>"))
    if wants_counts:
        print_table(csv_columns(found._daily(args.by_group).columns()))
    elif isinstance(found, CompartmentRuns):
        _print_moves(found._listed(0), first_day)
    else:
        _print_spells(found, model, first_day)


def _print_moves(columns: dict[str, Any], first_day: np.datetime64 | None) -> None:
    if first_day is not None:
        columns["day"] = after(first_day, columns["day"].astype(np.int64))
    for start in range(0, len(columns["day"]) or 1, ROWS_A_WRITE):
        text = csv_columns({name: x[start : start + ROWS_A_WRITE] for name, x in columns.items()})
        sys.stdout.write(text.partition("\n")[2] if start else text)


def _print_spells(outbreak: Any, model: Any, first_day: np.datetime64 | None) -> None:
    if model.recovery is None:
        say("note: The model has no infectious period, so no one recovers.")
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
