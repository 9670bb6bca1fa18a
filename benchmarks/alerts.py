"""Alerts beside farringtonFlexible: outbreaks found, and false alarms on synthetic and real series.

tests/reference/alerts.csv.gz holds its alarms on 80 synthetic series. For the others it is run, if
`Rscript` is on the path and has the package surveillance.
"""

import numpy as np
import pandas as pd

import pdedsa
from benchmarks.common import REFERENCE, data_folder, show
from benchmarks.outbreak_series import JUDGED, KINDS, farrington, long_table, scores, simulate

VALIDATION = True
MEANS = ((0.02, 0.2), (0.2, 2), (2, 20), (20, 200), (2000, 20000))


def judged(counts, weeks=JUDGED, **options):
    panel = pdedsa.read_cases(long_table(counts), by="series", zeros="real")
    return pdedsa.alerts(panel, weeks=weeks, **options)._judged


def compared(name, counts, outbreak, theirs):
    row = {"series": name, "number": len(counts)}
    ours = judged(counts)
    row["found %"], row["false %"] = scores(ours.alert, outbreak)
    if theirs is not None:
        row["Farrington found %"], row["Farrington false %"] = scores(theirs, outbreak)
        ordinary = ~outbreak[:, -JUDGED:]
        bar = np.sort(ours.margin[ordinary])[-1 - int(theirs[ordinary].sum())]
        row["found % with as many false"] = scores(ours.margin > bar, outbreak)[0]
    return row


def outbreaks(series):
    table = pd.read_csv(REFERENCE / "alerts.csv.gz")
    counts, outbreak, theirs = (
        table[name].to_numpy().reshape(table.series.nunique(), -1)
        for name in ("cases", "outbreak", "farrington")
    )
    yield compared("reference", counts, outbreak > 0, theirs[:, -JUDGED:])
    for k, kind in enumerate(KINDS):
        made = simulate(kind, series, np.random.default_rng([1, k]))
        theirs = farrington(made.counts)
        yield compared(kind, *made, theirs and theirs[0])


def false_alarms(series):
    """In series that never had an outbreak, which is the hardest case for the stated rate."""
    sets = [(f"{a:g} to {b:g} a week", {"means": (a, b)}, JUDGED) for a, b in MEANS]
    sets += [(f"{n - 13} to {n} weeks known", {"weeks": n}, 13) for n in (21, 52, 117)]
    for k, (name, options, weeks) in enumerate(sets):
        rng = np.random.default_rng([8, k])
        counts = np.vstack(
            [simulate(kind, series, rng, outbreaks=(0, 0), **options).counts for kind in KINDS[1:]]
        )
        rates = {
            f"at {100 * stated:g}%": 100 * judged(counts, weeks, false_alarms=stated).alert.mean()
            for stated in (0.001, 0.01, 0.05)
        }
        yield {"series": name, **rates}


def real(folder, most):
    """The share of weeks with an alert. Real outbreaks are among them, as none is marked."""
    us = pd.read_csv(folder / "hubs/ili_history.csv.gz", dtype={"location": str})
    europe = pd.read_csv(folder / "hubs/ili_vintages.csv.gz").sort_values("as_of")
    europe = europe.drop_duplicates(["location", "date"], keep="last")
    for name, table, column, end, weeks in (
        ("US states' ILI, 2016 to 2019", us, "ili_percent", "2019-09-28", 156),
        ("US states' ILI, 2022/23", us, "ili_percent", "2023-09-16", 52),
        ("Europe's ILI, 2023 to 2025", europe, "value", "2025-05-25", 86),
    ):
        wide = table[table.date <= end].pivot(index="date", columns="location", values=column)
        wide = wide.iloc[-weeks - 312 :]
        wide = wide.loc[:, wide.notna().mean() > 0.95].iloc[:, :most]
        long = table[(table.date <= end) & table.location.isin(wide.columns)]
        panel = pdedsa.read_cases(
            long[["date", "location", column]], by="location", count_column=column
        )
        rows = pdedsa.alerts(panel, weeks=weeks).table().dropna()
        row = {"series": name, "number": len(panel), "alerts %": 100 * rows.alert.mean()}
        counts = (1000 * wide / wide.mean()).round().astype("Int64").T  # it takes only counts
        if theirs := farrington(counts, weeks):
            row["Farrington %"] = (
                100 * theirs[0].sum() / counts.iloc[:, -weeks:].notna().sum().sum()
            )
        yield row


def run(quick, out):
    results = {
        "outbreaks": show(list(outbreaks(3 if quick else 100)), "One outbreak in the last year"),
        "false_alarms": show(list(false_alarms(2 if quick else 100)), "False alarms, % of weeks"),
    }
    skipped = ["R's surveillance"] * ("Farrington found %" not in results["outbreaks"][-1])
    if (folder := data_folder()) is None:
        return results | {"skipped": [*skipped, "real data"]}
    results["real"] = show(list(real(folder, 2 if quick else 10)), "Real series, at 1%")
    return results | {"skipped": skipped}
