"""One place's answers to a round's tasks: weekly values, their change, and their peak."""

import datetime
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Floats, Ints
from pdedsa.errors import Placeholder, option
from pdedsa.forecasting.hubs.tasks import CATEGORIES, END_COLUMNS, OutputType, Question, Round, Task
from pdedsa.forecasting.result import Forecast
from pdedsa.forecasting.tables import Row
from pdedsa.forecasting.weeks import last_day

SAMPLES = 100  # where the hub leaves their number open
# FluSight's bounds of "stable" and of "large", per 100,000 people, at the horizons 0 to 3. They
# are in its model-output/README.md, and not in tasks.json.
BOUNDS = ((0.3, 1.7), (0.5, 3), (0.7, 4), (1, 5))
BOUNDS_OF_2023 = ((1, 2), (1, 3), (2, 4), (2.5, 5))
NEW_BOUNDS_FROM = datetime.date(2024, 9, 1)
STABLE_COUNT = 10  # a smaller change is stable in any population

Answer: TypeAlias = Floats | dict[Any, float]  # a value for each path, or each category's chance


@dataclass(frozen=True)
class Answers:
    """`weeks` has each path's values in the hub's unit, by their last days.

    `leave_out` is told what, and why.
    """

    round: Round
    forecast: Forecast
    weeks: dict[datetime.date, Floats]
    population: float | None
    leave_out: Callable[[str, str], None]

    def rows(self, task: Task, code: str | None) -> Iterator[Row]:
        """For the place with that `code` at the hub."""
        cell: Row = dict.fromkeys(self.round.columns)
        cell |= {name: x.allowed[0] for name, x in task.columns.items() if len(x.allowed) == 1}
        cell[self.round.column] = str(self.round.date)
        cell |= {"location": code} if code else {}
        is_count = task.unit.kind == "people"
        is_peak = task.question in (Question.PEAK_SIZE, Question.PEAK_WEEK)
        whole = is_count and self.forecast.in_people
        streams = {kind: self._stream(task, x, code) for kind, x in task.outputs.items()}
        for more, answer in self._peak(task) if is_peak else self._horizons(task):
            for kind, output in task.outputs.items():
                if kind == "sample" and not (is_count or output.required):
                    continue  # FluSight lists them for its shares too, and takes none
                values = _values(kind, output, answer, streams[kind], whole)
                if not values:
                    self.leave_out(f"the {kind} output of {task.target!r}", "it is not made")
                for key, value in values.items():
                    yield cell | more | {"output_type": kind, "output_type_id": key, "value": value}

    def _stream(self, task: Task, output: OutputType, code: str | None) -> int:
        """Numbers the sets of samples, so that two share their names only if the hub wants it.

        A sample is one path through all horizons, and by default of one place and one target.
        """
        apart = output.samples.get("compound_taskid_set") or ("location", "target")
        places = [None, *dict.fromkeys(x for y in self.round.tasks for x in y.allowed("location"))]
        place = places.index(code) * ("location" in apart)
        return self.round.tasks.index(task) * ("target" in apart) * len(places) + place

    def _horizons(self, task: Task) -> Iterator[tuple[Row, Answer]]:
        column = next((x for x in END_COLUMNS if x in task.columns), None)
        is_change, before = task.question is Question.RATE_CHANGE, self.round.week_end(-1)
        if is_change and not self.population:
            needed = option("populations", Placeholder("FILE"))
            self.leave_out(repr(task.target), f"it needs {needed}")
            return
        known, required = last_day(self.forecast.cases), task.columns["horizon"].required
        for horizon in task.horizons:
            end, what = self.round.week_end(horizon), f"horizon {horizon} of {task.target!r}"
            cell = {"horizon": horizon} | ({column: str(end)} if column else {})
            if end <= known and horizon not in required:
                self.leave_out(what, "that week is in the data")
            elif column and str(end) not in task.allowed(column):
                self.leave_out(what, f"the hub does not list {end}")
            elif end not in self.weeks:
                self.leave_out(what, f"the forecast does not reach {end}")
            elif not is_change:
                yield cell, self.weeks[end]
            elif before in self.weeks and 0 <= horizon < len(BOUNDS):
                yield cell, self._rate_change(self.weeks[before], self.weeks[end], horizon)
            else:
                self.leave_out(what, "there is no earlier week to compare it with")

    def _rate_change(self, before: Floats, later: Floats, horizon: int) -> Answer:
        stable, large = (BOUNDS if self.round.date >= NEW_BOUNDS_FROM else BOUNDS_OF_2023)[horizon]

        def categories(change: Floats) -> Ints:
            rate = np.round(np.abs(change) / self.population * 1e5, 9)
            is_stable = (rate < stable) | (np.abs(change) < STABLE_COUNT)
            return 2 + np.sign(change).astype(int) * np.where(is_stable, 0, 1 + (rate >= large))

        # A count can't fall below 0, which rules out a decrease from a small one.
        possible = np.arange(len(CATEGORIES)) >= categories(-before).min()
        often = np.bincount(categories(later - before), minlength=len(CATEGORIES))
        return dict(zip(CATEGORIES, _chances(often, possible), strict=True))

    def _peak(self, task: Task) -> Iterator[tuple[Row, Answer]]:
        season = self.round.season()[0]
        if season[-1] not in self.weeks:
            self.leave_out(repr(task.target), f"the forecast does not reach {season[-1]}")
            return
        unknown = np.zeros(len(self.forecast.paths))
        weeks = np.array([self.weeks.get(end, unknown) for end in season])
        if task.question is Question.PEAK_WEEK:
            highest = weeks == weeks.max(axis=0)
            shares = _chances((highest / highest.sum(axis=0)).sum(axis=1))
            yield {}, dict(zip(map(str, season), shares, strict=True))
        else:
            yield {}, weeks.max(axis=0)


def _chances(weights: ArrayLike, possible: ArrayLike = True) -> list[float]:
    """From how often each outcome came. Half a path goes to each possible one, so none has 0."""
    often = np.add(weights, np.multiply(possible, 0.5))
    rounded = np.round(often / often.sum(), 6)
    rounded[rounded.argmax()] += 1 - rounded.sum()
    return np.round(rounded, 6).tolist()


def _values(
    kind: str, output: OutputType, answer: Answer, stream: int, whole: bool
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
        numbers = range(stream * wanted + 1, stream * wanted + 1 + len(values))
        ids = [f"s{k}" if rules.get("type") == "character" else k for k in numbers]
    else:
        return {}
    whole = whole or output.value.get("type") == "integer"
    rounded = np.round(values).astype(int) if whole else np.round(values, 8)
    return dict(zip(ids, rounded.tolist(), strict=True))
