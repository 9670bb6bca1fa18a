"""The folder of any results for many places: one folder each, under one table and one page."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pdedsa.data.many import Many, map_places
from pdedsa.files import csv_text, folder_names, write_new
from pdedsa.report.drawing.text import one_line
from pdedsa.report.labels import Style
from pdedsa.report.page import Block, Bullets, Code, Files, Link, Page, Section

T = TypeVar("T")

INDEX, TABLE = "index.html", "regions.csv"
ROW = "/row"  # among a place's files, what the index needs of it, as JSON. It is no file's name
PATHS = "/paths"  # and those of its forecast, as bytes, where they are added up


def write_places(
    folder: Path,
    places: Many[Any],
    files_of: Callable[[str], Files],
    take: Callable[[str, Any], None] | None = None,
    **running: Any,
) -> dict[str, Any]:
    """Write each place's files as soon as a worker has made them. `running` is for `map_places`.

    Returns each place's `ROW`, or else the reason why it has no files. `take` is given each
    name with its `PATHS`, or None.
    """
    folders, rows = folder_names(places.names), {}
    for name, files in map_places(files_of, places, label="Places", **running):
        if take is not None:
            take(name, None if isinstance(files, str) else files.pop(PATHS, None))
        if isinstance(files, str):
            rows[name] = files
        else:
            rows[name] = json.loads(files.pop(ROW, "{}"))
            write_new(folder / folders[name], files)
    return rows


def listing(places: Many[T], columns: Callable[[T], Mapping[str, Any]]) -> dict[str, Any]:
    """For summary.json: each place's folder and `columns`, and why any has none."""
    folders = folder_names(places.names)
    regions = {x: {"folder": folders[x], **columns(places[x])} for x in folders if x in places}
    failed = {name: places.failures[name] for name in folders if name not in places}
    return {"by": places.by, "regions": regions, "failed": failed}


def regions_csv(places: Many[T], columns: Callable[[T], Mapping[str, Any]]) -> str:
    """The same as a table."""
    rows = listing(places, columns)["regions"]
    header = [*dict.fromkeys(key for row in rows.values() for key in row)]
    # Readers count on `error` coming straight after `defaults`, in a table of fits.
    header.insert(header.index("defaults") + 1 if "defaults" in header else len(header), "error")
    rows |= {name: {"error": why} for name, why in places.failures.items()}
    if places.titles:
        header.append("name")
        rows = {name: row | {"name": places.title(name)} for name, row in rows.items()}
    split = places.split
    cells = ([*split.row(x, {}).values(), *map(rows[x].get, header)] for x in places.names)
    return csv_text([*split.header(header, "region"), *header], cells)


def links(places: Many[Any], style: Style) -> dict[str, Link | str]:
    """Each place's name, as a link to its own page if it has one."""
    titles = {name: one_line(places.title(name)) for name in places.names}
    return {
        name: Link(titles[name], f"{folder}/report.html") if style.is_full else titles[name]
        for name, folder in folder_names(places.names).items()
    }


def failure_lines(places: Many[Any]) -> list[str]:
    failed = (name for name in places.names if name not in places)
    return [f"{places.title(name)} has no result. {places.failures[name]}" for name in failed]


def index_page(
    places: Many[Any],
    title: str,
    headline: str,
    sections: Iterable[Section],
    command: str | None,
    *,
    opening: Sequence[Block] = (),
    alerts: Sequence[str | Link] = (),
    asides: Sequence[str] = (),
    **more: Any,
) -> Page:
    """A page that also says which places have no result, and how to repeat the run."""
    if failed := len(places.failures):
        alerts = [
            *alerts,
            Link(f"{places.split.count(failed)} gave no result: see why.", "#failed"),
        ]
    failures = Section(
        "failed",
        f"{places.split.noun.capitalize()} without a result",
        [Bullets(failure_lines(places))],
    )
    repeat = Section("command", "To repeat this", [command and Code(command)])
    opening = [*opening, Bullets(alerts, alert=True), Bullets(asides, quiet=True)]
    return Page(title, headline, [*sections, failures, repeat], opening, **more)
