"""Forecasts from three hubs' data as they stood, as ratios to each hub's own ensemble.

Each date gets what a user would: `fit` and `forecast` with their defaults. The last third of each
set's dates had no part in choosing any constant, and has its own rows. It is scored whole, and of
the earlier dates every third.
"""

import time

import numpy as np
import pandas as pd

import pdedsa
from benchmarks import common
from pdedsa.forecasting import scores
from pdedsa.forecasting.result import daily_paths

TARGETS = {"flu": 0.9, "covid": 1.0, "euro": 0.85}
FIRST = {"flu": "", "covid": "2025-02-08", "euro": ""}
WEEK = np.timedelta64(7, "D")


def read(folder, name):
    return pdedsa.read_cases(folder / f"{name}_vintages.csv.gz", by="location")


def tasks(folder, name):
    """The ensemble's scores, with `late` true in the last third of the dates."""
    table = pd.read_csv(folder / f"{name}_scores.csv.gz", dtype={"location": str})
    table = table[(table.location != "US") & (table.anomaly != 1) & (table.truth >= 0)]
    table = table[table.ensemble_wis.notna() & (table.reference_date >= FIRST[name])]
    dates = np.unique(table.reference_date)
    return table.assign(late=table.reference_date >= dates[-(len(dates) // 3)])


def scored(fits, asked, history):
    """One date's tasks, with the scores of the forecasts of these fits."""
    ahead = fits.forecast(history=history, seed=1, workers=1)
    asked, end = (
        asked[asked.location.isin(ahead)],
        np.datetime64(asked.target_end_date.min()) - WEEK,
    )
    weeks = {name: daily_paths(x, end)[:, :28].reshape(-1, 4, 7) for name, x in ahead.items()}
    each = {name: scores.hub_quantiles(x.sum(axis=2)) for name, x in weeks.items()}
    quantiles = np.array([each[x.location][x.step - 1] for x in asked.itertuples()])
    truth = asked.truth.to_numpy()
    return asked.assign(
        wis=scores.wis(quantiles, truth),
        wis_log=scores.wis(np.log1p(quantiles), np.log1p(truth)),
        in50=scores.covers(quantiles, truth, 50),
        in95=scores.covers(quantiles, truth, 95),
    )


def as_a_user(folder, name, panel, every=(3, 1)):
    """The scores on `every` so many of the earlier dates, and of the late ones."""
    table, found = tasks(folder, name), []
    history = folder / "ili_history.csv.gz" if name == "flu" else None
    for late, step in enumerate(every):
        for date in np.unique(table.reference_date[table.late == late])[step // 2 :: step]:
            fits = pdedsa.fit(panel.known_on(date), seed=1)
            asked = table[table.reference_date == date].assign(stands_for=step)
            found.append(scored(fits, asked, history))
    return pd.concat(found)


def rows(name, table):
    """In the row for all dates, each that was scored stands for those that it was picked from."""
    parts = {"earlier": table[~table.late], "last third": table[table.late]}
    parts["all"] = table.iloc[np.repeat(np.arange(len(table)), table.stands_for)]
    return [
        {
            "set": name,
            "dates": dates,
            "target": TARGETS[name],
            "against": part.wis.sum() / part.ensemble_wis.sum(),
            "against_log": part.wis_log.sum() / part.ensemble_wis_log.sum(),
        }
        | {
            f"{k}%, by week": " ".join(f"{x:.0%}" for x in part.groupby("step")[f"in{k}"].mean())
            for k in (50, 95)
        }
        for dates, part in parts.items()
        if len(part)
    ]


def one_week(folder):
    """CPU time from FluSight's file to its round's, beside that of a fit of each place alone."""
    start = time.process_time()
    panel = pdedsa.read_cases(folder / "flusight_target_2025-05-28.csv", by="location")
    fits = pdedsa.fit(panel, seed=1, workers=1)
    ahead = fits.forecast(history=folder / "ili_history.csv.gz", seed=1, workers=1)
    ahead.submission(folder / "flusight_tasks.json", populations=folder / "populations.csv").csv()
    together, start = time.process_time() - start, time.process_time()
    for cases in panel.values():
        pdedsa.fit(cases, seed=1, workers=1)
    alone = time.process_time() - start
    return [{"places": len(panel), "file to hub file, s": together, "single fits, s": alone}]


def run(quick, out):
    if (data := common.data_folder()) is None:
        return {"skipped": ["the real data"]}
    folder = data / "hubs"
    if quick:
        panel = read(folder, "covid")
        few = pdedsa.Panel({name: panel[name] for name in panel.parts[:5]})
        table = rows("covid", as_a_user(folder, "covid", few, (30, 99)))
        return {"skill": common.show(table, "Over the hub's ensemble")}
    table = [row for x in TARGETS for row in rows(x, as_a_user(folder, x, read(folder, x)))]
    return {
        "skill": common.show(table, "Over the hub's ensemble"),
        "one week": common.show(one_week(folder), "One week's run"),
    }
