"""The flags of every command that reads a file of cases."""

import argparse
import collections
import dataclasses
import shlex
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from pdedsa.data import Cases, Panel, read_cases
from pdedsa.errors import InputError
from pdedsa.tables.choices import Choice, with_example
from pdedsa.tables.numbers import DECIMALS
from pdedsa.tables.options import (
    EARLY_REPORTS,
    IMPORTED,
    MISSING_DATES,
    REPEATED_IDS,
    ROWS,
    WEEK_DATES,
    ZEROS,
    Options,
    names_in,
)
from pdedsa.tables.text import listed, quoted

# The keywords that make no sense for records of individuals.
FOR_COUNTS = (
    *("cumulative", "rows", "week_dates", "missing_dates", "zeros", "repeated_ids"),
    *("imported", "imported_column", "as_of", "report_column", "vintages", "early_reports"),
)
_FOR_PANELS = ("by", "by_columns")
MOST_WARNINGS = 10  # of a panel's series are printed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the argument CASES, as `args.cases`, and the flags that say how to read it."""
    parser.add_argument(
        "cases",
        metavar="CASES",
        help="a CSV, TSV, .xlsx or Parquet file, compressed or not, or a folder of dated snapshots",
    )
    add = parser.add_argument_group(
        "reading CASES (none is needed where the file is plain)"
    ).add_argument
    add("--date-column", metavar="NAME", help="the column of dates")
    add(
        "--count-column",
        metavar="NAME",
        action="append",
        help="the column of counts; repeat it to add several up",
    )
    add("--where", metavar="COLUMN=VALUE", action="append", help="keep these rows; may be repeated")
    add("--start", metavar="DATE", help="the first date to keep, like 2020-11-15")
    add("--end", metavar="DATE", help="the last date to keep; a line list runs to it, with zeros")
    add(
        "--cumulative",
        action=argparse.BooleanOptionalAction,
        help="whether the counts are a running total",
    )
    add("--rows", choices=ROWS, help="add up the rows of one date, or count each as one case")
    add(
        "--imported-column",
        metavar="NAME",
        help="cases infected elsewhere, or yes/no for each row (default: a column named imported)",
    )
    add("--imported", choices=IMPORTED, help="whether the counts include that column's cases")
    add("--missing-dates", choices=MISSING_DATES, help="the count of a date that has no row")
    add("--zeros", choices=ZEROS, help="what every zero is (default: each is judged)")
    add(
        "--repeated-ids",
        choices=REPEATED_IDS,
        help="which of a line list's rows with one id are cases (episodes are over 90 days apart)",
    )
    add = parser.add_argument_group("when the cases were reported").add_argument
    add("--as-of", metavar="DATE", help="the day the data were drawn: nothing later is seen")
    add("--report-column", metavar="NAME", help="the column that says when each row became known")
    add(
        "--vintages",
        action=argparse.BooleanOptionalAction,
        help="whether each row is the whole count as then known, and not the new reports",
    )
    add(
        "--early-reports",
        choices=EARLY_REPORTS,
        help="what to do with reports dated before their event (default: refuse them)",
    )
    add = parser.add_argument_group("how CASES is written").add_argument
    add(
        "--date-format",
        metavar="FORMAT",
        help="dmy, mdy, ymd, iso-week, epi-week, or a pattern like %%d/%%m/%%Y",
    )
    add("--start-date", metavar="DATE", help="the date of day 0, for a file that counts in days")
    add("--week-dates", choices=WEEK_DATES, help="which day of its week a weekly date is")
    add("--decimal", choices=DECIMALS, help="the decimal mark, where 1,234 could mean either")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--encoding", metavar="NAME", help="of text that is not Unicode, like cp1250 or cp932")


def add_panel_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --by and --by-columns."""
    add = parser.add_argument_group("many places or groups").add_argument
    add(
        "--by", metavar="COLUMN", help="a series for each value of this column, such as each region"
    )
    add("--by-columns", action="store_true", help="a series for each column of counts")


def is_panel(args: argparse.Namespace) -> bool:
    """Whether --by or --by-columns was given."""
    return getattr(args, "by", None) is not None or getattr(args, "by_columns", False)


def options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `read_cases` that the user gave, but for `by` and `by_columns`."""
    names = [field.name for field in dataclasses.fields(Options) if field.name not in _FOR_PANELS]
    given = {name: getattr(args, name) for name in names}
    given["where"] = conditions(args.where)
    if len(args.count_column or ()) == 1:
        (given["count_column"],) = args.count_column
    return {name: value for name, value in given.items() if value is not None}


def conditions(given: list[str] | None) -> dict[str, list[str]] | None:
    """The keyword `where`, from what followed each --where."""
    where: dict[str, list[str]] = {}
    for condition in given or ():
        # A name may begin with "=", and a value may hold one.
        name, equals, value = condition[1:].partition("=")
        if not equals:
            raise InputError(f"--where takes COLUMN=VALUE, like region=North, not {condition!r}")
        where.setdefault((condition[0] + name).strip(), []).append(value)
    return where or None


def read(args: argparse.Namespace) -> Cases:
    """Read CASES, and say on standard error what was understood."""
    cases: Cases = _read(args)
    _say("note", *cases.notes)
    _say("warning", *cases.warnings)
    return cases


def read_panel(args: argparse.Namespace) -> Panel:
    """Read CASES by --by or --by-columns, and say what was understood. Failures are not said."""
    panel: Panel = _read(args, by=args.by, by_columns=getattr(args, "by_columns", False))
    _say("note", *panel.notes)
    places = collections.defaultdict(list)
    for name, cases in panel.items():
        for warning in cases.warnings:
            places[warning].append(quoted(name))
    for warning, names in sorted(places.items(), key=lambda x: -len(x[1]))[:MOST_WARNINGS]:
        _say("warning", warning if len(names) == len(panel) else f"{listed(names, 4)}: {warning}")
    if len(places) > MOST_WARNINGS:
        _say("warning", f"There are {len(places) - MOST_WARNINGS:,} more on single series.")
    return panel


def _read(args: argparse.Namespace, **panel: Any) -> Any:
    try:
        return read_cases(args.cases, **options(args), **panel)
    except Choice as choice:
        command = f"{args.as_typed} {shlex.join(_flags(choice.example))}"
        raise InputError(with_example(choice.args[0], command)) from None


def _flags(keywords: Mapping[str, Any]) -> Iterator[str]:
    for name, value in keywords.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, bool):
            yield flag if value else f"--no-{flag[2:]}"
            continue
        texts = [f"{k}={v}" for k, v in value.items()] if name == "where" else names_in(value)
        for text in texts:
            yield from [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _say(kind: str, *sentences: str) -> None:
    for sentence in sentences:
        print(f"{kind}: {sentence}", file=sys.stderr)
