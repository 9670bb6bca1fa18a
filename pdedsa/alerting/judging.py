"""Judges the last weeks of each series, each by what was known by then."""

import numbers
from collections.abc import Sequence

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.alerting import evidence, seasons
from pdedsa.alerting.baseline import YEAR, Baseline, fit_baseline
from pdedsa.alerting.evidence import RUN
from pdedsa.alerting.result import SHOWN, Alerts, Judged, UsualRange
from pdedsa.alerting.seasons import LEVELS, REFIT, earlier_seasons, grade
from pdedsa.alerting.weeks import LateCounts, WeekGrid, weekly
from pdedsa.data import Cases, Panel
from pdedsa.errors import InputError, option
from pdedsa.limits import whole_number

WEEKS, FALSE_ALARMS = 1, 0.01
RAREST, COMMONEST = 1e-6, 0.25  # false alarms
HISTORY = 418  # weeks, or eight years, that a baseline is fitted to
LEFT_OUT = 8  # weeks at least before the judged one, so that an outbreak does not raise its own bar
YOUNG = 128  # weeks, until which a series leaves out fewer, and is fitted again each week
FEWEST_WEEKS = 3
# Under two years can't tell a season from a lasting rise. Such a series is expected to stay at
# least at the median of so many last weeks of its history.
SHORT, LEVEL_WEEKS = 104, 26
# An older one is expected to stay above this share of its lowest quarter outside the pandemic,
# wherever its trend leads. The pandemic lasts a year more in one that stayed below this share of
# its lowest year before, and then came back.
FAR_BELOW, QUARTER = 0.5, 13
ENDED = 52  # weeks without a count, after which nothing is expected of a series
LEAST_GRADED = 0.25  # a week is graded as if this share of it were reported, at least
MOST_ROWS = 10_000_000
FINEST = 1000  # steps in the lowest value, of a rate that is never 0
_TOGETHER = 128  # series, whose arrays fit in a processor's cache


def alerts(
    cases: Cases | Panel, *, weeks: int = WEEKS, false_alarms: float = FALSE_ALARMS
) -> Alerts:
    """Set each series' last weeks beside what its own earlier years lead one to expect.

    The expectation allows for season, trend, past outbreaks, the pandemic's years and late reports.
    Evidence adds up over weeks, and each week is judged by what was known by then.

    Args:
        cases: what `read_cases` returns: daily or weekly counts or rates, of one series or many.
        weeks: how many of the last weeks to judge.
        false_alarms: the share of ordinary weeks that may raise an alert.

    >>> import pandas as pd, pdedsa
    >>> dates = pd.date_range("2016-01-02", periods=161, freq="7D")
    >>> counts = pd.Series([0, 1, 0, 2] * 40 + [11], dates)
    >>> pdedsa.alerts(pdedsa.read_cases(counts)).table()[["observed", "threshold", "alert"]]
       observed  threshold  alert
    0      11.0        3.0      1
    """
    if not isinstance(cases, Cases | Panel):
        raise InputError(f"alerts takes what read_cases returns, not a {type(cases).__name__}")
    weeks, false_alarms = check_request(weeks, false_alarms)
    series = list(cases.values()) if isinstance(cases, Panel) else [cases]
    if any(each.unit.kind == "log concentration" for each in series):
        raise InputError("Alerts need counts, rates or amounts, and these values are logarithms.")
    calendar = WeekGrid.of(series, weeks + seasons.HISTORY + REFIT)
    weeks = min(weeks, calendar.weeks)
    if weeks * len(series) > MOST_ROWS:
        raise InputError(
            f"{weeks:,} weeks of {len(series):,} series are past the limit of {MOST_ROWS:,} rows. "
            f"Judge fewer weeks with {option('weeks')}"
        )
    parts = [
        _Judge(series[k : k + _TOGETHER], calendar).judge(weeks, false_alarms)
        for k in range(0, len(series), _TOGETHER)
    ]
    judged, usual = zip(*parts, strict=True)
    return Alerts(
        cases,
        false_alarms,
        np.array([calendar.last_date(each) for each in series]),
        Judged(*map(np.concatenate, zip(*judged, strict=True))),
        UsualRange(*map(np.concatenate, zip(*usual, strict=True))),
    )


def earlier_alerts(cases: Cases | Panel, rows: Ints, weeks: int, false_alarms: float) -> Bools:
    """Which of the last `weeks` of some of the series were alerts, as `alerts` judges them."""
    series = list(cases.values()) if isinstance(cases, Panel) else [cases]
    calendar = WeekGrid.of(series, weeks + seasons.HISTORY + REFIT)
    found, judged = np.zeros((len(rows), weeks), bool), min(weeks, calendar.weeks)
    for k in range(0, len(rows), _TOGETHER):
        judge = _Judge([series[row] for row in rows[k : k + _TOGETHER]], calendar)
        found[k : k + _TOGETHER, -judged:] = judge.judge(judged, false_alarms)[0].alert
    return found


def check_request(weeks: object, share: object) -> tuple[int, float]:
    if not isinstance(share, numbers.Real) or not RAREST <= float(share) <= COMMONEST:
        raise InputError(
            f"{option('false_alarms').rstrip('=')} is a share of weeks from {RAREST:f} to "
            f"{COMMONEST}, such as 0.01 for one in a hundred, not {share!r}"
        )
    return whole_number(option("weeks").rstrip("="), weeks, 1), float(share)


class _Judge:
    """Some series, stepped through the judged weeks. Nothing after the present one is read."""

    def __init__(self, series: Sequence[Cases], calendar: WeekGrid) -> None:
        self.calendar, self.pandemic, count = calendar, calendar.pandemic, len(series)
        self.values, self.short = map(
            np.array, zip(*(weekly(cases, calendar) for cases in series), strict=True)
        )
        self.shares, self.doubts = np.ones(self.values.shape), np.zeros(self.values.shape)
        self.late = {
            row: LateCounts(cases, cases.reports, calendar, self.values[row].copy())
            for row, cases in enumerate(series)
            if cases.reports is not None
        }
        self.are_people = np.array([cases.unit.kind == "people" for cases in series])
        self.is_late = np.isin(np.arange(count), list(self.late))
        # Of each series' present baseline: the week after its history, and the value of one case.
        self.cuts, self.steps = np.full(count, -1), np.full(count, np.nan)
        self.baseline, self.floors = Baseline.unknown(count), np.zeros(count)
        self.graded_from = np.full(count, -REFIT)
        self.levels = np.full((count, len(LEVELS) - 1), np.nan)

    def judge(self, weeks: int, false_alarms: float) -> tuple[Judged, UsualRange]:
        runs, facts, total = [], [], self.calendar.weeks
        for week in range(total - weeks, total):
            self._advance(week)
            runs.append(self._beside_baseline(week, RUN))
            final = self.values[:, week] / np.maximum(self.shares[:, week], LEAST_GRADED)
            freedom, memory = self.baseline.freedom[:, 0], self.baseline.memory[:, 0]
            facts.append([freedom.copy(), memory.copy(), grade(final, self.levels)])
        values, mean, spread, steps = np.stack(runs, axis=2)  # each (series, weeks, RUN)
        freedom, memory, level = np.stack(facts, axis=2)
        counts = np.round(values / steps)
        scores = evidence.score(counts, mean, spread, freedom[..., None])
        needed = evidence.critical(false_alarms, memory) - evidence.carried(scores[..., :-1])
        now, step = (mean[..., -1], spread[..., -1], freedom), steps[..., -1]
        highest = evidence.highest_count(needed, *now)
        threshold = np.where(step == 1, highest, (highest + 0.5) * step)
        judged = Judged(
            observed=values[..., -1],
            expected=now[0] * step,
            threshold=threshold,
            chance=evidence.chance_of(counts[..., -1], *now),
            alert=values[..., -1] > threshold,
            level=level.astype(np.int8),
            margin=scores[..., -1] - needed,
        )
        shown = self._beside_baseline(total - 1, SHOWN)
        reported = np.where(self.short[:, -1], np.nan, self.shares[:, -1])
        history = np.sum(~np.isnan(self.values), axis=1)
        return judged, UsualRange._make([*shown, freedom[:, -1], reported, history])

    def _advance(self, week: int) -> None:
        """Bring the values, the baselines and the seasons' thresholds to this week."""
        for row, late in self.late.items():
            known = slice(week + 1)
            self.values[row, known], self.shares[row, known], self.doubts[row, known] = late.at(
                week
            )
        age = week - np.argmax(~np.isnan(self.values[:, : week + 1]), axis=1)
        block = self.calendar.block_start(week, REFIT)
        cuts = np.where(age < YOUNG, week - LEFT_OUT * age // YOUNG, block - LEFT_OUT)
        stale = (cuts != self.cuts) | self.is_late
        for cut in np.unique(cuts[stale]).tolist():
            self._fit(np.flatnonzero(stale & (cuts == cut)), cut)
        self.cuts = cuts
        rows = np.flatnonzero((self.graded_from != block) | self.is_late)
        if len(rows) and block > 0:
            before = self._before(rows, block, seasons.HISTORY)
            self.levels[rows] = earlier_seasons(*before).thresholds
            self.graded_from[rows] = block

    def _before(self, rows: Ints, stop: int, most: int) -> tuple[Floats, Bools]:
        """The final values of the whole weeks before `stop`, and which were in the pandemic."""
        weeks = slice(max(stop - most, 0), stop)
        final = self.values[rows, weeks] / self.shares[rows, weeks]
        final[self.short[rows, weeks] | (self.shares[rows, weeks] < LEAST_GRADED)] = np.nan
        return final, self.pandemic[weeks]

    def _fit(self, rows: Ints, cut: int) -> None:
        history, pandemic = self._before(rows, cut, HISTORY)
        enough = np.sum(~np.isnan(history), axis=1) >= FEWEST_WEEKS
        for part in self.baseline:
            part[rows] = np.nan
        if enough.any():
            rows, history = rows[enough], history[enough]
            as_read = self.values[rows, cut - history.shape[1] : cut]
            self.steps[rows] = steps = _steps(as_read, self.are_people[rows])
            usual = _without_lull(history, pandemic)
            fitted = fit_baseline(usual / steps[:, None], pandemic)
            self.floors[rows] = _floors(history, np.isnan(usual) | pandemic) / steps
            for part, new in zip(self.baseline, fitted, strict=True):
                part[rows] = new

    def _beside_baseline(self, week: int, length: int) -> Floats:
        """The values, mean, spread and steps of so many weeks to this one, as in `UsualRange`."""
        weeks = np.arange(week + 1 - length, week + 1)
        at, found = np.maximum(weeks, 0), np.empty((4, len(self.values), length))
        found[0] = np.where(weeks < 0, np.nan, self.values[:, at])
        for cut in np.unique(self.cuts).tolist():
            rows = self.cuts == cut
            found[1:3, rows] = Baseline(*(x[rows] for x in self.baseline)).predict(weeks - cut)
            found[1, rows] = np.maximum(found[1, rows], self.floors[rows, None] * (weeks >= cut))
        found[1] *= self.shares[:, at]
        found[1, np.isnan(self.values[:, max(week - ENDED, 0) : week + 1]).all(axis=1)] = np.nan
        found[2] += self.doubts[:, at] * (1 + found[2])
        # A rate that was always 0 shows what one case is only now.
        lowest = np.where(found[0] > 0, found[0], np.inf).min(axis=1)
        steps = np.where(np.isinf(self.steps), lowest, self.steps)
        found[3] = np.where(np.isinf(steps), 1, steps)[:, None]
        return found


def _without_lull(history: Floats, pandemic: Bools) -> Floats:
    """The pandemic kept some diseases away for a year after it. A trend must not follow that.

    Only a series that has come back can be told from one that fell for good.
    """
    at, weeks = np.flatnonzero(pandemic), np.arange(len(pandemic))
    if (
        not len(at)
        or at[0] < seasons.WEEKS
        or not len(since := weeks[at[-1] + 1 + seasons.WEEKS :])
    ):
        return history

    def beyond_low(some: Ints) -> Floats:
        """How far these weeks are above FAR_BELOW of the same in the lowest year before."""
        same = some - np.round(YEAR * np.arange(1, HISTORY / YEAR + 1)).astype(int)[:, None]
        before = np.where((same >= 0) & (same < at[0]), history[:, np.maximum(same, 0)], np.nan)
        return _lowest_mean(history[:, None, some]) - FAR_BELOW * _lowest_mean(before)

    had_lull = beyond_low(weeks[at[-1] + 1 : since[0]]) < 0
    had_lull &= beyond_low(since[-seasons.WEEKS :]) >= 0
    return np.where(had_lull[:, None] & (weeks >= at[0]) & (weeks < since[0]), np.nan, history)


def _lowest_mean(stretches: Floats) -> Floats:
    """Of each series' stretches, (series, stretches, weeks), that are mostly known. Else NaN."""
    known = np.sum(~np.isnan(stretches), axis=2)
    means = np.nansum(stretches, axis=2) / np.where(2 * known > stretches.shape[2], known, np.nan)
    return np.asarray(np.fmin.reduce(means, axis=1))


def _floors(history: Floats, left_out: Bools) -> Floats:
    recent, floors = history[:, -LEVEL_WEEKS:], np.zeros(len(history))
    known = np.sum(~np.isnan(history), axis=1)
    if (rows := (known >= LEVEL_WEEKS) & (known < SHORT) & ~np.isnan(recent).all(axis=1)).any():
        floors[rows] = np.nanmedian(recent[rows], axis=1)
    if (rows := known >= SHORT).any():
        usual = np.where(left_out, np.nan, history)[rows, history.shape[1] % QUARTER :]
        lowest = _lowest_mean(usual.reshape(len(usual), -1, QUARTER))
        floors[rows] = FAR_BELOW * np.nan_to_num(lowest)
    return floors


def _steps(history: Floats, are_people: Bools) -> Floats:
    """What one case adds to each series. Rates are judged as so many of these steps.

    Where zeros are common that is the lowest other value. Elsewhere it can't be seen, and a step is
    so small that all of the noise is learned from the history.
    """
    are_counts = are_people & ~np.any(history > np.floor(history), axis=1)
    if are_counts.all():
        return np.ones(len(history))
    lowest = np.where(history > 0, history, np.inf).min(axis=1)
    has_zeros = np.sum(history == 0, axis=1) >= 0.05 * np.sum(history >= 0, axis=1)
    finest = np.maximum(lowest / FINEST, 1e-9 * np.nanmax(history, axis=1))
    return np.where(are_counts, 1, np.where(has_zeros, np.maximum(lowest, finest), finest))
