"""Fitted effects of things that are known by date: stated changes, and covariates."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.data import Covariates
from pdedsa.errors import InputError, option
from pdedsa.lanes.graph import Buffer, Sparse
from pdedsa.limits import MOST_COVARIATES, require_few
from pdedsa.model import Normal
from pdedsa.model.parameters import Block, Values
from pdedsa.process.parts import Part
from pdedsa.tables.days import DateLike, as_day

if TYPE_CHECKING:
    from pdedsa.process.daily import Daily

STEP_SD = 0.7  # of the log of a stated change
EFFECT_SD = 0.5  # of the change in log transmission that two sds of a covariate make


@dataclass(frozen=True, eq=False)
class Steps(Part):
    """From each of these dates on, a series of logs is higher by a fitted amount."""

    dates: Dates
    name: str = "change"

    words = "stated change"

    @classmethod
    def of(cls, stated: Sequence[DateLike], process: "Daily") -> "Steps":
        calendar = process.calendar
        days = calendar.dates(min(calendar.first + 1, 0), calendar.days)
        return cls(within(stated, days, cls.name))

    def blocks(self) -> list[Block]:
        labels = tuple(f"log_{self.name}.{date}" for date in self.dates)
        return [Block(f"log_{self.name}", Normal(0, STEP_SD), len(self.dates), labels=labels)]

    def logs(self, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        return values[f"log_{self.name}"].linear(Sparse.of(dates[:, None] >= self.dates))

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        return daily + self.logs(values, dates)

    def named(self, state: Mapping[str, Floats]) -> Values:
        factors = np.exp(state[f"log_{self.name}"]).reshape(-1, len(self.dates))
        return {f"{self.name}.{date}": x for date, x in zip(self.dates, factors.T, strict=True)}

    def meanings(self) -> Mapping[str, str]:
        dates = self.dates.tolist()
        return {f"{self.name}.{x}": f"The {self.words} on {_in_words(x)}" for x in dates}

    def marks(self, dates: Dates) -> Mapping[str, Dates]:
        return {self.name: self.dates}

    def assumptions(self) -> list[str]:
        return [f"Transmission may jump on {', '.join(map(str, self.dates))}, by a fitted factor."]


@dataclass(frozen=True, eq=False)
class Effects(Part):
    """Each covariate, less its mean over the fitted days, adds a fitted multiple of itself.

    `scores` is (days, covariates), from the date `dates[0]` and in `units` of two sds. Before and
    after those days each stays at its nearest value.
    """

    names: tuple[str, ...]
    dates: Dates
    scores: Floats
    units: Floats

    @classmethod
    def of(cls, covariates: Covariates, process: "Daily") -> "Effects":
        """They must have no gap on the days whose infections have been seen."""
        calendar = process.calendar
        seen = max(calendar.days - int(process.seen.argmax()), calendar.skipped + 1)
        days = calendar.dates(calendar.first, calendar.days)
        needed = calendar.dates(calendar.skipped, seen)
        advice = "Keep only the columns that may act on transmission."
        require_few(len(covariates.names), MOST_COVARIATES, "covariates", advice)
        stop = max(calendar.days, calendar.day_of(covariates.dates[-1].item()) + 1)
        dates = calendar.dates(calendar.first, stop)
        values = covariates.on(dates, (needed[0], needed[-1]))
        fitted = values[: len(days)]
        for name in np.array(covariates.names)[np.ptp(fitted, axis=0) == 0]:
            raise InputError(
                f"The covariate {str(name)!r} is the same on every day from {days[0]} to "
                f"{days[-1]}, so its effect can't be fitted. Leave it out."
            )
        units = 2 * fitted.std(axis=0)
        return cls(covariates.names, dates, (values - fitted.mean(axis=0)) / units, units)

    def blocks(self) -> list[Block]:
        labels = tuple(f"effect_score.{name}" for name in self.names)
        return [Block("effect_score", Normal(0, EFFECT_SD), len(self.names), labels=labels)]

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        rows = np.clip((dates - self.dates[0]).astype(int), 0, len(self.scores) - 1)
        return daily + values["effect_score"].linear(Sparse.of(self.scores[rows]))

    def named(self, state: Mapping[str, Floats]) -> Values:
        effects = state["effect_score"].reshape(-1, len(self.names)) / self.units
        return {f"effect.{name}": x for name, x in zip(self.names, effects.T, strict=True)}

    def assumptions(self) -> list[str]:
        return [
            f"Log transmission follows {', '.join(self.names)}, by date of "
            "infection. Each effect is the change for one unit, and need not be a cause. After "
            f"{self.dates[-1]} the last values go on."
        ]


def _in_words(date: datetime.date) -> str:
    _, month, day, _, year = date.ctime().split()  # in English, whatever the locale
    return f"{day} {month} {year}"


def within(given: Sequence[DateLike], days: Dates, name: str) -> Dates:
    """The dates in order, each once. They must be among the `days`."""
    dates = np.unique([as_day(date, name) for date in given])
    for date in dates[(dates < days[0]) | (dates > days[-1])]:
        raise InputError(
            f"{option(name, str(date))} lies outside the data: it must be from {days[0]} to "
            f"{days[-1]}."
        )
    return dates
