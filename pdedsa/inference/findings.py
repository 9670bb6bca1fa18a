"""What the draws of a process and its signals show: the curves, checks and sentences of a Fit."""

import dataclasses
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Dates, Floats, Ints
from pdedsa.data import Cases
from pdedsa.inference.assembly import Assembly
from pdedsa.inference.bands import Band
from pdedsa.inference.fitted import (
    FittedGroups,
    FittedLastDays,
    FittedVariants,
    OutbreakEnd,
    PredictiveCheck,
    of_kind,
)
from pdedsa.inference.outbreak_end import outbreak_end
from pdedsa.inference.posterior import Posterior
from pdedsa.inference.projection import completed
from pdedsa.inference.result import Fit, FittedSignal
from pdedsa.inference.summarise import RtSummary, about, bands_of
from pdedsa.limits import require_memory
from pdedsa.model.parameters import Values
from pdedsa.observation import levels, predictive
from pdedsa.observation.cases import Screened, outlier_warnings, surprise_warnings
from pdedsa.observation.signal import KNOWN, REPORTED, TREND
from pdedsa.parallel import generator
from pdedsa.process import Calendar, Process, Trajectory
from pdedsa.process.base import some_rows
from pdedsa.samplers import Sample

PRIOR_DRAWS = 2000
BAND_DRAWS = 2000  # the most of ABC's curves that a band is taken from
TRUST_DRAWS = 50  # that judge which rows are outliers
SEEN_SHARE = 0.5  # R rests on the prior on days when less of the infections has been reported
CELL_BYTES = 50  # that a run takes at least, for each draw, group and day
REPLICATE_STREAM = 1  # of the seed


class _Shown(NamedTuple):
    """The draws that are summarised, and their run."""

    state: Values
    weights: Floats | None
    trajectory: Trajectory
    calendar: Calendar
    rng: np.random.Generator


def shown_rows(sample: Sample) -> slice | Ints:
    """The draws whose curves are summarised. Of ABC's, evenly through the ranks from the best."""
    if sample.distances is None or len(sample.distances) <= BAND_DRAWS:
        return slice(None)
    return np.linspace(0, len(sample.distances) - 1, BAND_DRAWS).round().astype(np.int64)


def of_signals(
    assembly: Assembly,
    posterior: Posterior,
    sample: Sample,
    seed: int,
    trajectory: Trajectory | None = None,
) -> Fit:
    """For `summarise`. `trajectory` is that of the `shown_rows`, if the sampler has it already."""
    process, calendar, first = posterior.process, posterior.calendar, assembly.screened[0]
    whole, rows = posterior.state(sample.values), shown_rows(sample)
    if sample.distances is None:  # for Likelihood
        whole = process.plain_coordinates(sample.values) | whole
    state, named = some_rows(whole, rows), posterior.named(whole)
    weights = None if sample.weights is None else sample.weights[rows]
    trajectory = trajectory or _run(process, state)
    shown = _Shown(state, weights, trajectory, calendar, generator(seed, REPLICATE_STREAM))
    curves, days = process.curves(state, trajectory), calendar.dates(0, calendar.days)
    dates = days[calendar.skipped :]
    rt = RtSummary.of(dates, curves, weights)
    draws = rt.last | named
    if process.population and sample.distances is None:
        draws["attack_rate"] = curves["infections"].sum(axis=1) / process.population

    signals, warnings, assumptions = {}, [], process.assumptions(state)
    for screened in assembly.screened:
        signal = screened.signal
        signals[signal.name], curve, doubts = _of_signal(screened, shown)
        if screened is first:
            centre = curve
        name = None if screened is first else signal.name
        if not signal.is_share:  # its total's warnings say the same
            warnings += [about(name, x) for x in doubts]
        assumptions += [about(name, x) for x in (*signal.assumptions(), *screened.assumptions)]
    last_days = _last_days(first, shown)

    from_prior, expected = np.zeros(len(dates), bool), None
    if process.model.transmission_varies:
        from_prior = _seen_share(assembly.screened, calendar)[calendar.skipped :] < SEEN_SHARE
        trend = first.signal.daily(state, trajectory, calendar, calendar.skipped, TREND)
        expected = _from_day_0(days, trend, weights)
    outbreak = None
    if (chance := process.chance_over(state)) is not None:
        outbreak = OutbreakEnd(chance)
    elif sum(not x.is_share for x in posterior.signals) == 1 and first.signal.kind == "counts":
        r_now = curves["rt"][:, np.flatnonzero(~from_prior).max(initial=0)]
        outbreak = outbreak_end(process, first, state, r_now, shown.rng)

    groups = variants = None
    if (flows := process.who_infects_whom(curves)) is not None:
        groups = FittedGroups(bands_of(of_kind(curves, "infections"), dates, weights), flows)
    if (takeover := process.takeover) is not None:
        each = (bands_of(of_kind(curves, kind), dates, weights) for kind in ("share", "rt"))
        variants = FittedVariants(next(each), next(each), takeover.dates, takeover.counts)
    marks = [x for part in (*process.parts, *first.signal.parts) for x in part.marks(days).items()]
    assert isinstance(first.signal.data, Cases)
    fit = Fit(
        model=process.model,
        process=dataclasses.replace(process),  # without its caches
        cases=first.signal.data,
        signals=signals,
        draws=draws,
        prior_draws=posterior.named(posterior.prior_draws(PRIOR_DRAWS, seed)),
        state={name: x for name, x in whole.items() if name not in named},
        fitted=signals[first.signal.name].fitted,
        best=centre if first.signal.noise is None else None,
        rmse=float(np.sqrt(np.mean((centre - first.signal.observed)[first.signal.used] ** 2))),
        expected=expected,
        last_days=last_days,
        rt=rt.band,
        rt_above_one=rt.above_one,
        rt_from_prior=from_prior,
        growth=rt.growth,
        infections=_from_day_0(days, curves["infections"], weights),
        infection_scale=levels.ALL if first.signal.has_share else levels.REPORTED,
        reported_share=process.reported_share,
        marks={k: np.concatenate([x for kind, x in marks if kind == k]) for k in dict(marks)},
        jumps=process.jumps(state),
        groups=groups,
        variants=variants,
        outbreak=outbreak,
        warnings=(*warnings, *process.warnings(state, curves)),
        assumptions=tuple(assumptions),
    )
    return fit if assembly.is_plain else completed(fit, assembly, trajectory, seed)


def _run(process: Process, state: Values) -> Trajectory:
    draws, groups, calendar = (
        len(next(iter(state.values()))),
        process.model.groups,
        process.calendar,
    )
    cells = draws * (len(groups.names) if groups else 1) * (calendar.days - calendar.first)
    require_memory(CELL_BYTES * cells, f"The curves of {draws:,} draws")
    return process.run(state)


def _of_signal(screened: Screened, shown: _Shown) -> tuple[FittedSignal, Floats, list[str]]:
    """With the curve that is set against its data, and its warnings.

    Without a noise that curve is the best draw's, and otherwise the posterior mean.
    """
    signal, own = screened.signal, screened.signal.own(shown.state)
    means = signal.expected(shown.state, shown.trajectory, shown.calendar)
    of_parts = [x for part in signal.parts for x in part.warnings(own)]
    if signal.noise is None:
        band = Band.from_samples(signal.data.dates, means, shown.weights)
        fitted = FittedSignal(signal, band, screened.set_aside)
        return fitted, means[0].copy(), [*screened.warnings, *of_parts]
    s, used, outlying = signal.noise.log_scale(own), signal.used, np.zeros_like(signal.used)
    some = slice(None, None, max(len(s) // TRUST_DRAWS, 1))
    trust = signal.noise.trust(signal.observed[used], means[some, used], s[some, None])
    outlying[used] = trust.mean(axis=0) < 0.5
    kept = signal if outlying[used].all() else dataclasses.replace(signal, used=used & ~outlying)
    predicted = predictive.predict(kept, means, s, shown.rng)
    band = Band(signal.data.dates, means.mean(axis=0), predicted.quantiles)
    checks = {name: PredictiveCheck(**x) for name, x in predicted.checks.items()}
    warnings = [
        *screened.warnings,
        *outlier_warnings(signal, outlying, means[some].mean(axis=0)),
        *predictive.misfit_warnings(predicted.checks),
        *surprise_warnings(kept, predicted.tails),
        *of_parts,
    ]
    return FittedSignal(signal, band, screened.set_aside | outlying, checks), band.mean, warnings


def _last_days(screened: Screened, shown: _Shown) -> FittedLastDays:
    """If the signal is truncated: each row's share so far, and what the last rows will come to."""
    signal, data, state = screened.signal, screened.signal.data, shown.state
    found = FittedLastDays(screened.incomplete_days, screened.last_days_low)
    if not (signal.truncation and signal.noise):
        return found
    rows = data.ends > data.days - max(screened.incomplete_days, 1)
    known, final = (
        signal.expected(state, shown.trajectory, shown.calendar, x)[:, rows]
        for x in (KNOWN, REPORTED)
    )
    shares = np.ones(len(rows))
    shares[rows] = np.median((known + 1e-99) / (final + 1e-99), axis=0)
    to_come = np.where(signal.used[rows], np.maximum(final - known, 0), final)
    s = signal.noise.log_scale(signal.own(state))[:, None]
    drawn, so_far = signal.noise.draw(to_come, s, shown.rng), np.nan_to_num(signal.observed[rows])
    finals = np.where(signal.used[rows], so_far + drawn, np.maximum(so_far, drawn))
    return found._replace(completeness=shares, nowcast=Band.from_samples(data.dates[rows], finals))


def _seen_share(signals: list[Screened], calendar: Calendar) -> Floats:
    """Of each day's infections, by the signal that has seen most of them."""
    seen = np.zeros(calendar.days)
    for screened in signals:
        offset = calendar.day_of(screened.signal.data.origin)
        own = np.pad(screened.signal.seen_share(screened.complete), (offset, 0), "edge")
        seen[: len(own)] = np.maximum(seen[: len(own)], own)
    return seen


def _from_day_0(days: Dates, curves: Floats, weights: Floats | None) -> Band:
    """With 0 on the days before the fit starts."""
    skipped = len(days) - curves.shape[1]
    band = Band.from_samples(days[skipped:], curves, weights)
    return Band(
        days, np.pad(band.mean, (skipped, 0)), np.pad(band.quantiles, ((0, 0), (skipped, 0)))
    )
