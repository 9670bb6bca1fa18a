"""What is learned from weekly counts, on synthetic places whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pdedsa
from pdedsa import InputError
from pdedsa.data.cases import regular_cases
from pdedsa.forecasting import blending
from pdedsa.forecasting.learning import WeeklyOutlook, learn, read_history
from pdedsa.forecasting.learning.outlook import OFFSET

FIRST = np.datetime64("2021-01-02")  # a Saturday
WEEK = np.timedelta64(7, "D")


def weekly(counts):
    return regular_cases(FIRST, np.asarray(counts, float), spacing=7, dated_by_end=True)


def medians(series, name, **options):
    return np.exp(learn(series, 28, **options).outlooks[name].centre) - OFFSET


def season(weeks):
    """Flat, but for a rise from week 20 to week 26 of each year, and a fall to week 32."""
    return np.exp(np.interp(np.arange(weeks) % 52.1775, [20, 26, 32], [0, 2, 0]))


def test_earlier_years_show_a_rise_before_it_begins():
    counts = np.random.default_rng(1).poisson(300 * season(4 * 52 + 22))
    assert medians({"": weekly(counts)}, "")[3] > 1.6 * 300  # the truth is 3.6 times as high
    assert medians({"": weekly(counts[-22:-3])}, "")[3] == pytest.approx(300, rel=0.2)


def test_a_history_in_other_units_shows_it_too_and_only_by_its_past():
    dates = FIRST + WEEK * np.arange(-313, 60)  # from six years before
    history = pd.DataFrame({"date": dates, "value": 0.01 * season(len(dates))})
    series = {"": weekly(np.random.default_rng(1).poisson(300, 21))}
    found = medians(series, "", history=read_history(history))
    assert found[3] > 2 * 300
    history.loc[history.date > pd.Timestamp(series[""].dates[-1]), "value"] = 77.0
    assert np.array_equal(medians(series, "", history=read_history(history)), found)


def test_a_small_place_follows_the_pool():
    rng, trend = np.random.default_rng(1), np.exp(0.25 * (np.arange(30) - 24).clip(0))
    series = {str(k): weekly(rng.poisson(500 * trend)) for k in range(12)}
    series["small"] = weekly([4, 6, 3, 5] * 7 + [4, 5])
    assert medians(series, "small")[3] > 1.4 * medians({"small": series["small"]}, "small")[3]


def test_revisions_are_learned_place_by_place():
    rows = []
    for name, first_share in (("late", 0.7), ("prompt", 1.0)):
        for k in range(30):
            date = FIRST + k * WEEK
            rows.append((date + WEEK, name, date, 1000 * first_share))
            rows += [(date + 2 * WEEK, name, date, 1000)] * (k < 29)
    frame = pd.DataFrame(rows, columns=["as_of", "location", "date", "value"])
    panel = pdedsa.read_cases(frame, by="location")
    assert panel["late"].counts[-1] == 700
    for name in panel:
        assert medians(panel, name) == pytest.approx(1000, rel=0.06)


def test_the_week_after_an_odd_dip_is_not_odd():
    outlook = learn({"": weekly([400] * 20 + [20, 410])}, 28).outlooks[""]
    assert np.exp(outlook.centre) == pytest.approx(400, rel=0.15)


def test_the_intervals_of_drifting_places_are_calibrated():
    rng, scores = np.random.default_rng(2), []
    for _ in range(25):
        shocks = 0.08 * (rng.standard_normal(64) + rng.standard_normal((12, 64)))
        growth = np.array([np.convolve(x, 0.7 ** np.arange(64))[:64] for x in shocks])
        counts = rng.poisson(3e4 * np.exp(0.5 * growth.cumsum(axis=1)))
        found = learn({str(k): weekly(x[:60]) for k, x in enumerate(counts)}, 28).outlooks
        for x, later in zip(found.values(), counts[:, 60:], strict=True):
            scores.append((np.log(later + OFFSET) - x.centre) / np.sqrt(x.variance))
    inside = np.mean(np.abs(scores) < 0.674, axis=0)
    assert np.all((inside > 0.4) & (inside < 0.62))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), spacing=st.sampled_from([1, 7]), days=st.integers(1, 90))
def test_any_places_give_finite_outlooks(seed, spacing, days):
    rng, series = np.random.default_rng(seed), {}
    for k in range(rng.integers(1, 7)):
        rows = rng.integers(1, 70)
        counts = rng.poisson(10 ** rng.uniform(-2, 6) * np.exp(rng.normal(0, 0.6, rows).cumsum()))
        counts = np.where(rng.random(rows) < rng.choice([0, 0.2, 1]), np.nan, counts.clip(0, 1e11))
        series[str(k)] = regular_cases(FIRST + rng.integers(9) * WEEK, counts, spacing=spacing)
    for outlook in learn(series, days).outlooks.values():
        assert np.isfinite([outlook.centre, outlook.shared_variance, outlook.own_variance]).all()
        assert 0 <= outlook.weight <= 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("when,a,b\n2020-01-04,1,2\n", "needs the columns date and value"),
        ("date,value\n2020-01-04,1\n2020-01-11,2\n", "for 26 weeks or more"),
        ("date,value\n2020-01-04,1\n2020-01-11,3\n2020-01-18,many\n", "line 4"),
    ],
)
def test_a_bad_history(tmp_path, text, words):
    (tmp_path / "history.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_history(tmp_path / "history.csv")


@pytest.mark.parametrize("joint", [False, True])
def test_blended_paths_have_the_outlooks_quantiles(joint):
    rng, paths = np.random.default_rng(1), 4000
    rates = 1e4 * np.exp(rng.normal(0, 0.03, (paths, 35)).cumsum(axis=1))
    spread, centre = np.array([0.1, 0.2, 0.3, 0.4]), np.log(7e4) + 0.2 * np.arange(1, 5)
    ends = FIRST + np.timedelta64(13, "D") + WEEK * np.arange(4)
    outlook = WeeklyOutlook(ends, centre, spread**2 / 2, spread**2 / 2, 1)
    scores = blending.joint_scores(outlook, paths, rng, rng) if joint else None
    logs, order = blending.blend(rates, FIRST, outlook, 1, spacing=1, until=35, scores=scores)
    weeks = np.log((rates * np.exp(logs))[order, 7:].reshape(paths, 4, 7).sum(axis=2))
    levels = np.array([0.025, 0.2, 0.5, 0.975])
    errors = stats.t.ppf(levels, 6) * stats.norm.ppf(0.8) / stats.t.ppf(0.8, 6)
    errors = errors[:, None] * spread
    right = centre + np.where(errors > 0, np.log1p(0.15 * abs(errors)) / 0.15, errors)
    assert np.quantile(weeks, levels, axis=0) == pytest.approx(right, abs=0.01)
    assert not logs[:, :7].any()
    if joint:
        assert stats.spearmanr(weeks[:, 2], scores[:, 2]).statistic > 0.999


def test_a_steep_week_does_not_make_the_far_future_boundless():
    counts = np.random.default_rng(1).poisson(300 * season(3 * 52 + 26) ** 2)
    found = learn({"": weekly(counts)}, 182).outlooks[""]
    highest = np.exp(found.centre + 2 * np.sqrt(found.variance))
    assert highest[8:].max() < 3 * counts.max()
