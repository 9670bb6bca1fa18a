"""A nowcast, and those of a panel."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.data import Cases
from pdedsa.data.many import Many
from pdedsa.errors import InputError, option
from pdedsa.files import PathLike
from pdedsa.limits import whole_number

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
Columns = dict[str, np.ndarray]


class _NowcastOutput:
    """What one nowcast and those of a panel both offer."""

    def table(self: Any, sum: int = 1) -> pd.DataFrame:
        """A frame of `date`, `reported`, `mean` and the quantiles `q0.025` to `q0.975`.

        With `sum`, each line is the total of so many rows, ending at its date. A date is left out
        if one of its rows is unknown, or lies before the first. A panel's has `location` first.
        """
        import pandas as pd

        return pd.DataFrame(stacked(self, lambda each: table_columns(each, sum)))

    def save(self: Any, folder: PathLike, *, overwrite: bool = False, **options: Any) -> Path:
        """Write the table, a figure and a page. It also takes `sum`, `title`, `unit` and `svg`."""
        from pdedsa.report.nowcasts import save_nowcast

        return save_nowcast(self, folder, overwrite, **options)


@dataclass(frozen=True, eq=False, repr=False)
class Nowcast(_NowcastOutput):
    """Each row's count as it will stand once `max_delay` has passed. `nowcast` makes one.

    Attributes:
        cases: the series as it stood.
        reported: each row's count so far, NaN where it is unknown.
        changes: joint draws of what the last rows will gain or lose, shape (paths, last rows).
        max_delay: in days or weeks, as the rows are.
        seed: repeats the draws.
        notes, warnings: sentences on how it was made, and on what may be wrong.

    >>> import pandas as pd, pdedsa
    >>> weeks = pd.date_range("2024-01-06", periods=20, freq="7D")
    >>> triangle = pd.DataFrame({"date": weeks, "value_0w": 600, "value_1w": 300, "value_2w": 100})
    >>> made = pdedsa.nowcast(pdedsa.read_cases(triangle, as_of=weeks[-1]), seed=1)
    >>> made.reported[-3:], np.median(made.paths, axis=0)[-3:].round(-2)
    (array([1000.,  900.,  600.]), array([1000., 1000., 1000.]))
    >>> made.table(sum=4).columns[:4].tolist()
    ['date', 'reported', 'mean', 'q0.025']
    """

    cases: Cases
    reported: Floats
    changes: Floats
    max_delay: int
    seed: int
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        more = self.changes.sum(axis=1)
        lower, middle, upper = np.quantile(more, [0.025, 0.5, 0.975])
        return (
            f"<Nowcast as of {self.as_of}: {middle:,.0f} more to come ({lower:,.0f} to "
            f"{upper:,.0f}), in {len(more):,} paths>"
        )

    def _repr_html_(self) -> str:
        """For a notebook."""
        from pdedsa.report.nowcasts import nowcast_html

        return nowcast_html(self)

    @property
    def dates(self) -> Dates:
        """The rows' dates, as in `cases`."""
        return self.cases.dates

    @property
    def as_of(self) -> dt.date | None:
        """The last day whose reports were seen."""
        return self.cases.as_of

    @property
    def paths(self) -> Floats:
        """Joint draws of every row's final count, shape (paths, rows)."""
        return last_sums(self, 1, len(self.reported))

    def plot(self, ax: Axes | None = None, *, sum: int = 1) -> Axes:
        """Draw the last counts, or their sums, with the nowcast's median and intervals."""
        from pdedsa.report.nowcasts import plot_nowcast

        return plot_nowcast(self, ax, sum)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Nowcasts(Many[Nowcast], _NowcastOutput):
    """A mapping from a panel's names to their nowcasts. `seed` repeats them all."""

    _what = "nowcast"

    seed: int

    def __repr__(self) -> str:
        return f"<Nowcasts of {len(self):,} series, {len(self.failures):,} failed>"


def reported_sums(made: Nowcast, length: int) -> Floats:
    """The sum of the `length` rows that end at each; NaN unless all are there and known."""
    rows = len(made.reported)
    if (length := whole_number(option("sum"), length, 1)) > rows:
        raise InputError(
            f"{option('sum', length)} adds up more rows than the {rows:,} that there are."
        )
    windows = np.lib.stride_tricks.sliding_window_view(made.reported, length)
    return np.append(np.full(length - 1, np.nan), windows.sum(axis=1))


def last_sums(made: Nowcast, length: int, rows: int) -> Floats:
    """Draws of the sums of `length` rows that end at each of the last `rows`."""
    sums, length = reported_sums(made, length), int(length)
    width = max(rows, made.changes.shape[1]) + length
    running = np.pad(made.changes, ((0, 0), (width - made.changes.shape[1], 0))).cumsum(axis=1)
    changes = running[:, length:] - running[:, :-length]
    return sums[len(sums) - rows :] + changes[:, changes.shape[1] - rows :]


def table_columns(made: Nowcast, length: int = 1) -> Columns:
    """The columns of `Nowcast.table`."""
    reported, rows = reported_sums(made, length), made.changes.shape[1]
    values = np.tile(reported, (1 + len(LEVELS), 1))
    if rows:
        draws = last_sums(made, length, rows)
        values[0, -rows:] = draws.mean(axis=0)
        values[1:, -rows:] = np.quantile(draws, LEVELS, axis=0, method="inverted_cdf")
    known = ~np.isnan(reported)
    names = ("mean", *(f"q{level}" for level in LEVELS))
    columns = {"date": made.dates[known], "reported": reported[known]}
    return columns | dict(zip(names, values[:, known], strict=True))


def path_columns(made: Nowcast, length: int = 1) -> Columns:
    """A line for each path and each date that can still change, or else for the last date."""
    rows = max(made.changes.shape[1], 1)
    draws = last_sums(made, length, rows)
    known = ~np.isnan(draws[0])
    return {
        "path": np.repeat(np.arange(1, len(draws) + 1), known.sum()),
        "date": np.tile(made.dates[-rows:][known], len(draws)),
        "cases": draws[:, known].ravel(),
    }


def stacked(made: Nowcast | Nowcasts, columns_of: Callable[[Nowcast], Columns]) -> Columns:
    """One nowcast's columns; or each place's after another's, after the columns that name it."""
    if isinstance(made, Nowcast):
        return columns_of(made)
    return made.split.stacked({name: columns_of(each) for name, each in made.items()})
