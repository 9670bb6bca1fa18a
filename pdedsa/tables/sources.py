"""From a file to rows of text: compression, encodings, separators and workbooks."""

import bz2
import collections
import csv
import gzip
import io
import itertools
import lzma
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pdedsa.errors import InputError, option, suggestion
from pdedsa.tables.frames import cell_text, from_parquet
from pdedsa.tables.keys import Choice
from pdedsa.tables.spellings import spell
from pdedsa.tables.text import decoded, fold, quoted, quoted_list

MOST_BYTES = 500_000_000
MOST_WORKBOOK_BYTES = 250_000_000
MOST_ROWS = 10_000_000
SAMPLE_ROWS = 200
BLOCK_ROWS = 250  # few enough that the garbage collector never has many lists to visit

SEPARATORS = "\t;,| "
_GUESSED = {"cp1252": "Windows-1252", "utf_16_le": "UTF-16", "utf_16_be": "UTF-16"}
_END = "\uffff"  # an added last line, which only an unclosed quote can swallow
_COMPRESSED: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_NO_TABLES = {
    b"\x28\xb5\x2f\xfd": "this file is compressed with Zstandard: unpack it, or use gzip or xz",
    b"\xd0\xcf\x11\xe0": "this is an old .xls workbook or has a password: save it as .xlsx or CSV",
    b"%PDF": "this is a PDF: save the table as CSV or .xlsx",
}
_DAMAGED_ARCHIVE = (
    *(OSError, EOFError, RuntimeError, ValueError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile),
)

Block = tuple[Sequence[int], list[list[str]]]  # some rows' line numbers, and their cells


@dataclass(frozen=True)
class Source:
    """A file's rows, its separator ("" for a workbook), and notes on how it was opened.

    A Parquet file has a pandas `frame` in place of rows.
    """

    blocks: Iterator[Block]
    separator: str
    notes: tuple[str, ...] = ()
    frame: Any = None
    sheet: str = ""
    doubt: str = ""  # the note on a guess that may explain a refusal


def open_source(
    path: str | os.PathLike[str], sheet: str | None = None, encoding: str | None = None
) -> Source:
    """Open a text table, a workbook or a Parquet file, by its contents and not by its name."""
    data = _contents(path)
    try:
        for signature, unpack in _COMPRESSED.items():
            if re.match(signature, data[:10]):
                data = _bounded(unpack(io.BytesIO(data)))
        if data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if any(name.startswith("xl/") for name in archive.namelist()):
                _check_size(sum(f.file_size for f in archive.infolist()), MOST_WORKBOOK_BYTES)
                return _workbook(data, sheet)
            files = [f for f in archive.infolist() if not (f.is_dir() or "__MACOSX" in f.filename)]
            if len(files) != 1:
                raise InputError(
                    "this archive is not an .xlsx workbook or one table: save it as CSV"
                )
            data = _bounded(archive.open(files[0]))
    except InputError:
        raise
    except _DAMAGED_ARCHIVE as error:
        raise InputError(f"the compressed file is damaged or cut short ({error})") from None
    if sheet is not None:
        raise InputError(f"{option('sheet')} is for .xlsx workbooks, and this is a text file")
    if data.startswith(b"PAR1\x15"):
        return Source(iter(()), "", frame=from_parquet(data))
    for signature, refusal in _NO_TABLES.items():
        if data.startswith(signature):
            raise InputError(refusal)
    return _text(data, encoding)


def _contents(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(path, "rb") as file:
            _check_size(os.fstat(file.fileno()).st_size, MOST_BYTES)
            return _bounded(file)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(f"can't be read: {cause.lower()}") from None


def _bounded(file: Any) -> bytes:
    data = io.BytesIO()
    while block := file.read(1 << 22):
        data.write(block)
        _check_size(data.tell(), MOST_BYTES)
    return data.getvalue()


def _check_size(size: int, most: int) -> None:
    if size > most:
        raise InputError(
            f"the file holds more than the limit of {most // 10**6} MB (uncompressed): "
            "save only the rows and columns that you need, as CSV"
        )


def _text(data: bytes, stated: str | None) -> Source:
    if max(data.count(b"\n"), data.count(b"\r")) > MOST_ROWS + 1:
        raise InputError(f"the file has more than the limit of {MOST_ROWS:,} rows")
    try:
        text, encoding = decoded(data, stated)
    except InputError as error:
        raise InputError(
            f"{error}. Either it is not a text table, or it has another encoding: "
            f"{option('encoding')} must name one, like utf-8, cp1250, cp932 or gb18030"
        ) from None
    # StringIO would hold four bytes a character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline=None)
    head = list(itertools.islice(lines, SAMPLE_ROWS))
    sample = "".join(head)[:20_000]
    if len(re.findall(r"[\x01-\x08\x0e-\x1a\x1c-\x1f]", sample)) > 1 + len(sample) / 50:
        raise InputError("this is not a text table or an .xlsx workbook: save it as one of these")
    if re.match(r'\s*(<\?xml|<!doctype|<html|\[\s*\{|\{\s*")', sample, re.I):
        raise InputError("this is a web page, XML or JSON: save the table as CSV or .xlsx")
    if head and (declared := re.fullmatch(r'"?sep=([^"\n])"?[,;\s]*', head[0], re.I)):
        separator, head[0] = declared[1], "\n"
    else:
        separator = max(SEPARATORS, key=lambda candidate: _fitness(head, candidate))
    blocks = _records(itertools.chain(head, lines, ["\n", _END]), separator)
    if stated is not None or encoding not in _GUESSED:
        return Source(blocks, separator)
    doubt = (
        f"The text was read as {_GUESSED[encoding]} (if names look garbled: "
        f"{option('encoding', 'utf-8')}, cp1250, cp1251, cp932 or the like)."
    )
    return Source(blocks, separator, (doubt,), doubt=doubt)


def _fitness(head: list[str], separator: str) -> tuple[int, ...]:
    """Ranks a separator: it should leave dates whole, split the rows, and split them alike."""
    try:
        rows = [row for row in csv.reader(head, delimiter=separator, skipinitialspace=True) if row]
    except csv.Error:
        return ()
    if not rows:
        return ()
    width, alike = collections.Counter(map(len, rows)).most_common(1)[0]
    dated = any(spell(cell) for row in rows[len(rows) // 2 :][:10] for cell in row[:50])
    splits = width > 1 and (separator != " " or alike == len(rows))
    # Under a header of two names, "5 Mar,21" is a date and a count, and not one date.
    headed = any(
        len(row) == width and not any(map(str.isdigit, "".join(row[:50]))) for row in rows[:5]
    )
    return dated or (headed and splits and separator != " "), splits, dated, alike


def _records(lines: Iterable[str], separator: str) -> Iterator[Block]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    fault = "a quotation mark is not closed, or a cell is far too long"
    while True:
        first, rows, failed = reader.line_num + 1, list[list[str]](), False
        try:
            rows.extend(itertools.islice(reader, BLOCK_ROWS))
        except csv.Error:
            failed = True
        numbers: Sequence[int] = range(first, first + len(rows) + 1)
        if reader.line_num >= first + len(rows):  # some cells hold line breaks
            spans = [1 + "".join(cells).count("\n") for cells in rows]
            numbers = list(itertools.accumulate(spans, initial=first))
            for line, span, cells in zip(numbers, spans, rows, strict=False):
                if span > 1 and _swallows_rows(cells, separator):
                    raise InputError(f"line {line}: {fault}")
        if failed:
            raise InputError(f"line {numbers[-1]}: {fault}")
        if not rows:
            return
        if rows[-1] == [_END]:
            rows[-1] = []
        yield numbers[:-1], rows


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a record of several lines comes from a stray quote, not from a cell's line breaks."""
    inner = [line.split(separator) for cell in cells for line in cell.split("\n")[1:3]]
    return cells[-1].endswith(_END) or any(
        len(parts) >= max(len(cells), 2) and any(map(spell, parts)) for parts in inner
    )


def _workbook(data: bytes, sheet: str | None) -> Source:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception as error:  # openpyxl lets any kind through from a damaged file
        raise InputError(f"the workbook is damaged ({error})") from None
    sheets = {page.title: page for page in book.worksheets}
    if sheet is not None:
        titles = [title for title in sheets if fold(title) == fold(str(sheet))]
        if not titles:
            raise InputError(f"there is no sheet {sheet!r}. {suggestion(sheet, sheets)}")
    else:
        shown = [title for title, page in sheets.items() if page.sheet_state == "visible"]
        heads = {
            title: list(filter(None, next(_sheet_rows(sheets[title]), ((), []))[1]))[:60]
            for title in shown
        }
        cells = {title: [x for row in rows for x in row[:60] if x] for title, rows in heads.items()}
        fullest = max(map(len, cells.values()), default=0)
        titles = [title for title in shown if sum(map(bool, map(spell, cells[title]))) >= 4]
        what = "dates" if titles else "tables"
        titles = titles or [title for title in shown if len(cells[title]) >= 0.8 * fullest]
    if not titles:
        raise InputError("the workbook has no sheet")
    if len(titles) > 1:
        raise Choice(
            f"the sheets {quoted_list(titles)} all hold {what}: choose one with {option('sheet')}",
            {"sheet": titles[0]},
            is_supported=what == "dates",
        )
    notes = (f"The table is on the sheet {quoted(titles[0])}.",) if len(sheets) > 1 else ()
    doubt = f"The sheet {quoted(titles[0])} was read, and {option('sheet')} takes another."
    doubt = doubt if notes and sheet is None else ""
    return Source(_sheet_rows(sheets[titles[0]]), "", notes, sheet=titles[0], doubt=doubt)


def _sheet_rows(page: Any) -> Iterator[Block]:
    page.reset_dimensions()  # some programs write a wrong size
    rows = page.iter_rows(values_only=True)
    for first in range(1, MOST_ROWS + 1, BLOCK_ROWS):
        try:
            with warnings.catch_warnings(action="ignore"):
                block = [list(map(cell_text, row)) for row in itertools.islice(rows, BLOCK_ROWS)]
        except Exception as error:  # as above
            raise InputError(f"the workbook is damaged ({error})") from None
        if not block:
            return
        for cells in block:
            while cells and not cells[-1]:
                cells.pop()
        yield range(first, first + len(block)), block
    raise InputError(f"the sheet has more than the limit of {MOST_ROWS:,} rows")
