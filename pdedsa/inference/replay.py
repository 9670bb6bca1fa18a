"""Runs a fit's draws again, by the code that fitted them."""

import copy
import dataclasses
from typing import Any

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.errors import InputError
from pdedsa.inference.result import Fit
from pdedsa.model.parameters import Values
from pdedsa.observation.signal import TREND
from pdedsa.process import Change, Trajectory
from pdedsa.process.base import UNCHANGED, some_rows
from pdedsa.process.daily.any_efficacy import LEVELS, AnyEfficacy


class Replay:
    """The `process`, `calendar` and `signals` of a fit, and the `state` of its draws `rows`."""

    def __init__(self, fit: Fit, rows: Any = slice(None)) -> None:
        if fit.process is None:
            raise InputError("This needs a fit to counts of cases, and this one is to individuals.")
        self.process = dataclasses.replace(fit.process)  # so that the fit keeps none of its caches
        self.calendar = self.process.calendar
        self.signals = {name: x.signal for name, x in fit.signals.items()}
        self.state = some_rows(fit.draws | fit.state, rows)
        self._efficacies: AnyEfficacy | None = None

    def dealt(self, order: Ints | slice) -> "Replay":
        """With an interval and an efficacy dealt to each draw, where the fit left those open.

        They are dealt in this `order`, so that in a sum of places each path has one disease.
        """
        return self._with(self.process.with_intervals(self.state, order), order, LEVELS)

    def with_best_efficacy(self) -> "Replay":
        """Of a vaccine that may have any efficacy, the best has the most at stake."""
        return self._with(self.state, slice(None), LEVELS[-1:])

    def run(
        self, ahead: int = 0, change: Change = UNCHANGED, since: int | None = None
    ) -> Trajectory:
        """See `Process.run`."""
        if self._efficacies is not None:
            return self._efficacies.run(ahead, change, since)
        return self.process.run(self.state, ahead, change, since)

    def curves(self, run: Trajectory | None = None) -> Values:
        """See `Process.curves`. `run` is that of the fitted days, if it was made already."""
        return self.process.curves(self.state, run or self.run())

    def daily(
        self, trajectory: Trajectory, start: int, signal: str | None = None, through: int = TREND
    ) -> Floats:
        """A signal's expected values from the day `start` on, with 0 before the fit starts.

        The trajectory must begin the signal's `lookback` before then, or with the process.
        """
        chosen = self.signals[signal or next(iter(self.signals))]
        begin = max(start, self.calendar.skipped)
        daily = chosen.daily(self.state, trajectory, self.calendar, begin, through)
        return np.pad(daily, ((0, 0), (begin - start, 0)))

    def _with(self, state: Values, order: Ints | slice, levels: Floats) -> "Replay":
        other = copy.copy(self)
        other.state = state
        if self.process.has_any_efficacy:
            other._efficacies = AnyEfficacy(self.process, state, order, levels)
        return other
