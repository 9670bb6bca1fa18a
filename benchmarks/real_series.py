"""The default fit of every real series, whole, and of the paper's window on Ohio."""

import numpy as np

import pdedsa
from benchmarks import common
from pdedsa.parallel import run_blocks

# Rough (mean, sd) in days, which suit each disease well enough to try the fit on it.
EBOLA = {"generation": (15.3, 9.3), "delay": (11.4, 7)}
OUTBREAKS = {
    "ebola_sierraleone_2014": ({"date_column": "date_of_onset"}, EBOLA),
    "ebola_kikwit_1995": ({"count_column": "onset"}, EBOLA),
    "zika_yap_2007": ({}, {"generation": (20, 7.4), "delay": (6, 2)}),
    "measles_hagelloch_1861": (
        {"date_column": "date_of_prodrome"},
        {"generation": (11.7, 2), "delay": (10, 1.5)},
    ),
}


def regions(data):
    """The regions of each file, in alphabetical order."""
    return {
        "world": pdedsa.read_cases(
            data / "world/confirmed.csv", by="Country/Region", cumulative=True
        ),
        "italy": pdedsa.read_cases(data / "italy/regions.csv", by="denominazione_regione"),
    }


def every_series(data):
    """Cases and the keywords of their fit, by name."""
    series = {
        name: (pdedsa.read_cases(data / f"outbreaks/{name}.csv", **reading), disease)
        for name, (reading, disease) in OUTBREAKS.items()
    }
    ohio = pdedsa.read_cases(data / "ohio/ODH_0119.csv", count_column="daily_confirm")
    italy = pdedsa.read_cases(data / "italy/national.csv", count_column="nuovi_positivi")
    omicron = {"generation": (3.3, 2), "delay": (6, 3)}
    series |= {"Ohio": (ohio, {}), "Italy": (italy, {})}
    series["Italy, Omicron"] = italy.between("2021-11-15", "2022-02-28"), omicron
    return series | {name: (x, {}) for each in regions(data).values() for name, x in each.items()}


def held(fit):
    """The share of the known counts inside the 95% predictive band."""
    counts, known = fit.cases.counts, ~np.isnan(fit.cases.counts)
    return float(np.mean(((fit.fitted.lower <= counts) & (counts <= fit.fitted.upper))[known]))


def outcome(series, name):
    cases, disease = series[name]
    fit = pdedsa.fit(cases, seed=1, **(disease or {"generation": (5.2, 1.7)}))
    return {
        "series": name,
        "days": cases.days,
        "seconds": fit.seconds,
        "converged": fit.diagnostics["converged"],
        "in band": held(fit),
        "highest R": float(fit.rt.median.max()),
        "last R": float(fit.rt.median[-1]),
        "warnings": fit.warnings,
    }


def ohio_window(data):
    """The posterior mean, smoothed as the paper smooths the cases, against the paper's target."""
    from pdedsa.ohio import load_study

    cases = load_study(data / "ohio").cases
    fit, window = pdedsa.fit(cases, seed=1), np.ones(7)
    smooth = np.convolve(fit.fitted.mean, window, "same") / np.convolve(np.ones(62), window, "same")
    rmse = np.sqrt(np.mean((smooth - cases.smoothed().counts) ** 2))
    return {"RMSE": float(rmse), "in band": held(fit), "seconds": fit.seconds}


def run(quick, out):
    if (data := common.data_folder()) is None:
        return {"skipped": ["the real data"]}
    series = every_series(data)
    names = list(series)[1:3] if quick else list(series)
    rows = list(run_blocks(outcome, series, names, label="Series"))
    common.show([row | {"warnings": len(row["warnings"])} for row in rows])
    return {"series": rows, "ohio": common.show([ohio_window(data)], "The paper's window")}
