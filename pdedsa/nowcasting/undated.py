"""Gives a date of event to people who have only a date of report."""

import dataclasses

import numpy as np

from pdedsa.data.reports import Reports

NEAR_DAYS = 7.0  # reports this far apart count 1/e as much for each other's delays
LONGEST = 180  # days or weeks


def imputed(reports: Reports) -> Reports:
    """The undated cases alone, shared out over dates as others reported at about that time were.

    The counts are expected values. There are none if no case has a date.
    """
    undated = np.isnat(reports.dates)
    delays, ages = reports.delays(), reports.ages(reports.reported)
    known = ~undated & (reports.counts > 0) & (delays <= LONGEST)
    undated &= known.any()
    if not undated.any():
        none = reports.dates[:0]
        return Reports(none, none, np.zeros(0), reports.as_of, reports.spacing)
    days, day = np.unique(ages[known], return_inverse=True)
    table = np.zeros((len(days), delays[known].max() + 1))
    np.add.at(table, (day, delays[known]), reports.counts[known])
    apart = reports.spacing * np.abs(ages[undated, None] - days)
    weights = np.exp((apart.min(axis=1, keepdims=True) - apart) / NEAR_DAYS) @ table
    row_ages = ages[undated, None] + np.arange(table.shape[1])
    first = reports.dates[0]
    oldest = reports.ages([first])[0]
    # Nobody is put before the first known date.
    weights = (weights + 1e-12) * (row_ages <= np.maximum(oldest, row_ages[:, :1]))
    counts = weights * (reports.counts[undated] / weights.sum(axis=1))[:, None]
    dates = first + ((oldest - row_ages) * reports.spacing).astype("timedelta64[D]")
    reported = np.broadcast_to(reports.reported[undated, None], dates.shape)
    kept = np.abs(counts) > 1e-9
    return Reports(dates[kept], reported[kept], counts[kept], reports.as_of, reports.spacing)


def joined(reports: Reports, more: Reports) -> Reports:
    """The dated cells of both."""
    if not len(more):
        return reports
    dated = ~np.isnat(reports.dates)
    return dataclasses.replace(
        reports,
        dates=np.append(reports.dates[dated], more.dates),
        reported=np.append(reports.reported[dated], more.reported),
        counts=np.append(reports.counts[dated], more.counts),
    )
