"""Decides where blocks run, and hands their results back in order."""

import contextlib
import functools
import logging
import time
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any, Protocol, TypeVar

from pdedsa.limits import usable_cores, whole_number
from pdedsa.parallel.checkpoint import Checkpoint
from pdedsa.parallel.job import AHEAD, Failure, Job, NoWorkers, in_worker
from pdedsa.parallel.progress import Progress
from pdedsa.parallel.threads import one_thread

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

MOST_WORKERS = 4096
# With this many blocks a worker, running one alone to time it costs the run 3% at most.
BLOCKS_TO_SPARE_ONE = 32

log = logging.getLogger(__name__)


class Backend(Protocol):
    """Runs blocks somewhere. A block is known by its place among the tasks."""

    @property
    def window(self) -> int:
        """How far beyond the block whose turn it is others may be submitted."""

    def submit(self, block: int) -> None: ...

    def collect(self) -> list[tuple[int, Any]]:
        """Wait a while, and give the blocks that have ended, each with its result or Failure."""

    def close(self, finished: bool) -> None:
        """Stop; at once unless `finished`. A second call does nothing."""


def count_workers(workers: int | None) -> int:
    """`workers` once checked; for None, the cores that this process may use."""
    return usable_cores() if workers is None else whole_number("workers", workers, 1, MOST_WORKERS)


def run_blocks(
    function: Callable[[Shared, Task], Result],
    shared: Shared,
    tasks: Iterable[Task],
    *,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: Checkpoint | None = None,
    label: str | None = None,
    seconds: float | None = None,
) -> Generator[Result, None, None]:
    """Yields `function(shared, task)` for each task, in order. The caller may stop early.

    `function` is defined at the top of a module, `shared` goes to each worker once, and `tasks` are
    small and finite in number (a long `range` costs nothing). Blocks run on `executor` if there is
    one; else on up to `workers` processes, or in this one when that is quicker. `seconds` is a
    rough guess at the time of one block, which settles that when the blocks are too few to time
    one first. With a `checkpoint`, results are dicts of arrays. `label` names the progress bar.
    """
    tasks = tasks if isinstance(tasks, Sequence) else list(tasks)
    job = Job(functools.partial(function, shared), tasks)
    count = count_workers(workers)
    backend: Backend
    if executor is None:
        backend = _Local(job, 1 if in_worker.get() else count, seconds)
    else:
        from pdedsa.parallel.executors import on_executor

        backend = on_executor(executor, job, count)
    return _in_order(backend, len(job.tasks), checkpoint, label)


def _in_order(
    backend: Backend, total: int, checkpoint: Checkpoint | None, label: str | None
) -> Generator[Any, None, None]:
    stage = checkpoint.next_stage() if checkpoint else 0
    saved = checkpoint.saved(stage) if checkpoint else set()
    ended: dict[int, Any] = {}
    submitted = 0
    with contextlib.ExitStack() as stack:
        progress = stack.enter_context(Progress(label, total, len(saved)))
        stack.callback(backend.close, False)
        for turn in range(total):
            submitted = max(submitted, turn)
            while turn not in ended and turn not in saved:
                while submitted < min(total, turn + backend.window):
                    if submitted not in saved:
                        backend.submit(submitted)
                    submitted += 1
                outcomes = backend.collect()
                progress.advance(len(outcomes))
                for block, outcome in outcomes:
                    ended[block] = outcome
                    if checkpoint and not isinstance(outcome, Failure):
                        checkpoint.save(stage, block, outcome)
            # An error waits for its turn too, so that it is the same for any number of workers.
            if checkpoint and turn in saved:
                ended[turn] = checkpoint.load(stage, turn)
            result = ended.pop(turn)
            if turn == total - 1:  # the caller need not ask again for the workers to be let go
                backend.close(True)
                stack.close()
            if isinstance(result, Failure):
                raise result.error()
            yield result


class _Local:
    """Runs blocks in this process until a pool looks quicker, and from then on in a pool."""

    def __init__(self, job: Job, workers: int, seconds: float | None) -> None:
        self._job, self._workers, self._seconds = job, workers, seconds
        self._pool: Any = None
        self._waiting: set[int] = set()  # submitted, and not yet ended
        self._blocks_timed, self._time_spent = 0, 0.0

    @property
    def window(self) -> int:
        return AHEAD * self._workers if self._pool else 1

    def submit(self, block: int) -> None:
        if self._pool is None and self._workers > 1:
            self._consider_pool(left=len(self._job.tasks) - block)
        if self._pool:
            self._pool.submit(block)
        self._waiting.add(block)

    def collect(self) -> list[tuple[int, Any]]:
        if self._pool:
            try:
                ended = self._pool.collect()
            except NoWorkers as error:
                self._go_on_alone(error)
                return []
            self._waiting.difference_update(block for block, _ in ended)
            return ended
        block = min(self._waiting)
        self._waiting.remove(block)
        start = time.perf_counter()
        with one_thread():
            result = self._job.run(block)
        self._time_spent += time.perf_counter() - start
        self._blocks_timed += 1
        return [(block, result)]

    def close(self, finished: bool) -> None:
        if self._pool:
            self._pool.close(finished)

    def _consider_pool(self, left: int) -> None:
        size = min(self._workers, left)
        seconds = self._time_spent / self._blocks_timed if self._blocks_timed else self._seconds
        if size < 2 or (seconds is None and left >= BLOCKS_TO_SPARE_ONE * size):
            return
        from pdedsa.parallel import pool

        try:
            if pool.pays(size, left, seconds):
                self._pool = pool.WorkerPool(self._job, size)
        except NoWorkers as error:
            self._go_on_alone(error)

    def _go_on_alone(self, reason: NoWorkers) -> None:
        self.close(False)
        self._pool, self._workers = None, 1
        _note_once(str(reason))


@functools.cache
def _note_once(reason: str) -> None:
    log.warning("Running in one process. %s", reason)
