"""The last days of a series, whose reports are still coming in: how complete a fit takes them."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.data import Cases, Holidays
from pdedsa.lanes.graph import Buffer, Sparse
from pdedsa.model.parameters import Block
from pdedsa.nowcasting.completeness import Completeness, as_shown
from pdedsa.process.parts import Part
from pdedsa.tables.days import after
from pdedsa.tables.text import counted

# The chance that last counts are incomplete beyond what is known, by what their dates are of,
LATE = {"event": 0.9, "report": 0.03, None: 0.12}
STILL_LATE = 0.02  # and where something was stated


@dataclass(frozen=True, eq=False)
class Truncation(Part):
    """On each of these `dates`, so great a share of the final count is known.

    The logs of the shares have the error `loadings` @ z, for some standard normals z.
    """

    dates: Dates
    shares: Floats
    loadings: Floats | None = None

    @classmethod
    def of(cls, completeness: Completeness, origin: dt.date) -> tuple["Truncation", ...]:
        """One for a series that begins on `origin`, or none if it is complete."""
        if not len(days := np.flatnonzero(completeness.shares != 1)):
            return ()
        loadings = None if completeness.loadings is None else completeness.loadings[days]
        return (cls(after(np.datetime64(origin), days), completeness.shares[days], loadings),)

    def blocks(self) -> list[Block]:
        size = 0 if self.loadings is None else self.loadings.shape[1]
        return [Block("completeness_score", size=size)]

    def on(self, dates: Dates) -> Floats:
        return np.exp((dates[:, None] == self.dates) @ np.log(self.shares))

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        whole = int(np.searchsorted(dates, self.dates[0]))
        last, shares = daily[whole:], self.on(dates[whole:])
        if not len(last):
            return daily
        if self.loadings is None or not self.loadings.size:
            return daily[:whole].join(last * shares)
        matrix = Sparse.of((dates[whole:, None] == self.dates) @ self.loadings)
        errors = values["completeness_score"].linear(matrix, np.log(shares))
        return daily[:whole].join(last * errors.exp())


def settled(
    cases: Cases, shares: Sequence[float], drop_last: int | None, holidays: Holidays | None
) -> tuple[Completeness, float]:
    """As stated, or as report dates show; and the chance that the counts are later still.

    The cases must not be pooled.
    """
    stated = as_stated(cases, shares, drop_last)
    if shares or drop_last == 0:
        return stated, 0.0 if drop_last == 0 else STILL_LATE
    if (shown := as_shown(cases, holidays)) is None:
        return stated, STILL_LATE if drop_last else LATE[cases.dated_by]
    said = (*shown.assumptions, *stated.assumptions)
    return replace(shown, unknown=shown.unknown | stated.unknown, assumptions=said), 0.0


def as_stated(cases: Cases, shares: Sequence[float], drop_last: int | None) -> Completeness:
    """With these `shares` of the last days, and so many of those left out."""
    said = []
    if shares:
        listed = ", ".join(f"{x:.0%}" for x in shares)
        said.append(f"The last days have reached {listed} of their final counts.")
    if drop_last:
        said.append(f"The counts of the last {counted(drop_last, 'day')} were left out.")
    by_day = np.append(np.ones(cases.days), shares)[-cases.days :]
    unknown = np.arange(cases.days) >= cases.days - (drop_last or 0)
    return Completeness(by_day, unknown, assumptions=tuple(said))
