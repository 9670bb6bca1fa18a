"""The season that a series is in, and the size and date of its highest week."""

from __future__ import annotations

import datetime
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.data import Cases
from pdedsa.forecasting.learning.network import HORIZONS
from pdedsa.forecasting.result import revised_weeks
from pdedsa.forecasting.weeks import SATURDAY, date_of, last_day
from pdedsa.inference.bands import COLUMNS, LEVELS
from pdedsa.tables.days import WEEK

if TYPE_CHECKING:
    from pdedsa.forecasting.result import Forecast
    from pdedsa.forecasting.tables import Rows

MONTHS = 8, 2  # on whose first day a season may begin: in the north, and in the south
NEAR = 4 * WEEK  # days either side of that, which show how low the series is then
FEWEST_WEEKS = 8  # that a forecast of the season looks ahead


class Peak(NamedTuple):
    """Each path's highest week among those that end from `first` to `last`."""

    first: datetime.date
    last: datetime.date
    sizes: Floats
    dates: Dates

    def rows(self) -> Rows:
        days = self.dates.astype(np.int64)
        dates = np.array([days.mean().round(), *np.quantile(days, LEVELS, method="inverted_cdf")])
        found = {
            "size": [self.sizes.mean(), *np.quantile(self.sizes, LEVELS, method="inverted_cdf")],
            "date": dates.astype(np.int64).astype("datetime64[D]").astype(str).tolist(),
        }
        return [{"quantity": k, **dict(zip(COLUMNS, x, strict=True))} for k, x in found.items()]

    def note(self, end: datetime.date) -> str:
        """For data that `end` then."""
        return (
            f"The peak is the highest of the weeks that end from {self.first} to {self.last}. The "
            f"chance that it has passed is {np.mean(self.dates <= np.datetime64(end)):.0%}."
        )


def season_start(cases: Cases) -> datetime.date:
    """The last 1 August, or the last 1 February if the series has been lower about then."""
    known, end = ~np.isnan(cases.counts), last_day(cases)
    dates, values = date_of(cases, cases.ends - 1)[known], cases.counts[known]
    starts = [datetime.date(end.year - (end.month < month), month, 1) for month in MONTHS]

    def level(start: datetime.date) -> tuple[float, int]:
        """Where the data begin later, their first weeks stand in, and the nearer start wins."""
        days = (dates - np.datetime64(start)).astype(int)
        apart = np.abs((days + 182) % 365 - 182)
        near = apart <= NEAR if apart.min() <= NEAR else days <= days[0] + NEAR
        return float(values[near].mean()), abs(int(days[0]))

    return min(starts, key=level)


def days_in_season(cases: Cases) -> int:
    """How far a forecast of the season's peak looks ahead."""
    start = season_start(cases)
    weeks = (start.replace(year=start.year + 1) - last_day(cases)).days // WEEK
    return WEEK * int(np.clip(weeks, FEWEST_WEEKS, HORIZONS[-1]))


def peak_of(
    forecast: Forecast, past: Cases | None = None, start: datetime.date | None = None
) -> Peak:
    """Of the season's weeks so far and those of the forecast. `past` may begin before its data."""
    cases = forecast.cases
    past = past if past is not None and past.label == cases.label else cases
    start, weekday = start or season_start(past), last_day(cases).weekday()
    weeks = revised_weeks(forecast, past, weekday if cases.spacing == WEEK else SATURDAY)
    ends = [end for end in weeks if end >= start] or list(weeks)
    totals = np.array([weeks[end] for end in ends])
    totals = np.rint(totals) if forecast.kind == "counts" else totals
    dates = np.array(ends, "datetime64[D]")[totals.argmax(axis=0)]
    return Peak(ends[0], ends[-1], totals.max(axis=0), dates)
