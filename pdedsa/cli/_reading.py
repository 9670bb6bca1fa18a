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
from pdedsa.tables.keys import Choice, ReadingKeys, names_in, with_example
from pdedsa.tables.text import quoted_list

# The keywords that make no sense for records of individuals.
FOR_COUNTS = (
    *("cumulative", "rows", "week_dates", "missing_dates", "zeros", "repeated_ids"),
    *("imported", "imported_column", "as_of", "report_column", "vintages", "early_reports"),
)
_FOR_PANELS = ("by", "by_columns")
_KEYS = {key.name: key.metadata for key in dataclasses.fields(ReadingKeys)}
_ACTIONS: dict[str, Any] = dict.fromkeys(("count_column", "where", "by"), "append")
_ACTIONS["by_columns"] = "store_true"
_HEADINGS = {  # in the help, each above this key and those that follow it
    "date_column": "reading CASES (none is needed where the file is plain)",
    "as_of": "when the cases were reported",
    "date_format": "how CASES is written",
}
MOST_WARNINGS = 10  # of a panel's series are printed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the argument CASES, as `args.cases`, and the flags that say how to read it."""
    parser.add_argument(
        "cases",
        metavar="CASES",
        help="a CSV, TSV, .xlsx or Parquet file, compressed or not, or a folder of dated snapshots",
    )
    for name in _KEYS:
        if name in _HEADINGS:
            group = parser.add_argument_group(_HEADINGS[name])
        if name not in _FOR_PANELS:
            add_flags(group, name)


def add_panel_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --by and --by-columns."""
    add_flags(parser.add_argument_group("many places or groups"), *_FOR_PANELS)


def add_flags(group: argparse._ArgumentGroup, *names: str) -> None:
    """Add the flags of these reading keys."""
    for name in names:
        flag = {key: value for key, value in _KEYS[name].items() if value is not None}
        is_switch = flag.keys() == {"help"}
        action = _ACTIONS.get(name, argparse.BooleanOptionalAction if is_switch else "store")
        group.add_argument(f"--{name.replace('_', '-')}", action=action, **flag)


def is_panel(args: argparse.Namespace) -> bool:
    """Whether --by or --by-columns was given."""
    return getattr(args, "by", None) is not None or getattr(args, "by_columns", False)


def options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `read_cases` that the user gave, but for `by` and `by_columns`."""
    given = {name: getattr(args, name) for name in _KEYS if name not in _FOR_PANELS}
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
    say("note", *cases.notes)
    say("warning", *cases.warnings)
    return cases


def read_panel(args: argparse.Namespace) -> Panel:
    """Read CASES by --by or --by-columns, and say what was understood. Failures are not said."""
    panel: Panel = _read(args, by=args.by, by_columns=getattr(args, "by_columns", False))
    say("note", *panel.notes)
    places = collections.defaultdict(list)
    for name, cases in panel.items():
        for warning in cases.warnings:
            places[warning].append(name)
    for warning, names in sorted(places.items(), key=lambda x: -len(x[1]))[:MOST_WARNINGS]:
        which = "" if len(names) == len(panel) else f"{quoted_list(names, 4)}: "
        say("warning", which + warning)
    if len(places) > MOST_WARNINGS:
        say("warning", f"There are {len(places) - MOST_WARNINGS:,} more on single series.")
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


def say(kind: str, *sentences: str) -> None:
    """Print each on standard error, as a "note" or a "warning"."""
    for sentence in sentences:
        print(f"{kind}: {sentence}", file=sys.stderr)
