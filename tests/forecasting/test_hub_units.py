"""Rates and percentages, and hub files of them and of several targets. All data are synthetic."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdedsa
from pdedsa import InputError

SATURDAYS = pd.date_range("2025-08-02", periods=20, freq="7D")  # to 2025-12-13
LEVELS = [0.025, 0.5, 0.975]
QUICK = {"disease": "influenza", "delay": (4, 2), "draws": 200, "seed": 1, "workers": 1}
FLAGS = ("--disease", "influenza", "--draws", 200, "--seed", 1, "--workers", 1)


def level(last, seed=1, dates=SATURDAYS):
    """It grows by 5% a week, to about `last`."""
    noise = np.random.default_rng(seed).normal(0, 0.02, len(dates))
    return last * np.exp(0.05 * np.arange(1 - len(dates), 1) + noise)


def table(column="value", dates=SATURDAYS, digits=4, **lasts):
    frames = (
        pd.DataFrame({"date": dates, "location": name, column: level(last, k).round(digits)})
        for k, (name, last) in enumerate(lasts.items())
    )
    return pd.concat(frames, ignore_index=True)


def hub(*targets, column="reference_date", first="2025-12-06", ends="2025-12-06"):
    """Each target is its name, its units and its places."""

    def weeks(start):
        return pd.date_range(start, periods=8, freq="7D").strftime("%Y-%m-%d").tolist()

    def task(target, units, places):
        ids = {column: weeks(first), "horizon": [0, 1, 2], "location": places}
        ids = {k: {"optional": x} for k, x in (ids | {"target_end_date": weeks(ends)}).items()}
        quantiles = {"output_type_id": {"required": LEVELS}, "is_required": True}
        samples = {"type": "character", "min_samples_per_task": 20, "max_samples_per_task": 20}
        about = {"target_id": target, "target_keys": {"target": target}, "target_units": units}
        return {
            "task_ids": ids | {"target": {"required": [target]}},
            "output_type": {"quantile": quantiles, "sample": {"output_type_id_params": samples}},
            "target_metadata": [about | {"target_type": "continuous", "is_step_ahead": True}],
        }

    round = {"round_id_from_variable": True, "round_id": column}
    round["submissions_due"] = {"relative_to": column, "start": -6, "end": 0}
    return {"rounds": [round | {"model_tasks": [task(*each) for each in targets]}]}


def ahead(frame, **reading):
    fits = pdedsa.fit(pdedsa.read_cases(frame, by="location", **reading), **QUICK)
    return fits.forecast(paths=400, seed=1, workers=1)


def medians(rows):
    """Of the first week, by target and place."""
    rows = rows[(rows.output_type == "quantile") & (rows.output_type_id.astype(str) == "0.5")]
    return rows.groupby(["target", "location"]).value.first().to_dict()


@pytest.mark.parametrize(
    ("column", "last", "units", "right"),
    [
        ("percent", 5.5, "percentage", 5.5),
        ("percent", 0.55, "percentage", 0.55),
        ("percent", 5.5, "proportion", 0.055),
        ("share", 0.055, "percentage", 5.5),
        ("value", 5.5, "percentage", 5.5),
        ("value", 5.5, "proportion", 0.055),
        ("value", 0.055, "proportion", 0.055),
        ("value", 1500.5, "cases per 100,000 population", 1500.5),
        ("value", 0.55, "cases per 100,000 population", 0.55),
        ("cases_per_million", 55.5, "cases per 100,000 population", 5.55),
    ],
)
def test_a_file_is_in_the_hubs_unit(column, last, units, right):
    made = ahead(table(column, a=last))
    assert made["a"].median[:7].mean() == pytest.approx(1.05 * last, rel=0.15)  # the file's own
    file = made.submission(hub(("visits", units, ["a"])))
    assert medians(file.table())["visits", "a"] == pytest.approx(1.05 * right, rel=0.15)
    assert "the data end at" in file.scales[0]


@pytest.mark.parametrize(
    ("last", "units", "words"),
    [
        (0.55, "percentage", "out of 1 or of 100"),
        (550.5, "percentage", "their data reach"),
        (5.5, "count", "can answer none"),
    ],
)
def test_a_scale_that_is_in_doubt_is_refused(last, units, words):
    with pytest.raises(InputError, match=words):
        ahead(table(a=last)).submission(hub(("visits", units, ["a"])))


@pytest.mark.parametrize("units", ["percentage", "proportion"])
def test_a_proportion_of_a_settings_file_is_in_the_hubs_unit(units):
    data = pdedsa.read_measurements(table(a=5.5), "proportion", "value", percent=True)
    made = pdedsa.fit(data, **QUICK).forecast(seed=1)
    rows = made.submission(hub(("visits", units, ["a"])), location="a").table()
    right = 5.8 if units == "percentage" else 0.058
    assert medians(rows)["visits", "a"] == pytest.approx(right, rel=0.15)


def test_r_of_a_rate_does_not_depend_on_its_unit():
    found = [
        pdedsa.fit(pdedsa.read_cases(table("rate", digits=9, a=x)), **QUICK) for x in (0.01, 2000)
    ]
    assert found[0].now.R[1:] == pytest.approx(found[1].now.R[1:], abs=0.02)
    assert found[0].growth.median[len(found[0].growth) // 2] == pytest.approx(0.05 / 7, abs=0.003)


def test_no_percentage_passes_100():
    frame = pd.DataFrame({"date": SATURDAYS[:8], "percent": 80.5 * 0.7 ** np.arange(8)[::-1]})
    paths = pdedsa.fit(pdedsa.read_cases(frame), **QUICK).forecast(seed=1).paths
    assert 85 < paths.max() <= 100


def test_counts_make_a_rate_with_their_populations():
    made, tasks = ahead(table(digits=0, a=900)), hub(("ILI", "cases per 100,000", ["a"]))
    with pytest.raises(InputError, match="populations"):
        made.submission(tasks)
    rows = made.submission(tasks, populations={"a": 2e6}).table()
    assert medians(rows)["ILI", "a"] == pytest.approx(47, rel=0.15)


def test_a_task_may_be_left_out_and_a_past_round_is_not_chosen():
    sundays = SATURDAYS + pd.Timedelta(1, "D")  # to 2025-12-14
    targets = [(f"{x} incidence", "cases per 100,000 population", ["a"]) for x in ("ILI", "ARI")]
    tasks = hub(*targets, column="origin_date", first="2025-12-10", ends="2025-12-07")
    frame = table(dates=sundays, a=300.5)
    with pytest.raises(InputError, match=r"ILI incidence and ARI incidence\. Name one"):
        ahead(frame, week_dates="end").submission(tasks)
    late = ahead(frame.assign(target="ARI incidence"), week_dates="end", as_of="2025-12-26")
    file = late.submission(tasks)
    assert (str(file.date), set(file.table().target)) == ("2025-12-31", {"ARI incidence"})
    assert "Left out 'ILI incidence'" in " ".join(file.left_out)


def test_each_place_answers_the_target_that_lists_it():
    others = [f"p{k}" for k in range(6)]
    tasks = hub(("ILI pct", "percentage", ["nyc"]), ("Flu pct", "percentage", others))
    made = ahead(table(nyc=8.5, **dict.fromkeys(others, 2.5)))
    assert set(made.submission(tasks).table().location) == set(others)
    both = medians(made.submission(tasks, target=["ILI pct", "Flu pct"]).table())
    assert set(both) == {("ILI pct", "nyc"), *(("Flu pct", x) for x in others)}


BOTH = hub(("wk inc flu hosp", "count", ["a", "b"]), ("flu ed visits", "proportion", ["a", "b"]))


def check_both(text):
    rows = pd.read_csv(io.StringIO(text))
    right = {("wk inc flu hosp", "a"): 420, ("wk inc flu hosp", "b"): 105}
    right |= {("flu ed visits", "a"): 0.058, ("flu ed visits", "b"): 0.006}
    assert medians(rows) == pytest.approx(right, rel=0.25)
    samples = rows[rows.output_type == "sample"]
    assert set(samples.target) == {"wk inc flu hosp"}
    assert set(samples.groupby("output_type_id").location.nunique()) == {1}


def test_two_folders_make_one_file(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tasks.json").write_text(json.dumps(BOTH))
    Path("names.csv").write_text("location,location_name,population\na,Alder,9e6\nb,Birch,2e6\n")
    table(digits=0, a=400, b=100).to_csv("beds.csv", index=False)
    table(a=5.5, b=0.57).to_csv("visits.csv", index=False)
    command("fit", "beds.csv", "--by", "location", "--populations", "names.csv", "--report",
            "index", "--out", "beds", *FLAGS)  # fmt: skip
    command("fit", "visits.csv", "--by", "location", "--report", "index", "--out", "visits", *FLAGS)
    assert pdedsa.load("visits")["a"].signals["cases"].kind == "rate"
    assert "<bdi>Alder</bdi>" in Path("beds/index.html").read_text()
    regions = pd.read_csv("visits/regions.csv", index_col=0)
    assert regions.next_week.to_dict() == pytest.approx({"a": 5.8, "b": 0.6}, rel=0.15)

    done = command("forecast", "beds", "visits", "--hub", "tasks.json", "--seed", 1, "--workers", 1)
    check_both(done.out)
    assert "Left out 'flu ed visits'" not in done.err
    done = command("forecast", "beds", "beds", "--hub", "tasks.json", "--workers", 1)
    assert "Two forecasts answer 'wk inc flu hosp'" in done.err


def test_two_signals_make_one_file(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tasks.json").write_text(json.dumps(BOTH))
    frame = table("admissions", digits=0, a=400, b=100).assign(pct=table(a=5.5, b=0.57).value)
    signals = {"admissions": {"column": "admissions"}, "visits": {"column": "pct", "delay": [3, 2]}}
    streams = pdedsa.read_signals(signals, frame, by="location")
    pdedsa.fit(streams, **QUICK).save("week", report="none", workers=1)
    check_both(command("forecast", "week", "--hub", "tasks.json", "--seed", 1, "--workers", 1).out)


@pytest.mark.parametrize("model_id", ["team-a+b", "team-" + "x" * 17, "team", "a-b-c"])
def test_a_model_id_that_hubs_refuse(model_id):
    made = ahead(table(a=5.5))
    with pytest.raises(InputError, match="TEAM-MODEL"):
        made.submission(hub(("visits", "percentage", ["a"])), model_id=model_id)
