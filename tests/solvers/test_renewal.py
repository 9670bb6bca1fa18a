import dataclasses
import functools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import pdedsa
from benchmarks.renewal_numpy import extrapolated as twin
from pdedsa import (
    AccuracyWarning,
    Exponential,
    Gamma,
    InitialInfected,
    InputError,
    LogNormal,
    Model,
    Transmission,
    Uniform,
    Weibull,
    lanes,
    solve,
)
from pdedsa.model import Equations
from pdedsa.solvers.renewal import curves
from pdedsa.solvers.solution import CURVES

Vaccination = functools.partial(pdedsa.Vaccination, mode="paper")
CASES = ["explosive", "lockdown", "markov_sir", "mass_vaccination", "ohio_best_fit"]
PLAIN = Model(contact=Weibull(3, 5), recovery=Weibull(4, 8), rho=0.001)
FLAT = InitialInfected("uniform", 4)


def error(ours, right):
    """The largest difference over the peak. A column of zeros must be zeros."""
    return np.abs(ours - right).max(axis=-1) / np.maximum(np.abs(right).max(axis=-1), 1e-300)


def worst(a, b):
    return max(
        np.max(error(getattr(a, k), getattr(b, k))) for k in CURVES if getattr(a, k) is not None
    )


@pytest.mark.parametrize("rtol", [None, 1e-8])
@pytest.mark.parametrize("case", CASES)
def test_reference_cases(reference, lane_path, case, rtol):
    right = np.genfromtxt(reference / f"{case}.csv", delimiter=",", names=True)
    model = Model.from_toml(reference / f"{case}.toml")
    ours = solve(model, len(right) - 1, rtol=rtol)
    for name in right.dtype.names:
        assert error(getattr(ours, name), right[name]) <= (rtol or 1e-6), name
    assert np.abs(ours.S + ours.V + ours.I + ours.R - 1 - model.rho).max() <= (rtol or 1e-6)


@pytest.mark.parametrize("constant", [Exponential, lambda x: Weibull(1, x), lambda x: Gamma(1, x)])
def test_markov_case_with_vaccination_matches_scipy(constant):
    def slopes(t, y):
        S, V, I, _ = y
        force = 0.4 * I * np.exp(np.interp(t, [10, 20], np.log([1, 0.6])))
        infected = force * (S + 0.7 * V)
        return [
            -(0.01 + force) * S,
            0.01 * S - (0.3 + 0.7 * force) * V,
            infected - 0.2 * I,
            0.3 * V + 0.2 * I,
        ]

    right = integrate.solve_ivp(
        slopes, (0, 80), [1, 0, 0.01, 0], "DOP853", np.arange(81), rtol=1e-12, atol=1e-14
    ).y
    model = Model(
        contact=constant(2.5),
        recovery=constant(5),
        rho=0.01,
        vaccination=Vaccination(0.01, lambda s: 0.3, mode="paper"),
        transmission=Transmission([10, 20], [1, 0.6]),
    )
    ours = solve(model, 80, rtol=1e-8)
    assert error(np.array([ours.S, ours.V, ours.I, ours.R]), right).max() < 1e-8


@pytest.mark.parametrize("generation", [Gamma(2.5, 2), Weibull(1.4, 5), LogNormal(0.5, 5)])
@pytest.mark.parametrize("R0", [0.7, 2.5])
def test_steady_growth_and_final_size(generation, R0):
    model = Model(generation=generation, R0=R0, rho=1e-10)
    r = Equations(model).growth_rate
    assert integrate.quad(
        lambda s: R0 * np.exp(generation.logpdf(s) - r * s),
        0,
        Equations(model).oldest_infected,
        limit=200,
    )[0] == pytest.approx(1)
    ours = solve(model, 400)
    if R0 > 1 or isinstance(generation, Gamma):  # a heavy tail outlives any steady decline
        assert ours.incidence[:15] / ours.incidence[0] == pytest.approx(
            np.exp(r * np.arange(15)), rel=2e-6
        )
    if R0 > 1:
        final = optimize.brentq(lambda s: np.log(s) + R0 * (1 - s), 1e-6, 0.99)
        assert ours.S[-1] == pytest.approx(final, abs=1e-6)
        assert ours.reproduction[[0, -1]] == pytest.approx([R0, R0 * final], rel=1e-5)
    assert ours.I is None


@pytest.mark.parametrize(
    ("contact", "recovery", "tolerance"),
    [
        (stats.lognorm(0.4, scale=4), stats.gamma(7.3, scale=1), 1e-6),
        (stats.gamma(6.5, scale=0.6), stats.lognorm(0.5, scale=6), 1e-6),
        (stats.invgauss(0.2, scale=20), stats.nakagami(3, scale=7), 1e-6),
        (stats.weibull_min(2.5, scale=5), stats.gamma(2.5, scale=2.5), 2e-6),
        (stats.weibull_min(1.5, scale=5), stats.weibull_min(1.3, scale=7), 1e-5),
        (stats.gamma(0.7, scale=5), stats.weibull_min(3, scale=7), 3e-3),
    ],
)
def test_families_match_the_plain_twin(contact, recovery, tolerance):
    change = Transmission(days := [6.25, 9.125], [1, 0.5])
    model = Model(
        contact=contact, recovery=recovery, rho=0.01, initial_infected=FLAT, transmission=change
    )
    ours = solve(model, 25)
    right = twin(contact, recovery, 0.01, 4, 25, change=lambda t: 0.5 ** np.interp(t, days, [0, 1]))
    assert error(np.array([ours.infections, ours.I]), right).max() < tolerance


durations = st.one_of(
    st.builds(
        lambda family, k, mean: family(mean=mean, sd=mean / k),
        st.sampled_from([Weibull, Gamma]),
        st.floats(1.05, 4),
        st.floats(3, 8),
    ),
    st.builds(LogNormal, st.floats(0.2, 0.7), st.floats(3, 8)),
    st.builds(Exponential, st.floats(2, 8)),
)


@given(
    spread=durations,
    recovery=durations,
    R0=st.none() | st.floats(0.6, 4),
    initial=st.none() | st.builds(InitialInfected, st.just("uniform"), st.floats(1, 3)),
    vaccination=st.none()
    | st.builds(Vaccination, st.floats(0.001, 0.1), st.floats(0, 1), st.floats(0, 9)),
    kink=st.none() | st.floats(0, 9),
)
def test_the_stated_error_bounds_the_true_one(spread, recovery, R0, initial, vaccination, kink):
    model = Model(
        **({"contact": spread} if R0 is None else {"generation": spread, "R0": R0}),
        recovery=recovery,
        rho=0.01,
        initial_infected=initial,
        vaccination=vaccination,
        transmission=None if kink is None else Transmission([kink, kink + 2.3], [1, 0.4]),
    )
    ours, finer = solve(model, 15, rtol=1e-4), solve(model, 15, rtol=1e-6)
    assert worst(ours, finer) <= 1e-4
    assert np.abs(finer.S + finer.V + finer.I + finer.R - 1.01).max() <= 1e-6


def test_the_papers_prior_meets_its_tolerance():
    batch = Model.paper().sample(4000, seed=1)
    ours, finer = (curves(batch, 61, rtol).columns["incidence"] for rtol in (1e-3, 1e-6))
    assert np.isfinite(ours).all()
    assert np.mean(error(ours, finer) <= 1e-3) >= 0.999


def test_every_number_may_differ_between_draws(lane_path):
    model = Model(
        contact=Gamma(Uniform(2, 4), "compatible"),
        recovery=LogNormal(mean=Uniform(5, 7), sd=2),
        rho=Uniform(0.001, 0.01),
        initial_infected=InitialInfected("uniform", Uniform(3, 5)),
        vaccination=Vaccination(Uniform(0, 0.05), Uniform(0, 1), Uniform(0, 10), mode="paper"),
        transmission=Transmission([Uniform(2, 5), 8], [1, Uniform(0.3, 2)]),
    )
    batch = model.sample(11, seed=2)
    together = solve(batch, 12, rtol=1e-5)
    assert together.incidence.shape == together.reproduction.shape == (11, 13)
    for row, draw in enumerate(batch):
        alone = solve(draw, 12, rtol=1e-5)
        for name in (*CURVES, "reproduction"):
            assert error(getattr(together, name)[row], getattr(alone, name)) < 2e-5, name


def test_functions_give_what_the_built_in_parts_give():
    def ramp(s):  # a line from 0 to 1 over 14 days, averaged over ±1 day
        area = lambda x: np.clip(x, 0, 14) ** 2 / 28 + np.maximum(x - 14, 0)  # noqa: E731
        return 0.9 * np.minimum((area(s + 1) - area(s - 1)) / 2, 1)

    built_in = dataclasses.replace(
        PLAIN,
        initial_infected=InitialInfected("uniform", 4.3),
        vaccination=Vaccination(0.02, 0.9, mode="paper"),
    )
    plain = dataclasses.replace(
        PLAIN,
        initial_infected=lambda s: s < 4.3,
        vaccination=Vaccination(lambda t, s: 0.02, ramp, mode="paper"),
    )
    assert worst(solve(plain, 40), solve(built_in, 40)) < 1e-6


def test_the_growth_profile_is_an_ordinary_density():
    density = Equations(PLAIN).initial_infected
    stated = dataclasses.replace(PLAIN, initial_infected=InitialInfected(density, density.oldest))
    assert worst(solve(stated, 40), solve(PLAIN, 40)) < 1e-6


def test_first_infected_whose_survival_underflows():
    model = Model(
        contact=Weibull(3, 2),
        recovery=Weibull(2, 0.5),
        rho=0.01,
        initial_infected=InitialInfected("uniform", 14),
    )
    equations, ours = Equations(model), solve(model, 3, rtol=1e-3)
    assert equations.log_survival(14.0) < -745
    exposure = integrate.dblquad(
        lambda t, a: equations.contact(a + t) * np.exp(-4 * t * (2 * a + t)) * 0.01 / 14,
        0,
        14,
        0,
        3,
    )[0]
    assert ours.infections[-1] == pytest.approx(-np.expm1(-exposure) / (1 - equations.R0), rel=3e-3)
    assert ours.incidence[0] == pytest.approx(0.01 * 7**3 / 14, rel=1e-3)


def test_a_kernel_between_the_grid_points_is_not_missed():
    model = Model(generation=Gamma(mean=2.15, sd=0.02), R0=2, rho=1e-9)
    ours = solve(model, 6, rtol=1e-4)
    assert ours.incidence[-1] / ours.incidence[0] == pytest.approx(2 ** (6 / 2.15), rel=2e-4)


def test_a_draw_that_cannot_meet_rtol_says_so():
    jumps = Vaccination(lambda t, s: 0.05 * (t > 3.3), 0.9, mode="paper")
    model = dataclasses.replace(PLAIN, rho=Uniform(0.001, 0.01), vaccination=jumps)
    with pytest.warns(AccuracyWarning, match="2 of 2 draws did not meet rtol = 1e-06"):
        assert not solve(model.sample(2, seed=1), 5).converged.any()
    with pytest.warns(AccuracyWarning, match="did not meet"):
        assert solve(model.at({"rho": 0.01}), 5).error > 1e-6


@pytest.mark.parametrize("case", ["mass_vaccination", "lockdown", "ohio_best_fit"])
def test_densities_integrate_to_the_compartments(reference, case):
    model = Model.from_toml(reference / f"{case}.toml")
    right = np.genfromtxt(reference / f"{case}.csv", delimiter=",", names=True)
    ours = pickle.loads(pickle.dumps(solve(model, 60)))
    for name, t in [("S", 60), ("V", 30), ("I", 0), ("I", 3), ("I", 24)]:
        ages, values = ours.density(name, t)
        assert np.trapezoid(values, ages) == pytest.approx(right[name][t], rel=1e-4)
    assert ours.density("I", 24, ages=0).values == pytest.approx(right["incidence"][24], rel=1e-6)
    assert ours.density("V", 60, ages=0).values == pytest.approx(
        right["vaccinations"][60], rel=1e-6
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": 0}, "days must be"),
        ({"days": 2.5}, "days must be"),
        ({"rtol": 0}, "rtol must be"),
        ({"rtol": np.nan}, "rtol must be"),
        ({"solver": "renwal"}, "Did you mean 'renewal'"),
        ({"nodes": 100}, "belongs to the flow solver"),
        ({"solver": "flow", "rtol": 1e-3}, "belongs to the renewal solver"),
        ({"model": Model.paper()}, "has priors"),
        ({"model": Model.paper().sample(10**5, seed=1), "days": 10**5}, "memory"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(InputError, match=message):
        solve(**{"model": PLAIN, "days": 10, **options})


def test_an_unknown_path_is_refused(monkeypatch):
    monkeypatch.setenv(lanes.VARIABLE, "mmx")
    with pytest.raises(InputError, match=f"PDEDSA_SIMD=mmx.*{lanes.available()[-1]}"):
        solve(PLAIN, 10)


def test_the_kernel_checks_its_arrays(lane_path):
    def run(**changes):
        arguments = {
            "problem": (1, 1, False, False, False, 5, 1, 1e-3, 1e-6, 0.0, False),
            "parameters": np.array([[3.0, 5, 4, 8, 1, 0.01, 0, 4]]),
            "grids": lambda m, rows: (None,) * 6 + (np.ones((1, 4 * m)) / (4 * m), None, None),
            "by_draw": False,
            "ladder": np.array([1, 2]),
            "columns": np.array([0]),
            "curves": np.empty((1, 1, 6)),
            "error": np.empty(1),
            "steps": np.empty(1, np.intp),
        }
        return lanes.load("pdedsa.solvers.renewal._lanes").solve(**arguments | changes)

    assert run() > 0
    for changes in (
        {"curves": np.empty((1, 1, 5))},
        {"parameters": np.ones((1, 7))},
        {"parameters": np.ones((1, 8), np.float32)},
        {"columns": np.array([99])},
        {"target": np.ones(3), "limit": 1.0},
        {"grids": lambda m, rows: (np.ones((1, 2)),) * 9},
        {"grids": lambda m, rows: (None,) * 9},
    ):
        with pytest.raises(ValueError):
            run(**changes)


def test_plot_and_repr():
    from matplotlib.figure import Figure

    ours, ax = solve(PLAIN, 60), Figure().subplots()
    assert ours.plot(ax) is ax
    assert np.array_equal(ax.lines[1].get_ydata(), ours.I)
    assert f"day {ours.incidence.argmax()}" in repr(ours)
