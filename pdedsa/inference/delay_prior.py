"""A first delay that was not stated: a usual one dates R(t), and any more is fitted or asked for.

By itself the delay only dates R(t), and the default and a preset's are those of cases. But
what is known by its date of infection, such as a change, shows in the counts one delay later. So
its effect depends on the delay, and also tells it. Other events, such as deaths, come later than
cases by a time that their own counts can't tell.
"""

from dataclasses import replace
from typing import Any

from pdedsa.data import Records
from pdedsa.errors import InputError, Placeholder, option
from pdedsa.inference.options import Needs
from pdedsa.inference.problem import Problem
from pdedsa.model import diseases
from pdedsa.observation.delay_priors import WideDelay, unit_of_signal
from pdedsa.observation.levels import takes_delay
from pdedsa.observation.streams import Stream, Streams

LIKE_CASES = ("cases", "visits")
DATED_BY_INFECTION = ("change", "covariates")  # the terms whose effect depends on the delay


def with_delay_prior(problem: Problem) -> Problem:
    """Raises `InputError` where the data need their delay stated."""
    data, disease, is_daily = problem.data, problem.disease, Needs.DAILY_R in problem.has
    if problem.has_delay or isinstance(data, Records):
        return problem
    name, first = next(iter(data.items())) if isinstance(data, Streams) else ("", Stream(data))
    if not takes_delay(first):
        return problem
    unit = unit_of_signal(name, first)
    has_effects = any(term.name in DATED_BY_INFECTION for term in problem.terms)
    is_later = unit not in LIKE_CASES and (bool(disease) or unit == "deaths")
    if unit not in LIKE_CASES and (has_effects or (disease and not is_daily)):
        stated = option("delay", (Placeholder("MEAN"), Placeholder("SD")))
        raise InputError(
            f"The delay from infection to these {unit} was not stated, and what is fitted depends "
            f"on it. Give {f'the delay of the signal {name!r}' if name else stated}, in days. If "
            "you are unsure of its mean, "
            + ("that may be a prior." if name else "add its standard error as a third number.")
        )
    if not (is_daily and (has_effects or is_later)):
        return problem
    preset, cited = diseases.intervals(disease, generation=0)
    wide = WideDelay.to(unit, preset["delay"].mean if disease else None)
    delay, sentence = wide.of_any_spread(), wide.sentence("from infection")
    if not has_effects:
        delay = wide.usual()
        sentence = (
            f"The delay from infection to these {unit} was not stated, so infections are dated by "
            f"a usual one, of {delay.mean:g} days. For your own, give {option('delay')}."
        )
    model: Any = problem.model
    return replace(
        problem,
        model=(model := replace(model, delay=delay)),
        surveillance=replace(problem.surveillance, delay=model.delay),
        assumptions=(*(x for x in problem.assumptions if x not in cited), sentence),
    )
