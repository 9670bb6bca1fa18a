"""The dated table of a model's rate, in which a row's value holds until the next row."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.data import samples
from pdedsa.data.covariates import Covariates, by_period, spans
from pdedsa.errors import InputError, option
from pdedsa.tables import roles
from pdedsa.tables.dates import EVEN_SHARE
from pdedsa.tables.days import MOST_DAYS, WEEK, after, steps_between
from pdedsa.tables.reader import TableKind
from pdedsa.tables.text import listed, quoted
from pdedsa.tables.timeline import Timeline
from pdedsa.tables.wanted import DatedRows

MONTH = 365.25 / 12
PERIODS = {1: "month", 3: "quarter", 6: "half-year", 12: "year"}


class Rates(NamedTuple):
    """A table's `values`, of shape (days, names), from the date `first` on. An empty cell is NaN.

    Attributes:
        skipped: the days for which a daily or weekly table has no row.
        months: how far apart the rows are, if that is one of PERIODS; and otherwise 0.
    """

    names: tuple[str, ...]
    first: np.datetime64
    values: Floats
    notes: tuple[str, ...]
    skipped: Bools
    months: int = 0


class _RowsOfRates(DatedRows):
    TAKES_MONTHS = True

    def known(self) -> Self:
        """A value without a date is refused, as the row before would hold in its place."""
        undated = self.rows[np.isnat(self.dates.checked(self.rows))]
        for column in roles.numeric(self):
            has_value = ~np.isnan(self.amounts(column).values[undated])
            column.refuse(undated, has_value, f"has no date in {self.dates.column}")
        return super().known()


def read_rates(path: Any, columns: Sequence[str], **reading: Any) -> Rates:
    """These columns, or else all with numbers. `reading` is as for `read_covariates`."""
    if isinstance(path, Covariates):
        skipped = np.zeros(len(path.dates), bool)
        return Rates(path.names, path.dates[0], path.values, path.notes, skipped)
    kind = TableKind("read_covariates", own=("columns",), rows=_RowsOfRates)
    return samples.read(kind, path, _rates, {"columns": columns or None, "place": None, **reading})


def _rates(source: DatedRows, columns: Sequence[str] | None = None) -> Rates:
    steps = steps_between(source.dates.days[source.rows])
    is_even = source.dates.weeks or any(
        np.sum(steps == x) >= EVEN_SHARE * len(steps) > 0 for x in (1, WEEK)
    )
    line = samples.lay_out(source, of_periods=True) if is_even else _as_dated(source)
    line, titles, periods, notes = by_period(source, line, columns, "rates")
    slots, months = np.unique(line.slots), source.dates.months or _months_apart(steps)
    last = 1 if is_even else _last_length(line.dates[slots[-1]], steps, months)
    lengths = np.diff(slots, append=slots[-1] + last)
    values = np.repeat(periods[slots], line.spacing * lengths, axis=0)
    dates = line.days(len(values))
    skipped = ~np.isin(np.arange(len(values)) // line.spacing + slots[0], slots) & is_even
    dates = after(dates, int(slots[0]) * line.spacing)
    held = "Each value holds on every day until the next row, and the" if last > 1 else "The"
    notes.append(f"{held} rates run from {dates[0]} to {dates[-1]}.")
    notes += ["Each week's value is taken for every one of its days."] * (line.spacing > 1)
    if skipped.any():
        notes.append(f"There is no row {spans(dates[skipped])}, where a rate keeps its last value.")
    sizes = []
    for name, own in zip(titles, values.T, strict=True):
        if len(known := own[~np.isnan(own)]):
            sizes.append(f"{quoted(name)} is from {known.min():,.7g} to {known.max():,.7g}")
        if len(known) < len(own):
            notes.append(f"{quoted(name)} has no value {spans(dates[np.isnan(own)])}.")
    notes += [f"{listed(sizes, 6)}."] * bool(sizes)
    return Rates(titles, dates[0], values, tuple(notes), skipped, months)


def _as_dated(source: DatedRows) -> Timeline:
    """Each row on its own day, however far that is from the others."""
    days = source.dates.days[source.rows]
    slots = (days - days.min()).astype(np.int64)
    if slots.max() >= MOST_DAYS:
        raise InputError(
            f"the dates run from {days.min()} to {days.max()}, past the limit of {MOST_DAYS:,} "
            f"days: keep to some with {option('start')} and {option('end')}"
        )
    return Timeline(days.min(), 1, int(slots.max()) + 1, source.rows, slots, ())


def _months_apart(steps: Ints) -> int:
    return next((x for x in PERIODS if 2 * np.sum(abs(steps - x * MONTH) < 3) > len(steps)), 0)


def _last_length(day: np.datetime64, steps: Ints, months: int) -> int:
    """The last row holds for its month or year, or else for as many days as most do."""
    if not months:
        return int(np.median(steps)) if len(steps) else 1
    ends = day.astype("datetime64[M]") + np.array([0, months], "timedelta64[M]")
    return int(steps_between(ends.astype("datetime64[D]"))[0])
