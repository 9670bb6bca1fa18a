"""What both kinds of ABC share: where they run, the draws that they keep, and those that failed."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pdedsa.errors import InputError
from pdedsa.files import PathLike
from pdedsa.parallel import run_blocks

# Survivors: arrays with one row a draw.
Survivors = dict[str, np.ndarray]
# Tallies, each of one number: draws that no step could solve, and those that missed RTOL.
TALLIES = ("unsolved", "inexact")
RunBlocks = Callable[..., Iterator[Survivors]]


@dataclass(frozen=True, kw_only=True)
class ByDistance:
    """A sampler whose draws are scored in blocks. See `pdedsa.fit` for the options."""

    workers: int | None = None
    executor: Any = None
    checkpoint: PathLike | None = None
    resume: bool = False

    needs: ClassVar[str] = "distance"

    @contextlib.contextmanager
    def running(self, scorer: Any, seed: int, *settings: object) -> Iterator[RunBlocks]:
        """`run_blocks` with these options. The checkpoint is cleared if the run succeeds."""
        saved = scorer.checkpoint(self.checkpoint, self.resume, seed, *settings)
        where = {"workers": self.workers, "executor": self.executor, "checkpoint": saved}
        yield functools.partial(run_blocks, **where)
        if saved is not None:
            saved.clear()


class Tally:
    """Counts what went wrong over all blocks."""

    def __init__(self) -> None:
        self.counts, self.reason = dict.fromkeys(TALLIES, 0), ""

    def take(self, found: Survivors) -> Survivors:
        """Count a block's failures, and return its survivors alone."""
        for name in TALLIES:
            self.counts[name] += int(found[name][0])
        self.reason = self.reason or str(found["reason"][0])
        return {k: x for k, x in found.items() if k not in (*TALLIES, "reason")}

    def nothing_solved(self) -> InputError:
        cause = self.reason or "Check that the priors give an epidemic with a finite R0."
        return InputError(f"No draw could be solved and compared with the cases. {cause}")


def joined(parts: list[Survivors]) -> Survivors:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def picked(found: Survivors, rows: Any) -> Survivors:
    return {name: x[rows] for name, x in found.items()}
