"""Alerts on many series of seven years, beside reading their file and farringtonFlexible."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import pdedsa
from benchmarks.common import best_time, cpu_time, show
from benchmarks.outbreak_series import JUDGED, KINDS, farrington, long_table, simulate

# VmHWM, unlike ru_maxrss, does not start from the parent's.
_PEAK = """
import re, sys
from pdedsa.cli import main
assert main(sys.argv[1:]) == 0
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def run(quick, out):
    counts = simulate(KINDS[0], 20 if quick else 10_000, np.random.default_rng(1)).counts
    some = pdedsa.read_cases(long_table(counts[:200]), by="series")
    each = best_time(lambda: pdedsa.alerts(some, weeks=JUDGED), 2) / (JUDGED * len(some))
    weekly = {"pdedsa, µs": 1e6 * each}
    if theirs := farrington(counts[: 1 if quick else 10]):
        weekly["Farrington, µs"] = 1e6 * theirs[1] / theirs[0].size
        weekly["times as fast"] = weekly["Farrington, µs"] / weekly["pdedsa, µs"]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "series.csv")
        long_table(counts).to_csv(file, index=False)
        start = cpu_time()
        panel = pdedsa.read_cases(file, by="series")
        whole = {"series": len(panel), "reading, s": cpu_time() - start}
        whole["judging, s"] = best_time(lambda: pdedsa.alerts(panel).table(), 1)
        if sys.platform == "linux":
            words, start = (
                ["alerts", file, "--by", "series", "--out", Path(folder, "a")],
                cpu_time(),
            )
            done = subprocess.run(
                [sys.executable, "-c", _PEAK, *words], capture_output=True, text=True, check=True
            )
            whole["command with its page, s"] = cpu_time() - start
            whole["its memory, MB"] = int(done.stdout.split()[-1]) / 1024
            whole["page, MB"] = Path(folder, "a", "report.html").stat().st_size / 1e6
    return {
        "each_week": show([weekly], "For each series and week"),
        "whole_file": show([whole], "The last week of a file"),
        "skipped": ["R's surveillance"] * (theirs is None),
    }
