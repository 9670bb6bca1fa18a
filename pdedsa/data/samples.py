"""What measurements and variants share: dated rows, of which only the known ones are kept."""

import datetime as dt
from dataclasses import dataclass
from typing import ClassVar, Self, TypeVar

import numpy as np

from pdedsa._typing import Dates, Ints
from pdedsa.data.series import Series
from pdedsa.tables.days import after, as_date


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Samples(Series):
    """A row for each known value. Dates may be missing, and may repeat."""

    _COLUMNS: ClassVar[dict[str, str]] = Series._COLUMNS | {"reported": "M8[D]"}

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

    def _cut(self, first: int, stop: int) -> Self:
        span = self.dates[first], self.dates[stop - 1]
        versions = self._versions and self._versions.between(*span)
        return self._only(slice(first, stop), _versions=versions)

    def _as_it_stood(self, day: dt.date) -> Self:
        every = self._versions or self
        over = after(np.datetime64(every.origin), every.ends - 1 + self._wait)
        kept = (over if every.reported is None else every.reported) <= np.datetime64(day)
        if not kept.any():
            raise self._not_begun(day)
        known = every._only(kept, as_of=day, cut_off=day, notes=(), warnings=())
        return known if self._versions is None else latest_versions(known)


AnySamples = TypeVar("AnySamples", bound=Samples)


def latest_versions(versions: AnySamples) -> AnySamples:
    """Of each date's rows, which are in order of report, those of the last report."""
    assert versions.reported is not None
    last = np.searchsorted(versions.dates, versions.dates, side="right") - 1
    return versions._only(versions.reported == versions.reported[last], _versions=versions)
