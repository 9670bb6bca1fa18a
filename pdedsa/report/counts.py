"""The counts of one signal, with the fit over them."""

import itertools
from dataclasses import replace
from typing import Literal, cast

import numpy as np

from pdedsa._typing import Bools
from pdedsa.data import Cases
from pdedsa.inference.bands import Band
from pdedsa.inference.result import Fit, FittedSignal
from pdedsa.notes import Note
from pdedsa.report import plots, weeks
from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels, fit_labels
from pdedsa.report.plots import BLUE, GREEN, INK, ORANGE, PURPLE, Area, Dots, Line, Mark, Plot
from pdedsa.report.weeks import Since

_MANY = 120  # rows, with which marks must be small
_TREND, _IMPORTED, _NOWCAST = "Trend", "Imported", "Nowcast"
_ASIDE, _FAR_ASIDE = "Set aside", "Set aside, off the scale"
# What a caption adds, where a chart has a mark of that label.
_EXPLAINED = {
    _IMPORTED: "Imported cases infect others, but are not counted in the fit's line.",
    _NOWCAST: "The nowcast is what the last days should come to once all reports are in.",
    **dict.fromkeys((_ASIDE, _FAR_ASIDE), "Hollow orange marks are outliers, left out of the fit."),
}


def data_of(signal: FittedSignal) -> Cases:
    """A fit holds the data of every kind of signal as Cases, with NaN where there are none."""
    return cast(Cases, signal.data)


def chart(fit: Fit, labels: Labels, since: Since = None) -> Chart:
    """Of the first signal."""
    drawn, cases = plot(fit, labels, since), fit.cases
    named = dict.fromkeys(mark.label for mark in drawn.marks)
    lines = ", and the line is the model's fit to them, with its 50% and 95% ranges."
    if not fit.has_noise:
        lines = (
            ". The shading holds 50% and 95% of the model's curves that came closest to them. It "
            "does not include the noise in the counts."
        )
    elif _TREND in named:
        lines = (
            ", and the line is the trend beneath them. The shading is where the model expects 95% "
            "of counts to fall, allowing for the day of the week."
        )
    words = [f"Dots are the reported {labels.unit}{lines}"]
    words += [note for note in cases.notes if Note.of(note).code == "smoothed"]
    pooled = cases.dates[cases.ends - cases.starts > cases.spacing]
    if len(pooled) and (since is None or pooled[-1] >= since) and labels.sums:
        words.append("A count that catches up on a gap in reporting is drawn as its average.")
    words += dict.fromkeys(text for label, text in _EXPLAINED.items() if label in named)
    return Chart(
        "fit" if since is None else "recent",
        weeks.titled(f"Reported {labels.unit}" if labels.sums else labels.heading, since),
        [drawn],
        " ".join(words),
        subtitle=labels.under(weeks.data_note(fit)),
    )


def plot(fit: Fit, labels: Labels, since: Since = None) -> Plot:
    """Of the signal that `labels` names. A count that pools several days is drawn as their mean."""
    signal, is_first = fit.signals.get(labels.signal), labels.signal == fit_labels(fit).signal
    data, fitted, set_aside = fit.cases, fit.fitted, fit.set_aside
    if signal is not None and not is_first:
        data, fitted, set_aside = data_of(signal), signal.fitted, signal.set_aside
    elif fit.of_records or fit.whole_outbreak:  # the median of such small counts moves in steps
        fitted = replace(fitted, quantiles=fitted.quantiles.copy())
        fitted.quantiles[2] = fitted.mean
    shown = weeks.from_date(data.dates, since)
    periods = (data.ends - data.starts)[shown] / data.spacing if labels.sums else 1.0
    dates, values = data.dates[shown], data.counts[shown] / periods
    fitted = plots.scaled(plots.part(fitted, shown), 1 / periods)
    known = ~np.isnan(values)
    late = weeks.incomplete_rows(fit)[shown] if is_first else np.zeros(len(dates), bool)
    aside = set_aside[shown] & known & ~late
    below = (values == 0) & (labels.kind == "concentration")

    marks: list[Mark] = []
    highest, reach = np.max(values[known & ~aside], initial=0), np.nanmax(fitted.upper)
    if known.any():
        marks.append(Dots(dates, np.where(aside | late | below, np.nan, values), INK, "Reported"))
    else:
        highest = np.nanmax(fitted.median)
    if nowcast := late.any() and fit.last_days.nowcast:  # it takes the place of the fit's own range
        nowcast = plots.part(nowcast, nowcast.dates >= dates[max(int(np.argmax(late)) - 1, 0)])
    if nowcast:
        fitted = plots.part(fitted, dates <= nowcast.dates[0])
    if is_first and fit.expected is not None and data.spacing == 1 and labels.sums:
        marks += _trend_marks(fit.expected, fitted, dates[0], dates[-1])
    else:
        marks += plots.band_marks(fitted, label="Fitted" if known.any() else "Projected")
    if is_first and fit.best is not None:
        marks.append(Line(dates, fit.best[shown] / periods, ORANGE, "Best draw"))
    if data.imported is not None and (imported := data.imported[shown] / periods).any():
        some, size = imported > 0, 4.5 if len(dates) <= _MANY else 3
        marks.append(Dots(dates[some], imported[some], PURPLE, _IMPORTED, shape="ring", size=size))
        highest = max(highest, imported.max())
    if nowcast:
        line, spread = plots.band_marks(nowcast, ORANGE, _NOWCAST, inner=False)
        marks += [line, replace(spread, label="Its 95% interval")]
        highest, reach = max(highest, nowcast.median.max()), max(reach, nowcast.upper.max())

    top = 1.05 * (max(highest, min(reach, 1.6 * highest + 3 * labels.sums)) or 1)
    special: list[tuple[Bools, str, Literal["ring", "arrow"], str]] = [
        (below & ~aside, INK, "ring", "Below the limit"),
        (known & late & ~below, INK, "ring", "Still incomplete"),
        (aside & (values <= top), ORANGE, "ring", _ASIDE),
        (aside & (values > top), ORANGE, "arrow", _FAR_ASIDE),
    ]
    for rows, color, shape, label in special:
        if rows.any():
            marks.append(Dots(dates[rows], values[rows].clip(0, top), color, label, shape=shape))
    for kind, color in zip(fit.marks, itertools.cycle((GREEN, plots.GOLD, plots.GREY))):
        if kind != weeks.CHANGE and len(days := weeks.marked_days(fit, kind, since)):
            label = kind.replace("_", " ").capitalize()
            marks.append(Dots(days, np.zeros(len(days)), color, label, shape="arrow"))
    return Plot(marks, labels.axis(top, weekly=data.spacing > 1), weeks.time_axis(fit, since))


def _trend_marks(
    trend: Band, fitted: Band, first: np.datetime64, last: np.datetime64
) -> list[Mark]:
    trend = plots.part(trend, (trend.dates >= first) & (trend.dates <= last))
    return [
        Line(trend.dates, trend.median, BLUE, _TREND),
        Area(fitted.dates, fitted.lower, fitted.upper, BLUE, "95% range of counts", opacity=0.2),
    ]
