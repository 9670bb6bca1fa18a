"""All that a fit leaves in its folder, and what a forecast adds. docs/output.md lists it."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pdedsa.data import Cases
from pdedsa.errors import InputError, option
from pdedsa.files import PathLike, check_output, csv_columns, write_folder
from pdedsa.forecasting.result import Forecast
from pdedsa.inference.result import Fit
from pdedsa.report import forecasts, page, season
from pdedsa.report.fit_page import fit_page, fit_tables
from pdedsa.report.headline import headline
from pdedsa.report.labels import Style, fit_labels, saved_labels
from pdedsa.report.page import Bullets, Files, Section
from pdedsa.report.panels.earlier import forecast_file, read_previous
from pdedsa.report.panels.previous import EarlierRun, changes_in_one
from pdedsa.report.panels.rows import Ahead
from pdedsa.report.tables import WORKBOOK, CsvTable, Sheet, workbook
from pdedsa.store.fits import saved_files


def save_fit(fit: Fit, folder: PathLike, *, overwrite: bool = False, **extras: Any) -> Path:
    """Write `fit_files(fit, **extras)` to `folder`, whole or not at all."""
    check_output(folder, overwrite)
    return write_folder(folder, fit_files(fit, **extras), overwrite)


def fit_files(
    fit: Fit,
    *,
    command: str | None = None,
    title: str | None = None,
    unit: str | None = None,
    report: str = "full",
    svg: bool = False,
    excel: bool = False,
    forecast: Forecast | None = None,
    previous: EarlierRun | PathLike | None = None,
    years: Cases | None = None,
    sections: Sequence[Section] = (),
    files: Mapping[str, bytes | str] | None = None,
    summary: Mapping[str, Any] | None = None,
) -> Files:
    """The contents of a fit's folder, by path.

    `command` is the command line that made it. `title` names the place, and `unit` what is
    counted. Only a "full" `report` has the page and the figures; `svg` adds each figure as SVG,
    and `excel` a workbook. A `forecast` is shown in both, but forecast.csv and forecast.png are
    left to `pdedsa forecast`. `years` is the whole series, if only its end was fitted. `sections`
    join the report before the forecast; `files` and `summary` add files, and keys of summary.json.
    `previous` is an earlier fit's folder to compare with, or what was read of it.
    """
    style, labels = Style(report=report), fit_labels(fit, title, unit)
    about, changes = {"finding": headline(fit), **labels.saved(), **(summary or {})}, list[str]()
    if previous is not None:
        if fit.of_records:
            raise InputError(f"{option('previous')} compares fits to counts, not to individuals.")
        earlier = previous if isinstance(previous, EarlierRun) else read_previous(previous, False)
        compared, changes = changes_in_one(fit, earlier, labels)
        about["previous"] = compared._asdict() | {"changes": changes}
    made: Files = saved_files(fit, about)
    if forecast is not None:
        made |= forecast_file(Ahead.of(forecast))
    numbers = list(fit_tables(fit, labels))
    made |= {f"{x.file}.csv": csv_columns(x.columns) for x in numbers if isinstance(x, CsvTable)}
    if style.is_full:
        command = command and repeatable(command, fit.seed)
        outlook = forecasts.section(forecast, labels, fit, figure="outlook")
        more = [*sections, outlook, forecasts.scenario_section(None, labels, fit)]
        more.append(Section("season", "The season", season.section(fit, labels, years)))
        whole = fit_page(fit, labels, command, more)
        since = Section("changes", "Since the last run", [Bullets(changes)])
        made |= whole._replace(sections=[since, *whole.sections]).files(svg=svg)
    if excel:
        ahead = forecasts.sheets(forecast, labels) if forecast else ()
        made[WORKBOOK] = workbook(x for x in (*numbers, *ahead) if isinstance(x, Sheet))
    return made | dict(files or {})


def page_with_forecast(
    folder: PathLike, fit: Fit, forecast: Forecast, command: str
) -> dict[str, str | bytes | None]:
    """For `add_files`: a saved fit's page, if any, with this forecast in place of any other.

    The rest of the page stays as it was written. `command` is the command line of the forecast.
    """
    path = Path(folder, page.REPORT)
    if not path.is_file():
        return {}
    labels, command = saved_labels(folder, forecast.cases.label), repeatable(command, forecast.seed)
    ahead = forecasts.section(forecast, labels, fit, command)
    what_if = forecasts.scenario_section(forecast, labels, fit, command)
    if (html := page.with_sections(path.read_text("utf-8", "replace"), ahead, what_if)) is None:
        return {}
    files: dict[str, str | bytes | None] = {
        f"figures/{name}.{form}": None for name in forecasts.FIGURES for form in ("png", "svg")
    }
    svg, excel = (Path(folder, name).is_file() for name in ("figures/fit.svg", WORKBOOK))
    for section, sheets in ((ahead, forecasts.sheets), (what_if, forecasts.scenario_sheets)):
        files |= page.figure_files(section.blocks, svg)
        book = workbook(sheets(forecast, labels)) if excel and section.blocks else None
        files[f"{section.name}.xlsx"] = book
    return files | {path.name: html}


def repeatable(command: str, seed: int) -> str:
    """The command with its seed, and without the flags that belong to one run alone."""
    words = [word for word in shlex.split(command) if word not in ("--resume", "--overwrite")]
    if not any(word == "--seed" or word.startswith("--seed=") for word in words):
        words += ["--seed", str(seed)]
    return shlex.join(words)
