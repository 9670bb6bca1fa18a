"""What may stand for a number: a prior, arithmetic, a table by group or by date, or a function."""

import copy
import dataclasses
import datetime
import inspect
import os
import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.data import Covariates
from pdedsa.data.rates import PERIODS, read_rates
from pdedsa.errors import InputError, suggestion
from pdedsa.model import files
from pdedsa.model.compartments.expressions import BUILT_IN, Expression, constant, of_group, parse
from pdedsa.model.durations import Duration, LogNormal, as_duration, parameters_of, with_parameters
from pdedsa.model.graph import by_group
from pdedsa.model.parts.base import ByGroup, Function, as_function, each_group, is_list
from pdedsa.model.priors import (
    POSITIVE,
    REAL,
    Distribution,
    Domain,
    is_scipy,
    number_or_prior,
    refused_as,
)
from pdedsa.tables import names as vocabulary
from pdedsa.tables.days import after
from pdedsa.tables.keys import KeyedFile, names_a_file
from pdedsa.tables.text import counted, quoted_list

_FILE = re.compile(r".*\.(csv|tsv|txt|xlsx|parquet|gz|zip)", re.IGNORECASE)
FIXED = 1e-9  # the spread of a duration that is given as one number, over that number
_STAND_IN = {"meanlog": 0.0}  # for a duration's number that is not yet known; and otherwise 1


class Timing(NamedTuple):
    """A duration, and the expressions that take the place of its numbers."""

    duration: Duration
    numbers: dict[str, Expression]

    def each(self, values: Mapping[str, Floats]) -> list[dict[str, Any]]:
        """Its numbers for each group, or once for all: floats, or columns of draws."""
        found = {key: x.at(values) for key, x in self.numbers.items()}
        count = max((len(x) for x in found.values() if np.ndim(x)), default=1)
        each = ({key: of_group(x, g) for key, x in found.items()} for g in range(count))
        return [
            {k: x if np.size(x) > 1 else np.asarray(x).item() for k, x in own.items()}
            for own in each
        ]

    def durations(self, values: Mapping[str, Floats]) -> tuple[Duration, ...]:
        return tuple(with_parameters(self.duration, own) for own in self.each(values))

    def at(self, values: Mapping[str, Floats], ages: Floats) -> Floats:
        """Its hazard."""
        return by_group([duration.hazard(ages) for duration in self.durations(values)])


class OwnFunction(NamedTuple):
    """A Python function of an array of times."""

    function: Function

    def at(self, _values: Mapping[str, Floats], times: Floats) -> Floats:
        return self.function(times)[None]


class Dated(NamedTuple):
    """A column for all groups, or one for each. A date's value holds through that day.

    Attributes:
        daily: of shape (columns, dates), from the day `first` on. A gap is NaN.
        skipped: the dates for which a daily or weekly table has no row.
        months: the length of its rows, if their values may be totals of a month or more.
        is_campaign: whether it is 0 before its first date and after its last.
    """

    daily: Floats
    first: int
    start_date: datetime.date
    skipped: Bools
    months: int
    is_campaign: bool = False

    @property
    def spacing(self) -> int:
        """The days on which it changes are multiples of this."""
        days = np.arange(max(self.first + self.daily.shape[1], 0) + 1)
        values = np.nan_to_num(self._on(days), nan=-1)
        return int(np.gcd.reduce(days[1:][np.diff(values).any(axis=0)]))

    def _on(self, days: Ints) -> Floats:
        rows = (days - self.first).clip(0, self.daily.shape[1] - 1)
        return np.where(
            rows == days - self.first, self.daily[:, rows], 0 if self.is_campaign else np.nan
        )

    def require(self, days: int) -> None:
        """Refuse a gap before this day."""
        if len(gaps := np.flatnonzero(np.isnan(self._on(np.arange(days))).any(axis=0))):
            first, last = after(np.datetime64(self.start_date), gaps[[0, -1]])
            raise InputError(
                f"its table has no value for {counted(len(gaps), 'day')} of the run, from {first} "
                f"to {last}. Add them, or change start_date or the days."
            )

    def at(self, _values: Mapping[str, Floats], t: Floats) -> Floats:
        """A run's last moment belongs to the day before, if the table ends with that."""
        days = t.astype(np.intp)
        values = self._on(days)
        return np.where(np.isnan(values) & (days > 0), self._on(days - 1), values)


def as_people(expression: Expression, place: str, is_campaign: bool) -> Expression:
    """So many people a day. A campaign has nobody to move outside the dates of its tables."""
    for whole in expression.parts if expression.kind == "groups" else [expression]:
        if isinstance(whole.value, Dated) and (months := whole.value.months):
            raise InputError(
                f"{place} is people a day, but its table has a row for each {PERIODS[months]}. "
                'Name the table in [parameters], as in total = "table.csv", and give per_day = '
                f'"total / {365.25 * months / 12:.5g}". If its values are people a day already, '
                'give "total / 1", or end the name of its column with _per_day.'
            )

    def without_skipped(x: Expression) -> Expression:  # a date with no row may have had nobody
        if not isinstance(table := x.value, Dated):
            return dataclasses.replace(x, parts=tuple(map(without_skipped, x.parts)))
        daily = np.where(table.skipped, np.nan, table.daily)
        return dataclasses.replace(x, value=table._replace(daily=daily, is_campaign=is_campaign))

    return without_skipped(expression)


class QuantityReader:
    """Reads the numbers of one model, and keeps their names and priors.

    Attributes:
        names: what each name stands for in an expression.
        unusable: why each of some other names can't be in one.
        origin: the model file's name and a colon, for the messages of a run.
        derived: the parameters that are neither priors nor depend on time, in their order.
        notes: sentences on how its tables were understood.
    """

    def __init__(self, folder: Path | None, start_date: datetime.date | None) -> None:
        self.folder, self.start_date = folder, start_date
        self.groups: tuple[str, ...] = ()
        self.names = dict(BUILT_IN)
        self.unusable: dict[str, str] = {}
        self.origin = ""
        self.priors: dict[str, Distribution] = {}
        self.derived: dict[str, Expression] = {}
        self.notes: list[str] = []

    def copy(self) -> "QuantityReader":
        """One to which priors and notes can be added."""
        other = copy.copy(self)
        other.priors, other.notes = dict(self.priors), list(self.notes)
        return other

    def define(self, name: str, value: Any) -> None:
        found = self.read(value, f"parameters.{name}", name, REAL, "ts")
        if not found.uses and name not in self.priors:
            self.derived[name], found = found, Expression("name", value=name)
        self.names[name] = found

    def read(self, value: Any, place: str, name: str, domain: Domain, uses: str = "") -> Expression:
        """`place` is for messages, and `name` for a prior. It may depend on what `uses` holds."""
        found = self._any(value, place, name, domain, "s" in uses)
        if wrong := found.uses - set(uses):
            what = "time" if "t" in wrong else "s, the time in a state"
            raise InputError(f"{place} can't depend on {what}.")
        return found

    def _any(self, value: Any, place: str, name: str, domain: Domain, aged: bool) -> Expression:
        is_table = isinstance(value, Mapping)
        if (
            isinstance(value, os.PathLike | Covariates)
            or hasattr(value, "columns")
            or (isinstance(value, str) and _FILE.fullmatch(value.strip()))
            or (is_table and "file" in value and "file" not in self.groups)
        ):
            with refused_as(place):
                return Expression("curve", value=self._dated(value, name), uses=frozenset("t"))
        if isinstance(value, str):
            with refused_as(place):
                return parse(value, self.names, self.unusable)
        if callable(value):
            given = inspect.signature(value).parameters.values()
            needed = [x.name for x in given if x.default is x.empty and x.kind < x.VAR_POSITIONAL]
            if len(needed) > 1:
                raise InputError(f"{place} must be a function of one argument: t, or s.")
            clock = "s" if needed == ["s"] else "t"
            function = OwnFunction(as_function(value, place, REAL))
            return Expression("curve", value=function, uses=frozenset(clock))
        if aged and is_table and "family" in value and "family" not in self.groups:
            return Expression("curve", value=self.timing(value, place, name), uses=frozenset("s"))
        if self._is_by_group(value):
            each = zip(self.groups, self.each(value, place), strict=False)
            parts = (self._any(x, f"{place}[{g}]", f"{name}[{g}]", domain, aged) for g, x in each)
            return Expression.of("groups", *parts)
        stated = files.read_value(dict(value), place) if is_table else value
        stated = number_or_prior(place, stated, domain)
        if isinstance(stated, float):
            return constant(stated)
        self.priors[name] = stated
        return Expression("name", value=name)

    def _is_by_group(self, value: Any) -> bool:
        if not hasattr(value, "keys"):
            return is_list(value)
        return any(str(key) in self.groups for key in dict(value)) or files.is_by_group(dict(value))

    def each(self, value: Any, place: str) -> tuple[Any, ...]:
        """From a list or a table by group."""
        names = tuple(map(str, value.keys())) if hasattr(value, "keys") else None
        values = tuple(value if names is None else dict(value).values())
        return each_group(place, ByGroup(values, names), self.groups)

    def timings(self, value: Any, place: str, name: str) -> tuple[Timing, ...]:
        """A duration, or one for each group; or none for 0."""
        if isinstance(value, int | float) and value == 0 and value is not False:
            return ()
        if is_list(value) or (hasattr(value, "keys") and set(map(str, value)) & set(self.groups)):
            each = zip(self.groups, self.each(value, place), strict=False)
            return tuple(self.timing(x, f"{place}[{g}]", f"{name}[{g}]") for g, x in each)
        return (self.timing(value, place, name),)

    def timing(self, value: Any, place: str, name: str) -> Timing:
        if isinstance(value, Real) or (
            isinstance(value, str) and not _FILE.fullmatch(value.strip())
        ):
            days = self.read(value, place, name, POSITIVE)
            scale = Expression.of("*", days, constant(1 - 10 * FIXED))  # so that it is over by then
            return Timing(LogNormal(FIXED, 1), {"shape": constant(FIXED), "scale": scale})
        if isinstance(value, Duration) or is_scipy(value):
            duration = as_duration(value, place)
            numbers = parameters_of(duration)
        else:
            table, numbers = value, {}
            if isinstance(value, Mapping) and not value.keys() & {"scipy", "file"}:
                numbers = {k: x for k, x in value.items() if k not in ("family", "probabilities")}
                table = {**value, **{key: _STAND_IN.get(key, 1.0) for key in numbers}}
            duration = files.read_duration(table, place, self.folder or Path())
        domains = {key: domain for key, (_, domain) in duration._numbers.items()}
        return Timing(
            duration,
            {
                k: self.read(x, f"{place}.{k}", f"{name}.{k}", domains[k])
                for k, x in numbers.items()
            },
        )

    def _dated(self, value: Any, name: str) -> Dated:
        keys = dict(value) if isinstance(value, Mapping) else {"file": value}
        column = keys.pop("column", keys.pop("count_column", ()))
        if self.start_date is None:
            raise InputError("a dated table needs the model's start_date, the date of day 0")
        if isinstance(column, Mapping):
            column = self.each(column, "column")
        wanted = [*map(str, column if is_list(column) else [column])]
        if names_a_file(keys):
            keys = {"file": KeyedFile.of(keys, name.rpartition(".")[2], self.folder or Path())}
        table = read_rates(keys.pop("file"), list(dict.fromkeys(wanted)), **keys)
        self.notes += [f"{name}: {note}" for note in table.notes]
        folded = [x.strip().casefold() for x in table.names]
        lacking = [x for x in self.groups if x.strip().casefold() not in folded]
        if not wanted and len(lacking) < len(self.groups):
            wanted = list(self.groups)
            if lacking:
                raise InputError(
                    f"the table has no column for {quoted_list(lacking)}, only "
                    f"{quoted_list(table.names)}. Give each group one, even if it is all 0"
                )
        if not wanted and len(table.names) > 1:
            each = ", or name one for each group" * bool(self.groups)
            raise InputError(
                f"the table has the columns {quoted_list(table.names)}. Choose one, as in "
                f'{{ file = "...", column = "{table.names[0]}" }}{each}'
            )
        if len(wanted) not in (0, 1, len(self.groups)):
            raise InputError("a dated table gives one column, or one for each group")
        order = [_position(name, table.names) for name in wanted] or [0]
        first = (table.first - np.datetime64(self.start_date)).astype(int)
        are_daily = all(vocabulary.says(table.names[k], vocabulary.DAY | {"daily"}) for k in order)
        months = 0 if are_daily else table.months
        return Dated(table.values[:, order].T, int(first), self.start_date, table.skipped, months)


def _position(name: str, names: tuple[str, ...]) -> int:
    folded = [x.strip().casefold() for x in names]
    if str(name).strip().casefold() not in folded:
        raise InputError(f"the table has no column {name!r}. {suggestion(name, names)}")
    return folded.index(str(name).strip().casefold())
