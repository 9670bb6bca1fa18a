"""Signals that are not new counts: concentrations, positives of tested, proportions and beds."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias, Unpack

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.data import samples
from pdedsa.data.samples import Samples, amounts, not_negative
from pdedsa.data.series import NoValues
from pdedsa.data.signal_kinds import KINDS, SHARES
from pdedsa.errors import InputError, option, suggestion
from pdedsa.tables import names
from pdedsa.tables.columns import Column
from pdedsa.tables.days import DateLike
from pdedsa.tables.keys import Reading
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.reader import TableKind
from pdedsa.tables.repeats import refuse_several_series
from pdedsa.tables.table import TableLike
from pdedsa.tables.text import counted, fold, listed, quoted_list, words
from pdedsa.tables.units import PEOPLE, UnitKind, ValueUnit, settle_unit
from pdedsa.tables.wanted import DatedRows

_WORDS = {
    **{name: kind.column_words for name, kind in KINDS.items()},
    "tested": "tested tests samples swabs specimens sampled tamponi",
    "flow": "flow flowrate",
    "limit": "lod",
    "only flow": "flow flowrate rate daily mgd m 3 l ml d day per",
}
_UNITS: dict[str, UnitKind] = {
    "concentration": "concentration",
    "proportion": "share",
    "positives": "share",
}
_BELOW = re.compile(
    r"(<=?|≤) ?(?P<bound>[0-9.,].*)?.*|n\.?d\.?|non-? ?detect(ed)?|not detected|b[dl][lq]|below.*"
)
# The column that shows whether rows repeat, and the fields of `Measurements` for every row.
_Values: TypeAlias = tuple[NumberColumn, dict[str, Any]]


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
        spacing, dated_by_end: 7 where a row is of a week, and whether its date is the last day.
        reported: the day on which each row became known, or None.
        label, unit, as_of, notes, warnings: as in `Cases`.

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
    return samples.read(
        TableKind("read_measurements", own=("kind", "column", *stated)),
        path,
        _measurements,
        {**arguments, **reading},
    )


def _measurements(
    source: DatedRows, kind: str, column: str | None = None, **stated: Any
) -> Measurements:
    column = column or next(iter(source.keys.count_columns), None)
    chosen = source.cells.column if source.cells else _value_column(source, kind, column, stated)
    notes = [source.describe(f"values from {chosen}")]
    is_additive = KINDS[kind].is_additive
    if source.keys.rows is not None and not (is_additive and source.keys.rows == "sum"):
        raise InputError(f"{option('rows', source.keys.rows)} does not apply to the kind {kind!r}")
    line = samples.lay_out(source, of_periods=kind in SHARES)
    numbers, fields = _READERS[kind](source, chosen, notes, **stated)
    unit = fields.pop("unit", PEOPLE)
    line = line.only(line.rows[~np.isnan(fields["values"][line.rows])])
    if not len(line.rows):
        raise NoValues(f"the column {chosen} has no value in these rows")
    if is_additive:
        table = np.column_stack([values[line.rows] for values in fields.values()])
        slots, days, table = samples.added_up(source, line, numbers, table, notes)
        fields = dict(zip(fields, table.T, strict=True))
    else:
        days = samples.reported_days(source, line)
        version = days if source.are_vintages else 0 * days
        cells = line.slots * (np.ptp(version) + 1) + version - version.min()
        refuse_several_series(source, line, numbers, cells, replicates=kind == "concentration")
        order = np.lexsort((days, line.slots))
        fields = {name: values[line.rows[order]] for name, values in fields.items()}
        slots, days = line.slots[order], days[order]
    fields |= {"kind": kind, "label": chosen.name, "unit": unit, "notes": notes}
    are_versions = is_additive or source.are_vintages
    return samples.dated(Measurements, source, line, slots, days, fields, are_versions)


def _named(source: DatedRows, job: str) -> list[Column]:
    vocabulary = frozenset(_WORDS[job].split())
    named = [column for column in source.table.columns if column.says(vocabulary)]
    return [column for column in named if column.kind != "date" and column not in source.taken]


def _value_column(source: DatedRows, kind: str, name: str | None, stated: dict[str, Any]) -> Column:
    if name is not None:
        return source.table.column(name)
    others = [source.dates.column, *source.taken]
    others += [source.table.column(x) for x in stated.values() if isinstance(x, str)]
    others += _named(source, "flow") + _named(source, "limit")
    numeric = [
        column
        for column in source.table.columns
        if column not in others
        and (column.kind == "number" or any(cell.endswith("%") for cell in column.values[:9]))
        and not column.says_only(names.NOT_A_COUNT - names.RATE | names.IDENTIFIER)
    ]
    named = [column for column in _named(source, kind) if column not in others]
    if kind == "proportion":
        named += [column for column in numeric if "%" in column.name and column not in named]
    elif kind == "positives":
        named = [column for column in named if not names.is_rate(column.name)]
        numeric = [column for column in numeric if column not in _named(source, "tested")]
    found = named or numeric
    if len(found) != 1:
        choices = listed(found or source.table.columns, 12)
        raise InputError(f"name the column of values with `column`: there are {choices}")
    return found[0]


def _occupancy(source: DatedRows, column: Column, notes: list[str]) -> _Values:
    numbers = source.numbers(column)
    return numbers, {"values": not_negative(numbers, source.rows)}


def _positives(
    source: DatedRows, column: Column, notes: list[str], tested: str | None = None
) -> _Values:
    rows = source.rows
    values = not_negative(source.numbers(column), rows)
    if tested is not None:
        found = [source.table.column(tested)]
    else:
        found = [other for other in _named(source, "tested") if other is not column]
        alike = [other for other in found if set(words(other.name)) & set(words(column.name))]
        found = alike or found
    if len(found) != 1 or found[0] is column:
        raise InputError(
            "positives need the column of the numbers tested: name it with `tested` (there are "
            f"{quoted_list(source.table.header, 12)}). Without one, the kind is 'proportion'"
        )
    totals = source.numbers(found[0])
    people = not_negative(totals, rows)
    column.refuse(rows, values[rows] > people[rows], f"is more than were tested in {found[0]}")
    column.refuse(rows, (values[rows] > 0) & np.isnan(people[rows]), f"has no number in {found[0]}")
    if 2 * np.sum(values[rows] % 1 > 0) > np.sum(values[rows] > 0):
        raise InputError(
            f"{column} holds fractions, and positives are counts of people: give "
            "those, or read it as the kind 'proportion'"
        )
    notes.append(f"The numbers tested are from {found[0]}.")
    return totals, {"values": np.where(people > 0, values, np.nan), "tested": people}


def _proportions(
    source: DatedRows, column: Column, notes: list[str], percent: bool | None = None
) -> _Values:
    numbers = amounts(source, column)
    values = not_negative(numbers, source.rows)
    unit = settle_unit(source, column, values, "share")
    if percent is not None:
        unit = ValueUnit("percentage" if percent else "share", True, words=unit.words)
    else:
        percent = unit.kind == "percentage"
        notes.append(
            f"The values are read as out of {100 if percent else 1} (if not: percent = "
            f"{str(not percent).lower()})."
        )
    whole = 100 if percent else 1
    fault = f"is above {whole}, so it is not a proportion"
    column.refuse(source.rows, values[source.rows] > whole, fault)
    return numbers, {"values": values / whole, "unit": unit}


def _concentrations(source: DatedRows, column: Column, notes: list[str], **stated: Any) -> _Values:
    rows = source.rows
    marks = [_BELOW.fullmatch(fold(cell)) for cell in column.values]
    cells = [m["bound"] or "" if m else cell for m, cell in zip(marks, column.values, strict=True)]
    numbers = amounts(source, dataclasses.replace(column, values=cells))
    numbers = dataclasses.replace(numbers, column=column)
    is_marked = np.array(list(map(bool, marks)))[column.codes]
    values = np.where(is_marked, 0, not_negative(numbers, rows))
    if not np.any(values[rows] > 0):
        raise NoValues(f"nothing was detected in the column {column}")
    limits = np.where(is_marked & (numbers.values > 0), numbers.values, np.nan)
    limits = np.where(np.isnan(limits), _stated_limits(source, stated.get("limit")), limits)
    is_open = np.isnan(limits)
    limits[is_open] = least = values[rows][values[rows] > 0].min()
    below = values < limits
    if count := int(below[rows].sum()):
        guess = f", taken as the least value detected, {least:.4g}"
        notes.append(
            f"Below the limit of detection{guess if np.any((is_open & below)[rows]) else ''}: "
            f"{counted(count, 'value')}."
        )
    fields = {"values": values, "limit": limits, "below": below, "_is_least": is_open}
    flows = _flows(source, stated.get("flow"), rows[~np.isnan(values[rows])], notes)
    return numbers, fields if flows is None else fields | {"flow": flows}


def _stated_limits(source: DatedRows, limit: str | float | None) -> Floats | float:
    if isinstance(limit, str):
        found = [source.table.column(limit)]
    elif limit is None:
        found = [column for column in _named(source, "limit") if column.kind == "number"]
        found = [x for x in found if not x.says({"below", "under"})]
    elif isinstance(limit, int | float | np.number) and limit is not True and 0 < limit < np.inf:
        return float(limit)
    else:
        raise InputError(f"limit must be a number above 0, or a column's name, not {limit!r}")
    if not found:
        return np.nan
    limits = not_negative(amounts(source, found[0]), source.rows)
    return np.where(limits > 0, limits, np.nan)


def _flows(
    source: DatedRows, name: str | bool | None, rows: Ints, notes: list[str]
) -> Floats | None:
    if isinstance(name, str):
        found = [source.table.column(name)]
    else:  # a name like "flow-normalised load" is no flow
        plain = frozenset(_WORDS["only flow"].split())
        found = [column for column in _named(source, "flow") if column.kind != "missing"]
        found = [column for column in found if column.says_only(plain)]
    if name is False or not found:
        return None
    flows = not_negative(amounts(source, found[0], whole=True), source.rows)
    known = source.rows[flows[source.rows] > 0]
    if not len(known):
        raise InputError(f"the column {found[0]} has no flow: give flow = false")
    notes.append(f"The flows are from {found[0]}.")
    filled = flows.copy()
    days, lacking = source.dates.days, rows[~(flows[rows] > 0)]
    for row in lacking:  # that day's if a replicate has it, and else the median so far
        same, earlier = known[days[known] == days[row]], known[days[known] <= days[row]]
        like = next(rows for rows in (same, earlier, known[:1]) if len(rows))
        filled[row] = np.median(flows[like])
    if len(lacking):
        notes.append(
            f"No flow is given for {counted(len(lacking), 'value')}, so the usual one is taken."
        )
    return filled


_READERS: dict[str, Callable[..., _Values]] = {
    "concentration": _concentrations,
    "positives": _positives,
    "proportion": _proportions,
    "occupancy": _occupancy,
}
