"""How much small places' R(t) gains from the others', on synthetic panels with a known truth."""

import numpy as np

import pdedsa
from benchmarks import common, synthetic
from pdedsa.data import as_cases

VALIDATION = True
DAYS, PLACES, BREAK_DAYS = 98, 24, 28
ITALY = ("2020-11-15", "2021-03-14", "2021-07-11", "2021-11-14")  # four months apart


def panel(spread, rng, quick=False):
    """Counts and true R of places whose log R strays from a common one with the sd `spread`.

    Place 0 goes its own way throughout, and place 1 turns by 40% in the last four weeks.
    """
    places = 4 if quick else PLACES
    shared = np.log((synthetic.waves if rng.random() < 0.5 else synthetic.steps)(DAYS, rng))
    shared -= shared.mean()
    day = np.arange(DAYS)
    covariance = np.exp(-0.5 * ((day[:, None] - day) / 20) ** 2) + 1e-8 * np.eye(DAYS)
    log_r = shared + spread * (np.linalg.cholesky(covariance) @ rng.normal(size=(DAYS, places))).T
    log_r[0] = -shared
    log_r[1] += rng.choice([-1, 1]) * np.log(1.4) * (day >= DAYS - BREAK_DAYS)
    sizes = np.append([15, 15], np.geomspace(4, 400, places - 2))
    truth = np.exp(log_r)
    counts = [synthetic.branching_process(r, n, rng) for r, n in zip(truth, sizes, strict=True)]
    return np.array(counts), truth


def unrelated(rng):
    """The same for small series with waves of their own, beside a large one that surges late."""
    truth = np.array([synthetic.waves(DAYS, rng) ** 0.5 for _ in range(8)])
    truth[0] = np.where(np.arange(DAYS) < DAYS - 35, 1.0, 1.8)
    sizes = np.append(40, np.geomspace(3, 20, 7))
    counts = [synthetic.branching_process(r, n, rng) for r, n in zip(truth, sizes, strict=True)]
    return np.array(counts), truth


def both(fit):
    """The median and 95% interval of R, shape (alone and borrowing, 3, days spoken of)."""
    draws, shift = fit.paths("rt"), fit.rt_shift
    spoken = fit.rt.dates <= np.datetime64(fit.now.date)
    pair = np.array([draws if shift is None else draws / np.exp(shift.logs), draws])[..., spoken]
    return np.quantile(pair, (0.5, 0.025, 0.975), axis=1).swapaxes(0, 1)


def scores(bands, true):
    """Error, interval score and coverage, shape (alone and borrowing, 3, days)."""
    median, lower, upper = bands.swapaxes(0, 1)
    missed = np.maximum(lower - true, 0) + np.maximum(true - upper, 0)
    return np.stack([np.abs(median - true), upper - lower + 40 * missed, missed == 0], axis=1)


def kind(place, counts):
    if place < 2:
        return ("goes its own way", "turns late")[place]
    return "under 20 a day" if counts.mean() < 20 else "20 a day or more"


def fitted(series):
    return pdedsa.fit(series, generation=synthetic.GENERATION, seed=1, workers=1)


def simulated(quick, panels):
    found = {}
    for spread in (0.1,) if quick else (0.03, 0.1, 0.25, 0):
        for seed in range(1 if quick else panels):
            rng = np.random.default_rng([seed, int(100 * spread)])
            counts, truth = panel(spread, rng, quick) if spread else unrelated(rng)
            series = pdedsa.Panel({str(k): as_cases(x, "2024-01-01") for k, x in enumerate(counts)})
            for name, fit in fitted(series).items():
                place, bands = int(name), both(fit)
                each = scores(bands, truth[place][-len(fit.rt) :][: bands.shape[-1]])
                key = kind(place, counts[place]), "any" if place < 2 else str(spread)
                key = key if spread else ("unrelated", "any")
                found.setdefault(key, []).append([each.mean(axis=-1), each[..., -1]])
    return [
        {"place": label, "spread": spread, "n": len(each)}
        | row(np.mean(each, axis=0)[0], "")
        | row(np.mean(each, axis=0)[1], "now: ")
        for (label, spread), each in sorted(found.items())
    ]


def italy(data):
    """R now in each region, against what its own counts show once four more weeks are in."""
    whole = pdedsa.read_cases(data / "italy" / "regions.csv", by="denominazione_regione")
    each, week = [], np.timedelta64(7, "D")
    for end in np.array(ITALY, "datetime64[D]"):
        now = fitted(whole.between(end - 13 * week, end))
        for name, fit in now.items():
            later = fitted(whole[name].between(end - 6 * week, end + 4 * week)).rt
            true = later.median[later.dates == np.datetime64(fit.now.date)]
            each.append(scores(both(fit)[..., -1:], true)[..., 0])
    return {"place": "Italy's regions", "n": len(each)} | row(np.mean(each, axis=0), "now: ")


def row(means, prefix):
    alone, borrowing = means
    return {
        f"{prefix}error ratio": borrowing[0] / alone[0],
        f"{prefix}score ratio": borrowing[1] / alone[1],
        f"{prefix}covered alone": alone[2],
        f"{prefix}covered": borrowing[2],
    }


def run(quick, out, panels=4):
    rows, data = simulated(quick, panels), common.data_folder()
    if data is not None and not quick:
        rows.append(italy(data))
    return {"rows": common.show(rows), "skipped": [] if data else ["the real data"]}
