"""A fit's parameters: what each means, their table, and priors over posteriors."""

import dataclasses

import numpy as np

from pdedsa._typing import Floats
from pdedsa.inference.bands import Estimate, quantiles
from pdedsa.inference.result import Fit, estimates
from pdedsa.report import effects, wording
from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels
from pdedsa.report.page import TextTable
from pdedsa.report.plots import BLUE, ORANGE, Area, Axis, Line, Mark, Plot, steps

_MOST_PANELS = 12
LAST_DAY = ("R_last", "growth_last")
_MEANINGS = {
    "R0": "R at the start",
    "R_last": "R on the last day",
    "growth_last": "Growth rate on the last day",
    "step_size": "Typical weekly change in log transmission",
    "overdispersion": "Extra noise in the counts",
    "initial_cases": "Cases a day at the start",
    "rho": "Infected at the start, per susceptible person",
    "noise": "Noise",
    "share": "Share of infections",
    "share_last": "Share on the last day",
    "share_step": "Typical change in log share",
    "attack_rate": "Share of the population infected",
    "reported_share": "Share of infections reported",
    "effective_population": "Effective population",
    "vaccination.efficacy": "Vaccine efficacy",
    "vaccination.uptake": "Daily rate of vaccination",
    "vaccination.ramp_days": "Days until full protection",
    "initial_infected.length": "Oldest infection at the start (days)",
}
_PERIODS = {
    "contact": "Contact interval",
    "recovery": "Infectious period",
    "generation": "Generation interval",
    "latent": "Latent period",
    "delay": "Delay from infection",
    "stay": "Length of stay",
    "immunity.waning": "Immunity after infection",
    "vaccination.waning": "Protection by a dose",
}
_OF_PARTS = {
    "relative_risk": "Relative risk of {}",
    "advantage": "Advantage of {}, in growth a day",
}
_PARTS = {
    "mean": "mean (days)",
    "sd": "spread (days)",
    "scale": "scale (days)",
    "shape": "shape",
    "meanlog": "mean of its logarithm",
    "sdlog": "spread of its logarithm",
}


def meaning(name: str) -> str:
    """A parameter's name in plain words."""
    group, _, rest = name.partition(".")
    period, _, measure = name.rpartition(".")
    if period in _PERIODS and measure in _PARTS:
        return f"{_PERIODS[period]}, {_PARTS[measure]}"
    if group in effects.GROUPS:
        return effects.meaning(name)
    if group == "transmission":
        return "Transmission factor"
    if group in _OF_PARTS:
        return _OF_PARTS[group].format(rest)
    if name not in _MEANINGS and rest and (own := meaning(rest)) != rest:
        return f"{own}: {group.replace('_', ' ')}"  # a signal's or a group's own
    return _MEANINGS.get(name, name)


def _is_weekday(name: str) -> bool:
    return name.split(".")[-2:-1] == ["weekday"]


def table(fit: Fit) -> TextTable:
    """Each parameter's estimate, beside the interval that its prior gave."""
    rows = []
    for name, estimate in estimates(fit).items():
        if _is_weekday(name):
            continue
        note = name
        if name in LAST_DAY and fit.rt.dates[-1] > np.datetime64(fit.now.date):
            note += ": it rests on the prior, as that day is too recent to tell"
        if name == "attack_rate" and fit.settings.get("infections") == "reported":
            note += ": a lower bound, as only reported infections are counted"
        prior = _prior(fit, name)
        varies = estimate.lower < estimate.upper
        rows.append(
            [
                name if meaning(name) == name else f"{meaning(name)}\n{note}",
                wording.number(estimate.median),
                wording.interval(estimate.lower, estimate.upper) if varies else "fixed",
                wording.interval(*Estimate.of(prior)[2:], 2) if varies and len(prior) else "",
            ]
        )
    header = ["Parameter", "Estimate", "95% interval", "Before the data"]
    if not any(row[-1] for row in rows):
        return TextTable(header[:-1], [row[:-1] for row in rows])
    return TextTable(header, rows)


def chart(fit: Fit, labels: Labels) -> Chart | None:
    """A panel for each parameter that varies, with the prior drawn over the posterior."""
    free = [n for n, x in fit.draws.items() if np.ptp(x) > 1e-9 * np.abs(x).max()]
    free = [name for name in free if not _is_weekday(name)]
    stated = {*getattr(fit.model, "priors", fit.prior_draws), "R0"}
    names = [name for name in free if name in stated][:_MOST_PANELS] or free[:_MOST_PANELS]
    if not names:
        return None
    caption = "What is plausible for each parameter, given the data."
    if len(_prior(fit, names[0])):
        caption = (
            "Blue is what is plausible after seeing the data (the posterior), and the orange line "
            "what was plausible before (the prior). Where they are alike, the data add little."
        )
    plots = [
        posterior_plot(
            fit.draws[name],
            fit.weights,
            _prior(fit, name),
            name if "transmission." in name else meaning(name),
            named=name == names[0],
        )
        for name in names
    ]
    return Chart(
        "posterior",
        "What the data say of each parameter",
        plots,
        caption,
        subtitle=labels.under(),
        columns=4 if len(names) in (4, 7, 8) else 3,
        narrow_columns=2,
        height=0.9,
    )


def posterior_plot(
    posterior: Floats, weights: Floats, prior: Floats, title: str = "", named: bool = False
) -> Plot:
    """Both as densities, over the posterior and the nearer part of the prior."""
    low, high = quantiles(posterior, (0.005, 0.995), weights)
    if low == high:
        low, high = posterior.min(), posterior.max()
    if len(prior):
        reach = high - low or prior.std()
        first, last = quantiles(prior, (0.01, 0.99))
        low, high = np.clip(first, low - reach, low), np.clip(last, high, high + reach)
    edges = np.linspace(low, high, 31 if len(posterior) >= 1000 else 21)
    shares = np.histogram(posterior, edges, weights=weights)[0] / np.diff(edges)
    x, y = steps(edges, shares)
    marks: list[Mark] = [Area(x, 0, y, BLUE, "Posterior" * named, opacity=0.55)]
    top = shares.max()
    if len(prior):
        before = np.histogram(prior, edges[::2])[0] / len(prior) / np.diff(edges[::2])
        marks.append(Line(*steps(edges[::2], before), ORANGE, "Prior" * named, width=1.5))
        top = max(top, before.max())
    return Plot(marks, Axis(limits=(0, 1.03 * top), ticks=[]), Axis(limits=(low, high)), title)


def _prior(fit: Fit, name: str) -> Floats:
    values = np.empty(0) if fit.method == "mle" else fit.prior_draws.get(name, np.empty(0))
    return values[np.isfinite(values)]


def weekdays(fit: Fit, labels: Labels) -> str | None:
    """The weekday pattern in a sentence, where one was fitted."""
    factors = {
        name.removeprefix("weekday.").capitalize(): estimate
        for name, estimate in estimates(fit).items()
        if name.startswith("weekday.")
    }
    if not factors:
        return None
    if all(estimate.lower < 1 < estimate.upper for estimate in factors.values()):
        return f"No day of the week has clearly more or fewer {labels.unit} than the others."
    listed = (f"{day} {wording.change(x.median - 1)}" for day, x in factors.items())
    return f"{labels.heading} by day of the week, against an average day: {', '.join(listed)}."


def model_text(fit: Fit) -> str:
    """A line for each part of the model."""
    model = fit.model
    parts = ((field.name, getattr(model, field.name)) for field in dataclasses.fields(model))
    return "\n".join(f"{name} = {part}" for name, part in parts if part not in (None, ()))
