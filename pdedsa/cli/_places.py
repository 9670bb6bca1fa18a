"""`pdedsa fit --by`: a fit of each place in a file, under one page for all."""

import argparse
import statistics
import sys
from collections import Counter
from collections.abc import Mapping
from typing import Any

from pdedsa.cli import _reading, _running, _signals
from pdedsa.cli._terminal import aligned, is_terminal, printable, wrapped
from pdedsa.data.many import AllFailed
from pdedsa.errors import InputError
from pdedsa.inference.many_places import Places
from pdedsa.parallel import resolve_seed
from pdedsa.report import wording
from pdedsa.report.folder import repeatable
from pdedsa.report.many import Saved, Style, save_many
from pdedsa.report.place_records import Record, finished, now_words, ranked, warnings_of
from pdedsa.report.previous import read_previous
from pdedsa.report.regions import INDEX, TABLE
from pdedsa.tables.privacy import in_full
from pdedsa.tables.text import counted, listed

MOST_PLACES, MOST_FAILURES, LONGEST_NAME = 25, 5, 24  # on a terminal


def fit_places(args: argparse.Namespace, options: dict[str, Any], style: dict[str, Any]) -> None:
    """`options` are the keywords of `pdedsa.fit`, and `style` those of `Fits.save`."""
    previous = None if args.previous is None else read_previous(args.previous)
    streams = None if args.signals is None else _signals.read(args)
    panel = _reading.read_panel(args) if streams is None else streams.series()
    path = _running.checkpoint_path(args)
    places = Places.plan(
        panel,
        resolve_seed(args.seed, path, args.resume),
        borrow=args.borrow,
        window="all" if args.window is None and args.start is not None else args.window,
        populations=args.populations,
        streams=streams,
        **options,
    )
    for note in places.notes:
        print(f"note: {note}", file=sys.stderr)
    checkpoint = places.checkpoint(path, args.resume, style | {"title": None})
    try:
        with _running.running(args) as where:
            saved = save_many(
                places,
                args.out,
                Style(**style),
                overwrite=args.overwrite,
                previous=previous,
                command=repeatable(args.command_line, places.seed),
                checkpoint=checkpoint,
                **where,
            )
    except InputError as error:
        if isinstance(error, AllFailed):
            checkpoint.clear()
        raise
    checkpoint.clear()
    _print(saved, panel.by, panel.total)


def _print(saved: Saved, by: str, total: str | None) -> None:
    done = finished(saved.records)
    lines = [f"note: {x}" for x in dict.fromkeys(x["defaults"] for x in done.values()) if x]
    failed = [
        f"warning: {name!r} has no result. {in_full(why)}"
        for name, why in saved.records.items()
        if isinstance(why, str)
    ]
    if doubtful := [name for name, record in done.items() if warnings_of(record)]:
        lines.append(f"warning: There are warnings that bear on today for {listed(doubtful)}.")
    if is_terminal():
        _print_ranking(done, by, total)
        if len(failed) > MOST_FAILURES:
            more = counted(len(failed) - MOST_FAILURES + 1, "more place")
            failed[MOST_FAILURES - 1 :] = [f"warning: {more} gave no result: {TABLE} says why."]
        lines = list(map(wrapped, [*lines, *failed]))
    else:
        print(saved.table, end="", flush=True)
        lines += failed
    index = saved.folder / INDEX
    lines.append(printable(f"Index: {index}" if index.exists() else f"Tables: {saved.folder}"))
    print("\n".join(lines), file=sys.stderr)


def _print_ranking(done: Mapping[str, Record], by: str, total: str | None) -> None:
    names = ranked(done, total)
    date = statistics.mode(x["date"] for x in done.values())
    trends = Counter(done[name]["trend"] for name in names)
    counts = listed(f"{trend} in {n:,}" for trend, n in trends.items())
    print("\n" + wrapped(f"On {wording.day(date)}, infections were {counts}." * bool(names)) + "\n")
    shown = [*([total] if total is not None and total in done else []), *names[:MOST_PLACES]]
    figure = "Growth a week" if any("growth" in x for x in done.values()) else "R"
    rows = [[by, figure, "95% interval", "Rising", "Last week", "Next week"]]
    marks: dict[str, str] = {}
    for name in shown:
        x = done[name]
        caveats = [x["r_caveat"], f"on {wording.day(x['date'])}" * (x["date"] != date)]
        mark = ""
        if caveat := ", ".join(filter(None, caveats)):
            mark = marks.setdefault(caveat, f" [{len(marks) + 1}]")
        last, ahead = x["last_week"], x.get("next_week")
        rows.append(
            [
                (name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME - 1]}…") + mark,
                *now_words(x),
                wording.chance(x["chance_r_above_1"]),
                "" if last is None else _last_week(last, x["last_week_is"]),
                "" if ahead is None else wording.about(ahead),
            ]
        )
    print(aligned(rows))
    if len(names) > MOST_PLACES:
        print(f"and {counted(len(names) - MOST_PLACES, 'place')} further down the ranking")
    for caveat, mark in marks.items():
        print(f"{mark.strip()} {figure}: {caveat}")
    print(flush=True)


def _last_week(count: float, state: str | None) -> str:
    if state == "estimated":
        return f"about {wording.about(count)}"
    return f"{count:,.0f}" + (f" {state}" if state else "")
