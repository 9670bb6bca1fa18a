"""What `fit` and `backtest` share: the flags from the table of options, the data, the report."""

import argparse
import math
import os
from collections.abc import Container
from dataclasses import replace
from pathlib import Path
from typing import Any

from pdedsa.cli import _config, _reading
from pdedsa.cli._flags import Parser, add_flags, given
from pdedsa.cli._terminal import say
from pdedsa.data.series import shared_notes
from pdedsa.errors import InputError, option
from pdedsa.inference.options import OPTIONS, Heading, spelt
from pdedsa.inference.problem import Problem
from pdedsa.model.parts.immunity import dose_notes
from pdedsa.observation.stream_files import read_signals
from pdedsa.observation.streams import Streams
from pdedsa.tables.keys import KeyedFile
from pdedsa.tables.table import read_table
from pdedsa.tables.text import listed

_HEADINGS = [heading for heading in Heading if heading != Heading.SOLVER]  # those are in `_solver`
_MODEL = {
    "--model NAME|FILE.toml": "varying (the default: transmission changes over time), paper (the "
    "published study's), or a .toml model file with priors"
}
_STYLE = {
    "--title TEXT": "the place or the analysis, such as 'Ohio'",
    "--unit WORD": "what is counted, in the plural, such as admissions",
    "--report {full,index,none}": "full (the default) writes every page and figure; index, only "
    "the one page of a run with --by; none, only tables",
    "--svg": "write each figure as SVG too",
}


def add_arguments(
    parser: argparse.ArgumentParser, without: Container[str] = (), model: bool = True
) -> None:
    groups = {heading: parser.add_argument_group(heading.value) for heading in _HEADINGS}
    if model:
        add_flags(parser, _MODEL, Heading.METHOD.value)
        parser.set_defaults(model="varying")
    for each in OPTIONS.values():
        if each.heading in groups and each.name not in without:
            how: dict[str, Any] = {"metavar": each.metavar, "type": each.type}
            if each.metavar is None:
                action = argparse.BooleanOptionalAction if each.type is bool else "store_true"
                how = {"action": action, "default": None}
            elif each.metavar == "DATE":
                how["action"] = "append"
            flag = "--" + each.name.replace("_", "-")
            groups[each.heading].add_argument(flag, help=each.help, **how)


def add_style(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, _STYLE, "the report")
    parser.set_defaults(report="full")


def style(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for saving a result, checked before any work is done."""
    if args.report == "index" and not _reading.is_panel(args):
        raise InputError("--report index is the one page of a run with --by: give full or none")
    if args.svg and args.report != "full":
        raise InputError(f"--svg has no figures to add with --report {args.report}")
    return given(args, "title", "unit", "report", "svg", "excel")


def read_counts(args: argparse.Namespace) -> Any:
    """The signals, the panel or the one series that the arguments name."""
    args = _for_cases(args)
    if args.signals is not None:
        return _read_signals(args)
    return _reading.read_panel(args) if _reading.is_panel(args) else _reading.read(args)


def _read_signals(args: argparse.Namespace) -> Streams:
    """The `[signals.NAME]` tables of --config, read with the command's own flags."""
    for flag in ("by_columns", "individuals"):
        if getattr(args, flag, False):
            raise InputError(f"{option(flag)} can't go with the signals of {args.config}")
    reading = {"folder": Path(args.config).parent, "by": args.by} | _reading.options(args)
    streams = read_signals(args.signals, args.cases, **reading)
    of: dict[str, list[str]] = {}
    for name, stream in streams.items():
        for note in shared_notes(stream.data):
            of.setdefault(note, []).append(name)
    say(*(f"note: For {listed(names)}: {note}" for note, names in of.items()))
    if projected := [name for name, stream in streams.items() if stream.data is None]:
        say(f"note: There are no data on {listed(projected)}: it is projected.")
    return streams


def keywords(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `pdedsa.fit` that the user gave."""
    found, where = given(args, *OPTIONS), _reading.options(args).get("where") or {}
    for name, value in found.items():
        each = OPTIONS[name]
        if isinstance(value, str) and each.metavar in _PARSERS:  # and not a table of --config
            value = _PARSERS[each.metavar](name, value)
        if isinstance(value, str) and "FILE" in str(each.metavar) and os.path.isfile(value):
            home = f"in a file given as --config, in place of {spelt(name)}"
            value = replace(KeyedFile.of(value, name), home=home)
        if each.table and isinstance(value, KeyedFile):  # it may hold other places' rows too
            value = replace(value, keys={**value.keys, "place": where})
        if each.table and not _reading.is_panel(args):
            value = each.table(value)
            say(*(f"note: For {name}: {note}" for note in value.notes))
            say(*(f"warning: For {name}: {warning}" for warning in value.warnings))
        found[name] = value
    return found


def of_diseases(args: argparse.Namespace) -> dict[str, dict[str, Any]] | None:
    """The keywords in each `[diseases.NAME]` table of --config."""
    if args.diseases is None:
        return None
    add_arguments(parser := Parser(prog="pdedsa fit", add_help=False), model=False)
    each = _config.of_diseases(parser, args.diseases, Path(args.config))
    return {k: keywords(argparse.Namespace(**vars(args) | vars(x))) for k, x in each.items()}


def say_read(args: argparse.Namespace, problem: Problem) -> None:
    """The notes on those tables that are read only with the model, or for each place."""
    is_panel, model = _reading.is_panel(args), problem.model
    tables = (x for x in problem.terms if is_panel or not OPTIONS[x.name].table)
    notes = [f"For {x.name}: {note}" for x in tables for note in getattr(x.stated, "notes", ())]
    if is_panel or args.vaccinations is None:
        notes += dose_notes(model.vaccination)
    _reading.say("note", *notes, *(model.groups.notes if model.groups else ()))


def _for_cases(args: argparse.Namespace) -> argparse.Namespace:
    """Without each --where of a column that CASES lacks and a further table has."""
    others = [x for name, x in given(args, *OPTIONS).items() if OPTIONS[name].table]
    if not (others and args.where and os.path.isfile(args.cases or "")):
        return args
    own, tables = (
        read_table(args.cases, sheet=args.sheet, encoding=args.encoding),
        [*map(read_table, others)],
    )
    columns = {x: next(iter(_reading.conditions([x]) or ())) for x in args.where}
    kept = [
        x for x, name in columns.items() if own.find(name) or not any(t.find(name) for t in tables)
    ]
    return argparse.Namespace(**vars(args) | {"where": kept})


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(float(word) for word in text.split(","))
    except ValueError:
        return ()


def _interval(name: str, text: str) -> object:
    values = _numbers(text)
    if name == "delay" and values in ((0,), (0, 0)):
        return 0
    if not values and os.path.exists(text):
        return text
    if len(values) not in (2, 3) or not all(0 < value < math.inf for value in values):
        like = "9,4, or 0 for none" if name == "delay" else "5.2,1.7"
        raise InputError(
            f"{spelt(name)} takes MEAN,SD in days, both above 0, like {like}, or a file that "
            f"exists, not {text!r}"
        )
    return list(values)


def _shares(name: str, text: str) -> object:
    if not (shares := _numbers(text)):
        raise InputError(f"{spelt(name)} takes shares, like 0.9,0.6,0.2, not {text!r}")
    return shares


_PARSERS = {"MEAN,SD|FILE": _interval, "X,...": _shares}
