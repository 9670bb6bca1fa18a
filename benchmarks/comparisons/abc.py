"""Rejection ABC on the Ohio problem."""

from benchmarks import common
from benchmarks.release import Comparison

FIT = "fit = pdedsa.fit(counts, model, method='abc', draws={}, seed=1, workers=1)"
SETUP = "model = pdedsa.Model.paper()\n"


def rows(quick):
    shared = {"given": {"counts": common.ohio_target()}, "same": "fit.draws['rho']"}
    few, million = FIT.format(5000), FIT.format(1_000_000)
    cold = Comparison("ABC, 5,000 draws, first in a process", few, SETUP, **shared)
    if quick:
        return [cold]
    return [
        Comparison("ABC, a million draws", million, SETUP + few, by_path=True, **shared),
        Comparison("ABC, 5,000 draws", few, SETUP + few, by_path=True, runs=10, **shared),
        cold,
    ]
