"""Calendar days given as arguments, and the limits on a series' span."""

import datetime as dt
from typing import TypeAlias, overload

import numpy as np

from pdedsa._typing import Dates, Ints
from pdedsa.errors import InputError

DateLike: TypeAlias = str | dt.date | np.datetime64

WEEK = 7
MOST_DAYS = 36_525
UNDATED = dt.date(2000, 1, 1)  # day 0 of counts that come without dates


def as_date(value: DateLike, what: str) -> dt.date:
    """A date from a date, a timestamp or ISO text. `what` names the argument in a refusal."""
    try:
        if isinstance(value, np.datetime64):
            value = str(value.astype("datetime64[D]"))
        if isinstance(value, dt.date):
            return dt.date(value.year, value.month, value.day)
        return dt.datetime.fromisoformat(value.strip()).date()
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"{what} must be a date like 2020-11-15, not {value!r}") from None


def as_day(value: DateLike, what: str) -> np.datetime64:
    """As `as_date`, in NumPy's type."""
    return np.datetime64(as_date(value, what), "D")


@overload
def after(date: np.datetime64, days: int) -> np.datetime64: ...
@overload
def after(date: np.datetime64, days: Ints) -> Dates: ...
@overload
def after(date: Dates, days: int | Ints) -> Dates: ...
def after(date: np.datetime64 | Dates, days: int | Ints) -> np.datetime64 | Dates:
    """The date so many whole days later. NumPy deprecates adding a bare number to a date."""
    return date + np.asarray(days, np.int64).astype("timedelta64[D]")


def tally(days: Ints) -> tuple[Ints, Ints]:
    """The distinct day numbers in order, and how often each occurs. It is quicker than sorting."""
    first = days.min() if len(days) else 0
    times = np.bincount(days - first)
    return np.flatnonzero(times) + first, times[times > 0]


def steps_between(days: Dates) -> Ints:
    """The days from each distinct date to the next."""
    return np.diff(tally(days[~np.isnat(days)].view(np.int64))[0])
