"""Cases from an array, a pandas Series or a data frame."""

import dataclasses
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Floats
from pdedsa.data.case_files import read_cases
from pdedsa.data.case_notes import with_notes
from pdedsa.data.cases import LARGEST_COUNT, Cases, regular_cases
from pdedsa.errors import InputError
from pdedsa.notes import parted
from pdedsa.tables import frames, timeline, weeks
from pdedsa.tables.days import UNDATED, DateLike, as_day
from pdedsa.tables.keys import ReadingKeys
from pdedsa.tables.table import parse_table
from pdedsa.tables.timeline import Timeline
from pdedsa.tables.wanted import DatedRows

if TYPE_CHECKING:
    import pandas as pd

CasesLike: TypeAlias = "Cases | pd.Series | pd.DataFrame | ArrayLike"


def as_cases(
    cases: "CasesLike", start_date: DateLike | None = None, week_dates: str | None = None
) -> Cases:
    """Cases from Cases, daily counts in an array, a pandas Series or a data frame.

    Args:
        cases: a Series is placed by its dates, if it has any. A frame is read like a file.
        start_date: the date of the first count, where they have no dates.
        week_dates: whether a week's date is its "start" or its "end".

    Returns:
        The series, one row a day or a week.

    >>> as_cases([4, 7, 6], "2021-03-01")
    <Cases 'cases': 17 in 3 daily rows, 2021-03-01 to 2021-03-03>
    """
    if isinstance(cases, Cases):
        return cases
    if frames.is_frame(cases) and len(getattr(cases, "shape", ())) == 2:
        table: Any = cases
        return read_cases(table, start_date=start_date, week_dates=week_dates)
    counts = _counts(cases)
    name = getattr(cases, "name", None)
    label = name if isinstance(name, str) and name else "cases"
    if (
        hasattr(cases, "isna")
        and hasattr(cases, "index")
        and (line := _timeline(cases, week_dates))
    ):
        counts, said = line.sums(counts[line.rows]), parted(line.notes)
        weekly: dict[str, Any] = {"spacing": line.spacing, "dated_by_end": line.by_end}
        return with_notes(regular_cases(line.first, counts, label=label, **weekly, **said))
    notes = (f"The counts have no dates, so the first is dated {UNDATED}.",)
    first = as_day(UNDATED if start_date is None else start_date, "start_date")
    return with_notes(
        regular_cases(first, counts, label=label, notes=notes if start_date is None else ())
    )


def _counts(cases: Any) -> Floats:
    try:
        if hasattr(cases, "isna"):
            cases = cases.to_numpy(dtype=float, na_value=np.nan)
        counts: Floats = np.ma.filled(np.ma.array(cases, dtype=float), np.nan)
    except (TypeError, ValueError, OverflowError):
        counts = np.empty(0)
    if counts.ndim != 1 or not len(counts):
        raise InputError(
            "cases must come from read_cases, or be a data frame or one row of numbers (an array "
            f"or a pandas Series), not this {type(cases).__name__}"
        )
    if np.any(np.abs(counts) > LARGEST_COUNT) or np.nansum(counts) < 0:
        raise InputError(
            f"counts of cases must be at most {LARGEST_COUNT:g}, and their total not negative"
        )
    return counts


def _timeline(series: Any, week_dates: str | None) -> Timeline | None:
    """The periods of a Series, if its index holds dates."""
    if series.index.nlevels > 1:
        raise InputError("the Series has several levels in its index: choose one series from it")
    table = parse_table(series.isna().rename("is unknown"), None, None)
    if table[0].kind != "date":
        return None
    source = DatedRows.of(table, ReadingKeys(date_column=table.header[0], week_dates=week_dates))
    if np.isnat(source.dates.checked()).any():
        raise InputError("the Series has a count without a date")
    line = timeline.lay_out(source.dates, source.rows, source.keys, line_list=False)
    if (rows_a_date := np.bincount(line.slots)).max() > 1:
        raise InputError(f"the Series has several counts for {line.dates[rows_a_date.argmax()]}")
    line = dataclasses.replace(line, notes=(*source.notes, *line.notes))
    return weeks.dated(line, source.dates, source.keys)
