"""A file of finished blocks, from which an interrupted run goes on.

The file is a first line that marks it as ours, a line of JSON that says which run it belongs to,
and a record for each block. Records are only appended, and each has a checksum, so a run that is
killed while it writes loses that record alone. Nothing in it is pickled.
"""

import contextlib
import contextvars
import hashlib
import io
import json
import logging
import os
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pdedsa._version import __version__
from pdedsa.errors import InputError, option
from pdedsa.files import PathLike, check_writable, kept_name, write_atomic

MARK = b"pdedsa checkpoint\n"
CHECKSUM = struct.Struct("<I")
RECORD = struct.Struct("<QQQ")  # stage, block, and the bytes that follow
LONGEST_HEADER = 2**16

log = logging.getLogger(__name__)
_finished: contextvars.ContextVar[list[Path] | None] = contextvars.ContextVar(
    "finished", default=None
)


def fingerprint(*parts: object) -> str:
    """A hash of JSON-able values, arrays and dates, nested in any way."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_plain).encode()).hexdigest()


def _plain(value: Any) -> object:
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "isoformat"):
        return value.isoformat()
    raise TypeError(f"{type(value).__name__} has no fingerprint")


class Checkpoint:
    """The blocks that one run has finished. `fingerprint` covers all that decides its results.

    A run may pass its checkpoint to run_blocks several times, in the same order each time it is
    started. `seed` is kept for resolve_seed. Without `resume`, or without a file, the run starts
    from the beginning, and an earlier run's file is kept under another name.
    """

    def __init__(
        self, path: PathLike, fingerprint: str, resume: bool = False, *, seed: int | None = None
    ) -> None:
        self.path = Path(path)
        self._run = {"version": __version__, "fingerprint": fingerprint, "seed": seed}
        # Checksums start from the run's own, so that another run's records are never believed.
        self._salt = zlib.crc32(json.dumps(self._run).encode())
        self._offsets: dict[tuple[int, int], int] = {}
        self._stages = 0
        self._started = False
        check_writable(self.path.parent)
        found = _header(self.path)
        self._in_the_way = found is not None and not resume
        if found is None or not resume:
            if resume:
                log.warning("There is no checkpoint at %s: starting from the beginning.", path)
            return
        if found != self._run:
            other = "other data or settings"
            if found.get("version") != __version__:
                other = "another version of pdedsa"
            raise InputError(
                f"The checkpoint {path} is from a run with {other}. Repeat that run "
                f"exactly, or leave out {option('resume', True)} to start again."
            )
        self._scan()

    def next_stage(self) -> int:
        """A number for the next call of run_blocks."""
        self._stages += 1
        return self._stages

    def saved(self, stage: int) -> set[int]:
        """The blocks of a stage that an earlier run finished."""
        return {block for within, block in self._offsets if within == stage}

    def load(self, stage: int, block: int) -> dict[str, np.ndarray]:
        with open(self.path, "rb") as file:
            file.seek(self._offsets[stage, block])
            record = self._read(file)
        if record is None or record[0] != (stage, block):
            raise InputError(f"The checkpoint {self.path} was changed while it was in use.")
        data = io.BytesIO(record[1])
        return {name: np.lib.format.read_array(data) for name in json.loads(data.readline())}

    def save(self, stage: int, block: int, result: Mapping[str, np.ndarray]) -> None:
        data = io.BytesIO()
        data.write(json.dumps(list(result)).encode() + b"\n")
        for array in result.values():
            np.lib.format.write_array(data, np.asarray(array), allow_pickle=False)
        head = RECORD.pack(stage, block, data.tell())
        checksum = zlib.crc32(data.getbuffer(), zlib.crc32(head, self._salt))
        if not self._started:
            self._keep_earlier()
            write_atomic(self.path, MARK + json.dumps(self._run).encode() + b"\n")
            self._started = True
        try:
            with open(self.path, "ab") as file:
                file.write(CHECKSUM.pack(checksum) + head)
                file.write(data.getbuffer())
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.path)) from None

    def clear(self) -> None:
        """Delete the file, once the run's result is safe."""
        if self._in_the_way:  # it is still the earlier run's
            return
        if (finished := _finished.get()) is None:
            self.path.unlink(missing_ok=True)
        else:
            finished.append(self.path)

    def _keep_earlier(self) -> None:
        if self._in_the_way and self.path.exists():
            kept = self.path.rename(kept_name(self.path))
            log.warning(
                "The checkpoint of an interrupted run is kept as %s. To go on from it, give it its "
                "old name and use %s; or delete it.",
                kept,
                option("resume", True),
            )
        self._in_the_way = False

    def _scan(self) -> None:
        """Find the whole records, and cut off whatever follows them."""
        with open(self.path, "r+b") as file:
            file.readline()
            file.readline()
            end = file.tell()
            while (record := self._read(file)) is not None:
                self._offsets[record[0]] = end
                end = file.tell()
            file.truncate(end)
        self._started = True

    def _read(self, file: BinaryIO) -> tuple[tuple[int, int], bytes] | None:
        """The next record's stage and block, and its bytes; None if it is cut short or damaged."""
        checksum, head = file.read(CHECKSUM.size), file.read(RECORD.size)
        if len(head) < RECORD.size:
            return None
        stage, block, size = RECORD.unpack(head)
        if size > os.fstat(file.fileno()).st_size:
            return None
        data = file.read(size)
        if CHECKSUM.pack(zlib.crc32(data, zlib.crc32(head, self._salt))) != checksum:
            return None
        return (stage, block), data


@contextlib.contextmanager
def kept_until_saved() -> Iterator[None]:
    """Puts off clearing checkpoints, so that a result that can't be saved is not lost."""
    finished: list[Path] = []
    token = _finished.set(finished)
    try:
        yield
    finally:
        _finished.reset(token)
    for path in finished:
        path.unlink(missing_ok=True)


def saved_seed(path: PathLike) -> int | None:
    """The seed of the run that left the checkpoint at `path`, if there is one."""
    seed = (_header(Path(path)) or {}).get("seed")
    return seed if isinstance(seed, int) else None


def _header(path: Path) -> dict[str, Any] | None:
    """Which run a checkpoint belongs to: None if there is no file, and empty if it is damaged."""
    try:
        with open(path, "rb") as file:
            mark, line = file.read(len(MARK)), file.readline(LONGEST_HEADER)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"Can't use {path} as a checkpoint: {error.strerror}.") from None
    if not mark:  # as tempfile leaves
        return None
    if mark != MARK:
        raise InputError(f"{path} is not a pdedsa checkpoint. Move it, or choose another name.")
    try:
        return dict(json.loads(line))
    except (ValueError, TypeError, RecursionError):
        return {}
