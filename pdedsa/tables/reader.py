"""The one way from a table and its reading keys to a result, or to one refusal that asks all."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pdedsa.errors import InputError, as_keys, naming_flags, suggestion
from pdedsa.tables.keys import (
    Choice,
    KeyedFile,
    Reading,
    ReadingKeys,
    joined,
    names_a_file,
    with_all_choices,
    with_example,
)
from pdedsa.tables.table import FRAME, Table, named, naming, parse_table, path_of
from pdedsa.tables.wanted import DatedRows, WantedRows

T = TypeVar("T")
UNDATED_KEYS = ("count_column", "where", "rows", "decimal", "sheet", "encoding")


class TableKind(NamedTuple):
    """What a table is read for.

    Attributes:
        reader: the public function that reads it, if there is one.
        keys: the reading keys that apply to it.
        own: its further keywords.
        rows: `DatedRows`, or `WantedRows` for a table that is no series by date.
    """

    reader: str | None
    keys: Collection[str] = tuple(Reading.__annotations__)
    own: tuple[str, ...] = ()
    rows: type[WantedRows] = DatedRows


def read(
    kind: TableKind,
    path: Any,
    build: Callable[..., T],
    keywords: Mapping[str, Any],
    of_folder: Callable[[Path, ReadingKeys], T] | None = None,
) -> T:
    """`build(rows, **own)`, of the wanted rows of a file or a frame.

    `keywords` are reading keys, the kind's own, and `place`: conditions that choose rows where the
    table has their columns. A table like `{"file": ..., "where": ...}` brings keys of its own.
    A kind that may come as a folder of tables says how to read that, with `of_folder`.
    """
    path = KeyedFile.of(path) if isinstance(path, Mapping) and names_a_file(path) else path
    stated = path.stated if isinstance(path, Table) else path
    stated = stated if isinstance(stated, KeyedFile) else None
    given = joined(
        stated.keys if stated else {}, {k: x for k, x in keywords.items() if x is not None}
    )
    known, place = [*kind.keys, *kind.own], given.pop("place", {})
    own = {name: given.pop(name) for name in kind.own if name in given}
    tables: dict[str | None, Table] = {}

    def attempt(keys: ReadingKeys) -> T:
        if of_folder and isinstance(path, str | os.PathLike) and os.path.isdir(path):
            return of_folder(Path(path), keys)
        if keys.sheet not in tables:
            tables[keys.sheet] = parse_table(path, keys.sheet, keys.encoding)
        table = tables[keys.sheet]
        if here := {name: value for name, value in place.items() if table.find(name)}:
            keys = dataclasses.replace(keys, where={**here, **(keys.where or {})})
        try:
            return build(kind.rows.of(table, keys), **own)
        except InputError as error:
            if table.doubt and not isinstance(error, Choice):
                error.args = (f"{error.args[0].rstrip('.')}. {table.doubt}",)
            raise

    in_file = stated if stated and stated.name else None
    wording: Any = as_keys() if in_file else contextlib.nullcontext([])
    with naming(path), wording as advised:
        for name in given.keys() - known:
            raise InputError(f"there is no key {name!r} for this table. {suggestion(name, known)}")
        try:
            return with_all_choices(attempt, ReadingKeys(**given))
        except InputError as error:
            example = error.example if isinstance(error, Choice) else {}
            if in_file and (advised or example):
                error = InputError(in_file.advising(error.args[0], example))
            elif example and not naming_flags():
                call = _call(kind, path_of(path), own | joined(given, example))
                error.args = (with_example(error.args[0], call),)
            raise named(next(iter(tables.values()), path), error) from None


def _call(kind: TableKind, path: str, keywords: Mapping[str, Any]) -> str:
    start = f"pdedsa.{kind.reader}(" if kind.reader else "dict(file="
    plain = {k: str(x) if hasattr(x, "year") else x for k, x in keywords.items()}
    arguments = "".join(f", {name}={value!r}" for name, value in plain.items())
    return f"{start}{'frame' if path == FRAME else repr(path)}{arguments})"
