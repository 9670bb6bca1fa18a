"""What the signals say of infections before any fit. A process is made to suit that."""

from dataclasses import dataclass, replace

import numpy as np

from pdedsa.data import Cases
from pdedsa.model import Distribution, Duration
from pdedsa.observation.cases import Screened
from pdedsa.observation.levels import ALL, RELATIVE, Level, daily_values, gain
from pdedsa.observation.signal import Signal
from pdedsa.observation.streams import Stream
from pdedsa.process import Anchor, Calendar
from pdedsa.process.daily.imports import Imports
from pdedsa.tables.days import WEEK

LED_MASS = 0.99  # of a later signal's delay, that the days before the data must hold
LARGEST_SHARE = 0.9999  # the quantile of a share's prior at which the cases must fit the population


@dataclass(frozen=True, eq=False)
class RoughLevel:
    """`is_plain` says that there are only cases, with no prior on their share.

    The methods take the `share` of infections that the process counts in, or None for all.
    """

    fitted: list[Screened]
    level: Level
    calendar: Calendar
    is_plain: bool

    @property
    def first(self) -> Signal:
        return self.fitted[0].signal

    @property
    def stream(self) -> Stream:
        """The first signal as it was stated, with its defaults."""
        return next(iter(self.level.streams.values()))

    @property
    def share(self) -> float | None:
        """That of the first signal, if it counts cases and their share was stated."""
        is_cases = self.first.kind == "counts" and self.stream.of is None
        is_stated = self.stream.share is not None and self.level.infections == ALL
        return gain(self.first) if is_cases and is_stated else None

    def prior(self, share: float | None) -> Distribution | None:
        return self.stream.share if share and isinstance(self.stream.share, Distribution) else None

    def largest(self, share: float | None) -> float:
        """The most that it may be."""
        prior = self.prior(share)
        return share or 1.0 if prior is None else float(prior.ppf(LARGEST_SHARE))

    def anchor(self, share: float | None) -> Anchor:
        """With outliers left out."""
        if self.first.kind == "counts" and len(self.fitted) == 1:
            own, factor = self.fitted[0].anchor(), (share or 1.0) / gain(self.first)
            scaled = ("first_rate", "total", "rates")
            return own._replace(**{name: getattr(own, name) * factor for name in scaled})
        typical = (x.typical_signal for x in self.fitted)
        rough = [daily_values(x, self.calendar) * (share or 1.0) / gain(x) for x in typical]
        earliest = min(rough, key=lambda x: np.argmax(~np.isnan(x)))
        early = earliest[np.argmax(~np.isnan(earliest)) :][:WEEK]
        first_rate = max(float(np.nanmean(early)), 1e-3 * float(np.nanmean(earliest)))
        rates, known = rough[0], ~np.isnan(rough[0])
        total = float(rates[known].sum())
        for other in rough[1:]:
            rates = np.where(np.isnan(rates), other, rates)
        counted = None if self.level.infections == RELATIVE else rates
        return Anchor(self.first.delay, first_rate, known.astype(float), total, counted)

    def imports(self, anchor: Anchor, share: float | None) -> Imports | None:
        data = self.first.data
        if not (self.first.kind == "counts" and isinstance(data, Cases)):
            return None
        imports = Imports.of(data, anchor.delay, self.calendar.day_of(data.origin))
        if imports is None or self.is_plain:
            return imports
        later = (0, self.calendar.days - len(imports.daily))
        daily = np.pad(imports.daily, later, constant_values=imports.rate)
        return replace(imports, daily=daily * (share or 1.0) / gain(self.first))

    def lookback(self, anchor: Anchor, infectious: Duration | None = None) -> int:
        """The days of infections that the signals need before the fit starts."""
        shows_first_cases = infectious is not None and self.stream.stay == infectious
        if shows_first_cases and anchor.starts_from_few and len(self.fitted) == 1:
            return self.first.trend[0].lookback
        leads = () if self.is_plain else (self._lead(x.signal) for x in self.fitted)
        return max([self.first.lookback, *leads])

    def _lead(self, signal: Signal) -> int:
        """Those that one signal needs, if its delays are long ones."""
        start = self.calendar.day_of(signal.data.origin) + int(signal.data.starts[signal.used][0])
        late = signal.with_delays(lambda _, x: replace(x, usual=x.extremes[0])).delay
        return int(np.searchsorted(late.cumsum(), LED_MASS)) + 1 - (start - self.calendar.skipped)
