"""Which files in a result's folder are ours, and which the user's."""

import contextlib
import json
import os
import warnings
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pdedsa.files.keeping import earlier_name, keep_copy, kept_name, say_kept
from pdedsa.files.writing import OURS, PathLike, encoded, write_atomic

MANIFEST = OURS + "files"
# What `forecast` adds to a fit. A list that is not complete may lack these, though they are ours.
_ADDED = ("forecast.csv", "scenarios.csv", "figures/forecast.png", "figures/scenarios.png")

Listed = dict[Path, int | None]  # a result's files, each with its checksum if that is known


@dataclass
class Manifest:
    """The hidden list of the `files` of the result in `folder`. It may not be `complete`."""

    folder: Path
    files: Listed
    complete: bool = True

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Without the files that are gone, and any that lie outside the folder."""
        listed = _json(folder / MANIFEST)
        if not isinstance(listed, list) or not listed:
            return cls(folder, {}, complete=False)
        details = listed[-1] if isinstance(listed[-1], dict) else {}
        sums = sums if isinstance(sums := details.get("crc32"), dict) else {}
        if "version" not in details:  # then a page's checksum took in any edits before it
            sums = {name: x for name, x in sums.items() if Path(name).name != "report.html"}
        names = {Path(x): sums.get(x) for x in listed if isinstance(x, str) and "\0" not in x}
        root, parents = folder.resolve(), {x.parent for x in names if not x.is_absolute()}
        inside = {parent for parent in parents if (root / parent).resolve() == root / parent}
        files = {k: x for k, x in names.items() if k.parent in inside and os.path.isfile(root / k)}
        return cls(folder, files, details.get("complete") is True)

    @classmethod
    def over(cls, folder: Path) -> tuple[Self, Path]:
        """The one that lists `folder`'s files, and the way from it: a place's is its panel's."""
        if not (folder / MANIFEST).exists():
            real = folder.resolve()
            above = _json(real.parent / MANIFEST)
            if isinstance(above, list) and f"{real.name}/summary.json" in above:
                return cls.read(real.parent), Path(real.name)
        return cls.read(folder), Path()

    def write(self) -> None:
        """The names, and then a table of their checksums."""
        sums = {name.as_posix(): x for name, x in self.files.items() if x is not None}
        names = sorted(name.as_posix() for name in self.files)
        details = {"crc32": sums, "complete": self.complete, "version": 2}
        write_atomic(self.folder / MANIFEST, json.dumps([*names, details]))


def add_files(folder: PathLike, files: Mapping[str, str | bytes | None]) -> list[str]:
    """Add files to a saved result, so that they go when it is overwritten. None removes one.

    A file of that name which the user added, or a forecast that they edited, stays as it is. Any
    other that may have been edited is kept under another name. Returns the names of those written.
    """
    manifest, inside = Manifest.over(Path(folder))
    root, listed = manifest.folder, manifest.files
    written, kept = [], {}
    try:
        for name, content in files.items():
            path, key = root / inside / name, inside / name
            if not manifest.complete and _looks_ours(path):
                listed.setdefault(key, None)
            if os.path.lexists(path) and not is_unedited(path, listed.get(key)):
                is_edited = listed.get(key) is not None
                if key not in listed or _is_our_output(path) or (is_edited and name in _ADDED):
                    if content is not None:
                        message = f"{path} is your own file, so pdedsa's {name} was not written."
                        warnings.warn(message, stacklevel=2)
                    listed.pop(key, None)
                    continue
                copy = kept_name(path) if is_edited else earlier_name(root, key)
                kept[path] = keep_copy(path, copy)
            if content is None:
                path.unlink(missing_ok=True)
                listed.pop(key, None)
            else:
                write_atomic(path, content)
                written.append(name)
                listed[key] = zlib.crc32(encoded(content))
    finally:
        manifest.write()
        say_kept(root, kept)
    return written


def earlier_files(folder: Path, names: Sequence[Path] = ()) -> Listed:
    """The files of the result in `folder`, which one with these `names` is to replace."""
    manifest, inside = Manifest.over(folder)
    listed = {k.relative_to(inside): x for k, x in manifest.files.items() if inside in k.parents}
    places = {name.parent for name in (*listed, *names) if name.name == "summary.json"}
    for place in places - {Path()}:  # one that was fitted again alone has its own list
        if (own := checksum(folder / place / MANIFEST)) is not None:
            listed |= {place / name: x for name, x in Manifest.read(folder / place).files.items()}
            listed[place / MANIFEST] = own
    if not manifest.complete:
        added = (place / name for place in places for name in _ADDED)
        likely = [*names, *(name for name in added if _looks_ours(folder / name))]
        listed = {name: None for name in likely if (folder / name).is_file()} | listed
    return listed


def checksum(path: Path) -> int | None:
    """None if the file can't be read."""
    try:
        return zlib.crc32(path.read_bytes())
    except OSError:
        return None


def is_unedited(path: Path, listed: int | None) -> bool:
    """Whether the file is known to be as it was when it had that checksum."""
    return listed is not None and not _is_our_output(path) and checksum(path) == listed


def is_result(folder: Path) -> bool:
    summary = _json(folder / "summary.json")
    return isinstance(_json(folder / MANIFEST), list) or (
        isinstance(summary, dict) and "pdedsa_version" in summary
    )


def _json(file: Path) -> object:
    try:
        return json.loads(file.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None


def _looks_ours(path: Path) -> bool:
    """For a result with no full list. Of our files, only a table is one that users also make."""
    if not path.is_file() or _is_our_output(path):
        return False
    ours = (b"date,mean,", b"scenario,", b"region,")
    return path.suffix != ".csv" or path.read_bytes().startswith(ours)


def _is_our_output(path: Path) -> bool:
    """Whether this process's standard output or error goes to that file."""
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return True
    return False
