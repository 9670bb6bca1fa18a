"""Model files: TOML in, and the same structure out for a saved fit."""

import dataclasses
import datetime
import inspect
import os
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

from pdedsa.data import Doses
from pdedsa.errors import InputError, suggestion
from pdedsa.model.doses import DoseUptake
from pdedsa.model.durations import (
    FAMILIES,
    Duration,
    LogNormal,
    as_duration,
    checked_parameters,
)
from pdedsa.model.empirical import Empirical
from pdedsa.model.parts import ByGroup, Function, Statement, Transmission
from pdedsa.model.parts.base import FieldKind
from pdedsa.model.priors import (
    NOT_NEGATIVE,
    Distribution,
    LogUniform,
    Normal,
    ScipyDistribution,
    Truncated,
    Uniform,
    refused_as,
)
from pdedsa.tables.keys import KeyedFile, names_a_file
from pdedsa.tables.text import decoded

LARGEST_FILE = 1 << 20
_OF_TWO_NUMBERS = {"uniform": Uniform, "loguniform": LogUniform, "normal": Normal}
_PRIORS = (*_OF_TWO_NUMBERS, *FAMILIES)
_PARAMETERS = sum(LogNormal._FORMS, ())  # which has those of every family
_PEOPLE = ("initial_susceptible.counts", "groups.population")  # kept as pairs, and filed by name
_TABLES = (*_PEOPLE, "groups.contacts", "groups.census")  # each may be a file
S = TypeVar("S", bound=Statement)


def read_toml(path: str | os.PathLike[str], what: str) -> dict[str, Any]:
    """The tables of a TOML file, in any encoding that an editor is likely to save it in."""
    try:
        with open(path, "rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Can't read the {what} {path}: {reason}.") from None
    if len(raw) > LARGEST_FILE:
        raise InputError(f"{path} is too large for a {what} (over 1 MB).")
    try:
        text = decoded(raw)[0].replace("\N{NO-BREAK SPACE}", " ")
        return tomllib.loads("\n".join(text.splitlines()))
    except (ValueError, RecursionError) as error:
        is_escape = "\\" in str(error) or "hex value" in str(error)
        hint = " Put a path with backslashes in single quotes." if is_escape else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None


def check_keys(table: Any, place: str, known: Iterable[str]) -> None:
    known = list(known)
    if not isinstance(table, dict):
        raise InputError(f"{place} must be a table with keys from: {', '.join(known)}.")
    for key in table:
        if key not in known:
            misplaced = place != "the model" and key in (
                "rho",
                "R0",
                "latent",
                "constraints",
                "start_date",
            )
            hint = "Move it above the first [table]." if misplaced else suggestion(key, known)
            raise InputError(f"Unknown key {key!r} in {place}. {hint}")


def read_duration(table: Any, name: str, folder: Path | None = None) -> Duration:
    place = name if name.startswith("[") else f"[{name}]"
    if names_a_file(table):
        return Empirical.read(_beside(table, name, folder, "a table with a family"))
    if isinstance(table, dict) and table.get("family") == "empirical":
        check_keys(table, place, ("family", "probabilities"))
        with refused_as(name):
            return Empirical(table.get("probabilities", ()))
    if isinstance(table, dict) and "scipy" in table:
        return as_duration(_scipy(table, name), name)
    check_keys(table, place, ("family", *_PARAMETERS))
    family = table.get("family")
    if not isinstance(family, str) or family.strip().lower() not in FAMILIES:
        problem = "is missing" if family is None else f"can't be {family!r}"
        raise InputError(f"{name}.family {problem}. {suggestion(family or '', FAMILIES)}")
    numbers = {k: read_value(x, f"{name}.{k}") for k, x in table.items() if k != "family"}
    return _family(family.strip().lower(), numbers, name)


def _family(family: str, numbers: dict[str, Any], name: str) -> Duration:
    if family != "lognormal" and numbers.keys() & {"meanlog", "sdlog"}:
        raise InputError(f'{name} is {family}, but meanlog and sdlog need the family "lognormal".')
    check_keys(numbers, f"{name}, which is {family}", sum(FAMILIES[family]._FORMS, ()))
    checked_parameters(f"{name}.", numbers)
    with refused_as(name):
        return FAMILIES[family](**numbers)


def read_statement(statement: type[S], table: Any, folder: Path | None = None) -> S:
    """A model or a part, from its table in a model file in `folder`, or from `to_dict`'s."""
    prefix, arguments = statement._PREFIX, inspect.signature(statement).parameters
    place = f"[{prefix[:-1]}]" if prefix else "the model"
    check_keys(table, place, arguments)
    needed = [key for key, argument in arguments.items() if argument.default is argument.empty]
    if statement is Transmission and "function" not in table:
        needed = ["days", "values"]
    for key in needed:
        if key not in table:
            raise InputError(f"{place} needs {key}.")
    kinds = {key: statement._kinds().get(key, FieldKind()) for key in table}
    return statement(**{k: _read_field(x, prefix + k, kinds[k], folder) for k, x in table.items()})


def _read_field(value: Any, name: str, kind: FieldKind, folder: Path | None) -> Any:
    if kind.is_duration and (name, value) != ("delay", 0):
        return read_duration(value, name, folder)
    if kind.part:
        return read_statement(kind.part, value, folder)
    if name in ("constraints", "start_date"):
        return value
    if name in _TABLES:
        return _beside(value, name, folder, "a table") if names_a_file(value) else value

    def one(value: Any, place: str) -> Any:
        if name == "vaccination.uptake" and names_a_file(value) and value != "paper":
            return _beside(value, place, folder, 'a number, "paper"', "a file of doses")
        return read_value(value, place)

    if kind.by_group and isinstance(value, list):
        return [one(x, f"{name}[{k}]") for k, x in enumerate(value)]
    if kind.by_group and isinstance(value, dict) and is_by_group(value) and not names_a_file(value):
        return {group: one(x, f"{name}[{group}]") for group, x in value.items()}
    return one(value, name)


def table_or_file(value: Any, name: str, folder: Path) -> Any:
    """One of the tables of people or of contacts, as a model file in `folder` gives it."""
    return _read_field(value, name, FieldKind(), folder)


def is_by_group(table: dict[str, Any]) -> bool:
    """Whether its keys are groups. A prior, misspelt or not, has one key with a list or a table."""
    if len(table) == 1:
        [(key, value)] = table.items()
        return key not in ("python", *_PRIORS) and not isinstance(value, list | dict)
    return "scipy" not in table and not set(table) <= set(_PRIORS)


def _beside(
    given: Any, name: str, folder: Path | None, inline: str, what: str = "a file"
) -> KeyedFile:
    """A file that the model file names, with any reading keys."""
    file = KeyedFile.of(given, name.replace("[", ".").rstrip("]"), folder or Path())
    if folder is None or not os.path.isfile(file):
        raise InputError(f"{name} must be {inline} or {what}, but there is no file {file.path!r}.")
    return file


def read_value(value: Any, name: str) -> Any:
    """A table stands for a prior (or, in a saved fit, for doses or a function)."""
    if isinstance(value, list):
        return [read_value(x, f"{name}[{k}]") for k, x in enumerate(value)]
    if not isinstance(value, dict):
        return value
    if "scipy" in value:
        return _scipy(value, name)
    if list(value) == ["python"]:
        return Function(None, name, NOT_NEGATIVE)
    if list(value) == ["doses"] and name.startswith("vaccination.uptake"):
        return Doses.from_dict(value["doses"])
    match value, name:
        case {"splines": [{"doses": doses}, counts, start_date, days]}, "vaccination.uptake":
            return DoseUptake(Doses.from_dict(doses), counts, start_date, days)
    check_keys(value, f"the prior of {name}", _PRIORS)
    if len(value) != 1:
        raise InputError(f"{name} takes one prior, such as {{ uniform = [1, 2] }}.")
    [(kind, numbers)] = value.items()
    place = f"the {kind} prior of {name}"
    if kind in FAMILIES:
        check_keys(numbers, place, _PARAMETERS)
        return _family(kind, numbers, f"{name}.{kind}")
    if kind == "normal":
        check_keys(numbers, place, ("mean", "sd"))
        numbers = [numbers.get("mean"), numbers.get("sd")]
    if not (isinstance(numbers, list) and len(numbers) == 2):
        raise InputError(f"Write {place} as {kind} = [low, high].")
    with refused_as(name):
        return _OF_TWO_NUMBERS[kind](*numbers)


def _scipy(table: dict[str, Any], name: str) -> Any:
    import scipy.stats

    check_keys(table, name, ("scipy", "arguments"))
    family = getattr(scipy.stats, str(table["scipy"]), None)
    if not isinstance(family, scipy.stats.rv_continuous):
        raise InputError(f"{name}: scipy.stats has no distribution {table['scipy']!r}.")
    try:
        return family(**{key: float(x) for key, x in table.get("arguments", {}).items()})
    except (TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(f"{name}: these are not arguments of {table['scipy']}.") from None


def to_dict(model: Statement) -> dict[str, Any]:
    """A Model or a Varying as JSON-able tables. A Python function is kept by name alone."""
    return _write_statement(model, model._kinds())


def write_duration(duration: Duration) -> dict[str, Any]:
    if isinstance(duration, ScipyDistribution):
        return write_value(duration)
    if isinstance(duration, Empirical):
        return {"family": "empirical", "probabilities": duration.probabilities.tolist()}
    return {"family": duration._family} | {k: write_value(x) for k, x in duration._given.items()}


def _write_statement(statement: Statement, names: Iterable[str]) -> dict[str, Any]:
    table = {}
    for name in names:
        value, kind = getattr(statement, name), statement._kinds()[name]
        if value is None:
            continue
        if kind.part:
            table[name] = _write_statement(value, value._stated())
        elif kind.is_duration and value != 0:
            table[name] = write_duration(value)
        else:
            table[name] = dict(value) if statement._PREFIX + name in _PEOPLE else write_value(value)
    return table


def write_value(value: Any) -> Any:
    if isinstance(value, tuple):
        return [write_value(x) for x in value]
    if isinstance(value, ByGroup):
        return dataclasses.replace(value, values=tuple(map(write_value, value.values))).plain()
    if isinstance(value, Function) and isinstance(value.function, DoseUptake):
        stated = dataclasses.fields(DoseUptake)
        return {"splines": [write_value(getattr(value.function, x.name)) for x in stated]}
    if isinstance(value, Function):
        return {"python": repr(value)}
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, Doses):
        return {"doses": value.to_dict()}
    if isinstance(value, Truncated):
        return write_value(value.whole)
    if isinstance(value, ScipyDistribution):
        if not value.is_standard:
            raise InputError(f"{value} is not one of SciPy's own distributions, so can't be saved.")
        # As text, because JSON has no infinity.
        return {"scipy": value.name, "arguments": {k: repr(x) for k, x in value.arguments.items()}}
    if isinstance(value, Duration):
        return {value._family: dict(value._given)}
    if isinstance(value, Normal):
        return {"normal": dataclasses.asdict(value)}
    if isinstance(value, Distribution):
        return {type(value).__name__.lower(): list(value.support)}
    return value
