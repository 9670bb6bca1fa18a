import pytest

import pdedsa
from benchmarks import samplers
from benchmarks.common import daily_cases


@pytest.fixture(scope="session")
def cases():
    """Synthetic, from a Monday to the Wednesday 2024-04-03."""
    return daily_cases(samplers.two_turns(94), "2024-01-01")


@pytest.fixture(scope="session")
def fit(cases):
    model = pdedsa.Varying(population=3e6, vaccination=pdedsa.Vaccination(0.002, 0.9))
    return pdedsa.fit(cases, model, seed=1, draws=400)
