"""How complete the last days of a series of counts are: as stated, or else as the data show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.data import Cases, Holidays
from pdedsa.nowcasting.completeness import incompleteness
from pdedsa.observation.last_days import departure
from pdedsa.observation.truncation import Truncation
from pdedsa.tables.days import after
from pdedsa.tables.text import counted

ADVICE = (
    "If reports are still coming in, or there was a holiday, the fit will show a fall that is not "
    "real. Leave those days out (--drop-last {days}), or say how complete they are "
    "(--completeness)."
)


@dataclass(frozen=True, eq=False)
class LastDays:
    """By day of the series: the `shares` of the final counts, and those days to leave out."""

    shares: Floats
    unknown: Bools
    loadings: Floats | None = None  # of the log shares' errors, (days, k)
    low: bool = False  # the counts fall too fast, even so
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        """From the first day that is still growing."""
        growing = self.unknown | (np.abs(self.shares - 1) > 0.005)
        return len(growing) - int(np.argmax(growing)) if growing.any() else 0

    def truncation(self, cases: Cases) -> tuple[Truncation, ...]:
        if not len(days := np.flatnonzero(self.shares != 1)):
            return ()
        loadings = None if self.loadings is None else self.loadings[days]
        return (Truncation(after(np.datetime64(cases.origin), days), self.shares[days], loadings),)

    def checked(self, cases: Cases, typical: Bools) -> "LastDays":
        """With a warning where the counts, so completed, fall too fast."""
        if self.loadings is not None or not (fall := departure(cases, typical, self.shares, -1)):
            return self
        warning = f"The {fall}. {ADVICE.format(days=fall.days)}"
        return replace(self, low=True, warnings=self.warnings or (warning,))


def as_stated(cases: Cases, completeness: Sequence[float], drop_last: int, fits: bool) -> LastDays:
    """With `fits`, shares that the counts contradict become an unknown power of themselves."""
    shares = np.append(np.ones(cases.days), completeness)[-cases.days :]
    unknown, said = np.arange(cases.days) >= cases.days - drop_last, []
    if completeness:
        listed = ", ".join(f"{x:.0%}" for x in completeness)
        said.append(f"The last days have reached {listed} of their final counts.")
    if drop_last:
        said.append(f"The counts of the last {counted(drop_last, 'day')} were left out.")
    stated = LastDays(shares, unknown, assumptions=tuple(said))
    known = ~np.isnan(cases.counts) & ~unknown[cases.ends - 1]
    if not (fits and completeness and (rise := departure(cases, known, shares, +1))):
        return stated
    warning = (
        f"The counts contradict --completeness: so completed, the {rise}. They look more complete "
        "than stated, so the fit lets the counts decide. Check the shares, or leave them out."
    )
    return replace(stated, loadings=np.log(shares)[:, None], warnings=(warning,))


def as_shown(cases: Cases, holidays: Holidays | None) -> LastDays:
    """From report dates, or from the last counts themselves. The cases must not be pooled."""
    first = np.datetime64(cases.origin)
    span = after(first, -366), after(first, cases.days + 366)
    found = incompleteness(cases, None if holidays is None else holidays.between(*span))
    shares, unknown = np.ones(cases.days), np.zeros(cases.days, bool)
    loadings = np.zeros((cases.days, found.loadings.shape[1]))
    for k, row in enumerate(np.searchsorted(cases.dates, found.dates)):
        days = slice(cases.starts[row], cases.ends[row])
        unknown[days] = not found.usable[k]
        if found.usable[k]:
            shares[days], loadings[days] = found.share[k], found.loadings[k]
    uncertain = loadings if len(found.dates) else None
    return LastDays(shares, unknown, uncertain, False, found.assumptions, found.warnings)
