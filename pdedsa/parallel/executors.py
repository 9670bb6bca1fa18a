"""Runs blocks as futures, on workers that the caller owns: an Executor's, a Pool's or Dask's."""

import concurrent.futures
import contextlib
import functools
import multiprocessing.pool
import pickle
import queue
import sys
import time
import uuid
from collections.abc import Iterator, Sequence
from typing import Any

from pdedsa._version import __version__
from pdedsa.errors import InputError, option
from pdedsa.parallel.job import AHEAD, POLL_SECONDS, Job, attempt, pack

THREADED = (concurrent.futures.ThreadPoolExecutor, multiprocessing.pool.ThreadPool)
SECONDS_TO_CONNECT = 10
SECONDS_BETWEEN_COUNTS = 2.0  # of the cluster's workers
SECONDS_WITHOUT_WORKERS = 60.0  # after which a run gives up

_unpack = functools.lru_cache(maxsize=1)(pickle.loads)


def run_packed(work: bytes, task: Any) -> Any:
    """In a worker: run one block of a job's pickled `work`."""
    return attempt(lambda: _unpack(work)(task))


class OnExecutor:
    """Each block is a future. Other kinds of workers differ in how they make and watch them."""

    def __init__(self, executor: Any, job: Job, workers: int) -> None:
        self._executor, self._tasks = executor, job.tasks
        if isinstance(executor, THREADED):
            self._call = functools.partial(attempt, job.work)
        else:
            self._call = functools.partial(run_packed, pack(job.work))
        # Neither an Executor nor a Pool has a public way to tell its size.
        size = getattr(executor, "_max_workers", None) or getattr(executor, "_processes", workers)
        self.window = AHEAD * size
        self._pending: dict[int, Any] = {}
        self._ended: queue.SimpleQueue[int] = queue.SimpleQueue()

    def submit(self, block: int) -> None:
        self._watch()
        self._pending[block] = self._future(self._tasks[block])
        self._pending[block].add_done_callback(lambda _: self._ended.put(block))

    def collect(self) -> list[tuple[int, Any]]:
        self._watch()
        try:
            block = self._ended.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return []
        outcome = self._result(self._pending[block])
        del self._pending[block]
        return [(block, outcome)]

    def close(self, finished: bool) -> None:
        while self._pending:
            self._pending.popitem()[1].cancel()

    def _future(self, task: Any) -> Any:
        return self._executor.submit(self._call, task)

    def _result(self, future: Any) -> Any:
        return future.result()

    def _watch(self) -> None:
        """Raise if the pending blocks may never end. An Executor's futures do that themselves."""


class OnCallersPool(OnExecutor):
    """multiprocessing.Pool replaces a dead worker but forgets its task, so we watch for deaths."""

    _watched: Sequence[Any] = ()

    def _future(self, task: Any) -> Any:
        future: concurrent.futures.Future[Any] = concurrent.futures.Future()
        future.set_running_or_notify_cancel()  # a Pool can't take a task back
        self._executor.apply_async(self._call, (task,), {}, future.set_result, future.set_exception)
        return future

    def _watch(self) -> None:
        if any(process.exitcode for process in self._watched):
            raise ChildProcessError(
                "A worker of the given multiprocessing.Pool died, and its work is lost. "
                "pdedsa's own pool (workers=N) would have done that work again."
            )
        # One that has just died may be gone from the Pool already.
        workers = {*self._watched, *getattr(self._executor, "_pool", ())}
        self._watched = [process for process in workers if process.exitcode != 0]


class OnCluster(OnExecutor):
    """The job is one Dask task and each block depends on it, so a worker fetches the job once.

    The scheduler redoes the blocks of a worker that dies.
    """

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
            except concurrent.futures.CancelledError as error:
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


def on_executor(executor: Any, job: Job, workers: int) -> OnExecutor:
    """What suits `executor`. It is taken to have so many `workers` if it does not say."""
    if "distributed" in sys.modules:
        from distributed import Client
        from distributed.cfexecutor import ClientExecutor

        if isinstance(executor, Client | ClientExecutor):
            return OnCluster(executor, job)
    if isinstance(executor, multiprocessing.pool.Pool):
        return OnCallersPool(executor, job, workers)
    if hasattr(executor, "submit") and not isinstance(executor, type):
        return OnExecutor(executor, job, workers)
    raise InputError(
        "executor must be a concurrent.futures.Executor, a multiprocessing.Pool or a Dask "
        f"Client, not {executor!r}."
    )
