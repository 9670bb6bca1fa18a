"""The tables that `pdedsa forecast` prints."""

import argparse
from pathlib import Path

import numpy as np

from pdedsa.data import Cases
from pdedsa.files import csv_text
from pdedsa.forecasting import Forecast, hubs, result, tables
from pdedsa.forecasting.weeks import date_of, last_saturday
from pdedsa.report.forecasts import weekly_band
from pdedsa.report.labels import saved_labels
from pdedsa.tables.days import WEEK
from pdedsa.tables.names import units_of

ROWS = {"daily": tables.daily_rows, "paths": tables.path_rows, "comparison": tables.comparison_rows}


def asked_for(
    args: argparse.Namespace, made: Forecast, folder: Path, place: str | None, newest: Cases
) -> tables.Rows:
    """The rows of `--format`: of a single fit, or of one `place` beside the `newest` data."""
    if args.format != "hub":
        rows = ROWS[args.format or "daily"]
        return (
            tables.by_location([(place, made)], rows) if place else tables.with_groups(made, rows)
        )
    target, location = args.target, place or args.location
    if target is None:  # a --unit that the fit was given says more than its column's name
        unit, column = saved_labels(folder).of(made.signal, made.kind).unit, result.counted_in(made)
        target = hubs.hub_target(
            column if unit in ("cases", *units_of(column)) else unit, made.kind
        )
    each = {result.DEFAULT_LOCATION if location is None else location: made, **made.by_group}
    return [
        row
        for name, forecast in each.items()
        for row in hubs.quantile_rows(forecast, name, target, args.reference_date, newest)
    ]


def by_week(made: Forecast) -> tables.Rows:
    """For a terminal: a row for each whole week, with the median and the 95% interval."""
    rows = []
    for label, each in tables.labelled(made):
        if weeks := weekly_band(each):
            for k, end in enumerate(weeks.dates):
                median, lower, upper = (result.about(x, made.in_people) for x in weeks.at(k)[1:])
                cells = {"week to": end, made.signal: median, "95% interval": f"{lower} to {upper}"}
                rows.append(label | cells)
    return rows


def by_place(made: Forecast, place: str, newest: Cases) -> tables.Rows:
    """For a terminal: one row, of the medians of the four weeks after the `newest` data."""
    if not (weeks := weekly_band(made)):
        return []
    medians = dict(zip(weeks.dates, weeks.median, strict=True))
    dates = date_of(newest, newest.days + np.arange(4 * WEEK))
    ends = dates[(dates - weeks.dates[0]).astype(int) % WEEK == 0]
    return [{"location": place} | {f"to {end}": medians.get(end, "") for end in ends}]


def hub_warnings(args: argparse.Namespace, cases: Cases) -> list[str]:
    """Of a default of `--format hub` that a hub may not want. `cases` are the newest."""
    if args.format != "hub" or args.reference_date is not None:
        return []
    last, following = date_of(cases, last_saturday(cases) + np.array([0, WEEK]))
    return [
        f"The reference date is the data's last Saturday, {last}, so the horizons start at 1. The "
        f"US hubs reject that: for them use --reference-date {following}, or --hub tasks.json."
    ]


def as_csv(rows: tables.Rows) -> str:
    return csv_text(rows[0], (row.values() for row in rows))
