"""Reading files of concentrations, positives of tested, proportions and occupied beds."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.data import sample_rows
from pdedsa.data.measurements import Measurements, check_kind
from pdedsa.errors import InputError
from pdedsa.tables import names
from pdedsa.tables.columns import Column
from pdedsa.tables.keys import Reading, ReadingKeys
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.repeats import refuse_several_series
from pdedsa.tables.table import TableLike
from pdedsa.tables.text import counted, fold, listed, quoted, words
from pdedsa.tables.wanted import DatedRows, read_dated

_WORDS = {
    "concentration": "concentration conc copies gc load viral rna",
    "positives": "positive positives pos detections detected positivi",
    "proportion": "proportion share percent percentage pct positivity fraction",
    "occupancy": "occupancy occupied beds hospital hospitalized hospitalised inpatients census",
    "tested": "tested tests samples swabs specimens sampled tamponi",
    "flow": "flow flowrate",
    "limit": "lod",
}
_BELOW = re.compile(r"(?:<=?|≤) ?(.*)|n\.?d\.?|non-? ?detect(?:ed)?|not detected|b[dl][lq]|below.*")


@dataclass(frozen=True)
class _Wanted:
    kind: str
    column: str | None
    tested: str | None
    flow: str | bool | None
    limit: str | float | None
    percent: bool | None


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
    check_kind(kind)
    own = {
        "tested": "positives",
        "flow": "concentration",
        "limit": "concentration",
        "percent": "proportion",
    }
    given = {"tested": tested, "flow": flow, "limit": limit, "percent": percent}
    for name, value in given.items():
        if value is not None and own[name] != kind:
            raise InputError(f"{name} goes with the kind {own[name]!r}, and not with {kind!r}")
    wanted = _Wanted(kind, column, tested, flow, limit, percent)

    def build(source: DatedRows) -> Measurements:
        options = source.keys
        return _measurements(sample_rows.known(source, options), wanted, options)

    stated = {"column": column, **given, "place": place}
    arguments = f", {kind!r}" + "".join(f", {k}={v!r}" for k, v in stated.items() if v is not None)
    return read_dated(path, ReadingKeys.of(reading), build, "read_measurements", arguments, place)


def _measurements(source: DatedRows, wanted: _Wanted, options: ReadingKeys) -> Measurements:
    kind = wanted.kind
    column = source.cells.column if source.cells is not None else _value_column(source, wanted)
    notes = [source.describe(f"values from {quoted(column.name)}")]
    is_additive = kind in ("positives", "occupancy")
    if options.rows is not None and not (is_additive and options.rows == "sum"):
        raise InputError(f"--rows {options.rows} does not apply to the kind {kind!r}")
    line = sample_rows.lay_out(source, options, of_periods=kind in ("positives", "proportion"))
    if kind == "concentration":
        numbers, fields = _concentrations(source, column, wanted, options, notes)
    elif kind == "proportion":
        numbers, fields = _proportions(source, column, wanted, options, notes)
    else:
        numbers, fields = _counts(source, column, wanted, options, notes)
    line = line.only(line.rows[~np.isnan(fields["values"][line.rows])])
    if not len(line.rows):
        raise InputError(f"the column {quoted(column.name)} has no value in these rows")
    if is_additive:
        table = np.column_stack([values[line.rows] for values in fields.values()])
        slots, days, table, said = sample_rows.added_up(source, line, numbers, table, options)
        fields, notes = dict(zip(fields, table.T, strict=True)), notes + said
    else:
        days = sample_rows.reported_days(source, line)
        version = days if source.are_vintages else 0 * days
        cells = line.slots * (np.ptp(version) + 1) + version - version.min()
        refuse_several_series(source, line, numbers, cells, replicates=kind == "concentration")
        order = np.lexsort((days, line.slots))
        fields = {name: values[line.rows[order]] for name, values in fields.items()}
        slots, days = line.slots[order], days[order]
    dated: dict[str, Any] = sample_rows.dating(source, line, slots, days, options, notes) | fields
    every = Measurements(kind=kind, label=column.name, **dated)
    found = sample_rows.as_drawn(every, options, is_additive or source.are_vintages)
    dates = len(np.unique(found.dates))
    span = f"{counted(len(found), 'value')} on {counted(dates, 'date')}"
    return dataclasses.replace(
        found, notes=(*found.notes, f"{span}, from {found.dates[0]} to {found.dates[-1]}.")
    )


def _named(source: DatedRows, job: str) -> list[Column]:
    vocabulary = frozenset(_WORDS[job].split())
    return [
        column
        for column in source.table.columns
        if names.says(column.name, vocabulary)
        and column.kind != "date"
        and column not in source.taken
    ]


def _value_column(source: DatedRows, wanted: _Wanted) -> Column:
    if wanted.column is not None:
        return source.table.column(wanted.column)
    stated = [name for name in (wanted.tested, wanted.flow, wanted.limit) if isinstance(name, str)]
    others = [source.dates.column, *source.taken, *map(source.table.column, stated)]
    others += _named(source, "flow") + _named(source, "limit")
    numeric = [
        column
        for column in source.table.columns
        if column not in others
        and (column.kind == "number" or any(cell.endswith("%") for cell in column.values[:9]))
        and not names.says_only(column.name, names.NOT_A_COUNT - names.RATE | names.IDENTIFIER)
    ]
    named = [column for column in _named(source, wanted.kind) if column not in others]
    if wanted.kind == "proportion":
        named += [column for column in numeric if "%" in column.name and column not in named]
    elif wanted.kind == "positives":
        named = [column for column in named if not names.is_rate(column.name)]
        numeric = [column for column in numeric if column not in _named(source, "tested")]
    found = named or numeric
    if len(found) != 1:
        choices = listed((quoted(column.name) for column in found or source.table.columns), 12)
        raise InputError(f"name the column of values with `column`: there are {choices}")
    return found[0]


def _refuse(numbers: NumberColumn, rows: Ints, wrong: Any, fault: str) -> None:
    if np.any(found := wrong[rows]):
        raise numbers.column.refusal(rows[found.argmax()], fault)


def _not_negative(numbers: NumberColumn, rows: Ints) -> Floats:
    numbers.checked(rows)
    _refuse(numbers, rows, numbers.values < 0, "is negative")
    return numbers.values


def _counts(
    source: DatedRows, column: Column, wanted: _Wanted, options: ReadingKeys, notes: list[str]
) -> tuple[NumberColumn, dict[str, Floats]]:
    numbers = source.numbers(column)
    values = _not_negative(numbers, source.rows)
    if wanted.kind == "occupancy":
        return numbers, {"values": values}
    if wanted.tested is not None:
        found = [source.table.column(wanted.tested)]
    else:
        found = [other for other in _named(source, "tested") if other is not column]
        alike = [other for other in found if set(words(other.name)) & set(words(column.name))]
        found = alike or found
    if len(found) != 1 or found[0] is column:
        raise InputError(
            "positives need the column of the numbers tested: name it with `tested` (there are "
            f"{listed(map(quoted, source.table.header), 12)}). Without one, the kind is "
            "'proportion'"
        )
    totals = source.numbers(found[0])
    tested = _not_negative(totals, source.rows)
    name = quoted(found[0].name)
    _refuse(numbers, source.rows, values > tested, f"is more than were tested in {name}")
    _refuse(numbers, source.rows, (values > 0) & np.isnan(tested), f"has no number in {name}")
    if 2 * np.sum(values[source.rows] % 1 > 0) > np.sum(values[source.rows] > 0):
        raise InputError(
            f"{quoted(column.name)} holds fractions, and positives are counts of people: give "
            "those, or read it as the kind 'proportion'"
        )
    notes.append(f"The numbers tested are from {name}.")
    return totals, {"values": np.where(tested > 0, values, np.nan), "tested": tested}


def _proportions(
    source: DatedRows, column: Column, wanted: _Wanted, options: ReadingKeys, notes: list[str]
) -> tuple[NumberColumn, dict[str, Floats]]:
    numbers = sample_rows.amounts(source, column, options)
    values, percent = _not_negative(numbers, source.rows), wanted.percent
    if percent is None:
        is_named = names.says(column.name, frozenset({"percent", "percentage", "pct", "perc"}))
        has_sign = "%" in column.name or any("%" in cell for cell in column.values)
        percent = is_named or has_sign or bool(np.any(values[source.rows] > 1))
        notes.append(
            f"The values are read as out of {100 if percent else 1} (if not: percent = "
            f"{str(not percent).lower()})."
        )
    whole = 100 if percent else 1
    _refuse(numbers, source.rows, values > whole, f"is above {whole}, so it is not a proportion")
    return numbers, {"values": values / whole}


def _concentrations(
    source: DatedRows, column: Column, wanted: _Wanted, options: ReadingKeys, notes: list[str]
) -> tuple[NumberColumn, dict[str, Floats]]:
    rows = source.rows
    marks = [_BELOW.fullmatch(fold(cell)) for cell in column.values]
    bounds = [m[1] if m and m[1] and m[1][0] in "0123456789.," else "" for m in marks]
    cells = [
        bound if m else cell for m, bound, cell in zip(marks, bounds, column.values, strict=True)
    ]
    numbers = sample_rows.amounts(source, dataclasses.replace(column, values=cells), options)
    numbers = dataclasses.replace(numbers, column=column)
    is_marked = np.array(list(map(bool, marks)))[column.codes]
    values = np.where(is_marked, 0, _not_negative(numbers, rows))
    if not np.any(values[rows] > 0):
        raise InputError(f"nothing was detected in the column {quoted(column.name)}")
    limits = np.where(is_marked & (numbers.values > 0), numbers.values, np.nan)
    limits = np.where(np.isnan(limits), _stated_limits(source, wanted, options), limits)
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
    flows = _flows(source, wanted, options, rows[~np.isnan(values[rows])], notes)
    return numbers, fields if flows is None else fields | {"flow": flows}


def _stated_limits(source: DatedRows, wanted: _Wanted, options: ReadingKeys) -> Floats | float:
    limit = wanted.limit
    if limit is not None and not isinstance(limit, str):
        if (
            isinstance(limit, bool)
            or not isinstance(limit, int | float | np.number)
            or not 0 < limit < np.inf
        ):
            raise InputError(f"limit must be a number above 0, or a column's name, not {limit!r}")
        return float(limit)
    named = [
        c
        for c in _named(source, "limit")
        if c.kind == "number" and not names.says(c.name, frozenset({"below", "under"}))
    ]
    found = named[:1] if limit is None else [source.table.column(limit)]
    if not found:
        return np.nan
    limits = _not_negative(sample_rows.amounts(source, found[0], options), source.rows)
    return np.where(limits > 0, limits, np.nan)


def _flows(
    source: DatedRows, wanted: _Wanted, options: ReadingKeys, rows: Ints, notes: list[str]
) -> Floats | None:
    if isinstance(wanted.flow, str):
        found = [source.table.column(wanted.flow)]
    else:  # a name like "flow-normalised load" is no flow
        plain = frozenset(
            {"flow", "flowrate", "rate", "daily", "mgd", "m", "3", "l", "ml", "d", "day", "per"}
        )
        found = [
            c
            for c in _named(source, "flow")
            if names.says_only(c.name, plain) and c.kind != "missing"
        ]
    if wanted.flow is False or not found:
        return None
    flows = _not_negative(sample_rows.amounts(source, found[0], options, True), source.rows)
    known = source.rows[flows[source.rows] > 0]
    if not len(known):
        raise InputError(f"the column {quoted(found[0].name)} has no flow: give flow = false")
    notes.append(f"The flows are from {quoted(found[0].name)}.")
    filled = flows.copy()
    days, lacking = source.dates.days, rows[~(flows[rows] > 0)]
    for row in lacking:  # that day's if a replicate has it, and else the median so far
        same, earlier = known[days[known] == days[row]], known[days[known] <= days[row]]
        filled[row] = np.median(
            flows[same if len(same) else earlier if len(earlier) else known[:1]]
        )
    if len(lacking):
        notes.append(
            f"No flow is given for {counted(len(lacking), 'value')}, so the usual one is taken."
        )
    return filled
