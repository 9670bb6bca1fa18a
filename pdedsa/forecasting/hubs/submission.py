"""Makes a round's rows from forecasts, and names what it leaves out."""

from __future__ import annotations

import datetime
import functools
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pdedsa.data import Cases
from pdedsa.errors import InputError, option, suggestion
from pdedsa.files import PathLike, csv_text, write_keeping
from pdedsa.forecasting.hubs.answers import Answers
from pdedsa.forecasting.hubs.quantiles import check_text, is_other
from pdedsa.forecasting.hubs.tasks import Question, Round, Task, faults
from pdedsa.forecasting.request import MOST_STALE
from pdedsa.forecasting.result import Forecast, counted_in, revised_weeks
from pdedsa.forecasting.tables import Rows, frame
from pdedsa.forecasting.weeks import last_day
from pdedsa.tables.days import WEEK
from pdedsa.tables.text import fold, listed

if TYPE_CHECKING:
    import pandas as pd

_MODEL_ID = re.compile(r"[A-Za-z0-9_+]+-[A-Za-z0-9_+]+")


@dataclass(frozen=True, eq=False, repr=False)
class Submission:
    """A file for one round of a forecast hub. It has passed the checks of the hub's tasks.json.

    Attributes:
        name: the file's name, as the hub wants it.
        date: the round's.
        rows: each as a dict, with None in the columns that its task does not have.
        left_out: a sentence on each task, horizon or place that is not in the file, and why.
    """

    name: str
    date: datetime.date
    rows: Rows
    left_out: tuple[str, ...]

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
        return "\n".join([f"{self.name}: {len(self.rows):,} rows", *self.left_out])


def submit(
    round: Round,
    forecasts: Iterable[tuple[str, Forecast | str]],
    series: Mapping[str, Cases],
    target: str | None,
    model_id: str,
    populations: Mapping[str, float],
) -> Submission:
    """From each place's forecast, or the reason why it has none, and its whole series."""
    if not isinstance(model_id, str) or not _MODEL_ID.fullmatch(model_id):
        raise InputError(
            f"{option('model_id')} is TEAM-MODEL, of letters, digits and _, not {model_id!r}."
        )
    for name in series:
        check_text("location", name)
    newest = max(map(last_day, series.values()))
    rows: Rows = []
    tasks: list[Task] = []
    answered: set[str | None] = set()
    left: dict[tuple[str, str], dict[str, None]] = {}

    def leave_out(what: str, why: str, *, names: Iterable[str] = ()) -> None:
        """`what` is a task or a horizon, or "" for all that those places have."""
        left.setdefault((what, why), {}).update(dict.fromkeys(names))

    for name, forecast in forecasts:
        leave_own = functools.partial(leave_out, names=[name])
        if isinstance(forecast, str):
            leave_own("", "they have no forecast")
            answered.add(name)
            continue
        tasks = tasks or _answerable(round, forecast, target, leave_out)
        _check_weeks(round, name, forecast.cases)
        answered.add(code := _code(tasks[0], name))
        if code == "":
            leave_own("", "the hub has no such location")
        elif (newest - last_day(forecast.cases)).days > MOST_STALE:
            leave_own("", "their data end over four weeks before the newest")
        else:
            weeks = revised_weeks(forecast, series[name], round.last_weekday)
            answers = Answers(round, forecast, weeks, populations.get(name), leave_own)
            for task in tasks:
                if (code := _code(task, name)) != "":
                    rows += answers.rows(task, code, len(answered))
    if tasks and (missing := [str(x) for x in tasks[0].allowed("location") if x not in answered]):
        leave_out("", "there are no data for them", names=missing)
    sentences = tuple(_sentence(*key, list(names), len(series)) for key, names in left.items())
    if not rows:
        raise InputError(" ".join(["Nothing could be put in the hub's file.", *sentences]))
    if found := faults(rows, round):
        raise InputError(" ".join(["The hub would reject this file.", *found[:5], *sentences]))
    return Submission(f"{round.name}-{model_id}.csv", round.date, rows, sentences)


def _code(task: Task, name: str) -> str | None:
    """The hub's name for a place, "" if it has none, or None if the task has no places."""
    codes, own = task.allowed("location"), fold(name).lstrip("0")
    return next((x for x in codes if fold(str(x)).lstrip("0") == own), "") if codes else None


def _check_weeks(round: Round, name: str, cases: Cases) -> None:
    if cases.spacing == WEEK and (end := last_day(cases)).weekday() != round.last_weekday:
        raise InputError(
            f"The hub's weeks end on a {round.week_end(0):%A}, and those of {name!r} on a "
            f"{end:%A}, such as {end}. If its dates were misread, fit again with "
            f"{option('week_dates')}."
        )


def _sentence(what: str, why: str, names: list[str], places: int) -> str:
    if not what:
        return f"Left out the locations {listed(names, most=60)}: {why}."
    where = f" for {listed(names, most=60)}" if 0 < len(names) < places else ""
    return f"Left out {what}{where}: {why}."


def _answerable(
    round: Round, forecast: Forecast, target: str | None, leave_out: Callable[[str, str], None]
) -> list[Task]:
    """The weekly target that the forecast is of, and then the targets that follow from it."""
    if forecast.scenarios:
        scenarios = option("scenarios", flag="scenario")
        raise InputError(f"A hub's round takes the forecast alone: leave out {scenarios}.")
    weekly, counts = round.asking(Question.WEEKLY), forecast.in_people
    names = list(dict.fromkeys(x.target for x in weekly))
    if target is not None and target not in names:
        raise InputError(f"The round has no weekly target {target!r}. {suggestion(target, names)}")
    fitting = [x for x in weekly if x.is_count == counts]
    choices = list(dict.fromkeys(x.target for x in fitting))
    chosen = [x for x in fitting if target in (None, x.target)]
    if len({x.target for x in chosen}) != 1:
        advice = f" Name one with {option('target')}." if fitting else ""
        raise InputError(
            f"Of the round's weekly targets, a forecast of {'counts' if counts else 'shares'} can "
            f"answer {listed(choices) or 'none'}.{advice}"
        )
    if target is None and is_other(counted_in(forecast), chosen[0].target):
        raise InputError(
            f"The forecast is of {counted_in(forecast)!r}, and the round asks for "
            f"{chosen[0].target!r}. If those are the same, say so with {option('target')}."
        )
    season, is_listed = round.season()
    in_season = {Question.PEAK_SIZE: bool(season), Question.PEAK_WEEK: is_listed}
    for task in [x for x in round.tasks if x not in chosen]:
        if task.question is None:
            leave_out(repr(task.target), "pdedsa does not know how to answer it")
        elif task.question is Question.WEEKLY or not counts or len(choices) > 1:
            leave_out(repr(task.target), f"the data are of {chosen[0].target!r}")
        elif not in_season.get(task.question, True):
            leave_out(repr(task.target), f"{round.date} is not in the season that the hub lists")
        elif task not in chosen:
            chosen.append(task)
    return chosen
