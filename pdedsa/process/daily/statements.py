"""The sentences that go with a daily process: what it assumed, and why it may mislead."""

from typing import TYPE_CHECKING

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import option
from pdedsa.model.descriptions import describe, likely_range
from pdedsa.model.durations import is_fixed
from pdedsa.notes import Note
from pdedsa.process.daily import immunity
from pdedsa.tables.text import counted

if TYPE_CHECKING:
    from pdedsa.process.daily import Daily

FEW_DAYS = 14


def assumptions(process: "Daily") -> list[str]:
    varying, calendar, intervals = process.model, process.calendar, process.intervals
    generation, latent = varying.assumed_generation, varying.latent
    wanes = varying.immunity is not None and varying.immunity.waning is not None
    sentences = [
        intervals.assumption()
        if intervals
        else f"The generation interval, from one infection to the next, is {describe(generation)}."
        + (" R(t) does not allow for error in it." if is_fixed(generation) else ""),
        *([f"A latent period comes before it: {describe(latent)}."] if latent else []),
        "Transmission changes smoothly, at a pace that is fitted, and jumps where the counts call "
        "for that.",
        *(["Every case was infected locally."] if process.imports is None else []),
        "Infections leave the number of susceptible people unchanged, since no population was "
        "given. Any effect of immunity appears as lower transmission."
        if varying.population is None
        else f"{varying.population:,.0f} people were susceptible at the start, less any vaccinated "
        + ("or immune by then." if wanes else "or immune by then, and nobody is infected twice."),
        *immunity.assumptions(varying, calendar),
    ]
    if varying.delay is None:
        sentences.insert(
            1,
            "The delay was not stated, and the default serves to date the infections. If it is "
            "longer than that, they changed earlier than is shown, and otherwise later "
            f"({option('delay')}).",
        )
    if calendar.skipped:
        days = counted(calendar.skipped, "day")
        sentences.append(f"The fit starts after the first {days}, which add nothing.")
    terms = f", with R as at {generation.mean:g} days between infections" if intervals else ""
    sentences.append(
        f"The priors are log-normal{terms}. They have 95% in these ranges: R0 "
        f"{likely_range(varying.R0)}; "
        f"the sd of a weekly step in log transmission {likely_range(process.step_size)}; daily "
        f"cases at the start {likely_range(process.initial_cases)}."
    )
    return sentences


def warnings(process: "Daily", interval: float, share: float, infections: Floats) -> list[Note]:
    """`infections` are draws from the first day fitted, and `interval` is the mean generation's."""
    varying, calendar, found = process.model, process.calendar, []
    if (days := calendar.days - calendar.skipped) < max(FEW_DAYS, interval):
        said = (
            f"The counts span only {counted(days, 'day')}, too few to tell a trend from the "
            "pattern of a week or of one generation, so R(t) leans on the prior."
        )
        found.append(Note(said, "recent"))
    typical = np.median(infections[:: max(len(infections) // 200, 1)], axis=0)
    span = max(round(2 * interval), 7)
    active = np.flatnonzero(typical * share >= 1 / span)
    if process.imports is None and (quiet := np.diff(active)).max(initial=0) > span:
        ends = active[np.argmax(quiet) : np.argmax(quiet) + 2]
        first, last = calendar.dates(calendar.skipped, calendar.days)[ends]
        said = (
            f"There were almost no infections from {first} to {last}. No cases were marked as "
            f"imported ({option('imported_column')}), so R(t) means little in such a lull and is "
            "too high at its end."
        )
        found.append(Note(said, until=last))
    if varying.population is not None:
        infected = np.median(infections.sum(axis=1)) / varying.population
        if infected > 0.8 and not (varying.immunity and varying.immunity.waning):
            said = (
                f"The fit infects {infected:.0%} of the population. Its last estimates, and any "
                "forecast, then depend closely on the population and the reported share."
            )
            found.append(Note(said, "recent"))
    return found
