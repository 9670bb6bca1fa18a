"""A result's folder appears whole or not at all, and never over anyone else's files."""

import contextlib
import os
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from pdedsa.errors import InputError, option
from pdedsa.files import ownership, writing
from pdedsa.files.keeping import EARLIER, earlier_name, kept_name, say_kept
from pdedsa.files.ownership import MANIFEST, Listed, Manifest, earlier_files, is_unedited
from pdedsa.files.writing import OURS, PathLike

LONGEST_NAME = 48  # characters: at four bytes each, still within any file system's limit
# Ours, and the names of devices on Windows.
_RESERVED = {"figures", EARLIER, "con", "prn", "aux", "nul"}
_RESERVED |= {f"{port}{k}" for port in ("com", "lpt") for k in range(10)}


def check_output(folder: PathLike, overwrite: bool = False) -> None:
    """Raise InputError now if a result could not be written to `folder` later."""
    if not isinstance(folder, str | os.PathLike) or not str(folder) or "\0" in str(folder):
        raise InputError(f"{folder!r} can't be the name of the output folder.")
    folder = Path(folder)
    try:
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Choose another place for the results.")
        if folder.is_dir() and any(not name.startswith(OURS) for name in os.listdir(folder)):
            if not ownership.is_result(folder):
                raise InputError(
                    f"{folder} already exists and holds files that are not a pdedsa result, so it "
                    "is not overwritten. Choose a new or empty folder."
                )
            if not overwrite:
                raise InputError(
                    f"{folder} already exists and holds a result. Choose another folder, or "
                    f"replace it with {option('overwrite', True)}."
                )
    except OSError as error:
        raise InputError(f"Can't write to {folder}: {error.strerror}.") from None
    writing.check_writable(folder)


def check_spares(folder: PathLike, *sources: PathLike) -> None:
    """Raise InputError if overwriting the result in `folder` would remove one of these files."""
    root = Path(os.path.realpath(folder))
    doomed = {root / name for name in earlier_files(root)}
    for source in sources:
        if Path(os.path.realpath(source)) in doomed:
            raise InputError(
                f"{source} is part of the result in {folder}, so {option('overwrite', True)} "
                "would remove the data. Choose another folder."
            )


def write_folder(
    folder: PathLike, files: Mapping[str, str | bytes], overwrite: bool = False
) -> Path:
    """Make `folder` a result of these files, by their paths, as `new_folder` does."""
    with new_folder(folder, overwrite) as staging:
        writing.write_new(staging, files)
    return Path(folder)


@contextlib.contextmanager
def new_folder(folder: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yields an empty folder to fill, whose files become `folder`'s if no error is raised.

    With `overwrite`, the unedited files of an earlier result go, and all others are kept.
    """
    check_output(folder, overwrite)
    target = Path(folder).absolute()
    for place in (target, target.parent):
        writing.remove_abandoned(place)
    try:
        with writing.scratch_folder(target if target.exists() else target.parent) as scratch:
            staging = scratch / "new"
            staging.mkdir()
            yield staging
            made = (x for x in staging.rglob("*") if not x.is_dir())
            new = {x.relative_to(staging): ownership.checksum(x) for x in made}
            Manifest(staging, new).write()
            if target.exists():
                if not overwrite:
                    check_output(folder)  # another run may have finished meanwhile
                _replace_files(target, staging, scratch / "old", new)
            else:
                staging.rename(target)
    except OSError as error:
        if error.errno is None or OURS not in str(error.filename or OURS):
            raise
        raise OSError(error.errno, f"{error.strerror}; nothing was written to {folder}") from None


def _replace_files(folder: Path, staging: Path, attic: Path, new: Listed) -> None:
    """Move the old result's files to `attic` and the new ones in; on any error, move all back.

    The user's files never enter the attic, so a run that is killed can't take them with it.
    """
    ours, kept, gone = earlier_files(folder, list(new)), {}, []
    for name in sorted({*ours, *new}):
        path, listed = folder / name, ours.get(name)
        if is_unedited(path, listed) or is_unedited(path, new.get(name)):
            gone.append(name)
        elif name in ours and listed is None:
            kept[path] = earlier_name(folder, name)
        elif os.path.lexists(path):
            kept[path] = kept_name(path)
    if os.path.lexists(folder / MANIFEST):
        gone.append(Path(MANIFEST))
    moves = [*kept.items(), *((folder / name, attic / name) for name in gone)]
    moves += [(staging / name, folder / name) for name in (Path(MANIFEST), *new)]
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            source.rename(target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                target.rename(source)
        raise
    for parent in sorted({p for name in ours for p in name.parents[:-1]}, reverse=True):
        with contextlib.suppress(OSError):
            (folder / parent).rmdir()  # only if it is now empty
    say_kept(folder, kept)


def folder_names(regions: Iterable[str]) -> dict[str, str]:
    """A name for each region's folder that is safe, and distinct whatever the letter case."""
    names, taken = {}, set(_RESERVED)
    encoding = sys.getfilesystemencoding()  # which in an old locale lacks most letters
    for region in regions:
        spelt = unicodedata.normalize("NFKC", region).encode(encoding, "replace").decode(encoding)
        words = re.findall(r"[^\W_]+", spelt)
        name = stem = "-".join(words)[:LONGEST_NAME].strip("-") or "region"
        copies = 1
        while name.casefold() in taken:
            copies += 1
            name = f"{stem}-{copies}"
        taken.add(name.casefold())
        names[region] = name
    return names
