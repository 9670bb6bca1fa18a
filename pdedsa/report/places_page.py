"""The one page for many places, and its workbook."""

import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pdedsa.report import places_table, wording
from pdedsa.report.headline import ALLOWED_FOR
from pdedsa.report.labels import Labels
from pdedsa.report.page import Block, Bullets, Code, Link, Page, Section, Tiles
from pdedsa.report.place_records import Record, warnings_of
from pdedsa.report.workbook import Cell, Rounded, Share, Sheet
from pdedsa.tables.text import counted

_NAMED = 3  # rising places, in the headline


@dataclass(frozen=True)
class Briefing:
    """What the page shows. `rows` are in rank order, after the total if there is one."""

    by: str
    rows: Mapping[str, Record]
    labels: Labels
    failures: Mapping[str, str] = field(default_factory=dict)
    changes: Sequence[str] = ()
    assumptions: Sequence[str] = ()
    command: str | None = None

    @property
    def places(self) -> list[Record]:
        return [x for x in self.rows.values() if x["rank"]] or list(self.rows.values())


def page(briefing: Briefing, links: Mapping[str, Link]) -> Page:
    by, rows, labels = briefing.by, briefing.rows, briefing.labels
    shared = _shared_warnings(briefing)
    alerts: list[str | Link] = [f"In every place: {sentence}" for sentence in shared]
    if failed := len(briefing.failures):
        alerts.append(Link(f"{counted(failed, 'place')} gave no result: see why.", "#failed"))
    defaults = [*filter(None, dict.fromkeys(x["defaults"] for x in rows.values()))]
    opening: list[Block] = [tiles(briefing)]
    opening += [Bullets(alerts, alert=True)] * bool(alerts)
    opening += [Bullets(defaults, quiet=True)] * bool(defaults)
    table = places_table.table(by, rows, labels, links, shared)
    return Page(
        f"{labels.title or f'Fits by {by}'} · {labels.unit} to {_latest(briefing, 'data_to')}",
        headline(briefing),
        [
            _listing("changes", "Since the last run", briefing.changes),
            Section("regions", "Places, the likeliest to be rising first", [table]),
            _listing("reading", "How to read the table", _explanation(briefing)),
            failure_section(briefing.failures),
            _listing("assumptions", "What was assumed", briefing.assumptions),
            command_section(briefing.command),
        ],
        opening=opening,
        styles=["places.css"],
        script="places.js",
    )


def failure_section(failures: Mapping[str, str]) -> Section:
    lines = [f"{name} has no result. {why}" for name, why in failures.items()]
    return _listing("failed", "Places without a result", lines)


def command_section(command: str | None) -> Section:
    return Section("command", "To repeat this", [Code(command)] if command else [])


def _listing(name: str, title: str, sentences: Sequence[str]) -> Section:
    return Section(name, title, [Bullets(sentences)] if sentences else [])


def _latest(briefing: Briefing, key: str) -> str:
    return wording.day(statistics.mode(x[key] for x in briefing.rows.values()))


def _shared_warnings(briefing: Briefing) -> list[str]:
    times = Counter(sentence for x in briefing.rows.values() for sentence in warnings_of(x))
    return [sentence for sentence, n in times.items() if n == len(briefing.rows) > 1]


def headline(briefing: Briefing) -> str:
    """In how many places infections were rising and falling, with the first few that rose."""
    trends = Counter(x["trend"] for x in briefing.places)
    sure = "clearly"
    if not trends["rising"] + trends["falling"]:
        sure = "probably" if trends["probably rising"] + trends["probably falling"] else sure
    up, down = (f"{sure} {word}".removeprefix("clearly ") for word in ("rising", "falling"))
    rising = [name for name, x in briefing.rows.items() if x["rank"] and x["trend"] == up]
    worth_naming = 0 < len(rising) < len(briefing.places) and not all(map(str.isdigit, rising))
    named = f" ({wording.listed(rising, _NAMED)})" * worth_naming  # codes would read as counts
    return (
        f"Of {counted(len(briefing.places), 'place')}, infections were {sure} rising in "
        f"{trends[up] or 'none'}{named} and {sure} falling in {trends[down] or 'none'}."
    )


def tiles(briefing: Briefing) -> Tiles:
    places = briefing.places
    trends, items = Counter(x["trend"] for x in places), []
    for word in ("rising", "falling"):
        probable = trends.pop(f"probably {word}", 0)
        note = f"and {probable:,} probably" if probable else "places"
        items.append((word.capitalize(), f"{trends.pop(word, 0):,}", note))
    items.append(("Level or unclear", f"{trends.total():,}", f"on {_latest(briefing, 'date')}"))
    known = [x for x in places if x["last_week"] is not None]
    notes = {x["last_week_is"] for x in known}
    note = f"in {counted(len(known), 'place')}"
    note += ", so far" if "so far" in notes else ", in part estimated" * ("estimated" in notes)
    count = sum(x["last_week"] for x in known)
    if known and not briefing.labels.decimals:  # shares and concentrations don't add up
        items.append((f"{briefing.labels.weekly}, last 7 days", f"{count:,.0f}", note))
    return Tiles(items)


def _explanation(briefing: Briefing) -> list[str]:
    rows = briefing.rows.values()
    sentences = [
        "Growth is the change in infections over a week, at the pace of the latest day for which "
        "it can be estimated. Ranges are 95% intervals."
        if any("growth" in x for x in rows)
        else "R is how many people each infected person went on to infect, on the last day that "
        "the data speak of. The chance of rising is the chance that it was above 1. Ranges are 95% "
        "intervals.",
        "Each small chart has its own scale, from zero. Its bars are weeks."
        + " Its blue line and band are the forecast." * any("ahead" in x for x in rows),
    ]
    if any(x["r_caveat"] == ALLOWED_FOR for x in rows):
        sentences.append("† The last counts are incomplete, and this figure allows for that.")
    if any(x["last_week_is"] for x in rows):
        sentences.append(
            "An “estimated” week makes up for days that are missing or still being reported. A "
            "week “so far” looks incomplete, so a fall in it may not be real."
        )
    if any(x.get("previous_forecast_was") for x in rows):
        sentences.append(
            "The last forecast “held” where the total since then lies inside its 95% interval."
        )
    if all(x["per_100000"] is None for x in rows):
        sentences.append("For rates per 100,000 people, give --populations.")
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
    rows = briefing.rows
    keys = [key for key in _SHEET if any(x.get(key) is not None for x in rows.values())]
    header = [briefing.by, *(_SHEET[key][0] for key in keys)]
    places = [
        [name, *(_cell(x.get(key), _SHEET[key][1]) for key in keys)] for name, x in rows.items()
    ]
    notes = [
        ["", headline(briefing)],
        *(["", sentence] for sentence in (*briefing.changes, *briefing.assumptions)),
        *([name, f"No result. {why}"] for name, why in briefing.failures.items()),
        *([name, sentence] for name, x in rows.items() for sentence in warnings_of(x)),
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
    return Rounded(value, form) if isinstance(form, int) else Share(value)
