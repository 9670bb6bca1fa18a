"""Reading the times of events in a list of people, and records of individuals from those."""

import datetime as dt
from collections.abc import Mapping, Sequence

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.data.records import EVENTS, UNKNOWN, WHOLE_DAYS, Records, refuse_rows, time_of
from pdedsa.errors import InputError, option
from pdedsa.notes import Note
from pdedsa.tables import reader, roles
from pdedsa.tables.columns import Column
from pdedsa.tables.dates import numbering, parse_dates
from pdedsa.tables.days import DateLike, as_date
from pdedsa.tables.numbers import parse_numbers
from pdedsa.tables.people import count_on_each_row, without_copies
from pdedsa.tables.table import Table, TableLike, naming, path_of
from pdedsa.tables.text import is_missing, quoted_list
from pdedsa.tables.wanted import WantedRows

WINDOWS = ("infected_within", "recovered_within")
LONELY_DAYS = 300  # a time this far from the rest, and further than they span, is a slip
_RECORDS = reader.TableKind(None, (*reader.UNDATED_KEYS, "date_format"), rows=WantedRows)
_NO_DAY = "is neither a date nor a number of days"
_NO_TIME = "is not a time: write a number of days, A..B, >A, <B or NA"


def read_records(
    path: TableLike,
    *,
    infected_column: str | None = None,
    recovered_column: str | None = None,
    vaccinated_column: str | None = None,
    count_column: str | None = None,
    where: Mapping[str, object] | None = None,
    days: float | None = None,
    start: float | DateLike | None = None,
    end: float | DateLike | None = None,
    start_date: DateLike | None = None,
    sample: str = "infected",
    blank_recovery: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Records:
    """Read a line list, one row a person, such as `pdedsa simulate` writes.

    A cell holds a time in days or a date, a range `A..B`, `>A` or `<B`. `NA` is unknown, and an
    empty cell means that it had not happened by the end. Columns named `infected_within` and
    `recovered_within` give ranges for truncation (see `Records`).

    Args:
        infected_column, recovered_column, vaccinated_column: by default `infected`, `recovered`
            and `vaccinated`, where they exist. An event without a column is unknown.
        count_column: how many people each row stands for; by default `count`, if it exists.
        where: keep the rows with these values, like {"district": "Bo"}.
        days: the length of the window of observation. A later time is refused.
        start, end: cut the records to this period (see `Records.between`).
        start_date: the date of day 0; by default `start`, or else the first date in the file.
        sample: who could be listed: the "infected", only the "recovered", or "everyone".
        blank_recovery: an empty recovery is "censored" (still infectious) or "unknown". By default
            "censored", but it must be stated where that is implausible.
        date_format, decimal, sheet, encoding: as for `read_cases`.

    Returns:
        The records, with times in days from day 0.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "people.csv")
    ...     _ = path.write_text("infected,recovered\\n0.5,6.2\\n2.1,7..9\\n8.4,")
    ...     read_records(path, days=10)
    <Records of 3 people over 10 days: 3 infected, 2 recovered, 0 vaccinated>
    """
    stated = (infected_column, recovered_column, vaccinated_column)
    keys = {"count_column": count_column, "where": where, "date_format": date_format}
    keys |= {"decimal": decimal, "sheet": sheet, "encoding": encoding}
    source = without_copies(reader.read(_RECORDS, path, lambda rows: rows, keys))
    table, rows, notes = source.table, source.rows, list(source.notes)
    with naming(table):
        columns = _columns(table, stated)
        day_0 = None if start_date is None else as_date(start_date, option("start_date"))
        times, day_0 = _times(source, columns, day_0, start, notes)
        of_counts, counts = count_on_each_row(source, [*columns.values()]), np.ones(len(rows))
        if of_counts is not None:
            counts = source.numbers(of_counts).checked(rows)
            of_counts.refuse(rows, np.isnan(counts), "must be a number of people")
        used = {f"the times of {EVENTS.get(name, name)}": x for name, x in columns.items()}
        notes += roles.account(source, used | {"each row's people": of_counts}, [roles.DISEASE])
        first = None if start is None else time_of(start, day_0, "start")
        last = None if end is None else time_of(end, day_0, "end")

    for name in times.keys() & WINDOWS:
        times[name][np.isinf(times[name])] = np.nan
    if first is not None and "infected" in times:
        low, high = times["infected"].T
        keep = ~((high <= first) & (low < first))
        if not keep.any():
            raise InputError(f"{path_of(path)}: no one was infected from {start} on")
        rows, counts, times = rows[keep], counts[keep], {k: x[keep] for k, x in times.items()}
    if days is None and last is not None:
        days = max(last, *(np.ceil(x[np.isfinite(x)].max(initial=1)) for x in times.values()))
    records = Records(
        **times,
        days=days,
        counts=counts,
        sample=sample,
        start_date=day_0,
        blank_recovery=blank_recovery,
        _origin=(path_of(path), table.lines[rows]),
    )
    if first is not None or last is not None:
        records = records.between(first, last)
    if days is None:
        _refuse_lonely(records)
        last_event = f"the last event, after {records.days:g} days"
        notes.append(f"Observation ends with {last_event} ({option('days')}).")
    records.notes = source.screen(None, *stated)([*notes, *records.notes])
    return records


def _columns(table: Table, names: tuple[str | None, ...]) -> dict[str, Column]:
    found = {
        event: table.find(event) if name is None else table.column(name)
        for event, name in zip(EVENTS, names, strict=True)
    }
    columns = {event: column for event, column in found.items() if column is not None}
    if not columns:
        raise InputError(
            "no column is named infected, recovered or vaccinated. Give the one with the times of "
            f"infection with {option('infected_column', flag='date-column')}: "
            + quoted_list(table.header)
        )
    if len({column.name for column in columns.values()}) < len(columns):
        raise InputError("infection, recovery and vaccination each need a column of their own")
    return columns | {name: column for name in WINDOWS if (column := table.find(name)) is not None}


def _times(
    source: WantedRows,
    columns: dict[str, Column],
    day_0: dt.date | None,
    start: float | DateLike | None,
    notes: list[str],
) -> tuple[dict[str, Floats], dt.date | None]:
    """Each column's ranges as `Records` takes them, and the date of day 0."""
    found = EventTimes(source, list(columns.values()), ranges=True)
    notes += found.notes
    days, end_width = found.days, 0.0  # a number that ends a range is a time, and a date is a day
    if found.are_dates:
        if day_0 is None and start is not None:
            day_0 = as_date(str(start), option("start"))
        elif day_0 is None:
            day_0 = as_date(np.datetime64(int(np.nanmin(days)), "D"), "the first date")
            notes.append(f"Day 0 is the first date, {day_0} ({option('start_date')} sets another).")
        days, end_width = days - np.datetime64(day_0).astype(np.int64), found.width
    elif found.width:
        notes.append(WHOLE_DAYS)
    times, rows = {}, source.rows
    for (name, column), ends, lone in zip(columns.items(), days, found.lone, strict=True):
        after = column.test(lambda cell: cell.startswith(">"))[rows]
        before = column.test(lambda cell: cell.startswith("<"))[rows]
        widths = after * end_width, np.where(lone, found.width, ~before * end_width)
        times[name] = np.where(np.isnan(ends), UNKNOWN, ends + np.column_stack(widths))
        times[name][column.test(lambda cell: not cell)[rows]] = np.nan
    return times, day_0


def _refuse_lonely(records: Records) -> None:
    """A mistyped year would stretch the window, and change every estimate."""
    ranges = np.hstack([records.infected, records.recovered, records.vaccinated])
    ranges = np.where(np.isfinite(ranges[:, 1::2]), ranges[:, 1::2], np.nan)
    times = np.sort(ranges[~np.isnan(ranges)])
    if len(times) < 10:
        return
    k = int(np.diff(times).argmax())
    gap, few = times[k + 1] - times[k], max(2, len(times) // 100)
    if gap > max(LONELY_DAYS, np.ptp(times) - gap) and min(k + 1, len(times) - k - 1) <= few:
        lonely = ranges <= times[k] if k + 1 <= few else ranges > times[k]
        why = (
            f"a time lies {gap:,.0f} days from all the others: is it mistyped? If it is right, "
            f"give the length of the window with {option('days')}"
        )
        refuse_rows(records, lonely.any(axis=1), lambda _: why)


class EventTimes:
    """Several columns read as one, so that all their cells are evidence of how times are spelt.

    With `ranges`, a cell may also be `A..B`, `>A` or `<B`. With `are_dates`, none is a number.

    Attributes:
        days: of shape (columns, rows, 2): each cell's two ends, NaN where open or unknown.
        lone: of shape (columns, rows), the cells that are no range. Their ends are equal.
        are_dates: whether the days are dates, counted from 1970.
        width: the days that a lone value covers: a date's 1 or 7, a whole number's 1, or else 0.
        notes: sentences on how the cells are spelt.
    """

    def __init__(
        self,
        source: WantedRows,
        columns: Sequence[Column],
        *,
        ranges: bool = False,
        are_dates: bool = False,
    ) -> None:
        joined, ends = _joined(columns, source.rows, ranges)
        self.lone: Bools = ends[..., 0] == ends[..., 1]
        self.are_dates = are_dates or joined.kind == "date" or bool(numbering(joined))
        if self.are_dates:
            dates = parse_dates(joined, date_format=source.keys.date_format)
            values = np.where(np.isnat(dates.days), np.nan, dates.days.astype(np.int64))
            bad, fault, self.notes = dates.bad, dates.fault, list(dates.notes)
            self.width = 7.0 if dates.weeks else 1.0
        else:
            separator, decimal = source.table.separator, source.keys.decimal
            numbers = parse_numbers(joined, separator=separator, decimal=decimal, counts=False)
            values, bad, fault = numbers.values, numbers.bad, _NO_TIME if ranges else _NO_DAY
            self.notes = [x for x in numbers.notes if Note.of(x).code == "decimal comma"]
            known = values[ends[self.lone, 0]]
            known = known[~np.isnan(known)]
            self.width = float(len(known) > 0 and np.all(known % 1 == 0))
        for column, own in zip(columns, ends, strict=True):
            column.refuse(source.rows, bad[own].any(axis=1), fault)
        self.days: Floats = values[ends]


def _joined(columns: Sequence[Column], rows: Ints, ranges: bool) -> tuple[Column, Ints]:
    """A column of all the distinct times, and where each cell's two ends stand in it."""
    texts, lines, places = [""], [np.zeros(1, np.int64)], []
    for column in columns:
        used, first, which = np.unique(column.codes[rows], True, True)
        values = [column.values[code] for code in used.tolist()]
        split = [k for k, cell in enumerate(values) if _is_range(cell)] if ranges else []
        ends = np.repeat(len(texts) + np.arange(len(values))[:, None], 2, axis=1)
        ends[split, 1] = len(texts) + len(values) + np.arange(len(split))
        for k in split:
            values[k], high = _ends(values[k])
            values.append(high)
        texts += values
        lines += [column.lines[rows[first]], column.lines[rows[first[split]]]]
        places.append(ends[which])
    name = " / ".join(dict.fromkeys(column.name for column in columns))
    return Column(name, texts, np.arange(len(texts)), np.concatenate(lines)), np.array(places)


def _is_range(cell: str) -> bool:
    return (".." in cell or cell.startswith(("<", ">"))) and not is_missing(cell)


def _ends(cell: str) -> tuple[str, str]:
    """The texts of a range's two ends. An open end is empty."""
    if cell.startswith(("<", ">")):
        bound = cell[1:].strip()
        return ("", bound) if cell[0] == "<" else (bound, "")
    low, _, high = cell.partition("..")
    return low.strip(), high.strip()
