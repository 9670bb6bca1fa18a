"""The groups of a model with its own states, and who is where at day 0."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdedsa.errors import InputError
from pdedsa.model import files
from pdedsa.model.compartments.expressions import Expression, constant
from pdedsa.model.compartments.quantities import QuantityReader
from pdedsa.model.parts import Groups
from pdedsa.model.parts.base import is_list
from pdedsa.model.priors import NOT_NEGATIVE, POSITIVE, Distribution

MOST_STATES, MOST_GROUPS = 200, 250
_KEYS = ("population", "contacts", "bands", "census", "ageing")
_COLUMNS = re.compile(r"day|group|run|into\..*")


class StatedPeople(NamedTuple):
    """`start` is None for the state that holds the rest, and `population` where it is their sum."""

    population: Expression | None
    contacts: list[list[Expression]] | None
    ageing: Expression | None
    start: dict[str, Expression | None]


def read_groups(groups: Any, folder: Path | None) -> tuple[dict[str, Any], list[str]]:
    """The table [groups], with its files read and pooled; and notes."""
    from pdedsa.model.contacts import matched

    if isinstance(groups, Groups):
        if groups.susceptibility or groups.infectiousness:
            raise InputError("Give susceptibility and infectiousness by group in the infections.")
        return {"population": dict(groups.population), "contacts": groups.contacts}, [*groups.notes]
    files.check_keys(groups, "[groups]", _KEYS)
    for key in _KEYS[:2]:
        if key not in groups:
            raise InputError(f"[groups] needs {key}.")
    table = dict(groups)
    for key in table.keys() & {"population", "contacts", "census"}:
        table[key] = files.table_or_file(table[key], f"groups.{key}", folder or Path())
    people, contacts = table["population"], table["contacts"]
    has_sizes = not isinstance(people, Mapping) or not any(map(_is_unknown, people.values()))
    rows = contacts if isinstance(contacts, list | tuple) and all(map(is_list, contacts)) else ()
    has_contacts = not any(_is_unknown(x) for row in rows for x in row)
    if max(len(rows), len(people) if isinstance(people, Mapping) else 0) > MOST_GROUPS:
        raise InputError(f"[groups] may have {MOST_GROUPS} groups at most.")
    sizes, matrix, notes = matched(
        people if has_sizes else dict.fromkeys(people, 1),
        contacts if has_contacts else [[1] * len(row) for row in rows],
        table.get("bands"),
        table.get("census"),
        reciprocal=False,
    )
    if len(sizes) > MOST_GROUPS:
        raise InputError(f"[groups] may have {MOST_GROUPS} groups at most.")
    if notes and not (has_sizes and has_contacts):
        raise InputError("[groups] can be pooled only where its people and contacts are numbers.")
    table["population"] = sizes if has_sizes else people
    return table | {"contacts": matrix if has_contacts else contacts}, notes


def _is_unknown(value: Any) -> bool:
    return isinstance(value, str | Mapping | Distribution)


def read_people(
    population: Any, groups: dict[str, Any] | None, states: Any, reader: QuantityReader
) -> StatedPeople:
    contacts = ageing = None
    if groups is not None:
        if population is not None:
            raise InputError("[groups] has the population already, so leave out the other one.")
        population, names = groups["population"], reader.groups
        contacts = [
            [
                _contact(x, f"groups.contacts[{g}, {h}]", reader)
                for h, x in zip(names, row, strict=True)
            ]
            for g, row in zip(names, groups["contacts"], strict=True)
        ]
        if "ageing" in groups:
            ageing = _ageing(groups["ageing"], reader)
    place = "groups.population" if groups else "population"
    size = None if population is None else reader.read(population, place, place, POSITIVE)
    start = _start(states, reader)
    if size is None and None in start.values():
        raise InputError('A state that is "rest" needs a population, above the first [table].')
    return StatedPeople(size, contacts, ageing, start)


def _contact(value: Any, place: str, reader: QuantityReader) -> Expression:
    if isinstance(value, np.floating):  # from a matrix that was checked
        return constant(float(value))
    return reader.read(value, place, place, NOT_NEGATIVE)


def _ageing(given: Any, reader: QuantityReader) -> Expression:
    """The last group has no next one, and may be left out."""
    last = reader.groups[-1]
    if isinstance(given, Mapping) and set(given) & set(reader.groups):
        if given.get(last, 0) != 0:
            raise InputError(f"groups.ageing leads to the next group, and {last!r} is the last.")
        given = {**given, last: 0}
    elif is_list(given) and len(given) == len(reader.groups) - 1:
        given = [*given, 0]
    return reader.read(given, "groups.ageing", "groups.ageing", NOT_NEGATIVE, "t")


def _start(states: Any, reader: QuantityReader) -> dict[str, Expression | None]:
    if not isinstance(states, Mapping) or not states:
        raise InputError('[states] must give the people in each at day 0, such as S = "rest".')
    if len(states) > MOST_STATES:
        raise InputError(f"[states] has {len(states):,} states, and may have {MOST_STATES}.")
    start: dict[str, Expression | None] = {}
    for name, value in states.items():
        place = f"states.{name}"
        if not isinstance(name, str) or not name.strip() or _COLUMNS.fullmatch(name):
            raise InputError(f"{place}: a state can't be called {name!r}. Tables have that column.")
        if not (isinstance(value, str) and value.strip().casefold() == "rest"):
            start[name] = reader.read(value, place, place, NOT_NEGATIVE)
        elif None in start.values():
            raise InputError(f'{place}: only one state may be "rest".')
        else:
            start[name] = None
    return start
