"""What the draws of a process and its signals show: the curves, checks and sentences of a Fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Dates, Floats, Ints
from pdedsa.inference.agreement import disagreements, impossible_shares
from pdedsa.inference.assembly import Assembly
from pdedsa.inference.bands import Band, Estimate
from pdedsa.inference.centring import last_shares, with_mean_delays, with_own_carry
from pdedsa.inference.fitted import (
    FittedGroups,
    FittedLastDays,
    FittedVariants,
    OutbreakEnd,
    of_kind,
)
from pdedsa.inference.outbreak_end import outbreak_end
from pdedsa.inference.posterior import Posterior, from_priors
from pdedsa.inference.result import Fit, FittedSignal
from pdedsa.limits import require_memory
from pdedsa.model.parameters import Values
from pdedsa.model.quantiles import LEVELS, in_order, of_sorted, quantiles
from pdedsa.model.quantiles import means as weighted_means
from pdedsa.notes import Note
from pdedsa.observation import levels, predictive
from pdedsa.observation.cases import Screened
from pdedsa.observation.signal import KNOWN, REPORTED, TREND
from pdedsa.parallel import generator
from pdedsa.process import Calendar, Trajectory
from pdedsa.process.base import some_rows
from pdedsa.process.daily.growth import WORKING_RT, growth_rates
from pdedsa.process.transport import SIZE
from pdedsa.samplers import Sample
from pdedsa.tables.days import WEEK

PRIOR_DRAWS = 2000
BAND_DRAWS = 2000  # the most of ABC's curves that a band is taken from
SEEN_SHARE = 0.5  # R rests on the prior on days when less of the infections has been reported
CELL_BYTES = 50  # that a run takes at least, for each draw, group and day
REPLICATE_STREAM, PROJECTION_STREAM = 1, 16  # of the seed


class _Shown(NamedTuple):
    """The draws that are summarised, and their run."""

    state: Values
    weights: Floats | None
    trajectory: Trajectory
    calendar: Calendar
    rng: np.random.Generator


class RtSummary(NamedTuple):
    """All that a Fit says of R(t). `last` has draws of R and of growth on the very last day."""

    band: Band
    above_one: Floats
    growth: Band | None
    last: Values

    @classmethod
    def of(cls, dates: Dates, curves: Values, weights: Floats | None = None) -> "RtSummary":
        """From draws of "rt" and, for growth, of the "generation".

        Where that interval is only a working one, growth and the chance of rising come from its R.
        """
        rt, generation = curves["rt"], curves.get("generation")
        working = curves.get(WORKING_RT, rt)
        above_one = weighted_means(working > 1, weights)
        if generation is None:
            return cls(Band.from_samples(dates, rt, weights), above_one, None, {})
        if len(generation) == 1 and weights is None:  # growth rises with R: one sort serves both
            ordered = in_order(working)
            both = ordered if working is rt else in_order(rt), growth_rates(ordered.T, generation).T
            band, growth = (Band(dates, x.mean(axis=0), of_sorted(x, LEVELS)) for x in both)
        else:
            both = rt, growth_rates(working, generation)
            band, growth = (Band.from_samples(dates, x, weights) for x in both)
        last = {"R_last": rt[:, -1].copy()}
        last["growth_last"] = growth_rates(working[:, -1:], generation)[:, 0]
        return cls(band, above_one, growth, last)


def bands_of(curves: Values, kind: str, dates: Dates, weights: Floats | None) -> dict[str, Band]:
    """Of each group's or variant's curves of one kind."""
    return {k: Band.from_samples(dates, x, weights) for k, x in of_kind(curves, kind).items()}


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
    """`trajectory` is that of the `shown_rows`, if the sampler has it already."""
    process, calendar, first = posterior.process, posterior.calendar, assembly.screened[0]
    whole, rows = posterior.state(sample.values), shown_rows(sample)
    if sample.distances is None:  # for Likelihood
        whole = process.plain_coordinates(sample.values) | whole
    state, named = some_rows(whole, rows), posterior.named(whole)
    weights = None if sample.weights is None else sample.weights[rows]
    if trajectory is None:
        n, mixing = len(next(iter(state.values()))), process.model.groups
        cells = n * (len(mixing.names) if mixing else 1) * posterior.work
        require_memory(CELL_BYTES * cells, f"The curves of {n:,} draws")
        trajectory = process.run(state)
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
            warnings += [_about(name, x) for x in doubts]
        assumptions += [_about(name, x) for x in (*signal.assumptions(), *screened.assumptions)]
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
        groups = FittedGroups(bands_of(curves, "infections", dates, weights), flows)
    if (takeover := process.takeover) is not None:
        shares, rts = (bands_of(curves, kind, dates, weights) for kind in ("share", "rt"))
        variants = FittedVariants(shares, rts, takeover.dates, takeover.counts)
    marks = [x for part in (*process.parts, *first.signal.parts) for x in part.marks(days).items()]
    fit = Fit(
        model=process.model,
        process=replace(process),  # without its caches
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
    return fit if assembly.is_plain else _with_shares(fit, assembly, trajectory, seed)


def _with_shares(fit: Fit, assembly: Assembly, trajectory: Trajectory, seed: int) -> Fit:
    """Completes a fit of stated signals: their shares, and the signals that have no data.

    Data say nothing of a projected signal's own unknowns, so those come from their priors.
    """
    calendar, rng = assembly.process.calendar, generator(seed, PROJECTION_STREAM)
    projected = {name: x for name, x in assembly.signals.items() if name not in fit.signals}
    added = from_priors(projected.values(), len(fit.weights), rng)
    state = fit.draws | fit.state | added
    signals, draws, assumptions = {}, dict(fit.draws), list(fit.assumptions)
    for name, signal in assembly.signals.items():
        if name in projected:
            signal = with_own_carry(with_mean_delays(signal, state))
            means = signal.expected(state, trajectory, calendar)
            values = signal.draw(state, means, signal.data.origin, rng)
            band = Band(signal.data.dates, means.mean(axis=0), quantiles(values, LEVELS))
            signals[name] = FittedSignal(signal, band, np.zeros_like(signal.used))
            said = (
                "It has no data, and is projected from what was stated, without any check.",
                *signal.assumptions(),
                levels.share_sentence(name, assembly.level),
            )
            assumptions += [_about(name, sentence) for sentence in said]
        else:
            signals[name] = fit.signals[name]
        offset = calendar.day_of(signal.data.origin)
        dates = calendar.dates(max(offset, calendar.skipped), offset + signal.data.days)
        if (shares := signal.shares(state, dates)) is not None:
            signals[name] = replace(signals[name], share=Band.from_samples(dates, shares))
            if f"{signal.prefix}share_step" in draws:
                draws[f"{signal.prefix}share_last"] = shares[:, -1].copy()
    signals |= {name: x for name, x in fit.signals.items() if name not in signals}  # groups
    level, share = assembly.level, fit.reported_share
    shares = last_shares(next(iter(signals.values())).signal, state)
    if shares is not None and SIZE not in draws:
        share = float(np.median(shares)) if level.infections == levels.ALL else None
    elif shares is not None and fit.population:
        added[SIZE], draws[SIZE] = state[SIZE], fit.population * shares  # a run needs the first
    doubts = (*disagreements(signals, level, calendar), *impossible_shares(signals, level))
    return replace(
        fit,
        signals=signals,
        draws=draws,
        state=fit.state | added,
        infection_scale=level.infections,
        reported_share=share,
        warnings=(*doubts, *fit.warnings),
        assumptions=tuple(assumptions),
    )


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
    likeliest = signal.under(signal.readings[0])
    predicted = predictive.predict(likeliest, means, signal.noise.log_scale(own), shown.rng)
    band = Band(signal.data.dates, means.mean(axis=0), predicted.quantiles)
    aside = screened.set_aside | predicted.outlying | (signal.used & ~likeliest.used)
    fitted = FittedSignal(signal, band, aside, predicted.checks)
    return fitted, band.mean, [*screened.warnings, *predicted.warnings, *of_parts]


def _last_days(screened: Screened, shown: _Shown) -> FittedLastDays:
    """If the signal is truncated: each row's share so far, and what the last rows will come to."""
    signal, data, state = screened.signal, screened.signal.data, shown.state
    found = FittedLastDays(screened.incomplete_days, screened.last_days_low)
    if not (signal.truncation and signal.noise and screened.incomplete_days):
        return found
    rows = data.ends > data.days - screened.incomplete_days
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
    in_week = np.clip((data.ends - (data.days - WEEK)) / (data.ends - data.starts), 0, 1)[rows]
    return found._replace(
        completeness=shares,
        nowcast=Band.from_samples(data.dates[rows], finals),
        to_come=Estimate.of((finals - so_far) @ in_week),
    )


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


def _about(signal: str | None, sentence: str) -> str:
    """A sentence about a further signal begins with its name."""
    return sentence if signal is None else Note.of(sentence).reworded(f"For {signal}: {sentence}")
