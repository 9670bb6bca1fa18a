"""The one page for many places, and its workbook."""

from collections import Counter

import numpy as np

from pdedsa.errors import option
from pdedsa.report import notebook, wording
from pdedsa.report.headline import ALLOWED_FOR
from pdedsa.report.page import Block, Bullets, Page, Section, Tiles
from pdedsa.report.panels import table
from pdedsa.report.panels.briefing import Briefing
from pdedsa.report.panels.folder import failure_lines, index_page
from pdedsa.report.workbook import Cell, Percentage, Rounded, Sheet
from pdedsa.tables.text import counted

_NAMED = 3  # rising places, in the headline
_IN_NOTEBOOK = 25  # places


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
    failures = [f"Warning: {line}" for line in failure_lines(briefing)[:_IN_NOTEBOOK]]
    blocks: list[Block] = [
        Bullets(failures),
        table.plain(briefing, list(briefing)[:_IN_NOTEBOOK]),
        f"The first {_IN_NOTEBOOK} of {len(briefing):,}." if len(briefing) > _IN_NOTEBOOK else None,
    ]
    return notebook.fragment(headline(briefing), blocks)


def headline(briefing: Briefing) -> str:
    """In how many places infections were rising and falling, with the first few that rose."""
    trends = Counter(x.trend for x in briefing.places)
    sure, up, down = "clearly", "rising", "falling"
    if not trends[up] + trends[down] and trends["probably rising"] + trends["probably falling"]:
        sure, up, down = "probably", "probably rising", "probably falling"
    rising = [name for name, x in briefing.items() if x.rank and x.trend == up]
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


_SHEET = {
    "rank": ("Rank", 0),
    "trend": ("Trend", None),
    "chance_r_above_1": ("Chance of rising", "%"),
    "date": ("Date of R", "date"),
    "growth": ("Growth rate a day", 3),
    "growth_lower": ("Growth, 95% from", 3),
    "growth_upper": ("Growth, 95% to", 3),
    "rt": ("R now", 2),
    "rt_lower": ("R, 95% from", 2),
    "rt_upper": ("R, 95% to", 2),
    "r_caveat": ("Note on R", None),
    "data_to": ("Data to", "date"),
    "last_week": ("Last 7 days", "amount"),
    "last_week_is": ("Note on the week", None),
    "per_100000": ("Per 100,000", 1),
    "change": ("Change", "%"),
    "next_week": ("Next 7 days", "amount"),
    "next_week_lower": ("Next, 95% from", "amount"),
    "next_week_upper": ("Next, 95% to", "amount"),
    "fourth_week": ("Fourth week", "amount"),
    "fourth_week_lower": ("Fourth, 95% from", "amount"),
    "fourth_week_upper": ("Fourth, 95% to", "amount"),
    "previous_rt": ("R last time", 2),
    "previous_forecast": ("Last forecast", "amount"),
    "observed_since": ("What came", "amount"),
    "previous_forecast_was": ("That forecast", None),
}


def sheets(briefing: Briefing) -> list[Sheet]:
    rows = {name: x.columns() for name, x in briefing.items()}
    keys = [key for key in _SHEET if any(x.get(key) is not None for x in rows.values())]
    header = [briefing.by, *(_SHEET[key][0] for key in keys)]
    places = [
        [name, *(_cell(x.get(key), _SHEET[key][1]) for key in keys)] for name, x in rows.items()
    ]
    notes = [
        ["", headline(briefing)],
        *(["", sentence] for sentence in (*briefing.changes, *briefing.assumptions)),
        *([name, f"No result. {why}"] for name, why in briefing.failures.items()),
        *([name, sentence] for name, x in briefing.items() for sentence in x.current_warnings),
    ]
    return [
        Sheet("Places", header, places, briefing.labels.decimals),
        Sheet("Notes", [briefing.by, "Note"], notes),
    ]


def _cell(value: float | str | None, form: object) -> Cell:
    if value is None or isinstance(value, str):
        return np.datetime64(value) if value and form == "date" else value
    if form == "amount":
        return value
    return Rounded(value, form) if isinstance(form, int) else Percentage(value)
