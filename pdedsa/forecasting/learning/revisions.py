"""How the newest weeks of published counts will be revised, judged by the earlier versions."""

from collections.abc import Sequence

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Cases
from pdedsa.data.reports import Reports
from pdedsa.forecasting.learning.arithmetic import known, lagged, middle
from pdedsa.tables.days import WEEK, after

OFFSET = 2.0  # logs are of a count plus this
AGES = 4  # a week's count is revised for so many weeks
WEEKS, HALF_LIFE = 52, 8  # of revisions are learned from
POOL_WEIGHT = 2.0  # the pool's usual revision counts as so many of a place's own
LARGEST = 0.7  # a log revision further from the usual one counts as this far
SMALL = 10.0  # a count of this size has half the weight of a large one
USUAL = 200.0  # a series that is no count is scaled to this mean, so that its unit has no say
DIP = 0.15  # a count that falls so much more than the pool's is suspect


def has_vintages(cases: Cases) -> bool:
    """Whether the series is known as it was published on earlier dates."""
    return cases.reports is not None and cases.reports.snapshots


def revised(
    values: Floats,
    series: Sequence[Cases],
    reports: Sequence[Reports | None],
    last: np.datetime64,
    is_counts: bool,
) -> tuple[Floats, Floats]:
    """The weekly `values` to `last` as they are expected to end up, and the newest log's sd.

    A place without `reports` stays as it is, and its sd is NaN. This is a chain ladder. Each
    place's steps are drawn toward the pool's, and a value that dips below the pool's trend is
    expected to rise by more, if that was so before.
    """
    change, variance = np.zeros(values.shape), np.zeros(len(series))
    found = {k: x for k, x in enumerate(reports) if x is not None}
    if not found:
        return values, variance * np.nan
    rows, span = list(found), min(values.shape[1], WEEKS)
    versions = np.stack([_versions(series[k], found[k], last, span) for k in rows], axis=1)
    units = np.ones((len(series), 1))
    if not is_counts:
        units = known(values[:, -span:]).mean(axis=1, keepdims=True) / USUAL + 1e-300
    versions /= units[rows]
    logs, ages = np.log(versions + OFFSET), np.arange(span)[::-1]
    growth = logs[0] - lagged(logs[1], 1)
    dips = known(np.clip(growth - middle(growth) + DIP, -1, 0))
    for age in range(min(AGES, span)):
        step = logs[age + 1] - logs[age]
        if np.isnan(step).all():
            continue
        size = known(versions[age] / (versions[age] + SMALL))
        weight = ~np.isnan(step) * size * 0.5 ** (ages / HALF_LIFE)
        usual = middle(step.ravel())
        step = known(np.clip(step, usual - LARGEST, usual + LARGEST))
        if age == 0:
            slope = np.sum(weight * dips * step) / (np.sum(weight * dips**2) + 0.5)
            step -= slope * dips
            change[rows, -1] += slope * dips[:, -1]
        mean = _toward_the_pool(step, weight)
        change[rows, -1 - age :] += mean[:, None]
        variance[rows] += _toward_the_pool((step - mean[:, None]) ** 2, weight)
    final = np.maximum(values + (values + OFFSET * units) * np.expm1(change), 0)
    return final, np.where([x is None for x in reports], np.nan, np.sqrt(variance))


def _toward_the_pool(values: Floats, weight: Floats) -> Floats:
    sums, counts = np.sum(weight * values, axis=1), weight.sum(axis=1)
    return (sums + POOL_WEIGHT * sums.sum() / (counts.sum() + 1)) / (counts + POOL_WEIGHT)


def _versions(cases: Cases, reports: Reports, last: np.datetime64, weeks: int) -> Floats:
    """Each week's total when it was as old as the newest is now, and a week older, and so on.

    The shape is (AGES + 1, weeks), with NaN where that version came too early or is yet to come.
    """
    row_end = after(np.datetime64(cases.origin), cases.days - 1) - cases.dates[-1]
    days_back = (last - reports.dates - row_end).astype(np.int64)
    cells = ~np.isnat(reports.dates) & (days_back >= 0) & (days_back < weeks * WEEK)
    back = days_back[cells] // WEEK
    age = np.maximum(back - (reports.as_of - reports.reported[cells]).astype(np.int64) // WEEK, 0)
    first = np.append(True, np.diff(reports.dates) != np.timedelta64(0, "D"))[cells]

    def so_far(values: Floats) -> Floats:
        table = np.bincount(np.minimum(age, AGES + 1) * weeks + back, values, (AGES + 2) * weeks)
        return table.reshape(-1, weeks).cumsum(axis=0)[:-1]

    whole = so_far(first.astype(float)) == WEEK // cases.spacing
    whole &= np.arange(AGES + 1)[:, None] <= np.arange(weeks)
    return np.where(whole, np.maximum(so_far(reports.counts[cells]), 0), np.nan)[:, ::-1]
