"""Stating a model with states of its own: expressions, priors, figures and refusals."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import pdedsa
from benchmarks.compartments import tables_of
from pdedsa import Compartments, Gamma, InputError, Normal, Uniform, Weibull, cli, solve

SIR = """
population = 1000
[parameters]
beta = 0.5
[states]
S = "rest"
I = 1
R = 0
[[infections]]
from = "S"
to = "I"
by = { I = "beta" }
[[moves]]
from = "I"
to = "R"
after = { family = "gamma", shape = 2, mean = 4 }
"""
MORE = SIR + '[[moves]]\nfrom = "I"\nto = "S"\n'
AFTER = 'after = { family = "exponential", mean = 3 }\n'


def value_of(text):
    model = Compartments({"S": 1}, parameters={"x": 1.5, "lambda": 2, "y": text})
    return model.batch({"x": 1.5}).quantity("y")[0]


TEXTS = st.recursive(
    st.sampled_from(["x", "2", "0.25", "1e-1", ".5", "pi"]),
    lambda parts: (
        st.builds("{} {} {}".format, parts, st.sampled_from("+-*"), parts)
        | st.builds(
            str.format,
            st.sampled_from(["({})", "-{}", "cos({})", "{} / x", "x ** -sin({})"]),
            parts,
        )
    ),
    max_leaves=8,
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(TEXTS)
def test_arithmetic_is_pythons(text):
    names = {"x": 1.5, "pi": np.pi, "cos": np.cos, "sin": np.sin}
    assert value_of(text) == pytest.approx(eval(text, names), abs=1e-12)


def test_arithmetic_as_it_is_typed_or_pasted():
    assert value_of("−2^2^3 × max(x, lambda)") == -512


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SIR.replace('to = "R"', 'to = "Rr"'), "[[moves]] number 1: to names 'Rr', which is not"),
        (SIR.replace('{ I = "b', '{ J = "b'), "[[infections]] number 1 (S to I): by names 'J'"),
        (SIR.replace('"beta" }', '"2 * bta" }'), "by.I: there is no parameter 'bta', in '2 * bta'"),
        (SIR.replace('"beta" }', "\"__import__('os')\" }"), "there is no function '__import__'"),
        (SIR.replace('"beta" }', '"beta.real" }'), "has '.' where an operator should be"),
        (SIR.replace('"beta" }', '"0,5" }'), "Write decimals with a point"),
        (SIR.replace('"beta" }', f'"{"(" * 500}1{")" * 500}" }}'), "nested 100 deep"),
        (SIR.replace('"beta" }', '"9^9^9^9" }'), "by.I must be a finite number of 0 or more"),
        (
            SIR.replace('"beta" }', '"beta - t / 8" }'),
            "model.toml: [[infections]] number 1 (S to I): by.I is negative after 4 days",
        ),
        (SIR.replace('"beta" }', '"t + s" }'), "by.I may depend on t and on s only as a product"),
        (
            SIR.replace("= 0.5", '= "later"\nlater = 1'),
            "parameters.beta: 'later' must be defined before",
        ),
        (SIR.replace("= 0.5", '= "terms.csv"'), "needs the model's start_date"),
        (SIR.replace("= 0.5", "= { uniform = [1, 2] }"), "The model has priors (beta)"),
        (SIR.replace("= 0.5", "= { uniform = [-2, -1] }"), "by.I must be a finite number of 0"),
        (SIR.replace("= 0.5", "= { young = 1, old = 2 }"), "but the model has no groups"),
        (SIR.replace("mean = 4", 'mean = "beta - 0.5"'), "(I to R): after.mean must be a positive"),
        (SIR.replace("mean = 4", 'mean = "4 + t"'), "after.mean can't depend on time"),
        (SIR.replace("mean = 4", "rate = 4"), "Unknown key 'rate' in [[moves]] number 1 (I to R)"),
        (SIR.replace("R = 0", "R = 2000"), "add up to 2001 people, which is more than the pop"),
        (SIR.replace('"rest"', "900"), "901 people, which is fewer than the population"),
        (SIR.replace("R = 0", 'R = "rest"'), 'states.R: only one state may be "rest"'),
        (SIR.replace("R = 0", "R = 0\nday = 0"), "a state can't be called 'day'"),
        (SIR.replace("[[moves]]", "[moves]"), "in double brackets"),
        (SIR + '[signals.bed]\nstate = "Bed"', "signals.bed.state names 'Bed'"),
        (SIR.replace("R = 0", "".join(f"R{k} = 0\n" for k in range(300))), "302 states, and may"),
        (SIR + '[[births]]\nto = "S"\nper_day = 1\n' * 2000, "may have 2,000 flows"),
        (MORE + "rate = -1", "[[moves]] number 2 (I to S): rate must be a finite number of 0"),
        (MORE + "rate = 1\n" + AFTER, "takes one of after, rate and per_day"),
        (MORE + "rate = 1\nshare = 0.5", "share goes with after"),
        (MORE + "after = -5\nshare = 0.1", "(I to S): after must be a positive"),
        (MORE + "rate = 1e5", "(I to S): rate must be a rate from 0 to 10,000 a day"),
        (MORE + 'rate = "1 / s"', "(I to S): rate grows as 1 / s or faster"),
        (MORE + 'per_day = "10 * I"', "(I to S): per_day: 'I' is a state"),
        (
            SIR.replace("[[moves]]", 'per = "R"\n[[moves]]'),
            "(S to I): the states in per hold nobody",
        ),
        ("constraints = []" + SIR, "Unknown key 'constraints' in the model. Choose from"),
        (MORE + AFTER, "number 2 (I to S) needs a share: of the branches from 'I', [[moves]] n"),
        (
            SIR + "share = 0.7\n" + MORE.removeprefix(SIR) + AFTER + 'share = "beta"',
            "number 2 (I to S): the shares of the branches from 'I' add up to 1.2",
        ),
        (
            MORE + 'after = 0\nshare = 0.5\n[[moves]]\nfrom = "S"\nto = "I"\nafter = 0',
            "[[moves]] number 3 (S to I) closes a cycle of moves that all take no time",
        ),
    ],
    ids=lambda x: re.sub(r"\W+", " ", x[-30:]),
)
def test_a_fault_is_refused_with_its_place(text, words, tmp_path):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(InputError, match=re.escape(words)):
        solve(Compartments.from_toml(tmp_path / "model.toml"), 10)


def test_python_has_the_words_of_the_file_and_a_refused_move_changes_nothing(tmp_path):
    (tmp_path / "model.toml").write_text(SIR)
    model = Compartments({"S": "rest", "I": 1, "R": 0}, population=1000, parameters={"beta": 0.5})
    model.infect("S", "I", by={"I": "beta"})
    early = solve(model, 30)
    with pytest.raises(InputError, match="share goes with after"):
        model.move("I", "R", rate=Uniform(0, 1), share=0.5)
    found = solve(model.move("I", "R", after=Gamma(shape=2, mean=4)), 30)
    assert found.table().equals(solve(Compartments.from_toml(tmp_path / "model.toml"), 30).table())
    assert (np.inf, pytest.approx(1.998)) == (early.R0, found.R0)


def test_priors_are_named_shared_and_kept_to_what_makes_a_model():
    groups = {"population": {"young": 600, "old": 200}, "contacts": [[9, 1], [5, 4]]}
    parameters = {"days": Normal(1, 2), "ill": {"young": 0.1, "old": Uniform(0, 1)}}
    model = Compartments(
        {"I": "rest", "R": 0}, groups=groups, parameters=parameters | {"g": "1 / days"}
    )
    model.move("I", "R", {"family": "exponential", "mean": "days"}, share="ill")
    model.move("I", "R", Weibull(2, Uniform(1, 2)), share=0.5)
    assert list(model.priors) == ["days", "ill[old]", "moves[2: I to R].after.scale"]
    drawn = model.sample(400, seed=1).table()
    assert drawn["days"].min() > 0
    assert drawn["ill[old]"].mean() == pytest.approx(0.25, abs=0.03)
    np.testing.assert_allclose(drawn["g"], 1 / drawn["days"])
    values = dict(zip(model.priors, ([1, -1, 1], [0.2, 0.2, 0.7], 1.5), strict=True))
    assert model.log_prior(values).tolist() == [Normal(1, 2).logpdf(1), -np.inf, -np.inf]
    with pytest.raises(InputError, match=r"add up to 1\.2 in the group 'old' in draw 2"):
        model.batch(values)


@pytest.mark.parametrize(
    ("columns", "moved"),
    [
        ({"young": [0, 0, 0], "old": [100, 200, 300]}, [0, 600]),
        ({"Old": [5, 5, 5], "Young": [7, 7, 7], "total": [12, 12, 12]}, [21, 15]),
        ({"doses": [5, 5, 5]}, [15, 15]),
        ({"old": [1, 2, 3]}, "no column for 'young'"),
        ({"yong": [1, 2, 3], "old": [1, 2, 3]}, "no column for 'young'"),
        ({"doses": [50, 50, 50], "total": [50, 100, 150]}, "Choose one"),
    ],
)
def test_no_column_of_a_dated_table_is_dropped_or_given_to_another_group(columns, moved):
    groups = {"population": {"young": 1e4, "old": 1e4}, "contacts": [[1, 1], [1, 1]]}
    model = Compartments({"S": "rest", "V": 0}, groups=groups, start_date="2024-03-01")
    table = pd.DataFrame({"date": pd.date_range("2024-03-01", periods=3), **columns})
    if isinstance(moved, str):
        with pytest.raises(InputError, match=moved):
            model.move("S", "V", per_day=table)
    else:
        found = solve(model.move("S", "V", per_day=table), 3).by_group.values()
        assert [x["V"][-1] for x in found] == pytest.approx(moved)
    with pytest.raises(InputError, match="a function of one argument"):
        model.move("S", "V", rate=lambda t, s: t * s)


def born(table, per_day="b", days=None):
    model = Compartments({"S": 1}, parameters={"b": table}, start_date="2024-01-01")
    return model.births("S", per_day), days and solve(model, days)["S"][-1] - 1


@pytest.mark.parametrize(
    "days",
    [[0, 3, 14, 91], [0, 1, 4, 5], [0, 3, 14, 19, 365], [5, 47, 54, 103, 117], [0, 1, 2, 3, 4, 6]],
)
def test_a_row_holds_until_the_next_at_any_spacing(days):
    dates, rates = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D"), np.arange(len(days)) + 1
    table = pd.DataFrame({"date": dates, "rate": rates / 1000})[::-1]
    model = Compartments({"A": 1, "B": 0}, start_date=dates[0]).move("A", "B", rate=table)
    found = solve(model, days[-1] - days[0] + 1)["A"][-1]
    assert -1000 * np.log(found) == pytest.approx(np.diff([*days, days[-1] + 1]) @ rates, rel=1e-5)


@pytest.mark.parametrize(
    ("dates", "lengths"),
    [
        ({"year": [2024, 2025, 2026]}, [366, 365, 365]),
        ({"Year": [2024.0]}, [366]),
        ({"date": ["2024-01-01", "2025-01-01"]}, [366, 365]),
        ({"month": ["2024-01", "2024-02", "2024-03"]}, [31, 29, 31]),
        ({"date": ["2024-01", "2024-02", "2024-03"]}, [31, 29, 31]),
        ({"month": ["Jan 2024", "Feb 2024", "Mar 2024"]}, [31, 29, 31]),
        ({"year": [2024] * 3, "month": [1, 2, 3]}, [31, 29, 31]),
        ({"year": [2024] * 3, "month": ["Jan", "Feb", "Mar"]}, [31, 29, 31]),
        ({"year": [2024] * 3, "date": ["2024-01-01", "2024-02-01", "2024-03-01"]}, [31, 29, 31]),
    ],
)
def test_totals_of_months_or_years_are_not_taken_for_people_a_day(dates, lengths):
    totals = np.array([44_000, 45_500, 66_000])[: len(lengths)]
    table = pd.DataFrame({**dates, "births": totals})
    with pytest.raises(InputError, match=r"\(to S\): per_day is people a day, .* (month|year)\."):
        born(table)
    model, found = born(table, "b / 365", sum(lengths))
    assert found == pytest.approx(totals @ lengths / 365)
    assert f"b: 'births' is from 44,000 to {totals[-1]:,}." in model.notes
    with pytest.raises(InputError, match="no value for 1 day"):
        solve(model, sum(lengths) + 1)
    assert born(table.rename(columns={"births": "births_per_day"}), days=2)[1] == pytest.approx(
        88e3
    )


def test_weeks_beside_a_year_stay_weeks_and_a_skipped_day_has_no_people_made_up():
    weekly = pd.DataFrame({"year": 2024, "week": [1, 2, 3], "births": [1, 2, 4]})
    assert born(weekly, days=21)[1] == pytest.approx(49)
    daily = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=9), "n": 5}).drop(4)
    assert born(daily, days=4)[1] == pytest.approx(20)
    with pytest.raises(InputError, match="no value for 1 day of the run, from 2024-01-05"):
        born(daily, "0.9 * b", 9)
    with pytest.raises(InputError, match="has no date in 'date'"):
        born(pd.DataFrame({"date": ["2024-01-01", None, "2024-02-07"], "n": [1, 2, 3]}))


def test_a_changing_rate_that_is_too_fast_is_named(tmp_path):
    (tmp_path / "m.toml").write_text(SIR + '[[moves]]\nfrom="I"\nto="S"\nrate="1e7 * (1 + t)"\n')
    with pytest.raises(InputError, match=r"m.toml: .* 2 \(I to S\): rate reaches about 2.9e"):
        solve(Compartments.from_toml(tmp_path / "m.toml"), 2)


def test_an_early_outbreak_is_drawn_on_a_log_scale():
    model = Compartments({"S": 1e5, "I": 10, "R": 0}).infect("S", "I", by={"I": 0.5})
    model.move("I", "R", rate=0.2)
    scales = [solve(model, days).plot(Figure().subplots()).get_yscale() for days in (12, 90)]
    assert scales == ["symlog", "linear"]


def test_a_duration_names_the_forms_that_it_takes():
    assert Weibull(shape=2, mean=4).sd == pytest.approx(4 * np.sqrt(4 / np.pi - 1))
    with pytest.raises(InputError, match=r"not shape and rate\. For a rate, give scale = 1 / rate"):
        Gamma(shape=2, rate=0.5)


def test_fits_refuse_it(tmp_path, capsys):
    (tmp_path / "model.toml").write_text(SIR)
    (tmp_path / "cases.csv").write_text(
        "date,cases\n" + "".join(f"2024-03-{k},{k}\n" for k in range(10, 30))
    )
    model, words = Compartments.from_toml(tmp_path / "model.toml"), "simulated, but not fitted"
    for use in (pdedsa.fit, pdedsa.Likelihood, pdedsa.backtest):
        with pytest.raises(InputError, match=words):
            use(list(range(1, 60)), model)
    files = [str(tmp_path / name) for name in ("cases.csv", "model.toml", "out")]
    assert cli.main(["fit", files[0], "--model", files[1], "--out", files[2]]) == 2
    assert words in capsys.readouterr().err


def test_the_figures_name_every_state():
    model = Compartments(**tables_of("hospital"))
    diagram, curves = Figure().subplots(2)
    model.diagram(diagram), solve(model, 30).plot(curves, show=["Ward", "into.Dead"])
    diagram.figure.draw_without_rendering()
    assert [text.get_text() for text in diagram.texts] == list(model.states)
    assert len({text.get_position() for text in diagram.texts}) == 8
    assert len(diagram.patches) == 13  # the flows, and the two states that infect
    assert [line.get_label() for line in curves.lines] == ["Ward", "into.Dead"]
