"""A delay that was not stated is fitted or asked for, wherever the answer turns on it."""

import dataclasses

import numpy as np
import pytest

import pdedsa
from benchmarks import signals_plain as plain
from benchmarks.common import after
from pdedsa import Covariates, InputError, Measurements, Stream

LEAD, DAYS, GENERATION = 60, 90, (5, 2)
TIMES = np.arange(-LEAD, DAYS)
CHANGE = str(after(plain.START, 40))


def synthetic(r, delay, seed=1):
    means = plain.delayed(plain.renewed(r, plain.weights(*GENERATION)[:30]), *delay)[LEAD:]
    return plain.counts(500 * means / means.mean(), 0.08, np.random.default_rng(seed))


def holds(fit, name, truth):
    table = fit.summary()
    return table.lower[name] < truth < table.upper[name]


@pytest.fixture(scope="module")
def halved():
    return synthetic(np.where(TIMES < 40, 1.4, 0.7), (2.5, 1.2))


def test_a_change_is_measured_without_a_delay(halved):
    """With a delay of 9 days it seems to be no change at all."""
    fit = pdedsa.fit(halved, generation=GENERATION, change=CHANGE, seed=1)
    assert holds(fit, f"change.{CHANGE}", 0.5)
    assert fit.summary().upper[f"change.{CHANGE}"] < 0.6
    assert holds(fit, "delay.mean", 2.5)
    assert "was not stated, so it is fitted" in " ".join(fit.assumptions)
    likelihood = pdedsa.Likelihood(halved, generation=GENERATION, change=CHANGE)
    assert np.isfinite(likelihood.log_posterior(fit)).all()


def test_a_preset_does_not_say_that_cases_are_dated_by_onset():
    """Influenza's incubation is 1.5 days, and these are reported after 7."""
    cases = synthetic(np.where(TIMES < 40, 1.4, 0.7), (7, 3))
    fit = pdedsa.fit(cases, disease="influenza", generation=GENERATION, change=CHANGE, seed=1)
    assert holds(fit, f"change.{CHANGE}", 0.5)
    assert "incubation" not in " ".join(fit.assumptions)


def test_a_covariate_that_recurs_is_matched_with_the_right_turn():
    """A delay of 4 days with the opposite effect is a mode too."""
    closed = np.maximum(TIMES, 0) // 14 % 2
    cases = synthetic(1.25 * np.exp(-0.4 * closed), (18, 7))
    covariates = Covariates(("closed",), cases.dates, closed[LEAD:, None])
    fit = pdedsa.fit(cases, generation=GENERATION, covariates=covariates, seed=1)
    assert holds(fit, "effect.closed", -0.4)
    assert fit.summary().upper["effect.closed"] < 0


def test_other_signals_follow_the_delay_that_is_fitted(halved):
    wide = pdedsa.Gamma(mean=pdedsa.Uniform(2, 20), sd=2)
    twin = synthetic(np.where(TIMES < 40, 1.4, 0.7), (2.5, 1.2), seed=2)
    for stream in (Stream(twin, of="cases", delay=0), Stream(twin, delay=wide)):
        options = {"signals": {"twin": stream}, "delay": wide, "change": CHANGE, "seed": 1}
        fit = pdedsa.fit(halved, generation=GENERATION, **options)
        assert np.median(fit.draws[f"change.{CHANGE}"]) == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("stated", [{}, {"disease": "influenza"}, {"change": CHANGE, "delay": 0}])
def test_no_other_fit_of_cases_has_more_to_fit(halved, stated):
    assert not [x for x in pdedsa.Likelihood(halved, **stated).names if x.startswith("delay")]


@pytest.mark.parametrize("label", ["new_deaths", "hospitalAdmissions", "decessi"])
def test_a_change_seen_in_later_events_needs_their_delay(halved, label):
    counts = dataclasses.replace(halved, label=label)
    with pytest.raises(InputError, match=r"delay from infection to these (deaths|admissions)"):
        pdedsa.fit(counts, change=CHANGE)
    with pytest.raises(InputError, match="Give the delay of the signal 'late'"):
        pdedsa.fit(pdedsa.Streams({"late": Stream(counts)}), change=CHANGE)
    with pytest.raises(InputError, match="was not stated"):
        pdedsa.backtest(counts, change=CHANGE, workers=1)
    assert pdedsa.Likelihood(counts, delay=(20, 8), change=CHANGE).names


@pytest.mark.parametrize(
    ("label", "disease", "days"),
    [("deaths", None, 14), ("deaths", "covid-delta", 14), ("admissions", "influenza", 4)],
)
def test_later_events_are_not_dated_as_cases_are(halved, label, disease, days):
    fit = pdedsa.fit(dataclasses.replace(halved, label=label), disease=disease, seed=1)
    assert (halved.dates[-1].item() - fit.now.date).days >= days
    assert any(f"these {label} was not stated" in sentence for sentence in fit.assumptions)


def test_nor_are_beds_or_a_signal_named_for_deaths(halved):
    beds = Measurements(kind="occupancy", dates=halved.dates, values=halved.counts)
    for streams in ({"beds": Stream(beds, stay=(8, 6))}, {"deaths": Stream(halved)}):
        fit = pdedsa.fit(pdedsa.Streams(streams), disease="covid-delta", seed=1, draws=200)
        assert fit.model.delay.mean > 7


@pytest.mark.parametrize(("of", "days"), [(None, 20), ("cases", 16)])
def test_a_further_signals_delay_is_fitted(of, days):
    infections, rng = 300 * np.exp(np.sin(TIMES / 9)), np.random.default_rng(1)
    cases, deaths = (
        plain.counts(share * plain.delayed(infections, *delay)[LEAD:], 0.05, rng)
        for share, delay in ((1, (4, 2)), (0.1, (20, 9)))
    )
    signals = {"deaths": Stream(deaths, of=of)}
    fit = pdedsa.fit(cases, signals=signals, generation=GENERATION, delay=(4, 2), seed=1)
    assert np.median(fit.draws["deaths.delay.mean"]) == pytest.approx(days, abs=3)
    assert not [x for x in fit.warnings if "disagree" in x]
    assert "was not stated, so it is fitted" in " ".join(fit.assumptions)
