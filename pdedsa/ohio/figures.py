"""The paper's six figures, drawn from our results."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.inference.result import Fit
from pdedsa.model import Equations, Model, paper
from pdedsa.model.doses import DoseUptake
from pdedsa.ohio import published
from pdedsa.ohio.study import Study
from pdedsa.report import plots, wording
from pdedsa.report.figures import Chart
from pdedsa.report.parameters import posterior_plot
from pdedsa.report.plots import BLUE, GREY, INK, ORANGE, Area, Axis, Dots, Line, Plot
from pdedsa.solvers.flow import FlowSettings, flow_curves
from pdedsa.tables.ages import age_label, parse_age_group

# Of the published settings. Steps move in powers of two, and each of these halves the mean step.
REFINEMENTS = (0.5, 1, 4)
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
    "residuals.incidence": "Infections: absolute residual (share of population)",
    "residuals.relative_incidence": "Infections: relative residual",
    "residuals.vaccinations": "Vaccinations: absolute residual (share of population)",
    "residuals.relative_vaccinations": "Vaccinations: relative residual",
}
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def charts(study: Study, fit: Fit) -> list[Chart]:
    """Figures 1 to 6, but for the second if the study has no doses."""
    best = study.model.at(published.BEST)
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
    return [_ages(best), *doses, _fit(study, fit), periods, _residuals(best), parameters]


def _ages(model: Model) -> Chart:
    edges = [*(parse_age_group(group)[0] for group in published.CENSUS), 100]
    people = np.array(list(published.CENSUS.values()))
    census = 100 * people / people.sum() / np.diff(edges)
    bars = (
        Area([low + 0.1, high - 0.1], 0, height, BLUE, None if low else "Census", opacity=0.35)
        for (low, high), height in zip(itertools.pairwise(edges), census, strict=True)
    )
    years = np.linspace(0, 100, 2001)
    density = 100 * Equations(model).initial_susceptible(years * paper.YEAR) * paper.YEAR
    x = Axis("Age (years)", (0, 100), ticks=[(age, str(age)) for age in range(0, 101, 10)])
    y = _from_zero("Share of people (% per year of age)", census, density)
    return Chart(
        "paper-1-ages",
        "Figure 1. Ages",
        [Plot([*bars, Line(years, density, ORANGE, "Model, fₛ")], y, x)],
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

    def panel(x: Floats, curves: Floats, y: Axis, width: float = 1.2, named: bool = False) -> Plot:
        """`curves` has a column for each group."""
        lines = (
            Line(x, curve, shade, f"{age_label(group)} y" * named, width=width)
            for group, shade, curve in zip(groups, shades, curves.T, strict=True)
        )
        shaded = Area(window, 0, 10 * curves.max(), plots.FAINT, opacity=0.5)
        return Plot([shaded, *lines], y, _day_axis(_DOSE_DAYS))

    given = study.doses.counts[rows][:, list(map(study.doses.groups.index, groups))].cumsum(axis=0)
    splined, hazards = uptake.cumulative_hazard(t), uptake.hazards(t)
    middles = (low + 5 if math.isinf(high) else (low + high) / 2 for low, high in groups)
    stand_in = np.column_stack([paper.uptake(t, age * paper.YEAR) for age in middles])
    survival = panel(t, splined, _from_zero("−ln(share not vaccinated)", splined), width=0.7)
    observed = zip(uptake.observed[rows].T, shades, strict=True)
    dots = [Dots(days[::2], y[::2], shade, size=2.4) for y, shade in observed]
    return Chart(
        "paper-2-doses",
        "Figure 2. First doses, by age",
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


def _residuals(model: Model) -> Chart:
    days, lines = published.SOLVED_DAYS, {name: list[Line]() for name in _RESIDUALS}
    styles = (ORANGE, plots.DOTTED), (BLUE, ()), (INK, plots.DASHED)
    for factor, (color, dashes) in zip(REFINEMENTS, styles, strict=True):
        settings = FlowSettings("published").refined(factor)
        found, (reason,) = flow_curves(model, days, settings, list(_RESIDUALS))
        if reason:
            raise InputError(f"The figure of residuals can't be drawn. {reason}")
        for k, name in enumerate(_RESIDUALS):
            size, key = np.abs(found[name][0, 1:]), None if k else f"{settings.nodes:,} nodes"
            x, powers = np.arange(1, days + 1), np.log10(np.where(size > 0, size, np.nan))
            lines[name].append(Line(x, powers, color, key, width=1.3, dashes=dashes))
    panels = [Plot(x, _powers(_RESIDUALS[name], x), _day_axis(days)) for name, x in lines.items()]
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


def _powers(label: str, lines: list[Line]) -> Axis:
    """For lines of logarithms, with up to eight powers of ten."""
    logs = np.array([line.y for line in lines])
    powers = [k for k in range(9, -99, -1) if (logs <= k).any() and (logs >= k).any()]
    ticks = [(k, f"10{str(k).translate(_SUPERSCRIPT)}") for k in powers[:: 1 + len(powers) // 9]]
    return Axis(label, ticks=ticks)


def _day_axis(last: int) -> Axis:
    ticks = [(day, str(day)) for day in range(0, last + 1, 10 if last < 100 else 20)]
    return Axis(f"Days since {wording.day(published.FIRST_DAY)}", (0, last), ticks=ticks)
