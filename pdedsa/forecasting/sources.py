"""What a forecast takes from a fit's data: a signal as a series, and how complete it is."""

import contextlib
from collections.abc import Callable

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Cases, Holidays, Panel
from pdedsa.data.cases import over_days
from pdedsa.errors import InputError, suggestion
from pdedsa.forecasting.learning import Adjustment
from pdedsa.forecasting.learning.revisions import has_vintages
from pdedsa.forecasting.weeks import date_of
from pdedsa.inference.model_kinds import surveillance_in
from pdedsa.inference.problem import Problem
from pdedsa.inference.replay import Replay
from pdedsa.inference.result import Fit
from pdedsa.nowcasting.completeness import as_shown
from pdedsa.observation.cases import cases_signal
from pdedsa.observation.signal import Signal
from pdedsa.observation.truncation import Truncation
from pdedsa.tables.days import WEEK

USUAL_DRAWS = 50
USUAL_DAYS = 3 * WEEK  # past the data give the usual level of the factors of reporting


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


def as_fitted(fit: Fit, name: str | None = None) -> Adjustment:
    """What a fit found of one signal's reporting, by default the first's.

    Of a further signal, only the last days are adjusted.
    """
    first = signal_name(fit, None)
    if name not in (None, first):
        return Adjustment(_fitted_shares(fit, str(name)))
    signal, cases = fit.signals[first].signal, fit.cases
    replay = usual_replay(fit)
    calendar, start = replay.calendar, replay.calendar.day_of(cases.origin)
    dates = calendar.dates(start, calendar.days + USUAL_DAYS)
    factors = np.median(signal.reporting_factors(replay.state, dates), axis=0)
    factors[: max(calendar.skipped - start, 0)] = 1
    return Adjustment(
        _fitted_shares(fit, first),
        factors[: cases.days] / np.median(factors[cases.days :]),
        signal.relative_share(Replay(fit).state, dates[: cases.days]),
    )


def planned(series: Panel, problem: Problem, fit_of: Callable[[str], Fit], name: str) -> Adjustment:
    """The same for a place that is not fitted yet. All places' problems state the same.

    Where only a fit can size an effect on reporting, there is one.
    """
    cases, stated = series[name], problem.surveillance_of()
    if any(x.acts_on != "transmission" and x.stated is not stated.holidays for x in stated.terms):
        with contextlib.suppress(InputError):  # the place's failure is told later
            return as_fitted(fit_of(name))
    factors = np.ones(0)
    if stated.holidays is not None and cases.spacing == 1:  # leave out each, and the day after it
        off = stated.holidays.on(date_of(cases, np.arange(-1, cases.days)))
        factors = np.where(off[1:] | off[:-1], 0.0, 1.0)
    if stated.completeness or stated.drop_last is not None:
        with contextlib.suppress(InputError):
            screened = cases_signal(cases, (), stated)
            return Adjustment(_to_the_last(screened.complete.copy(), screened.signal), factors)
    return Adjustment(shown_shares(cases, stated.holidays), factors)


def shown_shares(cases: Cases, holidays: Holidays | None = None) -> Floats:
    """The share of each of the last days' counts that is in, and 0 for those to be left out.

    Vintages have none: their revisions are learned from all places.
    """
    if has_vintages(cases):
        return np.ones(0)
    last = as_shown(cases, holidays)
    return _from_the_first(np.where(last.unknown, 0, last.shares))


def _to_the_last(shares: Floats, signal: Signal) -> Floats:
    """With 0 after the last row that is fitted."""
    shares[signal.data.ends[signal.used].max(initial=0) :] = 0
    return _from_the_first(shares)


def _from_the_first(shares: Floats) -> Floats:
    return shares[np.flatnonzero(shares != 1).min(initial=len(shares)) :]


def _fitted_shares(fit: Fit, name: str) -> Floats:
    """As `shown_shares`, as a fit found them for one of its signals."""
    cases, signal = series_of(fit, name), fit.signals[name].signal
    is_first = name == next(iter(fit.signals))
    stated = surveillance_in(fit.model)
    if has_vintages(cases) and not (is_first and (stated.drop_last or stated.completeness)):
        return np.ones(0)
    dates, shares = date_of(cases, np.arange(cases.days)), np.ones(cases.days)
    if is_first and (found := fit.last_days.completeness) is not None:
        shares = np.nan_to_num(over_days(cases, found, sums=False), nan=1)
    else:
        for part in signal.truncation:
            assert isinstance(part, Truncation)
            shares *= part.on(dates)
    return _to_the_last(shares, signal)


def mean_delay(fit: Fit, name: str) -> float:
    weights = fit.signals[name].signal.delay
    return float(weights @ np.arange(len(weights)))


def guide_of(fit: Fit, name: str) -> tuple[str, str | None]:
    """The counts that a signal follows most closely, and any that come sooner still.

    Those are its own if it has any, or else the last to come before it, or else the first signal.
    """
    delays = {
        key: mean_delay(fit, key)
        for key, x in fit.signals.items()
        if x.kind == "counts" and x.signal.used.any() and not x.signal.is_share
    }
    before = [key for key in delays if delays[key] <= mean_delay(fit, name)]
    guide = max(before, key=delays.__getitem__, default=next(iter(fit.signals)))
    guide = name if name in delays else guide
    sooner = [key for key in delays if delays[key] < delays.get(guide, 0) - 1]
    return guide, min(sooner, key=delays.__getitem__, default=None)
