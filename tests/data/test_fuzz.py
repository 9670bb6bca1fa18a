"""Seeded damage to files of every layout: a result or an InputError, and nothing else."""

import contextlib
import datetime as dt
import gzip
import io
import json
import os
import random
import re
import zipfile

import numpy as np
import openpyxl
import pytest

from pdedsa import (
    InputError,
    read_cases,
    read_covariates,
    read_doses,
    read_holidays,
    read_measurements,
    read_variants,
)
from pdedsa.tables.keys import Reading

ROUNDS = int(os.environ.get("PDEDSA_FUZZ_ROUNDS", 50))
DAYS = [dt.date(2020, 12, 25) + dt.timedelta(k) for k in range(12)]


def rows(header, row):
    return "\n".join(
        [header, *(row.format(d=d, k=k, n=k * 7 % 11, w=k + 1) for k, d in enumerate(DAYS))]
    )


FILES = {
    "daily": rows("Title\n\ndate,cases,reporting", "{d},{n},True") + "\nTotal,55",
    "european": rows("Datum;Fälle;Tests", "{d:%d.%m.%y};1.2{n:02},5;{k}"),
    "weeks": rows("year,week,region,n", "2020,{w},A,{n}"),
    "long": rows("date,region,cases", "{d:%m/%d/%Y},0-9,{n}\n{d:%m/%d/%Y},10+,{k}"),
    "line list": rows("id,onset,region", "{k},{d:%d %b %Y},A\n1{k},2021-01-0{n}T10:00,B"),
    "days": rows("person,infected,recovered,vaccinated", "{k},{n}.25,,"),
    "ages": rows("Date,0-9,19-Oct,20+", "{d},{n},{k},4"),
    "vintages": rows("as_of,region,date,value", "2021-01-08,A,{d},{n}\n2021-01-09,A,{d},{k}"),
    "reports": rows("id,onset,report_date,imported", "{k},{d},2021-01-09,no\n1{k},{d},{d},yes"),
    "triangle": rows("date,region,value_0d,value_1d", "{d},A,{n},{k}\n{d},B,{w},"),
    "totals": rows("date,region,n", "{d},A,{n}\n{d},B,{k}\n{d},C,0\n{d},All,{w}{n}"),
    "samples": rows("date,positive,tested,flow", "{d},{n},2{k},1e5"),
    "seasons": rows("season,week,cases,Alpha,Delta", "2020/21,{w},{n},{k},{n}"),
    "wide": f"region,{','.join(map(str, DAYS))}\nA{',3,5' * 6}\nB{',1,2' * 6}",
}
PIECES = [
    *(
        "",
        " ",
        ",",
        ";",
        "\t",
        "\n",
        "\r",
        '"',
        "\0",
        "NA",
        "-",
        "-7",
        "-99999",
        "0",
        "1e308",
        "1e15",
    ),
    *(
        "9" * 30,
        "9" * 5000,
        "nan",
        "inf",
        "Total",
        "1,234",
        "1.234",
        "٣",
        "²",
        "\uffff",
        "Oct",
        "#",
    ),
    *("0001-01-01", "9999-12-31", "2200-12-31", "1500-01-01", "2020-W60", "44200", "20200101"),
    *("31/31/31", "0/0/00", "date", "cases", "week", "year", "day", "age", "<5", "(3)", "80+"),
]
KEYWORDS = [
    *({}, {}, {}, {"cumulative": True}, {"rows": "sum"}, {"rows": "count"}, {"decimal": "comma"}),
    *({"where": {"region": "A"}}, {"date_format": "%d.%m.%y"}, {"date_format": "epi-week"}),
    *({"start_date": "2020-01-01"}, {"start_date": "9999-12-30"}, {"start_date": "0001-01-01"}),
    *({"date_format": "ymd"}, {"count_column": "cases"}, {"date_column": "region"}),
]


def damaged(text, rng):
    parts = re.split(r"([,;\n])", text)
    for _ in range(rng.choice([1, 1, 2, 4, 12])):
        at, action = rng.randrange(len(parts)), rng.random()
        if action < 0.6:
            parts[at] = rng.choice(PIECES)
        elif action < 0.7:
            parts[at] += rng.choice(PIECES)
        elif action < 0.8:
            parts[at:at] = parts[rng.randrange(len(parts)) :][:9]
        elif action < 0.9:
            parts = parts[:at] + parts[at + rng.choice([1, 6, 999]) :] or [""]
        else:
            parts = [rng.choice(PIECES) if part == parts[at] else part for part in parts]
    return "".join(parts)


def flipped(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data[: rng.choice([None, None, rng.randrange(len(data))])])


def read_every_way(path, keywords):
    """Returns how many of the readers gave a result."""
    results = 0
    with contextlib.suppress(InputError):
        cases = read_cases(path, **keywords)
        assert cases.total > 0
        assert not np.isinf(cases.pooled().smoothed().counts).any()
        results += 1
    with contextlib.suppress(InputError):
        assert np.isfinite(read_doses(path, **keywords).counts).all()
        results += 1
    with contextlib.suppress(InputError):
        results += bool(read_cases(path, by="region", end="2021-02-01", **keywords))
    shared = {name: value for name, value in keywords.items() if name in Reading.__annotations__}
    kind = ("concentration", "positives", "proportion", "occupancy")[path.stat().st_size % 4]
    for read in (
        lambda: read_cases(path, by="region", **keywords).known_on("2021-01-08").summed(),
        lambda: read_cases(path, as_of="2021-01-08", start="2020-12-27", **keywords),
        lambda: read_cases(path, imported_column="imported", **keywords).known_on("2021-01-03"),
        lambda: read_cases(path, by_columns=True, **keywords),
        lambda: read_measurements(path, kind, **shared).known_on("2021-01-03"),
        lambda: read_variants(path, **shared),
        lambda: read_covariates(path, **shared),
        lambda: read_holidays(path),
    )[path.stat().st_size % 3 :: 3]:
        with contextlib.suppress(InputError):
            json.dumps(read().to_dict(), allow_nan=False)
            results += 1
    return results


@pytest.mark.parametrize("layout", FILES)
def test_damaged_text(saved, layout):
    rng, results = random.Random(layout), 0
    for _ in range(ROUNDS):
        data = damaged(FILES[layout], rng).encode(rng.choice(["utf-8"] * 7 + ["utf-16"]))
        if data and rng.random() < 0.1:
            data = flipped(rng.choice([data, gzip.compress(data, mtime=0)]), rng)
        results += read_every_way(saved(data), rng.choice(KEYWORDS))
    assert results > ROUNDS / 20  # the damage is mild enough to reach the whole reader


def test_damaged_workbook(saved):
    book, whole, rng = openpyxl.Workbook(), io.BytesIO(), random.Random(1)
    for row in [("date", "cases"), *((day, day.day) for day in DAYS)]:
        book.active.append(row)
    book.save(whole)
    with zipfile.ZipFile(whole) as archive:
        members = {name: archive.read(name) for name in archive.namelist() if "core" not in name}
    results = 0
    for _ in range(ROUNDS // 4):
        data, victim = io.BytesIO(), rng.choice([*members, *["xl/worksheets/sheet1.xml"] * 5, None])
        with zipfile.ZipFile(data, "w") as archive:
            for name, content in members.items():
                archive.writestr(
                    zipfile.ZipInfo(name), flipped(content, rng) if name == victim else content
                )
        results += read_every_way(
            saved(data.getvalue() if victim else flipped(data.getvalue(), rng)), {}
        )
    assert results
