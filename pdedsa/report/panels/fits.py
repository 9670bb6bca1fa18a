"""The folder of many places' fits. docs/output.md describes it."""

import contextlib
import functools
import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa._version import __version__
from pdedsa.errors import InputError
from pdedsa.files import PathLike, add_files, check_output, new_folder, write_new
from pdedsa.forecasting.panels.forecaster import Adjust, PanelForecaster, learn_from
from pdedsa.forecasting.panels.sums import ADDITIVE, DiseaseSums
from pdedsa.forecasting.request import DAYS, Request
from pdedsa.forecasting.result import Forecast, smooth_paths
from pdedsa.inference.panels.fits import Fits
from pdedsa.inference.panels.fitting import FIT_SECONDS
from pdedsa.report import season
from pdedsa.report.folder import fit_files
from pdedsa.report.labels import PLAIN, Style
from pdedsa.report.page import Files
from pdedsa.report.panels import folder as places
from pdedsa.report.panels import page, together
from pdedsa.report.panels.briefing import Briefing, read_briefing
from pdedsa.report.panels.earlier import BRIEFING, read_previous
from pdedsa.report.panels.folder import INDEX, ROW, TABLE, listing, regions_csv, write_places
from pdedsa.report.panels.previous import EarlierRun
from pdedsa.report.panels.rows import FIRST, Ahead, PlaceRow, Sums, Together
from pdedsa.report.tables import WORKBOOK, workbook
from pdedsa.store import FORMAT_VERSION, series_file

PATHS = 500  # of the forecast that the pages show


def save_fits(
    fits: Fits,
    folder: PathLike,
    style: Style,
    *,
    overwrite: bool = False,
    previous: EarlierRun | PathLike | None = None,
    command: str | None = None,
    adjust: Adjust | None = None,
    workers: int | None = None,
    executor: Any = None,
    **running: Any,
) -> tuple[Path, Briefing]:
    """Write each place's folder, and then the files above them. No fit is kept meanwhile.

    `previous` is an earlier folder, or what was read of it. `adjust` is for `learn_from`, and
    `running` for `map_places`.
    """
    check_output(folder, overwrite)
    earlier = previous if isinstance(previous, EarlierRun | None) else read_previous(previous)
    where = {"workers": workers, "executor": executor}
    forecaster = learn_from(fits, season.MOST_DAYS if style.is_full else DAYS, adjust, **where)
    files_of = functools.partial(_place_files, fits, forecaster, style, command, earlier)
    adding, sums = DiseaseSums(fits.series, fits, _added), dict[str, Floats | str]()

    def take(name: str, paths: bytes | None) -> None:
        own = None if paths is None else np.frombuffer(paths).reshape(PATHS, -1)
        sums.update(adding.take(name, own))

    with new_folder(folder, overwrite) as staging:
        saved = write_places(staging, fits, files_of, take, seconds=FIT_SECONDS, **where, **running)
        rows = {k: x if isinstance(x, str) else PlaceRow.from_saved(x) for k, x in saved.items()}
        briefing = Briefing.of(fits, rows, style=style, command=command)
        kind, by_week = briefing.labels.kind, briefing.labels.by_week
        if sums and kind in ADDITIVE:
            each = {
                name: x if isinstance(x, str) else Together(Ahead.of_paths(x, kind), kind, by_week)
                for name, x in sums.items()
            }
            briefing = replace(briefing, sums={FIRST: each})
        if earlier is None:
            briefing = briefing.ranked()
        else:
            briefing = briefing.ranked(earlier.rows, earlier.revised(fits.series, kind))
        files = {**summary_file(briefing, fits.populations), **series_file(fits.series)}
        write_new(staging, files | index_files(briefing))
    return Path(folder), briefing


def _added(one: Floats, other: Floats) -> Floats:
    """Over the days that both have. They end on the same."""
    days = min(one.shape[1], other.shape[1])
    return one[:, -days:] + other[:, -days:]


def _place_files(
    fits: Fits,
    forecaster: PanelForecaster,
    style: Style,
    command: str | None,
    earlier: EarlierRun | None,
    name: str,
) -> Files:
    fit, forecast = fits[name], None
    with contextlib.suppress(InputError):  # a fit is worth keeping without a forecast
        request = Request.of(forecaster.end, paths=PATHS, seed=fit.seed, beside=style.is_full)
        forecast = forecaster.forecast(name, fit, request)

    def foresee(days: int) -> Forecast:
        longer = Request.of(forecaster.end, days, paths=PATHS, seed=fit.seed, beside=False)
        return forecaster.forecast(name, fit, longer)

    title = fits.title(name)
    if style.title and not fits.split.has_places:  # which is then the place
        title = f"{style.title}: {title}"
    own = replace(style, title=title, excel=style.excel and style.is_full)
    files = fit_files(
        fit,
        command=command,
        forecast=forecast,
        previous=earlier and earlier.at(name),
        years=fits.series[name],
        foresee=foresee,
        **asdict(own),
    )
    if forecast and len(fits.series.diseases) > 1 and forecast.dates[-1] == request.last:
        files[places.PATHS] = smooth_paths(forecast).astype(float).tobytes()
    return files | {ROW: json.dumps(PlaceRow.of(fit, forecast).saved())}


def summary_file(briefing: Briefing, populations: Mapping[str, float]) -> Files:
    summary = {
        "format_version": FORMAT_VERSION,
        "pdedsa_version": __version__,
        "seed": briefing.seed,
        "title": briefing.labels.title,
        "unit": briefing.labels.unit,
        **listing(briefing, PlaceRow.columns),
        "total": briefing.total,
        "populations": populations,
        "notes": briefing.notes,
    }
    return {"summary.json": json.dumps(summary, indent=2) + "\n"}


def index_files(briefing: Briefing) -> Files:
    """The page and the tables for all, and what they are drawn from."""
    files: Files = {TABLE: regions_csv(briefing, PlaceRow.columns), BRIEFING: briefing.saved()}
    files |= together.sums_csv(briefing)
    if briefing.style.report != "none":
        files |= page.page(briefing).files(INDEX)
    if briefing.style.excel:
        files[WORKBOOK] = workbook(page.sheets(briefing))
    return files


def add_forecasts(
    folder: PathLike, forecasts: Mapping[str, Ahead], sums: Mapping[str, Sums] | None = None
) -> None:
    """Draw a saved run's page and tables again with these, if it has a briefing.json."""
    if briefing := read_briefing(folder):
        rows = {k: replace(x, ahead=forecasts.get(k, x.ahead)) for k, x in briefing.items()}
        add_files(
            folder,
            index_files(replace(briefing, _values=rows, sums={**briefing.sums, **(sums or {})})),
        )


def fits_html(fits: Fits) -> str:
    """For a notebook."""
    rows = {name: PlaceRow.of(fit) for name, fit in fits.items()}
    return page.notebook_html(Briefing.of(fits, rows, style=PLAIN).ranked())
