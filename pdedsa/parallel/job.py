"""What passes between a run and its workers: the job going out, and outcomes coming back."""

import contextvars
import dataclasses
import pickle
import traceback
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pdedsa.errors import InputError
from pdedsa.parallel.threads import one_thread

AHEAD = 8  # blocks a worker that may be done or under way beyond the one whose turn it is
POLL_SECONDS = 0.25
# True while a worker runs a block, so that a run inside it does not start workers of its own.
in_worker = contextvars.ContextVar("in_worker", default=False)


class Job(NamedTuple):
    """Block k is `work(tasks[k])`."""

    work: Callable[[Any], Any]
    tasks: Sequence[Any]

    def run(self, block: int) -> Any:
        return self.work(self.tasks[block])


class NoWorkers(InputError):
    """The work can't be done in other processes, though it may be in this one."""


class WorkerTraceback(Exception):
    """Shows, as an error's cause, where in the worker it was raised."""


@dataclasses.dataclass(frozen=True)
class Failure:
    """An error on its way back from a worker. Pickling alone would drop its traceback."""

    pickled: bytes
    stand_in: Exception  # as not every exception can be rebuilt from its arguments
    traceback: str

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        try:
            pickled = pack(error)
        except Exception:
            pickled = b""
        stand_in: Exception = RuntimeError(f"{type(error).__name__}: {error}")
        if isinstance(error, InputError):
            stand_in = InputError(str(error))
        return cls(pickled, stand_in, "".join(traceback.format_exception(error)))

    def error(self) -> Exception:
        try:
            error = pickle.loads(self.pickled)
        except Exception:
            error = self.stand_in
        error.__cause__ = WorkerTraceback(f"\n{self.traceback}")
        return error


def attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    """In a worker: the function's result, or a Failure."""
    token = in_worker.set(True)
    try:
        with one_thread():
            return function(*arguments)
    except Exception as error:
        return Failure.of(error)
    finally:
        in_worker.reset(token)


def pack(value: object) -> bytes:
    """Pickle for another process. Lambdas and a notebook's functions go too, by value."""
    import cloudpickle

    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise NoWorkers(f"The work can't be sent to other processes: {error}.") from error
