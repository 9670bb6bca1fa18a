"""The signal of reported cases, as `fit` builds it from a series and its options."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.data import Cases, Holidays
from pdedsa.errors import InputError
from pdedsa.model import Distribution, Duration, LogNormal
from pdedsa.model.varying import OVERDISPERSION_PRIOR
from pdedsa.notes import Note
from pdedsa.observation import truncation, weekdays
from pdedsa.observation.noise import OUTLYING, NegativeBinomial
from pdedsa.observation.signal import Signal
from pdedsa.process import Anchor
from pdedsa.process.parts import Part, Stage, Term
from pdedsa.tables.days import WEEK, after
from pdedsa.tables.text import counted

FEWEST_ROWS = 3
ZEROS_KEPT = 14  # days of zeros before the first case that the fit still uses
SPIKE_FACTOR = 3.0  # times all but one of its neighbours
NEIGHBOURS = {1: 14, 7: 4}  # rows, by their spacing
MARGIN = 15.0  # cases; smaller departures may be chance
FEW_CASES = 50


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
        """For a first signal of counts that starts at the calendar's origin."""
        signal = self.typical_signal
        observed, starts = signal.observed[signal.used], signal.data.starts[signal.used]
        _, rows, days, _ = signal.summing(0, signal.data.days, signal.used)
        rates = np.full(signal.data.days, np.nan)  # of the final counts
        rates[days] = (observed / np.bincount(rows, self.complete[days]))[rows]
        early = starts < starts.min() + WEEK
        first_rate = float((observed[early].sum() + 0.5) / early[rows].sum())
        exposure = np.bincount(days, minlength=len(rates)).astype(float)
        return Anchor(signal.delay, first_rate, exposure, float(observed.sum()), rates)


def cases_signal(
    cases: Cases, trend: tuple[Part, ...], stated: Surveillance, has_weekdays: bool | None = None
) -> Screened:
    """`trend` leads from infections to the events that are counted."""
    overdispersion, flexible = stated.overdispersion, stated.is_daily_r
    if overdispersion:
        last = truncation.settled(cases, stated.completeness, stated.drop_last, stated.holidays)
    else:
        last = truncation.as_stated(cases, stated.completeness, stated.drop_last)
    cases = cases.pooled()
    known, left_out = ~np.isnan(cases.counts), np.append(0, last.unknown.cumsum())
    dropped = known & (left_out[cases.ends] > left_out[cases.starts])
    used = known & ~dropped
    if used.sum() < FEWEST_ROWS:
        left = " once the last days are left out" if dropped.any() else ""
        raise InputError(
            f"A fit needs {FEWEST_ROWS} counts or more, and there are {used.sum()}{left}."
        )
    with_imports = cases.counts if cases.imported is None else cases.counts + cases.imported
    if not (has_cases := used & (with_imports > 0)).any():
        raise InputError("Every count is 0, so there is no epidemic to fit.")
    typical = _without_spikes(cases, used, last.shares)
    fall = truncation.sudden_fall(cases, typical, last) if overdispersion else None
    doubts = last.warnings or ((fall,) if fall else ())
    if flexible:
        used &= cases.ends > cases.starts[has_cases][0] - ZEROS_KEPT
        doubts += _few_cases(cases.counts[used].sum())
    if has_weekdays is None:
        has_weekdays = flexible or bool(overdispersion and weekdays.is_evident(cases))
    fitted = np.arange(cases.starts[used][0], cases.ends[used][-1])
    days = after(np.datetime64(cases.origin), fitted)

    def parts(stage: Stage) -> Iterator[Part]:
        return (x.part(x.stated, days, cases.spacing) for x in stated.terms if x.acts_on == stage)

    signal = Signal(
        "cases",
        cases,
        cases.counts,
        used,
        trend=(*trend, *parts("share")),
        reporting=(weekdays.Weekdays.of(cases, used, has_weekdays), *parts("reporting")),
        truncation=truncation.Truncation.of(last, cases.origin),
        noise=NegativeBinomial(overdispersion, stated.outlying) if overdispersion else None,
    )
    return Screened(
        signal,
        dropped,
        np.minimum(last.shares, 1),
        last.incomplete_days,
        fall is not None,
        doubts,
        last.assumptions,
        typical & used,
    )


def _without_spikes(cases: Cases, used: Bools, complete: Floats) -> Bools:
    """The `used` rows that are no lone spikes. Rough figures rest on these, and a fit on all."""
    n, near, typical = int(used.sum()), NEIGHBOURS[cases.spacing], used.copy()
    if n <= near:
        return typical
    counts, total, rows = cases.counts[used], np.append(0, complete.cumsum()), np.arange(n)
    days = (total[cases.ends] - total[cases.starts])[used]
    window = np.clip(rows - near // 2, 0, n - near - 1)[:, None] + np.arange(near + 1)
    rates = np.sort((counts / days)[window[window != rows[:, None]].reshape(n, near)], axis=1)
    # One neighbour may be a spike too. But near an end a trend leaves few to compare with.
    spare = (cases.spacing == 1) & (np.minimum(rows, n - 1 - rows) >= near // 2)
    typical[used] = ~(counts > SPIKE_FACTOR * rates[rows, -1 - spare] * days + MARGIN)
    return typical


def _few_cases(total: float) -> tuple[Note, ...]:
    said = (
        f"With only {counted(total, 'case')}, R(t) leans on the prior, and one person who "
        "infects many can move it."
    )
    return (Note(said, "recent"),) if total < FEW_CASES else ()
