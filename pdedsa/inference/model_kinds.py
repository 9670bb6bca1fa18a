"""How each kind of model is fitted."""

import datetime
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from pdedsa._typing import Floats
from pdedsa.data import Cases
from pdedsa.errors import InputError, option, suggestion
from pdedsa.individuals.first_cases import most_at_first
from pdedsa.inference.assembly import Assembly, RoughLevel
from pdedsa.inference.mode_search import searched
from pdedsa.inference.options import Needs
from pdedsa.inference.outbreak_counts import as_one_outbreak, is_small
from pdedsa.inference.refusals import refuse_compartments
from pdedsa.limits import whole_number
from pdedsa.model import Distribution, Duration, Model
from pdedsa.model.compartments import read_model
from pdedsa.model.delays import as_delay
from pdedsa.model.parts.immunity import for_data_until
from pdedsa.model.priors import POSITIVE, POSITIVE_SHARE, number, number_or_prior
from pdedsa.model.varying import STEP_SIZE_PRIOR, Varying, as_completeness
from pdedsa.observation.cases import Surveillance
from pdedsa.observation.levels import ALL
from pdedsa.observation.shares import CaseShare, Drift, UncertainShare
from pdedsa.process import Calendar, Process
from pdedsa.process.daily import daily_kind
from pdedsa.process.daily.growth import interval_of
from pdedsa.process.transport import Transport

if TYPE_CHECKING:
    from pdedsa.inference.problem import Problem

FEW_INFECTED = 0.02  # of a population: they leave the share at risk nearly as it was
MOST_INFECTED = 0.995  # of the population
MOST_SDS = 4  # by which a small outbreak's cases may seem to pass it
_INTERVALS = {"generation", "delay"}


@dataclass(frozen=True)
class VaryingKind:
    """Transmission is fitted day by day. The model holds how its cases are counted."""

    model: Varying

    has = Needs.DAILY_R
    largest_r = 20.0  # beyond which a fitted R is implausible: more than that of measles
    infectious_period = None

    @property
    def own_intervals(self) -> set[str]:
        """Which of "generation" and "delay" the model states, so that no preset's replaces it."""
        return _INTERVALS - self.model.defaults.keys()

    @property
    def interval(self) -> Floats | None:
        """The usual weights of a generation, where transmission is free to turn sharply.

        One who states a prior for its steps has said how it changes.
        """
        return interval_of(self.model) if self.model.step_size == STEP_SIZE_PRIOR else None

    def settled(self, values: Mapping[str, Any]) -> tuple[Varying, Surveillance]:
        """The model, and how its cases are counted, once these options are taken in."""
        shared = ("population", "reported_share", "completeness", "keep_outliers")
        stated = {k: x for k, x in values.items() if k in (*shared, *_INTERVALS, "drop_last")}
        model = replace(self.model, **stated) if stated else self.model
        return model, Surveillance(
            **{name: getattr(model, name) for name in shared},
            delay=model.assumed_delay,
            drop_last=model.drop_last or values.get("drop_last"),  # a stated 0: they are complete
            overdispersion=model.overdispersion,
        )

    def needs_all_days(self, data: Any) -> bool:
        model = self.model
        if model.immunity or model.vaccination or model.initial_cases:
            return True
        if model.population is None:
            return False
        if not isinstance(data, Cases):  # any of the signals may state the share
            return True
        prior = model.reported_share
        least = float(prior.ppf(0.025)) if isinstance(prior, Distribution) else model.assumed_share
        return data.total / least > FEW_INFECTED * model.population

    def process(self, problem: "Problem", rough: RoughLevel) -> Process:
        """It counts in reported cases if their share is stated, and else in infections."""
        first, stated = rough.first, problem.surveillance_of()
        if first.kind == "counts" and stated.population is not None:
            _refuse_too_many(rough, stated.population)
        delay = getattr(first.trend[0], "duration", rough.stream.delay)
        model = replace(
            _until(self.model, rough.calendar),
            delay=None if self.model.delay is None and delay is stated.delay else delay,
            reported_share=rough.share_prior or rough.share,
            completeness=stated.completeness,
            drop_last=stated.drop_last or 0,
        )
        lookback, imports = rough.lookback(), rough.imports()
        process = daily_kind(model).of(
            model, rough.calendar, lookback, rough.anchor, imports, problem.offspring
        )
        terms = tuple(x.part(x.stated, process) for x in problem.terms_on("transmission"))
        process = replace(process, terms=terms) if terms else process
        if rough.share_prior is None:
            return process
        scaling = next(x for x in first.trend if isinstance(x, UncertainShare | Drift))
        return replace(process, case_share=CaseShare(scaling, model.assumed_share))

    def finished(self, assembly: Assembly) -> Assembly:
        """With whatever else the data call for."""
        return replace(assembly, posterior_of=searched)


@dataclass(frozen=True)
class StatedKind:
    """Transmission has a stated form, whose numbers have priors."""

    model: Model

    has = Needs.NOTHING
    largest_r = math.inf
    own_intervals = frozenset({"generation"})
    interval = None

    @property
    def infectious_period(self) -> Duration | None:
        return self.model.recovery

    def settled(self, values: Mapping[str, Any]) -> tuple[Model, Surveillance]:
        people, share, drop_last = map(values.get, ("population", "reported_share", "drop_last"))
        if share is not None and people is None:
            raise InputError("The reported share says nothing without the population: give both.")
        if share is not None:
            share = number_or_prior("The reported share", share, POSITIVE_SHARE)
        return self.model, Surveillance(
            delay=as_delay(values.get("delay") or None),
            population=None if people is None else number("population", people, POSITIVE),
            reported_share=share,
            completeness=as_completeness(values.get("completeness", ())),
            drop_last=None if drop_last is None else whole_number("drop_last", drop_last, 0),
        )

    def needs_all_days(self, data: Any) -> bool:
        return True

    def process(self, problem: "Problem", rough: RoughLevel) -> Process:
        model, people = _until(self.model, rough.calendar), problem.surveillance.population
        rough, first = replace(rough, takes_share=people is not None), rough.first
        if people and first.kind == "counts" and first.noise and rough.stream.share is not None:
            spare, share = None, rough.largest_share
            if is_small(model, people):  # all may be infected, and the first cases come on top
                scatter = math.sqrt(people * (1 - share) / share)
                spare = most_at_first(model, people) + MOST_SDS * scatter
            _refuse_too_many(rough, people, spare)
        if rough.imports() is not None:
            raise InputError(
                "A model with priors is a closed population, so it takes no imported cases. Use "
                "the varying model, or take every case as local with "
                f"{option('imported', 'ignore')}."
            )
        return Transport.of(
            model,
            rough.calendar,
            rough.lookback(model.recovery),
            rough.anchor,
            population=people,
            share=rough.share or 1.0,
            counts_cases=rough.share is not None or rough.level.infections != ALL,
        )

    def finished(self, assembly: Assembly) -> Assembly:
        return as_one_outbreak(assembly, self.model.start_date is not None)


ModelKind = VaryingKind | StatedKind  # each has the same members, which the first describes


def kind_of(model: Model | Varying) -> ModelKind:
    return VaryingKind(model) if isinstance(model, Varying) else StatedKind(model)


def surveillance_in(model: Model | Varying) -> Surveillance:
    """What a model itself states of how its cases are counted."""
    return kind_of(model).settled({})[1]


def own_priors(model: Model | Varying) -> Mapping[str, Distribution]:
    """Those of the user's own named parameters, which are then the answer."""
    return model.priors if isinstance(model, Model) else {}


def stated_model(model: Any) -> Model | Varying:
    """The model that a name or a path stands for."""
    if isinstance(model, Model | Varying):
        return model
    refuse_compartments(model)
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
    return stated_model(read_model(model))


def _until(model: Any, calendar: Calendar) -> Any:
    """With its vaccination as it holds for data that end with the calendar."""
    if model.vaccination is None:
        return model
    last = calendar.origin + datetime.timedelta(calendar.days - 1)
    return replace(model, vaccination=for_data_until(model.vaccination, last))


def _refuse_too_many(rough: RoughLevel, people: float, spare: float | None = None) -> None:
    cases, share = rough.anchor.total, rough.largest_share
    if cases / share > (MOST_INFECTED * people if spare is None else people + spare):
        raise InputError(
            f"The {cases:,.0f} cases mean {cases / share:,.0f} infections, which would exhaust a "
            f"population of {people:,.0f}. Check the population and the reported share. If "
            "people were infected more than once, leave the population out."
        )
