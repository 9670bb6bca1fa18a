"""The index page and the combined tables of a run over many regions."""

import dataclasses
import json
import os
import statistics
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from pdedsa._version import __version__
from pdedsa.files import PathLike, csv_text
from pdedsa.files import folder_names as folder_names
from pdedsa.forecasting.skill import (
    Backtest,
    across_regions,
    by_horizon,
    data_note,
    failure_warnings,
    score_columns,
    stacked,
    summarise,
)
from pdedsa.inference.saved import FORMAT_VERSION
from pdedsa.report import backtests, places_page
from pdedsa.report.drawing.text import one_line
from pdedsa.report.folder import check_report
from pdedsa.report.labels import labels_for
from pdedsa.report.page import Block, Bullets, Files, Link, Page, Section, Table
from pdedsa.report.place_records import Record, Records, columns, finished, ranked
from pdedsa.report.place_records import fit_record as fit_record
from pdedsa.report.place_records import forecast_record as forecast_record
from pdedsa.report.places_page import Briefing
from pdedsa.report.previous import (
    BRIEFING,
    Previous,
    changes,
    compared,
    read_briefing,
    read_previous,
)
from pdedsa.report.workbook import WORKBOOK, workbook
from pdedsa.tables.text import counted

INDEX, TABLE = "index.html", "regions.csv"


def fit_index(
    by: str,
    records: Records,
    seed: int,
    command: str | None,
    *,
    title: str | None = None,
    unit: str | None = None,
    report: str = "full",
    excel: bool = False,
    total: str | None = None,
    previous: Previous | PathLike | None = None,
    summary: Mapping[str, Any] | None = None,
) -> Files:
    """The files above the places' own folders, of which at least one has a result.

    `total` names the place that is the sum of the others. `previous` is an earlier run's folder,
    or `read_previous` of it. The other options are those of `fit_files`.
    """
    check_report(report)
    if isinstance(previous, str | os.PathLike):
        previous = read_previous(previous)
    briefing = make_briefing(by, records, command, title, unit, total, previous)
    options = {"title": title, "unit": unit, "report": report, "excel": excel, "total": total}
    whole = {
        name: _trimmed(x) if (x := briefing.rows.get(name)) else records[name] for name in records
    }
    saved = {"by": by, "seed": seed, "command": command, "options": options, "records": whole}
    described = {
        "format_version": FORMAT_VERSION,
        "pdedsa_version": __version__,
        "seed": seed,
        "title": briefing.labels.title,
        "unit": briefing.labels.unit,
        **_regions(by, whole),
        **(summary or {}),
    }
    saved |= {"changes": briefing.changes, "assumptions": briefing.assumptions}
    return {"summary.json": json.dumps(described, indent=2) + "\n", **_from_saved(saved)}


def make_briefing(
    by: str,
    records: Records,
    command: str | None = None,
    title: str | None = None,
    unit: str | None = None,
    total: str | None = None,
    previous: Previous | None = None,
) -> Briefing:
    """The places in rank order, set beside those of an earlier run if there is one."""
    done = finished(records)
    ranks: dict[str, int | None] = {total: None} if total is not None and total in done else {}
    ranks |= {name: rank for rank, name in enumerate(ranked(done, total), 1)}
    rows = {name: done[name] | {"rank": rank} for name, rank in ranks.items()}
    recent = [x["recent"] for x in done.values()]
    labels = labels_for("", title, unit or statistics.mode(x["unit"] for x in recent))
    labels = dataclasses.replace(labels, kind=recent[0].get("kind", "counts"))
    news = []
    if previous is not None:
        rows = {name: x | compared(x, previous.get(name)) for name, x in rows.items()}
        news = changes(rows, previous, total, labels)
    times = Counter(sentence for x in recent for sentence in set(x.get("assumptions", ())))
    assumed = [
        sentence for sentence in recent[0].get("assumptions", ()) if times[sentence] == len(recent)
    ]
    return Briefing(by, rows, labels, _failures(records), news, assumed, command)


def index_with_forecasts(folder: PathLike, forecasts: Mapping[str, Record]) -> Files:
    """A saved run's page and tables again, with a new `forecast_record` for each place.

    Nothing, if the folder has no briefing.json that can be read.
    """
    try:
        saved = read_briefing(folder)
    except (OSError, ValueError):
        saved = None
    if saved is None:
        return {}
    for name, record in finished(saved["records"]).items():
        record |= forecasts.get(name, {})
    return _from_saved(saved)


def _from_saved(saved: Mapping[str, Any]) -> Files:
    records, options = saved["records"], saved["options"]
    briefing = dataclasses.replace(
        make_briefing(
            saved["by"], records, saved["command"], *map(options.get, ("title", "unit", "total"))
        ),
        changes=saved["changes"],
        assumptions=saved["assumptions"],
    )
    files: Files = {TABLE: _table(records), BRIEFING: json.dumps(saved, separators=(",", ":"))}
    if options["report"] != "none":
        links = _links(records) if options["report"] == "full" else {}
        files |= places_page.page(briefing, links).files(INDEX)
    if options["excel"]:
        files[WORKBOOK] = workbook(places_page.sheets(briefing))
    return files


def _trimmed(record: Record) -> Record:
    """Without the assumptions, which are kept once for all."""
    return record | {"recent": {k: x for k, x in record["recent"].items() if k != "assumptions"}}


def backtest_index(
    by: str,
    results: Mapping[str, Backtest | str],
    command: str | None,
    *,
    title: str | None = None,
    unit: str | None = None,
    report: str = "full",
    svg: bool = False,
    sums: Collection[str] = (),
) -> Files:
    """The files above the regions' own folders. A text in place of a result is why it failed.

    The `sums` of other regions are left out of the scores of all.
    """
    done = {name: result for name, result in results.items() if not isinstance(result, str)}
    first = next(iter(done.values()))
    tables = {name: score_columns(result) for name, result in done.items()}
    records = {name: summarise(tables[name]) if name in done else results[name] for name in results}
    combined = stacked(
        [{"region": np.full(len(t["wis"]), name), **t} for name, t in tables.items()]
    )
    pooled = [table for name, table in tables.items() if name not in sums]
    rows = by_horizon(stacked(pooled)) | {"all": across_regions(pooled)}
    warnings = [f"{name}: {x}" for name, result in done.items() for x in failure_warnings(result)]
    links = _links(results) if report == "full" else {}
    cells: Any = [
        [links.get(name, name), *backtests.score_cells(summarise(t))] for name, t in tables.items()
    ]
    blocks: list[Block] = [Table([by, *backtests.SCORE_HEADER], cells), data_note(first.cases)]
    if (median := rows["all"]["median_relative_wis"]) is not None:
        blocks.insert(0, f"The median region's relative WIS on counts is {median:.2f}.")
    if warnings:
        blocks.append(Bullets(warnings, alert=True))
    nowcasts = [{"region": name, **row} for name, x in done.items() for row in x.nowcasts]
    labels, failures = labels_for(first.cases.label, title, unit), _failures(records)
    files: Files = {
        "summary.json": backtests.summary_json(rows, first.seed, warnings, **_regions(by, records)),
        "scores.csv": backtests.scores_csv(combined),
        TABLE: _table(records),
        **backtests.nowcasts_file(nowcasts),
    }
    if report == "none":
        return files
    failed = Link(f"{counted(len(failures), 'place')} gave no result: see why.", "#failed")
    page = Page(
        f"{labels.title + ': back-tests' if labels.title else 'Back-tests'} by {by}",
        backtests.verdict(rows["all"]),
        [
            backtests.skill_section(rows, labels, first.against),
            backtests.nowcasts_section([x for x in nowcasts if x["region"] not in sums]),
            Section("regions", "Places", blocks),
            places_page.failure_section(failures),
            places_page.command_section(command),
        ],
        opening=[Bullets([failed], alert=True)] if failures else [],
    )
    return files | page.files(INDEX, svg=svg)


def _links(regions: Iterable[str]) -> dict[str, Link]:
    folders = folder_names(regions)
    return {name: Link(one_line(name), f"{folder}/report.html") for name, folder in folders.items()}


def _failures(records: Mapping[str, Any]) -> dict[str, str]:
    return {name: why for name, why in records.items() if isinstance(why, str)}


def _regions(by: str, records: Mapping[str, Any]) -> Record:
    folders = folder_names(records)
    regions = {
        name: {"folder": folders[name], **columns(x)} for name, x in finished(records).items()
    }
    return {"by": by, "regions": regions, "failed": _failures(records)}


def _table(records: Mapping[str, Any]) -> str:
    found = _regions("", records)
    rows = found["regions"] | {name: {"error": why} for name, why in found["failed"].items()}
    header = [*dict.fromkeys(key for row in found["regions"].values() for key in row)]
    # Readers count on `error` coming straight after `defaults`, in a table of fits.
    header.insert(header.index("defaults") + 1 if "defaults" in header else len(header), "error")
    return csv_text(["region", *header], ([name, *map(rows[name].get, header)] for name in records))
