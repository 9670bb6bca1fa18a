"""What `fit` was asked for, checked and settled before any data are read or work is done."""

import dataclasses
import math
import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdedsa.data import Cases, Doses, read_covariates, read_doses, read_holidays, read_variants
from pdedsa.data.doses import of_all_ages
from pdedsa.errors import InputError, naming_flags, suggestion
from pdedsa.inference.result import METHODS
from pdedsa.model import (
    Distribution,
    Duration,
    InitialSusceptible,
    Model,
    Uniform,
    Vaccination,
    as_duration,
    diseases,
)
from pdedsa.model.delays import gamma_of
from pdedsa.model.durations import is_fixed
from pdedsa.model.parts.base import ByGroup
from pdedsa.model.varying import Varying, is_stated, share_of
from pdedsa.solvers.solving import flow_settings
from pdedsa.tables.days import DateLike, as_date
from pdedsa.tables.privacy import as_argument

ANY_EFFICACY = Uniform(0, 1)  # where none is stated
FEW_INFECTED = 0.02  # of a population: they leave the share at risk nearly as it was
Interval = Duration | Sequence[float | Distribution] | float  # such as (mean, sd), or 0 for none

_FLOW = ("scheme", "nodes", "step_atol", "step_rtol")
_VARYING_FIELDS = (
    "generation",
    "keep_outliers",
    "delay",
    "population",
    "reported_share",
    "completeness",
)
_VARYING_ONLY = ("generation", "keep_outliers", "change", "covariates", "offspring", "variants")
# The fields of `assembly.Options` that a plan may hold.
OBSERVATION = (
    *("delay", "population", "reported_share", "completeness", "drop_last"),
    *("holidays", "reporting_change", "change", "covariates", "offspring", "variants", "by_group"),
)
# The methods that each option belongs to. Every method takes the others.
_METHODS_OF = {
    "keep": ("abc",),
    **dict.fromkeys(("holidays", "reporting_change"), ("mcmc",)),
    "threshold": ("smc",),
    "max_solves": ("smc",),
    **dict.fromkeys(("distance", "solver", *_FLOW, "checkpoint", "resume"), ("abc", "smc")),
}


@dataclass(frozen=True)
class Plan:
    """A model, a method and that method's keywords."""

    model: Model | Varying
    method: str
    options: dict[str, Any]
    smooths: bool  # the cases, as the paper did
    assumptions: tuple[str, ...]
    asked: dict[str, Any]  # the model and the options as they were given

    def known_on(self, date: DateLike | None) -> "Plan":
        """With the tables beside the cases as they stood on a date, if there is one."""
        if date is None:
            return self
        options, model, said = dict(self.options), self.model, self.assumptions
        for name in options.keys() & {"covariates", "variants", "by_group"}:
            options[name] = options[name].known_on(date)
        if (campaign := model.vaccination) and (
            uptake := _uptake_on(campaign.uptake, date)
        ) != campaign.uptake:
            is_used = uptake != 0 or campaign.initial != 0
            campaign = dataclasses.replace(campaign, uptake=uptake) if is_used else None
            model = dataclasses.replace(model, vaccination=campaign)
            said += (f"The doses that were not known on {date} are left out.",)
        return dataclasses.replace(self, model=model, options=options, assumptions=said)

    def needs_all_days(self, cases: Cases, signals: bool = False) -> bool:
        """Whether a fit of only the last weeks would move day 0, or forget who has been infected.

        With further `signals`, the share that is reported may be stated anywhere.
        """
        model = self.model
        if not isinstance(model, Varying):
            return True
        if model.immunity or model.vaccination or model.initial_cases:
            return True
        if model.population is None:
            return False
        prior = model.reported_share
        least = float(prior.ppf(0.025)) if isinstance(prior, Distribution) else share_of(model)
        return signals or cases.total / least > FEW_INFECTED * model.population

    def call(self, seed: int) -> str:
        """The Python that asks for this fit again."""
        asked = {**self.asked, "method": self.method, "seed": seed}
        shown = (f"{name}={as_argument(name, value)}" for name, value in asked.items())
        return f"pdedsa.fit(cases, {', '.join(shown)})"


def _uptake_on(uptake: Any, date: DateLike) -> Any:
    if isinstance(uptake, ByGroup):
        return ByGroup(tuple(_uptake_on(x, date) for x in uptake.values), uptake.names)
    try:
        return uptake.known_on(date) if isinstance(uptake, Doses) else uptake
    except InputError:  # none had been given
        return 0.0


def make_plan(model: Any = "varying", *, individuals: bool = False, **given: Any) -> Plan:
    """Takes the keywords of `fit` that were given, but for the seed, dates and workers."""
    asked = {
        name: os.fspath(value) if isinstance(value, os.PathLike) else value
        for name, value in {"model": model, **given}.items()
        if name not in ("checkpoint", "resume", "by_group")
    }
    paper = isinstance(model, str) and model == "paper"
    model = stated_model(model)
    if isinstance(given.get("solver"), str) and given["solver"] == "renewal":
        del given["solver"]  # what every method uses anyway
    method = _method(given.pop("method", None), model, paper, individuals, given)
    _refuse_unused(given, model, method, individuals)
    sources = _with_intervals(given, model)
    for name in ("generation", "delay"):
        if name in given:
            given[name] = _duration(name, given[name])
    for name in given.keys() & {"change", "reporting_change"}:
        several = np.ndim(given[name]) or isinstance(given[name], set)
        given[name] = tuple(
            as_date(x, _spelt(name)) for x in (given[name] if several else [given[name]])
        )
    for name, read in (
        ("holidays", read_holidays),
        ("covariates", read_covariates),
        ("variants", read_variants),
    ):
        if name in given:
            given[name] = read(given[name])
    model, assumptions = _with_doses(model, given)
    if not is_stated(model):
        fields = {name: given.pop(name) for name in _VARYING_FIELDS if name in given}
        if "drop_last" in given:  # it stays, since a stated 0 says that the last days are complete
            fields["drop_last"] = given["drop_last"]
        model = dataclasses.replace(model, **fields)
    elif isinstance(given.get("delay"), numbers.Real):
        del given["delay"]
    has_priors = isinstance(given.get("reported_share"), Distribution) or (
        "delay" in given and not is_fixed(given["delay"])
    )
    if has_priors and method != "mcmc":
        raise InputError("A prior on the delay or on the reported share needs --method mcmc.")
    if "solver" in given or given.keys() & _FLOW:
        given["flow"] = flow_settings(
            given.pop("solver", "renewal"), *(given.pop(name, None) for name in _FLOW)
        )
    return Plan(
        model, method, given, paper and method in ("abc", "smc"), (*sources, *assumptions), asked
    )


def stated_model(model: Any) -> Model | Varying:
    """The model that a name or a path stands for."""
    if isinstance(model, Model | Varying):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            'the model must be "varying", "paper", a Model, a Varying or the path of a model '
            f"file, not this {type(model).__name__}"
        )
    if model in ("varying", "paper"):
        return Varying() if model == "varying" else Model.paper()
    if not os.path.exists(model) and not os.fspath(model).lower().endswith(".toml"):
        raise InputError(
            f"there is no model or model file {os.fspath(model)!r}. "
            + suggestion(os.fspath(model), ("varying", "paper", "MODEL.toml"))
        )
    return Model.from_toml(model)


def _method(
    method: Any, model: Model | Varying, paper: bool, individuals: bool, given: dict[str, Any]
) -> str:
    if method is not None and not (isinstance(method, str) and method in METHODS):
        raise InputError(f"there is no method {method!r}. {suggestion(method, METHODS)}")
    if not is_stated(model):
        if individuals:
            raise InputError("a fit to individuals needs a model with priors (--model FILE.toml)")
        if method not in (None, "mcmc"):
            raise InputError(
                f"the varying model is fitted by mcmc. For {method}, give a model with priors "
                "(--model paper, or --model FILE.toml)"
            )
        return "mcmc"
    if not getattr(model, "priors", None):
        raise InputError(
            "the model has no priors, so there is nothing to fit. Put one in place of each "
            "unknown number, such as rho = { uniform = [0.001, 0.05] }"
        )
    if individuals:
        if method in ("abc", "smc"):
            raise InputError(f"individuals are fitted by mcmc or mle, not by {method}")
        return method or "mcmc"
    if method == "mle":
        raise InputError("mle is for records of individuals (--individuals). For counts use mcmc")
    if method is None and given.keys() & {"threshold", "max_solves"}:
        return "smc"
    if method is None and (paper or given.keys() & {"keep", "distance", "solver"}):
        return "abc"
    return method or "mcmc"


def _refuse_unused(
    given: dict[str, Any], model: Model | Varying, method: str, individuals: bool
) -> None:
    for name in given:
        option = _spelt(name)
        if method not in _METHODS_OF.get(name, METHODS):
            raise InputError(
                f"{option} belongs to the method {' or '.join(_METHODS_OF[name])}, and this fit "
                f"is by {method}"
            )
        of_counts = {*_VARYING_ONLY, *OBSERVATION, "disease"} - {"population", "reported_share"}
        if individuals and name in of_counts:
            raise InputError(f"{option} is for counts of cases, not for records of individuals")
        if name in _VARYING_ONLY and is_stated(model):
            advice = ": this model states its own" if name == "generation" else ""
            raise InputError(f"{option} belongs to the varying model{advice}")


def _spelt(name: str) -> str:
    """An option as whoever is calling spells it."""
    return f"--{name.replace('_', '-')}" if naming_flags() and name != "checkpoint" else name


def _with_intervals(given: dict[str, Any], model: Model | Varying) -> tuple[str, ...]:
    """Puts a disease's intervals, and those in files, into `given`. Returns their sources.

    An interval that the model states is not replaced by the disease's.
    """
    own = {name for name in ("generation", "delay") if getattr(model, name, None) is not None}
    own = (own | ({"generation"} if is_stated(model) else set())) - given.keys()
    stated = {name: given.get(name, 0 if name in own else None) for name in ("generation", "delay")}
    intervals, sources = diseases.intervals(given.pop("disease", None), **stated)
    given |= {name: value for name, value in intervals.items() if name not in own}
    return sources


def _duration(name: str, value: Any) -> Any:
    """A duration from itself, (mean, sd) or (mean, sd, the mean's error). A delay of 0 stays 0."""
    if isinstance(value, tuple | list) and len(value) in (2, 3):
        return gamma_of(name, *value)
    if name == "delay" and isinstance(value, numbers.Real) and value == 0:
        return 0
    if isinstance(value, numbers.Real | str | tuple | list):
        raise InputError(f"{name} takes (mean, sd) in days, or a duration, not {value!r}")
    return as_duration(value, name)


def _with_doses(
    model: Model | Varying, given: dict[str, Any]
) -> tuple[Model | Varying, tuple[str, ...]]:
    """The model with these doses as its uptake, and what that assumes."""
    doses, efficacy = given.pop("vaccinations", None), given.pop("efficacy", None)
    if doses is None:
        if efficacy is not None:
            raise InputError(f"{_spelt('efficacy')} goes with {_spelt('vaccinations')}")
        return model, ()
    if isinstance(doses, str | os.PathLike) or hasattr(doses, "columns"):
        doses = read_doses(doses)
    if not isinstance(doses, Doses):
        raise InputError("vaccinations takes a table of doses, or what read_doses returns")
    assumed, people = [f"Doses: {note}" for note in doses.notes], model.initial_susceptible
    if (people is None or people.counts is None) and not getattr(model, "groups", None):
        population = given.get("population", getattr(model, "population", None))
        if not (isinstance(population, numbers.Real) and 0 < float(population) < math.inf):
            raise InputError(
                f"{_spelt('vaccinations')} needs a positive {_spelt('population')} (for many "
                f"places, {_spelt('populations')} with each of them), or initial_susceptible."
                "counts in the model, to turn doses into shares of people"
            )
        if len(doses.groups) > 1:
            assumed.append("The doses of all ages were added up, as no population by age is given.")
        doses = of_all_ages(doses)
        people = InitialSusceptible(counts={"0+": float(population)})
    campaign = model.vaccination or Vaccination(doses, ANY_EFFICACY)
    if efficacy is None and model.vaccination is None:
        assumed.append(
            "The vaccine's efficacy was not stated, so any from 0 to 100% is allowed for. To "
            "narrow the forecast and its scenarios, give --efficacy."
        )
    campaign = dataclasses.replace(
        campaign, uptake=doses, efficacy=campaign.efficacy if efficacy is None else efficacy
    )
    changed = dataclasses.replace(model, vaccination=campaign, initial_susceptible=people)
    return changed, tuple(assumed)
