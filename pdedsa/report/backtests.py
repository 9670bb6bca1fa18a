"""All that a back-test leaves in its folder."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdedsa._version import __version__
from pdedsa.errors import InputError
from pdedsa.files import PathLike, check_output, csv_columns, csv_text, write_folder
from pdedsa.forecasting.skill import (
    Backtest,
    Columns,
    Skill,
    by_horizon,
    data_note,
    failure_warnings,
    nowcast_lines,
    nowcast_summary,
    score_columns,
)
from pdedsa.inference.bands import COLUMNS, Band
from pdedsa.report import notebook, wording
from pdedsa.report.drawing.axes import on_axes
from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels, labels_for
from pdedsa.report.page import Block, Bullets, Code, Files, Page, Section, TextTable
from pdedsa.report.plots import (
    BLUE,
    DOTTED,
    GREY,
    INK,
    ORANGE,
    Axis,
    Dots,
    Line,
    Mark,
    Plot,
    Rule,
    band_marks,
)
from pdedsa.report.style import PLAIN, Style
from pdedsa.store import FORMAT_VERSION
from pdedsa.tables.days import WEEK
from pdedsa.tables.text import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SCORE_HEADER = ("Forecasts", "Relative WIS", "On logs", "In 50%", "In 95%")
EXPLANATION = (
    "The weighted interval score (WIS) measures a forecast's error and the width of its intervals. "
    "Relative WIS divides it by that of a baseline which expects no change: below 1 is better. On "
    "counts, the peaks decide it; on logs, all weeks count alike. “In 50%” and “In 95%” say how "
    "often the observed total lay inside those intervals."
)
WORST = 5


def save_backtest(
    result: Backtest,
    folder: PathLike,
    overwrite: bool,
    style: Style = PLAIN,
    command: str | None = None,
) -> Path:
    """Write `backtest_files` to `folder`, whole or not at all."""
    check_output(folder, overwrite)
    return write_folder(folder, backtest_files(result, style, command), overwrite)


def backtest_files(result: Backtest, style: Style, command: str | None) -> Files:
    """The contents of a back-test's folder, by path."""
    columns, labels = score_columns(result), labels_for(result.cases.label, style.title, style.unit)
    rows, warnings = by_horizon(columns), [*failure_warnings(result), *result.cases.warnings]
    more = {"nowcasts": nowcast_summary(result.nowcasts)} if result.nowcasts else {}
    files = score_files(
        columns, rows, result.nowcasts, result.seed, warnings, failures=result.failures, **more
    )
    if not style.is_full:
        return files
    horizons = sorted({int(result.horizons.min()), int(result.horizons.max())})
    caption = (
        "Each forecast's median with its 50% and 95% intervals, at the week that it was for. The "
        "scale is logarithmic."
    )
    chart = Chart(
        "forecasts",
        f"Past forecasts of weekly {labels.unit}, and what happened",
        [forecasts_plot(columns, horizon, labels) for horizon in horizons],
        caption,
        subtitle=labels.under("logarithmic scale"),
        height=2,
    )
    refitted = (
        "On each date the model was fitted again to the counts up to that day, and to none after."
    )
    method = [refitted, data_note(result.cases), command and Code(command)]
    page = Page(
        f"Back-test: {labels.title or labels.unit} · {wording.span(*result.dates[[0, -1]])}",
        verdict(rows["all"]),
        [
            skill_section(rows, labels, result.against),
            Section("forecasts", "The forecasts", [chart]),
            Section("nowcasts", "The nowcasts", nowcast_lines(result.nowcasts)),
            Section("misses", "The worst misses", [_misses(columns)]),
            Section("method", "How this was done", method),
        ],
        opening=[Bullets(warnings, alert=True)],
    )
    return files | page.files(svg=style.svg)


def score_files(
    columns: Columns,
    rows: Mapping[int | str, Skill],
    nowcasts: Sequence[Mapping[str, Any]],
    seed: int,
    warnings: list[str],
    /,
    **more: Any,
) -> Files:
    """The tables of one place or many. `more` goes into summary.json."""
    summary = {
        "format_version": FORMAT_VERSION,
        "pdedsa_version": __version__,
        "seed": seed,
        **rows["all"].columns(),
        "by_horizon": {str(k): skill.columns() for k, skill in rows.items() if k != "all"},
        "warnings": warnings,
        **more,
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
    rows = by_horizon(score_columns(result))
    skill = skill_section(rows, labels_for(result.cases.label), result.against)
    warnings = Bullets([f"Warning: {sentence}" for sentence in failure_warnings(result)])
    return notebook.fragment(verdict(rows["all"]), [warnings, *skill.blocks])


def verdict(skill: Skill) -> str:
    """The headline."""
    held = f"their 95% intervals held {skill.coverage_95:.0%} of the weekly totals"
    if (ratio := skill.relative_wis_log) is None:
        return f"The counts never changed, so nothing can beat the baseline; {held}."
    return (
        f"On the log scale, {counted(skill.forecasts, 'forecast')} had {abs(1 - ratio):.0%} "
        f"{'less' if ratio <= 1 else 'more'} error than a baseline of no change, and {held}."
    )


def against_sentence(name: str, skill: Skill) -> str:
    """How the forecasts compare with another model's."""
    ratios = zip(("counts", "logs"), skill.against, strict=False)
    parts = [f"{ratio:.2f} on {scale}" for scale, ratio in ratios if ratio is not None]
    return (
        f"The WIS over that of {name} is {' and '.join(parts) or 'undefined'}: below 1 is better."
    )


def score_cells(skill: Skill) -> list[str]:
    """The cells under SCORE_HEADER."""
    ratios = map(_ratio, (skill.relative_wis, skill.relative_wis_log))
    return [f"{skill.forecasts:,}", *ratios, f"{skill.coverage_50:.0%}", f"{skill.coverage_95:.0%}"]


def skill_section(rows: Mapping[Any, Skill], labels: Labels, against: str | None) -> Section:
    """The scores by horizon, from the rows of `by_horizon`; and those `against` another model."""
    table = TextTable(
        ["Weeks ahead", *SCORE_HEADER, "WIS"],
        [[str(k), *score_cells(row), wording.number(row.wis)] for k, row in rows.items()],
    )
    chart = Chart(
        "skill",
        "Forecast skill, by weeks ahead",
        skill_plots({k: row for k, row in rows.items() if k != "all"}, labels),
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


def skill_plots(rows: Mapping[int, Skill], labels: Labels) -> list[Plot]:
    """WIS, relative WIS and coverage by horizon."""
    views = (
        (f"Mean WIS, {labels.unit}", {"wis": "Model", "baseline_wis": "Baseline"}, ()),
        ("Relative WIS", {"relative_wis": "Counts", "relative_wis_log": "Logs"}, (1,)),
        ("Coverage", {"coverage_95": "95%", "coverage_50": "50%"}, (0.95, 0.5)),
    )
    ahead = list(rows)
    x = Axis(
        "Weeks ahead",
        (ahead[0] - 0.2, ahead[-1] + 0.2),
        ticks=[(k, str(k)) for k in ahead[:: -(-len(ahead) // 8)]],
    )
    plots = []
    for unit, lines, levels in views:
        marks: list[Mark] = [Rule(y=level, color=GREY, dashes=DOTTED) for level in levels]
        top = max(levels, default=0.0)
        for (name, label), color in zip(lines.items(), (BLUE, ORANGE), strict=True):
            values = np.array([getattr(row, name) for row in rows.values()], dtype=float)
            marks += [Line(ahead, values, color, label), Dots(ahead, values, color, size=4)]
            top = np.nanmax(values, initial=top)
        y = Axis(unit, (0, 1.03), "percent") if unit == "Coverage" else Axis(unit, (0, 1.1 * top))
        plots.append(Plot(marks, y, x))
    return plots


def plot_backtest(result: Backtest, ax: Axes | None, horizon: int) -> Axes:
    if horizon not in result.horizons.tolist():
        raise InputError(f"horizon must be from 1 to {result.horizons.max()}, not {horizon!r}.")
    return on_axes(
        forecasts_plot(score_columns(result), horizon, labels_for(result.cases.label)), ax
    )


def forecasts_plot(columns: Columns, horizon: int, labels: Labels) -> Plot:
    """The forecasts of one horizon, at their target weeks, with gaps where there were none."""
    rows = columns["horizon"] == horizon
    ends, week = columns["target_end_date"][rows], np.timedelta64(WEEK, "D")
    dates = np.arange(ends[0], ends[-1] + week, week)

    def line(name: str) -> np.ndarray:
        values = np.full(len(dates), np.nan)
        values[np.searchsorted(dates, ends)] = columns[name][rows]
        return values

    observed, missed = line("observed"), line("covered_95") == 0
    band = Band(dates, line("q0.5"), np.array([line(name) for name in COLUMNS[1:]]))
    marks: list[Mark] = [Dots(dates[~missed], observed[~missed], INK, "Observed")]
    marks += band_marks(band, label=f"{counted(horizon, 'week')} ahead")
    if missed.any():
        marks.append(Dots(dates[missed], observed[missed], ORANGE, "Outside 95%", size=4.5))
    lowest, highest = (
        np.nanmin([band.lower, observed]),
        np.nanmax([band.upper, observed], initial=1),
    )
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
