"""What is known by date, and odd counts: changes, covariates, holidays, imports and outliers."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import pdedsa
from benchmarks import outbreak_end, rt_scores, synthetic
from benchmarks.common import reopened
from pdedsa import InputError
from pdedsa.data import as_cases

START = "2023-11-06"
DATES = pd.date_range(START, periods=84)


def counts_of(truth, start=400, seed=1):
    return synthetic.branching_process(truth, start, np.random.default_rng(seed))


def fit(counts, **options):
    return pdedsa.fit(counts, generation=synthetic.GENERATION, seed=1, start_date=START, **options)


def test_r_is_sharper_than_epinow2s_and_covers():
    rows = pd.DataFrame(rt_scores.beside_epinow2())
    assert np.exp(np.log(rows["score ratio"]).mean()) <= 0.8
    assert np.exp(np.log(rows["error ratio"]).mean()) <= 1
    assert rows["cover"].min() >= 0.9


def test_a_jump_is_found_by_itself_and_a_stated_one_is_sharper():
    truth = np.where(np.arange(84) < 35, 1.3, 0.7)
    found, stated = (fit(counts_of(truth), change=x) for x in (None, "2023-12-11"))
    [jump] = found.diagnostics["jumps"]
    assert abs((pd.Timestamp(jump["date"]) - DATES[35]).days) <= 2
    assert jump["lower"] < 0.7 / 1.3 < jump["upper"]
    assert np.median(stated.draws["change.2023-12-11"]) == pytest.approx(0.7 / 1.3, rel=0.08)
    errors = [np.abs(x.rt.median - truth)[30:40].mean() for x in (found, stated)]
    assert errors[1] < errors[0] < 0.12
    assert reopened(found).paths("rt") == pytest.approx(found.paths("rt"))


def test_a_covariates_effect_is_found_and_its_known_future_is_forecast():
    closed = (np.arange(112) // 14 % 2).astype(float)
    truth = 1.25 * np.exp(-0.4 * closed[:84])
    table = pd.DataFrame({"date": pd.date_range(START, periods=112), "closed": closed})
    found = fit(counts_of(truth, 3000), covariates=table)
    assert np.median(found.draws["effect.closed"]) == pytest.approx(-0.4, abs=0.06)
    unknown = fit(counts_of(truth, 3000), covariates=table[:84])
    opened, held = (reopened(x).forecast(21, paths=300, seed=1) for x in (found, unknown))
    assert opened.median[-7:].sum() > 1.3 * held.median[-7:].sum()


def test_holidays_are_fitted_and_forecast_and_leave_r_alone():
    counts = counts_of(np.full(84, 1.15), 1000)[:53]
    off = pdedsa.read_holidays("US").on(DATES[:53].to_numpy())
    found = fit(np.round(counts * np.where(off, 0.4, 1)), holidays="US", keep_outliers=True)
    assert np.median(found.draws["holiday"]) == pytest.approx(0.4, rel=0.35)
    assert found.now.R.median == pytest.approx(1.15, abs=0.05)
    ahead = reopened(found).forecast(14, paths=400, seed=1).table().set_index("date")["q0.5"]
    assert ahead["2024-01-01"] < 0.7 * ahead["2024-01-02"]


def test_a_stated_change_in_reporting_is_no_change_in_r():
    counts = np.round(counts_of(np.full(84, 1.0), 2000) * np.where(np.arange(84) < 40, 1, 0.5))
    found = fit(counts, reporting_change=DATES[40])
    assert np.median(found.draws["reporting_change.2023-12-16"]) == pytest.approx(0.5, rel=0.1)
    assert found.rt.median[:70] == pytest.approx(1.0, abs=0.05)


def test_imported_cases_are_not_local_spread():
    imported = np.bincount([20, 28, 33, 38, 41, 44, 47, 49, 51, 53, 55, 56, 58, 59]).astype(float)
    measles = {"generation": (11.7, 2), "delay": (10, 2), "seed": 1}
    as_local = pdedsa.fit(imported, **measles)
    marked = dataclasses.replace(as_cases(np.zeros(60)), imported=imported)
    assert as_local.now.chance_rising > 0.6
    assert pdedsa.fit(marked, **measles).now.chance_rising < 0.3


def test_mers_has_an_r_below_one(real_data):
    path = real_data / "outbreaks/mers_saudi_2014.csv"
    cases = pdedsa.read_cases(path, count_column="local", imported_column="imported")
    found = pdedsa.fit(cases, generation=(6.8, 4.1), delay=0, seed=1)
    assert found.diagnostics["converged"]
    infections = found.bands["infections"].median[-len(found.rt) :]
    constant = infections.sum() / (infections / found.rt.median).sum()  # over their infectiousness
    assert constant == pytest.approx(0.88, abs=0.08)


@pytest.mark.parametrize("factor", [0, 0.1, 3, 100])
@pytest.mark.parametrize("day", [40, 83])
def test_no_single_count_carries_r_or_the_forecast_away(factor, day):
    counts = counts_of(np.full(84, 0.95), 3000)
    odd = np.where(np.arange(84) == day, np.round(counts * factor), counts)
    found = fit(odd, draws=400)
    assert found.draws["R_last"].mean() == pytest.approx(0.95, abs=0.08)
    assert found.forecast(14, paths=200, seed=1).median[-7:].sum() < 1.3 * counts[-7:].sum()
    assert not factor or any(str(DATES[day].date()) in x for x in found.warnings)


def test_a_real_surge_is_followed():
    counts = counts_of(np.where(np.arange(84) < 72, 0.95, 3.0), 1000)
    found = fit(counts)
    assert found.series["rt_above_one"][-1] > 0.99
    assert not found.series["set_aside"].any()


def test_counts_that_contradict_their_completeness_are_fitted_sanely():
    found = fit(counts_of(np.full(84, 0.95), 3000), completeness=(0.9, 0.6, 0.2))
    assert found.diagnostics["converged"]
    assert found.draws["R_last"].mean() == pytest.approx(0.95, abs=0.1)
    assert any("contradict" in sentence for sentence in found.warnings)


def test_an_absurd_r_is_warned_of():
    burst = np.concatenate([np.zeros(15), [6, 45, 358, 3306, 16505, 18999, 21057, 22098]])
    found = pdedsa.fit(burst, seed=1, draws=100, generation=(12, 2), delay=0, drop_last=0)
    assert found.rt.median.max() > 20
    assert "implausible" in found.warnings[0]


def test_the_chance_that_it_is_over_is_a_branching_processs():
    """One case `days` ago with R = 0.8, k = 0.5 and a known infection day: Nishiura's formula."""
    from pdedsa.inference.outbreak_end import SeenCases, chances_over

    weights = np.array([0, 0.2, 0.3, 0.3, 0.2])
    outbreak = SeenCases(np.zeros(1), np.ones(1), weights, np.ones(1), 0.5, 1.0)
    right = ((0.5 + 0.8 * weights.cumsum()) / 1.3) ** 0.5
    assert chances_over(outbreak, np.array([0.8]), 4) == pytest.approx(right)


def test_outbreaks_that_are_called_over_mostly_are():
    found = pd.DataFrame([outbreak_end.trial(1.0, seed) for seed in range(12)])
    assert np.mean((found["chance"] - found["over"]) ** 2) < 0.2
    assert found["size covered"].mean() >= 0.8


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"change": "2025-01-01"}, "2025-01-01 lies outside the data"),
        ({"change": "soon"}, "soon"),
        ({"reporting_change": START}, f"{START} lies outside"),
        ({"holidays": "Atlantis"}, "Atlantis"),
        ({"offspring": 0}, "offspring"),
        ({"covariates": pd.DataFrame({"date": DATES[:30], "x": range(30)})}, "'x' has no value"),
        (
            {
                "covariates": pd.DataFrame(
                    {"date": pd.date_range(START, periods=99), "x": [1] * 98 + [2]}
                )
            },
            "'x' is the same",
        ),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(InputError, match=words):
        fit(np.full(84, 50), **options)
