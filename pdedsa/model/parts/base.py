"""What every part of a model has: numbers that may be priors, functions, and values by group."""

import dataclasses
import functools
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Floats
from pdedsa.errors import InputError, suggestion
from pdedsa.model.durations import Duration
from pdedsa.model.priors import NOT_NEGATIVE, Distribution, Domain, Parameter, number
from pdedsa.tables.text import quoted

OfDays = Callable[[Floats], ArrayLike]  # a function of an array of times or ages
FilePath = str | os.PathLike[str]
Numbers = dict[str, tuple[Any, Domain]]
Check = Callable[[str, Any], Any]  # from a name for messages and a value, the value to keep


class Function:
    """A user's function of arrays or of numbers, whose values are checked.

    It equals only itself, so tables made from it never outlive the part that it was given to.
    """

    def __init__(self, function: Callable[..., Any] | None, name: str, domain: Domain) -> None:
        self.function, self.name, self.domain = function, name, domain

    def __repr__(self) -> str:
        return f"<function {getattr(self.function, '__name__', 'of arrays')}>"

    def __call__(self, *arguments: Any) -> Floats:
        if self.function is None:
            raise InputError(
                f"{self.name} was a Python function, which a saved fit can't hold. "
                "Build the model again in Python to solve it."
            )
        arrays = np.broadcast_arrays(*(np.asarray(a, dtype=float) for a in arguments))
        try:
            values = np.asarray(self.function(*(np.array(a) for a in arrays)), dtype=float)
        except (TypeError, ValueError):  # written for one number, with `if` or the math module
            values = np.vectorize(self.function, otypes=[float])(*arrays)
        if values.shape not in ((), arrays[0].shape):
            raise InputError(
                f"{self.name} must return an array of its arguments' shape {arrays[0].shape}, "
                f"not {values.shape}."
            )
        values = np.broadcast_to(values, arrays[0].shape)
        if not (good := self.domain.holds(values)).all():
            at = int(np.argmin(good))
            place = ", ".join(f"{a.flat[at]:g}" for a in arrays)
            raise InputError(
                f"{self.name}({place}) must be {self.domain.words}, not {values.flat[at]}."
            )
        return values


def as_function(value: Any, name: str, domain: Domain) -> Function:
    return value if isinstance(value, Function) else Function(value, name, domain)


def check_choice(name: str, value: Any, known: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name} can't be {value!r}. {suggestion(value, known)}")
    return value


def people_by_group(name: str, given: Any, example: str) -> list[tuple[str, float]]:
    """From a mapping, or from the pairs that a part keeps."""
    pairs = tuple(given.items()) if hasattr(given, "items") else given
    lengths = {isinstance(x, tuple) and len(x) for x in pairs} if isinstance(pairs, tuple) else {}
    if lengths != {2}:
        raise InputError(f"{name} must be like {example}.")
    return [(str(k), number(f"{name} of {quoted(str(k))}", x, NOT_NEGATIVE)) for k, x in pairs]


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


@dataclass(frozen=True, repr=False)
class ByGroup:
    """A value for each group: by name, or in the groups' order if there are no `names`."""

    values: tuple[Any, ...]
    names: tuple[str, ...] | None

    def __repr__(self) -> str:
        return repr(self.plain())

    def plain(self) -> list[Any] | dict[str, Any]:
        """As it was given."""
        return list(self.values) if self.names is None else dict(self.keyed())

    def keyed(self) -> list[tuple[str, Any]]:
        return list(zip(self.names or map(str, range(len(self.values))), self.values, strict=True))

    def _with(self, values: Mapping[str, Any]) -> "ByGroup":
        return ByGroup(tuple(values.get(key, x) for key, x in self.keyed()), self.names)


EachGroup = Sequence[Parameter] | Mapping[str, Parameter] | Floats


def one_or_each(name: str, value: Any, read: Check) -> Any:
    """What `read` makes of one value, or a ByGroup of a list or a mapping of them."""
    if isinstance(value, ByGroup):
        return value
    if hasattr(value, "items"):
        given = ByGroup(tuple(x for _, x in value.items()), tuple(map(str, value.keys())))
    elif is_list(value):
        given = ByGroup(tuple(value), None)
    else:
        return read(name, value)
    if not given.values:
        raise InputError(f"{name} is empty: give one value, or one for each group.")
    return ByGroup(tuple(read(f"{name}[{key}]", x) for key, x in given.keyed()), given.names)


def each_group(name: str, value: Any, names: tuple[str, ...]) -> tuple[Any, ...]:
    """A value for each of the named groups, in their order. With no groups, there is one."""
    if not isinstance(value, ByGroup):
        return (value,) * (len(names) or 1)
    if not names:
        raise InputError(f"{name} has a value for each group, but the model has no groups.")
    if value.names is None:
        if len(value.values) != len(names):
            raise InputError(
                f"{name} has {len(value.values)} values, but there are {len(names)} groups: "
                f"{', '.join(names)}."
            )
        return value.values
    check_groups(name, value.names, names)
    if missing := [group for group in names if group not in value.names]:
        raise InputError(f"{name} has no value for the group {missing[0]!r}.")
    return tuple(map(dict(value.keyed()).get, names))


def check_groups(name: str, given: Sequence[str], names: tuple[str, ...]) -> None:
    for group in given:
        if group not in names:
            hint = suggestion(group, names) if names else "The model has no groups."
            raise InputError(f"{name} names {group!r}, which is not a group. {hint}")


class FieldKind(NamedTuple):
    """What one field of a `Statement` takes. The module `takes` makes them."""

    check: Check = lambda _name, value: value
    domain: Domain | None = None  # of its numbers, if they may be priors
    by_group: bool = False
    is_duration: bool = False
    part: "type[Statement] | None" = None

    def field(self, default: Any) -> Any:
        return dataclasses.field(default=default, metadata={"kind": self})


class Statement:
    """A model or one of its parts: a frozen dataclass whose fields say what they take.

    Its checks, its repr, the names of its priors and its table in a model file follow from them.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _PREFIX: ClassVar[str] = ""  # of its fields' names, in messages and in a model's priors

    def __post_init__(self) -> None:
        fields = self.__dict__
        for name, kind in self._kinds().items():
            if fields[name] is not None or self.__dataclass_fields__[name].default is not None:
                fields[name] = kind.check(self._PREFIX + name, fields[name])

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value!r}" for name, value in self._stated().items())
        return f"{type(self).__name__}({given})"

    @classmethod
    @functools.cache
    def _kinds(cls) -> dict[str, FieldKind]:
        """What each field takes, in their order."""
        return {f.name: f.metadata.get("kind", FieldKind()) for f in dataclasses.fields(cls)}

    @staticmethod
    def _stands_for(value: Any) -> str | None:
        """The argument that a value is, if it may be given in place of the whole part."""
        return None

    def _store(self, **values: Any) -> None:
        self.__dict__.update(values)

    def _stated(self) -> dict[str, Any]:
        """The arguments that make it again. A keyword-only one is left out at its default."""
        given = ((f, getattr(self, f.name)) for f in dataclasses.fields(self) if f.init)
        return {
            f.name: x
            for f, x in given
            if isinstance(x, np.ndarray) or x not in (None, (), f.default if f.kw_only else None)
        }

    @functools.cached_property
    def _numbers(self) -> Numbers:
        """Every number and prior by name, such as "contact.shape", with its domain."""
        numbers: Numbers = {}
        for name, kind in self._kinds().items():
            value = getattr(self, name)
            if kind.domain is None:
                if isinstance(value, Statement | Duration):
                    numbers |= {f"{name}.{key}": x for key, x in value._numbers.items()}
            elif isinstance(value, ByGroup):
                numbers |= {f"{name}[{key}]": (x, kind.domain) for key, x in value.keyed()}
            else:
                numbers[name] = (value, kind.domain)
        numeric = (float, np.ndarray, Distribution)
        return {name: entry for name, entry in numbers.items() if isinstance(entry[0], numeric)}

    @functools.cached_property
    def _priors(self) -> dict[str, Distribution]:
        return {k: x for k, (x, _) in self._numbers.items() if isinstance(x, Distribution)}

    def _with(self, values: Mapping[str, Any]) -> Self:
        """An unchecked copy, with numbers or arrays in place of some of its `_numbers`."""
        other = object.__new__(type(self))
        fields = other.__dict__
        fields.update({name: self.__dict__[name] for name in self._kinds()})
        within: dict[str, dict[str, Any]] = {}
        for key, value in values.items():
            name, rest = _field_and_rest(key)
            if rest is None:
                fields[name] = value
            else:
                within.setdefault(name, {})[rest] = value
        for name, changes in within.items():
            if isinstance(fields[name], tuple):
                fields[name] = ByGroup(fields[name], None)._with(changes).values
            else:
                fields[name] = fields[name]._with(changes)
        return other


@functools.lru_cache(maxsize=1024)
def _field_and_rest(key: str) -> tuple[str, str | None]:
    """Of a name such as "rho", "contact.shape" or "initial[old]"."""
    name, *rest = re.split(r"([.[])", key, maxsplit=1)
    if not rest:
        return name, None
    return name, rest[1] if rest[0] == "." else rest[1][:-1]
