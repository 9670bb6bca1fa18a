"""Progress on standard error: one line that is redrawn on a terminal, and plain lines in a file.

Only tqdm's static methods are used. A `tqdm` object starts a thread, and makes a multiprocessing
lock, which would choose the program's start method.
"""

import shutil
import sys
import time
from collections.abc import Callable
from typing import ClassVar

from pdedsa.errors import naming_flags
from pdedsa.parallel.job import in_worker

QUIET_SECONDS = 0.5  # shorter work shows nothing on a terminal
# Nor does it in a file, a pipe or a notebook, if it is shorter than these.
QUIET_IN_COMMAND, QUIET_IN_PYTHON = 5.0, 30.0
REDRAW_SECONDS = 0.1
LINE_SECONDS = 15.0  # between plain lines, or a tenth of the time so far if that is more
BAR = "{desc} [{bar:20}] {percentage:.0f}%, {remaining} left"
LINE = "{desc}: {percentage:.0f}% done, {remaining} left"


class Progress:
    """Counts finished blocks. Of nested runs, only the outermost one shows."""

    _showing: ClassVar["Progress | None"] = None

    def __init__(self, label: str | None, total: int, done: int = 0) -> None:
        self._label = "".join(c if c.isprintable() else " " for c in label or "")
        self._total, self._done, self._before = total, done, done
        self._terminal = bool(sys.stderr and sys.stderr.isatty())
        plain = QUIET_IN_COMMAND if naming_flags() else QUIET_IN_PYTHON
        self._start = time.monotonic()
        self._next_draw = self._start + (QUIET_SECONDS if self._terminal else plain)
        self._redraw: Callable[[str], None] | None = None

    def __enter__(self) -> "Progress":
        if self._label and Progress._showing is None and sys.stderr and not in_worker.get():
            Progress._showing = self
        return self

    def __exit__(self, *_error: object) -> None:
        if Progress._showing is self:
            Progress._showing = None
            if self._redraw:
                self._redraw("")
                print(end="\r", file=sys.stderr, flush=True)

    def advance(self, blocks: int) -> None:
        self._done = min(self._done + blocks, self._total)
        now = time.monotonic()
        if Progress._showing is not self or now < self._next_draw:
            return
        from tqdm import tqdm

        meter = self._done, self._total, now - self._start, None, self._label, ".#"
        line = tqdm.format_meter(
            *meter, bar_format=BAR if self._terminal else LINE, initial=self._before
        )
        if self._terminal:
            self._next_draw = now + REDRAW_SECONDS
            self._redraw = self._redraw or tqdm.status_printer(sys.stderr)
            self._redraw(line[: shutil.get_terminal_size().columns - 1])
        elif self._before < self._done < self._total:
            self._next_draw = now + max(LINE_SECONDS, (now - self._start) / 10)
            print(line, file=sys.stderr, flush=True)
