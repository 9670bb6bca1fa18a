"""Simulations of models with states of their own: their law, and their line lists."""

import csv
import io
import pickle

import numpy as np
import pytest
from scipy import stats

from benchmarks.compartments import FOLDER, curves_of, tables_of
from pdedsa import (
    Compartments,
    Gamma,
    InputError,
    LogNormal,
    Uniform,
    Weibull,
    cli,
    simulate,
    solve,
)
from tests.solvers.test_compartments import GROUPS, random_model


def rough():
    """What no chain of stages has."""
    states = {"S": "rest", "V": 0, "Gate": 0, "I": 200.5, "R": 0}
    model = Compartments(states, groups=GROUPS | {"ageing": 0.02}).births("S", 40)
    model.infect("S", "Gate", {"I": {"family": "weibull", "shape": 2, "scale": 9}}, per=["S", "R"])
    model.infect("V", "I", {"I": "0.03 * (1 + sin(t / 3))"}, susceptibility="exp(-s / 9)")
    model.move("Gate", "I", 0, share=0.7).move("Gate", "I", LogNormal(0.6, 2))
    model.move("I", "R", {"young": Weibull(2, 4), "old": Gamma(2.5, 2)})
    model.move("R", "S", rate="0.002 * s * (1 + cos(t / 5))")
    return model.move(["S", "R"], "V", per_day={"young": 300, "old": "90 * t"})


def mosquitoes():
    tables = tables_of("mosquitoes")
    return Compartments(**tables | {"states": tables["states"] | {"S": 6700, "I": 300}})


def crowded(seed):
    tables = random_model(seed)
    return Compartments(**tables | {"states": tables["states"] | {"I": 400}})


@pytest.mark.parametrize("model", [rough, mosquitoes, lambda: crowded(1)])
def test_the_mean_is_the_solvers(model):
    model = model()
    exact = curves_of(solve(model, 30, rtol=1e-3))
    people = exact[:, : len(model.states), 0].sum()
    runs = curves_of(simulate(model, 30, 20_000, runs=16, seed=1, workers=1))
    allowed = 5 * runs.std(axis=2, ddof=1) / 4 + 3
    assert np.all(np.abs(runs.mean(axis=2) - exact * 20_000 / people) < allowed)


def test_small_outbreaks_have_the_exact_law_of_final_sizes():
    """Ball's triangular system, for any infectious period."""
    n, beta, period = 4, 0.6, Gamma(2.5, 1.2)
    model = Compartments({"S": n, "I": 1, "R": 0}).infect("S", "I", {"I": beta})
    sizes = simulate(model.move("I", "R", period), 200, runs=3000, seed=2, workers=1)["into.I"][
        :, -1
    ]
    ways, k = (
        np.array(
            [
                [stats.binom.pmf(j - i, n - i, 0.5) * 2 ** (n - i) for i in range(n + 1)]
                for j in range(n + 1)
            ]
        ),
        np.arange(n + 1),
    )
    escapes = (1 + 1.2 * beta * (n - k) / (n + 1)) ** -2.5
    chances = np.linalg.solve(ways / escapes[:, None] ** (k + 1), ways[:, 0])
    assert stats.chisquare(np.bincount(sizes), 3000 * chances).pvalue > 1e-3


def test_the_line_list_follows_each_person_and_gives_the_counts():
    runs = pickle.loads(pickle.dumps(simulate(rough(), 25, 3000, runs=3, seed=5, workers=1)))
    moves = runs.line_list(2)
    assert list(moves) == ["person", "day", "from", "to", "group"]
    assert moves["day"].is_monotonic_increasing
    before = moves.groupby("person")["to"].shift()
    assert (before == moves["from"])[before.notna()].all()
    assert set(moves["person"][moves["from"].isna()]) == set(range(3001, moves["person"].max() + 1))
    entries = moves[moves["from"] != moves["to"]]
    for state in runs.states:
        gained = np.sum(moves["to"] == state) - np.sum(moves["from"] == state)
        assert runs[state][2, -1] - runs[state][2, 0] == gained
        own = entries.query("to == @state and group == 'old' and day <= 12")
        assert runs.by_group["old"][f"into.{state}"][2, 12] == len(own)
    assert len(runs.by_group["old"].line_list(2)) == np.sum(moves["group"] == "old")


def test_times_in_a_state_have_the_stated_distribution():
    model = Compartments({"A": 4000, "B": 0, "C": 0}).move("A", "B", Weibull(0.7, 3), share=0.3)
    moves = simulate(model.move("A", "C", LogNormal(0.5, 4)), 400, seed=1).line_list()
    for state, law in {
        "B": stats.weibull_min(0.7, scale=3),
        "C": stats.lognorm(0.5, scale=4),
    }.items():
        assert stats.kstest(moves["day"][moves["to"] == state], law.cdf).pvalue > 1e-3
    assert stats.binomtest(int(np.sum(moves["to"] == "B")), 4000, 0.3).pvalue > 1e-3


def test_a_batch_gives_a_run_for_each_draw_whatever_the_workers():
    model = Compartments({"A": 500, "B": 0}, parameters={"pace": Uniform(0, 1)})
    batch = model.move("A", "B", per_day="20 * pace").batch({"pace": [0.1, 0.5, 1, 0]})
    runs = simulate(batch, 30, seed=1, workers=1)
    assert runs["B"][:, -1].tolist() == [60, 300, 500, 0]
    assert simulate(batch, 30, seed=1, workers=2).table().equals(runs.table())


def test_newcomers_are_at_risk_from_the_moment_that_they_come():
    """Nobody infects but the two carriers, so the mean is exact however few there are."""
    model = Compartments({"S": 0, "Carrier": 2, "R": 0}).births("S", 0.3)
    model.infect("S", "R", {"Carrier": "0.2 * s"})
    left = simulate(model, 5, runs=2000, seed=1, workers=1)["S"][:, -1]
    assert stats.ttest_1samp(left, solve(model, 5)["S"][-1]).pvalue > 1e-3


def test_whoever_ages_into_a_group_that_they_would_have_left_leaves_it():
    groups = {"population": {"young": 500, "old": 1}, "contacts": [[1, 1], [1, 1]], "ageing": 0.1}
    model = Compartments({"A": "rest", "B": 0}, groups=groups)
    model.move("A", "B", {"young": Gamma(9, 9), "old": Weibull(3, 1)})
    assert simulate(model, 40, seed=1).by_group["old"]["A"][-1] < 3


def test_a_campaign_that_has_run_out_waits_for_newcomers():
    model = Compartments({"S": 50, "V": 0}).births("S", 3).move("S", "V", per_day=1e12)
    run = simulate(model, 100, seed=1)
    assert not run["S"][1:].any()
    assert run["V"][-1] == 50 + run["into.S"][-1] > 250
    with pytest.raises(InputError, match="births would need"):
        simulate(model.births("S", 1e15), 100)


def test_the_commands(capsys):
    def rows(*words):
        assert not cli.main([words[0], str(FOLDER / "hospital.toml"), "--days", "20", *words[1:]])
        out, err = capsys.readouterr()
        return list(csv.DictReader(io.StringIO(out))), err

    (solved, said), (total, _) = rows("solve", "--by-group"), rows("solve")
    header = (FOLDER / "hospital.csv").read_text().partition("\n")[0].split(",")
    assert (list(solved[0]), list(total[0])) == (header, header[1:])
    assert float(total[9]["Ill"]) == pytest.approx(
        float(solved[9]["Ill"]) + float(solved[30]["Ill"])
    )
    assert "R0 is 2.183" in said
    counts, moves = (rows("simulate", "--seed", "1", *x)[0] for x in (["--by-group"], []))
    assert list(counts[0]) == header
    assert int(counts[20]["into.E"]) == sum((x["to"], x["group"]) == ("E", "young") for x in moves)
    dated = rows("simulate", "--seed", "1", "--start-date", "2024-03-01")[0]
    assert (len(dated), dated[-1]["day"]) == (len(moves), "2024-03-20")
