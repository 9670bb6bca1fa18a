"""The part of a fit's report on its signals: the fit of each, and its share over time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pdedsa.files import folder_names
from pdedsa.inference.result import Fit
from pdedsa.report import counts, curves, weeks, wording
from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels, fit_labels
from pdedsa.report.page import Block, TextTable
from pdedsa.report.plots import GREEN, Axis, Plot, band_marks, scaled
from pdedsa.report.tables import DataTable, band_csv, band_sheet
from pdedsa.tables.days import WEEK, after

_HEADER = ("Signal", "Last complete value", "Fitted then\n95% range", "Fitted change\nin 7 days")


def section(fit: Fit, labels: Labels) -> Iterator[Block]:
    """A single signal whose share is fixed has none."""
    names = [name for name in fit.signals if name not in labels.groups]
    every = [labels.of(name, fit.signals[name].kind) for name in names]
    if len(every) > 1:
        yield (
            "One set of infections lies behind all of these. Each sees them after its own delay, "
            "and counts its own share of them."
        )
        yield TextTable(_HEADER, [_row(fit, own) for own in every])
        if (since := curves.recent_start(fit)) is not None:
            yield Chart(
                "signals",
                weeks.titled("Each signal", since),
                _aligned(fit, [counts.plot(fit, own, since) for own in every], since),
                subtitle=labels.under(weeks.data_note(fit)),
                columns=2,
                height=1.4,
                one_legend=True,
            )
    for own in every:
        yield _chart(fit, own, with_counts=own.signal != labels.signal)


def tables(fit: Fit, labels: Labels) -> Iterator[DataTable]:
    for name, file in folder_names(fit.signals).items():
        signal = fit.signals[name]
        if len(fit.signals) > 1:
            own, observed = labels.of(name, signal.kind), counts.data_of(signal).counts
            yield band_csv(f"signals/{file}", signal.fitted, observed=observed)
            if name not in (labels.signal, *labels.groups):
                yield band_sheet(own.heading, signal.fitted, own.decimals, {"Reported": observed})
        if signal.share is not None:
            yield band_csv(f"signals/{file}.share", signal.share)


def _row(fit: Fit, labels: Labels) -> list[str]:
    """Of its last complete value, since one that is still being reported would show a fall."""
    signal = fit.signals[labels.signal]
    data, fitted = counts.data_of(signal), signal.fitted
    is_whole = ~np.isnan(data.counts)
    if labels.signal == fit_labels(fit).signal and not (late := weeks.incomplete_rows(fit)).all():
        is_whole &= ~late
    known, days = np.flatnonzero(is_whole), data.ends - data.starts
    row = known[-1] if len(known) else len(data) - 1
    value = labels.amount(data.counts[row], exact=True) if len(known) else "no data"
    before = fitted.mean[(data.ends == data.ends[row] - WEEK) & (days == days[row])].sum()
    return [
        labels.heading,
        f"{value}\n{wording.day(data.dates[row])}",
        wording.cell(fitted.at(row), labels.amount),
        wording.change(fitted.mean[row] / before - 1) if before > 0 else "",
    ]


def _chart(fit: Fit, labels: Labels, with_counts: bool) -> Chart | None:
    panels = []  # each with its title and caption
    if with_counts:
        title, caption = "the fit", "Dots are the data, and the line is the model's fit to them."
        if np.isnan(counts.data_of(fit.signals[labels.signal]).counts).all():
            title = "projected"
            caption = "There are no data on this: it follows from the stated share and delay."
        panels.append((counts.plot(fit, labels), title, caption))
    if share := share_plot(fit, labels):
        caption = (
            "A change in the share may be one in severity, in testing or in measurement: the data "
            "show only how the signals moved against each other."
        )
        panels.append((share, "the share over time", caption))
    if not panels:
        return None
    plots, titles, captions = zip(*panels, strict=True)
    return Chart(
        f"signal-{folder_names(fit.signals)[labels.signal]}",
        f"{labels.heading}: {', and '.join(titles)}",
        _aligned(fit, list(plots), fit.rt.dates[0]),
        " ".join(captions),
        subtitle=labels.under(weeks.data_note(fit)),
        height=1.6,
    )


def share_plot(fit: Fit, labels: Labels) -> Plot | None:
    """What one infection comes to in a signal over time, where that was fitted."""
    if labels.signal not in fit.signals or (band := fit.signals[labels.signal].share) is None:
        return None
    name = f"Share of {'reported ' * (fit.infection_scale == 'reported')}infections"
    if labels.decimals or fit.infection_scale == "relative":  # its units mean nothing to a reader
        name = "Level for each infection, against its mean"
        band = scaled(band, 1 / band.median.mean())
    y = Axis(name, (0, 1.05 * min(band.upper.max(), 2 * band.median.max())), "percent")
    return Plot(band_marks(band, GREEN, "Estimate"), y, weeks.time_axis(fit))


def _aligned(fit: Fit, plots: list[Plot], first: np.datetime64) -> list[Plot]:
    """On the same dates."""
    x = Axis(limits=(after(first, -1), after(fit.rt.dates[-1], 1)))
    return [replace(plot, x=x) for plot in plots]
