"""A fit's parameters: what each means, priors over posteriors, and the effects among them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.inference.bands import Estimate, quantiles
from pdedsa.inference.model_kinds import own_priors
from pdedsa.inference.result import Fit, estimates
from pdedsa.observation import weekdays
from pdedsa.process.effects import Effects
from pdedsa.report import curves, wording
from pdedsa.report.figures import Chart
from pdedsa.report.labels import Labels
from pdedsa.report.page import Block, TextTable
from pdedsa.report.plots import BLUE, ORANGE, Area, Axis, Line, Mark, Plot, steps
from pdedsa.report.tables import Cell, CsvTable, DataTable, Sheet, significant

_MOST_PANELS = 12
_TRANSMISSION, _REPORTS = "Transmission", "Reports"  # what an effect acts on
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
_MEASURES = {
    "mean": "mean (days)",
    "sd": "spread (days)",
    "scale": "scale (days)",
    "shape": "shape",
    "meanlog": "mean of its logarithm",
    "sdlog": "spread of its logarithm",
}
_MEANINGS |= {
    f"{period}.{measure}": f"{of_period}, {of_measure}"
    for period, of_period in _PERIODS.items()
    for measure, of_measure in _MEASURES.items()
}
_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


class Parameter(NamedTuple):
    """One of a fit's draws, as a reader is shown it."""

    name: str
    meaning: str  # in plain words, or else its name
    estimate: Estimate
    caveat: str
    is_weekday: bool

    @property
    def varies(self) -> bool:
        return self.estimate.lower < self.estimate.upper

    @property
    def heading(self) -> str:
        """For the first cell of its row."""
        note = ": ".join(filter(None, (self.name, self.caveat)))
        return self.name if self.meaning == self.name else f"{self.meaning}\n{note}"


def parameters_of(fit: Fit) -> list[Parameter]:
    meanings, of_weekdays, caveats = dict(_MEANINGS), set(weekdays.NAMES), {}
    for name, each in fit.signals.items():
        if prefix := each.signal.prefix:
            whose = name.replace("_", " ")
            meanings |= {prefix + k: f"{words}: {whose}" for k, words in _MEANINGS.items()}
            of_weekdays |= {prefix + day for day in weekdays.NAMES}
    meanings |= {name: meaning for name, (meaning, _) in _factors(fit).items()}
    for name, covariate in _covariates(fit).items():
        meanings[name] = f"Change in log transmission for each unit of {covariate}"
    for group in fit.groups.infections if fit.groups else ():
        meanings[f"relative_risk.{group}"] = f"Relative risk of {group}"
    for variant in fit.variants.shares if fit.variants else ():
        meanings[f"advantage.{variant}"] = f"Advantage of {variant}, in growth a day"
    if fit.rt.dates[-1] > np.datetime64(fit.now.date):
        caveats = dict.fromkeys(("R_last", "growth_last"), curves.TOO_RECENT)
    if fit.infection_scale == "reported":
        caveats["attack_rate"] = "a lower bound, as only reported infections are counted"
    return [
        Parameter(name, meanings.get(name, name), x, caveats.get(name, ""), name in of_weekdays)
        for name, x in estimates(fit).items()
    ]


def _factors(fit: Fit) -> dict[str, tuple[str, str]]:
    """The draws by which a part multiplies its series: what each means, and what it acts on."""
    terms = fit.process.terms if fit.process else ()
    found = {name: (words, _TRANSMISSION) for x in terms for name, words in x.meanings().items()}
    for signal, each in fit.signals.items():
        prefix = each.signal.prefix
        for part in each.signal.parts:
            for name, words in part.meanings().items():
                found[prefix + name] = f"{words}: {signal}" if prefix else words, _REPORTS
    return found


def _covariates(fit: Fit) -> dict[str, str]:
    """Each one's name, by that of its effect among the draws."""
    terms = fit.process.terms if fit.process else ()
    return {f"effect.{name}": name for x in terms if isinstance(x, Effects) for name in x.names}


def section(fit: Fit, labels: Labels) -> Iterator[Block]:
    if fit.method == "mle":
        yield (
            "The estimates and their approximate confidence intervals come from the likelihood "
            "around its maximum. The priors gave only the ranges that were searched."
        )
    elif not fit.has_noise:
        yield (
            "Each estimate is the median of the draws whose curves came closest to the cases, and "
            "its interval holds 95% of them. Its width depends on how close they had to come."
        )
    else:
        yield (
            "Each estimate is the median. If the assumptions are right, the true value lies in its "
            "interval with a chance of 95%."
        )
    every = parameters_of(fit)
    yield from (table(fit, every), _chart(fit, labels, every), _weekly_pattern(labels, every))


def tables(fit: Fit, labels: Labels) -> Iterator[DataTable]:
    distances = {} if fit.distances is None else {"distance": fit.distances}
    yield CsvTable("draws", {**fit.draws, "weight": fit.weights, **distances})

    def rows() -> Iterator[list[Cell]]:
        for x in parameters_of(fit):
            yield [x.meaning, *map(significant, x.estimate[1:]), x.name, x.caveat]

    header = ["Parameter", "Estimate", "95% from", "95% to", "Name", "Note"]
    yield Sheet("Parameters", header, rows())


def table(fit: Fit, every: list[Parameter]) -> TextTable:
    """Each parameter's estimate, beside the interval that its prior gave."""
    rows = []
    for x in (x for x in every if not x.is_weekday):
        prior = _prior(fit, x.name)
        interval = wording.interval(*x.estimate[2:]) if x.varies else "fixed"
        before = wording.interval(*Estimate.of(prior)[2:], 2) if x.varies and len(prior) else ""
        rows.append([x.heading, wording.number(x.estimate.median), interval, before])
    header = ["Parameter", "Estimate", "95% interval", "Prior\nbefore the data"]
    if not any(row[-1] for row in rows):
        return TextTable(header[:-1], [row[:-1] for row in rows])
    return TextTable(header, rows)


def _chart(fit: Fit, labels: Labels, every: list[Parameter]) -> Chart | None:
    """A panel for each parameter that varies, with the prior drawn over the posterior."""
    varying = {name for name, x in fit.draws.items() if np.ptp(x) > 1e-9 * np.abs(x).max()}
    free = [x for x in every if x.name in varying and not x.is_weekday]
    stated = {*(own_priors(fit.model) or fit.prior_draws), "R0"}
    if not (shown := ([x for x in free if x.name in stated] or free)[:_MOST_PANELS]):
        return None
    caption = "What is plausible for each parameter, given the data."
    if len(_prior(fit, shown[0].name)):
        caption = (
            "Blue is what is plausible after seeing the data (the posterior), and the orange line "
            "what was plausible before (the prior). Where they are alike, the data add little."
        )
    plots = [
        posterior_plot(fit.draws[x.name], fit.weights, _prior(fit, x.name), x.meaning, named=not k)
        for k, x in enumerate(shown)
    ]
    return Chart(
        "posterior",
        "What the data say of each parameter",
        plots,
        caption,
        subtitle=labels.under(),
        columns=4 if len(shown) in (4, 7, 8) else 3,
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


def _weekly_pattern(labels: Labels, every: list[Parameter]) -> str | None:
    """That of the first signal in a sentence, where one was fitted."""
    days = dict(zip(weekdays.NAMES, _DAYS, strict=True))
    if not (factors := {days[x.name]: x.estimate for x in every if x.name in days}):
        return None
    if all(estimate.lower < 1 < estimate.upper for estimate in factors.values()):
        return f"No day of the week has clearly more or fewer {labels.unit} than the others."
    listed = (f"{day} {wording.change(x.median - 1)}" for day, x in factors.items())
    return f"{labels.heading} by day of the week, against an average day: {', '.join(listed)}."


def effects(fit: Fit) -> Iterator[Block]:
    """The section on jumps, and on what the fit's parts do to transmission and reporting."""
    rows = [
        _effect(f"A jump about {wording.day(date)}\nfound in the data", _TRANSMISSION, *sizes)
        for date, *sizes in fit.jumps
    ]
    factors, covariates = _factors(fit), _covariates(fit)
    for name in (name for name in fit.draws if name in factors or name in covariates):
        x = Estimate.of(fit.draws[name], fit.weights)
        if name in factors:
            rows.append(_effect(*factors[name], *x[1:]))
        else:  # for a round number of units, whose effect is neither tiny nor vast
            units = 10.0 ** -math.ceil(math.log10(max(abs(x.lower), abs(x.upper), 1e-99) / 1.5))
            what = f"{covariates[name]}\nfor each rise of {units:,g}"
            rows.append(_effect(what, _TRANSMISSION, *(math.exp(units * end) for end in x[1:])))
    if rows:
        yield TextTable(["What", "Acts on", "Effect", "95% interval"], rows, labels=2)
    if any(acts_on == _TRANSMISSION for _, acts_on, *_ in rows):
        yield (
            "These say what went together, and not what caused what: anything else that changed "
            "at the same time is in them too."
        )


def _effect(what: str, acts_on: str, median: float, lower: float, upper: float) -> list[str]:
    interval = f"{wording.change(lower - 1)} to {wording.change(upper - 1)}"
    doubt = "\nmay be none" if lower < 1 < upper else ""
    return [what, acts_on, wording.change(median - 1), interval + doubt]
