"""A duration that is given as a table of probabilities by day."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Floats
from pdedsa.data.groups import numbers_in
from pdedsa.errors import InputError
from pdedsa.model.durations import Tabulated, of_ages
from pdedsa.model.parts.base import FilePath, is_list
from pdedsa.model.priors import NOT_NEGATIVE, number
from pdedsa.tables import reader, roles
from pdedsa.tables.wanted import WantedRows

LONGEST_DAYS = 3650
SLACK = 0.1  # by which probabilities may miss a sum of 1, through rounding or a cut tail


class Empirical(Tabulated):
    """A duration as a table: the chance that two events are 0, 1, 2... calendar days apart.

    The daily model takes the table as it stands. In continuous time, each day's chance is spread
    over a triangle from the day before to the day after; day 0's lies after 0.

    Args:
        probabilities: a list that starts at day 0, or a mapping from days. Percentages and counts
            are scaled to a sum of 1.

    >>> interval = Empirical({2: 0.25, 3: 0.5, 4: 0.25})
    >>> interval.probabilities, interval.mean
    (array([0.  , 0.  , 0.25, 0.5 , 0.25]), 3.0)
    """

    _family = "empirical"
    _table: Floats

    def __init__(self, probabilities: ArrayLike | Mapping[int, float]) -> None:
        given: Any = probabilities
        if not (hasattr(given, "items") or is_list(given)):
            raise InputError(f"Empirical takes a list of probabilities from day 0, not {given!r}.")
        table = np.zeros(LONGEST_DAYS + 1)
        for day, chance in given.items() if hasattr(given, "items") else enumerate(given):
            if day not in range(LONGEST_DAYS + 1):
                raise InputError(
                    f"A table's days must be whole numbers from 0 to {LONGEST_DAYS}, not {day!r}."
                )
            table[int(day)] = number(f"The probability of day {day:g}", chance, NOT_NEGATIVE)
        total = math.fsum(table)
        counts = total > 0 and (table == table.round()).all()
        if not (counts or abs(total - 1) <= SLACK or abs(total / 100 - 1) <= SLACK):
            raise InputError(
                f"The probabilities add up to {total:.4g}, not 1. They must be each day's own, not "
                "running totals, and reach to the end of the distribution."
            )
        table = np.trim_zeros(table, "b") / (1 if abs(total - 1) < 1e-14 else total)
        table.flags.writeable = False
        self.__dict__.update(_table=table, _given={})

    @classmethod
    def read(cls, path: FilePath) -> "Empirical":
        """The table in a file with the columns `day,probability`. Days left out have no chance."""
        kind = reader.TableKind(None, reader.UNDATED_KEYS, rows=WantedRows)
        return reader.read(kind, path, cls._of_rows, {})

    @classmethod
    def _of_rows(cls, source: WantedRows) -> "Empirical":
        columns = [x for x in roles.free(source) if x.kind != "missing"]
        days, chances = source.table.find("day"), source.table.find("probability")
        if days is None or chances is None:
            if len(columns) != 2:
                raise InputError("a table of a duration needs the columns day and probability")
            days, chances = columns
        day = numbers_in(source, days)
        days.refuse(source.rows, day % 1 > 0, "is not a whole number")
        roles.refuse_repeats(source, day.astype(int), "day", days, chances)
        scale = np.where(chances.test(lambda cell: cell.endswith("%"))[source.rows], 100, 1)
        return cls(dict(zip(map(int, day), numbers_in(source, chances) / scale, strict=True)))

    def __repr__(self) -> str:
        return f"<Empirical: mean {self.mean:.3g}, sd {self.sd:.3g}, to day {len(self._table) - 1}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Empirical) and np.array_equal(self._table, other._table)

    def __hash__(self) -> int:
        return hash(self._table.tobytes())

    @property
    def probabilities(self) -> Floats:
        """The chance of each day from 0. They add up to 1."""
        return self._table

    @property
    def mean(self) -> float:
        """The table's mean, in days."""
        return float(np.arange(len(self._table)) @ self._table)

    @property
    def sd(self) -> float:
        """The table's standard deviation, in days."""
        return math.sqrt((np.arange(len(self._table)) - self.mean) ** 2 @ self._table)

    @property
    def support(self) -> tuple[float, float]:
        return max(float(np.flatnonzero(self._table)[0] - 1), 0.0), float(len(self._table))

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        """The density and the survival at each whole day."""
        density = np.concatenate([[2 * self._table[0]], self._table[1:], [0.0]])
        within = (density[:-1] + density[1:]) / 2
        survival = np.append(within[::-1].cumsum()[::-1], 0.0)
        return density / survival[0], survival / survival[0]

    @of_ages
    def logpdf(self, x: Floats) -> Floats:
        density = self._knots[0]
        return np.log(np.interp(x, np.arange(len(density)), density, left=0))

    @of_ages
    def log_survival(self, s: Floats) -> Floats:
        density, survival = self._knots
        s = np.clip(s, 0, len(self._table))
        end = np.clip(np.ceil(np.nan_to_num(s)), 1, None).astype(int)
        left = end - s
        slope = density[end - 1] - density[end]
        return np.minimum(np.log(survival[end] + left * (density[end] + slope * left / 2)), 0)

    @of_ages
    def inverse_log_survival(self, s: Floats) -> Floats:
        density, survival = self._knots
        level = np.exp(s)
        end = np.searchsorted(-survival, -level, side="right").clip(1, len(self._table))
        mass, slope = level - survival[end], density[end - 1] - density[end]
        root = density[end] + np.sqrt(np.maximum(density[end] ** 2 + 2 * slope * mass, 0))
        return end - np.where(mass > 0, np.minimum(2 * mass / root, 1), 0)
