"""The share of each last count that is reported so far, with its error, for a fit's likelihood."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Bools, Dates, Floats
from pdedsa.data import Cases
from pdedsa.data.series import PERIODS
from pdedsa.errors import option
from pdedsa.notes import Note
from pdedsa.nowcasting.incomplete_tail import weigh_tail
from pdedsa.nowcasting.late_reports import LateReports
from pdedsa.nowcasting.triangle import dated_in_the_past
from pdedsa.tables.text import counted

DRAWS = 400
MOST_FACTORS = 8
NEGLIGIBLE = 0.003  # a log share, or its sd, that is as good as 0
LEAST_SHARE = 0.02  # a row with less is left out,
LARGEST_SD = 1.0  # as is one whose log share is less certain than this
SHORT = 0.9  # a row with a smaller share is spoken of
SURE = 0.95  # the chance from which a tail is taken as incomplete,
DOUBTFUL = 0.5  # and from which it is warned of
TAIL_WIDENING = 1.25  # of a share that is estimated from the very counts that it corrects


@dataclass(frozen=True, eq=False)
class Incompleteness:
    """How much of each of the last m rows is reported so far.

    A row's expected count is that of a complete row × `share` × exp(`loadings` @ z), where z is
    k standard normals.

    Attributes:
        dates: of those rows, shape (m,). There are none if the series is complete.
        share: the count so far over the final one. Corrections to come can put it above 1.
        loadings: shape (m, k), with k at most 8.
        usable: False where so little is known that the row should be left out.
        assumptions, warnings: sentences for the reader.
    """

    dates: Dates = field(default_factory=lambda: np.zeros(0, "datetime64[D]"))
    share: Floats = field(default_factory=lambda: np.zeros(0))
    loadings: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    usable: Bools = field(default_factory=lambda: np.zeros(0, bool))
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def incompleteness(cases: Cases, holidays: ArrayLike | None = None) -> Incompleteness:
    """How complete the last rows of `cases` are, which must not be pooled. It is repeatable.

    Report dates are used if they show how counts grow. Otherwise the last counts are compared with
    the trend before them, and left alone unless they fall as no epidemic would. `holidays` are
    dates, and should reach past the data.
    """
    days_off = np.array([] if holidays is None else holidays, "datetime64[D]")
    if (reports := cases.reports) is not None:
        rng = np.random.default_rng(0)
        if late := LateReports.of(cases, reports, None, days_off, DRAWS, rng):
            return _from_reports(cases, late)
    return _from_tail(cases, days_off)


def _from_reports(cases: Cases, late: LateReports) -> Incompleteness:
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
    found = _of_log_shares(late.dates[rows], mean, covariance)
    if not len(found.dates):
        return Incompleteness(assumptions=("By their report dates, the last counts are complete.",))
    period = PERIODS[cases.spacing]
    said = (
        f"{_the_last(len(found.dates), period)} not fully reported: the file has "
        f"{_shares(found, period)}. The fit allows for that and for its uncertainty, from the "
        f"report dates, with delays of up to {late.longest}."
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


def _from_tail(cases: Cases, holidays: Dates) -> Incompleteness:
    tail = weigh_tail(cases, holidays)
    if tail is None or tail.chance < DOUBTFUL:
        return Incompleteness()
    mean = tail.weights @ tail.logs
    logs = TAIL_WIDENING * (tail.logs - mean)
    found = _of_log_shares(cases.dates[-len(mean) :], mean, logs.T @ (tail.weights[:, None] * logs))
    if not (short := int(np.sum(found.share < SHORT))):
        return Incompleteness()
    period, reports = PERIODS[cases.spacing], option("report_column")
    if tail.chance < SURE:
        doubt = (
            f"{_the_last(short, period)} lower than the trend before. That may be a real fall, "
            "and the fit takes it so. If reports are still coming in, give their dates with "
            f"{reports}, or use {option('drop_last', short * cases.spacing)}."
        )
        return Incompleteness(warnings=(Note(doubt, "recent"),))
    said = (
        f"{_the_last(short, period)} too low to follow from the trend. The fit takes it that "
        f"reports are still coming in, and that the file has {_shares(found, period)}. That is "
        f"estimated from the counts alone, and report dates ({reports}) would tell more. If "
        f"the counts are complete, use {option('drop_last', 0)}."
    )
    return replace(found, assumptions=(said,), warnings=(Note(said, "recent"),))


def _of_log_shares(dates: Dates, mean: Floats, covariance: Floats) -> Incompleteness:
    """That of the rows that matter, from the mean and covariance of their log shares."""
    sd = np.sqrt(covariance.diagonal())
    matters = np.maximum(np.abs(mean), sd) > NEGLIGIBLE
    rows = slice(int(matters.argmax()) if matters.any() else len(dates), None)
    share = np.exp(mean[rows])
    usable = (share >= LEAST_SHARE) & (sd[rows] <= LARGEST_SD)
    variances, vectors = np.linalg.eigh(covariance[rows, rows] * np.outer(usable, usable))
    kept = np.flatnonzero(variances > NEGLIGIBLE**2)[::-1][:MOST_FACTORS]
    loadings = vectors[:, kept] * np.sqrt(variances[kept])
    # An eigenvector's sign is arbitrary, and must not differ between machines.
    loadings *= np.where(loadings.sum(axis=0) < 0, -1, 1)
    return Incompleteness(dates[rows], share, loadings, usable)


def _the_last(rows: int, period: str) -> str:
    return f"The last {period} is" if rows == 1 else f"The last {counted(rows, period)} are"


def _shares(found: Incompleteness, period: str) -> str:
    """The shares of the last usable row and of one before it, in words."""
    rows = np.flatnonzero(found.usable)
    if not len(rows):
        return "too little of any to use"
    shown = sorted({*rows[found.share[rows] < SHORT][:1], rows[-1]})
    text = "about " + " and ".join(f"{found.share[k]:.0%} of {found.dates[k]}" for k in shown)
    if left_out := len(found.usable) - len(rows):
        text += f", with {counted(left_out, period)} left out as all but unknown"
    return text
