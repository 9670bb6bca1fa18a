import numpy as np
import pytest

import pdedsa
from benchmarks.common import daily_cases
from benchmarks.late_reports import daily_gamma, day, late, read_triangle, wave
from pdedsa.nowcasting.completeness import as_shown

DELAYS = daily_gamma(4, 3, 18)


def snapshot(counts):
    return daily_cases(counts, "2024-01-01")


def test_report_dates_give_the_delay_distribution():
    cells = late(np.full(70, 500.0), DELAYS, np.random.default_rng(1))
    found = as_shown(read_triangle(cells).known_on(day(69)))
    assert "from the report dates" in found.assumptions[0] and found.incomplete_days > 0
    assert found.loadings.shape[0] == len(found.shares) == 70 and found.loadings.shape[1] <= 8
    truth = np.append(np.ones(70), np.cumsum(DELAYS)[::-1])[-70:]
    sd = np.linalg.norm(found.loadings, axis=1)
    assert np.all((np.abs(np.log(found.shares / truth)) < 2.5 * sd + 0.004)[~found.unknown])
    assert sd[-8] < 0.03 < sd[-2] < 0.3
    assert "2024-03-" in found.assumptions[0]


def test_old_reports_leave_nothing_open():
    cells = late(np.full(40, 50.0), DELAYS, np.random.default_rng(2))
    found = as_shown(read_triangle(cells))
    assert found.loadings is None and not found.incomplete_days


def shares(counts, **options):
    """Of the last days, as a quick fit finds them."""
    cases = counts if isinstance(counts, pdedsa.Cases) else snapshot(counts)
    fit = pdedsa.fit(cases, generation=(5, 2), delay=(7, 3), draws=200, seed=1, **options)
    found = fit.last_days.completeness
    return np.ones(len(fit.cases)) if found is None else found


def test_a_cut_tail_is_found_from_the_counts_alone():
    rng, errors = np.random.default_rng(3), []
    for _ in range(10):
        counts = read_triangle(late(wave(70, 600, rng), DELAYS, rng)).known_on(day(69)).counts
        errors.append(np.log(shares(counts)[-5:-2].sum() / np.cumsum(DELAYS)[2:5].sum()))
    assert np.sum(np.abs(errors) < 0.5) >= 9 and np.median(np.abs(errors)) < 0.25


def test_complete_series_and_true_declines_are_left_alone():
    rng, touched = np.random.default_rng(4), []
    for k in range(12):
        means = wave(70, 10 ** rng.uniform(0.5, 4), rng) * np.tile([1, 1, 1, 1, 1, 0.6, 0.4], 10)
        if k % 2:  # a lockdown, seen through the delay from infection
            fall = np.exp(-0.15 * np.maximum(np.arange(90) - rng.uniform(65, 85), 0))
            means *= np.convolve(fall, daily_gamma(7, 3, 20))[20:90]
        touched.append(shares(rng.poisson(means)[: 70 - rng.integers(7)])[-1] < 0.95)
    assert sum(touched) <= 1


def test_a_holiday_explains_a_low_last_day():
    counts = np.random.default_rng(5).poisson(np.append(np.full(59, 500), 150))
    unnamed, named = (pdedsa.fit(snapshot(counts), holidays=x, seed=1) for x in (None, day([59])))
    assert unnamed.last_days.to_come.upper > 300 and named.last_days.to_come is None
    assert unnamed.now.R.median == pytest.approx(1, abs=0.03)


def test_a_dip_in_a_surge_is_no_incomplete_tail():
    means = 500 * np.exp(0.11 * np.maximum(np.arange(70) - 45, 0))
    means[-8:] *= [0.95, 0.8, 0.55, 0.22, 0.6, 0.6, 0.45, 0.8]  # a feast that nobody named
    for last in (67, 70):
        counts = np.random.default_rng(6).poisson(means[:last])
        assert np.all(counts / shares(counts) < 2 * means.max())


def test_the_tail_of_ohio_is_found(real_data):
    path = real_data / "ohio/ODH_0119.csv"
    cases = pdedsa.read_cases(path, count_column="daily_confirm", start="2021-10-01")
    assert shares(cases)[-2] < 0.5


def test_report_dates_still_correct_the_days_before_those_left_out():
    cells = late(np.full(70, 500.0), DELAYS, np.random.default_rng(1))
    fit = pdedsa.fit(read_triangle(cells).known_on(day(69)), drop_last=2, draws=400, seed=1)
    assert fit.series["set_aside"][-2:].all()
    assert abs(fit.now.R.median - 1) < 0.04
