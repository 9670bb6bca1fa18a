"""The extension's folder: that of the joint fit, with the comparison of campaigns beside it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.files import PathLike, csv_text
from pdedsa.inference.bands import Band, Estimate
from pdedsa.inference.result import Fit
from pdedsa.ohio import ages
from pdedsa.ohio.published import CENSUS
from pdedsa.report import wording
from pdedsa.report.figures import Chart
from pdedsa.report.folder import save_fit
from pdedsa.report.page import Section, TextTable
from pdedsa.report.plots import BLUE, GREY, INK, ORANGE, Axis, Plot, band_marks
from pdedsa.tables.ages import parse_age_group
from pdedsa.tables.days import after

OLD = 70
EVERYONE, THE_OLD = "all ages", f"{OLD}+"
_COLORS = {ages.NO_DOSES: GREY, ages.AS_GIVEN: INK, ages.OLD_FIRST: BLUE, ages.YOUNG_FIRST: ORANGE}


def _among(infections: Floats) -> dict[str, Floats]:
    """Draws by days, of everyone, of the old, and of each band."""
    old = [parse_age_group(band)[0] >= OLD for band in CENSUS]
    wider = {EVERYONE: infections.sum(axis=1), THE_OLD: infections[:, old].sum(axis=1)}
    return wider | {band: infections[:, k] for k, band in enumerate(CENSUS)}


def totals(runs: dict[str, Floats]) -> Iterator[tuple[str, str, Estimate, Estimate]]:
    """The campaign, the ages, their infections, and the change from the doses as given."""
    given = _among(runs[ages.AS_GIVEN])
    for campaign, infections in runs.items():
        for who, daily in _among(infections).items():
            total, equal = daily.sum(axis=1), np.full(len(daily), 1 / len(daily))
            change = total / given[who].sum(axis=1) - 1
            yield campaign, who, Estimate.of(total, equal), Estimate.of(change, equal)


def as_csv(runs: dict[str, Floats]) -> str:
    ends = ("median", "lower", "upper")
    header = ["campaign", "ages", *(f"{x}_{end}" for x in ("infections", "change") for end in ends)]
    rows = (
        [campaign, who, *(getattr(x, end) for x in estimates for end in ends)]
        for campaign, who, *estimates in totals(runs)
    )
    return csv_text(header, rows)


def _table(runs: dict[str, Floats]) -> TextTable:
    cells: dict[str, list[str]] = {campaign: [campaign] for campaign in runs}
    for campaign, who, total, change in totals(runs):
        if who in (EVERYONE, THE_OLD):
            moved = f"{change.median:+.0%} ({change.lower:+.0%} to {change.upper:+.0%})"
            cells[campaign].append(wording.number(total.median, 3))
            cells[campaign].append("" if campaign == ages.AS_GIVEN else moved)
    header = ("Doses", "Infections", "Change (95%)", f"Of them at {THE_OLD}", "Change (95%)")
    return TextTable(header, list(cells.values()))


def _chart(runs: dict[str, Floats]) -> Chart:
    dates = after(np.datetime64(ages.FIRST_DAY), np.arange(runs[ages.AS_GIVEN].shape[2]))
    plots = []
    for who in (EVERYONE, THE_OLD):
        bands = {x: Band.from_samples(dates, _among(runs[x])[who]) for x in _COLORS}
        marks = [
            mark
            for name, band in bands.items()
            for mark in band_marks(band, _COLORS[name], name, named=False, inner=False)
        ]
        top = max(float(band.upper.max()) for band in bands.values())
        plots.append(Plot(marks, Axis(f"Infections a day, {who}", (0, 1.05 * top))))
    caption = "Medians, with 95% intervals. Transmission is as it was fitted, in every campaign."
    return Chart("campaigns", "Infections in Ohio, by the order of vaccination", plots, caption)


def save_age_study(fit: Fit, runs: dict[str, Floats], folder: PathLike, **options: Any) -> Path:
    """As `save_fit`, with `runs` as `AgeStudy.infections` gives them."""
    introduction = (
        f"The fitted epidemic is run again with the same first doses each day for those of "
        f"{ages.YOUNGEST} and over, but given to one band after another, each up to "
        f"{ages.COVERAGE:.0%}. People are taken to behave as they did, whatever the epidemic does. "
        f"The intervals leave out the doubt in the assumed efficacy ({ages.EFFICACY:.0%}), "
        f"reported share ({ages.REPORTED_SHARE:.0%}) and contacts. Deaths are not modelled."
    )
    shown = introduction, _table(runs), _chart(runs)
    return save_fit(
        fit,
        folder,
        title="COVID-19 in Ohio by age, January to April 2021",
        sections=[Section("campaigns", "Old first, or young first", shown)],
        files={"campaigns.csv": as_csv(runs)},
        **options,
    )
