"""The life of one process of the pool."""

import contextlib
import logging
import logging.handlers
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from typing import Any

from pdedsa.parallel import logs
from pdedsa.parallel.job import Failure, attempt

# The kinds of message to the parent.
READY, UNABLE, DONE, LOG, WARNING = range(5)
WATCH_SECONDS = 0.2


class _Outbox:
    """Sends whole messages to the parent, from any thread."""

    def __init__(self, pipe: Any) -> None:
        self._pipe = pipe
        self._lock = threading.RLock()

    def send(self, kind: int, content: object) -> None:
        message = pickle.dumps((kind, content), pickle.HIGHEST_PROTOCOL)
        with self._lock:
            try:
                self._pipe.send_bytes(message)
            except OSError:
                os._exit(1)  # nobody is listening

    def put_nowait(self, record: logging.LogRecord) -> None:
        self.send(LOG, record)

    def show_warning(self, message: Any, category: Any, file: str, line: int, *_more: Any) -> None:
        try:
            self.send(WARNING, (str(message), category, file, line))
        except (pickle.PicklingError, AttributeError):  # a class defined inside a function
            self.send(WARNING, (str(message), UserWarning, file, line))


def serve(
    pipe: Any, stop: Any, job: Any, carrier: logs.ForkCarrier | None, levels: dict[str, int]
) -> None:
    """Run the blocks whose numbers arrive, until told to `stop`. Ask for the job if it is None."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.set_wakeup_fd(-1)  # or an event loop in the parent would take our signals for its own
    outbox: Any = _Outbox(pipe)
    logs.divert(carrier.handler if carrier else logging.handlers.QueueHandler(outbox), levels)
    warnings.showwarning = outbox.show_warning
    threading.Thread(target=_watch, args=(stop, carrier), daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        if job is None:
            outbox.send(READY, None)
            job = attempt(pickle.loads, pipe.recv())
            if isinstance(job, Failure):
                outbox.send(UNABLE, str(job.stand_in))
                return
        while True:
            block = pipe.recv()
            start = time.perf_counter()
            outcome = attempt(job.run, block)
            try:
                outbox.send(DONE, (outcome, time.perf_counter() - start))
            except Exception as error:  # the result can't be pickled
                outbox.send(DONE, (Failure.of(error), 0.0))


def _watch(stop: Any, carrier: logs.ForkCarrier | None) -> None:
    """End the process, even in the middle of a block, once it is told to or has lost its parent."""
    parent: Any = multiprocessing.parent_process()
    try:
        while not stop.poll(WATCH_SECONDS):
            # A forked worker holds a copy of the parent's end of the pipe, which so never closes.
            if carrier and os.getppid() != parent.pid:
                return
        stop.recv()
        if carrier:
            carrier.flush()
        sys.stdout.flush()
    finally:
        os._exit(0)
