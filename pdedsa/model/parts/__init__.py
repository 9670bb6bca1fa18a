"""The parts of a model other than its durations. `Model` and `Varying` take the same ones."""

from pdedsa.model.parts.base import ByGroup, Function, OfDays, Statement, each_group
from pdedsa.model.parts.groups import Groups
from pdedsa.model.parts.immunity import (
    MODES,
    Booster,
    Immunity,
    Vaccination,
    check_immunity,
    full_efficacy,
    onset,
    paced_vaccination,
    protection,
)
from pdedsa.model.parts.initial import (
    OLDEST_INFECTION,
    InitialInfected,
    InitialSusceptible,
    infected_density,
)
from pdedsa.model.parts.transmission import Transmission, scaled_transmission, transmission_factor

__all__ = [
    "MODES",
    "OLDEST_INFECTION",
    "Booster",
    "ByGroup",
    "Function",
    "Groups",
    "Immunity",
    "InitialInfected",
    "InitialSusceptible",
    "OfDays",
    "Statement",
    "Transmission",
    "Vaccination",
    "check_immunity",
    "each_group",
    "full_efficacy",
    "infected_density",
    "onset",
    "paced_vaccination",
    "protection",
    "scaled_transmission",
    "transmission_factor",
]
