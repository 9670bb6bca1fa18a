"""The hazard of vaccination λ(t, s), from first doses by age group and a census.

For each group, -ln of the share not yet vaccinated is fitted by least squares with a C² cubic
spline that cannot fall: its derivative, the hazard, is a sum of quadratic B-splines with weights
that are not negative. Neighbouring groups are then blended over age.
"""

import datetime
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Doses
from pdedsa.errors import InputError
from pdedsa.model.contacts import people_within
from pdedsa.model.paper import YEAR, ramp
from pdedsa.model.parts import InitialSusceptible
from pdedsa.tables.ages import AgeGroup, age_label
from pdedsa.tables.days import DateLike, as_day

KNOT_DAYS = 7  # a week between knots averages out the weekday pattern
FIRST_KNOTS = (0, 1, 3)  # days after the first dose: a campaign may start at full speed
MOST_KNOTS = 300
HELD_DAYS = 14  # doses that go on after their file have the hazard of this many last days
HIGHEST_SHARE = 0.99  # doses often exceed an old census, but a hazard must stay finite
IMPOSSIBLE_SHARE = 1.25
BLEND_YEARS = 1.0  # a group's hazard gives way to the next one's within this of their border
_BLOCK = 16_384  # points evaluated at a time, so that the temporaries stay in cache


@dataclass(unsafe_hash=True)
class DoseUptake:
    """λ(t, s), with time t since `start_date` and age s both in days. Arguments broadcast.

    The hazard is 0 before a group's first dose, at ages that no group covers, and from
    `days_after_file` days after the file's end. In those days it settles at its mean over the last
    14. Every knot lies on a whole day.

    Attributes:
        groups: the doses' age groups, youngest first.
        people: the census count of each. A census group that straddles a border is split.
        first_day: the file's first, counted from `start_date`.
        observed_days, observed: the end of each day of the file, and -ln of each group's share
            not yet vaccinated by then, shape (days, groups).
        notes: sentences on what was assumed.
    """

    doses: Doses
    counts: Mapping[str, float] = field(hash=False)
    start_date: DateLike
    days_after_file: int = 0

    def __post_init__(self) -> None:
        doses, days_after_file = self.doses, self.days_after_file
        order = sorted(range(len(doses.groups)), key=doses.groups.__getitem__)
        self.groups = tuple(doses.groups[k] for k in order)
        self.people = people_within(self.groups, self.counts, "the census")
        given = doses.counts[:, order].cumsum(axis=0)
        self.first_day = int((doses.dates[0] - as_day(self.start_date, "start_date")).astype(int))
        self.observed_days = self.first_day + np.arange(1.0, len(given) + 1)
        shares = _shares(given, self.people, self.groups)
        self.observed = -np.log1p(-np.minimum(shares, HIGHEST_SHARE))
        self.notes = self._notes(shares)
        # Axes: the power of the fraction of the day, the day, and the group. The first day lies
        # before the file, and the last one is constant; each stands for all days beyond it.
        each = [_daily_pieces(column, ends=not days_after_file) for column in self.observed.T]
        self._pieces, self._end = np.stack(each, axis=-1), self.observed_days[-1] + days_after_file
        a, b, c = self._pieces
        self._before = np.cumsum(a + b / 2 + c / 3, axis=0) - (a + b / 2 + c / 3)
        self._borders, self._reach, bands = _bands(self.groups)
        self._middles = (self._borders[1:] + self._borders[:-1]) / 2
        self._by_band = np.where(bands >= 0, self._pieces[..., bands], 0).reshape(3, -1)

    def __call__(self, t: Any, s: Any) -> Floats:
        day, fraction = self._locate(t)
        row = day * np.less(t, self._end) * (len(self._borders) + 1)
        blocks = np.nditer(
            [row, fraction, np.asarray(s, dtype=float), None],
            ["external_loop", "buffered", "zerosize_ok"],
            op_dtypes=[np.intp, float, float, float],
            order="C",
            buffersize=_BLOCK,
        )
        with blocks:
            for rows, fractions, ages, hazards in blocks:
                hazards[...] = self._blend(rows, fractions, ages)
            return blocks.operands[3]

    def hazards(self, t: Any) -> Floats:
        """Each group's daily hazard at the times t, with the groups on a last axis."""
        day, fraction = self._locate(t)
        (a, b, c), x = self._pieces[:, day * np.less(t, self._end)], fraction[..., None]
        return np.maximum(a + x * (b + x * c), 0)

    def cumulative_hazard(self, t: Any) -> Floats:
        """The splines through `observed` at the times t, with the groups on a last axis."""
        day, fraction = self._locate(np.minimum(t, self._end))
        (a, b, c), x = self._pieces[:, day], fraction[..., None]
        return self._before[day] + x * (a + x * (b / 2 + x * c / 3))

    def _locate(self, t: Any) -> tuple[Any, Floats]:
        position = np.asarray(t, dtype=float) - (self.first_day - 1)
        day = np.fmin(np.fmax(position, 0), self._pieces.shape[1] - 1).astype(np.intp)
        return day, np.asarray(position - day)

    def _blend(self, rows: Any, x: Floats, ages: Floats) -> Floats:
        def hazard(cells: Any, x: Floats) -> Floats:
            a, b, c = self._by_band
            return a.take(cells) + x * (b.take(cells) + x * c.take(cells))

        border = np.searchsorted(self._middles, ages)  # the nearest, between two bands
        offset = (ages - self._borders.take(border)) / self._reach.take(border)
        cells = rows + border
        values = hazard(cells + (offset > 0), x)
        near = np.flatnonzero(~(np.abs(offset) >= 1))
        older = ramp(offset[near], 0.75, 0.25)
        cells, x = cells[near], x[near]
        values[near] = (1 - older) * hazard(cells, x) + older * hazard(cells + 1, x)
        return np.maximum(values, 0)

    def _notes(self, shares: Floats) -> tuple[str, ...]:
        notes, last = [], min(-self.first_day, len(shares)) - 1  # the last row before day 0
        if last >= 0 and (earlier := shares[last] @ self.people):
            notes.append(
                f"The {earlier:,.0f} people vaccinated before {self.start_date} are vaccinated "
                "at day 0, each for as long as the doses say."
            )
        notes += [
            f"The doses for {age_label(group)} reach {share:.0%} of the census: those beyond "
            f"{HIGHEST_SHARE:.0%} are left out."
            for group, share in zip(self.groups, shares[-1], strict=True)
            if share > HIGHEST_SHARE
        ]
        return tuple(notes)


@functools.lru_cache(maxsize=8)
def dose_uptake(
    doses: Doses,
    people: InitialSusceptible | None,
    start_date: datetime.date | None,
    days_after_file: int | None,
) -> DoseUptake:
    if people is None or people.counts is None:
        raise InputError("A file of doses needs initial_susceptible.counts as its denominators.")
    if start_date is None:
        raise InputError("A file of doses needs the model's start_date, to place its dates.")
    return DoseUptake(doses, dict(people.counts), start_date, days_after_file or 0)


def _shares(given: Floats, people: Floats, groups: tuple[AgeGroup, ...]) -> Floats:
    for group, doses, count in zip(groups, given[-1], people, strict=True):
        if doses > IMPOSSIBLE_SHARE * count:
            raise InputError(
                f"there are {doses:,.0f} doses for {age_label(group)}, but only {count:,.0f} "
                "people of these ages: the file must hold new first doses, and the population "
                "must be that of the same region, in people"
            )
    return given / np.where(people > 0, people, 1)


def _daily_pieces(observed: Floats, ends: bool) -> Floats:
    """The hazard on each day as a + b x + c x², from the day before the file until it is constant.

    `observed[k]` is the cumulative hazard at the end of the file's day k. If the campaign `ends`
    with the file, the last of them is met exactly.
    """
    from scipy.interpolate import BSpline
    from scipy.optimize import nnls

    end = len(observed)
    pieces = np.zeros((3, end + KNOT_DAYS + 2))
    if not observed[-1]:
        return pieces
    first = int(np.argmax(observed > 0))
    step = max(KNOT_DAYS, math.ceil((end - first) / MOST_KNOTS))
    inner = [first + k for k in FIRST_KNOTS if first + k < end]
    inner += range(first + step, end - step // 2, step)
    tail = min(KNOT_DAYS, end - inner[-1])
    # The two knots before the first dose carry weights of 0, so the hazard starts flat from 0.
    knots = np.array([first - 2, first - 1, *inner, *(end + tail * np.arange(5))], float)
    weights = np.zeros(len(knots) - 3)
    free = slice(2, len(inner) + 1)  # the later B-splines lie mostly beyond the file's end
    held = min(HELD_DAYS, end - first)
    weights[free.stop :] = (observed[-1] - np.append(0, observed)[-held - 1]) / held
    basis = BSpline(knots, np.eye(len(weights)), 2).antiderivative()
    design = basis(np.arange(first + 1, end + 1)) - basis(first)
    if len(inner) > 1:
        missing = observed[first:] - design @ weights
        weights[free] = nnls(design[:, free], missing, maxiter=50 * len(weights))[0]
    if ends:
        weights *= observed[-1] / (design[-1] @ weights)
    hazard, days = BSpline(knots, weights, 2), np.arange(first, end + tail)
    pieces[:, days + 1] = hazard(days), hazard(days, 1), hazard(days + 0.5, 2) / 2
    pieces[0, end + tail + 1 :] = weights[-1]
    return pieces


def _bands(groups: tuple[AgeGroup, ...]) -> tuple[Floats, Floats, Any]:
    """The borders between ages in days, how far each blend reaches, and each band's group or -1."""
    borders = sorted({age for group in groups for age in group} - {0, math.inf}) or [1.0]
    lows = [0.0, *borders]
    bands = [
        next((k for k, (low, high) in enumerate(groups) if low <= age < high), -1) for age in lows
    ]
    widths = np.diff([*lows, math.inf])
    reach = np.minimum(BLEND_YEARS, np.minimum(widths[:-1], widths[1:]) / 2)
    return YEAR * np.array(borders), YEAR * reach, np.array(bands)
