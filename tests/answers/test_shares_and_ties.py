"""Fitted shares and delays are shown as fitted, and one prior object is one parameter."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import pdedsa
from benchmarks import signals_plain as plain
from benchmarks.common import after, daily_cases, reopened
from pdedsa import Exponential, Gamma, InputError, Measurements, Model, Stream, Uniform, Varying
from pdedsa.inference.replay import Replay

START, DAYS, GENERATION = "2021-01-01", 70, (5, 2)
INFECTIONS = 2000 * np.exp(np.sin(np.arange(-60, DAYS) / 9))


def counts(share, delay, seed, noise=0.05):
    means = share * plain.delayed(INFECTIONS, *delay)[-DAYS:]
    return plain.counts(means, noise, np.random.default_rng(seed))


def mean_of(weights):
    return weights @ np.arange(len(weights))


def sir(r0, period, rho, days):
    """The susceptible and the infectious on each day from 0, for each susceptible at first."""

    def slopes(_, y):
        return [-r0 / period * y[0] * y[1], (r0 * y[0] - 1) * y[1] / period]

    t = np.arange(days + 1)
    return integrate.solve_ivp(slopes, (0, days), [1, rho], t_eval=t, rtol=1e-9, atol=1e-12).y


def sir_model(rho, start_date=START):
    return Model(
        contact=Exponential(Uniform(0.2, 5)),
        recovery=Exponential(Uniform(0.5, 10)),
        rho=rho,
        initial_infected="growth",
        start_date=start_date,
    )


def holds(fit, name, truth):
    table = fit.summary()
    return table.lower[name] < truth < table.upper[name]


@pytest.fixture(scope="module")
def wave():
    """A tenth of the infections among a million."""
    infected = -1e6 * np.diff(sir(2, 4, 1e-4, 80)[0])
    return daily_cases(np.random.default_rng(1).poisson(0.1 * infected), START)


def test_a_models_share_is_the_posteriors(wave):
    model = Model(generation=Exponential(4), R0=Uniform(1.2, 4), rho=1e-4)
    fit = pdedsa.fit(wave, model, population=1e6, reported_share=Uniform(0.01, 1), seed=1)
    for each in (fit, reopened(fit)):
        assert each.reported_share == pytest.approx(0.1, rel=0.03)
        assert each.draws["effective_population"] == pytest.approx(
            1e6 * each.draws["reported_share"]
        )
        assert each.paths("attack_rate")[:, -1].mean() == pytest.approx(0.797, abs=0.01)
        assert f"{100 * each.reported_share:.3g}% of infections are" in " ".join(each.assumptions)
    assert fit.forecast(7, paths=200, seed=1).median.max() < 2 * wave.counts[-7:].max() + 5


def test_a_models_share_that_another_signal_fixes(wave):
    infected = -1e6 * np.diff(sir(2, 4, 1e-4, 80)[0])
    deaths = daily_cases(np.random.default_rng(2).poisson(0.01 * infected), START)
    model = Model(generation=Exponential(4), R0=Uniform(1.2, 4), rho=1e-4)
    signals = {"deaths": Stream(deaths, share=0.01, delay=0)}
    fit = pdedsa.fit(wave, model, signals=signals, population=1e6, seed=1)
    assert fit.reported_share == pytest.approx(0.1, rel=0.05)
    assert "100% of infections" not in " ".join(fit.assumptions)


def test_cases_that_a_high_share_allows_are_not_refused():
    """At the prior's median they would be more infections than people."""
    cases, share = counts(0.01, (4, 2), 1), Uniform(0.01, 1)
    options = {"generation": GENERATION, "delay": (4, 2), "reported_share": share, "seed": 1}
    fit = pdedsa.fit(cases, population=1.8 * cases.total, **options)
    assert fit.reported_share > 1 / 1.8
    assert fit.draws["attack_rate"].max() <= 1
    assert reopened(fit).model.reported_share == share
    with pytest.raises(InputError, match="exhaust"):
        pdedsa.fit(cases, population=0.9 * cases.total, **options)


def test_imported_cases_are_reported_as_local_ones_are():
    """So R does not depend on the share, and the cases say nothing of it."""
    rng = np.random.default_rng(1)
    local, imported = rng.poisson(100, 60), rng.poisson(100, 60)
    cases = dataclasses.replace(daily_cases(local, START), imported=imported.astype(float))
    share = pdedsa.LogUniform(0.01, 1)
    fit = pdedsa.fit(cases, generation=GENERATION, delay=(4, 2), reported_share=share, seed=1)
    assert 0.4 < fit.now.R.lower < 0.5 < fit.now.R.upper < 0.6
    assert stats.kstest(fit.draws["reported_share"], share.cdf).statistic < 0.08
    assert reopened(fit).paths("rt").mean(axis=0) == pytest.approx(fit.rt.mean)


def test_the_end_of_an_outbreak_is_averaged_over_the_share():
    cases = np.zeros(45)
    cases[[0, 4, 5, 9, 10, 11, 15, 16, 21, 26]] = 1, 2, 1, 3, 2, 1, 2, 1, 1, 1

    def chance(share):
        fit = pdedsa.fit(cases, generation=GENERATION, delay=(3, 1), reported_share=share, seed=1)
        return fit.now.chance_over

    shares = np.geomspace(0.01, 1, 9)[1::2]
    mixed = np.mean([chance(float(x)) for x in shares])
    assert chance(pdedsa.LogUniform(0.01, 1)) == pytest.approx(mixed, abs=0.04)


def test_a_fitted_delay_dates_r_now():
    """The prior's median is 16 days, and the truth 4."""
    late = Stream(counts(0.1, (18, 3), 2), delay=(18, 3))
    signals = {"cases": Stream(delay=Gamma(mean=Uniform(2, 30), sd=2)), "deaths": late}
    fit = pdedsa.fit(counts(1, (4, 2), 1), signals=signals, generation=GENERATION, seed=1)
    assert holds(fit, "delay.mean", 4)
    for each in (fit, reopened(fit)):
        assert mean_of(each.signals["cases"].signal.delay) == pytest.approx(4, abs=1)
        assert 3 <= (each.cases.dates[-1].item() - each.now.date).days <= 5
        assert each.paths("infections").mean(axis=0) == pytest.approx(fit.bands["infections"].mean)


@pytest.fixture(scope="module")
def ward():
    """Those infectious at the end of each day, of 100,000."""
    people = np.random.default_rng(1).poisson(1e5 * sir(2.5, 4, 1e-4, 60)[1][1:])
    dates = after(np.datetime64(START), np.arange(60))
    return Measurements(kind="occupancy", dates=dates[14:], values=people[14:])


def test_a_stay_that_is_the_models_recovery_is_one_parameter(ward):
    model = sir_model(1e-4)
    signals = {"ill": Stream(ward, stay=model.recovery, share=1)}
    fit = pdedsa.fit(ward, model, signals=signals, population=1e5, seed=1)

    def misses(x):
        return np.sqrt(1e5 * sir(*x, 1e-4, 60)[1][15:]) - np.sqrt(ward.values)

    r0, period = optimize.least_squares(misses, [2, 3], diff_step=1e-5).x
    assert fit.draws["R0"].mean() == pytest.approx(r0, rel=0.02)
    assert fit.draws["recovery.mean"].mean() == pytest.approx(period, rel=0.02)
    assert not [name for name in fit.draws if "stay" in name]
    assert "same prior as the model's recovery" in " ".join(fit.assumptions)
    assert fit.reported_share is None

    again, ahead = reopened(fit), 1e5 * sir(2.5, 4, 1e-4, 67)[1][61:]
    assert again.log_likelihood == pytest.approx(fit.log_likelihood)
    assert again.forecast(7, paths=500, seed=1).median == pytest.approx(ahead, rel=0.25)

    likelihood = pdedsa.Likelihood(ward, model, signals=signals, population=1e5)
    likelihood = pickle.loads(pickle.dumps(likelihood))
    assert not [name for name in likelihood.names if "stay" in name]
    logs = likelihood.log_likelihood(again)
    assert logs == pytest.approx(fit.log_likelihood.sum(axis=1), abs=0.5)


def test_the_boarding_school(real_data):
    """Stan's tutorial has an R0 of 2.73 to 3.83, and 1.85 days in bed."""
    boys = pdedsa.read_measurements(
        real_data / "compartments" / "school_1978.csv", "occupancy", "in_bed"
    )
    model = sir_model(1 / 762, "1978-01-22")
    for stay in (model.recovery, Exponential(model.recovery.scale)):
        signals = {"in_bed": Stream(stay=stay, share=1)}
        fit = pdedsa.fit(boys, model, signals=signals, population=762, seed=1)
        assert 2.73 < np.median(fit.draws["R0"]) < 3.83
        assert holds(fit, "recovery.mean", 1.85)


def test_without_a_start_date_the_school_begins_with_its_first_boys(real_data):
    boys = pdedsa.read_measurements(
        real_data / "compartments" / "school_1978.csv", "occupancy", "in_bed"
    )
    model = sir_model(1 / 762, None)
    signals = {"in_bed": Stream(stay=model.recovery, share=1)}
    fit = pdedsa.fit(boys, model, signals=signals, population=762, seed=1)
    assert 2.73 < np.median(fit.draws["R0"]) < 3.83
    assert not any("The model starts only" in sentence for sentence in fit.warnings)


def names_of(first, second, **options):
    signals = {"a": Stream(delay=first), "b": Stream(counts(0.1, (8, 3), 2), delay=second)}
    likelihood = pdedsa.Likelihood(counts(1, (8, 3), 1), signals=signals, **options)
    return [x for x in pickle.loads(pickle.dumps(likelihood)).names if x.endswith(".mean")]


def test_only_the_same_prior_object_is_tied():
    prior = Uniform(4, 12)
    one, equal = Gamma(mean=prior, sd=3), Gamma(mean=Uniform(4, 12), sd=3)
    assert names_of(one, one, generation=GENERATION) == ["delay.mean"]
    assert names_of(one, (prior, 5), generation=GENERATION) == ["delay.mean"]
    with pytest.raises(InputError, match="also that of the delay of a"):
        names_of(one, (prior, Uniform(2, 5)), generation=GENERATION)
    assert names_of(None, one, generation=GENERATION, delay=one) == ["delay.mean"]
    assert names_of(one, equal, generation=GENERATION) == ["delay.mean", "b.delay.mean"]
    assert names_of(one, one, generation=one) == ["generation.mean"]
    alone = pdedsa.Likelihood(counts(1, (8, 3), 1), Varying(generation=one, delay=one))
    assert "delay.mean" not in alone.names
    steps = pdedsa.Transmission([10, 20, 30, 40], [Uniform(0.5, 2)] * 4)
    assert len(Model(generation=one, R0=2, rho=1e-3, transmission=steps).priors) == 5


def test_a_tie_is_the_untied_density_with_one_prior_less():
    prior, first, second = Uniform(4, 12), counts(1, (8, 3), 1), counts(0.1, (8, 3), 2)
    one, equal = Gamma(mean=prior, sd=3), Gamma(mean=Uniform(4, 12), sd=3)
    tied, apart = (
        pdedsa.Likelihood(
            first, signals={"b": Stream(second, delay=x)}, delay=one, generation=GENERATION
        )
        for x in (one, equal)
    )
    point = dict(zip(tied.names, tied.starting_points(1, seed=1)[0], strict=True))
    both = point | {"b.delay.mean": point["delay.mean"]}
    assert tied.log_posterior(point) == pytest.approx(apart.log_posterior(both) + np.log(8))
    slopes = pd.Series(apart.gradient(both), apart.names)
    slopes["delay.mean"] += slopes.pop("b.delay.mean")
    assert tied.gradient(point) == pytest.approx(slopes.to_numpy(), rel=1e-3, abs=1e-3)


def test_a_projection_follows_the_delay_that_was_fitted():
    delay = Gamma(mean=Uniform(5, 30), sd=3)
    signals = {
        "cases": Stream(delay=(4, 2)),
        "twin": Stream(share=0.1, delay=delay),
        "deaths": Stream(counts(0.1, (10, 3), 2), delay=delay, drifting=False),
    }
    fit = reopened(pdedsa.fit(counts(1, (4, 2), 1), signals=signals, generation=GENERATION, seed=1))
    replay = Replay(fit)
    twin, deaths = (replay.daily(replay.run(), 0, name) for name in ("twin", "deaths"))
    assert twin / 0.1 == pytest.approx(deaths / fit.draws["deaths.share"][:, None])
    assert mean_of(fit.signals["twin"].signal.delay) == pytest.approx(10, abs=1)


def test_a_duration_in_two_places_of_a_model_is_no_one_stay(ward):
    period = Exponential(Uniform(1, 8))
    model = Model(generation=period, R0=Uniform(1, 4), recovery=period, rho=1e-4)
    with pytest.raises(InputError, match="generation and of the model's recovery"):
        pdedsa.fit(ward, model, signals={"ill": Stream(ward, stay=period, share=1)}, population=1e5)
