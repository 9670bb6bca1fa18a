"""Counts of one small outbreak in a known population, fitted by a Model."""

import datetime
import math
from dataclasses import fields, replace
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError, option
from pdedsa.individuals import first_cases
from pdedsa.individuals.moment_filter import Counting, Filtered
from pdedsa.individuals.offspring import MOST, Offspring, is_closed
from pdedsa.inference.assembly import Assembly
from pdedsa.inference.posterior import Posterior
from pdedsa.lanes.graph import computed
from pdedsa.model import LogNormal
from pdedsa.model.batch import is_valid
from pdedsa.model.parameters import Values
from pdedsa.model.varying import OVERDISPERSION_PRIOR as USUAL_PRIOR
from pdedsa.observation import Signal
from pdedsa.observation.delay import Delay, Share, UncertainDelay
from pdedsa.parallel import generator
from pdedsa.process import Trajectory
from pdedsa.process.base import some_rows
from pdedsa.process.small_outbreak import COURSE, WINDOW, OwnCourse
from pdedsa.process.transport import SIZE, Transport
from pdedsa.samplers import Sample
from pdedsa.samplers.tempered import log_evidence

# Chance in who infects whom is followed among so few people, or for so few infections,
FEW_PEOPLE, FEW_INFECTIONS = 5000, 1000
LEAST_CHANCE = 1 / 3  # or else where it is this share of the variance of the counts about a curve
EARLY = 100  # if they start with no more cases a day
DIFFERENCES = 4  # that leave nothing of such a curve
VERY_FEW_PEOPLE = 500  # among whom the equations alone give a wrong R0, and not only a narrow one
# Chance in who infects whom is in the likelihood, so further scatter must show itself in the data.
OVERDISPERSION_PRIOR = LogNormal(1.0, 0.03)
DECISIVE = 3.0  # log odds
MOST_AT_ONCE = 1000  # draws
COURSE_STREAM = 8  # of the seed


def is_small(model: Any, population: float) -> bool:
    """Whether any counts of this population are followed as one outbreak."""
    return is_closed(model) and population <= FEW_PEOPLE


def as_one_outbreak(assembly: Assembly, is_dated: bool) -> Assembly:
    """Unchanged, unless chance shapes the counts. `is_dated` says that day 0 was stated."""
    process, screened = assembly.process, assembly.screened
    first, signal = screened[0], screened[0].signal
    assert isinstance(process, Transport)
    if signal.noise is None:
        return assembly
    is_alone = len(screened) == 1 and signal.kind == "counts" and not signal.source
    if not (is_alone and is_closed(process.model)):
        doubt = _without_chance(process.population or math.inf, is_alone)
        first = replace(first, warnings=first.warnings + doubt)
        return replace(assembly, screened=[first, *screened[1:]])
    same = {x.name: getattr(process, x.name) for x in fields(process)}
    own = replace(OwnCourse(**same), instant=False, is_plain=True)
    if not _is_shaped_by_chance(own, signal.observed[signal.used]):
        return assembly
    if own.has_first_cases and not is_dated:  # so it began about one delay before the first case
        earliest = signal.data.starts[np.argmax(signal.used & (signal.observed > 0))]
        start = min(int(earliest) - math.ceil(signal.delay @ np.arange(len(signal.delay))), 0)
        date = own.calendar.origin + datetime.timedelta(start)
        model = replace(own.model, start_date=date)
        own = replace(own, model=model, calendar=own.calendar._replace(first=start))
    if is_small(own.model, own.population or math.inf) and not signal.has_share:
        signal = replace(signal, trend=(*signal.trend, Share(1.0)))  # all are seen
    noise: Any = signal.noise
    if noise.prior == USUAL_PRIOR:
        noise = replace(noise, prior=OVERDISPERSION_PRIOR, outlying=0.0)
    first = replace(first, signal=replace(signal, noise=noise))
    return replace(assembly, process=own, screened=[first], posterior_of=OutbreakPosterior)


def _without_chance(population: float, is_alone: bool) -> tuple[str, ...]:
    """A warning for what only the equations can fit. A refusal, if its counts are all chance."""
    if is_alone and population <= VERY_FEW_PEOPLE:
        raise InputError(
            f"Among {population:,.0f} people, chance in who infects whom shapes the counts. That "
            "is allowed for only in a model without groups, waning immunity or a leaky vaccine: "
            "leave those out."
        )
    said = (
        f"Among {population:,.0f} people, chance in who infects whom matters. This model and these "
        "signals are fitted by equations that leave it out, so the intervals are too narrow."
    )
    return (said,) * (population <= FEW_PEOPLE)


def _is_shaped_by_chance(process: OwnCourse, counts: Floats) -> bool:
    assert process.anchor is not None
    is_few = counts.sum() / process.share <= FEW_INFECTIONS
    if process.population is not None and (is_few or process.population <= FEW_PEOPLE):
        return True
    if is_few and process.has_first_cases:
        return True
    if process.anchor.first_rate > EARLY or len(counts) <= DIFFERENCES:
        return False
    # Twice the root of a Poisson count has a variance of 1.
    squares = np.diff(2 * np.sqrt(counts + 0.375), DIFFERENCES) ** 2
    weights = np.convolve(counts, np.ones(DIFFERENCES + 1), "valid")
    scatter = np.average(squares, weights=weights) / math.comb(2 * DIFFERENCES, DIFFERENCES)
    return bool(process.share >= LEAST_CHANCE * max(scatter, 1))


class OutbreakPosterior(Posterior):
    """Its likelihood allows for chance in who infects whom."""

    process: OwnCourse
    is_costly = True

    def log_likelihood(self, points: Floats) -> Floats:
        """-inf where a point makes no model."""
        process, values = self.process, self.parameters.unpack(points)
        valid = is_valid(process.model, {name: values[name] for name in process.model.priors})
        valid &= ~np.isnan(points).any(axis=1) & (values.get(SIZE, 1) > 0)
        logs = np.full(len(points), -np.inf)
        for start in range(0, valid.sum(), MOST_AT_ONCE):
            rows = np.flatnonzero(valid)[start : start + MOST_AT_ONCE]
            state = self.state(some_rows(values, rows))
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                logs[rows] = log_rows(process, self.signals[0], state).sum(axis=1)
        return logs

    def sampled(self, sampler: Any, seed: int) -> Sample:
        """With each draw of the parameters, a course of infections that suits the counts."""
        self._refuse_a_sample()
        sample = sampler.sample(self, seed)
        rng = generator(seed, COURSE_STREAM)
        ways, offspring, counting = _begun(self.process, self.signals[0], self.state(sample.values))
        windows = ways.windows(rng)
        courses = Filtered(offspring.begun_within(windows), counting).courses(rng)
        own: Any = {COURSE: courses.astype(np.min_scalar_type(-courses.max() - 1)), WINDOW: windows}
        return replace(sample, values=sample.values | own)

    def _refuse_a_sample(self) -> None:
        """Where no share is stated, few cases among many people may be part of a large epidemic."""
        signal, population = self.signals[0], self.process.population or 0
        total = signal.observed[signal.used].sum()
        if signal.has_share or population <= max(FEW_PEOPLE, 2 * total):
            return
        fewer = OutbreakPosterior(replace(self.process, population=None), [signal])
        if log_evidence(fewer) > log_evidence(self) + DECISIVE:
            raise InputError(
                f"The {total:,.0f} cases rise and fall as if few were left to infect, which is not "
                f"so among {population:,.0f} people if all infections are counted. Give "
                f"{option('reported_share')} (1 if all are), or leave out {option('population')}."
            )


def log_rows(process: OwnCourse, signal: Signal, state: Values) -> Floats:
    """The log-likelihood of each draw and used row, however the outbreak began."""
    return _begun(process, signal, state)[0].log_likelihood()


def _begun(
    process: OwnCourse, signal: Signal, state: Values
) -> tuple[first_cases.Beginnings, Offspring, Counting]:
    """Listed initial cases were infected before the first row with a case, by their least delay."""
    counting = _counting(process, signal, state)
    offspring = process.offspring({name: x for name, x in state.items() if name != WINDOW})
    days, delay = np.flatnonzero(counting.row_of == np.argmax(counting.counts > 0)), signal.delay
    least = 1 / (1 + np.maximum(offspring.seeds * process.share, 1))
    start = days[0] - np.interp(least, delay.cumsum() - delay / 2, np.arange(len(delay)))
    quiet = days[0] - np.argmax(counting.row_of >= 0)
    odds = delay[quiet:].sum()
    ways = first_cases.ways_to_begin(offspring, process.has_several_seeds, start, len(days), odds)
    found = first_cases.Beginnings(ways, lambda begun: Filtered(begun, counting).log_likelihood())
    return found, offspring, counting


def _counting(process: OwnCourse, signal: Signal, state: Values) -> Counting:
    calendar, data = process.calendar, signal.data
    days, offset = calendar.days - calendar.first, calendar.day_of(data.origin) - calendar.first
    _, rows, columns, _ = signal.summing(-offset, days - offset, signal.used)
    row_of = np.full(days, -1)
    row_of[columns] = rows
    # What a row expects of one infection a day is its share: of weekdays and holidays too.
    level = np.ones((1, 1, days + signal.lookback))
    steady = Trajectory(calendar.first - signal.lookback, level, level, level)
    shares = signal.expected(state, steady, calendar)[:, signal.used] / np.bincount(rows)
    noise = signal.own(state)["dispersion"] ** -0.5
    wait = int(np.searchsorted(signal.delay.cumsum(), MOST) + np.median(np.bincount(rows)))
    counts, delay = signal.observed[signal.used], _delay(signal, state)
    return Counting(row_of, counts, delay, shares, noise, wait)


def _delay(signal: Signal, state: Values) -> Floats:
    [delay] = (part for part in signal.trend if isinstance(part, Delay))
    if not isinstance(delay, UncertainDelay):
        return delay.usual[None]
    return computed(lambda values: {"weights": delay.weights(signal.own(values))}, state)["weights"]
