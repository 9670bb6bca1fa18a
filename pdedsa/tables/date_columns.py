"""Which columns hold the dates of events, and the dates of their reports."""

import dataclasses
import functools
import re

import numpy as np

from pdedsa.errors import InputError, option
from pdedsa.tables import names, weeks
from pdedsa.tables.columns import Column
from pdedsa.tables.dates import (
    NOT_WEEKLY,
    DateColumn,
    holds_dates,
    numbering,
    parse_dates,
    year_and_number,
)
from pdedsa.tables.days import MOST_DAYS, UNDATED, after, steps_between
from pdedsa.tables.keys import Choice, ReadingKeys
from pdedsa.tables.numbers import parse_numbers, plain_whole
from pdedsa.tables.spellings import MONTHS
from pdedsa.tables.table import Table
from pdedsa.tables.text import fold, listed, quoted, quoted_list, words

_MONTH_OR_LONGER = re.compile(r"\d{4}[- ]?[mq]\d\d?|(q?\d\d?)[-/. ]\d{4}")
_MONTH_FORMS = ("%Y-%m", "%Y/%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%Y", "%Y %b", "%Y %B")
_OTHER_DATES = names.OTHER_EVENTS | {"birth"}


def read_dates(table: Table, column: Column, keys: ReadingKeys) -> DateColumn:
    """A column of this table as dates, with the help of the columns beside it."""
    column, notes = _with_year(table, column)
    start_date = keys.start_date or (UNDATED if table.is_simulated else None)
    dates = parse_dates(
        column,
        date_format=keys.date_format,
        start_date=start_date,
        epi_table=any(names.says(name, names.EPI_TABLE) for name in table.header),
    )
    if dates.weeks and start_date is not None and column.kind == "number":
        dates = weeks.through_new_year(table, dates, start_date)
    return dataclasses.replace(dates, notes=(*dates.notes, *notes))


def find_dates(table: Table, keys: ReadingKeys, reported: Column | None) -> DateColumn:
    """From the column that was named, or else the only one but `reported` that can be meant."""
    parse = functools.partial(read_dates, table, keys=keys)
    if keys.date_column is not None:
        return parse(table.column(keys.date_column))
    if table.is_simulated:
        return parse(table.column("infected"))
    columns = [c for c in table.columns if c.kind != "missing" and c is not reported]
    dated = [column for column in columns if column.kind == "date" and not are_large_counts(column)]
    # A column with one date all the way down says when the file was made.
    dated = [column for column in dated if len(column.values) > 1] or dated
    dated = [column for column in dated if not weeks.names_weeks(column)] or dated
    if len(dated) > 1:
        return _one_of([parse(column) for column in dated], keys)
    if dated:
        return parse(dated[0])
    numeric = [column for column in columns if column.kind == "number"]
    for found in (
        [c for c in columns if c.says_only(names.DATE - {"infected", "onset"})],
        [c for c in columns if c.says(names.WEEK) and not _is_count(c)],
        [c for c in columns if c.says(names.DATE) and not _is_count(c)],
        [c for c in columns if len(year_and_number(c)) > 3 and not _is_count(c)],
        [c for c in numeric if numbering(c) and _steps_evenly(c)],
        [c for c in numeric if c.says(names.DATE) and len(numeric) == 1],
    ):
        if len(found) == 1 and found[0].kind == "text" and _holds_months(found[0]):
            break
        if len(found) == 1:
            return parse(found[0])
        if found and all(map(holds_dates, found)):
            return _one_of([parse(column) for column in found], keys)
        if found:
            raise _which_date(found, keys)
    if len(columns) == 1 and numeric and keys.start_date is not None:
        # A bare column of counts has a line a day, so an empty line is an unknown day.
        days = [str(line - table.lines[0]) for line in table.lines]
        return parse_dates(Column.of("line", days, table.lines), start_date=keys.start_date)
    for column in columns:
        if _holds_months(column):
            raise InputError(
                f"the column {column} holds months or longer periods, like "
                f"{quoted(column.values[0])}: {NOT_WEEKLY}"
            )
    raise InputError(
        f"no column holds dates (there are {quoted_list(table.header)}): name it with "
        f"{option('date_column')}, and give {option('date_format')} for an unusual spelling or "
        f"{option('start_date')} for a file that counts in days"
    )


def months_or_years(table: Table, keys: ReadingKeys) -> DateColumn | None:
    """The first day of each row's month or year, if nothing dates the rows more closely."""
    if keys.date_format is not None:
        return None
    stated = None if keys.date_column is None else table.column(keys.date_column)
    closer = {c for c in table.columns if c.kind == "date" or c.says_only(names.DATE | names.DAY)}
    closer |= {c for c in table.columns if c.says(names.WEEK)}
    years, months, others = (
        [c for c in table.columns if c.says_only(x)] for x in (names.YEAR, names.MONTH, names.DATE)
    )
    candidates = [stated] if stated else [*months, *others, *years]
    if years and months and stated in (None, years[0], months[0]):
        pairs = zip(*(c[0].map(plain_whole).cells for c in (years, months)), strict=True)
        cells = [f"{year}-{MONTHS.get(fold(month), month)}" for year, month in pairs]
        candidates.insert(0, Column.of(f"{years[0].name} + {months[0].name}", cells, table.lines))
    for column in candidates:
        if column.says(names.WEEK | names.DAY) or (not stated and closer - {column}):
            continue
        are_years = column in years and all(len(x) == 4 for x in column.map(plain_whole).values)
        for form in ["%Y"] if are_years else _MONTH_FORMS:
            texts = column.map(plain_whole) if are_years else column
            if not all(re.search(r"\d{4}", x) for x in texts.values[:3]):
                break
            if not (dates := parse_dates(texts, date_format=form)).bad.any():
                return dataclasses.replace(dates, column=column, months=12 if are_years else 1)
    return None


def _holds_months(column: Column) -> bool:
    """Whether the cells are like "Jan 2022", "01/2022" or "2022-Q1", or the name says so."""
    # "Jan-22" could be a day, but not beside "Feb-22".
    is_same_year = len({re.sub(r"\D", "", cell) for cell in column.values[:5]}) < 3

    def is_month(cell: str) -> bool:
        parts = words(cell)
        is_named = len(parts) == 2 and any(part in MONTHS for part in parts)
        has_year = is_same_year or any(len(part) == 4 and part.isdigit() for part in parts)
        return bool(_MONTH_OR_LONGER.fullmatch(fold(cell))) or (is_named and has_year)

    is_period = column.says_only(names.MONTH | names.YEAR | {"quarter"})
    return (is_period and len(column.values) > 1) or all(map(is_month, column.values[:5]))


def are_large_counts(column: Column) -> bool:
    """Whether a column's "dates" are counts, like 20201115."""
    return column.values[-1].isdigit() and column.says(names.CASES | names.DOSES)


def _is_count(column: Column) -> bool:
    return column.says(names.CASES | names.DOSES) and column.kind == "number"


def _steps_evenly(column: Column) -> bool:
    days = parse_dates(column).days
    return len(np.unique(days)) > 3 and set(steps_between(days)) in ({1}, {7})


def _one_of(candidates: list[DateColumn], keys: ReadingKeys) -> DateColumn:
    """The earliest of columns that say the same, as the first and the last day of a week do.

    Of two that differ, it is the one whose reports the other dates.
    """
    first = min(candidates, key=lambda dates: dates.days[0].astype(np.int64))
    for other in candidates:
        offsets = set(np.unique((other.days - first.days).astype(np.int64)))
        weekly = not np.any(np.diff(first.days).astype(np.int64) % 7)
        if offsets != {0} and not (weekly and offsets <= {6, 7}):
            events = [c for c in candidates if not c.column.says(names.REPORT)]
            if len(candidates) == 2 and len(events) == 1:
                (report,) = (c for c in candidates if c is not events[0])
                if could_report(report, events[0]):
                    return events[0]
            raise _which_date([dates.column for dates in candidates], keys)
    return first


def _which_date(columns: list[Column], keys: ReadingKeys) -> InputError:
    def merit(column: Column) -> tuple[bool, bool, int]:
        is_event = not column.says(names.REPORT | _OTHER_DATES)
        return is_event, column.says(names.ONSET), int(column.test(bool).sum())

    question = (
        f"the columns {listed(columns)} could each hold the "
        f"dates: choose one with {option('date_column')}"
    )
    best, *others = sorted(columns, key=merit, reverse=True)
    example = {"date_column": best.name}
    is_open = keys.as_of is not None and keys.report_column is None and len(others) == 1
    if is_open and best.says(names.ONSET) and not others[0].says(_OTHER_DATES):
        key = option("report_column")
        question += f", and with {key} the one that says when each case became known"
        example["report_column"] = others[0].name
    return Choice(question, example)


def _with_year(table: Table, column: Column) -> tuple[Column, list[str]]:
    """A column of week or day numbers joined with the year, and the month, beside it; and notes."""
    if column.kind != "number" or any(len(cell) > 2 and cell.isdigit() for cell in column.values):
        return column, []

    def beside(vocabulary: frozenset[str]) -> list[Column]:
        found = [c for c in table.columns if c.says(vocabulary) and c is not column]
        return sorted(found, key=lambda c: (not c.values[0][:4].isdigit(), c.kind != "number"))[:1]

    year, month, notes = beside(names.YEAR), beside(names.MONTH), []
    season = (year if year and year[0].kind != "number" else beside(names.SEASON))[:1]
    numbers, is_weeks = column.map(plain_whole).cells, column.says(names.WEEK)
    if is_weeks and year and year[0].kind == "number":
        parts, passed = [*year, column], weeks.new_years(table, column, year[0])
        written = zip(year[0].map(plain_whole).cells, passed, strict=True)
        years = [str(int(y) + 1) if k and y.isdecimal() else y for y, k in written]
        if passed.any():
            notes.append(
                f"The weeks start again at 1 while {year[0]} stays the same, so it is "
                "taken as the year in which the season began."
            )
        cells = [f"{y}-W{w}" if w else "" for y, w in zip(years, numbers, strict=True)]
    elif is_weeks and season and (seasons := weeks.season_years(season[0], column)):
        parts = [*season, column]
        cells = [f"{y}-W{w}" for y, w in zip(seasons, numbers, strict=True)]
    elif year and month and column.says(names.DAY):
        parts = [*year, *month, column]
        cells = [
            f"{y}-{MONTHS.get(fold(m), m)}-{d}"
            for y, m, d in zip(*(part.cells for part in parts), strict=True)
        ]
    else:
        return column, []
    return Column.of(" + ".join(part.name for part in parts), cells, table.lines), notes


def stated_reports(table: Table, keys: ReadingKeys) -> Column | None:
    """The column of report dates that was named, or else one named as_of."""
    if keys.report_column is not None:
        return table.column(keys.report_column)
    column, used = table.find("as_of"), filter(None, [keys.date_column, *(keys.where or ())])
    if column is None or not holds_dates(column) or column in map(table.find, used):
        return None
    others = (c for c in table.columns if c is not column)
    is_dated = any(c.kind == "date" or c.says(names.DATE | names.WEEK) for c in others)
    return column if is_dated else None


def is_delay(column: Column) -> bool:
    """Whether the column holds the days or weeks from each event to its report."""
    is_span = all(map(column.says, ({"days", "weeks"}, {"to", "until", "till"}, names.REPORT)))
    return column.kind == "number" and (column.says(names.DELAY) or is_span)


def report_dates(table: Table, column: Column, events: DateColumn, keys: ReadingKeys) -> DateColumn:
    """A column as dates of report. A week's reports are all in on its last day."""
    is_small = column.kind == "number" and all(len(cell) < 4 for cell in column.values[:200])
    is_named = column.says(names.CALENDAR) or keys.start_date is not None
    if is_delay(column) or (is_small and events.column.kind == "date" and not is_named):
        return _delayed(events, column)
    dates = read_dates(table, column, keys)
    if dates.bad.all() and keys.date_format is not None:  # it is spelled in another way
        dates = read_dates(table, column, dataclasses.replace(keys, date_format=None))
    return dataclasses.replace(dates, days=after(dates.days, 6)) if dates.weeks else dates


def _delayed(events: DateColumn, column: Column) -> DateColumn:
    """Dates of report from delays, which are in the rows' own unit unless the name says."""
    numbers = parse_numbers(column, counts=False)
    steps = steps_between(events.days)
    is_weekly = len(steps) and not np.any(steps % 7) and not column.says(names.DATE)
    delays = numbers.values * (7 if is_weekly or column.says(names.WEEK) else 1)
    known = np.abs(delays) < MOST_DAYS
    days = after(events.days, np.where(known, delays, 0).astype(int))
    days[~known] = np.datetime64("NaT", "D")
    bad = numbers.bad | (~known & ~np.isnan(delays))
    return DateColumn(column, days, bad, "is not a delay in days or weeks")


def later_dates(table: Table, dates: DateColumn, keys: ReadingKeys) -> list[DateColumn]:
    """The other columns that mostly hold later dates, those likeliest to date reports first."""
    found = []
    for column in table.columns:
        is_other = column is dates.column or column.says(_OTHER_DATES | {"end", "ending"})
        if is_other or len(column.values) < 2 or not (holds_dates(column) or is_delay(column)):
            continue
        try:
            other = report_dates(table, column, dates, keys)
        except InputError:
            continue
        delays = (other.days - dates.days)[~np.isnat(other.days) & ~np.isnat(dates.days)]
        days = delays.view(np.int64)
        if len(days) and np.mean(days >= 0) > 0.9 and np.ptp(days) and not other.weeks:
            found.append(other)
    own = set(words(dates.column.name))

    def merit(other: DateColumn) -> tuple[bool, int]:
        name = other.column.name
        return names.says(name, names.REPORT), len(own.intersection(words(name)))

    return sorted(found, key=merit, reverse=True)


def could_report(
    reported: DateColumn, dates: DateColumn, as_of: np.datetime64 | None = None
) -> bool:
    """Whether a column is named for reports, and has one for every event and none before it."""
    flawed = ~np.isnat(dates.days) & ~(reported.days >= dates.days)
    if as_of is not None:
        flawed &= ~(dates.days > as_of) | (reported.days <= as_of)
    is_named = reported.column.says(names.REPORT)
    return is_named and not flawed.any() and not reported.bad.any()
