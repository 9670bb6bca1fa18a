"""Our posterior beside the paper's table, and the study's folder, which holds both."""

from pathlib import Path
from typing import Any

import numpy as np

from pdedsa.files import PathLike, csv_text
from pdedsa.inference.bands import Estimate
from pdedsa.inference.result import Fit
from pdedsa.ohio.figures import charts
from pdedsa.ohio.published import CENSUS, DRAWS, KEEP, TABLE, PosteriorRow
from pdedsa.ohio.study import Study
from pdedsa.report import wording
from pdedsa.report.drawing.axes import pdf
from pdedsa.report.folder import save_fit
from pdedsa.report.page import Section, TextTable

HEADER = ("Parameter", "Our best", "Paper's best", "Our 95% interval", "Paper's 95% interval")
SIZE = "effective_population"
_UNPUBLISHED = (None,) * len(PosteriorRow._fields)
_DIGITS = {"contact.scale": 6, "recovery.scale": 4}


def our_table(fit: Fit) -> dict[str, PosteriorRow]:
    """The paper's table, for an ABC fit of ours; and the effective population."""
    assert fit.distances is not None
    best, rows = np.argmin(fit.distances), {}
    for name in (*TABLE, SIZE):
        mean, _, lower, upper = Estimate.of(fit.draws[name], fit.weights)
        rows[name] = PosteriorRow(float(fit.draws[name][best]), mean, lower, upper)
    return rows


def as_csv(fit: Fit) -> str:
    """Both tables in full precision. A cell is empty where the paper gives no number."""
    fields = PosteriorRow._fields
    header = ["parameter", *fields, *(f"paper_{field}" for field in fields)]
    ours = our_table(fit).items()
    return csv_text(header, ([name, *row, *TABLE.get(name, _UNPUBLISHED)] for name, row in ours))


def as_cells(fit: Fit) -> list[list[str]]:
    """Rows under HEADER, rounded for reading."""
    cells = []
    for name, ours in our_table(fit).items():
        theirs, digits = TABLE.get(name), _DIGITS.get(name, 3)
        field = "mean" if theirs and theirs.best is None else "best"
        cells.append(
            [
                name if field == "best" else f"{name} (mean)",
                wording.number(getattr(ours, field), digits),
                f"{getattr(theirs, field):g}" if theirs else "",
                wording.interval(ours.lower, ours.upper, digits),
                f"{theirs.lower:g} to {theirs.upper:g}" if theirs else "",
            ]
        )
    return cells


def _explanation(fit: Fit) -> str:
    """What the effective population and ρ mean, with the best draw's figures."""
    rows, people = our_table(fit), sum(CENSUS.values())
    rho, size = rows["rho"].best or 0.0, rows[SIZE].best or 0.0
    beyond = float(np.average(fit.draws[SIZE] > people, weights=fit.weights))
    return (
        "The effective population n is the number of susceptible people whose infection would be "
        "reported. It has no prior: each draw takes the n that makes its total equal the reported "
        "one. ρ is the infected at day 0 over n. The cases tell their product far better than "
        f"either: the best draw has n = {wording.number(size, 3)} and ρ = {rho:.3g}, which is "
        f"{wording.number(size * rho, 3)} people infected at day 0. So best draws with very "
        f"different ρ fit alike. In {beyond:.0%} of the kept draws n exceeds Ohio's "
        f"{people / 1e6:.1f} million people, which the method does not rule out."
    )


def save_study(study: Study, fit: Fit, folder: PathLike, **options: Any) -> Path:
    """As `save_fit`. Each of the six figures is also there as a PDF, for print."""
    introduction = (
        "The study is by Klaus, Wascher, KhudaBukhsh and Rempała (Mathematical Biosciences and "
        f"Engineering 20(2), 2023). It kept the best {KEEP:.0%} of {DRAWS:,} "
        "draws. Best draws differ much from run to run, so compare the intervals. The cases are "
        "from the Ohio Department of Health, the doses from the US CDC, and the ages from the US "
        "Census Bureau."
    )
    table, drawn = TextTable(HEADER, as_cells(fit)), charts(study, fit)
    section = Section("paper", "Beside the paper", [introduction, table, _explanation(fit), *drawn])
    figures = {f"figures/{chart.name}.pdf": pdf(chart) for chart in drawn}
    return save_fit(
        fit,
        folder,
        title="COVID-19 in Ohio: the paper's study",
        sections=[section],
        files={"comparison.csv": as_csv(fit), **figures},
        summary={"uptake": study.uptake},
        **options,
    )
