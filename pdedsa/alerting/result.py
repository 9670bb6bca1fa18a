"""What `alerts` found: a table of weeks, and the order in which the series need attention."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdedsa._typing import Bools, Dates, Floats, Ints
from pdedsa.alerting import evidence
from pdedsa.alerting.seasons import LEVELS
from pdedsa.data import Cases, Panel
from pdedsa.files import PathLike
from pdedsa.tables.days import WEEK, after
from pdedsa.tables.text import counted

if TYPE_CHECKING:
    import pandas as pd

SHOWN = 52  # weeks, whose usual range is kept for charts
LONGEST_RUN, MOST_RUNS = 26, 2000  # weeks that alerts are followed back, and the first so many
USUAL = 1.959964  # the scores within which 95% of ordinary weeks lie
COLUMNS = ("date", "observed", "expected", "threshold", "chance", "alert", "level")


class Judged(NamedTuple):
    """Each of shape (series, weeks). `margin` is the evidence beyond what an alert needs."""

    observed: Floats
    expected: Floats
    threshold: Floats
    chance: Floats
    alert: Bools
    level: Ints  # in LEVELS, or -1
    margin: Floats


class UsualRange(NamedTuple):
    """The last SHOWN weeks of each series, as they stand now, beside its latest baseline.

    Attributes:
        mean, spread, freedom: as `evidence` takes them, in cases that are each worth `steps`.
        reported: the share of the last week that is in; NaN if days of it are missing.
        history: how many weeks are known.
    """

    values: Floats
    mean: Floats
    spread: Floats
    steps: Floats
    freedom: Floats
    reported: Floats
    history: Ints

    def band(self, rows: Ints, weeks: int = SHOWN) -> tuple[Floats, Floats, Floats]:
        """The expected value in the last weeks, and the range of 95% of ordinary ones."""
        mean, spread, steps = (x[rows, -weeks:] for x in (self.mean, self.spread, self.steps))
        lower, upper = (
            evidence.highest_count(np.array(score), mean, spread, self.freedom[rows, None])
            for score in (-USUAL, USUAL)
        )
        return mean * steps, lower * steps, upper * steps


@dataclass(frozen=True, eq=False, repr=False)
class Alerts:
    """The last weeks of one series or many, beside what was expected. `pdedsa.alerts` makes it.

    Attributes:
        cases: the `Cases` or the `Panel` that was judged.
        false_alarms: the share of ordinary weeks that may raise an alert.
    """

    cases: Cases | Panel
    false_alarms: float
    _last_dates: Dates
    _judged: Judged
    _usual: UsualRange

    def table(self) -> pd.DataFrame:
        """A row for each series and week, in the order of the panel and then by date.

        Returns:
            For a panel, a column named as its `by`. Then `date`, `observed`, `expected`, the
            `threshold` that an alert passes, the `chance` of so high a count without an outbreak,
            `alert` as 0 or 1, and the season's `level`, which is "" without a season.
        """
        import pandas as pd

        return pd.DataFrame(table_columns(self))

    @property
    def ranking(self) -> list[str]:
        """The names of a panel's series, those that need attention in the last week first."""
        names = list(self.cases) if isinstance(self.cases, Panel) else [self.cases.label]
        return [names[row] for row in self._order.tolist()]

    @cached_property
    def _order(self) -> Ints:
        """Alerts by √excess × log ratio to what was expected, and then the rest by their evidence.

        So a large series that is a few per cent up comes after a rare disease that is up tenfold.
        """
        last = Judged._make(x[:, -1] for x in self._judged)
        usual = np.maximum(last.expected, self._usual.steps[:, -1] / 2)
        high = np.fmax(last.observed, usual)
        size = np.where(last.alert, np.sqrt(high - usual) * np.log(high / usual), last.margin)
        return np.lexsort((-size, ~last.alert))

    @cached_property
    def _runs(self) -> Ints:
        """The weeks running for which each series has had an alert, or 0. It is for pages."""
        from pdedsa.alerting.judging import earlier_alerts

        rows = self._order[: min(int(self._judged.alert[:, -1].sum()), MOST_RUNS)]
        runs, raised = np.zeros(len(self._order), np.int64), self._judged.alert[rows]
        if raised.shape[1] < LONGEST_RUN:
            raised = earlier_alerts(self.cases, rows, LONGEST_RUN, self.false_alarms)
        runs[rows] = np.cumprod(raised[:, ::-1][:, :LONGEST_RUN], axis=1).sum(axis=1)
        return runs

    def save(
        self,
        folder: PathLike,
        *,
        overwrite: bool = False,
        title: str | None = None,
        unit: str | None = None,
    ) -> Path:
        """Write the table and the page to a folder, whole or not at all, and return the folder."""
        from pdedsa.report.alerts import save_alerts

        return save_alerts(self, folder, overwrite, title=title, unit=unit)

    def _repr_html_(self) -> str:
        """For a notebook."""
        from pdedsa.report.alerts import alerts_html

        return alerts_html(self)

    def __repr__(self) -> str:
        series, weeks = self._judged.alert.shape
        raised = counted(int(self._judged.alert[:, -1].sum()), "alert")
        return f"<Alerts: {series:,} series, {counted(weeks, 'week')}; {raised} in the last>"


def table_columns(found: Alerts, ranked: bool = False) -> dict[str, Any]:
    """Those of `table`. The series are in the panel's order, unless they are `ranked`."""
    rows = found._order if ranked else np.arange(len(found._last_dates))
    judged = Judged._make(x[rows].ravel() for x in found._judged)
    weeks = found._judged.alert.shape[1]
    dates = after(found._last_dates[rows, None], WEEK * np.arange(1 - weeks, 1)).ravel()
    levels = np.array([*LEVELS, ""], object)[judged.level]
    own = (dates, *judged[:4], judged.alert.astype(np.int64), levels)
    keys = {
        name + "_" * (name in COLUMNS): np.repeat(np.array(values, object)[rows], weeks)
        for name, values in key_columns(found.cases).items()
    }
    return keys | dict(zip(COLUMNS, own, strict=True))


def key_columns(cases: Cases | Panel) -> Mapping[str, list[str]]:
    """The columns that tell the series apart, each with a value for every series."""
    if not isinstance(cases, Panel):
        return {}
    rows = [cases.split.row(name, {}, cases.by) for name in cases]
    return {column: [row[column] for row in rows] for column in rows[0]}
