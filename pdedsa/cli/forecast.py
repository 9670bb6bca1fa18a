"""`pdedsa forecast`: forecast from a saved fit, of one place or many."""

import argparse
import contextlib
import functools
import itertools
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pdedsa.cli import _running, _terminal
from pdedsa.cli._flags import add_flags, given
from pdedsa.data import Cases
from pdedsa.data.place_tables import populations_of
from pdedsa.data.splits import NO_SPLIT, Split
from pdedsa.errors import InputError, option
from pdedsa.files import add_files
from pdedsa.forecasting import Forecast, forecast, hubs, result, tables
from pdedsa.forecasting.panels.result import (
    PanelForecast,
    each_place,
    refuse_hub,
    related_to,
    take_capacities,
    usual_series,
)
from pdedsa.forecasting.peaks import peak_of
from pdedsa.forecasting.predict import IMPLAUSIBLE, days_of
from pdedsa.forecasting.request import DAYS, PATHS, Request
from pdedsa.forecasting.sources import series_of, signal_name
from pdedsa.forecasting.weeks import date_of, last_day, last_saturday
from pdedsa.inference import Fit, Fits
from pdedsa.notes import Note
from pdedsa.parallel import resolve_seed
from pdedsa.report.folder import forecast_files
from pdedsa.report.forecasts import total_sentence, weekly_band
from pdedsa.report.labels import saved_labels
from pdedsa.report.panels.fits import add_forecasts
from pdedsa.report.panels.rows import FIRST, Ahead, Together
from pdedsa.store import folder_of, load
from pdedsa.tables.days import WEEK, DateLike
from pdedsa.tables.names import units_of
from pdedsa.tables.text import listed

COMMON = ("--days", "--format", "--scenario", "--hub", "--indicator", "--hold", "--seed")
_FLAGS = {
    "--days N": f"days ahead (default: {DAYS}, or what --hub or the peak needs)",
    "--scenario FILE.toml": "changes to compare with the forecast",
    "--format {daily,hub,paths,comparison,peak}": "daily quantiles (the default), weekly totals "
    "for a forecast hub, sample paths, what the scenarios avert, or the season's peak",
    "--history FILE": "earlier seasons, as date,value and perhaps location",
    "--indicator FILE": "a related series that may run ahead or be steadier, as date,value and "
    "perhaps location and as_of; may be repeated",
    "--hold": "R stays at its latest estimate, or a model with priors as it is stated",
    "--signal NAME": "which of the fit's signals (default: the first)",
    "--capacity N|FILE": "give the chance of passing this, and when; or a table of each "
    "place's own",
    "--paths N": f"futures drawn (default: {PATHS})",
}
_HUB_FLAGS = {
    "--hub FILE.json": "the hub's tasks.json: write its next round's file",
    "--location CODE": "of a single place, such as 06",
    "--reference-date DATE": "the round (default: the next with --hub, and else the data's last "
    "Saturday)",
    "--model-id TEAM-MODEL": f"names the file (default: {result.DEFAULT_MODEL_ID})",
    "--populations FILE": "of the places, for rates and FluSight's rate changes",
}
_ROWS = {
    "daily": tables.daily_rows,
    "paths": tables.path_rows,
    "comparison": tables.comparison_rows,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    purpose = "what `pdedsa fit` wrote; its report gains the forecast"
    parser.add_argument("folder", metavar="DIR", help=purpose)
    purpose = "with --hub, the fits of further targets, for the same file"
    parser.add_argument("more", metavar="DIR", nargs="*", default=[], help=purpose)
    add_flags(parser, _FLAGS, indicator=list)
    _running.add_arguments(parser)
    add_flags(parser, _HUB_FLAGS, "for a forecast hub")
    purpose = "the hub's name for what is counted, if the data don't say; one for each DIR"
    parser.add_argument_group("for a forecast hub").add_argument(
        "--target", action="append", metavar="NAME", help=purpose
    )


def run(args: argparse.Namespace) -> None:
    if args.hub is None:
        if args.more or len(args.target or ()) > 1:
            raise InputError("Several folders or targets go with --hub, to make one file.")
        for name in given(args, "model_id", "populations"):
            raise InputError(f"{option(name)} goes with --hub.")
        if args.format != "hub":
            located = () if args.indicator or args.history else ("location",)
            for name in given(args, "target", *located, "reference_date"):
                raise InputError(f"{option(name)} goes with --format hub or --hub.")
    elif args.format not in (None, "hub") or args.scenario:
        raise InputError("--hub writes the hub's own file, so it takes no --format or --scenario.")
    if args.format == "comparison" and args.scenario is None:
        raise InputError("There is nothing to compare: --format comparison needs --scenario.")
    if args.hub is not None:
        return _submit(args)
    fits: Any = load(args.folder)
    if not isinstance(fits, Fit) and args.location is not None:
        raise InputError("--location is for one place's fit. These places have their own names.")
    if isinstance(fits, Fit):
        _one(args, fits)
    else:
        _many(args, fits)


def _options(args: argparse.Namespace, days: int = DAYS) -> dict[str, Any]:
    """The keywords of a forecast, by default of so many days."""
    stated = given(args, "days", "paths", "seed", "hold", "signal", "capacity")
    with contextlib.suppress(KeyError, ValueError):  # or else it names a file
        stated["capacity"] = float(stated["capacity"])
    return {
        "days": "season" if args.format == "peak" else days,
        "scenarios": args.scenario,
    } | stated


def _related(args: argparse.Namespace) -> dict[str, Any]:
    return given(args, "history", "indicator", "location")


def _is_short(args: argparse.Namespace) -> bool:
    """Whether to print weeks in place of days, and no notes."""
    return _terminal.is_terminal() and args.format is None


def _one(args: argparse.Namespace, fit: Fit) -> None:
    made, folder = forecast(fit, **_related(args), **_options(args)), Path(args.folder)
    rows = _by_week(made) if _is_short(args) else []
    rows = rows or _asked_for(args, made, folder, None, made.cases, made.cases)
    lines = (
        []
        if _is_short(args)
        else [f"note: {note}" for note in made.notes if note not in result.turn_lines(made)]
    )
    if args.format == "peak":
        lines.append(f"note: {peak_of(made).note(last_day(made.cases))}")
    if args.format == "hub" and args.location is None:
        lines.append(f"note: The location is {result.DEFAULT_LOCATION!r}: set it with --location.")
    lines += [f"warning: {x}" for x in (*made.warnings, *_hub_warnings(args, made.cases))]
    reported = False
    if args.format == "peak":  # the pages keep their forecast of the next weeks
        _terminal.print_table(tables.as_csv(rows))
        return _say(*lines)
    with _adding(f"the forecast to {args.folder}", lines):
        files = forecast_files(folder, made, args.command_line, lambda: fit)
        reported = "report.html" in add_files(folder, files)
    _terminal.print_table(tables.as_csv(rows))
    labels = saved_labels(folder, fit.cases.label)
    lines += [
        "",
        total_sentence(made, labels),
        *result.turn_lines(made),
        *result.capacity_lines(made),
    ]
    lines += result.scenario_lines(made, labels.unit)
    _say(*lines, *[f"Report: {folder / 'report.html'}"] * reported)


def _many(args: argparse.Namespace, fits: Fits) -> None:
    newest, short = max(fits.series.values(), key=last_day), _is_short(args)
    has_pages = ((home := folder_of(fits, next(iter(fits)))) / "report.html").is_file()
    options = _options(args)
    options["days"] = days_of(options["days"], usual_series(fits))
    capacities = take_capacities(fits, options)
    request = Request.of(last_day(newest), beside=has_pages, **options)
    texts: dict[str, str] = {}  # each place's rows, which take less room as text
    failures: dict[str, str] = {}
    lines: list[str] = []
    weeks, turning, split = {}, [], fits.split.with_sums(fits.names)[0]
    sums: dict[str, Together | str] = {}
    passing: dict[str, list[str]] = {}
    if args.format == "hub":
        refuse_hub(split)
    for name, made in _each_place(args, fits, request, capacities=capacities):
        if isinstance(made, str):
            failures[name] = made
            sums |= {} if name in fits else {name: made}
            continue
        if name not in fits and args.format == "hub":
            continue
        folder, past = folder_of(fits, name) if name in fits else home, fits.series.get(name)
        rows = _by_place(made, name, newest, split) if short else []
        if rows := rows or _asked_for(args, made, folder, name, past or made.cases, newest, split):
            texts[name] = tables.as_csv(rows)
        else:
            failures[name] = "Its data end over four weeks before the newest."
        passing[name] = result.capacity_lines(made)
        if name not in fits:
            sums[name] = Together.of(made)
            continue
        weeks[name], notes = Ahead.of(made), made.notes
        turning += [name] * len(result.turn_lines(made))
        if args.format == "peak":
            continue
        with _adding(f"the forecast of {name!r}", lines):
            fit_of = functools.partial(fits.__getitem__, name)
            add_files(folder, forecast_files(folder, made, args.command_line, fit_of))
    if not texts:
        PanelForecast.of(fits, failures)  # which says why
    for name in [x for x in sums if x in passing] or passing:  # a capacity is for all diseases
        lines += [f"{name}: {line}" for line in passing[name]]
    leads = args.signal in (None, saved_labels(home).signal)
    if not args.hold and args.format != "peak" and (leads or sums):
        with _adding(f"the forecasts to {args.folder}", lines):
            added = {FIRST if leads else args.signal: sums} if sums else {}
            add_forecasts(args.folder, weeks if leads else {}, added)
    table = tables.joined([texts[name] for name in (*fits, *sums) if name in texts])
    _terminal.print_table(table, [*split.header(()), "scenario"])
    count = split.count(len(texts.keys() - sums.keys()))
    warned = [name for name, ahead in weeks.items() if ahead.warnings]
    _say(
        *(
            f"note: {note}"
            for note in notes
            if not short and Note.of(note).code not in ("sum", result.TURNS)
        ),
        *(f"warning: {x}" for x in _hub_warnings(args, newest)),
        *(f"warning: {k!r} has no forecast. {x}" for k, x in {**fits.failures, **failures}.items()),
        *[f"warning: See the warnings in the folders of {listed(warned)}."] * bool(warned),
        *[f"note: The forecast goes against the latest trend in R for {listed(turning)}."]
        * bool(turning),
        *lines,
        f"Forecasts of {count} to {request.last}, seed {request.seed}.",
    )


def _each_place(
    args: argparse.Namespace, fits: Fits, request: Request, **more: Any
) -> Iterator[tuple[str, Forecast | str]]:
    related, unmatched = related_to(fits, args.history, args.indicator)
    _say(*(f"warning: {sentence}" for sentence in unmatched))
    with _running.running(args) as where:
        for name, made in each_place(fits, request, related, **more, **where):
            own = () if isinstance(made, str) else made.warnings
            _say(*(f"warning: {name}: {x}" for x in own if Note.of(x).code == IMPLAUSIBLE))
            yield name, made


def _submit(args: argparse.Namespace) -> None:
    """Only the hub's file is written: the pages keep the forecast that they have."""
    folders, targets = [args.folder, *args.more], args.target or []
    if len(folders) > 1 and len(targets) not in (0, len(folders)):
        raise InputError("With several folders, give one --target for each, in their order.")
    loaded = [load(folder) for folder in folders]
    if args.location is not None and not any(isinstance(x, Fit) for x in loaded):
        raise InputError("--location is for one place's fit. These places have their own names.")
    seed, files = resolve_seed(args.seed), list[hubs.Submission]()
    for k, fits in enumerate(loaded):
        own = targets[k : k + 1] if len(folders) > 1 else targets
        files += _submissions(args, fits, own, seed, files[0].date if files else None)
    file = sum(files[1:], files[0])
    written = add_files(args.folder, {file.name: (text := file.csv())})
    if not _terminal.is_terminal():
        print(text, end="", flush=True)
    _say(
        *(f"note: {sentence}" for sentence in (*file.left_out, *file.scales)),
        f"The {len(file.rows):,} rows for the round of {file.date} keep the rules of {args.hub} "
        f"(seed {seed}).",
        *(f"File: {Path(args.folder, name)}" for name in written),
    )


def _submissions(
    args: argparse.Namespace, fits: Any, targets: list[str], seed: int, date: DateLike | None
) -> Iterator[hubs.Submission]:
    """One for each of its signals that the round asks for."""
    first = fits if isinstance(fits, Fit) else fits[fits.total or next(iter(fits))]
    if first is fits and args.location is None:
        raise InputError("--hub needs the hub's code for this place, such as --location 06.")
    asked = signal_name(first, args.signal)
    series = {args.location: series_of(first, asked)} if first is fits else fits.series
    populations = {args.location: first.population} if first is fits else fits.populations
    if args.populations is not None:
        populations = populations_of(list(series), args.populations)
    round = hubs.next_round(args.hub, series.values(), date or args.reference_date)
    end = max(map(last_day, series.values()))
    measures = {
        name: hubs.Measure(data.label if name == "cases" else name, x.kind, data)
        for name, x in first.signals.items()
        if not x.signal.is_share and (data := series_of(first, name))
    }
    made: Iterable[tuple[str, Forecast | str]]
    for signal in [asked] if args.signal else hubs.signals_for(round, measures, targets):
        options = _options(args, round.days_after(end))
        options |= {"beside": False, "seed": seed, "signal": signal}
        if first is fits:
            one = forecast(fits, **_related(args), **options)
            made = [(args.location, one)]
            _say(*(f"warning: {sentence}" for sentence in one.warnings))
        else:
            refuse_hub(fits.split)
            each = (x for x in _each_place(args, fits, Request.of(end, **options)) if x[0] in fits)
            made = itertools.chain(fits.failures.items(), each)
        model_id = args.model_id or result.DEFAULT_MODEL_ID
        yield hubs.submit(round, made, series, targets, model_id, populations)


@contextlib.contextmanager
def _adding(what: str, lines: list[str]) -> Iterator[None]:
    """A folder that can't be written to is only a warning among the `lines`."""
    try:
        yield
    except OSError as error:
        lines.append(f"warning: Can't add {what}: {error.strerror}.")


def _say(*lines: str) -> None:
    _terminal.say(*map(_terminal.wrapped, lines) if sys.stderr.isatty() else lines)


def _asked_for(
    args: argparse.Namespace,
    made: Forecast,
    folder: Path,
    place: str | None,
    past: Cases,
    newest: Cases,
    split: Split = NO_SPLIT,
) -> tables.Rows:
    """The rows of `--format`: of a single fit, or of one `place` beside the `newest` data."""
    if args.format != "hub":
        of_peak = functools.partial(tables.peak_rows, past=past)
        rows = (_ROWS | {"peak": of_peak})[args.format or "daily"]
        if place:
            return tables.by_location([(place, made)], rows, split)
        return tables.with_groups(made, rows)
    target, location = args.target and args.target[0], place or args.location
    if target is None:  # a --unit that the fit was given says more than its column's name
        unit, column = saved_labels(folder).of(made.signal, made.kind).unit, result.counted_in(made)
        if column == place and not units_of(column):  # each place had a column of its own
            column = "cases"
        what = column if unit in ("cases", *units_of(column)) else unit
        target = hubs.hub_target(what, made.kind)
    each = {result.DEFAULT_LOCATION if location is None else location: made, **made.by_group}
    return [
        row
        for name, forecast in each.items()
        for row in hubs.quantile_rows(forecast, name, target, args.reference_date, newest)
    ]


def _by_week(made: Forecast) -> tables.Rows:
    """For a terminal: a row for each whole week, with the median and the 95% interval."""
    rows = []
    for label, each in tables.labelled(made):
        if weeks := weekly_band(each):
            for k, end in enumerate(weeks.dates):
                median, lower, upper = (result.about(x, made.in_people) for x in weeks.at(k)[1:])
                cells = {"week to": end, made.signal: median, "95% interval": f"{lower} to {upper}"}
                rows.append(label | cells)
    return rows


def _by_place(made: Forecast, place: str, newest: Cases, split: Split) -> tables.Rows:
    """For a terminal: one row, of the medians of the four weeks after the `newest` data."""
    if not (weeks := weekly_band(made, last_day(newest).weekday())):
        return []
    medians = dict(zip(weeks.dates, weeks.median, strict=True))
    dates = date_of(newest, newest.days + np.arange(4 * WEEK))
    ends = dates[(dates - weeks.dates[0]).astype(int) % WEEK == 0]
    return [split.row(place, {f"to {end}": medians.get(end, "") for end in ends})]


def _hub_warnings(args: argparse.Namespace, cases: Cases) -> list[str]:
    """Of a default of `--format hub` that a hub may not want. `cases` are the newest."""
    if args.format != "hub" or args.reference_date is not None:
        return []
    last, following = date_of(cases, last_saturday(cases) + np.array([0, WEEK]))
    return [
        f"The reference date is the data's last Saturday, {last}, so the horizons start at 1. The "
        f"US hubs reject that: for them use --reference-date {following}, or --hub tasks.json."
    ]
