"""The sum of the diseases in each place: its section of the page for all, and sums.csv."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.files import csv_text
from pdedsa.report import wording
from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels
from pdedsa.report.page import Block, Bullets, TextTable
from pdedsa.report.panels.briefing import Briefing
from pdedsa.report.panels.rows import Ahead, PlaceRow
from pdedsa.report.plots import BLUE, INK, Area, Dots, Line, Mark, Plot, Rule
from pdedsa.report.tables import Percentage, Sheet
from pdedsa.report.weeks import RECENT_DAYS, RECENT_WEEKS
from pdedsa.tables.days import WEEK, after

SUMS = "sums.csv"
_SHOWN = 60  # places, on the page


class SumRow(NamedTuple):
    """`weeks` are the last eight, NaN where unknown. The last is `estimated` if any part's is."""

    name: str
    place: str
    is_total: bool
    data_to: np.datetime64
    weeks: Floats
    estimated: bool
    ahead: Ahead


def sum_rows(briefing: Briefing) -> list[SumRow]:
    """Those that have a forecast: a total first, and then the likeliest to pass a capacity."""
    split, members = briefing.split.with_sums(briefing.names)
    found = []
    for name, ahead in briefing.sums.items():
        if isinstance(ahead, str):
            continue
        own = [x for x in members[name] if x in briefing and x not in briefing.stale]
        rows = [briefing[x] for x in own] or [briefing[x] for x in members[name] if x in briefing]
        end = np.datetime64(max(x.data_to for x in rows))
        days = np.sum([_days_to(x, end) for x in rows], axis=0).reshape(-1, WEEK)
        weeks = days.sum(axis=1) if briefing.labels.sums else days.mean(axis=1)
        place = split.place_of(name) * split.has_places
        title = briefing.titles.get(members[name][0], "")
        place = title.removeprefix(f"{split.disease_of(members[name][0])} / ") or place
        is_total, estimated = any(map(briefing.is_total, own)), any(x.last_week_is for x in rows)
        found.append(SumRow(name, place, is_total, end, weeks, estimated, ahead))
    return sorted(found, key=lambda x: (not x.is_total, -(x.ahead.chance or 0)))


def _days_to(row: PlaceRow, end: np.datetime64) -> Floats:
    early = min(int((end - np.datetime64(row.data_to)).astype(int)), RECENT_DAYS)
    return np.append(np.array(row.past.days, float), np.full(early, np.nan))[early:]


def sums_csv(briefing: Briefing) -> dict[str, str]:
    """The file, if diseases were added up. A sum without a forecast has an `error`."""
    if not briefing.sums:
        return {}
    split, rows = briefing.split.with_sums(briefing.names)[0], list[dict[str, Any]]()
    for x in sum_rows(briefing):
        last = {"last_week": x.weeks[-1], "last_week_is": "estimated" * x.estimated}
        rows.append(
            split.row(x.name, {"data_to": x.data_to, **last, **x.ahead.columns()}, "region")
        )
    failed = ((name, why) for name, why in briefing.sums.items() if isinstance(why, str))
    rows += [split.row(name, {"error": why}, "region") for name, why in failed]
    header = [*dict.fromkeys([*(key for row in rows for key in row), "error"])]
    return {SUMS: csv_text(header, (map(row.get, header) for row in rows))}


def sheets(briefing: Briefing) -> Iterator[Sheet]:
    if rows := sum_rows(briefing):
        weeks = [x + end for x in ("Next 7 days", "Fourth week") for end in ("", ", from", ", to")]
        header = [briefing.split.place_column, "Last 7 days", *weeks, "Chance of passing"]
        cells = []
        for x in rows:
            ahead = [*x.ahead.columns().values()][: len(weeks)]
            chance = None if x.ahead.chance is None else Percentage(x.ahead.chance)
            cells.append([x.place or "Together", float(x.weeks[-1]), *ahead, chance])
        yield Sheet("All diseases", header, cells, briefing.labels.decimals)


def section(briefing: Briefing) -> Iterator[Block]:
    split, members = briefing.split.with_sums(briefing.names)
    labels = briefing.labels
    if rows := sum_rows(briefing):
        diseases = dict.fromkeys(split.disease_of(x) for row in rows for x in members[row.name])
        yield (
            f"{wording.listed([*diseases])} are added up in each possible future, so the intervals "
            "are those of the sum."
        )
        if rows[0].is_total or len(briefing.sums) == 1:
            yield from (sentence(rows[0], labels), _chart(rows[0], labels))
        yield _table(rows[:_SHOWN], split.place_column * split.has_places, labels)
        yield f"{SUMS} has all {len(rows):,} places." * (len(rows) > _SHOWN)
    failed = ((name, why) for name, why in briefing.sums.items() if isinstance(why, str))
    yield Bullets([f"{name} has no forecast. {why}" for name, why in failed][:_SHOWN], quiet=True)


def sentence(row: SumRow, labels: Labels) -> str:
    """Its next week, and the chance of passing the capacity."""
    if (week := row.ahead.next_week) is None:
        return ""
    where = f" in {wording.listed([row.place])}" * bool(row.place)
    amount = labels.amount(week.median)
    what = f"about {amount} {labels.unit}" if labels.sums else f"{labels.unit} of about {amount}"
    words = (
        f"Of all the diseases together{where}, expect {what} in the week to "
        f"{wording.day(after(row.data_to, WEEK))} (95% interval {labels.between(*week[1:])})."
    )
    if row.ahead.chance is None:
        return words
    chance = wording.chance(row.ahead.chance)
    return f"{words} The chance of passing {limit(row.ahead, labels)} is {chance}."


def limit(ahead: Ahead, labels: Labels) -> str:
    """Its capacity, such as "900 a week by 1 Feb 2025"."""
    level = labels.amount(ahead.capacity or 0, exact=True)
    period = f" a {'week' if labels.by_week else 'day'}" * labels.sums
    return f"{level}{period} by {wording.day(ahead.until)}"


def _table(rows: list[SumRow], by: str, labels: Labels) -> TextTable:
    def last(x: SumRow) -> str:
        if np.isnan(x.weeks[-1]):
            return "unknown"
        return labels.amount(x.weeks[-1], not x.estimated) + "\nin part estimated" * x.estimated

    def week(ends: Any) -> str:
        return wording.cell(ends, labels.amount) if ends else ""

    header = [by, f"{labels.weekly}\nlast 7 days", "Next 7 days\nforecast", "Fourth week\nforecast"]
    cells = [[x.place or "Together", last(x), *map(week, x.ahead[:2])] for x in rows]
    if rows[0].ahead.chance is not None:
        header.append(f"Chance of passing\n{limit(rows[0].ahead, labels)}")
        for own, x in zip(cells, rows, strict=True):
            own.append("" if x.ahead.chance is None else wording.chance(x.ahead.chance))
    return TextTable(header, cells)


def _chart(row: SumRow, labels: Labels) -> Chart:
    median, lower, upper = np.array(row.ahead.weeks, float)
    ends = after(row.data_to, WEEK * np.arange(1 - RECENT_WEEKS, len(median) + 1))
    past, ahead, known = ends[:RECENT_WEEKS], ends[RECENT_WEEKS:], RECENT_WEEKS - row.estimated
    marks: list[Mark] = [Dots(past[:known], row.weeks[:known], INK, "Past weeks", size=5)]
    if row.estimated:
        marks.append(Dots(past[known:], row.weeks[known:], INK, "Estimated", shape="ring"))
    marks += [
        Line(ahead, median, BLUE, "Forecast"),
        Area(ahead, lower, upper, BLUE, "95% interval"),
    ]
    inner = float(np.nanmax([*row.weeks, *median, 0])) or 1
    top = max(inner, min(upper.max(initial=0), 2 * inner))
    level = row.ahead.capacity
    if level is not None and level <= 3 * top and (labels.by_week or not labels.sums):
        marks.append(Rule(y=level, color=INK, label="Capacity", width=1.4))
        top = max(top, level)
    return Chart(
        "together",
        f"{labels.heading}, all the diseases together",
        [Plot(marks, labels.axis(1.05 * top, weekly=True))],
        subtitle=labels.under(row.place[:90], f"data to {wording.day(row.data_to)}"),
    )
