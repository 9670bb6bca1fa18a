"""What a user may say about a file, where the file itself is not plain."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypedDict

import numpy as np

from pdedsa.errors import InputError, suggestion
from pdedsa.tables.days import DateLike, as_day

ROWS = ("sum", "count")
WEEK_DATES = ("start", "end")
MISSING_DATES = ("zero", "unknown")
ZEROS = ("real", "unreported")
EARLY_REPORTS = ("move", "drop")
IMPORTED = ("apart", "included", "ignore")
REPEATED_IDS = ("first", "episodes", "all")
_CHOICES = {
    "imported": IMPORTED,
    "repeated_ids": REPEATED_IDS,
    "early_reports": EARLY_REPORTS,
    "rows": ROWS,
    "week_dates": WEEK_DATES,
    "missing_dates": MISSING_DATES,
    "zeros": ZEROS,
}


class Reading(TypedDict, total=False):
    """The keywords of `read_cases` that the readers of other dated tables take too."""

    date_column: str | None
    where: Mapping[str, object] | None
    start: DateLike | None
    end: DateLike | None
    as_of: DateLike | None
    report_column: str | None
    vintages: bool | None
    date_format: str | None
    start_date: DateLike | None
    rows: str | None
    week_dates: str | None
    decimal: str | None
    sheet: str | None
    encoding: str | None


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `read_cases`, checked."""

    date_column: str | None = None
    count_column: str | Sequence[str] | None = None
    where: Mapping[str, object] | None = None
    start: DateLike | None = None
    end: DateLike | None = None
    cumulative: bool | None = None
    date_format: str | None = None
    start_date: DateLike | None = None
    rows: str | None = None
    week_dates: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    as_of: DateLike | None = None
    report_column: str | None = None
    vintages: bool | None = None
    early_reports: str | None = None
    imported_column: str | None = None
    imported: str | None = None
    encoding: str | None = None
    missing_dates: str | None = None
    zeros: str | None = None
    repeated_ids: str | None = None
    by: str | None = None
    by_columns: bool | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                wanted = " or ".join(map(repr, choices))
                raise InputError(f"{name} must be {wanted}, not {value!r}")
        if self.where is not None and not isinstance(self.where, Mapping):
            raise InputError("where must map columns to values, like {'region': 'North'}")
        if self.start_date is not None:
            as_day(self.start_date, "--start-date")
        first, last = self.window
        if first > last:
            raise InputError(f"--start {first} is after --end {last}")
        if self.drawn is not None and first > self.drawn:
            raise InputError(f"--start {first} is after --as-of {self.drawn}")
        if self.count_column is not None and not self.count_columns:
            raise InputError("the list of count columns is empty")
        if self.rows == "count" and (self.count_columns or self.cumulative or self.by_columns):
            raise InputError(
                "--rows count can't go with --count-column, --cumulative or --by-columns"
            )
        if self.by_columns and (self.by is not None or self.imported_column is not None):
            raise InputError("--by-columns can't go with --by or --imported-column")

    @classmethod
    def of(cls, reading: Mapping[str, Any]) -> "Options":
        """From the keywords of `Reading`, refusing any other."""
        for name in reading.keys() - Reading.__annotations__.keys():
            hint = suggestion(name, Reading.__annotations__)
            raise InputError(f"there is no keyword {name!r} for this reader. {hint}")
        return cls(**reading)

    def given(self) -> dict[str, Any]:
        """The keywords that are set."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {
            name: str(value) if name in ("start", "end", "as_of", "start_date") else value
            for name, value in values.items()
            if value is not None
        }

    @property
    def count_columns(self) -> list[str]:
        """The names of the columns to add up: none, one or several."""
        return names_in(self.count_column)

    @cached_property
    def window(self) -> tuple[np.datetime64, np.datetime64]:
        """The first and the last date wanted."""
        return (
            as_day("0001-01-01" if self.start is None else self.start, "--start"),
            as_day("9999-12-31" if self.end is None else self.end, "--end"),
        )

    @cached_property
    def drawn(self) -> np.datetime64 | None:
        """The day of `as_of`."""
        return None if self.as_of is None else as_day(self.as_of, "--as-of")


def names_in(given: Any) -> list[str]:
    """Names of columns, from None, one name or several."""
    if given is None:
        return []
    is_one = isinstance(given, str) or not hasattr(given, "__iter__")
    return [str(name) for name in ([given] if is_one else given)]
