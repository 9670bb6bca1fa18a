"""The one page for many places, and its workbook."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from pdedsa.errors import option
from pdedsa.report import wording
from pdedsa.report.headline import ALLOWED_FOR, UNKNOWN
from pdedsa.report.page import Block, Bullets, Page, Section, Tiles, fragment
from pdedsa.report.panels import table, together
from pdedsa.report.panels.briefing import Briefing
from pdedsa.report.panels.folder import failure_lines, index_page
from pdedsa.report.panels.rows import PlaceRow
from pdedsa.report.tables import Cell, Percentage, Rounded, Sheet
from pdedsa.tables.text import listed

_NAMED = 3  # rising places, in the headline
_IN_NOTEBOOK = 25  # places
# The trends, in the order in which they are told, each with its words after "is" or "are".
_TRENDS = {x: x for x in ("rising", "probably rising", "falling", "probably falling")}
_TRENDS |= {x: x for x in ("about level", "over", "unclear")} | {UNKNOWN: "unclear"}
# For columns of regions.csv: the heading in the workbook, and what makes a cell of a value.
_Columns = dict[str, tuple[str, Callable[[Any], Cell]]]


def page(briefing: Briefing) -> Page:
    labels = briefing.labels
    times = Counter(sentence for x in briefing.values() for sentence in x.current_warnings)
    shared = [sentence for sentence, n in times.items() if n == len(briefing) > 1]
    title, noun = (
        labels.title or f"Trends by {listed(briefing.split.columns or [briefing.by])}",
        briefing.split.noun.capitalize(),
    )
    ranking = table.sortable(briefing, shared)
    return index_page(
        briefing,
        f"{title} · {labels.unit} to {wording.day(briefing.data_to)}",
        headline(briefing),
        [
            Section("diseases", "Each disease", [Bullets([*_each_disease(briefing)])]),
            *together.sections(briefing),
            Section("changes", "Since the last run", [Bullets(briefing.changes)]),
            Section("regions", f"{noun}, the likeliest to be rising first", [ranking]),
            Section("stale", "Not ranked, for want of recent data", [Bullets(stale(briefing))]),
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
        table.plain(briefing, list(briefing.current)[:_IN_NOTEBOOK]),
        Bullets(stale(briefing)[:_IN_NOTEBOOK]),
        f"The first {_IN_NOTEBOOK} of {len(briefing):,}." if len(briefing) > _IN_NOTEBOOK else None,
    ]
    return fragment(headline(briefing), blocks)


def headline(briefing: Briefing) -> str:
    """How many places have each trend, with the first few that rise."""
    split, rows = briefing.split, briefing.places
    if not split.has_places or len(diseases := split.by_disease(rows)) == 1:
        titled = {briefing.title(name): x for name, x in rows.items()}
        return wording.capital(_tally(titled, split.noun))
    if len({split.place_of(name) for name in rows}) == 1:
        return wording.capital(
            _tally({split.disease_of(k): x for k, x in rows.items()}, "diseases")
        )
    rising = {k: sum(rows[name].is_rising for name in x.values()) for k, x in diseases.items()}
    places = _so_many(len({place for own in diseases.values() for place in own}), "places")
    start = f"{_so_many(len(diseases), 'diseases').capitalize()} in {places}"
    if not (up := sorted(filter(rising.get, rising), key=lambda disease: -rising[disease])):
        return f"{start}: {_tally(rows, 'series').partition(': ')[2]}"
    told = [f"{wording.listed([x])} in {_so_many(rising[x], 'places')}" for x in up[:_NAMED]]
    told += [_so_many(len(up[_NAMED:]), "other diseases")] * (len(up) > _NAMED)
    return f"{start}. Rising, or probably so: {listed(told)}."


def _tally(rows: Mapping[str, PlaceRow], noun: str) -> str:
    """Like "six places: five are probably falling, and one is unclear." `rows` are by title."""
    told = []
    for words in dict.fromkeys(_TRENDS.values()):
        if not (names := [name for name, x in rows.items() if _TRENDS[x.trend] == words]):
            continue
        if len(names) == len(rows):
            told.append(f"{['it is', 'both are', 'all are'][min(len(rows), 3) - 1]} {words}")
            break
        told.append(f"{wording.spelt(len(names))} {'are' if len(names) > 1 else 'is'} {words}")
        is_first_up = len(told) == 1 and rows[names[0]].is_rising
        if is_first_up and not all(map(str.isdigit, names)):  # codes would read as counts
            told[0] += f" ({wording.listed(names, _NAMED)})"
    told[-1] = "and " * (len(told) > 1) + told[-1]
    return f"{_so_many(len(rows), noun)}: {', '.join(told)}."


def _so_many(count: int, plural: str) -> str:
    return f"{wording.spelt(count)} {plural[:-1] if count == 1 and plural != 'series' else plural}"


def _each_disease(briefing: Briefing) -> Iterator[str]:
    """A sentence on the places of each, where there are several of both."""
    diseases = briefing.split.by_disease(briefing.places)
    if len(diseases) > 1 and any(len(names) > 1 for names in diseases.values()):
        for disease, names in diseases.items():
            titles = {k: briefing.title(x).removeprefix(f"{disease} / ") for k, x in names.items()}
            rows = {titles[k] if x in briefing.titles else k: briefing[x] for k, x in names.items()}
            yield f"{wording.listed([disease])}, in {_tally(rows, 'places')}"


def stale(briefing: Briefing) -> list[str]:
    """A sentence on each place that is too old to be ranked."""
    return [
        f"{wording.listed([briefing.title(name)])}: the data end on {wording.day(x.data_to)}, and "
        f"the latest trend is that of {wording.day(x.date)} ({x.trend})."
        for name, x in briefing.items()
        if name in briefing.stale
    ]


def tiles(briefing: Briefing) -> Tiles:
    """One for each trend that any place has, and the last week's count."""
    places, labels, items = briefing.places, briefing.labels, []
    trends, of = Counter(x.trend for x in places.values()), briefing.split.count(len(places))
    for word in ("rising", "falling"):
        sure, probable = trends.pop(word, 0), trends.pop(f"probably {word}", 0)
        label = word.capitalize() if sure else f"Probably {word}"
        note = f"of {of}" + f", and {probable:,} more probably" * bool(sure and probable)
        items += [(label, f"{sure or probable:,}", note)] * bool(sure or probable)
    if others := [*dict.fromkeys(x for k, x in _TRENDS.items() if k in trends)]:
        items.append((" or ".join(others).capitalize(), f"{trends.total():,}", f"of {of}"))
    known = [places[x] for x in briefing.parts if x in places and places[x].last_week is not None]
    # Shares and concentrations don't add up, and diseases have a section of their own.
    if known and not labels.decimals and len(briefing.split.by_disease(places)) == 1:
        count, notes = sum(x.last_week or 0 for x in known), {x.last_week_is for x in known}
        note = f"in {briefing.split.count(len(known))}" + ", so far" * ("so far" in notes)
        if is_estimate := any(x.last_week_upper is not None for x in known):
            lower, upper = np.sum([x.last_week_range for x in known], axis=0)
            note += f"; in part estimated: {labels.between(lower, upper)}"
        items.append((f"{labels.weekly}, last 7 days", labels.amount(count, not is_estimate), note))
    return Tiles([*together.capacity_tiles(briefing), *items])


def _explanation(briefing: Briefing) -> list[str]:
    rows, sentences = briefing.current.values(), []
    if any(x.growth for x in rows):
        sentences.append(
            "Growth is the change in infections over a week, at the pace of the latest day for "
            "which it can be estimated."
        )
    if not all(x.growth for x in rows):
        sentences.append(
            "R is how many people each infected person went on to infect, on the latest day for "
            "which it can be estimated. The chance of rising is the chance that it was above 1."
            + " Each disease has its own time between infections, so R does not compare between "
            "them." * (len(briefing.split.by_disease(briefing)) > 1)
        )
    sentences += [
        "Ranges are 95% intervals.",
        "Each small chart has its own scale, from zero. Its bars are weeks."
        + " Its blue line and band are the forecast." * any(x.ahead for x in rows),
    ]
    if any(x.r_caveat == ALLOWED_FOR for x in rows):
        sentences.append("† The last counts are incomplete, and this figure allows for that.")
    if any(x.ahead and x.ahead.turns for x in rows):
        sentences.append(
            "‡ This forecast goes against the trend. It also weighs the newest counts, the season, "
            "the other places, and how such waves have turned before."
        )
    if any(x.last_week_is for x in rows):
        sentences.append(
            "An “estimated” week makes up for days that are missing or still being reported. A "
            "week “so far” looks incomplete, so a fall in it may not be real."
        )
    if any(x.previous and x.previous.previous_forecast_was for x in rows):
        sentences.append(
            "The last forecast “held” where the total since then lies inside its 95% interval. "
            "Where reports are still to come, it is judged by an estimate of that total."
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
    **_with_interval("last_week", "Last 7 days", "Last", float),
    "last_week_is": ("Note on the week", str),
    "per_100000": ("Per 100,000", partial(Rounded, decimals=1)),
    "change": ("Change", Percentage),
    **_with_interval("next_week", "Next 7 days", "Next", float),
    **_with_interval("fourth_week", "Fourth week", "Fourth", float),
    "chance_of_passing": ("Chance of passing the capacity", Percentage),
    "previous_rt": ("R last time", partial(Rounded, decimals=2)),
    "previous_forecast": ("Last forecast", float),
    "observed_since": ("Reported since", float),
    "estimated_since": ("With late reports, estimated", float),
    "previous_forecast_was": ("That forecast", str),
    "change_from_revisions": ("Change from revisions", float),
    "change_from_new_data": ("Change from new data", float),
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
        *together.sheets(briefing),
        Sheet("Notes", [briefing.by, "Note"], notes),
    ]
