import json

import numpy as np
import pandas as pd
import pytest

import pdedsa
from pdedsa import InputError
from pdedsa.files import add_files
from pdedsa.inference.fitted import Sampling
from pdedsa.report import figures
from pdedsa.report.folder import fit_files, repeatable, save_fit
from pdedsa.report.page import Section

BAND = ["mean", "q0.025", "q0.25", "q0.5", "q0.75", "q0.975"]


@pytest.fixture(autouse=True)
def blank_figures(monkeypatch):
    """These tests are about files, and drawing takes most of the time."""
    monkeypatch.setattr(figures.Chart, "png", lambda *_: bytes(24))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_tables_hold_the_fit_in_full_precision(made_fit, tmp_path):
    fit = made_fit(growth=np.where(np.arange(30) < 10, np.log(2) / 7, -np.log(2) / 20))
    fit.save(tmp_path)
    table = {p.stem: pd.read_csv(p) for p in tmp_path.glob("*.csv")}
    assert list(table["fitted"]) == ["date", "observed", *BAND]
    assert list(table["rt"]) == list(table["growth"]) == ["date", *BAND]
    assert table["fitted"].observed.tolist() == fit.cases.counts.tolist()
    assert table["rt"]["q0.975"].tolist() == pytest.approx(fit.rt.upper, rel=1e-14)
    assert list(table["draws"]) == ["R0", "weight"]
    draws = np.loadtxt(tmp_path / "draws.csv", delimiter=",", skiprows=1)
    assert draws.tolist() == [[value, 0.005] for value in fit.draws["R0"]]
    first, last = table["trend"].fillna(-1).to_numpy()[[0, -1]].tolist()
    assert first == ["2024-03-01", 1, pytest.approx(7), -1, 0]
    assert last == ["2024-03-30", 1, -1, pytest.approx(20), 1]


def test_the_summary_is_strict_json(made_fit):
    sampling = Sampling(r_hat=np.inf, diagnostics={"steps": np.int64(3)})
    fit = made_fit(sampling=sampling, warnings=["Careful."])
    text = fit_files(fit, summary={"own": [1]})["summary.json"]
    summary = json.loads(text, parse_constant=pytest.fail)
    expected = {"format_version": 4, "method": "mcmc", "seed": 7, "solves": 10, "seconds": 0.5}
    assert summary.items() >= {**expected, "warnings": ["Careful."], "own": [1]}.items()
    assert summary["diagnostics"] == {"r_hat": None, "steps": 3, "jumps": []}
    assert summary["parameters"]["R0"]["upper"] == np.quantile(fit.draws["R0"], 0.975)


def test_a_section_joins_the_report(made_fit):
    page = fit_files(made_fit(), sections=[Section("own", "Mine", ["."])])["report.html"]
    assert page.index("<h2>Is the epidemic") < page.index("<h2>Mine") < page.index("<h2>The model")


@pytest.fixture(scope="module")
def fit():
    return pdedsa.fit(np.full(28, 50), start_date="2024-03-01", draws=200, seed=1, workers=1)


def test_a_forecast_takes_the_place_of_the_last_and_leaves_the_rest_of_the_page(
    fit, tmp_path, command
):
    own = Section("own", "Mine", ["<!-- /forecast --><!-- scenarios -->"])
    save_fit(fit, tmp_path, command="pdedsa fit x.csv", title="Ohio", sections=[own], excel=True)
    before = (tmp_path / "report.html").read_text("utf-8")
    (tmp_path / "what.toml").write_text("[[scenario]]\nname = 'masks'\ntransmission = 0.8\n")
    flags = ("--scenario", tmp_path / "what.toml", "--capacity", 50)
    assert command("forecast", tmp_path, "--paths", 50, *flags).status == 0
    added = [
        tmp_path / x for x in ("figures/capacity.png", "figures/scenarios.png", "scenarios.xlsx")
    ]
    assert all(path.exists() for path in added)
    assert command("forecast", tmp_path, "--paths", 50).status == 0
    assert [path.exists() for path in added] == [False, True, True]
    after = (tmp_path / "report.html").read_text("utf-8")
    for name in ("forecast", "scenarios"):
        start, found, rest = after.partition(f'<section id="{name}">')
        assert found
        after = start + rest.partition("</section>")[2]
    assert after == before


def test_a_page_of_an_earlier_release_keeps_all_else_that_it_shows(fit, tmp_path, command):
    page = save_fit(fit, tmp_path, report="none") / "report.html"
    start, end = "<p>pdedsa fit x.csv</p><!-- forecast -->", "<!-- /forecast --><p>The truth</p>"
    end += "<!-- scenarios --><!-- /scenarios -->"
    add_files(tmp_path, {page.name: f"{start}<p>Last week's</p>{end}"})
    assert command("forecast", tmp_path, "--paths", 50).status == 0
    html = page.read_text("utf-8")
    assert html.startswith(f'{start}<section id="forecast">')
    assert html.endswith(f"</section>{end}")
    assert "Last week's" not in html


def test_a_page_with_no_place_for_a_forecast_is_left_alone(fit, tmp_path, command):
    add_files(save_fit(fit, tmp_path, report="none"), {"report.html": "<p>Mine</p>"})
    assert command("forecast", tmp_path, "--paths", 50).status == 0
    assert (tmp_path / "report.html").read_text("utf-8") == "<p>Mine</p>"
    assert not (tmp_path / "figures").exists()


def test_the_command_in_the_report_has_a_seed():
    assert repeatable("pdedsa fit 'a b.csv' --resume", 7) == "pdedsa fit 'a b.csv' --seed 7"
    assert repeatable("pdedsa fit a.csv --seed=3", 3) == "pdedsa fit a.csv --seed=3"


def test_an_earlier_result_is_replaced_only_on_request_and_only_by_a_whole_one(
    made_fit, tmp_path, monkeypatch
):
    made_fit().save(tmp_path / "out")
    (tmp_path / "out" / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="overwrite"):
        made_fit(r=2).save(tmp_path / "out")
    with monkeypatch.context() as patch:
        patch.setattr(figures.Chart, "png", lambda *_: 1 / 0)
        for name in ("out", "new"):
            with pytest.raises(ZeroDivisionError):
                made_fit(r=2).save(tmp_path / name, overwrite=True)
    assert contents(tmp_path) == before
    made_fit(r=2, growth=None).save(tmp_path / "out", overwrite=True)
    assert pd.read_csv(tmp_path / "out" / "rt.csv")["mean"][0] == 2
    assert not (tmp_path / "out" / "growth.csv").exists()
    assert (tmp_path / "out" / "notes.txt").read_text() == "mine"
