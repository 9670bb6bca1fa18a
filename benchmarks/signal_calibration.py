"""Simulation-based calibration of each kind of signal alone, and of three together."""

import dataclasses
import functools

import numpy as np
from scipy import stats

from benchmarks import common, synthetic, varying_plain
from benchmarks import signals_plain as plain
from pdedsa import Gamma, InputError, LogNormal, Stream, Streams, Uniform, Varying
from pdedsa.inference.building import assemble
from pdedsa.inference.posterior import Posterior
from pdedsa.inference.stating import problem_of
from pdedsa.parallel import run_blocks
from pdedsa.samplers.hmc import Hamiltonian

DAYS, BINS, RANKED, THINNING = 57, 10, 99, 4
DESIGNS = ("counts", "occupancy", "concentration", "positives", "proportion", "together")
PRIORS = {"R0": (0.12, 1.0), "step_size": (0.4, 0.04), "initial_cases": (0.5, 2000.0)}
NOISE, BED_NOISE, SHARE_STEP, SHARE = (0.5, 0.15), (0.5, 0.04), (0.7, 0.1), (0.3, 0.05)
DELAY, STAY, PEOPLE, LOAD, LIMIT = (6, 3), (9, 8), 2e6, 1e4, 8.0
LATER, LENGTH = (8, 14), (7, 12)  # the ranges of two means
MOST_INFECTIONS = 1e5  # a day
MODEL = Varying(
    generation=Gamma(mean=5.2, sd=1.7),
    keep_outliers=True,
    **{name: LogNormal(*x) for name, x in PRIORS.items()},
)


def drawn(prior, rng):
    return prior[1] * np.exp(prior[0] * rng.normal())


def observed(design, infections, rng):
    """The streams, and the true values of their unknowns."""
    events, noise = plain.delayed(infections, *DELAY), drawn(NOISE, rng)
    stream = functools.partial(Stream, delay=DELAY, weekdays=False, noise=LogNormal(*NOISE))
    if design == "occupancy":
        noise = drawn(BED_NOISE, rng)
        beds = plain.occupancy(0.02 * events, STAY, DAYS, noise, rng)
        return {"x": stream(beds, share=0.02, stay=STAY, noise=LogNormal(*BED_NOISE))}, {
            "noise": noise
        }
    if design == "concentration":
        samples = plain.concentration(LOAD * events[-DAYS:], noise, LIMIT, rng)
        return {"x": stream(samples, share=LOAD)}, {"noise": noise}
    if design == "positives":
        shares = np.minimum(plain.staying(events, *STAY)[-DAYS:] / PEOPLE, 0.9)
        swabs = plain.positives(shares, noise, rng)
        return {"x": stream(swabs, stay=STAY, population=PEOPLE)}, {"noise": noise}
    if design == "proportion":
        visits = plain.proportion(50 * events[-DAYS:] / PEOPLE, noise, rng)
        return {"x": stream(visits, share=50, population=PEOPLE)}, {"noise": noise}
    streams = {"x": stream(plain.counts(events[-DAYS:], noise, rng))}
    if design == "counts":
        return streams, {"overdispersion": noise}
    truth = {
        "admissions.delay.mean": rng.uniform(*LATER),
        "admissions.overdispersion": drawn(NOISE, rng),
        "admissions.share_step": drawn(SHARE_STEP, rng),
        "beds.stay.mean": rng.uniform(*LENGTH),
        "beds.noise": drawn(BED_NOISE, rng),
    }
    mean, noise, step, stay, bed_noise = truth.values()
    shares = drawn(SHARE, rng) * plain.drift(step, DAYS, len(infections), rng)
    admitted = shares * plain.delayed(infections, mean, 4)
    streams["x"] = dataclasses.replace(streams["x"], share=1.0)
    streams["admissions"] = stream(
        plain.counts(admitted[-DAYS:], noise, rng),
        delay=Gamma(mean=Uniform(*LATER), sd=4),
        share=LogNormal(*SHARE),
        drifting=True,
    )
    streams["beds"] = Stream(
        plain.occupancy(admitted, (stay, STAY[1]), DAYS, bed_noise, rng),
        of="admissions",
        stay=Gamma(mean=Uniform(*LENGTH), sd=STAY[1]),
        drifting=False,
        weekdays=False,
        noise=LogNormal(*BED_NOISE),
    )
    return streams, truth | {"last share": shares[-1]}


def posterior_of(streams):
    """Without the parts that are chosen by the data: jumps, chance, and incomplete last days."""
    stated = {name: dataclasses.replace(x, drop_last=0) for name, x in streams.items()}
    assembly = assemble(problem_of(Streams(stated), MODEL))
    process, screened = assembly.process, assembly.screened
    return Posterior(dataclasses.replace(process, chance=None), [x.signal for x in screened])


@functools.cache
def lead_days(design):
    streams, _ = observed(design, np.full(200, 2000.0), np.random.default_rng(0))
    return posterior_of(streams).calendar.lead


def ranks(design, seed):
    """Of each true value, among nearly independent draws of its posterior."""
    rng, lead = np.random.default_rng([DESIGNS.index(design), seed]), lead_days(design)
    generation, infections = varying_plain.generation_weights(*synthetic.GENERATION), np.inf
    while np.max(infections) > MOST_INFECTIONS:  # about one in a thousand
        r0, step_size, level = (drawn(prior, rng) for prior in PRIORS.values())
        knots, r = plain.walk(r0, step_size, lead + DAYS, rng)
        infections = plain.renewed(r, generation)
        seen = plain.delayed(infections, *DELAY)
        if design in ("occupancy", "positives"):
            seen = plain.staying(seen, *STAY) / STAY[0]
        infections *= level / seen[lead - 1]
    try:
        streams, truth = observed(design, infections, rng)
        posterior = posterior_of(streams)
    except InputError:  # nothing was detected. A choice by the data leaves the ranks uniform
        return ranks(design, seed + 10**6)
    state = posterior.state(
        Hamiltonian(THINNING * RANKED, quick=True).sample(posterior, seed).values
    )
    draws = posterior.named(state) | {"R, middle": state["knots"][:, -5]}
    draws |= {"R, last": state["knots"][:, -1]}
    draws["infections"] = posterior.process.run(state).infections[:, 0, -DAYS // 2]
    truth |= {"step_size": step_size, "R, middle": knots[-5], "R, last": knots[-1]}
    truth["infections"] = infections[-DAYS // 2]
    if "last share" in truth:
        draws["last share"] = posterior.signals[1].shares(state, plain.dates(DAYS))[:, -1]
    return {
        name: int(np.sum(draws[name][::THINNING][:RANKED] < value)) for name, value in truth.items()
    }


def rank_study(design, repeats):
    found = list(run_blocks(ranks, design, range(repeats), label=design))
    for name in found[0]:
        own = np.array([row[name] for row in found])
        bins = np.bincount(own * BINS // (RANKED + 1), minlength=BINS)
        yield {
            "signal": design,
            "parameter": name,
            "p of uniform": float(stats.chisquare(bins).pvalue),
            "90% cover": float(np.mean((own >= 5) & (own < 95))),
            "ranks by tenth": bins.tolist(),
        }


def run(quick, out):
    rows = [row for design in DESIGNS for row in rank_study(design, 1 if quick else 200)]
    return {"ranks": common.show(rows, "Simulation-based calibration of the signals")}
