"""Each worked page runs from top to bottom, on small synthetic files shaped like its real ones."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

DOCS = Path(__file__).resolve().parents[1] / "docs"
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def long_table(dates, means, rng, columns):
    parts = [zip(dates, [k] * len(dates), rng.poisson(x), strict=True) for k, x in means.items()]
    return pd.DataFrame([row for part in parts for row in part], columns=columns)


def briefing(rng):
    dates = pd.date_range("2021-12-20", "2022-02-20")
    wave = np.exp(-(((np.arange(len(dates)) - 25) / 25) ** 2))
    means = {"Molise": 300 * wave, "Lazio": 900 * wave}
    table = long_table(dates, means, rng, ["data", "denominazione_regione", "nuovi_positivi"])
    table.to_csv("regions.csv", index=False)
    Path("populations.csv").write_text("region,population\nMolise,300000\nLazio,900000\n")
    return {"week-06/index.html": "Since the last run", "molise/figures/rt.svg": "Molise"}


def outbreak(rng):
    onset = np.repeat(np.arange(80), rng.poisson(2 * np.exp(0.035 * np.arange(80))))
    sampled = onset + rng.gamma(2, 3, len(onset)).astype(int)
    dates = (np.datetime64("2014-07-15") + x.astype("timedelta64[D]") for x in (onset, sampled))
    columns = dict(zip(("date_of_onset", "date_of_sample"), dates, strict=True))
    pd.DataFrame(columns).to_csv("people.csv", index=False)
    return {"ebola/report.html": "Ebola", "nowcast/nowcast.csv": "2014-09-20"}


def hub(rng):
    dates = pd.date_range("2024-09-07", "2025-02-08", freq="7D")
    rise = np.exp(0.2 * np.arange(len(dates)))
    table = long_table(
        dates, {"01": 20 * rise, "06": 90 * rise}, rng, ["date", "location", "value"]
    )
    whole = table.groupby("date", as_index=False).value.sum().assign(location="US")
    pd.concat([table, whole]).to_csv("target-hospital-admissions.csv", index=False)
    Path("locations.csv").write_text("location,population\n01,5000000\n06,39000000\n")
    past = pd.date_range("2019-01-05", periods=208, freq="7D")
    season = 2 + np.cos(2 * np.pi * (past.day_of_year - 30) / 365)
    pd.DataFrame({"date": past, "value": season}).to_csv("ili.csv", index=False)
    saturdays = list(dates.strftime("%Y-%m-%d"))
    allowed = {"reference_date": saturdays, "target": ["wk inc flu hosp"], "horizon": [0, 1, 2, 3]}
    allowed |= {"location": ["US", "01", "06"], "target_end_date": saturdays}
    quantiles = {"output_type_id": {"required": [0.025, 0.5, 0.975]}, "value": {"type": "double"}}
    task = {
        "task_ids": {name: {"required": None, "optional": x} for name, x in allowed.items()},
        "output_type": {"quantile": quantiles | {"is_required": True}},
        "target_metadata": [
            {"target_keys": {"target": "wk inc flu hosp"}, "is_step_ahead": True}
            | {"target_id": "wk inc flu hosp", "target_type": "continuous", "time_unit": "week"}
        ],
    }
    one_round = {"round_id_from_variable": True, "round_id": "reference_date"}
    Path("tasks.json").write_text(json.dumps({"rounds": [one_round | {"model_tasks": [task]}]}))
    return {"week/2025-01-11-team-model.csv": "wk inc flu hosp,3,US", "sent.csv": "hosp,0,06"}


def study(rng):
    dates = pd.date_range("2020-10-01", periods=41)
    counts = rng.poisson(1200 * np.exp(0.04 * np.arange(41)))
    pd.DataFrame({"time": dates, "daily_confirm": counts}).to_csv("ODH_0119.csv", index=False)
    Path("population.csv").write_text("age,population\n0-39,6000000\n40+,5700000\n")
    Path("contacts.csv").write_text("age,0-39,40+\n0-39,10,3.8\n40+,4,6\n")
    return {"rise/summary.json": "R0"}


def alerts(rng):
    dates = pd.date_range("2012-01-07", "2019-05-18", freq="7D")
    season = np.exp(0.6 * np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 190) / 365))
    means = {"dengue": 120 * season, "typhoid": np.full(len(dates), 0.7), "mumps": 9 / season}
    means["dengue"][-4:] *= [1.2, 3, 6, 10]
    table = long_table(dates, means, rng, ["date", "disease", "cases"])
    table.loc[2 * len(dates) - 1, "cases"] = 11
    table.to_csv("notifications.csv", index=False)
    return {"week-20/report.html": "2 of 3 series are unusually high: dengue and typhoid."}


@pytest.mark.parametrize("make_files", [briefing, outbreak, hub, study, alerts])
def test_the_page_runs(make_files, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = DOCS / f"{make_files.__name__}.md"
    expected, names = make_files(np.random.default_rng(1)), {}
    for language, block in FENCE.findall(page.read_text("utf-8")):
        if language == "toml":
            Path(block.split()[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(compile(block, page, "exec"), names)
        elif language == "sh":
            for line in block.replace("\\\n", " ").splitlines():
                words, _, file = line.partition(" > ")
                done = command(*shlex.split(words, comments=True)[1:])
                assert done.status == 0, f"{line}\n{done.err}"
                if file:
                    Path(file).write_text(done.out, encoding="utf-8")
    for file, words in expected.items():
        assert words in Path(file).read_text("utf-8")
