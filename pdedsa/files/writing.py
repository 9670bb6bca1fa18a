"""Writes a file whole or not at all, by way of a hidden one that is never left behind."""

import contextlib
import errno
import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

from pdedsa.errors import InputError

PathLike = str | os.PathLike[str]

OURS = ".pdedsa-"  # starts the name of everything that we keep beside a result
PARTIAL = OURS + "partial-"
LEAST_FREE_BYTES = 4_000_000  # about what the smallest result takes


def write_atomic(path: PathLike, content: str | bytes) -> None:
    """Write text (as UTF-8) or bytes, so that `path` is either all new or as it was."""
    data = encoded(content)
    if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe can't be replaced
        Path(path).write_bytes(data)
        return
    target = Path(os.path.realpath(path))
    partial = scratch_name(target.parent)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with open(partial, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_new(folder: PathLike, files: Mapping[str, str | bytes]) -> None:
    """Write files, by their paths, inside a folder that `new_folder` has not yet put in place."""
    paths = {Path(folder, name): content for name, content in files.items()}
    for parent in {path.parent for path in paths}:
        parent.mkdir(parents=True, exist_ok=True)
    for path, content in paths.items():
        path.write_bytes(encoded(content))


def check_writable(folder: PathLike) -> None:
    """Raise InputError unless files can be made in `folder`, which need not exist yet."""
    try:
        path = Path(folder).absolute()
        with contextlib.suppress(FileNotFoundError):
            path.lstat()  # fails on a name that is too long
        place = next(step for step in (path, *path.parents) if os.path.lexists(step))
        probe = scratch_name(place)
        probe.mkdir()
        probe.rmdir()
        disk = shutil.disk_usage(place)
        if disk.total and disk.free < LEAST_FREE_BYTES:  # some network drives report no sizes
            raise OSError(errno.ENOSPC, f"the disk is full ({disk.free / 1e6:.1f} MB free)")
    except OSError as error:
        raise InputError(f"Can't write to {folder}: {error.strerror}.") from None


def encoded(content: str | bytes) -> bytes:
    return content.encode("utf-8", "replace") if isinstance(content, str) else content


def scratch_name(folder: Path) -> Path:
    return folder / f"{PARTIAL}{os.urandom(6).hex()}"


@contextlib.contextmanager
def scratch_folder(place: Path) -> Iterator[Path]:
    """A hidden folder, whose lock tells other runs that it is in use."""
    scratch = scratch_name(place)
    try:
        scratch.mkdir(parents=True)
        with open(scratch / "lock", "wb") as lock:
            _take_lock(lock.fileno())
            yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _take_lock(descriptor: int) -> bool:
    """False if a living process holds it, or if this file system has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def remove_abandoned(place: Path) -> None:
    """Remove the partial folders of runs that were killed before they could."""
    for staging in place.glob(f"{PARTIAL}*/new"):  # made only once the lock is held
        with contextlib.suppress(OSError):
            with open(staging.with_name("lock"), "ab") as lock:
                abandoned = _take_lock(lock.fileno())
            if abandoned:
                shutil.rmtree(staging.parent)
