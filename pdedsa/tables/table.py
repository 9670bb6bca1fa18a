"""The tolerant table reader: a file in, a header and columns of text out."""

import collections
import contextlib
import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pdedsa._typing import Ints
from pdedsa.errors import InputError, own_name, suggestion
from pdedsa.tables import frames, names
from pdedsa.tables.columns import Column, kind_of, renumbered, usual_kind
from pdedsa.tables.headers import data_rows, find_header
from pdedsa.tables.keys import KeyedFile, prefixed
from pdedsa.tables.privacy import Screen
from pdedsa.tables.sources import SAMPLE_ROWS, Block, open_source
from pdedsa.tables.text import (
    counted,
    fold,
    is_missing,
    listed,
    quoted,
    tidy,
    tidy_all,
    words,
)

if TYPE_CHECKING:
    import pandas as pd

Path: TypeAlias = str | os.PathLike[str]
TableLike: TypeAlias = "Path | pd.DataFrame | pd.Series | Table"

MOST_COLUMNS = 40_000
MOST_CELLS = 100_000_000
FRAME = "the data frame"
_UNSCREENED = "it can't be read. To see why, read it alone"


@dataclass(frozen=True, eq=False)
class Table:
    """The data rows of a file. Cell (row, k) is `texts[codes[row, k]]`, and code 0 is empty.

    It may be given in place of its `path` to any reader, and so be parsed only once.

    Attributes:
        header: the column names. A column without one is "column 3".
        lines: each row's line in the file.
        across: the columns that are headed by dates, in a wide table.
        separator: the character between cells, or "" for a workbook.
        notes: sentences on how the file was opened and on the rows left out.
        sheet: its title, in a workbook.
        doubt: the note on a guess that may explain a refusal, if there is one.
        week_dates: which day of its week a date is, where a frame's index says so.
        stated: the file with its own reading keys, if it has any.
    """

    path: str
    header: tuple[str, ...]
    codes: NDArray[np.int32]
    texts: list[str]
    lines: Ints
    across: tuple[int, ...]
    header_line: int = 0
    separator: str = ""
    notes: tuple[str, ...] = ()
    sheet: str = ""
    doubt: str = ""
    week_dates: str | None = None
    stated: KeyedFile | None = None
    _columns: dict[int, Column] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, index: int) -> Column:
        if index not in self._columns:
            used, codes = renumbered(self.codes[:, index], len(self.texts))
            values = list(map(self.texts.__getitem__, used.tolist()))
            self._columns[index] = Column(self.header[index], values, codes, self.lines)
        return self._columns[index]

    @property
    def columns(self) -> list[Column]:
        """Every column that is not headed by a date."""
        across = set(self.across)
        return [self[k] for k in range(len(self.header)) if k not in across]

    @property
    def is_simulated(self) -> bool:
        """Whether it has the columns that `pdedsa simulate` writes."""
        return {"person", "infected", "recovered"} <= set(map(fold, self.header))

    def find(self, name: str) -> Column | None:
        """The column of this name, whatever its letter case and spacing."""
        for form in (str, fold, words):
            wanted = form(tidy(str(name)))
            found = [k for k, title in enumerate(self.header) if wanted and form(title) == wanted]
            if any(np.any(self.codes[:, k] != self.codes[:, found[0]]) for k in found[1:]):
                raise InputError(f"{len(found)} columns are named {quoted(name)}: rename one")
            if found:
                return self[found[0]]
        return None

    def column(self, name: str) -> Column:
        """As `find`, with a refusal that suggests a name."""
        found = self.find(name)
        if found is None:
            known = [column.name for column in self.columns[:50]]
            raise InputError(f"there is no column {quoted(str(name))}. {suggestion(name, known)}")
        return found


@contextlib.contextmanager
def naming(path: TableLike) -> Iterator[None]:
    """Any refusal inside is `named`."""
    if not isinstance(path, str | os.PathLike | Table) and not frames.is_frame(path):
        kind = type(path).__name__
        raise InputError(f"expected the path of a file or a data frame, not this {kind}")
    try:
        yield
    except InputError as error:
        raise named(path, error) from None


def named(path: TableLike, error: InputError) -> InputError:
    """The refusal with the file's name before it, once.

    A result may keep its words only if `path` is the `Table`, whose cells can be taken out.
    """
    name = path_of(path)
    if error.of_file != name:
        safe = Screen(path).refusal(error) if isinstance(path, Table) else _UNSCREENED
        error.of_file = name
        error.withheld = str(prefixed(f"{name}: ", error)), f"{own_name(name)}: {safe}"
    return error


def path_of(path: TableLike) -> str:
    """What a message calls the table: its file's path as it was given, or words for a frame."""
    if isinstance(path, Table):
        return path.path
    return os.fspath(path) if isinstance(path, str | os.PathLike) else FRAME


def read_table(path: TableLike, *, sheet: str | None = None, encoding: str | None = None) -> Table:
    """Read a file of any format or a frame, leaving out titles, totals and footnotes."""
    path = KeyedFile.of(path) if isinstance(path, dict) and "file" in path else path
    with naming(path):
        return parse_table(path, sheet, encoding)


def parse_table(path: TableLike, sheet: str | None, encoding: str | None) -> Table:
    """As `read_table`, for a caller who names the file in a refusal."""
    if isinstance(path, Table):
        return path
    if isinstance(path, KeyedFile):
        own = (sheet or path.keys.get("sheet"), encoding or path.keys.get("encoding"))
        return replace(parse_table(path.path, *own), stated=path)
    if not isinstance(path, str | os.PathLike):
        return _of_frame(path_of(path), path)
    source = open_source(path, sheet, encoding)
    if source.frame is not None:
        return _of_frame(path_of(path), source.frame)
    codes, texts, lines, widths = _encode(source.blocks)
    if not len(lines):
        raise InputError("the file is empty")
    head = [[texts[code] for code in row] for row in codes[:SAMPLE_ROWS].tolist()]
    header = find_header(head)
    titles = head[header.row] if header.row >= 0 else [""] * codes.shape[1]
    header_line = int(lines[max(header.row, 0)])
    kept = data_rows(codes, texts, header)
    if not kept.any():
        fault = f"there are no rows of data below the header on line {header_line}"
        raise InputError(f"{fault}. {source.doubt}" if source.doubt else fault)
    notes = list(source.notes)
    if header.row < 0:
        notes.append("The table has no header.")
    if len(skipped := lines[~kept & (np.arange(len(lines)) != header.row)]):
        some = counted(len(skipped), "line")
        notes.append(f"Left out {some} of titles, totals or remarks (at {listed(skipped)}).")
    table = Table(
        path_of(path),
        _titled(titles),
        codes[kept],
        texts,
        lines[kept],
        header.across,
        header_line,
        source.separator,
        tuple(notes),
        source.sheet,
        source.doubt,
    )
    if header.row < 0 or not source.separator:
        return table
    return _aligned(table, widths[kept], int(widths[header.row]))


def _titled(titles: list[str]) -> tuple[str, ...]:
    return tuple(tidy(title) or f"column {k}" for k, title in enumerate(titles, 1))


def _of_frame(path: str, given: Any) -> Table:
    """A frame's header is known, and its rows are counted from 1."""
    titles, columns, week_dates = frames.as_text(given)
    if not columns or not len(columns[0][1]):
        raise InputError("the table is empty")
    code_of: dict[str, int] = collections.defaultdict(itertools.count(1).__next__, {"": 0})
    codes = np.column_stack(
        [
            np.fromiter(map(code_of.__getitem__, tidy_all(values)), np.int32)[found]
            for values, found in columns
        ]
    )
    header, lines = _titled(titles), np.arange(len(codes)) + 1
    across = tuple(k for k, title in enumerate(header) if kind_of(title) == "date")
    across = across if len(across) > 3 else ()
    return Table(path, header, codes, list(code_of), lines, across, week_dates=week_dates)


def _encode(blocks: Iterator[Block]) -> tuple[NDArray[np.int32], list[str], Ints, Ints]:
    """The rows that are not blank as codes, each code's text, and each row's line and width."""
    code_of: dict[str, int] = collections.defaultdict(itertools.count(1).__next__, {"": 0})
    flat, lengths, numbers = [], [], []
    count = width = 0
    for lines, cells in blocks:
        lengths.append(np.fromiter(map(len, cells), np.int32))
        count, width = count + len(cells), max(width, int(lengths[-1].max()))
        if width > MOST_COLUMNS or count * width > MOST_CELLS:
            raise InputError(
                f"by line {lines[int(lengths[-1].argmax())]} the table is past the limit of "
                f"{MOST_COLUMNS:,} columns or {MOST_CELLS:,} cells"
            )
        is_unbroken = lines[-1] - lines[0] == len(lines) - 1
        numbers.append(np.arange(lines[0], lines[-1] + 1) if is_unbroken else np.array(lines))
        flat.append(np.fromiter(map(code_of.__getitem__, itertools.chain(*cells)), np.int32))
    codes = np.zeros((count, width), np.int32)
    if not width:
        return codes[:0], [""], np.zeros(0, int), np.zeros(0, int)
    widths = np.concatenate(lengths, dtype=int)
    codes[np.arange(width) < widths[:, None]] = np.concatenate(flat)
    raw = list(code_of)
    texts = tidy_all(raw)
    if texts != raw:  # cells that differed only in stray spaces now share a code
        distinct = Column.of("", texts, np.arange(len(texts)))
        codes, texts = distinct.codes.astype(np.int32)[codes], distinct.values
    filled = codes.any(axis=1)
    return codes[filled], texts, np.concatenate(numbers)[filled], widths[filled]


def _aligned(table: Table, widths: Ints, width: int) -> Table:
    """Refuse rows whose cells are shifted, as where a value holds the separator."""
    wide = widths > width
    shifted = np.count_nonzero(table.codes[:, width:], axis=1) > 0
    if (
        shifted.any()
        and np.all(widths == width + 1)
        and (table[0].numbers_rows or len(table) == width)
    ):
        return replace(table, header=("row", *table.header[:width]))  # as R writes row names
    if table.separator == "," and not wide.all():  # 1,234 has pushed only an empty cell out
        for row in np.flatnonzero(wide)[:SAMPLE_ROWS]:
            line = ",".join(table.texts[code] for code in table.codes[row])
            shifted[row] |= bool(re.search(r"(^|,)\d{1,3},\d{3}(,|$)", line))
    if shifted.any():
        raise InputError(
            f"line {table.lines[shifted.argmax()]} has more cells than the header: put a value "
            f"that holds {table.separator!r} in quotation marks, or give the column a name"
        )
    _refuse_short_rows(table, widths, width)
    return table


def _refuse_short_rows(table: Table, widths: Ints, width: int) -> None:
    """A row may stop before its last empty cells. If its cells are of other kinds, they moved."""

    def kind(rows: Ints, k: int) -> str:
        cells = [table.texts[code] for code in table.codes[rows[:: len(rows) // 60 + 1], k]]
        cells = [cell for cell in cells if not is_missing(cell)]
        return "%" if 2 * sum(x.endswith("%") for x in cells) > len(cells) else usual_kind(cells)

    full = np.flatnonzero(widths >= width)
    for size in np.unique(widths[widths < width])[-10:] if len(full) else ():
        short = np.flatnonzero(widths == size)
        for k in range(max(size - 5, 0), size) if len(short) > 2 else ():
            usual, own = kind(full, k), kind(short, k)
            if usual != own and "missing" not in (usual, own) and not table[k].says(names.LABEL):
                raise InputError(
                    f"{counted(len(short), 'line')} from line {table.lines[short[0]]} have {size} "
                    f"cells under a header of {width}, and what they hold in {table[k]} is unlike "
                    "the rest. Their columns seem to have moved: give them every cell, or remove "
                    "them"
                )
