"""What every process offers, and what it is given."""

import dataclasses
import datetime
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from pdedsa._typing import Dates, Floats, Ints
from pdedsa.lanes.graph import Buffer
from pdedsa.model import Model, Transmission, Vaccination
from pdedsa.model.parameters import Block, Values
from pdedsa.model.parts import paced_vaccination
from pdedsa.model.varying import Varying
from pdedsa.process.events import Event
from pdedsa.process.parts import Part
from pdedsa.process.saveable import Saved, saveable
from pdedsa.tables.days import after

if TYPE_CHECKING:
    from pdedsa.process.daily.variants import Takeover

FEW_A_DAY = 3.0  # counts that start with no more hold the start of the outbreak


@saveable
class Calendar(NamedTuple):
    """The days of a fit, counted from `origin`, the first day of any of its data."""

    origin: datetime.date
    days: int  # to the end of the data
    first: int  # the process's first day
    skipped: int = 0  # the first day that is fitted and shown

    @property
    def lead(self) -> int:
        """The process's days before the fit starts."""
        return self.skipped - self.first

    def day_of(self, date: datetime.date) -> int:
        return (date - self.origin).days

    def dates(self, start: int, stop: int) -> Dates:
        return after(np.datetime64(self.origin, "D"), np.arange(start, stop))


class Anchor(NamedTuple):
    """What the first signal says of the level of infections, roughly. It conditions a sampler."""

    delay: Floats  # its weights, from 0 days
    first_rate: float  # what it counts a day, at its start
    exposure: Floats  # the share of each day from 0 on that its fitted rows hold
    total: float  # of those rows
    rates: Floats | None = None  # people counted on each day from 0 on, or NaN, if it counts any

    @property
    def starts_from_few(self) -> bool:
        """Whether the very first count is so low that hardly anyone was infected before."""
        rates = self.rates
        return rates is not None and bool(np.any(rates[~np.isnan(rates)][:1] <= FEW_A_DAY))


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Draws of an epidemic. Each array is (draws, groups, days), from the day `first`.

    R(t) and `susceptible`, the share at risk, are of the whole population, and so have one group.
    """

    first: int
    infections: Floats
    reproduction: Floats
    susceptible: Floats

    @property
    def stop(self) -> int:
        return self.first + self.infections.shape[2]

    def since(self, day: int | None) -> "Trajectory":
        """From that day on, if it is later than the first."""
        day = self.first if day is None else max(day, self.first)
        curves = self.infections, self.reproduction, self.susceptible
        return Trajectory(day, *(x[:, :, day - self.first :] for x in curves))


@dataclass(frozen=True, eq=False)
class Change:
    """A departure from what was fitted. Scenarios and a forecast's dynamics both enter by it.

    Attributes:
        shift: added to log transmission on the last days of a run, shape (draws or 1, days).
        start, stop: the days from the origin on which the two factors hold, start <= t < stop.
        transmission, vaccination: factors on transmission, and on the hazard of vaccination.
        efficacy: replaces the vaccine's, for every dose.
        groups: if any, the factors hold only for their contacts and their vaccination.
        paces: factors on the vaccination of single groups, by name.
    """

    shift: Floats | None = None
    start: float = 0.0
    stop: float = math.inf
    transmission: float = 1.0
    vaccination: float = 1.0
    efficacy: float | None = None
    groups: tuple[str, ...] = ()
    paces: tuple[tuple[str, float], ...] = ()

    @property
    def is_scenario(self) -> bool:
        """Whether it changes more than `shift` does."""
        factors = (self.transmission, self.vaccination, *(x for _, x in self.paces))
        return self.efficacy is not None or any(x != 1 for x in factors)

    def steps(self, factor: float, groups: tuple[str, ...]) -> Transmission:
        """A factor on those days, from day 0 on."""
        days = [day for day in (max(self.start, 0), self.stop) if day < math.inf]
        return Transmission(days, [factor, 1][: len(days)], steps=True, groups=groups or None)

    def campaign(self, vaccination: Vaccination) -> Vaccination:
        """The same object, if nothing of it changes."""
        if self.efficacy is not None:
            vaccination = dataclasses.replace(vaccination, efficacy=self.efficacy)
        of_single = (((name,), factor) for name, factor in self.paces)
        for groups, factor in ((self.groups, self.vaccination), *of_single):
            if factor != 1 and self.stop > 0:
                vaccination = paced_vaccination(vaccination, self.steps(factor, groups))
        return vaccination

    def in_force(self, t: Any) -> Floats:
        return np.asarray((self.start <= t) & (t < self.stop), dtype=float)


UNCHANGED = Change()


@dataclass
class Course:
    """A process as stages.

    With feedback, a sampler's coordinates of a walk are steered against the drift that earlier
    ones cause. `steered` names them, as a block and a slice of it, and `drift` is taken from them.
    """

    values: dict[str, Buffer]  # as in a fit's state
    infections: list[Buffer]  # of each group, from the calendar's first day
    steered: list[tuple[str, slice]] = field(default_factory=list)
    drift: Buffer | None = None


@saveable
class Jump(NamedTuple):
    """A change in transmission that the fit found: its factor, with a 95% interval."""

    date: datetime.date
    factor: float
    lower: float
    upper: float


class Branching(NamedTuple):
    """An epidemic of few cases, as a branching process. Weights start at 0 days."""

    offspring: float  # the dispersion k of the number whom one person infects
    generations: list[Floats]  # each is (draws or 1, lags); two are the ends of an unknown one
    delay: Floats  # the usual weights, to a report
    reported_share: float
    imported: Floats | None  # cases on each day


@dataclass(frozen=True, eq=False)
class Process(Saved, ABC):
    """An epidemic with unknowns.

    Its *coordinates* are the blocks that a sampler moves, which may be in units that suit the
    sampler unless the process is `plain`. Its *state* is what they mean, and all that a run needs.
    """

    model: Model | Varying
    calendar: Calendar
    is_plain: bool = field(default=False, kw_only=True)

    has_gradient: ClassVar[bool] = False
    is_one_outbreak: ClassVar[bool] = False  # each draw holds the infections that there were

    # What was stated.

    @property
    @abstractmethod
    def population(self) -> float | None:
        """The people susceptible at the start."""

    @property
    @abstractmethod
    def reported_share(self) -> float | None:
        """The share of infections that are cases."""

    @property
    def terms(self) -> tuple[Part, ...]:
        """The parts that add to log transmission."""
        return ()

    @property
    def parts(self) -> tuple[Part, ...]:
        """The terms, and any others."""
        return self.terms

    def with_events(self, events: tuple[Event, ...]) -> "Process":
        """With these events of the epidemic in place of its own, if it can have any."""
        return self

    @property
    def takeover(self) -> "Takeover | None":
        """The term of the variants."""
        return None

    @property
    def interval_range(self) -> tuple[float, float] | None:
        """The least and most days between infections that it allows for, if none were stated."""
        return None

    @property
    def has_any_efficacy(self) -> bool:
        """Whether the vaccine's efficacy has a prior, of which the fit takes only the median."""
        return False

    @property
    def first_open_day(self) -> int:
        """The first day on which a scenario acts, and on which the susceptible are used up."""
        return self.calendar.first

    def settings(self) -> dict[str, Any]:
        """What it was given beside its model, in the types of JSON."""
        stated = {"population": self.population, "reported_share": self.reported_share}
        return stated | {"lead_days": -self.calendar.first, "skipped_days": self.calendar.skipped}

    # For a sampler.

    @property
    @abstractmethod
    def order(self) -> tuple[str, ...]:
        """The blocks, its own and the first signal's, that lead `Likelihood.names`."""

    @abstractmethod
    def blocks(self) -> list[Block]: ...

    def plain(self) -> Self:
        """The same process in the coordinates that its blocks' priors are stated in."""
        return dataclasses.replace(self, is_plain=True)

    def with_share(self, share: float) -> Self:
        """Once the share of infections that are cases has been fitted."""
        return self

    def start(self) -> Values:
        """Where a search for the mode begins, for blocks that should not at their prior's mean."""
        return {}

    @abstractmethod
    def stages(self, latent: dict[str, Buffer], feedback: bool) -> Course:
        """Binds each entry of `latent` anew to its plain coordinates, and adds the Jacobian."""

    def solved(self, coordinates: Values) -> list[Floats]:
        """Without a gradient: the infections that `stages` leaves open. NaN where unsolved."""
        return []

    def log_factor(self, coordinates: Values) -> Floats | float:
        """What the log prior has beyond the blocks' own, such as constraints."""
        return 0.0

    @abstractmethod
    def state(self, coordinates: Values) -> Values: ...

    @abstractmethod
    def plain_coordinates(self, coordinates: Values) -> Values: ...

    @abstractmethod
    def prior_draws(self, draws: int, seed: int) -> Values:
        """A state drawn from the prior."""

    # For a fit and its forecasts.

    @abstractmethod
    def run(
        self, state: Values, ahead: int = 0, change: Change = UNCHANGED, since: int | None = None
    ) -> Trajectory:
        """To `ahead` days past the data. Only the days from `since` on are returned."""

    @abstractmethod
    def curves(self, state: Values, trajectory: Trajectory) -> Values:
        """For the whole population: "rt", "infections" and any others, each (draws, days).

        Where growth rates follow from R, "generation" has the interval's weights.
        """

    @abstractmethod
    def named(self, state: Values) -> Values:
        """The parameters that a reader is shown."""

    @abstractmethod
    def generation_weights(self, state: Values) -> Floats:
        """The typical weights of the time from one infection to the next, from 0 days."""

    def typical_model(self, state: Values) -> Model | Varying:
        """With numbers for the priors of its durations, for their scale."""
        return self.model

    def with_intervals(self, state: Values, order: Ints | slice) -> Values:
        """If no generation interval was stated: with one dealt to each draw, in this order."""
        return state

    def jumps(self, state: Values) -> tuple[Jump, ...]:
        return ()

    def who_infects_whom(self, curves: Values) -> Floats | None:
        """With groups: each row's share of all recent infections, by the column's doing."""
        return None

    def chance_over(self, state: Values) -> float | None:
        """Of one outbreak: the chance that nobody is yet to be counted, or to be infected."""
        return None

    def branching(self, state: Values) -> Branching | None:
        """If it allows for chance in who infects whom."""
        return None

    @abstractmethod
    def assumptions(self, state: Values) -> list[str]: ...

    @abstractmethod
    def warnings(self, state: Values, curves: Values) -> list[str]: ...


def some_rows(state: Mapping[str, Floats], rows: Any) -> Values:
    """Of a state, whose constants have one row."""
    return {name: x if len(x) == 1 else x[rows] for name, x in state.items()}
