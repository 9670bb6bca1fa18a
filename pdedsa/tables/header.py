"""Finding the header among the titles, export details and units above a table."""

import itertools
import re
from dataclasses import dataclass

from pdedsa.tables import names
from pdedsa.tables.columns import kind_of, usual_kind

MOST_ROWS_ABOVE = 40
_KNOWN_WORDS = names.DATE | names.WEEK | names.CASES | names.DOSES | names.AMOUNT
_UNIT = re.compile(r"[(\[#].*|.*(yy|dd).*", re.I)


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
        return len(plain), len(labels), known > 0, len(set(row) - {""})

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
