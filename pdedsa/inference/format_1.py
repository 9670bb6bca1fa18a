"""The signal of a fit that was saved in format 1, which states it only through its settings."""

from typing import Any

import numpy as np

from pdedsa.inference.result import FittedSignal
from pdedsa.model.varying import OVERDISPERSION_PRIOR
from pdedsa.observation import Signal, weekdays
from pdedsa.observation.delay import Delay, Share
from pdedsa.observation.noise import NegativeBinomial
from pdedsa.observation.truncation import Truncation
from pdedsa.tables.days import after


def signals(fields: dict[str, Any]) -> dict[str, FittedSignal]:
    """From the other fields of the Fit."""
    cases, settings, draws = fields["cases"], fields["settings"], fields["draws"]
    if settings.get("individuals"):
        return {}
    used = ~np.isnan(cases.counts) & (cases.starts >= settings.get("skipped_days", 0))
    used &= ~fields["series"].get("set_aside", np.zeros_like(used))
    shares = np.array(getattr(fields["model"], "completeness", ()))
    last = after(np.datetime64(cases.origin), np.arange(cases.days - len(shares), cases.days))
    signal = Signal(
        "cases",
        cases,
        cases.counts,
        used,
        (
            Delay(np.array(settings["delay_weights"] or [1.0])),
            Share(settings["reported_share"] or 1),
        ),
        (weekdays.Weekdays(np.eye(7)),) if weekdays.NAMES[0] in draws else (),
        (Truncation(last, shares),) if len(shares) else (),
        NegativeBinomial(OVERDISPERSION_PRIOR) if "overdispersion" in draws else None,
    )
    return {"cases": FittedSignal(signal, fields["fitted"])}


def incomplete_days(model: Any) -> int:
    """How many of the last days were still growing."""
    return max(getattr(model, "drop_last", 0), len(getattr(model, "completeness", ())))
