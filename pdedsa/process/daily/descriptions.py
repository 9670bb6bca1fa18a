"""The sentences that go with a daily process: what it assumed, and why it may mislead."""

from typing import TYPE_CHECKING

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import option
from pdedsa.model import Distribution, Vaccination
from pdedsa.model.descriptions import after_the_file, describe, likely_range
from pdedsa.model.durations import is_fixed
from pdedsa.model.parameters import Values
from pdedsa.model.parts import each_group
from pdedsa.notes import Note
from pdedsa.process.daily.any_interval import LARGEST_R
from pdedsa.tables.text import counted

if TYPE_CHECKING:
    from pdedsa.process.daily import Daily

FEW_DAYS = 14


def assumptions(process: "Daily") -> list[str]:
    varying, calendar, said = process.model, process.calendar, [_interval(process)]
    if varying.latent:
        said.append(f"A latent period comes before it: {describe(varying.latent)}.")
    if varying.delay is None:
        said.append(
            "The delay was not stated, and the default serves to date the infections. If it is "
            "longer than that, they changed earlier than is shown, and otherwise later "
            f"({option('delay')})."
        )
    said.append(
        "Transmission changes smoothly, at a pace that is fitted, and jumps where the counts call "
        "for that."
    )
    if process.imports is None:
        said.append("Every case was infected locally.")
    said += _immunity(process)
    if calendar.skipped:
        days = counted(calendar.skipped, "day")
        said.append(f"The fit starts after the first {days}, which add nothing.")
    terms = ""
    if process.intervals:
        terms = f", with R as at {varying.assumed_generation.mean:g} days between infections"
    said.append(
        f"The priors are log-normal{terms}. They have 95% in these ranges: R0 "
        f"{likely_range(varying.R0)}; the sd of a weekly step in log transmission "
        f"{likely_range(process.step_size)}; daily cases at the start "
        f"{likely_range(process.initial_cases)}."
    )
    return said + [sentence for part in process.parts for sentence in part.assumptions()]


def _interval(process: "Daily") -> str:
    name = "The generation interval, from one infection to the next,"
    if (intervals := process.intervals) is not None:
        return (
            f"{name} was not stated. Growth needs none. R, the effects on it and any scenario "
            f"allow for every mean from {intervals.shortest:g} to {intervals.longest:g} days, the "
            f"range of the presets. An R of {LARGEST_R:g} stands for that or more."
        )
    generation = process.model.assumed_generation
    exact = " R(t) does not allow for error in it." if is_fixed(generation) else ""
    return f"{name} is {describe(generation)}.{exact}"


def _immunity(process: "Daily") -> list[str]:
    varying, origin = process.model, process.calendar.origin
    immunity, campaign = varying.immunity, varying.vaccination
    waning = immunity.waning if immunity else None

    def shares(stated: object) -> str:
        names = varying.groups.names if varying.groups else ()
        return ", ".join(f"{x:.0%}" for x in each_group("", stated, names))

    said = [
        "Infections leave the number of susceptible people unchanged, since no population was "
        "given. Any effect of immunity appears as lower transmission."
        if varying.population is None
        else f"{varying.population:,.0f} people were susceptible at the start, less any vaccinated "
        + ("or immune by then." if waning else "or immune by then, and nobody is infected twice.")
    ]
    if immunity and immunity.initial != 0:
        said.append(f"The share immune on {origin} is {shares(immunity.initial)}.")
    if waning:
        said.append(f"Immunity lasts {waning.mean:.0f} days from infection, on average.")
    if campaign:
        said.append(_vaccine(campaign))
        if campaign.initial != 0:
            said.append(f"The share vaccinated by {origin} is {shares(campaign.initial)}.")
        said += after_the_file(campaign)
    return said


def _vaccine(campaign: Vaccination) -> str:
    efficacy, when = campaign.efficacy, f" after {campaign.ramp_days:g} days"
    if callable(efficacy):
        share, when = "a share, as the given function says,", ""
    elif isinstance(efficacy, Distribution):
        share = "{:.0%} to {:.0%} (95% of the prior)".format(*efficacy.ppf([0.025, 0.975]))
    else:
        share = f"{efficacy:.0%}"
    effect = {
        "all_or_nothing": f"fully protects {share} of those who have it{when}",
        "leaky": f"blocks {share} of exposures{when}",
        "paper": f"blocks {share} of exposures{when}, and in the end all, as in the paper",
    }[campaign.mode]
    lasts = f"for {campaign.waning.mean:.0f} days on average" if campaign.waning else "for good"
    return f"The vaccine {effect}, {lasts}."


def warnings(process: "Daily", state: Values, infections: Floats) -> list[str]:
    """`infections` are draws from the first day fitted."""
    varying, calendar = process.model, process.calendar
    found = process.generation.warnings("The generation interval")
    interval = float(process.generation_weights(state) @ np.arange(len(process.interval)))
    share = varying.assumed_share / np.exp(np.median(state.get("log_share_ratio", 0.0)))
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
    return found + [sentence for part in process.parts for sentence in part.warnings(state)]
