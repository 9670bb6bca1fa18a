"""Counts of sequenced or typed cases by variant."""

import contextlib
import dataclasses
import datetime as dt
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Unpack

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.data import samples
from pdedsa.data.samples import Samples
from pdedsa.errors import InputError, option, suggestion
from pdedsa.tables import count_columns, names
from pdedsa.tables.columns import Column
from pdedsa.tables.keys import Reading, names_in
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.reader import TableKind
from pdedsa.tables.sums import find_sums
from pdedsa.tables.table import TableLike
from pdedsa.tables.text import counted, fold, is_missing, listed, quoted, quoted_list
from pdedsa.tables.wanted import DatedRows

MOST_VARIANTS = 12  # of a long table are kept apart, unless more are named
COMMON = 10  # cases on the dates on both sides: an empty cell between them is unknown, not 0
OTHER = "other"
_SHARES = "these are shares, and not counts of typed cases: multiply them by the number typed"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Variants(Samples):
    """One row for each day or week with typed cases. `read_variants` makes them from a file.

    Attributes:
        names: the variants, as the file spells them.
        dates: each row's date, `datetime64[D]`.
        counts: the typed cases, of shape (rows, names).
        spacing, dated_by_end: 7 where a row is of a week, and whether its date is the last day.
        reported: the day of each row's last report, or None.
        as_of, notes, warnings: as in `Cases`.

    >>> Variants(names=("Alpha", "Delta"), dates=["2021-05-01"], counts=[[90, 10]])
    <Variants 'Alpha' and 'Delta': 100 typed, 2021-05-01 to 2021-05-01>
    """

    _COLUMNS: ClassVar[dict[str, str]] = Samples._COLUMNS | {"counts": "f8"}
    _HEADINGS = "names"

    names: tuple[str, ...]
    counts: Floats

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.any(self.counts < 0):
            raise InputError("the counts of variants must not be negative")

    def _as_it_stood(self, day: dt.date) -> "Variants":
        """With only the variants that had been seen."""
        with contextlib.suppress(InputError):  # as where only one had been seen
            if self._read_again:
                return self._read_again(as_of=day)
        known = super()._as_it_stood(day)
        seen = (known._versions or known).counts.sum(axis=0) > 0
        titles = tuple(itertools.compress(self.names, seen))

        def only_seen(rows: Variants, versions: Variants | None = None) -> Variants:
            counts = rows.counts[:, seen]
            return dataclasses.replace(rows, names=titles, counts=counts, _versions=versions)

        return only_seen(known, known._versions and only_seen(known._versions))

    def __repr__(self) -> str:
        return f"<Variants {quoted_list(self.names)}: {self.counts.sum():,.0f} typed, {self._span}>"

    def _tally(self) -> str:
        return f"{counted(self.counts.sum(), 'typed case')} of {quoted_list(self.names, 13)}"


def read_variants(
    path: "TableLike | Variants",
    columns: Sequence[str] | None = None,
    *,
    place: Mapping[str, object] | None = None,
    **reading: Unpack[Reading],
) -> Variants:
    """Read typed cases: `date,variant,count`, a column for each variant, or a row a sequence.

    Args:
        path: a file or a data frame.
        columns: the variants to take. Where rows name them, the rest are pooled as "other". By
            default all are taken, but for totals, untyped cases and variants that never occur.
        place: as `where`, but only for the columns that the table has.
        reading: keywords of `read_cases`, such as `where`, `end`, `as_of` and `report_column`.

    Returns:
        The counts by date and variant. A variant without a row on a date has 0.

    >>> import pandas as pd
    >>> dates = ["2021-05-01", "2021-05-02", "2021-05-02"]
    >>> table = pd.DataFrame({"date": dates, "variant": ["A", "A", "B"], "count": [9, 7, 2]})
    >>> read_variants(table).counts.tolist()
    [[9.0, 0.0], [7.0, 2.0]]
    """
    if isinstance(path, Variants):
        return path
    return samples.read(
        TableKind("read_variants", own=("columns",)),
        path,
        _variants,
        {"columns": columns, "place": place, **reading},
    )


def _variants(source: DatedRows, columns: Sequence[str] | None = None) -> Variants:
    notes: list[str] = []
    counts: NumberColumn | None
    if (label := _label(source)) is None:
        titles, counts, values = _by_columns(source, names_in(columns), notes)
    else:
        counts = _amounts(source, label)
        if source.keys.drawn is not None:  # only what was known says which variants are the rarest
            line = samples.lay_out(source, of_periods=True, line_list=counts is None)
            source = source.only(samples.over(source, line).rows)
        source, titles, values = _by_rows(source, label, counts, names_in(columns), notes)
    if counts is not None and np.mean(np.nan_to_num(values) % 1 > 0) > np.mean(values > 0) / 2:
        raise InputError(_SHARES)
    line = samples.lay_out(source, of_periods=True, line_list=counts is None)
    values = values[np.searchsorted(source.rows, line.rows)]
    kinds = None if label is None else label.codes[line.rows]
    slots, days, table = samples.added_up(source, line, counts, values, notes, kinds)
    row, variant = np.nonzero(np.isnan(values))
    if np.any(unknown := _lack_a_common_one(table, slots, line.slots[row], variant)):
        dates = np.unique(line.dates[slots[unknown]])
        notes.append(f"Left out, since a common variant has no count: {listed(dates, 4)}.")
    occurs, typed = table.sum(axis=0) > 0, (table.sum(axis=1) > 0) & ~unknown
    titles = list(itertools.compress(titles, occurs))
    if len(titles) < 2:
        found = f"only {quoted(titles[0])} has" if titles else "none has"
        raise InputError(f"two variants or more are needed, and {found} cases in these rows")
    fields = {"names": titles, "counts": table[typed][:, occurs], "notes": notes}
    return samples.dated(Variants, source, line, slots[typed], days[typed], fields, True)


def _lack_a_common_one(table: Floats, slots: Ints, periods: Ints, variants: Ints) -> Bools:
    """Which rows have an empty cell, of these periods and variants, that can't stand for 0."""
    empty = np.zeros((slots.max() + 1, table.shape[1]), bool)
    empty[periods[periods < len(empty)], variants[periods < len(empty)]] = True
    around = np.pad(table, ((1, 1), (0, 0)), "reflect")
    is_common = np.minimum(around[:-2], around[2:]) >= COMMON
    return np.sum(empty[slots] & (table == 0) & is_common, axis=1) > 0


def _label(source: DatedRows) -> Column | None:
    """The column that names each row's variant, in a long table."""
    texts = [c for c in source.table.columns if c.kind == "text" and c is not source.dates.column]
    # A column with another value in most rows holds ids, as `strain` does in lists of sequences.
    texts = [c for c in texts if len(c.values) <= max(len(c.codes) / 2, MOST_VARIANTS)]
    named = [column for column in texts if column.says(names.VARIANT)]
    texts = [column for column in texts if column not in source.taken and len(column.values) > 1]
    numbers = count_columns.count_candidates(source)
    is_long = source.cells is not None or (len(texts) == 1 and len(numbers) < 2)
    return next(iter(named or (texts if is_long else ())), None)


def _amounts(source: DatedRows, label: Column) -> NumberColumn | None:
    """The counts of a long table; None if each row is one case."""
    if source.cells is not None or source.keys.rows == "count":
        return source.cells
    table = source.table
    found = [column for column in count_columns.count_candidates(source) if column is not label]
    found = [column for column in found if not column.says(names.UNTYPED)] or found
    plain = names.AMOUNT | names.CASES | {"sequences", "seqs"}
    found = [column for column in found if column.says(plain)] or found
    if len(found) > 1:
        raise InputError(
            f"the columns {listed(found)} could each hold the counts: name "
            f"one 'count', or give {option('rows', 'count')} if each row is one case"
        )
    if not found and any(c.kind == "number" and names.is_rate(c.name) for c in table.columns):
        raise InputError(_SHARES)
    return source.numbers(found[0]) if found else None


def _by_rows(
    source: DatedRows,
    label: Column,
    counts: NumberColumn | None,
    wanted: list[str],
    notes: list[str],
) -> tuple[DatedRows, list[str], Floats]:
    """The table without untyped rows, the variants, and each row's count under its variant."""
    untyped = label.test(lambda cell: is_missing(cell) or names.says_only(cell, names.UNTYPED))
    rows = source.rows[~untyped[source.rows]]
    if len(rows) < len(source.rows):
        left = label.present(source.rows[untyped[source.rows]])
        notes.append(f"Left out, as no variants: {quoted_list(left)}.")
    if not len(rows):
        raise InputError(f"no row names a variant in {label}")
    amounts = np.ones(len(rows)) if counts is None else samples.not_negative(counts, rows)[rows]
    spelling: dict[str, str] = {}
    spelled = [spelling.setdefault(fold(value).rstrip("."), value) for value in label.values]
    sizes = dict.fromkeys(spelled, 0.0)
    for code, size in enumerate(np.bincount(label.codes[rows], np.nan_to_num(amounts))):
        sizes[spelled[code]] += size
    for name in wanted:
        if fold(name) not in spelling:
            raise InputError(f"there is no variant {quoted(name)}. {suggestion(name, sizes)}")
    titles = list(dict.fromkeys(spelling[fold(name)] for name in wanted))
    present = [name for name, size in sizes.items() if size]
    if not wanted:
        largest = sorted(present, key=lambda name: -sizes[name])
        largest = largest if len(largest) <= MOST_VARIANTS else largest[: MOST_VARIANTS - 1]
        titles = [name for name in present if name in largest]
    other = spelling.get(OTHER, OTHER)
    if pooled := [quoted(name) for name in present if name not in titles and name != other]:
        notes.append(f"Pooled as {quoted(other)}: {listed(pooled)}.")
    titles = list(dict.fromkeys([*titles, other]))
    index = {name: k for k, name in enumerate(titles)}
    own = np.array([index.get(name, index[other]) for name in spelled])[label.codes[rows]]
    values = np.zeros((len(rows), len(titles)))
    values[np.arange(len(rows)), own] = amounts
    notes.append(source.describe(f"variants from {label}"))
    return source.only(rows), titles, values


def _by_columns(
    source: DatedRows, wanted: list[str], notes: list[str]
) -> tuple[list[str], NumberColumn, Floats]:
    """The variants of a table with a column for each, the numbers typed, and their counts."""
    table = source.table
    columns = every = [table.column(name) for name in dict.fromkeys(wanted)]
    if not wanted:
        every = count_columns.count_candidates(source)
        columns = [column for column in every if not column.says(names.UNTYPED)]
        typed = [c for c in columns if not c.says(names.CASES | names.OTHER_EVENTS)]
        columns = typed if len(typed) > 1 else columns
    if len(columns) < 2:
        raise InputError(
            "variants need the columns date, variant and count, or a column for each variant "
            f"(there are {quoted_list(table.header, 12)})"
        )
    parts = [source.numbers(column) for column in columns]
    values = np.array([samples.not_negative(part, source.rows)[source.rows] for part in parts])
    if not wanted and (total := find_sums(values, subsets=False).total) is not None:
        del parts[total], columns[total]
        values = np.delete(values, total, axis=0)
    notes.append(source.describe("there is a column for each variant"))
    if unused := [column for column in every if column not in columns]:
        notes.append(f"Not used: {listed(unused)}.")
    sums = np.nansum([part.values for part in parts], axis=0)
    counts = NumberColumn(columns[0], sums, np.zeros(len(sums), bool), parts=tuple(parts))
    return [column.name for column in columns], counts, values.T
