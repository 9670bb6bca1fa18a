"""A forecast as the rows of a table, for frames and for the command's CSV alike."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from pdedsa.data import Cases
from pdedsa.data.splits import NO_SPLIT, Split
from pdedsa.errors import InputError
from pdedsa.files import csv_text
from pdedsa.forecasting.peaks import peak_of
from pdedsa.forecasting.result import DEFAULT_LOCATION, Forecast, outcomes, with_scenarios
from pdedsa.inference.bands import COLUMNS

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]
Rows = list[Row]


def by_location(
    forecasts: Iterable[tuple[str, Forecast]],
    rows: Callable[[Forecast], Rows],
    split: Split = NO_SPLIT,
) -> Rows:
    """Each named forecast's rows, under a first column `location`, or those of the `split`."""
    return [split.row(name, row) for name, each in forecasts for row in rows(each)]


def with_groups(forecast: Forecast, rows: Callable[[Forecast], Rows]) -> Rows:
    """Those rows, and where there are groups each one's too."""
    each = {DEFAULT_LOCATION: forecast, **forecast.by_group}
    return by_location(each.items(), rows) if forecast.by_group else rows(forecast)


def labelled(forecast: Forecast, column: str = "scenario") -> Iterator[tuple[Row, Forecast]]:
    """The baseline and each scenario, after the cell that names it if there are several."""
    for name, each in with_scenarios(forecast).items():
        yield {column: name} if forecast.scenarios else {}, each


def daily_rows(forecast: Forecast) -> Rows:
    return [
        {"date": date, **dict(zip(COLUMNS, values, strict=True)), **label}
        for label, each in labelled(forecast)
        for date, *values in zip(each.dates, each.mean, *each.quantiles, strict=True)
    ]


def path_rows(forecast: Forecast) -> Rows:
    dates = forecast.dates.astype(str).tolist()
    return [
        {**label, "path": k, **dict(zip(dates, path, strict=True))}
        for label, each in labelled(forecast)
        for k, path in enumerate(each.paths.tolist(), 1)
    ]


def peak_rows(forecast: Forecast, past: Cases | None = None) -> Rows:
    return [row | label for label, each in labelled(forecast) for row in peak_of(each, past).rows()]


def comparison_rows(forecast: Forecast) -> Rows:
    if not forecast.scenarios:
        raise InputError("There is nothing to compare: this forecast has no scenarios.")
    rows = []
    for name, outcome in outcomes(forecast).items():
        row: Row = {"scenario": name}
        for column, values in (
            ("cases", outcome.cases[1:]),
            ("averted", outcome.averted[1:]),
            ("peak", outcome.peak[1:]),
            ("peak_date", outcome.peak_dates),
        ):
            row |= zip((column, f"{column}_lower", f"{column}_upper"), values, strict=True)
        rows.append(row | {"still_rising": outcome.still_rising, "change": outcome.change})
    return rows


def as_csv(rows: Rows) -> str:
    return csv_text(rows[0], (row.values() for row in rows))


def joined(texts: Sequence[str]) -> str:
    """CSV tables as one. Where they differ in their columns of dates, each keeps to its own."""
    parts = [text.partition("\n") for text in texts]
    if len({header for header, _, _ in parts}) == 1:
        return f"{parts[0][0]}\n" + "".join(rows for _, _, rows in parts)
    readers = [csv.DictReader(io.StringIO(text)) for text in texts]
    names = dict.fromkeys(name for reader in readers for name in reader.fieldnames or ())
    header = sorted(names, key=lambda name: name * name[:4].isdecimal())
    return csv_text(header, (map(row.get, header) for reader in readers for row in reader))


def frame(rows: Rows) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(rows)
