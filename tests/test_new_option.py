"""A new option that acts on reporting is one part and one row of the table of options.

The trial is the number of tests: cases are taken to follow a fitted power of it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import pdedsa
from pdedsa.inference import options
from pdedsa.lanes.graph import Sparse
from pdedsa.model.parameters import Block
from pdedsa.process.parts import Part


@dataclass(frozen=True, eq=False)
class TestingEffort(Part):
    __test__ = False
    dates: np.ndarray
    logs: np.ndarray

    @classmethod
    def of(cls, tests, days, spacing):
        logs = np.log(tests.on(days)[:, 0])
        return cls(days, logs - logs[-7:].mean())

    def blocks(self):
        return [Block("testing_power", pdedsa.Normal(0.5, 0.5))]

    def apply(self, daily, values, dates):
        logs = np.interp(dates.astype(int), self.dates.astype(int), self.logs, right=0)
        return daily * values["testing_power"].linear(Sparse.of(logs[:, None])).exp()

    def named(self, state):
        return {"twice_the_tests": 2 ** state["testing_power"]}

    def meanings(self):
        return {"twice_the_tests": "Twice as many tests"}

    def assumptions(self):
        return [f"Cases follow a power of the tests, which are known until {self.dates[-1]}."]


ROW = options.Option(
    "tests",
    options.Heading.REPORTING,
    "FILE",
    "the number of tests on each day",
    needs=options.Needs.COUNTS,
    methods=("mcmc",),
    table=pdedsa.read_covariates,
    acts_on="reporting",
    part=TestingEffort.of,
)
DATES, POWERS = pd.date_range("2024-01-07", periods=63), {"North": 0.8, "South": 0.2}


@pytest.fixture(autouse=True)
def files(monkeypatch, tmp_path):
    """Infections are steady, and each place has its own tests."""
    monkeypatch.setitem(options.OPTIONS, ROW.name, ROW)
    monkeypatch.chdir(tmp_path)
    rng, frames = np.random.default_rng(1), []
    for place, power in POWERS.items():
        tests = np.round(1000 * rng.lognormal(0, 0.6, len(DATES)))
        cases = rng.poisson(400 * (tests / 1000) ** power)
        frames.append(pd.DataFrame({"date": DATES, "place": place, "cases": cases, "tests": tests}))
    both = pd.concat(frames)
    both.drop(columns="tests").to_csv("cases.csv", index=False)
    both.drop(columns="cases").to_csv("tests.csv", index=False)
    frames[0][["date", "tests"]].to_csv("north.csv", index=False)


def north():
    return pdedsa.read_cases("cases.csv", where={"place": "North"})


def power_of(fit):
    return np.log2(np.median(fit.draws["twice_the_tests"]))


def test_it_is_fitted_saved_and_forecast():
    fit = pdedsa.fit(north(), disease="influenza", tests="north.csv", drop_last=0, seed=1)
    assert power_of(fit) == pytest.approx(0.8, abs=0.05)
    loaded = pdedsa.load(fit.save("fit", report="none"))
    ahead = [x.forecast(7, paths=200, seed=1) for x in (fit, loaded)]
    assert ahead[0].paths.tolist() == ahead[1].paths.tolist()
    usual = np.exp(np.log(pd.read_csv("north.csv")["tests"][-7:]).mean())
    assert ahead[0].median.mean() == pytest.approx(400 * (usual / 1000) ** 0.8, rel=0.15)


def test_it_is_a_key_of_the_config_and_shows_in_the_report(command, tmp_path):
    (tmp_path / "run.toml").write_text('tests = "tests.csv"\nwhere = { place = "South" }\n')
    assert command("fit", "cases.csv", "--config", "run.toml", "--seed", 1).status == 0
    assert power_of(pdedsa.load("pdedsa-fit")) == pytest.approx(0.2, abs=0.05)
    page = (tmp_path / "pdedsa-fit" / "report.html").read_text("utf-8")
    assert "Twice as many tests" in page
    assert "Cases follow a power of the tests" in page


def test_each_place_has_its_own_rows(command):
    words = "fit cases.csv --by place --tests tests.csv --workers 1 --report none --seed 1"
    assert command(*words.split()).status == 0
    found = {place: power_of(fit) for place, fit in pdedsa.load("pdedsa-fit").items()}
    assert found == pytest.approx(POWERS, abs=0.05)


def test_a_back_test_uses_it_and_knows_none_of_its_future():
    def quantiles(**given):
        when = {"first_forecast": "2024-02-17", "last_forecast": "2024-02-17", "weeks": 1}
        return pdedsa.backtest(north(), **when, **given, workers=1, seed=1).quantiles.tolist()

    changed = pd.read_csv("north.csv")
    changed.loc[changed["date"] > "2024-02-17", "tests"] *= 9
    assert quantiles(tests="north.csv") == quantiles(tests=changed) != quantiles()


def test_it_is_refused_where_it_does_not_apply():
    with pytest.raises(pdedsa.InputError, match="--tests belongs to the method mcmc"):
        pdedsa.fit(north(), "paper", tests="north.csv")
