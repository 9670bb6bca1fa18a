"""A process and its signals, ready to be sampled."""

from collections.abc import Callable
from dataclasses import dataclass

from pdedsa.inference.posterior import Posterior
from pdedsa.observation.cases import Screened
from pdedsa.observation.levels import Level
from pdedsa.observation.signal import Signal
from pdedsa.process import Process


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
        return self.posterior_of(self.process, [each.signal for each in self.screened])
