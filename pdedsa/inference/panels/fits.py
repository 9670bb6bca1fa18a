"""The fits of many places, as `fit` gives them for a `Panel`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pdedsa.data import Panel
from pdedsa.data.many import Many
from pdedsa.files import PathLike
from pdedsa.inference.result import Fit, estimates

if TYPE_CHECKING:
    import pandas as pd

    from pdedsa.forecasting import PanelForecast


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fits(Many[Fit]):
    """A `Fit` for each place, by name. `pdedsa.fit` makes one from a `Panel`.

    From `pdedsa.load`, each fit is read from its folder when it is asked for, and is not kept.

    Attributes:
        series: each place's whole series, of which the fit may have used only the last weeks.
        failures: for each place that has no fit, why not. These are not among the keys.
        populations: of the places for which one was given.
        seed: repeats every fit exactly.
        notes: sentences on what was done for all the places.

    >>> import pandas as pd, pdedsa
    >>> dates = pd.date_range("2024-01-01", periods=35)
    >>> frame = pd.DataFrame({"date": dates, "North": range(20, 125, 3), "South": 0})
    >>> fits = pdedsa.fit(pdedsa.read_cases(frame, by_columns=True), seed=1)
    >>> list(fits), list(fits.failures)
    (['North'], ['South'])
    >>> bool(fits.summary().loc["North", "R"] > 1)
    True
    """

    _what = "fit"

    series: Panel
    seed: int
    populations: dict[str, float] = field(default_factory=dict)
    _folders: Mapping[str, Path] = field(default_factory=dict)  # where they were loaded from

    def summary(self) -> pd.DataFrame:
        """A row for each place that has a fit.

        Returns:
            `date`, the latest for which R can be estimated; the median `R` on that day, its 95%
            interval (`lower`, `upper`) and the `chance_rising`; the `cases` that were fitted, the
            number of `warnings`, and the median of each parameter.
        """
        import pandas as pd

        rows = [
            _now(fit) | {name: x.median for name, x in estimates(fit).items()}
            for fit in self.values()
        ]
        keys = self.split.header(rows[0])
        return pd.DataFrame(map(self.split.row, self, rows)).set_index(keys)

    def forecast(
        self,
        days: int | Literal["season"] = 28,
        *,
        history: PathLike | pd.DataFrame | None = None,
        seed: int | None = None,
        **options: Any,
    ) -> PanelForecast:
        """Forecasts of all the places, each of which learns from the others.

        Args:
            days: how many days ahead.
            history: earlier seasons, as `date,value` with an optional `location`.
            seed: repeats the forecasts exactly.
            options: `workers`, and the other keywords of `Fit.forecast`, such as `indicator`.

        Returns:
            A mapping from names to forecasts, with one `table()` and one `hub()` for all.
        """
        from pdedsa.forecasting.panels.result import forecast_fits

        return forecast_fits(self, days, history=history, seed=seed, **options)

    def save(
        self,
        folder: PathLike,
        *,
        overwrite: bool = False,
        title: str | None = None,
        unit: str | None = None,
        report: str = "full",
        svg: bool = False,
        excel: bool = False,
        previous: PathLike | None = None,
        workers: int | None = None,
    ) -> Path:
        """Write a folder for each place and one page for all, which `pdedsa.load` opens again.

        Args:
            folder: it appears whole or not at all.
            overwrite: whether an earlier result there may be replaced.
            title, unit: what the page calls the whole, and the thing that was counted.
            report: "full", "index" for only the one page, or "none" for only tables.
            svg, excel: add each figure as SVG, and a workbook.
            previous: an earlier folder, such as last week's, for the page to compare with.
            workers: the most processes to use.

        Returns:
            The folder.
        """
        from pdedsa.report.panels.fits import Style, save_fits

        return save_fits(
            self,
            folder,
            Style(title, unit, report, svg, excel),
            overwrite=overwrite,
            previous=previous,
            workers=workers,
            strict=True,
        )[0]

    def _repr_html_(self) -> str:
        """For a notebook."""
        from pdedsa.report.panels.fits import fits_html

        return fits_html(self)

    def __repr__(self) -> str:
        title = f"Fits of {self.split.count(len(self))} by {self.by!r}, seed {self.seed}"
        row = "R {R:.2f} ({lower:.2f} to {upper:.2f}) on {date}"
        lines = self._listing(lambda fit: row.format_map(_now(fit)), "summary")
        return "\n".join([title, *lines, *(f"note: {note}" for note in self.notes)])


def _now(fit: Fit) -> dict[str, Any]:
    now = fit.now
    return {
        "date": now.date,
        "R": now.R.median,
        "lower": now.R.lower,
        "upper": now.R.upper,
        "chance_rising": now.chance_rising,
        "cases": fit.cases.total,
        "warnings": len(fit.warnings),
    }
