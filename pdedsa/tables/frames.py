"""Data frames and Parquet files as columns of text, so that they are read like any table."""

import datetime as dt
import io
import re
from typing import Any

import numpy as np

from pdedsa._typing import Ints
from pdedsa.errors import InputError


def is_frame(thing: object) -> bool:
    """Whether it is a pandas frame or Series, or a table of Polars or Arrow."""
    return hasattr(thing, "to_pandas") or (hasattr(thing, "isna") and hasattr(thing, "index"))


def from_parquet(data: bytes) -> Any:
    """The pandas frame in a Parquet file."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            "this is a Parquet file, which needs pyarrow: install pdedsa with its extra "
            "'parquet', or run `pip install pyarrow`"
        ) from None
    try:
        return pyarrow.parquet.read_table(io.BytesIO(data), use_threads=False).to_pandas()
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"the Parquet file is damaged or cut short ({error})") from None


def as_text(frame: Any) -> tuple[list[str], list[tuple[list[str], Ints]], str | None]:
    """The frame's header, each column's distinct texts and codes, and `index_week_dates`.

    The columns begin with those levels of the index that are more than row numbers.
    """
    import pandas as pd

    if hasattr(frame, "to_pandas"):
        frame = frame.to_pandas()
    if frame.ndim == 1:
        frame = frame.to_frame("cases" if frame.name is None else frame.name)
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    columns = [
        ("index" if level.name is None else level.name, pd.Series(level))
        for level in levels
        if (level.name is not None or level.dtype.kind not in "iu") and level.name not in frame
    ]
    columns += list(frame.items())
    week_dates = index_week_dates(frame.index)
    texts = []
    for _, column in columns:
        if isinstance(column.dtype, pd.PeriodDtype):
            column, week_dates = column.dt.start_time, "start"
        if column.dtype.kind == "M" and isinstance(column.dtype, np.dtype):
            column = column.dt.normalize()
        try:
            found, distinct = pd.factorize(column)
        except TypeError:  # lists and the like
            found, distinct = pd.factorize(column.map(str))
        texts.append((["", *map(cell_text, distinct.tolist())], found + 1))
    header = [
        " ".join(map(cell_text, name if isinstance(name, tuple) else [name])) for name, _ in columns
    ]
    return header, texts, week_dates


def index_week_dates(index: Any) -> str | None:
    """Which day of its week a date of this index is, by the custom of pandas."""
    if hasattr(index, "start_time"):
        return "start"
    return "end" if str(getattr(index, "freqstr", "")).startswith("W") else None


def cell_text(value: object) -> str:
    """A typed cell of a workbook or a frame, spelled so that it can be read in one way only."""
    if isinstance(value, dt.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    text = "" if value is None else str(value)
    if isinstance(value, float):
        if re.fullmatch(r"-?\d+\.\d{3}", text):
            return text + "0"  # so that it can't be taken for thousands
        return text.removesuffix(".0")
    return text
