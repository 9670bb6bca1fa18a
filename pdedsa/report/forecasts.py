"""The fan chart, the comparison of scenarios, and their sections of a fit's report."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.data.cases import last_day
from pdedsa.forecasting import result
from pdedsa.forecasting.result import Forecast, Outcome
from pdedsa.forecasting.weeks import last_on
from pdedsa.inference.bands import Band, Estimate
from pdedsa.inference.result import Fit
from pdedsa.report import cautions, plots, weeks, wording
from pdedsa.report.drawing.axes import on_axes
from pdedsa.report.figures import MOST_PANELS, OWN_SCALES, Chart, small_panels
from pdedsa.report.labels import Labels, fit_labels, labels_for
from pdedsa.report.page import Block, Bullets, Code, Section, TextTable, fragment
from pdedsa.report.plots import BLUE, DASHED, GREY, INK, ORANGE, Axis, Dots, Line, Mark, Plot, Rule
from pdedsa.report.tables import Sheet, band_sheet
from pdedsa.tables.days import WEEK, after

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIGURES = ("forecast", "outlook", "capacity", "forecast-groups")  # the stems of a section's files
SAMPLE_PATHS = 5
_FEW = 5  # a day: single paths of smaller counts are only clutter
_HELD = "If R stays as it is"


def labels_of(forecast: Forecast, given: Labels | None = None) -> Labels:
    """Those of the forecast's signal, from those that its fit was `given`."""
    labels = given or labels_for(forecast.cases.label)
    if forecast.group is not None:
        labels = replace(labels, groups=(forecast.group,))
    labels = labels.of(forecast.group or forecast.signal, forecast.kind)
    return replace(labels, by_week=forecast.cases.spacing == WEEK)


def plot_forecast(forecast: Forecast, ax: "Axes | None") -> "Axes":
    plot = _scenarios_plot if forecast.scenarios else fan_plot
    return on_axes(plot(forecast, labels_of(forecast)), ax)


def forecast_html(forecast: Forecast) -> str:
    """For a notebook."""
    labels = labels_of(forecast)
    warnings = Bullets(cautions.rank(forecast).current, alert=True)
    blocks: list[Block] = [warnings, fan_chart(forecast, labels), weekly_table(forecast, labels)]
    if forecast.scenarios:
        blocks += _comparison(forecast, labels)
    return fragment(total_sentence(forecast, labels), blocks)


def section(
    forecast: Forecast | None, labels: Labels, fit: Fit, command: str = "", figure: str = "forecast"
) -> Section:
    """The fan chart and the weekly totals. `command` is the command line that made them."""
    blocks: list[Block] = []
    if forecast is not None:
        labels = labels_of(forecast, labels)
        blocks = [
            total_sentence(forecast, labels),
            *result.turn_lines(forecast),
            *result.capacity_lines(forecast)[:1],
            fan_chart(forecast, labels, figure, fit),
            weekly_table(forecast, labels),
            _capacity_chart(forecast, labels),
            groups_chart(forecast, labels),
            _own_warnings(forecast, fit),
            Bullets([x for x in forecast.notes if x not in result.turn_lines(forecast)]),
            command and Code(command),
        ]
    return Section("forecast", "What comes next", blocks, replaceable=True)


def scenario_section(
    forecast: Forecast | None, labels: Labels, fit: Fit, command: str = ""
) -> Section:
    """The comparison of its scenarios, if it has any."""
    blocks: list[Block] = []
    if forecast is not None and forecast.scenarios:
        labels = labels_of(forecast, labels)
        lines = result.scenario_lines(forecast, labels.unit) + result.capacity_lines(forecast)
        blocks = [Bullets(lines), _own_warnings(forecast, fit), *_comparison(forecast, labels)]
        blocks.append(command and Code(command))
    return Section("scenarios", "What if", blocks, replaceable=True)


def _own_warnings(forecast: Forecast, fit: Fit) -> Bullets:
    own = [x for x in cautions.rank(forecast).current if x not in fit.warnings]
    return Bullets(own, alert=True)


def sheets(forecast: Forecast, labels: Labels) -> Iterator[Sheet]:
    decimals = labels_of(forecast, labels).decimals
    if totals := weekly_band(forecast):
        yield band_sheet("Forecast by week", totals, decimals, dates_are="Week to")
    yield band_sheet("Forecast by day", forecast, decimals)


def scenario_sheets(forecast: Forecast, labels: Labels) -> Iterator[Sheet]:
    names = _total(labels_of(forecast, labels)), "Averted", "Peak"
    header = [name + end for name in names for end in ("", ", 2.5%", ", 97.5%")]
    outcomes = result.outcomes(forecast).items()
    rows = [(name, *x.cases[1:], *x.averted[1:], *x.peak[1:]) for name, x in outcomes]
    yield Sheet("Scenarios", ["Scenario", *header], rows)


def total_sentence(forecast: Forecast, labels: Labels) -> str:
    """The forecast's total, or a level's last value; and beside it that if R stays as it is."""
    labels = labels_of(forecast, labels)

    def expected(each: Forecast) -> tuple[str, str]:
        values = each.paths.sum(axis=1) if labels.sums else each.paths[:, -1]
        _, median, lower, upper = Estimate.of(values)
        return labels.amount(median), labels.between(lower, upper)

    median, interval = expected(forecast)
    sentence = f"On {wording.day(forecast.dates[-1])}, expect {labels.unit} to be about {median}"
    if labels.by_week:
        sentence = sentence.replace("On", "In the week to", 1)
    if labels.sums:
        span = wording.span(*forecast.dates[[0, -1]])
        sentence = f"From {span}, expect about {median} reported {labels.unit}"
    sentence += f" (95% interval {interval}){', if transmission is held' * forecast.hold}."
    if forecast.held is None:
        return sentence
    median, interval = expected(forecast.held)
    return (
        f"{sentence} That follows how epidemics have gone on before, which includes what people "
        f"did about them. If R instead stays as it is, expect about {median} ({interval})."
    )


def weekly_band(forecast: Forecast, weekday: int | None = None) -> Band | None:
    """The totals of the weeks that follow the data, or of those that end on a `weekday`."""
    cases = forecast.cases
    last = cases.days - 1 if weekday is None else last_on(cases, weekday)
    ends, totals = result.whole_weeks(forecast, last)
    return Band.from_samples(ends, totals) if len(ends) else None


def weekly_table(forecast: Forecast, labels: Labels) -> TextTable | None:
    if (totals := weekly_band(forecast)) is None:
        return None
    header = ["Forecast, week to", labels.weekly, "50% interval", "95% interval"]
    rows = [
        [wording.day(end), labels.amount(q[2]), labels.between(*q[1::2]), labels.between(*q[::4])]
        for end, q in zip(totals.dates, totals.quantiles.T, strict=True)
    ]
    if forecast.held is not None and (held := weekly_band(forecast.held)):
        header.append("If R stays\n95% interval")
        for k, row in enumerate(rows):
            row.append(wording.cell(held.at(k), labels.amount))
    return TextTable(header, rows)


def fan_chart(
    forecast: Forecast, labels: Labels, name: str = "forecast", fit: Fit | None = None
) -> Chart:
    """With the `fit`, it shows which of the last counts are incomplete."""
    return Chart(
        name,
        f"Forecast of {labels.unit} to {wording.day(forecast.dates[-1])}",
        [fan_plot(forecast, labels, fit)],
        "The line is the median forecast. Half of all outcomes should fall in the darker band, "
        "and 95% in the lighter one, which may run off the top. Any thin lines are single "
        "possible futures.",
        subtitle=_under(forecast, labels),
    )


def fan_plot(
    forecast: Forecast, labels: Labels, fit: Fit | None = None, samples: int = SAMPLE_PATHS
) -> Plot:
    """The last weeks of data, then the forecast's intervals and a few of its paths."""
    weekly = labels.sums and _is_weekly(forecast)

    def drawn(each: Forecast) -> tuple[Dates, Floats]:
        if weekly:
            return result.whole_weeks(each, each.cases.days - 1)
        return each.dates, result.smooth_paths(each)

    dates, paths = drawn(forecast)
    first = after(forecast.dates[0], -max(weeks.RECENT_DAYS * (1 + weekly), 2 * len(forecast)))
    marks, highest = _data(forecast, first, WEEK if weekly else 1, fit)
    band = Band.from_samples(dates, paths)
    marks += plots.band_marks(band, label="Forecast")
    are_few = labels.sums and band.median.max() < _FEW
    for k, path in enumerate([] if are_few else paths[:samples]):
        marks.append(Line(dates, path, BLUE, None if k else "Sample paths", width=0.5, opacity=0.5))
    inner, outer = max(highest, band.quantiles[3].max()), band.upper.max()
    if forecast.held is not None:
        median = np.median(drawn(forecast.held)[1], axis=0)
        marks.append(Line(dates, median, ORANGE, _HELD, dashes=DASHED))
        outer = max(outer, median.max())
    return _ahead(forecast, marks, labels, max(inner, min(outer, 2 * inner)), weekly)


def _is_weekly(forecast: Forecast) -> bool:
    return forecast.cases.spacing == WEEK and len(forecast) >= 2 * WEEK


def groups_chart(forecast: Forecast, labels: Labels) -> Chart | None:
    panels = []
    for name, each in list(forecast.by_group.items())[:MOST_PANELS]:
        fan = fan_plot(each, labels_of(each, labels), samples=0)
        panels.append(Plot(fan.marks, replace(fan.y, label=""), title=name))
    title = f"Forecast of {labels.unit} a {'week' if _is_weekly(forecast) else 'day'}, by group"
    some = f"the first {len(panels)} groups" * (len(panels) < len(forecast.by_group))
    subtitle = _under(forecast, labels, some)
    return small_panels("forecast-groups", title, panels, subtitle, OWN_SCALES)


def _capacity_chart(forecast: Forecast, labels: Labels) -> Chart | None:
    """The chance that the capacity has been passed by each date, unless that is negligible."""
    futures = result.with_scenarios(forecast) if forecast.scenarios else {"Forecast": forecast}
    lines = []
    for k, (name, each) in enumerate(futures.items()):
        if each.capacity:
            color, dashes = plots.in_turn(k)
            lines.append(Line(forecast.dates, each.capacity.by_date, color, name, dashes=dashes))
    if forecast.held is not None and (held := forecast.held.capacity):
        color = GREY if forecast.scenarios else ORANGE
        lines.append(Line(forecast.dates, held.by_date, color, _HELD, dashes=DASHED))
    if forecast.capacity is None or max(np.max(line.y) for line in lines) < 0.01:
        return None
    level = labels.amount(forecast.capacity.level, exact=True)
    period = f" a {'week' if forecast.cases.spacing == WEEK else 'day'}" * labels.sums
    return Chart(
        "capacity",
        f"The chance that {labels.unit} have passed {level}{period}, by date",
        [Plot(lines, plots.percent_axis("Chance"))],
        subtitle=_under(forecast, labels),
        height=1.5,
    )


def _comparison(forecast: Forecast, labels: Labels) -> Iterator[Block]:
    """Of its scenarios, in a chart and a table."""
    outcomes = result.outcomes(forecast)
    yield Chart(
        "scenarios",
        f"Expected {labels.unit} in each scenario, and those averted",
        [_scenarios_plot(forecast, labels), _averted_plot(forecast, labels)],
        "Each possible future is compared with itself, so a difference can be clear even where "
        "the bands overlap.",
        subtitle=_under(forecast, labels),
    )
    span = wording.span(*next(iter(outcomes.values())).trend.dates[[0, -1]])
    yield (
        f"{_total(labels)} expected from {span}, as medians with 95% intervals. They leave out the "
        "noise of reporting, which the forecast includes."
    )
    peak = "Peak, a day" if labels.sums else "Peak"
    header = ["Scenario", _total(labels), "Averted", peak, "Date of the peak"]
    yield TextTable(header, [_row(name, outcome, labels) for name, outcome in outcomes.items()])


def _row(name: str, outcome: Outcome, labels: Labels) -> list[str]:
    date, earliest, latest = map(wording.day, outcome.peak_dates)
    if outcome.still_rising > 0.025:
        latest += " or later"
    when = f"{date}\n{earliest} to {latest}" if earliest != latest else date
    sizes = (wording.cell(x, labels.amount) for x in (outcome.cases, outcome.averted, outcome.peak))
    return [name, *sizes, "still rising" if outcome.still_rising > 0.5 else when]


def _scenarios_plot(forecast: Forecast, labels: Labels) -> Plot:
    """The expected counts of the baseline and of each scenario, with their 50% intervals."""
    trends = {name: outcome.trend for name, outcome in result.outcomes(forecast).items()}
    start = next(iter(trends.values())).dates[0]
    first = min(after(start, -WEEK), after(forecast.dates[0], -weeks.RECENT_DAYS // 2))
    marks, highest = _data(forecast, first, 1)
    top = max(highest, *(band.quantiles[3].max() for band in trends.values()))
    return _ahead(forecast, marks + plots.compared(trends, inner=True), labels, top)


def _averted_plot(forecast: Forecast, labels: Labels) -> Plot:
    """What each scenario averts, with the 95% interval."""
    marks: list[Mark] = [Rule(x=0)]
    names = []
    for k, (name, outcome) in list(enumerate(result.outcomes(forecast).items()))[1:]:
        color, (_, median, *ends) = plots.in_turn(k)[0], outcome.averted
        marks += [Line(ends, [-k, -k], color, width=2), Dots([median], [-k], color, size=6)]
        names.append((-k, name))
    y = Axis(limits=(-len(names) - 0.6, -0.4), ticks=names)
    x = Axis(f"{_total(labels)} averted, with 95% intervals")
    return Plot(marks, y, x, height=0.2 + 0.35 * len(names))


def _data(
    forecast: Forecast, first: np.datetime64, days: int, fit: Fit | None = None
) -> tuple[list[Mark], float]:
    """The data from a date on, counts as those of so many days; and nearly their highest."""
    cases, sums = forecast.cases, forecast.kind == "counts"
    cases = cases.pooled() if sums else cases
    dates = after(np.datetime64(cases.origin), cases.ends - 1)
    values: Floats = cases.counts * days / (cases.ends - cases.starts) if sums else cases.counts
    dates, values = dates[dates >= first], values[dates >= first]
    if not len(known := values[~np.isnan(values)]):
        return [], 0.0
    highest = float(min(known.max(), 2 * np.quantile(known, 0.9) + 10 * sums))
    own = fit is not None and fit_labels(fit).signal == (forecast.group or forecast.signal)
    if fit is None or not own or not (rows := weeks.incomplete_rows(fit)).any():
        return [Dots(dates, values, INK, "Reported")], highest
    origin, starts, ends = np.datetime64(fit.cases.origin), fit.cases.starts, fit.cases.ends
    late = dates >= after(origin, starts[rows][0])
    marks: list[Mark] = [
        Dots(dates[~late], values[~late], INK, "Reported"),
        Dots(dates[late], values[late], INK, "Still incomplete", shape="ring"),
    ]
    if sums and not fit.now.incomplete:
        final = (weeks.final_counts(fit) * days / (ends - starts))[rows]
        marks.append(Dots(after(origin, ends[rows] - 1), final, GREY, "Nowcast", size=3.8))
        highest = max(highest, float(final.max()))
    return marks, highest


def _ahead(
    forecast: Forecast, marks: list[Mark], labels: Labels, top: float, weekly: bool = False
) -> Plot:
    marks = [*marks, Rule(x=after(forecast.dates[0], -1), color=GREY, width=0.8, dashes=(2, 2))]
    if forecast.capacity is not None:
        level = forecast.capacity.level
        if labels.sums and not weekly:  # it is stated for one row of the data
            level /= forecast.cases.spacing
        if level <= 3 * top:
            marks.append(Rule(y=level, color=INK, label="Capacity", width=1.4))
            top = max(top, 1.05 * level)
    return Plot(marks, labels.axis(1.05 * (max(top, forecast.in_people) or 1), weekly))


def _under(forecast: Forecast, labels: Labels, note: str = "") -> str:
    return labels.under(f"data to {wording.day(last_day(forecast.cases))}", note)


def _total(labels: Labels) -> str:
    """What the sum of the days is called."""
    return labels.heading + " × days" * (not labels.sums)
