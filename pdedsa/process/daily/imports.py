"""Cases infected elsewhere. They infect others, but local spread need not explain them."""

from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Cases
from pdedsa.data.cases import over_days
from pdedsa.process.base import Calendar
from pdedsa.process.parts import Part
from pdedsa.tables.text import counted

RECENT_DAYS = 28  # whose mean goes on after the data


@dataclass(frozen=True, eq=False)
class Imports(Part):
    """`daily` is the imported cases of each day from the origin, which follow `delay`."""

    daily: Floats
    delay: Floats

    @classmethod
    def of(cls, cases: Cases, delay: Floats, offset: int = 0) -> "Imports | None":
        """The cases begin `offset` days after the origin."""
        if cases.imported is None or not cases.imported.any():
            return None
        return cls(np.pad(np.nan_to_num(over_days(cases, cases.imported)), (offset, 0)), delay)

    @property
    def rate(self) -> float:
        return float(self.daily[-RECENT_DAYS:].mean())

    def infections(self, calendar: Calendar, days: int, before: int) -> Floats:
        """By day of infection, for `days` from the calendar's first and so many `before` it."""
        counted_on = calendar.first + np.arange(-before, days + len(self.delay) - 1)
        cases = np.interp(counted_on, np.arange(len(self.daily)), self.daily, 0, self.rate)
        return np.correlate(cases, self.delay)

    def assumptions(self) -> list[str]:
        return [
            f"{counted(self.daily.sum(), 'imported case')} could infect others as local ones do. "
            "The fitted and forecast counts are of local cases alone. After the data, imports go "
            f"on at {self.rate:.2g} a day, their mean over the last {RECENT_DAYS} days."
        ]
