import datetime as dt
import json
from math import inf

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from benchmarks.common import after
from pdedsa import Doses, InputError, read_doses
from pdedsa.data import parse_age_group

DAYS = [dt.date(2021, 1, 11) + dt.timedelta(k) for k in range(6)]
COUNTS = np.array([[0, 0, 50], [0, 4, 70], [1, 9, 20], [2, 3, 90], [0, 8, 60], [5, 6, 40]])
GROUPS = ((0, 10), (10, 20), (20, inf))
LABELS = ["0-9", "10-19", "20+"]


def wide(header, counts=COUNTS, days=DAYS):
    return [
        header,
        *(",".join(map(str, [day, *row])) for day, row in zip(days, counts, strict=True)),
    ]


def long(labels, header="date,age group,first doses"):
    return [header] + [
        f"{day},{label},{count}"
        for day, row in zip(DAYS, COUNTS, strict=True)
        for label, count in zip(labels, [*row, row.sum()], strict=False)
    ]


@pytest.mark.parametrize(
    ("text", "group"),
    [
        *(("20-29", (20, 30)), ("80+", (80, inf)), ("<5", (0, 5)), ("Under 18", (0, 18))),
        *(("Age 5 to 11 years", (5, 12)), ("65 and over", (65, inf)), ("≥ 75", (75, inf))),
        *(("12–17", (12, 18)), ("age_18_24", (18, 25)), ("7", (7, 8)), ("00-04", (0, 5))),
    ],
)
def test_age_group(text, group):
    assert parse_age_group(text) == group


@pytest.mark.parametrize("text", ["", "adults", "29-20", "<0", "200+", "1-2-3"])
def test_not_an_age_group(text):
    with pytest.raises(InputError, match="not an age group"):
        parse_age_group(text)


FORMS = {
    "columns": wide("date,0-9,10-19,20+"),
    "day-month": wide("date,0-9,19-Oct,20+"),
    "month-year": wide("date,0-9,Oct-19,20+"),
    "whole date": wide("date,0-9,10/19/2022,20+"),
    "first of a month": wide("date,0-9,2019-10-01,20+"),
    "day number": wide("date,0-9,44853,20+"),
    "other order, with a total": wide(
        "Date,20+,10-19,0-9,Total", np.c_[COUNTS[:, ::-1], COUNTS.sum(axis=1)]
    ),
    "running totals": wide("date,cum 0-9,cum 10-19,cum 20+", COUNTS.cumsum(axis=0)),
    "long": long(LABELS),
    "long, with a date and a total": long(["0-9", "19-Oct", "20+", "All ages"]),
    "dates across": ["age," + ",".join(map(str, DAYS)), *wide("", COUNTS.T, LABELS)[1:]],
}


@pytest.mark.parametrize("form", FORMS)
def test_form(saved, form):
    doses = read_doses(saved(FORMS[form]))
    assert doses == Doses(np.array(DAYS), GROUPS, COUNTS)


def test_several_headers_that_a_workbook_holds_as_dates(tmp_path):
    book = openpyxl.Workbook()
    dates = [dt.datetime(2022, 1, 4), dt.datetime(2022, 5, 11), dt.datetime(2017, 12, 1)]
    for row in [["Date", *dates, "18+"], *([day, 1, 2, 3, 4] for day in DAYS)]:
        book.active.append(row)
    book.save(tmp_path / "doses.xlsx")
    doses = read_doses(tmp_path / "doses.xlsx")
    assert doses.groups == ((1, 5), (5, 12), (12, 18), (18, inf))
    assert "spreadsheet turned" in " ".join(doses.notes)


def test_total_beside_second_doses(saved):
    doses = read_doses(saved(wide("date,population,second_doses,first_doses")))
    assert (doses.groups, doses.counts[:, 0].tolist()) == (((0, inf),), COUNTS[:, 2].tolist())


def test_a_running_total_is_known_by_its_steps(saved):
    new = np.random.default_rng(1).integers(50, 400, (30, 1))
    days = after(np.datetime64("2021-01-01"), np.arange(30))
    assert_allclose(read_doses(saved(wide("date,doses", new.cumsum(axis=0), days))).counts, new)
    rising = np.sort(np.arange(30) * 33 // 2)[:, None]
    assert_allclose(read_doses(saved(wide("date,doses", rising, days))).counts, rising)


def test_weekly_doses_are_spread(saved):
    weeks = [DAYS[0] + dt.timedelta(7 * k) for k in range(3)]
    doses = read_doses(saved(wide("week_ending,doses", [[70], [140], [7]], weeks)))
    assert doses.counts[:, 0].tolist() == [10] * 7 + [20] * 7 + [1] * 7
    assert doses.dates[6] == weeks[0]


@pytest.mark.parametrize(
    ("reported", "filled"),
    [
        (["", 100, "NA", 120, 110, 100], [0, 100, 110, 120, 110, 100]),
        ([100, 100, "", "", 330, 100], [100, 100, 110, 110, 110, 100]),
        ([100, 100, -20, 50, 40, 30], [90, 90, 0, 50, 40, 30]),
    ],
)
def test_repairs(saved, reported, filled):
    doses = read_doses(saved(wide("date,doses", [[count] for count in reported])))
    assert doses.counts[:, 0].tolist() == filled


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (wide("date,12+,18+,65+"), "12\\+ and 18\\+ overlap"),
        (wide("date,0-9,10-19,10-19"), "overlap"),
        (wide("date,0-9,1O-19,20+"), "'1O-19' is not an age group"),
        (long(["0-9", "1O-19", "20+"]), "line 3.*not an age group"),
        (wide("date,a,b,c"), "read_doses"),
        (wide("date,0-9,10-19,20+", 0 * COUNTS), "zero"),
        ([*long(LABELS), f"{DAYS[0]},0-9,3"], "lines 2 and 20"),
    ],
)
def test_refusal(saved, lines, message):
    with pytest.raises(InputError, match=message):
        read_doses(saved(lines))


def test_shifted_and_saved():
    doses = Doses(np.array(DAYS), GROUPS, COUNTS)
    assert doses.shifted(-14).dates[0] == dt.date(2020, 12, 28)
    again = Doses.from_dict(json.loads(json.dumps(doses.to_dict(), allow_nan=False)))
    assert (again, hash(again)) == (doses, hash(doses))
    assert again != doses.shifted(1)


def test_doses_saved_by_their_first_date():
    saved = {"first_date": "2021-01-11", "groups": [[0, 10], [10, 20], [20, None]], "notes": []}
    assert Doses.from_dict(saved | {"counts": COUNTS.tolist()}) == Doses(DAYS, GROUPS, COUNTS)
    with pytest.raises(InputError, match="damaged"):
        Doses.from_dict(saved)


def test_ohio(real_data):
    path = real_data / "ohio/VaxCdcJan.csv"
    doses = read_doses(path)
    assert doses.groups == (*((age, age + 10) for age in range(0, 80, 10)), (80, inf))
    assert (str(doses.dates[0]), str(doses.dates[-1])) == ("2020-12-27", "2022-03-14")
    raw = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 10))
    assert_allclose(doses.counts.sum(axis=0), raw.sum(axis=0))


@pytest.mark.parametrize("rows", [3, 8, 20])
def test_a_short_utf_8_file_keeps_a_group_with_a_sign_in_its_name(tmp_path, rows):
    lines = (f"2021-03-{day + 1:02},{10 + day % 3},{5 + day % 4}\n" for day in range(rows))
    (path := tmp_path / "doses.csv").write_text("date,18–64,≥65\n" + "".join(lines), "utf-8")
    assert read_doses(path).groups == ((18, 65), (65, inf))
