"""A second signal is a value: no sampler, maker of fits, saver or forecast knows of it."""

import numpy as np
import pandas as pd
import pytest

import pdedsa
from benchmarks import samplers
from pdedsa import LogNormal, Stream


def test_a_second_signal_sharpens_the_fit_and_is_saved_and_replayed(tmp_path):
    truth = pdedsa.fit(samplers.two_turns(70), seed=1).bands["infections"].median
    rng, dates = np.random.default_rng(1), pd.date_range("2024-01-01", periods=70)
    cases = pd.Series(rng.negative_binomial(5, 5 / (5 + truth)), dates)
    admissions = pdedsa.read_cases(pd.Series(rng.poisson(0.5 * truth), dates))
    second = Stream(admissions, delay=0, share=0.5, noise=LogNormal(1, 0.1))
    options = {"delay": 0, "keep_outliers": True, "seed": 1}
    alone = pdedsa.fit(cases, **options)
    both = pdedsa.fit(cases, signals={"admissions": second}, **options)
    errors = [np.abs(np.log(x.bands["infections"].median / truth)).mean() for x in (alone, both)]
    assert both.diagnostics["converged"]
    assert errors[1] < 0.5 * errors[0]
    noises = (np.median(both.draws[f"{x}overdispersion"]) for x in ("", "admissions."))
    assert next(noises) > 4 * next(noises)

    both.save(tmp_path / "fit", report="none")
    loaded = pdedsa.load(tmp_path / "fit")
    assert loaded.log_likelihood.shape[1] == 2 * 70
    assert loaded.log_likelihood == pytest.approx(both.log_likelihood)
    assert loaded.forecast(7, paths=50, seed=1).paths.shape == (50, 7)


def test_a_model_takes_incomplete_last_days():
    counts, shares = samplers.one_wave()[:30], np.array([0.7, 0.4, 0.15])
    cut = np.append(counts[:-3], np.round(counts[-3:] * shares))
    whole = pdedsa.fit(counts, samplers.FAMILY, seed=1).summary()["median"]["R0"]
    for options in ({"completeness": shares}, {"drop_last": 3}):
        for method in ({}, {"method": "smc", "draws": 100, "workers": 1}):
            fit = pdedsa.fit(cut, samplers.FAMILY, seed=1, **options, **method)
            assert fit.summary()["median"]["R0"] == pytest.approx(whole, rel=0.06)
