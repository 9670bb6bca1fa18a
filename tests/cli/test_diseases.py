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
        ("Influenza(excld. avian influenza)", "influenza"),
        ("Influenza (avian)", None),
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
        assert (
            json.loads(Path("week/South/summary.json").read_text())["previous"]["revised_to"] == 225
        )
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


def test_diseases_are_added_path_by_path_and_learn_nothing_from_each_other():
    def ahead(other):
        panel = pdedsa.read_cases(synthetic(Influenza=0.1, RSV=other), by=["disease", "region"])
        return pdedsa.fit(panel, **QUICK).forecast(14, paths=200, seed=1, capacity=5000, workers=1)

    one, other = ahead(0.1), ahead(-0.2)
    assert np.array_equal(one["Influenza", "South"].paths, other["Influenza", "South"].paths)
    assert np.array_equal(
        one["RSV", "Land"].paths, sum(one["RSV", x].paths for x in one.series.diseases["RSV"].parts)
    )
    for place in ("North", "South", "Land"):
        paths = one["Influenza", place].paths + one["RSV", place].paths
        assert np.array_equal(one["all", place].paths, paths)
        weeks = paths.reshape(200, 2, 7).sum(axis=2)
        assert one["all", place].capacity.chance == np.mean(weeks.max(axis=1) > 5000)
    assert 0 < one["all", "North"].capacity.chance < 1
    each = pdedsa.fit(one.series, **QUICK).forecast(
        7, paths=50, capacity={"north": 1e6, "South": 5}, workers=1
    )
    assert [each["all", x].capacity.chance for x in ("North", "South")] == [0, 1]
    assert each["all", "Land"].capacity is None
    assert list(one.table())[:3] == ["disease", "region", "date"]
    with pytest.raises(InputError, match="of one disease"):
        one.hub(target="wk inc case")


def test_beds_for_all_diseases_reach_the_page_and_no_forecast_removes_another(command):
    frame = synthetic(Influenza=0.1, RSV=0.0, weeks=10).query("region == 'North'")
    frame.assign(in_bed=frame.cases * 2 // 3).to_csv("cases.csv", index=False)
    Path("masks.toml").write_text('name = "masks"\ntransmission = 0.8\n')
    Path("all.toml").write_text(
        'cases = "cases.csv"\nby = "disease"\nout = "fit"\ndraws = 200\npaths = 100\nseed = 1\n'
        '[signals.admissions]\ncolumn = "cases"\ndelay = [5, 2]\n'
        '[signals.beds]\nkind = "occupancy"\ncolumn = "in_bed"\nof = "admissions"\nstay = [5, 3]\n'
    )
    assert (done := command("fit", "--config", "all.toml")).status == 0, done.err
    assert "Admissions of all the diseases together" in Path("fit/index.html").read_text("utf-8")
    forecast = ("forecast", "--config", "all.toml")
    assert command(*forecast, "--scenario", "masks.toml").status == 0
    paths = printed(command(*forecast, "--signal", "beds", "--capacity", 1100, "--format", "paths"))
    paths = paths.set_index(["location", "path"])
    assert paths.loc["all"].equals(paths.loc["Influenza"] + paths.loc["RSV"])
    chance = (paths.loc["all"].max(axis=1) > 1100).mean()
    assert command(*forecast).status == 0
    sums = pd.read_csv("fit/sums.csv").set_index("signal")
    assert 0 < sums.chance_of_passing["beds"] == chance < 1
    assert "Chance that all beds pass capacity" in Path("fit/index.html").read_text("utf-8")
    assert "The chance of passing 1,100 by" in Path("fit/index.html").read_text("utf-8")
    page = Path("fit/RSV/report.html").read_text("utf-8")
    for words in ("<h2>What comes next</h2>", "<h2>What comes next: beds</h2>", "<h2>What if</h2>"):
        assert page.count(words) == 1
    assert "masks" in Path("fit/RSV/scenarios.csv").read_text()
    beds, admissions = (Path(f"fit/RSV/signals/{x}.forecast.csv") for x in ("beds", "admissions"))
    assert beds.read_text() != admissions.read_text() == Path("fit/RSV/forecast.csv").read_text()


def test_a_backtest_names_each_series_by_its_columns(command):
    synthetic(weeks=6).query("region == 'South'").to_csv("cases.csv", index=False)
    flags = ("--first-forecast", "2024-11-01", "--weeks", 1, "--report", "none", "--out", "past")
    assert list(printed(command("backtest", "cases.csv", *BY, *flags)))[:2] == ["disease", "region"]
    assert list(pd.read_csv("past/scores.csv"))[:2] == ["disease", "region"]


def test_a_forecasts_first_week_holds_no_day_that_was_observed():
    fit = pdedsa.fit(np.full(40, 200), start_date="2024-03-04", **QUICK)  # to a Friday
    page = fit.forecast(14, paths=50, seed=1)._repr_html_()
    assert "<td>19 Apr 2024</td>" in page and "<td>13 Apr 2024</td>" not in page


def test_a_sum_counts_nothing_twice_and_allows_for_diseases_that_lag_or_are_absent(command):
    frame = synthetic(Influenza=0.1, RSV=0.0, Mumps=0.0, weeks=10).query("region != 'Land'")
    frame.loc[frame.disease == "Mumps", "cases"] = 0
    whole = frame.groupby(["region", "week_ending"], as_index=False).cases.sum()
    frame = pd.concat([frame, whole.assign(disease="Total")], ignore_index=True)
    late = (frame.disease == "RSV") & (frame.week_ending == frame.week_ending.max())
    unreadable = (frame.disease == "RSV") & (frame.region == "South")
    frame["cases"] = frame.cases.astype(str).mask(unreadable & (frame.index % 9 == 0), "many")
    frame[~late].to_csv("cases.csv", index=False)
    flags = ("--report", "index", "--draws", 200, "--out", "fit")
    assert (done := command("fit", "cases.csv", *BY, *flags)).status == 0, done.err
    paths = printed(command("forecast", "fit", "--paths", 50, "--format", "paths"))
    paths = paths.query("region == 'North'").drop(columns="region").set_index(["disease", "path"])
    assert paths.loc["RSV"].notna().all().all() and paths.loc["all"].iloc[:, :7].isna().all().all()
    assert paths.loc["all"].equals(paths.loc["Influenza"] + paths.loc["RSV"])
    sums = pd.read_csv("fit/sums.csv", index_col="region")
    assert sums.next_week["North"] > 0 and "RSV" in sums.error["South"]


def test_nothing_is_saved_of_rows_that_were_not_wanted():
    frame = synthetic(("North", "Hamlet"))
    panel = pdedsa.read_cases(frame, by=["disease", "region"], where={"region": "North"})
    assert "Hamlet" not in json.dumps(panel.to_dict())
    places = frame.query("disease == 'Influenza'").rename(columns={"region": "place_of_infection"})
    assert pdedsa.read_cases(places, by="place_of_infection").total == "Land"


def test_a_rare_disease_has_no_level_and_one_that_ended_no_expectation():
    dates = pd.date_range("2013-01-05", periods=330, freq="7D")
    counts = np.random.default_rng(1).poisson([[0.2], [30]], (2, 330))
    frame = pd.DataFrame({"typhoid": counts[0], "mumps": counts[1]}, dates)
    long = frame.rename_axis("date").melt(None, None, "disease", "cases", ignore_index=False)
    long = long.reset_index().query("disease == 'typhoid' or date < '2017'")
    panel = pdedsa.read_cases(long, by="disease", zeros="real")
    table = pdedsa.alerts(panel).table().set_index("disease")
    assert table.level["typhoid"] == "" and 0.1 < table.expected["typhoid"] < 0.4
    assert np.isnan(table.expected["mumps"])


def test_a_young_series_lasting_rise_is_not_taken_for_its_season():
    means = np.minimum(np.geomspace(3, 3000, 56), 100)
    counts = np.random.default_rng(1).poisson(means)
    series = pd.Series(counts, pd.date_range("2018-01-06", periods=56, freq="7D"))
    table = pdedsa.alerts(pdedsa.read_cases(series, cumulative=False), weeks=3).table()
    assert table.expected.min() > 80 and not table.alert.any()
