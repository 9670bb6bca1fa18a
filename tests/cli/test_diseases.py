"""Several diseases in several places: read, fitted, forecast and added up."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdedsa
from pdedsa import InputError

pytestmark = pytest.mark.usefixtures("empty_folder", "no_figures")

BY = ("--by", "disease", "--by", "region")
QUICK = {"draws": 200, "seed": 1, "workers": 1}


def synthetic(places=("North", "South"), weeks=16, **growth):
    """Weekly counts that grow at each disease's own rate, with the total of its places."""
    rng, rows = np.random.default_rng(3), []
    dates = pd.date_range("2024-10-05", periods=weeks, freq="7D")
    for disease, rate in (growth or {"Influenza": 0.15, "COVID-19": -0.1}).items():
        means = np.outer(400 / 3.0 ** np.arange(len(places)), np.exp(rate * np.arange(weeks)))
        counts = rng.poisson(means)
        for place, own in zip([*places, "Land"], [*counts, counts.sum(axis=0)], strict=True):
            rows += [(disease, place, *row) for row in zip(dates, own, strict=True)]
    return pd.DataFrame(rows, columns=["disease", "region", "week_ending", "cases"])


def printed(done):
    assert done.status == 0, done.err
    return pd.read_csv(io.StringIO(done.out))


def test_each_disease_has_its_own_places_and_total():
    frame = synthetic()
    panel = pdedsa.read_cases(frame.sample(frac=1, random_state=1), by=["region", "disease"])
    for (disease, place), rows in frame.groupby(["disease", "region"]):
        assert panel[place, disease].counts.tolist() == rows.cases.tolist()
        assert panel.diseases[disease][place] is panel[f"{place} / {disease}"]
    assert panel.total is None
    assert [x.total for x in panel.diseases.values()] == ["Land", "Land"]
    assert panel.summed().total == frame.query("region == 'Land'").cases.sum()
    again = pdedsa.Panel.from_dict(json.loads(json.dumps(panel.to_dict())))
    assert again.diseases["COVID-19"].parts == ("North", "South")


def test_names_with_slashes_stay_apart_and_a_column_is_used_once():
    days = pd.date_range("2024-01-01", periods=5)
    rows = [(*x, day, n) for *x, n in (("a / b", "c", 5), ("a", "b / c", 9)) for day in days]
    frame = pd.DataFrame(rows, columns=["ward", "bed", "date", "cases"])
    assert sorted(x.total for x in pdedsa.read_cases(frame, by=["ward", "bed"]).values()) == [
        25,
        45,
    ]
    for by, words in ((["ward", "Ward"], "twice"), ([], "empty"), ("ward,bed", "no column")):
        with pytest.raises(InputError, match=words):
            pdedsa.read_cases(frame, by=by)


def test_tables_begin_with_the_columns_that_split_them(command):
    frame = synthetic()
    frame.to_csv("cases.csv", index=False)
    Path("all.toml").write_text('cases = "cases.csv"\nby = ["disease", "region"]\n')
    read = printed(command("read", "--config", "all.toml"))
    assert list(read) == ["disease", "region", "date", "cases"]
    assert read.groupby("disease").cases.sum().equals(frame.groupby("disease").cases.sum())
    assert list(printed(command("alerts", "cases.csv", *BY)))[:3] == ["disease", "region", "date"]
    assert "--by region as well" in command("read", "cases.csv", "--by", "disease").err
    Path("versions").mkdir()
    for day in frame.week_ending.unique()[-6:]:
        frame[frame.week_ending <= day].to_csv(f"versions/{day.date()}.csv", index=False)
    made = printed(command("nowcast", "versions", *BY, "--where", "region=North", "--paths", 50))
    assert list(made)[:3] == ["disease", "region", "date"]
    assert set(made.disease) == {"Influenza", "COVID-19"}


@pytest.mark.parametrize(
    ("name", "preset"),
    [
        ("Dengue Fever", "dengue"),
        ("flu_admissions", "influenza"),
        ("Respiratory syncytial virus", "rsv"),
        *((x, None) for x in ("SARS-CoV-2", "COVID-19", "German measles", "Parainfluenza")),
    ],
)
def test_a_name_gives_a_preset_only_where_it_is_that_diseases(name, preset):
    from pdedsa.model.diseases import preset_named

    assert preset_named(name) == preset


def test_a_disease_is_fitted_as_if_the_file_held_no_other():
    frame = synthetic(("A", "B", "C", "D"), 10, Influenza=0.15, Typhoid=-0.2)
    sizes = {"A": 4e6, "B": 3e6, "C": 2e6, "D": 1e6}
    both = pdedsa.read_cases(frame, by=["disease", "region"])
    both = pdedsa.fit(both, populations=sizes, **QUICK)
    alone = pdedsa.read_cases(frame, by="region", where={"disease": "Influenza"})
    alone = pdedsa.fit(alone, disease="influenza", populations=sizes, **QUICK)
    assert any("all 4 places" in x for x in both["Influenza", "D"].assumptions)
    for place, fit in alone.items():
        assert both["Influenza", place].now == fit.now
    assert both["Typhoid", "A"].interval_range is not None
    assert both.populations["Typhoid / Land"] == 1e7
    assert both.summary().loc[("Influenza", "A"), "R"] == alone["A"].now.R.median


def test_each_disease_takes_its_own_settings(command):
    frame = synthetic(Influenza=0.1, covid=0.1, Typhoid=0.1, Mumps=0.1)
    frame.query("region == 'North'").to_csv("cases.csv", index=False)
    Path("all.toml").write_text(
        'cases = "cases.csv"\nby = "disease"\ndisease = "covid-omicron"\npopulation = 1e7\n'
        "[diseases.mumps]\ngeneration = [20, 3]\n"
    )
    done = command("fit", "--config", "all.toml", "--report", "none", "--draws", 200, "--out", "a")
    assert done.status == 0, done.err
    fits = pdedsa.load("a")
    said = {name: " ".join(fit.assumptions) for name, fit in fits.items()}
    assert [name for name in said if "covid-omicron" in said[name]] == ["covid"]
    assert "interval of influenza" in said["Influenza"]
    assert fits["Mumps"].model.generation.mean == pytest.approx(20)
    assert fits["Typhoid"].interval_range is not None
    assert not any("borrows" in x for x in said.values())
    for text, words in (("[diseases.mump]", "Mumps"), ("[diseases.mumps]\ndelai = 3", "delay")):
        Path("bad.toml").write_text(f'cases = "cases.csv"\nby = "disease"\n{text}\n')
        done = command("fit", "--config", "bad.toml")
        assert done.status == 2 and words in done.err


@pytest.mark.parametrize("many", [False, True])
def test_a_change_is_split_into_revisions_and_new_data(command, many):
    now = synthetic(Influenza=0.0).drop(columns="disease")
    dates = now.week_ending.unique()
    revised = (now.region == "South") & (now.week_ending == dates[-2])
    now.loc[revised, "cases"] = 225
    now = now.query("region != 'Land'")
    then = now[now.week_ending < dates[-1]].assign(cases=now.cases.mask(revised, 114))
    flags = ["--by", "region", "--report", "index"] if many else ["--where", "region=South"]
    flags += ["--disease", "flu", "--draws", 200, "--out", "week", "--overwrite"]
    for frame, more in ((then, []), (now, ["--previous", "week"])):
        frame.to_csv("cases.csv", index=False)
        done = command("fit", "cases.csv", *flags, *more)
        assert done.status == 0, done.err
    if many:
        row = pd.read_csv("week/regions.csv", index_col=0).loc["South"]
    else:
        row = json.loads(Path("week/summary.json").read_text())["previous"]
    last = now.query("region == 'South'").cases.iloc[-1]
    assert (row["change_from_revisions"], row["change_from_new_data"]) == (111, last - 225)
    assert (row["observed_since"], row["previous_days"]) == (last, 7)
    page = Path("week", "index.html" if many else "report.html").read_text("utf-8")
    assert "11 Jan 2025, from 114 to 225" in page
    assert "+111 comes from revisions" in page


@pytest.mark.parametrize("saved", ["1/varying", "2/varying", "3/unnamed", "4/borrowed"])
def test_a_fit_of_any_release_can_be_compared_with(saved):
    folder = Path(__file__).parents[1] / "inference" / f"format_{saved}"
    fit = pdedsa.load(folder)
    summary = (fit.save("again", previous=folder, report="none") / "summary.json").read_text()
    assert "No earlier count was revised." in json.loads(summary)["previous"]["changes"]
    with pytest.raises(InputError, match="can't be compared with"):
        fit.save("other", previous=folder.parent)
