"""The classes that a saved fit may hold. `store/codec.py` writes and reads them."""

from typing import Any, TypeVar

T = TypeVar("T", bound=type)
SAVEABLE: dict[str, Any] = {}


def saveable(kind: T) -> T:
    """For a NamedTuple, or a class outside `pdedsa.data` that has `to_dict` and `from_dict`."""
    SAVEABLE[kind.__name__] = kind
    return kind


class Saved:
    """A dataclass that is saved by its name and its fields, but for those with `compare=False`.

    They may hold numbers, text, dates, arrays, durations, priors, models, the tables of
    `pdedsa.data`, what is `saveable`, and tuples or dicts of these. A change of the class's name
    or fields needs a step in `store/upgrade.py`.
    """

    def __init_subclass__(cls) -> None:
        saveable(cls)
