"""One series, of which only the last weeks are fitted."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import pdedsa

BRIEFLY = {"seed": 1, "draws": 100, "generation": (3, 1.5), "delay": (3, 1)}


@pytest.fixture(scope="module")
def years():
    week = np.arange(645)
    means = 30 + 900 * np.exp(-0.5 * ((week % 52.18 - 25) / 4) ** 2)
    dates = pd.date_range("2005-08-06", periods=len(week), freq="7D")
    return pdedsa.read_cases(pd.Series(np.random.default_rng(1).poisson(means), dates))


@pytest.fixture(scope="module")
def fit(years):
    return pdedsa.fit(years, **BRIEFLY)


def test_a_series_past_the_limit_keeps_its_earlier_years(years, fit, tmp_path):
    np.testing.assert_array_equal(fit.cases.counts, years.counts[-26:])
    assert any("last 26 of 645 weeks" in x for x in fit.assumptions)
    folder = fit.save(tmp_path / "out")
    assert "on 10 earlier seasons" in (folder / "report.html").read_text("utf-8")
    np.testing.assert_array_equal(pdedsa.load(folder).whole.counts, years.counts)


def test_a_window_is_the_fit_of_those_weeks(years):
    some = pdedsa.fit(years, window=12, **BRIEFLY)
    alone = pdedsa.fit(years.between(years.dates[-12]), window=12, **BRIEFLY)
    assert (len(some.cases), len(some.whole), alone.whole) == (12, 645, None)
    assert some.now.R == alone.now.R


@pytest.mark.parametrize(
    "stated", [{"window": "all"}, {"model": pdedsa.Varying(immunity=pdedsa.Immunity(initial=0.3))}]
)
def test_all_the_days_are_refused_past_the_limit(years, stated):
    with pytest.raises(pdedsa.InputError, match=r"4,026 at most.*window"):
        pdedsa.fit(years, **stated, **BRIEFLY)


def test_the_forecast_learns_from_every_year_as_in_a_panel(years, fit):
    def weeks(forecast):
        return np.median(forecast.paths.reshape(-1, 4, 7).sum(axis=2), axis=0)

    place = pdedsa.fit(pdedsa.Panel({"A": years}), workers=1, **BRIEFLY).forecast(28, seed=1)["A"]
    forgetful = weeks(dataclasses.replace(fit, whole=None).forecast(28, seed=1))
    np.testing.assert_allclose(weeks(fit.forecast(28, seed=1)), weeks(place), rtol=0.1)
    assert not np.allclose(forgetful, weeks(place), rtol=0.1)
