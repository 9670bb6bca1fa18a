"""Puts a process and its signals together, from a model, its data and the options of `fit`."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pdedsa.data import Cases, Covariates, Holidays, Variants
from pdedsa.errors import InputError
from pdedsa.individuals.first_cases import most_at_first
from pdedsa.inference.delay_search import near_the_best_delay
from pdedsa.inference.jump_search import with_jumps
from pdedsa.inference.outbreak_counts import as_one_outbreak, is_small
from pdedsa.inference.posterior import Posterior
from pdedsa.limits import whole_number
from pdedsa.model import Duration, LogNormal, Model
from pdedsa.model.delays import as_delay
from pdedsa.model.parts.immunity import for_data_until
from pdedsa.model.priors import POSITIVE, POSITIVE_SHARE, number, number_or_prior
from pdedsa.model.varying import OVERDISPERSION_PRIOR, Varying, as_completeness, delay_of, is_stated
from pdedsa.observation.cases import Screened, cases_signal
from pdedsa.process import Anchor, Process
from pdedsa.process.daily import daily_kind
from pdedsa.process.daily.chance import OFFSPRING
from pdedsa.process.daily.imports import Imports
from pdedsa.process.transport import Transport, follows_the_paper
from pdedsa.tables.days import DateLike

MOST_INFECTED = 0.995  # of the population
MOST_SDS = 4  # by which a small outbreak's cases may seem to pass it


class Problem(NamedTuple):
    process: Process
    screened: list[Screened]

    def with_chance(self, model: Model | Varying) -> "Problem":
        """As one outbreak, if it is a small one. `model` is as it was stated."""
        is_dated = getattr(model, "start_date", None) is not None
        return Problem(*as_one_outbreak(self.process, self.screened, is_dated))

    def posterior(self) -> Posterior:
        """With any jumps in transmission that the data call for."""
        signals = [each.signal for each in self.screened]
        return with_jumps(near_the_best_delay(Posterior(self.process, signals)))


@dataclass(frozen=True)
class Options:
    """What is stated beside the epidemic itself, whichever kind of model holds it."""

    delay: Duration | None = None
    population: float | None = None
    reported_share: Any = None  # a number; or a prior, which makes the cases a stated signal
    completeness: Sequence[float] = ()
    drop_last: int | None = None
    keep_outliers: bool = True
    overdispersion: LogNormal | None = OVERDISPERSION_PRIOR  # None to compare by a distance
    holidays: Holidays | None = None
    reporting_change: Sequence[DateLike] = ()
    change: Sequence[DateLike] = ()
    covariates: Covariates | None = None
    offspring: float = OFFSPRING
    variants: Variants | None = None
    model: Model | None = None

    @classmethod
    def of(cls, model: Model | Varying, noisy: bool = True, **given: Any) -> "Options":
        options = cls(**given)
        options = replace(options, offspring=number("--offspring", options.offspring, POSITIVE))
        if isinstance(model, Varying):
            own = (
                "population",
                "reported_share",
                "completeness",
                "keep_outliers",
                "overdispersion",
            )
            stated = {name: getattr(model, name) for name in own}
            drop_last = model.drop_last or options.drop_last
            return replace(options, **stated, delay=delay_of(model), drop_last=drop_last)
        share, drop_last = options.reported_share, options.drop_last
        if share is not None and options.population is None:
            raise InputError("The reported share says nothing without the population: give both.")
        if share is not None:
            share = number_or_prior("The reported share", share, POSITIVE_SHARE)
        return replace(
            options,
            model=model,
            delay=as_delay(options.delay),
            reported_share=share,
            completeness=as_completeness(options.completeness),
            drop_last=None if drop_last is None else whole_number("drop_last", drop_last, 0),
            overdispersion=OVERDISPERSION_PRIOR if noisy else None,
        )


def assemble(cases: Cases, model: Model | Varying, noisy: bool = True, **given: Any) -> Problem:
    """`given` are `Options`. Without `noisy`, curves are compared by a distance."""
    options = Options.of(model, noisy, **given)
    screened = screen(cases, model, options)
    signal, anchor, data = screened.signal, screened.anchor(), screened.signal.data
    assert isinstance(data, Cases)
    share = (
        f"it is {options.reported_share:.3g}"
        if options.reported_share
        else "infections are those that become cases"
    )
    if not (is_stated(model) or options.reporting_change):
        said = f"The share of infections that is reported never changed: {share}."
        screened = replace(screened, assumptions=(said, *screened.assumptions))
    if noisy:
        check_population(anchor.total, options)
    skipped, imports = int(data.starts[signal.used][0]), Imports.of(data, anchor.delay)
    process = process_of(
        model, options, data.origin, data.days, skipped, signal.lookback, anchor, imports
    )
    return Problem(process, [screened])


def screen(cases: Cases, model: Model | Varying, options: Options) -> Screened:
    """The signal of one series of counts."""
    return cases_signal(
        cases,
        delay=options.delay,
        share=options.reported_share,
        overdispersion=options.overdispersion,
        flexible=not is_stated(model),
        completeness=options.completeness,
        drop_last=options.drop_last,
        keep_outliers=options.keep_outliers,
        holidays=options.holidays,
        reporting_change=options.reporting_change,
    )


def process_of(
    model: Model | Varying,
    options: Options,
    origin: datetime.date,
    days: int,
    skipped: int,
    lookback: int,
    anchor: Anchor,
    imports: Imports | None = None,
) -> Process:
    """For data of so many `days` from `origin`, whose first `skipped` ones are not fitted."""
    if model.vaccination is not None:
        last = origin + datetime.timedelta(days - 1)
        model = replace(model, vaccination=for_data_until(model.vaccination, last))
    if isinstance(model, Varying):
        known = {
            name: getattr(options, name)
            for name in ("change", "covariates", "offspring", "variants")
        }
        return daily_kind(model).of(
            model, origin, days, skipped, lookback, anchor, imports=imports, **known
        )
    if imports is not None:
        raise InputError(
            "A model with priors is a closed population, so it takes no imported cases. Use the "
            "varying model, or take every case as local with --imported ignore."
        )
    return Transport.of(
        model,
        origin,
        days,
        lookback,
        anchor,
        instant=not lookback and follows_the_paper(model),
        population=options.population,
        share=options.reported_share or 1.0,
    )


def check_population(total: float, options: Options) -> None:
    infections, population = total / (options.reported_share or 1), options.population
    if population is None:
        return
    people = number("population", population, POSITIVE)
    most = MOST_INFECTED * people
    if options.model and is_small(options.model, people):  # all, and the first cases too
        share, first = options.reported_share or 1, most_at_first(options.model, people)
        most = people + first + MOST_SDS * math.sqrt(people * (1 - share) / share)
    if infections > most:
        raise InputError(
            f"The {total:,.0f} cases mean {infections:,.0f} infections, which would exhaust a "
            f"population of {population:,.0f}. Check the population and the reported share. If "
            "people were infected more than once, leave the population out."
        )
