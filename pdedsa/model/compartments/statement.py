"""`Compartments`: states of the user's own, and the flows between them."""

from __future__ import annotations

import copy
import dataclasses
import datetime
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Floats
from pdedsa.errors import InputError, own_name
from pdedsa.model import files
from pdedsa.model.compartments import draws
from pdedsa.model.compartments.binding import Binding
from pdedsa.model.compartments.expressions import BUILT_IN, FUNCTIONS, NAME, constant
from pdedsa.model.compartments.flows import (
    KEYS,
    StatedFlow,
    check_branches,
    read_flow,
    states_named,
)
from pdedsa.model.compartments.people import read_groups, read_people
from pdedsa.model.compartments.quantities import QuantityReader
from pdedsa.model.graph import Graph
from pdedsa.model.model import Model
from pdedsa.model.parts.base import check_choice, is_list
from pdedsa.model.priors import Distribution, refused_as
from pdedsa.tables.days import DateLike, as_date
from pdedsa.tables.text import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PARAMETERS, MOST_FLOWS = 2000, 2000
_TOP = ("population", "start_date", "transmission", "groups", "parameters", "states", "signals")
_IS_A_STATE = (
    "is a state, and arithmetic takes parameters alone. For a flow in proportion to its people, "
    "give a move from it a rate, or name it in an infection's by."
)
States = str | Sequence[str]


class Compartments:
    """A model with states of your own. Time is in days, and the arguments are a model file's keys.

    Any number may be a prior, a dictionary by group, or a text with arithmetic of `parameters`.

    Args:
        states: the people in each at day 0, in each group. One may be "rest".
        population: everyone at day 0. It is needed only for "rest".
        parameters: by name. Each may use the earlier ones.
        groups: a dictionary with `population` and `contacts`, and perhaps `ageing`.
        start_date: the date of day 0, which places dated tables.
        infections, moves, births: lists of dictionaries, in place of calls to the three methods.
        signals, transmission: what a fit would observe, and whether its transmission is "varying".
        folder: where the files that it names are.

    >>> sir = Compartments({"S": "rest", "I": 10, "R": 0}, population=100_000)
    >>> sir = sir.infect("S", "I", by={"I": 0.4}).move("I", "R", after=pdedsa.Gamma(mean=5, sd=2))
    >>> round(sir.R0, 3), round(pdedsa.solve(sir, 200)["R"][-1])
    (2.0, 79685)
    """

    def __init__(
        self,
        states: Mapping[str, Any],
        *,
        population: Any = None,
        parameters: Mapping[str, Any] | None = None,
        groups: Any = None,
        start_date: DateLike | None = None,
        infections: Sequence[Mapping[str, Any]] = (),
        moves: Sequence[Mapping[str, Any]] = (),
        births: Sequence[Mapping[str, Any]] = (),
        signals: Mapping[str, Mapping[str, Any]] | None = None,
        transmission: str = "constant",
        folder: str | os.PathLike[str] | None = None,
    ) -> None:
        date = None if start_date is None else as_date(start_date, "start_date")
        self._reader = reader = QuantityReader(None if folder is None else Path(folder), date)
        if groups is not None:
            groups, reader.notes = read_groups(groups, reader.folder)
            reader.groups = tuple(map(str, groups["population"]))
        reader.unusable = dict.fromkeys(states if isinstance(states, Mapping) else (), _IS_A_STATE)
        self._define({} if parameters is None else parameters)
        self._people = read_people(population, groups, states, reader)
        self._transmission = check_choice("transmission", transmission, ("constant", "varying"))
        self._signals = self._checked_signals({} if signals is None else signals)
        self._flows: tuple[StatedFlow, ...] = ()
        for kind, tables in zip(KEYS, (infections, moves, births), strict=True):
            if not is_list(tables):
                raise InputError(f"Write each of the {kind} under [[{kind}]], in double brackets.")
            for table in tables:
                self._add(kind, table)
        if self._priors:
            draws.require_some_valid(self)
        else:
            self._graph  # noqa: B018  (binding it checks its numbers)

    def _define(self, parameters: Any) -> None:
        if not isinstance(parameters, Mapping) or len(parameters) > MOST_PARAMETERS:
            raise InputError(f"[parameters] must be a table of at most {MOST_PARAMETERS:,} names.")
        self._reader.unusable |= dict.fromkeys(parameters, "must be defined before it is used.")
        for name, value in parameters.items():
            if not NAME.fullmatch(str(name)) or name in (*BUILT_IN, *FUNCTIONS, "rest"):
                raise InputError(
                    f"parameters.{name}: a name has letters, digits and _ alone, and is none of "
                    f"{', '.join([*BUILT_IN, *FUNCTIONS, 'rest'])}."
                )
            self._reader.define(name, value)

    def _checked_signals(self, signals: Any) -> dict[str, dict[str, Any]]:
        if not isinstance(signals, Mapping) or not all(
            hasattr(x, "keys") for x in signals.values()
        ):
            raise InputError("Write each signal as a table of its own, such as [signals.cases].")
        for name, table in signals.items():
            for key in table.keys() & {"state", "into"}:
                states_named(table[key], f"signals.{name}.{key}", self.states)
        return {name: dict(table) for name, table in signals.items()}

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str], start_date: DateLike | None = None) -> Self:
        """The model that a file with [states] states. A `start_date` replaces the file's own."""
        table = files.read_toml(path, "model file")
        with refused_as(path):
            if "states" not in table:
                raise InputError("There is no table [states], with the people in each at day 0.")
            files.check_keys(table, "the model", (*_TOP, *KEYS))
            table |= {} if start_date is None else {"start_date": start_date}
            model = cls(**table, folder=Path(path).parent)
        model._reader.origin = f"{own_name(path)}: "
        model.__dict__.pop("_graph", None)
        return model

    def infect(
        self,
        from_: States,
        to: str,
        by: Mapping[str, Any] | None = None,
        *,
        susceptibility: Any = None,
        per: States | None = None,
        outside: Any = None,
    ) -> Self:
        """Add an infection of the people in some states, and return this model.

        Args:
            by: for each state that makes them, the infectious contacts a day.
            susceptibility: a factor on the hazard.
            per: the states whose people divide the force. By default, everyone at day 0.
            outside: a further hazard, from elsewhere.
        """
        table = {"from": from_, "to": to, "by": by, "susceptibility": susceptibility}
        return self._add("infections", table | {"per": per, "outside": outside})

    def move(
        self,
        from_: States,
        to: str,
        after: Any = None,
        *,
        share: Any = None,
        rate: Any = None,
        per_day: Any = None,
    ) -> Self:
        """Add a move out of some states, and return this model. It takes one of three paces.

        Args:
            after: a duration from the entry into the state; or a dictionary with its `family` and
                its numbers, which may then be arithmetic or by group.
            share: the chance of this branch, with `after`. By default, the rest.
            rate: a daily hazard, which competes with the clock.
            per_day: so many people a day, while there are any.
        """
        table = {"from": from_, "to": to, "after": after, "share": share}
        return self._add("moves", table | {"rate": rate, "per_day": per_day})

    def births(self, to: str, per_day: Any) -> Self:
        """Add so many new people a day to a state, in each group, and return this model."""
        return self._add("births", {"to": to, "per_day": per_day})

    def _add(self, kind: str, table: Any) -> Self:
        """A table that is refused changes nothing, and copies never see one that is added."""
        if sum(len(x.sources) or 1 for x in self._flows) >= MOST_FLOWS:
            raise InputError(f"[[{kind}]]: a model may have {MOST_FLOWS:,} flows between states.")
        reader = self._reader.copy()
        table = dict(table) if isinstance(table, Mapping) else table
        flows = (*self._flows, read_flow(kind, table, self._flows, self.states, reader))
        check_branches(flows, self.states)
        self._reader, self._flows = reader, flows
        self.__dict__.pop("_graph", None)
        return self

    def _copy(self) -> Self:
        """As it is now, with its graph."""
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__)
        return other

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in self.__dict__.items() if name != "_graph"}

    def __repr__(self) -> str:
        sizes = [counted(len(self._flows), "flow")]
        sizes += [
            counted(len(x), w) for w, x in (("group", self.groups), ("prior", self._priors)) if x
        ]
        return f"<Compartments {', '.join(self.states)}: {', '.join(sizes)}>"

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names."""
        return tuple(self._people.start)

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups' names, if it has any."""
        return self._reader.groups

    @property
    def start_date(self) -> datetime.date | None:
        """The date of day 0."""
        return self._reader.start_date

    @property
    def _priors(self) -> dict[str, Distribution]:
        return self._reader.priors

    @property
    def priors(self) -> Mapping[str, Distribution]:
        """The priors by name: a parameter's own, or a place such as "moves[I to R].after.mean"."""
        return MappingProxyType(self._priors)

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on how its tables were understood."""
        notes = tuple(dict.fromkeys(self._reader.notes))
        if self._transmission == "varying":
            notes += ("Only a fit finds how transmission varies, so here it is as stated.",)
        return notes

    @property
    def R0(self) -> float:
        """The spectral radius of the next-generation matrix, at the state of day 0."""
        from pdedsa.solvers.graph.reproduction import basic_number

        return float(basic_number(self._graph)[0])

    @property
    def R0_squared(self) -> float | None:
        """R0 from person to person, where infection alternates between two hosts; or else None."""
        from pdedsa.solvers.graph.reproduction import alternates

        return self.R0**2 if alternates(self._graph) else None

    def diagram(self, ax: Axes | None = None) -> Axes:
        """Draw the states, the flows between them, and who infects whom."""
        from pdedsa.report.diagram import draw_diagram

        return draw_diagram(self.states, self._flows, ax)

    def sample(self, draws: int, seed: int | None = None) -> draws.CompartmentBatch:
        """So many `draws` from the priors, given that they make a model. A `seed` repeats them."""
        from pdedsa.model.compartments.draws import sample

        return sample(self._copy(), draws, seed)

    def batch(self, values: Mapping[str, ArrayLike]) -> draws.CompartmentBatch:
        """Draws of your own: an array of values for each prior, or for any other parameter."""
        return draws.checked_batch(self._copy(), values)

    def at(self, values: Mapping[str, float]) -> Compartments:
        """The model with a number in place of each prior, or of any other parameter."""
        batch = self.batch(values)
        if len(batch) != 1:
            raise InputError("at takes one number for each name. Use batch for more.")
        return batch._draw(0)

    def log_prior(self, values: Mapping[str, ArrayLike]) -> Floats:
        """The log prior density of each draw: -inf outside the priors, or if it makes no model."""
        return draws.log_prior(self, values)

    def _binding(self, values: Mapping[str, Floats], count: int, strict: bool = True) -> Binding:
        return Binding(self._reader, values, count, strict)

    def _bind(self, values: Mapping[str, Floats], count: int) -> Graph:
        return self._binding(values, count).graph(self._people, self._flows)

    def _is_valid(self, values: Mapping[str, Floats], count: int) -> np.ndarray:
        binding = self._binding(values, count, strict=False)
        with np.errstate(all="ignore"):
            binding.graph(self._people, self._flows)
        return binding.valid

    def _fixed(self, values: Mapping[str, float]) -> Compartments:
        other = copy.copy(self)
        other._reader = reader = self._reader.copy()
        numbers = {name: constant(x) for name, x in values.items()}
        reader.priors, reader.derived = {}, numbers | reader.derived | numbers
        return other

    @cached_property
    def _graph(self) -> Graph:
        if self._priors:
            raise InputError(
                f"The model has priors ({', '.join(self._priors)}), so it is not one epidemic. "
                "Put numbers in their place, or in Python use its sample or at."
            )
        return self._bind({}, 1)


def read_model(
    path: str | os.PathLike[str], start_date: DateLike | None = None
) -> Model | Compartments:
    """What a model file states, of either kind. A `start_date` replaces its own."""
    if files.read_toml(path, "model file").keys() & {"states", *KEYS}:
        return Compartments.from_toml(path, start_date)
    model = Model.from_toml(path)
    return model if start_date is None else dataclasses.replace(model, start_date=start_date)
