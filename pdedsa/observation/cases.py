"""The signal of reported cases, as `fit` builds it from a series and its options."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.data import Cases, Holidays
from pdedsa.model import Duration, LogNormal
from pdedsa.observation import incomplete, screening, weekdays
from pdedsa.observation.delay import Delay, Share
from pdedsa.observation.holidays import HolidayEffects, ReportingSteps
from pdedsa.observation.noise import OUTLYING, NegativeBinomial
from pdedsa.observation.signal import IN_PEOPLE, Signal
from pdedsa.process import Anchor
from pdedsa.process.effects import within
from pdedsa.process.parts import Part
from pdedsa.tables.days import DateLike, after
from pdedsa.tables.text import counted

FEW_CASES = 50
MOST_DATES = 4  # listed in one sentence
SURPRISE = 0.0005  # the predictive chance that makes a recent count suspect
RECENT_DAYS = 14


@dataclass(frozen=True, eq=False)
class Screened:
    """A signal, and what was found in its data before any fit."""

    signal: Signal
    set_aside: Bools  # rows that are known, and left out
    complete: Floats  # the share of each day's final count that is fitted
    incomplete_days: int = 0  # the last, whose counts are still growing
    last_days_low: bool = False
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    typical: Bools | None = None  # the used rows that are no lone spikes

    def anchor(self) -> Anchor:
        """For a first signal that counts people."""
        typical = self.signal.used if self.typical is None else self.typical
        return dataclasses.replace(self.signal, used=typical).anchor()._replace(rates=self.rates())

    def rates(self) -> Floats:
        """The final count of each day, as far as the fitted rows tell it. NaN elsewhere."""
        signal, rates = self.signal, np.full(self.signal.data.days, np.nan)
        typical = signal.used if self.typical is None else self.typical
        _, rows, days, _ = signal.summing(0, len(rates), typical)
        rates[days] = (signal.observed[typical] / np.bincount(rows, self.complete[days]))[rows]
        return rates


def cases_signal(
    cases: Cases,
    *,
    delay: Duration | None,
    share: float | None,
    overdispersion: LogNormal | None,
    flexible: bool,
    completeness: Sequence[float] = (),
    drop_last: int | None = None,
    keep_outliers: bool = True,
    holidays: Holidays | None = None,
    reporting_change: Sequence[DateLike] = (),
) -> Screened:
    """Without an `overdispersion` the signal has no noise, and no weekly pattern.

    A `flexible` process fits every weekly pattern, and starts shortly before the first case.
    Without `completeness` or `drop_last`, the data say how complete the last days are.
    """
    given, cases = cases, cases.pooled()
    if completeness or drop_last is not None or not overdispersion:
        last = incomplete.as_stated(cases, completeness, drop_last or 0, bool(overdispersion))
        if drop_last and overdispersion and given.reports is not None and not completeness:
            shown = incomplete.as_shown(given, holidays)  # the days before are incomplete too
            said = (*shown.assumptions, *last.assumptions)
            last = dataclasses.replace(
                shown, unknown=shown.unknown | last.unknown, assumptions=said
            )
    else:
        last = incomplete.as_shown(given, holidays)
    rows = screening.choose_rows(cases, last.shares, last.unknown)
    last = last.checked(cases, rows.typical) if overdispersion else last
    used = screening.from_first_case(cases, rows.used) if flexible else rows.used
    design = weekdays.design(cases, used)
    if not (flexible or (overdispersion and weekdays.is_evident(cases))):
        design = design[:, :0]
    days = after(
        np.datetime64(cases.origin), np.arange(cases.starts[used][0], cases.ends[used][-1])
    )
    trend: list[Part] = [Delay.of(delay), *([Share(share)] if share else [])]
    reporting: list[Part] = [weekdays.Weekdays(design)]
    if reporting_change:
        trend.append(ReportingSteps(within(reporting_change, days[1:], "--reporting-change")))
    if holidays is not None:
        reporting.append(HolidayEffects.of(holidays, days, cases.spacing))
    outlying = 0.0 if keep_outliers else OUTLYING
    noise = NegativeBinomial(overdispersion, outlying) if overdispersion else None
    parts = tuple(trend), tuple(reporting), last.truncation(cases)
    signal = Signal("cases", cases, cases.counts, used, *parts, noise)
    return Screened(
        signal,
        rows.dropped,
        np.minimum(last.shares, 1),
        last.count,
        last.low,
        (*last.warnings, *_few_warnings(signal) * flexible),
        last.assumptions,
        rows.typical & used,
    )


def surprise_warnings(signal: Signal, tails: Floats) -> list[str]:
    recent = signal.used & (signal.data.ends > signal.data.days - RECENT_DAYS)
    if not (odd := recent & (tails < SURPRISE)).any():
        return []
    return [
        f"The latest R leans on counts that the model finds very unlikely: {listed(signal, odd)}."
    ]


def listed(signal: Signal, marked: Bools) -> str:
    rows, dates = np.flatnonzero(marked), signal.data.dates
    form = ",.0f" if signal.kind in IN_PEOPLE else ".3g"
    last = ", ".join(f"{signal.observed[k]:{form}} on {dates[k]}" for k in rows[-MOST_DATES:])
    return last + (f", and {len(rows) - MOST_DATES} before" if len(rows) > MOST_DATES else "")


def outlier_warnings(signal: Signal, outlying: Bools, expected: Floats) -> list[str]:
    high = signal.observed > expected
    if signal.kind != "counts":
        said = "The fit sets aside values that are far from those around them"
        return [f"{said}: {listed(signal, outlying)}."] if outlying.any() else []
    return [
        f"The fit sets aside counts that are {words}: {listed(signal, marked)}. If they are "
        "real, later counts will bear them out, or use --keep-outliers."
        for marked, words in (
            (outlying & high, "far above those around them, as when a backlog is reported at once"),
            (outlying & ~high, "far below those around them, as when reporting is interrupted"),
        )
        if marked.any()
    ]


def _few_warnings(signal: Signal) -> list[str]:
    if (total := signal.observed[signal.used].sum()) >= FEW_CASES:
        return []
    return [
        f"With only {counted(total, 'case')}, R(t) leans on the prior, and one person who "
        "infects many can move it."
    ]
