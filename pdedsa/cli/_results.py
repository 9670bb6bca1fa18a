"""What a command prints of a fit.

A pipe gets a table on standard output, and words on standard error. A terminal gets a short answer.
"""

import sys
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from pdedsa.cli._terminal import aligned, is_terminal, print_table, printable, wrapped
from pdedsa.errors import InputError
from pdedsa.files import csv_text
from pdedsa.forecasting import Forecast
from pdedsa.inference.bands import Estimate
from pdedsa.inference.result import Fit, estimates
from pdedsa.report import cautions, wording
from pdedsa.report.forecasts import labels_of, weekly_band
from pdedsa.report.headline import defaults_used, headline, tiles
from pdedsa.report.labels import Labels
from pdedsa.report.weeks import last_day
from pdedsa.tables.text import counted

MOST_WARNINGS = 4  # on a terminal, of those that do not bear on today


def print_fit(
    fit: Fit,
    folder: Path,
    labels: Labels,
    forecast: Forecast | None = None,
    *,
    said: Collection[str] = (),
    truth: Mapping[str, float] | None = None,
    remarks: Sequence[str] = (),
) -> None:
    """`said` are warnings that were printed already, and `remarks` follow the table."""
    if is_terminal():
        _print_answer(fit, labels, forecast, truth)
        lines = [*remarks, *_notes(fit), *_doubts(fit, forecast, folder, said)]
        print(*map(wrapped, lines), _where(folder), sep="\n", file=sys.stderr)
    else:
        print_table(_parameters(estimates(fit), truth))
        for remark in remarks:
            print(remark, file=sys.stderr)
        print_outcome(fit, folder, said)


def print_outcome(fit: Fit, folder: Path, said: Collection[str] = ()) -> None:
    """Every warning that was not `said` already, the headline, and where the report is."""
    ranked = (sentence for group in cautions.rank(fit) for sentence in group)
    doubts = [f"warning: {sentence}" for sentence in ranked if sentence not in said]
    print(*_notes(fit), *doubts, "", headline(fit), _where(folder), sep="\n", file=sys.stderr)


def _notes(fit: Fit) -> list[str]:
    return [f"note: {defaults}"] if (defaults := defaults_used(fit)) else []


def _where(folder: Path) -> str:
    page = folder / "report.html"
    return printable(f"Report: {page}" if page.exists() else f"Tables: {folder}")


def _parameters(found: Mapping[str, Estimate], truth: Mapping[str, float] | None) -> str:
    """Each parameter's estimate, after its true value where that is known."""
    header = ["parameter", *(["truth"] if truth else []), *Estimate._fields]
    rows = (
        [name, *([truth.get(name)] if truth else []), *estimate] for name, estimate in found.items()
    )
    return csv_text(header, rows)


def _print_answer(
    fit: Fit, labels: Labels, forecast: Forecast | None, truth: Mapping[str, float] | None
) -> None:
    print()
    if fit.dated:
        span = wording.span(fit.cases.origin, last_day(fit.cases))
        print(wrapped(f"{labels.title}: {labels.unit}, {span}" if labels.title else span))
    print(wrapped(headline(fit)), end="\n\n")
    if found := tiles(fit, labels):
        figures = aligned([(label, value) for label, value, _ in found.items]).splitlines()
        for line, (_, _, note) in zip(figures, found.items, strict=True):
            print(f"  {line}  {printable(note)}")
        print()
    if fit.stated:  # a modeller's own parameters are the answer
        unknown = {k: x for k, x in estimates(fit).items() if x.lower < x.upper}
        own = {k: x for k, x in unknown.items() if not k.startswith("weekday.")}
        print_table(_parameters(own or estimates(fit), truth))
        print()
    if forecast is not None:
        for rows in filter(None, (_weeks(forecast, labels), _other_signals(fit, labels))):
            print("\n".join(f"  {line}" for line in aligned(rows).splitlines()), end="\n\n")
    sys.stdout.flush()


def _weeks(forecast: Forecast, labels: Labels) -> list[list[str]]:
    if (weeks := weekly_band(forecast)) is None:
        return []
    labels = labels_of(forecast, labels)
    rows = [["Forecast, week to", labels.weekly, "95% interval"]]
    for end, median, lower, upper in zip(
        weeks.dates, weeks.median, weeks.lower, weeks.upper, strict=True
    ):
        rows.append([wording.day(end), labels.amount(median), labels.between(lower, upper)])
    if forecast.held is not None and (held := weekly_band(forecast.held)):
        for row, cell in zip(rows, ["If R stays", *map(labels.amount, held.median)], strict=True):
            row.append(cell)
    return rows


def _other_signals(fit: Fit, labels: Labels) -> list[list[str]]:
    """The first and the last week of each further signal's forecast."""
    rows = []
    for name in list(fit.signals)[1:]:
        try:
            forecast = fit.forecast(signal=name, seed=fit.seed)
        except InputError:  # `pdedsa forecast --signal` says why
            continue
        if (weeks := weekly_band(forecast)) is not None:
            own, ends = labels_of(forecast, labels), (0, -1)
            cells = (
                f"{own.amount(weeks.median[k])} ({own.between(weeks.lower[k], weeks.upper[k])})"
                for k in ends
            )
            header = ["Forecast, week to", *(wording.day(weeks.dates[k]) for k in ends)]
            rows += [header] * (header not in rows) + [[own.weekly, *cells]]
    return rows


def _doubts(fit: Fit, forecast: Forecast | None, folder: Path, said: Collection[str]) -> list[str]:
    """The warnings that bear on today, a few general ones, and a count of the rest."""
    today, general, past = cautions.rank(fit)
    ahead = [x for x in (forecast.warnings if forecast else ()) if x not in fit.warnings]
    shown = [*today, *ahead, *general[:MOST_WARNINGS]]
    lines = [f"warning: {sentence}" for sentence in shown if sentence not in said]
    if left := len(past) + len(general[MOST_WARNINGS:]):
        about = "" if general[MOST_WARNINGS:] else " about earlier weeks"
        lines.append(f"note: {folder / 'summary.json'} has {counted(left, 'more warning')}{about}.")
    return lines
