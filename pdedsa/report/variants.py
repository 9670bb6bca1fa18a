"""The part of a fit's report on variants: each one's share, R and advantage."""

import numpy as np

from pdedsa.inference.bands import Band, Estimate
from pdedsa.inference.result import Fit
from pdedsa.report import curves, trends, wording
from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels
from pdedsa.report.page import Section, TextTable
from pdedsa.report.plots import GREY, INK, Area, Axis, Dots, Line, Mark, Plot, Rule, in_turn
from pdedsa.report.workbook import band_sheet

RARE = 0.01  # of infections: below it, a variant's R is not shown


def names_of(fit: Fit) -> list[str]:
    """The variant that the others' advantages are over comes first."""
    return [name.removeprefix("share.") for name in fit.bands if name.startswith("share.")]


def section(fit: Fit, labels: Labels) -> Section:
    """Empty for a fit without variants."""
    if not (names := names_of(fit)):
        return Section("variants", "", ())
    day = wording.day(fit.now.date)
    header = ["Variant", f"Share\non {day}", f"R\non {day}", "Advantage\nin growth a day"]
    chart = Chart(
        "variants",
        "Each variant's share of infections, and its R",
        [shares_plot(fit), _rt_plot(fit)],
        "Both are by date of infection. A variant's R is drawn only while it causes 1% of "
        "infections or more. One with R above 1 grows even while the whole epidemic shrinks.",
        subtitle=labels.under(trends.data_note(fit)),
        height=1.7,
        one_legend=True,
    )
    table = TextTable(header, [_row(fit, name) for name in names])
    sheets = [band_sheet(f"Share, {name}", fit.bands[f"share.{name}"], 4) for name in names]
    sheets += [band_sheet(f"R, {name}", _known_rt(fit, name), 2) for name in names]
    return Section("variants", "The variants", [table, chart], sheets)


def _known_rt(fit: Fit, name: str) -> Band:
    band, common = fit.bands[f"rt.{name}"], fit.bands[f"share.{name}"].median >= RARE
    return Band(band.dates, *(np.where(common, x, np.nan) for x in (band.mean, band.quantiles)))


def _row(fit: Fit, name: str) -> list[str]:
    shares, rt = fit.bands[f"share.{name}"], _known_rt(fit, name)
    now = np.searchsorted(shares.dates, np.datetime64(fit.now.date))
    lower, median, upper = map(wording.chance, shares.quantiles[::2, now])
    share = median if lower == upper else f"{median}\n{lower} to {upper}"
    low, r, high = rt.quantiles[::2, now]
    advantage = "the reference"
    if (draws := fit.draws.get(f"advantage.{name}")) is not None:
        _, *rates = (f"{x:+.3f}".replace("-", "−") for x in Estimate.of(draws, fit.weights))
        advantage = "{}\n{} to {}".format(*rates)
    return [
        name,
        share,
        "too rare" if np.isnan(r) else f"{r:.2f}\n{low:.2f} to {high:.2f}",
        advantage,
    ]


def shares_plot(fit: Fit) -> Plot:
    marks = _curves(fit, {name: fit.bands[f"share.{name}"] for name in names_of(fit)})
    if (typed := fit.series.get("variant_counts")) is not None:
        shares, dates = typed / typed.sum(axis=1, keepdims=True), fit.series["variant_dates"]
        marks += [Dots(dates, x, in_turn(k)[0], size=2.5) for k, x in enumerate(shares.T)]
        marks.append(Dots(dates[:0], [], INK, "Typed cases, moved back by the delay", size=3))
    return Plot(marks, Axis("Share of infections", (0, 1.02), "percent"), _dates(fit))


def _rt_plot(fit: Fit) -> Plot:
    bands = {name: _known_rt(fit, name) for name in names_of(fit)}
    top = np.nanmax([band.quantiles[3] for band in bands.values()], initial=1)
    return Plot([*_curves(fit, bands), Rule(y=1)], Axis("R", (0, 1.25 * top)), _dates(fit))


def _dates(fit: Fit) -> Axis:
    return Axis(limits=(fit.rt.dates[0], fit.rt.dates[-1])) if fit.dated else curves.time_axis(fit)


def _curves(fit: Fit, bands: dict[str, Band]) -> list[Mark]:
    marks: list[Mark] = []
    for k, (name, band) in enumerate(bands.items()):
        color, dashes = in_turn(k)
        marks.append(Line(band.dates, band.median, color, name, dashes=dashes))
        marks.append(Area(band.dates, band.lower, band.upper, color))
    marks.append(Area(fit.rt.dates[:0], [], [], GREY, "95% intervals", opacity=0.2))
    if (now := np.datetime64(fit.now.date)) < fit.rt.dates[-1]:
        marks.append(Rule(x=now, color=GREY, label="Later days rest on the prior", dashes=(2, 2)))
    return marks
