"""The sum of the diseases in each place: its section of the page for all, and sums.csv."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.files import csv_text
from pdedsa.report import wording
from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels
from pdedsa.report.page import Block, Bullets, Section, TextTable
from pdedsa.report.panels.briefing import Briefing
from pdedsa.report.panels.rows import FIRST, Ahead, PlaceRow
from pdedsa.report.plots import BLUE, INK, Area, Dots, Line, Mark, Plot, Rule
from pdedsa.report.tables import Percentage, Sheet
from pdedsa.report.weeks import RECENT_DAYS, RECENT_WEEKS
from pdedsa.tables.days import WEEK, after

SUMS = "sums.csv"
_SHOWN = 60  # places, on the page


class SumRow(NamedTuple):
    """`weeks` are the last eight, NaN where unknown. If the last is estimated, it has `ends`."""

    name: str
    place: str
    is_total: bool
    data_to: np.datetime64
    weeks: Floats
    ends: Floats | None
    ahead: Ahead

    @property
    def estimated(self) -> bool:
        return self.ends is not None


def sum_rows(briefing: Briefing, signal: str) -> list[SumRow]:
    """Those that have a forecast: a total first, and then the likeliest to pass a capacity."""
    split, members = briefing.split.with_sums(briefing.names)
    found = []
    for name, made in briefing.sums[signal].items():
        if isinstance(made, str):
            continue
        own = [x for x in members[name] if x in briefing]
        rows = [briefing[x] for x in own if x not in briefing.stale] or [briefing[x] for x in own]
        end = np.datetime64(made.data_to or max(x.data_to for x in rows))
        weeks, ends = np.array(made.weeks, float), None
        if signal == FIRST:  # as the table of places has them
            days = np.sum([_days_to(x, end) for x in rows], axis=0).reshape(-1, WEEK)
            weeks = days.sum(axis=1).round(1) if made.kind == "counts" else days.mean(axis=1)
            if any(x.last_week_is for x in rows):
                ends = np.sum([x.last_week_range for x in rows], axis=0)
        title = briefing.titles.get(own[0], "").removeprefix(f"{split.disease_of(own[0])} / ")
        place, is_total = title or split.place_of(name), any(map(briefing.is_total, own))
        found.append(SumRow(name, place * split.has_places, is_total, end, weeks, ends, made.ahead))
    return sorted(found, key=lambda x: (not x.is_total, -(x.ahead.chance or 0)))


def _labels(briefing: Briefing, signal: str) -> Labels:
    made = next((x for x in briefing.sums[signal].values() if not isinstance(x, str)), None)
    if signal == FIRST or made is None:
        return briefing.labels
    return replace(briefing.labels.of(signal, made.kind), by_week=made.by_week)


def _failed(briefing: Briefing, signal: str) -> dict[str, str]:
    return {name: why for name, why in briefing.sums[signal].items() if isinstance(why, str)}


def _days_to(row: PlaceRow, end: np.datetime64) -> Floats:
    early = min(int((end - np.datetime64(row.data_to)).astype(int)), RECENT_DAYS)
    return np.append(np.array(row.past.days, float), np.full(early, np.nan))[early:]


def sums_csv(briefing: Briefing) -> dict[str, str]:
    """The file, if diseases were added up. A sum without a forecast has an `error`."""
    if not briefing.sums:
        return {}
    split, rows = briefing.split.with_sums(briefing.names)[0], list[dict[str, Any]]()
    for signal in briefing.sums:
        of = {"signal": signal or briefing.labels.unit}
        for x in sum_rows(briefing, signal):
            cells = {**of, "data_to": x.data_to, "last_week": x.weeks[-1]}
            cells |= {"last_week_is": "estimated" * x.estimated, **x.ahead.columns()}
            rows.append(split.row(x.name, cells, "region"))
        failed = _failed(briefing, signal).items()
        rows += [split.row(name, of | {"error": why}, "region") for name, why in failed]
    header = [*dict.fromkeys([*(key for row in rows for key in row), "error"])]
    return {SUMS: csv_text(header, (map(row.get, header) for row in rows))}


def sheets(briefing: Briefing) -> Iterator[Sheet]:
    if FIRST in briefing.sums and (rows := sum_rows(briefing, FIRST)):
        weeks = [x + end for x in ("Next 7 days", "Fourth week") for end in ("", ", from", ", to")]
        header = [briefing.split.place_column, "Last 7 days", *weeks, "Chance of passing"]
        cells = []
        for x in rows:
            ahead = [*x.ahead.columns().values()][: len(weeks)]
            chance = None if x.ahead.chance is None else Percentage(x.ahead.chance)
            cells.append([x.place or "Together", float(x.weeks[-1]), *ahead, chance])
        yield Sheet("All diseases", header, cells, briefing.labels.decimals)


def capacity_tiles(briefing: Briefing) -> Iterator[tuple[str, str, str]]:
    """For each signal with a capacity: the total's chance of passing it, or else the highest."""
    for signal in briefing.sums:
        for x in sum_rows(briefing, signal):
            if x.ahead.chance is not None:
                labels, where = _labels(briefing, signal), f" in {wording.shortened(x.place)}"
                label = f"Chance that all {labels.unit} pass capacity{where * bool(x.place)}"
                yield label, wording.chance(x.ahead.chance), limit(x.ahead, labels)
                break


def sections(briefing: Briefing) -> Iterator[Section]:
    """One for each signal that was added up."""
    for k, signal in enumerate(briefing.sums):
        name, labels = "together" + f"-{k}" * bool(k), _labels(briefing, signal)
        title = f"{labels.heading} of all the diseases together"
        yield Section(name, title, _blocks(briefing, signal, name, labels))


def _blocks(briefing: Briefing, signal: str, name: str, labels: Labels) -> Iterator[Block]:
    split, members = briefing.split.with_sums(briefing.names)
    if rows := sum_rows(briefing, signal):
        diseases = dict.fromkeys(split.disease_of(x) for row in rows for x in members[row.name])
        if rows[0].is_total or len(briefing.sums[signal]) == 1:
            yield from (sentence(rows[0], labels), _chart(rows[0], labels, name))
        yield _table(rows[:_SHOWN], split.place_column * split.has_places, labels)
        yield (
            f"The sum is of {wording.listed([*diseases])}. They are added up in each possible "
            "future, so the forecast's 95% intervals are the sum's own."
            + f" {SUMS} has all {len(rows):,} places."
            * (len(rows) > _SHOWN)
        )
    failed = [f"{k} has no forecast. {why}" for k, why in _failed(briefing, signal).items()]
    yield Bullets(failed[:_SHOWN], quiet=True)


def sentence(row: SumRow, labels: Labels) -> str:
    """Its next week, and the chance of passing the capacity."""
    if (week := row.ahead.next_week) is None:
        return ""
    where = f" in {wording.listed([row.place])}" * bool(row.place)
    words = (
        f"{labels.heading}{where}: expect about {labels.amount(week.median)} in the week to "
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
        if x.ends is None:
            return labels.amount(x.weeks[-1], exact=True)
        return f"{labels.amount(x.weeks[-1])}\nestimated, {labels.between(*x.ends)}"

    def week(ends: Any) -> str:
        return wording.cell(ends, labels.amount) if ends else ""

    header = [by, f"{labels.weekly}\nlast 7 days", "Next 7 days\nforecast", "Fourth week\nforecast"]
    cells = [[x.place or "Together", last(x), *map(week, x.ahead[:2])] for x in rows]
    if any(x.ahead.chance is not None for x in rows):
        header.append("Chance of passing")
        for own, (*_, ahead) in zip(cells, rows, strict=True):
            chance = ahead.chance
            own.append(
                "" if chance is None else f"{wording.chance(chance)}\n{limit(ahead, labels)}"
            )
    return TextTable(header, cells)


def _chart(row: SumRow, labels: Labels, name: str) -> Chart:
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
        name,
        f"{labels.heading}, all the diseases together",
        [Plot(marks, labels.axis(1.05 * top, weekly=True))],
        subtitle=labels.under(row.place[:90], f"data to {wording.day(row.data_to)}"),
    )
