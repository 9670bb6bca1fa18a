"""What every fit has: R, growth and infections by date of infection, lately and in all."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pdedsa.inference.bands import Band
from pdedsa.inference.result import Fit
from pdedsa.report import counts, headline, plots, weeks, wording
from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels
from pdedsa.report.page import Block, TextTable
from pdedsa.report.plots import BLUE, DASHED, GREEN, GREY, ORANGE, Axis, Line, Mark, Plot, Rule
from pdedsa.report.tables import CsvTable, DataTable, Percentage, Sheet, band_csv, band_sheet
from pdedsa.report.weeks import Since
from pdedsa.tables.days import WEEK

TOO_RECENT = "too recent to tell, so it comes mainly from the prior"
_ONE_VIEW_DAYS = weeks.RECENT_DAYS + 2 * WEEK  # a series no longer than this is shown once, whole
_STEEP = 12  # on a plain scale that reaches such an R, nothing near 1 can be seen


def recent_start(fit: Fit) -> Since:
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
    leading, *others = pace_charts(fit, labels, since := recent_start(fit))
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
        yield from pace_charts(fit, labels)


def tables(fit: Fit, labels: Labels) -> Iterator[DataTable]:
    rows = [
        [x.end, x.reported if labels.sums else None, x.total, Percentage(x.change), x.note]
        + [end if x.estimated else None for end in (x.lower, x.upper)]
        for x in weeks.recent_weeks(fit, fit.cases.days // WEEK)
    ]
    header = ["Week to", "Reported", labels.weekly, "Change", "Note", "95% from", "95% to"]
    yield Sheet("Weeks", header, rows, labels.decimals)

    def too_recent(band: Band) -> dict[str, Any]:
        return {"Note": np.where(weeks.too_recent(fit, band.dates), TOO_RECENT, "")}

    rising = {"Chance of rising": map(Percentage, fit.rt_above_one)}
    yield band_sheet("R", fit.rt, 2, rising | too_recent(fit.rt))
    notes = np.select([fit.set_aside, weeks.incomplete_rows(fit)], ["Set aside", "Incomplete"], "")
    reported = {"Reported": fit.cases.counts, "Note": notes}
    yield band_sheet("Fitted", fit.fitted, labels.decimals, reported)
    if fit.infections is not None:
        yield band_sheet("Infections", fit.infections, 0, too_recent(fit.infections))

    yield band_csv("fitted", fit.fitted, observed=fit.cases.counts)
    bands = {"rt": fit.rt, "infections": fit.infections, "growth": fit.growth}
    bands |= {"expected": fit.expected, "nowcast": fit.last_days.nowcast}
    yield from (band_csv(file, band) for file, band in bands.items() if band is not None)
    columns = {"date": fit.rt.dates, "chance_r_above_1": fit.rt_above_one}
    if fit.growth is not None:
        for name, rate in (("doubling", fit.growth.median), ("halving", -fit.growth.median)):
            columns[f"{name}_days"] = math.log(2) / np.where(rate > 0, rate, np.nan)
    yield CsvTable("trend", {**columns, "rests_on_prior": fit.rt_from_prior.astype(int)})


def pace_charts(fit: Fit, labels: Labels, since: Since = None) -> list[Chart]:
    """R, and growth if there is any. Growth leads if no generation interval was stated."""
    charts = [x for x in (rt_chart(fit, labels, since), growth_chart(fit, labels, since)) if x]
    return charts[::-1] if fit.interval_range else charts


def rt_chart(fit: Fit, labels: Labels, since: Since = None) -> Chart:
    band = plots.part(fit.rt, weeks.from_date(fit.rt.dates, since))
    marks = [*by_infection(fit, band, BLUE), Rule(y=1)]
    marks += _rules(weeks.marked_days(fit, weeks.CHANGE, since), ORANGE, "Stated change")
    jumps = np.array([jump.date for jump in fit.jumps], "datetime64[D]")
    marks += _rules(jumps[jumps >= band.dates[0]], GREY, "Jump found")
    low, high = limits(fit, band, 1)
    y = Axis("Reproduction number R", (max(low, 0), high))
    if high > _STEEP:
        y = Axis("R, on a logarithmic scale", y.limits, "log")

    day, caption = wording.day(fit.now.date), "R by date of infection."
    if _grey_note(fit):
        caption += (
            f" Most people infected after {day} are not in the counts yet, so the grey part mostly "
            "carries the last level on: it is not a measurement."
        )
    now = f"R was {headline.r_words(fit, fit.now.R)} on {day}"
    now += ", whatever the disease" * bool(fit.interval_range)
    now += f": {words}" if (words := headline.caveat(fit)) else ""
    return Chart(
        "rt" if since is None else "recent-rt",
        weeks.titled("The reproduction number R", since),
        [Plot(marks, y, weeks.time_axis(fit, since))],
        caption,
        subtitle=labels.under(now if fit.dated else "", _grey_note(fit)),
        height=2,
    )


def _rules(dates: np.ndarray, color: str, label: str) -> list[Rule]:
    return [
        Rule(x=date, color=color, label=None if k else label, dashes=DASHED)
        for k, date in enumerate(dates)
    ]


def growth_chart(fit: Fit, labels: Labels, since: Since = None) -> Chart | None:
    if fit.growth is None:
        return None
    rate = plots.part(fit.growth, weeks.from_date(fit.rt.dates, since))
    band = Band(rate.dates, rate.mean, np.expm1(rate.quantiles))
    y = Axis("Change a day", limits(fit, band, 0), "change")
    return Chart(
        "growth" if since is None else "recent-growth",
        weeks.titled("The daily change in infections", since),
        [Plot([*by_infection(fit, band, GREEN), Rule(y=0)], y, weeks.time_axis(fit, since))],
        "Growth by date of infection. At +5% a day infections double in two weeks, and at +10% in "
        "one. At −5% they halve in two weeks.",
        subtitle=labels.under(weeks.data_note(fit), _grey_note(fit)),
        height=2 if fit.interval_range else 1.5,
    )


def infections_chart(fit: Fit, labels: Labels) -> Chart | None:
    if fit.infections is None:
        return None
    name, note = infections_counted(fit)
    y = Axis(f"{name} a day", (0, limits(fit, fit.infections, 0)[1]))
    if fit.infection_scale == "relative":
        y = Axis("Infections, on an arbitrary scale", y.limits, ticks=[(0, "0")])
    return Chart(
        "infections",
        f"{name}, by the day on which they happened",
        [Plot(by_infection(fit, fit.infections, plots.PURPLE), y, weeks.time_axis(fit))],
        f"Infections come before their reports. These are {note}.",
        subtitle=labels.under(note, _grey_note(fit)),
        height=1.8,
    )


def infections_counted(fit: Fit) -> tuple[str, str]:
    """What to call the fit's infections, and which they are."""
    only_reported = "only those that are later reported"
    if fit.infection_scale == "reported":  # with no share stated, it knows of no others
        return "Reported infections", only_reported
    if fit.infection_scale == "relative":
        return "Infections", "on an arbitrary scale"
    if share := fit.reported_share:
        return "Infections", f"all infections, taking {100 * share:.3g}% to be reported"
    return "Infections", "all infections, reported or not" if fit.infection_scale else only_reported


def by_infection(fit: Fit, band: Band, color: str) -> list[Mark]:
    """A band by date of infection, in grey after the latest day for which R can be estimated."""
    known = int(np.sum(~weeks.too_recent(fit, band.dates)))
    marks = plots.band_marks(plots.part(band, slice(known)), color, "Estimate") if known else []
    if known < len(band):
        late = plots.part(band, slice(max(known - 1, 0), None))
        line, *rest = plots.band_marks(late, GREY, "Too recent to tell", named=False)
        marks += [replace(line, dashes=plots.DOTTED) if isinstance(line, Line) else line, *rest]
    return marks


def limits(fit: Fit, band: Band, level: float) -> tuple[float, float]:
    """A range that holds `level` and the band, but for tails that would flatten the rest."""
    inner = band.quantiles[1:4][:, ~weeks.too_recent(fit, band.dates)]
    low = min(level, band.median.min(), inner.min(initial=level))
    high = max(level, band.median.max(), inner.max(initial=level))
    span = high - low or 1.0
    low = max(min(low, band.lower.min()), low - span)
    high = min(max(high, band.upper.max()), high + span)
    return float(low - 0.05 * span), float(high + 0.05 * span)


def _grey_note(fit: Fit) -> str:
    return "grey days are too recent to estimate" if weeks.too_recent(fit, fit.rt.dates)[-1] else ""
