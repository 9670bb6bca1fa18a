"""The weekly pattern of reporting: a factor for each day of the week."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Bools, Dates, Floats
from pdedsa.data import Cases
from pdedsa.data.cases import over_days
from pdedsa.lanes.graph import Buffer, Sparse
from pdedsa.model import LogNormal
from pdedsa.model.descriptions import likely_range
from pdedsa.model.parameters import Block, Values
from pdedsa.process.parts import Part
from pdedsa.tables.days import WEEK

PRIOR_SD = 0.4  # of the log of a factor
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
NAMES = tuple(f"weekday.{day}" for day in _DAYS)
EVIDENT = 4.0  # an F ratio that chance gives about once in a thousand times


@dataclass(frozen=True, eq=False)
class Weekdays(Part):
    """Seven factors with a mean of 1, Monday first. `matrix` turns normal scores into logs."""

    matrix: Floats

    evens_out = True

    @classmethod
    def of(cls, cases: Cases, used: Bools, is_fitted: bool) -> "Weekdays":
        """Days that are nearly always counted together share a factor, so weekly rows have none."""
        if not is_fitted:
            return cls(np.zeros((WEEK, 0)))
        edges = np.union1d(cases.starts[used], cases.ends[used])
        splits = np.bincount((cases.origin.weekday() + edges) % WEEK, minlength=WEEK)
        begins_group = splits > splits.max() / 10
        groups = int(begins_group.sum())
        contrasts = np.zeros((groups, groups - 1))  # Helmert's: orthonormal, and each sums to 0
        for k in range(1, groups):
            contrasts[: k + 1, k - 1] = np.append(np.ones(k), -k) / math.sqrt(k * (k + 1))
        return cls(PRIOR_SD * contrasts[np.cumsum(begins_group) - 1])

    def blocks(self) -> list[Block]:
        return [Block("weekday_score", size=self.matrix.shape[1])]

    def values(self, latent: Mapping[str, Buffer]) -> dict[str, Buffer]:
        if not self.matrix.size:
            return {}
        raw = latent["weekday_score"].linear(Sparse.of(self.matrix)).exp()
        mean = raw.linear(Sparse.of(np.full(WEEK, 1 / WEEK)))
        return {"weekday": raw * (mean.log() * -1.0).exp()}

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        if not self.matrix.size:
            return daily
        weekdays = (dates.astype(np.int64) + 3) % WEEK  # NumPy's day 0 was a Thursday
        return daily * values["weekday"].linear(Sparse.picking(weekdays, WEEK))

    def named(self, state: Mapping[str, Floats]) -> Values:
        return dict(zip(NAMES, state["weekday"].T, strict=True)) if self.matrix.size else {}

    def assumptions(self) -> list[str]:
        if not self.matrix.size:
            return []
        prior = likely_range(LogNormal(PRIOR_SD, 1))
        return [f"Each day of the week has a fitted factor, with 95% of its prior from {prior}."]


def is_evident(cases: Cases) -> bool:
    """Whether the counts' departures from their weekly mean depend on the weekday."""
    if cases.spacing != 1 or cases.days < 3 * WEEK:
        return False
    roots = np.sqrt(over_days(cases, cases.counts))
    departures = roots[3:-3] - np.convolve(roots, np.ones(WEEK) / WEEK, "valid")
    known = ~np.isnan(departures)
    days = (cases.origin.weekday() + np.arange(3, cases.days - 3)) % WEEK
    departures, days = departures[known], days[known]
    if len(days) < 2 * WEEK:
        return False
    means = np.bincount(days, departures, WEEK) / np.maximum(np.bincount(days, None, WEEK), 1)
    within = np.sum((departures - means[days]) ** 2) / (len(days) - WEEK)
    return bool(np.var(means[days]) * len(days) / (WEEK - 1) > EVIDENT * within + 1e-9)
