"""First vaccine doses by age group."""

import dataclasses
import datetime as dt
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from pdedsa._typing import Dates, Floats, Ints
from pdedsa.data import gaps
from pdedsa.data.cases import spread_corrections
from pdedsa.data.series import Series, amended
from pdedsa.errors import InputError
from pdedsa.tables.ages import EVERYONE, AgeGroup, age_label, check_disjoint
from pdedsa.tables.days import MOST_DAYS, after


class ReportedDoses(NamedTuple):
    """Doses as a file gives them, a row a period: with gaps and corrections."""

    table: Floats
    spacing: int = 1
    cumulative: bool = False

    def new(self) -> Floats:
        """The new doses of each period, with none unknown."""
        return np.column_stack([_new_doses(x, self.spacing, self.cumulative) for x in self.table.T])

    def daily(self) -> Floats:
        """Those of each day, with none negative."""
        if np.any((new := self.new()) < 0):
            new = np.column_stack([spread_corrections(values) for values in new.T])
        return np.repeat(new / self.spacing, self.spacing, axis=0)


@dataclass(frozen=True, eq=False, repr=False)
class Doses(Series):
    """First doses, one row a day and one column an age group. `read_doses` makes one from a file.

    Attributes:
        dates: consecutive days, `datetime64[D]`.
        groups: (low, high) in years, `high` left out and infinite if open. A total is (0, inf).
        counts: doses given, shape (days, groups).
        notes: sentences on what was understood and repaired.

    >>> Doses(["2021-03-01", "2021-03-02"], [(0, 65), (65, np.inf)], [[10, 40], [20, 30]])
    <Doses: 100 from 2021-03-01 to 2021-03-02, for 0-64, 65+>
    """

    _COLUMNS: ClassVar[dict[str, str]] = Series._COLUMNS | {"counts": "f8"}
    _HEADINGS = "groups"
    _HAS_EVERY_DAY = True

    dates: Dates
    groups: tuple[AgeGroup, ...]
    counts: Floats
    notes: tuple[str, ...] = ()
    _reported: ReportedDoses | None = dataclasses.field(default=None, init=False)

    def __post_init__(self) -> None:
        groups = [(float(a), np.inf if b is None else float(b)) for a, b in self.groups]
        vars(self)["groups"] = groups
        super().__post_init__()
        if np.any(self.counts < 0):
            raise InputError("the counts of doses must not be negative")
        if not all(0 <= low < high for low, high in groups):
            raise InputError("an age group of doses must be (low, high), with 0 <= low < high")
        check_disjoint(groups, "doses")

    def __repr__(self) -> str:
        groups = ", ".join(map(age_label, self.groups))
        return f"<Doses: {self.counts.sum():,.0f} from {self._span}, for {groups}>"

    def shifted(self, days: int) -> "Doses":
        """The same doses, given `days` later (earlier if negative).

        >>> Doses(["2021-03-15"], [(0, np.inf)], [[50]]).shifted(-14)
        <Doses: 50 from 2021-03-01 to 2021-03-01, for all ages>
        """
        if not isinstance(days, int | np.integer) or abs(days) > MOST_DAYS:
            raise InputError(f"doses can be shifted by a whole number of days, not by {days!r}")
        note = f"The dates were moved {abs(days)} days {'later' if days > 0 else 'earlier'}."
        moved = dataclasses.replace(self, dates=after(self.dates, days), notes=(*self.notes, note))
        return amended(moved, _reported=self._reported)

    def _as_it_stood(self, day: dt.date) -> Self:
        if (days := int(np.sum(self.dates <= np.datetime64(day)))) == len(self):
            return self
        reported = self._reported or ReportedDoses(self.counts)
        table = reported.table[: days // reported.spacing]
        if not len(known := np.flatnonzero(~np.isnan(table).all(axis=1))):
            raise self._not_begun(day)
        reported = reported._replace(table=table[: known[-1] + 1])
        daily = reported.daily()
        daily = daily.sum(axis=1, keepdims=True) if len(self.groups) == 1 else daily
        return amended(self._only(slice(len(daily)), counts=daily, notes=()), _reported=reported)

    def _key(self) -> tuple[str, tuple[AgeGroup, ...], bytes]:
        return str(self.dates[0]), self.groups, self.counts.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Doses) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


def of_all_ages(doses: Doses) -> Doses:
    """The age groups added up."""
    total = Doses(doses.dates, (EVERYONE,), doses.counts.sum(axis=1, keepdims=True), doses.notes)
    return amended(total, _reported=doses._reported)


def part_of(doses: Doses, shares: Floats | float, note: str) -> Doses:
    """That share of the doses, or of each age group's."""
    part = Doses(doses.dates, doses.groups, doses.counts * shares, (*doses.notes, note))
    reported = doses._reported
    return amended(part, _reported=reported and reported._replace(table=reported.table * shares))


def _new_doses(values: Floats, spacing: int, cumulative: bool) -> Floats:
    """New doses in each period, with none unknown."""
    periods, known = np.arange(len(values)), ~np.isnan(values)
    if not known.any():
        return np.zeros(len(values))
    if cumulative:
        new = np.diff(np.interp(periods, periods[known], values[known], left=0), prepend=0)
        return np.where(periods > periods[known][-1], new[known][-1], new)
    found = gaps.find_gaps(np.maximum(values, 0), np.full(len(values), gaps.PLAIN), spacing)
    joins = found.joins_next & ~known
    report: Ints = np.cumsum(~joins) - ~joins  # shared by a catch-up and the periods it covers
    values = (np.bincount(report, np.where(joins, 0, values)) / np.bincount(report))[report]
    known = ~np.isnan(values)
    return np.where(
        known, values, np.interp(periods, periods[known], np.maximum(values[known], 0), left=0)
    )
