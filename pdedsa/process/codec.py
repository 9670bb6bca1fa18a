"""Parts and signals in the types of JSON."""

import dataclasses
from typing import Any

import numpy as np

from pdedsa.model import Distribution, Duration, files

_SAVEABLE: dict[str, Any] = {}


def saveable(kind: type) -> None:
    _SAVEABLE[kind.__name__] = kind


class Saved:
    """A dataclass that a saved fit holds by its class's name. Neither that nor a field may change.

    Its fields hold numbers, text, tuples, arrays, durations, priors, others of its kind, or a
    class with `to_dict` and `from_dict` that was passed to `saveable`.
    """

    def __init_subclass__(cls) -> None:
        saveable(cls)


def to_json(value: Any) -> Any:
    """A `Saved`, or any of its fields, in the types of JSON."""
    if isinstance(value, Saved):
        fields = {x.name: getattr(value, x.name) for x in dataclasses.fields(value)}  # type: ignore[arg-type]
        return {"class": type(value).__name__, "fields": {k: to_json(x) for k, x in fields.items()}}
    if type(value).__name__ in _SAVEABLE:
        return {"class": type(value).__name__, "table": value.to_dict()}
    if isinstance(value, np.ndarray):
        entries = value.astype(str) if value.dtype.kind == "M" else value
        return {"array": entries.tolist(), "type": value.dtype.str, "shape": value.shape}
    if isinstance(value, Duration):
        return {"duration": files.write_duration(value)}
    if isinstance(value, Distribution):
        return {"prior": files.write_value(value)}
    if isinstance(value, tuple | list):
        return [to_json(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def from_json(saved: Any) -> Any:
    if isinstance(saved, list):
        return tuple(from_json(item) for item in saved)
    if not isinstance(saved, dict):
        return saved
    if "fields" in saved:
        return _SAVEABLE[saved["class"]](**{k: from_json(x) for k, x in saved["fields"].items()})
    if "table" in saved:
        return _SAVEABLE[saved["class"]].from_dict(saved["table"])
    if "array" in saved:
        if np.dtype(saved["type"]).kind not in "bifM":
            raise ValueError("a saved array must hold numbers or dates")
        return np.array(saved["array"], dtype=saved["type"]).reshape(saved["shape"])
    if "duration" in saved:
        return files.read_duration(saved["duration"], "a duration")
    return files.read_value(saved["prior"], "a prior")
