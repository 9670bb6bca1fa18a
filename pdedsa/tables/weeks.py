"""Weeks: which day of its week a date is, and week numbers that run through New Year."""

import dataclasses
import datetime as dt
import re

import numpy as np

from pdedsa._typing import Ints
from pdedsa.errors import option
from pdedsa.tables import names
from pdedsa.tables.columns import Column
from pdedsa.tables.dates import DateColumn
from pdedsa.tables.days import DateLike, after, as_date
from pdedsa.tables.keys import ReadingKeys
from pdedsa.tables.spellings import spell
from pdedsa.tables.table import Table
from pdedsa.tables.timeline import Timeline

WEEKDAYS = ("Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday")
SEASON_BEGINS = 27  # where the rows don't show it, a season's first week is no earlier


def dated(
    line: Timeline,
    dates: DateColumn,
    keys: ReadingKeys,
    is_total: bool = False,
    beside: bool = False,
) -> Timeline:
    """The timeline, knowing whether a week's date is its last day, and with a note that says so.

    `is_total` says that the counts are a running total. `beside` says that the table has one beside
    them, or had them within the week.
    """
    if line.spacing == 1:
        return line
    weekday, column = WEEKDAYS[line.first.astype(np.int64) % 7], dates.column
    if dates.weeks:
        by_end = False
    elif keys.week_dates is not None:
        by_end = keys.week_dates == "end"
    elif column.says(names.ENDS | names.STARTS - {"of"}):
        by_end = column.says(names.ENDS)
    elif dates.week_dates is not None:
        by_end = dates.week_dates == "end"
    else:  # a total or a report can be given only once its week is over
        beside |= column.says(names.REPORT) and not column.says(names.WEEK)
        by_end = is_total or weekday == "Saturday" or (beside and weekday != "Monday")
    taken, other = ("last", "start") if by_end else ("first", "end")
    hint = "" if keys.week_dates else f" (if not: {option('week_dates', other)})"
    note = f"Each date, a {weekday}, is taken as the {taken} day of its week{hint}."
    if dates.weeks:
        note = f"Each week is dated by its first day, a {weekday}."
    return dataclasses.replace(line, by_end=by_end, notes=(*line.notes, note))


def with_week_dates(table: Table, dates: DateColumn, keys: ReadingKeys) -> DateColumn:
    """The dates, knowing which day of its week each is if a column of week numbers shows it."""
    shown = table.week_dates
    for column in table.columns:
        is_named = column.says(names.WEEK) and not column.says(names.CASES)
        if column is not dates.column and (is_named or names_weeks(column)):
            shown = _shown_by(column, dates, keys) or shown
    return dataclasses.replace(dates, week_dates=shown)


def names_weeks(column: Column) -> bool:
    """Whether the cells are like 2021-W09."""
    return any((found := spell(value)) and found.form == "week" for value in column.values[:3])


def _shown_by(column: Column, dates: DateColumn, keys: ReadingKeys) -> str | None:
    rows = np.flatnonzero(keys.in_window(dates.days))
    pairs = [
        (dates.days[row].item(), _week_number(column.cell(row)))
        for row in rows[:: len(rows) // 200 + 1]
    ]

    def agreement(shift: int) -> float:
        """The share of numbers that are those of the weeks whose middle is `shift` days on."""
        middles = [(day + dt.timedelta(shift), week) for day, week in pairs]
        same = sum((day.timetuple().tm_yday + 6) // 7 == week for day, week in middles)
        return same / max(len(pairs), 1)

    starts, ends = agreement(3), agreement(-3)
    if max(starts, ends) < 0.5:
        return None
    if starts == ends:  # Sundays, in a year that begins on a Thursday
        is_epi = column.says(names.EPI_WEEK)
        is_iso = column.says(names.ISO_WEEK) or names_weeks(column)
        return "start" if is_epi else "end" if is_iso else None
    return "start" if starts > ends else "end"


def _week_number(cell: str) -> int:
    if (found := spell(cell, bare_weeks=True)) and found.form == "week":
        return found.second
    cell = cell.removesuffix(".0")
    return int(cell) if cell.isascii() and cell.isdigit() and len(cell) < 3 else 0


def _numbers(column: Column) -> Ints:
    return np.array([_week_number(value) for value in column.values])[column.codes]


def new_years(table: Table, column: Column, year: Column | None = None) -> Ints:
    """For each row of week numbers, how many New Years the rows have run through before it.

    That is where a late week is followed by an early one, without a change in `year`.
    """
    weeks = _numbers(column)
    passed = np.zeros(len(weeks), np.int64)
    if weeks.max() > 53:
        return passed
    numbered = np.flatnonzero(weeks)
    for rows in [numbered] if year is None else year.split(numbered):
        distinct, steps = np.unique(weeks[rows]), np.diff(weeks[rows])
        holes = np.diff(distinct)
        if len(distinct) < 3 or distinct[-1] - distinct[0] < 47:
            continue
        if holes.max() > 4:  # one season, with a summer between its end and its start
            is_early = weeks[rows] <= distinct[holes.argmax()]
            leaps = steps[is_early[1:] != is_early[:-1]]
            if len(leaps) and abs(leaps[0]) > holes.max():
                passed[rows] = is_early
        elif year is None:
            places = [rows]
            for label in (c for c in table.columns if c.kind == "text" and _is_place(c, weeks)):
                places = [own for shared in places for own in label.split(shared)]
            for own in places:
                steps = np.diff(weeks[own])
                turns = np.where(np.abs(steps) > 46, -np.sign(steps), 0)
                onward = steps + 53 * turns
                if np.all(onward >= 0) or np.all(onward <= 0):
                    years = np.append(0, np.cumsum(turns))
                    passed[own] = years - years.min()
    return passed


def _is_place(column: Column, weeks: Ints) -> bool:
    """Whether a label's values share their weeks, as places do and months don't."""
    pairs = len(np.unique(column.codes * 54 + weeks))
    return pairs > 1.5 * len(np.unique(weeks)) and not column.says(names.SEASON)


def through_new_year(table: Table, dates: DateColumn, start_date: DateLike) -> DateColumn:
    """Dates counted from bare week numbers, put in a row where those start again at 1."""
    passed = new_years(table, dates.column)
    if not passed.any():
        return dates
    weeks = _numbers(dates.column)
    lengths = [max(52, weeks[passed == year].max(initial=0)) for year in range(passed.max())]
    counted = weeks + np.append(0, np.cumsum(lengths))[passed]
    first = int(counted[weeks > 0].min())
    start = as_date(start_date, option("start_date"))
    # The date is that of week 1, unless it lies in the week with which the file begins.
    is_first = first == 1 or abs((start + dt.timedelta(3)).isocalendar().week - first) <= 1
    anchor = first if is_first else lengths[0] + 1
    days = after(np.datetime64(start), 7 * (counted - anchor))
    note = (
        f"The file counts in weeks that start again at New Year, and week "
        f"{first if is_first else 1} begins on {start}."
    )
    return dataclasses.replace(dates, days=np.where(weeks > 0, days, dates.days), notes=(note,))


def season_years(season: Column, column: Column) -> list[str] | None:
    """Each row's year, from seasons like 2022/23 and week numbers."""
    found = [re.match(r"(\d{4}) ?[-/–_] ?(\d\d|\d{4})$", value) for value in season.values]
    if not all(found):
        return None
    weeks = _numbers(column)
    first_years = np.array([int(match[1]) for match in found if match])[season.codes]
    opening = weeks[np.unique(season.codes, return_index=True)[1]]
    begins = SEASON_BEGINS
    if np.all(np.diff(weeks[:3]) >= 0) and opening.max() > 13:
        begins = int(np.bincount(opening[opening > 13]).argmax())
        holes = np.setdiff1d(np.arange(14, begins), weeks)
        begins = int(holes.max()) if len(holes) else begins
    return [str(year) for year in first_years + (weeks < begins)]
