"""A fit and all that it holds, as JSON beside named arrays.

Each value has a path of fields and keys, such as `rt/quantiles`. An array is stored under its path,
and an object that is held twice is written once. Reading makes only the classes that are known.
"""

import dataclasses
import datetime
import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pdedsa import data
from pdedsa.model import Distribution, Duration, Model, files
from pdedsa.model.varying import Varying, model_from_dict, model_to_dict
from pdedsa.notes import Note
from pdedsa.process.saveable import SAVEABLE, Saved

Arrays: TypeAlias = dict[str, NDArray[Any]]
_MODELS = (Model, Varying)
_TABLES = {name: kind for name, kind in vars(data).items() if hasattr(kind, "from_dict")}


class Encoder:
    """`encode` gives the types of JSON, and leaves the arrays in `arrays`."""

    def __init__(self) -> None:
        self.arrays: Arrays = {}
        self._paths: dict[int, str] = {}  # of the objects so far, by their identity

    def encode(self, value: Any, path: str = "") -> Any:
        match value:
            case Note():
                return {"note": value.saved()}
            case np.generic():
                return self.encode(value.item())
            case None | int() | float() | str():
                return value
            case datetime.date():
                return {"date": value.isoformat()}
            case np.ndarray() if not value.dtype.hasobject:
                self.arrays[path] = value
                return {"array": path}
            case Duration():
                return {"duration": files.write_duration(value)}
            case Distribution():
                return {"prior": files.write_value(value)}
            case dict():
                return {"dict": self._each(value, path)}
            case list() | tuple() if not hasattr(value, "_fields"):
                items = [self.encode(item, _within(path, k)) for k, item in enumerate(value)]
                return {"list": items} if isinstance(value, list) else items
        first = self._paths.setdefault(id(value), path)
        return self._object(value, path) if first == path else {"same": first}

    def _object(self, value: Any, path: str) -> dict[str, Any]:
        name = type(value).__name__
        if isinstance(value, _MODELS):
            return {"model": model_to_dict(value)}
        if name not in SAVEABLE and name not in _TABLES:
            raise TypeError(f"{path} can't be saved: it holds this {name}")
        if isinstance(value, tuple):
            return {"class": name, "fields": self._each(value._asdict(), path)}  # type: ignore[attr-defined]
        if isinstance(value, Saved):
            kept = (x.name for x in dataclasses.fields(value) if x.compare)  # type: ignore[arg-type]
            return {"class": name, "fields": self._each({k: getattr(value, k) for k in kept}, path)}
        return {"class": name, "table": value.to_dict()}

    def _each(self, values: Mapping[str, Any], path: str) -> dict[str, Any]:
        return {name: self.encode(x, _within(path, name)) for name, x in values.items()}


class Decoder:
    """Undoes an `Encoder`, given its `arrays`."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays
        self._objects: dict[str, Any] = {}  # so far, by their paths

    def decode(self, saved: Any, path: str = "") -> Any:
        match saved:
            case list():
                return tuple(self.decode(item, _within(path, k)) for k, item in enumerate(saved))
            case {"list": items}:
                return list(self.decode(items, path))
            case {"dict": items}:
                return self._each(items, path)
            case {"note": note}:
                return Note.of(note)
            case {"date": text}:
                return datetime.date.fromisoformat(text)
            case {"array": name}:
                return self._arrays[name]
            case {"duration": table}:
                return files.read_duration(table, "a duration")
            case {"prior": table}:
                return files.read_value(table, "a prior")
            case {"same": first}:
                return self._objects[first]
            case dict():
                self._objects[path] = self._object(saved, path)
                return self._objects[path]
        return saved

    def _object(self, saved: dict[str, Any], path: str) -> Any:
        if "model" in saved:
            return model_from_dict(saved["model"])
        if "table" in saved:
            return (_TABLES | SAVEABLE)[saved["class"]].from_dict(saved["table"])
        return SAVEABLE[saved["class"]](**self._each(saved["fields"], path))

    def _each(self, saved: Mapping[str, Any], path: str) -> dict[str, Any]:
        return {name: self.decode(x, _within(path, name)) for name, x in saved.items()}


def _within(path: str, key: str | int) -> str:
    """A key may be a user's text, so what would confuse two paths, or an archive, is escaped."""
    name = re.sub(r"[%/\\\0]", lambda found: f"%{ord(found[0]):02X}", str(key))
    return f"{path}/{name}" if path else name
