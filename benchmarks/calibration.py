"""Whether the varying model's intervals mean what they say.

Simulation-based calibration draws data from the model itself. The branching process does not.
"""

import dataclasses
import functools

import numpy as np
from scipy import stats

import pdedsa
from benchmarks import common, synthetic, varying_plain
from pdedsa.inference.building import assemble
from pdedsa.inference.posterior import Posterior
from pdedsa.inference.stating import problem_of
from pdedsa.parallel import run_blocks
from pdedsa.samplers.hmc import Hamiltonian

MONDAY = "2024-01-01"
GENERATION = pdedsa.Gamma(mean=synthetic.GENERATION[0], sd=synthetic.GENERATION[1])
DAYS, BINS, RANKED = 56, 10, 99
LARGEST_COUNT = 1e7
PRIORS = {
    "R0": (0.15, 1.0),
    "step_size": (0.5, 0.08),
    "overdispersion": (0.6, 0.15),
    "initial_cases": (1.0, 300.0),
}
SHAPES = {"steps": synthetic.steps, "waves": synthetic.waves}


@functools.cache
def plain_weights():
    generation = varying_plain.generation_weights(*synthetic.GENERATION)
    return generation, varying_plain.delay_weights(*synthetic.DELAY)


def plain_posterior(counts, model, **changes):
    """Without the parts that are chosen by the data: jumps, chance, and incomplete last days."""
    assembly = assemble(problem_of(counts, model, start_date=MONDAY, drop_last=0))
    process, [screened] = assembly.process, assembly.screened
    return Posterior(dataclasses.replace(process, chance=None, **changes), [screened.signal])


def ranks(_, seed):
    """Of each true value, among nearly independent draws of its posterior."""
    rng = np.random.default_rng(seed)
    counts = np.full(1, np.inf)
    while counts.max() > LARGEST_COUNT:  # a choice by the counts alone leaves the ranks uniform
        counts, truth = varying_plain.simulate(PRIORS, DAYS, *plain_weights(), rng)
    priors = {name: pdedsa.LogNormal(*prior) for name, prior in PRIORS.items()}
    model = pdedsa.Varying(generation=GENERATION, keep_outliers=True, **priors)
    posterior = plain_posterior(counts, model)
    state = posterior.state(Hamiltonian().sample(posterior, seed).values)
    draws = posterior.named(state) | {"initial_cases": np.exp(state["level"])}
    knots = truth.pop("knots")
    for name, k in (("R, middle", len(knots) // 2), ("R, last", -1)):
        draws[name], truth[name] = state["knots"][:, k], knots[k]
    rows = np.linspace(0, len(state["level"]) - 1, RANKED).astype(int)
    return {name: int(np.sum(draws[name][rows] < value)) for name, value in truth.items()}


def rank_study(repeats):
    found = list(run_blocks(ranks, None, range(repeats), label="Ranks"))
    rows = []
    for name in found[0]:
        bins = np.bincount([row[name] * BINS // (RANKED + 1) for row in found], minlength=BINS)
        p = float(stats.chisquare(bins).pvalue)
        rows.append({"parameter": name, "p of uniform": p, "ranks by tenth": bins.tolist()})
    return rows


def against_cori(job, seed, days=120):
    shape, start = job
    rng = np.random.default_rng(seed)
    truth = SHAPES[shape](days, rng)
    counts = synthetic.branching_process(truth, start, rng)
    rt = pdedsa.fit(counts, generation=GENERATION, seed=seed, start_date=MONDAY).rt
    truth, cori = truth[-len(rt) :], synthetic.cori(counts)[-len(rt) :]
    both = ~np.isnan(cori)
    return {
        "95% cover": np.mean((rt.lower <= truth) & (truth <= rt.upper)),
        "50% cover": np.mean((rt.quantiles[1] <= truth) & (truth <= rt.quantiles[3])),
        "our error": np.abs(rt.median - truth)[both].mean(),
        "Cori's error": np.abs(cori - truth)[both].mean(),
    }


def outbreak_study(shape, start, repeats):
    found = list(run_blocks(against_cori, (shape, start), range(repeats), label=shape))
    means = {name: float(np.mean([row[name] for row in found])) for name in found[0]}
    return {"R": shape, "infections on day 0": start, **means}


def run(quick, out):
    by_rank = common.show(rank_study(4 if quick else 500), "Simulation-based calibration")
    starts, repeats = ([200], 2) if quick else ([20, 200, 5000], 40)
    outbreaks = [outbreak_study(shape, start, repeats) for shape in SHAPES for start in starts]
    with common.panels(out / "calibration.png") as [ax]:
        for row in by_rank:
            ax.stairs(row["ranks by tenth"], np.linspace(0, 1, BINS + 1), label=row["parameter"])
        ax.set(xlabel="Rank of the true value", ylabel="Data sets")
        ax.legend(fontsize=7, loc="lower center", ncols=2)
    return {"ranks": by_rank, "outbreaks": common.show(outbreaks, "A branching process")}
