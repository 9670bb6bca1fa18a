"""The one page for many places, and its workbook."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pdedsa.errors import option
from pdedsa.report import wording
from pdedsa.report.headline import ALLOWED_FOR
from pdedsa.report.page import Block, Bullets, Page, Section, Tiles, fragment
from pdedsa.report.panels import table
from pdedsa.report.panels.briefing import Briefing
from pdedsa.report.panels.folder import failure_lines, index_page
from pdedsa.report.tables import Cell, Percentage, Rounded, Sheet
from pdedsa.tables.text import counted

_NAMED = 3  # rising places, in the headline
_IN_NOTEBOOK = 25  # places
# For columns of regions.csv: the heading in the workbook, and what makes a cell of a value.
_Columns = dict[str, tuple[str, Callable[[Any], Cell]]]


def page(briefing: Briefing) -> Page:
    labels = briefing.labels
    times = Counter(sentence for x in briefing.values() for sentence in x.current_warnings)
    shared = [sentence for sentence, n in times.items() if n == len(briefing) > 1]
    title = labels.title or f"Fits by {briefing.by}"
    ranking = table.sortable(briefing, shared)
    return index_page(
        briefing,
        f"{title} · {labels.unit} to {wording.day(briefing.data_to)}",
        headline(briefing),
        [
            Section("changes", "Since the last run", [Bullets(briefing.changes)]),
            Section("regions", "Places, the likeliest to be rising first", [ranking]),
            Section("reading", "How to read the table", [Bullets(_explanation(briefing))]),
            Section("assumptions", "What was assumed", [Bullets(briefing.assumptions)]),
        ],
        briefing.command,
        opening=[tiles(briefing)],
        alerts=[f"In every place: {sentence}" for sentence in shared],
        asides=briefing.defaults,
        styles=["places.css"],
        script="places.js",
    )


def notebook_html(briefing: Briefing) -> str:
    blocks: list[Block] = [
        Bullets(failure_lines(briefing)[:_IN_NOTEBOOK], alert=True),
        table.plain(briefing, list(briefing)[:_IN_NOTEBOOK]),
        f"The first {_IN_NOTEBOOK} of {len(briefing):,}." if len(briefing) > _IN_NOTEBOOK else None,
    ]
    return fragment(headline(briefing), blocks)


def headline(briefing: Briefing) -> str:
    """In how many places infections were rising and falling, with the first few that rose."""
    trends = Counter(x.trend for x in briefing.places)
    sure, up, down = "clearly", "rising", "falling"
    if not trends[up] + trends[down] and trends["probably rising"] + trends["probably falling"]:
        sure, up, down = "probably", "probably rising", "probably falling"
    rising = [briefing.title(name) for name, x in briefing.items() if x.rank and x.trend == up]
    worth_naming = 0 < len(rising) < len(briefing.places) and not all(map(str.isdigit, rising))
    named = f" ({wording.listed(rising, _NAMED)})" * worth_naming  # codes would read as counts
    return (
        f"Of {counted(len(briefing.places), 'place')}, infections were {sure} rising in "
        f"{trends[up] or 'none'}{named} and {sure} falling in {trends[down] or 'none'}."
    )


def tiles(briefing: Briefing) -> Tiles:
    places = briefing.places
    trends, items = Counter(x.trend for x in places), []
    for word in ("rising", "falling"):
        probable = trends.pop(f"probably {word}", 0)
        note = f"and {probable:,} probably" if probable else "places"
        items.append((word.capitalize(), f"{trends.pop(word, 0):,}", note))
    items.append(("Level or unclear", f"{trends.total():,}", f"on {wording.day(briefing.date)}"))
    known = [x for x in places if x.last_week is not None]
    notes = {x.last_week_is for x in known}
    note = f"in {counted(len(known), 'place')}"
    note += ", so far" if "so far" in notes else ", in part estimated" * ("estimated" in notes)
    count = sum(x.last_week or 0 for x in known)
    if known and not briefing.labels.decimals:  # shares and concentrations don't add up
        items.append((f"{briefing.labels.weekly}, last 7 days", f"{count:,.0f}", note))
    return Tiles(items)


def _explanation(briefing: Briefing) -> list[str]:
    rows = briefing.values()
    sentences = [
        "Growth is the change in infections over a week, at the pace of the latest day for which "
        "it can be estimated. Ranges are 95% intervals."
        if any(x.growth for x in rows)
        else "R is how many people each infected person went on to infect, on the latest day for "
        "which it can be estimated. The chance of rising is the chance that it was above 1. Ranges "
        "are 95% intervals.",
        "Each small chart has its own scale, from zero. Its bars are weeks."
        + " Its blue line and band are the forecast." * any(x.ahead for x in rows),
    ]
    if any(x.r_caveat == ALLOWED_FOR for x in rows):
        sentences.append("† The last counts are incomplete, and this figure allows for that.")
    if any(x.last_week_is for x in rows):
        sentences.append(
            "An “estimated” week makes up for days that are missing or still being reported. A "
            "week “so far” looks incomplete, so a fall in it may not be real."
        )
    if any(x.previous and x.previous.previous_forecast_was for x in rows):
        sentences.append(
            "The last forecast “held” where the total since then lies inside its 95% interval."
        )
    if all(x.per_100000 is None for x in rows):
        sentences.append(f"For rates per 100,000 people, give {option('populations')}.")
    return sentences


def _with_interval(key: str, heading: str, short: str, cell: Callable[[Any], Cell]) -> _Columns:
    ends = {"": heading, "_lower": f"{short}, 95% from", "_upper": f"{short}, 95% to"}
    return {key + end: (words, cell) for end, words in ends.items()}


_SHEET: _Columns = {
    "rank": ("Rank", partial(Rounded, decimals=0)),
    "trend": ("Trend", str),
    "chance_r_above_1": ("Chance of rising", Percentage),
    "date": ("Date of R", np.datetime64),
    **_with_interval("growth", "Growth rate a day", "Growth", partial(Rounded, decimals=3)),
    **_with_interval("rt", "R now", "R", partial(Rounded, decimals=2)),
    "r_caveat": ("Note on R", str),
    "data_to": ("Data to", np.datetime64),
    "last_week": ("Last 7 days", float),
    "last_week_is": ("Note on the week", str),
    "per_100000": ("Per 100,000", partial(Rounded, decimals=1)),
    "change": ("Change", Percentage),
    **_with_interval("next_week", "Next 7 days", "Next", float),
    **_with_interval("fourth_week", "Fourth week", "Fourth", float),
    "previous_rt": ("R last time", partial(Rounded, decimals=2)),
    "previous_forecast": ("Last forecast", float),
    "observed_since": ("What came", float),
    "previous_forecast_was": ("That forecast", str),
}


def sheets(briefing: Briefing) -> list[Sheet]:
    rows = [x.columns() for x in briefing.values()]
    header, columns = [briefing.by], list[list[Cell]]()
    for key, (heading, cell) in _SHEET.items():
        if any(x.get(key) is not None for x in rows):
            header.append(heading)
            columns.append([None if x.get(key) is None else cell(x[key]) for x in rows])
    notes = [
        ["", headline(briefing)],
        *(["", sentence] for sentence in (*briefing.changes, *briefing.assumptions)),
        *([briefing.title(k), f"No result. {why}"] for k, why in briefing.failures.items()),
        *([briefing.title(k), said] for k, x in briefing.items() for said in x.current_warnings),
    ]
    titles = map(briefing.title, briefing)
    return [
        Sheet("Places", header, zip(titles, *columns, strict=True), briefing.labels.decimals),
        Sheet("Notes", [briefing.by, "Note"], notes),
    ]
