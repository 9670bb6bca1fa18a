"""What a series' reports say of its last rows: the one fit behind nowcasts and completeness."""

from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.data import Cases
from pdedsa.data.reports import Reports
from pdedsa.data.series import PERIODS
from pdedsa.notes import Note
from pdedsa.nowcasting.arrivals import Arrivals, Moments
from pdedsa.nowcasting.triangle import Triangle, resolve_max_delay
from pdedsa.nowcasting.undated import imputed, joined
from pdedsa.nowcasting.withdrawals import withdrawn
from pdedsa.parallel.threads import one_thread
from pdedsa.tables.text import counted

FEW_CASES = 30


@dataclass(frozen=True)
class LateReports:
    """Draws for the rows that are still open, each of shape (rows, draws).

    Attributes:
        triangle: the cells, with the undated cases among them.
        undated: the cases without a date of event, shared out over dates.
        dates: of the open rows, which are the triangle's last.
        so_far, coming: the reports expected by now, and after.
        losses: the cases expected to be taken back.
    """

    triangle: Triangle
    undated: Reports
    dates: Dates
    so_far: Moments
    coming: Moments
    losses: Floats

    @classmethod
    def of(
        cls,
        cases: Cases,
        reports: Reports,
        max_delay: int | None,
        holidays: Dates,
        draws: int,
        rng: np.random.Generator,
    ) -> "LateReports | None":
        """None where the reports don't show how counts change, as in a single version."""
        if not np.any(~np.isnat(reports.dates)):
            return None
        max_delay, undated = resolve_max_delay(reports, max_delay), imputed(reports)
        triangle = Triangle.of(cases, joined(reports, undated), max_delay)
        is_open = triangle.pending.any(axis=0)
        if not (is_open.any() and triangle.shows_delays):
            if is_open.any() and triangle.counts.any():
                return None
            nothing = np.zeros((0, draws))
            none = Moments(nothing, nothing)
            return cls(triangle, undated, triangle.dates[:0], none, none, nothing)
        first = int(is_open.argmax())
        with one_thread():
            so_far, coming = Arrivals(triangle, holidays).draw(draws, rng, first)
        finals = np.maximum(triangle.counts.sum(axis=0), 0)
        finals[first:] += np.median(coming.mean, axis=1)
        losses = withdrawn(triangle, finals, draws, rng)[first:]
        return cls(triangle, undated, triangle.dates[first:], so_far, coming, losses)

    @property
    def max_delay(self) -> int:
        return len(self.triangle.counts) - 1

    @property
    def longest(self) -> str:
        """`max_delay` in words."""
        return counted(self.max_delay, PERIODS[self.triangle.spacing])

    def changes(self, rng: np.random.Generator) -> Floats:
        """Draws of the whole number by which each row will change."""
        mean, variance = self.coming
        # One gamma for a row has the mean and the variance of the sum of its cells' gammas.
        shape = np.clip(mean**2 / (variance + 1e-30), 1e-3, 1e9)
        gains = np.minimum(mean * rng.standard_gamma(shape) / shape, 1e15)
        return (rng.poisson(gains) - rng.poisson(self.losses)).astype(float)

    def warnings(self) -> tuple[str, ...]:
        """What makes the delays doubtful."""
        if not len(self.dates):
            return ()
        triangle, found = self.triangle, []
        if (total := triangle.counts[triangle.seen].sum()) < FEW_CASES:
            found.append(
                f"The reporting delays were learned from only {counted(total, 'case')}, so they "
                "rest mostly on the prior."
            )
        grown = triangle.earlier + triangle.counts[:, ~triangle.future[-1]].sum()
        if grown < min(FEW_CASES, total / 4) and not triangle.first.any():
            doubt = (
                f"Few cases are yet {self.longest} old, so the longest reporting delays have "
                "hardly been seen, and the last counts could grow by more than is allowed for."
            )
            found.append(Note(doubt, "recent"))
        return tuple(found)
