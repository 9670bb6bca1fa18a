"""The default forecast of fits to 90 synthetic days, to 40 weeks, and to four places' weeks."""

import numpy as np

from benchmarks.calibration import MONDAY
from benchmarks.mcmc_speed import outbreak
from benchmarks.release import Comparison

PLACES = """
import pandas as pd
frame = pd.DataFrame(weeks, pd.date_range("2023-01-07", periods=40, freq="7D"), [*"ABCD"])
places = pdedsa.read_cases(frame, by_columns=True)
"""


def rows(quick):
    daily = f"fit = pdedsa.fit(counts, generation=(5.2, 1.7), seed=1, start_date='{MONDAY}')"
    weekly, panel = (
        f"{PLACES}fit = pdedsa.fit({data}, generation=(5.2, 1.7), seed=1, workers=1)"
        for data in ("places['A']", "places")
    )
    means = 900 * np.exp(np.sin(np.arange(40)[:, None] / 5 + np.arange(4) / 4))
    given = {"counts": outbreak(90), "weeks": np.random.default_rng(1).poisson(means)}
    return [
        Comparison(f"a 28-day forecast{what}", timed, setup, given, runs=1 if quick else 5)
        for what, timed, setup in (
            ("", "fit.forecast(seed=1)", daily),
            (", and R held", "fit.forecast(seed=1).held", daily),
            (" of weeks", "fit.forecast(seed=1)", weekly),
            (" of four places", "fit.forecast(seed=1, workers=1)", panel),
        )
    ]
