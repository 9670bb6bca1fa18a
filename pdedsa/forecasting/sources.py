"""What a forecast takes from a fit's data: a signal as a series, and how complete it is."""

import contextlib
import datetime
from collections.abc import Callable

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Cases, Holidays
from pdedsa.data.cases import over_days
from pdedsa.errors import InputError, suggestion
from pdedsa.forecasting.learning import Reporting
from pdedsa.inference.problem import Problem
from pdedsa.inference.replay import Replay
from pdedsa.inference.result import Fit
from pdedsa.model import Model
from pdedsa.model.varying import Varying
from pdedsa.observation.cases import cases_signal
from pdedsa.observation.incomplete import as_shown
from pdedsa.observation.signal import REPORTED, TREND, Rows, Signal
from pdedsa.observation.truncation import Truncation
from pdedsa.tables.days import WEEK, after

_CHANGE = "reporting_change."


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


def last_day(data: Rows) -> datetime.date:
    """The last day that some rows cover."""
    return data.origin + datetime.timedelta(data.days - 1)


def as_fitted(fit: Fit, name: str | None = None) -> Reporting:
    """What a fit found of one signal's reporting, by default the first's."""
    first, changes = signal_name(fit, None), []
    if name not in (None, first):
        return Reporting(fitted_shares(fit, str(name)))
    for key, draws in fit.draws.items():
        if key.startswith(_CHANGE):
            changes.append((np.datetime64(key.removeprefix(_CHANGE)), float(np.median(draws))))
    return Reporting(fitted_shares(fit, first), holiday_factors(fit), tuple(changes))


def as_planned(cases: Cases, problem: Problem, fit: Callable[[], Fit]) -> Reporting:
    """The same before the fit. Where only a fit can size an effect on reporting, there is one."""
    if not isinstance(problem, Problem):
        names = ("completeness", "drop_last", "holidays", "reporting_change")
        given = {k: x for k, x in problem.options.items() if k in names}
        problem = Problem.of(cases, problem.model, given)
    stated = problem.surveillance_of()
    if any(x.acts_on != "transmission" and x.stated is not stated.holidays for x in stated.terms):
        with contextlib.suppress(InputError):  # the place's failure is told later
            return as_fitted(fit())
    factors = without_holidays(cases, stated.holidays)
    if stated.completeness or stated.drop_last is not None:
        with contextlib.suppress(InputError):
            screened = cases_signal(cases, (), stated)
            return Reporting(_to_the_last(screened.complete.copy(), screened.signal), factors)
    return Reporting(shown_shares(cases, stated.holidays), factors)


def shown_shares(cases: Cases, holidays: Holidays | None = None) -> Floats:
    """The share of each of the last days' counts that is in, and 0 for those to be left out.

    Vintages have none: their revisions are learned from all places.
    """
    if _has_vintages(cases):
        return np.ones(0)
    last = as_shown(cases, holidays)
    return _from_the_first(np.where(last.unknown, 0, last.shares))


def _to_the_last(shares: Floats, signal: Signal) -> Floats:
    """With 0 after the last row that is fitted."""
    shares[signal.data.ends[signal.used].max(initial=0) :] = 0
    return _from_the_first(shares)


def _from_the_first(shares: Floats) -> Floats:
    return shares[np.flatnonzero(shares != 1).min(initial=len(shares)) :]


def fitted_shares(fit: Fit, name: str) -> Floats:
    """As `shown_shares`, as a fit found them for one of its signals."""
    cases, signal = series_of(fit, name), fit.signals[name].signal
    is_first = name == next(iter(fit.signals))
    if _has_vintages(cases) and not (is_first and _is_stated(fit.model)):
        return np.ones(0)
    dates, shares = after(np.datetime64(cases.origin), np.arange(cases.days)), np.ones(cases.days)
    if is_first and "completeness" in fit.series:
        shares = np.nan_to_num(over_days(cases, fit.series["completeness"], sums=False), nan=1)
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


def holiday_factors(fit: Fit) -> Floats:
    """What holidays did to each day's count, if there are any."""
    if not any(name.startswith("holiday") for name in fit.draws):
        return np.ones(0)
    replay = Replay(fit, np.linspace(0, len(fit.weights) - 1, 50).astype(int))
    run, start = replay.run(WEEK * 3), replay.calendar.day_of(fit.cases.origin)
    trend, reported = (replay.daily(run, start, through=x) for x in (TREND, REPORTED))
    weekdays = (fit.cases.origin.weekday() + np.arange(trend.shape[1])) % WEEK
    trend *= np.broadcast_to(replay.state.get("weekday", 1.0), (len(trend), WEEK))[:, weekdays]
    factors = np.median(
        np.divide(reported, trend, out=np.ones_like(trend), where=trend > 0), axis=0
    )
    usual: Floats = factors[: fit.cases.days] / np.median(factors[fit.cases.days :])
    return usual


def without_holidays(cases: Cases, holidays: Holidays | None) -> Floats:
    """Factors of 0 on each holiday and the day after it, where no fit has said what they do."""
    if holidays is None or cases.spacing != 1:
        return np.ones(0)
    off = holidays.on(after(np.datetime64(cases.origin), np.arange(-1, cases.days)))
    return np.where(off[1:] | off[:-1], 0.0, 1.0)


def _is_stated(model: Model | Varying) -> bool:
    return bool(getattr(model, "drop_last", 0) or getattr(model, "completeness", ()))


def _has_vintages(cases: Cases) -> bool:
    return cases.reports is not None and cases.reports.snapshots
