"""Signals that are not new counts: concentrations, positives of tested, proportions and beds."""

import dataclasses
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.data.samples import Samples
from pdedsa.data.series import NoValues
from pdedsa.errors import InputError, suggestion
from pdedsa.tables.days import DateLike

KINDS = ("concentration", "positives", "proportion", "occupancy")


def check_kind(kind: str) -> None:
    """Refuse what is not a kind of measurement."""
    if kind not in KINDS:
        raise InputError(f"there is no kind of measurement {kind!r}. {suggestion(kind, KINDS)}")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Measurements(Samples):
    """One row for each known value, in order of date. `read_measurements` makes them from a file.

    Attributes:
        kind: "concentration", "positives", "proportion" or "occupancy".
        dates: each row's date, `datetime64[D]`. Replicates repeat a date.
        values: the concentration, the positives, the proportion from 0 to 1, or the people.
        tested: with positives, how many were tested.
        flow: with a concentration, the day's flow in the file's unit, or None.
        limit, below: with a concentration, the limit of detection, and whether it was not reached.
        spacing, dated_by_end: 7 where a row is of a week, and whether its date is the last day.
        reported: the day on which each row became known, or None.
        label, as_of, notes, warnings: as in `Cases`.

    >>> Measurements(kind="positives", dates=["2024-03-01"], values=[12], tested=[400])
    <Measurements 'value' (positives): 1 rows, 2024-03-01 to 2024-03-01>
    """

    _COLUMNS: ClassVar[dict[str, str]] = Samples._COLUMNS | {
        **dict.fromkeys(("values", "tested", "flow", "limit"), "f8"),
        **dict.fromkeys(("below", "_is_least"), "?"),
    }

    kind: str
    values: Floats
    tested: Floats | None = None
    flow: Floats | None = None
    limit: Floats | None = None
    below: Bools | None = None
    label: str = "value"
    _is_least: Bools | None = None  # where the limit is only the least value detected

    def __post_init__(self) -> None:
        check_kind(self.kind)
        super().__post_init__()
        most = {"positives": self.tested, "proportion": 1.0}.get(self.kind, np.inf)
        if most is None:
            raise InputError("positives need the numbers tested")
        if np.any((self.values < 0) | (self.values > most)):
            raise InputError("values must not be negative, nor above those tested or a share of 1")
        if self.kind == "concentration" and (self.limit is None or self.below is None):
            if not self.values.any():
                raise InputError("no concentration is above zero")
            limit = self.values[self.values > 0].min() if self.limit is None else self.limit
            vars(self).update(limit=np.broadcast_to(limit, len(self)), below=self.values < limit)

    def known_on(self, date: DateLike) -> Self:
        """The rows as they stood on that day: those reported, or else those that were over."""
        known = super().known_on(date)
        if known._is_least is None or known.limit is None:
            return known
        if not known.values.any():
            raise NoValues(f"nothing had been detected in {self.label!r} by {date}")
        limit = np.where(known._is_least, known.values[known.values > 0].min(), known.limit)
        return dataclasses.replace(known, limit=limit)

    def _contents(self, span: str) -> str:
        return f" {self.label!r} ({self.kind}): {len(self):,} rows, {span}"
