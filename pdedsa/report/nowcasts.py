"""All that a nowcast leaves in its folder."""

from __future__ import annotations

import json
import statistics
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdedsa._version import __version__
from pdedsa.data.series import PERIODS
from pdedsa.errors import InputError, option
from pdedsa.files import PathLike, check_output, csv_columns, write_folder
from pdedsa.nowcasting.result import Columns, Nowcast, Nowcasts, stacked, table_columns
from pdedsa.report import wording
from pdedsa.report.drawing.axes import on_axes
from pdedsa.report.drawing.text import one_line
from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels, labels_for
from pdedsa.report.page import Bullets, Code, Files, Page, Section, TextTable, Tiles, fragment
from pdedsa.report.panels.folder import index_page
from pdedsa.report.plots import GREY, INK, Axis, Dots, Line, Mark, Plot, band_marks, part, with_gaps
from pdedsa.tables.text import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHOWN = {1: 56, 7: 26}  # rows in a figure at the least, by spacing
LISTED = {1: 14, 7: 6}  # and in the table
MOST_PLOTS = 24  # of a panel's places
METHOD = (
    "Counts by date of event grow as late reports come in. The delays were learned from the "
    "reports so far, with their weekday pattern and their drift. Where little of a count is known "
    "yet, the estimate comes mainly from the trend of the counts before it."
)
CAPTION = (
    "The blue line and its bands are what the counts should come to. The dark marks are known."
)
HEADER = ("Reported", "Nowcast", "95% interval", "Reported so far")


def save_nowcast(
    made: Nowcast | Nowcasts,
    folder: PathLike,
    overwrite: bool,
    *,
    sum: int = 1,
    title: str | None = None,
    unit: str | None = None,
    svg: bool = False,
    command: str | None = None,
) -> Path:
    """Write the table, the summary and the page, whole or not at all."""
    check_output(folder, overwrite)
    summary: dict[str, Any] = {"pdedsa_version": __version__, "seed": made.seed, "sum": sum}
    if isinstance(made, Nowcasts):
        labels = labels_for(next(iter(made.values())).cases.label, title, unit)
        page = _places_page(made, labels, command)
        summary["locations"] = {name: _summary(each, labels) for name, each in made.items()}
        summary["failures"] = dict(made.failures)
    else:
        labels = labels_for(made.cases.label, title, unit)
        page = _page(made, sum, labels, command)
        summary |= _summary(made, labels)
    files: Files = {
        "nowcast.csv": csv_columns(stacked(made, lambda each: table_columns(each, sum))),
        "summary.json": json.dumps(summary, indent=2, allow_nan=False) + "\n",
    }
    return write_folder(folder, files | page.files(svg=svg), overwrite)


def _summary(made: Nowcast, labels: Labels) -> dict[str, Any]:
    return {
        "as_of": str(made.as_of),
        "max_delay": made.max_delay,
        "finding": headline(made, labels),
        "notes": [*made.cases.notes, *made.notes],
        "warnings": [*made.cases.warnings, *made.warnings],
    }


def _weekly(made: Nowcast) -> tuple[Columns, int]:
    """The table of sums over a week, or of single rows if no week is whole; and their days."""
    if made.cases.spacing == 1 and len(made.dates) >= 7:
        columns = table_columns(made, 7)
        if len(columns["date"]):
            return columns, 7
    return table_columns(made), made.cases.spacing


def _period(made: Nowcast, date: np.datetime64, days: int) -> str:
    if made.cases.spacing == 7:
        return f"the week dated {wording.day(date)}"
    return f"the {days} days to {wording.day(date)}" if days > 1 else wording.day(date)


def headline(made: Nowcast, labels: Labels | None = None) -> str:
    """The last week's total, so far and in the end."""
    unit = (labels or labels_for(made.cases.label)).unit
    columns, days = _weekly(made)
    last = {name: values[-1] for name, values in columns.items()}
    start = f"For {_period(made, last['date'], days)}, {last['reported']:,.0f} {unit} are reported"
    if last["q0.025"] == last["q0.975"] == last["reported"]:
        return f"{start}, and that should not change."
    median, lower, upper = (wording.about(last[name]) for name in ("q0.5", "q0.025", "q0.975"))
    return f"{start} so far. That should come to {median} (95% interval {lower} to {upper})."


def _cells(columns: Columns, row: int) -> list[str]:
    """Those under HEADER."""
    reported, median, lower, upper = (
        columns[name][row] for name in ("reported", "q0.5", "q0.025", "q0.975")
    )
    share = f"{reported / median:.0%}" if median else ""
    return [f"{reported:,.0f}", f"{median:,.0f}", f"{lower:,.0f} to {upper:,.0f}", share]


def _measure(made: Nowcast, length: int, labels: Labels) -> str:
    period = PERIODS[made.cases.spacing]
    span = f"a {period}" if length == 1 else f"in {counted(length, period)}"
    return f"{labels.heading} {span}"


def _page(made: Nowcast, length: int, labels: Labels, command: str | None) -> Page:
    spacing, (weekly, days) = made.cases.spacing, _weekly(made)
    under = labels.under(f"as of {wording.day(made.as_of)}")
    lengths = sorted({1, length if length > 1 else days // spacing})
    charts = [
        Chart(
            "nowcast" if k == 1 else "nowcast-sums",
            f"{_measure(made, k, labels)}, once late reports are in",
            [nowcast_plot(made, k, labels)],
            CAPTION,
            subtitle=under,
        )
        for k in lengths
    ]
    columns = table_columns(made, length)
    last = range(len(columns["date"]))[::-1][: LISTED[spacing]]
    rows = [[wording.day(columns["date"][k]), *_cells(columns, k)] for k in last]
    table = TextTable(["Date", *HEADER], rows)
    reported, median, interval, share = _cells(weekly, -1)
    period = _period(made, weekly["date"][-1], days)
    tiles = [("Reported so far", reported, period), ("Nowcast", median, f"95% interval {interval}")]
    notes = Bullets([*made.notes, *made.cases.notes])
    return Page(
        f"Nowcast: {labels.title or labels.unit} · as of {wording.day(made.as_of)}",
        headline(made, labels),
        [
            Section("nowcast", "The nowcast", charts),
            Section("numbers", _measure(made, length, labels), [table]),
            Section("method", "How this was done", [METHOD, notes, command and Code(command)]),
        ],
        opening=[
            Tiles(tiles + [("Share reported", share, "of the nowcast")] * bool(share)),
            Bullets([*made.warnings, *made.cases.warnings], alert=True),
        ],
    )


def places_headline(made: Nowcasts, labels: Labels | None = None) -> str:
    """The last week of the total, or else of the largest series."""
    name = max(made, key=lambda name: (name == made.total, made[name].cases.total))
    which = f", the largest of {made.split.count(len(made))}" * (name != made.total)
    return f"{wording.listed([made.title(name)])}{which}. {headline(made[name], labels)}"


def _places_page(made: Nowcasts, labels: Labels, command: str | None) -> Page:
    weekly = {name: _weekly(each) for name, each in made.items()}
    names = sorted(made, key=lambda name: -weekly[name][0]["q0.5"][-1])
    periods = {k: _period(made[k], x["date"][-1], days) for k, (x, days) in weekly.items()}
    usual, rows, plots = statistics.mode(periods.values()), [], list[Plot]()
    for name in names:
        each, (columns, days) = made[name], weekly[name]
        period = f"\n{periods[name]}" * (periods[name] != usual)
        rows.append([one_line(made.title(name)) + period, *_cells(columns, -1)])
        if len(plots) < MOST_PLOTS:
            plots.append(nowcast_plot(each, days // each.cases.spacing, labels, made.title(name)))
    as_of = f"as of {wording.day(max(each.as_of for each in made.values() if each.as_of))}"
    largest = f" These are the {MOST_PLOTS} largest." if len(names) > MOST_PLOTS else ""
    chart = Chart(
        "nowcast",
        f"{labels.heading} a week, once late reports are in",
        plots,
        CAPTION + largest,
        subtitle=labels.under(as_of),
        columns=3,
        height=1.3,
    )
    warnings = [f"{name}: {sentence}" for name in names for sentence in made[name].warnings]
    return index_page(
        made,
        f"Nowcasts: {labels.title or labels.unit} · {as_of}",
        places_headline(made, labels),
        [
            Section("numbers", wording.capital(usual), [TextTable([made.by, *HEADER], rows)]),
            Section("nowcast", "The nowcasts", [chart]),
            Section("warnings", "Warnings", [Bullets(warnings, alert=True)]),
            Section("method", "How this was done", [METHOD]),
        ],
        command,
    )


def nowcast_plot(made: Nowcast, length: int, labels: Labels, title: str = "") -> Plot:
    """The last rows' sums. With a `title` it is one of many, and has no legend."""
    columns = table_columns(made, length)
    if not len(columns["date"]):
        raise InputError(f"No {length} rows running are known, so {option('sum')} adds up nothing.")
    shown = slice(-max(SHOWN[made.cases.spacing], made.max_delay + 4), None)
    band, reported = with_gaps(columns, "date", made.cases.spacing, "reported")
    band, reported = part(band, shown), reported[shown]
    marks: list[Mark] = band_marks(band, label=None if title else "Nowcast", named=not title)
    if title:
        marks.append(Line(band.dates, reported, GREY, width=1))
    else:
        marks.append(Dots(band.dates, reported, INK, "Reported so far"))
    # A vague last row must not flatten all the others.
    top = max(min(np.nanmax(band.upper), 2.5 * np.nanmax(band.median)), np.nanmax(reported), 1)
    label = "" if title else _measure(made, length, labels)
    return Plot(marks, Axis(label, (0, 1.05 * top)), title=title)


def plot_nowcast(made: Nowcast, ax: Axes | None, length: int) -> Axes:
    return on_axes(nowcast_plot(made, length, labels_for(made.cases.label)), ax)


def nowcast_html(made: Nowcast) -> str:
    labels = labels_for(made.cases.label)
    chart = Chart("nowcast", _measure(made, 1, labels), [nowcast_plot(made, 1, labels)], CAPTION)
    return fragment(headline(made, labels), [Bullets(made.warnings, alert=True), chart])
