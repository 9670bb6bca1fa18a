"""One place's rows of a hub file."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Cases
from pdedsa.errors import InputError
from pdedsa.forecasting.hubs import targets
from pdedsa.forecasting.hubs.rounds import END_COLUMNS, Output, Round, Task, Values
from pdedsa.forecasting.hubs.rules import Row
from pdedsa.forecasting.hubs.targets import CHANGE, PEAK_WEEK, role
from pdedsa.forecasting.result import Forecast, revised_weeks
from pdedsa.forecasting.sources import last_day
from pdedsa.tables.days import WEEK
from pdedsa.tables.text import fold

SAMPLES = 100  # where the hub leaves their number open


def horizons(task: Task) -> list[int]:
    return sorted(x for x in task.columns["horizon"].allowed if isinstance(x, int))


class PlaceRows:
    """Makes one place's rows."""

    def __init__(
        self, round: Round, name: str, forecast: Forecast, past: Cases, population: float | None
    ) -> None:
        self.round, self.name, self.forecast, self.population = round, name, forecast, population
        end = last_day(forecast.cases)
        if forecast.cases.spacing == WEEK and end.weekday() != round.last_weekday:
            raise InputError(
                f"The hub's weeks end on a {round.week_end(0):%A}, and those of {name!r} on a "
                f"{end:%A}, such as {end}. If its dates were misread, fit again with --week-dates."
            )
        self.weeks = revised_weeks(forecast, past, round.last_weekday)
        self.left_out: dict[tuple[str, str], None] = {}

    def code(self, task: Task) -> str | None:
        """The hub's name for the place, "" if it has none, or None if the task has no places."""
        codes = task.columns.get("location", Values()).allowed
        own = fold(self.name).lstrip("0")
        return next((x for x in codes if fold(str(x)).lstrip("0") == own), "") if codes else None

    def rows(self, task: Task, number: int) -> Iterator[Row]:
        if (code := self.code(task)) == "":
            return
        cell: Row = dict.fromkeys(self.round.columns)
        cell |= {name: x.allowed[0] for name, x in task.columns.items() if len(x.allowed) == 1}
        cell[self.round.column] = str(self.round.date)
        cell |= {"location": code} if code else {}
        for more, answer in (self._steps if task.ahead else self._peak)(task):
            for kind, output in task.outputs.items():
                values = _values(kind, output, answer, number, self.forecast.in_people)
                if not values:
                    self.left_out[f"the {kind} output of {task.target!r}", "it is not made"] = None
                for key, value in values.items():
                    yield cell | more | {"output_type": kind, "output_type_id": key, "value": value}

    def _steps(self, task: Task) -> Iterator[tuple[Row, Floats | dict[Any, float]]]:
        column = next((x for x in END_COLUMNS if x in task.columns), None)
        before = self.weeks.get(self.round.week_end(-1))
        if role(task) == CHANGE and not self.population:
            self.left_out[repr(task.target), "it needs --populations FILE"] = None
            return
        for horizon in horizons(task):
            end, why = self.round.week_end(horizon), ""
            values = self.weeks.get(end)
            if (
                end <= last_day(self.forecast.cases)
                and horizon not in task.columns["horizon"].required
            ):
                why = "that week is in the data"
            elif column and str(end) not in task.columns[column].allowed:
                why = f"the hub does not list {end}"
            elif values is None:
                why = f"the forecast does not reach {end}"
            elif role(task) == CHANGE and (
                before is None or not 0 <= horizon < len(targets.BOUNDS)
            ):
                why = "there is no earlier week to compare it with"
            if why or values is None:
                self.left_out[f"horizon {horizon} of {task.target!r}", why] = None
                continue
            cell = {"horizon": horizon} | ({column: str(end)} if column else {})
            if role(task) == CHANGE and self.population and before is not None:
                kinds = targets.categories(
                    values - before, self.population, horizon, self.round.date
                )
                # A count can't fall below 0, which rules out a decrease from a small one.
                lowest = targets.categories(
                    -before, self.population, horizon, self.round.date
                ).min()
                shares = targets.chances(np.bincount(kinds, minlength=5), np.arange(5) >= lowest)
                yield cell, dict(zip(targets.CATEGORIES, shares, strict=True))
            else:
                yield cell, values

    def _peak(self, task: Task) -> Iterator[tuple[Row, Floats | dict[Any, float]]]:
        season = targets.season(self.round)[0]
        if season[-1] not in self.weeks:
            self.left_out[repr(task.target), f"the forecast does not reach {season[-1]}"] = None
            return
        unknown = np.zeros(len(self.forecast.paths))
        weeks = np.array([self.weeks.get(end, unknown) for end in season])
        if role(task) == PEAK_WEEK:
            highest = weeks == weeks.max(axis=0)
            shares = targets.chances(
                (highest / highest.sum(axis=0)).sum(axis=1), [True] * len(weeks)
            )
            yield {}, dict(zip(map(str, season), shares, strict=True))
        else:
            yield {}, weeks.max(axis=0)


def _values(
    kind: str, output: Output, answer: Floats | dict[Any, float], place: int, whole: bool
) -> dict[Any, float]:
    """Each output_type_id's value, or nothing for a type that we can't make."""
    if isinstance(answer, dict):
        return answer if kind == "pmf" else {}
    ids: list[Any]
    if kind == "quantile":
        ids = sorted(output.ids.allowed)
        values = np.quantile(answer, ids, method="inverted_cdf")
    elif kind in ("median", "mean"):
        ids, values = [None], np.array([np.median(answer) if kind == "median" else answer.mean()])
    elif kind == "sample":
        rules = output.samples
        wanted = max(rules.get("min_samples_per_task", 1), SAMPLES)
        values = answer[: min(rules.get("max_samples_per_task", wanted), wanted)]
        # A sample is one path through all horizons, of one place or, if the hub wants, of all.
        apart = "location" in (rules.get("compound_taskid_set") or ["location"])
        numbers = range((place - 1) * apart * len(values) + 1, 10**9)[: len(values)]
        ids = [f"s{k}" if rules.get("type") == "character" else k for k in numbers]
    else:
        return {}
    rounded = np.round(values).astype(int) if whole else np.round(values, 8)
    return dict(zip(ids, rounded.tolist(), strict=True))
