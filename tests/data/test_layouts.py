"""Line lists, running totals, long and wide tables, weeks, and files that count in days."""

import datetime as dt

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pdedsa import InputError, read_cases

NAN = np.nan
NEW = [3, 8, 5, 0, 9, 4, 7, 2]


def day(k):
    return dt.date(2020, 3, 1) + dt.timedelta(k)


def table(header, *columns, step=1):
    rows = enumerate(zip(*columns, strict=True))
    return [header, *(",".join(map(str, [day(step * k), *row])) for k, row in rows)]


def said(cases):
    return " ".join(cases.notes + cases.warnings)


def test_missing_days_are_unknown(saved):
    rows = table("date,cases", [3, "NA", 5, "", 9, 4, "<5", 2, "#N/A", 1])
    del rows[6]
    cases = read_cases(saved(rows))
    assert_array_equal(cases.counts, [3, NAN, 5, NAN, 9, NAN, NAN, 2, NAN, 1])
    assert "unknown and not zero: 5 days (2020-03-02" in said(cases)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("onset", "{day}"),
        ("onset,district", "{day},North"),
        ("id,onset,age,sex", "{k},{day},{age},F"),
        ("case_id,onset,ct,confirmed", "{k},{day},{age}.5,1"),
        ("onset,age,weight", "{day},{age},7{k}"),
        (",onset,status", "{k},{day}T{k:02}:10:00,probable"),
        ("case number,onset", "{k},{day}"),
    ],
)
def test_line_list(saved, header, row):
    days = np.repeat(np.arange(len(NEW)), NEW).tolist()
    rows = [row.format(k=k, day=day(d), age=20 + k % 9) for k, d in enumerate(days)]
    assert read_cases(saved([header, *rows[::-1]])).counts.tolist() == NEW


@pytest.mark.parametrize("pattern", ["%b %d, %Y", "%d %B %Y", "%d/%m/%Y %H:%M"])
def test_line_list_of_one_column(saved, pattern):
    rows = [f"{day(int(k)):{pattern}}" for k in np.repeat(np.arange(len(NEW)), NEW)]
    assert read_cases(saved(["date of onset", *rows])).counts.tolist() == NEW


def test_line_list_says_how_many_have_no_date(saved):
    rows = [f"P{k},{day(k // 2 * 2)}" for k in range(7)]
    cases = read_cases(saved(["id,onset", *rows, "P8,", "P9,unknown", "Total,9"]))
    assert cases.counts.tolist() == [2, 0, 2, 0, 2, 0, 1]
    assert "2 rows of 9 without a date" in cases.warnings[0]


def test_small_line_list_with_one_case_a_day(saved):
    path = saved(["onset,ward", *(f"{day(k)},A" for k in (0, 3, 4, 9))])
    assert read_cases(path).counts.tolist() == [1, 0, 0, 1, 1, 0, 0, 0, 0, 1]


def test_a_region_of_a_line_list_has_zeros_up_to_the_end_asked_for(saved):
    rows = [f"{day(k)},{ward}" for k, ward in zip([0, 0, 1, 3, 5, 6], "AAAABB", strict=True)]
    cases = read_cases(saved(["onset,ward", *rows]), where={"ward": "A"}, end=day(8))
    assert cases.counts.tolist() == [2, 1, 0, 1, 0, 0, 0, 0, 0]


SIMULATED = ["person,infected,recovered,vaccinated", "0,-1.25,3.5,", "1,,,2.125", "2,0.125,7.0,"]
SIMULATED += ["3,0.999,,", "4,,,", "5,3.0,9.5,1.5"]


def test_simulated_people_in_days(saved):
    cases = read_cases(saved(SIMULATED), start_date="2020-03-01")
    assert (cases.origin, cases.counts.tolist()) == (day(-2), [1, 0, 2, 0, 0, 1])
    assert not cases.warnings
    assert read_cases(saved(SIMULATED)).total == 4


def test_simulated_people_of_whom_few_are_infected(saved):
    spared = [f"{k},,," for k in range(6, 900)]
    dated = [f"{900 + k},{day(k)},{day(k + 6)}," for k in range(5)]
    assert read_cases(saved([SIMULATED[0], *spared, *dated])).counts.tolist() == [1] * 5
    assert read_cases(saved([SIMULATED[0], *spared, *SIMULATED[1:]])).total == 4


def test_counts_by_day_number(saved):
    path = saved(["day,cases", *(f"{k},{count}" for k, count in enumerate(NEW))])
    cases = read_cases(path, start_date=day(0))
    assert (cases.origin, cases.counts.tolist()) == (day(0), NEW)
    with pytest.raises(InputError, match="--start-date"):
        read_cases(path)


def test_a_bare_column_of_counts(saved):
    cases = read_cases(saved(["cases", "4", "7", "", "9", "2"]), start_date=day(0))
    assert_array_equal(cases.counts, [4, 7, NAN, 9, 2])


def test_running_total(saved):
    totals = np.cumsum(NEW)
    assert read_cases(saved(table("date,cases", totals)), cumulative=True).counts.tolist() == NEW
    assert read_cases(saved(table("date,cumCases", totals))).counts.tolist() == NEW
    both = saved(table("date,b,a", totals, NEW))
    for keywords in ({}, {"cumulative": True}, {"count_column": "B"}):
        assert read_cases(both, **keywords).counts.tolist() == NEW


def test_counts_that_look_cumulative_get_a_warning(saved):
    path = saved(table("date,cases", np.cumsum(NEW)))
    assert "--cumulative" in read_cases(path).warnings[0]
    assert read_cases(path).counts.tolist() == np.cumsum(NEW).tolist()
    assert not read_cases(path, cumulative=False).warnings


def test_running_total_with_a_hole_and_a_late_start(saved):
    cases = read_cases(saved(table("date,cases", [900, 903, "", 905, 909, 910])), cumulative=True)
    assert_array_equal(cases.counts, [NAN, 3, NAN, 2, 4, 1])
    pooled = cases.pooled()
    assert (pooled.ends - pooled.starts).tolist() == [1, 1, 2, 1, 1]


def test_window_of_a_running_total_uses_the_day_before(saved):
    path = saved(table("date,cases", np.cumsum(NEW)))
    assert read_cases(path, cumulative=True, start=day(2), end=day(6)).counts.tolist() == NEW[2:7]


def test_falling_total_keeps_the_last_total(saved):
    cases = read_cases(saved(table("date,cases", [10, 30, 60, 54, 70])), cumulative=True)
    assert cases.counts.tolist() == [9, 18, 27, 0, 16]
    assert "2020-03-04" in said(cases)


LONG = ["date,Region,age,cases"] + [
    f"{day(k)},{region},{age},{count * factor}"
    for k, count in enumerate(NEW)
    for region, age, factor in [("Süd", "0-9", 1), ("Süd", "10+", 2), ("North", "0-9", 5)]
]


def test_long_table(saved):
    def factor(**keywords):
        return read_cases(saved(LONG), **keywords).total / sum(NEW)

    assert factor(where={"region": " NORTH"}) == 5
    assert factor(where={"region": "Su\u0308d", "Age": "10+"}) == 2
    assert factor(where={"region": "Süd"}, rows="sum") == 3
    assert factor(where={"region": ["Süd", "North"], "age": "0-9"}, rows="sum") == 6


def test_where_tells_codes_apart(saved):
    rows = [
        f"{day(k)},{code},{n}" for k in range(5) for code, n in (("01", 1), ("1.0", 2), ("10", 3))
    ]
    path = saved(["date,fips,cases", *rows])
    assert [read_cases(path, where={"fips": code}).total for code in ("01", 1, 10)] == [5, 10, 15]


def test_one_bad_region_does_not_stop_the_others(saved):
    bad = [f"{day(0)},East,0-9,many", "someday 3,West,0-9,1"]
    groups = read_cases(
        saved([LONG[0], *LONG[1:9], *bad, *LONG[9:]]), by="region", where={"age": "0-9"}
    )
    assert groups.names == ("East", "North", "Süd", "West")
    assert groups["Süd"].counts.tolist() == NEW
    with pytest.raises(KeyError, match=r"line 10: \\?'many"):
        groups["East"]
    assert "line 11" in groups.failures["West"]


def test_wide_table(saved):
    dates = ",".join(f"{day(k + 10):%m/%d/%y}" for k in range(len(NEW)))
    rows = [f"{name},1.5," + ",".join(str(n * f) for n in NEW) for name, f in (("A", 1), ("B", 3))]
    path = saved([f"place,lat,{dates}", *rows])
    assert read_cases(path, where={"place": "A"}).counts.tolist() == NEW
    assert read_cases(path, rows="sum").total == 4 * sum(NEW)
    assert read_cases(path, by="place")["B"].origin == day(10)


@pytest.mark.parametrize(
    ("name", "keywords", "origin"),
    [
        ("date", {}, 0),
        ("week_ending", {}, -6),
        ("date", {"week_dates": "end"}, -6),
        ("date", {"cumulative": True}, -6),
    ],
)
def test_days_that_a_week_covers(saved, name, keywords, origin):
    cases = read_cases(saved(table(f"{name},cases", [1, 3, 5, 9, 9], step=7)), **keywords)
    assert (cases.spacing, cases.days, cases.origin) == (7, 35, day(origin))
    assert cases.dates[0] == day(0)


def test_week_with_both_its_ends(saved):
    ends = [day(7 * k + 6) for k in range(8)]
    cases = read_cases(saved(table("week_start,week_end,cases", ends, NEW, step=7)))
    assert (cases.origin, cases.counts.tolist()) == (day(0), NEW)


def test_weekly_report_a_day_late_and_a_week_missed(saved):
    path = saved(["date,n", *(f"{day(k)},{k % 5 + 1}" for k in (0, 7, 15, 21, 35, 42, 49))])
    assert_array_equal(read_cases(path).counts, [1, 3, 1, 2, NAN, 1, 3, 5])


@pytest.mark.parametrize(
    ("header", "spelling", "keywords", "first"),
    [
        ("week", "{}-W{:02}", {}, "2020-12-21"),
        ("year_week", "{}-{:02}", {}, "2020-12-21"),
        ("year,week", "{},{}", {}, "2020-12-21"),
        ("epiweek", "{}{:02}", {}, "2020-12-20"),
        ("MMWR year,MMWR week", "{},{}", {}, "2020-12-20"),
        ("period", "{}W{}", {"date_format": "epi-week"}, "2020-12-20"),
    ],
)
def test_week_numbers(saved, header, spelling, keywords, first):
    weeks = [(2020, 52), (2020, 53), (2021, 1), (2021, 2), (2021, 3)]
    rows = [f"{spelling.format(*week)},{n}" for week, n in zip(weeks, NEW, strict=False)]
    cases = read_cases(saved([f"{header},cases", *rows]), **keywords)
    assert (str(cases.origin), cases.spacing, cases.counts.tolist()) == (first, 7, NEW[:5])


def test_a_week_53_shows_that_weeks_are_epi_weeks(saved):
    rows = ["2014,52,1", "2014,53,4", "2015,1,2", "2015,2,3"]
    assert read_cases(saved(["year,week,cases", *rows])).origin == dt.date(2014, 12, 21)


def test_days_without_surveillance(saved):
    flags = [True, False, False, True, True, True]
    cases = read_cases(saved(table("date,cases,reporting", [1, 0, 0, 0, 2, 1], flags)))
    assert cases.counts.tolist() == [1, 0, 0, 0, 2, 1]
    assert_array_equal(cases.pooled().counts, [1, NAN, NAN, 0, 2, 1])
    assert "'reporting' is false" in said(cases)


def test_only_one_order_is_evenly_spaced(saved):
    for pattern in ("%d/%m/%Y", "%m/%d/%Y"):
        rows = [f"{day(k):{pattern}},{n}" for k, n in enumerate(NEW)]
        cases = read_cases(saved(["date,cases", *rows]))
        assert cases.dates[-1] == day(7)
        assert "evenly spaced" in said(cases)


def test_means_with_three_decimals_are_not_thousands(saved):
    means = [140, 141.143, 152.286, 150, 149.571]
    assert read_cases(saved(table("date,cases", means))).counts.tolist() == means


@pytest.mark.parametrize("name", ["<script>", "$x^$", "=1+1"])
def test_a_column_name_stays_text(saved, name):
    assert read_cases(saved(table(f"date,{name}", NEW))).label == name


REAL = [
    (
        "ohio/ODH_0119.csv",
        "--count-column daily_confirm --start 2020-11-15 --end 2021-01-15",
        506_605,
    ),
    ("ohio/ODH_snipdaily.csv", "--count-column daily_confirm", 507_751.345),
    ("italy/national.csv", "--count-column nuovi_positivi", 26_661_679),
    ("italy/regions.csv", "--where denominazione_regione=Lombardia", 3_051_287),
    ("world/confirmed.csv", "--where Country/Region=Germany --cumulative", 6_072_299),
    ("outbreaks/ebola_sierraleone_2014.csv", "--date-column date_of_onset", 11_903),
    ("outbreaks/ebola_kikwit_1995.csv", "--count-column onset", 292),
    ("outbreaks/zika_yap_2007.csv", "", 108),
    ("outbreaks/measles_hagelloch_1861.csv", "--date-column date_of_prodrome", 188),
]


@pytest.mark.parametrize(("name", "flags", "total"), REAL)
def test_real_file(command, real_data, name, flags, total):
    done = command("read", real_data / name, *flags.split())
    counts = [float(line.split(",")[1]) for line in done.out.splitlines()[1:]]
    assert sum(counts) == pytest.approx(total, abs=1e-3)
    assert min(counts) >= 0
    assert "warning" not in done.err


def test_every_real_region_keeps_its_total(real_data):
    import pandas as pd

    world, italy = real_data / "world/confirmed.csv", real_data / "italy/regions.csv"
    totals = pd.read_csv(world, index_col=1).iloc[:, -1].to_dict()
    totals |= pd.read_csv(italy).groupby("denominazione_regione").nuovi_positivi.sum().to_dict()
    groups = dict(read_cases(world, by="Country/Region", cumulative=True))
    groups |= dict(read_cases(italy, by="denominazione_regione"))
    assert {name: cases.total for name, cases in groups.items()} == totals
