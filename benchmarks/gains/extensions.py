"""The solver of graphs, on many draws and on many groups."""

from functools import partial

from benchmarks.extensions import CHAINS, model_of, synthetic_groups
from pdedsa import Uniform
from pdedsa.solvers import curves


def jobs(quick):
    chain, days = CHAINS["SEIRS, waning vaccine"], 60 if quick else 365
    batch = model_of(chain, synthetic_groups(3), Uniform(2, 3)).sample(16, seed=1)
    yield "solver of graphs, 16 draws", partial(curves, batch, days, 1e-6)
    yield (
        "solver of graphs, 32 groups",
        partial(curves, model_of(chain, synthetic_groups(32)), days, 1e-6),
    )
