"""Records of one outbreak: all of its cases, or a share that is too large to be independent."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError, option
from pdedsa.individuals import first_cases
from pdedsa.individuals.background import vaccinates
from pdedsa.individuals.likelihood import NO_SPREAD, UsedRecords
from pdedsa.individuals.line_list import LineList, can_be_followed
from pdedsa.individuals.offspring import PRIOR_DRAWS, Offspring, is_closed
from pdedsa.individuals.probabilities import INFECTED
from pdedsa.model import LogUniform, Model
from pdedsa.model.parameters import Block, Values
from pdedsa.model.priors import POSITIVE, POSITIVE_SHARE, Distribution, number, number_or_prior
from pdedsa.model.quantiles import quantiles
from pdedsa.notes import Note
from pdedsa.process.small_outbreak import along
from pdedsa.process.transport import SIZE, SIZE_PRIOR
from pdedsa.samplers.base import ModelLikelihood
from pdedsa.samplers.tempered import log_evidence
from pdedsa.tables.text import counted

# People are independent if they are under this share of a population with so many infected.
SLIGHT, MANY_SEEDS = 0.05, 100
# Nobody takes a sample among so few people. Among more, the prior log odds that the records are
# whole fall by ODDS_SLOPE for each factor of e, and are even from EVEN_ODDS people on.
NEVER_SAMPLED, EVEN_ODDS, ODDS_SLOPE = 500, 5000, 3.0
LEAST_SAMPLE = 50  # fewer cases are whole up to EVEN_ODDS people, whatever their curve
MOST_AT_ONCE = 500
SHARE = "reported_share"
# The end of observation matters if the outbreak may be over, and R0 then changes by such a factor.
MAY_BE_OVER, WARNED_OF, ASKED_FOR = 1e-4, 1.1, 1.4


class OutbreakLikelihood(ModelLikelihood):
    """The log-likelihood for draws by name. `population` or `share` may be None, for unknown.

    Their product, the effective population, is then a parameter beside the model's. So is a `share`
    that is a prior.
    """

    def __init__(
        self, people: LineList, model: Model, population: float | None, share: Any
    ) -> None:
        self.people, self.population, self.share = people, population, share
        blocks = [Block(SHARE, share)] if isinstance(share, Distribution) else []
        if population is None or share is None:
            sizes = LogUniform(max(people.cases, 1), population or SIZE_PRIOR.support[1])
            blocks.append(Block(SIZE, sizes))
        super().__init__(model, *blocks)
        # Without a population they may yet be a sample, whose own periods don't give the force.
        is_whole = share == 1 and (population is not None or model.recovery is None)
        self.is_exact = people.is_exact and is_whole
        self._several = first_cases.allows_several(model, population)
        is_unmarked = people.seeds is None and people.event == INFECTED
        self._may_hold_first_cases = is_unmarked and bool(people.counts.any())

    def sizes(self, values: Mapping[str, Floats]) -> Floats:
        """The effective population of each draw."""
        if self.population is None or self.share is None:
            return values[SIZE]
        draws = len(next(iter(values.values())))
        return np.full(draws, self.population) * values.get(SHARE, self.share)

    def log_likelihood(self, values: Mapping[str, Floats]) -> Floats:
        starts = range(0, len(self.sizes(values)), MOST_AT_ONCE)
        parts = ({k: x[i : i + MOST_AT_ONCE] for k, x in values.items()} for i in starts)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            logs = np.concatenate([self._log_likelihood(part) for part in parts])
        self.solves += len(logs)
        return np.where(np.isfinite(logs), logs, -np.inf)

    def windows(self, values: Values, rng: np.random.Generator) -> Floats:
        """Of each draw, when the initial cases were infected if the records hold them unmarked."""
        return self._beginnings(*self._offspring(values)).windows(rng)

    def if_finished(self, values: Values, r0: Floats) -> tuple[str, bool]:
        """For records with no stated end: a sentence, and whether it is a warning. Or a refusal."""
        later = copy.copy(self)
        later.people = self.people.finished()
        with np.errstate(invalid="ignore"):
            over = np.exp(np.minimum(later.log_likelihood(values) - self.log_likelihood(values), 0))
        end = f"the last event, after {counted(self.people.days, 'day')}"
        said, days = f"Observation is taken to end with {end}.", option("days")
        if (over := np.nan_to_num(over)).mean() < MAY_BE_OVER:
            return f"{said} If it went on, give its length ({days}).", False
        running, ended = np.median(r0), quantiles(r0, (0.5,), over / over.sum())[0]
        if (change := max(ended / running, running / ended)) > ASKED_FOR:
            raise InputError(
                f"R0 is about {running:.2g} if observation ended with {end}, but {ended:.2g} if it "
                f"went on and found no further case. Give its length from day 0 ({days})."
            )
        said += f" If it went on and found no case, R0 is about {ended:.2g}: give its length"
        return Note(f"{said} ({days}).", "recent"), change > WARNED_OF

    def curves(
        self, values: Values, windows: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Each day's share of the events that the days before it foretell, and R(t)."""
        offspring, shares = self._offspring(values)
        offspring = offspring.begun_within(windows)
        courses = self.people.filtered(offspring, shares).courses(rng)
        means = np.fmax(self.people.filtered(offspring, shares, marks=False).means, 1e-200)
        if self.people.seeds is not None:  # those of the very start of day 0 are shown
            means[:, 0] += np.sum(self.people.seeds == 0)
        return means / means.sum(axis=1, keepdims=True), along(offspring, courses)[1]

    def assumptions(self, windows: Floats) -> list[str]:
        if self.population is None:
            whose = (
                "The records are taken to hold the whole outbreak, in a population of unknown "
                f"size. Give {option('population')}: those who escaped are then evidence, and the "
                "intervals will be narrower."
            )
        elif self.share == 1:
            whose = (
                f"The records hold the whole outbreak among {self.population:,.0f} people, so "
                "those who escaped are evidence too. If they are a sample, give "
                f"{option('reported_share')}."
            )
        else:
            is_known = isinstance(self.share, float)
            part = f"{100 * self.share:.3g}%" if is_known else "an unknown share"
            whose = (
                f"The records are a random sample of {part} of the infections among "
                f"{self.population:,.0f} people. If they hold them all, give "
                f"{option('reported_share', 1)}."
            )
        how = "infections" if self.people.event == INFECTED else "recoveries"
        return [
            whose,
            "The force of infection comes from the cases themselves, by the exact likelihood."
            if self.is_exact
            else f"The likelihood of each day's {how} allows for chance in who infected whom.",
            *[first_cases.listing_said(windows)] * self._may_hold_first_cases,
            *self.model.notes,
        ]

    def _offspring(self, values: Mapping[str, Floats]) -> tuple[Offspring, Floats]:
        """With the share of the infected that each draw lists."""
        sizes, people = self.sizes(values), self.people
        batch = self.model.batch({name: values[name] for name in self.model.priors})
        population = self.population or sizes / values.get(SHARE, self.share or 1)
        seeds = people.seeds if self.share == 1 else None
        return Offspring(batch, population, people.ages, people.days, seeds), sizes / population

    def _beginnings(self, offspring: Offspring, shares: Floats) -> first_cases.Beginnings:
        def log_likelihood(begun: Offspring) -> Floats:
            if self.is_exact:
                return self.people.log_infections(begun)[:, None]
            return self.people.filtered(begun, shares).log_likelihood().sum(axis=1, keepdims=True)

        ways, first = [(offspring, np.zeros(1))], np.argmax(self.people.counts > 0)
        if self._may_hold_first_cases:
            ways = first_cases.ways_to_begin(offspring, self._several, first, 1, float(first == 0))
        return first_cases.Beginnings(ways, log_likelihood)

    def _log_likelihood(self, values: Mapping[str, Floats]) -> Floats:
        people, (offspring, shares) = self.people, self._offspring(values)
        logs = self._beginnings(offspring, shares).log_likelihood()[:, 0]
        if people.seeds is not None:  # their number is Poisson
            expected = np.ravel(offspring.model.rho) * self.sizes(values)
            logs = logs + len(people.seeds) * np.log(expected) - expected
        return logs + people.log_periods(offspring)


def as_one_outbreak(used: UsedRecords, population: Any, share: Any) -> OutbreakLikelihood | None:
    """None where the people are independent, or where the records don't show the outbreak."""
    model, records = used.model, used.records
    share = None if share is None else number_or_prior("The reported share", share, POSITIVE_SHARE)
    population = None if population is None else number("population", population, POSITIVE)
    if not (is_shown := can_be_followed(used)) or (population is None and vaccinates(model)):
        if not is_shown and is_closed(model) and population and population <= NEVER_SAMPLED:
            if not used.infected.any():
                raise InputError(f"None of these people was infected. {NO_SPREAD}")
            raise InputError(
                f"Among {population:,.0f} people the cases infected one another, so the records "
                f"must list anyone infected from day 0 to the end ({option('sample', 'infected')}),"
                " with no window for being listed. To fit them as independent people from a large "
                f"epidemic, leave out {option('population')}."
            )
        return None
    people = LineList(used)
    seeds = 0 if people.seeds is None else len(people.seeds)
    if records.sample == "everyone":
        listed = float(used.counts.sum())
        population = population or max(listed - seeds, 1) / (_usual(share) or 1)
        share = min(listed / population, 1)
    if population is None:
        return OutbreakLikelihood(people, model, None, share or 1)
    rho = model.sample(PRIOR_DRAWS, 0).quantity("rho")
    if people.cases > population + max(np.max(rho) * population - seeds, 1):
        raise InputError(
            f"The records hold {people.cases:,.0f} infections, in a population of only "
            f"{population:,.0f}."
        )
    is_slight = (_usual(share) or people.cases / population) < SLIGHT
    if is_slight and np.median(rho) * population >= MANY_SEEDS:
        return None
    is_small = population <= (EVEN_ODDS if people.cases < LEAST_SAMPLE else NEVER_SAMPLED)
    if share is None and (is_small or people.cases >= population):
        share = 1
    if share is not None:
        return OutbreakLikelihood(people, model, population, share)
    whole, sample = (OutbreakLikelihood(people, model, population, x) for x in (1, None))
    is_exact, whole.is_exact = whole.is_exact, False  # so that both are of the same daily counts
    odds = log_evidence(whole) - log_evidence(sample)
    whole.is_exact = is_exact
    return whole if odds + ODDS_SLOPE * max(math.log(EVEN_ODDS / population), 0) > 0 else sample


def _usual(share: Any) -> Any:
    return float(share.ppf(0.5)) if isinstance(share, Distribution) else share
