"""An axis's range, and round ticks for numbers and for dates."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Floats
from pdedsa.report.plots import Area, Axis, Plot, Rule
from pdedsa.report.wording import MONTHS

_MONDAY = 4  # days since 1970-01-01, which is how dates are counted here
_DAY_STEPS = (1, 2, 7, 14)
_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 600)


class Scale(NamedTuple):
    """An axis with its range settled."""

    axis: Axis
    low: float
    high: float
    dated: bool = False

    def shares(self, values: ArrayLike) -> Floats:
        """Places along the axis, from 0 to 1."""
        x, low, high = numbers(values), self.low, self.high
        if self.axis.form == "log":
            x, low, high = np.log1p(np.maximum(x, 0)), math.log1p(low), math.log1p(high)
        return (x - low) / (high - low)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Places and their labels: at most `most`, unless the axis names its own."""
        if self.axis.ticks is not None:
            return [(float(numbers(place)), label) for place, label in self.axis.ticks]
        if self.dated:
            places = date_ticks(self.low, self.high, most)
            return list(zip(places, date_labels(places), strict=True))
        find = log_ticks if self.axis.form == "log" else round_ticks
        return [(x, written(x, self.axis.form)) for x in find(self.low, self.high, most)]


def scales(plot: Plot) -> tuple[Scale, Scale]:
    """The plot's x and y."""
    across = [mark.x for mark in plot.marks if mark.x is not None]
    up: list[ArrayLike] = []
    for mark in plot.marks:
        if isinstance(mark, Area):
            up += [mark.lower, mark.upper]
        elif not isinstance(mark, Rule) or mark.x is None:
            up.append(mark.y)
    dated = any(np.asarray(x).dtype.kind == "M" for x in across)
    x = Scale(plot.x, *_range(plot.x, across, 0.012), dated)
    return x, Scale(plot.y, *_range(plot.y, up, 0.05))


def _range(axis: Axis, values: Sequence[ArrayLike], margin: float) -> tuple[float, float]:
    given = values if axis.limits is None else axis.limits
    known = np.concatenate([np.empty(0), *(numbers(x).ravel() for x in given)])
    known = known[np.isfinite(known)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
    if high - low <= 1e-12 * abs(high):
        return low - (low != 0), high + 1
    if axis.limits is not None:
        return low, high
    return low - margin * (high - low), high + margin * (high - low)


def numbers(values: ArrayLike) -> Floats:
    """Numbers as floats, and dates as days since 1970."""
    array = np.asarray(values)
    if array.dtype.kind == "M":
        array = array.astype("datetime64[D]").astype(np.int64)
    return array.astype(float)


def round_ticks(low: float, high: float, most: int) -> list[float]:
    """Multiples of the finest step of 1, 2 or 5 that gives at most `most`, but at least two."""
    ends: list[float] = []
    for power in itertools.count(math.floor(math.log10((high - low) / (most + 1))) - 1):
        for step in (10.0**power * factor for factor in (1, 2, 5)):
            first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
            if last <= first:
                return ends
            if last - first < most:
                return [k * step for k in range(first, last + 1)]
            ends = [first * step, last * step]
    raise AssertionError


def log_ticks(low: float, high: float, most: int) -> list[float]:
    """Powers of ten alone would leave a short range with one label, or none."""
    if high < 10 * max(low, 1):
        return round_ticks(low, high, min(most, 5))
    powers = range(math.ceil(math.log10(high)) + 1)
    for factors in ((1, 2, 5), (1, 3), (1,)):
        every = [0.0, *(factor * 10.0**power for power in powers for factor in factors)]
        found = [x for x in every if low <= x <= high]
        if len(found) <= most:
            break
    return found[:: math.ceil(len(found) / most)]


def date_ticks(low: float, high: float, most: int) -> list[float]:
    """Days, Mondays, months or years: the finest round step that gives at most `most`."""
    days = np.arange(math.ceil(low), math.floor(high) + 1)
    dates = days.astype("datetime64[D]")
    firsts = dates == dates.astype("datetime64[M]")
    months = dates[firsts].astype("datetime64[M]").astype(int)
    choices = [days[(days - _MONDAY) % step == 0] for step in _DAY_STEPS]
    choices += [days[firsts][months % step == 0] for step in _MONTH_STEPS]
    return list(map(float, next((c for c in choices if len(c) <= most), choices[-1])))


def date_labels(places: Sequence[float]) -> list[str]:
    """Days or months, with the year under the first tick and wherever it changes."""
    dates = [np.datetime64(math.floor(place), "D").item() for place in places]
    if len(dates) > 1 and all((date.month, date.day) == (1, 1) for date in dates):
        return [str(date.year) for date in dates]
    monthly = all(date.day == 1 for date in dates)
    return [
        ("" if monthly else f"{date.day} ")
        + MONTHS[date.month - 1]
        + (f"\n{date.year}" if k == 0 or date.year != dates[k - 1].year else "")
        for k, date in enumerate(dates)
    ]


def written(value: float, form: str = "number") -> str:
    """A tick's label: 0.25, 500, 12k, 3.5M, 50% or +5%."""
    if form in ("percent", "change"):
        sign = "+" if form == "change" and value > 0 else ""
        return f"{sign}{written(100 * value)}%" if value else "0"
    for size, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k"), (1, "")):
        if size <= abs(value) < 1e12:
            return f"{value / size:.6g}{suffix}".replace("-", "−")
    return f"{value:z.6g}".replace("-", "−")
