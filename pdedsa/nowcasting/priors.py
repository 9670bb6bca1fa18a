"""What is believed of a series' level, and of its odds of being reported, before the data.

Each `learned` standard deviation is a starting value that the data revise. All are of logs or log
odds. Cells are in the order of a `Triangle`'s tables.
"""

import numpy as np

from pdedsa._typing import Dates, Floats, Ints
from pdedsa.nowcasting.gaussian_effects import GaussianEffect, Kernel, decay, hats, same, summed
from pdedsa.nowcasting.triangle import Triangle
from pdedsa.tables.days import WEEK

GROWTH = ((28.0, 0.03), (5.0, 0.02))  # the growth rate's parts: days of memory, and sd a day
DRIFT_MEMORY = 21.0  # days over which a change in the delays is forgotten
DRIFT_REACH = 0.8  # the range of log(1 + delay) that drifts together
DRIFT_KNOTS = {1: 7, 7: 2}  # rows between the newest knots of the drift, by spacing
DELAY_KNOTS = 6
OWN_TAILS = 3.0  # degrees of freedom of a row's or a day's noise, so that one dump stays alone
CHANGE_SD, CHANGE_TAILS = 0.06, 1.0  # of the lasting changes: nearly all are nil, and a few large
YOUNG_CASES = 500.0  # until about so many cases, an outbreak's reporting is still being set up


def learned(shape: Floats, usual: float) -> Kernel:
    return Kernel(shape, usual, usual)


def simple(
    places: Ints, *kernels: Kernel, size: int = 0, tails: float | None = None
) -> GaussianEffect:
    """An effect that gives each cell one coefficient."""
    return GaussianEffect(places[None], np.ones((1, len(places))), kernels, size, tails)


def level(triangle: Triangle, holidays: Dates) -> GaussianEffect:
    """The log of each row's final count: a trend with weekdays. The first kernel is its noise."""
    rows, spacing = len(triangle.dates), triangle.spacing
    times = spacing * np.arange(rows)
    kernels = [
        learned(np.eye(rows), 0.05),
        Kernel(np.ones((rows, rows)), 10.0),
        *(learned(spacing**2 * summed(decay(times, memory)), sd) for memory, sd in GROWTH),
        learned(decay(times, WEEK), 0.05),
    ]
    off = _days_off(triangle.dates, spacing, holidays)
    if spacing == 1:
        kernels.append(learned(same(_weekdays(triangle.dates, off)) * decay(times, 365.0), 0.15))
    if off.any():
        kernels.append(Kernel(np.outer(off, off) + np.diag(off), 0.2))
    return simple(np.arange(rows), *kernels, tails=OWN_TAILS)


def hazard(triangle: Triangle, holidays: Dates) -> list[GaussianEffect]:
    """The effects on the log odds of being reported: the delay's first."""
    width, rows = triangle.counts.shape
    delay, day = np.repeat(np.arange(width), rows), triangle.days.ravel()
    today = int(triangle.days[~triangle.future].max())
    dates = triangle.dates[0] + np.arange(rows + width) * np.timedelta64(triangle.spacing, "D")
    off = _days_off(dates, triangle.spacing, holidays)
    effects = [_delay(triangle, delay), _drift(triangle, day, delay - triangle.lag, today)]
    if triangle.spacing == 1:
        effects.append(_weekday(_weekdays(dates, off)[day], delay))
    else:
        effects.append(_changes(triangle, day, delay, today))
    return [*effects, _days(triangle, off, today)]


def _days_off(dates: Dates, spacing: int, holidays: Dates) -> Floats:
    """1 for a day that is a holiday, and less for a week with one near its date."""
    if spacing == 1:
        return np.isin(dates, holidays).astype(float)
    apart = np.abs((dates[:, None] - holidays).astype(np.int64))
    return np.minimum(np.maximum(1 - apart / WEEK, 0).sum(axis=1), 2) / 2


def _weekdays(dates: Dates, off: Floats) -> Ints:
    """0 for a Monday. A holiday counts as a Sunday, and the working day after it as a Monday."""
    weekdays = (dates.astype(np.int64) + 3) % WEEK
    after = np.append(False, off[:-1] > 0) & (weekdays < 5)
    return np.where(off > 0, 6, np.where(after, 0, weekdays))


def _delay(triangle: Triangle, delay: Ints) -> GaussianEffect:
    """A coefficient for each delay, and another for a row's first count in a published version."""
    width = len(triangle.counts)
    delays = np.maximum(np.arange(width) - triangle.lag, 0)
    logs = np.log1p(delays)
    apart = np.abs(logs[:, None] - logs)
    smooth = (1 + apart) * np.exp(-apart)
    extra = width if triangle.first.any() else 0

    def pinned(shape: Floats) -> Floats:
        """Given 0 at the last delay: what comes after it can't be told from the level."""
        return np.pad(shape - np.outer(shape[-1], shape[-1]) / (shape[-1, -1] + 1e-9), (0, extra))

    broad = pinned(np.outer(logs - logs[-1], logs - logs[-1]) / 4 + np.diag(delays == 0))
    broad[width:, width:] = (4 + smooth)[:extra, :extra]
    return simple(
        delay + width * triangle.first.ravel(),
        Kernel(broad, 2.0),
        learned(pinned(smooth), 2.0),
        learned(pinned(np.diag(1 / (1 + delays))), 0.3),
    )


def _drift(triangle: Triangle, day: Ints, delay: Ints, today: int) -> GaussianEffect:
    """A surface over days of report and delays, with knots that are closest around today."""
    width, spacing = len(triangle.counts), triangle.spacing
    gaps = np.arange(width + today) // 2 + DRIFT_KNOTS[spacing]
    away = np.cumsum(gaps) - gaps[0]
    past = today - away[: max(int(np.searchsorted(away, today)), 1) + 1][::-1]
    times = np.append(past, today + away[1 : np.searchsorted(away, width) + 1])
    spread = np.geomspace(1, max(width - triangle.lag, 2), DELAY_KNOTS)
    delays = np.unique(np.round(spread).astype(int)) - 1
    (across, by_time), (down, by_delay) = hats(day, times), hats(delay, delays)
    places = (across[:, None] * len(delays) + down).reshape(4, -1)
    weights = (by_time[:, None] * by_delay).reshape(4, -1)
    time, lag = np.repeat(times, len(delays)), np.tile(delays, len(times))
    alike = decay(np.log1p(lag), DRIFT_REACH)
    by_report = alike * decay(spacing * time, DRIFT_MEMORY)
    late = (np.log1p(lag) / np.log1p(lag.max())) ** 2
    kernels = [
        learned(alike * decay(spacing * (time - lag), DRIFT_MEMORY), 0.1),
        learned(by_report, 0.1),
        learned(by_report * np.outer(late, late), 0.2),  # backlogs are cleared in bouts
    ]
    return GaussianEffect(places, weights, kernels, len(past) * len(delays))


def _changes(triangle: Triangle, day: Ints, delay: Ints, today: int) -> GaussianEffect:
    """Steps that last. Half a year of weeks would outvote a drift that forgets them within a month.

    One may come in any week, for the reports or for the rows from then on, and act on all delays
    alike, or mainly on the shortest or the longest. They are measured from the present.
    """
    weeks, lag = np.arange(1, today + 1)[:, None], triangle.lag
    waited = np.maximum(delay - lag, 0)
    shapes = np.ones(len(delay)), 1 / (1 + waited), 3 * (waited / max(waited.max(), 1)) ** 2
    clocks = day, day - delay + lag
    weights = np.vstack([(clock < weeks) * shape for clock in clocks for shape in shapes])
    places = np.indices(weights.shape)[0]
    kernel = learned(np.eye(len(weights)), CHANGE_SD)
    return GaussianEffect(places, weights, [kernel], tails=CHANGE_TAILS)


def _weekday(weekday: Ints, delay: Ints) -> GaussianEffect:
    """The weekday of report, which may act differently on short and long delays."""
    ranges = np.minimum(delay, WEEK)
    lag, day = np.divmod(np.arange((ranges.max() + 1) * WEEK), WEEK)
    return simple(
        ranges * WEEK + weekday,
        learned(same(day), 0.5),
        learned(same(day) * decay(np.log1p(lag), 1.0), 0.15),
        learned(np.eye(len(lag)), 0.05),
    )


def _days(triangle: Triangle, off: Floats, today: int) -> GaussianEffect:
    """Each day of report, for all delays alike. The first kernel is the days' own noise."""
    days = triangle.days.ravel()
    known = np.cumsum(np.bincount(days, np.maximum(triangle.counts, 0).ravel(), len(off)))
    # Reporting changes fastest at first: a random walk whose clock is the log of the cases known.
    youth = np.log1p(YOUNG_CASES / (triangle.earlier + known + 5))
    youth -= youth[-1]
    kernels = [
        learned(np.eye(len(off)), 0.1),
        learned(decay(triangle.spacing * np.arange(len(off)), WEEK), 0.05),
        learned(np.minimum.outer(youth, youth) + np.outer(youth, youth) / 2, 0.4),
    ]
    if off.any():
        kernels.append(Kernel(np.outer(off, off) + np.diag(off), 0.35))
    return simple(days, *kernels, size=today + 1, tails=OWN_TAILS)
