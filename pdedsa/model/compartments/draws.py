"""Many draws of the priors of a model with its own states."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError, suggestion
from pdedsa.limits import require_memory, whole_number
from pdedsa.model.batch import Batch, columns_of
from pdedsa.model.graph import Graph
from pdedsa.parallel import generator, resolve_seed

if TYPE_CHECKING:
    from pdedsa.model.compartments.statement import Compartments

TRIES, LOWEST_RATE = 500, 0.01  # of so many draws, this share must make a model


class CompartmentBatch(Batch):
    """Draws of a `Compartments`. An integer index gives one of them as a model."""

    _model: Any

    def __init__(self, model: Any, values: dict[str, Floats], size: int) -> None:
        super().__init__(model, values, size)

    def _draw(self, row: int) -> Any:
        return self._model._fixed({name: float(x[row]) for name, x in self._values.items()})

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in self.__dict__.items() if name != "_graph"}

    @cached_property
    def _graph(self) -> Graph:
        return self._model._bind(self._values, len(self))

    def quantity(self, name: str) -> Floats:
        """Each draw's value of a prior or a parameter. One by group is named as "share[old]"."""
        table = self.table()
        if name not in table:
            raise InputError(f"There is no parameter {name!r}. {suggestion(name, table)}")
        return table[name]

    def table(self) -> dict[str, Floats]:
        """The priors, and then the parameters that do not depend on time."""
        found: dict[str, Floats] = {}
        for name, x in self._model._binding(self._values, len(self)).values.items():
            names = [f"{name}[{group}]" for group in self._model.groups] if len(x) > 1 else [name]
            found |= {own: np.full(len(self), x[g, :, 0]) for g, own in enumerate(names)}
        return found


def _proposed(model: Compartments, count: int, rng: np.random.Generator) -> dict[str, Floats]:
    quantiles = rng.random((len(model.priors), count)).clip(2.0**-53)
    return {k: x.ppf(q) for (k, x), q in zip(model.priors.items(), quantiles, strict=True)}


def require_some_valid(model: Compartments) -> float:
    """The share of the priors' draws that make a model. If hardly any do, one's fault is named."""
    values = _proposed(model, TRIES, generator(0))
    valid = model._is_valid(values, TRIES)
    if valid.mean() < LOWEST_RATE:
        model._bind({name: x[~valid][:1] for name, x in values.items()}, 1)
    return float(valid.mean())


def sample(model: Compartments, draws: int, seed: int | None) -> CompartmentBatch:
    draws = whole_number("draws", draws, 1, 10**10)
    size = len(model.priors) + (len(model.groups) or 1) * (len(model.states) + len(model._flows))
    require_memory(24.0 * draws * size, f"{draws} draws")
    rate, rng = require_some_valid(model), generator(resolve_seed(seed))
    found, passed = [], 0
    while passed < draws:
        count = min(int((draws - passed) / rate) + 1, max(draws, TRIES))
        values = _proposed(model, count, rng)
        valid = model._is_valid(values, count)
        found.append({name: x[valid] for name, x in values.items()})
        passed += int(valid.sum())
    values = {name: np.concatenate([x[name] for x in found])[:draws] for name in model.priors}
    return CompartmentBatch(model, values, draws)


def _columns(model: Compartments, values: Any) -> tuple[dict[str, Floats], int]:
    known = [*model.priors, *model._reader.derived]
    given = list(values.keys()) if hasattr(values, "keys") else []
    for name in given:
        if name not in known:
            raise InputError(f"There is no parameter {name!r} to set. {suggestion(name, known)}")
    return columns_of(list(dict.fromkeys([*model.priors, *given])), values)


def checked_batch(model: Compartments, values: Mapping[str, Any]) -> CompartmentBatch:
    """A batch of a user's values. They may lie outside the priors, but must make a model."""
    batch = CompartmentBatch(model, *_columns(model, values))
    batch._graph  # noqa: B018  (binding it checks its numbers)
    return batch


def log_prior(model: Compartments, values: Mapping[str, Any]) -> Floats:
    columns, size = _columns(model, values)
    total = sum((x.logpdf(columns[name]) for name, x in model.priors.items()), start=np.zeros(size))
    return np.where(model._is_valid(columns, size), total, -np.inf)
