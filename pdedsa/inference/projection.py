"""Completes a fit of stated signals: their shares, and the signals that have no data."""

from dataclasses import replace

import numpy as np

from pdedsa.inference.agreement import disagreements, impossible_shares
from pdedsa.inference.assembly import Assembly
from pdedsa.inference.bands import Band
from pdedsa.inference.centring import last_shares, with_mean_delays, with_own_carry
from pdedsa.inference.result import Fit, FittedSignal
from pdedsa.inference.summarise import about
from pdedsa.model.parameters import Parameters, Values
from pdedsa.model.quantiles import LEVELS, quantiles
from pdedsa.observation import levels
from pdedsa.parallel import generator
from pdedsa.process import Trajectory
from pdedsa.process.transport import SIZE

STREAM = 16  # of the seed


def completed(fit: Fit, assembly: Assembly, trajectory: Trajectory, seed: int) -> Fit:
    """Data say nothing of a projected signal's own unknowns, so those come from their priors."""
    state, calendar, rng = fit.draws | fit.state, assembly.process.calendar, generator(seed, STREAM)
    added: Values = {}
    projected = {name: x for name, x in assembly.signals.items() if name not in fit.signals}
    for signal in projected.values():
        own = Parameters(signal.blocks())
        added |= signal.state(own.from_scores(rng.standard_normal((len(fit.weights), own.size))))
    state |= added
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
            assumptions += [about(name, sentence) for sentence in said]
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
