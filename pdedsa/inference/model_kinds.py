"""How each kind of model is fitted. Nothing else in a fit asks which kind it has."""

import datetime
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol, cast

from pdedsa.data import Cases
from pdedsa.errors import InputError, suggestion
from pdedsa.individuals.first_cases import most_at_first
from pdedsa.inference import refusals
from pdedsa.inference.assembly import Assembly
from pdedsa.inference.delay_search import near_the_best_delay
from pdedsa.inference.jump_search import with_jumps
from pdedsa.inference.options import Needs
from pdedsa.inference.outbreak_counts import as_one_outbreak, is_small
from pdedsa.inference.posterior import Posterior
from pdedsa.inference.rough_level import RoughLevel
from pdedsa.limits import whole_number
from pdedsa.model import Distribution, Duration, Model
from pdedsa.model.delays import as_delay
from pdedsa.model.parts.immunity import for_data_until
from pdedsa.model.priors import POSITIVE, POSITIVE_SHARE, number, number_or_prior
from pdedsa.model.varying import Varying, as_completeness
from pdedsa.observation.cases import Surveillance
from pdedsa.observation.levels import ALL
from pdedsa.observation.shares import CaseShare, Drift, UncertainShare
from pdedsa.process import Calendar, Process
from pdedsa.process.daily import daily_kind
from pdedsa.process.transport import Transport, follows_the_paper

if TYPE_CHECKING:
    from pdedsa.inference.problem import Problem

FEW_INFECTED = 0.02  # of a population: they leave the share at risk nearly as it was
MOST_INFECTED = 0.995  # of the population
MOST_SDS = 4  # by which a small outbreak's cases may seem to pass it


class ModelKind(Protocol):
    has: Needs
    largest_r: float  # beyond which a fitted R is implausible

    def priors(self, model: Any) -> Mapping[str, Distribution]:
        """Those of the user's own named parameters, which are then the answer."""

    def infectious_period(self, model: Any) -> Duration | None: ...
    def own_intervals(self, model: Any) -> set[str]:
        """Which of "generation" and "delay" the model states, so that no preset's replaces it."""

    def settled(self, model: Any, values: Mapping[str, Any]) -> tuple[Any, Surveillance]:
        """The model, and how its cases are counted, once these options are taken in."""

    def needs_all_days(self, model: Any, data: Any) -> bool: ...
    def process(self, problem: "Problem", rough: RoughLevel) -> Process: ...
    def finished(self, problem: "Problem", assembly: Assembly) -> Assembly:
        """With whatever else the data call for."""


class VaryingKind:
    """Transmission is fitted day by day. The model holds how its cases are counted."""

    has = Needs.DAILY_R
    largest_r = 20.0  # beyond that of measles
    _SHARED = ("population", "reported_share", "completeness", "keep_outliers")

    def priors(self, model: Varying) -> Mapping[str, Distribution]:
        return {}

    def infectious_period(self, model: Varying) -> None:
        return None

    def own_intervals(self, model: Varying) -> set[str]:
        return {name for name in ("generation", "delay") if getattr(model, name) is not None}

    def settled(self, model: Varying, values: Mapping[str, Any]) -> tuple[Varying, Surveillance]:
        fields = values.keys() & {"generation", "delay", "drop_last", *self._SHARED}
        model = replace(model, **{name: values[name] for name in fields}) if fields else model
        return model, Surveillance(
            **{name: getattr(model, name) for name in self._SHARED},
            delay=model.assumed_delay,
            drop_last=model.drop_last or values.get("drop_last"),  # a stated 0: they are complete
            overdispersion=model.overdispersion,
        )

    def needs_all_days(self, model: Varying, data: Any) -> bool:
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
        share, first, stated = rough.share, rough.first, problem.surveillance_of()
        anchor, prior = rough.anchor(share), rough.prior(share)
        if first.kind == "counts":
            _refuse_too_many(anchor.total, rough.largest(share), stated.population)
        model = _until(problem.model, rough.calendar)
        delay = getattr(first.trend[0], "duration", rough.stream.delay)
        model = replace(
            model,
            delay=None if model.delay is None and delay is stated.delay else delay,
            reported_share=prior or share,
            completeness=stated.completeness,
            drop_last=stated.drop_last or 0,
        )
        origin, days, _, skipped = rough.calendar
        process = daily_kind(model).of(
            *(model, origin, days, skipped, rough.lookback(anchor), anchor),
            imports=rough.imports(anchor, share),
            offspring=problem.offspring,
        )
        terms = tuple(x.part(x.stated, process) for x in problem.terms_on("transmission"))
        process = replace(process, terms=terms) if terms else process
        if prior is None:
            return process
        scaling = next(x for x in first.trend if isinstance(x, UncertainShare | Drift))
        return replace(process, case_share=CaseShare(scaling, model.assumed_share))

    def finished(self, problem: "Problem", assembly: Assembly) -> Assembly:
        return replace(assembly, posterior_of=_searched)


class StatedKind:
    """A `Model`: transmission has a stated form, whose numbers have priors."""

    has = Needs.NOTHING
    largest_r = math.inf

    def priors(self, model: Model) -> Mapping[str, Distribution]:
        return model.priors

    def infectious_period(self, model: Model) -> Duration | None:
        return model.recovery

    def own_intervals(self, model: Model) -> set[str]:
        return {"generation"}

    def settled(self, model: Model, values: Mapping[str, Any]) -> tuple[Model, Surveillance]:
        share, drop_last = values.get("reported_share"), values.get("drop_last")
        if share is not None and "population" not in values:
            raise InputError("The reported share says nothing without the population: give both.")
        if share is not None:
            share = number_or_prior("The reported share", share, POSITIVE_SHARE)
        people = values.get("population")
        return model, Surveillance(
            delay=as_delay(values.get("delay") or None),
            population=None if people is None else number("population", people, POSITIVE),
            reported_share=share,
            completeness=as_completeness(values.get("completeness", ())),
            drop_last=None if drop_last is None else whole_number("drop_last", drop_last, 0),
        )

    def needs_all_days(self, model: Model, data: Any) -> bool:
        return True

    def process(self, problem: "Problem", rough: RoughLevel) -> Process:
        model, people = _until(problem.model, rough.calendar), problem.surveillance.population
        share = None if people is None else rough.share
        anchor = rough.anchor(share)
        if rough.first.kind == "counts" and rough.first.noise and rough.stream.share is not None:
            largest = rough.largest(share)
            _refuse_too_many(anchor.total, largest, people, _spare(model, people, largest))
        if rough.imports(anchor, share) is not None:
            refusals.refuse_imports()
        lookback = rough.lookback(anchor, model.recovery)
        process = Transport.of(
            *(model, rough.calendar.origin, rough.calendar.days, lookback, anchor),
            instant=not lookback and follows_the_paper(model),
            population=people,
            share=share or 1.0,
        )
        return replace(process, counts_cases=share is not None or rough.level.infections != ALL)

    def finished(self, problem: "Problem", assembly: Assembly) -> Assembly:
        return as_one_outbreak(assembly, cast(Model, problem.model).start_date is not None)


_KINDS: dict[type, ModelKind] = {Varying: VaryingKind(), Model: StatedKind()}


def kind_of(model: Model | Varying) -> ModelKind:
    return next(kind for cls, kind in _KINDS.items() if isinstance(model, cls))


def surveillance_in(model: Model | Varying) -> Surveillance:
    """What a model itself states of how its cases are counted."""
    return kind_of(model).settled(model, {})[1]


def own_priors(model: Model | Varying) -> Mapping[str, Distribution]:
    return kind_of(model).priors(model)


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


def _searched(process: Process, signals: Any) -> Posterior:
    """At the best of a wide delay's modes, and with any jumps that the data call for."""
    return with_jumps(near_the_best_delay(Posterior(process, signals)))


def _until(model: Any, calendar: Calendar) -> Any:
    """With its vaccination as it holds for data that end with the calendar."""
    if model.vaccination is None:
        return model
    last = calendar.origin + datetime.timedelta(calendar.days - 1)
    return replace(model, vaccination=for_data_until(model.vaccination, last))


def _spare(model: Model, people: float | None, share: float) -> float | None:
    """In a small outbreak all may be infected, and the first cases come on top."""
    if people is None or not is_small(model, people):
        return None
    return most_at_first(model, people) + MOST_SDS * math.sqrt(people * (1 - share) / share)


def _refuse_too_many(
    cases: float, share: float, people: float | None, spare: float | None = None
) -> None:
    if people is None:
        return
    if cases / share > (MOST_INFECTED * people if spare is None else people + spare):
        raise InputError(
            f"The {cases:,.0f} cases mean {cases / share:,.0f} infections, which would exhaust a "
            f"population of {people:,.0f}. Check the population and the reported share. If "
            "people were infected more than once, leave the population out."
        )
