import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdedsa
from benchmarks import samplers

pytestmark = pytest.mark.usefixtures("empty_folder")


@pytest.fixture
def regions(empty_folder):
    """A long table of three synthetic regions, of which one has no cases."""
    dates = pd.date_range("2024-01-07", periods=105)
    counts = {"=North": samplers.two_turns(105), "../South": samplers.two_turns(105, 2), "West": 0}
    parts = (pd.DataFrame({"date": dates, "area": k, "cases": x}) for k, x in counts.items())
    pd.concat(parts).to_csv("cases.csv", index=False)
    return "cases.csv"


def table(done):
    assert done.status == 0, done.err
    return pd.read_csv(io.StringIO(done.out), dtype={"location": str})


def test_a_saved_fit_forecasts_in_every_format(command, regions):
    table(command("fit", regions, "--where", "area==North", "--out", "fit", "--seed", 1))
    daily = table(command("forecast", "fit", "--days", 14, "--seed", 2))
    assert list(daily) == ["date", "mean", "q0.025", "q0.25", "q0.5", "q0.75", "q0.975"]
    assert daily["mean"].tolist() == pytest.approx(pdedsa.load("fit").forecast(14, seed=2).mean)
    hub = table(command("forecast", "fit", "--format", "hub", "--location", "06"))
    assert (len(hub), *set(hub.location), *set(hub.reference_date)) == (92, "06", "2024-04-20")
    assert table(command("forecast", "fit", "--format", "paths", "--paths", 5)).shape == (5, 29)
    Path("what.toml").write_text("[[scenario]]\nname = '<b>$x^$'\ntransmission = 0.8\n")
    compared = table(
        command("forecast", "fit", "--scenario", "what.toml", "--format", "comparison")
    )
    assert compared.averted_lower[1] > 0
    page = Path("fit/report.html").read_text("utf-8")
    assert page.count("What comes next") == page.count("What if") == 1
    assert "&lt;b&gt;$x^$" in page
    for words in (["--location", "06"], ["--format", "comparison"], ["--days", 0]):
        assert command("forecast", "fit", *words).status == 2


def test_the_page_says_that_a_scenario_was_cut_short(command, regions):
    table(command("fit", regions, "--where", "area==North", "--out", "fit", "--seed", 1))
    Path("early.toml").write_text("[[scenario]]\nstart = 2023-12-01\ntransmission = 0.9\n")
    table(command("forecast", "fit", "--scenario", "early.toml", "--paths", 50))
    assert "reach back before" in Path("fit/report.html").read_text("utf-8")


def test_a_backtest_leaves_scores_that_give_its_summary(command, regions):
    table(command("backtest", regions, "--where", "area==North", "--out", "test", "--seed", 1))
    scores, summary = (
        pd.read_csv("test/scores.csv"),
        json.loads(Path("test/summary.json").read_text()),
    )
    assert summary["forecasts"] == len(scores) == 3
    assert summary["relative_wis"] == pytest.approx(scores.wis.sum() / scores.baseline_wis.sum())
    assert (
        summary["coverage_95"] == scores.observed.between(scores["q0.025"], scores["q0.975"]).mean()
    )
    assert {"relative_wis_log", "coverage_50"} <= summary.keys()
    assert "Revisions" in Path("test/report.html").read_text("utf-8")


@pytest.mark.parametrize("by", [(), ("--by", "area")])
def test_a_backtest_whose_refits_all_fail_leaves_no_checkpoint(command, by):
    dates = pd.date_range("2024-01-07", periods=35)
    pd.DataFrame({"date": dates, "area": "A", "cases": [0] * 30 + [9] * 5}).to_csv("late.csv")
    refusal = command("backtest", "late.csv", "--count-column", "cases", *by, "--out", "test")
    assert refusal.status == 2
    assert "No forecast could be made" in refusal.err
    assert not Path("test.checkpoint").exists()


@pytest.mark.parametrize("name", ["fit", "backtest"])
def test_a_region_that_fails_does_not_stop_the_others(command, regions, no_figures, name):
    runs = [
        command(name, regions, "--by", "area", "--out", f"by{n}", "--seed", 1, "--workers", n)
        for n in (1, 2)
    ]
    assert runs[0].out == runs[1].out
    assert {"'=North", "../South"} <= set(table(runs[0]).iloc[:, 0])
    assert "'West' has no result" in runs[0].err
    assert len(list(Path("by1").glob("*/report.html"))) == 2
    assert " are zero" in Path("by1/index.html").read_text("utf-8")
    assert sorted(path.name for path in Path().iterdir()) == ["by1", "by2", "cases.csv"]


def test_a_simulated_line_list_is_read_back_and_fitted(command, reference, no_figures):
    model = reference / "markov_sir.toml"
    done = command("simulate", model, "--days", 100, "--population", 5000, "--seed", 1)
    people = table(done)
    assert list(people) == ["person", "infected", "recovered", "vaccinated"]
    assert (len(people), np.sum(people.infected < 0)) == (5005, 5)
    Path("people.csv").write_text(done.out)
    assert table(command("read", "people.csv")).cases.sum() == people.infected.notna().sum()

    Path("model.toml").write_text(model.read_text().replace("5.0", "{ uniform = [2, 9] }"))
    words = ["fit", "people.csv", "--model", "model.toml", "--individuals", "--method", "mle"]
    found = table(command(*words, "--days", 100)).set_index("parameter")["median"]
    assert found["recovery.scale"] == pytest.approx(5, rel=0.05)
    assert found["effective_population"] == pytest.approx(5000, rel=0.08)
    assert Path("pdedsa-fit/figures/survival.png").exists()

    people.loc[3, ["infected", "recovered"]] = 20, 10
    people.to_csv("people.csv", index=False)
    refusal = command(*words, "--overwrite")
    assert refusal.status == 2
    assert "line 5: recovery" in refusal.err


@pytest.mark.filterwarnings("default:.*is your own file")
def test_a_users_file_in_the_folder_is_never_replaced(command, regions):
    words = ["fit", regions, "--where", "area==North", "--out", "fit", "--report", "none"]
    table(command(*words, "--draws", 200))
    Path("fit/forecast.csv").write_text("mine")
    done = command("forecast", "fit", "--format", "hub", "--location", "06")
    assert Path("fit/forecast.csv").read_text() == "mine"
    assert "forecast.csv is your own file" in done.err
    assert set(table(done).horizon) == {1, 2, 3, 4}
    assert "--reference-date 2024-04-27" in done.err
