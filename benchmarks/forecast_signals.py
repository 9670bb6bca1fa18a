"""How much England's cases improve the forecasts of its admissions, in three regions."""

import contextlib

import pdedsa
from benchmarks import common
from benchmarks.unseen import trained_until
from pdedsa.forecasting.skill import by_horizon, score_columns, stacked

REGIONS = ("london", "midlands", "south_west")
CASES = {"column": "cases_community_pcr", "delay": {"family": "gamma", "mean": 7, "sd": 3}}
ADMISSIONS = {"column": "admissions", "delay": {"family": "gamma", "mean": 12, "sd": 5}}
SIGNALS = {
    "admissions alone": {"admissions": ADMISSIONS},
    "with cases": {"cases": CASES, "admissions": ADMISSIONS},
}


def streams(data, signals, region):
    path = data / "signals" / "england_regions.csv"
    return pdedsa.read_signals(signals, path, where={"region": region}, start="2020-07-01")


def run(quick, out):
    if (data := common.data_folder()) is None:
        return {"skipped": ["the real data"]}
    with contextlib.nullcontext() if quick else trained_until(data, "2021-02-28", out):
        return scored(data, quick)


def scored(data, quick):
    dates = {
        "first_forecast": "2021-03-01",
        "last_forecast": "2021-03-07" if quick else "2021-11-30",
    }
    found = {}
    for name, signals in SIGNALS.items():
        results = (
            pdedsa.backtest(
                streams(data, signals, x), signal="admissions", weeks=2, seed=1, workers=1, **dates
            )
            for x in REGIONS[: 1 if quick else None]
        )
        found[name] = stacked([*map(score_columns, results)])
    alone, both = found.values()
    rows = by_horizon({**both, "against_wis": alone["wis"], "against_wis_log": alone["wis_log"]})
    shown = ("forecasts", "against", "against_log", "coverage_50", "coverage_95")
    table = [{"weeks ahead": h} | {key: x.columns()[key] for key in shown} for h, x in rows.items()]
    return {"skill": common.show(table, "WIS with cases, over that of admissions alone")}
