"""Fit a non-Markov S-V-I-R epidemic model to case counts. docs/reference.md lists every name."""

import importlib as _importlib
import importlib.machinery as _machinery
import os as _os
import typing as _typing

from pdedsa._version import __version__ as __version__

_PACKAGE = _os.path.dirname(_os.path.abspath(__file__))
_PROBE = _os.path.join(_PACKAGE, "lanes", "_cpu")
if not any(_os.path.exists(_PROBE + ending) for ending in _machinery.EXTENSION_SUFFIXES):
    _checkout = _os.path.dirname(_PACKAGE)
    raise ImportError(
        f"Python found pdedsa's source in {_PACKAGE}, where its kernels are not compiled. "
        "That folder hides any installed copy. Either\n"
        f"  - start Python from a folder other than {_checkout} (after `pip install .`), or\n"
        f"  - run `pip install -e .` in {_checkout} to compile the kernels in place."
    )

# The public names, by the module from which each is imported on first use.
_PUBLIC = {
    "errors": "AccuracyWarning InputError",
    "data": "Cases Covariates Doses Holidays Measurements Panel Records Variants read_cases "
    "read_covariates read_doses read_holidays read_measurements read_records read_variants",
    "model": "Batch Booster Empirical Exponential Gamma Groups Immunity InitialInfected Uniform "
    "InitialSusceptible LogNormal LogUniform Model Normal Transmission Vaccination Weibull "
    "Compartments",
    "solvers": "CompartmentSolution Solution solve",
    "individuals": "CompartmentRuns Ensemble Law Outbreak simulate",
    "nowcasting": "DelayEstimate Nowcast estimate_delay nowcast",
    "alerting": "Alerts alerts",
    "observation": "Stream Streams read_signals",
    "inference": "Band Fit Fits Likelihood Varying fit",
    "store": "load",
    "forecasting": "Backtest Forecast backtest",
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names.split()}

# ruff: noqa: F403
if _typing.TYPE_CHECKING:
    from pdedsa.alerting import *
    from pdedsa.data import *
    from pdedsa.errors import *
    from pdedsa.forecasting import *
    from pdedsa.individuals import *
    from pdedsa.inference import *
    from pdedsa.model import *
    from pdedsa.nowcasting import *
    from pdedsa.observation import *
    from pdedsa.solvers import *
    from pdedsa.store import *
else:
    __all__ = sorted(["__version__", *_HOMES])

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'pdedsa' has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(f"pdedsa.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__():
        return list(__all__)
