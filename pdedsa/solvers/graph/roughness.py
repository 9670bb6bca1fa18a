"""Where durations need care in a sum over age, and how far they reach."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model import Duration, Empirical, Gamma, LogNormal, Weibull
from pdedsa.model.durations import Tabulated
from pdedsa.model.parts.immunity import Onset
from pdedsa.model.quadrature import joints_of
from pdedsa.solvers.graph.cells import GRADING, Function, Panels

MOST_STAGES = 32
LEFT_NEAR_ZERO = 1e-12  # of a density that is a power of age: what the graded panels leave
DEEPEST = 100
QUANTILES = np.array([1e-9, 1e-6, 1e-3, 0.02, 0.15, 0.5, 0.85, 0.98, 1 - 1e-3, 1 - 1e-6, 1 - 1e-9])


def stages_of(duration: Duration) -> Any:
    """The number of exponential stages that it is in each draw, or None."""
    if not isinstance(duration, Gamma | Weibull):
        return None
    shape = duration.shape
    whole, most = np.rint(shape), MOST_STAGES if isinstance(duration, Gamma) else 1
    return whole if ((abs(shape - whole) < 1e-13) & (whole > 0) & (whole <= most)).all() else None


def rough_moments(
    panels: Panels,
    function: Function,
    days: float,
    durations: Sequence[Duration],
    joints: Sequence[Any] = (),
    *,
    of_slope: bool = False,
) -> Floats:
    """Up to an age of `days`, of a function that is as rough as these durations."""
    cuts = [*joints, *(x for each in durations for x in _joints(each, panels, math.ceil(days)))]
    depth = max(map(_depth, durations), default=0)
    return (panels.rises if of_slope else panels.moments)(function, days, cuts, depth)


def density_moments(panels: Panels, duration: Duration, days: float) -> Floats:
    if isinstance(duration, Onset):
        return rough_moments(panels, duration.cdf, days, [duration], of_slope=True)
    return rough_moments(panels, lambda s: np.exp(duration.logpdf(s)), days, [duration])


def reach(duration: Duration, log_tail: float, most: float) -> float:
    """The age by which every draw's survival has fallen so far, or `most`."""
    if isinstance(duration, Onset):
        return min(duration.support[1], most)
    if isinstance(duration, Tabulated):  # SciPy's inverses fail so far out
        most = min(most, duration.support[1])
        ages = np.geomspace(min(0.5, most), most, 200)
        return float(ages[duration.log_survival(ages) <= log_tail].min(initial=most))
    if isinstance(duration, Gamma):  # Chernoff's bound, which is far quicker than the inverse
        shape = np.maximum(duration.shape, 1.0)
        x = shape - log_tail + np.sqrt(-2 * shape * log_tail)
        return float(
            np.fmin(np.max(duration.scale * (shape - log_tail + shape * np.log(x / shape))), most)
        )
    return float(np.fmin(np.max(duration.inverse_log_survival(log_tail)), most))


def _depth(duration: Duration) -> int:
    if isinstance(duration, Tabulated):
        return 0 if isinstance(duration, Empirical | Onset) else 40
    if isinstance(duration, LogNormal):
        shortest = np.min(np.log(duration.scale) - 7 * duration.shape)  # the log of 1 in 10^12
        return int(np.clip(-shortest / math.log(GRADING), 12, DEEPEST))
    shape: Any = duration.shape
    if np.ndim(shape) == 0 and shape == round(shape):
        return 0
    return min(math.ceil(-math.log(LEFT_NEAR_ZERO, GRADING) / np.min(shape)), DEEPEST)


def _joints(duration: Duration, panels: Panels, days: int) -> list[Any]:
    """Where its density bends, or is too narrow for one sum over a panel."""
    if isinstance(duration, Empirical):
        return []
    if isinstance(duration, Onset):
        return duration.joints
    if isinstance(duration, Tabulated):
        return [*duration.support, *duration.ppf(QUANTILES), *joints_of(duration.cdf, days)]
    if np.all(np.asarray(duration.sd) * panels.per_day >= 0.5):
        return []
    return [duration.ppf(q) for q in QUANTILES]
