import datetime as dt
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pdedsa import Cases, InputError
from pdedsa.data import as_cases
from pdedsa.data.cases import spread_corrections

NAN = np.nan
MONDAY = dt.date(2021, 3, 1)
reports = st.lists(st.integers(-300, 1000) | st.sampled_from([0, NAN]), min_size=2, max_size=70)


def daily(counts):
    return as_cases(counts, MONDAY)


def lengths(cases):
    return (cases.ends - cases.starts).tolist()


def reported_on(weekdays, counts, silent):
    """What a health department that reports only on these weekdays would publish."""
    days = [day for day in range(len(counts)) if day % 7 in weekdays]
    published = np.full(len(counts), silent, float)
    published[days] = np.diff(np.cumsum(counts)[days], prepend=0)
    return published


@given(reports)
def test_corrections_keep_the_total_in_whole_numbers(reported):
    reported = np.array(reported, float)
    counts = spread_corrections(reported)
    assert np.nansum(counts) == max(np.nansum(reported), 0)
    assert_array_equal(np.isnan(counts), np.isnan(reported))
    assert all(count >= 0 and count.is_integer() for count in counts[~np.isnan(counts)])


def test_a_correction_reaches_back_until_it_is_a_tenth():
    assert spread_corrections(np.array([100.0] * 60 + [-28, 5])).tolist() == (
        [100] * 32 + [99] * 28 + [0, 5]
    )
    assert spread_corrections(np.array([100.0] * 60 + [-500])).tolist() == [100] * 10 + [
        90
    ] * 50 + [0]


@pytest.mark.parametrize(
    ("reported", "counts"),
    [
        ([9, 11, 10, 5010, -4990, 8], [9, 11, 10, 20, 0, 8]),
        ([9, 11, 10, -30, 50], [9, 11, 10, 0, 20]),
    ],
)
def test_one_wrong_running_total_leaves_the_other_days_alone(reported, counts):
    assert spread_corrections(np.array(reported, float)).tolist() == counts


@given(reports, st.data())
def test_a_cut_is_as_if_the_file_had_ended_there(reported, data):
    last = data.draw(st.integers(0, len(reported) - 1))
    first = data.draw(st.integers(0, last))
    assume(np.nansum(reported) >= 0 and np.nansum(reported[: last + 1]) >= 0)
    start, end = MONDAY + dt.timedelta(first), MONDAY + dt.timedelta(last)
    saved = Cases.from_dict(json.loads(json.dumps(daily(reported).to_dict(), allow_nan=False)))
    cut, ended = saved.between(start).between(None, end), daily(reported[: last + 1]).between(start)
    assert_array_equal(cut.counts, ended.counts)
    assert_array_equal(cut.pooled().counts, ended.pooled().counts)
    assert (cut.origin, cut.days) == (start, last - first + 1)


@given(reports)
def test_pooled_rows_tile_the_days_and_hold_their_cases(reported):
    assume(np.nansum(reported) >= 0)
    cases = daily(reported)
    pooled = cases.pooled()
    assert_array_equal(pooled.starts, [0, *pooled.ends[:-1]])
    assert pooled.days == cases.days
    for start, end, count in zip(pooled.starts, pooled.ends, pooled.counts, strict=True):
        assert np.isnan(count) or count == np.nansum(cases.counts[start:end])


@pytest.mark.parametrize("silent", [0, NAN])
@pytest.mark.parametrize("level", [8, 3000])
@pytest.mark.parametrize("weekdays", [range(5), range(6), [1, 4], [2]])
def test_days_without_reporting_join_their_catch_up(weekdays, level, silent):
    true = np.random.default_rng(1).poisson(level * np.exp(np.sin(np.arange(84) / 20) / 2))
    pooled = daily(reported_on(weekdays, true, silent)).pooled()
    known = ~np.isnan(pooled.counts)
    assert_array_equal(pooled.counts[known], np.add.reduceat(true, pooled.starts)[known])
    assert np.sum(np.array(lengths(pooled))[known]) >= 75


@pytest.mark.parametrize("level", [0.1, 0.5, 1.5, 4])
def test_zeros_among_small_counts_are_believed(level):
    counts = np.random.default_rng(2).negative_binomial(10, 10 / (10 + level), 2000)
    pooled = daily(counts).pooled()
    assert np.sum(pooled.counts == 0) >= 0.95 * np.sum(counts == 0)


def test_holiday_with_and_without_a_catch_up():
    week = [200, 210, 190, 205, 220]
    assert lengths(daily([*week, 0, 0, 590, *week]).pooled())[5] == 3
    assert lengths(daily([*week, NAN, NAN, 590, *week]).pooled())[5] == 3
    for silent in (0, NAN):
        assert_array_equal(daily([*week, silent, *week]).pooled().counts, [*week, NAN, *week])


def test_last_zeros_are_unknown_only_after_large_counts():
    assert_array_equal(daily([300, 280, 310, 0, 0]).pooled().counts[3:], [NAN, NAN])
    faded = [90, 60, 41, 20, 19, 6, 1, *[0] * 20]
    assert daily(faded).pooled().counts.tolist() == faded


def test_a_first_report_for_days_before_the_series_is_not_used():
    pooled = daily([0, 0, *[700, 0, 0, 0, 0, 0, 0] * 4, 700]).pooled()
    assert_array_equal(pooled.counts, [NAN] * 3 + [700] * 4)


def test_smoothing_agrees_with_pandas():
    counts = np.random.default_rng(3).poisson(50, 30).astype(float)
    counts[11] = NAN
    expected = pd.Series(counts).rolling(7, center=True, min_periods=1).mean()
    assert_allclose(daily(counts).smoothed(7).counts, expected.where(~np.isnan(counts)))
    assert daily([2, 4]).smoothed(7).counts.tolist() == [3, 3]


def test_smoothing_gives_the_papers_target(real_data):
    from pdedsa import read_cases

    raw = read_cases(real_data / "ohio/ODH_0119.csv", start="2020-11-15", end="2021-01-15")
    assert_allclose(
        raw.smoothed(7).counts, pd.read_csv(real_data / "ohio/ODH_snipdaily.csv").daily_confirm
    )


@pytest.mark.parametrize(
    "index",
    [
        pd.to_datetime(["2021-03-04", "2021-03-01", "2021-03-02"]),
        pd.to_datetime(["2021-03-04", "2021-03-01", "2021-03-02"]).tz_localize("Asia/Tokyo"),
        [MONDAY + dt.timedelta(k) for k in (3, 0, 1)],
        ["2021-03-04", "2021-03-01", "2021-03-02"],
    ],
)
def test_series_is_placed_by_its_dates(index):
    cases = as_cases(pd.Series([7, 5, None], index, dtype="Int64", name="flu"))
    assert (cases.origin, cases.label) == (MONDAY, "flu")
    assert_array_equal(cases.counts, [5, NAN, NAN, 7])


def test_weekly_series():
    periods = pd.Series([1, 2, 3], pd.period_range(MONDAY, periods=3, freq="W"))
    resampled = pd.Series(1, pd.date_range(MONDAY, periods=21)).resample("W").sum()
    for series in (periods, resampled):
        cases = as_cases(series)
        assert (cases.origin, cases.spacing, cases.days) == (MONDAY, 7, 21)


@pytest.mark.parametrize(
    "bad",
    [
        [],
        [[1, 2]],
        "cases",
        3,
        None,
        [1, np.inf],
        [-4, 1],
        pd.Series([1, 2], [MONDAY] * 2),
        pd.DataFrame({"a": [1]}),
    ],
)
def test_what_is_not_a_series_is_refused(bad):
    with pytest.raises(InputError):
        as_cases(bad)


def test_cases_are_immutable_picklable_and_readable():
    cases = pickle.loads(pickle.dumps(daily([1200, NAN, 3])))
    assert (
        repr(cases) == "<Cases 'cases': 1,203 in 3 daily rows, 2021-03-01 to 2021-03-03, 1 unknown>"
    )
    with pytest.raises(ValueError, match="read-only"):
        daily([1, 2]).counts[0] = 5


def test_the_layer_imports_no_heavy_library():
    code = "import sys, pdedsa.data; print({'pandas', 'scipy', 'openpyxl'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
