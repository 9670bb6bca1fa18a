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
from pdedsa.tables import frames, timeline, weeks
from pdedsa.tables.columns import Column
from pdedsa.tables.dates import parse_dates
from pdedsa.tables.days import UNDATED, DateLike, as_day
from pdedsa.tables.keys import ReadingKeys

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
    index = _index(cases)
    if index is not None and index.kind == "date":
        return with_notes(_dated(cases, counts, index, label, week_dates))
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


def _index(cases: Any) -> Column | None:
    """A Series' index as text, its places counted from 1 like the lines of a file."""
    if not hasattr(cases, "isna") or not hasattr(cases, "index"):
        return None
    if cases.index.nlevels > 1:
        raise InputError("the Series has several levels in its index: choose one series from it")
    index = cases.index.start_time if hasattr(cases.index, "start_time") else cases.index
    return Column.of(
        str(cases.index.name or "index"), list(map(str, index)), np.arange(len(index)) + 1
    )


def _dated(series: Any, counts: Floats, index: Column, label: str, week_dates: str | None) -> Cases:
    dates = dataclasses.replace(
        parse_dates(index), week_dates=frames.index_week_dates(series.index)
    )
    if np.isnat(dates.checked()).any():
        raise InputError("the Series has a count without a date")
    keys = ReadingKeys(week_dates=week_dates)
    line = timeline.lay_out(dates, np.arange(len(counts)), keys, line_list=False)
    rows_a_date = np.bincount(line.slots)
    if rows_a_date.max() > 1:
        raise InputError(f"the Series has several counts for {line.dates[rows_a_date.argmax()]}")
    by_end, notes = weeks.dated_by_end(line, dates, False, keys)
    return regular_cases(
        line.first,
        line.sums(counts[line.rows]),
        spacing=line.spacing,
        dated_by_end=by_end,
        label=label,
        notes=(*dates.notes, *line.notes, *notes),
        warnings=(*dates.warnings, *line.warnings),
    )
