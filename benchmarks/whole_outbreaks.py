"""How often R0's 95% interval holds the truth, when the data are one whole simulated outbreak.

`width` is the intervals' mean width over 3.92 times the estimates' root mean square error.
"""

import numpy as np

import pdedsa
from benchmarks.common import show
from pdedsa import Gamma, LogUniform, Uniform, Weibull
from pdedsa.parallel import run_blocks

VALIDATION = True
DAYS = 100
SEEDS = {400: 4, 20_000: 10}  # infected at day 0, by population
RHO = LogUniform(1e-5, 0.2)
FAMILIES = {
    "counts": (pdedsa.Model(generation=Gamma(4, 1.3), R0=Uniform(1, 5), rho=RHO), {"R0": 2.0}),
    "records": (
        pdedsa.Model(
            contact=Weibull(2, Uniform(2, 10)), recovery=Weibull(4, Uniform(2, 15)), rho=RHO
        ),
        {"contact.scale": 4.3, "recovery.scale": 6.5},
    ),
}
DESIGNS = ("counts", "counts, population known", "records, mle", "records, mcmc")


def estimate(job, seed):
    """The truth, and the 2.5%, 50% and 97.5% points, from an outbreak that took off."""
    design, people = job
    family, values = FAMILIES[design.split(",")[0]]
    values = values | {"rho": SEEDS[people] / people}
    runs = pdedsa.simulate(family.at(values), DAYS, people, runs=4, seed=seed, workers=1)
    outbreak = runs[int(np.argmax(runs.infections[:, -1] > people / 5))]
    if design.startswith("counts"):
        population = people if design.endswith("known") else None
        fit = pdedsa.fit(np.diff(outbreak.infections), family, population=population, seed=seed)
    else:
        fit = pdedsa.fit(outbreak.records(), family, method=design.split()[1], seed=seed)
    truth = family.batch(values).quantity("R0")[0]
    return truth, *np.quantile(fit.draws["R0"], [0.025, 0.5, 0.975])


def study(design, people, repeats):
    found = run_blocks(estimate, (design, people), range(repeats), label=f"{design}, {people}")
    truth, low, middle, high = np.array(list(found)).T
    return {
        "design": design,
        "people": people,
        "outbreaks": repeats,
        "covered": float(np.mean((low <= truth) & (truth <= high))),
        "width": float(np.mean(high - low) / (3.92 * np.sqrt(np.mean((middle - truth) ** 2)))),
    }


def run(quick, out):
    jobs = [(design, people, 100) for design in DESIGNS for people in SEEDS]
    return {"studies": show([study(*x) for x in ([("counts", 400, 2)] if quick else jobs)])}
