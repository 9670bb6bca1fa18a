"""The daily weights of the time from one infection to the next."""

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model.delays import longest_lag
from pdedsa.model.varying import Varying
from pdedsa.model.weight_table import KEPT_MASS, generation_table, generation_weights


def interval_of(model: Varying) -> Floats:
    """The usual weights from 0 days, with any latent period."""
    return np.convolve(generation_table(model.assumed_generation).central, latent_weights(model))


def latent_weights(model: Varying) -> Floats:
    if model.latent is None:
        return np.ones(1)
    return generation_weights(
        model.latent, longest_lag(model.latent, KEPT_MASS, "The latent period")
    )
