"""A table is read by its own evidence, and checked by its numbers. All inputs are synthetic."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pdedsa
from pdedsa import InputError, read_cases

DAY_0 = pd.Timestamp("2024-01-01")  # a Monday


def day(k):
    return DAY_0 + pd.to_timedelta(k, "D")


@pytest.mark.parametrize(
    ("name", "flags", "total"),
    [
        ("triangle_of_totals", "", 4158),
        ("new_reports_under_as_of", "", 3823),
        ("triangle_bare_delays", "", 4372),
        ("weekly_mean_of_days", "", 8372),
        ("coded_total_of_sexes", "--count-column admis --rows sum", 21_251),
    ],
)
def test_files_that_are_easy_to_misread(faults, printed, name, flags, total):
    assert printed(faults / f"{name}.csv", *flags.split()).total == total


def test_a_coded_list_and_a_concentration(faults, pasted):
    assert pasted(faults / "coded_line_list.csv").total == 400
    with pytest.raises(InputError, match="'copies_per_day_per_person' is a concentration"):
        read_cases(faults / "sewage_read_as_people.csv")


def triangle(level, step=1, rows=30, width=8, seed=0):
    """New reports by row and delay, with NaN for the future."""
    shares = np.diff(1 - np.exp(-((np.arange(width + 1) / 2.5) ** 1.5)))
    new = np.random.default_rng(seed).poisson(level * shares, (rows, width)).astype(float)
    new[-1, 0] += 1
    new[np.add.outer(np.arange(rows), np.arange(width)) >= rows] = np.nan
    return pd.DataFrame(new, pd.Index(day(step * np.arange(rows)), name="date"))


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize(
    "heading", ["{}", "X{}", "delay_{}", "lag {}", "{}{unit}", "value_{}{unit}"]
)
@pytest.mark.parametrize("cells", ["new", "zeros", "totals", "carried"])
def test_any_triangle(cells, heading, step):
    new = triangle(60, step)
    forms = {"new": new, "zeros": new.fillna(0), "totals": new.cumsum(axis=1)}
    table = (forms | {"carried": new.fillna(0).cumsum(axis=1)})[cells]
    cases = read_cases(table.rename(columns=lambda k: heading.format(k, unit="dw"[step > 1])))
    assert (cases.spacing, cases.as_of) == (step, new.index[-1].date())
    assert_array_equal(cases.reports.triangle(cases.dates, 7), new)
    assert cases.reports.longest == 7 and not cases.reports.snapshots


@pytest.mark.parametrize("level", [2, 8, 5000])
@pytest.mark.parametrize("layout", ["delays", "dates across", "as_of"])
def test_whole_counts_are_told_from_new_reports(layout, level):
    new = triangle(level, seed=level)
    for table in (new, new.cumsum(axis=1)):
        long = table.melt(ignore_index=False, var_name="k").dropna().reset_index()
        long["as_of"] = long.date + pd.to_timedelta(long.pop("k").astype(int), "D")
        across = long.pivot(index="date", columns="as_of", values="value")
        forms = {"delays": table, "as_of": long, "dates across": across}
        assert_array_equal(read_cases(forms[layout]).counts, new.sum(axis=1))


def test_numbered_columns_without_a_future_are_asked_about(saved, command):
    table = triangle(60)[:20]
    done = command("read", saved(table.to_csv()))
    assert "--report-column delay" in done.err and "For example" not in done.err
    assert read_cases(table, report_column="delay").total == table.sum().sum()
    assert len(read_cases(table, by_columns=True)) == 8


def test_a_triangle_that_still_rises_is_asked_about():
    table = triangle(4000, width=2).add_prefix("delay_")
    with pytest.raises(InputError, match="hardly ever fall"):
        read_cases(table)
    assert read_cases(table, vintages=False).total == table.sum().sum()


@pytest.mark.parametrize("heading", ["Semana {:02}", "week_{}", "KW{}", "SE {}"])
def test_weeks_across_the_top(saved, heading):
    counts = np.random.default_rng(1).poisson(30, (3, 12))
    table = pd.DataFrame(counts, [*"ABC"], map(heading.format, range(1, 13))).rename_axis("area")
    table["Total"] = table.sum(axis=1)
    with pytest.raises(InputError, match="week 1 begins with --start-date"):
        read_cases(saved(table.to_csv()))
    for panel in (
        read_cases(saved(table.to_csv()), by="area", start_date=DAY_0),
        read_cases(saved(table.assign(ano=2024).to_csv()), by="area"),
    ):
        assert_array_equal(panel.counts, counts)
        assert (panel["A"].origin, panel["A"].spacing) == (DAY_0.date(), 7)


def coded_people(seed, size):
    rng = np.random.default_rng(seed)
    onset = np.sort(rng.triangular(0, 30, 50, size).astype(int))
    codes = {"c1": [1, 2, 9], "unit": [477, 9648, 1120, 35], "c2": [1, 2], "c3": range(4001, 4090)}
    return pd.DataFrame({"dt": day(onset)} | {k: rng.choice(x, size) for k, x in codes.items()})


@pytest.mark.parametrize("size", [150, 3000])
@pytest.mark.parametrize("shown_by", ["sexo", "s", "dt2", "id", None])
def test_a_list_of_codes_is_counted_or_gets_no_command(saved, command, shown_by, size):
    table, rng = coded_people(size, size), np.random.default_rng(1)
    columns = {"sexo": rng.integers(1, 3, size), "s": rng.choice(["M", "F"], size)}
    columns |= {
        "id": rng.permutation(size) + 900,
        "dt2": table.dt + (day(rng.poisson(3, size)) - DAY_0),
    }
    if shown_by is None:
        done = command("read", saved(table.to_csv(index=False)))
        assert done.status == 2 and "--rows count" in done.err and "For example" not in done.err
    else:
        table[shown_by] = columns[shown_by]
        assert read_cases(table, date_column="dt").total == size


@pytest.mark.parametrize("size", [150, 3000])
@pytest.mark.parametrize("labels", [["sex", "age"], ["sex", "report"], ["report"]])
def test_a_table_without_its_zeros_is_no_list_of_people(labels, size):
    people, rng = coded_people(0, size), np.random.default_rng(2)
    people["sex"], people["age"] = rng.choice([*"MF"], size), rng.choice([*"abcdefg"], size)
    people["report"] = people.dt + (day(rng.poisson(3, size)) - DAY_0)
    table = people.value_counts(["dt", *labels]).rename("stevilo").reset_index()
    with pytest.raises(InputError, match=r"there are .* rows for"):
        read_cases(table, date_column="dt")
    assert read_cases(table, date_column="dt", rows="sum").total == size


def test_ids_of_infectors_are_no_counts():
    table = coded_people(0, 90)[["dt"]].assign(patient_id=np.arange(90) + 1000, sex="male")
    assert read_cases(table.assign(infected_by=table.patient_id.shift(3) // 2 * 2)).total == 90


def test_what_a_list_is_of(saved):
    table = coded_people(0, 90)[["dt"]]
    for name, label in (
        ("date_of_death", "deaths"),
        ("admitted", "admissions"),
        ("onset", "cases"),
    ):
        assert read_cases(table.rename(columns={"dt": name})).label == label
    with pytest.raises(InputError, match="different diseases"):
        read_cases(table.assign(disease=np.resize(["mumps", "measles"], 90)))


@pytest.mark.parametrize("level", [8, 300, 20_000])
@pytest.mark.parametrize(("name", "codes"), [("sexe", [0, 1, 2]), ("g", ["x", "y", "z"])])
def test_a_total_that_is_a_little_over_two_parts(name, codes, level):
    rng = np.random.default_rng(level)
    men, women, unknown = rng.poisson(level * np.array([[0.52], [0.45], [0.03]]), (3, 40))
    apart = rng.poisson(level, 40)  # as large as that total, but other people

    def total(*series):
        rows = [(day(k), c, n) for c, x in zip(codes, series, strict=True) for k, n in enumerate(x)]
        return read_cases(pd.DataFrame(rows, columns=["date", name, "cases"]), rows="sum").total

    assert total(men + women + unknown, men, women) == np.sum(men + women + unknown)
    assert total(men, women, unknown) == np.sum(men + women + unknown)
    if name == "g":
        assert total(apart, men, women) == np.sum(apart + men + women)


@pytest.mark.parametrize("unknown", [0.005, 0.2])
def test_coded_totals_that_cross(unknown):
    means = 20 * np.array([0.5, 0.5, unknown])[:, None, None, None]
    sexes = np.random.default_rng(0).poisson(means, (3, 4, 3, 20))
    cube = np.stack([sexes.sum(axis=0), *sexes[:2]])
    cube = np.concatenate([cube.sum(axis=1, keepdims=True), cube], axis=1)
    rows = [(day(k), s, a, z, n) for (s, a, z, k), n in np.ndenumerate(cube)]
    table = pd.DataFrame(rows, columns=["jour", "sx", "cl", "reg", "P"])
    assert read_cases(table, count_column="P", rows="sum").total == sexes.sum()


def test_rolling_sums():
    rng, weekdays = np.random.default_rng(1), np.resize([1.3, 1.1, 1, 1, 1, 0.9, 0.7], 150)
    mean = 200 * np.exp(np.sin(np.arange(150) / 20)) * weekdays
    for counts in rng.negative_binomial(30, 30 / (30 + mean), (5, 150)):
        daily = pd.Series(counts, day(np.arange(150)))
        sums = daily.rolling(7).sum()[6:]
        assert not read_cases(daily).warnings
        assert "rolling 7-day sums" in read_cases(sums).warnings[0]
    assert_allclose(read_cases(sums.rename("cases_last_7_days")).counts, sums / 7)
    assert_allclose(read_cases((sums / 7).rename("cases_7d")).counts, sums / 7)
    assert read_cases(pd.DataFrame({"cases_7d": sums, "cases_pcr": daily})).total == daily.sum()
    assert read_cases(sums[::7].rename("cases_7d")).total == sums[::7].sum()


def test_a_total_may_hold_the_imported_cases():
    table = pd.DataFrame({"total_cases": [9, 7, 12, 8], "travel": [2, 1, 4, 0]}, day(np.arange(4)))
    with pytest.raises(InputError, match="--imported included"):
        read_cases(table, imported_column="travel")
    assert read_cases(table, imported_column="travel", imported="included").total == 29


def test_a_panel_names_its_places_and_one_without_rows():
    rows = [
        (day(k), code, name, state, age, 5 + k % 3)
        for code, name, state in (("01", "Ash", "N"), ("02", "Elm", "N"), ("03", "Oak", "S"))
        for age in ("old", "young")[code == "02" :]
        for k in range(6)
    ]
    table = pd.DataFrame(rows, columns=["date", "location", "location_name", "state", "age", "n"])
    panel = read_cases(table, by="location", where={"age": "old"})
    assert (list(panel), list(panel.failures)) == (["01", "03"], ["02"])
    some = read_cases(table, by="location", where={"location": ["01", "09"]}, rows="sum")
    assert (list(some), list(some.failures)) == (["01"], ["09"])
    assert panel.titles == {"01": "Ash", "03": "Oak"}
    assert not read_cases(table, by="location", where={"state": "N"}, rows="sum").failures
    with pytest.raises(InputError, match="--by location"):
        read_cases(table, where={"age": "young"})


def test_a_label_that_changes_on_the_way_is_asked_about():
    table = pd.DataFrame({"value": np.arange(12) % 5 + 3}, day(np.arange(12)))
    for name in ("site", "unit", "indicator"):
        with pytest.raises(InputError, match=f"'{name}' holds different"):
            read_cases(table.assign(**{name: ["A"] * 6 + ["B"] * 6}))


def test_a_year_without_week_53_shows_iso_weeks():
    weeks = [f"2025-W{k}" for k in range(49, 53)] + [f"2026-W0{k}" for k in range(1, 4)]
    cases = read_cases(pd.DataFrame({"week": weeks, "cases": [4, 7, 5, 9, 6, 8, 5]}))
    assert (str(cases.origin), len(cases), cases.warnings) == ("2025-12-01", 7, ())


@pytest.mark.parametrize("encoding", ["cp932", "gbk", "cp949", "cp1251"])
@pytest.mark.parametrize("end", ["", "\n"])
def test_text_without_zero_bytes_is_never_utf_16(saved, command, encoding, end):
    place = "Москва" if encoding == "cp1251" else "東京　山"
    text = "\n".join(
        ["date,area,cases", *(f"2024-01-0{k},{place},{k % 3 + 4}" for k in range(1, 7))]
    )
    done = command("read", saved((text + end).encode(encoding)))
    assert "UTF-16" not in done.err and "--encoding" in done.err


def test_holidays_that_a_code_would_miss():
    for code in ("GB", "CA", "CH"):
        with pytest.raises(InputError, match=f"Name the part, like {code}-"):
            pdedsa.read_holidays(code)
    assert pdedsa.read_holidays("GB-ENG").on(["2023-04-10"]).all()
    for code, year in (("UA", 2023), ("DE", 1985)):
        calendar = pdedsa.read_holidays(code)
        assert str(year) in calendar.uncovered(np.array([f"{year}-06-01"], "M8[D]"))[0]
        assert not calendar.uncovered(np.array(["2019-06-01"], "M8[D]"))
    listed = pdedsa.read_holidays(["03/04/2024", "05/06/2024"], date_format="dmy")
    assert listed.dates.astype(str).tolist() == ["2024-04-03", "2024-06-05"]


def test_a_fit_names_the_years_without_a_calendar():
    counts = pd.Series(np.random.default_rng(0).poisson(80, 35), day(np.arange(35) - 300))
    fit = pdedsa.fit(counts, holidays="UA", disease="influenza", seed=1)
    assert "no holiday in 2023" in " ".join(fit.warnings)


def delay(table, *columns, **keywords):
    found = pdedsa.estimate_delay(table, *columns, family="gamma", **keywords)
    return [np.median(found.draws[name]) for name in ("mean", "sd")]


def test_delays_of_counted_rows(faults):
    path, columns = faults / "delay_of_counted_rows.csv", ("reference_date", "report_date")
    table = pd.read_csv(path)
    each = table.loc[table.index.repeat(table["count"])].drop(columns="count")
    assert delay(path, *columns) == pytest.approx(delay(each, *columns))
    assert delay(path, *columns)[0] == pytest.approx(3.9, abs=0.1)
    with pytest.raises(InputError, match="counts in 'stevilo'"):
        delay(table.rename(columns={"count": "stevilo"}), *columns)
    with pytest.raises(InputError, match="whole count"):
        delay(table.assign(count=table.groupby("reference_date")["count"].cumsum()), *columns)


@pytest.mark.parametrize("form", ["mondays", "saturdays", "iso", "numbers", "first only"])
def test_delays_between_weeks(faults, form):
    rng = np.random.default_rng(1)
    times = np.cumsum([rng.uniform(0, 140, 3000), rng.gamma(9, 1, 3000)], axis=0)
    first, second = (pd.Series(day(x // 7 * 7)) for x in times)
    table = {
        "mondays": {"a": first, "b": second},
        "saturdays": {"a": first - pd.Timedelta(days=2), "b": second - pd.Timedelta(days=2)},
        "iso": {"a": first.dt.strftime("%G-W%V"), "b": second.dt.strftime("%G-W%V")},
        "numbers": {"week_a": times[0] // 7, "week_b": times[1] // 7},
        "first only": {"a": first, "b": day(times[1] // 1)},
    }[form]
    assert delay(pd.DataFrame(table), *table) == pytest.approx([9, 3], abs=0.3)


def test_the_file_of_weeks(faults):
    found = delay(faults / "delay_between_weeks.csv", "onset_week", "report_week")
    assert found == pytest.approx([5, 2.5], abs=0.4)


def test_a_week_that_is_published_within_six_days_ends_on_its_date():
    sundays, counts = day(6 + 7 * np.arange(8)), np.array([50, 70, 60, 90, 80, 55, 65, 75])
    first = pd.DataFrame({"date": sundays, "as_of": sundays + pd.Timedelta(days=4)})
    final = first.assign(as_of=sundays + pd.Timedelta(days=11), value=counts)
    for share, origin in ((0.95, DAY_0), (0.5, sundays[0])):
        table = pd.concat([first.assign(value=(share * counts).round()), final])
        assert read_cases(table).origin == origin.date()


def test_years_and_weeks_that_were_saved_as_fractions(saved):
    path = saved(["year,week,cases", *(f"2024.0,{k}.0,{k % 3 + 4}" for k in range(1, 7))])
    assert read_cases(path).origin == DAY_0.date()


@pytest.mark.parametrize("last", ["value_>3d", "value_>=4d", "value_4+d"])
def test_the_last_column_of_a_triangle_holds_all_later_reports(last):
    new = np.random.default_rng(1).poisson([20, 12, 6, 3, 5], (30, 5)).astype(float)
    new[np.add.outer(np.arange(30), np.arange(5)) >= 30] = np.nan
    table = pd.DataFrame(new, day(np.arange(30)), [*(f"value_{k}d" for k in range(4)), last])
    cases = read_cases(table)
    assert_array_equal(cases.reports.triangle(cases.dates, 4), new)
    assert any("came later" in x for x in read_cases(table, as_of=day(20)).warnings) == (
        last == "value_>3d"
    )


def test_a_minus_sign_may_follow_its_number():
    cells = ["12-", "30.5-", "4", "8-"]
    table = pd.DataFrame({"date": day(np.arange(4)), "transit": cells, "rain": [1, 0, 3, 2]})
    assert pdedsa.read_covariates(table).values.T.tolist() == [[-12, -30.5, 4, -8], [1, 0, 3, 2]]


def test_the_vintages_of_doses_are_not_added_up():
    rows = [(day(k), day(k + wait), 100 + 7 * (k % 3) + wait) for k in range(9) for wait in (1, 5)]
    table = pd.DataFrame(rows, columns=["date", "as_of", "doses"])
    assert pdedsa.read_doses(table).counts.ravel().tolist() == [105, 112, 119] * 3
    assert pdedsa.read_doses(table, as_of=day(5)).counts.ravel().tolist() == [
        105,
        108,
        115,
        101,
        108,
    ]


@pytest.mark.parametrize("whole", ["Total", "DE"])
def test_a_delay_counts_the_pairs_of_a_total_once(whole):
    rng, cells = np.random.default_rng(2), [(k, wait) for k in range(12) for wait in range(5)]
    parts = rng.poisson([40, 90, 60, 20, 8] * 12, (2, 60))
    rows = [
        (day(k), day(k + wait), place, count)
        for place, counts in zip(["North", "South", whole], [*parts, parts.sum(0)], strict=True)
        for (k, wait), count in zip(cells, counts, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["onset", "report", "region", "count"])
    assert pdedsa.estimate_delay(table, "onset", "report", family="gamma").pairs == parts.sum()


def test_lists_of_people_are_asked_about_their_diseases():
    times = np.arange(12) + 0.5
    table = pd.DataFrame({"infected": times, "recovered": times + 4, "disease": ["flu", "RSV"] * 6})
    with pytest.raises(InputError, match="different diseases"):
        pdedsa.read_records(table)
    with pytest.raises(InputError, match="different diseases"):
        pdedsa.estimate_delay(table, "infected", "recovered")
    assert len(pdedsa.read_records(table, where={"disease": "flu"})) == 6
