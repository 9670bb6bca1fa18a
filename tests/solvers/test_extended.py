"""Models with extensions, against SciPy on chains of stages, closed forms and the plain solver."""

import dataclasses
import pickle
import warnings

import numpy as np
import pytest
from scipy import optimize, stats

from benchmarks.common import after
from pdedsa import (
    AccuracyWarning,
    Booster,
    Doses,
    Empirical,
    Exponential,
    Gamma,
    Groups,
    Immunity,
    InitialInfected,
    InputError,
    Law,
    LogNormal,
    Model,
    Transmission,
    Uniform,
    Vaccination,
    Weibull,
    solve,
)
from pdedsa.model.parts import paced_vaccination, scaled_transmission
from pdedsa.solvers import curves
from pdedsa.solvers.solution import CURVES
from tests.solvers.markov import chain

PEOPLE = {"young": 3e6, "adult": 6e6, "old": 2e6}
CONTACTS = np.array([[9, 4, 0.5], [2, 8, 1], [0.75, 3, 3]])
GROUPS = Groups(PEOPLE, CONTACTS, susceptibility=[0.6, 1, 1.2], infectiousness=[1.5, 1, 1])
K = np.array([0.6, 1, 1.2])[:, None] * CONTACTS * [1.5, 1, 1]
K /= np.abs(np.linalg.eigvals(K)).max()
YOUNG = np.array([[1, 1, 1], [1, 0, 0], [1, 0, 0]])
FULL = "all_or_nothing"


def erlang(stages, mean):
    return Gamma(stages, mean / stages)


def sir(**parts):
    return Model(**{"contact": Exponential(2), "recovery": Exponential(4), "rho": 1e-3} | parts)


def dosed(mode, **more):
    ours = Vaccination(0.01, 0.6, 0, mode=mode, initial=0.2, **more)
    return {"vaccination": ours}, {"uptake": 0.01, "efficacy": 0.6, "mode": mode, "vaccinated": 0.2}


def both(pair, **theirs):
    return pair[0], pair[1] | theirs


CHAINS = {
    "SEIR": ({"latent": Exponential(3)}, {"latent": (1, 3)}),
    "SIRS": ({"immunity": Immunity(erlang(3, 40), 0.1)}, {"waning": (3, 40), "immune": 0.1}),
    "leaky": dosed("leaky"),
    "paper": dosed("paper"),
    "all or nothing": dosed(FULL),
    "waning": both(dosed(FULL, waning=Exponential(30)), protection=(1, 30)),
    "boosted": both(
        dosed(FULL, waning=erlang(3, 30), booster=Booster(0.02, 0.8)),
        protection=(3, 30),
        booster=(0.02, 0.8),
    ),
    "boosted leaky": both(dosed("leaky", booster=Booster(0.02, 0.8)), booster=(0.02, 0.8)),
    "a step between days": (
        {"transmission": lambda t: 1 if t < 20.37 else 0.4},
        {"change": lambda t: 1 if t < 20.37 else 0.4, "breaks": [20.37]},
    ),
    "a wave after a long lull": (
        {"transmission": Transmission([5, 65], [0, 3], steps=True)},
        {"change": lambda t: 1 if t < 5 else 0 if t < 65 else 3, "breaks": [5, 65]},
    ),
    "a line to 0, and a jump": (
        {"transmission": Transmission([10, 20, 20], [1, 0, 2])},
        {"change": lambda t: 2 if t >= 20 else min(2 - t / 10, 1), "breaks": [10, 20]},
    ),
    "everything": (
        {
            "groups": GROUPS,
            "latent": erlang(2, 3),
            "immunity": Immunity(erlang(2, 50), {"old": 0.2, "adult": 0, "young": 0.1}),
            "vaccination": Vaccination([0, 0.01, 0.03], 0.6, 0, mode=FULL, waning=erlang(2, 60)),
            "transmission": Transmission([30], [0.5], steps=True, groups=["young"]),
        },
        {
            "K": K,
            "latent": (2, 3),
            "waning": (2, 50),
            "immune": np.array([0.1, 0, 0.2]),
            "uptake": np.array([0, 0.01, 0.03]),
            "efficacy": 0.6,
            "mode": FULL,
            "protection": (2, 60),
            "change": lambda t: 1 - 0.5 * YOUNG * (t >= 30),
            "breaks": [30],
        },
    ),
}


def worst(solution, exact):
    """The largest error in any curve of any group, over that curve's peak."""
    return max(
        np.abs(getattr(group, name) - rows[k]).max() / (rows[k].max() or 1)
        for k, group in enumerate(solution.by_group.values() or [solution])
        for name, rows in exact.items()
        if getattr(group, name) is not None
    )


def curves_of(solution):
    return {name: x[None] for name in CURVES if (x := getattr(solution, name)) is not None}


@pytest.mark.parametrize("name", CHAINS)
def test_the_tolerance_is_met_on_chains_of_stages(name):
    ours, theirs = CHAINS[name]
    exact = chain(90, **theirs)
    for rtol in (1e-3, 1e-4, 1e-7):
        assert worst(solve(sir(**ours), 90, rtol=rtol), exact) < rtol


def test_every_path_solves_groups_and_draws_side_by_side(lane_path):
    parts = CHAINS["everything"][0]
    batch = sir(**parts, contact=Exponential(Uniform(1, 3))).sample(8, seed=1)
    together = solve(batch, 40)
    for draw in (0, 7):
        alone = solve(batch[draw], 40)
        for name in ("incidence", "V", "E", "reproduction"):
            found = getattr(together.by_group["old"], name)[draw]
            np.testing.assert_allclose(found, getattr(alone.by_group["old"], name), atol=1e-8)


def test_an_erlang_infectious_period():
    # Ages that are flat over 3 days leave these shares in the two stages.
    first = np.log(1 + 3 / 2) / (3 / 2)
    model = sir(
        recovery=erlang(2, 4), latent=erlang(3, 2), initial_infected=InitialInfected("uniform", 3)
    )
    exact = chain(60, recovery=(2, 4), latent=(3, 2), first_stage=(first, 1 - first))
    assert worst(solve(model, 60, rtol=1e-7), exact) < 1e-7


PLAIN = {
    "paper": Model.paper().sample(1, seed=3)[0],
    "rough": Model(generation=Gamma(mean=4, sd=3.5), R0=1.8, rho=1e-4, recovery=Weibull(1.5, 9)),
    "declining": Model(generation=LogNormal(mean=5, sd=2), R0=0.7, rho=1e-3),
    "scipy": Model(generation=stats.triang(0.25, 1, 8), R0=2, rho=1e-3),
    "table": Model(generation=Empirical([0.1, 0.2, 0.4, 0, 0.3]), R0=1.5, rho=1e-3),
    "doses": sir(
        start_date="2021-01-01",
        initial_susceptible={"0-59": 3e6, "60-64": 1e6},
        vaccination=Vaccination(
            Doses(after(np.datetime64("2021-01-01"), np.arange(30)), [(60, 65)], [[2e4]] * 30),
            0.5,
            mode="paper",
        ),
    ),
    "ramp": sir(
        contact=Gamma(2.5, 1),
        vaccination=Vaccination(0.03, 0.5, 6.6, mode="paper"),
        transmission=Transmission([10.5, 17.2], [1, 0.6]),
        initial_infected=InitialInfected("uniform", 2.3),
    ),
}


@pytest.mark.parametrize("name", PLAIN)
def test_idle_parts_leave_the_plain_solution(name):
    model = PLAIN[name]
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        plain = solve(model, 50, rtol=1e-6)
    general = solve(dataclasses.replace(model, immunity=Immunity()), 50, rtol=1e-5)
    assert plain.error < 1e-5
    assert worst(general, curves_of(plain)) < 1e-5
    np.testing.assert_allclose(general.reproduction, plain.reproduction, rtol=1e-4)


def test_final_sizes_of_groups():
    model = Model(
        generation=Weibull(2.3, 5), latent=LogNormal(0.4, 2), R0=2.2, rho=1e-10, groups=GROUPS
    )
    solution = solve(model, 500)
    sizes = optimize.fixed_point(lambda z: -np.expm1(-2.2 * K @ z), np.ones(3), xtol=1e-13)
    found = [group.infections[-1] for group in solution.by_group.values()]
    np.testing.assert_allclose(found, sizes, rtol=1e-6)
    assert solution.infections[-1] == pytest.approx(np.average(sizes, weights=GROUPS.sizes))
    radius = np.abs(np.linalg.eigvals((1 - sizes)[:, None] * K)).max()
    assert solution.reproduction[[0, -1]] == pytest.approx([2.2, 2.2 * radius], rel=1e-5)


@pytest.mark.parametrize(
    ("mode", "escape"),
    [("leaky", lambda z: np.exp(-2.7 * z)), (FULL, lambda z: 0.1 + 0.9 * np.exp(-3 * z))],
)
def test_a_weak_vaccine_for_everyone_stays_weak(mode, escape):
    campaign = Vaccination(0, 0.1, mode=mode, initial=1)
    model = Model(generation=Gamma(mean=5, sd=2), R0=3, rho=1e-9, vaccination=campaign)
    size = optimize.brentq(lambda z: 1 - escape(z) - z, 0.1, 1)
    assert solve(model, 250).infections[-1] == pytest.approx(size, rel=1e-6)


@pytest.mark.parametrize("mode", ["leaky", FULL])
def test_a_perfect_vaccine_for_everyone_stops_it_without_a_warning(mode):
    solution = solve(sir(vaccination=Vaccination(0, 1, mode=mode, initial=1)), 30)
    assert solution.infections[-1] < 1e-14


def test_the_endemic_equilibrium():
    model = Model(
        contact=Exponential(2),
        latent=Gamma(mean=2, sd=1.3),
        recovery=Weibull(mean=4, sd=2.5),
        immunity=Immunity(LogNormal(mean=30, sd=25)),
        rho=0.01,
    )
    solution = solve(model, 1500)
    incidence = (1.01 - 1 / 2) / (2 + 4 + 30)
    found = [getattr(solution, name)[-1] for name in ("S", "incidence", "E", "I", "R")]
    assert found == pytest.approx([0.5, *(incidence * np.array([1, 2, 4, 30]))], rel=1e-6)


def test_without_recovery_immunity_wanes_from_infection():
    model = Model(generation=Gamma(4, 1), R0=2, rho=0.01, immunity=Immunity(Gamma(2, 15)))
    assert solve(model, 1200).incidence[-1] == pytest.approx((1.01 - 0.5) / 30, rel=1e-6)


@pytest.mark.parametrize("mode", ["leaky", FULL])
def test_a_ramp_and_waning_against_a_fine_grid_of_cohorts(mode):
    def stepped(per_day):
        """Euler's method for SIR, with a cohort for each step."""
        steps, h = 40 * per_day, 1 / per_day
        ages = np.arange(steps + 1) * h
        rise = stats.uniform(0, 6).cdf(ages[:, None] + np.linspace(-1, 1, 401)[1::2]).mean(axis=1)
        rise, lasts = 0.7 * rise, stats.gamma(3.5, scale=6).sf(ages)
        S, I = 1.0, 0.01
        # `twin` is each cohort as it would be with no protection.
        exposed, protected, twin = np.zeros((3, steps + 1))
        for _ in range(steps):
            force, born = h * I / 2, h * 0.05 * S
            lost = force * exposed * (1 - rise * lasts if mode == "leaky" else 1)
            S, I = S - born - force * S, I + force * S + lost.sum() - h * I / 4
            exposed = np.append(born, (exposed - lost)[:-1])
            if mode == FULL:
                twin, protected = np.append(born, (1 - force) * twin[:-1]), np.roll(protected, 1)
                gained = twin * np.diff(rise, prepend=0) * lasts
                gained -= protected * (1 - lasts / np.append(1, lasts[:-1]))
                exposed, protected = exposed - gained, protected + gained
        return I

    campaign = Vaccination(0.05, 0.7, 6, mode=mode, waning=Gamma(3.5, 6))
    found = solve(sir(vaccination=campaign, rho=0.01), 40).I[-1]
    assert found == pytest.approx(2 * stepped(100) - stepped(50), rel=1e-4)


@pytest.mark.parametrize("mode", ["paper", "leaky", FULL])
@pytest.mark.parametrize("by_age", [False, True])
def test_the_share_at_risk_does_not_depend_on_the_start_date(mode, by_age):
    counts = np.outer(1 + np.sin(np.arange(150) / 20), [2e3, 5e3])
    doses = Doses(
        after(np.datetime64("2021-01-01"), np.arange(150)), [(0, 60), (60, np.inf)], counts
    )
    people = {"0-59": 3e6, "60+": 1e6}
    parts = {"groups": Groups(people, [[8, 1], [3, 3]])} if by_age else {}
    waning = None if mode == "paper" else Gamma(mean=100, sd=40)
    model = Model(
        generation=Gamma(4, 1),
        R0=0.5,
        rho=1e-12,
        immunity=Immunity(initial=0.2),
        initial_susceptible=people,
        vaccination=Vaccination(doses, 0.8, mode=mode, waning=waning),
        **parts,
    )
    early = solve(dataclasses.replace(model, start_date="2020-12-22"), 140)
    late = solve(dataclasses.replace(model, start_date="2021-04-01"), 40)
    # The paper's campaign, begun within the run, lets people age into the older band's hazard.
    atol = 3e-3 if mode == "paper" and not by_age else 2e-6
    for name in ("S", "V", "susceptibility"):
        np.testing.assert_allclose(getattr(late, name), getattr(early, name)[100:], atol=atol)
    assert late.S[0] == pytest.approx(0.8 * (1 - counts[:90].sum() / 4e6), rel=1e-3)


def test_every_number_of_a_part_may_be_a_prior():
    between = Uniform
    model = Model(
        contact=Weibull(between(1.5, 3), between(3, 4)),
        latent=Gamma(mean=between(1, 3), sd=between(0.1, 1)),
        recovery=Gamma(mean=between(5, 7), sd=2),
        rho=between(1e-3, 1e-2),
        initial_infected=InitialInfected("uniform", between(1, 3)),
        groups=Groups(PEOPLE, CONTACTS, {"young": between(0.5, 1), "adult": 1, "old": 1}),
        immunity=Immunity(Gamma(mean=between(20, 40), sd=9), between(0, 0.2)),
        transmission=Transmission([between(10, 20)], [between(0, 1)], steps=True),
        vaccination=Vaccination(
            [0, between(0, 0.1), 0.02],
            between(0.5, 1),
            between(0, 9),
            mode="leaky",
            waning=Exponential(between(20, 60)),
            initial=between(0, 0.3),
            booster=Booster(between(0, 0.05), between(0.5, 1), between(5, 15)),
        ),
    )
    batch = model.sample(5, seed=2)
    found = curves(batch, 30, 1e-4, ("incidence", "reproduction"))
    assert (found.error <= 1e-4).all()
    for draw in (1, 4):
        alone = solve(batch[draw], 30, rtol=1e-5)
        for name, rows in found.columns.items():
            assert np.abs(rows[draw] - getattr(alone, name)).max() < 1e-4 * rows[draw].max()


def test_a_scenario_changes_one_group():
    campaign, own = Vaccination(0.01, 0.6, 0, mode="leaky"), Transmission([0, 40], [1, 0.8])
    model = sir(
        groups=GROUPS,
        vaccination=paced_vaccination(campaign, Transmission([0], [3], steps=True, groups=["old"])),
        transmission=scaled_transmission(own, Transmission([9], [0], steps=True, groups="young")),
    )
    exact = chain(
        40,
        K=K,
        uptake=np.array([0.01, 0.01, 0.03]),
        efficacy=0.6,
        change=lambda t: 0.8 ** (t / 40) * (1 - YOUNG * (t >= 9)),
        breaks=[9],
    )
    solution = pickle.loads(pickle.dumps(solve(model, 40)))
    assert worst(solution, exact) < 1e-6
    closed = exact["susceptibility"][:, -1:] * K * (1 - YOUNG)
    assert solution.reproduction[-1] == pytest.approx(1.6 * np.abs(np.linalg.eigvals(closed)).max())


@pytest.mark.parametrize(
    "use",
    [
        lambda model: solve(model, 10, solver="flow"),
        lambda model: Law(solve(model, 10)),
        lambda model: solve(model, 10).density("I", 5),
    ],
)
def test_what_knows_only_the_papers_equations_refuses(use):
    with pytest.raises(InputError, match="can't take a latent period and groups"):
        use(sir(latent=Exponential(2), groups=GROUPS))


def test_a_draw_too_explosive_is_marked_and_spares_the_others():
    model = sir(contact=Exponential(Uniform(1e-5, 3)), immunity=Immunity(initial=0.1))
    with pytest.warns(AccuracyWarning, match="1 of 2 draws"):
        found = solve(model.batch({"contact.scale": [1e-5, 2]}), 5)
    assert np.isnan(found.S[0]).all()
    assert found.converged.tolist() == [False, True]
    np.testing.assert_allclose(found.I[1], chain(5, immune=0.1)["I"][0], rtol=1e-6)
