"""Whether a table of cases says when they became known, and whether it repeats whole counts."""

import dataclasses

import numpy as np

from pdedsa.errors import InputError, option
from pdedsa.notes import Note
from pdedsa.tables.date_columns import could_report, later_dates
from pdedsa.tables.dates import DateColumn
from pdedsa.tables.days import after, tally
from pdedsa.tables.keys import Choice
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.repeats import courses, hardly_fall, paired, told_apart
from pdedsa.tables.text import if_so
from pdedsa.tables.wanted import DatedRows

STILL_REPORTING = 20  # late reports in a file's last week, if they are a fifth of the most
JUDGED_ROWS, JUDGED_DATES = 5000, 40  # of a larger table, about so many are enough to judge by


def with_reports(source: DatedRows, counts: NumberColumn | None, notes: list[str]) -> DatedRows:
    """The rows with their dates of report, if they have any. A line list has no `counts`."""
    if (reported := source.reported or _unnamed_reports(source, counts is None, notes)) is None:
        return source
    source = dataclasses.replace(source, reported=reported)
    if counts is not None:
        source = _settle_vintages(source, reported, counts, notes)
    what = "the whole count as known on" if source.are_vintages else "reported on"
    if source.is_triangle:
        notes += [*reported.notes, f"Each cell is {what} the day that its heading gives."]
    else:
        notes.append(f"Each row is {what} its date in {reported.column}.")
    if source.keys.cumulative and not source.are_vintages:
        raise InputError(
            f"{option('cumulative', True)} goes with {option('report_column')} only where each "
            f"row is the whole count as then known, which {option('vintages', True)} says. If "
            "that is all that is meant, give it alone"
        )
    return source


def _unnamed_reports(source: DatedRows, is_list: bool, notes: list[str]) -> DateColumn | None:
    """Take a second column of dates for those of reports, or else say that it may be."""
    keys = source.keys
    if source.is_version or not (is_list or keys.vintages or keys.drawn is not None):
        return None
    for other in later_dates(source.table, source.dates, keys)[:1]:
        if keys.vintages or (is_list and could_report(other, source.dates, keys.drawn)):
            return other
        key = option("report_column", other.column.name)
        advice = f"If {other.column} says when they became known, give {key}."
        if keys.drawn is not None:
            said = f"Cases up to {keys.drawn} are all counted, also those reported later."
            notes.append(Note(f"{said} {advice}", "recent", warns=True))
        elif not source.table.is_simulated:
            is_live = keys.end is None and _is_still_reporting(source, other)
            said = f"The last days' cases may not all be in yet. {advice}"
            notes.append(Note(said, "recent", warns=is_live))
    return None


def _is_still_reporting(source: DatedRows, later: DateColumn) -> bool:
    """Whether the file ends while many cases still come in, days after their events."""
    days, reported = source.dates.days[source.rows], later.days[source.rows]
    late = reported[reported > after(days, 1)].view(np.int64)
    if not len(late):
        return False
    by_week = np.bincount((late.max() - late) // 7)
    return bool(by_week[0] >= max(STILL_REPORTING, by_week.max() / 5))


def _settle_vintages(
    source: DatedRows, reported: DateColumn, counts: NumberColumn, notes: list[str]
) -> DatedRows:
    """Check by the numbers whether the reports of a date are whole counts, or add up to one."""
    if source.is_triangle and source.keys.cumulative:  # along its rows
        return source.with_keys(vintages=True, cumulative=False)
    if source.keys.vintages is not None:
        return source
    if (found := _are_vintages(source, reported, counts)) == source.are_vintages:
        return source
    does, are = ("only rise", "whole counts") if found else ("fall away", "new reports")
    said = f"The numbers of each date {does}, so they were read as {are}."
    notes.append(Note(f"{said} {if_so('vintages', found, not found)}", warns=True))
    return source.with_keys(vintages=found)


def _are_vintages(source: DatedRows, reported: DateColumn, counts: NumberColumn) -> bool:
    """Whether a date's reports are whole counts: as their name implies, unless they belie it.

    Whole counts rise and level off, and new reports fall away. Between the two, the user is asked.
    """
    days, published = source.dates.days, reported.days
    rows = source.rows[~np.isnat(days[source.rows]) & ~np.isnat(published[source.rows])]
    rows = rows[~np.isnan(counts.values[rows])]
    dates, _ = tally(days[rows].view(np.int64))
    step = min(len(rows) // JUDGED_ROWS, len(dates) // JUDGED_DATES) + 1
    rows = rows[np.isin(days[rows].view(np.int64), dates[::step])]
    if not len(rows):
        return source.are_vintages
    date, report = (np.unique(x[rows], return_inverse=True)[1] for x in (days, published))
    cell = np.unique(paired(date, report), return_inverse=True)[1]
    series = told_apart(
        source, rows, cell, source.dates.column, counts.column, *counts.columns
    ).series
    keys = paired(series, date)
    if len(np.unique(paired(series, cell))) < 0.9 * len(rows):  # nothing tells the series apart
        return source.are_vintages
    each, last, fallen = courses(keys, report, counts.values[rows])
    often_fall = fallen > 0.25 or (len(each) >= 30 and np.mean(each < 0.9) > 1 / 3)
    often_fall &= np.mean(np.unique(keys, return_counts=True)[1] > 1) > 0.6  # of all the dates
    if source.are_vintages and (fallen >= 0.7 or not often_fall):
        return not often_fall
    if source.is_triangle and hardly_fall(each, 1) and len(last) and np.median(last) <= 1.1:
        return True
    if not source.are_vintages and not hardly_fall(each):
        return False
    does = "often fall" if source.are_vintages else "hardly ever fall"
    raise Choice(
        f"the reports of a date {does}. If each is the whole count as then known, give "
        f"{option('vintages', True)}; if they are to be added up, {option('vintages', False)}",
        {"vintages": True},
        is_supported=not source.are_vintages,
    )
