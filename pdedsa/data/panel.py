"""Many series of cases from one table: places, age groups or any other split."""

import dataclasses
import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.data.case_notes import with_notes
from pdedsa.data.cases import Cases, as_reported, is_dated_by_end, regular_cases, reported_cases
from pdedsa.data.many import Many
from pdedsa.data.reports import Reports, joined
from pdedsa.data.series import PlainData, amended
from pdedsa.data.splits import Split
from pdedsa.errors import InputError
from pdedsa.tables.days import DateLike, after
from pdedsa.tables.privacy import reason


@dataclass(frozen=True, eq=False, repr=False)
class Panel(Many[Cases], PlainData):
    """A mapping from names to their `Cases`. `read_cases(path, by=)` makes one from a file.

    Attributes:
        by: what the names are, such as the column that held them.
        failures: for each name that could not be read, the reason. These are not among the keys.
        total: the name whose counts are the sum of the others, as a country's; or None.
        parts: the keys that are no sum of others. With the failures, they add up to `total`.
        names: the keys and the failures, in order.
        notes: sentences on what was understood of the whole table.
        titles: where the keys are codes, the names that go with them, for pages.
        split: where several columns tell the series apart, or one names diseases, the `columns`
            and each series' `values` in them. Its name is then those values, as "flu / North",
            and a tuple of them serves as a key too. Each of the `diseases` has its own `total`.

    >>> import pandas as pd, pdedsa
    >>> frame = pd.DataFrame({"North": [31, 45, 52, 60], "South": [12, 9, 17, 21]})
    >>> frame["Both"], frame.index = frame.sum(axis=1), pd.date_range("2024-03-01", periods=4)
    >>> panel = pdedsa.read_cases(frame, by_columns=True)
    >>> panel.total, panel.parts, panel["South"].total
    ('Both', ('North', 'South'), 59.0)
    """

    _what = "series"

    def __post_init__(self) -> None:
        series = dict(self._values)
        if not series or not all(isinstance(cases, Cases) for cases in series.values()):
            raise InputError("a panel maps one name or more to what read_cases returns")
        vars(self).update(_values=series, total=self.total if self.total in series else None)
        super().__post_init__()

    def __repr__(self) -> str:
        total = "" if self.total is None else f", with the total {self.total!r}"
        failed = f", {len(self.failures):,} not read" if self.failures else ""
        return (
            f"<Panel by {self.by!r}: {len(self):,} series, {self.dates[0]} to {self.dates[-1]}"
            f"{total}{failed}>"
        )

    @property
    def series(self) -> Mapping[str, Cases]:
        """The mapping itself."""
        return self._values

    @cached_property
    def diseases(self) -> dict[str, "Panel"]:
        """Each disease's own panel, by place. Where none are told apart, this one under ""."""
        if (split := self.split).disease is None:
            return {"": self}
        found, parts = {}, {*self.parts}
        for disease, names in split.by_disease(self.names).items():
            if series := {place: self[name] for place, name in names.items() if name in self}:
                found[disease] = Panel(
                    series,
                    split.place_column,
                    {k: self.failures[x] for k, x in names.items() if x in self.failures},
                    next((place for place, name in names.items() if name in split.totals), None),
                    [place for place, name in names.items() if name in parts],
                    tuple(names),
                )
        return found

    @property
    def as_of(self) -> dt.date | None:
        """The day on which the data were drawn, or None if it is not known."""
        return max((cases.as_of for cases in self.values() if cases.as_of), default=None)

    @property
    def cut_off(self) -> dt.date | None:
        """That day if it was stated, as for `Cases`."""
        return max((cases.cut_off for cases in self.values() if cases.cut_off), default=None)

    @cached_property
    def dates(self) -> Dates:
        """Every date that a series has, in order."""
        return np.unique(np.concatenate([cases.dates for cases in self.values()]))

    @property
    def counts(self) -> Floats:
        """The counts of shape (series, `dates`), NaN where unknown or outside a series."""
        return aligned([(cases.dates, cases.counts) for cases in self.values()], self.dates)

    def between(self, start: DateLike | None = None, end: DateLike | None = None) -> "Panel":
        """Each series from `start` to `end`. One with no row there becomes a failure."""
        return self._each(lambda cases: cases.between(start, end))

    def known_on(self, date: DateLike) -> "Panel":
        """Each series as it stood on that day. One that had not begun becomes a failure."""
        return self._each(lambda cases: cases.known_on(date))

    def _each(self, change: Callable[[Cases], Cases]) -> "Panel":
        series, failures = {}, dict(self.failures)
        for name, cases in self.items():
            try:
                series[name] = change(cases)
            except InputError as error:
                failures[name] = reason(error)
        if not series:
            raise InputError(failures[next(iter(self))])
        return dataclasses.replace(self, _values=series, failures=failures)

    def summed(self) -> Cases:
        """The `parts` added up, with their reports. A part has no cases before its first row."""
        names = [name for name in self.parts if not self.is_total(name)]
        parts = [self[name] for name in names]
        first = min(parts, key=lambda cases: cases.dates[0])
        spacing, by_end = first.spacing, is_dated_by_end(first)
        for name, cases in zip(names, parts, strict=True):
            steps = (cases.dates - first.dates[0]).astype(int)
            if cases.spacing != spacing or np.any(steps % spacing):
                raise InputError(f"{name!r} is not dated as the others are, so they can't be added")
        dates = spanned(parts)
        alike = {"cut_off": self.cut_off, "unit": first.unit, "dated_by": first.dated_by}
        if reports := _joined([cases.reports for cases in parts]):
            imported = _joined([cases._imported_reports for cases in parts])
            whole = reported_cases(reports, imported, dated_by_end=by_end, label=first.label)
            whole = whole.between(dates[0], dates[-1])
            return with_notes(amended(whole, **alike))
        counts, imports = np.zeros((2, len(dates)))
        for cases in parts:
            rows = np.searchsorted(dates, cases.dates)
            counts[rows] += as_reported(cases)
            counts[rows[-1] + 1 :] = np.nan
            imports[rows] += 0 if cases.imported is None else cases.imported
        whole = regular_cases(
            dates[0],
            counts,
            spacing=spacing,
            dated_by_end=by_end,
            label=first.label,
            imported=None if all(cases.imported is None for cases in parts) else imports,
        )
        return with_notes(amended(whole, as_of=self.as_of, **alike))

    def to_dict(self) -> dict[str, Any]:
        """Everything in the panel as plain lists, numbers and text, as JSON can hold them."""
        saved = super().to_dict()
        del saved["values"]
        saved["split"] = self.split.saved(self.names)
        saved["failures"] = {name: str(why) for name, why in self.failures.items()}
        return {"series": {name: cases.to_dict() for name, cases in self.items()}} | saved

    @classmethod
    def _arguments(cls, saved: Mapping[str, Any]) -> dict[str, Any]:
        series = {name: Cases.from_dict(cases) for name, cases in saved["series"].items()}
        return super()._arguments(saved) | {
            "_values": series,
            "split": Split(**saved.get("split", {})),
        }


def spanned(parts: Sequence[Cases]) -> Dates:
    """The dates of all rows from the first of any to the last, for series that are dated alike."""
    first, last = min(x.dates[0] for x in parts), max(x.dates[-1] for x in parts)
    return after(first, np.arange(0, (last - first).astype(int) + 1, parts[0].spacing))


def aligned(series: Sequence[tuple[Dates, Floats]], dates: Dates | None = None) -> Floats:
    """Dated values as one table, with a column for each of `dates`, or each that any has."""
    if dates is None:
        dates = np.unique(np.concatenate([own for own, _ in series]))
    table = np.full((len(series), len(dates)), np.nan)
    for row, (own, values) in zip(table, series, strict=True):
        row[np.searchsorted(dates, own)] = values
    return table


def _joined(some: list[Reports | None]) -> Reports | None:
    every = [reports for reports in some if reports is not None]
    return joined(every) if len(every) == len(some) else None
