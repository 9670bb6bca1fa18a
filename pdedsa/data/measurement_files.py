"""Reading files of concentrations, positives of tested, proportions and occupied beds."""

import dataclasses
import functools
import re
from collections.abc import Mapping
from typing import NamedTuple, Unpack

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.data import sample_rows
from pdedsa.data.measurements import Measurements, check_kind
from pdedsa.data.sample_rows import amounts, not_negative
from pdedsa.data.series import NoValues, amended
from pdedsa.errors import InputError, option
from pdedsa.tables import names
from pdedsa.tables.columns import Column
from pdedsa.tables.keys import Reading
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.repeats import refuse_several_series
from pdedsa.tables.table import TableLike
from pdedsa.tables.text import counted, fold, quoted, quoted_list, words
from pdedsa.tables.wanted import DatedRows

KIND_OF_KEYWORD = {
    "tested": "positives",
    "flow": "concentration",
    "limit": "concentration",
    "percent": "proportion",
}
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


class _Asked(NamedTuple):
    """The arguments of `read_measurements` that say what to take."""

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
    asked = _Asked(kind, column, tested, flow, limit, percent)
    for name, own in KIND_OF_KEYWORD.items():
        if getattr(asked, name) is not None and own != kind:
            raise InputError(f"{name} goes with the kind {own!r}, and not with {kind!r}")
    build = functools.partial(_measurements, asked=asked)
    return sample_rows.read(
        read_measurements, path, build, reading, place, keep_table=False, **asked._asdict()
    )


def _measurements(source: DatedRows, asked: _Asked) -> Measurements:
    kind = asked.kind
    column = source.cells.column if source.cells is not None else _value_column(source, asked)
    notes = [source.describe(f"values from {quoted(column.name)}")]
    is_additive = kind in ("positives", "occupancy")
    if source.keys.rows is not None and not (is_additive and source.keys.rows == "sum"):
        raise InputError(f"{option('rows', source.keys.rows)} does not apply to the kind {kind!r}")
    line = sample_rows.lay_out(source, of_periods=kind in ("positives", "proportion"))
    if kind == "concentration":
        numbers, fields = _concentrations(source, column, asked, notes)
    elif kind == "proportion":
        numbers, fields = _proportions(source, column, asked, notes)
    else:
        numbers, fields = _counts(source, column, asked, notes)
    line = line.only(line.rows[~np.isnan(fields["values"][line.rows])])
    if not len(line.rows):
        raise NoValues(f"the column {quoted(column.name)} has no value in these rows")
    if is_additive:
        table = np.column_stack([values[line.rows] for values in fields.values()])
        slots, days, table, said = sample_rows.added_up(source, line, numbers, table)
        fields, notes = dict(zip(fields, table.T, strict=True)), notes + said
    else:
        days = sample_rows.reported_days(source, line)
        version = days if source.are_vintages else 0 * days
        cells = line.slots * (np.ptp(version) + 1) + version - version.min()
        refuse_several_series(source, line, numbers, cells, replicates=kind == "concentration")
        order = np.lexsort((days, line.slots))
        fields = {name: values[line.rows[order]] for name, values in fields.items()}
        slots, days = line.slots[order], days[order]
    found = sample_rows.samples(
        Measurements,
        source,
        line,
        slots,
        days,
        notes,
        are_versions=is_additive or source.are_vintages,
        kind=kind,
        label=column.name,
        **fields,
    )
    dates = len(np.unique(found.dates))
    span = f"{counted(len(found), 'value')} on {counted(dates, 'date')}"
    return amended(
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


def _value_column(source: DatedRows, asked: _Asked) -> Column:
    if asked.column is not None:
        return source.table.column(asked.column)
    stated = [name for name in (asked.tested, asked.flow, asked.limit) if isinstance(name, str)]
    others = [source.dates.column, *source.taken, *map(source.table.column, stated)]
    others += _named(source, "flow") + _named(source, "limit")
    numeric = [
        column
        for column in source.table.columns
        if column not in others
        and (column.kind == "number" or any(cell.endswith("%") for cell in column.values[:9]))
        and not names.says_only(column.name, names.NOT_A_COUNT - names.RATE | names.IDENTIFIER)
    ]
    named = [column for column in _named(source, asked.kind) if column not in others]
    if asked.kind == "proportion":
        named += [column for column in numeric if "%" in column.name and column not in named]
    elif asked.kind == "positives":
        named = [column for column in named if not names.is_rate(column.name)]
        numeric = [column for column in numeric if column not in _named(source, "tested")]
    found = named or numeric
    if len(found) != 1:
        choices = quoted_list((column.name for column in found or source.table.columns), 12)
        raise InputError(f"name the column of values with `column`: there are {choices}")
    return found[0]


def _counts(
    source: DatedRows, column: Column, asked: _Asked, notes: list[str]
) -> tuple[NumberColumn, dict[str, Floats]]:
    numbers = source.numbers(column)
    values = not_negative(numbers, source.rows)
    if asked.kind == "occupancy":
        return numbers, {"values": values}
    if asked.tested is not None:
        found = [source.table.column(asked.tested)]
    else:
        found = [other for other in _named(source, "tested") if other is not column]
        alike = [other for other in found if set(words(other.name)) & set(words(column.name))]
        found = alike or found
    if len(found) != 1 or found[0] is column:
        raise InputError(
            "positives need the column of the numbers tested: name it with `tested` (there are "
            f"{quoted_list(source.table.header, 12)}). Without one, the kind is "
            "'proportion'"
        )
    totals = source.numbers(found[0])
    tested = not_negative(totals, source.rows)
    name, rows = quoted(found[0].name), source.rows
    column.refuse(rows, values[rows] > tested[rows], f"is more than were tested in {name}")
    column.refuse(rows, (values[rows] > 0) & np.isnan(tested[rows]), f"has no number in {name}")
    if 2 * np.sum(values[rows] % 1 > 0) > np.sum(values[rows] > 0):
        raise InputError(
            f"{quoted(column.name)} holds fractions, and positives are counts of people: give "
            "those, or read it as the kind 'proportion'"
        )
    notes.append(f"The numbers tested are from {name}.")
    return totals, {"values": np.where(tested > 0, values, np.nan), "tested": tested}


def _proportions(
    source: DatedRows, column: Column, asked: _Asked, notes: list[str]
) -> tuple[NumberColumn, dict[str, Floats]]:
    numbers = amounts(source, column)
    values, percent = not_negative(numbers, source.rows), asked.percent
    if percent is None:
        is_named = names.says(column.name, frozenset({"percent", "percentage", "pct", "perc"}))
        has_sign = "%" in column.name or any("%" in cell for cell in column.values)
        percent = is_named or has_sign or bool(np.any(values[source.rows] > 1))
        notes.append(
            f"The values are read as out of {100 if percent else 1} (if not: percent = "
            f"{str(not percent).lower()})."
        )
    whole = 100 if percent else 1
    fault = f"is above {whole}, so it is not a proportion"
    column.refuse(source.rows, values[source.rows] > whole, fault)
    return numbers, {"values": values / whole}


def _concentrations(
    source: DatedRows, column: Column, asked: _Asked, notes: list[str]
) -> tuple[NumberColumn, dict[str, Floats]]:
    rows = source.rows
    marks = [_BELOW.fullmatch(fold(cell)) for cell in column.values]
    bounds = [m[1] if m and m[1] and m[1][0] in "0123456789.," else "" for m in marks]
    cells = [
        bound if m else cell for m, bound, cell in zip(marks, bounds, column.values, strict=True)
    ]
    numbers = amounts(source, dataclasses.replace(column, values=cells))
    numbers = dataclasses.replace(numbers, column=column)
    is_marked = np.array(list(map(bool, marks)))[column.codes]
    values = np.where(is_marked, 0, not_negative(numbers, rows))
    if not np.any(values[rows] > 0):
        raise NoValues(f"nothing was detected in the column {quoted(column.name)}")
    limits = np.where(is_marked & (numbers.values > 0), numbers.values, np.nan)
    limits = np.where(np.isnan(limits), _stated_limits(source, asked), limits)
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
    flows = _flows(source, asked, rows[~np.isnan(values[rows])], notes)
    return numbers, fields if flows is None else fields | {"flow": flows}


def _stated_limits(source: DatedRows, asked: _Asked) -> Floats | float:
    limit = asked.limit
    if limit is not None and not isinstance(limit, str):
        is_number = isinstance(limit, int | float | np.number) and not isinstance(limit, bool)
        if not (is_number and 0 < limit < np.inf):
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
    limits = not_negative(amounts(source, found[0]), source.rows)
    return np.where(limits > 0, limits, np.nan)


def _flows(source: DatedRows, asked: _Asked, rows: Ints, notes: list[str]) -> Floats | None:
    if isinstance(asked.flow, str):
        found = [source.table.column(asked.flow)]
    else:  # a name like "flow-normalised load" is no flow
        plain = frozenset(
            {"flow", "flowrate", "rate", "daily", "mgd", "m", "3", "l", "ml", "d", "day", "per"}
        )
        found = [
            c
            for c in _named(source, "flow")
            if names.says_only(c.name, plain) and c.kind != "missing"
        ]
    if asked.flow is False or not found:
        return None
    flows = not_negative(amounts(source, found[0], whole=True), source.rows)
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
