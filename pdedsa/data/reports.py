"""When each case became known: a reporting triangle, kept as its filled cells."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Dates, Floats, Ints
from pdedsa.data.series import PlainData
from pdedsa.errors import InputError
from pdedsa.tables.days import DateLike, as_day

_CELLS = ("dates", "reported", "counts")


@dataclass(frozen=True, eq=False, repr=False)
class Reports(PlainData):
    """New reports, by the date of the row that they belong to and the date they became known.

    Cells may be given in any order, and repeated cells add up, so a line list can be given person
    by person. They are kept sorted by `dates`, then by `reported`.

    Attributes:
        dates: each cell's row, dated as in `Cases.dates`. NaT for cases with no date of event.
        reported: the day on which each cell became known.
        counts: each cell's new cases. A correction is negative.
        as_of: the last day whose reports are in. By default, that of the last cell.
        spacing: 1 for daily rows and 7 for weekly ones.
        snapshots: whether the cells are differences between published versions of the series.
            The first version then holds all that was reported before it, nothing can be reported
            between versions, and a cell of 0 marks a row's first appearance.
        longest: the longest delay that the file can hold, in rows, as in a triangle; or None.

    >>> reports = Reports(["2024-03-01"] * 2, ["2024-03-02", "2024-03-05"], [7, 3])
    >>> reports.known_on("2024-03-04").totals(["2024-03-01"])
    array([7.])
    """

    dates: Dates
    reported: Dates
    counts: Floats
    as_of: np.datetime64 = field(default_factory=lambda: np.datetime64("NaT", "D"))
    spacing: int = 1
    snapshots: bool = False
    longest: int | None = None

    def __post_init__(self) -> None:
        dates = np.asarray(self.dates, "datetime64[D]")
        reported = np.asarray(self.reported, "datetime64[D]")
        counts = np.asarray(self.counts, float)
        if dates.ndim != 1 or not dates.shape == reported.shape == counts.shape:
            raise InputError("reports need one date, report date and count a cell")
        if np.isnat(reported).any() or not np.isfinite(counts).all():
            raise InputError("every report needs a report date and a finite count")
        if self.spacing not in (1, 7):
            raise InputError("reports must be of daily or weekly rows")
        as_of = np.array(self.as_of, "datetime64[D]")[()]
        if np.isnat(as_of):
            if not len(reported):
                raise InputError("there are no reports")
            as_of = reported.max()
        # A week that is dated by its last day has reports up to six days before that date.
        early = np.flatnonzero(dates - reported >= np.timedelta64(self.spacing, "D"))
        if len(early):
            k = early[0]
            raise InputError(
                f"cases of {dates[k]} are reported on {reported[k]}, before they occur"
            )
        seen = reported <= as_of
        if not seen.all():
            dates, reported, counts = dates[seen], reported[seen], counts[seen]
        for name, values in zip(_CELLS, _merged(dates, reported, counts), strict=True):
            values.flags.writeable = False
            vars(self)[name] = values
        vars(self)["as_of"] = as_of

    @classmethod
    def from_versions(
        cls,
        dates: ArrayLike,
        published: ArrayLike,
        totals: ArrayLike,
        as_of: DateLike | None = None,
        spacing: int = 1,
    ) -> "Reports":
        """From vintages: each of `totals` is a row's whole count as published on that day.

        A count holds until a later one replaces it, and NaN says nothing. A row has at most one
        count a day.
        """
        counts = np.asarray(totals, float)
        known = ~np.isnan(counts)
        rows = np.asarray(dates, "datetime64[D]")[known]
        days = np.asarray(published, "datetime64[D]")[known]
        order = np.lexsort((days, rows))
        rows, days, counts = rows[order], days[order], counts[known][order]
        first = np.append(True, rows[1:] != rows[:-1])[: len(rows)]
        new = np.where(first, counts, np.diff(counts, prepend=0))
        last = days.max() if as_of is None and len(days) else as_day(as_of or "", "as_of")
        kept = first | (new != 0)
        return cls(rows[kept], days[kept], new[kept], last, spacing, snapshots=True)

    def __len__(self) -> int:
        return len(self.counts)

    def __repr__(self) -> str:
        return (
            f"<Reports: {self.counts.sum():,.0f} cases in {len(self):,} cells, as of {self.as_of}>"
        )

    @property
    def undated(self) -> float:
        """The number of cases that were reported without a date of event."""
        return float(self.counts[np.isnat(self.dates)].sum())

    def known_on(self, date: DateLike) -> "Reports":
        """The reports as they stood at the end of that day."""
        return dataclasses.replace(self, as_of=min(as_day(date, "as_of"), self.as_of))

    def totals(self, dates: ArrayLike) -> Floats:
        """All that is reported of the rows with these sorted dates. It can be negative.

        A row without a cell has 0, or NaN if it is in none of the `snapshots`.
        """
        days = np.asarray(dates, "datetime64[D]")
        cells, rows = self._cells_of(days)
        sums = np.bincount(rows, self.counts[cells], len(days)).astype(float)
        if self.snapshots:
            sums[np.bincount(rows, minlength=len(days)) == 0] = np.nan
        return sums

    def ages(self, dates: ArrayLike) -> Ints:
        """How many whole days or weeks have passed from each of `dates` to `as_of`."""
        days = (self.as_of - np.asarray(dates, "datetime64[D]")).astype(np.int64)
        return np.maximum(days // self.spacing, 0)

    def delays(self) -> Ints:
        """Each cell's delay in days or weeks; 0 without a date of event.

        Weeks of reporting are counted back from `as_of`, so that the last one is whole.
        """
        dates = np.where(np.isnat(self.dates), self.reported, self.dates)
        return np.maximum(self.ages(dates) - self.ages(self.reported), 0)

    def triangle(self, dates: ArrayLike, max_delay: int) -> Floats:
        """New reports of the rows with these sorted dates, shape (rows, max_delay + 1).

        Cells that lie after `as_of` are NaN. Reports with a longer delay are left out.
        """
        days = np.asarray(dates, "datetime64[D]")
        cells, rows = self._cells_of(days)
        delays, width = self.delays()[cells], max_delay + 1
        inside = delays < width
        places = rows[inside] * width + delays[inside]
        table = np.bincount(places, self.counts[cells][inside], len(days) * width)
        future = np.arange(width) > self.ages(days)[:, None]
        return np.where(future, np.nan, table.reshape(len(days), width))

    def _cells_of(self, dates: Dates) -> tuple[Ints, Ints]:
        """The cells that belong to any of the sorted `dates`, and to which."""
        rows = np.searchsorted(dates, self.dates)
        cells = np.flatnonzero(np.append(dates, np.datetime64("NaT", "D"))[rows] == self.dates)
        return cells, rows[cells]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with dates as days before `as_of`."""
        ages = (self.as_of - self.dates).astype(np.int64).astype(object)
        ages[np.isnat(self.dates)] = None
        return {
            "as_of": str(self.as_of),
            "dates": ages.tolist(),
            "reported": (self.as_of - self.reported).astype(np.int64).tolist(),
            "counts": self.counts.tolist(),
            "spacing": self.spacing,
            "snapshots": self.snapshots,
            "longest": self.longest,
        }

    @classmethod
    def _arguments(cls, saved: Mapping[str, Any]) -> dict[str, Any]:
        as_of = as_day(saved["as_of"], "as_of")
        days = {name: as_of - np.array(saved[name], "m8[D]") for name in ("dates", "reported")}
        longest = None if saved["longest"] is None else int(saved["longest"])
        kind = {"spacing": int(saved["spacing"]), "snapshots": bool(saved["snapshots"])}
        return days | kind | {"counts": saved["counts"], "as_of": as_of, "longest": longest}


def joined(some: Sequence[Reports]) -> Reports:
    """The cells of all, as of the latest."""
    cells: dict[str, Any] = {x: np.concatenate([getattr(r, x) for r in some]) for x in _CELLS}
    return dataclasses.replace(some[0], **cells, as_of=max(reports.as_of for reports in some))


def _merged(dates: Dates, reported: Dates, counts: Floats) -> tuple[Dates, Dates, Floats]:
    """The cells in order, each once, and those without a date last."""
    if not len(counts):
        return dates.copy(), reported.copy(), counts.copy()
    days, first = reported.view(np.int64), reported.min()
    span = int(days.max() - days.min()) + 1
    undated = int(days.max()) + 7
    keys = np.where(np.isnat(dates), undated, dates.view(np.int64))
    keys *= span
    keys += days
    keys -= days.min()
    cells, sums = keys, counts + 0.0
    if np.any(np.diff(keys) <= 0):  # those of a triangle, or of earlier reports, are in order
        cells = np.unique(keys)
        sums = np.bincount(np.searchsorted(cells, keys), counts, len(cells)).astype(float)
    rows, offsets = np.divmod(cells, span)
    merged = np.where(rows == undated, np.datetime64("NaT", "D"), rows.astype("datetime64[D]"))
    return merged, first + offsets.astype("timedelta64[D]"), sums
