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
from pdedsa.data.variant_names import MOST_VARIANTS, sort_variants
from pdedsa.errors import InputError, option
from pdedsa.tables import names, roles
from pdedsa.tables.columns import Column
from pdedsa.tables.keys import Reading, names_in
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.reader import TableKind
from pdedsa.tables.table import TableLike
from pdedsa.tables.text import counted, fold, listed, quoted, quoted_list
from pdedsa.tables.units import settle_unit, unit_named
from pdedsa.tables.wanted import DatedRows

COMMON = 10  # cases on the dates on both sides: an empty cell between them is unknown, not 0
_TABLE = TableKind("read_variants", own=("columns", "variant_column", "tested", "nested"))
_COUNTS = names.AMOUNT | names.CASES | {"sequences", "seqs", "seq", "sample", "detections", "num"}
_SHARES = (
    "these are shares, and not counts of typed cases: multiply them by the number typed, or name "
    "its column with `tested`"
)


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
    variant_column: str | None = None,
    tested: str | bool | None = None,
    nested: bool | None = None,
    place: Mapping[str, object] | None = None,
    **reading: Unpack[Reading],
) -> Variants:
    """Read typed cases: `date,variant,count`, a column for each variant, or a row a sequence.

    Args:
        path: a file or a data frame.
        columns: the variants to take. Where rows name them, the rest are pooled as "other". By
            default all are taken, but for totals, untyped cases and variants that never occur.
        variant_column: the column that names each row's variant; by default one named so.
        tested: the column of each sample's size, whose rest are "other"; by default one named like
            `sample_size` or `total_sequences`. False takes none.
        nested: whether a lineage's counts include those of its sub-lineages, as BA.2 may BA.2.75.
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
    own = {"columns": columns, "variant_column": variant_column, "tested": tested, "nested": nested}
    return samples.read(_TABLE, path, _variants, {**own, "place": place, **reading})


def _variants(
    source: DatedRows,
    columns: Sequence[str] | None = None,
    variant_column: str | None = None,
    tested: str | bool | None = None,
    nested: bool | None = None,
) -> Variants:
    source, wanted = _of_counts(source), names_in(columns)
    label = source.table.column(variant_column) if variant_column else _label(source)
    sizes = [source.table.column(tested)] if isinstance(tested, str) else _sizes(source, label)
    parts = _amounts(source, label, sizes, wanted)
    line = samples.lay_out(source, of_periods=True, line_list=not parts)
    line = samples.over(source, line)  # only what was known says which variants are the rarest
    source, rows = source.only(line.rows), line.rows
    amounts = np.column_stack([x.not_negative(rows)[rows] for x in parts] or [np.ones(len(rows))])
    titles, kinds = [x.column.name for x in parts], np.zeros(len(source.table), np.int64)
    if label is not None:
        spelling: dict[str, str] = {}
        spelled = label.map(lambda cell: spelling.setdefault(fold(cell).rstrip("."), cell))
        titles, kinds = spelled.values, spelled.codes
    # Each sample's size stands on all of its rows, and counts on the first.
    whole = {c: source.numbers(c).not_negative(rows)[rows] for c in sizes if tested is not False}
    order = np.argsort(np.isnan(sum(whole.values(), np.zeros(len(rows)))), kind="stable")
    first = np.sort(order[np.unique(_samples(source, label)[order], return_index=True)[1]])
    are_fractions = np.mean(np.nan_to_num(amounts) % 1 > 0) > np.mean(amounts > 0) / 2
    notes = []
    if are_fractions or any(names.is_rate(x.column.name) for x in parts):
        if len(whole) != 1:
            raise InputError(_SHARES)
        units = {settle_unit(source, x.column, x.values, "share").kind for x in parts}
        amounts = np.round(
            amounts * whole[sizes[0]][:, None] / (100 if "percentage" in units else 1)
        )
        notes.append("The shares were multiplied by the size of each sample.")
    by_date = np.zeros((len(titles), line.length))
    cells = kinds[rows, None] + np.arange(amounts.shape[1]), line.slots[:, None]
    np.add.at(by_date, cells, np.nan_to_num(amounts))
    totals = {
        c: np.bincount(line.slots[first], x[first], line.length).astype(float)
        for c, x in whole.items()
    }
    plan = sort_variants(titles, by_date, totals, wanted, label is not None, nested)
    if tested is None and parts and not sizes and not plan.weights[:, -1].any():
        _ask_about_sizes(source, label, parts, amounts)
    used = {"variants": label, "counts": [x.column for x in parts], "samples' sizes": plan.size}
    matters = (*roles.LABELS, roles.LABORATORY) if parts else (roles.COUNT,)
    notes = [*roles.account(source, used, matters), *notes, *plan.notes]

    def sorted_out(values: Floats) -> Floats:
        return values @ plan.weights if label is None else values * plan.weights[kinds[rows]]

    counts = parts[0] if len(parts) == 1 else None
    if len(parts) > 1:
        sums = np.nansum([part.values for part in parts], axis=0)
        counts = NumberColumn(parts[0].column, sums, np.zeros(len(sums), bool), parts=tuple(parts))
    values = np.zeros((len(source.table), len(plan.names)))
    values[rows] = sorted_out(np.nan_to_num(amounts))
    added, slots, days, table = samples.added_up(source, line, counts, values, kinds)
    if plan.size is not None:
        size, once = source.numbers(plan.size), line.only(np.isin(rows, rows[first]))
        table[:, -1:] += samples.added_up(source, once, size, size.values[:, None])[-1]
    row, variant = np.nonzero(sorted_out(1.0 * np.isnan(amounts)) > 0)
    unknown = _lack_a_common_one(table, slots, line.slots[row], variant)
    if plan.size is not None:
        unknown |= np.isnan(totals[plan.size])[slots]
    if len(dates := np.unique(line.dates[slots[unknown]])):
        notes.append(f"Left out, since a common variant has no count: {listed(dates, 4)}.")
    table = np.maximum(table, 0)
    occurs, typed = table.sum(axis=0) > 0, (table.sum(axis=1) > 0) & ~unknown
    if len(titles := list(itertools.compress(plan.names, occurs))) < 2:
        found = f"only {quoted(titles[0])} has" if titles else "none has"
        raise InputError(
            f"two variants or more are needed, and {found} cases in these rows. Give the columns "
            "date, variant and count, or a column for each variant; or name the column of all "
            "typed cases with `tested`"
        )
    fields = {"names": titles, "counts": table[typed][:, occurs], "notes": notes}
    return samples.dated(Variants, source, added, slots[typed], days[typed], fields, True, counts)


def _lack_a_common_one(table: Floats, slots: Ints, periods: Ints, variants: Ints) -> Bools:
    """Which rows have an empty cell, of these periods and variants, that can't stand for 0."""
    empty = np.zeros((slots.max() + 1, table.shape[1]), bool)
    empty[periods[periods < len(empty)], variants[periods < len(empty)]] = True
    around = np.pad(table, ((1, 1), (0, 0)), "reflect")
    is_common = np.minimum(around[:-2], around[2:]) >= COMMON
    return np.sum(empty[slots] & (table == 0) & is_common, axis=1) > 0


def _of_counts(source: DatedRows) -> DatedRows:
    """Where rows of counts and of their shares take turns, the former."""
    for column in (*roles.MEASURE.columns(source), *roles.UNIT.columns(source)):
        held = roles.distinct(source, column)
        if len(held) > len(counts := [x for x in held if not unit_named(x)]) == 1:
            rows = source.rows[column.test(counts[0].__eq__)[source.rows]]
            said = (
                f"Kept the rows in which {column} is {quoted(counts[0])}: the rest are no counts."
            )
            return source.only(rows, said)
    return source


def _labels(source: DatedRows) -> list[Column]:
    """A column with another value in most rows holds ids, as `strain` does among sequences."""
    texts = [c for c in source.table.columns if c.kind == "text" and c is not source.dates.column]
    return [c for c in texts if len(c.values) <= max(len(c.codes) / 2, MOST_VARIANTS)]


def _label(source: DatedRows) -> Column | None:
    """The column that names each row's variant, in a long table."""
    texts = _labels(source)
    if named := [column for column in texts if column.says(names.VARIANT)]:
        return max(
            named, key=lambda c: (len(c.values) > 1, c.says_only({"variant"}), all(c.values))
        )
    texts = [c for c in roles.free(source) if c in texts and len(roles.distinct(source, c)) > 1]
    texts = [c for c in texts if not (roles.SITE.fits(c) or roles.LABORATORY.fits(c))]
    numbers = [c for c in roles.numeric(source) if not c.says(names.SAMPLE_SIZE | names.RATE)]
    if len(texts) > 1 and len(numbers) < 2:
        raise InputError(
            f"the columns {listed(texts)} could each name the variants: choose one with "
            f"{option('variant_column')}. If they hold places, choose one with {option('where')}"
        )
    return texts[0] if texts and len(numbers) < 2 else None


def _samples(source: DatedRows, label: Column | None) -> Ints:
    """A number for each wanted row's sample: its date, its place and its version."""
    labels = [c for c in roles.free(source) if c.kind == "text" or roles.SITE.fits(c)]
    own = [] if label is None else [label, *(c for c in _labels(source) if c.says(names.VARIANT))]
    labels = [c for c in labels if not any(map(c.follows, own))]  # as a variant's code or class
    labels += [x.column for x in (source.dates, source.reported) if x]
    codes = np.column_stack([c.codes[source.rows] for c in labels])
    return np.unique(codes, axis=0, return_inverse=True)[1].ravel()


def _of_samples(source: DatedRows, label: Column | None, columns: list[Column]) -> list[Column]:
    """Those that have one number for a whole sample, and are not of all cases or people."""
    others, sample = names.CASES | names.OTHER_EVENTS - names.TESTS, _samples(source, label)
    others |= {"not", "population", "pop"}
    return [
        c
        for c in columns
        if (not c.says(others) or (c.says({"sequenced", "typed"}) and not c.says({"not"})))
        and len(np.unique(sample * len(c.values) + c.codes[source.rows])) <= 1.1 * sample.max() + 2
    ]


def _sizes(source: DatedRows, label: Column | None) -> list[Column]:
    """The columns that are named for all the typed cases. Tests may have been negative."""
    numbers = [c for c in roles.numeric(source) if c.name not in source.keys.count_columns]
    plain = _COUNTS - names.CASES - names.NEW if label is None else frozenset({"n"})
    found = [c for c in numbers if roles.SIZE.fits(c) or c.says_only(plain)]
    found = [
        c for c in found if not c.says(names.TESTS - {"samples"}) or c.says({"sequenced", "typed"})
    ]
    found = _of_samples(source, label, found) if found else []
    return found if len(found) < len(roles.numeric(source)) or source.cells else []


def _ask_about_sizes(
    source: DatedRows, label: Column | None, parts: list[NumberColumn], amounts: Floats
) -> None:
    """A further number that each sample's variants stay below may be its size, or its tests."""
    sample, unused = _samples(source, label), roles.numeric(source, *(x.column for x in parts))
    typed = np.bincount(sample, np.nansum(amounts, axis=1))[sample]
    for column in _of_samples(source, label, [c for c in unused if not names.is_rate(c.name)]):
        sizes = source.numbers(column).values[source.rows]
        if np.any(sizes > typed) and not np.any(sizes < typed):
            raise InputError(
                f"{column} is always at least the sum of the variants. If the rest are other "
                f"variants, give {option('tested', column.name)}; if they were negative or not "
                f"typed, {option('tested', False)}"
            )


def _amounts(
    source: DatedRows, label: Column | None, sizes: list[Column], wanted: list[str]
) -> list[NumberColumn]:
    """The column of counts, or one for each variant; or none, if each row is one case."""
    if source.cells is not None or (label is not None and source.keys.rows == "count"):
        return [source.cells] if source.cells else []
    numbers = [
        c for c in roles.numeric(source, *sizes) if not c.says(names.SPREAD - {"low", "high"})
    ]
    found = [c for c in numbers if not names.is_rate(c.name) and not c.says(names.NOT_A_COUNT)]
    if label is None:
        found = [c for c in found if not c.says(names.SAMPLE_SIZE)]
        typed = [c for c in found if not c.says(names.CASES | names.OTHER_EVENTS | names.TESTS)]
        found = typed if len(typed) + len(sizes) > 1 and typed else found
        found = [
            *map(source.table.column, dict.fromkeys(wanted or source.keys.count_columns))
        ] or found
        if not (found := found or [c for c in numbers if names.is_rate(c.name)]):
            raise InputError("variants need a column that names them, or a column for each variant")
        return [source.amounts(column, whole=True) for column in found]
    named = [column for column in found if column.says(_COUNTS)]
    own = [column for column in named if column.says(names.VARIANT)]
    shares = [column for column in numbers if names.is_rate(column.name)]
    pairs = np.column_stack([source.dates.days.view(np.int64), label.codes])[source.rows]
    is_list = len(set(np.unique(pairs, axis=0, return_counts=True)[1])) > 2
    if not (named or shares or source.keys.count_columns) and (is_list or not found):
        return []
    column = roles.the_column(source, "counts", own, named, found, shares)
    return [source.amounts(column, whole=True)]
