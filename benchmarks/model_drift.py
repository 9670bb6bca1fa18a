"""How often a Model's forecast holds the truth when transmission drifts, and when it does not."""

import numpy as np
import pandas as pd

import pdedsa
from benchmarks import common, synthetic

VALIDATION = True
DAYS, AHEAD, GENERATION, PEOPLE = 56, 28, (5.2, 1.7), 1e7
MODEL = pdedsa.Model(
    generation=pdedsa.Gamma(mean=GENERATION[0], sd=GENERATION[1]),
    R0=pdedsa.Uniform(0.5, 3),
    rho=pdedsa.LogUniform(1e-6, 1e-2),
)
# Each gives the weekly steps of log R.
DRIFTS = {
    "none": lambda rng, weeks: np.zeros(weeks),
    "a walk of 5% a week": lambda rng, weeks: rng.normal(0, 0.05, weeks),
    "a walk of 10% a week": lambda rng, weeks: rng.normal(0, 0.1, weeks),
    "a trend of 5% a week": lambda rng, weeks: np.full(weeks, rng.choice([-0.05, 0.05])),
}


def outbreak(drift, rng, delay=0):
    """Synthetic daily cases with 10% noise, for the fitted days and those ahead."""
    weights, delays = synthetic.rounded(*GENERATION), synthetic.rounded(*delay) if delay else [1.0]
    days = np.arange(-len(delays) + 1, DAYS + AHEAD)
    walk = np.append(0, DRIFTS[drift](rng, (DAYS + AHEAD) // 7).cumsum())
    logs = np.interp(days / 7, np.arange(len(walk)), walk)
    reproduction = rng.uniform(1.05, 1.25) * np.exp(logs - logs[days < DAYS].mean())
    rate = synthetic.growth_rate(reproduction[0], weights)
    infections, left = list(200 * np.exp(rate * np.arange(1 - len(weights), 0))), PEOPLE
    for r in reproduction:
        force = r * weights[:0:-1] @ infections[1 - len(weights) :] / PEOPLE
        infections.append(-left * np.expm1(-force))
        left -= infections[-1]
    means = np.convolve(infections, delays)[: len(infections)][-DAYS - AHEAD :]
    return rng.poisson(means * rng.gamma(100, 1 / 100, len(means))).astype(float)


def scored(drift, seed):
    """Half of the outbreaks are seen after a delay."""
    delay = (5, 2) if seed % 2 else 0
    counts = outbreak(drift, np.random.default_rng(seed), delay)
    stated = {"population": PEOPLE, "reported_share": 1, "delay": delay or None}
    fit, row = pdedsa.fit(counts[:DAYS], MODEL, seed=seed, **stated), {}
    for label, hold in (("", False), ("held: ", True)):
        paths = fit.forecast(AHEAD, hold=hold, paths=500, seed=seed).paths
        for week in (1, 4):
            totals = paths[:, 7 * week - 7 : 7 * week].sum(axis=1)
            lower, upper = np.quantile(totals, [0.025, 0.975])
            came = counts[DAYS:][7 * week - 7 : 7 * week].sum()
            row[f"{label}week {week}"] = lower <= came <= upper
        row[f"{label}log width"] = np.log((upper + 1) / (lower + 1))
    return row


def run(quick, out, repeats=24):
    rows = []
    for drift in list(DRIFTS)[1:2] if quick else DRIFTS:
        found = pd.DataFrame([scored(drift, seed) for seed in range(1 if quick else repeats)])
        rows.append({"drift": drift} | found.mean().to_dict())
    return {"rows": common.show(rows)}
