"""A fit's fields as the dictionaries that users are given. The package reads the fields."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from pdedsa.inference.bands import Band
    from pdedsa.inference.result import Fit


def settings(fit: Fit) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if (records := fit.records) is not None:
        found["individuals"] = True
        found |= {"people": records.people, "event": records.event, "dated": records.dated}
    if (process := fit.process) is not None:
        delay = next(iter(fit.signals.values())).signal.delay
        found = {"delay_weights": delay.tolist()} | process.settings()
        found |= {"reported_share": fit.reported_share, "infections": fit.infection_scale}
        found |= {"incomplete_days": fit.last_days.incomplete, "holidays": []}
        if fit.model.transmission_varies:
            found["changes"] = []
            found["generation_weights"] = process.generation_weights(fit.state).tolist()
    found |= {f"{kind}s": dates.astype(str).tolist() for kind, dates in fit.marks.items()}
    return found | fit.sampling.settings | _given({"call": fit.call})


def diagnostics(fit: Fit) -> dict[str, Any]:
    sampling, outbreak = fit.sampling, fit.outbreak
    found = _given({name: getattr(sampling, name) for name in sampling.MEASURES})
    found |= sampling.diagnostics
    if fit.process is not None:
        found["last_days_low"] = fit.last_days.look_low
    if fit.model.transmission_varies:
        found["jumps"] = [x._asdict() | {"date": str(x.date)} for x in fit.jumps]
    for each in fit.signals.values():
        if each.checks:
            found[f"{each.signal.prefix}checks"] = {k: x._asdict() for k, x in each.checks.items()}
    if outbreak is not None:
        size = outbreak.final_size and outbreak.final_size._asdict()
        found |= _given({"chance_over": outbreak.chance_over, "final_size": size})
    return found


def series(fit: Fit) -> dict[str, NDArray[Any]]:
    found: dict[str, Any] = {
        "rt_above_one": fit.rt_above_one,
        "rt_from_prior": fit.rt_from_prior if fit.model.transmission_varies else None,
        "rt_loadings": fit.rt_shift and fit.rt_shift.loadings,
        "best": fit.best,
        "completeness": fit.last_days.completeness,
    }
    found |= {f"{x.signal.prefix}set_aside": x.set_aside for x in fit.signals.values()}
    if (groups := fit.groups) is not None:
        found |= {
            "groups": np.array([*groups.infections]),
            "who_infects_whom": groups.who_infects_whom,
        }
    if (variants := fit.variants) is not None:
        found |= {"variant_dates": variants.dates, "variant_counts": variants.counts}
    if (outbreak := fit.outbreak) is not None:
        found |= {"over_date": outbreak.dates, "over_chance": outbreak.chances}
    if (records := fit.records) is not None:
        for name, curve in _given({"survival": records.survival, "period": records.period}).items():
            found |= {f"{name}_{key}": x for key, x in curve._asdict().items()}
    return _given(found)


def bands(fit: Fit) -> dict[str, Band]:
    found = {"growth": fit.growth, "infections": fit.infections}
    if (variants := fit.variants) is not None:
        found |= {f"share.{name}": x for name, x in variants.shares.items()}
        found |= {f"rt.{name}": x for name, x in variants.rt.items()}
    if (groups := fit.groups) is not None:
        found |= {f"infections.{name}": x for name, x in groups.infections.items()}
    return _given(found | {"expected": fit.expected, "nowcast": fit.last_days.nowcast})


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: x for name, x in values.items() if x is not None}
