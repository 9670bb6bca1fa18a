"""The part of a fit's report on its signals: the fit of each, and its share over time."""

from dataclasses import replace

import numpy as np

from pdedsa.files import folder_names
from pdedsa.inference.result import Fit, FittedSignal
from pdedsa.report import curves, trends, wording
from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels
from pdedsa.report.page import Block, Section, TextTable
from pdedsa.report.plots import Axis
from pdedsa.report.series import data_of
from pdedsa.report.workbook import band_sheet
from pdedsa.tables.days import after


def section(fit: Fit, labels: Labels) -> Section:
    """Empty for a single signal whose share is fixed."""
    every = [
        labels.of(name, signal.kind)
        for name, signal in fit.signals.items()
        if name not in labels.groups
    ]
    files, blocks = folder_names(fit.signals), list[Block]()
    if len(every) > 1:
        blocks += [
            "One set of infections lies behind all of these. Each sees them after its own delay, "
            "and counts its own share of them.",
            TextTable(
                ["Signal", "Last value", "Fitted then\n95% range", "Fitted change\nin 7 days"],
                [_row(fit.signals[own.signal], own) for own in every],
            ),
        ]
        if (since := trends.recent_start(fit)) is not None:
            x = Axis(limits=(after(since, -1), after(fit.rt.dates[-1], 1)))
            plots = [replace(curves.cases_plot(fit, own, since), x=x) for own in every]
            title, under = "Each signal, last eight weeks", labels.under(trends.data_note(fit))
            blocks.append(
                Chart(
                    "signals", title, plots, subtitle=under, columns=2, height=1.4, one_legend=True
                )
            )
    for own in every:
        if own.signal != labels.signal or fit.signals[own.signal].share is not None:
            blocks.append(_chart(fit, own, files[own.signal], first=own.signal == labels.signal))
    sheets = [
        band_sheet(
            own.heading,
            fit.signals[own.signal].fitted,
            own.decimals,
            more={"Reported": list(data_of(fit.signals[own.signal]).counts)},
        )
        for own in every[1:]
    ]
    return Section("signals", "The signals", blocks, sheets)


def _row(signal: FittedSignal, labels: Labels) -> list[str]:
    data, fitted = data_of(signal), signal.fitted
    known = np.flatnonzero(~np.isnan(data.counts))
    row = known[-1] if len(known) else len(data) - 1
    value = labels.amount(data.counts[row], exact=True) if len(known) else "no data"
    before = fitted.mean[data.ends == data.ends[row] - 7]
    same = (data.ends - data.starts)[data.ends == data.ends[row] - 7] == (data.ends - data.starts)[
        row
    ]
    return [
        labels.heading,
        f"{value}\n{wording.day(data.dates[row])}",
        f"{labels.amount(fitted.median[row])}\n{labels.between(*fitted.quantiles[::4, row])}",
        wording.change(fitted.mean[row] / before[0] - 1) if same.any() and before[0] > 0 else "",
    ]


def _chart(fit: Fit, labels: Labels, file: str, first: bool) -> Chart:
    signal, plots, titles = fit.signals[labels.signal], [], []
    projected = bool(np.isnan(data_of(signal).counts).all())
    caption = ""
    if not first:
        plots.append(curves.cases_plot(fit, labels))
        titles.append("projected" if projected else "the fit")
        caption = "Dots are the data, and the line is the model's fit to them. "
        if projected:
            caption = "There are no data on this: it follows from the stated share and delay. "
    if signal.share is not None:
        plots.append(curves.share_plot(fit, labels))
        titles.append("the share over time")
        caption += (
            "A change in the share may be one in severity, in testing or in measurement: the data "
            "show only how the signals moved against each other."
        )
    x = Axis(limits=(after(fit.rt.dates[0], -1), after(fit.rt.dates[-1], 1)))
    plots = [replace(plot, x=x) for plot in plots]
    return Chart(
        f"signal-{file}",
        f"{labels.heading}: {', and '.join(titles)}",
        plots,
        caption.strip(),
        subtitle=labels.under(trends.data_note(fit)),
        height=1.6,
    )
