"""What all dated series share: their checks, cutting them by date, and saving them."""

import copy
import dataclasses
import datetime as dt
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from pdedsa._typing import Bools, Dates
from pdedsa.errors import InputError
from pdedsa.notes import Note
from pdedsa.tables.days import DateLike, after, as_date, as_day
from pdedsa.tables.units import PEOPLE, ValueUnit

S = TypeVar("S", bound="Series")
PERIODS = {1: "day", 7: "week"}  # what a row covers, by the spacing


class NoValues(InputError):
    """Nothing is wrong with the data, but they hold no value for the dates or the place wanted."""


class PlainData:
    """The base of a dataclass whose fields can be saved as JSON."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def to_dict(self) -> dict[str, Any]:
        """Everything in it as plain lists, numbers and text, as JSON can hold them.

        >>> from pdedsa.data import as_cases
        >>> as_cases([4, float("nan"), 6]).to_dict()["counts"]
        [4.0, None, 6.0]
        """
        names = (field.name for field in dataclasses.fields(self) if field.init)
        return {name.lstrip("_"): _plain(getattr(self, name)) for name in names}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """The object for which `to_dict` gave `saved`.

        >>> from pdedsa.data import Cases, as_cases
        >>> Cases.from_dict(as_cases([4, 7, 6]).to_dict()).total
        17.0
        """
        try:
            return cls(**cls._arguments(saved))
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise InputError(f"damaged record of {cls.__name__.lower()}: {error}") from None

    @classmethod
    def _arguments(cls, saved: Mapping[str, Any]) -> dict[str, Any]:
        """For the constructor."""
        names = {field.name.lstrip("_"): field.name for field in dataclasses.fields(cls)}
        found = {name: x for key, x in saved.items() if (name := names.get(key.lstrip("_")))}
        for name in found.keys() & {"notes", "warnings"}:
            found[name] = tuple(map(Note.of, found[name]))
        if "unit" in found:
            found["unit"] = ValueUnit(**found["unit"])
        if first := saved.get("first_date", saved.get("first")):  # stands for consecutive days
            days = len(found.get("counts") or found["values"])
            found["dates"] = after(as_day(first, "the first date"), np.arange(days))
        return found


class Series(PlainData):
    """Rows in order of date: the base of cases, measurements, variants, covariates and doses.

    A subclass is a frozen dataclass. It lists its arrays in `_COLUMNS`, checks what is its own in
    `__post_init__`, and writes `__repr__` and `_as_it_stood`. `Cases` describes the attributes.
    """

    _COLUMNS: ClassVar[dict[str, str]] = {"dates": "M8[D]"}  # with one entry a row, and its type
    _MAY_BE_UNKNOWN: ClassVar[str | None] = None  # the one among them that may hold NaN
    _HEADINGS: ClassVar[str | None] = None  # if the numbers are a table, what names its columns
    _HAS_EVERY_DAY: ClassVar[bool] = False

    dates: Dates
    spacing: int = 1
    unit: ValueUnit = PEOPLE
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    as_of: dt.date | None = None
    cut_off: dt.date | None = None
    # Reads the table again, given `as_of`. Then nothing later has a say in the reader's choices.
    _read_again: Callable[..., Self] | None = None

    def __post_init__(self) -> None:
        what, fields = type(self).__name__.lower(), vars(self)
        across: tuple[int, ...] = ()
        if self._HEADINGS:
            fields[self._HEADINGS] = tuple(fields[self._HEADINGS])
            across = (len(fields[self._HEADINGS]),)
        for name, kind in self._COLUMNS.items():
            if fields[name] is None:
                continue
            values = fields[name] = np.array(fields[name], kind)
            values.flags.writeable = False
            shape = (self.dates.size, *(across if kind == "f8" else ()))
            if not values.size or values.shape != shape:
                each = f" and each of the {self._HEADINGS}" if len(shape) > 1 else ""
                raise InputError(f"{what} need some rows, and one of the {name} for each{each}")
            if np.any(np.isinf(values) if name == self._MAY_BE_UNKNOWN else ~np.isfinite(values)):
                raise InputError(f"the {name} of {what} must be known and finite")
        if np.any(self.dates[1:] < self.dates[:-1]):
            raise InputError(f"the rows of {what} must be in order of date")
        if self._HAS_EVERY_DAY and np.any(np.diff(self.dates).astype(int) != 1):
            raise InputError(f"the dates of {what} must be consecutive days")
        if self.spacing not in (1, 7):
            raise InputError(f"{what} must be daily or weekly")
        for name in ("as_of", "cut_off"):
            if (day := getattr(self, name)) is not None:
                fields[name] = as_date(day, name)

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def _span(self) -> str:
        return f"{self.dates[0]} to {self.dates[-1]}"

    def between(self, start: DateLike | None = None, end: DateLike | None = None) -> Self:
        """The rows dated from `start` to `end`, both included, as if the file had ended there.

        A correction published after `end` does not change the counts. None leaves an end open.

        >>> from pdedsa.data import as_cases
        >>> as_cases([4, 7, 6, 9], "2021-03-01").between("2021-03-02", "2021-03-03").counts
        array([7., 6.])
        """
        first = 0 if start is None else int(np.searchsorted(self.dates, as_day(start, "start")))
        stop = len(self)
        if end is not None:
            stop = int(np.searchsorted(self.dates, as_day(end, "end"), side="right"))
        if first >= stop:
            raise NoValues(
                f"no rows lie between {start or 'the start'} and {end or 'the end'}: "
                f"the dates run from {self._span}"
            )
        return self._cut(first, stop)

    def _cut(self, first: int, stop: int) -> Self:
        return self._only(slice(first, stop))

    def _only(self, rows: slice | Bools, **changes: Any) -> Self:
        columns = {name: getattr(self, name) for name in self._COLUMNS}
        kept = {name: values[rows] for name, values in columns.items() if values is not None}
        return dataclasses.replace(self, **kept | changes)

    def known_on(self, date: DateLike) -> Self:
        """The series as it stood at the end of that day, as reading it with `as_of` gives it.

        With report dates, it holds what had been reported. Without them, it holds the rows whose
        period was over. Nothing later has a say in how a gap is filled or a count corrected.

        >>> from pdedsa.data import as_cases
        >>> as_cases([4, 7, 6, 9], "2021-03-01").known_on("2021-03-03")
        <Cases 'cases': 17 in 3 daily rows, 2021-03-01 to 2021-03-03, as of 2021-03-03>
        """
        day = as_date(date, "as_of")
        if self.as_of is not None and day >= self.as_of:
            return self if self.cut_off else amended(self, cut_off=day)
        return self._as_it_stood(day)

    def _as_it_stood(self, day: dt.date) -> Self:
        """On a day before `as_of`."""
        raise NotImplementedError

    def _not_begun(self, day: dt.date) -> NoValues:
        what = type(self).__name__.lower()
        return NoValues(f"no {what} were known on {day}: the dates begin on {self.dates[0]}")


def amended(series: S, **fields: Any) -> S:
    """A copy with these fields, which are not checked. That is quick, and suits notes and dates."""
    changed = copy.copy(series)
    vars(changed).update(fields)
    return changed


def shared_notes(data: Any) -> list[str]:
    """The notes of a series or a panel, or those that all the series in a dict have."""
    first, *others = [
        getattr(x, "notes", ()) for x in (data.values() if isinstance(data, dict) else [data])
    ]
    return [note for note in first if all(note in own for own in others)]


def _plain(value: Any) -> Any:
    """In the types of JSON, with None for a number that is not finite."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "M":
            return value.astype(str).tolist()
        return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, PlainData):
        return value.to_dict()
    if isinstance(value, ValueUnit):
        return dataclasses.asdict(value)
    if isinstance(value, Note):
        return value.saved()
    if isinstance(value, dt.date):
        return value.isoformat()
    return None if value == np.inf else value
