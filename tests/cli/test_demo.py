import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdedsa

pytestmark = pytest.mark.usefixtures("empty_folder")


@pytest.mark.parametrize("flags", [[], ["--method", "abc"]], ids=["mcmc", "abc"])
def test_the_demo_finds_its_truth(command, flags):
    done = command("demo", "--seed", 1, "--workers", 1, *flags)
    assert done.status == 0
    assert "warning" not in done.err
    known = [row for row in csv.DictReader(io.StringIO(done.out)) if row["truth"]]
    varied = [row for row in known if row["lower"] != row["upper"]]
    assert len(varied) >= 3
    assert all(float(row["lower"]) < float(row["truth"]) < float(row["upper"]) for row in varied)
    fit = pdedsa.load("pdedsa-demo")
    true = np.loadtxt("pdedsa-demo/truth.csv", delimiter=",", skiprows=1, usecols=1)
    assert np.mean((fit.rt.lower <= true) & (true <= fit.rt.upper)) >= 0.9
    assert np.mean(np.abs(fit.rt.median - true)) < 0.06
    assert pdedsa.read_cases("pdedsa-demo/cases.csv").total == fit.cases.total
    assert "How close is it to the truth?" in Path("pdedsa-demo/report.html").read_text("utf-8")


def test_the_demo_shows_its_signals_and_leaves_an_example_to_start_from(command, no_figures):
    assert "nowcast's interval holds" in command("demo", "--seed", 1).err
    fit, truth = pdedsa.load("pdedsa-demo"), pd.read_csv("pdedsa-demo/truth.csv")
    week = truth.cases[-7:].sum()
    assert fit.cases.counts[-7:].sum() < 0.7 * week
    assert fit.bands["nowcast"].mean[-7:].sum() == pytest.approx(week, rel=0.2)
    assert fit.signals["admissions"].fitted.mean == pytest.approx(truth.admissions, rel=0.25)
    done = command("fit", "--config", "pdedsa-demo/demo.toml", "--report", "none", "--seed", 1)
    assert done.status == 0, done.err
    assert pytest.approx(fit.now.R, abs=0.03) == pdedsa.load("pdedsa-fit").now.R


def test_the_demo_runs_again_beside_whatever_is_there(command, no_figures):
    Path("pdedsa-demo").mkdir()
    Path("pdedsa-demo/report.html").write_text("mine")
    quick = ["demo", "--method", "abc", "--draws", 500]
    for folder in ("pdedsa-demo-2", "pdedsa-demo-3"):
        assert str(Path(folder, "report.html")) in command(*quick).err
    assert command(*quick, "--out", "pdedsa-demo-2").status == 2
    assert command(*quick, "--overwrite").status == 2
    assert Path("pdedsa-demo/report.html").read_text() == "mine"
