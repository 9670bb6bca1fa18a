"""What a series' reports say of its last rows: the one fit behind nowcasts and completeness."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.data import Cases
from pdedsa.data.reports import Reports, joined
from pdedsa.data.series import PERIODS
from pdedsa.notes import Note
from pdedsa.nowcasting.arrivals import Arrivals, Moments
from pdedsa.nowcasting.triangle import LONGEST_DELAY, Triangle, resolve_max_delay
from pdedsa.parallel.threads import one_thread
from pdedsa.tables.text import counted

FEW_CASES = 30
NEAR_DAYS = 7.0  # reports this far apart count 1/e as much for each other's delays
LOSS_SHAPE = 4.0  # of the gamma factor by which the coming corrections differ from the past ones
LOSS_MEMORY = {1: 42.0, 7: 13.0}  # rows over which a past correction loses its weight, by spacing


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


def fit_late_reports(
    cases: Cases, max_delay: int | None, holidays: Dates, draws: int, rng: np.random.Generator
) -> LateReports | None:
    """None where no reports show how counts change, as in a single version."""
    if (reports := cases.reports) is None or np.isnat(reports.dates).all():
        return None
    max_delay, undated = resolve_max_delay(reports, max_delay), imputed(reports)
    every = joined([_dated(reports), undated]) if len(undated) else reports
    triangle = Triangle.of(cases, every, max_delay)
    is_open = triangle.pending.any(axis=0)
    if not (is_open.any() and triangle.shows_delays):
        if is_open.any() and triangle.counts.any():
            return None
        nothing = np.zeros((0, draws))
        none = Moments(nothing, nothing)
        return LateReports(triangle, undated, triangle.dates[:0], none, none, nothing)
    first = int(is_open.argmax())
    with one_thread():
        so_far, coming = Arrivals(triangle, holidays).draw(draws, rng, first)
    finals = np.maximum(triangle.counts.sum(axis=0), 0)
    finals[first:] += np.median(coming.mean, axis=1)
    losses = _withdrawn(triangle, finals, draws, rng)[first:]
    return LateReports(triangle, undated, triangle.dates[first:], so_far, coming, losses)


def _dated(reports: Reports) -> Reports:
    kept = ~np.isnat(reports.dates)
    dates, reported, counts = reports.dates[kept], reports.reported[kept], reports.counts[kept]
    return dataclasses.replace(reports, dates=dates, reported=reported, counts=counts)


def imputed(reports: Reports) -> Reports:
    """The undated cases alone, shared out over dates as others reported at about that time were.

    The counts are expected values. There are none if no case has a date.
    """
    undated = np.isnat(reports.dates)
    delays, ages = reports.delays(), reports.ages(reports.reported)
    known = ~undated & (reports.counts > 0) & (delays <= LONGEST_DELAY)
    undated &= known.any()
    if not undated.any():
        none = reports.dates[:0]
        return Reports(none, none, np.zeros(0), reports.as_of, reports.spacing)
    days, day = np.unique(ages[known], return_inverse=True)
    table = np.zeros((len(days), delays[known].max() + 1))
    np.add.at(table, (day, delays[known]), reports.counts[known])
    apart = reports.spacing * np.abs(ages[undated, None] - days)
    weights = np.exp((apart.min(axis=1, keepdims=True) - apart) / NEAR_DAYS) @ table
    row_ages = ages[undated, None] + np.arange(table.shape[1])
    first = reports.dates[0]
    oldest = reports.ages([first])[0]
    # Nobody is put before the first known date.
    weights = (weights + 1e-12) * (row_ages <= np.maximum(oldest, row_ages[:, :1]))
    counts = weights * (reports.counts[undated] / weights.sum(axis=1))[:, None]
    dates = first + ((oldest - row_ages) * reports.spacing).astype("timedelta64[D]")
    reported = np.broadcast_to(reports.reported[undated, None], dates.shape)
    kept = np.abs(counts) > 1e-9
    return Reports(dates[kept], reported[kept], counts[kept], reports.as_of, reports.spacing)


def _withdrawn(triangle: Triangle, finals: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """Draws of the cases that each row is expected to lose, shape (rows, draws).

    `finals` are the rows' sizes. At each delay that is still to come, a row loses the share that a
    past row, chosen at random, lost at that delay. The usual share holds for a row of any size.
    What lies beyond it was a one-off, and grows only as the root of the size.
    """
    taken, pending = np.maximum(-triangle.counts, 0) * triangle.seen, triangle.pending
    # A count that was published and then taken back whole still had that size for a while.
    sizes = np.maximum(np.maximum(finals, triangle.counts.cumsum(axis=0).max(axis=0)), 1)
    losses = np.zeros((len(finals), draws))
    for delay in np.flatnonzero(taken.any(axis=1) & pending.any(axis=1)):
        past, future = np.flatnonzero(triangle.seen[delay]), pending[delay]
        shares = taken[delay, past] / sizes[past]
        # 1 case lost of 2 says little of 1,000, and last year little of next week.
        chances = np.sqrt(sizes[past]) * np.exp((past - past[-1]) / LOSS_MEMORY[triangle.spacing])
        usual = np.quantile(shares, 0.75, weights=sizes[past], method="inverted_cdf")
        chosen = rng.choice(len(past), (future.sum(), draws), p=chances / chances.sum())
        smaller = np.sqrt(np.minimum(sizes[past[chosen]] / sizes[future, None], 1))
        excess = np.maximum(shares[chosen] - usual, 0)
        losses[future] += finals[future, None] * (shares[chosen] - excess * (1 - smaller))
    return losses * rng.gamma(LOSS_SHAPE, 1 / LOSS_SHAPE, draws)
