"""What may have happened in some weeks of a series: each kind of event, on a grid of its forms."""

import functools
import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Bools, Dates, Floats, Ints
from pdedsa.data import Cases
from pdedsa.nowcasting.completeness import Completeness
from pdedsa.observation.noise import OUTLYING
from pdedsa.process.daily.jumps import last_seen_day
from pdedsa.tables.days import WEEK, after

DAYS = {1: 8 * WEEK, 7: 20 * WEEK}  # that are weighed together, by the rows' spacing
# Late reports: a gamma delay's mean and shape, the days from the last row to the day that the data
# were drawn, and the share of cases that have the delay.
LATE_GRID = (0.5, 1.0, 2.0, 3.2, 5.0, 7.5, 11.0, 16.0), (1, 2, 5), (-1.5, 0, 1, 3), (0.5, 1.0)
USUAL_DELAY = 6.0  # a delay's prior chance falls by 1/e with each so many days of its mean
# A sharp turn: its chance a day, its sizes in log R, and the chance of each in a rise and a fall.
TURN_RATE, TURN_SIZES = 1 / 100, np.array([0.3, 0.5, 0.8, 1.25, 2.0, 3.2])
TURNS = {
    "rise": (0.43, 0.34, 0.17, 0.045, 0.012, 0.003),
    "fall": (0.3, 0.3, 0.25, 0.12, 0.025, 0.005),
}
# A common source: its chance a day, the days that it lasts, and the usual days' infections that it
# adds in its first week. Few infect many more people than SOURCE_CASES.
SOURCE_RATE, SOURCE_DAYS, SOURCE_SIZES = 1 / 500, (1, 4, 10**6), (8, 30, 120, 500, 2500, 12000)
SOURCE_CASES = 300.0
RARE = 0.3  # cases a day. A source that lasts is a new outbreak, which follows few cases
# The chance of each size of an odd count, in its log. Backlogs are the most usual.
SPIKE_SIZES = {-2.2: 0.06, -0.8: 0.08, 0.55: 0.17, 1.1: 0.27, 1.9: 0.38, 4.5: 0.04}
# Reporting that is held up: its chance a row, the rows, and the share that still comes.
HOLD_UP_RATE, HOLD_UP_ROWS, HELD_SHARE = 1 / 300, (1, 2, 3, 5, 7), 0.5
SILENCE = 0.02  # the odds that a file ends in zeros that are no reports
LONG_SILENCE = 7  # days, from which they may well be real
OVERSTATED = 0.02  # the odds that counts are more complete than stated
NUDGE = 1e-4
NOTHING = -8.0  # the log of a factor that leaves no case
# From 24 December to 2 January, the usual log factor on reports if they dip at all.
YEAR_END = np.array([-0.4, -0.8, -0.6, -0.25, -0.15, -0.15, -0.15, -0.35, -0.65, -0.25])
OWN_DAY_SD = 0.25  # of each of those days' log factor about it
DEPTH_SD = 0.6  # of the whole dip, over its usual depth: some series hardly dip, and some halve
# The chance of a dip, by the rows' spacing; and where report dates would show it as lateness.
DIPS, DIPS_WITH_REPORTS = {1: 0.5, 7: 0.3}, 0.1
VISIBLE = 0.15  # the least change in a log count that is worth a reading


@dataclass(frozen=True, eq=False)
class Known:
    """What is known of a series before its fit.

    Attributes:
        cases, used: its pooled rows, and those that are fitted.
        completeness: as stated, or from report dates.
        late: the prior chance that its last counts are still less complete than that.
        zeros: how many rows from its end a run of zeros begins, which may be no reports.
        holidays, changes, steps: stated dates: those of changes in transmission, and in reporting.
        factors: the most unknowns that the fit can afford for an event's form.
    """

    cases: Cases
    used: Bools
    completeness: Completeness
    delay: Floats
    generation: Floats
    late: float
    zeros: int
    holidays: Dates
    changes: Dates
    steps: Dates
    factors: int

    @property
    def span(self) -> int:
        """The most days that a window has."""
        return DAYS[self.cases.spacing] + max(len(self.generation), 2 * WEEK)

    def counted(self, infections: Floats) -> Floats:
        """What each row of further infections by day adds to the counts."""
        return np.array([np.convolve(x, self.delay)[: len(x)] for x in infections])

    @cached_property
    def after_turns(self) -> Floats:
        """What counts gain over their trend, by day since log R changed: by a NUDGE, and then by
        each of TURN_SIZES, up and down.
        """
        weights = self.generation[:0:-1] / self.generation[1:].sum()
        factors = np.exp([NUDGE, *TURN_SIZES, *-TURN_SIZES])
        infections = np.ones((len(weights) + self.span, len(factors)))
        for day, today in enumerate(infections[len(weights) :]):
            np.minimum(factors * (weights @ infections[day : day + len(weights)]), 1e9, out=today)
        return self.counted(infections[len(weights) :].T - 1)


class Candidates(NamedTuple):
    """The forms of one kind of event.

    Attributes:
        starts: the day of the window on which each begins.
        effects: (forms, rows), on the log counts. They are scaled by a normal `amplitude`.
        logs: (forms, days), of the factors that a fit would be given.
        odds: the log prior odds of each.
        is_recent: whether they bear on the last days. Other events are settled, one way or another.
    """

    kind: str
    starts: Ints
    effects: Floats
    logs: Floats
    odds: Floats
    is_recent: bool = True
    amplitude: tuple[float, float] = (1.0, 0.25)

    def only(self, forms: Bools, is_recent: bool = True) -> "Candidates":
        return self._replace(
            starts=self.starts[forms],
            effects=self.effects[forms],
            logs=self.logs[forms],
            odds=self.odds[forms],
            is_recent=is_recent,
        )


class Window:
    """The used rows within the days `first` to `stop` − 1. Its days go on a little past those."""

    def __init__(self, known: Known, first: int, stop: int) -> None:
        cases = known.cases
        self.known, self.first, self.length = known, first, stop - first
        self.rows = np.flatnonzero(known.used & (cases.starts >= first) & (cases.ends <= stop))
        self.is_last = not known.used[cases.ends > stop].any()
        self.days = np.arange(self.length + self.is_last * max(len(known.generation), 2 * WEEK))
        self.dates = after(np.datetime64(cases.origin), first + self.days)
        self.starts, self.ends = cases.starts[self.rows] - first, cases.ends[self.rows] - first
        self.counts = cases.counts[self.rows]
        inside = (self.days[:, None] >= self.starts) & (self.days[:, None] < self.ends)
        self.means = inside / inside.sum(axis=0)  # from days to rows
        shares = self.by_day(known.completeness.shares, 1.0)
        self.exposure = shares @ inside  # each row's complete days

    def by_day(self, values: Floats, later: float) -> Floats:
        """Of values for each day of the series, those of its own days."""
        own = values[self.first : self.first + len(self.days)]
        return np.concatenate([own, np.full((len(self.days) - len(own), *own.shape[1:]), later)])

    @property
    def first_new_day(self) -> int:
        """From which too few counts follow a change for the fit's own search to find it."""
        last, spacing = self.length - int(self.known.delay.argmax()), self.known.cases.spacing
        return max(last_seen_day(last, spacing), 0) if self.is_last else self.length

    @cached_property
    def level(self) -> Floats:
        """On each day, the cases a day in the two weeks before it. No cases count as a few."""
        totals = np.append(0, np.cumsum(self.counts + 0.2)), np.append(0, self.exposure.cumsum())
        edges, ends = np.append(self.starts[0], self.ends), self.days.clip(*self.ends[[0, -1]])
        cases, days = (
            np.interp(ends, edges, x) - np.interp(ends - 2 * WEEK, edges, x) for x in totals
        )
        return cases / days

    def from_days(self, curves: Floats, starts: Ints) -> Floats:
        """Each curve from each of the days on, and 0 before: (curves × starts, days)."""
        padded = np.hstack([np.zeros((len(curves), 1)), curves[:, : len(self.days)]])
        since = np.clip(self.days - starts[:, None] + 1, 0, padded.shape[1] - 1)
        return padded.take(since, axis=1).reshape(-1, len(self.days))

    def effects(self, excess: Floats, starts: Ints) -> Floats:
        """On the log counts, of factors of 1 + `excess` by day. None goes below a count of 0."""
        least = np.minimum(0.2 / (self.level[starts.clip(0), None] * self.exposure), 1)
        return np.log(np.maximum(1 + excess @ self.means, least))


def candidates(window: Window) -> list[Candidates]:
    """All but the year's end."""
    found, recent = list(_turns(window)), window.ends > window.length - WEEK
    for each in (_sources(window), spikes(window), _hold_ups(window)):
        is_recent = np.any(np.abs(each.effects[:, recent]) > VISIBLE, axis=1) & window.is_last
        found += [each.only(is_recent), each.only(~is_recent, False)]
    if window.is_last:
        found += [*_late_reports(window), *_last_zeros(window), *_overstated(window)]
    seen = (x.only(np.abs(x.effects).max(axis=1) > VISIBLE / 2, x.is_recent) for x in found)
    return [x for x in seen if len(x.odds)]


def year_end(window: Window) -> tuple[Floats, Floats] | None:
    """The mean and the loadings of its log factors by day, if it begins among the rows."""
    years = np.unique(window.dates.astype("datetime64[Y]")) + np.timedelta64(1, "Y")
    eves = (years.astype("datetime64[D]") - window.dates[0]).astype(np.int64) - 8
    eves = eves[(eves >= window.ends[0]) & (eves < window.ends[-1])]
    if not len(eves):
        return None
    own = window.days[:, None] == eves[0] + np.arange(len(YEAR_END))
    mean = own @ YEAR_END
    return mean, np.column_stack([-DEPTH_SD * mean, OWN_DAY_SD * own])


def _grid(*axes: Floats | Ints) -> list[Any]:
    return [x.ravel() for x in np.meshgrid(*axes, indexing="ij")]


def _turns(window: Window) -> list[Candidates]:
    """Those that many counts follow are left to the fit's own search for jumps.

    The last of those are still rivals to what is recent.
    """
    found, new = [], window.first_new_day
    step, gains = 1 + (window.known.cases.spacing > 1), np.split(window.known.after_turns[1:], 2)
    old = max(new - 2 * WEEK, 0) if window.is_last else new
    for first, stop, every in (
        (0, old, 4 * step),
        (old, new, 2 * step),
        (new, window.length, step),
    ):
        days = np.arange(first, stop, every)
        for (kind, own), gain, sign in zip(TURNS.items(), gains, (1, -1), strict=True):
            chances, starts = _grid(np.array(own) * TURN_RATE * every / 2, days)
            effects = window.effects(window.from_days(gain, days), starts)
            logs = window.from_days(sign * TURN_SIZES[:, None], days)
            each = Candidates(
                kind if every == step else "jump", starts, effects, logs, np.log(chances)
            )
            found.append(each.only(np.abs(effects[:, -1]) > VISIBLE / 2, every < 4 * step))
    return found


def _sources(window: Window) -> Candidates:
    """Those who are infected so infect nobody, but a source that lasts becomes the new level.

    Before the last weeks that is left to R, and in weekly counts a brief one is a spike.
    """
    known = window.known
    lasts, sizes = _grid(np.array(SOURCE_DAYS), np.array(SOURCE_SIZES))
    added = (window.days < lasts[:, None]) * (sizes / np.minimum(lasts, WEEK))[:, None]
    pressure = np.array([np.convolve(x, known.generation)[: len(x)] for x in added])
    # The wider the delay, the less one day differs from the next.
    every = max(int(0.25 / known.delay.max()), 1, known.cases.spacing // 3)
    days = np.arange(0, window.length, every)
    size, starts = _grid(sizes, days)
    cases = size * window.level[starts]
    chances = SOURCE_RATE * every / len(sizes) / (1 + (cases / SOURCE_CASES) ** 2)
    lasts = np.repeat(lasts, len(days))
    chances /= np.where(lasts > WEEK, 1 + window.level[starts] / RARE, 1)
    likely = (cases > 10) & (cases < 30 * SOURCE_CASES)
    gains, logs = (
        window.from_days(x, days)[likely]
        for x in (known.counted(added), np.log1p(added) - np.log1p(pressure))
    )
    starts, lasts = starts[likely], lasts[likely]
    effects = window.effects(gains, starts)
    is_plain = (lasts < WEEK) & (known.cases.spacing == 1)
    is_new = starts >= window.first_new_day
    return Candidates("source", starts, effects, logs, np.log(chances[likely])).only(
        is_plain | is_new
    )


def spikes(window: Window) -> Candidates:
    """One odd count, as the fit's noise allows for. A week has more occasion for it than a day."""
    effects = np.kron(np.array(list(SPIKE_SIZES))[:, None], np.eye(len(window.rows)))
    chances = OUTLYING * np.outer(list(SPIKE_SIZES.values()), (window.ends - window.starts) ** 0.75)
    starts, odds = np.tile(window.starts, len(SPIKE_SIZES)), np.log(chances).ravel()
    return Candidates("spike", starts, effects, effects[:, :0], odds, amplitude=(1.0, 0.35))


def _hold_ups(window: Window) -> Candidates:
    """A few rows that are low. The next may hold their backlog."""
    spacing = window.known.cases.spacing
    lengths = spacing * np.array(HOLD_UP_ROWS[: 2 if spacing > 1 else None])
    length, caught_up = (x[:, None] for x in _grid(lengths, np.arange(2)))
    backlog = caught_up * length / spacing * (window.days // spacing == length // spacing)
    excess = (1 - HELD_SHARE) * (backlog - (window.days < length))
    days = window.starts[-4 * WEEK :] if window.is_last else window.starts[:0]
    length, starts = _grid(length.ravel(), days)
    excess = window.from_days(excess, days)
    odds = np.full(len(starts), math.log(HOLD_UP_RATE / (2 * len(lengths))))
    each = Candidates("hold_up", starts, window.effects(excess, starts), np.log1p(excess), odds)
    return each._replace(amplitude=(1.0, 0.4)).only(starts + length <= window.length)


@functools.cache
def _late_curves() -> tuple[Floats, Floats]:
    """The share that each delay has brought in, by age in days; and its mean."""
    mean, shape, wait, delayed = np.array(list(itertools.product(*LATE_GRID))).T[..., None]
    x = np.maximum(np.arange(12 * WEEK) + 0.5 + wait, 0) * shape / mean
    to_come = sum((k < shape) * x**k / math.factorial(k) for k in range(5)) * np.exp(-x)
    return np.maximum(1 - delayed * to_come, 0.005), mean[:, 0]


def _late_reports(window: Window) -> list[Candidates]:
    known, (curves, means) = window.known, _late_curves()
    if not known.late:
        return []
    ages = known.cases.days - 1 - window.first - window.days
    shares = np.where(ages < 0, 1, curves[:, ages.clip(0, curves.shape[1] - 1)])
    starts = np.argmax(shares < 1 - VISIBLE, axis=1)
    effects = window.effects(shares - 1, starts)
    chances = np.exp(-means / USUAL_DELAY)
    # A slight shortfall can't be told from chance, so it is allowed for only where it is expected.
    shown = effects[:, -1] < -VISIBLE * (0.5 if known.late > 0.5 else 2)
    odds = np.log(chances / chances.sum() * known.late / (1 - known.late))
    return [Candidates("late", starts, effects, np.log(shares), odds).only(shown)]


def _last_zeros(window: Window) -> list[Candidates]:
    """The counts can't tell no reports from no cases, but a lapse seldom lasts."""
    known = window.known
    if not known.zeros or known.cases.starts[-known.zeros] >= window.first + window.length:
        return []
    start = max(known.cases.starts[-known.zeros] - window.first, 0)
    silent = ((window.days >= start) & (window.days < window.length))[None].astype(float)
    ended = (window.days >= start - known.delay.argmax())[None].astype(float)
    starts = np.array([start])
    effects = window.effects(-silent, starts)
    # Cases can end the more abruptly, the less their delay varies.
    abrupt = np.clip(known.delay.max() * known.cases.spacing, 0.08, 0.8)
    real = abrupt * min((window.length - start) / LONG_SILENCE, 1) ** 3
    return [
        Candidates("silence", starts, effects, NOTHING * silent, np.log([SILENCE])),
        Candidates("end", starts, effects, NOTHING * ended, np.log([SILENCE * real])),
    ]


def _overstated(window: Window) -> list[Candidates]:
    """Stated shares become a power of themselves."""
    if window.known.completeness.loadings is not None:
        return []
    logs = -np.log(window.by_day(window.known.completeness.shares, 1.0))[None]
    effects = np.log((window.ends - window.starts) / window.exposure)[None]
    starts, odds = np.argmax(logs > 0, axis=1), np.log([OVERSTATED])
    return [Candidates("overstated", starts, effects, logs, odds, amplitude=(0.8, 0.3))]
