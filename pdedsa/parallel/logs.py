"""Carries workers' log records to the parent, whose loggers treat them as their own.

Under fork, multiprocessing-logging carries them. Its handler is put on the worker's root logger
only, so the parent's loggers are never touched. It can't be sent to a spawned worker, which uses
the standard QueueHandler on its pipe.
"""

import contextlib
import logging
import os
import threading

# Held across a fork too: one in the middle of a delivery would copy a stream's lock while held.
delivering = threading.RLock()


def deliver(record: logging.LogRecord) -> None:
    with delivering:
        logging.getLogger(record.name).handle(record)


def levels() -> dict[str, int]:
    """The levels set in this process, for a worker to take on."""
    return {logger.name: logger.level for logger in _loggers() if logger.level}


def divert(handler: logging.Handler, parent_levels: dict[str, int]) -> None:
    """In a worker: send every record to `handler` alone."""
    for logger in _loggers():
        logger.handlers = []
        logger.propagate = True
    logging.root.setLevel(logging.NOTSET)
    for name, level in parent_levels.items():
        logging.getLogger(name).setLevel(level)
    handler.addFilter(_make_portable)
    logging.root.addHandler(handler)


class ForkCarrier:
    """The log queue of one forked worker, and the thread that empties it in the parent."""

    def __init__(self) -> None:
        from multiprocessing_logging import MultiProcessingHandler

        self.handler = MultiProcessingHandler(f"pdedsa-log-{os.getpid()}", _Deliverer())

    def leave_to_worker(self) -> None:
        """Close the parent's copy of the writing end, so that the queue ends when the worker does.

        Otherwise the thread would wait for ever for the rest of a killed worker's last record.
        """
        self.handler.queue._writer.close()

    def flush(self) -> None:
        """In a worker that is about to end: take no more records, and send those in the queue."""
        self.handler.acquire()
        self.handler.queue.close()
        self.handler.queue.join_thread()


class _Deliverer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        deliver(record)


def _make_portable(record: logging.LogRecord) -> bool:
    """Turn whatever might not survive pickling into text."""
    with contextlib.suppress(Exception):  # the handler reports a bad format in the usual way
        record.msg, record.args = record.getMessage(), None
    for name, value in vars(record).items():
        if name not in ("args", "exc_info") and not isinstance(value, str | int | float | None):
            setattr(record, name, str(value))
    return True


def _loggers() -> list[logging.Logger]:
    named = list(logging.root.manager.loggerDict.values())
    return [logging.root, *(logger for logger in named if isinstance(logger, logging.Logger))]
