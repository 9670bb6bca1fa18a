"""Draws of a fit's curves and of its pointwise likelihood, which are run again when asked for."""

from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError, suggestion
from pdedsa.inference.outbreak_counts import log_rows
from pdedsa.inference.replay import Replay
from pdedsa.inference.result import Fit
from pdedsa.limits import require_memory
from pdedsa.process.daily.any_interval import moved
from pdedsa.process.daily.growth import with_growth


def curves(fit: Fit) -> dict[str, Floats]:
    """Each is (draws, days), at the dates of `fit.rt`."""
    require_memory(80 * len(fit.weights) * (len(fit.rt) + 100), f"{len(fit.weights):,} curves")
    found = Replay(fit).curves()
    if fit.rt_shift is not None:
        found = moved(found, fit.rt_shift.logs)
    if fit.population is not None:
        found["attack_rate"] = found["infections"].cumsum(axis=1) / fit.population
    return with_growth(found)


def paths(fit: Fit, name: str) -> Floats:
    found = curves(fit)
    if name == "attack_rate" and name not in found:
        raise InputError("The attack rate needs a fit with a population.")
    if name not in found:
        raise InputError(f"This fit has no paths of {name!r}. {suggestion(name, found)}")
    return np.array(found[name])


def log_likelihood(fit: Fit) -> Floats:
    if not fit.has_noise:
        raise InputError("ABC has no likelihood. Fit with method='mcmc' for one.")
    replay, parts = Replay(fit), []
    if fit.whole_outbreak:
        outbreak: Any = replay.process
        return log_rows(outbreak, next(iter(replay.signals.values())), replay.state)
    trajectory = replay.run()
    for signal in replay.signals.values():
        if signal.noise is not None and signal.used.any():
            means = signal.scored(replay.state, trajectory, replay.calendar)
            parts.append(signal.log_likelihood(replay.state, means + 1e-290))
    return np.hstack(parts)
