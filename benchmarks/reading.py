"""Reading a line list of a million rows, beside pandas doing only the plain part of the job."""

import gzip
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pdedsa
from benchmarks.common import best_time
from pdedsa.tables.days import after

DAYS = 700


def line_list(rows: int, form: str) -> tuple[bytes, np.ndarray]:
    """A synthetic line list of five columns, and its true daily counts."""
    rng = np.random.default_rng(1)
    days = np.append([0, DAYS - 1], rng.integers(0, DAYS, rows - 2))
    calendar = after(np.datetime64("2020-03-01"), np.arange(DAYS)).tolist()
    pattern = "%d/%m/%Y" if form == "day first" else "%Y-%m-%d"
    dates = np.array([day.strftime(pattern) for day in calendar])[days].tolist()
    if form == "timestamps":
        moments = np.array(dates, "datetime64[s]") + rng.integers(0, 86_400, rows).astype("m8[s]")
        dates = moments.astype(str).tolist()
    ages, districts = rng.integers(0, 95, (2, rows)).tolist()
    lines = map("C{},{},{},District {},confirmed".format, range(rows), dates, ages, districts)
    data = "\n".join(["case_id,onset,age,district,status", *lines]).encode()
    return gzip.compress(data, 1) if form == "gzip" else data, np.bincount(days)


def with_pandas(path: Path, form: str) -> np.ndarray:
    """What a user would write who knew the file's layout and trusted its contents."""
    import pandas as pd

    table = pd.read_csv(path, compression="gzip" if form == "gzip" else None)
    dates = pd.to_datetime(table["onset"], format="%d/%m/%Y" if form == "day first" else "ISO8601")
    return dates.dt.floor("D").value_counts().sort_index().to_numpy()


def with_pdedsa(path: Path, form: str) -> np.ndarray:
    return pdedsa.read_cases(path).counts


def run(quick: bool, out: Path) -> dict[str, Any]:
    rows = 30_000 if quick else 1_000_000
    readers: dict[str, Callable[[Path, str], np.ndarray]] = {
        "pdedsa": with_pdedsa,
        "pandas": with_pandas,
    }
    seconds: dict[str, dict[str, float]] = {}
    print(f"{f'{rows:,} rows':<16}{'pdedsa, s':>10}{'pandas, s':>11}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cases"
        for form in ("plain", "day first", "timestamps", "gzip"):
            data, truth = line_list(rows, form)
            path.write_bytes(data)
            seconds[form] = {}
            for name, read in readers.items():
                np.testing.assert_array_equal(read(path, form), truth)
                seconds[form][name] = best_time(partial(read, path, form), 1 if quick else 2)
            ours, theirs = seconds[form].values()
            print(f"{form:<16}{ours:>10.2f}{theirs:>11.2f}{ours / theirs:>7.1f}")
    return {"rows": rows, "seconds": seconds}
