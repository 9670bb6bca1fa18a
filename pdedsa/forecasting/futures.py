"""A fit in, a `Forecast` out: learns from its counts, runs its futures, and says what they mean."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Cases
from pdedsa.errors import InputError, worded
from pdedsa.forecasting import counts, dynamics
from pdedsa.forecasting.counts import RECENT
from pdedsa.forecasting.future import HELD, Future, Run
from pdedsa.forecasting.learning import HistoryLike, Learned, learn, read_history
from pdedsa.forecasting.request import DAYS, EXPLOSIVE, PATHS, TESTED_DAYS, Request
from pdedsa.forecasting.result import IN_PEOPLE, Forecast, Outcome, about, passing
from pdedsa.forecasting.scenarios import BASELINE, Given
from pdedsa.forecasting.sources import as_fitted, last_day, series_of, signal_name
from pdedsa.forecasting.weeks import by_day
from pdedsa.inference import format_1
from pdedsa.inference.bands import Band, Estimate
from pdedsa.inference.plan import ANY_EFFICACY
from pdedsa.inference.result import Fit
from pdedsa.parallel import one_thread
from pdedsa.tables.days import WEEK, after

EVERYONE = 8.2e9  # people, where no population is stated
ABSURD = 10  # times the highest count so far
NO_NOISE = (
    "The fit has no model of noise, so the counts scatter as the fitted ones do about its median "
    "curve. If those were smoothed, so is the forecast."
)


@dataclass(frozen=True, eq=False)
class Drawn:
    """The runs of a `Future`, with all that a `Forecast` needs beside them."""

    runs: dict[str, Run]
    cases: Cases
    signal: str
    kind: str
    leads: bool  # whether it is the fit's first signal
    incomplete: int  # how many of the data's last days are still growing
    revision: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    group: str | None = None  # of which this is the share
    groups: dict[str, "Drawn"] = field(default_factory=dict)


@one_thread()
def forecast(
    fit: Fit,
    days: int = DAYS,
    *,
    scenarios: Given | None = None,
    paths: int = PATHS,
    seed: int | None = None,
    history: HistoryLike | None = None,
    hold: bool = False,
    signal: str | None = None,
    capacity: float | None = None,
) -> Forecast:
    """See `Fit.forecast`."""
    end = last_day(series_of(fit, signal_name(fit, signal)))
    request = Request.of(
        end,
        days,
        scenarios=scenarios,
        paths=paths,
        seed=seed,
        hold=hold,
        signal=signal,
        capacity=capacity,
    )
    learned = None
    if learns(fit, request, history):
        learned = learn(
            {"": fit.cases},
            (request.last - last_day(fit.cases)).days,
            history=None if history is None else read_history(history),
            reporting={"": as_fitted(fit)},
        )
    return summarise(draw(fit, request, learned), request)


def learns(fit: Fit, request: Request, history: HistoryLike | None) -> bool:
    """Whether this forecast has learned dynamics. A `history` is refused where it has none."""
    able = not (request.hold or fit.stated) and next(iter(fit.signals.values())).kind == "counts"
    if history is not None and not able:
        raise InputError(
            "--history shapes the dynamics that are learned from counts, so it needs the varying "
            "model, counts as the first signal, and no --hold."
        )
    return able


def draw(
    fit: Fit,
    request: Request,
    learned: Learned | None,
    place: str | None = None,
    population: float | None = None,
) -> Drawn:
    """The futures of a single series, or of one `place` among others."""
    future = Future(fit, request, place)
    kind, cases = fit.signals[future.name].kind, future.cases
    learned = learned if learns(fit, request, None) else None
    outlook = None if learned is None else learned.outlooks[place or ""]
    each = future.runs(outlook)
    for run in (run for own in each.values() for run in own.values()):
        if not (np.isfinite(run.trend).all() and np.isfinite(run.values).all()):
            raise InputError(f"{EXPLOSIVE} Ask for fewer days.")
    runs = each.pop(future.name)
    if kind in IN_PEOPLE:
        people = fit.population or population or EVERYONE
        wanes = getattr(getattr(fit.model, "immunity", None), "waning", None) is not None
        # Over years, people are infected again: counts past the population show that they were.
        again = kind != "counts" or wanes or cases.total > people
        runs = {k: _within(x, people, None if again else cases.total) for k, x in runs.items()}
    notes = [
        dynamics.AS_STATED if fit.stated else dynamics.HELD if request.hold else dynamics.FADING
    ]
    notes += learned.notes if learned else ()
    notes += [NO_NOISE] * (not fit.has_noise)
    notes += map(worded, future.notes)
    if request.days > TESTED_DAYS:
        notes.append(f"Forecasts were tested up to {TESTED_DAYS} days ahead, and no further.")
    warnings = [
        *fit.warnings,
        *_odd_weeks(future),
        *_absurdity(future, runs[BASELINE]),
        *_scenario_warnings(future),
    ]
    leads = future.name == future.leading
    incomplete = fit.settings.get("incomplete_days", format_1.incomplete_days(fit.model)) * leads
    revision = outlook.revision if outlook and leads else 1.0
    drawn = Drawn(
        runs, cases, future.name, kind, leads, incomplete, revision, (*notes,), (*warnings,)
    )
    groups = {
        name: dataclasses.replace(drawn, runs=x, cases=series_of(fit, name), group=name)
        for name, x in each.items()
    }
    return groups.get(request.signal or "") or dataclasses.replace(drawn, groups=groups)


def summarise(drawn: Drawn, request: Request) -> Forecast:
    """The baseline, with its scenarios and the forecast with R held."""
    made = {name: _gather(drawn, name, request) for name in drawn.runs}
    held = made.pop(HELD, None)
    if request.scenarios:
        changes = {BASELINE: "no change"} | {each.name: str(each) for each in request.scenarios}
        for name, change in changes.items():
            outcome = _outcome(request, change, drawn.runs[name].trend, drawn.runs[BASELINE].trend)
            made[name] = dataclasses.replace(made[name], _outcome=outcome)
    baseline = made.pop(BASELINE)
    by_group = {name: summarise(each, request) for name, each in drawn.groups.items()}
    return dataclasses.replace(
        baseline,
        scenarios=made,
        held=held,
        by_group=by_group,
        notes=drawn.notes,
        warnings=drawn.warnings,
    )


def _within(run: Run, people: float, past: float | None) -> Run:
    """No day's count is above the `people`, nor their sum with the `past` where that is given."""

    def capped(values: Floats, first: int) -> Floats:
        if past is None:
            return np.minimum(values, np.floor(people))
        room = np.floor(people - (0 if run.rewrites_the_past else past))
        if values[:, first:].sum(axis=1).max() <= room:
            return values
        sums = np.minimum(values[:, first:].cumsum(axis=1), room)
        return np.hstack([values[:, :first], np.diff(sums, prepend=0)])

    days = run.values.shape[1] - RECENT
    trend = capped(run.trend, 0 if run.rewrites_the_past else run.trend.shape[1] - days)
    return run._replace(trend=trend, values=capped(run.values, RECENT))


def _gather(drawn: Drawn, name: str, request: Request) -> Forecast:
    cases, run = drawn.cases, drawn.runs[name]
    reported = counts.as_reported(cases, run.values) if drawn.kind == "counts" else run.values
    recent, paths = reported[:, :RECENT], reported[:, RECENT:]
    if not run.rewrites_the_past:
        before = np.full(RECENT, 0 if drawn.kind == "counts" else np.nan)
        observed = np.append(before, by_day(cases, drawn.kind))[-RECENT:]
        final = ~np.isnan(observed) & (np.arange(RECENT) < RECENT - drawn.incomplete)
        recent = np.where(final, observed, np.fmax(observed, recent))
    dates = after(np.datetime64(cases.origin), cases.days + np.arange(paths.shape[1]))
    band = Band.from_samples(dates, paths)
    made = Forecast(
        dates,
        band.mean,
        band.quantiles,
        paths=paths,
        cases=cases,
        hold=request.hold or name == HELD,
        signal=drawn.signal,
        kind=drawn.kind,
        group=drawn.group,
        seed=request.seed,
        notes=(dynamics.HELD,) * (name == HELD),
        _recent=recent,
        _smooth=run.values[:, RECENT:],
        _revision=drawn.revision,
    )
    if request.capacity is None:
        return made
    return dataclasses.replace(made, capacity=passing(made, request.capacity))


def _outcome(request: Request, change: str, trend: Floats, baseline: Floats) -> Outcome:
    dates = after(np.datetime64(request.last), np.arange(1 - trend.shape[1], 1))
    peaks = trend.argmax(axis=1)
    peak_days: Any = np.quantile(peaks, (0.5, 0.025, 0.975), method="inverted_cdf")
    return Outcome(
        change=change,
        trend=Band.from_samples(dates, trend),
        cases=Estimate.of(trend.sum(axis=1)),
        averted=Estimate.of((baseline - trend).sum(axis=1)),
        peak=Estimate.of(trend.max(axis=1)),
        peak_dates=dates[peak_days],
        still_rising=float(np.mean(peaks == trend.shape[1] - 1)),
    )


def _odd_weeks(future: Future) -> list[str]:
    """Names a last week that the learned dynamics have mostly set aside."""
    said = []
    for name, outlook in future.outlooks.items():
        cases = series_of(future.fit, name)
        over = after(np.datetime64(cases.origin), cases.ends + WEEK - 1) <= outlook.ends[0]
        if outlook.odd > 0.5 and over.any():
            row, whose = np.flatnonzero(over)[-1], f" of {name}" * (name != future.leading)
            said.append(
                f"The count{whose} of {cases.counts[row]:,.0f} on {cases.dates[row]} is far out of "
                "line with the weeks before it. The forecast mostly sets it aside, and is wider "
                "for it. If it is real, the next count will show that."
            )
    return said


def _absurdity(future: Future, run: Run) -> list[str]:
    """A forecast far above all of its data comes with its likeliest cause."""
    cases, fit = future.cases, future.fit
    days = cases.ends - cases.starts if fit.signals[future.name].kind == "counts" else 1
    rates = (cases.counts / days)[~np.isnan(cases.counts)]
    top = float(np.median(run.values[:, RECENT:], axis=0).max())
    if not len(rates) or top <= ABSURD * rates.max():
        return []
    before = rates[-8:-1]
    if future.request.hold or fit.stated:
        cause = "Nothing checks the growth in this forecast"
    elif len(before) and rates[-1] > 3 * before.max():
        cause = (
            f"It rests on the last count, of {cases.dates[-1]}: if that is a backlog or an error, "
            f"use --drop-last {cases.spacing}"
        )
    else:
        cause = (
            "It carries on the fast growth of the last weeks: if more testing or a new definition "
            "caused that, start the fit later (--start)"
        )
    limit = "" if fit.population else " With --population, the susceptible would limit it."
    return [
        f"The forecast may be implausible: its median reaches {about(top, top > 1)} a day, over "
        f"{ABSURD} times the highest so far. {cause}.{limit}"
    ]


def _scenario_warnings(future: Future) -> list[str]:
    fit, calendar, warnings = future.fit, future.calendar, []
    earliest = future.date(calendar.first if fit.stated else calendar.skipped)
    for scenario in future.request.scenarios:
        if scenario.transmission != 1 and scenario.start < earliest:
            warnings.append(
                f"The scenario {scenario.name!r} starts on {scenario.start}, but the fit can't "
                f"reach back before {earliest}, so transmission is changed only from then on."
            )
    is_open = getattr(fit.model.vaccination, "efficacy", None) == ANY_EFFICACY
    if is_open and any(x.changes_vaccination for x in future.request.scenarios):
        warnings.append(
            worded(
                "The vaccine's efficacy was not stated, so what it averts is known only within a "
                "wide range. To narrow that, fit again with --efficacy."
            )
        )
    return warnings
