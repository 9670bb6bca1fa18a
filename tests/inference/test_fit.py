"""What `fit` accepts, what it makes of it, and what it refuses."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import pdedsa
from benchmarks import samplers
from benchmarks.common import after
from pdedsa import Doses, Gamma, InputError, LogUniform, Model, Uniform, Varying, Weibull

FAMILY = Model(generation=Weibull(3, 5), R0=Uniform(1, 3), rho=LogUniform(1e-4, 1e-2))
COUNTS = np.random.default_rng(1).poisson(20 * np.exp(0.05 * np.arange(42)))
DOSES = Doses(
    after(np.datetime64("2021-01-01"), np.arange(30)), ((0, 60), (60, np.inf)), [[1, 3]] * 30
)


@pytest.mark.parametrize(
    ("asked", "method"),
    [
        ({}, "mcmc"),
        ({"model": "paper"}, "abc"),
        ({"model": "paper", "method": "mcmc"}, "mcmc"),
        ({"model": FAMILY}, "mcmc"),
        ({"model": FAMILY, "solver": "renewal"}, "mcmc"),
        ({"model": FAMILY, "keep": 0.1}, "abc"),
        ({"model": FAMILY, "threshold": 50}, "smc"),
    ],
)
def test_the_default_method(asked, method):
    counts = samplers.one_wave()[:30]
    fit = pdedsa.fit(counts, **asked, population=20_000, draws=100, seed=1, workers=1)
    assert fit.method == method
    assert np.array_equal(fit.cases.counts, counts) != (asked == {"model": "paper"})  # smoothed


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"model": "papr"}, "Did you mean 'paper'"),
        ({"model": "absent.toml"}, "Can't read the model file"),
        ({"model": 3}, "not this int"),
        ({"model": FAMILY.at({"R0": 2, "rho": 0.001})}, "no priors"),
        ({"method": "mcm"}, "Did you mean 'mcmc'"),
        ({"method": "abc"}, "varying model is fitted by mcmc"),
        ({"model": FAMILY, "method": "mle"}, "individuals"),
        ({"keep": 0.1}, "keep belongs to the method abc"),
        ({"solver": "flow"}, "solver belongs to the method abc or smc"),
        ({"resume": True}, "resume belongs to the method abc or smc"),
        ({"model": "paper", "method": "smc", "keep": 0.1}, "this fit is by smc"),
        ({"model": "paper", "method": "abc", "threshold": 1}, "belongs to the method smc"),
        ({"model": "paper", "nodes": 100}, "belongs to the flow solver: add --solver flow"),
        ({"model": "paper", "solver": "flo"}, "Did you mean 'flow'"),
        ({"model": "paper", "generation": (5, 2)}, "states its own"),
        ({"model": FAMILY, "keep_outliers": True}, "belongs to the varying model"),
        ({"generation": 5}, r"generation takes \(mean, sd\)"),
        ({"delay": (9, -4)}, "delay: its sd"),
        ({"efficacy": 0.5}, "goes with --vaccinations"),
        ({"vaccinations": DOSES}, "needs a positive --population"),
        ({"vaccinations": 7, "population": 100}, "table of doses"),
        ({"population": float("nan")}, "population"),
        ({"workers": 0}, "workers"),
        ({"seed": -1}, "seed"),
        ({"draws": 0}, "draws"),
    ],
)
def test_an_option_that_does_not_apply_is_refused(asked, words):
    with pytest.raises(InputError, match=words):
        pdedsa.fit(COUNTS, **asked)


@pytest.mark.parametrize(
    ("cases", "words"),
    [
        ("cases.csv", "read_cases"),
        (np.zeros(30), "zero"),
        ([4, np.nan, 5], "too few"),
        (np.ones((30, 2)), "one row of numbers"),
    ],
)
def test_cases_that_cannot_be_fitted(cases, words):
    with pytest.raises(InputError, match=words):
        pdedsa.fit(cases)


def test_keywords_change_a_varying_and_leave_the_rest_of_it():
    model = Varying(population=1e6, delay=Gamma(2, 2))
    fit = pdedsa.fit(COUNTS, model, generation=(4, 2), delay=0, draws=100, seed=1)
    assert fit.model == Varying(population=1e6, generation=Gamma(mean=4, sd=2), delay=0)


def test_doses_are_added_up_unless_the_population_is_known_by_age():
    options = {"vaccinations": DOSES, "start_date": "2021-01-01", "draws": 100, "seed": 1}
    fit = pdedsa.fit(COUNTS, population=100_000, **options)
    assert fit.model.vaccination.uptake.counts.tolist() == [[4]] * 30
    assert dict(fit.model.initial_susceptible.counts) == {"0+": 100_000}
    assumed = ("added up", "any from 0 to 100%")
    assert all(words in " ".join(fit.assumptions) for words in assumed)
    by_age = Varying(initial_susceptible={"0-59": 70_000, "60+": 30_000}, population=100_000)
    fit = pdedsa.fit(COUNTS, by_age, efficacy=0.6, **options)
    stated = pdedsa.Vaccination(DOSES, 0.6, mode="all_or_nothing", days_after_file=28)
    assert fit.model.vaccination == stated
    assert not any(words in " ".join(fit.assumptions) for words in assumed)


def test_a_series_that_grows_by_a_known_rate():
    series = pd.Series(COUNTS, pd.date_range("2023-03-01", periods=42))
    fit = pdedsa.fit(series, generation=(5, 2), delay=0, seed=1)
    true_r = (1 + 0.05 * 2**2 / 5) ** (5**2 / 2**2)  # Euler and Lotka, for a gamma interval
    assert fit.rt.lower[25] < true_r < fit.rt.upper[25] < true_r + 0.25
    assert str(fit.rt.dates[-1]) == "2023-04-11"
    assert fit.warnings == ()
    assert "COVID" not in " ".join(fit.assumptions)
    assert fit.summary().loc["R_last", "median"] == np.median(fit.draws["R_last"])
    assert "R_last" in repr(fit)


def test_the_recorded_call_repeats_a_fit_that_had_no_seed():
    first = pdedsa.fit(COUNTS, FAMILY, keep=0.2, draws=300)
    names = {name: getattr(pdedsa, name) for name in ("Model", "Weibull", "Uniform", "LogUniform")}
    again = eval(first.settings["call"], {"pdedsa": pdedsa, "cases": COUNTS, **names})
    assert len(first.weights) == 60
    assert again.draws["R0"].tolist() == first.draws["R0"].tolist()


def test_mcmc_says_that_it_leaves_an_executor_idle_and_that_no_interval_was_stated():
    with (
        ThreadPoolExecutor(1) as pool,
        pytest.warns(UserWarning, match="runs in this process") as said,
    ):
        fit = pdedsa.fit(COUNTS, executor=pool, seed=1)
    assert said[0].filename == __file__
    assert fit.settings["holidays"] == fit.settings["changes"] == []
    assert "was not stated" in fit.assumptions[0]


def test_a_likelihood_takes_no_method():
    with pytest.raises(InputError, match="no use for method"):
        pdedsa.Likelihood(COUNTS, FAMILY, method="abc")


def test_only_counts_have_a_completeness():
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=42), "load": COUNTS})
    samples = pdedsa.read_measurements(table, "concentration", "load")
    with pytest.raises(InputError, match="completeness goes with the kind counts"):
        pdedsa.fit(samples, completeness=(0.9, 0.6))
