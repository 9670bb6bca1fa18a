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

from pdedsa._typing import Bools, Ints
from pdedsa.errors import InputError, own_name, suggestion
from pdedsa.tables import frames, names
from pdedsa.tables.columns import Column, kind_of, usual_kind
from pdedsa.tables.keys import KeyedFile, prefixed
from pdedsa.tables.privacy import Screen
from pdedsa.tables.sources import SAMPLE_ROWS, Block, open_source
from pdedsa.tables.text import (
    counted,
    fold,
    is_missing,
    is_total,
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
MOST_ROWS_ABOVE = 40
_KNOWN_WORDS = names.DATE | names.WEEK | names.CASES | names.DOSES | names.AMOUNT
_UNIT = re.compile(r"[(\[#].*|.*(yy|dd).*", re.I)
FRAME = "the data frame"
_UNSCREENED = "it can't be read. To see why, read it alone"
_REMARK = re.compile(r"[*†]|[^\d:]+:")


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
            used, codes = _renumber(self.codes[:, index], len(self.texts))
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


@dataclass(frozen=True)
class _Header:
    """Where a table begins.

    Attributes:
        row: the header's place among the rows, or -1 if there is none.
        anchor: a column that tells data from other text, being of one `kind` in every data row.
        across: the columns that are headed by dates, in a wide table.
    """

    row: int
    anchor: int
    kind: str
    across: tuple[int, ...] = ()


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
    header = _find_header(head)
    titles = head[header.row] if header.row >= 0 else [""] * codes.shape[1]
    header_line = int(lines[max(header.row, 0)])
    kept = _data_rows(codes, texts, header)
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


def _renumber(codes: NDArray[np.int32], known: int) -> tuple[Ints, Ints]:
    """The distinct codes, and each code's place among them."""
    if len(codes) * 20 < known:
        return np.unique(codes.astype(np.int64), return_inverse=True)
    present = np.zeros(known, bool)
    present[codes] = True
    return np.flatnonzero(present), (np.cumsum(present) - 1)[codes]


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


def _data_rows(codes: NDArray[np.int32], texts: list[str], header: _Header) -> Bools:
    """Which rows are data, and not titles, units, repeated headers, totals or footnotes."""
    kept = np.arange(len(codes)) > header.row
    if header.row >= 0:
        kept &= np.any(codes != codes[header.row], axis=1)
    if header.kind == "text":
        return kept

    def is_remark(row: int) -> bool:
        cells = [texts[code] for code in codes[row].tolist()]
        anchor, filled = cells[header.anchor], [cell for cell in cells if cell]
        if filled[0].startswith(("# ", "```")):
            return True
        if kind_of(anchor) == header.kind:
            return False
        if is_total(anchor) or (not header.across and any(map(is_total, filled))):
            return True
        kinds = [kind_of(cell) for cell in filled]
        if kinds[0] == "text" and _REMARK.match(filled[0]):
            return True
        if kinds[0] == "text" and " " in filled[0] and len(filled) == 1:
            return not filled[0][0].isdigit()
        if "date" in kinds or "number" in kinds or any(map(str.isdigit, anchor)):
            return False
        if header.kind == "number" and cells[0] and (is_missing(anchor) or cells[0][0].isdigit()):
            return False  # a group that lacks its number
        return row == header.row + 1 or kind_of(anchor) == "text"  # units, or a remark

    rows = np.flatnonzero(kept)
    for edge in (rows, rows[::-1]):
        for row in itertools.takewhile(is_remark, edge[:SAMPLE_ROWS].tolist()):
            kept[row] = False
    # Between the data, only subtotals and comments are expected.
    used, inverse = _renumber(codes[:, header.anchor], len(texts))
    anchors = [texts[code] for code in used.tolist()]
    odd = np.array([not anchor[:1].isdigit() for anchor in anchors])
    totals = np.zeros(len(used), bool)
    totals[odd] = [is_total(anchors[k]) for k in np.flatnonzero(odd)]
    rows = np.flatnonzero(odd[inverse])
    comments = np.array([texts[code].startswith("# ") for code in codes[rows, 0].tolist()], bool)
    kept[rows[comments | totals[inverse[rows]]]] = False
    for row in rows[:SAMPLE_ROWS] if header.row >= 0 else ():
        cells, titles = ([texts[code] for code in codes[k].tolist()] for k in (row, header.row))
        kept[row] &= not _is_header_again(cells, titles, header.anchor)
    return kept


def _is_header_again(cells: list[str], titles: list[str], anchor: int) -> bool:
    """Whether a row has the header's names, however they are spelt, and none in another place."""
    if "".join(words(cells[anchor])) != "".join(words(titles[anchor])):
        return False
    cells, titles = (["".join(words(text)) for text in row] for row in (cells, titles))
    return all(x == title for x, title in zip(cells, titles, strict=True) if x and x in titles)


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


def _find_header(rows: list[list[str]]) -> _Header:
    """The header among a file's first rows, which are of one length and not blank."""
    width = min(len(rows[0]), 60)
    body = rows[min(len(rows) // 4, MOST_ROWS_ABOVE) + (len(rows) > 1) :][:60]
    usual = [usual_kind([row[k] for row in body]) for k in range(width)]
    dates = [sum(kind_of(row[k]) == "date" for row in body) for k in range(width)]
    if wide := _dates_across(rows, max(dates) > len(body) / 2 and len(body) > 3):
        return wide
    if "date" in usual and width > 3 and rows[0][:4] == ["", "0", "1", "2"]:  # delays
        return _Header(0, 0, "date")
    kind = "date" if "date" in usual else "number" if "number" in usual else "text"
    if kind == "text":
        filled = [sum(map(bool, row)) for row in rows[:MOST_ROWS_ABOVE]]
        return _Header(filled.index(max(filled)), 0, kind)
    anchor = dates.index(max(dates)) if kind == "date" else usual.index(kind)
    is_data = [kind_of(row[anchor]) == kind for row in rows[: 2 * MOST_ROWS_ABOVE]]
    typed = [k for k in range(width) if usual[k] in ("date", "number")]
    used = sum(found != "missing" for found in usual)

    def merit(index: int) -> tuple[int, ...]:
        row = rows[index]
        labels = [row[k] for k in typed if kind_of(row[k]) == "text"]
        plain = [label for label in labels if not _UNIT.fullmatch(label)]
        known = sum(names.says(label, _KNOWN_WORDS) for label in plain if len(label) < 40)
        words_alone = sum(not any(map(str.isdigit, cell)) for cell in row[:width] if cell)
        return len(plain), len(labels), known > 0, len(set(row) - {""}), words_alone

    def is_candidate(index: int) -> bool:
        row = rows[index]
        if is_data[index] or not merit(index)[1] or 2 * sum(map(bool, row[:width])) < used:
            return False
        if index and is_data[index - 1] and _kinds(rows[index - 1][:width]) == usual:
            return False  # data above it
        return any(is_data[index:]) or not any(is_data)

    stop = next((k for k in range(len(is_data)) if sum(is_data[k : k + 5]) == 5), len(is_data))
    candidates = [k for k in range(min(stop, MOST_ROWS_ABOVE)) if is_candidate(k)]
    if not candidates:
        return _Header(-1, anchor, kind)
    best = max(reversed(candidates), key=merit)
    return _Header(rows.index(rows[best]), anchor, kind)


def _kinds(row: list[str]) -> list[str]:
    return [kind_of(cell) for cell in row]


def _dates_across(rows: list[list[str]], dates_run_down: bool) -> _Header | None:
    """A header of dates, with numbers below them."""
    if dates_run_down:
        return None
    for index, row in enumerate(rows[: min(MOST_ROWS_ABOVE, len(rows) - 1)]):
        if sum(kind_of(cell) == "date" for cell in row[:60]) >= 2:
            across = [k for k, cell in enumerate(row) if kind_of(cell) == "date"]
        else:
            across = _serial_dates(row)
        below = [other[k] for other in rows[index + 1 : index + 6] for k in across[-10:]]
        is_most = 2 * len(across) > len(row) or len(across) > 5
        if is_most and "date" not in _kinds(below) and usual_kind(below) == "number":
            return _Header(index, across[-1], "number", tuple(across))
    return None


def _serial_dates(row: list[str]) -> list[int]:
    """The columns headed by a spreadsheet's day numbers, a day or a week apart."""
    found = [k for k, cell in enumerate(row) if re.fullmatch(r"[2-5][0-9]{4}", cell)]
    steps = {abs(int(row[b]) - int(row[a])) for a, b in itertools.pairwise(found)}
    return found if len(found) > 3 and steps in ({1}, {7}) else []
