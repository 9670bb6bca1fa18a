"""A sentence that a result keeps, with what a program needs to know of it."""

import datetime
from collections.abc import Iterable, Mapping
from typing import Any, Literal, Self, TypeAlias

Level: TypeAlias = Literal["grave", "recent", "general"]


class Note(str):
    """A warning, an assumption or a repair. It is its own text, and no code looks into that.

    A plain `str` among a result's sentences stands for a note with the defaults.

    Attributes:
        level: "grave" if the result is absurd or unsettled; "recent" if R now, the last counts or
            the forecast are in doubt; and otherwise "general".
        until: the last date that it concerns, if it is about some days only.
        code: names its kind, where other code has to find it.
        warns: whether a reader puts it among the warnings. It is not saved: see `parted`.
    """

    level: Level
    until: datetime.date | None
    code: str | None
    warns: bool = False

    def __new__(
        cls,
        text: str,
        level: Level = "general",
        *,
        until: Any = None,
        code: str | None = None,
        warns: Any = False,
    ) -> Self:
        self = super().__new__(cls, text)
        self.level, self.code, self.warns = level, code, bool(warns)
        self.until = None if until is None else datetime.date.fromisoformat(str(until)[:10])
        return self

    @classmethod
    def of(cls, sentence: str | Mapping[str, Any]) -> "Note":
        """From a note, a plain sentence, or what `saved` gave."""
        if isinstance(sentence, Note):
            return sentence
        return cls(sentence) if isinstance(sentence, str) else cls(**sentence)

    def reworded(self, text: str) -> "Note":
        """The same note in other words, as with the name of its place before it."""
        return Note(text, self.level, until=self.until, code=self.code, warns=self.warns)

    def saved(self) -> str | dict[str, str]:
        """In the types of JSON."""
        more = {"until": self.until, "code": self.code}
        fields = {name: str(x) for name, x in more.items() if x is not None}
        is_plain = self.level == "general" and not fields
        return str(self) if is_plain else {"text": str(self), "level": self.level, **fields}


def parted(said: Iterable[str]) -> dict[str, Any]:
    """A reader's sentences as the `notes` and the `warnings` of its result."""
    found: dict[str, list[str]] = {"notes": [], "warnings": []}
    for sentence in said:
        found["warnings" if getattr(sentence, "warns", False) else "notes"].append(sentence)
    return {name: tuple(own) for name, own in found.items()}
