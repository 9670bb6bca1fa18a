"""One prior object is one unknown, wherever a signal's delay or stay repeats it.

The first duration that has it owns it. The others read the owner's scores, each with its own family
and fixed numbers.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.lanes.graph import Buffer
from pdedsa.model import Distribution, Duration, Model
from pdedsa.model.derived import DURATIONS
from pdedsa.model.durations import parameters_of
from pdedsa.model.parameters import Block, Values
from pdedsa.model.varying import Varying
from pdedsa.observation.delay import Delay, UncertainDelay, weights_alone
from pdedsa.observation.signal import WHOLE, Signal


@dataclass(frozen=True, eq=False, kw_only=True)
class TiedDelay(UncertainDelay):
    """It has no unknowns. It reads the scores named `source`, whose owner adds their prior."""

    source: str

    def blocks(self) -> list[Block]:
        return []

    def values(self, latent: Mapping[str, Buffer]) -> dict[str, Buffer]:
        return {}

    def scores(self, values: Mapping[str, Any]) -> Any:
        return values[WHOLE + self.source]

    def weights(self, values: Mapping[str, Buffer]) -> Buffer:
        return weights_alone(self.scores(values), self.table.coefficients)

    def named(self, state: Mapping[str, Floats]) -> Values:
        return {}


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelDelay(TiedDelay):
    """Its priors are these `parameters` of a `Model`, which are in their own units."""

    parameters: tuple[str, ...]

    def inputs(self, state: Mapping[str, Floats]) -> Values:
        shown = np.column_stack([state[name] for name in self.parameters])
        return {self.source: self.table.coordinates(shown)}


class _Owner(NamedTuple):
    words: str
    source: str
    priors: Mapping[str, Distribution]
    place: str | None = None  # in a Model

    def shares_any(self, duration: Any) -> bool:
        return any(x is y for x in self.priors.values() for y in _priors(duration).values())


def is_tied(model: Model | Varying, duration: Any) -> bool:
    """Whether a duration of the model has one of its priors."""
    return any(owner.shares_any(duration) for owner in _owners_in(model))


def tied(
    signals: Mapping[str, Signal], model: Model | Varying, named: Iterable[str]
) -> dict[str, Signal]:
    """A prior belongs to the model if that has it, and else to the first signal with data.

    `named` are the model's parameters that a sampler moves in their own units.
    """
    owners = _owners_in(model, named)

    def tie(name: str, prefix: str, delay: Delay) -> Delay:
        if not isinstance(delay, UncertainDelay):
            return delay
        words = f"the {delay.label} of {name}"
        if found := [owner for owner in owners if owner.shares_any(delay.duration)]:
            return _tied_to(delay, words, found)
        owners.append(_Owner(words, f"{prefix}{delay.label}_score", _priors(delay.duration)))
        return delay

    in_turn = sorted(signals.items(), key=lambda pair: not pair[1].used.any())
    done = {name: x.with_delays(partial(tie, name)) for name, x in in_turn}
    return {name: done[name] for name in signals}


def _priors(duration: Any) -> dict[str, Distribution]:
    given = parameters_of(duration) if isinstance(duration, Duration) else {}
    return {name: x for name, x in given.items() if isinstance(x, Distribution)}


def durations_in(model: Model | Varying) -> dict[str, Any]:
    """Those whose priors a signal may share, by name, with None for each that it lacks."""
    own = {name: getattr(model, name, None) for name in DURATIONS}
    for name in ("immunity", "vaccination"):
        own[f"{name}.waning"] = getattr(getattr(model, name), "waning", None)
    return own


def _owners_in(model: Model | Varying, named: Iterable[str] = ()) -> list[_Owner]:
    places = {name.rpartition(".")[0] for name in named}
    return [
        _Owner(f"the model's {name}", f"{name}_score", _priors(x), name if name in places else None)
        for name, x in durations_in(model).items()
    ]


def _tied_to(delay: UncertainDelay, words: str, owners: list[_Owner]) -> TiedDelay:
    owner, own = owners[0], _priors(delay.duration)
    if len(owners) > 1 or [*map(id, own.values())] != [*map(id, owner.priors.values())]:
        raise InputError(
            f"A prior of {words} is also that of {' and of '.join(x.words for x in owners)}. To "
            "fit two durations as one, give those two the same priors throughout. To fit them "
            "apart, make a new prior for each."
        )
    said = f"{delay.sentence} It has the same prior as {owner.words}, so they are fitted as one."
    fields: dict[str, Any] = vars(replace(delay, sentence=said)) | {"source": owner.source}
    if owner.place is None:
        return TiedDelay(**fields)
    return ModelDelay(**fields, parameters=tuple(f"{owner.place}.{x}" for x in owner.priors))
