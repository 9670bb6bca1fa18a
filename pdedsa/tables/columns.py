"""A column of text cells, each distinct text stored and examined once."""

import collections
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdedsa._typing import Bools, Ints
from pdedsa.errors import InputError
from pdedsa.tables.choices import Choice
from pdedsa.tables.spellings import spell
from pdedsa.tables.text import fold, is_missing, quoted

SAMPLE_VALUES = 60
WITHHELD = "[cell]"  # what a result keeps in place of one
_NUMBER_SHAPE = re.compile(r"[-+−(<]? ?[.,]?\d[\d.,'’ ]*(e[-+]?\d+)?\)?")


def kind_of(cell: str) -> str:
    """What a cell looks like: "missing", "date", "number" or "text"."""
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


@dataclass(frozen=True, eq=False)
class Column:
    """Row k holds `values[codes[k]]` and stands on line `lines[k]` of the file."""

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

    def cell(self, row: int) -> str:
        """The text of one row."""
        return self.values[self.codes[row]]

    def test(self, predicate: Callable[[str], bool]) -> Bools:
        """For each row, whether its text passes."""
        return np.array([predicate(value) for value in self.values], bool)[self.codes]

    def present(self, rows: Ints) -> list[str]:
        """The distinct texts of these rows."""
        return [self.values[code] for code in np.unique(self.codes[rows])]

    def refusal(self, row: int, fault: str, **example: Any) -> InputError:
        """An error that names a cell, its line and its `fault`. An `example` would settle it."""
        shown, saved = (
            f"line {self.lines[row]}: {cell} in the column {quoted(self.name)}"
            for cell in (quoted(self.cell(row)), WITHHELD)
        )
        error = Choice(f"{shown} {fault}", example) if example else InputError(f"{shown} {fault}")
        error.withheld = shown, saved
        return error

    def refuse(self, rows: Ints, wrong: Bools, fault: str) -> None:
        """Raise the refusal of the first of `rows` that is `wrong`, which has an entry for each."""
        if wrong.any():
            raise self.refusal(rows[wrong.argmax()], fault)
