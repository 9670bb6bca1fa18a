"""Whether the forecast of a sum of diseases holds what followed, in US emergency visits."""

import numpy as np
import pandas as pd

import pdedsa
from benchmarks import common

VALIDATION = True
STATES = ("06", "48", "36", "17", "53")
INTERVALS = {"in 50%": (0.25, 0.75), "in 95%": (0.025, 0.975)}
PATHS, WEEKS = 500, 4


def covered(visits, date, rng):
    """The share of the weeks in each interval: of the sum, and of paths that are paired by lot."""
    panel = pdedsa.read_cases(visits[visits.date <= date], by="disease")
    fits = pdedsa.fit(panel, draws=200, seed=1, workers=1)
    ahead = fits.forecast(7 * WEEKS, paths=PATHS, seed=1, workers=1, beside=False)
    truth = visits[visits.date > date].groupby("date").percent.sum().to_numpy()[:WEEKS]
    found = []
    for paths in (ahead["all"].paths, sum(rng.permutation(ahead[x].paths) for x in panel)):
        weeks = paths.reshape(PATHS, WEEKS, 7).mean(axis=2)
        ends = (np.quantile(weeks, levels, axis=0) for levels in INTERVALS.values())
        found.append([np.mean((lower <= truth) & (truth <= upper)) for lower, upper in ends])
    return found


def run(quick, out):
    if (folder := common.data_folder()) is None:
        return {"skipped": ["the real data"]}
    table = pd.read_csv(
        folder / "hubs/visits.csv.gz", dtype={"location": str}, parse_dates=["date"]
    )
    table = table.assign(percent=100 * table.pop("value"))
    firsts = ("2023-11-04", "2024-11-02")
    dates = [date for x in firsts for date in pd.date_range(x, periods=5, freq="28D")]
    rng, runs = np.random.default_rng(1), []
    for k, state in enumerate(STATES[:1] if quick else STATES):
        own = table[table.location == state].drop(columns="location")
        runs += [
            covered(own, x + pd.Timedelta(weeks=k % 4), rng) for x in dates[: 1 if quick else None]
        ]
    means = zip(("joint", "independent"), np.mean(runs, axis=0), strict=True)
    rows = [{"paths": name} | dict(zip(INTERVALS, x, strict=True)) for name, x in means]
    return {"coverage": common.show(rows, "The sum of COVID-19, influenza and RSV")}
