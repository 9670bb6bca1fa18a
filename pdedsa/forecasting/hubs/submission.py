"""Makes a round's rows from forecasts, and names what it leaves out."""

from __future__ import annotations

import datetime
import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Cases
from pdedsa.data.cases import is_dated_by_end
from pdedsa.errors import InputError, option
from pdedsa.files import PathLike, csv_text, write_keeping
from pdedsa.forecasting.hubs.answers import Answers
from pdedsa.forecasting.hubs.quantiles import check_text
from pdedsa.forecasting.hubs.rules import faults
from pdedsa.forecasting.hubs.targets import Measure, code_at, weekly_tasks
from pdedsa.forecasting.hubs.tasks import Question, Round, Task
from pdedsa.forecasting.request import MOST_STALE
from pdedsa.forecasting.result import Forecast, about, counted_in, revised_weeks
from pdedsa.forecasting.tables import Rows, frame
from pdedsa.forecasting.weeks import last_day
from pdedsa.notes import Note
from pdedsa.tables.days import WEEK
from pdedsa.tables.text import listed
from pdedsa.tables.units import OUT_OF, ValueUnit

if TYPE_CHECKING:
    import pandas as pd

LONGEST_ID = 16  # of a team, and of its model
RECENT = 4  # weeks of data, against which a forecast's scale is checked
OFF_SCALE = 30.0  # times above or below all of those. No epidemic does that in a week
_MODEL_ID = re.compile("-".join([f"[A-Za-z0-9_]{{1,{LONGEST_ID}}}"] * 2))


@dataclass(frozen=True, eq=False, repr=False)
class Submission:
    """A file for one round of a forecast hub. It has passed the checks of the hub's tasks.json.

    Those of several targets of one round add up to one file, as `admissions + visits`.

    Attributes:
        name: the file's name, as the hub wants it.
        date: the round's.
        rows: each as a dict, with None in the columns that its task does not have.
        left_out: a sentence on each task, horizon or place that is not in the file, and why.
        scales: for each target, its unit, and some places' last week beside their next.
    """

    name: str
    date: datetime.date
    rows: Rows
    left_out: tuple[str, ...]
    scales: tuple[str, ...]
    _round: Round

    def __post_init__(self) -> None:
        if found := faults(self.rows, self._round):
            said = ["The hub would reject this file.", *found[:5], *self.left_out]
            raise InputError(" ".join(said))

    def __add__(self, other: Submission) -> Submission:
        if self.name != other.name:
            raise InputError(
                f"{self.name} and {other.name} are of different rounds or models, so they can't "
                f"be one file. Name the round with {option('reference_date')}."
            )
        both = self.rows, other.rows
        own, others = ({(x.get("target"), x.get("location")) for x in rows} for rows in both)
        for target, location in own & others:
            raise InputError(
                f"Two forecasts answer {target!r} for {location}. Say what each is of, in order, "
                f"with {option('target')}."
            )
        targets = {target for target, _ in own | others}
        left = {Note.of(x).code or x: x for x in (*self.left_out, *other.left_out)}
        return replace(
            self,
            rows=self.rows + other.rows,
            left_out=tuple(x for key, x in left.items() if key not in targets),
            scales=self.scales + other.scales,
        )

    def table(self) -> pd.DataFrame:
        """The rows as a frame."""
        table = frame(self.rows)
        return table.astype({"horizon": "Int64"}) if "horizon" in table else table

    def csv(self) -> str:
        """The file's text."""
        cells = (["NA" if x is None else x for x in row.values()] for row in self.rows)
        return csv_text(self.rows[0], cells)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write the file into `folder`, such as the hub's model-output/TEAM-MODEL.

        Args:
            folder: it is made if need be.
            overwrite: whether a file of that name may be replaced. If it differs, it is kept.

        Returns:
            The file's path.
        """
        path = Path(folder, self.name)
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. To replace it, use {option('overwrite', True)}.")
        write_keeping(path, self.csv())
        return path

    def __repr__(self) -> str:
        return "\n".join([f"{self.name}: {len(self.rows):,} rows", *self.scales, *self.left_out])


def submit(
    round: Round,
    forecasts: Iterable[tuple[str, Forecast | str]],
    series: Mapping[str, Cases],
    target: str | Sequence[str] | None,
    model_id: str,
    populations: Mapping[str, float],
) -> Submission:
    """From each place's forecast, or the reason why it has none, and its whole series."""
    if not isinstance(model_id, str) or not _MODEL_ID.fullmatch(model_id):
        raise InputError(
            f"{option('model_id')} is TEAM-MODEL, each of at most {LONGEST_ID} letters, digits "
            f"and _, not {model_id!r}."
        )
    for name in series:
        check_text("location", name)
    targets = [target] if isinstance(target, str) else list(target or ())
    draft = _Draft(round, series, targets, populations)
    for name, forecast in forecasts:
        draft.add(name, forecast)
    said = draft.sentences()
    if not draft.rows:
        raise InputError(" ".join(["Nothing could be put in the hub's file.", *said]))
    scales = tuple(_scale_sentence(task, steps) for task, steps in draft.steps.values())
    return Submission(f"{round.name}-{model_id}.csv", round.date, draft.rows, said, scales, round)


class _Step(NamedTuple):
    """From a place's last week to its next week's median."""

    last: float
    median: float
    place: str

    def __str__(self) -> str:
        last, median = (about(x, whole=False) for x in (self.last, self.median))
        return f"{self.place}, the data end at {last}, and the next week's median is {median}"


def _scale_sentence(task: Task, steps: list[_Step]) -> str:
    largest, furthest = max(steps), max(steps, key=lambda x: abs(x.median**0.5 - x.last**0.5))
    said = f"{task.target!r} is {task.unit}. For {largest}."
    return said if furthest is largest else f"{said} Where it moves most, in {furthest}."


@dataclass
class _Draft:
    """The rows so far, and what was left out of them."""

    round: Round
    series: Mapping[str, Cases]
    targets: Sequence[str]
    populations: Mapping[str, float]
    rows: Rows = field(default_factory=list)
    steps: dict[str, tuple[Task, list[_Step]]] = field(default_factory=dict)  # by target
    _seen: list[str] = field(default_factory=list)
    _weekly: dict[tuple[str, ValueUnit], list[Task]] = field(default_factory=dict)
    _left: dict[tuple[str, str], dict[str, None]] = field(default_factory=dict)

    def leave_out(self, what: str, why: str, *, names: Iterable[str] = ()) -> None:
        """`what` is a task or a horizon, or "" for all that those places have."""
        self._left.setdefault((what, why), {}).update(dict.fromkeys(names))

    @functools.cached_property
    def newest(self) -> datetime.date:
        return max(map(last_day, self.series.values()))

    def add(self, name: str, forecast: Forecast | str) -> None:
        self._seen.append(name)
        leave_own = functools.partial(self.leave_out, names=[name])
        if isinstance(forecast, str):
            return leave_own("", "they have no forecast")
        if forecast.scenarios:
            scenarios = option("scenarios", flag="scenario")
            raise InputError(f"A hub's round takes the forecast alone: leave out {scenarios}.")
        measure = Measure(counted_in(forecast), forecast.kind, forecast.cases)
        if (key := (measure.name, forecast.cases.unit)) not in self._weekly:
            self._weekly[key] = weekly_tasks(self.round, measure, self.targets, self.series)
        _check_weeks(self.round, name, forecast.cases)
        tasks = [task for task in self._weekly[key] if code_at(task, name) != ""]
        if not tasks:
            asked = listed(dict.fromkeys(repr(task.target) for task in self._weekly[key]))
            return leave_own("", f"the hub has no such location for {asked}")
        if len({task.target for task in tasks}) > 1:
            both = listed(repr(task.target) for task in tasks)
            raise InputError(f"The forecast for {name!r} can't be of each of {both}: name one.")
        if (self.newest - last_day(forecast.cases)).days > MOST_STALE:
            return leave_own("", "their data end over four weeks before the newest")
        try:
            factor = measure.factor(tasks[0], self.populations.get(name))
        except InputError as error:
            return leave_own("", str(error))
        weeks = revised_weeks(forecast, self.series[name], self.round.last_weekday)
        weeks = {end: factor * values for end, values in weeks.items()}
        if why := self._off_scale(name, tasks[0], weeks, last_day(forecast.cases)):
            return leave_own("", why)
        most = OUT_OF.get(tasks[0].unit.kind, np.inf)
        weeks = {end: np.minimum(values, most) for end, values in weeks.items()}
        answers = Answers(self.round, forecast, weeks, self.populations.get(name), leave_own)
        for task in (*tasks, *self._following(tasks[0])):
            if (code := code_at(task, name)) != "":
                self.rows += answers.rows(task, code)

    def _following(self, weekly: Task) -> list[Task]:
        """The changes and the peaks, which are of the round's one target that counts people."""
        counted = {x.target for x in self.round.asking(Question.WEEKLY) if x.unit.kind == "people"}
        if counted != {weekly.target}:
            return []
        season, is_listed = self.round.season()
        in_season = {Question.PEAK_SIZE: bool(season), Question.PEAK_WEEK: is_listed}
        tasks = [x for x in self.round.tasks if x.question not in (None, Question.WEEKLY)]
        for task in tasks:
            if not in_season.get(task.question, True):  # type: ignore[arg-type]
                why = f"{self.round.date} is not in the season that the hub lists"
                self.leave_out(repr(task.target), why)
        return [x for x in tasks if in_season.get(x.question, True)]  # type: ignore[arg-type]

    def _off_scale(
        self, name: str, task: Task, weeks: Mapping[datetime.date, Floats], last: datetime.date
    ) -> str | None:
        """Why not, unless the data suit the unit, and the next week's median lies near them."""
        past = [float(np.median(weeks[end])) for end in sorted(weeks) if end <= last]
        coming = [end for end in sorted(weeks) if end > last]
        if max(past, default=0) > OUT_OF.get(task.unit.kind, np.inf):
            return f"{task.target!r} is {task.unit}, and their data reach {max(past):,.4g}"
        if not (past and coming):
            return None
        median = float(np.median(weeks[coming[0]]))
        least = min((x for x in past if x > 0), default=np.inf)  # of the order of one case
        low, high = min(past[-RECENT:]), max(past[-RECENT:])
        if low / OFF_SCALE - least <= median <= (high + least) * OFF_SCALE:
            self.steps.setdefault(task.target, (task, []))[1].append(_Step(past[-1], median, name))
            return None
        return f"their forecast is not on the scale of their last {RECENT} weeks"

    def sentences(self) -> tuple[str, ...]:
        answered = dict.fromkeys(row.get("target") for row in self.rows)
        used = [task for tasks in self._weekly.values() for task in tasks]
        for target in dict.fromkeys(task.target for task in used):
            own = [task for task in used if task.target == target]
            have = {code_at(task, name) for task in own for name in self._seen}
            if codes := [str(x) for task in own for x in task.allowed("location") if x not in have]:
                self.leave_out("", f"there are no data on {target!r} for them", names=codes)
        said = [_sentence(*key, list(x), len(self.series)) for key, x in self._left.items()]
        of = listed(dict.fromkeys(repr(task.target) for task in used))
        spoken = {what for what, _ in self._left} | {repr(task.target) for task in used}
        for task in self.round.tasks:
            if used and task.target not in answered and repr(task.target) not in spoken:
                why = f"the data are of {of}" if task.question else "pdedsa can't answer it"
                said.append(Note(f"Left out {task.target!r}: {why}.", code=task.target))
        return tuple(dict.fromkeys(said))


def _check_weeks(round: Round, name: str, cases: Cases) -> None:
    if cases.spacing == WEEK and (end := last_day(cases)).weekday() != round.last_weekday:
        other = "start" if is_dated_by_end(cases) else "end"
        raise InputError(
            f"The hub's weeks end on a {round.week_end(0):%A}, and those of {name!r} on a "
            f"{end:%A}, such as {end}. If its dates were misread, fit again with "
            f"{option('week_dates', other)}."
        )


def _sentence(what: str, why: str, names: list[str], places: int) -> str:
    if not what:
        return f"Left out the locations {listed(names, most=60)}: {why}."
    where = f" for {listed(names, most=60)}" if 0 < len(names) < places else ""
    return f"Left out {what}{where}: {why}."
