"""One series, as people and programs save it. Every form must give the same dates and counts."""

import datetime as dt
import gzip
import io
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdedsa import InputError, read_cases

COUNTS = [812, 1204, 997, 1530, 2210, 1875, 940, 12040, 3100, 2890, 2400, 1999, 1000, 730, 655, 701]
DAYS = [dt.date(2021, 2, 20) + dt.timedelta(k) for k in range(len(COUNTS))]


def lines(header="date,cases", date="{:%Y-%m-%d}", count="{}", separator=","):
    spell = count.format if isinstance(count, str) else count
    rows = [f"{date.format(d)}{separator}{spell(c)}" for d, c in zip(DAYS, COUNTS, strict=True)]
    return [header.replace(",", separator), *rows]


def grouped(mark, tail=""):
    return lambda count: f"{count:,}".replace(",", mark) + tail


def assert_same(cases):
    assert cases.dates.tolist() == DAYS
    assert cases.counts.tolist() == COUNTS
    assert not cases.warnings


HEADER, *ROWS = CLEAN = lines()
TEXT = "\n".join(lines("date,Fälle"))
TOTAL = sum(COUNTS)
FORMS = {
    "clean": CLEAN,
    "tabs": lines(separator="\t"),
    "bars": lines(separator="|"),
    "spaces": lines(separator="  "),
    "decimal commas": lines(separator=";", count="{},0"),
    "thousands commas": lines(count=lambda count: f'"{count:,}"'),
    "thousands commas in tabs": lines(separator="\t", count=grouped(",")),
    "thousands points": lines(separator=";", count=grouped(".")),
    "thousands points in commas": lines(count=grouped(".")),
    "thousands points and decimals": lines(separator=";", count=grouped(".", ",00")),
    "thousands spaces": lines(separator=";", count=grouped("\u202f")),
    "thousands apostrophes": lines(count=grouped("'")),
    "three decimals": lines(count="{:.3f}"),
    "exponents": lines(count="{:E}"),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "windows-1252": TEXT.encode("cp1252"),
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "windows line ends": "\r\n".join(CLEAN),
    "old mac line ends": "\r".join(CLEAN),
    "stray spaces": lines(" DATE , Cases ", " {} ", " {}\xa0"),
    "all quoted": lines('"date","cases"', '"{}"', '"{}"'),
    "declared separator": ["sep=;", *lines(separator=";")],
    "blank rows": ["", HEADER, "", *ROWS[:3], " , ", *ROWS[3:], ",", ""],
    "title": ["Cases of measles, by date", "", *CLEAN],
    "title with semicolons": ["Cases, by day, 2021", *lines(separator=";")],
    "export details": ["Source,Ministry", "Exported,2021-04-01", "Rows,16", "", *CLEAN],
    "comments": ["# made by hand", HEADER, *ROWS[:5], "# new lab, same test", *ROWS[5:]],
    "units": [HEADER, "(day),(persons)", *ROWS],
    "units in words": [HEADER, "yyyy-mm-dd,persons", *ROWS],
    "cases by week of report": lines("date,cases_by_day_of_report"),
    "group names": ["Period,Results", *CLEAN],
    "total": [*CLEAN, f"Total,{TOTAL}"],
    "total first": [HEADER, f"TOTAL,{TOTAL}", *ROWS],
    "total without a label": [*CLEAN, f",{TOTAL}"],
    "total of all dates": [*CLEAN, f"All dates,{TOTAL}"],
    "total in other words": [*CLEAN, f"Razem,{TOTAL}"],
    "subtotal": [HEADER, *ROWS[:7], "Weekly total,9568", *ROWS[7:]],
    "footnotes": [
        *CLEAN,
        f"Total,{TOTAL}",
        "",
        "Source: Ministry of Health, 2021",
        "* provisional",
    ],
    "long footnote": [*CLEAN, "Counts are provisional, may change, and exclude 12 visitors"],
    "two files joined": [HEADER, *ROWS[:8], HEADER, *ROWS[8:]],
    "no header": ROWS,
    "reverse order": [HEADER, *ROWS[::-1]],
    "shuffled": [HEADER, *ROWS[::2], *ROWS[1::2]],
    "row numbers": [f",{HEADER}", *(f"{k},{row}" for k, row in enumerate(ROWS))],
    "row names as R writes them": [HEADER, *(f"{k + 1},{row}" for k, row in enumerate(ROWS))],
    "trailing separators": [line + ",," for line in CLEAN],
    "a remark beside one row": [HEADER + ",", *ROWS[:3], ROWS[3] + ",late lab", *ROWS[4:]],
    "other columns": lines("date,cases,deaths,region,rate,cases_7d_avg", count="{},3,N,1.5,7.5"),
    "date of export": lines("date,cases,updated", count="{},2021-05-01"),
    "line break in a cell": lines("date,cases,note", count='{},"two\nlines"'),
    "year, month and day": lines("year,month,day,cases", "{0.year},{0.month},{0.day}"),
    "dates across": ["region," + ",".join(map(str, DAYS)), "North," + ",".join(map(str, COUNTS))],
    "dates across with totals": [
        "Cases by region",
        "region," + ",".join(f"{day:%d/%m/%Y}" for day in DAYS) + ",Total",
        "North," + ",".join(map(str, COUNTS)) + f",{TOTAL}",
        "Total," + ",".join(map(str, COUNTS)) + f",{TOTAL}",
        "Source: the ministry",
    ],
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_form(saved, form):
    assert_same(read_cases(saved(FORMS[form])))


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%m-%y"),
        *("%y-%m-%d", "%d %b %Y", "%d-%b-%y", "%d%b%Y", '"%B %d, %Y"', '"%A, %d %B %Y"'),
        *(
            "%Y-%b-%d",
            "X%m.%d.%y",
            "%Y-%m-%d to %Y-%m-%d",
            "%a %d/%m/%Y",
            "%Y年%m月%d日",
            "%G-W%V-%u",
            "%Y-%m-%dT23:30:00-05:00",
        ),
        *("%Y-%m-%d 00:00:00.000", "%m/%d/%Y 11:05:00 PM", "%d.%m.%Y 9:00", "%Y/%m/%d 00:00:00+00"),
        *("%a %b %d 10:00:00 UTC %Y", "%d%b%Y:00:00:00", "%Y-%m-%dT18:00:00Z"),
        *("%d-%b-%y 12.00.00.000000 AM", "%d.%m.%Y 13.45.00"),
    ],
)
def test_date_spelling(saved, pattern):
    assert_same(read_cases(saved(lines(date="{:" + pattern + "}"))))


@pytest.mark.parametrize(("zero", "unit"), [((1899, 12, 30), 1), ((1970, 1, 1), 86_400_000)])
def test_dates_as_numbers(saved, zero, unit):
    rows = [f"{(d - dt.date(*zero)).days * unit},{c}" for d, c in zip(DAYS, COUNTS, strict=True)]
    assert_same(read_cases(saved([HEADER, *rows])))


def test_dates_that_a_foreign_spreadsheet_half_converted(saved):
    spelt = [f"{day:%Y-%d-%m}" if day.day <= 12 else f"{day:%m/%d/%Y}" for day in DAYS]
    cases = read_cases(saved([HEADER, *map("{},{}".format, spelt, COUNTS)]))
    assert_same(cases)
    assert "swapped" in " ".join(cases.notes)


@pytest.mark.parametrize(
    ("encoding", "place"),
    [
        *(("cp1252", place) for place in ("ÁÉÍ", "Côte-d’Or €")),
        *((name, "Łódź") for name in ("utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(("utf-8", place) for place in ("JÄRVENPÄÄ", "ÁÉÍ", "CRÉÉE °C", "Köln coding: cp1252")),
    ],
)
def test_a_table_that_is_unlike_prose_keeps_its_names(saved, encoding, place):
    text = "\n".join(lines("date,cases,région", count="{}," + place))
    assert_same(read_cases(saved(text.encode(encoding)), by="région")[place])


@pytest.mark.parametrize(
    ("written", "stated"),
    [
        *(("utf-8-sig", name) for name in ("utf-8-sig", "utf_8_sig", "utf 8")),
        *(("cp1252", name) for name in ("ISO 8859-1", "windows 1252", "latin 1")),
        ("utf-8", "UTF-8-SIG"),
        ("utf-16-le", "utf-16"),
    ],
)
def test_a_stated_encoding_has_many_names_and_may_have_a_mark(saved, written, stated):
    cases = read_cases(saved(TEXT.encode(written)), encoding=stated)
    assert_same(cases)
    assert cases.label == "Fälle"


@pytest.mark.parametrize(
    ("footer", "stated"), [(b"", "cp1252"), (b"", "cp932"), (b"\n# caf\xe9", None)]
)
def test_a_mark_costs_no_row_whatever_the_encoding(saved, footer, stated):
    assert_same(read_cases(saved("\n".join(ROWS).encode("utf-8-sig") + footer), encoding=stated))


def test_an_unknown_encoding_is_named(saved):
    with pytest.raises(InputError, match="no encoding 'utf-9'"):
        read_cases(saved(CLEAN), encoding="utf-9")


@pytest.mark.parametrize("end", ["", "\n"])
def test_text_in_no_known_encoding_is_refused_with_the_option(saved, end):
    text = "\n".join(lines("date,cases,area", count="{},Thüringen")) + end
    with pytest.raises(InputError, match="--encoding"):
        read_cases(saved(text.encode("cp850")))


def test_zip_archive(saved):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("cases.csv", TEXT)
    assert_same(read_cases(saved(data.getvalue(), "cases.zip")))


def test_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "cases.xlsx"
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in [
        ["Cases"],
        [],
        [None, "Date", "Cases"],
        *zip([None] * 99, DAYS, COUNTS, strict=False),
    ]:
        sheet.append(row)
    sheet.append([None, "Total", "=SUM(C4:C19)"])
    book.save(path)
    assert_same(read_cases(path))

    book.copy_worksheet(sheet)["C4"] = 1.234
    book.save(path)
    with pytest.raises(InputError, match=r"'Data' and 'Data Copy'.*--sheet"):
        read_cases(path)
    assert read_cases(path, sheet="data copy").counts[0] == 1.234


@given(
    first=st.dates(dt.date(1970, 1, 1), dt.date(2060, 1, 1)),
    counts=st.lists(st.integers(0, 5_000_000), min_size=14, max_size=40).filter(any),
    step=st.sampled_from([1, 7]),
    pattern=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%d %b %Y"]),
    style=st.sampled_from([(",", ""), (";", "."), ("\t", ","), (";", " ")]),
    backwards=st.booleans(),
)
def test_any_series_comes_back(tmp_path_factory, first, counts, step, pattern, style, backwards):
    separator, mark = style
    days = [first + dt.timedelta(step * k) for k in range(len(counts))]
    rows = [
        f"{d:{pattern}}{separator}{grouped(mark)(c)}" for d, c in zip(days, counts, strict=True)
    ]
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("\n".join([f"date{separator}cases", *(rows[::-1] if backwards else rows)]))
    cases = read_cases(path)
    assert (cases.dates.tolist(), cases.counts.tolist(), cases.spacing) == (days, counts, step)
