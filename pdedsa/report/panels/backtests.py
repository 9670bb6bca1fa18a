"""The folder of many places' back-tests."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any

from pdedsa.data.many import Many
from pdedsa.files import PathLike, new_folder, write_new
from pdedsa.forecasting import skill
from pdedsa.forecasting.skill import PanelBacktest, Skill
from pdedsa.report import backtests
from pdedsa.report.labels import labels_for
from pdedsa.report.page import Bullets, Files, Section, TextTable
from pdedsa.report.panels.folder import (
    INDEX,
    TABLE,
    index_page,
    links,
    listing,
    regions_csv,
    write_places,
)
from pdedsa.report.style import PLAIN, Style

PAGE_SECONDS, TABLE_SECONDS = 1.0, 0.002  # for one place, roughly


def save_backtests(
    results: PanelBacktest,
    folder: PathLike,
    overwrite: bool,
    style: Style = PLAIN,
    command: str | None = None,
    **running: Any,
) -> Path:
    """A folder for each place, and the scores of all. `running` is for `map_places`."""
    files_of = functools.partial(_place_files, results, style, command)
    seconds = PAGE_SECONDS if style.is_full else TABLE_SECONDS
    with new_folder(folder, overwrite) as staging:
        write_places(staging, results, files_of, strict=True, seconds=seconds, **running)
        write_new(staging, _index_files(results, style, command))
    return Path(folder)


def _place_files(results: PanelBacktest, style: Style, command: str | None, name: str) -> Files:
    return backtests.backtest_files(results[name], replace(style, title=name), command)


def _index_files(results: PanelBacktest, style: Style, command: str | None) -> Files:
    """Places that are sums of others are left out of the scores of all."""
    first, parts = next(iter(results.values())), results.parts or results
    tables = {name: skill.score_columns(result) for name, result in results.items()}
    skills = Many[Skill].of(results, {name: Skill.of(table) for name, table in tables.items()})
    rows = skill.by_horizon(skill.stacked([tables[name] for name in parts]))
    median = skill.median_relative_wis(skills[name] for name in parts)
    warnings = [f"{k}: {x}" for k, each in results.items() for x in skill.failure_warnings(each)]
    files = {TABLE: regions_csv(skills, Skill.columns)} | backtests.score_files(
        skill.located(tables, "region"),
        rows,
        [{"region": name, **row} for name, each in results.items() for row in each.nowcasts],
        first.seed,
        warnings,
        median_relative_wis=median,
        **listing(skills, Skill.columns),
    )
    if style.report == "none":
        return files
    labels, names = labels_for(first.cases.label, style.title, style.unit), links(results, style)
    cells = [(names[name], *backtests.score_cells(each)) for name, each in skills.items()]
    places = [
        None if median is None else f"The median region's relative WIS on counts is {median:.2f}.",
        TextTable([results.by, *backtests.SCORE_HEADER], cells),
        skill.data_note(first.cases),
        Bullets(warnings, alert=True),
    ]
    nowcasts = [row for name in parts for row in results[name].nowcasts]
    page = index_page(
        results,
        f"{labels.title + ': back-tests' if labels.title else 'Back-tests'} by {results.by}",
        backtests.verdict(rows["all"]),
        [
            backtests.skill_section(rows, labels, first.against),
            Section("nowcasts", "The nowcasts", skill.nowcast_lines(nowcasts)),
            Section("regions", "Places", places),
        ],
        command,
    )
    return files | page.files(INDEX, svg=style.svg)
