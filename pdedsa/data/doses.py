"""A series of first vaccine doses by age group."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Dates, Floats, Ints
from pdedsa.data import gaps
from pdedsa.data.corrections import spread_corrections
from pdedsa.errors import InputError
from pdedsa.tables.ages import EVERYONE, AgeGroup, age_label, check_disjoint
from pdedsa.tables.days import MOST_DAYS, DateLike, after, as_day


class Reported(NamedTuple):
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
class Doses:
    """First doses, one row a day and one column an age group. `read_doses` makes one from a file.

    Attributes:
        dates: consecutive days, `datetime64[D]`.
        groups: (low, high) in years, `high` left out and infinite if open. A total is (0, inf).
        counts: doses given, shape (days, groups).
        notes: sentences on what was understood and repaired.

    >>> Doses(["2021-03-01", "2021-03-02"], [(0, 65), (65, np.inf)], [[10, 40], [20, 30]])
    <Doses: 100 from 2021-03-01 to 2021-03-02, for 0-64, 65+>
    """

    dates: Dates
    groups: tuple[AgeGroup, ...]
    counts: Floats
    notes: tuple[str, ...] = ()
    _reported: Reported | None = dataclasses.field(default=None, init=False)

    def __post_init__(self) -> None:
        dates, counts = np.array(self.dates, "datetime64[D]"), np.array(self.counts, float)
        groups = tuple((float(low), float(high)) for low, high in self.groups)
        if dates.ndim != 1 or not counts.size or counts.shape != (len(dates), len(groups)):
            raise InputError("doses need one row a day and one column an age group")
        if np.isnat(dates).any() or np.any(np.diff(dates).astype(int) != 1):
            raise InputError("the dates of doses must be consecutive days")
        if not np.all(np.isfinite(counts) & (counts >= 0)):
            raise InputError("counts of doses must be finite and not negative")
        if not all(0 <= low < high for low, high in groups):
            raise InputError("an age group of doses must be (low, high), with 0 <= low < high")
        check_disjoint(list(groups), "doses")
        dates.flags.writeable = counts.flags.writeable = False
        for name, value in (("dates", dates), ("groups", groups), ("counts", counts)):
            object.__setattr__(self, name, value)

    def shifted(self, days: int) -> "Doses":
        """The same doses, given `days` later (earlier if negative).

        >>> Doses(["2021-03-15"], [(0, np.inf)], [[50]]).shifted(-14)
        <Doses: 50 from 2021-03-01 to 2021-03-01, for all ages>
        """
        if not isinstance(days, int | np.integer) or abs(days) > MOST_DAYS:
            raise InputError(f"doses can be shifted by a whole number of days, not by {days!r}")
        note = f"The dates were moved {abs(days)} days {'later' if days > 0 else 'earlier'}."
        dates = self.dates + np.timedelta64(days, "D")
        moved = dataclasses.replace(self, dates=dates, notes=(*self.notes, note))
        return as_reported(moved, self._reported)

    def known_on(self, date: DateLike) -> "Doses":
        """The days or weeks that were over by that day, filled and corrected only from each other.

        >>> Doses(["2021-03-15", "2021-03-16"], [(0, np.inf)], [[50], [70]]).known_on("2021-03-15")
        <Doses: 50 from 2021-03-15 to 2021-03-15, for all ages>
        """
        if (days := int(np.sum(self.dates <= as_day(date, "as_of")))) == len(self.dates):
            return self
        reported = self._reported or Reported(self.counts)
        table = reported.table[: days // reported.spacing]
        if not len(known := np.flatnonzero(~np.isnan(table).all(axis=1))):
            raise InputError(f"no doses were known on {date}: they begin on {self.dates[0]}")
        reported = reported._replace(table=table[: known[-1] + 1])
        daily = reported.daily()
        daily = daily.sum(axis=1, keepdims=True) if len(self.groups) == 1 else daily
        return as_reported(Doses(self.dates[: len(daily)], self.groups, daily), reported)

    def _key(self) -> tuple[str, tuple[AgeGroup, ...], bytes]:
        return str(self.dates[0]), self.groups, self.counts.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Doses) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return (
            f"<Doses: {self.counts.sum():,.0f} from {self.dates[0]} to {self.dates[-1]}, "
            f"for {', '.join(map(age_label, self.groups))}>"
        )

    def to_dict(self) -> dict[str, Any]:
        """The doses as plain lists, numbers and text, as JSON can hold them.

        >>> Doses(["2021-03-15"], [(65, np.inf)], [[50]]).to_dict()["groups"]
        [[65.0, None]]
        """
        return {
            "first_date": str(self.dates[0]),
            "groups": [[low, None if np.isinf(high) else high] for low, high in self.groups],
            "counts": self.counts.tolist(),
            "notes": list(self.notes),
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Doses":
        """The doses that `to_dict` gave as `saved`.

        >>> doses = Doses(["2021-03-15"], [(65, np.inf)], [[50]])
        >>> Doses.from_dict(doses.to_dict()) == doses
        True
        """
        try:
            return cls(
                after(np.datetime64(saved["first_date"], "D"), np.arange(len(saved["counts"]))),
                tuple((low, np.inf if high is None else high) for low, high in saved["groups"]),
                saved["counts"],
                tuple(map(str, saved["notes"])),
            )
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the saved doses are damaged: {error}") from None


def as_reported(doses: Doses, reported: Reported | None) -> Doses:
    """The doses, which now remember what they were made from."""
    object.__setattr__(doses, "_reported", reported)
    return doses


def of_all_ages(doses: Doses) -> Doses:
    """The age groups added up."""
    total = Doses(doses.dates, (EVERYONE,), doses.counts.sum(axis=1, keepdims=True))
    return as_reported(total, doses._reported)


def part_of(doses: Doses, shares: Floats | float, note: str) -> Doses:
    """That share of the doses, or of each age group's."""
    part = Doses(doses.dates, doses.groups, doses.counts * shares, (*doses.notes, note))
    reported = doses._reported
    return as_reported(part, reported and reported._replace(table=reported.table * shares))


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
