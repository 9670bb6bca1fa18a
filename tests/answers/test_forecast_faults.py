"""Forecasts that were NaN or wrongly named, and back-tests refused for a false cause."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdedsa
from pdedsa import InputError

FAULTS = Path(__file__).parent / "faults"
SATURDAYS = pd.date_range("2024-01-06", periods=20, freq="7D")
QUICK = "--draws", 100, "--report", "none", "--seed", 1


def test_a_steeply_rising_share_stays_below_everyone(command, tmp_path):
    files = FAULTS / "steep_visits.csv", "--config", FAULTS / "steep_visits.toml"
    assert command("fit", *files, "--report", "none", "--seed", 1, "--out", tmp_path).status == 0
    done = command("forecast", tmp_path, "--signal", "visits", "--seed", 1)
    assert done.status == 0 and "nan" not in done.out + done.err
    scenario = {"name": "more", "transmission": 1.1}
    made = pdedsa.load(tmp_path).forecast(signal="visits", scenarios=scenario, seed=1)
    for each in (made, made.held, made.scenarios["more"]):
        assert np.all((each.paths >= 0) & (each.paths <= 1)) and each.upper.max() < 1
    assert 0.02 < made.median[0] < 0.15  # the last weeks had 8.8% and 6.5%


def test_a_paths_weeks_go_together_where_a_later_week_is_the_surer():
    rng, wave = np.random.default_rng(1), np.exp(np.sin(np.arange(20) / 5))
    table = pd.DataFrame({k: rng.poisson(x * wave) for k, x in {"a": 2000, "b": 800}.items()})
    table["c"] = rng.poisson(400 * wave) * np.tile([1, 1, 1, 2], 5)  # four weeks on, it is alike
    panel = pdedsa.read_cases(table.assign(date=SATURDAYS), by_columns=True)
    made = pdedsa.fit(panel, draws=200, seed=1, workers=1).forecast(seed=1, workers=1)
    weeks = np.log1p(made["c"].paths.reshape(-1, 4, 7).sum(axis=2))
    assert np.corrcoef(weeks[:, 2], weeks[:, 3])[0, 1] > 0.3


@pytest.mark.parametrize(
    ("first", "cause"),
    [
        ("2024-05-04", "from 2024-05-05 on are still incomplete.*Start earlier"),
        ("2024-05-18", "can be made from .* to 2024-05-14, and none of those dates was chosen"),
    ],
)
def test_a_late_back_test_with_report_dates_names_the_cause(first, cause):
    rows = [
        (end, end + pd.Timedelta(days=7 * late + 3), count)
        for end in SATURDAYS
        for late, count in enumerate(np.random.default_rng(end.day).poisson([250, 150, 100]))
    ]
    table = pd.DataFrame(rows, columns=["date", "reported", "count"])
    cases = pdedsa.read_cases(table[table.reported <= "2024-05-21"], report_column="reported")
    with pytest.raises(InputError, match=cause):
        pdedsa.backtest(cases, first_forecast=first, seed=1, workers=1)
    earlier = pdedsa.backtest(cases, first_forecast="2024-04-27", seed=1, workers=1)
    assert earlier.dates.astype(str).tolist() == ["2024-04-27"]


@pytest.mark.parametrize(
    ("column", "flags", "target"),
    [
        ("new_cases", (), "wk inc case"),
        ("deaths", (), "wk inc death"),
        ("confirmed_admissions", (), "wk inc hosp"),
        ("value", ("--unit", "admissions"), "wk inc hosp"),
        ("value", (), "wk inc case"),
        ("tests", (), None),
        ("icu_admissions", (), None),
        ("cases", ("--unit", "calls"), None),
    ],
)
def test_a_hubs_target_is_what_was_counted_or_is_asked_for(
    command, tmp_path, column, flags, target
):
    counts = np.random.default_rng(1).poisson(200, len(SATURDAYS))
    pd.DataFrame({"date": SATURDAYS, column: counts}).to_csv(
        file := tmp_path / "x.csv", index=False
    )
    folder = tmp_path / "fit"
    assert (
        command("fit", file, "--count-column", column, *flags, *QUICK, "--out", folder).status == 0
    )
    done = command("forecast", folder, "--format", "hub", "--paths", 100)
    if target is None:
        assert (done.status, done.out) == (2, "") and "--target" in done.err
    else:
        assert set(pd.read_csv(io.StringIO(done.out)).target) == {target}
    if target and not flags:
        assert set(pdedsa.load(folder).forecast(paths=100, seed=1).hub().target) == {target}


@pytest.mark.parametrize("report", ["none", "index"])
def test_the_unit_of_many_places_names_their_target(command, tmp_path, report):
    flags = "--by-columns", "--unit", "deaths", "--workers", 1, *QUICK, "--report", report
    assert command("fit", FAULTS / "three_places.csv", *flags, "--out", tmp_path).status == 0
    done = command("forecast", tmp_path, "--format", "hub", "--paths", 100, "--workers", 1)
    assert set(pd.read_csv(io.StringIO(done.out)).target) == {"wk inc death"}


def test_a_place_whose_outbreak_is_over_gets_no_spike_from_the_others():
    day, rng = np.arange(100), np.random.default_rng(1)
    means = {f"still {k}": 20 * np.exp(-(((day - 60) / 30) ** 2)) for k in range(4)}
    means["over"] = 8 * np.exp(-(((day - 35) / 5) ** 2))
    table = pd.DataFrame({name: rng.poisson(x) for name, x in means.items()})
    table["date"] = pd.date_range("2020-01-21", periods=100)
    fits = pdedsa.fit(pdedsa.read_cases(table, by_columns=True), seed=1, workers=1)
    weeks = fits.forecast(seed=1, workers=1)["over"].paths.reshape(-1, 4, 7).sum(axis=2)
    assert np.quantile(weeks, 0.975, axis=0).max() < 20


def test_a_places_column_does_not_name_the_target(command, tmp_path):
    table = pd.DataFrame({"date": SATURDAYS, "Bayern": range(90, 110), "Hessen": range(60, 40, -1)})
    table.to_csv(file := tmp_path / "x.csv", index=False)
    folder = tmp_path / "fit"
    assert command("fit", file, "--by-columns", "--workers", 1, *QUICK, "--out", folder).status == 0
    hub, peak = (
        command("forecast", folder, "--format", x, "--paths", 100, "--workers", 1).out
        for x in ("hub", "peak")
    )
    assert set(pd.read_csv(io.StringIO(hub)).target) == {"wk inc case"}
    assert pd.read_csv(io.StringIO(peak)).quantity.tolist() == ["size", "date"] * 2
