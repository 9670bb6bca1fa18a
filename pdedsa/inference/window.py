"""Fits only a series' last weeks. The earlier ones still serve its forecast and its season."""

from dataclasses import replace
from typing import Any

import numpy as np

from pdedsa.data import Cases
from pdedsa.errors import option
from pdedsa.inference.problem import Problem
from pdedsa.limits import whole_number
from pdedsa.observation.streams import Streams
from pdedsa.process.daily.renewal import MOST_DAYS

WINDOW_WEEKS = 26


def weeks_of(window: int | str) -> int | None:
    """As it was stated. None is all of them."""
    return None if window == "all" else whole_number("window", window, 1)


def first_date(cases: Cases, weeks: int | None) -> Any:
    """Of the last `weeks`, or None if there are no more than those."""
    if weeks is None or cases.days <= 7 * weeks:
        return None
    return cases.dates[np.argmax(cases.ends > cases.days - 7 * weeks)]


def within_limit(problem: Problem) -> Problem:
    """A series too long to fit whole gets the usual window, where that changes no meaning."""
    data, has_dates = problem.data, any(term.is_dates for term in problem.terms)
    if not isinstance(data, Cases) or data.days <= MOST_DAYS:
        return problem
    if problem.needs_all_days or has_dates or problem.by_group is not None:
        return problem
    return windowed(problem, WINDOW_WEEKS)


def windowed(problem: Problem, window: int | str | None) -> Problem:
    """Of one series. Its last assumption then says which weeks are fitted."""
    if window is None or (weeks := weeks_of(window)) is None:
        return problem
    problem = problem.as_it_stood()
    data = problem.data
    assert isinstance(data, Cases | Streams)
    whole = data.series() if isinstance(data, Streams) else data
    assert isinstance(whole, Cases)
    if (start := first_date(whole, weeks)) is None:
        return problem
    note = f"Only the last {weeks:,} of {whole.days // 7:,} weeks are fitted ({option('window')})."
    if problem.needs_all_days:
        note += (
            f" What is stated of the population, its immunity and its vaccination holds for {start}"
            ", which is day 0."
        )
    else:
        note += " The forecast and the season draw on all of them."
    said = (*problem.assumptions, note)
    return replace(problem, data=data.between(start), whole=whole, assumptions=said)
