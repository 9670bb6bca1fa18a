"""What vaccination and earlier immunity do to each group, day by day, if there is no epidemic."""

import dataclasses
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Doses
from pdedsa.data.doses import of_all_ages
from pdedsa.model import Distribution, Duration, InitialSusceptible, Vaccination
from pdedsa.model.parts import each_group, full_efficacy, onset, protection
from pdedsa.model.uptake import Uptake
from pdedsa.model.varying import Varying
from pdedsa.process.base import Calendar, Change
from pdedsa.process.daily import paper_vaccine
from pdedsa.process.daily.paper_vaccine import FEWEST_EXPOSED, RTOL, population_for_doses

PARTS = 4  # of a day, at which hazards and protection are averaged


class People(NamedTuple):
    """Shares of each group at noon of each day, shape (groups, days).

    `protected` is the part of the `vaccinated` that is out of reach: people, or for a leaky vaccine
    their exposures. The last three are the moves since the noon before.
    """

    susceptible: Floats
    vaccinated: Floats
    protected: Floats
    dosed: Floats  # as a share of the susceptible
    returning: Floats
    gaining: Floats  # protection from a first dose, while others may be losing theirs

    @property
    def at_risk(self) -> Floats:
        return np.maximum(self.susceptible + self.vaccinated - self.protected, FEWEST_EXPOSED)

    def for_mixing(self, lead: int, leaky: bool) -> tuple[Floats, Floats]:
        """`initial` and `shares` of the Mixing stage, whose first day with infection is `lead`."""
        safe = np.zeros_like(self.protected) if leaky else self.protected
        open_to_it = self.vaccinated - safe
        change = np.diff(safe, prepend=safe[:, :1])
        gained = np.maximum(change, 0.0 if leaky else self.gaining)
        shares = [
            self.returning,
            self.dosed,
            _ratio(gained, open_to_it + change),
            _ratio(gained - change, safe - change),
            1 - _ratio(self.protected, self.vaccinated) * leaky,
        ]
        initial = np.stack([self.susceptible, open_to_it, safe], axis=-1)[:, lead - 1]
        return initial, np.stack(shares, axis=-1)


def with_efficacy(varying: Varying, level: float = 0.5) -> Varying:
    """With that quantile in place of any prior on the efficacy. A fit is made with the median."""
    campaign = varying.vaccination
    if campaign is None or not isinstance(prior := campaign.efficacy, Distribution):
        return varying
    campaign = dataclasses.replace(campaign, efficacy=float(prior.ppf(level)))
    return dataclasses.replace(varying, vaccination=campaign)


def at_risk(varying: Varying, calendar: Calendar, ahead: int, change: Change) -> Floats:
    """In one population, on each day of the calendar."""
    varying, stop = with_efficacy(varying), calendar.days + ahead
    campaign = varying.vaccination
    if varying.immunity or (campaign and (campaign.mode != "paper" or campaign.initial)):
        return people(varying, calendar, ahead, change).at_risk[0]
    if campaign is None:
        return np.ones(stop - calendar.first)
    return paper_vaccine.at_risk(varying, campaign, calendar, stop, change)


def people(varying: Varying, calendar: Calendar, ahead: int, change: Change) -> People:
    """On each day of the calendar. A change leaves the days before the fit as they were."""
    varying = with_efficacy(varying)
    stop, campaign = calendar.days + ahead, varying.vaccination
    found = _people(varying, campaign, calendar, stop)
    if campaign is not None and (changed := change.campaign(campaign)) is not campaign:
        for old, new in zip(found, _people(varying, changed, calendar, stop), strict=True):
            old[:, calendar.lead :] = new[:, calendar.lead :]
    return found


def waning_weights(waning: Duration | None, days: int) -> Floats:
    """The share of a day's infected whose immunity ends 0, 1, 2... days later."""
    if waning is None:
        return np.zeros(1)
    ended = waning.cdf(np.append(0, np.arange(1, days + 1) + 0.5))
    weights = np.append(0, np.diff(ended))
    return weights[: np.searchsorted(ended, 1 - 1e-6) + 1]


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.clip(np.divide(part, whole, out=np.zeros_like(part), where=whole > 1e-12), 0, 1)


def _people(
    varying: Varying, campaign: Vaccination | None, calendar: Calendar, stop: int
) -> People:
    names, immunity = varying.groups.names if varying.groups else (), varying.immunity
    immune, earlier = (
        np.array(each_group("", x.initial if x else 0.0, names)) for x in (immunity, campaign)
    )
    uptake = None if campaign is None else _uptake(varying, campaign, calendar, stop)
    start = min(calendar.first, uptake.first_day if uptake else 0)
    since_day_0 = np.maximum(np.arange(start - 1, stop) + 0.5, 0)
    dosed, boosted, returning, first_doses, gaining = np.zeros((5, len(immune), stop - start))
    if uptake is not None:
        dosed, boosted = _hazards(uptake, start, stop)
    if immunity is not None and immunity.waning is not None:
        returning = immune[:, None] * np.diff(immunity.waning.cdf(since_day_0))
    susceptible, left = np.empty_like(dosed), 1 - immune - earlier
    for day in range(stop - start):
        first_doses[:, day] = left * dosed[:, day]
        left = susceptible[:, day] = left - first_doses[:, day] + returning[:, day]
    vaccinated, protected = earlier[:, None] + first_doses.cumsum(axis=1), np.zeros_like(dosed)
    if campaign is not None:
        for g in range(len(immune)):
            doses = first_doses[g], -np.expm1(-boosted[g]) * (vaccinated[g] - first_doses[g])
            protected[g], gaining[g] = _protected(
                campaign, earlier[g], since_day_0[1:], *doses, boosted[g]
            )
    found = susceptible, vaccinated, protected, dosed, returning, gaining
    return People(*(x[:, calendar.first - start :] for x in found))


def _uptake(varying: Varying, campaign: Vaccination, calendar: Calendar, stop: int) -> Uptake:
    ages, doses = varying.initial_susceptible, campaign.uptake
    if isinstance(doses, Doses) and not varying.groups and not (ages and ages.counts):
        campaign = dataclasses.replace(campaign, uptake=of_all_ages(doses))
        ages = InitialSusceptible({"0+": population_for_doses(varying)})
    return Uptake(campaign, varying.groups, ages, calendar.origin, stop, RTOL)


def _hazards(uptake: Uptake, start: int, stop: int) -> tuple[Floats, Floats]:
    """From noon to noon: the share of the susceptible dosed, and the hazard of a further dose."""
    t = start - 0.5 + (np.arange((stop - start) * PARTS) + 0.5) / PARTS
    early, late = t[t < 0], t[t >= 0]
    left = np.maximum(1 - uptake.earlier_doses(early).cumsum(axis=1) / PARTS, FEWEST_EXPOSED)
    first = np.hstack([-np.diff(np.log(left), prepend=0), uptake.first_doses(late) / PARTS])
    further = np.pad(uptake.further_doses(late) / PARTS, ((0, 0), (len(early), 0)))
    first, further = (x.reshape(len(x), -1, PARTS).sum(axis=2) for x in (first, further))
    return -np.expm1(-np.maximum(first, 0)), further


def _protected(
    campaign: Vaccination,
    earlier: float,
    since_day_0: Floats,
    first_doses: Floats,
    further_doses: Floats,
    boosted: Floats,
) -> tuple[Floats, Floats]:
    """Each dose protects by its age, until a further one replaces it. Also each day's gains."""
    days, full = len(first_doses), full_efficacy(campaign)
    ages = (np.arange(days * PARTS) + 0.5) / PARTS

    def lasting(age: Floats) -> Floats:
        return np.exp(campaign.waning.log_survival(age)) if campaign.waning else np.ones(len(age))

    first, from_day_0 = protection(campaign, ages), full * lasting(since_day_0)
    if campaign.mode == "paper":
        alpha = full * onset(campaign, ages)
        first = 1 - (1 - alpha) * np.exp(-(alpha.cumsum() - alpha / 2) / PARTS)
        from_day_0 = 1 - (1 - full) * np.exp(-full * since_day_0)
    first = np.broadcast_to(first, ages.shape).reshape(days, PARTS).mean(axis=1)
    gaining = np.convolve(first_doses, np.maximum(np.diff(first, prepend=0), 0))[:days]
    if campaign.booster is None:
        return np.convolve(first_doses, first)[:days] + earlier * from_day_0, gaining
    efficacy = full if campaign.booster.efficacy is None else campaign.booster.efficacy
    further = efficacy * lasting(ages).reshape(days, PARTS).mean(axis=1)
    lag, hazard = np.subtract.outer(np.arange(days), np.arange(days)), boosted.cumsum()
    kept = np.exp(-np.abs(np.subtract.outer(hazard, hazard))) * (lag >= 0)
    by_doses = (kept * first[lag]) @ first_doses + (kept * further[lag]) @ further_doses
    return by_doses + earlier * from_day_0 * np.exp(-hazard), gaining
