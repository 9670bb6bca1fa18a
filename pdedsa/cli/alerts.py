"""`pdedsa alerts`: say which series are unusually high for the time of year."""

import argparse

from pdedsa.alerting.judging import FALSE_ALARMS, WEEKS, alerts, check_request
from pdedsa.alerting.result import COLUMNS, table_columns
from pdedsa.cli import _reading
from pdedsa.cli._flags import add_flags, given
from pdedsa.cli._terminal import is_terminal, print_table, printable, say
from pdedsa.data import Cases, Panel
from pdedsa.files import check_output, csv_columns
from pdedsa.report.alerts import headline, save_alerts
from pdedsa.tables.privacy import for_terminal
from pdedsa.tables.text import listed

MOST_FAILURES = 4  # whose reasons are printed
COMMON = ("--by", "--weeks", "--false-alarms", "--out")
_FLAGS = {
    "--weeks N": f"judge the last N weeks, each by what was known by then (default: {WEEKS})",
    "--false-alarms X": "the share of ordinary weeks that may raise an alert (default: "
    f"{FALSE_ALARMS})",
    "--out DIR": "also write the table and a page to this folder",
    "--overwrite": "replace an earlier result in that folder",
    "--title TEXT": "the name of the page",
    "--unit TEXT": "what is counted, such as admissions",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, _FLAGS, "the report")
    parser.set_defaults(weeks=WEEKS, false_alarms=FALSE_ALARMS)
    _reading.add_arguments(parser)
    _reading.add_panel_arguments(parser)
    parser.set_defaults(zeros="real")  # a series may be all zeros; the baseline finds lapses itself


def run(args: argparse.Namespace) -> None:
    check_request(args.weeks, args.false_alarms)
    if args.out is not None:
        check_output(args.out, args.overwrite)
    cases: Cases | Panel
    cases = _reading.read_panel(args) if _reading.is_panel(args) else _reading.read(args)
    found = alerts(cases, weeks=args.weeks, false_alarms=args.false_alarms)
    failures = cases.failures if isinstance(cases, Panel) else {}
    lines = [f"warning: {name}: {for_terminal(why)}" for name, why in failures.items()]
    if len(lines) > MOST_FAILURES:
        lines[MOST_FAILURES - 1 :] = [
            f"warning: Nor can {listed([*failures][MOST_FAILURES - 1 :])} be read."
        ]
    lines += ["", headline(found)]
    if args.out is not None:
        looks = given(args, "title", "unit")
        folder = save_alerts(found, args.out, args.overwrite, command=args.command_line, **looks)
        lines.append(f"Report: {folder / 'report.html'}")
    columns = table_columns(found, ranked=is_terminal())
    print_table(csv_columns(columns), list(columns)[: -len(COLUMNS)])
    say(*map(printable, lines))
