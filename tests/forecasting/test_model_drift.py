"""A Model's forecast lets transmission drift, unless it is held."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import pdedsa
from benchmarks.model_drift import AHEAD, DAYS, MODEL, PEOPLE, outbreak
from pdedsa import Gamma, Model, Transmission, Uniform
from pdedsa.inference.replay import Replay
from pdedsa.process import Change

STATED = {"population": PEOPLE, "reported_share": 1, "seed": 1}


def last_week(forecast):
    return np.quantile(forecast.paths[:, -7:].sum(axis=1), [0.025, 0.5, 0.975])


@pytest.fixture(scope="module")
def counts():
    return outbreak("a trend of 5% a week", np.random.default_rng(0))


@pytest.fixture(scope="module")
def fit(counts):
    return pdedsa.fit(counts[:DAYS], MODEL, **STATED)


def test_the_forecast_holds_what_a_drift_brings_and_the_held_one_does_not(fit, counts):
    drifting, held = (fit.forecast(AHEAD, hold=x, paths=400, seed=1) for x in (False, True))
    (lower, median, upper), (least, stated, most) = last_week(drifting), last_week(held)
    came = counts[-7:].sum()
    assert lower < came < upper and not least < came < most
    assert abs(np.log(median / came)) < 0.7 * abs(np.log(stated / came))
    assert drifting.median[0] == pytest.approx(counts[DAYS - 2 : DAYS + 3].mean(), rel=0.15)
    assert "drifts" in drifting.notes[0] and "as the model states" in held.notes[0]


def test_a_scenario_has_the_baselines_drift(fit):
    scenarios = [{"name": "same", "transmission": 1}, {"name": "less", "transmission": 0.8}]
    made = fit.forecast(AHEAD, scenarios=scenarios, paths=200, seed=1)
    np.testing.assert_array_equal(made.scenarios["same"].paths, made.paths)
    assert np.all(made.scenarios["less"].paths <= made.paths)


def test_a_saved_fit_drifts_alike(fit, tmp_path):
    again = pdedsa.load(fit.save(tmp_path / "fit", report="none"))
    first, second = (last_week(x.forecast(AHEAD, paths=400, seed=1)) for x in (fit, again))
    assert second == pytest.approx(first, rel=0.05)


def test_an_abc_fit_drifts(counts):
    fit = pdedsa.fit(counts[:DAYS], MODEL, method="abc", draws=20_000, workers=1, **STATED)
    lower, _, upper = last_week(fit.forecast(AHEAD, paths=400, seed=1))
    assert lower < counts[-7:].sum() < upper


def test_a_small_outbreak_drifts_about_its_own_course():
    model = Model(generation=Gamma(mean=5, sd=2), R0=Uniform(0.5, 4), rho=1 / 4000)
    counts = np.random.default_rng(1).poisson(0.7 * np.exp(0.075 * np.arange(45)))
    fit = pdedsa.fit(counts, model, population=4000, reported_share=1, seed=1)
    assert fit.whole_outbreak
    drifting, held = (fit.forecast(14, hold=x, paths=500, seed=1) for x in (False, True))
    wide, narrow = np.log(last_week(drifting)), np.log(last_week(held))
    assert np.ptp(wide) > 1.15 * np.ptp(narrow) and wide[1] == pytest.approx(narrow[1], abs=0.1)


PARTS = {
    "plain": {},
    "waning": {"immunity": pdedsa.Immunity(waning=Gamma(mean=60, sd=60))},
    "vaccine": {"vaccination": pdedsa.Vaccination(0.004, 0.8)},
    "groups": {"groups": pdedsa.Groups({"young": 4e6, "old": 6e6}, [[3, 1.5], [1, 2]])},
}


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("factor", [0.8, 1.25])
def test_a_shift_does_what_the_solver_does_with_that_transmission(fit, part, factor):
    """Through an epidemic's peak, where people run short. Groups are taken together."""
    stated = dataclasses.replace(MODEL, start_date=fit.model.start_date, **PARTS[part])
    process = dataclasses.replace(Replay(fit).process, model=stated)
    state = {"R0": np.array([1.5]), "rho": np.array([1e-4]), "effective_population": [PEOPLE]}
    state = {name: np.array(x) for name, x in state.items()}
    found = process.run(state, 60, Change(np.full((1, 60), np.log(factor)))).infections[0, 0]
    step = Transmission([DAYS], [factor], steps=True)
    exact = dataclasses.replace(stated, R0=1.5, rho=1e-4, transmission=step)
    right = PEOPLE * np.diff(pdedsa.solve(exact, DAYS + 60).infections)
    assert np.abs(found - right).max() < (0.1 if part == "groups" else 0.06) * right.max()


def test_a_model_with_groups_drifts_from_weekly_counts(counts):
    weeks = pd.Series(
        counts.reshape(-1, 7).sum(axis=1), pd.date_range("2024-01-06", periods=12, freq="7D")
    )
    model = dataclasses.replace(MODEL, **PARTS["groups"])
    fit = pdedsa.fit(weeks[:8], model, week_dates="end", draws=200, workers=1, **STATED)
    lower, _, upper = last_week(fit.forecast(AHEAD, paths=200, seed=1))
    assert lower < weeks.iloc[-1] < upper < 20 * lower


def test_a_back_test_scores_the_forecast_that_drifts(counts):
    dated = pd.Series(counts, pd.date_range("2024-01-07", periods=len(counts)))
    once = dict.fromkeys(("first_forecast", "last_forecast"), "2024-03-02")
    scores = pdedsa.backtest(dated, MODEL, workers=1, **once, **STATED).summary()
    assert scores["coverage_95"].min() == 1
