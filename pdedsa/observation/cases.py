"""The signal of reported cases, as `fit` builds it from a series and its options."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.data import Cases, Holidays
from pdedsa.errors import option
from pdedsa.model import Distribution, Duration, LogNormal
from pdedsa.model.varying import OVERDISPERSION_PRIOR
from pdedsa.notes import Note
from pdedsa.observation import incomplete, screening, weekdays
from pdedsa.observation.noise import OUTLYING, NegativeBinomial
from pdedsa.observation.signal import IN_PEOPLE, Signal
from pdedsa.observation.truncation import Truncation
from pdedsa.process import Anchor
from pdedsa.process.parts import Part, Stage, Term
from pdedsa.tables.days import after
from pdedsa.tables.text import counted

FEW_CASES = 50
MOST_DATES = 4  # listed in one sentence
SURPRISE = 0.0005  # the predictive chance that makes a recent count suspect
RECENT_DAYS = 14
_TOO_HIGH = "counts that are far above those around them, as when a backlog is reported at once"
_TOO_LOW = "counts that are far below those around them, as when reporting is interrupted"


@dataclass(frozen=True, kw_only=True)
class Surveillance:
    """How a series was counted, as far as that was stated.

    Attributes:
        completeness, drop_last: without either, the data say how complete the last days are.
        overdispersion: its prior. Without one, the signal has no noise and no weekly pattern.
        terms: among them, those that act on its share or its reporting.
        is_daily_r: whether R is fitted day by day. Every weekly pattern is then fitted, and the
            fit starts shortly before the first case.
    """

    delay: Duration | None = None
    population: float | None = None
    reported_share: float | Distribution | None = None
    completeness: Sequence[float] = ()
    drop_last: int | None = None
    keep_outliers: bool = True
    overdispersion: LogNormal | None = OVERDISPERSION_PRIOR
    terms: tuple[Term, ...] = ()
    is_daily_r: bool = False

    @property
    def holidays(self) -> Holidays | None:
        """They make the last counts look incomplete, too."""
        return next((x.stated for x in self.terms if isinstance(x.stated, Holidays)), None)

    @property
    def outlying(self) -> float:
        """The prior chance that a row has nothing to do with the epidemic."""
        return 0.0 if self.keep_outliers else OUTLYING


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

    @property
    def typical_signal(self) -> Signal:
        """Without the lone spikes."""
        used = self.signal.used if self.typical is None else self.typical
        return dataclasses.replace(self.signal, used=used)

    def anchor(self) -> Anchor:
        """For a first signal that counts people."""
        return self.typical_signal.anchor()._replace(rates=self.rates())

    def rates(self) -> Floats:
        """The final count of each day, as far as the fitted rows tell it. NaN elsewhere."""
        signal, rates = self.typical_signal, np.full(self.signal.data.days, np.nan)
        _, rows, days, _ = signal.summing(0, len(rates), signal.used)
        rates[days] = (signal.observed[signal.used] / np.bincount(rows, self.complete[days]))[rows]
        return rates


def cases_signal(
    cases: Cases, trend: tuple[Part, ...], stated: Surveillance, has_weekdays: bool | None = None
) -> Screened:
    """`trend` leads from infections to the events that are counted."""
    overdispersion, flexible = stated.overdispersion, stated.is_daily_r
    if overdispersion:
        last = incomplete.settled(cases, stated.completeness, stated.drop_last, stated.holidays)
    else:
        last = incomplete.as_stated(cases, stated.completeness, stated.drop_last)
    cases = cases.pooled()
    rows = screening.choose_rows(cases, last.shares, last.unknown)
    fall = incomplete.sudden_fall(cases, rows.typical, last) if overdispersion else None
    doubts = last.warnings or ((fall,) if fall else ())
    used = screening.from_first_case(cases, rows.used) if flexible else rows.used
    if has_weekdays is None:
        has_weekdays = flexible or bool(overdispersion and weekdays.is_evident(cases))
    days = after(
        np.datetime64(cases.origin), np.arange(cases.starts[used][0], cases.ends[used][-1])
    )

    def parts(stage: Stage) -> Iterator[Part]:
        return (x.part(x.stated, days, cases.spacing) for x in stated.terms if x.acts_on == stage)

    signal = Signal(
        "cases",
        cases,
        cases.counts,
        used,
        trend=(*trend, *parts("share")),
        reporting=(weekdays.Weekdays.of(cases, used, has_weekdays), *parts("reporting")),
        truncation=Truncation.of(last, cases.origin),
        noise=NegativeBinomial(overdispersion, stated.outlying) if overdispersion else None,
    )
    return Screened(
        signal,
        rows.dropped,
        np.minimum(last.shares, 1),
        last.incomplete_days,
        fall is not None,
        (*doubts, *_few_warnings(signal) * flexible),
        last.assumptions,
        rows.typical & used,
    )


def surprise_warnings(signal: Signal, tails: Floats) -> list[str]:
    recent = signal.used & (signal.data.ends > signal.data.days - RECENT_DAYS)
    if not (odd := recent & (tails < SURPRISE)).any():
        return []
    said = "The latest R leans on counts that the model finds very unlikely"
    return [Note(f"{said}: {listed(signal, odd)}.", "recent")]


def listed(signal: Signal, marked: Bools) -> str:
    rows, dates = np.flatnonzero(marked), signal.data.dates
    form = ",.0f" if signal.kind in IN_PEOPLE else ".3g"
    last = ", ".join(f"{signal.observed[k]:{form}} on {dates[k]}" for k in rows[-MOST_DATES:])
    return last + (f", and {len(rows) - MOST_DATES} before" if len(rows) > MOST_DATES else "")


def outlier_warnings(signal: Signal, outlying: Bools, expected: Floats) -> list[str]:
    kinds, advice = {"values that are far from those around them": outlying}, ""
    if signal.kind == "counts":
        high = signal.observed > expected
        kinds = {_TOO_HIGH: outlying & high, _TOO_LOW: outlying & ~high}
        keep = option("keep_outliers", True)
        advice = f" If they are real, later counts will bear them out, or use {keep}."
    return [
        Note(
            f"The fit sets aside {words}: {listed(signal, marked)}.{advice}",
            until=signal.data.dates[marked][-1],
        )
        for words, marked in kinds.items()
        if marked.any()
    ]


def _few_warnings(signal: Signal) -> list[str]:
    if (total := signal.observed[signal.used].sum()) >= FEW_CASES:
        return []
    said = (
        f"With only {counted(total, 'case')}, R(t) leans on the prior, and one person who "
        "infects many can move it."
    )
    return [Note(said, "recent")]
