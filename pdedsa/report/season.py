"""The season on a fit's page: earlier years behind this one, its onset, intensity and peak."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.alerting.seasons import FEWEST_SEASONS, LEVELS, WEEKS, Season, grade, present_season
from pdedsa.data import Cases
from pdedsa.errors import InputError
from pdedsa.forecasting.learning.network import HORIZONS
from pdedsa.forecasting.peaks import Peak, peak_of
from pdedsa.forecasting.result import Forecast
from pdedsa.inference.result import Fit
from pdedsa.report import wording
from pdedsa.report.drawing.scales import numbers
from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels
from pdedsa.report.page import Block, Tiles
from pdedsa.report.plots import (
    BLUE,
    COLORS,
    DASHED,
    DOTTED,
    GOLD,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    Annotation,
    Dots,
    Line,
    Mark,
    Plot,
    Rule,
)
from pdedsa.report.weeks import data_note, recent_weeks
from pdedsa.tables.days import WEEK

MOST_DAYS = WEEK * int(HORIZONS[-1])  # that the peak is looked for ahead
PATHS = 500
PASSED = 0.95  # the chance from which the peak is spoken of as past
_NAME_DAYS, _NAME_HEIGHT = 70, 0.07  # the room for a season's years: on a phone, and of the axis
_THRESHOLDS = {"Season begins": GREEN, "Medium": GOLD, "High": ORANGE, "Very high": PURPLE}


def section(
    fit: Fit, labels: Labels, years: Cases | None, foresee: Callable[[int], Forecast] | None
) -> Iterator[Block]:
    """Nothing without an earlier year.

    `years` is the whole series, if only its end was fitted. `foresee` forecasts so many days.
    """
    years = fit.whole if years is None else years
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
    elif season.counted.sum() >= FEWEST_SEASONS:
        yield "The earlier years show no regular season, so this one's intensity is not graded."
    else:
        yield (
            f"To say when a season has begun, and how intense it is, takes {FEWEST_SEASONS} "
            f"earlier ones outside the pandemic. This series has {season.counted.sum() or 'none'}."
        )
    peak, days = None, min(WEEK * (len(season.ends) - len(season.values)), MOST_DAYS)
    if foresee and days:
        with contextlib.suppress(InputError):  # as where so long a forecast explodes
            peak = peak_of(foresee(days), cases, season.ends[0].item())
    if peak is not None:
        passed = float(np.mean(peak.dates <= season.ends[len(season.values) - 1]))
        if passed < PASSED:
            yield _outlook(peak, passed, season, labels)
        else:
            peak = None
            yield f"The chance that the season's peak has passed is {wording.chance(passed)}."
    yield _chart(fit, season, labels, peak)


def _spread(peak: Peak) -> tuple[Floats, Dates]:
    """The median and the 95% interval of its size, and of its date."""
    levels = [0.5, 0.025, 0.975]
    sizes = np.quantile(peak.sizes, levels, method="inverted_cdf")
    days = np.quantile(peak.dates.astype(np.int64), levels, method="inverted_cdf")
    return np.asarray(sizes, float), days.astype("datetime64[D]")


def _outlook(peak: Peak, passed: float, season: Season, labels: Labels) -> str:
    sizes, dates = _spread(peak)
    words = (
        f"Looking as far as {wording.day(peak.last)}, the peak is forecast at about "
        f"{labels.amount(sizes[0])} (95% interval {labels.between(*sizes[1:])}), in the week to "
        f"{wording.day(dates[0])} ({wording.span(*dates[1:])}). The chance that it has passed is "
        f"{wording.chance(passed)}"
    )
    if season.is_graded:
        high = wording.chance(
            float(np.mean(peak.sizes > season.thresholds[LEVELS.index("high") - 1]))
        )
        words += f". The chance that it is of high or very high intensity is {high}"
    return (
        f"{words}. The peak can be higher than the forecast for any one week, because each "
        "possible future reaches its highest in a different week."
    )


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


def _years(season: Season) -> list[str]:
    """Of each earlier season, such as "2018/19", or "2019" if it lies mostly in one year."""
    first, middle = (season.ends[k].item() for k in (0, WEEKS // 2))
    if 5 <= middle.month <= 8:
        return [str(middle.year - back) for back in season.back.tolist()]
    return [f"{year}/{(year + 1) % 100:02}" for year in (first.year - season.back).tolist()]


def _named_peaks(season: Season, top: float, dots: list[Dots]) -> Iterator[Annotation]:
    """Years above the earlier seasons' peaks, the highest first, where they cover nothing."""
    days, names = numbers(season.ends), _years(season)
    taken = [(numbers(x.x)[0], numbers(x.y)[0]) for x in dots]
    peaks, height = np.nanmax(season.earlier, axis=1), _NAME_HEIGHT * top
    for k in np.argsort(-peaks).tolist():
        x, y = days[np.nanargmax(season.earlier[k])], peaks[k] + height / 2
        under = season.earlier[:, np.abs(days[:WEEKS] - x) <= WEEK]
        inside = days[0] <= x - _NAME_DAYS / 2 and x + _NAME_DAYS / 2 <= days[-1]
        has_room = all(abs(x - a) >= _NAME_DAYS or abs(y - b) >= height for a, b in taken)
        if inside and has_room and 2 * height < y <= 1.04 * top and np.sum(under > y) <= 3:
            taken.append((x, y))
            yield Annotation(x, y, names[k], GREY)


def _chart(fit: Fit, season: Season, labels: Labels, peak: Peak | None) -> Chart:
    ends, now = season.ends, len(season.values)
    marks: list[Mark] = [
        Line(ends[:now], season.values, INK, "This season", width=2.4),
        Dots(ends[now - 1 : now], season.values[-1:], INK, size=6),
    ]
    names, older = _years(season), np.arange(len(season.back)) > 0
    marks.append(Line(ends[:WEEKS], season.earlier[0], COLORS[-1], names[0]))
    for name, dashes, which in (
        ("Earlier seasons", (), older & ~season.upset),
        ("In the pandemic", DOTTED, older & season.upset),
    ):
        for k, values in enumerate(season.earlier[which]):
            label = None if k else name
            marks.append(
                Line(ends[:WEEKS], values, GREY, label, width=1, dashes=dashes, opacity=0.6)
            )
    usual = season.earlier if season.upset.all() else season.earlier[~season.upset]
    top = float(max(np.nanmax(usual), np.nanmax(season.values, initial=0))) or 1
    caption = "A season runs from the usual low point of one year to that of the next."
    if peak is not None:
        sizes, dates = _spread(peak)
        top = max(top, sizes[0], min(sizes[2], 1.5 * top))
        marks.append(Dots(dates[:1], sizes[:1], BLUE, "Forecast peak, with 95% intervals", size=7))
        marks += [Line(dates[1:], sizes[[0, 0]], BLUE), Line(dates[[0, 0]], sizes[1:], BLUE)]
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
    marks += _named_peaks(season, top, [x for x in marks if isinstance(x, Dots)])
    peaks = map(labels.amount, np.nanmax(season.earlier, axis=1))
    caption += f" Earlier peaks: {'; '.join(map('{} in {}'.format, peaks, names))}."
    plot = Plot(marks, labels.axis(1.06 * top, weekly=True))
    title = f"{labels.heading}, this season and earlier ones"
    return Chart("season", title, [plot], caption, subtitle=labels.under(data_note(fit)))
