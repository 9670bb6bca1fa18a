"""What a command prints of a fit.

A pipe gets a table on standard output, and words on standard error. A terminal gets a short answer.
"""

import sys
import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from pdedsa.cli._terminal import aligned, is_terminal, print_table, printable, say, wrapped
from pdedsa.errors import InputError
from pdedsa.files import csv_text
from pdedsa.forecasting import Forecast
from pdedsa.inference.bands import Estimate
from pdedsa.inference.model_kinds import own_priors
from pdedsa.inference.result import Fit
from pdedsa.report import cautions, wording
from pdedsa.report.forecasts import labels_of, weekly_band, weekly_table
from pdedsa.report.headline import defaults_used, headline, tiles
from pdedsa.report.labels import Labels
from pdedsa.report.parameters import Parameter, parameters_of
from pdedsa.report.weeks import last_day
from pdedsa.tables.text import counted

MOST_WARNINGS = 4  # on a terminal, of those that do not affect the present estimates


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
        say(*map(wrapped, lines), _where(folder))
    else:
        print_table(_estimates(parameters_of(fit), truth))
        say(*remarks)
        print_outcome(fit, folder, said)


def print_outcome(fit: Fit, folder: Path, said: Collection[str] = ()) -> None:
    """Every warning that was not `said` already, the headline, and where the report is."""
    ranked = (sentence for group in cautions.rank(fit) for sentence in group)
    doubts = [f"warning: {sentence}" for sentence in ranked if sentence not in said]
    say(*_notes(fit), *doubts, "", headline(fit), _where(folder))


def _notes(fit: Fit) -> list[str]:
    return [f"note: {defaults}"] if (defaults := defaults_used(fit)) else []


def _where(folder: Path) -> str:
    page = folder / "report.html"
    return printable(f"Report: {page}" if page.exists() else f"Tables: {folder}")


def _estimates(shown: Iterable[Parameter], truth: Mapping[str, float] | None) -> str:
    """Each parameter's estimate, after its true value where that is known."""
    header = ["parameter", *(["truth"] if truth else []), *Estimate._fields]
    rows = ([x.name, *([truth.get(x.name)] if truth else []), *x.estimate] for x in shown)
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
    if own_priors(fit.model):  # a modeller's own parameters are the answer
        every = parameters_of(fit)
        print_table(_estimates([x for x in every if x.varies and not x.is_weekday] or every, truth))
        print()
    if forecast is not None:
        if table := weekly_table(forecast, labels_of(forecast, labels)):
            _print_rows([table.header, *table.rows])
        _print_rows(_other_signals(fit, labels))
    sys.stdout.flush()


def _print_rows(rows: Sequence[Sequence[object]]) -> None:
    """As a page has them, but for what it sets small."""
    if rows:
        text = aligned([[str(cell).partition("\n")[0] for cell in row] for row in rows])
        print(textwrap.indent(text, "  "), end="\n\n")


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
    """The warnings that affect the present, a few general ones, and a count of the rest."""
    today, general, past = cautions.rank(fit)
    ahead = [x for x in (forecast.warnings if forecast else ()) if x not in fit.warnings]
    shown = [*today, *ahead, *general[:MOST_WARNINGS]]
    lines = [f"warning: {sentence}" for sentence in shown if sentence not in said]
    if left := len(past) + len(general[MOST_WARNINGS:]):
        about = "" if general[MOST_WARNINGS:] else " about earlier weeks"
        lines.append(f"note: {folder / 'summary.json'} has {counted(left, 'more warning')}{about}.")
    return lines
