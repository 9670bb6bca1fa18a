"""A fit to synthetic data, beside the truth that made them."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from pdedsa._typing import Floats
from pdedsa.inference.result import Fit, estimates
from pdedsa.report import curves, parameters, wording
from pdedsa.report.figures import Chart
from pdedsa.report.page import Section, TextTable
from pdedsa.report.plots import PURPLE, Line, Plot


def verdict(fit: Fit, rt: Floats) -> str:
    """How often the interval of R(t) holds the true `rt`, which ends on the same day."""
    true = rt[-len(fit.rt) :]
    held = int(np.sum((fit.rt.lower <= true) & (true <= fit.rt.upper)))
    return f"The true R lies inside the 95% interval on {held} of {len(true)} days."


def beside(plot: Plot, dates: np.ndarray, truth: Floats) -> Plot:
    """The plot with a true curve, which ends on the last of the dates."""
    line = Line(dates[-len(truth) :], truth[-len(dates) :], PURPLE, "Truth")
    return dataclasses.replace(plot, marks=[*plot.marks, line])


def section(fit: Fit, rt: Floats, truth: Mapping[str, float], story: str) -> Section:
    """The estimates of R(t) and of the parameters, each beside its true value."""
    plots = [curves.cases_plot(fit), beside(curves.rt_plot(fit), fit.rt.dates, rt)]
    rows = [
        [
            f"{parameters.meaning(name)}\n{name}",
            wording.number(truth[name]),
            wording.number(estimate.median),
            wording.interval(estimate.lower, estimate.upper),
        ]
        for name, estimate in estimates(fit).items()
        if name in truth and estimate.lower < estimate.upper
    ]
    return Section(
        "truth",
        "How close is it to the truth?",
        [
            f"This outbreak is synthetic, so the truth is known. {story} {verdict(fit, rt)}",
            Chart(
                "truth",
                "A synthetic outbreak: the estimates beside the truth",
                plots,
                "The fit saw only the dots. Purple is the truth that made them.",
                columns=2,
                height=2,
            ),
            TextTable(["Parameter", "Truth", "Estimate", "95% interval"], rows),
        ],
    )
