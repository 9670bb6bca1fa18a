"""Reads the folder of an earlier run, of any release, for `previous`."""

import contextlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from pdedsa.data import Cases
from pdedsa.errors import InputError, option
from pdedsa.files import PathLike
from pdedsa.inference.result import Fit
from pdedsa.report.panels.previous import ALONE, EarlierRun
from pdedsa.report.panels.rows import Ahead, PlaceRow
from pdedsa.store import load

BRIEFING = "briefing.json"
DAMAGE = (OSError, ValueError, LookupError, TypeError, AttributeError)


def read_previous(folder: PathLike, many: bool = True) -> EarlierRun:
    """That of `many` places, or of one. Without a briefing.json it has no forecast."""
    if not Path(folder).is_dir():
        raise InputError(f"{folder} can't be compared with: there is no such folder.")
    try:
        saved = read_json(folder, BRIEFING) if Path(folder, BRIEFING).exists() else None
        return _of_many(folder, saved) if many else _of_one(folder, saved)
    except (*DAMAGE, InputError):
        how, file = ("with", "regions.csv") if many else ("without", "fit.npz")
        raise InputError(
            f"{folder} can't be compared with: it is not the folder of an earlier fit {how} "
            f"{option('by')}, or it is damaged. Give {option('previous')} the folder that holds "
            f"that run's {file}."
        ) from None


def _of_many(folder: PathLike, saved: Any) -> EarlierRun:
    records = read_json(folder, "summary.json")["regions"] if saved is None else saved["records"]
    rows, series = rows_of(records), dict[str, Cases]()
    with contextlib.suppress(InputError):  # the rows alone are worth comparing with
        if not isinstance(fits := load(folder), Fit):
            series = dict(fits.series)
    return EarlierRun(rows, series)


def _of_one(folder: PathLike, saved: Any) -> EarlierRun:
    if not isinstance(fit := load(folder), Fit) or fit.of_records:
        raise TypeError
    ahead = None if saved is None else Ahead.from_saved(saved["ahead"])
    return EarlierRun({ALONE: replace(PlaceRow.of(fit), ahead=ahead)}, {ALONE: fit.cases})


def forecast_file(ahead: Ahead) -> dict[str, str]:
    """What one fit's folder keeps of its forecast, for a later run to judge."""
    return {BRIEFING: json.dumps({"ahead": ahead.saved()})}


def read_json(folder: PathLike, name: str) -> Any:
    return json.loads(Path(folder, name).read_bytes())


def rows_of(records: dict[str, Any]) -> dict[str, PlaceRow]:
    """Those of the places that have a result."""
    return {name: PlaceRow.from_saved(x) for name, x in records.items() if not isinstance(x, str)}
