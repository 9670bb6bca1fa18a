"""A fit's counts by the week, counted back from its last day."""

from typing import NamedTuple

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.data import Cases
from pdedsa.data.cases import over_days
from pdedsa.inference.result import Fit
from pdedsa.report.labels import Labels, fit_labels
from pdedsa.tables.days import WEEK

RECENT_WEEKS = 8
RECENT_DAYS = WEEK * RECENT_WEEKS
COMPLETE = 0.95  # of its final count: a row with less is called incomplete


class Week(NamedTuple):
    """Seven days. Where `estimated`, `total` makes up for days that are missing or incomplete.

    Of a signal whose days don't add up, such as beds, the totals are means.
    """

    end: np.datetime64
    reported: float
    total: float
    change: float  # of `total` on the week before, as a share; NaN if that had none
    estimated: bool
    short: bool  # it looks incomplete, by an amount that is not known

    @property
    def note(self) -> str:
        return "so far" if self.short else "estimated" * self.estimated


def estimated_from(week: Week, labels: Labels) -> str:
    return "estimated" + f" from {week.reported:,.0f} reported" * labels.sums


def last_day(cases: Cases) -> np.datetime64:
    """The last day that the counts cover."""
    return np.datetime64(cases.origin, "D") + np.timedelta64(cases.days - 1, "D")


def by_day(fit: Fit, values: Floats, days: int) -> Floats:
    """The last `days`, from a value for each row of the cases. A count is spread over its days."""
    daily = over_days(fit.cases, values, sums=fit_labels(fit).sums)
    return np.append(np.full(days, np.nan), daily)[len(daily) :]


def incomplete_rows(fit: Fit) -> Bools:
    """The last rows, whose counts are known or feared to be short of their final values."""
    return (_completeness(fit) < COMPLETE) | _short_rows(fit) | _dropped_rows(fit)


def final_counts(fit: Fit) -> Floats:
    """By row: the count, with what is missing or still to be reported taken from the fit."""
    counts, share = fit.cases.counts, _completeness(fit)
    final = np.where(np.isnan(counts), fit.fitted.mean, counts)
    final = final + fit.fitted.mean * (1 - share) / np.maximum(share, 1e-9)
    final = np.where(_dropped_rows(fit), np.fmax(counts, fit.fitted.mean), final)
    if nowcast := fit.bands.get("nowcast"):
        final[np.isin(fit.cases.dates, nowcast.dates)] = nowcast.median[
            np.isin(nowcast.dates, fit.cases.dates)
        ]
    return final


def _completeness(fit: Fit) -> Floats:
    return fit.series.get("completeness", np.ones(len(fit.cases)))


def _dropped_rows(fit: Fit) -> Bools:
    """The last rows, where they were left out of the fit as incomplete."""
    last = fit.cases.ends > fit.cases.days - fit.settings.get("incomplete_days", 0)
    first = next(iter(fit.signals.values()), None)
    return last & (first is not None and ~first.signal.used)


def _short_rows(fit: Fit) -> Bools:
    last = np.arange(len(fit.cases)) == len(fit.cases) - 1
    return last & fit.now.incomplete


def recent_weeks(fit: Fit, weeks: int = RECENT_WEEKS) -> list[Week]:
    """The last whole weeks, the latest last. A week with a day that no row covers has NaN."""
    cases, sums = fit.cases, fit_labels(fit).sums
    reported, counts, short = (
        (
            by_day(fit, values, WEEK * (weeks + 1)).reshape(-1, WEEK).sum(axis=1)
            / (1 if sums else WEEK)
        ).tolist()
        for values in (
            np.nan_to_num(cases.counts),
            final_counts(fit),
            _short_rows(fit).astype(float),
        )
    )
    return [
        Week(
            last_day(cases) - np.timedelta64(WEEK * (weeks - k), "D"),
            reported[k],
            counts[k],
            counts[k] / counts[k - 1] - 1 if counts[k - 1] > 0.5 * sums else np.nan,
            abs(counts[k] - reported[k]) > (0.5 if sums else 0),
            short[k] > 0,
        )
        for k in range(max(weeks + 1 - cases.days // WEEK, 1), weeks + 1)
    ]
