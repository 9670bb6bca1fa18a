"""The study's folder: that of any fit, with the paper's table and six figures beside it."""

from pathlib import Path
from typing import Any

from pdedsa.files import PathLike
from pdedsa.inference.result import Fit
from pdedsa.ohio import comparison, published
from pdedsa.ohio.figures import charts
from pdedsa.ohio.study import Study
from pdedsa.report.drawing.axes import pdf
from pdedsa.report.folder import save_fit
from pdedsa.report.page import Section, TextTable


def save_study(study: Study, fit: Fit, folder: PathLike, **options: Any) -> Path:
    """As `save_fit`. Each of the six figures is also there as a PDF, for print."""
    introduction = (
        "The study is by Klaus, Wascher, KhudaBukhsh and Rempała (Mathematical Biosciences and "
        f"Engineering 20(2), 2023). It kept the best {published.KEEP:.0%} of {published.DRAWS:,} "
        "draws. Best draws differ much from run to run, so compare the intervals. The cases are "
        "from the Ohio Department of Health, the doses from the US CDC, and the ages from the US "
        "Census Bureau."
    )
    table, drawn = TextTable(comparison.HEADER, comparison.as_cells(fit)), charts(study, fit)
    explanation = comparison.explanation(fit)
    figures = {f"figures/{chart.name}.pdf": pdf(chart) for chart in drawn}
    return save_fit(
        fit,
        folder,
        title="COVID-19 in Ohio: the paper's study",
        sections=[Section("paper", "Beside the paper", [introduction, table, explanation, *drawn])],
        files={"comparison.csv": comparison.as_csv(fit), **figures},
        summary={"uptake": study.uptake},
        **options,
    )
