"""Ordinary files that are easy to misread, and the advice that their messages give."""

import bz2
import datetime as dt
import lzma
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pdedsa
from pdedsa import InputError, read_cases
from pdedsa.data import as_cases
from pdedsa.errors import as_command

START = "2023-01-02"  # a Monday


def dated(counts, name="cases", start=START, freq="D"):
    return pd.DataFrame(
        {"date": pd.date_range(start, periods=len(counts), freq=freq), name: counts}
    )


def wave(days, peak, seed=0, dispersion=20):
    mean = peak * np.exp(-(((np.arange(days) - days / 2) / (days / 3)) ** 2))
    return np.random.default_rng(seed).negative_binomial(
        dispersion, dispersion / (dispersion + mean)
    )


def test_running_total_with_three_falls(faults, printed):
    path = faults / "running_total_three_falls.csv"
    assert printed(path).total == 1346
    assert "--no-cumulative" in printed(path).err
    assert printed(path, "--no-cumulative").total == 43_584
    assert "warning" not in printed(path, "--cumulative").err


@pytest.mark.parametrize("days", [30, 60, 200])
@pytest.mark.parametrize("peak", [6, 80, 20_000])
def test_corrections_do_not_hide_a_running_total(days, peak):
    for seed in range(4):
        new = wave(days, peak, seed)
        new[np.random.default_rng(seed).choice(np.arange(10, days), days // 12, False)] = -2
        try:
            cases = read_cases(dated(np.cumsum(new)))
        except pdedsa.InputError as asked:  # two months may be too short to rule out 7-day sums
            assert days < 100 and "give --cumulative" in str(asked)
            assert read_cases(dated(np.cumsum(new)), cumulative=True).total == new.sum()
            continue
        assert "--cumulative" in cases.warnings[0]
        assert cases.total == new.sum()


@pytest.mark.parametrize("peak", [5000, 100_000])
def test_rising_weekly_sums_are_read_as_they_are_or_asked_about(peak):
    day, asked = np.arange(days := 120), 0
    mean = peak * np.exp(-((3 * (day / days - 1)) ** 2)) * (1 + 0.3 * np.sin(2 * np.pi * day / 7))
    for seed in range(12):
        sums = pd.Series(np.random.default_rng(seed).poisson(mean)).rolling(7).sum()[6:].to_numpy()
        try:
            assert read_cases(dated(sums)).total == sums.sum()
        except pdedsa.InputError as error:
            asked += 1
            assert "--no-cumulative" in str(error)
            assert read_cases(dated(sums), cumulative=False).total == sums.sum()
    assert asked  # so these are the hard ones


@pytest.mark.parametrize("growth", [0.02, 0.06, 0.15])
@pytest.mark.parametrize("first", [3, 2000])
def test_growing_counts_are_no_running_total(growth, first):
    mean = first * np.exp(growth * np.arange(50))
    for seed in range(4):
        counts = np.random.default_rng(seed).poisson(mean)
        moving = pd.Series(counts).rolling(7, min_periods=1).mean().round()
        for values in (counts, np.round(mean), moving):
            assert read_cases(dated(values)).total == values.sum()


@pytest.mark.parametrize("name", ["twice_weekly", "weekly_then_daily"])
def test_the_first_reports_cover_several_days_too(faults, name):
    pooled = read_cases(faults / f"{name}.csv").pooled()
    rates = pooled.counts / (pooled.ends - pooled.starts)
    assert np.isnan(rates[0])
    assert np.all(np.abs(rates[1:] - 100) < 30)


@pytest.mark.parametrize("silent", ["absent", "zero"])
@pytest.mark.parametrize(
    "steps", [[2, 2, 3], [3], [2], [5], [7] * 3 + [1] * 30, [3, 4] * 3 + [1] * 30, "irregular"]
)
def test_any_rhythm_of_reports(steps, silent):
    rng = np.random.default_rng(3)
    steps = rng.integers(1, 6, 30) if steps == "irregular" else np.resize(steps, 30)
    days = np.cumsum(np.append(0, steps))
    counts = rng.poisson(100 * np.append(max(steps[0], 3), steps))
    table = pd.Series(counts, pd.Timestamp(START) + pd.to_timedelta(days, "D"))
    pooled = as_cases(table.asfreq("D", fill_value=0) if silent == "zero" else table).pooled()
    rates = pooled.counts / (pooled.ends - pooled.starts)
    assert np.all(np.abs(rates[1:] - 100) < 35)
    assert np.isnan(rates[0])


def test_days_that_are_merely_missing_stay_unknown():
    rng = np.random.default_rng(4)
    counts = np.where(rng.random(90) < 0.3, np.nan, rng.poisson(100, 90))
    assert_array_equal(as_cases(counts).pooled().counts, counts)


def test_a_season_runs_through_new_year(faults):
    written = pd.read_csv(faults / "season_weeks.csv").cases.tolist()
    for start_date in ("2022-01-03", "2021-11-01"):
        cases = read_cases(faults / "season_weeks.csv", start_date=start_date)
        assert (cases.counts.tolist(), str(cases.dates[0])) == (written, "2021-11-01")


@pytest.mark.parametrize("order", [1, -1])
def test_week_numbers_over_several_years_and_places(order):
    weeks = [*range(40, 53), *range(1, 53), *range(1, 9)]
    rows = [(p, w, 5 + k * 7 % 11) for p in "AB" for k, w in enumerate(weeks)]
    table = pd.DataFrame(rows[::order], columns=["place", "week", "cases"])
    cases = read_cases(table, start_date="2022-01-03", where={"place": "B"})
    assert cases.counts.tolist() == [row[2] for row in rows[: len(weeks)]]


@pytest.mark.parametrize(("name", "year"), [("season", "2021/22"), ("year", 2021)])
def test_weeks_beside_their_season(faults, name, year):
    table = pd.read_csv(faults / "season_weeks.csv").assign(**{name: year})
    cases = read_cases(table)
    assert (cases.counts.tolist(), str(cases.dates[0])) == (table.cases.tolist(), "2021-11-01")


def test_a_calendar_year_without_its_summer_stays_in_order():
    weeks = [*range(1, 21), *range(40, 53)]
    cases = read_cases(pd.DataFrame({"year": 2022, "week": weeks, "cases": wave(33, 50)}))
    assert (str(cases.dates[0]), len(cases)) == ("2022-01-03", 52)


def test_one_date_off_among_weeks(faults):
    cases = read_cases(faults / "weekly_one_date_off.csv")
    assert (cases.spacing, len(cases), cases.counts[6]) == (7, 20, 946)
    assert "2023-02-08 (line 8)" in cases.warnings[0]


@pytest.mark.parametrize("row", [1, 5, 8])
@pytest.mark.parametrize("off", [-6, -4, -1, 3, 5])
def test_any_date_off_among_weeks(row, off):
    table = dated(wave(10, 90), freq="7D")
    table.loc[row, "date"] += pd.Timedelta(days=off)
    cases = read_cases(table)
    assert cases.counts.tolist() == table.cases.tolist()
    assert f"(line {row + 1})" in " ".join(cases.notes + cases.warnings)


def test_a_running_total_shows_that_sunday_ends_the_week(faults):
    path = faults / "who_weekly_sunday.csv"
    assert read_cases(path).origin == dt.date(2023, 1, 2)
    assert read_cases(path, count_column="new_cases").origin == dt.date(2023, 1, 2)
    assert read_cases(path, week_dates="start").origin == dt.date(2023, 1, 8)


@pytest.mark.parametrize(
    ("first", "name", "spelling", "origin"),
    [
        ("2023-01-08", "year_week", "2023-W{:02}", "2023-01-02"),
        ("2023-01-08", "week", "{}", "2023-01-02"),
        ("2023-01-01", "week", "{}", "2023-01-01"),
        ("2026-01-04", "year_week", "2026-W{:02}", "2025-12-29"),
        ("2026-01-04", "epiweek", "2026{:02}", "2026-01-04"),
    ],
)
def test_week_numbers_show_which_day_a_sunday_is(first, name, spelling, origin):
    table = dated(wave(9, 50), start=first, freq="7D")
    table[name] = [spelling.format(week) for week in range(1, 10)]
    assert str(read_cases(table).origin) == origin


@pytest.mark.parametrize(
    "line", ["2021-01-20,7", "2021-01-20,many", "2021-01-32,7", "2021-01-20,1e14", ",9"]
)
@pytest.mark.parametrize("cumulative", [False, True])
def test_a_flaw_outside_the_dates_stops_nothing(saved, line, cumulative):
    new = wave(60, 30)
    lines = dated(np.cumsum(new) if cumulative else new, start="2021-01-01").to_csv(index=False)
    lines = lines.splitlines()
    path = saved([*lines[:20], line, *lines[20:]])
    with pytest.raises(InputError, match=r"2[12]"):
        read_cases(path, cumulative=cumulative)
    assert_array_equal(read_cases(path, start="2021-02-01", cumulative=cumulative).counts, new[31:])
    assert_array_equal(read_cases(path, end="2021-01-15", cumulative=cumulative).counts, new[:15])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("epiyear,week", "2026,{}"),
        ("week", "2026-EW{:02}"),
        ("period", "2026EW{}"),
        ("MMWR_YEAR,WEEK", "2026,{}"),
        ("ano,semana_epidemiologica", "2026,{}"),
    ],
)
def test_epi_weeks(saved, faults, header, row):
    cases = read_cases(
        saved([f"{header},cases", *(f"{row.format(k)},{k % 3 + 4}" for k in range(1, 7))])
    )
    assert cases.origin == read_cases(faults / "fluview_2026.csv").origin == dt.date(2026, 1, 4)
    assert not cases.warnings


def test_weeks_that_could_be_either_get_a_warning(saved):
    path = saved(["year,week,cases", *(f"2026,{k},{k % 3 + 4}" for k in range(1, 7))])
    assert "epi-week" in read_cases(path).warnings[0]
    for system, first in (("iso-week", "2025-12-29"), ("epi-week", "2026-01-04")):
        cases = read_cases(path, date_format=system)
        assert (str(cases.origin), cases.warnings) == (first, ())


def test_a_resampled_series_takes_a_keyword():
    days = pd.Series(3, pd.date_range(START, periods=35))
    weekly = days.resample("W-MON", label="left", closed="left").sum()
    with as_command(False):
        assert 'week_dates="start"' in as_cases(weekly).notes[0]
    for read in (as_cases, read_cases):
        assert str(read(weekly, week_dates="start").origin) == START
        assert str(read(days.resample("W").sum()).origin) == START


def test_zeros_that_were_left_out(faults):
    path = faults / "zero_days_left_out.csv"
    cases = read_cases(path)
    assert (np.sum(cases.pooled().counts == 0), len(cases)) == (18, 75)
    assert "--missing-dates unknown" in cases.warnings[0]
    assert np.isnan(read_cases(path, missing_dates="unknown").counts).sum() == 18
    stated = read_cases(path, missing_dates="zero", end="2023-03-20")
    assert (np.sum(stated.counts == 0), stated.warnings) == (22, ())


@pytest.mark.parametrize("freq", ["D", "7D"])
@pytest.mark.parametrize("peak", [1.5, 4, 30])
def test_zeros_left_out_at_any_level(peak, freq):
    for seed in range(4):
        mean = peak * np.exp(-(((np.arange(70) - 30) / 14) ** 2)) + 0.4
        counts = np.trim_zeros(np.random.default_rng(seed).poisson(mean))
        table = dated(counts, freq=freq)
        assert_array_equal(read_cases(table[table.cases > 0]).counts, counts)


def test_weekends_without_a_row_are_no_zeros():
    table = dated(np.random.default_rng(1).poisson(2, 70) + 1)
    assert np.isnan(read_cases(table[table.date.dt.day_of_week < 5]).counts).sum() == 18


def test_rates_are_read_with_their_unit(faults):
    cases = read_cases(faults / "rates.csv")
    assert cases.unit.kind == "rate"
    assert "60 cases" not in " ".join(cases.notes)
    whole = dated([3, 5, 4, 8, 6], "percent_positive")
    for table in (whole, dated(["3%", "5%", "4%", "8%", "6%"], "value")):
        cases = read_cases(table)
        assert (cases.unit.kind, cases.counts.tolist()) == ("percentage", [3, 5, 4, 8, 6])
    assert read_cases(whole.assign(cases=7)).total == 35
    with pytest.raises(InputError, match="can't be added up"):
        read_cases(pd.concat([whole.assign(area=x) for x in "AB"]), rows="sum")
    assert len(pdedsa.read_measurements(whole, "proportion")) == 5


def test_year_and_week_under_the_name_of_a_date(faults):
    cases = read_cases(faults / "yyyyww_under_date_name.csv")
    assert (str(cases.origin), cases.spacing, len(cases)) == (START, 7, 20)


def test_twelve_weeks_could_be_months(saved):
    path = saved(["datum,n", *(f"2023{k:02},{k % 4 + 3}" for k in range(1, 13))])
    with pytest.raises(InputError, match=r"months.*iso-week"):
        read_cases(path)
    assert str(read_cases(path, date_format="iso-week").origin) == START


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("month", "%Y-%m"),
        ("date", "%Y%m"),
        ("date", "%Y-%m-%d"),
        ("period", "%b %Y"),
        ("date", "%m/%Y"),
        ("year,month", "%Y,%m"),
        ("year,month", "%Y,%B"),
        ("date", "%b-%y"),
    ],
)
def test_months_are_named_as_the_cause(saved, header, pattern):
    months = pd.date_range("2022-01-01", periods=15, freq="MS")
    with pytest.raises(InputError, match=r"month.*daily or weekly"):
        read_cases(
            saved([f"{header},cases", *(f"{m:{pattern}},{70 + m.month % 5}" for m in months)])
        )


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        lambda table: table.set_index("date"),
        lambda table: table.set_index("date").rename_axis(None).tz_localize("Asia/Tokyo"),
        lambda table: table.set_index("date").to_period("D"),
        lambda table: table.astype({"cases": "Float64", "date": str}).iloc[::-1],
        lambda table: table.assign(place="A", extra=[[1]] * 9).set_index(["place", "date"]),
        lambda table: table.assign(date=table.date.dt.date),
        lambda table: table.set_index("date").T,
    ],
)
def test_a_frame_is_a_table_like_any_file(change):
    counts = [1204, 3, 8, 0, 17, 2500, 4, 9, 1]
    cases = as_cases(change(dated(counts)))
    assert (cases.counts.tolist(), str(cases.origin)) == (counts, START)


def test_a_frames_choices_come_with_a_call():
    frame = dated([4, 7, 6, 9], "count").assign(b=[5, 1, 2, 2])
    with as_command(False), pytest.raises(InputError) as refusal:
        read_cases(frame, end=dt.date(2024, 1, 1))
    error = pickle.loads(pickle.dumps(refusal.value))
    assert eval(str(error).split("For example:")[1], {"pdedsa": pdedsa, "frame": frame}).total == 26


def test_a_column_that_selects_rows_is_not_the_count():
    table = pd.concat([dated([4, 7, 6, 9], "value").assign(geo=code) for code in (6, 39)])
    assert (
        read_cases(table, where={"geo": 6}).total == read_cases(table, by="geo")["39"].total == 26
    )


def test_day_numbers_of_r_sas_and_spreadsheets(saved):
    path = saved(["date,cases", *(f"{20089 + k},{k % 3 + 4}" for k in range(9))])
    assert "--start-date 1970-01-01" in read_cases(path).warnings[0]
    for day_0, year in (("1970-01-01", 2025), ("1960-01-01", 2015), ("1899-12-30", 1954)):
        cases = read_cases(path, start_date=day_0)
        assert (cases.origin.year, cases.warnings) == (year, ())


def test_a_line_list_runs_to_the_end_and_counts_a_copy_once(saved):
    rows = [f"P{person},2023-01-{day:02}" for person, day in enumerate([2, 2, 3, 5, 5, 5, 8])]
    cases = read_cases(saved(["id,onset", *rows, rows[2]]), end="2023-01-31")
    assert (len(cases), cases.total, cases.pooled().counts[-1]) == (30, 7, 0)
    assert "on lines 4 and 9" in " ".join(cases.notes)


@pytest.mark.parametrize(("encoding", "place"), [("cp1250", "Łódź"), ("cp932", "東京都")])
def test_encoding(saved, command, printed, encoding, place):
    path = saved(dated([4, 7, 6, 9]).assign(area=place).to_csv(index=False).encode(encoding))
    assert "--encoding" in command("read", path, "--where", f"area={place}").err
    assert printed(path, "--where", f"area={place}", "--encoding", encoding).total == 26
    for wrong, message in (("utf-8", "is not utf-8"), ("latin-99", "must name one")):
        assert message in command("read", path, "--encoding", wrong).err


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress])
def test_compressed(saved, pack):
    data = pack(dated([4, 7, 6, 9]).to_csv(index=False).encode())
    assert read_cases(saved(data)).total == 26
    with pytest.raises(InputError, match="damaged"):
        read_cases(saved(data[:-9]))


def test_parquet(saved):
    pytest.importorskip("pyarrow")
    data = dated([4, 7, 6, 9]).to_parquet()
    assert read_cases(saved(data)).total == 26
    with pytest.raises(InputError, match="damaged"):
        read_cases(saved(data[:-9]))


def test_an_outbreak_that_has_ended_is_over(faults):
    pooled = read_cases(faults / "ended_outbreak.csv").pooled()
    assert pooled.counts[-32:].tolist() == [0] * 32


@pytest.mark.parametrize("last", [[900, 200, 40, 9], [4000, 700, 90, 12], [30, 22, 14, 9]])
@pytest.mark.parametrize("zeros", [15, 40])
def test_zeros_after_any_steep_or_low_end_are_believed(last, zeros):
    counts = [20, 90, 400, last[0], *last, *[0] * zeros]
    assert as_cases(counts).pooled().counts.tolist() == counts


def test_zeros_after_a_sudden_stop_get_a_warning():
    table = dated([300, 280, 310, 290, 305, *[0] * 20])
    cases = read_cases(table)
    assert np.isnan(cases.pooled().counts[5:]).all()
    assert "--zeros real; if reporting ended, give --end 2023-01-06" in cases.warnings[0]
    assert read_cases(table, zeros="real").pooled().counts[5:].tolist() == [0] * 20
    assert (len(cut := read_cases(table, end="2023-01-06")), cut.warnings) == (5, ())
    small = read_cases(dated([1, 0, 2, 1, 0, 1]), zeros="unreported")
    assert np.isnan(small.pooled().counts).sum() == 2


def test_one_message_lists_every_choice(saved, pasted):
    rows = [
        f"{day:%d/%m/%Y};{day + pd.Timedelta(days=k % 2):%Y-%m-%d};{area};{n + k % 3};{k % 4 + 1}"
        for k, day in enumerate(pd.date_range(START, periods=20))
        for area, n in (("North West", 5), ("East", 11))
    ]
    done = pasted(saved(["onset;sampled;area;count;b", *rows]), "--end", "2023-01-05")
    assert "3 things" in done.refusal
    assert all(flag in done.refusal for flag in ("--date-column", "--count-column", "--where"))
    assert list(done.counts.values()) == [16, 18, 20, 16]


REAL = {
    "hubs/respicast_target_2024-10-18.csv": ("--where location=BE --start 2022-01-01", "last day"),
    "hubs/flusight_target_2025-05-28.csv": ("--where location=06", "84,132 cases"),
    "outbreaks/mers_saudi_2014.csv": ("--imported-column imported", "459 cases, and 64 more"),
    "italy/national.csv": ("", "26,661,679 cases"),
    "world/confirmed.csv": ("--where Country/Region=Germany", "6,072,299 cases"),
    "groups/england_omicron.csv": ("--rows sum", "5,267,320 cases"),
}


@pytest.mark.parametrize("name", REAL)
def test_real_file(printed, real_data, name):
    flags, said = REAL[name]
    assert said in printed(real_data / name, *flags.split()).err


@pytest.mark.parametrize(
    ("name", "total"),
    [
        ("nowcast/mpox_nyc_2022.csv", 2511),
        ("outbreaks/mers_saudi_2014.csv", 459),
        ("outbreaks/ebola_sierraleone_2014.csv", 11_903),
        ("hubs/flu_vintages.csv.gz", 1_070_622),
    ],
)
def test_the_offered_command_reads_a_real_file(pasted, real_data, name, total):
    assert pasted(real_data / name).total == total


def test_records_and_doses_from_frames():
    assert len(pdedsa.read_records(pd.DataFrame({"infected": [0.5, 2, 3]}), days=5)) == 3
    assert pdedsa.read_doses(dated([40, 70, 60], "doses")).counts.sum() == 170


def weekly_by_region(**columns):
    weeks = pd.date_range("2024-01-01", periods=6, freq="7D").repeat(2)
    return pd.DataFrame({"date": weeks, "region": ["North", "South"] * 6, **columns})


def test_the_row_that_leaves_a_sum_unknown_is_named():
    table = weekly_by_region(cases=[9, 4, 7, 8, 12, None, 6, 5, 11, 3, 8, 9])
    cases = pdedsa.read_cases(table, rows="sum")
    assert np.isnan(cases.counts).tolist() == [False, False, True, False, False, False]
    assert "no count: 'South' on 2024-01-15 (line 6)." in " ".join(cases.notes)


@pytest.mark.parametrize(("name", "zeros"), [("weekly rate", 8), ("value", 2)])
def test_notes_on_small_rates_withhold_nothing_unless_the_rows_are_people(name, zeros):
    values = ["0"] * zeros + ["1.237", "1.562", "1.118"] + ["0.5"] * (9 - zeros)
    table, keys = weekly_by_region(**{name: values}), {"where": {"region": "South"}}
    assert "Numbers like 1.237 are read as 1.237." in pdedsa.read_cases(table, **keys).notes
    table["patient"] = "Ann"
    notes = pdedsa.read_cases(table, count_column=name, **keys).notes
    assert "1.237" not in " ".join(notes)


def test_tiny_shares_in_a_bare_column_are_not_people():
    table = weekly_by_region(value=np.array([1, 0, 3, 0, 4, 11, 0, 7, 59, 0, 2, 1]) / 1e4)
    for region in ("North", "South"):
        assert pdedsa.read_cases(table, where={"region": region}).unit.kind == "share"
