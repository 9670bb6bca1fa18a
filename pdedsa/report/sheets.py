"""A fit's sheets of the workbook."""

import numpy as np

from pdedsa._typing import Bools
from pdedsa.inference.bands import Band
from pdedsa.inference.result import Fit, estimates
from pdedsa.report import cautions, headline, parameters, wording
from pdedsa.report.fit_page import parts
from pdedsa.report.labels import Labels
from pdedsa.report.weeks import incomplete_rows, recent_weeks
from pdedsa.report.workbook import Cell, Percentage, Sheet, band_sheet, significant
from pdedsa.tables.days import WEEK

_PRIOR = "Too recent to tell: rests on the prior"


def fit_sheets(fit: Fit, labels: Labels) -> list[Sheet]:
    weeks: list[list[Cell]] = [
        [
            week.end,
            week.reported if labels.sums else None,
            week.total,
            Percentage(week.change),
            week.note,
        ]
        for week in recent_weeks(fit, fit.cases.days // WEEK)
    ]
    rising: dict[str, list[Cell]] = {}
    if "rt_above_one" in fit.series:
        rising["Chance of rising"] = list(map(Percentage, fit.series["rt_above_one"]))
    notes = _notes(incomplete_rows(fit), "Incomplete")
    for row in np.flatnonzero(fit.series.get("set_aside", ())):
        notes[row] = "Set aside"
    sheets = [
        Sheet("Summary", [labels.title or "Epidemic report", ""], _summary(fit, labels)),
        Sheet(
            "Weeks",
            ["Week to", "Reported", labels.weekly, "Change", "Note"],
            weeks,
            labels.decimals,
        ),
        band_sheet("R", fit.rt, 2, more={**rising, "Note": _too_recent(fit, fit.rt)}),
        band_sheet(
            "Fitted",
            fit.fitted,
            labels.decimals,
            more={"Reported": list(fit.cases.counts), "Note": notes},
        ),
    ]
    if band := fit.bands.get("infections"):
        sheets.append(band_sheet("Infections", band, 0, more={"Note": _too_recent(fit, band)}))
    late = fit.rt.dates[-1] > np.datetime64(fit.now.date)
    rows: list[list[Cell]] = [
        [
            parameters.meaning(name),
            *map(significant, estimate[1:]),
            name,
            _PRIOR if late and name in parameters.LAST_DAY else "",
        ]
        for name, estimate in estimates(fit).items()
    ]
    header = ["Parameter", "Estimate", "95% from", "95% to", "Name", "Note"]
    sheets += [sheet for section in parts(fit, labels) for sheet in section.sheets]
    return [*sheets, Sheet("Parameters", header, rows)]


def _summary(fit: Fit, labels: Labels) -> list[list[str]]:
    tiles, ranked = headline.tiles(fit, labels), cautions.rank(fit)
    return [
        ["Data", f"{labels.heading}, {wording.span(*fit.cases.dates[[0, -1]])}"],
        ["Headline", headline.headline(fit)],
        *([label, f"{value} ({note})"] for label, value, note in (tiles.items if tiles else ())),
        *(["Warning", sentence] for sentence in ranked.current),
        *(["Warning, of earlier days", sentence] for sentence in ranked.past),
        *(["Assumed", sentence] for sentence in fit.assumptions),
    ]


def _too_recent(fit: Fit, band: Band) -> list[Cell]:
    return _notes(band.dates > np.datetime64(fit.now.date), _PRIOR)


def _notes(rows: Bools, note: str) -> list[Cell]:
    return [note if marked else "" for marked in rows]
