"""The parts of a fit's report that show time: the last eight weeks, then the whole history."""

import math

import numpy as np

from pdedsa.inference.bands import Estimate
from pdedsa.inference.result import Fit
from pdedsa.report import curves, wording
from pdedsa.report.figures import Chart
from pdedsa.report.headline import any_r, caveat, is_over, r_range
from pdedsa.report.labels import Labels
from pdedsa.report.page import Block, Section, TextTable
from pdedsa.report.series import Since
from pdedsa.report.weeks import RECENT_DAYS, estimated_from, last_day, recent_weeks
from pdedsa.tables.days import WEEK

_ONE_VIEW_DAYS = RECENT_DAYS + 2 * WEEK  # a series no longer than this is shown once, whole


def recent_start(fit: Fit) -> Since:
    """The first day of the last eight weeks, or None if the report leads with the whole fit."""
    if fit.of_records or not fit.has_noise or fit.cases.days <= _ONE_VIEW_DAYS or is_over(fit):
        return None
    return last_day(fit.cases) - np.timedelta64(RECENT_DAYS - 1, "D")


def first_chart(fit: Fit, labels: Labels) -> Chart:
    return cases_chart(fit, labels, recent_start(fit))


def transmission(fit: Fit, labels: Labels) -> Section:
    since = recent_start(fit)
    blocks: list[Block] = [
        "The reproduction number R is how many people each infected person goes on to infect. "
        "Above 1 the epidemic grows, and below 1 it shrinks."
    ]
    if fit.interval_range:
        blocks = [
            "The counts show how fast infections grow or shrink, whatever the disease. R, the "
            "number whom each infected person goes on to infect, also depends on the time from "
            "one infection to the next. That was not given, so R has a wide range."
        ]
    if fit.constant_transmission:
        blocks.append(
            "This model holds behaviour constant, so R changes only as people are infected or "
            "vaccinated."
        )
    leading, *others = pace_charts(fit, labels, since)
    blocks.append(leading)
    if not fit.of_records and fit.has_noise and fit.cases.days >= 2 * WEEK:
        blocks.append(weeks_table(fit, labels))
    if since is None or fit.interval_range:
        blocks += others
    return Section("transmission", "Is the epidemic growing?", blocks)


def history(fit: Fit, labels: Labels) -> Section:
    blocks: list[Block] = []
    if recent_start(fit) is not None:
        blocks = [cases_chart(fit, labels), *pace_charts(fit, labels)]
    return Section("history", "The whole history", blocks)


def infections(fit: Fit, labels: Labels) -> Section:
    if "infections" not in fit.bands:
        return Section("infections", "", ())
    note = infections_note(fit)
    chart = Chart(
        "infections",
        f"{curves.infections_name(fit)}, by the day on which they happened",
        [curves.infections_plot(fit)],
        f"Infections come before their reports. These are {note}.",
        subtitle=labels.under(note, _prior_note(fit)),
        height=1.8,
    )
    return Section("infections", "When did people become infected?", [chart])


def infections_note(fit: Fit) -> str:
    """Which infections the fit counts."""
    if (scale := fit.settings.get("infections")) == "relative":
        return "on an arbitrary scale"
    if fit.reported_share and scale != "reported":
        return f"all infections, taking {100 * fit.reported_share:.3g}% to be reported"
    return (
        "all infections, reported or not"
        if scale == "all"
        else "only those that are later reported"
    )


def cases_chart(fit: Fit, labels: Labels, since: Since = None) -> Chart:
    plot = curves.cases_plot(fit, labels, since)
    named = {mark.label for mark in plot.marks}
    dots = f"Dots are the reported {labels.unit}"
    if not fit.has_noise:
        words = (
            f"{dots}. The shading holds 50% and 95% of the model's curves that came closest to "
            "them. It does not include the noise in the counts."
        )
    elif "Trend" in named:
        words = (
            f"{dots}, and the line is the trend beneath them. The shading is where the model "
            "expects 95% of counts to fall, allowing for the day of the week."
        )
    else:
        words = f"{dots}, and the line is the model's fit to them, with its 50% and 95% ranges."
    cases = fit.cases
    words += "".join(f" {note}" for note in cases.notes if note.endswith("-day means."))
    pooled = cases.dates[cases.ends - cases.starts > cases.spacing]
    if len(pooled) and (since is None or pooled[-1] >= since) and labels.sums:
        words += " A count that catches up on a gap in reporting is drawn as its average."
    if "Imported" in named:
        words += " Imported cases infect others, but are not counted in the fit's line."
    if "Nowcast" in named:
        words += " The nowcast is what the last days should come to once all reports are in."
    if named & {"Set aside", "Set aside, off the scale"}:
        words += " Hollow orange marks were set aside by the fit."
    what = f"Reported {labels.unit}" if labels.sums else labels.heading
    return Chart(
        "fit" if since is None else "recent",
        f"{what}{'' if since is None else ', last eight weeks'}",
        [plot],
        words,
        subtitle=labels.under(data_note(fit)),
    )


def pace_charts(fit: Fit, labels: Labels, since: Since = None) -> list[Chart]:
    """R, and growth if there is any. Growth leads if no generation interval was stated."""
    charts = [rt_chart(fit, labels, since)]
    if "growth" in fit.bands:
        charts.append(_growth_chart(fit, labels, since))
    return charts[::-1] if fit.interval_range else charts


def rt_chart(fit: Fit, labels: Labels, since: Since = None) -> Chart:
    caption = "R by date of infection."
    if _prior_note(fit):
        caption += (
            f" Most people infected after {wording.day(fit.now.date)} are not in the counts yet, "
            "so the grey part mostly carries the last level on: it is not a measurement."
        )
    now = f"R was {_r_words(fit, fit.now.R)} on {wording.day(fit.now.date)}"
    now += ", whatever the disease" * bool(fit.interval_range)
    now += f": {words}" if (words := caveat(fit)) else ""
    return Chart(
        "rt" if since is None else "recent-rt",
        f"The reproduction number R{'' if since is None else ', last eight weeks'}",
        [curves.rt_plot(fit, since)],
        caption,
        subtitle=labels.under(now if fit.dated else "", _prior_note(fit)),
        height=2,
    )


def _r_words(fit: Fit, r: Estimate) -> str:
    return any_r(r) if fit.interval_range else f"{r.median:.2f} ({r_range(r)})"


def weeks_table(fit: Fit, labels: Labels) -> TextTable:
    """The last weeks, the latest first."""
    rows = []
    for week in reversed(recent_weeks(fit)):
        end, note = week.end, f"\n{week.note}" * bool(week.note)
        reported = "unknown"
        if not math.isnan(week.total):
            reported = labels.amount(week.total, exact=not week.estimated)
            reported += f"\n{estimated_from(week, labels)}" if week.estimated else note
        changed = "" if math.isnan(week.change) else wording.change(week.change) + note
        r = ""
        if end > np.datetime64(fit.now.date):
            r = "too recent to tell"
        elif end in fit.rt.dates:
            r = _r_words(fit, fit.rt.at(int(np.argmax(fit.rt.dates == end))))
        rows.append([wording.day(end), reported, changed, r])
    return TextTable(["Week to", labels.weekly, "Change", "R on that day (95%)"], rows)


def _growth_chart(fit: Fit, labels: Labels, since: Since) -> Chart:
    return Chart(
        "growth" if since is None else "recent-growth",
        f"The daily change in infections{'' if since is None else ', last eight weeks'}",
        [curves.growth_plot(fit, since)],
        "Growth by date of infection. At +5% a day infections double in two weeks, and at +10% in "
        "one. At −5% they halve in two weeks.",
        subtitle=labels.under(data_note(fit), _prior_note(fit)),
        height=2 if fit.interval_range else 1.5,
    )


def data_note(fit: Fit) -> str:
    return f"data to {wording.day(last_day(fit.cases))}" if fit.dated else ""


def _prior_note(fit: Fit) -> str:
    return "the grey days rest on the prior" * bool(fit.rt.dates[-1] > np.datetime64(fit.now.date))
