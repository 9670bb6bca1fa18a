"""What a `Fit` holds beside its draws and its main curves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from pdedsa._typing import Dates, Floats
from pdedsa.inference.bands import Band, Estimate
from pdedsa.process.saveable import Saved, saveable

T = TypeVar("T")


@saveable
class FittedLastDays(NamedTuple):
    """What was found of the end of the first signal."""

    incomplete: int = 0  # days whose counts are still growing
    look_low: bool = False  # as if more were to come, which the fit's median does not allow for
    completeness: Floats | None = None  # the share of each row that is in so far
    nowcast: Band | None = None  # what the incomplete rows will come to
    to_come: Estimate | None = None  # the reports of the last 7 days that are not yet in


@saveable
class FittedGroups(NamedTuple):
    """A row of `who_infects_whom` is one group's share of recent infections, by their source."""

    infections: dict[str, Band]
    who_infects_whom: Floats


@saveable
class FittedVariants(NamedTuple):
    """Each variant's share of infections and its R, and the typed cases by date of infection."""

    shares: dict[str, Band]
    rt: dict[str, Band]
    dates: Dates | None = None
    counts: Floats | None = None  # shape (dates, variants)


@saveable
class FinalSize(NamedTuple):
    """An outbreak's local cases in all. A quantile is None where it takes off."""

    median: float | None
    lower: float | None
    upper: float | None
    chance_takes_off: float


@saveable
class OutbreakEnd(NamedTuple):
    """The chance that an outbreak is over now, and on later `dates` if no case comes."""

    chance_over: float
    dates: Dates | None = None
    chances: Floats | None = None
    final_size: FinalSize | None = None


@saveable
class SurvivalCurve(NamedTuple):
    """The share of people who are still waiting on each `day`: in the records, and as fitted."""

    day: Floats
    empirical: Floats
    lower: Floats
    median: Floats
    upper: Floats


@saveable
class FittedRecords(NamedTuple):
    """What a fit to individuals shows."""

    event: str  # that `Fit.cases` counts, such as "infection"
    dated: bool  # or else there are only day numbers
    people: float
    survival: SurvivalCurve  # until the event
    period: SurvivalCurve | None  # of infectiousness


@saveable
class RtShift(NamedTuple):
    """What was added to log R after sampling, as two factors: (draws, k) and (k, days)."""

    scores: Floats
    loadings: Floats

    @property
    def logs(self) -> Floats:
        """Of shape (draws, dates of `Fit.rt`)."""
        return self.scores.astype(float) @ self.loadings


@dataclass(frozen=True)
class Sampling(Saved):
    """How the sampler went. `settings` and `diagnostics` are its own, and are only shown."""

    converged: bool | None = None
    r_hat: float | None = None
    ess_bulk: float | None = None
    ess_tail: float | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)

    MEASURES = ("r_hat", "ess_bulk", "ess_tail", "converged")

    @classmethod
    def of(cls, settings: Mapping[str, Any], diagnostics: Mapping[str, Any]) -> "Sampling":
        """From what a sampler tells, whose `diagnostics` may have any of the MEASURES."""
        others = dict(diagnostics)
        measures = {name: others.pop(name, None) for name in cls.MEASURES}
        return cls(**measures, settings=dict(settings), diagnostics=others)


def of_kind(curves: Mapping[str, T], kind: str) -> dict[str, T]:
    """Of curves that are named as "rt.delta" is, those of one kind, by their group or variant."""
    return {k.removeprefix(f"{kind}."): x for k, x in curves.items() if k.startswith(f"{kind}.")}
