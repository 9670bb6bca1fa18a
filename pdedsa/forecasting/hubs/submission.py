"""Makes a round's rows from forecasts, and names what it leaves out."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pdedsa.data import Cases
from pdedsa.errors import InputError, suggestion, verbatim, worded
from pdedsa.files import PathLike, csv_text, write_keeping
from pdedsa.forecasting.counted import is_other
from pdedsa.forecasting.hubs import targets
from pdedsa.forecasting.hubs.rounds import Round, Task, Values
from pdedsa.forecasting.hubs.rows import PlaceRows, horizons
from pdedsa.forecasting.hubs.rules import Row, faults
from pdedsa.forecasting.hubs.targets import CHANGE, PEAK, WEEKLY, role
from pdedsa.forecasting.result import DEFAULT_MODEL_ID, Forecast, counted_in
from pdedsa.forecasting.sources import last_day
from pdedsa.tables.text import listed

if TYPE_CHECKING:
    import pandas as pd

MOST_STALE = 28  # days by which a place's data may end before the newest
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
    rows: list[Row]
    left_out: tuple[str, ...]

    def table(self) -> pd.DataFrame:
        """The rows as a frame."""
        import pandas as pd

        frame = pd.DataFrame(self.rows)
        return frame.astype({"horizon": "Int64"}) if "horizon" in frame else frame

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
            raise InputError(f"{verbatim(path)} exists. To replace it, use --overwrite.")
        path.parent.mkdir(parents=True, exist_ok=True)
        write_keeping(path, self.csv())
        return path

    def __repr__(self) -> str:
        lines = [f"{self.name}: {len(self.rows):,} rows", *map(worded, self.left_out)]
        return "\n".join(lines)


def days_needed(round: Round, series: Collection[Cases]) -> int:
    """How far past the newest data a forecast must reach to answer all of the round."""
    ends = [round.week_end(h) for x in round.tasks if role(x) == WEEKLY for h in horizons(x)]
    last = max([*ends, *targets.season(round)[0]], default=round.date)
    return max((last - max(map(last_day, series))).days, 1)


def submit(
    round: Round,
    forecasts: Iterable[tuple[str, Forecast | str]],
    series: Mapping[str, Cases],
    *,
    target: str | None = None,
    model_id: str = DEFAULT_MODEL_ID,
    populations: Mapping[str, float] | None = None,
) -> Submission:
    """From each place's forecast, or the reason why it has none, and its whole series."""
    if not isinstance(model_id, str) or not _MODEL_ID.fullmatch(model_id):
        raise InputError(f"--model-id is TEAM-MODEL, of letters, digits and _, not {model_id!r}.")
    newest = max(map(last_day, series.values()))
    rows: list[Row] = []
    left: dict[tuple[str, str], list[str]] = {}
    tasks: list[Task] = []
    answered: set[str | None] = set()
    for name, forecast in forecasts:
        if isinstance(forecast, str):
            left.setdefault(("", "they have no forecast"), []).append(name)
            answered.add(name)
            continue
        if forecast.scenarios:
            raise InputError("A hub's round takes the forecast alone: leave out --scenario.")
        tasks = tasks or _answerable(round, forecast, target, left)
        place = PlaceRows(round, name, forecast, series[name], (populations or {}).get(name))
        code = place.code(tasks[0])
        answered.add(code)
        if code == "":
            left.setdefault(("", "the hub has no such location"), []).append(name)
        elif (newest - last_day(forecast.cases)).days > MOST_STALE:
            left.setdefault(("", "their data end over four weeks before the newest"), []).append(
                name
            )
        else:
            for task in tasks:
                rows += place.rows(task, len(answered))
            for key in place.left_out:
                left.setdefault(key, []).append(name)
    codes = tasks[0].columns.get("location", Values()).allowed if tasks else ()
    if missing := [str(code) for code in codes if code not in answered]:
        left["", "there are no data for them"] = missing
    sentences = tuple(_sentence(*key, names, len(series)) for key, names in left.items())
    if not rows:
        raise InputError(" ".join(["Nothing could be put in the hub's file.", *sentences]))
    if found := faults(rows, round):
        raise InputError(" ".join(["The hub would reject this file.", *found[:5], *sentences]))
    return Submission(f"{round.name}-{model_id}.csv", round.date, rows, sentences)


def _sentence(what: str, why: str, names: list[str], places: int) -> str:
    if not what:
        return f"Left out the locations {listed(names, most=60)}: {why}."
    where = f" for {listed(names, most=60)}" if 0 < len(names) < places else ""
    return f"Left out {what}{where}: {why}."


def _answerable(
    round: Round, forecast: Forecast, target: str | None, left: dict[tuple[str, str], list[str]]
) -> list[Task]:
    """The weekly target that the forecast is of, and then the targets that follow from it."""
    weekly, counts = [x for x in round.tasks if role(x) == WEEKLY], forecast.in_people
    names = list(dict.fromkeys(x.target for x in weekly))
    if target is not None and target not in names:
        raise InputError(f"The round has no weekly target {target!r}. {suggestion(target, names)}")
    fitting = [x for x in weekly if targets.is_count(x) == counts]
    chosen = [x for x in fitting if target in (None, x.target)]
    if len({x.target for x in chosen}) != 1:
        options = listed(list(dict.fromkeys(x.target for x in fitting))) or "none"
        raise InputError(
            f"Of the round's weekly targets, a forecast of {'counts' if counts else 'shares'} can "
            f"answer {options}." + " Name one with --target." * bool(fitting)
        )
    if target is None and is_other(counted_in(forecast), chosen[0].target):
        raise InputError(
            f"The forecast is of {counted_in(forecast)!r}, and the round asks for "
            f"{chosen[0].target!r}. If those are the same, say so with --target."
        )
    season, is_listed = targets.season(round)
    for task in round.tasks:
        kind, why = role(task), ""
        if kind is None:
            why = "pdedsa does not know how to answer it"
        elif kind == WEEKLY or not counts or len({x.target for x in fitting}) > 1:
            why = "" if task in chosen else f"the data are of {chosen[0].target!r}"
        elif kind != CHANGE and not (season if kind == PEAK else is_listed):
            why = f"{round.date} is not in the season that the hub lists"
        if why:
            left[repr(task.target), why] = []
        elif task not in chosen:
            chosen.append(task)
    return chosen
