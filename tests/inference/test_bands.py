import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pdedsa import Band
from pdedsa.inference.bands import LEVELS, Estimate


def test_weights_turn_uniform_draws_into_the_normal_that_they_stand_for():
    x = np.linspace(-3, 9, 20_001)
    estimate = Estimate.of(x, stats.norm(3, 1).pdf(x))
    assert estimate == pytest.approx((3, 3, 3 - 1.959964, 3 + 1.959964), abs=1e-3)


def test_a_band_has_each_dates_own_quantiles():
    q = (np.arange(10_000) + 0.5) / 10_000
    band = Band.from_samples([0, 1], np.column_stack([stats.expon.ppf(q), 5 + q]))
    assert band.quantiles[:, 0] == pytest.approx(stats.expon.ppf(LEVELS), rel=5e-3)
    assert (band.lower[1], band.median[1], band.upper[1]) == pytest.approx(
        (5.025, 5.5, 5.975), abs=1e-3
    )
    assert band.mean == pytest.approx([1, 5.5], abs=1e-3)
    assert "2 dates" in repr(band)


@given(st.integers(0, 10**6), st.integers(2, 40))
def test_quantiles_are_in_order_and_ignore_draws_of_no_weight(seed, n):
    rng = np.random.default_rng(seed)
    curves = np.vstack([rng.random((n, 3)), np.full(3, 99.0)])
    band = Band.from_samples(range(3), curves, np.append(rng.random(n) + 0.01, 0))
    assert np.all(np.diff(band.quantiles, axis=0) >= 0)
    assert max(band.upper.max(), band.mean.max()) < 1


def test_a_band_refuses_parts_of_unequal_length():
    with pytest.raises(ValueError, match="3 dates"):
        Band(np.arange(3), np.zeros(3), np.zeros((5, 2)))
