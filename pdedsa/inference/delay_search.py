"""Starts the sampler at the best of a wide delay's modes.

A delay that lines counts up with a covariate or a stated change may do so in more
than one way, as where school terms recur. The chains stay at the mode where they start.
"""

import numpy as np

from pdedsa._typing import Floats
from pdedsa.inference.posterior import Posterior
from pdedsa.model.parameters import Values
from pdedsa.observation.delay import Delay, UncertainDelay
from pdedsa.process.effects import Effects, Steps
from pdedsa.samplers.hmc.laplace import Laplace

WIDE = 10.0  # days between a prior's shortest and longest likely means, from which it is searched
STARTS = (-1.5, -0.3, 0.6, 1.3, 1.9)  # scores of its prior


def near_the_best_delay(posterior: Posterior) -> Posterior:
    """For the first signal's delay, where it dates effects."""
    process, first = posterior.process, posterior.signals[0]
    delay, terms = first.trend[0], process.terms
    if type(delay) is not UncertainDelay or not any(isinstance(x, Steps | Effects) for x in terms):
        return posterior
    if np.ptp(delay.extremes @ np.arange(delay.lookback + 1)) < WIDE:
        return posterior
    is_length = np.array([name in ("mean", "scale") for name in delay.table.priors])
    searches = [_from(posterior, delay, score * is_length[None]) for score in STARTS]
    return Posterior(process, posterior.signals, _mode(max(searches, key=Laplace.log_mass)))


def _from(posterior: Posterior, delay: UncertainDelay, scores: Floats) -> Laplace:
    """The delay is held there until all else fits it. A free one would be the first to move."""
    name = delay.blocks()[0].name

    def fixed(prefix: str, part: Delay) -> Delay:
        if not isinstance(part, UncertainDelay):
            return part
        reads = getattr(part, "source", f"{prefix}{part.label}_score")
        return Delay(part.table.weights(scores)[0]) if reads == name else part

    held = [signal.with_delays(fixed) for signal in posterior.signals]
    (search := Laplace(Posterior(posterior.process, held))).find_mode()
    near = _mode(search) | {name: scores}
    (search := Laplace(Posterior(posterior.process, posterior.signals, near))).find_mode()
    return search


def _mode(search: Laplace) -> Values:
    return search.target.parameters.unpack(search.point[None])
