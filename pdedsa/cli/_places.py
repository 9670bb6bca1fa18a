"""`pdedsa fit --by`: a fit of each place in a file, under one page for all."""

import argparse
import functools
from pathlib import Path
from typing import Any

from pdedsa.cli import _options, _running
from pdedsa.cli._terminal import aligned, is_terminal, printable, say, wrapped
from pdedsa.data.many import AllFailed
from pdedsa.forecasting.sources import planned
from pdedsa.inference.panels.fitting import PanelFitting
from pdedsa.inference.panels.problems import PlaceProblems
from pdedsa.parallel import resolve_seed
from pdedsa.report import wording
from pdedsa.report.folder import repeatable
from pdedsa.report.labels import Labels, Style
from pdedsa.report.panels.briefing import Briefing
from pdedsa.report.panels.earlier import read_previous
from pdedsa.report.panels.fits import save_fits
from pdedsa.report.panels.folder import INDEX, TABLE, regions_csv
from pdedsa.report.panels.page import headline, stale
from pdedsa.report.panels.rows import PlaceRow
from pdedsa.tables.privacy import for_terminal
from pdedsa.tables.text import counted, listed

MOST_PLACES, MOST_FAILURES, LONGEST_NAME = 25, 5, 24  # on a terminal


def fit_places(args: argparse.Namespace, options: dict[str, Any], looks: dict[str, Any]) -> None:
    """`options` are the keywords of `pdedsa.fit`, and `looks` the fields of a `Style`."""
    own = _options.of_diseases(args)
    previous = None if args.previous is None else read_previous(args.previous)
    places = PlaceProblems.of(_options.read_counts(args), args.model, options, own)
    _options.say_read(args, places.fullest)
    if places.window is None and args.start is not None:
        places.window = "all"
    path = _running.checkpoint_path(args)
    fitting = PanelFitting.of(places, resolve_seed(args.seed, path, args.resume))
    say(*(f"note: {note}" for note in fitting.notes))
    checkpoint = fitting.checkpoint(path, args.resume, looks | {"title": None}, args.previous)
    try:
        with _running.running(args) as where:
            folder, briefing = save_fits(
                fitting.on_demand(checkpoint=checkpoint, **where),
                args.out,
                Style(**looks),
                overwrite=args.overwrite,
                previous=previous,
                command=repeatable(args.command_line, fitting.seed),
                adjust=functools.partial(_planned, fitting),
                checkpoint=checkpoint,
                **where,
            )
    except AllFailed:
        checkpoint.clear()
        raise
    checkpoint.clear()
    _print(briefing, folder)


def _planned(fitting: PanelFitting, name: str) -> Any:
    return planned(fitting.places.series, fitting.places.like(name), fitting.alone, name)


def _print(briefing: Briefing, folder: Path) -> None:
    lines = [f"note: {sentence}" for sentence in briefing.defaults]
    failed = [
        f"warning: {k!r} has no result. {for_terminal(x)}" for k, x in briefing.failures.items()
    ]
    if doubtful := [x for x in briefing.names if x in briefing and briefing[x].current_warnings]:
        lines.append(f"warning: Warnings affect the present estimates for {listed(doubtful)}.")
    if is_terminal():
        _print_ranking(briefing)
        if len(failed) > MOST_FAILURES:
            more = counted(len(failed) - MOST_FAILURES + 1, "more place")
            failed[MOST_FAILURES - 1 :] = [f"warning: {more} gave no result: {TABLE} says why."]
        lines = list(map(wrapped, [*lines, *failed]))
    else:
        print(regions_csv(briefing, PlaceRow.columns), end="", flush=True)
        lines += failed
    index = folder / INDEX
    say(*lines, printable(f"Index: {index}" if index.exists() else f"Tables: {folder}"))


def _print_ranking(briefing: Briefing) -> None:
    print(f"\n{wrapped(headline(briefing))}\n")
    figure = briefing.pace.removesuffix(" now")
    rows = [[briefing.by, figure, "95% interval", "Rising", "Last week", "Next week"]]
    marks: dict[str, str] = {}
    for name, x in briefing.current.items():
        if (x.rank or 0) > MOST_PLACES:
            break
        name = briefing.title(name)
        caveats = [x.r_caveat, f"on {wording.day(x.date)}" * (x.date != briefing.date)]
        mark = ""
        if caveat := ", ".join(filter(None, caveats)):
            mark = marks.setdefault(caveat, f" [{len(marks) + 1}]")
        ahead = x.ahead and x.ahead.next_week
        rows.append(
            [
                wording.shortened(name, LONGEST_NAME + 6 * len(briefing.split.columns[1:])) + mark,
                *x.now_in_words(is_mixed=figure == "R or growth"),
                wording.chance(x.chance_rising),
                "" if x.last_week is None else _last_week(x, briefing.labels),
                briefing.labels.amount(ahead.median) if ahead else "",
            ]
        )
    print(aligned(rows))
    if (more := len(briefing.places) - MOST_PLACES) > 0:
        print(f"and {briefing.split.count(more)} further down the ranking")
    print(f"{figure}: on {wording.day(briefing.date)}")
    for caveat, mark in marks.items():
        print(f"{mark.strip()} {figure}: {caveat}")
    for sentence in (*stale(briefing)[:MOST_FAILURES], *briefing.changes):
        print(wrapped(sentence))
    print(flush=True)


def _last_week(row: PlaceRow, labels: Labels) -> str:
    if row.last_week_is == "estimated":
        return labels.between(*row.last_week_range)
    return f"{labels.amount(row.last_week or 0, exact=True)} {row.last_week_is or ''}".strip()
