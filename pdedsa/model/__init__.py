"""What is modelled: durations, priors, vaccination and model files."""

from pdedsa.model.batch import Batch
from pdedsa.model.compartments import Compartments
from pdedsa.model.durations import Duration, Exponential, Gamma, LogNormal, Weibull, as_duration
from pdedsa.model.empirical import Empirical
from pdedsa.model.equations import Equations
from pdedsa.model.model import Model
from pdedsa.model.parts import (
    Booster,
    Groups,
    Immunity,
    InitialInfected,
    InitialSusceptible,
    Transmission,
    Vaccination,
)
from pdedsa.model.priors import Distribution, LogUniform, Normal, Uniform

__all__ = [
    "Batch",
    "Booster",
    "Compartments",
    "Distribution",
    "Duration",
    "Empirical",
    "Equations",
    "Exponential",
    "Gamma",
    "Groups",
    "Immunity",
    "InitialInfected",
    "InitialSusceptible",
    "LogNormal",
    "LogUniform",
    "Model",
    "Normal",
    "Transmission",
    "Uniform",
    "Vaccination",
    "Weibull",
    "as_duration",
]
