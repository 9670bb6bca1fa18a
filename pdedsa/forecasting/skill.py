"""The result of a back-test, and its scores."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdedsa._typing import Bools, Dates, Floats, Ints
from pdedsa.data import Cases
from pdedsa.data.many import Many
from pdedsa.files import PathLike
from pdedsa.forecasting.scores import covers, interval, wis
from pdedsa.tables.days import WEEK, after
from pdedsa.tables.text import counted

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from pdedsa import Model, Varying

Columns = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest:
    """Past forecasts of weekly totals beside what was observed. `pdedsa.backtest` makes one.

    Each array has a row for each forecast: one date and one horizon.

    Attributes:
        cases, model: the series, and the model that was refitted.
        dates: the last day of the last whole week that each forecast had.
        horizons: in weeks.
        observed: the week's total.
        quantiles, baseline: the model's and the hubs' baseline's, at the hubs' 23 levels.
        failures: why no forecast could be made, by date.
        seed: repeats this back-test exactly.
        as_of: with report dates, the day on which each forecast's data were drawn; or None.
        nowcasts: with report dates, a dict for each row that was nowcast on each date.
        against: the name of the model whose scores were given, or None.
        against_wis: its WIS on counts and on logs, shape (forecasts, 2).
        warnings: on dates that the forecaster was trained on, and on what indicators lack.

    Example:
        >>> import pdedsa
        >>> counts = [100 + 3 * day + 9 * (day % 3) for day in range(28)]
        >>> result = pdedsa.backtest(counts, start_date="2024-01-07", seed=1)
        >>> result.scores().observed.tolist()
        [1258.0]
        >>> result.summary().forecasts.to_dict()
        {1: 1, 'all': 1}
    """

    cases: Cases
    model: Model | Varying
    dates: Dates
    horizons: Ints
    observed: Floats
    quantiles: Floats
    baseline: Floats
    failures: dict[str, str]
    seed: int
    as_of: Dates | None = None
    nowcasts: tuple[dict[str, Any], ...] = ()
    against: str | None = None
    against_wis: Floats | None = None
    warnings: tuple[str, ...] = ()

    def scores(self) -> pd.DataFrame:
        """A row for each forecast: its intervals, its WIS and the baseline's, and its coverage.

        Returns:
            The columns of scores.csv. WIS is in cases a week, or in log(1 + cases).
        """
        import pandas as pd

        return pd.DataFrame(score_columns(self))

    def summary(self) -> pd.DataFrame:
        """A row for each horizon and for "all": mean WIS, relative WIS, and coverage.

        Returns:
            A frame indexed by horizon. A relative WIS below 1 beats the baseline. It is NaN if
            the baseline made no error at all. `against` and `against_log` are the same ratios to
            the other model's scores, where those were given.
        """
        return _summary(score_columns(self))

    def plot(self, ax: Axes | None = None, *, horizon: int = 1) -> Axes:
        """Draw the forecasts of one horizon over the observed weekly totals.

        Args:
            ax: where to draw. By default a new figure.
            horizon: in weeks.

        Returns:
            The axes.
        """
        from pdedsa.report.backtests import plot_backtest

        return plot_backtest(self, ax, horizon)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write the report, its figures and the scores, whole or not at all.

        Args:
            folder: where to write.
            overwrite: whether to replace an earlier result there.

        Returns:
            The folder.
        """
        from pdedsa.report.backtests import save_backtest

        return save_backtest(self, folder, overwrite)

    def _repr_html_(self) -> str:
        """For a notebook."""
        from pdedsa.report.backtests import backtest_html

        return backtest_html(self)

    def __repr__(self) -> str:
        title = f"Back-test from {self.dates[0]} to {self.dates[-1]}, seed {self.seed}"
        warnings = (f"warning: {x}" for x in (*self.warnings, *failure_warnings(self)))
        nowcasts = nowcast_lines(self.nowcasts)
        return "\n".join([title, *_lines(score_columns(self)), *nowcasts, *warnings])


@dataclass(frozen=True, eq=False, repr=False)
class PanelBacktest(Many[Backtest]):
    """A `Backtest` for each place, by name. `pdedsa.backtest` makes one from a `Panel`.

    Attributes:
        by: what the names are.
        failures: for each place that has no back-test, why not. These are not among the keys.
        sums: the places that are sums of others. `summary` leaves them out.

    >>> import pandas as pd, pdedsa
    >>> frame = pd.DataFrame({"North": range(20, 104, 3), "South": range(90, 34, -2)})
    >>> frame.index = pd.date_range("2024-01-07", periods=28)
    >>> pdedsa.backtest(pdedsa.read_cases(frame, by_columns=True), seed=1).scores().observed.sum()
    np.float64(938.0)
    """

    _what = "back-test"

    @property
    def sums(self) -> tuple[str, ...]:
        """The places that are sums of others, unless there are only such."""
        return tuple(sorted(self.keys() - {*self.parts})) if self.parts else ()

    def scores(self) -> pd.DataFrame:
        """Each place's `Backtest.scores`, under a first column `location`."""
        import pandas as pd

        return pd.DataFrame(
            self.split.stacked({name: score_columns(x) for name, x in self.items()})
        )

    def summary(self) -> pd.DataFrame:
        """As `Backtest.summary`, over the forecasts of all places but the `sums`."""
        return _summary(pooled_columns(self))

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write a folder for each place, and one page for all.

        Args:
            folder: it appears whole or not at all.
            overwrite: whether to replace an earlier result there.

        Returns:
            The folder.
        """
        from pdedsa.report.backtests import save_backtest

        return save_backtest(self, folder, overwrite)

    def __repr__(self) -> str:
        title = f"Back-tests of {counted(len(self), 'place')}"
        warnings = (f"warning: {x}" for x in shared_warnings(self))
        return "\n".join([title, *_lines(pooled_columns(self)), *self._lacking(), *warnings])


def pooled_columns(results: PanelBacktest) -> Columns:
    """The score columns of all the places that are no sums of others."""
    return stacked([score_columns(results[name]) for name in results.parts or results])


def shared_warnings(results: PanelBacktest) -> list[str]:
    """Those of its places, each once."""
    return list(dict.fromkeys(x for each in results.values() for x in each.warnings))


def data_note(cases: Cases) -> str:
    """Which version of the counts a back-test of them uses."""
    if cases.reports is not None:
        return "Each forecast had the counts as they stood on its date, by their report dates."
    return (
        "The back-test uses the counts as they stand today. Revisions that came after a forecast's "
        "date make every method look better, so expect somewhat less skill in real time."
    )


def nowcast_summary(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The means of some `Backtest.nowcasts`. The ratio is to the counts left as they stood."""
    names = ("wis", "wis_uncorrected", "covered_50", "covered_95")
    wis, uncorrected, half, most = (float(np.mean([row[x] for row in rows])) for x in names)
    ratio = wis / uncorrected if uncorrected else None
    return {"rows": len(rows), "relative_wis": ratio, "coverage_50": half, "coverage_95": most}


def nowcast_lines(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """A sentence on the nowcasts, if there were any to score."""
    if not rows or (ratio := (found := nowcast_summary(rows))["relative_wis"]) is None:
        return []
    return [
        f"The nowcasts of {len(rows):,} counts had {ratio:.2f} times the error of the counts as "
        f"they stood, and their 95% intervals held {found['coverage_95']:.0%} of the final ones."
    ]


def _summary(columns: Columns) -> pd.DataFrame:
    import pandas as pd

    rows = by_horizon(columns)
    index = pd.Index(list(rows), name="horizon")
    return pd.DataFrame([x.columns() for x in rows.values()], index=index).apply(pd.to_numeric)


def _lines(columns: Columns) -> list[str]:
    def cell(x: float | None) -> str:
        return "" if x is None else f"{x:.{0 if isinstance(x, int) or x >= 100 else 3}f}"

    rows = {horizon: skill.columns() for horizon, skill in by_horizon(columns).items()}
    lines = ["  ".join(["horizon", *(name.rjust(9) for name in rows["all"])])]
    for horizon, row in rows.items():
        cells = (cell(x).rjust(max(len(name), 9)) for name, x in row.items())
        lines.append("  ".join([f"{horizon:>7}", *cells]))
    return lines


def score_columns(result: Backtest) -> dict[str, np.ndarray]:
    """The columns of scores.csv."""
    q, observed = result.quantiles, result.observed
    (low_95, high_95), (low_50, high_50) = interval(q, 95), interval(q, 50)
    more: dict[str, np.ndarray] = {} if result.as_of is None else {"as_of": result.as_of}
    if (theirs := result.against_wis) is not None:
        more["against_wis"] = theirs[:, 0]
        more |= {} if np.isnan(theirs[:, 1]).any() else {"against_wis_log": theirs[:, 1]}
    return {
        "reference_date": result.dates,
        "horizon": result.horizons,
        "target_end_date": after(result.dates, WEEK * result.horizons),
        "observed": observed,
        "q0.025": low_95,
        "q0.25": low_50,
        "q0.5": interval(q, 0)[0],
        "q0.75": high_50,
        "q0.975": high_95,
        "wis": wis(q, observed),
        "baseline_wis": wis(result.baseline, observed),
        "wis_log": wis(np.log1p(q), np.log1p(observed)),
        "baseline_wis_log": wis(np.log1p(result.baseline), np.log1p(observed)),
        "covered_50": covers(q, observed, 50).astype(int),
        "covered_95": covers(q, observed, 95).astype(int),
        **more,
    }


def stacked(tables: Sequence[Columns]) -> Columns:
    """Several back-tests' score columns as one table."""
    names = [name for name in tables[0] if all(name in table for table in tables)]
    return {name: np.concatenate([table[name] for table in tables]) for name in names}


class Skill(NamedTuple):
    """The means and ratios of some forecasts' scores. A ratio to no error at all is None.

    `against` has the ratios to another model's WIS, on counts and on logs, as far as it was given.
    """

    forecasts: int
    wis: float
    baseline_wis: float
    relative_wis: float | None
    relative_wis_log: float | None
    coverage_50: float
    coverage_95: float
    against: tuple[float | None, ...] = ()

    @classmethod
    def of(cls, columns: Columns, rows: slice | Bools = slice(None)) -> Skill:
        """From some rows of the score columns."""

        def mean(name: str) -> float:
            return float(columns[name][rows].mean())

        def relative(name: str, to: str = "baseline") -> float | None:
            return mean(name) / other if (other := mean(f"{to}_{name}")) else None

        return cls(
            len(columns["wis"][rows]),
            mean("wis"),
            mean("baseline_wis"),
            relative("wis"),
            relative("wis_log"),
            mean("covered_50"),
            mean("covered_95"),
            tuple(relative(x, "against") for x in ("wis", "wis_log") if f"against_{x}" in columns),
        )

    def columns(self) -> dict[str, Any]:
        """Its row of a summary."""
        names = (*self._fields, "against_log")
        return dict(zip(names, (*self[:-1], *self.against), strict=False))


def by_horizon(columns: Columns) -> dict[int | str, Skill]:
    """The skill at each horizon, and then at "all"."""
    horizons = columns["horizon"]
    rows = {h: Skill.of(columns, horizons == h) for h in np.unique(horizons).tolist()}
    return {**rows, "all": Skill.of(columns)}


def median_relative_wis(skills: Iterable[Skill]) -> float | None:
    """The median place's, on counts. Pooled counts are dominated by the largest place."""
    ratios = [x.relative_wis for x in skills if x.relative_wis is not None]
    return float(np.median(ratios)) if ratios else None


def failure_warnings(result: Backtest) -> list[str]:
    """A sentence for each reason why some dates have no forecast."""
    dates: dict[str, list[str]] = {}
    for date, reason in result.failures.items():
        dates.setdefault(reason, []).append(date)
    return [
        f"No forecast was made or scored on {on[0]}"
        + (f" and {len(on) - 1} later dates" if len(on) > 1 else "")
        + f". {reason}"
        for reason, on in dates.items()
    ]
