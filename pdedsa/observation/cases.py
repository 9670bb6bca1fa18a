"""The signal of reported cases, as `fit` builds it from a series and its options."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.data import Cases, Holidays
from pdedsa.data.cases import with_last_zeros
from pdedsa.errors import InputError
from pdedsa.model import Distribution, Duration, LogNormal
from pdedsa.model.varying import OVERDISPERSION_PRIOR, Varying
from pdedsa.notes import Note
from pdedsa.nowcasting.completeness import Completeness
from pdedsa.observation import truncation, weekdays
from pdedsa.observation.noise import OUTLYING, NegativeBinomial
from pdedsa.observation.readings.candidates import Known
from pdedsa.observation.readings.settling import KINDS, PLAINLY, read
from pdedsa.observation.readings.telling import told
from pdedsa.observation.signal import FEWEST_ROWS, Signal
from pdedsa.process import Anchor
from pdedsa.process.daily.growth import interval_of
from pdedsa.process.events import Event
from pdedsa.process.parts import Part, Stage, Term
from pdedsa.tables.days import WEEK, after, as_day
from pdedsa.tables.text import counted

ZEROS_KEPT = 14  # days of zeros before the first case that the fit still uses
SHORT = 0.95  # a day with a smaller share, over all readings, is still growing
DOUBTFUL = 0.25  # a chance of late reports that the median does not allow for, but a reader should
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
    events: tuple[Event, ...] = ()  # of the epidemic, in any of its readings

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
    cases: Cases,
    trend: tuple[Part, ...],
    stated: Surveillance,
    has_weekdays: bool | None = None,
    generation: Floats | None = None,
) -> Screened:
    """`trend` leads from infections to what is counted.

    With the weights of a `generation`, its readings may have events of the epidemic too.
    """
    overdispersion, flexible = stated.overdispersion, stated.is_daily_r
    last, late, zeros = truncation.as_stated(cases, stated.completeness, stated.drop_last), 0.0, 0
    if overdispersion:
        last, late = truncation.settled(
            cases, stated.completeness, stated.drop_last, stated.holidays
        )
        cases, zeros = with_last_zeros(cases)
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
    bare, found = Signal("cases", cases, cases.counts, used.copy(), trend), PLAINLY
    if overdispersion:  # a distance can't weigh readings
        weights = interval_of(Varying()) if generation is None else generation
        factors = 4 if flexible else 1  # without a gradient, each unknown is costly
        found = read(
            _known(bare, last, stated, generation=weights, late=late, zeros=zeros, factors=factors),
            _kinds(stated, generation is not None),
        )
    doubts = last.warnings
    if flexible:
        used &= cases.ends > cases.starts[has_cases][0] - ZEROS_KEPT
        doubts += _few_cases(cases.counts[used].sum())
    if has_weekdays is None:
        has_weekdays = flexible or bool(overdispersion and weekdays.is_evident(cases))
    fitted = np.arange(cases.starts[used][0], cases.ends[used][-1])
    days = after(np.datetime64(cases.origin), fitted)

    def parts(stage: Stage) -> Iterator[Part]:
        return (x.part(x.stated, days, cases.spacing) for x in stated.terms if x.acts_on == stage)

    def events(*targets: str) -> tuple[Event, ...]:
        return tuple(x for x in found.events if x.acts_on in targets)

    pattern = weekdays.Weekdays.of(cases, used, has_weekdays)
    signal = dataclasses.replace(
        bare,
        used=used,
        trend=(*trend, *parts("share")),
        reporting=(pattern, *parts("reporting"), *events("reporting")),
        truncation=(*truncation.Truncation.of(last, cases.origin), *events("truncation")),
        noise=NegativeBinomial(overdispersion, stated.outlying) if overdispersion else None,
        readings=found.readings,
        judged=int(np.sum(cases.ends > cases.ends[used][-1] - WEEK)),
    )
    if len(found.readings) == 1 and not found.readings[0].aside:  # every draw then has this noise
        signal = signal.under(found.readings[0])
    typical = signal.under(found.readings[0]).used
    typical[found.spikes] = False
    shares = found.shares(after(np.datetime64(cases.origin), np.arange(cases.days)))
    first_short = int(np.flatnonzero(shares < SHORT).min(initial=cases.days))
    warnings, assumptions = told(found, cases)
    return Screened(
        signal,
        dropped,
        np.minimum(last.shares * shares, 1),
        max(last.incomplete_days, cases.days - first_short),
        DOUBTFUL <= found.chance_of("late", "silence") < 0.5,
        doubts + warnings,
        last.assumptions + assumptions,
        typical if typical.any() else used,
        events("transmission", "infections"),
    )


def _known(signal: Signal, last: Completeness, stated: Surveillance, **more: Any) -> Known:
    days = after(np.datetime64(signal.data.origin), np.arange(signal.data.days))
    dated: dict[bool, list[Any]] = {True: [], False: []}
    for term in (x for x in stated.terms if x.is_dates):
        dated[term.acts_on == "transmission"] += [as_day(x, term.name) for x in term.stated]
    changes, steps = (np.array(x, "datetime64[D]") for x in dated.values())
    holidays = days[stated.holidays.on(days) if stated.holidays else slice(0)]
    more |= {"holidays": holidays, "changes": changes, "steps": steps}
    return Known(signal.data, signal.used, last, signal.delay, **more)


def _kinds(stated: Surveillance, has_events: bool) -> set[str]:
    """Those of the events that the fit can be given."""
    lacking = set() if has_events else {"transmission", "infections"}
    lacking_kinds = {"spike", "hold_up"} if stated.keep_outliers else set()
    return {k for k, (target, _) in KINDS.items() if target not in lacking} - lacking_kinds


def _few_cases(total: float) -> tuple[Note, ...]:
    said = (
        f"With only {counted(total, 'case')}, R(t) leans on the prior, and one person who "
        "infects many can move it."
    )
    return (Note(said, "recent"),) if total < FEW_CASES else ()
