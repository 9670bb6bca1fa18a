"""Signals before they have a process, which is made to suit their rough level, and after."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdedsa.data import Cases
from pdedsa.inference.posterior import Posterior
from pdedsa.model import Distribution, Duration
from pdedsa.observation.cases import Screened
from pdedsa.observation.levels import ALL, RELATIVE, Level, daily_values, gain
from pdedsa.observation.signal import Signal, SignalReading
from pdedsa.observation.streams import Stream
from pdedsa.process import Anchor, Calendar, Process
from pdedsa.process.daily.imports import Imports
from pdedsa.tables.days import WEEK

LED_MASS = 0.99  # of a later signal's delay, that the days before the data must hold
LARGEST_SHARE = 0.9999  # the quantile of a share's prior at which the cases must fit the population


@dataclass(frozen=True, eq=False)
class Assembly:
    """`screened` are the signals that have data, and `signals` all that were stated, in order.

    Those without data need only the posterior. `is_plain` says that there are only cases, with no
    prior on their share.
    """

    process: Process
    screened: list[Screened]
    signals: dict[str, Signal]
    level: Level
    is_plain: bool
    posterior_of: Callable[[Process, list[Signal]], Posterior] = Posterior

    def posterior(self) -> Posterior:
        """Under each signal's likeliest reading."""
        likeliest = [each.signal.readings[0] for each in self.screened]
        return self.posterior_of(*self.under(likeliest, self.process))

    def under(
        self, readings: Sequence[SignalReading], process: Process
    ) -> tuple[Process, list[Signal]]:
        """That process and the signals, if these readings of them are right."""
        events = tuple(x for x in self.screened[0].events if x.name in readings[0].events)
        signals = [x.signal.under(own) for x, own in zip(self.screened, readings, strict=True)]
        return process.with_events(events), signals


@dataclass(frozen=True, eq=False)
class RoughLevel:
    """What the signals say of infections before any fit."""

    fitted: list[Screened]
    level: Level
    calendar: Calendar
    is_plain: bool
    takes_share: bool = True  # whether the process can count in reported cases

    @property
    def first(self) -> Signal:
        return self.fitted[0].signal

    @property
    def stream(self) -> Stream:
        """The first signal as it was stated, with its defaults."""
        return next(iter(self.level.streams.values()))

    @property
    def share(self) -> float | None:
        """Of infections, that the process counts in: that of the cases if it was stated."""
        is_cases = self.first.kind == "counts" and self.stream.of is None
        is_stated = self.stream.share is not None and self.level.infections == ALL
        return gain(self.first) if self.takes_share and is_cases and is_stated else None

    @property
    def share_prior(self) -> Distribution | None:
        stated = self.stream.share
        return stated if self.share and isinstance(stated, Distribution) else None

    @property
    def largest_share(self) -> float:
        prior = self.share_prior
        return self.share or 1.0 if prior is None else float(prior.ppf(LARGEST_SHARE))

    @cached_property
    def anchor(self) -> Anchor:
        """With outliers left out."""
        share = self.share or 1.0
        if self.first.kind == "counts" and len(self.fitted) == 1:
            own, factor = self.fitted[0].anchor(), share / gain(self.first)
            scaled = ("first_rate", "total", "rates")
            return own._replace(**{name: getattr(own, name) * factor for name in scaled})
        typical = (x.typical_signal for x in self.fitted)
        rough = [daily_values(x, self.calendar) * share / gain(x) for x in typical]
        earliest = min(rough, key=lambda x: np.argmax(~np.isnan(x)))
        early = earliest[np.argmax(~np.isnan(earliest)) :][:WEEK]
        first_rate = max(float(np.nanmean(early)), 1e-3 * float(np.nanmean(earliest)))
        rates, known = rough[0], ~np.isnan(rough[0])
        total = float(rates[known].sum())
        for other in rough[1:]:
            rates = np.where(np.isnan(rates), other, rates)
        counted = None if self.level.infections == RELATIVE else rates
        return Anchor(self.first.delay, first_rate, known.astype(float), total, counted)

    def imports(self) -> Imports | None:
        data = self.first.data
        if not (self.first.kind == "counts" and isinstance(data, Cases)):
            return None
        imports = Imports.of(data, self.anchor.delay, self.calendar.day_of(data.origin))
        if imports is None or self.is_plain:
            return imports
        later = (0, self.calendar.days - len(imports.daily))
        daily = np.pad(imports.daily, later, constant_values=imports.rate)
        return replace(imports, daily=daily * (self.share or 1.0) / gain(self.first))

    def lookback(self, infectious: Duration | None = None) -> int:
        """The days of infections that the signals need before the fit starts."""
        shows_first_cases = infectious is not None and self.stream.stay == infectious
        if shows_first_cases and self.anchor.starts_from_few and len(self.fitted) == 1:
            return self.first.trend[0].lookback
        leads = () if self.is_plain else (self._lead(x.signal) for x in self.fitted)
        return max([self.first.lookback, *leads])

    def _lead(self, signal: Signal) -> int:
        """Those that one signal needs, if its delays are long ones."""
        start = self.calendar.day_of(signal.data.origin) + int(signal.data.starts[signal.used][0])
        late = signal.with_delays(lambda _, x: replace(x, usual=x.extremes[0])).delay
        return int(np.searchsorted(late.cumsum(), LED_MASS)) + 1 - (start - self.calendar.skipped)
