"""Where the last days can be read in two ways, the answers hold both. The series are synthetic."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdedsa
from benchmarks import common, samplers, two_readings
from pdedsa import Stream
from pdedsa.forecasting.sources import adjusted_whole
from pdedsa.report.headline import tiles

FAULTS = Path(__file__).parent / "faults"
COVID = {"generation": (5.2, 1.7), "delay": (9, 4)}
STATED = {
    "real_drop": {"generation": (2.6, 1.3), "delay": (2, 1)},
    "thin_tail": COVID,
    "christmas": COVID,
    "weekly_surge": {"disease": "influenza"},
    "new_outbreak": {"generation": (17, 5), "delay": (8, 3)},
    "point_source": {"generation": (3.6, 2), "delay": (1.4, 0.5)},
    "true_zeros": {"generation": (3, 1.5), "delay": (1.5, 0.5)},
    "sparse_reports": {"disease": "measles"},
}
CALM = [1400, 1100, 800, 560, 430, 300, 210, 150, 120, 87, 47, 33, 25]


@functools.cache
def fitted(name):
    return pdedsa.fit(pdedsa.read_cases(FAULTS / f"{name}.csv"), seed=1, **STATED[name])


def read(counts, step="D", column="date", last="2024-06-29"):
    dates = pd.date_range(end=last, periods=len(counts), freq=step)
    return pdedsa.read_cases(pd.DataFrame({column: dates, "cases": counts}), cumulative=False)


def fit(cases, **options):
    return pdedsa.fit(cases, **{"draws": 400, "seed": 1} | options)


def next_week(fit):
    """The lower end, the median and the upper end."""
    return np.quantile(fit.forecast(7, seed=1).paths.sum(axis=1), [0.025, 0.5, 0.975])


def last_seven_days(fit):
    return tiles(fit).items[-1][1:]


def test_a_real_drop_is_one_of_two_readings():
    found = fitted("real_drop")
    lower, median, upper = next_week(found)
    assert lower < 774 and median < 2000 and upper > 10_000
    assert found.now.R.lower < 0.6 and found.now.R.upper > 1.2
    (said,) = (x for x in found.warnings if "can be read in two ways" in x)
    assert "transmission fell sharply" in said and "reports are still coming in" in said
    reported, *ends = found.cases.counts[-7:].sum(), *last_seven_days(found)[1].split()[-3::2]
    lower, upper = (float(x.replace(",", "")) for x in ends)
    assert lower == pytest.approx(reported, rel=0.01) and upper > 1.3 * reported


def test_stating_that_counts_are_complete_leaves_one_reading():
    cases = pdedsa.read_cases(FAULTS / "real_drop.csv")
    found = fit(cases, drop_last=0, **STATED["real_drop"])
    assert found.now.R.median < 0.7 and found.last_days.nowcast is None


@pytest.mark.parametrize(("name", "truth"), [("thin_tail", 1.2), ("christmas", 1.15)])
def test_a_shortfall_in_reports_is_no_fall(name, truth):
    r = fitted(name).now.R
    assert r.lower < truth < r.upper and r.median == pytest.approx(truth, abs=0.07)


def test_the_kind_of_date_sets_the_doubt():
    counts = pdedsa.read_cases(FAULTS / "thin_tail.csv").counts
    columns = ("specimen_date", "date", "report_date")
    by_sample, unsaid, by_report = (read(counts, column=x) for x in columns)
    assert (by_sample.dated_by, unsaid.dated_by, by_report.dated_by) == ("event", None, "report")
    assert by_sample.known_on("2024-06-01").dated_by == "event"
    assert fit(by_sample, **COVID).now.R.median > 1.1 > 1 > fit(by_report, **COVID).now.R.median


def test_an_earlier_years_end_leaves_no_dent_in_r():
    counts = np.random.default_rng(1).poisson(np.full(140, 800.0))
    dates = pd.date_range(end="2025-03-31", periods=140)
    counts[(dates >= "2024-12-24") & (dates <= "2025-01-02")] //= 2
    found = fit(read(counts, last=dates[-1]), **COVID)
    assert np.abs(found.rt.median - 1).max() < 0.05
    assert any("Reporting dipped from 2024-12-24" in x for x in found.assumptions)


def test_a_weekly_surge_goes_on():
    _, median, upper = next_week(found := fitted("weekly_surge"))
    assert median > 3600 and upper > 10_800 and not found.set_aside.any()


@pytest.mark.parametrize("start", [None, [1, 214]])
def test_a_new_outbreak_may_go_on(start):
    found = fitted("new_outbreak")
    if start:
        found = fit(read([0] * 20 + start, "7D"), disease="zika")
    lower, median, upper = next_week(found)
    last = found.cases.counts[-1]
    assert lower < last / 2 and upper > last and median > last / 4


@pytest.mark.parametrize("later", [0, 20, 70])
def test_a_point_source_is_counted(later):
    counts = pdedsa.read_cases(FAULTS / "point_source.csv").counts
    counts = np.append(counts, np.random.default_rng(1).poisson(5, later))
    found = fit(read(counts), **STATED["point_source"])
    assert found.infections.median[27:39].sum() == pytest.approx(250, rel=0.15)
    assert not found.set_aside.any() and next_week(found)[1] < 60


@pytest.mark.parametrize("options", [STATED["true_zeros"], COVID])
def test_last_zeros_may_be_true_or_missing(options):
    found = fit(pdedsa.read_cases(FAULTS / "true_zeros.csv"), **options)
    lower, _, upper = next_week(found)
    assert lower == 0 and upper > 7 * 30
    assert any("missing reports" in x and "no cases since" in x for x in found.warnings)


def test_two_last_zeros_among_large_counts_are_missing_reports():
    counts = np.append(np.random.default_rng(2).poisson(400, 60), [0, 0])
    found = fit(read(counts), **COVID)
    assert found.now.R.lower > 0.85 and next_week(found)[0] > 1400


def test_a_day_without_a_row_adds_no_case():
    assert last_seven_days(fitted("sparse_reports"))[0] == "16"
    days = {
        "a": [0, 1, 2, 4, 5, 6, 8, 9, 10, 11],
        "b": [0, 3, 7, 11],
        "c": [0, 1, 2, 3, 4, 7, 9, 10, 11],
    }
    sizes = {"a": 1, "b": 14, "c": 3}
    rows = [(x, f"2025-03-{1 + k:02}", sizes[x] + k % 2) for x in days for k in days[x]]
    table = pd.DataFrame(rows, columns=["place", "date", "cases"])
    places = pdedsa.read_cases(table, by="place", cumulative=False)
    assert not any(np.isnan(x.pooled().counts).any() for x in places.values())


@pytest.mark.parametrize("last", [111, 1000, 10**6])
def test_a_lone_backlog_does_not_carry_the_median_away(last):
    found = fit(read([*CALM, last], "7D"))
    assert found.forecast(paths=400, seed=1).median.reshape(4, 7).sum(axis=1).max() < 35
    assert any("2024-06-29" in x for x in found.warnings)


def test_ohios_odd_week_in_may_2025(real_data):
    path = real_data / "hubs" / "flu_vintages.csv.gz"
    cases = pdedsa.read_cases(path, where={"location": "39"}, as_of="2025-05-31")
    assert cases.counts[-4:].tolist() == [47, 33, 25, 111]
    assert next_week(fit(cases.between("2024-11-01")))[1] < 40  # 15 to 21 came


def test_a_saved_fit_keeps_its_readings():
    found = fitted("real_drop")
    again = common.reopened(found)
    assert np.array_equal(again.paths("rt"), found.paths("rt"))
    assert np.array_equal(next_week(again), next_week(found))
    assert last_seven_days(again) == last_seven_days(found)


def test_a_place_is_read_as_it_is_alone():
    drop = pdedsa.read_cases(FAULTS / "real_drop.csv")
    places = pdedsa.Panel({"drop": drop, "calm": read(np.full(84, 300), last=drop.dates[-1])})
    ahead = fit(places, workers=1, **STATED["real_drop"]).forecast(7, seed=1, workers=1)
    drop, calm = (np.quantile(ahead[x].paths.sum(axis=1), [0.025, 0.975]) for x in places)
    assert drop[0] < 1500 and drop[1] > 10_000 and 1200 < calm[0] < calm[1] < 3600


def test_a_place_whose_fit_has_only_its_last_weeks_is_learned_from_whole():
    weeks = np.arange(110)
    counts = np.round(300 * np.exp(np.sin(weeks / 6)))
    places = pdedsa.Panel({"a": read(counts, "7D"), "b": read(2 * counts, "7D")})
    fits = fit(places, workers=1, **COVID)
    assert len(fits["a"].cases) < len(counts)
    for name, cases in places.items():
        (reading, *_) = adjusted_whole(fits[name], cases)
        assert reading.counts.reshape(-1, 7).sum(axis=1) == pytest.approx(cases.counts)


def test_a_further_signal_has_its_own_late_reports():
    rng, means = np.random.default_rng(3), 500 * 1.02 ** np.arange(70)
    shares = np.append(np.ones(65), [0.9, 0.8, 0.6, 0.4, 0.2])
    admissions = Stream(
        read(rng.poisson(means * shares / 4), column="admission_date"), delay=(9, 4)
    )
    found = fit(read(rng.poisson(means)), signals={"admissions": admissions}, **COVID)
    coming = found.forecast(7, seed=1, signal="admissions").median.sum()
    assert coming == pytest.approx(means[-7:].sum() * 1.02**7 / 4, rel=0.15)


def test_a_model_allows_for_late_reports():
    counts = samplers.one_wave()[:30]
    cut = np.round(counts * np.append(np.ones(26), [0.85, 0.7, 0.4, 0.15]))
    found = fit(cut, model=samplers.FAMILY)
    assert found.last_days.nowcast.median[-4:].sum() == pytest.approx(counts[-4:].sum(), rel=0.3)


@pytest.mark.parametrize("spacing", [1, 7])
@pytest.mark.parametrize("factor", [0.4, 2])
def test_other_turns_that_show_in_the_counts_are_covered(factor, spacing):
    series = two_readings.Series(spacing, np.random.default_rng([spacing, int(10 * factor)]))
    series.r[series.end - round(series.delay[0]) - 7 :] *= factor
    counts = series.counts()
    found = fit(series.read(counts), generation=series.generation, delay=series.delay)
    lower, _, upper = next_week(found)
    assert lower < counts[series.end :].sum() < upper
    assert found.now.R.lower < series.r[series.end - round(series.delay[0])] < found.now.R.upper
