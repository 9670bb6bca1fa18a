"""Reading a line list as records of individuals."""

import datetime as dt
from collections.abc import Mapping

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.data.records import EVENTS, Records, refuse_rows
from pdedsa.errors import InputError
from pdedsa.tables.columns import Column
from pdedsa.tables.dates import numbering, parse_dates
from pdedsa.tables.days import DateLike, as_date
from pdedsa.tables.keys import ReadingKeys
from pdedsa.tables.numbers import parse_numbers
from pdedsa.tables.people import without_copies
from pdedsa.tables.table import Table, TableLike, naming, path_of, read_table
from pdedsa.tables.text import is_missing, listed, quoted
from pdedsa.tables.wanted import WantedRows

WINDOWS = ("infected_within", "recovered_within")
LONELY_DAYS = 300  # a time this far from the rest, and further than they span, is a slip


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
    table = read_table(path, sheet=sheet, encoding=encoding)
    with naming(table):
        source = without_copies(WantedRows.of(table, ReadingKeys(where=where, decimal=decimal)))
        rows, notes = source.rows, list(source.notes)
        stated = (infected_column, recovered_column, vaccinated_column)
        columns = _columns(table, stated, notes)
        cells = _Cells(columns, rows)
        day_0 = None if start_date is None else as_date(start_date, "--start-date")
        if cells.are_dates:
            if day_0 is None and start is not None:
                day_0 = as_date(str(start), "--start")
            times, day_0 = cells.dates(date_format, day_0, notes)
        else:
            times = cells.numbers(table.separator, decimal, notes)
        counts = _counts(table, count_column, rows, decimal, notes)
        first, last = _time(start, day_0, "--start", 0), _time(end, day_0, "--end", 1)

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
        notes.append(f"Observation ends with the last event, after {records.days:g} days (--days).")
    records.notes = source.screen(None, *stated)([*notes, *records.notes])
    return records


def _columns(table: Table, names: tuple[str | None, ...], notes: list[str]) -> dict[str, Column]:
    found = {
        event: table.find(event) if name is None else table.column(name)
        for event, name in zip(EVENTS, names, strict=True)
    }
    columns = {event: column for event, column in found.items() if column is not None}
    if not columns:
        raise InputError(
            "no column is named infected, recovered or vaccinated. Give the one with the times of "
            f"infection with --date-column: {listed([quoted(name) for name in table.header])}"
        )
    if len({column.name for column in columns.values()}) < len(columns):
        raise InputError("infection, recovery and vaccination each need a column of their own")
    said = [f"{EVENTS[event]} from {quoted(column.name)}" for event, column in columns.items()]
    notes.append(f"Read the times of {listed(said)}.")
    return columns | {name: column for name in WINDOWS if (column := table.find(name)) is not None}


def _counts(
    table: Table, name: str | None, rows: Ints, decimal: str | None, notes: list[str]
) -> Floats:
    column = table.find("count") if name is None else table.column(name)
    if column is None:
        return np.ones(len(rows))
    counts = parse_numbers(column, separator=table.separator, decimal=decimal).checked(rows)
    if np.isnan(counts).any():
        raise column.refusal(rows[np.isnan(counts).argmax()], "must be a number of people")
    notes.append(f"Each row stands for as many people as {quoted(column.name)} says.")
    return counts


def _time(
    value: float | DateLike | None, day_0: dt.date | None, flag: str, end_of_day: int
) -> float | None:
    if value is None:
        return None
    try:
        return float(str(value))
    except ValueError:
        if day_0 is None:
            raise InputError(f"the file counts in days, so {flag} takes a number") from None
    return float((as_date(str(value), flag) - day_0).days + end_of_day)


def _ends(cell: str) -> tuple[str, str]:
    """The texts of a range's two ends. An open end is empty."""
    if cell.startswith(("<", ">")):
        bound = cell[1:].strip()
        return ("", bound) if cell[0] == "<" else (bound, "")
    low, _, high = cell.partition("..")
    return low.strip(), high.strip()


class _Cells:
    """The times of several columns as one, so that all are evidence of how they are spelt."""

    def __init__(self, columns: dict[str, Column], rows: Ints) -> None:
        self._columns, self._rows = columns, rows
        self._ends: dict[str, Ints] = {}  # for each row, the places of its two ends among the texts
        texts, lines = [""], [np.zeros(1, np.int64)]
        for name, column in columns.items():
            used, first, which = np.unique(column.codes[rows], True, True)
            values = [column.values[code] for code in used.tolist()]
            ranges = [
                k
                for k, cell in enumerate(values)
                if (".." in cell or cell.startswith(("<", ">"))) and not is_missing(cell)
            ]
            ends = np.repeat(len(texts) + np.arange(len(values))[:, None], 2, axis=1)
            ends[ranges, 1] = len(texts) + len(values) + np.arange(len(ranges))
            for k in ranges:
                values[k], high = _ends(values[k])
                values.append(high)
            texts += values
            lines += [column.lines[rows[first]], column.lines[rows[first[ranges]]]]
            self._ends[name] = ends[which]
        name = " / ".join(column.name for column in columns.values())
        self._all = Column(name, texts, np.arange(len(texts)), np.concatenate(lines))
        self._empty = np.array([not text for text in texts])

    @property
    def are_dates(self) -> bool:
        return self._all.kind == "date" or (
            self._all.kind == "number" and bool(numbering(self._all))
        )

    def dates(
        self, date_format: str | None, day_0: dt.date | None, notes: list[str]
    ) -> tuple[dict[str, Floats], dt.date]:
        found = parse_dates(self._all, date_format=date_format)
        self._refuse(found.bad, found.fault)
        known = ~np.isnat(found.days)
        notes += found.notes
        if day_0 is None:
            day_0 = as_date(found.days[known].min(), "the first date")
            notes.append(f"Day 0 is the first date, {day_0} (--start-date sets another).")
        values = np.where(known, (found.days - np.datetime64(day_0)).astype(float), np.nan)
        width = 7.0 if found.weeks else 1.0
        return self._ranges(values, width, width), day_0

    def numbers(self, separator: str, decimal: str | None, notes: list[str]) -> dict[str, Floats]:
        found = parse_numbers(self._all, separator=separator, decimal=decimal, counts=False)
        self._refuse(found.bad, "is not a time: write a number of days, A..B, >A, <B or NA")
        notes += [note for note in found.notes if "comma" in note]
        lone = np.concatenate([ends[ends[:, 0] == ends[:, 1], 0] for ends in self._ends.values()])
        times = found.values[lone][~np.isnan(found.values[lone])]
        if whole := bool(len(times) and np.all(times == np.floor(times))):
            notes.append("Every time is a whole number, so each stands for that whole day.")
        return self._ranges(found.values, float(whole), 0.0)

    def _refuse(self, bad: np.ndarray, fault: str) -> None:
        for name, ends in self._ends.items():
            if (rows := bad[ends].any(axis=1)).any():
                raise self._columns[name].refusal(self._rows[rows.argmax()], fault)

    def _ranges(self, values: Floats, lone_width: float, end_width: float) -> dict[str, Floats]:
        """A lone value covers `lone_width` days, and the end of a range `end_width`."""
        times = {}
        for name, ends in self._ends.items():
            low, high = values[ends].T
            lone, no_low, no_high = ends[:, 0] == ends[:, 1], np.isnan(low), np.isnan(high)
            after = self._columns[name].test(lambda cell: cell.startswith(">"))[self._rows]
            before = self._columns[name].test(lambda cell: cell.startswith("<"))[self._rows]
            low = np.where(no_low, -np.inf, low + after * end_width)
            high = np.where(no_high, np.inf, high + np.where(lone, lone_width, ~before * end_width))
            times[name] = np.column_stack([low, high])
            times[name][lone & self._empty[ends[:, 0]]] = np.nan
        return times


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
        refuse_rows(
            records,
            lonely.any(axis=1),
            lambda _: (
                f"a time lies {gap:,.0f} days from all the others: is it mistyped? If it is "
                "right, give the length of the window with --days"
            ),
        )
