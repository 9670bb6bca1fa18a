"""A fit to synthetic data, beside the truth that made them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.inference.bands import Band
from pdedsa.inference.result import Fit
from pdedsa.report import counts, curves, parameters, weeks, wording
from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels
from pdedsa.report.page import Block, Section, TextTable
from pdedsa.report.plots import PURPLE, Line, Plot


class Truth(NamedTuple):
    """Its arrays end on the last day of the cases."""

    rt: Floats
    parameters: dict[str, float]
    story: str
    curves: dict[str, Floats]  # the final "cases" and the mean "admissions", or neither


def verdict(fit: Fit, truth: Truth) -> str:
    """How often the intervals of R(t), and of any nowcast, hold the truth."""

    def held(band: Band, true: Floats) -> str:
        true = true[-len(band) :]
        return f"{np.sum((band.lower <= true) & (true <= band.upper))} of {len(true)} days"

    words = f"The true R lies inside the 95% interval on {held(fit.rt, truth.rt)}."
    if nowcast := fit.last_days.nowcast:
        days = held(nowcast, truth.curves["cases"])
        words += f" The nowcast's interval holds the final count on {days}."
    return words


def section(fit: Fit, truth: Truth) -> Section:
    """The estimates of the curves and of the parameters, each beside its true value."""
    labels, dates = Labels(), fit.cases.dates
    rt = _beside(curves.rt_chart(fit, labels).plots[0], fit.rt.dates, truth.rt)
    blocks: list[Block] = [
        f"This outbreak is synthetic, so the truth is known. {truth.story} {verdict(fit, truth)}",
        Chart(
            "truth",
            "A synthetic outbreak: the estimates beside the truth",
            [counts.plot(fit, labels), rt],
            "The fit saw only the dots. Purple is the truth that made them.",
            columns=2,
            height=2,
        ),
    ]
    if nowcast := fit.last_days.nowcast:
        recent = _beside(counts.plot(fit, labels, dates[-21]), nowcast.dates, truth.curves["cases"])
        admissions = counts.plot(fit, labels.of("admissions", "counts"))
        chart = Chart(
            "truth-signals",
            "The nowcast of cases, and admissions, beside the truth",
            [recent, _beside(admissions, dates, truth.curves["admissions"])],
            "Purple is what the last days' cases came to, and the true mean of the admissions.",
            subtitle=weeks.data_note(fit),
        )
        blocks.append(replace(chart, columns=2, height=2))
    rows = []
    for x in parameters.parameters_of(fit):
        if x.name in truth.parameters and x.varies:
            true, median = map(wording.number, (truth.parameters[x.name], x.estimate.median))
            rows.append([x.heading, true, median, wording.interval(*x.estimate[2:])])
    blocks.append(TextTable(["Parameter", "Truth", "Estimate", "95% interval"], rows))
    return Section("truth", "How close is it to the truth?", blocks)


def _beside(plot: Plot, dates: Dates, truth: Floats) -> Plot:
    """The plot with a true curve, which ends on the last of the dates."""
    line = Line(dates[-len(truth) :], truth[-len(dates) :], PURPLE, "Truth")
    return replace(plot, marks=[*plot.marks, line])
