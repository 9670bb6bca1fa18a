"""Data as they stood: every layout agrees with a count of the people, and none sees its future."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pdedsa import Cases, InputError, Panel, read_cases

DAY_0 = pd.Timestamp("2024-01-01")
LONGEST = 5


def day(k):
    return DAY_0 + pd.to_timedelta(k, "D")


def people(step, seed=0):
    """Some 700 synthetic cases of two places over 24 days or weeks."""
    rng = np.random.default_rng(seed)
    onset = np.repeat(np.arange(24), rng.poisson(30, 24))
    delay = rng.integers(0, LONGEST + 1, len(onset))
    table = {"date": day(step * onset), "reported": day(step * (onset + delay))}
    return pd.DataFrame(table | {"place": rng.choice(["A", "B"], len(onset))})


def new_reports(table):
    return table.value_counts().rename("count").reset_index()


def vintages(table, changes_only=True):
    versions = [
        table[table.reported <= date].groupby(["place", "date"]).size().reset_index(name="value")
        .assign(as_of=date)
        for date in np.unique(table.reported)
    ]  # fmt: skip
    every = pd.concat(versions)
    return every.drop_duplicates(["place", "date", "value"]) if changes_only else every


def running_vintages(table):
    every = vintages(table, False)
    return every.assign(value=every.groupby(["as_of", "place"]).value.cumsum())


def triangle(table, step):
    delay = (table.reported - table.date).dt.days // step
    wide = pd.crosstab([table.place, table.date], delay)
    return wide.rename(columns=lambda k: f"value_{k}{'d' if step == 1 else 'w'}").reset_index()


def folder(table, root, listed=False):
    root.mkdir()
    for date in np.unique(table.reported):
        known = table[table.reported <= date].drop(columns="reported")
        known = known if listed else new_reports(known)
        known.to_csv(root / f"cases_{pd.Timestamp(date):%Y%m%d}.csv", index=False)
    return root


LAYOUTS = {
    "line list": (lambda table, step, root: table, {"report_column": "reported"}),
    "line list by name": (lambda table, step, root: table, {}),
    "new reports": (lambda table, step, root: new_reports(table), {"report_column": "reported"}),
    "delays": (
        lambda table, step, root: new_reports(
            table.assign(delay=(table.reported - table.date).dt.days // step).drop(
                columns="reported"
            )
        ),
        {"report_column": "delay"},
    ),
    "vintages": (lambda table, step, root: vintages(table), {}),
    "whole vintages": (
        lambda table, step, root: vintages(table, False).rename(columns={"as_of": "issue"}),
        {"report_column": "issue", "vintages": True},
    ),
    "running totals": (lambda table, step, root: running_vintages(table), {"cumulative": True}),
    "triangle": (lambda table, step, root: triangle(table, step), {}),
    "folder": (lambda table, step, root: folder(table, root), {}),
    "folder of lists": (lambda table, step, root: folder(table, root, True), {"rows": "count"}),
}


def counted(table, as_of):
    known = table[table.reported <= as_of].date.value_counts()
    return {f"{date:%Y-%m-%d}": count for date, count in known.items()}


def nonzero(cases):
    pairs = zip(cases.dates.astype(str), cases.counts, strict=True)
    return {date: count for date, count in pairs if count > 0}


def numbers(cases):
    return {k: v for k, v in cases.to_dict().items() if k not in ("notes", "warnings")}


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_counts_what_was_known(layout, step, tmp_path):
    make, keywords = LAYOUTS[layout]
    table, as_of = people(step), day(15 * step + step // 2)
    source = make(table, step, tmp_path / "all")
    whole = read_cases(source, by="place", **keywords)
    then = read_cases(source, by="place", as_of=as_of, **keywords)
    for place, own in table.groupby("place"):
        assert nonzero(whole[place]) == counted(own, day(999))
        assert nonzero(then[place]) == counted(own, as_of)
        assert (then[place].spacing, then[place].as_of) == (step, as_of.date())
        assert_array_equal(whole.known_on(as_of)[place].counts, then[place].counts)
        assert then[place].reports.totals(then[place].dates)[-3] == then[place].counts[-3]
    assert nonzero(then.summed()) == counted(table, as_of)
    if "running" not in layout:
        both = keywords if "list" in layout else keywords | {"rows": "sum"}
        assert nonzero(read_cases(source, as_of=as_of, **both)) == counted(table, as_of)


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_nothing_reported_later_changes_what_is_read(layout, step, tmp_path):
    make, keywords = LAYOUTS[layout]
    table, as_of = people(step), day(12 * step)
    past, other = table[table.reported <= as_of], people(step, seed=1)
    # Another future: other counts, a new place, and a case from before the first.
    later = other[other.reported > as_of].replace({"place": {"B": "C"}})
    first = {"date": [day(-3 * step)], "reported": [day(14 * step)], "place": ["A"]}
    futures = [table, past, pd.concat([past, later, pd.DataFrame(first)])]
    if layout == "triangle":
        futures = [table, pd.concat([past, later[later.place == "A"]])]
    found = [
        read_cases(make(each, step, tmp_path / str(k)), by="place", as_of=as_of, **keywords)
        for k, each in enumerate(futures)
    ]
    for panel in found[1:]:
        assert list(panel) == ["A", "B"]
        for place in panel:
            assert numbers(panel[place]) == numbers(found[0][place])
            assert panel[place].warnings == found[0][place].warnings


def test_a_flaw_in_a_later_report_is_not_seen(saved):
    text = vintages(people(1)).query("place == 'A'").to_csv(index=False)
    flawed = saved(text + "A,2024-01-03,many,2024-02-20\nA,2024-09-09,4,2024-02-20\n")
    with pytest.raises(InputError, match="many"):
        read_cases(flawed)
    assert read_cases(flawed, as_of="2024-02-10").total == sum(people(1).place == "A")


@pytest.mark.parametrize("layout", ["line list", "vintages", "triangle"])
def test_known_on_is_as_of_on_every_day(layout):
    make, keywords = LAYOUTS[layout]
    source, keywords = make(people(1), 1, None), keywords | {"where": {"place": "A"}}
    whole = read_cases(source, start=day(2), end=day(20), **keywords)
    whole = Cases.from_dict(json.loads(json.dumps(whole.to_dict(), allow_nan=False)))
    for k in range(7, 27, 3):
        then = read_cases(source, as_of=day(k), start=day(2), end=day(20), **keywords)
        assert numbers(whole.known_on(day(k))) == numbers(then)


def test_a_list_runs_to_as_of_and_its_last_zeros_are_believed():
    table = people(1).loc[lambda t: (t.reported - t.date).dt.days > 2]
    cases = read_cases(pd.concat([table] * 9), as_of=day(15))
    assert (cases.dates[-1], cases.pooled().counts[-3:].tolist()) == (day(15), [0, 0, 0])


def test_a_triangle_whose_future_is_zeros():
    table = people(1).query("reported <= @day(23) and place == 'A'")
    assert read_cases(triangle(table, 1)).as_of == day(23).date()


def test_without_report_dates_a_week_is_known_once_it_is_over():
    table = pd.DataFrame({"week_start": day(7 * np.arange(8)), "cases": [5, 9, 4, 8, 7, 3, 9, 6]})
    assert [len(read_cases(table, as_of=day(k))) for k in (33, 34, 35)] == [4, 5, 5]


def test_a_later_date_that_is_not_used_is_named():
    table = people(1).rename(columns={"reported": "sampled"})
    cases = read_cases(table, date_column="date", as_of=day(15))
    assert "--report-column sampled" in cases.warnings[0]
    followed = read_cases(table, report_column="sampled", as_of=day(15))
    assert nonzero(followed) == counted(people(1), day(15))


LINES = ["date,reported,n", *(f"2024-01-0{k},2024-01-0{k + 1},{k + 4}" for k in range(1, 7))]


def test_corrections_and_cases_without_onset(saved):
    path = saved([*LINES, "2024-01-02,2024-01-07,-2", ",2024-01-05,3"])
    cases = read_cases(path, report_column="reported")
    assert (cases.counts.tolist(), cases.reports.undated) == ([5, 4, 7, 8, 9, 10, 0], 3)
    assert cases.known_on("2024-01-06").counts[1] == 6


def test_a_report_before_its_event(saved, pasted, printed):
    path, flags = saved([*LINES, "2024-01-05,2024-01-03,2"]), ["--report-column", "reported"]
    moved = pasted(path, *flags)
    assert "line 8: '2024-01-03'" in moved.refusal
    assert (moved.total, printed(path, *flags, "--early-reports", "drop").total) == (47, 45)


def test_two_counts_for_one_cell(saved):
    keywords = {"report_column": "reported", "vintages": True}
    with pytest.raises(InputError, match=r"lines 3 and 8 give two different counts.*6 and 9"):
        read_cases(saved([*LINES, "2024-01-02,2024-01-03,9"]), **keywords)
    assert read_cases(saved([*LINES, LINES[2]]), **keywords).total == 45
    with pytest.raises(InputError, match="lines 3 and 8"):
        read_cases(saved([*LINES, "2024-01-02,2024-01-03,9"]), report_column="reported")


def test_a_mistyped_year_of_report(saved):
    table = people(1)
    table.loc[5, "reported"] = pd.Timestamp("2042-01-03")
    with pytest.raises(InputError, match=r"line 6.*mistyped"):
        read_cases(table)


def test_advice_tells_vintages_from_new_reports(saved, pasted):
    table = people(1).query("place == 'A'")
    whole = vintages(table, False).rename(columns={"as_of": "issue"})
    for made in (whole, new_reports(table)):
        assert pasted(saved(made.to_csv(index=False)), "--date-column", "date").total == len(table)
    assert pasted(saved(whole.to_csv(index=False)), "--rows", "sum").total == len(table)
    assert pasted(saved(whole.to_csv(index=False)), "--report-column", "issue").total == len(table)
    assert not read_cases(whole, report_column="issue", vintages=False).warnings


def test_a_folders_refusals_name_the_file(tmp_path):
    root = folder(people(1).query("place == 'A'"), tmp_path / "versions")
    with pytest.raises(InputError, match="first file is of 2024-01-01"):
        read_cases(root, as_of="2023-12-01")
    with (root / "cases_20240110.csv").open("a") as file:
        file.write("2024-01-02,A,lots\n")
    with pytest.raises(InputError, match=r"in cases_20240110\.csv, line \d+: 'lots'"):
        read_cases(root)
    (root / "other_2024-01-09.csv").write_text("")
    with pytest.raises(InputError, match="both dated 2024-01-09"):
        read_cases(root)


def test_imported_cases_in_a_line_list():
    table = people(1).assign(abroad=lambda t: np.where(t.place == "B", "Yes", "no"))
    whole = read_cases(table, imported_column="abroad")
    for cases in (whole, Cases.from_dict(whole.to_dict()).known_on(day(9))):
        known = table[table.reported <= pd.Timestamp(cases.as_of)]
        assert [cases.total, cases.imported.sum()] == known.groupby("place").size().tolist()
    plain = read_cases(table.drop(columns="reported"), imported_column="abroad")
    assert_array_equal(plain.imported, whole.imported[:24])
    with pytest.raises(InputError, match=r"line 1: .* not yes or no"):
        read_cases(table, imported_column="place")


def test_imported_cases_follow_their_rows(saved, command):
    local, imported = [200, 210, 190, 0, 0, 590, 205, 220], [1, 0, 0, 2, 1, 4, 0, 3]
    table = pd.DataFrame({"date": day(np.arange(8)), "local": local, "imported": imported})
    cases = read_cases(table, imported_column="imported")
    assert cases.pooled().imported.tolist() == [1, 0, 0, 7, 0, 3]
    assert cases.between(day(3), day(4)).imported.tolist() == [2, 1]
    assert read_cases(table.assign(local=0), imported_column="imported").total == 0
    out = command("read", saved(table.to_csv(index=False)), "--imported-column", "imported").out
    assert out.splitlines()[:2] == ["date,cases,imported", "2024-01-01,200,1"]


def test_a_panel_keeps_its_failures_apart(saved, command):
    text = new_reports(people(1).drop(columns="reported")).to_csv(index=False)
    path = saved(text + "2024-01-03,C,many\n")
    panel = Panel.from_dict(json.loads(json.dumps(read_cases(path, by="place").to_dict())))
    assert (list(panel), panel.names, panel.counts.shape) == (["A", "B"], ("A", "B", "C"), (2, 24))
    with pytest.raises(KeyError, match="line 50: 'many'"):
        panel["C"]
    done = command("read", path, "--by", "place")
    assert done.out.startswith("location,date,cases\nA,2024-01-01,")
    assert "'C' can't be read" in done.err


def test_a_panels_choices_are_asked_once(saved, command):
    table = new_reports(people(1).assign(age=lambda t: np.where(t.index % 2, "old", "young")))
    done = command("read", saved(table.to_csv(index=False)), "--by", "place")
    assert done.status == 2
    assert "--by place --rows sum" in done.err
    assert done.err.count("--where age=") == 1


@pytest.mark.parametrize(("name", "total"), [("flu", "US"), ("euro", None)])
def test_real_vintages(real_data, name, total):
    path = real_data / f"hubs/{name}_vintages.csv.gz"
    table, panel = pd.read_csv(path, dtype={"location": str}), read_cases(path, by="location")
    as_of = np.unique(table.as_of)[20]
    latest = table[table.as_of <= as_of].groupby(["location", "date"]).value.last()
    found = {place: cases.total for place, cases in panel.known_on(as_of).items()}
    assert (found, panel.total) == (latest.groupby("location").sum().to_dict(), total)


def test_real_triangle_and_line_list(real_data):
    truth = pd.read_csv(real_data / "nowcast/germany_truth.csv").set_index(["age_group", "date"])
    panel = read_cases(real_data / "nowcast/germany_triangle.csv", by="age_group")
    assert panel.total == "00+"
    week = panel["00+"].known_on("2022-01-10").between("2021-11-25", "2021-12-01")
    assert week.total == pytest.approx(truth.truth_40d["00+", "2021-12-01"], rel=0.02)
    path = real_data / "nowcast/mpox_nyc_2022.csv"
    mpox = read_cases(path, date_column="onset_date", as_of="2022-07-22")
    assert mpox.total == (pd.read_csv(path).onset_report_date <= "2022-07-22").sum()


@pytest.mark.parametrize(
    "make", [lambda table: table.rename(columns={"reported": "report_date"}), vintages]
)
def test_dates_of_report_as_a_spreadsheets_numbers(make):
    table = make(people(1).query("place == 'A'"))
    for name in table.select_dtypes("datetime"):
        table[name] = (table[name] - pd.Timestamp("1899-12-30")).dt.days
    assert nonzero(read_cases(table, as_of=day(9))) == counted(
        people(1).query("place == 'A'"), day(9)
    )


def test_a_list_with_reports_runs_to_the_end_too():
    assert read_cases(people(1), end=day(40)).dates[-1] == day(40)


def test_a_flag_of_0_and_1_is_not_the_count():
    table = people(1).assign(imported=lambda t: (t.place == "A").astype(int))[["date", "imported"]]
    cases = read_cases(table)
    assert [cases.total, cases.imported.sum()] == table.groupby("imported").size().tolist()


def test_a_list_that_was_drawn_in_mid_outbreak_gets_a_warning(saved, pasted):
    table = people(1).rename(columns={"date": "onset", "reported": "sampled"})
    live = table[table.sampled <= day(15)]
    assert "--report-column sampled" in read_cases(live, date_column="onset").warnings[0]
    assert pasted(saved(table.to_csv(index=False)), "--as-of", "2024-01-16").total == len(live)


def test_imports_explain_a_part_of_mers(real_data):
    """A constant R is the cases over their infectiousness: 0.88, or 1.00 if imports are local."""
    from scipy import stats

    cases = read_cases(real_data / "outbreaks/mers_saudi_2014.csv", imported_column="imported")
    interval = np.diff(stats.gamma((6.8 / 4.1) ** 2, scale=4.1**2 / 6.8).cdf(np.arange(60) - 0.5))
    infectiousness = np.convolve(cases.counts + cases.imported, interval)[: len(cases)].sum()
    assert cases.total / infectiousness == pytest.approx(0.88, abs=0.01)
