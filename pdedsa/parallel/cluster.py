"""Runs blocks on a Dask cluster. Its scheduler redoes the blocks of a worker that dies."""

import contextlib
import sys
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from pdedsa._version import __version__
from pdedsa.errors import InputError, option
from pdedsa.parallel.executors import OnExecutor, run_packed
from pdedsa.parallel.job import AHEAD, Job

SECONDS_TO_CONNECT = 10
SECONDS_BETWEEN_COUNTS = 2.0  # of the cluster's workers
SECONDS_WITHOUT_WORKERS = 60.0  # after which a run gives up


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`, closed afterwards."""
    named = option("executor", flag="scheduler")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            f'{named} needs Dask. In pdedsa\'s source folder, run: pip install ".[cluster]"'
        ) from None
    if not address.strip():
        raise InputError(f"{named} needs an address, such as tcp://127.0.0.1:8786.")
    try:
        client = Client(address, timeout=SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"Can't reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client


def is_dask(executor: Any) -> bool:
    if "distributed" not in sys.modules:
        return False
    from distributed import Client
    from distributed.cfexecutor import ClientExecutor

    return isinstance(executor, Client | ClientExecutor)


class OnCluster(OnExecutor):
    """The job is one Dask task and each block depends on it, so a worker fetches the job once."""

    def __init__(self, executor: Any, job: Job) -> None:
        # One from Client.get_executor() holds the client, and options for each task.
        super().__init__(getattr(executor, "_client", executor), job, 1)
        self._options = getattr(executor, "_kwargs", {}) | {"pure": False}
        self._job: Any = None
        self._counted, self._last_seen = -float("inf"), time.monotonic()

    def close(self, finished: bool) -> None:
        """Dask forgets the tasks that nobody holds a future for."""
        for future in (*self._pending.values(), self._job):
            if future is not None:
                future.release()
        self._pending.clear()
        self._job = None

    def _future(self, task: Any) -> Any:
        if self._job is None:
            # Scattered data would be lost with its worker. A task can be run again.
            self._job = self._submit("job", bytes, *self._call.args)
        return self._submit("block", _run_block, self._job, _OpaqueTask(task))

    def _submit(self, name: str, *call: Any) -> Any:
        key = f"pdedsa-{name}-{uuid.uuid4().hex}"
        return self._executor.submit(*call, key=key, **self._options)

    def _result(self, future: Any) -> Any:
        """A block's result stays on its worker, which may die before we have fetched it."""
        from distributed import KilledWorker

        while True:
            try:
                return future.result(timeout=SECONDS_WITHOUT_WORKERS / 2)
            except TimeoutError:
                self._watch()
            except KilledWorker:
                raise ChildProcessError(
                    "The same block of work has killed several Dask workers. "
                    "They may have run out of memory: see their logs."
                ) from None
            except CancelledError as error:
                raise ConnectionError(f"The Dask cluster dropped the work: {error}") from None

    def _watch(self) -> None:
        if time.monotonic() - self._counted <= SECONDS_BETWEEN_COUNTS:
            return
        if self._executor.status != "running":
            raise ConnectionError("The connection to the Dask scheduler is closed.")
        threads = sum(self._executor.nthreads().values())
        self.window, self._counted = AHEAD * max(threads, 1), time.monotonic()
        if threads:
            self._last_seen = self._counted
        elif self._counted - self._last_seen > SECONDS_WITHOUT_WORKERS:
            raise ConnectionError(
                f"The Dask cluster has had no workers for {SECONDS_WITHOUT_WORKERS:.0f} s."
            )


class _OpaqueTask:
    """Hides a task from Dask, which would look through tuples and strings for keys of its own."""

    def __init__(self, task: Any) -> None:
        self.task = task
        self.version = __version__


def _run_block(job: bytes, wrapped: _OpaqueTask) -> Any:
    if wrapped.version != __version__:
        raise InputError(
            f"A Dask worker has pdedsa {__version__} and this run has {wrapped.version}. "
            "Install the same version on both."
        )
    return run_packed(job, wrapped.task)
