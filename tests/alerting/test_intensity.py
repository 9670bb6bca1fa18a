"""The moving epidemic method, against a plain reading of its steps."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdedsa
from pdedsa.alerting.seasons import present_season


def winters(years, rng, first="2009-08-01", peak=24):
    weeks = np.arange(round(52.18 * years))
    sizes, shifts = rng.lognormal(6, 0.4, 20), rng.normal(0, 2, 20)
    year, week = np.divmod(weeks, 52.18)
    apart = week - peak - shifts[year.astype(int)]
    counts = rng.poisson(15 + sizes[year.astype(int)] * np.exp(-0.5 * (apart / 4) ** 2))
    return pd.Series(counts, pd.date_range(first, periods=len(weeks), freq="7D"))


def plain_thresholds(seasons):
    before, during, each = [], [], round(30 / len(seasons))
    for season in seasons:
        sums = [np.convolve(season, np.ones(n), "valid") for n in range(1, 53)]
        curve, lengths = [0, *(100 * x.max() / season.sum() for x in sums)], np.arange(53)
        smooth = [
            np.polyfit(lengths - n, curve, 1, w=stats.norm.pdf(lengths - n) ** 0.5)[1]
            for n in lengths
        ]
        length = np.flatnonzero(np.diff(smooth) < 2.8)[0]
        start = sums[length - 1].argmax()
        before += sorted(season[:start])[-each:]
        during += sorted(season[start : start + length])[-each:]
    onset = stats.norm.ppf(0.95, np.mean(before), np.std(before, ddof=1))
    logs = np.log(during)
    return [onset, *np.exp(stats.norm.ppf([0.4, 0.9, 0.975], logs.mean(), logs.std(ddof=1)))]


@pytest.mark.parametrize(("years", "seasons"), [(3.5, 3), (6.4, 6), (10.5, 10)])
def test_the_thresholds_are_the_methods(years, seasons):
    season = present_season(pdedsa.read_cases(winters(years, np.random.default_rng(seasons))), True)
    assert season.counted.sum() == seasons
    assert season.ends[0].item().month in (7, 8, 9)
    expected = plain_thresholds(np.nan_to_num(season.earlier[season.counted]))
    np.testing.assert_allclose(season.thresholds, expected, rtol=1e-6)


def test_each_level_begins_at_its_threshold():
    counts = winters(6.4, np.random.default_rng(1))
    thresholds = present_season(pdedsa.read_cases(counts), True).thresholds
    levels = []
    for count in (int(thresholds[0]), *np.ceil(thresholds).astype(int)):
        counts.iloc[-1] = count
        levels += list(pdedsa.alerts(pdedsa.read_cases(counts)).table().level)
    assert levels == ["baseline", "low", "medium", "high", "very high"]


def test_two_seasons_are_too_few_and_the_pandemics_do_not_count():
    for years, first in ((2.5, "2009-08-01"), (4.5, "2018-08-04")):
        cases = pdedsa.read_cases(winters(years, np.random.default_rng(1), first))
        assert present_season(cases, True).counted.sum() == 2
        assert list(pdedsa.alerts(cases).table().level) == [""]


def test_a_southern_season_begins_in_its_own_summer():
    cases = pdedsa.read_cases(winters(5.5, np.random.default_rng(1), "2010-02-06"))
    assert present_season(cases, True).ends[0].item().month in (1, 2, 3)


def test_only_a_disease_with_a_season_has_a_level():
    rng, like = np.random.default_rng(2), winters(7.4, np.random.default_rng(2))
    weeks = np.arange(len(like))
    kinds = {
        "flat": np.full(len(like), 30.0),
        "growing": 3 * np.exp(weeks / 100),
        "closed at the year's end": np.where(like.index.day_of_year < 8, 10, 30),
        "outbreaks": 0.2 + sum(40 * np.exp(-0.5 * ((weeks - x) / 8) ** 2) for x in (75, 125, 180)),
        "winters": like.to_numpy(),
    }
    for name, means in kinds.items():
        table = pd.DataFrame(rng.poisson(means, (20, len(like))).T, like.index).add_prefix("place")
        long = table.rename_axis("date").melt(None, None, "place", "cases", ignore_index=False)
        levels = pdedsa.alerts(pdedsa.read_cases(long.reset_index(), by="place")).table().level
        assert (levels != "").mean() == pytest.approx(float(name == "winters"), abs=0.1), name
