"""What a forecast takes from a fit's data: a signal as a series, with its reporting undone."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Cases, Panel
from pdedsa.errors import InputError, suggestion
from pdedsa.forecasting.learning.revisions import has_vintages
from pdedsa.forecasting.weeks import Adjusted, as_given
from pdedsa.inference.model_kinds import surveillance_in
from pdedsa.inference.problem import Problem
from pdedsa.inference.replay import Replay
from pdedsa.inference.result import Fit
from pdedsa.model.parameters import Parameters
from pdedsa.observation.cases import Surveillance, cases_signal
from pdedsa.observation.delay import Delay
from pdedsa.observation.readings.candidates import DAYS
from pdedsa.observation.signal import READING
from pdedsa.observation.streams import Streams
from pdedsa.observation.truncation import Truncation
from pdedsa.tables.days import WEEK, after

USUAL_DRAWS = 50


def signal_name(fit: Fit, asked: str | None) -> str:
    """The name of the signal that was asked for, by default the first."""
    if fit.of_records:
        raise InputError("A forecast needs a fit to counts of cases, and this is to individuals.")
    if asked is not None and not (isinstance(asked, str) and asked in fit.signals):
        raise InputError(f"The fit has no signal {asked!r}. {suggestion(asked, fit.signals)}")
    return asked or next(iter(fit.signals))


def series_of(fit: Fit, name: str) -> Cases:
    """A signal's data."""
    data = fit.cases if name == next(iter(fit.signals)) else fit.signals[name].data
    assert isinstance(data, Cases)
    return data


def usual_replay(fit: Fit) -> Replay:
    """Of a few draws, which are enough for medians."""
    return Replay(fit, np.linspace(0, len(fit.weights) - 1, USUAL_DRAWS).astype(int))


def adjusted(fit: Fit, name: str | None = None) -> list[Adjusted]:
    """Each reading of a signal, by default the first, with its reporting undone. Likeliest first.

    The readings judge the last week. An earlier outlying day is replaced by what the fit expected.
    An outlying week stays, since it tells the network how rough the series is.
    """
    fitted = fit.signals[signal_name(fit, name)]
    signal, data = fitted.signal, fitted.data
    odd = fitted.set_aside & (data.ends <= data.days - WEEK) & (data.spacing == 1)
    odd[[row for reading in signal.readings for row in reading.aside]] = False
    signal = replace(signal, observed=np.where(odd, fitted.fitted.mean, signal.observed))
    stated = (
        surveillance_in(fit.model) if name in (None, signal_name(fit, None)) else Surveillance()
    )
    if is_revised := _is_revised(data, stated):
        errors = (x for x in signal.truncation if isinstance(x, Truncation))
        signal = replace(signal, truncation=tuple(replace(x, shares=x.shares**0) for x in errors))
    numbers, found = fit.state.get(signal.prefix + READING, np.zeros(len(fit.weights))), []
    for k, reading in enumerate(signal.readings):
        if len(rows := np.flatnonzero(numbers == k)):
            state = Replay(fit, rows[:: -(-len(rows) // USUAL_DRAWS)]).state
            counts = signal.under(reading).adjusted(state)
            found.append(
                Adjusted(len(rows) / len(numbers), counts, is_revised, numbers == k, signal.kind)
            )
    return found


def adjusted_whole(fit: Fit, cases: Cases) -> list[Adjusted]:
    """The same for all the `cases`, of which the fit may have had only the last weeks."""
    signal = next(iter(fit.signals.values())).signal
    share = signal.relative_share(Replay(fit).state, signal.data.dates[:1])
    return [
        x._replace(counts=_after_earlier(cases, x.counts, share[0], x.kind)) for x in adjusted(fit)
    ]


def _after_earlier(
    cases: Cases, recent: Floats, share: float = 1.0, kind: str = "counts"
) -> Floats:
    """The days before the `recent` ones are as reported, with this `share` of today's reporting."""
    return np.append(as_given(cases, kind).counts[: cases.days - len(recent)] / share, recent)


def planned(
    series: Panel, problem: Problem, fit_of: Callable[[str], Fit], name: str
) -> list[Adjusted]:
    """The same for a place that is not fitted yet. All places' problems state the same.

    Where only a fit can size an effect on reporting, there is one.
    """
    stated, cases = problem.surveillance_of(), series[name]
    first = next(iter(problem.data.values())) if isinstance(problem.data, Streams) else None
    if first is not None and first.kind != "counts":
        return [as_given(cases, str(first.kind), stated.drop_last or 0)]
    if any(x.acts_on != "transmission" and x.stated is not stated.holidays for x in stated.terms):
        with contextlib.suppress(InputError):  # the place's failure is told later
            return adjusted_whole(fit_of(name), cases)
    return unfitted(cases, stated, problem.kind.interval)


def unfitted(
    cases: Cases, stated: Surveillance | None = None, generation: Floats | None = None
) -> list[Adjusted]:
    """The same from the counts alone, with each effect at the middle of its prior.

    Only the last weeks are adjusted.
    """
    stated = stated or Surveillance()
    if is_revised := _is_revised(cases, stated):
        stated = replace(stated, drop_last=0)
    trend = (Delay.of(stated.delay, ""),) if stated.delay else ()
    try:
        recent = cases.between(after(cases.dates[-1], cases.spacing - DAYS[cases.spacing]))
        screened = cases_signal(recent, trend, stated, generation=generation)
    except InputError:
        return [Adjusted(1.0, _after_earlier(cases, np.zeros(0)), is_revised)]
    signal, used = screened.signal, screened.typical_signal.used.copy()
    used[list(signal.readings[0].aside)] = True
    signal, parameters = replace(signal, used=used), Parameters(signal.blocks())
    state = signal.state(parameters.from_scores(np.zeros((1, parameters.size))))
    return [
        Adjusted(x.chance, _after_earlier(cases, signal.under(x).adjusted(state)), is_revised)
        for x in signal.readings
    ]


def _is_revised(cases: Cases, stated: Surveillance) -> bool:
    """How vintages are revised is learned from all places, unless something was stated."""
    return has_vintages(cases) and not (stated.drop_last or stated.completeness)


def mean_delay(fit: Fit, name: str) -> float:
    weights = fit.signals[name].signal.delay
    return float(weights @ np.arange(len(weights)))


def guide_of(fit: Fit, name: str) -> tuple[str, list[str]]:
    """The signal that this one follows most closely, and those that come no later than that.

    It follows its own data, unless it has none or is a stock such as beds. It then follows the
    last counts to come before it, or else the first signal.
    """
    delays = {
        key: mean_delay(fit, key)
        for key, x in fit.signals.items()
        if x.signal.used.any() and not x.signal.is_share and x.kind != "occupancy"
    }
    counts = [key for key in delays if fit.signals[key].kind == "counts"]
    before = [key for key in counts if delays[key] <= mean_delay(fit, name)]
    guide = max(before, key=delays.__getitem__, default=next(iter(fit.signals)))
    guide = name if name in delays else guide
    return guide, [x for x in delays if x != guide and delays[x] <= mean_delay(fit, guide) + 1]
