"""Curves of a model or a batch, from whichever renewal solver takes its parts."""

import math
from collections.abc import Sequence

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model import Batch, Model
from pdedsa.model.batch import model_of
from pdedsa.solvers import renewal


def curves(
    source: Model | Batch,
    days: int,
    rtol: float,
    columns: Sequence[str] = ("incidence",),
    per_day: int = 1,
    *,
    target: Floats | None = None,
    limit: float = math.inf,
    single: bool = False,
    totals: bool = False,
) -> renewal.SolvedCurves:
    """As `renewal.curves`, for any model. With groups, the curves are the whole population's.

    A model with extensions takes none of the shortcuts that `target` and `single` allow.
    """
    if not model_of(source).extensions:
        return renewal.curves(
            source,
            days,
            rtol,
            columns,
            per_day,
            target=target,
            limit=limit,
            single=single,
            totals=totals,
        )
    from pdedsa.solvers.general import general_curves

    wanted = ["infections" if totals and name == "incidence" else name for name in columns]
    found = general_curves(source, days, rtol, wanted, per_day)
    if totals:
        found.columns["incidence"] = np.maximum(np.diff(found.columns["infections"], prepend=0), 0)
    hopeless = np.zeros(len(found.error), dtype=bool)
    return renewal.SolvedCurves(found.columns, found.error, found.steps, hopeless, 0.0)
