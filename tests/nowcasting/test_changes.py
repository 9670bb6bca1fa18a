"""Weekly nowcasts follow a lasting change in the speed of reporting."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.reporting_speed import CHANGES, scored, triangle


@pytest.mark.parametrize("change", CHANGES)
def test_they_are_unbiased_through_the_quarter_after_it(change):
    series = [triangle(change, np.random.default_rng(seed)) for seed in range(100, 103)]
    found = pd.DataFrame([row for x in series for weeks in (6, 12) for row in scored(x, weeks)])
    assert np.log(found["median"] / found["truth"]).mean() == pytest.approx(0, abs=0.08)
    assert found["covered_95"].mean() > 0.9
