"""The options of a fit, each stated once.

The keywords of `fit`, `backtest` and `Likelihood`, the command's flags, the keys of `--config` and
the refusals of what does not apply are all made from this table.
"""

import enum
import inspect
import numbers
import os
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from pdedsa.data import Doses, read_covariates, read_doses, read_holidays, read_variants
from pdedsa.errors import InputError, option, suggestion
from pdedsa.model import as_duration
from pdedsa.model.delays import gamma_of
from pdedsa.model.diseases import disease_name, read_interval
from pdedsa.model.priors import POSITIVE, number
from pdedsa.observation.holidays import HolidayEffects, ReportingSteps
from pdedsa.process.daily.variants import Takeover
from pdedsa.process.effects import Effects, Steps
from pdedsa.process.parts import Part, Stage
from pdedsa.tables.days import as_date
from pdedsa.tables.keys import names_a_file

Function = TypeVar("Function", bound=Callable[..., Any])


class Needs(enum.Flag):
    """What a fit must have for an option to apply."""

    NOTHING = 0
    COUNTS = enum.auto()  # series by date, and not records of individuals
    DAILY_R = enum.auto()  # transmission that is fitted day by day
    PLACES = enum.auto()  # many places that are fitted apart


class Heading(enum.Enum):
    """The headings of `--help`."""

    DISEASE = "the disease"
    TRANSMISSION = "what changed transmission"
    REPORTING = "holidays, and incomplete or odd counts"
    PLACES = "many places or groups"
    METHOD = "the model and the method"
    SOLVER = "solver"


@dataclass(frozen=True)
class Option:
    """A keyword, and the flag of the same name.

    Attributes:
        metavar: what the flag takes, or None for a switch. It may be repeated if that is DATE.
        type: of the flag's value. A switch of the type bool has a --no- form too.
        read: from the keyword's value to what a fit holds. It returns its own results unchanged.
        methods: those that take it, if not all do.
        table: the reader of a dated table, in which each place may have its own rows.
        acts_on, part: where it enters a fit, and what makes its part there. See `Term`.
    """

    name: str
    heading: Heading
    metavar: str | None
    help: str
    type: Callable[[str], Any] = str
    read: Callable[..., Any] | None = None
    needs: Needs = Needs.NOTHING
    methods: tuple[str, ...] = ()
    table: Callable[..., Any] | None = None
    acts_on: Stage | None = None
    part: Callable[..., Part] | None = None


def _interval(name: str, value: Any) -> Any:
    """From a duration, a file, (mean, sd) or (mean, sd, the mean's error). A delay of 0 stays 0."""
    if isinstance(value, str | os.PathLike):
        return read_interval(value, name)
    if isinstance(value, tuple | list) and len(value) in (2, 3):
        return gamma_of(name, *value)
    if name == "delay" and isinstance(value, numbers.Real) and value == 0:
        return 0
    if isinstance(value, numbers.Real | tuple | list):
        raise InputError(f"{name} takes (mean, sd) in days, or a duration, not {value!r}")
    return as_duration(value, name)


def _dates(name: str, value: Any) -> tuple[Any, ...]:
    several = np.ndim(value) or isinstance(value, set)
    return tuple(as_date(x, spelt(name)) for x in (value if several else [value]))


def _doses(table: Any) -> Doses:
    if names_a_file(table) or hasattr(table, "columns"):
        return read_doses(table)
    if not isinstance(table, Doses):
        raise InputError("vaccinations takes a table of doses, or what read_doses returns")
    return table


def _takeover(typed: Any, process: Any) -> Takeover:
    return Takeover.of(typed, process.calendar, process.seen, process.mean_interval)


_COUNTS, _VARYING = Needs.COUNTS, Needs.COUNTS | Needs.DAILY_R
_ABC = ("abc", "smc")
_TABLE = (
    Option(
        "method",
        Heading.METHOD,
        "NAME",
        "mcmc, abc (rejection), smc, or for individuals mle. The default is mcmc, or abc for the "
        "paper's model, or else the method whose options are given",
    ),
    Option("draws", Heading.METHOD, "N", "posterior draws; for abc, the draws to try", int),
    Option(
        "disease",
        Heading.DISEASE,
        "NAME",
        "a cited preset for both intervals, such as influenza; see `pdedsa diseases`",
        read=disease_name,
        needs=_COUNTS,
    ),
    Option(
        "generation",
        Heading.DISEASE,
        "MEAN,SD|FILE",
        "days from one infection to the next, as a mean and an sd. If the mean is uncertain, add "
        "its standard error as a third number: 5.2,1.7,0.5. Or a file: a table day,probability, or "
        "what `pdedsa delay` wrote. Without it or a disease, R allows for any of the presets'",
        read=partial(_interval, "generation"),
        needs=_VARYING,
    ),
    Option(
        "delay",
        Heading.DISEASE,
        "MEAN,SD|FILE",
        "days from infection to the date of a case, likewise, or 0 for none. Without it, the "
        "varying model dates infections by 9,4, or fits the delay beside changes or covariates. "
        "Other models have none",
        read=partial(_interval, "delay"),
        needs=_COUNTS,
    ),
    Option("population", Heading.DISEASE, "N", "the people susceptible at the start", float),
    Option(
        "reported_share",
        Heading.DISEASE,
        "SHARE",
        "the share of infections that are reported, from 0 to 1, or its prior. Of records, the "
        "share that is listed: by default all, unless they show otherwise",
        float,
    ),
    Option(
        "vaccinations",
        Heading.DISEASE,
        "FILE",
        "first doses by date; they need the population",
        read=_doses,
        table=read_doses,
    ),
    Option(
        "efficacy",
        Heading.DISEASE,
        "SHARE",
        "of those doses, from 0 to 1, or its prior (default: the model's, or else any)",
        float,
    ),
    Option(
        "completeness",
        Heading.REPORTING,
        "X,...",
        "the share reported so far of each of the last days, ending with the very last: "
        "0.9,0.6,0.2",
        needs=_COUNTS,
    ),
    Option(
        "drop_last",
        Heading.REPORTING,
        "N",
        "leave out so many of the last days, as incomplete",
        int,
        needs=_COUNTS,
    ),
    Option(
        "keep_outliers",
        Heading.REPORTING,
        None,
        "fit every count, even one that looks like a backlog reported on one day",
        needs=_VARYING,
    ),
    Option(
        "holidays",
        Heading.REPORTING,
        "CODE|FILE",
        "a code such as US, US-OH or DE, or a file of dates. Their effect on reporting is fitted",
        read=read_holidays,
        needs=_COUNTS,
        methods=("mcmc",),
        acts_on="reporting",
        part=HolidayEffects.of,
    ),
    Option(
        "reporting_change",
        Heading.REPORTING,
        "DATE",
        "each date on which the share of infections that is counted changed",
        read=partial(_dates, "reporting_change"),
        needs=_COUNTS,
        methods=("mcmc",),
        acts_on="share",
        part=ReportingSteps.among,
    ),
    Option(
        "change",
        Heading.TRANSMISSION,
        "DATE",
        "each date on which transmission may have jumped, by date of infection",
        read=partial(_dates, "change"),
        needs=_VARYING,
        acts_on="transmission",
        part=Steps.of,
    ),
    Option(
        "covariates",
        Heading.TRANSMISSION,
        "FILE",
        "dated columns that act on log transmission, such as mobility",
        needs=_VARYING,
        table=read_covariates,
        acts_on="transmission",
        part=Effects.of,
    ),
    Option(
        "offspring",
        Heading.DISEASE,
        "K",
        "the dispersion of the number whom one person infects; less means more superspreading "
        "(default: 0.5)",
        float,
        read=lambda k: number(spelt("offspring"), k, POSITIVE),
        needs=_VARYING,
    ),
    Option(
        "variants",
        Heading.TRANSMISSION,
        "FILE",
        "typed cases: date,variant,count, or a column for each variant",
        needs=_VARYING,
        table=read_variants,
        acts_on="transmission",
        part=_takeover,
    ),
    Option(
        "contacts",
        Heading.PLACES,
        "FILE",
        "a contact matrix. With the populations, the series are the groups of one epidemic",
    ),
    Option(
        "keep",
        Heading.METHOD,
        "X",
        "abc: the share of draws kept (default: 0.1)",
        float,
        methods=("abc",),
    ),
    Option(
        "distance",
        Heading.METHOD,
        "NAME",
        "abc and smc: how curves are compared (default: rmse)",
        methods=_ABC,
    ),
    Option(
        "threshold", Heading.METHOD, "X", "smc: the distance to stop at", float, methods=("smc",)
    ),
    Option(
        "max_solves", Heading.METHOD, "N", "smc: the most solves to spend", int, methods=("smc",)
    ),
    *(
        Option(name, Heading.SOLVER, "X", "abc and smc: as for `solve`", methods=_ABC)
        for name in ("solver", "scheme", "nodes", "step_atol", "step_rtol")
    ),
    Option(
        "borrow",
        Heading.PLACES,
        None,
        "whether small places' R(t) borrows strength from the others (default: with four places "
        "or more)",
        bool,
        needs=Needs.PLACES,
    ),
    Option(
        "window",
        Heading.PLACES,
        "WEEKS",
        "fit only so many last weeks, or all (default: all, but 26 of one series of over 11 years, "
        "or of places with over a year of weekly counts or of counts with report dates)",
        lambda text: int(text) if text.isdecimal() else text,
        needs=Needs.COUNTS,
    ),
    Option(
        "populations",
        Heading.PLACES,
        "FILE",
        "the people in each place or group",
        needs=Needs.PLACES,
    ),
)
OPTIONS = {each.name: each for each in _TABLE}


def spelt(name: str) -> str:
    """An option's name alone, as whoever is calling types it."""
    return option(name).removesuffix("=")


def known(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Those that are not None, in the table's order. Any other name is refused."""
    for name in keywords.keys() - OPTIONS.keys():
        raise InputError(f"There is no keyword {name!r}. {suggestion(name, OPTIONS)}")
    return {name: keywords[name] for name in OPTIONS if keywords.get(name) is not None}


def read(given: Mapping[str, Any]) -> dict[str, Any]:
    """With files read and values checked."""
    readers = {name: OPTIONS[name].read or OPTIONS[name].table for name in given}
    return {k: reader(x) if (reader := readers[k]) else x for k, x in given.items()}


def taking_options(function: Function) -> Function:
    """Puts each option in place of `**options`, in a function's signature and its docstring."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    added = (inspect.Parameter(x, inspect.Parameter.KEYWORD_ONLY, default=None) for x in OPTIONS)
    function.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
    if function.__doc__:
        indents: Any = {"initial_indent": " " * 4, "subsequent_indent": " " * 8}
        lines = (textwrap.fill(f"{x.name}: {x.help}.", 96, **indents) for x in OPTIONS.values())
        function.__doc__ = inspect.cleandoc(function.__doc__).format(options="\n".join(lines)[4:])
    return function
