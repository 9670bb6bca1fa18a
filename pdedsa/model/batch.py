"""Many draws of one model's priors."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, overload

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.errors import InputError
from pdedsa.model import derived
from pdedsa.model.durations import is_compatible
from pdedsa.model.model import Model, has_real_vaccine
from pdedsa.model.priors import Domain
from pdedsa.tables.text import listed


class Batch:
    """Draws of a model, from `Model.sample` or `Model.batch`.

    An integer index gives one draw as a Model. A slice or an index array gives a smaller Batch.

    >>> model = pdedsa.Model(generation=pdedsa.Gamma(4, 1), R0=pdedsa.Uniform(1, 3), rho=0.01)
    >>> batch = model.batch({"R0": [1.5, 2, 2.5]})
    >>> batch.quantity("generation.mean"), batch[2].R0
    (array([4., 4., 4.]), 2.5)
    """

    def __init__(self, model: Model, values: dict[str, Floats], size: int) -> None:
        self._model, self._values, self._size = model, values, size
        for column in values.values():
            column.flags.writeable = False

    @property
    def model(self) -> Model:
        """The model whose priors were drawn."""
        return self._model

    @property
    def values(self) -> Mapping[str, Floats]:
        """The draws of each prior, by name."""
        return MappingProxyType(self._values)

    def __len__(self) -> int:
        return self._size

    def __repr__(self) -> str:
        return f"<Batch of {self._size} draws of {', '.join(self._values) or 'a fixed model'}>"

    @overload
    def __getitem__(self, index: int) -> Model: ...
    @overload
    def __getitem__(self, index: slice | np.ndarray | list[int]) -> "Batch": ...
    def __getitem__(self, index: int | slice | np.ndarray | list[int]) -> "Model | Batch":
        if isinstance(index, int | np.integer):
            return self._draw(range(self._size)[index])
        values = {name: column[index] for name, column in self._values.items()}
        return type(self)(self._model, values, len(np.broadcast_to(0, self._size)[index]))

    def _draw(self, row: int) -> Model:
        bound = self._model._bind({k: float(x[row]) for k, x in self._values.items()})
        return dataclasses.replace(bound)

    def __iter__(self) -> Iterator[Model]:
        return (self[row] for row in range(self._size))

    @cached_property
    def _bound(self) -> Model:
        """The model with an array in place of each prior."""
        return self._model._bind(self._values)

    def quantity(self, name: str) -> Floats:
        """Each draw's value of a parameter, or of "R0", "recovery.mean", "contact.q0.9" etc."""
        derived.check_name(self._model, name)
        return self._column(name)

    def _column(self, name: str) -> Floats:
        values = self._values[name] if name in self._values else self._bound._quantity(name)
        return np.full(self._size, values, dtype=float)

    def table(self) -> dict[str, Floats]:
        """The parameters that were drawn, then R0 and the mean and sd of each duration."""
        model, names = self._model, [*self._values]
        if is_compatible(model.contact):
            names.insert(int("contact.shape" in names), "contact.scale")
        names.append("R0")
        for part in derived.DURATIONS:
            if getattr(model, part) is not None:
                names += [f"{part}.mean", f"{part}.sd"]
        return {name: self._column(name) for name in dict.fromkeys(names)}


def columns_of(names: Sequence[str], values: Mapping[str, Any]) -> tuple[dict[str, Floats], int]:
    """An array for each of these names, all of one length; and that length."""
    if not hasattr(values, "keys"):
        raise InputError(f"Give values by name, for {', '.join(names) or 'no prior'}.")
    if missing := [name for name in names if name not in values]:
        raise InputError(f"No values were given for {', '.join(missing)}.")
    try:
        arrays = [np.atleast_1d(np.asarray(values[name], dtype=float)) for name in names]
        arrays = list(np.broadcast_arrays(*arrays))
    except (TypeError, ValueError):
        raise InputError("The values must be numbers, as many for each name.") from None
    if arrays and arrays[0].ndim != 1:
        raise InputError(f"Each name takes a flat array, not one of shape {arrays[0].shape}.")
    columns = {name: array.copy() for name, array in zip(names, arrays, strict=True)}
    return columns, len(arrays[0]) if arrays else 1


def _columns(model: Model, values: Mapping[str, Any]) -> tuple[dict[str, Floats], int]:
    """An array for each prior. Derived quantities are let through and unused."""
    found = columns_of(list(model.priors), values)
    for name in values.keys():  # noqa: SIM118  (a DataFrame or a Series works too)
        fixed = name in model._numbers and name not in model.priors
        if fixed and np.any(np.asarray(values[name]) != model._numbers[name][0]):
            raise InputError(f"{name} is fixed in this model. Give it a prior to vary it.")
    return found


def checked_batch(model: Model, values: Mapping[str, Any]) -> Batch:
    """A batch of a user's values. They may lie outside the priors, but must make a model."""
    columns, size = _columns(model, values)
    for name, column in columns.items():
        domain = model._numbers[name][1]
        if not (good := domain.holds(column)).all():
            row = int(np.argmin(good))
            raise InputError(f"{name} must be {domain.words}, not {column[row]} (draw {row}).")
    if not np.all(_days_increase(model, columns)):
        raise InputError("transmission.days must increase in every draw.")
    return Batch(model, columns, size)


def meets_constraints(model: Model, values: dict[str, Floats], size: int) -> Bools:
    """Which draws meet every constraint."""
    passed = np.ones(size, dtype=bool)
    if model.constraints:
        bound = model._bind(values)
        for inequality in model._inequalities:
            passed &= inequality.holds(bound._quantity)
    return passed


def log_prior(model: Model, values: Mapping[str, Any]) -> Floats:
    columns, size = _columns(model, values)
    total = np.zeros(size)
    for name, column in columns.items():
        valid = model._numbers[name][1].holds(column)
        total[~valid] = -np.inf
        total[valid] += model.priors[name].logpdf(column[valid])
    rows = np.flatnonzero(total > -np.inf)
    passed = meets_constraints(model, {k: x[rows] for k, x in columns.items()}, len(rows))
    total[rows[~passed]] = -np.inf
    return total


def model_of(source: Model | Batch) -> Model:
    """The model as it was stated, with any priors."""
    return source.model if isinstance(source, Batch) else source


def bound(source: Model | Batch) -> Model:
    """The model with every number known. A batch's has an array in place of each prior."""
    return source._bound if isinstance(source, Batch) else source._fixed


def require_plain(source: Model | Batch, user: str) -> None:
    """Refuse a model with extensions, for a `user` that knows only the paper's equations."""
    model = model_of(source)
    if not model.extensions:
        return
    message = (
        f"{user} is for the paper's equations, and can't take {listed(model.extensions)}. "
        "The renewal solver's curves, simulations and fits to counts can."
    )
    if has_real_vaccine(model):
        message += (
            " For the paper's vaccine, which becomes perfect in the end whatever its efficacy, "
            'state mode = "paper" in the vaccination.'
        )
    raise InputError(message)


def bind(model: Model, values: Mapping[str, Any]) -> Model:
    """An unchecked copy of the model, with numbers or arrays in place of some priors."""
    return model._bind(values)


def domains(model: Model) -> dict[str, Domain]:
    """The values that each prior's parameter may take, by name."""
    return {name: model._numbers[name][1] for name in model.priors}


def is_valid(model: Model, values: Mapping[str, Floats]) -> Bools:
    """Which draws make a model: each number is in its domain, and days are in order."""
    valid = np.ones(np.broadcast_shapes(*map(np.shape, values.values())), dtype=bool)
    for name, domain in domains(model).items():
        valid &= domain.holds(values[name])
    return valid & _days_increase(model, values)


def _days_increase(model: Model, values: Mapping[str, Floats]) -> Any:
    days = {name: values[name] for name in model.priors if name.startswith("transmission.days")}
    if not days:
        return True
    each = np.broadcast_arrays(*model._with(days).transmission.days)
    return np.all(np.diff(each, axis=0) >= 0, axis=0)
