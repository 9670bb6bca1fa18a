"""A fit as a reader who is not a modeller sees it: on a page, in a notebook, or in one plot."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from pdedsa.errors import InputError, suggestion
from pdedsa.inference.model_kinds import own_priors
from pdedsa.inference.result import METHODS, Fit
from pdedsa.report import (
    cautions,
    counts,
    curves,
    groups,
    headline,
    individuals,
    outbreaks,
    parameters,
    signals,
    variants,
    wording,
)
from pdedsa.report.drawing.axes import on_axes
from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels, fit_labels
from pdedsa.report.page import Block, Bullets, Code, Link, Page, Section, TextTable, fragment
from pdedsa.report.tables import DataTable, Sheet
from pdedsa.tables.names import unit_of
from pdedsa.tables.text import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ALERTS = 3  # above the first figure
# What each posterior predictive check measures, and how its values are written.
_CHECKS = {
    "coverage_95": ("Counts inside the 95% range", "{:.0%}"),
    "coverage_50": ("Counts inside the 50% range", "{:.0%}"),
    "autocorrelation": ("Runs of high or low counts\nautocorrelation of residuals", "{:.2f}"),
    "largest_count": ("Largest count", "{:,.0f}"),
    "zeros": ("Counts of zero", "{:,.0f}"),
}


def fit_page(fit: Fit, labels: Labels, command: str | None, more: Sequence[Section]) -> Page:
    """The page, with `more` sections, such as a forecast's. One with nothing to say is left out."""
    period = individuals.period_chart(fit, labels)
    infections = curves.infections_chart(fit, labels)
    sections = [
        Section("transmission", "Is the epidemic growing?", curves.transmission(fit, labels)),
        Section("outbreak", "Is the outbreak over?", outbreaks.section(fit, labels)),
        Section("period", "How long were people infectious?", [period]),
        *more,
        Section("variants", "The variants", variants.section(fit, labels)),
        Section("groups", "The groups", groups.section(fit, labels)),
        Section("signals", "The signals", signals.section(fit, labels)),
        Section("history", "The whole history", curves.history(fit, labels)),
        Section("effects", "What changed transmission and reporting?", parameters.effects(fit)),
        Section("infections", "When did people become infected?", [infections]),
        Section("parameters", "The model's numbers", parameters.section(fit, labels)),
        Section("checks", "Does the model match the counts?", _checks(fit)),
        Section("assumptions", "What was assumed", _assumed(fit)),
        Section("data", "How the data were read", [Bullets(_as_read(fit, labels))]),
        Section("warnings", "Warnings", _warnings(fit)),
        Section("reproduce", "How to reproduce this", _reproduce(fit, command)),
    ]
    span = wording.span(*fit.cases.dates[[0, -1]]) if fit.dated else counted(fit.cases.days, "day")
    title = f"{labels.title or 'Epidemic report'} · {labels.unit}, {span}"
    return Page(title, headline.headline(fit), sections, opening=_opening(fit, labels))


def fit_tables(fit: Fit, labels: Labels) -> Iterator[DataTable]:
    """For its CSV files and its workbook."""
    yield Sheet("Summary", [labels.title or "Epidemic report", ""], _summary(fit, labels))
    for part in (curves, outbreaks, variants, groups, signals, parameters):
        yield from part.tables(fit, labels)


def fit_html(fit: Fit) -> str:
    """For a notebook."""
    labels, since = fit_labels(fit), curves.recent_start(fit)
    blocks: list[Block] = [
        headline.tiles(fit, labels),
        Bullets(cautions.rank(fit).current, alert=True),
        headline.defaults_used(fit),
        counts.chart(fit, labels, since),
        curves.pace_charts(fit, labels, since)[0],
        parameters.table(fit, parameters.parameters_of(fit)),
    ]
    return fragment(headline.headline(fit), blocks)


def plot_fit(fit: Fit, ax: "Axes | None", show: str | None, signal: str | None = None) -> "Axes":
    """The plots "cases" and "share" are those of `signal`."""
    labels = fit_labels(fit)
    if signal is not None:
        if not isinstance(signal, str) or signal not in fit.signals:
            raise InputError(
                f"this fit has no signal named {signal!r}. {suggestion(signal, fit.signals)}"
            )
        labels = labels.of(signal, fit.signals[signal].kind)
    drawn = {
        "survival": individuals.survival_chart(fit, labels),
        "cases": counts.plot(fit, labels),
        "share": signals.share_plot(fit, labels),
        "rt": curves.rt_chart(fit, labels),
        "infections": curves.infections_chart(fit, labels),
        "growth": curves.growth_chart(fit, labels),
        "over": outbreaks.chart(fit, labels),
    }
    plots = {name: x.plots[0] if isinstance(x, Chart) else x for name, x in drawn.items() if x}
    name = next(iter(plots)) if show is None else show
    if not isinstance(name, str) or name not in plots:
        raise InputError(f"this fit has no plot named {name!r}. {suggestion(name, plots)}")
    return on_axes(plots[name], ax)


def _opening(fit: Fit, labels: Labels) -> list[Block]:
    ranked = cautions.rank(fit)
    alerts: list[str | Link] = list(ranked.today[:_MOST_ALERTS])
    asides: list[str | Link] = list(filter(None, [headline.defaults_used(fit)]))
    if others := len(ranked.today) - len(alerts):
        alerts.append(Link(f"Read the {counted(others, 'other warning')} below.", "#warnings"))
    elif ranked.general:
        count = counted(len(ranked.general), "warning")
        asides.append(Link(f"See also the {count} on the fit as a whole.", "#warnings"))
    return [
        headline.tiles(fit, labels),
        Bullets(alerts, alert=True),
        Bullets(asides, quiet=True),
        individuals.survival_chart(fit, labels),
        counts.chart(fit, labels, curves.recent_start(fit)),
    ]


def _summary(fit: Fit, labels: Labels) -> Iterator[list[str]]:
    tiles, ranked = headline.tiles(fit, labels), cautions.rank(fit)
    yield ["Data", f"{labels.heading}, {wording.span(*fit.cases.dates[[0, -1]])}"]
    yield ["Headline", headline.headline(fit)]
    yield from ([label, f"{x} ({note})"] for label, x, note in (tiles.items if tiles else ()))
    yield from (["Warning", sentence] for sentence in ranked.current)
    yield from (["Warning, of earlier days", sentence] for sentence in ranked.past)
    yield from (["Assumed", sentence] for sentence in fit.assumptions)


def _checks(fit: Fit) -> Iterator[Block]:
    rows = []
    for name, check in fit.checks.items():
        label, form = _CHECKS.get(name, (name, "{:.3g}"))
        seen, lower, upper = map(form.format, (check.observed, check.lower, check.upper))
        usual = "yes" if check.lower <= check.observed <= check.upper else "no"
        rows.append([label, seen, lower if lower == upper else f"{lower} to {upper}", usual])
    if rows:
        yield (
            "The fitted model was used to simulate many series like this one (a posterior "
            "predictive check). The real counts should lie in the range that holds 99% of those. A "
            "difference large enough to matter also raises a warning."
        )
        yield TextTable(["Feature", "Real", "Simulated", "In range?"], rows)


def _as_read(fit: Fit, labels: Labels) -> list[str]:
    """The reader knew what is counted only from the name of a column."""
    total, noun = f"{fit.cases.total:,.0f}", unit_of(fit.cases.label)
    notes = (x.replace(f"{total} {noun}", f"{total} {labels.unit}") for x in fit.cases.notes)
    return [*notes, *fit.table_notes]


def _assumed(fit: Fit) -> Iterator[Block]:
    yield Bullets([x for x in fit.assumptions if x not in fit.table_notes])
    if own_priors(fit.model):
        yield "The model in full, with its priors:"
        parts = {x.name: getattr(fit.model, x.name) for x in dataclasses.fields(fit.model)}
        yield Code("\n".join(f"{name} = {x}" for name, x in parts.items() if x not in (None, ())))


def _warnings(fit: Fit) -> Iterator[Block]:
    ranked = cautions.rank(fit)
    for sentences, words in (
        (ranked.today, "These affect the present estimates and any forecast:"),
        (ranked.general, "These concern the fit as a whole:"),
        (ranked.past, "These concern only days before the last eight weeks:"),
    ):
        if sentences:
            yield from (words, Bullets(sentences, alert=sentences is ranked.today))
    if not fit.warnings:
        yield "The automatic checks raised none. They can't tell whether the assumptions are right."


def _reproduce(fit: Fit, command: str | None) -> Iterator[Block]:
    if command:
        yield "Run beside its files, this command gives the same result, given a new --out folder:"
        yield Code(command)
    elif fit.call:
        yield from ("In Python, with the same cases, this gives the same result:", Code(fit.call))
    words = (
        f"The method was {METHODS[fit.method]}, with seed {fit.seed}. It solved the model "
        f"{counted(fit.solves, 'time')} in {wording.number(fit.seconds, 2)} seconds, and kept "
        f"{counted(len(fit.weights), 'draw')}."
    )
    r_hat, bulk, tail = fit.sampling.r_hat, fit.sampling.ess_bulk, fit.sampling.ess_tail
    if r_hat is not None and bulk is not None and tail is not None:
        words += (
            f" The largest R-hat is {r_hat:.3f} (good: 1.01 or less), and the smallest effective "
            f"sample size {min(bulk, tail):,.0f} (good: 400 or more)."
        )
    yield words
    yield "This page's folder has the numbers as CSV files, and the figures as images."
