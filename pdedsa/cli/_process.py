"""The process around a command: output that is UTF-8 and never cut short unnoticed, and signals."""

import contextlib
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextlib.contextmanager
def whole_output() -> Iterator[None]:
    """Within this, pipes get UTF-8, and standard output that can't be written raises OSError."""
    if sys.stdout is None:
        raise OSError("standard output is closed")
    original = sys.stdout
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    if isinstance(getattr(original, "buffer", None), io.FileIO):
        # Unbuffered text ignores a write that was only partly made. A buffer tries the rest.
        raw = io.FileIO(original.fileno(), "w", closefd=False)
        buffer = io.BufferedWriter(raw)
        sys.stdout = io.TextIOWrapper(buffer, original.encoding, "replace", line_buffering=True)
    try:
        yield
    finally:
        stream, sys.stdout = sys.stdout, original
        try:
            stream.flush()
        except OSError:
            # Python would try again as it exits, and fail with a traceback.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
            raise


@contextlib.contextmanager
def ending_cleanly() -> Iterator[None]:
    """Within this, a scheduler's SIGTERM or a closed terminal ends the run as Ctrl-C does."""
    process = os.getpid()

    def interrupt(number: int, _frame: object) -> None:
        if os.getpid() == process:
            raise KeyboardInterrupt
        signal.signal(number, signal.SIG_DFL)  # a forked worker just ends
        signal.raise_signal(number)

    ours = threading.current_thread() is threading.main_thread()
    taken = [x for x in _ENDINGS if ours and signal.getsignal(x) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
