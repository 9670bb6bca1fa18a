"""Alerts against simulated series whose outbreaks are known."""

import dataclasses
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pdedsa
from benchmarks.outbreak_series import scores, simulate
from pdedsa.alerting import evidence
from pdedsa.data.cases import regular_cases, reported_cases
from pdedsa.data.reports import Reports
from pdedsa.tables.units import ValueUnit

FIRST = np.datetime64("2012-01-07")
NUMBERS = ["observed", "expected", "threshold", "chance", "alert"]


def series(counts, first=FIRST, spacing=7, **more):
    counts = np.asarray(counts, float)
    return regular_cases(np.datetime64(first), counts, spacing=spacing, dated_by_end=True, **more)


def panel(rows, **more):
    rows = rows if isinstance(rows, dict) else dict(enumerate(rows))
    return pdedsa.Panel({str(name): series(x, **more) for name, x in rows.items()})


def column(cases, name, weeks=52, **options):
    return pdedsa.alerts(cases, weeks=weeks, **options).table()[name].to_numpy().reshape(-1, weeks)


def last(cases):
    return pdedsa.alerts(cases).table().iloc[-1]


def seasonal(weeks, level=100):
    return level * np.exp(0.7 * np.cos(2 * np.pi * np.arange(weeks) / 52.18))


def assert_same(one, other):
    one, other = (x.reset_index(drop=True) for x in (one, other))
    pd.testing.assert_frame_equal(one, other, rtol=1e-6)


def test_it_finds_more_outbreaks_than_farrington_with_no_more_false_alarms(reference):
    table = pd.read_csv(reference / "alerts.csv.gz")
    counts, outbreak, theirs = (
        table[name].to_numpy().reshape(80, -1) for name in ("cases", "outbreak", "farrington")
    )
    found, false = scores(column(panel(counts), "alert"), outbreak > 0)
    their_found, their_false = scores(theirs[:, -52:], outbreak > 0)
    assert found >= their_found + 5
    assert false <= their_false


@pytest.mark.parametrize(
    ("kind", "means"),
    [("short outbreaks", (0.2, 2)), ("sharp seasons", (5, 50)), ("wandering", (500, 5000))],
)
def test_the_stated_rate_of_false_alarms_holds(kind, means):
    cases = panel(simulate(kind, 100, np.random.default_rng(1), means=means, outbreaks=(1, 0))[0])
    table = pdedsa.alerts(cases, weeks=52, false_alarms=0.03).table()
    assert 0.018 < table.alert.mean() < 0.038
    assert 0.06 < np.mean(table.chance <= 0.1) < 0.12 or means[0] < 1
    assert table.alert.eq(table.observed > table.threshold).all()


@pytest.mark.parametrize("memory", [0, 0.5, 0.85])
def test_the_critical_evidence_is_passed_as_often_as_stated(memory):
    noise = np.random.default_rng(1).normal(size=(evidence.RUN, 300_000))
    for k in range(1, evidence.RUN):
        noise[k] = memory * noise[k - 1] + np.sqrt(1 - memory**2) * noise[k]
    total = noise[-1] + evidence.carried(noise[:-1].T)
    for stated in (0.003, 0.05):
        passed = np.mean(total > evidence.critical(stated, np.array(memory)))
        assert passed == pytest.approx(stated, rel=0.1)


def test_the_chance_is_that_of_so_high_a_count():
    truth = stats.nbinom(10, 1 / 3)  # a mean of 20, and a variance of 60
    counts = np.c_[truth.rvs((60, 400), random_state=1), np.full(60, 35)]
    table = pdedsa.alerts(panel(counts)).table()
    assert table.expected.mean() == pytest.approx(20, rel=0.03)
    assert table.chance.mean() == pytest.approx(truth.sf(34), rel=0.25)


def test_evidence_adds_up_and_ends_with_the_outbreak():
    usual = np.random.default_rng(1).poisson(100, 300)
    assert last(series([*usual, 100, 100, 100, 121])).alert == 0
    assert last(series([*usual, 100, 121, 121, 121])).alert == 1
    assert list(column(series([*usual, 500, 900, 700, 104]), "alert", 4)[0]) == [1, 1, 1, 0]


def test_dengue_at_ten_times_its_level_comes_first_and_typhoid_is_an_alert():
    rng = np.random.default_rng(2)
    drift = np.convolve(rng.normal(0, 0.15, 400 + 9), np.ones(10), "valid")
    dengue = seasonal(400, 150) * np.exp(drift)
    dengue[90:120] *= 8
    dengue[-25:] = 10 * seasonal(400, 150)[-25:]
    rows = {
        "quiet": rng.poisson(30, 400),
        "large": [*rng.poisson(9000, 399), 9500],
        "typhoid": [*rng.integers(0, 3, 399), 11],
        "dengue": rng.poisson(dengue),
    }
    found = pdedsa.alerts(panel(rows), weeks=25)
    assert found.ranking == ["dengue", "typhoid", "large", "quiet"]
    table = found.table().set_index("location")
    assert table.alert["dengue"].all()
    assert table.alert["typhoid"].iloc[-1] == 1
    assert table.level["typhoid"].iloc[-1] == "very high"


@pytest.mark.parametrize("upset", ["nothing", "outbreak", "lapse", "pandemic", "surge"])
def test_what_is_expected_is_the_season_and_the_trend(upset):
    truth = seasonal(450) * 1.08 ** (np.arange(450) / 52)
    weeks, factor = {
        "nothing": (slice(0), 1),
        "outbreak": (slice(380, 410), 10),
        "lapse": (slice(380, 400), 0),
        "pandemic": (slice(220, 338), 0.15),
        "surge": (slice(220, 338), 3),
    }[upset]
    mean = truth.copy()
    mean[weeks] *= factor
    cases = series(np.random.default_rng(3).poisson(mean), "2016-01-02")
    table = pdedsa.alerts(cases, weeks=26).table()
    np.testing.assert_allclose(table.expected, truth[-26:], rtol=0.06)
    assert np.all(table.threshold < truth[-26:] + 4.5 * np.sqrt(truth[-26:]))


def test_zeros_and_short_histories_are_ordinary():
    rows = {"never": [0] * 300, "first": [0] * 299 + [2], "gone": [5] * 290 + [np.nan] * 10}
    rows |= {
        "new": [np.nan] * 290 + [1, 0, 2, 1, 0, 0, 1, 2, 0, 11],
        "newer": [np.nan] * 298 + [4, 9],
    }
    table = pdedsa.alerts(panel(rows)).table().set_index("location")
    assert table.alert.to_dict() == {"never": 0, "first": 1, "gone": 0, "new": 1, "newer": 0}
    assert table.chance["never"] == 1
    assert table.expected["never"] < 0.01
    assert set(table.level) == {""}
    assert table.chance.isna().to_dict() == {name: name in ("gone", "newer") for name in rows}


def test_days_a_line_list_and_weeks_agree():
    days = np.random.default_rng(4).poisson(0.8, 3 + 7 * 150) + np.eye(1053, dtype=int)[
        [0, -1]
    ].sum(0)
    dates = pd.date_range("2015-01-01", periods=len(days))
    weeks = pd.Series(days[3:].reshape(-1, 7).sum(axis=1), dates[9::7])
    people = pd.DataFrame({"onset": dates.repeat(days)})
    expected = pdedsa.alerts(series(weeks, dates[9].date()), weeks=9).table()
    for cases in (
        pdedsa.read_cases(pd.Series(days, dates)),
        pdedsa.read_cases(people, rows="count"),
    ):
        assert_same(pdedsa.alerts(cases, weeks=9).table(), expected)


def test_imported_cases_count():
    cases = series([1, 0] * 60, imported=np.array([0] * 119 + [12.0]))
    assert (last(cases).observed, last(cases).alert) == (12, 1)


def test_days_without_a_report_neither_lower_the_baseline_nor_raise_an_alert():
    days = np.random.default_rng(5).poisson(1000, (200, 7)).astype(float)
    days[:, 5:] = np.nan
    days[::6, 0] = np.nan
    found = last(series(days.ravel(), spacing=1))
    assert found.expected == pytest.approx(5000, rel=0.01)
    assert (found.alert, found.threshold < 5300) == (0, True)


@pytest.mark.parametrize("level", [0.5, 400])
def test_a_rate_is_judged_like_its_counts_in_any_unit(level):
    counts = np.random.default_rng(6).poisson(seasonal(330, level)).astype(float)
    counts[-1] = 3 * level + 8
    whole = pdedsa.alerts(series(counts), weeks=30).table()
    tables = []
    for scale in (1 / 370, 1000):
        rate = dataclasses.replace(series(scale * counts), unit=ValueUnit("rate"))
        tables.append(pdedsa.alerts(rate, weeks=30).table())
        tables[-1][NUMBERS[:3]] /= scale
    assert_same(*tables)
    np.testing.assert_allclose(tables[0].threshold, whole.threshold, rtol=0.03, atol=0.51)
    assert tables[0].alert.iloc[-1] == 1
    assert list(tables[0].level) == list(whole.level)


def test_a_week_of_percentages_is_their_mean():
    days = np.random.default_rng(7).normal(4, 0.3, 700)
    cases = dataclasses.replace(series(days, spacing=1), unit=ValueUnit("percentage"))
    assert last(cases).observed == pytest.approx(days[-7:].mean())


def late(means, rng, shares=(0.3, 0.4, 0.2, 0.1), snapshots_from=None):
    """Weekly cases whose reports come in over four weeks, as they stand in the last."""
    cells = rng.poisson(np.outer(means, shares))
    weeks, delays = np.indices(cells.shape).reshape(2, -1)
    seen = np.maximum(weeks + delays, snapshots_from or 0)
    dates, reported = (FIRST + (7 * x + lag).astype("m8[D]") for x, lag in ((weeks, 0), (seen, 2)))
    reports = Reports(dates, reported, cells.ravel(), reported[-4], 7, snapshots_from is not None)
    return reported_cases(reports, None, dated_by_end=True, label="cases")


@pytest.mark.parametrize("snapshots_from", [None, 230])
def test_a_week_is_compared_with_what_is_usually_in_by_then(snapshots_from):
    means = np.full(260, 200.0)
    means[-1] = 400
    cases = late(means, np.random.default_rng(8), snapshots_from=snapshots_from)
    table = pdedsa.alerts(cases, weeks=12).table()
    np.testing.assert_allclose(table.expected, 60, rtol=0.1)
    assert table.observed.max() < 200
    assert list(table.alert) == [0] * 11 + [1]
    for back in (1, 5):
        then = cases.known_on(cases.reports.as_of - np.timedelta64(7 * back, "D"))
        assert_same(pdedsa.alerts(then, weeks=12 - back).table(), table[:-back])


def test_weeks_without_a_snapshot_are_no_delay():
    reports = late(np.full(260, 200.0), np.random.default_rng(8), snapshots_from=200).reports
    pause, resumed = FIRST + (7 * np.array([232, 254]) + 2).astype("m8[D]")
    seen = np.where(
        reports.reported > pause, np.maximum(reports.reported, resumed), reports.reported
    )
    reports = dataclasses.replace(reports, reported=seen)
    cases = reported_cases(reports, None, dated_by_end=True, label="cases")
    assert last(cases).expected == pytest.approx(60, rel=0.15)


@settings(max_examples=25)
@given(
    st.integers(0, 999),
    st.sampled_from([6, 30, 135, 230, 640]),
    st.sampled_from([1, 7]),
    st.sampled_from([0.02, 3, 1e4]),
    st.sampled_from([1.0, 0.37]),
    st.integers(1, 5),
)
def test_no_later_week_changes_an_earlier_one(seed, weeks, spacing, level, scale, later):
    rng, rows = np.random.default_rng(seed), 7 // spacing
    counts = scale * rng.poisson(np.repeat(seasonal(weeks, level), rows))
    counts[rng.random(len(counts)) < 0.03] = np.nan
    counts[0] = 1
    future = rng.choice([0, 1e6, -50, np.nan, 0.001], rows * later)
    before = pdedsa.alerts(series(counts, spacing=spacing), weeks=5).table()
    after = pdedsa.alerts(series([*counts, *future], spacing=spacing), weeks=5 + later).table()
    assert_same(after[:5], before)


def test_a_series_result_does_not_depend_on_the_others():
    counts = simulate("sharp seasons", 3, np.random.default_rng(9))[0].astype(float)
    counts[1, :300] = np.nan
    together = pdedsa.alerts(panel(counts), weeks=6).table()
    for name, table in together.groupby("location"):
        own = counts[int(name)]
        first = np.argmax(own >= 0)
        alone = series(own[first:], FIRST + np.timedelta64(7 * first, "D"))
        assert_same(table.drop(columns="location"), pdedsa.alerts(alone, weeks=6).table())


@pytest.mark.parametrize(
    "counts",
    [[1e12] * 200, [0] * 100 + [1e12] + [0] * 99, [7] * 200, [1e-9, 1e9] * 100, 2 ** np.arange(39)],
)
def test_extreme_series_give_numbers(counts):
    table = pdedsa.alerts(series(counts), weeks=500).table()
    assert len(table) == len(counts)
    assert np.isfinite(table[NUMBERS][3:]).all(axis=None)
    assert table.chance[3:].between(0, 1).all()


@pytest.mark.parametrize(
    "options", [{"weeks": 0}, {"weeks": 1.5}, *({"false_alarms": x} for x in (0, 1, np.nan, "1%"))]
)
def test_bad_options_are_named(options):
    with pytest.raises(pdedsa.InputError, match=next(iter(options)).replace("_", "-")):
        pdedsa.alerts(series([1] * 9), **options)


def test_the_command_prints_the_table(command, tmp_path):
    rng, dates = np.random.default_rng(1), pd.date_range("2015-01-03", periods=99, freq="7D")
    rows = {"typhoid": [*rng.poisson(1, 98), 11], "mumps": rng.poisson(9, 99)}
    table = pd.DataFrame(rows, dates).rename_axis("date").melt(ignore_index=False)
    table.set_axis(["disease", "cases"], axis=1).to_csv(file := tmp_path / "cases.csv")
    done = command("alerts", file, "--by", "disease", "--weeks", 2, "--false-alarms", 0.005)
    assert done.out.startswith("disease,date,observed,expected,threshold,chance,alert,level\n")
    assert "1 of 2 series is unusually high: typhoid." in done.err
    made = pdedsa.alerts(pdedsa.read_cases(file, by="disease"), weeks=2, false_alarms=0.005).table()
    printed = pd.read_csv(io.StringIO(done.out))
    np.testing.assert_allclose(printed[NUMBERS], made[NUMBERS])
    assert list(printed.date) == ["2016-11-12", "2016-11-19"] * 2
    assert command("alerts", file, "--where", "disease=mumps").out.startswith("date,observed,")


@pytest.mark.parametrize("with_reports", [False, True])
def test_a_first_case_in_a_line_list_is_set_against_the_years_without_one(with_reports):
    dates = pd.date_range("2015-01-01", "2019-06-30", freq="2D")
    people = pd.DataFrame({"onset": dates, "disease": "mumps"})
    people.loc[len(people)] = people.loc[len(people) + 1] = [dates[-1], "measles"]
    keys = {"date_column": "onset", "report_column": "reported" if with_reports else None}
    cases = pdedsa.read_cases(
        people.assign(reported=people.onset), by="disease", rows="count", **keys
    )
    assert (cases["measles"].reports is not None) == with_reports
    table = pdedsa.alerts(cases, weeks=2).table().set_index("disease")
    assert table.loc["measles", ["observed", "alert"]].to_numpy().tolist() == [[0, 0], [2, 1]]


def test_the_command_takes_a_file_of_zeros(command, tmp_path):
    dates = pd.date_range("2015-01-03", periods=60, freq="7D")
    pd.DataFrame({"date": dates, "cases": 0}).to_csv(file := tmp_path / "cases.csv", index=False)
    assert command("alerts", file).out.endswith(",1,0,\n")  # a chance of 1, and no alert
    assert command("alerts", file, "--zeros", "unreported").status == 2


def test_a_trend_does_not_follow_a_lull_that_outlasts_the_pandemic():
    dates = pd.date_range("2016-01-02", "2024-03-30", freq="7D")
    rng, is_away = np.random.default_rng(4), (dates > "2020-03-15") & (dates < "2023-07-01")
    means = 10 * np.exp(0.6 * np.sin(np.arange(len(dates)) / 25)) * np.where(is_away, 0.03, 1)
    cases = panel(rng.poisson(means, (20, len(dates))), first="2016-01-02")
    assert column(cases, "expected", 26).min() > 3
    assert column(cases, "alert", 26).mean() < 0.1


def test_a_disease_that_fell_for_good_in_the_pandemic_had_no_lull(monkeypatch):
    dates = pd.date_range("2016-01-02", "2024-03-30", freq="7D")
    counts = np.random.default_rng(4).poisson(np.where(dates > "2020-03-15", 10, 50))
    found = last(series(counts, "2016-01-02"))
    monkeypatch.setattr("pdedsa.alerting.judging.FAR_BELOW", 0)
    assert found.equals(last(series(counts, "2016-01-02")))


def test_a_trend_does_not_sink_far_below_the_lowest_quarter():
    counts = np.round(np.maximum(3000 * np.exp(-np.arange(400) / 40), 6))
    assert last(series(counts)).expected >= 3
