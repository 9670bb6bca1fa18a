"""Contact matrices as they are published, matched to the groups and made reciprocal."""

import itertools
import math
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError, suggestion
from pdedsa.model.parts.base import FilePath, is_list, people_by_group
from pdedsa.model.priors import NOT_NEGATIVE, number
from pdedsa.model.tables import CellRow, as_number, read_rows
from pdedsa.tables.ages import AgeGroup, age_label, check_disjoint, recover_age_groups
from pdedsa.tables.table import naming
from pdedsa.tables.text import fold, is_missing, listed, quoted

NOTED_MISMATCH = 0.005  # a smaller want of reciprocity is rounding
SINGLE_YEARS = range(70, 112)  # so many rows with no names are single years of age
FIVE_YEARS = range(15, 22)  # and so many are bands of five years
_INTERVAL = re.compile(r"\[(\d+) ?, ?(\d+|inf) ?[)\]]", re.IGNORECASE)
_PEOPLE = re.compile(r"pop|people|residents|inhabitants", re.IGNORECASE)
_GROUP = re.compile(r"\bage|group|band|name", re.IGNORECASE)
_FROM_R = re.compile(r"X\.?\d")  # what R makes of a column's name that starts with a digit
_PLACEHOLDER = re.compile(r"(x|v|col(umn)? ?)?\d*", re.IGNORECASE)


class Matrix(NamedTuple):
    values: Floats
    names: list[str] | None
    source: str = "groups.contacts"


def matched(
    population: Any, contacts: Any, bands: Sequence[str] | None, census: Any
) -> tuple[dict[str, float], Floats, list[str]]:
    """The people in each group, their reciprocal matrix, and notes."""
    people = _people(population, "groups.population")
    finest = people if census is None else _people(census, "groups.census")
    matrix, notes = _matrix(contacts), list[str]()
    order = _order(matrix, list(people))
    if order is not None:
        matrix = matrix._replace(values=matrix.values[np.ix_(order, order)], names=list(people))
    if bands is not None:
        if not is_list(bands) or not len(bands):
            raise InputError('groups.bands must be a list of age bands, such as ["0-19", "20+"].')
        names = [str(band) for band in bands]
        sizes = people_within(_ages(names, "groups.bands"), people, "groups.population")
        people = dict(zip(names, sizes.tolist(), strict=True))
    if empty := [name for name, size in people.items() if not size > 0]:
        raise InputError(f"groups.population has no people in the group {quoted(empty[0])}.")
    values = matrix.values
    if order is None or bands is not None:
        values = _pooled(matrix, list(people), finest, notes)
    return people, _reciprocal(values, people, notes), notes


def _people(given: Any, name: str) -> dict[str, float]:
    if isinstance(given, str | os.PathLike):
        return read_population(given)
    return dict(people_by_group(name, given, '{"young": 9e6, "old": 3e6}, or a file'))


def read_population(path: FilePath) -> dict[str, float]:
    """A file with a column of names and one of people, or the same in two rows."""
    with naming(path):
        rows = read_rows(path)
        if len(rows) == 2 and all(as_number(x, whole=True) is not None for x in rows[1].cells):
            return {name: rows[1].number(k, whole=True) for k, name in enumerate(rows[0].cells)}
        people: dict[str, float] = {}
        name, size = 0, 1
        if all(as_number(cell, whole=True) is None for cell in rows[0].cells[1:]):
            name, size = _population_columns(rows.pop(0).cells)
        for row in rows:
            group = row.cells[name] if name < len(row.cells) else ""
            if not group or group in people:
                problem = f"{quoted(group)} is given twice" if group else "the group has no name"
                raise InputError(f"line {row.line}: {problem}")
            people[group] = row.number(size, whole=True)
        if not people:
            raise InputError("there are no groups below the header")
        return people


def _population_columns(header: list[str]) -> tuple[int, int]:
    """Those of the groups' names and of their people."""
    sizes = [k for k, name in enumerate(header) if _PEOPLE.search(name)]
    if len(sizes) != 1 and len(header) > 2:
        raise InputError("which column holds the populations? Name it 'population'")
    size = sizes[0] if len(sizes) == 1 else 1
    others = [k for k, name in enumerate(header) if k != size and (name or len(header) == 2)]
    named = [k for k in others if _GROUP.search(header[k])]
    return (named or others or [0])[0], size


def _matrix(given: Any) -> Matrix:
    if isinstance(given, str | os.PathLike):
        with naming(given):
            return _read_matrix(read_rows(given))._replace(source=str(given))
    names = None
    if hasattr(given, "columns"):  # a data frame
        rows, columns = ([str(x) for x in axis] for axis in (given.index, given.columns))
        if not all(_PLACEHOLDER.fullmatch(name) for name in columns):
            names = columns
            if sorted(rows) == sorted(columns):
                given = given.iloc[[rows.index(name) for name in columns]]
        given = given.to_numpy()
    if not (isinstance(given, list | tuple | np.ndarray) and np.iterable(given) and len(given)):
        raise InputError("groups.contacts must be a list of rows, or a file.")
    values = []
    for i, row in enumerate(given, 1):
        if not is_list(row) or len(row) != len(given):
            raise InputError(
                f"groups.contacts must be square, but it has {len(given)} rows, and row {i} has "
                f"{len(row) if is_list(row) else 1} values."
            )
        place = f"groups.contacts at row {i}, column"
        values.append([number(f"{place} {j}", x, NOT_NEGATIVE) for j, x in enumerate(row, 1)])
    return Matrix(np.array(values), names)


def _read_matrix(rows: list[CellRow]) -> Matrix:
    """With or without a header and a column of names, or a long table of pairs."""
    header, body = rows[0], rows[1:]
    makers = len({row.cells[0] for row in body})
    if len(header.cells) == 3 and len(rows) > 3 and 1 < makers <= (len(rows) + 1) // 2:
        return _read_pairs(body if as_number(header.cells[2]) is None else rows)
    width = len(rows[-1].cells)
    words = [cell for cell in header.cells[1:] if as_number(cell) is None and not is_missing(cell)]
    titled = words or not header.cells[0]
    cornered = as_number(header.cells[0]) is None and len(rows) == width
    if not (titled or cornered or (len(rows) == width + 1 and _counts_up(header.cells))):
        body = rows
    size = len(body)
    named = as_number(rows[-1].cells[0]) is None or (width == size + 1 and body is not rows)
    for row in body:
        if len(row.cells) != size + named:
            raise InputError(
                f"a contact matrix must be square, but this has {size} rows, and line {row.line} "
                f"has {len(row.cells) - named} values"
            )
    if not size:
        raise InputError("there are no contacts below the header")
    values = np.array([[row.number(k + named) for k in range(size)] for row in body])
    down = [row.cells[0] for row in body] if named else None
    across = None if body is rows else header.cells[-size:]
    down, across = (None if x is None or _unnamed(x) else x for x in (down, across))
    if down and across:
        order = _order(Matrix(values, across), down)
        if order is None and not all(map(_FROM_R.match, across)):
            raise InputError(f"the columns ({listed(across)}) are not the rows ({listed(down)})")
        values = values if order is None else values[:, order]
    return Matrix(values, down or across)


def _counts_up(cells: list[str]) -> bool:
    return all(map(str.isdigit, cells)) and bool((np.diff([int(x) for x in cells]) > 0).all())


def _unnamed(labels: list[str]) -> bool:
    """Whether they only number the rows or columns, as 1, 2, 3 or V1, V2, V3 do."""
    if not all(_PLACEHOLDER.fullmatch(label) for label in labels):
        return False
    numbers = [int(re.sub(r"\D", "", label) or 0) for label in labels]
    return bool((np.diff(numbers) == 1).all())


def _read_pairs(rows: list[CellRow]) -> Matrix:
    names = list(dict.fromkeys(cell for row in rows for cell in row.cells[:2]))
    values = np.full((len(names), len(names)), np.nan)
    for row in rows:
        contacts = row.number(2)
        values[names.index(row.cells[0]), names.index(row.cells[1])] = contacts
    if np.isnan(values).any():
        maker, other = np.argwhere(np.isnan(values))[0]
        raise InputError(f"no line has the contacts of {names[maker]} with {names[other]}")
    return Matrix(values, None if _unnamed(names) else names)


def _order(matrix: Matrix, names: list[str]) -> list[int] | None:
    """The row of each of these groups, if the matrix is for just these."""
    if len(matrix.values) != len(names):
        return None
    if matrix.names is None:
        return list(range(len(names)))
    spellings: list[tuple[Any, Any]] = [(list(map(fold, matrix.names)), list(map(fold, names)))]
    spellings.append((age_bands(matrix.names), age_bands(names)))
    for own, wanted in spellings:
        if own and wanted and sorted(own) == sorted(wanted):
            return [own.index(name) for name in wanted]
    return None


def age_bands(names: Sequence[str]) -> list[AgeGroup] | None:
    """The ages of groups that are all age bands. Single ages each run on to the next."""
    bands = recover_age_groups(list(names))
    for k, name in enumerate(names):
        if interval := _INTERVAL.fullmatch(name):
            bands[k] = (int(interval[1]), float(interval[2]))
    found = [band for band in bands if band]
    if len(found) < len(names):
        return None
    if all(high == low + 1 for low, high in found):
        lows = sorted(low for low, _ in found)
        ends = dict(zip(lows, [*lows[1:], math.inf], strict=True))
        return [(low, ends[low]) for low, _ in found]
    return found


def _ages(names: list[str], place: str) -> list[AgeGroup]:
    bands = age_bands(names)
    if bands is None:
        raise InputError(f"{place} must be age bands, such as 20-29 or 80+, not {listed(names)}.")
    check_disjoint(bands, place)
    return bands


def people_within(bands: Sequence[AgeGroup], census: Mapping[str, float], place: str) -> Floats:
    """The census regrouped. Its groups are flat; an open one thins out evenly to the age of 100."""
    ages, people = np.array(bands, dtype=float), np.zeros(len(bands))
    for (low, high), count in zip(_ages(list(census), place), census.values(), strict=True):
        end, power = (high, 1) if high < math.inf else (max(100, low + 10), 2)
        older = np.clip((end - ages) / (end - low), 0, 1) ** power
        people += count * (older[:, 0] - older[:, 1])
    return people


def _own_bands(matrix: Matrix, names: list[str], notes: list[str]) -> list[AgeGroup]:
    """The age bands of a matrix that is not for the groups of these names. The last is open."""
    size, by_age = len(matrix.values), age_bands(names) is not None
    bands = age_bands(matrix.names) if matrix.names else None
    if by_age and not matrix.names and (size in SINGLE_YEARS or size in FIVE_YEARS):
        step = 1 if size in SINGLE_YEARS else 5
        bands = [(step * k, step * (k + 1)) for k in range(size)]
        notes.append(
            f"The {size} rows of contacts have no names, and are read as "
            f"{'single years' if step == 1 else 'bands of five years'} of age, from 0."
        )
    if by_age and bands:
        check_disjoint(bands, matrix.source)
        return [(low, math.inf if (low, high) == max(bands) else high) for low, high in bands]
    own = matrix.names or []
    if missing := [name for name in names if own and fold(name) not in map(fold, own)]:
        raise InputError(
            f"{matrix.source} has no row for the group {quoted(missing[0])}. "
            f"{suggestion(missing[0], own)}"
        )
    raise InputError(
        f"{matrix.source} is {size} by {size}, but there are {len(names)} groups: {listed(names)}."
    )


def _pooled(matrix: Matrix, names: list[str], census: dict[str, float], notes: list[str]) -> Floats:
    """Rows are averaged by population, and columns added. A band that is cut is shared out."""
    own = _own_bands(matrix, names, notes)
    wanted = _ages(names, "groups.population")
    borders = sorted({age for band in (*own, *wanted) for age in band})
    pieces = list(itertools.pairwise(borders))
    people = people_within(pieces, census, "groups.census")
    in_own, in_wanted = (
        np.array([[low <= a and b <= high for a, b in pieces] for low, high in bands], dtype=float)
        for bands in (own, wanted)
    )
    for name, row in zip(names, in_wanted, strict=True):
        if row @ people == 0 or (row * people > 0)[~in_own.any(axis=0)].any():
            raise InputError(f"{matrix.source}, or the census, leaves out ages of {quoted(name)}.")
    shared = (in_wanted * people) @ in_own.T  # the people in each group and band
    of_band = shared / np.where(in_own @ people > 0, in_own @ people, 1)
    note = f"The contacts of {len(own)} age bands were pooled to the {len(names)} groups"
    if cut := [age_label(own[k]) for k in np.flatnonzero((shared > 0).sum(axis=0) > 1)]:
        note += f". All ages within {listed(cut)} are taken to have the same contacts"
    counted = {age for band in _ages(list(census), "groups.census") for age in band}
    if any(low not in counted and shared[:, k].any() for k, (low, _) in enumerate(own)):
        note += ". People are taken to be spread evenly within a group: a finer census is better"
    notes.append(f"{note}.")
    return (shared / shared.sum(axis=1, keepdims=True)) @ matrix.values @ of_band.T


def _reciprocal(matrix: Floats, people: dict[str, float], notes: list[str]) -> Floats:
    """All the contacts of one group with another must be as many as the other's with it."""
    sizes = np.array(list(people.values()))[:, None]
    totals = sizes * matrix
    mismatch = np.abs(totals - totals.T) / np.maximum(np.maximum(totals, totals.T), 1e-300)
    if mismatch.max() < 1e-12:
        return matrix
    if mismatch.max() > NOTED_MISMATCH:
        first, second = (list(people)[k] for k in divmod(int(mismatch.argmax()), len(people)))
        notes.append(
            "The contacts were not reciprocal, so the two sides were averaged. They differed most, "
            f"by {mismatch.max():.0%}, between {first} and {second}."
        )
    return (totals + totals.T) / (2 * sizes)
