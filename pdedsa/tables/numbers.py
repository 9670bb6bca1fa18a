"""Reading a column of numbers, by the evidence of all its cells."""

import dataclasses
import math
import re
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.notes import Note
from pdedsa.tables.columns import Column
from pdedsa.tables.text import either, fold, is_missing

DECIMALS = {"point": ".", "comma": ","}
LARGEST = 1e15
LONGEST = 80  # characters of a number that is more than digits and a point

_PLAIN = re.compile(r"-?\d+(\.\d{1,2}|\.\d{4,})?", re.A)
_STYLES = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{group} '’]\d\d)*[{group} '’]\d{{3}})+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?",
        re.A,
    )
    for mark, group in (".,", ",.")
}
_SUPPRESSED = re.compile(r"(<|<=|≤) ?\d+")
# The decimal mark of 1,234 or 1.234 when nothing else settles it, by separator and mark.
_CUSTOM = {
    (",", ","): ".",
    (",", "."): ".",
    (";", "."): ",",
    ("\t", ","): ".",
    ("", ","): ".",
    ("", "."): ",",  # text in a workbook, whose fractions are stored as numbers
    ("|", ","): ".",
}


@dataclass(frozen=True, eq=False)
class NumberColumn:
    """A column's numbers: NaN where the cell is missing, and where it is `bad`."""

    column: Column
    values: Floats
    bad: Bools
    notes: tuple[str, ...] = ()
    fault: str = "is not a number: correct it, or leave the cell empty if it is unknown"
    either_mark: bool = False  # whether the fault is that the decimal mark is open
    parts: tuple["NumberColumn", ...] = ()

    @classmethod
    def added(cls, parts: list["NumberColumn"]) -> "NumberColumn":
        """The sum of columns. An empty cell is 0 among small counts that are never 0."""
        if len(parts) == 1:
            return parts[0]
        values = np.array([part.values for part in parts])
        unknown = np.isnan(values)
        notes = [note for part in parts for note in part.notes]
        blank = np.array([part.column.test(lambda cell: not cell) for part in parts])
        has_0, has_few = (np.any(test, axis=1, keepdims=True) for test in (values == 0, values < 5))
        zero = blank & ~has_0 & has_few & ~unknown.all(axis=0)
        if zero.any():
            notes.append("Among small counts that are never 0, an empty cell is read as 0.")
        name = " + ".join(part.column.name for part in parts)
        column = dataclasses.replace(parts[0].column, name=name)
        sums = np.where(zero, 0, values).sum(axis=0)
        bad = np.any([part.bad for part in parts], axis=0)
        return cls(column, sums, bad, tuple(dict.fromkeys(notes)), parts=tuple(parts))

    @property
    def columns(self) -> list[Column]:
        """The column, or those that were added up."""
        return [part.column for part in self.parts or [self]]

    def checked(self, rows: Ints | None = None) -> Floats:
        """The numbers of these rows, or of all, refusing the first that is bad."""
        rows = np.arange(len(self.values)) if rows is None else rows
        if self.bad[rows].any():
            for part in self.parts:
                part.checked(rows)
            row = rows[self.bad[rows].argmax()]
            if self.column.cell(row).endswith("%"):
                raise self.column.refusal(row, "is a percentage, and percentages are not counts")
            if self.either_mark:  # thousands are the likelier among counts
                mark = "point" if "," in self.column.cell(row) else "comma"
                raise self.column.refusal(row, self.fault, decimal=mark)
            raise self.column.refusal(row, self.fault)
        return self.values[rows]

    def not_negative(self, rows: Ints) -> Floats:
        """The numbers of all rows, once those of `rows` are checked."""
        self.column.refuse(rows, self.checked(rows) < 0, "is negative")
        return self.values


def parse_numbers(
    column: Column,
    *,
    separator: str = ",",
    decimal: str | None = None,
    counts: bool = True,
    largest: float = LARGEST,
) -> NumberColumn:
    """Read numbers with either decimal mark and any thousands separator.

    `separator` is the table's, and `decimal` is a key of DECIMALS. Unless the numbers are
    `counts`, 1.234 with no evidence against it is a fraction.
    """
    point, comma = np.array([_both_ways(value) for value in column.values]).reshape(-1, 2).T
    point, comma = (np.where(np.abs(way) < largest, way, np.nan) for way in (point, comma))
    differ = ~np.isnan(point) & ~np.isnan(comma) & (point != comma)
    lead = int(np.isnan(comma).sum() - np.isnan(point).sum())
    mark: str | None = DECIMALS[decimal] if decimal else "." if lead >= 0 else ","
    doubtful = [column.values[k] for k in np.flatnonzero(differ)]
    if not decimal and not lead and doubtful:
        mark = "." if "." in doubtful[0] else ","
        if counts:
            plain, fractions = point[point == comma], np.fmin(point, comma)[differ]
            mark = _settle_mark(mark, plain, fractions, separator)
    values = comma if mark == "," else point
    bad = np.isnan(values)
    texts = [column.values[k] for k in np.flatnonzero(bad)]
    bad[bad] = [not (is_missing(text) or _SUPPRESSED.fullmatch(text)) for text in texts]
    if mark is None:
        fault = f"could be thousands or a fraction: give {either('decimal', *DECIMALS)}"
        bad |= differ
        return NumberColumn(column, values[column.codes], bad[column.codes], (), fault, True)
    notes = []
    if doubtful:
        notes.append(f"Numbers like {doubtful[0]} are read as {values[differ][0]:.10g}.")
    elif mark == ",":
        notes.append(Note("Numbers have a decimal comma.", code="decimal comma"))
    if hidden := next(filter(_SUPPRESSED.fullmatch, texts), None):
        notes.append(f"Suppressed counts like {hidden} are unknown.")
    return NumberColumn(column, values[column.codes], bad[column.codes], tuple(notes))


def plain_whole(cell: str) -> str:
    """A whole number as its digits alone, however it was saved, and any other text as it is."""
    whole = [x for x in _both_ways(cell) if x % 1 == 0]
    return f"{min(whole):.0f}" if whole else cell


def _both_ways(cell: str) -> tuple[float, float]:
    """The cell's value with a decimal point and with a decimal comma, NaN where it has none."""
    if match := _PLAIN.fullmatch(cell):
        return float(cell), math.nan if match[1] else float(cell)
    text = fold(cell).replace("−", "-").removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):  # as accounting programs write it
        text = "-" + text[:-1]
    point, comma = (_value(text, mark) for mark in ".,")
    return point, comma


def _value(text: str, mark: str) -> float:
    if len(text) > LONGEST or not _STYLES[mark].fullmatch(text):
        return math.nan
    return float(re.sub(rf"[^-+\de{mark}]", "", text).replace(",", "."))


def _settle_mark(seen: str, plain: Floats, fractions: Floats, separator: str) -> str | None:
    """The decimal mark of counts whose only mark, `seen`, always has three digits after it.

    `fractions` are these counts if `seen` is the decimal mark, and `plain` are the others.
    """
    other = "," if seen == "." else "."
    plain, fractions = np.abs(plain[plain != 0]), np.abs(fractions)
    # 12.000, or means over three or seven days
    rounded = any(
        np.all(np.abs(fractions * n - np.round(fractions * n)) < n * 6e-4) for n in (3, 7)
    )
    is_stray = 20 * len(fractions) <= len(plain) and 1000 * fractions.max() <= 3 * plain.max()
    if is_stray and not rounded and fractions.min() >= 1:  # a few were typed in another way
        return other
    if (rounded and len(fractions) >= 3) or (np.any(plain >= 1000) and separator + seen != ",,"):
        return seen
    if len(plain) and (len(fractions) >= 30 or 30 * plain.max() >= 1000 * fractions.min()):
        return other
    return _CUSTOM.get((separator, seen))
