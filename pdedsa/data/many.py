"""A value for each of many places, and work for each, of which one's failure stops no other."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np

from pdedsa.data.splits import BETWEEN, NO_SPLIT, Split
from pdedsa.errors import InputError, as_command, naming_flags, suggestion
from pdedsa.files.writing import encoded
from pdedsa.parallel import generator, run_blocks
from pdedsa.tables.privacy import for_terminal, reason
from pdedsa.tables.text import listed

T = TypeVar("T")
# For each place, its value or else the reason why it has none.
Outcomes: TypeAlias = Mapping[str, T | str] | Iterable[tuple[str, T | str]]
_Job: TypeAlias = tuple[Callable[[str], T], bool, bool]

SHOWN = 30  # places, in a `repr`
_FAILURE = ""  # no file's name


class AllFailed(InputError):
    """No place has a result, so there is nothing to save or to resume."""


@dataclass(frozen=True, eq=False, repr=False)
class Many(Mapping[str, T]):
    """A mapping from the names of places, or of any other split, to a value for each.

    `Panel` describes the attributes.
    """

    _what: ClassVar[str] = "result"  # what each place has, in messages

    _values: Mapping[str, T]
    by: str = "location"
    failures: Mapping[str, str] = field(default_factory=dict)
    total: str | None = None
    parts: Sequence[str] = ()
    names: Sequence[str] = ()
    notes: tuple[str, ...] = ()
    titles: Mapping[str, str] = field(default_factory=dict)
    split: Split = NO_SPLIT

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __post_init__(self) -> None:
        parts = self.parts or [name for name in self if not self.is_total(name)]
        vars(self)["failures"] = dict(self.failures)
        vars(self)["parts"] = tuple(name for name in parts if name in self)
        vars(self)["names"] = tuple(dict.fromkeys((*self.names, *self, *self.failures)))

    @classmethod
    def of(cls, like: "Many[Any]", outcomes: Outcomes[T], **more: Any) -> Self:
        """The places of `like`, in its order, each with its outcome. `AllFailed` if all did.

        The other fields are those in `more`, or else `like`'s of the same names.
        """
        found = dict(outcomes)
        values = {name: x for name in like if not isinstance(x := found[name], str)}
        failed = {name: x for name in like if isinstance(x := found[name], str)}
        failed |= like.failures
        if not values:
            name, why = next(iter(failed.items()))
            raise AllFailed(f"No place has a {cls._what}. The first, {name!r}: {for_terminal(why)}")
        failures = {name: failed[name] for name in like.names if name in failed}
        shared = {x.name: getattr(like, x.name) for x in fields(cls) if x.name in vars(like)}
        shared.update(_values=values, failures=failures, **more)
        return cls(**shared)

    def title(self, name: str) -> str:
        """What pages call a place: where the keys are codes, its name, if that is known."""
        return self.titles.get(name, name)

    def is_total(self, name: str) -> bool:
        """Whether a series is the sum of all the places, or of several diseases."""
        split = self.split
        return name == self.total or name in split.totals or split.disease_of(name) in split.sums

    def __getitem__(self, name: str | tuple[str, ...]) -> T:
        name = BETWEEN.join(name) if isinstance(name, tuple) else name
        if name in self._values:
            return self._values[name]
        if name in self.failures:
            raise KeyError(f"{name!r} has no {self._what}. {for_terminal(self.failures[name])}")
        raise KeyError(f"there is no {name!r}. {suggestion(name, list(self)[:5000])[:300]}")

    def __contains__(self, name: object) -> bool:
        return (BETWEEN.join(name) if isinstance(name, tuple) else name) in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def _listing(self, line: Callable[[T], str], table: str) -> list[str]:
        """For a `repr`: a `line` on each of the first places. The method `table` shows them all."""
        names = list(self)[:SHOWN]
        width = max(map(len, names))
        lines = [f"{name.ljust(width)}  {line(self[name])}" for name in names]
        if len(self) > SHOWN:
            lines.append(f"... and {len(self) - SHOWN:,} more: see {table}()")
        return [*lines, *self._lacking()]

    def _lacking(self) -> list[str]:
        """For a `repr`: a line on the failures, if there are any."""
        return [f"No {self._what} of {listed(self.failures)}: see failures"] * bool(self.failures)


class OnDemand(Mapping[str, T]):
    """Values that are made from their names whenever they are asked for, and are not kept."""

    def __init__(self, names: Iterable[str], make: Callable[[str], T]) -> None:
        self._names, self._make = dict.fromkeys(names), make

    def __getitem__(self, name: str) -> T:
        return self._make(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def map_places(
    work: Callable[[str], T], names: Iterable[str], *, strict: bool = False, **running: Any
) -> Iterator[tuple[str, T | str]]:
    """Yields each name in order, with `work(name)` or else the reason why that failed.

    `work` goes to each worker once, so it is a `functools.partial` or a method, and no closure.
    If `strict`, any error is raised. `running` are the keywords of `run_blocks`. With a
    `checkpoint`, `work` returns the contents of files by their names, and they come back as bytes.
    """
    names, job = list(names), (work, naming_flags(), strict)
    if running.get("checkpoint") is None:
        return zip(names, run_blocks(_block, job, names, **running), strict=True)
    blocks = run_blocks(_block_of_arrays, job, names, **running)
    return zip(names, map(_from_arrays, blocks), strict=True)


def place_generator(seed: int, name: str, *stream: int) -> np.random.Generator:
    """A place's own random numbers, which do not depend on which other places there are."""
    return generator(seed, *stream, zlib.crc32(encoded(name)))


def attempt(work: Callable[[str], T], name: str) -> T | str:
    """`work(name)`, or else the reason why that failed, in words that may be saved."""
    try:
        return work(name)
    except MemoryError:  # the machine's trouble: a resumed run should try again
        raise
    except Exception as error:
        return reason(error)


def _block(job: _Job[T], name: str) -> T | str:
    work, in_command, strict = job
    with as_command(in_command):
        return work(name) if strict else attempt(work, name)


def _block_of_arrays(job: _Job[Any], name: str) -> dict[str, np.ndarray]:
    outcome = _block(job, name)
    files = {_FAILURE: outcome} if isinstance(outcome, str) else outcome
    return {file: np.frombuffer(encoded(content), np.uint8) for file, content in files.items()}


def _from_arrays(block: Mapping[str, np.ndarray]) -> Any:
    files = {file: content.tobytes() for file, content in block.items()}
    return files[_FAILURE].decode() if _FAILURE in files else files
