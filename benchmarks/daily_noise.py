"""R(t) and forecasts where transmission is noisy from day to day, at thousands of cases a day."""

import numpy as np
import pandas as pd

import pdedsa
from benchmarks import common, rt_scores, synthetic

VALIDATION = True
DAYS, AHEAD, START = 98, 14, 3000
SHORT, USUAL, LONG = (2.6, 1.3), (5.2, 1.7), (11.7, 3.0)
# The size of the negative binomial, the generation interval, the delay, and the counts' own noise.
SETTINGS = [
    (5, USUAL, 0, 0),
    (5, USUAL, (2, 1), 0),
    (5, USUAL, (5, 2), 0),
    (5, USUAL, (9, 4), 0),
    (5, USUAL, (5, 2), 0.14),
    (5, USUAL, (9, 4), 0.14),
    (5, SHORT, 0, 0),
    (5, SHORT, (2, 1), 0.14),
    (5, LONG, (5, 2), 0),
    (2, USUAL, (5, 2), 0),
    (20, USUAL, 0, 0),
    (20, USUAL, (5, 2), 0),
    (100, USUAL, (5, 2), 0),
]


def outbreak(reproduction, size, rng, generation=USUAL, delay=0, noise=0):
    """Daily cases. Each day's infections are negative binomial about R times the pressure."""
    weights, delays = synthetic.rounded(*generation), synthetic.rounded(*delay) if delay else [1.0]
    weights, before = weights[:0:-1] / weights[1:].sum(), len(delays)
    rate = synthetic.growth_rate(reproduction[0], np.append(0, weights[::-1]))
    infections = list(START * np.exp(rate * (np.arange(-len(weights), 0) - before)))
    for r in np.append(np.full(before, reproduction[0]), reproduction):
        mean = r * weights @ infections[-len(weights) :]
        infections.append(rng.poisson(mean * rng.gamma(size, 1 / size)))
    means = np.convolve(infections, delays)[: len(infections)][-len(reproduction) :]
    if noise:
        means = means * rng.gamma(noise**-2, noise**2, len(means))
    return rng.poisson(means).astype(float) if delay or noise else means


def scored(setting, seed):
    """R is steady, follows a trend or moves in waves, and then stays as it is."""
    size, generation, delay, noise = setting
    rng = np.random.default_rng([seed, size])
    truth = rt_scores.KINDS[("steady", "trend", "wave")[seed % 3]][0](rng)
    truth = np.pad(truth ** min(generation[0] / USUAL[0], 1), (0, AHEAD), "edge")
    counts = outbreak(truth, size, rng, generation, delay, noise)
    fit = pdedsa.fit(counts[:DAYS], generation=generation, delay=delay, seed=seed, drop_last=0)
    rt, days = fit.rt, int(np.sum(fit.rt.dates <= np.datetime64(fit.now.date)))
    found = rt_scores.scores(truth[:days], rt.lower[:days], rt.median[:days], rt.upper[:days])
    paths = fit.forecast(AHEAD, paths=400, seed=seed).paths
    lower, upper = np.quantile(paths[:, -7:].sum(axis=1), [0.025, 0.975])
    return {
        "noise found": fit.process.chance.noise,
        "cover": found["cover"],
        "now": fit.now.R.lower <= truth[days - 1] <= fit.now.R.upper,
        "score": found["score"],
        "second week": lower <= counts[-7:].sum() <= upper,
        "converged": fit.diagnostics["converged"],
        "solves": fit.solves,
    }


def run(quick, out, repeats=24):
    rows = []
    for setting in SETTINGS[2:3] if quick else SETTINGS:
        found = pd.DataFrame([scored(setting, seed) for seed in range(1 if quick else repeats)])
        stated = zip(("size", "generation", "delay", "counts' noise"), setting, strict=True)
        rows.append({k: str(x) for k, x in stated} | found.mean().to_dict())
    return {"rows": common.show(rows)}
