"""`pdedsa fit --by`, week after week, and what a terminal is shown."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.usefixtures("empty_folder")
BY = ["fit", "cases.csv", "--by", "area", "--out", "fit", "--seed", "1", "--workers", "1"]


@pytest.fixture(autouse=True)
def cases(empty_folder):
    rng, day = np.random.default_rng(1), np.arange(42)
    means = {"Up": 40 * np.exp(0.04 * day), "Down": 900 * np.exp(-0.04 * day), "None": 0 * day}
    dates = pd.date_range("2024-01-07", periods=42)
    parts = (
        pd.DataFrame({"date": dates, "area": name, "cases": rng.poisson(mean)})
        for name, mean in means.items()
    )
    pd.concat(parts).to_csv("cases.csv", index=False)


@pytest.fixture
def terminal(capsys, monkeypatch):
    monkeypatch.setattr(type(sys.stdout), "isatty", lambda _: True, raising=False)
    monkeypatch.setenv("COLUMNS", "80")


def test_a_terminal_gets_a_short_answer_with_the_one_r_now(command, terminal):
    flags = "--where", "area=Up", "--generation", "5,2", "--report", "none", "--title", "Up"
    done = command("fit", "cases.csv", *flags)
    now = json.loads(Path("pdedsa-fit/summary.json").read_text())["now"]
    date = pd.Timestamp(now["date"])
    assert re.search(rf"R on {date.day} {date:%b %Y} +{now['R']['median']:.2f} ", done.out)
    assert "rising on" in done.out and "R_last" not in done.out
    assert "24 Feb 2024" in done.out  # the end of the next week
    assert not re.search(r"\.\d{3}", done.out)
    lines = done.out.splitlines()
    assert len(lines) < 22 and max(map(len, lines)) < 80


@pytest.mark.parametrize(
    ("disease", "figure"), [([], r"[+−]\d+%"), (["--generation", "5,2"], r"\d\.\d\d")]
)
def test_a_terminal_gets_the_places_ranked(command, terminal, disease, figure):
    done = command(*BY, *disease, "--report", "index")
    assert re.findall(rf"^(Up|Down) +{figure} ", done.out, re.MULTILINE) == ["Up", "Down"]
    assert "rising (Up), and one is falling." in done.out
    assert "'None' has no result" in done.err


def test_next_week_replaces_all_of_last_weeks_files_and_none_of_the_users(command):
    Path("sizes.csv").write_text("area,population\nUp,200000\nDown,500000\n")
    words = [*BY, "--report", "index", "--populations", "sizes.csv"]
    assert command(*words, "--end", "2024-02-10", "--excel").status == 0
    assert command("forecast", "fit/Up", "--paths", 50).status == 0
    Path("fit/Up/mine.txt").write_text("mine")
    assert Path("fit/Up/forecast.csv").exists() and Path("fit/tables.xlsx").exists()
    assert command(*words, "--overwrite", "--previous", "fit").status == 0
    assert not Path("fit/Up/forecast.csv").exists() and not Path("fit/tables.xlsx").exists()
    assert Path("fit/Up/mine.txt").read_text() == "mine"
    up = pd.read_csv("fit/regions.csv", index_col=0).loc["Up"]
    week = pd.read_csv("cases.csv").query("area == 'Up'").cases[-7:].sum()
    assert (up.per_100000, up.observed_since) == (week / 2, week)

    refused = command("fit", "fit/Up/fitted.csv", "--out", "fit", "--overwrite")
    assert refused.status == 2 and "would remove the data" in refused.err


def test_no_report_imports_no_matplotlib_and_a_redirected_file_is_the_users():
    script = "import sys; from pdedsa.cli import main\n"
    script += f"assert main({BY} + ['--report', 'none']) == 0\n"
    script += "assert main('fit cases.csv --where area=Up --report none'.split()) == 0\n"
    script += "assert not {'matplotlib', 'PIL', 'pandas'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    assert not [*Path().rglob("*.html"), *Path().rglob("*.png")]
    words = [sys.executable, "-m", "pdedsa", "forecast", "pdedsa-fit", "--format", "hub"]
    with open("pdedsa-fit/forecast.csv", "wb") as out:
        done = subprocess.run(words, stdout=out, stderr=subprocess.PIPE, check=True)
    assert Path("pdedsa-fit/forecast.csv").read_text().startswith("reference_date,")
    assert b"your own file" in done.stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--report index", "--by"),
        ("--window 0", "window"),
        ("--by area --window soon", "window"),
        ("--by area --previous absent", "absent"),
        ("--by area --report none --svg", "--svg"),
        ("--by area --where area=None", "zero"),
    ],
)
def test_a_bad_flag_is_refused_before_any_work(command, flags, words):
    done = command("fit", "cases.csv", *flags.split())
    assert (done.status, done.out, os.listdir()) == (2, "", ["cases.csv"])
    assert words in done.err.splitlines()[-1]
