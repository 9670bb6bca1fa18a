"""What every fit has: the last eight weeks, the whole history, infections, and their tables."""

import math
from collections.abc import Iterator

import numpy as np

from pdedsa._typing import Bools
from pdedsa.inference.result import Fit
from pdedsa.report import counts, curves, headline, weeks, wording
from pdedsa.report.labels import Labels
from pdedsa.report.page import Block, TextTable
from pdedsa.report.tables import BandTable, CsvTable, DataTable
from pdedsa.report.workbook import Percentage, Sheet
from pdedsa.tables.days import WEEK

_ONE_VIEW_DAYS = weeks.RECENT_DAYS + 2 * WEEK  # a series no longer than this is shown once, whole
TOO_RECENT = "too recent to tell, so it comes mainly from the prior"


def recent_start(fit: Fit) -> weeks.Since:
    """The first day of the last eight weeks, or None if the report leads with the whole fit."""
    if not _has_weeks(fit) or fit.cases.days <= _ONE_VIEW_DAYS or headline.is_over(fit):
        return None
    return weeks.recent_days_from(fit.cases)


def _has_weeks(fit: Fit) -> bool:
    return not fit.of_records and fit.has_noise and fit.cases.days >= 2 * WEEK


def transmission(fit: Fit, labels: Labels) -> Iterator[Block]:
    if fit.interval_range:
        yield (
            "The counts show how fast infections grow or shrink, whatever the disease. R, the "
            "number whom each infected person goes on to infect, also depends on the time from "
            "one infection to the next. That was not given, so R has a wide range."
        )
    else:
        yield (
            "The reproduction number R is how many people each infected person goes on to infect. "
            "Above 1 the epidemic grows, and below 1 it shrinks."
        )
    if fit.constant_transmission:
        yield (
            "This model holds behaviour constant, so R changes only as people are infected or "
            "vaccinated."
        )
    leading, *others = curves.pace_charts(fit, labels, since := recent_start(fit))
    yield leading
    if _has_weeks(fit):
        rows = [_week_row(fit, labels, week) for week in reversed(weeks.recent_weeks(fit))]
        yield TextTable(["Week to", labels.weekly, "Change", "R on that day (95%)"], rows)
    if since is None or fit.interval_range:
        yield from others


def _week_row(fit: Fit, labels: Labels, week: weeks.Week) -> list[str]:
    note, total, r = f"\n{week.note}" * bool(week.note), "unknown", ""
    if not math.isnan(week.total):
        total = labels.amount(week.total, exact=not week.estimated)
        total += f"\n{weeks.estimated_from(week, labels)}" if week.estimated else note
    change = "" if math.isnan(week.change) else wording.change(week.change) + note
    if week.end > np.datetime64(fit.now.date):
        r = "too recent to tell"
    elif week.end in fit.rt.dates:
        r = headline.r_words(fit, fit.rt.at(int(np.argmax(fit.rt.dates == week.end))))
    return [wording.day(week.end), total, change, r]


def history(fit: Fit, labels: Labels) -> Iterator[Block]:
    if recent_start(fit) is not None:
        yield counts.chart(fit, labels)
        yield from curves.pace_charts(fit, labels)


def infections(fit: Fit, labels: Labels) -> Iterator[Block]:
    if fit.infections is not None:
        yield curves.infections_chart(fit, labels)


def tables(fit: Fit, labels: Labels) -> Iterator[DataTable]:
    rows = [
        [x.end, x.reported if labels.sums else None, x.total, Percentage(x.change), x.note]
        for x in weeks.recent_weeks(fit, fit.cases.days // WEEK)
    ]
    header = ["Week to", "Reported", labels.weekly, "Change", "Note"]
    yield Sheet("Weeks", header, rows, labels.decimals)
    rising = list(map(Percentage, fit.rt_above_one))
    late = _noted(weeks.too_recent(fit, fit.rt.dates), TOO_RECENT)
    yield BandTable(fit.rt, "rt", "R", 2, more={"Chance of rising": rising, "Note": late})
    notes = _noted(weeks.incomplete_rows(fit), "Incomplete")
    for row in np.flatnonzero(fit.set_aside):
        notes[row] = "Set aside"
    observed = fit.cases.counts
    yield BandTable(
        fit.fitted, "fitted", "Fitted", labels.decimals, observed=observed, more={"Note": notes}
    )
    if fit.infections is not None:
        late = _noted(weeks.too_recent(fit, fit.infections.dates), TOO_RECENT)
        yield BandTable(fit.infections, "infections", "Infections", more={"Note": late})
    others = {"growth": fit.growth, "expected": fit.expected, "nowcast": fit.last_days.nowcast}
    yield from (BandTable(band, file) for file, band in others.items() if band is not None)
    columns = {"date": fit.rt.dates, "chance_r_above_1": fit.rt_above_one}
    if fit.growth is not None:
        for name, rate in (("doubling", fit.growth.median), ("halving", -fit.growth.median)):
            columns[f"{name}_days"] = math.log(2) / np.where(rate > 0, rate, np.nan)
    yield CsvTable("trend", {**columns, "rests_on_prior": fit.rt_from_prior.astype(int)})


def _noted(rows: Bools, note: str) -> list[str]:
    return [note if marked else "" for marked in rows]
