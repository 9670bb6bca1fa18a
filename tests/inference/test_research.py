"""What research code takes from a fit and from a likelihood."""

import warnings

import numpy as np
import pytest
from scipy import stats

import pdedsa
from benchmarks import dsa_coverage, samplers
from pdedsa import Gamma, InputError, LogNormal, Varying

COUNTS = samplers.two_turns(56)
MODEL = Varying(generation=Gamma(mean=LogNormal(mean=5.2, sd=0.5), sd=1.7), population=3e5)


@pytest.fixture(scope="module")
def fit():
    return pdedsa.fit(COUNTS, MODEL, seed=1)


def test_paths_are_the_draws_behind_the_bands(fit):
    table = fit.rt.table()
    assert list(table) == ["date", "mean", "q0.025", "q0.25", "q0.5", "q0.75", "q0.975"]
    assert fit.paths("rt").mean(axis=0) == pytest.approx(table["mean"].to_numpy())
    assert fit.paths("rt")[:, -1] == pytest.approx(fit.draws["R_last"])
    assert fit.paths("infections").sum(axis=1) / 3e5 == pytest.approx(fit.draws["attack_rate"])
    assert fit.paths("attack_rate")[:, -1] == pytest.approx(fit.draws["attack_rate"])
    with pytest.raises(InputError, match="infections"):
        fit.paths("infection")


def test_a_likelihood_takes_a_fit_and_agrees_with_its_rows(fit):
    likelihood = pdedsa.Likelihood(COUNTS, MODEL, method=None)
    assert fit.log_likelihood.shape == (2000, 56)
    for given in (fit, fit.draws, likelihood.points_of(fit)):
        assert likelihood.log_likelihood(given) == pytest.approx(fit.log_likelihood.sum(axis=1))
    with pytest.raises(InputError, match="not one of these data"):
        pdedsa.Likelihood(COUNTS[:30], MODEL).log_likelihood(fit)


def test_arviz_computes_loo(fit):
    arviz = pytest.importorskip("arviz")
    with warnings.catch_warnings(action="ignore"):  # of a row with a high Pareto k
        loo = arviz.loo(fit.to_arviz())
    elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    in_sample = np.log(np.exp(fit.log_likelihood).mean(axis=0)).sum()
    assert in_sample - 25 < elpd < in_sample - 3


def likelihoods():
    records, family, _ = dsa_coverage.records_of("complete", 1)
    yield pdedsa.Likelihood(COUNTS, MODEL, holidays="US", start_date="2023-12-01")
    yield pdedsa.Likelihood(samplers.one_wave(), samplers.FAMILY, delay=(3, 1))
    yield pdedsa.Likelihood(records, family)


def test_the_gradient_is_the_slope_of_the_log_posterior():
    for likelihood in likelihoods():
        points = likelihood.starting_points(2, seed=1)
        gradient = likelihood.gradient(points)
        step = 1e-4 * np.abs(points) * np.sign(gradient)
        rise = likelihood.log_posterior(points + step) - likelihood.log_posterior(points - step)
        assert (gradient * step).sum(axis=1) == pytest.approx(rise / 2, rel=0.02)
        assert likelihood.gradient(points[0]) == pytest.approx(gradient[0], rel=1e-3, abs=1e-3)
        assert not likelihood.gradient(np.full(len(likelihood.names), np.nan)).any()


def test_the_likelihood_of_records_is_their_laws():
    records, family, _ = dsa_coverage.records_of("complete", 1)
    likelihood = pdedsa.Likelihood(records, family)
    [point] = likelihood.starting_points(1, seed=1)
    law = pdedsa.Law(pdedsa.solve(family.at(dict(zip(likelihood.names, point, strict=True))), 80))
    assert likelihood.log_likelihood(point) == pytest.approx(law.log_likelihood(records), abs=0.05)


def test_prior_predictive_draws_follow_the_priors():
    model = Varying(R0=LogNormal(0.1, 1.5), step_size=LogNormal(0.1, 0.01), delay=0)
    drawn = model.prior_predictive(42, draws=500, seed=1)
    assert stats.kstest(drawn["R0"], stats.lognorm(0.1, scale=1.5).cdf).pvalue > 0.001
    weeks = drawn["cases"].reshape(500, 6, 7).sum(axis=2) + 0.5
    growth = np.log(weeks[:, -1] / weeks[:, -3]) / 14
    assert np.median(growth) == pytest.approx(synthetic_growth(1.5), rel=0.1)


def synthetic_growth(r):
    """Of a gamma generation interval of 5.2 ± 1.7 days."""
    shape = (5.2 / 1.7) ** 2
    return shape / 5.2 * (r ** (1 / shape) - 1)
