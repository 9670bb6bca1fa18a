"""The charts of a fit's curves by date of infection: R, growth and infections."""

from dataclasses import replace

import numpy as np

from pdedsa.inference.bands import Band
from pdedsa.inference.result import Fit
from pdedsa.report import headline, plots, weeks, wording
from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels
from pdedsa.report.plots import BLUE, DASHED, GREEN, GREY, ORANGE, Axis, Line, Mark, Plot, Rule
from pdedsa.report.weeks import Since

_STEEP = 12  # on a plain scale that reaches such an R, nothing near 1 can be seen


def pace_charts(fit: Fit, labels: Labels, since: Since = None) -> list[Chart]:
    """R, and growth if there is any. Growth leads if no generation interval was stated."""
    charts = [rt_chart(fit, labels, since)]
    if fit.growth is not None:
        charts.append(growth_chart(fit, labels, since))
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


def growth_chart(fit: Fit, labels: Labels, since: Since = None) -> Chart:
    assert fit.growth is not None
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


def infections_chart(fit: Fit, labels: Labels) -> Chart:
    assert fit.infections is not None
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
