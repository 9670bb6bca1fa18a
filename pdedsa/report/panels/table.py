"""The table of many places: a row each, with a small chart."""

from collections.abc import Callable, Sequence

from pdedsa.report import headline, wording
from pdedsa.report.labels import Labels
from pdedsa.report.page import Markup, TextTable, inline
from pdedsa.report.panels.briefing import Briefing
from pdedsa.report.panels.folder import links
from pdedsa.report.panels.previous import TOO_LOW
from pdedsa.report.panels.rows import WEEKS_AHEAD, PlaceRow, Range
from pdedsa.report.panels.sorting import Entry, PlaceColumn, RowHead, small, sortable_table
from pdedsa.report.weeks import RECENT_WEEKS
from pdedsa.tables.days import WEEK
from pdedsa.tables.text import counted

_STEP, _HEIGHT = 10, 34  # a week's width, and the height, in a small chart's own units
_PACES = {"R now": "r", "Growth a week": "growth", "R or growth": "mixed"}  # their classes


def sortable(briefing: Briefing, said: Sequence[str]) -> Markup:
    """Warnings that were `said` of all places are left out."""
    columns, names = _columns(briefing, list(briefing.current)), links(briefing, briefing.style)
    ahead, rows = any(x.ahead for x in briefing.values()), []
    for name, x in briefing.current.items():
        warnings = [sentence for sentence in x.current_warnings if sentence not in said]
        note = small(f"data to {wording.day(x.data_to)}") * (x.data_to != briefing.data_to)
        note += small(counted(len(warnings), "warning"), "paper") * bool(warnings)
        rows.append(RowHead(x.rank, names[name], _small_chart(x, ahead), note, _warnings(warnings)))
    chart = PlaceColumn("chart", "Last 8 weeks", "and the next 4" * ahead)
    return sortable_table(
        briefing.by, chart, rows, columns, "Find" if briefing.split.columns else "Find a place"
    )


def plain(briefing: Briefing, names: Sequence[str]) -> TextTable:
    """The same figures for some places, without charts or sorting."""
    columns = _columns(briefing, names)
    cells = ([f"{x.text}\n{x.note}" for x in entries] for entries in columns.values())
    warnings = (str(len(briefing[name].current_warnings)) for name in names)
    return TextTable(
        [briefing.by, *(f"{column.heading}\n{column.note}" for column in columns), "Warnings"],
        list(zip(map(briefing.title, names), *cells, warnings, strict=True)),
    )


def _columns(briefing: Briefing, names: Sequence[str]) -> dict[PlaceColumn, list[Entry]]:
    """Those in which any of the places has something."""
    rows = [_entries(briefing[name], briefing) for name in names]
    columns = {column: [row[column] for row in rows] for column in rows[0]}
    return {column: each for column, each in columns.items() if any(x.text for x in each)}


def _entries(x: PlaceRow, briefing: Briefing) -> dict[PlaceColumn, Entry]:
    def of_week(value: float | None, words: Callable[[float], str]) -> Entry:
        return Entry() if value is None else Entry(words(value), x.last_week_is or "", value)

    def forecast(week: Range | None) -> Entry:
        if week is None:
            return Entry()
        turns = "‡" * bool(x.ahead and x.ahead.turns)
        return Entry(labels.amount(week.median) + turns, labels.between(*week[1:]), week.median)

    labels, now, on = briefing.labels, _now(x, briefing), f"on {wording.day(briefing.date)}"
    count = of_week(x.last_week, lambda count: labels.amount(count, x.last_week_upper is None))
    if x.last_week_upper is not None:
        count = count._replace(note=f"{count.note},\n{labels.between(*x.last_week_range)}")
    rate = of_week(x.per_100000, lambda rate: f"{rate:,.{int(rate < 100)}f}")
    next_week, fourth_week = x.ahead[:2] if x.ahead else (None, None)
    capacity = f"by {wording.day(briefing.capacity.until)}" if briefing.capacity else ""
    return {
        PlaceColumn("chance", "Chance of rising"): _chance(x),
        PlaceColumn(_PACES[briefing.pace], briefing.pace, on): now,
        PlaceColumn("week", "Last 7 days", labels.weekly): count,
        PlaceColumn("rate", "Per 100,000", "last 7 days"): rate,
        PlaceColumn("change", "Change", "on the week before"): of_week(x.change, wording.change),
        PlaceColumn("next", "Next 7 days", "forecast"): forecast(next_week),
        PlaceColumn("fourth", "Fourth week", "forecast"): forecast(fourth_week),
        PlaceColumn("passing", "Chance of passing", capacity): _passing(x, labels)
        if capacity
        else Entry(),
        PlaceColumn("was", "Last time"): _previous_r(x),
        PlaceColumn("fared", "Last forecast", "then the count"): _fared(x, labels),
        PlaceColumn("revised", "Revised", "since the last run"): _revised(x, labels),
    }


def _chance(x: PlaceRow) -> Entry:
    if x.trend == headline.UNKNOWN:
        return Entry("?", x.trend)
    tone = "up" if x.is_rising else "down" * (x.trend in ("falling", "probably falling"))
    return Entry(wording.chance(x.chance_rising), x.trend, x.chance_rising, tone)


def _now(x: PlaceRow, briefing: Briefing) -> Entry:
    usual, is_mixed = briefing.date, _PACES[briefing.pace] == "mixed"
    (estimate, spread), mild = x.now_in_words(is_mixed), x.r_caveat == headline.ALLOWED_FOR
    notes = [spread + "†" * mild, "" if mild else x.r_caveat]
    notes.append(f"on {wording.day(x.date)}" * (x.date != usual))
    return Entry(estimate, ", ".join(filter(None, notes)), (x.growth or x.rt).median)


def _previous_r(x: PlaceRow) -> Entry:
    if x.previous is None or (r := x.previous.previous_rt) is None:
        return Entry()
    trend = x.previous.previous_trend or ""
    return Entry(trend, "", r) if x.growth else Entry(f"{r:.2f}", trend, r)  # then R says little


def _fared(x: PlaceRow, labels: Labels) -> Entry:
    if x.previous is None or (verdict := x.previous.previous_forecast_was) is None:
        return Entry()
    expected, reported = x.previous.previous_forecast or 0, x.previous.observed_since or 0
    note = f"{labels.amount(expected)},\nthen {labels.amount(reported, exact=True)}"
    if (final := x.previous.estimated_since) is not None:
        note += f" so far, estimated {labels.amount(final)}"
    error = ((final or reported) - expected) / ((final or reported) + expected or 1)
    return Entry(verdict, note, error, "up" * (verdict == TOO_LOW))


def _revised(x: PlaceRow, labels: Labels) -> Entry:
    """Its most marked revision."""
    if x.previous is None or x.previous.revised_date is None:
        return Entry()
    old, new = x.previous.revised_from or 0, x.previous.revised_to or 0
    words = " to ".join(labels.amount(count, exact=True) for count in (old, new))
    return Entry(words, wording.day(x.previous.revised_date), abs(new - old))


def _passing(x: PlaceRow, labels: Labels) -> Entry:
    if x.ahead is None or (chance := x.ahead.chance) is None:
        return Entry()
    level = labels.amount(x.ahead.capacity or 0, exact=True)
    return Entry(wording.chance(chance), level, chance, "up" * (chance >= 0.5))


def _warnings(sentences: Sequence[str]) -> str:
    if not sentences:
        return ""
    items = "".join(f"<p>{inline(sentence)}</p>" for sentence in sentences)
    count = counted(len(sentences), "warning")
    return f'<td class="warnings"><details><summary>{count}</summary>{items}</details></td>'


def _small_chart(x: PlaceRow, room_ahead: bool) -> str:
    """Weekly totals as bars from zero, then the forecast's median inside its 95% interval."""
    days = x.past.days
    weeks = [days[k : k + WEEK] for k in range(0, len(days), WEEK)]
    each = 1 if x.past.kind == "counts" else WEEK
    totals = {k: sum(week) / each for k, week in enumerate(weeks) if None not in week}
    median, lower, upper = x.ahead.weeks if x.ahead else ([], [], [])
    inner = max([0, *totals.values(), *median]) or 1
    top = max(inner, min(max(upper, default=0), 1.5 * inner))

    def y(count: float) -> str:
        return f"{max(_HEIGHT - 1 - (_HEIGHT - 2) * count / top, -99):.3g}"

    def line(counts: Sequence[float]) -> list[str]:
        return [f"{_STEP * (RECENT_WEEKS + k + 0.5):g} {y(n)}" for k, n in enumerate(counts)]

    bars = {k: f"M{_STEP * k + 1} {_HEIGHT}V{y(n)}h8V{_HEIGHT}" for k, n in totals.items()}
    unsure = bars.pop(RECENT_WEEKS - 1, "") if x.last_week_is else ""
    paths = {"bars": "".join(bars.values()), "unsure": unsure}
    if median:
        paths["band"] = "M" + " ".join([*line(lower), *reversed(line(upper))])
        paths["median"] = "M" + " ".join(line(median))
    width = _STEP * (RECENT_WEEKS + WEEKS_AHEAD * room_ahead)
    inside = "".join(f'<path class="{kind}" d="{path}"/>' for kind, path in paths.items() if path)
    return f'<svg viewBox="0 0 {width} {_HEIGHT}" aria-hidden="true">{inside}</svg>'
