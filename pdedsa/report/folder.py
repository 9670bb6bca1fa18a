"""All that a fit leaves in its folder, and what a forecast adds. docs/output.md lists it."""

import functools
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pdedsa.data import Cases
from pdedsa.errors import InputError, option
from pdedsa.files import PathLike, check_output, csv_columns, folder_names, write_folder
from pdedsa.forecasting.result import Forecast
from pdedsa.forecasting.tables import as_csv, comparison_rows, daily_rows, with_groups
from pdedsa.inference.result import Fit
from pdedsa.report import forecasts, page, season
from pdedsa.report.figures import Chart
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
    foresee: Callable[[int], Forecast] | None = None,
    sections: Sequence[Section] = (),
    files: Mapping[str, bytes | str] | None = None,
    summary: Mapping[str, Any] | None = None,
) -> Files:
    """The contents of a fit's folder, by path.

    `command` is the command line that made it. `title` names the place, and `unit` what is
    counted. Only a "full" `report` has the page and the figures; `svg` adds each figure as SVG,
    and `excel` a workbook. A `forecast` is shown in both, but forecast.csv and forecast.png are
    left to `pdedsa forecast`. `years` is the whole series, if only its end was fitted, and
    `foresee` forecasts so many days of it, for the season's peak. `sections` join the report before
    the forecast; `files` and `summary` add files, and keys of summary.json.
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
        if forecast is not None and foresee is None:
            foresee = functools.partial(fit.forecast, paths=season.PATHS, seed=forecast.seed)
        more.append(Section("season", "The season", season.section(fit, labels, years, foresee)))
        whole = fit_page(fit, labels, command, more)
        since = Section("changes", "Since the last run", [Bullets(changes)])
        made |= whole._replace(sections=[since, *whole.sections]).files(svg=svg)
    if excel:
        ahead = forecasts.sheets(forecast, labels) if forecast else ()
        made[WORKBOOK] = workbook(x for x in (*numbers, *ahead) if isinstance(x, Sheet))
    return made | dict(files or {})


def forecast_files(
    folder: PathLike, forecast: Forecast, command: str, fit_of: Callable[[], Fit]
) -> dict[str, str | bytes | None]:
    """For `add_files`: what a saved fit's folder gains from a forecast, made by that `command`.

    It replaces the forecast of its own signal, and that one's scenarios only if it has some. The
    rest of the page stays as it was written. The fit is opened only if there is a page.
    """
    labels, signal = saved_labels(folder, forecast.cases.label), forecast.group or forecast.signal
    own, leads = folder_names([signal])[signal], signal == labels.signal
    tables = {"forecast": as_csv(with_groups(forecast, daily_rows))}
    if forecast.scenarios:
        tables["scenarios"] = as_csv(comparison_rows(forecast))
    files: dict[str, str | bytes | None] = {f"{name}.csv": x for name, x in tables.items()}
    if not leads or Path(folder, "signals").is_dir():
        files |= {f"signals/{own}.{name}.csv": x for name, x in tables.items()}
    if leads and not forecast.hold:
        files |= forecast_file(Ahead.of(forecast))
    if not (path := Path(folder, page.REPORT)).is_file():
        return files
    fit, command, end = fit_of(), repeatable(command, forecast.seed), "" if leads else f"-{own}"
    made = {forecasts.sheets: forecasts.section(forecast, labels, fit, command)}
    if forecast.scenarios:
        made[forecasts.scenario_sheets] = forecasts.scenario_section(forecast, labels, fit, command)
    for section in () if leads else made.values():
        section.name += end
        section.title += f": {forecasts.labels_of(forecast, labels).unit}"
        section.blocks = [
            replace(x, name=x.name + end) if isinstance(x, Chart) else x for x in section.blocks
        ]
    html = page.with_sections(path.read_text("utf-8", "replace"), "scenarios", *made.values())
    if html is None:
        return files
    files |= {
        f"figures/{x}{end}.{form}": None for x in forecasts.FIGURES for form in ("png", "svg")
    }
    svg, excel = (Path(folder, name).is_file() for name in ("figures/fit.svg", WORKBOOK))
    for sheets, section in made.items():
        files |= page.figure_files(section.blocks, svg)
        files[f"{section.name}.xlsx"] = workbook(sheets(forecast, labels)) if excel else None
    return files | {path.name: html}


def repeatable(command: str, seed: int) -> str:
    """The command with its seed, and without the flags that belong to one run alone."""
    words = [word for word in shlex.split(command) if word not in ("--resume", "--overwrite")]
    if not any(word == "--seed" or word.startswith("--seed=") for word in words):
        words += ["--seed", str(seed)]
    return shlex.join(words)
