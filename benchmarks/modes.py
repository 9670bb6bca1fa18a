"""How the search for the mode, and its dense change of variables, grow with the coordinates."""

import numpy as np

import pdedsa
from benchmarks import common, groups, mcmc_speed
from pdedsa.inference.building import assemble
from pdedsa.inference.posterior import Posterior
from pdedsa.inference.stating import problem_of
from pdedsa.samplers.hmc.laplace import Laplace

POINTS = 256


def measured(name, problem):
    posterior = Posterior(problem.process, [each.signal for each in problem.screened])
    transport = Laplace(posterior).find_mode()
    chains, z = posterior.chains(transport), np.tile(transport.centre, (POINTS, 1))
    points = np.ascontiguousarray(chains.values(z)[2])
    whole = common.best_time(lambda: chains.values(z), 3)
    alone = common.best_time(lambda: posterior.density.graph.values(points), 3)
    return {
        "problem": name,
        "coordinates": posterior.parameters.size,
        "mode, s": common.best_time(lambda: Laplace(posterior).find_mode(), 2),
        "share of a gradient": 1 - alone / whole,
    }


def run(quick, out):
    rows = [
        measured(f"{days} days", assemble(problem_of(mcmc_speed.outbreak(days))))
        for days in ((90,) if quick else (90, 365, 730, 1825))
    ]
    panel = groups.outbreak(0)[0]
    problem = problem_of(panel, pdedsa.Varying(groups=groups.GROUPS))
    rows.append(measured("three groups, 84 days", assemble(problem)))
    return {"rows": common.show(rows, "The mode")}
