"""Simulations of models with extensions: their mean is the solver's, and their lists add up."""

import csv
import io
import pickle

import numpy as np
import pytest

from benchmarks.common import after
from pdedsa import (
    Booster,
    Doses,
    Empirical,
    Exponential,
    Gamma,
    Groups,
    Immunity,
    InputError,
    LogNormal,
    Model,
    Transmission,
    Uniform,
    Vaccination,
    Weibull,
    cli,
    simulate,
    solve,
)

GROUPS = Groups(
    {"0-29": 3e6, "30-59": 5e6, "60+": 2e6}, [[9, 4, 1], [2, 8, 1], [1, 3, 3]], [0.6, 1, 1.4]
)
DOSES = Doses(
    after(np.datetime64("2021-01-01"), np.arange(60)),
    [(18, 60), (60, np.inf)],
    np.outer(np.linspace(1, 2, 60), [2e4, 1.5e4]),
)
FADING, FULL = Gamma(mean=20, sd=9), "all_or_nothing"
PARTS = {
    "reinfection": {"latent": LogNormal(mean=2, sd=1), "immunity": Immunity(Gamma(3, 4), 0.2)},
    "from infection": {
        "contact": None,
        "recovery": None,
        "generation": Empirical([0, 0.2, 0.5, 0.3]),
        "R0": 1.6,
        "immunity": Immunity(Weibull(2, 15)),
    },
    "paper": {
        "groups": GROUPS,
        "start_date": "2021-01-21",
        "immunity": Immunity(FADING),
        "vaccination": Vaccination(DOSES, 0.1, mode="paper", initial=0.2),
    },
    "leaky": {
        "vaccination": Vaccination(
            0.08, 0.8, 5, mode="leaky", waning=FADING, initial=0.2, booster=Booster(0.05, 0.6, 12.5)
        ),
        "transmission": lambda t: np.where(t < 9.5, 1.5, 1 + np.sin(t / 4)),
    },
    "everything": {
        "groups": GROUPS,
        "start_date": "2021-02-01",
        "latent": Gamma(2, 0.5),
        "immunity": Immunity(FADING, [0.2, 0.1, 0]),
        "vaccination": Vaccination(
            DOSES, 0.8, 9, mode=FULL, waning=FADING, booster=Booster([0, 0.02, 0.1])
        ),
        "transmission": Transmission([15, 25], [0, 1.5], steps=True, groups=["0-29"]),
    },
    "by age": {
        "groups": GROUPS,
        "vaccination": Vaccination(lambda t, s: 0.1 * (s / 3e4) ** 2, 0.7, mode=FULL),
    },
}


def model_with(**parts):
    return Model(**{"contact": Weibull(2, 3.5), "recovery": Gamma(5, 1), "rho": 0.02} | parts)


@pytest.mark.parametrize("name", PARTS)
def test_the_mean_is_the_solvers(name):
    model, people = model_with(**PARTS[name]), 20_000
    solution, runs = (
        solve(model, 40, rtol=1e-3),
        simulate(model, 40, people, runs=24, seed=1, workers=1),
    )
    pairs = [(solution, runs, people)] + [
        (solution.by_group[group], runs.by_group[group], people * size / 1e7)
        for group, size in (model.groups.population if model.groups else ())
    ]
    for solved, counted, n in pairs:
        for state in ("S", "V", "E", "I", "R", "infections"):
            if (curve := getattr(solved, state)) is None:
                assert getattr(counted, state) is None
                continue
            shares = getattr(counted, state) / n
            allowed = 5 * shares.std(axis=0, ddof=1) / np.sqrt(len(shares)) + 5 / n
            assert np.all(np.abs(shares.mean(axis=0) - curve) < allowed), state


def test_spells_follow_each_other_and_keep_everyone():
    runs = simulate(model_with(**PARTS["everything"]), 80, 3000, runs=2, seed=4, workers=1)
    outbreak = pickle.loads(pickle.dumps(runs))[1]
    assert np.array_equal(outbreak.by_group["60+"].V, runs.by_group["60+"].V[1])
    assert set((outbreak.S + outbreak.V + outbreak.E + outbreak.I + outbreak.R).tolist()) == {3060}
    again = np.flatnonzero(np.diff(outbreak.person) == 0)
    assert len(again) == len(outbreak) - 3060 > 500
    assert not np.isnan(outbreak.waned[again]).any()
    assert not (outbreak.infected[again + 1] < outbreak.waned[again]).any()
    assert not (outbreak.waned < outbreak.recovered).any()
    assert not (outbreak.infectious < outbreak.infected).any()
    assert len(outbreak.records(20)) == 20


def test_a_batch_gives_a_run_for_each_draw():
    batch = model_with(latent=Exponential(Uniform(1, 30))).batch({"latent.scale": [1, 30]})
    quick, slow = simulate(batch, 30, 2000, seed=1, workers=1).infections[:, -1]
    assert quick > 3 * slow


def test_an_empty_group_is_refused():
    with pytest.raises(InputError, match=r"leaves nobody in the group '60\+'"):
        simulate(model_with(groups=GROUPS, rho=1), 5, 2)


def test_the_command_lists_every_part(tmp_path, capsys):
    (tmp_path / "model.toml").write_text("""
        rho = 0.02
        contact = { family = "exponential", mean = 2 }
        latent = { family = "exponential", mean = 2 }
        recovery = { family = "exponential", mean = 4 }
        groups = { population = { "a, b" = 1, c = 1 }, contacts = [[2, 1], [1, 2]] }
        immunity = { waning = { family = "exponential", mean = 9 }, initial = 0.1 }
        vaccination = { uptake = 0, efficacy = 0.5, mode = "leaky", initial = 0.3 }
    """)
    arguments = ["--days", "30", "--population", "200", "--seed", "1", "--start-date", "2024-03-01"]
    cli.main(["simulate", str(tmp_path / "model.toml"), *arguments])
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert list(rows[0])[4:] == ["infectious", "waned", "immune", "group"]
    assert len({row["person"] for row in rows}) == 204 < len(rows)
    assert {row["group"] for row in rows} == {"a, b", "c"}
    assert sum(row["vaccinated"] == "<2024-03-01" for row in rows) == 60
    cli.main(["solve", str(tmp_path / "model.toml"), "--days", "3", "--by-group"])
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert list(rows[0]) == ["group", "day", "incidence", "vaccinations", *"SVEIR"]
    assert [(row["group"], float(row["V"])) for row in rows[::4]] == [("a, b", 0.3), ("c", 0.3)]
