"""Days without reporting: telling them from true zeros, and finding their catch-up."""

import bisect
import itertools
import math
import operator
import statistics
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Bools, Floats, Ints

# What the file itself says about a row.
PLAIN = 0
DEFERRED = 1  # its cases are in the next known row, as after a hole in a running total
UNREPORTED = 2  # its count says nothing of the day's cases, as on the day of a correction
REAL = 3  # its zero is known to be one

DISPERSION = 4.0  # of the negative binomial that judges counts: far noisier than most real series
SURPRISE = 7.0  # zeros are not believed when their chance is below exp(-SURPRISE)
CATCH_UP_EVIDENCE = 2.0  # log odds that a count after missing rows must have to include them
NEAR_ROWS = 14  # the level of cases is judged from this many rows on each side
HABIT_WEEKS = 4  # a weekday's habit is judged from this many weeks on each side
LONGEST_DAYS = 35  # no catch-up covers more
STEEP_FALL = 10  # times, over the last four reports: an outbreak that is ending
BURST_DAYS = 3  # cases within so few days, and then none, are an outbreak from one source
SMALL_LEVEL = 5  # cases a row, up to which a row that is left out may have had none
SPARSE, SPARSE_LEVEL = 1 / 3, 50  # the same where such a share of the rows is left out


class Gaps(NamedTuple):
    """For each row, whether it joins the next one, and whether its count must be ignored."""

    joins_next: Bools
    unknown: Bools


def find_gaps(counts: Floats, marks: Ints, spacing: int) -> Gaps:
    """Judge each run of zeros or unknowns in evenly spaced counts."""
    counts = np.where(marks == UNREPORTED, np.nan, counts)
    gaps = Gaps(np.zeros(len(counts), bool), np.isnan(counts))
    if np.all(counts > 0):
        return gaps
    series = _CountLists(counts, marks, spacing)
    for first, stop in series.runs:
        if first == 0:
            continue
        silent = series.zeros_are_silence(first, stop)
        if stop < len(counts) and series.is_caught_up(first, stop, silent):
            gaps.joins_next[first:stop] = True
        elif silent:
            gaps.unknown[first:stop] = True
    known = np.flatnonzero(~np.isnan(counts))
    last = known[-1] if len(known) else 0
    gaps.joins_next[:last] |= marks[:last] == DEFERRED
    if spacing == 1 and series.reports and gaps.joins_next.any():
        series.judge_first_report(gaps)
    gaps.unknown[gaps.joins_next] = False
    return gaps


def zeros_left_out(counts: Floats, absent: Bools, spacing: int, in_file: Floats) -> Bools:
    """Which of the `absent` rows had no report, where the counts `in_file` never are 0.

    Those are of all its places, so that they are read alike. Rows that are absent on the same
    weekdays each week are days without reporting.
    """
    zeros = np.zeros(len(counts), bool)
    listed = counts[~absent]
    is_sparse, in_file = absent.mean() >= SPARSE, in_file[~np.isnan(in_file)]
    if not np.all(listed > 0) or not np.all(in_file) or np.any(listed % 1):
        return zeros
    if not is_sparse and np.count_nonzero(in_file == 1) < 2:
        return zeros
    small = SPARSE_LEVEL if is_sparse else SMALL_LEVEL
    weekdays = np.bincount(np.flatnonzero(~absent) % 7, minlength=7)
    if spacing == 1 and np.any(weekdays == 0) and np.median(weekdays[weekdays > 0]) >= 4:
        return zeros
    rows = np.flatnonzero(~absent)
    for first, stop in runs(absent):
        split = int(np.searchsorted(rows, first))
        sides = (listed[max(split - 3, 0) : split], listed[split : split + 3])
        zeros[first:stop] = min(np.median(side) for side in sides if len(side)) <= small
    return zeros if 2 * zeros.sum() >= absent.sum() else zeros & False


def runs(rows: Bools) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(rows, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _zero_surprise(level: float) -> float:
    """Minus the log chance of a zero where `level` cases are expected."""
    return DISPERSION * math.log1p(level / DISPERSION)


def _log_odds(count: float, level: float, rows: int) -> float:
    """How much better `count` suits `rows` rows of `level` cases each than one such row."""
    ratio = math.log((level + DISPERSION) / (rows * level + DISPERSION))
    return count * math.log(rows) + (count + DISPERSION) * ratio


class _CountLists:
    """The counts as lists, which are quicker than arrays for a few rows at a time."""

    def __init__(self, counts: Floats, marks: Ints, spacing: int) -> None:
        self.counts: list[float] = counts.tolist()
        self.marks: list[int] = marks.tolist()
        self.spacing, self.near = spacing, NEAR_ROWS if spacing == 1 else 3
        empty = ~(counts > 0)
        self.empty: list[bool] = empty.tolist()
        self.runs = runs(empty)
        # Each report spread over the rows since the one before: a level that gaps don't disturb.
        reports = np.flatnonzero(~empty)
        covered = np.diff(reports, prepend=-1)
        self.reports: list[int] = reports.tolist()
        self.rates: list[float] = (counts[reports] / covered).tolist()
        self.covered: dict[int, int] = dict(zip(self.reports, covered.tolist(), strict=True))
        # A first report that a gap follows may come after one too.
        self.opens_gap = len(reports) > 1 and covered[1] > 1

    def zeros_are_silence(self, first: int, stop: int) -> bool:
        """Whether the run holds zeros that are too unlikely beside the counts around them."""
        zeros = self.counts[first:stop].count(0)
        if not zeros or REAL in self.marks[first:stop]:
            return False
        has_ended = stop == len(self.counts) and zeros > self.near
        if has_ended and (first - self.reports[0]) * self.spacing <= BURST_DAYS:
            return False
        level = self._level(first, stop)
        surprise = _zero_surprise(level)
        # An outbreak can die down, so a long run proves no more than a short one, and one that
        # lasts to the end proves less, unless it comes back every week.
        repeats = 1 if has_ended else min(zeros, 2)
        if repeats * surprise > SURPRISE:
            return True
        return level >= 0.5 and self._habit(first, stop) * surprise > SURPRISE

    def is_caught_up(self, first: int, stop: int, silent: bool) -> bool:
        """Whether the report at `stop` holds the cases of the run before it."""
        rows = stop - first + 1
        if not silent and 0 in self.counts[first:stop]:
            return False
        if rows * self.spacing > LONGEST_DAYS or UNREPORTED in self.marks[first:stop]:
            return False
        habit = self._habit(first, stop) > 0
        if silent and habit:
            return True
        usual = self._usual(first, stop)
        if usual is None:  # every report follows a gap, as when there are two a week
            return silent or habit or self._grow_with_gaps(stop, 0.0)
        if not habit:
            needed = -CATCH_UP_EVIDENCE / 4 if silent else CATCH_UP_EVIDENCE
            odds = _log_odds(self.counts[stop], usual, rows)
            return odds > needed or (not silent and self._grow_with_gaps(stop, CATCH_UP_EVIDENCE))
        alike = [k for k in self._same_weekday(stop) if self.covered.get(k, 1) > 1]
        levels = [(k, self._usual(k - rows + 1, k)) for k in alike]
        return sum(_log_odds(self.counts[k], level, rows) for k, level in levels if level) > 0

    def _grow_with_gaps(self, row: int, needed: float) -> bool:
        """Whether the reports around are the larger, the more days have passed before them."""
        at = bisect.bisect_left(self.reports, row)
        around = self.reports[max(at - NEAR_ROWS, 1) : at + NEAR_ROWS + 1]
        if sum(self.covered[k] > 1 for k in around) < 3:
            return False
        odds = 0.0
        for one, other in itertools.pairwise(around):
            days, other_days = self.covered[one], self.covered[other]
            if 0 in self.counts[one - days + 1 : other]:
                continue
            count, other_count = self.counts[one], self.counts[other]
            step = math.log(other_count / count)
            variance = 1 / count + 1 / other_count + 1 / DISPERSION
            odds += (step**2 - (step - math.log(other_days / days)) ** 2) / (2 * variance)
        return odds >= needed

    def _level(self, first: int, stop: int) -> float:
        """The cases a row that both sides of the run support."""
        split, length = bisect.bisect_left(self.reports, first), len(self.counts)
        near = max(self.near, min(stop - first, LONGEST_DAYS // self.spacing) * 2)
        low = bisect.bisect_left(self.reports, first - near, max(split - 3, 0), split)
        high = min(bisect.bisect_right(self.reports, stop + near, split), split + 3)
        levels = []
        for side, is_cut in (
            (self.rates[low:split], first < near),
            (self.rates[split:high], stop + near >= length),
        ):
            # The three nearest reports follow a fall or a rise, and their median ignores one dump.
            if len(side) > 1 or (is_cut and side):
                levels.append(sorted(side)[(len(side) - 1) // 2])
            elif not is_cut:
                levels.append(0)
        if len(levels) == 2 and min(levels) >= 5:  # in a steep rise the lower side says too little
            levels = [math.sqrt(levels[0] * levels[1])]
        if stop == length or stop - first > self.near:  # the outbreak may have faded out
            last = self.rates[max(split - 4, 0) : split]
            levels.append(3 * last[-1])
            if last == sorted(last, reverse=True) and last[0] >= STEEP_FALL * last[-1]:
                levels.append(last[-1] * (last[-1] / last[0]) ** (1 / (len(last) - 1)))
        return min(levels, default=0)

    def _usual(self, first: int, stop: int) -> float | None:
        """The typical count near the run, among the rows that follow no gap."""
        near = self.near // 2
        rows = (*range(max(first - near, 0), first), *range(stop + 1, stop + 1 + near))
        counts = [
            self.counts[k] for k in rows if self.covered.get(k) == 1 and (k or not self.opens_gap)
        ]
        return statistics.median(counts) if counts else None

    def _same_weekday(self, row: int) -> range:
        first = max(row - 7 * HABIT_WEEKS, row % 7)
        return range(first, min(row + 7 * HABIT_WEEKS + 1, len(self.counts)), 7)

    def _habit(self, first: int, stop: int) -> int:
        """How many empty days the weeks around have, if they repeat the run's pattern."""
        if self.spacing != 1 or stop - first > 13:
            return 0
        weeks, empty = self._same_weekday(first - 1), self.empty
        own = (first - 1 - weeks.start) // 7
        days = 0
        for offset in range(1, min(stop - first, 6) + 1):
            later = empty[weeks.start + offset : weeks.stop + offset : 7]
            repeats = list(map(operator.gt, later, empty[weeks.start : weeks.stop : 7]))
            if sum(repeats) < 3:
                continue
            # A habit may begin or end here, so the weeks on one side are enough.
            for side in (repeats, repeats[: own + 1], repeats[own:]):
                if len(side) >= 3 and sum(side) >= 0.75 * len(side):
                    days += sum(side)
                    break
        return days

    def judge_first_report(self, gaps: Gaps) -> None:
        """The first report covers several days too, if those after it do.

        It covers as many as the reports one and two weeks later. If some of these days lie before
        the series, or nothing tells how many they are, its count can't be used.
        """
        first, joins = self.reports[0], gaps.joins_next
        later = [first + 7, first + 14]
        if later[-1] < len(joins) and not any(joins[k] or self.empty[k] for k in later):
            days = [int(np.argmin(joins[row - 7 : row][::-1])) for row in later]
            if days[0] == days[1] or min(days):
                if min(days) > first:
                    gaps.unknown[: first + 1] = True
                else:
                    joins[first - min(days) : first] = True
                return
        following = self.reports[1:5]
        catch_ups = sum(bool(joins[k - 1]) for k in following)
        if catch_ups and self.counts[first] > 1.5 * statistics.median(self.rates[1:5]):
            is_shown = joins[following[0] - 1] or catch_ups > 1
            gaps.unknown[: first + 1] |= is_shown
