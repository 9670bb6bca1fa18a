"""Refuses the options, models and methods that can't be combined in a fit."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pdedsa.data import Panel
from pdedsa.errors import InputError, naming_flags, option
from pdedsa.inference.options import OPTIONS, Needs, spelt
from pdedsa.model import Compartments, Distribution
from pdedsa.model.durations import is_fixed
from pdedsa.observation.streams import Streams, about, kind_of_cases

if TYPE_CHECKING:
    from pdedsa.inference.problem import Problem


def refuse_compartments(model: Any) -> None:
    if isinstance(model, Compartments):
        raise InputError("a model with [states] can be solved and simulated, but not fitted")


def refuse_method(method: str, has: Needs, model: Any) -> None:
    """`has` is what the model and the data offer."""
    own_model = option("model", "FILE.toml")
    if Needs.DAILY_R in has and Needs.COUNTS not in has:
        raise InputError(f"a fit to individuals needs a model with priors ({own_model})")
    if Needs.DAILY_R in has and method != "mcmc":
        raise InputError(
            f"the varying model is fitted by mcmc. For {method}, give a model with priors "
            f"({option('model', 'paper')}, or {own_model})"
        )
    if Needs.DAILY_R not in has and not model.priors:
        raise InputError(
            "the model has no priors, so there is nothing to fit. Put one in place of each "
            "unknown number, such as rho = { uniform = [0.001, 0.05] }"
        )
    if Needs.COUNTS not in has and method in ("abc", "smc"):
        raise InputError(f"individuals are fitted by mcmc or mle, not by {method}")
    if Needs.COUNTS in has and method == "mle":
        how = option("individuals", True) if naming_flags() else "read_records"
        raise InputError(f"mle is for records of individuals ({how}). For counts use mcmc")


def refuse_options(given: Mapping[str, Any], method: str, has: Needs) -> None:
    """Those that the method, the model or the data have no use for."""
    for name in given:
        methods, lacking = OPTIONS[name].methods, OPTIONS[name].needs & ~has
        if Needs.PLACES in lacking:
            raise InputError(
                f"{spelt(name)} is for many places, and goes with cases that are read "
                f"with {option('by')} or {option('by_columns', True)}"
            )
        if methods and method not in methods:
            raise _of_another_method(name, methods, method)
        if Needs.COUNTS in lacking:
            raise InputError(
                f"{spelt(name)} is for counts of cases, not for records of individuals"
            )
        if Needs.DAILY_R in lacking:
            advice = ": this model states its own" if name == "generation" else ""
            raise InputError(f"{spelt(name)} belongs to the varying model{advice}")
    if "efficacy" in given and "vaccinations" not in given:
        raise InputError(f"{spelt('efficacy')} goes with {spelt('vaccinations')}")


def refuse_for_groups(given: Mapping[str, Any], panel: Panel) -> None:
    """Where a panel's series are the groups of one epidemic."""
    if kind_of_cases(panel) != "counts":
        unit = next(iter(panel.values())).unit
        raise InputError(f"Groups need counts of people, which add up, and each value is {unit}.")
    for name in (name for name in given if Needs.PLACES in OPTIONS[name].needs or name == "window"):
        raise InputError(
            f"{option(name)} is for places that are fitted apart, and these series are groups."
        )


def refuse_pairs(problem: "Problem") -> None:
    """Features that each apply, but not together."""
    method, stated, is_daily = problem.method, problem.surveillance, Needs.DAILY_R in problem.has
    mcmc = option("method", "mcmc")
    has_prior = isinstance(stated.reported_share, Distribution)
    if method.name != "mcmc" and (
        has_prior or not (stated.delay is None or is_fixed(stated.delay))
    ):
        raise InputError(f"A prior on the delay or on the reported share needs {mcmc}.")
    if problem.by_group is not None and not is_daily:
        raise InputError(
            "Cases by group are fitted by the varying model, which lets each group's risk differ "
            f"from the matrix's. A model with priors takes their total: add {option('rows', 'sum')}"
            f", or repeat {option('count_column')}."
        )
    if not isinstance(streams := problem.data, Streams):
        return
    if method.by_distance:
        raise InputError(f"{method.name} fits one series of cases. Signals need {mcmc}.")
    first = next(iter(streams))
    for name, stream in streams.items():
        with about(name):
            if stream.groups is not None and not (is_daily and problem.model.groups):
                raise InputError(f"its groups need the varying model, with {option('contacts')}.")
            if stream.groups is not None and name in streams.lineage(first):
                raise InputError("the first signal is of all the groups. Put a total before it.")
            if name == first and stated.completeness and stream.kind != "counts":
                raise InputError(f"completeness goes with the kind counts, and not {stream.kind}.")
            if name == first and stream.kind != "counts":
                for term in problem.terms_on("share"):
                    raise InputError(
                        f"{spelt(term.name)} is for counts. Let this one's share drift."
                    )


def refuse_checkpoint(problem: "Problem", checkpoint: object, resume: bool) -> None:
    """Of one fit, only ABC keeps finished work."""
    if (resume or checkpoint is not None) and not problem.method.by_distance:
        name = "resume" if resume else "checkpoint"
        raise _of_another_method(name, ("abc", "smc"), problem.method.name)


def refuse_borrowing(problem: "Problem") -> None:
    """For places that were asked to borrow strength."""
    if not problem.may_borrow:
        raise InputError(f"{option('borrow', True)} needs the varying model, and no signals")


def _of_another_method(name: str, methods: tuple[str, ...], method: str) -> InputError:
    return InputError(
        f"{spelt(name)} belongs to the method {' or '.join(methods)}, and this fit is by {method}"
    )
