"""A ranked table with a small chart in each row. places.js sorts and filters it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pdedsa.report.drawing.text import one_line
from pdedsa.report.page import Link, Markup, escaped, inline


class Entry(NamedTuple):
    """What a cell shows."""

    text: str = ""
    note: str = ""
    value: float | None = None  # to sort by; an empty cell goes last
    tone: str = ""  # "up" or "down"


class PlaceColumn(NamedTuple):
    name: str  # its class in places.css
    heading: str
    note: str = ""


class RowHead(NamedTuple):
    """A row without a `rank` is a total. The last three are HTML: `note` stands under the name."""

    rank: int | None
    name: str | Link
    chart: str
    note: str = ""
    last_cell: str = ""


def sortable_table(
    by: str,
    chart: PlaceColumn,
    rows: Sequence[RowHead],
    columns: Mapping[PlaceColumn, Sequence[Entry]],
    find: str,
) -> Markup:
    """`by` heads the names, and `find` is the search box's prompt."""
    head = [
        _heading("rank", "#", "", ' aria-sort="ascending"'),
        _heading("place", by.replace("_", " "), ""),
        f'<th class="chart">{escaped(chart.heading)}{small(chart.note)}</th>',
        *(_heading(*column) for column in columns),
    ]
    totals, places = list[str](), list[str]()
    for k, row in enumerate(rows):
        (places if row.rank else totals).append(
            f'<tr><td class="rank" data-v="{row.rank or 0}">{row.rank or ""}</td>'
            f'<th class="place" scope="row"><bdi>{inline(row.name)}</bdi>{row.note}</th>'
            f'<td class="chart">{row.chart}</td>'
            + "".join(_cell(column.name, entries[k]) for column, entries in columns.items())
            + f"{row.last_cell}</tr>"
        )
    return Markup(
        f'<p class="find" hidden><input type="search" placeholder="{escaped(find)}" '
        f'aria-label="{escaped(find)}"> <output></output></p>\n'
        f'<table class="places" style="--columns:{len(columns)}"><thead><tr>{"".join(head)}</tr>'
        f'</thead>\n<tbody class="total">{"".join(totals)}</tbody>\n<tbody class="ranked">\n'
        + "\n".join(places)
        + "\n</tbody></table>"
    )


def _heading(name: str, heading: str, note: str, more: str = "") -> str:
    words = escaped(one_line(heading)) + small(note)
    return f'<th class="{name}" scope="col"{more}><button type="button">{words}</button></th>'


def _cell(name: str, cell: Entry) -> str:
    value = "" if cell.value is None else f' data-v="{cell.value:.6g}"'
    kind = f"{name} {cell.tone}".strip()
    return f'<td class="{kind}"{value}>{escaped(cell.text)}{small(cell.note)}</td>'


def small(text: str = "", kind: str = "") -> str:
    opening = f'<small class="{kind}">' if kind else "<small>"
    return f"{opening}{escaped(text)}</small>" if text else ""
