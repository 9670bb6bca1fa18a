"""Compartments, against chains of stages, closed forms and the paper's solver."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

from benchmarks.compartments import FOLDER, MODELS, curves_of, error_of, tables_of
from benchmarks.stages import Chain
from pdedsa import (
    AccuracyWarning,
    Compartments,
    Empirical,
    Exponential,
    Gamma,
    InitialInfected,
    InputError,
    LogNormal,
    Model,
    Uniform,
    Vaccination,
    Weibull,
    simulate,
    solve,
)

GROUPS = {"population": {"young": 6e4, "old": 2e4}, "contacts": [[9, 2], [3, 4]]}


def erlang(shape, mean):
    return {"family": "gamma", "shape": shape, "mean": mean}


def sir(by=0.5, **more):
    model = Compartments(
        {"S": "rest", "I": 10, "R": 0} | more.pop("states", {}), population=1e4, **more
    )
    return model.infect("S", "I", {"I": by})


def worst(found, exact):
    return np.abs(found - exact).max() / np.max(exact)


@pytest.mark.parametrize("name", MODELS)
def test_every_reference_is_met_and_nobody_is_lost(name, lane_path):
    model, exact = (
        Compartments.from_toml(FOLDER / f"{name}.toml"),
        pd.read_csv(FOLDER / f"{name}.csv"),
    )
    groups = exact.pop("group") if model.groups else exact["day"] * 0
    for rtol in (1e-3, 1e-6, 1e-8):
        solution = solve(model, exact["day"].max(), rtol=rtol)
        found = solution.table().query("day in @exact.day").reset_index(drop=True)[exact.columns]
        errors = (found - exact).abs().groupby(groups).max() / exact.groupby(groups).max()
        assert errors.max(axis=None) < rtol
    births = {"measles": 150, "mosquitoes": 20000 / 14}.get(name, 0) * solution.day
    people = sum(solution[state] for state in model.states)
    np.testing.assert_allclose(people, people[0] + births, rtol=1e-13)


def random_model(seed, nudge=0.0):
    """Every key that a chain of stages can have. A `nudge` takes the shapes off whole numbers."""
    rng = np.random.default_rng(seed)

    def each(low, high):
        return dict(zip(GROUPS["population"], rng.uniform(low, high, 2).tolist(), strict=True))

    def clock(source, target, mean, **share):
        shape = int(rng.integers(1, 12)) + nudge
        after = {"family": "gamma", "shape": shape, "mean": each(mean, 2 * mean)}
        return {"from": source, "to": target, "after": after, **share}

    living = ["S", "V", "E", "I", "R"]
    return {
        "groups": GROUPS | ({"ageing": 0.004} if seed % 2 else {}),
        "parameters": {"beta": each(0.03, 0.08), "season": "0.3"},
        "states": {"S": "rest", "V": each(0, 9e3), "E": each(0, 9), "I": 5, "R": 50, "Dead": 0},
        "births": [{"to": "S", "per_day": {"young": "9 + 9 * sin(t / 9)", "old": 0}}],
        "infections": [
            {"from": "S", "to": "E", "by": {"I": "beta * (1 + season * cos(t / 7))", "E": 0.01}},
            {"from": ["V", "R"], "to": "E", "by": {"I": "beta"}, "per": living, "outside": 1e-4}
            | {"susceptibility": each(0.1, 0.4)},
        ],
        "moves": [
            clock("E", "I", 2, share=0.7),
            clock("E", "R", 3),
            clock("I", "R", 4),
            clock(["R", "V"], "S", 30, share=0.8),
            {"from": "S", "to": "V", "rate": "0.02 * exp(-t / 40)"},
            {"from": living, "to": "Dead", "rate": each(1e-3, 1e-2)},
        ],
    }


@pytest.mark.parametrize("seed", range(4))
def test_keys_in_combination(seed):
    exact = None
    for nudge in (0, 1e-10):  # as stages, and by their histories
        tables = random_model(seed, nudge)
        for move in tables["moves"][:4] if seed % 2 else ():  # so that one stage ages into another
            move["after"]["mean"] = move["after"]["mean"]["old"]
        exact = Chain(tables).solver()(70, rtol=1e-10) if exact is None else exact
        for rtol in (1e-3, 1e-7):
            assert error_of(curves_of(solve(Compartments(**tables), 70, rtol=rtol)), exact) < rtol


@pytest.mark.parametrize(
    ("contact", "recovery"),
    [
        (Weibull(2.3, 4), LogNormal(mean=6, sd=3)),
        (Exponential(2), Weibull(2.6, 5)),
        (LogNormal(0.5, 3), Gamma(2.5, 2)),
    ],
)
def test_other_durations_against_the_papers_solver(contact, recovery):
    family = type(contact).__name__.lower()
    by = {"family": family, "scale": contact.scale}
    by |= {} if family == "exponential" else {"shape": contact.shape}
    ours = Compartments({"S": 1, "I": 1e-3, "R": 0}, parameters={"n": 1.001})
    ours = solve(ours.infect("S", "I", {"I": by}, susceptibility="n").move("I", "R", recovery), 40)

    def paper(length):
        first = InitialInfected("uniform", length)
        found = solve(
            Model(contact=contact, recovery=recovery, rho=1e-3, initial_infected=first), 40
        )
        return np.array([found.S, found.I, found.R, found.reproduction])

    # There the first infected have ages, which are taken to 0 by a parabola.
    theirs = 3 * paper(0.01) - 3 * paper(0.02) + paper(0.03)
    for found, exact in zip([*(ours[x] for x in "SIR"), ours.reproduction], theirs, strict=True):
        assert worst(found, exact) < 2e-6


def test_susceptibility_by_the_time_in_a_state_is_the_papers_vaccine():
    alpha = "0.8 * (1 - exp(-s / 5))"
    model = Compartments({"S": 0.999, "V": 0, "I": 1e-3, "R": 0}, parameters={"alpha": alpha})
    model.infect("S", "I", {"I": 0.5}).infect("V", "I", {"I": 0.5}, susceptibility="1 - alpha")
    model.move("S", "V", rate=0.03).move("V", "R", rate="alpha").move("I", "R", Exponential(4))
    campaign = Vaccination(0.03, lambda s: 0.8 * -np.expm1(-s / 5), mode="paper")
    paper = Model(
        contact=Exponential(2 / 0.999), recovery=Exponential(4), rho=1 / 999, vaccination=campaign
    )
    ours, theirs = solve(model, 50), solve(paper, 50, rtol=1e-7)
    for name in "SVIR":
        assert worst(ours[name], 0.999 * getattr(theirs, name)) < 1e-6
    assert worst(ours.reproduction, theirs.reproduction) < 1e-6


@pytest.mark.parametrize(
    "duration",
    [
        Weibull(0.7, 3),
        Gamma(3, 1e-3),
        Gamma(mean=3.3, sd=0.05),
        Gamma(mean=3.3, sd=1e-6),
        LogNormal(5, 2),
        Empirical([0.1, 0.2, 0.4, 0.3]),
        stats.triang(0.3, 1.5, 7),
    ],
)
def test_a_clock_beside_a_hazard_against_quadrature(duration):
    model = Compartments({"A": 100, "B": 0, "C": 0})
    found = solve(model.move("A", "B", duration, share=0.9).move("A", "C", rate=0.2), 12, rtol=1e-5)
    for day in (1, 4, 12):
        left = integrate.quad(lambda q: np.exp(-0.2 * duration.ppf(q)), 0, duration.cdf(day))[0]
        assert found["B"][day] == pytest.approx(90 * left, abs=1e-3)
        assert found["A"][day] == pytest.approx(
            100 * np.exp(-0.2 * day) * (1 - 0.9 * duration.cdf(day)), abs=1e-3
        )


def test_a_rate_by_the_time_in_a_state_is_a_clock_with_that_hazard():
    by_rate = solve(sir().move("I", "R", rate="3 / 5 * (s / 5) ^ 2"), 60)
    by_clock = solve(sir().move("I", "R", Weibull(3, 5)), 60)
    assert error_of(curves_of(by_rate), curves_of(by_clock)) < 1e-6
    assert pytest.approx(0.999 * 0.5 * Weibull(3, 5).mean, rel=1e-8) == by_rate.R0


def test_ageing_keeps_the_time_in_a_state_where_the_groups_clocks_differ():
    young, old = Weibull(2, 9), Gamma(3, 2)
    groups = GROUPS | {"ageing": {"young": 0.1}}
    model = Compartments({"A": {"young": 100, "old": 0}, "B": "rest"}, groups=groups)
    found = solve(model.move("A", "B", {"young": young, "old": old}), 10).by_group["old"]

    def aged_at(s):
        return 10 * np.exp(
            young.log_survival(s) - 0.1 * s + old.log_survival(10) - old.log_survival(s)
        )

    assert found["A"][10] == pytest.approx(integrate.quad(aged_at, 0, 10)[0], rel=1e-5)
    assert not found["into.A"].any()


def test_so_many_a_day_stop_when_nobody_is_left_and_then_take_the_newcomers():
    model = Compartments({"S": 1000, "V": 0, "D": 0}).births("S", 5)
    found = solve(model.move("S", "V", per_day=70).move("S", "D", rate=0.02), 40)
    left = np.maximum((1000 + 3250) * np.exp(-0.02 * found.day) - 3250, 0)
    end = 50 * np.log(4250 / 3250)
    assert worst(found["S"], left) < 1e-6
    assert (
        worst(found["V"], 70 * np.minimum(found.day, end) + 5 * np.maximum(found.day - end, 0))
        < 1e-6
    )


def test_so_many_a_day_are_shared_among_states_during_an_epidemic():
    model = sir(states={"V": 0}).move("I", "R", Gamma(2, 2)).move(["S", "R", "I"], "V", per_day=230)

    def slopes(t, y):
        s, first, second, _ = y[:4]
        flows = 0.5 * s * (first + second) / 1e4, first / 2, second / 2
        return [*(np.append(0, flows) - np.append(flows, 0) - 230 * y[:4] / y[:4].sum()), flows[0]]

    last = 1e4 / 230 - 1e-7
    run = integrate.solve_ivp(
        slopes, (0, last), [9990, 10, 0, 0, 0], "DOP853", dense_output=True, rtol=1e-11, atol=1e-9
    )
    found = solve(model, 60)
    exact = run.sol(np.minimum(found.day, last))
    assert worst(found["S"], exact[0]) < 1e-6
    assert worst(found["I"], exact[1] + exact[2]) < 1e-6
    assert worst(found["into.I"], exact[4]) < 1e-6
    assert worst(found["V"], np.minimum(230 * found.day, 1e4)) < 1e-6


def test_a_move_that_takes_no_time_splits_those_who_enter():
    model = Compartments({"S": 100, "Gate": 10, "A": 0, "B": 0}).move("S", "Gate", rate=0.1)
    found = solve(model.move("Gate", "A", 0, share=0.25).move("Gate", "B", Exponential(2)), 20)
    entered, t = 100 * -np.expm1(-0.1 * found.day), found.day
    assert worst(found["into.Gate"], entered) < 1e-6
    assert worst(found["A"], 0.25 * (10 + entered)) < 1e-6
    held = 7.5 * np.exp(-t / 2) + 7.5 / 0.4 * (np.exp(-0.1 * t) - np.exp(-t / 2))
    assert worst(found["Gate"], held) < 1e-6


def test_dated_tables_hold_through_each_day(tmp_path):
    doses = np.random.default_rng(1).integers(0, 90, (30, 2))
    dates = pd.date_range("2024-02-25", periods=30)
    pd.DataFrame({"date": dates, "old": doses[:, 1], "young": doses[:, 0]}).to_csv(
        tmp_path / "doses.csv", index=False
    )
    terms = pd.DataFrame({"date": dates, "term": np.arange(30) % 7 < 5}).astype({"term": int})
    model = Compartments(
        {"S": "rest", "V": 0, "A": 100, "B": 0},
        groups=GROUPS,
        parameters={"term": terms},
        start_date="2024-03-01",
        folder=tmp_path,
    )
    model.move("S", "V", per_day="doses.csv").move("A", "B", rate="0.1 * (1 + term)")
    for rtol in (1e-3, 1e-4, 1e-8):
        found = solve(model, 25, rtol=rtol)
        assert worst(found.by_group["old"]["V"][1:], doses[5:, 1].cumsum()) < rtol
        assert (
            worst(found["A"][1:], 200 * np.exp(-0.1 * (1 + terms["term"][5:]).cumsum().to_numpy()))
            < rtol
        )
    with pytest.raises(InputError, match=r"\(A to B\): rate: .* no value for 1 day .*2024-03-26"):
        solve(model, 26)
    early = Compartments({"S": 1e4, "V": 0}, start_date="2024-02-20", folder=tmp_path)
    found = solve(early.move("S", "V", per_day={"file": "doses.csv", "column": "old"}), 50)["V"]
    assert found[[5, 6, 50]] == pytest.approx([0, doses[0, 1], doses[:, 1].sum()])


@pytest.mark.parametrize("spacing", [2, 5, 6, 7, 12, 16])
def test_a_table_that_changes_only_every_so_many_days(spacing):
    rates = np.random.default_rng(spacing).uniform(0, 0.3, 20).repeat(spacing)
    table = pd.DataFrame({"date": pd.date_range("2024-03-01", periods=len(rates)), "rate": rates})
    model = Compartments({"A": 1, "B": 0}, start_date="2024-03-01").move("A", "B", rate=table)
    found = solve(model, 37, rtol=1e-5)
    assert worst(found["A"][1:], np.exp(-rates[:37].cumsum())) < 1e-5
    assert found.steps < 2 * 37


@pytest.mark.parametrize("recovery", [Gamma(3, 1.5), Gamma(3 + 1e-11, 1.5), Gamma(3, 0.2)])
def test_school_terms_from_a_table_during_an_epidemic(recovery):
    terms = np.random.default_rng(2).uniform(0.5, 1.5, 31) / recovery.mean * 1.5
    table = pd.DataFrame({"date": pd.date_range("2024-03-01", periods=31), "beta": terms})
    model, rate = sir(table, start_date="2024-03-01").move("I", "R", recovery), 1 / recovery.scale

    def slopes(_, y, beta):
        flows = np.array([0, beta * y[0] * y[1:].sum() / 1e4, *rate * y[1:]])
        return -np.diff(flows)

    exact = [[9990, 10, 0, 0]]
    for beta in terms:
        exact.append(
            integrate.odeint(slopes, exact[-1], [0, 1], (beta,), tfirst=True, rtol=1e-11)[1]
        )
    for rtol in (1e-3, 1e-4, 1e-6):
        assert (
            worst(solve(model, 31, rtol=rtol)["I"], np.sum(exact, axis=1, where=np.arange(4) > 0))
            < rtol
        )


def test_a_rate_may_be_a_function_of_the_time_or_of_the_time_in_a_state():
    model = Compartments({"A": 1, "B": 0, "C": 0}).move("A", "B", rate=lambda t: 9.0 * (t > 2.5))
    found = solve(model.move("B", "C", rate=lambda s: 0.1 * s), 8, rtol=1e-5)
    left = integrate.quad(lambda x: 9 * np.exp(-9 * x - 0.05 * (5.5 - x) ** 2), 0, 5.5)[0]
    assert found["B"][[2, 8]] == pytest.approx([0, left], abs=1e-5)


def test_a_wave_after_a_long_lull_starts_from_the_few_who_are_left():
    by = "1.5 - 1.5 * min(1, max(0, min(t - 2, 120 - t)))"
    found = solve(sir(by).move("I", "R", Gamma(1 + 1e-11, 2)), 200, rtol=1e-5)

    def slopes(t, y):  # of S and of log I
        beta = 1.5 - 1.5 * np.clip(min(t - 2, 120 - t), 0, 1)
        return -beta * y[0] * np.exp(y[1]) / 1e4, beta * y[0] / 1e4 - 0.5

    exact = integrate.solve_ivp(
        slopes, (0, 200), [9990, np.log(10)], t_eval=found.day, rtol=1e-11, atol=1e-11, max_step=0.5
    )
    assert exact.y[1].min() < -50 < 0 < exact.y[1, 150:].max()
    assert worst(found["I"], np.exp(exact.y[1])) < 1e-5


def test_reproduction_numbers_in_closed_form():
    mosquitoes = Compartments(**tables_of("mosquitoes"))
    to_people = 0.12 * 14 * (1 + 9 / 8 / 14) ** -8 * 6995 / 7000
    assert mosquitoes.R0_squared == pytest.approx(to_people * 0.24 * 4.5 * 20000 / 7000)
    assert pytest.approx(mosquitoes.R0_squared) == mosquitoes.R0**2

    hospital = solve(Compartments(**tables_of("hospital")), 90)
    days = 0.6 * np.array([0.01 * 6 + 0.99 * 5, 0.15 * 6 + 0.85 * 5]) + 0.4 * 0.4 * 5
    for day in (0, 60, 90):
        at_risk = np.array([[x["S"][day]] for x in hospital.by_group.values()])
        matrix = 0.06 * at_risk * [[9, 1], [3, 4]] * days / [6e5, 2e5]
        assert hospital.reproduction[day] == pytest.approx(np.linalg.eigvals(matrix).max())
    assert hospital.model.R0_squared is None

    measles = solve(Compartments(**tables_of("measles")), 100)
    survives, stays = (1 + 4e-5 * 8 / 6) ** -6, (1 - (1 + 4e-5 * 5 / 3) ** -3) / 4e-5
    share = measles["S"] / sum(measles[state] for state in "SEIR")
    season = 1 + 0.15 * np.cos(2 * np.pi * measles.day / 365)
    np.testing.assert_allclose(measles.reproduction, 17 / 5 * season * share * survives * stays)
    assert np.isinf(sir().R0)

    again = (
        sir().infect("S", "I", outside=0.01).move("I", "R", Gamma(2, 2)).move("R", "S", rate=0.1)
    )
    assert solve(again, 1).reproduction[0] == pytest.approx(0.999 * 2)
    ageing = Compartments({"S": "rest", "I": 0, "R": 0}, groups=GROUPS | {"ageing": [0.05]})
    ageing.infect("S", "I", {"I": 0.1}).move("I", "R", Exponential(5))
    made = 0.1 * np.array(GROUPS["contacts"]) * [[6e4], [2e4]] / [6e4, 2e4]
    days = np.linalg.inv([[0.25, 0], [-0.05, 0.2]])
    assert solve(ageing, 1).reproduction[0] == pytest.approx(np.linalg.eigvals(made @ days).max())


def test_the_reproduction_number_follows_those_who_age_while_infected():
    groups = {"population": dict.fromkeys("abc", 1), "ageing": 1 / 365}
    groups["contacts"] = [[1, 0, 0], [0.5, 0, 0.2], [0, 3, 1]]
    model = Compartments({"S": "rest", "E": 0, "I": 0, "R": 0}, groups=groups)
    model.infect("S", "E", {"I": 0.004}).move("E", "I", Gamma(3, 50)).move("I", "R", Gamma(2, 180))
    ages = np.diag([1, 1, 0]) - np.eye(3, k=-1)
    rates = np.array([1 / 50] * 3 + [1 / 180] * 2)
    stages = np.diag(rates) - np.diag(rates[:-1], -1)
    days = np.linalg.inv(np.kron(stages, np.eye(3)) + np.kron(np.eye(5), ages / 365))
    made = 0.004 * np.array(groups["contacts"]) @ (days[9:12, :3] + days[12:, :3])
    assert np.linalg.eigvals(made).real.max() == pytest.approx(model.R0, rel=1e-6)


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("0.5 * exp(-((t - 20) / 0.01)^2)", 0.005 * np.sqrt(np.pi)),
        ("9 * exp(-((t - 20.3) / 0.03)^2)", 0.27 * np.sqrt(np.pi)),
        (lambda t: 0.5 * ((t >= 20.3) & (t < 20.4)), 0.05),
    ],
)
def test_a_narrow_pulse_is_not_missed(rate, total):
    model = Compartments({"A": 1e5, "B": 0}).move("A", "B", rate=rate)
    assert solve(model, 30, rtol=1e-5)["B"][-1] == pytest.approx(-1e5 * np.expm1(-total), rel=1e-5)
    moved = int(simulate(model, 30, seed=1)["B"][-1])
    assert stats.binomtest(moved, 100_000, -np.expm1(-total)).pvalue > 1e-3


@pytest.mark.parametrize("days", [3, 2.6])
def test_a_fixed_duration(days):
    model = Compartments({"A": 100, "B": 0, "C": 0}, parameters={"stay": days}).births("A", 10)
    model.move("A", "B", "stay").move("A", "C", rate=0.1)
    t = np.arange(11)
    exact = np.exp(-0.1 * days) * (t >= days) * (100 + 10 * (t - days))
    assert worst(solve(model, 10)["B"], exact) < 1e-6
    first = simulate(model, 10, seed=1).line_list().query("to == 'B' and person <= 100")
    assert len(first) > 50
    np.testing.assert_allclose(first["day"], days, rtol=1e-7)


def test_the_final_size_follows_from_the_reproduction_number():
    model = Compartments({"S": 1, "E": 1e-10, "I": 0, "R": 0}).move("E", "I", LogNormal(0.5, 3))
    model.infect("S", "E", {"I": "0.9 * sqrt(s) * exp(-s / 4)"}).move("I", "R", Weibull(1.7, 4))
    size = optimize.brentq(lambda z: 1 - np.exp(-model.R0 * z) - z, 0.1, 1)
    assert solve(model, 600)["R"][-1] == pytest.approx(size, rel=1e-6)


def test_each_draw_of_a_batch_is_that_model(lane_path):
    tables = random_model(1)
    tables["parameters"] |= {"beta": {"young": Uniform(0.02, 0.2), "old": 0.05}, "c": Uniform(1, 3)}
    tables["groups"] = GROUPS | {"contacts": [[9, "c"], ["3 * c", 4]]}
    tables["states"]["I"] = Uniform(1, 9)
    tables["moves"][2]["after"] = {"family": "weibull", "shape": "c", "mean": Uniform(3, 6)}
    tables["infections"][1]["susceptibility"] = "1 - exp(-s / 9 / c)"
    batch = Compartments(**tables).sample(5, seed=1)
    together = pickle.loads(pickle.dumps(solve(batch, 20, rtol=1e-4)))
    assert list(together.table())[:4] == ["run", "group", "day", "S"]
    for draw in (0, 4):
        alone = solve(batch[draw], 20, rtol=1e-5)
        assert error_of(curves_of(together)[:, :, draw], curves_of(alone)) < 1e-4
        assert worst(together.reproduction[draw], alone.reproduction) < 1e-4


def test_a_draw_too_quick_to_solve_is_marked_and_spares_the_others():
    model = sir("beta", parameters={"beta": 0.5}).move("I", "R", rate=0.2)
    with pytest.warns(AccuracyWarning, match="1 of 3 draws"):
        found = solve(model.batch({"beta": [0.5, 1e7, 30]}), 5)
    assert found.converged.tolist() == [True, False, True]
    assert np.isnan(found["S"][1]).all()
    assert worst(found["I"][0], solve(model, 5)["I"]) < 1e-6
    with pytest.raises(InputError, match="No time step is short enough"):
        solve(Compartments({"A": 1, "B": 0}).move("A", "B", rate="1e7 * (1 + t)"), 5)


def test_tables_and_labelled_arrays():
    xarray = pytest.importorskip("xarray")
    own = solve(Compartments(**tables_of("hospital"), start_date="2024-03-01"), 9)
    latent = Model(generation=Gamma(4, 1), R0=Uniform(1, 3), rho=0.01, latent=Gamma(2, 1))
    plain = solve(latent.sample(3, seed=1), 9)
    assert own.table(by_group=False)["into.Ward"].tolist() == own["into.Ward"].tolist()
    assert own.to_xarray()["Ill"].sel(group="old", day=9) == own.by_group["old"]["Ill"][9]
    assert own.to_xarray()["date"][-1] == np.datetime64("2024-03-10")
    assert list(plain.table()) == ["run", "day", "incidence", "vaccinations", *"SVEIR"]
    assert plain.table().query("run == 2")["E"].tolist() == plain.E[2].tolist()
    assert isinstance(plain.to_xarray(), xarray.Dataset)
    assert plain.to_xarray()["S"].dims == ("run", "day")
