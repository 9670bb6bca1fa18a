"""The varying model's fit of 90 synthetic days, by its least effective draws a second."""

from benchmarks.calibration import MONDAY
from benchmarks.mcmc_speed import outbreak
from benchmarks.release import Comparison

FIT = """fits = [
    pdedsa.fit(counts, generation=(5.2, 1.7), seed=seed, start_date='{}') for seed in range({})
]"""
SEEDS = 10  # one run's least sample size varies by a fifth


def rows(quick):
    return [
        Comparison(
            "90-day fits, effective draws",
            FIT.format(MONDAY, 1 if quick else SEEDS),
            given={"counts": outbreak(90)},
            work="sum(min(x.diagnostics['ess_bulk'], x.diagnostics['ess_tail']) for x in fits)",
            by_path=True,
            runs=1 if quick else 2,
        )
    ]
