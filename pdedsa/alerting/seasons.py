"""Earlier seasons, and their thresholds by the moving epidemic method (Vega et al. 2013, 2015).

Arrays have a row for each series. The constants are the defaults of the method's R package, mem.
"""

from typing import NamedTuple

import numpy as np

from pdedsa._typing import Bools, Dates, Floats, Ints
from pdedsa.alerting.baseline import YEAR
from pdedsa.alerting.weeks import WeekGrid, weekly
from pdedsa.data import Cases
from pdedsa.tables.days import WEEK, after

LEVELS = ("baseline", "low", "medium", "high", "very high")
WEEKS = 52  # of a season
MOST_SEASONS, FEWEST_SEASONS = 10, 3
HISTORY = round((MOST_SEASONS + 1) * YEAR)  # weeks that they may span
REFIT = 4  # weeks, for which thresholds and a baseline serve
FEWEST_SHOWN = 13  # known weeks, in an earlier season that a chart shows
FEWEST_WEEKS = 30  # known, in a season that counts. Influenza is often reported for only 33
LEAST_PEAK = 5  # cases in a week, without which a season of mostly zeros had no epidemic
VALUES = 30  # the highest of all the seasons together, in equal shares, set each threshold
SLOPE = 0.028  # an epidemic takes in further weeks while each adds this share of the season
# Normal quantiles: 95% of the weeks before an epidemic, and 40%, 90% and 97.5% of its own.
ONSET, INTENSITIES = 1.6448536, np.array([-0.2533471, 1.2815516, 1.9599640])
TROUGH_SD = 6.0  # weeks, over which the usual year is smoothed to find its lowest point
# A series has a season if its years' shapes, in blocks of so many weeks, have a mean correlation
# of at least ALIKE, and of so many sds of what chance gives.
BLOCK, ALIKE, BEYOND_CHANCE = 4, 0.2, 2.0
_LONGEST = int(1 / SLOPE) + 4  # weeks: no epidemic is as long


class EarlierSeasons(NamedTuple):
    """A season runs from one trough of its series' usual year to the next.

    Attributes:
        starts: the first week of the present season, and of each before it, the latest first.
        counted, upset: which of the earlier ones set the thresholds, and were in the pandemic.
        thresholds: above which each of the LEVELS after the first begins; NaN with too few seasons,
            or where they have no shape in common.
    """

    starts: Ints
    counted: Bools
    upset: Bools
    thresholds: Floats


class Season(NamedTuple):
    """One series' present season: its `values` so far, in the weeks that end on `ends`.

    `earlier` has a row of WEEKS for each season before it, which was so many years `back`. The
    rest are as in `EarlierSeasons`.
    """

    ends: Dates
    values: Floats
    earlier: Floats
    back: Ints
    counted: Bools
    upset: Bools
    thresholds: Floats

    @property
    def is_graded(self) -> bool:
        return not np.isnan(self.thresholds).any()

    def at_this_time(self) -> Floats:
        """The known values of the seasons that count, in the week that this one has reached."""
        same = self.earlier[self.counted, min(len(self.values), WEEKS) - 1]
        return np.asarray(same[~np.isnan(same)])


def present_season(cases: Cases, sums: bool) -> Season | None:
    """With the thresholds by which `alerts` grades its last week. None without an earlier year."""
    if cases.days < WEEK * (WEEKS + REFIT):
        return None
    calendar = WeekGrid.of([cases], HISTORY + REFIT)
    values, short = weekly(cases, calendar, sums)
    stop = calendar.block_start(calendar.weeks - 1, REFIT)
    whole, before = np.where(short, np.nan, values)[None], slice(max(stop - HISTORY, 0), stop)
    found = earlier_seasons(whole[:, before], calendar.pandemic[before])
    starts = found.starts + before.start
    earlier, first = weeks_from(whole, starts[:, 1:])[0], int(starts[0, 0])
    if not (shown := np.sum(~np.isnan(earlier), axis=1) >= FEWEST_SHOWN).any():
        return None
    ends = after(calendar.ends[first], WEEK * np.arange(max(WEEKS, calendar.weeks - first)))
    kinds = 1 + np.flatnonzero(shown), found.counted[0, shown], found.upset[0, shown]
    return Season(ends, values[first:], earlier[shown], *kinds, found.thresholds[0])


def earlier_seasons(values: Floats, pandemic: Bools) -> EarlierSeasons:
    """Those of weekly `values`, which are NaN where unknown. The pandemic's seasons don't count."""
    length = values.shape[1]
    years = min(int(length / YEAR) + 1, MOST_SEASONS)
    back = np.round(YEAR * np.arange(years + 1)).astype(np.int64)
    usual = np.where(pandemic & ((~pandemic).sum() >= YEAR), np.nan, values)
    starts = length - WEEKS + _trough(weeks_from(usual, length - WEEKS - back[None, :-1])) - back
    seasons = weeks_from(values, starts[:, 1:])
    upset = np.nansum(weeks_from(pandemic[None].astype(float), starts[:, 1:]), axis=2) > WEEKS / 2
    counted = (np.sum(~np.isnan(seasons), axis=2) >= FEWEST_WEEKS) & ~upset
    one_case = np.where(seasons > 0, seasons, np.inf).min(axis=(1, 2))[:, None]
    is_sparse = np.sum(seasons > 0, axis=2) < np.sum(seasons == 0, axis=2)
    known = counted.sum(axis=1)
    counted &= ~is_sparse | (np.nan_to_num(seasons).max(axis=2) >= LEAST_PEAK * one_case)
    thresholds = np.full((len(values), len(LEVELS) - 1), np.nan)
    # Epidemics in a few years of many are outbreaks, and no season.
    enough = counted.sum(axis=1) >= np.maximum(FEWEST_SEASONS, known * 2 / 3)
    enough[enough] = _are_alike(seasons[enough], counted[enough])
    if enough.any():
        thresholds[enough] = _thresholds(seasons[enough], counted[enough])
    return EarlierSeasons(starts, counted, upset, thresholds)


def grade(values: Floats, thresholds: Floats) -> Ints:
    """Each value's place in LEVELS, or -1 if either is unknown."""
    levels = np.sum(values[..., None] > thresholds, axis=-1)
    return np.where(np.isnan(values + thresholds.sum(axis=-1)), -1, levels)


def weeks_from(values: Floats, starts: Ints, weeks: int = WEEKS) -> Floats:
    """Shape (series, starts, weeks), and NaN outside the values. One row of either serves all."""
    padded = np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan)
    at = starts[:, :, None] + np.arange(weeks)
    at[(at < 0) | (at > values.shape[1])] = -1
    return padded[np.arange(len(values))[:, None, None], at]


def _trough(years: Floats) -> Ints:
    """The week in which these years are lowest, as a column. One that none has is taken as 0."""
    profile = np.nansum(np.sqrt(years), axis=1) / np.maximum(np.sum(~np.isnan(years), axis=1), 1)
    apart = (np.arange(WEEKS)[:, None] - np.arange(WEEKS) + WEEKS // 2) % WEEKS - WEEKS // 2
    smooth = profile @ np.exp(-0.5 * (apart / TROUGH_SD) ** 2)
    # Of equal weeks the first, whatever the rounding.
    return np.argmax(smooth <= smooth.min(axis=1, keepdims=True) * (1 + 1e-9), axis=1)[:, None]


def _are_alike(seasons: Floats, counted: Bools) -> Bools:
    """Whether the seasons rise and fall at the same time of year, apart from any trend."""
    blocks = np.sort(seasons.reshape(*seasons.shape[:2], WEEKS // BLOCK, BLOCK), axis=3)
    # Without each block's lowest week, so that a holiday's dip is no season.
    known = np.sum(~np.isnan(blocks[..., 1:]), axis=3)
    shapes = np.sqrt(np.maximum(np.nansum(blocks[..., 1:], axis=3), 0) / np.maximum(known, 1))
    line = np.linalg.qr(np.vander(np.arange(WEEKS / BLOCK), 2))[0]
    rest = shapes - shapes @ line @ line.T
    norms = np.linalg.norm(rest, axis=2, keepdims=True)
    varies = counted[..., None] & (norms > 1e-9 * shapes.max(axis=2, keepdims=True))
    units = rest / np.where(varies, norms, np.inf)
    pairs = counted.sum(axis=1) * (counted.sum(axis=1) - 1) / 2
    alike = (np.sum(units.sum(axis=1) ** 2, axis=1) - varies.sum(axis=(1, 2))) / (2 * pairs)
    return np.asarray(alike >= np.maximum(ALIKE, BEYOND_CHANCE / np.sqrt((len(line) - 2) * pairs)))


def _thresholds(seasons: Floats, counted: Bools) -> Floats:
    first, length = _epidemics(np.nan_to_num(seasons))
    week, each = np.arange(WEEKS), np.round(VALUES / counted.sum(axis=1))[:, None, None]

    def highest(wanted: Bools) -> Floats:
        ordered = np.sort(np.where(wanted & counted[..., None], -seasons, np.nan), axis=2)
        top = -ordered[..., : VALUES // FEWEST_SEASONS]
        return np.where(week[: top.shape[2]] < each, top, np.nan).reshape(len(top), -1)

    onset = _limits(highest(week < first), np.array([ONSET]))
    peaks = highest((week >= first) & (week < first + length))
    one_case = np.where(seasons > 0, seasons, np.inf).min(axis=(1, 2))[:, None]
    shift = one_case * (peaks == 0).any(axis=1, keepdims=True)
    intensities = np.exp(_limits(np.log(peaks + shift), INTENSITIES)) - shift
    # Seasons that are all alike must not be passed by rounding alone.
    return np.maximum.accumulate(np.hstack([onset, intensities]), axis=1) * (1 + 1e-12)


def _epidemics(seasons: Floats) -> tuple[Ints, Ints]:
    """Each season's epidemic: its first week and its length, with a last axis of one."""
    sums = np.zeros((WEEKS + 1, *seasons.shape[:2]))
    np.cumsum(np.moveaxis(seasons, 2, 0), axis=0, out=sums[1:])
    most = np.zeros((_LONGEST + 1, *seasons.shape[:2]))  # that so many weeks running hold
    for weeks in range(1, _LONGEST + 1):
        np.max(sums[weeks:] - sums[:-weeks], axis=0, out=most[weeks])
    gains = np.tensordot(np.diff(_smoother(_LONGEST + 1), axis=0), most, 1)
    length = np.maximum(np.argmax(gains < SLOPE * sums[-1], axis=0), 1)
    stops = np.arange(WEEKS + 1)[:, None, None] + length
    held = np.take_along_axis(sums, np.minimum(stops, WEEKS), axis=0) - sums
    held[stops > WEEKS] = -1
    first = np.argmax(held >= held.max(axis=0) * (1 - 1e-9), axis=0)
    return first[..., None], length[..., None]


def _smoother(points: int) -> Floats:
    """The matrix of a local linear regression, with normal weights one point wide."""
    apart = np.arange(points) - np.arange(points)[:, None]
    near = np.exp(-0.5 * apart**2)
    first, second = ((near * apart**k).sum(axis=1, keepdims=True) for k in (1, 2))
    weights = near * (second - first * apart)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _limits(values: Floats, quantiles: Floats) -> Floats:
    """The mean of each row's known values, plus so many sds. NaN with fewer than two."""
    count = np.sum(~np.isnan(values), axis=1, keepdims=True)
    count = np.where(count > 1, count, np.nan)
    mean = np.nansum(values, axis=1, keepdims=True) / count
    variance = np.nansum((values - mean) ** 2, axis=1, keepdims=True) / (count - 1)
    return np.asarray(mean + quantiles * np.sqrt(variance))
