"""The paper's six figures, drawn from our results."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdedsa._typing import Floats
from pdedsa.inference.result import Fit
from pdedsa.model import Equations, Model, paper
from pdedsa.model.doses import DoseUptake
from pdedsa.ohio import published
from pdedsa.ohio.study import Study
from pdedsa.report import plots, wording
from pdedsa.report.figures import Chart
from pdedsa.report.parameters import posterior_plot
from pdedsa.report.plots import BLUE, GREY, INK, ORANGE, Area, Axis, Dots, Line, Mark, Plot
from pdedsa.tables.ages import age_label, parse_age_group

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
_PERIODS = ("contact.mean", "contact.sd", "recovery.mean", "recovery.sd")
_RESIDUALS = {
    "incidence": "Infections: absolute residual (share of population)",
    "relative_incidence": "Infections: relative residual",
    "vaccinations": "Vaccinations: absolute residual (share of population)",
    "relative_vaccinations": "Vaccinations: relative residual",
}


def charts(study: Study, fit: Fit, best: Model, refinements: Refinements) -> list[Chart]:
    """Figures 1 to 6, but for the second if the study has no doses. `best` is the paper's fit."""
    periods = Chart(
        "paper-4-periods",
        "Figure 4. The two periods, and R₀",
        _posteriors(fit, ("contact.mean", "recovery.mean", "R0")),
        "Posteriors of the mean contact interval, the mean infectious period and R₀.",
        columns=3,
        height=1.7,
    )
    parameters = Chart(
        "paper-6-parameters",
        "Figure 6. All parameters",
        _posteriors(fit, [name for name in _LABELS if name != "R0"]),
        "Posteriors of all parameters, with the two periods as mean and standard deviation. The "
        "priors are those that pass the study's constraints.",
        columns=3,
        height=1.4,
    )
    doses = [] if study.doses is None else [_doses(study)]
    return [_ages(best), *doses, _fit(study, fit), periods, _residuals(refinements), parameters]


def _ages(model: Model) -> Chart:
    edges = np.array([*(parse_age_group(group)[0] for group in published.CENSUS), 100])
    people = np.array(list(published.CENSUS.values()))
    x, census = plots.steps(edges, 100 * people / people.sum() / np.diff(edges))
    years = np.linspace(0, 100, 2001)
    density = 100 * Equations(model).initial_susceptible(years * paper.YEAR) * paper.YEAR
    marks: list[Mark] = [
        Area(x, 0, census, BLUE, "Census", opacity=0.35),
        Line(years, density, ORANGE, "Model"),
    ]
    y = _from_zero("Share of people (% per year of age)", census, density)
    return Chart(
        "paper-1-ages",
        "Figure 1. Ages",
        [Plot(marks, y, Axis("Age (years)", (0, 100)))],
        "Ohio's census by age, and the model's age density of the susceptible. The open group of "
        "80 and over is drawn up to the age of 100.",
    )


def _doses(study: Study) -> Chart:
    from matplotlib import colormaps, colors

    assert study.doses is not None
    uptake = DoseUptake(study.doses, published.CENSUS, published.FIRST_DAY)
    groups, rows = uptake.groups, uptake.observed_days <= _DOSE_DAYS
    days, t = uptake.observed_days[rows], np.linspace(0, _DOSE_DAYS, 4 * _DOSE_DAYS + 1)
    shades = list(map(colors.to_hex, colormaps["viridis"](np.linspace(0.9, 0, len(groups)))))
    window = [0, (published.LAST_DAY - published.FIRST_DAY).days]

    def panel(x: Floats, curves: Floats, y: Axis, *, named: bool = False) -> Plot:
        """`curves` has a column for each group."""
        lines = (
            Line(x, curve, shade, age_label(group) * named, width=1.2)
            for group, shade, curve in zip(groups, shades, curves.T, strict=True)
        )
        shaded = Area(window, 0, 10 * curves.max(), plots.FAINT, opacity=0.5)
        return Plot([shaded, *lines], y, _day_axis(_DOSE_DAYS))

    given = study.doses.counts[rows][:, list(map(study.doses.groups.index, groups))].cumsum(axis=0)
    splined, hazards = uptake.cumulative_hazard(t), uptake.hazards(t)
    middles = (low + 5 if math.isinf(high) else (low + high) / 2 for low, high in groups)
    stand_in = np.column_stack([paper.uptake(t, age * paper.YEAR) for age in middles])
    survival = panel(t, splined, _from_zero("−ln(share not vaccinated)", splined))
    observed = zip(uptake.observed[rows].T, shades, strict=True)
    dots = [Dots(days[::2], y[::2], shade, size=2.4) for y, shade in observed]
    return Chart(
        "paper-2-doses",
        "Figure 2. First doses, by age in years",
        [
            panel(days, given, _from_zero("First doses so far", given), named=True),
            replace(survival, marks=[*survival.marks, *dots]),
            panel(t, hazards, _from_zero("Hazard from splines (per day)", hazards, stand_in)),
            panel(t, stand_in, _from_zero("Hazard, stand-in (per day)", hazards, stand_in)),
        ],
        f"First doses by age group, dated {-published.DOSE_SHIFT_DAYS} days early as in the paper; "
        "−ln of the share not yet vaccinated (dots) with its splines; their slopes, which are the "
        "hazards; and the published run's stand-in for those. Groups with the same uptake lie on "
        "one line. The study's window is shaded. "
        f"This fit used the {'splines' if study.uptake == 'splines' else 'stand-in'}.",
        columns=2,
        height=1.9,
        one_legend=True,
    )


def _fit(study: Study, fit: Fit) -> Chart:
    assert fit.best is not None
    dates = fit.cases.dates
    marks = [
        Dots(dates, study.cases.counts, GREY, "Reported", shape="ring", size=3),
        Dots(dates, fit.cases.counts, INK, "7-day mean"),
        *plots.band_marks(fit.fitted, label="Kept draws"),
        Line(dates, fit.best, ORANGE, "Best draw"),
    ]
    y = _from_zero("Cases (per day)", study.cases.counts, fit.fitted.upper)
    return Chart(
        "paper-3-fit",
        "Figure 3. The fit",
        [Plot(marks, y, Axis("Date"))],
        "The daily cases and their centred 7-day mean, which is what is fitted; the best draw; and "
        "the median, 50% and 95% of the kept draws' curves.",
        height=2.8,
    )


def _posteriors(fit: Fit, names: Sequence[str]) -> list[Plot]:
    panels: list[Plot] = []
    for name in names:
        plot = posterior_plot(fit.draws[name], fit.weights, fit.prior_draws[name], named=not panels)
        y = Axis("Density (per day)" if name in _PERIODS else "Density", plot.y.limits)
        panels.append(Plot(plot.marks, y, replace(plot.x, label=_LABELS[name])))
    return panels


def _residuals(refinements: Refinements) -> Chart:
    styles, panels = ((ORANGE, plots.DOTTED), (BLUE, ()), (INK, plots.DASHED)), list[Plot]()
    for name, label in _RESIDUALS.items():
        marks: list[Mark] = []
        for (nodes, found), (color, dashes) in zip(refinements.items(), styles, strict=True):
            size = np.abs(found[name][1:])
            days, powers = np.arange(1, len(size) + 1), np.log10(np.where(size > 0, size, np.nan))
            key = None if panels else f"{nodes:,} nodes"
            marks.append(Line(days, powers, color, key, width=1.3, dashes=dashes))
        panels.append(Plot(marks, Axis(label, form="power"), _day_axis(published.SOLVED_DAYS)))
    return Chart(
        "paper-5-residuals",
        "Figure 5. Residuals",
        panels,
        "Residuals of the two integral boundary conditions in the published scheme, at the paper's "
        "best fit, as the nodes grow and both tolerances shrink in proportion. An absolute "
        "residual is multiplied by the length of its domain. That of vaccinations is relatively "
        "large in the first days, when there are next to none.",
        columns=2,
        height=1.8,
        one_legend=True,
    )


def _from_zero(label: str, *curves: Floats) -> Axis:
    return Axis(label, (0, 1.05 * max(np.nanmax(curve) for curve in curves)))


def _day_axis(last: int) -> Axis:
    return Axis(f"Days since {wording.day(published.FIRST_DAY)}", (0, last))
