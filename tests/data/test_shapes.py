"""Shapes that agencies' tables take, each with its right reading. All inputs are synthetic."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pdedsa
from pdedsa import InputError, read_cases

DAYS = pd.date_range("2024-01-01", periods=40)
WEEKS = pd.date_range("2024-01-01", periods=30, freq="7D")
COUNTS = np.random.default_rng(1).poisson(60, 40)


@pytest.mark.parametrize("name", ["value", "rate"])
@pytest.mark.parametrize("size", [1e-5, 1e-4, 1e-2])
def test_small_shares_are_not_people(name, size):
    unit = read_cases(pd.DataFrame({"date": DAYS, name: COUNTS * size * 0.7})).unit
    assert (unit.kind, unit.is_stated) == ("share", False)


@pytest.mark.parametrize("keys", [{}, {"variant_column": "variant_name"}])
def test_columns_that_go_with_the_variant_split_no_sample(keys):
    kinds = [("A.1", "Amber", "VOC", 30), ("B.2", "Birch", "VOC", 20), ("C.3", "Cedar", "VOI", 5)]
    rows = [
        (day, *kind[:3], 90 + k, kind[3] + k % 3) for k, day in enumerate(WEEKS) for kind in kinds
    ]
    header = ["date", "variant_code", "variant_name", "category", "sample_size", "variant_cases"]
    table = pd.DataFrame(rows, columns=header)
    assert_array_equal(pdedsa.read_variants(table, **keys).counts.sum(axis=1), 90 + np.arange(30))


@pytest.mark.parametrize("days", [1, 7])
def test_the_corner_of_a_triangle_shows_what_d_stands_for(days):
    new = np.random.default_rng(2).poisson(40 / np.arange(1, 17), (30, 16))
    reported = 7 * np.arange(30)[:, None] + days * np.arange(16)
    table = pd.DataFrame(np.where(reported > 205, np.nan, new), WEEKS, [f"d{k}" for k in range(16)])
    cases = read_cases(table, week_dates="start", as_of=WEEKS[20])
    assert cases.total == new[reported <= 140].sum()


@pytest.mark.parametrize(
    "ends",
    [
        {"age_band_min": [15, 20, 30], "age_band_max": [19, 29, None]},
        {"age_to": [20, 30, None], "age_from": [15, 20, 30]},
        {"age": [15, 20, 30]},
    ],
)
def test_the_ends_of_age_groups(ends):
    table = pd.DataFrame({"date": DAYS}).merge(pd.DataFrame(ends), how="cross")
    doses = pdedsa.read_doses(table.assign(doses=np.repeat(COUNTS, 3)))
    assert doses.groups == ((15, 20), (20, 30), (30, np.inf))
    assert doses.counts.sum() == 3 * COUNTS.sum()


@pytest.mark.parametrize(("below", "above"), [("Yes", "No"), ("No", "Yes"), (1, 0)])
def test_each_gene_has_its_own_flag_and_limit(below, above):
    table = pd.DataFrame({"date": DAYS})
    for gene, step in (("n1", 3), ("n2", 4)):
        is_low = np.arange(40) % step == 0
        table[f"{gene}_conc"] = np.where(is_low, np.nan, 1000.0 * COUNTS)
        table[f"{gene}_sars_lod"], table[f"{gene}_lod"] = np.where(is_low, below, above), 100 * step
    found = pdedsa.read_measurements(table, "concentration", "n2_conc")
    assert_array_equal(found.below, is_low)
    assert set(found.limit) == {400}


def test_a_second_header_may_be_spelt_in_another_way(saved):
    lines = [f"{day:%F},{count},1" for day, count in zip(DAYS, COUNTS, strict=True)]
    first, rest = ["report_date,new_cases,deaths", *lines[:20]], lines[20:]
    assert read_cases(saved([*first, "ReportDate,NewCases,Died", *rest])).total == COUNTS.sum()
    with pytest.raises(InputError, match="line 22"):
        read_cases(saved([*first, "ReportDate,Deaths,NewCases", *rest]))


def test_short_rows_are_refused_if_their_columns_moved(saved):
    header = "date,tests,cases,positivity,remark"
    full = [f"{day:%F},900,{count},7.1%," for day, count in zip(DAYS, COUNTS, strict=True)]
    trimmed = [*full[:30], *(line.rstrip(",") for line in full[30:])]
    assert read_cases(saved([header, *trimmed])).total == COUNTS.sum()
    moved = [*full[:30], *(line.replace(",900", "", 1) for line in trimmed[30:])]
    with pytest.raises(InputError, match="10 lines from line 32 have 3 cells"):
        read_cases(saved([header, *moved]), count_column="tests")


@pytest.mark.parametrize("keys", [{}, {"rows": "sum"}])
def test_the_number_of_a_version_is_no_series(keys):
    rows = [
        (DAYS[k], COUNTS[k] + min(issue - k, 9), DAYS[issue], issue)
        for issue in range(20, 40, 3)
        for k in range(issue)
    ]
    table = pd.DataFrame(rows, columns=["date", "deaths", "drawn", "run"])
    with pytest.raises(InputError, match=r"--report-column drawn, with --vintages .* as it seems"):
        read_cases(table, date_column="date", count_column="deaths", **keys)


def test_long_numbers_and_later_flaws_among_doses():
    cells = [*COUNTS[:38].astype(str), "61." + "0" * 45, "see note"]
    table = pd.DataFrame({"date": DAYS, "doses": cells})
    assert pdedsa.read_doses(table, end=DAYS[38]).counts.sum() == COUNTS[:38].sum() + 61
    with pytest.raises(InputError, match="see note"):
        pdedsa.read_doses(table)


def test_a_stray_mark_among_whole_counts_is_of_thousands(saved):
    lines = [f"{day:%F},{20 * count}" for day, count in zip(DAYS, COUNTS, strict=True)]
    lines[5] = f"{DAYS[5]:%F},1.014"
    assert read_cases(saved(["date,cases", *lines])).counts[5] == 1014


def test_contacts_per_head_for_the_bands_themselves(saved):
    ages = saved(["age,people", *(f"{k},{10_000}" for k in range(90)), ",900000"], "ages.csv")
    per_head = np.array([[4, 1, 0.2], [3, 5, 0.1], [2, 2, 3]]) / 300_000
    contacts = saved([",".join(map(str, row)) for row in per_head], "contacts.csv")
    groups = pdedsa.Groups(ages, contacts, bands=["0-29", "30-59", "60+"])
    assert_allclose(groups.contacts, 150_000 * (per_head + per_head.T))


def test_like_sheets_without_dates_are_asked_about(tmp_path):
    with pd.ExcelWriter(tmp_path / "contacts.xlsx") as book:
        for name, size in (("home", 1), ("all", 3)):
            pd.DataFrame(size * np.eye(2) + 1, ["a", "b"], ["a", "b"]).to_excel(
                book, sheet_name=name
            )
    with pytest.raises(InputError, match="'home' and 'all' all hold tables"):
        pdedsa.Groups({"a": 100, "b": 100}, tmp_path / "contacts.xlsx")


@pytest.mark.parametrize("future", [np.nan, 0])
@pytest.mark.parametrize("name", ["delay", "days_to_reported"])
def test_a_long_triangle_ends_with_its_last_report(name, future):
    event, delay = np.divmod(np.arange(400), 10)
    new = np.where(event + delay < 40, np.random.default_rng(3).poisson(30 / (1 + delay)), future)
    table = pd.DataFrame({"date": DAYS[event], name: delay, "target": new})
    with pytest.raises(InputError, match=f"--report-column {name}"):
        read_cases(table)
    cases = read_cases(table, report_column=name)
    assert (cases.as_of, cases.total) == (DAYS[-1].date(), np.nansum(new))
    table = table.rename(columns={name: "wait"}).dropna()
    assert read_cases(table, report_column="wait").total == np.nansum(new)


def test_plants_are_no_replicates():
    table = pd.DataFrame({"date": DAYS.repeat(3), "copies": 1000.0 * COUNTS.repeat(3)})
    names = ["A", "B", "C"] * 40
    with pytest.raises(InputError, match="'sample_origin' tells apart rows"):
        pdedsa.read_measurements(table.assign(sample_origin=names), "concentration")
    assert len(pdedsa.read_measurements(table.assign(replicate=names), "concentration")) == 120


@pytest.mark.parametrize(
    "imported", [{"imported": [None] * 39 + [900]}, {"cum_imported": COUNTS.cumsum() // 3}]
)
def test_totals_of_imported_cases_are_asked_about(imported):
    table = pd.DataFrame({"date": DAYS, "new_cases": COUNTS, **imported})
    with pytest.raises(InputError, match="totals so far"):
        read_cases(table, count_column="new_cases")


def test_a_guess_at_unnamed_bands_must_be_reciprocal(saved):
    people = {f"{5 * k}-{5 * k + 4}": 1000 for k in range(20)}
    contacts = np.triu(np.ones((16, 16))) + np.eye(16, k=-3) * 9
    with pytest.raises(InputError, match="far from reciprocal"):
        pdedsa.Groups(people, saved([",".join(map(str, row)) for row in contacts]))


def test_columns_of_people_add_up():
    people = pd.DataFrame({"Age": ["0-19", "20+"], "M": [10, 40], "F": [11, 42]})
    assert dict(pdedsa.Groups(people, np.eye(2)).population) == {"0-19": 21, "20+": 82}
    table = pd.DataFrame({"date": DAYS, "specimens": 500, "A": COUNTS, "B": COUNTS[::-1]})
    found = pdedsa.read_measurements(table, "positives", count_column=["A", "B"])
    assert_array_equal(found.values, COUNTS + COUNTS[::-1])


def test_weekly_rates_beside_a_season_that_is_named_year(saved):
    rows = [f"2023-24,2024,{k + 1},{COUNTS[k] / 7.3:.2f},0.1,0.2,0.3" for k in range(20)]
    rates = read_cases(saved(["YEAR,YEAR,WEEK,WEEKLY RATE,LOWER,MEDIAN,UPPER", *rows]))
    assert (rates.label, rates.dates[0]) == ("WEEKLY RATE", np.datetime64("2024-01-01"))


def test_rates_by_age_and_sex_are_no_list_of_people():
    groups = pd.MultiIndex.from_product([WEEKS, ["0-17", "18-64", "65+"], ["Male", "Female"]])
    table = groups.to_frame(index=False, name=["date", "age", "sex"]).iloc[1:]
    table["weekly rate"] = np.random.default_rng(4).gamma(9, 0.7, len(table)).round(1)
    rates = read_cases(table, where={"age": "65+", "sex": "Male"})
    assert_array_equal(rates.counts, table["weekly rate"][3::6])
