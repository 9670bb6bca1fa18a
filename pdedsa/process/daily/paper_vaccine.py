"""The paper's vaccine in one population, with no earlier doses or immunity."""

import dataclasses
import datetime
import math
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
from pdedsa.process.base import Change
from pdedsa.tables.days import after

FEWEST_EXPOSED = 1e-9
RTOL = 1e-3
PARTS_OF_A_DAY = 8
ALMOST_ALL = 1 - 1e-12  # a rounding must not vaccinate more people than there are


def exposed_share(
    varying: Varying, vaccination: Vaccination | None, origin: datetime.date, first: int, stop: int
) -> Floats:
    """S + ∫(1 − α) y_V without an epidemic, at noon of days `first` to `stop` − 1 from `origin`.

    A dose given s days ago leaves (1 − α(s)) exp(−∫α) of a person's risk.
    """
    if vaccination is None:
        return np.ones(stop - first)
    start, doses = daily_doses(varying, vaccination, origin, stop)
    days = np.arange(first, stop) - start
    # A day's doses are spread over it, so at noon k days later their ages lie within k ± 1/2.
    ages = (np.arange(len(doses) * PARTS_OF_A_DAY) + 0.5) / PARTS_OF_A_DAY - 0.5
    alpha = full_efficacy(vaccination) * onset(vaccination, np.maximum(ages, 0)) * (ages > 0)
    risk = (1 - alpha) * np.exp(-(np.cumsum(alpha) - alpha / 2) / PARTS_OF_A_DAY)
    removed = np.convolve(doses, 1 - risk.reshape(-1, PARTS_OF_A_DAY).mean(axis=1))
    return np.where(days < 0, 1.0, np.maximum(1 - removed[np.maximum(days, 0)], FEWEST_EXPOSED))


def daily_doses(
    varying: Varying, vaccination: Vaccination, origin: datetime.date, stop: int
) -> tuple[int, Floats]:
    """The campaign's first day, and the share of people vaccinated on each day up to `stop`."""
    uptake, people = vaccination.uptake, varying.initial_susceptible
    if not isinstance(uptake, Doses):
        carrier = Model(
            generation=Exponential(1),
            R0=1,
            rho=1,
            vaccination=vaccination,
            initial_susceptible=people,
        )
        return 0, np.diff(Unvaccinated(carrier, stop, RTOL).vaccinated(np.arange(stop + 1)))
    total = varying.population
    if people is not None and people.counts is not None:
        total = sum(count for _, count in people.counts)
    if total is None:
        raise InputError("Vaccine doses need a population, to turn them into shares of it.")
    start = min(int((uptake.dates[0] - np.datetime64(origin, "D")).astype(int)), stop)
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
    later = left[-1] * daily ** np.minimum(after_file, vaccination.days_after_file or 0)
    return start, -np.diff(np.append(left, later))


def changed_campaign(
    varying: Varying, change: Change, origin: datetime.date, days: int
) -> Vaccination | None:
    """The vaccination under a change, for so many days from `origin`."""
    campaign = varying.vaccination
    if campaign is not None and change.efficacy is not None:
        campaign = dataclasses.replace(campaign, efficacy=change.efficacy)
    if campaign is None or change.vaccination == 1:
        return campaign
    if not isinstance(campaign.uptake, Doses):
        uptake: Any = paper.uptake if isinstance(campaign.uptake, str) else campaign.uptake

        def scaled(t: Floats, s: Floats) -> Floats:
            return change.pace(t) * (uptake(t, s) if callable(uptake) else uptake)

        return dataclasses.replace(campaign, uptake=scaled)
    first, shares = daily_doses(varying, campaign, origin, days)
    day = first + np.arange(len(shares))
    left = np.maximum(1 - np.append(0, shares.cumsum()), 1e-300)
    left = np.exp(np.append(0, np.cumsum(np.diff(np.log(left)) * change.pace(day))))
    people = varying.initial_susceptible
    total = sum(n for _, n in people.counts) if people and people.counts else varying.population
    given = np.maximum(-np.diff(left), 0)[:, None] * ALMOST_ALL * total
    doses = Doses(after(np.datetime64(origin), day), ((0, math.inf),), given)
    return dataclasses.replace(campaign, uptake=doses)
