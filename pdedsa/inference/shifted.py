"""A fit whose R(t) was moved after sampling, as by what other places show."""

from dataclasses import replace

import numpy as np

from pdedsa._typing import Floats
from pdedsa.inference.fitted import RtShift, of_kind
from pdedsa.inference.replay import Replay
from pdedsa.inference.result import Fit
from pdedsa.inference.summarise import RtSummary, bands_of
from pdedsa.process import Trajectory
from pdedsa.process.daily.any_interval import moved


def with_rt_shift(fit: Fit, run: Trajectory, scores: Floats, loadings: Floats, why: str) -> Fit:
    """The fit, with log R of the `run` of its draws moved by `scores @ loadings`.

    The shapes are (draws, k) and (k, days). `why` joins the assumptions.
    """
    shift, dates = RtShift(scores.astype(np.float32), loadings), fit.rt.dates
    curves = moved(Replay(fit).curves(run), shift.logs)
    rt = RtSummary.of(dates, curves)
    return replace(
        fit,
        rt=rt.band,
        rt_above_one=rt.above_one,
        rt_shift=shift,
        growth=rt.growth,
        draws=fit.draws | rt.last,
        variants=fit.variants and fit.variants._replace(rt=bands_of(of_kind(curves, "rt"), dates)),
        assumptions=(*fit.assumptions, why),
    )
