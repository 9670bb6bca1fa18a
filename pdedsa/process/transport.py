"""The S-V-I-R equations of a Model, solved to a tolerance, as a process."""

import dataclasses
import datetime
import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.errors import InputError
from pdedsa.lanes.graph import Buffer
from pdedsa.model import Batch, LogUniform, Model, Normal
from pdedsa.model.batch import is_valid, meets_constraints
from pdedsa.model.descriptions import durations_and_vaccine
from pdedsa.model.parameters import Block, Values
from pdedsa.model.parts import scaled_transmission
from pdedsa.process.base import UNCHANGED, Anchor, Calendar, Change, Course, Process, Trajectory
from pdedsa.process.shifted import shifted
from pdedsa.solvers import curves
from pdedsa.solvers.solution import reproduction

RTOL = 1e-4
WORST_ERROR = 0.05  # a draw that can't be solved better than this has no likelihood
MOST_FAILURES = 0.01
LONGEST_INTERVAL = 120  # days
MOST_LEAD = 3650  # days from the model's start to the first case
SIZE, SIZE_PRIOR = "effective_population", LogUniform(0.1, 1e12)
# In place of n, which would follow every other parameter, a sampler moves the log of the expected
# total over the observed one. That needs a prior, which `log_factor` divides out again.
EXCESS_PRIOR = Normal(0, 1.5)


@dataclass
class Work:
    solves: int = 0
    failures: int = 0


@dataclass(frozen=True, eq=False)
class Transport(Process):
    """Infections are n / `share` times the model's, with n the effective population.

    With `instant`, day d has the incidence i(d), as in the paper. Otherwise it has the day's total.
    """

    model: Model
    instant: bool
    population: float | None = None
    share: float = 1.0
    anchor: Anchor | None = field(default=None, compare=False)
    rtol: float = RTOL
    work: Work = field(default_factory=Work, compare=False)
    counts_cases: bool = True  # False where signals count the infections, and `share` is no share

    @classmethod
    def of(cls, model: Model, span: Calendar, lookback: int, anchor: Anchor, **fields: Any) -> Self:
        """For data on the days of `span`. A model without a date starts `lookback` days before."""
        if not model.priors:
            raise InputError("The model has no priors, so there is nothing to fit.")
        origin, uptake = span.origin, getattr(model.vaccination, "uptake", None)
        instant = not lookback and _follows_the_paper(model)
        if model.start_date is None:
            start = origin - datetime.timedelta(lookback)
            if lookback and (model.transmission or callable(uptake) or isinstance(uptake, str)):
                raise InputError(
                    "With a reporting delay the model must start before the cases, which would "
                    "move its transmission or uptake in time. Give it a start_date, such as "
                    f"{start}."
                )
            model = dataclasses.replace(model, start_date=start)
        lead = (origin - model.start_date).days
        if not 0 <= lead <= MOST_LEAD:
            raise InputError(
                f"The model's start_date is {model.start_date}, but the cases begin on "
                f"{origin}. It must be that day, or up to {MOST_LEAD} days before it."
            )
        return cls(model, Calendar(origin, span.days, -lead), instant, anchor=anchor, **fields)

    @property
    def reported_share(self) -> float | None:
        return self.share if self.population and self.counts_cases else None

    @property
    def size(self) -> float | None:
        """n, or None if the cases must fix it."""
        return None if self.population is None else self.population * self.share

    @property
    def order(self) -> tuple[str, ...]:
        return (*self.model.priors, "log_overdispersion", SIZE)

    @property
    def column(self) -> str:
        """The solver's curve that gives the infections."""
        return "incidence" if self.instant else "infections"

    def solved_days(self, ahead: int = 0) -> int:
        return max(self.calendar.days + ahead - self.calendar.first - self.instant, 1)

    def blocks(self) -> list[Block]:
        blocks = [Block(name, prior) for name, prior in self.model.priors.items()]
        if self.size is None:
            blocks.append(Block(SIZE, SIZE_PRIOR if self.is_plain else EXCESS_PRIOR))
        return blocks

    def with_share(self, share: float) -> Self:
        return dataclasses.replace(self, share=share, counts_cases=True) if self.size else self

    def stages(self, latent: dict[str, Buffer], feedback: bool) -> Course:
        graph = next(iter(latent.values())).graph
        return Course({}, [graph.input(self.calendar.days - self.calendar.first)])

    def solved(self, coordinates: Values) -> list[Floats]:
        unit = self._unit(coordinates)
        return [unit * (self._sizes(coordinates, unit) / self.share)[:, None]]

    def log_factor(self, coordinates: Values) -> Floats:
        values = self._of_model(coordinates)
        allowed = is_valid(self.model, values)
        some = {name: x[allowed] for name, x in values.items()}
        allowed[allowed] = meets_constraints(self.model, some, int(allowed.sum()))
        logs = np.where(allowed, 0.0, -np.inf)
        return logs if self.is_plain or self.size else logs - EXCESS_PRIOR.logpdf(coordinates[SIZE])

    def state(self, coordinates: Values) -> Values:
        return self._of_model(coordinates) | {SIZE: self._sizes(coordinates)}

    def plain_coordinates(self, coordinates: Values) -> Values:
        return coordinates if self.size else coordinates | self.state(coordinates)

    def daily(self, columns: Mapping[str, Floats], ahead: int = 0) -> Floats:
        """Each day's infections for n = 1, from the solver's curves."""
        days = self.calendar.days + ahead - self.calendar.first
        if self.instant:
            return columns["incidence"][:, :days]
        return np.maximum(np.diff(columns["infections"]), 0)

    def run(
        self, state: Values, ahead: int = 0, change: Change = UNCHANGED, since: int | None = None
    ) -> Trajectory:
        named, repeats = _distinct(self._of_model(state))
        names, days = (self.column, "reproduction"), self.solved_days(ahead)
        solved = curves(self._changed(named, change), days, self.rtol, names)
        columns = {name: x[repeats] for name, x in solved.columns.items()}
        if change.shift is None:
            return self.trajectory(columns, state[SIZE], ahead, since)
        run, weights = self.trajectory(columns, state[SIZE], ahead), self.generation_weights(state)
        people, model = state[SIZE] / self.share, self.typical_model(state)
        return shifted(run, change.shift, model, weights, people).since(since)

    def trajectory(
        self, columns: Mapping[str, Floats], sizes: Floats, ahead: int = 0, since: int | None = None
    ) -> Trajectory:
        """From the solver's curves, among them "reproduction" and "susceptibility"."""
        first = self.calendar.first
        shown = np.s_[:, None, : self.calendar.days + ahead - first]
        infections = self.daily(columns, ahead) * (sizes / self.share)[:, None]
        rt, at_risk = columns["reproduction"], columns["susceptibility"]
        return Trajectory(first, infections[shown], rt[shown], at_risk[shown]).since(since)

    def with_reproduction(self, batch: Batch, columns: Mapping[str, Floats]) -> dict[str, Floats]:
        t = np.arange(self.solved_days() + 1)
        return {**columns, "reproduction": reproduction(batch, t, columns["susceptibility"])}

    def curves(self, state: Values, trajectory: Trajectory) -> Values:
        shown = np.s_[:, 0, -trajectory.first :]
        return {"rt": trajectory.reproduction[shown], "infections": trajectory.infections[shown]}

    def named(self, state: Values) -> Values:
        table = _batch(self.model, self._of_model(state)).table()
        return table | ({SIZE: state[SIZE]} if SIZE in state else {})

    def prior_draws(self, draws: int, seed: int) -> Values:
        return dict(self.model.sample(draws, seed).values)

    def typical_model(self, state: Values) -> Model:
        """Any one draw will do."""
        return self.model.batch({name: state[name][:1] for name in self.model.priors})[0]

    def generation_weights(self, state: Values) -> Floats:
        model: Any = self.typical_model(state)
        edges = np.append(0, np.arange(LONGEST_INTERVAL) + 0.5)
        if model.generation is not None:
            weights = np.diff(model.generation.cdf(edges))
        else:
            hazards = np.minimum(-model.contact.log_survival(edges), 1e9)
            weights = np.diff(hazards) * (1 - model.recovery.cdf((edges[1:] + edges[:-1]) / 2))
        if model.latent is not None:
            weights = np.convolve(weights, np.diff(model.latent.cdf(edges)))
        return np.asarray(weights / weights.sum(), float)

    def settings(self) -> dict[str, Any]:
        own = {"instant": self.instant} | ({"delay_weights": None} if self.instant else {})
        return super().settings() | own

    def assumptions(self, state: Values) -> list[str]:
        if self.population is not None:
            reported = f", and {100 * self.share:.3g}% of infections are reported"
            size = f"{self.population:,.0f} people are susceptible at the start"
            size += f"{reported}." if self.counts_cases else "."
        elif self.counts_cases:
            size = (
                "The population was not given. The effective population is the number of people, "
                "among those whose infection would be reported, that the cases imply."
            )
        else:
            size = "The population was not given. The effective one is what the signals imply."
        return [
            f"Day 0 of the model is {self.model.start_date}.",
            size,
            *durations_and_vaccine(self.model),
            *self.model.notes,
            "The model is true as stated. The intervals do not allow for what it leaves out.",
        ]

    def warnings(self, state: Values, curves: Values) -> list[str]:
        assert self.anchor is not None
        delay, lead, warnings = self.anchor.delay, self.calendar.lead, []
        if self.work.failures > MOST_FAILURES * self.work.solves:
            warnings.append(
                f"{self.work.failures / self.work.solves:.0%} of the sampler's proposals were too "
                "explosive to solve, and were rejected. Narrow the priors if they were not meant."
            )
        if delay[: lead + 1].sum() <= 0.95 and not self.anchor.starts_from_few:
            warnings.append(
                f"The model starts only {lead} days before the cases, so it can't explain early "
                f"cases that were infected before then. Start it {len(delay) - 1} days before them."
            )
        return warnings

    def _of_model(self, values: Mapping[str, Floats]) -> Values:
        return {name: np.array(values[name]) for name in self.model.priors}

    def _changed(self, values: Values, change: Change) -> Batch:
        """Constraints are for priors: a scenario may break them."""
        model, lead = self.model, -self.calendar.first  # the model starts so many days early
        change = dataclasses.replace(change, start=change.start + lead, stop=change.stop + lead)
        if change.transmission != 1 and change.stop > 0:
            steps = change.steps(change.transmission, change.groups)
            scaled = scaled_transmission(model.transmission, steps)
            model = dataclasses.replace(model, transmission=scaled)
        usual = model.vaccination
        if usual and (campaign := change.campaign(usual)) is not usual:
            model = dataclasses.replace(model, vaccination=campaign, constraints=())
        return _batch(model, values)

    def _unit(self, coordinates: Values) -> Floats:
        """Each day's infections for n = 1, and NaN for a draw that can't be solved."""
        values, repeats = _distinct(self._of_model(coordinates))
        valid = is_valid(self.model, values)
        unit = np.full((len(valid), self.calendar.days - self.calendar.first), np.nan)
        if valid.any():
            batch = _batch(self.model, {name: x[valid] for name, x in values.items()})
            solved = curves(batch, self.solved_days(), self.rtol, (self.column,))
            failed = ~(solved.error < WORST_ERROR)
            self.work.solves += len(batch)
            self.work.failures += int(failed.sum())
            unit[valid] = np.where(failed[:, None], np.nan, self.daily(solved.columns))
        return unit[repeats]

    def _sizes(self, coordinates: Values, unit: Floats | None = None) -> Floats:
        """Each draw's n. `unit` has the infections for n = 1, if they are solved already."""
        if self.size:
            return np.full(len(next(iter(coordinates.values()))), self.size)
        if self.is_plain:
            return np.where(coordinates[SIZE] > 0, coordinates[SIZE], np.nan)
        assert self.anchor is not None
        delay, _, exposure, total, _ = self.anchor
        seen = np.correlate(np.pad(exposure, (-self.calendar.first, len(delay) - 1)), delay)
        unit = self._unit(coordinates) if unit is None else unit
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            sizes = np.exp(coordinates[SIZE]) * (total / (unit @ seen))
        low, high = SIZE_PRIOR.support  # within it, the prior of log n is flat
        return np.where((sizes >= low) & (sizes <= high), sizes, np.nan)


def _batch(model: Model, values: Values) -> Batch:
    return Batch(model, values, len(next(iter(values.values()))))


def _distinct(values: Values) -> tuple[Values, Ints]:
    """The draws that differ, and each draw's place among them."""
    rows = np.column_stack([*values.values()])
    whole_rows = rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, first, repeats = np.unique(whole_rows, return_index=True, return_inverse=True)
    return {name: x[first] for name, x in values.items()}, repeats


_paper = functools.cache(Model.paper)


def _follows_the_paper(model: Model) -> bool:
    """Whether it is built on the paper's presets, and so keeps the paper's i(d) for a day."""
    paper, uptake = _paper(), getattr(model.vaccination, "uptake", None)
    same_durations = (model.contact, model.recovery) == (paper.contact, paper.recovery)
    return same_durations or (isinstance(uptake, str) and uptake == "paper")
