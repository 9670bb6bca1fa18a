"""Contact matrices as they are published, matched to the groups and made reciprocal."""

import itertools
import math
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data.groups import FIVE_YEARS, Matrix, read_contacts, read_people
from pdedsa.errors import InputError, suggestion
from pdedsa.model.parts.base import check_choice, is_list, people_by_group
from pdedsa.model.priors import NOT_NEGATIVE, number
from pdedsa.tables.ages import AgeGroup, age_label, check_disjoint, recover_age_groups
from pdedsa.tables.keys import names_a_file
from pdedsa.tables.text import fold, listed, quoted

NOTED_MISMATCH = 0.005  # a smaller want of reciprocity is rounding
SINGLE_YEARS = range(70, 112)  # so many rows with no names are single years of age
CLEARLY = 4  # times nearer to reciprocal, and from five groups half that: it is then read so
TINY, HUGE = 0.5, 2000  # few have fewer contacts a day, or more
UNLIKE = 0.6  # a larger want of reciprocity belies a guess at the ages of unnamed rows
NEXT_TO_NONE = 0.01  # and no one has so few, in any setting
_FORMS = {
    "rows": "those of one person of each row",
    "columns": "those of one person of each column, so they were transposed",
    "per_capita": "per head of the other group, so they were multiplied by its people",
    "totals": "those of whole groups, so they were divided by their people",
}
_ADVICE = 'beside their file, as in { file = "contacts.csv", form = "rows" }'
_INTERVAL = re.compile(r"\[(\d+) ?, ?(\d+|inf) ?[)\]]", re.IGNORECASE)
_FROM_R = re.compile(r"X\.?\d")  # what R makes of a column's name that starts with a digit


def matched(
    population: Any,
    contacts: Any,
    bands: Sequence[str] | None,
    census: Any,
    reciprocal: bool = True,
) -> tuple[dict[str, float], Floats, list[str]]:
    """The people in each group, their matrix, and notes. Unless `reciprocal`, it is not mended."""
    notes, read = list[str](), list[str]()
    people = _people(population, "groups.population", read)
    finest = people if census is None else _people(census, "groups.census", read)
    matrix = _matrix(contacts)
    order, groups = _order(matrix, list(people)), people
    if bands is not None:
        if not is_list(bands) or not len(bands):
            raise InputError('groups.bands must be a list of age bands, such as ["0-19", "20+"].')
        names = [str(band) for band in bands]
        within = people_within(_ages(names, "groups.bands"), people, "groups.population")
        people = dict(zip(names, within.tolist(), strict=True))
    if empty := [name for name, size in people.items() if not size > 0]:
        raise InputError(f"groups.population has no people in the group {quoted(empty[0])}.")
    if order is None:  # it may be for the bands themselves
        order, groups = _order(matrix, list(people)), people
    if order is not None:
        matrix = matrix._replace(values=matrix.values[np.ix_(order, order)], names=list(groups))
    sizes = np.array([*groups.values()])
    if is_pooled := order is None or groups is not people:
        own = _own_bands(matrix, list(people), notes)
        sizes = people_within(own, finest, "groups.census")
    if matrix.form or (matrix.notes and reciprocal):  # it is from a table
        matrix = matrix._replace(values=_per_person(matrix, sizes, notes))
    is_guessed = is_pooled and matrix.names is None
    if is_guessed and reciprocal and _mismatch(matrix.values, sizes) > UNLIKE:
        raise InputError(
            f"{matrix.source} has no names, and its contacts are far from reciprocal if its rows "
            "are even bands of age from 0. Put each row's ages, like 13-14, in a first column."
        )
    values = _pooled(matrix, own, list(people), finest, notes) if is_pooled else matrix.values
    values = _reciprocal(values, people, notes) if reciprocal else values
    return people, values, [*notes, *read, *(f"Contacts: {note}" for note in matrix.notes)]


def _is_table(given: Any) -> bool:
    return names_a_file(given) or hasattr(given, "columns")


def _people(given: Any, name: str, notes: list[str]) -> dict[str, float]:
    if not _is_table(given):
        return dict(people_by_group(name, given, '{"young": 9e6, "old": 3e6}, or a file'))
    people, said = read_people(given)
    notes += [f"{name.removeprefix('groups.').title()}: {note}" for note in said]
    return people


def _matrix(given: Any) -> Matrix:
    if _is_table(given):
        matrix = read_contacts(given)
        matrix = (
            matrix._replace(source=str(given)) if isinstance(given, str | os.PathLike) else matrix
        )
        down, across = matrix.names or [], matrix.columns
        if across and (order := _order(Matrix(matrix.values, across), down)):
            return matrix._replace(values=matrix.values[:, order])
        if across and not all(map(_FROM_R.match, across)):
            raise InputError(
                f"{matrix.source}: the columns ({listed(across)}) are not the rows ({listed(down)})"
            )
        return matrix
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
    return Matrix(np.array(values), None)


def _mismatch(contacts: Floats, sizes: Floats) -> float:
    """How far the contacts between groups are from reciprocal, as a share of them all."""
    totals = sizes[:, None] * contacts * (1 - np.eye(len(sizes)))
    return float(np.abs(totals - totals.T).sum() / max(totals.sum(), 1e-300))


def _per_person(matrix: Matrix, sizes: Floats, notes: list[str]) -> Floats:
    """The contacts of one person of each row, by the form that is stated or is reciprocal."""
    given, people = matrix.values, np.maximum(sizes[:, None], 1e-300)
    forms = dict(zip(_FORMS, (given, given.T, given * sizes, given / people), strict=True))
    if matrix.form is not None:
        return forms[check_choice("form", matrix.form, tuple(forms))]

    def mismatch(form: str) -> float:
        return _mismatch(forms[form], sizes)

    most, before = given.sum(axis=1).max(), mismatch("rows")
    if 0 < most < NEXT_TO_NONE < forms["per_capita"].sum(axis=1).max():
        said = _FORMS["per_capita"]
        notes.append(f"Their size shows that the contacts are {said}. If not, say so {_ADVICE}.")
        return forms["per_capita"]
    best = min(
        ["columns", *["per_capita"] * int(most < TINY), *["totals"] * int(most > HUGE)],
        key=mismatch,
    )
    after = mismatch(best)
    if NOTED_MISMATCH < before > CLEARLY * after / (1 + (len(sizes) > 4)) and (
        len(sizes) > 2 or after < NOTED_MISMATCH
    ):
        notes.append(
            f"Reciprocity shows that the contacts are {_FORMS[best]}. If not, say so {_ADVICE}."
        )
        return forms[best]
    is_typed = np.allclose(given, given.round(2), 0, 1e-9)  # by hand, and so not worked out
    if before > 0.1 and np.allclose(given, given.T, 1e-3, 0) and not is_typed:
        raise InputError(
            f"{matrix.source} is symmetric, though the groups differ in size. Say {_ADVICE}, "
            'whether its contacts are those of one person ("rows"), per head of the other group '
            '("per_capita"), or of whole groups ("totals").'
        )
    if before > max(0.1, 1.5 * after):
        notes.append(f'The contacts would be nearer to reciprocal with form = "{best}".')
    return given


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


def _pooled(
    matrix: Matrix,
    own: list[AgeGroup],
    names: list[str],
    census: dict[str, float],
    notes: list[str],
) -> Floats:
    """Rows are averaged by population, and columns added. A band that is cut is shared out."""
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
