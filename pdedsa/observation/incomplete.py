"""Which completeness a fit takes for its last days, and whether the counts bear it out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.data import Cases, Holidays
from pdedsa.errors import option
from pdedsa.notes import Note
from pdedsa.nowcasting.completeness import Completeness, as_shown
from pdedsa.tables.days import WEEK
from pdedsa.tables.text import counted

MOST_DAYS = 7  # that are tested together
HISTORY = 8 * WEEK
# A fall must leave less than this share of what the trend gives, by the rows' spacing,
PLAUSIBLE_SHARE = {1: 0.7, 7: 0.5}
DEVIATES = 3.5  # and lie so many sds below it.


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
        f"The counts contradict {option('completeness')}: so completed, the {rise}. They look more "
        "complete than stated, so the fit lets the counts decide. Check the shares, or leave them "
        "out."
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
    warning = (
        f"The {fall}. If reports are still coming in, or there was a holiday, the fit will show a "
        f"fall that is not real. Leave those days out ({option('drop_last', fall.days)}), or say "
        f"how complete they are ({option('completeness')})."
    )
    return Note(warning, "recent")


class Departure(NamedTuple):
    """The `last` days with counts hold `ratio` times what the week before suggests."""

    last: int
    ratio: float
    days: int  # from the first of them to the end of the series

    def __str__(self) -> str:
        start = "last day has" if self.last == 1 else f"last {self.last} days have"
        much = f"only {self.ratio:.0%} of" if self.ratio < 1 else f"{self.ratio:.2g} times"
        return f"{start} {much} the cases that the week before would suggest"


def _departure(cases: Cases, trusted: Bools, completeness: Floats, sign: int) -> Departure | None:
    """A fall (`sign` −1) or a rise (+1) that no epidemic would make.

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
    found = []
    for n in range(cases.spacing, MOST_DAYS + 1):
        last, earlier = slice(-n, None), slice(-n - WEEK, -n)
        sums = np.array([x[part].sum() for part in (last, earlier) for x in (now, before)])
        if len(now) < n + WEEK // 2 or sums[1:].min() < 1:
            continue
        trend = sums[2] / sums[3]
        # The trend may well have slowed.
        expected = sums[1] * (
            min(trend, np.sqrt(trend), 1.5) if sign < 0 else max(trend, np.sqrt(trend))
        )
        change = sign * np.log((sums[0] + 0.5) / (expected + 0.5))
        poisson = 1 / expected + (1 / sums[1:]).sum()
        sd = np.sqrt(poisson + noise * cases.spacing * (1 / n + 1 / WEEK))
        if change > max(-np.log(PLAUSIBLE_SHARE[cases.spacing]), DEVIATES * sd):
            found.append(Departure(n, sums[0] / expected, n + cases.days - len(rates)))
    return found[-1] if found else None


def _noise(now: Floats, before: Floats, spacing: int) -> float:
    """The variance of a row's log ratio to a week before, from the median of its changes."""
    now, before = now[-HISTORY:-MOST_DAYS:spacing], before[-HISTORY:-MOST_DAYS:spacing]
    usable = (now > 0) & (before > 0)
    changes = np.diff(np.log(now[usable] / before[usable]))
    return float((1.48 * np.median(np.abs(changes))) ** 2 / 2) if len(changes) > 1 else 0.1
