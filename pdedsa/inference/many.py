"""The fits of many places, as `fit` gives them for a `Panel`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdedsa.data import Panel
from pdedsa.errors import InputError, suggestion, worded
from pdedsa.files import PathLike
from pdedsa.inference.many_places import Files, Outcome, Places, refuse_if_all_failed
from pdedsa.inference.result import Fit, estimates
from pdedsa.parallel import resolve_seed, run_blocks
from pdedsa.tables.privacy import in_full
from pdedsa.tables.text import counted, listed

if TYPE_CHECKING:
    import pandas as pd

    from pdedsa.forecasting import PanelForecast

SAVING_SECONDS = 0.3  # one place's report, roughly
_SHOWN = 30  # places


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Mapping[str, Fit]):
    """A `Fit` for each place, by name. `pdedsa.fit` makes one from a `Panel`.

    From `pdedsa.load`, each fit is read from its folder when it is asked for, and is not kept.

    Attributes:
        series: each place's whole series, of which the fit may have used only the last weeks.
        failures: for each place that has no fit, why not. These are not among the keys.
        populations: of the places for which one was given.
        seed: repeats every fit exactly.
        notes: sentences on what was done for all the places.

    >>> import pandas as pd
    >>> dates = pd.date_range("2024-01-01", periods=35)
    >>> frame = pd.DataFrame({"date": dates, "North": range(20, 125, 3), "South": 0})
    >>> fits = pdedsa.fit(pdedsa.read_cases(frame, by_columns=True), seed=1)
    >>> list(fits), list(fits.failures)
    (['North'], ['South'])
    >>> bool(fits.summary().loc["North", "R"] > 1)
    True
    """

    _fits: Mapping[str, Fit]
    series: Panel
    failures: dict[str, str]
    seed: int
    populations: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __getitem__(self, name: str) -> Fit:
        if name in self.failures:
            raise KeyError(f"{name!r} has no fit. {worded(in_full(self.failures[name]))}")
        if name not in self._fits:
            raise KeyError(f"there is no place {name!r}. {suggestion(name, self)}")
        return self._fits[name]

    def __contains__(self, name: object) -> bool:
        return name in self._fits

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def by(self) -> str:
        """The name of the column that told the places apart."""
        return self.series.by

    @property
    def total(self) -> str | None:
        """The place whose counts are the sum of the others', such as a nation; or None."""
        return self.series.total

    def summary(self) -> pd.DataFrame:
        """A row for each place that has a fit.

        Returns:
            `date`, the last day that the data speak of; the median `R` on that day, its 95%
            interval (`lower`, `upper`) and the `chance_rising`; the `cases` that were fitted, the
            number of `warnings`, and the median of each parameter.
        """
        import pandas as pd

        rows = [
            _now(fit) | {name: x.median for name, x in estimates(fit).items()}
            for fit in self.values()
        ]
        return pd.DataFrame(rows, index=pd.Index(list(self), name="location"))

    def forecast(
        self,
        days: int = 28,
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
            options: `workers`, and the other keywords of `Fit.forecast`.

        Returns:
            A mapping from names to forecasts, with one `table()` and one `hub()` for all.
        """
        from pdedsa.forecasting.panel import forecast_fits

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
        from pdedsa.report.many import Style, save_many

        return save_many(
            self,
            folder,
            Style(title, unit, report, svg, excel),
            overwrite=overwrite,
            previous=previous,
            workers=workers,
        ).folder

    def _repr_html_(self) -> str:
        """For a notebook."""
        from pdedsa.report.many import fits_html

        return fits_html(self)

    def __repr__(self) -> str:
        lines = [f"Fits of {counted(len(self), 'place')} by {self.by!r}, seed {self.seed}"]
        names = list(self)[:_SHOWN]
        width = max(map(len, names), default=0)
        row = "  R {R:.2f} ({lower:.2f} to {upper:.2f}) on {date}"
        lines += [name.ljust(width) + row.format_map(_now(self[name])) for name in names]
        if len(self) > _SHOWN:
            lines.append(f"... and {len(self) - _SHOWN:,} more: see summary()")
        if self.failures:
            lines.append(f"No fit of {listed(self.failures)}: see failures")
        return "\n".join([*lines, *(f"note: {worded(note)}" for note in self.notes)])


def fit_many(
    panel: Panel,
    model: Any = "varying",
    *,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    **options: Any,
) -> Fits:
    """`fit` for each place. One failure stops nothing, unless all fail."""
    if resume and checkpoint is None:
        raise InputError("resume needs a checkpoint to go on from")
    places = Places.plan(panel, resolve_seed(seed, checkpoint, resume), model=model, **options)
    kept = None if checkpoint is None else places.checkpoint(checkpoint, resume)
    outcomes = dict(places.fits(workers=workers, executor=executor, checkpoint=kept))
    if kept:
        kept.clear()
    fits = {name: x for name, x in outcomes.items() if not isinstance(x, str)}
    failures = {**panel.failures} | {name: x for name, x in outcomes.items() if isinstance(x, str)}
    refuse_if_all_failed(len(fits), failures)
    return Fits(fits, panel, failures, places.seed, places.populations, places.notes)


def keep_each(
    fits: Fits, keep: Callable[[str, Fit], Files], **running: Any
) -> Iterator[tuple[str, Outcome]]:
    """As `Places.fit_each`, for places that are fitted already."""
    names = list(fits)
    blocks = run_blocks(
        _kept, (fits, keep), names, label="Reports", seconds=SAVING_SECONDS, **running
    )
    yield from zip(names, blocks, strict=True)
    yield from fits.failures.items()


def _kept(job: tuple[Fits, Callable[[str, Fit], Files]], name: str) -> Files:
    return job[1](name, job[0][name])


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
