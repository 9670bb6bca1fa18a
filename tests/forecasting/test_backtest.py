import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdedsa
from benchmarks import synthetic
from pdedsa import InputError
from pdedsa.forecasting import refits, scores


@given(seed=st.integers(0, 10**6))
def test_wis_is_that_of_scoringrules(seed):
    scoringrules = pytest.importorskip("scoringrules")
    rng = np.random.default_rng(seed)
    q, observed = np.sort(rng.gamma(2, 50, (6, 23))), rng.gamma(2, 50, 6)
    alpha = 2 * np.array(scores.HUB_LEVELS[:11])
    intervals = scoringrules.interval_score(observed, q[:, :11], q[:, :11:-1], alpha)
    right = (np.abs(observed - q[:, 11]) / 2 + intervals @ (alpha / 2)) / 11.5  # Bracher's (1)
    assert scores.wis(q, observed) == pytest.approx(right)
    pinball = scoringrules.crps_quantile(observed, q, np.array(scores.HUB_LEVELS))
    assert scores.wis(q, observed) == pytest.approx(pinball)


def test_the_baseline_adds_past_changes_of_both_signs():
    found = scores.baseline(np.array([100.0, 110, 120, 130]), 2, np.random.default_rng(1))
    assert found[:, [0, 11, 22]].tolist() == [[120, 130, 140], [110, 130, 150]]
    assert scores.baseline(np.array([100.0, 10]), 1, np.random.default_rng(1))[0, 0] == 0


def test_nothing_after_a_forecasts_date_reaches_it(cases):
    later = cases.counts.copy()
    later[76:] = 5 * later[76:] + 1  # from Sunday 2024-03-17 on
    later[80], later[84] = -900, 10**6  # a correction that reaches far back, and a dump
    options = {"seed": 1, "start_date": "2024-01-01", "first_forecast": "2024-03-09", "workers": 1}
    first, second = (pdedsa.backtest(x, **options) for x in (cases.counts, later))
    early = first.dates <= np.datetime64("2024-03-16")
    assert early.any() and not early.all()
    for name in ("quantiles", "baseline"):
        ours, theirs = getattr(first, name), getattr(second, name)
        assert np.array_equal(ours[early], theirs[early])
        assert not np.array_equal(ours[~early], theirs[~early])


def test_an_interrupted_backtest_goes_on_only_as_it_began(cases, tmp_path, monkeypatch):
    def backtest(**more):
        return pdedsa.backtest(cases, weeks=1, first_forecast="2024-03-09", workers=1, **more)

    def interrupted(job, task):
        dates.append(task[0])
        if len(dates) == 2:
            raise KeyboardInterrupt
        return refit(job, task)

    whole, path, dates, refit = backtest(seed=1), tmp_path / "kept", [], refits.refit
    whole.scores().to_csv(tmp_path / "scores.csv")
    monkeypatch.setattr(refits, "refit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        backtest(seed=1, checkpoint=path)
    for other in ({"holidays": "US"}, {"against": tmp_path / "scores.csv"}):
        with pytest.raises(InputError, match="other data or settings"):
            backtest(checkpoint=path, resume=True, **other)
    assert backtest(checkpoint=path, resume=True).scores().equals(whole.scores())
    assert dates.count(dates[0]) == 1
    assert not path.exists()


def test_forecasts_of_synthetic_waves_are_calibrated_and_beat_the_baseline():
    tables = []
    for rng in map(np.random.default_rng, range(6)):
        counts = synthetic.branching_process(synthetic.waves(175, rng), 500, rng)
        result = pdedsa.backtest(counts, seed=1, start_date="2024-01-07")  # a Sunday
        assert result.dates[0] == np.datetime64("2024-04-06")
        assert result.observed[:4].tolist() == counts[91:119].reshape(4, 7).sum(axis=1).tolist()
        assert result.summary().forecasts.tolist() == [12, 11, 10, 9, 42]
        tables.append(result.scores())
    means = pd.concat(tables).mean(numeric_only=True)
    assert means.covered_95 >= 0.9
    assert means.wis_log < means.baseline_wis_log


@pytest.mark.parametrize(
    ("days", "options", "words"),
    [
        (20, {}, "needs 3 weeks"),
        (90, {"weeks": 0}, "weeks must"),
    ],
)
def test_bad_requests(cases, days, options, words):
    with pytest.raises(InputError, match=words):
        pdedsa.backtest(cases.counts[:days], **options)


def further(cases, name="visits", shares=(0, 0.25, 0.5, 0.25), is_tied=False):
    mean = pdedsa.Uniform(3, 6)
    return {
        "generation": pdedsa.Gamma(mean=mean, sd=2),
        "delay": pdedsa.Gamma(mean=mean if is_tied else pdedsa.Uniform(3, 6), sd=2),
        "signals": {name: pdedsa.Stream(cases, delay=pdedsa.Empirical(shares))},
    }


@pytest.mark.parametrize(
    "other", [{"name": "calls"}, {"shares": (0, 0.2501, 0.4998, 0.2501)}, {"is_tied": True}]
)
def test_a_checkpoint_knows_names_exact_delays_and_ties(cases, tmp_path, monkeypatch, other):
    def backtest(**options):
        pdedsa.backtest(cases, weeks=1, workers=1, seed=1, checkpoint=tmp_path / "kept", **options)

    def second_is_interrupted(job, task):
        if done:
            raise KeyboardInterrupt
        done.append(task)
        return {"json": np.frombuffer(b"{}", np.uint8)}

    done = []
    monkeypatch.setattr(refits, "refit", second_is_interrupted)
    for resume in (False, True):
        with pytest.raises(KeyboardInterrupt):
            backtest(resume=resume, **further(cases))
    with pytest.raises(InputError, match="other data or settings"):
        backtest(resume=True, **further(cases, **other))


def test_final_counts_are_not_taken_for_incomplete_ones():
    onsets = np.rint(60 * np.exp(-(((np.arange(49) - 30) / 7) ** 2)))
    table = pd.DataFrame({"onset_date": pd.date_range("2024-01-07", periods=49), "cases": onsets})
    options = {"first_forecast": "2024-02-17", "disease": "measles", "weeks": 1, "seed": 1}
    plain, stated = (pdedsa.backtest(table, **options, **x) for x in ({}, {"drop_last": 0}))
    assert np.array_equal(plain.quantiles, stated.quantiles)
