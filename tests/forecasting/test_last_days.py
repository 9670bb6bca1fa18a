"""What a fit is told of its last days holds for what the forecast learns, too."""

import functools

import numpy as np
import pandas as pd
import pytest

import pdedsa
from pdedsa import Panel, Stream, Streams
from pdedsa.data import as_cases
from pdedsa.forecasting.panels.forecaster import learn_from
from pdedsa.forecasting.sources import planned
from pdedsa.inference.stating import problem_of

WHOLE = pd.Series(np.rint(700 * 1.02 ** np.arange(70)), pd.date_range("2021-05-03", periods=70))
SHARES = [0.9, 0.8, 0.7, 0.5, 0.3]
SHORT = (WHOLE * np.append(np.ones(65), SHARES)).round()


def weekly(counts, **stated):
    return as_cases(counts.resample("W").sum(), week_dates="end"), stated, None


def first(counts, **stated):
    return Streams({"cases": Stream(counts, **stated)}), {}, None


def second(counts, **stated):
    admissions = Stream((counts / 4).round(), delay=(8, 3), **stated)
    return WHOLE, {"signals": {"admissions": admissions}}, "admissions"


def next_week(data, options, signal):
    fit = pdedsa.fit(data, delay=(4, 2), draws=200, seed=1, **options)
    return fit.forecast(7, paths=200, seed=1, signal=signal).median.sum()


@pytest.mark.parametrize("design", [weekly, first, second])
def test_dropped_days_have_no_say(design):
    expected = next_week(*design(WHOLE, drop_last=5))
    assert next_week(*design(SHORT, drop_last=5)) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("design", [weekly, second])
def test_stated_shares_are_made_up_for(design):
    expected = next_week(*design(WHOLE))
    assert next_week(*design(SHORT, completeness=SHARES)) == pytest.approx(expected, rel=0.06)


HALVED = (WHOLE * np.where(np.arange(70) < 63, 1, 0.5)).round()


def places(counts):
    return Panel({"a": as_cases(counts), "b": as_cases(2 * counts)})


@pytest.mark.parametrize(
    ("data", "options", "share"),
    [
        (places(HALVED), {"reporting_change": WHOLE.index[63]}, 0.5),
        (places((WHOLE**2 / HALVED).round()), {"reporting_change": WHOLE.index[63]}, 2),
        (Streams({"cases": Stream(places(SHORT), completeness=SHARES)}), {}, 1),
        (Streams({"cases": Stream(places(SHORT), drop_last=5)}), {}, 1),
    ],
)
def test_a_panel_and_a_backtest_heed_what_a_single_fit_does(data, options, share):
    options = {"delay": (4, 2), "seed": 1, **options}
    fits = pdedsa.fit(data, draws=200, workers=1, **options)
    alone = fits["a"].forecast(7, paths=400, seed=1).median.sum()
    assert alone == pytest.approx(share * WHOLE.iloc[-7:].sum() * 1.02**7, rel=0.1)
    ahead = fits.forecast(7, paths=400, seed=1, workers=1)
    assert ahead["a"].median.sum() == pytest.approx(alone, rel=0.05)  # a pool is surer
    # A back-test, and a report that is written as the places are fitted, learn before any fit.
    del options["seed"]
    problem = problem_of(data, **options).fullest
    adjust = functools.partial(planned, fits.series, problem, fits.__getitem__)
    before, after = (
        learn_from(fits, 7, x, workers=1).learned[""].outlooks["a"] for x in (adjust, None)
    )
    assert before.median == pytest.approx(after.median, rel=0.01)


def test_a_backtest_is_not_misled_by_a_change_in_reporting():
    counts = WHOLE.iloc[:63].shift(-1, "D").copy()
    counts.iloc[49:] //= 2
    options = {"reporting_change": counts.index[49], "first_forecast": counts.index[55]}
    scores = pdedsa.backtest(counts, delay=(4, 2), weeks=1, seed=1, **options).scores()
    assert scores["q0.5"].item() == pytest.approx(counts.iloc[56:].sum(), rel=0.05)


def test_a_backlog_on_the_last_day_is_no_part_of_the_scatter():
    counts = np.random.default_rng(1).negative_binomial(30, 30 / 630, 70)
    counts[-1] = 18_000
    made = pdedsa.fit(counts, disease="covid-delta", draws=400, seed=1).forecast(7, seed=1)
    assert made.quantiles[1].min() > 300
