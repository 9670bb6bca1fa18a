"""Signals that are not new counts: concentrations, positives of tested, proportions and beds."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self, Unpack, cast

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.data import samples
from pdedsa.data.concentrations import OF_FLOW, concentrations, numbers_of
from pdedsa.data.samples import Samples, Values
from pdedsa.data.series import NoValues
from pdedsa.data.signal_kinds import KINDS, MEASURING, SHARES
from pdedsa.data.splits import BySplit, series_column
from pdedsa.errors import InputError, option, suggestion
from pdedsa.tables import names, roles
from pdedsa.tables.columns import Column
from pdedsa.tables.days import DateLike
from pdedsa.tables.keys import Reading, prefixed
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.reader import TableKind
from pdedsa.tables.repeats import paired
from pdedsa.tables.table import TableLike
from pdedsa.tables.text import counted, quoted_list, words
from pdedsa.tables.units import PEOPLE, UnitKind, ValueUnit, settle_unit, unit_named
from pdedsa.tables.wanted import DatedRows

_UNITS: dict[str, UnitKind] = {
    "concentration": "concentration",
    "proportion": "share",
    "positives": "share",
}
_KEYS = (*Reading.__annotations__, "by")
_TABLE = TableKind("read_measurements", _KEYS, ("kind", "column", *sorted(MEASURING)))
_TESTED = names.TESTS | {"swabs", "sampled"}
_NO_SIGNAL = names.SPREAD | names.CYCLES | {"lod", "loq", "dilution"}


def _check_kind(kind: str) -> None:
    if kind not in list(_READERS):
        raise InputError(f"there is no kind of measurement {kind!r}. {suggestion(kind, _READERS)}")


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
        method: with a concentration, a number for each laboratory or method, if there are several.
        spacing, dated_by_end: 7 where a row is of a week, and whether its date is the last day.
        reported: the day on which each row became known, or None.
        label, unit, as_of, notes, warnings: as in `Cases`.

    >>> Measurements(kind="positives", dates=["2024-03-01"], values=[12], tested=[400])
    <Measurements 'value' (positives): 1 rows, 2024-03-01 to 2024-03-01>
    """

    _COLUMNS: ClassVar[dict[str, str]] = Samples._COLUMNS | {
        **dict.fromkeys(("values", "tested", "flow", "limit", "method"), "f8"),
        **dict.fromkeys(("below", "_is_least"), "?"),
    }

    kind: str
    values: Floats
    tested: Floats | None = None
    flow: Floats | None = None
    limit: Floats | None = None
    below: Bools | None = None
    method: Floats | None = None
    label: str = "value"
    unit: ValueUnit = PEOPLE
    _is_least: Bools | None = None  # where the limit is only the least value detected

    def __post_init__(self) -> None:
        _check_kind(self.kind)
        super().__post_init__()
        if self.unit == PEOPLE:
            vars(self)["unit"] = ValueUnit(_UNITS.get(self.kind, "people"))
        most = self.tested if self.kind == "positives" else 1 if self.kind in SHARES else np.inf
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

    def __repr__(self) -> str:
        return f"<Measurements {self.label!r} ({self.kind}): {len(self):,} rows, {self._span}>"

    def _tally(self) -> str:
        return f"{counted(len(self), 'value')} on {counted(len(np.unique(self.dates)), 'date')}"


def read_measurements(
    path: TableLike,
    kind: str,
    column: str | None = None,
    *,
    tested: str | None = None,
    flow: str | bool | None = None,
    limit: str | float | None = None,
    percent: bool | None = None,
    place: Mapping[str, object] | None = None,
    **reading: Unpack[Reading],
) -> Measurements:
    """Read a signal that is not new counts. A date without a value is unknown, and has no row.

    Args:
        path: a file or a data frame.
        kind: "concentration", "positives" (of those tested), "proportion" or "occupancy".
        column: that of the values; by default the only one that can be meant.
        tested: for positives, the column of the numbers tested.
        flow: for a concentration, the column of flows; by default one named so. False takes none.
        limit: for a concentration, the limit of detection: a number or a column. Zeros, and cells
            like `<50`, `<LOD` or `ND`, are below it. By default it is the least value detected.
        percent: for a proportion, whether it is out of 100; by default, as the table shows.
        place: as `where`, but only for the columns that the table has.
        reading: keywords of `read_cases`, such as `where`, `start`, `as_of` and `report_column`.
            With `by`, the result is a dict with the measurements of each place that has any.

    Returns:
        The known values, in order of date. Replicates of a concentration are a row each.

    >>> import pandas as pd
    >>> dates = ["2024-03-01", "2024-03-01", "2024-03-04"]
    >>> table = pd.DataFrame({"date": dates, "copies": ["310", "280", "<50"]})
    >>> read_measurements(table, "concentration").below.tolist()
    [False, False, True]
    """
    _check_kind(kind)
    stated = {"tested": tested, "flow": flow, "limit": limit, "percent": percent}
    for name, value in stated.items():
        if value is not None and name not in KINDS[kind].keywords:
            own = next(other for other, x in KINDS.items() if name in x.keywords)
            raise InputError(f"{name} goes with the kind {own!r}, and not with {kind!r}")
    arguments = {"kind": kind, "column": column, **stated, "place": place}
    return cast(Measurements, samples.read(_TABLE, path, _places, {**arguments, **reading}))


def _places(
    source: DatedRows, kind: str, column: str | None = None, **stated: Any
) -> Measurements | dict[str, Measurements]:
    """The column and its unit are settled before the places are split."""
    keys = source.keys
    if keys.rows is not None and not (KINDS[kind].is_additive and keys.rows == "sum"):
        raise InputError(f"{option('rows', keys.rows)} does not apply to the kind {kind!r}")
    columns = (
        [source.cells.column] if source.cells else _value_columns(source, kind, column, stated)
    )
    if kind == "concentration":
        numbers = numbers_of(source, columns[0])
    elif kind == "positives":
        numbers = NumberColumn.added([*map(source.numbers, columns)])
    else:
        numbers = NumberColumn.added([source.amounts(x, KINDS[kind].is_additive) for x in columns])
    unit = ValueUnit(_UNITS.get(kind, "people"))
    if kind != "positives":
        unit = settle_unit(source, columns[0], numbers.values, unit.kind)
    if (percent := stated.pop("percent", None)) is not None:
        unit = ValueUnit("percentage" if percent else "share", True, words=unit.words)
    if keys.by is None:
        return _measurements(source, kind, numbers, unit, stated)
    (places, split), found, failure = series_column(source), {}, None
    named = np.all([source.table.column(name).test(bool) for name in keys.by_names], axis=0)
    for rows in places.split(source.rows[named[source.rows]]):
        place = places.cell(rows[0])
        try:
            found[place] = _measurements(source.only(rows), kind, numbers, unit, stated)
        except NoValues as error:
            failure = error
        except InputError as error:
            raise prefixed(f"for {place!r}, ", error) from None
    if not found:
        raise failure or InputError(f"the column {places} names no place")
    return BySplit(found, split)


def _measurements(
    source: DatedRows, kind: str, numbers: NumberColumn, unit: ValueUnit, stated: dict[str, Any]
) -> Measurements:
    column, is_additive = numbers.column, KINDS[kind].is_additive
    line = samples.lay_out(source, of_periods=kind in SHARES)
    valued = source.only(source.rows[column.test(bool)[source.rows]])
    roles.ask(valued, (roles.SITE, roles.MEASURE), column)  # these come before any other question
    fields, used, said = _READERS[kind](source, numbers, unit, **stated)
    line = line.only(~np.isnan(fields["values"][line.rows]))
    if not len(line.rows):
        raise NoValues(f"the column {column} has no value in these rows")
    of_all_rows = fields["values"]
    measured, used = source.only(line.rows), {"values": numbers.columns} | used
    if is_additive:
        table = np.column_stack([*fields.values()])
        totals = source.numbers(used["the numbers tested"]) if kind == "positives" else numbers
        line, slots, days, table = samples.added_up(source, line, totals, table)
        fields = dict(zip(fields, table.T, strict=True))
    else:
        days = samples.reported_days(source, line)
        cells = paired(line.slots, (days - days.min()) * source.are_vintages)
        own = [column, *(x for x in used.values() if isinstance(x, Column))]
        roles.refuse_repeats(measured, cells, "date", *own, replicates=kind == "concentration")
        order = np.lexsort((days, line.slots))
        fields = {name: values[line.rows[order]] for name, values in fields.items()}
        slots, days = line.slots[order], days[order]
    with np.errstate(all="ignore"):  # a laboratory's own level is fitted
        levels = None if is_additive or "method" in fields else np.log(of_all_rows)
    is_made = column.says(names.NORMALISED) and used.get("units") is None  # so those are another's
    matters = (roles.SITE, roles.MEASURE, roles.LABORATORY, *[roles.UNIT] * (not is_made))
    notes = roles.account(measured, used, matters, levels)
    notes += [f"The values are read as {unit}."] * (kind != "positives") + said
    label = (column.says_only(names.BARE) and unit.words) or column.name
    fields |= {"kind": kind, "label": label, "unit": unit, "notes": notes}
    are_versions = is_additive or source.are_vintages
    return samples.dated(Measurements, source, line, slots, days, fields, are_versions, numbers)


def _value_columns(
    source: DatedRows, kind: str, name: str | None, stated: dict[str, Any]
) -> list[Column]:
    if name is not None:
        return [source.table.column(name)]
    others = [source.table.column(x) for x in stated.values() if isinstance(x, str)]
    found = [c for c in roles.numeric(source, *others) if not c.says(_NO_SIGNAL)]
    found = [c for c in found if not c.says({"pop", "population"}) or unit_named(c.name)]
    found = [c for c in found if len(c.values) > 1] or found
    shares = [c for c in found if (unit_named(c.name) or PEOPLE).kind in ("share", "percentage")]
    if kind != "proportion":
        found = [c for c in found if c not in shares and not c.says_only(OF_FLOW)]
    vocabulary = frozenset(KINDS[kind].column_words.split())
    named = [c for c in found if c.says(vocabulary) or c in shares]
    if kind == "positives":
        named = [column for column in named if not names.is_rate(column.name)]
        found = [column for column in found if not column.says(_TESTED)]
    texts = [c for c in roles.free(source) if c.kind == "text" and c.says_only(vocabulary)]
    if KINDS[kind].is_additive:
        return roles.the_columns(source, "values", named, found, texts)
    return [roles.the_column(source, "values", named, found, texts)]


def _occupancy(source: DatedRows, numbers: NumberColumn, unit: ValueUnit) -> Values:
    if unit.kind not in ("people", "daily mean"):
        raise InputError(f"{numbers.column} holds {unit}, and occupancy is a number of people")
    return Values({"values": numbers.not_negative(source.rows)}, {}, [])


def _positives(
    source: DatedRows, numbers: NumberColumn, unit: ValueUnit, tested: str | None = None
) -> Values:
    rows, column = source.rows, numbers.column
    values = numbers.not_negative(rows)
    found = [
        c
        for c in roles.free(source, *numbers.columns)
        if c.says(_TESTED) and c.kind not in ("date", "text")
    ]
    found = [c for c in found if set(words(c.name)) & set(words(column.name))] or found
    found = found if tested is None else [source.table.column(tested)]
    if len(found) != 1 or found[0] is column:
        raise InputError(
            "positives need the column of the numbers tested: name it with `tested` (there are "
            f"{quoted_list(source.table.header, 12)}). Without one, the kind is 'proportion'"
        )
    people = source.numbers(found[0]).not_negative(rows)
    column.refuse(rows, values[rows] > people[rows], f"is more than were tested in {found[0]}")
    column.refuse(rows, (values[rows] > 0) & np.isnan(people[rows]), f"has no number in {found[0]}")
    if 2 * np.sum(values[rows] % 1 > 0) > np.sum(values[rows] > 0):
        raise InputError(
            f"{column} holds fractions, and positives are counts of people: give "
            "those, or read it as the kind 'proportion'"
        )
    fields = {"values": np.where(people > 0, values, np.nan), "tested": people}
    return Values(fields, {"the numbers tested": found[0]}, [])


def _proportions(source: DatedRows, numbers: NumberColumn, unit: ValueUnit) -> Values:
    rows, whole = source.rows, 100 if unit.kind == "percentage" else unit.base or 1
    values = numbers.not_negative(rows)
    numbers.column.refuse(rows, values[rows] > whole, f"is above {whole:g}, so it is no proportion")
    doubt = f"Only their size suggests that (if not: percent = {str(whole == 1).lower()})."
    return Values({"values": values / whole}, {}, [] if unit.is_stated else [doubt])


_READERS: dict[str, Callable[..., Values]] = {
    "concentration": concentrations,
    "positives": _positives,
    "proportion": _proportions,
    "occupancy": _occupancy,
}
