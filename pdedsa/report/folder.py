"""All that a fit leaves in its folder, and what a forecast adds. docs/output.md lists it."""

import json
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pdedsa.errors import InputError
from pdedsa.files import PathLike, check_output, write_folder
from pdedsa.forecasting.result import Forecast
from pdedsa.inference.result import Fit
from pdedsa.report import forecasts, page, tables
from pdedsa.report.fit_page import fit_page, fit_tables
from pdedsa.report.headline import headline
from pdedsa.report.labels import fit_labels, saved_labels
from pdedsa.report.page import Files, Markup, Section
from pdedsa.report.workbook import WORKBOOK, workbook
from pdedsa.store.fits import saved_files

REPORTS = ("full", "index", "none")
# What a page holds beyond its fit and its forecast: the command, and any sections of the caller's.
_EXTRAS = ".pdedsa-page"
_EARLIER_PAGE = "report-earlier.html"  # one whose extras are not known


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
    sections: Sequence[Section] = (),
    files: Mapping[str, bytes | str] | None = None,
    summary: Mapping[str, Any] | None = None,
) -> Files:
    """The contents of a fit's folder, by path.

    `command` is the command line that made it. `title` names the place, and `unit` what is
    counted. Only a "full" `report` has the page and the figures; `svg` adds each figure as SVG,
    and `excel` a workbook. A `forecast` is shown in both, but forecast.csv and forecast.png are
    left to `pdedsa forecast`. `sections` join the report before the forecast; `files` and
    `summary` add files, and keys of summary.json.
    """
    check_report(report)
    labels = fit_labels(fit, title, unit)
    named = {"title": labels.title, "unit": labels.unit, "unit_of": labels.signal}
    grouped = {"groups": labels.groups} if labels.groups else {}
    made: Files = saved_files(
        fit, {"finding": headline(fit), **named, **grouped, **(summary or {})}
    )
    numbers = fit_tables(fit, labels)
    made.update(tables.csv_files(numbers))
    if report == "full":
        command = command and repeatable(command, fit.seed)
        drawn = [(x.name, x.title, page.blocks_html(x.blocks)) for x in sections]
        made[_EXTRAS] = json.dumps({"command": command, "sections": drawn})
        if forecast is not None:
            sections = [*sections, forecasts.section(forecast, labels, fit, figure="outlook")]
        made |= fit_page(fit, labels, command, sections).files(svg=svg)
    if excel:
        ahead = forecasts.sheets(forecast, labels) if forecast else ()
        made[WORKBOOK] = workbook([*tables.sheets(numbers), *ahead])
    return made | dict(files or {})


def page_with_forecast(
    folder: PathLike, fit: Fit, forecast: Forecast, command: str
) -> dict[str, str | bytes | None]:
    """For `add_files`: a saved fit's page, if any, drawn with this forecast in place of any other.

    `command` is the command line that made the forecast.
    """
    path = Path(folder, page.REPORT)
    if not path.is_file():
        return {}
    saved, command = saved_labels(folder, fit.cases.label), repeatable(command, forecast.seed)
    labels = fit_labels(fit, saved.title, saved.unit)
    files: dict[str, str | bytes | None] = {
        f"figures/{name}.{form}": None for name in forecasts.FIGURES for form in ("png", "svg")
    }
    try:
        extras = json.loads(Path(folder, _EXTRAS).read_bytes())
        fitted_by = extras["command"]
        own = [Section(name, title, [Markup(str(x))]) for name, title, x in extras["sections"]]
    except (OSError, ValueError, LookupError, TypeError):
        fitted_by, own = None, []
        files[_EARLIER_PAGE] = path.read_bytes()
        files[_EXTRAS] = json.dumps({"command": None, "sections": []})
    added = [
        forecasts.section(forecast, labels, fit, command),
        forecasts.scenario_section(forecast, labels, fit, command),
    ]
    svg = Path(folder, "figures", "fit.svg").is_file()
    files |= page.figure_files([block for x in added for block in x.blocks], svg)
    for name, make in (("forecast", forecasts.sheets), ("scenarios", forecasts.scenario_sheets)):
        sheets = list(make(forecast, labels)) if Path(folder, WORKBOOK).is_file() else []
        files[f"{name}.xlsx"] = workbook(sheets) if sheets else None
    files[path.name] = fit_page(fit, labels, fitted_by, [*own, *added]).html()
    return files


def check_report(report: str) -> None:
    if report not in REPORTS:
        raise InputError(f'report must be "full", "index" or "none", not {report!r}.')


def repeatable(command: str, seed: int) -> str:
    """The command with its seed, and without the flags that belong to one run alone."""
    words = [word for word in shlex.split(command) if word not in ("--resume", "--overwrite")]
    if not any(word == "--seed" or word.startswith("--seed=") for word in words):
        words += ["--seed", str(seed)]
    return shlex.join(words)
