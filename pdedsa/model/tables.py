"""Small tables of names and numbers, from any file that the readers can open."""

import math
import re
import unicodedata
from typing import NamedTuple

from pdedsa.errors import InputError
from pdedsa.model.parts.base import FilePath
from pdedsa.tables.ages import find_age_group
from pdedsa.tables.sources import open_source
from pdedsa.tables.text import is_total, quoted, tidy

MOST_CELLS = 2_000_000
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,. '\u00a0\u202f])\d{3}(\1\d{3})*")


class CellRow(NamedTuple):
    line: int
    cells: list[str]

    def number(self, column: int, *, whole: bool = False) -> float:
        """A cell's number, of 0 or more. If `whole`, it may have separators of thousands."""
        cell = self.cells[column] if column < len(self.cells) else ""
        value = as_number(cell, whole=whole)
        if value is None or not 0 <= value < math.inf:
            problem = f"{quoted(cell)} is not" if cell else "the cell is empty, and must be"
            raise InputError(
                f"line {self.line}, column {column + 1}: {problem} a number of 0 or more"
            )
        return value


def as_number(cell: str, *, whole: bool = False) -> float | None:
    """With a decimal point or comma, or as a percentage."""
    if whole and _THOUSANDS.fullmatch(cell):
        return float(re.sub(r"\D", "", cell))
    text = (
        unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").removesuffix("%").strip()
    )
    if not _NUMBER.fullmatch(text):
        return None
    return float(text.replace(",", ".")) / (100 if cell.endswith("%") else 1)


def _is_data(cells: list[str]) -> bool:
    """Not a title or a remark, though perhaps a row whose other cells were left empty."""
    text = "".join(cells)
    return sum(map(bool, cells)) > 1 or as_number(text) is not None or bool(find_age_group(text))


def read_rows(path: FilePath) -> list[CellRow]:
    """The table's rows. Titles, remarks, totals and empty columns are left out."""
    rows, size = [], 0
    for lines, block in open_source(path).blocks:
        for line, raw in zip(lines, block, strict=True):
            cells = [tidy(cell) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not cells[0].startswith("#") and not (size and is_total(cells[0])):
                rows.append(CellRow(int(line), cells))
                size += len(cells)
        if size > MOST_CELLS:
            raise InputError(f"the table has more than {MOST_CELLS:,} cells")
    data = [k for k, row in enumerate(rows) if _is_data(row.cells)]
    if not data:
        raise InputError("there is no table in the file")
    rows = rows[data[0] : data[-1] + 1]
    used = {k for row in rows for k, cell in enumerate(row.cells) if cell}
    return [CellRow(line, [x for k, x in enumerate(cells) if k in used]) for line, cells in rows]
