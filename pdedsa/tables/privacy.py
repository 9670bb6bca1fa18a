"""What a result may say of the user's files: no cell of a list of people, and no folder.

A refusal quotes whatever helps, since it is only shown. A sentence that is kept may be saved and
handed on, so it is screened as it becomes part of a result: a reader's notes and warnings by
`Screen`, and an error by `reason`. No message has to mark its own cells.
"""

import calendar
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import QUOTATION, InputError, own_name
from pdedsa.tables import names
from pdedsa.tables.columns import kind_of
from pdedsa.tables.text import fold, quoted

if TYPE_CHECKING:
    from pdedsa.tables.table import Table

WITHHELD = "[cell]"
SEVERAL = 0.5  # in a table of counts, more than this share of the rows are of several people
LONGEST_CELL = 30  # words of a sentence that are compared with the cells at once

# The value of a keyword, as in rows="sum", is no quotation.
_QUOTED = re.compile(rf"(?<=--where )(?!COLUMN=)[^\s'\"]\S*(?<![;.,])|(?!(?<==)\"){QUOTATION}")
_WORD = re.compile(r"[^\s,;:()\"=]*[^\s,;:()\"=.]")
_PROSE = re.compile(rf".?.?|[a-z ]+|\d{{,4}}|{'|'.join(calendar.day_name)}")
_SEPARATOR = re.compile(f"[{re.escape(os.sep)}/]")
_OF_ONE_PERSON = frozenset({"patient", "person", "surname", "birth", "dob", "address", "phone"})
_IDS = names.PERSON | {"case", "name"}
_HEADINGS = names.DATE | names.WEEK | names.ONSET | names.PERSON | names.PERSONAL | {"of", "name"}


class Reason(str):
    """Why there is no result, in words that may be saved. `in_full` is for the terminal."""

    in_full: str

    def __new__(cls, kept: str, in_full: str | None = None) -> Self:
        self = super().__new__(cls, kept)
        self.in_full = kept if in_full is None else in_full
        return self


def reason(error: Exception) -> Reason:
    """The only way from an error to a result."""
    if not isinstance(error, InputError):  # nobody has chosen its words, so none are kept
        kind = type(error).__name__
        kept = f"An unexpected {kind} stopped it. To see more, run it alone."
        return Reason(kept, f"{kind}: {error}")
    said = str(error)
    if error.kept is not None:
        return Reason(str(InputError(error.kept)), said)
    return Reason(without_folders(said, error.of_file), said)


def in_full(why: str) -> str:
    """A reason as the terminal shows it."""
    return why.in_full if isinstance(why, Reason) else why


class Screen:
    """Takes the cells of a table out of sentences, unless it is plainly one of `counts`.

    Nothing stays in quotes but the names of columns and the texts that the user has `chosen`.
    Outside quotes, whatever equals a cell goes too, unless it could be a date, a line's number or
    one of our own words.
    """

    def __init__(
        self, table: "Table", chosen: Iterable[object], counts: Floats | None = None
    ) -> None:
        self._table, self._chosen, self._done = table, chosen, dict[str, str]()
        self._is_open = counts is not None and _are_totals(table, counts)

    def __call__(self, sentences: Iterable[str]) -> tuple[str, ...]:
        return tuple(map(self.sentence, sentences))

    def sentence(self, text: str) -> str:
        """The sentence with WITHHELD for each cell."""
        if self._is_open:
            return text
        if text not in self._done:
            parts = re.split(f"({_QUOTED.pattern})", text)
            parts[::2], parts[1::2] = map(self._bare, parts[::2]), map(self._quotation, parts[1::2])
            self._done[text] = "".join(parts)
        return self._done[text]

    @cached_property
    def _public(self) -> set[str]:
        table, chosen = self._table, {str(text) for text in self._chosen}
        is_headed, named = _has_headings(table), set(map(fold, chosen))
        titles = (
            x for x in table.header if is_headed or fold(x) in named or x.startswith("column ")
        )
        return {*chosen, table.sheet, *titles}

    @cached_property
    def _shown(self) -> dict[str, str]:
        places = {quoted(name): f"[column {k}]" for k, name in enumerate(self._table.header, 1)}
        return places | {form(x): form(x) for x in self._public for form in (quoted, repr)}

    def _quotation(self, text: str) -> str:
        is_joined = self._public.issuperset(re.split(" [+/] ", text[1:-1]))  # as 'year + week'
        return self._shown.get(text, text if is_joined else WITHHELD)

    @cached_property
    def _cells(self) -> set[str]:
        return {*self._table.texts, *self._table.header} - self._public

    def _bare(self, text: str) -> str:
        words = [word.span() for word in _WORD.finditer(text)]
        for k, (start, _) in enumerate(words):
            for _, end in reversed(words[k : k + LONGEST_CELL]):
                cell = text[start:end]
                if cell in self._cells and self._is_telling(cell, text[:start]):
                    return f"{text[:start]}{WITHHELD}{self._bare(text[end:])}"
        return text

    def _is_telling(self, cell: str, before: str) -> bool:
        begins_sentence = not before.strip() or before.endswith(". ")
        is_line = cell.isdecimal() and float(cell) <= self._table.lines[-1]
        is_prose = _PROSE.fullmatch(cell[0].lower() + cell[1:] if begins_sentence else cell)
        return not (is_prose or is_line or kind_of(cell) == "date")


def _are_totals(table: "Table", counts: Floats) -> bool:
    """Whether rows stand for many people each, and no column is about one person."""
    is_personal = any(
        names.says(name, _OF_ONE_PERSON) or names.says_only(name, _IDS) for name in table.header
    )
    return not is_personal and bool(np.mean(counts > 1) > SEVERAL)


def _has_headings(table: "Table") -> bool:
    """Whether the header is surely one, and not the first person of a list that has none."""
    return any(
        names.says_only(name, _HEADINGS) and name not in table[k].values
        for k, name in enumerate(table.header)
    )


def chosen_values(where: Mapping[str, object] | None) -> Iterator[object]:
    """The columns and values by which the user filters. They name a result, and so may stay."""
    for name, wanted in (where or {}).items():
        yield name
        yield from wanted if isinstance(wanted, list | tuple | set) else [wanted]


def without_folders(text: str, files: Iterable[str] = ()) -> str:
    """The text without the folders that exist or lead to `files`, and with those no quotation."""
    for file in files:
        text = _QUOTED.sub(WITHHELD, re.sub(f"['\"]?{re.escape(file)}['\"]?", "\0", text))
        text = text.replace("\0", own_name(file))
    for start in reversed([found.start() for found in re.finditer(r"(?<![^\s'\"(=])\S", text)]):
        ends = [found.end() for found in _SEPARATOR.finditer(text, start + 1)]
        if folders := [end for end in ends if os.path.isdir(text[start:end])]:
            text = text[:start] + text[folders[-1] :]
    return text


def as_argument(name: str, value: object) -> str:
    """A keyword's value for a call that is saved. A table or an array is called by the keyword."""
    if isinstance(value, os.PathLike | str):
        return repr(own_name(value) if os.path.exists(value) else str(value))
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{k!r}: {as_argument(name, x)}' for k, x in value.items())}}}"
    is_table = hasattr(value, "columns") or getattr(value, "ndim", 0) > 0
    return name if is_table else repr(value)
