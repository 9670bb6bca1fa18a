"""What a column's numbers are measured in, settled once for the whole column."""

import dataclasses
import itertools
import math
import re
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from pdedsa._typing import Floats
from pdedsa.tables import names
from pdedsa.tables.ages import find_age_group
from pdedsa.tables.columns import Column
from pdedsa.tables.text import is_missing, words
from pdedsa.tables.wanted import WantedRows

UnitKind: TypeAlias = Literal[
    "people", "rate", "share", "percentage", "concentration", "log concentration", "daily mean"
]
OUT_OF: dict[str, float] = {"share": 1.0, "percentage": 100.0}
_BASE = re.compile(r"\b(?:per|pro|por|pour|je) (?:(\d+(?: 000)*)( k\b)?|(million|thousand))")
_BASES = {"million": 1e6, "thousand": 1e3}


@dataclass(frozen=True)
class ValueUnit:
    """What the file's numbers were. `Cases` hold them as written, and `Measurements` as `held`.

    Attributes:
        is_stated: whether a name, a sign, a column of units or the user said so. If not, only the
            numbers suggest it.
        base: the people of a rate, such as 100,000, or the base of a logarithm; None if unknown.
        words: the file's own for what a bare column like `value` holds, or for its unit.
    """

    kind: UnitKind = "people"
    is_stated: bool = False
    base: float | None = None
    words: str = ""

    def __str__(self) -> str:
        if self.kind == "rate":
            return f"a rate per {self.base:,.0f} people" if self.base else "a rate"
        if self.kind == "log concentration":
            return f"the logarithm, to base {self.base:.3g}, of a concentration"
        return "a number of people" if self.kind == "people" else f"a {self.kind}"

    def held(self, written: Floats) -> Floats:
        """The file's numbers with a percentage as a share, and without a logarithm."""
        if self.kind == "log concentration":
            with np.errstate(over="ignore"):
                return np.power(self.base or 10.0, written)
        return written / 100 if self.kind == "percentage" else written


PEOPLE = ValueUnit()


def unit_named(text: str) -> ValueUnit | None:
    """The unit that a name, or a cell of a column of units, states."""
    found = words(text)
    said, base = set(found), _BASE.search(" ".join(found).replace("100 k", "100000"))
    size = base and (_BASES.get(base[3]) or float(base[1].replace(" ", "")) * 1e3 ** bool(base[2]))
    if said & {"log", "ln", "lg"}:
        log = 2.0 if ("log", "2") in itertools.pairwise(found) else 10.0
        log = math.e if said & {"ln", "natural"} else log
        return ValueUnit("log concentration", True, log)
    if "%" in text or said & names.PERCENT:
        return ValueUnit("percentage", True)
    if said & names.CONCENTRATION and not said & names.CASES:
        return ValueUnit("concentration", True)
    if size == 100:
        return ValueUnit("percentage", True)
    if (size and size > 100) or {"100", "k"} <= said or "100000" in said:
        return ValueUnit("rate", True, size or 1e5)
    if said & names.SHARE:
        return ValueUnit("share", True)
    if names.is_rate(text) and not said & names.COUNTED_PER:
        return ValueUnit("rate", True)
    return ValueUnit("daily mean", True) if said & names.AVERAGE else None


def describing(source: WantedRows, column: Column) -> list[Column]:
    """The columns that say what each row of this one holds: its unit, and then its measure."""
    numbers = [c for c in source.table.columns if c.kind == "number" and c is not column]
    texts = [c for c in source.table.columns if c.kind == "text" and c is not column]
    # A load beside the concentration that it was made from has a unit of its own.
    is_made = column.says({"flowpop"}) or (
        column.says(names.NORMALISED) and any(c.says(names.CONCENTRATION) for c in numbers)
    )

    def is_own(units: Column) -> bool:  # and not another's, as `flow_units` is
        of = set(words(units.name)) - names.UNIT
        return of <= set(words(column.name)) or not any(c.says(of) for c in numbers)

    units = [c for c in texts if c.says(names.UNIT) and is_own(c) and not is_made]
    measures = [c for c in texts if c.says(names.MEASURE) and not c.says(names.UNIT)]
    return units + measures * column.says_only(names.BARE)


def settle_unit(
    source: WantedRows, column: Column, values: Floats, expected: UnitKind | None = None
) -> ValueUnit:
    """The unit of a column whose numbers, for all the table's rows, are `values`.

    A column of units or of measures decides, or else the column's name, a % in its cells, the
    unit that the reader `expected`, and last the numbers. Those of all places and dates count,
    whichever are wanted. Whether a share is out of 100 is up to them, unless a word or a sign says.
    """
    rows, said = _of_all_places(source), []
    for other in describing(source, column):
        texts = [text for text in other.present(source.rows) if not is_missing(text)]
        said += texts[:1] * (len(texts) == 1)
        rows &= np.isin(other.codes, other.codes[source.rows])
    stated = next(filter(None, map(unit_named, [*said, column.name])), None)
    if any(cell.endswith("%") for cell in column.present(source.rows[:200])):
        stated = ValueUnit("percentage", True)
    known = values[rows & (values > 0)]
    are_whole, are_means = (
        np.abs(n * known - np.maximum(np.round(n * known), 1)) < 0.006 * n for n in (1, 7)
    )
    are_people = 2 * are_whole.sum() >= len(known) or any(map(_names_people, [*said, column.name]))
    unit = stated or ValueUnit(expected or "people")
    is_bare_rate = unit.kind == "rate" and not unit.base
    if expected == "share" and (is_bare_rate or unit.kind not in ("percentage", "rate")):
        unit = ValueUnit("share", unit.kind == "share")  # as a "positivity rate" is
    elif expected == "concentration" and unit.kind != "log concentration":
        unit = ValueUnit("concentration", unit.kind == "concentration")
    elif not (stated or expected or are_people):
        is_mean = are_means.mean() >= 0.7
        unit = ValueUnit("daily mean" if is_mean else "share" if known.max() <= 1 else "rate")
    elif is_bare_rate and 0 < known.max(initial=0) <= 1:  # it may be out of any number
        unit = ValueUnit("share")
    if unit.kind == "share" and np.any(known > 1):
        unit = ValueUnit("percentage", unit.is_stated)
    return dataclasses.replace(unit, words=said[-1] if said else "")


def _names_people(text: str) -> bool:
    """Fractions under such a name are imputed or smoothed counts."""
    is_counted = names.says(text, (names.CASES - {"incidence"}) | names.OTHER_EVENTS)
    return is_counted or bool(names.units_of(text) or find_age_group(text))


def _of_all_places(source: WantedRows) -> np.ndarray:
    """Which rows are like the wanted ones, but for their place and their date."""
    table, keys, alike = source.table, source.keys, np.ones(len(source.table), bool)
    for column in map(table.column, keys.where or ()):
        if not column.says(names.SITE):
            alike &= np.isin(column.codes, column.codes[source.rows])
    return alike
