"""The paper's vaccine in one population, with no earlier doses or immunity."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Doses
from pdedsa.errors import InputError
from pdedsa.model import Exponential, Model, Vaccination, paper
from pdedsa.model.doses import HELD_DAYS
from pdedsa.model.parts import full_efficacy, onset
from pdedsa.model.unvaccinated import Unvaccinated
from pdedsa.model.varying import Varying
from pdedsa.process.base import Calendar, Change

FEWEST_EXPOSED = 1e-9
RTOL = 1e-3
PARTS_OF_A_DAY = 8
ALMOST_ALL = 1 - 1e-12  # a rounding must not vaccinate more people than there are


def population_for_doses(varying: Varying) -> float:
    ages = varying.initial_susceptible
    total = sum(count for _, count in ages.counts) if ages and ages.counts else varying.population
    if total is None:
        raise InputError("Vaccine doses need a population, to turn them into shares of it.")
    return total


def at_risk(
    varying: Varying, campaign: Vaccination, calendar: Calendar, stop: int, change: Change
) -> Floats:
    """On each day up to `stop`. A change leaves the days before the fit as they were."""
    exposed = _exposed(varying, campaign, calendar, stop)
    if (changed := _changed(varying, campaign, calendar, stop, change)) is not campaign:
        exposed[calendar.lead :] = _exposed(varying, changed, calendar, stop)[calendar.lead :]
    return exposed


def _exposed(varying: Varying, campaign: Vaccination, calendar: Calendar, stop: int) -> Floats:
    """S + ∫(1 − α) y_V without an epidemic, at noon of each day.

    A dose given s days ago leaves (1 − α(s)) exp(−∫α) of a person's risk.
    """
    start, doses = _daily_doses(varying, campaign, calendar, stop)
    days = np.arange(calendar.first, stop) - start
    # A day's doses are spread over it, so at noon k days later their ages lie within k ± 1/2.
    ages = (np.arange(len(doses) * PARTS_OF_A_DAY) + 0.5) / PARTS_OF_A_DAY - 0.5
    alpha = full_efficacy(campaign) * onset(campaign, np.maximum(ages, 0)) * (ages > 0)
    risk = (1 - alpha) * np.exp(-(np.cumsum(alpha) - alpha / 2) / PARTS_OF_A_DAY)
    removed = np.convolve(doses, 1 - risk.reshape(-1, PARTS_OF_A_DAY).mean(axis=1))
    return np.where(days < 0, 1.0, np.maximum(1 - removed[np.maximum(days, 0)], FEWEST_EXPOSED))


def _daily_doses(
    varying: Varying, campaign: Vaccination, calendar: Calendar, stop: int
) -> tuple[int, Floats]:
    """The campaign's first day, and the share of people vaccinated on each day up to `stop`."""
    uptake, ages = campaign.uptake, varying.initial_susceptible
    if not isinstance(uptake, Doses):
        carrier = Model(
            generation=Exponential(1), R0=1, rho=1, vaccination=campaign, initial_susceptible=ages
        )
        return 0, np.diff(Unvaccinated(carrier, stop, RTOL).vaccinated(np.arange(stop + 1)))
    start, total = min(calendar.day_of(uptake.dates[0].item()), stop), population_for_doses(varying)
    given = uptake.counts.sum(axis=1)[: stop - start]
    if given.sum() > total:
        raise InputError(
            f"There are {given.sum():,.0f} first doses for a population of {total:,.0f}. "
            "Check the population, and that the file counts new first doses only."
        )
    left = 1 - np.append(0, given.cumsum()) / total
    recent = np.maximum(left[-HELD_DAYS - 1 :], FEWEST_EXPOSED)
    daily = (recent[-1] / recent[0]) ** (1 / max(len(recent) - 1, 1))
    after_file = np.arange(1, stop - start - len(given) + 2)
    later = left[-1] * daily ** np.minimum(after_file, campaign.days_after_file or 0)
    return start, -np.diff(np.append(left, later))


def _changed(
    varying: Varying, campaign: Vaccination, calendar: Calendar, stop: int, change: Change
) -> Vaccination:
    """The same object, if nothing of it changes."""
    if change.efficacy is not None:
        campaign = replace(campaign, efficacy=change.efficacy)
    if change.vaccination == 1:
        return campaign

    def pace(t: Any) -> Floats:
        return 1 + (change.vaccination - 1) * change.in_force(t)

    if not isinstance(campaign.uptake, Doses):
        uptake: Any = paper.uptake if isinstance(campaign.uptake, str) else campaign.uptake
        hazard = uptake if callable(uptake) else lambda t, s: uptake
        return replace(campaign, uptake=lambda t, s: pace(t) * hazard(t, s))
    first, shares = _daily_doses(varying, campaign, calendar, stop)
    day = first + np.arange(len(shares))
    left = np.maximum(1 - np.append(0, shares.cumsum()), 1e-300)
    left = np.exp(np.append(0, np.cumsum(np.diff(np.log(left)) * pace(day))))
    given = np.maximum(-np.diff(left), 0)[:, None] * ALMOST_ALL * population_for_doses(varying)
    dates = calendar.dates(first, first + len(shares))
    return replace(campaign, uptake=Doses(dates, ((0, math.inf),), given))
