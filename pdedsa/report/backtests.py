"""All that a back-test leaves in its folder, of one place or of many."""

from __future__ import annotations

import functools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdedsa._version import __version__
from pdedsa.data.many import Many
from pdedsa.errors import InputError
from pdedsa.files import PathLike, csv_columns, csv_text, new_folder, write_new
from pdedsa.forecasting import skill
from pdedsa.forecasting.skill import Backtest, Columns, PanelBacktest, Skill
from pdedsa.report import plots, wording
from pdedsa.report.drawing.axes import on_axes
from pdedsa.report.figures import Chart
from pdedsa.report.labels import PLAIN, Labels, Style, labels_for
from pdedsa.report.page import Block, Bullets, Code, Files, Page, Section, TextTable, fragment
from pdedsa.report.panels import folder as panels
from pdedsa.report.plots import BLUE, DOTTED, GREY, INK, ORANGE, Axis, Dots, Line, Mark, Plot, Rule
from pdedsa.store import FORMAT_VERSION
from pdedsa.tables.days import WEEK
from pdedsa.tables.text import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PAGE_SECONDS, TABLE_SECONDS = 1.0, 0.002  # for one place's files, roughly
SCORE_HEADER = ("Forecasts", "Relative WIS", "On logs", "In 50%", "In 95%")
EXPLANATION = (
    "The weighted interval score (WIS) measures a forecast's error and the width of its intervals. "
    "Relative WIS divides it by that of a baseline which expects no change: below 1 is better. On "
    "counts, the peaks decide it; on logs, all weeks count alike. “In 50%” and “In 95%” say how "
    "often the observed total lay inside those intervals."
)
METHOD = "On each date the model was fitted again to the counts up to that day, and to none after."
WORST = 5  # misses that are listed


def save_backtest(
    result: Backtest | PanelBacktest,
    folder: PathLike,
    overwrite: bool,
    style: Style = PLAIN,
    command: str | None = None,
    **running: Any,
) -> Path:
    """Whole or not at all. Many places have a folder each, and `running` is for `map_places`."""
    with new_folder(folder, overwrite) as staging:
        if isinstance(result, Backtest):
            write_new(staging, _files(result, style, command))
        else:
            files_of = functools.partial(_place_files, result, style, command)
            seconds = PAGE_SECONDS if style.is_full else TABLE_SECONDS
            panels.write_places(staging, result, files_of, strict=True, seconds=seconds, **running)
            write_new(staging, _index_files(result, style, command))
    return Path(folder)


def _place_files(results: PanelBacktest, style: Style, command: str | None, name: str) -> Files:
    return _files(results[name], replace(style, title=results.title(name)), command)


def _files(result: Backtest, style: Style, command: str | None) -> Files:
    columns = skill.score_columns(result)
    rows = skill.by_horizon(columns)
    warnings = [*result.warnings, *skill.failure_warnings(result), *result.cases.warnings]
    about: dict[str, Any] = {"seed": result.seed, "warnings": warnings, "failures": result.failures}
    if result.nowcasts:
        about["nowcasts"] = skill.nowcast_summary(result.nowcasts)
    files = _score_files(columns, rows, result.nowcasts, about)
    if not style.is_full:
        return files
    labels = labels_for(result.cases.label, style.title, style.unit)
    horizons = sorted({int(result.horizons.min()), int(result.horizons.max())})
    chart = Chart(
        "forecasts",
        f"Past forecasts of weekly {labels.unit}, and what happened",
        [_forecasts_plot(columns, horizon, labels) for horizon in horizons],
        "Each forecast's median with its 50% and 95% intervals, at the week that it was for. The "
        "scale is logarithmic.",
        subtitle=labels.under("logarithmic scale"),
        height=2,
    )
    method = [METHOD, skill.data_note(result.cases), command and Code(command)]
    page = Page(
        f"Back-test: {labels.title or labels.unit} · {wording.span(*result.dates[[0, -1]])}",
        verdict(rows["all"]),
        [
            _skill_section(rows, labels, result.against),
            Section("forecasts", "The forecasts", [chart]),
            Section("nowcasts", "The nowcasts", skill.nowcast_lines(result.nowcasts)),
            Section("misses", "The worst misses", [_misses(columns)]),
            Section("method", "How this was done", method),
        ],
        opening=[Bullets(warnings, alert=True)],
    )
    return files | page.files(svg=style.svg)


def _index_files(results: PanelBacktest, style: Style, command: str | None) -> Files:
    """Places that are sums of others are left out of the scores of all."""
    first, parts = next(iter(results.values())), results.parts or results
    tables = {name: skill.score_columns(result) for name, result in results.items()}
    skills = Many[Skill].of(results, {name: Skill.of(table) for name, table in tables.items()})
    rows = skill.by_horizon(skill.stacked([tables[name] for name in parts]))
    median = skill.median_relative_wis(skills[name] for name in parts)
    warnings = skill.shared_warnings(results)
    warnings += [f"{k}: {x}" for k, each in results.items() for x in skill.failure_warnings(each)]
    about = {"seed": first.seed, "warnings": warnings, "median_relative_wis": median}
    about |= panels.listing(skills, Skill.columns)
    located = [
        results.split.row(k, row, "region") for k, x in results.items() for row in x.nowcasts
    ]
    files = _score_files(results.split.stacked(tables, "region"), rows, located, about)
    files[panels.TABLE] = panels.regions_csv(skills, Skill.columns)
    if style.report == "none":
        return files
    labels = labels_for(first.cases.label, style.title, style.unit)
    names = panels.links(results, style)
    cells = [(names[name], *_score_cells(each)) for name, each in skills.items()]
    places = [
        None if median is None else f"The median region's relative WIS on counts is {median:.2f}.",
        TextTable([results.by, *SCORE_HEADER], cells),
        skill.data_note(first.cases),
        Bullets(warnings, alert=True),
    ]
    nowcasts = [row for name in parts for row in results[name].nowcasts]
    page = panels.index_page(
        results,
        f"{labels.title + ': back-tests' if labels.title else 'Back-tests'} by {results.by}",
        verdict(rows["all"]),
        [
            _skill_section(rows, labels, first.against),
            Section("nowcasts", "The nowcasts", skill.nowcast_lines(nowcasts)),
            Section("regions", "Places", places),
        ],
        command,
    )
    return files | page.files(panels.INDEX, svg=style.svg)


def _score_files(
    columns: Columns,
    rows: Mapping[int | str, Skill],
    nowcasts: Sequence[Mapping[str, Any]],
    about: Mapping[str, Any],
) -> Files:
    """The tables of one place or many. What is `about` them goes into summary.json."""
    summary = {
        "format_version": FORMAT_VERSION,
        "pdedsa_version": __version__,
        **rows["all"].columns(),
        "by_horizon": {str(k): row.columns() for k, row in rows.items() if k != "all"},
        **about,
    }
    files: Files = {
        "summary.json": json.dumps(summary, indent=2, allow_nan=False) + "\n",
        "scores.csv": csv_columns(columns),
    }
    if nowcasts:
        files["nowcasts.csv"] = csv_text(nowcasts[0], (row.values() for row in nowcasts))
    return files


def backtest_html(result: Backtest) -> str:
    """For a notebook."""
    rows = skill.by_horizon(skill.score_columns(result))
    blocks = _skill_section(rows, labels_for(result.cases.label), result.against).blocks
    warnings = Bullets([*result.warnings, *skill.failure_warnings(result)], alert=True)
    return fragment(verdict(rows["all"]), [warnings, *blocks])


def verdict(scores: Skill) -> str:
    """The headline."""
    held = f"their 95% intervals held {scores.coverage_95:.0%} of the weekly totals"
    if (ratio := scores.relative_wis_log) is None:
        return f"The counts never changed, so nothing can beat the baseline; {held}."
    return (
        f"On the log scale, {counted(scores.forecasts, 'forecast')} had {abs(1 - ratio):.0%} "
        f"{'less' if ratio <= 1 else 'more'} error than a baseline of no change, and {held}."
    )


def against_sentence(name: str, scores: Skill) -> str:
    """How the forecasts compare with another model's."""
    ratios = zip(("counts", "logs"), scores.against, strict=False)
    parts = [f"{ratio:.2f} on {scale}" for scale, ratio in ratios if ratio is not None]
    found = " and ".join(parts) or "undefined"
    return f"The WIS over that of {name} is {found}: below 1 is better."


def _score_cells(scores: Skill) -> list[str]:
    """The cells under SCORE_HEADER."""
    ratios = map(_ratio, (scores.relative_wis, scores.relative_wis_log))
    coverages = (f"{share:.0%}" for share in (scores.coverage_50, scores.coverage_95))
    return [f"{scores.forecasts:,}", *ratios, *coverages]


def _skill_section(rows: Mapping[Any, Skill], labels: Labels, against: str | None) -> Section:
    """The scores by horizon, from the rows of `by_horizon`; and those `against` another model."""
    table = TextTable(
        ["Weeks ahead", *SCORE_HEADER, "WIS"],
        [[str(k), *_score_cells(row), wording.number(row.wis)] for k, row in rows.items()],
    )
    chart = Chart(
        "skill",
        "Forecast skill, by weeks ahead",
        _skill_plots({k: row for k, row in rows.items() if k != "all"}, labels),
        "Scores by how far ahead the forecast looked. The dotted lines mark the baseline, and the "
        "coverage that the intervals should have.",
        subtitle=labels.under("WIS is the weighted interval score: lower is better"),
        columns=3,
        height=1.7,
    )
    blocks: list[Block] = [table, EXPLANATION, chart]
    if against:
        ratios = [[str(k), *map(_ratio, (*x.against, None)[:2])] for k, x in rows.items()]
        header = ["Weeks ahead", f"WIS over that of {against}", "On logs"]
        blocks += [against_sentence(against, rows["all"]), TextTable(header, ratios)]
    return Section("skill", "Skill", blocks)


def _ratio(value: float | None) -> str:
    return "" if value is None else f"{value:.2f}"


def _skill_plots(rows: Mapping[int, Skill], labels: Labels) -> list[Plot]:
    """WIS, relative WIS and coverage by horizon."""
    views = (
        (f"Mean WIS, {labels.unit}", {"wis": "Model", "baseline_wis": "Baseline"}, ()),
        ("Relative WIS", {"relative_wis": "Counts", "relative_wis_log": "Logs"}, (1,)),
        ("Coverage", {"coverage_95": "95%", "coverage_50": "50%"}, (0.95, 0.5)),
    )
    ahead = list(rows)
    ticks = [(k, str(k)) for k in ahead[:: math.ceil(len(ahead) / 8)]]
    x = Axis("Weeks ahead", (ahead[0] - 0.2, ahead[-1] + 0.2), ticks=ticks)
    drawn = []
    for unit, lines, levels in views:
        marks: list[Mark] = [Rule(y=level, color=GREY, dashes=DOTTED) for level in levels]
        top = max(levels, default=0.0)
        for (name, label), color in zip(lines.items(), (BLUE, ORANGE), strict=True):
            values = np.array([getattr(row, name) for row in rows.values()], dtype=float)
            marks += [Line(ahead, values, color, label), Dots(ahead, values, color, size=4)]
            top = np.nanmax(values, initial=top)
        y = Axis(unit, (0, 1.03), "percent") if unit == "Coverage" else Axis(unit, (0, 1.1 * top))
        drawn.append(Plot(marks, y, x))
    return drawn


def plot_backtest(result: Backtest, ax: Axes | None, horizon: int) -> Axes:
    if horizon not in result.horizons.tolist():
        raise InputError(f"horizon must be from 1 to {result.horizons.max()}, not {horizon!r}.")
    labels = labels_for(result.cases.label)
    return on_axes(_forecasts_plot(skill.score_columns(result), horizon, labels), ax)


def _forecasts_plot(columns: Columns, horizon: int, labels: Labels) -> Plot:
    """The forecasts of one horizon, at their target weeks, with gaps where there were none."""
    own = {name: values[columns["horizon"] == horizon] for name, values in columns.items()}
    band, observed = plots.with_gaps(own, "target_end_date", WEEK, "observed")
    dates = band.dates
    missed = np.isin(dates, own["target_end_date"][own["covered_95"] == 0])
    marks: list[Mark] = [Dots(dates[~missed], observed[~missed], INK, "Observed")]
    marks += plots.band_marks(band, label=f"{counted(horizon, 'week')} ahead")
    if missed.any():
        marks.append(Dots(dates[missed], observed[missed], ORANGE, "Outside 95%", size=4.5))
    lowest = np.nanmin([band.lower, observed])
    highest = np.nanmax([band.upper, observed], initial=1)
    return Plot(marks, Axis(f"{labels.heading} a week", (0.8 * lowest, 1.25 * highest), "log"))


def _misses(columns: Columns) -> TextTable:
    """The worst forecast, on the log scale, of each of the worst dates."""
    order = np.argsort(-columns["wis_log"], kind="stable")
    firsts = np.sort(np.unique(columns["reference_date"][order], return_index=True)[1])
    rows = [
        [
            wording.day(columns["reference_date"][k]),
            str(columns["horizon"][k]),
            f"{columns['q0.5'][k]:,.0f}",
            f"{columns['q0.025'][k]:,.0f} to {columns['q0.975'][k]:,.0f}",
            f"{columns['observed'][k]:,.0f}",
        ]
        for k in order[firsts[:WORST]]
    ]
    return TextTable(["Made on", "Weeks ahead", "Forecast", "95% interval", "Observed"], rows)
