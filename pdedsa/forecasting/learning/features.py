"""What the network is told of each place's past. Nothing in it has units.

Arrays here have the axes (origins, places, ...), and weeks run backward: entry 0 is the origin's.
Training and forecasting both come through `describe`, and it reads no week after an origin, but
for those that an indicator has.
"""

from typing import NamedTuple

import numpy as np

from pdedsa._typing import Dates, Floats, Ints

YEAR = 365.2425 / 7  # weeks
MEMORY, RECENT = 104, 52  # weeks that show what is high, and how series go together
YEARS = 12  # that show the seasons
SEASON_STEPS = np.array([0, -3, 1, 2, 4, 8, 15, 24])  # weeks from the same time of an earlier year
LAST_DAYS = 3  # of a week, whose growth is set beside that of the whole
LEADS = 4  # an indicator runs ahead by fewer weeks than this
CHRISTMAS = np.datetime64("2000-12-27")  # the middle of the holidays
FASTEST = 0.8  # a week's log growth counts as no more than this, where series are compared


class PastWeeks(NamedTuple):
    """Places that are forecast together. Tables are (places, weeks), with NaN where unknown."""

    values: Floats
    ends: Dates  # the weeks' last days
    is_counts: bool  # whether the values are whole numbers of events
    last_days: Floats  # of daily data, the sum of each week's LAST_DAYS
    revision_sd: Floats  # of each week's log while it is the newest, if vintages show it
    indicators: Floats  # logs, (indicators, places, weeks + LEADS - 1)
    histories: Floats  # logs, (histories, places, weeks)
    ahead: int = LEADS - 1  # the most weeks past an origin that indicators are read


class Description(NamedTuple):
    """The network gives changes from `level`, which is log(the origin's value + `offset`)."""

    course: Floats  # of the last weeks
    setting: Floats  # the rest, by which training could tell one season from another
    level: Floats
    offset: Floats
    highest: Floats  # as `level`, of the weeks that are remembered
    shared: Floats  # of the variance of its trend's turns, the part that other places have too
    noise: Floats  # the sd of a week's log about the trend
    explained: Floats  # of its growth by each indicator at each lead, (..., indicators, LEADS)

    @property
    def inputs(self) -> Floats:
        return _stack(self.course, self.setting)


def windows(table: Floats, origins: Ints, weeks: int = MEMORY) -> Floats:
    """Each origin's week and those before it."""
    return _taken(table, origins[:, None] - np.arange(weeks))


def describe(past: PastWeeks, origins: Ints, values: Floats, pooled: bool = True) -> Description:
    """`values` are the `windows` as they stood. Unless `pooled`, each place is alone."""
    usual = _mean(values)
    offset = _offset(values, usual, past.is_counts)
    logs = np.log(values + offset[..., None])
    level, growth = logs[..., 0], _growth(logs[..., : RECENT + 1])
    # Weeks near a series' floor say little of how it moves.
    weights = _known(values / (values + usual[..., None] / 2 + offset[..., None]))[..., :RECENT]
    weights *= _fading(RECENT, 26)
    bends = np.abs(growth[..., :-1] - growth[..., 1:])
    rough = _mean(bends, _fading(RECENT - 1, 5), 0.25, 0.5)
    pool = _Others(~np.isnan(growth[..., 0]) / (0.08 + rough**2), pooled)
    others = pool.others(growth)
    follows = pool.follows = _following(growth, others, weights, rough) * (pool.size > 0)

    filled = logs[..., :14].copy()
    for week in range(1, 14):
        np.copyto(filled[..., week], filled[..., week - 1], where=np.isnan(filled[..., week]))
    steps = np.clip(-np.diff(filled[..., [0, 1, 2, 3, 4, 6, 9, 13]]), -3, 3)
    highest = np.fmax.reduce(logs, axis=-1)
    standing = _standing(values, logs, offset, highest)
    earlier = np.log(_earlier_years(past.values, origins) + offset[..., None, None])
    seasons, years = _seasons([earlier, *(_earlier_years(x, origins) for x in past.histories)])
    standing = _stack(standing, _against_earlier_years(level, earlier))
    leading, trust, explained = _leading(past, origins, growth, weights, pool)
    within = _within_the_week(past, origins, offset)
    shared = _stack(np.clip(steps, -1.2, 1.2), standing, seasons, leading, within)
    theirs = pool.others(shared)
    shared_too = shared + follows[..., None] * _known(theirs - shared)

    common = growth + follows[..., None] * _known(others - growth)
    apart = growth - common
    sd = _taken(past.revision_sd, origins)
    seen = np.sum(~np.isnan(logs), axis=-1)
    clear = 1 / (1 + (rough / 0.3) ** 2)  # the share of growth that stands out from the noise
    carried, persistence = zip(*(_carried(x, weights, pool) for x in (common, apart)), strict=True)
    course = _stack(
        steps[..., :4],
        shared_too[..., :4],
        np.tanh(steps[..., :3]) * clear[..., None],
        (shared_too - shared)[..., :3] * (1 - clear[..., None]),
        np.minimum(_known(sd), 0.5) * (shared_too - shared)[..., 0],
        *carried,
        _smoothed(apart),
        _smoothed(common),
        leading,
        shared_too[..., -9:],
        within,
        np.log(rough + 0.02),
        np.log(_mean(np.abs(np.diff(common)), _fading(RECENT - 1, 6), 0.15, 0.3) + 0.02),
        np.log(_mean(np.abs(common), _fading(RECENT, 3), 0.2, 0.3) + 0.02),
        follows * np.log(_mean(np.abs(apart), _fading(RECENT, 6), 0.2, 0.3) / 0.2 + 0.1),
        past.is_counts * np.exp(-level / 2),
    )
    setting = _stack(
        steps[..., 4:],
        shared[..., 7:-9],
        shared_too[..., 4:-9],
        np.log(_mean(bends, weights[..., 1:], 0.25, 0.5) + 0.02),
        np.log(_mean(np.abs(growth), weights, 0.2, 0.5) + 0.02),
        *persistence,
        follows,
        follows * np.log1p(pool.size / 10),
        offset * np.exp(-level),
        np.full(level.shape, past.is_counts),
        np.isnan(growth[..., 0]),
        1 / np.maximum(seen, 1),
        np.minimum(seen, RECENT) / RECENT,
        years,
        trust,
        ~np.isnan(_taken(past.last_days, origins)),
        ~np.isnan(sd),
        np.minimum(_known(sd), 0.5),
        _calendar(past, origins, logs, pool, follows),
    )
    together = follows * _together(growth, others, weights)
    course, setting = _known(course), _known(setting)
    return Description(course, setting, level, offset, highest, together, rough / 2, explained)


class _Others:
    """Means over the other places, by the `weights` (origins, places)."""

    def __init__(self, weights: Floats, pooled: bool) -> None:
        self.weights = (weights * pooled).astype(np.float32)[..., None]
        self.size = (self.weights.sum(axis=1, keepdims=True) - self.weights)[..., 0]
        self.follows: Floats = np.zeros(weights.shape)

    def joined(self, sums: Floats) -> Floats:
        """A place's sums with the others', which count double if it follows them."""
        return sums + 2 * self.follows[..., None].astype(sums.dtype) * _known(self.others(sums))

    def others(self, values: Floats) -> Floats:
        weights = self.weights * ~np.isnan(values)
        values = weights * _known(values)
        total = weights.sum(axis=1, keepdims=True) - weights
        return (values.sum(axis=1, keepdims=True) - values) / np.where(total > 1e-3, total, np.nan)


def _offset(values: Floats, usual: Floats, is_counts: bool) -> Floats:
    """What is added before logs are taken: a little of the mean, and the least step from 0."""
    if is_counts:
        return 1 + usual / 200
    lately = values[..., :RECENT]
    least = np.min(lately, axis=-1, where=lately > 0, initial=np.inf)
    step = np.where((lately == 0).any(axis=-1) & (least < np.inf), least, 0)
    return np.maximum(np.maximum(step, usual / 50), 1e-20)


def _following(growth: Floats, others: Floats, weights: Floats, rough: Floats) -> Floats:
    """By the slope of a place's growth over two weeks on the others'. Noise leaves it near 1."""
    own, theirs = (x[..., 1:] + x[..., :-1] for x in (growth, others))
    weights = weights[..., 1:] * ~np.isnan(own + theirs)
    own, theirs = _known(own), _known(theirs)
    doubt = 2 * rough**2
    slope = (_dot(weights * own, theirs) + doubt) / (_dot(weights * theirs, theirs) + doubt)
    # A place that moves far more than the others has a course of its own, whatever its slope.
    size = (_dot(weights * theirs, theirs) + 8 * doubt) / (_dot(weights * own, own) + doubt)
    return np.clip(2 * slope - 0.2, 0, 1) * np.clip(5 * size, 0, 1)


def _together(growth: Floats, others: Floats, weights: Floats) -> Floats:
    """The correlation of a place's turns with the others', over three weeks to damp the noise."""
    own, theirs = (np.cumsum(_known(x), axis=-1) for x in (growth, others))
    own, theirs = (1.5 * x[..., 3:-3] - x[..., :-6] - 0.5 * x[..., 6:] for x in (own, theirs))
    weights = weights[..., 6:]
    spread = np.sqrt(_dot(weights * own, own) * _dot(weights * theirs, theirs))
    return np.clip((_dot(weights * own, theirs) + 0.05) / (spread + 0.1), 0, 1) ** 2


def _carried(growth: Floats, weights: Floats, pool: _Others) -> tuple[Floats, Floats]:
    """The change over the next week and the next three, by a regression on the last two's growth.

    Its slopes are the second answer. They rest on the other places' past too.
    """
    growth = _known(growth)
    ahead = growth[..., 2:-2], growth[..., 2:-2] + growth[..., 1:-3] + growth[..., :-4]
    one, two = growth[..., 3:-1], growth[..., 4:]
    first, second = weights[..., 4:] * one, weights[..., 4:] * two
    pairs = (
        (first, one),
        (first, two),
        (second, two),
        *((x, y) for y in ahead for x in (first, second)),
    )
    sums = _stack(*(_dot(x, y) for x, y in pairs))
    sums /= sums[..., :1] + 0.03
    sums = pool.joined(sums)
    a, b, c = sums[..., 0, None] + 0.4, sums[..., 1, None], sums[..., 2, None] + 0.4
    u, v = sums[..., 3::2], sums[..., 4::2]
    last, before = (c * u - b * v) / (a * c - b * b), (a * v - b * u) / (a * c - b * b)
    return last * growth[..., :1] + before * growth[..., 1:2], _stack(last, before)


def _smoothed(growth: Floats) -> Floats:
    """What smoothing takes off the last week, and the trend that it leaves.

    Three local-trend filters are weighted by how well each has foreseen the weeks so far.
    """
    gains = np.array([[0.95, 0.5], [0.65, 0.25], [0.35, 0.06]], np.float32)[..., None, None]
    growth = np.moveaxis(_known(growth[..., :20]), -1, 0)
    off, trend, misses = np.zeros((3, len(gains), *growth.shape[1:]), np.float32)
    for week in growth[::-1]:
        trend *= 0.8
        miss = week + off - trend
        off, trend = (1 - gains[:, 0]) * miss, trend + gains[:, 1] * miss
        misses = 0.92 * misses + np.abs(miss)
    shares = (misses.min(axis=0) + 1e-3) ** 6 / (misses + 1e-3) ** 6
    shares /= shares.sum(axis=0)
    return _stack(np.sum(shares * off, axis=0), np.sum(shares * trend, axis=0))


def _standing(values: Floats, logs: Floats, offset: Floats, highest: Floats) -> Floats:
    """The level against the long run and this wave, and how much of a usual year this wave is."""
    wave, year = _mean(values[..., :13]), _mean(values[..., 13:])
    year = np.where(np.isnan(values[..., 13:]).all(axis=-1), wave, year)
    marks = _stack(
        np.log(_mean(values) + offset),
        np.log(_mean(values, _fading(MEMORY, 8)) + offset),
        highest,
        np.fmax.reduce(logs[..., :13], axis=-1),
        np.fmin.reduce(logs[..., :13], axis=-1),
        np.fmin.reduce(logs[..., :RECENT], axis=-1),
    )
    since = np.argmax(np.nan_to_num(logs[..., :26], nan=-np.inf), axis=-1)
    against = _stack(logs[..., :1] - marks, np.log((wave + offset) / (year + offset)))
    return _stack(2 * np.tanh(against / 3), np.sqrt(since / 26))


def _earlier_years(table: Floats, origins: Ints) -> Floats:
    """The weeks about the same time of earlier years, (origins, places, SEASON_STEPS, years)."""
    back = np.rint(YEAR * np.arange(1, YEARS + 1)).astype(int)
    back = back[: max(np.sum(back <= origins.max()), 1)]
    smooth = table.copy()
    smooth[:, 1:-1] = 0.6 * table[:, 1:-1] + 0.2 * (table[:, 2:] + table[:, :-2])
    smooth = np.where(np.isnan(smooth), table, smooth)
    return _taken(smooth, origins[:, None, None] + SEASON_STEPS[:, None] - back)


def _seasons(each: list[Floats]) -> tuple[Floats, Floats]:
    """The usual changes from this time of the year; how many years show them, and how they differ.

    `each` has the `_earlier_years` of the series' own logs, and then of any others'.
    """
    logs, limits = np.concatenate(each, axis=-1), 0.3 + 0.5 * np.abs(SEASON_STEPS[1:, None]) ** 0.6
    changes = np.clip(logs[..., 1:, :] - logs[..., :1, :], -limits, limits)
    fading = np.concatenate([_fading(x.shape[-1], 8) for x in each])
    usual = _mean(changes, fading, 0, 1.5)
    years = ~np.isnan(changes[..., 3, :]) @ fading
    spread = _mean(np.abs(changes - usual[..., None])[..., 3, :], fading, 0, 1.5)
    return usual, _stack(years / (years + 1.5), spread)


def _against_earlier_years(level: Floats, logs: Floats) -> Floats:
    """The level against theirs at this time of the year, and against their highest about then."""
    marks = np.stack([logs[..., 0, :], np.fmax.reduce(logs, axis=-2)], axis=-2)
    gaps = 2 * np.tanh((level[..., None, None] - marks) / 3)
    return _mean(gaps, _fading(logs.shape[-1], 8), 0, 1)


def _leading(
    past: PastWeeks, origins: Ints, growth: Floats, weights: Floats, pool: _Others
) -> tuple[Floats, Floats, Floats]:
    """The growth that indicators imply for the last weeks and the next, and how far to trust it.

    Our growth is regressed on each indicator's at each lead, and these are weighted by their fit.
    That fit is the third answer, or 0 for those that are given no weight.
    """
    shape = growth.shape[:2]
    if not len(past.indicators):
        mean, trust = (np.zeros((*shape, LEADS + more)) for more in (3, 2))
        return mean, trust, np.zeros((*shape, 0, LEADS))
    implied, fits, counts, leads = [], [], [], []
    own, ahead = _known(growth), LEADS - 1
    for table in past.indicators:
        theirs = _growth(windows(table, origins + ahead, RECENT + 2 * ahead + 1))
        theirs[..., : ahead - past.ahead] = np.nan
        for lead in range(LEADS):
            then = theirs[..., ahead + lead :][..., :RECENT]
            both = weights * ~np.isnan(then + growth)
            x = both * (then := _known(then))
            sums = _stack(_dot(x, own), _dot(x, then), _dot(both * own, own), both.sum(axis=-1))
            xy, xx, yy, count = np.moveaxis(pool.joined(sums), -1, 0)
            xy = np.maximum(xy, 0)
            slope = np.minimum(xy / (xx + 0.02 * yy + 1e-6), 4)
            implied.append(slope[..., None] * theirs[..., lead : lead + ahead + 6])
            fits.append(xy**2 / (xx * yy + 1e-9) * count / (count + 1))
            counts.append(np.minimum(count, 30) * (xx > 0))
            leads.append(lead)
    each, fit = np.array(implied), np.array(fits)
    # One that has stopped coming in has nothing to say.
    odds = (1 - fit) ** (-np.array(counts) / 2) * ~np.isnan(each[..., : ahead + 2]).all(axis=-1)
    odds *= np.array(counts) > 0
    shares = odds / (odds.sum(axis=0) + 1e-9)
    known = np.sum(shares[..., None] * ~np.isnan(each), axis=0)
    mean = np.sum(shares[..., None] * _known(each), axis=0)
    mean = _stack(mean[..., : ahead + 3], mean[..., ahead + 3 :].sum(axis=-1))
    usual_lead = np.tensordot(leads, shares, 1)
    trust = _stack(known[..., :LEADS], np.sum(shares * fit, axis=0), usual_lead)
    return mean, trust, np.moveaxis(fit * (odds > 0), 0, -1).reshape(*shape, -1, LEADS)


def _within_the_week(past: PastWeeks, origins: Ints, offset: Floats) -> Floats:
    """How much faster the last days have grown than the whole of their week."""
    logs = np.log(windows(past.last_days, origins, 3) + offset[..., None])
    whole = np.log(windows(past.values, origins, 3) + offset[..., None])
    return _known(np.clip(np.diff(whole - logs), -0.5, 0.5))


def _calendar(
    past: PastWeeks, origins: Ints, logs: Floats, pool: _Others, follows: Floats
) -> Floats:
    """The time of the year, as far as the series has been high in northern winters.

    So a series without seasons is told none, and one of the south is half a year on.
    """
    weeks = ((past.ends[origins] - CHRISTMAS).astype(float) / 7 + YEAR / 2) % YEAR - YEAR / 2
    angle = 2 * np.pi / YEAR * weeks[:, None]
    winter = np.cos(angle - 2 * np.pi / YEAR * (np.arange(MEMORY) + 3))[:, None].astype(np.float32)
    found = []
    for table in (logs, *(windows(x, origins) for x in past.histories)):
        known = ~np.isnan(table)
        x = _known(table - _mean(table)[..., None])
        wave = known * (winter - _mean(np.where(known, winter, np.nan))[..., None])
        r = _dot(x, wave) / np.sqrt((_dot(x, x) + 0.1) * (_dot(wave, wave) + 0.1))
        found.append((r, np.clip(known.sum(axis=-1) / 20 - 1.5, 0, 1)))
    r, enough = map(np.array, zip(*found, strict=True))
    seen = enough.max(axis=0)
    wintry = np.sum(r * enough, axis=0) / np.maximum(enough.sum(axis=0), 1)
    wintry += 0.7 * follows * _known(pool.others(wintry[..., None])[..., 0] - wintry)
    wintry = np.tanh(2 * wintry)
    holidays = np.maximum(1 - np.abs(weeks[:, None] - np.array([-4, -2.5, -1, 0, 1, 2, 3.5])), 0)
    north = np.maximum(wintry, 0)
    return _stack(
        np.abs(wintry),
        wintry * np.cos(angle),
        wintry * np.sin(angle),
        np.abs(wintry) * np.cos(2 * angle),
        np.abs(wintry) * np.sin(2 * angle),
        holidays[:, None] * ((seen + north) / 2)[..., None],
    )


def _taken(table: Floats, weeks: Ints) -> Floats:
    """Shape (origins, places, ...), for `weeks` (origins, ...). Those before the table are NaN."""
    padded = np.pad(table.astype(np.float32), ((0, 0), (1, 0)), constant_values=np.nan)
    return np.ascontiguousarray(np.moveaxis(padded[:, np.maximum(weeks + 1, 0)], 0, 1))


def _growth(logs: Floats) -> Floats:
    return np.clip(logs[..., :-1] - logs[..., 1:], -FASTEST, FASTEST)


def _known(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0, values)


def _mean(
    values: Floats, weights: Floats | None = None, guess: float = 0, weight: float = 1e-9
) -> Floats:
    """Of the known values along the last axis. The `guess` has a `weight` of its own."""
    known = ~np.isnan(values)
    weights = known.astype(values.dtype) if weights is None else known * weights
    return (_dot(weights, _known(values)) + guess * weight) / (weights.sum(axis=-1) + weight)


def _dot(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.einsum("...k,...k->...", one, other))


def _fading(count: int, half_life: float) -> Floats:
    return np.asarray(0.5 ** (np.arange(count) / half_life), np.float32)


def _stack(*parts: np.ndarray) -> Floats:
    """Along a last axis, which is added to those of shape (origins, places)."""
    return np.concatenate([np.atleast_3d(x) for x in parts], axis=-1, dtype=np.float32)
