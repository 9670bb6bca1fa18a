"""`pdedsa delay`: estimate a delay or a serial interval from a line list or from pairs."""

import argparse
import sys

from pdedsa.cli import _reading
from pdedsa.cli._terminal import print_table
from pdedsa.files import csv_text
from pdedsa.nowcasting import delays

COMMON = ("--from-column", "--to-column", "--as-of", "--family", "--out")
_AS_GIVEN = (
    *("as_of", "start", "family", "growth", "drop_negative"),
    *("date_format", "sheet", "encoding"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a row for each person, or for each pair")
    add = parser.add_argument_group("the delay").add_argument
    for flag, event, window in (
        ("--from-column", "first", "EL,ER"),
        ("--to-column", "second", "SL,SR"),
    ):
        add(
            flag,
            metavar="NAME",
            required=True,
            help=f"the {event} event's dates or days; or two columns that bound it, as {window}",
        )
    add("--as-of", metavar="DATE", help="the day the data were drawn: nothing later is seen")
    add("--start", metavar="DATE", help="leave out pairs that began before this day")
    add("--family", choices=delays.NAMES, help="(default: all three, weighted by their fit)")
    add(
        "--growth",
        type=float,
        metavar="X",
        help="the first events' daily growth in wide windows (default: estimated, or 0 for stays)",
    )
    add("--drop-negative", action="store_true", help="leave out rows whose events are reversed")
    add("--out", metavar="FILE.toml", help="save it, for the --generation or --delay of a fit")
    add(
        "--overwrite",
        action="store_true",
        help="replace that file even if it is no earlier estimate",
    )
    add = parser.add_argument_group("reading FILE").add_argument
    add("--where", metavar="COLUMN=VALUE", action="append", help="keep these rows; may be repeated")
    add("--date-format", metavar="FORMAT", help="dmy, mdy, ymd, or a pattern like %%d/%%m/%%Y")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--encoding", metavar="NAME", help="of text that is not Unicode, like cp1250 or cp932")


def run(args: argparse.Namespace) -> None:
    if args.out is not None:
        delays.check_target(args.out, args.overwrite)
    options = {name: getattr(args, name) for name in _AS_GIVEN}
    where = _reading.conditions(args.where)
    found = delays.estimate_delay(
        args.file, args.from_column, args.to_column, where=where, **options
    )
    lines = [*(f"note: {x}" for x in found.notes), *(f"warning: {x}" for x in found.warnings)]
    lines += ["", delays.headline(found)]
    if args.out is not None:
        lines.append(f"For --generation or --delay: {found.save(args.out, overwrite=True)}")
    print_table(csv_text(delays.HEADER, delays.rows(found)))
    print("\n".join(lines), file=sys.stderr)
