"""The share of each last count that is reported so far, with its error, for a fit's likelihood."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Bools, Dates, Floats
from pdedsa.data import Cases
from pdedsa.errors import InputError
from pdedsa.nowcasting import tail
from pdedsa.nowcasting.outlook import Outlook
from pdedsa.nowcasting.triangle import dated_in_the_past
from pdedsa.tables.text import counted

DRAWS = 400
MOST_FACTORS = 8
NEGLIGIBLE = 0.003  # a log share, or its sd, that is as good as 0
LEAST_SHARE = 0.02  # a row with less is left out,
LARGEST_SD = 1.0  # as is one whose log share is less certain than this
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
        source: "reports", "tail" (the counts alone), or "none" if m is 0.
        assumptions, warnings: sentences for the reader.
    """

    dates: Dates = field(default_factory=lambda: np.zeros(0, "datetime64[D]"))
    share: Floats = field(default_factory=lambda: np.zeros(0))
    loadings: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    usable: Bools = field(default_factory=lambda: np.zeros(0, bool))
    source: str = "none"
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        return {
            "dates": self.dates.astype(str).tolist(),
            **{name: getattr(self, name).tolist() for name in ("share", "loadings", "usable")},
            "source": self.source,
            "assumptions": list(self.assumptions),
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Incompleteness":
        """What `to_dict` wrote."""
        try:
            rows = len(saved["dates"])
            return cls(
                np.array(saved["dates"], "datetime64[D]"),
                np.array(saved["share"], float).reshape(rows),
                np.array(saved["loadings"], float).reshape(rows, -1 if rows else 0),
                np.array(saved["usable"], bool).reshape(rows),
                str(saved["source"]),
                tuple(map(str, saved["assumptions"])),
                tuple(map(str, saved["warnings"])),
            )
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"the saved completeness is damaged: {error}") from None


def incompleteness(
    cases: Cases, holidays: ArrayLike | None = None, max_delay: int | None = None
) -> Incompleteness:
    """How complete the last rows of `cases` are, which must not be pooled. It is repeatable.

    Report dates are used if they show how counts grow. Otherwise the last counts are compared with
    the trend before them, and left alone unless they fall as no epidemic would. `holidays` are
    dates, and should reach past the data. `max_delay` is in rows.
    """
    days_off = np.array([] if holidays is None else holidays, "datetime64[D]")
    if (reports := cases.reports) is not None:
        rng = np.random.default_rng(0)
        if outlook := Outlook.of(cases, reports, max_delay, days_off, DRAWS, rng):
            return _from_reports(cases, outlook)
    return _from_tail(cases, days_off)


def _from_reports(cases: Cases, outlook: Outlook) -> Incompleteness:
    rows = np.isin(outlook.dates, cases.dates)
    (so_far, noise), (coming, later_noise) = outlook.so_far, outlook.coming
    so_far, final = so_far + 1e-30, so_far + coming + 1e-30
    kept = np.maximum(1 - outlook.losses / np.median(final, axis=1, keepdims=True), 0.2)
    logs = (np.log(so_far / final / kept) + _log_dated_shares(outlook)[:, None])[rows]
    # A row's first cells are noisier than their sum over all delays, which the fit allows for.
    excess = np.median(noise / so_far**2 - (noise + later_noise) / final**2, axis=1)[rows]
    mean = logs.mean(axis=1)
    logs -= mean[:, None]
    covariance = logs @ logs.T / DRAWS + np.diag(np.log1p(np.maximum(excess, 0)))
    parts = _summary(outlook.dates[rows], mean, covariance)
    if not len(parts[0]):
        return Incompleteness(assumptions=("By their report dates, the last counts are complete.",))
    said = (
        f"The last {_span(cases, parts[0])} not fully reported: the file has "
        f"{_shares(cases, *parts)}. The fit allows for that and for its uncertainty, from the "
        f"report dates, with delays of up to {outlook.longest}."
    )
    return Incompleteness(*parts, "reports", (said,), tuple(outlook.warnings()))


def _log_dated_shares(outlook: Outlook) -> Floats:
    """How the share of cases that have a date of event differs, in each open row, from before."""
    triangle, rows = outlook.triangle, len(outlook.dates)
    if not len(outlook.undated) or not rows:
        return np.zeros(rows)
    undated, shift = dated_in_the_past(outlook.undated, triangle.dates[-1])
    undated_rows = np.nansum(undated.triangle(triangle.dates - shift, outlook.max_delay), axis=1)
    expected = np.append(triangle.counts.sum(axis=0)[:-rows], outlook.so_far.mean.mean(axis=1))
    usual = np.arange(len(expected)) < max(len(expected) - rows, len(expected) / 2)
    before = undated_rows[usual].sum() / max(expected[usual].sum(), 1)
    # Each row leans on that, as on 20 cases.
    shares = (undated_rows + 20 * before) / (np.maximum(expected, undated_rows) + 20)
    return np.log(np.maximum(1 - shares[-rows:], 0.01) / max(1 - before, 0.01))


def _from_tail(cases: Cases, holidays: Dates) -> Incompleteness:
    found = tail.examine(cases, holidays)
    if found is None or found.chance < DOUBTFUL:
        return Incompleteness()
    mean = found.weights @ found.logs
    logs = TAIL_WIDENING * (found.logs - mean)
    parts = _summary(cases.dates[-len(mean) :], mean, logs.T @ (found.weights[:, None] * logs))
    short = parts[0][parts[1] < 0.9]
    if not len(short):
        return Incompleteness()
    if found.chance < SURE:
        doubt = (
            f"The last {_span(cases, short)} lower than the trend before. That may be a real fall, "
            "and the fit takes it so. If reports are still coming in, give their dates with "
            f"--report-column, or use --drop-last {len(short) * cases.spacing}."
        )
        return Incompleteness(warnings=(doubt,))
    said = (
        f"The last {_span(cases, short)} too low to follow from the trend. The fit takes it that "
        f"reports are still coming in, and that the file has {_shares(cases, *parts)}. That is "
        "estimated from the counts alone, and report dates (--report-column) would tell more. If "
        "the counts are complete, use --drop-last 0."
    )
    return Incompleteness(*parts, "tail", (said,), (said,))


def _summary(dates: Dates, mean: Floats, covariance: Floats) -> tuple[Dates, Floats, Floats, Bools]:
    """The fields of the rows that matter, from the mean and covariance of their log shares."""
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
    return dates[rows], share, loadings, usable


def _span(cases: Cases, dates: Dates) -> str:
    """ "day is" or "3 days are"."""
    unit = "day" if cases.spacing == 1 else "week"
    return f"{unit} is" if len(dates) == 1 else f"{counted(len(dates), unit)} are"


def _shares(cases: Cases, dates: Dates, share: Floats, _: Floats, usable: Bools) -> str:
    """The shares of the last usable row and of one before it, in words."""
    rows = np.flatnonzero(usable)
    if not len(rows):
        return "too little of any to use"
    short = rows[share[rows] < 0.9]
    shown = sorted({*short[:1], rows[-1]})
    text = "about " + " and ".join(f"{share[k]:.0%} of {dates[k]}" for k in shown)
    if left_out := len(usable) - len(rows):
        unit = "day" if cases.spacing == 1 else "week"
        text += f", with {counted(left_out, unit)} left out as all but unknown"
    return text
