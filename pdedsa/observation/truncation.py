"""The last days of a series, whose reports are still coming in: how complete a fit takes them."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdedsa._typing import Bools, Dates, Floats
from pdedsa.data import Cases, Holidays
from pdedsa.errors import option
from pdedsa.lanes.graph import Buffer, Sparse
from pdedsa.model.parameters import Block
from pdedsa.notes import Note
from pdedsa.nowcasting.completeness import Completeness, as_shown
from pdedsa.process.parts import Part
from pdedsa.tables.days import WEEK, after
from pdedsa.tables.text import counted

MOST_DAYS = 7  # that are tested together
HISTORY = 8 * WEEK
# A fall must leave less than this share of what the trend gives, by the rows' spacing,
PLAUSIBLE_SHARE = {1: 0.7, 7: 0.5}
DEVIATES = 3.5  # and lie so many sds below it.


@dataclass(frozen=True, eq=False)
class Truncation(Part):
    """On each of these `dates`, so great a share of the final count is known.

    The logs of the shares have the error `loadings` @ z, for some standard normals z.
    """

    dates: Dates
    shares: Floats
    loadings: Floats | None = None

    @classmethod
    def of(cls, completeness: Completeness, origin: dt.date) -> tuple["Truncation", ...]:
        """One for a series that begins on `origin`, or none if it is complete."""
        if not len(days := np.flatnonzero(completeness.shares != 1)):
            return ()
        loadings = None if completeness.loadings is None else completeness.loadings[days]
        return (cls(after(np.datetime64(origin), days), completeness.shares[days], loadings),)

    def blocks(self) -> list[Block]:
        size = 0 if self.loadings is None else self.loadings.shape[1]
        return [Block("completeness_score", size=size)]

    def on(self, dates: Dates) -> Floats:
        return np.exp((dates[:, None] == self.dates) @ np.log(self.shares))

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        whole = int(np.searchsorted(dates, self.dates[0]))
        last, shares = daily[whole:], self.on(dates[whole:])
        if not len(last):
            return daily
        if self.loadings is None or not self.loadings.size:
            return daily[:whole].join(last * shares)
        matrix = Sparse.of((dates[whole:, None] == self.dates) @ self.loadings)
        errors = values["completeness_score"].linear(matrix, np.log(shares))
        return daily[:whole].join(last * errors.exp())


def settled(
    cases: Cases, shares: Sequence[float], drop_last: int | None, holidays: Holidays | None
) -> Completeness:
    """As stated; or else as the data show it. The cases must not be pooled.

    Shares that the counts contradict become an unknown power of themselves.
    """
    if not shares and drop_last is None:
        return as_shown(cases, holidays)
    stated = as_stated(cases, shares, drop_last)
    if not shares and drop_last and cases.reports is not None:
        shown = as_shown(cases, holidays)  # the days before are incomplete too
        said = (*shown.assumptions, *stated.assumptions)
        return replace(shown, unknown=shown.unknown | stated.unknown, assumptions=said)
    rows = cases.pooled()
    known = ~np.isnan(rows.counts) & ~stated.unknown[rows.ends - 1]
    if not (shares and (rise := _departure(rows, known, stated.shares, +1))):
        return stated
    warning = (
        f"The counts contradict {option('completeness')}: so completed, the {rise[0]}. They look "
        "more complete than stated, so the fit lets the counts decide. Check the shares, or leave "
        "them out."
    )
    loadings = np.log(stated.shares)[:, None]
    return replace(stated, loadings=loadings, warnings=(Note(warning, "grave"),))


def as_stated(cases: Cases, shares: Sequence[float], drop_last: int | None) -> Completeness:
    """With these `shares` of the last days, and so many of those left out."""
    said = []
    if shares:
        listed = ", ".join(f"{x:.0%}" for x in shares)
        said.append(f"The last days have reached {listed} of their final counts.")
    if drop_last:
        said.append(f"The counts of the last {counted(drop_last, 'day')} were left out.")
    by_day = np.append(np.ones(cases.days), shares)[-cases.days :]
    unknown = np.arange(cases.days) >= cases.days - (drop_last or 0)
    return Completeness(by_day, unknown, assumptions=tuple(said))


def sudden_fall(cases: Cases, typical: Bools, completeness: Completeness) -> Note | None:
    """A warning where the `typical` rows, completed by shares taken as exact, fall too fast."""
    is_exact = completeness.loadings is None
    if not (is_exact and (fall := _departure(cases, typical, completeness.shares, -1))):
        return None
    said, days = fall
    warning = (
        f"The {said}. If reports are still coming in, or there was a holiday, the fit will show a "
        f"fall that is not real. Leave those days out ({option('drop_last', days)}), or say "
        f"how complete they are ({option('completeness')})."
    )
    return Note(warning, "recent")


def _departure(
    cases: Cases, trusted: Bools, completeness: Floats, sign: int
) -> tuple[str, int] | None:
    """A fall (`sign` −1) or a rise (+1) that no epidemic would make: in words, and its days.

    It compares the last days with the same days a week before, and that with the week's trend.
    """
    rates = np.full(cases.days, np.nan)
    for row in np.flatnonzero(trusted & (cases.ends > cases.days - 2 * HISTORY)):
        days = slice(cases.starts[row], cases.ends[row])
        rates[days] = cases.counts[row] / completeness[days].sum()
    known = np.flatnonzero(~np.isnan(rates))
    if not len(known):
        return None
    rates = rates[: known[-1] + 1]
    now, before = rates[WEEK:], rates[:-WEEK]
    paired = ~np.isnan(now + before)
    now, before = np.where(paired, now, 0), np.where(paired, before, 0)
    noise = _noise(now, before, cases.spacing)
    for n in range(MOST_DAYS, cases.spacing - 1, -1):
        last, earlier = slice(-n, None), slice(-n - WEEK, -n)
        sums = np.array([x[part].sum() for part in (last, earlier) for x in (now, before)])
        if len(now) < n + WEEK // 2 or sums[1:].min() < 1:
            continue
        trend = sums[2] / sums[3]
        # The trend may well have slowed.
        growth = min(trend, np.sqrt(trend), 1.5) if sign < 0 else max(trend, np.sqrt(trend))
        expected = sums[1] * growth
        change = sign * np.log((sums[0] + 0.5) / (expected + 0.5))
        poisson = 1 / expected + (1 / sums[1:]).sum()
        sd = np.sqrt(poisson + noise * cases.spacing * (1 / n + 1 / WEEK))
        if change > max(-np.log(PLAUSIBLE_SHARE[cases.spacing]), DEVIATES * sd):
            ratio, span = sums[0] / expected, "day has" if n == 1 else f"{n} days have"
            much = f"only {ratio:.0%} of" if ratio < 1 else f"{ratio:.2g} times"
            said = f"last {span} {much} the cases that the week before would suggest"
            return said, n + cases.days - len(rates)
    return None


def _noise(now: Floats, before: Floats, spacing: int) -> float:
    """The variance of a row's log ratio to a week before, from the median of its changes."""
    now, before = now[-HISTORY:-MOST_DAYS:spacing], before[-HISTORY:-MOST_DAYS:spacing]
    usable = (now > 0) & (before > 0)
    changes = np.diff(np.log(now[usable] / before[usable]))
    return float((1.48 * np.median(np.abs(changes))) ** 2 / 2) if len(changes) > 1 else 0.1
