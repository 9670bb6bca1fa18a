"""The steps that the readers of measurements, variants and covariates share."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.data.samples import AnySamples, latest_versions
from pdedsa.data.series import S, amended
from pdedsa.errors import InputError, option
from pdedsa.tables import count_columns, names, timeline, weeks
from pdedsa.tables.columns import Column
from pdedsa.tables.days import after
from pdedsa.tables.keys import ReadingKeys
from pdedsa.tables.numbers import NumberColumn, parse_numbers
from pdedsa.tables.repeats import increments, rows_to_add
from pdedsa.tables.table import TableLike
from pdedsa.tables.timeline import Timeline
from pdedsa.tables.wanted import DatedRows, read_dated

LARGEST_AMOUNT = 1e30


def read(
    reader: Callable[..., S],
    path: TableLike,
    build: Callable[[DatedRows], S],
    reading: Mapping[str, Any],
    place: Mapping[str, object] | None,
    keep_table: bool = True,
    **own: Any,
) -> S:
    """What `build` makes of the rows that are wanted, and were known on `as_of`.

    `reader` is the public function that is at work, and `own` are its further arguments. With
    `keep_table`, the series can read it again as it stood on an earlier day.
    """
    own = {name: value for name, value in own.items() if value is not None}

    def of_table(source: DatedRows) -> S:
        again = functools.partial(reader, source.file, **own, **source.keys.given())
        series = build(_wanted(source))
        return amended(series, _read_again=again) if keep_table else series

    shown = own | ({} if place is None else {"place": place})
    arguments = "".join(f", {name}={value!r}" for name, value in shown.items())
    return read_dated(path, ReadingKeys.of(reading), of_table, reader.__name__, arguments, place)


def _wanted(source: DatedRows) -> DatedRows:
    _ = source.are_vintages  # which refuses them without report dates
    keys, source = source.keys, source.known()
    days = source.dates.checked(source.rows)
    if not (wanted := keys.in_window(days)).any():
        raise InputError(
            f"no rows lie between {keys.start or 'the start'} and {keys.end or 'the end'}: "
            f"the dates run from {np.nanmin(days)} to {np.nanmax(days)}"
        )
    return source.only(source.rows[wanted])


def not_negative(numbers: NumberColumn, rows: Ints) -> Floats:
    """The numbers of all rows, once those of `rows` are checked."""
    numbers.column.refuse(rows, numbers.checked(rows) < 0, "is negative")
    return numbers.values


def amounts(source: DatedRows, column: Column, whole: bool = False) -> NumberColumn:
    """A column of numbers that are not counts. A percent sign is passed over.

    Among numbers that are usually `whole`, 1,234 may be thousands.
    """
    bare = dataclasses.replace(column, values=[cell.rstrip("% ") for cell in column.values])
    numbers = parse_numbers(
        bare,
        separator=source.table.separator,
        decimal=source.keys.decimal,
        counts=whole,
        largest=LARGEST_AMOUNT,
    )
    return dataclasses.replace(numbers, column=column)


def lay_out(source: DatedRows, *, of_periods: bool, line_list: bool = False) -> Timeline:
    """The rows on a grid. Unless they are `of_periods`, each is of one day, however far apart."""
    distinct = np.unique(source.dates.days[source.rows])
    is_sparse = len(distinct) > 1 and np.median(np.diff(distinct).astype(int)) > 13
    line = timeline.lay_out(
        source.dates,
        source.rows,
        source.keys,
        line_list=line_list or is_sparse or not of_periods,
        in_order=False,
    )
    if of_periods or line.spacing == 1:
        return line
    first = after(line.first, 3 * source.dates.weeks)  # a named week is measured in its middle
    return dataclasses.replace(
        line, first=first, spacing=1, length=7 * line.length - 6, slots=7 * line.slots
    )


def over(source: DatedRows, line: Timeline) -> Timeline:
    """Without a week that had begun on `as_of`, but was neither over nor reported."""
    if source.keys.drawn is None or source.reported is not None:
        return line
    by_end, _ = weeks.dated_by_end(line, source.dates, False, source.keys)
    done = after(line.dates, 0 if by_end else line.spacing - 1) <= source.keys.drawn
    if not done.any():
        raise InputError(f"no week was over on {option('as_of', source.keys.drawn)}")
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


def samples(
    cls: type[AnySamples],
    source: DatedRows,
    line: Timeline,
    slots: Ints,
    days: Ints,
    notes: list[str],
    *,
    are_versions: bool,
    **fields: Any,
) -> AnySamples:
    """Rows of these periods and days of report, as known on `as_of` or on the last such day.

    If they `are_versions`, a period's later rows replace its earlier ones.
    """
    keys, is_reported = source.keys, source.reported is not None
    by_end, said = weeks.dated_by_end(line, source.dates, False, keys)
    # Variants may be listed with a row a sequence, so only columns of numbers make it a table.
    numbers = count_columns.count_candidates(source)
    is_list = keys.rows == "count" or not numbers
    screen = source.screen(None if is_list else parse_numbers(numbers[0], counts=False))
    reported = days.astype("datetime64[D]")
    found = cls(
        dates=line.dates[slots],
        spacing=line.spacing,
        dated_by_end=by_end,
        reported=reported if is_reported else None,
        _wait=_wait(source, line),
        **fields,
    )
    if is_reported or keys.drawn is not None:
        found = latest_versions(found) if are_versions and is_reported else found
        found = found.known_on(reported.max() if keys.drawn is None else keys.drawn)
    return amended(
        found,
        cut_off=None if keys.drawn is None else found.as_of,
        notes=screen([*source.notes, *notes, *line.notes, *said]),
        warnings=screen([*source.dates.warnings, *line.warnings]),
    )


def _wait(source: DatedRows, line: Timeline) -> int:
    """A week's value that is put on one day is known only once the week is over."""
    if line.spacing == 7 or source.dates.weeks:
        return 3 * (line.spacing == 1)
    is_named = names.says(source.dates.column.name, names.WEEK) or source.keys.week_dates
    if not is_named or np.any(line.slots % 7):
        return 0
    by_end, _ = weeks.dated_by_end(
        dataclasses.replace(line, spacing=7), source.dates, False, source.keys
    )
    return 0 if by_end else 6
