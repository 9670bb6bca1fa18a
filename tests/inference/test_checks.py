"""Each warning is given where it is due, and nowhere else."""

import numpy as np
import pytest

import pdedsa
from pdedsa import Band, Fit, LogUniform, Model, Uniform, Vaccination, Varying, Weibull
from pdedsa.data import as_cases
from pdedsa.inference.checks import general_warnings
from pdedsa.inference.result import FittedSignal
from pdedsa.observation import Signal

DAYS = np.arange(60.0)
WAVE = 100 + 400 * np.exp(-(((DAYS - 25) / 10) ** 2))
LINE = 200 + 2 * DAYS


def rng(seed=1):
    return np.random.default_rng(seed)


def model(**parts):
    return Model(**{"generation": Weibull(3, 5), "R0": 2, "rho": 0.01, **parts})


def warnings_of(stated, draws, counts=WAVE, curve=WAVE, aside=None, **fields):
    cases = as_cases(counts)
    band = Band.from_samples(cases.dates, [curve])
    prior = stated.sample(2000, 2).values if isinstance(stated, Model) else {}
    counters = {"seed": 0, "solves": 1, "seconds": 1}
    parts = {"cases": cases, "draws": draws, "prior_draws": prior, "fitted": band}
    parts["rt"] = Band.from_samples(cases.dates, [np.ones(len(curve))])
    parts |= {"rt_above_one": np.zeros(len(curve)), "rt_from_prior": np.zeros(len(curve), bool)}
    if aside is not None:
        signal = Signal("cases", cases, cases.counts, ~aside, ())
        parts["signals"] = {"cases": FittedSignal(signal, band, aside)}
    return general_warnings(Fit(method="abc", model=stated, **parts, **counters, **fields))


def for_r0(values, prior=None, **keywords):
    return warnings_of(model(R0=prior or Uniform(1, 5)), {"R0": values}, **keywords)


@pytest.mark.parametrize("n", [50, 500, 5000])
def test_a_posterior_drawn_from_its_prior(n):
    [warning] = for_r0(rng().uniform(1, 5, n))
    assert "R0: its posterior is still its prior" in warning


def test_weights_count_as_what_was_learnt():
    draws = rng().uniform(1, 5, 2000)
    assert for_r0(draws, weights=np.exp(-(((draws - 3) / 0.4) ** 2))) == []


@pytest.mark.parametrize(("bound", "sign", "side"), [(1, 1, "lower"), (5, -1, "upper")])
@pytest.mark.parametrize("pile", ["exponential", "normal"])
def test_a_posterior_that_leans_on_a_bound(bound, sign, side, pile):
    distance = 0.2 * np.abs(getattr(rng(), pile)(size=1000))
    [warning] = for_r0(bound + sign * distance)
    assert f"piles up against its prior's {side} bound of {bound}" in warning


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("mean", "sd"), [(3, 0.5), (1.1, 0.02), (4.8, 0.06)])
def test_a_bell_clear_of_the_bounds_is_left_alone_however_near_it_is(mean, sd, seed):
    assert for_r0(rng(seed).normal(mean, sd, 500)) == []


@pytest.mark.parametrize("prior", [Uniform(1e-7, 0.05), Uniform(0, 0.05), LogUniform(1e-7, 0.05)])
def test_a_small_number_does_not_touch_a_far_smaller_bound(prior):
    assert warnings_of(model(rho=prior), {"rho": 1e-4 * rng().lognormal(0, 1.3, 1000)}) == []


def test_an_efficacy_near_one_has_no_bound_to_widen():
    stated = model(vaccination=Vaccination(0.01, Uniform(0.5, 1)))
    assert warnings_of(stated, {"vaccination.efficacy": 1 - rng().exponential(0.02, 500)}) == []


def test_a_handful_of_draws():
    [warning] = for_r0(rng().normal(3, 0.1, 12))
    assert "only 12 draws" in warning


@pytest.mark.parametrize("stated", [Varying(), model(R0=Uniform(1, 5))])
def test_a_fit_that_misses_a_wave(stated):
    line = np.polyval(np.polyfit(DAYS, WAVE, 1), DAYS)
    [warning] = warnings_of(stated, {"R0": rng().normal(3, 0.1, 500)}, curve=line + 10)
    rmse = np.sqrt(np.mean((line - WAVE) ** 2))
    assert "no better than a straight line" in warning
    assert f"(RMSE {np.hypot(rmse, 10):.0f} against {rmse:.0f})" in warning


def test_an_abc_curve_that_beats_the_line_but_peaks_at_the_wrong_time():
    draws = rng().normal(3, 0.1, 500)
    [warning] = for_r0(draws, curve=np.roll(WAVE, 4))
    assert "long stretches" in warning
    assert for_r0(draws, counts=rng().poisson(WAVE), curve=1.03 * WAVE) == []


def test_cases_that_are_a_line_limit_a_model_but_not_an_estimate_of_r():
    data = {"counts": rng().poisson(LINE), "curve": LINE}
    draws = {"R0": rng().normal(3, 0.1, 500)}
    assert warnings_of(Varying(), draws, **data) == []
    [warning] = for_r0(draws["R0"], **data)
    assert "straight line" in warning
    assert "say little" in warning


def test_unknown_counts_and_those_set_aside_play_no_part():
    counts = WAVE.copy()
    counts[[3, 40]] = np.nan, 1e6
    assert for_r0(rng().normal(3, 0.1, 500), counts=counts, aside=DAYS == 40) == []


def test_the_papers_own_fit_of_ohio_is_no_better_than_a_line(real_data):
    cases = pdedsa.read_cases(
        real_data / "ohio" / "ODH_0119.csv",
        count_column="daily_confirm",
        start="2020-11-15",
        end="2021-01-15",
    )
    line, prior, *_ = pdedsa.fit(cases, "paper", seed=1, workers=1).warnings
    assert "no better than a straight line" in line
    assert "against 659" in line
    assert "vaccination.efficacy" in prior
    assert not any("straight line" in warning for warning in pdedsa.fit(cases, seed=1).warnings)
