"""What report dates add to reading a line list, and the cost of a panel of many places.

Each is set beside the plain reading of the same file, in CPU time and in the peak of memory
that Python allocates. benchmarks/comparisons/reading.py sets them beside the release.
"""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pdedsa
from benchmarks.common import best_times, show
from pdedsa.tables.days import after

FIRST = np.datetime64("2020-03-01")


def line_list(rows: int) -> str:
    """A synthetic line list over 700 days, with a date of onset and a later one."""
    rng = np.random.default_rng(1)
    onset = rng.integers(0, 700, rows)
    later = onset + rng.geometric(0.15, rows) - 1
    calendar = after(FIRST, np.arange(later.max() + 1)).astype(str)
    ages, districts = rng.integers(0, 95, (2, rows)).tolist()
    dates = calendar[onset].tolist(), calendar[later].tolist()
    lines = map("C{},{},{},{},District {}".format, range(rows), *dates, ages, districts)
    return "\n".join(["case_id,onset,entered,age,district", *lines])


def counties(places: int, days: int = 180) -> str:
    """Synthetic daily counts of places of very different sizes, and their total."""
    rng = np.random.default_rng(1)
    waves = np.exp(np.sin(np.arange(days) / 25 + rng.uniform(0, 2, (places, 1))))
    counts = rng.poisson(rng.lognormal(1.5, 1.5, (places, 1)) * waves)
    table = np.vstack([counts, counts.sum(axis=0)]).tolist()
    dates = after(FIRST, np.arange(days)).astype(str).tolist()
    lines = (
        f"{date},County {k},{count}"
        for k, own in enumerate(table)
        for date, count in zip(dates, own, strict=True)
    )
    return "\n".join(["date,county,cases", *lines])


def peak_megabytes(function) -> float:
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def run(quick: bool, out: Path) -> dict[str, Any]:
    people, places = (20_000, 60) if quick else (1_000_000, 3000)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cases.csv"
        read = partial(pdedsa.read_cases, path)
        for name, text, plain, full in (
            (
                f"{people:,} people, with report dates",
                line_list(people),
                partial(read, date_column="onset"),
                partial(read, date_column="onset", report_column="entered"),
            ),
            (
                f"{places:,} places, each for 180 days",
                counties(places),
                partial(read, where={"county": "County 1"}),
                partial(read, by="county"),
            ),
        ):
            path.write_text(text)
            seconds = best_times({"plain": plain, "full": full}, 1 if quick else 2)
            memory = peak_megabytes(full)
            rows.append(
                {
                    "reading": name,
                    "seconds": seconds["full"],
                    "over plain": seconds["full"] / seconds["plain"],
                    "MB": memory,
                    "MB over plain": memory / peak_megabytes(plain),
                }
            )
    return {"rows": show(rows)}
