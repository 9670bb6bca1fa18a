"""Measurements, variants, covariates and holidays."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pdedsa import (
    InputError,
    read_cases,
    read_covariates,
    read_holidays,
    read_measurements,
    read_signals,
    read_variants,
)


def again(thing):
    return type(thing).from_dict(json.loads(json.dumps(thing.to_dict(), allow_nan=False)))


def march(*rows, header):
    return [header, *(f"2024-03-{row}" for row in rows)]


SEWER = march(
    *("01,1,410.5,2e11", "01,2,380,", "02,,,3e11", "04,1,<50,1e11", "08,1,ND,", "09,1,0,2e11"),
    "11,1,75,4e16",
    header="date,replicate,copies,flow",
)


def test_concentrations(saved):
    found = again(read_measurements(saved(SEWER), "concentration"))
    assert (found.starts.tolist(), found.days) == ([0, 0, 3, 7, 8, 10], 11)
    assert found.values.tolist() == [410.5, 380, 0, 0, 0, 75]
    assert found.limit[found.below].tolist() == [50, 75, 75]
    assert found.flow.tolist() == [2e11, 2e11, 1e11, 2e11, 2e11, 4e16]
    stated = read_measurements(saved(SEWER), "concentration", limit=100, flow=False)
    assert (stated.below.sum(), stated.limit[-1], stated.flow) == (4, 100, None)
    assert len(found.known_on("2024-03-04").between("2024-03-02")) == 1


@pytest.mark.parametrize("step", [7, 14, 30])
def test_a_sample_is_of_its_day_however_rare(step):
    table = pd.DataFrame(
        {"conc": [5.5, 7, 6, 9, 8]}, pd.date_range("2024-01-06", periods=5, freq=f"{step}D")
    )
    found = read_measurements(table, "concentration")
    assert (found.spacing, found.starts[-1], str(found.origin)) == (1, 4 * step, "2024-01-06")


def test_two_sites_are_no_replicates(saved):
    path = saved(march("01,a,4", "01,b,9", "02,a,5", "02,b,8", header="date,site,copies"))
    with pytest.raises(InputError, match="--where site=a"):
        read_measurements(path, "concentration")
    place = {"site": "b", "region": "North"}
    assert read_measurements(path, "concentration", place=place).values.tolist() == [9, 8]


SWABS = march(
    *("02,a,3,100", "02,b,1,50", "09,a,0,0", "16,a,7,120", "16,b,,", "23,a,5,90"),
    header="week_ending,lab,positive,tested",
)


def test_positives(saved):
    found = read_measurements(saved(SWABS), "positives", rows="sum")
    assert (found.values.tolist(), found.tested.tolist()) == ([4, 7, 5], [150, 120, 90])
    assert (str(found.origin), found.ends.tolist()) == ("2024-02-25", [7, 21, 28])


@pytest.mark.parametrize(
    ("name", "cells", "keywords"),
    [
        ("share", ["0.005", "0.008"], {}),
        ("ed_percent", ["0.5", "0.8"], {}),
        ("visits", ["0.5%", "0.8 %"], {}),
        ("visits", ["0.5", "0.8"], {"percent": True}),
    ],
)
def test_proportions(saved, name, cells, keywords):
    path = saved(march(f"01,{cells[0]}", f"02,{cells[1]}", header=f"date,{name}"))
    assert_allclose(read_measurements(path, "proportion", **keywords).values, [0.005, 0.008])


@pytest.mark.parametrize("kind", ["occupancy", "concentration", "proportion"])
def test_measurements_as_they_stood(saved, kind):
    rows = ("01,2024-03-02,10", "02,2024-03-03,12", "01,2024-03-05,14", "03,2024-03-05,15")
    path, scale = saved(march(*rows, header="date,as_of,value")), 100 if kind == "proportion" else 1
    whole = again(read_measurements(path, kind))
    assert_allclose(whole.values * scale, [14, 12, 15])
    for then in (whole.known_on("2024-03-04"), read_measurements(path, kind, as_of="2024-03-04")):
        assert_allclose(then.values * scale, [10, 12])


@pytest.mark.parametrize(
    ("rows", "kind", "keywords", "message"),
    [
        (["01,3,100", "02,9,5"], "positives", {}, "line 3: '9'.*more than were tested"),
        (["01,3,100", "02,9,"], "positives", {}, "line 3.*no number in 'tested'"),
        (["01,0.3,100", "02,0.4,90"], "positives", {}, "fractions"),
        (["01,3,100", "02,-1,5"], "occupancy", {"column": "positive"}, "line 3.*negative"),
        (["01,3,100", "02,140,5"], "proportion", {"column": "positive"}, "line 3.*above 100"),
        (["01,3,100", "01,4,5"], "proportion", {"column": "positive"}, "lines 2 and 3"),
        (["01,3,100"], "occupancy", {}, "'positive' and 'tested'"),
        (["01,3,100"], "beds", {}, "occupancy"),
        (["01,3,100"], "occupancy", {"limit": 3}, "goes with the kind 'concentration'"),
        (["01,3,100"], "positives", {"as_off": "2024-01-01"}, "Did you mean 'as_of'"),
    ],
)
def test_bad_measurements(saved, rows, kind, keywords, message):
    with pytest.raises(InputError, match=message):
        read_measurements(saved(march(*rows, header="date,positive,tested")), kind, **keywords)


TYPED = np.random.default_rng(1).poisson([[30, 0.5, 4]] * 6 + [[20, 9, 4]] * 6)
WIDE = pd.DataFrame(TYPED, pd.date_range("2021-05-01", periods=12, name="date"), ["A", "D", "E"])
LONG = WIDE.rename_axis(columns="variant").stack().rename("count").reset_index().query("count > 0")


@pytest.mark.parametrize(
    "table",
    [
        WIDE,
        WIDE.assign(n=TYPED.sum(axis=1), untyped=7, cases=900, Omicron=0),
        LONG,
        pd.concat([LONG, LONG.query("variant == 'A'").assign(variant="Unknown")]),
        LONG.loc[LONG.index.repeat(LONG["count"])].drop(columns="count"),
        WIDE.T.rename_axis("lineage"),
    ],
)
def test_variants_in_any_layout(table):
    found = again(read_variants(table))
    assert_array_equal(found.counts[:, np.argsort(found.names)], TYPED)
    assert (sorted(found.names), len(found.known_on("2021-05-04"))) == (["A", "D", "E"], 4)


def test_variants_not_named_are_pooled():
    found = read_variants(LONG, ["d"])
    assert (found.names, found.counts[:, 1].sum()) == (("D", "other"), TYPED[:, [0, 2]].sum())
    many = pd.concat([LONG.assign(variant=LONG.variant + str(k)) for k in range(9)])
    assert read_variants(many).counts.shape == (12, 12)
    assert read_variants(many).counts.sum() == 9 * TYPED.sum()


@pytest.mark.parametrize("vintages", [False, True])
def test_variants_as_they_stood(vintages):
    first = LONG.assign(known=LONG.date + pd.Timedelta(days=3))
    later = LONG.query("variant == 'D'").assign(known=pd.Timestamp("2021-06-01"))
    table = pd.concat([first, later.assign(count=later["count"] * (2 if vintages else 1))])
    whole = again(read_variants(table, ["A", "D", "E"], report_column="known", vintages=vintages))
    assert_array_equal(whole.counts, TYPED * [1, 2, 1])
    assert_array_equal(whole.known_on("2021-05-13").counts, TYPED[:10])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WIDE.div(WIDE.sum(axis=1), axis=0), "shares"),
        (WIDE[["A"]], "a column for each variant"),
        (LONG.query("variant == 'A'"), "only 'A' has"),
        (WIDE.assign(D=-1), "line 1: '-1'"),
        (pd.concat([LONG.assign(region=name) for name in "XY"]), "region"),
    ],
)
def test_bad_variants(table, message):
    with pytest.raises(InputError, match=message):
        read_variants(table)


def test_a_covariates_gaps_are_named_where_they_matter(saved):
    rows = ("01,-12%,yes,A", "02,,yes,A", "05,3%,no,A", "06,4.5%,no,A")
    found = again(read_covariates(saved(march(*rows, header="date,mobility,school,area"))))
    assert found.names == ("mobility", "school")
    days = np.arange("2024-02-29", "2024-03-09", dtype="datetime64[D]")
    with pytest.raises(InputError, match=r"'mobility' .* 3 days \(2024-03-02 to 2024-03-04\)"):
        found.on(days, needed=("2024-03-01", "2024-03-06"))
    with pytest.raises(InputError, match="2024-03-07 to 2024-03-08"):
        found.on(days[-3:])
    held = found.on(days, needed=("2024-03-05", "2024-03-06"))
    assert held[[0, 3, -1]].tolist() == [[-12, 1], [-12, 1], [4.5, 0]]


def test_weekly_covariates_hold_on_each_day(saved):
    path = saved(march("02,1.5,3", "09,2,3", "16,1,3", header="week_ending,humidity,constant"))
    found = read_covariates(path)
    assert (str(found.dates[0]), found.values[6:8, 0].tolist()) == ("2024-02-25", [1.5, 2])
    assert (found.names, read_covariates(path, "constant").names) == (("humidity",), ("constant",))


def test_holidays_of_a_place_in_any_year():
    days = ["2021-11-25", "2021-12-24", "2021-12-27", "2031-07-04"]
    assert again(read_holidays("us-Ohio")).on(days).tolist() == [True, True, False, True]
    epiphany = [read_holidays(code).on(["2022-01-06"])[0] for code in ("DE", "DE-BY")]
    assert epiphany == [False, True]
    assert len(read_holidays("SE").between("2022-01-01", "2022-12-31")) < 20


@pytest.mark.parametrize(
    "lines",
    [
        ["2024-12-25", "2024-01-01"],
        ["name;date", "New Year;01.01.2024", "Christmas;25.12.2024"],
        ["date,is_holiday", "2024-01-01,1", "2024-01-02,0", "2024-12-25,1"],
    ],
)
def test_holidays_from_a_file(saved, lines):
    found = again(read_holidays(saved(lines)))
    assert found.dates.astype(str).tolist() == ["2024-01-01", "2024-12-25"]
    assert found.last == read_holidays(["2024-12-25"]).last


@pytest.mark.parametrize(
    ("source", "message"),
    [("XX", "'?XX.*known country"), ("Germany", "mean DE"), ("US-ZZ", "'ZZ'.*OH"), (3, "code")],
)
def test_unknown_holidays(source, message):
    with pytest.raises(InputError, match=message):
        read_holidays(source)


def test_real_signals(real_data):
    table = pd.read_csv(real_data / "signals/zurich_flu.csv").dropna(subset="concentration")
    flu = read_measurements(real_data / "signals/zurich_flu.csv", "concentration")
    assert_allclose([flu.values, flu.flow], [table.concentration, table.flow])
    react = read_measurements(real_data / "signals/england.csv", "positives")
    assert react.tested.sum() == pd.read_csv(real_data / "signals/england.csv").react_tested.sum()
    omicron = read_variants(real_data / "groups/england_omicron.csv", where={"region": "England"})
    assert (omicron.names, omicron.counts[0].tolist()) == (("sgtf", "non_sgtf"), [18, 16526])


@pytest.mark.parametrize("is_long", [False, True])
def test_an_empty_cell_is_zero_only_for_a_rare_variant(is_long):
    table = WIDE.astype(float).mask(WIDE == 0)
    table.iloc[8, 0] = np.nan
    if is_long:
        table = table.reset_index().melt("date", var_name="variant")
    assert_array_equal(read_variants(table).counts, np.delete(TYPED, 8, axis=0))


def test_a_flow_with_thousands(saved):
    path = saved(march('01,455.758,"120,500"', '02,310.125,"98,250"', header="date,copies,flow"))
    found = read_measurements(path, "concentration")
    assert (found.values[0], found.flow[0]) == (455.758, 120_500)


def test_an_earlier_day_knows_no_later_limit_or_variant(saved):
    path = saved([*SEWER[:5], "2024-03-05,1,0,1e11", *SEWER[5:]])
    then = again(read_measurements(path, "concentration")).known_on("2024-03-05")
    assert then.limit[then.below].tolist() == [50, 380]
    late = WIDE.assign(Omicron=[0] * 11 + [3])
    assert read_variants(late).known_on("2021-05-11").names == ("A", "D", "E")


def test_a_place_without_a_value_is_left_out(saved):
    rows = ("01,a,4", "01,b,", "01,c,0", "02,a,5", "02,b,", "02,c,0")
    sewer = {"sewer": {"kind": "concentration", "column": "copies"}}
    path = saved(march(*rows, header="date,site,copies"))
    assert read_signals(sewer, path, by="site").places == ("a",)
    with pytest.raises(InputError, match=r"for 'd'.*negative"):
        read_signals(sewer, saved(march(*rows, "01,d,-1", header="date,site,copies")), by="site")


def test_a_saved_note_keeps_its_kind():
    assert again(read_cases(WIDE[["A"]]).smoothed()).notes[-1].code == "smoothed"


def test_an_empty_count_is_of_its_own_variant_however_that_is_spelt():
    dates = np.repeat(pd.date_range("2024-03-01", periods=3), 2)
    variants, counts = ["B.1", "XBB", "B.1.", "XBB", "B.1", "XBB"], [50, 5, None, 6, 40, 7]
    typed = read_variants(pd.DataFrame({"date": dates, "variant": variants, "count": counts}))
    assert typed.counts.tolist() == [[50, 5], [40, 7]]
