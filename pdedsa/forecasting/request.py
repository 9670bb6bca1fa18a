"""What a forecast was asked for, checked before any work is done."""

import datetime
import math
import numbers
from dataclasses import dataclass
from typing import Any

from pdedsa.errors import InputError, option
from pdedsa.forecasting.scenarios import Given, Scenario, read_scenarios
from pdedsa.limits import whole_number
from pdedsa.parallel import resolve_seed

DAYS, PATHS = 28, 2000
MOST_DAYS = 730
TESTED_DAYS = 28
MOST_STALE = 28  # days by which a place's data may end early, and still go with the others'
EXPLOSIVE = "The forecast, or one of its scenarios, is too explosive to solve."


@dataclass(frozen=True, kw_only=True)
class Request:
    """See `Fit.forecast`. With `beside`, the forecast with R held is made as well.

    One that is `scored` against what came is made whatever the fit leaves open.
    """

    last: datetime.date  # the forecast's last day
    days: int
    seed: int
    scenarios: tuple[Scenario, ...]
    paths: int = PATHS
    hold: bool = False
    signal: str | None = None
    capacity: float | None = None
    beside: bool = True
    scored: bool = False

    @classmethod
    def of(
        cls,
        end: datetime.date,
        days: int = DAYS,
        *,
        scenarios: Given | None = None,
        seed: int | None = None,
        **options: Any,
    ) -> "Request":
        """For the `days` after `end`, the last day of the data. `options` are the other fields."""
        days = whole_number("days", days, 1, MOST_DAYS)
        options["paths"] = whole_number("paths", options.get("paths", PATHS), 1, 10**8)
        if days + 14 > (datetime.date.max - end).days:
            raise InputError("The forecast would run past the year 9999.")
        if not isinstance(hold := options.get("hold", False), bool):
            raise InputError(f"hold must be True or False, not {hold!r}.")
        if (level := options.get("capacity")) is not None:
            if not (isinstance(level, numbers.Real) and 0 <= float(level) < math.inf):
                raise InputError(
                    f"{option('capacity')} must be a number of 0 or more, not {level!r}."
                )
            options["capacity"] = float(level)
        first, last = end + datetime.timedelta(1), end + datetime.timedelta(days)
        changes = () if scenarios is None else tuple(read_scenarios(scenarios, first, last))
        return cls(last=last, days=days, seed=resolve_seed(seed), scenarios=changes, **options)
