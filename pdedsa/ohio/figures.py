"""The paper's six figures, drawn from our results."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pdedsa._typing import Floats
from pdedsa.inference.result import Fit
from pdedsa.model import Equations, Model, paper
from pdedsa.model.doses import DoseUptake
from pdedsa.ohio import published
from pdedsa.ohio.study import Study
from pdedsa.report import wording
from pdedsa.report.drawing.axes import AxesChart, count_axis, date_axis, draw_marks, legend
from pdedsa.report.plots import BLUE, FAINT, GREY, INK, ORANGE, Dots, band_marks
from pdedsa.tables.ages import age_label, parse_age_group

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Refinements = dict[int, dict[str, Floats]]  # by the number of nodes: the fields of Residuals

_DOSE_DAYS = 136  # to the end of March 2021, which takes in the stand-in's peaks
_LABELS = {
    "contact.mean": "Mean contact interval (days)",
    "contact.sd": "SD of contact interval (days)",
    "recovery.mean": "Mean infectious period (days)",
    "recovery.sd": "SD of infectious period (days)",
    "rho": "ρ (infected per susceptible)",
    "vaccination.efficacy": "Vaccine efficacy (share)",
    "R0": "R₀ (infections per case)",
}


def charts(study: Study, fit: Fit, best: Model, refinements: Refinements) -> list[AxesChart]:
    """Figures 1 to 6, but for the second if the study has no doses. `best` is the paper's fit."""
    means = ("contact.mean", "recovery.mean", "R0")
    parameters = [name for name in _LABELS if name != "R0"]
    ages = AxesChart(
        "paper-1-ages",
        "Figure 1. Ohio's census by age, and the model's age density of the susceptible. The open "
        "group of 80 and over is drawn up to the age of 100.",
        partial(_draw_ages, best),
    )
    doses = AxesChart(
        "paper-2-doses",
        f"Figure 2. First doses by age group, dated {-published.DOSE_SHIFT_DAYS} days early as in "
        "the paper; −ln of the share not yet vaccinated (dots) with its splines; their slopes, "
        "which are the hazards; and the published run's stand-in for those. Groups with the same "
        "uptake lie on one line. The study's window is shaded. "
        f"This fit used the {'splines' if study.uptake == 'splines' else 'stand-in'}.",
        partial(_draw_doses, study),
        panels=4,
        columns=2,
        height=2.7,
    )
    others = [
        AxesChart(
            "paper-3-fit",
            "Figure 3. The daily cases and their centred 7-day mean, which is what is fitted; the "
            "best draw; and the median, 50% and 95% of the kept draws' curves.",
            partial(_draw_fit, study, fit),
            height=3.6,
        ),
        AxesChart(
            "paper-4-periods",
            "Figure 4. Posteriors of the mean contact interval, the mean infectious period and R₀.",
            partial(_draw_posteriors, fit, means),
            panels=3,
            height=2.6,
        ),
        AxesChart(
            "paper-5-residuals",
            "Figure 5. Residuals of the two integral boundary conditions in the published scheme, "
            "at the paper's best fit, as the nodes grow and both tolerances shrink in proportion. "
            "An absolute residual is multiplied by the length of its domain. That of "
            "vaccinations is relatively large in the first days, when there are next to none.",
            partial(_draw_residuals, refinements),
            panels=4,
            columns=2,
            height=2.6,
        ),
        AxesChart(
            "paper-6-parameters",
            "Figure 6. Posteriors of all parameters, with the two periods as mean and standard "
            "deviation. The priors are those that pass the study's constraints.",
            partial(_draw_posteriors, fit, parameters),
            panels=6,
            height=2.3,
        ),
    ]
    return [ages, *([] if study.doses is None else [doses]), *others]


def _draw_ages(model: Model, ax: Axes) -> None:
    edges = np.array([*(parse_age_group(group)[0] for group in published.CENSUS), 100])
    people = np.array(list(published.CENSUS.values()))
    heights = 100 * people / people.sum() / np.diff(edges)
    style = {"color": BLUE, "alpha": 0.35, "edgecolor": "white"}
    ax.bar(edges[:-1], heights, np.diff(edges), align="edge", label="Census", **style)  # type: ignore[arg-type]
    years = np.linspace(0, 100, 2001)
    density = Equations(model).initial_susceptible(years * paper.YEAR) * paper.YEAR
    ax.plot(years, 100 * density, color=ORANGE, label="Model, $f_S$")
    ax.set(xlim=(0, 100), xticks=range(0, 101, 10), xlabel="Age (years)")
    ax.set_ylabel("Share of people (% per year of age)")
    legend(ax)


def _draw_doses(study: Study, *panels: Axes) -> None:
    from matplotlib import colormaps

    assert study.doses is not None
    given, survival, hazards, stand_in = panels
    uptake = DoseUptake(study.doses, published.CENSUS, published.FIRST_DAY)
    rows = uptake.observed_days <= _DOSE_DAYS
    days, t = uptake.observed_days[rows], np.linspace(0, _DOSE_DAYS, 4 * _DOSE_DAYS + 1)
    colors = colormaps["viridis"](np.linspace(0.9, 0, len(uptake.groups)))
    for k, (group, color) in enumerate(zip(uptake.groups, colors, strict=True)):
        line = {"color": color, "linewidth": 1.2}
        counts = study.doses.counts[rows, study.doses.groups.index(group)]
        given.plot(days, counts.cumsum(), label=age_label(group), **line)
        survival.plot(days[::2], uptake.observed[rows, k][::2], "o", color=color, ms=2.4, mew=0)
        survival.plot(t, uptake.cumulative_hazard(t)[:, k], color=color, linewidth=0.8)
        hazards.plot(t, uptake.hazards(t)[:, k], **line)
        middle = group[0] + 5 if math.isinf(group[1]) else sum(group) / 2
        stand_in.plot(t, paper.uptake(t, middle * paper.YEAR), **line)
    stand_in.sharey(hazards)
    count_axis(given, "First doses so far")
    given.legend(title="Age (years)", ncols=2, frameon=False, fontsize=8, title_fontsize=8)
    survival.set_ylabel("−ln(share not vaccinated)")
    hazards.set_ylabel("Hazard from splines (per day)")
    stand_in.set_ylabel("Hazard, stand-in (per day)")
    for ax in panels:
        window = (published.LAST_DAY - published.FIRST_DAY).days
        ax.axvspan(0, window, color=FAINT, alpha=0.5, linewidth=0, zorder=0)
        ax.set_ylim(bottom=0)
        _day_axis(ax, _DOSE_DAYS)


def _draw_fit(study: Study, fit: Fit, ax: Axes) -> None:
    dates = fit.cases.dates
    ax.plot(dates, study.cases.counts, "x", color=GREY, ms=3, mew=0.7, label="Reported")
    draw_marks(ax, [Dots(dates, fit.cases.counts, INK, "7-day mean")])
    draw_marks(ax, band_marks(fit.fitted, label="Kept draws"))
    ax.plot(dates, fit.series["best"], color=ORANGE, label="Best draw", zorder=5)
    count_axis(ax, "Cases (per day)")
    date_axis(ax)
    ax.set_xlabel("Date")
    legend(ax)


def _draw_posteriors(fit: Fit, names: Sequence[str], *panels: Axes) -> None:
    for name, ax in zip(names, panels, strict=True):
        draws, prior = fit.draws[name], fit.prior_draws[name]
        # R0's prior reaches past 100, so only the part of a prior near the posterior is shown.
        reach = 0.6 * (np.ptp(draws) or np.std(prior))
        low, high = min(prior.min(), draws.min()), max(prior.max(), draws.max())
        edges = np.linspace(max(low, draws.min() - reach), min(high, draws.max() + reach), 25)
        density = np.histogram(draws, edges, weights=fit.weights, density=True)[0]
        ax.stairs(density, edges, fill=True, color=BLUE, alpha=0.55, label="Posterior")
        before = np.histogram(prior, edges[::2])[0] / len(prior) / np.diff(edges[::2])
        ax.stairs(before, edges[::2], baseline=None, color=ORANGE, linewidth=1.4, label="Prior")
        ax.set(xlabel=_LABELS[name], xlim=edges[[0, -1]])
        ax.set_ylabel("Density (per day)" if "(days)" in _LABELS[name] else "Density")
        ax.locator_params(nbins=5)
    legend(panels[0])


def _draw_residuals(refinements: Refinements, *panels: Axes) -> None:
    labels = {
        "incidence": "Infections: absolute residual\n(share of population)",
        "relative_incidence": "Infections: relative residual",
        "vaccinations": "Vaccinations: absolute residual\n(share of population)",
        "relative_vaccinations": "Vaccinations: relative residual",
    }
    styles = ((ORANGE, ":"), (BLUE, "-"), (INK, "--"))
    for (name, label), ax in zip(labels.items(), panels, strict=True):
        for (nodes, found), (color, dashes) in zip(refinements.items(), styles, strict=True):
            size = np.abs(found[name][1:])
            days = np.arange(1, len(size) + 1)
            shown = np.where(size > 0, size, np.nan)
            ax.semilogy(days, shown, dashes, color=color, linewidth=1.3, label=f"{nodes:,} nodes")
        ax.set_ylabel(label)
        ax.minorticks_off()
        _day_axis(ax, published.SOLVED_DAYS)
    panels[0].legend(frameon=False, fontsize=9, loc="lower right")


def _day_axis(ax: Axes, last: int) -> None:
    ax.set(xlim=(0, last), xlabel=f"Days since {wording.day(published.FIRST_DAY)}")
