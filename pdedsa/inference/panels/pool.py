"""The pool's series: the counts of all places added up."""

import collections
import dataclasses
import datetime as dt
from collections.abc import Sequence

import numpy as np

from pdedsa.data import Cases, Panel
from pdedsa.data.cases import is_dated_by_end, regular_cases
from pdedsa.data.panel import aligned, spanned
from pdedsa.data.series import amended

LEAST_KNOWN = 0.7  # of the usual sum: a date on which less is known is unknown


def alike(parts: dict[str, Cases]) -> list[str]:
    """The most places whose rows can be added: those with the same days in each row."""
    kinds = {name: _kind(cases) for name, cases in parts.items()}
    commonest = collections.Counter(filter(None, kinds.values())).most_common(1)
    return [name for name, kind in kinds.items() if commonest and kind == commonest[0][0]]


def pooled(panel: Panel, names: Sequence[str]) -> Cases:
    """The sum of series that are `alike`. A place's unknown count is filled by its usual share."""
    parts = [panel[name] for name in names]
    if all(cases.reports is not None for cases in parts):
        return dataclasses.replace(panel, parts=names).summed()
    dates = spanned(parts)
    counts = aligned([(cases.dates, cases.counts) for cases in parts], dates)
    imports = [(cases.dates, cases.imported) for cases in parts if cases.imported is not None]
    imported = np.nansum(aligned(imports, dates), axis=0)
    known, counts = ~np.isnan(counts), np.nan_to_num(counts)
    # A place's share is of the sum on the dates when it is known, so a late start is no jump.
    shares, sums = np.full(len(parts), 1 / len(parts)), counts.sum(axis=0)
    for _ in range(1 if known.all() else 20):
        whole = sums / np.maximum(shares @ known, 1e-12)
        shares = counts.sum(axis=1) / np.maximum(known @ whole, 1e-12)
        shares /= max(shares.sum(), 1e-12)
    covered, first = shares @ known, min(parts, key=lambda cases: cases.origin)
    total = regular_cases(
        dates[0],
        np.where(covered >= LEAST_KNOWN, np.round(sums / np.maximum(covered, 1e-12)), np.nan),
        spacing=first.spacing,
        dated_by_end=is_dated_by_end(first),
        label=first.label,
        imported=imported if imported.any() else None,
    )
    as_of = max(filter(None, (cases.as_of for cases in parts)), default=None)
    return amended(total, as_of=as_of, cut_off=panel.cut_off)


def _kind(cases: Cases) -> tuple[int, int, dt.timedelta] | None:
    if not np.array_equal(cases.ends, cases.spacing * np.arange(1, len(cases) + 1)):
        return None
    return (
        cases.spacing,
        cases.origin.toordinal() % cases.spacing,
        cases.dates[0].item() - cases.origin,
    )
