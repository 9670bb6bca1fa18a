"""Where a user's work goes when a new file takes its place."""

import itertools
import os
import shutil
import warnings
from pathlib import Path

from pdedsa.files.writing import PathLike, encoded, write_atomic

EARLIER = "earlier-kept"  # a folder, for files that have no checksum to show if they were edited


def kept_name(path: Path) -> Path:
    """An unused name beside `path`: rt-kept.csv, and then rt-kept-2.csv."""
    marks = ("-kept" if k == 1 else f"-kept-{k}" for k in itertools.count(1))
    names = (path.with_name(path.stem + mark + path.suffix) for mark in marks)
    return next(name for name in names if not os.path.lexists(name))


def earlier_name(folder: Path, name: Path) -> Path:
    """An unused place in `folder`'s EARLIER."""
    path = folder / EARLIER / name
    return kept_name(path) if os.path.lexists(path) else path


def keep_copy(path: Path, copy: Path) -> Path:
    copy.parent.mkdir(parents=True, exist_ok=True)
    return Path(shutil.copy2(path, copy))


def say_kept(folder: Path, kept: dict[Path, Path]) -> None:
    """Warn of where each file is now."""
    earlier = folder / EARLIER
    for path, copy in kept.items():
        if not copy.is_relative_to(earlier):
            warnings.warn(f"{path} may hold your work, so it is now {copy.name}.", stacklevel=3)
    if any(copy.is_relative_to(earlier) for copy in kept.values()):
        warnings.warn(
            f"Nothing records whether you edited the earlier files, so they are kept in {earlier}. "
            "Delete that folder if you don't need them.",
            stacklevel=3,
        )


def write_keeping(path: PathLike, content: str | bytes) -> None:
    """Write a file whole. One that is there with other contents is kept, with a warning."""
    path, kept = Path(path), {}
    if path.is_file() and path.read_bytes() != encoded(content):
        kept[path] = keep_copy(path, kept_name(path))
    write_atomic(path, content)
    say_kept(path.parent, kept)
