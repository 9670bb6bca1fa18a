import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import pdedsa
from benchmarks import calibration, real_series, samplers, varying_plain
from benchmarks.common import daily_cases
from pdedsa import Gamma, InputError, LogNormal, Model, Transmission, Vaccination, Varying
from pdedsa.inference.building import assemble
from pdedsa.inference.likelihood import OfCounts
from pdedsa.inference.stating import problem_of
from pdedsa.samplers.hmc import Hamiltonian
from pdedsa.samplers.hmc import chains as hamiltonian
from pdedsa.samplers.hmc.laplace import Laplace

MONDAY = "2024-01-01"
COUNTS = samplers.two_turns(70)
UNCERTAIN = Gamma(mean=LogNormal(mean=5.2, sd=0.7), sd=LogNormal(mean=2, sd=0.3))
EVERYTHING = Varying(
    generation=UNCERTAIN,
    population=4e5,
    reported_share=0.8,
    vaccination=Vaccination(0.005, 0.9),
    completeness=(0.9, 0.7),
)


def fit(counts=COUNTS, model="varying", **options):
    return pdedsa.fit(counts, model, seed=1, start_date=MONDAY, **options)


def with_gaps():
    counts = COUNTS.copy()
    counts[7::7] += counts[5:-2:7] + counts[6:-1:7]
    counts[5::7] = counts[6::7] = 0
    counts[[10, 31]] = np.nan
    return daily_cases(counts, MONDAY)


def test_the_likelihood_is_that_of_a_plain_implementation(lane_path):
    likelihood = OfCounts(calibration.plain_posterior(COUNTS, Varying(keep_outliers=True)))
    points = likelihood.start(9, seed=1)
    named = dict(zip(likelihood.names, points.T, strict=True))
    for name in named:
        if name.startswith("weekday"):
            named[name] = np.zeros(9)
    log_c = np.array([np.zeros(9), *(x for name, x in named.items() if name.startswith("log_c"))])
    right = [
        varying_plain.log_likelihood(
            COUNTS,
            varying_plain.expected_cases(
                named["log_R0"][k] + log_c[:, k],
                np.exp(named["log_initial_cases"][k]),
                np.ones(7),
                len(COUNTS),
                *calibration.plain_weights(),
            ),
            np.exp(named["log_overdispersion"][k]),
        )
        for k in range(9)
    ]
    assert likelihood.log_likelihood(np.column_stack([*named.values()])) == pytest.approx(
        right, rel=1e-6
    )


def test_a_replay_gives_the_likelihood_that_was_sampled(lane_path):
    posterior = assemble(problem_of(with_gaps(), EVERYTHING)).posterior()
    [signal], values = posterior.signals, Hamiltonian(16, quick=True).sample(posterior, 1).values
    assert signal.used.sum() < 55
    state = posterior.state(values)
    means = signal.expected(state, posterior.process.run(state), posterior.calendar)
    size = state["dispersion"][:, None]
    right = stats.nbinom.logpmf(signal.observed, size, size / (size + means))[:, signal.used]
    seen = signal.observed[signal.used]
    outlier = 1 / np.log(seen + np.e) - 1 / np.log(seen + 1 + np.e)
    outlier[signal.data.ends[signal.used] > signal.data.ends[signal.used][-1] - 7] = 0
    right = np.log(0.99 * np.exp(right) + 0.01 * outlier)
    found = posterior.log_likelihood(posterior.parameters.pack(values))
    assert found == pytest.approx(right.sum(axis=1), rel=1e-9)


@pytest.mark.parametrize("model", [Varying(), Varying(delay=0), EVERYTHING])
def test_gradients_match_finite_differences(lane_path, model):
    posterior = assemble(problem_of(with_gaps(), model)).posterior()
    transport = Laplace(posterior).find_mode()
    chains = posterior.chains(transport)
    z = transport.centre + 0.5 * transport.scale * np.random.default_rng(1).normal(
        size=posterior.parameters.size
    )
    nudges = 1e-5 * np.eye(posterior.parameters.size)
    for values, at in (
        (chains.values, z),
        (lambda x: posterior.density.graph.values(x)[1:], chains.values(z[None])[2][0]),
    ):
        slopes = (values(at + nudges)[0] - values(at - nudges)[0]) / 2e-5
        assert values(np.array([at]))[1][0] == pytest.approx(slopes, rel=1e-4, abs=1e-3)


def test_ranks_of_the_truth_are_uniform():
    assert min(row["p of uniform"] for row in calibration.rank_study(60)) > 0.002


def test_r_is_covered_and_beats_cori_on_a_branching_process():
    rows = [calibration.outbreak_study(shape, 200, 8) for shape in calibration.SHAPES]
    for row in rows:
        assert row["95% cover"] >= 0.9
        assert row["our error"] < row["Cori's error"]


def test_the_sampler_agrees_with_emcee():
    pytest.importorskip("emcee")
    gaps = samplers.varying_gaps(COUNTS[:42], 4000, 4000, generation=UNCERTAIN)
    assert {"generation.mean", "log_step_size", "log_c[3]"} <= gaps.keys()
    assert max(gaps.values()) < 0.25


def test_r_is_that_of_the_transport_equations_with_depletion_and_vaccination():
    generation, campaign = Gamma(mean=5, sd=2), Vaccination(0.004, 0.9, mode="paper")
    change = Transmission([20, 48], [1, 0.7])
    model = Model(
        generation=generation, R0=1.7, rho=1e-3, transmission=change, vaccination=campaign
    )
    solution = pdedsa.solve(model, 84)
    assert solution.infections[-1] > 0.15
    counts = np.round(1e7 * np.diff(solution.infections))
    found = fit(
        counts, Varying(generation=generation, delay=0, population=1e7, vaccination=campaign)
    )
    at_noon = (solution.reproduction[1:] + solution.reproduction[:-1]) / 2
    assert found.rt.median[7:] == pytest.approx(at_noon[7:], rel=0.015)
    knots = found.state["knots"].mean(axis=0)
    assert np.exp(knots[[3, -2]]) == pytest.approx([1.7, 1.7 * 0.7], rel=0.02)


def test_an_uncertain_interval_widens_r_but_not_the_growth_rate():
    counts = np.round(100 * np.exp(0.1 * np.arange(50)))
    known, vague = (fit(counts, generation=x) for x in (Gamma(mean=5.2, sd=2), UNCERTAIN))
    assert np.ptp(vague.rt.quantiles[[0, 4], 20]) > 2 * np.ptp(known.rt.quantiles[[0, 4], 20])
    for each in (known, vague):
        assert each.bands["growth"].median[20] == pytest.approx(0.1, abs=0.002)


def test_weekly_and_pooled_counts_give_the_r_of_daily_ones():
    weeks = pd.Series(COUNTS.reshape(10, 7).sum(1), pd.date_range(MONDAY, periods=10, freq="7D"))
    daily = fit().rt.median[7:55]
    for cases in (weeks, with_gaps()):
        assert np.abs(pdedsa.fit(cases, seed=1).rt.median[7:55] - daily).mean() < 0.06


def test_incomplete_last_days_are_noticed_and_can_be_allowed_for():
    shares, counts = (0.7, 0.4, 0.15), COUNTS.copy()
    counts[-3:] = np.round(counts[-3:] * shares)
    whole = fit()
    assert not whole.warnings
    assert any("last 3 days" in x or "last 4 days" in x for x in fit(counts).warnings)
    for options in ({"completeness": shares}, {"drop_last": 3}):
        mended = fit(counts, **options)
        assert not mended.warnings
        assert mended.rt.median[-12] == pytest.approx(whole.rt.median[-12], rel=0.06)
    assert mended.series["rt_from_prior"].sum() == whole.series["rt_from_prior"].sum() + 3


def test_a_dump_is_set_aside_with_a_warning():
    counts = COUNTS.copy()
    counts[60] *= 20
    found = fit(counts)
    assert any("2024-03-01" in sentence for sentence in found.warnings)
    assert found.rt.median[:60] == pytest.approx(fit().rt.median[:60], rel=0.04)
    assert not fit(counts, keep_outliers=True).series["set_aside"].any()


def test_too_few_days_or_draws_are_warned_of():
    assert "span only 5 days" in " ".join(fit(COUNTS[:5]).warnings)
    assert "only 16 draws" in " ".join(fit(draws=3).warnings)


def test_a_sampler_that_runs_out_of_budget_says_so(monkeypatch):
    monkeypatch.setattr(hamiltonian, "BUDGET", 1)
    monkeypatch.setattr(hamiltonian, "MOST_LEAPS", 0.01)
    monkeypatch.setattr(hamiltonian, "TARGET_ACCEPTANCE", 5)
    found = fit()
    assert not found.diagnostics["converged"]
    assert any("did not converge" in sentence for sentence in found.warnings)


@settings(max_examples=30)
@given(
    counts=st.lists(
        st.sampled_from([0, 0, 0, 1, 2, 7, 300, 10**6, np.nan]), min_size=3, max_size=40
    ),
    delay=st.sampled_from([0, (9, 4)]),
)
@example([300, 7, 0, 0], 0)
@example([300, 0, 0, 2], 0)
def test_any_counts_give_finite_results_or_a_refusal(counts, delay):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hamiltonian, "BUDGET", 1)
        try:
            found = fit(counts, delay=delay)
        except InputError:
            return
    for band in (found.rt, found.fitted, found.forecast(paths=50, seed=1)):
        assert np.isfinite(band.quantiles).all()
        assert np.isfinite(band.mean).all()


def test_the_public_likelihood_takes_rows_names_and_nonsense():
    likelihood = pickle.loads(pickle.dumps(pdedsa.Likelihood(COUNTS, generation=UNCERTAIN)))
    points = likelihood.starting_points(3, seed=1)
    logs = likelihood.log_posterior(points)
    assert logs == pytest.approx(likelihood.log_prior(points) + likelihood.log_likelihood(points))
    one = dict(zip(likelihood.names, points[1], strict=True))
    assert likelihood.log_posterior(one) == pytest.approx(logs[1])
    for bad in ({"log_R0": np.nan}, {"log_R0": 1e9}, {"generation.mean": -1}):
        assert likelihood.log_posterior(one | bad) < -1e9
    with pytest.raises(InputError, match="shape"):
        likelihood.log_posterior(points[:, 1:])


def test_arviz_finds_the_same_diagnostics():
    arviz = pytest.importorskip("arviz")
    from pdedsa.samplers.diagnostics import diagnose

    found = fit()
    posterior = found.to_arviz().posterior
    assert posterior["R"].shape == (8, 250, 70)
    noise = np.random.default_rng(1).normal(size=(4, 500))
    for chains in (posterior["step_size"].values, noise.cumsum(axis=1), np.round(noise)):
        theirs = arviz.rhat(chains), arviz.ess(chains), arviz.ess(chains, method="tail")
        assert np.ravel(diagnose(chains[None])) == pytest.approx(theirs, rel=0.02)


def test_the_prior_is_as_stated():
    model = Varying(R0=LogNormal(0.1, 2), step_size=LogNormal(0.2, 0.05))
    prior = fit(model=dataclasses.replace(model, generation=UNCERTAIN)).prior_draws
    assert stats.kstest(prior["R0"], stats.lognorm(0.1, scale=2).cdf).pvalue > 0.001
    assert stats.kstest(prior["step_size"], stats.lognorm(0.2, scale=0.05).cdf).pvalue > 0.001


def test_ohios_window_is_followed(real_data):
    found = real_series.ohio_window(real_data)
    assert found["RMSE"] < 550
    assert found["in band"] >= 0.9


@pytest.mark.parametrize("name", [*real_series.OUTBREAKS, "Ohio", "Italy, Omicron", "Sweden"])
def test_real_series_converge(real_data, name):
    found = real_series.outcome(real_series.every_series(real_data), name)
    assert found["converged"]
    assert found["in band"] >= 0.9
    is_late = name in ("Ohio", "ebola_sierraleone_2014")  # both are by date of onset
    assert any("reports are still coming in" in x for x in found["warnings"]) == is_late
