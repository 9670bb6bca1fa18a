"""The kinds of field in a `Statement`. Each says how its value is checked, and how it is filed.

A field whose default is None may be left out.
"""

import dataclasses
import functools
from typing import Any

from pdedsa.errors import InputError
from pdedsa.model.durations import Duration, as_duration, is_compatible
from pdedsa.model.parts.base import Check, FieldKind, Statement, as_function, one_or_each
from pdedsa.model.priors import Domain, number_or_prior


def parameter(
    domain: Domain,
    default: Any = dataclasses.MISSING,
    *,
    function: bool = False,
    by_group: bool = False,
    check: Check | None = None,
) -> Any:
    """A number in the domain or its prior; if allowed, a `function`, or one value for each group.

    A `check` of one value replaces the usual one.
    """

    def one(name: str, value: Any) -> Any:
        if function and callable(value):
            return as_function(value, name, domain)
        return number_or_prior(name, value, domain)

    each = functools.partial(one_or_each, read=check or one)
    return FieldKind(each if by_group else check or one, domain, by_group).field(default)


def duration(default: Duration | None = None, *, check: Check | None = None) -> Any:
    """One of our durations, or a frozen scipy.stats distribution."""
    return FieldKind(check or _duration, is_duration=True).field(default)


def part(kind: type[Statement], default: Statement | None = None) -> Any:
    """A part of this kind, or what stands for one."""

    def check(name: str, value: Any) -> Statement | None:
        if value is None or isinstance(value, kind):
            return value or default
        if argument := kind._stands_for(value):
            return kind(**{argument: value})
        raise InputError(f"{name} must be a pdedsa.{kind.__name__}, not {value!r}.")

    return FieldKind(check, part=kind).field(default)


def value(check: Check, default: Any = None) -> Any:
    """Anything else, which can't be a prior."""
    return FieldKind(check).field(default)


def _duration(name: str, value: Any) -> Duration:
    found = as_duration(value, name)
    if is_compatible(found) and name != "contact":
        raise InputError(f'Only contact.scale can be "compatible", not {name}.scale.')
    return found
