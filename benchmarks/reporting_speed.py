"""Nowcasts of a weekly triangle in the quarter after its reporting became faster or slower."""

import numpy as np
import pandas as pd

import pdedsa
from benchmarks import common, late_reports
from pdedsa.nowcasting import score_nowcast

VALIDATION = True
BEFORE = 40  # weeks
SLOW, FAST = [0.3, 0.3, 0.18, 0.11, 0.07, 0.04], [0.65, 0.22, 0.07, 0.03, 0.02, 0.01]
# The delays' chances before and after, for the weeks from the change on; or the factor on the
# hazard of being reported, for all that are still waiting.
CHANGES = {
    "none": (SLOW, SLOW, 1),
    "new weeks are faster": (SLOW, FAST, 1),
    "new weeks are slower": (FAST, SLOW, 1),
    "all reports are faster": (SLOW, SLOW, 2),
    "all reports are slower": (SLOW, SLOW, 0.6),
}
WEEKS_SINCE = {"2 to 4": (2, 3, 4), "5 to 13": (5, 7, 10, 13)}


def triangle(change, rng, peak=3000):
    """A synthetic series with all its reports. Each week's speed also varies by a tenth."""
    old, new, factor = CHANGES[change]
    weeks = np.arange(BEFORE + 14)
    means = late_reports.wave(len(weeks), peak, rng, 3)
    speed = np.where(np.arange(len(weeks) + len(old)) < BEFORE, 1, factor)
    speed = speed * rng.lognormal(0, 0.1, len(speed))
    first, then = (late_reports.late(means, np.array(x), rng, speed) for x in (old, new))
    return late_reports.read_triangle(np.where(weeks[:, None] < BEFORE, first, then), 7)


def scored(cases, weeks_since):
    """Of the last two weeks, once so many have been reported since the change."""
    made = pdedsa.nowcast(cases.known_on(late_reports.day(BEFORE + weeks_since - 1, 7)), seed=1)
    return score_nowcast(made, cases, back=2)


def run(quick, out, repeats=12):
    rows = []
    for change in list(CHANGES)[1:2] if quick else CHANGES:
        series = [
            triangle(change, np.random.default_rng(k)) for k in range(1 if quick else repeats)
        ]
        for label, weeks in WEEKS_SINCE.items():
            found = pd.DataFrame([row for x in series for k in weeks for row in scored(x, k)])
            rows.append(
                {"change": change, "weeks since": label}
                | {"median / truth": np.exp(np.log(found["median"] / found["truth"]).mean())}
                | found[["wis_log", "covered_50", "covered_95"]].mean().to_dict()
            )
    return {"rows": common.show(rows)}
