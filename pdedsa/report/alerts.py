"""The page of what needs attention this week, and its folder."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pdedsa._version import __version__
from pdedsa.alerting.baseline import YEAR
from pdedsa.alerting.result import MOST_RUNS, Alerts, table_columns
from pdedsa.alerting.seasons import FEWEST_SEASONS, LEVELS
from pdedsa.data import Panel
from pdedsa.files import PathLike, check_output, csv_columns, write_folder
from pdedsa.report import alerts_table, wording
from pdedsa.report.alerts_table import TABLE, LastWeek, about, amount, last_weeks, percent, times
from pdedsa.report.figures import OWN_SCALES, Chart, small_panels
from pdedsa.report.labels import Labels, labels_for
from pdedsa.report.page import (
    Block,
    Bullets,
    Code,
    Files,
    Link,
    Page,
    Section,
    TextTable,
    Tiles,
    fragment,
)
from pdedsa.report.panels.folder import failure_lines
from pdedsa.report.plots import BLUE, INK, ORANGE, Area, Axis, Dots, Line, Mark, Plot
from pdedsa.tables.days import WEEK, after
from pdedsa.tables.text import counted

MOST_PLOTS = 12  # alerts, with a full chart each
MOST_LISTED = 26  # weeks of one series, or series in a notebook
_NAMED = 3  # alerts, in the headline
_CAPTION = "The band holds 95% of ordinary weeks, as the earlier years lead one to expect today."


def save_alerts(
    found: Alerts,
    folder: PathLike,
    overwrite: bool,
    *,
    title: str | None = None,
    unit: str | None = None,
    command: str | None = None,
) -> Path:
    """Write the table, the summary and the page, whole or not at all."""
    check_output(folder, overwrite)
    is_panel = isinstance(found.cases, Panel)
    labels = _labels(found, title, unit)
    summary = {
        "pdedsa_version": __version__,
        "finding": headline(found),
        "false_alarms": found.false_alarms,
        "notes": found.cases.notes,
    }
    if isinstance(found.cases, Panel):
        raised = found.ranking[: int(found._judged.alert[:, -1].sum())]
        summary |= {"alerts": raised, "failures": found.cases.failures}
    files: Files = {
        TABLE: csv_columns(table_columns(found)),
        "summary.json": json.dumps(summary, indent=2) + "\n",
    }
    page = (_panel_page if is_panel else _series_page)(found, labels, command)
    return write_folder(folder, files | page.files(), overwrite)


def alerts_html(found: Alerts) -> str:
    """For a notebook."""
    weeks = last_weeks(found, MOST_LISTED)
    more = len(found._order) > MOST_LISTED
    blocks: list[Block] = [
        alerts_table.plain(weeks) if isinstance(found.cases, Panel) else None,
        f"The first {MOST_LISTED} of {len(found._order):,}." * more,
        _chart(found, weeks, _labels(found)),
    ]
    return fragment(headline(found), blocks)


def _labels(found: Alerts, title: str | None = None, unit: str | None = None) -> Labels:
    cases = next(iter(found.cases.values())) if isinstance(found.cases, Panel) else found.cases
    if unit is None and cases.unit.kind != "people":
        unit = cases.unit.words or cases.label.replace("_", " ")
    return labels_for(cases.label, title, unit)


def _week(found: Alerts) -> str:
    cases = next(iter(found.cases.values())) if isinstance(found.cases, Panel) else found.cases
    period = "the 7 days to" if cases.spacing == 1 else "the week dated"
    return f"{period} {wording.day(found._last_dates[0])}"


def _one_in(found: Alerts) -> str:
    return f"1 in {wording.about(1 / found.false_alarms)}"


def headline(found: Alerts) -> str:
    """Which series have an alert in the last week; or of one series, whether it has."""
    week, first = _week(found), last_weeks(found, _NAMED)
    judged = int(np.sum(~np.isnan(found._judged.chance[:, -1])))
    if not judged:
        return f"{wording.capital(week)} can't be judged: {first[0].verdict}."
    if not isinstance(found.cases, Panel):
        (x,) = first
        return (
            f"{wording.capital(week)} {'is' if x.alert else 'is not'} unusually high: "
            f"{amount(x.observed)}{' so far' * (not x.is_whole)}, against a usual {x.usual}"
            f"{', and after high weeks before it' * x.builds_up}."
        )
    if not (raised := int(found._judged.alert[:, -1].sum())):
        which = f"none of the {judged:,} series is" if judged > 1 else "the one series is not"
        return f"In {week}, {which} unusually high."
    names = [x.name for x in first if x.alert]
    if (split := found.cases.split).disease is not None and split.has_places:
        diseases = split.by_disease(found.ranking[:raised])
        told = [
            f"{wording.listed([disease])} in "
            + (wording.listed([*places]) if len(places) < _NAMED else f"{len(places):,} places")
            for disease, places in diseases.items()
        ]
        most = ", most of all " if len(told) > _NAMED else ": "
        most += "; ".join(told[:_NAMED])
        return f"In {week}, {_so_many(raised, judged)} unusually high{most}."
    most = ", most of all " if raised > _NAMED else ": "
    return f"In {week}, {_so_many(raised, judged)} unusually high{most}{wording.listed(names)}."


def _so_many(raised: int, judged: int) -> str:
    return f"{raised:,} of {judged:,} series {'is' if raised == 1 else 'are'}"


def _panel_page(found: Alerts, labels: Labels, command: str | None) -> Page:
    assert isinstance(found.cases, Panel)
    weeks, failed = last_weeks(found), failure_lines(found.cases)
    raised, judged = sum(x.alert for x in weeks), sum(x.is_judged for x in weeks)
    new = f"; {sum(x.run == 1 for x in weeks) or 'none'} new this week"
    by_chance = judged * found.false_alarms
    tiles = [
        ("Alerts", f"{raised:,}", f"among {judged:,} series{new * (0 < raised <= MOST_RUNS)}"),
        (
            "Expected by chance",
            "under 1" if by_chance < 0.95 else f"up to {by_chance:,.0f}",
            f"{_one_in(found)} ordinary weeks",
        ),
    ]
    if intense := sum(x.level in LEVELS[-2:] for x in weeks):
        tiles.append(("Season high or very high", f"{intense:,}", "against earlier seasons"))
    if unjudged := len(weeks) - judged:
        tiles.append(("Not judged", f"{unjudged:,}", "no count this week, or too few before"))
    unread = [Link(f"{len(failed):,} series could not be read: see why.", "#failed")] * bool(failed)
    table = alerts_table.sortable(found, weeks, found.cases.by)
    return Page(
        f"{labels.title or 'Alerts'} · {labels.unit} by {found.cases.by.replace('_', ' ')}",
        headline(found),
        [
            Section("alerts", "What needs attention", [_chart(found, weeks, labels)]),
            Section("regions", "The series, the most pressing first", table),
            Section("method", "How to read this", [Bullets(list(_method(found, weeks)))]),
            Section("data", "How the data were read", [Bullets(found.cases.notes)]),
            Section("failed", "Series that could not be read", [Bullets(failed)]),
            Section("command", "To repeat this", [command and Code(command)]),
        ],
        [Tiles(tiles), Bullets(unread, alert=True)],
        styles=["places.css", "alerts.css"],
        script="places.js",
    )


def _series_page(found: Alerts, labels: Labels, command: str | None) -> Page:
    assert not isinstance(found.cases, Panel)
    (x,) = weeks = last_weeks(found)
    tiles = [("Observed", amount(x.observed), x.so_far or labels.unit)]
    if x.is_judged:
        tiles.append(("Expected", about(x.expected), f"usually {x.usual}"))
        tiles.append(("Chance if ordinary", percent(x.chance), "of so many or more"))
    if x.alert:
        tiles.append(("Alert", x.since, "this week" if x.run == 1 else "without a break"))
    if x.level:
        tiles.append(("Season", x.level, "against earlier seasons"))
    columns = table_columns(found)
    rows = [
        [
            wording.day(date),
            amount(seen),
            about(usual),
            amount(bar),
            percent(p),
            "alert" * up,
            level,
        ]
        for date, seen, usual, bar, p, up, level in zip(*columns.values(), strict=True)
    ]
    header = ["Week", "Observed", "Expected", "Alert above", "Chance", "Alert", "Season"]
    table = TextTable(header, rows[::-1][:MOST_LISTED])
    return Page(
        f"{labels.title or 'Alerts'} · {labels.unit}",
        headline(found),
        [
            Section("weeks", "Each week, by what was known by then", [table] * (len(rows) > 1)),
            Section("method", "How to read this", [Bullets(list(_method(found, weeks)))]),
            Section("data", "How the data were read", [Bullets(found.cases.notes)]),
            Section("command", "To repeat this", [command and Code(command)]),
        ],
        [
            Tiles(tiles) if not np.isnan(x.observed) else None,
            Bullets(found.cases.warnings, alert=True),
            _chart(found, weeks, labels),
        ],
    )


def _method(found: Alerts, weeks: list[LastWeek]) -> Iterator[str]:
    yield (
        "What is expected comes from the series' own last eight years: their season and trend, "
        "without past outbreaks, and without the pandemic's years where those differed."
    )
    yield (
        f"At most about {_one_in(found)} ordinary weeks should raise an alert. "
        "Evidence adds up, so a few high weeks running can raise one that none would alone. An "
        "alert is a reason to look: a new test or a batch of late reports raises one too."
    )
    if len(weeks) > 1:
        yield (
            "Alerts are ranked by how far they pass what was expected, in number and in "
            "proportion. The other series follow by how near they came to one."
        )
    if any(x.level for x in weeks):
        yield (
            "The season's level is that of the moving epidemic method. It compares a week with the "
            "peaks of earlier seasons, whatever the time of year, so an alert in the quiet months "
            f"can be at “baseline”. It needs {FEWEST_SEASONS} earlier seasons, and a disease "
            "without a season has none."
        )
    if any(not x.is_whole for x in weeks):
        yield (
            "A week “so far” is not fully reported. Where reports are dated, it is compared with "
            "what is usually in by now."
        )
    if any(x.history < 2 * YEAR for x in weeks):
        yield (
            "Under two years of history show little of a series' season, so a rise that comes "
            "every year may raise an alert, and a slow outbreak may raise none."
        )


def _chart(found: Alerts, weeks: list[LastWeek], labels: Labels) -> Chart | None:
    """Of the one series, or of the first alerts."""
    title, under = f"{labels.heading} a week, against the usual range", labels.under(_week(found))
    if not isinstance(found.cases, Panel):
        return Chart("alerts", title, [_plot(found, weeks[0])], _CAPTION, subtitle=under)
    raised = [x for x in weeks if x.alert]
    plots = [_plot(found, x, _title(x)) for x in raised[:MOST_PLOTS]]
    first = f" These are the first {MOST_PLOTS} of {counted(len(raised), 'alert')}."
    caption = f"{_CAPTION} {OWN_SCALES}{first * (len(raised) > MOST_PLOTS)}"
    return small_panels("alerts", title, plots, under, caption)


def _title(week: LastWeek) -> str:
    size = f", {times(week)} expected" * bool(times(week))
    since = "new alert" if week.run == 1 else f"alert {week.since}"
    return f"{wording.listed([week.name])}{size}; {since}"


def _plot(found: Alerts, week: LastWeek, title: str = "") -> Plot:
    values = found._usual.values[week.row]
    shown = slice(int(np.argmax(~np.isnan(values))), None)
    values = values[shown]
    expected, lower, upper = (x[0, shown] for x in found._usual.band(np.array([week.row])))
    dates = after(found._last_dates[week.row], WEEK * np.arange(1 - len(values), 1))
    raised = np.flatnonzero(found._judged.alert[week.row, ::-1][: len(values)])
    marks: list[Mark] = [Line(dates, values, INK, "Observed", width=1.2)]
    if not np.isnan(expected).all():
        marks.append(Line(dates, expected, BLUE, "Expected", width=1.2))
        marks.append(Area(dates, lower, upper, BLUE, "Usual range"))
    if len(raised):
        marks.append(Dots(dates[-1 - raised], values[-1 - raised], ORANGE, "Alert", size=6))
    inner = np.nanmax([0, *values, *expected]) or 1
    top = max(inner, min(np.nanmax([0, *upper]), 2 * inner))
    return Plot(marks, Axis("", (0, 1.08 * top)), title=title)
