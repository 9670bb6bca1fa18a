"""What tells the series of a table apart: one column or several, perhaps one of diseases."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import numpy as np

from pdedsa.errors import InputError
from pdedsa.tables import names
from pdedsa.tables.columns import Column
from pdedsa.tables.text import fold, is_everything, words
from pdedsa.tables.wanted import WantedRows

T = TypeVar("T")

BETWEEN = " / "  # the values in a series' name, and the columns in `by`
ALL = "all"  # in place of a disease, their sum
MOST_GROUPS = 10_000


@dataclass(frozen=True)
class Split:
    """It is empty where the series are the places of one column.

    Attributes:
        columns: those that tell the series apart.
        values: each series' cells in them, by its name.
        disease: which of the columns names diseases, if one does. The others give the place.
        totals: the series that are the sum of all the places of their disease.
        sums: the diseases that are sums of others.
    """

    columns: Sequence[str] = ()
    values: Mapping[str, Sequence[str]] = field(default_factory=dict)
    disease: int | None = None
    totals: Sequence[str] = ()
    sums: Sequence[str] = ()

    @classmethod
    def of(cls, columns: Sequence[str], values: Mapping[str, Sequence[str]]) -> Self:
        """Diseases are known by the name of their column, or else by their own."""
        cells = [{x[k] for x in values.values()} for k in range(len(columns))]
        found = [k for k, x in enumerate(columns) if _is_of_diseases(x)]
        found += [k for k, x in enumerate(cells) if _are_diseases(x)]
        if not found:
            return cls(tuple(columns), values) if len(columns) > 1 else cls()
        sums = tuple(sorted(filter(is_everything, cells[found[0]])))
        return cls(tuple(columns), values, found[0], sums=sums)

    def saved(self, series: Iterable[str]) -> dict[str, Any]:
        """For JSON, the keywords that make it again. Nothing is kept of other `series`."""
        return vars(self) | {"values": {x: self.values[x] for x in series if x in self.values}}

    def disease_of(self, name: str) -> str:
        """Empty where no column names diseases."""
        if self.disease is None:
            return ""
        return self.values[name][self.disease] if self.has_places else name

    def place_of(self, name: str) -> str:
        """Its name among the series of its disease. If that has no places, it is the disease."""
        if self.disease is None or len(self.columns) == 1:
            return name
        return self._but_disease(self.values[name])

    def total_of(self, disease: str) -> str | None:
        """The series that is the sum of its places, if there is one."""
        return next((name for name in self.totals if self.disease_of(name) == disease), None)

    @property
    def has_places(self) -> bool:
        """Whether anything but the disease tells the series apart."""
        return self.disease is None or len(self.columns) > 1

    @property
    def noun(self) -> str:
        """What the series are called, in the plural."""
        return "series" if len(self.columns) > 1 else "diseases" if self.columns else "places"

    def count(self, series: int) -> str:
        """So many of them, for a sentence."""
        return f"{series:,} {self.noun.removesuffix('s' * (series == 1 and self.noun != 'series'))}"

    @property
    def place_column(self) -> str:
        """What the places are, beside diseases."""
        return self._but_disease(self.columns) or self.columns[0]

    def _but_disease(self, cells: Sequence[str]) -> str:
        return BETWEEN.join(x for k, x in enumerate(cells) if k != self.disease)

    def by_disease(self, series: Iterable[str]) -> dict[str, dict[str, str]]:
        """For each disease, the names of its `series` by their places."""
        found: dict[str, dict[str, str]] = {}
        for name in series:
            found.setdefault(self.disease_of(name), {})[self.place_of(name)] = name
        return found

    def with_sums(self, series: Collection[str]) -> tuple["Split", dict[str, list[str]]]:
        """Each place's `series` by the name of their sum, and a split that knows those names.

        A sum is of two diseases or more, none of which is itself a sum.
        """
        if self.disease is None:
            return self, {}
        label, taken = ALL, {fold(self.disease_of(name)) for name in series}
        while fold(label) in taken:
            label = f"sum of {label}"
        places: dict[tuple[str, ...], list[str]] = {}
        for name in series:
            if self.disease_of(name) not in self.sums:
                cells = [*self.values.get(name, [name])]
                cells[self.disease] = label
                places.setdefault(tuple(cells), []).append(name)
        added = {BETWEEN.join(cells): cells for cells, own in places.items() if len(own) > 1}
        split = dataclasses.replace(self, values={**self.values, **added}, sums=(*self.sums, label))
        return split, {name: places[cells] for name, cells in added.items()}

    def titled(self, places: Mapping[str, str]) -> dict[str, str]:
        """What pages call the series, from what they call some `places`."""
        if self.disease is None:
            return dict(places)
        each = ((name, places.get(self.place_of(name))) for name in self.values)
        return {k: self.disease_of(k) + BETWEEN + x for k, x in each if x and self.has_places}

    def row(self, name: str, cells: Mapping[str, T], alone: str = "location") -> dict[str, T | str]:
        """A row of a table, after the cells that name its series. One column is called `alone`."""
        if len(self.columns) < 2:
            return {alone: name, **cells}
        return {**dict(zip(self.header(cells), self.values[name], strict=True)), **cells}

    def header(self, taken: Collection[str], alone: str = "location") -> list[str]:
        """The names of those cells. One that is `taken` by another column ends in _."""
        return [x + "_" * (x in taken) for x in self.columns] if len(self.columns) > 1 else [alone]

    def stacked(
        self, tables: Mapping[str, Mapping[str, Any]], alone: str = "location"
    ) -> dict[str, Any]:
        """Each series' columns under another's, after those that name it. All must have them."""
        first = next(iter(tables.values()))
        shared = [key for key in first if all(key in table for table in tables.values())]
        rows = [len(table[shared[0]]) for table in tables.values()]
        cells = np.array([[*self.row(name, {}).values()] for name in tables], object)
        keys = zip(self.header(shared, alone), np.repeat(cells, rows, axis=0).T, strict=True)
        return dict(keys) | {k: np.concatenate([x[k] for x in tables.values()]) for k in shared}


NO_SPLIT = Split()


class BySplit(dict[str, T]):
    """A value for each series of a `split`."""

    def __init__(self, values: Mapping[str, T], split: Split) -> None:
        super().__init__(values)
        self.split = split


def split_of(data: object) -> Split:
    """That of a panel, or of any other mapping from names."""
    return getattr(data, "split", NO_SPLIT)


def series_column(source: WantedRows) -> tuple[Column, Split]:
    """The name of each row's series, by the columns of `by`, with one spelling of each value."""
    columns = [_spelt_alike(source.table.column(name)) for name in source.keys.by_names]
    if len({x.name for x in columns}) < len(columns):
        raise InputError("the series are split by one column twice")
    codes, cells = columns[0].codes, [(x,) for x in columns[0].values]
    for column in columns[1:]:
        size = len(column.values)
        pairs, codes = np.unique(codes * np.int64(size) + column.codes, return_inverse=True)
        cells = [(*cells[k // size], column.values[k % size]) for k in pairs.tolist()]
    values: dict[str, Sequence[str]] = {}
    for own in cells:
        name = BETWEEN.join(own)
        while name in values:  # a value holds a slash
            name += "′"
        values[name] = own
    title = BETWEEN.join(x.name for x in columns)
    column = dataclasses.replace(columns[0], name=title, values=list(values), codes=codes)
    if len(values) > MOST_GROUPS:
        raise InputError(
            f"the column {column} has {len(values):,} values, past the limit of {MOST_GROUPS:,} "
            "groups"
        )
    return column, Split.of([x.name for x in columns], values)


def _spelt_alike(column: Column) -> Column:
    spelling: dict[str, str] = {}
    return column.map(lambda cell: spelling.setdefault(fold(cell), cell) or "(empty)")


def _is_of_diseases(column: str) -> bool:
    return names.says(column, names.DISEASE) and not names.says(column, names.SITE | names.AGE)


def _are_diseases(cells: Collection[str]) -> bool:
    named = [found for x in cells if (found := names.DISEASES.intersection(words(x)))]
    return len(set(named)) > 1 and 2 * len(named) >= len(cells)
