"""The report of a fit, written for a reader who is not a modeller."""

from collections.abc import Sequence

from pdedsa.inference.result import METHODS, Fit
from pdedsa.report import (
    cautions,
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
from pdedsa.tables.text import counted

_MOST_ALERTS = 3  # above the first figure
# What each posterior predictive check measures, and how its values are written.
_CHECKS = {
    "coverage_95": ("Counts inside the 95% range", "{:.0%}"),
    "coverage_50": ("Counts inside the 50% range", "{:.0%}"),
    "autocorrelation": ("Misses that come in runs\ncorrelation of neighbours", "{:.2f}"),
    "largest_count": ("Largest count", "{:,.0f}"),
    "zeros": ("Counts of zero", "{:,.0f}"),
}


def fit_page(fit: Fit, labels: Labels, command: str | None, more: Sequence[Section]) -> Page:
    """The page. Sections in `more` replace those of the same name, or else follow the forecast."""
    places = (Section(name, "", ()) for name in ("truth", "forecast", "scenarios"))
    before = [
        trends.transmission(fit, labels),
        outbreaks.section(fit, labels),
        individuals.period_section(fit, labels),
        *places,
    ]
    after = [
        *parts(fit, labels),
        trends.history(fit, labels),
        effects.section(fit),
        trends.infections(fit, labels),
        _parameters(fit, labels),
        _checks(fit),
        _assumed(fit),
        _data(fit, labels),
        _warnings(fit),
        _reproduce(fit, command),
    ]
    given = {section.name: section for section in more}
    before, after = ([given.pop(s.name, s) for s in part] for part in (before, after))
    span = wording.span(*fit.cases.dates[[0, -1]]) if fit.dated else counted(fit.cases.days, "day")
    return Page(
        f"{labels.title or 'Epidemic report'} · {labels.unit}, {span}",
        headline.headline(fit),
        [*before, *given.values(), *after],
        opening=_opening(fit, labels),
    )


def parts(fit: Fit, labels: Labels) -> list[Section]:
    """The sections on the epidemic's variants, groups and signals."""
    return [part.section(fit, labels) for part in (variants, groups, signals)]


def _opening(fit: Fit, labels: Labels) -> list[Block]:
    ranked = cautions.rank(fit)
    alerts: list[str | Link] = list(ranked.today[:_MOST_ALERTS])
    if others := len(ranked.today) - len(alerts):
        alerts.append(Link(f"Read the {counted(others, 'other warning')} below.", "#warnings"))
    notes: list[str | Link] = list(filter(None, [headline.defaults_used(fit)]))
    if ranked.general and not others:
        count = counted(len(ranked.general), "warning")
        notes.append(Link(f"See also the {count} on the fit as a whole.", "#warnings"))
    blocks: list[Block | None] = [
        headline.tiles(fit, labels),
        Bullets(alerts, alert=True) if alerts else None,
        Bullets(notes, quiet=True) if notes else None,
        individuals.survival_chart(fit, labels) if fit.of_records else None,
        trends.first_chart(fit, labels),
    ]
    return [block for block in blocks if block is not None]


def _meaning_of_intervals(fit: Fit) -> str:
    if fit.method == "mle":
        return (
            "The estimates and their approximate confidence intervals come from the likelihood "
            "around its maximum. The priors gave only the ranges that were searched."
        )
    if not fit.has_noise:
        return (
            "Each estimate is the median of the draws whose curves came closest to the cases, and "
            "its interval holds 95% of them. Its width depends on how close they had to come."
        )
    return (
        "Each estimate is the median. If the assumptions are right, the true value lies in its "
        "interval with a chance of 95%."
    )


def _parameters(fit: Fit, labels: Labels) -> Section:
    blocks: list[Block | None] = [
        _meaning_of_intervals(fit),
        parameters.table(fit),
        parameters.chart(fit, labels),
        parameters.weekdays(fit, labels),
    ]
    return Section("parameters", "The model's numbers", [b for b in blocks if b is not None])


def _checks(fit: Fit) -> Section:
    rows = []
    for name, check in fit.diagnostics.get("checks", {}).items():
        label, form = _CHECKS.get(name, (name, "{:.3g}"))
        seen, lower, upper = (form.format(check[key]) for key in ("observed", "lower", "upper"))
        usual = check["lower"] <= check["observed"] <= check["upper"]
        expected = lower if lower == upper else f"{lower} to {upper}"
        rows.append([label, seen, expected, "yes" if usual else "no"])
    blocks: list[Block] = [
        "The fitted model was used to simulate many series like this one (a posterior predictive "
        "check). The real counts should lie in the range that holds 99% of those. A difference "
        "large enough to matter also raises a warning.",
        TextTable(["Feature", "Real", "Simulated", "Alike?"], rows),
    ]
    return Section("checks", "Does the model match the counts?", blocks if rows else ())


def _assumed(fit: Fit) -> Section:
    blocks: list[Block] = [Bullets(fit.assumptions)] if fit.assumptions else []
    if fit.stated:
        blocks += ["The model in full, with its priors:", Code(parameters.model_text(fit))]
    return Section("assumptions", "What was assumed", blocks)


def _data(fit: Fit, labels: Labels) -> Section:
    notes = [labels.worded(note) for note in fit.cases.notes]
    return Section("data", "How the data were read", [Bullets(notes)] if notes else ())


def _warnings(fit: Fit) -> Section:
    ranked = cautions.rank(fit)
    blocks: list[Block] = []
    for sentences, words in (
        (ranked.today, "These bear on the present estimates and on any forecast:"),
        (ranked.general, "These concern the fit as a whole:"),
        (ranked.past, "These concern only days before the last eight weeks:"),
    ):
        if sentences:
            blocks += [words, Bullets(sentences, alert=sentences is ranked.today)]
    none = "The automatic checks raised none. They can't tell whether the assumptions are right."
    return Section("warnings", "Warnings", blocks or [none])


def _reproduce(fit: Fit, command: str | None) -> Section:
    blocks: list[Block] = []
    if command:
        said = "Run beside its files, this command gives the same result, given a new --out folder:"
        blocks += [said, Code(command)]
    elif call := fit.call:
        blocks += ["In Python, with the same cases, this gives the same result:", Code(call)]
    words = (
        f"The method was {METHODS[fit.method]}, with seed {fit.seed}. It took "
        f"{counted(fit.solves, 'solve')} of the model and {wording.number(fit.seconds, 2)} "
        f"seconds, and kept {counted(len(fit.weights), 'draw')}."
    )
    found = fit.diagnostics
    if all(found.get(key) is not None for key in ("r_hat", "ess_bulk", "ess_tail")):
        words += (
            f" The largest R-hat is {found['r_hat']:.3f} (good: 1.01 or less), and the smallest "
            f"effective sample size {min(found['ess_bulk'], found['ess_tail']):,.0f} (good: 400 "
            "or more)."
        )
    blocks += [
        words,
        "This page's folder has the numbers as CSV files, and the figures as images.",
    ]
    return Section("reproduce", "How to reproduce this", blocks)
