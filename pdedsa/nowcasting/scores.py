"""Scores a nowcast against the counts that came."""

from typing import Any

import numpy as np

from pdedsa.data import Cases
from pdedsa.limits import whole_number
from pdedsa.nowcasting.result import LEVELS, Nowcast, table_columns
from pdedsa.nowcasting.triangle import reported_late
from pdedsa.nowcasting.undated import imputed


def score_nowcast(
    made: Nowcast, later: Cases, sum: int = 1, back: int | None = None
) -> list[dict[str, Any]]:
    """A row for each of the nowcast's last dates whose final count is in `later`.

    `later` is the same series with later reports. `sum` is as in `Nowcast.table`, and `back` is
    how many dates to score: by default, those that could still change. `wis` is the weighted
    interval score over the table's seven quantiles, `wis_log` that of log(1 + count), and
    `wis_uncorrected` that of taking the reported count as final.
    """
    columns, then, reports = table_columns(made, sum), made.cases.reports, later.reports
    if reports is None or then is None:
        return []
    dates, spacing = made.dates, made.cases.spacing
    # What was late already is in the nowcast if, and only if, it is in its reported counts.
    finals = reports.totals(dates) - reported_late(reports, dates, made.max_delay)
    finals += reported_late(then, dates, made.max_delay) + made.reported - made.cases.counts
    finals = np.maximum(finals, 0) + imputed(reports).totals(dates)
    finals[reports.ages(dates) < made.max_delay] = np.nan
    windows = np.lib.stride_tricks.sliding_window_view(finals, int(sum))
    truth = windows.sum(axis=1)[np.searchsorted(dates, columns["date"]) - (int(sum) - 1)]
    ages = then.ages(columns["date"])
    recent = ages < made.max_delay
    if back is not None:
        recent = np.arange(len(ages))[::-1] < whole_number("back", back, 1)
    levels = np.array(LEVELS)

    def wis(misses: np.ndarray) -> float:
        return float(2 * np.mean(misses * (levels - (misses < 0))))

    rows = []
    for k in np.flatnonzero(recent & ~np.isnan(truth)):
        quantiles, final = np.array([columns[f"q{x}"][k] for x in LEVELS]), float(truth[k])
        rows.append(
            {
                "date": columns["date"][k],
                "days_back": int(ages[k]) * spacing,
                "reported": float(columns["reported"][k]),
                "truth": final,
                "median": float(quantiles[3]),
                "wis": wis(final - quantiles),
                "wis_log": wis(np.log1p(final) - np.log1p(quantiles)),
                "wis_uncorrected": abs(final - float(columns["reported"][k])),
                "covered_50": bool(quantiles[2] <= final <= quantiles[4]),
                "covered_95": bool(quantiles[0] <= final <= quantiles[6]),
            }
        )
    return rows
