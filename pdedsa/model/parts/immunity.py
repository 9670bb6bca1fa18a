"""Vaccines, and immunity after infection."""

from __future__ import annotations

import dataclasses
import datetime
import os
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Doses, read_doses
from pdedsa.errors import InputError
from pdedsa.limits import whole_number
from pdedsa.model.durations import Duration, Tabulated, of_ages
from pdedsa.model.paper import ramp, ramp_joints
from pdedsa.model.parts import takes
from pdedsa.model.parts.base import (
    ByGroup,
    Function,
    Statement,
    as_function,
    check_choice,
    check_groups,
    each_group,
)
from pdedsa.model.parts.transmission import Transmission
from pdedsa.model.priors import (
    NOT_NEGATIVE,
    SHARE,
    Distribution,
    NumberOrPrior,
    Omitted,
    number_or_prior,
)
from pdedsa.model.quadrature import joints_of
from pdedsa.tables.days import MOST_DAYS

MODES = ("paper", "leaky", "all_or_nothing")
# A campaign is still running if its file ends within so many days of the fitted data. It then goes
# on for as long as the usual forecast.
RUNNING_DAYS, FORECAST_DAYS = 14, 28


@dataclass(frozen=True, repr=False)
class Booster(Statement):
    """Further doses for the vaccinated. Each acts at once, and starts the waning afresh.

    Args:
        uptake: each vaccinated person's daily hazard of a further dose: a number or a function of
            time in days, or one for each group.
        efficacy: the protection just after such a dose. By default, the first dose's.
        start: the day on which they begin.

    >>> fading = pdedsa.Gamma(mean=120, sd=40)
    >>> campaign = pdedsa.Vaccination(
    ...     0, 0.9, mode="leaky", initial=0.8, waning=fading, booster=Booster(0.02, start=150)
    ... )
    >>> model = pdedsa.Model(generation=pdedsa.Gamma(5, 1), R0=1, rho=1e-6, vaccination=campaign)
    >>> pdedsa.solve(model, 250).susceptibility[[0, 150, 250]].round(2)
    array([0.28, 0.85, 0.4 ])
    """

    uptake: NumberOrPrior | Function | ByGroup = takes.parameter(
        NOT_NEGATIVE, function=True, by_group=True
    )
    efficacy: NumberOrPrior = takes.parameter(SHARE, None)
    start: NumberOrPrior = takes.parameter(NOT_NEGATIVE, 0.0)
    _PREFIX = "vaccination.booster."


def _uptake(name: str, value: Any) -> Any:
    if isinstance(value, Doses) or (isinstance(value, str) and value == "paper"):
        return value
    if isinstance(value, str | os.PathLike):
        return read_doses(value)
    if callable(value):
        return as_function(value, name, NOT_NEGATIVE)
    return number_or_prior(name, value, NOT_NEGATIVE)


@dataclass(frozen=True, repr=False)
class Vaccination(Statement):
    """Who is vaccinated when, and what it does.

    Args:
        uptake: the daily hazard of vaccination. A number, "paper", a file of doses (its path, or
            what `read_doses` returns), or a function of time and age of life, both in days. With
            groups, also one for each group. Doses dated before day 0 count.
        efficacy: the share of infections blocked once the vaccine has its full effect. A function
            of days since vaccination replaces the ramp.
        ramp_days: the days until the full effect; 0 is at once.
        mode: "all_or_nothing", the default, protects a share `efficacy` of people fully. "leaky"
            blocks that share of everyone's exposures. "paper" is leaky, and `efficacy` is also the
            daily rate of becoming immune for good, so that any vaccine is perfect in the end.
        waning: how long protection lasts, from the dose. A leaky efficacy falls as its survival.
        initial: the share already vaccinated at day 0, at full effect; or one for each group.
        booster: further doses.
        days_after_file: for how long a file's doses go on after its end, at the hazard of its last
            14 days. By default they stop; but a fit takes 28 if they end when its data do.

    >>> campaign = Vaccination(uptake=0, efficacy=0.5, initial=0.6)
    >>> model = pdedsa.Model(generation=pdedsa.Gamma(5, 1), R0=2, rho=1e-4, vaccination=campaign)
    >>> solution = pdedsa.solve(model, 300)
    >>> round(float(solution.reproduction[0]), 2), round(float(solution.infections[-1]), 2)
    (1.4, 0.36)
    """

    uptake: NumberOrPrior | str | Doses | Function | ByGroup = takes.parameter(
        NOT_NEGATIVE, by_group=True, check=_uptake
    )
    efficacy: NumberOrPrior | Function = takes.parameter(SHARE, function=True)
    ramp_days: NumberOrPrior = takes.parameter(NOT_NEGATIVE, 14.0)
    _: KW_ONLY
    mode: str | Omitted = None  # and not the default's name, so that a repr and a saved fit give it
    waning: Duration | None = takes.duration()
    initial: NumberOrPrior | ByGroup = takes.parameter(SHARE, 0.0, by_group=True)
    booster: Booster | None = takes.part(Booster)
    days_after_file: int | None = takes.value(partial(whole_number, high=MOST_DAYS))
    _PREFIX = "vaccination."
    _paces = tuple[Transmission, ...]()  # see paced_vaccination

    def __post_init__(self) -> None:
        super().__post_init__()
        mode = "all_or_nothing" if self.mode is None else self.mode
        self._store(mode=check_choice("vaccination.mode", mode, MODES))
        borrows = self.initial != 0 or (self.booster and self.booster.efficacy is None)
        if callable(self.efficacy) and borrows:
            raise InputError(
                "vaccination.efficacy is a function, so it has no full effect for those "
                "vaccinated at day 0, or for a booster with no efficacy of its own. Give a number, "
                "with ramp_days and waning."
            )


@dataclass(frozen=True, repr=False)
class _Paced(Vaccination):
    _paces: tuple[Transmission, ...] = ()


def paced_vaccination(own: Vaccination, pace: Transmission) -> Vaccination:
    """A campaign, priors and all, whose hazards of every dose are times a scenario's factor.

    The factor is stated as one on transmission is, so it may hold for some groups alone.
    """
    return _Paced(**{**own._stated(), "_paces": (*own._paces, pace)})


def reaches_anyone(vaccination: Vaccination) -> bool:
    """False where both the uptake and the share vaccinated at day 0 are the number 0."""
    return not all(
        isinstance(x, float) and x == 0 for x in (vaccination.uptake, vaccination.initial)
    )


def file_ends(vaccination: Vaccination) -> list[datetime.date]:
    """The last dates of its files of doses, the earliest first."""
    return sorted({x.dates[-1].item() for x in _uptakes(vaccination) if isinstance(x, Doses)})


def last_dose(vaccination: Vaccination) -> datetime.date | None:
    """The date after which nobody gets any dose, where files fix one."""
    if vaccination.booster or not all(isinstance(x, Doses) for x in _uptakes(vaccination)):
        return None
    return file_ends(vaccination)[-1] + datetime.timedelta(vaccination.days_after_file or 0)


def _uptakes(vaccination: Vaccination) -> tuple[Any, ...]:
    uptake = vaccination.uptake
    return uptake.values if isinstance(uptake, ByGroup) else (uptake,)


def for_data_until(vaccination: Vaccination, last: datetime.date) -> Vaccination:
    """With `days_after_file` stated, as a fit to data up to that day takes it."""
    if vaccination.days_after_file is not None or not (ends := file_ends(vaccination)):
        return vaccination
    is_running = all(abs((end - last).days) <= RUNNING_DAYS for end in ends)
    return dataclasses.replace(vaccination, days_after_file=FORECAST_DAYS if is_running else 0)


def full_efficacy(vaccination: Vaccination | None) -> Any:
    """α(s) is this, times `onset`, times the survival of any waning."""
    if vaccination is None:
        return 0.0
    return 1.0 if callable(vaccination.efficacy) else vaccination.efficacy


def onset(vaccination: Vaccination, s: Any) -> Floats:
    """The share of its full efficacy that a dose has reached after s days."""
    if isinstance(vaccination.efficacy, Function):
        return vaccination.efficacy(s)
    # The paper rounds the ramp's corners over a day. A shorter ramp is rounded over no more than
    # its own length, so that one of 0 days is at once.
    length = np.maximum(vaccination.ramp_days, 1e-100)
    rising = ramp(s - length / 2, length / 2, np.minimum(length, 1.0))
    return np.where(vaccination.ramp_days > 0, rising, 1.0)


def onset_joints(vaccination: Vaccination, days: int) -> list[Any]:
    """The ages at which `onset` may jump or bend. Whole days may be left out."""
    if isinstance(vaccination.efficacy, Function):
        return [*joints_of(vaccination.efficacy, days)]
    length = vaccination.ramp_days
    return ramp_joints(length / 2, length / 2, np.minimum(length, 1.0))


class Onset(Tabulated):
    """The time until an all-or-nothing dose protects a person whom it ever does, within `days`.

    Attributes:
        share: of the vaccinated, whom it does.
        joints: the ages at which its distribution may jump or bend.
    """

    _family = "onset"
    share: Any
    joints: list[Any]
    _vaccination: Vaccination
    _top: Any
    _end: float

    def __init__(self, vaccination: Vaccination, days: int) -> None:
        end = float(min(np.ceil(np.max(vaccination.ramp_days)) + 1, days))
        if callable(vaccination.efficacy):
            ages = np.arange(8 * days + 1) / 8
            reached = onset(vaccination, ages)
            if (np.diff(reached) < -1e-12).any():
                raise InputError(
                    'In the mode "all_or_nothing", which is the default, vaccination.efficacy '
                    "can't fall with time. Give vaccination.waning for that, or state "
                    'mode = "leaky".'
                )
            end = float(ages[reached < reached[-1] - 1e-14].max(initial=0)) + 1
        top = np.maximum(onset(vaccination, np.array([end])), 1e-300)
        self.__dict__.update(_given={}, _vaccination=vaccination, _top=top, _end=end)
        self.__dict__.update(
            share=full_efficacy(vaccination) * top, joints=onset_joints(vaccination, days)
        )

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, self._end

    @of_ages
    def cdf(self, x: Floats) -> Floats:
        return np.minimum(onset(self._vaccination, np.minimum(x, self._end)) / self._top, 1) * (
            x > 0
        )

    @of_ages
    def log_survival(self, s: Floats) -> Floats:
        return np.log1p(-self.cdf(s))


def protection(vaccination: Vaccination, s: Any) -> Floats:
    """α(s): the share of exposures blocked s days after a first dose, with no epidemic."""
    kept = 1.0 if vaccination.waning is None else np.exp(vaccination.waning.log_survival(s))
    return full_efficacy(vaccination) * onset(vaccination, s) * kept


@dataclass(frozen=True, repr=False)
class Immunity(Statement):
    """Immunity after infection: how long it lasts, and who has it at day 0.

    Args:
        waning: the time from recovery until a person is susceptible again; from infection, if the
            model has no infectious period. By default immunity is for life.
        initial: the share who are immune at day 0, as if just recovered; or one for each group.

    >>> sirs = pdedsa.Model(
    ...     contact=pdedsa.Exponential(2), recovery=pdedsa.Exponential(4), rho=0.001,
    ...     immunity=Immunity(waning=pdedsa.Exponential(96)),
    ... )
    >>> solution = pdedsa.solve(sirs, 1000)
    >>> round(float(solution.S[-1]), 3), round(float(solution.I[-1]), 3)
    (0.5, 0.02)
    """

    waning: Duration | None = takes.duration()
    initial: NumberOrPrior | ByGroup = takes.parameter(SHARE, 0.0, by_group=True)
    _PREFIX = "immunity."


def check_immunity(
    vaccination: Vaccination | None, immunity: Immunity | None, names: tuple[str, ...]
) -> None:
    """Refuse parts that do not suit each other, or the groups of these names."""
    immune = each_group("immunity.initial", immunity.initial if immunity else 0.0, names)
    if vaccination is None:
        return
    each_group("vaccination.uptake", vaccination.uptake, names)
    if vaccination.booster:
        each_group("vaccination.booster.uptake", vaccination.booster.uptake, names)
    for pace in vaccination._paces:
        check_groups("The change in vaccination", pace.groups or (), names)
    if vaccination.mode == "paper" and (vaccination.waning or vaccination.booster):
        raise InputError(
            f"vaccination.{'waning' if vaccination.waning else 'booster'} needs mode = "
            '"leaky" or "all_or_nothing": in the mode "paper", protection is for good.'
        )
    vaccinated = each_group("vaccination.initial", vaccination.initial, names)
    for name, *shares in zip(names or [""], vaccinated, immune, strict=True):
        total = sum(x.support[1] if isinstance(x, Distribution) else x for x in shares)
        if total > 1 + 1e-12:
            raise InputError(
                f"vaccination.initial and immunity.initial add up to as much as {total:g}"
                f"{f' in the group {name!r}' if name else ''}. They are separate shares of the "
                "people: count those who are both as immune."
            )


def dose_notes(campaign: Vaccination | None) -> tuple[str, ...]:
    """How its files of doses were read."""
    uptake = campaign and campaign.uptake
    each = uptake.values if isinstance(uptake, ByGroup) else (uptake,)
    return tuple(f"Doses: {note}" for x in each if isinstance(x, Doses) for note in x.notes)
