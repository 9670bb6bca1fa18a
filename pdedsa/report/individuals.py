"""The charts of a fit to individuals: survival curves against their records."""

import numpy as np

from pdedsa.inference.fitted import SurvivalCurve
from pdedsa.inference.result import Fit
from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels
from pdedsa.report.plots import BLUE, INK, Area, Axis, Line, Mark, Plot, percent_axis, steps

_NOT_YET = {"infection": "infected", "recovery": "recovered", "vaccination": "vaccinated"}


def survival_chart(fit: Fit, labels: Labels) -> Chart | None:
    """The share of the listed people who were not yet infected, as recorded and as fitted."""
    if fit.records is None:
        return None
    curve = fit.records.survival
    x = curve.day
    if fit.dated:
        x = fit.cases.dates[0] + x.astype(np.int64).astype("timedelta64[D]")
    marks = [Line(x, curve.empirical, INK, "Records", width=1.2), *_fitted(curve, x)]
    y = percent_axis(f"Not yet {_NOT_YET.get(fit.event, 'infected')}")
    return Chart(
        "survival",
        f"People whose {fit.event} was still to come",
        [Plot(marks, y, Axis("" if fit.dated else "Day"))],
        f"The share of the people in the records whose {fit.event} was still to come (the "
        "survival curve), as recorded and as fitted. The closer, the better the fit.",
        subtitle=labels.under(),
    )


def period_chart(fit: Fit, labels: Labels) -> Chart | None:
    if fit.records is None or (curve := fit.records.period) is None:
        return None
    x = curve.day
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    marks = [Line(*steps(edges, curve.empirical), INK, "Records", width=1.2), *_fitted(curve, x)]
    return Chart(
        "period",
        "The infectious period",
        [Plot(marks, percent_axis("Still infectious"), Axis("Days since infection"))],
        "The share of people still infectious, by the time since their infection: in the records "
        "(a Kaplan-Meier curve, from the middle of each day or range) and in the model.",
        subtitle=labels.under(),
        height=1.8,
    )


def _fitted(curve: SurvivalCurve, x: np.ndarray) -> list[Mark]:
    line = Line(x, curve.median, BLUE, "Fitted")
    return [line, Area(x, curve.lower, curve.upper, BLUE, "95% interval")]
