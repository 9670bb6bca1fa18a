import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdedsa
from benchmarks import late_reports
from benchmarks.late_reports import daily_gamma, day, late, line_list, read_triangle, triangle_frame
from pdedsa.data.reports import Reports
from pdedsa.nowcasting import priors, score_nowcast
from pdedsa.nowcasting.arrivals import Hazards
from pdedsa.nowcasting.completeness import Completeness, as_shown
from pdedsa.nowcasting.triangle import Triangle

HEADER = "date,reported,mean,q0.025,q0.1,q0.25,q0.5,q0.75,q0.9,q0.975"
DELAYS = daily_gamma(3, 2, 11)


@pytest.fixture(scope="module")
def cells():
    return late(np.full(50, 400.0), DELAYS, np.random.default_rng(1))


@pytest.fixture(scope="module")
def cases(cells):
    return read_triangle(cells).known_on(day(49))


@pytest.fixture(scope="module")
def made(cases):
    return pdedsa.nowcast(cases, seed=1)


def of_people(people, as_of, **reading):
    columns = {"date_column": "onset", "report_column": "report"}
    return pdedsa.read_cases(people, as_of=as_of, **columns, **reading)


def test_the_slopes_are_those_of_the_means(cases):
    triangle = Triangle.of(cases.between(None, day(20)), cases.reports.known_on(day(20)), 5)
    model = Hazards(triangle, priors.hazard(triangle, day([9])), -1.0)
    rng, size = np.random.default_rng(2), model.rows + model.past.shape[1]
    values, past = rng.normal(0, 0.3, size), ~triangle.future
    hazards, _ = model.expected(values)
    changes = [
        np.log(model.expected(values + step)[1] / model.expected(values - step)[1])[past] / 2e-5
        for step in 1e-5 * np.eye(size)
    ]
    jacobian, weights = np.transpose(changes), rng.random(past.shape) * past
    assert model.changes(hazards, np.eye(size))[past] == pytest.approx(jacobian, abs=1e-7)
    assert model.gradient(hazards, weights) == pytest.approx(weights[past] @ jacobian, abs=1e-6)
    expected = jacobian.T @ (weights[past, None] * jacobian)
    assert model.information(hazards, weights) == pytest.approx(expected, abs=1e-6)


def test_steady_delays_give_the_known_remainder(made):
    remainder = 400 * (1 - np.cumsum(DELAYS))[:6]
    assert made.changes.mean(axis=0)[::-1][:6] == pytest.approx(remainder, rel=0.12)
    assert np.all(made.paths >= made.reported)
    assert np.all(made.paths[:, :-10] == made.reported[:-10])


def test_every_kind_of_reporting_is_covered_and_corrected():
    rng, rows = np.random.default_rng(3), {}
    for _ in range(3):
        for name, cells, spacing, holidays in late_reports.kinds(rng):
            later = read_triangle(cells, spacing)
            cases = later.known_on(day(99, spacing))
            made = pdedsa.nowcast(cases, holidays=holidays, paths=300, seed=1)
            rows.setdefault(name, []).extend(score_nowcast(made, later, back=4))
    for name, scores in rows.items():
        table = pd.DataFrame(scores)
        assert len(table) == 12
        assert table.covered_95.mean() > 0.8, name
        assert table.wis.sum() < (0.45 if "few" in name else 0.2) * table.wis_uncorrected.sum(), (
            name
        )
    assert 0.4 < np.mean([row["covered_50"] for scores in rows.values() for row in scores]) < 0.8


def test_a_named_holiday_is_not_taken_for_a_fall():
    off, rng = [17, 31, 45], np.random.default_rng(4)
    speed = np.where(np.isin(np.arange(61), off) | (np.arange(61) % 7 == 6), 0.15, 1.0)
    cells = late(rng.lognormal(8, 0.4, 46), np.array([0.6, 0.2, 0.1, 0.1]), rng, speed)
    cells[-1] = late(np.array([6000.0]), np.array([0.6, 0.2, 0.1, 0.1]), rng, speed[45:])
    cases = read_triangle(cells).known_on(day(45))
    plain, told = (pdedsa.nowcast(cases, holidays=x, seed=1).paths[:, -1] for x in (None, day(off)))
    assert np.mean(np.abs(told - 6000)) < min(np.mean(np.abs(plain - 6000)), 1500)


def test_the_trend_carries_days_with_no_report():
    means = 50 * np.exp(0.06 * np.arange(50))
    cells = late(means, np.append([0, 0, 0], DELAYS), np.random.default_rng(5))
    made = pdedsa.nowcast(read_triangle(cells).known_on(day(49)), seed=1)
    assert not made.reported[-3:].any()
    assert np.median(made.paths[:, -3:], axis=0) == pytest.approx(means[-3:], rel=0.2)
    assert any("trend" in note for note in made.notes)


def test_corrections_can_lower_a_count():
    cells = np.tile([1000.0, -150, -50], (40, 1))
    table = pdedsa.nowcast(read_triangle(cells, 7).known_on(day(39, 7)), seed=1).table()
    assert table.reported.tolist()[-3:] == [800, 850, 1000]
    assert table["mean"].tolist()[-3:] == pytest.approx([800] * 3, rel=0.02)


def test_people_with_no_onset_are_given_one(cells):
    people = line_list(cells)
    # Lately, fewer of them have an onset.
    missing = np.where(people.report > day(42), 0.5, 0.1)
    people.loc[np.random.default_rng(6).random(len(people)) < missing, "onset"] = pd.NaT
    cases = of_people(people, day(49))
    made = pdedsa.nowcast(cases, seed=1)
    assert made.table(sum=7)["mean"].iloc[[15, -1]].tolist() == pytest.approx([2800] * 2, rel=0.07)
    assert any("no date of event" in note for note in made.notes)
    found = as_shown(cases)
    assert np.sum(cases.counts[-7:-1] / found.shares[-7:-1]) == pytest.approx(6 * 360, rel=0.08)


def test_versions_give_what_their_triangle_does(cells, made):
    rows, delays = np.indices(cells.shape).reshape(2, -1)
    frame = pd.DataFrame(
        {"date": day(rows), "as_of": day(rows + delays), "value": cells.cumsum(axis=1).ravel()}
    )
    other = pdedsa.nowcast(pdedsa.read_cases(frame, as_of=day(49)), 10, seed=1)
    assert np.array_equal(other.reported, made.reported)
    assert other.changes.sum(axis=1).mean() == pytest.approx(made.changes.sum(1).mean(), rel=0.08)
    weekly = frame[(rows + delays) % 7 == 0]
    other = pdedsa.nowcast(pdedsa.read_cases(weekly, as_of=day(49)), 10, seed=1)
    assert other.table(sum=5)["q0.5"].iloc[-1] == pytest.approx(2000, rel=0.15)


def test_a_week_that_is_not_over_is_nowcast():
    people = line_list(late(np.full(140, 100.0), DELAYS, np.random.default_rng(7)))
    people["onset"] += pd.to_timedelta(6 - people.onset.dt.day_of_week, "D")
    made = pdedsa.nowcast(of_people(people, day(137), week_dates="end"), seed=1)
    assert made.dates[-1] == day(139) and made.reported[-1] < 300
    assert np.median(made.paths[:, -2:], axis=0) == pytest.approx([700, 700], rel=0.1)


def test_sums_come_from_the_joint_paths(made):
    table, totals = made.table(sum=7), made.paths[:, -7:].sum(axis=1)
    assert ",".join(table.columns) == HEADER and len(table) == 44
    assert table["mean"].iloc[-1] == pytest.approx(totals.mean())
    assert table["q0.9"].iloc[-1] == np.sort(totals)[899]
    assert totals.var() > made.paths[:, -7:].var(axis=0).sum()
    with pytest.raises(pdedsa.InputError, match="more rows than the 50"):
        made.table(sum=51)


def test_a_shorter_max_delay_is_the_count_at_that_delay(cells, cases):
    made = pdedsa.nowcast(cases, 3, seed=1)
    assert np.array_equal(made.paths[0, :-3], cells[:-3, :4].sum(axis=1))
    truth = [row["truth"] for row in score_nowcast(made, read_triangle(cells), 2)]
    assert truth == (cells[-3:, :4].sum(axis=1) + cells[-4:-1, :4].sum(axis=1)).tolist()
    assert score_nowcast(made, cases) == []


def test_scores_are_the_weighted_interval_score(cells, made):
    scoringrules = pytest.importorskip("scoringrules")
    row, last = score_nowcast(made, read_triangle(cells))[-1], made.table().iloc[-1]
    ends = last[["q0.025", "q0.1", "q0.25"]], last[["q0.975", "q0.9", "q0.75"]]
    alphas = np.array([0.05, 0.2, 0.5])
    parts = scoringrules.interval_score(row["truth"], *(x.to_numpy(float) for x in ends), alphas)
    assert row["truth"] == cells[-1].sum() and row["days_back"] == 0
    expected = (abs(row["truth"] - last["q0.5"]) / 2 + parts.ravel() @ alphas / 2) / 3.5
    assert row["wis"] == pytest.approx(expected)


def test_a_panel_is_each_place_alone(cells):
    frames = {"a": cells, "b": cells // 9, "none": np.zeros_like(cells)}
    frame = pd.concat(triangle_frame(x).assign(place=name) for name, x in frames.items())
    panel = pdedsa.read_cases(frame, by="place", as_of=day(49))
    made = pdedsa.nowcast(panel, seed=1, workers=1)
    alone = pdedsa.nowcast(pdedsa.Panel({"b": panel["b"]}), seed=1)
    assert np.array_equal(made["b"].paths, alone["b"].paths)
    assert made.table(sum=7).columns[0] == "location" and {"a", "b"} <= set(made)
    assert np.array_equal(pickle.loads(pickle.dumps(made))["a"].changes, made["a"].changes)


def test_refusals_say_what_is_needed(cases):
    with pytest.raises(pdedsa.InputError, match=r"report.column"):
        pdedsa.nowcast(pdedsa.read_cases(pd.DataFrame({"date": cases.dates, "n": cases.counts})))
    one = pd.DataFrame({"date": cases.dates, "value": cases.counts, "as_of": day(49)})
    with pytest.raises(pdedsa.InputError, match="two or more versions"):
        pdedsa.nowcast(pdedsa.read_cases(one))
    with pytest.raises(pdedsa.InputError, match=r"max.delay.10 or less"):
        pdedsa.nowcast(cases, 11)


@settings(max_examples=40)
@given(
    rows=st.integers(1, 30),
    width=st.integers(2, 9),
    size=st.sampled_from([0.05, 1, 30, 1e7]),
    shape=st.sampled_from([0.05, 1, 100]),
    form=st.sampled_from(["daily", "weekly", "versions"]),
    seed=st.integers(0, 99),
)
def test_any_triangle_gives_sane_numbers_or_a_message(rows, width, size, shape, form, seed):
    from pdedsa.data.cases import reported_cases

    rng, spacing = np.random.default_rng(seed), 7 if form == "weekly" else 1
    counts = rng.poisson(size * rng.gamma(shape, 1 / shape, (rows, width)) * rng.random(width) ** 3)
    counts = counts - (rng.random(counts.shape) < 0.05) * rng.permuted(counts)
    row, delay = np.indices(counts.shape).reshape(2, -1)
    cells = day(row, spacing), day(row + delay, spacing), counts.ravel()
    today = day(rows - 1 + rng.integers(3), spacing)
    reports = Reports(*cells, today, spacing, snapshots=form == "versions")
    cases = reported_cases(reports, None, dated_by_end=True, label="cases")
    found = as_shown(cases) or Completeness.whole(cases)
    assert np.all(found.shares > 0) and (
        found.loadings is None or np.isfinite(found.loadings).all()
    )
    try:
        table = pdedsa.nowcast(cases, paths=100, seed=seed).table()
    except pdedsa.InputError as error:
        assert "two or more versions" in str(error)
        return
    quantiles = table.iloc[:, 3:].to_numpy()
    assert np.isfinite(table["mean"]).all() and np.all(np.diff(quantiles, prepend=0) >= 0)
    assert table["q0.5"].max() <= 300 * (np.abs(counts).sum() + 1)


def test_nothing_reported_later_changes_any_result(cells, command, tmp_path):
    people = line_list(cells // 8)
    known = people[people.report <= day(40)]
    odd = pd.DataFrame({"onset": day([-30, 39, 39, 70]), "report": day([41, 41, 300, 71])})
    files = {"cut": known, "whole": people, "odd": pd.concat([odd, known, odd.assign(onset=None)])}
    reading = ("--date-column", "onset", "--report-column", "report", "--seed", 1)
    found = {}
    for name, frame in files.items():
        frame.to_csv(path := tmp_path / f"{name}.csv", index=False)
        ends = ("--from-column", "onset", "--to-column", "report", "--family", "weibull")
        results = [
            command("nowcast", path, *reading, "--as-of", day(40), "--format", "paths"),
            command("delay", path, *ends, "--as-of", day(40)),
        ]
        assert [result.status for result in results] == [0, 0]
        fit = pdedsa.fit(of_people(path, day(40)), draws=200, seed=1)
        found[name] = [result.out for result in results], fit.forecast(7, seed=1).paths.tolist()
    assert found["cut"] == found["whole"] == found["odd"]


def test_the_command_prints_and_saves(cells, made, command, tmp_path):
    triangle_frame(cells).to_csv(path := tmp_path / "triangle.csv", index=False)
    words = (
        "nowcast",
        path,
        "--as-of",
        day(49),
        "--seed",
        1,
        "--sum",
        7,
        "--out",
        tmp_path / "out",
    )
    result = command(*words, "--title", "<b>North", "--unit", "admissions")
    assert result.out.splitlines()[0] == HEADER
    assert result.out == (tmp_path / "out/nowcast.csv").read_text()
    assert float(result.out.splitlines()[-1].split(",")[6]) == made.table(7)["q0.5"].iloc[-1]
    page = (tmp_path / "out/report.html").read_text("utf-8")
    finding = json.loads((tmp_path / "out/summary.json").read_text())["finding"]
    assert "admissions are reported" in finding and finding in page and finding in result.err
    assert "<b>North" not in page and (tmp_path / "out/figures/nowcast.png").exists()
    assert command(*words).status == 2


def test_a_notebook_shows_the_headline_and_the_figure(made):
    assert "That should come to" in made._repr_html_() and "more to come" in repr(made)
    assert made.plot(sum=7).get_ylabel() == "Cases in 7 days"


def test_the_command_takes_a_panel(cells, command, tmp_path):
    frame = pd.concat(triangle_frame(cells // k).assign(place=f"={k}") for k in (1, 5))
    frame.to_csv(path := tmp_path / "places.csv", index=False)
    words = ("--by", "place", "--as-of", day(49), "--workers", 1, "--out", tmp_path / "out")
    lines = command("nowcast", path, *words).out.splitlines()
    assert lines[0] == f"location,{HEADER}" and len(lines) == 101 and lines[1].startswith("'=1,")
    assert ", the largest of 2 places. For " in (tmp_path / "out/report.html").read_text("utf-8")


def test_germany_is_nowcast_well(real_data):
    path = real_data / "nowcast/germany_triangle.csv"
    cases = pdedsa.read_cases(path, where={"age_group": "00+"})
    truth = pd.read_csv(real_data / "nowcast/germany_truth.csv", parse_dates=["date"])
    scores = pd.DataFrame(
        row
        for date in pd.date_range("2021-11-22", "2022-04-29", freq="25D")
        for row in score_nowcast(pdedsa.nowcast(cases.known_on(date), seed=1), cases, 7, 29)
    )
    assert scores.wis.mean() < 0.1 * scores.wis_uncorrected.mean()
    assert scores.covered_95.mean() >= 0.9
    both = scores.merge(truth[truth.age_group == "00+"], on="date")
    # The hub's truth still holds cases that were withdrawn after 40 days.
    assert len(both) == 7 * 29 and np.allclose(both.truth, both.truth_40d, rtol=0.02)
