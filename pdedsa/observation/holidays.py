"""What holidays, and stated changes in reporting, do to counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.data import Holidays
from pdedsa.lanes.graph import Buffer, Sparse
from pdedsa.model.parameters import Block, Values
from pdedsa.process.effects import Steps, within
from pdedsa.process.parts import Part
from pdedsa.tables.days import WEEK, DateLike, after

# The mean and sd of each log factor's prior, and its days. The last are within a week of both
# holidays, as after Christmas.
EFFECTS = {
    "holiday": (-0.3, 0.5, "A holiday"),
    "holiday.day_after": (0.0, 0.4, "The day after a holiday"),
    "holiday.second_day_after": (0.0, 0.2, "The second day after a holiday"),
    "holiday.between": (0.0, 0.15, "A day between two holidays"),
}
OWN_SD = 0.3  # of one holiday's log factor about the usual one
MOST_OWN = 12  # of the latest holidays have a factor of their own


@dataclass(frozen=True, eq=False)
class HolidayEffects(Part):
    """`own` are the fitted holidays that differ from the usual. Later ones are usual."""

    holidays: Holidays
    own: Dates
    uncovered: tuple[str, ...] = ()

    @classmethod
    def of(cls, holidays: Holidays, days: Dates, spacing: int) -> "HolidayEffects":
        own = days[holidays.on(days)][-MOST_OWN:]
        return cls(holidays, own if spacing == 1 else own[:0], (*holidays.uncovered(days),))

    def blocks(self) -> list[Block]:
        return [Block("holiday_score", size=len(EFFECTS) + len(self.own))]

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        day = np.arange(-WEEK, len(dates) + WEEK)
        off = day[self.holidays.on(after(dates[0], day))]
        gaps = np.arange(len(dates))[:, None] - off
        since = np.where(gaps >= 0, gaps, 99).min(axis=1, initial=99)
        until = np.where(gaps <= 0, -gaps, 99).min(axis=1, initial=99)
        is_between = (since > 0) & (since + until <= WEEK)
        kinds = np.column_stack([since == 0, since == 1, since == 2, is_between])
        means, sds = np.array([(mean, sd) for mean, sd, _ in EFFECTS.values()]).T
        matrix = np.hstack([kinds * sds, OWN_SD * (dates[:, None] == self.own)])
        return daily * values["holiday_score"].linear(Sparse.of(matrix), kinds @ means).exp()

    def named(self, state: Mapping[str, Floats]) -> Values:
        pairs = zip(EFFECTS.items(), state["holiday_score"].T, strict=False)
        return {name: np.exp(mean + sd * scores) for (name, (mean, sd, _)), scores in pairs}

    def meanings(self) -> Mapping[str, str]:
        return {name: words for name, (_, _, words) in EFFECTS.items()}

    def marks(self, dates: Dates) -> Mapping[str, Dates]:
        return {"holiday": dates[self.holidays.on(dates)]}

    def warnings(self, state: Mapping[str, Floats]) -> list[str]:
        return list(self.uncovered)

    def assumptions(self) -> list[str]:
        last = "" if self.holidays.last is None else f" None is known after {self.holidays.last}."
        own = f", and the last {len(self.own)} holidays each their own" if len(self.own) > 1 else ""
        return [
            f"Holidays ({self.holidays.name}) change reporting, and not transmission. They and the "
            f"days after them have fitted factors{own}.{last}"
        ]


@dataclass(frozen=True, eq=False)
class ReportingSteps(Steps):
    """From each of these dates on, a fitted factor more of the infections is counted."""

    name: str = "reporting_change"

    words = "change in reporting"

    @classmethod
    def among(cls, stated: Sequence[DateLike], days: Dates, spacing: int) -> "ReportingSteps":
        return cls(within(stated, days[1:], cls.name))

    def relative_share(self, state: Mapping[str, Floats], dates: Dates) -> Floats:
        factors = [np.median(x) for x in self.named(state).values()]
        return np.where(dates[:, None] < self.dates, np.divide(1, factors), 1).prod(axis=1)

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        return daily * self.logs(values, dates).exp()

    def assumptions(self) -> list[str]:
        dates = ", ".join(map(str, self.dates))
        return [f"The share of infections that is counted changed on {dates}, by a fitted factor."]
