"""Variants in England: their advantages, and their worth in the fourth week's forecast."""

import numpy as np
import pandas as pd

import pdedsa
from benchmarks import common
from pdedsa.tables.days import after

VALIDATION = True
FILE = "groups/england_variants.csv"
REGIONS = ("london", "midlands", "south_west")
WINDOW = 70  # days that are fitted
# The first Saturday of each takeover's forecasts, and how many weeks they are made for.
TAKEOVERS = {"alpha": ("2020-11-21", 4), "delta": ("2021-05-15", 5), "omicron": ("2021-12-04", 3)}


def read(data, region):
    where = {"region": region}
    cases = pdedsa.read_cases(data / FILE, count_column="cases_community_pcr", where=where)
    return cases, pdedsa.read_variants(data / FILE, place=where)


def advantage(data, region):
    cases, variants = read(data, region)
    fit = pdedsa.fit(cases.between("2021-03-15", "2021-07-15"), variants=variants, seed=1)
    return {"region": region, **fit.summary().filter(like="delta", axis=0).iloc[0]}


def fourth_week(cases, variants, date):
    """The log of the forecast's median over what came, with the variants and without."""
    past, first = cases.between(after(date, -WINDOW), date), after(date, 22)
    came = cases.between(first, after(first, 6)).total
    errors = {}
    for name, typed in (("with", variants.known_on(date)), ("without", None)):
        fit = pdedsa.fit(past, variants=typed, seed=1, draws=400)
        weekly = fit.forecast(28, paths=1000, seed=1).paths[:, -7:].sum(axis=1)
        lower, median, upper = np.quantile(weekly, [0.025, 0.5, 0.975])
        errors |= {name: np.log(median / came), f"covered {name}": float(lower <= came <= upper)}
    return errors


def forecasts(data, takeover, regions=REGIONS, weeks=None):
    first, count = TAKEOVERS[takeover]
    dates = after(np.datetime64(first), 7 * np.arange(weeks or count))
    series = [read(data, region) for region in regions]
    found = pd.DataFrame([fourth_week(*each, date) for each in series for date in dates])
    means = found.abs().mean().to_dict()
    return {
        "takeover": takeover,
        **means,
        "bias with": found["with"].mean(),
        "error cut by": 1 - means["with"] / means["without"],
    }


def run(quick, out):
    if (data := common.data_folder()) is None:
        return {"skipped": ["real data"]}
    regions = REGIONS[:1] if quick else REGIONS
    gains = [advantage(data, region) for region in regions]
    rows = [
        forecasts(data, x, regions, 1 if quick else None)
        for x in (["delta"] if quick else TAKEOVERS)
    ]
    return {
        "advantage": common.show(gains, "Delta's advantage a day"),
        "forecasts": common.show(rows, "Mean absolute log error of the fourth week"),
    }
