"""A fit's days: those that are recent, marked or incomplete, and weeks back from the last."""

from typing import Literal, NamedTuple

import numpy as np

from pdedsa._typing import Bools, Dates, Floats
from pdedsa.data import Cases
from pdedsa.data.cases import last_day, over_days
from pdedsa.inference.result import Fit
from pdedsa.report import wording
from pdedsa.report.drawing.scales import round_ticks
from pdedsa.report.labels import Labels, fit_labels
from pdedsa.report.plots import Axis
from pdedsa.tables.days import WEEK, after

RECENT_WEEKS = 8
RECENT_DAYS = WEEK * RECENT_WEEKS
COMPLETE = 0.95  # of its final count: a row with less is called incomplete
CHANGE = "change"  # the kind of a fit's marks that is drawn on R. Others are drawn on the counts

Since = np.datetime64 | None  # the first day shown; None shows all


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
    lower: float  # the ends of a range that holds the total with a chance of 95% or more
    upper: float

    @property
    def note(self) -> str:
        return "so far" if self.short else "estimated" * self.estimated


def estimated_from(week: Week, labels: Labels) -> str:
    """What an estimated week rests on, and its range."""
    source = f" from {week.reported:,.0f} reported" * labels.sums
    return f"estimated{source}; 95%: {labels.between(week.lower, week.upper)}"


def recent_days_from(cases: Cases) -> np.datetime64:
    """The first day of the last eight weeks."""
    return last_day(cases) - np.timedelta64(RECENT_DAYS - 1, "D")


def data_note(fit: Fit) -> str:
    return f"data to {wording.day(last_day(fit.cases))}" if fit.dated else ""


def titled(title: str, since: Since) -> str:
    return title if since is None else f"{title}, last eight weeks"


def from_date(dates: Dates, since: Since) -> Bools:
    """The dates from `since` on, and at least the last."""
    return np.ones(len(dates), bool) if since is None else dates >= min(since, dates[-1])


def too_recent(fit: Fit, dates: Dates) -> Bools:
    """The dates of infection after the latest for which R can be estimated."""
    return dates > np.datetime64(fit.now.date)


def marked_days(fit: Fit, kind: str, since: Since) -> Dates:
    dates = np.array(fit.marks.get(kind, ()), "datetime64[D]")
    first = fit.cases.dates[0] if since is None else since
    return dates[(dates >= first) & (dates <= last_day(fit.cases))]


def time_axis(fit: Fit, since: Since = None) -> Axis:
    if fit.dated:
        return Axis()
    first = fit.cases.dates[0]  # the dates only stand for day numbers
    low = 0 if since is None else (since - first) / np.timedelta64(1, "D")
    days = sorted({int(day) for day in round_ticks(low, max(fit.cases.days - 1, 1), 6)})
    return Axis("Day", ticks=[(after(first, day), str(day)) for day in days])


def by_day(fit: Fit, values: Floats, days: int) -> Floats:
    """The last `days`, from a value for each row of the cases. A count is spread over its days."""
    daily = over_days(fit.cases, values, sums=fit_labels(fit).sums)
    return np.append(np.full(days, np.nan), daily)[len(daily) :]


def incomplete_rows(fit: Fit) -> Bools:
    """The last rows, whose counts are known or feared to be short of their final values."""
    return (_completeness(fit) < COMPLETE) | _short_rows(fit) | _dropped_rows(fit)


def final_counts(fit: Fit, end: Literal["lower", "upper"] | None = None) -> Floats:
    """By row: the count, with what is missing or still to be reported taken from the fit.

    With an `end`, it is that end of each row's 95% interval.
    """
    counts, share, fitted = fit.cases.counts, _completeness(fit), getattr(fit.fitted, end or "mean")
    final = np.where(np.isnan(counts), fitted, counts)
    final = final + fitted * (1 - share) / np.maximum(share, 1e-9)
    final = np.where(_dropped_rows(fit), np.fmax(counts, fitted), final)
    if nowcast := fit.last_days.nowcast:
        _, rows, own = np.intersect1d(fit.cases.dates, nowcast.dates, return_indices=True)
        final[rows] = getattr(nowcast, end or "median")[own]
    return final


def _completeness(fit: Fit) -> Floats:
    shares = fit.last_days.completeness
    return np.ones(len(fit.cases)) if shares is None else shares


def _dropped_rows(fit: Fit) -> Bools:
    """The last rows, where they were left out of the fit as incomplete."""
    last = fit.cases.ends > fit.cases.days - fit.last_days.incomplete
    first = next(iter(fit.signals.values()), None)
    return last & (first is not None and ~first.signal.used)


def _short_rows(fit: Fit) -> Bools:
    last = np.arange(len(fit.cases)) == len(fit.cases) - 1
    return last & fit.last_days.look_low


def recent_weeks(fit: Fit, weeks: int = RECENT_WEEKS) -> list[Week]:
    """The last whole weeks, the latest last. A week with a day that no row covers has NaN."""
    cases, sums = fit.cases, fit_labels(fit).sums

    def weekly(values: Floats) -> list[float]:
        totals = by_day(fit, values, WEEK * (weeks + 1)).reshape(-1, WEEK).sum(axis=1)
        return list((totals if sums else totals / WEEK).tolist())

    reported, counts = weekly(np.nan_to_num(cases.counts)), weekly(final_counts(fit))
    short = weekly(_short_rows(fit).astype(float))
    lower, upper = weekly(final_counts(fit, "lower")), weekly(final_counts(fit, "upper"))
    missing = weekly(np.isnan(cases.counts).astype(float))
    if (to_come := fit.last_days.to_come) and sums and not missing[-1]:  # from joint draws
        lower[-1], upper[-1] = reported[-1] + to_come.lower, reported[-1] + to_come.upper
    return [
        Week(
            last_day(cases) - np.timedelta64(WEEK * (weeks - k), "D"),
            reported[k],
            counts[k],
            counts[k] / counts[k - 1] - 1 if counts[k - 1] > 0.5 * sums else np.nan,
            abs(counts[k] - reported[k]) > (0.5 if sums else 0),
            short[k] > 0,
            min(lower[k], counts[k]),
            max(upper[k], counts[k]),
        )
        for k in range(max(weeks + 1 - cases.days // WEEK, 1), weeks + 1)
    ]
