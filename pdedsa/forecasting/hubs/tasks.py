"""A hubverse tasks.json: its rounds, and which of them comes next."""

import datetime
import enum
import json
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from pdedsa.data import Cases
from pdedsa.errors import InputError, option
from pdedsa.forecasting.weeks import SATURDAY, last_day
from pdedsa.tables.days import WEEK, DateLike, as_date
from pdedsa.tables.text import decoded
from pdedsa.tables.units import PEOPLE, ValueUnit, unit_named

TasksLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

END_COLUMNS = ("target_end_date", "target_date")
WEDNESDAY, SUNDAY = 2, 6
LONGEST_WAIT = 4 * WEEK  # days from the data to a round that is chosen without being named
EARLIEST = 8 * WEEK  # days before a season from which its peak is forecast
CATEGORIES = ("large_decrease", "decrease", "stable", "increase", "large_increase")


class Question(enum.Enum):
    """What a task asks of a forecast."""

    WEEKLY, RATE_CHANGE, PEAK_SIZE, PEAK_WEEK = range(4)


class Choices(NamedTuple):
    """What a column may hold. A column with neither kind is left empty."""

    required: tuple[Any, ...] = ()
    optional: tuple[Any, ...] = ()

    @property
    def allowed(self) -> tuple[Any, ...]:
        return (*self.required, *self.optional)


class OutputType(NamedTuple):
    """One type of output, such as quantiles. `samples` has the rules for that type alone."""

    ids: Choices
    required: bool
    value: Mapping[str, Any]
    samples: Mapping[str, Any]


class Task(NamedTuple):
    """One target of a round. Its `question` is None if we can't tell what it asks."""

    target: str
    description: str
    columns: dict[str, Choices]
    outputs: dict[str, OutputType]
    question: Question | None
    unit: ValueUnit

    def allowed(self, column: str) -> tuple[Any, ...]:
        return self.columns.get(column, Choices()).allowed

    @property
    def horizons(self) -> list[int]:
        return sorted(x for x in self.allowed("horizon") if isinstance(x, int))


@dataclass(frozen=True)
class Round:
    """One date's tasks. `column` is the name of that date in the file."""

    date: datetime.date
    name: str  # the file's name begins with it
    column: str
    tasks: tuple[Task, ...]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for task in self.tasks for name in task.columns))

    @property
    def last_weekday(self) -> int:
        """That on which the hub's weeks end, where Monday is 0."""
        ends = (x.allowed(name) for x in self.tasks for name in END_COLUMNS)
        first = next(filter(None, ends), None)
        return SATURDAY if first is None else as_date(first[0], "target_end_date").weekday()

    def asking(self, question: Question) -> list[Task]:
        return [task for task in self.tasks if task.question is question]

    def season(self) -> tuple[list[datetime.date], bool]:
        """The ends of the weeks among which the peak is sought, and whether the hub lists those.

        The hub lists one season's. A round of another season takes the same weeks of its own year.
        """
        if not (tasks := self.asking(Question.PEAK_WEEK)):
            return [], False
        listed = sorted(as_date(x, "A peak week") for x in tasks[0].outputs["pmf"].ids.allowed)
        years = ((self.date - listed[0]).days + EARLIEST) // (52 * WEEK)
        weeks = [x + datetime.timedelta(52 * WEEK * years) for x in listed]
        return (weeks, years == 0) if self.date <= weeks[-1] else ([], False)

    def days_after(self, end: datetime.date) -> int:
        """How far past the data's `end` a forecast must reach to answer every task."""
        ends = [self.week_end(h) for task in self.asking(Question.WEEKLY) for h in task.horizons]
        return max((max([*ends, *self.season()[0]], default=self.date) - end).days, 1)

    def week_end(self, horizon: int) -> datetime.date:
        """The last day of a horizon's week.

        A round dated on a week's last day has that week as horizon 0, as in the US hubs. RespiCast
        has the week before its Wednesday as horizon 1. Any other has its own week as horizon 1.
        """
        since = (self.date.weekday() - self.last_weekday) % WEEK
        respicast = (self.date.weekday(), self.last_weekday) == (WEDNESDAY, SUNDAY)
        return self.date + datetime.timedelta(WEEK * (horizon - respicast) - since)


def next_round(
    given: TasksLike, series: Collection[Cases], reference_date: DateLike | None = None
) -> Round:
    """The round of that date, or else the first that could be sent with these data."""
    where = "tasks.json" if isinstance(given, Mapping) else given
    try:
        rounds = _rounds(given if isinstance(given, Mapping) else _read(Path(given)))
    except (KeyError, TypeError, AttributeError, IndexError, RecursionError) as error:
        lacks = f"it lacks {error}" if isinstance(error, KeyError) else "its layout differs"
        raise InputError(f"{where} is not a hubverse tasks.json: {lacks}.") from None
    if not rounds:
        raise InputError(f"{where} has no round with a date.")
    dates = sorted(rounds)
    if reference_date is not None:
        date = as_date(reference_date, "The reference date")
        if date not in rounds:
            nearest = min(dates, key=lambda x: abs(x - date))
            raise InputError(f"{where} has no round on {date}. The nearest is on {nearest}.")
        return rounds[date][0]
    latest = max(series, key=last_day)
    last = last_day(latest)
    # A week's count comes out after the week, and daily counts at once.
    due = [x for x in dates if (rounds[x][1] if latest.spacing == WEEK else rounds[x][2]) > last]
    # Nor can a round be sent that was past when the data were drawn.
    drawn = max((x.as_of for x in series if x.as_of), default=last)
    due = [x for x in due if x >= drawn]
    if not due or (due[0] - last).days > LONGEST_WAIT:
        hint = f"Its next is on {due[0]}" if due else f"Its last is on {dates[-1]}"
        raise InputError(
            f"The data end on {last}, and {where} has no round in the weeks after that. {hint}: "
            f"use newer data or a newer file, or name a round with {option('reference_date')}."
        )
    return rounds[due[0]][0]


def _read(path: Path) -> Any:
    try:
        return json.loads(decoded(path.read_bytes())[0])
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{path} is not JSON: {error}.") from None


def _rounds(config: Any) -> dict[datetime.date, tuple[Round, datetime.date, datetime.date]]:
    """Each round by its date, with the first and last days on which it may be sent."""
    found = {}
    for entry in config["rounds"]:
        tasks = tuple(task for each in entry["model_tasks"] for task in _tasks(each))
        by_column = entry["round_id_from_variable"]
        names = [entry["round_id"]] if by_column else ["reference_date", "origin_date"]
        column = next((x for x in names if any(x in task.columns for task in tasks)), "")
        due = entry.get("submissions_due", {})
        for text in {x for task in tasks for x in task.allowed(column)}:
            date = as_date(text, f"The round's {column}")
            opens, closes = (
                date + datetime.timedelta(x) if isinstance(x, int) else as_date(x, "A due date")
                for x in (due.get("start", 0), due.get("end", 0))
            )
            asked = tuple(x for x in tasks if text in x.allowed(column))
            name = str(text if by_column else entry["round_id"])
            found[date] = Round(date, name, column, asked), opens, closes
    return found


def _tasks(entry: Any) -> list[Task]:
    columns = {name: _choices(x) for name, x in entry["task_ids"].items()}
    outputs = {}
    for name, rules in entry["output_type"].items():
        ids, samples = _choices(rules.get("output_type_id")), rules.get("output_type_id_params", {})
        required = rules.get("is_required", samples.get("is_required", bool(ids.required)))
        outputs[name] = OutputType(ids, bool(required), dict(rules.get("value", {})), dict(samples))
    tasks = []
    for about in entry["target_metadata"]:
        keys = about.get("target_keys") or {}
        own = {
            name: Choices((x,), ()) if x in columns[name].required else Choices((), (x,))
            for name, x in keys.items()
        }
        unit = unit_named(str(about.get("target_units", ""))) or PEOPLE
        target = str(keys.get("target", about["target_id"]))
        description = f"{target} {about.get('target_name', '')}"
        categories = outputs["pmf"].ids.allowed if "pmf" in outputs else ()
        question = _question(target, about, categories, "horizon" in columns)
        tasks.append(Task(target, description, columns | own, outputs, question, unit))
    return tasks


def _question(target: str, about: Any, ids: tuple[Any, ...], has_horizons: bool) -> Question | None:
    """From a target's metadata, and the `ids` of its categories."""
    weekly = about.get("is_step_ahead") and about.get("time_unit", "week") == "week"
    kind = about.get("target_type")
    if "peak" in target.lower() and not weekly:
        return Question.PEAK_SIZE if not ids else Question.PEAK_WEEK if kind == "date" else None
    if not (weekly and has_horizons):
        return None
    if set(ids) == set(CATEGORIES):
        return Question.RATE_CHANGE
    return Question.WEEKLY if kind in ("continuous", "discrete") else None


def _choices(entry: Any) -> Choices:
    lists = ((entry or {}).get(kind) or () for kind in Choices._fields)
    return Choices(*(tuple(x for x in each if x != "NA") for each in lists))
