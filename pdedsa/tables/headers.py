"""Where a table's header is, and which of the lines below it are data."""

import itertools
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pdedsa._typing import Bools
from pdedsa.tables import names
from pdedsa.tables.columns import kind_of, renumbered, usual_kind
from pdedsa.tables.sources import SAMPLE_ROWS
from pdedsa.tables.text import is_missing, is_total, words

MOST_ROWS_ABOVE = 40
_KNOWN_WORDS = names.DATE | names.WEEK | names.CASES | names.DOSES | names.AMOUNT
_UNIT = re.compile(r"[(\[#].*|.*(yy|dd).*", re.I)
_REMARK = re.compile(r"[*†]|[^\d:]+:")


@dataclass(frozen=True)
class Header:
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


def find_header(rows: list[list[str]]) -> Header:
    """The header among a file's first rows, which are of one length and not blank."""
    width = min(len(rows[0]), 60)
    body = rows[min(len(rows) // 4, MOST_ROWS_ABOVE) + (len(rows) > 1) :][:60]
    usual = [usual_kind([row[k] for row in body]) for k in range(width)]
    dates = [sum(kind_of(row[k]) == "date" for row in body) for k in range(width)]
    if wide := _dates_across(rows, max(dates) > len(body) / 2 and len(body) > 3):
        return wide
    if "date" in usual and width > 3 and rows[0][:4] == ["", "0", "1", "2"]:  # delays
        return Header(0, 0, "date")
    kind = "date" if "date" in usual else "number" if "number" in usual else "text"
    if kind == "text":
        filled = [sum(map(bool, row)) for row in rows[:MOST_ROWS_ABOVE]]
        return Header(filled.index(max(filled)), 0, kind)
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
        return Header(-1, anchor, kind)
    best = max(reversed(candidates), key=merit)
    return Header(rows.index(rows[best]), anchor, kind)


def _kinds(row: list[str]) -> list[str]:
    return [kind_of(cell) for cell in row]


def _dates_across(rows: list[list[str]], dates_run_down: bool) -> Header | None:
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
            return Header(index, across[-1], "number", tuple(across))
    return None


def _serial_dates(row: list[str]) -> list[int]:
    """The columns headed by a spreadsheet's day numbers, a day or a week apart."""
    found = [k for k, cell in enumerate(row) if re.fullmatch(r"[2-5][0-9]{4}", cell)]
    steps = {abs(int(row[b]) - int(row[a])) for a, b in itertools.pairwise(found)}
    return found if len(found) > 3 and steps in ({1}, {7}) else []


def data_rows(codes: NDArray[np.int32], texts: list[str], header: Header) -> Bools:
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
    used, inverse = renumbered(codes[:, header.anchor], len(texts))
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
