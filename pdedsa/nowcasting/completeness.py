"""The share of each last count that is reported so far, with its error, for a fit's likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.data import Cases, Holidays
from pdedsa.data.series import PERIODS
from pdedsa.nowcasting.late_reports import LateReports, fit_late_reports
from pdedsa.nowcasting.triangle import dated_in_the_past
from pdedsa.tables.days import after
from pdedsa.tables.text import counted

DRAWS = 400
MOST_FACTORS = 8
NEGLIGIBLE = 0.003  # a log share, or its sd, that is as good as 0
LEAST_SHARE = 0.02  # a row with less is left out,
LARGEST_SD = 1.0  # as is one whose log share is less certain than this
SHORT = 0.9  # a row with a smaller share is spoken of


@dataclass(frozen=True, eq=False)
class Completeness:
    """How much of each day's count is reported so far: as stated, or as report dates show.

    A day's expected count is that of a complete day × its share × exp(`loadings` @ z), where z is
    k standard normals.

    Attributes:
        shares: the count so far over the final one. Corrections to come can put it above 1.
        unknown: the days to leave out. Their shares are 1, unless they were stated.
        loadings: of shape (days, k); None where the shares are not estimated.
        assumptions, warnings: sentences for the reader.
    """

    shares: Floats
    unknown: Bools
    loadings: Floats | None = None
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def whole(cls, cases: Cases) -> "Completeness":
        """That of a series which will not change."""
        return cls(np.ones(cases.days), np.zeros(cases.days, bool))

    @property
    def incomplete_days(self) -> int:
        """From the first day that is still growing."""
        growing = self.unknown | (np.abs(self.shares - 1) > 0.005)
        return len(growing) - int(np.argmax(growing)) if growing.any() else 0


def as_shown(cases: Cases, holidays: Holidays | None = None) -> Completeness | None:
    """How complete the last rows of `cases` are, which must not be pooled. It is repeatable.

    None without report dates that show how counts grow.
    """
    days_off, first = cases.dates[:0], np.datetime64(cases.origin)
    if holidays is not None:
        days_off = holidays.between(after(first, -366), after(first, cases.days + 366))
    late = fit_late_reports(cases, None, days_off, DRAWS, np.random.default_rng(0))
    return _from_reports(cases, late) if late else None


def _from_reports(cases: Cases, late: LateReports) -> Completeness:
    rows = np.isin(late.dates, cases.dates)
    (so_far, noise), (coming, later_noise) = late.so_far, late.coming
    so_far, final = so_far + 1e-30, so_far + coming + 1e-30
    kept = np.maximum(1 - late.losses / np.median(final, axis=1, keepdims=True), 0.2)
    logs = (np.log(so_far / final / kept) + _log_dated_shares(late)[:, None])[rows]
    # A row's first cells are noisier than their sum over all delays, which the fit allows for.
    excess = np.median(noise / so_far**2 - (noise + later_noise) / final**2, axis=1)[rows]
    mean = logs.mean(axis=1)
    logs -= mean[:, None]
    covariance = logs @ logs.T / DRAWS + np.diag(np.log1p(np.maximum(excess, 0)))
    found, shares = _of_log_shares(cases, mean, covariance)
    if not len(shares):
        return replace(found, assumptions=("By their report dates, the last counts are complete.",))
    said = (
        f"{_the_last(cases, len(shares))} not fully reported: the file has "
        f"{_in_words(cases, found, shares)}. The fit allows for that and for its uncertainty, from "
        f"the report dates, with delays of up to {late.longest}."
    )
    return replace(found, assumptions=(said,), warnings=late.warnings())


def _log_dated_shares(late: LateReports) -> Floats:
    """How the share of cases that have a date of event differs, in each open row, from before."""
    triangle, rows = late.triangle, len(late.dates)
    if not len(late.undated) or not rows:
        return np.zeros(rows)
    undated, shift = dated_in_the_past(late.undated, triangle.dates[-1])
    undated_rows = np.nansum(undated.triangle(triangle.dates - shift, late.max_delay), axis=1)
    expected = np.append(triangle.counts.sum(axis=0)[:-rows], late.so_far.mean.mean(axis=1))
    usual = np.arange(len(expected)) < max(len(expected) - rows, len(expected) / 2)
    before = undated_rows[usual].sum() / max(expected[usual].sum(), 1)
    # Each row leans on that, as on 20 cases.
    shares = (undated_rows + 20 * before) / (np.maximum(expected, undated_rows) + 20)
    return np.log(np.maximum(1 - shares[-rows:], 0.01) / max(1 - before, 0.01))


def _of_log_shares(cases: Cases, mean: Floats, covariance: Floats) -> tuple[Completeness, Floats]:
    """From the mean and covariance of the last rows' log shares. Also the shares that matter."""
    sd, found = np.sqrt(covariance.diagonal()), Completeness.whole(cases)
    matters = np.maximum(np.abs(mean), sd) > NEGLIGIBLE
    if not matters.any():
        return found, np.zeros(0)
    rows = slice(int(matters.argmax()), None)
    shares = np.exp(mean[rows])
    usable = (shares >= LEAST_SHARE) & (sd[rows] <= LARGEST_SD)
    variances, vectors = np.linalg.eigh(covariance[rows, rows] * np.outer(usable, usable))
    kept = np.flatnonzero(variances > NEGLIGIBLE**2)[::-1][:MOST_FACTORS]
    by_row = vectors[:, kept] * np.sqrt(variances[kept])
    # An eigenvector's sign is arbitrary, and must not differ between machines.
    by_row *= np.where(by_row.sum(axis=0) < 0, -1, 1)
    loadings = np.zeros((cases.days, len(kept)))
    for k in range(-len(shares), 0):
        days = slice(cases.starts[k], cases.ends[k])
        found.unknown[days] = not usable[k]
        if usable[k]:
            found.shares[days], loadings[days] = shares[k], by_row[k]
    return replace(found, loadings=loadings), shares


def _the_last(cases: Cases, rows: int) -> str:
    period = PERIODS[cases.spacing]
    return f"The last {period} is" if rows == 1 else f"The last {counted(rows, period)} are"


def _in_words(cases: Cases, found: Completeness, shares: Floats) -> str:
    """Of the last rows' `shares`, those of the last usable row and of one before it."""
    last = slice(-len(shares), None)
    rows, dates = np.flatnonzero(~found.unknown[cases.starts[last]]), cases.dates[last]
    if not len(rows):
        return "too little of any to use"
    shown = sorted({*rows[shares[rows] < SHORT][:1], rows[-1]})
    text = "about " + " and ".join(f"{shares[k]:.0%} of {dates[k]}" for k in shown)
    if left_out := len(shares) - len(rows):
        text += f", with {counted(left_out, PERIODS[cases.spacing])} left out as all but unknown"
    return text
