"""Dated columns that may act on transmission: mobility, school terms, the season."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Bools, Dates, Floats, Ints
from pdedsa.data import samples
from pdedsa.data.series import Series
from pdedsa.errors import InputError, option
from pdedsa.tables import roles
from pdedsa.tables.columns import Column
from pdedsa.tables.days import DateLike, after, as_date, as_day, steps_between
from pdedsa.tables.keys import Reading, names_in
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.reader import TableKind
from pdedsa.tables.table import TableLike
from pdedsa.tables.text import counted, listed, quoted, quoted_list
from pdedsa.tables.timeline import Timeline
from pdedsa.tables.wanted import DatedRows


@dataclass(frozen=True, eq=False, repr=False)
class Covariates(Series):
    """Numbers for each day. `read_covariates` makes them from a file.

    Attributes:
        names: the columns' names.
        dates: every day from the first to the last, `datetime64[D]`.
        values: of shape (days, names), NaN in a gap.
        notes: sentences on what was understood.
        spacing: 7 where each value is that of a week, from the first date on.

    >>> closed = Covariates(("closed",), ["2024-03-01", "2024-03-02"], [[0], [1]])
    >>> closed.on(["2024-03-02", "2024-03-09"], needed=("2024-03-01", "2024-03-02")).tolist()
    [[1.0], [1.0]]
    """

    _COLUMNS: ClassVar[dict[str, str]] = Series._COLUMNS | {"values": "f8"}
    _MAY_BE_UNKNOWN = "values"
    _HEADINGS = "names"
    _HAS_EVERY_DAY = True

    names: tuple[str, ...]
    dates: Dates
    values: Floats
    notes: tuple[str, ...] = ()
    spacing: int = 1
    as_of: dt.date | None = None

    def __repr__(self) -> str:
        return f"<Covariates {quoted_list(self.names)}, {self._span}>"

    def on(self, dates: ArrayLike, needed: tuple[DateLike, DateLike] | None = None) -> Floats:
        """The values on these dates, of shape (dates, names).

        A gap from the first to the last day `needed`, by default among all the dates, is refused.
        In any other gap the last value is held, as in a week that is not yet over; and before the
        first value, that one.
        """
        days = np.asarray(dates, "datetime64[D]")
        wanted = days
        if needed is not None:
            first, last = (as_day(day, "needed") for day in needed)
            wanted = np.arange(first, after(last, 1))
        rows = (wanted - self.dates[0]).astype(int)
        inside = (rows >= 0) & (rows < len(self.dates) + self.spacing - 1)
        rows = np.clip(rows, 0, len(self.dates) - 1)
        found, faults = np.empty((len(days), len(self.names))), []
        for k, (name, values) in enumerate(zip(self.names, self.values.T, strict=True)):
            gap = ~inside | np.isnan(values[rows])
            known = np.flatnonzero(~np.isnan(values))
            if gap.any() or not len(known):
                faults.append(f"{quoted(name)} has no value {spans(np.unique(wanted[gap]))}")
                continue
            held = np.searchsorted(self.dates[known], days, side="right") - 1
            found[:, k] = values[known[np.maximum(held, 0)]]
        if faults:
            raise InputError(
                f"the covariate {'; '.join(faults[:4])}. Fill the gaps, or keep to other dates "
                f"with {option('start')} and {option('end')}"
            )
        return found

    def _cut(self, first: int, stop: int) -> Self:
        """A week is kept whole."""
        return self._only(slice(first - first % self.spacing, stop + -stop % self.spacing))

    def _as_it_stood(self, day: dt.date) -> Self:
        if self._read_again:
            return self._read_again(as_of=day)
        if not (over := int(np.sum(self.dates <= np.datetime64(day))) // self.spacing):
            raise self._not_begun(day)
        return self._cut(0, over * self.spacing)


def spans(days: Dates) -> str:
    """Sorted days as "on 3 days: A, and B to C"."""
    runs = np.split(days, np.flatnonzero(np.diff(days).astype(int) > 1) + 1) if len(days) else []
    each = [str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs]
    return f"on {counted(len(days), 'day')} ({listed(each, 5)})" if each else "at all"


def read_covariates(
    path: "TableLike | Covariates",
    columns: str | Sequence[str] | None = None,
    *,
    place: Mapping[str, object] | None = None,
    **reading: Unpack[Reading],
) -> Covariates:
    """Read a table with a column of dates, daily or weekly, and a column for each covariate.

    Args:
        path: a file or a data frame. Cells hold numbers, percentages, or yes and no.
        columns: those to take; by default all with numbers that vary.
        place: as `where`, but only for the columns that the table has.
        reading: keywords of `read_cases`, such as `where`, `date_column` and `date_format`.

    Returns:
        The values by day. A week's value holds on each of its days. Gaps are named in the notes,
        and refused where a fit needs those days.

    >>> import pandas as pd
    >>> dates = pd.date_range("2024-03-01", periods=3)
    >>> read_covariates(pd.DataFrame({"date": dates, "school": ["yes", "no", "no"]})).values.T
    array([[1., 0., 0.]])
    """
    if isinstance(path, Covariates):
        return path
    return samples.read(
        TableKind("read_covariates", own=("columns",)),
        path,
        _covariates,
        {"columns": columns, "place": place, **reading},
    )


def by_period(
    source: DatedRows, line: Timeline, columns: str | Sequence[str] | None, what: str
) -> tuple[Timeline, tuple[str, ...], Floats, list[str]]:
    """The rows that count, the columns' names, their values in each period, and notes.

    `what` is "covariates" or "rates", among which a column that never changes is kept.
    """
    if source.cells is not None:
        raise InputError(f"{what} need a column of dates, and a column for each {what[:-1]}")
    wanted, line = names_in(columns) or source.keys.count_columns, samples.over(source, line)
    line = line.only(_is_last_report(source, line.rows))
    source, numeric = source.only(line.rows), roles.numeric(source)
    found = [*map(source.table.column, wanted)]
    found = found or [
        c
        for c in roles.free(source)
        if c in numeric or (c.kind == "text" and c.answers is not None)
    ]
    numbers = [_numbers(source, column) for column in found]
    known = ((x, (values := x.checked(line.rows))[~np.isnan(values)]) for x in numbers)
    takes_all = wanted or len(found) == 1 or what == "rates"
    numbers = [x for x, values in known if takes_all or len(np.unique(values)) > 1]
    if not numbers:
        raise InputError(
            f"no column holds numbers that change (there are {quoted_list(source.table.header)})"
        )
    used = [x.column for x in numbers]
    notes = [*source.notes, *line.notes, *roles.account(source, {what: used})]
    roles.refuse_repeats(source, line.slots, "date", *used)
    periods = np.column_stack([line.sums(column.values[line.rows]) for column in numbers])
    return line, tuple(x.column.name for x in numbers), periods, notes


def _covariates(source: DatedRows, columns: str | Sequence[str] | None = None) -> Covariates:
    keys, steps = source.keys, steps_between(source.dates.days[source.rows])
    line = samples.lay_out(source, of_periods=True)
    line, titles, periods, notes = by_period(source, line, columns, "covariates")
    if samples.is_sparse(source):
        slots = np.sort(line.slots)
        usual = np.median(steps) // line.spacing
        lengths = np.diff(slots, append=slots[-1] + usual)
        periods = np.repeat(periods[slots], lengths.astype(int), axis=0)
        notes.append("The rows are weeks apart or more, so each value holds until the next row.")
    daily = np.repeat(periods, line.spacing, axis=0)
    dates = line.days(len(daily))
    notes.append(f"The covariates run from {dates[0]} to {dates[-1]}.")
    notes += [
        f"{quoted(name)} has no value {spans(dates[np.isnan(own)])}."
        for name, own in zip(titles, daily.T, strict=True)
        if np.isnan(own).any()
    ]
    drawn = None if keys.drawn is None else as_date(keys.drawn, "as_of")
    return Covariates(titles, dates, daily, tuple(notes), line.spacing, drawn)


def _is_last_report(source: DatedRows, rows: Ints) -> Bools:
    """Which rows are of their date's last report."""
    if source.reported is None:
        return np.ones(len(rows), bool)
    _, date = np.unique(source.dates.days[rows], return_inverse=True)
    reported = source.reported.checked(rows).view(np.int64)
    last = np.full(date.max() + 1, reported.min())
    np.maximum.at(last, date, reported)
    return reported == last[date]


def _numbers(source: DatedRows, column: Column) -> NumberColumn:
    if column.answers is None:
        return source.amounts(column)
    return NumberColumn(column, column.answers, np.zeros(len(column.codes), bool))
