"""A column of text cells, each distinct text stored and examined once."""

import collections
import itertools
import re
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.errors import InputError
from pdedsa.tables import names
from pdedsa.tables.keys import Choice
from pdedsa.tables.spellings import spell
from pdedsa.tables.text import NO, YES, fold, is_missing, quoted

SAMPLE_VALUES = 60
WITHHELD = "[cell]"  # what a result keeps in place of one
_NUMBER_SHAPE = re.compile(r"[-+−(<]? ?[.,]?\d[\d.,'’ ]*(e[-+]?\d+)?[-−)]?")


def kind_of(cell: str) -> str:
    """What a cell looks like: "missing", "date", "number" or "text"."""
    if cell.isdecimal() and len(cell) < len("20210305"):
        return "number"
    if is_missing(cell):
        return "missing"
    if spell(cell):
        return "date"
    return "number" if _NUMBER_SHAPE.fullmatch(fold(cell)) else "text"


def usual_kind(cells: Sequence[str]) -> str:
    """The kind of at least half of the cells that are not missing."""
    kinds = [kind for kind in map(kind_of, cells) if kind != "missing"]
    if not kinds:
        return "missing"
    return next((k for k in ("date", "number") if 2 * kinds.count(k) >= len(kinds)), "text")


def renumbered(codes: NDArray[np.int32], known: int) -> tuple[Ints, Ints]:
    """The distinct codes, and each code's place among them."""
    if len(codes) * 20 < known:
        return np.unique(codes.astype(np.int64), return_inverse=True)
    present = np.zeros(known, bool)
    present[codes] = True
    return np.flatnonzero(present), (np.cumsum(present) - 1)[codes]


@dataclass(frozen=True, eq=False)
class Column:
    """Row k holds `values[codes[k]]` and stands on line `lines[k]` of the file.

    In a message it is its name, in quotes.
    """

    name: str
    values: list[str]
    codes: Ints
    lines: Ints

    @classmethod
    def of(cls, name: str, cells: Sequence[str], lines: Ints) -> "Column":
        """A column of these cells."""
        code_of: dict[str, int] = collections.defaultdict(itertools.count().__next__)
        codes = np.fromiter(map(code_of.__getitem__, cells), int)
        return cls(name, list(code_of), codes, lines)

    def __str__(self) -> str:
        return quoted(self.name)

    def says(self, vocabulary: Set[str]) -> bool:
        """Whether a word of its name is in the vocabulary."""
        return names.says(self.name, vocabulary)

    def says_only(self, vocabulary: Set[str]) -> bool:
        """Whether all the words of its name are in the vocabulary."""
        return names.says_only(self.name, vocabulary)

    @property
    def cells(self) -> list[str]:
        """The text of each row."""
        return [self.values[code] for code in self.codes.tolist()]

    @cached_property
    def kind(self) -> str:
        """What most of the values look like: see `kind_of`."""
        return usual_kind(self.values[:: len(self.values) // SAMPLE_VALUES + 1])

    @cached_property
    def numbers_rows(self) -> bool:
        """Whether the column holds the numbers of the rows, from 0 or 1, in any order."""
        rows = len(self.codes)
        if len(self.values) < rows or not all(v.isdecimal() and len(v) < 9 for v in self.values):
            return False
        return max(map(int, self.values)) <= rows

    @cached_property
    def answers(self) -> Floats | None:
        """For each row 1 for yes, 0 for no, or NaN. None unless the column holds just those."""
        if len(self.values) > 12 or self.kind == "missing":
            return None
        said = self.map(fold)
        yes, no = said.test(YES.__contains__), said.test(NO.__contains__)
        return np.where(yes | no, yes, np.nan) if np.all(yes | no | self.test(is_missing)) else None

    @property
    def holds_amounts(self) -> bool:
        """Whether the cells are numbers, with or without a percent sign."""
        return self.kind == "number" or any(cell.endswith("%") for cell in self.values[:9])

    def cell(self, row: int) -> str:
        """The text of one row."""
        return self.values[self.codes[row]]

    def test(self, predicate: Callable[[str], bool]) -> Bools:
        """For each row, whether its text passes."""
        return np.array([predicate(value) for value in self.values], bool)[self.codes]

    def map(self, change: Callable[[str], str]) -> "Column":
        """The column with each text changed. Those that become equal share a code."""
        changed = Column.of(self.name, list(map(change, self.values)), self.lines)
        return Column(self.name, changed.values, changed.codes[self.codes], self.lines)

    def follows(self, other: "Column") -> bool:
        """Whether each text of the other column always has the same one of this beside it."""
        return len(np.unique(other.codes * len(self.values) + self.codes)) == len(other.values)

    def split(self, rows: Ints) -> list[Ints]:
        """The rows of each text among these, in their order."""
        codes = self.codes[rows].astype(np.min_scalar_type(len(self.values)))  # sorts faster
        order = np.argsort(codes, kind="stable")
        return np.split(rows[order], np.flatnonzero(np.diff(codes[order])) + 1) if len(rows) else []

    def present(self, rows: Ints) -> list[str]:
        """The distinct texts of these rows."""
        return [self.values[code] for code in np.unique(self.codes[rows])]

    def refusal(self, row: int, fault: str, **example: Any) -> InputError:
        """An error that names a cell, its line and its `fault`. An `example` would settle it."""
        shown, saved = (
            f"line {self.lines[row]}: {cell} in the column {self}"
            for cell in (quoted(self.cell(row)), WITHHELD)
        )
        error = Choice(f"{shown} {fault}", example) if example else InputError(f"{shown} {fault}")
        error.withheld = shown, saved
        return error

    def refuse(self, rows: Ints, wrong: Bools, fault: str) -> None:
        """Raise the refusal of the first of `rows` that is `wrong`, which has an entry for each."""
        if wrong.any():
            raise self.refusal(rows[wrong.argmax()], fault)
