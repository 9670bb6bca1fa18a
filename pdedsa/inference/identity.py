"""All that bears on some fits, exactly, for the fingerprint of their checkpoint."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from pdedsa.inference.problem import Problem
from pdedsa.model import Distribution, Duration, Empirical
from pdedsa.model.durations import parameters_of
from pdedsa.model.varying import model_to_dict
from pdedsa.observation.shared_priors import durations_in
from pdedsa.process.parts import Term


def identity(problems: Mapping[str, Problem]) -> object:
    """A table or a prior that is held twice is described once: that prior is one parameter."""
    held: dict[int, int] = {}

    def described(value: Any) -> object:
        if isinstance(value, Distribution) or hasattr(value, "to_dict"):
            if id(value) in held:
                return held[id(value)]
            held[id(value)] = len(held)
        match value:
            case Empirical():
                return value.probabilities
            case Duration() if numbers := parameters_of(value):
                return type(value).__name__, described(numbers)
            case Distribution():
                return repr(value)
            case Problem(model=model):
                with_ties = _fields(value) | {"model": durations_in(model)}
                return model_to_dict(model), described(with_ties)
            case Term():
                return value.name, described(value.stated)
            case _ if hasattr(value, "to_dict"):
                return repr(value.to_dict())
            case _ if dataclasses.is_dataclass(value):
                return described(_fields(value))
            case Mapping():
                return [(name, described(x)) for name, x in value.items()]
            case tuple() | list():
                return [described(x) for x in value]
        return repr(value)

    return described(problems)


def _fields(value: Any) -> dict[str, Any]:
    return {x.name: getattr(value, x.name) for x in dataclasses.fields(value) if x.compare}
