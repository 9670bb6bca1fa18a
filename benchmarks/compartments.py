"""Models with states of their own, beside solve_ivp on a chain of stages; and how work grows."""

import itertools
import tomllib
from functools import partial

import numpy as np

from benchmarks.common import REFERENCE, best_time, best_times, show
from benchmarks.stages import Chain
from pdedsa import Compartments, Gamma, InitialInfected, LogNormal, Model, Weibull, simulate, solve

FOLDER = REFERENCE / "compartments"
ERROR = 1e-6  # of every curve of every group, over its peak
# The days of each reference, and the parameter that a batch varies by 5%.
MODELS = {
    "hospital": (200, "beta"),
    "measles": (1820, "infectious_days"),
    "mosquitoes": (300, "bites"),
    "two_strains": (400, "second"),
}


def tables_of(name):
    return tomllib.loads((FOLDER / f"{name}.toml").read_text("utf-8"))


def curves_of(solution):
    """Shape (groups, the states and then their entries, days + 1)."""
    names = [*solution.states, *(f"into.{state}" for state in solution.states)]
    return np.array([[x[name] for name in names] for x in solution.by_group.values() or [solution]])


def error_of(found, exact):
    return (np.abs(found - exact).max(axis=2) / np.maximum(exact.max(axis=2), 1e-9)).max()


def loosest(solver, exact):
    """The loosest tolerance that is within ERROR."""
    for rtol in 10.0 ** -np.arange(2, 12, 0.5):
        if error_of(solver(rtol), exact) <= ERROR:
            return rtol
    raise AssertionError("no tolerance reaches the error")


def beside_scipy(name, quick):
    (days, parameter), tables = MODELS[name], tables_of(name)
    days = 60 if quick else days
    model, theirs = Compartments(**tables), Chain(tables).solver()
    exact, solvers = theirs(days), {}
    methods = ["RK45"] if quick else ["RK45", "DOP853", "LSODA"]
    for method, atol in itertools.product(methods, [1] if quick else [1e-3, 1e-1, 10]):
        rtol = loosest(partial(theirs, days, method, atol=atol), exact)
        solvers[method, atol] = partial(theirs, days, method, rtol, atol)
    scipy = list(solvers)
    rtol = loosest(lambda rtol: curves_of(solve(model, days, rtol=rtol)), exact)
    values = tables["parameters"][parameter] * np.linspace(0.95, 1.05, 8 if quick else 128)
    solvers["ours"] = partial(solve, model, days, rtol=rtol)
    solvers["batch"] = lambda: solve(model.batch({parameter: values}), days, rtol=rtol)
    times = best_times(solvers, 1 if quick else 15)
    best, found = min(scipy, key=times.get), curves_of(solve(model, days))
    people, births = found[:, : len(model.states)].sum(axis=(0, 1)), Chain(tables).births.sum() / 2
    return {
        "model": name,
        "error at rtol 1e-6": error_of(found, exact),
        "people lost": np.abs(people / (people[0] + births * np.arange(days + 1)) - 1).max(),
        "ours, ms": 1e3 * times["ours"],
        "SciPy's best": best[0],
        "its ms": 1e3 * times[best],
        "gain": times[best] / times["ours"],
        "gain in a batch": times[best] / times["batch"] * len(values),
    }


def in_a_row(moves, duration):
    """An epidemic whose infected pass through so many further states."""
    names = ["I", *(f"after {k}" for k in range(moves))]
    model = Compartments({"S": 1e6, **dict.fromkeys(names, 10)}).infect("S", "I", {"I": 0.4})
    for source, target in itertools.pairwise(names):
        model.move(source, target, duration)
    return model


def growth_of_work(quick):
    erlang = tables_of("measles")
    other = tables_of("measles")
    other["moves"][0]["after"] = {"family": "lognormal", "mean": 8, "sd": 3}
    other["moves"][1]["after"] = {"family": "weibull", "mean": 5, "sd": 2}
    cases = [
        (f"measles, {name}", Compartments(**tables), 365 * years, 3)
        for name, tables in {"Erlang": erlang, "log-normal and Weibull": other}.items()
        for years in ([1] if quick else [5, 15, 50])
    ]
    cases += [
        ("states in a row", in_a_row(moves, Weibull(mean=5, sd=2)), 365, moves)
        for moves in ([4] if quick else [10, 40, 160])
    ]
    for name, model, days, moves in cases:
        seconds = best_time(partial(solve, model, days, rtol=1e-5), 1 if quick else 5)
        yield {
            "model": name,
            "days": days,
            "moves": moves,
            "ms": 1e3 * seconds,
            "µs a move and day": 1e6 * seconds / moves / days,
        }


def simulator(quick):
    """Beside the simulator of the paper's equations, on the same epidemic."""
    people = 10_000 if quick else 1_000_000
    for name, contact, recovery in [
        ("constant contacts", Weibull(1, 2.5), Gamma(mean=5, sd=2)),
        ("Weibull contacts", Weibull(2, 4), LogNormal(mean=5, sd=2)),
    ]:
        first = InitialInfected("uniform", 1e-6)
        plain = Model(contact=contact, recovery=recovery, rho=1e-3, initial_infected=first)
        by = 0.4 if contact.shape == 1 else {"family": "weibull", "shape": 2, "scale": 4}
        own = Compartments({"S": people, "I": people // 1000, "R": 0})
        own.infect("S", "I", {"I": by}).move("I", "R", recovery)
        runs = {
            "paper's": partial(simulate, plain, 150, people, seed=1),
            "graph's": partial(simulate, own, 150, seed=1),
        }
        times = best_times(runs, 1 if quick else 5)
        outbreak, run = (each() for each in runs.values())
        theirs = times["paper's"] / (outbreak.infections[-1] + outbreak.R[-1])
        ours = times["graph's"] / (run["into.I"][-1] + run["into.R"][-1])
        yield {
            "model": name,
            "ns a move": 1e9 * ours,
            "paper's": 1e9 * theirs,
            "ratio": ours / theirs,
        }


def run(quick, out):
    rows = [beside_scipy(name, quick) for name in MODELS]
    return {
        "beside_scipy": show(rows, f"Each solver within {ERROR:g}"),
        "work": show(list(growth_of_work(quick)), "Work"),
        "simulator": show(list(simulator(quick)), "The simulator"),
    }
