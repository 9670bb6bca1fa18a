"""The default forecast of a fit to 90 synthetic days."""

from benchmarks.calibration import MONDAY
from benchmarks.mcmc_speed import outbreak
from benchmarks.release import Comparison


def rows(quick):
    return [
        Comparison(
            "a 28-day forecast",
            "fit.forecast(seed=1)",
            f"fit = pdedsa.fit(counts, generation=(5.2, 1.7), seed=1, start_date='{MONDAY}')",
            given={"counts": outbreak(90)},
            runs=1 if quick else 5,
        )
    ]
