"""Forecasts by weights that have not seen what is scored."""

import contextlib
from unittest import mock

from pdedsa.forecasting.learning import network

EFFORT = {"rows": 250_000, "members": 3, "steps": 4000}  # a third of the shipped weights'


@contextlib.contextmanager
def trained_until(data, until, out):
    """In this process only, so use one worker. The weights are kept in `out`, and used again."""
    from training.__main__ import retrain

    if not (file := out / f"weights-{until}.npz").exists():
        retrain(data, file, until, **EFFORT)
    with mock.patch.object(network, "WEIGHTS", file):
        yield
