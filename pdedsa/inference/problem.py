"""All that one fit is asked for, checked and settled before any work is done."""

import datetime
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from pdedsa.data import Cases, Doses, Panel, Records
from pdedsa.data.doses import of_all_ages
from pdedsa.errors import InputError, option
from pdedsa.inference import methods, options, refusals
from pdedsa.inference.methods import Method
from pdedsa.inference.model_kinds import ModelKind, kind_of, stated_model, surveillance_in
from pdedsa.inference.options import OPTIONS, Needs, spelt
from pdedsa.model import InitialSusceptible, Model, Uniform, Vaccination, diseases
from pdedsa.model.parts.base import ByGroup
from pdedsa.model.parts.immunity import dose_notes
from pdedsa.model.varying import Varying
from pdedsa.observation.cases import Surveillance
from pdedsa.observation.levels import takes_delay
from pdedsa.observation.streams import Streams, as_signals
from pdedsa.process.daily.chance import OFFSPRING
from pdedsa.process.parts import Stage, Term
from pdedsa.tables.days import DateLike
from pdedsa.tables.privacy import as_argument

ANY_EFFICACY = Uniform(0, 1)  # where none is stated
Data = Cases | Records | Streams


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Data, a model and a method. Past this point no code knows an option by its keyword.

    Attributes:
        by_group: where the series are the groups of one epidemic, each one's counts. `data` is
            then their total.
        whole: the first signal's whole series, where `data` has only its last weeks.
        surveillance: how the first signal was counted, as far as that was stated.
        terms: what else acts on transmission or on reporting.
        disease: the preset that gave the delay, if one did.
        has_delay: whether the user stated the delay.
        arguments: the model and the options, as Python.
    """

    data: Data
    model: Model | Varying
    method: Method
    surveillance: Surveillance
    terms: tuple[Term, ...] = ()
    by_group: Panel | None = None
    whole: Cases | None = field(default=None, compare=False)
    offspring: float = OFFSPRING
    disease: str | None = None
    has_delay: bool = False
    assumptions: tuple[str, ...] = field(default=(), compare=False)
    arguments: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def of(
        cls, data: Data, model: Any, given: Mapping[str, Any], by_group: Panel | None = None
    ) -> Self:
        """`given` are keywords from the table of options."""
        asked, data = {"model": model, **given}, as_signals(data)
        model, method = checked(model, given, isinstance(data, Records))
        given = dict(given)
        if "disease" in given and isinstance(data, Streams):
            first = next(iter(data.values()))
            if not takes_delay(first):  # so the preset's is not cited
                given.setdefault("delay", first.delay or 0)
        own = kind_of(model).own_intervals - given.keys()
        has_delay = "delay" in given or "delay" in own
        stated = {key: 0 if key in own else given.get(key) for key in ("generation", "delay")}
        intervals, sources = diseases.intervals(given.get("disease"), **stated)
        values = options.read(given | {k: x for k, x in intervals.items() if k not in own})
        model, assumed = _with_doses(model, values)
        if isinstance(data, Records):
            surveillance = Surveillance(**_among(values, "population", "reported_share"))
        else:
            model, surveillance = kind_of(model).settled(values)
        problem = cls(
            data=data,
            model=model,
            method=method,
            surveillance=surveillance,
            terms=tuple(
                Term(key, x, OPTIONS[key].acts_on, OPTIONS[key].part)  # type: ignore[arg-type]
                for key, x in values.items()
                if OPTIONS[key].part and x != ()
            ),
            by_group=by_group,
            **_among(values, "offspring", "disease"),
            has_delay=has_delay,
            assumptions=(*sources, *assumed),
            arguments=tuple(
                f"{k}={as_argument(k, x)}" for k, x in (asked | {"method": method.name}).items()
            ),
        )
        refusals.refuse_pairs(problem)
        return problem

    @property
    def kind(self) -> ModelKind:
        return kind_of(self.model)

    @property
    def has(self) -> Needs:
        """What its model and its data offer."""
        return _abilities(self.model, isinstance(self.data, Records))

    @property
    def may_borrow(self) -> bool:
        """Whether its R(t) can borrow strength from other places'."""
        return Needs.DAILY_R in self.has and not isinstance(self.data, Streams)

    @property
    def needs_all_days(self) -> bool:
        """Whether a fit of only the last weeks would move day 0, or forget who was infected."""
        return self.kind.needs_all_days(self.data)

    @property
    def table_notes(self) -> tuple[str, ...]:
        """How each table was read, but for the first signal's."""
        streams = [*self.data.items()][1:] if isinstance(self.data, Streams) else []
        tables = [
            *((name, x.data) for name, x in streams),
            *((x.name, x.stated) for x in self.terms),
        ]
        notes = [f"For {name}: {note}" for name, x in tables for note in getattr(x, "notes", ())]
        groups = self.model.groups.notes if self.model.groups else ()
        return (*notes, *dose_notes(self.model.vaccination), *groups)

    def terms_on(self, stage: Stage) -> list[Term]:
        return [term for term in self.terms if term.acts_on == stage]

    def surveillance_of(self, name: str | None = None) -> Surveillance:
        """How a signal was counted, by default the first. What it states itself comes first."""
        whole = replace(self.surveillance, terms=self.terms, is_daily_r=Needs.DAILY_R in self.has)
        if self.method.by_distance:
            whole = replace(whole, overdispersion=None)
        if not isinstance(self.data, Streams):
            return whole
        first = next(iter(self.data))
        own = self.data[name or first]
        if name not in (None, first):
            terms = tuple(self.terms_on("reporting"))
            whole = replace(whole, completeness=(), drop_last=None, terms=terms)
        return replace(
            whole,
            completeness=own.completeness or whole.completeness,
            drop_last=whole.drop_last if own.drop_last is None else own.drop_last,
            keep_outliers=whole.keep_outliers if own.keep_outliers is None else own.keep_outliers,
            overdispersion=own.noise or whole.overdispersion,
        )

    def known_on(self, date: DateLike, data: Data) -> Self:
        """For `data` as they stood on a date, with nothing later in any other table."""
        model, said = self.model, self.assumptions
        if (campaign := model.vaccination) and (
            uptake := _uptake_on(campaign.uptake, date)
        ) != campaign.uptake:
            is_used = uptake != 0 or campaign.initial != 0
            model = replace(
                model, vaccination=replace(campaign, uptake=uptake) if is_used else None
            )
            said += (f"The doses that were not known on {date} are left out.",)
        return replace(
            self,
            data=data,
            model=model,
            terms=tuple(term.known_on(date) for term in self.terms),
            by_group=self.by_group and self.by_group.known_on(date),
            assumptions=said,
        )

    def as_it_stood(self) -> Self:
        """Where a day was stated for any of the data, nothing later stays anywhere."""
        data = self.data
        series = [x.data for x in data.values()] if isinstance(data, Streams) else [data]
        day = max(filter(None, (getattr(x, "cut_off", None) for x in series)), default=None)
        if day is None:
            return self
        return self.known_on(day, data.known_on(day) if isinstance(data, Streams) else data)

    def with_dates_in(self, after: datetime.date, last: datetime.date) -> Self:
        """Without the stated dates that lie outside those days."""
        terms = (term.with_dates_in(after, last) for term in self.terms)
        return replace(self, terms=tuple(term for term in terms if term.stated != ()))

    def call(self, seed: int) -> str:
        """The Python that asks for this fit again."""
        return f"pdedsa.fit(cases, {', '.join(self.arguments)}, seed={seed})"


def checked(model: Any, given: Mapping[str, Any], of_records: bool) -> tuple[Any, Method]:
    """The model and the method, with all that can be refused before any data are read."""
    is_paper = isinstance(model, str) and model == "paper"
    model, given = stated_model(model), dict(given)
    if isinstance(given.get("solver"), str) and given["solver"] == "renewal":
        del given["solver"]  # what every method uses anyway
    has = _abilities(model, of_records)
    name = methods.chosen(given, is_paper, may_be_abc=has == Needs.COUNTS)
    refusals.refuse_method(name, has, model)
    refusals.refuse_options(given, name, has)
    return model, Method.of(name, given, is_paper)


def _abilities(model: Model | Varying, of_records: bool) -> Needs:
    return kind_of(model).has | (Needs.NOTHING if of_records else Needs.COUNTS)


def _among(values: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: values[name] for name in names if name in values}


def _uptake_on(uptake: Any, date: DateLike) -> Any:
    if isinstance(uptake, ByGroup):
        return ByGroup(tuple(_uptake_on(x, date) for x in uptake.values), uptake.names)
    try:
        return uptake.known_on(date) if isinstance(uptake, Doses) else uptake
    except InputError:  # none had been given
        return 0.0


def _with_doses(
    model: Model | Varying, values: Mapping[str, Any]
) -> tuple[Model | Varying, list[str]]:
    """The model with any doses as its uptake, and what that assumes."""
    doses, efficacy = values.get("vaccinations"), values.get("efficacy")
    if doses is None:
        return model, []
    assumed, people = [f"Doses: {note}" for note in doses.notes], model.initial_susceptible
    if (people is None or people.counts is None) and not model.groups:
        population = values.get("population", surveillance_in(model).population)
        if not (isinstance(population, numbers.Real) and 0 < float(population) < math.inf):
            raise InputError(
                f"{spelt('vaccinations')} needs a positive {spelt('population')} (for many "
                f"places, {spelt('populations')} with each of them), or initial_susceptible."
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
            f"narrow the forecast and its scenarios, give {option('efficacy')}."
        )
    efficacy = campaign.efficacy if efficacy is None else efficacy
    campaign = replace(campaign, uptake=doses, efficacy=efficacy)
    return replace(model, vaccination=campaign, initial_susceptible=people), assumed
