"""The fan chart, the comparison of scenarios, and their sections of a fit's report."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.forecasting.result import (
    Forecast,
    Outcome,
    capacity_lines,
    outcomes,
    scenario_lines,
    smooth_paths,
    whole_weeks,
    with_scenarios,
)
from pdedsa.forecasting.weeks import last_saturday
from pdedsa.inference.bands import Band, Estimate
from pdedsa.inference.result import Fit
from pdedsa.report import cautions, wording
from pdedsa.report.drawing.axes import on_axes
from pdedsa.report.figures import MOST_PANELS, Chart, small_panels
from pdedsa.report.labels import Labels, fit_labels, labels_for
from pdedsa.report.page import Block, Bullets, Code, Section, TextTable
from pdedsa.report.plots import (
    BLUE,
    DASHED,
    GREY,
    INK,
    ORANGE,
    Area,
    Axis,
    Dots,
    Line,
    Mark,
    Plot,
    Rule,
    band_marks,
    in_turn,
)
from pdedsa.report.weeks import RECENT_DAYS, final_counts, incomplete_rows, last_day
from pdedsa.report.workbook import Sheet, band_sheet
from pdedsa.tables.days import WEEK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SAMPLE_PATHS = 5
_FEW = 5  # a day: single paths of smaller counts are only clutter
_HELD = "If R stays as it is"
_DAY = np.timedelta64(1, "D")


def labels_of(forecast: Forecast, given: Labels | None = None) -> Labels:
    """Those of the forecast's signal, from those that its fit was `given`."""
    labels = given or labels_for(forecast.cases.label)
    if forecast.group is None:
        return labels.of(forecast.signal, forecast.kind)
    return replace(labels, groups=(forecast.group,)).of(forecast.group, forecast.kind)


def plot_forecast(forecast: Forecast, ax: Axes | None) -> Axes:
    plot = scenarios_plot if forecast.scenarios else fan_plot
    return on_axes(plot(forecast, labels_of(forecast)), ax)


def fan_plot(forecast: Forecast, labels: Labels, fit: Fit | None = None) -> Plot:
    """The last weeks of data, then the forecast's intervals and a few of its paths."""
    weekly = labels.sums and forecast.cases.spacing == WEEK and len(forecast.dates) >= 2 * WEEK
    dates, paths = _drawn_paths(forecast, weekly)
    first = forecast.dates[0] - max(RECENT_DAYS * (1 + weekly), 2 * len(forecast.dates)) * _DAY
    data, highest = _data(forecast, first, WEEK if weekly else 1, fit)
    band = Band.from_samples(dates, paths)
    marks = [*data, *band_marks(band, label="Forecast")]
    marks += [
        Line(dates, path, BLUE, None if k else "Sample paths", width=0.5, opacity=0.5)
        for k, path in enumerate(paths[:SAMPLE_PATHS])
        if band.median.max() >= _FEW or not labels.sums
    ]
    inner = max(highest, band.quantiles[3].max())
    if (held := forecast.held) is not None:
        median = np.median(_drawn_paths(held, weekly)[1], axis=0)
        marks.append(Line(dates, median, ORANGE, _HELD, dashes=DASHED))
    top = max(inner, min(max(band.upper.max(), 0 if held is None else median.max()), 2 * inner))
    return _ahead(forecast, marks, labels, top, weekly)


def _drawn_paths(forecast: Forecast, weekly: bool) -> tuple[Dates, Floats]:
    if weekly:
        return whole_weeks(forecast, forecast.cases.days - 1)
    return forecast.dates, smooth_paths(forecast)


def scenarios_plot(forecast: Forecast, labels: Labels) -> Plot:
    """The expected counts of the baseline and of each scenario, with their 50% intervals."""
    trends = {name: outcome.trend for name, outcome in outcomes(forecast).items()}
    start = next(iter(trends.values())).dates[0]
    first = min(start - WEEK * _DAY, forecast.dates[0] - RECENT_DAYS // 2 * _DAY)
    data, top = _data(forecast, first, 1)
    marks = data
    for k, (name, band) in enumerate(trends.items()):
        color, dashes = in_turn(k)
        marks.append(Line(band.dates, band.median, color, name, dashes=dashes))
        marks.append(Area(band.dates, band.quantiles[1], band.quantiles[3], color, opacity=0.14))
        top = max(top, band.quantiles[3].max())
    marks.append(Area(forecast.dates[:0], [], [], GREY, "50% intervals", opacity=0.2))
    return _ahead(forecast, marks, labels, top)


def averted_plot(forecast: Forecast, labels: Labels) -> Plot:
    """What each scenario averts, with the 95% interval."""
    named = list(outcomes(forecast).items())[1:]
    marks: list[Mark] = [Rule(x=0)]
    for k, (_, outcome) in enumerate(named, 1):
        color, (_, median, lower, upper) = in_turn(k)[0], outcome.averted
        marks += [
            Line([lower, upper], [-k, -k], color, width=2),
            Dots([median], [-k], color, size=6),
        ]
    names = [(-k, name) for k, (name, _) in enumerate(named, 1)]
    y = Axis(limits=(-len(named) - 0.6, -0.4), ticks=names)
    return Plot(
        marks,
        y,
        Axis(f"{_total(labels)} averted, with 95% intervals"),
        height=0.2 + 0.35 * len(named),
    )


def _data(
    forecast: Forecast, first: np.datetime64, days: int, fit: Fit | None = None
) -> tuple[list[Mark], float]:
    """The data from a date on, counts as those of so many days; and nearly their highest."""
    cases, sums = forecast.cases, forecast.kind == "counts"
    cases = cases.pooled() if sums else cases
    dates = np.datetime64(cases.origin) + (cases.ends - 1) * _DAY
    values: Floats = cases.counts * days / (cases.ends - cases.starts) if sums else cases.counts
    dates, values = dates[dates >= first], values[dates >= first]
    if not len(known := values[~np.isnan(values)]):
        return [], 0.0
    highest = float(min(known.max(), 2 * np.quantile(known, 0.9) + 10 * sums))
    own = fit is not None and fit_labels(fit).signal == (forecast.group or forecast.signal)
    if fit is None or not own or not (rows := incomplete_rows(fit)).any():
        return [Dots(dates, values, INK, "Reported")], highest
    origin, starts, ends = np.datetime64(fit.cases.origin), fit.cases.starts, fit.cases.ends
    late = dates >= origin + starts[rows][0] * _DAY
    marks: list[Mark] = [
        Dots(dates[~late], values[~late], INK, "Reported"),
        Dots(dates[late], values[late], INK, "Still incomplete", shape="ring"),
    ]
    if sums and not fit.now.incomplete:
        final = (final_counts(fit) * days / (ends - starts))[rows]
        marks.append(Dots(origin + (ends[rows] - 1) * _DAY, final, GREY, "Once complete", size=3.8))
        highest = max(highest, float(final.max()))
    return marks, highest


def _ahead(
    forecast: Forecast, marks: list[Mark], labels: Labels, top: float, weekly: bool = False
) -> Plot:
    marks = [*marks, Rule(x=forecast.dates[0] - _DAY, color=GREY, width=0.8, dashes=(2, 2))]
    if forecast.capacity is not None:
        level = forecast.capacity.level
        if labels.sums and not weekly:  # it is stated for one row of the data
            level /= forecast.cases.spacing
        if level <= 3 * top:
            marks.append(Rule(y=level, color=INK, label="Capacity", width=1.4))
            top = max(top, 1.05 * level)
    return Plot(marks, labels.axis(1.05 * (max(top, forecast.in_people) or 1), weekly))


def _total(labels: Labels) -> str:
    """What the sum of the days is called."""
    return labels.heading + " × days" * (not labels.sums)


def total_sentence(forecast: Forecast, labels: Labels) -> str:
    """The forecast's total, or a level's last value; and beside it that if R stays as it is."""
    labels = labels_of(forecast, labels)

    def expected(each: Forecast) -> tuple[str, str]:
        values = each.paths.sum(axis=1) if labels.sums else each.paths[:, -1]
        _, median, lower, upper = Estimate.of(values)
        return labels.amount(median), labels.between(lower, upper)

    median, interval = expected(forecast)
    sentence = f"On {wording.day(forecast.dates[-1])}, expect {labels.unit} to be about {median}"
    if labels.sums:
        span = wording.span(*forecast.dates[[0, -1]])
        sentence = f"From {span}, expect about {median} reported {labels.unit}"
    sentence += f" (95% interval {interval}){', if R stays as it is' * forecast.hold}."
    if forecast.held is None:
        return sentence
    median, interval = expected(forecast.held)
    return (
        f"{sentence} That follows how epidemics have gone on before, which includes what people "
        f"did about them. If R instead stays as it is, expect about {median} ({interval})."
    )


def capacity_chart(forecast: Forecast, labels: Labels) -> Chart | None:
    """The chance that the capacity has been passed by each date, where there is one to speak of."""
    futures = with_scenarios(forecast) if forecast.scenarios else {"Forecast": forecast}
    passing = {name: each.capacity for name, each in futures.items() if each.capacity}
    marks = [
        Line(forecast.dates, x.by_date, in_turn(k)[0], name, dashes=in_turn(k)[1])
        for k, (name, x) in enumerate(passing.items())
    ]
    if forecast.held is not None and (held := forecast.held.capacity):
        color = GREY if forecast.scenarios else ORANGE
        marks.append(Line(forecast.dates, held.by_date, color, _HELD, dashes=DASHED))
    if forecast.capacity is None or max(np.max(line.y) for line in marks) < 0.01:
        return None
    level = labels.amount(forecast.capacity.level, exact=True)
    period = f" a {'week' if forecast.cases.spacing == WEEK else 'day'}" * labels.sums
    return Chart(
        "capacity",
        f"The chance that {labels.unit} have passed {level}{period}, by date",
        [Plot(marks, Axis("Chance", (0, 1.02), "percent"))],
        subtitle=labels.under(f"data to {wording.day(last_day(forecast.cases))}"),
        height=1.5,
    )


def fan_chart(
    forecast: Forecast, labels: Labels, name: str = "forecast", fit: Fit | None = None
) -> Chart:
    return Chart(
        name,
        f"Forecast of {labels.unit} to {wording.day(forecast.dates[-1])}",
        [fan_plot(forecast, labels, fit)],
        "The line is the median forecast. Half of all outcomes should fall in the darker band, "
        "and 95% in the lighter one, which may run off the top. Any thin lines are single "
        "possible futures.",
        subtitle=labels.under(f"data to {wording.day(last_day(forecast.cases))}"),
    )


def groups_chart(forecast: Forecast, labels: Labels) -> Chart | None:
    plots = []
    for name, each in list(forecast.by_group.items())[:MOST_PANELS]:
        fan = fan_plot(each, labels_of(each, labels))
        marks = [x for x in fan.marks if not (isinstance(x, Line) and x.opacity < 1)]
        plots.append(Plot(marks, replace(fan.y, label=""), title=name))
    if not plots:
        return None
    period = "week" if forecast.cases.spacing == WEEK and len(forecast.dates) >= 2 * WEEK else "day"
    title = f"Forecast of {labels.unit} a {period}, by group"
    some = f"the first {len(plots)} groups" * (len(plots) < len(forecast.by_group))
    under = labels.under(f"data to {wording.day(last_day(forecast.cases))}", some)
    return small_panels("forecast-groups", title, plots, under, "Each panel has its own scale.")


def weekly_band(forecast: Forecast) -> Band | None:
    """The totals of whole weeks: the data's own, or else those that end on Saturdays."""
    cases = forecast.cases
    ends, totals = whole_weeks(
        forecast, cases.days - 1 if cases.spacing == WEEK else last_saturday(cases)
    )
    return Band.from_samples(ends, totals) if len(ends) else None


def weekly_table(forecast: Forecast, labels: Labels) -> TextTable | None:
    if (weeks := weekly_band(forecast)) is None:
        return None
    about, between = labels.amount, labels.between
    header = ["Week to", labels.weekly, "50% interval", "95% interval"]
    rows = [
        [wording.day(end), about(q[2]), between(q[1], q[3]), between(q[0], q[4])]
        for end, q in zip(weeks.dates, weeks.quantiles.T, strict=True)
    ]
    if (held := forecast.held) is not None and (band := weekly_band(held)):
        header.append("If R stays\n95% interval")
        for row, q in zip(rows, band.quantiles.T, strict=True):
            row.append(f"{about(q[2])}\n{between(q[0], q[4])}")
    return TextTable(header, rows)


def forecast_section(
    forecast: Forecast,
    command: str | None = None,
    *,
    labels: Labels | None = None,
    figure: str = "forecast",
    fit: Fit | None = None,
) -> Section:
    """The fan chart and the weekly totals. `command` is the command line that made them.

    With the `fit`, the chart shows which of the last counts are incomplete.
    """
    labels = labels_of(forecast, labels)
    own = [x for x in cautions.of_forecast(forecast) if fit is None or x not in fit.warnings]
    blocks: list[Block | None] = [
        total_sentence(forecast, labels),
        *capacity_lines(forecast)[:1],
        fan_chart(forecast, labels, figure, fit),
        weekly_table(forecast, labels),
        capacity_chart(forecast, labels),
        groups_chart(forecast, labels),
        Bullets(own, alert=True) if own else None,
        Bullets([labels.worded(note) for note in forecast.notes]),
        Code(command) if command else None,
    ]
    sheets = [band_sheet("Forecast by day", forecast, labels.decimals)]
    if weeks := weekly_band(forecast):
        sheets.insert(0, band_sheet("Forecast by week", weeks, labels.decimals, "Week to"))
    return Section("forecast", "What comes next", [b for b in blocks if b is not None], sheets)


def scenario_section(
    forecast: Forecast,
    command: str | None = None,
    warnings: tuple[str, ...] = (),
    *,
    labels: Labels | None = None,
) -> Section:
    """The comparison of a forecast's scenarios."""
    named, labels = outcomes(forecast), labels_of(forecast, labels)
    dates = next(iter(named.values())).trend.dates
    blocks: list[Block] = [
        Bullets(
            [labels.worded(line) for line in scenario_lines(forecast)] + capacity_lines(forecast)
        ),
        *([Bullets(warnings, alert=True)] if warnings else []),
        scenario_chart(forecast, labels),
        f"{_total(labels)} expected from {wording.span(dates[0], dates[-1])}, as medians with 95% "
        "intervals. They leave out the noise of reporting, which the forecast includes.",
        scenario_table(forecast, labels),
    ]
    ends = ("", ", 2.5%", ", 97.5%")
    sheet = Sheet(
        "Scenarios",
        ["Scenario", *(f"{x}{end}" for x in (_total(labels), "Averted", "Peak") for end in ends)],
        [[name, *x.cases[1:], *x.averted[1:], *x.peak[1:]] for name, x in named.items()],
    )
    return Section("scenarios", "What if", blocks + ([Code(command)] if command else []), [sheet])


def scenario_chart(forecast: Forecast, labels: Labels) -> Chart:
    return Chart(
        "scenarios",
        f"Expected {labels.unit} in each scenario, and those averted",
        [scenarios_plot(forecast, labels), averted_plot(forecast, labels)],
        "Each possible future is compared with itself, so a difference can be clear even where "
        "the bands overlap.",
        subtitle=labels.under(f"data to {wording.day(last_day(forecast.cases))}"),
    )


def scenario_table(forecast: Forecast, labels: Labels) -> TextTable:
    header = [
        "Scenario",
        _total(labels),
        "Averted",
        "Peak" + ", a day" * labels.sums,
        "Date of the peak",
    ]
    return TextTable(
        header, [_row(name, outcome, labels) for name, outcome in outcomes(forecast).items()]
    )


def _row(name: str, outcome: Outcome, labels: Labels) -> list[str]:
    date, earliest, latest = (wording.day(date) for date in outcome.peak_dates)
    if outcome.still_rising > 0.025:
        latest += " or later"
    when = f"{date}\n{earliest} to {latest}" if earliest != latest else date
    about, between = labels.amount, labels.between
    sizes = (outcome.cases, outcome.averted, outcome.peak)
    cells = (f"{about(x.median)}\n{between(x.lower, x.upper)}" if any(x) else "0" for x in sizes)
    return [name, *cells, "still rising" if outcome.still_rising > 0.5 else when]
