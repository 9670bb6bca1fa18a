"""The tables that `pdedsa forecast` prints."""

import argparse
from pathlib import Path

import numpy as np

from pdedsa.data import Cases
from pdedsa.files import csv_text
from pdedsa.forecasting import Forecast, panel, result
from pdedsa.forecasting.counted import hub_target
from pdedsa.forecasting.weeks import date_of, last_saturday
from pdedsa.report.forecasts import weekly_band
from pdedsa.report.labels import saved_labels
from pdedsa.tables.days import WEEK
from pdedsa.tables.names import units_of


def rows_of(made: Forecast, args: argparse.Namespace) -> result.Rows:
    if args.format == "hub":
        target = _target(made, args, args.folder)
        location = result.DEFAULT_LOCATION if args.location is None else args.location
        each = {location: made, **made.by_group}.items()
        return [row for k, x in each for row in result.hub_rows(x, target, k, args.reference_date)]
    rows = {"comparison": result.comparison_rows, "paths": result.path_rows}
    return result.with_groups(made, rows.get(args.format, result.daily_rows))


def place_rows(
    name: str, made: Forecast, args: argparse.Namespace, newest: Cases, short: bool, folder: Path
) -> result.Rows:
    if args.format == "hub":
        return panel.hub_rows(name, made, newest, _target(made, args, folder), args.reference_date)
    if short and (weeks := weekly_band(made)):
        medians = {f"to {end}": x for end, x in zip(weeks.dates, weeks.median, strict=True)}
        dates = date_of(newest, newest.days - 1 + np.arange(1, 4 * WEEK + 1))
        ends = [f"to {end}" for end in dates if (end - weeks.dates[0]).astype(int) % WEEK == 0]
        return [{"location": name} | {end: medians.get(end, "") for end in ends}]
    return panel.located(name, rows_of(made, args))


def _target(made: Forecast, args: argparse.Namespace, folder: Path) -> str:
    """Without --target, a --unit that the fit was given says more than its column's name."""
    if args.target is not None:
        return str(args.target)
    unit = saved_labels(folder).of(made.signal, made.kind).unit
    counted = result.counted_in(made)
    return hub_target(counted if unit in ("cases", *units_of(counted)) else unit, made.kind)


def by_week(made: Forecast) -> str | None:
    """The short form: a row a week, with the median and the 95% interval."""
    rows = []
    for name, each in result.with_scenarios(made).items():
        if (weeks := weekly_band(each)) is None:
            return None
        for end, *values in zip(weeks.dates, weeks.median, weeks.lower, weeks.upper, strict=True):
            median, lower, upper = (result.about(x, made.in_people) for x in values)
            row = {"scenario": name} if made.scenarios else {}
            rows.append(
                row | {"week to": end, made.signal: median, "95% interval": f"{lower} to {upper}"}
            )
    return as_csv(rows)


def hub_warnings(args: argparse.Namespace, cases: Cases) -> list[str]:
    """Of a default of `--format hub` that a hub may not want. `cases` are the newest."""
    if args.format != "hub" or args.reference_date is not None:
        return []
    last, following = date_of(cases, last_saturday(cases) + np.array([0, WEEK]))
    return [
        f"The reference date is the data's last Saturday, {last}, so the horizons start at 1. The "
        f"US hubs reject that: for them use --reference-date {following}, or --hub tasks.json."
    ]


def as_csv(rows: result.Rows) -> str:
    return csv_text(rows[0], (row.values() for row in rows))
