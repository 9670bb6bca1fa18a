"""What the page for many places keeps of each: small, and plain enough for JSON.

A record's numbers and texts are its row of regions.csv. Its dictionaries, "recent" and "ahead",
serve the page, and next week's comparison.
"""

import math
from collections.abc import Mapping
from typing import Any

from pdedsa._typing import Floats
from pdedsa.forecasting.result import Forecast, smooth_paths
from pdedsa.inference.bands import quantiles
from pdedsa.inference.result import Fit, estimates
from pdedsa.report import cautions, headline
from pdedsa.report.labels import fit_labels
from pdedsa.report.weeks import RECENT_DAYS, by_day, final_counts, last_day, recent_weeks
from pdedsa.tables.days import WEEK

Record = dict[str, Any]
Records = Mapping[str, Record | str]  # a text in place of a record is why the place has no result

ENDS = ("", "_lower", "_upper")  # of the columns of a median and its 95% interval
PER = 100_000
WEEKS_AHEAD = 4


def fit_record(
    fit: Fit, forecast: Forecast | None = None, population: float | None = None
) -> Record:
    """A place's record. Its rate needs a `population`, which by default is the fit's."""
    now, labels = fit.now, fit_labels(fit)
    population = None if labels.decimals else population or fit.population  # only people have rates
    weeks = [week for week in recent_weeks(fit, 1) if not math.isnan(week.total)]
    count = weeks[0].total if weeks else None
    parameters = {
        name + end: value
        for name, estimate in estimates(fit).items()
        for end, value in zip(ENDS, estimate[1:], strict=True)
    }
    growth = headline.leading_growth(fit)
    return {
        "cases": fit.cases.total,
        "date": str(now.date),
        **{f"rt{end}": float(value) for end, value in zip(ENDS, now.R[1:], strict=True)},
        "chance_r_above_1": now.chance_rising,
        **parameters,
        "warnings": len(fit.warnings),
        "finding": headline.headline(fit),
        "defaults": headline.defaults_used(fit),
        "trend": headline.trend_of(fit),
        "r_caveat": headline.caveat(fit) or None,
        "data_to": str(last_day(fit.cases)),
        "last_week": count,
        "last_week_is": (weeks[0].note if weeks else "") or None,
        "per_100000": PER * count / population if population and count is not None else None,
        "change": weeks[0].change if weeks and not math.isnan(weeks[0].change) else None,
        **{
            f"growth{end}": rate
            for end, rate in zip(ENDS, growth[1:] if growth else (), strict=False)
        },
        "recent": {
            "days": _listed(by_day(fit, final_counts(fit), RECENT_DAYS)),
            "unit": labels.unit,
            "kind": labels.kind,
            "warnings": list(cautions.rank(fit).current),
            "assumptions": list(fit.assumptions),
        },
        **({} if forecast is None else forecast_record(forecast)),
    }


def forecast_record(forecast: Forecast) -> Record:
    """What a forecast adds to its place's record. Weeks are counted from the data's last day."""
    paths = smooth_paths(forecast)[:, : WEEK * WEEKS_AHEAD]
    whole, levels = paths.shape[1] // WEEK, (0.5, 0.025, 0.975)
    weeks = quantiles(paths[:, : WEEK * whole].reshape(len(paths), whole, WEEK).sum(axis=2), levels)
    if forecast.kind != "counts":
        weeks /= WEEK
    record: Record = {
        f"{name}{end}": float(weeks[level, k]) if k < whole else None
        for name, k in (("next_week", 0), ("fourth_week", WEEKS_AHEAD - 1))
        for level, end in enumerate(ENDS)
    }
    sums = quantiles(paths.cumsum(axis=1), levels)
    ahead = {"weeks": list(map(_listed, weeks)), "sums": list(map(_listed, sums))}
    return record | {"ahead": {**ahead, "warnings": list(cautions.of_forecast(forecast))}}


def _listed(values: Floats) -> list[float | None]:
    return [None if math.isnan(x) else float(f"{x:.7g}") for x in values.tolist()]


def now_words(record: Record) -> tuple[str, str]:
    """R now and its interval; or the growth in a week, where no generation interval was stated."""
    if "growth" not in record:
        return f"{record['rt']:.2f}", headline.r_range([record["rt_lower"], record["rt_upper"]])
    median, *ends = (headline.weekly_change(record[f"growth{end}"]) for end in ENDS)
    return median, " to ".join(ends)


def finished(records: Records) -> dict[str, Record]:
    """The places that have a result."""
    return {name: record for name, record in records.items() if not isinstance(record, str)}


def columns(record: Record) -> Record:
    return {key: value for key, value in record.items() if not isinstance(value, dict)}


def ranked(records: Records, total: str | None = None) -> list[str]:
    """The places but the `total`, the likeliest to be rising first.

    Among those that are equally sure, the one whose growth, or else R, is surely highest leads.
    """

    def order(item: tuple[str, Record]) -> tuple[bool, float, float]:
        _, x = item
        least = x["growth_lower" if "growth" in x else "rt_lower"]
        return x["trend"] == headline.UNKNOWN, -round(x["chance_r_above_1"], 2), -least

    return [name for name, _ in sorted(finished(records).items(), key=order) if name != total]


def warnings_of(record: Record) -> list[str]:
    """All but those of the past, of the fit and then of its forecast."""
    parts = (record.get(part, {}).get("warnings", ()) for part in ("recent", "ahead"))
    return list(dict.fromkeys(sentence for part in parts for sentence in part))
