"""What a result may say of the user's files: no cell of a list of people, and no folder.

A refusal quotes whatever helps, since it is only shown. Beside its words it carries `withheld`,
the same without the user's cells, and it becomes part of a result only by `reason`.

A sentence can't be trusted to declare its cells. So `Screen` searches a reader's finished notes
and refusals for the table's own texts, and `without_folders` a reason for folders that exist.
Neither depends on how a sentence is worded.
"""

import calendar
import os
import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from pdedsa.errors import InputError, own_name
from pdedsa.notes import Note
from pdedsa.tables import names
from pdedsa.tables.columns import WITHHELD, kind_of
from pdedsa.tables.text import fold, quoted

if TYPE_CHECKING:
    from pdedsa.tables.numbers import NumberColumn
    from pdedsa.tables.table import Table

SEVERAL = 0.5  # in a table of counts, more than this share of the rows are of several people

# Where a cell may begin and end among other text.
_BEGINS = re.compile(r"""(?<![^\s,;:()'"=])\S""")
_ENDS = re.compile(r"""\S(?=\.*(?:[\s,;:()'"=]|$))""")
_ESCAPES = ("\\", "...", "'\"'")  # of a cell that was cut short, or quoted for Python or a shell
_COMMON = re.compile(rf".?.?|[a-z ]+|\d{{,4}}|{'|'.join(calendar.day_name)}")
_LOWER_CASE = re.compile("[a-z ]{3,}")
_SEPARATOR = re.compile(f"[{re.escape(os.sep)}/]")
_OF_ONE_PERSON = frozenset({"patient", "person", "surname", "birth", "dob", "address", "phone"})
_IDS = names.PERSON | {"case", "name"}
_HEADINGS = names.DATE | names.WEEK | names.ONSET | names.PERSON | names.PERSONAL | {"of", "name"}
_OF_DATES = _HEADINGS | names.EVENT | names.REPORT
_USUAL_WORDS = _HEADINGS | names.YEAR | names.MONTH | names.REPORT | names.CASES | names.AMOUNT
_USUAL_WORDS |= names.NEW | names.CUMULATIVE | names.IMPORTED | names.TESTS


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
    if error.withheld is None:
        return Reason(without_folders(said), said)
    # It may repeat another error. If it has changed that one's words, none of its own are safe.
    words, safe = error.withheld
    return Reason(without_folders(said.replace(words, safe) if words in said else safe), said)


def for_terminal(why: str) -> str:
    """A reason with the cells and folders that a result leaves out."""
    return why.in_full if isinstance(why, Reason) else why


class Screen:
    """Takes the cells of a table out of sentences, unless it is plainly one of `counts`.

    The names of columns stay, and the texts that the user has `chosen`. A cell that stands without
    quotes stays if it tells nothing: a date, a line's number, or a word in lower case.
    """

    def __init__(
        self, table: "Table", chosen: Iterable[object] = (), counts: "NumberColumn | None" = None
    ) -> None:
        self._table, self._chosen, self._done = table, chosen, dict[str, str]()
        self._is_open = counts is not None and _are_totals(table, counts)

    def __call__(self, sentences: Iterable[str]) -> tuple[str, ...]:
        return tuple(
            x.reworded(self.sentence(x)) if isinstance(x, Note) else self.sentence(x)
            for x in sentences
        )

    def refusal(self, error: InputError) -> str:
        """What may be saved of an error about the table."""
        return str(error) if self._is_open else self.sentence(reason(error))

    def sentence(self, text: str) -> str:
        """The sentence with WITHHELD for each cell."""
        if self._is_open:
            return text
        if text not in self._done:
            self._done[text] = self._without_cells(text)
        return self._done[text]

    def _without_cells(self, text: str) -> str:
        cells = self._spellings if any(mark in text for mark in _ESCAPES) else self._cells
        ends, kept, done = [found.end() for found in _ENDS.finditer(text)][::-1], "", 0
        for start in (found.start() for found in _BEGINS.finditer(text)):
            for end in ends:  # the longest first
                if start < done or end <= start:
                    break
                if (cell := text[start:end]) in self._public:
                    kept, done = kept + text[done:end], end
                elif cell in cells and _is_in_quotes(text, start, end):
                    kept, done = kept + text[done : start - 1] + self._stand_in(cell), end + 1
                elif cell in cells and self._is_telling(cell, text[:start]):
                    kept, done = kept + text[done:start] + WITHHELD, end
        return kept + text[done:]

    @cached_property
    def _public(self) -> set[str]:
        table, chosen = self._table, {str(text) for text in self._chosen}
        is_headed, named = _has_headings(table), set(map(fold, chosen))
        titles = (x for x in table.header if is_headed or fold(x) in named or names.is_nameless(x))
        return {form for x in (*chosen, table.sheet, *titles) for form in _as_written(x)}

    @cached_property
    def _cells(self) -> set[str]:
        return {*self._table.texts, *self._table.header}

    @cached_property
    def _spellings(self) -> set[str]:
        return {form for cell in self._cells for form in _as_written(cell)}

    def _stand_in(self, cell: str) -> str:
        places = (k for k, name in enumerate(self._table.header, 1) if cell in _as_written(name))
        return next((f"[column {k}]" for k in places), WITHHELD)

    def _is_telling(self, cell: str, before: str) -> bool:
        if cell in self._table.header and _LOWER_CASE.fullmatch(cell):
            return not names.says_only(cell, _USUAL_WORDS)  # the header may be a first person
        begins_sentence = not before.strip() or before.endswith(". ")
        is_common = _COMMON.fullmatch(cell[0].lower() + cell[1:] if begins_sentence else cell)
        is_line = cell.isdecimal() and float(cell) <= self._table.lines[-1]
        return before.endswith("=") or not (is_common or is_line or kind_of(cell) == "date")


def _as_written(cell: str) -> tuple[str, ...]:
    """What a message may have between the quotes."""
    return cell, quoted(cell)[1:-1], repr(cell)[1:-1], cell.replace("'", "'\"'\"'")


def _is_in_quotes(text: str, start: int, end: int) -> bool:
    """The value of a keyword, as in rows="sum", is not."""
    marks = text[start - 1 : start] + text[end : end + 1]
    return marks in ("''", '""') and not text.endswith('="', 0, start)


def _are_totals(table: "Table", counts: "NumberColumn") -> bool:
    """Whether rows stand for many people each, as rates do, and no column is about one person."""
    is_personal = any(
        names.says(name, _OF_ONE_PERSON) or names.says_only(name, _IDS) for name in table.header
    )
    are_several = np.mean((counts.values > 0) & (counts.values != 1)) > SEVERAL
    return not is_personal and bool(are_several or names.is_rate(counts.column.name))


def _has_headings(table: "Table") -> bool:
    """Whether the header is surely one, and not the first person of a list that has none."""
    return any(
        names.says_only(name, _OF_DATES if names.says(name, {"date"}) else _HEADINGS)
        and name not in table[k].values
        for k, name in enumerate(table.header)
    )


def without_folders(text: str) -> str:
    """The text without the folders in it that exist."""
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
