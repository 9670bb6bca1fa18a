"""A back-test's time for each date, and a forecast's memory, as a synthetic history grows."""

import functools
import tracemalloc

import numpy as np

import pdedsa
from benchmarks import common
from pdedsa.data import as_cases


def megabytes(cases, paths):
    fit = pdedsa.fit(cases, draws=100, seed=1)
    tracemalloc.start()
    fit.forecast(paths=paths, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def by_dates(counts):
    """Seconds for a back-test of a series that has so many dates to forecast from."""
    rows = []
    for dates in counts:
        days = np.arange(7 * (26 + dates))
        drawn = np.random.default_rng(1).poisson(300 * np.exp(np.sin(days / 30)))
        cases = as_cases(drawn, "2020-01-05")
        whole = functools.partial(
            pdedsa.backtest, cases, first_forecast=cases.dates[181], seed=1, workers=1
        )
        seconds = common.best_time(whole, 1)
        rows.append({"dates": dates, "seconds": seconds, "seconds a date": seconds / dates})
    return rows


def run(quick, out):
    rows = []
    for days in (210, 420) if quick else (210, 730, 1826):
        counts = np.random.default_rng(1).poisson(300 * np.exp(np.sin(np.arange(days) / 30)))
        cases = as_cases(counts, "2020-01-05")
        last = functools.partial(
            pdedsa.backtest, cases, first_forecast=cases.dates[-15], seed=1, workers=1
        )
        dates = len(set(last().dates))
        rows.append(
            {
                "days of data": days,
                "seconds a date": common.best_time(last, 1 if quick else 3) / dates,
                "a forecast's MB": megabytes(cases, 2000 if quick else 20_000),
            }
        )
    return {
        "growth": common.show(rows, "As the history grows"),
        "dates": common.show(by_dates((2,) if quick else (10, 40, 160)), "As the dates grow"),
    }
