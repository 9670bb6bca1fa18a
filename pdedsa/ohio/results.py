"""The study's folder: that of any fit, with the paper's table and six figures beside it."""

import os
from pathlib import Path

from pdedsa.errors import InputError
from pdedsa.inference.result import Fit
from pdedsa.model import Model
from pdedsa.ohio import comparison, published
from pdedsa.ohio.figures import Refinements, charts
from pdedsa.ohio.study import Study
from pdedsa.report.drawing.axes import pdf
from pdedsa.report.folder import save_fit
from pdedsa.report.page import Section, TextTable
from pdedsa.solvers.flow import FlowSettings, flow_curves

# Of the published settings. Steps move in powers of two, and each of these halves the mean step.
REFINEMENTS = (0.5, 1, 4)
_RESIDUALS = ("incidence", "relative_incidence", "vaccinations", "relative_vaccinations")


def save_study(
    study: Study,
    fit: Fit,
    folder: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    command: str | None = None,
) -> Path:
    """Write the folder. Each of the six figures is also there as a PDF, for print."""
    best = study.model.at(published.BEST)
    drawn = charts(study, fit, best, refine(best))
    introduction = (
        "The study is by Klaus, Wascher, KhudaBukhsh and Rempała (Mathematical Biosciences and "
        f"Engineering 20(2), 2023). It kept the best {published.KEEP:.0%} of {published.DRAWS:,} "
        "draws. Best draws differ much from run to run, so compare the intervals. The cases are "
        "from the Ohio Department of Health, the doses from the US CDC, and the ages from the US "
        "Census Bureau."
    )
    table = TextTable(comparison.HEADER, comparison.as_cells(fit))
    return save_fit(
        fit,
        folder,
        overwrite=overwrite,
        command=command,
        title="COVID-19 in Ohio: the paper's study",
        sections=[
            Section(
                "paper",
                "Beside the paper",
                [introduction, table, comparison.explanation(fit), *drawn],
            )
        ],
        files={
            "comparison.csv": comparison.as_csv(fit),
            **{f"figures/{chart.name}.pdf": pdf(chart) for chart in drawn},
        },
        summary={"uptake": study.uptake},
    )


def refine(model: Model) -> Refinements:
    """The published scheme's residuals, at each of REFINEMENTS."""
    refinements = {}
    for factor in REFINEMENTS:
        settings = FlowSettings("published").refined(factor)
        columns = [f"residuals.{name}" for name in _RESIDUALS]
        found, (reason,) = flow_curves(model, published.SOLVED_DAYS, settings, columns)
        if reason:
            raise InputError(f"The figure of residuals can't be drawn. {reason}")
        refinements[settings.nodes] = {name: found[f"residuals.{name}"][0] for name in _RESIDUALS}
    return refinements
