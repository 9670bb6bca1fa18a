"""Builds the daily renewal equation of _renewal.pxi from a Varying.

A sampler's knots and their step size are divided by the *stretch*, the mean generation interval
over its central value. Counts fix the growth rate, and log R is nearly that times the interval.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.errors import InputError, option
from pdedsa.lanes.graph import Buffer, Inputs, Sparse, computed, stages
from pdedsa.model import Distribution, LogNormal
from pdedsa.model.parameters import Block, Parameters, Values, log_of
from pdedsa.model.varying import STEP_SIZE_PRIOR, Varying
from pdedsa.model.weight_table import WeightTable, generation_table
from pdedsa.parallel import generator
from pdedsa.process import Anchor, Calendar, Change, Course, Process, Trajectory
from pdedsa.process.base import UNCHANGED, Branching, Jump
from pdedsa.process.daily import descriptions, immunity, knots
from pdedsa.process.daily.any_interval import CHOICE, NOBODY, AnyInterval, OwnIntervals, plausible
from pdedsa.process.daily.chance import OFFSPRING, Chance
from pdedsa.process.daily.growth import STRETCH, WORKING_RT, interval_of, latent_weights
from pdedsa.process.daily.imports import Imports
from pdedsa.process.daily.jumps import Jumps
from pdedsa.process.daily.variants import Takeover
from pdedsa.process.effects import Steps
from pdedsa.process.events import Event
from pdedsa.process.parts import Part
from pdedsa.tables.days import WEEK

INITIAL_CASES_SD = 2.0  # of its log
MOST_DAYS = 11 * 366
PERSISTENCE = 0.6  # the correlation of one week's step with the last
FEEDBACK = 0.3  # the share of a path's drift that one week takes back
SPARSE_STEP, FEW_CASES = LogNormal(0.4, 0.25), 20.0  # it counts half at so many cases a day
MANY_IMPORTS = 0.05  # for each local case
LARGEST_LOG = 20.0  # of a reproduction number, as in the kernel
SMALLEST_FACTOR = 1e-30  # on transmission
PRIOR_STREAM = 2  # of the seed
RT_OFFSET = "log_rt_offset"  # in a state: added to the log R that is shown, and not to what is run


class Drive(NamedTuple):
    """What a renewal equation is given."""

    log_c: Buffer  # on each day
    realised: Buffer  # the same, with chance
    weights: Buffer
    level: Buffer
    source: Buffer | None


@dataclass(frozen=True, eq=False)
class Daily(Process):
    """The level is that of the first signal, whose delay has the weights `seen`."""

    model: Varying
    seen: Floats
    first_rate: float = 1.0
    degree: int = 2  # of the spline through the knots
    persistence: float = PERSISTENCE
    terms: tuple[Part, ...] = ()
    chance: Chance | None = None
    imports: Imports | None = None
    intervals: AnyInterval | None = None  # where the model states none
    feedback: float = FEEDBACK
    usual_rate: float = math.inf  # of cases a day
    case_share: Part | None = None  # gives "log_share_ratio", where the share has a prior
    events: tuple[Event, ...] = ()

    has_gradient = True
    order = (
        *("knots", "log_initial_cases", "weekday_score", "generation_score"),
        *("log_step_size", "log_overdispersion"),
    )

    @classmethod
    def of(
        cls,
        model: Varying,
        span: Calendar,
        lookback: int,
        anchor: Anchor,
        imports: Imports | None = None,
        offspring: float = OFFSPRING,
    ) -> "Daily":
        """For data on the days of `span`. Terms are made from it, and then added by `replace`."""
        origin, days, _, skipped = span
        if days - skipped > MOST_DAYS:
            raise InputError(
                f"The cases span {days - skipped:,} days, and a changing transmission can "
                f"be fitted to {MOST_DAYS:,} at most. Choose a start and an end. Or give "
                f"{option('window', 26)}, which fits the last weeks and keeps the earlier seasons."
            )
        first = skipped - knots.lead_days(days - skipped, cls.lookback(model, lookback))
        calendar, chance, usual_rate = Calendar(origin, days, first, skipped), None, math.inf
        if anchor.rates is not None:
            rates = anchor.rates if imports is None else anchor.rates + imports.daily
            usual_rate, share = float(np.nanmean(rates)), model.assumed_share
            chance = Chance.of(anchor._replace(rates=rates), calendar, share, offspring)
        is_held = imports is not None and imports.daily.sum() > MANY_IMPORTS * anchor.total
        return cls(
            model,
            calendar,
            anchor.delay,
            anchor.first_rate,
            chance=chance,
            imports=imports,
            intervals=AnyInterval.of(model),
            feedback=0.0 if is_held else FEEDBACK,  # many imports hold a path in place
            usual_rate=usual_rate,
        )

    @classmethod
    def lookback(cls, model: Varying, of_signals: int) -> int:
        return of_signals

    @property
    def population(self) -> float | None:
        return self.model.population

    @property
    def reported_share(self) -> Any:
        return self.model.reported_share

    @property
    def parts(self) -> tuple[Part, ...]:
        others = filter(None, (self.chance, self.imports, self.case_share))
        return (*self.terms, *others, *self.events)

    def with_events(self, events: tuple[Event, ...]) -> "Daily":
        return dataclasses.replace(self, events=events)

    @property
    def takeover(self) -> Takeover | None:
        return next((term for term in self.terms if isinstance(term, Takeover)), None)

    @property
    def foresees(self) -> bool:
        """Whether a term moves transmission in the days to come."""
        return any(not isinstance(term, Steps | Jumps) for term in self.terms)

    @property
    def interval_range(self) -> tuple[float, float] | None:
        return (self.intervals.shortest, self.intervals.longest) if self.intervals else None

    @property
    def has_any_efficacy(self) -> bool:
        return isinstance(getattr(self.model.vaccination, "efficacy", None), Distribution)

    @property
    def first_open_day(self) -> int:
        return self.calendar.skipped

    @property
    def stated_days(self) -> list[int]:
        """Those that a term marks, such as a stated change's."""
        days = self.calendar.dates(self.calendar.first, self.calendar.days)
        marked = (dates for term in self.terms for dates in term.marks(days).values())
        return [self.calendar.day_of(date.item()) for dates in marked for date in dates]

    def basis(self, ahead: int = 0) -> knots.KnotBasis:
        return knots.basis(self.fitted_days, ahead, self.degree)

    @cached_property
    def generation(self) -> WeightTable:
        return generation_table(self.model.assumed_generation)

    @cached_property
    def interval(self) -> Floats:
        return interval_of(self.model)

    @property
    def mean_interval(self) -> float:
        return float(self.interval @ np.arange(len(self.interval)))

    @cached_property
    def possible_intervals(self) -> Floats:
        """Where none was stated: the weights of each, shape (intervals, lags)."""
        assert self.intervals is not None
        return self.intervals.weights(latent_weights(self.model))

    @property
    def step_size(self) -> LogNormal:
        """Its prior. Among few people R moves faster, and the counts can't show that it does not.

        So where cases are few, the default prior moves toward one of larger steps.
        """
        usual = self.model.step_size
        if usual != STEP_SIZE_PRIOR:
            return usual
        share = 1 / (1 + self.usual_rate / FEW_CASES)
        sd = usual.shape + share * (SPARSE_STEP.shape - usual.shape)
        return LogNormal(sd, usual.scale + share * (SPARSE_STEP.scale - usual.scale))

    @property
    def initial_cases(self) -> LogNormal:
        return self.model.initial_cases or LogNormal(INITIAL_CASES_SD, self.first_rate)

    @property
    def fitted_days(self) -> int:
        return self.calendar.days - self.calendar.first

    def blocks(self) -> list[Block]:
        count, R0 = len(self.basis().starts), self.model.R0
        labels = ("log_R0", *(f"log_c[{k}]" for k in range(1, count)))
        return [
            Block("knots", log_of(R0), count, "walk", "log_step_size", self.persistence, labels),
            Block("log_initial_cases", log_of(self.initial_cases)),
            self.generation.block("generation_score", "generation"),
            Block("log_step_size", log_of(self.step_size), role="scale"),
            *(block for part in self.parts for block in part.blocks()),
        ]

    def start(self) -> Values:
        return {"knots": -np.log(self._fitted_exposed[None, ::WEEK])}

    def stages(self, latent: dict[str, Buffer], feedback: bool) -> Course:
        (values, stretch), basis = self._values(latent), self.basis()
        free = int(np.sum(basis.starts < self.calendar.lead))  # they act before the level is met
        gain, weights = self.feedback * self.mean_interval / WEEK, self.interval
        gains = values["level"].graph.as_buffer(np.full(len(basis.starts) - free, gain * feedback))
        latent["knots"] = values["knots"]
        if stretch is not None:
            gains = gains * stretch if len(gains) else gains
            latent["log_step_size"] = latent["log_step_size"] + stretch.log()
            stages().Total(stretch.log() * len(basis.starts))
        renewal, infections = self._infections(values)
        course = Course(values, infections)
        if not len(gains):
            return course
        first = np.maximum(basis.first - free, -knots.SUPPORT)
        renewal.steer(gains, basis.starts[free:], first, basis.shares.ravel(), 1 - weights.cumsum())
        if feedback:
            steered = values["knots"][free:] + renewal.log_stock * gains * -1.0
            latent["knots"] = values["knots"][:free].join(steered)
        course.steered, course.drift = [("knots", slice(free, None))], renewal.log_stock * gain
        return course

    def state(self, coordinates: Values) -> Values:
        state = computed(lambda latent: self._values(latent)[0], coordinates)
        if self.intervals is not None:
            state[CHOICE] = self.intervals.choices(len(state["knots"]))
        return state

    def plain_coordinates(self, coordinates: Values) -> Values:
        if self.is_plain or not self.generation.priors:
            return coordinates
        state = self.state(coordinates)
        return coordinates | {"knots": state["knots"], "log_step_size": np.log(state["step_size"])}

    def run(
        self, state: Values, ahead: int = 0, change: Change = UNCHANGED, since: int | None = None
    ) -> Trajectory:
        """A scenario's effect turns on the interval. If none is known, each draw has its own."""
        if self.intervals is None or not change.is_scenario:
            return self._run(state, ahead, change, since)
        usual = self._run(state, ahead, Change(change.shift), None)
        own = OwnIntervals(self, state)
        ratios = np.log(own.pressure_ratio(usual))
        state = state | {"generation": own.weights, "log_pressure_ratio": ratios}
        before, after = (self._run(state, ahead, x, since) for x in (Change(change.shift), change))
        factors = (after.infections + NOBODY) / (before.infections + NOBODY)
        infections = usual.infections[:, :, after.first - usual.first :] * factors
        return dataclasses.replace(after, infections=infections)

    def _run(self, state: Values, ahead: int, change: Change, since: int | None) -> Trajectory:
        since = self.calendar.first if since is None else max(since, self.calendar.first)
        exposed, shown = self._fitted_exposed, slice(since - self.calendar.first, None)
        if ahead or change is not UNCHANGED:
            exposed = immunity.at_risk(self.model, self.calendar, ahead, change)
        values, offset = self._inputs(state, ahead, change)
        drive = self._drive(values, np.log(exposed) + offset)
        renewal = self._renewal(drive, exposed)
        outputs = renewal.out, drive.log_c, renewal.uninfected
        infections, logs, left = values.run(*(x[shown] for x in outputs))
        reproduction = np.exp(np.minimum(logs, LARGEST_LOG, out=logs), out=logs)
        susceptible = np.broadcast_to(exposed[shown], logs.shape)
        if self.model.population is not None:
            at_noon = np.sqrt(left[:, :-1] * left[:, 1:])
            reproduction, susceptible = reproduction * at_noon, susceptible * at_noon
        return Trajectory(since, infections[:, None], reproduction[:, None], susceptible[:, None])

    def curves(self, state: Values, trajectory: Trajectory) -> Values:
        shown = np.s_[:, :, self.calendar.skipped - trajectory.first :]
        rt, infections = trajectory.reproduction[shown][:, 0], trajectory.infections[shown].sum(1)
        if RT_OFFSET in state:
            rt = rt * np.exp(state[RT_OFFSET])
        curves = {"rt": rt, "infections": infections, "generation": state["generation"]}
        if self.intervals is not None:
            own = OwnIntervals(self, state)
            own_rt = rt * own.pressure_ratio(trajectory)[:, -rt.shape[1] :]
            curves |= {"rt": plausible(own_rt, rt), WORKING_RT: rt, STRETCH: own.stretch[:, None]}
            state = state | {"generation": own.weights}
        if self.takeover is not None:
            curves |= self.takeover.curves(state, trajectory, curves["rt"])
        return curves

    def named(self, state: Values) -> Values:
        named = {"R0": np.exp(state["knots"][:, 0]), "step_size": state["step_size"]}
        if self.intervals is not None:
            own = OwnIntervals(self, state)
            named["R0"], state = own.steady_r(named["R0"]), own.stretched()
        if self.generation.priors:
            scores = state["generation_score"].reshape(len(named["R0"]), -1)
            named |= self.generation.named(scores, "generation")
        return named | {k: x for part in self.parts for k, x in part.named(state).items()}

    def prior_draws(self, draws: int, seed: int) -> Values:
        parameters = Parameters(self.blocks())
        scores = generator(seed, PRIOR_STREAM).standard_normal((draws, parameters.size))
        return self.plain().state(parameters.from_scores(scores))

    def generation_weights(self, state: Values) -> Floats:
        return state["generation"].mean(axis=0)

    def mean_intervals(self, state: Values) -> Floats:
        """The mean of the generation interval that each draw was fitted with, in days."""
        return state["generation"] @ np.arange(state["generation"].shape[1])

    def step_sizes(self, state: Values) -> Floats:
        """The sd of each draw's weekly step in log transmission."""
        return state["step_size"]

    def has_turned(self, state: Values) -> Bools:
        """Whether each draw reads the last days as a sharp change in transmission."""
        sizes = [state[x.size] for x in self.events if x.acts_on == "transmission"]
        return np.any([np.zeros(len(state["knots"])), *sizes], axis=0)

    def with_intervals(self, state: Values, order: Ints | slice) -> Values:
        if self.intervals is None:
            return state
        choices = state[CHOICE].copy()
        choices[order] = self.intervals.choices(len(choices))
        return state | {CHOICE: choices}

    def jumps(self, state: Values) -> tuple[Jump, ...]:
        terms = [term for term in self.terms if isinstance(term, Jumps)]
        if terms and self.intervals:
            state = OwnIntervals(self, state).stretched()
        return tuple(jump for term in terms for jump in term.found(state))

    def branching(self, state: Values) -> Branching | None:
        if self.chance is None:
            return None
        laws = [state["generation"]]
        if self.intervals is not None:
            laws = [*self.possible_intervals[[0, -1], None]]
        imported = None if self.imports is None else self.imports.daily
        return Branching(self.chance.offspring, laws, self.seen, self.model.assumed_share, imported)

    def assumptions(self, state: Values) -> list[str]:
        return descriptions.assumptions(self)

    def warnings(self, state: Values, curves: Values) -> list[str]:
        return descriptions.warnings(self, state, curves["infections"])

    def imported(self, days: int, before: int) -> Floats | float:
        """The infections elsewhere, for `days` from the calendar's first and so many `before`."""
        if self.imports is None:
            return 0.0
        return self.imports.infections(self.calendar, days, before) / self.model.assumed_share

    def _values(self, latent: Mapping[str, Buffer]) -> tuple[dict[str, Buffer], Buffer | None]:
        """The state, and the stretch."""
        values = {
            "knots": latent["knots"],
            "level": latent["log_initial_cases"],
            "step_size": latent["log_step_size"].exp(),
        }
        values |= {k: x for part in self.parts for k, x in part.values(latent).items()}
        table = self.generation
        if not table.priors:
            return values | {"generation": values["level"].graph.as_buffer(self.interval)}, None
        scores = values["generation_score"] = latent["generation_score"]
        weights = table.stage(scores)
        if self.model.latent is not None:
            latent_period = latent_weights(self.model)
            spread = [np.convolve(unit, latent_period) for unit in np.eye(len(weights))]
            weights = weights.linear(Sparse.of(np.transpose(spread)))
        values["generation"] = weights
        if self.is_plain:
            return values, None
        stretch = weights.linear(Sparse.of(np.arange(len(weights)) / self.mean_interval))
        return values | {name: values[name] * stretch for name in ("knots", "step_size")}, stretch

    @cached_property
    def _fitted_exposed(self) -> Floats:
        """The share at risk on each day, if there were no epidemic."""
        return immunity.at_risk(self.model, self.calendar, 0, UNCHANGED)

    def _drive(self, values: Mapping[str, Buffer], offset: Floats) -> Drive:
        """For as many days as `offset` has, which is added to log c."""
        days = len(offset)
        log_c = values["knots"].linear(self.basis(days - self.fitted_days).matrix, offset)
        dates = self.calendar.dates(self.calendar.first, self.calendar.first + days)
        for term in (*self.terms, *(x for x in self.events if x.acts_on == "transmission")):
            log_c = term.apply(log_c, values, dates)
        if "shift" in values:
            kept = days - len(values["shift"])
            log_c = log_c[:kept].join(log_c[kept:] + values["shift"])
        if "log_pressure_ratio" in values:
            log_c = log_c + values["log_pressure_ratio"]
        weights, source = values["generation"], None
        if self.imports is not None:
            imported = self.imported(days, len(weights) - 1)
            source = weights.graph.as_buffer(imported).convolve(weights)
        realised = self.chance.apply(log_c, values, dates) if self.chance else log_c
        for event in (x for x in self.events if x.acts_on == "infections"):
            realised = event.apply(realised, values, dates)
        level = values["level"] + -math.log(self.model.assumed_share)
        if "log_share_ratio" in values:
            level = level + values["log_share_ratio"]
            source = source and source * values["log_share_ratio"].exp()
        return Drive(log_c, realised, weights, level, source)

    def _renewal(self, drive: Drive, exposed: Floats) -> Any:
        """The Renewal stage, for as many days as `exposed` has. Depletion starts with the data."""
        days, lead = len(exposed), self.calendar.lead
        pressure = np.zeros(days)  # Υ for one infection
        if self.model.population is not None:
            pressure[lead:] = 1 / (exposed[lead:] * self.model.population)
        log_c, source = drive.realised[:days], drive.source and drive.source[:days]
        weights, level = drive.weights, drive.level
        return stages().Renewal(log_c, weights, level, self.seen, lead, pressure, source)

    def _infections(self, values: Mapping[str, Buffer]) -> tuple[Any, list[Buffer]]:
        """The stage that feedback steers, and each group's infections on the fitted days."""
        exposed = self._fitted_exposed
        renewal = self._renewal(self._drive(values, np.log(exposed)), exposed)
        return renewal, [renewal.out]

    def _inputs(self, state: Values, ahead: int, change: Change) -> tuple[Inputs, Floats]:
        """The state with any shift, and on each day the log of a scenario's factor."""
        lead, start, stop = self.calendar.lead, self.calendar.skipped, self.calendar.days + ahead
        factor = math.log(max(change.transmission, SMALLEST_FACTOR))
        shift = {} if change.shift is None else {"shift": change.shift[:, start - lead - stop :]}
        logs = np.pad(factor * change.in_force(np.arange(start, stop)), (lead, 0))
        return Inputs(state | shift), logs
