"""`pdedsa delay`: estimate a delay or a serial interval from a line list or from pairs."""

import argparse

from pdedsa.cli import _reading
from pdedsa.cli._flags import add_flags, given, one_of
from pdedsa.cli._terminal import print_table, say
from pdedsa.files import csv_text
from pdedsa.nowcasting import delays

COMMON = ("--from-column", "--to-column", "--as-of", "--family", "--out")
_FLAGS = {
    "--as-of DATE": "the day the data were drawn: nothing later is seen",
    "--start DATE": "leave out pairs that began before this day",
    f"--family {one_of(delays.NAMES)}": "(default: all three, weighted by their fit)",
    "--growth X": "the first events' daily growth in wide windows (default: estimated, or 0 for "
    "stays)",
    "--count-column NAME": "the pairs that each row stands for (default: a column named count)",
    "--drop-negative": "leave out rows whose events are reversed",
    "--out FILE.toml": "save it, for the --generation or --delay of a fit",
    "--overwrite": "replace that file even if it is no earlier estimate",
}
_READING = ("rows", "date_format", "sheet", "encoding")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a row for each person, or for each pair")
    add = parser.add_argument_group("the delay").add_argument
    purpose = "the {} event's dates or days; or two columns that bound it, as {}"
    add("--from-column", metavar="NAME", required=True, help=purpose.format("first", "EL,ER"))
    add("--to-column", metavar="NAME", required=True, help=purpose.format("second", "SL,SR"))
    add_flags(parser, _FLAGS, "the delay")
    _reading.add_flags(parser.add_argument_group("reading FILE"), "where", *_READING)


def run(args: argparse.Namespace) -> None:
    if args.out is not None:
        delays.check_target(args.out, args.overwrite)
    options = given(
        args, "as_of", "start", "family", "growth", "drop_negative", "count_column", *_READING
    )
    options["where"] = _reading.conditions(args.where)
    found = delays.estimate_delay(args.file, args.from_column, args.to_column, **options)
    lines = [*(f"note: {x}" for x in found.notes), *(f"warning: {x}" for x in found.warnings)]
    lines += ["", delays.headline(found)]
    if args.out is not None:
        lines.append(f"For --generation or --delay: {found.save(args.out, overwrite=True)}")
    print_table(csv_text(delays.HEADER, delays.rows(found)))
    say(*lines)
