"""A Model's extensions beside SciPy's solve_ivp on a chain of stages, and how its work grows."""

from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.common import best_time, best_times, relative_error, show
from pdedsa import Exponential, Gamma, Groups, Immunity, Model, Uniform, Vaccination, solve
from pdedsa.solvers import curves

ERROR = 1e-6  # of each group's incidence, over its peak
BETA, RHO, UPTAKE, EFFICACY = 0.4, 1e-5, 0.005, 0.7
# Stages and mean days: latent, infectious, immune, and protected by the vaccine.
CHAINS = {
    "SEIR": ((4, 3), (4, 5)),
    "SEIRS, waning vaccine": ((4, 3), (4, 5), (16, 200), (9, 180)),
}


def synthetic_groups(count):
    """Sizes that fall with age, and contacts that fall with the difference in age."""
    age = np.arange(count)
    sizes = np.linspace(1.5e6, 5e5, count)
    contacts = (0.5 + 5 * np.exp(-np.abs(age[:, None] - age))) * sizes / sizes.mean()
    return Groups({f"group {k + 1}": size for k, size in enumerate(sizes)}, contacts)


def model_of(chain, groups, beta=BETA):
    latent, recovery, *wanings = (Gamma(stages, mean / stages) for stages, mean in chain)
    parts = {}
    if wanings:
        campaign = Vaccination(UPTAKE, EFFICACY, 0, mode="all_or_nothing", waning=wanings[1])
        parts = {"immunity": Immunity(wanings[0]), "vaccination": campaign}
    contact = Exponential(1 / beta if isinstance(beta, float) else beta)
    return Model(contact=contact, latent=latent, recovery=recovery, rho=RHO, groups=groups, **parts)


def staged(chain, groups, growth):
    """A function of (days, method, rtol) that gives each group's incidence by solve_ivp.

    The rows of the state are S, the unprotected V, and then each duration's stages.
    """
    starts = np.cumsum([2, *(stages for stages, _ in chain)])
    rates = np.zeros((starts[-1], starts[-1]))
    ends = [starts[1], starts[2] if len(chain) > 2 else None, 0, 1]  # where each chain leads
    for first, (stages, mean), end in zip(starts, chain, ends, strict=False):
        for row in range(first, first + stages):
            rates[row, row] = -stages / mean
            if (onward := row + 1 if row + 1 < first + stages else end) is not None:
                rates[onward, row] = stages / mean
    if len(chain) > 2:
        rates[[0, 1, starts[3]], 0] = UPTAKE * np.array([-1, 1 - EFFICACY, EFFICACY])
    infectious, mixing = slice(*starts[1:3]), BETA * groups.mixing.T
    start = np.zeros((starts[-1], len(mixing)))
    shares = (1 + growth * chain[1][1] / chain[1][0]) ** -np.arange(chain[1][0])
    start[0], start[infectious] = 1, RHO * shares[:, None] / shares.sum()

    def slopes(t, y):
        y = y.reshape(start.shape)
        change, infections = rates @ y, y[:2] * (y[infectious].sum(axis=0) @ mixing)
        change[:2] -= infections
        change[2] += infections[0] + infections[1]
        return change.ravel()

    def run(days, method, rtol):
        y = solve_ivp(
            slopes, (0, days), start.ravel(), method, range(days + 1), rtol=rtol, atol=rtol * RHO
        ).y.T.reshape(-1, *start.shape)
        return (y[:, :2].sum(axis=1) * (y[:, infectious].sum(axis=1) @ mixing)).T

    return run


def ours(model, days, rtol):
    return np.array([group.incidence for group in solve(model, days, rtol=rtol).by_group.values()])


def loosest(solver, exact):
    """The solver at the loosest tolerance that is within ERROR."""
    for rtol in 10.0 ** -np.arange(3, 12, 0.5):
        if (error := relative_error(solver(rtol), exact).max()) <= ERROR:
            return partial(solver, rtol), error
    raise AssertionError("no tolerance reaches the error")


def beside_scipy(name, days, quick):
    groups = synthetic_groups(9)
    model = model_of(CHAINS[name], groups)
    growth = curves(model, 1, 1e-10, ["growth"]).columns["growth"][0, 0]
    theirs = staged(CHAINS[name], groups, growth)
    exact = theirs(days, "DOP853", 1e-11)
    methods = ["RK45"] if quick else ["RK45", "DOP853", "LSODA"]
    solvers = {x: loosest(partial(theirs, days, x), exact)[0] for x in methods}
    solvers["ours"], error = loosest(partial(ours, model, days), exact)
    batch = model_of(CHAINS[name], groups, Uniform(2.4, 2.6)).sample(8 if quick else 64, seed=1)
    solvers["batch"] = partial(solve, batch, days, rtol=solvers["ours"].args[-1])
    times = best_times(solvers, 1 if quick else 15)
    best = min(methods, key=times.get)
    return {
        "model": name,
        "days": days,
        "our error": error,
        "ours, ms": 1e3 * times["ours"],
        "SciPy's best": best,
        "its ms": 1e3 * times[best],
        "gain": times[best] / times["ours"],
        "gain in a batch": times[best] / times["batch"] * len(batch),
    }


def growth_of_work(quick):
    for count, days in (
        [(9, 200), (9, 400)] if quick else [(9, 500), (9, 2000), (36, 500), (144, 500)]
    ):
        model = model_of(CHAINS["SEIR"], synthetic_groups(count))
        seconds = best_time(partial(solve, model, days), 1 if quick else 5)
        yield {
            "groups": count,
            "days": days,
            "ms": 1e3 * seconds,
            "µs a group and day": 1e6 * seconds / count / days,
        }


def run(quick, out):
    rows = [beside_scipy(name, 120 if quick else 365, quick) for name in CHAINS]
    return {
        "beside_scipy": show(rows, f"Nine groups, each solver within {ERROR:g}"),
        "work": show(list(growth_of_work(quick)), "Work"),
    }
