"""The part of a fit's report on variants: each one's share, R and advantage."""

from collections.abc import Iterator

import numpy as np

from pdedsa.files import folder_names
from pdedsa.inference.bands import Band, Estimate
from pdedsa.inference.fitted import FittedVariants
from pdedsa.inference.result import Fit
from pdedsa.report import plots, weeks, wording
from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels
from pdedsa.report.page import Block, TextTable
from pdedsa.report.plots import GREY, INK, Axis, Dots, Plot, Rule
from pdedsa.report.tables import DataTable, band_csv, band_sheet

RARE = 0.01  # of infections: below it, a variant's R is not shown


def section(fit: Fit, labels: Labels) -> Iterator[Block]:
    if (variants := fit.variants) is None:
        return
    day, rts = wording.day(fit.now.date), _known_rts(variants)
    header = ["Variant", f"Share\non {day}", f"R\non {day}", "Advantage\nin growth a day"]
    yield TextTable(header, [_row(fit, name, variants.shares[name], rts[name]) for name in rts])

    shares, rt = plots.compared(variants.shares), [*plots.compared(rts), Rule(y=1)]
    if (now := np.datetime64(fit.now.date)) < fit.rt.dates[-1]:
        for marks in (shares, rt):
            marks.append(Rule(x=now, color=GREY, label="Too recent after this", dashes=(2, 2)))
    if variants.counts is not None and (dates := variants.dates) is not None:
        typed = variants.counts / variants.counts.sum(axis=1, keepdims=True)
        shares += [Dots(dates, x, plots.in_turn(k)[0], size=2.5) for k, x in enumerate(typed.T)]
        shares.append(Dots(dates[:0], [], INK, "Typed cases, by likely date of infection", size=3))
    x = Axis(limits=(fit.rt.dates[0], fit.rt.dates[-1])) if fit.dated else weeks.time_axis(fit)
    y = Axis("R", (0, 1.25 * np.nanmax([band.quantiles[3] for band in rts.values()], initial=1)))
    yield Chart(
        "variants",
        "Each variant's share of infections, and its R",
        [Plot(shares, plots.percent_axis("Share of infections"), x), Plot(rt, y, x)],
        "Both are by date of infection. A variant's R is drawn only while it causes 1% of "
        "infections or more. One with R above 1 grows even while the whole epidemic shrinks.",
        subtitle=labels.under(weeks.data_note(fit)),
        height=1.7,
        one_legend=True,
    )


def tables(fit: Fit, labels: Labels) -> Iterator[DataTable]:
    if (variants := fit.variants) is None:
        return
    for name, file in folder_names(variants.shares).items():
        yield band_csv(f"variants/{file}.share", variants.shares[name])
        yield band_csv(f"variants/{file}.rt", variants.rt[name])
        yield band_sheet(f"Share, {name}", variants.shares[name], 4)
    yield from (band_sheet(f"R, {name}", rt, 2) for name, rt in _known_rts(variants).items())


def _known_rts(variants: FittedVariants) -> dict[str, Band]:
    """With NaN while a variant is rare."""
    return {
        name: plots.scaled(variants.rt[name], np.where(share.median >= RARE, 1, np.nan))
        for name, share in variants.shares.items()
    }


def _row(fit: Fit, name: str, shares: Band, rt: Band) -> list[str]:
    now = int(np.searchsorted(shares.dates, np.datetime64(fit.now.date)))
    r = "too rare" if np.isnan(rt.median[now]) else wording.cell(rt.at(now), "{:.2f}".format)
    advantage = "the reference"
    if (draws := fit.draws.get(f"advantage.{name}")) is not None:
        estimate = Estimate.of(draws, fit.weights)
        advantage = wording.cell(estimate, lambda x: f"{x:+.3f}".replace("-", "−"))
    return [name, wording.cell(shares.at(now), wording.chance), r, advantage]
