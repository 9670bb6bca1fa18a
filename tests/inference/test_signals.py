"""Fits of stated signals to synthetic data, from a simulator that shares no code with them."""

import dataclasses
import datetime

import numpy as np
import pytest
from scipy import stats

import pdedsa
from benchmarks import samplers, signal_calibration
from benchmarks import signals_plain as plain
from benchmarks.common import daily_cases, reopened
from pdedsa import Gamma, LogNormal, Stream, Streams, Uniform
from pdedsa.inference.replay import Replay

DAYS = 70
INFECTIONS = 2000 * np.exp(np.sin(np.arange(-60, DAYS) / 16))
CASES, ADMITTED = plain.delayed(INFECTIONS, 7, 3), 0.05 * plain.delayed(INFECTIONS, 12, 4)


def counts(means, seed=1, noise=0.08):
    return plain.counts(means[-DAYS:], noise, np.random.default_rng(seed))


def misses(band, truth):
    """The mean error in the log, until the days that rest on the prior."""
    return np.abs(np.log(band.median / truth[-len(band) :]))[:-10].mean()


def disagreements(fit):
    return [x for x in fit.warnings if "disagree" in x]


@pytest.fixture(scope="module")
def hospital():
    beds = plain.occupancy(ADMITTED, (9, 8), DAYS, 0.02, np.random.default_rng(3))
    signals = {
        "admissions": Stream(counts(ADMITTED, 2), delay=Gamma(mean=Uniform(6, 18), sd=4)),
        "beds": Stream(beds, of="admissions", stay=Gamma(mean=Uniform(5, 15), sd=8)),
        "deaths": Stream(of="admissions", share=Uniform(0.1, 0.3), delay=(10, 6)),
    }
    cases = counts(0.3 * CASES)
    signals = {"cases": Stream(delay=(7, 3), share=0.3)} | signals
    return pdedsa.fit(cases, signals=signals, disease="covid-delta", seed=1)


def test_three_signals_give_the_delay_the_stay_and_the_share(hospital):
    table = hospital.summary()
    assert hospital.diagnostics["converged"]
    assert not disagreements(hospital)
    for name, truth in (("admissions.delay.mean", 12), ("beds.stay.mean", 9)):
        assert table.lower[name] < truth < table.upper[name] < table.lower[name] + 7
    assert misses(hospital.signals["admissions"].share, np.full(DAYS, 0.05)) < 0.05
    assert misses(hospital.bands["infections"], INFECTIONS) < 0.05
    assert hospital.signals["cases"].share is None
    assert not any("incubation" in x for x in hospital.assumptions)  # the preset's is not used


def test_a_signal_without_data_is_projected_with_its_prior(hospital):
    deaths, truth = hospital.signals["deaths"], plain.delayed(ADMITTED, 10, 6)[-DAYS:]
    assert deaths.fitted.mean[20:] == pytest.approx(0.2 * truth[20:], rel=0.08)
    assert np.all(deaths.fitted.lower[20:] < 0.13 * truth[20:])
    assert np.all(deaths.fitted.upper[20:] > 0.27 * truth[20:])


def test_a_saved_fit_holds_every_signal(hospital):
    loaded = reopened(hospital)
    replay = Replay(loaded)
    trajectory = replay.run()
    for name, signal in replay.signals.items():
        means = signal.expected(replay.state, trajectory, replay.calendar).mean(axis=0)
        assert means == pytest.approx(hospital.signals[name].fitted.mean, rel=1e-5)
    assert np.array_equal(loaded.signals["beds"].share.mean, hospital.signals["beds"].share.mean)
    assert loaded.log_likelihood.shape == (2000, 3 * DAYS)


def test_beds_go_on_from_the_last_census(hospital):
    beds, state = hospital.signals["beds"].signal, Replay(hospital).state
    last, day = beds.observed[-1], beds.data.origin + datetime.timedelta(DAYS - 1)
    drawn = beds.draw(state, np.full((2000, 60), 1.1 * last), day, np.random.default_rng(1))
    assert np.all(drawn[:, 0] == last)
    assert drawn[:, [1, -1]].mean(axis=0) / last == pytest.approx([1.01, 1.1], abs=0.01)


@pytest.mark.parametrize("kind", ["occupancy", "concentration", "positives", "proportion"])
def test_any_kind_stands_alone(kind):
    streams, _ = signal_calibration.observed(kind, INFECTIONS, np.random.default_rng(1))
    fit = pdedsa.fit(Streams(streams), seed=1)
    assert fit.diagnostics["converged"]
    assert fit.settings["infections"] == "all"
    assert misses(fit.bands["infections"], INFECTIONS) < 0.12
    known = ~np.isnan(fit.cases.counts)
    inside = (fit.fitted.lower <= fit.cases.counts) & (fit.cases.counts <= fit.fitted.upper)
    assert inside[known].mean() > 0.85
    paths = reopened(fit).forecast(7, paths=100, seed=1).paths
    assert np.median(paths[:, 0]) == pytest.approx(
        fit.fitted.median[-1], rel=0.35, abs=8 * (kind == "concentration")
    )


def test_a_survey_fixes_the_level_and_the_share_of_cases():
    positive = plain.staying(INFECTIONS, 9, 8)[-DAYS:] / 1e6
    swabs = plain.positives(positive, 0.05, np.random.default_rng(1)).between("2024-01-20")
    survey = Stream(swabs, stay=(9, 8), population=1e6)
    fit = pdedsa.fit(counts(0.25 * CASES), signals={"survey": survey}, delay=(7, 3), seed=1)
    assert fit.reported_share == pytest.approx(0.25, rel=0.12)
    assert misses(fit.bands["infections"], INFECTIONS) < 0.1


def test_signals_may_differ_in_their_dates_and_spacing_and_a_spike_is_set_aside():
    rng = np.random.default_rng(1)
    sewage = plain.concentration(1e5 * CASES[-DAYS:], 0.2, 1.0, rng).between("2024-01-25")
    spiked = dataclasses.replace(
        sewage, values=sewage.values * np.where(sewage.dates == sewage.dates[-1], 40, 1)
    )
    weeks = rng.poisson(ADMITTED[-DAYS:-14].reshape(-1, 7).sum(axis=1))
    starts = 7 * np.arange(len(weeks))
    weekly = pdedsa.Cases(
        plain.dates(DAYS)[starts], weeks, starts, starts + 7, plain.START.item(), 7
    )
    signals = {
        "sewage": Stream(spiked, delay=(7, 3)),
        "admissions": Stream(weekly, delay=(12, 4), share=0.05),
    }
    fit = pdedsa.fit(Streams(signals), seed=1)
    assert fit.series["set_aside"][-1]
    assert len(fit.rt) == DAYS
    assert misses(fit.bands["infections"], INFECTIONS) < 0.15
    assert np.median(fit.draws["share"]) == pytest.approx(1e5, rel=0.2)


@pytest.mark.parametrize("share", ["drifting", 0.05])
def test_two_signals_that_disagree_are_named(share):
    parting = np.exp(0.05 * np.maximum(np.arange(len(ADMITTED)) - len(ADMITTED) + 30, 0))
    signals = {"admissions": Stream(counts(ADMITTED * parting, 2), delay=(12, 4), share=share)}
    fit = pdedsa.fit(counts(CASES), signals=signals, delay=(7, 3), drop_last=0, seed=1)
    [said] = disagreements(fit)
    assert "cases and admissions disagree" in said
    assert "admissions rose" in said


def test_one_series_takes_priors_on_its_delay_and_its_share():
    delay, share = Gamma(mean=LogNormal(mean=7, sd=1), sd=3), Uniform(0.2, 0.5)
    fit = pdedsa.fit(counts(0.3 * CASES, noise=0.2), delay=delay, reported_share=share, seed=1)
    assert fit.diagnostics["converged"]
    assert stats.kstest(fit.draws["reported_share"], share.cdf).statistic < 0.08
    assert 0.7 < fit.draws["delay.mean"].std() < 1.3
    totals = reopened(fit).paths("infections")[:, :50].sum(axis=1) * fit.draws["reported_share"]
    assert np.median(totals) == pytest.approx(0.3 * INFECTIONS[-DAYS:][:50].sum(), rel=0.08)
    assert totals.std() < 0.08 * totals.mean()


def test_a_model_with_priors_takes_signals():
    cases, rng = samplers.one_wave(), np.random.default_rng(1)
    deaths = daily_cases(rng.poisson(0.1 * plain.delayed(cases, 8, 3)), plain.START)
    signals = {"deaths": Stream(deaths, delay=(8, 3), drifting=False)}
    fit = pdedsa.fit(cases, samplers.FAMILY, signals=signals, start_date=plain.START, seed=1)
    assert fit.diagnostics["converged"]
    assert np.median(fit.draws["deaths.share"]) == pytest.approx(0.1, rel=0.08)
    assert np.median(fit.draws["contact.scale"]) == pytest.approx(6.5, rel=0.03)
    assert reopened(fit).forecast(7, signal="deaths", paths=50, seed=1).paths.shape == (50, 7)


def test_englands_hospitals_converge(real_data):
    from benchmarks.signals import london

    fit = pdedsa.fit(london(real_data / "signals", "2021-09-01", "2021-11-29"), seed=1)
    assert fit.diagnostics["converged"]
    assert 0.01 < fit.signals["admissions"].share.median[-1] < 0.06


def test_a_signal_sees_only_its_groups():
    rise = np.exp(np.linspace(-0.7, 0.7, len(CASES)))
    young, old = 0.7 * INFECTIONS, 0.3 * INFECTIONS * rise
    series = {"young": counts(plain.delayed(young, 7, 3)), "old": counts(plain.delayed(old, 7, 3))}
    admitted = counts(0.1 * plain.delayed(old, 12, 4), 2)
    signals = {"admissions": Stream(admitted, delay=(12, 4), groups=["old"], drifting=False)}
    groups = pdedsa.Groups({"young": 7e7, "old": 3e7}, [[7, 1.5], [3.5, 4]])
    model = pdedsa.Varying(groups=groups, delay=Gamma(mean=7, sd=3))
    fit = pdedsa.fit(pdedsa.Panel(series), model, signals=signals, seed=1)
    assert list(fit.signals) == ["cases", "admissions", "young", "old"]
    assert np.median(fit.draws["admissions.share"]) == pytest.approx(0.1, rel=0.06)
    assert not disagreements(fit)


def test_a_stated_share_that_leaves_fewer_infections_than_cases_is_named():
    signals = {"admissions": Stream(counts(ADMITTED, 2), delay=(12, 4), share=0.2)}
    fit = pdedsa.fit(counts(CASES), signals=signals, delay=(7, 3), seed=1)
    [said] = disagreements(fit)
    assert "cases would count 4" in said or "cases would count 3.9" in said


def test_nothing_reported_later_changes_a_fit():
    dates, late = plain.dates(DAYS), np.timedelta64(3, "D")
    values = np.rint(plain.staying(ADMITTED, 9, 8)[-DAYS:])

    def fit(factor):
        later = np.where(dates + late > dates[50], factor, 1)
        beds = pdedsa.Measurements(
            kind="occupancy", dates=dates, values=values * later, reported=dates + late
        )
        cases = daily_cases(
            np.rint(CASES[-DAYS:]) * np.where(dates > dates[50], factor, 1), dates[0]
        )
        stated = {"cases": Stream(cases), "beds": Stream(beds, delay=(12, 4), stay=(9, 8))}
        return pdedsa.fit(Streams(stated).known_on(dates[50]), seed=1, draws=100)

    assert np.array_equal(fit(1).rt.quantiles, fit(3).rt.quantiles)
