"""The part of a fit's report on groups: each one's counts and infections, and who infects whom."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pdedsa._typing import Floats
from pdedsa.files import folder_names
from pdedsa.inference.bands import Estimate
from pdedsa.inference.result import Fit
from pdedsa.report import counts, curves, weeks, wording
from pdedsa.report.figures import MOST_PANELS, OWN_SCALES, Chart, small_panels
from pdedsa.report.labels import PER, Labels
from pdedsa.report.page import Block, TextTable
from pdedsa.report.plots import BLUE, INK, PURPLE, Annotation, Area, Axis, Mark, Plot, scaled
from pdedsa.report.tables import Cell, CsvTable, DataTable, Percentage, Sheet, band_csv, band_sheet
from pdedsa.tables.days import WEEK

_MOST_CELLS = 12  # groups in the matrix: those with the most infections


def section(fit: Fit, labels: Labels) -> Iterator[Block]:
    if fit.groups is None or fit.model.groups is None:
        return
    names, flows = labels.groups, fit.groups.who_infects_whom
    sizes = dict(zip(names, fit.model.groups.sizes, strict=True))
    yield (
        "The groups are parts of one epidemic. A group's relative risk is how much more its people "
        "are infected than their contacts alone would explain."
    )
    yield _table(fit, labels, flows, sizes)

    shown = [names[k] for k in _largest(flows, MOST_PANELS)]
    some = f"the {len(shown)} largest of {len(names)}" * (len(shown) < len(names))
    since, plots = curves.recent_start(fit), []
    for name in (name for name in shown if name in fit.signals):
        plot = counts.plot(fit, labels.of(name, "counts"), since)
        plots.append(replace(plot, y=Axis("", plot.y.limits), title=name))
    title = weeks.titled(f"{labels.heading} by group", since)
    yield small_panels("groups", title, plots, labels.under(weeks.data_note(fit), some), OWN_SCALES)

    rates = {name: scaled(fit.groups.infections[name], PER / sizes[name]) for name in shown}
    y = Axis("", (0, max(curves.limits(fit, band, 0)[1] for band in rates.values())))
    plots = [
        Plot(curves.by_infection(fit, band, PURPLE), y, weeks.time_axis(fit), name)
        for name, band in rates.items()
    ]
    called, note = curves.infections_counted(fit)
    title = f"{called} a day for each {PER:,.0f} people, by group"
    yield small_panels("group-infections", title, plots, labels.under(note, some))
    yield _flows_chart(flows, labels)


def tables(fit: Fit, labels: Labels) -> Iterator[DataTable]:
    if fit.groups is None:
        return
    names, flows = labels.groups, fit.groups.who_infects_whom
    pairs = {"infected": np.repeat(names, len(names)), "infector": np.tile(names, len(names))}
    yield CsvTable("groups/who_infects_whom", pairs | {"share": flows.ravel()})
    rows: list[list[Cell]] = [[x, *map(Percentage, flows[k])] for k, x in enumerate(names)]
    yield Sheet("Who infects whom", ["Infected, by", *names], rows)
    for name, file in folder_names(names).items():
        yield band_csv(f"groups/{file}.infections", fit.groups.infections[name])
        yield band_sheet(f"Infections, {name}", fit.groups.infections[name])


def _largest(flows: Floats, most: int) -> list[int]:
    return sorted(np.argsort(-flows.sum(axis=1), kind="stable")[:most].tolist())


def _table(fit: Fit, labels: Labels, flows: Floats, sizes: dict[str, float]) -> TextTable:
    final, total, rows = weeks.final_counts(fit), fit.cases.counts, []
    for k, (name, size) in enumerate(sizes.items()):
        recent, risk = ["", "", ""], ""
        if signal := fit.signals.get(name):
            own = counts.data_of(signal).counts
            # What the total still lacks is shared out as the fit expects.
            share = signal.fitted.mean / np.maximum(fit.fitted.mean, 1e-99)
            whole = np.where(np.isnan(own + total), share * final, own + share * (final - total))
            before, last = weeks.by_day(fit, whole, 2 * WEEK).reshape(2, WEEK).sum(axis=1)
            if np.isfinite(last):
                change = wording.change(last / before - 1) if before >= 0.5 else ""
                recent = [f"{last:,.0f}", wording.number(PER * last / size), change]
        if (draws := fit.draws.get(f"relative_risk.{name}")) is not None:
            risk = wording.cell(Estimate.of(draws, fit.weights), "{:.2f}".format)
        rows.append([name, *recent, f"{flows[k].sum():.0%}", f"{flows[:, k].sum():.0%}", risk])
    week = ", ".join(["last 7 days", *(x.note for x in weeks.recent_weeks(fit, 1) if x.note)])
    header = ["Group", f"{labels.heading}\n{week}", f"Per 100,000\n{week}", "Change\nin a week"]
    header += ["Share\nof recent infections", "Share\nthat it caused"]
    return TextTable([*header, "Relative risk\n95% interval"], rows)


def _flows_chart(flows: Floats, labels: Labels) -> Chart:
    shown = _largest(flows, _MOST_CELLS)
    cells, marks = flows[np.ix_(shown, shown)], list[Mark]()
    for (row, column), share in np.ndenumerate(cells):
        depth, sides = float(share / cells.max()), [column - 0.48, column + 0.48]
        ink = "#ffffff" if depth > 0.6 else INK
        marks.append(Area(sides, -row - 0.46, -row + 0.46, _tint(depth), opacity=1))
        marks.append(Annotation(column, -row, f"{100 * share:.0f}", ink))
    names, n = [labels.groups[k] for k in shown], len(shown)
    y = Axis("Who is infected", (0.5 - n, 0.5), ticks=[(-k, x) for k, x in enumerate(names)])
    x = Axis("Who infects them", (-0.5, n - 0.5), ticks=list(enumerate(names)))
    some = f"the {n} largest groups" * (n < len(flows))
    return Chart(
        "who-infects-whom",
        "Who infects whom, in percent of all recent infections",
        [Plot(marks, y, x, height=max(1.2, 0.28 * n))],
        "This follows from the stated contacts and each group's fitted infections in the last four "
        "weeks. No one's infector was observed.",
        subtitle=labels.under("modelled from the contact matrix", some),
    )


def _tint(depth: float) -> str:
    """From nearly white at 0 to blue at 1."""
    full = np.frombuffer(bytes.fromhex(BLUE[1:]), np.uint8)
    return "#" + (255 - (0.05 + 0.95 * depth) * (255 - full)).astype(np.uint8).tobytes().hex()
