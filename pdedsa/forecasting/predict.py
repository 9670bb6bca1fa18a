"""A fit in, a `Forecast` out: learns from its counts, runs its futures, and says what they mean."""

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Cases
from pdedsa.data.signal_kinds import IN_PEOPLE
from pdedsa.errors import InputError, option
from pdedsa.forecasting.dynamics import Held, continuation_of
from pdedsa.forecasting.learning import IndicatorsLike, Learned, Related, RelatedLike, learn
from pdedsa.forecasting.learning.outlook import UNREVISED, Revision
from pdedsa.forecasting.noise import RECENT, as_reported
from pdedsa.forecasting.paths import HELD, Paths, PathSampler
from pdedsa.forecasting.peaks import days_in_season
from pdedsa.forecasting.request import DAYS, EXPLOSIVE, TESTED_DAYS, Request
from pdedsa.forecasting.result import TURNS, Forecast, Outcome, about, likely_dates, passing
from pdedsa.forecasting.scenarios import BASELINE
from pdedsa.forecasting.sources import adjusted, adjusted_whole, series_of, signal_name
from pdedsa.forecasting.weeks import by_day, date_of, last_day
from pdedsa.inference.bands import Band, Estimate
from pdedsa.inference.problem import ANY_EFFICACY
from pdedsa.inference.result import Fit
from pdedsa.notes import Note
from pdedsa.parallel import one_thread
from pdedsa.tables.days import WEEK, after

EVERYONE = 8.2e9  # people, where no population is stated
NO_NOISE = (
    "The fit has no model of noise, so the counts scatter as the fitted ones do about its median "
    "curve. If those were smoothed, so is the forecast."
)
PROBABLE = 0.8  # a chance from which the headline gives a direction
TURN = 0.05  # a change in the log that goes against it
ABSURD = 10  # times the highest count so far
IMPLAUSIBLE = "implausible forecast"  # the code of that warning


@dataclass(frozen=True, eq=False)
class Drawn:
    """The paths of the baseline, each scenario and HELD, with the rest that a `Forecast` needs."""

    request: Request
    runs: dict[str, Paths]
    cases: Cases
    signal: str
    kind: str
    leads: bool  # whether it is the fit's first signal
    incomplete: int  # how many of the data's last days are still growing
    revision: Revision
    notes: list[str]
    warnings: tuple[str, ...]
    group: str | None = None  # of which this is the share
    groups: dict[str, "Drawn"] = field(default_factory=dict)


@one_thread()
def forecast(
    fit: Fit,
    days: int | Literal["season"] = DAYS,
    *,
    history: RelatedLike | None = None,
    indicator: IndicatorsLike | None = None,
    location: str | None = None,
    lazily: bool = False,
    **options: Any,
) -> Forecast:
    """See `Fit.forecast`. With `lazily`, the forecast with R held is made only if it is read."""
    cases = series_of(fit, signal_name(fit, options.get("signal")))
    request, learned = Request.of(last_day(cases), days_of(days, cases), **options), None
    unmatched: tuple[str, ...] = ()
    if learns(fit, request, history, indicator):
        related = Related.read(history, indicator).at(location or "")
        whole = fit.cases if fit.whole is None else fit.whole
        related, unmatched = related.beside({"": whole})
        learned = learn(
            {"": whole},
            (request.last - last_day(fit.cases)).days,
            related=related,
            readings={"": adjusted(fit) if fit.whole is None else adjusted_whole(fit, whole)},
        )
    make = functools.partial(_made, fit, learned, unmatched)
    if not lazily or learned is None or any(x.signal.is_share for x in fit.signals.values()):
        return make(request)
    made = make(dataclasses.replace(request, beside=False))
    return dataclasses.replace(made, _in_full=functools.partial(make, request))


def _made(fit: Fit, learned: Learned | None, said: tuple[str, ...], request: Request) -> Forecast:
    drawn = draw(fit, request, learned)
    return summarise(dataclasses.replace(drawn, warnings=drawn.warnings + said))


def days_of(days: int | Literal["season"], cases: Cases) -> int:
    return days_in_season(cases) if isinstance(days, str) and days == "season" else days


def learns(fit: Fit, request: Request, history: object = None, indicator: object = None) -> bool:
    """Whether this forecast is blended with an outlook. Related series are refused if not."""
    able = continuation_of(fit, request.hold).learns
    if not able and (history is not None or indicator is not None):
        raise InputError(
            f"{option('history' if indicator is None else 'indicator')} shapes the dynamics that "
            f"are learned, so it needs the varying model, and no {option('hold', True)}."
        )
    return able


@one_thread()
def draw(
    fit: Fit,
    request: Request,
    learned: Learned | None,
    place: str | None = None,
    population: float | None = None,
) -> Drawn:
    """The futures of a single series, or of one `place` among others."""
    sampler = PathSampler(fit, request, place)
    name, cases, notes = sampler.name, sampler.cases, [sampler.continuation.note]
    kind, leads = fit.signals[name].kind, name == sampler.leading
    learned = learned if learns(fit, request) else None
    notes += [learned.note] if learned else []
    each = sampler.sample(learned)
    for run in (run for own in each.values() for run in own.values()):
        if not (np.isfinite(run.trend).all() and np.isfinite(run.values).all()):
            raise InputError(f"{EXPLOSIVE} Ask for fewer days.")
    runs = each.pop(name)
    if kind in IN_PEOPLE:
        people = fit.population or population or EVERYONE
        wanes = fit.model.immunity is not None and fit.model.immunity.waning is not None
        # Over years, people are infected again: counts past the population show that they were.
        again = kind != "counts" or wanes or cases.total > people
        runs = {k: _within(x, people, None if again else cases.total) for k, x in runs.items()}
    notes += [NO_NOISE] * (not fit.has_noise) + sampler.notes + [*_turn(sampler, runs[BASELINE])]
    if request.days > TESTED_DAYS:
        notes.append(f"Forecasts were tested up to {TESTED_DAYS} days ahead, and no further.")
    doubts = *_absurdity(sampler, runs[BASELINE].values[:, RECENT:]), *_of_scenarios(sampler)
    incomplete = fit.last_days.incomplete * leads
    revision = sampler.outlooks[name].revision if name in sampler.outlooks else UNREVISED
    warnings = (*fit.warnings, *doubts)
    drawn = Drawn(request, runs, cases, name, kind, leads, incomplete, revision, notes, warnings)
    groups = {
        name: dataclasses.replace(drawn, runs=x, cases=series_of(fit, name), group=name)
        for name, x in each.items()
    }
    return groups.get(request.signal or "") or dataclasses.replace(drawn, groups=groups)


def summarise(drawn: Drawn) -> Forecast:
    """The baseline, with its scenarios and the forecast with R held."""
    request, made = drawn.request, {name: _gather(drawn, name) for name in drawn.runs}
    held = made.pop(HELD, None)
    if request.scenarios:
        changes = {BASELINE: "no change"} | {each.name: str(each) for each in request.scenarios}
        for name, change in changes.items():
            outcome = _outcome(request, change, drawn.runs[name].trend, drawn.runs[BASELINE].trend)
            made[name] = dataclasses.replace(made[name], _outcome=outcome)
    baseline = made.pop(BASELINE)
    by_group = {name: summarise(each) for name, each in drawn.groups.items()}
    return dataclasses.replace(
        baseline,
        scenarios=made,
        _held=held,
        by_group=by_group,
        _notes=tuple(drawn.notes),
        warnings=drawn.warnings,
    )


def _within(run: Paths, people: float, past: float | None) -> Paths:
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


def _gather(drawn: Drawn, name: str) -> Forecast:
    request, cases, run = drawn.request, drawn.cases, drawn.runs[name]
    reported = as_reported(cases, run.values) if drawn.kind == "counts" else run.values
    recent, paths = reported[:, :RECENT], reported[:, RECENT:]
    if not run.rewrites_the_past:
        before = np.full(RECENT, 0 if drawn.kind == "counts" else np.nan)
        observed = np.append(before, by_day(cases, drawn.kind))[-RECENT:]
        final = ~np.isnan(observed) & (np.arange(RECENT) < RECENT - drawn.incomplete)
        recent = np.where(final, observed, np.fmax(observed, recent))
    dates = date_of(cases, cases.days + np.arange(paths.shape[1]))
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
        _notes=(Held.note,) * (name == HELD),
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
    return Outcome(
        change=change,
        trend=Band.from_samples(dates, trend),
        cases=Estimate.of(trend.sum(axis=1)),
        averted=Estimate.of((baseline - trend).sum(axis=1)),
        peak=Estimate.of(trend.max(axis=1)),
        peak_dates=likely_dates(dates, peaks),
        still_rising=float(np.mean(peaks == trend.shape[1] - 1)),
    )


def _turn(sampler: PathSampler, run: Paths) -> Iterator[Note]:
    """Says so where the forecast goes against the direction that the fit's headline gives."""
    chance, outlook = sampler.fit.now.chance_rising, sampler.outlooks.get(sampler.name)
    weeks = (run.values.shape[1] - RECENT) // WEEK
    if outlook is None or not weeks or max(chance, 1 - chance) < PROBABLE:
        return
    totals = run.values[:, RECENT : RECENT + WEEK * weeks].reshape(-1, weeks, WEEK).sum(axis=2)
    totals /= 1 if sampler.fit.signals[sampler.name].kind == "counts" else WEEK
    medians = np.median(totals[:, : TESTED_DAYS // WEEK], axis=0)
    changes = np.log((medians + outlook.offset) / (outlook.last + outlook.offset))
    if len(against := np.flatnonzero(changes * np.sign(chance - 0.5) < -TURN)):
        now, then = ("rising", "below") if chance > 0.5 else ("falling", "above")
        end = sampler.date(sampler.first + WEEK * (int(against[0]) + 1) - 1)
        yield Note(
            f"The epidemic was {now} when R could last be estimated, but the forecast is {then} "
            f"the latest week by the week to {end}. It also weighs the newest data, the season, "
            "any other places and indicators, and how such waves have turned before.",
            code=TURNS,
        )


def _absurdity(sampler: PathSampler, paths: Floats) -> Iterator[Note]:
    """A forecast whose median reaches far above its data comes with the likeliest cause."""
    cases, fit = sampler.cases, sampler.fit
    days = cases.ends - cases.starts if fit.signals[sampler.name].kind == "counts" else 1
    rates = (cases.counts / days)[~np.isnan(cases.counts)]
    # A median is at most twice the mean, which is far quicker to find.
    if not len(rates) or 2 * paths.mean(axis=0).max() <= ABSURD * rates.max():
        return
    if (top := float(np.median(paths, axis=0).max())) <= ABSURD * rates.max():
        return
    before = rates[-8:-1]
    if not sampler.continuation.learns:
        cause = "Nothing checks the growth in this forecast"
    elif len(before) and rates[-1] > 3 * before.max():
        cause = (
            f"It rests on the last count, of {cases.dates[-1]}: if that is a backlog or an error, "
            f"use {option('drop_last', cases.spacing)}"
        )
    else:
        cause = (
            "It carries on the fast growth of the last weeks: if more testing or a new definition "
            f"caused that, start the fit later ({option('start')})"
        )
    limit = f" With {option('population')}, the susceptible would limit it." * (not fit.population)
    yield Note(
        f"The forecast may be implausible: its median reaches {about(top, top > 1)} a day, over "
        f"{ABSURD} times the highest so far. {cause}.{limit}",
        "grave",
        code=IMPLAUSIBLE,
    )


def _of_scenarios(sampler: PathSampler) -> Iterator[str]:
    scenarios = sampler.request.scenarios
    earliest = sampler.date(sampler.replay.process.first_open_day)
    for scenario in scenarios:
        if scenario.transmission != 1 and scenario.start < earliest:
            yield (
                f"The scenario {scenario.name!r} starts on {scenario.start}, but the fit can't "
                f"reach back before {earliest}, so transmission is changed only from then on."
            )
    is_open = getattr(sampler.fit.model.vaccination, "efficacy", None) == ANY_EFFICACY
    if is_open and any(x.changes_vaccination for x in scenarios):
        yield (
            "The vaccine's efficacy was not stated, so what it averts is known only within a wide "
            f"range. To narrow that, fit again with {option('efficacy')}."
        )
