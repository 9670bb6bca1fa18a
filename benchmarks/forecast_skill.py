"""Back-tests of 20 countries and Italy's regions, each alone and together, and of Ebola.

The weights are trained up to February 2021, and the countries and regions scored from then on.
Ebola is no part of any training.
"""

import contextlib

import numpy as np

import pdedsa
from benchmarks import common, real_series
from benchmarks.unseen import trained_until
from pdedsa.forecasting.skill import Skill, by_horizon, median_relative_wis, score_columns, stacked

UNTIL = "2021-02-28"
SHOWN = ("forecasts", "relative_wis_log", "median_relative_wis", "coverage_50", "coverage_95")


def summary(label, tables):
    tables = list(tables)
    found = Skill.of(stacked(tables)).columns()
    found["median_relative_wis"] = median_relative_wis(map(Skill.of, tables))
    return {"regions": label} | {name: found[name] for name in SHOWN}


def worst_misses(tables, count=8):
    """The weeks that lay farthest outside their 95% interval, one for each region."""
    rows = []
    for region, table in tables.items():
        nearest = np.clip(table["observed"], table["q0.025"], table["q0.975"])
        misses = np.abs(np.log((table["observed"] + 10) / (nearest + 10)))
        k = misses.argmax()
        shown = ("reference_date", "horizon", "observed", "q0.025", "q0.975")
        rows.append((misses[k], {"region": region} | {x: str(table[x][k]) for x in shown}))
    return [row for _, row in sorted(rows, key=lambda pair: -pair[0])[:count]]


def run(quick, out):
    if (data := common.data_folder()) is None:
        return {"skipped": ["the real data"]}
    with contextlib.nullcontext() if quick else trained_until(data, UNTIL, out):
        return scored(data, quick, seed=1, workers=1, first_forecast=None if quick else UNTIL)


def scored(data, quick, **options):
    files = real_series.regions(data)
    if quick:
        files = {
            file: {name: x.between("2020-09-01", "2020-12-13") for name, x in [*each.items()][:1]}
            for file, each in files.items()
        }
    rows, every = [], {}
    for file, series in files.items():
        alone = {name: score_columns(pdedsa.backtest(x, **options)) for name, x in series.items()}
        together = pdedsa.backtest(pdedsa.Panel(series), **options).values()
        rows.append(summary(f"{file}, each alone", alone.values()))
        rows.append(summary(f"{file}, together", map(score_columns, together)))
        every |= alone
    if not quick:
        cases, disease = real_series.every_series(data)["ebola_sierraleone_2014"]
        rows.append(
            summary("Ebola", [score_columns(pdedsa.backtest(cases, seed=1, workers=1, **disease))])
        )
    horizons = by_horizon(stacked([*every.values()]))
    result = {
        "skill": rows,
        "alone, by horizon": [{"horizon": h} | row.columns() for h, row in horizons.items()],
        "alone, by region": [{"region": k} | Skill.of(x).columns() for k, x in every.items()],
        "alone, worst misses": worst_misses(every),
    }
    return {title: common.show(table, title.capitalize()) for title, table in result.items()}
