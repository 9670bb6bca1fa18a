"""Forecasts from four hubs' data as they stood, as ratios to each hub's own ensemble.

Each season is forecast with weights that were trained only on what came before it. The network
alone is scored on every round, which needs no fit. The public back-test is scored on every round
too, or to save time on every so many:

    python -m benchmarks.hub_skill OUT [--every N] [SET]...
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import pdedsa
from benchmarks import common
from benchmarks.unseen import trained_until
from pdedsa.forecasting import scores
from pdedsa.forecasting.learning import Related, learn
from pdedsa.forecasting.weeks import as_given, last_day
from pdedsa.observation.streams import kind_of_cases

TARGET = 0.92
WITH_VISITS = ("flu", "covid")
# Each set's seasons: the last date that training may see, and the first and last rounds.
SEASONS = {
    "flu": [("2023-07-31", "2023-08-01", "2024-07-31"), ("2024-07-31", "2024-08-01", "2025-07-31")],
    "covid": [("2024-07-31", "2025-02-08", "2025-12-31")],
    "euro": [("2021-02-28", "2021-03-01", "2021-12-31")],
    "ili": [("2024-07-31", "2024-08-01", "2025-07-31")],
}


def read(folder, name):
    dating = {"week_dates": "end"} if name == "ili" else {}
    return pdedsa.read_cases(folder / f"{name}_vintages.csv.gz", by="location", **dating)


def related(folder, name, with_visits):
    """The keywords of a forecast. The visits are revised figures, which flatters them a little."""
    given = {"history": folder / "ili_history.csv.gz" if name == "flu" else None, "indicator": None}
    if with_visits:
        visits = pd.read_csv(folder / "visits.csv.gz", dtype={"location": str})
        given["indicator"] = visits[visits.disease == name].drop(columns="disease")
    return given


def tasks(folder, name, first, last):
    table = pd.read_csv(folder / f"{name}_scores.csv.gz", dtype={"location": str})
    table = table[(table.location != "US") & (table.get("anomaly", 0) != 1) & (table.truth >= 0)]
    return table[table.ensemble_wis.notna() & table.reference_date.between(first, last)]


def by_the_network(panel, asked, given):
    """The tasks, with the scores of the outlooks before any fit is blended in."""
    found, others, kind = [], Related.read(**given), kind_of_cases(panel)
    for date, own in asked.groupby("reference_date"):
        known = panel.known_on(date)
        end = np.datetime64(max(map(last_day, known.values())))
        late = (end - np.datetime64(own.target_end_date.min())).astype(int) % 7  # past a whole week
        outlooks = learn(
            known,
            42,
            parts=known.parts,
            related=others.known_on(np.datetime64(date), end),
            readings={
                name: [as_given(x, kind, int(late))._replace(is_revised=True)]
                for name, x in known.items()
            },
        ).outlooks
        laws = {
            (name, str(end)): np.rint(law) if kind == "counts" else law
            for name, x in outlooks.items()
            for end, law in zip(x.ends, x.at(special.ndtri(scores.HUB_LEVELS)), strict=True)
        }
        keys = list(zip(own.location, own.target_end_date, strict=True))
        own, q = own[[x in laws for x in keys]], np.array([laws[x] for x in keys if x in laws])
        found.append(
            own.assign(
                wis=scores.wis(q, own.truth),
                wis_log=scores.wis(np.log1p(q), np.log1p(own.truth)),
                covered_50=scores.covers(q, own.truth, 50),
                covered_95=scores.covers(q, own.truth, 95),
            )
        )
    return pd.concat(found)


def by_the_backtest(panel, asked, given, file):
    asked.to_csv(file, index=False)
    found = pdedsa.backtest(panel, against=file, seed=1, workers=1, **given).scores()
    return found.rename(
        columns=lambda x: x.replace("against", "ensemble").replace("horizon", "step")
    )


def summary(table):
    return {
        "rounds": table.reference_date.nunique(),
        "forecasts": len(table),
        "against": table.wis.sum() / table.ensemble_wis.sum(),
        "against_log": table.wis_log.sum() / table.ensemble_wis_log.sum(),
    } | {
        f"{k}%, by week": " ".join(f"{x:.0%}" for x in table.groupby("step")[f"covered_{k}"].mean())
        for k in (50, 95)
    }


def skill(data, out, names=tuple(SEASONS), every=1):
    """With `every`, the back-test has each place in one round of so many, and all in its pool.

    The network is then scored on those forecasts too. With 0 there is no back-test.
    """
    rows, folder = [], data / "hubs"
    for name in names:
        panel = read(folder, name)
        for with_visits in (False, True)[: 1 + (name in WITH_VISITS)]:
            given, found = related(folder, name, with_visits), {}
            for until, *span in SEASONS[name]:
                asked = tasks(folder, name, *span)
                with trained_until(data, until, out):
                    found.setdefault("network", []).append(by_the_network(panel, asked, given))
                    if every:
                        some = asked[_sampled(asked, every)]
                        made = by_the_backtest(panel, some, given, out / "asked.csv")
                        found.setdefault("back-test", []).append(made)
                    if every > 1:
                        same = by_the_network(panel, some, given)
                        found.setdefault("network, on the same", []).append(same)
            about = {"set": name + " with visits" * with_visits, "target": TARGET}
            rows += [about | {"by": by} | summary(pd.concat(x)) for by, x in found.items()]
    return rows


def _sampled(asked, every):
    """A third of the rounds, spread evenly, and in each some places in turn."""
    rounds, places = (asked[x].rank(method="dense") for x in ("reference_date", "location"))
    step = 3 if every >= 3 else 1
    return (rounds % step == step // 2) & ((rounds // step + places) % (every // step) == 0)


def peaks(data, out, places=52):
    """Of influenza's two seasons, from every third round from October to March."""
    folder, found = data / "hubs", []
    panel, given = read(folder, "flu"), related(folder, "flu", False)
    names = [name for name in panel if name != "US"]
    for until, first, last in SEASONS["flu"]:
        dates = np.unique(tasks(folder, "flu", first, last[:4] + "-03-31").reference_date)[1::3]
        for k, date in enumerate(dates):
            known, some = panel.known_on(date), np.roll(names, k * places)[:places]
            fits = pdedsa.fit(
                pdedsa.Panel({x: known[x] for x in some}), draws=200, seed=1, workers=1
            )
            with trained_until(data, until, out):
                table = fits.forecast("season", paths=1000, seed=1, workers=1, **given).peak()
            for name in table.index.unique("location"):
                came = panel[name].between(first, last)
                week = np.nanargmax(came.counts)
                for what, truth in (("size", came.counts[week]), ("date", str(came.dates[week]))):
                    _, low, lower, _, upper, high = table.loc[name, what]
                    row = {
                        "what": what,
                        "50%": lower <= truth <= upper,
                        "95%": low <= truth <= high,
                    }
                    row["width"] = (
                        high / low
                        if what == "size"
                        else np.ptp(np.array([low, high], "M8[W]")).astype(int)
                    )
                    found.append(row | {"to come": came.dates[week] > known[name].dates[-1]})
    table = pd.DataFrame(found)
    return [
        {"peak's": what, "of": of, "forecasts": len(x), "median width": float(x.width.median())}
        | {name: float(x[name].mean()) for name in ("50%", "95%")}
        for of, part in (("all", table), ("those to come", table[table["to come"]]))
        for what, x in part.groupby("what")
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
    if quick:  # with the shipped weights, which have seen these rounds
        asked = tasks(folder, "covid", "2025-03-01", "2025-03-08")
        found = by_the_network(read(folder, "covid"), asked, related(folder, "covid", True))
        return {"skill": common.show([summary(found)], "Over the hub's ensemble")}
    return {
        "skill": common.show(skill(data, out), "Over the hub's ensemble"),
        "peaks": common.show(peaks(data, out), "The season's peak (widths: a ratio, and weeks)"),
        "one week": common.show(one_week(folder), "One week's run"),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("out", type=Path)
    parser.add_argument("names", nargs="*", default=list(SEASONS))
    parser.add_argument("--every", type=int, default=1)
    common.show(skill(common.data_folder(), **vars(parser.parse_intermixed_args())))
