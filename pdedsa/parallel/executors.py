"""Runs blocks as futures, on workers that the caller owns."""

import concurrent.futures
import functools
import multiprocessing.pool
import pickle
import queue
from collections.abc import Sequence
from typing import Any

from pdedsa.errors import InputError
from pdedsa.parallel.job import AHEAD, POLL_SECONDS, Job, attempt, pack

THREADED = (concurrent.futures.ThreadPoolExecutor, multiprocessing.pool.ThreadPool)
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


def on_executor(executor: Any, job: Job, workers: int) -> OnExecutor:
    """What suits `executor`. It is taken to have so many `workers` if it does not say."""
    from pdedsa.parallel import cluster

    if cluster.is_dask(executor):
        return cluster.OnCluster(executor, job)
    if isinstance(executor, multiprocessing.pool.Pool):
        return OnCallersPool(executor, job, workers)
    if hasattr(executor, "submit") and not isinstance(executor, type):
        return OnExecutor(executor, job, workers)
    raise InputError(
        "executor must be a concurrent.futures.Executor, a multiprocessing.Pool or a Dask "
        f"Client, not {executor!r}."
    )
