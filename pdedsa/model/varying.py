"""What a user states about an epidemic whose transmission changes."""

import contextlib
import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError, option
from pdedsa.limits import whole_number
from pdedsa.model import files
from pdedsa.model.delays import as_delay
from pdedsa.model.durations import Duration, Gamma, LogNormal, as_duration, is_fixed
from pdedsa.model.model import Model
from pdedsa.model.parts import (
    Groups,
    Immunity,
    InitialSusceptible,
    Statement,
    Vaccination,
    check_immunity,
    takes,
)
from pdedsa.model.priors import POSITIVE_SHARE, Distribution, Domain, number
from pdedsa.tables.days import DateLike

WORKING_GENERATION = Gamma(mean=5.2, sd=1.7)  # without a stated one, growth is fitted with this
COVID_DELAY = Gamma(mean=9, sd=4)
R0_PRIOR = LogNormal(0.7, 1.2)
STEP_SIZE_PRIOR = LogNormal(1.0, 0.07)
OVERDISPERSION_PRIOR = LogNormal(1.0, 0.2)

_PEOPLE = Domain("a number of people from 1 to 10^12", 1.0, 1e12)


def as_completeness(given: Any) -> tuple[float, ...]:
    if np.ndim(np.array(given, dtype=object)) != 1:
        raise InputError("completeness must be a list of shares, such as (0.9, 0.6, 0.2).")
    shares = tuple(number("completeness", x, POSITIVE_SHARE) for x in given)
    if np.any(np.diff(shares) > 0):
        raise InputError(
            "completeness can't rise from one day to the next: list it from the earliest "
            "incomplete day to the last, such as (0.9, 0.6, 0.2)."
        )
    return shares


def _log_normal(name: str, value: Any) -> LogNormal:
    with contextlib.suppress(InputError):
        if isinstance(prior := as_duration(value)._as_prior(), LogNormal):
            return prior
    raise InputError(
        f"{name} takes a log-normal prior, such as LogNormal(mean=1, sd=0.5), not {value!r}."
    )


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Varying(Statement):
    """An epidemic whose transmission changes smoothly or jumps, seen through delayed, noisy counts.

    Attributes:
        generation: the generation interval. Its parameters may be priors. Without it, R allows
            for the whole range of the presets' intervals.
        delay: from infection to the date of the count, or 0 for none. Its parameters may be
            priors. By default, that of COVID-19 in 2020.
        population: the people susceptible on the first day, before any vaccination. Without it,
            infections do not deplete the susceptible.
        reported_share: the share of infections that become cases, or its prior. By default, all.
        vaccination: a `Vaccination`. Time 0 of its uptake is the first day. Its mode is
            "all_or_nothing" unless it states one. Only its efficacy may be a prior, which the
            counts can't narrow: forecasts and scenarios allow for all of it.
        latent: a period before the generation interval starts, which adds to it.
        immunity: an `Immunity` without priors: who is immune at the start, and how it wanes.
        groups: `Groups` without priors. The cases may be their total, or a panel of them.
        initial_susceptible: people by age, for an uptake that depends on age.
        completeness: the share of its final count that each of the last days has reached,
            ending with the last day, such as (0.9, 0.6, 0.2).
        drop_last: how many of the last days to leave out of the fit.
        keep_outliers: whether every count must be explained. By default one that is far from
            the rest, such as a backlog dumped on one day, counts for little and is named.
        R0: the `LogNormal` prior of the reproduction number at the model's start.
        step_size: that of the sd of the weekly steps in log transmission. The default is
            widened toward larger steps where there are under about 100 cases a day.
        overdispersion: that of φ, where a count of mean μ has variance μ + (φμ)².
        initial_cases: that of the expected cases on the day before the first. By default it is
            wide, and centred on the first week's counts.

    >>> Varying(generation=Gamma(mean=3, sd=1.5), delay=0, drop_last=2).drop_last
    2
    """

    generation: Duration | None = takes.duration()
    delay: Duration | Literal[0] | None = takes.duration(check=lambda _, x: as_delay(x) or 0)
    population: float | None = takes.value(partial(number, domain=_PEOPLE))
    reported_share: float | Distribution | None = takes.parameter(POSITIVE_SHARE, None)
    vaccination: Vaccination | None = takes.part(Vaccination)
    initial_susceptible: InitialSusceptible | None = takes.part(InitialSusceptible)
    latent: Duration | None = takes.duration()
    immunity: Immunity | None = takes.part(Immunity)
    groups: Groups | None = takes.part(Groups)
    completeness: Sequence[float] = takes.value(lambda _, x: as_completeness(x), ())
    drop_last: int = takes.value(whole_number, 0)
    keep_outliers: bool = takes.value(_switch, False)
    R0: LogNormal = takes.duration(R0_PRIOR, check=_log_normal)
    step_size: LogNormal = takes.duration(STEP_SIZE_PRIOR, check=_log_normal)
    overdispersion: LogNormal = takes.duration(OVERDISPERSION_PRIOR, check=_log_normal)
    initial_cases: LogNormal | None = takes.duration(check=_log_normal)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in sorted(self._priors.keys() - {"vaccination.efficacy"}):
            if name.startswith(("vaccination.", "immunity.", "groups.")):
                raise InputError(
                    f"{name} must be a number here, not a prior: cases can't tell it apart "
                    "from the changes in transmission that are fitted."
                )
        check_immunity(self.vaccination, self.immunity, self.groups.names if self.groups else ())
        if self.latent is not None and not is_fixed(self.latent):
            raise InputError(
                "latent must have numbers here: put priors on the generation interval."
            )
        if self.groups is not None:
            total = float(self.groups.sizes.sum())
            if self.population is not None and abs(self.population / total - 1) > 1e-6:
                raise InputError(
                    f"The population of {self.population:,.0f} is not the {total:,.0f} people of "
                    "the groups. Leave it out."
                )
            self._store(population=total)
        if self.population is None and self.immunity is not None and self.immunity.waning:
            raise InputError(f"Immunity that wanes needs a population ({option('population')}).")

    @property
    def transmission_varies(self) -> bool:
        """Whether a fit finds transmission day by day, and does not take a stated form."""
        return True

    @property
    def defaults(self) -> dict[str, float]:
        """The mean, in days, of "generation" and of "delay" where they are left to the defaults."""
        means = {"generation": WORKING_GENERATION.mean, "delay": COVID_DELAY.mean}
        return {name: mean for name, mean in means.items() if getattr(self, name) is None}

    @property
    def assumed_generation(self) -> Duration:
        """The generation interval that is fitted with: as stated, or else the working one."""
        return WORKING_GENERATION if self.generation is None else self.generation

    @property
    def assumed_delay(self) -> Duration | None:
        """The reporting delay, as stated or by default. None where there is none."""
        return COVID_DELAY if self.delay is None else self.delay or None

    @property
    def assumed_share(self) -> float:
        """The share of infections that become cases: 1 by default, and a prior's median."""
        share = self.reported_share
        return float(share.ppf(0.5)) if isinstance(share, Distribution) else share or 1.0

    def prior_predictive(
        self,
        days: int,
        draws: int = 1000,
        *,
        seed: int | None = None,
        start_date: DateLike | None = None,
    ) -> dict[str, Floats]:
        """Synthetic epidemics from the priors, without jumps or outliers.

        Returns:
            "cases", "rt", "infections" and "growth", each (draws, days), and each parameter.
            Without `initial_cases`, the first day's cases are about 100.

        >>> Varying().prior_predictive(28, draws=5, seed=1)["cases"].shape
        (5, 28)
        """
        from pdedsa.inference.prior_predictive import prior_predictive

        return prior_predictive(self, days, draws, seed, start_date)


def model_to_dict(model: Model | Varying) -> dict[str, Any]:
    """Either kind of model in the types of JSON."""
    return {"model" if isinstance(model, Model) else "varying": files.to_dict(model)}


def model_from_dict(saved: dict[str, Any]) -> Model | Varying:
    if "varying" in saved:
        return files.read_statement(Varying, saved["varying"])
    return files.read_statement(Model, saved["model"])
