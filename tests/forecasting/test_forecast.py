import dataclasses
import datetime
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdedsa
from benchmarks import samplers
from pdedsa import Gamma, InputError, Model, Transmission, Uniform, Vaccination
from pdedsa.forecasting.scores import HUB_LEVELS


def test_a_forecast_follows_the_data_and_widens(fit, cases):
    made = fit.forecast(seed=1)
    assert made.paths.shape == (2000, 28)
    assert made.dates[0] == cases.dates[-1] + np.timedelta64(1, "D")
    assert np.array_equal(made.paths, fit.forecast(seed=1).paths)
    assert made.quantiles == pytest.approx(
        np.quantile(made.paths, [0.025, 0.25, 0.5, 0.75, 0.975], 0)
    )
    weeks = np.log(made.paths.reshape(-1, 4, 7).sum(axis=2))
    assert np.all(np.diff(weeks.std(axis=0)) > 0)
    assert np.exp(np.median(weeks[:, 0])) == pytest.approx(cases.counts[-7:].sum(), rel=0.3)
    assert made.median[3] < 0.8 * made.median[4]  # the generator reports less on Sundays


@pytest.mark.parametrize("rate", [-0.05, 0.0, 0.05])
def test_a_steady_trend_fades_but_stays_inside_the_interval(rate):
    means = 2000 * np.exp(rate * np.arange(-70, 28))
    counts = np.random.default_rng(1).poisson(means[:70])
    last = pdedsa.fit(counts, seed=1).forecast(seed=1).paths[:, -7:].sum(axis=1) / 7
    lower, median, upper = np.quantile(last, [0.025, 0.5, 0.975])
    assert lower < means[-7:].mean() < upper
    assert abs(np.log(median / 2000)) <= max(25 * abs(rate), 0.1)


@pytest.mark.parametrize("rate", [-0.07, 0.08, 0.14])
@pytest.mark.parametrize(
    "disease", [{}, {"generation": (15, 9)}, {"generation": (3, 1.5), "delay": (5, 3)}]
)
def test_a_forecast_joins_up_with_fast_growth_or_decline(rate, disease):
    means = 3000 * np.exp(rate * np.arange(-42, 7))
    made = pdedsa.fit(np.random.default_rng(1).poisson(means[:42]), seed=1, **disease).forecast(
        7, seed=1
    )
    assert made.median[0] == pytest.approx(means[42], rel=0.06)
    assert np.all((made.lower < means[42:]) & (means[42:] < made.upper))


def test_counts_that_stopped_long_ago_are_warned_of_and_not_inflated():
    counts = np.append(np.random.default_rng(0).poisson(200, 30), np.zeros(60))
    made = pdedsa.fit(counts, start_date="2024-01-07", seed=1).forecast(7, seed=1)
    assert "last usable count is that of 2024-02-05" in made.warnings[0]
    assert np.median(made.paths) == pytest.approx(200, rel=0.35)


def test_a_scenario_from_before_the_data_says_where_it_starts(fit):
    made = fit.forecast(scenarios={"transmission": 0.9, "start": "2023-12-01"}, paths=50)
    assert any("can't reach back before 2024-01-01" in x for x in made.warnings)


def test_an_epidemic_that_has_run_out_of_people_does_not_come_back():
    generation = Gamma(mean=5, sd=2)
    solution = pdedsa.solve(Model(generation=generation, R0=2.2, rho=1e-4), 98)
    counts = np.random.default_rng(1).poisson(1e7 * np.diff(solution.infections))
    fit = pdedsa.fit(counts[:70], generation=generation, delay=0, population=1e7, seed=1)
    made = fit.forecast(seed=1)
    assert 0.3 < made.median[-7:].sum() / counts[-7:].sum() < 3


def test_days_without_reports_stay_without(cases):
    counts = cases.counts.copy()
    counts[7::7] += counts[6:-1:7]
    counts[6::7] = 0
    made = pdedsa.fit(counts, seed=1, start_date="2024-01-01").forecast(14, seed=1)
    assert np.flatnonzero(made.mean == 0).tolist() == [3, 10]


def test_a_hub_file_has_whole_weeks_with_the_observed_days(fit, cases):
    made = fit.forecast(seed=1)
    hub = made.hub(target="wk inc flu hosp", location="06")
    names = (
        "reference_date target horizon target_end_date location output_type output_type_id value"
    )
    assert list(hub) == names.split()
    assert set(hub.reference_date) == {pd.Timestamp("2024-03-30")}
    assert set(hub.location) == {"06"}
    assert (hub.target_end_date == hub.reference_date + pd.to_timedelta(7 * hub.horizon, "D")).all()
    assert hub.output_type_id.tolist() == 4 * list(HUB_LEVELS)
    values = hub.value.to_numpy().reshape(4, 23)
    assert np.all(np.diff(values) >= 0)
    first = cases.counts[-4:].sum() + made.paths[:, :3].sum(axis=1)
    assert values[0] == pytest.approx(np.quantile(first, HUB_LEVELS), rel=0.01)
    assert values[1, 11] == pytest.approx(np.median(made.paths[:, 3:10].sum(axis=1)), rel=0.01)
    assert made.hub(reference_date="2024-04-06").horizon.unique().tolist() == [0, 1, 2, 3]
    with pytest.raises(InputError, match="must be a Saturday, such as 2024-04-06"):
        made.hub(reference_date="2024-04-04")


@pytest.fixture(scope="module")
def stated():
    """A fit of a model whose truth is known, and that truth."""
    family = Model(
        generation=Gamma(mean=5, sd=2),
        R0=Uniform(1, 3),
        rho=1e-4,
        vaccination=Vaccination(0.004, 0.8, mode="paper"),
        start_date="2024-01-01",
    )
    truth = family.at({"R0": 1.5})
    counts = np.round(1e7 * np.diff(pdedsa.solve(truth, 60).infections))
    options = {"method": "smc", "draws": 100, "population": 1e7, "seed": 1, "workers": 1}
    return pdedsa.fit(counts, family, start_date="2024-01-01", reported_share=1, **options), truth


@pytest.mark.parametrize(
    ("scenario", "changes"),
    [
        ({"transmission": 0.7}, {"transmission": Transmission([60], [0.7], steps=True)}),
        ({"vaccination": 0, "start": "2024-01-01"}, {"vaccination": None}),
        (
            {"vaccination": 2, "start": "2023-01-01"},
            {"vaccination": Vaccination(0.008, 0.8, mode="paper")},
        ),
        ({"efficacy": 0.3}, {"vaccination": Vaccination(0.004, 0.3, mode="paper")}),
    ],
)
def test_a_models_scenario_is_the_changed_model(stated, scenario, changes):
    fit, truth = stated
    made = fit.forecast(scenarios={"name": "other", **scenario}, seed=1)
    before, after = (
        1e7 * np.diff(pdedsa.solve(x, 88).infections)
        for x in (truth, dataclasses.replace(truth, **changes))
    )
    assert made.median == pytest.approx(before[60:], rel=0.03)
    assert made.scenarios["other"].median == pytest.approx(after[60:], rel=0.04)
    assert made.compare().averted["other"] == pytest.approx((before - after).sum(), rel=0.03)


def test_a_forecast_with_a_delay_goes_on_from_the_fitted_curve():
    counts = samplers.one_wave()
    fit = pdedsa.fit(counts[:40], samplers.FAMILY, method="smc", delay=(4, 2), draws=200, seed=1)
    assert fit.forecast(7, seed=1).median == pytest.approx(counts[40:47], rel=0.25)


@pytest.mark.parametrize("kind", ["varying", "stated"])
def test_a_scenario_that_changes_nothing_averts_exactly_nothing(fit, stated, kind):
    fit = fit if kind == "varying" else stated[0]
    same = [
        {},
        {"transmission": 1, "vaccination": 1, "start": "2024-01-10"},
        {"efficacy": fit.model.vaccination.efficacy},
    ]
    made = fit.forecast(scenarios=same, seed=1)
    assert not made.compare()[["averted", "averted_lower", "averted_upper"]].to_numpy().any()
    for other in made.scenarios.values():
        assert np.array_equal(other.paths, made.paths)
    assert np.array_equal(made.paths, fit.forecast(seed=1).paths)


def test_scenarios_are_paired_and_ordered(fit, tmp_path):
    (tmp_path / "what.toml").write_text(
        "[[scenario]]\nname = 'masks'\ntransmission = 0.95\n"
        "[[scenario]]\nname = 'closure'\ntransmission = 0.5\n"
        "[[scenario]]\nname = 'faster'\nvaccination = 3\n"
        "[[scenario]]\nname = 'no campaign'\nvaccination = 0\nstart = 2024-01-01\n"
    )
    made = fit.forecast(scenarios=tmp_path / "what.toml", seed=1)
    table = made.compare()
    assert 0 < table.averted_lower["masks"] < table.averted["masks"] < table.averted["closure"]
    assert table.averted_upper["no campaign"] < 0 < table.averted_lower["faster"]
    assert np.all(made.scenarios["masks"].paths <= made.paths)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"days": 0}, "days must be"),
        ({"signal": "beds"}, "no signal .beds."),
        ({"capacity": -1}, "0 or more"),
        ({"hold": True, "history": "x.csv"}, "no .*hold"),
        ({"paths": 10**8, "days": 700}, "memory"),
        ({"scenarios": {"transmision": 1}}, "Did you mean 'transmission'"),
        ({"scenarios": {"transmission": -1}}, "from 0 to 100"),
        ({"scenarios": {"transmission": 2, "start": datetime.date(2030, 1, 1)}}, "more days"),
        ({"scenarios": [{"name": "a"}, {"name": "A"}]}, "is taken"),
        ({"scenarios": "nowhere.toml"}, "Can't read"),
    ],
)
def test_bad_requests(fit, options, words):
    with pytest.raises(InputError, match=words):
        fit.forecast(**options)


def test_with_r_held_a_steady_trend_goes_on():
    means = 2000 * np.exp(0.03 * np.arange(-70, 28))
    fit = pdedsa.fit(np.random.default_rng(1).poisson(means[:70]), seed=1, draws=400)
    usual, held = fit.forecast(seed=1), fit.forecast(hold=True, seed=1)
    assert held.median[-7:].sum() == pytest.approx(means[-7:].sum(), rel=0.1)
    assert usual.median[-7:].sum() < 0.9 * held.median[-7:].sum()
    unread = pickle.loads(pickle.dumps(usual))
    assert np.array_equal(usual.held.paths, held.paths)
    assert np.array_equal(unread.held.paths, held.paths) and unread.notes == usual.notes
    assert "if transmission is held" in repr(held)


def test_the_chance_of_passing_a_capacity_is_that_of_the_paths(fit):
    level = np.median(fit.forecast(seed=1).paths.max(axis=1))
    made = fit.forecast(seed=1, capacity=level, scenarios={"name": "less", "transmission": 0.5})
    passed = np.maximum.accumulate(made.paths, axis=1) > level
    assert made.capacity.by_date == pytest.approx(passed.mean(axis=0))
    assert made.capacity.chance == pytest.approx(0.5, abs=0.02)
    assert made.scenarios["less"].capacity.chance < made.capacity.chance


def test_no_path_passes_the_population_with_the_past():
    counts = np.random.default_rng(1).poisson(3 * np.exp(0.15 * np.arange(35)))
    made = pdedsa.fit(counts, population=6000, seed=1, draws=400).forecast(90, seed=1)
    for each in (made, made.held):
        assert each.paths.sum(axis=1).max() <= 6000 - counts.sum()


def test_no_mean_is_decided_by_a_few_runaway_paths():
    counts = [1, 0, 2, 3, 5, 9, 12, 8, 6, 3, 2, 1, 0, 1] + [0] * 70
    fit = pdedsa.fit(counts, generation=(11.6, 8.2), delay=(2.5, 0.8), seed=1, draws=400)
    made = fit.forecast(60, seed=1)
    assert made.median.max() == 0
    assert np.all(made.mean <= made.upper + 0.05)


def test_an_absurd_forecast_says_why():
    counts, options = np.round(20 * 1.2 ** np.arange(28)), {"seed": 1, "draws": 400}
    with pytest.raises(InputError, match=r"with R held depends on .* --population"):
        pdedsa.fit(counts, **options).forecast(hold=True, seed=1)
    fit = pdedsa.fit(counts, population=1e8, reported_share=1, **options)
    warning = fit.forecast(hold=True, seed=1).warnings[-1]
    assert "over 10 times the highest so far. Nothing checks the growth" in warning


def test_memory_does_not_grow_with_the_history():
    def peak(days):
        counts = np.random.default_rng(1).poisson(300 * np.exp(np.sin(np.arange(days) / 30)))
        fit = pdedsa.fit(counts, draws=100, seed=1)
        tracemalloc.start()
        fit.forecast(paths=4000, seed=1)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(730) < 1.3 * peak(120)


def test_a_holiday_is_forecast_and_starts_no_decline():
    dates = pd.date_range("2024-01-07", periods=112)
    holidays = dates[[20, 48, 81, 82, 90]]
    counts = np.random.default_rng(1).poisson(np.where(dates.isin(holidays), 300, 1000))
    fit = pdedsa.fit(counts[:84], start_date=dates[0], holidays=holidays, draws=400, seed=1)
    made = fit.forecast(seed=1)
    assert made.median[6] < 600
    assert made.median[10:14] == pytest.approx(1000, rel=0.07)


def test_a_covariates_coming_change_is_forecast():
    dates = pd.date_range("2024-01-07", periods=168)
    closed = (np.arange(168) // 28 % 2).astype(float)  # it closes again on the forecast's first day
    cases, lags = [2000.0] * 20, np.diff(stats.gamma.cdf(np.arange(20) + 0.5, 9, scale=5 / 9))
    for factor in np.exp(0.15 - 0.3 * closed):
        cases.append(factor * lags @ cases[:-20:-1])
    counts = np.random.default_rng(1).poisson(cases[20:])
    options = {"generation": (5, 5 / 3), "delay": 0, "draws": 400, "seed": 1}
    covariates = pd.DataFrame({"date": dates, "closed": closed})
    fit = pdedsa.fit(counts[:140], start_date=dates[0], covariates=covariates, **options)
    found = fit.forecast(seed=1).median
    assert found[-7:].sum() < 0.7 * counts[133:140].sum()
    assert found[7:14].sum() == pytest.approx(counts[147:154].sum(), rel=0.25)
