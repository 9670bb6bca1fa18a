"""What measurements and variants share: dated rows, of which only the known ones are kept."""

import dataclasses
import datetime as dt
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from pdedsa._typing import Bools, Dates, Ints
from pdedsa.data.notes import in_words
from pdedsa.errors import InputError
from pdedsa.tables.days import DateLike, after, as_date, as_day


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Samples:
    """Rows in order of date. A subclass lists its own arrays, one entry a row, in `_ARRAYS`."""

    _ARRAYS: ClassVar[dict[str, str]] = {"dates": "datetime64[D]", "reported": "datetime64[D]"}

    dates: Dates
    spacing: int = 1
    dated_by_end: bool = False
    reported: Dates | None = None
    as_of: dt.date | None = None
    cut_off: dt.date | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    _wait: int = 0  # days from a row's end to that of the week which it stands for
    _versions: Self | None = None  # every version of every row, where later ones replace earlier

    def __post_init__(self) -> None:
        for name, kind in self._ARRAYS.items():
            if (given := getattr(self, name)) is None:
                continue
            values = np.array(given, kind)
            values.flags.writeable = False
            object.__setattr__(self, name, values)
            if not values.ndim or not 0 < len(values) == len(self.dates):
                raise InputError(f"there must be some rows, and one of the {name} for each")
            if values.dtype.kind != "b" and not np.isfinite(values).all():
                raise InputError(f"the {name} must all be known")
        if np.any(self.dates[1:] < self.dates[:-1]) or self.spacing not in (1, 7):
            raise InputError("the rows must be in order of date, and be of a day or a week each")
        for name in ("as_of", "cut_off"):
            if (day := getattr(self, name)) is not None:
                object.__setattr__(self, name, as_date(day, name))
        object.__setattr__(self, "notes", in_words(self.notes))
        object.__setattr__(self, "warnings", in_words(self.warnings))

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def origin(self) -> dt.date:
        """The date of day 0, the first day covered."""
        return as_date(after(self.dates[0], 1 - self.spacing if self.dated_by_end else 0), "origin")

    @property
    def starts(self) -> Ints:
        """Each row's first day, counted from `origin`."""
        return (self.dates - self.dates[0]).astype(np.int64)

    @property
    def ends(self) -> Ints:
        """The day after each row's last."""
        return self.starts + self.spacing

    @property
    def days(self) -> int:
        """The number of days from `origin` to the end of the last row."""
        return int(self.ends[-1])

    def between(self, start: DateLike | None = None, end: DateLike | None = None) -> Self:
        """The rows dated from `start` to `end`, both included. None leaves an end open."""
        first, last = as_day(start or "0001-01-01", "start"), as_day(end or "9999-12-31", "end")
        kept = (self.dates >= first) & (self.dates <= last)
        if not kept.any():
            raise InputError(
                f"no values lie between {start or 'the start'} and {end or 'the end'}: "
                f"the dates run from {self.dates[0]} to {self.dates[-1]}"
            )
        return self._only(kept, _versions=self._versions and self._versions.between(start, end))

    def known_on(self, date: DateLike) -> Self:
        """The rows as they stood on that day: those reported, or else those that were over."""
        day = as_day(date, "as_of")
        if self.as_of is not None and day >= np.datetime64(self.as_of):
            return dataclasses.replace(self, cut_off=self.cut_off or as_date(day, "as_of"))
        every = self._versions or self
        over = after(np.datetime64(every.origin), every.ends - 1 + self._wait)
        kept = (over if every.reported is None else every.reported) <= day
        if not kept.any():
            raise InputError(f"no value was known on {day}: the dates begin on {self.dates[0]}")
        known = every._only(kept, as_of=day, cut_off=day, notes=(), warnings=())
        return known if self._versions is None else latest_versions(known)

    def _only(self, kept: Bools, **changes: Any) -> Self:
        arrays = {name: getattr(self, name) for name in self._ARRAYS}
        cut = {name: values[kept] for name, values in arrays.items() if values is not None}
        return dataclasses.replace(self, **cut, **changes)

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain lists, numbers and text, as JSON can hold them."""

        def plain(value: Any) -> Any:
            if isinstance(value, np.ndarray):
                return (value.astype(str) if value.dtype.kind == "M" else value).tolist()
            if isinstance(value, Samples):
                return value.to_dict()
            return (
                str(value)
                if isinstance(value, dt.date)
                else list(value)
                if isinstance(value, tuple)
                else value
            )

        return {field.name: plain(getattr(self, field.name)) for field in dataclasses.fields(self)}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        """The rows that `to_dict` gave as `saved`."""
        try:
            versions = saved["_versions"] and cls.from_dict(saved["_versions"])
            return cls(**{**saved, "_versions": versions})
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"the saved {cls.__name__.lower()} are damaged: {error}") from None


S = TypeVar("S", bound=Samples)


def latest_versions(versions: S) -> S:
    """Of each date's rows, which are in order of report, those of the last report."""
    assert versions.reported is not None
    last = np.searchsorted(versions.dates, versions.dates, side="right") - 1
    return versions._only(versions.reported == versions.reported[last], _versions=versions)
