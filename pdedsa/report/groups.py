"""The part of a fit's report on groups: each one's counts and infections, and who infects whom."""

import dataclasses

import numpy as np

from pdedsa._typing import Floats
from pdedsa.inference.bands import Band, Estimate
from pdedsa.inference.result import Fit
from pdedsa.report import curves, trends, wording
from pdedsa.report.figures import MOST_PANELS, Chart, small_panels
from pdedsa.report.labels import PER, Labels
from pdedsa.report.page import Block, Section, TextTable
from pdedsa.report.plots import BLUE, INK, PURPLE, Annotation, Area, Axis, Mark, Plot
from pdedsa.report.series import data_of
from pdedsa.report.weeks import by_day, final_counts, recent_weeks
from pdedsa.report.workbook import Cell, Percentage, Sheet, band_sheet
from pdedsa.tables.days import WEEK

_MOST_CELLS = 12  # groups in the matrix: those with the most infections


def section(fit: Fit, labels: Labels) -> Section:
    """Empty for a fit without groups."""
    if not labels.groups:
        return Section("groups", "", ())
    names, flows = labels.groups, fit.series["who_infects_whom"]
    shown = [names[k] for k in _largest(flows, MOST_PANELS)]
    some = f"the {len(shown)} largest of {len(names)}" * (len(shown) < len(names))
    under = labels.under(trends.data_note(fit), some)
    observed = [name for name in shown if name in fit.signals]
    blocks: list[Block] = [
        "The groups are parts of one epidemic. A group's relative risk is how much more its people "
        "are infected than their contacts alone would explain.",
        _table(fit, labels),
    ]
    if observed:
        since = trends.recent_start(fit)
        title = f"{labels.heading} by group{'' if since is None else ', last eight weeks'}"
        plots = [_counts_plot(fit, labels, name, since) for name in observed]
        blocks.append(small_panels("groups", title, plots, under, "Each panel has its own scale."))
    under = labels.under(trends.infections_note(fit), some)
    title = f"{curves.infections_name(fit)} a day for each 100,000 people, by group"
    blocks.append(
        small_panels("group-infections", title, _infection_plots(fit, labels, shown), under)
    )
    blocks.append(_flows_chart(flows, labels))
    rows: list[list[Cell]] = [
        [name, *map(Percentage, row)] for name, row in zip(names, flows, strict=True)
    ]
    sheets = [Sheet("Who infects whom", ["Infected, by", *names], rows)]
    sheets += [band_sheet(f"Infections, {x}", fit.bands[f"infections.{x}"], 0) for x in shown]
    return Section("groups", "The groups", blocks, sheets)


def _largest(flows: Floats, most: int) -> list[int]:
    return sorted(np.argsort(-flows.sum(axis=1), kind="stable")[:most].tolist())


def _sizes(fit: Fit) -> Floats:
    assert fit.model.groups is not None
    return np.asarray(fit.model.groups.sizes, float)


def _table(fit: Fit, labels: Labels) -> TextTable:
    flows, final, rows = fit.series["who_infects_whom"], final_counts(fit), []
    note = "".join(week.note for week in recent_weeks(fit, 1))
    for k, (name, size) in enumerate(zip(labels.groups, _sizes(fit), strict=True)):
        last = before = np.nan
        if name in fit.signals:
            signal, total = fit.signals[name], fit.cases.counts
            counts = data_of(signal).counts
            # What the total still lacks is shared out as the fit expects.
            share = signal.fitted.mean / np.maximum(fit.fitted.mean, 1e-99)
            whole = np.where(
                np.isnan(counts + total), share * final, counts + share * (final - total)
            )
            before, last = by_day(fit, whole, 2 * WEEK).reshape(2, WEEK).sum(axis=1)
        risk = ""
        if (draws := fit.draws.get(f"relative_risk.{name}")) is not None:
            _, median, lower, upper = Estimate.of(draws, fit.weights)
            risk = f"{median:.2f}\n{lower:.2f} to {upper:.2f}"
        known = bool(np.isfinite(last))
        rows.append(
            [
                name,
                f"{last:,.0f}" * known,
                wording.number(PER * last / size) * known,
                wording.change(last / before - 1) if known and before >= 0.5 else "",
                f"{flows[k].sum():.0%}",
                f"{flows[:, k].sum():.0%}",
                risk,
            ]
        )
    week = ", ".join(filter(None, ("last 7 days", note)))
    header = ["Group", f"{labels.heading}\n{week}", f"Per 100,000\n{week}", "Change\nin a week"]
    header += ["Suffers\nof recent infections", "Causes\nof them", "Relative risk\n95% interval"]
    return TextTable(header, rows)


def _counts_plot(fit: Fit, labels: Labels, name: str, since: np.datetime64 | None) -> Plot:
    plot = curves.cases_plot(fit, labels.of(name, "counts"), since)
    return dataclasses.replace(plot, y=Axis("", plot.y.limits), title=name)


def _infection_plots(fit: Fit, labels: Labels, names: list[str]) -> list[Plot]:
    sizes, bands = dict(zip(labels.groups, _sizes(fit), strict=True)), {}
    for name in names:
        band, scale = fit.bands[f"infections.{name}"], PER / sizes[name]
        bands[name] = Band(band.dates, scale * band.mean, scale * band.quantiles)
    y = Axis("", (0, max(curves.limits(fit, band, 0)[1] for band in bands.values())))
    return [
        Plot(curves.by_infection(fit, band, PURPLE), y, curves.time_axis(fit), name)
        for name, band in bands.items()
    ]


def _flows_chart(flows: Floats, labels: Labels) -> Chart:
    shown = _largest(flows, _MOST_CELLS)
    cells, marks = flows[np.ix_(shown, shown)], list[Mark]()
    for (row, column), share in np.ndenumerate(cells):
        depth, sides = float(share / cells.max()), [column - 0.48, column + 0.48]
        marks.append(Area(sides, -row - 0.46, -row + 0.46, _tint(depth), opacity=1))
        marks.append(
            Annotation(column, -row, f"{100 * share:.0f}", "#ffffff" if depth > 0.6 else INK)
        )
    names, n = [labels.groups[k] for k in shown], len(shown)
    plot = Plot(
        marks,
        Axis("Who is infected", (0.5 - n, 0.5), ticks=[(-k, x) for k, x in enumerate(names)]),
        Axis("Who infects them", (-0.5, n - 0.5), ticks=list(enumerate(names))),
        height=max(1.2, 0.28 * n),
    )
    some = f"the {n} largest groups" * (n < len(flows))
    return Chart(
        "who-infects-whom",
        "Who infects whom, in percent of all recent infections",
        [plot],
        "This follows from the stated contacts and each group's fitted infections in the last four "
        "weeks. No one's infector was observed.",
        subtitle=labels.under("modelled from the contact matrix", some),
    )


def _tint(depth: float) -> str:
    """From nearly white at 0 to blue at 1."""
    full = np.frombuffer(bytes.fromhex(BLUE[1:]), np.uint8)
    return "#" + (255 - (0.05 + 0.95 * depth) * (255 - full)).astype(np.uint8).tobytes().hex()
