import csv
import io
import json
import re
import shlex
from html import unescape
from pathlib import Path

import numpy as np
import pytest

import pdedsa
from benchmarks.common import after
from pdedsa import Gamma, LogNormal

DATES = after(np.datetime64("2021-01-01"), np.arange(42))
COUNTS = np.random.default_rng(1).poisson(20 * np.exp(0.05 * np.arange(42)))
MODEL = """
R0 = { uniform = [1, 3] }
rho = { loguniform = [1e-4, 1e-2] }
generation = { family = "gamma", mean = 5, sd = 2 }
"""


def write(name, column, counts):
    rows = (f"{date},{count}\n" for date, count in zip(DATES, counts, strict=True))
    Path(name).write_text(f"date,{column}\n{''.join(rows)}")


@pytest.fixture(autouse=True)
def files(empty_folder):
    write("cases.csv", "cases", COUNTS)
    Path("model.toml").write_text(MODEL)


def test_a_plain_file_needs_no_flag_and_its_column_name_stays_text(command):
    write("cases.csv", "=1+1 <script> $x^$", COUNTS)
    done = command("fit", "cases.csv")
    assert done.status == 0
    assert "No disease was named" in done.err
    assert "Infections were rising" in done.err
    assert "warning" not in done.err
    out = Path("pdedsa-fit")
    summary = json.loads((out / "summary.json").read_text())
    assert summary["method"] == "mcmc"
    printed = {row.pop("parameter"): row for row in csv.DictReader(io.StringIO(done.out))}
    assert {k: float(x) for k, x in printed["R0"].items()} == summary["parameters"]["R0"]
    assert {path.name for path in (out / "figures").iterdir()} == {
        f"{name}.png" for name in ("fit", "outlook", "rt", "growth", "infections", "posterior")
    }
    page = (out / "report.html").read_text("utf-8")
    assert "=1+1 &lt;script&gt; $x^$" in page
    assert "<script" not in page
    assert not any("=1+1" in path.read_text() for path in out.glob("*.csv"))


def test_the_reports_command_repeats_the_fit_and_spares_the_first(command, no_figures):
    command("fit", "cases.csv", "--model", "model.toml", "--keep", "0.05", "--draws", "1000")
    first = Path("pdedsa-fit/draws.csv").read_text()
    assert first.splitlines()[0].endswith("effective_population,weight,distance")
    assert len(first.splitlines()) == 51
    page = Path("pdedsa-fit/report.html").read_text("utf-8")
    words = shlex.split(unescape(re.search("<code>pdedsa (fit .*?)</code>", page)[1]))
    refused = command(*words)
    assert (refused.status, refused.out) == (2, "")
    assert "--overwrite" in refused.err
    assert command(*words, "--out", "again").status == 0
    assert Path("again/draws.csv").read_text() == first
    assert not list(Path().glob("*.checkpoint"))


def test_the_disease_flags_reach_the_model(command, no_figures):
    write("doses.csv", "doses", [500] * 42)
    flags = "--generation 4,2,0.5 --delay 0 --population 1e5 --reported-share 0.5 --drop-last 1"
    flags += " --vaccinations doses.csv --efficacy 0.8 --completeness 0.9,0.9 --keep-outliers"
    done = command("fit", "cases.csv", *flags.split(), "--seed", 1)
    assert done.status == 0
    assert "COVID" not in done.err
    Path("doses.csv").unlink()
    fit = pdedsa.load("pdedsa-fit")
    model = fit.model
    assert model.generation == Gamma(mean=LogNormal(mean=4, sd=0.5), sd=2)
    assert np.std(fit.draws["generation.mean"]) == pytest.approx(0.5, rel=0.3)
    assert (model.delay, model.population, model.reported_share) == (0, 1e5, 0.5)
    assert (model.drop_last, model.completeness, model.keep_outliers) == (1, (0.9, 0.9), True)
    assert (model.vaccination.uptake.counts.sum(), model.vaccination.efficacy) == (21_000, 0.8)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--generation 5", "MEAN,SD"),
        ("--generation 5,nan", "MEAN,SD"),
        ("--delay 9,-4", "0 for none"),
        ("--completeness most", "shares"),
        ("--reported-share 40", "share"),
        ("--population 0", "population"),
        ("--vaccinations absent.csv --population 100", "absent.csv"),
        ("--keep 0.1", "--keep"),
        ("--resume", "--resume"),
        ("--method abc", "--model"),
        ("--model paper --generation 5,2", "--generation"),
        ("--model paper --nodes 100", "--solver flow"),
        ("--model paper --keep 2", "keep"),
        ("--individuals", "--model"),
        ("--individuals --model model.toml --delay 3,1", "--delay"),
        ("--individuals --model model.toml --by region", "--by"),
        ("--out cases.csv", "not a folder"),
    ],
)
def test_a_bad_flag_gets_one_message_and_leaves_nothing(command, flags, words):
    done = command("fit", "cases.csv", *flags.split())
    [message] = [line for line in done.err.splitlines() if not line.startswith("note:")]
    assert (done.status, done.out) == (2, "")
    assert words in message
    assert sorted(path.name for path in Path().iterdir()) == ["cases.csv", "model.toml"]
