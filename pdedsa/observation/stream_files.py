"""From the `[signals.NAME]` tables of a TOML file to streams with their data."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pdedsa.data import Cases, Measurements, Panel, read_cases, read_measurements
from pdedsa.data.signal_kinds import KINDS, MEASURING
from pdedsa.errors import InputError, suggestion
from pdedsa.model import files
from pdedsa.model.diseases import read_interval
from pdedsa.observation.streams import Stream, Streams, about, require_few_signals
from pdedsa.tables.keys import KeyedFile, Reading, ReadingKeys
from pdedsa.tables.table import TableLike

Stated = str | os.PathLike[str] | Mapping[str, Stream | Mapping[str, Any]]

_STATED = tuple(field.name for field in dataclasses.fields(Stream))
_READING = tuple(x.name for x in dataclasses.fields(ReadingKeys) if not x.name.startswith("by"))
_OF_FIRST = ("count_column", "imported_column", "imported")  # said of a command's own series alone
_OF_ANY_FILE = ("start", "end", "as_of")


def read_signals(
    signals: Stated,
    path: "TableLike | None" = None,
    *,
    folder: str | os.PathLike[str] | None = None,
    by: str | Sequence[str] | None = None,
    **reading: Any,
) -> Streams:
    """Read the signals that a config file states. docs/signals.md has the keys.

    Args:
        signals: the TOML file, or its `[signals.NAME]` tables as dicts. A `Stream` is kept.
        path: the file or data frame of the columns that name no `file` of their own.
        folder: what a `file` is relative to. By default, the TOML file's folder.
        by: a column that tells places apart, or several. Each signal then has data for each place.
        reading: keywords of `read_cases` for `path`. `start`, `end` and `as_of` hold for every
            file, and `where` for those that have its columns. A signal's own keys win.

    Returns:
        The signals by name, for `fit`.

    >>> import pandas as pd
    >>> dates = pd.date_range("2024-03-01", periods=4)
    >>> table = pd.DataFrame({"date": dates, "new": [4, 7, 6, 9], "in_bed": [30, 33, 35, 41]})
    >>> beds = {"kind": "occupancy", "column": "in_bed", "of": "admissions", "stay": [9, 8]}
    >>> read_signals({"admissions": {"column": "new"}, "beds": beds}, table)
    <Streams: admissions (counts), beds (occupancy)>
    """
    for key in reading.keys() - set(_READING):
        raise InputError(f"read_signals has no keyword {key!r}. {suggestion(key, _READING)}")
    tables, beside = _tables(signals)
    return Streams(_SignalReader(Path(folder or beside), path, by, reading).streams(tables))


def streams_of(data: Any, signals: Stated | None, **reading: Any) -> Streams:
    """Those of `fit(data, signals=...)`. `data` is a table, a series that was read, or streams.

    A series goes to the first signal, unless that has data or is a projection. It then comes first.
    """
    if isinstance(data, Streams):
        if signals is not None:
            raise InputError("The data are signals already: leave out `signals`.")
        return data
    if not isinstance(data, Cases | Measurements | Panel):
        if data is None or any(map(_names_a_column, _tables(signals)[0].values())):
            return read_signals(signals or {}, data, **reading)
        data = read_cases(data, **reading)
    name = data.kind if isinstance(data, Measurements) else "cases"
    tables, folder = _tables({name: Stream()} if signals is None else signals)
    streams = _SignalReader(folder).streams(tables, reads_first=False)
    first, own = next(iter(streams.items()))
    if own.data is data:
        return Streams(streams)
    is_named = first in (name, getattr(data, "label", None))
    if own.data is None and (is_named or (own.share is None and own.of is None)):
        name = first
    with about(name):
        if (stream := streams.pop(name, Stream())).data is not None:
            raise InputError("it has other data of its own. Give each signal one series.")
        streams = {name: dataclasses.replace(stream, data=data)} | streams
    return Streams(streams)


def _names_a_column(table: Any) -> bool:
    """Whether it is read from the table of cases."""
    if not isinstance(table, Mapping) or "file" in table:
        return False
    is_measured = table.get("kind", "counts") != "counts"
    return "column" in table or (is_measured and not table.keys() & {"data", "share", "of"})


def _tables(signals: Any) -> tuple[Mapping[str, Any], Path]:
    folder = Path()
    if isinstance(signals, str | os.PathLike):
        whole, folder = files.read_toml(signals, "file of signals"), Path(signals).parent
        if "signals" not in whole:
            raise InputError(f"{signals} has no table like [signals.cases].")
        signals = whole["signals"]
    if not isinstance(signals, Mapping) or not signals:
        raise InputError("signals must be tables by name, like [signals.cases], and one at least.")
    read = (x for x in signals.values() if isinstance(x, Mapping) and x.keys() & {"file", "column"})
    require_few_signals(len(list(read)))  # before the time that reading them takes
    return signals, folder


@dataclasses.dataclass(frozen=True)
class _SignalReader:
    folder: Path
    path: Any = None
    by: str | Sequence[str] | None = None
    reading: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def streams(self, tables: Mapping[str, Any], reads_first: bool = True) -> dict[str, Stream]:
        """With `reads_first`, the first takes its data from `path` even if it names no column."""
        found: dict[str, Stream] = {}
        for name, table in tables.items():
            with about(name):
                found[name] = self._stream(name, table, reads_first and not found)
        return found

    def _stream(self, name: str, table: Any, is_first: bool) -> Stream:
        if isinstance(table, Stream):
            if table.data is not None or not is_first:
                return table
            return dataclasses.replace(table, data=self._data(name, {"kind": table.kind}, is_first))
        if not isinstance(table, Mapping):
            raise InputError(f"it must be a table, like [signals.{name}], and not {table!r}.")
        table = {str(key).replace("-", "_"): value for key, value in table.items()}
        known = ("file", "column", *_STATED, *sorted(MEASURING), *_READING)
        for key in table.keys() - set(known):
            raise InputError(f"there is no key {key!r}. {suggestion(key, known)}")
        stated = {key: self._value(key, x) for key, x in table.items() if key in _STATED}
        stream = Stream(**stated)
        names_data = bool(table.keys() & {"file", "column", "count_column"})
        if stream.data is not None or not (names_data or is_first):
            for key in table.keys() - set(_STATED):
                raise InputError(f"{key} says how to read a column or a file, and it names none.")
            return stream
        data = self._data(name, table, is_first)
        is_named = name in ("cases", getattr(data, "label", None)) or "count_column" in self.reading
        if stream.share and (stream.kind or "counts") == "counts" and not (names_data or is_named):
            raise InputError(
                "it is the first, and has a share but no column. Name its column; or, to project "
                "it from the cases, put a table [signals.cases] before it."
            )
        return dataclasses.replace(stream, data=data)

    def _value(self, key: str, value: Any) -> Any:
        if key in ("delay", "stay") and isinstance(value, str):
            return read_interval(self.folder / Path(value).expanduser(), "delay")
        if key in ("delay", "stay") and isinstance(value, dict):
            return files.read_duration(value, key)
        return files.read_value(value, key) if key in ("delay", "stay", "share", "noise") else value

    def _data(self, name: str, table: Mapping[str, Any], is_first: bool) -> Any:
        kind, column = table.get("kind") or "counts", table.get("column", table.get("count_column"))
        if not isinstance(table.get("file", ""), str | os.PathLike):
            raise InputError(f"file takes a path, not {table['file']!r}.")
        path = self.folder / Path(table["file"]).expanduser() if "file" in table else self.path
        if path is None:
            raise InputError("it names no file, and there is no file or data frame of cases.")
        is_own = not is_first or table.keys() & {"file", *_READING}  # so no flag reaches it
        if is_own and isinstance(path, str | os.PathLike):
            keys = getattr(path, "keys", {}) | {k: table[k] for k in table.keys() & {"where"}}
            path = KeyedFile(os.fspath(path), keys, f"[signals.{name}]", "with its others,")
        reading = self._inherited(table, is_first)
        column = reading.get("count_column") if column is None else column
        reading |= {key: table[key] for key in _READING if key in table}
        reading.pop("count_column", None)
        columns = column if isinstance(column, list) else [column or ""]
        if not all(isinstance(x, str) for x in columns):
            raise InputError(f"column takes a name in quotes, not {column!r}.")
        measuring = {key: table[key] for key in table if key in MEASURING}
        if kind == "counts":
            for key in measuring:
                raise InputError(f"{key} does not go with counts: state the kind.")
            if not is_first and "imported_column" not in reading:
                reading.setdefault("imported", "ignore")
            return read_cases(path, count_column=column, by=self.by, **reading)
        for key in reading.keys() - {"place", *Reading.__annotations__}:
            if key in table:
                raise InputError(f"{key} goes with counts, and not with the kind {kind}.")
            del reading[key]
        if isinstance(column, list):
            if kind not in KINDS or not KINDS[kind].is_additive:
                raise InputError(f"the kind {kind} takes one column.")
            reading["count_column"], column = column, None
        reading["by"] = self.by
        return read_measurements(path, kind, column, **measuring | reading)

    def _inherited(self, table: Mapping[str, Any], is_first: bool) -> dict[str, Any]:
        if "file" not in table:
            return {k: x for k, x in self.reading.items() if is_first or k not in _OF_FIRST}
        reading = {key: x for key, x in self.reading.items() if key in _OF_ANY_FILE}
        return reading if "where" in table else reading | {"place": self.reading.get("where")}
