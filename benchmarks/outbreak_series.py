"""Synthetic weekly series with outbreaks, and what `farringtonFlexible` makes of them."""

import io
import shutil
import subprocess
from typing import NamedTuple

import numpy as np
import pandas as pd

WEEKS, JUDGED = 364, 52
FIRST = "2012-01-07"
KINDS = ("short outbreaks", "long outbreaks", "sharp seasons", "wandering")
_FARRINGTON = """
suppressMessages(library(surveillance))
counts <- as.matrix(read.csv(file("stdin"), header = FALSE))
control <- list(
    range = (nrow(counts) - %d + 1):nrow(counts), b = 5, w = 3, noPeriods = 10,
    pastWeeksNotIncluded = 26, weightsThreshold = 2.58, pThresholdTrend = 1,
    thresholdMethod = "nbPlugin", alpha = 0.01, limit54 = c(0, 4))
seconds <- system.time(found <- suppressWarnings(farringtonFlexible(sts(counts), control)))
cat(seconds[[1]], "\\n")
write.table(1 * (alarms(found) & !is.na(alarms(found))), col.names = FALSE, row.names = FALSE)
"""


class Simulated(NamedTuple):
    """Each of shape (series, weeks)."""

    counts: np.ndarray
    outbreak: np.ndarray  # the weeks of the one outbreak in the last year


def simulate(kind, series, rng, *, means=(0.3, 300), outbreaks=(3, 1), weeks=WEEKS):
    """Series with a trend, a season, and so many `outbreaks` before the last year and in it.

    "short outbreaks" follow Noufaily et al. 2013: the variance is a multiple of the mean, and an
    outbreak of 2 to 8 standard deviations falls on about three weeks. "long outbreaks" are half as
    large again, over about eight. "sharp seasons" have a narrow peak, and noise in proportion to
    the mean. In "wandering" series the level also drifts, with a memory of about five weeks.
    """

    def each(low, high):
        return rng.uniform(low, high, (series, 1))

    years = (np.arange(weeks) - weeks / 2) / 52.18
    angle = 2 * np.pi * (years + each(0, 1))
    season = each(0, 0.9) * np.cos(angle) + each(0, 0.3) * np.cos(2 * angle + each(0, 7))
    if kind == "sharp seasons":
        season = np.log(0.5 + each(1, 6) * np.exp(each(2, 6) * (np.cos(angle) - 1)))
    mean = np.exp(each(*np.log(means)) + each(-0.1, 0.1) * years + season)
    extra = mean * each(0.05, 0.35) ** 2 if kind == "sharp seasons" else each(0.1, 1.7) ** 2
    sd, drift = np.sqrt(mean * (1 + extra)), np.zeros((series, weeks))
    if kind == "wandering":
        for week, step in enumerate(rng.normal(size=(weeks, series))):
            drift[:, week] = 0.8 * drift[:, week - 1] + (0.6 if week else 1) * step
        drift *= each(0.05, 0.25)
        sd = np.hypot(sd, mean * drift.std(axis=1, keepdims=True))
    counts = rng.negative_binomial(mean * np.exp(drift) / extra, 1 / (1 + extra))
    marked, long = np.zeros(counts.shape, bool), kind == "long outbreaks"
    for row in range(series):
        earlier = rng.integers(0, max(weeks - JUDGED - 12, 1), outbreaks[0])
        for start in [*earlier, *rng.integers(weeks - JUDGED, weeks - 10, outbreaks[1])]:
            size = rng.poisson(rng.uniform(2, 8) * (1.5 if long else 1) * sd[row, start])
            after = 8 * rng.beta(3, 3, size) if long else rng.lognormal(0.3, 0.5, size)
            at = np.minimum(start + after.astype(int), weeks - 1)
            np.add.at(counts[row], at, 1)
            if size and start >= weeks - JUDGED:
                marked[row, at.min() : at.max() + 1] = True
    return Simulated(counts, marked)


def long_table(counts, first=FIRST):
    """As a file has them: date, series, cases."""
    dates = pd.date_range(first, periods=counts.shape[1], freq="7D").strftime("%Y-%m-%d")
    names = np.repeat([f"s{k:05}" for k in range(len(counts))], len(dates))
    return pd.DataFrame(
        {"date": np.tile(dates, len(counts)), "series": names, "cases": counts.ravel()}
    )


def scores(alarms, outbreak):
    """The percentages of outbreaks with an alarm, and of other weeks with one."""
    alarms, outbreak = alarms.astype(bool), outbreak[:, -alarms.shape[1] :]
    found = (alarms & outbreak).any(axis=1)[outbreak.any(axis=1)]
    return 100 * found.mean() if len(found) else np.nan, 100 * alarms[~outbreak].mean()


def farrington(counts, weeks=JUDGED):
    """Its alarms in the last weeks, and the seconds that it took. None without R's surveillance."""
    if shutil.which("Rscript") is None:
        return None
    table = pd.DataFrame(counts.T).to_csv(header=False, index=False, na_rep="NA")
    command = ["Rscript", "-e", _FARRINGTON % weeks]
    done = subprocess.run(command, input=table, capture_output=True, text=True)
    if done.returncode:
        return None
    seconds, _, alarms = done.stdout.partition("\n")
    return np.loadtxt(io.StringIO(alarms), ndmin=2).T.astype(bool), float(seconds)
