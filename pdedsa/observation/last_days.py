"""Spots last days that fall, or rise, too fast to be an epidemic's own doing."""

from typing import NamedTuple

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.data import Cases
from pdedsa.tables.days import WEEK

MOST_DAYS = 7  # that are tested together
HISTORY = 8 * WEEK
# A fall must leave less than this share of what the trend gives, by the rows' spacing,
PLAUSIBLE_SHARE = {1: 0.7, 7: 0.5}
DEVIATES = 3.5  # and lie so many sds below it.


class Departure(NamedTuple):
    """The `last` days with counts hold `ratio` times what the week before suggests."""

    last: int
    ratio: float
    days: int  # from the first of them to the end of the series

    def __str__(self) -> str:
        start = "last day has" if self.last == 1 else f"last {self.last} days have"
        much = f"only {self.ratio:.0%} of" if self.ratio < 1 else f"{self.ratio:.2g} times"
        return f"{start} {much} the cases that the week before would suggest"


def departure(cases: Cases, trusted: Bools, completeness: Floats, sign: int) -> Departure | None:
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
