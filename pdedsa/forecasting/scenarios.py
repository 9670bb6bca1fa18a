"""What a scenario changes, and the files that state it."""

import dataclasses
import datetime
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

from pdedsa._typing import Floats
from pdedsa.errors import InputError, option, suggestion
from pdedsa.model import Model
from pdedsa.model.files import read_toml
from pdedsa.model.parts.immunity import last_dose
from pdedsa.model.priors import SHARE, Domain, number
from pdedsa.model.varying import Varying
from pdedsa.process import Change
from pdedsa.tables.days import as_date
from pdedsa.tables.text import listed

BASELINE = "baseline"  # the name of the forecast without any change
MOST_SCENARIOS = 24
_FACTOR = Domain("a factor from 0 to 100", 0.0, 100.0)
_CHANGES = {"transmission": _FACTOR, "vaccination": _FACTOR, "efficacy": SHARE}
_KEYS = ("name", "start", "end", "groups", *_CHANGES)

Given = str | os.PathLike[str] | Mapping[str, object] | Sequence[Mapping[str, object]]


@dataclasses.dataclass(frozen=True)
class Scenario:
    """Factors on transmission and on the hazard of vaccination, from `start` to `end` inclusive.

    `efficacy` replaces the vaccine's, for every dose. With `groups`, the factors hold for those
    alone. `paces` are factors on the vaccination of single groups.
    """

    name: str
    start: datetime.date
    end: datetime.date | None = None
    transmission: float = 1.0
    vaccination: float = 1.0
    efficacy: float | None = None
    groups: tuple[str, ...] = ()
    paces: tuple[tuple[str, float], ...] = ()

    def change(self, shift: Floats | None, origin: datetime.date) -> Change:
        """As a process takes it, on top of a `shift` in log transmission."""
        stop = (self.end - origin).days + 1 if self.end else math.inf
        start, factors = (self.start - origin).days, (self.transmission, self.vaccination)
        return Change(shift, start, stop, *factors, self.efficacy, self.groups, self.paces)

    def check(self, model: Model | Varying) -> None:
        """Refuse what that model has no part for."""
        if self.changes_vaccination and model.vaccination is None:
            raise InputError(
                f"The scenario {self.name!r} changes vaccination, but the fit has none. "
                f"Fit again with {option('vaccinations')}, or with [vaccination] in the model file."
            )
        last = last_dose(model.vaccination) if model.vaccination else None
        if last is not None and last < self.start and (self.vaccination != 1 or self.paces):
            raise InputError(
                f"The scenario {self.name!r} changes the pace of vaccination from {self.start}, "
                f"but the doses end on {last}. Add the planned doses to their file, and fit again."
            )
        names = () if model.groups is None else model.groups.names
        for group in (*self.groups, *dict(self.paces)):
            if group not in names:
                none = f"Fit with {option('contacts')} to have some."
                hint = suggestion(group, names) if names else none
                raise InputError(f"The scenario {self.name!r} names no group: {group!r}. {hint}")

    def first_change(self, origin: datetime.date) -> int:
        """The first day from `origin` that may differ. A new efficacy holds for past doses too."""
        return max((self.start - origin).days, 0) if self.efficacy is None else 0

    @property
    def changes_vaccination(self) -> bool:
        return self.vaccination != 1 or self.efficacy is not None or bool(self.paces)

    def __str__(self) -> str:
        factors = [f"transmission × {self.transmission:g}"] * (self.transmission != 1)
        if self.vaccination != 1:
            pace = f"vaccination × {self.vaccination:g}"
            factors.append(pace if self.vaccination else "no vaccination")
        factors += [f"vaccination of {group} × {pace:g}" for group, pace in self.paces]
        when = f" in {listed(self.groups, 20)}" if self.groups else ""
        when += f" from {self.start}" + (f" to {self.end}" if self.end else "")
        parts = [" and ".join(factors) + when] if factors else []
        if self.efficacy is not None:
            parts.append(f"efficacy {self.efficacy:g} for every dose")
        return ", and ".join(parts) or "no change"


def read_scenarios(given: Given, first: datetime.date, last: datetime.date) -> list[Scenario]:
    """Scenarios from a TOML file, or from its tables, for a forecast from `first` to `last`."""
    if not isinstance(given, str | os.PathLike):
        return _from_tables(given, first, last)
    tables = read_toml(given, "scenario file")
    try:
        return _from_tables(tables, first, last)
    except InputError as error:
        raise InputError(f"{given}: {error}") from None


def _from_tables(tables: Any, first: datetime.date, last: datetime.date) -> list[Scenario]:
    if isinstance(tables, Mapping) and "scenario" in tables:
        if stray := [key for key in tables if key != "scenario"]:
            raise InputError(f"The key {stray[0]!r} must stand under a line [[scenario]].")
        tables = tables["scenario"]
    if isinstance(tables, Mapping):
        tables = [tables] if tables else []
    if not isinstance(tables, list | tuple) or not all(isinstance(t, Mapping) for t in tables):
        raise InputError("Each scenario is a table: [[scenario]] in a file, or a dict in Python.")
    if not 1 <= len(tables) <= MOST_SCENARIOS:
        raise InputError(
            f"There must be 1 to {MOST_SCENARIOS} scenarios, each under a line [[scenario]], "
            f"not {len(tables)}."
        )
    scenarios, taken = [], {BASELINE}
    for place, table in enumerate(tables, 1):
        try:
            scenario = _scenario(table, f"scenario {place}", first, last)
            if scenario.name.casefold() in taken:
                raise InputError(f"the name {scenario.name!r} is taken.")
        except InputError as error:
            raise InputError(f"In scenario {place}: {error}") from None
        taken.add(scenario.name.casefold())
        scenarios.append(scenario)
    return scenarios


def _scenario(
    table: Mapping[str, Any], name: str, first: datetime.date, last: datetime.date
) -> Scenario:
    for key in table:
        if key not in _KEYS:
            hint = suggestion("start" if key in ("from", "date") else key, ("scenario", *_KEYS))
            raise InputError(f"unknown key {key!r}. {hint}")
    name = table.get("name", name)
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"name must be some text, not {name!r}.")
    start = as_date(table.get("start", first), "start")
    end = as_date(table["end"], "end") if "end" in table else None
    if end is not None and end < start:
        raise InputError(f"it ends on {end}, before it starts on {start}.")
    if start > last:
        raise InputError(
            f"it starts on {start}, after the forecast's last day, {last}. Ask for more days."
        )
    groups = table.get("groups", ())
    groups = [groups] if isinstance(groups, str) else groups
    if not isinstance(groups, list | tuple) or not all(isinstance(x, str) for x in groups):
        raise InputError(f"groups must be a list of the groups' names, not {groups!r}.")
    changes: dict[str, Any] = {}
    for key in (key for key in _CHANGES if key in table):
        if key == "vaccination" and isinstance(paces := table[key], Mapping):
            changes["paces"] = tuple((k, number(f"{key}.{k}", paces[k], _FACTOR)) for k in paces)
        else:
            changes[key] = number(key, table[key], _CHANGES[key])
    if groups and ("efficacy" in changes or not {"transmission", "vaccination"} & {*changes}):
        raise InputError("groups says whom the factors transmission and vaccination hold for.")
    if list(changes) == ["efficacy"] and ("start" in table or end):
        raise InputError("efficacy holds for every dose, past and future, so it takes no dates.")
    return Scenario(name.strip(), start, end, groups=tuple(groups), **changes)
