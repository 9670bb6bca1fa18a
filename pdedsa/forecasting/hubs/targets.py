"""Samples of what each kind of target asks for: weekly values, their change, and their peak."""

import datetime

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Floats, Ints
from pdedsa.forecasting.hubs.rounds import Round, Task
from pdedsa.tables.days import WEEK, as_date

WEEKLY, CHANGE, PEAK, PEAK_WEEK = "weekly", "change", "peak", "peak week"
CATEGORIES = ("large_decrease", "decrease", "stable", "increase", "large_increase")
# FluSight's bounds of "stable" and of "large", per 100,000 people, at the horizons 0 to 3. They
# are in its model-output/README.md, and not in tasks.json.
BOUNDS = ((0.3, 1.7), (0.5, 3), (0.7, 4), (1, 5))
BOUNDS_OF_2023 = ((1, 2), (1, 3), (2, 4), (2.5, 5))
NEW_BOUNDS_FROM = datetime.date(2024, 9, 1)
STABLE_COUNT = 10  # a smaller change is stable in any population
EARLIEST = 8 * WEEK  # days before a season from which its peak is forecast


def role(task: Task) -> str | None:
    """What the task asks of a forecast, or None if we can't tell."""
    ids = task.outputs["pmf"].ids.allowed if "pmf" in task.outputs else ()
    if "peak" in task.target.lower() and not task.ahead:
        return PEAK_WEEK if task.type == "date" and ids else PEAK if not ids else None
    if not task.ahead or "horizon" not in task.columns:
        return None
    if set(ids) == set(CATEGORIES):
        return CHANGE
    return WEEKLY if task.type in ("continuous", "discrete") else None


def is_count(task: Task) -> bool:
    return not any(x in task.units for x in ("prop", "percent", "rate", "per 1", "/", "%"))


def season(round: Round) -> tuple[list[datetime.date], bool]:
    """The ends of the weeks among which the peak is sought, and whether the hub lists those.

    The hub lists one season's. A round of another season takes the same weeks of its own year.
    """
    task = next((x for x in round.tasks if role(x) == PEAK_WEEK), None)
    if task is None:
        return [], False
    listed = sorted(as_date(x, "A peak week") for x in task.outputs["pmf"].ids.allowed)
    years = ((round.date - listed[0]).days + EARLIEST) // (52 * WEEK)
    weeks = [x + datetime.timedelta(52 * WEEK * years) for x in listed]
    return (weeks, years == 0) if round.date <= weeks[-1] else ([], False)


def categories(change: Floats, population: float, horizon: int, date: datetime.date) -> Ints:
    """The place in CATEGORIES of each change in a week's count."""
    stable, large = (BOUNDS if date >= NEW_BOUNDS_FROM else BOUNDS_OF_2023)[horizon]
    rate = np.round(np.abs(change) / population * 1e5, 9)
    size = np.where((rate < stable) | (np.abs(change) < STABLE_COUNT), 0, 1 + (rate >= large))
    places: Ints = 2 + np.sign(change).astype(np.int64) * size
    return places


def chances(weights: ArrayLike, possible: ArrayLike) -> list[float]:
    """From how often each outcome came. Half a path goes to each possible one, so none has 0."""
    often = np.add(weights, np.multiply(possible, 0.5))
    rounded = np.round(often / often.sum(), 6)
    rounded[rounded.argmax()] += 1 - rounded.sum()
    shares: list[float] = np.round(rounded, 6).tolist()
    return shares
