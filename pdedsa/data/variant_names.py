"""Which of a table's names are variants, and which are untyped cases, sums or a sample's size."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError, option, suggestion
from pdedsa.tables import names
from pdedsa.tables.columns import Column
from pdedsa.tables.sums import find_sums
from pdedsa.tables.text import fold, is_missing, listed, quoted, quoted_list

MOST_VARIANTS = 12  # of a long table are kept apart, unless more are named
OTHER = "other"
NEARLY_ALL = 0.8  # a lineage holds its sub-lineages if they often reach this share, and never more
FEW = 0.1  # below this share it hardly matters


class SortedVariants(NamedTuple):
    """The counts of `names` are those of the table's titles times `weights`.

    The last name is that of all other variants. It also gets the column `size`, if there is one.
    """

    names: list[str]
    weights: Floats
    size: Column | None
    notes: list[str]


def sort_variants(
    titles: list[str],
    counts: Floats,
    sizes: Mapping[Column, Floats],
    wanted: list[str],
    are_rows: bool,
    nested: bool | None,
) -> SortedVariants:
    """`counts` has a row for each title, and like each of the `sizes` a column for each date."""
    present = np.flatnonzero(counts.any(axis=1)).tolist()
    wholes = [k for k in present if _is_whole(titles[k])]
    untyped = [k for k in present if k not in wholes and _is_untyped(titles[k], are_rows)]
    typed = [k for k in present if k not in wholes + untyped]
    own, notes = np.eye(len(titles)), []  # each title's cases that no other title has
    if untyped:
        notes.append(f"Left out, as no variants: {quoted_list(titles[k] for k in untyped)}.")
    least = np.fmin.reduce([*sizes.values(), *counts[wholes], np.full(counts.shape[1], np.inf)])
    are_too_many = np.any(counts[typed].sum(axis=0) > 1.05 * least + 2)
    for k in sorted(typed, key=lambda k: -len(titles[k])):
        prefix = re.compile(re.escape(titles[k].rstrip(".*")) + r"[._ (/-]+\w")
        inner = own[[j for j in typed if j != k and prefix.match(titles[j])]].sum(axis=0)
        if inner.any() and _holds(titles[k], counts[k], inner @ counts, nested, bool(are_too_many)):
            own[k] -= inner
            notes.append(f"{quoted(titles[k])} holds its sub-lineages, so they were taken from it.")
    typed = [k for k in typed if np.any(own[k] @ counts > 0)]
    if not (wanted and not are_rows) and len(parts := find_sums(own[typed] @ counts).parts):
        if sums := [titles[k] for k in np.delete(typed, parts)]:
            notes.append(f"Left out, as sums of others: {quoted_list(sums)}.")
        typed = [typed[k] for k in parts]

    listed_cases, spelling = (
        own[typed].sum(axis=0),
        {fold(titles[k]): k for k in range(len(titles))},
    )
    every = listed_cases + own[untyped].sum(axis=0)
    choices: dict[Column | int, Floats] = dict([*sizes.items(), *((k, counts[k]) for k in wholes)])
    whole, rest = _rest(choices, listed_cases @ counts, every @ counts)
    for name in wanted:
        if fold(name) not in spelling:
            raise InputError(f"there is no variant {quoted(name)}. {suggestion(name, titles)}")
    other = spelling.get(OTHER, spelling.get("others"))
    kept = [*dict.fromkeys(spelling[fold(name)] for name in wanted)] or typed
    if are_rows and not wanted and len(kept) > MOST_VARIANTS:
        kept = sorted(sorted(kept, key=lambda k: -(own[k] @ counts).sum())[: MOST_VARIANTS - 1])
    kept, name = [k for k in kept if k != other], OTHER if other is None else titles[other]
    pooled = [k for k in typed if k not in kept]
    if said := [titles[k] for k in pooled if k != other]:
        notes.append(f"Pooled as {quoted(name)}: {quoted_list(said)}.")
    others = own[pooled].sum(axis=0)
    if whole is not None:
        others -= every if np.all(rest >= (every - listed_cases) @ counts) else listed_cases
        others += own[whole] if isinstance(whole, int) else 0
        notes.append(
            f"The rest of each sample, {rest.sum():,.0f} in all, are taken as {quoted(name)} "
            f"variants (if they were not typed: {option('tested', False)})."
        )
    size = whole if isinstance(whole, Column) else None
    weights = np.column_stack([*own[kept], others])
    return SortedVariants([*(titles[k] for k in kept), name], weights, size, notes)


def _is_whole(title: str) -> bool:
    nouns = {"sequences", "variants", "lineages", "cases"}
    return names.says(title, names.SAMPLE_SIZE) and names.says_only(
        title, names.SAMPLE_SIZE | nouns
    )


def _is_untyped(title: str, is_cell: bool) -> bool:
    says = names.says_only if is_cell else names.says
    is_unknown = names.says(title, {"unknown", "untyped", "unsubtyped"})
    return (
        is_unknown
        or is_missing(title)
        or says(title, names.UNTYPED | {"not", "typed", "undetermined"})
    )


def _holds(
    name: str, whole: Floats, parts: Floats, stated: bool | None, are_too_many: bool
) -> bool:
    """Lineages that are counted apart would not keep so close to a bound, and never pass it."""
    if stated is False or np.any(parts > whole):
        return False
    shares = (parts / np.maximum(whole, 1))[whole >= 10]
    if stated or are_too_many or np.sum(shares >= NEARLY_ALL) >= 4 or np.all(parts == whole):
        return True
    if np.any(shares > FEW):
        raise InputError(
            f"{quoted(name)} never has fewer cases than its sub-lineages. If its counts include "
            f"theirs, give {option('nested', True)}; if not, {option('nested', False)}"
        )
    return False


def _rest(
    sizes: Mapping[Column | int, Floats], typed: Floats, every: Floats
) -> tuple[Column | int | None, Floats]:
    """What gives the samples' sizes, and their cases that are not listed, if there are any."""
    for size in sizes.values():
        if any(np.mean(~(np.abs(size - x) > 0.5)) >= 0.9 for x in (typed, every)):
            return None, 0 * typed
    if len(sizes) > 1:
        found = listed(x for x in sizes if isinstance(x, Column))
        raise InputError(f"name the column of each sample's size with {option('tested')}: {found}")
    for whole, size in sizes.items():
        if np.any(typed > 1.05 * size + 2):
            what = whole if isinstance(whole, Column) else "their total"
            raise InputError(
                f"the variants add up to more than {what}. If some are parts of others, name those "
                f"to take with {option('columns')}; if that is no sample's size, give "
                f"{option('tested', False)}"
            )
        return whole, np.nan_to_num(size - typed)
    return None, 0 * typed
