"""What a user states about an epidemic whose transmission changes."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.limits import whole_number
from pdedsa.model import files
from pdedsa.model.delays import as_delay
from pdedsa.model.durations import Duration, Gamma, LogNormal, as_duration, parameters_of
from pdedsa.model.model import Model
from pdedsa.model.parts import (
    Groups,
    Immunity,
    InitialSusceptible,
    Vaccination,
    as_part,
    check_immunity,
    priors_of,
)
from pdedsa.model.priors import POSITIVE_SHARE, Distribution, Domain, number, number_or_prior
from pdedsa.tables.days import DateLike

WORKING_GENERATION = Gamma(mean=5.2, sd=1.7)  # without a stated one, growth is fitted with this
COVID_DELAY = Gamma(mean=9, sd=4)
R0_PRIOR = LogNormal(0.7, 1.2)
STEP_SIZE_PRIOR = LogNormal(1.0, 0.07)
OVERDISPERSION_PRIOR = LogNormal(1.0, 0.2)

_PEOPLE = Domain("a number of people from 1 to 10^12", 1.0, 1e12)
_PRIORS = ("R0", "step_size", "overdispersion", "initial_cases")
_PARTS = {
    "vaccination": Vaccination,
    "initial_susceptible": InitialSusceptible,
    "immunity": Immunity,
    "groups": Groups,
}


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Varying:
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

    generation: Duration | None = None
    delay: Duration | Literal[0] | None = None
    population: float | None = None
    reported_share: float | Distribution | None = None
    vaccination: Vaccination | None = None
    initial_susceptible: InitialSusceptible | None = None
    latent: Duration | None = None
    immunity: Immunity | None = None
    groups: Groups | None = None
    completeness: Sequence[float] = ()
    drop_last: int = 0
    keep_outliers: bool = False
    R0: LogNormal = R0_PRIOR
    step_size: LogNormal = STEP_SIZE_PRIOR
    overdispersion: LogNormal = OVERDISPERSION_PRIOR
    initial_cases: LogNormal | None = None

    def __post_init__(self) -> None:
        fields = self.__dict__
        if self.generation is not None:
            fields["generation"] = as_duration(self.generation, "The generation interval")
            if self.generation._is_compatible:
                raise InputError("The generation interval's scale can't be \"compatible\".")
        if self.delay is not None:
            fields["delay"] = as_delay(self.delay) or 0
        if self.population is not None:
            fields["population"] = number("population", self.population, _PEOPLE)
        if self.reported_share is not None:
            fields["reported_share"] = number_or_prior(
                "reported_share", self.reported_share, POSITIVE_SHARE
            )
        for name, kind in _PARTS.items():
            fields[name] = as_part(fields[name], kind, name)
        self._settle_parts()
        fields["completeness"] = as_completeness(self.completeness)
        fields["drop_last"] = whole_number("drop_last", self.drop_last, 0)
        if not isinstance(self.keep_outliers, bool | np.bool_):
            raise InputError(f"keep_outliers must be True or False, not {self.keep_outliers!r}.")
        fields["keep_outliers"] = bool(self.keep_outliers)
        for name in _PRIORS:
            if name != "initial_cases" or self.initial_cases is not None:
                fields[name] = _log_normal(name, fields[name])

    def _settle_parts(self) -> None:
        fields = self.__dict__
        for part in ("vaccination", "immunity", "groups"):
            for name in sorted(priors_of(fields[part]).keys() - {"efficacy"}):
                raise InputError(
                    f"{part}.{name} must be a number here, not a prior: cases can't tell it apart "
                    "from the changes in transmission that are fitted."
                )
        check_immunity(self.vaccination, self.immunity, self.groups.names if self.groups else ())
        if self.latent is not None:
            fields["latent"] = as_duration(self.latent, "The latent period")
            if any(isinstance(x, Distribution) for x in parameters_of(self.latent).values()):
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
            fields["population"] = total
        if self.population is None and self.immunity is not None and self.immunity.waning:
            raise InputError("Immunity that wanes needs a population (--population).")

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

    def __repr__(self) -> str:
        given = (f for f in dataclasses.fields(self) if getattr(self, f.name) != f.default)
        return f"Varying({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in given)})"


def generation_of(varying: Varying) -> Duration:
    return varying.assumed_generation


def delay_of(varying: Varying) -> Duration | None:
    return varying.assumed_delay


def share_of(varying: Varying) -> float:
    return varying.assumed_share


def defaults_of(model: Model | Varying) -> dict[str, float]:
    return model.defaults


def is_stated(model: Model | Varying) -> bool:
    return not model.transmission_varies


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


def model_to_dict(model: Model | Varying) -> dict[str, Any]:
    """Either kind of model in the types of JSON."""
    if isinstance(model, Model):
        return {"model": files.to_dict(model)}
    table = {}
    for field in dataclasses.fields(model):
        value = getattr(model, field.name)
        if isinstance(value, Duration):
            table[field.name] = files.write_duration(value)
        elif value is not None:
            write = files.write_part if field.name in _PARTS else files.write_value
            table[field.name] = write(value)
    return {"varying": table}


def model_from_dict(saved: dict[str, Any]) -> Model | Varying:
    if "varying" not in saved:
        return files.from_dict(saved["model"])
    fields = dict(saved["varying"])
    files.check_keys(fields, "the model", (field.name for field in dataclasses.fields(Varying)))
    for name, value in saved["varying"].items():
        if name in _PARTS:
            fields[name] = files.read_part(value, name)
        elif isinstance(value, dict):
            is_prior = name == "reported_share" and "family" not in value
            fields[name] = (files.read_value if is_prior else files.read_duration)(value, name)
    return Varying(**fields)


def _log_normal(name: str, value: Any) -> LogNormal:
    try:
        prior = as_duration(value)._as_prior()
    except InputError:
        prior = None
    if not isinstance(prior, LogNormal):
        raise InputError(
            f"{name} takes a log-normal prior, such as LogNormal(mean=1, sd=0.5), not {value!r}."
        )
    return prior
