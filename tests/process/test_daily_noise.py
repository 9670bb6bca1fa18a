"""Noise in transmission from day to day, against a simulation that shares no code with the fit."""

import numpy as np
import pytest

import pdedsa
from benchmarks.daily_noise import USUAL, outbreak
from pdedsa.process.daily.chance import Chance

DAYS, DELAY = 98, (5, 2)
SAID = "from day to day"


def fitted(truth, size, seed, delay=DELAY, noise=0):
    counts = outbreak(truth, size, np.random.default_rng(seed), USUAL, delay, noise)
    return pdedsa.fit(counts, generation=USUAL, delay=delay, drop_last=0, seed=seed)


@pytest.fixture(scope="module")
def noisy():
    return fitted(np.full(DAYS, 1.05), 5, 0)


@pytest.mark.parametrize(("size", "delay"), [(5, DELAY), (20, (2, 1)), (5, 0)])
def test_the_noise_is_sized_and_the_band_holds_r(size, delay):
    fits = [fitted(np.full(DAYS, 1.05), size, seed, delay) for seed in range(4)]
    assert all(fit.diagnostics["converged"] for fit in fits)
    assert np.median([x.process.chance.noise for x in fits]) == pytest.approx(size**-0.5, rel=0.25)
    assert np.mean([(x.rt.lower < 1.05) & (x.rt.upper > 1.05) for x in fits]) > 0.88
    assert not any(fit.jumps for fit in fits)


@pytest.mark.parametrize(
    "truth",
    [np.full(DAYS, 1.05), np.where(np.arange(DAYS) < 40, 1.3, 0.7)],
    ids=["steady", "lockdown"],
)
def test_noise_in_the_counts_alone_is_not_taken_for_it(truth):
    fit = fitted(truth, 10**6, 1, noise=0.1)
    assert not any(SAID in sentence for sentence in fit.assumptions)


def test_a_lockdown_is_still_found_among_the_noise():
    fit = fitted(np.where(np.arange(DAYS) < 50, 1.4, 0.6), 20, 2)
    assert any(SAID in sentence for sentence in fit.assumptions)
    [jump] = fit.jumps
    assert jump.lower < 0.6 / 1.4 < jump.upper


def test_a_forecast_with_r_held_spreads_as_the_simulation_does(noisy, monkeypatch):
    """Of the growth from the third week to the fourth, which the fit itself hardly bears on."""

    def spread(paths):
        return np.std(np.log(paths[:, -7:].sum(axis=1) / paths[:, -14:-7].sum(axis=1)))

    rng = np.random.default_rng(1)
    right = spread(np.array([outbreak(np.ones(28), 5, rng, USUAL, DELAY) for _ in range(80)]))
    found = spread(noisy.forecast(28, hold=True, seed=1).paths)
    monkeypatch.setattr(Chance, "ahead", lambda _, paths, days, rng: np.zeros((paths, days)))
    less = spread(noisy.forecast(28, hold=True, seed=1).paths)
    assert np.sqrt(found**2 - less**2) == pytest.approx(right, rel=0.3)


def test_it_is_saved_and_has_its_likelihood(noisy, tmp_path):
    again = pdedsa.load(noisy.save(tmp_path / "fit", report="none"))
    first, second = (x.forecast(7, paths=50, seed=1).paths for x in (noisy, again))
    np.testing.assert_allclose(second.sum(axis=1), first.sum(axis=1), rtol=0.05)
    likelihood = pdedsa.Likelihood(noisy.cases, generation=USUAL, delay=DELAY, drop_last=0)
    assert likelihood.log_likelihood(noisy) == pytest.approx(noisy.log_likelihood.sum(axis=1))
