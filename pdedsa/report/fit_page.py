"""The report of a fit, written for a reader who is not a modeller."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from pdedsa.inference.model_kinds import own_priors
from pdedsa.inference.result import METHODS, Fit
from pdedsa.report import (
    cautions,
    counts,
    effects,
    groups,
    headline,
    individuals,
    outbreaks,
    parameters,
    signals,
    trends,
    variants,
    wording,
)
from pdedsa.report.labels import Labels
from pdedsa.report.page import Block, Bullets, Code, Link, Page, Section, TextTable
from pdedsa.report.tables import DataTable
from pdedsa.report.workbook import Sheet
from pdedsa.tables.text import counted

_MOST_ALERTS = 3  # above the first figure
# What each posterior predictive check measures, and how its values are written.
_CHECKS = {
    "coverage_95": ("Counts inside the 95% range", "{:.0%}"),
    "coverage_50": ("Counts inside the 50% range", "{:.0%}"),
    "autocorrelation": ("Runs of high or low counts\nautocorrelation of residuals", "{:.2f}"),
    "largest_count": ("Largest count", "{:,.0f}"),
    "zeros": ("Counts of zero", "{:,.0f}"),
}


class SectionMaker(NamedTuple):
    """A section of the page, and its numbers. A fit that has nothing for it yields neither."""

    name: str
    title: str
    blocks: Callable[[Fit, Labels], Iterable[Block]]
    tables: Callable[[Fit, Labels], Iterable[DataTable]] = lambda *_: ()


def fit_page(fit: Fit, labels: Labels, command: str | None, more: Sequence[Section]) -> Page:
    """The page, with `more` sections, such as a forecast's, after those that lead."""
    leading, following = (
        [Section(x.name, x.title, list(x.blocks(fit, labels))) for x in makers]
        for makers in (_LEADING, _FOLLOWING)
    )
    span = wording.span(*fit.cases.dates[[0, -1]]) if fit.dated else counted(fit.cases.days, "day")
    return Page(
        f"{labels.title or 'Epidemic report'} · {labels.unit}, {span}",
        headline.headline(fit),
        [*leading, *more, *following, _reproduce(fit, command)],
        opening=_opening(fit, labels),
    )


def fit_tables(fit: Fit, labels: Labels) -> list[DataTable]:
    """For its CSV files and its workbook."""
    summary = Sheet("Summary", [labels.title or "Epidemic report", ""], _summary(fit, labels))
    return [summary, *(x for maker in (*_LEADING, *_FOLLOWING) for x in maker.tables(fit, labels))]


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
        counts.chart(fit, labels, trends.recent_start(fit)),
    ]


def _summary(fit: Fit, labels: Labels) -> Iterator[list[str]]:
    tiles, ranked = headline.tiles(fit, labels), cautions.rank(fit)
    yield ["Data", f"{labels.heading}, {wording.span(*fit.cases.dates[[0, -1]])}"]
    yield ["Headline", headline.headline(fit)]
    yield from ([label, f"{x} ({note})"] for label, x, note in (tiles.items if tiles else ()))
    yield from (["Warning", sentence] for sentence in ranked.current)
    yield from (["Warning, of earlier days", sentence] for sentence in ranked.past)
    yield from (["Assumed", sentence] for sentence in fit.assumptions)


def _checks(fit: Fit, labels: Labels) -> Iterator[Block]:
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


def _assumed(fit: Fit, labels: Labels) -> Iterator[Block]:
    yield Bullets(fit.assumptions)
    if own_priors(fit.model):
        yield "The model in full, with its priors:"
        yield Code(parameters.model_text(fit))


def _warnings(fit: Fit, labels: Labels) -> Iterator[Block]:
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


def _reproduce(fit: Fit, command: str | None) -> Section:
    blocks: list[Block] = []
    if command:
        said = "Run beside its files, this command gives the same result, given a new --out folder:"
        blocks += [said, Code(command)]
    elif call := fit.call:
        blocks += ["In Python, with the same cases, this gives the same result:", Code(call)]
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
    files = "This page's folder has the numbers as CSV files, and the figures as images."
    return Section("reproduce", "How to reproduce this", [*blocks, words, files])


_LEADING = (
    SectionMaker("transmission", "Is the epidemic growing?", trends.transmission, trends.tables),
    SectionMaker("outbreak", "Is the outbreak over?", outbreaks.section, outbreaks.tables),
    SectionMaker("period", "How long were people infectious?", individuals.infectious_period),
)
_FOLLOWING = (
    SectionMaker("variants", "The variants", variants.section, variants.tables),
    SectionMaker("groups", "The groups", groups.section, groups.tables),
    SectionMaker("signals", "The signals", signals.section, signals.tables),
    SectionMaker("history", "The whole history", trends.history),
    SectionMaker("effects", "What changed transmission and reporting?", effects.section),
    SectionMaker("infections", "When did people become infected?", trends.infections),
    SectionMaker("parameters", "The model's numbers", parameters.section, parameters.tables),
    SectionMaker("checks", "Does the model match the counts?", _checks),
    SectionMaker("assumptions", "What was assumed", _assumed),
    SectionMaker("data", "How the data were read", lambda fit, _: [Bullets(fit.cases.notes)]),
    SectionMaker("warnings", "Warnings", _warnings),
)
