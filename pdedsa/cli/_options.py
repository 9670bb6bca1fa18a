"""The flags of a fit, which are made from the table of its options."""

import argparse
import math
import os
from collections.abc import Callable, Container
from typing import Any

from pdedsa.cli import _reading, _signals
from pdedsa.data.place_tables import rows_of
from pdedsa.errors import InputError
from pdedsa.inference.options import OPTIONS, Heading, spelt

_HEADINGS = [heading for heading in Heading if heading != Heading.SOLVER]  # those are in `_solver`


def add_arguments(parser: argparse.ArgumentParser, without: Container[str] = ()) -> None:
    groups = {heading: parser.add_argument_group(heading.value) for heading in _HEADINGS}
    groups[Heading.METHOD].add_argument(
        "--model",
        default="varying",
        metavar="NAME|FILE.toml",
        help="varying (the default: transmission changes over time), paper (the published "
        "study's), or a .toml model file with priors",
    )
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


def read_counts(args: argparse.Namespace) -> Any:
    """The signals, the panel or the one series that the arguments name."""
    if args.signals is not None:
        return _signals.read(args)
    return _reading.read_panel(args) if _reading.is_panel(args) else _reading.read(args)


def given(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `pdedsa.fit` that the user gave."""
    where = None if _reading.is_panel(args) else _reading.options(args).get("where")
    found = {}
    for name, each in OPTIONS.items():
        if (value := getattr(args, name, None)) is None:
            continue
        if isinstance(value, str) and each.metavar in _PARSERS:  # and not a table of --config
            value = _PARSERS[each.metavar](name, value)
        if each.table and where:  # a file may hold the other places' rows too
            value = rows_of(each.table, value, where)
        found[name] = value
    return found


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


_PARSERS: dict[str | None, Callable[[str, str], object]] = {
    "MEAN,SD|FILE": _interval,
    "X,...": _shares,
}
