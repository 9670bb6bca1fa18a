"""Tables of numbers: CSV files in full precision, and the rounded sheets of an Excel workbook."""

import datetime as dt
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.inference.bands import COLUMNS, Band
from pdedsa.report.drawing.text import one_line, screen_width

WORKBOOK = "tables.xlsx"
_FIRST_DATE = dt.date(1900, 3, 1)  # Excel shows none before it rightly
_LONGEST_TEXT, _LONGEST_NAME, _WIDEST = 32767, 31, 90  # characters


class Percentage(NamedTuple):
    value: float


class Rounded(NamedTuple):
    """A number with its own decimals."""

    value: float
    decimals: int


Cell = str | float | Percentage | Rounded | np.datetime64 | None


class Sheet(NamedTuple):
    """Its plain numbers are rounded to `decimals`. NaN is an empty cell.

    The `rows` are read only if there is a workbook, and then once.
    """

    name: str
    header: Sequence[str]
    rows: Iterable[Sequence[Cell]]
    decimals: int = 0


class CsvTable(NamedTuple):
    """Arrays by name. `file` is its path in the folder, without ".csv"."""

    file: str
    columns: Mapping[str, Any]


DataTable = CsvTable | Sheet


def band_csv(file: str, band: Band, **before: Floats) -> CsvTable:
    """With any other columns `before` the band's."""
    summary = dict(zip(COLUMNS, (band.mean, *band.quantiles), strict=True))
    return CsvTable(file, {"date": band.dates, **before, **summary})


def band_sheet(
    name: str,
    band: Band,
    decimals: int = 0,
    more: Mapping[str, Iterable[Any]] | None = None,
    dates_are: str = "Date",
) -> Sheet:
    """With any `more` columns after the band's."""
    more = more or {}
    header = [dates_are, "Median", "95% from", "95% to", "50% from", "50% to", *more]
    columns = (band.dates, *band.quantiles[[2, 0, 4, 1, 3]], *more.values())
    return Sheet(name, header, zip(*columns, strict=True), decimals)


def significant(value: float) -> Rounded:
    """To three digits."""
    size = math.floor(math.log10(abs(value))) if value and math.isfinite(value) else 3
    return Rounded(value, min(max(2 - size, 0), 20))


def workbook(sheets: Iterable[Sheet]) -> bytes:
    """Text stays text: no cell is ever a formula."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    book, bold, wrapped = Workbook(), Font(bold=True), Alignment(wrap_text=True, vertical="top")
    book.remove(book.active)
    book.properties.creator = "pdedsa"
    for sheet in sheets:
        name = re.sub(r"[\\/*?:\[\]']", " ", one_line(sheet.name))[: _LONGEST_NAME - 2]
        page = book.create_sheet(name.strip() or "Table")  # which numbers a repeated name
        widths = [11.0] * len(sheet.header)
        for r, row in enumerate([sheet.header, *sheet.rows], 1):
            for c, given in enumerate(row):
                value, form = _cell(given, sheet.decimals)
                cell = page.cell(r, c + 1, value)
                cell.number_format = form
                if isinstance(value, str):
                    cell.data_type = "s"
                    widths[c] = max(widths[c], 2 + screen_width(value, 1.75))
                    if widths[c] > _WIDEST:
                        cell.alignment = wrapped
                if r == 1:
                    cell.font = bold
        for c, needed in enumerate(widths, 1):
            page.column_dimensions[get_column_letter(c)].width = min(needed + 1, _WIDEST)
        page.freeze_panes = "A2"
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _cell(given: Cell, decimals: int) -> tuple[object, str]:
    """A cell's value, and its format."""
    match given:
        case None:
            return None, "General"
        case str():
            return one_line(given)[:_LONGEST_TEXT] or None, "General"
        case np.datetime64():
            date = given.astype("datetime64[D]").item()
            return (date, "yyyy-mm-dd") if date >= _FIRST_DATE else (str(given), "General")
        case Percentage():
            return _cell(given.value, 2)[0], "0%"
        case Rounded():
            return _cell(given.value, given.decimals)
    if not math.isfinite(given):
        return None, "General"
    return round(float(given), decimals), "#,##0" + ("." + "0" * decimals) * (decimals > 0)
