"""Random streams that depend on a seed and a block's number, and never on who runs the block."""

from __future__ import annotations

import os

import numpy as np

from pdedsa.errors import InputError
from pdedsa.files import PathLike
from pdedsa.limits import whole_number
from pdedsa.parallel.checkpoint import saved_seed


def resolve_seed(seed: int | None, checkpoint: PathLike | None = None, resume: bool = False) -> int:
    """`seed` once checked; for None, that of the run being resumed, or else a fresh one."""
    if resume:
        if checkpoint is None:
            raise InputError("resume needs a checkpoint to go on from.")
        seed = saved_seed(checkpoint) if seed is None else seed
    if seed is None:
        return int.from_bytes(os.urandom(4))  # short enough to type, and exact in any JSON reader
    return whole_number("seed", seed, 0)


def generator(seed: int, *keys: int) -> np.random.Generator:
    """The stream that `keys` name under `seed`. Streams with different keys are independent."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=keys))
