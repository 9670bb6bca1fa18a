"""Concentrations in wastewater: their units, limits of detection, flows and laboratories."""

import dataclasses
import re
from collections import Counter
from typing import Any

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.data.samples import Values
from pdedsa.data.series import NoValues
from pdedsa.errors import InputError, option
from pdedsa.tables import names, roles
from pdedsa.tables.columns import Column
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.text import counted, fold, is_missing, words
from pdedsa.tables.units import ValueUnit, describing, unit_named
from pdedsa.tables.wanted import DatedRows

MOST_METHODS = 12
_BELOW = re.compile(
    r"(<=?|≤) ?(?P<bound>[0-9.,].*)?.*|n\.?d\.?|non-? ?detect(ed)?|not detected|negative"
    r"|undetected|b[dl][lq]|below.*"
)
_FLOW = frozenset({"flow", "flowrate"})
OF_FLOW = _FLOW | {"rate", "daily", "mgd", "mld", "m", "3", "l", "ml", "d", "day", "per"}
_OF_FLAGS = frozenset({"pcr", "target", "sars", "cov", "2", "is", "virus", "detect", "detected"})
_LITRES = {"l": 1.0, "liter": 1.0, "litre": 1.0, "ml": 1e-3, "ul": 1e-6, "μl": 1e-6}
_CONTROLS = frozenset({"control", "ntc", "inhibition"})
_SOLIDS = frozenset({"g", "gram", "sludge", "solids", "dry"})


def numbers_of(source: DatedRows, column: Column) -> NumberColumn:
    """A cell like `<50` gives its bound, and one like `ND` no number."""
    marks = map(_BELOW.fullmatch, map(fold, column.values))
    cells = [m["bound"] or "" if m else cell for m, cell in zip(marks, column.values, strict=True)]
    numbers = source.amounts(dataclasses.replace(column, values=cells))
    return dataclasses.replace(numbers, column=column)


def concentrations(
    source: DatedRows,
    numbers: NumberColumn,
    unit: ValueUnit,
    flow: str | bool | None = None,
    limit: str | float | None = None,
) -> Values:
    rows, column, notes = source.rows, numbers.column, list[str]()
    if column.says(names.CYCLES):
        raise InputError(f"{column} holds PCR cycles, which fall as the concentration rises")
    numbers.checked(rows)
    written = numbers.values
    units = next((c for c in describing(source, column) if c.says(names.UNIT)), None)
    linear = written if column.says({"lin"}) else _in_one_unit(source, units, unit, written, notes)
    column.refuse(rows, linear[rows] < 0, "is negative. If these are logarithms, name it log10_...")
    column.refuse(rows, np.isinf(linear[rows]), "is too large for a logarithm")
    is_marked, (flag, is_flagged) = column.test(_is_below), _flag(source, column, written)
    values = np.where(is_marked | is_flagged, 0, linear)
    if not np.any(values[rows] > 0):
        raise NoValues(f"nothing was detected in the column {column}")

    said = set(words(f"{column.name} {unit.words}"))
    is_load = bool(said & (names.NORMALISED - {"load"} if said & {*_LITRES} else names.NORMALISED))
    of_limits, limits = _limits(source, column, limit, is_load)
    if units or (unit.base and np.any(limits[rows] <= np.nanmax(written[rows]))):
        limits = _in_one_unit(source, units, unit, limits, [])
    limits = np.where(is_marked & (linear > 0), linear, np.where(limits > 0, limits, np.nan))
    is_open = np.isnan(limits)
    limits[is_open] = least = values[rows][values[rows] > 0].min()
    if flag is not None:  # it alone says what was detected
        limits = np.where(values > 0, np.fmin(limits, values), limits)
    below = values < limits
    if count := int(below[rows].sum()):
        guess = f", taken as the least value detected, {least:.4g}"
        notes.append(
            f"Below the limit of detection{guess if np.any((is_open & below)[rows]) else ''}: "
            f"{counted(count, 'value')}."
        )
    fields: dict[str, Any] = {"values": values, "limit": limits, "below": below}
    sampled = source.only(rows[~np.isnan(values[rows])])
    flows = [
        c
        for c in roles.free(source, column)
        if c.says(_FLOW) and c.says_only(OF_FLOW | names.AVERAGE)
    ]
    flows = [c for c in flows if c.kind != "missing" and flow is not False]
    if isinstance(flow, str):
        flows = [source.table.column(flow)]
    elif flows and flow is None and (is_load or said & _SOLIDS):
        key = option("flow", flows.pop(0).name)
        notes.append(
            f"Such values don't depend on the flow, so it is not used (if they do: {key})."
        )
        flows = []
    if flows:
        fields["flow"] = _flows(source, flows[0], sampled, notes)
    labs = [c for c in roles.LABORATORY.columns(source) if len(roles.distinct(sampled, c)) > 1]
    if labs:
        fields["method"] = _methods(sampled, labs)
    used = {"units": units, "limits": of_limits, "non-detects": flag, "flows": flows[:1]}
    return Values(fields | {"_is_least": is_open}, used | {"laboratories": labs}, notes)


def _is_below(cell: str) -> bool:
    return _BELOW.fullmatch(fold(cell)) is not None


def _in_one_unit(
    source: DatedRows, units: Column | None, unit: ValueUnit, written: Floats, notes: list[str]
) -> Floats:
    """Without logarithms, and in the volume of the last row, where a column gives each its unit."""
    if units is None or len(texts := roles.distinct(source, units)) < 2:
        return unit.held(written)
    units.refuse(source.rows, (units.test(is_missing) & (written > 0))[source.rows], "is no unit")
    found, kinds, volumes = written.copy(), set(), np.ones(len(written))
    for text in texts:
        own, rows = words(fold(text)), units.map(fold).test(fold(text).__eq__)
        found[rows] = (unit_named(text) or unit).held(written[rows])
        volumes[rows] = next((_LITRES[word] for word in own if word in _LITRES), 1.0)
        plain = re.sub(r"\b(log( 10| 2)?|ln|per|wastewater|gene|copies|gc)\b", "", " ".join(own))
        kinds.add(tuple("l" if word in _LITRES else word for word in plain.split()))
    if len(kinds) > 1:
        raise roles.which_rows(source, units, "holds units that can't be converted")
    notes.append(f"The {len(texts)} units in {units} were converted to one, without logarithms.")
    return found * volumes[source.rows[-1]] / volumes


def _own_first(columns: list[Column], values: Column) -> list[Column]:
    """Where each gene has its own flags and limits, those named most like the values."""
    own = Counter(words(values.name))
    return sorted(columns, key=lambda column: -(own & Counter(words(column.name))).total())


def _flag(source: DatedRows, values: Column, written: Floats) -> tuple[Column | None, Bools]:
    """The column that says which samples were below the limit, and those rows."""
    few = [column for column in roles.free(source, values) if len(column.values) <= 12]
    for column in _own_first(few, values):
        if column.answers is None:
            cells = set(map(fold, column.values))
            if cells & {"detected", "positive"} and not column.says(_CONTROLS):
                return column, column.test(_is_below)
            continue
        yes, no = column.answers == 1, column.answers == 0
        is_of_values = column.says_only(_OF_FLAGS | {*words(values.name)})
        if column.says({"below", "under", "unter", "censored", "nondetect", "non", "bdl"}):
            return column, yes
        if is_of_values and column.says({"detect", "detected"}):
            return column, no
        if column.says({"lod"}) and yes.any() and no.any():  # the numbers say which is below it
            return column, min(yes, no, key=lambda rows: np.median(np.nan_to_num(written[rows])))
    return None, np.zeros(len(source.table), bool)


def _limits(
    source: DatedRows, values: Column, limit: str | float | None, is_load: bool
) -> tuple[Column | None, Floats]:
    """As written. The limit of a concentration is not that of a load that was made from it."""
    others = roles.numeric(source, values)
    found = [c for c in others if c.says({"lod"}) and not c.says({"below", "under"})]
    found = _own_first([c for c in found if c.answers is None or len(c.values) == 1], values)
    if is_load and (values.says({"flowpop"}) or any(c.says(names.CONCENTRATION) for c in others)):
        found = [column for column in found if column.says(names.NORMALISED)]
    if isinstance(limit, str):
        found = [source.table.column(limit)]
    elif isinstance(limit, int | float | np.number) and limit is not True and 0 < limit < np.inf:
        return None, np.full(len(source.table), float(limit))
    elif limit is not None:
        raise InputError(f"limit must be a number above 0, or a column's name, not {limit!r}")
    if not found:
        return None, np.full(len(source.table), np.nan)
    (limits := source.amounts(found[0])).checked(source.rows)
    return found[0], limits.values


def _flows(source: DatedRows, column: Column, sampled: DatedRows, notes: list[str]) -> Floats:
    flows = source.amounts(column, whole=True).not_negative(source.rows)
    known = source.rows[flows[source.rows] > 0]
    if not len(known):
        notes.append(f"The column {column} has no flow in these rows.")
        return np.ones(len(flows))
    filled = flows.copy()
    days, lacking = source.dates.days, sampled.rows[~(flows[sampled.rows] > 0)]
    for row in lacking:  # that day's if a replicate has it, and else the median so far
        same, earlier = known[days[known] == days[row]], known[days[known] <= days[row]]
        like = next(rows for rows in (same, earlier, known[:1]) if len(rows))
        filled[row] = np.median(flows[like])
    if len(lacking):
        notes.append(
            f"No flow is given for {counted(len(lacking), 'value')}, so the usual one is taken."
        )
    return filled


def _methods(sampled: DatedRows, columns: list[Column]) -> Floats:
    """A number for each row's laboratory and method. An empty cell is as the sample before."""
    rows = sampled.rows[np.argsort(sampled.dates.days[sampled.rows], kind="stable")]
    codes = []
    for column in columns:
        known = np.flatnonzero(~column.test(is_missing)[rows])
        last = np.maximum(np.searchsorted(known, np.arange(len(rows)), side="right") - 1, 0)
        codes.append(column.map(fold).codes[rows[known[last]]])
    methods = np.zeros(len(sampled.table))
    methods[rows] = np.unique(codes, axis=1, return_inverse=True)[1].ravel()
    is_mixed = np.any(np.diff(methods[rows])[np.diff(sampled.dates.days[rows]).astype(int) == 0])
    if is_mixed or methods.max() >= MOST_METHODS:
        raise roles.which_rows(sampled, columns[0], "holds different laboratories or methods")
    return methods
