"""Hamiltonian chains on the emulator of a model with priors."""

from functools import partial

import numpy as np

from benchmarks.samplers import knotted
from pdedsa.inference.building import assemble
from pdedsa.inference.stating import problem_of
from pdedsa.samplers.emulated.sampling import Explorer
from pdedsa.samplers.newton import climb


def jobs(quick):
    counts, model = knotted(8)
    target, rng = assemble(problem_of(counts, model)).posterior(), np.random.default_rng(1)
    explorer = Explorer(target, climb(target, np.zeros((1, target.parameters.size)), 30), rng, int)
    steps = np.full(2 if quick else 50, 0.01)
    walk = explorer.emulator().walk
    yield (
        "chains on an emulator",
        partial(walk, explorer.starts, steps, np.full(len(steps), 100), rng),
    )
