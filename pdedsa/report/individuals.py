"""Figures of individuals: survival curves against records, and simulated outbreaks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels
from pdedsa.report.page import Section
from pdedsa.report.plots import (
    BLUE,
    INK,
    Area,
    Axis,
    Line,
    Mark,
    Plot,
)
from pdedsa.report.solutions import plot_compartments

if TYPE_CHECKING:
    from pdedsa.inference.result import Fit

_NOT_YET = {"infection": "infected", "recovery": "recovered", "vaccination": "vaccinated"}


def survival_plot(fit: Fit) -> Plot:
    """The share of the listed people who were not yet infected, as recorded and as fitted."""
    x = fit.series["survival_day"]
    if fit.dated:
        x = fit.cases.dates[0] + x.astype(np.int64).astype("timedelta64[D]")
    y = Axis(f"Not yet {_NOT_YET.get(fit.event, 'infected')}", (0, 1.02), "percent")
    records = Line(x, fit.series["survival_empirical"], INK, "Records", width=1.2)
    return Plot([records, *_fitted(fit, "survival", x)], y, Axis("" if fit.dated else "Day"))


def survival_chart(fit: Fit, labels: Labels) -> Chart:
    caption = (
        f"The share of the people in the records whose {fit.event} was still to come (the "
        "survival curve), as recorded and as fitted. The closer, the better the fit."
    )
    title = f"People whose {fit.event} was still to come"
    return Chart("survival", title, [survival_plot(fit)], caption, subtitle=labels.under())


def period_section(fit: Fit, labels: Labels) -> Section:
    """The part of the report on the infectious period: empty if the records show none."""
    if "period_day" not in fit.series:
        return Section("period", "", ())
    x = fit.series["period_day"]
    edges = np.concatenate([x[:1], np.repeat((x[1:] + x[:-1]) / 2, 2), x[-1:]])
    records = Line(edges, np.repeat(fit.series["period_empirical"], 2), INK, "Records", width=1.2)
    plot = Plot(
        [records, *_fitted(fit, "period", x)],
        Axis("Still infectious", (0, 1.02), "percent"),
        Axis("Days since infection"),
    )
    caption = (
        "The share of people still infectious, by the time since their infection: in the records "
        "(a Kaplan-Meier curve, from the middle of each day or range) and in the model."
    )
    chart = Chart(
        "period", "The infectious period", [plot], caption, subtitle=labels.under(), height=1.8
    )
    return Section("period", "How long were people infectious?", [chart])


def _fitted(fit: Fit, name: str, x: np.ndarray) -> list[Mark]:
    lower, median, upper = (fit.series[f"{name}_{key}"] for key in ("lower", "median", "upper"))
    return [Line(x, median, BLUE, "Fitted"), Area(x, lower, upper, BLUE, "95% interval")]


plot_counts = plot_compartments
