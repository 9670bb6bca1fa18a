"""The numbers of the published study.

Klaus, Wascher, KhudaBukhsh and Rempała (2023), "Likelihood-Free Dynamical Survival Analysis Applied
to the COVID-19 Epidemic in Ohio", Mathematical Biosciences and Engineering 20(2), 4103-4127.
"""

import datetime
from typing import NamedTuple

FIRST_DAY, LAST_DAY = datetime.date(2020, 11, 15), datetime.date(2021, 1, 15)
SMOOTHING_DAYS = 7
DOSE_SHIFT_DAYS = -14
SOLVED_DAYS = 65
DRAWS, KEEP = 5000, 0.1

# The US Census Bureau's figures, as the paper grouped them.
CENSUS = {
    "0-9": 1440410,
    "10-19": 1488954,
    "20-29": 1554324,
    "30-39": 1428941,
    "40-49": 1463414,
    "50-59": 1607134,
    "60-69": 1397088,
    "70-79": 780653,
    "80+": 480961,
}

BEST = {
    "contact.shape": 5.238644772185896,
    "recovery.shape": 6.052065267527739,
    "recovery.scale": 13.617999656279881,
    "rho": 0.04476143286480499,
    "vaccination.efficacy": 0.9698334727742906,
}


class PosteriorRow(NamedTuple):
    """A parameter's value in the best draw, its posterior mean, and its 95% interval."""

    best: float | None
    mean: float | None
    lower: float
    upper: float


TABLE = {
    "contact.shape": PosteriorRow(5.24, None, 5.06, 9.55),
    "contact.scale": PosteriorRow(13.5038, None, 13.5036, 13.5076),
    "recovery.shape": PosteriorRow(6.05, None, 4.98, 7.94),
    "recovery.scale": PosteriorRow(13.6, None, 13.43, 15.03),
    "rho": PosteriorRow(0.0448, None, 0.0079, 0.0495),
    "vaccination.efficacy": PosteriorRow(0.970, None, 0.707, 0.992),
    "R0": PosteriorRow(None, 1.28, 0.89, 1.94),
}
