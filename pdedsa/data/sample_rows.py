"""The steps that the readers of measurements, variants and covariates share."""

import dataclasses
from typing import Any

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.data.samples import S, latest_versions
from pdedsa.errors import InputError
from pdedsa.tables import count_columns, names, timeline, weeks
from pdedsa.tables.columns import Column
from pdedsa.tables.days import after, as_date
from pdedsa.tables.keys import ReadingKeys
from pdedsa.tables.numbers import NumberColumn, parse_numbers
from pdedsa.tables.repeats import increments, rows_to_add
from pdedsa.tables.timeline import Timeline
from pdedsa.tables.wanted import DatedRows

LARGEST_AMOUNT = 1e30


def known(source: DatedRows, options: ReadingKeys) -> DatedRows:
    """The table with those of its rows that are dated, wanted, and known on `as_of`."""
    if options.vintages and source.reported is None:
        raise InputError("--vintages needs the date of each version: give --report-column")
    source = source.known()
    days, (first, last) = source.dates.checked(source.rows), options.window
    rows = source.rows[(days >= first) & (days <= last)]
    if not len(rows):
        raise InputError(
            f"no rows lie between {options.start or 'the start'} and {options.end or 'the end'}: "
            f"the dates run from {np.nanmin(days)} to {np.nanmax(days)}"
        )
    return dataclasses.replace(source, rows=rows)


def amounts(
    source: DatedRows, column: Column, options: ReadingKeys, whole: bool = False
) -> NumberColumn:
    """A column of numbers that are not counts. A percent sign is passed over.

    Among numbers that are usually `whole`, 1,234 may be thousands.
    """
    bare = dataclasses.replace(column, values=[cell.rstrip("% ") for cell in column.values])
    numbers = parse_numbers(
        bare,
        separator=source.table.separator,
        decimal=options.decimal,
        counts=whole,
        largest=LARGEST_AMOUNT,
    )
    return dataclasses.replace(numbers, column=column)


def latest(source: DatedRows, rows: Ints) -> Ints:
    """Of each date's rows, those of its last report."""
    if source.reported is None:
        return rows
    _, date = np.unique(source.dates.days[rows], return_inverse=True)
    reported = source.reported.checked(rows).view(np.int64)
    last = np.full(date.max() + 1, reported.min())
    np.maximum.at(last, date, reported)
    return rows[reported == last[date]]


def lay_out(
    source: DatedRows, options: ReadingKeys, *, of_periods: bool, line_list: bool = False
) -> Timeline:
    """The rows on a grid. Unless they are `of_periods`, each is of one day, however far apart."""
    distinct = np.unique(source.dates.days[source.rows])
    is_sparse = len(distinct) > 1 and np.median(np.diff(distinct).astype(int)) > 13
    line = timeline.lay_out(
        source.dates,
        source.rows,
        options,
        line_list=line_list or is_sparse or not of_periods,
        in_order=False,
    )
    if of_periods or line.spacing == 1:
        return line
    first = after(line.first, 3 * source.dates.weeks)  # a named week is measured in its middle
    return dataclasses.replace(
        line, first=first, spacing=1, length=7 * line.length - 6, slots=7 * line.slots
    )


def over(source: DatedRows, line: Timeline, options: ReadingKeys) -> Timeline:
    """Without a week that had begun on `as_of`, but was neither over nor reported."""
    if options.drawn is None or source.reported is not None:
        return line
    by_end, _ = weeks.dated_by_end(line, source.dates, False, options)
    done = after(line.dates, 0 if by_end else line.spacing - 1) <= options.drawn
    if not done.any():
        raise InputError(f"no week was over on --as-of {options.drawn}")
    return dataclasses.replace(line.only(line.rows[done[line.slots]]), length=int(done.sum()))


def reported_days(source: DatedRows, line: Timeline) -> Ints:
    """Each row's day of report as a number, or 0 without a column for that."""
    if source.reported is None:
        return np.zeros(len(line.rows), np.int64)
    days = source.reported.checked(line.rows)
    if np.any(wrong := ~(line.dates[line.slots] - days < np.timedelta64(line.spacing, "D"))):
        row = line.rows[wrong.argmax()]
        fault = f"must be a date, and not one before the row's own, {source.dates.days[row]}"
        raise source.reported.column.refusal(row, fault)
    return days.view(np.int64)


def added_up(
    source: DatedRows,
    line: Timeline,
    counts: NumberColumn | None,
    values: Floats,
    options: ReadingKeys,
    kinds: Ints | None = None,
) -> tuple[Ints, Ints, Floats, list[str]]:
    """The period, day of report and whole counts of each version of each period; and notes.

    `values` has a row for each of the timeline's. Rows of different `kinds` are no repeats, and
    the rows of a line list, which has no `counts`, never are.
    """
    days, slots, notes = reported_days(source, line), line.slots, []
    cells = slots * (np.ptp(days) + 1) + days - days.min()
    vintages, series = source.are_vintages, np.zeros(len(slots), np.int64)
    if counts is not None:
        apart = cells if kinds is None else kinds * (cells.max() + 1) + cells
        added = rows_to_add(source, line, counts, apart, vintages)
        kept, series, notes = np.isin(line.rows, added.rows), added.series, list(added.notes)
        days, slots, cells, values = days[kept], slots[kept], cells[kept], values[kept]
    if vintages and counts is not None:
        own = series if kinds is None else series * (kinds.max() + 1) + kinds[kept]
        keys = own * line.length + slots
        values = np.column_stack([increments(keys, days, column) for column in values.T])
    _, first, version = np.unique(cells, return_index=True, return_inverse=True)
    sums = np.column_stack([np.bincount(version, column) for column in np.nan_to_num(values).T])
    slots, days = slots[first], days[first]
    if source.reported is not None and not (vintages and counts is None):
        running = np.cumsum(sums, axis=0)
        opening = np.searchsorted(slots, slots)
        sums = running - running[opening] + sums[opening]
    return slots, days, sums.astype(float), notes


def dating(
    source: DatedRows,
    line: Timeline,
    slots: Ints,
    days: Ints,
    options: ReadingKeys,
    notes: list[str],
) -> dict[str, Any]:
    """The fields of `Samples`, for rows of these periods and days of report."""
    by_end, said = weeks.dated_by_end(line, source.dates, False, options)
    # Variants may be listed with a row a sequence, so only columns of numbers make it a table.
    numbers = count_columns.count_candidates(source)
    is_list = options.rows == "count" or not numbers
    screen = source.screen(None if is_list else parse_numbers(numbers[0], counts=False))
    return {
        "dates": line.dates[slots],
        "spacing": line.spacing,
        "dated_by_end": by_end,
        "_wait": _wait(source, line, options),
        "reported": None if source.reported is None else days.astype("datetime64[D]"),
        "notes": screen([*source.notes, *notes, *line.notes, *said]),
        "warnings": screen([*source.dates.warnings, *line.warnings]),
    }


def _wait(source: DatedRows, line: Timeline, options: ReadingKeys) -> int:
    """A week's value that is put on one day is known only once the week is over."""
    if line.spacing == 7 or source.dates.weeks:
        return 3 * (line.spacing == 1)
    is_named = names.says(source.dates.column.name, names.WEEK) or options.week_dates
    if not is_named or np.any(line.slots % 7):
        return 0
    by_end, _ = weeks.dated_by_end(
        dataclasses.replace(line, spacing=7), source.dates, False, options
    )
    return 0 if by_end else 6


def as_drawn(samples: S, options: ReadingKeys, are_versions: bool) -> S:
    """The rows as known on `as_of`, or on the day of the last report."""
    day = options.drawn
    if day is None and samples.reported is not None:
        day = samples.reported.max()
    if day is None:
        return samples
    known = latest_versions(samples) if are_versions and samples.reported is not None else samples
    stated = None if options.drawn is None else as_date(options.drawn, "as_of")
    said: dict[str, Any] = {"notes": samples.notes, "warnings": samples.warnings}
    return dataclasses.replace(known.known_on(day), cut_off=stated, **said)
