"""A country's counties through `pdedsa fit --by --report index`, beside their inference alone.

For another number of counties: python -m benchmarks.counties N
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import pdedsa
from benchmarks import common, synthetic
from pdedsa.files import csv_text
from pdedsa.forecasting.request import DAYS as AHEAD
from pdedsa.report.panels.fits import PATHS

COUNTIES, DAYS = 3000, 180
SAMPLE = 100  # counties, whose inference is timed
FIRST = np.datetime64("2024-01-01")


def table(regions, days, sizes=(3, 1000)):
    """A long table of synthetic counts: common waves, each region with its own size and wiggles."""
    rng, day = np.random.default_rng(1), np.arange(days)
    wave = np.sin(2 * np.pi * day / 110)
    rows, dates = [], (FIRST + day.astype("timedelta64[D]")).astype(str)
    for region in range(regions):
        own = rng.normal(0, 0.3) * np.sin(2 * np.pi * (day / rng.uniform(60, 200) + rng.random()))
        size = np.exp(rng.uniform(*np.log(sizes)))
        mean = size * np.exp(wave + own) * synthetic.WEEKDAY_SHARES[day % 7]
        counts = rng.negative_binomial(30, 30 / (30 + mean)).tolist()
        rows += zip(dates, [f"County {region + 1}"] * days, counts, strict=True)
    return csv_text(["date", "region", "cases"], rows)


def command(folder, workers):
    """The run's wall and CPU seconds, and the peak memory of its largest process."""
    words = ["fit", "cases.csv", "--by", "region", "--report", "index", "--seed", "1"]
    start = time.perf_counter()
    with open(folder / f"table{workers}.csv", "wb") as out:
        run = subprocess.Popen(
            [sys.executable, "-m", "pdedsa", *words, "--out", "fits", "--workers", str(workers)],
            cwd=folder,
            stdout=out,
        )
        _, run.returncode, usage = os.wait4(run.pid, 0)
    assert run.returncode == 0
    seconds = time.perf_counter() - start
    written = sum(path.stat().st_size for path in (folder / "fits").rglob("*") if path.is_file())
    shutil.rmtree(folder / "fits")
    return {
        "workers": workers,
        "seconds": seconds,
        "CPU seconds": usage.ru_utime + usage.ru_stime,
        "peak MB": usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10),
        "MB written": written / 2**20,
    }


def inference(panel):
    """The CPU seconds of every county's fit alone, and of its forecast, from a sample of them."""
    names = list(panel)[:: max(len(panel) // SAMPLE, 1)]
    pdedsa.fit(panel[names[0]], seed=1).forecast(AHEAD, paths=PATHS)
    seconds = np.zeros(2)
    for name in names:
        start = time.process_time()
        fit = pdedsa.fit(panel[name], seed=1)
        fitted = time.process_time()
        fit.forecast(AHEAD, paths=PATHS, seed=1)
        seconds += fitted - start, time.process_time() - fitted
    return seconds * len(panel) / len(names)


def run(quick, out, counties=COUNTIES):
    if not hasattr(os, "wait4"):
        return {"skipped": ["a POSIX system"]}
    with tempfile.TemporaryDirectory(dir=out) as name:
        folder = Path(name)
        (folder / "cases.csv").write_text(table(*((1, 35) if quick else (counties, DAYS))))
        fits, forecasts = inference(pdedsa.read_cases(folder / "cases.csv", by="region"))
        rows = [command(folder, workers) for workers in ((1,) if quick else (1, 2))]
        tables = {path.read_bytes() for path in folder.glob("table*.csv")}
    for row in rows:
        row["times the fits"] = row["CPU seconds"] / fits
        row["times the fits and forecasts"] = row["CPU seconds"] / (fits + forecasts)
        row["speed-up"] = rows[0]["seconds"] / row["seconds"]
    assert len(tables) == 1, "the number of workers changed the results"
    return {"fits": fits, "forecasts": forecasts, "rows": common.show(rows)}


if __name__ == "__main__":
    print(run(False, None, int(sys.argv[1])))
