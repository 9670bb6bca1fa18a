"""The part of a fit's report on jumps, and on what its parts do to transmission and reporting."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from pdedsa.inference.bands import Estimate
from pdedsa.inference.result import Fit
from pdedsa.process.effects import Effects
from pdedsa.process.parts import Part
from pdedsa.report import wording
from pdedsa.report.labels import Labels
from pdedsa.report.page import Block, TextTable

_TRANSMISSION, _REPORTS = "Transmission", "Reports"


class Factor(NamedTuple):
    """A parameter by which a part multiplies its series."""

    meaning: str
    acts_on: str


def _terms(fit: Fit) -> tuple[Part, ...]:
    return fit.process.terms if fit.process else ()


def factors(fit: Fit) -> dict[str, Factor]:
    """By their names among the draws, as the parts describe them."""
    parts = [(term, "", "", _TRANSMISSION) for term in _terms(fit)]
    for name, each in fit.signals.items():
        prefix = each.signal.prefix
        parts += [
            (part, prefix, f": {name}" * bool(prefix), _REPORTS) for part in each.signal.parts
        ]
    return {
        prefix + name: Factor(meaning + whose, acts_on)
        for part, prefix, whose, acts_on in parts
        for name, meaning in part.meanings().items()
    }


def covariates(fit: Fit) -> dict[str, str]:
    """Each one's name, by that of its effect among the draws."""
    names = (name for term in _terms(fit) if isinstance(term, Effects) for name in term.names)
    return {f"effect.{name}": name for name in names}


def section(fit: Fit, labels: Labels) -> Iterator[Block]:
    rows = [
        _row(f"A jump about {wording.day(date)}\nfound in the data", _TRANSMISSION, *sizes)
        for date, *sizes in fit.jumps
    ]
    described, names = factors(fit), covariates(fit)
    for name, draws in fit.draws.items():
        if name in described:
            rows.append(_row(*described[name], *Estimate.of(draws, fit.weights)[1:]))
        elif name in names:
            rows.append(_covariate_row(names[name], *Estimate.of(draws, fit.weights)[1:]))
    if rows:
        yield TextTable(["What", "Acts on", "Effect", "95% interval"], rows, labels=2)
    if any(acts_on == _TRANSMISSION for _, acts_on, *_ in rows):
        yield (
            "These say what went together, and not what caused what: anything else that changed "
            "at the same time is in them too."
        )


def _row(what: str, acts_on: str, median: float, lower: float, upper: float) -> list[str]:
    interval = f"{wording.change(lower - 1)} to {wording.change(upper - 1)}"
    doubt = "\nmay be none" if lower < 1 < upper else ""
    return [what, acts_on, wording.change(median - 1), interval + doubt]


def _covariate_row(name: str, median: float, lower: float, upper: float) -> list[str]:
    """For a round number of units, whose effect is neither tiny nor vast."""
    units = 10.0 ** -math.ceil(math.log10(max(abs(lower), abs(upper), 1e-99) / 1.5))
    sizes = (math.exp(units * x) for x in (median, lower, upper))
    return _row(f"{name}\nfor each rise of {units:,g}", _TRANSMISSION, *sizes)
