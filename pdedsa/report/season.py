"""The season on a fit's page: earlier years behind this one, its onset, and its intensity."""

from collections.abc import Iterator

import numpy as np

from pdedsa.alerting.seasons import FEWEST_SEASONS, LEVELS, WEEKS, Season, grade, present_season
from pdedsa.data import Cases
from pdedsa.inference.result import Fit
from pdedsa.report import wording
from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels
from pdedsa.report.page import Block, Tiles
from pdedsa.report.plots import (
    DASHED,
    DOTTED,
    GOLD,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    Dots,
    Line,
    Mark,
    Plot,
    Rule,
)
from pdedsa.report.weeks import data_note, recent_weeks

_THRESHOLDS = {"Season begins": GREEN, "Medium": GOLD, "High": ORANGE, "Very high": PURPLE}


def section(fit: Fit, labels: Labels, years: Cases | None = None) -> Iterator[Block]:
    """Nothing without an earlier year. `years` is the whole series, if only its end was fitted."""
    cases = fit.cases if years is None else years.between(None, fit.cases.dates[-1])
    if not fit.dated or (season := present_season(cases, labels.sums)) is None:
        return
    for back, week in enumerate(reversed(recent_weeks(fit)), 1):
        if week.estimated and back <= len(season.values):
            imported = np.nan_to_num(season.values[-back] - week.reported) * labels.sums
            season.values[-back] = week.total + max(imported, 0)
    if season.is_graded:
        yield _standing(season, labels)
        yield _tiles(season, labels, recent_weeks(fit)[-1].note)
    else:
        yield (
            f"To say when a season has begun, and how intense it is, takes {FEWEST_SEASONS} "
            f"earlier ones outside the pandemic. This series has {season.counted.sum() or 'none'}."
        )
    yield _chart(fit, season, labels)


def _standing(season: Season, labels: Labels) -> str:
    levels, bar = grade(season.values, season.thresholds), labels.amount(season.thresholds[0])
    if not (above := np.flatnonzero(levels > 0)).size:
        return f"The season has not begun: no week has passed its threshold of {bar}."
    began = f"The season began in the week to {wording.day(season.ends[above[0]])}"
    highest = int(np.nanargmax(season.values))
    top = (
        f"Its highest week so far, to {wording.day(season.ends[highest])}, was of "
        f"{LEVELS[levels[highest]]} intensity."
    )
    if levels[-1] <= 0:
        return f"{began}, and was last above its threshold of {bar} in the week to " + (
            f"{wording.day(season.ends[above[-1]])}. {top}"
        )
    now = f"{began}, and its intensity is now {LEVELS[levels[-1]]}."
    return f"{now} {top}" if levels[highest] > levels[-1] else now


def _tiles(season: Season, labels: Labels, note: str) -> Tiles:
    now, items = season.values[-1], []
    if (level := int(grade(now[None], season.thresholds)[0])) >= 0:
        last = f"{labels.amount(now, exact=True)} in the last week{f', {note}' * bool(note)}"
        items.append(("Intensity now", LEVELS[level], last))
    if len(same := season.at_this_time()):
        spread = f"earlier seasons had {labels.between(same.min(), same.max())}"
        items.append(("Usual for this week", labels.amount(float(np.median(same))), spread))
    peaks = np.nanmax(season.earlier[season.counted], axis=1)
    spread = f"earlier seasons had {labels.between(peaks.min(), peaks.max())}"
    return Tiles([*items, ("Usual peak", labels.amount(float(np.median(peaks))), spread)])


def _chart(fit: Fit, season: Season, labels: Labels) -> Chart:
    ends, now = season.ends, len(season.values)
    marks: list[Mark] = [
        Line(ends[:now], season.values, INK, "This season", width=2.4),
        Dots(ends[now - 1 : now], season.values[-1:], INK, size=6),
    ]
    for name, dashes, which in (
        ("Earlier seasons", (), ~season.upset),
        ("In the pandemic", DOTTED, season.upset),
    ):
        for k, values in enumerate(season.earlier[which]):
            label = None if k else name
            marks.append(
                Line(ends[:WEEKS], values, GREY, label, width=1, dashes=dashes, opacity=0.6)
            )
    usual = season.earlier if season.upset.all() else season.earlier[~season.upset]
    top = float(max(np.nanmax(usual), np.nanmax(season.values, initial=0))) or 1
    caption = "A season runs from the usual low point of one year to that of the next."
    if season.is_graded:
        top = max(top, min(season.thresholds[-1], 1.5 * top))
        for (name, color), value in zip(_THRESHOLDS.items(), season.thresholds, strict=True):
            marks += [Rule(y=value, color=color, label=name, dashes=DASHED)] * bool(value <= top)
        onset, medium, high, very_high = map(labels.amount, season.thresholds)
        caption += (
            f" By the moving epidemic method, on {season.counted.sum()} earlier seasons, "
            f"it begins above {onset} a week. Its intensity is medium above {medium}, high above "
            f"{high} and very high above {very_high}."
        )
    plot = Plot(marks, labels.axis(1.06 * top, weekly=True))
    title = f"{labels.heading}, this season and earlier ones"
    return Chart("season", title, [plot], caption, subtitle=labels.under(data_note(fit)))
