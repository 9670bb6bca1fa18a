"""The times of events in a list of people, from columns of dates or of numbers of days."""

from collections.abc import Sequence

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.notes import Note
from pdedsa.tables.columns import Column
from pdedsa.tables.dates import numbering, parse_dates
from pdedsa.tables.numbers import parse_numbers
from pdedsa.tables.text import is_missing
from pdedsa.tables.wanted import WantedRows


class EventTimes:
    """Several columns read as one, so that all their cells are evidence of how times are spelt.

    With `ranges`, a cell may also be `A..B`, `>A` or `<B`. With `are_dates`, none is a number.

    Attributes:
        days: of shape (columns, rows, 2): each cell's two ends, NaN where open or unknown.
        lone: of shape (columns, rows), the cells that are no range. Their ends are equal.
        are_dates: whether the days are dates, counted from 1970.
        width: the days that a lone value covers: a date's 1 or 7, a whole number's 1, or else 0.
        notes: sentences on how the cells are spelt.
    """

    def __init__(
        self,
        source: WantedRows,
        columns: Sequence[Column],
        *,
        ranges: bool = False,
        are_dates: bool = False,
    ) -> None:
        joined, ends = _joined(columns, source.rows, ranges)
        self.lone: Bools = ends[..., 0] == ends[..., 1]
        self.are_dates = are_dates or joined.kind == "date" or bool(numbering(joined))
        if self.are_dates:
            dates = parse_dates(joined, date_format=source.keys.date_format)
            values = np.where(np.isnat(dates.days), np.nan, dates.days.astype(np.int64))
            bad, fault, self.notes = dates.bad, dates.fault, list(dates.notes)
            self.width = 7.0 if dates.weeks else 1.0
        else:
            separator, decimal = source.table.separator, source.keys.decimal
            numbers = parse_numbers(joined, separator=separator, decimal=decimal, counts=False)
            values, bad, fault = (
                numbers.values,
                numbers.bad,
                "is neither a date nor a number of days",
            )
            if ranges:
                fault = "is not a time: write a number of days, A..B, >A, <B or NA"
            self.notes = [x for x in numbers.notes if Note.of(x).code == "decimal comma"]
            known = values[ends[self.lone, 0]]
            known = known[~np.isnan(known)]
            self.width = float(len(known) > 0 and np.all(known % 1 == 0))
        for column, own in zip(columns, ends, strict=True):
            column.refuse(source.rows, bad[own].any(axis=1), fault)
        self.days: Floats = values[ends]


def _joined(columns: Sequence[Column], rows: Ints, ranges: bool) -> tuple[Column, Ints]:
    """A column of all the distinct times, and where each cell's two ends stand in it."""
    texts, lines, places = [""], [np.zeros(1, np.int64)], []
    for column in columns:
        used, first, which = np.unique(column.codes[rows], True, True)
        values = [column.values[code] for code in used.tolist()]
        split = [k for k, cell in enumerate(values) if _is_range(cell)] if ranges else []
        ends = np.repeat(len(texts) + np.arange(len(values))[:, None], 2, axis=1)
        ends[split, 1] = len(texts) + len(values) + np.arange(len(split))
        for k in split:
            values[k], high = _ends(values[k])
            values.append(high)
        texts += values
        lines += [column.lines[rows[first]], column.lines[rows[first[split]]]]
        places.append(ends[which])
    name = " / ".join(dict.fromkeys(column.name for column in columns))
    return Column(name, texts, np.arange(len(texts)), np.concatenate(lines)), np.array(places)


def _is_range(cell: str) -> bool:
    return (".." in cell or cell.startswith(("<", ">"))) and not is_missing(cell)


def _ends(cell: str) -> tuple[str, str]:
    """The texts of a range's two ends. An open end is empty."""
    if cell.startswith(("<", ">")):
        bound = cell[1:].strip()
        return ("", bound) if cell[0] == "<" else (bound, "")
    low, _, high = cell.partition("..")
    return low.strip(), high.strip()
