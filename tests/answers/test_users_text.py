"""Advice turns into keywords in Python, and a user's own words never do."""

import ast

import numpy as np
import pandas as pd
import pytest

import pdedsa
from benchmarks.common import after
from pdedsa import errors

TEXTS = ("flu --final copy", "a --rows sum", "O'Neil's --no-cumulative list", "--by place")
DATES = after(np.datetime64("2024-01-01"), np.arange(35))
COUNTS = np.random.default_rng(1).poisson(60, 35)
pytestmark = pytest.mark.parametrize("text", TEXTS)


@pytest.fixture(autouse=True)
def in_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with errors.as_command(False):
        yield


def refusal(function, *arguments, **keywords):
    with pytest.raises(pdedsa.InputError) as raised:
        function(*arguments, **keywords)
    return str(raised.value)


def test_paths(text, tmp_path):
    cases = pdedsa.read_cases(pd.DataFrame({"date": DATES, "cases": COUNTS}))
    for read in (
        *(pdedsa.read_cases, pdedsa.read_records, pdedsa.read_doses, pdedsa.read_variants),
        *(pdedsa.read_signals, pdedsa.load, pdedsa.Model.from_toml, pdedsa.Empirical.read),
        lambda path: pdedsa.fit(cases, path),
        lambda path: pdedsa.fit(cases, generation=path),
        lambda path: pdedsa.fit(cases, signals={"deaths": {"file": path}}),
    ):
        for path in (f"{text}.toml", tmp_path / f"my {text}.csv"):
            assert str(path) in refusal(read, path)


def test_columns_and_cells(text):
    table = pd.DataFrame({"date": DATES, "north": COUNTS, text: COUNTS[::-1]})
    assert text in refusal(pdedsa.read_cases, table, count_column="qqq")
    said = refusal(pdedsa.read_cases, table)
    assert text in said
    assert "choose one with count_column=" in said
    table = table.astype(str)
    table.loc[9, text] = f"see {text}"
    assert refusal(pdedsa.read_cases, table, count_column=text).count(text) == 2


def test_advice_with_a_users_text_can_be_pasted(text):
    tables = [pd.DataFrame({"date": DATES, "area": x, "cases": COUNTS}) for x in (text, text + "!")]
    tables[1]["cases"] = COUNTS[::-1]
    advice = refusal(pdedsa.read_cases, pd.concat(tables)).split("as in where=")[1]
    assert ast.literal_eval(advice[: advice.index("}") + 1])["area"].rstrip("!") == text


def test_names_in_a_fit(text):
    table = pd.DataFrame({"date": DATES, "cases": COUNTS, "x": COUNTS[::-1] // 4})
    names = {part: f"{part} {text}" for part in ("first", "second", "cause")}
    fit = pdedsa.fit(
        table,
        signals={names["first"]: {"column": "cases"}, names["second"]: {"column": "x"}},
        covariates=pd.DataFrame({"date": DATES, names["cause"]: np.sin(np.arange(35) / 5)}),
        disease="influenza",
        draws=100,
        seed=1,
    )
    said = " ".join([*fit.assumptions, *fit.warnings, repr(fit.forecast(7, seed=1))])
    assert names["second"] in said
    for part in ("second", "cause"):  # wherever a name begins, it is whole
        assert said.count(f"{part} {text[:1]}") == said.count(names[part]) > 0
