"""Weekly totals as the rows of a hubverse quantile file, and a hub's name for what they count."""

from typing import Any

import numpy as np

from pdedsa.data import Cases
from pdedsa.errors import InputError, option
from pdedsa.forecasting.request import MOST_STALE
from pdedsa.forecasting.result import Forecast, counted_in, whole_weeks
from pdedsa.forecasting.scores import HUB_LEVELS, hub_quantiles
from pdedsa.forecasting.tables import Rows, labelled
from pdedsa.forecasting.weeks import SATURDAY, date_of, last_day, last_saturday
from pdedsa.tables import names
from pdedsa.tables.days import WEEK, DateLike, after, as_day
from pdedsa.tables.text import quoted, words

_WORDS = {"cases": "case", "deaths": "death", "admissions": "hosp"}


def quantile_rows(
    forecast: Forecast,
    location: str,
    target: str | None,
    reference_date: DateLike | None,
    newest: Cases | None = None,
) -> Rows:
    """See `Forecast.hub`. Among places, the weeks are those after the `newest` data of any."""
    cases, newest = forecast.cases, newest or forecast.cases
    if (last_day(newest) - last_day(cases)).days > MOST_STALE:
        return []
    if target is None:
        target = hub_target(counted_in(forecast), forecast.kind)
    check_text("target", target)
    check_text("location", location)
    known: Any = date_of(newest, last_saturday(newest))
    reference = known if reference_date is None else _saturday(reference_date)
    rows = []
    for label, each in labelled(forecast, "scenario_id"):
        ends, totals = whole_weeks(each, last_saturday(cases))
        if not len(ends):
            raise InputError(
                f"The forecast ends on {forecast.dates[-1]}, before its first Saturday, so it has "
                f"no whole week. Ask for {last_saturday(cases) + WEEK + 1 - cases.days} days or "
                "more."
            )
        if reference > ends[-1]:
            raise InputError(
                f"The reference date, {reference}, is after the forecast's last whole week, which "
                f"ends on {ends[-1]}. Ask for more days."
            )
        levels = hub_quantiles(totals)
        levels = np.round(levels).astype(int) if forecast.in_people else levels
        rows += [
            {
                "reference_date": reference,
                "target": target,
                "horizon": int((end - reference).astype(int)) // WEEK,
                "target_end_date": end,
                "location": location,
                **label,
                "output_type": "quantile",
                "output_type_id": level,
                "value": value,
            }
            for end, quantiles in zip(ends[ends > known], levels[ends > known], strict=True)
            for level, value in zip(HUB_LEVELS, quantiles.tolist(), strict=True)
        ]
    return rows


def _saturday(date: DateLike) -> np.datetime64:
    day: Any = as_day(date, "The reference date")
    if ahead := (SATURDAY - day.item().weekday()) % WEEK:
        raise InputError(
            f"The reference date must be a Saturday, such as {after(day, ahead)}, not {day}."
        )
    return np.datetime64(day)


def hub_target(counted: str, kind: str) -> str:
    """From the name of a column or signal, and its kind. Unnamed counts are cases."""
    if kind != "counts" or (word := _word(counted)) is None:
        raise InputError(
            f"A hub's name for {quoted(counted)} is not known. Give it with {option('target')}, "
            'such as "wk inc flu hosp".'
        )
    return f"wk inc {word}"


def is_other(counted: str, target: str) -> bool:
    """Whether deaths or admissions would be sent for a target that names something else."""
    word, named = _word(counted), {x for x in _WORDS.values() if x in target.lower()}
    return word not in (None, "case", *named) and bool(named)


def _word(counted: str) -> str | None:
    if "icu" in words(counted):
        return None
    if units := names.units_of(counted):
        return _WORDS.get(units[0]) if len(units) == 1 else None
    is_plain = names.says(counted, names.CASES) or names.says_only(counted, names.AMOUNT)
    return _WORDS["cases"] if is_plain and not names.says(counted, names.OTHER_EVENTS) else None


def check_text(name: str, text: object) -> None:
    """A code that was given as a number would have lost its leading zeros."""
    if not isinstance(text, str) or not text.strip():
        raise InputError(f'The {name} must be some text, such as "06", not {text!r}.')
