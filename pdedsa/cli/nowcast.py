"""`pdedsa nowcast`: estimate what the last counts will come to once their reports are in."""

import argparse
import sys

from pdedsa.cli import _reading, _running
from pdedsa.cli._terminal import is_terminal, print_table
from pdedsa.files import check_output, csv_columns
from pdedsa.limits import whole_number
from pdedsa.nowcasting import Nowcast, Nowcasts, nowcast
from pdedsa.nowcasting.nowcasts import PATHS
from pdedsa.nowcasting.result import path_columns, stacked, table_columns
from pdedsa.report.folder import repeatable
from pdedsa.report.labels import labels_for
from pdedsa.report.nowcasts import LISTED, headline, places_headline, save_nowcast
from pdedsa.tables.privacy import for_terminal

COMMON = ("--report-column", "--as-of", "--max-delay", "--sum", "--out")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the nowcast").add_argument
    add(
        "--max-delay",
        type=int,
        metavar="N",
        help="a count is final after N days, or weeks in a weekly file (default: a triangle's "
        "width, or what takes in nearly all reports)",
    )
    add("--sum", type=int, default=1, metavar="N", help="add up the N rows that end at each date")
    add("--holidays", metavar="CODE|FILE", help="such as US, US-OH or DE, or a file of dates")
    add(
        "--format",
        choices=("daily", "paths"),
        default="daily",
        help="each row's quantiles (the default), or joint draws of the rows that can change",
    )
    add("--paths", type=int, default=PATHS, metavar="N", help=f"draws made (default: {PATHS})")
    add("--workers", type=int, metavar="N", help="with --by, the most processes to use")
    _running.add_seed(parser)
    add = parser.add_argument_group("the report").add_argument
    add("--out", metavar="DIR", help="also write the table, a figure and a page to this folder")
    add("--overwrite", action="store_true", help="replace an earlier result in that folder")
    add("--title", metavar="TEXT", help="the name of the place")
    add("--unit", metavar="TEXT", help="what is counted, such as admissions")
    add("--svg", action="store_true", help="write the figures as SVG too")
    _reading.add_arguments(parser)
    _reading.add_panel_arguments(parser)


def run(args: argparse.Namespace) -> None:
    whole_number("--sum", args.sum, 1)
    if args.out is not None:
        check_output(args.out, args.overwrite)
    options = {name: getattr(args, name) for name in ("holidays", "paths", "seed", "workers")}
    made: Nowcast | Nowcasts
    if _reading.is_panel(args):
        made, last = nowcast(_reading.read_panel(args), args.max_delay, **options), 1
        lines = [f"warning: {name}: {for_terminal(why)}" for name, why in made.failures.items()]
        lines += [f"warning: {name}: {x}" for name, each in made.items() for x in each.warnings]
        lines += ["", places_headline(made)]
    else:
        made = nowcast(_reading.read(args), args.max_delay, **options)
        last = LISTED[made.cases.spacing]
        lines = [*(f"note: {x}" for x in made.notes), *(f"warning: {x}" for x in made.warnings)]
        lines += ["", headline(made, labels_for(made.cases.label, args.title, args.unit))]
    table = path_columns if args.format == "paths" else table_columns
    rows = slice(-last if is_terminal() and args.format == "daily" else 0, None)  # for a person
    columns = stacked(made, lambda each: {k: x[rows] for k, x in table(each, args.sum).items()})
    if args.out is not None:
        looks = {name: getattr(args, name) for name in ("sum", "title", "unit", "svg")}
        command = repeatable(args.command_line, made.seed)
        folder = save_nowcast(made, args.out, args.overwrite, command=command, **looks)
        lines.append(f"Report: {folder / 'report.html'}")
    print_table(csv_columns(columns))
    print("\n".join(lines), file=sys.stderr)
