"""What the benchmarks share."""

import contextlib
import os
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from pdedsa import Model, lanes, load, read_cases

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT / "tests" / "reference"
CASES = ("markov_sir", "lockdown", "explosive", "mass_vaccination", "ohio_best_fit")


def data_folder():
    """The folder of real case files: PDEDSA_DATA, or shared/data above the checkout, or None."""
    folders = [above / "shared" / "data" for above in ROOT.parents[:2]]
    if "PDEDSA_DATA" in os.environ:
        folders = [Path(os.environ["PDEDSA_DATA"])]
    return next(filter(Path.is_dir, folders), None)


def after(date, days):
    """The date or dates so many whole days later."""
    return date + np.asarray(days, np.int64).astype("timedelta64[D]")


def daily_cases(counts, start):
    """`Cases` of new counts, one for each day from `start`."""
    dates = pd.date_range(start, periods=len(counts))
    return read_cases(pd.Series(counts, dates, name="cases"), cumulative=False)


def reopened(fit):
    """The fit after saving and loading."""
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder) / "fit", report="none")
        return load(Path(folder) / "fit")


def reference(name):
    """A reference model, and its converged solution by column."""
    solution = np.genfromtxt(REFERENCE / f"{name}.csv", delimiter=",", names=True)
    return Model.from_toml(REFERENCE / f"{name}.toml"), solution


def relative_error(found, exact):
    """The largest difference over the peak, along the last axis."""
    return np.abs(found - exact).max(axis=-1) / np.abs(exact).max(axis=-1)


def ohio_target():
    """The paper's 62 smoothed counts, or without the data a synthetic series that is like them."""
    if (data := data_folder()) is None:
        day = np.arange(62)
        return 9800 - 52 * day + 900 * np.sin(day / 4.5)
    from pdedsa.ohio import load_study

    return load_study(data / "ohio").cases.smoothed().counts


def cpu_time():
    """The seconds that this process, and its children that have ended, have had on a core."""
    if os.name != "posix":  # there, children are not counted
        return time.perf_counter()
    import resource

    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def best_time(function, repeats=3, clock=cpu_time):
    """The shortest of several runs, in seconds. For several workers, use time.perf_counter."""
    return best_times({"": function}, repeats, clock)[""]


def best_times(functions, repeats=3, clock=cpu_time):
    """The shortest run of each. They take turns, so that a slow spell hits all alike."""
    times = dict.fromkeys(functions, np.inf)
    for _ in range(repeats):
        for name, function in functions.items():
            start = clock()
            function()
            times[name] = min(times[name], clock() - start)
    return times


def on_path(path, function):
    """`function`, run with one instruction set."""

    def forced():
        with mock.patch.dict(os.environ, {lanes.VARIABLE: path}):
            return function()

    return forced


@contextlib.contextmanager
def one_core():
    """Pins this thread, and the threads and processes that it starts."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def show(rows, title=None):
    """Prints dicts as a table, and returns them."""

    def cell(value):
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
        return "" if value is None else str(value)

    names = list(dict.fromkeys(name for row in rows for name in row))
    table = [names, *([cell(row.get(name)) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    if title:
        print(title)
    for line in table:
        print("  " + "  ".join(map(str.rjust, line, widths)), flush=True)
    return rows


@contextlib.contextmanager
def panels(path, count=1):
    """Yields a row of axes, and saves their figure."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(1 + 3.6 * count, 3.6), layout="constrained")
    yield figure.subplots(1, count, squeeze=False)[0]
    figure.savefig(path, dpi=150)


def draw_lines(ax, rows, x, y, by):
    """A line on logarithmic axes for each value of the column `by`."""
    for label in dict.fromkeys(row[by] for row in rows):
        points = [(row[x], row[y]) for row in rows if row[by] == label and y in row]
        ax.loglog(*zip(*points, strict=True), "o-", markersize=4, label=label)
    ax.legend(fontsize=8)
