"""Moves what stands for an uncertain delay, stay or share from its prior's middle to the posterior.

A few things take one value of each, and not a draw. Those that the density rests on get it from the
posterior's mode, before sampling. The others date R now, steer forecasts and appear in sentences,
and get it from the draws.
"""

from dataclasses import replace

import numpy as np

from pdedsa._typing import Floats
from pdedsa.inference.assembly import Assembly
from pdedsa.inference.mode_search import mode_of, search_from
from pdedsa.inference.posterior import Posterior
from pdedsa.model.parameters import Values
from pdedsa.observation import Signal
from pdedsa.observation.cases import Screened
from pdedsa.observation.delay import Delay, Scaling, Stay, UncertainDelay
from pdedsa.observation.measured import Census
from pdedsa.observation.signal import Scope
from pdedsa.parallel import generator
from pdedsa.process import Process
from pdedsa.process.daily.imports import Imports
from pdedsa.process.daily.variants import Takeover
from pdedsa.process.parts import Part
from pdedsa.samplers import Sample
from pdedsa.samplers.newton import climb
from pdedsa.tables.days import after

DRAWS = 250  # whose weights are averaged
TRIES, SEARCHES, STEPS = 500, 4, 20  # draws of the prior, and the searches for a mode from the best


def at_the_mode(process: Process, screened: list[Screened]) -> list[Screened] | None:
    """The signals, about their delays and stays at the mode. None if no density rests on those.

    A census's errors last about a stay. Imported and typed cases are dated by the first delay,
    which only further signals can tell.
    """
    signals = [x.signal for x in screened]
    stays = (x for each in signals if isinstance(each.noise, Census) for x in each.trend)
    needed: list[Part] = [x for x in stays if isinstance(x, Stay)]
    if len(signals) > 1 and any(isinstance(x, Imports | Takeover) for x in process.parts):
        needed.append(signals[0].trend[0])
    if not any(map(_is_uncertain, needed)):
        return None
    state = _mode(process, signals)
    return [replace(x, signal=with_own_carry(with_mean_delays(x.signal, state))) for x in screened]


def _mode(process: Process, signals: list[Signal]) -> Values:
    """Roughly. It depends on no seed, so a fit and its `Likelihood` find the same."""
    if process.has_gradient:
        return mode_of(search_from(process, signals))
    parameters = (posterior := Posterior(process, signals)).parameters
    scores = generator(0).standard_normal((TRIES, parameters.size)).clip(-3, 3)
    best = np.argsort(-posterior.log_weight(parameters.from_scores(scores)))[:SEARCHES]
    modes = climb(posterior, scores[best], STEPS)
    return parameters.from_scores(modes.scores[[modes.logs.argmax()]].clip(-3.9, 3.9))


def with_own_carry(signal: Signal) -> Signal:
    """A census's errors last as long as its usual stay."""
    if not isinstance(signal.noise, Census):
        return signal
    stay = next(part for part in signal.trend if isinstance(part, Stay))
    return replace(signal, noise=replace(signal.noise, carry=stay.carry))


def centred(assembly: Assembly, posterior: Posterior, sample: Sample) -> tuple[Assembly, Posterior]:
    """After sampling. The density stays as it is."""
    process, state = posterior.process, dict(sample.values)
    if not any(_is_uncertain(part) for signal in posterior.signals for part in signal.trend):
        return assembly, posterior
    for signal in posterior.signals:
        state |= signal.state(sample.values)
    screened = [replace(x, signal=with_mean_delays(x.signal, state)) for x in assembly.screened]
    shares = last_shares(screened[0].signal, state)
    if shares is not None:
        process = process.with_share(min(float(np.median(shares)), 1.0))
    moved = Posterior(process, [x.signal for x in screened])
    return replace(assembly, process=process, screened=screened), moved


def with_mean_delays(signal: Signal, state: Values) -> Signal:
    """The usual weights of each delay and stay become their mean over the draws."""
    some = {name: x[:: max(len(x) // DRAWS, 1)] for name, x in state.items()}
    some |= signal.inputs(some)

    def averaged(prefix: str, delay: Delay) -> Delay:
        if not isinstance(delay, UncertainDelay):
            return delay
        return replace(delay, usual=delay.draws(Scope(some, prefix)).mean(axis=0))

    return signal.with_delays(averaged)


def last_shares(signal: Signal, state: Values) -> Floats | None:
    """Of counts whose share of infections is fitted: each draw's, on the last day."""
    day = after(np.datetime64(signal.data.origin, "D"), np.array([signal.data.days - 1]))
    shares = signal.shares(state, day) if signal.kind == "counts" else None
    return None if shares is None else shares[:, 0]


def _is_uncertain(part: Part) -> bool:
    if isinstance(part, Scaling):
        return not part.is_known
    return isinstance(part.leaving if isinstance(part, Stay) else part, UncertainDelay)
