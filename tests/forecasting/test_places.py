"""Forecasts and back-tests of panels, and the files of hubs. All data are synthetic."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdedsa
from pdedsa import InputError
from pdedsa.forecasting import hubs
from pdedsa.forecasting.hubs.rules import faults
from pdedsa.forecasting.scores import HUB_LEVELS
from pdedsa.forecasting.skill import nowcast_summary

SATURDAYS = pd.date_range("2025-08-02", periods=20, freq="7D")  # to 2025-12-13
CATEGORIES = ("large_decrease", "decrease", "stable", "increase", "large_increase")
PEOPLE = {"01": 5e6, "02": 7e5, "04": 7e6, "US": 1.27e7}


def table(dates=SATURDAYS):
    rng, wave = np.random.default_rng(1), np.exp(0.004 * np.arange(len(dates)) ** 2)
    counts = {k: rng.poisson(size * wave) for k, size in (("01", 90), ("02", 8), ("04", 150))}
    frame = pd.DataFrame(counts | {"US": sum(counts.values()), "05": 0}, index=dates)
    return frame.rename_axis("date").melt(var_name="location", ignore_index=False).reset_index()


def tasks(column="reference_date", first="2025-11-22", ends="2025-11-15"):
    """In the form of FluSight's."""

    def dates(start, weeks):
        return pd.date_range(start, periods=weeks, freq="7D").strftime("%Y-%m-%d").tolist()

    def task(target, outputs, kind="continuous", units="count", ahead=True):
        ids = {
            column: dates(first, 12),
            "target": [target],
            "horizon": [-1, 0, 1, 2, 3] if ahead else None,
            "location": ["US", "01", "02", "04", "05", "06"],
            "target_end_date": dates(ends, 18) if ahead else None,
        }
        about = {"target_id": target, "target_keys": {"target": target}, "target_units": units}
        return {
            "task_ids": {k: {"required": None, "optional": x} for k, x in ids.items()},
            "output_type": outputs,
            "target_metadata": [about | {"target_type": kind, "is_step_ahead": ahead}],
        }

    def output(kind, ids):
        return {kind: {"output_type_id": {"required": list(ids)}, "value": {"minimum": 0}}}

    limits = {"type": "character", "min_samples_per_task": 100, "max_samples_per_task": 100}
    samples = {"sample": {"output_type_id_params": limits, "value": {"type": "integer"}}}
    each = [
        task("rate change", output("pmf", CATEGORIES), "ordinal", "rate"),
        task("hosp", output("quantile", HUB_LEVELS) | samples),
        task("peak hosp", output("quantile", HUB_LEVELS), ahead=False),
        task("peak week", output("pmf", dates("2025-11-22", 10)), "date", ahead=False),
        task("visits", output("quantile", HUB_LEVELS), units="proportion"),
    ]
    due = {"relative_to": column, "start": -6, "end": -3}
    round = {"round_id_from_variable": True, "round_id": column, "submissions_due": due}
    return {"rounds": [round | {"model_tasks": each}]}


@pytest.fixture(scope="module")
def fits():
    return pdedsa.fit(pdedsa.read_cases(table(), by="location"), draws=200, seed=1, workers=1)


@pytest.fixture(scope="module")
def ahead(fits):
    return fits.forecast(42, seed=1, workers=1)


def test_a_total_is_the_sum_of_parts_that_move_together(fits, ahead):
    assert (list(ahead), list(ahead.failures)) == (["01", "02", "04", "US"], ["05"])
    assert np.array_equal(ahead["US"].paths, sum(ahead[k].paths for k in ("01", "02", "04")))
    fourth = [np.log(ahead[k].paths[:, 21:28].sum(axis=1)) for k in ("01", "04")]
    assert 0.3 < np.corrcoef(fourth)[0, 1] < 0.95
    again = fits.forecast(42, seed=1, workers=2)
    assert all(np.array_equal(again[k].paths, ahead[k].paths) for k in ahead)
    hub = ahead.hub(reference_date="2025-12-20", target="hosp")
    assert (
        hub.groupby("location").horizon.agg(["min", "size"]).to_numpy().tolist() == [[0, 138]] * 4
    )


def test_scenarios_add_up_over_places(fits):
    made = fits.forecast(scenarios={"name": "less", "transmission": 0.8}, seed=1, workers=1)
    parts = sum(made[k].scenarios["less"].paths for k in ("01", "02", "04"))
    assert np.array_equal(made["US"].scenarios["less"].paths, parts)
    assert (made.compare().xs("less", level="scenario").averted_lower > 0).all()


def test_a_hub_file_answers_every_task_from_the_same_paths(ahead):
    file = ahead.submission(tasks(), populations=PEOPLE, model_id="team-model")
    assert file.name == "2025-12-20-team-model.csv"
    rows = pd.read_csv(io.StringIO(file.csv()), dtype={"location": str, "output_type_id": str})
    own = rows[rows.location == "01"].set_index(["target", "output_type"]).sort_index()
    past = ahead.series["01"].counts
    weeks = ahead["01"].paths.reshape(-1, 6, 7).sum(axis=2)

    samples = own.loc["hosp", "sample"].pivot(index="output_type_id", columns="horizon")["value"]
    assert {*map(tuple, samples.to_numpy())} == {*map(tuple, weeks[:100, :4])}
    medians = own.loc["hosp", "quantile"].query("output_type_id == '0.5'")
    assert medians.value.tolist() == pytest.approx(np.median(weeks, axis=0)[:4], abs=1)
    assert medians.target_end_date.tolist()[::3] == ["2025-12-20", "2026-01-10"]

    change = own.loc["rate change", "pmf"].query("horizon == 1").set_index("output_type_id").value
    rise = weeks[:, 1] - past[-1]  # 0.5 and 3 in 100,000 are 25 and 150 people
    assert change["stable"] == pytest.approx(np.mean(abs(rise) < 25), abs=0.002)
    assert change["large_increase"] == pytest.approx(np.mean(rise >= 150), abs=0.002)

    season = np.hstack([np.tile(past[-4:], (len(weeks), 1)), weeks])
    peak = own.loc["peak hosp", "quantile"].set_index("output_type_id").value
    assert peak["0.5"] == pytest.approx(np.median(season.max(axis=1)), abs=1)
    assert peak["0.01"] >= past[-4:].max()
    last = own.loc["peak week", "pmf"].set_index("output_type_id").value["2026-01-24"]
    assert last == pytest.approx(np.mean(season.argmax(axis=1) == 9), abs=0.02)

    left = " ".join(file.left_out)
    assert all(x in left for x in ("'visits'", "horizon -1", "locations 05:", "locations 06:"))
    assert "--populations" in " ".join(ahead.submission(tasks()).left_out)


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("value", -1, "outside"),
        ("value", 10**9, "falls"),
        ("output_type_id", 0.33, "levels"),
        ("location", "99", "No task takes"),
    ],
)
def test_the_hubs_rules_catch_a_wrong_row(ahead, column, value, words):
    rows = ahead.submission(tasks()).rows
    round = hubs.next_round(tasks(), [ahead.series["01"]])
    assert faults(rows, round) == []
    assert words in " ".join(faults([rows[0] | {column: value}, *rows[1:]], round))


def test_what_a_hub_cannot_take_is_refused(ahead):
    demanding = tasks()
    demanding["rounds"][0]["model_tasks"][1]["task_ids"]["location"]["required"] = ["06"]
    for config, options, words in [
        (demanding, {}, "requires quantile output for target hosp, horizon ., location 06"),
        (tasks(), {"reference_date": "2025-12-21"}, "nearest is on 2025-12-20"),
        (tasks(first="2026-10-03"), {}, "Its next is on 2026-10-03"),
        (tasks(), {"target": "visits"}, "counts can answer hosp"),
        (tasks(ends="2025-11-16"), {}, "end on a Sunday.*week-dates"),
        (tasks(), {"model_id": "../x"}, "TEAM-MODEL"),
        ({"rounds": [{}]}, {}, "not a hubverse tasks.json"),
    ]:
        with pytest.raises(InputError, match=words):
            ahead.submission(config, **options)


def test_a_location_that_is_a_number_is_refused(ahead):
    with pytest.raises(InputError, match="location must be some text"):
        ahead["01"].submission(tasks(), location=1)


def test_respicasts_first_horizon_ends_before_its_wednesday():
    sundays = table(SATURDAYS + pd.Timedelta(1, "D"))
    cases = pdedsa.read_cases(sundays, where={"location": "01"}, week_dates="end")
    round = hubs.next_round(tasks("origin_date", "2025-11-26", "2025-11-16"), [cases])
    assert [str(x) for x in (round.date, round.week_end(1))] == ["2025-12-24", "2025-12-21"]


@pytest.mark.parametrize(("hub", "date"), [("flusight", "2025-12-20"), ("respicast", "2025-12-17")])
def test_the_real_hubs_rules_are_read(real_data, ahead, hub, date):
    path = real_data / "hubs" / f"{hub}_tasks.json"
    daily = pdedsa.data.as_cases([5, 6, 7], "2025-12-11")
    assert str(hubs.next_round(path, [daily]).date) == date
    if hub == "flusight":
        found = ahead.submission(path, populations=PEOPLE).table()
        assert set(found.target) == {"wk inc flu hosp", "wk flu hosp rate change"}


def test_the_command_forecasts_a_folder_of_places(command, fits, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fits.save("week", report="none")
    Path("tasks.json").write_text(json.dumps(tasks()))
    done = command("forecast", "week", "--seed", 1, "--days", 42, "--workers", 1)
    daily = pd.read_csv(io.StringIO(done.out), dtype={"location": str})
    assert list(daily)[:3] == ["location", "date", "mean"]
    right = pdedsa.load("week").forecast(42, seed=1, workers=1).table()
    assert daily["mean"].tolist() == pytest.approx(right["mean"].tolist())
    done = command("forecast", "week", "--hub", "tasks.json", "--seed", 1, "--workers", 1)
    assert done.out == Path("week/2025-12-20-pdedsa-learned.csv").read_text()
    assert "peak week" in done.out
    assert "Left out 'visits'" in done.err
    done = command("forecast", "week", "--format", "hub", "--target", "hosp", "--workers", 1)
    assert "--reference-date 2025-12-20" in done.err


def vintages(later=1):
    """Each week first appears a fifth short. What is published from 2025-11-22 on is `later`."""
    frame, week = table().query("location != '05' and location != '02'"), pd.Timedelta(7, "D")
    first = frame.assign(as_of=frame.date + week, value=(0.8 * frame.value).round())
    frame = pd.concat([first, frame.assign(as_of=frame.date + 2 * week)])
    frame = frame[(frame.as_of <= first.as_of.max()) & (frame.location != "US")]
    revised = frame[frame.date == "2025-09-06"].tail(1).assign(as_of=pd.Timestamp("2025-11-22"))
    frame = pd.concat([frame, revised])
    return frame.assign(value=frame.value * np.where(frame.as_of >= "2025-11-22", later, 1))


@pytest.fixture(scope="module")
def tested():
    options = {"seed": 1, "weeks": 2, "workers": 1, "first_forecast": "2025-11-15"}
    return [
        pdedsa.backtest(pdedsa.read_cases(vintages(x), by="location"), **options) for x in (1, 3)
    ]


def test_a_backtest_sees_each_dates_vintage_and_nothing_later(tested):
    ours, theirs = (each["04"] for each in tested)
    assert (ours.as_of - ours.dates == np.timedelta64(7, "D")).all()
    early = ours.as_of < np.datetime64("2025-11-22")
    assert early.any()
    assert np.array_equal(ours.quantiles[early], theirs.quantiles[early])
    assert not np.array_equal(ours.quantiles[~early], theirs.quantiles[~early])
    # The baseline repeats the last count as it then stood, and the forecast expects its revision.
    final = table().query("location == '04'").set_index("date").value
    assert ours.baseline[0, 11] == round(0.8 * final["2025-11-08"])
    assert ours.quantiles[0, 11] > 0.95 * final["2025-11-08"]
    assert nowcast_summary(ours.nowcasts)["relative_wis"] < 0.5


def test_a_backtest_is_set_against_a_file_of_scores(tested, tmp_path):
    scores = tested[0].scores().query("reference_date >= '2025-11-22'")
    theirs = scores[["location", "target_end_date"]].assign(
        step=scores.horizon, truth=scores.observed, anomaly=0, rival_wis=2 * scores.wis
    )
    theirs.iloc[0, -2] = 1
    theirs.to_csv(tmp_path / "scores.csv", index=False)
    panel = pdedsa.read_cases(vintages(), by="location")
    found = pdedsa.backtest(panel, seed=1, weeks=2, workers=1, against=tmp_path / "scores.csv")
    assert found.summary().loc["all", ["forecasts", "against"]].tolist() == [len(theirs) - 1, 0.5]
    with pytest.raises(InputError, match="Did you mean 'rival'"):
        pdedsa.backtest(panel, against=tmp_path / "scores.csv", against_model="rivl")
