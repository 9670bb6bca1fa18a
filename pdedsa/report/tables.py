"""A fit's tables of numbers. Each is stated once, and becomes a CSV file, a sheet, or both."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

from pdedsa._typing import Floats
from pdedsa.files import csv_columns
from pdedsa.inference.bands import COLUMNS, Band
from pdedsa.report.workbook import Cell, Sheet


class CsvTable(NamedTuple):
    """Arrays by name, in full precision. `file` is its path in the folder, without ".csv"."""

    file: str
    columns: Mapping[str, Any]


@dataclass(frozen=True)
class BandTable:
    """A band by date, with any `observed` values: in a CSV `file`, and rounded on a `sheet`."""

    band: Band
    file: str | None
    sheet: str | None = None
    decimals: int = 0
    _: KW_ONLY
    observed: Floats | None = None
    dates_are: str = "Date"
    more: Mapping[str, Sequence[Cell]] = field(default_factory=dict)  # columns of the sheet alone

    def as_csv(self) -> str:
        band, observed = self.band, {} if self.observed is None else {"observed": self.observed}
        summary = dict(zip(COLUMNS, (band.mean, *band.quantiles), strict=True))
        return csv_columns({"date": band.dates, **observed, **summary})

    def as_sheet(self) -> Sheet:
        columns: dict[str, Any] = {self.dates_are: self.band.dates, "Median": self.band.median}
        for label, k in (("95% from", 0), ("95% to", 4), ("50% from", 1), ("50% to", 3)):
            columns[label] = self.band.quantiles[k]
        if self.observed is not None:
            columns["Reported"] = self.observed
        columns |= self.more
        rows = list(zip(*columns.values(), strict=True))
        return Sheet(self.sheet or "", list(columns), rows, self.decimals)


DataTable = BandTable | CsvTable | Sheet


def csv_files(tables: Iterable[DataTable]) -> Iterator[tuple[str, str]]:
    """The path and the text of each."""
    for table in tables:
        if isinstance(table, CsvTable):
            yield f"{table.file}.csv", csv_columns(table.columns)
        elif isinstance(table, BandTable) and table.file:
            yield f"{table.file}.csv", table.as_csv()


def sheets(tables: Iterable[DataTable]) -> Iterator[Sheet]:
    for table in tables:
        if isinstance(table, Sheet):
            yield table
        elif isinstance(table, BandTable) and table.sheet:
            yield table.as_sheet()
