"""`pdedsa nowcast`: estimate what the last counts will come to once their reports are in."""

import argparse

from pdedsa.cli import _reading, _running
from pdedsa.cli._flags import add_flags, given
from pdedsa.cli._terminal import is_terminal, print_table, say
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
_FLAGS = {
    "--max-delay N": "a count is final after N days, or weeks in a weekly file (default: a "
    "triangle's width, or what takes in nearly all reports)",
    "--sum N": "add up the N rows that end at each date",
    "--holidays CODE|FILE": "such as US, US-OH or DE, or a file of dates",
    "--format {daily,paths}": "each row's quantiles (the default), or joint draws of the rows that "
    "can change",
    "--paths N": f"draws made (default: {PATHS})",
    "--workers N": "with --by, the most processes to use",
}
_OF_THE_REPORT = {
    "--out DIR": "also write the table, a figure and a page to this folder",
    "--overwrite": "replace an earlier result in that folder",
    "--title TEXT": "the name of the place",
    "--unit TEXT": "what is counted, such as admissions",
    "--svg": "write the figures as SVG too",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, _FLAGS, "the nowcast")
    parser.set_defaults(sum=1, format="daily", paths=PATHS)
    _running.add_seed(parser)
    add_flags(parser, _OF_THE_REPORT, "the report")
    _reading.add_arguments(parser)
    _reading.add_panel_arguments(parser)


def run(args: argparse.Namespace) -> None:
    whole_number("--sum", args.sum, 1)
    if args.out is not None:
        check_output(args.out, args.overwrite)
    options = given(args, "max_delay", "holidays", "paths", "seed", "workers")
    made: Nowcast | Nowcasts
    if _reading.is_panel(args):
        made, last = nowcast(_reading.read_panel(args), **options), 1
        lines = [f"warning: {name}: {for_terminal(why)}" for name, why in made.failures.items()]
        lines += [f"warning: {name}: {x}" for name, each in made.items() for x in each.warnings]
        lines += ["", places_headline(made)]
    else:
        made = nowcast(_reading.read(args), **options)
        last = LISTED[made.cases.spacing]
        lines = [*(f"note: {x}" for x in made.notes), *(f"warning: {x}" for x in made.warnings)]
        lines += ["", headline(made, labels_for(made.cases.label, args.title, args.unit))]
    table = path_columns if args.format == "paths" else table_columns
    rows = slice(-last if is_terminal() and args.format == "daily" else 0, None)  # for a person
    columns = stacked(made, lambda each: {k: x[rows] for k, x in table(each, args.sum).items()})
    if args.out is not None:
        looks = given(args, "sum", "title", "unit", "svg")
        command = repeatable(args.command_line, made.seed)
        folder = save_nowcast(made, args.out, args.overwrite, command=command, **looks)
        lines.append(f"Report: {folder / 'report.html'}")
    print_table(csv_columns(columns))
    say(*lines)
