"""Wastewater, variants, doses and contacts: each column is used, of no bearing, or asked about."""

import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pdedsa
from pdedsa import Groups, InputError, Model, read_doses, read_measurements, read_variants

DATES = pd.date_range("2024-01-01", periods=24, freq="3D", name="date")
LEVELS = 5e4 * np.exp(-0.04 * np.arange(24) + np.random.default_rng(1).normal(0, 0.1, 24))


@pytest.fixture
def inside(faults, tmp_path, monkeypatch):
    """Goes into a copy of a folder of synthetic files."""

    def enter(name):
        monkeypatch.chdir(shutil.copytree(faults / "tables" / name, tmp_path / name))

    return enter


def sewage(*name, **columns):
    return read_measurements(pd.DataFrame(columns, DATES), "concentration", *name)


@pytest.mark.parametrize(
    ("folder", "expected"),
    [
        ("sewage_in_logs", 0.8),
        ("sewage_new_lab", 0.8),
        ("sewage_units_change", 0.95),
        ("sewage_large_loads", 0.9),
        ("sewage_load_named_flow", 0.85),
    ],
)
def test_r_from_wastewater(inside, folder, expected):
    inside(folder)
    fit = pdedsa.fit(
        pdedsa.read_signals("sewage.toml", "samples.csv"), generation=(5.2, 1.7), seed=1, draws=200
    )
    assert_allclose(fit.rt.median[-45:-15], expected, atol=0.03)
    again = pdedsa.load(fit.save("fit", report="none"))
    assert "concentration" in again.cases.unit.kind
    assert again.forecast(7, seed=1).median[0] == pytest.approx(fit.cases.counts[-1], rel=0.5)


@pytest.mark.parametrize(
    ("folder", "advice"),
    [("sewage_two_sites", "site=North"), ("sewage_sites_and_replicate", "SampleSite=East")],
)
def test_sites_are_asked_about(inside, command, folder, advice):
    inside(folder)
    said = command("fit", "samples.csv", "--config", "sewage.toml").err
    assert f"--where {advice}" in said
    assert "Result" not in said


def test_a_label_of_any_name_is_asked_about_only_if_the_level_goes_with_it():
    turns = np.tile(["a", "b"], 12)
    assert "Not used: 'renseanlaeg'." in sewage(copies=LEVELS, renseanlaeg=turns).notes
    for label in (turns, np.repeat(["a", "b"], 12)):
        with pytest.raises(InputError, match="--where renseanlaeg=a"):
            sewage(copies=LEVELS * np.where(label == "a", 1, 4), renseanlaeg=label)


@pytest.mark.parametrize(
    "columns",
    [
        {"ln_copies": np.log(LEVELS)},
        {"copies_log2": np.log2(LEVELS)},
        {"value": np.log10(LEVELS), "unit": "log10 gc/L"},
        {"rna": np.log10(LEVELS), "result_units": "log10 gc/L", "flow": 3, "flow_units": "MGD"},
        {"value": LEVELS / np.tile([1e3, 1], 12), "units": np.tile(["copies/mL", "copies/L"], 12)},
        {"n1_mean": LEVELS, "n1_sd": LEVELS / 9, "ct": 30 - np.log2(LEVELS) / 9, "site_id": 7},
    ],
)
def test_concentrations_in_any_unit(columns):
    assert_allclose(sewage(**columns).values, LEVELS)


def test_units_that_can_not_be_converted_are_asked_about():
    with pytest.raises(InputError, match="--where units="):
        sewage(value=LEVELS, units=np.repeat(["copies/l", "copies/g dry sludge"], 12))


@pytest.mark.parametrize("in_logs", [False, True])
def test_the_flags_and_units_of_nwss(in_logs):
    flows, low, written = np.tile([2.0, 3, 5], 8), np.arange(24) > 20, np.log10 if in_logs else abs
    table = {
        "pcr_target_avg_conc": written(LEVELS),
        "pcr_target_avg_conc_lin": LEVELS,
        "pcr_target_units": "log10 " * in_logs + "copies/l wastewater",
        "pcr_target_flowpop_lin": LEVELS * flows / 100,
        "flow_rate": flows,
        "lod_sewage": written(9000.0),
        "pcr_target_below_lod": np.where(low, "yes", "no"),
        "inhibition_detect": np.tile(["yes", "no"], 12),
    }
    load = sewage("pcr_target_flowpop_lin", **table)
    assert load.flow is None
    assert_array_equal(load.below, low)
    assert_allclose(load.values[~low], (LEVELS * flows / 100)[~low])
    for name in ("pcr_target_avg_conc", "pcr_target_avg_conc_lin"):
        raw = sewage(name, **table)
        assert_allclose([raw.values, raw.flow, raw.limit], [LEVELS * ~low, flows, [9000] * 24])


def test_one_unit_holds_for_all_places(inside):
    inside("percent_by_place")
    written = pd.read_csv("visits.csv").query("location == 'west'").value
    by_place = pdedsa.read_signals("visits.toml", "visits.csv", by="location").at("west")
    alone = pdedsa.read_signals("visits.toml", "visits.csv", where={"location": "west"})
    for streams in (by_place, alone):
        assert streams.series().unit.kind == "percentage"
        assert_allclose(streams["visits"].data.values, written / 100)


@pytest.mark.parametrize(
    ("folder", "variant", "date", "share"),
    [
        ("variants_of_a_sample", "Amber", "2024-01-22", 19 / 300),
        ("variants_nested", "Q", "2024-08-05", 0.52),
    ],
)
def test_shares_of_variants(inside, folder, variant, date, share):
    inside(folder)
    typed = read_variants("typed.csv")
    near = typed.counts[np.abs((typed.dates - np.datetime64(date)).astype(int)) <= 7].sum(axis=0)
    assert near[typed.names.index(variant)] / near.sum() == pytest.approx(share, rel=0.2)


WEEKS = pd.date_range("2024-01-01", periods=10, freq="7D", name="week_start")
TYPED = pd.DataFrame(
    np.random.default_rng(2).poisson(np.outer(np.arange(1, 11), [9, 4, 0]) + np.array([5, 5, 90])),
    WEEKS,
    ["A.1", "B", "other"],
)
TWO, SIZE = TYPED[["A.1", "B"]], TYPED.sum(axis=1)


def long(wide, name="count"):
    return wide.rename_axis(columns="variant").stack().rename(name).reset_index("variant")


@pytest.mark.parametrize(
    "table",
    [
        TWO.assign(total_sequences=SIZE, total_cases=9000),
        TWO.assign(n=SIZE + 3, unknown=3),
        long(TWO).join(SIZE.rename("number_sequenced")),
        long(TWO.assign(Total=SIZE)),
        long(TWO, "n_samples").join(SIZE.rename("total_samples")),
        long(TWO, "positives").join(SIZE.rename("N")),
        long(TWO.div(SIZE, axis=0) * 100, "percent").join(SIZE.rename("sample_size")),
        long(TYPED.assign(Omicron=TWO.sum(axis=1))),
        long(TYPED.assign(A=TYPED["A.1"])),
        pd.concat([long(TYPED).assign(metric="n"), (long(TYPED).assign(metric="share"))]),
    ],
)
def test_each_typed_case_counts_once(table):
    found = read_variants(table)
    assert found.names == ("A.1", "B", "other")
    assert_array_equal(found.counts, TYPED)


def test_a_lineage_that_may_hold_its_descendant_is_asked_about():
    table = TYPED.rename(columns={"other": "A"}).assign(A=lambda x: x.A + 60)
    with pytest.raises(InputError, match="nested"):
        read_variants(table)
    assert_array_equal(read_variants(table, nested=False).counts, table)
    assert_array_equal(read_variants(table, nested=True).counts[:, 2], table.A - table["A.1"])
    assert_array_equal(read_variants(table.assign(A=30)).counts[:, 2], 30)


@pytest.mark.parametrize("table", [TWO.assign(tested=SIZE), long(TWO).join(SIZE.rename("out_of"))])
def test_a_number_that_may_be_the_samples_size_is_asked_about(table):
    with pytest.raises(InputError, match="always at least the sum"):
        read_variants(table)
    assert_array_equal(read_variants(table, tested=table.columns[-1]).counts, TYPED)
    assert_array_equal(read_variants(table, tested=False).counts, TWO)


def advantage(printed, name):
    return float(printed.out.split(f"advantage.{name},")[1].split(",")[0])


def test_advice_reaches_the_table_that_it_is_about(inside, command):
    inside("variants_need_where")
    fit = ("fit", "cases.csv", "--delay", 0, "--seed", 1, "--draws", 200, "--overwrite")
    said = command(*fit, "--variants", "typed.csv").err
    assert 'where = { country = "Eastland" }' in said
    assert "--config" in said
    with open("own.toml", "w") as file:
        file.write('variants = { file = "typed.csv", where = { country = "Eastland" } }')
    done = command(*fit, "--config", "own.toml", "--unit", "admissions")
    assert advantage(done, "New") == pytest.approx(0.08, abs=0.01)
    with open("pdedsa-fit/report.html", encoding="utf-8") as file:
        read = file.read().split("How the data were read")[-1]
    assert "admissions in 98 days" in read
    assert all("For variants: Kept the rows" in text for text in (read, done.err))
    both = ("--variants", "typed.csv", "--config", "own.toml", "--report", "none")
    assert command(*fit, *both).out == done.out
    flags = ("--where", "indicator=detections", "--where", "country=Eastland", "--report", "none")
    assert command(*fit, "--variants", "typed.csv", *flags).out == done.out


def test_one_variant_beside_all_that_were_sequenced(inside):
    inside("variants_one_and_total")
    fit = pdedsa.fit(
        pdedsa.read_cases("cases.csv"), variants={"file": "typed.csv"}, delay=0, seed=1, draws=200
    )
    assert np.median(fit.draws["advantage.Amber"]) == pytest.approx(0.05, abs=0.006)


@pytest.mark.parametrize(
    ("folder", "days", "share"),
    [("doses_with_people_vaccinated", 63, 0.222), ("doses_by_number", 70, 0.28)],
)
def test_only_first_doses_count(inside, folder, days, share):
    inside(folder)
    model = Model.from_toml("model.toml")
    assert pdedsa.solve(model, days).V[-1] == pytest.approx(share, abs=1e-3)
    assert any(note.startswith("Doses: Dates are from") for note in model.notes)


DAYS = pd.date_range("2021-01-01", periods=30, name="date")
FIRST, SECOND = np.random.default_rng(3).poisson([[900], [400]], (2, 30))
HOLED = np.where(np.arange(30) % 9 == 4, np.nan, 1)


@pytest.mark.parametrize(
    "columns",
    [
        {"doses": FIRST + SECOND, "doses1": FIRST, "doses2": SECOND},
        {"dose_1": FIRST.cumsum() * HOLED, "dose_1_new": FIRST * HOLED * np.roll(HOLED, 1)},
        {"d1": FIRST, "d2": SECOND},
        {"at_least_one_dose": FIRST, "series_complete": SECOND},
        {"age.18+.1st": FIRST, "age.18+.2nd": SECOND},
    ],
)
def test_columns_of_doses_by_their_number(columns):
    doses = read_doses(pd.DataFrame(columns, DAYS))
    assert (doses.counts.shape, round(doses.counts.sum())) == ((30, 1), FIRST.sum())


@pytest.mark.parametrize(
    ("name", "labels"),
    [("dose_rank", (1, 2)), ("dose", ("first", "booster")), ("type", ("Dose 1", "Dose 2"))],
)
def test_rows_of_doses_by_their_number(name, labels):
    parts = [
        pd.DataFrame({name: x, "count": n}, DAYS)
        for x, n in zip(labels, (FIRST, SECOND), strict=True)
    ]
    assert_array_equal(read_doses(pd.concat(parts), rows="sum").counts[:, 0], FIRST)


def test_doses_end_with_their_last_count():
    table = pd.DataFrame({"doses": np.where(np.arange(30) < 20, FIRST, np.nan)}, DAYS)
    assert_array_equal(read_doses(table).counts[:, 0], FIRST[:20])


def test_a_model_files_advice_can_be_pasted_into_it(inside):
    inside("doses_by_number")
    pd.DataFrame({"a": FIRST, "b": SECOND}, DAYS).to_csv("doses.csv")
    with pytest.raises(InputError, match=r"in the model file under \[vaccination\]") as refusal:
        Model.from_toml("model.toml")
    line = str(refusal.value).splitlines()[-1].replace("...", 'count_column = "a"')
    with open("model.toml") as file:
        text = file.read().replace('uptake = "doses.csv"', line)
    with open("model.toml", "w") as file:
        file.write(text)
    chosen = {"a": FIRST, "b": SECOND}[tomllib.loads(line)["uptake"]["count_column"]]
    assert Model.from_toml("model.toml").vaccination.uptake.counts.sum() == chosen.sum()


@pytest.mark.parametrize(
    ("folder", "infected"),
    [
        ("contacts_per_capita", [0.730, 0.630, 0.485]),
        ("contacts_to_before_from", [0.572, 0.517, 0.360]),
        ("contacts_transposed", [0.774, 0.562, 0.480]),
    ],
)
def test_contacts_as_they_are_published(inside, folder, infected):
    inside(folder)
    groups = pdedsa.solve(Model.from_toml("model.toml"), 400).by_group.values()
    assert_allclose([1 - group.S[-1] for group in groups], infected, atol=1e-3)


@settings(max_examples=15)
@given(seed=st.integers(0, 999), size=st.integers(3, 6), form=st.integers(0, 3))
def test_reciprocity_tells_how_a_matrix_is_written(seed, size, form):
    rng, names = np.random.default_rng(seed), [f"{10 * k}-{10 * k + 9}" for k in range(size)]
    people, half = rng.permutation(1e5 * 2.0 ** np.arange(size)), rng.uniform(1, 9, (size, size))
    totals = (half + half.T) * 1e5
    each = totals / people[:, None]
    written = [each, each.T, each / people, totals][form]
    groups = Groups(dict(zip(names, people, strict=True)), pd.DataFrame(written, names, names))
    assert_allclose(groups.matrix, each)


def test_a_symmetric_matrix_of_ordinary_size_is_asked_about(saved):
    each = CONTACTS / [3, 6, 2] * 11
    path = saved([",".join(map(str, row)) for row in each])
    with pytest.raises(InputError, match="per_capita"):
        Groups(PEOPLE, path)
    assert_allclose(Groups(PEOPLE, {"file": path, "form": "per_capita"}).matrix, CONTACTS * 11e6)


PEOPLE = {"0 to 19": 3e6, "20 to 64": 6e6, "65+": 2e6}
CONTACTS = np.array([[9, 4, 0.5], [2, 8, 1], [0.75, 3, 3]])
PAIRS = [(a, b, CONTACTS[i, j]) for j, b in enumerate(PEOPLE) for i, a in enumerate(PEOPLE)]


def test_prems_settings_are_asked_about(saved):
    header = "iso3c,setting,location_contact,age_contactor,age_cotactee,mean_number_of_contacts"
    places = {"home": 0.25, "work": 0.75, "all": 1}
    rows = [f"ESL,overall,{k},{a},{b},{x * n}" for k, x in places.items() for a, b, n in PAIRS]
    path = saved([header, *rows])
    for keys in ({}, {"rows": "sum"}):
        with pytest.raises(InputError, match="location_contact=all"):
            Groups(PEOPLE, {"file": path, **keys})
    for keys in ({"location_contact": "all"}, {"location_contact": ["home", "work"]}):
        assert_allclose(
            Groups(PEOPLE, {"file": path, "where": keys, "rows": "sum"}).matrix, CONTACTS
        )


@pytest.mark.parametrize("header", ['"","Var1","Var2","value"', "age.group,contact.age.group,mean"])
def test_a_long_table_with_the_row_names_of_r(saved, header):
    rows = [f'"{k}",{a},{b},{n}' for k, (a, b, n) in enumerate(PAIRS, 1)]
    assert_allclose(Groups(PEOPLE, saved([header, *rows])).matrix, CONTACTS)
    with pytest.raises(InputError, match="lines 2 and 11 are for one pair"):
        Groups(PEOPLE, saved([header, *rows, rows[0].replace('"1"', '"10"')]))


@pytest.mark.parametrize(("rows", "young"), [(18, 4), (85, 20)])
@pytest.mark.parametrize("form", ["%.6e", "%d"])
def test_mistrys_numbered_ages(tmp_path, rows, young, form):
    np.savetxt(tmp_path / "ages.csv", np.c_[np.arange(rows), np.full(rows, 1000)], form, ",")
    np.savetxt(tmp_path / "contacts.csv", np.ones((rows, rows)), delimiter=",")
    groups = Groups(tmp_path / "ages.csv", tmp_path / "contacts.csv", bands=["0-19", "20+"])
    assert groups.sizes.tolist() == [1000 * young, 1000 * (rows - young)]


def test_covariates_that_are_months_apart_hold_until_the_next():
    table = pd.DataFrame(
        {"births": [5.0, 7, 6, 8]}, pd.date_range("2024-01-01", periods=4, freq="MS")
    )
    assert pdedsa.read_covariates(table).on(["2024-01-31", "2024-04-20"]).tolist() == [[5], [8]]


@pytest.mark.parametrize("cell", ["", "NA", "inf", "about 3"])
def test_a_first_group_without_its_number_is_not_taken_for_a_heading(saved, cell):
    with pytest.raises(InputError, match="line 2"):
        Groups(saved(["age,population", f"0-19,{cell}", "20-64,6", "65+,2"]), CONTACTS)


def test_an_age_without_a_row_among_a_dates_others_had_no_dose():
    old = pd.DataFrame({"age": "65+", "doses": FIRST}, DAYS)
    young = pd.DataFrame({"age": "18-64", "doses": SECOND}, DAYS)[::2]
    doses = read_doses(pd.concat([old, young]))
    assert doses.counts.sum(axis=0).tolist() == [SECOND[::2].sum(), FIRST.sum()]


def test_holidays_of_several_places_are_asked_about(saved):
    path = saved(["date,state", "2024-01-01,A", "2024-01-06,B", "2024-05-01,A", "2024-08-15,B"])
    with pytest.raises(InputError, match="--where state=A"):
        pdedsa.read_holidays(path)
    own = pdedsa.read_holidays({"file": path, "where": {"state": "B"}})
    assert (len(own.dates), own.notes[0]) == (2, "Kept the rows in which 'state' is 'B'.")
