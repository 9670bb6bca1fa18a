"""The table of many places: a row each, with a small chart. places.js sorts and filters it."""

import statistics
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from pdedsa.report import headline, wording
from pdedsa.report.drawing.text import one_line
from pdedsa.report.labels import Labels
from pdedsa.report.page import Link, Markup, Table, escaped, inline
from pdedsa.report.place_records import WEEKS_AHEAD, Record, now_words, warnings_of
from pdedsa.report.weeks import RECENT_WEEKS
from pdedsa.tables.days import WEEK
from pdedsa.tables.text import counted

_STEP, _HEIGHT = 10, 34  # a week's width, and the height, in a small chart's own units


class Cell(NamedTuple):
    text: str = ""
    note: str = ""
    value: float | None = None  # to sort by; an empty cell goes last
    tone: str = ""  # "up" or "down"


class Column(NamedTuple):
    name: str  # its class in places.css
    heading: str
    note: str
    cell: Callable[[Record], Cell]


def table(
    by: str,
    rows: Mapping[str, Record],
    labels: Labels,
    links: Mapping[str, Link],
    said: Sequence[str] = (),
) -> Markup:
    """`rows` are in rank order, and a total has no rank. Warnings already `said` are left out."""
    usual = {key: statistics.mode(x[key] for x in rows.values()) for key in ("date", "data_to")}
    columns = _columns(labels, usual["date"])
    cells = [[column.cell(x) for x in rows.values()] for column in columns]
    used = [k for k, column in enumerate(cells) if any(cell.text for cell in column)]
    ahead = any("ahead" in x for x in rows.values())
    head = [
        _heading("rank", "#", "", ' aria-sort="ascending"'),
        _heading("place", by.replace("_", " "), ""),
        f'<th class="chart">Last 8 weeks<small>{"and the next 4" * ahead}</small></th>',
        *(_heading(*columns[k][:3]) for k in used),
    ]
    totals, places = list[str](), list[str]()
    for row, (name, x) in enumerate(rows.items()):
        warnings = [sentence for sentence in warnings_of(x) if sentence not in said]
        notes = [f"data to {wording.day(x['data_to'])}"] * (x["data_to"] != usual["data_to"])
        (places if x["rank"] else totals).append(
            f'<tr><td class="rank" data-v="{x["rank"] or 0}">{x["rank"] or ""}</td>'
            f'<th class="place" scope="row"><bdi>{inline(links.get(name, one_line(name)))}</bdi>'
            f"{_small(*notes)}{_small(counted(len(warnings), 'warning'), 'paper') * bool(warnings)}"
            f'</th><td class="chart">{small_chart(x, ahead)}</td>'
            + "".join(_cell(columns[k].name, cells[k][row]) for k in used)
            + f"{_warnings(warnings)}</tr>"
        )
    return Markup(
        '<p class="find" hidden><input type="search" placeholder="Find a place" '
        'aria-label="Find a place"> <output></output></p>\n'
        f'<table class="places" style="--columns:{len(used)}"><thead><tr>{"".join(head)}</tr>'
        f'</thead>\n<tbody class="total">{"".join(totals)}</tbody>\n<tbody class="ranked">\n'
        + "\n".join(places)
        + "\n</tbody></table>"
    )


def plain_table(by: str, rows: Mapping[str, Record], labels: Labels) -> Table:
    """The same figures, without charts or sorting."""
    columns = _columns(labels, statistics.mode(x["date"] for x in rows.values()))
    used = [column for column in columns if any(column.cell(x).text for x in rows.values())]
    return Table(
        [by, *(f"{column.heading}\n{column.note}" for column in used), "Warnings"],
        [
            [name, *("\n".join(column.cell(x)[:2]) for column in used), str(len(warnings_of(x)))]
            for name, x in rows.items()
        ],
    )


def _columns(labels: Labels, date: str) -> list[Column]:
    return [
        Column("chance", "Chance of rising", "", _chance),
        Column("r", "Growth a week", f"on {wording.day(date)}", lambda x: _growth(x, date)),
        Column("r", "R now", f"on {wording.day(date)}", lambda x: _r(x, date)),
        Column("week", labels.weekly, "last 7 days", lambda x: _last_week(x, labels)),
        Column("rate", "Per 100,000", "last 7 days", _rate),
        Column("change", "Change", "on the week before", _change),
        Column("next", "Next 7 days", "forecast", lambda x: _estimate(x, "next_week", labels)),
        Column("fourth", "Fourth week", "forecast", lambda x: _estimate(x, "fourth_week", labels)),
        Column("was", "Last time", "", _previous_r),
        Column("fared", "Last forecast", "and what came", lambda x: _fared(x, labels)),
    ]


def _chance(x: Record) -> Cell:
    if x["trend"] == headline.UNKNOWN:
        return Cell("?", x["trend"])
    tone = "up" if "rising" in x["trend"] else "down" * ("falling" in x["trend"])
    return Cell(wording.chance(x["chance_r_above_1"]), x["trend"], x["chance_r_above_1"], tone)


def _growth(x: Record, usual: str) -> Cell:
    """It stands in place of R, where no generation interval was stated."""
    return _now(x, usual, x["growth"]) if "growth" in x else Cell()


def _r(x: Record, usual: str) -> Cell:
    return Cell() if "growth" in x else _now(x, usual, x["rt"])


def _now(x: Record, usual: str, value: float) -> Cell:
    (estimate, spread), mild = now_words(x), x["r_caveat"] == headline.ALLOWED_FOR
    notes = [spread + "†" * mild, "" if mild else x["r_caveat"]]
    notes.append(f"on {wording.day(x['date'])}" * (x["date"] != usual))
    return Cell(estimate, ", ".join(filter(None, notes)), value)


def _last_week(x: Record, labels: Labels) -> Cell:
    count = x["last_week"]
    return (
        Cell()
        if count is None
        else Cell(labels.amount(count, exact=True), x["last_week_is"] or "", count)
    )


def _rate(x: Record) -> Cell:
    if (rate := x["per_100000"]) is None:
        return Cell()
    return Cell(f"{rate:,.{int(rate < 100)}f}", x["last_week_is"] or "", rate)


def _change(x: Record) -> Cell:
    change = x["change"]
    return (
        Cell() if change is None else Cell(wording.change(change), x["last_week_is"] or "", change)
    )


def _estimate(x: Record, key: str, labels: Labels) -> Cell:
    if x.get(key) is None:
        return Cell()
    return Cell(labels.amount(x[key]), labels.between(x[f"{key}_lower"], x[f"{key}_upper"]), x[key])


def _previous_r(x: Record) -> Cell:
    r = x.get("previous_rt")
    if r is not None and "growth" in x:  # its R is no number to compare
        return Cell(x["previous_trend"], "", r)
    return Cell() if r is None else Cell(f"{r:.2f}", x["previous_trend"], r)


def _fared(x: Record, labels: Labels) -> Cell:
    if (verdict := x.get("previous_forecast_was")) is None:
        return Cell()
    expected, came = x["previous_forecast"], x["observed_since"]
    note = f"said {labels.amount(expected)},\ncame {labels.amount(came, exact=True)}"
    return Cell(
        verdict, note, (came - expected) / (came + expected or 1), "up" * (verdict == "too low")
    )


def _heading(name: str, heading: str, note: str, more: str = "") -> str:
    words = escaped(one_line(heading)) + _small(note)
    return f'<th class="{name}" scope="col"{more}><button type="button">{words}</button></th>'


def _cell(name: str, cell: Cell) -> str:
    value = "" if cell.value is None else f' data-v="{cell.value:.6g}"'
    kind = f"{name} {cell.tone}".strip()
    return f'<td class="{kind}"{value}>{escaped(cell.text)}{_small(cell.note)}</td>'


def _small(text: str = "", kind: str = "") -> str:
    opening = f'<small class="{kind}">' if kind else "<small>"
    return f"{opening}{escaped(text)}</small>" if text else ""


def _warnings(sentences: Sequence[str]) -> str:
    if not sentences:
        return ""
    items = "".join(f"<p>{inline(sentence)}</p>" for sentence in sentences)
    count = counted(len(sentences), "warning")
    return f'<td class="warnings"><details><summary>{count}</summary>{items}</details></td>'


def small_chart(x: Record, room_ahead: bool) -> str:
    """Weekly totals as bars from zero, then the forecast's median inside its 95% interval."""
    days = x["recent"]["days"]
    weeks = [days[k : k + WEEK] for k in range(0, len(days), WEEK)]
    each = 1 if x["recent"].get("kind", "counts") == "counts" else WEEK
    totals = {k: sum(week) / each for k, week in enumerate(weeks) if None not in week}
    median, lower, upper = x.get("ahead", {}).get("weeks", ([], [], []))
    inner = max([0, *totals.values(), *median]) or 1
    top = max(inner, min(max(upper, default=0), 1.5 * inner))

    def y(count: float) -> str:
        return f"{max(_HEIGHT - 1 - (_HEIGHT - 2) * count / top, -99):.3g}"

    def line(counts: Sequence[float]) -> list[str]:
        return [f"{_STEP * (RECENT_WEEKS + k + 0.5):g} {y(n)}" for k, n in enumerate(counts)]

    bars = {k: f"M{_STEP * k + 1} {_HEIGHT}V{y(n)}h8V{_HEIGHT}" for k, n in totals.items()}
    unsure = bars.pop(RECENT_WEEKS - 1, "") if x["last_week_is"] else ""
    paths = {"bars": "".join(bars.values()), "unsure": unsure}
    if median:
        paths["band"] = "M" + " ".join([*line(lower), *reversed(line(upper))])
        paths["median"] = "M" + " ".join(line(median))
    width = _STEP * (RECENT_WEEKS + WEEKS_AHEAD * room_ahead)
    inside = "".join(f'<path class="{kind}" d="{path}"/>' for kind, path in paths.items() if path)
    return f'<svg viewBox="0 0 {width} {_HEIGHT}" aria-hidden="true">{inside}</svg>'
