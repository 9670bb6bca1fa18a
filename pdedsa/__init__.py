"""Fit a non-Markov S-V-I-R epidemic model to case counts. docs/reference.md lists every name."""

import importlib as _importlib
import typing as _typing

from pdedsa import _built
from pdedsa._version import __version__

_built.check()

if _typing.TYPE_CHECKING:
    from pdedsa.data import (
        Cases,
        Covariates,
        Doses,
        Holidays,
        Measurements,
        Panel,
        Records,
        Variants,
        read_cases,
        read_covariates,
        read_doses,
        read_holidays,
        read_measurements,
        read_records,
        read_variants,
    )
    from pdedsa.errors import AccuracyWarning, InputError
    from pdedsa.forecasting import Backtest, Forecast, backtest
    from pdedsa.individuals import Ensemble, Law, Outbreak, simulate
    from pdedsa.inference import Band, Fit, Fits, Likelihood, Varying, fit
    from pdedsa.model import (
        Batch,
        Booster,
        Empirical,
        Exponential,
        Gamma,
        Groups,
        Immunity,
        InitialInfected,
        InitialSusceptible,
        LogNormal,
        LogUniform,
        Model,
        Normal,
        Transmission,
        Uniform,
        Vaccination,
        Weibull,
    )
    from pdedsa.nowcasting import DelayEstimate, Nowcast, estimate_delay, nowcast
    from pdedsa.observation import Stream, Streams, read_signals
    from pdedsa.solvers import Solution, solve
    from pdedsa.store import load

__all__ = [
    "AccuracyWarning",
    "Backtest",
    "Band",
    "Batch",
    "Booster",
    "Cases",
    "Covariates",
    "DelayEstimate",
    "Doses",
    "Empirical",
    "Ensemble",
    "Exponential",
    "Fit",
    "Fits",
    "Forecast",
    "Gamma",
    "Groups",
    "Holidays",
    "Immunity",
    "InitialInfected",
    "InitialSusceptible",
    "InputError",
    "Law",
    "Likelihood",
    "LogNormal",
    "LogUniform",
    "Measurements",
    "Model",
    "Normal",
    "Nowcast",
    "Outbreak",
    "Panel",
    "Records",
    "Solution",
    "Stream",
    "Streams",
    "Transmission",
    "Uniform",
    "Vaccination",
    "Variants",
    "Varying",
    "Weibull",
    "__version__",
    "backtest",
    "estimate_delay",
    "fit",
    "load",
    "nowcast",
    "read_cases",
    "read_covariates",
    "read_doses",
    "read_holidays",
    "read_measurements",
    "read_records",
    "read_signals",
    "read_variants",
    "simulate",
    "solve",
]

# A name is imported on first use, from the first of these that has it.
_LAYERS = (
    *("errors", "model", "data", "solvers", "individuals"),
    *("observation", "nowcasting", "inference", "store", "forecasting"),
)


def __getattr__(name: str) -> _typing.Any:
    if name in __all__:
        for layer in _LAYERS:
            module = _importlib.import_module(f"pdedsa.{layer}")
            if hasattr(module, name):
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module 'pdedsa' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
