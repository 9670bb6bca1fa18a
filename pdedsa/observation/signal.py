"""A signal: one series of observations, and how infections give rise to it."""

import dataclasses
import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from pdedsa._typing import Bools, Dates, Floats
from pdedsa.data import Cases
from pdedsa.data.cases import over_days
from pdedsa.lanes.graph import Buffer, Inputs, Sparse, computed
from pdedsa.model.parameters import Block, Values
from pdedsa.observation.delay import UNSAVED, Delay, Scaling, Stay, without_stay
from pdedsa.observation.measured import Census
from pdedsa.observation.noise import LARGEST_MEAN, NegativeBinomial, Noise
from pdedsa.process import Calendar, Trajectory
from pdedsa.process.events import Event
from pdedsa.process.parts import Part
from pdedsa.process.saveable import Saved, saveable
from pdedsa.tables.days import WEEK, after

T = TypeVar("T")
Chain = Sequence[tuple[str, Part]]  # parts in order, each after the prefix of its parameters
TREND, REPORTED, KNOWN = 1, 2, 3  # how far through a signal's parts a daily series has come
WHOLE = "/"  # begins a name that a `Scope` looks up without its prefix
FEWEST_ROWS = 3  # that a fit needs
READING = "reading"  # in a state, after a signal's prefix: the number of each draw's
LEAST_REPORTED = 0.5  # a row with a smaller share of its usual reports is not adjusted, but unknown


@saveable
class SignalReading(NamedTuple):
    """One way to read a signal: the names of the `events` that happened, and the rows left out."""

    chance: float = 1.0
    events: tuple[str, ...] = ()
    aside: tuple[int, ...] = ()
    words: tuple[str, ...] = ()  # on each recent event


class Scope(Mapping[str, T]):
    """The entries whose names begin with a prefix, by the rest of their names."""

    def __init__(self, whole: Mapping[str, T], prefix: str) -> None:
        self.whole, self.prefix = whole, prefix

    def __getitem__(self, name: str) -> T:
        return self.whole[name[1:] if name.startswith(WHOLE) else self.prefix + name]

    def __contains__(self, name: object) -> bool:
        return f"{self.prefix}{name}" in self.whole

    def __iter__(self) -> Iterator[str]:
        return (x.removeprefix(self.prefix) for x in self.whole if x.startswith(self.prefix))

    def __len__(self) -> int:
        return sum(1 for _ in self)


@dataclass(frozen=True, eq=False)
class Signal(Saved):
    """Infections pass through its parts in order, and are then summed over each row's days.

    Attributes:
        observed: the value of each row of `data`, of which those `used` are fitted.
        trend: the parts that give the events behind the data: a delay, a share.
        reporting: those that a forecast has too: weekdays, holidays.
        truncation: those that leave the last days incomplete.
        noise: None where rows are compared by a distance.
        prefix: of its parameters' names. The first signal has none.
        groups: those whose infections it sums, or None for all.
        sums: whether a row is the sum of its days, and not their mean.
        source: where it follows another signal's events, that one's parts, each after its prefix.
            They come before all its own.
        link: comes after all its parts, to keep a share below 1.
        readings: the likeliest first. Its parts hold the events of them all.
        judged: its last rows, of which a reading leaves out any outlier, so its noise allows none.
    """

    name: str
    data: Cases
    observed: Floats
    used: Bools
    trend: tuple[Part, ...]
    reporting: tuple[Part, ...] = ()
    truncation: tuple[Part, ...] = ()
    noise: Noise | None = None
    prefix: str = ""
    groups: tuple[int, ...] | None = None
    kind: str = "counts"
    sums: bool = True
    source: tuple[tuple[str, Part], ...] = ()
    link: Part | None = None
    readings: tuple[SignalReading, ...] = (SignalReading(),)
    judged: int = 0

    is_share = False  # of the first signal's rows, as a group's cases are

    @property
    def has_share(self) -> bool:
        """Whether a share of the quantity is counted, rather than all of it."""
        return any(isinstance(part, Scaling) for part in self.trend)

    @property
    def parts(self) -> tuple[Part, ...]:
        """Those that are its own. A stay's unknowns and sentences are those of its leaving."""
        trend = map(without_stay, self.trend)
        return (*trend, *self.reporting, *self.truncation, *filter(None, [self.noise]))

    @property
    def steps(self) -> tuple[tuple[str, Part], ...]:
        """The parts from infections to its events, each after the prefix of its parameters."""
        return (*self.source, *((self.prefix, part) for part in self.trend))

    @property
    def lookback(self) -> int:
        return sum(part.lookback for _, part in self._through(KNOWN))

    @property
    def delay(self) -> Floats:
        """The usual weights of its delays together, from 0 days."""
        weights = np.ones(1)
        for _, part in self.steps:
            if isinstance(part, Delay | Stay):
                weights = np.convolve(weights, part.usual)
        return weights

    def with_delays(self, change: Callable[[str, Delay], Delay]) -> "Signal":
        """With each delay, and each stay's, as `change` gives it for its prefix."""

        def changed(prefix: str, part: Part) -> Part:
            if isinstance(part, Stay):
                return dataclasses.replace(part, leaving=change(prefix, part.leaving))
            return change(prefix, part) if isinstance(part, Delay) else part

        source = tuple((prefix, changed(prefix, part)) for prefix, part in self.source)
        trend = tuple(changed(self.prefix, part) for part in self.trend)
        return dataclasses.replace(self, source=source, trend=trend)

    def under(self, reading: SignalReading) -> "Signal":
        """As it is if that reading is right."""

        def own(parts: tuple[Part, ...]) -> tuple[Part, ...]:
            return tuple(x for x in parts if not isinstance(x, Event) or x.name in reading.events)

        used = self.used.copy()
        used[list(reading.aside)] = False
        noise = self.noise
        if self.judged and isinstance(noise, NegativeBinomial):
            noise = dataclasses.replace(noise, judged=int(used[-self.judged :].sum()))
        return dataclasses.replace(
            self,
            used=used,
            reporting=own(self.reporting),
            truncation=own(self.truncation),
            noise=noise,
            readings=(reading,),
        )

    def adjusted(self, state: Values) -> Floats:
        """By day, its final values as they would be reported today, at the median of the draws.

        Only the weekly pattern of reporting stays. Rows that were left out are unknown.
        """
        data = self.data
        dates = after(np.datetime64(data.origin), np.arange(data.days + 3 * WEEK))
        passing = np.median(self.reporting_factors(state, dates), axis=0)
        known = np.median(_factors([(self.prefix, x) for x in self.truncation], state, dates), 0)
        daily = passing / np.median(passing[data.days :]) * known, self.relative_share(state, dates)
        totals = np.pad(np.cumsum(daily, axis=1), ((0, 0), (1, 0)))
        reported, share = (totals[:, data.ends] - totals[:, data.starts]) / (
            data.ends - data.starts
        )
        is_early = data.starts < data.starts[self.used.argmax()]
        usable = (self.used | is_early) & (reported >= LEAST_REPORTED)
        values = self.observed / np.where(usable, reported * share, np.nan)
        return over_days(data, values, sums=self.sums)

    def inputs(self, state: Mapping[str, Floats]) -> Values:
        parts = (without_stay(part) for _, part in self.steps)
        return {k: x for part in parts for k, x in part.inputs(state).items()}

    def own(self, whole: Mapping[str, T]) -> Mapping[str, T]:
        return Scope(whole, self.prefix)

    def blocks(self) -> list[Block]:
        return [
            dataclasses.replace(
                block,
                name=self.prefix + block.name,
                step=block.step and self.prefix + block.step,
                labels=tuple(self.prefix + label for label in block.labels),
            )
            for part in self.parts
            for block in part.blocks()
        ]

    def values(self, latent: Mapping[str, Buffer]) -> dict[str, Buffer]:
        own = self.own(latent)
        return {self.prefix + k: x for part in self.parts for k, x in part.values(own).items()}

    def state(self, coordinates: Values) -> Values:
        def kept(latent: Mapping[str, Buffer]) -> dict[str, Buffer]:
            return {k: x for k, x in self.values(latent).items() if not k.endswith(UNSAVED)}

        readings = {k: x for k, x in coordinates.items() if k == self.prefix + READING}
        return computed(kept, coordinates) | readings

    def named(self, state: Mapping[str, Floats]) -> Values:
        parts, own = self.parts[::-1], self.own(state)
        return {self.prefix + k: x for part in parts for k, x in part.named(own).items()}

    def shares(self, state: Values, dates: Dates) -> Floats | None:
        """Its share of infections on each date, shape (draws, dates), or None if it is known."""
        scalings = [(prefix, part) for prefix, part in self.steps if isinstance(part, Scaling)]
        if all(part.is_known for _, part in scalings):
            return None
        return _factors(scalings, state, dates)

    def relative_share(self, state: Values, dates: Dates) -> Floats:
        """See `Part.relative_share`."""
        shares = [part.relative_share(Scope(state, prefix), dates) for prefix, part in self.steps]
        return np.prod([np.ones(len(dates)), *shares], axis=0)

    def reporting_factors(self, state: Values, dates: Dates) -> Floats:
        """What `reporting` does to each count, beyond a weekly pattern: (draws or 1, dates)."""
        steps = [(self.prefix, part) for part in self.reporting if not part.evens_out]
        return _factors(steps, state, dates) if steps else np.ones((1, len(dates)))

    def log_likelihood(self, state: Values, expected: Floats) -> Floats:
        """Of each used row, shape (draws, used), from the `expected` values of all rows."""
        assert self.noise is not None
        observed = self.observed[self.used]
        means = self.noise.given(observed, expected[:, self.used])
        s = self.noise.log_scale(self.own(state))
        return self.noise.log_probability(observed, means, s[:, None])

    def draw(
        self, state: Values, expected: Floats, first: datetime.date, rng: np.random.Generator
    ) -> Floats:
        """What would be observed on each day from `first` on, shape (draws, days).

        People present go on from the last used row, if it is among those days.
        """
        if self.noise is None:
            if self.kind != "counts":
                return expected
            return rng.poisson(np.minimum(expected, LARGEST_MEAN)).astype(float)
        s = self.noise.log_scale(self.own(state))[:, None]
        drawn = self.noise.draw(expected, s, rng)
        if isinstance(self.noise, Census) and self.used.any():
            last = (self.data.origin - first).days + int(self.data.ends[self.used][-1]) - 1
            if 0 <= last < expected.shape[1]:
                people = float(self.observed[self.used][-1])
                drawn[:, last:] = self.noise.draw(expected[:, last:], s, rng, people)
        return drawn

    def means(
        self, values: Mapping[str, Buffer], infections: list[Buffer], calendar: Calendar
    ) -> Buffer:
        """What its noise takes for each used row, from each group's infections in the calendar."""
        first, *others = (infections[g] for g in self.groups or range(len(infections)))
        offset, total = calendar.day_of(self.data.origin), sum(others, first)
        start, stop = int(self.data.starts[self.used].min()), int(self.data.ends[self.used].max())
        early = offset + start - self.lookback
        total = total[max(early - calendar.first, 0) : offset + stop - calendar.first]
        if early < calendar.first:
            total = total.graph.as_buffer(np.zeros(calendar.first - early)).join(total)
        daily = _applied(self._through(KNOWN), values, total, calendar.dates(early, offset + stop))
        matrix = self.summing(start, stop, self.used)
        is_identity = np.array_equal(matrix.rows, np.arange(len(daily)))
        means = daily if is_identity else daily.linear(matrix)
        return self.noise.given_stages(self.observed[self.used], means) if self.noise else means

    def daily(
        self,
        state: Values,
        trajectory: Trajectory,
        calendar: Calendar,
        start: int,
        through: int = KNOWN,
    ) -> Floats:
        """Its daily values from the day `start` to the trajectory's end, shape (draws, days)."""
        inputs, daily = self._replayed(state, trajectory, calendar, start, through)
        return inputs.run(daily)[0]

    def expected(
        self, state: Values, trajectory: Trajectory, calendar: Calendar, through: int = KNOWN
    ) -> Floats:
        """The expected value of every row, shape (draws, rows). It is 0 before the fit starts."""
        offset = calendar.day_of(self.data.origin)
        start = max(calendar.skipped, offset)
        inputs, daily = self._replayed(state, trajectory, calendar, start, through)
        return inputs.run(daily.linear(self.summing(start - offset, trajectory.stop - offset)))[0]

    def scored(self, state: Values, trajectory: Trajectory, calendar: Calendar) -> Floats:
        """The means that `log_likelihood` takes. They are the `expected` ones, but for a share."""
        return self.expected(state, trajectory, calendar)

    def summing(self, start: int, stop: int, rows: Bools | slice = slice(None)) -> Sparse:
        """From the data's days `start` to `stop` − 1, to its rows."""
        starts, lengths = self.data.starts[rows], (self.data.ends - self.data.starts)[rows]
        row = np.repeat(np.arange(len(starts)), lengths)
        day = np.arange(len(row)) + (starts - lengths.cumsum() + lengths)[row] - start
        entries = np.ones(len(row)) if self.sums else 1 / lengths[row]
        inside = (day >= 0) & (day < stop - start)
        return Sparse((len(starts), stop - start), row[inside], day[inside], entries[inside])

    def seen_share(self, complete: Floats) -> Floats:
        """Of each day's infections, the share that has reached it by the end of its used rows."""
        last, delay = int(self.data.ends[self.used].max(initial=0)), self.delay
        to_come = np.zeros(self.data.days - last + len(delay) - 1)
        return np.correlate(np.append(complete[:last], to_come), delay)

    def assumptions(self) -> list[str]:
        return [sentence for part in self.parts for sentence in part.assumptions()]

    def _through(self, through: int) -> Chain:
        later = sum((self.reporting, self.truncation)[: through - TREND], ())
        return (*self.steps, *((self.prefix, x) for x in (*later, self.link) if x is not None))

    def _replayed(
        self, state: Values, trajectory: Trajectory, calendar: Calendar, start: int, through: int
    ) -> tuple[Inputs, Buffer]:
        early = start - sum(part.lookback for _, part in self._through(through))
        infections = trajectory.infections[:, :, max(early - trajectory.first, 0) :]
        if self.groups is not None:
            infections = infections[:, list(self.groups)]
        total = infections[:, 0] if infections.shape[1] == 1 else infections.sum(axis=1)
        if early < trajectory.first:
            total = np.pad(total, ((0, 0), (trajectory.first - early, 0)))
        inputs = Inputs(state | self.inputs(state) | {"infections": total})
        dates = calendar.dates(early, trajectory.stop)
        return inputs, _applied(self._through(through), inputs, inputs["infections"], dates)


def _applied(chain: Chain, values: Mapping[str, Buffer], daily: Buffer, dates: Dates) -> Buffer:
    """It is shorter than `daily` and its `dates` by the parts' lookbacks."""
    for prefix, part in chain:
        daily = part.apply(daily, Scope(values, prefix), dates[len(dates) - len(daily) :])
    return daily


def _factors(chain: Chain, state: Values, dates: Dates) -> Floats:
    inputs = Inputs(state)
    ones = inputs.graph.as_buffer(np.ones(len(dates)))
    return inputs.run(_applied(chain, inputs, ones, dates))[0]
