"""The part of a fit's report on jumps, stated changes, covariates and holidays."""

import math

from pdedsa.inference.bands import Estimate
from pdedsa.inference.result import Fit
from pdedsa.report import wording
from pdedsa.report.page import Block, Section, TextTable

GROUPS = ("change", "effect", "holiday", "reporting_change")  # how their parameters' names begin
_HOLIDAYS = {
    "": "A holiday",
    "day_after": "The day after a holiday",
    "second_day_after": "The second day after a holiday",
    "between": "A day between two holidays",
}


def section(fit: Fit) -> Section:
    """Empty if the fit has none of them."""
    jumps = fit.diagnostics.get("jumps", ())
    rows = [
        _row(
            f"A jump about {wording.day(x['date'])}\nfound in the data",
            "Transmission",
            x["factor"],
            x["lower"],
            x["upper"],
        )
        for x in jumps
    ]
    groups = set()
    for name, draws in fit.draws.items():
        group, _, part = name.partition(".")
        if group not in GROUPS:
            continue
        groups.add(group)
        _, *factors = Estimate.of(draws, fit.weights)
        if group == "effect":
            rows.append(_covariate_row(part, *factors))
        else:
            acts_on = "Transmission" if group == "change" else "Reports"
            rows.append(_row(meaning(name), acts_on, *factors))
    blocks: list[Block] = [TextTable(["What", "Acts on", "Effect", "95% interval"], rows, labels=2)]
    if jumps or groups & {"change", "effect"}:
        blocks.append(
            "These say what went together, and not what caused what: anything else that changed "
            "at the same time is in them too."
        )
    return Section("effects", "What changed transmission and reporting?", blocks if rows else ())


def meaning(name: str) -> str:
    """Of a parameter of one of the `GROUPS`."""
    group, _, part = name.partition(".")
    if group == "effect":
        return f"Change in log transmission for each unit of {part}"
    if group == "holiday":
        return _HOLIDAYS.get(part, f"Holidays: {part}")
    what = "change in reporting" if group == "reporting_change" else "stated change"
    return f"The {what} on {wording.day(part)}"


def _row(what: str, acts_on: str, median: float, lower: float, upper: float) -> list[str]:
    interval = " to ".join(wording.change(factor - 1) for factor in (lower, upper))
    return [
        what,
        acts_on,
        wording.change(median - 1),
        interval + "\nmay be none" * bool(lower < 1 < upper),
    ]


def _covariate_row(name: str, median: float, lower: float, upper: float) -> list[str]:
    """For a round number of units, whose effect is neither tiny nor vast."""
    units = 10.0 ** -math.ceil(math.log10(max(abs(lower), abs(upper), 1e-99) / 1.5))
    factors = (math.exp(units * x) for x in (median, lower, upper))
    return _row(f"{name}\nfor each rise of {units:,g}", "Transmission", *factors)
