"""R now and next week's total, where the last days of a synthetic series can be read in two ways.

Each kind is fitted with the defaults, by the day and by the week. An interval's score is its
width plus 40 times any distance from the truth, on the scale of logs.
"""

import numpy as np
import pandas as pd

import pdedsa
from benchmarks import common, synthetic

VALIDATION = True
TARGETS = {"the mix": 0.9, "each kind": 0.75}
DISEASES = (((5.2, 1.7), (9.0, 4.0)), ((4.0, 1.5), (5.0, 2.0)), ((2.8, 1.3), (2.5, 1.2)))
DAYS = {1: 84, 7: 133}  # that are fitted, by the rows' spacing


class Series:
    """A clean outbreak, which each kind then changes. It runs a week past the `end` of its data."""

    def __init__(self, spacing, rng):
        self.spacing, self.rng, self.end = spacing, rng, DAYS[spacing]
        self.generation, self.delay = DISEASES[rng.integers(len(DISEASES))]
        self.r = synthetic.waves(self.end + 7, rng) ** (self.generation[0] / 10)
        self.start, self.noise = 10 ** rng.uniform(1.5, 3), rng.uniform(0.05, 0.2)
        self.last, self.column = np.datetime64("2024-06-29"), "date"

    def turn(self, factor):
        """It has had half a row and up to 10 days more to show, after the usual delay."""
        day = self.end - round(self.delay[0]) - self.spacing // 2 - self.rng.integers(1, 11)
        self.r[day:] *= factor

    def counts(self):
        cases = synthetic.branching_process(
            self.r, self.start, self.rng, self.generation, self.delay
        )
        size = self.noise**-2
        return self.rng.poisson(cases * self.rng.gamma(size, 1 / size, len(cases)))

    def read(self, counts):
        dates = common.after(self.last, np.arange(self.spacing - self.end, 1, self.spacing))
        rows = counts[: self.end].reshape(-1, self.spacing).sum(axis=1)
        table = pd.DataFrame({self.column: dates.astype(str), "cases": rows})
        weeks = {"week_dates": "end"} if self.spacing > 1 else {}
        return pdedsa.read_cases(table, cumulative=False, **weeks)


# Each kind gives the counts as they are seen, and as they will be in the end.


def clean(series):
    return (counts := series.counts()), counts


def real_fall(series):
    series.r *= 1.03
    series.turn(series.rng.uniform(0.3, 0.7))
    return clean(series)


def surge(series):
    series.turn(series.rng.uniform(1.4, 2.3))
    return clean(series)


def new_outbreak(series):
    """A few cases a week, until one introduction takes off."""
    rng, end, (generation, _) = series.rng, series.end, series.generation
    days = round(series.delay[0] + generation * rng.uniform(1.5, 3))
    series.r[:] = rng.uniform(2, 4)
    weights = np.append(0, synthetic.rounded(*series.generation)[1:])
    infections, counts = np.zeros(days + 7), rng.poisson(rng.uniform(0, 0.3), end + 7)
    infections[0] = rng.integers(5, 30)
    for day in range(1, len(infections)):
        pressure = np.convolve(infections, weights / weights.sum())[day]
        infections[day] = rng.poisson(series.r[0] * pressure)
    means = np.convolve(infections, synthetic.rounded(*series.delay))[: days + 7]
    counts[end - days :] += rng.poisson(means)
    return counts, counts


def late_tail(series, column="date"):
    counts, series.column = series.counts(), column
    delay = synthetic.gamma(mean := series.rng.uniform(1.5, 8), mean * series.rng.uniform(0.5, 1))
    shares = delay.cdf(
        np.maximum(series.end - np.arange(len(counts)), 0) + series.rng.uniform(0, 2)
    )
    return series.rng.binomial(counts, shares), counts


def late_by_onset(series):
    return late_tail(series, "onset_date")


def backlog(series):
    """Old cases are reported at once, on one of the last rows."""
    counts = series.counts()
    seen, day = (
        counts.copy(),
        series.end - 1 - series.rng.integers(5 if series.spacing == 1 else 10),
    )
    seen[day] += int(counts[day - 6 : day + 1].sum() * series.rng.uniform(0.6, 3))
    return seen, counts


def holidays(series):
    """Nobody names them. The data end between 26 December and 6 January."""
    rng, counts = series.rng, series.counts()
    series.last = common.after(np.datetime64("2024-12-26"), rng.integers(12))
    eve = series.end - 1 - (series.last - np.datetime64("2024-12-24")).astype(int)
    feasts = np.isin(np.arange(10), (0, 1, 2, 7, 8))
    shares = np.where(feasts, rng.uniform(0.3, 0.7, 10), rng.uniform(0.6, 1))
    dipped = counts[eve : eve + 10]
    dipped[:] = rng.binomial(dipped, shares[: len(dipped)])
    return counts, counts


KINDS = (clean, real_fall, surge, new_outbreak, late_tail, late_by_onset, backlog, holidays)


def scored(truth, lower, upper):
    truth, lower, upper = np.log([truth, lower, upper])
    miss = max(lower - truth, truth - upper, 0)
    return miss == 0, upper - lower + 40 * miss


def trial(kind, spacing, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind), spacing])
    seen = np.zeros(1)
    while not 20 <= seen[-21:].sum() < 1e6:
        seen, final = kind(series := Series(spacing, rng))
    options = {"generation": series.generation, "delay": series.delay, "seed": seed}
    cases, started = series.read(seen), common.cpu_time()
    fit = pdedsa.fit(cases, **options)
    seconds, now = common.cpu_time() - started, fit.now
    day = series.end - 1 - (series.last - np.datetime64(now.date)).astype(int)
    totals = fit.forecast(7, paths=500, seed=seed).paths.sum(axis=1)
    week = scored(final[series.end :].sum() + 1, *np.quantile(totals + 1, [0.025, 0.975]))
    r = scored(series.r[day], now.R.lower, now.R.upper)
    return {"R covered": r[0], "week covered": week[0], "R score": r[1], "week score": week[1]} | {
        "converged": fit.sampling.converged,
        "seconds": seconds,
    }


def run(quick, out, repeats=30):
    rows = []
    for kind in KINDS:
        for spacing, name in ((1, "daily"), (7, "weekly"))[: 1 if quick else None]:
            found = pd.DataFrame([trial(kind, spacing, k) for k in range(1 if quick else repeats)])
            rows.append({"kind": kind.__name__, "rows": name} | found.mean().to_dict())
    whole = pd.DataFrame(rows).mean(numeric_only=True).to_dict()
    rows.append({"kind": "the mix", "rows": "both"} | whole)
    return {
        "kinds": common.show(rows, "Within the 95% interval, and its score"),
        "targets": TARGETS,
    }
