"""Reading files of cases."""

import inspect
import os
from pathlib import Path
from typing import Any, Literal, overload

from pdedsa.data import panel_files
from pdedsa.data.cases import Cases
from pdedsa.data.panel import Panel
from pdedsa.data.panel_files import Origins, Outcomes
from pdedsa.data.snapshots import read_snapshots
from pdedsa.errors import InputError
from pdedsa.tables.choices import with_all_choices
from pdedsa.tables.keys import ReadingKeys
from pdedsa.tables.table import TableLike, naming
from pdedsa.tables.wanted import read_dated


@overload
def read_cases(path: TableLike, *, by: str, **keywords: Any) -> Panel: ...
@overload
def read_cases(path: TableLike, *, by_columns: Literal[True], **keywords: Any) -> Panel: ...
@overload
def read_cases(path: TableLike, **keywords: Any) -> Cases: ...
def read_cases(path: TableLike, **keywords: Any) -> Cases | Panel:
    """Read daily or weekly cases: counts, running totals, a line list, vintages or a triangle.

    No keyword is needed where the table is plain. Where it is ambiguous, one `InputError` names
    all that settle it. The result's `notes` say what was understood and repaired.

    Args:
        path: a CSV, TSV, .xlsx or Parquet file, a folder of dated snapshots, or a data frame.
        date_column: the column of dates. Names of columns are taken in any letter case.
        count_column: the column of counts, or a list of columns to add up.
        where: keeps the rows with these values, like `{"region": "North"}`. A list means any.
        start, end: the first and the last date to keep. A line list runs to `end`, with zeros.
        cumulative: whether the counts are a running total.
        date_format: "dmy", "mdy", "ymd", "iso-week", "epi-week" or a `strptime` pattern.
        start_date: the date of day 0, for a file that counts in days.
        rows: "sum" adds up the rows of one date, and "count" takes each row as one case.
        week_dates: whether a week's date is its "start" or its "end".
        decimal: the decimal mark, "point" or "comma".
        sheet: the name of a workbook's sheet.
        encoding: that of a text file which is not Unicode, such as "cp1250" or "cp932".
        missing_dates: whether the count of a date without a row is "zero" or "unknown".
        zeros: whether every zero is "real" or "unreported". By default each is judged.
        repeated_ids: which of a line list's rows with one id are cases: the "first", one for each
            of its "episodes" (over 90 days apart), or "all". By default "episodes", but it must
            be stated where many ids have several dates.
        imported_column: cases infected elsewhere, or yes/no for each row. By default, a column
            named like "imported".
        imported: whether that column's cases are "apart" from the counts or "included" in them;
            "ignore" takes the counts as they are, all as local.
        as_of: the day on which the data were drawn. Nothing reported later is seen.
        report_column: when each row became known.
        vintages: whether each row is the whole count as then known, and not the new reports.
        early_reports: reports dated before their event are refused, unless this says to "move"
            them to its date or to "drop" them.
        by: a column with a series for each of its values, such as each region.
        by_columns: takes each column of counts as a series.

    Returns:
        The series, one row a day or a week; or with `by` or `by_columns` a `Panel` of them.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cases.csv")
    ...     _ = path.write_text("day;cases\\n21.3.21;4\\n22.3.21;7\\n23.3.21;6\\n25.3.21;9")
    ...     read_cases(path)
    <Cases 'cases': 26 in 5 daily rows, 2021-03-21 to 2021-03-25, 1 unknown>
    """
    keys = ReadingKeys.of(keywords, _KEYS.keys())
    if isinstance(path, str | os.PathLike) and os.path.isdir(path):
        folder = os.fspath(path)
        with naming(path):
            return with_all_choices(
                lambda keys: _result(read_snapshots(Path(folder), keys), {}, keys),
                keys,
                f"pdedsa.read_cases({folder!r}",
            )
    return read_dated(
        path, keys, lambda source: _result(*panel_files.split(source), source.keys), "read_cases"
    )


# So that help() and notebooks show every keyword.
_KEYS = inspect.signature(ReadingKeys).parameters
vars(read_cases)["__signature__"] = inspect.Signature(
    [inspect.Parameter("path", inspect.Parameter.POSITIONAL_OR_KEYWORD), *_KEYS.values()]
)


def _result(found: Outcomes, origins: Origins, keys: ReadingKeys) -> Cases | Panel:
    if keys.by is not None or keys.by_columns:
        return panel_files.as_panel(found, origins, keys)
    (cases,) = panel_files.finished(found, origins, keys).values()
    if isinstance(cases, InputError):
        raise cases
    return cases
