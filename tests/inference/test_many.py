"""Panels: a fit for each place, one saved folder, and strength borrowed from the pool."""

import dataclasses
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdedsa
from pdedsa import InputError, Panel
from pdedsa.data import as_cases
from pdedsa.inference.panels.borrowing import Pool, RecentR, alike, pooled

DAYS, RATE = 49, 0.04
DATES = pd.date_range("2024-01-01", periods=DAYS)
BRIEFLY = {"seed": 1, "draws": 100, "generation": (5, 2), "delay": (3, 1)}
OPTIONS = {"generation": (5, 2), "delay": (3, 1), "seed": 1, "workers": 1}
TRUE_R = (1 + RATE * 2**2 / 5) ** (5 / 2) ** 2  # Euler-Lotka, for a gamma interval


@pytest.fixture(scope="module")
def panel():
    rng, growth = np.random.default_rng(3), np.exp(RATE * np.arange(DAYS))
    sizes = {"City": 300, "Town": 60, "Village": 1, "Hamlet": 0.7, "Nowhere": 0}
    frame = pd.DataFrame({name: rng.poisson(x * growth) for name, x in sizes.items()}, DATES)
    frame["Everyone"] = frame.sum(axis=1)
    return pdedsa.read_cases(frame, by_columns=True)


@pytest.fixture(scope="module")
def fits(panel):
    return pdedsa.fit(panel, **OPTIONS)


def test_a_failure_stops_nothing_and_the_total_is_known(fits):
    assert set(fits) == {"City", "Town", "Village", "Hamlet", "Everyone"}
    assert fits.total == "Everyone"
    with pytest.raises(KeyError, match="zero"):
        fits["Nowhere"]
    with pytest.raises(KeyError, match="Did you mean 'Village'"):
        fits["vilage"]
    table = fits.summary()
    assert ((table["lower"] < TRUE_R) & (table["upper"] > TRUE_R)).all()
    assert "Village" in repr(fits) and "Village" in fits._repr_html_()


def test_a_small_place_borrows_and_the_total_does_not(panel, fits):
    alone, borrowed = pdedsa.fit(panel["Village"], **OPTIONS).now.R, fits["Village"].now.R
    assert borrowed.upper - borrowed.lower < 0.8 * (alone.upper - alone.lower)
    assert f"would be {alone.median:.2f}" in fits["Village"].assumptions[-1]
    assert fits["Everyone"].now == pdedsa.fit(panel["Everyone"], **OPTIONS).now


def test_one_folder_holds_them_all(fits, tmp_path):
    folder = fits.save(tmp_path / "all", report="index", title="Shire", workers=1)
    again = pdedsa.load(folder)
    pd.testing.assert_frame_equal(again.summary(), fits.summary())
    assert (again.total, again.failures, again.seed) == ("Everyone", fits.failures, 1)
    assert again.series["City"].total == fits["City"].cases.total
    table = pd.read_csv(folder / "regions.csv", index_col=0, dtype=str)
    now = json.loads((folder / "Village" / "summary.json").read_text())["now"]
    assert float(table["rt"]["Village"]) == now["R"]["median"] == fits["Village"].now.R.median
    assert "Shire" in (folder / "index.html").read_text("utf-8")
    assert not list(folder.glob("*/report.html"))

    summary = json.loads((folder / "summary.json").read_text())
    summary["regions"]["City"]["folder"] = "../elsewhere"
    (folder / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(InputError, match="damaged"):
        pdedsa.load(folder)


def test_a_folder_of_format_1_opens_forecasts_and_is_compared_with(fits, tmp_path):
    shutil.copytree(Path(__file__).with_name("format_1") / "varying", tmp_path / "old" / "City")
    row = {"folder": "City", "cases": 900, "date": "2024-01-05", "chance_r_above_1": None}
    row |= {"rt": 0.8, "rt_lower": 0.7, "rt_upper": 0.9, "warnings": 0, "finding": "It fell."}
    summary = {"format_version": 1, "seed": 1, "by": "region", "regions": {"City": row}}
    (tmp_path / "old" / "summary.json").write_text(json.dumps(summary | {"failed": {"X": "None."}}))
    old = pdedsa.load(tmp_path / "old")
    ahead = old.forecast(7, paths=50, seed=1, workers=1)
    assert (list(ahead), ahead.failures) == (["City"], {"X": "None."})
    folder = fits.save(tmp_path / "new", previous=tmp_path / "old", report="none", workers=1)
    city = pd.read_csv(folder / "regions.csv", index_col=0).loc["City"]
    assert (city.previous_rt, city.previous_trend) == (0.8, "falling")


def test_the_forecast_in_a_briefing_of_format_2_is_judged(fits, tmp_path):
    shutil.copy(Path(__file__).with_name("briefing_format_2.json"), tmp_path / "briefing.json")
    folder = fits.save(tmp_path / "new", previous=tmp_path, report="none", workers=1)
    city = pd.read_csv(folder / "regions.csv", index_col=0).loc["City"]
    assert city.previous_days == 7
    assert city.observed_since == pytest.approx(fits["City"].cases.counts[-7:].sum())


def test_an_executor_and_a_checkpoint_change_nothing(panel, fits, tmp_path):
    with ThreadPoolExecutor(2) as executor:
        again = pdedsa.fit(panel, executor=executor, checkpoint=tmp_path / "kept", **OPTIONS)
    pd.testing.assert_frame_equal(again.summary(), fits.summary(), check_exact=True)
    assert not (tmp_path / "kept").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"keep": 0.1}, "keep"),
        ({"window": 0}, "window"),
        ({"population": 9, "populations": {"City": 9}}, "not both"),
        ({"populations": {"Paris": 9}}, "none of the places"),
        ({"model": "paper", "borrow": True}, "varying model"),
        ({"start_date": "2024-01-01"}, "dates already"),
    ],
)
def test_a_fault_in_the_options_is_no_places_failure(panel, options, words):
    with pytest.raises(InputError, match=words) as caught:
        pdedsa.fit(panel, **options)
    assert "No place has" not in str(caught.value)


def test_years_of_weekly_counts_are_fitted_over_their_last_weeks():
    weeks = pd.Series(np.arange(100, 170), pd.date_range("2023-01-07", periods=70, freq="7D"))
    panel = Panel({"A": as_cases(weeks)})
    chosen = pdedsa.fit(panel, populations={"a": 1e6}, **BRIEFLY)
    fit = chosen["A"]
    assert (len(fit.cases), fit.cases.counts[-1], fit.population) == (26, 169, 1e6)
    assert "--window all" in chosen.notes[0]
    assert len(pdedsa.fit(panel, window="all", **BRIEFLY)["A"].cases) == 70


@pytest.mark.parametrize(
    "stated",
    [
        {"model": pdedsa.Varying(immunity=pdedsa.Immunity(initial=0.3))},
        {"model": pdedsa.Varying(vaccination=pdedsa.Vaccination(0, 0.8, initial=0.5))},
        {"populations": {"A": 1e6}, "reported_share": 0.1},
    ],
)
def test_day_0_moves_only_when_asked_and_then_it_is_said(stated):
    weeks = pd.Series(np.arange(100, 170), pd.date_range("2023-01-07", periods=70, freq="7D"))
    panel = Panel({"A": as_cases(weeks)})
    assert len(pdedsa.fit(panel, **stated, **BRIEFLY)["A"].cases) == 70
    assert "day 0 is the first" in pdedsa.fit(panel, window=20, **stated, **BRIEFLY).notes[0]


def test_the_variants_r_borrows_with_that_of_all(panel):
    typed = pd.DataFrame({"date": DATES, "old": 10_000, "new": np.arange(DAYS) + 1})
    few = Panel({name: panel[name] for name in ("City", "Village")})
    fit = pdedsa.fit(few, variants=typed, borrow=True, draws=200, **OPTIONS)["Village"]
    assert "borrows" in fit.assumptions[-1]
    # Nearly all cases are of the old variant, so its R is that of all.
    assert fit.bands["rt.old"].quantiles == pytest.approx(fit.rt.quantiles, rel=0.01)
    assert fit.paths("rt.old") == pytest.approx(fit.paths("rt"), rel=0.01)


def test_a_place_that_starts_late_or_misses_a_day_makes_no_jump_in_the_pool():
    curve = 10.0 * np.arange(10, 30)
    gap = np.where(np.arange(20) == 15, np.nan, curve)
    series = {"a": as_cases(8 * curve, "2024-01-01"), "b": as_cases(gap, "2024-01-01")}
    series["c"] = as_cases(curve[5:], "2024-01-06")
    series["weekly"] = dataclasses.replace(
        series["a"], starts=7 * np.arange(20), ends=7 * np.arange(1, 21), spacing=7
    )
    assert alike(series) == ["a", "b", "c"]
    np.testing.assert_allclose(pooled(Panel(series), "abc").counts, 10 * curve)


def gaussian_place(truth, sd, rng):
    """The posterior of weekly log R, under a flat prior, from views with independent errors."""
    dates = np.datetime64("2024-01-01") + np.arange(len(truth)).astype("timedelta64[W]")
    seen = truth + sd * rng.normal(size=len(truth))
    return RecentR(dates, np.exp(seen + sd * rng.normal(size=(500, len(truth)))), dates[-1])


def test_borrowing_is_sharper_and_still_covers_but_spares_a_place_that_differs():
    rng, week = np.random.default_rng(1), np.arange(12)
    shared, kernel = 0.3 * np.sin(week / 2), np.exp(-np.abs(week[:, None] - week) / 4)
    truths = shared + 0.05 * rng.multivariate_normal(0 * week, kernel, size=60)
    truths[0] = 0.6 - shared
    places = [gaussian_place(truth, 0.12, rng) for truth in truths]
    pool = Pool.learn(gaussian_place(shared, 0.02, rng), places)
    assert 0.03 < pool.spread < 0.08
    before = np.log([place.rt for place in places])
    after = before + [np.matmul(*pool.shift(place, rng)) for place in places]
    errors = [np.abs(np.median(x, axis=1) - truths).mean(axis=1) for x in (before, after)]
    assert errors[1][1:].mean() < 0.5 * errors[0][1:].mean()
    assert errors[1][0] < 1.3 * errors[0][0]
    lower, upper = np.quantile(after, [0.025, 0.975], axis=1)
    assert np.mean((lower < truths) & (truths < upper)) > 0.92


@pytest.mark.parametrize(("followed", "own"), [(1, 0.25), (0.4, 0.6)])
def test_as_many_draws_borrow_as_the_counts_have_followed(followed, own):
    rng, shared = np.random.default_rng(1), 0.3 * np.sin(np.arange(12) / 2)
    pool = Pool.learn(gaussian_place(shared, 0.02, rng), [gaussian_place(shared, 0.05, rng)] * 30)
    place = dataclasses.replace(gaussian_place(shared, 0.3, rng), followed=followed)
    scores, _ = pool.shift(place, rng)
    assert np.mean(~scores.any(axis=1)) == pytest.approx(own, abs=0.06)


def test_the_first_place_may_lack_what_its_first_signal_follows(panel):
    deaths = Panel({name: panel[name] for name in ("City", "Town")})
    signals = {
        "deaths": pdedsa.Stream(deaths, of="admissions", delay=(3, 1)),
        "admissions": pdedsa.Stream(Panel({"Town": panel["City"]}), delay=(3, 1)),
    }
    fits = pdedsa.fit(None, signals=signals, generation=(5, 2), draws=100, seed=1, workers=1)
    assert (list(fits), list(fits.failures)) == (["Town"], ["City"])


def test_a_places_call_has_a_date_as_it_was_given(panel):
    fits = pdedsa.fit(Panel({"City": panel["City"]}), change="2024-01-20", workers=1, **BRIEFLY)
    assert "change='2024-01-20'" in fits["City"].call


def test_holidays_that_can_be_read_only_once_reach_every_place(panel):
    two, days = Panel({name: panel[name] for name in ("City", "Town")}), ["2024-01-15"]
    once, listed = (pdedsa.fit(two, holidays=x, workers=1, **BRIEFLY) for x in (iter(days), days))
    for name in two:
        np.testing.assert_array_equal(once[name].draws["holiday"], listed[name].draws["holiday"])


@pytest.mark.parametrize("order", [("City", "Town"), ("Town", "City")])
def test_a_fault_in_one_places_signal_is_its_own_failure(panel, order):
    frame = pd.DataFrame({"date": DATES, "cases": panel["Town"].counts + 1, "imported": 1})
    further = {"City": pdedsa.read_cases(frame, imported_column="imported"), "Town": panel["Town"]}
    signals = {"visits": pdedsa.Stream({name: further[name] for name in order}, delay=0)}
    two = Panel({name: panel[name] for name in order})
    fits = pdedsa.fit(two, signals=signals, workers=1, **BRIEFLY)
    assert list(fits) == ["Town"]
    assert "only the first signal may have imported" in fits.failures["City"]
