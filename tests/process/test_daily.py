"""The daily process with each part, against the exact solver and by finite differences."""

import dataclasses
import datetime

import numpy as np
import pytest

import pdedsa
from benchmarks.common import daily_cases
from pdedsa import Booster, Gamma, Groups, Immunity, LogNormal, Model, Vaccination, Varying
from pdedsa.inference.building import assemble
from pdedsa.inference.posterior import Posterior
from pdedsa.inference.stating import problem_of
from pdedsa.model.parts import Transmission
from pdedsa.process import Anchor, Calendar, Change
from pdedsa.process.daily import Mixed, daily_kind
from pdedsa.process.daily.mixed import radius
from pdedsa.samplers.hmc.laplace import Laplace

ORIGIN, START, DAYS, R0 = datetime.date(2024, 1, 1), 40, 220, 2.0
GROUPS = Groups({"young": 3e6, "adult": 6e6, "old": 2e6}, [[9, 4, 0.5], [2, 8, 1], [0.75, 3, 3]])
FADING = Gamma(mean=80, sd=30)
PARTS = {
    "all or nothing": {"vaccination": Vaccination(0.003, 0.7, mode="all_or_nothing", initial=0.1)},
    "leaky": {"vaccination": Vaccination(0.004, 0.4, mode="leaky", initial=0.4)},
    "a leaky one that wanes": {
        "vaccination": Vaccination(0.005, 0.7, mode="leaky", waning=FADING, booster=Booster(0.005))
    },
    "all or nothing that wanes": {
        "vaccination": Vaccination(0.004, 0.8, mode="all_or_nothing", waning=FADING, initial=0.2)
    },
    "immune at the start": {"immunity": Immunity(initial=0.2)},
    "reinfection": {"immunity": Immunity(waning=FADING, initial=0.1)},
    "latent": {"latent": Gamma(mean=2, sd=1)},
    "groups": {"groups": GROUPS},
    "groups with all": {
        "groups": GROUPS,
        "vaccination": Vaccination([0, 0.002, 0.01], 0.8, mode="leaky"),
        "immunity": Immunity(waning=FADING),
    },
    "a short generation": {"groups": GROUPS, "generation": Gamma(mean=4, sd=3)},
}
# With these, the daily process gives all the vaccinated their mean protection. That is not exact.
AVERAGED = ("a leaky one that wanes", "all or nothing that wanes", "groups with all")


def beside_the_solver(parts, change=None, transmission=None):
    """Both from the same infections on the day before START, when few have been infected."""
    parts = {"generation": Gamma(mean=5, sd=2)} | parts
    exact = pdedsa.solve(Model(R0=R0, rho=1e-7, transmission=transmission, **parts), DAYS)
    model = Varying(delay=0, population=None if "groups" in parts else 1.1e7, **parts)
    anchor = Anchor(np.ones(1), 1.0, np.ones(DAYS), 1.0)
    process = daily_kind(model).of(model, Calendar(ORIGIN, DAYS, START, START), 0, anchor)
    state = {
        "knots": np.full((1, len(process.basis().starts)), np.log(R0)),
        "level": np.log(1.1e7 * np.diff(exact.infections)[[START - 1]]),
        "generation": process.interval[None],
    }
    return exact, process.run(state, change=change or Change(), since=START)


def assert_close(exact, run, tolerance=0.01):
    each = [*exact.by_group.values()] or [exact]
    sizes = GROUPS.sizes if len(each) > 1 else [1.1e7]
    assert exact.infections[-1] > 0.2
    for own, size, daily in zip(each, sizes, run.infections[0], strict=True):
        right = np.diff(own.infections)[START:]
        assert np.abs(daily / size - right).max() < 0.05 * right.max()
        assert daily.sum() / size == pytest.approx(right.sum(), rel=tolerance)


@pytest.mark.parametrize("name", PARTS)
def test_the_daily_process_follows_the_exact_solver(name):
    exact, run = beside_the_solver(PARTS[name])
    assert_close(exact, run, 0.03 if name in AVERAGED else 0.01)
    at_noon = (exact.reproduction[1:] + exact.reproduction[:-1])[START:] / 2
    assert run.reproduction[0, 0] == pytest.approx(at_noon, rel=0.05 if name in AVERAGED else 0.03)


def test_a_scenario_changes_one_groups_contacts():
    step = Transmission([100, 160], [0.5, 1], steps=True, groups=["young"])
    change = Change(start=100, stop=160, transmission=0.5, groups=("young",))
    assert_close(*beside_the_solver(PARTS["groups"], change, step))


@pytest.mark.parametrize("name", ["reinfection", "groups with all", "a short generation"])
def test_gradients_in_groups_match_finite_differences(name, lane_path):
    uncertain = {"generation": Gamma(mean=LogNormal(mean=4, sd=0.4), sd=3)}
    population = None if "groups" in PARTS[name] else 1.1e7
    model = Varying(population=population, reported_share=0.1, **PARTS[name] | uncertain)
    counts = np.round(3e3 * np.exp(np.sin(np.arange(42) / 15)))
    cases = dataclasses.replace(daily_cases(counts, ORIGIN), imported=np.full(42, 50.0))
    assembly = assemble(problem_of(cases, model))
    process, [screened] = assembly.process, assembly.screened
    assert isinstance(process, Mixed)
    process = dataclasses.replace(process, by_group=model.groups is not None)
    signal = dataclasses.replace(screened.signal, groups=(0,))
    posterior = Posterior(process, [signal])
    transport = Laplace(posterior).find_mode()
    size, values = posterior.parameters.size, posterior.chains(transport).values
    z = transport.centre + 0.5 * transport.scale * np.random.default_rng(1).normal(size=size)
    slopes = (values(z + 1e-5 * np.eye(size))[0] - values(z - 1e-5 * np.eye(size))[0]) / 2e-5
    assert values(z[None])[1][0] == pytest.approx(slopes, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("coupling", [1.0, 1e-3, 0.0])
def test_the_radius_is_numpys_however_weakly_groups_mix(coupling):
    rng = np.random.default_rng(1)
    matrix, rows = np.eye(4) + coupling * rng.random((4, 4)), rng.uniform(0.5, 1, (6, 4, 9))
    right = np.abs(np.linalg.eigvals(rows.transpose(0, 2, 1)[..., None] * matrix)).max(axis=-1)
    assert radius(matrix, rows) == pytest.approx(right, rel=1e-3)


def test_the_latent_period_is_told_right_after_the_interval_that_it_comes_before():
    model = Varying(generation=Gamma(mean=5, sd=2), latent=Gamma(mean=2, sd=1))
    said = pdedsa.fit([round(50 * 1.05**day) for day in range(30)], model, seed=1).assumptions
    [place] = [k for k, x in enumerate(said) if x.startswith("A latent period comes before it")]
    assert said[place - 1].startswith("The generation interval")
