"""Growth puts an epidemic's own cases late in their windows, and not travellers in their stays."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdedsa
from benchmarks.common import after

INCUBATION = stats.lognorm(0.42, scale=np.exp(1.62))  # 95% are within 10.1 days


def estimate(start, end, onset, **options):
    days = pd.DataFrame({"EL": start, "ER": end, "onset": onset})
    dates = days.apply(lambda x: after(np.datetime64("2024-01-01"), x.to_numpy().astype(int)))
    return pdedsa.estimate_delay(dates, "EL,ER", "onset", family="lognormal", **options)


def holds_the_truth(found):
    table = found.summary()
    truth = pd.Series({"mean": INCUBATION.mean(), "q0.95": INCUBATION.ppf(0.95)})
    return truth.between(table.lower[truth.index], table.upper[truth.index]).all()


def test_travellers_who_grow_fewer_say_nothing_of_when_they_were_infected():
    """Synthetic: long stays that end as travel dwindles. Few of those already ill set out."""
    rng = np.random.default_rng(1)
    end = (60 + rng.exponential(10, 1500)) // 1
    start = end - rng.integers(1, 40, 1500)
    onset = (rng.uniform(start, end + 1) + INCUBATION.rvs(1500, rng)) // 1
    listed = (onset > end) | (rng.random(1500) < 0.3)
    rows = start[listed], end[listed], onset[listed]
    found, even = estimate(*rows), estimate(*rows, growth=0)
    assert "taken for stays" in " ".join(found.notes)
    pd.testing.assert_frame_equal(found.summary(), even.summary())


def test_the_interval_holds_for_travellers():
    rng, held = np.random.default_rng(2), 0
    for _ in range(4):
        end = (100 + rng.exponential(8, 300)) // 1
        start = end - rng.integers(1, 21, 300)
        onset = (rng.uniform(start, end + 1) + INCUBATION.rvs(300, rng)) // 1
        held += holds_the_truth(estimate(start, end, onset))
    assert held >= 3


@pytest.mark.parametrize("cut", [False, True], ids=["whole windows", "windows cut at onset"])
def test_the_interval_holds_for_an_epidemics_own_cases(cut):
    rng, held = np.random.default_rng(3), 0
    for _ in range(4):
        infection = 100 - rng.exponential(1 / 0.15, 900)
        onset = (infection + INCUBATION.rvs(900, rng)) // 1
        width = rng.integers(1, 15, 900)
        start = infection // 1 - rng.integers(width)
        end = np.minimum(start + width - 1, onset if cut else np.inf)
        held += holds_the_truth(estimate(start, end, onset, as_of="2024-04-09"))
    assert held >= 3
