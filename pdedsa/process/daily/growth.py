"""The daily weights of a generation, and the rate of growth that they give to each R."""

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model.delays import longest_lag
from pdedsa.model.varying import Varying
from pdedsa.model.weight_table import KEPT_MASS, generation_table, generation_weights

# Among the curves of a disease that was not named: R by the interval that it was fitted with, and
# the mean of each draw's own interval over that one's. See `any_interval`.
WORKING_RT, STRETCH = "working_rt", "stretch"


def interval_of(model: Varying) -> Floats:
    """The usual weights from 0 days, with any latent period."""
    return np.convolve(generation_table(model.assumed_generation).central, latent_weights(model))


def latent_weights(model: Varying) -> Floats:
    if (latent := model.latent) is None:
        return np.ones(1)
    return generation_weights(latent, longest_lag(latent, KEPT_MASS, "The latent period"))


def growth_rates(reproduction: Floats, weights: Floats) -> Floats:
    """The steady daily growth at each R of shape (n, days), for weights (n or 1, lags)."""
    reach = min(3.0, 300 / weights.shape[1])
    rates = reach * np.sinh(np.linspace(-4, 4, 801)) / np.sinh(4)
    log_r = -np.log(weights @ np.exp(-np.outer(np.arange(weights.shape[1]), rates)))
    given = np.log(np.maximum(reproduction, 1e-300))
    if len(weights) == 1:
        return np.interp(given, log_r[0], rates)
    return np.array([np.interp(x, table, rates) for x, table in zip(given, log_r, strict=True)])


def with_growth(curves: dict[str, Floats]) -> dict[str, Floats]:
    """A process's curves, with draws of "growth" in place of any "generation" weights."""
    found = dict(curves)
    found.pop(STRETCH, None)
    if "generation" in found:
        found["growth"] = growth_rates(found.pop(WORKING_RT, found["rt"]), found.pop("generation"))
    return found
