"""A pool of processes that survives the death of any of them.

Workers share nothing. Each has its own pipe and its own log queue, so one that is killed halfway
through a message leaves no lock held, and the parent simply reads the end of its pipe. The
workers of a ProcessPoolExecutor share one, and there such a death hangs the parent.
"""

import ast
import collections
import contextlib
import logging
import multiprocessing
import multiprocessing.connection
import multiprocessing.resource_tracker
import os
import pickle
import signal
import sys
import threading
import time
import tokenize
import warnings
from collections.abc import Iterator
from typing import Any

from pdedsa.parallel import logs, worker
from pdedsa.parallel.job import POLL_SECONDS, Failure, Job, NoWorkers, pack

TRIES = 3  # for each block
MOST_ON_WINDOWS = 60  # workers: it can wait on no more pipes at once
# Rough costs in seconds: of starting and stopping a pool, and of one block's round trip.
POOL_COST = {"fork": 0.02, "forkserver": 1.0, "spawn": 1.0}
BLOCK_COST = 1e-4
QUICK_BLOCK = 0.25  # seconds; a worker holds the next of such blocks ready, so it never idles
SECONDS_TO_FINISH = 30.0  # for an idle worker to pass on the last of its log
SECONDS_TO_ABORT = 0.25

log = logging.getLogger(__name__)


def start_method() -> str:
    """The method that the program has chosen; else fork on Linux, and spawn elsewhere."""
    chosen = multiprocessing.get_start_method(allow_none=True)
    return chosen or ("fork" if sys.platform == "linux" else "spawn")


def pays(size: int, blocks: int, seconds: float | None) -> bool:
    """Whether a pool would save time on blocks of `seconds` each. Untimed blocks count as long."""
    process = multiprocessing.current_process()
    if process.daemon or getattr(process, "_inheriting", False):  # it may not have children
        return False
    if seconds is None:
        return True
    return blocks * (seconds * (1 - 1 / size) - BLOCK_COST) > POOL_COST[start_method()]


class _Worker:
    """The parent's side of one worker."""

    def __init__(self, process: Any, pipe: Any, stop: Any, carrier: Any) -> None:
        self.process, self.pipe, self.stop, self.carrier = process, pipe, stop, carrier
        self.blocks: collections.deque[int] = collections.deque()  # the first is under way
        self.has_job = carrier is not None
        self.quick = False

    def send(self, message: object) -> None:
        with contextlib.suppress(OSError):  # its death is dealt with when its pipe is next read
            self.pipe.send(message)

    def receive(self) -> bytes | None:
        """Its next message, if one has come. EOFError or OSError says that none ever will."""
        is_alive = self.process.is_alive()  # asked first, so that its last words are not missed
        if self.pipe.poll():
            return self.pipe.recv_bytes()
        if not is_alive:  # a child of its own holds the pipe open
            raise EOFError
        return None

    def release(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()
        self.stop.close()
        if self.carrier is not None:
            self.carrier.handler.close()


class WorkerPool:
    """Runs a job's blocks on `size` processes. Only block numbers are sent."""

    def __init__(self, job: Job, size: int) -> None:
        self._method = start_method()
        if self._method != "fork":
            _check_main_script()
        self._job = job
        self._packed = None if self._method == "fork" else pack(self._job)
        self._size = min(size, MOST_ON_WINDOWS) if sys.platform == "win32" else size
        self._workers: list[_Worker] = []
        self._waiting: collections.deque[int] = collections.deque()
        self._deaths: collections.Counter[int] = collections.Counter()
        self._warned: dict[Any, Any] = {}

    def submit(self, block: int) -> None:
        self._waiting.append(block)

    def collect(self) -> list[tuple[int, Any]]:
        self._hand_out()
        multiprocessing.connection.wait([each.pipe for each in self._workers], POLL_SECONDS)
        ended = []
        for each in list(self._workers):
            try:
                message = each.receive()
            except (EOFError, OSError):
                self._bury(each)
            else:
                ended += self._receive(each, message) if message else []
        self._hand_out()
        return ended

    def close(self, finished: bool) -> None:
        deadline = time.monotonic() + (SECONDS_TO_FINISH if finished else SECONDS_TO_ABORT)
        try:
            for each in self._workers:
                if not each.has_job:
                    each.process.kill()
                with contextlib.suppress(OSError):
                    each.stop.send(None)
            while time.monotonic() < deadline and (
                busy := [each for each in self._workers if not each.pipe.closed]
            ):
                self._drain(busy, deadline - time.monotonic())
        finally:
            with _ctrl_c_held():
                for each in self._workers:
                    each.process.kill()
                while self._workers:
                    self._workers.pop().release()

    def _drain(self, busy: list[_Worker], seconds: float) -> None:
        """Pass on what stopping workers still log. A pipe ends when its worker has exited."""
        multiprocessing.connection.wait([each.pipe for each in busy], min(seconds, POLL_SECONDS))
        for each in busy:
            try:
                if message := each.receive():
                    kind, content = pickle.loads(message)
                    if kind == worker.LOG:
                        logs.deliver(content)
            except (EOFError, OSError):
                each.pipe.close()

    def _hand_out(self) -> None:
        for each in self._workers:
            if self._waiting and not each.blocks:
                self._give(each)
        while self._waiting and len(self._workers) < self._size:
            try:
                self._give(self._start())
            except OSError as error:  # the system allows no more processes or open files
                if not self._workers:
                    raise NoWorkers(f"No worker could be started: {error.strerror}.") from error
                self._size = len(self._workers)
                log.warning("Only %d workers could be started: %s.", self._size, error.strerror)
        for each in self._workers:
            if each.quick and len(each.blocks) == 1 and len(self._waiting) >= self._size:
                self._give(each)

    def _give(self, each: _Worker) -> None:
        each.blocks.append(self._waiting.popleft())
        if each.has_job:
            each.send(each.blocks[-1])

    def _receive(self, each: _Worker, message: bytes) -> list[tuple[int, Any]]:
        kind, content = pickle.loads(message)
        if kind == worker.DONE:
            outcome, seconds = content
            each.quick = seconds < QUICK_BLOCK
            if isinstance(outcome, Failure):  # later blocks will never be asked for
                self._waiting = collections.deque(b for b in self._waiting if b < each.blocks[0])
            return [(each.blocks.popleft(), outcome)]
        if kind == worker.READY:
            each.has_job = True
            each.send(self._packed)
            each.send(each.blocks[0])
        elif kind == worker.UNABLE:
            raise NoWorkers(f"Other processes can't load the work: {content}.")
        elif kind == worker.LOG:
            logs.deliver(content)
        elif kind == worker.WARNING:
            text, category, file, line = content
            warnings.warn_explicit(text, category, file, line, registry=self._warned)
        return []

    def _start(self) -> _Worker:
        if self._method != "fork" and os.name == "posix":
            multiprocessing.resource_tracker.ensure_running()  # its start would reset our mask
        with _ctrl_c_held(), _context(self._method) as context:
            ours, theirs = context.Pipe()
            their_stop, our_stop = context.Pipe(duplex=False)
            carrier = logs.ForkCarrier() if self._method == "fork" else None
            job = self._job if carrier else None
            process = context.Process(
                target=worker.serve,
                args=(theirs, their_stop, job, carrier, logs.levels()),
                name="pdedsa-worker",
                daemon=True,
            )
            try:
                with logs.delivering, warnings.catch_warnings():
                    # Our threads carry logs and are paused, and BLAS stops its own for a fork.
                    warnings.filterwarnings("ignore", ".* is multi-threaded", DeprecationWarning)
                    process.start()
                self._workers.append(_Worker(process, ours, our_stop, carrier))
            finally:
                theirs.close()
                their_stop.close()
                if carrier:
                    carrier.leave_to_worker()
        return self._workers[-1]

    def _bury(self, each: _Worker) -> None:
        """Put a dead worker's blocks back at the head of the queue, if they have tries left."""
        each.process.join(SECONDS_TO_ABORT)
        each.release()
        self._workers.remove(each)
        if not each.blocks:
            return
        code = each.process.exitcode
        cause = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
        if not each.has_job and code > 0:
            raise NoWorkers(f"A worker {cause} while it imported the main script.")
        self._deaths[each.blocks[0]] += 1
        if self._deaths[each.blocks[0]] >= TRIES:
            raise ChildProcessError(
                f"A worker {cause}, and the same block has now failed {TRIES} times. "
                "It may have run out of memory: try fewer workers."
            )
        log.warning("A worker %s. Its block is being done again.", cause)
        self._waiting.extendleft(reversed(each.blocks))


@contextlib.contextmanager
def _context(method: str) -> Iterator[Any]:
    """Starting a worker or a log queue would choose the program's start method. This undoes it."""
    chosen = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method(method, force=True)
    try:
        yield multiprocessing.get_context(method)
    finally:
        multiprocessing.set_start_method(chosen, force=True)


@contextlib.contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Puts Ctrl-C off until the end, so that no worker is left half started or half stopped."""
    pressed: list[int] = []
    try:
        with contextlib.ExitStack() as stack:
            handler = signal.getsignal(signal.SIGINT)
            if handler is not None and threading.current_thread() is threading.main_thread():
                stack.callback(signal.signal, signal.SIGINT, handler)
                signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
            if hasattr(signal, "pthread_sigmask"):  # a spawned worker inherits the mask alone
                mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
                stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
            yield
    finally:
        if pressed:
            signal.raise_signal(signal.SIGINT)


def _check_main_script() -> None:
    """Raises NoWorkers if a new process would run the user's script again.

    Unless it is forked, a worker starts by importing the main script. Only what stands under
    `if __name__ == "__main__":` is then left out.
    """
    main = sys.modules["__main__"]
    name = getattr(getattr(main, "__spec__", None), "name", "")
    file = getattr(main, "__file__", None)
    if file is None or name.rpartition(".")[2] == "__main__":  # these are not imported again
        return
    if not os.path.isfile(file):
        raise NoWorkers(
            f"Other processes can't read the script {file}. Run it from a file to use them."
        )
    line = _line_being_run(file, vars(main))
    if line is not None and not _is_guarded(file, line):
        raise NoWorkers(
            f"To use more cores, put the work of {os.path.basename(file)} (line {line}) under "
            '`if __name__ == "__main__":`, as each new process would run it again.'
        )


def _line_being_run(file: str, names: dict[str, object]) -> int | None:
    """The line at the top level of the script that has led here."""
    frame = sys._current_frames().get(threading.main_thread().ident or 0)
    line = None
    while frame is not None:
        code = frame.f_code
        if frame.f_globals is names and code.co_name == "<module>" and code.co_filename == file:
            line = frame.f_lineno
        frame = frame.f_back
    return line


def _is_guarded(file: str, line: int) -> bool:
    try:
        with tokenize.open(file) as source:
            tree = ast.parse(source.read())
    except (OSError, SyntaxError, ValueError):  # not plain source, so there is no telling
        return True
    return any(
        node.lineno <= line <= (node.end_lineno or line) and "__name__" in ast.unparse(node.test)
        for node in ast.walk(tree)
        if isinstance(node, ast.If)
    )
