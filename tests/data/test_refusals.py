"""What can't be read, or can be read in two ways, gets one message with the cause and the place."""

import datetime as dt
import gzip

import pandas as pd
import pytest

from pdedsa import InputError, errors, read_cases
from pdedsa.tables import sources, table


def series(header="date,cases", row="{day},{n}", days=range(20), first=(2020, 12, 20), **changed):
    rows = [row.format(day=dt.date(*first) + dt.timedelta(k), n=5 + k % 3, k=k) for k in days]
    lines = [header, *rows]
    for name, text in changed.items():
        lines[int(name.removeprefix("line")) - 1] = text
    return lines


UNSETTLED = ["onset", "01/02/2020", "01/02/2020", "03/02/2020", "07/04/2020", "09/04/2020"]
REFUSED = {
    "empty": ("", "is empty"),
    "blank": ("\n ,\n", "is empty"),
    "header only": ("date,cases\n", "no rows.*line 1"),
    "all zeros": (series(row="{day},0"), "zero.*lines 2 to 21"),
    "too few days": (series(days=range(3)), "too few days.*lines 2 to 4"),
    "one day": (series(days=[0]), "too few days.*line 2"),
    "year far ahead": (series(line8="2202-12-26,5"), "line 8.*mistyped"),
    "year of three digits": (series(line8="202-12-26,5"), "line 8.*mistyped"),
    "year of the first row": (series(line2="2002-12-20,5"), "line 2.*mistyped"),
    "year of the last row": (series(line21="2022-01-08,5"), "line 21.*mistyped"),
    "last year in January": (series(line15="2020-01-02,5"), "line 15.*mistyped"),
    "year inside a long file": (
        series(days=range(800), line400="2021-01-22,5"),
        "line 400.*mistyped",
    ),
    "year in a short file": (series(days=range(4), line3="2200-12-21,5"), "line 3.*mistyped"),
    "year in a line list": (
        series("onset", "{day}", [*range(20), 3], line9="2002-12-27"),
        "line 9",
    ),
    "year, day first": (series(row="{day:%d/%m/%Y},{n}", line4="22/12/2002,5"), "line 4.*mistyped"),
    "no such day": (series(line6="2020-02-30,5"), "line 6: '2020-02-30'"),
    "last date garbled": (series(line21="8 Janury 2021,5"), "line 21"),
    "first date garbled": (series(line2="20 Dcember 2020,5"), "line 2"),
    "first row garbled": (series(line2="20 Dcember,five"), "line 2"),
    "last date in words": (series(line21="yesterday,5"), "line 21"),
    "day or month first": (UNSETTLED, "line 2.*--date-format"),
    "dates without a year": (series(row="{day:%d-%b},1{n}"), "line 2.*year"),
    "a total that is not the sum": (
        [
            "what,2020-03-01,2020-03-02,2020-03-03,2020-03-04",
            "Total cases,5,7,9,9",
            "Deaths,0,1,0,1",
        ],
        "--where",
    ),
    "two counts": (series("date,a,b", "{day},{n},{k}"), "'a' and 'b'.*--count-column"),
    "two kinds of case": (series("date,confirmed,probable", "{day},{n},2"), "--count-column"),
    "two dates": (series("onset,report", "{day},{day:%Y-%m}-19"), "--date-column"),
    "no dates": (series("place,cases", "A,{n}"), "--date-column"),
    "no counts": (series("date,place", "{day},A"), "--count-column"),
    "a concentration": (series("date,gc_per_litre", "{day},{n}", [0, 2, 5, 6]), "concentration"),
    "repeated date": (series(line5="2020-12-20,9"), "2020-12-20.*lines 2 and 5.*--rows sum"),
    "long table": (series("date,area,n", "{day},A,1\n{day},B c,2"), "--where area=A"),
    "word for a count": (series(line7="2020-12-25,about 7"), "line 7: 'about 7'.*'cases'"),
    "word for the first count": (series(line2="2020-12-20,about 7"), "line 2: 'about 7'"),
    "infinity": (series(line7="2020-12-25,inf"), "line 7"),
    "huge count": (series(line7="2020-12-25,1e14"), "line 7.*too large"),
    "negative total": (series(line7="2020-12-25,-900"), "line 7"),
    "count without a date": (series(line7=",4"), "line 7.*no date"),
    "thousands without quotes": (series(line7="2020-12-25,1,204"), "line 7 has more cells"),
    "thousands or fraction": (series("date;n", "{day};{n},125"), "line 2.*--decimal"),
    "open quote": (series(line7='2020-12-25,"4'), "line 7.*quotation"),
    "two stray quotes": (
        series("date,n,note", "{day},{n},", line3='2020-12-21,1,"a', line6='2020-12-24,1,b"'),
        "line 3",
    ),
    "monthly": (series(days=range(0, 300, 30)), "daily or weekly"),
    "too long a span": (series(days=range(0, 40_000, 7)), "limit of 36,525 days"),
    "cut gzip": (gzip.compress("\n".join(series()).encode())[:-20], "damaged"),
    "old workbook": (b"\xd0\xcf\x11\xe0" + bytes(99), r"\.xlsx"),
    "picture": (b"\x89PNG" + bytes(range(256)), "not a text table"),
    "web page": ("<!DOCTYPE html><p>Not found", "web page"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal(saved, name):
    content, message = REFUSED[name]
    with pytest.raises(InputError, match=rf"(?s)cases\.csv: .*{message}"):
        read_cases(saved(content))


@pytest.mark.parametrize(
    ("name", "keywords", "total"),
    [
        ("day or month first", {"date_format": "dmy"}, 5),
        ("day or month first", {"date_format": "%m/%d/%Y"}, 5),
        ("two counts", {"count_column": "b"}, 190),
        ("two dates", {"date_column": "onset", "rows": "count"}, 20),
        ("repeated date", {"rows": "sum"}, 123),
        ("thousands or fraction", {"decimal": "comma"}, 121.5),
        ("year of the first row", {"start": "2020-01-01"}, 114),
    ],
)
def test_the_flag_settles_it(saved, name, keywords, total):
    assert read_cases(saved(REFUSED[name][0]), **keywords).total == total


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"count_column": "casse"}, "Did you mean 'cases'"),
        ({"count_column": "date"}, "both"),
        ({"where": {"area": "Nort"}}, "Did you mean 'North'"),
        ({"where": "area=North"}, "must map"),
        ({"start": "01/02/2021"}, "like 2020-11-15"),
        ({"start": "2021-01-02", "end": "2021-01-01"}, "after"),
        ({"start": "2030-01-01"}, "run from 2020-12-20 to 2021-01-08"),
        ({"cumulative": True}, "not a running total"),
        ({"date_format": "%d/%m/%Y"}, "line 2.*does not match"),
        ({"date_format": "european"}, "dmy"),
        ({"rows": "mean"}, "'sum' or 'count'"),
        ({"sheet": "Data"}, "text file"),
    ],
)
def test_wrong_keyword(saved, keywords, message):
    with pytest.raises(InputError, match=message):
        read_cases(saved(series("date,cases,area", "{day},{n},North")), **keywords)


def test_a_sum_never_includes_a_row_of_totals(saved):
    path = saved(series("date,area,n", "{day},A,1\n{day},B,2\n{day},All areas,5"))
    with pytest.raises(InputError, match=r"line 4.*twice"):
        read_cases(path, rows="sum")


def test_lines_are_counted_through_blank_rows_and_line_breaks(saved):
    lines = series("Title\n\ndate,n,note", '{day},{n},"a\nb"', line4="2020-12-22,x7,")
    with pytest.raises(InputError, match="line 8: 'x7'"):
        read_cases(saved(lines))


def test_missing_file_and_folder(tmp_path):
    for path, cause in ((tmp_path / "none.csv", "no such file"), (tmp_path, "directory")):
        with pytest.raises(InputError, match=cause):
            read_cases(path)


@pytest.mark.parametrize(
    ("module", "limit"),
    [(sources, "MOST_BYTES"), (sources, "MOST_ROWS"), (table, "MOST_CELLS")],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_limits(saved, monkeypatch, module, limit, pack):
    monkeypatch.setattr(module, limit, 500)
    with pytest.raises(InputError, match="limit"):
        read_cases(saved(pack(b"2020-01-01,1\n" * 1000)))


def test_a_refusal_of_a_window_names_the_windows_lines(tmp_path):
    path = tmp_path / "cases.csv"
    path.write_text("\n".join(series()))
    with pytest.raises(InputError, match=r"too few days.*lines 7 to 9\)"):
        read_cases(path, start="2020-12-25", end="2020-12-27")


PRIVATE = ["Mrs O'Qzx", 'qzx said "no", it\'s late', "C:\\qzx", "qzx " + "at length " * 9, "qzx"]


@pytest.mark.parametrize("cell", PRIVATE)
@pytest.mark.parametrize("column", ["week", "who"])
def test_a_saved_refusal_keeps_no_cell_however_it_is_written(cell, column):
    """As part of a date that is made of two columns, in a list of values, or in advice."""
    weeks = [str(week) for week in range(1, 9)]
    frame = pd.DataFrame({"year": 2021, "week": weeks * 2, "cases": 1, "who": "a"})
    frame["area"] = ["North"] * 8 + ["South"] * 8
    extra = frame.tail(1).assign(**{column: cell})
    frame = pd.concat([frame[:12], extra, frame[12:]], ignore_index=True)
    for in_command in (True, False):
        with errors.as_command(in_command):
            panel = read_cases(frame, by="area")
        assert "qzx" not in panel.failures["South"].lower()
        with pytest.raises(KeyError, match=r"(?i)qzx"):
            panel["South"]
